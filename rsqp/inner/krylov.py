"""GMRES and MINRES as inner solvers."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rsqp.inputs.calls import as_matrix
from rsqp.inputs.validate import whole
from rsqp.linalg.arrays import DENSE_LIMIT, Array, is_dense, is_operator
from rsqp.linalg.krylov import gmres, minres
from rsqp.linalg.lazy_sum import LazySum
from rsqp.linalg.system import SaddleSystem
from rsqp.running.inner_loop import Batch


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


class GMRES:
    """GMRES, restarted every `restart` steps: by default 200, or 5,000 if the Hessian is dense."""

    name = "gmres"

    def __init__(self, restart: int | None = None) -> None:
        self.restart = None if restart is None else whole("restart", restart, 1)

    def iterates(self, system: SaddleSystem, rng: object) -> Iterator[Array]:
        size = len(system.rhs)
        # A full basis would be a dense matrix.
        full = DENSE_LIMIT if is_dense(system.Gamma) or type(system.H) is LazySum else 200
        return gmres(system.Gamma, system.rhs, min(size, self.restart or full))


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
