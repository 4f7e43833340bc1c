"""Families of any size. Each is a class, whose bound methods pickle as closures would not."""

import functools
import math
import os
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from rsqp.core.arrays import Array, Matrix
from rsqp.core.memory import require_memory
from rsqp.core.problem import Problem
from rsqp.core.validate import seed_or_generator, unknown, whole
from rsqp_solver.problems.kernel import kernel

CONTROL_COST = 1e-3
MOST_CONTROL = 50.0  # binds on a good part of the square, but not on all


def _diagonal(entries: Array) -> Matrix:
    return sp.diags_array(entries, format="csr")


def _problem(family: Any, x0: Array, m: int, **more: Any) -> Problem:
    return Problem(
        family.f, family.grad, family.c, family.jac, family.hess, x0, np.zeros(m), **more
    )


class _Control:
    """Steer y to a target at a cost in u, where -Δy + y³ = u in a square or cube with y = 0 around.

    x is y on a grid, and then u.
    """

    def __init__(self, side: int, dimensions: int) -> None:
        self.m, self.h2 = side**dimensions, 1 / (side + 1) ** 2
        line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
        self.laplacian = sp.csr_array(functools.reduce(sp.kronsum, [line] * dimensions))
        t = np.pi * np.arange(1, side + 1) / (side + 1)
        waves = [5 * (np.sin(t) + np.sin(2 * t) / 2)] + [np.sin(t)] * (dimensions - 1)
        self.target = functools.reduce(np.kron, waves)
        self.by_control = _diagonal(np.full(self.m, -self.h2))

    def f(self, x: Array) -> float:
        y, u = np.split(x, 2)
        return (np.sum((y - self.target) ** 2) + CONTROL_COST * u @ u) / 2

    def grad(self, x: Array) -> Array:
        y, u = np.split(x, 2)
        return np.concatenate((y - self.target, CONTROL_COST * u))

    def c(self, x: Array) -> Array:
        y, u = np.split(x, 2)
        return self.laplacian @ y + self.h2 * (y * y * y - u)

    def jac(self, x: Array) -> Matrix:
        by_state = self.laplacian + _diagonal(3 * self.h2 * x[: self.m] ** 2)
        return sp.hstack([by_state, self.by_control], "csr")

    def hess(self, x: Array, lam: Array) -> Matrix:
        in_state = 1 + 6 * self.h2 * lam * x[: self.m]
        return _diagonal(np.concatenate((in_state, np.full(self.m, CONTROL_COST))))


def _control(n: int, rng: object, dimensions: int = 2, most: float = math.inf) -> Problem:
    family = _Control(round((n / 2) ** (1 / dimensions)), dimensions)
    upper = np.repeat([math.inf, most], family.m)
    return _problem(family, np.zeros(2 * family.m), family.m, bounds=(-upper, upper))


class _Banded:
    """Lukšan and Vlček's chained Rosenbrock problem, LUKVLE1 in CUTEst."""

    def f(self, x: Array) -> float:
        return np.sum(100 * (x[:-1] ** 2 - x[1:]) ** 2 + (x[:-1] - 1) ** 2)

    def grad(self, x: Array) -> Array:
        bend = 200 * (x[:-1] ** 2 - x[1:])
        return np.r_[2 * x[:-1] * bend + 2 * (x[:-1] - 1), 0] - np.r_[0, bend]

    def c(self, x: Array) -> Array:
        u, v, w = x[:-2], x[1:-1], x[2:]
        return 3 * v**3 + 4 * v + 2 * w - 8 + np.sin(v) ** 2 - np.sin(w) ** 2 - u * np.exp(u - v)

    def jac(self, x: Array) -> Matrix:
        u, v, w = x[:-2], x[1:-1], x[2:]
        e = np.exp(u - v)
        bands = [-(1 + u) * e, 9 * v**2 + 4 + np.sin(2 * v) + u * e, 2 - np.sin(2 * w)]
        return sp.diags_array(bands, offsets=[0, 1, 2], shape=(len(u), len(x)), format="csr")

    def hess(self, x: Array, lam: Array) -> Matrix:
        u, v, w = x[:-2], x[1:-1], x[2:]
        e = lam * np.exp(u - v)
        main = np.r_[1200 * x[:-1] ** 2 - 400 * x[1:] + 2, 0]
        main[1:] += 200
        main[:-2] -= (2 + u) * e
        main[1:-1] += lam * (18 * v + 2 * np.cos(2 * v)) - u * e
        main[2:] -= 2 * lam * np.cos(2 * w)
        side = np.r_[(1 + u) * e, 0] - 400 * x[:-1]
        return sp.diags_array([side, main, side], offsets=[-1, 0, 1], format="csr")


