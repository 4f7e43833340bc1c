"""Argument checks whose errors name the argument, its value and what is allowed."""

import difflib
import importlib
import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from rsqp.core.arrays import Array


def in_range(
    name: str, value: Any, low: float, high: float = math.inf, brackets: str = "()"
) -> float:
    """`value` as a float, if it lies between `low` and `high`; `brackets` says which ends count."""
    if type(value) not in (float, int) and (
        isinstance(value, bool) or not isinstance(value, numbers.Real)
    ):
        raise TypeError(f"{name} must be a number, got {value!r}")
    number = float(value)
    above = number >= low if brackets[0] == "[" else number > low
    below = number <= high if brackets[1] == "]" else number < high
    if not (above and below):
        interval = f"{brackets[0]}{low:g}, {high:g}{brackets[1]}"
        raise ValueError(f"{name} must lie in {interval}, got {value!r}")
    return number


def whole(name: str, value: Any, least: int) -> int:
    """`value` as an int, if it is a whole number (1e4 counts) of at least `least`."""
    if not in_range(name, value, least, brackets="[)").is_integer():
        raise ValueError(f"{name} must be a whole number, got {value!r}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_ | int) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def unknown(kind: str, name: object, known: Collection[str]) -> ValueError:
    """The error for a name that is not among `known`, with the choices or the nearest few."""
    if len(known) <= 25:
        return ValueError(f"unknown {kind} {name!r}; choose from {', '.join(known)}")
    near = difflib.get_close_matches(str(name).upper(), known)
    hint = f"; did you mean {' or '.join(near)}?" if near else ""
    return ValueError(f"unknown {kind} {name!r}{hint}")


def finite_vector(name: str, value: Any) -> Array:
    """A private float64 copy of a scalar or a 1-D sequence."""
    try:
        vector = np.array(value, ndmin=1)
        if vector.dtype.kind == "c":
            raise TypeError("complex")
        vector = vector.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a vector of real numbers, got {value!r}") from error
    if vector.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, got shape {vector.shape}")
    if np.count_nonzero(np.isfinite(vector)) < len(vector):
        i = np.flatnonzero(~np.isfinite(vector))[0]
        raise ValueError(f"{name} must be finite, but {name}[{i}] is {vector[i]}")
    return vector


def positive_vector(name: str, value: Any, size: int) -> Array:
    """A vector of `size` positive numbers, from as many or from one."""
    vector = finite_vector(name, value)
    if len(vector) not in (1, size) or not np.all(vector > 0):
        raise ValueError(f"{name} must be a positive number, or {size} of them, got {value!r}")
    return np.resize(vector, size)


def starting_point(x0: Any) -> Array:
    if not len(x0 := finite_vector("x0", x0)):
        raise ValueError("x0 must have at least one entry")
    return x0


def seed_or_generator(rng: Any) -> Any:
    """`rng` unchanged, if NumPy can make a Generator of it."""
    if rng is not None and not (type(rng) is int and rng >= 0):
        try:
            np.random.default_rng(rng)
        except (TypeError, ValueError) as error:
            raise ValueError(f"rng must be a seed >= 0 or a Generator, got {rng!r}") from error
    return rng


def missing_extra(module: str, extra: str) -> ImportError:
    return ImportError(
        f"{module} is not installed. It comes with the extra rsqp[{extra}]: "
        f'run pip install ".[{extra}]" in a clone of rsqp.'
    )


def optional(module: str, extra: str) -> Any:
    """Import a module that belongs to an extra."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise missing_extra(module, extra) from error
