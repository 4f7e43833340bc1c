"""The linear system that every inner solver is given, and what a solver hands back."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from rsqp.core.arrays import Array, Indices, Matrix, require_dense_size, to_dense

Batch = tuple[Indices, Array]  # the numbers of some steps, and their iterates, one in each row
Checked = tuple[Indices, Array, Array]  # and their residuals, from a solver that knows them
InnerIterates = Iterator[Array | Batch | Checked]


class Start(NamedTuple):
    """The step that a system's solution corrects."""

    step: Array
    steps: int  # that the inner loop had taken before
    rhs: Array  # of the system that the corrected step solves


@dataclass
class System:
    """Γ step = rhs, with Γ = [[H + shift I, Gᵀ], [G, -slack I]]. A subclass assembles `Gamma`.

    In the paper's methods Γ is dense and `slack` is 0.
    """

    H: Matrix
    G: Matrix
    rhs: Array
    shift: Any = 0.0
    slack: Any = 0.0
    point: Any = None  # the Point at which it was made
    scaling: tuple[float, Array] | None = None  # the factor on f, and from a step to a real one

    if TYPE_CHECKING:
        Gamma: Matrix = None
        start: Start | None = None  # set only in the system for a correction

    def residual(self, step: Array) -> Array:
        """Of one step, or of a stack with one in each row."""
        return (self.Gamma @ step.T).T - self.rhs

    def is_dense(self) -> bool:
        """Whether Γ holds about as many numbers as a dense matrix of its size."""
        return True

    def rough_norm(self) -> float:
        """‖Γ‖ to within a modest factor, at the cost of a product or two."""
        return float(abs(self.Gamma).sum(axis=1).max())


def dense_gamma(system: System, option: str) -> Array:
    """Γ as an array, for an option of a sketch that looks at every entry."""
    require_dense_size(len(system.rhs), option, "the sketch without it")
    return to_dense(system.Gamma)


class InnerSolver(Protocol):
    def iterates(self, system: Any, rng: Any, /) -> InnerIterates: ...


class Remembering(ABC):
    """An inner solver that keeps something from one system to the next, such as its factors."""

    @abstractmethod
    def fresh(self) -> InnerSolver:
        """One with the same settings that remembers nothing, for a new run."""


class Choosing(ABC):
    """An inner solver that chooses among others, and so is random only on some problems."""

    @abstractmethod
    def may_sketch(self, H: Matrix) -> bool:
        """Whether it may draw random numbers for a Hessian like this one."""


def as_batch(item: Any, steps: int, size: int) -> tuple[Indices, Array, Array | None]:
    """What an inner solver yielded after so many steps: numbers, iterates, and any residuals."""
    if not isinstance(item, tuple):
        item = np.array([steps + 1]), np.array(item, dtype=float)[None]
    if item[1].shape[1:] != (size,):
        raise ValueError(
            f"inner must yield steps of shape {(size,)}, got {item[1].shape[1:]}. Yield each step, "
            "and do not return it; a batch is a pair of arrays, with one step in each row"
        )
    return item[0], item[1], item[2] if len(item) == 3 else None
