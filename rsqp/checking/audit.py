"""Whether a run is one of Algorithm 1, or of the forcing method, line by line.

Lines are numbered as in rsqp/sqp.py. Every test is phrased so that a NaN, which stands for "not
recorded", finds nothing.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rsqp.checking.check import HOLDS, NOT_APPLICABLE, VIOLATED, Case, Check
from rsqp.checking.step import Step, kkt_matrix, norm, spectral
from rsqp.checking.trace import Trace
from rsqp.core.arrays import EPS
from rsqp.core.status import Status
from rsqp.sketch import Gaussian, Kaczmarz

SAME = 1e-7  # relative; two honest computations of a formula agree far better
LARGEST_PENALTY = 1e25  # a run may give up beyond this η1
MOST_UPDATES = 500  # of (2.9) in one iteration that are followed


class Departure(NamedTuple):
    """The run has lhs > rhs where Algorithm 1 has lhs <= rhs."""

    line: int
    what: str
    lhs: float = math.nan
    rhs: float = math.nan


Departures = Iterator[Departure]


def _differs(line: int, what: str, found: float, due: float, noise: float = 0.0) -> Departures:
    if abs(found - due) > SAME * abs(due) + noise:
        text = f"{what} is {found:.6g}, and should be {due:.6g}"
        yield Departure(line, text, max(found, due), min(found, due))


def _exceeds(line: int, what: str, lhs: float, rhs: float, noise: float) -> Departures:
    if lhs > rhs + SAME * abs(rhs) + noise:
        yield Departure(line, f"{what}: {lhs:.4g} is above {rhs:.4g}", lhs, rhs)


def _system(run: Trace, s: Step) -> Departures:
    """Line 2: the KKT residual, the choice of B, and the system (2.2)."""
    p, given = s.point, s.given
    noise = 10 * EPS * p.grad_size
    yield from _differs(2, "the KKT residual ‖∇L‖", run.history["kkt"][s.k], p.kkt, noise)
    if (A := run.unshifted(s.k)) is not None:
        size, curvature = spectral(A), p.curvature(A)
        doubt = s.sigma_noise * size + p.skew
        shifts = [0.0] * bool(curvature >= given.min_curvature - doubt)
        shifts += [given.xi_B + size] * bool(curvature < given.min_curvature + doubt)
        gaps = [abs(s.B - A - shift * np.eye(len(A))).max() for shift in shifts]
        if gaps and min(gaps) > SAME * (size + shifts[-1]) + p.skew:
            due = f"H + {shifts[-1]:.6g} I" if shifts[-1] else "H"
            text = f"B is {min(gaps):.3g} away from {due}, at a curvature of {curvature:.3g}"
            yield Departure(2, text, min(gaps), 0.0)
    if s.watch and s.watch.Gamma.shape == s.Gamma.shape:
        gap = abs(s.watch.Gamma - kkt_matrix(s.B, p.G)).max()
        yield from _exceeds(2, "the matrix is not (2.2)'s", gap, 0.0, SAME * p.G_norm)
        gap = norm(s.watch.rhs + p.grad_L)
        yield from _exceeds(2, "the right side is not -∇L", gap, 0.0, SAME * p.kkt + noise)


def _updated(s: Step, count: float) -> tuple[float, float, float]:
    """η1, η2 and δ after line 4 and `count` uses of (2.9).

    The cap on line 9 never binds, since δ_trial falls by at most ν³ when δ falls by ν⁴.
    """
    (eta1, eta2, delta), factor = s.before, np.float64(s.given.nu) ** count
    return eta1 * factor**2, eta2 / factor, np.minimum(delta, s.delta_trial(eta1, eta2)) / factor**4


def _inexact(s: Step) -> float:
    """The relative doubt in (2.6) and (2.7), from round-off in σ₁ and asymmetry in H."""
    skew = 10 * s.point.skew / min(max(s.B_norm, 1), s.gamma_norm)
    return s.sigma_noise + skew


def _line_of_delta(s: Step) -> int:
    """Which line a wrong δ most likely comes from. Only its last value in an iteration is known."""
    power = np.log(s.delta / _updated(s, s.updates)[2]) / math.log(s.given.nu)
    capped = s.delta_trial(*s.before[:2]) < s.before[2]
    if not s.updates:
        return 4
    if abs(power - np.round(power)) < 1e-4 or not capped:
        return 8
    return 8 if abs(s.delta / s.delta_trial(s.eta1, s.eta2) - 1) < SAME else 4


def _parameters(s: Step) -> Departures:
    """Lines 4, 8 and 9: (2.6) and (2.9)."""
    eta1, eta2, delta = _updated(s, s.updates)
    uses = f"{s.updates:.0f} use{'' if s.updates == 1 else 's'} of (2.9)"
    line = 8 if s.updates or s.k else 1  # line 1 starts from the inputs
    wrong = [*_differs(line, f"η1 after {uses}", s.eta1, eta1)]
    wrong += _differs(line, f"η2 after {uses}", s.eta2, eta2)
    if wrong:
        yield from wrong
        return
    if s.given.forcing:
        yield from _differs(line, f"δ after {uses}", s.delta, delta, 1e-300)
        return
    what = f"δ after line 4 and {uses}" if s.updates else "δ, the lesser of the last δ and (2.6),"
    yield from _differs(_line_of_delta(s), what, s.delta, delta, _inexact(s) * delta + 1e-300)


def _gave_up(run: Trace, s: Step) -> Departures:
    """An inner loop ends at its solver's last iterate within the budget, which is past halfway."""
    seen = max(s.inner_steps, s.watch.steps if s.watch else 0)
    if seen < run.origin.max_inner / 2 - 2 * run.size:
        yield Departure(6, f"the inner loop gave up after {s.inner_steps} steps, within its budget")


