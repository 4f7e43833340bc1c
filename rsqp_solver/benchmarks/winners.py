"""Inner solvers on a grid of sizes and spectra: docs/benchmarks/sketches.md has the method."""

import functools
import itertools
import math
from collections.abc import Sequence

from rsqp.bench._engine import Plan
from rsqp.bench._suite import Suite, jobs_of
from rsqp.bench._table import Row
from rsqp_solver.benchmarks.races import PROJECTIONS, maker, race, random_system

ACCURACIES = (1e-1, 1e-8)
BEHIND, SECONDS = 4, 2  # on the map, a solver is stopped this far behind, or after this long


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


def plan(problems: Sequence[str]) -> Plan:
    conditions = (1, 100, 10_000, 1_000_000)
    grids = (
        (["dense"], [0], (10, 100, 1_000, 2_000), conditions),
        (["sparse"], [0], (100, 1_000, 10_000, 100_000), conditions),
        (["dense"], (1, 2, 3, 4), (100, 1_000, 2_000, 4_000), conditions[-1:]),
    )
    cells = (cell for grid in grids for cell in itertools.product(*grid, ACCURACIES))
    return Plan({"kind": "winners", "behind": BEHIND, "seconds": SECONDS}, jobs_of(_cell, cells))


KEYS = ("structure", "decay", "size", "condition", "accuracy")
SUITE = Suite(KEYS, ("direct", "minres", "gmres", "nystrom", *PROJECTIONS, "message"), plan)
