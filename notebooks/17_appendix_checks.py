# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 17. Appendix: every check, under its formula
#
# *Assumptions 1 to 5, Lemmas 3 to 13, Theorems 1 and 2, and Propositions C to H, as code.*
#
# *Exports `rsqp/lemmas.py`.*
#
# [Chapter 7](07_check_the_theory.ipynb) shows how to read a report of `rsqp.verify`, and how to test
# a claim of your own. This appendix is for looking things up. For each row of the report it
# displays the formula that is tested, and then the function that tests it, with the same names.
#
# A check is worth something only if it can fail. So along the way we break things on purpose, and
# see the checks notice.

# %% tags=["export"]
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

# %%
import book
import sympy

import rsqp
from rsqp.problems import load_cutest, load_toy

# %% [markdown]
# Our running example is chapter 7's: Algorithm 1 with Kaczmarz's sketch on the `maratos` problem.

# %%
maratos = load_toy("maratos")
usual = rsqp.solve(maratos, tol=1e-8)
x1, x2 = sympy.symbols("x1 x2")


def plane(f, c, start):
    """Minimise f(x1, x2) subject to c(x1, x2) = 0."""
    return rsqp.Problem.from_sympy(f, [c], [x1, x2], start)


# %% [markdown]
# ## What a check is made of
#
# A check is a short function of a recorded `run`. Suppose that it took $\Psi$ from the solver's
# own function. A mistake in that function would then appear on both sides, and cancel. So the
# record is built on a second, independent writing of the paper's formulas, in
# [`rsqp/checking/step.py`](../rsqp/checking/step.py). It offers more than the step that a claim of
# yours is given, but it is not public, and may change. These are the names that we shall use.
#
# | name | meaning |
# | --- | --- |
# | `run.steps`, `run.given`, `run.last` | the iterations; the parameters, such as `xi_B`; the last point |
# | `run.each(sides)` | `sides(s)` for each iteration `s`, which is a case or the reason why there is none |
# | `s.k`, `s.point`, `s.after` | for an iteration `s`: its number, and the points before and after it |
# | `s.B`, `s.Gamma`, `s.psi`, `s.upsilon` | $B$, $\Gamma$, $\Psi$ and $\Upsilon$ |
# | `s.B_norm`, `s.gamma_norm`, `s.inverse_norm` | the norms of $B$, $\Gamma$ and $\Gamma^{-1}$, and likewise for $H$ and $G$ |
# | `s.curvature`, `s.curved` | $B$'s least curvature along the constraints, and whether it is at least $\xi_B$ |
# | `s.exact`, `s.z`, `s.alpha` | the exact step $\Delta$, the inexact step that was taken, and the stepsize |
# | `s.allowed(delta)`, `s.accuracy` | the right side of the accuracy test (2.7), and the $\delta$ with which the step met it |
# | `s.cut_short` | whether the inner solver ran out of steps instead |
# | `s.merit`, `s.slope`, `s.change` | the merit function, its slope along the step, and its change |
# | `s.noise`, `s.merit_noise` | the round-off in a solve with $\Gamma$ (relative), and in the merit function |
# | `p.both`, `p.kkt`, `p.sigma` | for a point `p`: the pair $(x, \lambda)$, its KKT residual, and $\sigma_1$ |
#
# The checks follow the paper's own proofs, which are sometimes not the shorter ones of our
# chapters. A number such as (B.8) in the code points to a line of the paper's Appendix B. You do not
# need the paper to read on.
#
# Five helpers turn numbers into verdicts.
#
# - `compare` judges a list of cases, each with its iteration, its two sides and its round-off. It
#   counts the iterations that gave no case, and reports their reasons.
# - `chain` judges a proof. It takes values that should rise from the left side to the right, each
#   under the reason why it is no less than the one before, and tests every link.
# - `together` adds a further step of the proof to a check.
# - `unless` withholds "holds" if it is given a reason for doubt.
# - `@needs` makes a check "not applicable" if one of its hypotheses is violated. It also lets us
#   call the check on a problem, or on the result of a run.
#
# ## Was it Algorithm 1?
#
# The theory is about one algorithm, applied to true derivatives, so those two things come first.
# Derivatives are compared with finite differences. The algorithm is checked by going through the
# history with [chapter 4](04_adaptive_sqp.ipynb)'s pseudocode in hand.
#
# | line | what is recomputed, and required |
# | --- | --- |
# | 2 | $B$ is $H$, shifted exactly when Appendix D says, and the system is (2.2). |
# | 3 and 6 | The inner iterates start at zero, and each follows from the last by (2.5), with the sketch that was drawn. |
# | 4 | $\delta$ is the lesser of the last $\delta$ and the cap (2.6). |
# | 6 | Of the inner iterates that the solver tests, the step is the first to pass the accuracy test (2.7), or to reach round-off. |
# | 7 | It passes the descent test (2.8), and no update was made without need. |
# | 8 and 9 | The parameters changed as (2.9) says. |
# | 10 | The stepsize is the first of $1, \rho, \rho^2, \dots$ to pass Armijo's rule (2.10). |
# | 11 | The point moved along the step. |


