"""A large dense Hessian that is scaled, shifted and added to without ever being copied.

A copy of such a matrix takes as long as ten products with it, and as much memory again.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dsymv
from scipy.sparse.linalg import LinearOperator

from rsqp.core.lazy import lazy

LARGE = 2_000  # from this side on, copies matter and a sketch can beat a factorisation
_BLOCK = 64  # rows at a time, so that no temporary is the size of the matrix

Terms = list[tuple[float, Any]]


def _terms(A: Any) -> Terms:
    return A.terms() if type(A) is LazySum and A.sides is None else [(1.0, A)]


class LazySum(LinearOperator):  # type: ignore[misc]
    """A weighted sum of symmetric matrices, which `terms()` lists, times diag(sides) on each side.

    It is an operator whose entries can be read. Terms that are themselves operators count in
    products and in `write`. `rows` and `diagonal` feed preconditioners, and give the sum of the
    other terms, without the sides.
    """

    def __init__(self, terms: Callable[[], Terms], n: int, sides: Any = None) -> None:
        super().__init__(np.dtype(float), (n, n))
        self.terms, self.sides = terms, sides

    @classmethod
    def of(cls, *parts: Any) -> "LazySum":
        if len(parts) == 1 and type(parts[0]) is LazySum:
            return parts[0]
        return cls(lambda: [term for A in parts for term in _terms(A)], parts[0].shape[0])

    def overlaps(self, other: "LazySum") -> bool:
        return any(np.may_share_memory(A, B) for _, A in self.terms() for _, B in other.terms())

    def between(self, sides: Any) -> "LazySum":
        return LazySum(self.terms, len(sides), sides if self.sides is None else sides * self.sides)

    def __rmul__(self, factor: Any) -> Any:
        if not isinstance(factor, float | int):
            return super().__rmul__(factor)
        n = self.shape[0]
        return LazySum(lambda: [(factor * w, A) for w, A in self.terms()], n, self.sides)

    def _adjoint(self) -> "LazySum":
        return self

    _transpose = _adjoint

    def _matvec(self, v: Any) -> Any:
        sides = 1.0 if self.sides is None else self.sides
        v = sides * v.ravel()  # dsymv reads half of the matrix, and a product waits for memory
        return sides * sum(
            dsymv(w, A.T, v) if type(A) is np.ndarray else w * (A @ v) for w, A in self.terms()
        )

    def _readable(self) -> Terms:
        return [(w, A) for w, A in self.terms() if not isinstance(A, LinearOperator)]

    def diagonal(self) -> Any:
        return sum(w * A.diagonal() for w, A in self._readable())

    def rows(self, which: Any) -> Any:
        return sum(
            w * (A[which].toarray() if sp.issparse(A) else A[which]) for w, A in self._readable()
        )

    @lazy
    def rough_norm(self) -> float:
        """The greatest sum of magnitudes in a few rows. One product finds what they miss."""
        n = self.shape[0]
        some, sides = slice(0, n, 1 + n // 16), np.ones(n) if self.sides is None else self.sides
        sums = sides[some] * (abs(self.rows(some)) @ sides) if self._readable() else []
        return float(np.append(sums, abs(self @ np.sin(np.arange(n) ** 2 + 1.0))).max())

    def toarray(self) -> Any:
        self.write(dense := np.empty(self.shape))
        return dense

    def write(self, out: Any) -> None:
        """Put every entry into an array."""
        n = self.shape[0]
        for start in range(0, n, _BLOCK):
            which = slice(start, start + _BLOCK)
            block = out[which]
            block[:] = self.rows(which)
            for w, A in self.terms():
                if isinstance(A, LinearOperator):
                    block += w * (A @ np.eye(n, len(block), -start)).T
            if self.sides is not None:
                block *= self.sides[which, None] * self.sides


class LowRankUpdate(LinearOperator):  # type: ignore[misc]
    """sparse + diag(diagonal) + Rᵀ diag(weights) R, for a few rows R. `sparse` may be None."""

    def __init__(self, sparse: Any, diagonal: Any, rows: Any, weights: Any, sides: Any) -> None:
        """R is `rows` with its columns multiplied by `sides`, which spares a copy."""
        super().__init__(np.dtype(float), (len(diagonal),) * 2)
        self.sparse, self.diagonal, self.weights = sparse, diagonal, weights
        self._rows, self._sides = rows, sides

    R = lazy(lambda A: A._rows * A._sides)
    rough_norm = lazy(lambda A: float(abs(A @ np.sin(np.arange(A.shape[0]) ** 2 + 1.0)).max()))

    def between(self, sides: Any) -> "LowRankUpdate":
        sparse = None if self.sparse is None else (self.sparse * sides * sides[:, None]).tocsr()
        diagonal = sides * self.diagonal * sides
        return LowRankUpdate(sparse, diagonal, self._rows, self.weights, sides * self._sides)

    def __rmul__(self, factor: float) -> "LowRankUpdate":
        sparse, weights = (
            None if self.sparse is None else factor * self.sparse,
            factor * self.weights,
        )
        return LowRankUpdate(sparse, factor * self.diagonal, self._rows, weights, self._sides)

    def plus(self, matrices: list[Any]) -> "LowRankUpdate":
        sparse = sum(matrices[1:], matrices[0]) if matrices else None
        return LowRankUpdate(sparse, self.diagonal, self._rows, self.weights, self._sides)

    def _adjoint(self) -> "LowRankUpdate":
        return self

    _transpose = _adjoint

    def _matvec(self, v: Any) -> Any:
        v, sides = v.ravel(), self._sides
        product = self.diagonal * v + sides * (
            self.weights * (self._rows @ (sides * v)) @ self._rows
        )
        return product if self.sparse is None else product + self.sparse @ v


class Latest:
    """Keeps only the newest large Hessian of a run. An older one is evaluated again if it is used.

    So memory holds one at a time, and the user's function may write each into the same array.
    """

    _H: Any = None
    _key: object = None

    def __call__(self, evaluate: Callable[[], Any]) -> Any:
        key = object()

        def current() -> Any:
            if self._key is not key:
                self._H = self._key = None
                self._H, self._key = evaluate(), key
            return self._H

        H = current()
        return LazySum(lambda: _terms(current()), H.shape[0]) if type(H) is LazySum else H
