"""Choosing the units at the start, and revising them when the run shows them wrong."""

import math

import numpy as np

from rsqp.core.arrays import Array, Mask, is_dense, largest, probe, row_norms
from rsqp.core.journal import violation
from rsqp.kkt import Point
from rsqp_solver.derivatives.differences import guarded
from rsqp_solver.linalg.arrays import largest_finite, scale_sides, without_columns
from rsqp_solver.practical.iterate import Iterate
from rsqp_solver.practical.oracle import Oracle
from rsqp_solver.practical.safeguards import Safeguards
from rsqp_solver.practical.scale_fit import power_of_two
from rsqp_solver.practical.units import Units
from rsqp_solver.practical.variable_scales import distances_to_limits, fitted_scales

SURVEYS = 4  # rounds of differences, each with the scales that the last one gave
OTHERS = 0.1  # a constraint's scale is its slope, or this share of its curvature or violation
NEARBY = 1e-2  # a step over which the curvature of a constraint shows
F_SHRINKS, C_SHRINKS = 1e-4, 1e-2  # at most, in a run: a slope may vanish at the solution
# Scales are checked when steps fail, or when the residual and x have changed by this much.
REFRESH, MOVED = 1e3, 0.1
OUTGROWN = 32  # times its scale: such a variable, or such a slope of f, gets a new one
WRONG = 16  # after a failure, scales that were off by this factor are reason to try again
MANY = 20  # variables
MODERATE, ALIKE = 2048, 4  # factors between scales: and 1, and their median
REFITS = 2  # in a run


class Scales:
    """Makes the Units of one run. `x_scale` has the user's scales of the variables, if any."""

    _is_trial = False  # of the user's own units

    def __init__(self, oracle: Oracle, x_scale: Array | None, safeguards: Safeguards) -> None:
        self.oracle, self.x_scale = oracle, x_scale
        self._enabled = "scale" in safeguards
        self._revises = self._enabled and "revise" in safeguards
        self._refits = 0
        self._checked_kkt = math.inf  # the residual when the units were last checked

    def measured(self, at: Point, guess: Array) -> tuple[Point, Units]:
        """Units from the numbers at one point, which comes back with derivatives to suit them."""
        bounds, oracle = at.calls.bounds, self.oracle
        fixed = None if bounds is None or np.all(bounds[0] < bounds[1]) else bounds[0] == bounds[1]
        if not self._enabled:
            return at, Units(np.ones(len(at.x)), 1.0, np.ones(len(at.c)), fixed)
        x = guess if self.x_scale is None else power_of_two(self.x_scale)
        for _ in range(SURVEYS):
            survey = oracle.survey(at, x)
            fitted = x if self.x_scale is not None else fitted_scales(at, survey)
            if self.x_scale is None and len(x) > MANY:
                fitted = _evened(at, fitted, oracle.has_true_hessian)
            if survey.tolerance == math.inf:
                break
            if not (far_off := _factor(fitted, survey.scales) > survey.tolerance).any():
                break
            x = np.where(far_off, fitted, survey.scales)
        at, x = oracle.adopt(at, fitted, survey), fitted

        of_f, of_c = _slopes(at, x, fixed)
        of_f = max(of_f, largest_finite(survey.curvature * x * x))
        of_c = _with_curvature_if_flat(at, x, of_c)
        units = _units(x, of_f, of_c, fixed, 1.0, 1.0)
        oracle.stretch_steps(at.f / units.f)
        self._least = F_SHRINKS * of_f, C_SHRINKS * of_c
        self._reach, self._checked_at = np.maximum(x, abs(at.x)), at.x
        return at, units

    def revised(self, p: Iterate, hessian_norm: float, troubled: bool) -> Units | None:
        """New units, if the iterates have come a long way or steps are failing; else None."""
        if not self._revises:
            return None
        old, at, x = p.units, p.at, p.units.x
        grown = largest(p.y) > OUTGROWN and largest(at.x / self._reach) > OUTGROWN
        grown = grown and self.x_scale is None
        troubled = troubled or largest(p.grad) > OUTGROWN
        if not (grown or troubled):
            if 1 / REFRESH < p.scaled_kkt / self._checked_kkt < REFRESH:
                return None
            if largest((at.x - self._checked_at) / x) < MOVED:
                return None
        self._checked_kkt, self._checked_at = p.scaled_kkt or math.inf, at.x
        if grown:
            if len(x) > MANY and (common := np.median(abs(at.x) / self._reach)) > OUTGROWN / 8:
                factor = power_of_two(np.array([common]))
                x, self._reach = factor * x, 4 * factor * self._reach
            x = np.where(abs(at.x) > self._reach * (OUTGROWN / 8), power_of_two(abs(at.x)), x)
            self._reach = np.maximum(self._reach, x)
            self.oracle.rescale(x)

        of_f, of_c = _slopes(at, x, old.fixed)
        # The curvature may hold f's scale up, but not raise it: it grows with runaway multipliers.
        curvature = old.f * min(1.0, hessian_norm) if hessian_norm else old.f
        of_f = max(of_f, curvature, self._least[0])
        of_c = np.maximum(np.maximum(of_c, OTHERS * violation(at)), self._least[1])
        change = max(largest(of_c / old.c), largest(old.c / of_c), of_f / old.f, old.f / of_f)
        if grown or change > (11 if troubled else 3):
            return _units(x, of_f, of_c, old.fixed, old.f, old.c)
        return None

    def end_trial(self) -> None:
        """After `as_given`: let the scales be fitted again."""
        if self._is_trial:
            self.x_scale, self._refits, self._is_trial = None, REFITS - 1, False

    def refitted(self, p: Iterate) -> tuple[Point, Units] | None:
        """Units from the numbers at p, if they are far from the present ones."""
        self._refits += 1
        if not self._revises or self._refits > REFITS:
            return None
        at, new = self.measured(p.at.with_multipliers(0 * p.lam), p.units.x)
        of_f = max(new.f / p.units.f, p.units.f / new.f)
        if max(of_f, largest(_factor(new.x_and_slacks, p.units.x_and_slacks))) >= WRONG:
            return at, new
        self.oracle.rescale(p.units.x)
        return None

    def as_given(self, first: Iterate) -> tuple[Point, Units] | None:
        """The start with the user's own units for x, which then stay; None if they were tried."""
        ones = np.ones(len(first.at.x))
        if self.x_scale is not None or np.array_equal(first.units.x, ones):
            return None
        self.x_scale, self._refits, self._is_trial = ones, REFITS, True
        return self.measured(first.at, ones)


