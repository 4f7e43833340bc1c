# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 4. Algorithm 1
#
# *In the paper: Algorithm 1 of Appendix C, Lemmas 11 to 13, and Theorem 1.*
#
# *Exports `rsqp/sqp.py`, and the script `notebooks/algorithm1.py`.*
#
# We have a [Newton system](01_kkt_system.ipynb), a way to [solve it inexactly](02_sketching.ipynb),
# and [two tests and a line search](03_merit_descent.ipynb) for the step. This chapter joins them
# into the paper's algorithm. Then it asks the first of the paper's two big questions: under what
# assumptions does the algorithm converge, however far away it starts?

# %% tags=["export"]
"""The paper's Algorithm 1."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from rsqp.core.arrays import Array
from rsqp.core.driver import Run
from rsqp.kkt import Point, newton_bounds, newton_system
from rsqp.merit import backtrack, delta_trial, descends, merit, merit_gradient, tighten
from rsqp.sketch import residual_bound

__all__ = ["algorithm1"]

# %%
import book
import numpy as np
import sympy
from book import live
from numpy.linalg import norm
from scipy.optimize import approx_fprime

import rsqp
from rsqp.merit import lemma_10_corner
from rsqp.problems import Problem, load_toy, toy_solution
from rsqp.sketch import sketch_step

# %% [markdown]
# ## The algorithm
#
# The algorithm carries three numbers from one iteration to the next: the penalties $\eta_1$ and
# $\eta_2$, and the accuracy $\delta$. It is called *adaptive* because it finds suitable values for
# them as it goes.
#
# | line | Algorithm 1 |
# | --- | --- |
# | 1 | **for** $k = 0, 1, 2, \dots$ |
# | 2 | &emsp; Build the Newton system (2.2), with a shift if needed, and compute $\Upsilon$ and $\Psi$. |
# | 3 | &emsp; Start the step $\tilde\Delta$ at zero. |
# | 4 | &emsp; Lower $\delta$ to the cap (2.6), if it is above it. |
# | 5 | &emsp; **repeat** |
# | 6 | &emsp;&emsp; Take inner steps (2.5) until $\tilde\Delta$ passes the accuracy test (2.7). |
# | 7 | &emsp;&emsp; If it passes the descent test (2.8), leave this loop. |
# | 8 | &emsp;&emsp; Otherwise update $\eta_1$, $\eta_2$ and $\delta$ by (2.9), |
# | 9 | &emsp;&emsp; and apply the cap (2.6) again. |
# | 10 | &emsp; Backtrack until the stepsize $\alpha$ passes Armijo's rule (2.10). |
# | 11 | &emsp; Move to $(x, \lambda) + \alpha\tilde\Delta$. |
#
# Here is the same in Python, with the line numbers in the margin. The defaults are the values of
# the paper's experiments, with `min_curvature` from the authors' code.

# %% tags=["export"]
Iterates = Iterator[tuple[Point, dict[str, Any]]]  # each new point, and notes for the history
MAX_PENALTY, MAX_UPDATES = 1e30, 10_000  # where we give up on finding a descent direction


def algorithm1(
    point: Point,
    run: Run,
    eta1: float = 1.0,
    eta2: float = 0.1,
    delta: float = 0.1,
    theta: float | Callable[[int], float] = 1.0,
    beta: float = 0.1,
    nu: float = 1.4,
    rho: float = 0.5,
    xi_B: float = 0.1,
    min_curvature: float = 1e-6,
    B: Callable[[Array, Array], Array] | None = None,
    accuracy: Callable[[Any], float] | None = None,
) -> Iterates:
    """Adaptive inexact SQP, with Appendix D's parameters. It yields each new point."""
    for k in range(run.max_iter):  # 1
        system = newton_system(point, xi_B, min_curvature, B)  # 2
        bounds = newton_bounds(point, system, xi_B)
        loop = run.inner_loop(system)  # 3
        delta = min(delta, delta_trial(bounds, eta1, eta2, beta))  # 4
        theta_k = theta(k) if callable(theta) else theta
        threshold = theta_k * residual_bound(point, bounds, delta)
        if accuracy:  # a reader's own rule
            threshold = accuracy(run.state(point, bound=threshold, eta1=eta1, eta2=eta2))
        for updates in itertools.count():  # 5
            step = loop.solve_to(threshold)  # 6
            slope = float(merit_gradient(point, eta1, eta2) @ step)
            if descends(point, slope, eta2):  # 7
                break
            eta1, eta2, delta = tighten(eta1, eta2, delta, nu)  # 8
            delta = min(delta, delta_trial(bounds, eta1, eta2, beta))  # 9
            tighter = theta_k * residual_bound(point, bounds, delta)
            threshold = threshold / nu**4 if accuracy else tighter
            if eta1 > MAX_PENALTY or updates >= MAX_UPDATES:
                raise loop.failure()
        phi = partial(merit, eta1=eta1, eta2=eta2)
        point, alpha, trials = backtrack(phi, point, step, slope, beta, rho)  # 10
        notes = dict(eta1=eta1, eta2=eta2, delta=delta, updates=updates, threshold=threshold)
        notes.update(slope=slope, alpha=alpha, trials=trials, merit=phi(point))
        yield point, notes | loop.record()  # 11


