# Exported from notebooks/17_appendix_checks.py. Edit the notebook, then run `make book`.
"""Both sides of each of the paper's results, and of the steps in its proof.

Each check takes a Problem, which it solves with Algorithm 1, or a result of rsqp.solve, and returns
a Check. rsqp.verify calls them all on one run. `search` hunts for a run that violates one of them,
or a claim of your own. The propositions are about the forcing method, and use that in its place.
"""

import itertools
import math
from dataclasses import replace

import numpy as np
from numpy.linalg import norm

from rsqp.checking.audit import audit
from rsqp.checking.check import (
    HOLDS,
    NOT_APPLICABLE,
    VIOLATED,
    Chain,
    Check,
    chain,
    compare,
    together,
    unless,
)
from rsqp.checking.derivatives import check_derivatives
from rsqp.checking.guards import needs
from rsqp.checking.hunt import search
from rsqp.checking.limit import FIRM, runs_off
from rsqp.checking.step import OUTSIDE, Iterate, Step, kkt_matrix, spectral
from rsqp.checking.trace import Trace
from rsqp.checking.watch import Round, looks_at_gamma
from rsqp.core.arrays import EPS, Array
from rsqp.sketch import Sketch

__all__ = [
    *("derivatives", "algorithm_1", "assumption_1", "assumption_2", "assumption_3"),
    *("assumption_4", "assumption_5", "lemma_3", "lemma_4", "lemma_5", "lemma_6", "lemma_7"),
    *("lemma_8", "lemma_9", "lemma_10", "lemma_11", "lemma_12", "lemma_13"),
    *("theorem_1", "theorem_2", "forcing_method", "proposition_c", "proposition_d"),
    *("proposition_e", "proposition_f", "proposition_g", "proposition_h"),
    "search",
]


@needs()
def derivatives(run: Trace) -> Check:
    """The gradient, Jacobian and Hessian agree with differences. A Problem may be of any size."""
    return check_derivatives(run.problem, [p.x for p in (run.point(0), *run.path[1:][-1:])])


@needs("derivatives")
def algorithm_1(run: Trace) -> Check:
    """The run follows Algorithm 1. If it does not, the note names the line."""
    return audit(run)


@needs("derivatives", "Assumption 2", "steps")
def lemma_5(run: Trace) -> Check:
    """The least eigenvalue σ₁ of GGᵀ stays above some ξ_G > 0, all the way to the limit."""
    if not len(run.last.c):
        return Check(NOT_APPLICABLE, "there are no constraints")
    if not (limit := run.limit).trail:
        return Check(NOT_APPLICABLE, run.unsettled)
    xi_G = min(p.sigma for p in (*run.path, *limit.trail))
    sides = [(k, xi_G if limit.regular else math.nan, p.sigma) for k, p in run.onwards]
    if limit.fading:
        note = f"followed to its limit, σ₁ falls to {xi_G:.1e}, and G is still changing"
    else:
        note = f"the relative change still possible in G ≤ 1%, so ξ_G = {xi_G:.3g}"
    verdict, cases = VIOLATED if limit.fading else HOLDS, compare("", sides).cases
    return Check(verdict, note, float(limit.doubt), FIRM, cases, claim="ξ_G ≤ σ₁, up to the limit")


@needs("derivatives")
def assumption_1(run: Trace) -> Check:
    """The iterates stay in a region where the problem is bounded and smooth."""
    p = run.last
    if not all(np.isfinite(value).all() for value in (p.grad, p.G, p.H)):
        return Check(VIOLATED, "a derivative is not finite at the last iterate")
    if run.limit.cusp:
        return Check(VIOLATED, "the Hessian grows without bound as x comes closer to its limit")
    if run.limit.trail:
        return Check(HOLDS, "x converges, with finite derivatives; smoothness is taken on trust")
    if not run.converged and runs_off(run.path):
        return Check(VIOLATED, "x runs along a feasible ray on which f falls as far as we can see")
    return Check(NOT_APPLICABLE, run.unsettled)


