"""Quick guesses at how much a symmetric matrix fills in when it is factorised."""

import math
from typing import Any

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from rsqp.core.arrays import Matrix
from rsqp.core.compiling import compiled
from rsqp.core.lazy import lazy

LITTLE_FILL = 30  # entries of L for each entry of K, up to which counting them is quick


@compiled()
def _column_counts(indptr: Any, indices: Any, order: Any, place: Any, most: int) -> Any:
    """The entries in each column of L, or nothing if there are over `most` in all.

    Row k of L has the nodes of the elimination tree on the paths from K's entries up to k.
    """
    parent, seen_by = np.full((2, len(order)), -1)
    counts = np.zeros(len(order))
    for k, row in enumerate(order):
        for column in indices[indptr[row] : indptr[row + 1]]:
            j = place[column]
            while j < k and seen_by[j] != k:
                counts[j] += 1
                most -= 1
                if parent[j] < 0:
                    parent[j] = k
                seen_by[j] = k
                j = parent[j]
        if most < 0:
            return counts[:0]
    return counts


class Fill:
    """What the reverse Cuthill-McKee ordering shows of K's graph, with any dense rows put last."""

    def __init__(self, K: Matrix) -> None:
        dense = np.diff(K.indptr) > 10 * math.sqrt(K.shape[0])
        rest = np.flatnonzero(~dense)
        if len(rest):
            sparse = K[rest][:, rest] if dense.any() else K
            rest = rest[reverse_cuthill_mckee(sparse, symmetric_mode=True)]
        self._K, self._order = K, np.append(rest, np.flatnonzero(dense))
        self._place = np.empty(len(dense), K.indices.dtype)
        self._place[self._order] = np.arange(len(dense))
        rows, columns = np.repeat(self._place, np.diff(K.indptr)), self._place[K.indices]
        bandwidth = (rows - columns).max(initial=0, where=rows < len(rest))
        # About how many rows must go to cut the graph in two. A good ordering leaves a dense block
        # of that size. The guess is fair for grids and random graphs, and far too high for trees.
        self.separator = int(bandwidth + dense.sum())

    @lazy
    def counted(self) -> tuple[float, float] | None:
        """The entries of L and the multiplications to make it, if this ordering has little fill."""
        K = self._K
        counts = _column_counts(K.indptr, K.indices, self._order, self._place, LITTLE_FILL * K.nnz)
        return (counts.sum(), counts @ counts) if len(counts) else None
