"""Bounds on the variables, as SciPy writes them."""

from typing import Any

import numpy as np
from scipy.optimize import Bounds

from rsqp.core.limits import Limits, limits


def scipy_bounds(bounds: Any, n: int) -> Limits | None:
    """From `Bounds` or a (low, high) pair for each variable. None if no bound is finite."""
    if bounds is None:
        return None
    if isinstance(bounds, Bounds):
        lower, upper = bounds.lb, bounds.ub
    else:
        try:
            pairs = [(np.asarray(low).item(), np.asarray(high).item()) for low, high in bounds]
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"bounds must be Bounds or a (low, high) pair for each variable, got {bounds!r}"
            ) from error
        if not pairs:
            return None
        if len(pairs) not in (1, n):
            raise ValueError(f"bounds has {len(pairs)} pairs, but x0 has {n} entries")
        lower, upper = zip(*pairs, strict=True)
    lower, upper = limits("bounds", lower, upper, n)
    return (lower, upper) if lower.max() > -np.inf or upper.min() < np.inf else None