# %% tags=["export"]
@needs()
def derivatives(run: Trace) -> Check:
    """The gradient, Jacobian and Hessian agree with differences. A Problem may be of any size."""
    return check_derivatives(run.problem, [p.x for p in (run.point(0), *run.path[1:][-1:])])


@needs("derivatives")
def algorithm_1(run: Trace) -> Check:
    """The run follows Algorithm 1. If it does not, the note names the line."""
    return audit(run)


# %% [markdown]
# Not every departure is a mistake. If you pass your own `B`, or your own `accuracy` rule, the check
# says so, and holds the run to all the other lines.


# %%
def show(*cases):
    """A table of (what was checked, its Check, the verdict that we expect)."""
    book.table(["", "verdict", "note"], [(name, c.verdict, c.note) for name, c, _ in cases])
    assert all(check.verdict == expected for _, check, expected in cases)


show(
    ("the usual run", algorithm_1(usual), HOLDS),
    ("B = I", algorithm_1(rsqp.solve(maratos, B=lambda x, lam: np.eye(2))), NOT_APPLICABLE),
)

# %% [markdown]
# ## Claims about all iterations
#
# A claim of the form "there is a constant such that, for all $k$, ..." is decided by where the run
# is heading. From the last iterate we continue with exact Newton steps, for as long as float64
# shows any progress. The outcome is `run.limit`, and it is one of four.
#
# - It is **regular** if we reach a KKT point at which $G$ and $H$ have stopped changing.
# - It is **fading** if we reach the constraints, and $G$ is still shrinking there, after $\sigma_1$
#   has already fallen ten-thousandfold. It is **diverging** too if the multipliers have grown
#   steadily meanwhile.
# - It is a **cusp** if $\|H\|$ goes on rising as we come closer to it, as for $|x|^{1.5}$.
# - Otherwise we do not know. Then `run.unsettled` gives the reason, and no claim about all
#   iterations is said to hold. (`run.unbounded` does the same for claims that need only bounded
#   multipliers.)
#
# ### Lemma 5
#
# The lemma says that the least eigenvalue of $GG^T$ has a floor:
#
# $$
# 0 < \xi_G \le \sigma_{1,k} \quad\text{for all } k .
# $$
#
# To see whether $G$ has stopped changing, we move the last point once more, and measure the change
# in $G$ as a fraction of $G$ itself. We try the next Newton step, and also the small distance by
# which round-off in $c$ leaves the root uncertain. The larger fraction is the limit's `doubt`. At a
# simple root it is about $10^{-16}$. At a double root every step halves $G$, so it stays at a half.
# We call a doubt under 1% regular, and one over 5% fading.


# %% tags=["export"]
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


# %% [markdown]
# ### Assumption 1
#
# What a run can show of this assumption is that
#
# $$
# \sup_k |f_k| < \infty \quad\text{and}\quad \sup_k \|\nabla^2 f_k\| < \infty ,
# $$
#
# and the same for $c$. A run that is merely slow looks just like one that leaves for infinity.
# `runs_off` tells them apart by looking far ahead along the run's direction. It answers yes only
# if the objective is still falling there.


# %% tags=["export"]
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


# %% [markdown]
# ### Assumption 2
#
# Each $G$ must have full row rank, and $B$ must curve upwards along the constraints:
#
# $$
# 0 < \xi_B \le \text{curvature} = \min\{z^TBz : Gz = 0,\ \|z\| = 1\} .
# $$
#
# The assumption asks only that *some* $\xi_B$ exists, but the algorithm is given one, and computes
# $\Psi$ from it. By default $B$ is shifted only below a curvature of $10^{-6}$, so the given $\xi_B$
# may be too large. That does not make the assumption false, yet we do not say that it holds.


# %% tags=["export"]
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