@needs("derivatives")
def assumption_2(run: Trace) -> Check:
    """Each G has full row rank, and each B is bounded and curves upwards along the constraints."""
    if run.last.dependent:
        return Check(VIOLATED, f"the rows of G are dependent at iteration {run.result.nit}")
    if not run.steps:
        return Check(NOT_APPLICABLE, "the run took no step")
    if len(run.last.c) == len(run.last.x):  # no direction is left to curve in
        return unless(run.unbounded, compare("0 < σ₁", run.each(lambda s: (s.k, 0, s.point.sigma))))
    cases = run.each(lambda s: (s.k, 0, s.curvature, 100 * EPS * s.B_norm))
    check = compare("0 < B's curvature along the constraints", cases)
    if flat := [s.curvature for s in run.steps if not s.curved]:
        below = (
            f"the curvature is below the given ξ_B on {len(flat)} of {len(run.steps)} iterations"
        )
        return unless(f"{below}, and falls to {min(flat):.2g}", check)
    return unless(run.unbounded, check)


@needs()
def assumption_3(run: Trace) -> Check:
    """No direction is invisible to the sketch."""
    if not isinstance(run.inner, Sketch):
        return Check(NOT_APPLICABLE, "the inner solver is not a sketch")
    if looks_at_gamma(run.inner) and not run.sketchings:
        return Check(NOT_APPLICABLE, "the sketch depends on Γ, and none of its steps was seen")
    if not (seen := run.coverage).spans:
        draws = f"all of {seen.draws:,} draws" if seen.draws else "every draw: a weight is zero"
        return Check(VIOLATED, f"one direction is orthogonal to {draws}")
    return Check(HOLDS, "0 < ω, the least eigenvalue of the mean projector onto S", 0.0, seen.omega)


@needs()
def assumption_4(run: Trace) -> Check:
    """The third derivatives are continuous."""
    return Check(NOT_APPLICABLE, "no finite number of values shows that a function is smooth")


@needs("derivatives", "Assumption 2", "steps")
def assumption_5(run: Trace) -> Check:
    """B - H tends to zero."""
    if not run.limit.regular:
        return Check(NOT_APPLICABLE, run.unsettled)
    last, star, least = run.steps[-1], run.limit.point, run.given.min_curvature
    gap, curvature = spectral(last.B - last.point.H), float(star.curvature(star.H))
    if gap <= 10 * EPS * last.H_norm and curvature > 1.01 * least:
        return Check(HOLDS, "B = H at the end, and the limit needs no shift", least, curvature)
    if run.given.B is None and gap > 0 and curvature < 0.99 * least and not run.foreign:
        shape = "is too flat" if curvature > -least else "curves downwards along the constraints"
        return Check(VIOLATED, f"the limit {shape}, so the shift never ends", least, curvature)
    note = f"‖B - H‖ is {gap:.3g} at the last step, and the limit's curvature is {curvature:.3g}"
    return Check(NOT_APPLICABLE, f"{note}, which does not show where B is heading")


REGULAR = ("derivatives", "Assumption 1", "Assumption 2", "steps")


@needs(*REGULAR)
def lemma_3(run: Trace) -> Check:
    """H is bounded, since ‖H‖ ≤ ‖∇²f‖ + max|λ| Σ‖∇²cᵢ‖."""
    chosen = run.steps[:: -math.ceil(len(run.steps) * (1 + len(run.last.c)) / 100)]

    def sides(s: Step) -> Chain | str:
        if s not in chosen:
            return "the Hessians were not computed, to save time"
        p = s.point
        hess_f = p.calls.hess(p.x, 0 * p.lam)
        norms_c = np.array([spectral(p.calls.hess(p.x, e) - hess_f) for e in np.eye(len(p.lam))])
        max_lam, norm_f = abs(p.lam).max(initial=0), spectral(hess_f)
        values = {
            "‖H‖": s.H_norm,
            "the triangle inequality": norm_f + abs(p.lam) @ norms_c,
            "each multiplier replaced by the largest": norm_f + max_lam * norms_c.sum(),
        }
        return s.k, values, 10 * EPS * max_lam * len(norms_c) * norm_f

    tie = "the bound is an identity, as it is when λ = 0 or the constraints are linear"
    return unless(run.unbounded, chain("‖H‖ ≤ ‖∇²f‖ + max|λ| Σ‖∇²cᵢ‖", run.each(sides), tie))


