"""The formulation for equality constraints alone. It is also the interface of all formulations."""

import math

import numpy as np

from rsqp.core.arrays import Array
from rsqp.kkt import Point
from rsqp_solver.practical.iterate import Iterate, Move
from rsqp_solver.practical.kkt_solver import KKTSolver
from rsqp_solver.practical.merit import Merit
from rsqp_solver.practical.safeguards import Safeguards
from rsqp_solver.practical.units import Units

UPHILL_ESTIMATES = 50  # may raise the merit function in a run: finitely many, as Lemma 11 needs


class Equality:
    """min f(x) subject to c(x) = 0, as in the paper. A formulation is chosen once in a run."""

    mu = 0.0  # the barrier parameter
    follows_path = False  # whether its iterates follow a central path
    smooth = True  # whether the merit function may have its η2 term
    least_eta1 = 1.0  # where it has none
    least_damping = 1e-4  # see newton.py; small beside a Hessian of size 1
    # Restoration begins after one useless stepsize, or so many short ones in a row.
    useless_step, short_step, short_steps = 1e-3, 0.2, 8

    def __init__(self, solver: KKTSolver, safeguards: Safeguards, tol: float) -> None:
        self.solver, self.safeguards, self.tol = solver, safeguards, tol
        self._uphill_estimates = 0

    # Iterates that no Newton step made.

    def iterate_at(self, at: Point, units: Units) -> Iterate:
        return Iterate(at, units, at.x / units.x, at.lam / units.lam)

    def start(self, p: Iterate) -> Iterate:
        """The first iterate. Multipliers that the user gave are kept if they are the better."""
        fitted = self.reinitialised(p)
        return p if np.count_nonzero(p.lam) and p.scaled_kkt <= fitted.scaled_kkt else fitted

    def cautious_start(self, p: Iterate) -> Iterate:
        """A first iterate from which the steps should stay in the valley of p."""
        return self.start(p)

    def reinitialised(self, p: Iterate) -> Iterate:
        """p with multipliers that owe nothing to earlier steps."""
        return self.with_estimated_multipliers(p)

    def after_escape(self, p: Iterate, q: Iterate) -> Iterate:
        """q, prepared for Newton steps after a negative-curvature step from p."""
        return q

    # The Newton system.

    def update(self, p: Iterate, last: Move | None) -> None:
        """Adapt the formulation's own parameters before a Newton step."""

    def gradient(self, p: Iterate) -> Array:
        """The function whose zero Newton's method seeks: the right side, negated."""
        return p.residual

    def sigma(self, p: Iterate) -> Array | None:
        """Σ, a diagonal on y that is added to the Hessian."""
        return None

    def active_sigma(self, p: Iterate) -> Array | None:
        """A Σ under which only the unknowns that are not at a limit can move."""
        return None

    def affine_sigma(self, p: Iterate, downhill: Array) -> Array | None:
        """A Σ that slows the unknowns which `downhill` drives towards a near limit."""
        return None

    # The line search.

    def objective(self, p: Iterate) -> float:
        return float(p.f)

    def longest_step(self, p: Iterate, dy: Array) -> float:
        return 1.0

    def completed(self, p: Iterate, dy: Array, q: Iterate) -> Iterate:
        """The iterate for a trial point q along dy from p, whose merit was accepted."""
        return q

    # Multipliers.

    def with_estimated_multipliers(self, p: Iterate) -> Iterate:
        """p with the λ that minimises ‖∇ₓL‖ ([WB], section 3.6)."""
        if not len(p.lam) or "multipliers" not in self.safeguards:
            return p
        if not np.count_nonzero(p.grad):
            return p.with_multipliers(0 * p.lam) if np.count_nonzero(p.lam) else p
        lam = self.solver.least_squares_multipliers(p, p.grad, None)
        return p.with_multipliers(lam) if math.isfinite(lam.dot(lam)) else p

    def revised(self, move: Move, merit: Merit, delta_w: float) -> Iterate:
        """The end of a Newton step, with new multipliers if its own are suspect.

        A shortened step drags λ only part of the way. And where ∇f = 0, λ = 0 is exact.
        """
        p = move.point
        if move.alpha == 1 and (np.count_nonzero(p.grad) or not np.count_nonzero(p.lam)):
            return p
        q = self.with_estimated_multipliers(p)
        if q is not p and not merit(q) <= merit(p):
            self._uphill_estimates += 1
            if self._uphill_estimates > UPHILL_ESTIMATES:
                return p
        return q

    def polished(self, p: Iterate) -> Iterate:
        """p with a better λ, if one exists. A quasi-Newton step leaves λ behind x."""
        if not len(p.lam):
            return p
        q = p.with_multipliers(p.lam + self.solver.least_squares_multipliers(p, p.grad_y, None))
        return q if q.scaled_kkt < 0.9 * p.scaled_kkt else p
