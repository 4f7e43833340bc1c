"""When the automatic choice tries a sketch of H, and when it gives the sketch up."""

import math
from collections.abc import Iterator

import numpy as np

from rsqp.core.arrays import Matrix, is_dense, is_operator, length
from rsqp.core.memory import fits_in_memory
from rsqp.core.system import Checked
from rsqp_solver.inner.nystrom import PRODUCT, Nystrom, has_schur
from rsqp_solver.linalg.lazy_sum import LARGE, LazySum
from rsqp_solver.linalg.system import SaddleSystem

WORTH = 2  # at most this many inexact Newton steps gain as much as one exact one
# An outer iteration costs more than a few steps, so we offer none of the first FEWEST - 1 unless
# its relative residual is below EXACT.
FEWEST, EXACT = 5, 1e-4


def may_sketch(H: Matrix) -> bool:
    """Whether the automatic choice may draw random numbers for a Hessian like this one."""
    return is_operator(H) or (is_dense(H) and len(H) >= LARGE)


class SketchFirst:
    """A large dense H is sketched until that fails once; an operator, if its spectrum suits.

    A failure is an indefinite H, whose inertia only a factorisation shows, or a system whose steps
    cost more than factorising would. So a run loses at most a sketch and half a factorisation.
    """

    def __init__(self) -> None:
        self._nystrom, self._failed = Nystrom(), False

    def _patience(self, system: SaddleSystem) -> float:
        """The steps to try on a system with a large dense H."""
        size, (m, n) = len(system.rhs), system.G.shape
        if not fits_in_memory(size**2):
            return math.inf
        if self._failed or 4 * m > n:  # the Schur complement alone would cost nearly as much
            return 0
        return size**3 / 3 / (PRODUCT * n**2) / WORTH

    def prefers_factors(self, system: SaddleSystem) -> bool:
        return type(system.H) is LazySum and not self._patience(system)

    def serves(self, system: SaddleSystem, rng: np.random.Generator, stalled: bool) -> bool:
        """Whether to go on with `iterates`. An operator is probed only once MINRES has stalled."""
        if type(system.H) is LazySum:
            if self._patience(system) and not self._nystrom.prepare(system, rng).definite:
                self._failed = True
            return bool(self._patience(system))
        if self._failed or not (stalled and is_operator(system.H) and has_schur(system)):
            return False
        sketch = self._nystrom.prepare(system, rng)
        self._failed = not (sketch.drawn and sketch.definite)
        return not self._failed

    def iterates(
        self, system: SaddleSystem, rng: np.random.Generator, done: int = 0
    ) -> Iterator[Checked]:
        """Steps, numbered on from `done`. If patience runs out, `prefers_factors` says so."""
        patience = self._patience(system) if type(system.H) is LazySum else math.inf
        for steps, Z, R in self._nystrom.steps(system, rng):
            if steps[0] >= FEWEST or not length(R[0]) > EXACT * length(system.rhs):
                yield steps + done, Z, R
            if steps[0] >= patience:
                self._failed, self._nystrom = True, Nystrom()
                return
