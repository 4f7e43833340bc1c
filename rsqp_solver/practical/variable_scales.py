"""The scales of the variables, from the numbers at one point."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from rsqp.core.arrays import (
    EPS,
    Array,
    Indices,
    Mask,
    Matrix,
    is_dense,
    is_operator,
    largest,
    row_norms,
    scale_rows,
)
from rsqp.core.journal import violation
from rsqp.kkt import Point
from rsqp_solver.linalg.arrays import absolute_product, largest_finite, scale_sides
from rsqp_solver.practical.oracle import Survey
from rsqp_solver.practical.scale_fit import equations, power_of_two

# The weights in the fit: how much each kind of number says of a scale.
OF_X, OF_CURVATURE, OF_GRADIENT, OF_JACOBIAN, OF_VALUE = 1.0, 1.0, 0.2, 0.5, 0.1
LEAST_SHARE = 1 / 64  # of |x|, for its scale
OFFSET = 1e-3  # of |x|: a variable on a smaller scale has an offset
SMALL, FAINT = 0.01, 1e-4  # a small x that moves no function by this share is larger than it seems
MOST_ENTRIES = 200_000  # of a Jacobian; a sample of this many says as much as all


class Hints(NamedTuple):
    """What is known of the scales before the numbers at a point are surveyed."""

    guess: Array  # for the first differences
    x_scale: Array | None  # stated scales, which are not to be fitted
    least: Array | float = 0.0  # sizes that x is known to have, however small it is here
    fall: float = math.inf  # of f since the start; the rest of its value may be a constant


def first_guess(x: Array, bounds: tuple[Array, Array] | None) -> Array:
    """Scales for the first differences, before anything is known of the functions."""
    guess = abs(x) if bounds is None else np.where(x, abs(x), np.minimum(bounds[1] - bounds[0], 1))
    guess[guess < 1e-100] = 1.0
    return power_of_two(guess)


def distances_to_limits(at: Point) -> Array:
    """From each constraint's value to its nearer limit, on either side."""
    if (ranges := at.calls.ranges) is None:
        return abs(at.c)
    return np.minimum(abs(at.c - ranges[0]), abs(ranges[1] - at.c))


def fitted_scales(at: Point, survey: Survey, hints: Hints) -> Array:
    n, m, bounds = len(at.x), len(at.c), at.calls.bounds
    sizes = np.maximum(_without_offsets(at, survey, hints.fall), hints.least)
    if bounds is not None:
        sizes = sizes * ~_is_on_zero_bound(at.x, bounds)
    sizes = _raised_if_faint(sizes, at, survey)
    x = np.where(at.x, sizes, 0.0)
    # The unknowns of the fit: x's scales, c's, f's, one for a Jacobian as a whole, and none.
    variables, f, whole, none = np.arange(n), n + m, n + m + 1, n + m + 2
    groups: list[Any] = [
        (variables, none, 1, 1 / x, OF_X),
        (variables, f, 1, survey.gradient, OF_GRADIENT),
        (variables, f, 2, survey.curvature, OF_CURVATURE),
        (none, np.arange(n, f + 1), 0, np.concatenate((distances_to_limits(at), [at.f])), OF_VALUE),
    ]
    if is_operator(G := survey.jacobian):
        norms = _column_norms(G, survey.scales, 0.0) / survey.scales
        groups.append((variables, whole, 1, norms, OF_JACOBIAN))
    else:
        rows, columns, entries = _entries(G)
        weights = OF_JACOBIAN / np.sqrt(np.bincount(columns)[columns])
        groups.append((columns, n + rows, 1, entries, weights))
    width: Array | float = np.inf  # only a cap: many a wide box just means no bounds
    if bounds is not None:
        width = bounds[1] - bounds[0]
        width[width == 0] = np.inf
    scales = np.maximum(equations(*groups).solve(x, none + 1), LEAST_SHARE * sizes)
    if np.count_nonzero(x) < n:  # the fit alone decides on a variable at 0
        scales = _raised_if_faint(scales, at, survey)
    return power_of_two(np.minimum(scales, width))


def _without_offsets(at: Point, survey: Survey, fall: float) -> Array:
    """|x|, except for a variable that lies far from 0 on its own scale, as a date does.

    That shows where a far smaller step would change f by all of its value, and would also be enough
    to meet the constraints.
    """
    x, f, slopes = abs(at.x), min(abs(at.f), fall), abs(survey.gradient)
    if np.count_nonzero(at.lam):
        slopes = slopes + absolute_product(survey.jacobian.T, abs(at.lam))
    shares = np.full(len(x), np.nan)
    if f > 100 * EPS * float(slopes.dot(x)):
        shares = np.fmin(f / slopes, np.sqrt(f / abs(survey.curvature))) / x
        if not np.count_nonzero(shares < OFFSET):
            return x
    if len(at.c):
        to_meet = violation(at) / absolute_product(survey.jacobian, x)
        if (share := np.fmax.reduce(to_meet)) > 100 * EPS:
            shares = np.fmax(shares, share)
    return np.where(shares < OFFSET, np.maximum(shares, 1e-11) * x, x)


def _is_on_zero_bound(x: Array, bounds: tuple[Array, Array]) -> Mask:
    """A barrier leaves 1e-10 or so for 0, as in the solution that a warm start begins from."""
    return (abs(x) < 1e-8 * min(1.0, largest(x))) & ((bounds[0] == 0) | (bounds[1] == 0))


def _entries(G: Matrix) -> tuple[Indices, Indices, Array]:
    if is_dense(G):
        rows, columns = G.nonzero()
        entries = G[rows, columns]
    else:
        rows, columns, entries = sp.find(G)
    if len(entries) <= (most := max(MOST_ENTRIES, 10 * G.shape[1])):
        return rows, columns, entries
    kept = np.random.default_rng(0).integers(len(entries), size=most)
    return rows[kept], columns[kept], entries[kept]


def _column_norms(G: Matrix, scales: Array, values: Array | float) -> Array:
    """Of G for these scales of x, once each row is divided by its norm, or its value if larger."""
    G = scale_sides(np.ones(G.shape[0]), G, scales)
    return row_norms(scale_rows(1 / (np.fmax(row_norms(G), values) + 1e-300), G).T)


def _raised_if_faint(sizes: Array, at: Point, survey: Survey) -> Array:
    """A start of 1e-12 is often meant as 0. Then a change by that much moves no function.

    Such a variable's size rises until it does move one, but not beyond 1. If it matters most to
    f, it also stops at the length of the step to f's stationary point along its axis.
    """
    if not np.count_nonzero((sizes < SMALL) & (sizes > 0)):
        return sizes
    slopes, curvatures = abs(survey.gradient) * sizes, abs(survey.curvature) * sizes**2
    in_f = np.fmax(slopes, curvatures)
    share = in_f / (max(largest_finite(in_f), abs(at.f)) or 1)
    if not share.min() < FAINT:
        return sizes
    in_c = _column_norms(survey.jacobian, sizes, distances_to_limits(at)) if len(at.c) else 0.0
    # Constraints among tiny variables alone say nothing of their common size.
    in_c = np.where((sizes < 1e-9) & (in_c > FAINT), 0.0, in_c)
    # A share under 1e-12 means that x is round-off, and then so is that step.
    to_stationary = np.where(share > np.fmax(in_c, 1e-12), slopes / curvatures, np.inf)
    share = np.fmax(share, in_c)
    factor = np.fmin(0.1 / share, np.fmin(to_stationary, 1 / sizes))
    return sizes * np.where((share > 0) & (share < FAINT) & (factor > 1), factor, 1.0)
