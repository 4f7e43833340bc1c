# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 7. Checking the theory
#
# *Assumptions 1 to 5, Lemmas 3 to 13 and Theorems 1 and 2 on any run, and then a lemma of your own.*
#
# Chapters 1 to 6 tested each result on a problem that we chose, with code written for the
# occasion. You have a problem of your own, or a variant of the method, or an inequality that you
# would like to prove. Did the code do what the paper says? Do the paper's results hold here? And is
# your inequality true?
#
# In this chapter we read a report of `rsqp.verify`, and work through two of its checks. Then we
# write a claim of our own, and let `rsqp.lemmas.search` hunt for a counterexample to it. The other
# checks are in [the appendix](17_appendix_checks.ipynb), each under its formula.

# %%
import math
import textwrap
from functools import partial

import book
import numpy as np
import sympy
from numpy.linalg import inv, norm

import rsqp
from rsqp import lemmas
from rsqp.kkt import newton_bounds, newton_system
from rsqp.merit import backtrack, delta_trial, descends, merit, merit_gradient
from rsqp.problems import load_toy
from rsqp.sketch import residual_bound

# %% [markdown]
# ## A first report
#
# We use the `maratos` problem of [chapter 6](06_unit_stepsize.ipynb), from the start $(0, 1.2)$:
#
# $$
# \min\; 2(x_1^2 + x_2^2 - 1) - x_1 \quad\text{subject to}\quad x_1^2 + x_2^2 = 1 .
# $$
#
# Its solution is $(1, 0)$. `verify` solves it with Algorithm 1 and Kaczmarz's sketch, and watches
# the run.

# %%
maratos = load_toy("maratos")
report = rsqp.verify(maratos)

# %% tags=["hide-input"]
# Draws the problem and the run that is checked.
ax = book.panels(1, 3.9)
book.landscape(ax, maratos, (-1.3, 2.3), (-0.6, 1.6))
ax.plot(*report.result.history["x"].T, "o-", color=book.OURS, label="the run")
ax.plot(1, 0, "*", color=book.SOLUTION, markersize=13, label="solution")
ax.set_title("The run that we check")
book.legend(ax)

# %% [markdown]
# **Figure 7.1.** The `maratos` problem, and the run of Algorithm 1 that the report is about.
#
# The run swings round the outside of the circle to the solution. Here is what `verify` has to say
# about it.

# %%
undecided = [name for name, check in report.checks.items() if check.verdict != "holds"]
assert report.ok and undecided == ["Assumption 4"]
report

# %% [markdown]
# The report opens with how the run ended and what failed. Then comes one row for each check, and a
# click on its last column unfolds the details. Nearly every check is an inequality,
# *left* $\le$ *right*, which is evaluated at each iteration. The *slack* is the factor between the
# two sides where they are closest, so a slack near 1 means that the result is tight. There are
# three verdicts.
#
# | verdict | meaning |
# | --- | --- |
# | holds | The left side was clearly below the right, and never above it. |
# | violated | It was above the right, by more than round-off can explain. |
# | not applicable | A hypothesis is unmet, or this run cannot tell. The note says which. |
#
# The third verdict keeps the other two honest. Two sides that agree up to round-off are evidence
# for nothing, and neither is an iteration at which a lemma's hypothesis fails. So each row also
# says how much it saw. Lemma 12 is about steps that the line search has shortened, and this run has
# only two of those.
#
# The report also draws itself, with both sides of each result along the run.

# %%
axes = report.plot("Lemma 4", "Lemma 6", "Lemma 9", "Lemma 10", "Lemma 13", "Theorem 1")

# %% [markdown]
# **Figure 7.2.** Six results along the run. The solid curve is measured, and the dashed one is the
# theory's bound.
#
# Theorem 1's bound is a floor, and the others are ceilings. The curves never cross. They are close
# for Lemma 4, and many orders of magnitude apart for Lemma 10.
#
# A problem of your own takes only its formulas. If you have this chapter open in JupyterLab, change
# the ones below and run the cell again. A constraint is an expression that should be zero, or a
# `sympy.Eq`. When a run goes wrong, the summary says why and what to try. This one converges, but
# to the wrong side of the circle.

