"""The core's inner solvers, made fit for matrices that are sparse or too large to copy."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rsqp.core.arrays import Array, Indices, is_dense, is_operator
from rsqp.core.direct import Direct
from rsqp.core.system import Batch, System
from rsqp.sketch import Kaczmarz, batches
from rsqp_solver.inner.direct import SparseDirect
from rsqp_solver.linalg.projections import project_rows, row_weights
from rsqp_solver.linalg.system import spell_out


class SparseKaczmarz(Kaczmarz):
    """The same steps. On a sparse Γ each costs only the nonzeros of its row."""

    def iterates(self, system: System, rng: np.random.Generator) -> Iterator[Batch]:
        spell_out(system, "inner='kaczmarz'")
        A, size = system.Gamma, len(system.rhs)
        if self.d > 1 or is_dense(A) or is_operator(A):
            return super().iterates(system, rng)
        weights = row_weights(A)

        def advance(z: Array, marks: Indices, Z: Array) -> None:
            project_rows(A, system.rhs, weights, self._rows(rng, size, marks[-1]), z, marks, Z)

        return batches(advance, size, max(2**14, 4 * size))


def for_large_matrices(inner: Any) -> Any:
    """The solver to use in the place of this one."""
    if type(inner) is Kaczmarz:
        return SparseKaczmarz(inner.d)
    return SparseDirect() if type(inner) is Direct else inner
