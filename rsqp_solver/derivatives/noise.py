"""How far a function's values are from a smooth function's.

As in Moré and Wild's ECnoise, we take a few values on a short line, and call noise what no
polynomial of low degree explains. Our points are unevenly spaced, since rounding errors at even
spacing can lie on a polynomial.
"""

import math

import numpy as np

from rsqp.core.arrays import EPS, Array, Mask, largest
from rsqp_solver.derivatives.differences import Line

_PLACES = np.sqrt([0.0, 1, 3, 8, 14, 23, 37, 47, 65]) / math.sqrt(65)
_DEGREE = 3
SPAN = 1e-5  # of the first table: a cubic fits a smooth function there to round-off
FINER = 30  # noise is the same in a table this much shorter; an edge or a kink fades
MINUTE = 1e-6  # of a table's span: short enough to see a function whose variable has an offset
FAR = (0.1, 3.0, 100.0)  # where a flat function must still be flat to count as a constant


def round_off(values: Array, change: Array | float = 0.0) -> Array:
    """The noise that float64 always has. `change` is the size of the terms that may cancel."""
    return EPS / 2 * (abs(values) + change)


def _table(line: Line, span: float) -> tuple[Array, Mask, Mask]:
    """The noise in each value, whether the value moved enough to show it, and whether it is big."""
    end, scales = line.side(span), line.domain.scales
    rises = np.array([0 * line.at_x] + [line.rise(end * place)[1] for place in _PLACES[1:]])
    rises[:, ~np.isfinite(rises).all(axis=0)] = 0
    basis = np.linalg.qr(np.vander(_PLACES, _DEGREE + 1))[0]
    rest = rises - basis @ (basis.T @ rises)
    noise = np.sqrt((rest**2).sum(axis=0) / (len(_PLACES) - _DEGREE - 1))
    changes = np.count_nonzero(np.diff(np.sort(rises, axis=0), axis=0), axis=0)
    usual = round_off(
        line.at_x, abs(rises[1] / (end * _PLACES[1])) * min(1, largest(line.x / scales))
    )
    return noise, changes >= len(_PLACES) // 2, noise > 100 * usual


def _moves_in_steps(line: Line, flat: Mask) -> Array:
    """For flat values that change further off and are flat there too, the size of that change.

    The others are constant, or truly flat only here, as max(0, x)² is.
    """
    for distance in FAR[: 1 if not flat.all() else 3 if np.all(line.way) else 2]:
        if not np.isfinite(rise := np.where(flat, line.rise_far_off(distance), 0)).all():
            break
        if rise.any():
            return np.where(line.rise_far_off(distance * (1 - 1e-11)) == rise, abs(rise), 0)
    return np.zeros(len(flat))


def _shortened(line: Line, shares: Array | float) -> Line:
    return Line(line.function, line.domain, line.x, line.at_x, np.multiply(line.way, shares))


def _apart_from_features(line: Line, noise: Array, big: Mask) -> Array:
    """A function looks like noise in every table that is much longer than its features.

    They are that short beside the pole of log x, and where x is large only through an offset. So
    try a table that hardly moves x. In the second case its slope must also be at odds with the
    change over the long table, or a simulation that is smooth in small pieces would lose its noise.
    """
    if not big.any():
        return noise
    nearness = abs(line.x) / line.domain.scale_at(line.x) / (100 * SPAN)
    share = np.where(line.x == 0, 1, np.minimum(nearness, 1))
    if share.min() < 0.1:
        timid, moved, _ = _table(_shortened(line, share / 100), SPAN)
        noise = np.where(big & moved & (timid < noise / 100), timid, noise)
    short = _shortened(line, MINUTE)
    timid, moved, _ = _table(short, SPAN)
    foretold = abs(short.rise(short.side(SPAN))[1]) / MINUTE
    seen = abs(line.rise(line.side(SPAN))[1]) + noise
    is_at_odds = (foretold > 20 * seen) | ((noise < foretold) & (foretold < seen / 20))
    return np.where(big & moved & is_at_odds & (timid < noise / 100), timid, noise)


def noise_along(line: Line) -> Array:
    """The standard deviation of the noise in each of the function's values, beyond round-off."""
    noise, flat = np.zeros(len(line.at_x)), np.ones(len(line.at_x), dtype=bool)
    if line.rise(line.side(SPAN))[1].any():
        noise, moved, big = _table(line, SPAN)
        flat, unsure = ~moved, moved & big
        for k in range(1, 6):
            if not unsure.any():
                break
            finer, moved, still_big = _table(line, SPAN / FINER**k)
            seen, faded = unsure & moved, finer < noise / 5
            noise = np.where(seen, np.where(faded, finer, np.hypot(noise, finer) / 2**0.5), noise)
            unsure = seen & faded & still_big
        noise = _apart_from_features(line, noise, ~flat & big)
    if flat.any():  # the table was too short to see the values move
        change = _moves_in_steps(line, flat)
        flat = change > 0
        noise[flat] = change[flat] / math.sqrt(12)  # if that change is a single step
        for span in SPAN * 10.0 ** np.arange(1, 7):
            if not flat.any():
                break
            wider, moved, _ = _table(line, span)
            noise, flat = np.where(flat & moved, wider, noise), flat & ~moved
    return noise
