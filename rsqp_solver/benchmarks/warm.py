"""The calls that a start near the solution needs: docs/benchmarks/warm.md has the method."""

import zlib
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from rsqp.bench._engine import Plan
from rsqp.bench._suite import Suite
from rsqp.bench._table import Row
from rsqp.bench._workers import Job, Key
from rsqp.core.arrays import largest
from rsqp.core.problem import Problem
from rsqp_solver.benchmarks.adapters import MAX_ITER, PATIENCE, Answer, from_scipy, quiet
from rsqp_solver.benchmarks.control import PLANTS
from rsqp_solver.benchmarks.inequality import SECONDS, SOLVED, judge, verdict
from rsqp_solver.benchmarks.measures import NO_DERIVATIVES_UP_TO, Counted, ratios, verdicts
from rsqp_solver.benchmarks.sets import EQUALITY, INEQUALITY, SIZES, load_small, sources
from rsqp_solver.frontend.minimize import minimize

HALVES = {
    half: (*tuple(EQUALITY)[first::2], *tuple(INEQUALITY)[first::2], *PLANTS)
    for first, half in enumerate(("tune", "test"))
}
PROBLEMS = (*SIZES, *PLANTS)
CHANGE = 0.01
STEPS = 30  # of a control loop, after its first
ORDERS = {"gradients": 1, "nothing": 0}
SOLVERS = {
    "rsqp": partial(from_scipy, method=minimize, seconds=SECONDS),
    "SLSQP": partial(from_scipy, method="SLSQP", seconds=SECONDS, ftol=1e-12),
    # The loosest that the judge accepts in the control loops; it is cheaper, and less accurate.
    "SLSQP, ftol 1e-10": partial(from_scipy, method="SLSQP", seconds=SECONDS, ftol=1e-10),
}
KEYS = ("problem", "given", "solver")
COLUMNS = "n m success claimed violation optimality fun nit calls status message".split()


@lru_cache(1)
def changed(name: str, backend: str) -> Problem | None:
    """The problem with a random tilt added to f, starting at the solution that it had before.

    That solution is SLSQP's. If SLSQP finds none, or f is constant, there is no such problem.
    """
    p = load_small(name, backend)
    old = from_scipy(p, "SLSQP", order=1, ftol=1e-12)().x
    if max(judge(p, old)) > SOLVED or not (p.grad(p.x0).any() or p.grad(old).any()):
        return None
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    tilt = CHANGE * max(1, largest(p.grad(old))) * rng.uniform(-1, 1, p.n)
    new = p.starting_at(old)
    new.f, new.grad = lambda x: p.f(x) + tilt @ (x - old), lambda x: p.grad(x) + tilt
    return new


def _solved(p: Problem, given: str, solver: str) -> tuple[Answer, Row]:
    counted = Counted(p)
    answer = SOLVERS[solver](counted, order=ORDERS[given])()
    return answer, verdict(p, answer) | {"calls": counted.calls, "status": answer.status}


@quiet()
def entry(name: str, given: str, solver: str, backend: str = "auto") -> Row:
    if (p := changed(name, backend)) is None:
        return {"success": False, "status": "LEFT_OUT"}
    return _solved(p, given, solver)[1]


@quiet()
def loop(name: str, given: str, solver: str, steps: int = STEPS) -> Row:
    """A control loop, each solve from the solver's own last plan. The first is not counted."""
    plant, rng, rows = PLANTS[name](), np.random.default_rng(0), []
    state, guess = plant.state, plant.guess
    for _ in range(steps + 1):
        answer, row = _solved(plant.problem(state, guess), given, solver)
        state, guess = plant.advance(state, answer.x, rng)
        rows.append(row)
    total: Row = {"n": row["n"], "m": row["m"]}
    total |= {key: all(row[key] for row in rows[1:]) for key in ("success", "claimed")}
    total |= {key: max(float(row[key]) for row in rows[1:]) for key in ("violation", "optimality")}
    return total | {key: sum(row[key] for row in rows[1:]) for key in ("nit", "calls")}


def plan(problems: Sequence[str]) -> Plan:
    backends, settings = sources([name for name in problems if name not in PLANTS])
    jobs: dict[Key, Job] = {}
    for name in problems:
        for given in ORDERS:
            for solver in SOLVERS:
                if name in PLANTS:
                    jobs[name, given, solver] = partial(loop, name, given, solver)
                elif given != "nothing" or SIZES[name][0] <= NO_DERIVATIVES_UP_TO:
                    jobs[name, given, solver] = partial(entry, name, given, solver, backends[name])
    return Plan(settings | {"kind": "warm", "change": CHANGE, "max_iter": MAX_ITER}, jobs, PATIENCE)


def summary(table: Any) -> Any:
    """Problems solved, and calls over SLSQP's: on CUTEst as a whole, and in each control loop."""
    table = table[table.status != "LEFT_OUT"]
    table = table.assign(set=table.problem.where(table.problem.isin(PLANTS), "CUTEst"))
    calls = ratios(table, ["set", "given"], "calls", "SLSQP")
    return verdicts(table, ["set", "given", "solver"]).assign(calls=calls)


SUITE = Suite(KEYS, COLUMNS, plan, PROBLEMS, HALVES, held=HALVES["test"], summary=summary)
