# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 8. What exactly holds
#
# *Assumptions 1 to 5 and the proofs of Appendix B, read as a referee would. Exports nothing.*
#
# So far we have taken the paper one result at a time, and have assumed that every quantity stays
# bounded along the run. [Chapter 7](07_check_the_theory.ipynb) then tested the results on runs.
# But a run is finite, and the theorems speak of all $k$. Only an argument can establish them, so
# this chapter reads the argument as a whole, and asks whether each proof uses only what has been
# assumed or already proved.
#
# The answer is "not quite, and it can be put right".
#
# - **The proofs as printed are circular.** The Hessian is bounded because the multipliers are,
#   and the multipliers are bounded because the Hessian is. We break the circle with a short new
#   proof of Lemma 13, and a second argument shows that the $B$ printed in Appendix D meets the
#   bound that this proof needs.
# - **Two conditions must be spelt out.** The Jacobian has to stay uniformly far from losing rank,
#   which the paper may well have meant, and the iterates have to stay away from the edge of the
#   region where the functions are smooth. If either is dropped, Theorem 1 is false.
# - **With those two conditions, both theorems hold as stated.** The other slips are local: two
#   false inequalities, two dropped terms, and a $\delta$ that need not become constant as Lemma 11
#   says.
#
# The repairs are ours, not the authors'. Each is given in full, so that you can referee us in turn.

# %%
import graphlib
import itertools
import math

import book
import matplotlib.pyplot as plt
import numpy as np
import sympy
from matplotlib.patches import FancyArrowPatch
from numpy.linalg import norm

import rsqp
from rsqp.kkt import Point, newton_bounds, newton_system
from rsqp.merit import delta_trial, merit, merit_gradient
from rsqp.problems import load_toy
from rsqp.sketch import residual_bound

# %% [markdown]
# Our examples all have two variables and one constraint, so two small helpers will serve.

# %%
x1, x2 = sympy.symbols("x1 x2")


def problem(f, c, start):
    """Minimise f(x1, x2) subject to c(x1, x2) = 0."""
    return rsqp.Problem.from_sympy(f, [c], [x1, x2], start)


def identity(x, lam):
    """The simplest choice of B. It meets Assumption 2's two bounds on any problem."""
    return np.eye(2)


# %% [markdown]
# ## What is assumed, and what is claimed
#
# Recall the notation. The Lagrangian is $\mathcal{L} = f + \lambda^T c$, its Hessian in $x$ is
# $H$, and the Jacobian of $c$ is $G$. The Newton matrix $\Gamma$ is built from $G$ and from a
# stand-in $B$ for $H$. We write $\Delta = (\Delta x, \Delta\lambda)$ for the exact Newton step,
# and $\tilde\Delta$ for the inexact one that the algorithm takes. The paper assumes five things.
#
# | assumption | what it says |
# | --- | --- |
# | 1 | The iterates $x_k$ lie in an open convex set $\mathcal{X}$. There $f$ and $c$ are twice continuously differentiable. The functions $f$, $\nabla f$, $\nabla^2 f$ and $c$ are bounded and Lipschitz. The derivatives $G$ and $\nabla^2 c_i$ are Lipschitz and "bounded below". |
# | 2 | Each $G_k$ has full row rank. Each $B_k$ has norm at most $\Upsilon_B$, and curvature at least $\xi_B$ on the null space of $G_k$. Here $\xi_B \le 1$ is also an input of the algorithm. |
# | 3 | The sketches are independent and identically distributed, and no nonzero vector is orthogonal to almost all of them. |
# | 4 | $f$ and $c$ have continuous third derivatives. |
# | 5 | $B_k - H_k \to 0$. |
#
# Notice what is missing: nothing is assumed about the multipliers $\lambda_k$. The paper points
# this out, and undertakes to *prove* that they are bounded. These are its results.
#
# | result | what it says | chapter |
# | --- | --- | --- |
# | Lemma 3 | $H_k$ is bounded. | [1](01_kkt_system.ipynb) |
# | Lemma 4 | $\Gamma_k$ is bounded. | 1 |
# | Lemma 5 | The eigenvalues of $G_kG_k^T$ lie between two constants, $0 < \xi_G \le \kappa_G$. | 1 |
# | Lemma 6 | The norm of $\Gamma_k^{-1}$ is at most a number $\Psi_k$, computed from $B_k$ and $G_k$. | 1 |
# | Lemmas 7, 8 | The sketches span the whole space again and again, and each time the error shrinks. | [2](02_sketching.ipynb) |
# | Lemma 9 | The accuracy test (2.7) is met in finite time, and then the step's relative error is at most $\delta_k$. | 2 |
# | Lemma 10 | With cautious enough parameters, such a step passes the descent test (2.8). | [3](03_merit_descent.ipynb) |
# | Lemma 11 | The parameters $\eta_1$, $\eta_2$ and $\delta$ settle. | [4](04_adaptive_sqp.ipynb) |
# | Lemma 12 | The stepsizes stay above some $\alpha_{\min} > 0$. | 4 |
# | Lemma 13 | The multipliers are bounded. | 4 |
# | Theorem 1 | Under Assumptions 1 to 3, $\nabla\mathcal{L}_k \to 0$ almost surely. | 4 |
# | Theorem 2 | Under all five, a run that converges ends in unit steps, each of which multiplies the error by at most the final $\delta$. | [6](06_unit_stepsize.ipynb) |
#
# ## The circle
#
# Let us write down what each proof uses. Some uses are citations by name. Others come in through a
# symbol: a proof that writes $\eta_2^\star$, the settled value of $\eta_2$, is using Lemma 11
# whether or not it says so. The most important such symbol is
# $\Upsilon = \sup_k \max(\|B_k\|, \|G_k\|, \|H_k\|)$, which is finite only if Lemma 3 is true. Two
# entries are our own inference. The proof of Lemma 12 credits Assumption 1 with bounding $H$ and
# $\nabla_x\mathcal{L}$, and that takes Lemmas 3 and 13 as well. The main circle stands without
# these two.

# %%
uses = {
    "Lemma 3": ["Lemma 13"],  # cited in the proof's first line
    "Lemma 4": [],
    "Lemma 5": [],
    "Lemma 6": [],
    "Lemma 7": [],
    "Lemma 8": ["Lemma 7"],
    "Lemma 9": ["Lemma 6", "Lemma 7", "Lemma 8"],
    "Lemma 10": ["Lemma 3", "Lemma 5", "Lemma 9"],  # Lemma 3 through Υ
    "Lemma 11": ["Lemma 3", "Lemma 5", "Lemma 9", "Lemma 10"],  # Lemmas 3 and 5 through Υ and Ψ
    "Lemma 12": ["Lemma 3", "Lemma 5", "Lemma 6", "Lemma 9", "Lemma 10", "Lemma 11", "Lemma 13"],
    "Lemma 13": ["Lemma 4", "Lemma 5", "Lemma 10", "Lemma 11", "Lemma 12"],  # 11 through η₂*
    "Theorem 1": ["Lemma 10", "Lemma 11", "Lemma 12", "Lemma 13"],
    "Theorem 2": ["Lemma 5", "Lemma 6", "Lemma 9", "Lemma 10", "Lemma 11"],
}


def rests_on(result, uses):
    """Everything that a result's proof needs, directly or through other results."""
    found = set(uses[result])
    for _ in uses:
        found |= {deeper for used in found for deeper in uses[used]}
    return found


circular = [result for result in uses if result in rests_on(result, uses)]
assert circular == ["Lemma 3", "Lemma 10", "Lemma 11", "Lemma 12", "Lemma 13"]
print("These rest on themselves:", ", ".join(circular))


# %% tags=["hide-input"]
# Draw the results in a column, with an arrow from each to every proof that uses it.
def draw_proofs(uses, order, new=()):
    figure, ax = plt.subplots(figsize=(5.0, 5.2), label="Which proof uses which result")
    place = {result: -i for i, result in enumerate(order)}
    for result, y in place.items():
        inside = result in rests_on(result, uses)
        edge = book.BAD if inside else book.GOOD if result in new else book.FAINT
        box = dict(boxstyle="round,pad=0.3", facecolor="white", edgecolor=edge, linewidth=1.6)
        ax.text(0, y, result, ha="center", va="center", bbox=box)
        for used in uses[result]:
            looped = result in rests_on(used, uses)
            colour = book.BAD if looped else book.GOOD if result in new else book.FAINT
            x, span = (1.15 if place[used] > y else -1.15), abs(place[used] - y)
            bend = f"arc3,rad={-0.9 if x > 0 or span == 1 else -0.45}"
            style = dict(arrowstyle="-|>", mutation_scale=10, connectionstyle=bend, color=colour)
            ax.add_patch(FancyArrowPatch((x, place[used]), (x, y), **style))
    ax.set(xlim=(-3.8, 6.4), ylim=(0.5 - len(order), 0.5), aspect="equal")
    ax.axis("off")


