# Exported from notebooks/16_cheaper_method.py. Edit the notebook, then run `make book`.
"""The forcing method: Algorithm 1 with a forcing term in place of (2.6) and (2.7)."""

import itertools
from collections.abc import Callable
from functools import partial

from rsqp.core.arrays import Array
from rsqp.core.driver import Run
from rsqp.kkt import Point, newton_system
from rsqp.merit import backtrack, descends, merit, merit_gradient, tighten
from rsqp.sqp import MAX_PENALTY, MAX_UPDATES, Iterates

__all__ = ["forcing"]


def forcing(
    point: Point,
    run: Run,
    eta1: float = 1.0,
    eta2: float = 0.1,
    delta: float = 0.01,
    beta: float = 0.1,
    nu: float = 1.4,
    rho: float = 0.5,
    xi_B: float = 0.1,
    min_curvature: float = 1e-6,
    B: Callable[[Array, Array], Array] | None = None,
) -> Iterates:
    """Algorithm 1 with the forcing test (16.1). Run it as `rsqp.solve(problem, "forcing")`.

    Parameters
    ----------
    point, run
        The start and the run, which `solve` supplies.
    delta : float
        The first bound on ‖r‖/‖∇L‖. Only the update (2.9) lowers it.
    eta1, eta2, beta, nu, rho, xi_B, min_curvature, B
        As in Algorithm 1.

    Yields
    ------
    Point, dict
        Each new point, and notes for the history.
    """
    first_kkt = point.kkt
    for _ in range(run.max_iter):  # 1
        system = newton_system(point, xi_B, min_curvature, B)  # 2
        loop = run.inner_loop(system)  # 3
        for updates in itertools.count():  # 5
            threshold = min(delta, point.kkt) * min(point.kkt, first_kkt)  # (16.1)
            step = loop.solve_to(threshold)  # 6
            slope = float(merit_gradient(point, eta1, eta2) @ step)
            if descends(point, slope, eta2):  # 7
                break
            eta1, eta2, delta = tighten(eta1, eta2, delta, nu)  # 8
            if eta1 > MAX_PENALTY or updates >= MAX_UPDATES:
                raise loop.failure()
        phi = partial(merit, eta1=eta1, eta2=eta2)
        point, alpha, trials = backtrack(phi, point, step, slope, beta, rho)  # 10
        notes = dict(eta1=eta1, eta2=eta2, delta=delta, updates=updates, threshold=threshold)
        notes.update(slope=slope, alpha=alpha, trials=trials, merit=phi(point), first_kkt=first_kkt)
        yield point, notes | loop.record()  # 11
