"""Whether a solver's claims are true: docs/benchmarks/verdicts.md has the method."""

from collections.abc import Callable, Sequence
from typing import Any

import scipy.optimize

from rsqp.bench._engine import Plan
from rsqp.bench._suite import Suite, jobs_of
from rsqp.bench._table import Row
from rsqp_solver.benchmarks.adapters import MAX_ITER, PATIENCE, quiet, stopper
from rsqp_solver.benchmarks.generated.cases import NOISE_MULTIPLE, THRESHOLD, case
from rsqp_solver.benchmarks.measures import verdicts
from rsqp_solver.frontend.minimize import minimize

HALVES = {
    "tune": tuple(str(seed) for seed in range(4000)),
    "test": tuple(str(seed) for seed in range(200_000, 204_000)),
}
PROBLEMS = HALVES["tune"] + HALVES["test"]
SECONDS = 3  # of processor time, for SLSQP
KEYS = ("problem", "solver")
COLUMNS = "family n order disguises truth success claimed nit calls status message".split()

Ending = tuple[Any, str, str]  # the result, its status and its claim
_CLAIMS = {"CONVERGED": "solution", "INFEASIBLE": "infeasible", "UNBOUNDED": "unbounded"}


def _rsqp(arguments: dict[str, Any]) -> Ending:
    result = minimize(**arguments)
    return result, result.status.name, _CLAIMS.get(result.status.name, "none")


def _slsqp(arguments: dict[str, Any]) -> Ending:
    options = {"ftol": 1e-12, "maxiter": MAX_ITER}
    result = scipy.optimize.minimize(
        **arguments, method="SLSQP", callback=stopper(SECONDS), options=options
    )
    return result, str(result.status), "solution" if result.success else "none"


SOLVERS: dict[str, Callable[[dict[str, Any]], Ending]] = {"rsqp": _rsqp, "SLSQP": _slsqp}


@quiet()
def entry(seed: str, solver: str) -> Row:
    """Run a solver on the case of a seed, and judge how it ends.

    Returns
    -------
    Row
        `claimed` says that it made a claim of any kind. `success` says that the claim is true or,
        if there is none, that it ended at a solution. `calls` counts those of the objective.
    """
    problem = case(int(seed))
    arguments = problem.arguments()
    fun, calls = arguments["fun"], 0

    def counted(x: Any) -> Any:
        nonlocal calls
        calls += 1
        return fun(x)

    result, status, claim = SOLVERS[solver](arguments | {"fun": counted})
    return {
        "family": problem.family,
        "n": problem.n,
        "order": problem.order,
        "disguises": " ".join(problem.disguises),
        "truth": problem.truth,
        "success": problem.verdict(result.x, claim) in ("right", "unclaimed"),
        "claimed": claim != "none",
        "nit": result.get("nit", 0),
        "calls": calls,
        "status": status,
    }


def plan(problems: Sequence[str]) -> Plan:
    """A run of each solver on each of these seeds."""
    runs = [(seed, solver) for seed in problems for solver in SOLVERS]
    settings = {
        "kind": "verdicts",
        "threshold": THRESHOLD,
        "noise_multiple": NOISE_MULTIPLE,
        "max_iter": MAX_ITER,
        "seconds": SECONDS,
    }
    return Plan(settings, jobs_of(entry, runs), PATIENCE)


def summary(table: Any) -> Any:
    """Each solver's runs, right endings, true claims and false claims."""
    return verdicts(table, ["solver"])


SUITE = Suite(KEYS, COLUMNS, plan, PROBLEMS, HALVES, held=HALVES["test"], summary=summary)
