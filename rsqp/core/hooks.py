"""Checks around what a reader changes in a method or a sketch: B, accuracy, theta, weights."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rsqp.core.arrays import Array, to_dense
from rsqp.core.calls import as_matrix
from rsqp.core.validate import finite_vector, in_range


def function(name: str, value: Any) -> Any:
    if not callable(value):
        raise TypeError(f"{name} must be callable, got {value!r}")
    return value


def probabilities(weights: Any, size: int | None = None) -> Array:
    """The weights of `size` equations, divided by their sum."""
    p = finite_vector("weights", weights)
    if size not in (None, len(p)):
        raise ValueError(f"weights must have an entry for each of {size} equations, got {len(p)}")
    if not p.any() or p.min() < 0:
        raise ValueError(f"weights must not be negative, nor all zero; got {p}")
    p /= p.max()  # so that their sum is finite
    return p / p.sum()


def number_rule(name: str, rule: Any) -> Callable[[Any], float]:
    """`rule`, made to raise unless it returns a finite number that is not negative."""
    function(name, rule)

    def checked(argument: Any) -> float:
        value = rule(argument)
        value = value[()] if isinstance(value, np.ndarray) else value
        return in_range(f"the value of {name}", value, 0, brackets="[)")

    return checked


def matrix_rule(name: str, rule: Any) -> Callable[[Array, Array], Array]:
    """`rule(x, lam)`, made to get copies and to return a dense symmetric matrix of its own."""
    function(name, rule)

    def checked(x: Array, lam: Array) -> Array:
        A = to_dense(as_matrix(name, rule(x.copy(), lam.copy()), (len(x), len(x))))
        if (gap := abs(A - A.T).max()) > 1e-6 * abs(A).max():
            raise ValueError(
                f"{name} must return a symmetric matrix; it differs from its transpose by {gap:.3g}"
            )
        return (A + A.T) / 2

    return checked
