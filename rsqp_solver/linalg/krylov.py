"""MINRES as a stream of iterates, like the core's GMRES, and a search for curvature."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg.blas import daxpy

from rsqp.core.arrays import EPS, Array, Matrix, length
from rsqp.core.gmres import Preconditioner, restarted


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

    return restarted(A, b, cycle)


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