@needs(*REGULAR)
def lemma_4(run: Trace) -> Check:
    """Γ is bounded, since ‖Γ‖ ≤ ‖B‖ + 2‖G‖."""
    cases = run.each(lambda s: (s.k, s.gamma_norm, s.B_norm + 2 * s.point.G_norm))
    return unless(run.unbounded, compare("‖Γ‖ ≤ ‖B‖ + 2‖G‖", cases))


FLAT = "the curvature is below ξ_B"
SINGULAR = "Γ is too ill-conditioned to tell"


def inverse_chain(s: Step) -> Chain | str:
    """From ‖Γ⁻¹‖ up to Ψ, as in the proof of Lemma 6."""
    if not s.curved:
        return FLAT
    n, K = len(s.point.x), s.solved(np.eye(len(s.z)))
    K1, K2, K3 = K[:n, :n], K[n:, :n], K[n:, n:]
    B_norm, xi_B, sigma = s.B_norm, s.given.xi_B, s.point.sigma
    values = {
        "‖Γ⁻¹‖": s.inverse_norm,
        "adding the blocks' norms": spectral(K1) + 2 * spectral(K2) + spectral(K3),
        "bounding each block by ξ_B, σ₁ and ‖B‖": (
            1 / xi_B
            + 2 * (1 + B_norm / xi_B) / np.sqrt(sigma)
            + (B_norm + B_norm**2 / xi_B) / sigma
        ),
        "rounding each term up to the largest": s.psi,
    }
    return s.k, values, s.noise * s.inverse_norm


@needs("derivatives", "Assumption 2", "steps")
def lemma_6(run: Trace) -> Check:
    """‖Γ⁻¹‖ ≤ Ψ."""
    check = chain("‖Γ⁻¹‖ ≤ Ψ", run.each(inverse_chain), SINGULAR)
    ratios = [s.inverse_norm / s.psi for s in run.steps if not s.curved and s.noise < math.inf]
    if over := [ratio for ratio in ratios if ratio > 1]:
        beyond = f"Below ξ_B, ‖Γ⁻¹‖ exceeds Ψ on {len(over)}, by up to {max(over):.3g} times"
        return replace(check, note=f"{check.note}. {beyond}")
    return check


SKETCHED = ("derivatives", "Assumption 2", "Assumption 3")
UNSEEN = "no sketching step of the solver was seen"


@needs(*SKETCHED)
def lemma_7(run: Trace) -> Check:
    """Each step is a projection (B.2), and the directions span the space again and again."""
    if not run.sketchings:
        return Check(NOT_APPLICABLE, UNSEEN)
    longest = (math.log(run.size) + 25) / run.coverage.omega  # exceeded with probability e⁻²⁵
    lengths, gaps = [], []
    for each in run.sketchings:
        gaps += [(each.s.k, gap, 0, noise) for _, gap, noise in each.gaps]
        rounds = [r for r in each.rounds if len(r.directions) or r.length > longest]
        lengths += [(each.s.k, r.length, longest) for r in rounds if each.s.noise < 1e-4]
    projects = compare(
        "the claim that each step is the projection for its sketch", gaps, unit="steps"
    )
    ends = compare("steps in a round ≤ (ln N + 25)/ω", lengths, "no whole round was seen", "rounds")
    return together(ends, {"each step is a projection": projects})


def gamma(directions: Array) -> float:
    """Lemma 8's γ, from the flattest basis among the directions; NaN if there are too many."""
    size, same = directions.shape[1], abs(directions @ directions.T) > 1 - 1e-12
    rows = directions[~np.tril(same, -1).any(axis=1)]
    if not 0 < math.comb(len(rows), size) * size**2 <= 200_000:
        return math.nan
    bases = np.array(list(itertools.combinations(rows, size)))
    volumes = np.linalg.det(bases[np.linalg.matrix_rank(bases) == size]) ** 2
    return math.sqrt(max(1 - volumes.min(), 0)) if len(volumes) else math.nan


