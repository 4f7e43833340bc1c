"""Five CUTEst systems c(x) = 0, with f = 0, that S2MPJ lacks and that fit in a line or two."""

from typing import Any

from rsqp.core.problem import Problem

SYSTEMS = ("DENSCHNCNE", "HIMMELBE", "MOREBVNE", "SINVALNE", "TRIGON1NE")


def load_system(name: str) -> Problem:
    from sympy import cos, exp, sin, symbols

    x = symbols("x1:11")
    x1, x2, x3 = x[:3]
    h = 1 / 11
    t = [h * i for i in range(1, 11)]
    w = [h**2 * (x[i] + t[i] + 1) ** 3 / 2 for i in range(10)]
    # CUTEst's last MOREBVNE equation is not the textbook's, and the paper ran CUTEst's.
    boundary = [w[i] + 2 * x[i] - (x[i - 1] if i else 0) - x[i + 1] for i in range(9)]
    cosines = sum(map(cos, x))
    systems: dict[str, tuple[list[Any], list[float]]] = {
        "DENSCHNCNE": ([x1**2 + x2**2 - 2, exp(x1 - 1) + x2**3 - 2], [2, 3]),
        "HIMMELBE": ([(x1 + x2) ** 2 / 4 - x3, 1 - x1, 1 - x2], [-1.2, 2, 0]),
        "MOREBVNE": ([*boundary, w[9] + x[8]], [ti * (ti - 1) for ti in t]),
        "SINVALNE": ([10 * (x2 - sin(x1)), x1 / 2], [4.712389, -1]),
        "TRIGON1NE": (
            [cosines + i * (cos(xi) + sin(xi)) - (10 + i) for i, xi in enumerate(x, 1)],
            [0.1] * 10,
        ),
    }
    c, x0 = systems[name]
    return Problem.from_sympy(0, c, x[: len(x0)], x0, name=name)
