# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 16. A cheaper method, with its proof
#
# *Beyond the paper. It builds on chapters 2, 3 and 8. Exports `rsqp/forcing.py`.*
#
# The paper's case for sketching is that it saves computation. But when we counted the arithmetic,
# in [chapter 9](09_cutest.ipynb), Algorithm 1 with a sketch turned out to be a very dear way to
# solve a problem. How much of that is the price of sketching, and how much is waste?
#
# This chapter makes two small changes. One makes each correct digit of a step cheaper, and the
# other asks for fewer digits. Together they remove over nine tenths of the work. We then prove that
# the method still has both of the paper's theorems, and a faster local rate besides. At the end we
# measure how far it still is from GMRES and from a factorisation, which is far.
#
# Neither idea is new. Scaling a matrix before iterating on it is routine, and we use Ruiz's (2001)
# way of doing so. The accuracy test is that of the *inexact Newton* methods of Dembo, Eisenstat and
# Steihaug (1982); see also Eisenstat and Walker (1996) and, for SQP, Byrd, Curtis and Nocedal
# (2008). We only fit them into the paper's algorithm, and check that its theory survives.

# %% tags=["export"]
"""The forcing method: Algorithm 1 with a forcing term in place of (2.6) and (2.7)."""

import itertools
from collections.abc import Callable
from functools import partial

from rsqp.core.arrays import Array
from rsqp.core.driver import Run
from rsqp.kkt import Point, newton_system
from rsqp.merit import backtrack, descends, merit, merit_gradient, tighten
from rsqp.sqp import MAX_PENALTY, MAX_UPDATES, Iterates

__all__ = ["forcing"]

# %%
import book
import numpy as np
import pandas as pd
import sympy
from book.experiments import against, geometric_mean, load, means, rerun
from numpy.linalg import norm

import rsqp
from rsqp.bench.suites.cost import HALVES
from rsqp.problems import PAPER_DATASETS, PAPER_PROBLEMS, load_cutest, load_toy
from rsqp.sketch import equilibrated

# %% [markdown]
# ## An easy problem that costs too much
#
# Take a quadratic with one linear constraint,
#
# $$
# \min\; 10\,(x_1^2 + 2x_2^2) \quad\text{subject to}\quad x_1 + x_2 = 3 .
# $$
#
# Its Newton system has three equations, and one exact step solves the problem. Elimination needs a
# few dozen operations for that.

# %%
x1, x2 = sympy.symbols("x1 x2")
easy = rsqp.Problem.from_sympy(10 * (x1**2 + 2 * x2**2), [x1 + x2 - 3], [x1, x2], [-1, 0])
paper, exact = (rsqp.solve(easy, inner=inner) for inner in ("kaczmarz", "direct"))
assert paper.success and paper.nit == exact.nit == 1 and paper.flops > 1e4 * exact.flops
print(f"Kaczmarz takes {paper.flops:,.0f} operations, and elimination takes {exact.flops:.0f}.")

# %% [markdown]
# The work of an inner loop is a product of two things: the steps that each digit of accuracy takes,
# and the number of digits that we ask for. Both are needlessly large here.
#
# ## Cheaper digits: equilibration
#
# [Chapter 2](02_sketching.ipynb) showed that a digit takes up to about $4.6/\mu$ steps. For
# Kaczmarz, $\mu$ is the square of the least singular value of $\Gamma$ with its rows scaled to
# length 1, divided by the number of rows. Here is our matrix, and beside it the same matrix after
# we have measured the three unknowns in other units:
#
# $$
# \Gamma = \begin{pmatrix} 20 & 0 & 1 \\ 0 & 40 & 1 \\ 1 & 1 & 0 \end{pmatrix}, \qquad
# D\Gamma D \approx \begin{pmatrix} 0.6 & 0 & 0.8 \\ 0 & 0.8 & 0.6 \\ 0.8 & 0.6 & 0 \end{pmatrix}.
# $$
#
# The last column of $\Gamma$ is tiny beside the others. So all three rows lie almost in one plane,
# and a projection along a row hardly changes the last unknown, $\Delta\lambda$. Scaling the *rows*
# cannot help, since that does not change their directions. Scaling the *columns* does. Chapter 2's
# function `equilibrated` finds a positive diagonal $D$ for which the rows and columns of
# $D\Gamma D$ all have about the same length.

# %%
system = rsqp.kkt.newton_system(Point(easy))
scaled, d = equilibrated(system)
assert np.allclose(scaled.Gamma, [[0.6, 0, 0.8], [0, 0.8, 0.6], [0.8, 0.6, 0]], atol=0.05)


def steps_for_a_digit(A):
    unit_rows = A / norm(A, axis=1, keepdims=True)
    return np.log(100) * len(A) / norm(unit_rows, -2) ** 2


rows = [
    (name, np.linalg.cond(A), steps_for_a_digit(A))
    for name, A in (("Γ", system.Gamma), ("DΓD", scaled.Gamma))
]
assert rows[0][2] > 100 * rows[1][2]
book.table(["matrix", "condition number", "bound on the steps for a digit"], rows)

