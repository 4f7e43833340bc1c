"""The core's inner solvers, made fit for matrices that are sparse or too large to copy."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rsqp.core.arrays import is_dense, is_operator
from rsqp.core.direct import Direct
from rsqp.core.system import Batch, System
from rsqp.sketch import Kaczmarz
from rsqp_solver.inner.direct import SparseDirect
from rsqp_solver.linalg.projections import project_rows, row_weights
from rsqp_solver.linalg.system import spell_out


class SparseKaczmarz(Kaczmarz):
    """The same steps. On a sparse Γ each costs only the nonzeros of its row."""

    def iterates(self, system: System, rng: np.random.Generator) -> Iterator[Batch]:
        spell_out(system, "inner='kaczmarz'")
        A = system.Gamma
        if self.d > 1 or is_dense(A) or is_operator(A):
            return super().iterates(system, rng)
        return self._row_by_row(system, rng, project_rows, row_weights(A))


def for_large_matrices(inner: Any) -> Any:
    """The solver to use in the place of this one."""
    if type(inner) is Kaczmarz and not inner.equilibrate and inner.weights is None:
        return SparseKaczmarz(inner.d)
    return SparseDirect() if type(inner) is Direct else inner