draw_proofs(uses, list(uses))

# %% [markdown]
# **Figure 8.1.** The paper's results, in the order in which it proves them. An arrow leads from a
# result to a proof that uses it, and the coloured arrows lie on closed loops.
#
# The arrows on the right point down the page, as they should. The two on the left point backwards.
# That alone would be harmless if the results could be put in another order, but the loops forbid
# it. The main one goes like this.
#
# 1. $H_k = \nabla^2 f_k + \sum_i \lambda_{i,k}\nabla^2 c_{i,k}$ is bounded, *because the
#    multipliers are* (Lemma 3).
# 2. So Lemma 10's thresholds, such as $\eta_2 \le \xi_B/(12\Upsilon^2)$, are the same at every
#    iteration. Finitely many updates (2.9) reach them, and $\eta_2$ settles at some
#    $\eta_2^\star > 0$ (Lemma 11).
# 3. So the merit function contains the term $\tfrac12\eta_2^\star\|\nabla f + G^T\lambda\|^2$,
#    which grows like $\|\lambda\|^2$. After the last update the merit function decreases, and
#    therefore *the multipliers are bounded* (Lemma 13).
#
# Each step is right, and together they show that the multipliers are bounded *if and only if* the
# penalties settle. They do not exclude a run in which both go wrong together: $\lambda$ grows, so
# $H$ grows, so the algorithm lowers $\eta_2$, which loosens the merit function's grip on
# $\lambda$, which grows again.
#
# A single iteration is not in doubt. At a fixed $k$ one can read Lemma 10 with that iteration's
# own norms, so both of the algorithm's inner loops end. What the circle endangers is every
# statement "for all $k$", and with them Theorem 1.
#
# The quick way out is to assume that the multipliers are bounded. We can do better, but first we
# must make sure of the ground: two of the assumptions need a closer reading.
#
# ## The Jacobian must not fade
#
# Lemma 5 claims a constant $\xi_G > 0$ below the least eigenvalue $\sigma_{1,k}$ of every
# $G_kG_k^T$. Its proof cites Assumption 2, which makes each $\sigma_{1,k}$ positive, and sets
# $\xi_G = \inf_k \sigma_{1,k}$. But the infimum of positive numbers can be zero. Here is a problem
# on which it is:
#
# $$
# \min\; x_1 + \tfrac12 x_2^2 \quad\text{subject to}\quad x_1^2 = 0 .
# $$
#
# The solution is the origin. No multiplier exists there, since $\nabla f = (1, 0)$ cannot be
# cancelled by a multiple of $G = (2x_1, 0) = 0$. We start at $(1, 1)$ and take $B = I$. Every
# iterate has $x_1 > 0$, so Assumption 2 holds to the letter.

# %%
fading = problem(x1 + x2**2 / 2, x1**2, start=[1, 1])
h = rsqp.solve(fading, inner="direct", B=identity, max_iter=40).history
sigma = (2 * h["x"][:, 0]) ** 2

assert np.all(sigma > 0) and sigma[-1] < 1e-10  # full rank at every iterate, but no ξ_G
assert abs(h["lam"][-1, 0]) > 1e5 and h["eta2"][-1] < 1e-5 and h["kkt"].min() > 0.3
print(
    f"After 40 iterations σ₁ = {sigma[-1]:.0e}, λ = {h['lam'][-1, 0]:.0e}, η₂ = {h['eta2'][-1]:.0e}."
)
print(f"The least KKT residual on the way is {h['kkt'].min():.2f}.")

# %% tags=["hide-input"]
# Draw σ₁, the multiplier and η₂ along that run.
axes = book.panels(3, 2.9)
curves = [
    (sigma, r"least eigenvalue $\sigma_1$", "The Jacobian fades"),
    (np.r_[np.nan, abs(h["lam"][1:, 0])], r"multiplier $|\lambda|$", "The multiplier grows"),
    (h["eta2"], r"penalty $\eta_2$", "The penalty never settles"),
]
for ax, (values, name, title) in zip(axes, curves, strict=True):
    ax.semilogy(values, color=book.OURS)
    book.finish(ax, book.K_LABEL, name, title)

# %% [markdown]
# **Figure 8.2.** A run on which every Jacobian has full rank, but ever more barely.
#
# All three curves end as straight lines on a logarithmic scale, which is what the failure of
# Lemmas 5, 13 and 11 looks like. In these 40 iterations the KKT residual never falls below 0.3.
#
# A finite run only suggests, so here is a counterexample to Theorem 1 that needs no run. Take
# $f = 0$, $c = 2 + \tanh x_1$ and $B = I$. These functions and all their derivatives are bounded
# on the whole plane, and $G$ has full rank everywhere. Yet $c > 1$ everywhere, so
# $\|\nabla\mathcal{L}_k\| > 1$ for ever.
#
# **In fairness, the authors may have assumed what they need.** Assumption 1 calls the Jacobian
# "bounded below" over $\mathcal{X}$. If that means that its least singular value is bounded away
# from zero, then both examples are excluded, and Lemma 5 is true and merely cites the wrong
# assumption. (Bounds from above are not lost on this reading: $G$ is bounded because $c$ is
# Lipschitz, and $\nabla^2 c_i$ because $G$ is.)
# The phrase is not defined, though, and the same sentence applies it to the constraints'
# Hessians, where that meaning would exclude every linear constraint. So we state the condition
# outright. It is the usual one in analyses of SQP methods.
#
# > **Uniform rank.** There is a $\xi_G > 0$ with $G_kG_k^T \succeq \xi_G I$ for all $k$.
#
# ## The line search needs room
#
# Lemma 12 bounds the merit function along the step by a parabola, with the help of a Lipschitz
# constant that is valid in $\mathcal{X}$. That needs the *trial* points
# $x_k + \alpha\tilde\Delta x_k$ to lie in $\mathcal{X}$, and Assumption 1 promises this only of the
# points that are accepted. The difference matters when a function has an edge:
#
# $$
# \min\; (x_1 + 1)^2 + x_1^{7/2} \quad\text{subject to}\quad x_2 = 0 .
# $$
#
# The objective is not defined for $x_1 < 0$. (If you want a function on the whole plane, give it a
# huge value for $x_1 \le 0$.) On the box $\mathcal{X} = (0, 2)\times(-2, 2)$ it is as smooth as
# Assumption 1 asks, and $G = (0, 1)$ has uniform rank.

# %%
edged = problem((x1 + 1) ** 2 + x1**3.5, x2, start=[1, 1])
h = rsqp.solve(edged, inner="direct", max_iter=15).history

assert np.all((h["x"][:, 0] > 0) & (h["x"][:, 0] < 2))  # every iterate is in the box
assert round(h["x"][1, 0], 2) == 0.30 and round((2 / 5.25) ** 0.4, 2) == 0.68
assert h["alpha"][-1] < 1e-8 and h["kkt"].min() > 2
print(
    f"The last stepsize is {h['alpha'][-1]:.0e}, and the KKT residual is still {h['kkt'][-1]:.2f}."
)

# %% tags=["hide-input"]
# Draw the iterates creeping to the edge, and their stepsizes.
left, right = book.panels(2)
grid, path = np.linspace(0, 1.05, 100), h["x"][:, 0]
left.axvspan(-0.4, 0, color=book.BAD, alpha=0.12, linewidth=0)
left.text(-0.2, 3, "not\ndefined", ha="center", color=book.BAD)
left.plot(grid, (grid + 1) ** 2 + grid**3.5, color=book.FAINT)
left.plot(path, h["fun"], "o", color=book.OURS)
left.set_xlim(-0.4, 1.1)
book.finish(left, "$x_1$", "objective", "The iterates creep to the edge")
right.semilogy(h["alpha"], "o-", color=book.OURS)
book.finish(right, book.K_LABEL, r"stepsize $\alpha_k$", "The stepsizes have no floor")