# %% [markdown]
# The function is a *generator*: at `yield` it hands over the new point, with some notes for the
# run's history, and waits to be asked for the next one. It never decides to stop. That is the job
# of `rsqp.solve`, which asks for points until the KKT residual is below a tolerance, or a limit is
# reached. The argument `run` carries the settings that all methods share. In particular
# `run.inner_loop` starts the chosen inner solver at zero. After an update, `solve_to` goes on from
# the step that it already has. The rest is book-keeping: `loop.record()` gives the step and its
# residual for the history, and `loop.failure()` ends a run that cannot find a descent direction.
#
# Three arguments are not in the pseudocode, and you can ignore them for now. `theta` multiplies the
# right side of the accuracy test. (The paper lists $\theta_k = 1$ among its parameters without
# defining it, and the authors' follow-up paper puts it there.) `B` and `accuracy` let you replace
# the Hessian and the accuracy test, as [chapter 11](11_build_on_it.ipynb) shows.
#
# We can follow a first iteration by hand. Take chapter 2's problem, $\min \tfrac34x^2$ subject to
# $x + 1 = 0$, from $x = 2$ and $\lambda = 1$. There we found $\nabla\mathcal{L} = (4, 3)$,
# $\|\Gamma\| = 2$, $\Psi = 157.5$ and the exact step $(-3, 1/2)$. Also $\Upsilon = 1.5$. We start
# from $\eta_1 = 0.01$ and $\eta_2 = 0.1$.
#
# The slope's five terms from chapter 3 are $-0.09$, $-1.6$, $-13.5$, $+3$ and $0$. Their sum,
# $-12.19$, is below the $-1.25$ that the descent test asks for, so there is no update. The problem
# is quadratic, and the whole step lands on the solution.

# %%
x, y = sympy.symbols("x y")
tiny = Problem.from_sympy(3 * x**2 / 4, [x + 1], [x], x0=[2], lam0=[1])
result = rsqp.solve(tiny, algorithm1, "kaczmarz", eta1=0.01)
first = {name: values[0] for name, values in result.history.items()}

cap = 0.4 * 0.1 / (2 * 157.5**2 * (3 * 1.5 + 4 * 0.1 * 1.5**2 + 0.01 * 1.5**2))  # (2.6)
book.agree(
    {
        "δ, from (2.6)": (first["delta"], cap),
        "right side of (2.7)": (first["threshold"], cap * 5 / (2 * 157.5)),
        "slope": (first["slope"], -12.19),
        "updates": (first["updates"], 0),
        "stepsize": (first["alpha"], 1),
        "the new x": (result.x, -1),
    },
    rtol=1e-6,
)
assert result.nit == 1 and first["residual"] <= first["threshold"]
print(f"The step took {first['inner_steps']} inner steps.")

# %% [markdown]
# Look at that $\delta$. We offered the algorithm $\delta = 0.1$, and on the most harmless of
# problems the cap cut it to about $10^{-7}$. This is typical, and it has a consequence that the
# next table shows.
#
# The table runs four inner solvers on six small problems whose solutions are known. You have met
# `quadratic`, `circle`, `ring` and `valley`. [Chapter 6](06_unit_stepsize.ipynb) introduces
# `maratos`, and `entropy` minimises $\sum_ix_i\log x_i$ over three numbers that add up to 1.

# %%
inners, rows = ["gaussian", "kaczmarz", "gmres", "direct"], []
for name in ("quadratic", "circle", "maratos", "valley", "entropy", "ring"):
    results = [rsqp.solve(load_toy(name), algorithm1, inner, tol=1e-9) for inner in inners]
    x_star, lam_star = toy_solution(name)
    assert all(
        r.success and np.allclose(r.x, x_star) and np.allclose(r.lam, lam_star) for r in results
    )
    assert len({r.nit for r in results}) == 1
    rows.append([name, results[0].nit, *(r.inner_steps for r in results)])
header = ["problem", "outer iterations", *map(book.label, inners)]
book.table(header, rows, "Outer iterations, the same for all, and each solver's inner steps")

# %% [markdown]
# Every inner solver needs the same number of outer iterations. The steps are so accurate that it
# makes no difference who computed them, and Algorithm 1 behaves like exact SQP. The solvers differ
# only in what they spend on the way. The sketches spend most on `circle` and `valley`, whose runs
# pass through points where $\Gamma$ is badly conditioned, and they pay the square of that. The
# accuracy is extreme because (2.6) has $\Psi^2$ in its denominator, and (2.7) divides by $\Psi$
# once more.
#
# Let us look at one run closely. It is on `circle`, $\min x_1 + x_2$ subject to
# $x_1^2 + x_2^2 = 2$. We start from a small $\eta_1$ and a large $\eta_2$, so that the updates have
# work to do. (Such a start need not be slow. This run happens to be shorter than the one in the
# table.)