# %% tags=["hide-input"]
# Draw the error of the inner iterates, with and without equilibration.
ax, newton_step = book.panels(1, 3.7), np.linalg.solve(system.Gamma, system.rhs)
for solver in (rsqp.Kaczmarz(), rsqp.Kaczmarz(equilibrate=True)):
    some = itertools.islice(solver.iterates(system, np.random.default_rng(0)), 8)
    j, guesses = map(np.concatenate, zip(*some, strict=True))
    errors = np.maximum(norm(guesses - newton_step, axis=1) / norm(newton_step), 1e-16)
    ax.loglog(j, errors, **book.look(solver.name) | {"marker": ""})
ax.set(xlim=(1, 1e5), ylim=(1e-15, 10))
book.finish(ax, "inner step $j$", "relative error of the step", "Kaczmarz on three equations")

# %% [markdown]
# **Figure 16.1.** The same random rows, applied to $\Gamma$ and to $D\Gamma D$. Both errors are
# measured in the problem's own units.
#
# The equilibrated sketch has reached round-off before the plain one has gained its first digit. It
# is still a sketch-and-project method in the sense of Gower and Richtárik (2015). It only measures
# "nearest" in another norm, $\|D^{-1}\cdot\|$. Finding $D$ costs about as much as a dozen products
# with $\Gamma$, and we shall count that.
#
# ## Fewer digits: a forcing term
#
# The paper's test (2.7), with the cap (2.6), asks for all sixteen digits of a step on most problems,
# from the first iteration on. That is more than Newton's method can use. Its own step misses the
# solution by about the square of the present error, so a residual of about that size does no harm.
# An inexact Newton method therefore stops when $\|r\|$ is some share of $\|\nabla\mathcal{L}\|$.
# That share, the *forcing term*, is modest at first, and falls with $\|\nabla\mathcal{L}\|$. Our
# **forcing test** is
#
# $$
# \|r\| \le \min\big(\delta,\ \|\nabla\mathcal{L}_k\|\big) \cdot \min\big(\|\nabla\mathcal{L}_k\|,\ \|\nabla\mathcal{L}_0\|\big). \tag{16.1}
# $$
#
# It packs three bounds into one, and each has its own job in the proof.
#
# | the test implies | which gives | in |
# | --- | --- | --- |
# | $\Vert r\Vert \le \delta\Vert\nabla\mathcal{L}_k\Vert$ | descent, once (2.9) has made $\delta$ small enough | Propositions C and E |
# | $\Vert r\Vert \le \delta\Vert\nabla\mathcal{L}_0\Vert$ | bounded multipliers | Proposition D |
# | $\Vert r\Vert \le \Vert\nabla\mathcal{L}_k\Vert^2$ | unit steps, and a quadratic rate | Propositions G and H |
#
# The **forcing method** is Algorithm 1 with this test. The lines keep their numbers from
# [chapter 4](04_adaptive_sqp.ipynb). Lines 4 and 9, which applied the cap, are gone, and with them
# the need to compute $\Psi$, $\Upsilon$ and $\|\Gamma\|$.


# %% tags=["export"]
def forcing(
    point: Point,
    run: Run,
    eta1: float = 1.0,
    eta2: float = 0.1,
    delta: float = 0.01,
    beta: float = 0.1,
    nu: float = 1.4,
    rho: float = 0.5,
    xi_B: float = 0.1,
    min_curvature: float = 1e-6,
    B: Callable[[Array, Array], Array] | None = None,
) -> Iterates:
    """Algorithm 1 with the forcing test (16.1). Run it as `rsqp.solve(problem, "forcing")`.

    Parameters
    ----------
    point, run
        The start and the run, which `solve` supplies.
    delta : float
        The first bound on ‖r‖/‖∇L‖. Only the update (2.9) lowers it.
    eta1, eta2, beta, nu, rho, xi_B, min_curvature, B
        As in Algorithm 1.

    Yields
    ------
    Point, dict
        Each new point, and notes for the history.
    """
    first_kkt = point.kkt
    for _ in range(run.max_iter):  # 1
        system = newton_system(point, xi_B, min_curvature, B)  # 2
        loop = run.inner_loop(system)  # 3
        for updates in itertools.count():  # 5
            threshold = min(delta, point.kkt) * min(point.kkt, first_kkt)  # (16.1)
            step = loop.solve_to(threshold)  # 6
            slope = float(merit_gradient(point, eta1, eta2) @ step)
            if descends(point, slope, eta2):  # 7
                break
            eta1, eta2, delta = tighten(eta1, eta2, delta, nu)  # 8
            if eta1 > MAX_PENALTY or updates >= MAX_UPDATES:
                raise loop.failure()
        phi = partial(merit, eta1=eta1, eta2=eta2)
        point, alpha, trials = backtrack(phi, point, step, slope, beta, rho)  # 10
        notes = dict(eta1=eta1, eta2=eta2, delta=delta, updates=updates, threshold=threshold)
        notes.update(slope=slope, alpha=alpha, trials=trials, merit=phi(point), first_kkt=first_kkt)
        yield point, notes | loop.record()  # 11


# %% [markdown]
# Let us try each change alone, and then both, on [chapter 5](05_l1_baselines.ipynb)'s problem HS77.
# For scale we add GMRES and a factorisation.