# %% [markdown]
# **Figure 8.3.** A run that presses against the edge of its objective's domain. Every iterate is
# inside, and the stepsizes tend to zero.
#
# A Newton step aims across the edge when $x_1f'' < f'$, which here means $x_1 < 0.68$, and the
# first step lands at 0.30. Every later step therefore aims across, and the line search shortens it
# until it ends inside. So the iterates stay in $\mathcal{X}$, as assumed, while the stepsizes tend
# to zero. The slope of $f$ is above 2 throughout the box, so the KKT residual is too. Lemma 12 and
# Theorem 1 both fail. The cure is again a standard condition.
#
# > **Margin.** There is a $b > 0$ such that $\mathcal{X}$ contains the ball of radius $b$ about
# > every iterate.
#
# This asks little. If $f$ and $c$ have continuous third derivatives on all of $\mathbb{R}^n$ and
# the iterates are bounded, then any large ball will do for $\mathcal{X}$. In fairness, that is
# probably the setting that the authors have in mind, and our example is outside it. Reading
# Assumption 1 as "the iterates *and the trial points* lie in $\mathcal{X}$" would repair Lemma 12
# just as well.
#
# ## Breaking the circle
#
# We want to bound the multipliers without mentioning the merit function, since it is the merit
# function's parameters that depend on them. The way in is to notice that Newton's method
# *forgets* the old multiplier. The first block of the Newton system (2.2) is
# $B\Delta x + G^T\Delta\lambda = -\nabla f - G^T\lambda$. Move $G^T\lambda$ to the left, and call
# $\lambda^+ = \lambda + \Delta\lambda$ the *target*:
#
# $$
# \begin{pmatrix} B & G^T \\ G & 0 \end{pmatrix}
# \begin{pmatrix} \Delta x \\ \lambda^+ \end{pmatrix}
# = -\begin{pmatrix} \nabla f \\ c \end{pmatrix}.
# $$
#
# The old $\lambda$ has vanished from the right side. It can reach the target only through $B$, and
# Assumption 2 bounds $B$.
#
# > **Proposition A** (Lemma 13, proved afresh). Suppose that Assumptions 1 and 2 and uniform rank
# > hold, that each step passes the accuracy test (2.7) with $\delta_k \le \delta_0 < 1$, and that
# > $0 \le \alpha_k \le 1$. Let $\Psi = \sup_k \Psi_k$ and
# > $T = \Psi \sup_k \|(\nabla f_k, c_k)\|$. Then $T$ is finite, and for all $k$
# >
# > $$
# > \|\lambda_k\| \le R = \max\Big(\|\lambda_0\|,\ \frac{1 + \delta_0}{1 - \delta_0}\,T\Big).
# > $$
#
# **Step 1: the target is bounded.** Lemma 6's bound on $\|\Gamma_k^{-1}\|$ is
# $\Psi_k = 7\max(\|B_k\|^2, 1)/(\xi_B\min(\sigma_{1,k}, 1))$. It contains neither $H$ nor
# $\lambda$, so Assumption 2 and uniform rank make $\Psi$ finite. Assumption 1 bounds $\nabla f$ and
# $c$. So the system above gives $\|(\Delta x_k, \lambda_k^+)\| \le T$.
#
# **Step 2: the error is a fraction of $\|\lambda_k\|$, plus a constant.** The exact step is
# $\Delta_k = (\Delta x_k, \lambda_k^+) - (0, \lambda_k)$, so its length is at most
# $T + \|\lambda_k\|$. By Lemma 9 the inexact step differs from it by at most
# $\delta_0(T + \|\lambda_k\|)$. A full inexact step therefore leads to a multiplier with
#
# $$
# \|\lambda_k + \tilde\Delta\lambda_k\| \le T + \delta_0(T + \|\lambda_k\|).
# $$
#
# **Step 3: a full step stays in the ball of radius $R$.** Suppose that $\|\lambda_k\| \le R$. We
# chose $R$ so that $(1 + \delta_0)T \le (1 - \delta_0)R$, and so the right side above is at most
# $(1 - \delta_0)R + \delta_0 R = R$.
#
# **Step 4: so does a shorter one.** The next multiplier is
# $\lambda_{k+1} = (1 - \alpha_k)\lambda_k + \alpha_k(\lambda_k + \tilde\Delta\lambda_k)$. It lies
# between two points of the ball, and a ball is convex. Induction on $k$ ends the proof. ∎
#
# Algorithm 1 meets the conditions on $\delta_k$ and $\alpha_k$, because it starts with
# $\delta_0 < 1$, never raises $\delta$, and backtracks from $\alpha = 1$. The proof used neither
# the penalties, nor descent, nor a floor under the stepsizes.
#
# That makes it easy to test severely, for we may play the adversary. We use chapter 1's *circle
# problem*, $\min x_1 + x_2$ subject to $x_1^2 + x_2^2 = 2$, with $B = I$. At every iteration we
# jump to a random $x$, draw a random stepsize, and add an error of half the step's length, aimed so
# as to push $\lambda$ outwards. For $T$ we take the largest $\|(\Delta x, \lambda^+)\|$ over the
# points visited, which is all that the proof needs, and is less than Lemma 6 would give.

# %%
circle = load_toy("circle")
rng = np.random.default_rng(0)
radii, angles = rng.uniform(0.5, 2, 60), rng.uniform(0, 2 * np.pi, 60)
places = np.c_[radii * np.cos(angles), radii * np.sin(angles)]


def exact_step(x, lam, B):
    """The solution (Δx, Δλ) of the circle problem's Newton system at (x, λ)."""
    system = newton_system(Point(circle, x, [lam]), B=B)
    return np.linalg.solve(system.Gamma, system.rhs)


def adversary(lam, delta):
    """|λ| along a run with random stepsizes, and the worst errors that Lemma 9 allows."""
    sizes = [abs(lam)]
    for x in places:
        step = exact_step(x, lam, identity)
        error = math.copysign(delta * norm(step), lam + step[2])
        lam += rng.uniform() * (step[2] + error)
        sizes.append(abs(lam))
    return np.array(sizes)


delta0 = 0.5
T = max(norm(exact_step(x, 0.0, identity)) for x in places)  # at λ = 0, Δλ is the target
radius = (1 + delta0) / (1 - delta0) * T
runs = {start: adversary(start, delta0) for start in (0.1, 1e2, 1e4)}
for start, sizes in runs.items():
    assert sizes.max() <= max(start, radius) and sizes[-15:].max() <= radius
rows = [(start, sizes.max(), sizes[-15:].max()) for start, sizes in runs.items()]
book.table(["first |λ|", "largest", "largest of the last 15"], rows, f"The radius is {radius:.1f}")

# %% tags=["hide-input"]
# Draw the three runs against the proposition's radius.
ax = book.panels(1)
for i, sizes in enumerate(runs.values()):
    ax.semilogy(sizes, color=book.OURS, label=None if i else "runs from three starts")
ax.axhline(radius, color=book.BOUND, linestyle="--", label=r"$T(1+\delta_0)/(1-\delta_0)$")
book.finish(ax, book.K_LABEL, r"multiplier $|\lambda_k|$", "An adversary cannot push λ out")
book.legend(ax)

# %% [markdown]
# **Figure 8.4.** Proposition A against an adversary who chooses the worst error at every step.
#
# A multiplier that starts under the dashed line stays under it. One that starts far above never
# exceeds its starting value, and is soon drawn in.
#
# ### What it costs
#
# We added no assumption about $\lambda$, but we leaned on the bound $\|B_k\| \le \Upsilon_B$. The
# paper does assume that bound, so as a matter of logic the circle is broken. Whether the
# assumption is an innocent one depends on where $B$ comes from.
#
# If $B$ is the identity, or any other matrix that is bounded by construction, it costs nothing.
# But Appendix D takes $B = H$ where $H$ has enough curvature, and $B = H + (\xi_B + \|H\|)I$
# elsewhere. Then $B$ grows with $\lambda$, and the target no longer forgets. On the circle problem
# $H = 2\lambda I$. Here is the target as a function of the present multiplier, at the fixed point
# $x = (0.5, 0)$.

