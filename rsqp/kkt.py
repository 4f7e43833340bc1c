# Exported from notebooks/01_kkt_system.py. Edit the notebook, then run `make book`.
"""The KKT conditions (2.1), the Newton system (2.2)-(2.4), and the bounds Υ and Ψ."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rsqp.core import flops
from rsqp.core.arrays import EPS, Array, length
from rsqp.core.calls import Calls, opened
from rsqp.core.journal import finite_hessian
from rsqp.core.lazy import lazy
from rsqp.core.status import Status, Stop
from rsqp.core.system import System

__all__ = ["NewtonBounds", "NewtonSystem", "Point", "newton_bounds", "newton_system"]


class Point:
    """A pair (x, λ) of a problem, by default its start, and the problem's values there.

    The attributes `f`, `c`, `grad`, `G`, `H`, `lagrangian`, `grad_x` (∇ₓL), `grad_L` (∇L) and
    `kkt` (‖∇L‖) are computed on first use, and only once.
    """

    def __init__(self, problem: Any, x: Any = None, lam: Any = None) -> None:
        if not isinstance(problem, Calls):  # Calls checks and counts the problem's functions
            problem, x, lam = opened(problem, x, lam)
        self.calls: Calls = problem
        self.x: Array = x
        self.lam: Array = lam

    f = lazy(lambda p: p.calls.f(p.x))
    c = lazy(lambda p: p.calls.c(p.x))
    grad = lazy(lambda p: p.calls.grad(p.x))
    G = lazy(lambda p: p.calls.jac(p.x))
    H = lazy(lambda p: p.calls.hess(p.x, p.lam))

    lagrangian = lazy(lambda p: p.f + p.lam.dot(p.c))
    grad_x = lazy(lambda p: p.grad + p.G.T.dot(p.lam))
    grad_L = lazy(lambda p: np.concatenate((p.grad_x, p.c)))  # (2.1)
    kkt = lazy(lambda p: length(p.grad_L))

    def moved(self, step: Array) -> "Point":
        """The point (x, λ) + step."""
        n = len(self.x)
        if np.count_nonzero(step[:n]):
            return Point(self.calls, self.x + step[:n], self.lam + step[n:])
        return self.with_multipliers(self.lam + step[n:])  # x stays where it is

    def with_multipliers(self, lam: Array) -> "Point":
        """The same x under other multipliers. What depends on x alone is not computed again."""
        other, known = Point(self.calls, self.x, lam), vars(self)
        vars(other).update({name: known[name] for name in ("f", "c", "grad", "G") if name in known})
        return other


class NewtonSystem(System):
    """The system `Gamma @ step = rhs`, made from (H, G, rhs, shift), with B = H + shift·I."""

    B = lazy(lambda s: s.H + s.shift * np.eye(len(s.H)))
    Gamma = lazy(lambda s: np.block([[s.B, s.G.T], [s.G, np.zeros((len(s.G), len(s.G)))]]))  # (2.2)

    def residual(self, step: Array) -> Array:
        """The residual (2.4) of a step, or of a stack of steps with one in each row."""
        return (self.Gamma @ step.T).T - self.rhs


def symmetric_norm(A: Array) -> float:
    """The spectral norm of a symmetric matrix."""
    return float(np.abs(np.linalg.eigvalsh(A)).max())


def least_curvature(B: Array, G: Array) -> float:
    """The least eigenvalue of ZᵀBZ, where Z spans the null space of G. G needs full row rank."""
    m, n = G.shape
    _, singular, Vt = np.linalg.svd(G)
    if m > n or (m and singular[-1] <= n * EPS * singular[0]):
        raise Stop(Status.RANK_DEFICIENT)
    Z = Vt[m:].T
    return float(np.linalg.eigvalsh(Z.T @ B @ Z).min(initial=math.inf))


def newton_system(
    point: Point,
    xi_B: float = 0.1,
    min_curvature: float = 1e-6,
    B: Callable[[Array, Array], Array] | None = None,
) -> NewtonSystem:
    """The system (2.2) at a point, from the Lagrangian's Hessian or else from `B(x, lam)`.

    That matrix gets Appendix D's shift if its curvature along the constraints is below
    `min_curvature`. Raises Stop if G has dependent rows.
    """
    H = finite_hessian(point, B)
    convex = least_curvature(H, point.G) >= min_curvature
    shift = 0.0 if convex else xi_B + symmetric_norm(H)  # Appendix D
    m, n = point.G.shape
    flops.spend(point, flops.least_curvature(m, n) + (0 if convex else flops.eigenvalues(n)))
    return NewtonSystem(H, point.G, -point.grad_L, shift, point=point)


class NewtonBounds(NamedTuple):
    """The numbers `sigma` (σ₁), `gamma_norm` (‖Γ‖), `upsilon` (Υ) and `psi` (Ψ) of one system."""

    sigma: float  # σ₁, the least eigenvalue of GGᵀ
    gamma_norm: float  # ‖Γ‖
    upsilon: float  # Υ
    psi: float  # Ψ


def newton_bounds(point: Point, system: NewtonSystem, xi_B: float = 0.1) -> NewtonBounds:
    """σ₁, ‖Γ‖, the bound Υ on the blocks of Γ, and Lemma 6's bound Ψ on ‖Γ⁻¹‖."""
    singular = np.linalg.svd(point.G)[1]
    sigma, G_norm = singular.min(initial=math.inf) ** 2, singular.max(initial=0)
    B_norm, H_norm = symmetric_norm(system.B), symmetric_norm(finite_hessian(point))
    upsilon = max(B_norm, G_norm, H_norm)
    psi = 7 * np.square(max(B_norm, 1)) / (xi_B * min(sigma, 1))  # Lemma 6
    m, n = point.G.shape
    norms = 2 * flops.eigenvalues(n) + flops.eigenvalues(n + m)
    flops.spend(point, flops.singular_values(m, n) + norms)
    return NewtonBounds(sigma, symmetric_norm(system.Gamma), upsilon, psi)