# %%
circle = load_toy("circle")
result = rsqp.solve(circle, algorithm1, "kaczmarz", tol=1e-8, eta1=0.01, eta2=1.0)
history = result.history
points = [Point(circle, x, lam) for x, lam in zip(history["x"], history["lam"], strict=True)]

penalties = list(zip(history["eta1"], history["eta2"], strict=True))
merits = np.array([[merit(p, *eta) for p in points[k : k + 2]] for k, eta in enumerate(penalties)])
assert np.all(merits[:, 1] < merits[:, 0])  # each iteration lowers its own merit function
result

# %% tags=["hide-input"]
# Draw the path, the KKT residual and the merit function.
first, second, third = axes = book.panels(3, 3.7)
book.landscape(first, circle, (-3.2, 2.6), (-4.4, 1.8))
first.plot(*history["x"].T, "o-", color=book.OURS, label="iterates")
first.plot(-1, -1, "*", color=book.SOLUTION, markersize=13, label="solution")
first.annotate("start", circle.x0, (6, -6), textcoords="offset points")
first.set_title("The path")
second.semilogy(history["kkt"], "o-", color=book.OURS)
book.finish(second, book.K_LABEL, book.KKT_LABEL, "The residual")
for k, (before, after) in enumerate(merits):
    third.plot([k, k + 1], [before, after], "o-", color=book.OURS)
    if k and history["updates"][k]:
        third.plot([k, k], [merits[k - 1, 1], before], ":", color=book.BAD, label="updates (2.9)")
book.finish(third, book.K_LABEL, r"merit function $\mathcal{L}_\eta$", "The merit function")
book.legend(axes)

# %% [markdown]
# **Figure 4.1.** Algorithm 1 on `circle`. In the third panel a solid line is one iteration, and a
# dotted line is the jump that updates cause by changing the merit function.
#
# The run does not cling to the circle, and its KKT residual does not fall at every iteration. What
# each iteration lowers is the merit function, under the penalties of that iteration. An update
# changes the function and may raise its value, so only after the last update does the value fall
# steadily. At the end comes the plunge that is typical of Newton's method.
#
# Here is the same run in the playground, where you can look inside each of its iterations.

# %% tags=["hide-input"]
# Show the same run, live.
live.show("poor_penalties")

# %% [markdown]
# **Figure 4.2.** The run of Figure 4.1, live. The first two numbered panels are line 6 of the
# algorithm, and the third is lines 7 and 10. Press "an update (2.9)" again and again to visit each
# iteration that reaches line 8. The playground runs [a short script](book/live/sqp.js) with the
# same line numbers.
#
# ## Why it converges
#
# > **Theorem 1.** Under Assumptions 1, 2 and 3, the KKT residual $\|\nabla\mathcal{L}_k\|$ tends to
# > zero with probability 1.
#
# The idea is one of the oldest in optimisation. Each iteration lowers the merit function by an
# amount that is proportional to the squared KKT residual. A function that is bounded below can fall
# only a finite distance in all. So the residuals must shrink to nothing.
#
# Three things could spoil this argument, and each has its lemma. The merit function might keep
# changing under our feet (Lemma 11). The stepsizes might shrink to zero (Lemma 12). Or the
# multipliers might run off to infinity (Lemma 13). Throughout, we take the bounds $\xi_B$, $\xi_G$,
# $\Upsilon$ and $\Psi$ of chapter 1 to hold for all iterates at once, and the functions to be
# smooth a little beyond the iterates. [Chapter 8](08_what_holds.ipynb) spells out these conditions.
#
# ### The penalties settle
#
# > **Lemma 11.** With probability 1, the parameters $\eta_1$, $\eta_2$ and $\delta$ stop changing
# > after finitely many iterations.
#
# That is the paper's statement. What we can prove, and all that we need, is that there are finitely
# many updates, and that $\delta$ tends to a positive limit.
#
# Chapter 3 showed that the updates end *within* one iteration. The same argument covers the whole
# run. Lemma 10's three thresholds are the same at every iterate, and the algorithm never undoes an
# update. So if the worst of the three quantities in chapter 3's table starts a factor $D$ away from
# its threshold, there are at most $\log D/\log\nu$ updates, rounded up, in the entire run. After
# the last of them, the merit function is one fixed function.
#
# We compute that bound for our run. We also redo lines 4, 8 and 9 from the number of updates alone,
# and compare the outcome with what the run recorded.

