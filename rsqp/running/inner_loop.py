"""The inner loop: a walk along any solver's iterates until a test passes."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np

from rsqp.linalg.arrays import EPS, Array, Indices, Mask, length, rough_norm
from rsqp.linalg.lazy_sum import LazySum
from rsqp.linalg.system import SaddleSystem
from rsqp.running.status import Status, Stop

Batch = tuple[Indices, Array]  # the numbers of some steps, and their iterates, one in each row
Checked = tuple[Indices, Array, Array]  # and their residuals, from a solver that knows them


class InnerSolver(Protocol):
    def iterates(self, system: SaddleSystem, rng: Any, /) -> Iterator[Array | Batch | Checked]: ...


Test = Callable[[Array, Array], Mask]  # (steps, their residuals), one a row -> which of them pass


def lengths_of(rows: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))


def residual_within(radius: float) -> Test:
    return lambda Z, R: lengths_of(R) <= radius


class InnerLoop:
    """A walk along a solver's iterates. `z` is the current one, `r` its residual."""

    def __init__(
        self,
        system: SaddleSystem,
        iterates: Iterator[Array | Batch | Checked],
        budget: int,
        deadline: float = math.inf,
    ) -> None:
        self.system, self.iterates, self.budget, self.deadline = system, iterates, budget, deadline
        self.z, self.r, self.steps, self.stop = np.zeros(len(system.rhs)), -system.rhs, 0, ""
        self._ahead = np.zeros(1, np.int64), self.z[None], self.r[None]
        size = rough_norm(system.H if type(system.H) is LazySum else system.Gamma)  # spare products
        self._noise = 10 * EPS * np.array([size, np.linalg.norm(system.rhs)])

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

    def solve_to(self, threshold: float) -> Array:
        """Advance until ‖r‖ <= threshold, or as far as round-off and the budget allow."""
        self.run_until(residual_within(threshold))
        return self.z

    def record(self) -> dict[str, Any]:
        """The step, the norm of its residual and the system's shift, for a run's history."""
        return {"step": self.z.copy(), "residual": length(self.r), "shift": self.system.shift}

    def failure(self) -> Stop:
        """The exception with which to end a run whose step is of no use."""
        return Stop(Status.MAX_INNER if self.stop == "budget" else Status.NO_DESCENT)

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
        steps, Z = item[:2]
        if Z.shape[1:] != self.z.shape:
            raise ValueError(f"inner must yield steps of shape {self.z.shape}, got {Z.shape[1:]}")
        count = steps.searchsorted(self.budget, "right")
        if not (count and np.isfinite(Z).all()):
            return "stalled" if count else "budget"
        R = item[2][:count] if len(item) == 3 else self.system.residual(Z[:count])
        self._ahead = steps[:count], Z[:count], R
        return ""
