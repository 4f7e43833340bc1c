"""A well-scaled problem in variables z, and the parts that the families build one from."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Rng = np.random.Generator


class Objective(NamedTuple):
    """A function of z, with its exact derivatives."""

    value: Callable[[Array], Any]
    grad: Callable[[Array], Array]
    hess: Callable[[Array], Array]


class Rows(NamedTuple):
    """Constraints `low <= value(z) <= high`, which are equalities or have one infinite limit.

    `hess(z, v)` is the Hessian of vᵀvalue. It is None if the rows are a matrix times z.
    """

    value: Callable[[Array], Array]
    jac: Callable[[Array], Array]
    hess: Callable[[Array, Array], Array] | None
    low: Array | float
    high: Array | float


@dataclass
class Base:
    """A problem whose variables, objective and constraints all have sizes near 1.

    Attributes
    ----------
    f, start, rows, lower, upper
        The objective, an ordinary start, the constraints and the bounds.
    solution : ndarray or None
        A global minimum, if `truth` is "solution".
    truth : {"solution", "infeasible", "unbounded"}
        What a solver should find.
    reach : float
        The largest entry that a sensible start may have.
    other_minima : bool
        Whether there may be other local minima. Such a problem has no constraints but bounds.
    dated : bool
        Whether the variables are times, which always come with an offset.
    """

    f: Objective
    start: Array
    solution: Array | None
    rows: list[Rows] = field(default_factory=list)
    lower: Array | float = -np.inf
    upper: Array | float = np.inf
    truth: str = "solution"
    reach: float = 1e6
    other_minima: bool = False
    dated: bool = False

    @property
    def least(self) -> float:
        """The objective at the solution, or 0 if there is none."""
        return 0.0 if self.solution is None else float(self.f.value(self.solution))

    @property
    def size(self) -> float:
        """The natural size of the objective."""
        return max(1.0, abs(self.least))

    def clip(self, z: Array) -> Array:
        """The nearest point within the bounds."""
        return np.clip(z, self.lower, self.upper)

    def violation(self, z: Array) -> float:
        """The most by which z breaks a bound, or its clipped copy breaks a constraint."""
        inside = self.clip(z)
        gaps = [abs(z - inside)]
        for rows in self.rows:
            values = rows.value(inside)
            gaps += [rows.low - values, values - rows.high]
        return float(np.concatenate(gaps).max())


def linear(slope: Array) -> Objective:
    """The function slopeᵀz."""
    n = len(slope)
    return Objective(lambda z: slope @ z, lambda z: slope, lambda z: np.zeros((n, n)))


def quadratic(H: Array, centre: Array) -> Objective:
    """The function ½(z − centre)ᵀH(z − centre)."""
    return Objective(
        lambda z: (z - centre) @ H @ (z - centre) / 2,
        lambda z: H @ (z - centre),
        lambda z: H,
    )


def linear_rows(A: Array, low: Array | float, high: Array | float) -> Rows:
    """The constraints `low <= Az <= high`."""
    return Rows(lambda z: A @ z, lambda z: A, None, low, high)


def one_row(g: Objective, low: float, high: float) -> Rows:
    """The constraint `low <= g(z) <= high`."""
    return Rows(
        lambda z: np.array([g.value(z)]),
        lambda z: g.grad(z)[None],
        lambda z, v: v[0] * g.hess(z),
        low,
        high,
    )


def planted(base: Base, rng: Rng) -> Base:
    """Add the linear term to f that makes `base.solution` meet the KKT conditions.

    Each active constraint and bound gets a random multiplier of the right sign. The point is then
    a global minimum, provided that the Lagrangian is convex.
    """
    z, f = base.solution, base.f
    assert z is not None
    slope = -f.grad(z)
    for rows in [*base.rows, linear_rows(np.eye(len(z)), base.lower, base.upper)]:
        values = rows.value(z)
        at_low = abs(values - rows.low) < 1e-12
        at_high = abs(values - rows.high) < 1e-12
        up, down = rng.uniform(0.2, 1.5, (2, len(values)))
        slope = slope + (up * at_low - down * at_high) @ rows.jac(z)
    tilted = Objective(lambda z: f.value(z) + slope @ z, lambda z: f.grad(z) + slope, f.hess)
    return replace(base, f=tilted)
