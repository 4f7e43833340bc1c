"""The numbers at one point on which a verdict rests, in the user's units."""

import math

import numpy as np

from rsqp.core.arrays import EPS, Array, Mask, largest, length, row_norms
from rsqp.core.lazy import lazy
from rsqp_solver.linalg.arrays import absolute_product
from rsqp_solver.practical.box import NO_LIMIT
from rsqp_solver.practical.iterate import Iterate
from rsqp_solver.practical.oracle import Oracle

ROUND_OFF = 30 * EPS  # of a sum, as a share of its terms
ERRORS = 5.0  # a slope within this many times its estimated error may be zero
SPREAD = 3.0  # on a bound of noise, which rests on a few values
FAINT = 1e-5  # a dimensionless slope or curvature below this is a plateau's
NIL = 1e-8  # in the user's units: no larger f counts as zero, however large it was at the start
FAR = 1e12  # growth of x that we take for unboundedness, if f has fallen by its square root


def has_run_off(p: Iterate, start: Iterate) -> bool:
    """Whether x or f has gone beyond all proportion, in the user's numbers and in the start's."""
    fall = (start.at.f - p.at.f) / max(start.units.f, abs(start.at.f))
    if not fall > math.sqrt(FAR):
        return False
    if fall > FAR**2 and p.at.f < -(NO_LIMIT**2):
        return True
    sizes = np.maximum(start.units.x, abs(start.at.x))
    return bool(np.any(abs(p.at.x) > np.maximum(NO_LIMIT, FAR * sizes)))


