"""The practical method's one loop."""

import math
import time
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from rsqp.core.arrays import Array, length
from rsqp.core.driver import Run
from rsqp.core.journal import require_finite_derivatives
from rsqp.core.status import Status, Stop
from rsqp.core.validate import positive_vector
from rsqp.kkt import Point
from rsqp_solver.practical.augmented import AugmentedLagrangian
from rsqp_solver.practical.barrier import KAPPA_1, Barrier
from rsqp_solver.practical.box import pushed
from rsqp_solver.practical.curvature import NegativeCurvature
from rsqp_solver.practical.equality import Equality
from rsqp_solver.practical.iterate import Iterate, Move, Reported
from rsqp_solver.practical.kkt_solver import KKTSolver
from rsqp_solver.practical.line_search import line_search
from rsqp_solver.practical.merit import Merit
from rsqp_solver.practical.newton import Newton
from rsqp_solver.practical.oracle import REFINEMENTS, Oracle
from rsqp_solver.practical.projection import GradientProjection
from rsqp_solver.practical.restarts import Restarts
from rsqp_solver.practical.restoration import Restoration
from rsqp_solver.practical.safeguards import Safeguards, safeguards_but
from rsqp_solver.practical.scales import Scales
from rsqp_solver.practical.termination import Termination
from rsqp_solver.practical.variable_scales import first_guess

ATTEMPTS = 5  # at one Newton step; each has a hundred times the damping of the last
POLISH = 1e3  # times the goal: from here, better multipliers alone may end the run
NEAR = 1e-3  # a stall at a smaller residual may be a solution that the estimates cannot show
LOOSE_TOL = 1e-5  # before the default tol rises beyond this, the scales are checked
FLAT_START = 1e6  # a residual after the push from the bounds that calls for new units there
NO_STEP = (Status.LINE_SEARCH_FAILED, Status.NO_DESCENT)
FINAL = (Status.MAX_ITER, Status.MAX_TIME, Status.NOT_FINITE, Status.UNBOUNDED)  # no remedy helps


def practical(
    point: Point, run: Run, without: str | Iterable[str] = (), x_scale: Any = None
) -> Iterator[tuple[Reported, dict[str, Any]]]:
    """Line-search SQP on the merit function (1.2).

    `without` names safeguards to switch off, and `x_scale` states the scales of the variables.
    """
    solver = Solver(point, run, without, x_scale)
    for _ in range((run.max_iter + 1) * (REFINEMENTS + 2)):
        try:
            move = solver.advance()
        except Stop as stop:
            if stop.status not in FINAL and solver.refine():
                continue
            move = solver.conclude(stop.status)
        if move is not None:
            yield solver.accept(move)
        if solver.status is not None:
            raise Stop(solver.status)


