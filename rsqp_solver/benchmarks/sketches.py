"""Inner solvers on real Newton systems: docs/benchmarks/sketches.md has the method."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

from rsqp.bench._engine import Plan
from rsqp.bench._suite import Suite, jobs_of
from rsqp.bench._table import Row
from rsqp.frontend._solve import solve
from rsqp.problems import PAPER_DATASETS, load_logistic
from rsqp_solver.benchmarks.races import PROJECTIONS, TRIALS, maker, race, system_at
from rsqp_solver.linalg.system import SaddleSystem
from rsqp_solver.problems.scalable import load_scalable


@functools.lru_cache(1)
def real_system(name: str) -> SaddleSystem:
    """The system of the last step to a KKT residual of 1e-4."""
    p = load_scalable(name, 10_000) if name == "fill-in" else load_logistic(name)
    states: list[Any] = []
    solve(p, "practical" if name == "fill-in" else "algorithm1", "auto", callback=states.append)
    system = system_at(p, states[-2].x, states[-2].lam)
    system.residual(system.rhs)  # Γ is assembled before the clock starts
    return system


def _on_real(name: str, inner: str) -> Row:
    return race(real_system(name), maker(inner), [1e-6], 5)[0]


def plan(problems: Sequence[str]) -> Plan:
    runs = itertools.product(problems, (*PROJECTIONS, *TRIALS, "minres", "direct"))
    feasible = (run for run in runs if run != ("fill-in", "memory"))  # too large for that solver
    return Plan({"kind": "sketches", "accuracy": 1e-6, "seconds": 5}, jobs_of(_on_real, feasible))


COLUMNS = "success seconds steps residual message".split()
SUITE = Suite(("problem", "inner"), COLUMNS, plan, (*PAPER_DATASETS, "fill-in"))
