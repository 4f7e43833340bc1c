# Exported from notebooks/04_adaptive_sqp.py. Change a copy: `make book` rewrites this.
"""Algorithm 1 of Hong, Na and Kolar (2022): minimise f(x) subject to c(x) = 0, by sketched SQP."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.linalg import eigvalsh, lstsq, norm, svd

BETA, NU, RHO, XI_B = 0.1, 1.4, 0.5, 0.1  # the parameters of Appendix D
MAX_INNER = 1_000_000  # inner steps in one outer iteration


def kaczmarz(rng: np.random.Generator, size: int) -> Any:
    return np.eye(size)[:, [rng.integers(size)]]  # a random column of the identity


def gaussian(rng: np.random.Generator, size: int) -> Any:
    return rng.standard_normal((size, 1))


def augmented_lagrangian(problem: Any, x: Any, lam: Any, eta1: float, eta2: float) -> float:
    """The merit function (1.2)."""
    c, g = problem.c(x), problem.grad(x) + problem.jac(x).T @ lam
    return problem.f(x) + lam @ c + eta1 / 2 * (c @ c) + eta2 / 2 * (g @ g)


def newton_matrix(H: Any, G: Any) -> tuple[Any, float, float]:
    """Γ of (2.2), the bound Υ on its blocks, and Lemma 6's bound Ψ on its inverse."""
    m, n = G.shape
    _, singular, Vt = svd(G)
    if len(singular) < m or singular[-1] <= 1e-15 * singular[0]:
        raise RuntimeError("the Jacobian has dependent rows, against Assumption 2")
    curvature = eigvalsh(Vt[m:] @ H @ Vt[m:].T).min(initial=np.inf)  # along the constraints
    B = H if curvature >= 1e-6 else H + (XI_B + norm(H, 2)) * np.eye(n)  # Appendix D's shift
    B_norm, G_norm, H_norm = (float(norm(A, 2)) for A in (B, G, H))
    upsilon = max(B_norm, G_norm, H_norm)
    psi = 7 * max(B_norm, 1) ** 2 / (XI_B * min(singular[-1] ** 2, 1))
    return np.block([[B, G.T], [G, np.zeros((m, m))]]), upsilon, psi


def sketched_sqp(
    problem: Any, sketch: Callable[..., Any], seed: int = 0, tol: float = 1e-4, max_iter: int = 1000
) -> list[dict[str, Any]]:
    """The iterates, for a problem with f, grad, c, jac, hess(x, lam), x0 and lam0, as in `main`."""
    x, lam, rng = problem.x0, problem.lam0, np.random.default_rng(seed)
    eta1, eta2, delta = 1.0, 0.1, 0.1
    history, n, inner_steps = [], len(x), 0
    for k in range(max_iter + 1):  # line 1 of Algorithm 1
        c, G, H = problem.c(x), problem.jac(x), problem.hess(x, lam)
        g = problem.grad(x) + G.T @ lam
        grad_L = np.concatenate((g, c))  # (2.1)
        history.append({"x": x, "lam": lam, "kkt": norm(grad_L), "inner_steps": inner_steps})
        if norm(grad_L) <= tol or k == max_iter:
            break
        Gamma, upsilon, psi = newton_matrix(H, G)  # line 2
        step, inner_steps = np.zeros(len(grad_L)), 0  # line 3
        while True:  # line 5
            cap = (0.5 - BETA) * eta2 / (2 * psi**2 * upsilon * (3 + (4 * eta2 + eta1) * upsilon))
            delta = min(delta, cap)  # lines 4 and 9: (2.6)
            threshold = delta * norm(grad_L) / (norm(Gamma, 2) * psi)  # (2.7)
            while inner_steps < MAX_INNER:  # line 6
                r = Gamma @ step + grad_L  # (2.4)
                round_off = 2.2e-15 * (norm(Gamma, np.inf) * norm(step) + norm(grad_L))
                if norm(r) <= max(threshold, round_off):  # (2.7) is often beyond float64
                    break
                S = sketch(rng, len(step)).reshape(len(step), -1)
                step = step - lstsq(S.T @ Gamma, S.T @ r)[0]  # (2.5): the shortest correction
                inner_steps += 1
            gradient = np.concatenate((g + eta1 * G.T @ c + eta2 * H @ g, c + eta2 * G @ g))
            slope = gradient @ step  # of the merit function
            if slope <= -eta2 / 2 * norm(grad_L) ** 2:  # line 7: (2.8)
                break
            eta1, eta2, delta = eta1 * NU**2, eta2 / NU, delta / NU**4  # line 8: (2.9)
            if eta1 > 1e30:
                raise RuntimeError("no penalty makes the step a descent direction")
        before = augmented_lagrangian(problem, x, lam, eta1, eta2)
        for alpha in RHO ** np.arange(100):  # line 10
            trial = x + alpha * step[:n], lam + alpha * step[n:]
            if augmented_lagrangian(problem, *trial, eta1, eta2) <= before + alpha * BETA * slope:
                break  # Armijo's rule (2.10)
        else:
            raise RuntimeError("the line search found no acceptable point")
        x, lam = trial  # line 11: (2.11)
    return history


def main() -> None:
    problem = SimpleNamespace(  # min x₁² + x₂² subject to x₁x₂ = 1, which has the solution (1, 1)
        f=lambda x: x @ x,
        grad=lambda x: 2 * x,
        c=lambda x: np.array([x[0] * x[1] - 1]),
        jac=lambda x: np.array([[x[1], x[0]]]),
        hess=lambda x, lam: np.array([[2, lam[0]], [lam[0], 2]]),  # of the Lagrangian f + λᵀc
        x0=np.array([3, 0.75]),
        lam0=np.zeros(1),
    )
    for sketch in (kaczmarz, gaussian):
        history = sketched_sqp(problem, sketch)
        print(f"{sketch.__name__}: x = {history[-1]['x']}, KKT residual {history[-1]['kkt']:.0e}")


if __name__ == "__main__":
    main()
