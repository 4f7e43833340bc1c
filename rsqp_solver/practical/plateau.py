"""Long steps from a point that seems to be a solution, along variables that change nothing nearby.

On a plateau the KKT conditions hold, and only a long step can show that it is no minimum. A
variable also seems flat if it started far below its true size.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from rsqp.core.arrays import Array, Indices, Mask, largest, length, probe
from rsqp.core.journal import violation
from rsqp.core.status import Stop
from rsqp.kkt import Point
from rsqp_solver.derivatives.differences import uneven
from rsqp_solver.practical.attempt import Attempt
from rsqp_solver.practical.evidence import FAINT, NIL, ROUND_OFF, Evidence
from rsqp_solver.practical.iterate import Iterate
from rsqp_solver.practical.variable_scales import OFFSET
from rsqp_solver.practical.verdict import LITTLE

RUNGS = 4.0 ** np.arange(28)  # the lengths of the steps, which span 16 decades
ALL_RUNGS = np.concatenate((16.0 ** np.arange(-8, 0), RUNGS))  # where the scales may be too large
ZERO = 1e-10  # of f at the start: a smaller fall refutes nothing
SHORTEST = 1e-10  # of |x|: the first step away from a bound
SINGLY = 8  # of the flattest variables are moved one by one, and the others together


def _first_steps(p: Iterate) -> Array:
    """The scales of x, or its distance from a bound that may be the offset in a large x."""
    if (bounds := p.at.calls.bounds) is None:
        return p.units.x
    gaps, sizes = np.minimum(p.at.x - bounds[0], bounds[1] - p.at.x), abs(p.at.x)
    return np.where(gaps < OFFSET * sizes, np.clip(gaps, SHORTEST * sizes, p.units.x), p.units.x)


def flat_variables(attempt: Attempt, e: Evidence) -> Indices:
    """Those that are free to move and change nothing nearby, the flattest first."""
    p, candidates = attempt.p, e.is_faint.nonzero()[0]
    if not len(candidates):
        return candidates
    ones = np.ones(len(p.y))
    free = (p.room(ones) + p.room(-ones))[candidates] > 0
    bends = (e.curvatures[: len(p.grad)] * _first_steps(p) ** 2 / p.units.f)[candidates]
    order = np.argsort(bends + abs(p.grad[candidates]))
    return candidates[order][(free & (bends <= FAINT * max(abs(p.f), 1)))[order]]


def _far_off(at: Point, x: Array) -> Point | None:
    """The point x with its values, or None if it has none. The user cannot expect this call."""
    point = Point(at.calls, x if at.calls.bounds is None else x.clip(*at.calls.bounds), at.lam)
    try:
        return point if math.isfinite(largest(point.c) + point.f) else None
    except Stop:  # the run is out of time or calls
        raise
    except Exception:
        return None


def _along_axes(sizes: Array, variables: Iterable[int]) -> Iterator[Array]:
    """A step of its size along each of these variables, and against it."""
    for j in variables:
        step = sizes * (np.arange(len(sizes)) == j)
        yield from (step, -step)


def beside(attempt: Attempt) -> Point | None:
    """A point nearby that shares no symmetry with the attempt's."""
    p = attempt.p
    sizes = np.minimum(abs(p.at.x), p.units.x)
    return _far_off(p.at, p.at.x + sizes * probe(len(sizes)) / 30)


def recedes(attempt: Attempt, e: Evidence) -> bool:
    """Whether x has run far off along an asymptote, on which f still falls but not towards 0."""
    at = attempt.p.at
    if not attempt.is_sequel or e.has_fallen_to(LITTLE):
        return False
    far = abs(at.x) > e.start_sizes / FAINT
    further = _far_off(at, np.where(far, 4 * at.x, at.x)) if far.any() else None
    if further is None or np.any(violation(further) > violation(at) + ROUND_OFF * e.c_terms):
        return False
    return bool(further.f < at.f - e.f_blur)


def nearer_point(attempt: Attempt, e: Evidence) -> Point | None:
    """One that refutes a claim of infeasibility, by long steps down the slope of the violation.

    That slope may be noise, so a few variables are also moved one by one. Constraints that hold
    are left out, since their scales may be wrong and other variables may restore them.
    """
    p = attempt.p
    downhill = np.where(p.G.T @ p.violation > 0, -1.0, 1.0) * e.may_approach * p.units.x
    weights = (abs(p.violation) > largest(p.violation) / 100) / e.c_scales
    best, least = None, length(weights * violation(p.at))
    for step in (downhill, *_along_axes(p.units.x, np.flatnonzero(downhill)[:SINGLY])):
        for rung in ALL_RUNGS:
            point = _far_off(p.at, p.at.x + rung * step)
            size = math.inf if point is None else length(weights * violation(point))
            if not size <= 1.001 * least:
                break
            if size < 0.99 * least:
                best, least = point, size
        if best is not None:
            break
    return best


