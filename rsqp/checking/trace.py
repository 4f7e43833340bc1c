"""A run laid out for the checks, from a problem or from a finished result."""

import copy
import inspect
import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from typing import Any, TypeVar

import numpy as np

from rsqp.checking.check import Check
from rsqp.checking.limit import Limit, find_limit
from rsqp.checking.progress import Show
from rsqp.checking.step import Iterate, Parameters, Step, norm, spectral
from rsqp.checking.watch import Coverage, Sketching, Watch, Watched, coverage, looks_at_gamma
from rsqp.core.arrays import DENSE_LIMIT, EPS, Array
from rsqp.core.calls import Calls
from rsqp.core.driver import Method, Run
from rsqp.core.origin import Origin
from rsqp.core.problem import Problem
from rsqp.core.result import Result
from rsqp.core.status import Status
from rsqp.core.system import System
from rsqp.forcing import forcing
from rsqp.sketch import Kaczmarz
from rsqp.sqp import algorithm1

TOL, MAX_ITER = 1e-8, 300  # of a run that is made in order to be checked
ALGORITHM_1, FORCING = Method("algorithm1", algorithm1), Method("forcing", forcing)
OTHER_METHODS = ("algorithm2", "algorithm3", "practical")
RECORDED = ("eta1", "eta2", "delta", "updates", "threshold")  # what the checks need of a method
CLAIMED = ("slope", "residual", "merit")  # what they compare, if it is there
OTHERS = ("shift", "alpha", "step", "inner_start")

T = TypeVar("T")


def refusal(problem: Problem) -> str:
    """Why no run on this problem can be checked, if that is so."""
    if problem.bounds is not None or problem.ranges is not None:
        return (
            "this problem has bounds or inequalities, and the paper's theory is for equalities "
            "alone. Solve it with rsqp.solve(problem, method='practical'); "
            "rsqp.lemmas.derivatives(problem) still checks its derivatives"
        )
    if problem.n + problem.m > DENSE_LIMIT:
        return (
            f"verify needs dense matrices, and is limited to n + m <= {DENSE_LIMIT}; "
            f"this problem has {problem.n + problem.m}. Check a smaller instance; "
            "rsqp.lemmas.derivatives(problem) works at any size"
        )
    return ""


def _at_each_end(size: int) -> int:
    """How many first and how many last iterations are examined: all, unless that is costly."""
    return int(np.clip(2e6 / size**2, 3, 150))


def _parameters(origin: Origin, result: Result) -> Parameters:
    """The options over a reader's own defaults, over Appendix D's. The solver's are not trusted."""
    method, found = origin.method, dict(origin.options)
    main, assumed = ("eta1", "eta2", "delta", "beta", "nu", "rho"), []
    names = ["xi_B", "min_curvature", "B"]
    if method.name not in OTHER_METHODS:
        names += [*main, "theta", "accuracy"]
        if method.iterates not in (algorithm1, forcing):
            own = inspect.signature(method.iterates).parameters.values()
            found = {p.name: p.default for p in own if p.default is not p.empty} | found
            assumed = [name for name in main if name not in found]
    if method.iterates is forcing or "first_kkt" in result.history:  # as in a reader's variant
        names.append("first_kkt")
        found = {"delta": 0.01} | found | {"first_kkt": result.history["kkt"][0]}
    given = {name: found[name] for name in names if found.get(name) is not None}
    return Parameters(**given, assumed=tuple(assumed))


class _Calls(Calls):
    """Nearly every slow check asks for Hessians, so each one is a sign of life."""

    def __init__(self, problem: Problem, show: Show) -> None:
        super().__init__(problem)
        self.show = show

    def hess(self, x: Array, lam: Array) -> Array:
        self.show("")
        return super().hess(x, lam)


