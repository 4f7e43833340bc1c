# Exported from notebooks/02_sketching.py. Edit the notebook, then run `make book`.
"""Iterative sketching (2.5), the paper's two sketches, and the inner loop that tests (2.7)."""

import copy
import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.random import Generator

from rsqp.core import flops, hooks
from rsqp.core.arrays import EPS, Array, Indices, Mask, dense_rows, is_dense, left_product, length
from rsqp.core.calls import as_sketch
from rsqp.core.compiling import compiled
from rsqp.core.status import Status, Stop
from rsqp.core.system import Batch, InnerIterates, System, as_batch, dense_gamma
from rsqp.core.validate import flag, whole
from rsqp.kkt import NewtonBounds, NewtonSystem, Point

__all__ = ["residual_bound", "sketch_step"]


def sketch_step(system: NewtonSystem, step: Array, S: Array) -> Array:
    """(2.5): the point nearest to `step` that satisfies the sketched equations Sᵀr = 0."""
    A = S.T @ system.Gamma
    return step - A.T @ np.linalg.pinv(A @ A.T) @ (S.T @ system.residual(step))


def inverse_squares(A: Array) -> Array:
    """1/‖a‖² for each row a, and 0 for a row of zeros, which is then skipped."""
    squares = np.einsum("ij,ij->i", A, A)
    return np.divide(1, squares, out=np.zeros(len(squares)), where=squares > 0)


def project_in_numpy(
    A: Array, b: Array, weights: Array, order: Indices, z: Array, marks: Indices, Z: Array
) -> None:
    """Project z onto the equations A z = b in this order; Z[k] is z after marks[k] of them."""
    first = 0
    for k, mark in enumerate(marks):
        for i in order[first:mark]:
            z -= (A[i] @ z - b[i]) * weights[i] * A[i]  # (2.5), for one equation
        Z[k] = z
        first = mark


@compiled(twin_of=project_in_numpy)
def project(
    A: Array, b: Array, weights: Array, order: Indices, z: Array, marks: Indices, Z: Array
) -> None:
    """`project_in_numpy`, entry by entry."""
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


@compiled()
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
        if squares[i] <= 1e-28 * before:  # only round-off is left of it
            A[i, :] = 0.0
            b[i] = squares[i] = 0.0


Advance = Callable[[Array, Indices, Array], None]  # takes (z, marks, Z), as `project` does


