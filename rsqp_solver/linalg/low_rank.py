"""Nyström's approximation H ≈ FᵀF + diag(d), from columns of H or from products with it.

A block of test vectors Ω and the remainder R = H - FᵀF give F the new rows (ΩRΩᵀ)^(-1/2) ΩR.
If Ω picks columns, that is a step of Cholesky's factorisation with random pivots.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import dsyrk, dtrsv
from scipy.linalg.lapack import dpotrf, dpotrs

from rsqp.core.arrays import Array, Matrix, is_operator, length
from rsqp_solver.linalg.lazy_sum import LazySum

BLOCK = 64  # test vectors at a time: enough for matrix products to run near full speed
LEAST = 1e-9  # of H's diagonal stays in d, or round-off would swamp Woodbury's formula
# Columns of K + μI measure K through noise of size μ, which a sketch of rank r magnifies n/r times.
RIDGE = 0.85  # so we first take away this share of what seems to be μ
SETTLED = 1.5  # a least eigenvalue that falls faster than this with the size is not yet μ
DRIFT = 0.03  # in the mean of log⁴(new d / old d): all of d may change by half, or 1% of it by 3.7×

Restrict = Callable[[Array], Array]  # A -> AΩᵀ


def _positive(d: Array, least: Array | float = 0.0) -> Array:
    d = np.maximum(abs(d), least)
    return d if d.all() else np.where(d > 0, d, np.median(d[d > 0]) if d.any() else 1.0)


def _least(U: Array, rng: np.random.Generator) -> float:
    """About the least eigenvalue of UᵀU, by inverse iteration."""
    v = rng.standard_normal(len(U))
    for _ in range(10):
        v = dtrsv(U, dtrsv(U, v / length(v), trans=1))
    return 1 / length(v)


class Columns:
    """Reads a matrix whose entries are stored. A column costs next to nothing."""

    def __init__(self, n: int, rng: np.random.Generator) -> None:
        self.probes = rng.permutation(n)[: min(32, (n + 1) // 2)]  # columns that judge the fit
        self.free, self.pivots = np.ones(n, bool), np.zeros(0, int)
        self.free[self.probes] = False
        self.most = n - len(self.probes)

    def look(self, H: Matrix) -> Array:
        self.diagonal = H.diagonal()
        return LazySum.of(H).rows(self.probes)

    def restrict(self, F: Array) -> Array:
        return F[:, self.probes]

    def ridge(self, H: Matrix, size: int, rng: np.random.Generator) -> float:
        """The least eigenvalue of a principal submatrix, if half of it has nearly the same.

        Otherwise 0, or -1 if the submatrix is indefinite.
        """
        some, rows = rng.permutation(H.shape[0])[:size], LazySum.of(H).rows
        parts = np.array_split(some, 1 + len(some) // BLOCK)
        A = np.vstack([rows(part).take(some, axis=1) for part in parts])
        A[np.diag_indices(len(A))] += LEAST * _positive(A.diagonal())
        U, failed = dpotrf(A.T, overwrite_a=True)
        if failed:
            return -1.0
        half = (len(U) + 1) // 2
        least, of_half = _least(U, rng), _least(np.asfortranarray(U[:half, :half]), rng)
        return least if of_half < SETTLED * least else 0.0

    def draw(
        self, H: Matrix, count: int, d: Array, gain: Array, ridge: float, rng: np.random.Generator
    ) -> tuple[Array, Restrict]:
        """Columns of H - ridge I. Prefer columns that the last block helped to explain.

        Sampling by the remaining diagonal, as is usual, would waste pivots on the large entries
        that a barrier or a steep loss puts there, which d captures for nothing.
        """
        free = np.flatnonzero(self.free)
        odds = np.sqrt(gain[free] / (gain[free] + d[free]))
        odds += odds.mean() / 10 or 1.0
        chosen = rng.choice(free, min(count, len(free)), replace=False, p=odds / odds.sum())
        self.free[chosen], self.pivots = False, np.append(self.pivots, chosen)
        Y = LazySum.of(H).rows(chosen)
        Y[np.arange(len(Y)), chosen] -= ridge
        return Y, lambda A: A[:, chosen]

    def remainder(self, missed: Array, explained: Array, shift: Array | float) -> Array:
        d = self.diagonal - explained
        # F leaves nothing of a pivot's diagonal, and Woodbury's formula divides by d.
        d[self.pivots] = np.maximum(d[self.pivots], abs(np.delete(d, self.pivots)).min() / 10)
        return _positive(d + shift, LEAST * abs(self.diagonal))

    def misfit(self, missed: Array, d: Array) -> float:
        squares = missed**2 / d / d[self.probes, None]
        squares[np.arange(len(squares)), self.probes] = 0
        return float(squares.sum()) / len(squares)


class Products:
    """Reads an operator. Every test vector costs a product, and the diagonal is estimated."""

    def __init__(self, n: int, rng: np.random.Generator) -> None:
        self.probes, self.most = rng.choice([-1.0, 1.0], (8, n)), n

    def look(self, H: Matrix) -> Array:
        seen = (H @ self.probes.T).T
        self.size = abs(seen).mean(axis=0)
        return seen

    def restrict(self, F: Array) -> Array:
        return F @ self.probes.T

    def ridge(self, H: Matrix, size: int, rng: np.random.Generator) -> float:
        return 0.0  # measuring it would cost as many products as the sketch

    def draw(
        self, H: Matrix, count: int, d: Array, gain: Array, ridge: float, rng: np.random.Generator
    ) -> tuple[Array, Restrict]:
        Omega = np.linalg.qr(rng.standard_normal((len(d), count)))[0] / np.sqrt(d)[:, None]
        return (H @ Omega).T, lambda A: A @ Omega

    def remainder(self, missed: Array, explained: Array, shift: Array | float) -> Array:
        """Hutchinson's estimate where it stands out from its noise, and elsewhere their mean."""
        samples = self.probes * missed
        d, noise = samples.mean(axis=0), samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
        if (unclear := abs(d) < 5 * noise).any():
            d[unclear] = max(d[unclear].mean(), np.median(noise[unclear]) / np.sqrt(len(d)))
        return _positive(d + shift, LEAST * self.size)

    def misfit(self, missed: Array, d: Array) -> float:
        return float(np.mean((self.probes * missed).var(axis=0, ddof=1) / d**2))