# %%
hs77, balanced = load_cutest("HS77", "s2mpj"), rsqp.Kaczmarz(equilibrate=True)
pairs = [*itertools.product(("algorithm1", "forcing"), ("kaczmarz", balanced))]
pairs += [("forcing", "gmres"), ("algorithm1", "direct")]
results = [rsqp.solve(hs77, method, inner, tol=1e-8) for method, inner in pairs]
assert all(result.success for result in results) and results[3].flops < results[0].flops / 10
rows = [(book.label(r.method), book.label(r.inner), r.nit, r.flops) for r in results]
book.table(["method", "inner solver", "outer iterations", "operations"], rows)

# %% tags=["hide-input"]
# Draw the residuals against the operations.
ax = book.panels(1, 4.4)
for result in results:
    result.plot(ax, against="flops")

# %% [markdown]
# **Figure 16.2.** Six runs on HS77. Each marker is an outer iteration, and the horizontal axis has
# the inner solver's operations up to there.
#
# Each change moves the curve to the left, and the two gains multiply. The curves keep their shape:
# they all end in the plunge of Newton's method. We now prove that this is no accident.
#
# ## The proof
#
# We assume what [chapter 8](08_what_holds.ipynb) found necessary for Algorithm 1: Assumptions 1 to
# 3, uniform rank and the margin. Call these the *standing assumptions*. As there, we work in exact
# arithmetic, with no limits on the loops and a tolerance of zero. A run that reaches
# $\nabla\mathcal{L}_k = 0$ is finished, so we consider those that do not. The parameters have their usual
# ranges: $\eta_1, \eta_2 > 0$, $\nu > 1$, $0 < \beta < \frac12$, and $\delta_0$ and $\rho$ between 0
# and 1. The matrix $B$ is symmetric. In this chapter the update (2.9) just divides $\delta$ by
# $\nu^4$, since there is no cap.
#
# Assumption 2 needs some lower bound $\xi_B > 0$ on the curvature of $B$, and it no longer matters
# whether the method knows that bound, since it computes no $\Psi$. By Lemmas 4 and 6, whose proofs
# use only the bounds on $B$ and $G$, there are constants with
#
# $$
# \|\Gamma_k^{-1}\| \le K, \qquad \|\Gamma_k\|\,\|\Gamma_k^{-1}\| \le \kappa \qquad\text{for all } k .
# $$
#
# The inexact step satisfies $\Gamma\tilde\Delta = -\nabla\mathcal{L} + r$, and the forcing test
# gives $\|r\| \le \delta\|\nabla\mathcal{L}\|$. Two consequences will be used again and again:
#
# $$
# \|\tilde\Delta\| \le 2K\|\nabla\mathcal{L}\|, \qquad \|\tilde\Delta - \Delta\| \le \|\Gamma^{-1}\|\,\delta\,\|\Gamma\Delta\| \le \kappa\delta\,\|\Delta\| . \tag{16.2}
# $$
#
# The second is our substitute for Lemma 9. It has $\kappa\delta$ where the paper has $\delta$. The
# paper divides by a bound on $\kappa$ in advance. We let the updates (2.9) find out how small
# $\delta$ has to be.
#
# ### The loops end
#
# > **Proposition C.** Suppose that an iteration starts at a point of $\mathcal{X}$ where $G$ has
# > full row rank, $B$ has positive curvature along the constraints, and $\nabla\mathcal{L} \ne 0$.
# > Under Assumptions 1 and 3, it ends with probability 1. This holds with or without equilibration,
# > and from any start of the inner loop.
#
# **Step 1: the residual tends to zero.** Let $D$ be any positive diagonal matrix that is chosen
# before the draws; without equilibration it is $I$. The sketch works on $A = D\Gamma D$, which is
# nonsingular because $\Gamma$ is. It solves $Ay = -D\nabla\mathcal{L}$, and the step is $Dy$.
# Let $e_j$ be the error of its $j$th iterate $y_j$. As in chapter
# 2, a step gives $e_{j+1} = (I - \Pi_j)e_j$, where $\Pi_j$ is the orthogonal projector onto the
# columns of $AS_j$. For any $e \ne 0$, the number $e^T\Pi_je$ is positive if $S_j^TAe \ne 0$.
# Since $Ae \ne 0$, Assumption 3 gives that a positive probability. So the least eigenvalue $\mu$ of $\mathbb{E}\,\Pi_j$ is
# positive. Each draw is independent of the earlier ones, and Pythagoras gives
#
# $$
# \mathbb{E}\,\|e_j\|^2 \le (1 - \mu)^j\,\|e_0\|^2 .
# $$
#
# The lengths $\|e_j\|$ never grow, so they have a limit $\ell$. Then
# $\mathbb{E}\,\ell^2 \le (1 - \mu)^j\|e_0\|^2$ for every $j$, so $\ell = 0$ with probability 1. The residual that we test is that of
# the *unscaled* system, $r_j = \Gamma De_j$, and it tends to zero too. The right side of (16.1) is
# positive for every $\delta > 0$. So each time that line 6 is reached, it ends.
#
# **Step 2: the updates end.** Chapter 3's proof of Lemma 10 uses the accuracy test only through
# its consequence $\|\tilde\Delta - \Delta\| \le \delta\|\Delta\|$. By (16.2), the lemma therefore
# holds for our step with $\kappa\delta$ in place of $\delta$: the descent test (2.8) is passed if
#
# $$
# \eta_2 \le \frac{\xi_B}{12\Upsilon^2}, \qquad \eta_1\eta_2 \ge \frac{17\kappa_G}{\xi_G^2}, \qquad \frac{\delta\eta_1}{\eta_2} \le \frac{\xi_G}{16\,\kappa\,\Upsilon^2} . \tag{16.3}
# $$
#
# Here $\kappa_G$ is Lemma 5's bound on $GG^T$, and has nothing to do with our $\kappa$. We may take
# this one iteration's own values for all the constants, loosened as in chapter 3.
# Each update (2.9) moves each of the three left sides the right way by the factor $\nu$. So after
# finitely many updates all three conditions hold, and there is no further one.
#
# **Step 3: the line search ends.** The merit function is continuously differentiable, the set
# $\mathcal{X}$ is open, and by (2.8) the slope is negative. So Armijo's condition (2.10) holds for
# all small $\alpha$. ∎
#
# Given the draws before iteration $k$, its point, $B$ and $D$ are fixed, and its own draws are fresh.
# So the event that it starts as Proposition C supposes, and never ends, has probability 0. So has the
# union of these events over all $k$. That is the only use of chance. Nothing below depends on how the step was found, or on $D$.
#
# ### The multipliers are bounded
#
# This is the delicate part, and it is the reason for the $\|\nabla\mathcal{L}_0\|$ in (16.1). Chapter 8's
# Proposition A needed a relative error below 1, and our $\kappa\delta$ may be far above 1. With
# only $\|r\| \le \delta\|\nabla\mathcal{L}_k\|$, a large multiplier would allow a large residual,
# which could make the next multiplier larger still. So we do not let the allowance grow.
#
# > **Proposition D.** Under the standing assumptions, let
# > $T = K\big(\sup_k\|(\nabla f_k, c_k)\| + \delta_0\|\nabla\mathcal{L}_0\|\big)$. Then $T$ is
# > finite, and $\|\lambda_k\| \le R = \max(\|\lambda_0\|, T)$ for all $k$.
#
# Assumption 1 bounds $\nabla f$ and $c$, so $T$ is finite. As in chapter 8, move $G^T\lambda$ to
# the left side of the Newton system. For the inexact step that gives
#
# $$
# \Gamma\begin{pmatrix} \tilde\Delta x \\ \lambda + \tilde\Delta\lambda \end{pmatrix} = -\begin{pmatrix} \nabla f \\ c \end{pmatrix} + r .
# $$
#
# The method never raises $\delta$, so $\|r\| \le \delta_0\|\nabla\mathcal{L}_0\|$, and hence
# $\|\lambda + \tilde\Delta\lambda\| \le T$. The next multiplier lies between $\lambda$ and
# $\lambda + \tilde\Delta\lambda$, because $0 < \alpha \le 1$. A ball is convex, so induction on $k$
# ends the proof. ∎
#
# ### The parameters settle, and the residual tends to zero
#
# > **Proposition E.** On almost every run for which the standing assumptions hold, the update (2.9)
# > is used finitely often. From then on $\eta_1$, $\eta_2$ and $\delta$ are constant.
#
# The multipliers are bounded, so $H_k$ is bounded: that is Lemma 3, with Proposition D in the place
# of Lemma 13. Hence $\Upsilon$ is finite. So one set of
# constants serves in (16.3) for all iterations. Nothing but (2.9) changes the parameters, and after
# finitely many uses of it they satisfy (16.3) for good. ∎
#
# This is a little more than Lemma 11 gave, since the paper's cap can lower $\delta$ for ever.
#
# > **Proposition F.** On almost every run for which the standing assumptions hold, the stepsizes
# > stay above a positive number, and $\sum_k\|\nabla\mathcal{L}_k\|^2 < \infty$. In particular,
# > $\nabla\mathcal{L}_k \to 0$.
#
# We start counting at the last update, so that there is one merit function. Each of the finitely
# many earlier stepsizes is positive.
#
# 1. **The steps are bounded.** The residual $\nabla\mathcal{L}_k$ is bounded, because $\nabla f$,
#    $G$, $c$ and $\lambda$ are. By (16.2), so are the steps, say by $M$.
# 2. **Short trials stay where all is smooth.** By the margin, a trial point with
#    $\alpha < b/M$ has its $x$ in $\mathcal{X}$, and for $\alpha \le 1$ its multiplier is no
#    longer than $R + M$. On that convex set, Assumption 1 gives the merit function's gradient a
#    Lipschitz constant $\Lambda$.
# 3. **So the stepsizes have a floor.** Such a trial changes the merit function by at most
#    $\alpha s + \frac12\Lambda\alpha^2\|\tilde\Delta\|^2$, where $s$ is the slope. By (2.8) and
#    (16.2), $-s \ge \frac12\eta_2\|\nabla\mathcal{L}\|^2 \ge \eta_2\|\tilde\Delta\|^2/(8K^2)$. So
#    (2.10) holds once $\alpha$ is also at most $(1 - \beta)\eta_2/(4K^2\Lambda)$. Backtracking
#    therefore stops no lower than
#    $\alpha_{\min} = \rho\min\big(1,\ b/M,\ (1 - \beta)\eta_2/(4K^2\Lambda)\big)$.
# 4. **The decreases have a finite sum.** Each step lowers the merit function by at least
#    $\frac12\beta\alpha_{\min}\eta_2\|\nabla\mathcal{L}_k\|^2$. That function is bounded below,
#    since $f$, $c$ and $\lambda$ are bounded. ∎
#
# ### Unit steps
#
# For the local results we add Assumption 5, that $B_k - H_k \to 0$. Theorem 2 also assumed third
# derivatives, and that the iterates converge. We need neither.
#
# > **Proposition G.** On almost every run for which the standing assumptions and Assumption 5 hold,
# > $\alpha_k = 1$ for all large $k$.
#
# The idea is that a good Newton step takes $\nabla\mathcal{L}$ down to zero along a straight line.
# The merit function's slope then falls to zero along a straight line too. So the step gains half of
# what its first slope promises, and Armijo's condition asks for less than half.
#
# By Proposition F and (16.2) the steps tend to zero. So for large $k$ the whole step lies in
# $\mathcal{X}$, by the margin, and the penalties have settled. We write $(t)$ after a quantity for
# its value a share $t$ of the way along the step.
#
# **Step 1: the residual falls along a straight line.** The derivative of $\nabla\mathcal{L}$ is the
# matrix $J$, which is $\Gamma$ with the true $H$ in place of $B$. It is bounded, and has a Lipschitz
# constant $\Lambda_J$, because the multipliers are bounded. Let $\omega_k$ be the largest
# $\|J(t) - \Gamma_k\|$ for $0 \le t \le 1$. Then
#
# $$
# \omega_k \le \|H_k - B_k\| + \Lambda_J\|\tilde\Delta\| \to 0 .
# $$
#
# Now integrate $J\tilde\Delta = -\nabla\mathcal{L} + r + (J - \Gamma)\tilde\Delta$ from $0$ to $t$:
#
# $$
# \|\nabla\mathcal{L}(t) - (1 - t)\nabla\mathcal{L}\| \le t\,\big(\|r\| + \omega_k\|\tilde\Delta\|\big) . \tag{16.4}
# $$
#
# The forcing test gives $\|r\| \le \|\nabla\mathcal{L}\|^2$. With (16.2), the right side is
# therefore $o(\|\nabla\mathcal{L}\|)$.
#
# **Step 2: so does the merit function's gradient.** That gradient is
# $\nabla\mathcal{L}_\eta = (I + JP)\nabla\mathcal{L}$, where
# $P = \mathrm{diag}(\eta_2I, \eta_1I)$. Therefore
#
# $$
# \nabla\mathcal{L}_\eta(t) - (1 - t)\nabla\mathcal{L}_\eta = \big(I + J(t)P\big)\big(\nabla\mathcal{L}(t) - (1 - t)\nabla\mathcal{L}\big) + (1 - t)\big(J(t) - J(0)\big)P\,\nabla\mathcal{L} .
# $$
#
# The first term is $o(\|\nabla\mathcal{L}\|)$ by Step 1. So is the second, since
# $\|J(t) - J(0)\| \le 2\omega_k$. Neither bound depends on $t$.
#
# **Step 3: the unit step gains half of its slope.** Multiply by $\tilde\Delta$, and integrate over
# $t$ from 0 to 1. The unit step changes the merit function by
# $\frac12s + o(\|\nabla\mathcal{L}\|^2)$, where $s$ is the slope. Armijo's condition asks for
# $\beta s$. That leaves room of $(\frac12 - \beta)|s|$, which by (2.8) is at least
# $\frac12(\frac12 - \beta)\eta_2\|\nabla\mathcal{L}\|^2$. In the end the remainder fits into it. ∎
#
# The paper needs its cap (2.6) at just this point, because its relative error does not tend to zero.
# Ours does, so no cap is needed.
#
# ### The rate
#
# > **Proposition H.** On almost every run for which the standing assumptions and Assumption 5 hold,
# > the pairs $(x_k, \lambda_k)$ converge to a KKT point. Their distances $E_k$ from it fall
# > superlinearly: $E_{k+1}/E_k \to 0$. If $B_k = H_k$ for all large $k$, they fall quadratically:
# > $E_{k+1} \le CE_k^2$ for a constant $C$, which may depend on the run.
#
# **Step 1: the residuals.** For large $k$ the step is a unit step. Put $t = 1$ in (16.4), and use
# the forcing test and (16.2):
#
# $$
# \|\nabla\mathcal{L}_{k+1}\| \le \big(\|\nabla\mathcal{L}_k\| + 2K\omega_k\big)\,\|\nabla\mathcal{L}_k\| .
# $$
#
# The bracket tends to zero. If $B_k = H_k$, then $\omega_k \le 2K\Lambda_J\|\nabla\mathcal{L}_k\|$,
# and the bracket is at most a constant times $\|\nabla\mathcal{L}_k\|$.
#
# **Step 2: the iterates converge.** In the end each residual is at most half of the one before. So
# by (16.2), the steps from $k$ on have lengths that add up to at most $4K\|\nabla\mathcal{L}_k\|$.
# Hence the iterates have a limit, and $E_k \le 4K\|\nabla\mathcal{L}_k\|$. By the margin the limit
# lies in $\mathcal{X}$, and by continuity $\nabla\mathcal{L}$ is zero there.
#
# **Step 3: the distances.** Since $J$ is bounded, $\|\nabla\mathcal{L}_k\|$ is also at most a
# constant times $E_k$. So distance and residual are within constant factors of each other, and the
# rates of Step 1 carry over. ∎
#
# ## The proof, checked
#
# `rsqp.verify` holds a run of the forcing method against all six propositions.
# [The appendix](17_appendix_checks.ipynb) has the inequality that it tests for each.