def _banded(n: int, rng: object) -> Problem:
    return _problem(_Banded(), np.resize([-1.2, 1.0], n), n - 2)


def random_sparse(rows: int, columns: int, terms: int, rng: np.random.Generator) -> Matrix:
    """Normal entries in `terms` random places of each row, which has length about 1."""
    values = rng.standard_normal(rows * terms) / math.sqrt(terms)
    places = np.repeat(np.arange(rows), terms), rng.integers(columns, size=rows * terms)
    return sp.csr_array((values, places), shape=(rows, columns))


class _FillIn:
    """Variables coupled at random, under n/4 mildly nonlinear constraints of 8 terms each."""

    def __init__(self, n: int, rng: np.random.Generator) -> None:
        self.A, coupling = random_sparse(n // 4, n, 8, rng), random_sparse(n, n, 3, rng)
        self.Q = sp.csr_array(sp.eye_array(n) + coupling.T @ coupling / 2)
        self.pull, feasible = rng.standard_normal((2, n))
        self.b = self.A @ (feasible + np.sin(feasible) / 5)

    def f(self, x: Array) -> float:
        return x @ (self.Q @ x) / 2 + (x * x) @ (x * x) / 40 - self.pull @ x

    def grad(self, x: Array) -> Array:
        return self.Q @ x + x * x * x / 10 - self.pull

    def c(self, x: Array) -> Array:
        return self.A @ (x + np.sin(x) / 5) - self.b

    def jac(self, x: Array) -> Matrix:
        return self.A @ _diagonal(1 + np.cos(x) / 5)

    def hess(self, x: Array, lam: Array) -> Matrix:
        return self.Q + _diagonal(0.3 * x * x - (self.A.T @ lam) * np.sin(x) / 5)


def _fill_in(n: int, rng: np.random.Generator) -> Problem:
    return _problem(_FillIn(n, rng), np.zeros(n), n // 4)


FAMILIES: dict[str, Callable[[int, np.random.Generator], Problem]] = {
    "control": _control,
    "control-3d": functools.partial(_control, dimensions=3),
    "control-bounded": functools.partial(_control, most=MOST_CONTROL),
    "banded": _banded,
    "fill-in": _fill_in,
    "kernel": kernel,
}
# The measured peak, in numbers for each variable, of building a problem and its two matrices.
# "kernel" makes its own check.
FLOATS = {"control": 22, "control-3d": 28, "control-bounded": 24, "banded": 18, "fill-in": 48}


def load_scalable(
    family: str, n: int, rng: Any = 0, *, data: str | os.PathLike[str] | None = None
) -> Problem:
    """A problem with about n variables, from a family that has every size.

    These have sparse derivatives:

    - "control" and "control-3d": optimal control of -Δy + y³ = u on a square, and in a cube.
    - "control-bounded": the same on the square, with bounds |u| <= 50.
    - "banded": CUTEst's LUKVLE1, whose derivatives have three diagonals.
    - "fill-in": variables coupled at random, so that a factorisation is nearly dense.

    "kernel" has a dense Hessian. It is the dual of Gaussian kernel regression on n samples, with an
    intercept, equal mean predictions in four groups, and a nonlinear balance of their errors.
    The samples are generated, or drawn from `data`: a data set's name or a LIBSVM file.

    `rng` is a seed or Generator, for the families that are drawn at random.
    """
    if family not in FAMILIES:
        raise unknown("family", family, FAMILIES)
    if data is not None and family != "kernel":
        raise ValueError(f"only the family 'kernel' takes data, and {family!r} does not")
    n = whole("n", n, 8)
    if family in FLOATS:
        require_memory(FLOATS[family] * n, f"the {family} family at n = {n:,}", "Lower n.")
    build = FAMILIES[family] if data is None else functools.partial(kernel, data=data)
    problem = build(n, np.random.default_rng(seed_or_generator(rng)))
    problem.name = family
    return problem
