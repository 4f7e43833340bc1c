"""A first phase for a large problem with no constraints but bounds, and no Hessian.

There a quasi-Newton step under a barrier costs several times as much as a projected one, and more
of them are needed. So SciPy's L-BFGS-B (Byrd, Lu, Nocedal and Zhu, 1995) goes first, on the
dimensionless problem. The loop judges its points as any others, and takes over if it stalls.
"""

import math
import time

import numpy as np
from scipy.optimize import Bounds, minimize

from rsqp.core.arrays import Array, length
from rsqp.core.driver import Run
from rsqp.kkt import Point
from rsqp_solver.practical.iterate import Iterate

FIRST_ROUND, LONGEST_ROUND = 50, 800  # iterations of L-BFGS-B that count as one of ours
INSIDE = 1e-14  # as under the barrier, the functions are not called on a bound


class GradientProjection:
    """`budget` is positive while the phase lasts."""

    def __init__(self, run: Run, applies: bool) -> None:
        self.run, self.budget = run, FIRST_ROUND if applies else 0

    def step(self, p: Iterate, goal: float) -> Point | None:
        """A point with a lower objective, or None if the phase is over."""
        run, units, calls = self.run, p.units, p.at.calls
        ones = np.ones(len(p.y))
        lower, upper = p.y - p.room(-ones), p.y + p.room(ones)
        margin = np.minimum(INSIDE * (1 + abs(p.y)), (upper - lower) / 4)
        best = p.at

        def value_and_gradient(y: Array) -> tuple[float, Array]:
            nonlocal best
            at = Point(calls, y * units.x, p.lam)
            gradient = units.gradient(at.grad) if math.isfinite(at.f) else np.nan * y
            if not math.isfinite(length(gradient)):  # a high value, so that the search backs off
                return p.f + 1 + abs(p.f), 0 * y
            best = at if at.f <= best.f else best
            return at.f / units.f, gradient

        def keep_time(y: Array) -> None:
            if time.perf_counter() > run.deadline:
                raise StopIteration

        # Its test is on the largest entry, and ours on the norm, in the user's units too.
        gtol = min(goal, run.tol * float(units.x.min()) / units.f) / math.sqrt(len(p.y))
        found = minimize(
            value_and_gradient,
            p.y,
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(lower + margin, upper - margin),
            callback=keep_time,
            options={"maxiter": self.budget, "ftol": 0, "gtol": gtol},
        )
        run.inner_steps += found.nit
        self.budget = min(2 * self.budget, LONGEST_ROUND) if found.nit >= self.budget else 0
        return best if best.f < p.at.f else None