# %%
lams, here = np.linspace(-4, 6, 101), np.array([0.5, 0.0])
fixed, built = ([lam + exact_step(here, lam, B)[2] for lam in lams] for B in (identity, None))

# By hand: λ⁺ = (b·c - G∇f)/‖G‖² when B = bI, and here c = -1.75 and G = (1, 0).
assert np.allclose(fixed, -1.75 - 1)
assert np.allclose(np.array(built)[lams > 0.05], -1.75 * 2 * lams[lams > 0.05] - 1)
print(
    f"From λ = {lams[-1]:g} the target is {fixed[-1]:.2f} with B = I, and {built[-1]:.2f} with B = H."
)

# %% tags=["hide-input"]
# Draw the target against the present multiplier, for the two choices of B.
ax = book.panels(1)
cone = dict(color=book.GOOD, alpha=0.15, linewidth=0)
ax.fill_between(lams, -abs(lams), abs(lams), label="no larger than λ", **cone)
ax.plot(lams, fixed, color=book.OURS, label="$B = I$")
ax.plot(lams, built, color=book.BAD, label="Appendix D's $B$")
book.finish(ax, "present multiplier λ", r"target $\lambda^+$", "Does the step forget λ?")
book.legend(ax)

# %% [markdown]
# **Figure 8.5.** Where a whole step sends the multiplier, from one fixed $x$. Inside the shaded
# region the step does not enlarge it.
#
# With $B = I$ the target is a constant, so a large multiplier is always sent back into the shaded
# region. With Appendix D's $B$, a large positive multiplier is sent to one about 3.5 times as
# large. So one step can amplify the multiplier. (Here the next step would undo that, since a
# negative $\lambda$ gets a small $B$. Other problems are less kind.)
#
# Bounded multipliers give a bounded $H$, and so a
# bounded $B$, and Proposition A gives the converse. So for this $B$, **to assume that $B$ is
# bounded is to assume that the multipliers are**.
#
# How far can the amplification go in a real run? Consider the *wavy problem*,
#
# $$
# \min\; x_1 + \tfrac12 x_2^2 \quad\text{subject to}\quad x_1 + 0.9\sin x_1 = 0 .
# $$
#
# The constraint's slope is between 0.1 and 1.9 everywhere, so uniform rank holds with
# $\xi_G = 0.01$. The solution is the origin, with $\lambda = -1/1.9$. We run Algorithm 1 from 24
# starts, ever farther away, and record the largest multiplier of each run.

# %%
wavy = problem(x1 + x2**2 / 2, x1 + 0.9 * sympy.sin(x1), start=[1, 1])
distances = np.geomspace(10, 3000, 24)


def wavy_runs(**options):
    starts = [wavy.starting_at([distance, 1]) for distance in distances]
    return [rsqp.solve(start, inner="direct", max_iter=300, **options) for start in starts]


def peaks(results):
    return np.array([abs(result.history["lam"]).max() for result in results])


def proposition_a(result):
    """R for a run with B = I, ξ_B = 1 and δ₀ = 0.1, from Lemma 6's Ψ = 7/ξ_G."""
    right_sides = [np.r_[wavy.grad(x), wavy.c(x)] for x in result.history["x"]]
    return (1 + 0.1) / (1 - 0.1) * 7 / 0.01 * norm(right_sides, axis=1).max()


with_identity, with_hessian = wavy_runs(B=identity, xi_B=1), wavy_runs()
limits = np.array([proposition_a(result) for result in with_identity])
assert all(result.success for result in with_identity)
assert np.all(peaks(with_identity) <= limits)
returned = [result for result in with_hessian if result.success]
assert len(returned) >= 22 and peaks(returned).max() > 1e7  # the wildest depend on round-off
for name, results in (("B = I", with_identity), ("Appendix D's B", with_hessian)):
    solved = sum(result.success for result in results)
    print(f"With {name}, {solved} of 24 runs converge, and |λ| reaches {peaks(results).max():.0e}.")

# %% tags=["hide-input"]
# Draw the wavy constraint, and each run's largest multiplier.
left, right = book.panels(2, 3.5)
grid = np.linspace(-3, 20, 300)
left.plot(grid, grid + 0.9 * np.sin(grid), color=book.CONSTRAINT)
left.plot(0, 0, "*", color=book.SOLUTION, markersize=12)
book.finish(left, "$x_1$", "constraint $c$", "A constraint that never goes flat")
right.loglog(distances, limits, "--", color=book.BOUND, label="Proposition A for $B = I$")
right.loglog(distances, peaks(with_identity), "o", color=book.OURS, label="$B = I$")
right.loglog(distances, peaks(with_hessian), "x", color=book.BAD, label="Appendix D's $B$")
book.finish(right, "starting value of $x_1$", r"largest $|\lambda_k|$", "How far λ strays")
book.legend([left, right])

