"""The ways in which a user's statement of a problem differs from the well-scaled one."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rsqp_solver.benchmarks.generated.base import Array, Base, Rng

MOST_NOISE = 1e-5  # beside the size of f, where an offset makes rounded values coarser


class Disguise:
    """A change of units, origins, start, bounds and precision. It begins as no change at all.

    Parameters
    ----------
    base : Base
        The problem in z. The user's variables are `x = origin + unit * z`, the objective is
        `f_unit * (f + f_offset)`, and each block of constraints is multiplied by its `c_units`.
    """

    def __init__(self, base: Base) -> None:
        n = len(base.start)
        self.base = base
        self.origin: Array = np.zeros(n)
        self.unit: Array = np.ones(n)
        self.f_unit = 1.0
        self.f_offset = 0.0
        self.c_units: Array = np.ones(len(base.rows))
        self.start: Array | None = None  # in x, if it is not the family's own
        self.box = np.inf  # what the user writes for a missing bound
        self.float32 = False
        self.digits = 0  # the significant digits of values, if they are rounded
        self.noise = 0.0  # the standard deviation of additive noise, beside a function's size

    def to_x(self, z: Array | float) -> Array:
        """The user's variables at a point of the base."""
        return self.origin + self.unit * z

    def to_z(self, x: Array) -> Array:
        """The base's variables at a point of the user's."""
        return (x - self.origin) / self.unit

    def x0(self) -> Array:
        """The start."""
        return self.to_x(self.base.start) if self.start is None else self.start.copy()

    def bounds(self) -> tuple[Array, Array]:
        """The bounds on x, rounded inwards so that they keep z in the functions' domain."""
        low, high = self.to_x(self.base.lower), self.to_x(self.base.upper)
        low = np.where(self.to_z(low) < self.base.lower, np.nextafter(low, np.inf), low)
        high = np.where(self.to_z(high) > self.base.upper, np.nextafter(high, -np.inf), high)
        return np.maximum(low, -self.box), np.minimum(high, self.box)

    def blur(self, values: Any, size: float, rng: Rng) -> Any:
        """The values of a function of this size, as the user's code returns them."""
        if self.float32:
            return np.float32(values)
        if self.digits:
            rounded = [float(f"{value:.{self.digits}g}") for value in np.ravel(values)]
            return np.reshape(rounded, np.shape(values))[()]
        if self.noise:
            return values + self.noise * size * rng.standard_normal(np.shape(values))
        return values

    def error(self, value: float, size: float) -> float:
        """How far `blur` moves such a value: at most if it rounds, and typically if it is noisy."""
        if self.float32:
            return 2.0**-24 * abs(value)
        if self.digits:
            return 5 * 10.0**-self.digits * abs(value)
        return self.noise * size


# Each function below changes a Disguise. It returns False, having changed nothing, if it does not
# suit the problem.
def _x_units(d: Disguise, rng: Rng) -> bool:
    common = rng.random() < 0.4
    d.unit[:] = 10 ** rng.uniform(-6, 6, 1 if common else len(d.unit))
    return True


def _f_units(d: Disguise, rng: Rng) -> bool:
    d.f_unit = 10 ** rng.uniform(-9, 9)
    return True


def _c_units(d: Disguise, rng: Rng) -> bool:
    d.c_units = 10 ** rng.uniform(-6, 6, len(d.c_units))
    return bool(d.base.rows)


def _x_offset(d: Disguise, rng: Rng) -> bool:
    """On at most 12 variables, so that a sum of them is still good to about 1e-6 of a unit."""
    n = len(d.unit)
    size = 10 ** rng.uniform(3, 9)
    count = n if d.base.dated else rng.integers(1, min(n, 12) + 1)
    moved = rng.permutation(n)[:count]
    d.origin[moved] = size * d.unit[moved]
    return True


def _f_offset(d: Disguise, rng: Rng) -> bool:
    """Never so large that the precision of the values hides the problem."""
    relative = max(d.error(1, 0), 1e-14)
    decades = np.log10(MOST_NOISE / relative)
    d.f_offset = rng.choice([-1, 1]) * d.base.size * 10 ** rng.uniform(decades / 3, decades)
    return True


def _float32(d: Disguise, rng: Rng) -> bool:
    d.float32 = True
    return True


def _rounded(d: Disguise, rng: Rng) -> bool:
    d.digits = int(rng.integers(7, 13))
    return True