class Trace:
    """A run: its `result`, its `steps`, the parameters `given` to it, and its `limit`."""

    def __init__(self, origin: Origin, result: Result, show: Show) -> None:
        self.origin, self.result, self.show = origin, result, show
        self.problem, self.given = origin.problem, _parameters(origin, result)
        self.inner: Any = origin.inner
        self.calls, self.size = _Calls(self.problem, show), len(result.x) + len(result.lam)
        self.foreign = origin.method.name in OTHER_METHODS
        if "x" not in result.history:
            raise ValueError(
                f"the {result.method} method keeps no iterates of a problem this large, so its run "
                "cannot be checked. Check Algorithm 1's run, or a smaller instance"
            )
        names = ("x", "lam", "fun", "kkt", "inner_stop", "inner_steps")
        self.history = {name: result.history[name] for name in names}
        for name in () if self.foreign else (*RECORDED, *CLAIMED, *OTHERS):
            with suppress(KeyError, ValueError):  # not recorded, or not at every step
                self.history[name] = result.history[name]
        self.watches: dict[int, Watch] = {}
        self.verdicts: dict[str, Check] = {}
        most, nit = _at_each_end(self.size), result.nit
        self.examined = [k for k in range(nit) if k < most or k >= nit - most]
        self.point, self.step = cache(self._point), cache(self._step)

    def _point(self, k: int) -> Iterate:
        return Iterate(self.calls, self.history["x"][k], self.history["lam"][k])

    @property
    def last(self) -> Iterate:
        return self.point(self.result.nit)

    @cached_property
    def path(self) -> list[Iterate]:
        """The examined iterates at which everything is finite."""
        return [p for p in (*map(self.point, self.examined), self.last) if p.finite]

    @cached_property
    def steps(self) -> list[Step]:
        return [s for s in map(self.step, self.examined) if s is not None]

    def each(self, sides: Callable[[Step], T]) -> list[T | str]:
        """The sides of a claim at each step, and a reason for each step that was not examined."""
        unseen = self.result.nit - len(self.steps)
        return [*map(sides, self.steps), *["the run was too long to examine"] * unseen]

    @cached_property
    def unfinished(self) -> Step | None:
        """The iteration during which the run ended, if its inner loop was seen."""
        return self._step(self.result.nit) if self.result.nit in self.watches else None

    @property
    def converged(self) -> bool:
        return bool(self.last.kkt <= self.result.tol)

    @cached_property
    def random(self) -> bool:
        """Whether the functions give other values when they are asked again."""
        pairs = [(p, Iterate(self.calls, p.x, p.lam)) for p in self.path[:1] + self.path[-1:]]
        return any(p.f != q.f or np.any(p.grad_L != q.grad_L) for p, q in pairs)

    @cached_property
    def limit(self) -> Limit:
        return find_limit([*self.path[:-1], self.last], self.converged)

    @property
    def onwards(self) -> list[tuple[int, Iterate]]:
        """The numbered iterates of the run, and then those that lead on to its limit."""
        points = [(k, self.point(k)) for k in self.examined]
        points += enumerate(self.limit.trail, self.result.nit)
        return [(k, p) for k, p in points if p.finite]

    @property
    def unsettled(self) -> str:
        """Why the run is no evidence for a claim about all k, if it is none."""
        if self.limit.regular:
            return ""
        if self.limit.fading:
            return "the Jacobian loses rank at the limit"
        if self.limit.cusp:
            return "the Hessian is unbounded at the limit"
        ending = "its limit could not be located" if self.converged else "the run did not converge"
        return f"it speaks of all iterations, and {ending}"

    @property
    def unbounded(self) -> str:
        """The same, for a claim that needs only the iterates and multipliers to be bounded."""
        if self.limit.diverging:
            return "the multipliers grow without bound"
        return "" if self.limit.bounded else self.unsettled

    @cached_property
    def missing(self) -> list[str]:
        """Which of Algorithm 1's quantities the method does not record."""
        return [name for name in RECORDED if math.isnan(self._recorded(name, 0))]

    @cached_property
    def sketchings(self) -> list[Sketching]:
        """The inner loops that were watched closely. One is enough for a large system."""
        steps = (s for s in (*self.steps, self.unfinished) if s and s.watch and s.noise < math.inf)
        seen = [s for s in steps if len(s.watch.first) > 1 and s.watch.solves(s)]
        return [Sketching(s) for s in seen[: 3 if self.size <= 50 else 1]]

    @cached_property
    def coverage(self) -> Coverage:
        """For a sketch that looks at Γ, the worst among the systems that were watched closely."""
        sketches = [self.inner]
        if looks_at_gamma(self.inner):
            sketches = [each.s.watch.sketch for each in self.sketchings]
        found = (coverage(sketch, self.size, lambda: self.show("")) for sketch in sketches)
        return min(found, key=lambda each: (each.spans, each.omega))

    def _recorded(self, name: str, k: int) -> float:
        try:
            return np.float64(float(self.history[name][k]))
        except (KeyError, IndexError, TypeError, ValueError):
            return math.nan

    def unshifted(self, k: int) -> Array | None:
        """H, or what the reader's B gave in its place; None if that was not kept."""
        p = self.point(k)
        return p.H if self.given.B is None else self.origin.matrix_at(p.x, p.lam)

    def _matrix(self, k: int) -> Array | None:
        """The B that the run used."""
        p, A, shift = self.point(k), self.unshifted(k), self._recorded("shift", k)
        n = len(p.x)
        if k in self.watches and self.watches[k].Gamma.shape == (self.size, self.size):
            return self.watches[k].Gamma[:n, :n]
        if A is None:
            return None
        if math.isnan(shift):
            convex = p.curvature(A) >= self.given.min_curvature
            shift = 0.0 if convex else self.given.xi_B + spectral(A)
        return A + shift * np.eye(n)

    def _taken(self, k: int) -> Array:
        """The inexact step: as recorded, or as the inner solver gave it, or else NaN."""
        watch, nit = self.watches.get(k), self.result.nit
        if k < nit and np.shape(z := self.history.get("step", [0] * nit)[k]) == (self.size,):
            return z
        if watch and len(watch.rhs) == self.size:
            count = self.history["inner_steps"][k] if k < nit else watch.steps
            if count in watch.last:
                return watch.last[count]
        return np.full(self.size, math.nan)

    def _step(self, k: int) -> Step | None:
        self.show("")
        p, given = self.point(k), self.given
        if not p.finite or (B := self._matrix(k)) is None or not np.isfinite(B).all():
            return None
        eta1, eta2, delta = (
            self._recorded(name, k - 1) if k else np.float64(getattr(given, name))
            for name in RECORDED[:3]
        )
        s = Step(k, p, B, given, (eta1, eta2, delta), self._taken(k), p, watch=self.watches.get(k))
        if k == self.result.nit:
            s.inner_start = norm(s.watch.start) if s.watch else 0.0
            s.inner_steps = self.result.inner_steps - int(self.history["inner_steps"].sum())
            return s
        vars(s).update({name: self._recorded(name, k) for name in RECORDED})
        s.claimed = {name: self._recorded(name, k) for name in CLAIMED}
        s.after, s.alpha = self.point(k + 1), self._recorded("alpha", k)
        s.inner_stop, s.inner_steps = (self.history[f"inner_{key}"][k] for key in ("stop", "steps"))
        s.inner_start = np.nan_to_num(self._recorded("inner_start", k))
        move = s.after.both - p.both
        if norm(move - s.alpha * s.z) > 4 * EPS * (norm(p.both) + norm(s.z)):
            s.alpha = move.dot(s.z) / s.z.dot(s.z)  # the stepsize was not recorded, or not truly
        return s

    def replay(self) -> None:
        """Run the inner solver again on the first systems, for as long as it repeats the run."""
        rng, nit = np.random.default_rng(copy.deepcopy(self.origin.seed)), self.result.nit
        counts = list(self.history["inner_steps"])
        counts.append(self.result.inner_steps - sum(counts))
        for k in range(min(Watched.CLOSELY, nit + 1) if self.inner else 0):
            if not counts[k] or (s := self._step(k)) is None or s.inner_start:
                return
            system = System(s.B, s.point.G, -s.point.grad_L)
            system.Gamma = s.Gamma.copy()
            watch = Watch(self.inner, system, rng)
            for _ in watch.follow(lambda: self.show("")):
                if watch.steps >= counts[k]:
                    break
            if k < nit and not norm(watch.last.get(counts[k], math.nan) - s.z) <= 1e-9 * norm(s.z):
                return
            watch.spent = True  # for all that we know, since it was not asked for more
            self.watches[k] = watch