# %%
report = rsqp.verify(load_toy("ring"), method="forcing", inner=balanced, tol=1e-10)
names = ["Forcing method", *(f"Proposition {letter}" for letter in "CDEFGH")]
assert all(report.checks[name].verdict == "holds" for name in names)
rows = [(name, report.checks[name].claim, report.checks[name].slack) for name in names]
book.table(["check", "what holds", "least slack"], rows)

# %% [markdown]
# One run is little evidence, so we also let [chapter 7](07_check_the_theory.ipynb)'s search hunt for
# a counterexample among small problems. Here it attacks the unit step.

# %%
found = rsqp.lemmas.search(rsqp.lemmas.proposition_g, budget=1500)
assert found.check.verdict == "holds"
print(
    f"The search finds no counterexample. Its tightest case has a slack of {found.check.slack:.6f}."
)

# %% [markdown]
# And here is the quadratic rate. If each residual is about the square of the one before, then on
# logarithmic axes the pairs of successive residuals lie along a line of slope 2.

# %%
residuals = [
    rsqp.solve(load_toy(name), "forcing", balanced, tol=1e-11, rng=seed).history["kkt"]
    for name in ("ring", "maratos", "entropy")
    for seed in range(5)
]
before, after = np.concatenate([(kkt[:-1], kkt[1:]) for kkt in residuals], axis=1)
near = (before < 1e-2) & (after > 1e-14)  # close to the solution, and above round-off
constant = np.max(after[near] / before[near] ** 2)
assert near.sum() >= 15 and constant < 10
print(f"Below 0.01, each residual is at most {constant:.1f} times the square of the one before.")

