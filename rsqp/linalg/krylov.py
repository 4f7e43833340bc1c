"""Krylov methods: GMRES and MINRES as streams of iterates, and a search for curvature.

SciPy's versions decide for themselves when to stop, and its GMRES shows no iterate within a
cycle. The algorithms here apply their own tests to each iterate and may then ask for more.
Each stream ends when a restart from the true residual no longer reduces it.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg.blas import daxpy
from scipy.linalg.lapack import dtrtrs

from rsqp.linalg.arrays import EPS, Array, Matrix, length

Preconditioner = Callable[[Array], Array]
_MAX_RESTARTS = 10**9  # the caller's step budget ends a stream long before this


def _restarted(A: Matrix, b: Array, cycle: Callable[[Array], Iterator[Array]]) -> Iterator[Array]:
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

    return _restarted(A, b, cycle)


def minres(A: Matrix, b: Array, M: Preconditioner | None = None) -> Iterator[Array]:
    """Paige and Saunders's method for symmetric A; M is symmetric positive definite."""

    def precondition(u: Array) -> tuple[Array, float]:
        if M is None:
            return u, length(u)
        v = M(u)
        square = u.dot(v)
        if square < -1e-8 * length(u) * length(v) or (u.any() and not v.any()):
            raise ValueError("the MINRES preconditioner must be positive definite")
        return v, math.sqrt(max(square, 0.0))

    def cycle(r: Array) -> Iterator[Array]:
        z, u_old, d, d_old = np.zeros((4, len(r)))
        u = r
        v, beta = precondition(u)
        remaining = start = beta
        c = c_old = 1.0
        s = s_old = 0.0
        for _ in range(100 * len(r)):
            if not (beta > 0 and abs(remaining) > EPS * start):
                return
            u = u / beta  # Lanczos vectors, before and after preconditioning
            v = u if M is None else v / beta
            u_new = A @ v
            alpha = u_new.dot(v)
            u_new = daxpy(u_old, daxpy(u, u_new, a=-alpha), a=-beta)  # in place, for large n
            v_new, beta_new = precondition(u_new)
            diagonal = c * alpha - c_old * s * beta  # the tridiagonal's new column, rotated
            pivot = math.hypot(diagonal, beta_new)
            if not pivot > 0:
                return
            d_old *= -s_old * beta / pivot
            d_new = daxpy(d, d_old, a=-(s * alpha + c_old * c * beta) / pivot)
            d, d_old = daxpy(v, d_new, a=1 / pivot), d
            c_old, s_old, c, s = c, s, diagonal / pivot, beta_new / pivot
            z = daxpy(d, z, a=c * remaining)
            remaining *= -s
            yield z
            u_old, u, v, beta = u, u_new, v_new, beta_new

    return _restarted(A, b, cycle)


def lowest_curvature(
    H: Matrix,
    project: Callable[[Array], Array],
    start: Array,
    budget: int,
    flat: float,
    inverse: Callable[[Array], Array] | None = None,
) -> tuple[float, Array]:
    """A unit vector in the range of `project` along which H curves least, and that curvature.

    This is Lanczos's method, on `inverse` if given, with at most `budget` products. It ends soon
    after the curvature falls below -`flat`, or once conjugate gradients on the same vectors would
    have converged, which they do only if H is positive.
    """
    n = len(start)
    basis, products = np.zeros((2, min(n, budget), n))
    w, least, direction, converged = start, math.inf, start, 0.03 / math.sqrt(n)
    solution = np.ones(1)  # of the projected system whose right side is the first vector
    for k in range(len(basis)):
        before = length(w)
        for _ in range(2):  # twice, or round-off would lead out of the range
            w = project(w - basis[:k] @ w @ basis[:k])
        if not length(w) > 1e-6 * before:
            break
        if k and not inverse and least > flat and length(w) * abs(solution[-1]) < converged:
            break
        basis[k] = w / length(w)
        products[k] = H @ basis[k]
        if not np.isfinite(products[k]).all():
            break
        values, vectors = np.linalg.eigh(basis[: k + 1] @ products[: k + 1].T)
        settled = values[0] < -flat and values[0] > 1.1 * least
        least, direction = float(values[0]), vectors[:, 0] @ basis[: k + 1]
        if settled:
            break
        solution = vectors @ (vectors[0] / values)
        w = inverse(basis[k]) if inverse else products[k]
    return least, direction
