"""Array types, and the few operations that differ between dense, sparse and matrix-free."""

import math
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = Any  # an ndarray, a sparse array or a LinearOperator

EPS = float(np.finfo(float).eps)
DENSE_LIMIT = 5_000  # the largest n + m for which a dense Newton matrix is formed


def length(v: Array) -> float:
    """The 2-norm of a vector, without np.linalg.norm's overhead."""
    return math.sqrt(v.dot(v))


def is_dense(A: Matrix) -> bool:
    return isinstance(A, np.ndarray)


def is_operator(A: Matrix) -> bool:
    return isinstance(A, LinearOperator)


def is_finite(A: Matrix) -> bool:
    """Whether all entries are finite. An operator is judged by one product."""
    entries = A @ probe(A.shape[1]) if is_operator(A) else A.data if sp.issparse(A) else A
    return bool(np.isfinite(entries).all())


def probe(size: int, which: int = 1) -> Array:
    """A fixed vector with no pattern and entries of mean square 1, to stand in for a random one."""
    return math.sqrt(2) * np.sin(np.arange(which, size + which) ** 2 * (0.7 + which))


def require_dense_size(size: int, who: str, remedy: str) -> None:
    if size > DENSE_LIMIT:
        raise ValueError(
            f"{who} needs dense matrices and is limited to n + m <= {DENSE_LIMIT}; "
            f"this problem has {size}. Use {remedy}."
        )


def to_dense(A: Matrix) -> Array:
    dense: Array = A @ np.eye(A.shape[1]) if is_operator(A) else A if is_dense(A) else A.toarray()
    return dense


def operator(shape: tuple[int, int], matvec: Any, rmatvec: Any = None) -> Matrix:
    """A LinearOperator whose products see flat vectors. Symmetric unless `rmatvec` is given."""
    rmatvec = rmatvec or matvec
    return LinearOperator(
        shape, lambda v: matvec(v.ravel()), lambda v: rmatvec(v.ravel()), dtype=float
    )


def scale_rows(weights: Array, A: Matrix) -> Matrix:
    if is_dense(A):
        return weights[:, None] * A
    if is_operator(A):
        return operator(A.shape, lambda v: weights * A.matvec(v), lambda w: A.rmatvec(weights * w))
    data = A.data * np.repeat(weights, np.diff(A.indptr))
    return sp.csr_array((data, A.indices, A.indptr), shape=A.shape)


def row_norms(A: Matrix) -> Array:
    """The 2-norm of each row; for an operator, an estimate from eight products."""
    if is_operator(A):
        squares = sum((A @ probe(A.shape[1], k)) ** 2 for k in range(1, 9)) / 8
    else:
        squares = (A * A).sum(axis=1)
    return np.sqrt(squares)


def rough_norm(A: Matrix) -> float:
    """The size of a symmetric matrix to within a modest factor, at the cost of a product or two."""
    if not is_operator(A):
        return float(abs(A).sum(axis=1).max())
    v = A @ probe(A.shape[1])
    return length(A @ v) / length(v) if v.any() else 0.0


def saddle(H: Matrix, G: Matrix, shift: float, slack: float) -> Matrix:
    """[[H + shift I, Gᵀ], [G, -slack I]]: dense if both are, an operator if either is, else CSR.

    H may be None, for zero.
    """
    m, n = G.shape
    if is_dense(G) and (H is None or is_dense(H)):
        K = np.zeros((n + m, n + m))
        if H is not None:
            K[:n, :n] = H
        K[n:, :n] = G
        K[:n, n:] = G.T
        diagonal = K.ravel()[:: n + m + 1]
        if shift:
            diagonal[:n] += shift
        diagonal[n:] = -slack
        return K
    Gt = G.T
    if is_operator(H) or is_operator(G):

        def product(z: Array) -> Array:
            x, y = z[:n], z[n:]
            top = shift * x + Gt @ y
            return np.concatenate((top if H is None else top + H @ x, G @ x - slack * y))

        return operator((n + m, n + m), product)
    B = sp.eye_array(n, format="csr") * shift
    if H is not None:
        B = B + sp.csr_array(H)
    corner = sp.eye_array(m, format="csr") * -slack
    return sp.block_array([[B, sp.csr_array(Gt)], [sp.csr_array(G), corner]], format="csr")