# %% tags=["hide-input"]
# Draw each residual against the one before.
ax, grid = book.panels(1, 3.9), np.array([1e-7, 10])
shown = after > 1e-14
ax.loglog(before[shown], after[shown], "o", color=book.OURS, label="steps of 15 runs")
ax.loglog(grid, grid**2, "--", color=book.BOUND, label="the square")
ax.loglog(grid, grid, ":", color=book.FAINT, label="no progress")
book.finish(ax, r"$\|\nabla\mathcal{L}_k\|$", r"$\|\nabla\mathcal{L}_{k+1}\|$", "A quadratic rate")

# %% [markdown]
# **Figure 16.3.** Successive residuals of the forcing method with equilibrated Kaczmarz, on three
# toy problems with five seeds each. A run moves from the top right to the bottom left.
#
# Far from the solution the steps make little progress. Near it the dots follow the dashed line.
#
# ## What it saves
#
# We ran both methods on the paper's 46 CUTEst problems, with five seeds, and on the seven data sets
# of [chapter 10](10_logistic_regression.ipynb). The constants of this chapter were chosen on half of
# the 46, so the other half is the fairer test. [The manual](../docs/benchmarks/cost.md) has the
# details, and names the one rule that had a look at both halves. As in chapter 9 we read a stored table, and first redo a few of its runs.
#
# Each run's operations are divided by those of Algorithm 1 on the same problem, with the same
# sketch, but not equilibrated. The table has the geometric means of these ratios.