# %% [markdown]
# **Figure 8.6.** The wavy problem's constraint, and the largest multiplier of each run.
#
# With $B = I$ the multipliers obey Proposition A. With Appendix D's $B$ they are sometimes smaller,
# and sometimes pass $10^7$ on the way to a solution where $\lambda$ is about $-0.5$. Yet they come
# back, and the runs converge. The next section shows that they cannot grow for ever, as long as $x$
# stays bounded.
#
# ## Appendix D's Hessian needs no bound at all
#
# For the $B$ that Appendix D prints, we would like to prove the bound on $B$ instead of assuming
# it. This can be done, by cutting the circle at another place. We show directly that the penalties
# settle, however large the multipliers may be. The proof is longer than the last, and you can skip
# to the next section without losing the thread. (The authors' code, and ours by default, shift at a
# lower threshold than the printed one. We come back to that near the end of the chapter.)
#
# > **Proposition B.** Let $B = H + \omega I$, where the shift $\omega$ is $\xi_B + \|H\|$ if the
# > curvature of $H$ along the constraints is below $\xi_B$, and is 0 otherwise. On almost every run
# > for which Assumptions 1 and 3 and uniform rank hold, the update (2.9) is used finitely often,
# > and the sequences $\lambda_k$ and $B_k$ are bounded. So Assumption 2 holds of its own accord.
#
# The idea is to watch the merit function *divided by $\eta_1$*. An update can raise the merit
# function, which is what spoils the paper's argument. But once there have been enough updates,
# each further one lowers this quotient, and so does every step.
#
# We write $g = \nabla f + G^T\lambda$, and $C$ for a constant that depends only on the bounds in
# the assumptions, and may grow from line to line. Uniform rank gives
# $\|\lambda\| \le C(1 + \|g\|)$. So $\|H\|$, $\|B\|$ and $\omega$ are all at most $C(1 + \|g\|)$
# too. Suppose that there were infinitely many updates. Then $\eta_2 \to 0$, $\eta_1 \to \infty$ and
# $\eta_1\eta_2 \to \infty$.
#
# We must not fall into a new circle by quoting lemmas that assume a bounded $B$. We shall need only
# Lemmas 6 to 9 and one line from the proof of Lemma 10. These concern a single iteration, and use
# only its rank and its curvature, which the shift provides. Nor do we need the margin, since
# $\mathcal{X}$ is open and so each line search ends.
#
# **Step 1: the inner solver's error is harmless.** The proof of Lemma 10 shows that it changes the
# slope by at most $\delta_k(3\Upsilon_k + 4\eta_2\Upsilon_k^2 + \eta_1\Upsilon_k^2)\|\Delta\|^2$,
# where $\Upsilon_k$ is this iteration's own bound. With
# $\|\Delta\| \le \Psi_k\|\nabla\mathcal{L}\|$ and the cap (2.6) on $\delta_k$, that is at most
# $\tfrac14\eta_2\|\nabla\mathcal{L}\|^2$. So the descent test passes if the *exact* step's slope is
# at most $-\tfrac34\eta_2\|\nabla\mathcal{L}\|^2$.
#
# **Step 2: a formula for the exact slope.** Split $\Delta x$ into a part $u$ along the constraints
# and a part $v$ across them. Then $Gu = 0$ and $Gv = -c$, so $\|v\| \le C\|c\|$. The Newton
# system's first block is $g + B\Delta x = -G^T\Delta\lambda$. Multiplied by $v^T$, it gives
# $c^T\Delta\lambda = v^T(g + B\Delta x)$. Multiplied by $u^T$, it gives $g^Tu = -u^TB\Delta x$. And
# with $B = H + \omega I$, it says that $H\Delta x + G^T\Delta\lambda = -g - \omega\Delta x$. Put
# these into the slope of the merit function, which is
# $g^T\Delta x + c^T\Delta\lambda - \eta_1\|c\|^2$ plus
# $\eta_2\, g^T(H\Delta x + G^T\Delta\lambda)$:
#
# $$
# s = -\eta_1\|c\|^2 - \eta_2\|g\|^2 + \underbrace{2g^Tv + v^TBv}_{\text{across}} - \underbrace{(u^TBu + \eta_2\omega\, g^Tu)}_{\text{along}} - \underbrace{\eta_2\omega\, g^Tv}_{\text{shift}} .
# $$
#
# **Step 3: only the shift's term is dangerous.** The first two terms are the ones we want. Call
# their size $W = \eta_1\|c\|^2 + \eta_2\|g\|^2$. Once $\eta_1 \ge \eta_2$, we have
# $W \ge \eta_2\|\nabla\mathcal{L}\|^2$. By Step 1, a slope of at most $-\frac34W$ is then enough,
# so the other terms may cost a quarter of $W$ in all. We shall cut them into four pieces, and allow
# each a sixteenth.
#
# To compare a piece with $W$ we have three yardsticks. The first two are plain, and the third is
# Young's inequality:
#
# $$
# \|c\|^2 \le \frac{W}{\eta_1}, \qquad \|g\|^2 \le \frac{W}{\eta_2}, \qquad \|g\|\|c\| \le \frac{W}{2\sqrt{\eta_1\eta_2}} .
# $$
#
# - **Across.** We know that $\|v\| \le C\|c\|$ and $\|B\| \le C(1 + \|g\|)$, and that $c$ is
#   bounded. So this piece is at most $C\|g\|\|c\| + C\|c\|^2$.
# - **Along.** Since $Gu = 0$, the multipliers drop out of $g^Tu$, which leaves $\nabla f^Tu$. So
#   $|g^Tu|$ is at most $C\|u\|$, as well as $\|g\|\|u\|$. Multiply the first bound by $\|g\|$ and
#   add the second, and we get $\omega\,|g^Tu| \le C\|g\|\|u\|$. This piece therefore adds at most
#   $-\xi_B\|u\|^2 + C\eta_2\|g\|\|u\|$ to the slope. That is a parabola in $\|u\|$, whose top is at
#   most $C\eta_2^2\|g\|^2$.
# - **The shift.** From $\omega \le C + C\|g\|$ we get two pieces, $C\eta_2\|g\|\|c\|$ and
#   $C\eta_2\|g\|^2\|c\|$.
#
# Now apply the yardsticks, and recall that the updates send $\eta_2$ to zero, and both $\eta_1$ and
# $\eta_1\eta_2$ to infinity.
#
# | piece | its share of $W$ is at most | as the updates go on |
# | --- | --- | --- |
# | across | $C/\sqrt{\eta_1\eta_2} + C/\eta_1$ | it tends to zero |
# | along | $C\eta_2$ | it tends to zero |
# | the shift's first | $C\eta_2/\sqrt{\eta_1\eta_2}$ | it tends to zero |
# | the shift's second | $C\Vert g\Vert\sqrt{\eta_2/\eta_1}$ | it depends on $g$ |
#
# The first three shares depend on the penalties alone. So after some number of updates each is
# below $1/16$, at every point, and stays so. The last share is $C\sqrt\chi$, where
#
# $$
# \chi = \frac{\eta_2\|g\|^2}{\eta_1} .
# $$
#
# It is below $1/16$ too if $\chi$ is below a certain constant $\chi_0 > 0$. Then the slope is at
# most $-\tfrac34W$, and the descent test is passed. In other words, **a late update can happen only
# when $\chi > \chi_0$**.
#
# **Step 4: each such update spends a fixed amount of a finite budget.** The budget is the quotient
#
# $$
# V = \frac{\mathcal{L}_\eta}{\eta_1} = \frac{f + \lambda^Tc}{\eta_1} + \frac12\|c\|^2 + \frac12\chi .
# $$
#
# 1. **The first term fades.** Its size is at most $C(1 + \|g\|)/\eta_1$, and
#    $\|g\|/\eta_1 = \sqrt{\chi/(\eta_1\eta_2)}$. So it is at most $t\,(1 + \sqrt\chi)$, for a
#    number $t$ that tends to zero as the updates go on.
# 2. **The budget is finite.** The other two terms are not negative, and $\frac12\chi$ outgrows
#    $t\sqrt\chi$. So in the end $V \ge -1$.
# 3. **A step lowers $V$,** because it lowers the merit function.
# 4. **A late update lowers $V$ by a fixed amount.** It leaves $c$ alone, and divides $\chi$ by
#    $\nu^3$. So it lowers $V$ by at least $\tfrac12(1 - \nu^{-3})\,\chi - t\,(1 + \sqrt\chi)$. For
#    $\chi > \chi_0$ and a small $t$, this is more than $\tfrac14(1 - \nu^{-3})\,\chi_0$.
#
# Infinitely many such falls would take $V$ below $-1$, which is a contradiction.
#
# So there is a last update. From then on the merit function is fixed and falls, and the paper's own
# argument for Lemma 13 bounds the multipliers, and with them $B$. ∎
#
# We check the formula of Step 2, and the conclusions of Steps 3 and 4, at random points. So that
# the shift comes into play, we use a tilted relative of the wavy problem:
# $\min x_1 + \cos x_2$ subject to
# $x_1 + 0.9\sin(x_1 + x_2) = 0$. The penalties are fixed, and the multipliers range up to $10^8$,
# where Lemma 10 would ask for a far smaller $\eta_2$.

# %%
tilted = problem(x1 + sympy.cos(x2), x1 + 0.9 * sympy.sin(x1 + x2), start=[1, 1])
eta1, eta2, nu, samples = 1e8, 1e-3, 1.4, []
for _ in range(600):
    *x, lam = rng.choice([-1, 1], 3) * 10 ** rng.uniform([-2, -1, 0], [2, 1, 8])
    p = Point(tilted, x, [lam])
    system = newton_system(p, min_curvature=0.1)
    step = np.linalg.solve(system.Gamma, system.rhs)
    slope = merit_gradient(p, eta1, eta2) @ step

    g, B, omega = p.grad_x, system.B, system.shift
    v = -np.linalg.pinv(p.G) @ p.c
    u = step[:2] - v
    W = eta1 * p.c @ p.c + eta2 * g @ g
    across, along = 2 * g @ v + v @ B @ v, u @ B @ u + eta2 * omega * g @ u
    formula = -W + across - along - eta2 * omega * g @ v
    assert abs(slope - formula) <= 1e-6 * (W + abs(slope))

    chi, steep = eta2 * g @ g / eta1, slope <= -0.75 * eta2 * p.kkt**2
    fall = merit(p, eta1, eta2) / eta1 - merit(p, eta1 * nu**2, eta2 / nu) / (eta1 * nu**2)
    assert steep or (chi > 0.01 and fall > (1 - nu**-3) * chi / 4)  # Steps 3 and 4
    samples.append((abs(p.c[0]), chi, steep))

violation, chi, steep = map(np.array, zip(*samples, strict=True))
assert not steep.all()
print(
    f"The step is not steep enough at {sum(~steep)} of 600 points, all with χ ≥ {chi[~steep].min():.2f}."
)

# %% tags=["hide-input"]
# Draw the points at which the exact step is steep enough, and those at which it is not.
ax = book.panels(1, 3.7)
ax.loglog(violation[steep], chi[steep], ".", color=book.OURS, label="steep enough")
ax.loglog(violation[~steep], chi[~steep], "x", color=book.BAD, label="not steep enough")
book.finish(ax, r"violation $\|c\|$", r"$\chi$", "The exact step's slope at random points")

# %% [markdown]
# **Figure 8.7.** Step 3 of Proposition B, at 600 random points. A cross is a point that could cause
# an update.
#
# The step fails only in the top of the picture, where $\chi$ is large, and at each of those points
# an update lowers $V$ by as much as Step 4 says. The proposition gives no useful size for the bound
# on $\lambda$, and the wavy problem shows that it can be enormous. Exercise 2 finds a $B$ that
# behaves better.
#
# ## The argument in a sound order
#
# Proposition A replaces the proof of Lemma 13, and uses only Lemmas 5, 6 and 9. We change that one
# entry in our list, and ask Python for an order in which every proof comes after all that it uses.

