# Exported from notebooks/01_kkt_system.py. Edit the notebook, then run `make book`.
"""The KKT conditions (2.1), the Newton system (2.2)-(2.4), and the bounds Υ and Ψ."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rsqp._core.arrays import EPS, Array, Matrix, length, saddle
from rsqp._core.calls import Calls
from rsqp._core.decorators import lazy
from rsqp._core.status import Status, Stop

__all__: list[str] = []


class Point:
    """A pair (x, λ) and the problem's values there, each computed at most once."""

    def __init__(self, calls: Calls, x: Array, lam: Array) -> None:
        self.calls, self.x, self.lam = calls, x, lam

    f = lazy(lambda p: p.calls.f(p.x))
    c = lazy(lambda p: p.calls.c(p.x))
    grad = lazy(lambda p: p.calls.grad(p.x))
    G = lazy(lambda p: p.calls.jac(p.x))
    H = lazy(lambda p: p.calls.hess(p.x, p.lam))

    lagrangian = lazy(lambda p: p.f + p.lam.dot(p.c))
    grad_x = lazy(lambda p: p.grad + p.G.T.dot(p.lam))
    grad_L = lazy(lambda p: np.concatenate((p.grad_x, p.c)))  # (2.1)
    kkt = lazy(lambda p: length(p.grad_L))

    def with_multipliers(self, lam: Array) -> "Point":
        """The same x, and what is known there, under other multipliers."""
        other = Point(self.calls, self.x, lam)
        known = vars(self)
        vars(other).update({name: known[name] for name in ("f", "c", "grad", "G") if name in known})
        return other

    def moved(self, step: Array) -> "Point":
        """(x, λ) + step."""
        n = len(self.x)
        if not (step[0] or np.count_nonzero(step[:n])):
            return self.with_multipliers(self.lam + step[n:])
        return Point(self.calls, self.x + step[:n], self.lam + step[n:])


@dataclass
class NewtonSystem:
    """Γ step = rhs, where B = H + shift I.

    The last two fields are for chapter 10. `slack` puts -slack I in Γ's zero block, and `origin`
    says where the system was made and how it was scaled.
    """

    H: Matrix
    G: Matrix
    rhs: Array
    shift: float = 0.0
    slack: float = 0.0
    origin: tuple[Point, float, Array] | None = None

    B = lazy(lambda s: s.H + s.shift * np.eye(len(s.H)))
    Gamma = lazy(lambda s: saddle(s.H, s.G, s.shift, s.slack))  # (2.2)

    def residual(self, steps: Array) -> Array:
        """(2.4), for one step or for a stack with one in each row."""
        return (self.Gamma @ steps.T).T - self.rhs


class Bounds(NamedTuple):
    """What the theory needs to know about one Newton system."""

    sigma: float  # the least eigenvalue of GGᵀ
    curvature: float  # the least eigenvalue of the reduced B
    gamma_norm: float
    upsilon: float
    psi: float


def symmetric_norm(A: Array) -> float:
    return float(np.abs(np.linalg.eigvalsh(A)).max())


def newton_system(
    point: Point, xi_B: float = 0.1, min_curvature: float = 1e-6
) -> tuple[NewtonSystem, Bounds]:
    """The paper's system at a point, with its Hessian modification."""
    G, H = point.G, point.H
    m, n = G.shape
    _, singular, Vt = np.linalg.svd(G)
    if m > n or (m and singular[-1] <= n * EPS * singular[0]):
        raise Stop(Status.RANK_DEFICIENT)
    Z = Vt[m:].T
    curvature = np.linalg.eigvalsh(Z.T @ H @ Z).min(initial=math.inf)
    shift = xi_B + symmetric_norm(H) if curvature < min_curvature else 0.0  # Appendix D
    system = NewtonSystem(H, G, -point.grad_L, shift, origin=(point, 1.0, np.ones(n + m)))

    sigma, B_norm = singular.min(initial=math.inf) ** 2, symmetric_norm(system.B)
    upsilon = max(B_norm, singular.max(initial=0), symmetric_norm(H))
    psi = 7 * np.square(max(B_norm, 1)) / (xi_B * min(sigma, 1))  # Lemma 6
    return system, Bounds(sigma, curvature + shift, symmetric_norm(system.Gamma), upsilon, psi)
