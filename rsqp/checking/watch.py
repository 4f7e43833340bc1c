"""The inner solver's own iterates and sketches, seen as it works."""

import copy
import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import eigvalsh

from rsqp.checking.step import Step, norm
from rsqp.core.arrays import EPS, Array, to_dense
from rsqp.core.system import Start, as_batch
from rsqp.sketch import Kaczmarz, Sketch, equilibrating_scales

ROUNDS = 3  # that are examined in one inner loop


def watched_steps(size: int) -> int:
    """How many steps are examined: Lemma 7's longest round for Kaczmarz, while that is cheap."""
    return min(600 + 40 * size, 3000)


def looks_at_gamma(sketch: Any) -> bool:
    return getattr(sketch, "_prepare", None) is not None or callable(getattr(sketch, "weights", 0))


def _start_of(system: Any) -> Start:
    return getattr(system, "start", None) or Start(np.zeros(len(system.rhs)), 0, system.rhs)


class Watch:
    """One inner loop: its system, its first iterates and its last, by the number of steps taken.

    The loop starts from `start`. `sketch` draws for this system, after scaling it by `scales`.
    """

    def __init__(self, inner: Any, system: Any, rng: np.random.Generator) -> None:
        self.start, self._before, rhs = _start_of(system)
        self.Gamma, self.rhs = to_dense(system.Gamma).copy(), np.array(rhs)
        self.first: dict[int, Array] = {self._before: self.start}
        self.last = dict(self.first)
        self.steps = self._before
        self.spent = False  # whether the solver had nothing more, or nothing finite
        self._drawn: list[Array] = []
        is_sketch = isinstance(inner, Sketch)
        self._most = watched_steps(len(self.rhs)) if is_sketch and not self._before else 0
        self.sketch, self._rng = inner, copy.deepcopy(rng) if self._most else rng
        self.scales = np.ones(len(self.rhs))
        if is_sketch and inner.equilibrate:  # any positive scales would do, so these need no check
            self.scales = equilibrating_scales(self.Gamma, system.G.shape[1])
        self._items = iter((self._spy() if self._most else inner).iterates(system, rng))

    def _spy(self) -> Any:
        """A copy of the sketch, through which we see its draws."""
        spy = copy.copy(self.sketch)
        spy.draw = self._draw
        if looks_at_gamma(self.sketch):
            spy.for_system = self._for_system
        return spy

    def _for_system(self, system: Any) -> Any:
        self.sketch = self.sketch.for_system(system)
        return self._spy()

    def _draw(self, rng: np.random.Generator, size: int) -> Array:
        S = self.sketch.draw(rng, size)
        if len(self._drawn) < self._most:
            self._drawn.append(np.array(S))
        return S

    def follow(self, tick: Callable[[], object] = lambda: None) -> Iterator[Any]:
        """What the solver yields, unchanged."""
        for item in self._items:
            steps, Z, _ = as_batch(item, self.steps - self._before, len(self.rhs))
            batch = dict(zip((self._before + steps).tolist(), self.start + Z, strict=False))
            self.last = {self.steps: self.last[self.steps], **batch}
            if self.steps < self._most:
                self.first.update({j: z for j, z in batch.items() if j <= self._most})
            self.steps = max(self.last)
            self.spent = not np.isfinite(Z).all()
            tick()
            yield item
        self.spent = not isinstance(self.sketch, Sketch)  # sketching never runs out

    def solves(self, s: Step) -> bool:
        """Whether this was the Newton system of that step."""
        if self.Gamma.shape != s.Gamma.shape or not np.array_equal(self.Gamma, s.Gamma):
            return False
        return bool(norm(self.rhs + s.point.grad_L) <= 10 * EPS * s.point.grad_size)

    def forget(self) -> None:
        """Keep only what is cheap to keep."""
        self.first, self._drawn = {}, []

    def sketches(self) -> list[Array]:
        """The sketches behind `first`. Those drawn in bulk are drawn again, from the same state."""
        count = max(self.first, default=0)
        if not self._drawn:
            self._drawn = [self.sketch.draw(self._rng, len(self.rhs)) for _ in range(count)]
        return self._drawn[:count]


class Watched:
    """An inner solver that keeps a Watch for the first and the last `most` iterations of a run."""

    CLOSELY = 2  # the first iterations whose sketches are examined, besides the last

    def __init__(self, run: Any, most: int, tick: Callable[[], object]) -> None:
        self.run, self.inner, self.most, self.tick = run, run.inner, most, tick
        self.name = getattr(run.inner, "name", type(run.inner).__name__)
        self.watches: dict[int, Watch] = {}

    def iterates(self, system: Any, rng: np.random.Generator) -> Iterator[Any]:
        k = self.run.nit
        if k > self.CLOSELY and k - 1 in self.watches:
            self.watches[k - 1].forget()
        if k > 2 * self.most:
            self.watches.pop(k - self.most - 1, None)
        if k in self.watches and not np.array_equal(_start_of(system).rhs, self.watches[k].rhs):
            return iter(self.inner.iterates(system, rng))  # a variant's second system, of its own
        self.watches[k] = Watch(self.inner, system, rng)
        return self.watches[k].follow(self.tick)


class Round(NamedTuple):
    """Steps whose directions together span the whole space."""

    length: int
    directions: Array  # unit rows, in the order of the projections; none if it was not finished
    before: float  # the solver's error at its start
    after: float  # and at its end


