"""The inequality suite in random units: docs/benchmarks/units.md has the method."""

import zlib
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from rsqp.bench._engine import Plan
from rsqp.bench._suite import Suite
from rsqp.bench._table import Row
from rsqp.core.arrays import Array
from rsqp.core.problem import Problem
from rsqp_solver.benchmarks import inequality
from rsqp_solver.benchmarks.adapters import MAX_ITER, PATIENCE, quiet, timed
from rsqp_solver.benchmarks.measures import NO_DERIVATIVES_UP_TO, verdicts
from rsqp_solver.benchmarks.sets import SIZES, sources

PROBLEMS, HALVES = inequality.PROBLEMS, inequality.HALVES
SEEDS = {"tune": 1, "test": 2}
DECADES = (0, 3, 6)
SOLVERS = {"derivatives": ("rsqp", "POUNCE", "IPOPT", "SLSQP"), "nothing": ("rsqp", "SLSQP")}
KEYS, COLUMNS = ("problem", "given", "decades", "solver"), inequality.COLUMNS


def in_units(p: Problem, of_x: Array, of_c: Array, of_f: float) -> Problem:
    """The problem in the variables y = of_x * x, with f and c multiplied by their factors."""
    return Problem(
        lambda y: of_f * p.f(y / of_x),
        lambda y: of_f * p.grad(y / of_x) / of_x,
        lambda y: of_c * p.c(y / of_x),
        lambda y: of_c[:, None] * p.jac(y / of_x) / of_x,
        lambda y, lam: of_f * p.hess(y / of_x, lam * of_c / of_f) / np.outer(of_x, of_x),
        of_x * p.x0,
        p.lam0 * of_f / of_c,
        p.name,
        bounds=p.bounds and tuple(of_x * side for side in p.bounds),
        ranges=p.ranges and tuple(of_c * side for side in p.ranges),
    )


@quiet()
def entry(name: str, given: str, decades: int, solver: str, backend: str = "auto") -> Row:
    """One run in the new units, judged in the original ones."""
    p, structure = inequality.load(name, backend)
    half = "tune" if name in HALVES["tune"] else "test"
    rng = np.random.default_rng([SEEDS[half], zlib.crc32(name.encode()), decades])
    of_x, of_c, (of_f,) = (10 ** rng.uniform(-decades, decades, size) for size in (p.n, p.m, 1))
    prepare = inequality.SOLVERS[solver + (", no derivatives" if given == "nothing" else "")]
    answer, seconds = timed(prepare(in_units(p, of_x, of_c, of_f), structure), 1, np.inf)
    row = inequality.verdict(p, answer._replace(x=answer.x / of_x))
    return row | {"half": half, "seconds": f"{seconds:.3g}", "status": answer.status}


def plan(problems: Sequence[str]) -> Plan:
    backends, settings = sources(problems)
    runs = [
        (name, given, decades, solver)
        for name in problems
        for given in SOLVERS
        if given != "nothing" or SIZES[name][0] <= NO_DERIVATIVES_UP_TO
        for decades in DECADES
        for solver in SOLVERS[given]
    ]
    settings |= {"kind": "units", "max_iter": MAX_ITER, "seconds": inequality.SECONDS}
    return Plan(settings, {run: partial(entry, *run, backends[run[0]]) for run in runs}, PATIENCE)


def summary(table: Any) -> Any:
    return verdicts(table, ["given", "decades", "solver"])


SUITE = Suite(KEYS, COLUMNS, plan, PROBLEMS, HALVES, held=HALVES["test"], summary=summary)