# %%
repaired = uses | {"Lemma 13": ["Lemma 5", "Lemma 6", "Lemma 9"]}
order = list(graphlib.TopologicalSorter(repaired).static_order())  # raises if a circle is left
assert order.index("Lemma 13") < order.index("Lemma 3") < order.index("Lemma 10")
print(", ".join(order))

# %% tags=["hide-input"]
# Draw the repaired argument.
lemmas = [result for result in order if result.startswith("Lemma")]
draw_proofs(repaired, [*lemmas, "Theorem 1", "Theorem 2"], new=["Lemma 13"])

# %% [markdown]
# **Figure 8.8.** The results in a sound order, with the new proof of Lemma 13 in green.
#
# Every arrow now points forwards. The multipliers are bounded *first*, and the rest follows.
#
# > **Theorem 1, with its conditions in full.** On almost every run for which Assumptions 1 to 3,
# > uniform rank and the margin hold, the update (2.9) is used finitely often, the stepsizes stay
# > above a positive number, and $\sum_k \|\nabla\mathcal{L}_k\|^2 < \infty$. In particular,
# > $\nabla\mathcal{L}_k \to 0$.
#
# We say "on almost every run for which" because the iterates are random, and so is whether they
# meet the assumptions. The constants may differ from run to run. Chance enters the proof in its
# first step only.
#
# 1. With probability 1, every inner loop ends, with a step that passes (2.7) (Lemmas 6 to 9).
# 2. So the multipliers are bounded (Proposition A). Then $H_k$ is bounded (Lemma 3), and
#    $\Upsilon$ is finite.
# 3. So Lemma 10's thresholds do not depend on $k$. Each update (2.9) moves $\eta_1\eta_2$,
#    $\eta_2$ and $\delta\eta_1/\eta_2$ towards them by a factor $\nu$ or more, so there is a last
#    update, at some iteration $k_0$ (Lemma 11). From then on there is one merit function.
# 4. The steps are bounded, say by $D$, since $\|\tilde\Delta_k\| \le 2\Psi\|\nabla\mathcal{L}_k\|$.
#    By the margin, a trial point with $\alpha < b/D$ lies in $\mathcal{X}$, and its multiplier is
#    no longer than $R + D$. The merit function's gradient is Lipschitz on that set, so the
#    stepsizes have a floor $\alpha_{\min} > 0$ (Lemma 12).
# 5. From $k_0$ on, each step lowers the merit function by at least
#    $\tfrac12\beta\alpha_{\min}\eta_2^\star\|\nabla\mathcal{L}_k\|^2$. The merit function is
#    bounded below, because $f$, $c$ and $\lambda$ are bounded. So these decreases have a finite
#    sum. ∎
#
# Note what the theorem does not say. It does not say that the iterates converge, or that a limit
# is a minimum. And it does not say that a given problem *will* meet the assumptions, for they are
# conditions on the run.
#
# ## Theorem 2 is right, for a reason that its proof omits
#
# Let $E_k$ be the distance from $(x_k, \lambda_k)$ to the limit, and let $\delta^\star$ be the
# limit of $\delta_k$. Theorem 2 claims that $E_{k+1} \le \delta^\star E_k$ for all large $k$. Its
# proof arrives at
#
# $$
# E_{k+1} \le \delta_k E_k + o(E_k),
# $$
#
# where the first term is the inner solver's error and the second is that of Newton's method. Then
# it drops the second term. That is not allowed: $\delta^\star + 1/k$ is never at most
# $\delta^\star$. (The printed proof of the unit step has a similar gap, for its estimates use up
# the whole allowance of the cap (2.6), and leave nothing for Taylor's remainder.
# [Chapter 6](06_unit_stepsize.ipynb) closed that one, by noticing that the proof rounds
# $1 + \delta$ up to 2.)
#
# The gap closes if the inner solver's error is in truth a fixed fraction less than $\delta_k$. And
# it is, because Lemma 6 is generous. The paper's proof splits $\Gamma^{-1}$ into blocks and, with
# $\psi = \Psi_k/7$, bounds them as follows:
#
# $$
# \Gamma^{-1} = \begin{pmatrix} K_1 & K_2^T \\ K_2 & K_3 \end{pmatrix},
# \qquad \|K_1\| \le \psi, \quad \|K_2\| \le 2\psi, \quad \|K_3\| \le 2\psi .
# $$
#
# The paper adds up all four blocks, and gets $7\psi$. But the diagonal part of this matrix has norm
# $\max(\|K_1\|, \|K_3\|) \le 2\psi$, and the off-diagonal part has norm $\|K_2\| \le 2\psi$. So
#
# $$
# \|\Gamma_k^{-1}\| \le \tfrac47\Psi_k .
# $$
#
# We test this on random systems of the kind for which the bound is tightest, with $\|B\|$ and
# $\sigma_1$ near 1, and with $\xi_B$ as large as Assumption 2 allows.

# %%
shares = []
for _ in range(2000):
    A, G = rng.normal(size=(2, 2)), np.array([[rng.uniform(0.7, 1.3), 0]])
    B = (A + A.T) / norm(A + A.T, 2) * rng.uniform(0.7, 1.3)
    B *= np.sign(B[1, 1])  # G's null space is the second axis, so B[1, 1] is the curvature
    psi = 7 * max(norm(B, 2) ** 2, 1) / (min(B[1, 1], 1) * min(G[0, 0] ** 2, 1))
    shares.append(norm(np.linalg.inv(np.block([[B, G.T], [G, 0]])), 2) / psi)

assert 0.2 < max(shares) <= 4 / 7
print(f"The largest ‖Γ⁻¹‖/Ψ is {max(shares):.2f}, and 4/7 is {4 / 7:.2f}.")

# %% [markdown]
# Now follow the factor $4/7$ through. The accuracy test (2.7) bounds the residual by
# $\delta_k\|\nabla\mathcal{L}_k\|/(\|\Gamma_k\|\Psi_k)$, and
# $\|\nabla\mathcal{L}_k\| \le \|\Gamma_k\|\|\Delta_k\|$. The error is $\Gamma_k^{-1}$ times the
# residual, so it is at most $\tfrac47\delta_k\|\Delta_k\|$.
#
# So $E_{k+1} \le (\tfrac47\delta_k + o(1))\,E_k$. This factor tends to $\tfrac47\delta^\star$, and
# $\delta^\star > 0$, as the next section shows. In the end, then, the factor is below
# $\delta^\star$.
#
# Hence **Theorem 2 holds as stated**, if we read the paper's "stabilized value" $\delta^\star$ as
# the limit of $\delta_k$. It needs Assumptions 1 to 5 and our two conditions. Uniform rank keeps
# $\Psi$ finite, and the margin puts the limit point inside $\mathcal{X}$, where the third
# derivatives are continuous.
#
# "In the end" can be late, however. Newton's own term, which is of the order of $E_k$ when $B = H$,
# must first fall below $\tfrac37\delta^\star$, and $\delta^\star$ is often $10^{-10}$ or less. What
# one sees on a computer is Newton's quadratic convergence, as in
# [chapter 6](06_unit_stepsize.ipynb).
#
# ## Four smaller slips
#
# None of these threatens a theorem, but each would stop a careful reader.
#
# ### In Lemma 11, δ converges but need not become constant
#
# The proof shows that the update (2.9) is used finitely often, and that fixes $\eta_1$ and
# $\eta_2$. But every iteration also cuts $\delta$ down to the cap $\delta_k^{\text{trial}}$ of
# (2.6), which depends on the point. If the cap falls towards its limit, $\delta$ follows it for
# ever. That happens for $\min x_2^2$ subject to $(x_1^2 - 1)/10 = 0$. From $x_1 = 4$, exact steps
# approach $x_1 = 1$ from above, so $\sigma_1 = (x_1/5)^2$ falls at every iteration, and the cap
# falls with it. (Exact steps are a case of the paper's method: take the sketch $S = I$.)

# %%
creeping = problem(x2**2, (x1**2 - 1) / 10, start=[4, 1])
h = rsqp.solve(creeping, inner="direct", tol=1e-12).history