def contraction_chain(s: Step, r: Round) -> Chain | str:
    """From what a round did to the solver's error up to γ, if γ is visibly below 1."""
    product = np.eye(len(s.z))
    for q in r.directions:
        product -= np.outer(q, q @ product)
    values = {"error ratio": r.after / r.before, "the worst starting error": spectral(product)}
    if (bound := gamma(r.directions)) < 1 - 1e-6:
        values["the worst order of the projections (γ)"] = bound
    elif values["error ratio"] <= 1 < spectral(product) + 1e-6:
        return "the bound is so near 1 that any projections would meet it"
    blur = s.noise * (norm(s.exact) + s.inner_start) / s.watch.scales.min()
    return s.k, values, 1e-7 + blur / r.before


@needs(*SKETCHED)
def lemma_8(run: Trace) -> Check:
    """Each round shrinks the error of the solver's own iterates by a factor γ < 1."""
    rounds = [(each.s, r) for each in run.sketchings for r in each.rounds if len(r.directions)]
    rows = [contraction_chain(s, r) for s, r in rounds] or [UNSEEN]
    return chain("error after a round / error before ≤ γ", rows, unit="rounds")


def accuracy_chain(s: Step) -> Chain | str:
    """From the relative error of the accepted step up to δ, as in the proof of Lemma 9."""
    if not s.curved:
        return FLAT
    if s.cut_short or not (delta := s.accuracy) < 1:
        return "the step is not known to meet (2.7) with a δ below 1"
    exact_norm, allowed = norm(s.exact), s.allowed(delta)
    values = {
        "relative error": norm(s.z - s.exact) / exact_norm,
        "the worst direction for the residual": s.inverse_norm * norm(s.residual) / exact_norm,
        "the residual being below (2.7)": s.inverse_norm * allowed / exact_norm,
        "Ψ in place of ‖Γ⁻¹‖": s.psi * allowed / exact_norm,
        "‖∇L‖ ≤ ‖Γ‖‖Δ‖": delta,
    }
    return s.k, values, s.noise


@needs(*REGULAR, "Assumption 3")
def lemma_9(run: Trace) -> Check:
    """A step that meets (2.7) has a relative error of at most δ (A.3)."""
    return chain("the step's relative error ≤ δ", run.each(accuracy_chain), "δ is below round-off")


def constants(run: Trace) -> tuple[float, float, float, float]:
    """ξ_B, ξ_G, κ_G and Υ over the whole run, clipped as the proof of Lemma 10 clips them."""
    xi_B = min(run.given.xi_B, *(s.curvature for s in run.steps))
    xi_G = min(1, *(s.point.sigma for s in run.steps))
    kappa_G = max(1, *(s.point.G_norm**2 for s in run.steps))
    return xi_B, xi_G, kappa_G, max(2, *(s.upsilon for s in run.steps))


def corner(xi_B: float, xi_G: float, kappa_G: float, upsilon: float) -> tuple[float, float, float]:
    """The η1, η2 and δ that only just meet Lemma 10's three conditions."""
    eta2 = np.float64(xi_B) / (12 * upsilon**2)
    eta1 = 17 * kappa_G / (eta2 * xi_G**2)
    return eta1, eta2, eta2 * xi_G / (16 * eta1 * upsilon**2)


