"""The best that we could make of (2.5) on a kernel system, against the Nyström sketch.

The system is (K + μI) x = b, with no constraints, which the block method could not take.
"""

import functools
import itertools
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from rsqp.bench._engine import Plan
from rsqp.bench._suite import Suite, jobs_of
from rsqp.bench._table import Row
from rsqp.core.arrays import Array, length
from rsqp_solver.inner.nystrom import Nystrom
from rsqp_solver.linalg.lazy_sum import LazySum
from rsqp_solver.linalg.system import SaddleSystem
from rsqp_solver.problems.kernel import MU, Kernel, samples

N, ACCURACIES, PASSES = 4_000, (1e-2, 1e-6), 150
CHUNK = 32  # rows that are fetched at a time, and stay in the cache for their product
PARTITIONS = 12  # of the rows into blocks; with fewer, the same blocks return too soon
# Blocks in a partition, and the rate ρ that the momentum hopes for; 1 switches it off.
VARIANTS = {"blocks": (8, 0.07), "blocks, small": (16, 0.03), "blocks, no momentum": (8, 1.0)}


class OnDemand:
    """K + μI, whose entries are computed from the data whenever they are read."""

    def __init__(self, kernel: Kernel) -> None:
        self.kernel, self.shape = kernel, (len(kernel.y),) * 2

    def diagonal(self) -> Array:
        return np.full(self.shape[0], 1 + MU)

    def __getitem__(self, which: Any) -> Array:
        rows = self.kernel.rows(which)
        rows[np.arange(len(rows)), np.arange(self.shape[0])[which]] += MU
        return rows

    def __matmul__(self, v: Array) -> Array:
        """From one triangle, since K is symmetric."""
        product = MU * v
        for start in range(0, len(v), 4 * CHUNK):
            end = start + 4 * CHUNK
            rows = self.kernel.rows(slice(start, end), slice(start, None))
            product[start:end] += rows @ v[start:]
            product[end:] += v[start:end] @ rows[:, 4 * CHUNK :]
        return product


def block_passes(
    H: Any, b: Array, count: int, rho: float, rng: np.random.Generator
) -> Iterator[Array]:
    """(2.5) in the norm of a positive definite H, on blocks with kept factors, with momentum.

    A step solves one block's equations for its own unknowns. We yield after each pass over H.
    """
    partitions = [np.array_split(rng.permutation(len(b)), count) for _ in range(PARTITIONS)]
    factors: dict[tuple[int, int], Any] = {}
    x, momentum = np.zeros((2, len(b)))
    for k in itertools.cycle(range(PARTITIONS)):
        for j, S in enumerate(partitions[k]):
            products, core = [], []
            for start in range(0, len(S), CHUNK):
                rows = H[S[start : start + CHUNK]]
                products.append(rows @ x)
                if (k, j) not in factors:
                    core.append(rows.take(S, axis=1))
            if core:
                factors[k, j] = cho_factor(np.vstack(core).T, overwrite_a=True, check_finite=False)
            step = cho_solve(factors[k, j], b[S] - np.concatenate(products), check_finite=False)
            momentum[S] += step
            momentum *= (1 - rho) / (1 + rho)
            x[S] += step
            x += momentum / (2 * count)
        yield x


@functools.lru_cache(1)
def _matrices(data: str, n: int) -> tuple[OnDemand, Array]:
    rng = np.random.default_rng(0)
    H = OnDemand(Kernel(*samples(n, rng, None if data == "generated" else data), rng))
    return H, H[:]


@functools.lru_cache(1)
def _walk(data: str, rows: str, solver: str, n: int) -> list[Row]:
    """Passes and processor time to each accuracy. Measuring the residual is not counted."""
    on_demand, stored = _matrices(data, n)
    H = stored if rows == "stored" else on_demand
    b, rng = on_demand.kernel.y, np.random.default_rng(0)
    seconds, found, began = 0.0, list[Row](), time.process_time()
    if solver in VARIANTS:
        iterates = block_passes(H, b, *VARIANTS[solver], rng)
    else:
        steps = Nystrom().iterates(SaddleSystem(LazySum.of(H), np.zeros((0, n)), b), rng)
        iterates = (Z[0] for _, Z, _ in steps)
    for passes, x in enumerate(itertools.islice(iterates, PASSES), 1):
        seconds += time.process_time() - began
        if length(stored @ x - b) <= ACCURACIES[len(found)] * length(b):
            found.append({"success": True, "passes": passes, "seconds": float(f"{seconds:.3g}")})
            if len(found) == len(ACCURACIES):
                break
        began = time.process_time()
    return found + [{"success": False}] * (len(ACCURACIES) - len(found))


def entry(data: str, rows: str, solver: str, accuracy: float, n: int = N) -> Row:
    return _walk(data, rows, solver, n)[ACCURACIES.index(accuracy)]


def plan(data_sets: Sequence[str]) -> Plan:
    rivals = [("stored", solver) for solver in ("nystrom", *VARIANTS)]
    rivals += [("on demand", "nystrom"), ("on demand", "blocks")]
    runs = [(data, *rival, to) for data in data_sets for rival in rivals for to in ACCURACIES]
    return Plan({"kind": "blocks", "n": N, "passes": PASSES}, jobs_of(entry, runs))


KEYS, COLUMNS = "data rows solver accuracy".split(), "success passes seconds message".split()
SUITE = Suite(KEYS, COLUMNS, plan, ("a9a", "generated"))
