"""Differences along a line, which stay within the bounds and within the function's domain."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rsqp.core.arrays import EPS, Array, probe
from rsqp.core.limits import Limits
from rsqp.core.status import Stop

Function = Callable[[Array], Array]

# Steps are fractions of Domain.scale(x). These two balance round-off against truncation.
FORWARD, CENTRAL = EPS ** (1 / 2), EPS ** (1 / 3)
SINGLE = 2.0**-25  # the relative noise of float32
LONGEST = 0.23  # beyond this a difference says little about the point itself
ONE_SIDED = 3.0  # a one-sided stencil magnifies noise this much more than a central one
TOO_LONG, TOO_SHORT = 8.0, 2.5  # truncation, in units of noise; noise alone reads about 1


def _messages_of_math() -> tuple[str, ...]:
    """What the math module says of an argument outside a domain, which varies with the Python."""
    messages = []
    tries = (math.log, -1), (math.sqrt, -1), (math.acos, 2), (math.atanh, 2), (math.exp, 1e9)
    for function, argument in tries:
        try:
            function(argument)
        except (ValueError, OverflowError) as error:
            messages.append(str(error).partition(", got")[0])
    return tuple(messages)


_DOMAIN_ERRORS = _messages_of_math()


def same(known: Array | None, x: Array) -> bool:
    return known is not None and np.array_equal(known, x)


def uneven(n: int, which: int = 1) -> Array:
    """Entries from 0.4 to 0.9 with no pattern: a direction that no function treats specially."""
    return 0.65 + probe(n, which) / math.sqrt(32)


def guarded(function: Function, size: int, x: Array) -> Array:
    """function(x), or NaN if `math.log` or its like refuses a point that only we asked for."""
    try:
        return function(x)
    except (ValueError, OverflowError) as error:
        if str(error).partition(", got")[0] not in _DOMAIN_ERRORS:
            raise
        return np.full(size, np.nan)


def rounding(values: Array, at_x: Array) -> Array:
    """Rounding grows with the values, so a long step may meet more noise than there is at x."""
    single = abs(values - values.astype(np.float32)) <= 4 * EPS * abs(values)
    return np.where(single & (values != at_x), SINGLE, EPS / 2) * abs(values)


class Domain:
    """The bounds on x, which may all be infinite, and the scales of the variables."""

    stretch = 1.0  # of the steps, where f is large beside its changes, and so is its round-off
    _shares: Array | float = 1.0  # of |x|, that count towards the steps

    def __init__(self, bounds: Limits | None, n: int) -> None:
        self.bounded, self.scales = bounds is not None, np.ones(n)
        self.lower: Array = np.full(n, -np.inf) if bounds is None else bounds[0]
        self.upper: Array = np.full(n, np.inf) if bounds is None else bounds[1]
        # The KKT residual weighs a slope by the distance to a bound, up to 1. So an error in the
        # slope counts for little between close bounds, where no good difference fits.
        self.weights = 2 * np.minimum(self.upper / 2 - self.lower / 2, 0.5)
        self.free: list[int] = np.flatnonzero(self.weights).tolist()

    def scale_at(self, x: Array) -> Array:
        return np.maximum(self.stretch * self.scales, self._shares * abs(x))

    def rescale(self, x: Array, scales: Array) -> None:
        """Far from 0 on its own scale, a variable's steps grow only with the cube root of its size,
        which balances the round-off in x against truncation.
        """
        self.scales = scales
        self._shares = np.where(abs(x) > 128 * scales, (scales / abs(x)) ** (2 / 3), 1.0)

    def free_part(self, v: Array) -> Array:
        return v if len(self.free) == len(v) else np.where(self.weights > 0, v, 0.0)

    def inward(self, x: Array, step: Array, reach: float = 1.0) -> Array:
        """`step` with entries reversed or shortened, so that x + reach * step is in the domain."""
        if not self.bounded:
            return step
        up, down = (self.upper - x) / reach, (self.lower - x) / reach
        fits = (down <= step) & (step <= up)
        roomier = np.where(up >= -down, np.minimum(abs(step), up), np.maximum(-abs(step), down))
        return np.where(fits, step, roomier)

    def holds(self, x: Array) -> bool:
        return not self.bounded or bool(np.all((self.lower <= x) & (x <= self.upper)))

    def moved(self, x: Array, step: Array) -> Array:
        return (x + step).clip(self.lower, self.upper) if self.bounded else x + step

    def nudged(self, x: Array, j: int, t: float) -> Array:
        y = x.copy()
        y[j] = min(max(x[j] + t, self.lower[j]), self.upper[j])
        return y

    def room(self, x: Array, direction: Array) -> float:
        """The largest t for which x + t * direction is in the domain."""
        ends = np.where(direction > 0, self.upper, self.lower) - x
        return float(np.min(ends / direction, where=direction != 0, initial=np.inf))


class Stencil(NamedTuple):
    """A function's first and second derivative along a line, from three of its values."""

    slope: Array
    curvature: Array
    step: float
    gain: float  # the error in `slope` for each unit of noise in the values
    ahead: Array  # the values one step away


