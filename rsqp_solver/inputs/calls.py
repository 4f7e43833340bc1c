"""Calls of a problem whose matrices may be too large to make dense, or even to copy."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from rsqp.core.arrays import Array, Matrix
from rsqp.core.calls import Calls, as_array, as_matrix
from rsqp.core.lazy import lazy
from rsqp_solver.linalg.lazy_sum import LARGE, Latest, LazySum

SMALL = 150  # up to this n + m, a dense factorisation costs less than SciPy's sparse bookkeeping


def as_hessian(name: str, value: Any, n: int) -> Matrix:
    """`as_matrix`, except that a large array, which is only read, is not copied."""
    if n < LARGE or not isinstance(value, np.ndarray) or value.shape != (n, n):
        return as_matrix(name, value, (n, n))
    H = np.asarray(value) if value.dtype == np.float64 else as_array(name, value)
    return LazySum.of(np.ascontiguousarray(H.T if H.flags.f_contiguous else H))


class LargeCalls(Calls):
    """Unless `dense` is set, only small or full matrices are made dense."""

    keeps_sparse = False  # whether even those stay sparse, for a user's own inner solver
    _latest = lazy(lambda calls: Latest())

    def forget_estimates(self) -> None:
        """A Problem has every derivative, and so has no estimates to forget."""

    def use(self, estimates: Any) -> None:
        """Nor has it any to take up again."""

    def hess(self, x: Array, lam: Array) -> Matrix:
        if self.n < LARGE or self.dense:
            return self.converted(self.hessian(x, lam))
        return self._latest(lambda: self.hessian(x, lam))

    def hessian(self, x: Array, lam: Array) -> Matrix:
        self.nhev += 1
        return as_hessian("hess", self.problem.hess(x.copy(), lam.copy()), self.n)

    def converted(self, A: Matrix) -> Matrix:
        if type(A) is np.ndarray:
            return A
        if self.dense or self.keeps_sparse or type(A) is not sp.csr_array:
            return super().converted(A)
        full = A.shape[0] == self.n and 2 * A.nnz >= self.n**2
        return A.toarray() if full or self.n + (self.m or 0) <= SMALL else A