# %%
bounds = [newton_bounds(p, newton_system(p)) for p in points]
xi_G, kappa_G = min(b.sigma for b in bounds), max(norm(p.G, 2) ** 2 for p in points)
eta1, eta2, delta = lemma_10_corner(0.1, xi_G, kappa_G, max(b.upsilon for b in bounds))

# We began with η2 = 1, η1 η2 = 0.01 and δ η1 / η2 = 0.001.
distance = max(1 / eta2, eta1 * eta2 / 0.01, 0.001 / (delta * eta1 / eta2))
most_updates = np.ceil(np.log(distance) / np.log(1.4))
updates = history["updates"].cumsum()
assert 0 < updates[-1] <= most_updates
print(f"The run made {updates[-1]} updates, and the proof allows {most_updates:.0f}.")

eta1, eta2, delta = 0.01, 1.0, 0.1
for k, count in enumerate(history["updates"]):
    delta = min(delta, delta_trial(bounds[k], eta1, eta2, 0.1))
    eta1, eta2, delta = eta1 * 1.4 ** (2 * count), eta2 / 1.4**count, delta / 1.4 ** (4 * count)
    redone = [eta1, eta2, delta, residual_bound(points[k], bounds[k], delta)]
    recorded = [history[name][k] for name in ("eta1", "eta2", "delta", "threshold")]
    assert np.allclose(recorded, redone, atol=0)
book.agree({"the last η₁, η₂ and δ": (recorded[:3], redone[:3])}, "redone")

# %% tags=["hide-input"]
# Draw the adaptive parameters.
left, middle, right = axes = book.panels(3, 3.4)
for name, symbol, marker in (("eta1", r"$\eta_1$", "o-"), ("eta2", r"$\eta_2$", "s-")):
    left.semilogy(history[name], marker, color=book.OURS)
    left.annotate(symbol, (result.nit - 1, history[name][-1]), (5, -2), textcoords="offset points")
left.margins(x=0.15)
book.finish(left, book.K_LABEL, "penalty", "The penalties settle")
middle.semilogy(history["delta"], "o-", color=book.OURS)
book.finish(middle, book.K_LABEL, r"accuracy $\delta$", r"$\delta$ only falls")
right.plot(updates, "o-", color=book.OURS, label="this run")
right.axhline(most_updates, color=book.BOUND, linestyle="--", label="the proof's bound")
book.finish(right, book.K_LABEL, "updates so far", "Lemma 11")
book.legend(axes)

