"""The assembly of a Newton matrix: dense, sparse or an operator, as suits its blocks."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from rsqp.core.arrays import DENSE_LIMIT, Array, Matrix, is_dense, is_operator, operator, to_dense
from rsqp.core.lazy import lazy
from rsqp.core.memory import require_memory
from rsqp.core.system import System
from rsqp_solver.linalg.arrays import rough_norm
from rsqp_solver.linalg.layout import Layout, canonical
from rsqp_solver.linalg.lazy_sum import LazySum


class SaddleSystem(System):
    """A system whose blocks may be of any kind, and whose H may be None, for zero.

    `shift` and `slack` are the released names of δ_w and δ_c. Under bounds or inequalities they
    are vectors, which give those diagonals.
    """

    @lazy
    def Gamma(self) -> Matrix:
        """An ndarray, a CSR array or an operator, as suits the blocks."""
        H, G, shift, slack = self.H, self.G, self.shift, self.slack
        if _fits_dense(H, G):
            return dense_matrix(H, G, shift, slack)
        if is_sparse_saddle(H, G):
            H, G = None if H is None else canonical(H), canonical(G)
            return Layout(H, G).matrix(H, G, shift, slack)
        n, Gt = G.shape[1], G.T

        def product(z: Array) -> Array:
            x, y = z[:n], z[n:]
            top = shift * x + Gt @ y
            return np.concatenate((top if H is None else top + H @ x, G @ x - slack * y))

        return operator((sum(G.shape),) * 2, product)

    def is_dense(self) -> bool:
        return is_dense(self.Gamma) or type(self.H) is LazySum

    def rough_norm(self) -> float:
        return rough_norm(self.H if type(self.H) is LazySum else self.Gamma)  # spare its products


def _fits_dense(H: Matrix, G: Matrix) -> bool:
    """Whether a dense Γ is no great step up from the blocks that we were given."""
    m, n = G.shape
    if H is None:
        return is_dense(G) and (n + m <= 300 or n <= 4 * m <= 4 * (DENSE_LIMIT - n))
    return is_dense(H) and n + m <= DENSE_LIMIT and not is_operator(G)


def is_sparse_saddle(H: Matrix, G: Matrix) -> bool:
    """Whether these blocks make a sparse Γ."""
    return not (is_dense(H) or _fits_dense(H, G) or is_operator(H) or is_operator(G))


def dense_matrix(H: Matrix, G: Matrix, shift: Any, slack: Any) -> Array:
    """Γ as a new array, whatever its blocks are."""
    m, n = G.shape
    K = np.zeros((n + m, n + m))
    if type(H) is np.ndarray:
        K[:n, :n] = H
    elif H is not None:
        LazySum.of(H).write(K[:n, :n])
    if type(G) is not np.ndarray:
        G = to_dense(G.T).T if m else np.zeros((0, n))
    K[n:, :n], K[:n, n:] = G, G.T
    diagonal = K.ravel()[:: n + m + 1]
    diagonal[n:] = -slack
    if type(shift) is not float or shift:
        diagonal[:n] += shift
    return K


def assembled(system: System, who: str) -> Array:
    """A system's `dense_matrix`, if there is memory for it."""
    size = len(system.rhs)
    require_memory(
        size**2,
        f"The dense {size:,} x {size:,} Newton matrix for {who}",
        "Use inner='nystrom' or 'minres', which need only products.",
    )
    return dense_matrix(system.H, system.G, system.shift, system.slack)


class SmallSparse(sp.csr_array):  # type: ignore[misc]
    """A sparse Γ that NumPy also takes for a dense one: users' inner solvers expect either."""

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self.toarray(), dtype)


def spell_out(system: System, who: str) -> None:
    """Give a system with a large dense H a dense Γ, for a solver that reads its rows."""
    if type(system.H) is LazySum and is_operator(system.Gamma):
        system.Gamma = assembled(system, who)
