"""Bounds and inequalities as one box, and an iterate inside it.

Each constraint gets a slack, so that the unknowns are y = (x, slacks), the constraints are
c(x) - slacks = 0, and every limit is a bound on y ([WB], section 3.4). The slack of an equality
is fixed.
"""

import math
from typing import Any

import numpy as np

from rsqp.core.arrays import EPS, Array, Mask, largest, length
from rsqp.core.lazy import lazy
from rsqp.kkt import Point
from rsqp_solver.practical.iterate import Iterate
from rsqp_solver.practical.units import Units

NO_LIMIT = 1e19  # in the user's units, a limit beyond this is the old way to write "none"
KAPPA_D = 1e-5  # [WB], section 3.7: without it a lone limit pushes y away for ever
LEAST_GAP = 1e-100  # so that z / gap stays finite
RIGID = 1e200  # an entry of Σ that holds an unknown still
ACTIVE = 1e-3  # no limit further away than this share of its size counts as active
_INWARDS = np.array([[1.0], [-1.0]])


def limits_of(at: Point) -> Array:
    """The rows (lower, upper) of the limits on (x, c), in the user's units."""
    n, calls = len(at.x), at.calls
    limits = np.zeros((2, n + len(at.c)))
    limits[:, :n] = calls.bounds or ((-np.inf,), (np.inf,))
    if calls.ranges is not None:
        limits[:, n:] = calls.ranges
    return np.where(limits * _INWARDS > -NO_LIMIT, limits, -np.inf * _INWARDS)


def pushed(v: Array, lower: Array, upper: Array, share: float | Array) -> Array:
    """The nearest vector to v that keeps a share of its scale, or of the width, from each limit.

    This is section 3.6 of [WB].
    """
    v = np.minimum(np.maximum(v, lower), upper)
    room = share * np.minimum(1, upper - lower)
    room = np.minimum(np.maximum(room, 2 * EPS * abs(v)), (upper - lower) / 2)
    return np.minimum(np.maximum(v, lower + room), upper - room)


class Box:
    """Limits on y. Each finite side j has the gap sign[j] (y[index[j]] - edge[j])."""

    def __init__(self, limits: Array, n: int) -> None:
        self.n, self.lower, self.upper = n, limits[0], limits[1]
        finite = np.isfinite(limits)
        spacing = 2 * EPS * np.where(finite, abs(limits), 0) + LEAST_GAP
        self.free: Mask = self.upper - self.lower > 2 * (spacing[0] + spacing[1])
        self.has_slacks = np.count_nonzero(self.free[n:]) > 0
        # As near to the limits as round-off lets y come.
        self.least, self.most = limits + spacing * self.free * _INWARDS
        sides = finite & self.free
        side, self.index = sides.nonzero()
        self.sign, self.edge = 1.0 - 2 * side, limits[sides]
        self.drift, self.rigid = KAPPA_D * self.gather(self.sign), RIGID * ~self.free
        ranges = np.minimum(np.maximum(limits[:, n:], -1e300), 1e300)
        self.low, self.high = limits[:, n:]  # the limits on c(x)
        self.centre = (ranges[0] + ranges[1]) / 2  # of each constraint's range

    def gather(self, of_sides: Array) -> Array:
        """For each entry of y, the sum over its sides."""
        return np.bincount(self.index, of_sides, len(self.free))  # type: ignore[return-value]

    def room(self, y: Array, upwards: Mask) -> Array:
        return np.maximum(np.where(upwards, self.most - y, y - self.least), 0.0)


