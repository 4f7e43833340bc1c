"""The one loop around every method: it keeps the limits, the status and the history.

A method is a generator function `method(point, run, **options)`. It yields each new Point, alone
or with a dict for the history, and may raise Stop. The driver decides when to stop asking.
"""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from rsqp.linalg.arrays import require_dense_size
from rsqp.linalg.decorators import lazy
from rsqp.linalg.system import SaddleSystem
from rsqp.running.inner_loop import InnerLoop, InnerSolver
from rsqp.running.journal import Journal, findings, refuse_limits, require_finite_derivatives
from rsqp.running.result import Result
from rsqp.running.status import Status, Stop


@dataclass(frozen=True)
class Method:
    """A generator function, and what the driver must know about it."""

    name: str
    iterates: Callable[..., Iterator[Any]]
    columns: tuple[str, ...] = ()  # history keys that exist even if it takes no step
    dense: bool = True  # whether it needs dense matrices
    # Whether it checks its start, keeps the limits and ends by raising Stop with its own verdict.
    in_charge: bool = False


@dataclass
class Run:
    """One run of a method: its settings, its random numbers and the work done so far.

    A method uses `inner_loop`, `state`, `nit`, `max_iter`, `tol` and `rng`.
    """

    method: Method
    inner: InnerSolver
    options: Mapping[str, Any] = field(default_factory=dict)
    tol: float = 1e-4
    max_iter: int = 10_000
    seed: Any = 0
    max_inner: int = 1_000_000
    max_time: float = math.inf
    callback: Callable[[Any], object] | None = None
    tol_may_rise: bool = False  # it is a default, and not the user's
    interruption: BaseException | None = None  # the Ctrl-C that ended it

    rng = lazy(lambda run: np.random.default_rng(run.seed))

    def __post_init__(self) -> None:
        self.deadline = time.perf_counter() + self.max_time
        self.nit = self.inner_steps = 0
        self.journal = Journal()
        self._loops: list[InnerLoop] = []

    def inner_loop(self, system: SaddleSystem) -> InnerLoop:
        """The run's inner solver on this system, at the step 0 and within the run's limits."""
        iterates = iter(self.inner.iterates(system, self.rng))
        self._loops.append(InnerLoop(system, iterates, self.max_inner, self.deadline))
        return self._loops[-1]

    def state(self, point: Any, **more: Any) -> Any:
        """What a callback or an accuracy rule sees. Its arrays are copies."""
        return OptimizeResult(findings(point, self.tol), nit=self.nit, **more)

    def _close_loops(self) -> str:
        """Count the open loops' steps, and say how the last one ended."""
        loops, self._loops = self._loops, []
        if not loops:
            return "test"
        self.inner_steps += sum(loop.steps for loop in loops)
        return loops[-1].stop or "test"


def drive(start: Any, run: Run) -> Result:
    """Run a method from the Point `start`. Every ending but bad input gives a result."""
    method, journal = run.method, run.journal
    start.calls.dense = method.dense
    with np.errstate(all="ignore"):  # a NaN at a trial point is handled, and no news
        try:
            if not method.in_charge:
                _begin(start, run)
            status = _follow(method.iterates(start, run, **run.options), run)
        except Stop as stop:
            status = stop.status
        except KeyboardInterrupt as error:
            if journal.point is None:  # not even the first values are in
                raise
            status, run.interruption = Status.INTERRUPTED, error
        except RuntimeError as error:  # what a generator makes of a user's StopIteration
            if not isinstance(original := error.__cause__, StopIteration):
                raise
            raise original from original.__cause__
        run._close_loops()
        asked = status in (Status.INTERRUPTED, Status.CALLBACK_STOPPED)
        if not (method.in_charge or asked) and journal.point.kkt <= run.tol:
            status = Status.CONVERGED  # whatever ended an attempt to do better still
        return journal.result(status, run)


def _begin(start: Any, run: Run) -> None:
    name, remedy = run.method.name, "method='practical' with sparse or matrix-free derivatives"
    refuse_limits(start.calls, name)
    require_dense_size(len(start.x) + len(start.c), name, remedy)
    run.journal.begin(start)
    require_finite_derivatives(start)
    run.journal.revise(start)


def _limit_reached(point: Any, run: Run) -> Status | None:
    if point.kkt <= run.tol:
        return Status.CONVERGED
    if run.nit >= run.max_iter:
        return Status.MAX_ITER
    if time.perf_counter() > run.deadline:
        return Status.MAX_TIME
    return None if math.isfinite(point.kkt) else Status.NOT_FINITE


def _follow(iterates: Iterator[Any], run: Run) -> Status:
    for _ in range(run.max_iter + 1):
        status = None if run.method.in_charge else _limit_reached(run.journal.point, run)
        if status is not None:
            return status
        before = run.inner_steps
        if (item := next(iterates, None)) is None:
            return Status.STALLED
        point, record = item if type(item) is tuple else (item, {})
        stop = run._close_loops()
        work = run.inner_steps - before
        step = {"alpha": 1.0, "trials": 1, "inner_steps": work, "inner_stop": stop}
        step.update(record)
        run.journal.add(point, step)
        run.nit += 1
        if run.callback is not None:
            try:
                run.callback(run.state(point))
            except StopIteration:
                return Status.CALLBACK_STOPPED
    return Status.MAX_ITER
