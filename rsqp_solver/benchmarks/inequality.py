"""CUTEst problems with bounds or inequalities: docs/benchmarks/inequality.md has the method."""

import functools
import itertools
import math
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import nnls

from rsqp.bench._engine import Plan
from rsqp.bench._suite import Suite
from rsqp.bench._table import Row
from rsqp.core.arrays import Array, largest
from rsqp.core.problem import Problem
from rsqp_solver.benchmarks.adapters import MAX_ITER, Answer, Run, from_scipy, ipopt, quiet, timed
from rsqp_solver.benchmarks.sets import INEQUALITY, load_small, sources
from rsqp_solver.frontend.minimize import minimize

PROBLEMS = tuple(INEQUALITY)
HALVES = {"tune": PROBLEMS[::2], "test": PROBLEMS[1::2]}
SOLVED = 1e-5
WORSE = 1e-4  # of max(1, |f|): ten times what SOLVED leaves uncertain in a well-scaled problem
SECONDS = 2.0  # of processor time for a run
COLUMNS = "half n m success claimed violation optimality fun nit seconds status message".split()
# By default IPOPT widens each bound and scales its errors, and so claims points that fail SOLVED.
STRICT: dict[str, Any] = {
    **{"tol": 1e-8, "bound_relax_factor": 0.0, "acceptable_iter": 0, "max_cpu_time": SECONDS},
    **{"dual_inf_tol": 1e-6, "constr_viol_tol": 1e-7, "compl_inf_tol": 1e-7},
}


def _scipy(p: Problem, structure: Problem, **settings: Any) -> Run:
    """The time limit is a Python callback, which a repeat of a short run is spared."""
    runs = iter([from_scipy(p, seconds=SECONDS, **settings)])
    unlimited = from_scipy(p, **settings)
    return lambda: next(runs, unlimited)()


def _interior(p: Problem, structure: Problem, **settings: Any) -> Run:
    return ipopt(p, structure=structure, **STRICT | settings)


# Each takes a problem, and the same with sparse derivatives for the sake of their patterns.
SOLVERS: dict[str, Callable[..., Run]] = {
    "rsqp": functools.partial(_scipy, method=minimize),
    "rsqp, no derivatives": functools.partial(_scipy, method=minimize, order=0),
    "IPOPT": _interior,
    "POUNCE": functools.partial(_interior, package="pounce", mu_strategy="adaptive"),
    "SLSQP": functools.partial(_scipy, method="SLSQP", order=1, ftol=1e-12),
    "SLSQP, no derivatives": functools.partial(
        _scipy, method="SLSQP", order=0, differences="3-point", ftol=1e-12
    ),
    "trust-constr": functools.partial(
        _scipy, method="trust-constr", gtol=0, xtol=1e-10, barrier_tol=1e-9
    ),
}


def judge(p: Problem, x: Array) -> tuple[float, float]:
    """The largest violation, and the largest error in stationarity or complementarity.

    The second is relative to max(1, ‖∇f‖∞), under the best multipliers of the right sign.
    """
    grad, values, rows = p.grad(x), np.append(p.c(x), x), np.vstack((p.jac(x), np.eye(p.n)))
    if not all(np.isfinite(part).all() for part in (p.f(x), grad, values, rows)):
        return math.inf, math.inf
    ranges = p.ranges or np.zeros((2, p.m))
    bounds = p.bounds or np.outer([-np.inf, np.inf], np.ones(p.n))
    lower, upper = np.hstack((ranges, bounds))
    # Each finite side is a constraint slack >= 0 with a multiplier >= 0; an equality is two.
    slacks = np.append(values - lower, upper - values)
    sides = np.isfinite(slacks)
    gaps = np.where(np.tile(lower < upper, 2), slacks.clip(0), 0)[sides]
    A = np.vstack((np.vstack((rows, -rows))[sides].T, np.diag(gaps)[gaps > 0]))
    b = np.append(grad, np.zeros(len(A) - p.n)) / max(1, largest(grad))
    A /= abs(A).max(axis=0).clip(1e-300)
    error = A @ nnls(A, b, maxiter=100 * A.shape[1])[0] - b
    return max(0.0, -float(slacks.min())), largest(error)


@functools.lru_cache(1)
def load(name: str, backend: str) -> tuple[Problem, Problem]:
    return load_small(name, backend), load_small(name, backend, sparse=True)


def verdict(p: Problem, answer: Answer) -> Row:
    violation, optimality = judge(p, answer.x)
    return {
        "n": p.n,
        "m": p.m,
        "success": max(violation, optimality) <= SOLVED,
        "claimed": answer.claimed,
        "violation": f"{violation:.3g}",
        "optimality": f"{optimality:.3g}",
        "fun": f"{p.f(answer.x):.10g}",
        "nit": answer.nit,
    }


@quiet()
def entry(name: str, solver: str, backend: str = "auto", repeats: int = 1, **changes: Any) -> Row:
    """One run, with `changes` to the solver's settings. Its time is the least of a few if short."""
    p, structure = load(name, backend)
    answer, seconds = timed(SOLVERS[solver](p, structure, **changes), repeats, 0.05)
    return verdict(p, answer) | {
        "half": "tune" if name in HALVES["tune"] else "test",
        "seconds": f"{seconds:.3g}",
        "status": "MAX_TIME" if seconds >= SECONDS else "",
    }


def plan(problems: Sequence[str]) -> Plan:
    backends, settings = sources(problems)
    settings |= {"kind": "inequality", "max_iter": MAX_ITER, "seconds": SECONDS}
    jobs = {
        (name, solver): functools.partial(entry, name, solver, backends[name], repeats=3)
        for name, solver in itertools.product(problems, SOLVERS)
    }
    return Plan(settings, jobs, patience=120)


def summary(table: Any) -> Any:
    """For each solver: problems solved, false claims, worse objectives, and time against IPOPT.

    An objective is worse than the least that any solver in the table reached at a solution. The
    time is a geometric mean of ratios, over the problems that both solve.
    """
    solved = table[table.success]
    least = solved.groupby("problem").fun.transform("min")
    theirs = solved[solved.solver == "IPOPT"].set_index("problem").seconds
    columns = table.assign(
        false=table.claimed.eq(True) & ~table.success,
        worse=solved.fun - least > WORSE * least.abs().clip(lower=1),
        ratio=np.log(solved.seconds / solved.problem.map(theirs)),
    ).groupby("solver")
    return columns.agg(
        solved=("success", "sum"),
        false_claims=("false", "sum"),
        worse=("worse", lambda flags: flags.eq(True).sum()),
        time=("ratio", lambda logs: np.exp(logs.mean())),
        seconds=("seconds", "sum"),
    )


SUITE = Suite(("problem", "solver"), COLUMNS, plan, PROBLEMS, HALVES, summary=summary)


def tune(*solvers: str, out: Path | None = None, problems: Sequence[str] = HALVES["tune"]) -> None:
    """Run these solvers on the tune half, and print their failures and the summary."""
    with tempfile.TemporaryDirectory() as folder:
        table = SUITE.fill(out or Path(folder, "tune.csv"), problems, {"solver": solvers})
    failed = table[~table.success & table.solver.isin(solvers)]
    print(failed.drop(columns=["half", "success"]).to_string(index=False), summary(table), sep="\n")
