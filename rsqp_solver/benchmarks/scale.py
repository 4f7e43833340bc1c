"""The sparse families at growing sizes. Each run has a process of its own, for its memory."""

import functools
import itertools
import math
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.fft

from rsqp.bench._engine import Plan
from rsqp.bench._suite import Suite, jobs_of
from rsqp.bench._table import Row
from rsqp.core.arrays import Array, operator
from rsqp.core.problem import Problem
from rsqp_solver.benchmarks.adapters import SOLVERS, Run
from rsqp_solver.benchmarks.large import TOL, ipopt, measured, own
from rsqp_solver.benchmarks.measures import verdicts
from rsqp_solver.inner.minres import MINRES
from rsqp_solver.problems.scalable import CONTROL_COST, load_scalable

SIZES = (1_000, 10_000, 100_000, 1_000_000)
SECONDS, GIGABYTES = 150, 8
PRECONDITIONED, QDLDL = "rsqp, preconditioned", "rsqp, QDLDL"

# The largest n at which each solver is run. A peer's next size would take many minutes.
REACH = {
    "control": dict.fromkeys(("rsqp", QDLDL, PRECONDITIONED, "IPOPT", "trust-constr"), 100_000),
    "control-3d": {"rsqp": 100_000, QDLDL: 10_000, "IPOPT": 100_000, "trust-constr": 10_000},
    "control-bounded": {"rsqp": 100_000, "IPOPT": 100_000},
    "banded": dict.fromkeys(("rsqp", "IPOPT", "trust-constr"), 100_000),
    "fill-in": {"rsqp": 1_000_000, "IPOPT": 10_000, "trust-constr": 1_000},
}


def control_preconditioner(p: Problem) -> Any:
    """diag(H, G H⁻¹ Gᵀ)⁻¹ for the control problem at y = 0, by sine transforms."""
    m, side = p.m, math.isqrt(p.m)
    line = 2 - 2 * np.cos(np.pi * np.arange(1, side + 1) / (side + 1))
    schur = (line[:, None] + line) ** 2 + 1 / (side + 1) ** 4 / CONTROL_COST
    transform = functools.partial(scipy.fft.dstn, type=1, norm="ortho")

    def apply(r: Array) -> Array:
        last = transform(transform(r[2 * m :].reshape(side, side)) / schur)
        return np.concatenate((r[:m], r[m : 2 * m] / CONTROL_COST, last.ravel()))

    return operator((3 * m, 3 * m), apply)


RIVALS: dict[str, Callable[[Problem], Run]] = {
    "rsqp": lambda p: own(p, SECONDS),
    QDLDL: lambda p: own(p, SECONDS),  # in a process that cannot import rslab
    PRECONDITIONED: lambda p: own(p, SECONDS, MINRES(control_preconditioner(p))),
    "IPOPT": lambda p: ipopt(p, TOL, SECONDS, bound_relax_factor=0.0),
    # Its tolerance is on the largest entry, and ours on the 2-norm.
    "trust-constr": lambda p: SOLVERS["trust-constr"](p, gtol=TOL / math.sqrt(p.n + p.m)),
}


def peak_megabytes() -> float:
    """The most memory that this process has held. Linux only."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1024


def _measure(family: str, solver: str, n: int) -> Row:
    import resource

    resource.setrlimit(resource.RLIMIT_AS, (GIGABYTES * 2**30,) * 2)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_CPU, (SECONDS + 10, SECONDS + 20))  # loading takes some
    if solver == QDLDL:
        sys.modules["rslab"] = None  # type: ignore[assignment]
    RIVALS[solver](load_scalable(family, 200))()  # imports and first calls are not the run's
    idle, p = peak_megabytes(), load_scalable(family, n)
    row, peak = measured(p, RIVALS[solver](p), TOL, SECONDS), peak_megabytes()
    return row | {"peak_mb": round(peak), "added_mb": round(peak - idle, 1)}


def plan(families: Sequence[str]) -> Plan:
    runs = [
        (family, solver, n)
        for family, n in itertools.product(families, SIZES)
        for solver, most in REACH[family].items()
        if n <= most
    ]
    settings = {"kind": "scale", "solved": TOL, "seconds": SECONDS, "gigabytes": GIGABYTES}
    return Plan(settings, jobs_of(_measure, runs))


def summary(table: Any) -> Any:
    return verdicts(table, ["solver"])


KEYS = ("problem", "solver", "n")
COLUMNS = "success status claimed residual fun nit inner seconds peak_mb added_mb message".split()
SUITE = Suite(KEYS, COLUMNS, plan, tuple(REACH), summary=summary, isolated=True)
