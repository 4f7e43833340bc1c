# Exported from notebooks/05_l1_baselines.py. Edit the notebook, then run `make book`.
"""The paper's Algorithms 2 and 3: inexact SQP on the ℓ1 merit function."""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np

from rsqp.core.arrays import Array, Mask
from rsqp.core.driver import Run
from rsqp.kkt import NewtonSystem, Point, newton_system
from rsqp.merit import backtrack
from rsqp.sketch import InnerLoop
from rsqp.sqp import MAX_PENALTY, MAX_UPDATES, Iterates

__all__ = ["algorithm2", "algorithm3", "l1_merit"]


def norm1(v: Array) -> Array:
    """The ℓ1 norm of a vector, or of each row of a stack."""
    return np.abs(v).sum(axis=-1)


def l1_merit(point: Point, pi: float) -> float:
    """f + π‖c‖₁."""
    return float(point.f + pi * norm1(point.c))


class Model:
    """The model of the ℓ1 merit function along a step with residual r, or a stack of them."""

    def __init__(self, point: Point, system: NewtonSystem, step: Array, r: Array) -> None:
        n = len(point.x)
        d = step[..., :n]
        self.c, self.top, self.bottom = norm1(point.c), norm1(r[..., :n]), norm1(r[..., n:])
        self.linear = d @ point.grad
        self.q = self.linear + np.maximum((d @ system.B * d).sum(axis=-1) / 2, 0)

    def slope(self, pi: float) -> float:
        """An upper bound on the merit function's slope along the step."""
        return float(self.linear - pi * (self.c - self.bottom))

    def gain(self, sigma: float) -> Array:
        """What each unit of π adds to the model's reduction, beyond what is required."""
        return self.c - self.bottom - sigma * np.maximum(self.c, self.bottom - self.c)

    def reduces(self, pi: float, sigma: float) -> Mask:
        """The model reduction condition."""
        return pi * self.gain(sigma) >= self.q


def l1_search(
    point: Point, loop: InnerLoop, slope: float, pi: float, eta: float, rho: float
) -> tuple[Point, dict[str, float]]:
    """Backtrack on the ℓ1 merit function along the loop's step."""
    # An exact step may move the multipliers alone, and then has slope zero.
    if not (slope < 0 or loop.stop in ("test", "round-off")):
        raise loop.failure()
    point, alpha, trials = backtrack(partial(l1_merit, pi=pi), point, loop.z, slope, eta, rho)
    return point, dict(pi=pi, alpha=alpha, trials=trials, slope=slope, **loop.record())


def algorithm2(
    point: Point,
    run: Run,
    pi: float = 1.0,
    eta: float = 1e-8,
    kappa: float = 1.0,
    kappa1: float = 0.1,
    kappa2: float | None = None,
    beta: float | None = None,
    epsilon: float = 0.1,
    tau: float = 0.1,
    sigma: float | None = None,
    rho: float = 0.5,
    xi_B: float = 0.1,
    min_curvature: float = 1e-6,
    B: Callable[[Array, Array], Array] | None = None,
) -> Iterates:
    """Byrd, Curtis and Nocedal's method, with Appendix D's parameters."""
    default = max(float(norm1(point.grad_x) / (norm1(point.c) + 1)), 1)
    kappa2, beta, sigma = kappa2 or default, beta or default, sigma or tau * (1 - epsilon)

    def either_test(steps: Array, residuals: Array) -> Mask:
        s = Model(point, system, steps, residuals)
        test_1 = s.reduces(pi, sigma) & (s.top + s.bottom <= kappa * norm1(point.grad_L))
        test_1 &= s.top <= np.maximum(kappa1 * norm1(point.grad_x), kappa2 * s.c)
        test_2 = (s.bottom <= epsilon * s.c) & (s.top <= beta * s.c)
        return test_1 | test_2

    for _ in range(run.max_iter):  # 1
        system = newton_system(point, xi_B, min_curvature, B)  # 2
        loop = run.inner_loop(system)  # 3
        loop.run_until(either_test)  # 4
        s = Model(point, system, loop.z, loop.r)
        if s.bottom < epsilon * s.c and not s.reduces(pi, sigma):  # 5
            pi = max(pi, float(s.q / ((1 - tau) * (s.c - s.bottom))) + 1e-4)  # 6
        point, record = l1_search(point, loop, s.slope(pi), pi, eta, rho)  # 7
        yield point, record  # 8


def algorithm3(
    point: Point,
    run: Run,
    pi: float = 1.0,
    eta: float = 1e-8,
    kappa: float = 0.1,
    nu: float = 1.4,
    sigma: float = 0.09,
    rho: float = 0.5,
    xi_B: float = 0.1,
    min_curvature: float = 1e-6,
    B: Callable[[Array, Array], Array] | None = None,
) -> Iterates:
    """The adaptive version of Algorithm 2, with Appendix D's parameters."""

    def accurate(steps: Array, residuals: Array) -> Mask:
        return norm1(residuals) <= kappa * norm1(point.grad_L)

    for _ in range(run.max_iter):  # 1
        system = newton_system(point, xi_B, min_curvature, B)  # 2
        loop = run.inner_loop(system)  # 3
        for updates in itertools.count():  # 4
            loop.run_until(accurate)  # 5
            s = Model(point, system, loop.z, loop.r)
            futile = loop.stop != "test" and s.gain(sigma) <= 0  # no better step, no better π
            if s.reduces(pi, sigma) or futile:  # 6
                break
            pi, kappa = pi * nu, kappa / nu**2  # 7
            if pi > MAX_PENALTY or updates >= MAX_UPDATES:
                raise loop.failure()
        point, record = l1_search(point, loop, s.slope(pi), pi, eta, rho)  # 8
        yield point, dict(record, kappa=kappa)  # 9
