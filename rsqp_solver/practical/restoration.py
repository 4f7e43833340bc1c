"""Feasibility restoration: where Newton steps fail away from c = 0, minimise ‖c‖² for a while.

Near a singular G the Newton step for c is almost orthogonal to the way down, and no inertia
correction helps. The role of this phase is that of [WB], section 3.3; its steps are Levenberg and
Marquardt's ([NW], section 10.3).
"""

import math

import numpy as np

from rsqp.core.arrays import Array, is_finite, largest, length, probe, row_norms
from rsqp.core.status import Status, Stop
from rsqp_solver.practical.equality import Equality
from rsqp_solver.practical.iterate import Iterate, Move
from rsqp_solver.practical.line_search import ARMIJO

REDUCTION = 0.1  # the share of ‖c‖ at which Newton's method gets another try
FIRST_DAMPING = 1e-2  # beside rows of G of length 1
NO_DAMPING = 1e-14  # just enough for a G that has lost rank
SLOW, STUCK = 1e-2, 1e-7  # shares of ‖c‖² that one step gains
SLOW_STEPS = 10  # in a row, before a perturbed restart; after twice as many we may be stuck
KEEP, ROUNDS = 0.1, 3  # the share of its room that a step leaves to y, and the tries to aim for it
NEARLY_FEASIBLE = 1e-7  # no larger violation is worth a perturbed restart
FURTHEST = 1e4  # times its size, that a perturbed restart may take x
RESTARTS, RESTART_STEPS = 8, 60  # in an attempt, and in each: they bound the cost of failure


