"""The end of an attempt: the verdict on its last point, and what long steps from there show."""

import numpy as np

from rsqp.core.arrays import largest
from rsqp.core.status import Status
from rsqp.kkt import Point
from rsqp_solver.practical.attempt import LIMITS, NEAR, Attempt
from rsqp_solver.practical.evidence import FAINT, Evidence, has_run_off
from rsqp_solver.practical.plateau import Plateau, beside, flat_variables, nearer_point, recedes
from rsqp_solver.practical.variable_scales import OFFSET
from rsqp_solver.practical.verdict import LITTLE, verdict

ACCEPTABLE = 100  # times the goal, if no step does better; compare IPOPT's `acceptable_tol`
LOOSE = 1e-4  # a tolerance that has risen further may come from a wrong scale
TINY = 1e-7  # in the user's units, a start that may be meant as 0


class Outcome:
    """`p` is where the attempt ended, and `status`, `tol` and `in_doubt` are the verdict on it.

    `way_on` is a point from which a sequel should begin, if one is needed. `ignored` lists the
    variables that change nothing near p.
    """

    in_doubt: bool
    way_on: Point | None = None
    is_refuted = False  # by a long step to a lower point
    may_be_a_trap = False  # into which poor units led, and which a second look would not leave

    def __init__(self, attempt: Attempt, ending: Status) -> None:
        if has_run_off(attempt.p, attempt.origin):  # steps along a curve never land on it
            attempt.p = attempt.restoration.projected(attempt.p)
        self.attempt, self.p, self.nit = attempt, attempt.p, attempt.run.nit
        self.ignored: list[int] = []
        self._judge(ending)
        if self.status is Status.INFEASIBLE:
            may_jump = "jump" in attempt.form.safeguards
            if self.in_doubt and may_jump and (nearer := nearer_point(attempt, self.evidence)):
                self.way_on = nearer
                self.withdraw()
        elif self.status is Status.STALLED and attempt.has_outgrown:
            is_lost = self.evidence.has_run_off and self.evidence.violation.any()
            self.way_on = None if is_lost else self.p.at
        elif self.succeeded or (self.status is Status.STALLED and self.p.scaled_kkt < NEAR):
            self.way_on = self.p.at if self.in_doubt else None
            if attempt.curvature.is_unsure and not attempt.oracle.has_true_hessian:
                self.way_on = beside(attempt)  # descent slides off a saddle
            self._look_further()

    @property
    def succeeded(self) -> bool:
        return self.status is Status.CONVERGED

    def withdraw(self, status: Status = Status.STALLED) -> None:
        """Take back the claim."""
        self.status, self.in_doubt = status, False

    def confirm(self, other: "Outcome") -> None:
        """Another success did no better. At the same f, it may show that a variable does matter."""
        self.in_doubt = False
        if abs(other.p.at.f - self.p.at.f) <= LITTLE * self.evidence.f_size:
            self.ignored = [j for j in self.ignored if j in other.ignored]

    def _gather_evidence(self) -> None:
        attempt = self.attempt
        self.evidence = Evidence(self.p, attempt.oracle, attempt.origin, attempt.is_second_look)

    def _judge(self, ending: Status) -> None:
        run, progress = self.attempt.run, self.attempt.progress
        self._gather_evidence()
        found = verdict(self.evidence, ending, run.tol, ACCEPTABLE * progress.goal)
        self.status, self.tol, self.in_doubt = found
        if not self.succeeded:
            return
        if "tol" not in run.defaults and self.evidence.has_fallen_to(progress.goal**2):
            self.in_doubt = False  # f is zero, as nearly as the user asked
        if ending in LIMITS and (self.in_doubt or not progress.is_settled(self.p)):
            self.withdraw(ending)  # no iteration is left in which to make sure

    def _allow_for_noise(self) -> None:
        """Values are about to be compared, which a run with given derivatives never had to do."""
        self.attempt.oracle.finds_noise(self.p, insist=True)
        if self.attempt.oracle.has_noise:
            self._gather_evidence()

    def _look_further(self) -> None:
        """Rule out an asymptote and a plateau, on which the KKT conditions hold too."""
        attempt, e = self.attempt, self.evidence
        if len(self.p.lam) and not e.has_objective and attempt.oracle.has_no_objective(self.p):
            return
        self.is_refuted = recedes(attempt, e)
        if len(flat := flat_variables(attempt, e)):
            self._allow_for_noise()
        if len(flat) or attempt.is_sequel or attempt.oracle.has_noise:
            plateau = Plateau(attempt, self.evidence, flat)
            self.way_on, self.ignored = plateau.way_on or self.way_on, plateau.ignored
            self.may_be_a_trap = plateau.may_be_a_trap
            self.is_refuted |= plateau.refutes
        self.may_be_a_trap |= self.succeeded and self._has_odd_scales()
        if self.is_refuted:
            self.withdraw()
        elif self.may_be_a_trap and self.nit >= attempt.run.max_iter:
            self.withdraw(Status.MAX_ITER)

    def _has_odd_scales(self) -> bool:
        """Whether a variable has run far off, or may have an offset, or is too small to matter."""
        p, start, e = self.p, self.attempt.origin.at.x, self.evidence
        x, scales = p.at.x, p.units.x
        if largest(x) > 1 / OFFSET:
            has_run_off = FAINT * abs(x) > np.maximum(e.start_sizes, 1)
            has_hardly_moved = np.maximum(abs(x - start), 1) < OFFSET * np.minimum(scales, abs(x))
            if has_run_off.any() or (self.tol > LOOSE and has_hardly_moved.any()):
                return True
        if self.tol > 1 and self.attempt.oracle.has_noisy_differences:  # a slope may be hidden
            return True
        if scales.item(scales.argmin()) > TINY:
            return False
        effects = (e.slope_terms + e.curvatures * e.scales)[: len(x)] * scales
        tiny = np.maximum(scales, abs(start)) <= TINY
        return bool(np.any(tiny & (effects < FAINT * max(abs(p.at.f), p.units.f))))

    def is_worse_than_start(self) -> bool:
        """Whether it claims a minimum above a feasible start."""
        start, p = self.attempt.origin, self.p
        rise = p.at.f - start.at.f
        if not self.succeeded or rise <= 0 or largest(start.violation) > 1e-9:
            return False
        own_size = abs(p.at.f) + abs(start.at.f) + LITTLE * p.units.f
        size = min(max(p.units.f, start.units.f), own_size)
        allowed = max(LITTLE, 10 * self.attempt.progress.goal) * size
        if rise > allowed:
            self._allow_for_noise()
        return bool(rise > allowed + self.evidence.f_blur)
