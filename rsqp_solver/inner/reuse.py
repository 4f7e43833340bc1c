"""Costly sparse factors of an earlier Γ, as a preconditioner for later ones."""

import itertools
from collections.abc import Iterator

import numpy as np

from rsqp.core.arrays import Array
from rsqp.core.direct import Factor
from rsqp.core.gmres import gmres
from rsqp_solver.linalg.sparse_factor import Analysis
from rsqp_solver.linalg.system import SaddleSystem

# Factors are kept if making them costs this many solves. GMRES needs about half as many with them.
COSTLY = 16


class Reuse:
    """Keeps the last factors for as long as GMRES with them is cheaper than new ones.

    Old factors say nothing of the new inertia, so reuse ends for good once a matrix has had the
    wrong one. It never starts under a barrier, whose diagonal changes too much.
    """

    def __init__(self) -> None:
        self._factor: Factor | None = None
        self._with_H, self._convex = False, True
        self._budget = self._failures = 0
        self._wait = 0  # factorisations to make before any is kept again

    def factorise(self, system: SaddleSystem, analysis: Analysis) -> Factor:
        self._factor = None  # free them first
        factor = analysis.factorise(system.Gamma)
        self._convex &= factor.negative == system.G.shape[0] and not np.ndim(system.shift)
        self._wait, worth = self._wait - 1, analysis.solves_worth()
        if self._convex and worth >= COSTLY and self._wait < 0:
            self._factor, self._with_H, self._budget = factor, system.H is not None, int(worth)
        return factor

    def serves(self, system: SaddleSystem) -> bool:
        return self._factor is not None and self._with_H == (system.H is not None)

    def iterates(self, system: SaddleSystem) -> Iterator[Array]:
        """GMRES on the old factors, if there are any, until it has cost as much as new ones."""
        if self._factor is None or not self.serves(system):
            return
        steps = gmres(system.Gamma, system.rhs, self._budget, self._factor.solve)
        yield from itertools.islice(steps, self._budget)
        # The old factors were no cheaper. Back off exponentially, so that the waste stays small.
        self._wait, self._failures = 2**self._failures - 1, self._failures + 1