# %%
far, flat = sympy.sqrt(1 + (x1 - 10**4) ** 2), x2**2 / 10**5 + x2**4
show(
    ("Assumption 1, a far minimum", assumption_1(plane(far, x2, [0, 1])), NOT_APPLICABLE),
    ("Assumption 1, no minimum", assumption_1(plane(-x1, x2, [0, 1])), VIOLATED),
    ("Assumption 2, a flat minimum", assumption_2(plane(flat, x1 - 1, [0, 1])), NOT_APPLICABLE),
)

# %% [markdown]
# Lemma 5 shows why we follow a run beyond its end. Compare two problems that minimise $x_2^2$ from
# $(1, 1)$, one subject to $x_1^2 = 0$ and the other to $x_1^2 = 10^{-12}$. Here $G = (2x_1, 0)$. It
# vanishes at the solution of the first problem, so the lemma's conclusion is false. In the second,
# $\sigma_1$ tends to $4 \cdot 10^{-12}$, and the conclusion is true.

# %%
double, close = (rsqp.solve(plane(x2**2, x1**2 - e, [1, 1]), tol=1e-8) for e in (0, 1e-12))
assert double.nit == close.nit and np.allclose(double.history["x"], close.history["x"], atol=1e-7)
fails, holds = lemma_5(double), lemma_5(close)
show(("x₁² = 0", fails, VIOLATED), ("x₁² = 10⁻¹²", holds, HOLDS))

# %% tags=["hide-input"]
# Draws σ₁ along the two runs, and beyond them.
ax = book.panels(1)
for check, colour, name in ((fails, book.BAD, "0"), (holds, book.OURS, "10^{-12}")):
    k, _, sigma, _ = np.array(check.cases[:36]).T
    ax.semilogy(k, sigma, "o-", color=colour, label=f"$x_1^2 = {name}$")
ax.axvspan(double.nit, 35, color=book.FAINT, alpha=0.15, linewidth=0, label="after the run ended")
book.finish(ax, book.K_LABEL, r"least eigenvalue $\sigma_1$", "Two runs that part only afterwards")
book.legend(ax)

# %% [markdown]
# **Figure 17.1.** The least eigenvalue of $GG^T$ along two runs, and along the Newton steps that follow.
#
# Both runs halve $x_1$ at each step, and meet the tolerance before the difference between the
# problems shows. No test on their iterates could be right about both. The curves part only in the
# shaded region. So Lemma 5 can be false although its hypothesis, Assumption 2, is true. That is a
# gap in the paper, unless its authors meant to assume it, and [chapter 8](08_what_holds.ipynb) mends it.
#
# ### Assumptions 3, 4 and 5
#
# For Assumption 3 we draw many sketches $S$, and average the projectors $P_S$ onto them:
#
# $$
# 0 < \omega = \text{the least eigenvalue of } \mathbb{E}[P_S] .
# $$
#
# This $\omega$ is a lower bound on the chance that a sketch sees any given direction. Unlike chapter
# 2's rate, it does not involve $\Gamma$. Assumption 4, that the third derivatives are continuous, is
# beyond any experiment.


# %% tags=["export"]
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


# %% [markdown]
# Assumption 5 asks that
#
# $$
# \text{gap} = \|B_k - H_k\| \to 0 .
# $$
#
# For Appendix D's $B$ this means that the limit needs no shift. Its curvature along the constraints
# must be at least `min_curvature`, which it is not at a flat minimum, a saddle point or a maximum.


# %% tags=["export"]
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


# %% [markdown]
# ## The sizes of the matrices
#
# ### Lemma 3
#
# The lemma says that $H$ is bounded. We test the explicit bound that its proof gives:
#
# $$
# \|H\| \le \|\nabla^2 f\| + \sum_i |\lambda_i|\,\|\nabla^2 c_i\|
# \le \|\nabla^2 f\| + \max_i |\lambda_i| \sum_i \|\nabla^2 c_i\| .
# $$
#
# That takes $m + 1$ Hessians at each iterate, so in a long run we thin the iterates out. All three
# members are the same number whenever $\lambda = 0$, and such a case counts for nothing.

# %% tags=["export"]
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


# %% [markdown]
# ### Lemma 4
#
# The Newton matrix is bounded by the sum of its blocks:
#
# $$
# \|\Gamma\| \le \|B\| + 2\|G\| .
# $$


