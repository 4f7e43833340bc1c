"""The verdict: what may be claimed of a point, given its own numbers.

A small residual proves little. In small units every point has one, and in large units round-off
may leave no point with one. The scales that an attempt guessed are no safe measure either. So we
also ask what a step could still gain, which depends on neither the units of x nor its origin.

The evidence `e` is in the user's units, unless a name says "scaled".

    kkt             the KKT residual, plus its estimated error `kkt_error`
    violation       of each constraint, less what round-off and noise explain
    f_fall, f_range how much f has fallen, and how much it varies here; both at most |f|
    f_blur          a change in the Lagrangian that round-off or noise could hide
    is_stale        derivatives were estimated for a far larger f than is left
    is_zero         f itself has come down to 0

These have an entry for each variable and, if there are limits, for each constraint's value.

    slopes, errors  of the Lagrangian, and bounds on their errors
    slope_terms     |∇f| + |G|ᵀ|λ|, the terms that cancel in a slope
    room, gains     the distance to the limit downhill, and how far f could fall on the way
    noises, blurs   a change that noise could hide; and with round-off added
    is_linear       a limit ends that step before curvature does
"""

from typing import NamedTuple

import numpy as np

from rsqp.core.arrays import Mask, largest, length
from rsqp.core.status import Status
from rsqp_solver.practical.evidence import ERRORS, Evidence

HIDDEN = 1e-3  # the largest dimensionless residual that noise or round-off may excuse
LITTLE = 1e-6  # a gain of this share of f is not worth another attempt
CLAIMS = (Status.CONVERGED, Status.INFEASIBLE, Status.UNBOUNDED)
AT_REST = (Status.CONVERGED, Status.STALLED)


class Verdict(NamedTuple):
    status: Status
    tol: float  # one that the point meets, if the status is CONVERGED
    in_doubt: bool = False  # the claim holds to first order, but a step might still gain


def verdict(e: Evidence, ending: Status, tol: float, accuracy: float) -> Verdict:
    """Judge the point at which an attempt ended, for the reason `ending`.

    The first case that applies decides. The residual must meet `tol` in the user's units, and
    `accuracy` in dimensionless ones. Only case 4 asks for less, and may raise `tol`. A claim that
    no case supports becomes STALLED.
    """
    failure = Verdict(Status.STALLED if ending in CLAIMS else ending, tol)

    # 1. The residual is small in both units.
    if e.kkt <= tol and e.scaled_kkt <= accuracy:
        return Verdict(Status.CONVERGED, tol, in_doubt=e.is_stale or _could_gain(e, accuracy))

    # 2. A constraint is violated by more than round-off and noise explain. That is INFEASIBLE only
    # if the attempt's restoration found so too.
    scaled_excess = largest(e.violation / e.c_scales)
    if not (length(e.violation) <= tol and scaled_excess <= accuracy):
        is_clear = largest(e.violation) > tol or scaled_excess > HIDDEN
        if ending is Status.INFEASIBLE and is_clear:
            return Verdict(Status.INFEASIBLE, tol, in_doubt=bool(e.may_approach.any()))
        return failure

    # 3. The point is feasible and far off, and f is still falling.
    is_stationary = ending in AT_REST and e.scaled_kkt <= accuracy
    if e.has_run_off and e.has_open_way and not is_stationary:
        return Verdict(Status.UNBOUNDED, tol)

    # 4. No step helped, and round-off or noise explains all that is above the tolerance.
    if ending not in AT_REST or e.is_stale or e.has_strayed(tol) or not e.scaled_kkt <= HIDDEN:
        return failure
    excused = _excused(e)
    # As in the KKT residual, a slope counts for less near the limit that it points to.
    unexcused = np.where(excused, 0.0, e.slopes + e.errors) * np.minimum(e.room, 1)
    if not length(unexcused) <= tol + ERRORS * e.kkt_error or _could_gain(e, accuracy, excused):
        return failure
    risen = tol if e.kkt <= tol else max(1.5 * e.kkt, ERRORS * e.kkt_error)
    # In poor units a difference may be too short, and a curvature may be overrated.
    at_stake = np.where(e.may_be_zero, e.gains * ~excused, e.slopes * e.scales)
    in_doubt = np.any(~e.is_linear & (at_stake > 100 * e.blurs))
    return Verdict(Status.CONVERGED, risen, bool(in_doubt) or e.is_violation_blurred)


def _excused(e: Evidence) -> Mask:
    """Of each slope of the Lagrangian, whether round-off or noise explains it."""
    # It may be zero, and what its error could hide is of no account.
    hides_nothing = (e.errors <= 10 * HIDDEN * e.slope_terms) | (e.gains <= e.blurs)
    # Or it leads to a limit so near, or a fall so small, that f could not show the difference.
    invisible = (e.slopes * e.room <= e.blurs) | (e.gains <= e.noises)
    return (e.may_be_zero & hides_nothing) | invisible


def _could_gain(e: Evidence, accuracy: float, excused: Mask | bool = False) -> bool:
    """Whether a step could lower f by a fair share of its size, or of its fall since the start."""
    if not e.has_objective:  # then all that can be gained is feasibility
        return e.scaled_violation > 1e-12 and bool(np.any(e.violation > accuracy * e.c_terms))
    share = max(LITTLE, accuracy / 10)
    if e.first_order_gain <= share * e.f_fall:  # the usual case, which needs no curvature
        return False
    balanced = e.slopes + e.errors <= accuracy * e.slope_terms  # by the constraints
    gains = np.where(excused | balanced | e.is_zero, 0.0, np.maximum(e.gains - e.blurs, 0))
    # A barrier leaves gains that are linear in the residual. The others are quadratic, so more can
    # be asked of them, and a constant in f cannot hide them.
    linear = gains[e.is_linear].sum() + abs(e.lam) @ e.violation
    quadratic = gains[~e.is_linear].sum()
    return not (linear <= share * e.f_range + e.f_blur and quadratic <= share * e.f_fall)
