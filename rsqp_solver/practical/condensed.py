"""Dense factors for a problem with many more inequalities than variables.

A row g with -d on the diagonal can be eliminated, which adds gᵀg / d to H: the condensed KKT system
of [NW], (19.16). We do that for the rows that are not near a limit, so a step costs m n² and not
(n + m)³.
"""

import numpy as np

from rsqp.core.arrays import DENSE_LIMIT, Array, Mask, is_dense, is_operator, scale_rows, to_dense
from rsqp.core.direct import DenseFactor
from rsqp_solver.linalg.system import SaddleSystem, dense_matrix

MANY = 60  # rows; with fewer, the bookkeeping costs more than it saves
FEW = 300  # variables, for which a dense H is cheap whatever form it came in
LEAST_PIVOT = 1e-5  # the least d that we divide by: its inverse multiplies the round-off in H


def inactive_rows(system: SaddleSystem) -> Mask | None:
    """The rows to eliminate, or None if too few can go to be worth it."""
    m, n = system.G.shape
    if m < MANY or is_operator(system.G):
        return None
    if not (is_dense(system.H) or (is_dense(system.G) and n <= FEW)):
        return None
    inactive: Mask = system.slack > LEAST_PIVOT
    left = n + m - np.count_nonzero(inactive)
    return inactive if left <= min(2 / 3 * (n + m), DENSE_LIMIT) else None


class RowsEliminated(DenseFactor):
    """Factors of the whole Γ, from those of what is left of it."""

    def __init__(self, system: SaddleSystem, inactive: Mask) -> None:
        G = system.G
        self._n, self._inactive, self._rows, self._d = (
            G.shape[1],
            inactive,
            G[inactive],
            system.slack[inactive],
        )
        H = to_dense(self._rows.T @ scale_rows(1 / self._d, self._rows))
        if system.H is not None:
            H += to_dense(system.H)
        rest = dense_matrix(H, G[~inactive], system.shift, system.slack[~inactive])
        super().__init__(rest, overwrite=True)
        if self.negative >= 0:
            self.negative += len(self._d)

    def solve(self, b: Array) -> Array:
        n, inactive, z = self._n, self._inactive, np.empty(len(b))
        gone = b[n:][inactive]
        left = super().solve(
            np.concatenate((b[:n] + self._rows.T @ (gone / self._d), b[n:][~inactive]))
        )
        z[:n], z[n:][~inactive] = left[:n], left[n:]
        z[n:][inactive] = (self._rows @ left[:n] - gone) / self._d
        return z
