"""The iteration (2.5), drawn in batches and run in compiled code."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from rsqp.inputs.validate import whole
from rsqp.linalg.arrays import Array, Indices, is_dense, is_operator, to_dense
from rsqp.linalg.kernels import inverse_squares, orthogonalise, project, project_rows
from rsqp.linalg.system import SaddleSystem, spell_out
from rsqp.running.inner_loop import Batch

Advance = Callable[[Array, Indices, Array], None]  # (z, marks, Z), as in `project`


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

    def _equations(self, system: SaddleSystem, rng: Any, count: int) -> tuple[Array, Array]:
        """SᵀΓ and Sᵀrhs for `count` draws, stacked. Narrow draws are padded with zeros."""
        draws = [self.draw(rng, len(system.rhs)).T for _ in range(count)]
        St = np.zeros((count, max(map(len, draws)), len(system.rhs)))
        for padded, draw in zip(St, draws, strict=True):
            padded[: len(draw)] = draw
        return sketched(system, St.reshape(-1, St.shape[2]))

    def iterates(self, system: SaddleSystem, rng: np.random.Generator) -> Iterator[Batch]:
        def advance(z: Array, marks: Indices, Z: Array) -> None:
            A, b = self._equations(system, rng, marks[-1])
            d = len(A) // marks[-1]
            if d > 1:
                orthogonalise(A, b, d)
            project(A, b, inverse_squares(A), np.arange(len(A)), z, marks * d, Z)

        size = len(system.rhs)
        rows = min(max(2**15 // size, 512), 2**21 // size)  # fill the cache, not the memory
        return batches(advance, size, max(1, rows // getattr(self, "d", 8)))


def sketched(system: SaddleSystem, St: Array) -> tuple[Array, Array]:
    Gamma = system.Gamma  # symmetric
    A = St @ Gamma if is_dense(Gamma) else np.ascontiguousarray((Gamma @ St.T).T)
    return A, St @ system.rhs


class Gaussian(Sketch):
    """S has d columns of standard normal entries."""

    name = "gaussian"

    def __init__(self, d: int = 1) -> None:
        self.d = whole("d", d, 1)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return rng.standard_normal((self.d, size)).T

    def _equations(self, system: SaddleSystem, rng: Any, count: int) -> tuple[Array, Array]:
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

    def _equations(self, system: SaddleSystem, rng: Any, count: int) -> tuple[Array, Array]:
        rows = self._rows(rng, len(system.rhs), count)
        if is_operator(system.Gamma):
            return sketched(system, 1.0 * (rows[:, None] == np.arange(len(system.rhs))))
        return to_dense(system.Gamma[rows]), system.rhs[rows]

    def iterates(self, system: SaddleSystem, rng: np.random.Generator) -> Iterator[Batch]:
        spell_out(system, "inner='kaczmarz'")
        A, size = system.Gamma, len(system.rhs)
        if self.d > 1 or is_operator(A):
            return super().iterates(system, rng)
        weights = inverse_squares(A)

        def advance(z: Array, marks: Indices, Z: Array) -> None:  # reads Γ's rows in place
            project_rows(A, system.rhs, weights, self._rows(rng, size, marks[-1]), z, marks, Z)

        return batches(advance, size, max(2**14, 4 * size))
