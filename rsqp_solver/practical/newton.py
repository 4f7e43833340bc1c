"""The Newton direction, with inertia correction δ_w and dual regularisation δ_c ([WB], 3.1).

Factors show the curvature for free: the reduced Hessian is positive exactly when the matrix has m
negative eigenvalues. Under an iterative solver only the curvature along the step is checked.
"""

import math
from typing import NamedTuple

from rsqp.core.arrays import Array, is_dense, largest, length
from rsqp.core.journal import bad_hessian
from rsqp.core.status import Status, Stop
from rsqp_solver.linalg.arrays import magnitude
from rsqp_solver.practical.equality import Equality
from rsqp_solver.practical.iterate import Iterate, Move
from rsqp_solver.practical.kkt_solver import KKTSystem
from rsqp_solver.practical.merit import Merit, Slope

DELTA_C = 1e-12  # too small to slow Newton's method, and enough to keep the matrix nonsingular
SPARSE_DELTA_C = 1e-16  # on a fine grid, GGᵀ has eigenvalues below DELTA_C
MOST_DELTA_C = 1e-2  # with more, a step would hardly aim at the constraints
FIRST_DELTA_W = 1e-4  # as in [WB]
CORRECTIONS = 51  # tries, which reach 1e25 even from the least first δ_w
SHORT = 0.2  # a stepsize under this says that the model is poor
FORCING = 0.1  # the relative residual of an inexact step far from the solution


class Direction(NamedTuple):
    dy: Array
    dlam: Array
    slope: Slope
    system: KKTSystem  # which can solve for another right side


