"""`solve`: the paper's methods, and the practical one, on a Problem."""

from typing import Any

from rsqp._core.result import Result
from rsqp._core.validate import whole
from rsqp.frontend._names import make_method
from rsqp.problems import Problem
from rsqp.sqp import outer_loop


def require_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(
            f"problem must be an rsqp.Problem, got {problem!r}; "
            "rsqp.problems.load_cutest loads one by name"
        )


def solve(
    problem: Problem,
    method: str = "algorithm1",
    inner: Any = None,
    tol: float = 1e-4,
    max_iter: int = 10_000,
    rng: Any = 0,
    **options: Any,
) -> Result:
    """Solve a problem until its KKT residual ‖(∇f + Gᵀλ, c)‖ is at most `tol`.

    method: "algorithm1", "algorithm2", "algorithm3" or "practical".
    inner: "kaczmarz" (the default of the paper's methods), "gaussian", "gmres", "direct",
        "minres", "accelerated", "memory", "auto" (the practical method's default), or an object
        such as rsqp.Gaussian(d=4) or rsqp.Sketch(draw).
    rng: a seed or a Generator, the only source of randomness.
    options: `max_inner` steps an iteration, `max_time` seconds, and the method's parameters under
        the paper's names (eta1, eta2, delta, theta, xi_B, beta, nu, rho, pi, kappa, ...).

    Bad input raises. Any other ending, Ctrl-C included, returns the last iterate and a status.
    """
    require_problem(problem)
    max_iter = whole("max_iter", max_iter, 0)
    solver = make_method(method, inner, {"tol": tol, "rng": rng, **options})
    return outer_loop(problem, solver, max_iter)