class Line:
    """A function from x along a vector, or along the axis with a given index."""

    def __init__(self, function: Function, domain: Domain, x: Array, at_x: Array, way: Array | int):
        self.function, self.domain, self.x, self.at_x, self.way = function, domain, x, at_x, way
        if isinstance(way, int):
            self.room = {1: domain.upper[way] - x[way], -1: x[way] - domain.lower[way]}
        else:
            self.room = {1: domain.room(x, way), -1: domain.room(x, -way)}

    def rise(self, t: float) -> tuple[float, Array]:
        """The step that float64 could take, and the change in the function over it."""
        if isinstance(self.way, int):
            y = self.domain.nudged(self.x, self.way, t)
            t = y[self.way] - self.x[self.way]
        else:
            y = self.domain.moved(self.x, t * self.way)
        return t, self.function(y) - self.at_x

    def rise_far_off(self, t: float) -> Array:
        """The change over a step that the user cannot expect; so NaN, whatever goes wrong."""
        try:
            return self.rise(self.side(t))[1]
        except Stop:  # the run is out of time or calls
            raise
        except Exception:
            return np.nan * self.at_x

    def changes_over(self, t: float, round_off: Array) -> bool:
        """Whether some value changes by far more than its round-off."""
        return bool(np.any(abs(self.rise_far_off(t)) > 2e4 * round_off))

    def reaches(self, t: float) -> bool:
        return abs(t) <= self.room[1 if t > 0 else -1] and bool(np.isfinite(self.rise(t)[1]).all())

    def side(self, h: float, reach: float = 1.0) -> float:
        """A signed step of at most h, `reach` of which end within the bounds and the domain."""
        h = min(h, max(self.room.values()) / reach)
        for _ in range(6):
            for t in (h, -h):
                if self.reaches(reach * t):
                    return t
            h /= 32
        return h

    def through(self, a: float, b: float) -> Stencil:
        (a, first), (b, second) = self.rise(a), self.rise(b)
        curvature = 2 * (first / a - second / b) / (a - b)
        gain = (1 if a * b < 0 else ONE_SIDED) / abs(a or math.nan)
        return Stencil(first / a - a * curvature / 2, curvature, abs(a), gain, self.at_x + first)

    def stencil(self, h: float) -> Stencil:
        """A central difference or, at an edge, a one-sided one of the same order."""
        if (
            h <= min(self.room.values())
            and np.isfinite((found := self.through(h, -h)).curvature).all()
        ):
            return found
        t = self.side(h, 2)
        return self.through(t, 2 * t)

    def stencils(self, h: float) -> tuple[Stencil, Stencil]:
        """Two of one kind, the second with twice the step."""
        if self.reaches(2 * h) and self.reaches(-2 * h):
            return self.through(h, -h), self.through(2 * h, -2 * h)
        t = self.side(h, 4)
        return self.through(t, 2 * t), self.through(2 * t, 4 * t)

    def tuned(self, h: float, noise: Array, weights: Array, wanted: float) -> tuple[Stencil, Array]:
        """The stencil whose step balances noise and truncation, and a bound on its error.

        Doubling a step shows the truncation error (after Shi, Xie, Xuan and Nocedal). The step
        shrinks while that error stands out from the noise, and otherwise grows until it is
        `wanted`. `weights` says how much each of the function's values matters.
        """
        best, least, shrunk = None, math.inf, False
        for _ in range(20):
            near, far = self.stencils(h)
            # The change in the curvature is what shows a kink, about which slopes are symmetric.
            gap = abs(far.slope - near.slope) + near.step * abs(far.curvature - near.curvature) / 4
            unsure = near.gain * np.maximum(noise, rounding(near.ahead, self.at_x))
            error = gap / 2 + 2 * unsure
            size, from_noise = float(weights @ error), float(weights @ unsure)
            if best is None or size < least:
                best, least = (near, error), size if size >= 0 else math.inf
            if not size <= 4 * least:
                break
            if (ratio := float(weights @ gap) / (from_noise + 1e-300)) > TOO_LONG:
                halvings = math.ceil(math.log2(min(ratio, 1e6) / 4) / 3)
                h, shrunk = near.step / 2**halvings, True
            elif ratio > TOO_SHORT or shrunk or h >= wanted or near.step < h / 2:
                break
            else:
                h = min(4 * h, wanted)
        assert best is not None
        return best


class NoDifference(ValueError):
    """A function is not finite on either side of a point."""
