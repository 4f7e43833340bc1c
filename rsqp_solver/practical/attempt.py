"""One attempt: line-search SQP from one start, in units that stay fixed."""

import math
import time
from typing import Self

import numpy as np

from rsqp.core.arrays import EPS, largest, length, row_norms
from rsqp.core.driver import Run
from rsqp.core.status import Status, Stop
from rsqp_solver.practical.augmented import AugmentedLagrangian
from rsqp_solver.practical.curvature import NegativeCurvature
from rsqp_solver.practical.equality import Equality
from rsqp_solver.practical.evidence import has_run_off
from rsqp_solver.practical.iterate import Iterate, Move, Reported
from rsqp_solver.practical.line_search import line_search
from rsqp_solver.practical.merit import Merit
from rsqp_solver.practical.newton import Newton
from rsqp_solver.practical.oracle import REFINEMENTS, Oracle
from rsqp_solver.practical.progress import Progress
from rsqp_solver.practical.projection import projected_steps
from rsqp_solver.practical.restoration import Restoration

TRIES = 5  # at one Newton step; each has a hundred times the damping of the last
POLISH = 1e3  # times the goal: from here, better multipliers alone may end the attempt
NEAR = 1e-3  # a stall at a smaller residual may be a solution that the estimates cannot show
GROWN, STEEP = 50, 1e3  # the factors by which x, and the slope of f, may outgrow their scales
TROUBLES, BLOWN_UP = 30, 100.0  # steps of restoration or with this δ_w; few good runs have so many
LONG = 200  # steps under constraints, after which the units are fitted again in any case
NO_STEP = (Status.LINE_SEARCH_FAILED, Status.NO_DESCENT)
LIMITS = (Status.MAX_ITER, Status.MAX_TIME)
FINAL = (*LIMITS, Status.NOT_FINITE)  # no remedy helps


