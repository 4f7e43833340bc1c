"""The paper's formulas, written a second time.

Nothing here calls the solver's own formulas, so that a mistake in one of those cannot hide.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import eigvalsh

from rsqp.core.arrays import EPS, Array, probe
from rsqp.core.calls import Calls

# Numbers here stay NumPy's, which overflow and divide by zero without raising.
norm: Callable[..., Any] = np.linalg.norm
OUTSIDE = (ArithmeticError, ValueError)  # what a function may raise where the run never went


def spectral(A: Array) -> float:
    """The spectral norm; NaN if an entry is not finite."""
    if not np.isfinite(A).all():
        return math.nan
    return np.linalg.svd(A, compute_uv=False).max(initial=0)


def kkt_matrix(B: Array, G: Array) -> Array:
    """(2.2)."""
    return np.vstack((np.hstack((B, G.T)), np.hstack((G, np.zeros((len(G), len(G)))))))


@dataclass(frozen=True)
class Parameters:
    """Algorithm 1's inputs. The defaults are Appendix D's, with the authors' `min_curvature`."""

    eta1: float = 1.0
    eta2: float = 0.1
    delta: float = 0.1
    theta: Any = 1.0
    beta: float = 0.1
    nu: float = 1.4
    rho: float = 0.5
    xi_B: float = 0.1
    min_curvature: float = 1e-6
    B: Any = None
    accuracy: Any = None
    first_kkt: float | None = None  # ‖∇L₀‖, in a run of the forcing method
    assumed: tuple[str, ...] = ()  # those of the main ones that a reader's method does not name

    @property
    def forcing(self) -> bool:
        return self.first_kkt is not None

    @property
    def test(self) -> str:
        """The name of the test that ends an inner loop."""
        return "the forcing test" if self.forcing else "(2.7)"


class Jitter(NamedTuple):
    """The round-off in a point's values."""

    f: float
    c: float
    grad_L: float


class Iterate:
    """A pair (x, λ) and the problem's values there."""

    def __init__(self, calls: Calls, x: Array, lam: Array) -> None:
        self.calls, self.x, self.lam, self.both = calls, x, lam, np.concatenate((x, lam))
        self.f, self.c, self.grad, self.G = calls.f(x), calls.c(x), calls.grad(x), calls.jac(x)
        self.grad_x = self.grad + self.G.T.dot(lam)
        self.grad_L = np.concatenate((self.grad_x, self.c))  # (2.1)
        self.kkt = norm(self.grad_L)
        self.grad_size = norm(abs(self.grad) + abs(self.G.T) @ abs(lam))  # before cancellation

    def moved(self, step: Array) -> "Iterate":
        """(2.11)."""
        return Iterate(self.calls, *np.split(self.both + step, [len(self.x)]))

    @cached_property
    def H(self) -> Array:
        return self.calls.hess(self.x, self.lam)

    @cached_property
    def finite(self) -> bool:
        return all(np.isfinite(value).all() for value in (self.f, self.kkt, self.G, self.H))

    @cached_property
    def jitter(self) -> Jitter:
        """Measured, since cancellation inside a function can make it large.

        Over a tiny move the trapezoid rule is exact, so what it leaves unexplained is round-off.
        """
        x, n, m = abs(self.x), len(self.x), len(self.c)
        sizes = abs(self.f) + abs(self.grad) @ x, norm(abs(self.c) + abs(self.G) @ x)
        found = EPS * np.array([*sizes, self.grad_size])
        for t in (1 + norm(x)) * np.geomspace(1e-15, 1e-7, 5):
            with suppress(*OUTSIDE):
                q = self.moved(t * np.concatenate((probe(n), np.zeros(m))))
                half = (q.x - self.x) / 2
                f = q.f - self.f - (q.grad + self.grad) @ half
                c = q.c - self.c - (q.G + self.G) @ half
                grad_x = q.grad_x - self.grad_x - (q.H + self.H) @ half
                found = np.fmax(found, [abs(f), norm(c), norm(grad_x) + norm(c)])
        return Jitter(*found)

    @cached_property
    def skew(self) -> float:
        """How far H is from symmetric, as one made by differences is. Its norms are that unsure."""
        return norm(self.H - self.H.T)

    @cached_property
    def singular(self) -> Array:
        """G's singular values, the greatest first, with a zero for each row too many."""
        values = np.linalg.svd(self.G, compute_uv=False)
        return np.concatenate((values, np.zeros(len(self.c) - len(values))))

    @cached_property
    def sigma(self) -> float:
        """σ₁, the least eigenvalue of GGᵀ."""
        return self.singular.min(initial=math.inf) ** 2

    @cached_property
    def G_norm(self) -> float:
        return self.singular.max(initial=0)

    @cached_property
    def dependent(self) -> bool:
        """Whether G's rows are dependent, however its rows and columns are scaled."""
        A = self.G
        if not (A.size and np.isfinite(A).all()):
            return False
        for axis in (1, 0, 1):
            sizes = abs(A).max(axis=axis, keepdims=True)
            A = A / np.where(sizes > 0, sizes, 1)
        return bool(np.linalg.matrix_rank(A) < len(A) and np.linalg.matrix_rank(self.G) < len(A))

    @cached_property
    def Z(self) -> Array:
        """An orthonormal basis of the null space of G."""
        return np.linalg.svd(self.G)[2][len(self.c) :].T

    def curvature(self, B: Array) -> float:
        """The least curvature of B along the constraints."""
        return eigvalsh(self.Z.T @ B @ self.Z).min(initial=math.inf)

    def merit(self, eta1: float, eta2: float) -> float:
        """(1.2)."""
        penalties = eta1 * norm(self.c) ** 2 + eta2 * norm(self.grad_x) ** 2
        return self.f + self.lam @ self.c + penalties / 2

    def merit_gradient(self, eta1: float, eta2: float) -> Array:
        hessian = kkt_matrix(self.H, self.G)  # of L, which is the Jacobian of (∇ₓL, c)
        return self.grad_L + hessian @ np.concatenate((eta2 * self.grad_x, eta1 * self.c))

    def merit_noise(self, eta1: float, eta2: float) -> float:
        """The round-off in (1.2): from its sum, and from moving (x, λ) by a unit in last place."""
        terms = abs(self.f) + abs(self.lam) @ abs(self.c) + eta1 * norm(self.c) ** 2
        terms += eta2 * norm(self.grad_x) * self.grad_size + abs(self.grad) @ abs(self.x)
        return 30 * EPS * (terms + abs(self.merit_gradient(eta1, eta2)) @ abs(self.both))


