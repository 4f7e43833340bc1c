# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 10. Logistic regression
#
# *Appendix D.2, and the paper's Table 1 and Figure 3.*
#
# The problems of [chapter 9](09_cutest.ipynb) were tiny, and most were made up to test solvers. The
# paper's second experiment fits classifiers to real data, with up to 300 variables. Does the same
# picture hold? It does, but at this size something new happens: most of the sketches' inner loops
# run out of their budget of steps. We shall see why, and why the algorithm converges anyway.
#
# ## The problem
#
# We have $K$ data points. Point $i$ has $n$ features, which form a vector $X_i$, and a label
# $y_i = \pm 1$. We want weights $x$ such that the sign of $X_i^T x$ predicts the label. The product
# $y_i X_i^T x$ is called the *margin*, and is positive when the prediction is right. Logistic
# regression charges each point $\log(1 + e^{-\text{margin}})$, which is near zero for a large
# positive margin and grows steadily for a negative one, and minimises the mean charge. The paper
# adds constraints:
#
# $$
# \min_x\ \frac1K\sum_{i=1}^K \log\big(1 + e^{-y_i X_i^T x}\big) \quad \text{subject to} \quad Ax = b, \quad \|x\|^2 = 1.
# $$
#
# The matrix $A$ has ten rows, and it and $b$ are standard normal draws. These constraints have no
# statistical meaning; they are there to make a test problem. The loss is convex, but the sphere
# $\|x\|^2 = 1$ is not, so the problem is not convex either. The weights and the multipliers all
# start at 1.
#
# With two features and no linear constraints we can draw everything. `load_logistic` builds the
# problem from a file in the LIBSVM format, so we make up some data and save it as one.

# %%
import tempfile
import textwrap
from pathlib import Path

import book
import numpy as np
from book.experiments import INNERS, claims, draw_endings, in_factorisations, load, medians, rerun
from scipy.optimize import minimize
from sklearn.datasets import dump_svmlight_file

import rsqp
from rsqp.bench import box_plots
from rsqp.problems import PAPER_DATASETS, load_logistic

# %%
ONE, TWO, THREE = METHODS = ["algorithm1", "algorithm2", "algorithm3"]


def made_up(count, truth, m):
    """Random points, labelled by the weights `truth` and some noise; and their problem."""
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (count, len(truth)))
    y = np.sign(X @ truth + rng.normal(size=count))
    with tempfile.TemporaryDirectory() as folder:
        dump_svmlight_file(X, y, path := str(Path(folder, "made up")), zero_based=False)
        return X, y, load_logistic(path, m=m)


X, y, tiny = made_up(80, truth=[4, -2], m=0)
fit = rsqp.solve(tiny, ONE, "kaczmarz", tol=1e-8)

angles = np.linspace(0, 2 * np.pi, 2000)  # an independent answer: try the whole circle
best = min(np.column_stack([np.cos(angles), np.sin(angles)]), key=tiny.f)
assert fit.success
book.agree({"the weights": (fit.x, best)}, "best of 2,000 angles", atol=0.005)

# %% tags=["hide-input"]
# Draw the data with the fitted boundary, and the path of the weights.
left, right = book.panels(2, 4.3)
left.plot(*X[y > 0].T, "+", color=book.SPARE[2], markersize=6, label="label $+1$")
left.plot(*X[y < 0].T, "o", color=book.SPARE[2], mfc="none", label="label $-1$")
left.axline((0, 0), (-fit.x[1], fit.x[0]), color=book.SOLUTION, label="fitted boundary")
left.set(aspect="equal", xlim=(-1.05, 1.05), ylim=(-1.05, 1.05))
book.finish(left, "first feature", "second feature", "The data")
book.legend(left)

book.landscape(right, tiny, (-1.3, 2.1), (-1.7, 1.7))
right.plot(*fit.history["x"].T, "o-", color=book.OURS, label="Algorithm 1, from $(1, 1)$")
right.plot(*fit.x, "*", color=book.SOLUTION, markersize=13, label="solution")
right.set_title("The weights")
book.legend(right)

# %% [markdown]
# **Figure 10.1.** Logistic regression with two features, as a line through the data and as a point
# on the unit circle.
#
# In the first panel, the fitted line $X^T x = 0$ separates the labels as well as their noise
# allows. The second shows the problem as the solver sees it. The loss falls towards the lower
# right, where longer weights would make more confident predictions, and the constraint holds the
# weights back on the unit circle. The solution is where a contour of the loss touches the circle.
#
# ## One real problem
#
# Now for real data. scikit-learn ships the Wisconsin breast cancer data of Street, Wolberg and
# Mangasarian (1993), with 30 features. It is not one of the paper's sets, but it needs no download.
# We solve it with all three methods, and check the answer against SciPy's SLSQP (Kraft, 1988),
# which shares no code with ours.