# %% tags=["export"]
@needs(*REGULAR)
def lemma_4(run: Trace) -> Check:
    """Γ is bounded, since ‖Γ‖ ≤ ‖B‖ + 2‖G‖."""
    cases = run.each(lambda s: (s.k, s.gamma_norm, s.B_norm + 2 * s.point.G_norm))
    return unless(run.unbounded, compare("‖Γ‖ ≤ ‖B‖ + 2‖G‖", cases))


# %% [markdown]
# ### Lemma 6
#
# The proof cuts $\Gamma^{-1}$ into the same four blocks as $\Gamma$: $K_1$ at the top left, $K_2$ and
# its transpose off the diagonal, and $K_3$ at the bottom right. Then
#
# $$
# \|\Gamma^{-1}\| \le \|K_1\| + 2\|K_2\| + \|K_3\|
# \le \frac{1}{\xi_B} + 2\,\frac{1 + \|B\|/\xi_B}{\sqrt{\sigma_1}} + \frac{\|B\| + \|B\|^2/\xi_B}{\sigma_1}
# \le \Psi .
# $$
#
# The lemma needs a curvature of at least $\xi_B$. The check leaves out the iterates that have less,
# and says how many they were, and whether the inequality was false there.

# %% tags=["export"]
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


# %%
show(
    ("Lemma 3", lemma_3(usual), HOLDS),
    ("Lemma 4", lemma_4(usual), HOLDS),
    ("Lemma 6", lemma_6(usual), HOLDS),
    ("Lemma 6, a flat minimum", lemma_6(plane(flat, x1 - 1, [0, 1])), HOLDS),
)

# %% [markdown]
# ## The inner loop
#
# Lemmas 7 and 8 are about the sketching steps, so we must look at the steps that the solver took,
# and not at an imitation of them. `verify` stands between the method and its inner solver. For a
# few systems it keeps the first several hundred inner iterates, and the sketches that were drawn.
# Each such record is one of `run.sketchings`. Its `gaps` are the distances between each iterate and
# what (2.5) makes of the one before. Its `rounds` are the stretches of steps whose directions span
# the whole space, as in [chapter 2](02_sketching.ipynb).
#
# ### Lemma 7
#
# The lemma says that every round ends. To make that testable we need a length that a round should
# not exceed. A standard bound for sums of random matrices, the matrix Chernoff inequality, says
# that $t$ sketches fail to span $\mathbb{R}^N$ with probability at most $Ne^{-t\omega}$. We take the
# $t$ that makes this $e^{-25}$, about one in a hundred billion:
#
# $$
# \text{length} \le \text{longest} = \frac{\ln N + 25}{\omega} .
# $$

# %% tags=["export"]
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


# %% [markdown]
# ### Lemma 8
#
# A round with unit directions $q_j$ multiplies the error by a product of projectors, so the error
# shrinks at least by that product's norm. And the norm is at most $\gamma$, which depends on the
# flattest basis $Q$ among the directions:
#
# $$
# \frac{\text{error after}}{\text{error before}} \le \Big\|\prod_j (I - q_jq_j^T)\Big\|
# \le \gamma = \sqrt{1 - \min_Q \det(Q)^2} .
# $$
#
# The paper's $\gamma$ approaches 1 very quickly as the system grows. Once it is within $10^{-6}$ of
# 1, any projections at all would pass, and so we test against the product's norm alone.


# %% tags=["export"]
def gamma(directions: Array) -> float:
    """Lemma 8's γ, from the flattest basis among the directions; NaN if there are too many."""
    size, same = directions.shape[1], abs(directions @ directions.T) > 1 - 1e-12
    rows = directions[~np.tril(same, -1).any(axis=1)]
    if not 0 < math.comb(len(rows), size) * size**2 <= 200_000:
        return math.nan
    bases = np.array(list(itertools.combinations(rows, size)))
    volumes = np.linalg.det(bases[np.linalg.matrix_rank(bases) == size]) ** 2
    return math.sqrt(max(1 - volumes.min(), 0)) if len(volumes) else math.nan


# %% tags=["export"]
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


# %% [markdown]
# Let us break the solver. This one draws Kaczmarz's sketches, but has the wrong sign in (2.5).


# %%
class Backwards(rsqp.Kaczmarz):
    def iterates(self, system, rng):
        z = np.zeros(len(system.rhs))
        while True:
            row = (S := self.draw(rng, len(z))[:, 0]) @ system.Gamma
            yield (z := z + row * (S @ system.residual(z)) / (row @ row))


