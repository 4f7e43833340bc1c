"""Factors of a Newton matrix that is diagonal, or sparse but for a few dense rows of updates."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rsqp.core.arrays import Array, is_operator
from rsqp.core.direct import Factor
from rsqp_solver.linalg.lazy_sum import LowRankUpdate
from rsqp_solver.linalg.system import SaddleSystem


class DiagonalFactor:
    """Of a Γ with no H and no G."""

    exact, negative = True, 0

    def __init__(self, diagonal: Array | float) -> None:
        self._diagonal = diagonal

    def solve(self, b: Array) -> Array:
        return b / self._diagonal


class WoodburyFactor:
    """Factors of a Γ whose H is a LowRankUpdate, from those of its sparse part.

    The rest enters by Woodbury's identity, as in IPOPT's limited-memory mode (Wächter and Biegler
    2006; Nocedal and Wright, section 19.3).
    """

    def __init__(self, H: LowRankUpdate, m: int, negative: int, base: Callable[[Array], Array]):
        """`base` solves with the sparse part, for a stack of right sides."""
        self._base, self._n, self._R = base, H.shape[0], H.R
        self._solved = base(np.hstack((H.R, np.zeros((len(H.R), m)))) if m else H.R)
        core = np.diag(1 / H.weights) + self._solved[:, : self._n] @ H.R.T
        self._core = np.linalg.pinv(core, 1e-15, hermitian=True)
        self.negative, self.exact = negative, False

    @classmethod
    def of(
        cls, system: SaddleSystem, factorise: Callable[[SaddleSystem], Factor | None]
    ) -> "WoodburyFactor | None":
        """None if H is of another kind, or if `factorise` declines the sparse part."""
        H, m = system.H, system.G.shape[0]
        if type(H) is not LowRankUpdate or is_operator(system.G):
            return None
        diagonal = system.shift + H.diagonal
        if not m and H.sparse is None:  # bounds alone
            found = cls(H, 0, 0, lambda B: B / diagonal)
            found.exact = True
            return found
        if (factor := factorise(replace(system, H=H.sparse, shift=diagonal))) is None:
            return None
        size = len(system.rhs)
        solve = factor.solve if factor.negative >= 0 else np.zeros_like
        return cls(H, m, factor.negative, lambda B: np.array([*map(solve, B)]).reshape(-1, size))

    def solve(self, b: Array) -> Array:
        z: Array = self._base(b[None])[0]
        return z - self._core @ (self._R @ z[: self._n]) @ self._solved
