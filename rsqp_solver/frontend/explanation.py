"""What the message of `minimize` adds to a status: why a run got no further."""

import contextlib

import numpy as np

from rsqp.core.result import Result
from rsqp.core.status import MESSAGES, Status, Stop
from rsqp_solver.derivatives.estimates import Estimates
from rsqp_solver.frontend.diagnosis import kinks, noises, wrong_derivatives

_STUCK = (Status.STALLED, Status.LINE_SEARCH_FAILED, Status.NO_DESCENT)
LONG_RUN = 100  # iterations: a lower limit is itself the reason why a run did not finish
WITHIN = 30  # a residual within this many errors is explained by them
LARGE_ERROR = 1e-6  # in differences of a function that is smooth and has no noise
LOOSEST = 1e-3  # the most to which the default tolerance of the paper's methods rises


def end_with(result: Result, status: Status) -> None:
    result.update(success=status is Status.CONVERGED, status=status, message=MESSAGES[status])


def allow_for_errors(result: Result, e: Estimates, tol_may_rise: bool) -> None:
    """Judge again the run of a method that took estimated derivatives at their word."""
    if result.success or (result.status in _STUCK and result.kkt <= max(LOOSEST, result.tol)):
        anything = np.full(len(result.x), np.inf)
        e.certify(result.x, result.lam, anything, anything)
        result.kkt += e.error
        if tol_may_rise and result.kkt > result.tol:
            result.tol = min(max(result.tol + e.error, 10 * e.error), LOOSEST)
        end_with(result, Status.CONVERGED if result.kkt <= result.tol else Status.STALLED)


def _limits(result: Result, e: Estimates) -> list[str]:
    """What noise and differences allow, if they account for the residual."""
    explained = result.success or result.kkt <= WITHIN * e.error
    if not (explained and e.is_certified_at(result.x) and 0 < e.error < np.inf):
        return []
    found, names = noises(e), " and ".join(f.term.name for f in e.differenced)
    cause = "That allows" if found else "Differences allow" if names else "Round-off allows"
    found.append(f"{cause} a tolerance of about {3 * e.error:.0e} here.")
    return [*found, f"For more, pass jac for {names}."] if names else found


def _causes(result: Result, e: Estimates) -> list[str]:
    """A kink looks like a large error in the differences, and so must be ruled out first."""
    if limits := _limits(result, e):
        return (e.error > LARGE_ERROR and kinks(e, result.x)) or limits
    return wrong_derivatives(e, result.x, result.lam) or kinks(e, result.x) or noises(e)


def _sentences(result: Result, e: Estimates) -> list[str]:
    found = [result.message]
    if result.success:
        if any(f.doubted for f in e.given):
            found += wrong_derivatives(e, result.x, result.lam)
        if noises(e) or (e.differenced and result.tol < 1e-10):
            found += _limits(result, e) or noises(e)
    elif result.status is Status.STALLED and result.kkt <= result.tol:
        found = [
            "The KKT residual is small, but x could not be confirmed as a minimum: it may lie on a "
            "plateau or an asymptote, or the units of f or c may be tiny.",
            *(wrong_derivatives(e, result.x, result.lam) or kinks(e, result.x) or noises(e)),
            "Start elsewhere, or state the variables' sizes in x_scale.",
        ]
    elif result.status in _STUCK:  # their own messages name `verify`, which needs a Problem
        found = ["Progress stalled above the tolerance.", *_causes(result, e)]
        if len(found) == 1:
            if any(not f.linear for f in e.given):
                found.append("The given derivatives agree with differences.")
            found.append("Start elsewhere, state the variables' sizes in x_scale, or loosen tol.")
    elif result.status is Status.INFEASIBLE or (
        result.status is Status.MAX_ITER and result.nit >= LONG_RUN
    ):
        found += _causes(result, e)
    return found


def explain(result: Result, e: Estimates) -> None:
    with contextlib.suppress(Stop):  # a diagnosis costs calls, and the time may be up
        result.message = " ".join(_sentences(result, e))