broken = rsqp.verify(maratos, inner=Backwards(), max_inner=40, max_iter=1).checks
show(
    ("Lemma 7, the usual run", lemma_7(usual), HOLDS),
    ("Lemma 8, the usual run", lemma_8(usual), HOLDS),
    *(
        (f"{name}, backwards", broken[name], VIOLATED)
        for name in ("Algorithm 1", "Lemma 7", "Lemma 8")
    ),
)

# %% [markdown]
# A round has multiplied the error instead of shrinking it, and three checks say so.
#
# ### Lemma 9
#
# The lemma turns a small residual $r$ into a small error. Write $\text{allowed}$ for the right side
# of the accuracy test (2.7). Then
#
# $$
# \frac{\|\tilde\Delta - \Delta\|}{\|\Delta\|} \le \frac{\|\Gamma^{-1}\|\,\|r\|}{\|\Delta\|}
# \le \frac{\|\Gamma^{-1}\|\,\text{allowed}}{\|\Delta\|} \le \frac{\Psi\,\text{allowed}}{\|\Delta\|}
# \le \delta .
# $$
#
# We apply this to the step that the run accepted, with the $\delta$ that the run claims for it.


# %% tags=["export"]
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


# %% [markdown]
# ## Lemma 10, link by link
#
# Lemma 10 says that if the parameters are cautious enough, then every step that passes the accuracy
# test also passes the descent test. A run hardly ever has such cautious parameters, so we supply
# them ourselves. We take the *corner*, at which the lemma's three conditions are only just met:
#
# $$
# \eta_2 = \frac{\xi_B}{12\Upsilon^2}, \qquad \eta_1 = \frac{17\kappa_G}{\eta_2\xi_G^2}, \qquad
# \delta = \frac{\eta_2\xi_G}{16\eta_1\Upsilon^2} .
# $$


# %% tags=["export"]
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


# %% [markdown]
# Testing only the lemma's conclusion would tell us little. On a usual run it has so much room that
# we could get a constant wrong a thousandfold and never notice. So we follow its proof through six
# estimates. This is the paper's proof. [Chapter 3](03_merit_descent.ipynb)'s has the same ideas, but
# takes them in another order, and its Step C is sharper than the fifth estimate here.
#
# Write $\text{slope}$ for the slope of the merit function along the exact step
# $\Delta = (\Delta x, \Delta\lambda)$. Lemma 9 allows an error of length $\delta\|\Delta\|$, so the
# worst slope is $\text{slope} + \delta\|\Delta\|\,\|\nabla\mathcal{L}_\eta\|$. It has to be below
#
# $$
# \text{goal} = -\tfrac12\eta_2\|\nabla\mathcal{L}\|^2 .
# $$
#
# **First, the error's share is bounded.** The worst slope is at most $\text{slope} + \text{error}$,
# where
#
# $$
# \text{error} = 2\delta\eta_1\Upsilon^2\|\Delta\|^2 .
# $$
#
# **Second, two negative terms are dropped.** What is left of the slope is
# $\text{goal} - \text{squares} + \text{products}$, with
#
# $$
# \text{squares} = \Delta x^TB\Delta x + \tfrac12\eta_1\|c\|^2 + \tfrac12\eta_2\|G^T\Delta\lambda\|^2 ,
# $$
#
# $$
# \text{products} = 2\Delta\lambda^Tc - \eta_2\Delta x^T(H - B)B\Delta x - \eta_2\Delta\lambda^TGH\Delta x .
# $$
#
# **Third, Cauchy–Schwarz** replaces the products, whose sign is unknown, by
#
# $$
# \text{norms} = 2\|\Delta\lambda\|\|c\| + 2\eta_2\Upsilon^2\|\Delta x\|^2
# + \eta_2\Upsilon\|G^T\Delta\lambda\|\|\Delta x\| .
# $$
#
# **Fourth, Young's inequality** charges those to the squares. It bounds
# $\text{norms} - \text{squares}$ by $\text{excess} - \text{unsplit}$, with
#
# $$
# \text{excess} = 3\eta_2\Upsilon^2\|\Delta x\|^2 - \tfrac18\eta_2\xi_G\|\Delta\lambda\|^2, \qquad
# \text{unsplit} = \Delta x^TB\Delta x + \Big(\frac{\eta_1}{2} - \frac{8}{\eta_2\xi_G}\Big)\|c\|^2 .
# $$
#
# **Fifth, $\Delta x$ is split** into a part along the constraints and a part $v$ across them. Then
# $\text{unsplit}$ is at least
#
# $$
# \text{split} = \tfrac12\xi_B\|\Delta x\|^2 - \text{weight}\,\|v\|^2, \qquad
# \text{weight} = \frac{2\Upsilon^2}{\xi_B} + \xi_B + \Upsilon + \frac{8\xi_G}{\eta_2\kappa_G}
# - \frac{\eta_1\xi_G^2}{2\kappa_G} .
# $$
#
# **Sixth, the rest is given up.** The lemma's conditions make
# $\text{error} + \text{excess} - \text{split}$ negative, and so only the goal remains.