def _inner_loop(run: Trace, s: Step) -> Departures:
    """Line 6: the step is the solver's first iterate to meet (2.7), or to reach round-off."""
    if s.given.accuracy is None:
        due = s.bound(s.delta)
        noise = _inexact(s) * due + 1e-300
        yield from _differs(6, f"the bound of {s.given.test}", s.threshold, due, noise)
    else:
        due = run.origin.accuracies.get(s.k, math.nan) / np.float64(s.given.nu) ** (4 * s.updates)
        yield from _differs(6, "your bound on ‖r‖, over ν⁴ for each update,", s.threshold, due)
    residual, floor = s.residual_of(s.z), s.floor(s.z)
    yield from _differs(6, "the residual (2.4)", s.claimed["residual"], residual, floor)
    if s.inner_stop in ("test", "round-off"):
        yield from _exceeds(6, f"the step misses {s.given.test}", residual, s.threshold, floor)
    elif s.inner_stop == "budget" or (s.watch and not s.watch.spent):
        yield from _gave_up(run, s)
    if s.watch and s.inner_steps in s.watch.last and not math.isnan(s.threshold):
        gap = norm(s.z - s.watch.last[s.inner_steps])
        yield from _exceeds(6, "the step is not the inner solver's", gap, 0.0, SAME * norm(s.z))
        for j, z in s.watch.last.items():
            if j < s.inner_steps and s.residual_of(z) < s.threshold * (1 - SAME) - s.floor(z):
                text = f"inner step {j} met {s.given.test}, yet the loop went on to step"
                text += f" {s.inner_steps}"
                yield Departure(6, text, s.threshold, s.residual_of(z))
                break


def _worst_slope(s: Step, eta1: float, eta2: float, radius: float) -> float:
    """The greatest slope of the merit function among steps whose residual is within `radius`."""
    gradient, radius = s.point.merit_gradient(eta1, eta2), radius + s.residual_of(s.z)
    spread = norm(s.solved(gradient)) * (radius + 2 * s.floor(s.z)) * (1 + s.noise)
    return gradient @ s.z + spread + s.slope_noise(eta1, eta2)


def _descent(s: Step) -> Departures:
    """Line 7: the step passes (2.8), and each use of (2.9) followed a step that failed it."""
    noise, half = s.slope_noise(s.eta1, s.eta2), s.point.kkt**2 / 2
    yield from _differs(7, "the merit function's slope", s.claimed["slope"], s.slope, noise)
    yield from _exceeds(7, "the step misses (2.8)", s.slope, -s.eta2 * half, noise)
    if s.updates > 0 and not s.cut_short and not any(_parameters(s)):
        eta1, eta2, _ = _updated(s, s.updates - 1)
        slope = _worst_slope(s, eta1, eta2, s.threshold * s.given.nu**4)
        if slope < -eta2 * half * (1 + SAME):
            text = f"(2.9) was used although (2.8) held, with η1 = {eta1:.4g} and η2 = {eta2:.4g}"
            yield Departure(7, text, -eta2 * half, slope)


