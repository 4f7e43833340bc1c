"""Curve fits in their natural units, from values alone: docs/benchmarks/fits.md has the method."""

import zlib
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from rsqp.bench._engine import Plan
from rsqp.bench._suite import Suite, jobs_of
from rsqp.bench._table import Row
from rsqp.core.arrays import Array
from rsqp.core.problem import Problem
from rsqp_solver.benchmarks.adapters import MAX_ITER, PATIENCE, Run, from_scipy, ipopt, quiet
from rsqp_solver.benchmarks.curves import CURVES
from rsqp_solver.benchmarks.inequality import STRICT
from rsqp_solver.benchmarks.measures import verdicts
from rsqp_solver.frontend.minimize import minimize

PROBLEMS = tuple(CURVES)
HALVES = {"tune": PROBLEMS[::2], "test": PROBLEMS[1::2]}
RIGHT = 1e-4  # the relative excess over the least sum of squares that still counts
BOUNDS = ("none", "signs")
KEYS = ("problem", "bounds", "solver")
COLUMNS = "n success claimed excess nit calls status message".split()

# The peers get central differences with relative steps, and tolerances that tiny data do not meet
# at the start. By default IPOPT would move a parameter of 1e-9 to 0.01, away from its bound.
_INTERIOR: dict[str, Any] = STRICT | {
    "tol": 1e-12,
    "bound_push": 1e-30,
    "hessian_approximation": "limited-memory",
    "limited_memory_max_history": 20,
}
SOLVERS: dict[str, Callable[..., Run]] = {
    "rsqp": partial(from_scipy, method=minimize, order=0),
    "SLSQP": partial(from_scipy, method="SLSQP", order=1, ftol=1e-30),
    "L-BFGS-B": partial(from_scipy, method="L-BFGS-B", order=1, ftol=0, gtol=0),
    "IPOPT": partial(ipopt, **_INTERIOR),
    "POUNCE": partial(ipopt, package="pounce", **_INTERIOR),
}


@cache
def residuals(name: str) -> Callable[[Array], Array]:
    """Of the model, against its values at the true parameters with seeded normal noise."""
    curve = CURVES[name]
    exact = curve.model(curve.points, *curve.truth)
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    data = exact + curve.noise * exact.std() * rng.standard_normal(exact.shape)
    return lambda x: curve.model(curve.points, *x) - data


def reference(name: str, start: Sequence[float] | None = None) -> Array:
    """Where `least_squares` ends, by default from the truth, with all sizes brought to 1."""
    truth, misfit = np.array(CURVES[name].truth), residuals(name)
    size = np.linalg.norm(misfit(truth))
    z0 = np.ones(len(truth)) if start is None else start / truth
    tight = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-14)
    return truth * least_squares(lambda z: misfit(z * truth) / size, z0, "3-point", **tight).x


def excess(name: str, x: Array) -> float:
    """By what part the sum of squares at x exceeds the reference's."""
    misfit = residuals(name)
    return float(np.sum(misfit(x) ** 2) / np.sum(misfit(reference(name)) ** 2) - 1)


def _central_differences(f: Callable[[Array], float], p: Problem, x: Array) -> Array:
    """With steps in proportion to each variable, or to its start if it comes near zero."""
    steps = np.diag(6e-6 * np.maximum(abs(x), 1e-3 * abs(p.x0)))
    ahead, behind = (np.clip(x + s, *p.bounds or (-np.inf, np.inf)) for s in (steps, -steps))
    rises = [f(a) - f(b) for a, b in zip(ahead, behind, strict=True)]
    return rises / np.diag(ahead - behind)


@quiet()
def entry(name: str, bounds: str, solver: str, **changes: Any) -> Row:
    curve, misfit, calls = CURVES[name], residuals(name), 0

    def f(x: Array) -> float:
        nonlocal calls
        calls += 1
        return float(np.sum(misfit(x) ** 2))

    n, positive = len(curve.truth), np.array(curve.truth) > 0
    signs = np.where(positive, 0, -np.inf), np.where(positive, np.inf, 0)
    p: Problem = Problem(
        f,
        lambda x: _central_differences(f, p, x),
        lambda x: np.zeros(0),
        lambda x: np.zeros((0, n)),
        lambda x, lam: np.zeros((n, n)),  # no solver here asks for it
        curve.start,
        bounds=signs if bounds == "signs" else None,
    )
    answer = SOLVERS[solver](p, **changes)()
    above = excess(name, answer.x)
    return {
        "n": n,
        "success": above <= RIGHT,
        "claimed": answer.claimed,
        "excess": f"{above:.3g}",
        "nit": answer.nit,
        "calls": calls,
        "status": answer.status,
    }


def plan(problems: Sequence[str]) -> Plan:
    runs = [(name, bounds, solver) for name in problems for bounds in BOUNDS for solver in SOLVERS]
    settings = {"kind": "fits", "right": RIGHT, "max_iter": MAX_ITER}
    return Plan(settings, jobs_of(entry, runs), PATIENCE)


def summary(table: Any) -> Any:
    counts = verdicts(table, ["bounds", "solver"])
    return counts.assign(share=counts.said_so / counts.runs)


SUITE = Suite(KEYS, COLUMNS, plan, PROBLEMS, HALVES, held=HALVES["test"], summary=summary)