# %%
x1, x2 = sympy.symbols("x1 x2")


def plane(f, c, start):
    """Minimise f(x1, x2) subject to c(x1, x2) = 0."""
    return rsqp.Problem.from_sympy(f, [c], [x1, x2], start)


mine = plane(f=x1 + x2, c=sympy.Eq(x1**2 + x2**2, 2), start=[2, 2])
summary = rsqp.verify(mine, inner="direct").summary
print("\n\n".join(map(textwrap.fill, summary.splitlines())))

# %% [markdown]
# ## A first check: was it Algorithm 1?
#
# The theory is about one algorithm, so the first question is whether the run followed it. The check
# goes through the run's history with [chapter 4](04_adaptive_sqp.ipynb)'s pseudocode in hand, and
# recomputes every line. It shares no formula with the solver, because a mistake in a shared formula
# would appear on both sides, and cancel.
#
# Here is Algorithm 1 as someone might type it from memory. It contains one slip. See whether you
# can find it before the check does. We run it on the toy problem `hyperbola`, which asks for the
# point of the curve $x_1 x_2 = 1$ that is nearest to the origin.


# %%
def from_memory(point, run, eta1=1.0, eta2=0.1, delta=0.1, beta=0.1, nu=1.4, rho=0.5):
    for _ in range(run.max_iter):
        system = newton_system(point)
        bounds, loop = newton_bounds(point, system), run.inner_loop(system)
        for updates in range(100):  # noqa: B007
            delta = min(delta, delta_trial(bounds, eta1, eta2, beta))
            step = loop.solve_to(threshold := residual_bound(point, bounds, delta))
            if descends(point, slope := merit_gradient(point, eta1, eta2) @ step, eta2):
                break
            eta1, eta2, delta = eta1 * nu**2, eta2 / nu, delta / nu**2
        phi = partial(merit, eta1=eta1, eta2=eta2)
        point, alpha, _ = backtrack(phi, point, step, slope, beta, rho)
        notes = dict(eta1=eta1, eta2=eta2, delta=delta, updates=updates, threshold=threshold)
        yield point, notes | loop.record() | {"alpha": alpha}


hyperbola = load_toy("hyperbola")  # from its start, the penalties have to be updated
result = rsqp.solve(hyperbola, from_memory, tol=1e-8)
check = lemmas.algorithm_1(result)
assert result.success and check.verdict == "violated" and "line 8" in check.note
print(check.note)

# %% [markdown]
# The update (2.9) should divide $\delta$ by $\nu^4$, not by $\nu^2$. The run converged all the same,
# and nothing in its output looks wrong. That is typical: Newton's method forgives most slips, so
# convergence is a poor test of an implementation.
#
# A check can see only what a run does. On `maratos` the penalties are never updated, so the faulty
# line is never reached, and the same code passes. Try a variant on several problems.

# %%
check = lemmas.algorithm_1(rsqp.solve(maratos, from_memory, tol=1e-8))
assert check.verdict == "holds"
print(check.note)

