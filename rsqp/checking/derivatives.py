"""A check of a problem's derivatives against differences."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from rsqp.checking.check import HOLDS, NOT_APPLICABLE, VIOLATED, Check
from rsqp.checking.step import OUTSIDE
from rsqp.core.arrays import EPS, Array, Matrix, is_finite, length, row_norms
from rsqp.core.calls import Calls

TOLERANCE = 1e-5  # relative; some CUTEst problems have constants in single precision
NEGLIGIBLE = 1e-9  # of a whole gradient: round-off inside a function can blur a zero entry so much
ROUGH = "the first derivatives are rough"
HESSIAN = "Hessian (hess)"

# A quartic is fitted to values at these uneven nodes. Its residuals measure the function's noise.
NODES = np.array([-2.0, -1.53, -0.97, -0.41, 0.37, 1.0, 1.61, 1.93])
POWERS = np.vander(NODES, 5, increasing=True)
FIT = np.linalg.pinv(POWERS)

Error = tuple[str, float, float]  # a derivative, its relative error, and noise that was excused


def _mismatch(
    function: Callable[[Array], Array], derivative: Matrix, x: Array, v: Array
) -> tuple[float, float]:
    """A derivative's relative error along v, beyond what differences resolve; and their noise.

    No one step suits every function. An entry is right if it agrees at any step, and is otherwise
    judged at the step whose difference is surest.
    """
    claimed = derivative @ v
    negligible = NEGLIGIBLE * row_norms(derivative) * length(v)
    plain, excused, surest, rough = np.full((4, len(claimed)), math.inf)
    for h in (1e-3, 1e-4, 1e-5, 1e-6, 1e-8):
        values = np.array([function(x + t * h * v) for t in NODES])
        if not np.isfinite(values).all():
            continue
        height, changes = abs(values).max(initial=0), values - values[0]
        quartic, constant = FIT @ changes, ~changes.any(axis=0)
        scatter = abs(changes - POWERS @ quartic).max(axis=0)
        size = np.maximum(abs(claimed), abs(quartic[1] / h)) + 1e-300
        gap = abs(claimed - quartic[1] / h) - negligible
        # Values that do not move may be what is left of terms of ordinary size, as in 1 - tanh².
        doubt = 20 * (scatter + EPS * (height + size.max(initial=0) + constant)) / h
        surer = (doubt < surest) & (~constant | np.isinf(surest))
        surest[surer], excused[surer] = doubt[surer], ((gap - doubt) / size)[surer]
        rough[surer] = (scatter * (scatter > 1e3 * EPS * max(1, height)))[surer]
        if np.all((plain := np.minimum(plain, gap / size)) <= TOLERANCE):
            break
    if np.isinf(surest).any():
        return math.nan, 0.0
    errors = np.asarray(np.where(plain <= TOLERANCE, plain, np.minimum(plain, excused)))
    return float(errors.max(initial=0)), float(rough[plain > TOLERANCE].max(initial=0))


def _errors(calls: Calls, x: Array, rng: np.random.Generator) -> Iterator[Error]:
    m = len(calls.c(x))
    lam = rng.standard_normal(m)  # at zero, the constraints' Hessians would go unseen
    grad, G, H = calls.grad(x), calls.jac(x), calls.hess(x, lam)
    if not (math.isfinite(calls.f(x)) and all(map(is_finite, (grad, G, H)))):
        return
    few = len(x) <= 12
    for v in np.eye(len(x)) if few else rng.standard_normal((4, len(x))):
        v = v * np.maximum(1, abs(x)) / length(v)
        yield "gradient (grad)", *_mismatch(lambda y: np.array([calls.f(y)]), grad[None], x, v)
        yield "Jacobian (jac)", *_mismatch(calls.c, G, x, v)
        yield HESSIAN, *_mismatch(lambda y: calls.grad(y) + calls.jac(y).T @ lam, H, x, v)


def _errors_near(calls: Calls, x: Array, rng: np.random.Generator) -> list[Error]:
    """At a random point near x, since a start is often a special point, and within the domain."""
    bounds = calls.problem.bounds
    for spread in (1e-1, 1e-3, 0):
        near = x + spread * (abs(x) + 0.1) * rng.uniform(-1, 1, len(x))
        if bounds is not None:
            room = np.minimum(3e-3 * np.maximum(1, abs(near)), (bounds[1] - bounds[0]) / 2)
            near = near.clip(bounds[0] + room, bounds[1] - room)
        try:
            if found := [each for each in _errors(calls, near, rng) if not math.isnan(each[1])]:
                return found
        except OUTSIDE as error:
            if " must return " in str(error):  # a wrong shape, and not the edge of a domain
                raise
    return []


def check_derivatives(problem: Any, points: Iterable[Array]) -> Check:
    """Compare the three derivatives with differences near each of these points."""
    calls, rng = Calls(problem), np.random.default_rng(0)
    calls.dense = False
    with np.errstate(all="ignore"):
        found = [each for x in points for each in _errors_near(calls, x, rng)]
    if not found:
        return Check(NOT_APPLICABLE, "the functions are not finite near the run")
    # The Hessian is judged against the first derivatives, so is named only if they are right.
    wrong = [(name, error) for name, error, _ in found if error > TOLERANCE]
    if wrong := [each for each in wrong if each[0] != HESSIAN] or wrong:
        names, worst = " and the ".join(dict(wrong)), max(error for _, error in wrong)
        note = f"differences contradict the {names}, by a relative {worst:.0e}"
        note += ", which is the kind of error that a coarse difference makes" * (worst < 1e-2)
        return Check(VIOLATED, note, worst, TOLERANCE)
    note = "relative error against differences"
    if noise := max((noise for name, _, noise in found if name == HESSIAN), default=0):
        note = f"{ROUGH}, as differences are, with noise of about {noise:.0e}; the Hessian agrees "
        note += "with them as far as that allows"
    return Check(HOLDS, note, max(error for _, error, _ in found), TOLERANCE)
