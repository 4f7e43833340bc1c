"""Array types, and the few operations that differ between dense, sparse and matrix-free."""

import copy
import math
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.linalg.blas import idamax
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


def largest(v: Array) -> float:
    """The largest magnitude in a vector, or 0 if it is empty."""
    return abs(float(v.item(idamax(v)))) if len(v) else 0.0


def is_dense(A: Matrix) -> bool:
    return type(A) is np.ndarray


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
    if is_dense(A):
        return A
    return A.toarray() if hasattr(A, "toarray") else A @ np.eye(A.shape[1])


def left_product(W: Array, A: Matrix) -> Array:
    """W A as a dense array, for a symmetric A."""
    return W @ A if is_dense(A) else np.ascontiguousarray((A @ W.T).T)


def dense_rows(A: Matrix, rows: Indices) -> Array:
    """Some rows of a symmetric A, as a dense array."""
    if is_operator(A):
        return left_product(1.0 * (rows[:, None] == np.arange(A.shape[0])), A)
    return to_dense(A[rows])


def operator(shape: tuple[int, int], matvec: Any, rmatvec: Any = None) -> Matrix:
    """A LinearOperator whose products see flat vectors. Symmetric unless `rmatvec` is given."""
    rmatvec = rmatvec or matvec
    return LinearOperator(
        shape, lambda v: matvec(v.ravel()), lambda v: rmatvec(v.ravel()), dtype=float
    )


def with_entries(pattern: Matrix, data: NDArray[Any]) -> Matrix:
    """A CSR array that shares this one's indices."""
    A = copy.copy(pattern)  # SciPy's constructor would check the indices again
    A.data = data
    return A


def scale_rows(weights: Array, A: Matrix) -> Matrix:
    if is_dense(A):
        return weights[:, None] * A
    if is_operator(A):
        return operator(A.shape, lambda v: weights * A.matvec(v), lambda w: A.rmatvec(weights * w))
    scaled = with_entries(A, A.data * np.repeat(weights, np.diff(A.indptr)))
    # SciPy sorts a matrix's indices in place, which would scramble another that shared them.
    scaled.indices, scaled.indptr = A.indices.copy(), A.indptr.copy()
    return scaled


def row_norms(A: Matrix) -> Array:
    """The 2-norm of each row; for an operator, an estimate from eight products."""
    if is_operator(A):
        squares = sum((A @ probe(A.shape[1], k)) ** 2 for k in range(1, 9)) / 8
    else:
        squares = np.add.reduce(A * A, axis=1) if is_dense(A) else (A * A).sum(axis=1)
    return np.sqrt(squares)
