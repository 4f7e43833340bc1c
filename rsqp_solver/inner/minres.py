"""MINRES as an inner solver."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rsqp.core.arrays import Array, is_operator
from rsqp.core.calls import as_matrix
from rsqp.core.system import Batch
from rsqp_solver.linalg.krylov import minres
from rsqp_solver.linalg.system import SaddleSystem


def thinned(iterates: Iterator[Array]) -> Iterator[Batch]:
    """Every iterate at first, then one in j/8, and the last: a test costs as much as a step."""
    mark, held = 1, None
    for j, z in enumerate(iterates, 1):
        held = np.array([j]), z[None]
        if j >= mark:
            yield held
            mark, held = j + 1 + min(j // 8, 20), None
    if held:
        yield held


class MINRES:
    """MINRES, optionally preconditioned.

    `preconditioner` is a positive definite matrix or LinearOperator of side n + m that acts like
    the inverse of |Γ|, or a function of (x, lam) that returns one.
    """

    name = "minres"

    def __init__(self, preconditioner: Any = None) -> None:
        self.preconditioner = preconditioner

    def iterates(self, system: SaddleSystem, rng: object) -> Iterator[Batch]:
        M = self.preconditioner
        if M is None:
            return thinned(minres(system.Gamma, system.rhs))
        point, (sf, unscale) = system.point, system.scaling or (1.0, 1.0)
        if callable(M) and not is_operator(M):
            M = M(point.x.copy(), point.lam.copy())
        M = as_matrix("preconditioner", M, system.Gamma.shape)
        # The user's M is for the problem as given, and the system may be a scaled one.
        return thinned(minres(system.Gamma, system.rhs, lambda r: M @ (r / unscale) / unscale / sf))