def descent_chain(s: Step, xi_B: float, xi_G: float, kappa_G: float, upsilon: float) -> Chain | str:
    """From the worst slope that Lemma 9 allows up to the right side of (2.8)."""
    if not s.curved:
        return FLAT
    p, B, (eta1, eta2, delta) = s.point, s.B, corner(xi_B, xi_G, kappa_G, upsilon)
    c, G, H, (dx, dlam) = p.c, p.G, p.H, np.split(s.exact, [len(p.x)])
    v = np.linalg.lstsq(G, -c, rcond=0)[0]

    slope = p.merit_gradient(0, eta2) @ s.exact - eta1 * c @ c  # GΔx = -c, free of round-off
    goal = -eta2 / 2 * p.kkt**2
    error = 2 * delta * eta1 * upsilon**2 * norm(s.exact) ** 2
    squares = dx @ B @ dx + eta1 / 2 * c @ c + eta2 / 2 * norm(G.T @ dlam) ** 2
    products = 2 * dlam @ c - eta2 * dx @ (H - B) @ B @ dx - eta2 * dlam @ G @ H @ dx
    norms = 2 * norm(dlam) * norm(c) + 2 * eta2 * upsilon**2 * dx @ dx
    norms += eta2 * upsilon * norm(G.T @ dlam) * norm(dx)
    excess = 3 * eta2 * upsilon**2 * dx @ dx - eta2 * xi_G / 8 * dlam @ dlam
    unsplit = dx @ B @ dx + (eta1 / 2 - 8 / (eta2 * xi_G)) * c @ c
    weight = 2 * upsilon**2 / xi_B + xi_B + upsilon
    weight += (8 * xi_G / eta2 - eta1 * xi_G**2 / 2) / kappa_G
    split = xi_B / 2 * dx @ dx - weight * v @ v
    values = {
        "worst slope": slope + delta * norm(s.exact) * norm(p.merit_gradient(eta1, eta2)),
        "bounding the error's share": slope + error,  # (B.9)
        "dropping two negative terms": goal + error + products - squares,
        "Cauchy-Schwarz": goal + error + norms - squares,
        "Young's inequality": goal + error + excess - unsplit,
        "splitting Δx along and across the constraints": goal + error + excess - split,
        "giving up all that the test does not need": goal,  # (B.8) and (B.10)
    }
    return s.k, values, s.noise * upsilon * norm(s.exact) ** 2


@needs(*REGULAR, "Lemma 5")
def lemma_10(run: Trace) -> Check:
    """With cautious enough parameters, every step that meets (2.7) passes the descent test."""
    bounds = constants(run)
    rows = run.each(lambda s: descent_chain(s, *bounds))
    check = chain("worst slope ≤ -η2‖∇L‖²/2", rows, SINGULAR)
    where = ". The corner is η1 = {:.2g}, η2 = {:.2g}, δ = {:.2g}".format(*corner(*bounds))
    return replace(check, note=check.note + where * bool(check.cases))


GLOBAL = (*REGULAR, "penalties", "Assumption 3", "Lemma 5")
ARMIJO = "Armijo's condition (2.10)"


@needs(*GLOBAL)
def lemma_11(run: Trace) -> Check:
    """The penalties settle: (2.9) is used at most until they reach Lemma 10's region."""
    return settling(run, max(s.theta for s in run.steps))


def settling(run: Trace, factor: float) -> Check:
    """Count the uses of (2.9), in a run whose steps have relative errors up to factor · δ."""
    (eta1, eta2, delta), given = corner(*constants(run)), run.given
    start = given.delta * factor * given.eta1 / given.eta2
    distances = (
        eta1 * eta2 / (given.eta1 * given.eta2),
        given.eta2 / eta2,
        start * eta2 / delta / eta1,
    )
    enough = np.ceil(np.log(max(1, *distances)) / math.log(given.nu))  # each use gains a factor ν
    used = dict(zip(run.steps, np.cumsum([s.updates for s in run.steps]), strict=True))
    cases = run.each(lambda s: (s.k, used[s], enough))
    check = compare("uses of (2.9) ≤ what Lemma 10 asks for", cases, "(2.9) was not counted")
    if check.verdict == VIOLATED and (given.accuracy or any(s.cut_short for s in run.steps)):
        return Check(NOT_APPLICABLE, f"it needs steps that meet {given.test}")
    return unless(run.unsettled, check)


