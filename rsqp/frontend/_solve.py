"""`solve`: the paper's methods, and the practical one, on a Problem."""

from collections.abc import Callable
from typing import Any

from rsqp.core.origin import Origin
from rsqp.core.problem import Problem
from rsqp.core.result import Result
from rsqp.core.validate import whole
from rsqp.frontend._methods import make_run


def require_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(
            f"problem must be an rsqp.Problem, got {problem!r}; "
            "rsqp.problems.load_cutest loads one by name"
        )


def solve(
    problem: Problem,
    method: str | Callable[..., Any] = "algorithm1",
    inner: Any = None,
    tol: float = 1e-4,
    max_iter: int = 10_000,
    rng: Any = 0,
    *,
    callback: Callable[[Any], object] | None = None,
    **options: Any,
) -> Result:
    """Solve a problem until its KKT residual ‖(∇f + Gᵀλ, c)‖ is at most `tol`.

    method: "algorithm1", "algorithm2", "algorithm3", "forcing" or "practical"; or your own, as a
        generator function `method(point, run, **options)` that yields each new Point.
        Only "practical" takes a problem with bounds or ranges.
    inner: "kaczmarz" (the default of the paper's methods), "gaussian", "gmres", "direct",
        "minres", "nystrom", "accelerated", "memory", "auto" (the practical method's default), or
        an object such as rsqp.Kaczmarz(equilibrate=True) or rsqp.Sketch(draw).
    rng: a seed or a Generator, the only source of randomness.
    callback: called after each iteration with a `state` that has `x`, `lam`, `fun`, `kkt` and
        `nit`. Raising StopIteration ends the run.
    options: `max_inner` steps an iteration, `max_time` seconds, and the method's parameters under
        the paper's names (eta1, eta2, delta, theta, xi_B, beta, nu, rho, pi, kappa, ...).
        The paper's methods take `B=f(x, lam)`, a symmetric matrix in place of the Hessian in the
        Newton system. Algorithm 1 takes `accuracy=f(state)`, a bound on ‖r‖ in place of (2.7)'s,
        which is `state.bound`. Each is called once an iteration. B is shifted if it curves the
        wrong way, and each use of (2.9) divides the bound by ν⁴.

    Bad input raises. Any other ending, Ctrl-C included, returns the last iterate and a status.
    """
    require_problem(problem)
    settings = {"tol": tol, "rng": rng, **options}
    run = make_run(method, inner, settings, whole("max_iter", max_iter, 0), callback)
    origin = Origin(problem, run)  # for rsqp.verify(result)
    return origin.mark(run.method.drive(run.method.start(problem), run))