# %% tags=["export"]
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


# %% tags=["export"]
@needs(*REGULAR, "Lemma 5")
def lemma_10(run: Trace) -> Check:
    """With cautious enough parameters, every step that meets (2.7) passes the descent test."""
    bounds = constants(run)
    rows = run.each(lambda s: descent_chain(s, *bounds))
    check = chain("worst slope ≤ -η2‖∇L‖²/2", rows, SINGULAR)
    where = ". The corner is η1 = {:.2g}, η2 = {:.2g}, δ = {:.2g}".format(*corner(*bounds))
    return replace(check, note=check.note + where * bool(check.cases))


# %%
tenth = lemma_10(usual)
tightest = [case.lhs for case in tenth.cases].index(tenth.lhs)
factors = {reason: link.cases[tightest].slack for reason, link in tenth.links.items()}
rows = [*factors.items(), ("all six", tenth.slack)]
book.table(["estimate", "factor given away"], rows, formats={"factor given away": ",.1f"})

*first_four, fifth, sixth = factors.values()
assert tenth.verdict == HOLDS and 1e6 < tenth.slack < 1e7
assert math.prod(first_four) < 3 and 10 < fifth < 100 < 1e4 < sixth

# %% [markdown]
# The conclusion has a slack of several million, yet the first four estimates together lose less
# than a factor of 3.
#
# Nearly everything is given away in the last two. The corner's $\eta_1$ is huge, and so the true
# slope is ruled by its term $-\eta_1\|c\|^2$. The fifth estimate weakens that term, by the factor
# $\sigma_1\kappa_G/\xi_G^2$. It uses the greatest and the least size that $G$ has anywhere along
# the run, and the least is clipped at 1. The sixth gives up what is left of the term, because the
# descent test asks only for a multiple of the tiny $\eta_2$. The proof needs the huge $\eta_1$ for
# the worst point that it can imagine, and this run is never there.
#
# ## Global convergence
#
# ### Lemma 11
#
# The lemma says that the parameters settle. Its proof counts: each update brings three quantities
# a factor $\nu$ closer to Lemma 10's conditions, and once those are met there is no further update.
# With $\eta_1$, $\eta_2$ and $\delta$ at the corner, and a subscript 0 for the given values,
#
# $$
# \text{used} \le \text{enough} = \lceil \log_\nu \max(\text{distances}) \rceil, \qquad
# \text{distances} = \Big(\frac{\eta_1\eta_2}{\eta_{1,0}\eta_{2,0}},\ \frac{\eta_{2,0}}{\eta_2},\
# \frac{\delta_0\eta_{1,0}/\eta_{2,0}}{\delta\eta_1/\eta_2}\Big) .
# $$

# %% tags=["export"]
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


# %% [markdown]
# ### Lemma 12
#
# The lemma puts a floor under the stepsize. If the longer stepsize $\alpha/\rho$ was rejected, then
# the merit function must bend sharply along the step, and it cannot bend more than its Lipschitz
# constant allows. We do not know that constant. But we can measure the bend along the rejected
# step, which is all that the proof uses:
#
# $$
# \text{bend} = 2\,\frac{\text{change at longer} - \text{longer}\cdot\text{slope}}{\text{longer}^2\,\|\tilde\Delta\|^2},
# \qquad \text{scale} = \frac{\rho(1 - \beta)}{\text{bend}} ,
# $$
#
# $$
# \text{scale}\,\frac{\eta_2}{4\Psi^2} \le \text{scale}\,\frac{\eta_2\|\nabla\mathcal{L}\|^2}{\|\tilde\Delta\|^2}
# \le \text{scale}\,\frac{-2\,\text{slope}}{\|\tilde\Delta\|^2} \le \alpha .
# $$
#
# A run that never backtracks does not test the floor.


# %% tags=["export"]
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