def stepsize_chain(s: Step) -> Chain | str:
    """From the proof's floor up to a shortened α. `bend` stands in for the Lipschitz constant."""
    if not 0 < s.alpha < 1 - 1e-6:
        return "the step was not shortened"
    if not (s.accuracy < 1 and -s.alpha * s.slope > 10 * s.merit_noise):
        return "the step is inaccurate, or its gain is within round-off"
    longer, length = s.alpha / s.given.rho, norm(s.z)
    above_tangent = max(s.change_at(longer) - longer * s.slope, 2 * s.merit_noise)
    bend = 2 * above_tangent / (longer * length) ** 2
    if not bend < math.inf:
        return "the longer step left the functions' domain"
    scale = s.given.rho * (1 - s.given.beta) / bend
    psi = s.psi * max(1, s.given.xi_B / s.curvature)  # a true bound, whatever the curvature
    values = {
        "floor": scale * s.eta2 / (4 * psi**2),
        "bounding the step's length by Ψ": scale * s.eta2 * s.point.kkt**2 / length**2,
        "the slope being steeper than (2.8) asks": scale * -2 * s.slope / length**2,
        "the longer step having failed (2.10)": s.alpha,
    }
    return s.k, values, s.alpha * 4 * s.merit_noise / (longer * -s.slope)


@needs(*GLOBAL)
def lemma_12(run: Trace) -> Check:
    """Each step meets Armijo's condition (2.10), and the stepsizes have a floor."""
    cases = run.each(lambda s: (s.k, s.change, s.alpha * s.given.beta * s.slope, s.merit_noise))
    floor = chain("the proof's floor ≤ α", run.each(stepsize_chain))
    return unless(run.unsettled, together(floor, {ARMIJO: compare(ARMIJO, cases)}))


def multiplier_chain(s: Step, first: Step) -> Chain:
    """From ‖λ‖ up to the root of (B.15). `first` is the first step under the same penalties."""
    q = s.after
    a, b = s.eta2 * q.sigma / 2, norm(q.c) + s.eta2 * q.G_norm * norm(q.grad)

    def root(merit: float) -> float:
        level = abs(q.f) + merit + first.merit_noise + s.merit_noise
        return (b + np.sqrt(b**2 + 4 * a * level)) / (2 * a)

    values = {
        "‖λ‖": float(norm(q.lam)),
        "the merit function growing like ‖λ‖²": root(s.merit + s.change),
        "the merit function not having risen": root(abs(first.merit)),
    }
    return s.k + 1, values, 1e-6 * norm(q.lam)


@needs(*REGULAR, "Assumption 3")
def lemma_13(run: Trace) -> Check:
    """The multipliers are bounded."""
    if run.limit.diverging:
        sizes = compare("‖λ‖", [(k, float(norm(p.lam)), math.nan) for k, p in run.onwards]).cases
        far = max(case.lhs for case in sizes)
        note = f"‖λ‖ grows steadily as σ₁ falls, and reaches {far:.1e} when the run is followed"
        return Check(VIOLATED, note, cases=sizes, claim="‖λ‖, along the run and beyond")
    stretches = [list(g) for _, g in itertools.groupby(run.steps, lambda s: (s.eta1, s.eta2))]
    first = {s: stretch[0] for stretch in stretches for s in stretch}
    rows = run.each(lambda s: multiplier_chain(s, first[s]) if s.after.finite else "it overflows")
    tie = "there are no multipliers, or no record of the penalties"
    return unless(run.unsettled, chain("‖λ‖ ≤ what the merit function allows", rows, tie))


def decrease_chain(s: Step) -> Chain:
    """From the decrease that Theorem 1 counts on up to the decrease that the step made."""
    values = {
        "promised": s.alpha * s.given.beta * s.eta2 / 2 * s.point.kkt**2,
        "the descent test (2.8)": -s.alpha * s.given.beta * s.slope,
        ARMIJO: -s.change,
    }
    return s.k, values, s.merit_noise + s.slope_noise(s.eta1, s.eta2)


@needs(*GLOBAL)
def theorem_1(run: Trace) -> Check:
    """∇L tends to zero, since each step lowers the merit function by a multiple of ‖∇L‖²."""
    return falling(run)


def falling(run: Trace) -> Check:
    tie = "the change in the merit function is within round-off"
    check = chain("αβη2‖∇L‖²/2 ≤ the fall in merit", run.each(decrease_chain), tie)
    return unless(run.unsettled, check)


