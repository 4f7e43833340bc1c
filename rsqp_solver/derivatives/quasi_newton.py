"""Quasi-Newton matrices: curvature from the change y in a gradient over each step s.

Their arguments and matrices are in the user's units. Inside they divide x by its `scales`.
"""

import math
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs

from rsqp.core.arrays import Array, Matrix, length
from rsqp.core.memory import require_memory
from rsqp_solver.linalg.lazy_sum import LowRankUpdate

DAMPING = 0.2  # Powell's (1978): an update keeps this share of the curvature along its step
MEMORY, SMALL_MEMORY = 50, 10  # steps: for a matrix, and where each costs in every solve
SAFE = 1e-3  # the least cosine in an update's denominator, or it would magnify errors in y
_BELOW = np.tri(MEMORY, k=-1)


def _damped(s: Array, y: Array, Bs: Array) -> Array:
    """y, moved towards Bs as far as BFGS needs to stay positive definite."""
    sy, sBs = s.dot(y), s.dot(Bs)
    return y + (DAMPING * sBs - sy) / (sBs - sy) * (Bs - y) if sy < DAMPING * sBs else y


class ScaledBFGS:
    """BFGS from σI, where σ comes from the latest step and not from the first.

    Directions that no step has tried then get a curvature of the right size, which saves many
    iterations. It takes the compact form of Byrd, Nocedal and Schnabel (1994), σI + UᵀU - VᵀV.
    """

    def __init__(self, scales: Array, sigma: float, dense: bool) -> None:
        self.unit = math.ldexp(1.0, math.frexp(sigma)[1])  # of f: its square root would round
        self.scales, self.sigma, self.dense = scales, sigma / self.unit, dense
        self.memory = MEMORY if dense else SMALL_MEMORY
        self.S = self.Y = self.U = self.V = np.zeros((0, len(scales)))

    def update(self, s: Array, y: Array) -> None:
        s = s / self.scales
        size = length(s)
        s, y = s / size, y * self.scales / (size * self.unit)
        Bs, sy = self.sigma * s + self.U.dot(s).dot(self.U) - self.V.dot(s).dot(self.V), s.dot(y)
        if not len(self.S) and sy > SAFE * length(y):  # the first σ was only a guess
            Bs = sy * s
        y = _damped(s, y, Bs)
        if s.dot(y) > 1e-150:
            kept = 1 - self.memory
            S, Y = (
                np.concatenate((self.S[kept:], s[None])),
                np.concatenate((self.Y[kept:], y[None])),
            )
            self._factorise(S, Y)

    def _factorise(self, S: Array, Y: Array) -> None:
        """From unit steps and their changes in the gradient, one in each row."""
        for kept in (len(S), (len(S) + 1) // 2, 1):  # round-off may spoil a long memory
            self.S, self.Y = S, Y = S[-kept:], Y[-kept:]
            products = S.dot(Y.T)
            self.sigma, root = float(products[-1, -1]), np.sqrt(products.diagonal())
            self.U, L = Y / root[:, None], products / root * _BELOW[:kept, :kept]
            factor, failed = dpotrf(self.sigma * S.dot(S.T) + L.dot(L.T), 1)
            if not failed:
                self.V = dtrtrs(factor, self.sigma * S + L.dot(self.U), 1)[0]
                return

    def matrix(self) -> Matrix:
        U, V, inverse = self.U, self.V, 1 / self.scales
        if not self.dense:
            rows, signs = np.concatenate((U, V)), np.repeat([self.unit, -self.unit], len(U))
            return LowRankUpdate(None, self.unit * self.sigma * inverse**2, rows, signs, inverse)
        B = U.T.dot(U) - V.T.dot(V)
        B.ravel()[:: len(B) + 1] += self.sigma
        return B * (self.unit * inverse) * inverse[:, None]


class SR1:
    """Symmetric rank-one updates, which can follow a Hessian that is not positive.

    See Nocedal and Wright (2006), section 6.2.
    """

    def __init__(self, B: Array, scales: Array) -> None:
        self.B, self.scales = B, scales

    def update(self, s: Array, y: Array) -> None:
        miss = y - self.B @ s
        if abs(along := float(miss @ s)) > SAFE * length(miss * self.scales) * length(
            s / self.scales
        ):
            self.B = self.B + np.outer(miss, miss / along)

    def matrix(self) -> Array:
        return self.B


class MeasuredBFGS(SR1):
    """BFGS from a measured Hessian, whose negative eigenvalues change sign.

    In a long curved valley SR1 keeps turning indefinite, and its steps are then cut short.
    """

    def __init__(self, B: Array, scales: Array) -> None:
        values, vectors = np.linalg.eigh(B * scales * scales[:, None])
        values = np.maximum(abs(values), 1e-14 * abs(values).max())
        super().__init__(vectors * values @ vectors.T / scales / scales[:, None], scales)

    def update(self, s: Array, y: Array) -> None:
        Bs = self.B @ s
        if (sBs := s.dot(Bs)) > 0:
            y = _damped(s, y, Bs)
            self.B = self.B + np.outer(y, y / s.dot(y)) - np.outer(Bs, Bs / sBs)


class Strategy:
    """One of SciPy's HessianUpdateStrategy objects, which works in the user's units."""

    def __init__(self, strategy: Any, n: int) -> None:
        remedy = "Pass no `hess`: the default update has a limited memory."
        require_memory(5 * n * n, f"hess={type(strategy).__name__}() at n = {n:,}", remedy)
        strategy.initialize(n, "hess")
        self.strategy, self.matrix = strategy, strategy.get_matrix

    def update(self, s: Array, y: Array) -> None:
        if y.any():
            self.strategy.update(s, y)