# %% [markdown]
# **Figure 4.3.** The three adaptive numbers along the run of Figure 4.1, and its count of updates
# under Lemma 11's bound.
#
# The run makes far fewer updates than the proof allows. Notice also that $\delta$ never recovers.
# Line 4 keeps the least cap seen so far, so one awkward iterate fixes the accuracy for the rest of
# the run. Line 4 can also go on shaving $\delta$ by ever smaller amounts, which is why it need not
# become constant. It cannot reach zero, because with settled penalties and bounded $\Upsilon$ and
# $\Psi$ the cap has a positive floor.
#
# ### The stepsizes do not vanish
#
# > **Lemma 12.** Backtracking ends, and there is a constant $\alpha_{\min} > 0$ with
# > $\alpha_k \ge \alpha_{\min}$ for all $k$.
#
# Suppose that the gradient of the merit function is Lipschitz continuous with constant $L$, on a
# region that holds the trial points as well as the iterates. (It is, by Assumption 1, while the
# multipliers are bounded: it is made of sums and products of bounded, Lipschitz functions.) Then
# the function cannot curve upwards faster than a parabola. Write $s < 0$ for the slope along the
# step.
#
# 1. At stepsize $\alpha$, the merit function has changed by at most
#    $\alpha s + \frac L2\alpha^2\|\tilde\Delta\|^2$.
# 2. The step is not too long. By Lemmas 9 and 6,
#    $\|\tilde\Delta\| \le 2\|\Delta\| \le 2\Psi\|\nabla\mathcal{L}\|$.
# 3. The slope is not too flat. By the descent test, $\|\nabla\mathcal{L}\|^2 \le 2|s|/\eta_2$.
# 4. Putting these together, the change is at most $\alpha s\,(1 - 4L\Psi^2\alpha/\eta_2)$.
#
# Armijo's rule is passed when the bracket is at least $\beta$. So it is passed by every $\alpha$ up
# to $(1 - \beta)\eta_2/(4L\Psi^2)$. Backtracking stops at the first success, so it either takes
# $\alpha = 1$ or ends at most a factor $\rho$ below that value. The KKT residual has cancelled out,
# and once $\eta_2$ has settled, this floor is the same at every iteration.
#
# ### The multipliers stay bounded
#
# > **Lemma 13.** With probability 1, the multipliers $\lambda_k$ are bounded.
#
# The second penalty contains $\|\nabla f + G^T\lambda\|^2$, and
# $\|G^T\lambda\|^2 \ge \xi_G\|\lambda\|^2$. So the merit function grows like a parabola in
# $\lambda$. Multiplying out, and dropping terms that are not negative,
#
# $$
# \mathcal{L}_\eta \ge \frac{\eta_2\xi_G}{2}\|\lambda\|^2 - \big(\|c\| + \eta_2\|G\|\|\nabla f\|\big)\|\lambda\| - |f|.
# $$
#
# By Assumption 1, the coefficients are bounded. After the last update the merit function only
# falls, so $\|\lambda\|$ is trapped where this parabola lies below a fixed level. The same parabola
# has a lowest point, which shows that the merit function is bounded below.
#
# An attentive reader will object. We used the settled $\eta_2$ of Lemma 11, which needs a bound
# $\Upsilon$ on $H$, and in chapter 1 that bound came from bounded multipliers. The paper's argument
# is indeed circular. It becomes sound if we *assume* that the multipliers are bounded, and
# [chapter 8](08_what_holds.ipynb) shows how to repair it without that.
#
# ### Putting it together
#
# Start counting after the last update. By Armijo's rule and the descent test, iteration $k$ lowers
# the merit function by at least
#
# $$
# \alpha_k\,\beta\,\frac{\eta_2}{2}\,\|\nabla\mathcal{L}_k\|^2.
# $$
#
# The factor in front of the squared residual is at least a positive constant, by Lemmas 11 and 12.
# All these decreases together cannot exceed the distance to the merit function's lower bound. So
# $\sum_k\|\nabla\mathcal{L}_k\|^2$ is finite, and its terms tend to zero. That is Theorem 1.
# Randomness entered at one place only: each inner loop ends with probability 1, and so all of them
# do.
#
# Notice what the proof did *not* use: that the merit function is exact. The updates stop as soon as
# the descent test is content at the points that the run happens to visit. That may be long before
# the solution has been bent into a minimum, and in our run it is still a saddle of the merit
# function at the end. No harm comes of this, because we never minimise the merit function freely.
# We only move along Newton's steps, and those head for KKT points.
#
# So the work is divided. The *shift* turns the steps away from maxima. (That is no guarantee. From
# $(2, 2)$, symmetry holds a run with exact steps to the diagonal, and it ends at the maximum of
# `circle`, as [chapter 7](07_check_the_theory.ipynb) shows.) The *merit function* decides how far
# to follow a step, and it must be willing to accept those shifted steps, which often raise the KKT
# residual. It is willing because it contains $f$, and that is the same feature which keeps maxima
# from being its minima.
#
# We now compute both sides of the three inequalities along our run. For $L$ we take the fastest
# change of the gradient that we find along each step.

# %%
lemma_12, lemma_13, theorem_1 = np.zeros((3, 2, result.nit))
for k, (p, q) in enumerate(itertools.pairwise(points)):
    eta1, eta2, alpha, step = (history[name][k] for name in ("eta1", "eta2", "alpha", "step"))

    gradients = [merit_gradient(p.moved(t * step), eta1, eta2) for t in np.linspace(0, 1, 21)]
    L = norm(np.diff(gradients, axis=0), axis=1).max() / (norm(step) / 20)
    lemma_12[:, k] = 0.5 * (1 - 0.1) * eta2 / (4 * L * bounds[k].psi ** 2), alpha

    linear = norm(q.c) + eta2 * norm(q.G, 2) * norm(q.grad)
    parabola = [eta2 * xi_G / 2, -linear, -abs(q.f) - abs(merit(p, eta1, eta2))]
    lemma_13[:, k] = norm(q.lam), np.roots(parabola).max()

    promised = alpha * 0.1 * eta2 / 2 * p.kkt**2
    theorem_1[:, k] = promised, merit(p, eta1, eta2) - merit(q, eta1, eta2)

for low, high in (lemma_12, lemma_13, theorem_1):
    assert np.all(low <= high + 1e-15)
assert np.all(lemma_12[0] < 1e-5 * lemma_12[1])

hessian = approx_fprime(np.zeros(3), lambda s: merit_gradient(points[-1].moved(s), eta1, eta2))
least = np.linalg.eigvalsh(hessian)[0]
assert least < 0
print(f"The merit function's least curvature at the solution is {least:.2f}: still a saddle.")

# %% tags=["hide-input"]
# Draw both sides of each result.
axes = book.panels(3, 3.4)
visible = theorem_1[:, theorem_1[1] > 1e-14]
for ax, (measured, bound), title, quantity in (
    (axes[0], lemma_12[::-1], "Lemma 12: a floor", r"stepsize $\alpha_k$"),
    (axes[1], lemma_13, "Lemma 13: a ceiling", r"multiplier $\|\lambda_{k+1}\|$"),
    (axes[2], visible[::-1], "Theorem 1: a floor", "decrease of the merit function"),
):
    ax.semilogy(measured, "o-", color=book.OURS, label="this run")
    ax.semilogy(bound, "--", color=book.BOUND, label="the proof's bound")
    book.finish(ax, book.K_LABEL, quantity, title)
