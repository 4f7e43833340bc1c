"""The practical method against its peers, and against itself with a safeguard taken away."""

import math
from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from rsqp.bench._engine import Plan
from rsqp.bench._suite import Suite
from rsqp.bench._table import Row
from rsqp.core.arrays import Array
from rsqp.core.problem import Problem
from rsqp_solver.benchmarks.adapters import MAX_ITER, SOLVERS, from_solve, quiet, timed
from rsqp_solver.benchmarks.measures import verdicts
from rsqp_solver.benchmarks.sets import EQUALITY, load_small, sources
from rsqp_solver.practical.safeguards import SAFEGUARDS

PROBLEMS = tuple(EQUALITY)
SOLVED = 1e-5
STARTS, SPREAD, FIRST_SEED = 4, 0.3, 1000  # CUTEst's start, then three perturbed ones
SETTINGS = {"kind": "contest", "max_iter": MAX_ITER, "spread": SPREAD}
ABLATED_ITER = 300  # longer runs seldom succeed, and would double the ablation's time


def load(name: str, start: int, backend: str = "auto") -> Problem:
    problem = _load(name, backend)
    noise = np.random.default_rng(FIRST_SEED + start).standard_normal(problem.n)
    spread = SPREAD * np.maximum(1, abs(problem.x0)) * (start > 0)
    return problem.starting_at(problem.x0 + spread * noise)


_load = cache(load_small)


def residual(p: Problem, x: Array, lam: Array | None = None) -> float:
    """‖(∇f + Gᵀλ, c)‖, computed outside the solver; by default with least-squares λ.

    Under bounds, an entry of ∇f + Gᵀλ is multiplied by the room, up to 1, that x has downhill.
    """
    grad, G, c = p.grad(x), p.jac(x), p.c(x)
    if lam is None:
        if not (np.isfinite(grad).all() and np.isfinite(G).all()):
            return math.inf
        lam = np.linalg.lstsq(G.T, -grad)[0]
    unbalanced = grad + G.T @ lam
    if p.bounds:
        below, above = x - p.bounds[0], p.bounds[1] - x
        unbalanced *= np.clip(np.where(unbalanced > 0, below, above), 0, 1)
        c = np.concatenate((c, np.minimum(np.minimum(below, above), 0)))
    return math.hypot(np.linalg.norm(unbalanced), np.linalg.norm(c))


# The core, the safeguards added one by one, and each one taken from the whole.
_WITHOUT = (
    {"core": SAFEGUARDS}
    | {f"+ {name}": SAFEGUARDS[i + 1 :] for i, name in enumerate(SAFEGUARDS)}
    | {f"- {name}": (name,) for name in SAFEGUARDS}
)
_own = partial(from_solve, tol=1e-8, max_iter=ABLATED_ITER)
VARIANTS = {
    label: partial(_own, method="practical", inner="auto", without=names)
    for label, names in _WITHOUT.items()
} | {"algorithm1": partial(_own, method="algorithm1", inner="direct")}


@quiet()
def entry(name: str, solver: str, start: int, backend: str, repeats: int = 1) -> Row:
    """One run. Its time is the least of a few, unless it is long."""
    p = load(name, start, backend)
    answer, seconds = timed((SOLVERS | VARIANTS)[solver](p), repeats, 0.3)
    outside = residual(p, answer.x)
    own = math.nan if answer.lam is None else residual(p, answer.x, answer.lam)
    return {
        "success": outside <= SOLVED,
        "claimed": answer.claimed,
        "residual": f"{outside:.3g}",
        "own_residual": f"{own:.3g}",
        "fun": f"{p.f(answer.x):.8g}",
        "nit": answer.nit,
        "seconds": f"{seconds:.3g}",
    }


def plan(problems: Sequence[str]) -> Plan:
    """Only the runs from CUTEst's own start are repeated for their times."""
    backends, settings = sources(problems)
    jobs = {
        (name, solver, start): partial(
            entry, name, solver, start, backends[name], 1 if start else 9
        )
        for start in range(STARTS)
        for name in problems
        for solver in SOLVERS
    }
    return Plan(SETTINGS | settings, jobs)


def summary(table: Any) -> Any:
    return verdicts(table, ["solver"])


KEYS = ("problem", "solver", "start")
COLUMNS = "success claimed residual own_residual fun nit seconds status message".split()
SUITE = Suite(KEYS, COLUMNS, plan, PROBLEMS, summary=summary)
