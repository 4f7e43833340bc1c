"""Whole solves of the kernel family: the sketch against Cholesky's method and Krylov steps."""

import functools
import math
from pathlib import Path

from rsqp.bench._engine import time_each
from rsqp.bench._table import Row
from rsqp.bench.suites.large import TOL, measured, own
from rsqp.bench.suites.newton import SOLVERS, newton
from rsqp.bench.suites.scale import peak_megabytes
from rsqp.problems import load_scalable

# Samples. The sketch was tuned on the first three; the last two are whole data sets.
SAMPLES = dict(a9a=16_000, w8a=16_000, generated=16_000, phishing=11_055, mushrooms=8_124)
# Cholesky's method runs to its end, except where plain Newton takes some 25 iterations.
FINISHED = ("a9a", "w8a", "phishing", "mushrooms")
# At rank 0 the steps are projected GMRES's, since H's diagonal is nearly constant.
OWN = {"rsqp": "auto", "no sketch": "nystrom:rank=0"}


def entry(data: str, solver: str, seconds: float) -> Row:
    """One run. Computing K is no part of its time."""
    p = load_scalable("kernel", SAMPLES[data], data=None if data == "generated" else data)
    p.c(p.x0)
    if solver in OWN:
        run = own(p, seconds, OWN[solver])
    else:
        run = functools.partial(newton, p, SOLVERS[solver], TOL, seconds)
    return measured(p, run, TOL, seconds) | {"peak_mb": round(peak_megabytes())}


def kernel(out: Path) -> None:
    """Each run has a process of its own, for its peak memory."""
    columns = "success status residual fun nit inner inner_steps seconds peak_mb"
    settings = {"kind": "kernel", "n": max(SAMPLES.values()), "solved": TOL}
    for data in SAMPLES:
        nit: dict[str, int] = {}
        best = math.inf  # a rival is stopped once it is slower than another
        for solver in ("rsqp", "GMRES", "no sketch", "Cholesky", "CG"):
            if solver == "no sketch" and nit["GMRES"] <= 2 * nit["rsqp"]:
                continue  # plain Newton's line search did not hold it back
            seconds = math.inf if solver == "Cholesky" and data in FINISHED else best
            timed = functools.partial(entry, seconds=seconds)
            table = time_each(out, settings, "data solver", columns, timed, [(data, solver)])
            row = table.set_index(["data", "solver"]).loc[data, solver]
            nit[solver] = row.nit
            if row.success and solver != "rsqp":
                best = min(best, float(row.seconds))