# %%
cancer = load_logistic("breast_cancer")
results = [rsqp.solve(cancer, method, "gmres", tol=1e-6) for method in METHODS]

constraints = {"type": "eq", "fun": cancer.c, "jac": cancer.jac}
slsqp = minimize(cancer.f, cancer.x0, jac=cancer.grad, constraints=constraints, tol=1e-12)
assert cancer.n == 30 and all(r.success and abs(r.fun - slsqp.fun) < 1e-5 for r in results)
assert results[0].nit <= results[2].nit and 1.7 < results[1].nit / results[0].nit < 2.5
rows = [(book.label(r.method), r.nit, r.fun) for r in results] + [("SLSQP", slsqp.nit, slsqp.fun)]
book.table(["method", "iterations", "loss"], rows, formats={"loss": ".6f"})

# %% tags=["hide-input"]
# Draw each run's residual, and the length of its weights.
left, right = axes = book.panels(2, 3.6)
for result in results:
    left.semilogy(result.history["kkt"], **book.look(result.method))
    right.plot(np.linalg.norm(result.history["x"], axis=1), **book.look(result.method))
right.axhline(1, color=book.CONSTRAINT, linewidth=1, label=r"constraint $\|x\| = 1$")
book.finish(left, book.K_LABEL, book.KKT_LABEL, "Slow, then fast")
book.finish(right, book.K_LABEL, r"length of the weights, $\|x_k\|$", "The way to the sphere")
book.legend(axes)

# %% [markdown]
# **Figure 10.2.** The three methods on the breast cancer data, with GMRES.
#
# Each run has two phases. The start has length $\sqrt{30}$, far outside the unit sphere, and a step
# sees only the sphere's linearisation. For a long $x$ that linearisation asks for a step that about
# halves it, as Newton's method for a square root does, and the line search shortens some steps
# further. Once the weights are near the sphere, a few slow steps follow along it. Then Algorithm 1
# finishes at Newton's speed, and here Algorithm 3 keeps up with it. Algorithm 2 goes on at the
# steady rate that its rough steps set, and takes about twice as many iterations.
#
# ## The paper's seven data sets
#
# The paper takes seven sets from the
# [LIBSVM collection](https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/) (Chang and Lin,
# 2011), which credits the makers of each. This is its Table 1.
#
# | data set | features, $n$ | data points, $K$ |
# | --- | ---: | ---: |
# | ionosphere | 34 | 351 |
# | sonar | 60 | 208 |
# | splice | 60 | 1,000 |
# | phishing | 68 | 11,055 |
# | mushrooms | 112 | 8,124 |
# | a9a | 123 | 32,561 |
# | w8a | 300 | 49,749 |
#
# `load_logistic("sonar")` looks for a set in the folder that the variable `RSQP_DATA` names, then
# in a cache, and otherwise downloads it. It refuses a file that does not have the shape above. For
# the first three sets we use the versions with scaled features, as the authors did.
#
# This chapter needs none of them, since `make bench` has stored the runs: three methods, with five
# seeds for each sketch and one run of GMRES. The stored table has the breast cancer data as well,
# and we run some of those rows again to check that it is not stale.

# %%
everything = load("logistic")
runs = everything[everything.problem.isin(PAPER_DATASETS)]
features = runs.groupby("problem").n.first().sort_values(kind="stable")
assert len(runs) == 7 * 3 * (5 + 5 + 1) and list(features) == [34, 60, 60, 68, 112, 123, 300]

redone = rerun(everything, ["breast_cancer"], ["gmres"])
print(f"{redone} runs were made again, and they agree with the table.")

# %% [markdown]
# Here is our version of the paper's Figure 3, with the measures of chapter 9. The paper shows
# Algorithms 1 and 3, and we add Algorithm 2. Remember that both baselines are our reconstructions,
# and that each box now summarises only seven problems.

# %%
axes = box_plots(runs)

# %% [markdown]
# **Figure 10.3.** The three methods on the seven data sets. This is our version of the paper's
# Figure 3.

# %%
failed = everything[~everything.success]
counts = failed.groupby(["problem", "method"]).size()
assert set(failed.status) == {"MAX_INNER"}
assert counts.to_dict() == {
    ("phishing", TWO): 1,
    ("breast_cancer", TWO): 10,
    ("breast_cancer", THREE): 2,
}
book.frame(counts.rename("failed runs"), "Failures, the breast cancer data included")

