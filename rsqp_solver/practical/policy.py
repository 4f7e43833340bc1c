"""The practical method as a few attempts, of which the best is returned.

A wrong guess of units then costs an attempt, and never the truth: `verdict.py` has the last word.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from rsqp.core.arrays import Array, largest, length
from rsqp.core.driver import Run
from rsqp.core.journal import require_finite_derivatives, violation
from rsqp.core.status import Status, Stop
from rsqp.core.validate import positive_vector
from rsqp.kkt import Point
from rsqp_solver.practical.attempt import LIMITS, Attempt
from rsqp_solver.practical.barrier import KAPPA_1, Barrier
from rsqp_solver.practical.box import pushed
from rsqp_solver.practical.equality import Equality
from rsqp_solver.practical.evidence import Evidence, has_run_off
from rsqp_solver.practical.iterate import Iterate, Move, Reported
from rsqp_solver.practical.kkt_solver import KKTSolver
from rsqp_solver.practical.oracle import Oracle
from rsqp_solver.practical.plateau import Plateau, flat_variables
from rsqp_solver.practical.progress import ACCEPTABLE, NEARLY
from rsqp_solver.practical.safeguards import safeguards_but
from rsqp_solver.practical.scales import fitted_units
from rsqp_solver.practical.variable_scales import first_guess
from rsqp_solver.practical.verdict import Verdict, verdict

SEQUELS = 30  # attempts in a row, each from the end of the last: x may grow by 1e20 and more
DOUBTS = 3  # of those, to confirm a success: where x and f tend to 0, the doubt never ends
FLAT_START = 1e6  # a residual after the push from the bounds that calls for new units there
DOMAIN_ERRORS = (ValueError, ArithmeticError)
import os
DEBUG = os.environ.get("DBG")


class Outcome(NamedTuple):
    """How an attempt ended."""

    attempt: Attempt
    verdict: Verdict
    evidence: Evidence

    @property
    def p(self) -> Iterate:
        return self.attempt.p


def practical(
    point: Point, run: Run, without: str | Iterable[str] = (), x_scale: Any = None
) -> Status:
    """Line-search SQP on the merit function (1.2).

    `without` names safeguards to switch off, and `x_scale` states the scales of the variables.
    """
    policy = Policy(point.calls, run, without, x_scale)
    try:
        policy.solve(point.x)
    except (Stop, KeyboardInterrupt) as stop:
        if getattr(stop, "status", None) is not Status.CALLBACK_STOPPED:
            policy.keep_best()
        raise
    return policy.conclude()


class Policy:
    """Makes the attempts of one run. `best` is the best outcome so far."""

    best: Outcome | None = None
    origin: Iterate  # the start, before any push from the bounds

    def __init__(self, calls: Any, run: Run, without: str | Iterable[str], x_scale: Any) -> None:
        self.calls, self.run, self.safeguards = calls, run, safeguards_but(without)
        self.x_scale = None if x_scale is None else positive_vector("x_scale", x_scale, calls.n)
        self._solver = KKTSolver(run)

    def solve(self, x0: Array) -> None:
        """Fitted units; after a failure, units fitted where it ended; then the user's own."""
        again = "restart" in self.safeguards
        self._pursue(self._first_attempt(x0), patient=not again)
        if not again:
            return
        if self._is_worse_than_start():
            self.best = None
            self._pursue(self._attempt_from(self.origin.at, self.origin.units.x, cautious=True))
        if self._has_failed() and self.best.attempt.may_augment and self.best.p.scaled_kkt > NEARLY:
            if attempt := self._attempt_from(self.origin.at, self.origin.units.x):
                attempt.augment()
                self._pursue(attempt)
        if self._has_failed():
            self._pursue(self._attempt_from_best())
        ones = np.ones(len(x0))
        if self._has_failed() and self.x_scale is None and np.any(self.origin.units.x != ones):
            self._pursue(self._attempt_from(self.origin.at, ones, x_scale=ones))
        if self._has_failed():
            self._pursue(self._attempt_from_best(), patient=True)

    def _pursue(self, attempt: Attempt | None, patient: bool = False) -> None:
        """Make an attempt, and its sequels in new units for as long as the verdict needs them."""
        doubts = 0
        for _ in range(SEQUELS):
            if attempt is None:
                return
            outcome = self._outcome_of(attempt, attempt.solve(patient))
            p, (status, _, in_doubt) = outcome.p, outcome.verdict
            at, guess = p.at, p.units.x
            if status is Status.CONVERGED and (lower := self._beyond_plateau(outcome)):
                outcome = outcome._replace(verdict=outcome.verdict._replace(in_doubt=True))
                in_doubt = True
                at, guess = lower, np.maximum(guess, abs(lower.x - at.x))
            if DEBUG:
                print("  ", self.run.nit, self.ending.name[:4], status.name[:4], "doubt" * in_doubt, "plat" * (at is not p.at), "grown" * attempt.has_outgrown, "x", *["%.6g" % v for v in p.at.x[:3]], "f %.8g" % p.at.f, "kkt %.0e %.0e" % (p.kkt, p.scaled_kkt), "unc %.0e" % attempt.oracle.uncertainty.scaled_kkt, "u", *["%.0e" % v for v in p.units.x[:3]], "| %.0e" % p.units.f, "nf", self.calls.counts()["nfev"])
            if self.best is None or _is_better(outcome, self.best):
                self.best = outcome
            elif self.best.verdict.status is Status.CONVERGED and not attempt.has_outgrown:
                return
            doubts += in_doubt
            goes_on = attempt.has_outgrown and status is Status.STALLED
            if not (goes_on or (in_doubt and doubts <= DOUBTS)):
                return
            at = at.with_multipliers(at.lam * (p.scaled_kkt < 1e-3))
            travelled = self._least_scales(attempt)
            attempt = self._attempt_from(at, guess, travelled=travelled)

    def _outcome_of(self, attempt: Attempt, ending: Status) -> Outcome:
        run = self.run
        self.ending = ending
        if has_run_off(attempt.p, self.origin):  # steps along a curved constraint never land on it
            attempt.p = attempt.restoration.projected(attempt.p)
        evidence = Evidence(attempt.p, attempt.oracle, self.origin)
        found = verdict(evidence, ending, run.tol, ACCEPTABLE * attempt.progress.goal)
        unsettled = ending is not Status.CONVERGED and not attempt.progress.is_settled(attempt.p)
        if found.status is Status.CONVERGED and unsettled and ending in LIMITS:
            found = Verdict(ending, run.tol)
        return Outcome(attempt, found, evidence)

    def _beyond_plateau(self, outcome: Outcome) -> Point | None:
        p = outcome.p
        if not np.count_nonzero(p.grad) and len(p.lam) and outcome.attempt.oracle.has_no_objective(p):
            return None
        if not len(flat := flat_variables(p, outcome.evidence)):
            return None
        plateau = Plateau(p, outcome.evidence, flat)
        self.ignored = plateau.ignored
        return plateau.lower

    def _has_failed(self) -> bool:
        """Whether another attempt may do better."""
        assert self.best is not None
        attempt, (status, _, _), _ = self.best
        if self.run.nit >= self.run.max_iter or status in (*LIMITS, Status.MAX_INNER):
            return False
        if status is Status.INFEASIBLE:
            return True
        if status in (Status.CONVERGED, Status.UNBOUNDED):
            return False
        return not attempt.oracle.is_at_kink(attempt.p)

    def _is_worse_than_start(self) -> bool:
        """A barrier can push x out of the valley in which it began."""
        assert self.best is not None
        attempt, (status, _, _), e = self.best
        rise = attempt.p.at.f - self.origin.at.f
        if status is not Status.CONVERGED or rise <= 0 or largest(self.origin.violation) > 1e-9:
            return False
        allowed = max(NEARLY, 10 * attempt.progress.goal) * attempt.p.units.f
        return bool(rise > allowed + 1e-12 * abs(attempt.p.at.f) + 2 * e.f_noise)

    # Starts.

    def _first_attempt(self, x0: Array) -> Attempt:
        """A start on a bound may be a solution, so we look there. But the user's functions need
        not be defined there, and then we begin a little way inside.
        """
        bounds = self.calls.bounds
        x = x0 if bounds is None else x0.clip(*bounds)
        guess = first_guess(x, bounds)
        if bounds is not None and np.any((x == bounds[0]) != (x == bounds[1])):
            try:
                return self._attempt_at_start(x, guess)
            except DOMAIN_ERRORS:
                x = guess * pushed(x / guess, bounds[0] / guess, bounds[1] / guess, KAPPA_1)
                guess = first_guess(x, bounds)
        return self._attempt_at_start(x, guess)

    def _attempt_at_start(self, x: Array, guess: Array) -> Attempt:
        at = self.run.journal.begin(Point(self.calls, x))
        form, oracle, self.origin, p = self._fitted(at, guess, self.x_scale)
        self.calls.x0 = p.at.x
        self._shown = p.with_multipliers(at.lam / p.units.lam)  # the start, as the history shows it
        # With one constraint, BLAS may skip a product with λ = 0, and so hide a NaN in G.
        if not math.isfinite(self._shown.scaled_kkt + p.scaled_kkt) or len(at.lam) == 1:
            require_finite_derivatives(p)
        self.run.journal.revise(Reported(self._shown))
        return Attempt(self.run, form, oracle, p, self.origin)

    def _fitted(
        self, at: Point, guess: Array, x_scale: Array | None, cautious: bool = False, travelled: Array | float = 0.0
    ) -> tuple[Equality, Oracle, Iterate, Iterate]:
        """A new formulation and oracle, `at` in units fitted to it, and a first iterate near it."""
        calls, safeguards = self.calls, self.safeguards
        oracle = Oracle(at, "measure" in safeguards)
        kind = Equality if calls.bounds is None and calls.ranges is None else Barrier
        form = kind(self._solver, safeguards, self.run.tol)
        at, units = fitted_units(at, oracle, guess, x_scale, "scale" in safeguards, travelled)
        given = form.iterate_at(at, units)
        p = form.cautious_start(given) if cautious else form.start(given)
        if FLAT_START < p.scaled_kkt < math.inf and not np.array_equal(p.at.x, at.x):
            inside = p.at.with_multipliers(at.lam)
            inside, units = fitted_units(inside, oracle, units.x, x_scale, "scale" in safeguards)
            given = form.iterate_at(at, units)
            p = form.start(form.iterate_at(inside, units))
        return form, oracle, given, p

    def _attempt_from(
        self, at: Point, guess: Array, x_scale: Array | None = None, cautious: bool = False, travelled: Array | float = 0.0
    ) -> Attempt | None:
        """None if no iteration is left, or the functions are not finite there."""
        run = self.run
        if run.nit >= run.max_iter:
            return None
        x_scale = self.x_scale if x_scale is None else x_scale
        try:
            form, oracle, _, p = self._fitted(at, guess, x_scale, cautious, travelled)
        except DOMAIN_ERRORS:
            return None
        if not math.isfinite(p.f + p.scaled_kkt):
            return None
        attempt = Attempt(run, form, oracle, p, self.origin)
        if not np.array_equal(p.at.x, run.journal.point.x):
            attempt.record(Move(p, "restart"))
        return attempt

    def _least_scales(self, attempt: Attempt) -> Array:
        p = attempt.p
        least, moved = 1e-4 * p.units.x, abs(p.at.x - attempt._first.at.x)
        if attempt.has_outgrown:
            least = np.maximum(least, np.minimum(30 * moved, abs(p.at.x)))
        if p.scaled_kkt > NEARLY:
            least = np.maximum(least, np.minimum(p.units.x, 30 * moved))
        return least

    def _attempt_from_best(self) -> Attempt | None:
        assert self.best is not None
        p = self.best.p
        return self._attempt_from(p.at.with_multipliers(p.at.lam * (p.scaled_kkt < 1e-3)), p.units.x, travelled=self._least_scales(self.best.attempt))

    # Endings.

    def keep_best(self) -> None:
        """The run was cut short. An earlier attempt may have ended at a better point."""
        last = self.run.journal.point
        if self.best is not None and _is_lower(self.best.p, last):
            self.run.journal.revise(Reported(self.best.p))

    def conclude(self) -> Status:
        """Make the best point the last of the history, and return its status."""
        assert self.best is not None
        run, (attempt, (status, tol, _), e), p = self.run, self.best, self.best.p
        if status is Status.CONVERGED and self._is_worse_than_start():
            status = Status.STALLED
        if status is Status.CONVERGED and tol > run.tol and "tol" not in run.defaults:
            status = Status.STALLED
        succeeded = status is Status.CONVERGED
        if succeeded:
            run.tol = tol
        elif run.nit >= run.max_iter and status is not Status.UNBOUNDED:
            status = Status.MAX_ITER

        kind = ""
        if not np.array_equal(p.at.x, run.journal.point.x):
            kind = "restore" if status is Status.UNBOUNDED else "return"
        elif succeeded and not run.nit and self._shown.kkt > tol:
            kind = "multipliers"
        if kind and run.nit < run.max_iter:
            attempt.record(Move(p, kind), e.kkt_error)
        elif run.nit or succeeded:
            run.journal.revise(Reported(p, e.kkt_error))
        return status


