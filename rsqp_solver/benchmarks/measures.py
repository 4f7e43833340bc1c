"""What the benchmarks count, and how they sum it up."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rsqp.core.arrays import Array
from rsqp.core.problem import Problem

NO_DERIVATIVES_UP_TO = 20  # variables, on CUTEst


class Counted(Problem):
    """A problem that counts the calls of f, c and their first derivatives.

    A function's repeated call at one point counts once, since a cache would answer it. SciPy makes
    such calls for SLSQP whenever one function holds both equalities and inequalities.
    """

    def __init__(self, p: Problem) -> None:
        self._seen: set[tuple[str, bytes]] = set()
        f, grad, c, jac = (self._counting(p, name) for name in ("f", "grad", "c", "jac"))
        super().__init__(f, grad, c, jac, p.hess, p.x0, p.lam0, bounds=p.bounds, ranges=p.ranges)

    def _counting(self, p: Problem, name: str) -> Callable[[Array], Any]:
        def call(x: Array) -> Any:
            self._seen.add((name, x.tobytes()))
            return getattr(p, name)(x)

        return call

    @property
    def calls(self) -> int:
        return len(self._seen)


def verdicts(table: Any, groups: list[str]) -> Any:
    """For each group: its runs, those solved, those solved and claimed, and the false claims."""
    claimed = table.claimed.eq(True)  # a run that raised has no claim
    marked = table.assign(said_so=table.success & claimed, false=claimed & ~table.success)
    return marked.groupby(groups).agg(
        runs=("success", "size"),
        solved=("success", "sum"),
        said_so=("said_so", "sum"),
        false_claims=("false", "sum"),
    )


def ratios(table: Any, groups: list[str], cost: str, rival: str) -> Any:
    """Each solver's cost over the rival's: a geometric mean over the problems that both solve."""
    solved, run = table[table.success], [*groups, "problem"]
    theirs = solved[solved.solver == rival].set_index(run)[cost].rename("theirs")
    both = solved.join(theirs, on=run)
    logs = np.log((both[cost] / both.theirs).astype(float))
    return np.exp(both.assign(log=logs).groupby([*groups, "solver"]).log.mean())
