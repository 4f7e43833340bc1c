# Exported from notebooks/03_merit_descent.py. Edit the notebook, then run `make book`.
"""The merit function (1.2), the step acceptance condition (2.6)-(2.9) and the line search."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rsqp.core.arrays import EPS, Array
from rsqp.core.status import Status, Stop
from rsqp.kkt import NewtonBounds, NewtonSystem, Point

__all__ = ["backtrack", "delta_trial", "descends", "merit", "merit_gradient", "tighten"]


def merit(point: Point, eta1: float, eta2: float) -> float:
    """The augmented Lagrangian (1.2)."""
    c, g = point.c, point.grad_x
    return point.lagrangian + eta1 / 2 * c.dot(c) + eta2 / 2 * g.dot(g)


def merit_gradient(point: Point, eta1: float, eta2: float) -> Array:
    """The gradient of (1.2) in (x, λ). It has the true Hessian H, whatever B is."""
    c, g, G = point.c, point.grad_x, point.G
    return np.concatenate((g + eta1 * (G.T @ c) + eta2 * (point.H @ g), c + eta2 * (G @ g)))


def descends(point: Point, slope: float, eta2: float) -> bool:
    """The descent test (2.8), for a step along which the merit function has this slope."""
    return slope <= -eta2 / 2 * point.kkt * point.kkt


def tighten(eta1: float, eta2: float, delta: float, nu: float) -> tuple[float, float, float]:
    """The update (2.9) of (η1, η2, δ), before δ is capped by (2.6)."""
    return eta1 * nu**2, eta2 / nu, delta / nu**4


def delta_trial(bounds: NewtonBounds, eta1: float, eta2: float, beta: float) -> float:
    """The cap (2.6) on the accuracy δ."""
    psi, upsilon = bounds.psi, bounds.upsilon
    return (0.5 - beta) * eta2 / (2 * psi * psi * upsilon * (3 + (4 * eta2 + eta1) * upsilon))


def lemma_10_corner(
    xi_B: float, xi_G: float, kappa_G: float, upsilon: float
) -> tuple[float, float, float]:
    """The (η1, η2, δ) at which Lemma 10's three conditions are equalities."""
    xi_B, xi_G, kappa_G, upsilon = min(xi_B, 1), min(xi_G, 1), max(kappa_G, 1), max(upsilon, 2)
    eta2 = xi_B / (12 * upsilon**2)
    eta1 = 17 * kappa_G / (eta2 * xi_G**2)
    return eta1, eta2, eta2 * xi_G / (16 * eta1 * upsilon**2)


def worst_slope(
    point: Point, system: NewtonSystem, radius: float, eta1: float, eta2: float
) -> float:
    """The greatest slope of the merit function over all steps with ‖r‖ <= radius."""
    exact = np.linalg.solve(system.Gamma, system.rhs)
    # GΔx = -c exactly, so η1's term is -η1‖c‖². Computing it would multiply round-off by η1.
    slope = merit_gradient(point, 0, eta2) @ exact - eta1 * (point.c @ point.c)
    lever = np.linalg.solve(system.Gamma, merit_gradient(point, eta1, eta2))
    return float(slope + radius * np.linalg.norm(lever))


class Move(NamedTuple):
    """Where a line search ended, with what stepsize, and after how many trial points."""

    point: Point
    alpha: float
    trials: int


def round_off(point: Point, value: float) -> float:
    """How far a merit function's computed value may be from its true one."""
    return 10 * EPS * (abs(value) + abs(point.f) + float(abs(point.grad).dot(abs(point.x))))


def backtrack(
    phi: Callable[[Point], float],
    point: Point,
    step: Array,
    slope: float,
    beta: float,
    rho: float,
    shortest: float = 1e-30,
) -> Move:
    """Armijo's rule (2.10) on any merit function phi; returns (point, alpha, trials).

    Raises Stop if no stepsize down to `shortest` is accepted.
    """
    alpha, start = 1.0, phi(point)
    noise = round_off(point, start)
    for trials in range(1, 10_000):
        trial = point.moved(alpha * step)  # (2.11)
        change = phi(trial) - start
        visible = -alpha * slope > noise or change < -noise
        if visible and -math.inf < change <= alpha * beta * slope:  # (2.10)
            return Move(trial, alpha, trials)
        if not visible and change <= noise and trial.kkt < 0.99 * point.kkt:  # our round-off guard
            return Move(trial, alpha, trials)
        alpha *= rho
        if alpha < (shortest if visible else 1e-3):
            break
    raise Stop(Status.LINE_SEARCH_FAILED)