def _noisy(d: Disguise, rng: Rng) -> bool:
    d.noise = 10 ** rng.uniform(-12, -4.5)
    return True


def _start_at(d: Disguise, x: Array | float) -> bool:
    """Take this start if, once within the bounds, it is in reach and the functions are defined."""
    x = np.full(len(d.unit), x)
    z = d.base.clip(d.to_z(x))
    if abs(z).max() > d.base.reach:
        return False
    with np.errstate(all="ignore"):
        numbers = [d.base.f.value(z), *d.base.f.grad(z), d.base.violation(z)]
    if not np.isfinite(numbers).all():
        return False
    d.start = x
    return True


def _start_on_bound(d: Disguise, rng: Rng) -> bool:
    low, high = d.bounds()
    side = high if np.isfinite(high).any() and rng.random() < 0.3 else low
    moved = np.isfinite(side) & (rng.random(len(side)) < rng.choice([0.5, 1]))
    return bool(moved.any()) and _start_at(d, np.where(moved, side, d.x0()))


def _start_at_solution(d: Disguise, rng: Rng) -> bool:
    return d.base.solution is not None and _start_at(d, d.to_x(d.base.solution))


def _far_start(d: Disguise, rng: Rng) -> bool:
    """A start near 1, in units that make the solution far smaller."""
    if d.base.reach < 1e3 or np.isfinite(d.base.upper).any() or d.origin.any():
        return False
    earlier = d.unit
    d.unit = earlier * 10 ** -rng.uniform(2, np.log10(d.base.reach) - 0.01)
    if _start_at(d, earlier):
        return True
    d.unit = earlier
    return False


def _large_from_one(d: Disguise, rng: Rng) -> bool:
    """One variable is large, and starts at 1 for want of a better guess."""
    i = rng.integers(len(d.unit))
    if d.origin[i]:
        return False
    earlier = d.unit[i]
    d.unit[i] = 10 ** rng.uniform(3, 9)
    start = d.x0()
    start[i] = 1
    if _start_at(d, start):
        return True
    d.unit[i] = earlier
    return False


def _wide_bounds(d: Disguise, rng: Rng) -> bool:
    low, high = d.bounds()
    if d.base.truth == "unbounded" or np.isfinite([low, high]).all():
        return False
    needed = np.max(abs(d.origin) + abs(d.x0()) + 100 * d.unit)
    d.box = max(10.0 ** rng.integers(6, 16), 10 * needed)
    return True


# A case has at most one disguise of a group. The groups apply in this order, since an offset
# depends on the units and the precision, a start on the offset, and wide bounds on the start.
GROUPS: list[tuple[float, dict[str, Callable[[Disguise, Rng], bool]]]] = [
    (3, {"x-units": _x_units}),
    (2, {"f-units": _f_units}),
    (2, {"c-units": _c_units}),
    (3, {"float32": _float32, "rounded": _rounded, "noisy": _noisy}),
    (2, {"x-offset": _x_offset}),
    (1.5, {"f-offset": _f_offset}),
    (
        8,
        {
            "from-0": lambda d, rng: _start_at(d, 0),
            "from-1": lambda d, rng: _start_at(d, 1),
            "from-tiny": lambda d, rng: _start_at(d, 10 ** rng.uniform(-15, -8)),
            "from-bound": _start_on_bound,
            "from-solution": _start_at_solution,
            "from-far": _far_start,
            "large-from-1": _large_from_one,
        },
    ),
    (2, {"wide-bounds": _wide_bounds}),
]


def disguised(base: Base, rng: Rng) -> tuple[Disguise, tuple[str, ...]]:
    """Draw up to three disguises, and apply those that suit the problem.

    Returns
    -------
    Disguise
        Their joint effect.
    tuple of str
        Their names.
    """
    weights = np.array([weight for weight, _ in GROUPS])
    count = rng.choice(4, p=[0.08, 0.22, 0.35, 0.35])
    chosen = list(rng.choice(len(GROUPS), count, replace=False, p=weights / weights.sum()))
    if base.dated:
        offset = next(i for i, (_, group) in enumerate(GROUPS) if "x-offset" in group)
        chosen = [offset, *chosen[:2]]
    disguise, names = Disguise(base), []
    for i in sorted(set(chosen)):
        group = GROUPS[i][1]
        name = str(rng.choice(list(group)))
        if group[name](disguise, rng):
            names.append(name)
    return disguise, tuple(names)