# %% [markdown]
# ## A second check: Lemma 6, link by link
#
# Lemma 6 says that $\|\Gamma^{-1}\| \le \Psi$, provided that $B$'s curvature along the constraints
# is at least $\xi_B$. A bound with room to spare can be true although a step of its proof is false.
# So the check follows the proof, as a chain of inequalities, and tests every link.
#
# The paper's proof differs from chapter 1's. It cuts $\Gamma^{-1}$ into the same four blocks as
# $\Gamma$: $K_1$ at the top left, $K_2$ and its transpose off the diagonal, and $K_3$ at the bottom
# right. The first link adds up their norms, and the second bounds each norm by an explicit formula:
#
# $$
# \|\Gamma^{-1}\| \le \|K_1\| + 2\|K_2\| + \|K_3\|
# \le \frac{1}{\xi_B} + 2\,\frac{1 + \|B\|/\xi_B}{\sqrt{\sigma_1}} + \frac{\|B\| + \|B\|^2/\xi_B}{\sigma_1} .
# $$
#
# This sum has seven terms, if we count the doubled ones twice. The third link raises each of them
# to a common bound, which gives
#
# $$
# \Psi = \frac{7\max(\|B\|^2, 1)}{\xi_B\min(\sigma_1, 1)} .
# $$
#
# Each link gives away some factor, and the factors multiply to the slack of the lemma. So a chain
# tells us not only that a bound is loose, but also which step of the proof made it so.


# %%
def factors(check):
    """What each link gives away, at the iteration where the whole is tightest."""
    i = [case.lhs for case in check.cases].index(check.lhs)
    return {reason: link.cases[i].slack for reason, link in check.links.items()}


sixth = report.checks["Lemma 6"]
book.agree(
    {"slack of Lemma 6": (sixth.slack, math.prod(factors(sixth).values()))}, "from the links"
)
assert round(sixth.slack) == 30

# %% tags=["hide-input"]
# Draws the factors of the chain as bars, each of which starts where the last one ended.
reasons, sizes = zip(*factors(sixth).items(), strict=True)
ends, ax = np.cumprod(sizes), book.panels(1, 2.6)
ax.barh(range(3), ends - ends / sizes, 0.35, left=ends / sizes, color=book.OURS)
for y, (reason, size, end) in enumerate(zip(reasons, sizes, ends, strict=True)):
    ax.text(1, y - 0.27, reason)
    ax.annotate(f"× {size:.2g}", (end, y), (5, 0), textcoords="offset points", va="center")
ax.set(xscale="log", xlim=(0.95, 50), ylim=(2.4, -0.65), yticks=[])
ax.set_xticks([1, 3, 10, 30], ["1", "3", "10", "30"])
book.finish(ax, "slack given away so far", "", "Where the slack of Lemma 6 comes from")

# %% [markdown]
# **Figure 7.3.** The three links of Lemma 6's proof, at the iteration where the lemma is tightest.
#
# The bound is 30 times too large. Adding the blocks' norms costs little. The next step costs a
# factor of almost 5, since it assumes that $B$ curves no more than $\xi_B$ asks. Rounding up costs
# as much again, and buys a short formula.
#
# Now for a run that leaves the lemma's hypothesis. We minimise $x_2^4 + x_2^2/10^5$ subject to
# $x_1 = 1$. The minimum is very flat, and our default $B$ is shifted only below a curvature of
# $10^{-6}$, which is far less than $\xi_B = 0.1$.

# %%
flat = lemmas.lemma_6(plane(x2**4 + x2**2 / 10**5, x1 - 1, [0, 1]))
assert flat.verdict == "holds" and flat.seen == "6 of 17" and "exceeds Ψ on 8" in flat.note
print(flat.note)

# %% [markdown]
# The lemma holds wherever it promises anything, but that is only a third of this run. On eight of
# the other iterations its inequality is false. A bare "holds" would have hidden that.
#
# ## A claim of your own
#
# A claim is a plain function of one step of a run. It returns the two sides of an inequality,
# left $\le$ right, or `None` if its hypothesis fails at that step. The step has the paper's
# quantities as its fields.
#
# | field | in the paper |
# | --- | --- |
# | `k`, `x`, `lam`, `kkt` | $k$, $x_k$, $\lambda_k$ and $\lVert\nabla\mathcal{L}_k\rVert$ |
# | `B`, `G`, `H`, `Gamma` | the matrices of the Newton system (2.2) |
# | `curvature`, `sigma`, `psi`, `upsilon` | $B$'s least curvature along the constraints, $\sigma_1$, $\Psi$ and $\Upsilon$ |
# | `exact`, `inexact`, `alpha` | the exact step $\Delta$, the step $\tilde\Delta$ that was taken, and the stepsize |
# | `eta1`, `eta2`, `delta`, `merit` | the parameters after this iteration's updates, and the merit function (1.2) with them |
# | `earlier` | the steps before this one, so that `earlier[-1]` is the last of them |
#
# [The manual](../docs/verify.md#your-own-claim) lists a few more. Here is a conjecture. The line
# search lowers the merit function, and that function contains the KKT residual. So perhaps,
# whenever the line search accepts a whole Newton step, the residual falls:
#
# $$
# \alpha_{k-1} = 1 \quad\Longrightarrow\quad \|\nabla\mathcal{L}_k\| \le \|\nabla\mathcal{L}_{k-1}\| .
# $$