class Restoration:
    """`goal` is positive while the phase lasts, which is until ‖c‖ is below it."""

    linear = False  # whether the constraints have turned out so
    most_restarts = RESTARTS

    def __init__(self, form: Equality, first: Iterate) -> None:
        self.form, self.first = form, first.at
        self.goal = self._damping = self._short_steps = 0.0
        self._slow_steps = self._restarts = 0

    def takes_over_after(self, p: Iterate, move: Move) -> bool:
        """Count a Newton step. Have they been too short, while c is a part of the residual?"""
        form = self.form
        short = move.alpha < form.short_step and not move.left_domain
        # A step that only the limits shortened counts for half.
        self._short_steps = self._short_steps + (1 if move.trials > 1 else 0.5) if short else 0
        if move.alpha >= form.useless_step and self._short_steps < form.short_steps:
            return False
        noticeable = 1e-9 if form.follows_path else 1e-9 + 1e-3 * p.scaled_kkt
        return self.may_help(p) and length(p.violation) > noticeable

    def may_help(self, p: Iterate) -> bool:
        return "restore" in self.form.safeguards and length(p.c) > 1e-10

    def begin(self, p: Iterate) -> None:
        self.goal, self._damping = REDUCTION * length(p.c), FIRST_DAMPING
        self._short_steps = self._slow_steps = 0

    def step(self, p: Iterate) -> Move:
        """Raises Stop at a stationary point of ‖c‖ that no perturbed restart improves on."""
        slow = self._slow_steps and not (self._slow_steps + 1) % SLOW_STEPS
        move = self._perturbed_restart(p) if slow else None
        move = move or self._levenberg_marquardt(p)
        for _ in range(RESTARTS):
            move = move or self._perturbed_restart(p)
        if move is None:
            downhill = self._downhill(p)
            stationary = length(np.minimum(abs(downhill), p.room(downhill))) <= 1e-2 * length(p.c)
            raise Stop(Status.INFEASIBLE if stationary else Status.STALLED)
        if length(move.point.c) <= self.goal:
            self.goal = 0.0
        return move

    def projected(self, p: Iterate) -> Iterate:
        """Where Gauss-Newton steps from p end, once one of them fails to halve ‖c‖."""
        for _ in range(RESTART_STEPS):
            q = p.moved(self._gauss_newton(p, NO_DAMPING), p.lam)
            if not (length(q.c) < length(p.c) / 2 and math.isfinite(q.f + q.scaled_kkt)):
                break
            p = q
        return p

    def _downhill(self, p: Iterate) -> Array:
        """The steepest descent of ‖c‖²/2 in y."""
        return np.concatenate((-(p.G.T @ p.c), p.c))[: len(p.y)]

    def _gauss_newton(self, p: Iterate, damping: float) -> Array:
        """The dy that minimises ‖c + G dy‖² + damping ‖dy‖², and stays within the limits.

        An entry that would go too far is damped more, and the step is computed again.
        """
        n, root = len(p.y), math.sqrt(damping)
        rhs, sigma = (
            np.concatenate((np.zeros(n), -p.c)),
            self.form.affine_sigma(p, self._downhill(p)),
        )
        for _ in range(ROUNDS):
            scaled = None if sigma is None else sigma / root
            dy = self.form.solver.system(p, None, scaled, root, root, rhs).solve(1e-6)[:n]
            kept = p.confined(dy, KEEP)
            if sigma is None or length(dy - kept) <= 0.01 * length(kept):
                break
            over = np.minimum(abs(dy) / np.maximum(abs(kept), 1e-100), 1e10)
            sigma = np.where(over > 1, (sigma + damping + FIRST_DAMPING) * over, sigma)
        return kept

    def _levenberg_marquardt(self, p: Iterate) -> Move | None:
        """A step that reduces ‖c‖, or None at a stationary point."""
        size, n = length(p.c), len(p.grad)
        for trials in range(1, 20):
            dy = self._gauss_newton(p, self._damping * min(1, size))
            linearised = p.c + p.G @ dy[:n] - (dy[n:] if len(dy) > n else 0)
            predicted = 1 - np.square(length(linearised) / size)
            if abs(predicted) <= 1e-14:
                if trials > 1 or self._damping < 1e-12:
                    break
                self._damping *= 1e-12  # the damping may be what holds us back
                continue
            if predicted > 0:
                q = p.moved(dy, p.lam)
                gained = 1 - np.square(length(q.c) / size)
                if gained > ARMIJO * predicted + 1e-11 and math.isfinite(q.f + q.scaled_kkt):
                    ratio = min(gained / predicted, 1)
                    self._damping *= max(0.1, 1 - (2 * ratio - 1) ** 3)  # Nielsen's (1999) rule
                    self._slow_steps = self._slow_steps + 1 if gained < SLOW else 0
                    if self._slow_steps >= 2 * SLOW_STEPS and gained < STUCK:
                        break
                    return Move(q, "restore", 1.0, trials)
            self._damping *= 4 * trials
        return None

    def _perturbed_restart(self, p: Iterate) -> Move | None:
        """A point with half the violation, by unguarded Gauss-Newton steps from a nudged one.

        A stationary point of ‖c‖ may be a maximum or a shallow dip. The restarts begin near p and
        near the first point by turns, each further off than the last.
        """
        count = self._restarts = self._restarts + 1
        if count > self.most_restarts or "jump" not in self.form.safeguards:
            return None
        self.linear = self._is_linear(p)
        if largest(p.c) <= NEARLY_FEASIBLE or self.linear:
            return None
        n, dy = len(p.grad), np.zeros(len(p.y))
        x = p.y[:n] if count % 2 else self.first.x / p.units.x
        sizes = 1 + abs(x - p.units.origin)
        nudge = max(0.01, 10 ** (count / 3 - 2.5))  # up to about 1 at the last restart
        dy[:n] = x - p.y[:n] + nudge * sizes * probe(n, count)
        q = p.moved(p.confined(dy, 0.01), p.lam)
        damping, reach = (NO_DAMPING, 10) if count % 4 in (1, 2) else (1e-4, 0.3)  # bold or gentle
        for trials in range(1, RESTART_STEPS + 1):
            if not (largest(q.extent / sizes) < FURTHEST and is_finite(q.c) and is_finite(q.G)):
                break
            if length(q.c) < length(p.c) / 2 and math.isfinite(q.f + q.scaled_kkt):
                self._damping, self._slow_steps = FIRST_DAMPING, 0
                return Move(q, "jump", 1.0, trials)
            dy = self._gauss_newton(q, damping * min(1, max(largest(row_norms(q.G)) ** 2, 1e-100)))
            if not 1e-8 < length(dy) < math.inf:
                break
            q = q.moved(dy * min(1, reach * (1 + length(q.extent)) / length(dy)), q.lam)
        return None

    def _is_linear(self, p: Iterate) -> bool:
        """Whether G is what it was at another point. Then ‖c‖ is convex, and has no dips."""
        v = p.units.x * probe(len(p.grad))
        moved = largest((p.at.x - self.first.x) / p.units.x) > 1e-3
        return moved and np.allclose(p.at.G @ v, self.first.G @ v, rtol=1e-9, atol=0)