book.legend(axes)

# %% [markdown]
# **Figure 4.4.** The three inequalities of the proof, along the same run. The run must stay above a
# floor, and below a ceiling.
#
# All three hold. The guaranteed stepsize is over five orders of magnitude below the ones taken, so
# the theorem tells us that the method converges, and nothing about how soon. These results speak of
# all $k$. A finite run can agree with them, but it cannot prove them.
#
# ## Where it breaks
#
# Theorem 1 makes assumptions about the *iterates*, and we cannot arrange those beforehand. Here are
# three small problems on which they fail.
#
# 1. Minimise $x + y^2$ subject to $x^2 = 0$. At the solution $G = 0$, so no multiplier can balance
#    $\nabla f$. Lemma 5 fails, and Lemma 13 with it.
# 2. Minimise $x^2 + 2y^2$ on the unit circle, starting from its centre. There $G = 0$, and the
#    Newton system has no solution.
# 3. Minimise $-x$ subject to $y = 0$. The objective is not bounded below, against Assumption 1.

# %%
cases = {
    "1. no multiplier exists": (x + y**2, [x**2], [1, 1]),
    "2. G = 0 at the start": (x**2 + 2 * y**2, [x**2 + y**2 - 1], [0, 0]),
    "3. f is unbounded": (-x, [y], [0, 1]),
}
broken = [
    rsqp.solve(Problem.from_sympy(f, c, [x, y], x0), algorithm1, "direct", max_iter=200)
    for f, c, x0 in cases.values()
]
assert abs(broken[0].lam[0]) > 1000 and not broken[0].success
assert broken[1].status is rsqp.Status.RANK_DEFICIENT
assert broken[2].kkt == 1 and broken[2].fun < -1000
book.table(
    ["problem", "status", "iterations", "KKT residual", "multiplier", "objective"],
    [
        (case, r.status.name, r.nit, r.kkt, r.lam[0], r.fun)
        for case, r in zip(cases, broken, strict=True)
    ],
)

# %% [markdown]
# The first run creeps towards $x = 0$ while its multiplier grows without limit, and its iterations
# run out. The second stops at once and says why. The third walks downhill for as long as we let it.
# [Chapter 12](solver/12_practical_solver.ipynb) builds a solver that copes with such things.
#
# ## One file to take away
#
# The function `algorithm1` stands on three chapters, and on a driver that checks its input and
# keeps its history. To try an idea, you may prefer to have everything in front of you. So here is
# the whole method once more, with both sketches, as a script that needs only NumPy. It is saved as
# [`algorithm1.py`](algorithm1.py). Copy it, run it with `python algorithm1.py`, and change any line.
#
# To try a problem of your own, edit `main`. Use NumPy arrays throughout. Give `jac` one row and
# `lam0` one entry for each constraint, and let `hess` be the Hessian of the Lagrangian. A sketch is a
# function of `(rng, size)` that returns a vector of that size, or a matrix with that many rows.


# %% tags=["script"]
"""Algorithm 1 of Hong, Na and Kolar (2022): minimise f(x) subject to c(x) = 0, by sketched SQP."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.linalg import eigvalsh, lstsq, norm, svd

BETA, NU, RHO, XI_B = 0.1, 1.4, 0.5, 0.1  # the parameters of Appendix D
MAX_INNER = 1_000_000  # inner steps in one outer iteration


def kaczmarz(rng: np.random.Generator, size: int) -> Any:
    return np.eye(size)[:, [rng.integers(size)]]  # a random column of the identity


def gaussian(rng: np.random.Generator, size: int) -> Any:
    return rng.standard_normal((size, 1))


def augmented_lagrangian(problem: Any, x: Any, lam: Any, eta1: float, eta2: float) -> float:
    """The merit function (1.2)."""
    c, g = problem.c(x), problem.grad(x) + problem.jac(x).T @ lam
    return problem.f(x) + lam @ c + eta1 / 2 * (c @ c) + eta2 / 2 * (g @ g)


def newton_matrix(H: Any, G: Any) -> tuple[Any, float, float]:
    """Γ of (2.2), the bound Υ on its blocks, and Lemma 6's bound Ψ on its inverse."""
    m, n = G.shape
    _, singular, Vt = svd(G)
    if len(singular) < m or singular[-1] <= 1e-15 * singular[0]:
        raise RuntimeError("the Jacobian has dependent rows, against Assumption 2")
    curvature = eigvalsh(Vt[m:] @ H @ Vt[m:].T).min(initial=np.inf)  # along the constraints
    B = H if curvature >= 1e-6 else H + (XI_B + norm(H, 2)) * np.eye(n)  # Appendix D's shift
    B_norm, G_norm, H_norm = (float(norm(A, 2)) for A in (B, G, H))
    upsilon = max(B_norm, G_norm, H_norm)
    psi = 7 * max(B_norm, 1) ** 2 / (XI_B * min(singular[-1] ** 2, 1))
    return np.block([[B, G.T], [G, np.zeros((m, m))]]), upsilon, psi