# %%
table, BALANCED = load("cost"), ":equilibrate=True"
ours = table[table.method.isin(["algorithm1", "forcing"])]
assert ours.success.all() and rerun(ours, ["HS42", "HS79"], ["kaczmarz" + BALANCED]) == 4
sets = {"tuning half": HALVES["tune"], "test half": HALVES["test"], "data sets": PAPER_DATASETS}


def saving(sketch):
    ratios = against(table, ("algorithm1", sketch))
    changed = [
        ("algorithm1", sketch + BALANCED),
        ("forcing", sketch),
        ("forcing", sketch + BALANCED),
    ]
    return pd.DataFrame({name: means(ratios, some).flops[changed] for name, some in sets.items()})


shares = pd.concat([saving("kaczmarz"), saving("gaussian")])
assert (
    shares.loc[[("forcing", "kaczmarz" + BALANCED), ("forcing", "gaussian" + BALANCED)]] < 0.1
).all(axis=None)
book.frame(shares, "Inner operations, as a share of Algorithm 1's", dict.fromkeys(sets, ".3f"))

# %% [markdown]
# Every one of these runs converges. On the test half, the two changes together leave 8% of
# Kaczmarz's work, and 2% of the Gaussian sketch's. With Kaczmarz, neither change gets to a tenth
# alone. On the data sets less than 1% is left, although Algorithm 1 is flattered there: its budget cuts most of its
# inner loops short. The forcing method with an equilibrated sketch ends *every* inner loop by its
# test, so here the algorithm that runs is the one that the proof describes.
#
# The saving has a price in outer iterations, and it is not the same on every problem.

