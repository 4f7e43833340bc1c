"""Kernel regression under constraints: a dense Hessian that is nearly low rank plus a diagonal."""

import os
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dsymv

from rsqp.core.arrays import Array
from rsqp.core.lazy import lazy
from rsqp.core.memory import require_memory
from rsqp.core.problem import Problem
from rsqp.problems._datasets import load_dataset

MU = 1e-3  # the weight of smoothness against fit
WIDTH = 2  # the kernel's σ, in root mean square distances between samples
GROUPS = 4


def generated(n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Twelve overlapping clouds in 20 dimensions, with noisy labels from a wavy boundary."""
    centres, spread = rng.standard_normal((12, 20)), 1 / np.sqrt(np.arange(1, 21))
    X = (centres[rng.integers(12, size=n)] + rng.standard_normal((n, 20))) * spread
    signal = np.sin(2 * X[:, 0]) + X[:, 1] * X[:, 2] + X[:, 0] / 2
    return X, np.where(signal + rng.standard_normal(n) / 2 > 0, 1.0, -1.0)


class Kernel:
    """min aᵀKa/2 + Σ cosh(μaᵢ)/μ - yᵀa, the dual of a regression whose model is Ka + intercept.

    K has the entries exp(-‖xᵢ - xⱼ‖²/2σ²). The samples fall into
    four equal groups along their first principal direction. The constraints are: Σa = 0, whose
    multiplier is the intercept; equal mean predictions in all groups; and equal mean errors in
    the two outer groups and the two inner ones, where the loss charges a sample yᵢ sinh(μaᵢ).
    """

    def __init__(self, X: Any, y: Array, rng: np.random.Generator) -> None:
        self.X, self.y, n = X, y, len(y)
        self.squares, mean = (X * X).sum(axis=1), X.sum(axis=0) / n
        self.width = WIDTH**2 * 2 * (self.squares.mean() - mean @ mean)  # σ²
        if not self.width > 1e-12 * self.squares.mean():
            raise ValueError(f"the kernel family needs samples that differ; all {n} are the same")
        along = rng.standard_normal(n)
        for _ in range(30):  # the power method
            along = X @ (X.T @ (along - along.mean()))
            along /= abs(along).max()
        self.groups = np.argsort(np.argsort(along, kind="stable")) * GROUPS // n
        shares = np.eye(GROUPS)[self.groups].T
        shares /= shares.sum(axis=1, keepdims=True)
        self._contrasts = shares[1:] - shares[0]
        self._balance = np.array([1, -1, -1, 1]) @ shares * y * np.sqrt(n) / GROUPS

    def __getstate__(self) -> dict[str, Any]:
        """K is made again sooner than it is sent."""
        return {name: value for name, value in vars(self).items() if name not in ("K", "_last")}

    def rows(self, which: Any, columns: slice = slice(None)) -> Array:
        """Rows of K, computed from the data."""
        inner = self.X[which] @ self.X[columns].T
        block: Array = inner.toarray() if sp.issparse(inner) else inner
        block -= self.squares[columns] / 2
        block -= self.squares[which, None] / 2
        block /= self.width
        return np.exp(block, out=block)

    @lazy
    def K(self) -> Array:
        K = np.empty((len(self.y),) * 2)
        for start in range(0, len(K), 64):
            K[start : start + 64] = self.rows(slice(start, start + 64))
        return K

    @lazy
    def linear(self) -> Array:
        return np.vstack((np.full(len(self.y), len(self.y) ** -0.5), self._contrasts @ self.K))

    _last = np.zeros(0), np.zeros(0)

    def _times_K(self, a: Array) -> Array:
        """f and its gradient share the product."""
        if not np.array_equal(a, (last := self._last)[0]):
            last = self._last = np.array(a, dtype=float), dsymv(1.0, self.K.T, a)
        return last[1]

    def f(self, a: Array) -> float:
        return a @ self._times_K(a) / 2 + np.sum(np.cosh(MU * a) - 1) / MU - self.y @ a

    def grad(self, a: Array) -> Array:
        return self._times_K(a) + np.sinh(MU * a) - self.y

    def c(self, a: Array) -> Array:
        return np.append(self.linear @ a, self._balance @ np.sinh(MU * a) / MU)

    def jac(self, a: Array) -> Array:
        return np.vstack((self.linear, self._balance * np.cosh(MU * a)))

    def diagonal(self, a: Array, lam: Array) -> Array:
        """H - K."""
        return MU * (np.cosh(MU * a) + lam[-1] * self._balance * np.sinh(MU * a))

    def hess(self, a: Array, lam: Array) -> Array:
        H: Array = self.K.copy()
        H[np.diag_indices(len(a))] += self.diagonal(a, lam)
        return H


def samples(
    n: int, rng: np.random.Generator, data: str | os.PathLike[str] | None
) -> tuple[Any, Array]:
    """Features and labels, generated or drawn from a data set without replacement."""
    if data is None:
        return generated(n, rng)
    X, y = load_dataset(data)
    if n > len(y):
        raise ValueError(f"n must be at most {len(y):,}, the samples in {data}; got {n:,}")
    chosen = rng.permutation(len(y))[:n]
    return X[chosen].toarray() if X.shape[1] <= max(n // 4, 1000) else X[chosen], y[chosen]


def kernel(n: int, rng: np.random.Generator, data: str | os.PathLike[str] | None = None) -> Problem:
    require_memory(
        2 * n * n, f"the kernel family at n = {n:,}, with K and one Hessian,", "Lower n."
    )
    p = Kernel(*samples(n, rng, data), rng)
    return Problem(p.f, p.grad, p.c, p.jac, p.hess, np.zeros(n), np.zeros(GROUPS + 1))
