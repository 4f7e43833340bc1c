"""The practical method as a few attempts, of which the best is returned.

A wrong guess of units then costs an attempt, and never the truth: the verdict has the last word.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from rsqp.core.driver import Run
from rsqp.core.status import Status, Stop
from rsqp.core.validate import positive_vector
from rsqp.kkt import Point
from rsqp_solver.practical.attempt import LIMITS, LONG, Attempt
from rsqp_solver.practical.iterate import Move, Reported
from rsqp_solver.practical.outcome import Outcome
from rsqp_solver.practical.progress import NEARLY
from rsqp_solver.practical.ranking import is_ahead_of, replaces
from rsqp_solver.practical.safeguards import safeguards_but
from rsqp_solver.practical.starts import Starts
from rsqp_solver.practical.verdict import LITTLE

SEQUELS = 40  # attempts in a row, each from the end of the last: x may grow from 1e-15 to 1e20
SECOND_LOOKS = 3  # of those, at a point that seemed to be a solution


def practical(
    point: Point, run: Run, without: str | Iterable[str] = (), x_scale: Any = None
) -> Outcome:
    """Line-search SQP on the merit function (1.2). The history ends at the outcome's point.

    `without` names safeguards to switch off, and `x_scale` states the scales of the variables.
    """
    safeguards = safeguards_but(without)
    x_scale = None if x_scale is None else positive_vector("x_scale", x_scale, len(point.x))
    policy = Policy(run, Starts(point.calls, run, safeguards, x_scale))
    try:
        policy.solve(policy.starts.first(point.x))
    except (Stop, KeyboardInterrupt) as stop:
        cut_short = getattr(stop, "status", None) is not Status.CALLBACK_STOPPED
        if cut_short and policy.best and is_ahead_of(policy.best, run.journal.point):
            run.journal.revise(Reported(policy.best.p))
        raise
    return policy.conclude()


class Policy:
    """Decides which attempts to make. `best` is the best outcome so far."""

    best: Outcome | None = None

    def __init__(self, run: Run, starts: Starts) -> None:
        self.run, self.starts = run, starts

    def solve(self, first: Attempt) -> None:
        """Each step is taken only if those before it have not settled the matter."""
        starts = self.starts
        if "restart" not in starts.safeguards:
            self._pursue(first, patient=True)
            return
        best = self._pursue(first)
        if best.is_worse_than_start():  # a barrier can push x out of the valley in which it began
            best.withdraw()
            best = self._pursue(starts.anew(cautious=True))
        if self._has_failed(best) and best.attempt.may_augment and best.p.scaled_kkt > NEARLY:
            attempt = starts.anew()
            best = self._pursue(attempt and attempt.augmented())
        if self._has_failed(best) or self._misses_tol(best):  # in units fitted where it failed
            best = self._pursue(starts.after(best.attempt, best.p.at))
        is_open = self._has_failed(best) or best.in_doubt or best.may_be_a_trap
        if is_open and self._are_own_units_new(best):
            best = self._pursue(starts.anew(x_scale=np.ones(len(best.p.at.x))))
        if self._has_failed(best) and best.status is not Status.INFEASIBLE:
            self._pursue(starts.after(best.attempt, best.p.at), patient=True)

    def _pursue(self, attempt: Attempt | None, patient: bool = False) -> Outcome:
        """Make an attempt, and the sequels that its outcome calls for. Returns the best so far."""
        second_looks = 0
        for _ in range(SEQUELS):
            if attempt is None:
                break
            if self.best and self.best.succeeded:  # a doubt is worth only so much effort
                attempt.most_steps = self.best.nit + max(LONG, self.best.nit) - self.run.nit
            elif self.best and self.best.status is Status.INFEASIBLE:  # that has had them all
                attempt.restoration.most_restarts = 1
            outcome, best = Outcome(attempt, attempt.solve(patient)), self.best
            if best is None or replaces(outcome, best):
                self.best = outcome
            elif best.succeeded and not attempt.has_outgrown:
                if outcome.succeeded:
                    best.confirm(outcome)
                break
            second_looks += not attempt.has_outgrown
            if outcome.way_on is None or second_looks > SECOND_LOOKS:
                break
            attempt = self.starts.after(attempt, outcome.way_on)
        assert self.best is not None
        return self.best

    def _has_failed(self, outcome: Outcome) -> bool:
        """Whether another attempt may do better."""
        final = (Status.CONVERGED, Status.UNBOUNDED, Status.MAX_INNER, *LIMITS)
        if outcome.status in final or self.run.nit >= self.run.max_iter:
            return False
        if outcome.status is Status.INFEASIBLE:  # ‖c‖ has no dips if c is linear
            return outcome.in_doubt or not outcome.attempt.restoration.linear
        # Noise, or a bend on a far smaller scale, may pass for a kink. A second look tells.
        is_sure = outcome.attempt.is_second_look or outcome.evidence.has_fallen_to(LITTLE)
        return not (is_sure and outcome.attempt.oracle.is_at_kink(outcome.p))

    def _are_own_units_new(self, best: Outcome) -> bool:
        """Whether the user's units differ from the fitted ones; by much, if noise was the limit."""
        scales = self.starts.origin.units.x
        by_noise = best.attempt.oracle.has_noise and best.status is not Status.INFEASIBLE
        differ = np.maximum(scales, 1 / scales) > (8 if by_noise else 1)
        return self.starts.x_scale is None and bool(differ.any())

    def _misses_tol(self, outcome: Outcome) -> bool:
        """A given tolerance is never loosened, whatever round-off explains."""
        return outcome.tol > self.run.tol and "tol" not in self.run.defaults

    def conclude(self) -> Outcome:
        """Settle the best outcome's status, and make its point the last of the history."""
        run, best = self.run, self.best
        assert best is not None
        if best.is_worse_than_start() or self._misses_tol(best):
            best.withdraw()
        elif best.succeeded:
            run.tol = best.tol
        elif best.status is Status.STALLED and run.nit >= run.max_iter:
            best.status = Status.MAX_ITER
        self.starts.calls.use(best.attempt.oracle.estimates)

        p, last, kind = best.p, run.journal.point, ""
        if p.at.x is not last.x and not np.array_equal(p.at.x, last.x):
            kind = "restore" if best.status is Status.UNBOUNDED else "return"
        elif best.succeeded and not run.nit and self.starts.shown.kkt > run.tol:
            kind = "multipliers"
        if kind and run.nit < run.max_iter:
            best.attempt.record(Move(p, kind), best.evidence.kkt_error)
        elif run.nit or best.succeeded:
            run.journal.revise(Reported(p, best.evidence.kkt_error))
        return best