assert np.all(np.diff(h["delta"]) < 0) and not h["updates"].any()
rows = [(k, f"{h['x'][k, 0]:.8f}", f"{delta:.8e}") for k, delta in enumerate(h["delta"])]
book.table(["iteration", "x₁", "accuracy parameter δ"], rows)

# %% [markdown]
# The value of $\delta$ changes in every row, although (2.9) is never used. Nothing is lost. The
# sequence never rises, and after the last update it is cut only by caps that are bounded away from
# zero, since $\Psi$ and $\Upsilon$ are finite. So it has a limit $\delta^\star > 0$, which is all
# that Theorem 2 needs.
#
# ### The merit function can rise above its first value
#
# The paper's proof of Lemma 13 says that the merit function at iteration $k$ is at most its value
# at the start, and the proof of Theorem 1 adds up the decreases from $k = 0$. But each step lowers
# only the merit function *of its own iteration*, and an update (2.9) replaces that function by
# another, with a larger $\eta_1$. Here is the circle problem, started with a small $\eta_1$.

# %%
h = rsqp.solve(circle, inner="direct", eta1=0.01, eta2=0.9).history
points = [Point(circle, x, lam) for x, lam in zip(h["x"], h["lam"], strict=True)]
penalties = list(zip(h["eta1"], h["eta2"], strict=True))
before = np.array([merit(points[k], *eta) for k, eta in enumerate(penalties)])
after = np.array([merit(points[k + 1], *eta) for k, eta in enumerate(penalties)])

assert np.all(after < before)  # every step descends
highest_start = max(merit(points[0], *eta) for eta in penalties)  # whichever η is meant
assert min(before[1], merit(points[1], *penalties[-1])) > highest_start
print(f"The start has merit {highest_start:.2f} at most, and the next point has {before[1]:.2f}.")

# %% tags=["hide-input"]
# Draw each step's descent, and the jumps that the updates cause between the steps.
ax = book.panels(1)
k = np.arange(len(before))
steps = ax.plot([k, k + 1], [before, after], "o-", color=book.OURS, markersize=4)
jumps = ax.plot([k[1:], k[1:]], [after[:-1], before[1:]], color=book.BAD, linewidth=2.5)
steps[0].set_label("a step")
jumps[0].set_label("a change of penalties")
ax.axhline(before[0], color=book.BOUND, linestyle="--", label="the bound that the proof uses")
book.finish(ax, book.K_LABEL, "merit function", "Every step descends, yet the value rises")
book.legend(ax)

# %% [markdown]
# **Figure 8.9.** The merit function along a run of the circle problem, under each iteration's own
# penalties.
#
# The updates at iteration 1 lift the merit function far above the dashed line, so the printed
# inequality is false. The repair is to start counting at the last update, as we did in the fifth
# step of Theorem 1.
#
# ### Lemmas 7 and 9 bound the wrong probability
#
# Lemma 7 must show that the number $j$ of draws needed to span all $N = n + m$ dimensions is
# finite. Each draw adds a dimension with probability at least some $p > 0$, which the paper calls
# $\pi_k$. The proof bounds the probability that $j$ *equals* $t$ by that of the $N$th head coming
# at toss $t$, for a coin that shows heads with probability $p$. Then it lets $t \to \infty$.
#
# That bound is false, since a process that is quicker than the coin is *more* likely to finish
# early. For Kaczmarz with two rows, $p = 1/2$. The first two draws differ with probability $1/2$,
# while two heads have probability $1/4$. Nor would the bound be enough, for $P(j = t) \to 0$ is
# true of every random variable, even one that is always infinite.
#
# The paper's words, that the wait is "dominated by a negative binomial distribution", are right,
# and only the formula mistranslates them. It is the *tail* that the coin bounds: $P(j > t)$ is at
# most the probability of fewer than $N$ heads in $t$ tosses, which tends to zero. We count all
# cases for the two rows.

# %%
rows = []
for t in (2, 3, 4, 8):
    draws = list(itertools.product((0, 1), repeat=t))
    unfinished = np.mean([len(set(draw)) < 2 for draw in draws])  # one row was never drawn
    few_heads = np.mean([sum(draw) < 2 for draw in draws])
    assert unfinished <= few_heads
    rows.append((t, unfinished, few_heads))
book.table(["draws", "chance of not yet spanning", "chance of fewer than two heads"], rows)

# %% [markdown]
# The second column stays below the third, and both tend to zero.
#
# The proof of Lemma 9 has the same formula. There the trials really are tosses of one coin. But the
# paper's $\pi_k$ is only a lower bound on that coin's probability, and a better coin is again more
# likely to finish early. So the formula is right only if $\pi_k$ is the exact probability. The
# bound on the tail holds for any lower bound, and it is what the passage to the limit needs. That
# proof also applies Lemma 7, which is about a fixed number of rounds, to a random number of them.
# This is harmless, since countably many events of probability 1 hold together with probability 1.
#
# The proof of Lemma 7 also takes for granted that one $p > 0$ serves all directions $z$, where
# Assumption 3 gives a positive probability for each $z$ separately. This is true. Let $P$ be the
# orthogonal projector onto the columns of the sketch $S$. For a unit vector $z$, the number $z^TPz$
# is at most 1, and is zero exactly when $S^Tz = 0$. So $z^T\mathbb{E}[P]z$ is positive, and is at
# most the probability that $S^Tz \ne 0$. The least eigenvalue of $\mathbb{E}[P]$ will do for $p$.
#
# ### Two things are left unsaid
#
# The proof of Lemma 10 supposes "without loss of generality" that $\kappa_G \ge 1$,
# $\Upsilon \ge 2$ and $\xi_G \le 1$. A bound can always be loosened, so this is fair, but the
# lemma's thresholds must then be computed from the loosened constants, as
# [chapter 3](03_merit_descent.ipynb) does. And the sketching step (2.5) inverts a matrix that
# Assumption 3 allows to be singular, as when a sketch repeats a column. A pseudo-inverse gives the
# projection that the proofs have in mind.
#
# ## From the theorems to a program
#
# The theorems are about exact arithmetic, and about a $B$ that meets Assumptions 2 and 5. A
# program has neither for free.
#
# ### Appendix D's shift can defeat Assumption 5
#
# Appendix D shifts $H$ whenever it fails Assumption 2, which read literally means whenever its
# curvature along the constraints is below $\xi_B = 0.1$. At a minimum that is flatter than this,
# the shift never goes away. Then $B - H$ does not tend to zero, and Theorem 2 does not apply. The
# authors' code shifts only below a curvature of $10^{-6}$, and so does ours. We compare the two on
# $\min x_2^2/100$ subject to $x_1 = 1$, whose curvature is 0.02.

# %%
flat = problem(x2**2 / 100, x1 - 1, start=[0, 1])
literal, coded = (rsqp.solve(flat, inner="direct", min_curvature=least) for least in (0.1, 1e-6))

assert np.all(literal.history["shift"] > 0.1) and (literal.nit, coded.nit) == (35, 1)
print(f"{literal.nit} iterations with the printed threshold, {coded.nit} with the coded one")

# %% [markdown]
# The coded threshold is much the faster, and it has a price. For a curvature between $10^{-6}$ and
# $\xi_B$, the number $\Psi_k$ is computed from a $\xi_B$ that is not a true bound, so Lemma 6 can
# fail. Exercise 3 shows that Theorem 1 survives this, if $B$ is bounded.
#
# ### The accuracy test is often beyond float64
#
# The test (2.7) asks for a residual of $\delta/(\|\Gamma\|\Psi)$ times the right side. The cap on
# $\delta$ has $\Psi^2\Upsilon^2$ in its denominator, and $\Psi$ grows like $\|B\|^2$. So the demand
# tightens like the *ninth* power of the size of $B$. Take the mildest of problems,
# $\min a\,(x_1^2 + 2x_2^2)$ subject to $x_1 + x_2 = 3$, and vary the factor $a$ on its objective.

# %%
scales = 2.0 ** np.arange(-1, 6)
demands = []
for a in scales:
    start = Point(problem(a * (x1**2 + 2 * x2**2), x1 + x2 - 3, start=[-1, 0]))
    bounds = newton_bounds(start, newton_system(start))
    cap = delta_trial(bounds, eta1=1, eta2=0.1, beta=0.1)  # Appendix D's starting values
    demands.append(residual_bound(start, bounds, cap) / start.kkt)

