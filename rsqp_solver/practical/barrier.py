"""The formulation for bounds and inequalities: minimise f - μ Σ log(gap), while μ falls to 0.

It is the primal-dual method of [WB], in which z estimates μ / gap and takes its own Newton step.
"""

import math
from typing import Any

import numpy as np

from rsqp.core.arrays import Array, largest, length
from rsqp.kkt import Point
from rsqp_solver.practical.box import RIGID, BarrierIterate, Box, limits_of, pushed
from rsqp_solver.practical.equality import Equality
from rsqp_solver.practical.iterate import Move
from rsqp_solver.practical.merit import Merit
from rsqp_solver.practical.units import Units

# Names with Greek letters are those of [WB].
FIRST_MU, KAPPA_1 = 0.1, 1e-2  # the first μ, and the share by which a start is pushed inside
KAPPA_EPSILON = 20.0  # μ falls once the residual is this multiple of it. [WB] have 10
KAPPA_MU, THETA_MU = 0.2, 1.5  # and then by this factor, or to this power: (7)
CUT, BLOCKED = 0.5, 0.2  # stepsizes to which the limits have cut a step, or blocked it
RISE, MOST_MU = 4.0, 10.0  # of μ, after two blocked steps
MARGIN = 30  # the last μ leaves complementarity this many times below the tolerance
TAU_MIN, TAU_MAX = 0.99, 1 - 1e-8  # limits on τ, the share of a gap that a step may take: (8)
KAPPA_SIGMA = 1e10  # (16): z stays within this factor of μ / gap
LARGEST_Z = 1e3  # for a z that no Newton step made
WARM = 0.03  # a start with a smaller residual is near a solution
CAUTIOUS_MU = 1e-7
LARGE_CORRECTION = 1.0  # a δ_w that outweighs a Hessian of size 1


