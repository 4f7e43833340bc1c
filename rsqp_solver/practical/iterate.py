"""An iterate of the dimensionless problem, and what the user is told of it."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from rsqp.core.arrays import Array, length
from rsqp.core.journal import result_fields
from rsqp.core.lazy import lazy
from rsqp.kkt import Point
from rsqp_solver.practical.units import Units


class Iterate:
    """Unknowns y and multipliers λ, with the problem's values there. All but c wait for first use.

    All is dimensionless but `kkt` and `at`, the same point in the user's units. With equalities
    alone y is x. `BarrierIterate` appends a slack for each constraint.
    """

    def __init__(self, at: Point, units: Units, y: Array, lam: Array) -> None:
        self.at, self.units, self.y, self.lam = at, units, y, lam
        self.c: Array = at.c / units.c
        self.violation = self.c  # of the user's constraints
        self.cc = float(self.c.dot(self.c))

    f = lazy(lambda p: p.at.f / p.units.f)
    lam_c = lazy(lambda p: float(p.lam.dot(p.c)))
    H = lazy(lambda p: p.units.hessian(p.at.H))
    extent = lazy(lambda p: abs(p.y[: len(p.units.x)] - p.units.origin))  # of x, less any offset
    distances = lazy(lambda p: np.full(len(p.y), np.inf))  # to the limits that lie downhill

    # All that needs first derivatives is computed at once.
    grad = lazy(lambda p: p._differentiated().grad)
    G = lazy(lambda p: p._differentiated().G)
    grad_y = lazy(lambda p: p._differentiated().grad_y)  # of the Lagrangian
    gg = lazy(lambda p: float(p.grad_y.dot(p.grad_y)))
    residual = lazy(lambda p: p._differentiated().residual)  # of the KKT conditions
    scaled_kkt = lazy(lambda p: p._differentiated().scaled_kkt)
    kkt = lazy(lambda p: p._differentiated().kkt)  # the same in the user's units

    def _differentiated(self) -> Self:
        at, units = self.at, self.units
        self.grad = units.gradient(at.grad)
        self.G = units.jacobian(at.G)
        self.grad_y = self.grad + self.G.T.dot(self.lam)
        self.gg = float(self.grad_y.dot(self.grad_y))
        self.residual = np.concatenate((self.grad_y, self.c))
        self.scaled_kkt = math.sqrt(self.gg + self.cc)
        self.kkt = length(self.residual * units.grad_L)
        return self

    def _point(self, x: Array, lam: Array) -> Point:
        """The user's point for a dimensionless one. Nothing is evaluated twice at one x."""
        x, lam, old = x * self.units.x, lam * self.units.lam, self.at
        if x.item(0) == old.x.item(0) and np.array_equal(x, old.x):
            return old.with_multipliers(lam)
        return Point(old.calls, x, lam)

    def moved(self, dy: Array, lam: Array) -> Self:
        """The iterate at y + dy, with these multipliers."""
        y = self.y + dy
        return type(self)(self._point(y, lam), self.units, y, lam)

    def evaluated_by(self, at: Point) -> Self:
        """The same y with the multipliers and the derivatives of `at`."""
        return type(self)(at, self.units, self.y, at.lam / self.units.lam)

    def with_multipliers(self, lam: Array) -> Self:
        return self.evaluated_by(self.at.with_multipliers(lam * self.units.lam))

    def room(self, direction: Array) -> Array:
        """How far each entry of y can move, the way that its entry of `direction` points."""
        return np.full(len(self.y), np.inf)

    def confined(self, dy: Array, keep: float) -> Array:
        """dy, with each entry cut back so that it leaves the share `keep` of its room."""
        return dy

    def result_fields(self, tol: float) -> dict[str, Any]:
        """What results and callbacks say of this point."""
        return result_fields(self.at, tol) | {"kkt": self.kkt}


class Move(NamedTuple):
    """A step that was taken. `kind` is its name in the history."""

    point: Iterate
    kind: str
    alpha: float = 1.0
    trials: int = 0
    alpha_max: float = 1.0  # the longest stepsize that the limits allowed
    visible: bool = True  # whether it changed the merit function by more than noise
    left_domain: bool = False  # whether a function was not finite at a trial point


class Reported:
    """An iterate in the user's units, as the driver expects one."""

    def __init__(self, p: Iterate, uncertainty: float = 0.0) -> None:
        """`uncertainty` bounds the error in `kkt` from estimated derivatives and noise."""
        at, self._iterate, self._uncertainty = p.at, p, uncertainty
        self.calls, self.x, self.lam, self.f = at.calls, at.x, at.lam, at.f
        self.kkt = p.kkt + uncertainty

    c = property(lambda self: self._iterate.at.c)

    def result_fields(self, tol: float) -> dict[str, Any]:
        found = self._iterate.result_fields(tol - self._uncertainty)
        return found | {"kkt": found["kkt"] + self._uncertainty}