# %% [markdown]
# The pattern is that of the CUTEst problems. Algorithm 1 ends at the smallest residuals, and
# Algorithm 3 evaluates the fewest gradients. The one failure in Figure 10.3 is Algorithm 2's on
# phishing, where a sketch spent its budget of a million steps without finding a usable step. The
# breast cancer data, which the figure leaves out, is harder on the baselines: all ten of Algorithm
# 2's sketched runs end that way, and two of Algorithm 3's. Algorithm 1 converges every time.
#
# As before, we judge each claim by a ratio of medians, and a ratio below 1 supports it.

# %%
middle = medians(runs, ["kkt", "paper_obj_con", "paper_grad_jac", "nfev", "njev"])
stated = [
    ("Algorithm 1 ends at a smaller residual than 3", "kkt", ONE, THREE),
    ("Algorithm 1 evaluates f and c less often than 3", "paper_obj_con", ONE, THREE),
    ("Algorithm 3 evaluates fewer gradients than 1", "paper_grad_jac", THREE, ONE),
]
assert claims(middle, stated, "The paper's comparisons") == ["reproduced"] * 3

# %% [markdown]
# All three of the paper's comparisons reproduce, when we count as the paper does. But it counts
# every accepted point twice. Here are the last two comparisons again, with each real call counted
# once.

# %%
real = [
    ("Algorithm 1 calls f less often than 3", "nfev", ONE, THREE),
    ("Algorithm 3 calls ∇f less often than 1", "njev", THREE, ONE),
]
assert claims(middle, real, "The last two, in real calls") == ["reproduced", "not reproduced"]

# %% [markdown]
# The second of these does not survive, and that is in Algorithm 1's favour. The paper concedes that
# Algorithm 1 needs more gradients than Algorithm 3, and in real calls it needs fewer. Its line
# search nearly always accepts the first trial point, so the gradient that it computes there is one
# that the next iteration needs anyway.
#
# ## What it cost
#
# The paper's measures again leave out the inner loop. Here is what Algorithm 1 spent there, on each
# data set.

# %% tags=["hide-input"]
# Draw Algorithm 1's inner steps and time on each data set.
first = runs[runs.method == ONE]
cost = first.groupby(["inner", "problem"])[["nit", "inner_steps", "seconds"]].mean()
left, right = axes = book.panels(2, 3.5, sharey=True)
names = [f"{name} ($n = {n}$)" for name, n in features.items()]
for inner in INNERS:
    spent, marks = cost.loc[inner].loc[features.index], book.look(inner) | {"linestyle": ""}
    left.semilogx(spent.inner_steps, names, markersize=7, **marks)
    right.semilogx(spent.seconds, names, markersize=7, **marks)
left.invert_yaxis()
book.finish(left, "inner steps in a whole run", "")
book.finish(right, "seconds", "")
book.legend(axes)

# %% [markdown]
# **Figure 10.4.** What a whole run of Algorithm 1 costs on each data set, with each inner solver.

# %%
steps, seconds = cost.inner_steps.unstack("inner"), cost.seconds.unstack("inner")
assert cost.nit.between(8, 10).all()
assert (steps.gmres < 400).all() and (steps[["gaussian", "kaczmarz"]] > 4e6).all(axis=None)
assert seconds.median().idxmin() == "gmres" and (seconds.gaussian > 5 * seconds.gmres).all()
book.frame(
    cost.groupby("inner")
    .median()
    .loc[INNERS]
    .set_axis(["outer iterations", "inner steps", "seconds"], axis=1),
    "Medians over the seven data sets",
)

# %% [markdown]
# Whichever inner solver it has, Algorithm 1 takes 8 to 10 outer iterations. GMRES gets through them
# in under 400 inner steps, and either sketch needs over four million. Steps are not equally dear,
# though. A Kaczmarz step reads one row of the Newton matrix, while a step of GMRES or of the
# Gaussian sketch multiplies by the whole matrix. So Kaczmarz takes only several times as long as
# GMRES, and comes closest on the large sets, where all three spend time on the data itself. The
# Gaussian sketch has both the many steps and the dear ones.
#
# A count of operations puts all of these on one scale. As in chapter 9, the unit is what Algorithm 1
# spends if it finds each step exactly, by one factorisation.

# %%
costs = in_factorisations(PAPER_DATASETS, "Inner operations, over those of exact steps")
assert 700 < costs.kaczmarz[ONE] < 900 and 3.5e4 < costs.gaussian[ONE] < 4.5e4
assert costs.gmres.between(1, 3).all() and (costs.kaczmarz > 50).all()