class Barrier(Equality):
    """Its iterates are BarrierIterates; `Any` stands for that where the interface has Iterate."""

    follows_path = True
    smooth = False  # the η2 term would square a gradient that has poles on the limits
    least_eta1 = 1e-4  # the limits and the maximum violation keep the steps in check
    least_damping = 1e-8  # the curvature may be as small as μ
    # Limits cut many steps short, and the next is often long again.
    useless_step, short_step, short_steps = 1e-7, 0.02, 10

    _blocked = 0
    _last_scaled_kkt, _is_warm = math.inf, False

    # Iterates that no Newton step made.

    def iterate_at(self, at: Point, units: Units) -> BarrierIterate:
        box = Box(limits_of(at) / units.x_and_slacks, len(at.x))
        y = np.concatenate((at.x, at.c)) / units.x_and_slacks
        y = np.minimum(np.maximum(y, box.lower), box.upper)
        return BarrierIterate(at, units, y, at.lam / units.lam, box, np.ones(len(box.index)))

    def start(self, p: Any) -> BarrierIterate:
        """Move inside the limits: a little if the start is near a solution, and otherwise more."""
        if (
            largest(p.violation) < WARM
            and (near := self._with_signed_multipliers(p)).scaled_kkt < WARM
        ):
            return self._warm(near, near.scaled_kkt**2 / 10)  # the error that a Newton step leaves
        return self._cold(p)

    def cautious_start(self, p: Any) -> BarrierIterate:
        return self._warm(self._with_signed_multipliers(p), CAUTIOUS_MU)

    def _cold(self, p: BarrierIterate) -> BarrierIterate:
        self.mu, self._is_warm = FIRST_MU, False
        p = self._inside(p, KAPPA_1).with_z(np.ones(len(p.z)))
        return self.with_estimated_multipliers(p)

    def _warm(self, p: BarrierIterate, mu: float) -> BarrierIterate:
        """Put p on the central path of a small μ, after Yildirim and Wright (2002)."""
        self.mu, self._is_warm = max(mu, 1e-30), True
        share = self.mu / np.maximum(abs(p.grad_y) * (p.distances < WARM), math.sqrt(self.mu))
        q = self._inside(p, np.minimum(share, KAPPA_1))
        return q.with_z(self.mu / q.gaps)

    def _inside(self, p: BarrierIterate, share: float | Array) -> BarrierIterate:
        """p, pushed away from its limits; by less, if the functions are not finite there."""
        box, n = p.box, p.box.n
        for _ in range(8):
            q = p.moved(pushed(p.y, box.lower, box.upper, share) - p.y, p.lam)
            y = pushed(np.concatenate((q.y[:n], q.values)), box.lower, box.upper, share)
            y[:n] = q.y[:n]
            q = BarrierIterate(q.at, q.units, y, q.lam, box, q.z)
            if math.isfinite(q.f + q.scaled_kkt):
                break
            share = share / 100
        return q

    def _with_signed_multipliers(self, p: BarrierIterate) -> BarrierIterate:
        """p with the λ that minimises its residual, by a few rounds of weighted least squares.

        At first any near limit may hold its entry of y. Those whose multipliers come out with the
        wrong sign are then released, as in an active-set method.
        """
        if not len(p.lam):
            return p
        best = q = p
        distances = np.minimum(p.y - p.box.lower, p.box.upper - p.y)
        for _ in range(3):
            sigma = np.minimum(np.maximum(distances, 1e-5), 1.0) ** -2 - 1 + p.box.rigid
            q = q.with_multipliers(
                q.lam + self.solver.least_squares_multipliers(q, q.grad_y, sigma)
            )
            best = q if q.scaled_kkt < best.scaled_kkt else best
            if np.all(q.distances <= np.maximum(10 * distances, WARM)):
                break
            distances = np.where(abs(q.dual_residual) > WARM**2, q.distances, distances)
        return best

    def reinitialised(self, p: Any) -> BarrierIterate:
        return self.with_estimated_multipliers(p.with_z(np.minimum(self.mu / p.gaps, LARGEST_Z)))

    def after_escape(self, p: Any, q: Any) -> BarrierIterate:
        """μ suited the saddle point, and is too small for the way that is still to go."""
        self.mu = max(self.mu, (p.f - q.f) / 100 / (len(q.z) + 1))
        return q.with_z(np.minimum(self.mu / q.gaps, LARGEST_Z))

    # The Newton system.

    def _least_mu(self, p: BarrierIterate) -> float:
        tol = max(self.tol, 1e-30) / max(p.units.f, 1.0)  # it holds in the user's units too
        if self.tol <= 1e-8:  # and beside f itself, which may be far below its scale
            tol = min(tol, max(1e-7 * abs(p.f), 1e-18))
        return tol / MARGIN / math.sqrt(len(p.z) + 1)

    def update(self, p: Any, last: Move | None) -> None:
        """The monotone rule of [WB], (7), with the residual of the user's problem for theirs.

        But a step that the limits cut short shows that μ is small already. So then it does not
        fall, and if steps are blocked before the constraints hold, it rises. On a fine grid every
        residual is small, however far off the solution is.
        """
        if last is None and self.mu == FIRST_MU:
            return
        violation, cut = largest(p.c), last is not None and last.alpha_max < CUT
        blocked = last is not None and last.alpha_max < BLOCKED and violation > min(self.mu, 1e-3)
        self._blocked = self._blocked + 1 if blocked else 0
        if self._blocked == 2 and "raise_mu" in self.safeguards:
            self.mu, self._blocked = max(self.mu, min(RISE * self.mu, MOST_MU)), 0
        # μ also falls if steps no longer achieve anything.
        idle = last is not None and not last.visible and p.scaled_kkt > 0.9 * self._last_scaled_kkt
        self._last_scaled_kkt = p.scaled_kkt
        error, least = max(largest(p.dual_residual), violation), self._least_mu(p)
        if self._is_warm and not cut:  # near a solution, μ can keep ahead of Newton's method
            self.mu = max(least, min(self.mu, p.scaled_kkt**2 / 10))
        for _ in range(0 if cut else 10):
            if self.mu <= least or (error > KAPPA_EPSILON * self.mu and not idle):
                break
            self.mu, idle = max(least, min(KAPPA_MU * self.mu, self.mu**THETA_MU)), False

    def gradient(self, p: Any) -> Array:
        box = p.box
        of_barrier = box.drift - box.gather(box.sign / p.gaps)
        return np.concatenate(((p.grad_y + self.mu * of_barrier) * box.free, p.c))

    def sigma(self, p: Any) -> Array:
        return p.box.gather(p.z / p.gaps) + p.box.rigid

    def active_sigma(self, p: Any) -> Array:
        return p.box.rigid + RIGID * p.active(self.tol)

    def affine_sigma(self, p: Any, downhill: Array) -> Array:
        """Coleman and Li's (1996) scaling."""
        return abs(downhill) / np.maximum(p.room(downhill), 1e-100) + p.box.rigid

    # The line search.

    def objective(self, p: Any) -> float:
        return float(p.f + self.mu * p.log_barrier)

    def _fraction_to_boundary(self, changes: Array) -> float:
        """The longest step, [WB] (15), for positive numbers with these relative changes."""
        tau = min(max(TAU_MIN, 1 - self.mu), TAU_MAX)
        worst = -float(changes.item(changes.argmin())) if len(changes) else 0.0
        return tau / worst if worst > tau else 1.0

    def longest_step(self, p: Any, dy: Array) -> float:
        return self._fraction_to_boundary(p.box.sign * dy[p.box.index] / p.gaps)

    def completed(self, p: Any, dy: Array, q: Any) -> BarrierIterate:
        """q with its z, by Newton's step for z gap = μ ([WB], (12)), and the λ that z implies."""
        box, mu = p.box, self.mu
        changes = (mu / p.z - box.sign * dy[box.index]) / p.gaps - 1.0
        z = p.z + p.z * (self._fraction_to_boundary(changes) * changes)
        central = mu / q.gaps
        z = np.minimum(np.maximum(z, central / KAPPA_SIGMA), central * KAPPA_SIGMA)
        if not box.has_slacks:
            return q.with_duals(q.lam, z)
        # So λ has the right sign, and H is convex if the problem is.
        lam = np.where(box.free[box.n :], -box.gather(box.sign * z)[box.n :], q.lam)
        return q.with_duals(lam, z)

    # Multipliers.

    def with_estimated_multipliers(self, p: Any) -> BarrierIterate:
        """Entries of y that are near a limit count for less."""
        if not len(p.lam) or "multipliers" not in self.safeguards:
            return p
        rest = (p.grad_y - p.box.gather(p.box.sign * p.z)) * p.box.free
        change = self.solver.least_squares_multipliers(p, rest, self.sigma(p))
        return p.with_multipliers(p.lam + change) if math.isfinite(change.dot(change)) else p

    def revised(self, move: Move, merit: Merit, delta_w: float) -> Any:
        """Most steps are shortened here, so only a large inertia correction makes λ suspect.

        Such a correction inflates λ, and the Hessian with it, which needs a larger one still.
        """
        p = move.point
        if not np.count_nonzero(p.grad) and length(p.violation) <= self.tol:
            return p.with_multipliers(0 * p.lam)
        if delta_w > LARGE_CORRECTION:
            q = self.with_estimated_multipliers(p)
            return q if length(q.lam) < length(p.lam) else p
        return p

    def polished(self, p: Any) -> Any:
        return p
