"""The numbers at one point on which a verdict rests, in the user's units."""

import math

import numpy as np

from rsqp.core.arrays import EPS, Array, Mask, largest, row_norms
from rsqp.core.lazy import lazy
from rsqp.kkt import Point
from rsqp_solver.linalg.arrays import absolute_product
from rsqp_solver.practical.box import NO_LIMIT
from rsqp_solver.practical.iterate import Iterate
from rsqp_solver.practical.oracle import Oracle

FAINT = 1e-5
FAR = 1e12  # growth of x that we take for unboundedness, if f has fallen by its square root
LEADING = 1e-3  # the share of the largest move, from which an entry is a part of a direction


class Evidence:
    """Each number is computed on first use. `start` is the run's first iterate.

    `slopes`, `errors`, `room`, `scales`, `slope_terms` and `curvatures` have an entry for each
    variable and, if there are limits, one for the value of each constraint, whose slope is its λ.
    """

    def __init__(self, p: Iterate, oracle: Oracle, start: Iterate) -> None:
        self._p, self._oracle, self._start = p, oracle, start
        self._at: Point = p.at
        self.scales = p.units.x_and_slacks[: len(p.y)]
        self.c_scales = p.units.c
        self.kkt_error = oracle.uncertainty.kkt
        self.kkt = p.kkt + self.kkt_error
        self.scaled_kkt = p.scaled_kkt + oracle.uncertainty.scaled_kkt
        self.violation = abs(p.violation) * p.units.c
        self.slopes = abs(p.grad_y) * (p.units.f / self.scales)  # of the Lagrangian
        self.room = p.distances * self.scales  # to the limit that lies downhill

    def _padded(self, of_x: Array) -> Array:
        return np.concatenate((of_x, np.zeros(len(self.scales) - len(of_x))))

    @lazy
    def errors(self) -> Array | float:
        """Of the slopes, from differences and from noise."""
        errors = self._oracle.uncertainty.in_gradient
        return 0.0 if errors is None else self._padded(errors)

    @lazy
    def curvatures(self) -> Array:
        """Of the Lagrangian along each axis, and 0 where it is lost in noise."""
        return self._padded(self._oracle.curvatures(self._p))

    @lazy
    def c_noise(self) -> Array:
        return self._oracle.value_noise(self._p)[1:]

    @lazy
    def f_noise(self) -> float:
        """In the Lagrangian."""
        return float(self._oracle.value_noise(self._p)[0] + abs(self._at.lam) @ self.c_noise)

    # The sizes of the terms that may cancel in a value, which decide its round-off.

    @lazy
    def _x(self) -> Array:
        return abs(self._p.y[: len(self._at.x)])

    @lazy
    def c_terms(self) -> Array:
        return abs(self._at.c) + self.c_scales * absolute_product(self._p.G, self._x)

    @lazy
    def _linear_terms(self) -> float:
        p, at = self._p, self._at
        return abs(at.f) + p.units.f * float(abs(p.grad).dot(self._x)) + abs(at.lam) @ self.c_terms

    @lazy
    def _quadratic_term(self) -> float:
        start, x = self._start, self._at.x
        curvatures = self.curvatures[: len(x)]
        on_the_way = max(largest(curvatures * (x - start.at.x) ** 2), abs(start.at.f - self._at.f))
        return min(1e4 * largest(curvatures * x * x), on_the_way)

    @lazy
    def f_terms(self) -> float:
        """Of the Lagrangian. A perfect fit has no value and no slope, but it has curvature."""
        n = len(self._at.x)
        zero = 1e-6 * np.maximum(self._start.units.x, abs(self._at.x))
        at_zero = largest(self.curvatures[:n] * zero**2) + 1e-2 * largest(self.slope_terms[:n] * zero)
        return self._linear_terms + self._quadratic_term + at_zero

    @lazy
    def slope_terms(self) -> Array:
        p = self._p
        terms = abs(p.grad) + absolute_product(p.G.T, abs(p.lam))
        return self._padded(terms * p.units.f / p.units.x)

    @lazy
    def stiffness(self) -> Array:
        return np.sqrt(self.curvatures * largest(self.curvatures * self._padded(self._at.x) ** 2))

    # What a step could gain.

    @lazy
    def faint(self) -> Mask:
        """The entries of which a change by their scale moves no function, to first order."""
        p, n = self._p, len(self._at.x)
        faint = np.zeros(len(p.y), dtype=bool)
        faint[:n] = abs(p.grad) <= FAINT * max(abs(p.f), 1)
        if len(p.lam) and np.count_nonzero(faint):
            faint[:n] &= row_norms(p.G.T) <= FAINT
        return faint

    @lazy
    def gains(self) -> Array:
        """How far f could fall along each axis, by its slope and curvature."""
        slopes = self.slopes + self.errors
        unscaled = self.faint & (self.slopes > 5 * self.errors)
        steps = np.minimum(self.room, np.where(unscaled, np.inf, self.scales))
        borrowed = np.where(self.faint, 0.0, min(self._quadratic_term, self._p.units.f) / self.scales**2)
        curvatures = np.maximum(self.curvatures, borrowed)
        return np.where(slopes > 0, slopes * np.fmin(steps, slopes / curvatures), 0.0)

    def has_little_to_gain(self, share: float, excused: Mask | bool = False) -> bool:
        p, slopes = self._p, self.slopes + self.errors
        allowed = 10 * share * min(abs(self._at.f), p.units.f)
        gain = 0.0
        if np.count_nonzero(self.violation):
            violation = np.maximum(self.violation - 30 * EPS * self.c_terms - self.c_noise, 0)
            if not p.grad.any() and np.any(violation > share * self.c_terms + 1e-12 * self._start.units.c):
                return False
            gain = float(abs(self._at.lam) @ violation)
        if gain + slopes @ np.minimum(self.room, self.scales) <= allowed and not self.faint.any():
            return True
        gain += self.gains[~(excused | (slopes <= share * self.slope_terms))].sum()
        return bool(gain <= allowed + 100 * EPS * self.f_terms + 3 * self.f_noise)

    # Unboundedness.

    @lazy
    def has_run_off(self) -> bool:
        return has_run_off(self._p, self._start)

    @lazy
    def has_open_way(self) -> bool:
        """Whether no limit lies further along the way from the start to here."""
        p, start = self._p, self._start
        way = p.y - start.y * (start.units.x_and_slacks[: len(p.y)] / self.scales)
        leading = abs(way) > LEADING * largest(way)
        return not np.isfinite(p.room(way)[leading]).any()


def has_run_off(p: Iterate, start: Iterate) -> bool:
    """Whether f has fallen beyond all proportion, in the user's numbers and in the start's."""
    fall = (start.at.f - p.at.f) / max(start.units.f, abs(start.at.f))
    if not fall > math.sqrt(FAR):
        return False
    if fall > FAR**2 and p.at.f < -(NO_LIMIT**2):
        return True
    sizes = np.maximum(start.units.x, abs(start.at.x))
    return bool(np.any(abs(p.at.x) > np.maximum(NO_LIMIT, FAR * sizes)))
