"""Choosing the units of an attempt, from the numbers at its start."""

import math

import numpy as np

from rsqp.core.arrays import Array, Mask, is_dense, largest, probe, row_norms
from rsqp.kkt import Point
from rsqp_solver.derivatives.differences import guarded
from rsqp_solver.linalg.arrays import largest_finite, scale_sides, without_columns
from rsqp_solver.practical.oracle import Oracle
from rsqp_solver.practical.scale_fit import power_of_two
from rsqp_solver.practical.units import Units
from rsqp_solver.practical.variable_scales import Hints, distances_to_limits, fitted_scales

SURVEYS, OFF = 4, 128  # rounds of differences, while some scale turns out off by this factor
OTHERS = 0.1  # a constraint's scale is its slope, or this share of its curvature or violation
NEARBY = 1e-2  # a step over which the curvature of a constraint shows
MANY = 20  # variables
MODERATE, ALIKE = 2048, 4  # factors between scales: and 1, and their median


def fitted_units(at: Point, oracle: Oracle, hints: Hints, scaled: bool) -> tuple[Point, Units]:
    """Units from the numbers at one point, which comes back with derivatives to suit them.

    Unless `scaled`, the units are the user's.
    """
    bounds = at.calls.bounds
    fixed = None if bounds is None or np.all(bounds[0] < bounds[1]) else bounds[0] == bounds[1]
    if not scaled:
        return at, Units(np.ones(len(at.x)), 1.0, np.ones(len(at.c)), fixed, 0 * at.x)
    x_scale = hints.x_scale
    x = hints.guess if x_scale is None else power_of_two(x_scale)
    for _ in range(SURVEYS):
        survey = oracle.survey(at, x)
        fitted = x if x_scale is not None else fitted_scales(at, survey, hints)
        if x_scale is None and len(x) > MANY:
            fitted = _evened(at, fitted, oracle.has_true_hessian)
        if not (survey.is_rough and (far_off := _factor(fitted, survey.scales) > OFF).any()):
            break
        x = np.where(far_off, fitted, survey.scales)
    at, x = oracle.adopt(at, fitted, survey), fitted

    of_f, of_c = _slopes(at, x, fixed)
    of_f = max(of_f, largest_finite(survey.curvature * x * x))
    units = _units(x, of_f, _with_curvature_if_flat(at, x, of_c), fixed, at.x)
    oracle.stretch_steps(at.f / units.f)
    return at, units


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
    # The more variables there are, the nearer to 0 one of them will start.
    by_chance = (scales <= ALIKE**2 * median) & (ALIKE**2 * len(scales) * scales >= median)
    return np.where(by_chance, median, scales) if alike else scales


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


def _units(x: Array, f: float, c: Array, fixed: Mask | None, start: Array) -> Units:
    """A function of which nothing is known gets the scale 1."""
    scales = np.concatenate((c, [f]))
    scales = power_of_two(np.where((scales > 1e-150) & (scales < math.inf), scales, 1.0))
    return Units(x, float(scales[-1]), scales[:-1], fixed, start)
