"""Problems small enough to solve on paper."""

import math
from typing import NamedTuple

import numpy as np

from rsqp.core.arrays import Array
from rsqp.core.problem import Problem
from rsqp.core.validate import unknown


class _Toy(NamedTuple):
    f: str
    constraints: list[str]
    x0: list[float]
    x: list[float]
    lam: list[float]


_TOYS = {
    "quadratic": _Toy("x1**2 + 2*x2**2", ["x1 + x2 - 3"], [-1, 0], [2, 1], [-4]),
    "circle": _Toy("x1 + x2", ["x1**2 + x2**2 - 2"], [1, -1], [-1, -1], [0.5]),
    "maratos": _Toy("2*(x1**2 + x2**2 - 1) - x1", ["x1**2 + x2**2 - 1"], [0, 1.2], [1, 0], [-1.5]),
    "valley": _Toy("(1 - x1)**2", ["10*(x2 - x1**2)"], [-1.2, 1], [1, 1], [0]),
    "entropy": _Toy(
        "x1*log(x1) + x2*log(x2) + x3*log(x3)",
        ["x1 + x2 + x3 - 1"],
        [0.9, 0.5, 0.1],
        [1 / 3] * 3,
        [math.log(3) - 1],
    ),
    "ring": _Toy(
        "x1 - x2",
        ["x1**2 + x2**2 + x3**2 - 2", "x1 + x2 + x3"],
        [0, 1, 1],
        [-1, 1, 0],
        [0.5, 0],
    ),
    # These two expose slips in Algorithm 1 that the six above forgive. The first needs the update
    # (2.9), after close calls in (2.8). The second starts at indefinite curvature, and backtracks.
    "hyperbola": _Toy("x1**2 + x2**2", ["x1*x2 - 1"], [3, 0.75], [1, 1], [-2]),
    "saddle": _Toy(
        "2*x1*x2 + x3**2", ["x1**2 + x2**2 + x3**2 - 2"], [-2, -1, 1.5], [-1, 1, 0], [1]
    ),
}
TOY_PROBLEMS = tuple(_TOYS)


def _find(name: str) -> _Toy:
    if str(name).lower() not in _TOYS:
        raise unknown("toy problem", name, TOY_PROBLEMS)
    return _TOYS[name.lower()]


def load_toy(name: str) -> Problem:
    """One of TOY_PROBLEMS, in any letter case: two or three variables, and a known solution."""
    import sympy

    toy = _find(name)
    variables = sympy.symbols(f"x1:{len(toy.x0) + 1}")
    return Problem.from_sympy(toy.f, toy.constraints, variables, toy.x0, name=name.lower())


def toy_solution(name: str) -> tuple[Array, Array]:
    """The pair (x, lam): the minimiser of one of TOY_PROBLEMS, and its multipliers."""
    toy = _find(name)
    return np.array(toy.x, dtype=float), np.array(toy.lam, dtype=float)