def sketched_sqp(
    problem: Any, sketch: Callable[..., Any], seed: int = 0, tol: float = 1e-4, max_iter: int = 1000
) -> list[dict[str, Any]]:
    """The iterates, for a problem with f, grad, c, jac, hess(x, lam), x0 and lam0, as in `main`."""
    x, lam, rng = problem.x0, problem.lam0, np.random.default_rng(seed)
    eta1, eta2, delta = 1.0, 0.1, 0.1
    history, n, inner_steps = [], len(x), 0
    for k in range(max_iter + 1):  # line 1 of Algorithm 1
        c, G, H = problem.c(x), problem.jac(x), problem.hess(x, lam)
        g = problem.grad(x) + G.T @ lam
        grad_L = np.concatenate((g, c))  # (2.1)
        history.append({"x": x, "lam": lam, "kkt": norm(grad_L), "inner_steps": inner_steps})
        if norm(grad_L) <= tol or k == max_iter:
            break
        Gamma, upsilon, psi = newton_matrix(H, G)  # line 2
        step, inner_steps = np.zeros(len(grad_L)), 0  # line 3
        while True:  # line 5
            cap = (0.5 - BETA) * eta2 / (2 * psi**2 * upsilon * (3 + (4 * eta2 + eta1) * upsilon))
            delta = min(delta, cap)  # lines 4 and 9: (2.6)
            threshold = delta * norm(grad_L) / (norm(Gamma, 2) * psi)  # (2.7)
            while inner_steps < MAX_INNER:  # line 6
                r = Gamma @ step + grad_L  # (2.4)
                round_off = 2.2e-15 * (norm(Gamma, np.inf) * norm(step) + norm(grad_L))
                if norm(r) <= max(threshold, round_off):  # (2.7) is often beyond float64
                    break
                S = sketch(rng, len(step)).reshape(len(step), -1)
                step = step - lstsq(S.T @ Gamma, S.T @ r)[0]  # (2.5): the shortest correction
                inner_steps += 1
            gradient = np.concatenate((g + eta1 * G.T @ c + eta2 * H @ g, c + eta2 * G @ g))
            slope = gradient @ step  # of the merit function
            if slope <= -eta2 / 2 * norm(grad_L) ** 2:  # line 7: (2.8)
                break
            eta1, eta2, delta = eta1 * NU**2, eta2 / NU, delta / NU**4  # line 8: (2.9)
            if eta1 > 1e30:
                raise RuntimeError("no penalty makes the step a descent direction")
        before = augmented_lagrangian(problem, x, lam, eta1, eta2)
        for alpha in RHO ** np.arange(100):  # line 10
            trial = x + alpha * step[:n], lam + alpha * step[n:]
            if augmented_lagrangian(problem, *trial, eta1, eta2) <= before + alpha * BETA * slope:
                break  # Armijo's rule (2.10)
        else:
            raise RuntimeError("the line search found no acceptable point")
        x, lam = trial  # line 11: (2.11)
    return history


def main() -> None:
    problem = SimpleNamespace(  # min x₁² + x₂² subject to x₁x₂ = 1, which has the solution (1, 1)
        f=lambda x: x @ x,
        grad=lambda x: 2 * x,
        c=lambda x: np.array([x[0] * x[1] - 1]),
        jac=lambda x: np.array([[x[1], x[0]]]),
        hess=lambda x, lam: np.array([[2, lam[0]], [lam[0], 2]]),  # of the Lagrangian f + λᵀc
        x0=np.array([3, 0.75]),
        lam0=np.zeros(1),
    )
    for sketch in (kaczmarz, gaussian):
        history = sketched_sqp(problem, sketch)
        print(f"{sketch.__name__}: x = {history[-1]['x']}, KKT residual {history[-1]['kkt']:.0e}")


if __name__ == "__main__":
    main()

# %% [markdown]
# The script is plainer than `rsqp.solve`, and you should know how.
#
# - It does not check its input, and it needs at least one constraint.
# - It tests the residual after every inner step, as the paper does, and takes those steps in Python.
#   That makes it tens to hundreds of times slower than chapter 2's loop.
# - Like that loop, it also stops at round-off or at a budget. But it does not tell you when.
# - Its line search has no guard against round-off, so at a tight tolerance, or when $f$ is large, it
#   may crawl. After `max_iter` iterations it returns without complaint, so look at the last `"kkt"`.
#
# Is it the same algorithm? Chapter 2's solvers discard the unused draws of their last batch. So from
# the second outer iteration on, they see other draws than the script does, even from the same
# seed. For a fair comparison we give `rsqp.solve` an inner solver that draws one sketch at a time.
# The two must then take the same number of inner steps in every iteration, and pass through the same
# points.


