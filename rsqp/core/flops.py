"""The model by which arithmetic is counted: docs/operations.md states it in words.

Matrices are dense, and each count is the leading term of the textbook algorithm.
`size` is N = n + m.
"""

import math
from numbers import Real
from typing import Any

import numpy as np

from rsqp.core.arrays import Array

COLUMNS = ("flops", "test_flops", "outer_flops")  # of the inner solver, its tests, and the method


def spend(point: Any, count: float) -> None:
    """Charge work outside the inner loop to the run, if any, that this point belongs to."""
    if hasattr(point, "calls"):
        point.calls.outer_flops += count


def totals(steps: list[dict[str, Any]], unfinished: dict[str, float]) -> dict[str, float]:
    """Over a run's iterations, and one that it did not finish. One unknown count gives NaN."""
    found = dict.fromkeys(COLUMNS, math.nan)
    for name in COLUMNS:
        if all(isinstance(step.get(name), Real) for step in steps):
            found[name] = float(sum(step[name] for step in steps) + unfinished.get(name, 0))
    return found


def product(size: int) -> float:
    """Of a matrix and a vector. A pair of triangular solves costs the same."""
    return 2.0 * size**2


def factorisation(size: int) -> float:
    return size**3 / 3


def eigenvalues(size: int) -> float:
    """Of a symmetric matrix, and so its spectral norm."""
    return 4 * size**3 / 3


def singular_values(m: int, n: int) -> float:
    return 4 * n * m**2 - 4 * m**3 / 3


def least_curvature(m: int, n: int) -> float:
    """A basis Z of the null space by a QR factorisation, then ZᵀBZ and its eigenvalues."""
    free = n - m
    basis = 4 * n * m * free + 4 * m**3 / 3
    return basis + 2 * n * free * (n + free) + eigenvalues(free)


def equilibration(size: int, sweeps: int) -> float:
    """The squares of the entries and a first D, a product for each sweep, and forming DΓD."""
    return (sweeps + 2) * product(size)


def sketch_step(size: int, d: Any, mixed: Any) -> Any:
    """One step (2.5) with d columns, in which `mixed` rows of Γ are added into mixtures.

    The d sketched equations are made orthogonal, measured, and projected onto.
    """
    return 2.0 * size * mixed + 2.0 * d * (d + 2) * size


def note_draws(system: Any, St: Array) -> None:
    """Keep with a system what these draws cost. St[j] is the transpose of the j-th."""
    entries = np.count_nonzero(St, axis=2)
    mixed = np.where(entries > 1, entries, 0).sum(axis=1)  # a single row is read, not computed
    widths = np.count_nonzero(entries, axis=1)
    costs = sketch_step(St.shape[2], widths, mixed)
    vars(system).setdefault("draw_costs", []).append(costs)


def of_draws(system: Any, steps: int) -> float:
    """The cost of the first draws that were noted; NaN if there were not so many."""
    costs = np.concatenate([[], *vars(system).get("draw_costs", ())])
    return float(costs[:steps].sum()) if len(costs) >= steps else math.nan


def gmres(size: int, steps: int, restart: int) -> float:
    """Step j of a cycle takes a product, and orthogonalises it against j vectors."""

    def cycle(length: int) -> float:
        return length * product(size) + 2.0 * size * length * (length + 1)

    restarts, last = divmod(steps - 1, restart)
    return restarts * (cycle(restart) + product(size)) + cycle(last + 1)
