"""Checks around the functions with which a reader changes a method: B, accuracy and theta."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rsqp.core.arrays import Array, to_dense
from rsqp.core.calls import as_matrix
from rsqp.core.validate import in_range


def function(name: str, value: Any) -> Any:
    if not callable(value):
        raise TypeError(f"{name} must be callable, got {value!r}")
    return value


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