# %% [markdown]
# Algorithm 1 needs about 800 times the arithmetic of exact steps with Kaczmarz, and 40,000 times
# with the Gaussian sketch. With GMRES it needs under 3 times. The baselines are cheaper with a
# sketch, but none comes near GMRES. [Chapter 16](16_cheaper_method.ipynb) brings Kaczmarz's factor
# down to 6.
#
# Why does the sketches' count of steps barely grow from the smallest problem to the largest?
# Because the budget is setting it.

# %%
shares = draw_endings(book.panels(1, 2.3), first)
assert (shares.by_budget[["gaussian", "kaczmarz"]] > 0.5).all() and shares.by_budget["gmres"] == 0
assert (100 - 100 * shares.by_test).round().tolist() == [66, 69, 13]

# %% [markdown]
# **Figure 10.5.** How Algorithm 1's inner loops ended, on the seven data sets.
#
# The Gaussian sketch misses the accuracy test (2.7) in 66% of its loops, and Kaczmarz in 69%. In
# nine of ten such loops the sketch has taken its million steps, and hands back what it has. (For
# this experiment the authors' code also allows a million steps, ten times its budget on CUTEst,
# though the paper does not mention it.) So these runs are not the algorithm that the theorems
# describe. Why do they take about as few outer iterations as the runs with GMRES?
#
# ## How accurate must a step be?
#
# Near a solution, and with no shift, the KKT residual after a whole step is about the residual $r$
# that the step leaves in the Newton system, plus a term of second order:
#
# $$
# \|\nabla\mathcal{L}_{k+1}\| \le \|r_k\| + O\big(\|\nabla\mathcal{L}_k\|^2\big).
# $$
#
# A step whose *relative* residual $\|r_k\| / \|\nabla\mathcal{L}_k\|$ is $10^{-3}$ therefore gains
# three digits, unless the second term is larger, and then more accuracy would gain nothing. The
# accuracy test asks for very much less error than that, because the cap (2.6) must guarantee the
# unit step in the worst case, and because it rests on the loose bound $\Psi$.
#
# We can watch this by cutting the budget. We make up a problem with the shape of ionosphere, and
# solve it with Kaczmarz under budgets from a thousand steps to a million.

# %%
*_, medium = made_up(351, truth=np.random.default_rng(1).normal(size=34), m=10)
budgets = [1_000, 3_000, 10_000, 30_000, 100_000, 1_000_000]
cut = {f"{b:,}": rsqp.solve(medium, ONE, "kaczmarz", max_inner=b, max_iter=30) for b in budgets}

full, enough = cut["1,000,000"], cut["30,000"]
assert enough.success and enough.nit <= full.nit + 1 and enough.inner_steps < full.inner_steps / 10
assert not cut["1,000"].success
rows = [(budget, r.nit, r.inner_steps, "yes" if r.success else "no") for budget, r in cut.items()]
book.table(["budget", "outer iterations", "inner steps", "converged"], rows)


# %% tags=["hide-input"]
# Draw the run, and the accuracy of its steps, for each budget.
def draw(budget):
    result = cut[budget]
    kkt, history = result.history["kkt"], result.history
    left, right = axes = book.panels(2, 3.6)
    left.semilogy(kkt, "o-", color=book.OURS, label="this run")
    left.axhline(1e-4, color=book.FAINT, linestyle=":", label="tolerance")
    right.semilogy(history["residual"] / kkt[:-1], "o-", color=book.OURS)
    asked = history["threshold"] / kkt[:-1]
    right.semilogy(asked, "--", color=book.BOUND, label="what the accuracy test asks for")
    left.set(xlim=(-1, 31), ylim=(1e-8, 1e3))
    right.set(xlim=(-1, 31), ylim=(1e-15, 10))
    title = f"{result.nit} iterations, {result.inner_steps:,} inner steps"
    book.finish(left, book.K_LABEL, book.KKT_LABEL, title + ", unfinished" * (not result.success))
    book.finish(right, book.K_LABEL, "relative residual of the step", "How accurate the steps are")
    book.legend(axes)


book.slider(draw, list(cut), "inner steps allowed in an iteration", start="30,000")

# %% [markdown]
# **Figure 10.6.** One run under the budget that the slider sets, and the accuracy of its steps.
#
# With a budget of 30,000, all steps but the first miss the test by many orders of magnitude. And
# yet the run is within one iteration of the run with the full budget, for under a tenth of the
# inner steps. Slide to the right, and the steps improve while the run hardly changes. Slide to the
# left, and the relative residual climbs towards 1. Each iteration then gains only a little, and
# with 1,000 steps the run does not finish in the 30 iterations that we allow.
#
# ## Where it breaks
#
# The constraints can contradict each other. The plane $Ax = b$ meets the unit sphere only if its
# nearest point to the origin has length at most 1. For $m$ random constraints that point's squared
# length is about $m/(n - m)$, so there must be more than about twice as many features as
# constraints. No solver can succeed otherwise, and the loader says so before one starts.

