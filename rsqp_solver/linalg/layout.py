"""Where the entries of sparse H and G go in Γ, worked out once for many matrices."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from rsqp.core.arrays import with_entries

Csr = Any  # a CSR array with sorted indices and no duplicates
Places = NDArray[np.integer[Any]]


def canonical(A: Any) -> Csr:
    """A dense or sparse matrix as a Csr. The original is left as it is."""
    if not isinstance(A, sp.csr_array):
        A = sp.csr_array(A)
    if not A.has_canonical_format:
        A = A.copy()
        A.sum_duplicates()
    return A


def rows_of(A: Csr) -> Places:
    """The row of each stored entry."""
    return np.repeat(np.arange(A.shape[0], dtype=A.indices.dtype), np.diff(A.indptr))


def _marks(A: Csr) -> Csr:
    """True at every stored entry, zeros included."""
    return with_entries(A, np.ones(A.nnz, bool))


def _keys(A: Csr) -> Places:
    return rows_of(A) * np.int64(A.shape[1]) + A.indices


class _Block:
    """A pattern, and the places in it of the last matrix that it was shown."""

    def __init__(self, pattern: Csr) -> None:
        self.pattern = self._shown = pattern
        self.places: Places | slice = slice(None)

    def holds(self, A: Csr) -> bool:
        last = self._shown
        if np.array_equal(A.indptr, last.indptr) and np.array_equal(A.indices, last.indices):
            return True
        own, wanted = _keys(self.pattern), _keys(A)
        places = own.searchsorted(wanted)
        if places.max(initial=-1) >= len(own) or not np.array_equal(own[places], wanted):
            return False
        self._shown, self.places = _marks(A), places
        return True


class Layout:
    """The pattern of Γ, with its whole diagonal, for any H and G whose entries it has room for.

    SciPy's arithmetic drops zeros, so a user's pattern may change between iterations. A layout that
    replaces an `earlier` one keeps room for that one's entries too, so the changes soon end.
    """

    pattern: Csr
    _H: _Block
    _G: _Block

    def __init__(self, H: Csr | None, G: Csr, earlier: "Layout | None" = None) -> None:
        m, n = G.shape
        in_H, in_G = sp.eye_array(n, dtype=bool, format="csr"), _marks(G)
        if H is not None:
            in_H = in_H + _marks(H)
        # A pattern that wanders must not drag all its past along.
        if earlier and earlier.pattern.nnz <= 2 * (in_H.nnz + 2 * in_G.nnz + m):
            in_H, in_G = in_H + earlier._H.pattern, in_G + earlier._G.pattern
        self._H, self._G, self.n = _Block(in_H), _Block(in_G), n
        self._diagonal = np.flatnonzero(rows_of(in_H) == in_H.indices)

        # Number the entries of H, G and the corner in turn, and see where the numbers land.
        self._ends = np.cumsum([in_H.nnz, in_G.nnz, m])
        narrow = np.int32 if self._ends[-1] + in_G.nnz < 2**31 else np.int64
        numbers = np.split(np.arange(self._ends[-1], dtype=narrow), self._ends[:-1])
        blocks = in_H, in_G, sp.eye_array(m, format="csr")
        top, side, corner = map(with_entries, blocks, numbers)
        K = sp.block_array([[top, side.T.tocsr()], [side, corner]], format="csr")
        # Products are bound by memory, so narrow indices make them faster.
        K.indices, K.indptr = K.indices.astype(narrow), K.indptr.astype(narrow)
        K.sort_indices()
        self.pattern = K  # its entries are those numbers
        self.holds(H, G)

    def holds(self, H: Csr | None, G: Csr) -> bool:
        """Whether there is room for these blocks. If so, `matrix` may be called with them."""
        return (H is None or self._H.holds(H)) and self._G.holds(G)

    def matrix(self, H: Csr | None, G: Csr, shift: Any, slack: Any) -> Csr:
        """[[H + shift I, Gᵀ], [G, -slack I]], for the blocks last passed to `holds`."""
        entries = np.zeros(self._ends[-1])
        in_H, in_G = entries[: self._ends[0]], entries[self._ends[0] : self._ends[1]]
        if H is not None:
            in_H[self._H.places] = H.data
        in_H[self._diagonal] += shift
        in_G[self._G.places] = G.data
        entries[self._ends[1] :] = -slack
        return with_entries(self.pattern, entries.take(self.pattern.data))
