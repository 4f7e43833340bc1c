"""Why a run of `minimize` got no further, in sentences for its message."""

import numpy as np

from rsqp.core.arrays import Array, largest, probe
from rsqp_solver.derivatives.differences import CENTRAL, LONGEST, Line
from rsqp_solver.derivatives.estimates import Estimates
from rsqp_solver.derivatives.noise import noise_along, round_off
from rsqp_solver.derivatives.sampled import Given

BY_AXIS = 30  # up to this many variables each is checked, so that the message can name it
WRONG = 1e-4  # a relative error that single precision does not excuse


def noises(e: Estimates) -> list[str]:
    found = []
    for f in e.functions:
        if f.noisy:
            found.append(f"The values of {f.term.name} have noise of about {np.max(f.noise):.0e}.")
        elif f.coarseness:
            found.append(
                f"The jac of {f.term.name} has relative noise of about {f.coarseness:.0e}."
            )
    return found


def kinks(e: Estimates, x: Array) -> list[str]:
    for f in e.functions:
        f.measure_noise(x)
    return [
        f"There is a kink in {f.term.name} at x, as abs, max or a norm make one: its slope jumps. "
        "x may be the minimum, but the KKT residual cannot show that. Smooth the kink, square a "
        "norm that reaches zero, or replace the kink by a new variable and inequalities."
        for f in e.functions
        if f.has_kink(x)
    ]


def _disagreement(
    line: Line, claimed: Array, noise: Array, size: float
) -> tuple[int, float] | None:
    """The entry of a derivative along a line that is furthest from differences, if any is far."""
    noise = np.maximum(noise, round_off(line.at_x, size))
    found, error = line.tuned(CENTRAL, noise, np.ones(len(claimed)), LONGEST if noise.any() else 0)
    excess = abs(claimed - found.slope) - 10 * error - WRONG * (abs(claimed) + size / 100)
    excess[error > (abs(found.slope) + size / 100) / 100] = 0  # an edge or a kink is in the way
    row = int(np.argmax(np.nan_to_num(excess, nan=-1)))
    return (row, found.slope[row]) if excess[row] > 0 else None


def _wrong_jacobian(f: Given, x: Array) -> str:
    J, free, n, scale = f.jacobian(x), f.domain.free, len(x), f.domain.scale_at(x)
    f.measure_noise(x)
    size, noise = largest(J @ (scale * probe(n))), f.noise * np.ones(f.term.size) * f.noisy
    if not _disagreement(f.line(x), J @ f.way(x), noise, size):
        return ""
    where = ""
    for j in free if len(free) <= BY_AXIS else ():
        way = scale * (np.arange(n) == j)
        if wrong := _disagreement(f.line(x, way), J @ way, noise, size):
            given, seen = (J @ way)[wrong[0]] / way[j], wrong[1] / way[j]
            where = f" in row {wrong[0]}" * (f.term.size > 1)
            where += f": for x[{j}] it gives {given:.4g}, and they give {seen:.4g}"
            break
    return f"The jac of {f.term.name} disagrees with differences{where}."


def _wrong_hessian(f: Given, x: Array, weights: Array) -> str:
    line = f.gradient_line(x, weights)
    claimed = np.where(f.domain.weights > 0, f.term.hessian(x, weights) @ line.way, np.nan)
    size = largest(np.nan_to_num(claimed)) + largest(line.at_x)
    if _disagreement(line, claimed, noise_along(line), size):
        return f"The hess of {f.term.name} disagrees with differences of its jac."
    return ""


def wrong_derivatives(e: Estimates, x: Array, lam: Array) -> list[str]:
    """A Hessian is judged against the first derivative, so only if that is right."""
    given = [f for f in e.given if f.term.size and not f.linear and e.domain.free]
    found = [
        _wrong_jacobian(f, x) or (f.term.hess and _wrong_hessian(f, x, weights))
        for f, weights in e.weighted(lam, given)
    ]
    return [sentence for sentence in found if sentence]
