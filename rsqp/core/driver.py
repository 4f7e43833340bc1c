"""The loop around a method: it keeps the limits, the status and the history.

A method is a generator function `method(point, run, **options)`. It yields each new Point, alone
or with a dict for the history, and may raise Stop. The driver decides when to stop asking.
"""

import math
import time
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from scipy.optimize import OptimizeResult

from rsqp.core.arrays import require_dense_size
from rsqp.core.calls import Calls
from rsqp.core.journal import Journal, refuse_limits, require_finite_derivatives, result_fields
from rsqp.core.lazy import lazy
from rsqp.core.loop import RunLoop
from rsqp.core.result import Result
from rsqp.core.status import Status, Stop
from rsqp.core.system import InnerSolver, System
from rsqp.kkt import Point


@dataclass
class Run:
    """One run of a method: its settings, its random numbers and the work done so far.

    A method uses `inner_loop`, `state`, `nit`, `max_iter`, `tol` and `rng`.
    """

    method: "Method"
    inner: InnerSolver
    options: Mapping[str, Any] = field(default_factory=dict)
    tol: float = 1e-4
    max_iter: int = 10_000
    seed: Any = 0
    max_inner: int = 1_000_000
    max_time: float = math.inf
    callback: Callable[[Any], object] | None = None
    defaults: Container[str] = ()  # the settings that the user did not give, which may stretch
    interruption: BaseException | None = None  # the Ctrl-C that ended it

    rng = lazy(lambda run: np.random.default_rng(run.seed))

    def __post_init__(self) -> None:
        self.deadline = time.perf_counter() + self.max_time
        self.nit = self.inner_steps = 0
        self.journal = Journal()
        self.costs: dict[str, float] = {}  # the operations that are not yet in the history
        self._loops: list[RunLoop] = []
        self._recorded_steps = 0  # the inner steps that are already in the history

    def inner_loop(self, system: System, start: Any = None) -> RunLoop:
        """The run's inner solver on this system, within the run's limits.

        Parameters
        ----------
        system : NewtonSystem
            The system to solve.
        start : array_like, optional
            The step (Δx, Δλ) from which the loop starts. The default is zero.
        """
        self._loops.append(RunLoop(self, system, start))
        return self._loops[-1]

    def state(self, point: Any, **more: Any) -> Any:
        """What a callback or an accuracy rule sees. Its arrays are copies."""
        return OptimizeResult(result_fields(point, self.tol), nit=self.nit, **more)

    def add(self, point: Any, record: Mapping[str, Any]) -> None:
        """Count an iteration, and show it to the callback. Raises Stop if that asks to end."""
        of_loops = self._close_loops()
        work = self.inner_steps - self._recorded_steps
        step = {"alpha": 1.0, "trials": 1, "inner_steps": work, **of_loops, **self.costs, **record}
        self._recorded_steps, self.costs = self.inner_steps, {}
        self.journal.add(point, step)
        self.nit += 1
        if self.callback is not None:
            try:
                self.callback(self.state(point))
            except StopIteration:
                raise Stop(Status.CALLBACK_STOPPED) from None

    def ending_of(self, work: Callable[[], Status]) -> Status:
        """Do the work, and return its status or that of whatever cut it short."""
        try:
            status = work()
        except Stop as stop:
            status = stop.status
        except KeyboardInterrupt as error:
            if self.journal.point is None:  # not even the first values are in
                raise
            status, self.interruption = Status.INTERRUPTED, error
        except RuntimeError as error:  # what a generator makes of a user's StopIteration
            if not isinstance(original := error.__cause__, StopIteration):
                raise
            raise original from original.__cause__
        self._close_loops()
        return status

    def _close_loops(self) -> dict[str, Any]:
        """Count the work since the last iteration, and say how its last loop began and ended."""
        calls = getattr(self.journal.point, "calls", None)
        if calls and calls.outer_flops:
            self.costs["outer_flops"], calls.outer_flops = calls.outer_flops, 0.0
        loops, self._loops = self._loops, []
        if not loops:
            return {"inner_stop": "test"}
        self.inner_steps += sum(loop.steps for loop in loops)
        of_solver, of_tests = zip(*(loop.costs() for loop in loops), strict=True)
        self.costs.update(flops=sum(of_solver), test_flops=sum(of_tests))
        began = {"inner_start": loops[-1].start_norm} if loops[-1].was_started else {}
        return {"inner_stop": loops[-1].stop or "test", **began}


@dataclass(frozen=True)
class Method:
    """A generator function, and the driver that runs it."""

    name: str
    iterates: Callable[..., Any]
    columns: tuple[str, ...] = ()  # history keys that exist even if it takes no step

    dense: ClassVar[bool] = True  # whether it makes every matrix dense
    default_inner: ClassVar[str] = "kaczmarz"

    def start(self, problem: Any) -> Point:
        """The problem's first point. It gets its multipliers when the journal begins."""
        return Point(Calls(problem), problem.x0.copy())

    def drive(self, start: Point, run: Run) -> Result:
        """Run the method. Every ending but bad input gives a result."""
        with np.errstate(all="ignore"):  # a NaN at a trial point is handled, and no news
            status = run.ending_of(lambda: self._follow(start, run))
            asked = status in (Status.INTERRUPTED, Status.CALLBACK_STOPPED)
            if not asked and run.journal.point.kkt <= run.tol:
                status = Status.CONVERGED  # whatever ended an attempt to do better still
            return run.journal.result(status, run)

    def _follow(self, start: Point, run: Run) -> Status:
        remedy = "method='practical' with sparse or matrix-free derivatives"
        refuse_limits(start.calls, self.name)
        require_dense_size(len(start.x) + len(start.c), self.name, remedy)
        run.journal.begin(start)
        require_finite_derivatives(start)
        run.journal.revise(start)

        iterates = self.iterates(start, run, **run.options)
        for _ in range(run.max_iter + 1):
            if (status := _limit_reached(run)) is not None:
                return status
            if (item := next(iterates, None)) is None:
                return Status.STALLED
            point, record = item if type(item) is tuple else (item, {})
            run.add(point, record)
        return Status.MAX_ITER


def _limit_reached(run: Run) -> Status | None:
    kkt = run.journal.point.kkt
    if kkt <= run.tol:
        return Status.CONVERGED
    if run.nit >= run.max_iter:
        return Status.MAX_ITER
    if time.perf_counter() > run.deadline:
        return Status.MAX_TIME
    return None if math.isfinite(kkt) else Status.NOT_FINITE
