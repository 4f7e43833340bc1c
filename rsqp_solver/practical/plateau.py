"""Variables that change nothing nearby, and a search along them for a lower objective.

On a plateau the KKT conditions hold, and only a long step can show that it is no minimum. A
variable also seems flat if it started far below its true size.
"""

import math
from collections.abc import Iterator

import numpy as np

from rsqp.core.arrays import Array, Indices
from rsqp.core.journal import violation
from rsqp.core.status import Stop
from rsqp.kkt import Point
from rsqp_solver.practical.evidence import Evidence
from rsqp_solver.practical.iterate import Iterate
from rsqp_solver.practical.verdict import ROUND_OFF

FAINT = 1e-5  # a variable is flat if a step of its scale changes no function by this share
RATIO, RUNGS = 4.0, 28  # between the lengths of two steps, and their number: 17 decades
SINGLY = 8  # flat variables, up to which each is moved by itself


def flat_variables(p: Iterate, e: Evidence) -> Indices:
    n, ones = len(p.grad), np.ones(len(p.y))
    flat = e.faint[:n] & (p.room(ones) + p.room(-ones) > 0)[:n]
    if np.count_nonzero(flat):
        flat &= e.curvatures[:n] * p.units.x**2 <= FAINT * max(abs(p.at.f), p.units.f)
    return np.flatnonzero(flat)


def _ladders(x: Array, step: Array) -> Iterator[Iterator[Array]]:
    """Points ever further off: one way along `step`, the other way, and towards zero."""
    factors = RATIO ** np.arange(RUNGS)
    yield (x + step * (factor / 2) for factor in factors)
    yield (x - step * (factor / 2) for factor in factors)
    yield (np.where(step, x / (RATIO * factor), x) for factor in factors)


class Plateau:
    """`lower` is a point with a visibly lower f, if any. `ignored` lists variables without effect."""

    def __init__(self, p: Iterate, e: Evidence, flat: Indices) -> None:
        self._at = at = p.at
        self._blur = ROUND_OFF * e.f_terms + 2 * e.f_noise
        self._allowed = e.violation + ROUND_OFF * e.c_terms + e.c_noise + 0.1 * e.c_scales + 1e-8 * e.c_scales
        self._least = at.f - max(self._blur, 1e-6 * min(abs(at.f), p.units.f))
        self._penalty = p.units.f / p.units.c**2
        self.lower: Point | None = None
        self.ignored: list[int] = []
        for group in flat[:, None] if len(flat) <= SINGLY else [flat]:
            step = np.zeros(len(at.x))
            step[group] = p.units.x[group]
            changes = [self._climb(ladder) for ladder in _ladders(at.x, step)]
            if not any(changes):
                self.ignored += group.tolist()

    def _climb(self, ladder: Iterator[Array]) -> bool:
        """Follow a ladder until f rises or a constraint fails, and say whether f changed."""
        at = last = self._at
        lowest = at.f
        for x in ladder:
            x = x if at.calls.bounds is None else x.clip(*at.calls.bounds)
            if np.array_equal(x, last.x):
                break
            last = Point(at.calls, x, at.lam)
            try:
                if not np.all(violation(last) <= self._allowed):
                    return True
                change = last.c - at.c
                f = last.f + at.lam @ change + self._penalty @ (violation(last) ** 2)
            except Stop:  # the run is out of time or calls
                raise
            except Exception:  # the user cannot expect a call this far off
                break
            if not -math.inf < f <= lowest + self._blur:
                return True
            lowest = min(lowest, f)
            if f < self._least:
                self.lower, self._least = last, f
        return lowest < at.f - self._blur
