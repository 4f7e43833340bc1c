"""The list of checks, and the hypotheses without which each says "not applicable"."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from rsqp.checking.check import NOT_APPLICABLE, VIOLATED, Check
from rsqp.checking.derivatives import check_derivatives
from rsqp.checking.progress import progress
from rsqp.checking.trace import ALGORITHM_1, FORCING, Trace, refusal, trace_of
from rsqp.core.problem import Problem

CHECKS: dict[str, Callable[[Any], Check]] = {}  # by names such as "Lemma 6"


def unmet(run: Trace, *hypotheses: str) -> str:
    """Why the first of these that fails does so, or "" if none fails."""
    return next(filter(None, (_unmet(run, each) for each in hypotheses)), "")


def _unmet(run: Trace, hypothesis: str) -> str:
    if hypothesis == "steps":
        if run.steps:
            return ""
        return "the run's matrices are not known" if run.result.nit else "the run took no step"
    if hypothesis == "forcing":
        other = f"it is about the forcing method, and this is a run of {run.result.method}"
        return "" if run.given.forcing else other
    if hypothesis == "penalties":
        if run.foreign or run.given.forcing:
            return f"it is about Algorithm 1, and this is a run of {run.result.method}"
        known = "eta1" not in run.missing and "eta2" not in run.missing
        if known and all(np.isfinite(s.z).all() for s in run.steps):
            return ""
        return "the method does not record eta1, eta2 and its step"
    if hypothesis == "derivatives" and run.random:
        return "the problem's functions give different values at the same point"
    violated = CHECKS[hypothesis](run).verdict == VIOLATED
    name = "the right derivatives" if hypothesis == "derivatives" else hypothesis
    return f"it needs {name}, and that check failed" if violated else ""


def needs(*hypotheses: str) -> Callable[[Callable[[Trace], Check]], Callable[[Any], Check]]:
    """List a check under its name (lemma_6 as "Lemma 6"), and let it take a problem or a result.

    A hypothesis is a check that must not be violated, or "steps" (the run took some), or
    "penalties" (the method records Algorithm 1's), or "forcing" (it is the forcing method).
    """

    def enlist(check: Callable[[Trace], Check]) -> Callable[[Any], Check]:
        name = check.__name__
        if "_" in name:
            kind, which = name.split("_")
            name = f"{kind.capitalize()} {which.upper() if len(which) == 1 else which}"
        method = FORCING if "forcing" in hypotheses else ALGORITHM_1

        @functools.wraps(check)
        def guarded(run: Any) -> Check:
            if name == "derivatives" and isinstance(run, Problem) and refusal(run):
                return check_derivatives(run, [run.x0])  # this one check needs no run
            if not isinstance(run, Trace):
                with progress() as show:
                    return guarded(trace_of(run, show, method))
            if name not in run.verdicts:
                with np.errstate(all="ignore"):  # a NaN makes a case undecided
                    reason = unmet(run, *hypotheses)
                    run.show(f"checking {name}")
                    run.verdicts[name] = Check(NOT_APPLICABLE, reason) if reason else check(run)
            return run.verdicts[name]

        vars(guarded)["title"] = name  # which also tells it from a reader's claim
        vars(guarded)["method"] = method  # whose runs it is about
        CHECKS[name] = guarded
        return guarded

    return enlist
