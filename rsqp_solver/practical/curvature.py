"""Leave a maximum or a saddle point along a direction of negative curvature.

Symmetry can lead Newton's method straight to one, with a perfect KKT residual. We look before
stopping, and when inertia corrections suggest a saddle ahead. The step is Moré and Sorensen's
(1979), with a second-order correction that returns to the constraints.
"""

import math
from collections.abc import Callable

import numpy as np

from rsqp.core.arrays import Array, is_finite, length, probe
from rsqp_solver.linalg.arrays import magnitude
from rsqp_solver.linalg.krylov import lowest_curvature
from rsqp_solver.practical.iterate import Iterate, Move
from rsqp_solver.practical.kkt_solver import KKTSystem
from rsqp_solver.practical.line_search import ARMIJO, round_off
from rsqp_solver.practical.newton import DELTA_C, Newton
from rsqp_solver.practical.oracle import Oracle

NEAR = 1e-3  # a residual from which the last step is too short to change the curvature
FLAT = 1e-7  # curvature below this share of ‖H‖ counts as none
SUSPICIOUS, REST = 2, 3  # corrected unit steps before we look, and more before we look again
PRODUCTS = 60  # with a Hessian that costs no calls


class NegativeCurvature:
    """`is_unsure` says that the last search found negative curvature, but no lower value."""

    is_unsure = False

    def __init__(self, newton: Newton, oracle: Oracle) -> None:
        self.newton, self.oracle, self.form, self.merit = newton, oracle, newton.form, newton.merit
        self._convex = False  # the last step was short and needed no correction
        self._corrected_steps = 0

    def note(self, p: Iterate, move: Move) -> None:
        """Remember what the step from p showed of the curvature."""
        newton = self.newton
        unit_step = move.kind == "newton" and move.alpha == 1 and newton.factorised
        self._convex = unit_step and not newton.delta_w and p.scaled_kkt < NEAR
        corrected = newton.delta_w > 10 * newton.damping and len(p.lam) < len(p.y)
        if unit_step and corrected and not self.form.follows_path:  # that breaks most symmetries
            self._corrected_steps += 1
        else:
            self._corrected_steps = min(self._corrected_steps, 0)

    def step(self, p: Iterate, stationary: bool) -> Move | None:
        """A step down, if there is reason to look for one and we find it."""
        if stationary:
            if self._convex and self.oracle.has_true_hessian:
                return None
            if not np.count_nonzero(p.grad) and self.oracle.has_no_objective(p):
                return None
        elif self._corrected_steps < SUSPICIOUS or not self.oracle.has_true_hessian:
            return None
        self._corrected_steps, self.is_unsure = -REST, False
        if "escape" not in self.form.safeguards:
            return None
        return self._search(p, 0.0 if stationary else self.newton.delta_w / 4)

    def _search(self, p: Iterate, known_shift: float) -> Move | None:
        n, sigma, solver = len(p.grad), self.form.active_sigma(p), self.form.solver
        slacks, zeros = np.zeros(len(p.y) - n), np.zeros(len(p.lam))
        rhs = np.concatenate((p.grad_y, p.c))

        def solver_of(system: KKTSystem) -> Callable[[Array], Array]:
            return lambda v: system.solve_for(np.concatenate((v, slacks)), zeros)[:n]

        inverse = None
        if self.oracle.has_true_hessian:
            H, start, budget = p.H, probe(n), PRODUCTS
            if not math.isfinite(flat := FLAT * max(1, magnitude(H))):
                return None
            # The least shift with the right inertia puts the lowest eigenvalue next to zero, where
            # inverse iteration finds it at once.
            shifts = flat * 10.0 ** np.arange(9)
            for shift in shifts[shifts >= min(known_shift, shifts[-1])]:
                system = solver.system(p, H, sigma, shift, DELTA_C, rhs)
                if not system.has_wrong_inertia:
                    break
            if system.factorised and shift == flat:
                return None
            if system.factorised:
                inverse = solver_of(system)
            elif lowest_curvature(H, np.copy, start, budget, flat)[0] >= -flat:
                return None  # projections are dear without factors, and H is convex anyway
        elif found := self.oracle.curvature_probe(p):
            H, start, budget, flat = found
        else:
            return None
        projector = solver.projector(p, sigma, rhs)
        curvature, d = lowest_curvature(H, solver_of(projector), start, budget, flat, inverse)
        if not curvature < -flat:
            return None
        dy = projector.solve_for(np.concatenate((d, slacks)), zeros)[: len(p.y)]
        move = self._along(p, -dy if dy @ p.grad_y > 0 else dy, curvature, projector)
        self.is_unsure = move is None and curvature < -NEAR
        return move

    def _along(self, p: Iterate, dy: Array, curvature: float, projector: KKTSystem) -> Move | None:
        merit, t = self.merit, max(1, length(p.extent)) / 2
        merit.limit_eta2(-curvature)  # or the growing gradient would outweigh the fall in f
        start = merit(p)
        noise = round_off(p, start) + self.oracle.merit_noise(p, merit.eta1)
        for trials in range(1, 12):
            q = p.moved(p.confined(t * dy, 0.01), p.lam)
            if is_finite(q.c):
                back = projector.solve_for(0 * dy, -q.c)[: len(dy)]
                q = q.moved(q.confined(back, 0.01), q.lam)
                # Without η2, new multipliers can make any point look low; the old ones cannot.
                if (merit.eta2 or merit(q) < start) and math.isfinite(q.f + q.scaled_kkt):
                    q = self.form.with_estimated_multipliers(q)
                    if merit(q) < start + min(ARMIJO * t * t * curvature, -noise):
                        return Move(self.form.after_escape(p, q), "escape", 1.0, trials)
            t /= 3
        return None
