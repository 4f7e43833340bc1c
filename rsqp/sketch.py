# Exported from notebooks/02_sketching.py. Edit the notebook, then run `make book`.
"""Inner solvers, which supply iterates for a Newton system, and the loop that tests them."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from rsqp._core.arrays import (
    EPS,
    Array,
    Indices,
    Mask,
    is_dense,
    is_operator,
    require_dense_size,
    rough_norm,
    row_norms,
    to_dense,
)
from rsqp._core.decorators import compiled
from rsqp._core.factor import DenseFactor, SparseFactor
from rsqp._core.kernels import orthogonalise, project_sparse
from rsqp._core.krylov import gmres
from rsqp._core.status import Status, Stop
from rsqp._core.validate import whole
from rsqp.kkt import NewtonSystem

__all__: list[str] = []


@compiled
def project(
    A: Array, b: Array, weights: Array, order: Indices, z: Array, marks: Indices, Z: Array
) -> None:
    """Project z onto the equations A z = b in this order; Z[k] is z after marks[k] of them."""
    first = 0
    for k in range(len(marks)):
        for j in range(first, marks[k]):
            i = np.uint64(order[j])  # unsigned, so that indexing needs no test of the sign
            gap = -b[i]
            for p in range(len(z)):
                gap += A[i, p] * z[p]
            gap *= weights[i]
            for p in range(len(z)):
                z[p] -= gap * A[i, p]  # (2.5)
        for p in range(len(z)):
            Z[k, p] = z[p]
        first = marks[k]


def project_rows(A: Any, *rest: Any) -> None:
    """`project`, or its twin for a sparse A, in which a step costs the nonzeros of its row."""
    if is_dense(A):
        project(A, *rest)
    else:
        project_sparse(A.indptr, A.indices, A.data, *rest)


def inverse_squares(A: Any) -> Array:
    """1/‖a‖² for each row a, and 0 for an empty row, which is skipped."""
    squares = np.einsum("ij,ij->i", A, A) if is_dense(A) else row_norms(A) ** 2
    return np.divide(1, squares, out=np.zeros(len(squares)), where=squares > 0)


# Batches, and a sketch from any draw.
Batch = tuple[Indices, Array]
Advance = Callable[[Array, Indices, Array], None]  # (z, marks, Z), as in `project`


class InnerSolver(Protocol):
    def iterates(self, system: NewtonSystem, rng: Any, /) -> Iterator[Array | Batch]: ...


def batches(advance: Advance, size: int, most: int) -> Iterator[Batch]:
    """Iterates from z = 0, at most `most` steps at a time. `InnerLoop` bounds the total."""
    z, done = np.zeros(size), 0
    while done < 2**62:
        gap = max(1, size // 32, done // 32)
        count = min(64 * gap, most)
        marks = np.minimum(np.arange(gap, count + gap, gap), count)
        Z = np.empty((len(marks), size))
        advance(z, marks, Z)
        yield done + marks, Z
        done += count


class Sketch:
    """The iteration (2.5) with your own sketch: `draw(rng, size)` returns S, size x d."""

    name = "sketch"

    def __init__(self, draw: Callable[[np.random.Generator, int], Any]) -> None:
        if not callable(draw):
            raise TypeError(f"draw must be a function of (rng, size), got {draw!r}")
        self._draw = draw

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """One S."""
        S = self._draw(rng, size)
        S = np.array(S.toarray() if sp.issparse(S) else S, dtype=float)
        if S.ndim not in (1, 2) or len(S) != size or not S.size or not np.isfinite(S).all():
            raise ValueError(f"a sketch must be finite and of shape ({size}, d), got {S.shape}")
        return S.reshape(size, -1)

    def _equations(self, system: NewtonSystem, rng: Any, count: int) -> tuple[Array, Array]:
        """SᵀΓ and Sᵀrhs for `count` draws, stacked. Narrow draws are padded with zeros."""
        draws = [self.draw(rng, len(system.rhs)).T for _ in range(count)]
        St = np.zeros((count, max(map(len, draws)), len(system.rhs)))
        for padded, draw in zip(St, draws, strict=True):
            padded[: len(draw)] = draw
        return sketched(system, St.reshape(-1, St.shape[2]))

    def iterates(self, system: NewtonSystem, rng: np.random.Generator) -> Iterator[Batch]:
        def advance(z: Array, marks: Indices, Z: Array) -> None:
            A, b = self._equations(system, rng, marks[-1])
            d = len(A) // marks[-1]
            if d > 1:
                orthogonalise(A, b, d)
            project(A, b, inverse_squares(A), np.arange(len(A)), z, marks * d, Z)

        size = len(system.rhs)
        rows = min(max(2**15 // size, 512), 2**21 // size)  # fill the cache, not the memory
        return batches(advance, size, max(1, rows // getattr(self, "d", 8)))


def sketched(system: NewtonSystem, St: Array) -> tuple[Array, Array]:
    Gamma = system.Gamma  # symmetric
    A = St @ Gamma if is_dense(Gamma) else np.ascontiguousarray((Gamma @ St.T).T)
    return A, St @ system.rhs


# The paper's two sketches.
class Gaussian(Sketch):
    """S has d columns of standard normal entries."""

    name = "gaussian"

    def __init__(self, d: int = 1) -> None:
        self.d = whole("d", d, 1)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return rng.standard_normal((self.d, size)).T

    def _equations(self, system: NewtonSystem, rng: Any, count: int) -> tuple[Array, Array]:
        # Numba draws these twice as fast, but crashes if Ctrl-C comes as it receives a Generator.
        return sketched(system, rng.standard_normal((count * self.d, len(system.rhs))))


class Kaczmarz(Sketch):
    """S picks d different equations (all, if there are fewer), uniformly."""

    name = "kaczmarz"

    def __init__(self, d: int = 1) -> None:
        self.d = whole("d", d, 1)

    def _rows(self, rng: np.random.Generator, size: int, count: int) -> Indices:
        d = min(self.d, size)
        if d == 1:
            return rng.integers(size, size=count)
        rows = rng.integers(np.arange(size - d, size) + 1, size=(count, d))
        for j in range(1, d):  # Floyd's sampling without replacement
            rows[(rows[:, :j] == rows[:, j, None]).any(axis=1), j] = size - d + j
        return rows.ravel()

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return 1.0 * (np.arange(size)[:, None] == self._rows(rng, size, 1))

    def _equations(self, system: NewtonSystem, rng: Any, count: int) -> tuple[Array, Array]:
        rows = self._rows(rng, len(system.rhs), count)
        if is_operator(system.Gamma):
            return sketched(system, 1.0 * (rows[:, None] == np.arange(len(system.rhs))))
        return to_dense(system.Gamma[rows]), system.rhs[rows]

    def iterates(self, system: NewtonSystem, rng: np.random.Generator) -> Iterator[Batch]:
        A, size = system.Gamma, len(system.rhs)
        if self.d > 1 or is_operator(A):
            return super().iterates(system, rng)
        weights = inverse_squares(A)

        def advance(z: Array, marks: Indices, Z: Array) -> None:  # reads Γ's rows in place
            project_rows(A, system.rhs, weights, self._rows(rng, size, marks[-1]), z, marks, Z)

        return batches(advance, size, max(2**14, 4 * size))


# GMRES and the direct solve.
class GMRES:
    """Full GMRES, or GMRES restarted every `restart` steps."""

    name = "gmres"

    def __init__(self, restart: int | None = None) -> None:
        self.restart = None if restart is None else whole("restart", restart, 1)

    def iterates(self, system: NewtonSystem, rng: object) -> Iterator[Array]:
        size = len(system.rhs)
        full = size if is_dense(system.Gamma) else 200  # a full basis would be a dense matrix
        return gmres(system.Gamma, system.rhs, min(size, self.restart or full))


class Direct:
    """An LDLᵀ factorisation, dense or sparse as Γ is. Further iterates refine the first."""

    name = "direct"

    def factorise(self, system: NewtonSystem) -> DenseFactor | SparseFactor:
        if is_dense(system.Gamma):
            return DenseFactor(system.Gamma)
        if is_operator(system.Gamma):
            require_dense_size(len(system.rhs), "inner='direct' on operators", "inner='minres'")
            return DenseFactor(to_dense(system.Gamma))
        return SparseFactor(system.Gamma, system.G.shape[1])

    def iterates(self, system: NewtonSystem, rng: object) -> Iterator[Array]:
        return self.refine(system, self.factorise(system))

    def refine(self, system: NewtonSystem, factor: DenseFactor | SparseFactor) -> Iterator[Array]:
        if factor.negative < 0:  # singular
            return iter(())
        return gmres(system.Gamma, system.rhs, min(len(system.rhs), 20), factor.solve)


# InnerLoop: run a solver until a test, round-off or the budget stops it.
Test = Callable[[Array, Array], Mask]  # (steps, their residuals), one a row -> which of them pass


def lengths_of(rows: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))


def residual_within(radius: float) -> Test:
    return lambda Z, R: lengths_of(R) <= radius


class InnerLoop:
    """A walk along a solver's iterates. `z` is the current one, `r` its residual."""

    def __init__(
        self,
        system: NewtonSystem,
        iterates: Iterator[Array | Batch],
        budget: int,
        deadline: float = math.inf,
    ) -> None:
        self.system, self.iterates, self.budget, self.deadline = system, iterates, budget, deadline
        self.z, self.r, self.steps, self.stop = np.zeros(len(system.rhs)), -system.rhs, 0, ""
        self._ahead = np.zeros(1, np.int64), self.z[None], self.r[None]
        self._noise = 10 * EPS * np.array([rough_norm(system.Gamma), np.linalg.norm(system.rhs)])

    def run_until(self, test: Test) -> str:
        """Advance; return "test", "round-off", "budget", or "stalled" if the solver gave up."""
        for _ in range(self.budget + 2):
            steps, Z, R = self._ahead
            passed = test(Z, R)
            done = passed | (lengths_of(R) <= self._noise[0] * lengths_of(Z) + self._noise[1])
            i = int(done.argmax()) if done.any() else len(steps) - 1
            self.z, self.r, self.steps = Z[i], R[i], int(steps[i])
            self._ahead = steps[i:], Z[i:], R[i:]
            self.stop = "test" if passed[i] else "round-off" if done[i] else self._fetch()
            if self.stop:
                break
        return self.stop

    def _fetch(self) -> str:
        """Load the next batch, or say why there is none."""
        if time.perf_counter() > self.deadline:
            raise Stop(Status.MAX_TIME)
        if self.stop in ("budget", "stalled"):
            return self.stop
        item = None if self.steps >= self.budget else next(self.iterates, None)
        if item is None:
            return "budget" if self.steps >= self.budget else "stalled"
        if not isinstance(item, tuple):
            item = np.array([self.steps + 1]), np.array(item, dtype=float)[None]
        steps, Z = item
        if Z.shape[1:] != self.z.shape:
            raise ValueError(f"inner must yield steps of shape {self.z.shape}, got {Z.shape[1:]}")
        count = steps.searchsorted(self.budget, "right")
        if not (count and np.isfinite(Z).all()):
            return "stalled" if count else "budget"
        self._ahead = steps[:count], Z[:count], self.system.residual(Z[:count])
        return ""