class Plateau:
    """Searches along some flat variables.

    `way_on` is a point from which to go on, if one was found, and `refutes` says whether it shows
    that the attempt's own is no minimum. `ignored` lists the variables that change nothing nearby.
    If they are few, steps have moved them, and f is not zero, the plateau `may_be_a_trap`.
    """

    way_on: Point | None = None
    refutes = may_be_a_trap = False
    _differs = False  # whether f has another value on some rung

    def __init__(self, attempt: Attempt, e: Evidence, flat: Indices) -> None:
        self._attempt, self._e, p = attempt, e, attempt.p
        self._zero = np.clip(0 * p.at.x, *p.at.calls.bounds or (0, 0))  # or the nearest to it
        self._as_feasible = violation(p.at) + ROUND_OFF * e.c_terms
        nothing = max(e.f_blur, min(ZERO * abs(attempt.origin.at.f), NIL))
        self._least = p.at.f - max(nothing, LITTLE / 1000 * e.f_size)
        self._visible = max(nothing, LITTLE * e.f_fall)
        is_sizeable = not e.has_fallen_to(LITTLE)
        self.ignored: list[int] = []
        if len(flat) > 1:
            self._move_together(flat)
        if is_sizeable and not len(p.lam):
            self._shrink_together()
        if self.refutes:
            return
        groups = [flat[k : k + 1] for k in range(min(SINGLY, len(flat)))] + [flat[SINGLY:]]
        for group in filter(len, groups):
            step = np.zeros(len(p.at.x))
            step[group] = _first_steps(p)[group]
            self._differs = False
            level = [self._climb(ladder) for ladder in self._ladders(step)]
            is_held = np.all(step[group] <= SHORTEST * abs(p.at.x[group]))  # by a bound
            if (level[0] or level[1]) and not is_held:
                self.ignored += group.tolist()
                # Under noise, a variable that seems to do nothing may be one that does little.
                is_hidden = e.f_noise > ZERO * abs(p.at.f) and not attempt.oracle.is_given
                self.refutes |= self._differs and is_sizeable and is_hidden
        sizes = np.clip(abs(p.at.x), LITTLE * p.units.x, p.units.x)
        has_moved = np.any((abs(p.at.x - attempt.origin.at.x) > sizes / 1000)[self.ignored])
        self.may_be_a_trap = bool(has_moved and is_sizeable and len(self.ignored) <= SINGLY)
        if self.may_be_a_trap and self.way_on is None:
            self._try_starting_values()

    def _move_together(self, flat: Indices) -> None:
        """Where each factor of a product is 0, no single variable matters."""
        p, step = self._attempt.p, np.zeros(len(self._attempt.p.at.x))
        step[flat], shares = _first_steps(p)[flat], uneven(len(step))
        for way in (step * shares, -step * shares, step / shares):
            self._climb(p.at.x + way * rung for rung in ALL_RUNGS)

    def _shrink_together(self) -> None:
        """Variables may run off along a ridge where only their ratio matters, as in a/(b + t)."""
        p, start = self._attempt.p, self._attempt.origin.at
        grown = abs(p.at.x - self._zero) > 4 * abs(start.x - self._zero) + LITTLE * p.units.x
        for group in (grown, np.ones(len(grown))):
            self._climb(self._towards(self._zero, group))

    def _towards(self, end: Array, group: Array | Mask) -> Iterator[Array]:
        x = self._attempt.p.at.x
        return (np.where(group, end + (x - end) / (4 * rung), x) for rung in RUNGS)

    def _ladders(self, step: Array) -> Iterator[Iterator[Array]]:
        """Points ever further off: along `step`, against it, towards 0, and towards the start."""
        at = self._attempt.p.at
        yield (at.x + step * (rung / 2) for rung in RUNGS)
        yield (at.x - step * (rung / 2) for rung in RUNGS)
        yield self._towards(self._zero, step)
        yield self._towards(self._attempt.origin.at.x, step)

    def _climb(self, ladder: Iterable[Array], from_afar: bool = False) -> bool:
        """Follow a ladder until the merit rises, and say whether its first rung was level.

        The merit is an augmented Lagrangian, since other variables could mend a small violation.
        A ladder that begins `from_afar` may begin higher up.
        """
        p, e = self._attempt.p, self._e
        at = last = p.at
        lowest, level = math.inf if from_afar else at.f, False
        for x in ladder:
            point = _far_off(at, x)
            if point is None or np.array_equal(point.x, last.x):
                break
            excess = np.maximum(violation(point) - self._as_feasible - e.c_noise, 0) / e.c_scales
            change = np.clip(point.c - at.c, -e.c_scales, e.c_scales)  # as far as λ can be trusted
            merit = point.f + at.lam @ change + p.units.f * (excess @ excess)
            level |= last is at and abs(merit - at.f) <= e.f_blur and np.array_equal(point.x, x)
            self._differs |= point.f != at.f
            if merit > lowest + 100 * e.f_blur or largest(excess) > 0.1:
                break
            last, lowest = point, min(lowest, merit)
            if merit < self._least:
                self.way_on = point
                self._least = merit - (at.f - merit) / 100  # go no further off for a trifle
                if point.f < at.f - self._visible and not excess.any():
                    self.refutes = True
                    if point.f < at.f - abs(at.f) / 10:  # Newton's steps can take over from here
                        break
        return level

    def _try_starting_values(self) -> None:
        """A variable that f ignores may still decide what others could do, as a peak's centre does
        for its height of zero. So put each back at its start, then all, and search from there.
        """
        here, start = self._attempt.p.at.x, self._attempt.origin
        x = here.copy()
        for j in self.ignored:
            x[j] = start.at.x[j]
            self._climb([np.where(np.arange(len(x)) == j, x, here)])
        for step in _along_axes(start.units.x, self.ignored):
            self._climb((x + step * rung for rung in ALL_RUNGS), from_afar=True)