class LowRank:
    """H + diag(shift) ≈ scale FᵀF + diag(d). It starts at rank 0, grows, and follows a changing H.

    `misfit` estimates the variance of the eigenvalues of what F leaves over, scaled to a unit
    diagonal: 0 if the approximation is exact, and about n/k if k large eigenvalues remain.
    """

    def __init__(self, H: Matrix, shift: Array | float, rng: np.random.Generator) -> None:
        n, readable = H.shape[0], type(H) is LazySum or not is_operator(H)
        self.reader = Columns(n, rng) if readable else Products(n, rng)
        self.F, self.scale, self.definite = np.zeros((0, n)), 1.0, True
        self.ridge = 0.0  # what F leaves out of H on purpose, in its own scale
        self.drawn = 0  # test vectors so far; those that add nothing leave the rank as it is
        self._shift, self._seen = shift, self.reader.look(H)
        self._gain, self._explained = np.zeros((2, n))
        self._predicted = np.zeros_like(self._seen)
        self._inverse: tuple[Array, Array] | None = None
        self._missed = self._judge()

    @property
    def left(self) -> float:
        """About how many eigenvalues make up what F leaves over."""
        return len(self.d) / (1 + self.misfit)

    def _judge(self) -> Array:
        """Set d and the misfit, and return what F misses of the probes, in F's own scale."""
        missed = self._seen - self.scale * self._predicted
        d = self.reader.remainder(missed, self.scale * self._explained, self._shift)
        self.d: Array = np.maximum(d, self.scale * self.ridge)
        self.misfit: float = self.reader.misfit(missed, self.d)
        return missed / self.scale

    def grow(self, H: Matrix, total: int, rng: np.random.Generator, enough: float) -> None:
        """Draw `total` vectors in all, unless the misfit is small enough before."""
        total, F = min(total, self.reader.most), None
        for start in range(self.drawn, total, BLOCK):
            if not self.misfit > enough:
                return
            if not start:
                least = self.reader.ridge(H, total, rng)
                self.ridge, self.definite = RIDGE * max(least, 0) / self.scale, least >= 0
            rank, count, ridge = len(self.F), min(BLOCK, total - start), self.scale * self.ridge
            Y, restrict = self.reader.draw(H, count, self.d, self._gain, ridge, rng)
            R, self.drawn = Y / self.scale, start + count
            size = _positive(restrict(R).diagonal()) ** -0.5
            R -= restrict(self.F).T @ self.F
            values, vectors = np.linalg.eigh(size[:, None] * restrict(R) * size)
            self.definite &= bool(ridge or values[0] > -1e-6)  # the ridge may be too large
            # Drop the eigenvalues that are noise: those from round-off, as for a repeated column,
            # and those no larger than the negative ones or than the error in the ridge.
            kept = values > max(LEAST / 10, -2 * values[0], self.ridge * size.min() ** 2 / 8)
            if F is None:  # room for every block; memory that is never written is not used
                F = np.empty((total, len(self.d)))
                F[:rank] = self.F
            self.F = F[: rank + np.count_nonzero(kept)]
            self.F[rank:] = (vectors[:, kept] / np.sqrt(values[kept])).T * size @ R
            self._take_in(self.F[rank:])

    def _take_in(self, new: Array) -> None:
        squares = np.einsum("ij,ij->j", new, new)
        self._gain, self._inverse = self.scale * squares, None
        self._explained += squares
        self._predicted += self.reader.restrict(new).T @ new
        self._missed = self._judge()

    def follow(self, H: Matrix, shift: Array | float) -> bool:
        """Fit the scale and the diagonal to another H, and say whether F still serves."""
        before, self._seen, self._shift = self._seen, self.reader.look(H), shift
        if (known := before != 0).any():
            self.scale *= float(np.median(self._seen[known] / before[known]))
        if not (0 < self.scale < np.inf and self.definite):
            return False
        self._judge()
        return self.misfit <= 2 * self.reader.misfit(self.scale * self._missed, self.d) + 0.1

    def inverse(self) -> Callable[[Array], Array]:
        """Woodbury's formula, for a vector or a stack of them, one in each row.

        Its factors cost as much as F did, so they are kept until d has changed a good deal.
        """
        F, scale, d = self.F, self.scale, self.d / self.scale
        if not len(F):
            return lambda V: V / (scale * d)
        if self._inverse is None or np.mean(np.log(d / self._inverse[0]) ** 4) > DRIFT:
            core = np.eye(len(F), order="F")
            for start in range(0, len(d), 2048):  # no temporary the size of F
                part = F[:, start : start + 2048] / np.sqrt(d[start : start + 2048])
                core = dsyrk(1.0, part.T, 1.0, core, trans=1, overwrite_c=True)
            core[np.diag_indices(len(F))] *= 1 + 1e-14
            self._inverse = d, dpotrf(core, overwrite_a=True)[0]
        d, U = self._inverse

        def solve(V: Array) -> Array:
            B = F @ (V / d).T
            weights = dtrsv(U, dtrsv(U, B, trans=1)) if V.ndim == 1 else dpotrs(U, B)[0]
            return (V - weights.T @ F) / (scale * d)

        return solve
