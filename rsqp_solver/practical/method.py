"""The practical method as `rsqp.solve` and `rsqp.minimize` run it."""

from typing import Any

import numpy as np

from rsqp.core.driver import Method, Run
from rsqp.core.result import Result
from rsqp.kkt import Point
from rsqp_solver.inner.large import for_large_matrices
from rsqp_solver.inputs.calls import LargeCalls
from rsqp_solver.practical.kkt_solver import is_users
from rsqp_solver.practical.policy import practical


class Practical(Method):
    """Its loop checks the start, keeps the limits, and ends by raising Stop with its verdict."""

    dense = False
    default_inner = "auto"

    def start(self, problem: Any) -> Point:
        return Point(LargeCalls(problem), problem.x0.copy())

    def drive(self, start: Point, run: Run) -> Result:
        assert isinstance(start.calls, LargeCalls)
        start.calls.dense = False
        start.calls.keeps_sparse = is_users(run.inner)
        run.inner = for_large_matrices(run.inner)
        with np.errstate(all="ignore"):  # a NaN at a trial point is handled, and no news
            status = run.ending_of(lambda: practical(start, run, **run.options))
            return run.journal.result(status, run)


PRACTICAL = Practical("practical", practical, ("eta1", "eta2", "shift", "kind", "mu"))
