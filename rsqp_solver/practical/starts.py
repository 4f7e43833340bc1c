"""Setting up an attempt: its units, its formulation and its first iterate."""

import math
from typing import Any

import numpy as np

from rsqp.core.arrays import Array, largest
from rsqp.core.driver import Run
from rsqp.core.journal import require_finite_derivatives
from rsqp.kkt import Point
from rsqp_solver.derivatives.differences import NoDifference
from rsqp_solver.practical.attempt import NEAR, Attempt
from rsqp_solver.practical.barrier import KAPPA_1, Barrier
from rsqp_solver.practical.box import pushed
from rsqp_solver.practical.equality import Equality
from rsqp_solver.practical.iterate import Iterate, Move, Reported
from rsqp_solver.practical.kkt_solver import KKTSolver
from rsqp_solver.practical.oracle import Oracle, without_derivatives
from rsqp_solver.practical.progress import NEARLY
from rsqp_solver.practical.safeguards import Safeguards
from rsqp_solver.practical.scales import fitted_units
from rsqp_solver.practical.variable_scales import Hints, first_guess

FLAT_START = 1e6  # a residual after the push from the bounds that calls for new units there
ZOOM = 1e-4  # the most by which a scale shrinks from one attempt to the next


class Starts:
    """Makes the attempts of one run. `x_scale` has the user's scales of the variables, if any.

    A method that makes a later attempt gives None if the functions allow none from there.
    """

    origin: Iterate  # the start, before any push from the bounds
    shown: Iterate  # the start, as the history shows it

    def __init__(self, calls: Any, run: Run, safeguards: Safeguards, x_scale: Array | None) -> None:
        self.calls, self.run, self.safeguards, self.x_scale = calls, run, safeguards, x_scale
        self._solver = KKTSolver(run)

    def first(self, x0: Array) -> Attempt:
        """A start on a bound may be a solution, so we look there. But it may lie outside the
        domain of the user's functions, and then we begin a little way inside.
        """
        bounds = self.calls.bounds
        x = x0 if bounds is None else x0.clip(*bounds)
        guess = first_guess(x, bounds)
        if bounds is not None and np.count_nonzero((x == bounds[0]) != (x == bounds[1])):
            try:
                return self._first_at(x, guess)
            except (ValueError, ArithmeticError):
                x = guess * pushed(x / guess, bounds[0] / guess, bounds[1] / guess, KAPPA_1)
                guess = first_guess(x, bounds)
        return self._first_at(x, guess)

    def _first_at(self, x: Array, guess: Array) -> Attempt:
        at = self.run.journal.begin(Point(self.calls, x))
        attempt = self._attempt(at, Hints(guess, self.x_scale))
        p, self.origin = attempt.p, attempt.origin
        self.calls.x0 = p.at.x
        self.shown = self.origin if p.at.x is at.x else p.with_multipliers(at.lam / p.units.lam)
        # With one constraint, BLAS may skip a product with λ = 0, and so hide a NaN in G.
        if not math.isfinite(self.shown.scaled_kkt + p.scaled_kkt) or len(at.lam) == 1:
            require_finite_derivatives(p)
        self.run.journal.revise(Reported(self.shown))
        return attempt

    def anew(self, cautious: bool = False, x_scale: Array | None = None) -> Attempt | None:
        """From the start again. If `cautious`, the steps should stay in its valley."""
        hints = Hints(self.origin.units.x, self.x_scale if x_scale is None else x_scale)
        return self._later(self.origin.at, hints, cautious)

    def after(self, attempt: Attempt, at: Point) -> Attempt | None:
        """From the end of an attempt, or from a point found beyond it, in units fitted there."""
        p = attempt.p
        least, fall = ZOOM * p.units.x, math.inf
        is_near = largest((at.x - p.at.x) / p.units.x) < 0.1
        if p.scaled_kkt <= NEARLY and is_near:  # the units may have been too coarse
            fall = abs(self.origin.at.f - at.f) or math.inf
        else:  # a variable near 0 keeps its size, and one that has come far has no mere offset
            since = attempt.first if attempt.has_outgrown else self.origin
            sizes, moved = abs(p.at.x), abs(p.at.x - since.at.x)
            near_zero = np.where(sizes < p.units.x, p.units.x / 4, least)
            least = np.maximum(near_zero, np.minimum(30 * moved, sizes))
        guess = np.maximum(p.units.x, abs(at.x - p.at.x))
        hints = Hints(guess, self.x_scale, least * (at.x == p.at.x), fall)
        # A barrier that has pushed f uphill would push it further in larger units.
        was_pushed = attempt.has_outgrown and p.f > attempt.first.f and not p.violation.any()
        later = self._later(at.with_multipliers(at.lam * (p.scaled_kkt < NEAR)), hints, was_pushed)
        if later:
            later.is_second_look = not attempt.has_outgrown
        return later

    def _later(self, at: Point, hints: Hints, cautious: bool = False) -> Attempt | None:
        run = self.run
        if run.nit >= run.max_iter:
            return None
        self.calls.forget_estimates()
        try:
            attempt = self._attempt(without_derivatives(at), hints, cautious, self.origin)
        except NoDifference:
            return None
        p = attempt.p
        if not math.isfinite(p.f + p.scaled_kkt):
            return None
        if not np.array_equal(p.at.x, run.journal.point.x):
            attempt.record(Move(p, "restart"))
        return attempt

    def _attempt(
        self, at: Point, hints: Hints, cautious: bool = False, origin: Iterate | None = None
    ) -> Attempt:
        calls, safeguards = self.calls, self.safeguards
        oracle = Oracle(at, "measure" in safeguards)
        kind = Equality if calls.bounds is None and calls.ranges is None else Barrier
        form = kind(self._solver, safeguards, self.run.tol)
        at, units = fitted_units(at, oracle, hints, "scale" in safeguards)
        given = form.iterate_at(at, units)
        p = form.cautious_start(given) if cautious else form.start(given)
        if FLAT_START < p.scaled_kkt < math.inf and not np.array_equal(p.at.x, at.x):
            inside, hints = p.at.with_multipliers(at.lam), hints._replace(guess=units.x)
            inside, units = fitted_units(inside, oracle, hints, "scale" in safeguards)
            given = form.iterate_at(at, units)
            p = form.start(form.iterate_at(inside, units))
        return Attempt(self.run, form, oracle, p, origin or given)