# %%
CHEAP = ("forcing", "kaczmarz" + BALANCED)
ratios = against(table, ("algorithm1", "kaczmarz"))
price = pd.DataFrame({name: means(ratios, some).loc[CHEAP] for name, some in sets.items()}).T
each = ratios.xs(CHEAP, level=["method", "inner"]).groupby("problem").agg(geometric_mean)
runs = table[(table.method == "forcing") & table.inner.str.endswith(BALANCED)]
assert (runs.by_test == runs.nit).all() and (each.flops > 1).sum() == 3
assert price.loc["test half"].round(2).tolist() == [1.39, 0.08, 0.12]
price.columns = ["outer iterations", "inner operations", "all operations"]
book.frame(
    price.rename_axis("problems"),
    "The forcing method with equilibrated Kaczmarz, over Algorithm 1 with Kaczmarz",
    dict.fromkeys(price.columns, ".3f"),
)

# %% tags=["hide-input"]
# Draw each problem's share of the operations against its ratio of outer iterations.
ax = book.panels(1, 4)
for (name, some), colour, mark in zip(
    sets.items(), (book.FAINT, book.OURS, book.SPARE[4]), "sod", strict=True
):
    ax.semilogy(each.nit[list(some)], each.flops[list(some)], mark, color=colour, label=name)
ax.axhline(0.1, linestyle="--", color=book.BOUND, label="a tenth")
book.finish(ax, "outer iterations, over Algorithm 1's", "inner operations, over Algorithm 1's")

# %% [markdown]
# **Figure 16.4.** The forcing method with equilibrated Kaczmarz, against Algorithm 1 with plain
# Kaczmarz. Each marker is one problem. Lower is cheaper.
#
# On the test half we take 1.4 times as many outer iterations, each with its evaluations of the
# problem. If we also count the arithmetic of the tests and of the outer loop, 12% of the work is
# left there, and not 8%. The markers on the right are problems whose optimality conditions are
# linear. One exact step solves those, and we take about three inexact ones. On three small linear
# systems we lose outright.
#
# ### How far there is still to go
#
# A tenth of a great deal is still a great deal. Let us keep the forcing test, and replace the
# sketch by GMRES or by a factorisation.

# %%
groups = {"the 46 problems": PAPER_PROBLEMS, "data sets": PAPER_DATASETS}
gap = pd.DataFrame(
    {
        name: {
            rival: means(against(table, ("forcing", rival)), some).flops[CHEAP]
            for rival in ("gmres", "direct")
        }
        for name, some in groups.items()
    }
)
assert gap.round().to_numpy().tolist() == [[10, 5], [51, 6]]
third = means(ratios, PAPER_PROBLEMS).flops
assert 1 < third["algorithm3", "kaczmarz"] / third[CHEAP] < 1.2
book.frame(
    gap.rename_axis("rival"),
    "Equilibrated Kaczmarz's inner operations, over the rival's",
    dict.fromkeys(groups, ".1f"),
)

# %% [markdown]
# On the 46 problems, our cheapest sketch still needs **10 times the operations of GMRES, and 51
# times those of a factorisation**. On the data sets, whose systems are larger, the factors are 5 and
# 6. So we have removed most of the waste, and have not made sketching the best way to solve these
# problems. Nor are we far ahead of the paper's own baseline: on the 46 problems, Algorithm 3 with
# plain Kaczmarz needs only about a tenth more operations than we do, since it too asks for few
# digits. [Chapter 15](solver/15_where_sketching_wins.ipynb) looks for the problems on which a sketch
# does win.
#
# ## Where it breaks
#
# **Lemma 9 does not hold.** The paper's step has a relative error of at most $\delta$. Ours has at
# most $\kappa\delta$, and an ill-conditioned system uses that freedom. On our easy problem, with
# $\delta = 0.3$, the first step that passes the test is wrong by over three times $\delta$.

# %%
rough = rsqp.solve(easy, "forcing", "gmres", delta=0.3)
error = norm(rough.history["step"][0] - newton_step) / norm(newton_step)
assert rough.success and error > 3 * rough.history["delta"][0]
print(f"With δ = {rough.history['delta'][0]:g}, the first step is wrong by {error:.0%}.")

