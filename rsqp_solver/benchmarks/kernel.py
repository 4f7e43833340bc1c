"""Whole solves of the kernel family: the sketch against Cholesky's method and Krylov steps."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

from rsqp.bench._engine import Plan
from rsqp.bench._suite import Suite, jobs_of
from rsqp.bench._table import Row
from rsqp.bench._workers import Job, Key
from rsqp_solver.benchmarks.large import TOL, measured, own
from rsqp_solver.benchmarks.newton import SOLVERS, newton
from rsqp_solver.benchmarks.scale import peak_megabytes
from rsqp_solver.problems.scalable import load_scalable

# Samples. The sketch was tuned on the first three; the last two are whole data sets.
SAMPLES = dict(a9a=16_000, w8a=16_000, generated=16_000, phishing=11_055, mushrooms=8_124)
# Cholesky's method runs to its end, except where plain Newton takes some 25 iterations.
FINISHED = ("a9a", "w8a", "phishing", "mushrooms")
# At rank 0 the steps are projected GMRES's, since H's diagonal is nearly constant.
OWN = {"rsqp": "auto", "no sketch": "nystrom:rank=0"}


def entry(data: str, solver: str, seconds: float = math.inf) -> Row:
    """One run. Computing K is no part of its time."""
    p = load_scalable("kernel", SAMPLES[data], data=None if data == "generated" else data)
    p.c(p.x0)
    if solver in OWN:
        run = own(p, seconds, OWN[solver])
    else:
        run = functools.partial(newton, p, SOLVERS[solver], TOL, seconds)
    return measured(p, run, TOL, seconds) | {"peak_mb": round(peak_megabytes())}


def plan(data_sets: Sequence[str]) -> Plan:
    runs = itertools.product(data_sets, ("rsqp", "GMRES", "no sketch", "Cholesky", "CG"))
    return Plan({"kind": "kernel", "n": max(SAMPLES.values()), "solved": TOL}, jobs_of(entry, runs))


def revise(table: Any, key: Key, job: Job) -> Job | None:
    """A rival is stopped once it is slower than another."""
    data, solver = key
    rows = table[table.data == data].set_index("solver")
    nit = rows.nit.reindex(["GMRES", "rsqp"])
    if solver == "no sketch" and nit["GMRES"] <= 2 * nit["rsqp"]:
        return None  # plain Newton's line search did not hold it back
    rivals = rows[rows.success.eq(True) & (rows.index != "rsqp")]
    if solver == "rsqp" or (solver == "Cholesky" and data in FINISHED) or not len(rivals):
        return job
    return functools.partial(entry, data, solver, float(rivals.seconds.min()))


COLUMNS = "success status residual fun nit inner inner_steps seconds peak_mb message".split()
SUITE = Suite(("data", "solver"), COLUMNS, plan, tuple(SAMPLES), isolated=True, revise=revise)