def _line_search(s: Step) -> Departures:
    """Lines 10 and 11: α is the first of 1, ρ, ρ², ... to meet (2.10), and (2.11) follows."""
    rho, blur = s.given.rho, 4 * EPS * (norm(s.point.both) + norm(s.z))
    if (gap := norm(s.after.both - s.point.both - s.alpha * s.z)) > 2 * blur:
        yield Departure(11, f"the new point is {gap:.3g} off the line of the step (2.11)", gap, 0.0)
        return
    if math.isnan(s.slope):
        return
    power = max(0, np.round(np.log(s.alpha) / math.log(rho))) if s.alpha > 0 else 0
    yield from _differs(10, "α, a power of ρ,", s.alpha, rho**power, blur / norm(s.z))
    value, noise = s.merit + s.change, s.merit_noise + s.after.merit_noise(s.eta1, s.eta2)
    if abs(s.claimed["merit"] - value) > noise:
        yield from _differs(10, "the merit function (1.2)", s.claimed["merit"], value)
    asked = s.alpha * s.given.beta * s.slope
    yield from _exceeds(10, "the step misses (2.10)", s.change, asked, s.merit_noise)
    for longer in sorted({1.0, rho ** (power - 1)}, reverse=True) if power else ():
        if s.passes(longer):
            text = f"α is {s.alpha:.4g}, although {longer:.4g} meets (2.10)"
            yield Departure(10, text, longer, s.alpha)


def _sketches(run: Trace) -> Iterator[tuple[int, Departure]]:
    """Lines 3 and 6: the inner iterates start from zero, and each follows by (2.5)."""
    uniform = getattr(run.inner, "weights", None) is None
    named = run.sketchings and type(run.inner) in (Gaussian, Kaczmarz) and uniform
    if named and run.coverage.spans and not run.coverage.is_uniform(run.inner.d):
        text = f"the sketches are not those of {run.inner.name} with d = {run.inner.d}"
        yield 0, Departure(6, text)
    for sketching in run.sketchings:
        gaps = sketching.gaps
        if wrong := [(j, gap, noise) for j, gap, noise in gaps if not gap <= noise]:
            (j, gap, noise), k = wrong[0], sketching.s.k
            if len(wrong) == 1 < len(gaps) and j == gaps[0][0]:
                yield k, Departure(3, "the inner loop does not start from zero", gap, noise)
            else:
                text = f"inner step {j} is {gap:.3g} away from what (2.5) gives with its sketch"
                yield k, Departure(6, text, gap, noise)


def _needless_end(run: Trace, s: Step) -> Departures:
    """The run gave up, although Algorithm 1 would have gone on with the step that it had."""
    status, radius = run.result.status, max(map(s.residual_of, s.watch.last.values()))
    if status is Status.MAX_INNER and radius < s.floor(s.z) / 20:
        yield Departure(6, "the inner loop spent its budget on a system that it had solved")
    if status not in (Status.NO_DESCENT, Status.LINE_SEARCH_FAILED) or s.given.accuracy:
        return
    asked = max(s.bound(_updated(s, 0)[2]), s.floor(s.z))
    if not s.watch.spent and min(map(s.residual_of, s.watch.last.values())) > 2 * asked:
        yield from _gave_up(run, s)
    for count in range(MOST_UPDATES):
        eta1, eta2, delta = _updated(s, count)
        if not eta1 < LARGEST_PENALTY:
            return
        worst = _worst_slope(s, eta1, eta2, s.bound(delta))
        trial, needed = replace(s, eta1=eta1, eta2=eta2), -eta2 / 2 * s.point.kkt**2
        if worst < needed:
            break
        if status is Status.LINE_SEARCH_FAILED and 2 * trial.slope - worst < needed:
            return  # we cannot tell with which penalties the line search was made
    else:
        return
    if status is Status.NO_DESCENT:
        yield Departure(7, f"the run found no descent, but (2.8) holds after {count} uses of (2.9)")
    elif worst - trial.slope < 1e-3 * abs(worst):
        for alpha in s.given.rho ** np.arange(12):
            fall = alpha * (s.given.beta + 0.01) * trial.slope
            if -math.inf < trial.change_at(alpha) < fall - 100 * trial.merit_noise:
                yield Departure(10, f"the line search failed, but α = {alpha:.4g} meets (2.10)")
                return