class Solver:
    """The parts of the method, and the iterate `p`. `status` is set once the run is over."""

    status: Status | None = None

    def __init__(self, at: Point, run: Run, without: str | Iterable[str], x_scale: Any) -> None:
        self.run, calls, safeguards = run, at.calls, safeguards_but(without)
        x_scale = None if x_scale is None else positive_vector("x_scale", x_scale, calls.n)
        self.oracle = Oracle(at, "measure" in safeguards)
        self.scales = Scales(self.oracle, x_scale, safeguards)
        self._begin_at(at.x, safeguards)
        self.merit = Merit(self.form.objective, self.form.least_eta1, "relax" in safeguards)
        self.newton = Newton(self.form, self.merit)
        self.restoration = Restoration(self.form, self.p)
        self.curvature = NegativeCurvature(self.newton, self.oracle)
        self.restarts = Restarts(self.form, self.scales, self.oracle, self.termination)
        self.augmented = AugmentedLagrangian(self.newton, self.oracle)
        unconstrained = not len(self.p.lam)
        self.projection = GradientProjection(run, unconstrained and self.oracle.has_limited_memory)
        self._last: Move | None = None

    def _begin_at(self, x0: Array, safeguards: Safeguards) -> None:
        """A start on a bound may be a solution, so we look there. But the user's functions need
        not be defined there: whatever goes wrong, we begin again a little way inside. An error
        that has nothing to do with the bound then comes again, and passes through.
        """
        bounds = self.oracle.calls.bounds
        x = x0 if bounds is None else x0.clip(*bounds)
        guess = first_guess(x, bounds)
        if bounds is not None and np.any((x == bounds[0]) != (x == bounds[1])):
            try:
                return self._start(x, guess, safeguards)
            except Stop:
                raise
            except Exception:
                x = guess * pushed(x / guess, bounds[0] / guess, bounds[1] / guess, KAPPA_1)
                guess = first_guess(x, bounds)
        return self._start(x, guess, safeguards)

    def _start(self, x: Array, guess: Array, safeguards: Safeguards) -> None:
        run, calls = self.run, self.oracle.calls
        at = run.journal.begin(Point(calls, x))
        lam0 = at.lam
        at, units = self.scales.measured(at, guess)
        kind = Equality if calls.bounds is None and calls.ranges is None else Barrier
        self.form = kind(KKTSolver(run), safeguards, run.tol)
        first = self.form.iterate_at(at, units)
        self.p = p = self.form.start(first)
        if FLAT_START < p.scaled_kkt < math.inf and not np.array_equal(p.at.x, x):
            pushed_at, units = self.scales.measured(p.at.with_multipliers(lam0), units.x)
            first = self.form.iterate_at(at, units)
            self.p = p = self.form.start(self.form.iterate_at(pushed_at, units))
        calls.x0 = p.at.x
        self._given = p.with_multipliers(lam0 / units.lam)  # the start, as the history shows it
        # With one constraint, BLAS may skip a product with λ = 0, and so hide a NaN in G.
        if not math.isfinite(self._given.scaled_kkt + p.scaled_kkt) or len(lam0) == 1:
            require_finite_derivatives(p)
        self.termination = Termination(run, self.oracle, first)
        run.journal.revise(Reported(self._given))

    def advance(self) -> Move | None:
        """The next step, or None at a solution. Raises Stop if there is neither."""
        run = self.run
        if not self.augmented.steps_left:
            self._revise_units()
        stationary = self._is_stationary()
        if run.nit < run.max_iter and (move := self.curvature.step(self.p, stationary)):
            return move
        if stationary:
            return self.conclude(Status.CONVERGED)
        if run.nit >= run.max_iter:
            raise Stop(Status.MAX_ITER)
        if time.perf_counter() > run.deadline:
            raise Stop(Status.MAX_TIME)
        if not math.isfinite(self.p.scaled_kkt):
            raise Stop(Status.NOT_FINITE)
        if move := self._to_unbounded_point():
            return move
        self.termination.check_progress(self.p)
        if self.termination.wanders(self.p):
            return self.conclude(Status.STALLED)
        if self.augmented.steps_left and (move := self.augmented.step(self.p)):
            return move
        if self._last and self.augmented.begins_after(self._last, run.max_iter - run.nit):
            first = self.termination.first
            return self._restart(first.with_multipliers(0 * first.lam))
        if q := self.restarts.if_lost(self.p):
            return self._restart(q)
        if self.projection.budget and (at := self.projection.step(self.p, self.termination.goal)):
            return Move(self.form.iterate_at(at, self.p.units), "projection")
        if self._last is not None and self._last.kind == "projection":
            self.p = self.form.start(self.p)
        self._replace(self.oracle.refined_if_slow(self.p))
        return self._descend(self.p)

    def accept(self, move: Move) -> tuple[Reported, dict[str, Any]]:
        """Make the end of a step the iterate. Returns it with its entries for the history."""
        p, self.p, self._last = self.p, move.point, move
        self.oracle.note(p, move)
        self.curvature.note(p, move)
        self.termination.note(p, move)
        return Reported(self.p, self.oracle.uncertainty.kkt * (self.status is not None)), {
            "alpha": move.alpha,
            "trials": move.trials,
            "inner_stop": self.form.solver.last_stop,
            "eta1": self.merit.eta1,
            "eta2": self.merit.eta2,
            "shift": self.newton.delta_w if move.kind == "newton" else 0.0,
            "kind": move.kind,
            "mu": self.form.mu * self.p.units.f,
        }

    # Before a step.

    def _revise_units(self) -> None:
        last = self._last
        troubled = last is not None and (last.kind != "newton" or self.newton.damping > 0)
        if units := self.scales.revised(self.p, self.newton.hessian_norm, troubled):
            before, self.p = self.p, self.form.in_units(self.p, self.p.at, units)
            self.newton.hessian_norm *= before.units.f / units.f
            if self.restoration.goal:
                self.restoration.goal *= length(self.p.c) / (length(before.c) or 1)

    def _is_stationary(self) -> bool:
        """Whether p meets the tolerance, or comes as near as the estimates can tell."""
        oracle, termination, tol = self.oracle, self.termination, self.run.tol
        if not (oracle.is_at_its_limit(self.p, tol) or termination.is_met(self.p)):
            return False
        self._replace(oracle.certified(self.p, tol, not self.run.tol_may_rise))
        return termination.is_met(self.p) or oracle.is_at_its_limit(self.p, tol, certified=True)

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
                if not restoration.may_help(p) or self.termination.is_at_round_off(p):
                    raise
            restoration.begin(p)
        move = restoration.step(p)
        if restoration.goal:
            return move
        self._forget()
        return move._replace(point=self.form.reinitialised(move.point))

    def _newton_step(self, p: Iterate) -> Move:
        """One iteration of Algorithm 1, tried again with more damping if its line search fails."""
        form, merit, newton, oracle = self.form, self.merit, self.newton, self.oracle
        form.update(p, self._last)
        for _ in range(ATTEMPTS):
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
                if self.termination.is_at_round_off(p) or not newton.damp_after_failure():
                    raise
            else:
                newton.adapt(move)
                q = form.revised(move, merit, newton.delta_w)
                if not oracle.is_exact and q.scaled_kkt < POLISH * self.termination.goal:
                    q = form.polished(q)
                return move if q is move.point else move._replace(point=q)
        raise Stop(Status.STALLED)

    def _to_unbounded_point(self) -> Move | None:
        """A last step onto the constraints, if f has fallen far and stays so there."""
        if not (self.restoration.may_help(self.p) and self.termination.may_be_unbounded(self.p)):
            return None
        q = self.restoration.projected(self.p)
        if q is self.p or not self.termination.is_unbounded_at(q):
            return None
        self.status = Status.UNBOUNDED
        return Move(q, "restore")

    def _forget(self) -> None:
        """Drop what earlier steps taught, after a step that was not Newton's."""
        self.merit.reset()
        self.newton.damping = self.restoration.goal = 0.0

    # Endings.

    def refine(self) -> bool:
        """After a failure, ask the oracle for better derivatives, and say whether to try again."""
        blamed = self.oracle.may_be_to_blame
        if (p := self.oracle.refined(self.p)) is not None:
            self._replace(p)
            return True
        # While the oracle was suspected, damping and restoration were not tried.
        hopeless = self.termination.is_at_round_off(self.p) or self.oracle.is_at_kink(self.p)
        return blamed and not hopeless

    def conclude(self, reason: Status) -> Move | None:
        """A new start, if that may help. Otherwise set `status`, perhaps after one last move."""
        run, oracle, termination = self.run, self.oracle, self.termination
        if reason in NO_STEP and "damp" in self.form.safeguards:
            reason = Status.STALLED
        if reason is Status.STALLED and self.p.scaled_kkt <= NEAR and not oracle.is_at_kink(self.p):
            self._replace(oracle.certified(self.p, run.tol, not run.tol_may_rise))
        p, move, may_move = self.p, None, run.nit < run.max_iter
        best = termination.best
        if reason is Status.STALLED and may_move and oracle.is_given and best.kkt < p.kkt / 2:
            best = self.form.in_units(best, best.at, p.units)
            if best.scaled_kkt <= max(p.scaled_kkt, termination.goal):
                move, p = Move(best, "return"), best
        status, tol = termination.verdict(p, reason)
        if may_move and (q := self._new_start(p, status, tol)) is not None:
            return self._restart(q)

        succeeded = status is Status.CONVERGED
        if may_move and not run.nit and succeeded and self._given.kkt > tol:
            move = Move(p, "multipliers")
        elif move is None and (run.nit or succeeded):
            run.journal.revise(Reported(p, oracle.uncertainty.kkt))
        if succeeded and termination.is_worse_than_start(p):
            status, tol = Status.STALLED, run.tol
        self.status, run.tol = status, tol
        return move

    def _new_start(self, p: Iterate, status: Status, tol: float) -> Iterate | None:
        if status is Status.CONVERGED:
            return self.restarts.after_success(p, tol > max(LOOSE_TOL, self.run.tol))
        if status is Status.STALLED or (
            status is Status.INFEASIBLE and not self.restoration.linear
        ):
            return self.restarts.after_failure(p, status is Status.STALLED)
        return None

    def _restart(self, q: Iterate) -> Move:
        self._forget()
        if q.units is not self.p.units:
            self.restoration = Restoration(self.form, self.termination.first)
        return Move(q, "restart")
