"""Two faster relatives of Kaczmarz's method: conjugate sweeps, and memory."""

from collections.abc import Callable, Iterator

import numpy as np

from rsqp.core.arrays import (
    EPS,
    Array,
    Matrix,
    is_dense,
    is_operator,
    require_dense_size,
    scale_rows,
    to_dense,
)
from rsqp.core.system import Batch
from rsqp_solver.inner.minres import thinned
from rsqp_solver.linalg.projections import project_rows, row_weights
from rsqp_solver.linalg.system import SaddleSystem, spell_out


def equilibrated(system: SaddleSystem) -> tuple[Matrix, Array]:
    """DΓD, with rows and columns of about equal length, and the diagonal of D (Ruiz's method)."""
    squares, D = system.Gamma * system.Gamma, np.ones(len(system.rhs))
    for _ in range(8):
        lengths = D * np.sqrt(squares @ D**2)
        D /= np.sqrt(np.where(lengths > 0, lengths, 1))
    A = scale_rows(D, system.Gamma)
    if is_dense(A):
        return A * D, D
    A.data *= D[A.indices]
    return A, D


def conjugate_gradients(A: Callable[[Array], Array], b: Array) -> Iterator[tuple[Array, Array]]:
    """Iterates and residuals of A z = b, until round-off ends them. A is positive definite."""
    z, r, d = np.zeros(len(b)), b, b
    squared, floor = r.dot(r), (EPS / 100) ** 2 * r.dot(r)
    for _ in range(1000 * len(b)):
        Ad = A(d)
        if not (squared > floor and d.dot(Ad) > 0):
            return
        alpha = squared / d.dot(Ad)
        z, r = z + alpha * d, r - alpha * Ad
        yield z, r
        squared, before = r.dot(r), squared
        d = r + squared / before * d


def conjugate_sweeps(A: Matrix, rhs: Array, rng: np.random.Generator) -> Iterator[Batch]:
    """Conjugate gradients on the fixed point of a Kaczmarz sweep, forwards and back.

    The idea is Björck and Elfving's.
    """
    size, weights, order = len(rhs), row_weights(A), rng.permutation(len(rhs))
    order, zero = np.concatenate((order, order[::-1])), np.zeros(size)

    def sweep(z: Array, b: Array) -> Array:
        Z = np.empty((1, size))
        project_rows(A, b, weights, order, z.copy(), np.array([2 * size]), Z)
        return Z[0]

    steps = conjugate_gradients(lambda d: d - sweep(d, zero), sweep(zero, rhs))  # (I - Q) z = q
    return ((2 * size * (j + 1), Z) for j, Z in thinned(z for z, _ in steps))


class Accelerated:
    """Equilibrate, then accelerate. Steps are counted in projections, as for Kaczmarz."""

    name = "accelerated"

    def iterates(self, system: SaddleSystem, rng: np.random.Generator) -> Iterator[Batch]:
        spell_out(system, "inner='accelerated'")
        if is_operator(system.Gamma):
            raise ValueError("inner='accelerated' needs the rows of Γ; use inner='minres'")
        A, D = equilibrated(system)
        return ((steps, Z * D) for steps, Z in conjugate_sweeps(A, D * system.rhs, rng))


class Memory:
    """Kaczmarz that keeps its past directions, and so never undoes an equation."""

    name = "memory"

    def iterates(self, system: SaddleSystem, rng: np.random.Generator) -> Iterator[Batch]:
        size = len(system.rhs)
        require_dense_size(size, "inner='memory'", "inner='accelerated' or 'minres'")
        spell_out(system, "inner='memory'")
        A, z, done = to_dense(system.Gamma), np.zeros(size), 0
        past = np.zeros((size, 0))
        for rows in np.array_split(rng.permutation(size), -(-size // 32)):
            new = A[rows].T
            for _ in range(2):  # Gram-Schmidt, twice for accuracy
                new = np.linalg.qr(new - past @ (past.T @ new))[0]
            z = z + new @ np.linalg.lstsq(A[rows] @ new, system.rhs[rows] - A[rows] @ z)[0]
            past, done = np.hstack((past, new)), done + len(rows)
            yield np.array([done]), z[None]