eps = np.finfo(float).eps
assert demands[1] > eps > demands[3]  # a = 1 and a = 4
power = math.log2(demands[-2] / demands[-1])
assert round(power) == 9
print(f"The last doubling of a tightens the test by 2 to the power {power:.2f}.")

# %% tags=["hide-input"]
# Draw the relative residual that (2.7) demands, against the objective's unit.
ax = book.panels(1)
ax.loglog(scales, demands, "o--", color=book.BOUND, label="demanded by the accuracy test")
ax.axhspan(1e-30, eps, color=book.BAD, alpha=0.12, linewidth=0, label="below float64's round-off")
ax.set_ylim(1e-29, 1e-9)
ax.set_xticks(scales, [f"{s:g}" for s in scales])
ax.minorticks_off()
book.finish(ax, "factor $a$ on the objective", "relative residual", "A test that cannot be met")
book.legend(ax)

# %% [markdown]
# **Figure 8.10.** The relative residual that the accuracy test (2.7) demands at the start of a
# quadratic problem. Inside the shading, float64 cannot deliver it.
#
# Multiplying this objective by four is enough to put the test below the round-off of the residual
# itself. Lemma 9 is true, and a literal inner loop would still never end, except by a lucky
# rounding. The authors' code has a limit on the inner steps, which the paper does not mention. Our
# loop also stops when the residual is as small as round-off allows, and `history["inner_stop"]`
# records why each loop ended.
#
# The line search meets a similar limit. Near a solution, the decrease that it looks for is of the
# order of $\|\nabla\mathcal{L}\|^2$. Once the KKT residual is near $10^{-8}$, that is lost in the
# round-off of a merit function of ordinary size. Our line search then accepts a step that lowers
# the KKT residual instead.
#
# ## The verdicts
#
# "Holds" here means proved in exact arithmetic, under the paper's assumptions together with uniform
# rank and the margin.
#
# | result | verdict | what had to be added or changed |
# | --- | --- | --- |
# | Lemma 3 | holds | The printed proof is circular. It is sound once Lemma 13 comes first. |
# | Lemma 4 | holds | Nothing. |
# | Lemma 5 | is an assumption | Neither bound follows from Assumption 2. The upper one follows from Assumption 1, and so does the lower one if "bounded below" means uniform rank. |
# | Lemma 6 | holds | Nothing. The constant 7 can be lowered to 4. |
# | Lemma 7 | holds | Bound the tail of the waiting time, not a single value. |
# | Lemma 8 | holds | Nothing. Chapter 2 proves it directly. The paper's formula for the factor is quoted from elsewhere, and we only test it. |
# | Lemma 9 | holds | As for Lemma 7. In float64 its test is often out of reach. |
# | Lemma 10 | holds | Its constants are the loosened ones, and $\Upsilon$ is finite by the new Lemma 13. |
# | Lemma 11 | holds for $\eta_1$ and $\eta_2$ | $\delta$ has a positive limit, but need not become constant. |
# | Lemma 12 | holds | It needs the margin, and bounded multipliers. |
# | Lemma 13 | holds | The printed proof is circular, and one of its inequalities is false. Proposition A replaces it. |
# | Theorem 1 | holds | It is false if uniform rank or the margin is dropped. Sum from the last update. |
# | Theorem 2 | holds | Read $\delta^\star$ as the limit of $\delta_k$. The printed proof gives the factor $\delta^\star + o(1)$. The room in Lemma 6 absorbs the extra term. |
#
# Nothing has to be assumed about the multipliers. With Appendix D's $B$ as printed, Assumption 2
# need not be assumed either, beyond uniform rank (Proposition B). We have not extended that to the
# coded threshold of $10^{-6}$, for which Theorem 1 still assumes a bounded $B$ (Exercise 3).
#
# ## Exercises
#
# **Exercise 1.** Can the radius in Proposition A be made smaller, if all that we know is what its
# proof uses? Take one multiplier, $\Delta x = 0$ and unit steps. Choose targets with
# $|\lambda^+| \le T$, and errors of relative size $\delta$, that drive $|\lambda_k|$ as high as you
# can. What happens at $\delta = 1$?

# %% [markdown] tags=["solution"]
# **Solution.**
#
# Put the target on the far side of the origin, at distance $T$, and overshoot it. The step has
# length $T + |\lambda_k|$, so $|\lambda_{k+1}| = T + \delta(T + |\lambda_k|)$. This tends to
# $T(1 + \delta)/(1 - \delta)$, so the radius cannot be made smaller. At $\delta = 1$ the multiplier
# grows by $2T$ at every step, so the condition $\delta_0 < 1$ is needed too.


# %% tags=["solution"]
# The solution, checked.
def overshoot(delta, T=1.0, lam=0.0):
    for _ in range(100):
        target = -math.copysign(T, lam)
        lam += (1 + delta) * (target - lam)
    return abs(lam)


book.agree(
    {"|λ| with δ = 0.5": (overshoot(0.5), 1.5 / 0.5), "with δ = 1": (overshoot(1.0), 2 * 100)}
)

# %% [markdown]
# **Exercise 2.** Find a $B$ that is bounded whatever the multipliers do, and that still equals $H$
# near a solution, so that Theorem 2 is not lost. Try it on the wavy problem. (The option `B` takes
# a function of `x` and `lam`, and Appendix D's shift is applied to what it returns.)

# %% [markdown] tags=["solution"]
# **Solution.**
#
# Clip the multipliers before they go into the Hessian. Then Assumption 1 alone bounds $B$, so
# Proposition A applies with nothing assumed about $\lambda$. If the solution's multipliers are
# strictly inside the clip, it has no effect near the solution.


# %% tags=["solution"]
# The solution, checked.
def clipped(x, lam):
    return wavy.hess(x, np.clip(lam, -1, 1))


with_clip = wavy_runs(B=clipped)
assert all(result.success for result in with_clip) and peaks(with_clip).max() < 1e6
print(f"largest |λ|: {peaks(with_clip).max():.0e} clipped, {peaks(with_hessian).max():.0e} not")

# %% [markdown]
# **Exercise 3.** With the coded threshold, the curvature may be as low as $10^{-6}$ while $\Psi_k$
# is computed from $\xi_B = 0.1$. Show that the step's relative error is still below 0.08, for
# Appendix D's $\beta = 0.1$ and $\eta_2 \le 0.1$, on any problem with a constraint. Why does that
# save Theorem 1, if $B$ is bounded? Hint: $\Upsilon_k \ge \|G_k\| \ge \sqrt{\sigma_{1,k}}$.

# %% [markdown] tags=["solution"]
# **Solution.**
#
# The true curvature is at most $10^5$ times less than $\xi_B$, so
# $\|\Gamma^{-1}\| \le \tfrac47 10^5\,\Psi_k$, and the relative error is at most
# $\tfrac47 10^5\,\delta_k$. Next, $\Psi_k \ge 70/\min(\sigma_{1,k}, 1)$, so by the hint
# $\Psi_k^2\Upsilon_k \ge 70^2$. The cap (2.6) is at most
# $(\tfrac12 - \beta)\eta_2/(6\Psi_k^2\Upsilon_k)$, which is below $1.4\times10^{-6}$. The product
# is below 0.08. Proposition A and Lemma 12 need only a relative error bounded below 1. Lemma 10
# holds with the true curvature, and with this larger multiple of $\delta$, so (2.9) reaches its
# thresholds after a few more updates. The guarantee of unit steps is not saved in this way, since
# it relies on the precise size of the cap.

# %% tags=["solution"]
# The solution, checked.
largest_cap = (0.5 - 0.1) * 0.1 / (6 * 70**2)
assert largest_cap < 1.4e-6 and 4 / 7 * 1e5 * largest_cap < 0.08

nearly_flat = problem(1e-6 * x2**2, x1 - 1, start=[0, 1])
start = Point(nearly_flat)
system = newton_system(start)
excess = norm(np.linalg.inv(system.Gamma), 2) / newton_bounds(start, system).psi
delta = rsqp.solve(nearly_flat, inner="direct").history["delta"][0]
assert excess > 1000 and excess * delta < 0.08
print(
    f"‖Γ⁻¹‖ is {excess:,.0f} times Ψ, and yet the relative error is at most {excess * delta:.3f}."
)

# %% [markdown]
# Next: [9. The CUTEst experiments](09_cutest.ipynb)