# %% [markdown]
# Such a step still descends, or it would have caused an update. But it may lead somewhere else than
# Newton's step would. So the two methods can take different paths, and a problem on which the
# assumptions hold along one path need not meet them along the other.
#
# **The bound on $B$ is an assumption.** For Algorithm 1 with the printed shift, Proposition B proved
# it. That proof uses the cap (2.6), and we have not carried it over. If $B$ is the Hessian, then to
# assume that it is bounded is much like assuming that the multipliers are. A $B$ with clipped
# multipliers, as in chapter 8's Exercise 2, meets the bound by construction.
#
# **The fast rate needs Assumption 5.** At a minimum whose curvature is below the shift's threshold,
# the shift never ends, and neither method is fast. Exercise 2 has an example.
#
# **The test depends on units.** It compares $\delta$ with $\|\nabla\mathcal{L}\|$, and it adds up
# entries of $r$ that may have different units. The propositions hold in any units, but the cost does
# not. Likewise equilibration mends only what a diagonal scaling can mend. Two constraints with
# the gradients $(1, 1)$ and $(1, 1.0001)$ stay nearly parallel, and the sketch then needs as many
# steps as ever.
#
# ## Recap
#
# - Equilibration makes each digit of a step cheaper, and the forcing test asks for fewer digits.
#   Together they leave under a tenth of the inner loop's work, for up to 1.4 times the outer
#   iterations. On the paper's CUTEst problems that is still 10 times the work of GMRES.
# - Under the assumptions of Theorem 1 as chapter 8 states it, the loops end, the multipliers are
#   bounded, the parameters settle, and the residual tends to zero almost surely.
# - If also $B - H \to 0$, the method ends in unit steps and converges superlinearly. Where $B = H$
#   it converges quadratically.
#
# ## Exercises
#
# **Exercise 1.** Multiply the objective of our easy problem by 1000. What happens to the work of
# the forcing method, with and without equilibration? Why?

# %% [markdown] tags=["solution"]
# **Solution.**
#
# The factor multiplies $B$ and leaves $G$ alone. Our $D$ undoes exactly that, so $D\Gamma D$ is the
# same matrix as before, and each digit costs what it did. The work hardly changes. Without equilibration the condition number grows a millionfold, and
# the inner loops spend their whole budget to no avail.

# %% tags=["solution"]
# The solution, checked.
steep = rsqp.Problem.from_sympy(1e4 * (x1**2 + 2 * x2**2), [x1 + x2 - 3], [x1, x2], [-1, 0])
assert np.allclose(equilibrated(rsqp.kkt.newton_system(Point(steep)))[0].Gamma, scaled.Gamma)
mild, hard = (rsqp.solve(problem, "forcing", balanced) for problem in (easy, steep))
plain = rsqp.solve(steep, "forcing", "kaczmarz", max_iter=20)
assert hard.success and hard.flops < 4 * mild.flops and not plain.success
print(f"Equilibrated: {mild.flops:,.0f} operations before, and {hard.flops:,.0f} now.")
print(f"Plain: {plain.status.name} after {plain.flops:,.0f} operations.")

# %% [markdown]
# **Exercise 2.** Run the forcing method on $\min 10^{-7}x_2^2$ subject to $x_1 = 1$, from $(0, 1)$,
# with a tolerance of $10^{-10}$. Which hypothesis of Proposition H fails?

# %% [markdown] tags=["solution"]
# **Solution.**
#
# The curvature along the constraint is below the threshold of $10^{-6}$, so every $B$ is shifted
# by about 0.1, and Assumption 5 fails. Each step then removes only two millionths of the error. A
# lower threshold removes the shift, and restores Newton's speed.

# %% tags=["solution"]
# The solution, checked.
flat = rsqp.Problem.from_sympy(1e-7 * x2**2, [x1 - 1], [x1, x2], [0, 1])
slow, fast = (
    rsqp.solve(flat, "forcing", balanced, tol=1e-10, max_iter=50, min_curvature=least)
    for least in (1e-6, 1e-8)
)
assert not slow.success and np.all(slow.history["shift"] > 0.1) and fast.success
print(
    f"Shifted, x₂ is still {slow.x[1]:.4f} after 50 iterations. Unshifted, {fast.nit} are enough."
)

# %% [markdown]
# **Exercise 3.** Show that Proposition D's *argument* fails if the second factor of (16.1) is just
# $\|\nabla\mathcal{L}_k\|$.
# Take the system of our easy problem, and let an adversary choose any $r$ with
# $\|r\| \le \delta\|\nabla\mathcal{L}\|$ before each unit step. How small must $\delta$ be to keep a
# large multiplier from growing, if $x$ is held still?

# %% [markdown] tags=["solution"]
# **Solution.**
#
# For a large $\lambda$ we have $\|\nabla\mathcal{L}\| \approx \|G\|\,|\lambda|$. The residual changes
# the next multiplier by $w^Tr$, where $w^T$ is the last row of $\Gamma^{-1}$. So the adversary can
# multiply $|\lambda|$ by $\delta\|G\|\|w\|$ at every step, and that exceeds 1 for $\delta$ above
# about 0.05. This does not show that a real run diverges, since its steps must also pass the descent
# test. It shows that the accuracy test alone would no longer bound $\lambda$.

# %% tags=["solution"]
# The solution, checked.
w, lam = np.linalg.inv(system.Gamma)[-1], 1e6
limit = 1 / (norm(system.G) * norm(w))
point = Point(easy, easy.x0, [lam])
for share in (0.9, 1.1):
    r = share * limit * point.kkt * w / norm(w)
    next_lam = lam + np.linalg.solve(system.Gamma, r - point.grad_L)[-1]
    assert np.isclose(next_lam / lam, share, rtol=1e-3)
print(f"The multiplier can grow if δ is above {limit:.3f}.")

# %% [markdown]
# This is the end of the paper's story. [The appendix](17_appendix_checks.ipynb) has the formula of
# every check. The guide to our general solver, which goes beyond the paper, begins with
# [12. The practical solver](solver/12_practical_solver.ipynb).
