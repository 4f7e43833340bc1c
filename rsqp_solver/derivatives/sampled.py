"""One of the user's functions during a run: its remembered values, and the noise in them."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from rsqp.core.arrays import EPS, Array, Matrix, is_dense, largest, length, probe
from rsqp.core.lazy import lazy
from rsqp_solver.derivatives.differences import (
    FORWARD,
    SINGLE,
    Domain,
    Function,
    Line,
    guarded,
    same,
    uneven,
)
from rsqp_solver.derivatives.noise import SPAN, noise_along, round_off
from rsqp_solver.inputs.terms import Remembered, Term

NOISY = 1e3  # noise this many times round-off is the function's own
NEWS = 10  # a rise in the measured noise that makes a failed step worth another try
MEMORY = 2**19  # numbers, for the remembered points and values of one function
KINK_STEPS = 4e-4, 5e-5  # over these the slope's change shrinks eightfold, unless it is a jump
BATCH = 256  # variables whose differences go to the workers at once


class Sampled:
    """A function that is not called twice at a point."""

    noise: Array | float = 0.0  # the deviation of each value, as last measured
    rough = False  # whether that is more than round-off usually is
    noisy = False  # whether it is so much more that it is the function's own
    coarseness = 0.0  # the relative noise in a given derivative, if well beyond round-off
    _measured_at: Array | None = None
    _size: Array | float = 0.0  # of the first slopes: a guess at the terms that may cancel in it
    _hidden: Array | float = 0.0  # noise that some variables cause, and the others' slopes hide
    _hidden_in = 0.0  # the size of the values in which that was found

    def __init__(self, term: Term, domain: Domain) -> None:
        self.term, self.domain, self.linear = term, domain, term.linear
        self._recent = Remembered(term.value, MEMORY)
        self.value = Remembered(self._recent)  # at iterates, which probes must not push out

    probe = lazy(lambda self: partial(guarded, self._recent, self.term.size))

    def jacobian(self, x: Array) -> Matrix:
        raise NotImplementedError

    def significant_jacobian(self, x: Array) -> Matrix:
        """The Jacobian, with zeros for the entries that may be noise."""
        return self.jacobian(x)

    def round_off(self, x: Array) -> Array:
        raise NotImplementedError

    def axes(self, x: Array, *steps: Array) -> Iterator[int]:
        """The free variables. Workers, if any, first get the values at these steps along them."""
        free, term = self.domain.free, self.term
        batch = max(1, min(BATCH, MEMORY // 4 // (term.n + term.size)))
        for first in range(0, len(free), batch):
            some = free[first : first + batch]
            if term.workers:
                points = [self.domain.nudged(x, j, step[j]) for j in some for step in steps]
                points = [y for y in points if y not in self._recent]
                call = partial(guarded, term.fun, term.size)
                for y, value in zip(points, term.values_by_workers(call, points), strict=True):
                    self._recent.keep(y, value)
            yield from some

    def way(self, x: Array, among: Any = True) -> Array:
        """A direction into the box that moves every free variable, or those `among` some."""
        return self.domain.inward(x, self.domain.scale_at(x) * uneven(len(x)) * among, 10 * SPAN)

    def line(self, x: Array, way: Array | int | None = None) -> Line:
        return Line(self.probe, self.domain, x, self.value(x), self.way(x) if way is None else way)

    def has_kink(self, x: Array) -> bool:
        """Whether a slope changes as much over a short step as over a long one."""
        domain, scale = self.domain, self.domain.scale_at(x)
        inside = np.minimum(x - domain.lower, domain.upper - x) > KINK_STEPS[0] * scale
        line = self.line(x, scale * uneven(len(x), 2) * inside)
        if self.term.linear or not inside.any() or not line.reaches(-KINK_STEPS[0]):
            return False  # at an edge of the domain, a steep slope would pass for a jump
        wide, narrow = map(line.stencil, KINK_STEPS)
        jump = abs(narrow.curvature) * narrow.step
        noise = 30 * narrow.gain * np.maximum(self.noise, self.round_off(x))
        significant = jump > noise + 1e-6 * abs(narrow.slope)
        return bool(np.any(significant & (jump > abs(wide.curvature) * wide.step / 2)))

    def measure_noise(self, x: Array) -> bool:
        """Say whether that showed much more noise than was known."""
        if self.term.linear or not self.domain.free or same(self._measured_at, x):
            return False
        known, usual = self.noise, np.maximum(self.round_off(x), EPS * self._size)
        typed = SINGLE * self.term.coarse * abs(self.value(x) + self.term.offset)
        if largest(self.value(x)) < self._hidden_in / 100:  # rounding shrinks with the values
            self._hidden = 0.0
        self.noise = np.maximum(np.maximum(noise_along(self.line(x)), self._hidden), typed)
        self._measured_at = x
        self.rough = bool(np.any(self.noise > NEWS * usual))
        self.noisy = bool(np.any(self.noise > NOISY * usual))
        return bool(np.any(self.noise > NEWS * np.maximum(known, usual)))


def _has_few_digits(A: Array) -> bool:
    return np.array_equal(A, A.astype(np.float32)) or np.array_equal(A, A.round(10))


class Given(Sampled):
    """A function with the user's own derivative, which may be as noisy as its values."""

    doubted = False  # a value was not what the derivative predicted, and noise is no excuse
    _first: Matrix = None
    _checked_at: Array | None = None

    def __init__(self, term: Term, domain: Domain) -> None:
        super().__init__(term, domain)
        self.slope_noise = np.zeros(term.n)  # in its share of ∇ₓL
        self._jacobians = Remembered(term.jacobian)

    def jacobian(self, x: Array) -> Matrix:
        J = self._jacobians(x)
        if self._first is None:
            self._first = J
        return J

    @property
    def _size(self) -> Any:  # type: ignore[override]
        return abs(self._first @ (self.domain.scales * probe(self.term.n)))

    def gradient(self, weights: Array) -> Function:
        """x -> Jᵀ weights, for probing."""
        return partial(guarded, lambda x: self.term.jacobian(x).T @ weights, self.term.n)

    def gradient_line(self, x: Array, weights: Array) -> Line:
        at_x = self.jacobian(x).T @ weights
        return Line(self.gradient(weights), self.domain, x, at_x, self.way(x))

    def round_off(self, x: Array) -> Array:
        return round_off(self.value(x), abs(self.jacobian(x) @ (x * probe(len(x)))))

    def check_values(self, x: Array) -> None:
        """Measure the noise if one more value, close by, is not what the derivative predicts."""
        if self.linear or not self.domain.free:
            return
        line = self.line(x)
        t, rise = line.rise(line.side(FORWARD / 10))
        predicted = t * (self.jacobian(x) @ line.way)
        allowed = abs(predicted) / 100 + NOISY * (self.round_off(x) + EPS * self._size / 10)
        if self.noisy or np.any(abs(rise - predicted) > allowed):
            self.measure_noise(x)
            self.doubted |= not self.rough

    def looks_rounded(self, x: Array) -> bool:
        """Whether the derivative may have lost digits: to float32, or to `round`."""
        if self.term.coarse or self.term.has_rounded_jac:
            return True
        J = self.jacobian(x)
        if not is_dense(J) or np.array_equal(J, self._first) or not _has_few_digits(J):
            return False
        beside = self.domain.moved(x, 1e-9 * self.way(x))  # x itself may be a round number
        return _has_few_digits(guarded(self.term.jacobian, 1, beside))

    def measure_slope_noise(self, x: Array, weights: Array, curvature: float) -> bool:
        """Like `measure_noise`. The Lagrangian's `curvature` gives it a scale."""
        if self.linear or not (self.domain.free and weights.any()):
            self.slope_noise = np.zeros(len(x))
            return False
        if same(self._checked_at, x):
            return False
        line, scales = self.gradient_line(x, weights), self.domain.scales
        known, noise = length(self.slope_noise * scales), noise_along(line)
        size = max(largest(line.at_x * scales), curvature, float(self._size @ abs(weights)))
        relative = min(largest(noise * scales) / (size or 1), 1e-3)
        self.coarseness = relative if relative > NOISY * EPS else 0.0
        self.term.has_rounded_jac = bool(self.coarseness)
        self.slope_noise, self._checked_at = noise, x
        return bool(self.coarseness) and length(noise * scales) > NEWS * known