class Attempt:
    """The parts of the method, and the iterate `p`. `origin` is the run's first iterate."""

    has_outgrown = False  # its units, which ends it
    is_second_look = False  # at the point where another attempt ended
    most_steps = math.inf
    _augmented: AugmentedLagrangian | None = None
    steps = _troubles = 0

    def __init__(
        self, run: Run, form: Equality, oracle: Oracle, p: Iterate, origin: Iterate
    ) -> None:
        self.run, self.form, self.oracle, self.p = run, form, oracle, p
        self.progress = Progress(run, oracle, p)
        self.merit = Merit(form.objective, form.least_eta1, "relax" in form.safeguards)
        self.newton = Newton(form, self.merit)
        self.restoration = Restoration(form, origin)
        self.curvature = NegativeCurvature(self.newton, oracle)
        self.first, self.origin = p, origin
        self._may_outgrow = "scale" in form.safeguards and "revise" in form.safeguards
        self._last: Move | None = None

    @property
    def is_sequel(self) -> bool:
        return self.first.units is not self.origin.units

    @property
    def may_augment(self) -> bool:
        """Without an objective the augmented Lagrangian phase would be restoration again."""
        form, p = self.form, self.p
        applies = "augment" in form.safeguards and self.oracle.is_exact and not form.follows_path
        return bool(applies and len(p.lam) and p.grad.any())

    def augmented(self) -> Self:
        """Begin with the augmented Lagrangian phase, for up to half of the iterations left."""
        self.p = self.p.with_multipliers(0 * self.p.lam)
        steps = (self.run.max_iter - self.run.nit) // 2
        self._augmented = AugmentedLagrangian(self.newton, self.oracle, self.p, steps)
        return self

    def solve(self, patient: bool) -> Status:
        """Take steps for as long as they lead somewhere, and return the reason for ending.

        That reason is no verdict. Unless `patient`, give up if feasibility comes no nearer.
        """
        run = self.run
        if not len(self.p.lam) and self.oracle.has_limited_memory:
            projected_steps(self)
        for _ in range((run.max_iter + 1) * (REFINEMENTS + 2)):
            try:
                move = self._next_move(patient)
            except Stop as stop:
                if stop.status in LIMITS:
                    raise
                if stop.status is not Status.NOT_FINITE and self._refine():
                    continue
                move = stop.status
            if isinstance(move, Status):
                reason = self._end(move)
                # A stall at a small residual may pass for a solution, so rule out a saddle point.
                doubtful = reason is Status.STALLED and self.p.scaled_kkt <= NEAR
                escape = self.curvature.step(self.p, stationary=True) if doubtful else None
                if escape is None or run.nit >= run.max_iter:
                    return reason
                move = escape
            self.accept(move)
        return Status.MAX_ITER

    def _next_move(self, patient: bool) -> Move | Status:
        """Raises Stop for a failure that better derivatives may mend."""
        run, progress = self.run, self.progress
        stationary = self._is_stationary()
        p = self.p
        if run.nit < run.max_iter and (move := self.curvature.step(p, stationary)):
            return move
        if stationary:
            return Status.CONVERGED
        if run.nit >= run.max_iter:
            return Status.MAX_ITER
        if time.perf_counter() > run.deadline:
            return Status.MAX_TIME
        if not math.isfinite(p.scaled_kkt):
            return Status.NOT_FINITE
        if self._augmented and self._augmented.steps_left and (move := self._augmented.step(p)):
            return move
        if self.outgrows():
            return Status.UNBOUNDED  # for all that this attempt can tell
        if self.steps >= self.most_steps:
            return Status.STALLED
        if progress.wanders(p) or (not patient and self._is_in_trouble()):
            return Status.STALLED
        if progress.is_idle(p):
            raise Stop(Status.STALLED)
        self._replace(self.oracle.refined_if_slow(p))
        return self._descend(self.p)

    def accept(self, move: Move) -> None:
        """Make the end of a step the iterate, and add it to the history."""
        p, self.p, self._last = self.p, move.point, move
        self.steps += 1
        self._troubles += move.kind == "restore" or self.newton.delta_w >= BLOWN_UP
        self.oracle.note(p, move)
        self.curvature.note(p, move)
        self.progress.note(p, move)
        self.record(move)

    def record(self, move: Move, uncertainty: float = 0.0) -> None:
        entries = {
            "alpha": move.alpha,
            "trials": move.trials,
            "inner_stop": self.form.solver.last_stop,
            "eta1": self.merit.eta1,
            "eta2": self.merit.eta2,
            "shift": self.newton.delta_w if move.kind == "newton" else 0.0,
            "kind": move.kind,
            "mu": self.form.mu * move.point.units.f,
        }
        self.run.add(Reported(move.point, uncertainty), entries)

    # Before a step.

    def outgrows(self) -> bool:
        """Whether x, f or c has left the range for which the units were made."""
        if self._may_outgrow:
            self.has_outgrown = self._has_x_or_f_outgrown() or self._has_c_outgrown()
        else:
            self.has_outgrown = has_run_off(self.p, self.origin)
        return self.has_outgrown

    def _has_x_or_f_outgrown(self) -> bool:
        p, first, slope = self.p, self.first, largest(self.p.grad)
        if p.scaled_kkt < EPS and abs(p.f) + slope < 1e-8:  # f has all but vanished in its unit
            return bool(abs(first.f) > STEEP * abs(p.f) > 0)
        if slope > STEEP and slope > STEEP * largest(first.grad):
            return True
        return largest(p.y) > GROWN and self._growth() > GROWN

    def _has_c_outgrown(self) -> bool:
        """One that was flat may turn steep. One that was steep may look met, and be far from it."""
        p = self.p
        if self.steps % 10 != 9 or not len(p.lam):  # it is enough to look now and then
            return False
        slopes, violation = row_norms(p.G), abs(p.violation)
        tiny = np.maximum(slopes, violation) < 0.1 / STEEP
        is_steep = largest(slopes) > STEEP * max(1, largest(row_norms(self.first.G)))
        is_hidden = np.any(tiny & (violation > NEAR * slopes + 1e-14))
        return bool(self.steps >= LONG or is_steep or is_hidden)

    def _growth(self) -> float:
        """Of x since the first iterate. Among many variables, a few may grow more than the rest."""
        p = self.p
        matters = (p.grad != 0) | (row_norms(p.G.T) > 0)  # the barrier alone moves the others
        growth = matters * p.extent / np.maximum(1, self.first.extent)
        return max(length(growth) / math.sqrt(len(growth)), largest(growth) / 20)

    def _is_in_trouble(self) -> bool:
        """Whether another kind of attempt has better prospects."""
        return self.progress.is_lost(self.p) or (self._troubles >= TROUBLES and self.may_augment)

    def _is_stationary(self) -> bool:
        """Whether p meets the tolerance, or comes as near as the estimates can tell."""
        oracle, progress, tol = self.oracle, self.progress, self.run.tol
        has_tried = self.steps or not self.is_second_look
        if not ((has_tried and oracle.is_at_its_limit(self.p, tol)) or progress.is_met(self.p)):
            return False
        if not progress.is_settled(self.p) and not oracle.has_noise:
            return False
        self._certify()
        return progress.is_met(self.p) or oracle.is_at_its_limit(self.p, tol, certified=True)

    def _certify(self) -> None:
        """Measure how uncertain the residual at p is."""
        strictly = self.is_second_look or "tol" not in self.run.defaults
        self._replace(self.oracle.certified(self.p, self.run.tol, strictly))

    def _replace(self, p: Iterate) -> None:
        """Take the oracle's new iterate, which has the same x and better derivatives."""
        if p is not self.p:
            self.p, self.newton.damping = self.form.polished(p), 0.0
            self.run.journal.revise(Reported(self.p))

    # Steps.

    def _descend(self, p: Iterate) -> Move:
        """A Newton step or, where those fail away from the constraints, a step towards them."""
        restoration = self.restoration
        if not restoration.goal or self.oracle.hides_violation(p):
            restoration.goal = 0.0
            try:
                move = self._newton_step(p)
                if not restoration.takes_over_after(p, move):
                    return move
            except Stop as stop:
                if stop.status in FINAL or (self.oracle.may_be_to_blame and self.newton.reduces_c):
                    raise
                if not restoration.may_help(p) or self.progress.is_at_round_off(p):
                    raise
            restoration.begin(p)
        move = restoration.step(p)
        if restoration.goal:
            return move
        self.merit.reset()
        self.newton.damping = 0.0
        return move._replace(point=self.form.reinitialised(move.point))

    def _newton_step(self, p: Iterate) -> Move:
        """One iteration of Algorithm 1, tried again with more damping if its line search fails."""
        form, merit, newton, oracle = self.form, self.merit, self.newton, self.oracle
        form.update(p, self._last)
        for _ in range(TRIES):
            merit.prepare(with_eta2=form.smooth and oracle.is_exact)
            direction = newton.direction(p)
            slope = merit.penalise(
                direction.slope, may_fall=not form.smooth or oracle.makes_progress
            )
            try:
                move = line_search(p, direction, slope, form, merit, oracle)
            except Stop as stop:
                if stop.status in FINAL or oracle.may_be_to_blame:
                    raise
                if form.solver.last_stop == "budget":
                    raise Stop(Status.MAX_INNER) from None
                if self.progress.is_at_round_off(p) or not newton.damp_after_failure():
                    raise
            else:
                newton.adapt(move, direction)
                q = form.revised(move, merit, newton.delta_w)
                if not oracle.is_exact and q.scaled_kkt < POLISH * self.progress.goal:
                    q = form.polished(q)
                return move if q is move.point else move._replace(point=q)
        raise Stop(Status.STALLED)

    # Endings.

    def _refine(self) -> bool:
        """After a failure, ask the oracle for better derivatives, and say whether to try again."""
        blamed = self.oracle.may_be_to_blame
        if (p := self.oracle.refined(self.p)) is not None:
            self._replace(p)
            return True
        # While the oracle was suspected, damping and restoration were not tried.
        hopeless = self.progress.is_at_round_off(self.p) or self.oracle.is_at_kink(self.p)
        return blamed and not hopeless

    def _end(self, reason: Status) -> Status:
        """After a stall, go back to the best iterate, and measure its uncertainty."""
        if reason in NO_STEP and "damp" in self.form.safeguards:
            reason = Status.STALLED
        if reason is not Status.STALLED:
            return reason
        if self.p.scaled_kkt <= NEAR and not self.oracle.is_at_kink(self.p):
            self._certify()
        best, p = self.progress.best, self.p
        is_as_near = best.scaled_kkt <= min(NEAR, max(p.scaled_kkt, self.progress.goal))
        if self.oracle.is_given and is_as_near and best.kkt < p.kkt / 2:
            self.p = best
            self.oracle.forget_steps()
        return reason
