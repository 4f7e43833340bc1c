"""When a run ends, and the verdict on its last point.

A residual is judged twice. In the user's units (`kkt`) it must meet `tol`. But that says little,
since in small units any point does, so the dimensionless residual (`scaled_kkt`) must be small too.
In large units round-off may keep every point from meeting `tol`; the default then rises to what was
reached.
"""

import math

import numpy as np

from rsqp.core.arrays import Array, largest, length, row_norms
from rsqp.core.driver import Run
from rsqp.core.status import Status, Stop
from rsqp_solver.practical.iterate import Iterate, Move
from rsqp_solver.practical.oracle import Oracle

# Dimensionless residuals: with exact derivatives, and with estimated ones.
GOAL = 1e-9, 5e-8  # what a run aims for, unless a given tol is looser
REACHABLE = 5e-10, 1e-7  # what it must reach before the default tol rises
EXPLAINED = 1e-6, 1e-3  # the most that errors of estimates excuse: without noise, and with
ROUND_OFF = 1e-12  # below this, a failure has nothing to blame but the arithmetic
ACCEPTABLE = 100  # times the goal, if no step does better; compare IPOPT's `acceptable_tol`

IDLE, IDLE_AT_ROUND_OFF = 8, 3  # steps without progress, after which a run has stalled
NEARLY, WANDERING = 1e-6, 25  # a residual, and the steps after which to give up improving on it
FAR = 1e12  # growth of x that we take for unboundedness, if f falls by its root
GRACE = 5  # skip the test for unboundedness in this many first iterations
FURTHER = 100  # the factor by which f must fall between two projections onto the constraints
WORSE = 1e-6  # a rise in the dimensionless f that the tolerance does not explain