# %%
def residual_falls(step):
    """A unit step lowers ‖∇L‖."""
    if step.k == 0 or step.earlier[-1].alpha < 1:
        return None
    return step.kkt, step.earlier[-1].kkt


tried = rsqp.verify(load_toy("ring"), claims=[residual_falls])
assert tried.checks["residual_falls"].verdict == "holds"
print(tried.checks["residual_falls"])
axes = tried.plot("residual_falls")

# %% [markdown]
# **Figure 7.4.** Our own claim on the `ring` problem: after each unit step, the new residual (measured)
# and the old one (bound).
#
# The claim has joined the report under its own name, and it holds on the `ring` problem. We did not
# have to think about round-off. `verify` evaluates the function again on copies of the step in
# which every number is disturbed by its own round-off. It believes a gap between the two sides only
# if that is ten times as large as anything that the disturbances do.
#
# ## The hunt for a counterexample
#
# One run is weak evidence, and we could spend a week on trying to prove this conjecture. It is
# wiser to spend a few seconds on trying to refute it.

# %%
found = lemmas.search(residual_falls)
assert found.check.verdict == "violated"
found

# %% [markdown]
# The conjecture is false. The search found that out in three stages.
#
# 1. It **draws** tiny problems at random, with their starts and parameters, and runs Algorithm 1 on
#    each. Their functions are short sums of powers, sines and exponentials.
# 2. It **climbs** from the run on which the claim was tightest. It changes some numbers at random,
#    and keeps the change if the left side gains on the right.
# 3. It **shrinks** a counterexample. It drops variables and terms and rounds the numbers, for as
#    long as the claim stays false.
#
# What it prints can be pasted into a cell. The answer also holds the same problem and options, so
# we can repeat the run.

# %%
again = rsqp.verify(found.problem, claims=[residual_falls], **found.options)
assert again.checks["residual_falls"].verdict == "violated"
print(again.checks["residual_falls"])

# %% [markdown]
# With hindsight the reason is plain. The merit function also contains $f + \lambda^Tc$, and a fall
# in that part can pay for a rise in the residual.
#
# Read a counterexample before you trust it. The search knows only the hypotheses that your function
# tests, and its problems may be unbounded or infeasible. That does not matter for a claim about a
# step or two, since we could change the functions far from those steps. It does matter for a claim
# that needs the run to converge.
#
# Let us turn the search on the paper. Does Lemma 6 really need its hypothesis on the curvature? And
# the proof of Lemma 13 says that the merit function never exceeds its first value. Is that so?


# %%
def lemma_6_without_curvature(step):
    return norm(inv(step.Gamma), 2), step.psi


def merit_stays_below_its_start(step):
    return (step.merit, step.earlier[0].merit) if step.k else None


for claim in (lemma_6_without_curvature, merit_stays_below_its_start):
    found = lemmas.search(claim)
    assert found.check.verdict == "violated"
    print(found, end="\n\n")