def _evened(at: Point, scales: Array, has_true_hessian: bool) -> Array:
    """Among many variables, the scales scatter by chance, and that spoils the conditioning.

    Newton's step without limits hardly depends on units, so there moderate ones stay as they are.
    Otherwise variables that are nearly all of about one scale get that scale.
    """
    if has_true_hessian:
        if at.calls.bounds is not None or at.calls.ranges is not None:
            return scales
        if largest(_factor(scales, ones := np.ones(len(scales)))) <= MODERATE:
            return ones
    median = np.sort(scales)[[len(scales) // 2]]
    alike = np.mean(_factor(scales, median) <= ALIKE) >= 0.8
    return np.where(_factor(scales, median) <= ALIKE**2, median, scales) if alike else scales


def _factor(a: Array, b: Array) -> Array:
    return np.maximum(a / b, b / a)


def _slopes(at: Point, x: Array, fixed: Mask | None) -> tuple[float, Array]:
    """How much f and each constraint change, to first order, over a step of the scales x."""
    G = without_columns(at.G, fixed)
    rows = row_norms(G * x if is_dense(G) else scale_sides(np.ones(len(at.c)), G, x))
    return largest_finite(without_columns(at.grad, fixed) * x), rows


def _with_curvature_if_flat(at: Point, scales: Array, slopes: Array) -> Array:
    """A constraint may be flat at the start, as xᵀx - 1 is at 0. Then one more value of it, a
    little way off, shows its curvature.
    """
    values = OTHERS * distances_to_limits(at)
    if np.count_nonzero(steep := slopes > values) == len(slopes):
        return slopes
    x = at.x + NEARBY * scales * np.sign(probe(len(scales)))
    x = x if at.calls.bounds is None else x.clip(*at.calls.bounds)
    beyond_linear = guarded(at.calls.c, len(at.c), x) - at.c - at.G @ (x - at.x)
    curvature = np.nan_to_num(abs(beyond_linear), posinf=0) / NEARBY**2 / math.sqrt(len(x))
    return np.where(steep, slopes, np.maximum(values, OTHERS * curvature))


def _units(
    x: Array, f: float, c: Array, fixed: Mask | None, else_f: float, else_c: Array | float
) -> Units:
    """A function of which nothing is known gets the scale `else_f` or `else_c`."""
    c = np.where((c > 1e-150) & (c < math.inf), c, else_c)
    scales = power_of_two(np.concatenate((c, [f if f > 1e-150 else else_f])))
    return Units(x, float(scales[-1]), scales[:-1], fixed)