class Sketching:
    """The solver's first iterates on one system, beside the sketches that it drew.

    All is in the variables that were sketched, which differ from the step's by the watch's scales.
    """

    def __init__(self, s: Step) -> None:
        self.s, draws = s, s.watch.sketches()
        d = s.watch.scales
        Gamma, self.exact = d[:, None] * s.Gamma * d, s.exact / d
        self.iterates = {j: z / d for j, z in s.watch.first.items() if j <= len(draws)}
        St = np.zeros((len(draws), max(S.shape[1] for S in draws), len(s.z)))
        for padded, S in zip(St, draws, strict=True):
            padded[: S.shape[1]] = S.T
        lengths = norm(St @ Gamma, axis=2, keepdims=True)
        St /= np.where(lengths > 0, lengths, math.inf)
        U, singular, Vt = np.linalg.svd(St @ Gamma, full_matrices=False)
        inverse = np.where(singular > 1e-15, 1 / singular, 0)
        # Step j projects onto Q[j] z = b[j], which is SᵀΓz = -Sᵀ∇L with orthonormal rows.
        self.Q = Vt * (inverse > 0)[..., None]
        self.b = inverse * np.einsum("jab,ja->jb", U, St @ (d * s.watch.rhs))
        self.loss = inverse.max(axis=1) * norm(abs(St) @ abs(Gamma), axis=(1, 2))
        if St.shape[1] > 1:  # near a singular Γ, the very rank of SᵀΓ is in doubt
            self.loss += np.linalg.cond(Gamma)

    @cached_property
    def gaps(self) -> list[tuple[int, float, float]]:
        """For each iterate: j, its distance from what (2.5) makes of the one before, round-off."""
        found, marks = [], sorted(self.iterates)
        for start, end in zip(marks, marks[1:], strict=False):
            z = self.iterates[start]
            for Q, b in zip(self.Q[start:end], self.b[start:end], strict=True):
                z = z - (Q @ z - b) @ Q  # (2.5)
            size = norm(z) + norm(self.iterates[start]) + norm(self.exact) + norm(self.iterates[0])
            noise = 100 * len(z) * EPS * (1 + self.loss[start:end].sum()) * size
            found.append((end, norm(self.iterates[end] - z), noise))
        return found

    @cached_property
    def rounds(self) -> list[Round]:
        """Each starts at an iterate that the solver showed, and is judged at the next it shows."""
        found: list[Round] = []
        size, start = len(self.s.z), 0
        errors = {j: norm(z - self.exact) for j, z in self.iterates.items()}
        unseen = np.eye(size)  # the projector onto what the round has not yet spanned
        for j, Q in enumerate(self.Q, 1):
            if j <= start:
                continue
            for q in Q:
                if (new := norm(q := unseen @ (unseen @ q))) > 1e-10:
                    unseen -= np.outer(q, q) / new**2
            if unseen.trace() < 0.5:
                directions = self.Q[start:j].reshape(-1, size)
                shown = min((mark for mark in errors if mark >= j), default=0)
                if not shown:
                    return found
                directions = directions[directions.any(axis=1)]
                found.append(Round(j - start, directions, errors[start], errors[shown]))
                start, unseen = shown, np.eye(size)
                if len(found) == ROUNDS:
                    return found
        return [*found, Round(len(self.Q) - start, np.zeros((0, size)), math.nan, math.nan)]


class Coverage(NamedTuple):
    """What many draws of a sketch show."""

    mean: Array  # of the projectors onto them
    draws: int
    spans: bool

    @property
    def omega(self) -> float:
        """The mean's least eigenvalue: a lower bound on the chance of seeing any one direction."""
        return max(eigvalsh(self.mean)[0], np.float64(0))

    def is_uniform(self, d: int) -> bool:
        """Whether the draws may have rank d and favour no direction, so that the mean is (d/N)I.

        By Bernstein's inequality, a sound sketch fails this with a probability below e⁻²⁴.
        """
        size = len(self.mean)
        share, odds = min(d, size) / size, (25 + 2 * math.log(size)) / self.draws
        variance = share * (1 - share) / np.where(np.eye(size), 1, max(size - 1, 1))
        allowed = np.sqrt(2 * variance * odds) + 2 * odds / 3
        full_rank = abs(self.mean.trace() - share * size) < 1e-6
        return bool(full_rank and np.all(abs(self.mean - share * np.eye(size)) <= allowed))


def coverage(sketch: Any, size: int, tick: Callable[[], object]) -> Coverage:
    """Draw many sketches, and many more if those fail to span the space."""
    if isinstance(sketch, Kaczmarz) and sketch.weights is not None:  # draws would miss a rare row
        chances = -np.expm1(min(sketch.d, size) * np.log1p(-sketch.weights))
        return Coverage(np.diag(chances), 0, bool(chances.all()))
    rng, total, count = np.random.default_rng(0), np.zeros((size, size)), 0
    for enough in (1000 + 25 * size, 20_000 + 25 * size):
        while count < enough:
            draws = [sketch.draw(rng, size) for _ in range(100)]
            S = np.zeros((100, size, max(draw.shape[1] for draw in draws)))
            for padded, draw in zip(S, draws, strict=True):
                padded[:, : draw.shape[1]] = draw
            U, singular, _ = np.linalg.svd(S, full_matrices=False)
            U *= (singular > size * EPS * singular[:, :1])[:, None]
            U *= S.any(axis=2, keepdims=True)  # a row of zeros stays one, exactly
            Q = U.transpose(1, 0, 2).reshape(size, -1)
            total, count = total + Q @ Q.T, count + 100
            tick()
        scale = np.sqrt(np.where(total.diagonal() > 0, total.diagonal(), 1))
        if spans := bool(eigvalsh(total / np.outer(scale, scale))[0] > 100 * size * EPS):
            break
    return Coverage(total / count, count, spans)
