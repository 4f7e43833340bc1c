"""A first phase for a large problem with no constraints but bounds, and no Hessian.

There a quasi-Newton step under a barrier costs several times as much as a projected one, and more
of them are needed. So SciPy's L-BFGS-B (Byrd, Lu, Nocedal and Zhu, 1995) goes first, on the
dimensionless problem. Its iterations are the attempt's, and Newton steps take over if it stalls.
"""

import math
import time
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import Bounds, minimize

from rsqp.core.arrays import Array, length
from rsqp.kkt import Point
from rsqp_solver.practical.iterate import Move

if TYPE_CHECKING:
    from rsqp_solver.practical.attempt import Attempt

MOST_STEPS = 50_000  # in a run, beyond the default maxiter, which was made for Newton steps
CALLS = 1.4  # for each step: with more, the curvature changes too fast, as beside a pole
INSIDE = 1e-14  # as under the barrier, the functions are not called on a bound


def projected_steps(attempt: "Attempt") -> None:
    """Move the attempt on by L-BFGS-B, for as long as that makes progress."""
    run, form, p = attempt.run, attempt.form, attempt.p
    units, ones = p.units, np.ones(len(p.y))
    lower, upper = p.y - p.room(-ones), p.y + p.room(ones)
    margin = np.minimum(INSIDE * (1 + abs(p.y)), (upper - lower) / 4)
    latest, calls = p.at, 0

    def value_and_gradient(y: Array) -> tuple[float, Array]:
        nonlocal latest, calls
        calls += 1
        at = Point(p.at.calls, y * units.x, p.lam)
        gradient = units.gradient(at.grad) if math.isfinite(at.f) else np.nan * y
        if not math.isfinite(length(gradient)):  # a high value, so that the search backs off
            return p.f + 1 + abs(p.f), 0 * y
        latest = at
        return at.f / units.f, gradient

    def accept(y: Array) -> None:
        if not latest.f <= attempt.p.at.f:
            raise StopIteration
        run.inner_steps += 1
        if "maxiter" in run.defaults and run.nit < MOST_STEPS:
            run.max_iter += 1
        attempt.accept(Move(form.iterate_at(latest, units), "projection"))
        late = run.nit >= run.max_iter or time.perf_counter() > run.deadline
        late |= attempt.steps >= attempt.most_steps
        crawls = calls > CALLS * attempt.steps + 40
        if late or crawls or attempt.outgrows() or attempt.progress.is_met(attempt.p):
            raise StopIteration

    if run.nit < run.max_iter and not attempt.progress.is_met(p):
        minimize(
            value_and_gradient,
            p.y,
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(lower + margin, upper - margin),
            callback=accept,
            options={"maxiter": 2**31 - 1, "maxfun": 2**31 - 1, "ftol": 0, "gtol": 0},
        )
    if attempt.p is not p and not (attempt.has_outgrown or attempt.progress.is_met(attempt.p)):
        attempt.p = form.start(attempt.p)