# %% [markdown]
# Both are refuted. The first is no fault of the paper, which does state the hypothesis. The second
# is a slip in a printed proof: an update (2.9) changes the merit function itself, and can lift its
# value. [Chapter 8](08_what_holds.ipynb) repairs that proof.
#
# ## How sharp are the constants?
#
# When the search finds no counterexample, it gives the tightest case that it met. That proves
# nothing, but it does measure something. Write a lemma as "the constant that this step needs is at
# most the paper's constant". The search then climbs towards the step that needs the most.
#
# Lemma 4's proof has $\|\Gamma\| \le \|B\| + 2\|G\|$, so a step needs $(\|\Gamma\| - \|B\|)/\|G\|$
# in place of the 2. In Lemma 6, a step needs $7\|\Gamma^{-1}\|/\Psi$ in place of the 7.


# %%
def needed_for_2(step):
    return (norm(step.Gamma, 2) - norm(step.B, 2)) / norm(step.G, 2), 2


def curves_enough(step):
    """Assumption 1's bound. A shifted B may meet it exactly, so we allow for round-off."""
    return step.curvature >= (1 - 1e-9) * step.xi_B


def needed_for_7(step):
    if curves_enough(step):
        return 7 * norm(inv(step.Gamma), 2) / step.psi, 7


# %% [markdown]
# Lemma 10 has three constants. It says that every step with a relative error of at most $\delta$
# passes the descent test (2.8), if the parameters are at least as cautious as
#
# $$
# \eta_2 = \frac{\xi_B}{12\Upsilon^2}, \qquad \eta_1 = \frac{17\kappa_G}{\eta_2\xi_G^2}, \qquad
# \delta = \frac{\eta_2\xi_G}{16\eta_1\Upsilon^2} .
# $$
#
# We lower one of the three numbers and keep the other two, until the worst such step fails the
# test. The value at which that first happens is what the step needs. As in the lemma's proof, we
# take $\kappa_G \ge 1$, $\Upsilon \ge 2$ and $\xi_G \le 1$.


# %%
def needed_in_lemma_10(constant, step):
    if not curves_enough(step):
        return None
    trials = np.geomspace(1e-6, 2 * constant, 2000)
    a, b, d = (trials if each == constant else np.full(2000, each) for each in (12, 17, 16))
    G, c, upsilon, xi_G = step.G, step.c, max(step.upsilon, 2), min(step.sigma, 1)
    eta2 = step.xi_B / (a * upsilon**2)
    eta1 = b * max(norm(G, 2) ** 2, 1) / (eta2 * xi_G**2)
    delta = eta2 * xi_G / (d * eta1 * upsilon**2)

    g = step.grad_L[: len(step.x)]
    gradients = step.grad_L + np.outer(eta2, np.r_[step.H @ g, G @ g])  # of (1.2), a row a trial
    slope = gradients @ step.exact - eta1 * (c @ c)  # the last term uses G Δx = -c
    gradients += np.outer(eta1, np.r_[G.T @ c, 0 * c])
    worst = slope + delta * norm(step.exact) * norm(gradients, axis=1)
    return trials[worst > -eta2 / 2 * step.kkt**2].max(initial=trials[0]), constant


hunts = [("Lemma 4", needed_for_2, 1000), ("Lemma 6", needed_for_7, 3000)]  # each with its budget
for constant, budget in ((12, 3000), (17, 1200), (16, 1200)):
    hunts.append(("Lemma 10", partial(needed_in_lemma_10, constant), budget))
tightest = [(name, lemmas.search(claim, budget=budget).check) for name, claim, budget in hunts]
rows = [(name, int(check.rhs), check.lhs, check.slack) for name, check in tightest]
header = ["result", "its constant", "the most that a step needed", "times too large, at most"]
book.table(header, rows, formats={header[2]: ".2g", header[3]: ",.1f"})

two, seven, twelve, seventeen, sixteen = (check.slack for _, check in tightest)
assert 1.99 < two < 3 and 3.4 < seven < 10 and twelve > 10 and seventeen > 5 and sixteen > 1000

