"""Timing inner solvers on single Newton systems, for the benchmarks `sketches` and `winners`."""

import functools
import itertools
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from rsqp.bench._table import Row
from rsqp.core.arrays import Array, length
from rsqp.core.problem import Problem
from rsqp.frontend._names import make_inner
from rsqp.kkt import Point
from rsqp.sketch import InnerLoop, residual_within
from rsqp_solver.benchmarks.trials import Blocks, Conjugate, Equilibrated
from rsqp_solver.inner.large import for_large_matrices
from rsqp_solver.inputs.calls import LargeCalls
from rsqp_solver.linalg.system import SaddleSystem
from rsqp_solver.problems.scalable import random_sparse

TRIALS = {"equilibrated": Equilibrated(), "conjugate": Conjugate(), "blocks": Blocks()}
PROJECTIONS = ("memory", "accelerated", "kaczmarz", "gaussian")


class _TirelessLoop(InnerLoop):
    """The usual loop's cautious guess at round-off would stop solvers short of 1e-8."""

    def round_off(self, Z: Array) -> Array:
        return np.zeros(len(Z))


def walk(system: SaddleSystem, solver: Any, accuracies: Sequence[float], limit: float) -> list[Row]:
    """Processor time from a zero start to each relative residual in turn, set-up included."""
    began, rows = time.process_time(), []
    iterates = solver.iterates(system, np.random.default_rng(0))
    in_time = itertools.takewhile(lambda _: time.process_time() < began + limit, iterates)
    loop = _TirelessLoop(system, in_time, 2**60)
    for accuracy in accuracies:
        stop = loop.run_until(residual_within(accuracy * length(system.rhs)))
        rows.append(
            {
                "success": stop == "test",
                "seconds": float(f"{time.process_time() - began:.3g}"),
                "steps": loop.steps,
                "residual": float(f"{length(loop.r) / length(system.rhs):.3g}"),
            }
        )
    return rows


def race(
    system: SaddleSystem, fresh: Callable[[], Any], accuracies: Sequence[float], limit: float
) -> list[Row]:
    """`walk`, with the least time of a few tries unless they are long."""
    tries: list[list[Row]] = []
    while len(tries) < 7 and sum(rows[-1]["seconds"] for rows in tries) < 0.1:
        tries.append(walk(system, fresh(), accuracies, limit))
    return [
        min(rows, key=lambda row: (not row["success"], row["seconds"]))
        for rows in zip(*tries, strict=True)
    ]


@functools.cache
def maker(inner: str) -> Callable[[], Any]:
    """A maker of this solver, whose compiled code and libraries are loaded."""

    def fresh() -> Any:
        return for_large_matrices(make_inner(TRIALS.get(inner, inner)))

    for structure in ("dense", "sparse"):
        walk(random_system(structure, 50, 1), fresh(), [0.1], 60)
    return fresh


def system_at(problem: Problem, x: Array, lam: Array) -> SaddleSystem:
    """The Newton system, with its matrices as sparse as the problem gives them."""
    calls = LargeCalls(problem)
    calls.dense = False
    point = Point(calls, x, lam)
    return SaddleSystem(point.H, point.G, -point.grad_L)


@functools.lru_cache(4)
def _rotation(n: int) -> Array:
    return np.linalg.qr(np.random.default_rng(1).standard_normal((n, n)))[0]


def random_system(structure: str, size: int, condition: float, decay: int = 0) -> SaddleSystem:
    """A system whose H has eigenvalues from about 1/condition to 1.

    With no decay their logarithms are evenly spread, and a fifth of the rows are constraints.
    Otherwise they are i^-decay + 1/condition, under ten constraints.
    """
    rng, m = np.random.default_rng(0), 10 if decay else size // 5
    n = size - m
    falling = np.arange(1.0, n + 1) ** -decay + 1 / condition
    spectrum = rng.permutation(falling if decay else np.geomspace(1 / condition, 1, n))
    if structure == "dense":
        root, G = _rotation(n) * np.sqrt(spectrum), rng.standard_normal((m, n)) / math.sqrt(n)
    else:  # a well-conditioned sparse matrix stands in for the rotation
        Q = sp.csr_array(sp.eye_array(n) + random_sparse(n, n, 2, rng) / 5)
        root, G = Q * np.sqrt(spectrum), random_sparse(m, n, 8, rng)
    return SaddleSystem(root @ root.T, G, rng.standard_normal(size))
