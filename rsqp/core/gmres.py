"""GMRES, the paper's deterministic inner solver, as a stream of iterates.

SciPy's version decides for itself when to stop, and shows no iterate within a cycle. The methods
here apply their own tests to each iterate, and may then ask for more.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg.lapack import dtrtrs

from rsqp.core import flops
from rsqp.core.arrays import DENSE_LIMIT, EPS, Array, Matrix, length
from rsqp.core.system import System
from rsqp.core.validate import whole

Preconditioner = Callable[[Array], Array]
_MAX_RESTARTS = 10**9  # the caller's step budget ends a stream long before this


def restarted(A: Matrix, b: Array, cycle: Callable[[Array], Iterator[Array]]) -> Iterator[Array]:
    """Cycles of a Krylov method, until a restart from the true residual no longer reduces it."""
    z, r = np.zeros(len(b)), b
    for _ in range(_MAX_RESTARTS):
        before, base = length(r), z
        if not before > 0:
            return
        for correction in cycle(r):
            z = base + correction
            yield z
        r = b - A @ z
        if not length(r) < before * (1 - 1e-12):
            return


def gmres(
    A: Matrix, b: Array, restart: int, M: Preconditioner | None = None, rest: Array | None = None
) -> Iterator[Array]:
    """Saad and Schultz's method, preconditioned on the right.

    An array given as `rest` is kept equal to b - Az for the latest z, at the cost of no product.
    """

    def cycle(r: Array) -> Iterator[Array]:
        V = np.empty((restart + 1, len(r)))  # an orthonormal basis of the Krylov space
        W = V if M is None else np.empty_like(V)  # the same, preconditioned
        R, g = np.zeros((restart, restart), order="F"), np.zeros(restart + 1)
        rotations: list[tuple[float, float]] = []
        g[0] = start = length(r)
        V[0] = r / start
        for j in range(restart):
            if M is not None:
                W[j] = M(V[j])
            w = A @ W[j]
            size, h = length(w), np.zeros(j + 1)
            for _ in range(2):  # Gram-Schmidt, twice for accuracy
                share = V[: j + 1] @ w
                w, h = w - share @ V[: j + 1], h + share
            column, below = h.tolist(), length(w)
            for i, (c, s) in enumerate(rotations):
                upper, lower = column[i : i + 2]
                column[i : i + 2] = c * upper + s * lower, c * lower - s * upper
            pivot = math.hypot(column[j], below)
            if not pivot > 0:
                return
            c, s = column[j] / pivot, below / pivot
            rotations.append((c, s))
            R[: j + 1, j] = [*column[:j], pivot]
            if rest is not None:
                rest[:] = s * s * (rest if j else r) - c * g[j] / pivot * w
            g[j : j + 2] = c * g[j], -s * g[j]
            yield dtrtrs(R[: j + 1, : j + 1], g[: j + 1])[0] @ W[: j + 1]
            if below <= EPS * size or abs(g[j + 1]) <= EPS * start:
                return
            V[j + 1] = w / below

    return restarted(A, b, cycle)


class GMRES:
    """GMRES, restarted every `restart` steps: by default 200, or 5,000 if the Hessian is dense."""

    name = "gmres"

    def __init__(self, restart: int | None = None) -> None:
        self.restart = None if restart is None else whole("restart", restart, 1)

    def _cycle(self, system: System) -> int:
        full = DENSE_LIMIT if system.is_dense() else 200  # a full basis is a dense matrix
        return min(len(system.rhs), self.restart or full)

    def iterates(self, system: System, rng: object) -> Iterator[Array]:
        return gmres(system.Gamma, system.rhs, self._cycle(system))

    def flops(self, system: System, steps: int) -> float:
        """The operations in so many steps."""
        return flops.gmres(len(system.rhs), steps, self._cycle(system))
