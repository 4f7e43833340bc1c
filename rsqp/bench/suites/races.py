"""Inner solvers on single Newton systems: real ones, and a grid of sizes and spectra."""

import functools
import itertools
import math
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from rsqp.bench._engine import time_each
from rsqp.bench._table import Row
from rsqp.bench.suites.trials import Blocks, Conjugate, Equilibrated
from rsqp.frontend._names import make_inner
from rsqp.frontend._solve import solve
from rsqp.inputs.calls import Calls
from rsqp.kkt import Point
from rsqp.linalg.arrays import Array, length
from rsqp.linalg.system import SaddleSystem
from rsqp.problems import PAPER_DATASETS, Problem, load_logistic, load_scalable
from rsqp.problems._scalable import random_sparse
from rsqp.running.inner_loop import InnerLoop, residual_within

_TRIALS = {"equilibrated": Equilibrated(), "conjugate": Conjugate(), "blocks": Blocks()}
PROJECTIONS = ("memory", "accelerated", "kaczmarz", "gaussian")
ACCURACIES = (1e-1, 1e-8)
BEHIND, SECONDS = 4, 2  # on the map, a solver is stopped this far behind, or after this long


def walk(system: SaddleSystem, solver: Any, accuracies: Sequence[float], limit: float) -> list[Row]:
    """Processor time from a zero start to each relative residual in turn, set-up included."""
    began, rows = time.process_time(), []
    iterates = solver.iterates(system, np.random.default_rng(0))
    in_time = itertools.takewhile(lambda _: time.process_time() < began + limit, iterates)
    loop = InnerLoop(system, in_time, 2**60)
    loop._noise[:] = 0  # its cautious guess at round-off would stop solvers short of 1e-8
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
    fresh = functools.partial(make_inner, _TRIALS.get(inner, inner))
    for structure in ("dense", "sparse"):
        walk(random_system(structure, 50, 1), fresh(), [0.1], 60)
    return fresh


def system_at(problem: Problem, x: Array, lam: Array) -> SaddleSystem:
    """The Newton system, with its matrices as sparse as the problem gives them."""
    calls = Calls(problem)
    calls.dense = False
    point = Point(calls, x, lam)
    return SaddleSystem(point.H, point.G, -point.grad_L)


@functools.lru_cache(1)
def real_system(name: str) -> SaddleSystem:
    """The system of the last step to a KKT residual of 1e-4."""
    p = load_scalable(name, 10_000) if name == "fill-in" else load_logistic(name)
    states: list[Any] = []
    solve(p, "practical" if name == "fill-in" else "algorithm1", "auto", callback=states.append)
    system = system_at(p, states[-2].x, states[-2].lam)
    system.residual(system.rhs)  # Γ is assembled before the clock starts
    return system


def _on_real(name: str, inner: str) -> Row:
    return race(real_system(name), maker(inner), [1e-6], 5)[0]


def sketches(out: Path) -> None:
    inners = (*PROJECTIONS, *_TRIALS, "minres", "direct")
    keys = [(name, inner) for name in (*PAPER_DATASETS, "fill-in") for inner in inners]
    keys.remove(("fill-in", "memory"))  # too large for it
    settings = {"kind": "sketches", "accuracy": 1e-6, "seconds": 5}
    time_each(out, settings, "problem inner", "success seconds steps residual", _on_real, keys)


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


@functools.lru_cache(1)
def _cells(structure: str, decay: int, size: int, condition: float) -> list[Row]:
    """Every solver's time to each accuracy, or nothing for one that was stopped."""
    system, best = random_system(structure, size, condition, decay), math.inf
    system.residual(system.rhs)
    cells: list[Row] = [{} for _ in ACCURACIES]
    for inner in ("direct", "minres", "nystrom", "gmres", *PROJECTIONS):
        if size > {"direct": 10_000, "memory": 4_000}.get(inner, size):
            continue  # a factorisation cannot be interrupted, and these would take minutes
        if structure == "sparse" and inner == "nystrom":
            continue  # with these spectra it would draw no sketch
        rows = race(system, maker(inner), ACCURACIES, min(BEHIND * best, SECONDS))
        for cell, row in zip(cells, rows, strict=True):
            cell.update({inner: row["seconds"]} if row["success"] else {})
        best = min(cells[-1].values(), default=best)
    return cells


def _cell(structure: str, decay: int, size: int, condition: float, accuracy: float) -> Row:
    return _cells(structure, decay, size, condition)[ACCURACIES.index(accuracy)]


def winners(out: Path) -> None:
    conditions = (1, 100, 10_000, 1_000_000)
    grids = (
        (["dense"], [0], (10, 100, 1_000, 2_000), conditions),
        (["sparse"], [0], (100, 1_000, 10_000, 100_000), conditions),
        (["dense"], (1, 2, 3, 4), (100, 1_000, 2_000, 4_000), conditions[-1:]),
    )
    cells = (cell for grid in grids for cell in itertools.product(*grid, ACCURACIES))
    columns = " ".join(("direct", "minres", "gmres", "nystrom", *PROJECTIONS))
    settings = {"kind": "winners", "behind": BEHIND, "seconds": SECONDS}
    time_each(out, settings, "structure decay size condition accuracy", columns, _cell, cells)
