"""The practical method as a few attempts, of which the best is returned.

A wrong guess of units then costs an attempt, and never the truth: the verdict has the last word.
"""

from collections.abc import Iterable
import os  # DBG
from typing import Any

import numpy as np

from rsqp.core.driver import Run
from rsqp.core.status import Status, Stop
from rsqp.core.validate import positive_vector
from rsqp.kkt import Point
from rsqp_solver.practical.attempt import LIMITS, Attempt
from rsqp_solver.practical.iterate import Move, Reported
from rsqp_solver.practical.outcome import Outcome
from rsqp_solver.practical.progress import NEARLY
from rsqp_solver.practical.safeguards import safeguards_but
from rsqp_solver.practical.starts import Starts

DBG = os.environ.get("DBG")  # DBG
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
        if cut_short and policy.best and policy.best.is_ahead_of(run.journal.point):
            run.journal.revise(Reported(policy.best.p))
        raise
    return policy.conclude()


class Policy:
    """Decides which attempts to make. `best` is the best outcome so far."""

    best: Outcome | None = None

    def __init__(self, run: Run, starts: Starts) -> None:
        self.run, self.starts = run, starts

    def solve(self, first: Attempt) -> None:
        starts = self.starts
        if "restart" not in starts.safeguards:
            self._pursue(first, patient=True)
            return
        best = self._pursue(first)
        if best.is_worse_than_start():  # a barrier can push x out of the valley in which it began
            best.status = Status.STALLED
            best = self._pursue(starts.anew(cautious=True))
        if self._has_failed(best) and best.attempt.may_augment and best.p.scaled_kkt > NEARLY:
            attempt = starts.anew()
            best = self._pursue(attempt and attempt.augmented())
        if self._has_failed(best) or self._misses_tol(best):  # in units fitted where it failed
            best = self._pursue(starts.after(best.attempt, best.p.at))
        if self._has_failed(best) or best.in_doubt:  # in the user's own units
            scales = starts.origin.units.x
            if starts.x_scale is None and np.any(scales != 1):
                best = self._pursue(starts.anew(x_scale=np.ones(len(scales))))
        if self._has_failed(best) and best.status is not Status.INFEASIBLE:  # with all the iterations that are left
            self._pursue(starts.after(best.attempt, best.p.at), patient=True)

    def _pursue(self, attempt: Attempt | None, patient: bool = False) -> Outcome:
        """Make an attempt, and the sequels that its outcome calls for. Returns the best so far."""
        second_looks = 0
        for _ in range(SEQUELS):
            if attempt is None:
                break
            outcome, best = Outcome(attempt, attempt.solve(patient)), self.best
            if DBG: p = outcome.p; print("  ", self.run.nit, outcome.status.name[:4], "doubt" * outcome.in_doubt, "plat" * (outcome.way_on not in (None, p.at)), "grown" * attempt.has_outgrown, "x", *["%.6g" % v for v in p.at.x[:3]], "f %.10g" % p.at.f, "kkt %.0e %.0e" % (p.kkt, p.scaled_kkt), "unc %.0e" % attempt.oracle.uncertainty.scaled_kkt, "u", *["%.0e" % v for v in p.units.x[:3]], "| %.0e" % p.units.f, "nf", p.at.calls.counts()["nfev"])  # DBG
            if best is None or best.yields_to(outcome):
                self.best = outcome
            elif best.succeeded and not attempt.has_outgrown:  # a second look found nothing better
                best.in_doubt &= not outcome.succeeded
                break
            second_looks += not attempt.has_outgrown or self.best.is_ahead_of(outcome.p.at) and self.best.succeeded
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
        return not outcome.attempt.oracle.is_at_kink(outcome.p)

    def _misses_tol(self, outcome: Outcome) -> bool:
        """A given tolerance is never loosened, whatever round-off explains."""
        return outcome.tol > self.run.tol and "tol" not in self.run.defaults

    def conclude(self) -> Outcome:
        """Settle the best outcome's status, and make its point the last of the history."""
        run, best = self.run, self.best
        assert best is not None
        if best.is_worse_than_start() or self._misses_tol(best):
            best.status = Status.STALLED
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