@dataclass(eq=False)
class Step:
    """One iteration. What the run recorded is NaN if it recorded nothing."""

    k: int
    point: Iterate
    B: Array  # as the run used it
    given: Parameters
    before: tuple[float, float, float]  # η1, η2 and δ as the iteration found them
    z: Array  # the inexact step
    after: Iterate  # `point` again, if the run ended during this iteration
    alpha: float = math.nan
    eta1: float = math.nan
    eta2: float = math.nan
    delta: float = math.nan
    updates: float = math.nan
    threshold: float = math.nan
    inner_stop: str = ""
    inner_steps: int = 0
    inner_start: float = 0.0  # the length of the step from which the inner loop started
    claimed: dict[str, float] = field(default_factory=dict)  # the run's own values, to compare
    watch: Any = None  # the inner solver's iterates, if they were seen

    @cached_property
    def Gamma(self) -> Array:
        return kkt_matrix(self.B, self.point.G)

    @cached_property
    def _spectrum(self) -> Array:
        return np.abs(eigvalsh(self.Gamma), dtype=float)

    @property
    def gamma_norm(self) -> float:
        return self._spectrum.max()

    @property
    def inverse_norm(self) -> float:
        return 1 / self._spectrum.min()

    @property
    def noise(self) -> float:
        """The relative round-off in a solve with Γ. Beyond a tenth, even its size is unknown."""
        noise = (20 * len(self.z) * EPS * self.gamma_norm + self.point.skew) * self.inverse_norm
        return noise if noise < 0.1 else math.inf

    @property
    def sigma_noise(self) -> float:
        """The relative round-off in σ₁, and so in Ψ and in G's null space."""
        return 100 * EPS * max(1, self.point.G_norm / np.sqrt(self.point.sigma))

    @cached_property
    def resolution(self) -> float:
        """The round-off in a sum that involves this iteration's largest number."""
        p = self.point
        return EPS * max(abs(p.f), norm(p.both), p.grad_size, norm(p.c), self.gamma_norm)

    def solved(self, rhs: Array) -> Array:
        try:
            return np.asarray(np.linalg.solve(self.Gamma, rhs), dtype=float)
        except np.linalg.LinAlgError:
            return rhs * math.nan

    @cached_property
    def exact(self) -> Array:
        """The solution Δ of (2.3)."""
        return self.solved(-self.point.grad_L)

    @cached_property
    def residual(self) -> Array:
        """(2.4), for the step that was taken."""
        return self.Gamma @ self.z + self.point.grad_L

    def residual_of(self, z: Array) -> float:
        """The norm of (2.4)."""
        return norm(self.Gamma @ z + self.point.grad_L)

    def floor(self, z: Array) -> float:
        """A residual this small may be round-off alone."""
        return 20 * EPS * (norm(self.Gamma, np.inf) * (norm(z) + self.inner_start) + self.point.kkt)

    @cached_property
    def B_norm(self) -> float:
        return spectral(self.B)

    @cached_property
    def H_norm(self) -> float:
        return spectral(self.point.H)

    @cached_property
    def curvature(self) -> float:
        return self.point.curvature(self.B)

    @property
    def curved(self) -> bool:
        """Whether the ξ_B inside Ψ is a true bound on the curvature, as Lemma 6 needs."""
        return bool(self.curvature >= self.given.xi_B * (1 - 1e-9))

    @property
    def upsilon(self) -> float:
        return max(self.B_norm, self.point.G_norm, self.H_norm)

    @cached_property
    def psi(self) -> float:
        """Lemma 6's Ψ."""
        top = 7 * np.maximum(self.B_norm**2, 1)
        return top / self.given.xi_B / np.minimum(self.point.sigma, 1)

    def delta_trial(self, eta1: float, eta2: float) -> float:
        """(2.6). The forcing method has no such cap."""
        if self.given.forcing:
            return math.inf
        bracket = 3 * self.upsilon + 4 * eta2 * self.upsilon**2 + eta1 * self.upsilon**2
        return (1 - 2 * self.given.beta) * eta2 / (4 * self.psi**2 * bracket)

    def allowed(self, delta: float) -> float:
        """The right side of (2.7)."""
        return delta * self.point.kkt / self.gamma_norm / self.psi

    def bound(self, delta: float) -> float:
        """What the run's method asks of ‖r‖, for this δ."""
        if self.given.first_kkt is None:
            return self.theta * self.allowed(delta)
        kkt = self.point.kkt
        return np.minimum(delta, kkt) * np.minimum(kkt, self.given.first_kkt)

    @cached_property
    def theta(self) -> float:
        theta = self.given.theta
        return theta(self.k) if callable(theta) else theta

    @property
    def cut_short(self) -> bool:
        """Whether the inner loop ran out of steps, or its solver gave up, before it was done."""
        if self.inner_stop not in ("budget", "stalled"):
            return False
        return not self.residual_of(self.z) <= self.floor(self.z)

    @cached_property
    def accuracy(self) -> float:
        """The δ under which the run says that z met (2.7). Round-off may have enlarged it."""
        if self.inner_stop == "test" and not math.isnan(self.threshold):
            return self.threshold / self.allowed(1.0)
        return (self.residual_of(self.z) + self.floor(self.z) / 10) / self.allowed(1.0)

    @cached_property
    def slope(self) -> float:
        """The left side of (2.8)."""
        return self.point.merit_gradient(self.eta1, self.eta2).dot(self.z)

    def slope_noise(self, eta1: float, eta2: float) -> float:
        p, n = self.point, len(self.point.x)
        size = np.concatenate((np.full(n, p.grad_size), abs(p.c)))
        weights = np.concatenate((np.full(n, eta2), np.full(len(p.c), eta1)))
        return 20 * EPS * (size + abs(kkt_matrix(p.H, p.G)) @ (weights * size)) @ abs(self.z)

    @cached_property
    def merit(self) -> float:
        return self.point.merit(self.eta1, self.eta2)

    @cached_property
    def merit_noise(self) -> float:
        return self.point.merit_noise(self.eta1, self.eta2)

    @cached_property
    def change(self) -> float:
        """By how much the merit function changed."""
        return self.after.merit(self.eta1, self.eta2) - self.merit

    def change_at(self, alpha: float) -> float:
        """By how much the merit function would have changed with another stepsize."""
        try:
            return self.point.moved(alpha * self.z).merit(self.eta1, self.eta2) - self.merit
        except OUTSIDE:
            return math.nan

    def passes(self, alpha: float) -> bool:
        """Whether a stepsize meets (2.10) by more than round-off."""
        asked = alpha * self.given.beta * self.slope
        return bool(-math.inf < self.change_at(alpha) < asked - self.merit_noise)