class Evidence:
    """Each number is computed on first use. `start` is the run's first iterate.

    A vector about slopes has an entry for each variable and, if there are limits, one for the
    value of each constraint, whose slope is its multiplier.
    """

    def __init__(self, p: Iterate, oracle: Oracle, start: Iterate, is_second_look: bool) -> None:
        self._p, self._oracle, self._start, self._is_second_look = p, oracle, start, is_second_look
        self.kkt_error = oracle.uncertainty.kkt
        self.kkt = p.kkt + self.kkt_error
        self.scaled_kkt = p.scaled_kkt + oracle.uncertainty.scaled_kkt
        self.c_scales = p.units.c
        self.f_size = min(abs(p.at.f), p.units.f)
        # A fall from far off says nothing of how much f varies over the size that x has now.
        over_x = p.units.f * largest(p.extent) ** 2
        self.f_fall = min(self.f_size, abs(start.at.f - p.at.f), over_x)

    def _padded(self, of_x: Array | Mask) -> Array:
        return np.concatenate((of_x, np.zeros(len(self._p.y) - len(of_x))))

    # The constraints.

    lam = lazy(lambda e: e._p.at.lam)
    # Dimensionless. Dependent constraints may have huge multipliers, which must excuse nothing.
    _sane_lam = lazy(lambda e: np.minimum(abs(e._p.lam), 1e6 * largest(e._p.grad)))
    c_noise = lazy(lambda e: SPREAD * e._oracle.value_noise(e._p)[1:])

    @lazy
    def c_terms(self) -> Array:
        """The sizes of the terms that may cancel in each value, which decide its round-off."""
        p = self._p
        return abs(p.at.c) + self.c_scales * absolute_product(p.G, abs(p.y[: len(p.grad)]))

    @lazy
    def violation(self) -> Array:
        """What is left of each violation, once round-off and noise are allowed for."""
        blur = ROUND_OFF * self.c_terms + self.c_noise
        return np.maximum(abs(self._p.violation) * self.c_scales - blur, 0)

    @property
    def is_violation_blurred(self) -> bool:
        """Whether noise excuses a violation far above float32's round-off in its terms.

        That noise may have been measured over steps that were far too long. A violation under 1e-6
        in the user's units is not worth another attempt.
        """
        return self._oracle.has_noisy_differences and self._is_plainly_violated(1e-6)

    def has_strayed(self, tol: float) -> bool:
        """Whether x is so far off that its noise could excuse anything, and c is violated."""
        is_far = np.any(abs(self._p.at.x) > FAR * np.maximum(self.start_sizes, 1))
        return bool(is_far) and self._is_plainly_violated(tol)

    def _is_plainly_violated(self, tol: float) -> bool:
        raw = abs(self._p.violation) * self.c_scales
        return bool(np.any(raw > np.maximum(tol, 1e-5 * self.c_terms)))

    @property
    def scaled_violation(self) -> float:
        """In the units of the start, since later ones may have shrunk with x."""
        return largest(self._p.violation * (self.c_scales / self._start.units.c))

    @lazy
    def may_approach(self) -> Mask:
        """Of each variable, whether it might still lessen the violation, as far as slopes show.

        It cannot if a limit stops it, or if the violated constraints pull it both ways.
        """
        p, n = self._p, len(self._p.grad)
        pull = -(p.G.T @ p.violation)
        room = p.room(np.concatenate((pull, np.zeros(len(p.y) - n))))[:n]
        balanced = abs(pull) < absolute_product(p.G.T, abs(p.violation)) / 100
        stopped = abs(pull) * room < length(p.violation) ** 2 / 100
        return np.where(pull != 0, ~(balanced | stopped), self.is_faint | (not pull.any()))

    # The slopes of the Lagrangian.

    scales = lazy(lambda e: e._p.units.x_and_slacks[: len(e._p.y)])
    slopes = lazy(lambda e: abs(e._p.grad_y) * (e._p.units.f / e.scales))
    room = lazy(lambda e: e._p.distances * e.scales)  # to the limit that lies downhill
    curvatures = lazy(lambda e: e._padded(e._oracle.curvatures(e._p)))  # 0 if lost in noise

    @lazy
    def errors(self) -> Array | float:
        """From differences and from noise."""
        errors = self._oracle.uncertainty.in_gradient
        return 0.0 if errors is None else self._padded(errors)

    @lazy
    def slope_terms(self) -> Array:
        """|∇f| + |G|ᵀ|λ|."""
        p = self._p
        terms = abs(p.grad) + absolute_product(p.G.T, self._sane_lam)
        return self._padded(terms * (p.units.f / p.units.x))

    @lazy
    def may_be_zero(self) -> Mask:
        """Of each slope, whether it is within its error and its round-off."""
        # About |H||x|, since a convex function's H[i, j]² is at most H[i, i] H[j, j].
        stiffness = np.sqrt(self.curvatures * self._bend(self._p.at.x))
        return self.slopes <= ERRORS * (self.errors + ROUND_OFF * (self.slope_terms + stiffness))

    @lazy
    def is_faint(self) -> Mask:
        """Of each variable, whether a step of its scale changes no function, to first order."""
        p = self._p
        least = FAINT + ERRORS * self._oracle.uncertainty.scaled_kkt
        faint = abs(p.grad) <= least + FAINT * abs(p.f)
        if len(p.lam) and np.count_nonzero(faint):
            faint &= row_norms(p.G.T) <= least
        return faint

    # The objective.

    @property
    def has_objective(self) -> bool:
        """Whether f has a slope here, or had another value at the start."""
        return bool(self._p.at.f != self._start.at.f or np.count_nonzero(self._p.grad))

    @lazy
    def _trusted_lam(self) -> Array:
        """|λ|, but under noise little more than f's slopes along each constraint account for."""
        p = self._p
        if not self._oracle.has_noise:
            return self._sane_lam * p.units.lam
        most = 10 * absolute_product(p.G, abs(p.grad)) / row_norms(p.G) ** 2
        return np.fmin(abs(p.lam), most) * p.units.lam

    @lazy
    def f_noise(self) -> float:
        """A change in the Lagrangian that measured noise could hide."""
        in_f = SPREAD * self._oracle.value_noise(self._p)[0]
        return float(in_f + self._trusted_lam @ self.c_noise)

    @lazy
    def _linear_terms(self) -> float:
        p, at = self._p, self._p.at
        in_f = p.units.f * (abs(p.grad) @ abs(p.y[: len(p.grad)]))
        return float(abs(at.f) + in_f + self._trusted_lam @ self.c_terms)

    def _bend(self, step: Array) -> float:
        """The greatest second-order change over one entry of a step."""
        return largest(self.curvatures[: len(step)] * step * step)

    @lazy
    def _quadratic_term(self) -> float:
        """A perfect fit has no value and no slope, so its size is its curvature times x².

        But x may be large only through an offset, so this is no more than f changed on the way
        here. The factor 1e4 allows for a degenerate minimum, where the curvature fades.
        """
        at, start = self._p.at, self._start.at
        on_the_way = max(self._bend(at.x - start.x), abs(start.f - at.f))
        return min(1e4 * self._bend(at.x), on_the_way)

    @lazy
    def f_blur(self) -> float:
        """A change in the Lagrangian that round-off or noise could hide.

        Where x and f tend to 0 so does their round-off. So we add what it would be at an x of a
        millionth of the start's size, without which no such run could end, unless noise ends it.
        """
        at, n = self._p.at, len(self._p.grad)
        start = self._start
        tiny = 1e-6 * np.maximum(abs(start.at.x) + abs(at.x), np.minimum(start.units.x, 1))
        at_zero = self._bend(tiny) + largest(self.slope_terms[:n] * tiny) / 100
        floor = 0.0 if self._oracle.has_noise else min(2 * ROUND_OFF * at_zero, NIL)
        terms = self._linear_terms + self._quadratic_term
        return float(2 * ROUND_OFF * terms + floor + self.f_noise)

    @lazy
    def noises(self) -> Array | float:
        """`f_noise` for a step along each axis. Noise in c hides no step that leaves c as it is."""
        p = self._p
        if not (self._oracle.has_noise and len(p.lam)):
            return self.f_noise
        leaves_c = self._padded(row_norms(p.G.T) < 0.01)  # the noise is in G too
        return self.f_noise - leaves_c * (self._trusted_lam @ self.c_noise)

    blurs = lazy(lambda e: e.f_blur - e.f_noise + e.noises)  # and likewise `f_blur`

    @property
    def f_range(self) -> float:
        """`f_size`, less any constant that shows neither in the fall of f nor in its slopes."""
        extent = self._p.extent * self._p.units.x
        return min(self.f_size, max(self.f_fall, self.slope_terms[: len(extent)] @ extent))

    @property
    def is_zero(self) -> bool:
        """Whether f has come down to 0, as nearly as round-off can show."""
        return bool(self.has_fallen_to(EPS) and 0 <= self._p.at.f <= min(self.f_blur, NIL))

    def has_fallen_to(self, share: float) -> bool:
        """Whether |f| is at most this share of what it was at the start, and small in its unit."""
        return bool(abs(self._p.at.f) <= share * abs(self._start.at.f) and abs(self._p.f) < 1e-3)

    @lazy
    def is_stale(self) -> bool:
        """Whether f's own terms have become tiny beside the unit for which the estimates were made.

        Then differences were far too long, and so was the line on which noise was measured.
        """
        least, zero = self._p.units.f / FAR, NIL if self._is_second_look else 0.0
        if self._oracle.is_given or not zero < abs(self._p.at.f) < least:
            return False
        return bool(self._linear_terms + self._quadratic_term < 1e4 * least)

    # What a step could gain.

    @property
    def first_order_gain(self) -> float:
        """A bound on the fall of f over a step of the scales, and onto the constraints."""
        p = self._p
        return p.units.f * self.scaled_kkt * (math.sqrt(len(p.y)) + length(p.lam))

    @lazy
    def gains(self) -> Array:
        """How far f could fall along each axis, by its slope and curvature, up to a limit.

        A variable whose slope comes from the constraints takes others along, so it borrows their
        curvature, and goes no further than its scale. A slope of f's own gets neither benefit.
        """
        p, slopes = self._p, self.slopes + self.errors
        of_f = self._padded(abs(p.grad) * (p.units.f / p.units.x))
        alone = (self._padded(self.is_faint) > 0) | (
            (of_f > ERRORS * self.errors) & (self.slopes > of_f / 10)
        )
        borrowed = min(self._quadratic_term, p.units.f) / self.scales**2
        curvatures = np.where(alone, self.curvatures, np.maximum(self.curvatures, borrowed))
        reach = np.where(alone & (self.slopes > ERRORS * self.errors), np.inf, self.scales)
        steps = np.fmin(np.minimum(self.room, reach), slopes / curvatures)
        # Differences that were far too long overstate the curvature, but they show in the error.
        misjudged = 1e-9 * self.errors * np.minimum(self.room, self.scales)
        return np.where(slopes > 0, slopes * steps, 0.0) + misjudged

    @lazy
    def is_linear(self) -> Mask:
        """Of each gain, whether a near limit ends its step before its own curvature does."""
        return (self.room < 1e3 * self.scales) & (
            self.slopes + self.errors >= self.curvatures * self.room
        )

    # Unboundedness.

    start_sizes = lazy(lambda e: np.maximum(e._start.units.x, abs(e._start.at.x)))
    has_run_off = lazy(lambda e: has_run_off(e._p, e._start))

    @property
    def has_open_way(self) -> bool:
        """Whether no limit lies further along the way from the start to here."""
        p, start = self._p, self._start
        way = p.y - start.y * (start.units.x_and_slacks[: len(p.y)] / self.scales)
        leading = abs(way) > 1e-3 * largest(way)
        return not np.isfinite(p.room(way)[leading]).any()
