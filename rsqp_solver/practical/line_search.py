"""The backtracking line search, which every Newton step goes through."""

import math

import numpy as np

from rsqp.core.arrays import EPS, Array, largest
from rsqp.core.status import Status, Stop
from rsqp_solver.practical.equality import Equality
from rsqp_solver.practical.iterate import Iterate, Move
from rsqp_solver.practical.merit import Merit
from rsqp_solver.practical.newton import Direction
from rsqp_solver.practical.oracle import Oracle

ARMIJO = 1e-4  # [NW], section 3.1
TRIALS = 35  # halvings to a stepsize of 1e-10; below that, more damping is the better hope
GROWTH = 1.5  # of ‖c‖ at a trial point, if ‖c‖ is above the size of x
OBVIOUS = 1e-6  # a change by this share of the merit function is no round-off
CANCELLED = 1e-10  # a change by this share may be, if large terms cancel inside f, as in aᵀKa
SUSPECT = 3  # rejected trials, after which the values are checked for noise


def round_off(p: Iterate, value: float, dlam: Array | float = 0.0) -> float:
    """Changes in a merit function near p that mean nothing. `value` is its value at p.

    Where no multipliers exist λ is huge, and λᵀc is large even for a c that is nearly zero.
    """
    x = abs(p.y[: len(p.grad)])
    in_f = EPS * (abs(value) + abs(p.f) + float(abs(p.grad).dot(x)))
    in_c = EPS * (1 + largest(x)) + np.minimum(abs(p.c), 1e-11)
    return 10 * (in_f + float((abs(p.lam) + np.abs(dlam)).dot(in_c)))


def _strays(p: Iterate, q: Iterate) -> bool:
    """Whether ‖c‖ at a trial point is above θ_max of [WB]. Far from 0, f may outrun any penalty."""
    if q.cc <= max(GROWTH**2 * p.cc, 0.5):
        return False
    return bool(q.cc > (1 + p.extent.dot(p.extent)) / 2)


def line_search(
    p: Iterate, direction: Direction, slope: float, form: Equality, merit: Merit, oracle: Oracle
) -> Move:
    """Armijo's rule (2.10), for a direction along which the merit function has this slope.

    A change that noise could explain proves nothing. Such a step is taken if it is the first
    trial or reduces the residual. Raises Stop if no step is taken.
    """
    dy, dlam, start = direction.dy, direction.dlam, merit(p)
    alpha = alpha_max = form.longest_step(p, dy)
    if (longest := largest(dy[: len(p.grad)])) > oracle.reach:
        alpha = min(alpha, oracle.reach * (1 + largest(p.extent)) / longest)
    noise, left_domain = oracle.merit_noise(p, merit.eta1), False
    knows_round_off = False
    for trials in range(1, TRIALS):
        predicted = alpha * slope
        if not knows_round_off and not -predicted > OBVIOUS * (1 + abs(start)) + noise:
            noise, knows_round_off = noise + round_off(p, start, dlam), True
            if not slope <= noise:
                raise Stop(Status.NO_DESCENT)

        q = p.moved(dy, p.lam + dlam) if alpha == 1 else p.moved(alpha * dy, p.lam + alpha * dlam)
        if "leash" in form.safeguards and _strays(p, q):
            change = math.inf
        else:
            change = merit(q, start + noise - predicted) - start
            left_domain |= not math.isfinite(change)
        visible = -predicted > noise or change < -noise
        decreases = -math.inf < change <= (ARMIJO * predicted if visible else noise)
        doubtful = trials == 1 and max(abs(change), -predicted) <= CANCELLED * abs(start)
        if decreases or doubtful:
            q = form.completed(p, dy, q)
            enough = math.inf if visible or trials == 1 else p.scaled_kkt
            if q.scaled_kkt < (enough if decreases else p.scaled_kkt / 2):
                return Move(q, "newton", alpha, trials, alpha_max, visible, left_domain)
        if not visible and trials > SUSPECT:
            break

        if trials == SUSPECT and oracle.finds_noise(p):  # once in a run
            return line_search(p, direction, slope, form, merit, oracle)
        if not oracle.is_exact and predicted < change < math.inf:  # spare calls: [NW], (3.58)
            alpha *= min(max(-predicted / (change - predicted) / 2, 0.1), 0.5)
        else:
            alpha /= 2
    raise Stop(Status.LINE_SEARCH_FAILED)