class Newton:
    """Computes directions, and remembers the corrections that they needed.

    `damping` is a floor on δ_w that rises after poor steps. Backtracking only shortens a step; a
    larger δ_w also turns it, as a trust region would (Levenberg's rule; [NW], section 10.3).
    """

    def __init__(self, form: Equality, merit: Merit) -> None:
        self.form, self.merit, self.safeguards = form, merit, form.safeguards
        self.delta_w = 0.0  # of the last direction
        self.damping = 0.0
        self.hessian_norm = 0.0  # at the last direction
        self.factorised = False  # whether the last direction's inertia is known
        self.reduces_c = True  # whether the last direction does, to first order
        self._last_correction = 4 * FIRST_DELTA_W

    def direction(self, p: Iterate) -> Direction:
        rhs = -self.form.gradient(p)
        least = DELTA_C if is_dense(p.G) else SPARSE_DELTA_C
        delta_c = least if "slack" in self.safeguards else 0.0
        found = self.corrected(p, delta_c, rhs)
        # The step solves c + G dx = δ_c dλ. If that is not small, the linearised constraints are
        # inconsistent, and dλ is huge. A δ_c of that size tames it (Wright's stabilised SQP, 1998).
        missed = delta_c * length(found.dlam)
        if missed * missed > DELTA_C * (found.slope.cc + found.slope.gg):
            found = self.corrected(p, min(missed, MOST_DELTA_C), rhs)
        self.reduces_c = found.slope.by_eta1 <= -found.slope.cc / 100
        return found

    def corrected(self, p: Iterate, delta_c: float, rhs: Array) -> Direction:
        """The direction for the first δ_w that gives positive curvature: Algorithm IC of [WB]."""
        sigma, n = self.form.sigma(p), len(p.y)
        H, self.hessian_norm = None, 0.0
        if len(p.lam) < n or largest(rhs[:n]):  # else c alone fixes the step
            H, self.hessian_norm = p.H, magnitude(p.H)
            if not math.isfinite(self.hessian_norm):
                is_users = getattr(p.at.calls, "has_hessian", True)  # or else an estimate
                raise bad_hessian(p.at) if is_users else Stop(Status.NOT_FINITE)
            self.merit.limit_eta2(self.hessian_norm)
        self.delta_w = self.damping
        for attempt in range(CORRECTIONS):
            system = self.form.solver.system(p, H, sigma, self.delta_w, delta_c, rhs)
            self.factorised = system.factorised
            if not system.has_wrong_inertia:
                found = self._solved(p, system, rhs, delta_c)
                if math.isfinite(found.slope.lagrangian):
                    return found
            if attempt and "least_shift" not in self.safeguards:
                break
            self.delta_w = self._next_correction(attempt)
        raise Stop(Status.RANK_DEFICIENT)

    def _next_correction(self, attempt: int) -> float:
        """Appendix D's shift swamps H, so we search upwards from a quarter of the last δ_w."""
        if "least_shift" not in self.safeguards:
            return self.damping + 0.1 + self.hessian_norm  # Appendix D
        if attempt:
            self._last_correction = self.delta_w * (4 if attempt < 4 else 10)
        else:  # H may have shrunk since the last correction, and ‖H‖ is sure to be enough
            first = min(self._last_correction / 4, self.hessian_norm or math.inf)
            self._last_correction = max(4 * self.delta_w, first, 1e-20)
        return self._last_correction

    def _solved(self, p: Iterate, system: KKTSystem, rhs: Array, delta_c: float) -> Direction:
        """An iterative solver goes on until the step descends.

        The slope is NaN if the curvature along the step is negative (Chiang and Zavala, 2016).
        """
        n, eta1, eta2 = len(p.y), self.merit.eta1, self.merit.eta2
        accuracy = 0.0 if system.factorised else self._forcing_term(p, system, length(rhs))
        for tighter in (1, 1e-1, 1e-3, 1e-6):  # blame the accuracy before the penalties
            step = system.solve(tighter * accuracy)
            residual = system.residual()
            slope = _slope(rhs, step, residual, n, self.delta_w, delta_c)
            if system.factorised:
                break
            assert residual is not None
            product = rhs + residual  # the matrix times the step
            Gdx = product[n:] + delta_c * step[n:]
            # dxᵀ(B + 10 ‖H‖ GᵀG) dx, in which only curvature along the constraints can be negative
            if not step[:n] @ product[:n] + (10 * self.hessian_norm * Gdx - step[n:]) @ Gdx >= 0:
                slope = slope._replace(lagrangian=math.nan)
                break
            few_updates_do = tighter < 1 and slope.descends(1e3 * eta1, eta2 / 30)
            if slope.descends(eta1, eta2) or few_updates_do:
                break
        return Direction(step[:n], step[n:], slope, system)

    def _forcing_term(self, p: Iterate, system: KKTSystem, size: float) -> float:
        """The relative residual that we first ask of an iterative solver ([NW], section 7.1)."""
        forcing = math.sqrt(size)  # for a superlinear rate
        if system.has_costly_hessian:  # a quadratic one: a digit costs less than the next Hessian
            forcing = min(forcing, size / math.sqrt(len(p.y)))
        # Go no further than the tolerance needs.
        needed = self.form.tol / (10 * max(p.kkt, p.scaled_kkt) or 1)
        accuracy = min(FORCING, max(forcing, needed))
        if mu := self.form.mu:  # each fall of μ makes the right side large again
            return min(accuracy, FORCING * max(mu, p.scaled_kkt**1.5) / (size or 1))
        return accuracy

    def adapt(self, move: Move, direction: Direction) -> None:
        """Lower the damping after a full step, and raise it after a short one."""
        least, share = self.form.least_damping, move.alpha / move.alpha_max
        if not len(
            direction.dlam
        ):  # along a flat valley, even the usual least would stop all steps
            dy = direction.dy
            least = min(least, max(direction.slope.curvature, 0) / (dy.dot(dy) or 1))
        if share == 1:
            self.damping = self.damping / 10 if self.damping > 10 * least else 0.0
        elif share < SHORT and "damp" in self.safeguards:
            self.damping = max(4 * self.delta_w, least)

    def damp_after_failure(self) -> bool:
        """Raise the damping sharply, and say whether that is allowed."""
        if "damp" in self.safeguards:
            self.damping = max(100 * self.delta_w, FIRST_DELTA_W)
        return "damp" in self.safeguards


def _slope(
    rhs: Array, step: Array, residual: Array | None, n: int, delta_w: float, delta_c: float
) -> Slope:
    """Newton's equations give the slope of (1.2) from a few inner products, with no matrix."""
    top, bottom = rhs[:n], rhs[n:]
    gg, cc = float(top.dot(top)), float(bottom.dot(bottom))
    along_y, along_lam = -float(top.dot(step[:n])), -float(bottom.dot(step[n:]))
    by_eta1, by_eta2 = delta_c * along_lam - cc, -delta_w * along_y - gg
    if residual is not None:
        by_eta1 -= float(bottom.dot(residual[n:]))
        by_eta2 -= float(top.dot(residual[:n]))
    return Slope(along_y + along_lam, by_eta1, by_eta2, gg, cc, along_lam - along_y)
