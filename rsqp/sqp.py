# Exported from notebooks/04_adaptive_sqp.py. Edit the notebook, then run `make book`.
"""The outer loop that every method shares, and the paper's Algorithm 1."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from rsqp._core.arrays import is_finite, length
from rsqp._core.calls import Calls
from rsqp._core.decorators import lazy
from rsqp._core.journal import Journal, checked_start
from rsqp._core.result import Result
from rsqp._core.status import Status, Stop
from rsqp._core.validate import in_range, seed_or_generator, whole
from rsqp.kkt import Bounds, NewtonSystem, Point, newton_system
from rsqp.merit import accuracy, backtrack, delta_trial, descends, merit, merit_gradient, tighten
from rsqp.problems import Problem
from rsqp.sketch import InnerLoop, InnerSolver, residual_within

__all__: list[str] = []

Record = dict[str, Any]  # what one iteration adds to the history


# What all methods have in common.
@dataclass(kw_only=True)
class Method(ABC):
    """One run of a method. Its fields are its options, and adaptive ones change as it goes."""

    name: ClassVar[str]
    columns: ClassVar[tuple[str, ...]]  # its own entries in the history
    dense: ClassVar[bool] = True

    inner: InnerSolver
    tol: float = 1e-4
    rng: Any = 0
    max_inner: int = 1_000_000
    max_time: float = math.inf

    generator = lazy(lambda self: np.random.default_rng(self.rng))

    def __post_init__(self) -> None:
        self.tol = in_range("tol", self.tol, 0, brackets="[)")
        self.rng = seed_or_generator(self.rng)
        self.max_inner = whole("max_inner", self.max_inner, 1)
        self.deadline = time.perf_counter() + in_range("max_time", self.max_time, 0, brackets="(]")
        self.inner_steps = 0

    def finished(self, point: Point) -> bool:
        return point.kkt <= self.tol

    @abstractmethod
    def iterate(self, point: Point, k: int) -> tuple[Point, Record]:
        """The next point; or raise Stop."""


def bad_hessian(point: Point) -> Exception:
    """Bad input at the start; a status anywhere else."""
    if np.array_equal(point.x, point.calls.x0):
        return ValueError("the Hessian hess is not finite at x0")
    return Stop(Status.NOT_FINITE)


def outer_loop(
    problem: Problem | Calls,
    method: Method,
    max_iter: int = 10_000,
    callback: Callable[[Point, int], None] | None = None,
) -> Result:
    calls = problem if isinstance(problem, Calls) else Calls(problem)
    with np.errstate(all="ignore"):  # a NaN at a trial point is handled, and no news
        journal = Journal(checked_start(calls, method, Point))
        status = Status.MAX_ITER
        try:
            for k in range(max_iter):
                if method.finished(journal.point):
                    status = Status.CONVERGED
                    break
                if time.perf_counter() > method.deadline:
                    raise Stop(Status.MAX_TIME)
                if not math.isfinite(journal.point.kkt):
                    raise Stop(Status.NOT_FINITE)
                journal.add(*method.iterate(journal.point, k))
                if callback is not None:
                    callback(journal.point, k + 1)
        except Stop as stop:
            status = stop.status
        except KeyboardInterrupt:
            status = Status.INTERRUPTED
        return journal.result(status, method)


@dataclass(kw_only=True)
class PaperMethod(Method):
    """The iteration of Algorithms 1, 2 and 3, which differ in `accept` and `merit`."""

    xi_B: float = 0.1
    min_curvature: float = 1e-6
    rho: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        in_range("xi_B", self.xi_B, 0, 1, "(]")
        in_range("min_curvature", self.min_curvature, 0)
        in_range("rho", self.rho, 0, 1)

    @abstractmethod
    def accept(self, p: Point, bounds: Bounds, loop: InnerLoop, k: int) -> Record:
        """Run the loop to an acceptable step. The record has its "slope" and "armijo" constant."""

    @abstractmethod
    def merit(self, p: Point) -> float: ...

    def iterate(self, point: Point, k: int) -> tuple[Point, Record]:
        if not is_finite(point.H):
            raise bad_hessian(point)
        system, bounds = newton_system(point, self.xi_B, self.min_curvature)  # generate B_k
        loop = self.inner_loop(system)  # the step starts at 0
        try:
            record = self.accept(point, bounds, loop, k)
        finally:
            self.inner_steps += loop.steps
        move = backtrack(self.merit, point, loop.z, record["slope"], record["armijo"], self.rho)
        record.update(alpha=move.alpha, trials=move.trials, shift=system.shift)
        record.update(inner_steps=loop.steps, inner_stop=loop.stop, residual=length(loop.r))
        return move.point, record

    def inner_loop(self, system: NewtonSystem) -> InnerLoop:
        iterates = iter(self.inner.iterates(system, self.generator))
        return InnerLoop(system, iterates, self.max_inner, self.deadline)


def no_step(loop: InnerLoop) -> Stop:
    return Stop(Status.MAX_INNER if loop.stop == "budget" else Status.NO_DESCENT)


MAX_PENALTY = 1e30  # where we give up on a penalty parameter
MAX_UPDATES = 10_000


@dataclass(kw_only=True)
class Algorithm1(PaperMethod):
    """Adaptive inexact SQP, with Appendix D's parameters."""

    name = "algorithm1"
    columns = ("eta1", "eta2", "delta", "updates", "threshold", "residual", "slope", "shift")

    eta1: float = 1.0
    eta2: float = 0.1
    delta: float = 0.1
    theta: float | Callable[[int], float] = 1.0
    beta: float = 0.1
    nu: float = 1.4

    def accept(self, p: Point, bounds: Bounds, loop: InnerLoop, k: int) -> Record:
        theta = in_range(
            "theta", self.theta(k) if callable(self.theta) else self.theta, 0, brackets="[)"
        )
        eta1, eta2, delta = self.eta1, self.eta2, self.delta
        for updates in range(MAX_UPDATES):  # line 3
            delta = min(delta, delta_trial(bounds, eta1, eta2, self.beta))  # line 2, and in (2.9)
            threshold = theta * accuracy(p, bounds, delta)
            loop.run_until(residual_within(threshold))  # line 3(a)
            slope = float(merit_gradient(p, eta1, eta2) @ loop.z)
            if descends(p, slope, eta2):  # (2.8)
                self.eta1, self.eta2, self.delta = eta1, eta2, delta
                record = {"eta1": eta1, "eta2": eta2, "delta": delta, "updates": updates}
                return record | {"threshold": threshold, "slope": slope, "armijo": self.beta}
            eta1, eta2, delta = tighten(eta1, eta2, delta, self.nu)  # line 3(b)
            if eta1 > MAX_PENALTY:
                break
        raise no_step(loop)

    def merit(self, p: Point) -> float:
        return merit(p, self.eta1, self.eta2)

    def __post_init__(self) -> None:
        super().__post_init__()
        in_range("eta1", self.eta1, 0)
        in_range("eta2", self.eta2, 0)
        in_range("delta", self.delta, 0, 1)
        in_range("beta", self.beta, 0, 0.5)
        in_range("nu", self.nu, 1)
        if not callable(self.theta):
            in_range("theta", self.theta, 0, brackets="[)")