class Termination:
    def __init__(self, run: Run, oracle: Oracle, first: Iterate) -> None:
        self.run, self.oracle, self.first = run, oracle, first
        self.goal = GOAL[not oracle.is_exact]
        if not run.tol_may_rise:
            self.goal = max(self.goal, 10 * run.tol)
        self.best = first  # the iterate with the least residual
        self._idle, self._since_best, self._least_kkt = 0, 0, math.inf
        self._last_fall = 0.0  # of f, at the last projection

    def is_met(self, p: Iterate) -> bool:
        """The aim leaves room for twice the error of estimated derivatives."""
        tol = self.run.tol
        return p.scaled_kkt <= self.goal and p.kkt <= max(
            tol - 2 * self.oracle.uncertainty.kkt, tol / 2
        )

    def is_at_round_off(self, p: Iterate) -> bool:
        return p.scaled_kkt <= (ROUND_OFF if self.oracle.has_true_hessian else 1e-8)

    def violation(self, p: Iterate) -> float:
        """In the first units: where x has run far off, its own make any violation look small."""
        return largest(p.violation * p.units.c / self.first.units.c)

    def note(self, p: Iterate, move: Move) -> None:
        """Keep count after a step from p. Raises Stop if f falls without limit."""
        q, self._since_best = move.point, self._since_best + 1
        if q.kkt < self.best.kkt:
            self.best, self._since_best = q, 0
        if move.kind != "newton":
            return
        if q.kkt < 0.9 * self._least_kkt or (move.visible and not self.is_at_round_off(q)):
            self._idle, self._least_kkt = 0, q.kkt
        else:
            self._idle += 1
        if self.run.nit > GRACE and self._has_fallen_far(p) and self._is_ray(p, q.y - p.y):
            raise Stop(Status.UNBOUNDED)

    def may_be_unbounded(self, p: Iterate) -> bool:
        """Whether f has fallen far, and much further than when this was last true.

        Steps along a curved constraint never land on it, so no iterate may be feasible enough to
        show that f is unbounded. The caller then projects p, for `is_unbounded_at`.
        """
        fall = self.first.at.f - p.at.f
        if self.run.nit <= GRACE or fall < FURTHER * self._last_fall or not self._has_fallen_far(p):
            return False
        self._last_fall = fall
        return True

    def is_unbounded_at(self, p: Iterate) -> bool:
        """Whether f has fallen far at a point that is feasible up to round-off."""
        ratios = self.first.units.x_and_slacks / p.units.x_and_slacks
        start = self.first.y * ratios[: len(p.y)]  # in the units of p
        return self._has_fallen_far(p) and self._is_ray(p, p.y - start, ROUND_OFF)

    def check_progress(self, p: Iterate) -> None:
        """Raises Stop, and starts a new count, if the last steps were lost in noise."""
        if self._idle > IDLE or (self._idle > IDLE_AT_ROUND_OFF and self.is_at_round_off(p)):
            self._idle, self._least_kkt = 0, math.inf
            raise Stop(Status.STALLED)

    def wanders(self, p: Iterate) -> bool:
        """Whether the run was at a solution but for a digit or two, and has not got back since."""
        if self._since_best != WANDERING or not (
            self.best.scaled_kkt < NEARLY and self.oracle.is_given
        ):
            return False
        return bool(abs(p.at.f - self.best.at.f) < WORSE * max(p.units.f, abs(p.at.f)))

    def _has_fallen_far(self, p: Iterate) -> bool:
        first = self.first
        if (fall := (first.at.f - p.at.f) / first.units.f) < math.sqrt(FAR):
            return False
        if first.at.f - p.at.f < 1 and largest(p.at.x) < FAR:  # the start may just have been flat
            return False
        return fall > FAR**2 or largest(p.at.x / first.units.x) > FAR * (1 + largest(first.y))

    def _is_ray(self, p: Iterate, direction: Array, tolerance: float = 1e-6) -> bool:
        """Whether p is feasible, and no limit lies ahead."""
        leading = abs(direction) > 1e-3 * largest(direction)
        if np.isfinite(p.room(direction)[leading]).any():
            return False
        return bool(np.all(abs(p.c) <= tolerance * (1 + row_norms(p.G) * length(p.y))))

    def is_worse_than_start(self, p: Iterate) -> bool:
        """Whether the start was feasible, and had a lower objective."""
        rise = (p.at.f - self.first.at.f) / p.units.f
        allowed = max(WORSE, 10 * self.goal) + 1e-12 * abs(p.f) + 2 * self.oracle.merit_noise(p, 0)
        return rise > allowed and largest(self.first.violation) <= 1e-9

    def verdict(self, p: Iterate, status: Status) -> tuple[Status, float]:
        """The status of a run that ends at p for this reason, and the tolerance to state."""
        run, oracle, uncertainty = self.run, self.oracle, self.oracle.uncertainty
        kkt = p.kkt + uncertainty.kkt
        scaled_kkt = p.scaled_kkt + uncertainty.scaled_kkt
        most = EXPLAINED[oracle.has_noise]
        if not oracle.has_true_hessian and 3 * uncertainty.kkt <= 1e-3:  # it is small either way
            most = max(most, 1e-4)
        explained = min(10 * uncertainty.scaled_kkt, most)
        if kkt <= run.tol and scaled_kkt <= max(ACCEPTABLE * self.goal, explained):
            return Status.CONVERGED, run.tol
        if status not in (Status.CONVERGED, Status.STALLED):
            return status, run.tol
        reached = scaled_kkt <= max(REACHABLE[not oracle.is_exact], explained)
        if run.tol_may_rise and reached and self.violation(p) <= 1e-3:
            return Status.CONVERGED, max(3 * uncertainty.kkt, 1.5 * kkt)
        # Far out on a slope, x + dx rounds to x, and so the steps stall.
        if p.scaled_kkt > 1e-3 and self._has_fallen_far(p) and self._is_ray(p, -p.grad_y):
            return Status.UNBOUNDED, run.tol
        return Status.STALLED, run.tol