def rate_chain(s: Step, star: Iterate) -> Chain | str:
    """From the factor by which a step shrank the error up to δ plus Newton's own term."""
    if s.cut_short or not abs(s.alpha - 1) < 1e-6:
        return "the step was not a full one"
    e = star.both - s.point.both
    on_the_way = [s.point.moved(t * e) for t in (0.25, 0.5, 0.75, 1)]
    newton = s.inverse_norm * max(spectral(kkt_matrix(p.H, p.G) - s.Gamma) for p in on_the_way)
    delta = s.accuracy * max(1, s.inverse_norm / s.psi)
    values = {
        "error ratio": norm(star.both - s.after.both) / norm(e),
        "the step's error being at most δ": (norm(e - s.exact) + delta * norm(s.exact)) / norm(e),
        "bounding Newton's own error": (bound := delta + (1 + delta) * newton),
    }
    if not bound < 1:
        return "the bound is not yet below 1"
    blur = s.noise * norm(star.both) + 10 * s.inverse_norm * (star.kkt + star.jitter.grad_L)
    return s.k, values, s.noise + blur / norm(e)


@needs(*GLOBAL)
def theorem_2(run: Trace) -> Check:
    """In the end every step is a unit step, and multiplies the error by δ + o(1) at most."""
    if (fifth := assumption_5(run)).verdict != HOLDS:
        return Check(NOT_APPLICABLE, f"it needs Assumption 5: {fifth.note}")
    visible = [s for s in run.steps if -s.slope > 100 * s.merit_noise]
    last = visible[-1] if visible else run.steps[-1]
    if all(s.alpha < 1 - 1e-6 for s in run.steps if s.k >= last.k) and last.passes(1.0):
        note = f"α is still {last.alpha:.3g} at the end, although the unit step meets (2.10)"
        return Check(VIOLATED, note, 1.0, float(last.alpha))
    end, early = run.steps[-4:], "the run is not yet at its end"
    rows = run.each(lambda s: rate_chain(s, run.limit.point) if s in end else early)
    check = chain("error ratio ≤ δ + Newton's term", rows)
    unit = [s for s in end if abs(s.alpha - 1) < 1e-6 and not s.cut_short]
    loose = any(s.threshold > 1.01 * s.allowed(s.delta_trial(s.eta1, s.eta2)) for s in unit)
    doubt = "its δ must be below (2.6)" if loose else "" if last in unit else "α < 1 at the end"
    return unless(doubt, check)


FORCED = ("forcing", *REGULAR, "Assumption 3")
SHORT = "the inner loop stopped short of the forcing test"


@needs("forcing", "derivatives")
def forcing_method(run: Trace) -> Check:
    """The run follows the forcing method. If it does not, the note names the line."""
    return audit(run, forcing=True)


def error_chain(s: Step) -> Chain | str:
    """From the relative error of the accepted step up to κδ."""
    if s.inner_stop != "test":
        return SHORT
    exact_norm = norm(s.exact)
    values = {
        "relative error": norm(s.z - s.exact) / exact_norm,
        "the worst direction for the residual": s.inverse_norm * norm(s.residual) / exact_norm,
        "the forcing test": s.inverse_norm * s.delta * s.point.kkt / exact_norm,
        "‖∇L‖ ≤ ‖Γ‖‖Δ‖": s.inverse_norm * s.delta * s.gamma_norm,
    }
    return s.k, values, s.noise


@needs(*FORCED)
def proposition_c(run: Trace) -> Check:
    """The forcing method's loops end, since a step's relative error is at most κδ."""
    return chain("the step's relative error ≤ κδ", run.each(error_chain), "it is below round-off")


def target_chain(s: Step, most: float) -> Chain | str:
    """From the next multiplier up to a bound in which ‖r‖ ≤ most."""
    if s.inner_stop != "test":
        return SHORT
    p, kept = s.point, (1 - s.alpha) * norm(s.point.lam)
    values = {
        "‖λ‖": norm(s.after.lam),
        "a ball being convex": kept + s.alpha * norm(p.lam + s.z[len(p.x) :]),
        "the step forgetting λ": kept + s.alpha * s.inverse_norm * (norm([*p.grad, *p.c]) + most),
    }
    return s.k + 1, values, s.noise * (norm(p.lam) + norm(s.z))


