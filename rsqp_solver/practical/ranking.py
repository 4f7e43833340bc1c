"""Which of two outcomes is the better."""

from typing import Any

import numpy as np

from rsqp.core.arrays import Array, length
from rsqp.core.journal import violation
from rsqp.core.status import Status
from rsqp_solver.practical.attempt import NEAR
from rsqp_solver.practical.outcome import Outcome
from rsqp_solver.practical.progress import NEARLY
from rsqp_solver.practical.verdict import LITTLE


def _violations(mine: Any, theirs: Any, scales: Array) -> tuple[float, float]:
    return length(violation(mine) / scales), length(violation(theirs) / scales)


def is_ahead_of(outcome: Outcome, point: Any) -> bool:
    """Whether it is nearer to the constraints than that point, or is feasible and lower."""
    mine, theirs = _violations(outcome.p.at, point, outcome.p.units.c)
    return mine < 0.99 * theirs if max(mine, theirs) > NEARLY else outcome.p.at.f < point.f


def replaces(later: Outcome, best: Outcome) -> bool:
    """Whether a later outcome should take the place of the best so far."""
    if later.status is Status.UNBOUNDED:
        return True
    if best.succeeded:
        return _overturns(later, best)
    if later.succeeded:  # but on a plateau, an earlier failure may speak against it
        return not (later.ignored and _overturns(best, later))
    claims = [each for each in (best, later) if each.status is Status.INFEASIBLE]
    scales = claims[0].p.units.c if claims else np.maximum(best.p.units.c, later.p.units.c)
    old, new = (length(each.evidence.violation / scales) for each in (best, later))
    if len(claims) == 1:  # only a clear lead, by the claim's own weights, refutes it
        return new < old / 2 if best.status is Status.INFEASIBLE else new < 2 * old
    if max(old, new) > NEARLY:
        return new <= 1.01 * old
    if abs(later.p.at.f - best.p.at.f) <= LITTLE * best.evidence.f_fall:
        return bool(later.p.kkt <= best.p.kkt)
    return bool(later.p.at.f < best.p.at.f)


def _reveals_violation(later: Outcome, old: Array) -> bool:
    """Whether coarse units hid one, of a constraint whose terms are all below the tolerance."""
    terms, new = later.evidence.c_terms, later.evidence.violation
    is_mended = later.succeeded | ((10 * new < old) & (old < terms))
    return bool(np.any((old > NEAR * terms) & is_mended))


def _overturns(other: Outcome, success: Outcome) -> bool:
    """A success stands unless another outcome has a visibly better point."""
    e, gain = success.evidence, success.p.at.f - other.p.at.f
    if other.is_refuted and gain >= -max(e.f_blur, other.evidence.f_blur):
        return True  # most likely the same plateau
    old, new = _violations(success.p.at, other.p.at, success.p.units.c)
    if not (e.has_objective or other.evidence.has_objective):
        return other.succeeded and new < old
    if success.in_doubt and _reveals_violation(other, e.violation):
        return True
    if other.succeeded:
        gain += float(abs(e.lam) @ e.violation)  # the old f may owe something to its violation
        is_tighter = other.tol < success.tol and gain > -e.f_blur - LITTLE * e.f_fall
        return bool(is_tighter or gain > LITTLE / 1000 * e.f_fall + e.f_blur)
    if success.attempt.is_second_look and e.has_fallen_to(LITTLE):
        return False  # where f tends to 0, there is always something lower
    blur = min(e.f_blur, other.evidence.f_blur)
    is_feasible = length(other.evidence.violation / e.c_scales) <= NEARLY
    return bool(is_feasible and gain > 100 * LITTLE * e.f_fall + blur)
