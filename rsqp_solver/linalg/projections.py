"""Projections onto one equation after another, (2.5), for a dense or a sparse matrix."""

from typing import Any

import numpy as np

from rsqp.core.arrays import Array, Indices, Matrix, is_dense, row_norms
from rsqp.core.compiling import compiled
from rsqp.sketch import inverse_squares, project


@compiled()
def project_sparse(
    indptr: Indices,
    indices: Indices,
    data: Array,
    b: Array,
    weights: Array,
    order: Indices,
    z: Array,
    marks: Indices,
    Z: Array,
) -> None:
    """`project` for the rows of a CSR matrix. A step costs the nonzeros of its row."""
    first = 0
    for k in range(len(marks)):
        for j in range(first, marks[k]):
            i = order[j]
            start, stop = np.uint64(indptr[i]), np.uint64(indptr[i + 1])  # unsigned: no wrap-around
            gap = -b[i]
            for p in range(start, stop):
                gap += data[p] * z[np.uint64(indices[p])]
            gap *= weights[i]
            for p in range(start, stop):
                z[np.uint64(indices[p])] -= gap * data[p]
        for column in range(len(z)):
            Z[k, column] = z[column]
        first = marks[k]


def project_rows(A: Matrix, *rest: Any) -> None:
    """`project`, or its twin for a sparse A, in which a step costs the nonzeros of its row."""
    if is_dense(A):
        project(A, *rest)
    else:
        project_sparse(A.indptr, A.indices, A.data, *rest)


def row_weights(A: Matrix) -> Array:
    """1/‖a‖² for each row a, and 0 for an empty row, which is skipped."""
    if is_dense(A):
        return inverse_squares(A)
    squares = row_norms(A) ** 2
    return np.divide(1, squares, out=np.zeros(len(squares)), where=squares > 0)
