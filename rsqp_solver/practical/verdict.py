"""The verdict: what may be claimed of a point, given its own numbers.

A small residual proves little. In small units every point has one, and in large units round-off
may leave no point with one. The scales that an attempt guessed are no safe measure either. So we
also ask what a step could still gain, which depends on neither the units of x nor its origin.
"""

from typing import NamedTuple

import numpy as np

from rsqp.core.arrays import EPS, largest, length
from rsqp.core.status import Status
from rsqp_solver.practical.evidence import Evidence

ROUND_OFF = 30 * EPS  # of a sum, as a share of its terms
ERRORS = 5.0  # a slope within this many times its estimated error may be zero
HIDDEN = 1e-3  # the largest relative residual that noise or round-off may excuse
CLAIMS = (Status.CONVERGED, Status.INFEASIBLE, Status.UNBOUNDED)


class Verdict(NamedTuple):
    status: Status
    tol: float  # one that the point meets, if the status is CONVERGED
    in_doubt: bool = False  # the residual is small, but a step might still gain


def verdict(e: Evidence, ending: Status, tol: float, accuracy: float) -> Verdict:
    """Judge the point at which an attempt ended, for the reason `ending`.

    The residual must meet `tol` in the user's units, and `accuracy` in dimensionless ones. The
    tolerance rises only by what round-off and noise explain, entry by entry.
    """
    if e.kkt <= tol and e.scaled_kkt <= accuracy:
        return Verdict(Status.CONVERGED, tol, not e.has_little_to_gain(accuracy))

    # A constraint may miss its limit by as much as its value is uncertain.
    violation = np.maximum(e.violation - ROUND_OFF * e.c_terms - e.c_noise, 0)
    feasible = length(violation) <= tol and largest(violation / e.c_scales) <= accuracy
    if feasible and e.has_run_off and e.has_open_way:
        return Verdict(Status.UNBOUNDED, tol)
    if ending is Status.INFEASIBLE and not feasible:
        return Verdict(Status.INFEASIBLE, tol)

    if feasible and ending in (Status.CONVERGED, Status.STALLED) and e.scaled_kkt <= HIDDEN:
        blur = ROUND_OFF * e.f_terms + 3 * e.f_noise
        uncertain = e.slopes <= ERRORS * e.errors + 30 * ROUND_OFF * (e.slope_terms + e.stiffness)
        harmless = (e.errors <= HIDDEN * e.slope_terms) | (e.gains <= blur)
        explained = (uncertain & harmless) | (e.slopes * e.room <= blur) | (e.gains <= 3 * e.f_noise)
        explained |= (e.slopes + e.errors) * e.room <= blur
        rest = np.where(explained, 0.0, e.slopes + e.errors)
        in_users_units = length(rest * np.minimum(e.room, 1))
        if in_users_units <= tol + ERRORS * e.kkt_error and e.has_little_to_gain(accuracy, explained):
            stated = tol if e.kkt <= tol else max(1.5 * e.kkt, 3 * e.kkt_error)
            return Verdict(Status.CONVERGED, stated)
    return Verdict(Status.STALLED if ending in CLAIMS else ending, tol)
