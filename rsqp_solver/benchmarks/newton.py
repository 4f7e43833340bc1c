"""Plain Newton's method on the KKT conditions, as a rival on convex problems with few constraints.

It has none of rsqp's safeguards, and so none of their cost.
"""

import itertools
import math
import time
from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.blas import dsymv

from rsqp.core.arrays import Array, length, operator
from rsqp.core.gmres import gmres
from rsqp.core.problem import Problem
from rsqp_solver.benchmarks.adapters import Answer
from rsqp_solver.inner.accelerated import conjugate_gradients

MOST_STEPS = 1500  # of GMRES on one system
FORCING = 0.01  # the loosest relative residual of a Krylov step; the fastest of those tried

Steps = Iterator[tuple[Array, float]]  # ever better steps (dx, dλ), and their residuals
Solver = Callable[[Array, Array, Array, Array], Steps]  # of (H, G, ∇ₓL, c)


def cholesky(H: Array, G: Array, g: Array, c: Array) -> Steps:
    """Factorise H in place, and eliminate dx."""
    factor = cho_factor(H.T, lower=True, overwrite_a=True, check_finite=False)
    solved = cho_solve(factor, np.column_stack((g, G.T)), check_finite=False)
    u, W = solved[:, 0], solved[:, 1:]
    dlam = np.linalg.solve(G @ W, c - G @ u)
    yield np.concatenate((-u - W @ dlam, dlam)), 0.0


def projected(full_basis: bool) -> Solver:
    """Krylov steps in the null space of G: conjugate gradients, or GMRES with all its basis."""

    def solver(H: Array, G: Array, g: Array, c: Array) -> Steps:
        Q, R = np.linalg.qr(G.T)

        def project(v: Array) -> Array:
            return v - Q @ (v @ Q)

        def product(v: Array) -> Array:
            return project(dsymv(1.0, H.T, project(v)))

        normal, HQ, rest = -Q @ np.linalg.solve(R.T, c), H @ Q, np.empty(len(g))
        b = project(-g - HQ @ (normal @ Q))
        steps = conjugate_gradients(product, b)
        if full_basis:  # GMRES writes each residual into `rest`
            tangents = gmres(operator(H.shape, product), b, min(len(b), MOST_STEPS), None, rest)
            steps = ((tangent, rest) for tangent in tangents)
        for tangent, residual in steps:
            dx = normal + project(tangent)
            yield np.concatenate((dx, -np.linalg.solve(R, g @ Q + dx @ HQ))), length(residual)

    return solver


SOLVERS = {"Cholesky": cholesky, "GMRES": projected(True), "CG": projected(False)}


def newton(p: Problem, solver: Solver, tol: float, seconds: float) -> Answer:
    """Steps are halved until the residual falls."""

    def residual(z: Array) -> Array:
        return np.concatenate((p.grad(z[:n]) + p.jac(z[:n]).T @ z[n:], p.c(z[:n])))

    n, z, deadline = p.n, np.concatenate((p.x0, p.lam0)), time.process_time() + seconds
    first, count = length(r := residual(z)), 0
    for k in itertools.count():
        if (size := length(r)) <= tol or k == 100 or time.process_time() > deadline:
            break
        enough = max(size * min(FORCING, math.sqrt(size / first)), tol / 2)
        for iterate in solver(p.hess(z[:n], z[n:]), p.jac(z[:n]), r[:n], r[n:]):
            count += 1
            if iterate[1] <= enough or time.process_time() > deadline:
                break
        for alpha in 0.5 ** np.arange(30):
            if length(r := residual(trial := z + alpha * iterate[0])) < size:
                break
        z = trial
    return Answer(z[:n], size <= tol, k, z[n:], inner_steps=count)