def _default_run(method: Method) -> Run:
    return Run(method, Kaczmarz(), {}, TOL, MAX_ITER)


def record(problem: Problem, show: Show, run: Run | None = None, watch: bool = True) -> Trace:
    """Make a run, by default Algorithm 1 with Kaczmarz's sketch, and watch its inner solver."""
    if reason := refusal(problem):
        raise ValueError(reason)
    run = run or _default_run(ALGORITHM_1)
    origin = Origin(problem, run)
    most = _at_each_end(problem.n + problem.m)
    watched = Watched(run, most, lambda: show(f"iteration {run.nit + 1} of at most {run.max_iter}"))
    if watch and run.method.dense:
        run.inner = watched
    result = origin.mark(run.method.drive(run.method.start(problem), run))
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    trace = Trace(origin, result, show)
    trace.watches = watched.watches
    return trace


def reopen(result: Result, show: Show) -> Trace:
    """Lay out a finished run from its history."""
    if (origin := vars(result).get("_origin")) is None:
        raise ValueError(
            "this result does not know its problem: only a result of rsqp.solve does, and only "
            "until it is pickled. Pass the problem with the same settings, which repeats the run"
        )
    if reason := refusal(origin.problem):
        raise ValueError(reason)
    trace = Trace(origin, result, show)
    with np.errstate(all="ignore"):
        for k in (0, result.nit):
            if abs(trace.point(k).f - (fun := trace.history["fun"][k])) > 1e-9 * abs(fun):
                raise ValueError(
                    "the objective no longer gives the values in this result's history, so the "
                    "problem is random or has changed since the run. Pass the problem instead"
                )
        trace.replay()
    return trace


def trace_of(subject: Any, show: Show, method: Method = ALGORITHM_1) -> Trace:
    """A result's own run; or for a problem, a new run of this method with Kaczmarz's sketch."""
    if isinstance(subject, Problem):
        return record(subject, show, _default_run(method))
    if isinstance(subject, Result):
        return reopen(subject, show)
    raise TypeError(
        f"expected an rsqp.Problem or a result of rsqp.solve, got {subject!r}; "
        "rsqp.problems.load_cutest loads a problem by name"
    )