# %%
class OneAtATime:
    """An inner solver that shows each step of (2.5), for one of chapter 2's sketches."""

    def __init__(self, sketch):
        self.sketch = sketch

    def iterates(self, system, rng):
        step = np.zeros(len(system.rhs))
        for _ in range(MAX_INNER):
            step = sketch_step(system, step, self.sketch.draw(rng, len(step)))
            yield step


ring, pairs = load_toy("ring").starting_at([-1, 0.5, 0.5], [1, 0]), {}
for draw, sketch in ((kaczmarz, rsqp.Kaczmarz()), (gaussian, rsqp.Gaussian())):
    script = sketched_sqp(ring, draw, seed=0, max_iter=3)
    solved = rsqp.solve(ring, algorithm1, OneAtATime(sketch), rng=0, max_iter=3)
    counts = [iterate["inner_steps"] for iterate in script[1:]]
    pairs[f"{book.label(sketch.name)}: inner steps"] = counts, solved.history["inner_steps"]
    pairs[f"{book.label(sketch.name)}: the third iterate"] = script[-1]["x"], solved.x
book.agree(pairs, "rsqp.solve")

# %% [markdown]
# ## Recap
#
# Algorithm 1 is SQP with a line search, whose penalties and accuracy adapt until the step descends.
# They adapt only finitely often. After that, every iteration lowers one fixed merit function in
# proportion to the squared KKT residual, and so the residual tends to zero.
#
# We depart from the paper in two ways. The inner loop may stop at round-off or at its budget, and
# `history["inner_stop"]` says when it did. And we give up with a status, instead of updating for
# ever, once $\eta_1$ passes $10^{30}$. A step that fails the descent test is never taken.
#
# ## Exercises
#
# **Exercise 1.** Start `circle` at its maximum, $x = (1, 1)$ with $\lambda = -1/2$. What happens,
# and does it contradict Theorem 1? What if you start a little to one side?

# %% [markdown] tags=["solution"]
# **Solution.**
#
# The run ends at once, with success. The theorem promises only that the KKT residual tends to zero,
# and at the maximum it is zero. From a nearby start, the shift turns the step downhill, and the run
# goes to the minimum.

# %% tags=["solution"]
# The solution, checked.
at_the_top = rsqp.solve(circle.starting_at([1, 1], [-0.5]), algorithm1)
nearby = rsqp.solve(circle.starting_at([1.01, 0.99], [-0.5]), algorithm1)
assert at_the_top.success and at_the_top.nit == 0 and np.allclose(nearby.x, -1, atol=1e-3)
print(
    f"From the top: {at_the_top.nit} iterations. From nearby: {nearby.nit}, to {nearby.x.round(2)}."
)

# %% [markdown]
# **Exercise 2.** Show that line 9 never changes $\delta$.

# %% [markdown] tags=["solution"]
# **Solution.**
#
# Before the update, $\delta$ is at most the cap. The update divides the cap's numerator by $\nu$,
# and multiplies its denominator by at most $\nu^2$. So the cap falls by a factor of at most
# $\nu^3$, while $\delta$ falls by $\nu^4$.

# %% tags=["solution"]
# The solution, checked.
shares = []
for eta1, eta2 in 10 ** np.random.default_rng(0).uniform(-6, 6, (100, 2)):
    eta1, eta2, delta = tighten(eta1, eta2, delta_trial(bounds[0], eta1, eta2, 0.1), 1.4)
    shares.append(delta / delta_trial(bounds[0], eta1, eta2, 0.1))
book.agree({"the most that δ can be of the new cap": (max(shares), 1 / 1.4)}, rtol=1e-3)

# %% [markdown]
# **Exercise 3.** Loosen the accuracy test a millionfold on `ring`, by passing `theta=1e6` to
# `rsqp.solve`. How do the outer and the inner counts change?

# %% [markdown] tags=["solution"]
# **Solution.**
#
# The outer iterations are the same, so the accuracy test asks for much more than this run needs.
# But a test that is a million times looser saves only a factor of about three, because sketching
# pays by the digit, and we have dropped six digits out of about ten.
# [Chapter 11](11_build_on_it.ipynb) measures what loosening saves on the paper's own problems.

# %% tags=["solution"]
# The solution, checked.
strict, loose = (rsqp.solve(load_toy("ring"), algorithm1, theta=theta) for theta in (1, 1e6))
assert loose.nit == strict.nit and loose.inner_steps < 0.75 * strict.inner_steps
print(f"{strict.nit} iterations, with {strict.inner_steps:,} or {loose.inner_steps:,} inner steps")

# %% [markdown]
# Next: [5. The two baselines](05_l1_baselines.ipynb)
