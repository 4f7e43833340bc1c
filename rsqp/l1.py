# Exported from notebooks/05_l1_baselines.py. Edit the notebook, then run `make book`.
"""The paper's Algorithms 2 and 3: inexact SQP on the ℓ1 merit function."""

from dataclasses import dataclass

import numpy as np

from rsqp._core.arrays import Array, Mask
from rsqp._core.validate import in_range
from rsqp.kkt import Bounds, NewtonSystem, Point
from rsqp.sketch import InnerLoop
from rsqp.sqp import MAX_PENALTY, MAX_UPDATES, PaperMethod, Record, no_step

__all__: list[str] = []


def norm1(v: Array) -> Array:
    return np.abs(v).sum(axis=-1)


def l1_merit(p: Point, pi: float) -> float:
    return float(p.f + pi * norm1(p.c))


class Model:
    """What the tests need to know about a step z with residual r, or about a stack of them."""

    def __init__(self, p: Point, system: NewtonSystem, z: Array, r: Array) -> None:
        n = len(p.x)
        d = z[..., :n]
        self.c, self.top, self.bottom = norm1(p.c), norm1(r[..., :n]), norm1(r[..., n:])
        self.linear = d @ p.grad
        self.q = self.linear + np.maximum((d @ system.B * d).sum(axis=-1) / 2, 0)

    def slope(self, pi: float) -> float:
        return float(self.linear - pi * (self.c - self.bottom))

    def gain(self, sigma: float) -> Array:
        """What each unit of π adds to the model's reduction, beyond what is required."""
        return self.c - self.bottom - sigma * np.maximum(self.c, self.bottom - self.c)

    def reduces(self, pi: float, sigma: float) -> Mask:
        return pi * self.gain(sigma) >= self.q


# What the two baselines have in common.
@dataclass(kw_only=True)
class L1Method(PaperMethod):
    """What Algorithms 2 and 3 share: the merit function and its line search."""

    pi: float = 1.0
    eta: float = 1e-8

    def __post_init__(self) -> None:
        super().__post_init__()
        in_range("pi", self.pi, 0)
        in_range("eta", self.eta, 0, 1)

    def merit(self, p: Point) -> float:
        return l1_merit(p, self.pi)

    def record(self, model: Model, loop: InnerLoop) -> Record:
        slope = model.slope(self.pi)
        # An exact step may move the multipliers alone, and then has slope zero.
        if not (slope < 0 or loop.stop in ("test", "round-off")):
            raise no_step(loop)
        return {"pi": self.pi, "slope": slope, "armijo": self.eta}


@dataclass(kw_only=True)
class Algorithm2(L1Method):
    """Byrd, Curtis and Nocedal's method, with Appendix D's parameters."""

    name = "algorithm2"
    columns = ("pi", "residual", "slope", "shift")

    kappa: float = 1.0
    kappa1: float = 0.1
    kappa2: float | None = None
    beta: float | None = None
    epsilon: float = 0.1
    tau: float = 0.1
    sigma: float | None = None

    def accept(self, p: Point, bounds: Bounds, loop: InnerLoop, k: int) -> Record:
        default = max(float(norm1(p.grad_x) / (norm1(p.c) + 1)), 1)  # used at k = 0 only
        kappa2, beta = self.kappa2, self.beta = self.kappa2 or default, self.beta or default
        sigma = self.sigma or self.tau * (1 - self.epsilon)

        def either_test(Z: Array, R: Array) -> Mask:
            s = Model(p, loop.system, Z, R)
            test_1 = s.reduces(self.pi, sigma) & (s.top + s.bottom <= self.kappa * norm1(p.grad_L))
            test_1 &= s.top <= max(float(self.kappa1 * norm1(p.grad_x)), float(kappa2 * s.c))
            test_2 = (s.bottom <= self.epsilon * s.c) & (s.top <= beta * s.c)
            return test_1 | test_2

        loop.run_until(either_test)
        s = Model(p, loop.system, loop.z, loop.r)
        if s.bottom < self.epsilon * s.c and not s.reduces(self.pi, sigma):
            self.pi = max(self.pi, float(s.q / ((1 - self.tau) * (s.c - s.bottom))) + 1e-4)
        return self.record(s, loop)

    def __post_init__(self) -> None:
        super().__post_init__()
        in_range("kappa", self.kappa, 0)
        for name in ("kappa1", "epsilon", "tau"):
            in_range(name, getattr(self, name), 0, 1)
        for name, most in (("kappa2", np.inf), ("beta", np.inf), ("sigma", 1)):
            if getattr(self, name) is not None:
                in_range(name, getattr(self, name), 0, most)


@dataclass(kw_only=True)
class Algorithm3(L1Method):
    """The adaptive version of Algorithm 2, with Appendix D's parameters."""

    name = "algorithm3"
    columns = ("pi", "kappa", "residual", "slope", "shift")

    kappa: float = 0.1
    nu: float = 1.4
    sigma: float = 0.09  # Algorithm 2's τ(1 - ε)

    def accept(self, p: Point, bounds: Bounds, loop: InnerLoop, k: int) -> Record:
        for _ in range(MAX_UPDATES):
            loop.run_until(lambda Z, R: norm1(R) <= self.kappa * norm1(p.grad_L))
            s = Model(p, loop.system, loop.z, loop.r)
            futile = loop.stop != "test" and s.gain(self.sigma) <= 0  # no better step, no better π
            if s.reduces(self.pi, self.sigma) or futile:
                return self.record(s, loop) | {"kappa": self.kappa}
            self.pi, self.kappa = self.pi * self.nu, self.kappa / self.nu**2
            if self.pi > MAX_PENALTY:
                break
        raise no_step(loop)

    def __post_init__(self) -> None:
        super().__post_init__()
        in_range("kappa", self.kappa, 0, 1)
        in_range("sigma", self.sigma, 0, 1)
        in_range("nu", self.nu, 1)
