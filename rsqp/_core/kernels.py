"""Compiled variations on chapter 2's `project`: sparse rows, and sketches of several columns."""

import numpy as np

from rsqp._core.arrays import Array, Indices
from rsqp._core.decorators import compiled


@compiled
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


@compiled
def orthogonalise(A: Array, b: Array, d: int) -> None:
    """Make each run of d equations A z = b orthogonal, in place, keeping its solutions.

    An equation that depends on earlier ones becomes 0 = 0, which is what a pseudo-inverse does.
    """
    size = A.shape[1]
    squares = np.zeros(len(A))
    for i in range(len(A)):
        before = 0.0
        for p in range(size):
            before += A[i, p] ** 2
        for _ in range(2):  # Gram-Schmidt, twice for accuracy
            for j in range(i - i % d, i):
                if squares[j] > 0:
                    share = 0.0
                    for p in range(size):
                        share += A[i, p] * A[j, p]
                    share /= squares[j]
                    for p in range(size):
                        A[i, p] -= share * A[j, p]
                    b[i] -= share * b[j]
        for p in range(size):
            squares[i] += A[i, p] ** 2
        if squares[i] <= 1e-28 * before:
            A[i, :] = 0.0
            b[i] = squares[i] = 0.0
