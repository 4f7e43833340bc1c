# Exported from notebooks/11_large_scale.py. Edit the notebook, then run `make book`.
"""Inner solvers for large problems, two faster relatives of (2.5), and the automatic choice."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from rsqp._core.arrays import (
    EPS,
    Array,
    Matrix,
    is_dense,
    is_operator,
    length,
    magnitude,
    require_dense_size,
    scale_rows,
    to_dense,
)
from rsqp._core.calls import as_matrix
from rsqp._core.factor import DenseFactor, SparseFactor
from rsqp._core.fill import separator_size
from rsqp._core.krylov import gmres, minres
from rsqp.kkt import NewtonSystem
from rsqp.sketch import Batch, Direct, inverse_squares, project_rows

__all__: list[str] = []


def thinned(iterates: Iterator[Array]) -> Iterator[Batch]:
    """Every iterate at first, then one in j/8, and the last: a test costs as much as a step."""
    mark, held = 1, None
    for j, z in enumerate(iterates, 1):
        held = np.array([j]), z[None]
        if j >= mark:
            yield held
            mark, held = j + 1 + min(j // 8, 20), None
    if held:
        yield held


class MINRES:
    """MINRES, optionally preconditioned.

    `preconditioner` is a positive definite matrix or LinearOperator of side n + m that acts like
    the inverse of |Γ|, or a function of (x, lam) that returns one.
    """

    name = "minres"

    def __init__(self, preconditioner: Any = None) -> None:
        self.preconditioner = preconditioner

    def iterates(self, system: NewtonSystem, rng: object) -> Iterator[Batch]:
        M = self.preconditioner
        if M is None:
            return thinned(minres(system.Gamma, system.rhs))
        assert system.origin is not None
        point, sf, unscale = system.origin
        if callable(M) and not is_operator(M):
            M = M(point.x.copy(), point.lam.copy())
        M = as_matrix("preconditioner", M, system.Gamma.shape)
        # The user's M is for the problem as given, and the system may be a scaled one.
        return thinned(minres(system.Gamma, system.rhs, lambda r: M @ (r / unscale) / unscale / sf))


class Auto:
    """A factorisation where that is cheap. Otherwise MINRES, until it has cost as much."""

    def __init__(self) -> None:
        self._patience: dict[bool, float] = {}  # MINRES steps worth trying; with H, and without
        self._used: dict[bool, list[str]] = {True: [], False: []}
        self._moved_on = False

    @property
    def name(self) -> str:
        return ", then ".join(self._used[True] or self._used[False]) or "auto"

    def _note(self, system: NewtonSystem, name: str) -> None:
        if name not in (used := self._used[system.H is not None]):
            used.append(name)

    def _steps_worth(self, system: NewtonSystem, K: Any) -> float:
        """The cost of factorising K in MINRES steps: 0 if it is cheap, inf if it will not fit."""
        if (kind := system.H is not None) not in self._patience:
            separator = separator_size(K)
            steps = separator**3 / 10 / (K.nnz + 10 * K.shape[0])
            self._patience[kind] = 0 if steps < 100 else steps if separator < 12_000 else np.inf
        return self._patience[kind]

    def factorise(self, system: NewtonSystem) -> DenseFactor | SparseFactor | None:
        Gamma = system.Gamma
        if is_dense(Gamma):
            self._note(system, "direct")
            return DenseFactor(Gamma)
        if is_operator(Gamma) or self._steps_worth(system, Gamma):
            return None
        self._note(system, "sparse direct")
        return Direct().factorise(system)

    def iterates(self, system: NewtonSystem, rng: object) -> Iterator[Array | Batch]:
        if factor := self.factorise(system):
            yield from Direct().refine(system, factor)
            return
        # What we can fall back on: Γ's own factors, or those of Γ with a multiple of I for B.
        model, patience, done = system, np.inf, 0
        if is_operator(system.Gamma):
            size = system.shift + magnitude(system.H) / 2 or 1.0
            model = NewtonSystem(None, system.G, system.rhs, size, system.slack)
        if sp.issparse(model.Gamma) or is_dense(model.Gamma):
            cost = 0 if is_dense(model.Gamma) else self._steps_worth(system, model.Gamma)
            # Factors of a stand-in are no sure cure, so MINRES gets a fair try first.
            patience = cost if model is system or self._moved_on else max(cost, 200)
        if patience:
            self._note(system, "minres")
            for steps, Z in MINRES().iterates(system, rng):
                yield steps, Z
                if (done := steps[0]) >= patience:
                    break
            else:  # MINRES gave up. Near the solution that is noise in the products, not a stall.
                if done and length(system.residual(Z[0])) < 1e-5 * length(system.rhs):
                    return
        if patience < np.inf:  # we were asked for more, so MINRES has stalled
            self._patience[system.H is not None], self._moved_on = 0, True
            self._note(system, "sparse direct" if model is system else "preconditioned gmres")
            if (factor := Direct().factorise(model)).negative >= 0:
                more = gmres(system.Gamma, system.rhs, min(len(system.rhs), 100), factor.solve)
                yield from itertools.islice(more, 1000)


def equilibrated(system: NewtonSystem) -> tuple[Matrix, Array]:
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


def conjugate_sweeps(A: Matrix, rhs: Array, rng: np.random.Generator) -> Iterator[Batch]:
    """Conjugate gradients on the fixed point of a Kaczmarz sweep, forwards and back."""
    size, weights, order = len(rhs), inverse_squares(A), rng.permutation(len(rhs))
    order, zero = np.concatenate((order, order[::-1])), np.zeros(size)

    def sweep(z: Array, b: Array) -> Array:
        Z = np.empty((1, size))
        project_rows(A, b, weights, order, z.copy(), np.array([2 * size]), Z)
        return Z[0]

    def iterates() -> Iterator[Array]:
        z, r = zero, sweep(zero, rhs)
        d, squared, floor = r, r.dot(r), (EPS / 100) ** 2 * r.dot(r)
        for _ in range(1000 * size):
            Ad = d - sweep(d, zero)  # (I - Q) d
            if not (squared > floor and d.dot(Ad) > 0):
                return
            alpha = squared / d.dot(Ad)
            z, r = z + alpha * d, r - alpha * Ad
            yield z
            squared, before = r.dot(r), squared
            d = r + squared / before * d

    return ((2 * size * (j + 1), Z) for j, Z in thinned(iterates()))


class Accelerated:
    """Equilibrate, then accelerate. Steps are counted in projections, as for Kaczmarz."""

    name = "accelerated"

    def iterates(self, system: NewtonSystem, rng: np.random.Generator) -> Iterator[Batch]:
        if is_operator(system.Gamma):
            raise ValueError("inner='accelerated' needs the rows of Γ; use inner='minres'")
        A, D = equilibrated(system)
        return ((steps, Z * D) for steps, Z in conjugate_sweeps(A, D * system.rhs, rng))


class Memory:
    """Kaczmarz that keeps its past directions, and so never undoes an equation."""

    name = "memory"

    def iterates(self, system: NewtonSystem, rng: np.random.Generator) -> Iterator[Batch]:
        size = len(system.rhs)
        require_dense_size(size, "inner='memory'", "inner='accelerated' or 'minres'")
        A, z, done = to_dense(system.Gamma), np.zeros(size), 0
        past = np.zeros((size, 0))
        for rows in np.array_split(rng.permutation(size), -(-size // 32)):
            new = A[rows].T
            for _ in range(2):  # Gram-Schmidt, twice for accuracy
                new = np.linalg.qr(new - past @ (past.T @ new))[0]
            z = z + new @ np.linalg.lstsq(A[rows] @ new, system.rhs[rows] - A[rows] @ z)[0]
            past, done = np.hstack((past, new)), done + len(rows)
            yield np.array([done]), z[None]
