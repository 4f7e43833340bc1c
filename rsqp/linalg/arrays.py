"""Array types, and the few operations that differ between dense, sparse and matrix-free."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.linalg.blas import idamax
from scipy.sparse.linalg import LinearOperator

from rsqp.linalg.layout import with_entries
from rsqp.linalg.lazy_sum import LazySum, LowRankUpdate

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = Any  # an ndarray, a sparse array or a LinearOperator

EPS = float(np.finfo(float).eps)
PROBES = 2  # products for a diagonal
DENSE_LIMIT = 5_000  # the largest n + m for which a dense Newton matrix is formed


def length(v: Array) -> float:
    """The 2-norm of a vector, without np.linalg.norm's overhead."""
    return math.sqrt(v.dot(v))


def largest(v: Array) -> float:
    """The largest magnitude in a vector, or 0 if it is empty."""
    return abs(float(v.item(idamax(v)))) if len(v) else 0.0


def largest_finite(v: Array) -> float:
    size = largest(v)
    return size if math.isfinite(size) else largest(v[np.isfinite(v)])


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
    if type(A) is LazySum:
        A.write(dense := np.empty(A.shape))
        return dense
    return A if is_dense(A) else A @ np.eye(A.shape[1]) if is_operator(A) else A.toarray()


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
    scaled = with_entries(A, A.data * np.repeat(weights, np.diff(A.indptr)))
    # SciPy sorts a matrix's indices in place, which would scramble another that shared them.
    scaled.indices, scaled.indptr = A.indices.copy(), A.indptr.copy()
    return scaled


def scale_sides(left: Array, A: Matrix, right: Array) -> Matrix:
    """diag(left) A diag(right)."""
    if isinstance(A, LazySum | LowRankUpdate) and left is right:
        return A.between(left)
    if is_operator(A):
        back = A.matvec if left is right else A.rmatvec  # a Hessian need not have an rmatvec
        return operator(
            A.shape, lambda v: left * A.matvec(right * v), lambda w: right * back(left * w)
        )
    scaled = scale_rows(left, A)
    if is_dense(A):
        scaled *= right
    else:
        scaled.data *= right[scaled.indices]
    return scaled


def without_columns(A: Matrix, columns: Mask | None) -> Matrix:
    """A matrix or vector with zeros in these columns, even for entries that were not finite."""
    if columns is None:
        return A
    if is_dense(A):
        return np.where(columns, 0.0, A)
    kept = 1.0 - columns
    if isinstance(A, LazySum | LowRankUpdate):
        return A.between(kept)
    if is_operator(A):
        return operator(A.shape, lambda v: A.matvec(kept * v), lambda w: kept * A.rmatvec(w))
    A = A.tocsr(copy=True)
    A.data[columns[A.indices]] = 0
    return A


def diagonal_of(H: Matrix) -> Array | None:
    """None for an operator whose entries cannot be read."""
    return None if is_operator(H) and type(H) is not LazySum else H.diagonal()


def probed_diagonal(times: Callable[[Array], Array], sizes: Array) -> Array:
    """The magnitudes on a symmetric matrix's diagonal, roughly, from a few products.

    They are the norms of its rows once it is scaled by `sizes`, as in Ruiz's equilibration. Each
    product probes every PROBES-th column, so the norms are exact for a narrow band.
    """
    n = len(sizes)
    signed, colours = np.sign(probe(n)) * sizes, np.arange(n) % PROBES
    squares = sum((sizes * times(signed * (colours == k))) ** 2 for k in range(min(n, PROBES)))
    return np.sqrt(squares) / sizes / sizes


def row_norms(A: Matrix) -> Array:
    """The 2-norm of each row; for an operator, an estimate from eight products."""
    if is_operator(A):
        squares = sum((A @ probe(A.shape[1], k)) ** 2 for k in range(1, 9)) / 8
    else:
        squares = np.add.reduce(A * A, axis=1) if is_dense(A) else (A * A).sum(axis=1)
    return np.sqrt(squares)


def rough_norm(A: Matrix) -> float:
    """The size of a symmetric matrix to within a modest factor, at the cost of a product or two."""
    if isinstance(A, LazySum | LowRankUpdate):
        return A.rough_norm
    if type(A) is sp.csr_array:
        return float((with_entries(A, abs(A.data)) @ np.ones(A.shape[1])).max())
    if not is_operator(A):
        return float(abs(A).sum(axis=1).max())
    v = A @ probe(A.shape[1])
    return length(A @ v) / length(v) if v.any() else 0.0


def magnitude(A: Matrix) -> float:
    """A cheap measure of a symmetric matrix, or of None for zero; not finite if it is not."""
    if A is None:
        return 0.0
    return length(A.ravel()) if is_dense(A) and len(A) < 100 else rough_norm(A)


def stack(blocks: list[Matrix], n: int) -> Matrix:
    """Blocks of n columns, one above the other, in the densest form that densifies none."""
    if len(blocks) == 1:
        return blocks[0]
    if all(map(is_dense, blocks)):
        return np.vstack([np.zeros((0, n)), *blocks])
    if not any(map(is_operator, blocks)):
        return sp.vstack([sp.csr_array(block) for block in blocks], format="csr")
    ends = np.cumsum([block.shape[0] for block in blocks])
    return operator(
        (ends[-1], n),
        lambda v: np.concatenate([block @ v for block in blocks]),
        lambda w: sum(A.T @ part for A, part in zip(blocks, np.split(w, ends[:-1]), strict=True)),
    )


def total(terms: list[Matrix]) -> Matrix:
    """The sum of symmetric matrices of any kinds."""
    if len(terms) == 1:
        return terms[0]
    if len(terms) == 2 and type(terms[0]) is type(terms[1]) is np.ndarray:  # the usual case
        return terms[0] + terms[1]
    if any(type(term) is LazySum for term in terms):
        return LazySum.of(*terms)
    if type(terms[-1]) is LowRankUpdate and all(map(sp.issparse, terms[:-1])):
        return terms[-1].plus(terms[:-1])
    if any(map(is_operator, terms)):
        return operator(terms[0].shape, lambda v: sum(term @ v for term in terms))
    return sum(terms[1:], terms[0])