def _ending(run: Trace) -> Departures:
    p, status = run.last, run.result.status
    if p.finite:
        noise = 10 * EPS * p.grad_size
        yield from _differs(2, "the KKT residual ‖∇L‖", run.history["kkt"][-1], p.kkt, noise)
        if status is Status.RANK_DEFICIENT and np.sqrt(p.sigma) > 10 * run.size * EPS * p.G_norm:
            yield Departure(2, "the run says that G is rank deficient, and it is not")
    if s := run.unfinished:
        yield from _system(run, s)
        yield from _needless_end(run, s)


def departures(run: Trace) -> list[tuple[int, Departure]]:
    """Every departure found, with its iteration, in the order in which they happened."""
    found = list(_sketches(run))
    for s in run.steps:
        run.show("")
        lines = _system(run, s), _parameters(s), _inner_loop(run, s), _descent(s), _line_search(s)
        found += [(s.k, departure) for line in lines for departure in line]
    found += [(run.result.nit, departure) for departure in _ending(run)]
    capped = any(each.line == 4 for _, each in found)  # then line 4 explains every wrong δ
    found = [(k, d._replace(line=4) if capped and d.what.startswith("δ") else d) for k, d in found]
    return sorted(found, key=lambda pair: (pair[0], pair[1].line))


def chosen(run: Trace) -> list[str]:
    """The departures that the caller asked for, or allowed."""
    found = []
    if run.given.B is not None:
        found.append("line 2 uses your own B")
    if any(s.inner_start for s in run.steps):
        found.append("line 3 starts the inner loop from your own step")
    if run.given.accuracy is not None:
        found.append("line 6 uses your own accuracy rule in place of (2.7)")
    elif any(s.theta > 1 for s in run.steps):
        found.append("line 6 loosens (2.7) by your θ")
    return found


def audit(run: Trace, forcing: bool = False) -> Check:
    """The verdict on a run: the first line that it departs from, or why we cannot be sure."""
    if run.foreign or run.given.forcing != forcing:
        return Check(NOT_APPLICABLE, f"this is a run of {run.result.method}")
    test = run.given.test
    if found := departures(run):
        links = {
            f"line {d.line}": Check(
                VIOLATED, f"line {d.line}, iteration {k}: {d.what}", float(d.lhs), float(d.rhs)
            )
            for k, d in reversed(found)
        }
        first = links[f"line {found[0][1].line}"]
        note = f"the run departs from {first.note}"
        if run.given.assumed:
            whose = "the default" if forcing else "Appendix D's"
            note += f" (with {whose} {', '.join(run.given.assumed)}, as the method names none)"
        return replace(first, note=note, links=links)
    if not run.steps:
        return Check(NOT_APPLICABLE, "the run took no step that could be examined")
    reasons = [f"chosen departure: {each}" for each in chosen(run)]
    if short := sum(s.cut_short for s in run.steps):
        reasons.append(f"line 6 was cut short of {test} in {short} of {len(run.steps)} iterations")
    if missing := run.missing + ["step"] * any(np.isnan(s.z).any() for s in run.steps):
        reasons.append(f"the method does not record {', '.join(missing)}")
    if reasons:
        return Check(NOT_APPLICABLE, "; ".join([*reasons, "no other departure was found"]))
    cases = tuple(
        Case(s.k, float(s.residual_of(s.z)), float(max(s.threshold, s.floor(s.z))))
        for s in run.steps
    )
    seen = f"{len(cases)} of {run.result.nit}"
    note = f"every line agrees with a recomputation, on {seen} iterations; shown is ‖r‖ ≤ {test}"
    if floors := sum(s.inner_stop != "test" for s in run.steps):
        note += f", or ≤ round-off on {floors} of them"
    worst = min(cases, key=lambda case: case.slack)
    claim = f"every line agrees; ‖r‖ ≤ {test}"
    return Check(HOLDS, note, worst.lhs, worst.rhs, cases, claim=claim, seen=seen)
