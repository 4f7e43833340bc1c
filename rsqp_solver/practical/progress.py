"""Whether an attempt has arrived, or has stopped getting anywhere."""

import math

import numpy as np

from rsqp.core.arrays import largest
from rsqp.core.driver import Run
from rsqp_solver.practical.iterate import Iterate, Move
from rsqp_solver.practical.oracle import Oracle

# Dimensionless residuals: with exact derivatives, and with estimated ones.
GOAL = 1e-9, 5e-8  # what an attempt aims for, unless a given tol is looser
AT_ROUND_OFF = 1e-12, 1e-8  # below this, a failure has nothing to blame but the arithmetic
SETTLED = 1e-6  # a step that changes f, or each variable, by a smaller share may be the last
NEGLIGIBLE = 1e-17  # a dimensionless f, and the square of an x, that counts as zero
IDLE, IDLE_AT_ROUND_OFF = 8, 3  # steps without progress, after which an attempt has stalled
NEARLY, WANDERING = 1e-6, 25  # a residual, and the steps after which to give up improving on it
LOST = 50  # steps in which a violation above NEARLY must halve


class Progress:
    """`goal` is the dimensionless residual to reach, and `best` the iterate with the least."""

    def __init__(self, run: Run, oracle: Oracle, first: Iterate) -> None:
        self.run, self.oracle, self.best = run, oracle, first
        self.goal = GOAL[not oracle.is_exact]
        if "tol" not in run.defaults:
            self.goal = max(self.goal, 10 * run.tol)
        self._before: Iterate | None = None  # the iterate from which the last step began
        self._idle, self._idle_kkt = 0, math.inf
        self._since_best = 0
        self._since_halved, self._violation = 0, math.inf

    def note(self, p: Iterate, move: Move) -> None:
        """Keep count after a step from p."""
        q, self._before = move.point, p
        self._since_best += 1
        if q.kkt < self.best.kkt or move.kind == "escape":  # a saddle point is nothing to return to
            self.best, self._since_best = q, 0
        self._since_halved += 1
        if move.kind != "newton":
            return
        if q.scaled_kkt < 0.9 * self._idle_kkt or (move.visible and not self.is_at_round_off(q)):
            self._idle, self._idle_kkt = 0, q.scaled_kkt
        else:
            self._idle += 1

    def is_met(self, p: Iterate) -> bool:
        """The aim leaves room for twice the error of estimated derivatives."""
        if not p.scaled_kkt <= self.goal:
            return False
        return bool(p.kkt <= max(self.run.tol - 2 * self.oracle.uncertainty.kkt, self.run.tol / 2))

    def is_settled(self, p: Iterate) -> bool:
        """Whether the residual is small beside f itself, or Newton's steps have come to an end.

        Along the floor of a flat valley every point has a small residual, and quasi-Newton steps
        may be tiny far from the minimum. See Gill, Murray and Wright (1981), section 8.2.3.
        """
        before, share, f = self._before, max(SETTLED, self.goal), abs(p.f)
        if p.scaled_kkt <= share * f or f <= NEGLIGIBLE:
            return True
        if not self.oracle.is_exact or before is None:
            return p.scaled_kkt <= 100 * share * f
        # Newton's next step is shorter than its last by about as much as the residual fell.
        contraction = min(p.scaled_kkt / (before.scaled_kkt or 1), 1)
        if contraction * abs(before.f - p.f) <= share * f + NEGLIGIBLE:
            return True
        step = contraction * abs(p.y - before.y)[: len(p.grad)]
        return bool(np.all(step <= share * np.minimum(p.extent, 1) + math.sqrt(NEGLIGIBLE)))

    def is_at_round_off(self, p: Iterate) -> bool:
        return p.scaled_kkt <= AT_ROUND_OFF[not self.oracle.has_true_hessian] and self.is_settled(p)

    def is_idle(self, p: Iterate) -> bool:
        """Whether the last steps were lost in noise. If so, a new count starts."""
        idle = self._idle > IDLE or (self._idle > IDLE_AT_ROUND_OFF and self.is_at_round_off(p))
        if idle:
            self._idle, self._idle_kkt = 0, math.inf
        return idle

    def wanders(self, p: Iterate) -> bool:
        """Whether it was at a solution but for a digit or two, and has not got back since."""
        if self._since_best != WANDERING or self.best.scaled_kkt >= NEARLY:
            return False
        return self.oracle.is_given and abs(p.f - self.best.f) < NEARLY * abs(p.f)

    def is_lost(self, p: Iterate) -> bool:
        """Whether the violation has been large, and has not halved, for a long time."""
        if self._since_halved % 10:  # it is enough to look now and then
            return False
        violation = largest(p.violation)
        if violation < NEARLY:
            self._since_halved, self._violation = 0, math.inf
        elif violation < self._violation / 2:
            self._since_halved, self._violation = 0, violation
        return self._since_halved >= LOST
