# Exported from notebooks/04_adaptive_sqp.py. Edit the notebook, then run `make book`.
"""The paper's Algorithm 1."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from rsqp.core.arrays import Array
from rsqp.core.driver import Run
from rsqp.kkt import Point, newton_bounds, newton_system
from rsqp.merit import backtrack, delta_trial, descends, merit, merit_gradient, tighten
from rsqp.sketch import residual_bound

__all__ = ["algorithm1"]

Iterates = Iterator[tuple[Point, dict[str, Any]]]  # each new point, and notes for the history
MAX_PENALTY, MAX_UPDATES = 1e30, 10_000  # where we give up on finding a descent direction


def algorithm1(
    point: Point,
    run: Run,
    eta1: float = 1.0,
    eta2: float = 0.1,
    delta: float = 0.1,
    theta: float | Callable[[int], float] = 1.0,
    beta: float = 0.1,
    nu: float = 1.4,
    rho: float = 0.5,
    xi_B: float = 0.1,
    min_curvature: float = 1e-6,
    B: Callable[[Array, Array], Array] | None = None,
    accuracy: Callable[[Any], float] | None = None,
) -> Iterates:
    """Adaptive inexact SQP, with Appendix D's parameters. It yields each new point."""
    for k in range(run.max_iter):  # 1
        system = newton_system(point, xi_B, min_curvature, B)  # 2
        bounds = newton_bounds(point, system, xi_B)
        loop = run.inner_loop(system)  # 3
        delta = min(delta, delta_trial(bounds, eta1, eta2, beta))  # 4
        theta_k = theta(k) if callable(theta) else theta
        threshold = theta_k * residual_bound(point, bounds, delta)
        if accuracy:  # a reader's own rule
            threshold = accuracy(run.state(point, bound=threshold, eta1=eta1, eta2=eta2))
        for updates in itertools.count():  # 5
            step = loop.solve_to(threshold)  # 6
            slope = float(merit_gradient(point, eta1, eta2) @ step)
            if descends(point, slope, eta2):  # 7
                break
            eta1, eta2, delta = tighten(eta1, eta2, delta, nu)  # 8
            delta = min(delta, delta_trial(bounds, eta1, eta2, beta))  # 9
            tighter = theta_k * residual_bound(point, bounds, delta)
            threshold = threshold / nu**4 if accuracy else tighter
            if eta1 > MAX_PENALTY or updates >= MAX_UPDATES:
                raise loop.failure()
        phi = partial(merit, eta1=eta1, eta2=eta2)
        point, alpha, trials = backtrack(phi, point, step, slope, beta, rho)  # 10
        notes = dict(eta1=eta1, eta2=eta2, delta=delta, updates=updates, threshold=threshold)
        notes.update(slope=slope, alpha=alpha, trials=trials, merit=phi(point))
        yield point, notes | loop.record()  # 11
