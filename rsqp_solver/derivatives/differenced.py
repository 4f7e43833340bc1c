"""The Jacobian of a function that came without one, in grades that get better and dearer."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from rsqp.core.arrays import DENSE_LIMIT, Array, largest, length, probe
from rsqp_solver.derivatives.differences import (
    CENTRAL,
    FORWARD,
    LONGEST,
    Domain,
    Line,
    NoDifference,
    Stencil,
    rounding,
    uneven,
)
from rsqp_solver.derivatives.noise import SPAN, noise_along, round_off
from rsqp_solver.derivatives.sampled import NEWS, NOISY, Sampled
from rsqp_solver.inputs.terms import Remembered, Term

# A linear function has no truncation error, so a longer step only lessens its round-off.
LINEAR_STEP = 1e-4  # for a function that is linear close by
LONG_STEP = 1e-2  # for one that is still linear this far off
ROUGH = 1e-4  # a relative error in the first slopes that calls for tuned steps at once
NEARBY = 100  # central steps, within which the second derivatives count as unchanged
EDGE = 1e-3  # for a central step, a variable closer to 0 may be close to a singularity
SIGNIFICANT = 20  # times its error: a smaller derivative says nothing of scales
MARGIN = 4.0  # on the error that two directions show, since both may miss most of it


class Grade(IntEnum):
    FORWARD = 0  # n calls
    CENTRAL = 1  # 2n; or n, if the second derivatives at a point nearby can correct forward ones
    TUNED = 2  # 4n or more: each step suits the noise and the curvature, and has a known error


class Reading(NamedTuple):
    """A differenced Jacobian."""

    x: Array
    value: Array
    J: Array
    gains: Array  # for each column, its error for each unit of noise
    grade: Grade
    curvatures: Array  # the second derivatives along the axes; zero under forward differences
    errors: Array  # of each entry, where the step was tuned


def _stays_linear(line: Line, near: Stencil, noise: Array) -> bool:
    """Whether the slope close by also gives the change over LONG_STEP, up to its round-off."""
    t = min(LONG_STEP, line.room[1])
    miss = abs(line.rise_far_off(t) - t * near.slope)
    return bool(np.all(miss <= 4 * noise * (1 + near.gain * t)))


class Differenced(Sampled):
    """A function without a derivative. A linear one is differenced once."""

    central = False  # whether new points get central differences
    near_edge = False  # of an edge of the domain, which is most often where a variable is 0
    latest: Reading  # from `begin` on
    earlier: "Differenced | None" = None  # the same function in the attempt before
    _begun = False
    _tested_at: Array | None = None  # the last x beside which it was found to be linear
    _anchor: Reading | None = None  # the last with second derivatives of its own

    def __init__(self, term: Term, domain: Domain) -> None:
        super().__init__(term, domain)
        self.steps = np.full(term.n, CENTRAL)  # as fractions of the scale of x
        self._weights: Array | None = None  # how much each value matters
        self._reading = Remembered(self._read)

    def jacobian(self, x: Array) -> Array:
        return self._reading(x).J

    def significant_jacobian(self, x: Array) -> Array:
        reading = self._reading(x)
        error = self.noise_bound(x)[:, None] * reading.gains + reading.errors
        return np.where(abs(reading.J) > SIGNIFICANT * error, reading.J, 0.0)

    def significant_curvature(self, x: Array, significance: float = SIGNIFICANT) -> Array:
        reading = self._reading(x)
        if reading.grade is Grade.FORWARD and not self.linear and self.term.steps is None:
            reading = self._precise(x)
        error = 4 * self.noise_bound(x)[:, None] * reading.gains**2
        return np.where(abs(reading.curvatures) > significance * error, reading.curvatures, 0.0)

    def is_forward(self, x: Array) -> bool:
        return bool(self._reading(x).grade is Grade.FORWARD)

    def round_off(self, x: Array) -> Array:
        return round_off(self.value(x), np.sqrt(self.latest.J**2 @ x**2) + abs(self.term.offset))

    def noise_bound(self, x: Array) -> Array:
        return np.maximum(self.noise, self.round_off(x))

    def measure_noise(self, x: Array) -> bool:
        if self.linear and np.any(self._size):  # a slope has predicted every value to round-off
            return False
        return super().measure_noise(x)

    def _read(self, x: Array) -> Reading:
        if not self._begun:
            self.begin(x, self.central)
        elif not (self.linear and self._is_still_linear(x)):
            self.linear = False
            self.latest = self._precise(x) if self.central else self._forward(x, self._first(x))
        return self.latest

    def _first(self, x: Array) -> Array:
        """The steps of forward differences."""
        return FORWARD * self.domain.scale_at(x) if self.term.steps is None else self.term.steps(x)

    def begin(self, x: Array, central: bool) -> None:
        """Forget all readings but a linear function's, and take one at x."""
        earlier = self if self._begun else self.earlier
        self._begun, self.earlier, self._anchor, self._measured_at = True, None, None, None
        self.steps, self.noise, self.rough, self.noisy = np.full(len(x), CENTRAL), 0.0, False, False
        if not self._is_known_to_be_linear(x, earlier):
            self._first_reading(x, central)
        self._reading.replace(x, self.latest)

    def _is_known_to_be_linear(self, x: Array, earlier: "Differenced | None") -> bool:
        """Whether an earlier reading is accurate enough for today's scales, and holds at x too."""
        if earlier is None or not (earlier.linear and np.any(earlier._size)):
            return False
        self.latest = old = earlier.latest
        scales = self.domain.scales
        self._size = np.sqrt(old.J**2 @ scales**2)
        errors = earlier.round_off(old.x) * largest(old.gains * scales)
        self.linear = bool(np.all(errors <= 1e-9 * self._size)) and self._is_still_linear(x)
        return self.linear

    def _first_reading(self, x: Array, central: bool) -> None:
        """Two more values tell a constant, linear or noisy function from the common kind."""
        at_x, n, name = self.value(x), len(x), self.term.name
        if len(at_x) * n > DENSE_LIMIT**2:
            raise ValueError(
                f"{name} has no jac, and differencing it needs a dense {len(at_x)} x {n} "
                f"matrix; the limit is {DENSE_LIMIT**2:,} entries. Give a sparse jac."
            )
        zero = np.zeros((len(at_x), n))
        self.latest = Reading(x, at_x, zero, np.zeros(n), Grade.FORWARD, zero, zero)
        if not (self.domain.free and len(at_x) and np.isfinite(at_x).all()):
            return
        line = self.line(x)
        t = line.side(SPAN, 2)
        across = line.through(t, 2 * t)
        self._size = abs(np.nan_to_num(across.slope))
        if flat := not (across.slope.any() or across.curvature.any()):
            self.measure_noise(x)
        noise = round_off(at_x, abs(across.slope) + abs(self.term.offset))
        self.linear = not self.noisy and bool(np.all(abs(across.curvature) * t * t <= 32 * noise))
        ours = self.term.steps is None
        if flat:
            pass
        elif self.linear and ours:
            step = LONG_STEP if _stays_linear(line, across, noise) else LINEAR_STEP
            self.latest = self._forward(x, step * self.domain.scale_at(x))
        elif central and (ours or self.central) and not self.linear:
            self.latest = self._precise(x)
        else:
            self.latest = self._forward(x, self._first(x))
        J = self.latest.J
        for j in np.flatnonzero(~np.isfinite(J).all(axis=0))[:1]:
            raise NoDifference(
                f"{name} is not finite on either side of x0 along x[{j}], so it cannot be "
                "differenced. Start further inside its domain, or pass its jac."
            )
        allowed = ROUGH * np.sqrt(J**2 @ line.way**2) + t / 10 * abs(across.curvature)
        allowed += 10 * self.round_off(x) * length(self.latest.gains * line.way)
        allowed = np.nan_to_num(allowed, posinf=0.0)  # a step far too long may overflow
        if self.noisy or (ours and np.any(abs(J @ line.way - across.slope) > allowed)):
            self.latest = self._tuned(x, None)

    def _noise_since_reading(self, x: Array) -> Array:
        """The noise in a value at x, plus that in the values of the latest reading."""
        old = self.latest
        return self.noise_bound(x) + round_off(old.value, abs(old.J) @ abs(old.x))

    def _predicts(self, x: Array, step: Array, rise: Array) -> bool:
        """Whether the latest Jacobian gives this change over a step to or from x, up to noise."""
        old = self.latest
        allowed = 4 * self._noise_since_reading(x) * (1 + old.gains @ abs(step))
        return bool(np.all(abs(rise - old.J @ step) <= allowed))

    def _is_still_linear(self, x: Array) -> bool:
        return self._predicts(x, x - self.latest.x, self.value(x) - self.latest.value)

    def _is_linear_beside(self, x: Array) -> bool:
        """The iterates test the Jacobian only along their path, so try one step off it.

        A step shorter than the reading's would measure its own round-off, and blame the reading.
        """
        step = self.domain.inward(x, LONG_STEP * self.way(x))
        if self._tested_at is None or np.any(abs(x - self._tested_at) > abs(step) / 10):
            if not self._predicts(x, step, self.line(x, step).rise_far_off(1.0)):
                return False
            self._tested_at = x
        return True

    def slopes(self, x: Array, steps: Array) -> tuple[Array, Array]:
        """The signed steps that could be taken along each axis, and the slopes over them."""
        at_x, ends = self.value(x), self.domain.moved(x, self.domain.inward(x, steps))
        steps, slopes, free = ends - x, np.zeros((len(x), len(at_x))), self.domain.free
        for j in self.axes(x, steps):
            y = x.copy()
            y[j] = ends[j]
            slopes[j] = self.probe(y)
        slopes[free] = (slopes[free] - at_x) / steps[free, None]
        if np.isfinite(at_x).all():
            for j in np.flatnonzero(~np.isfinite(slopes).all(axis=1)).tolist():
                line = self.line(x, j)
                steps[j], rise = line.rise(line.side(abs(steps[j])))
                slopes[j] = rise / steps[j]
        return steps, slopes.T

    def _forward(self, x: Array, steps: Array) -> Reading:
        steps, J = self.slopes(x, steps)
        gains = np.divide(math.sqrt(2), steps, out=np.zeros(len(x)), where=steps != 0)
        zero = np.broadcast_to(0.0, J.shape)
        return Reading(x, self.value(x), J, abs(gains), Grade.FORWARD, zero, zero)

    def _precise(self, x: Array) -> Reading:
        steps, anchor = self.steps * self.domain.scale_at(x), self._anchor
        usual = not (self.noisy or self.near_edge) and np.all(self.steps == CENTRAL)
        if anchor and usual and np.all(abs(x - anchor.x) <= NEARBY * steps):
            taken, J = self.slopes(x, steps)
            return anchor._replace(
                x=x, value=self.value(x), J=J - anchor.curvatures * taken / 2, grade=Grade.CENTRAL
            )
        near_zero = abs(x) < EDGE * self.domain.scales
        # A variable that needed a short step is near an edge or a kink, and its needs change fast.
        return self._central(x, (self.steps < CENTRAL / 8) | (self.near_edge & near_zero), CENTRAL)

    def _central(self, x: Array, tune: Array, wanted: float) -> Reading:
        """The steps marked in `tune` are chosen anew, and grow no further than `wanted`."""
        at_x, scales, noise = self.value(x), self.domain.scale_at(x), self.noise_bound(x)
        weights = (
            1 / np.where(self._size, self._size, 1.0) if self._weights is None else self._weights
        )
        J, curvatures, errors = np.zeros((3, len(at_x), len(x)))
        gains, moved = np.zeros(len(x)), abs(x - self.latest.x)
        may_be_single = np.array_equal(at_x, at_x.astype(np.float32))
        both_ways = self.steps * scales, -self.steps * scales
        for j in self.axes(x, *both_ways) if np.isfinite(at_x).all() else ():
            line, h = self.line(x, j), self.steps[j] * scales[j]
            if tune[j]:
                h = max(h, min(CENTRAL * scales[j], moved[j] / 100))
                found, errors[:, j] = line.tuned(h, noise, weights, wanted * scales[j])
                self.steps[j] = (
                    found.step / scales[j] if found.step > 1e-150 * scales[j] else CENTRAL
                )
            else:
                found = line.stencil(h)
                if may_be_single or self.steps[j] > CENTRAL:
                    errors[:, j] = found.gain * rounding(found.ahead, at_x)
            J[:, j], curvatures[:, j], gains[j] = found.slope, found.curvature, found.gain
        self._anchor = Reading(x, at_x, J, gains, Grade.CENTRAL, curvatures, errors)
        return self._anchor

    def _tuned(self, x: Array, enough: Array | None) -> Reading:
        """Every step grows until truncation shows, or round-off causes an error of `enough`."""
        self.central, self.linear, before = True, False, np.max(self.noise)
        self.measure_noise(x)
        wanted, scale = LONGEST, self.domain.scale_at(x)
        if self.noisy and (np.max(self.noise) > NEWS * before or self._anchor is None):
            relative = np.max(self.noise / (np.maximum(self._size, abs(self.value(x))) + 1e-300))
            # Not scaled up with x: a step that starts too long may never see what it steps over.
            self.steps = np.clip(
                relative ** (1 / 3) * self.domain.scales / scale, CENTRAL, LONGEST / 4
            )
        elif enough is not None and not self.noisy and self._weights is not None:
            needed = 4 * float(self._weights @ self.noise_bound(x)) * length(1 / scale / enough)
            wanted = min(max(needed, CENTRAL), LONGEST)
        return self._central(x, np.ones(len(x), dtype=bool), wanted)._replace(grade=Grade.TUNED)

    def refine(self, x: Array, weights: Array, enough: Array) -> bool:
        """Difference again at x, one grade better, if there is a better grade."""
        grade = self._reading(x).grade
        if grade is Grade.TUNED or not len(weights):
            return False
        if self.linear and grade is Grade.FORWARD and self._is_linear_beside(x):
            # Its only error is round-off, from steps that were short because x was small then.
            again = self._forward(x, LONG_STEP * self.domain.scale_at(x))
            self.latest = again._replace(grade=Grade.CENTRAL)
            self._reading.replace(x, self.latest)
            return True
        scales = np.where(self._size, self._size, 1.0)  # each value counts at least a little
        self._weights = abs(weights) + (1e-3 * largest(weights * scales) or 1.0) / scales
        self.central, self.linear = True, False
        rough = grade is Grade.FORWARD and not self.noisy
        self.latest = self._precise(x) if rough else self._tuned(x, enough)
        self._reading.replace(x, self.latest)
        return True

    def expected_error(self, x: Array, weights: Array, curvature: float = 0.0) -> Array:
        """The error in Jᵀ weights from noise and, in forward differences, from curvature."""
        reading = self._reading(x)
        error = float(abs(weights) @ self.noise_bound(x)) * reading.gains
        if reading.grade is Grade.CENTRAL:
            error += abs(weights) @ reading.errors
        if reading.grade is Grade.FORWARD and not self.linear and weights.any():
            error += self.domain.free_part(curvature / 2 * self._first(x) / self.domain.scales**2)
        return error

    def measured_error(self, x: Array, weights: Array) -> Array:
        """A bound on the error in Jᵀ weights; infinite if only tuned steps can give one."""
        reading, domain, unknown = self._reading(x), self.domain, np.full(len(x), np.inf)
        if not (weights.any() and domain.free):
            return np.zeros(len(x))
        if self._finds_hidden_noise(x, reading):
            return unknown
        if reading.grade is Grade.TUNED:
            return abs(weights) @ reading.errors
        if self.noisy:
            return unknown
        if self.linear and self._is_linear_beside(x):
            return float(abs(weights) @ self._noise_since_reading(x)) * reading.gains
        # Along a direction, the slope misses by a weighted sum of the errors.
        misses, scale = [], domain.scale_at(x)
        for which in (2, 3):
            way = self.steps * scale * uneven(len(x), which) * np.sign(probe(len(x), which + 2))
            way = domain.inward(x, way, 2)
            miss = weights @ (self.line(x, way).stencil(1.0).slope - reading.J @ way)
            misses.append(miss / length(way / scale))
        error = domain.free_part(MARGIN * math.hypot(*misses) / math.sqrt(2) / scale)
        return np.maximum(error, self.expected_error(x, weights)) if error.sum() >= 0 else unknown

    def _finds_hidden_noise(self, x: Array, reading: Reading) -> bool:
        """Whether the variables that read as flat do matter, but in coarse steps."""
        way = self.way(x, ~(reading.J.any(axis=0) | reading.curvatures.any(axis=0)))
        if not way.any() or np.any(self._hidden) or (self.linear and not np.any(self._size)):
            return False
        hidden = noise_along(self.line(x, way))
        if np.all(hidden <= np.maximum(NEWS * self.noise, NOISY * self.round_off(x))):
            return False
        self._hidden, self._hidden_in, self._measured_at = hidden, largest(reading.value), None
        self.rough = self.noisy = True
        self._reading.replace(x, reading._replace(grade=Grade.CENTRAL))
        return True
