"""The verdict: what may be claimed of a point, given its own numbers.

A small residual proves little. In small units every point has one, and in large units round-off
may leave no point with one. The scales that an attempt guessed are no safe measure either. So we
also ask what a step could still gain, which depends on neither the units of x nor its origin.
"""

from typing import NamedTuple

import numpy as np

from rsqp.core.arrays import Mask, largest, length
from rsqp.core.status import Status
from rsqp_solver.practical.evidence import ERRORS, ROUND_OFF, Evidence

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

    The residual must meet `tol` in the user's units, and `accuracy` in dimensionless ones. The
    tolerance rises only by what round-off and noise explain, entry by entry.
    """
    if e.kkt <= tol and e.scaled_kkt <= accuracy:
        return Verdict(Status.CONVERGED, tol, in_doubt=e.is_stale or _could_gain(e, accuracy))
    failure = Verdict(Status.STALLED if ending in CLAIMS else ending, tol)

    if not (length(e.violation) <= tol and largest(e.violation / e.c_scales) <= accuracy):
        clear = largest(e.violation) > tol or largest(e.violation / e.c_scales) > accuracy
        claimed = ending is Status.INFEASIBLE and clear
        return Verdict(ending, tol, in_doubt=bool(e.may_approach.any())) if claimed else failure
    if e.has_run_off and e.has_open_way:
        return Verdict(Status.UNBOUNDED, tol)
    if ending not in AT_REST or e.is_stale or not e.scaled_kkt <= HIDDEN:
        return failure

    # A slope is excused if it may be zero, and what its error could hide is of no account,
    may_be_zero = e.slopes <= ERRORS * (e.errors + ROUND_OFF * (e.slope_terms + e.stiffness))
    hides_nothing = (e.errors <= 10 * HIDDEN * e.slope_terms) | (e.gains <= e.blurs)
    # or if it leads to a limit so near, or a fall so small, that f could not show the difference.
    invisible = (e.slopes * e.room <= e.blurs) | (e.gains <= e.noises)
    excused = (may_be_zero & hides_nothing) | invisible

    rest = np.where(excused, 0.0, e.slopes + e.errors) * np.minimum(e.room, 1)
    if not length(rest) <= tol + ERRORS * e.kkt_error or _could_gain(e, accuracy, excused):
        return failure
    return Verdict(Status.CONVERGED, tol if e.kkt <= tol else max(1.5 * e.kkt, 3 * e.kkt_error))


def _could_gain(e: Evidence, accuracy: float, excused: Mask | bool = False) -> bool:
    """Whether a step could lower f by a fair share of its size, or of its fall since the start."""
    if not e.has_objective:  # then all that can be gained is feasibility
        return e.scaled_violation > 1e-12 and bool(np.any(e.violation > accuracy * e.c_terms))
    share = max(LITTLE, accuracy / 10)
    if e.first_order_gain <= share * e.f_fall:  # the usual case, which needs no curvature
        return False
    balanced = e.slopes + e.errors <= accuracy * e.slope_terms  # by the constraints
    gains = np.where(excused | balanced, 0.0, np.maximum(e.gains - e.blurs, 0))
    # A barrier leaves gains that are linear in the residual. The others are quadratic, so more can
    # be asked of them, and a constant in f cannot hide them.
    linear = gains[e.is_linear].sum() + abs(e.lam) @ e.violation
    quadratic = gains[~e.is_linear].sum()
    return not (linear <= share * e.f_size + e.f_blur and quadratic <= share * e.f_fall)