def _is_lower(p: Iterate, other: Any) -> bool:
    """Whether p is much nearer to the constraints than another point, or as near and lower."""
    mine, theirs = (length(violation(at) / p.units.c) for at in (p.at, other))
    if max(mine, theirs) > NEARLY and not 0.99 * theirs <= mine <= 1.01 * theirs:
        return mine < theirs
    return bool(p.at.f < other.f)


def _is_better(new: Outcome, old: Outcome) -> bool:
    if new.verdict.status is Status.UNBOUNDED:
        return True
    if new.verdict.status is Status.CONVERGED:
        if old.verdict.status is not Status.CONVERGED:
            return True
        if not new.p.grad.any() and not old.p.grad.any() and new.p.at.f == old.p.at.f:
            return length(violation(new.p.at)) < length(violation(old.p.at))
        gain = old.p.at.f - new.p.at.f + abs(old.p.at.lam) @ old.evidence.violation
        return gain > 1e-7 * min(abs(old.p.at.f), old.p.units.f) + 30 * 2e-16 * old.evidence.f_terms
    if old.verdict.status is Status.CONVERGED:  # it was in doubt, and stands unless it is refuted
        return _is_lower(new.p, old.p.at) and new.p.at.f < old.p.at.f - NEARLY * old.p.units.f
    mine, theirs = (length(violation(o.p.at) / old.p.units.c) for o in (new, old))
    if min(mine, theirs) > NEARLY and 0.99 * theirs <= mine <= 1.01 * theirs:
        return new.verdict.status is Status.INFEASIBLE
    return _is_lower(new.p, old.p.at) or _is_lower(old.p, new.p.at) is False