# %% tags=["nbval-check-output"]
refusal = ""
try:
    load_logistic("breast_cancer", m=25)
except ValueError as error:
    refusal = str(error)
assert "infeasible" in refusal
print(textwrap.fill(refusal, 80))

# %% [markdown]
# ## Recap
#
# - The paper's Figure 3 reproduces, and Algorithm 1 solves all seven problems with every seed. In
#   real calls it also needs fewer gradients than Algorithm 3.
# - The figure leaves out the inner loop, where the sketches take millions of steps to GMRES's few
#   hundred.
# - Most sketched steps end at the budget and not at the accuracy test. The runs converge because a few
#   correct digits in each step are enough.
#
# We depart from the paper in adding Algorithm 2 and one data set. Our $A$ and $b$ are our own
# draws.
#
# ## Exercises
#
# **Exercise 1.** Suppose that $\|x\|^2 = 1$ is the only constraint, and that the step is along $x$.
# Show that a full step takes the length $a = \|x\|$ to $(a + 1/a)/2$. How many steps does it take
# to get from $a = \sqrt{n}$ to within 1% of the sphere, for the smallest of the seven sets and for
# the largest?

# %% [markdown] tags=["solution"]
# **Solution.**
#
# The linearised constraint is $a^2 - 1 + 2x^T\Delta x = 0$. With $\Delta x = t\,x/a$ it gives
# $t = (1 - a^2)/(2a)$, and so the new length is $a + t = (a + 1/a)/2$. While $a$ is large, each
# step halves it. Nine times as many features make $a$ three times as long, which costs only one or
# two steps more. That is one reason why the number of iterations varies so little between the sets.


# %% tags=["solution"]
# The solution, checked.
def steps_to_sphere(n):
    a, count = np.sqrt(n), 0
    while a > 1.01:
        a, count = (a + 1 / a) / 2, count + 1
    return count


assert (steps_to_sphere(34), steps_to_sphere(300)) == (4, 6)
print(f"{steps_to_sphere(34)} steps for ionosphere, and {steps_to_sphere(300)} for w8a.")

# %% [markdown]
# **Exercise 2.** A fixed budget is a blunt tool. Use the option `accuracy`, as in chapter 9's
# Exercise 2, to ask each step on `medium` for a relative residual of 0.01. Compare the cost with
# that of the run `full`.

# %% tags=["solution"]
# The solution, checked.
loose = rsqp.solve(medium, ONE, "kaczmarz", accuracy=lambda state: 0.01 * state.kkt)
assert loose.success and np.isclose(loose.fun, full.fun, atol=1e-3)
assert loose.nit <= full.nit + 1 and loose.inner_steps < full.inner_steps / 10
book.table(
    ["accuracy", "outer iterations", "inner steps"],
    [
        ["the test (2.7)", full.nit, full.inner_steps],
        ["one per cent", loose.nit, loose.inner_steps],
    ],
)

# %% [markdown] tags=["solution"]
# **Solution.**
#
# It reaches the same minimum with at most one more iteration, and under a tenth of the inner steps.
# [Chapter 11](11_build_on_it.ipynb) shows how to build and test variants like this one.

# %% [markdown]
# **Exercise 3.** Test the rule of thumb for infeasibility. With $n = 30$ features, draw $A$ and $b$
# many times for $m = 10$, 15 and 20, and count how often the plane meets the sphere.

# %% tags=["solution"]
# The solution, checked.
rng, meets = np.random.default_rng(0), {}
for m in (10, 15, 20):
    nearest = [np.linalg.lstsq(rng.normal(size=(m, 30)), rng.normal(size=m))[0] for _ in range(300)]
    meets[m] = np.mean(np.linalg.norm(nearest, axis=1) <= 1)
assert meets[10] > 0.8 and 0.35 < meets[15] < 0.65 and meets[20] < 0.2
book.table(
    ["linear constraints", "feasible draws"], meets.items(), formats={"feasible draws": ".0%"}
)

# %% [markdown] tags=["solution"]
# **Solution.**
#
# The chance passes one half at about $m = n/2$, where $m/(n - m) = 1$.

# %% [markdown]
# Next: [11. Build on it](11_build_on_it.ipynb)
