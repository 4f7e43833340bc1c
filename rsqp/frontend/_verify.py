"""`verify`: the paper's algorithm, assumptions, lemmas and theorems on one run."""

from collections.abc import Callable, Iterable
from typing import Any

from rsqp import lemmas
from rsqp.checking.claims import Claim, judge, named
from rsqp.checking.progress import progress
from rsqp.checking.report import Report
from rsqp.checking.summary import summarise
from rsqp.checking.trace import FORCING, MAX_ITER, TOL, record, trace_of
from rsqp.core.problem import Problem
from rsqp.core.result import Result
from rsqp.core.validate import whole
from rsqp.frontend._methods import make_run


def verify(
    problem: Problem | Result,
    rng: Any = 0,
    *,
    inner: Any = "kaczmarz",
    tol: float = TOL,
    max_iter: int = MAX_ITER,
    method: str | Callable[..., Any] = "algorithm1",
    callback: Callable[[Any], object] | None = None,
    claims: Iterable[Claim] = (),
    **options: Any,
) -> Report:
    """Check a run: its derivatives, Algorithm 1, Assumptions 1-5, Lemmas 3-13 and Theorems 1-2.

    problem: a Problem, which is then solved; or a result of rsqp.solve, which is checked as it
        stands and takes no other argument but `claims`. It must have equality constraints alone,
        and n + m <= 5000.
    claims: functions of one step, each of which returns `(lhs, rhs)` for lhs ≤ rhs, or None where
        its hypothesis fails. Each is reported under its own name.
    rng, inner, tol, max_iter, method, callback, options: as for rsqp.solve, so `B`, `accuracy`
        and a generator function of your own are welcome. A run of the forcing method is also
        checked against Propositions C to H.

    The report opens with a few plain sentences. Its `checks` maps names such as "Lemma 10" to
    objects with `verdict`, `note`, `lhs`, `rhs`, `margin`, `slack`, `cases` and `links`; `ok` says
    that none is violated, and `plot()` draws them. A long check shows its progress.
    """
    yours = named(claims)
    with progress() as show:
        if isinstance(problem, Problem):
            settings = {"tol": tol, "rng": rng, **options}
            run = make_run(method, inner, settings, whole("max_iter", max_iter, 0), callback)
            trace = record(problem, show, run)
        elif isinstance(problem, Result) and (
            options
            or callback
            or not isinstance(rng, int)
            or (rng, inner, tol, max_iter, method) != (0, "kaczmarz", TOL, MAX_ITER, "algorithm1")
        ):
            raise TypeError("a result is checked with the settings of its run, and takes no others")
        else:
            trace = trace_of(problem, show)
        ours = (getattr(lemmas, name) for name in lemmas.__all__ if name != "search")
        due = (check for check in ours if check.method is not FORCING or trace.given.forcing)
        checks = {check.title: check(trace) for check in due}
        checks |= {name: judge(claim, trace) for name, claim in yours.items()}
        return Report(checks, trace.result, summarise(trace, checks))
