"""Operations on a matrix of any kind: dense, sparse, an operator, or a lazy sum of those."""

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from rsqp.core.arrays import (
    Array,
    Mask,
    Matrix,
    is_dense,
    is_operator,
    largest,
    length,
    operator,
    probe,
    row_norms,
    scale_rows,
    with_entries,
)
from rsqp_solver.linalg.lazy_sum import LazySum, LowRankUpdate

PROBES = 2  # products for a diagonal
SHORT_ROW = 1e-5  # as a share of the longest


def largest_finite(v: Array) -> float:
    size = largest(v)
    return size if math.isfinite(size) else largest(v[np.isfinite(v)])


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


def absolute_product(A: Matrix, v: Array) -> Array:
    """|A| v for v >= 0. For an operator it is an estimate."""
    if is_operator(A):
        return row_norms(scale_sides(np.ones(A.shape[0]), A, v))
    return abs(A) @ v


def has_entries(H: Matrix) -> bool:
    return not is_operator(H) or type(H) is LazySum


def diagonal_of(H: Matrix, sizes: Array) -> Array:
    """It is probed, for variables of these sizes, if the entries cannot be read."""
    return H.diagonal() if has_entries(H) else probed_diagonal(H.dot, sizes)


def _probed_row_norms(times: Callable[[Array], Array], sizes: Array) -> Array:
    """Each product probes every PROBES-th column, so the norms are exact for a narrow band."""
    n = len(sizes)
    signed, colours = np.sign(probe(n)) * sizes, np.arange(n) % PROBES
    probes = [signed * (colours == k) for k in range(PROBES)]
    return np.sqrt(sum((sizes * times(v)) ** 2 for v in probes if v.any()))


def probed_diagonal(times: Callable[[Array], Array], sizes: Array) -> Array:
    """The magnitudes on a symmetric matrix's diagonal, roughly, from a few products.

    They are the norms of its rows once it is scaled by `sizes`, as in Ruiz's equilibration. A
    short row may consist of its entries in the long columns, so it is probed again without them.
    """
    norms = _probed_row_norms(times, sizes)
    if (short := (norms > 0) & (norms < SHORT_ROW * largest(norms))).any():
        norms = np.where(short, _probed_row_norms(times, sizes * short), norms)
    return norms / sizes / sizes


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
