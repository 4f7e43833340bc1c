"""The Problem type."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from rsqp.core.arrays import Array
from rsqp.core.calls import as_vector
from rsqp.core.limits import Limits, limits
from rsqp.core.sending import sendable
from rsqp.core.validate import finite_vector, starting_point


def _pair(name: str, pair: Any, size: int) -> Limits:
    if hasattr(pair, "lb") and hasattr(pair, "ub"):
        pair = pair.lb, pair.ub
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise ValueError(
            f"{name} must be one pair (lower, upper) or a scipy.optimize.Bounds, got {pair!r}"
        )
    if size == 2 and all(isinstance(s, tuple | type(pair)) and len(s) == 2 for s in pair):
        raise ValueError(
            f"{name}={pair!r} could mean (lower, upper) or a pair for each entry; "
            "write ([lower, lower], [upper, upper]), or use scipy.optimize.Bounds"
        )
    return limits(name, pair[0], pair[1], size)


class Problem:
    """min f(x) subject to c(x) = 0, or to bounds and ranges, with the Lagrangian f + λᵀc.

    f, grad: the objective and its gradient, as functions of x.
    c, jac: the m constraints and their m x n Jacobian.
    hess: `hess(x, lam)` is the Hessian in x of the Lagrangian. It and the Jacobian may be dense,
        sparse or LinearOperators.
    x0, lam0: the start. `lam0` defaults to zero.
    name: what results and tables call the problem.
    bounds: `(lower, upper)` for lower ≤ x ≤ upper, or a `scipy.optimize.Bounds`. Each side is a
        number or a vector, with None or ±inf for no limit.
    ranges: likewise, for lower ≤ c(x) ≤ upper in place of c(x) = 0. Equal sides make an equality.

    Each argument is also an attribute. Only the practical method takes bounds and ranges.
    """

    _lam0: Array | None
    _bounds: Limits | None
    _ranges: Limits | None

    def __init__(
        self,
        f: Callable[[Array], Any],
        grad: Callable[[Array], Any],
        c: Callable[[Array], Any],
        jac: Callable[[Array], Any],
        hess: Callable[[Array, Array], Any],
        x0: Any,
        lam0: Any = None,
        name: str = "",
        *,
        bounds: Any = None,
        ranges: Any = None,
    ) -> None:
        for label, function in (("f", f), ("grad", grad), ("c", c), ("jac", jac), ("hess", hess)):
            if not callable(function):
                raise TypeError(
                    f"{label} must be callable, got {function!r}. "
                    "rsqp.minimize accepts missing derivatives."
                )
        self.f, self.grad, self.c, self.jac, self.hess = f, grad, c, jac, hess
        self.x0 = starting_point(x0)
        self.lam0 = lam0
        self.name = name
        self.bounds = bounds
        self.ranges = ranges

    @property
    def lam0(self) -> Array:
        """The starting multipliers."""
        if self._lam0 is None:  # m is not known until c has been called
            inside = self.x0.copy() if self.bounds is None else self.x0.clip(*self.bounds)
            self._lam0 = np.zeros(len(as_vector("c", self.c(inside))))
        return self._lam0

    @lam0.setter
    def lam0(self, value: Any) -> None:
        self._lam0 = None if value is None else finite_vector("lam0", value)

    @property
    def bounds(self) -> Limits | None:
        """The vectors (lower, upper) that bound x, or None if no bound is finite."""
        return self._bounds

    @bounds.setter
    def bounds(self, value: Any) -> None:
        pair = None if value is None else _pair("bounds", value, self.n)
        self._bounds = pair if pair and np.isfinite(pair).any() else None

    @property
    def ranges(self) -> Limits | None:
        """The vectors (lower, upper) that bound c(x), or None if c(x) = 0."""
        return self._ranges

    @ranges.setter
    def ranges(self, value: Any) -> None:
        pair = None if value is None else _pair("ranges", value, self.m)
        self._ranges = pair if pair and np.any(pair) else None

    @property
    def n(self) -> int:
        """The number of variables."""
        return len(self.x0)

    @property
    def m(self) -> int:
        """The number of constraints."""
        return len(self.lam0)

    def starting_at(self, x0: Any, lam0: Any = None) -> "Problem":
        """The same problem from another start. `lam0` defaults to this problem's."""
        lam0 = self._lam0 if lam0 is None else lam0
        other = Problem(self.f, self.grad, self.c, self.jac, self.hess, x0, lam0, self.name)
        if other.n != self.n:
            raise ValueError(f"x0 must have {self.n} entries, got {other.n}")
        other.bounds, other.ranges = self.bounds, self.ranges
        return other

    def __repr__(self) -> str:
        m = "" if self._lam0 is None else f", m={self.m}"
        return f"Problem({self.name!r}, n={self.n}{m})"

    @classmethod
    def from_sympy(
        cls,
        f: Any,
        constraints: Any,
        variables: Iterable[Any],
        x0: Any,
        lam0: Any = None,
        name: str = "",
        *,
        bounds: Any = None,
    ) -> "Problem":
        """A problem with the exact derivatives of SymPy expressions.

        f: an expression in the symbols `variables`.
        constraints: each is an expression (= 0), an `Eq(a, b)`, `a <= b` or `a >= b`, and gives
            the row a - b of c. A strict inequality counts as the weak one.
        x0, lam0, name, bounds: as for `Problem`.
        """
        from rsqp.core.symbolic import as_list, differentiate

        x0, constraints, variables = starting_point(x0), as_list(constraints), as_list(variables)
        functions, ranges = differentiate(f, constraints, variables, len(x0))
        lam0 = np.zeros(len(constraints)) if lam0 is None else lam0
        problem = cls(*functions, x0, lam0, name, bounds=bounds, ranges=ranges)
        return sendable(problem, Problem.from_sympy, f, constraints, variables, x0)
