"""NumPy functions and their derivatives from SymPy expressions."""

from typing import Any

import numpy as np
import sympy

from rsqp.core.arrays import Array
from rsqp.core.limits import Limits

_RANGES = {
    "==": (0, 0),
    **dict.fromkeys(("<=", "<"), (-np.inf, 0)),
    **dict.fromkeys((">=", ">"), (0, np.inf)),
}


def as_list(items: Any) -> list[Any]:
    return list(items) if np.iterable(items) and not isinstance(items, str) else [items]


def _row(constraint: Any) -> tuple[Any, tuple[float, float]]:
    """An entry of c, and its range."""
    constraint = sympy.sympify(constraint)
    if isinstance(constraint, sympy.Expr):
        return constraint, _RANGES["=="]
    if getattr(constraint, "rel_op", None) in _RANGES:
        return constraint.lhs - constraint.rhs, _RANGES[constraint.rel_op]
    if constraint in (sympy.true, sympy.false):
        raise ValueError(f"a constraint is just {constraint}; write Eq(a, b) or a - b, not a == b")
    raise ValueError(f"the constraint {constraint} is not one equation or one inequality")


def differentiate(
    f: Any, constraints: list[Any], variables: list[Any], n: int
) -> tuple[tuple[Any, Any, Any, Any, Any], Limits | None]:
    """(f, grad, c, jac, hess), and the ranges of c if there is an inequality."""
    if not all(isinstance(v, sympy.Symbol | sympy.Indexed) for v in variables):
        raise ValueError(f"variables must be SymPy symbols, got {variables}")
    if len(set(variables)) != len(variables):
        raise ValueError(f"variables lists a symbol twice: {variables}")
    if len(variables) != n:
        raise ValueError(f"x0 has {n} entries for {len(variables)} variables")

    x = [sympy.Dummy(real=True) for _ in variables]
    real = dict(zip(variables, x, strict=True))
    f = sympy.sympify(f).xreplace(real)
    rows = [_row(constraint) for constraint in constraints]
    c = [expression.xreplace(real) for expression, _ in rows]
    ranges = np.array([limits for _, limits in rows], dtype=float)
    if stray := set().union(*(e.free_symbols for e in [f, *c])) - set(x):
        names = ", ".join(sorted(map(str, stray)))
        raise ValueError(f"the problem uses symbols that are not among its variables: {names}")
    m = len(c)
    lam = [sympy.Dummy(real=True) for _ in c]

    def gradient(e: Any) -> list[Any]:
        # Differentiating |x| twice leaves a Dirac delta, which is zero wherever f is smooth.
        return [e.diff(v).replace(sympy.DiracDelta, lambda *_: sympy.S.Zero) for v in x]

    def numeric(entries: Any, shape: tuple[int, ...], arguments: Any = (x,)) -> Any:
        function = sympy.lambdify(arguments, entries, ["scipy", "numpy"])

        def evaluate(*vectors: Array) -> Any:
            values = function(*(np.asarray(v, dtype=float) for v in vectors))
            return np.array(values, dtype=float).reshape(shape)[()]

        return evaluate

    lagrangian = f + sum(multiplier * e for multiplier, e in zip(lam, c, strict=True))
    return (
        numeric(f, ()),
        numeric(gradient(f), (n,)),
        numeric(c, (m,)),
        numeric([gradient(e) for e in c], (m, n)),
        numeric([gradient(e) for e in gradient(lagrangian)], (n, n), (x, lam)),
    ), (ranges[:, 0], ranges[:, 1]) if ranges.any() else None