def batches(advance: Advance, size: int, most: int) -> Iterator[Batch]:
    """Iterates from z = 0, at most `most` steps at a time. `InnerLoop` bounds the total."""
    z, done = np.zeros(size), 0
    while done < 2**62:
        gap = max(1, size // 32, done // 32)  # the steps between two saved guesses
        count = min(64 * gap, most)
        marks = np.minimum(np.arange(gap, count + gap, gap), count)
        Z = np.empty((len(marks), size))
        advance(z, marks, Z)
        yield done + marks, Z
        done += count


SWEEPS = 10


def equilibrating_scales(Gamma: Array, n: int) -> Array:
    """The diagonal of a D for which the rows of DΓD have about the same length. B is n x n."""
    squares, d = np.square(Gamma), np.ones(len(Gamma))

    def lengths(squared: Array) -> Array:
        return np.sqrt(np.where(squared > 0, squared, 1))  # a row of zeros keeps its scale

    block = squares[:n, :n] if len(Gamma) < 2 * n else squares[:n]
    d[:n] = lengths(block.sum(axis=1).max()) ** -0.5
    d[n:] = 1 / lengths(squares[n:, :n] @ d[:n] ** 2)
    for _ in range(SWEEPS):
        d = d / np.sqrt(lengths(d**2 * (squares @ d**2)))  # of the rows of DΓD, never formed
    return d


def equilibrated(system: System) -> tuple[System, Array]:
    """The system for y = D⁻¹ step, and the diagonal of D."""
    Gamma, scaled = dense_gamma(system, "equilibrate=True"), copy.copy(system)
    d = equilibrating_scales(Gamma, system.G.shape[1])
    scaled.Gamma, scaled.rhs = d[:, None] * Gamma * d, d * system.rhs
    return scaled, d


class Sketch:
    """The iteration (2.5) with your own sketch.

    Parameters
    ----------
    draw : callable
        `draw(rng, size)` returns S, of shape (size, d).
    prepare : callable, optional
        `prepare(Gamma)` is called once for each system, and `draw` gets whatever it returns as a
        third argument.
    """

    name = "sketch"
    equilibrate = False
    _prepare: Callable[[Array], Any] | None = None

    def __init__(
        self, draw: Callable[..., Any], prepare: Callable[[Array], Any] | None = None
    ) -> None:
        if not callable(draw):
            raise TypeError(f"draw must be a function of (rng, size), got {draw!r}")
        self._draw = draw
        self._prepare = None if prepare is None else hooks.function("prepare", prepare)

    def for_system(self, system: System) -> "Sketch":
        """The sketch that draws for this system."""
        if self._prepare is None:
            return self
        found = self._prepare(dense_gamma(system, "prepare").copy())
        return Sketch(lambda rng, size: self._draw(rng, size, found))

    def draw(self, rng: Generator, size: int) -> Array:
        """One S."""
        return as_sketch(self._draw(rng, size), size)

    def _equations(self, system: System, rng: Generator, count: int) -> tuple[Array, Array]:
        """SᵀΓ and Sᵀrhs for `count` draws, stacked. Narrow draws are padded with zeros."""
        size = len(system.rhs)
        draws = [self.draw(rng, size).T for _ in range(count)]
        stacked = np.zeros((count, max(map(len, draws)), size))
        for padded, draw in zip(stacked, draws, strict=True):
            padded[: len(draw)] = draw
        flops.note_draws(system, stacked)
        return sketched(system, stacked.reshape(-1, size))

    def flops(self, system: System, steps: int) -> float:
        """The operations in so many steps on this system."""
        return flops.of_draws(system, steps)

    def iterates(self, system: System, rng: Generator) -> Iterator[Batch]:
        """Batches of ever better solutions of the system."""
        if not self.equilibrate:
            return self.for_system(system)._batches(system, rng)
        scaled, d = equilibrated(system)
        return ((steps, Y * d) for steps, Y in self.for_system(scaled)._batches(scaled, rng))

    def _batches(self, system: System, rng: Generator) -> Iterator[Batch]:
        def advance(z: Array, marks: Indices, Z: Array) -> None:
            A, b = self._equations(system, rng, marks[-1])
            d = len(A) // marks[-1]
            if d > 1:
                orthogonalise(A, b, d)
            project(A, b, inverse_squares(A), np.arange(len(A)), z, marks * d, Z)

        size = len(system.rhs)
        rows = min(max(2**15 // size, 512), 2**21 // size)  # of A: fill the cache, not the memory
        width = getattr(self, "d", 8)  # a guess, where only the draws would tell
        return batches(advance, size, max(1, rows // width))


def sketched(system: System, St: Array) -> tuple[Array, Array]:
    """The two sides of the sketched equations, SᵀΓ and Sᵀrhs, from Sᵀ."""
    return left_product(St, system.Gamma), St @ system.rhs


class Gaussian(Sketch):
    """The iteration (2.5) with a sketch of standard normal entries.

    Parameters
    ----------
    d : int
        The number of columns of S.
    equilibrate : bool
        Whether to sketch DΓD, whose rows have about the same length, in place of Γ.
    """

    name = "gaussian"

    def __init__(self, d: int = 1, equilibrate: bool = False) -> None:
        self.d, self.equilibrate = whole("d", d, 1), flag("equilibrate", equilibrate)
        if self.equilibrate:
            self.name += ", equilibrated"

    def flops(self, system: System, steps: int) -> float:
        """The operations in so many steps on this system."""
        size = len(system.rhs)
        each = flops.sketch_step(size, self.d, mixed=self.d * size)
        return self.equilibrate * flops.equilibration(size, SWEEPS) + steps * each

    def draw(self, rng: Generator, size: int) -> Array:
        return rng.standard_normal((self.d, size)).T

    def _equations(self, system: System, rng: Generator, count: int) -> tuple[Array, Array]:
        # Numba draws these twice as fast, but crashes if Ctrl-C comes as it receives a Generator.
        return sketched(system, rng.standard_normal((count * self.d, len(system.rhs))))


class Kaczmarz(Sketch):
    """The iteration (2.5) with a sketch that picks equations.

    Parameters
    ----------
    d : int
        The number of equations in a step; all, if there are fewer.
    equilibrate : bool
        Whether to sketch DΓD, whose rows have about the same length, in place of Γ.
    weights : array_like or callable, optional
        A weight for each equation, or a function that makes them from the matrix to be sketched.
        Each equation is then drawn independently, with a probability in proportion to its weight.
        By default, a step has d different equations, drawn uniformly.
    """

    name = "kaczmarz"
    weights: Any = None

    def __init__(self, d: int = 1, equilibrate: bool = False, weights: Any = None) -> None:
        self.d, self.equilibrate = whole("d", d, 1), flag("equilibrate", equilibrate)
        if self.equilibrate:
            self.name += ", equilibrated"
        if weights is not None:
            self.weights = weights if callable(weights) else hooks.probabilities(weights)
            self.name += ", weighted"

    def for_system(self, system: System) -> Sketch:
        """The sketch that draws for this system."""
        if not callable(self.weights):
            return self
        weights = self.weights(dense_gamma(system, "weights").copy())
        return Kaczmarz(self.d, weights=hooks.probabilities(weights))

    def flops(self, system: System, steps: int) -> float:
        """The operations in so many steps on this system."""
        size = len(system.rhs)
        first = self.equilibrate * flops.equilibration(size, SWEEPS)
        if self.d == 1:  # the lengths of the rows are computed once
            return first + flops.product(size) + steps * 4 * size
        return first + steps * flops.sketch_step(size, min(self.d, size), mixed=0)

    def _rows(self, rng: Generator, size: int, count: int) -> Indices:
        """The equations that `count` draws pick, one draw after another."""
        d = min(self.d, size)
        if self.weights is not None:
            return rng.choice(size, count * d, p=hooks.probabilities(self.weights, size))
        if d == 1:
            return rng.integers(size, size=count)
        rows = rng.integers(np.arange(size - d, size) + 1, size=(count, d))
        for j in range(1, d):  # Floyd's sampling without replacement
            repeated = (rows[:, :j] == rows[:, j, None]).any(axis=1)
            rows[repeated, j] = size - d + j
        return rows.ravel()

    def draw(self, rng: Generator, size: int) -> Array:
        return 1.0 * (np.arange(size)[:, None] == self._rows(rng, size, 1))

    def _equations(self, system: System, rng: Generator, count: int) -> tuple[Array, Array]:
        rows = self._rows(rng, len(system.rhs), count)
        return dense_rows(system.Gamma, rows), system.rhs[rows]

    def _batches(self, system: System, rng: Generator) -> Iterator[Batch]:
        A = system.Gamma
        if self.d > 1 or not is_dense(A):
            return super()._batches(system, rng)
        return self._row_by_row(system, rng, project, inverse_squares(A))

    def _row_by_row(
        self, system: System, rng: Generator, project: Callable[..., None], weights: Array
    ) -> Iterator[Batch]:
        """The iterates for d = 1, from a `project` that reads the rows of Γ where they are."""
        A, size = system.Gamma, len(system.rhs)

        def advance(z: Array, marks: Indices, Z: Array) -> None:
            project(A, system.rhs, weights, self._rows(rng, size, marks[-1]), z, marks, Z)

        return batches(advance, size, max(2**14, 4 * size))


def residual_bound(point: Point, bounds: NewtonBounds, delta: float) -> float:
    """The right side of the accuracy test (2.7)."""
    return delta * point.kkt / (bounds.gamma_norm * bounds.psi)


Test = Callable[[Array, Array], Mask]  # takes steps and their residuals, and says which rows pass


def lengths_of(rows: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))


def residual_within(radius: float) -> Test:
    return lambda Z, R: lengths_of(R) <= radius


class InnerLoop:
    """A walk along an inner solver's iterates, until one of them passes a test."""

    def __init__(
        self, system: System, iterates: InnerIterates, budget: int, deadline: float = math.inf
    ) -> None:
        self.system, self.iterates = system, iterates
        self.budget, self.deadline = budget, deadline
        self.z = np.zeros(len(system.rhs))  # the present guess
        self.r = -system.rhs  # its residual
        self.steps = 0  # the inner steps that led to it
        self.tested = 0  # how many guesses it has tested
        self.stop = ""  # why the loop last stopped
        self._ahead = np.zeros(1, np.int64), self.z[None], self.r[None]  # the batch, from z on
        self._gamma_norm, self._rhs_norm = system.rough_norm(), np.linalg.norm(system.rhs)

    def round_off(self, Z: Array) -> Array:
        """Ten times the round-off floor, for each of these guesses."""
        return 10 * EPS * self._gamma_norm * lengths_of(Z) + 10 * EPS * self._rhs_norm

    def run_until(self, test: Test) -> str:
        """Advance; return "test", "round-off", "budget", or "stalled" if the solver gave up."""
        for _ in range(self.budget + 2):
            steps, Z, R = self._ahead
            passed = test(Z, R)
            done = passed | (lengths_of(R) <= self.round_off(Z))
            i = int(done.argmax()) if done.any() else len(steps) - 1
            self.z, self.r, self.steps = Z[i], R[i], int(steps[i])
            self._ahead, self.tested = (steps[i:], Z[i:], R[i:]), self.tested + i
            if done[i]:
                self.stop = "test" if passed[i] else "round-off"
            else:
                self.stop = self._fetch()
            if self.stop:
                break
        return self.stop

    def solve_to(self, threshold: float) -> Array:
        """Advance until ‖r‖ <= threshold, or as far as round-off and the budget allow."""
        self.run_until(residual_within(threshold))
        return self.z

    def _fetch(self) -> str:
        """Load the next batch and return "", or else say why there is none."""
        if time.perf_counter() > self.deadline:
            raise Stop(Status.MAX_TIME)
        if self.stop in ("budget", "stalled"):
            return self.stop
        if self.steps >= self.budget:
            return "budget"
        if (item := next(self.iterates, None)) is None:
            return "stalled"
        steps, Z, R = as_batch(item, self.steps, len(self.z))  # R is None, unless the solver has it
        count = steps.searchsorted(self.budget, "right")  # of the guesses within the budget
        if not count:
            return "budget"
        if not np.isfinite(Z).all():
            return "stalled"
        R = self.system.residual(Z[:count]) if R is None else R[:count]
        self._ahead, self.tested = (steps[:count], Z[:count], R), self.tested + 1
        return ""

    def record(self) -> dict[str, Any]:
        """The step, the norm of its residual and the system's shift, for a run's history."""
        return {"step": self.z.copy(), "residual": length(self.r), "shift": self.system.shift}

    def failure(self) -> Stop:
        """The exception with which to end a run whose step is of no use."""
        return Stop(Status.MAX_INNER if self.stop == "budget" else Status.NO_DESCENT)
