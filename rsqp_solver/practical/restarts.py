"""Where to begin again when a run is about to end badly. Each remedy is tried a bounded number of
times, and `without="restart"` switches them all off.
"""

import math

from rsqp.core.arrays import largest, length
from rsqp.core.journal import violation
from rsqp_solver.practical.equality import Equality
from rsqp_solver.practical.iterate import Iterate
from rsqp_solver.practical.oracle import Oracle
from rsqp_solver.practical.scales import Scales
from rsqp_solver.practical.termination import NEARLY, Termination

FEASIBLE = 1e-6
PATIENCE = 50  # iterations in which the violation must halve
HIDDEN = 100  # a residual that is this much larger in new units was hidden by the old ones


class Restarts:
    """Each method returns the first iterate of a new start, or None."""

    def __init__(self, form: Equality, scales: Scales, oracle: Oracle, ending: Termination) -> None:
        self.form, self.scales, self.oracle, self.ending = form, scales, oracle, ending
        self._enabled = "restart" in form.safeguards
        self._cautious, self._attempts = False, 0
        self._abandoned: Iterate | None = None
        self._least_violation, self._waited = math.inf, 0

    def if_lost(self, p: Iterate) -> Iterate | None:
        """Before each step: has the violation been large, and not halved, for a long time?"""
        self._waited += 1
        if self._waited % 10:  # it is enough to look now and then
            return None
        if (now := self.ending.violation(p)) < FEASIBLE:
            self._least_violation, self._waited = math.inf, 0
        elif now < self._least_violation / 2:
            self._least_violation, self._waited = now, 0
        return self._next_attempt(p) if self._waited >= PATIENCE else None

    def after_success(self, p: Iterate, with_loose_tol: bool) -> Iterate | None:
        """A barrier can push x out of the valley in which it began. And wrong scales can make a
        large residual pass for round-off, so they are measured again before tol rises far.
        """
        first = self.ending.first
        if self._enabled and not self._cautious and self.ending.is_worse_than_start(p):
            self._cautious = True
            self.oracle.rescale(first.units.x)
            return self.form.cautious_start(first)
        if not with_loose_tol or self.oracle.has_noise:
            return None
        self.scales.end_trial()
        if (found := self.scales.refitted(p)) is not None:
            q = self.form.iterate_at(found[0].with_multipliers(p.at.lam), found[1])
            if q.scaled_kkt > HIDDEN * max(
                p.scaled_kkt + self.oracle.uncertainty.scaled_kkt, self.ending.goal
            ):
                return self.form.start(q)
            self.oracle.rescale(p.units.x)
        return None

    def after_failure(self, p: Iterate, stalled: bool) -> Iterate | None:
        """Blame the scales, then the formulation, and then the way that led here."""
        if not self._enabled or self.ending.is_at_round_off(p) or self.oracle.is_at_kink(p):
            return None
        if p.scaled_kkt > NEARLY and (found := self.scales.refitted(p)) is not None:
            q = self.form.start(self.form.iterate_at(*found))
            if math.isfinite(q.f + q.scaled_kkt):
                return q
        if (
            stalled
            and (r := self.form.restarted(p)) is not None
            and math.isfinite(r.f + r.scaled_kkt)
        ):
            return r
        before = length(violation(self._abandoned.at)) if self._abandoned else 0.0
        if not stalled and length(violation(p.at)) <= 1.01 * before:
            return None  # the second attempt's verdict stands, since it came as near
        return self._next_attempt(p) if largest(p.violation) > FEASIBLE else None

    def _next_attempt(self, p: Iterate) -> Iterate | None:
        """The first point again, in the user's own units. If that fails too, back to p."""
        self._attempts += 1
        self._least_violation, self._waited = math.inf, 0
        if self._enabled and self._attempts == 1:
            if found := self.scales.as_given(self.ending.first):
                self._abandoned = p
                return self.form.start(self.form.iterate_at(*found))
        elif self._attempts == 2 and (abandoned := self._abandoned):
            self.scales.end_trial()
            self.oracle.rescale(abandoned.units.x)
            return self.form.start(self.form.iterate_at(abandoned.at, abandoned.units))
        return None