@needs(*FORCED)
def proposition_d(run: Trace) -> Check:
    """The forcing method's multipliers are bounded."""
    most = run.given.delta * run.point(0).kkt
    rows = run.each(lambda s: target_chain(s, most))
    return unless(run.unsettled, chain("‖λ‖ ≤ its last value, mixed with a bound", rows))


@needs(*FORCED, "Lemma 5")
def proposition_e(run: Trace) -> Check:
    """The forcing method's η1, η2 and δ become constant."""
    return settling(run, max(s.gamma_norm * s.inverse_norm for s in run.steps))


@needs(*FORCED, "Lemma 5")
def proposition_f(run: Trace) -> Check:
    """Under the forcing method too, each step lowers the merit function by a multiple of ‖∇L‖²."""
    return falling(run)


EARLY = "the run is not yet near enough to a solution"


def along(s: Step) -> tuple[list[Array], float]:
    """J(t) at some uneven shares t of the step, and ω. That is infinite if J is undefined."""
    try:
        points = [s.point.moved(t * s.z) for t in (0, 0.23, 0.53, 0.79, 1)]
        matrices = [kkt_matrix(p.H, p.G) for p in points]
    except OUTSIDE:
        return [], math.inf
    return matrices, np.max([spectral(J - s.Gamma) for J in matrices])


def unit_step_sides(s: Step) -> tuple[int, float, float, float] | str:
    """What the unit step does to the merit function, and the bound on that."""
    p, (matrices, omega), length = s.point, along(s), norm(s.z)
    if not omega < math.inf:
        return EARLY
    P = np.repeat([s.eta2, s.eta1], [len(p.x), len(p.c)])
    gain = 1 + max(spectral(J * P) for J in matrices)
    rest = gain * (norm(s.residual) + omega * length) + 2 * omega * norm(P * p.grad_L)
    bound = s.slope / 2 + length * rest / 2
    noise = s.merit_noise + 4 * p.jitter.f + 4 * norm(p.lam) * p.jitter.c
    if not bound < s.given.beta * s.slope - 10 * noise:
        return EARLY if -s.slope > 100 * noise else "the fall in merit is within round-off"
    return s.k, s.change_at(1.0), bound, noise


@needs(*FORCED)
def proposition_g(run: Trace) -> Check:
    """Near a solution the forcing method takes unit steps, which gain half of their slope."""
    rows = run.each(unit_step_sides)
    for s, row in zip(run.steps, rows, strict=False):
        if not isinstance(row, str) and s.alpha < 1 - 1e-6 and s.passes(1.0):
            note = f"α is {s.alpha:.3g} at iteration {s.k}, although the unit step meets (2.10)"
            return Check(VIOLATED, note, 1.0, float(s.alpha))
    return compare("the unit step's change in merit ≤ half the slope + the rest", rows)


def residual_chain(s: Step) -> Chain | str:
    """From the KKT residual after a unit step up to the square of the one before, and ω's term."""
    if s.inner_stop != "test":
        return SHORT
    newton, kkt = along(s)[1] * norm(s.z), s.point.kkt
    if not (abs(s.alpha - 1) < 1e-6 and kkt**2 + newton < kkt / 2):
        return EARLY
    values = {
        "the next ‖∇L‖": s.after.kkt,
        "bounding Newton's own error": norm(s.residual) + newton,
        "the forcing test": kkt**2 + newton,
    }
    return s.k, values, s.floor(s.z) + 10 * (s.point.jitter.grad_L + s.after.jitter.grad_L)


@needs(*FORCED)
def proposition_h(run: Trace) -> Check:
    """The forcing method's local rate is superlinear, and quadratic where B = H."""
    return chain("the next ‖∇L‖ ≤ ‖∇L‖² + ω‖Δ‖", run.each(residual_chain))