class BarrierIterate(Iterate):
    """An iterate in the box, with a multiplier z > 0 for each finite side.

    The residual is that of the user's own problem: it depends on neither the slacks nor z, and
    docs/bounds.md defines it.
    """

    def __init__(self, at: Point, units: Units, y: Array, lam: Array, box: Box, z: Array) -> None:
        self.at, self.units, self.y, self.lam, self.box, self.z = at, units, y, lam, box, z

    values = lazy(lambda p: p.at.c / p.units.c)  # c(x)
    c = lazy(lambda p: p.values - p.y[p.box.n :])
    cc = lazy(lambda p: float(p.c.dot(p.c)))
    gaps = lazy(lambda p: p.box.sign * (p.y[p.box.index] - p.box.edge))
    log_barrier = lazy(lambda p: float(p.box.drift.dot(p.y) - np.add.reduce(np.log(p.gaps))))
    violation = lazy(lambda p: p.values - np.minimum(np.maximum(p.values, p.box.low), p.box.high))

    _x_and_values = lazy(lambda p: np.concatenate((p.y[: p.box.n], p.values)))
    # From each of x and c(x) to the limit that lies downhill of it, along -grad_y.
    distances = lazy(lambda p: p._differentiated().distances)
    # Stationarity, complementarity and signs at once: where there is no limit the factor is 1.
    dual_residual = lazy(lambda p: p._differentiated().dual_residual)
    # The same in the user's units, where each distance is capped at 1 of theirs, over f's scale.
    _users_dual_residual = lazy(lambda p: p._differentiated()._users_dual_residual)

    def _differentiated(self) -> "BarrierIterate":
        at, units, violation = self.at, self.units, self.violation
        self.grad = units.gradient(at.grad)
        self.G = units.jacobian(at.G)
        self.grad_y = np.concatenate((self.grad + self.G.T.dot(self.lam), -self.lam))
        self.distances = self.box.room(self._x_and_values, self.grad_y < 0)
        self.dual_residual = self.grad_y * np.minimum(self.distances, 1.0)
        self._users_dual_residual = self.grad_y * np.minimum(self.distances, units.users_ones)
        self.scaled_kkt = math.hypot(length(self.dual_residual), length(violation))
        dual = units.f * length(self._users_dual_residual)
        self.kkt = math.hypot(dual, length(violation * units.c))
        return self

    def moved(self, dy: Array, lam: Array) -> "BarrierIterate":
        """A slack also follows c(x) away from its limits: the slack reset of [NW], (19.30)."""
        box = self.box
        y = np.minimum(np.maximum(self.y + dy, box.least), box.most)
        q = BarrierIterate(self._point(y[: box.n], lam), self.units, y, lam, box, self.z)
        if box.has_slacks:
            slacks = y[box.n :]
            least, most = np.minimum(slacks, box.centre), np.maximum(slacks, box.centre)
            np.minimum(np.maximum(q.values, least), most, out=slacks)
        return q

    def with_duals(self, lam: Array, z: Array) -> "BarrierIterate":
        """The same y under other multipliers. What depends on y alone is not computed again."""
        at = self.at if lam is self.lam else self.at.with_multipliers(lam * self.units.lam)
        q = BarrierIterate(at, self.units, self.y, lam, self.box, z)
        q.values, q.c, q.cc, q.gaps = self.values, self.c, self.cc, self.gaps
        q.log_barrier = self.log_barrier
        return q

    def evaluated_by(self, at: Point) -> "BarrierIterate":
        return BarrierIterate(at, self.units, self.y, at.lam / self.units.lam, self.box, self.z)

    def with_z(self, z: Array) -> "BarrierIterate":
        return BarrierIterate(self.at, self.units, self.y, self.lam, self.box, z)

    def room(self, direction: Array) -> Array:
        return self.box.room(self.y, direction > 0)

    def confined(self, dy: Array, keep: float) -> Array:
        return np.copysign(np.minimum(abs(dy), (1 - keep) * self.room(dy)), dy)

    def active(self, tol: float) -> Mask:
        """Which of x and c(x) are at a limit, or nearer to one than their multiplier is large."""
        box, v = self.box, self._x_and_values
        sizes = 1 + np.minimum(abs(v), 128)  # any more is an offset
        reach = np.minimum(abs(self.grad_y), ACTIVE * sizes)
        gap = np.minimum(v - box.lower, box.upper - v)
        return (self.distances <= reach) | (gap * np.maximum(self.units.x_and_slacks, 1) <= tol)

    def result_fields(self, tol: float) -> dict[str, Any]:
        """Inactive limits get the multiplier 0, if the residual then still meets tol."""
        n, units, active = self.box.n, self.units, self.active(tol)
        p, bound = self.with_multipliers(self.lam * active[n:]), active[:n]
        dual = units.f * p._users_dual_residual
        dual[:n] = np.where(bound, dual[:n], units.f * p.grad_y[:n] / units.x)
        kkt = math.hypot(length(dual), length(self.violation * units.c))
        if not max(kkt, self.kkt) <= tol:
            p, bound, kkt = self, self.distances[:n] * units.x < 1, self.kkt
        bound = bound | ~self.box.free[:n]
        return super().result_fields(tol) | {
            "lam": p.at.lam + 0.0,
            "lam_bounds": np.where(bound, -p.at.grad_x, 0.0),
            "active": active[n:],
            "active_bounds": active[:n],
            "kkt": kkt,
            "optimality": largest(np.where(bound, 0.0, p.at.grad_x)),
            "constr_violation": largest(self.violation * units.c),
        }
