"""The end of an attempt with its verdict, and which of two is the better."""

from typing import Any

import numpy as np

from rsqp.core.arrays import largest, length
from rsqp.core.journal import violation
from rsqp.core.status import Status
from rsqp.kkt import Point
from rsqp_solver.practical.attempt import LIMITS, NEAR, Attempt
from rsqp_solver.practical.evidence import FAINT, Evidence, has_run_off
from rsqp_solver.practical.plateau import Plateau, flat_variables, nearer_point, recedes
from rsqp_solver.practical.progress import NEARLY
from rsqp_solver.practical.verdict import LITTLE, verdict

ACCEPTABLE = 100  # times the goal, if no step does better; compare IPOPT's `acceptable_tol`
TINY = 1e-7  # in the user's units, a start that may be meant as 0


class Outcome:
    """`p` is where the attempt ended, and `status`, `tol` and `in_doubt` are the verdict on it.

    `way_on` is a point from which a sequel should begin, if one is needed. `ignored` lists the
    variables that change nothing near p.
    """

    way_on: Point | None = None

    def __init__(self, attempt: Attempt, ending: Status) -> None:
        if has_run_off(attempt.p, attempt.origin):  # steps along a curve never land on it
            attempt.p = attempt.restoration.projected(attempt.p)
        self.attempt, self.p, run = attempt, attempt.p, attempt.run
        self.evidence = Evidence(self.p, attempt.oracle, attempt.origin)
        self.ignored: list[int] = []
        accuracy = ACCEPTABLE * attempt.progress.goal
        self.status, self.tol, self.in_doubt = verdict(self.evidence, ending, run.tol, accuracy)
        vanished = abs(self.p.at.f) < attempt.progress.goal**2 * abs(attempt.origin.at.f)
        if vanished and self.succeeded and "tol" not in run.defaults:
            self.in_doubt = False  # f is zero, as nearly as the user asked

        if self.succeeded and ending in LIMITS:  # no iteration is left in which to make sure
            if self.in_doubt or not attempt.progress.is_settled(self.p):
                self.status, self.in_doubt = ending, False
        elif self.status is Status.INFEASIBLE:
            self.way_on = nearer_point(attempt, self.evidence) if self.in_doubt else None
            if self.way_on is not None:
                self.status, self.in_doubt = Status.STALLED, False
                return
        elif self.in_doubt or (attempt.has_outgrown and self.status is Status.STALLED):
            self.way_on = self.p.at
        at_rest = self.status is Status.STALLED and not attempt.has_outgrown
        if self.succeeded or (at_rest and self.p.scaled_kkt < NEAR):
            self._look_further()

    @property
    def succeeded(self) -> bool:
        return self.status is Status.CONVERGED

    def _look_further(self) -> None:
        attempt, e = self.attempt, self.evidence
        if len(self.p.lam) and not e.has_objective and attempt.oracle.has_no_objective(self.p):
            return
        refuted = recedes(attempt, e)
        if len(flat := flat_variables(attempt, e)):
            self._allow_for_noise()
            plateau = Plateau(attempt, self.evidence, flat)
            self.way_on, self.ignored = plateau.way_on or self.way_on, plateau.ignored
            refuted |= plateau.refutes
            self.in_doubt |= plateau.may_be_a_trap
        self.in_doubt |= self.succeeded and self._has_odd_scales()
        if refuted:
            self.status, self.in_doubt = Status.STALLED, False

    def _has_odd_scales(self) -> bool:
        """Whether x has run far off, or a variable that began tiny is still too small to matter.

        The user's own units then deserve an attempt. That can cost time, but never the truth.
        """
        p, start, e = self.p, self.attempt.origin, self.evidence
        if largest(p.at.x) > 1 / FAINT:
            if np.any(FAINT * abs(p.at.x) > np.maximum(np.maximum(start.units.x, abs(start.at.x)), 1)):
                return True
        if p.units.x.min() > TINY:
            return False
        effects = (e.slope_terms + e.curvatures * e.scales)[: len(p.grad)] * p.units.x
        tiny = np.maximum(p.units.x, abs(start.at.x)) <= TINY
        return bool(np.any(tiny & (effects < FAINT * max(abs(p.at.f), p.units.f))))

    def _allow_for_noise(self) -> None:
        """Values are about to be compared, which a run with given derivatives never had to do."""
        attempt = self.attempt
        attempt.oracle.finds_noise(self.p, insist=True)
        if attempt.oracle.has_noise:
            self.evidence = Evidence(self.p, attempt.oracle, attempt.origin)

    def is_worse_than_start(self) -> bool:
        """Whether it claims a minimum above a feasible start."""
        start, p = self.attempt.origin, self.p
        rise = p.at.f - start.at.f
        if not self.succeeded or rise <= 0 or largest(start.violation) > 1e-9:
            return False
        allowed = max(LITTLE, 10 * self.attempt.progress.goal) * max(p.units.f, start.units.f)
        if rise > allowed:
            self._allow_for_noise()
        return bool(rise > allowed + self.evidence.f_blur)

    def _violation_of(self, point: Any) -> float:
        return length(violation(point) / self.p.units.c)

    def is_ahead_of(self, point: Any) -> bool:
        """Whether p is nearer to the constraints than that point, or is feasible and lower."""
        mine, theirs = self._violation_of(self.p.at), self._violation_of(point)
        return mine < 0.99 * theirs if max(mine, theirs) > NEARLY else self.p.at.f < point.f

    def yields_to(self, later: "Outcome") -> bool:
        """A success stands unless a visibly better point turns up, and so does a better failure."""
        e, point = self.evidence, later.p.at
        if later.status is Status.UNBOUNDED or (later.succeeded and not self.succeeded):
            return True
        if not self.succeeded:
            scales = np.maximum(self.p.units.c, later.p.units.c)
            mine, theirs = (length(violation(at) / scales) for at in (self.p.at, point))
            if (self.status is Status.INFEASIBLE) != (later.status is Status.INFEASIBLE):
                # Each weighs the constraints in its own way, so only a clear lead refutes the claim.
                return theirs < mine / 2 if self.status is Status.INFEASIBLE else mine > theirs / 2
            return theirs <= 1.01 * mine if max(mine, theirs) > NEARLY else point.f <= self.p.at.f
        if not (e.has_objective or later.evidence.has_objective):
            return later.succeeded and self._violation_of(point) < self._violation_of(self.p.at)
        gain = self.p.at.f - point.f
        if later.succeeded:  # this one's f may owe something to its violation
            gain += float(np.abs(e.lam) @ e.violation)
            visible = LITTLE / 1000 * e.f_fall + e.f_blur
            return gain > visible or (later.tol < self.tol and gain > -visible - LITTLE * e.f_fall)
        if self.attempt.is_second_look and abs(self.p.at.f) <= LITTLE * abs(self.attempt.origin.at.f):
            return False  # where f tends to 0, there is always something lower
        blur = min(e.f_blur, later.evidence.f_blur)
        return self._violation_of(point) <= NEARLY and gain > 100 * LITTLE * e.f_fall + blur
