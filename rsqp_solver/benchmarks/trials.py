"""Ways to speed up Kaczmarz that lost, kept so that the race can be rerun."""

from collections.abc import Iterator

import numpy as np

from rsqp.core.arrays import to_dense
from rsqp.core.system import Batch
from rsqp_solver.inner.accelerated import conjugate_sweeps, equilibrated
from rsqp_solver.inner.large import SparseKaczmarz
from rsqp_solver.linalg.system import SaddleSystem


class Equilibrated:
    """The first half of "accelerated": plain Kaczmarz on the equilibrated system."""

    def iterates(self, system: SaddleSystem, rng: np.random.Generator) -> Iterator[Batch]:
        A, D = equilibrated(system)
        scaled = SaddleSystem(None, system.G, D * system.rhs)
        scaled.Gamma = A
        return ((steps, Z * D) for steps, Z in SparseKaczmarz().iterates(scaled, rng))


class Conjugate:
    """The second half: conjugate gradients on sweeps of the system as it is."""

    def iterates(self, system: SaddleSystem, rng: np.random.Generator) -> Iterator[Batch]:
        return conjugate_sweeps(system.Gamma, system.rhs, rng)


class Blocks:
    """(2.5) on the blocks of one random partition of the rows, each inverted once."""

    def iterates(self, system: SaddleSystem, rng: np.random.Generator) -> Iterator[Batch]:
        size = len(system.rhs)
        blocks, z = [], np.zeros(size)
        for rows in np.array_split(rng.permutation(size), max(4, size // 256)):
            A = system.Gamma[rows]
            blocks.append((A, A.T, np.linalg.pinv(to_dense(A @ A.T)), system.rhs[rows]))
        for sweeps in range(4, 10**9, 4):
            for i in np.concatenate([rng.permutation(len(blocks)) for _ in range(4)]):
                A, At, inverse, b = blocks[i]
                z = z - At @ (inverse @ (A @ z - b))
            yield np.array([sweeps * len(blocks)]), z[None]
