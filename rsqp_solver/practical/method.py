"""The practical method as `rsqp.solve` and `rsqp.minimize` run it."""

from typing import Any

import numpy as np

from rsqp.core.driver import Method, Run
from rsqp.core.result import Result
from rsqp.core.status import Status
from rsqp.kkt import Point
from rsqp_solver.inner.large import for_large_matrices
from rsqp_solver.inputs.calls import LargeCalls
from rsqp_solver.practical.kkt_solver import is_users
from rsqp_solver.practical.policy import practical


class Practical(Method):
    """It checks the start, keeps the limits and fills the history itself."""

    dense = False
    default_inner = "auto"

    def start(self, problem: Any) -> Point:
        return Point(LargeCalls(problem), problem.x0.copy())

    def drive(self, start: Point, run: Run) -> Result:
        assert isinstance(start.calls, LargeCalls)
        start.calls.dense = False
        start.calls.keeps_sparse = is_users(run.inner)
        run.inner = for_large_matrices(run.inner)
        ignored: list[int] = []

        def solve() -> Status:
            outcome = practical(start, run, **run.options)
            ignored.extend(outcome.ignored)
            return outcome.status

        with np.errstate(all="ignore"):  # a NaN at a trial point is handled, and no news
            result = run.journal.result(run.ending_of(solve), run)
        if ignored:
            names = ", ".join(f"x[{j}]" for j in ignored[:3]) + " and others" * (len(ignored) > 3)
            result.message += f" Near this point f ignores {names}, so other values are as good."
        return result


PRACTICAL = Practical("practical", practical, ("eta1", "eta2", "shift", "kind", "mu"))
