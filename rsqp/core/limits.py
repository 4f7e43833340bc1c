"""Lower and upper limits, on the variables or on a constraint's values."""

from typing import Any, TypeAlias

import numpy as np

from rsqp.core.arrays import Array

Limits: TypeAlias = tuple[Array, Array]


def _side(label: str, value: Any, size: int, absent: float) -> Array:
    try:
        side = np.array(value)
        if side.dtype == object:
            side = np.where(np.equal(side, np.array(None)), absent, side)
        elif side.dtype.kind not in "iuf":
            raise TypeError(side.dtype)
        side = side.astype(float).ravel()
    except (TypeError, ValueError) as error:
        raise ValueError(f"{label} must be real numbers or None, got {value!r}") from error
    if len(side) not in (1, size):
        raise ValueError(f"{label} must be one number or {size}, got shape {np.shape(value)}")
    return side if len(side) == size else side.repeat(size)


def limits(name: str, lower: Any, upper: Any, size: int) -> Limits:
    """Two private vectors of `size` entries, with ±inf for None."""
    lower = _side(f"the lower {name}", lower, size, -np.inf)
    upper = _side(f"the upper {name}", upper, size, np.inf)
    for i in np.flatnonzero(~(lower <= upper) | (lower == np.inf) | (upper == -np.inf))[:1]:
        fault = "are crossed" if lower[i] > upper[i] else "allow no value"
        raise ValueError(f"{name} {fault} at index {i}: lower {lower[i]}, upper {upper[i]}")
    return lower, upper
