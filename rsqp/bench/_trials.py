"""Ways to speed up Kaczmarz that lose to chapter 11's two, kept so that the race can be rerun."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from rsqp._core.arrays import is_dense, row_norms, scale_rows, to_dense
from rsqp.kkt import NewtonSystem
from rsqp.sketch import Batch, Kaczmarz


class Equilibrated:
    """Kaczmarz on DΓD, with Ruiz's scaling D. Rows do not matter to Kaczmarz, but columns do."""

    def iterates(self, system: NewtonSystem, rng: np.random.Generator) -> Iterator[Batch]:
        A, D = system.Gamma, np.ones(len(system.rhs))
        for _ in range(8):
            d = row_norms(A) ** -0.5
            half = scale_rows(d, A).T
            A, D = scale_rows(d, half.copy() if is_dense(A) else sp.csr_array(half)), D * d
        scaled = NewtonSystem(None, system.G, D * system.rhs)
        scaled.Gamma = A
        return ((steps, Z * D) for steps, Z in Kaczmarz().iterates(scaled, rng))


class Blocks:
    """(2.5) on the blocks of one random partition of the rows, each inverted once."""

    def iterates(self, system: NewtonSystem, rng: np.random.Generator) -> Iterator[Batch]:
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