# %% [markdown]
# None of the five is refuted, and none is found to be sharp. Lemma 4 needs a 1 in place of its 2,
# and Exercise 3 proves that this is the whole truth. Lemma 6 needs more than 1 in place of its 7,
# and chapter 8 proves that 4 is enough. In Lemma 10 the 17 is the nearest to sharp, with about
# a factor of ten to spare. The 12 has more, and the 16 has thousands. That is one reason why a real
# run descends with parameters far bolder than the lemma asks for.
#
# These figures are only lower bounds on what is needed. The search tries only the $B$ that our
# solver makes, and a climb can end on a lesser peak. Here is a problem, found by hand, that needs
# nearly 2 in Lemma 6. So the sharp constant of that lemma lies between 2 and 4.

# %%
twisted = plane(x1 * x2 + x2**2 / 1000, x1, [1, 1])
report = rsqp.verify(twisted, inner="direct", xi_B=0.00199, claims=[needed_for_7])
assert 1.98 < report.checks["needed_for_7"].lhs < 2
print(report.checks["needed_for_7"])

# %% [markdown]
#
# ## Recap
#
# - A check computes both sides of a result, and of each step in its proof, without the solver's
#   own formulas. It says on how many iterations it saw evidence, and why not on the rest.
# - Convergence is a poor test of an implementation. The check of Algorithm 1 names the line from
#   which a run departs.
# - A claim of your own is a function of one step, and `verify` treats it like the paper's.
# - The search can refute a claim, and can show that a constant is needed. It never proves one.
#
# ## Exercises
#
# **Exercise 1.** Give the `maratos` problem a Hessian that forgets the constraint's term. What do
# you expect the report to say about Lemma 6?

# %% [markdown] tags=["solution"]
# **Solution.**
#
# Nothing. The check of the derivatives is violated and names the Hessian. Every lemma is a claim
# about the true derivatives, so each is "not applicable" until that is mended.

# %% tags=["solution"]
# The solution, checked.
p = maratos
forgetful = rsqp.Problem(p.f, p.grad, p.c, p.jac, lambda x, lam: 4 * np.eye(2), p.x0)
checks = rsqp.verify(forgetful, max_iter=10).checks
assert "Hessian" in checks["derivatives"].note and checks["Lemma 6"].verdict == "not applicable"
print(checks["derivatives"], checks["Lemma 6"], sep="\n")

# %% [markdown]
# **Exercise 2.** Repair the claim that the merit function stays below its first value, so that the
# search cannot refute it.

# %% [markdown] tags=["solution"]
# **Solution.**
#
# Compare only with steps that had the same penalties. Between those, the merit function is one and
# the same function, and Armijo's rule (2.10) lowers it at every step.


# %% tags=["solution"]
# The solution, checked.
def merit_falls_between_updates(step):
    same = [each for each in step.earlier if each.eta1 == step.eta1]
    return (step.merit, same[0].merit) if same else None


found = lemmas.search(merit_falls_between_updates, budget=500)
assert found.check.verdict == "holds"
print(str(found).partition("\n\n")[0])

# %% [markdown]
# **Exercise 3.** The search never needed more than 1 in place of Lemma 4's 2. Prove that
# $\|\Gamma\| \le \|B\| + \|G\|$, and find a counterexample to $\|\Gamma\| \le \|B\| + 0.9\|G\|$.

# %% [markdown] tags=["solution"]
# **Solution.**
#
# Write $\Gamma$ as the sum of its diagonal part and its off-diagonal part. The first has the norm
# $\|B\|$. The second maps $(u, v)$ to $(G^Tv, Gu)$, so its norm is $\|G\|$, and not twice that.
# When $B$ is tiny, $\|\Gamma\|$ is nearly $\|G\|$, so no smaller constant will do.

# %% tags=["solution"]
# The solution, checked.
found = lemmas.search(lambda step: (norm(step.Gamma, 2), norm(step.B, 2) + 0.9 * norm(step.G, 2)))
assert found.check.verdict == "violated"
found

# %% [markdown]
# Next: [8. What exactly holds](08_what_holds.ipynb)