# %% [markdown]
# ### Lemma 13
#
# The lemma bounds the multipliers. The merit function's penalty on $\nabla f + G^T\lambda$ makes it
# grow like $\|\lambda\|^2$. Multiplying out shows that
#
# $$
# \text{merit} \ge a\|\lambda\|^2 - b\|\lambda\| - |f|, \qquad a = \tfrac12\eta_2\sigma_1, \qquad
# b = \|c\| + \eta_2\|G\|\|\nabla f\| .
# $$
#
# So $\|\lambda\|$ is below the point at which that parabola passes the merit function's value, or
# any higher one:
#
# $$
# \|\lambda\| \le \text{root}(\text{merit}) \le \text{root}(|\text{first merit}|), \qquad
# \text{root}(t) = \frac{b + \sqrt{b^2 + 4a(|f| + t)}}{2a} .
# $$
#
# The paper takes the very first value of the run. But an update changes the function itself, and
# chapter 7's search shows that the value can then rise. So we take the first under the same
# penalties.


# %% tags=["export"]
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


# %% tags=["export"]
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


# %% [markdown]
# ### Theorem 1
#
# The theorem adds up the falls of the merit function. Each is at least a multiple of
# $\|\nabla\mathcal{L}\|^2$, and their sum is finite, so the residual tends to zero:
#
# $$
# \tfrac12\alpha\beta\eta_2\|\nabla\mathcal{L}\|^2 \le -\alpha\beta\,\text{slope} \le -\text{change} .
# $$


# %% tags=["export"]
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


# %% [markdown]
# Now for a problem on which this argument fails. We minimise $x_1 + x_2^2$ subject to $x_1^2 = 0$.
# The solution is the origin. There the constraint's gradient is zero and the objective's is not,
# so no multiplier exists.

# %%
hopeless = rsqp.solve(plane(x1 + x2**2, x1**2, [1, 1]), inner="direct", max_iter=25)
show(
    ("Lemma 11, the usual run", lemma_11(usual), HOLDS),
    ("Lemma 12, the usual run", lemma_12(usual), HOLDS),
    ("Theorem 1, the usual run", theorem_1(usual), HOLDS),
    ("Lemma 13, no multiplier", lemma_13(hopeless), VIOLATED),
    ("Theorem 1, no multiplier", theorem_1(hopeless), NOT_APPLICABLE),
)

# %% [markdown]
# The multipliers are seen to diverge, but Theorem 1 is not called violated. Every step did lower
# the merit function, and no finite run can show that a residual will never reach zero.
#
# ## Theorem 2, the local rate
#
# Theorem 2 makes two claims about the end of a run: the stepsize is 1, and each step multiplies the
# error by at most $\delta$. The first is violated if the run still shortens its steps at the end,
# although the unit step passes Armijo's rule.
#
# For the second, the proof gives $\delta$ plus a term that tends to zero, which is Newton's own
# error. A Newton step would land on the solution if the matrix (2.2), with the true $H$ and $G$,
# were equal to $\Gamma$ all the way there. So the term is at most $\|\Gamma^{-1}\|$ times the
# greatest difference between the two on that way. With $e$ for the vector from the iterate to the
# limit,
#
# $$
# \frac{\|e_{k+1}\|}{\|e\|} \le \frac{\|e - \Delta\| + \delta\|\Delta\|}{\|e\|}
# \le \delta + (1 + \delta)\,\text{newton}, \qquad
# \text{newton} = \|\Gamma^{-1}\| \max \|\nabla^2\mathcal{L} - \Gamma\| .
# $$
#
# We take the maximum over four points, and use the $\delta$ that the run claims. A bound of 1 or
# more says nothing, and is left out.


# %% tags=["export"]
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


# %% tags=["export"]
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


# %% [markdown]
# To see it fail, we take a timid variant of the method, which goes only half of the way at every
# iteration.


# %%
def timid(point, run):
    for _ in range(run.max_iter):
        full, notes = next(rsqp.sqp.algorithm1(point, run))
        point = point.moved(notes["alpha"] / 2 * notes["step"])
        yield point, notes | {"alpha": notes["alpha"] / 2}


halved = rsqp.solve(maratos, timid, tol=1e-8)
assert halved.success
show(("the usual run", theorem_2(usual), HOLDS), ("the timid one", theorem_2(halved), VIOLATED))

