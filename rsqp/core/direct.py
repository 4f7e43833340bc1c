"""The inner solver that factorises a dense Γ."""

from collections.abc import Iterator
from typing import Protocol

from scipy.linalg.lapack import dsytrf, dsytrs

from rsqp.core import flops
from rsqp.core.arrays import Array
from rsqp.core.gmres import gmres
from rsqp.core.system import System


class Factor(Protocol):
    negative: int  # how many eigenvalues are negative, or -1 if the matrix is singular

    def solve(self, b: Array) -> Array: ...


class DenseFactor:
    """Bunch-Kaufman factors. `negative` counts negative eigenvalues, and is -1 if singular."""

    exact = True  # its solutions need no refinement

    def __init__(self, K: Array, overwrite: bool = False) -> None:
        self._ldl, self._pivots, info = dsytrf(K.T, 0, 64 * len(K), overwrite)
        halves = 0  # a 2 x 2 pivot spans two rows, and has one eigenvalue of each sign
        for pivot, d in zip(self._pivots.tolist(), self._ldl.diagonal().tolist()):  # noqa: B905
            halves += 1 if pivot < 0 else 2 if d < 0 else 0
        self.negative = -1 if info else halves // 2

    def solve(self, b: Array) -> Array:
        z: Array = dsytrs(self._ldl, self._pivots, b)[0]
        return z


class Direct:
    """An LDLᵀ factorisation. Its first iterate is the solution, and further ones refine it."""

    name = "direct"

    def factorise(self, system: System) -> Factor:
        return DenseFactor(system.Gamma)

    def iterates(self, system: System, rng: object) -> Iterator[Array]:
        return self.refine(system, self.factorise(system))

    def flops(self, system: System, steps: int) -> float:
        """Each step solves with the factors, and each but the first needs a residual."""
        size = len(system.rhs)
        return flops.factorisation(size) + (2 * steps - 1) * flops.product(size)

    def refine(self, system: System, factor: Factor) -> Iterator[Array]:
        if factor.negative < 0:  # singular
            return iter(())
        return gmres(system.Gamma, system.rhs, min(len(system.rhs), 20), factor.solve)
