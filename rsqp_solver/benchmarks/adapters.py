"""rsqp and its peers behind one signature, all calling the same five functions of a Problem.

Each adapter prepares a run and returns a function that makes it, so that looking up
sparsity patterns is not timed. docs/benchmarks/peers.md explains the settings.
"""

import contextlib
import math
import os
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize
import scipy.sparse as sp

from rsqp.core.arrays import Array, is_dense, probe, with_entries
from rsqp.core.problem import Problem
from rsqp.core.validate import optional
from rsqp.frontend._solve import solve
from rsqp_solver.frontend.minimize import minimize

MAX_ITER = 1000
PATIENCE = 300  # seconds of wall time, after which a run that hangs loses its process


class Answer(NamedTuple):
    x: Array
    claimed: bool
    nit: int
    lam: Array | None = None
    inner: str = ""
    status: str = ""  # the solver's own name or number for how it ended
    inner_steps: int = 0


Run = Callable[[], Answer]


def timed(
    run: Run, tries: int, budget: float, clock: Callable[[], float] = time.process_time
) -> tuple[Answer, float]:
    """The answer, and the least time of as many tries as begin within `budget` seconds."""
    times: list[float] = []
    while len(times) < tries and sum(times) < budget:
        began = clock()
        answer = run()
        times.append(clock() - began)
    return answer, min(times)


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """Solvers visit points where the test problems overflow."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def scipy_arguments(p: Problem, order: int = 2) -> dict[str, Any]:
    """A Problem as `minimize` takes it, with derivatives up to this order.

    Solvers add the objective's Hessian to the constraints', so handing over zero and the whole
    Lagrangian's costs one call of `hess` an iteration, as for IPOPT.
    """
    arguments: dict[str, Any] = {"fun": p.f, "x0": p.x0}
    derivatives: dict[str, Any] = {}
    if p.bounds:
        arguments["bounds"] = scipy.optimize.Bounds(*p.bounds)
    if order >= 1:
        arguments["jac"], derivatives["jac"] = p.grad, p.jac
    if order >= 2:
        zero = np.zeros((p.n, p.n)) if is_dense(p.jac(p.x0)) else sp.csr_array((p.n, p.n))
        arguments["hess"], derivatives["hess"] = lambda x: zero, p.hess
    if not p.m:
        return arguments
    if order < 2 and not p.ranges:
        return arguments | {"constraints": {"type": "eq", "fun": p.c, **derivatives}}
    constraint = scipy.optimize.NonlinearConstraint(p.c, *(p.ranges or (0, 0)), **derivatives)
    return arguments | {"constraints": constraint}


def stopper(seconds: float) -> Callable[..., None] | None:
    """A callback that ends a run after this much processor time, if that is finite."""
    deadline = time.process_time() + seconds

    def callback(x: Array, state: Any = None) -> None:
        if time.process_time() > deadline:
            raise StopIteration

    return callback if seconds < math.inf else None


def from_solve(p: Problem, *arguments: Any, seconds: float = math.inf, **options: Any) -> Run:
    """`rsqp.solve` with these arguments. `seconds` limits processor time."""

    def run() -> Answer:
        r = solve(p, *arguments, callback=stopper(seconds), **options)
        return Answer(r.x, r.success, r.nit, r.lam, r.inner, r.status.name, r.inner_steps)

    return run


def from_scipy(
    p: Problem,
    method: Any,
    order: int = 2,
    seconds: float = math.inf,
    differences: str | None = None,
    **options: Any,
) -> Run:
    """`seconds` limits processor time, and `differences` is a scheme for missing gradients."""
    arguments = {"jac": differences} | scipy_arguments(p, order)

    def run() -> Answer:
        r = scipy.optimize.minimize(
            **arguments,
            method=method,
            callback=stopper(seconds),
            options={"maxiter": MAX_ITER, **options},
        )
        lam = r.lam if "lam" in r else r.get("v", [None])[0]
        status = getattr(r.status, "name", str(r.status))
        return Answer(r.x, bool(r.success), r.get("nit", 0), lam, r.get("inner", ""), status)

    return run


def _pattern(matrices: list[Any], lower: bool = False) -> tuple[Any, Any]:
    union = sp.csr_array(sum((A != 0) * 1.0 for A in matrices))
    return (sp.tril(union, format="csr") if lower else union).nonzero()


def _picker(places: tuple[Any, Any], example: Any) -> Callable[[Any], Array]:
    """Takes a matrix's entries at these places; with no search, if it has the example's pattern."""
    if not (isinstance(example, sp.csr_array) and example.has_canonical_format and len(places[0])):
        return lambda A: A[places]
    numbers = with_entries(example, np.arange(1, example.nnz + 1))[places] - 1
    complete = numbers.min(initial=0) >= 0

    def pick(A: Any) -> Array:
        same = complete and np.array_equal(A.indptr, example.indptr)
        return A.data[numbers] if same and np.array_equal(A.indices, example.indices) else A[places]

    return pick


def ipopt(
    p: Problem, package: str = "cyipopt", structure: Problem | None = None, **options: Any
) -> Run:
    """IPOPT, or a `package` with its interface. `structure` is `p` with constant patterns."""
    os.environ.setdefault("RUST_LOG", "off")  # POUNCE logs whatever its print_level
    interface = optional(package, "peers")
    if structure is None:
        points = [p.x0] + [p.x0 + 0.1 * (1 + abs(p.x0)) * probe(p.n, k) for k in (1, 2, 3)]
        in_jac = _pattern([p.jac(x) for x in points])
        in_hess = _pattern([p.hess(x, probe(p.m)) for x in points], lower=True)
    else:
        in_jac = structure.jac(p.x0).tocoo().coords
        in_hess = sp.tril(structure.hess(p.x0, p.lam0), format="coo").coords
    if not len(in_hess[0]):
        in_hess = np.zeros(1, int), np.zeros(1, int)
    no_multipliers, progress = np.zeros(p.m), [0]
    of_jac, of_hess = _picker(in_jac, p.jac(p.x0)), _picker(in_hess, p.hess(p.x0, probe(p.m)))

    def hessian(x: Array, lam: Array, weight: float) -> Array:
        if weight:
            return weight * of_hess(p.hess(x, lam / weight))
        return of_hess(p.hess(x, lam)) - of_hess(p.hess(x, no_multipliers))

    callbacks = SimpleNamespace(
        objective=p.f,
        gradient=p.grad,
        constraints=p.c,
        jacobian=lambda x: of_jac(p.jac(x)),
        jacobianstructure=lambda: in_jac,
        hessian=hessian,
        hessianstructure=lambda: in_hess,
        intermediate=lambda mode, k, *_: progress.__setitem__(0, k),
    )
    options = {"print_level": 0, "sb": "yes", "max_iter": MAX_ITER, **options}
    limits = *(p.bounds or (None, None)), *(p.ranges or (no_multipliers, no_multipliers))

    def run() -> Answer:
        nlp = interface.Problem(p.n, p.m, callbacks, *limits)
        for name, value in options.items():
            nlp.add_option(name, value)
        x, info = nlp.solve(p.x0)
        status = "INFEASIBLE" if info["status"] == 2 else str(info["status"])
        return Answer(x, info["status"] in (0, 6), progress[0], info["mult_g"], "", status)

    return run


SOLVERS: dict[str, Callable[..., Run]] = {
    "rsqp": partial(from_scipy, method=minimize),
    "rsqp, gradients only": partial(from_scipy, method=minimize, order=1),
    "SLSQP": partial(from_scipy, method="SLSQP", order=1, ftol=1e-12),
    "SLSQP, ftol 1e-14": partial(from_scipy, method="SLSQP", order=1, ftol=1e-14),
    "trust-constr": partial(from_scipy, method="trust-constr", gtol=1e-6, xtol=1e-14),
    # Without the two unscaled tolerances IPOPT stops early on badly scaled problems.
    "IPOPT": partial(ipopt, tol=1e-8, dual_inf_tol=1e-6, constr_viol_tol=1e-7, acceptable_iter=0),
}