# %% [markdown]
# It converges, and so it does not contradict Theorem 1. But it only halves the error each time.
#
# ## The forcing method
#
# A run of [chapter 16](16_cheaper_method.ipynb)'s method gets seven more rows in its report. The
# first recomputes every line of the method, as for Algorithm 1. The next four follow the global
# argument. We write $\kappa = \|\Gamma\|\|\Gamma^{-1}\|$ for the condition number, and test
#
# | check | inequality |
# | --- | --- |
# | Proposition C | $\Vert\tilde\Delta - \Delta\Vert \le \kappa\delta\Vert\Delta\Vert$, which with Lemma 10 ends the updates |
# | Proposition D | $\Vert\lambda_{k+1}\Vert \le (1 - \alpha)\Vert\lambda_k\Vert + \alpha\Vert\Gamma^{-1}\Vert(\Vert(\nabla f, c)\Vert + \delta_0\Vert\nabla\mathcal{L}_0\Vert)$ |
# | Proposition E | Lemma 11's count of updates, with the largest $\kappa$ times $\delta$ in place of $\delta$ |
# | Proposition F | Theorem 1's fall in the merit function |

# %% tags=["export"]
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


# %% [markdown]
# The last two are local. Let $J(t)$ be the Newton matrix with the true Hessian, a share $t$ of the
# way along the step, and let $\omega$ be the largest $\|J(t) - \Gamma\|$. We measure it at five
# values of $t$, which can only underrate it. So we use it only where the bound that it gives is
# already small. That makes a false alarm unlikely, but not impossible. With
# $P = \mathrm{diag}(\eta_2 I, \eta_1 I)$, we keep the constants in Step 2 of the proof of
# Proposition G, where $t$ and $1 - t$ each integrate to $\frac12$. The unit step then changes the merit
# function by at most
#
# $$
# \frac12\nabla\mathcal{L}_\eta^T\tilde\Delta + \frac12\|\tilde\Delta\|\Big(\big(1 + \max_t\|J(t)P\|\big)\big(\|r\| + \omega\|\tilde\Delta\|\big) + 2\omega\|P\nabla\mathcal{L}\|\Big).
# $$
#
# Wherever that meets Armijo's condition (2.10), the run must have taken the unit step. After a unit
# step, Proposition H has
# $\|\nabla\mathcal{L}_{k+1}\| \le \|\nabla\mathcal{L}_k\|^2 + \omega\|\tilde\Delta\|$.

# %% tags=["export"]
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


# %% [markdown]
# Like the paper's checks, these test an inequality at each step, and not a statement about a limit.
# All seven hold on our example. The tests in `tests/test_forcing.py` break the method in several
# ways, and see these checks notice.

# %%
forced = rsqp.solve(maratos, "forcing", tol=1e-8)
checks = [forcing_method, proposition_c, proposition_d, proposition_e, proposition_f]
show(*((check.title, check(forced), HOLDS) for check in (*checks, proposition_g, proposition_h)))

# %% [markdown]
# ## On the paper's own problems
#
# We can load 46 of the paper's 47 CUTEst problems without a Fortran compiler, and the test suite runs `verify` on them all.
# No inequality in any proof is violated. Three runs do violate a claim about all iterations.

# %%
rows = []
for name in ("PRICE4NE", "BA-L1SP", "ORTHREGB"):
    found = rsqp.verify(load_cutest(name, "s2mpj"), inner="direct")
    assert found.result.success
    rows += [(name, k, c.note) for k, c in found.checks.items() if c.verdict == VIOLATED]
assert [row[1] for row in rows] == ["Lemma 5", "Assumption 5", "Assumption 5"]
book.table(["problem", "violated", "why"], rows)

# %% [markdown]
# All three runs converge. PRICE4NE has a multiple root, like our $x_1^2 = 0$. The other two have a
# whole surface of solutions, along which there is no curvature, so Appendix D's shift never ends.
# On all three, Theorem 2 promises nothing.
#
# ## Where the checks depart from the paper
#
# We departed from the paper's statements in four ways. Lemma 7 got an explicit length. Lemma 12
# uses a measured bend in place of a Lipschitz constant. Lemma 13 starts afresh at each update. And
# Theorem 2 keeps the vanishing term that its proof has and its statement leaves out;
# [chapter 8](08_what_holds.ipynb) shows that the statement holds as it stands too.
#
# "Holds" is evidence about one run, and never a proof. Two roots that are closer together than
# round-off look like a double root, and a mistake that changes no decision in a run leaves no trace
# in it.
#
# Back to [7. Checking the theory](07_check_the_theory.ipynb)
