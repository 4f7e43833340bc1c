# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 11. Build on it
#
# *Beyond the paper.*
#
# A paper is most useful when you can change it. This chapter makes several changes to Algorithm 1,
# each in a few lines and none by editing the package. Then it uses the same means to measure
# something that the paper leaves open: how much of its accuracy is really needed?
#
# `rsqp.solve` has five openings, from the smallest to the largest.
#
# | argument | you give | what it changes |
# | --- | --- | --- |
# | `callback` | a function of the `state` after each iteration | nothing; it watches, and may stop the run |
# | `accuracy` | a function of the `state` that returns a bound on $\Vert r\Vert$ | the accuracy test (2.7) |
# | `B` | a function of `(x, lam)` that returns a symmetric matrix | the Hessian in the Newton system |
# | `inner` | a sketch, or a whole solver | how the Newton system is solved |
# | `method` | a generator function | everything |
#
# A `state` has the iterate `x` and `lam`, the objective `fun`, the KKT residual `kkt`, and the
# number of iterations so far, `nit`. We experiment on HS77, the problem with five variables and two
# constraints that [chapter 5](05_l1_baselines.ipynb) states.

# %%
from functools import partial

import book
import numpy as np
import scipy.optimize
from book.experiments import geometric_mean, load
from numpy.linalg import norm

import rsqp
from rsqp.kkt import Point, newton_system
from rsqp.merit import backtrack
from rsqp.problems import TOY_PROBLEMS, load_cutest, load_toy

# %%
problem = load_cutest("HS77", "s2mpj")
seen = []
paper = rsqp.solve(problem, tol=1e-8, callback=lambda state: seen.append(state.kkt))
assert paper.success and seen == paper.history["kkt"][1:].tolist()
print("The callback saw the KKT residuals", *(f"{kkt:.0e}" for kkt in seen))

# %% [markdown]
# ## Other constants: the authors' follow-up
#
# The authors later published a longer version of the method (Hong, Na, Mahoney and Kolar, 2023).
# Its code runs the same loop with other constants. It has $\nu = 1.5$, and
#
# $$
# \Psi = \frac{20\,(\|B\|^2 \vee 1)}{(\xi_B \wedge 1)(\sigma_1 \wedge 1)}, \qquad \Upsilon = \|G\| \vee \|H\| \vee 1,
# $$
#
# $$
# \delta^{\text{trial}} = \left(\frac12 - \beta\right)\frac{\eta_2}{(1 + \eta_1 + \eta_2)\,\Upsilon^2\Psi^2}.
# $$
#
# That code also keeps $\delta$ at or above $10^{-6}$. Apart from $\nu$, all of this enters only
# through the accuracy test, so an accuracy rule can express it. The `state` that such a rule sees
# has three more entries: the penalties `eta1` and `eta2`, and the paper's own `bound`.


# %%
def follow_up(problem, floor):
    """The follow-up's accuracy rule, with δ kept at or above `floor`."""
    delta = 0.1

    def accuracy(state):
        nonlocal delta
        point = Point(problem, state.x, state.lam)
        system, sigma = newton_system(point), norm(point.G, -2) ** 2
        psi = 20 * max(norm(system.B, 2), 1) ** 2 / (0.1 * min(sigma, 1))
        upsilon = max(norm(point.G, 2), norm(point.H, 2), 1)
        cap = 0.4 * state.eta2 / ((1 + state.eta1 + state.eta2) * upsilon**2 * psi**2)
        delta = max(min(delta, cap), floor)
        return delta * state.kkt / (norm(system.Gamma, 2) * psi)

    return accuracy


runs = {"the paper": paper}
for name, floor in (("the follow-up's formulas", 0), ("the same, with its floor on δ", 1e-6)):
    runs[name] = rsqp.solve(problem, tol=1e-8, nu=1.5, accuracy=follow_up(problem, floor))

rows = [
    (name, r.nit, r.inner_steps, int(np.sum(r.history["inner_stop"] == "test")))
    for name, r in runs.items()
]
book.table(["constants", "outer iterations", "inner steps", "accuracy tests passed"], rows)
assert len({row[1] for row in rows}) == 1 and rows[2][3] > rows[1][3] and rows[2][2] < rows[0][2]

# %% [markdown]
# The outer iterations are the same in all three runs. The new formulas alone change nothing here,
# because like the old ones they ask for more than float64 can give, and the inner loops end at
# round-off. It is the floor on $\delta$ that brings the test within reach.
#
# The rule is called once in each outer iteration. If the descent test then fails, each update
# divides your bound by $\nu^4$, just as it does the paper's. So even a careless rule is tightened
# until the step descends.
#
# ## Another matrix: quasi-Newton
#
# Second derivatives are often dear. A *quasi-Newton* method builds a stand-in for the Hessian from
# the gradients that it has already seen. After each move, it corrects its matrix so that $B$ times
# the move equals the change in $\nabla_x\mathcal{L}$. The best known such correction is called
# BFGS, and SciPy provides it.


# %%
def bfgs(problem):
    """A function B(x, lam) that remembers its last point."""
    update, last = scipy.optimize.BFGS("damp_update"), None
    update.initialize(problem.n, "hess")

    def B(x, lam):
        nonlocal last
        if last is not None:
            update.update(
                x - last, Point(problem, x, lam).grad_x - Point(problem, last, lam).grad_x
            )
        last = x
        return update.get_matrix()

    return B


quasi = rsqp.solve(problem, tol=1e-8, inner="gmres", B=bfgs(problem))
blind = rsqp.solve(problem, tol=1e-8, inner="gmres", B=lambda x, lam: 10 * np.eye(5), max_iter=40)
assert quasi.success and np.allclose(quasi.x, paper.x, atol=1e-6)
assert paper.nit < quasi.nit < 40 and not blind.success
print(f"The true Hessian takes {paper.nit} iterations, and BFGS takes {quasi.nit}.")

# %% tags=["hide-input"]
# Draw the three runs.
ax = book.panels(1, 3.7)
for run, shade, marker, label in zip(
    (paper, quasi, blind),
    book.shades(3)[::-1],
    "os^",
    ("the true Hessian", "BFGS", "a fixed multiple of $I$"),
    strict=True,
):
    ax.semilogy(run.history["kkt"], marker=marker, color=shade, label=label)
book.finish(ax, book.K_LABEL, book.KKT_LABEL, "Three choices of $B$ on HS77")

# %% [markdown]
# **Figure 11.1.** Algorithm 1 on HS77, with three matrices in the Newton system.
#
# BFGS needs more iterations than the true Hessian, and far fewer than a matrix that learns nothing,
# whose slow run we cut off after 40 iterations. Theorem 1 covers all three, as long as $B$ stays
# bounded, since it asks only for positive curvature along the constraints. Theorem 2 covers only
# the true Hessian, because for the other two $B - H$ need not tend to zero.
#
# There is a catch. The gradient of the merit function contains the true $H$, so Algorithm 1 still
# evaluates it, whatever $B$ is. The baselines' merit function has no such term, and with them the
# Hessian is really saved.

# %%
spared = rsqp.solve(problem, "algorithm3", "gmres", B=bfgs(problem))
assert quasi.nhev == quasi.nit and spared.success and spared.nhev == 0
print(
    f"With BFGS, Algorithm 1 evaluates {quasi.nhev} Hessians, and Algorithm 3 evaluates {spared.nhev}."
)

# %% [markdown]
# ## Another merit function: a method of your own
#
# For larger changes, write the method. It is a generator function of a starting `Point` and a
# `run`, like [Algorithm 1](04_adaptive_sqp.ipynb) itself, and the easiest way to get one is to copy
# that function and change a line. It yields each new point, with a dictionary of anything that you
# want in the history. `rsqp.solve` supplies the stopping test, the limits, the counts and the
# result.
#
# Here is a whole SQP method on the merit function $f + \pi\|c\|$, with the Euclidean norm. By the
# argument of chapter 5, its slope is at most
# $\nabla f^T\tilde\Delta x - \pi(\|c\| - \|G\tilde\Delta x + c\|)$. Algorithm 2 raises $\pi$ until
# the fall in the penalty term outweighs the model's change in $f$. We raise it until that fall is
# twice as large, which makes that slope negative.


# %%
def euclidean(point, run, level=1e-6):
    pi, n = 1.0, len(point.x)
    for _ in range(run.max_iter):
        system = newton_system(point)
        step = run.inner_loop(system).solve_to(level * point.kkt)
        d = step[:n]
        gain = norm(point.c) - norm(point.G @ d + point.c)
        if gain > 0:
            pi = max(pi, (2 * point.grad @ d + max(d @ system.B @ d, 0)) / gain)
        slope = point.grad @ d - pi * gain

        def phi(p, pi=pi):
            return p.f + pi * norm(p.c)

        point, alpha, trials = backtrack(phi, point, step, slope, beta=0.1, rho=0.5)
        yield point, {"pi": pi, "alpha": alpha, "trials": trials}


mine = rsqp.solve(problem, euclidean, "kaczmarz", tol=1e-8, level=1e-8)
assert mine.success and np.allclose(mine.x, paper.x, atol=1e-6)
assert len(mine.history["pi"]) == mine.nit
assert all(rsqp.solve(load_toy(name), euclidean, "gmres").success for name in TOY_PROBLEMS)
mine

# %% [markdown]
# It works with every inner solver, and its own keyword `level` has become an option of `solve`. The
# other tools accept these changes too. `rsqp.verify` tells a departure that you chose from a
# mistake.

# %%
report = rsqp.verify(problem, accuracy=lambda state: 1e-3 * state.kkt)
assert report.ok and report.checks["Algorithm 1"].verdict == "not applicable"
print(report.checks["Algorithm 1"].note)

# %% [markdown]
# And `rsqp.bench.run` races methods over problems and seeds, in parallel, and returns a table.

# %%
race = rsqp.bench.run(
    ["HS40", "HS77", "HS78"], ["algorithm1", euclidean], "gmres", backend="s2mpj", progress=False
)
assert race.success.all()
book.frame(race.pivot(index="problem", columns="method", values="nit"), "Outer iterations")

# %% [markdown]
# ## Another sketch, and another start
#
# The paper's Kaczmarz sketch picks each row with the same probability. A well-known variant picks a
# row in proportion to its squared length. That takes one line, since `weights` may be a function of
# $\Gamma$.
#
# The paper also starts every inner loop from zero. One might hope that the last step is a better
# start. `run.inner_loop` takes a `start`, so we wrap it, and let Algorithm 1 do the rest.


# %%
def warm(point, run):
    begin, last = run.inner_loop, None
    run.inner_loop = lambda system: begin(system, start=last)
    for new, notes in rsqp.sqp.algorithm1(point, run):
        last = notes["step"]
        yield new, notes


by_norms = rsqp.Kaczmarz(weights=lambda Gamma: (Gamma**2).sum(axis=1))
variants = {
    "the paper's": paper,
    "rows by their squared lengths": rsqp.solve(problem, inner=by_norms, tol=1e-8),
    "starting from the last step": rsqp.solve(problem, warm, tol=1e-8),
}
plain, weighted, started = (run.flops for run in variants.values())
assert weighted > 1.5 * plain and 0.8 < started / plain < 1.25
rows = [(name, run.nit, run.inner_steps, run.flops) for name, run in variants.items()]
book.table(["inner loop", "outer iterations", "inner steps", "operations"], rows)

# %% [markdown]
# Neither idea helps here, and a count of [operations](../docs/operations.md) says so at once.
# Sampling by length neglects the short rows, whose equations must be satisfied just as well. And
# Newton's steps shrink so fast that the last one is a worse guess at the next than zero is.
#
# ## How far can the accuracy test be loosened?
#
# We have seen again and again that the accuracy test is stricter than it needs to be. The paper
# itself notes that tighter steps mean more inner work, and leaves the balance unmeasured. So let us
# measure it. We replace the test by
#
# $$
# \|r\| \le \text{level} \cdot \|\nabla\mathcal{L}\|,
# $$
#
# and run the paper's 46 problems at seven levels, with three seeds for Kaczmarz and one for the
# Gaussian sketch. Everything else stays as in the paper, and the tolerance is its $10^{-4}$.
# `make bench` made the table, with one call of `rsqp.bench.run` for each sketch. We first redo a
# few of its rows, so that it cannot go stale unnoticed.


# %%
def relative(level, state):
    return level * state.kkt


table = load("accuracy").set_index(["inner", "method", "problem", "seed"]).sort_index()
rows = []
for name, level in (("HS7", 0.1), ("HS40", 1e-2), ("HS77", 1e-4)):
    fresh = rsqp.solve(load_cutest(name, "s2mpj"), accuracy=partial(relative, level))
    stored = table.loc["kaczmarz", f"level {level:g}", name, 0]
    assert fresh.nit == stored.nit and np.isclose(fresh.inner_steps, stored.inner_steps, rtol=0.1)
    rows.append([name, level, fresh.nit, stored.nit, fresh.inner_steps, stored.inner_steps])
book.table(["problem", "level", "iterations", "stored", "inner steps", "stored"], rows)

# %% [markdown]
# We compare each run with the paper's test on the same problem, sketch and seed, and take the
# geometric mean of those ratios over the runs that converged. That gives every problem the same
# weight, so it describes a typical one. We also divide the *totals* of the inner steps, which the
# dearest problems dominate.

# %%
levels, summary = [1e-8, 1e-6, 1e-4, 1e-3, 1e-2, 1e-1, 0.5], {}
for inner in ("kaczmarz", "gaussian"):
    strict = table.loc[inner, "algorithm1"]
    assert strict.success.all()
    for level in levels:
        loose = table.loc[inner, f"level {level:g}"]
        ratio = (loose[["nit", "inner_steps"]] / strict[["nit", "inner_steps"]])[loose.success]
        summary[inner, level] = (
            loose.success.mean(),
            geometric_mean(ratio.nit),
            geometric_mean(ratio.inner_steps),
            loose.inner_steps.sum() / strict.inner_steps.sum(),
            (ratio.nit > 2).sum() / len(loose),
        )

for inner in ("kaczmarz", "gaussian"):
    converged, outer, work, total, _ = np.transpose([summary[inner, level] for level in levels])
    assert np.all(converged[:-1] == 1) and converged[-1] > 0.97
    assert outer[1] < 1.05 and work[1] < 0.55 < total[1] < 0.7  # level 1e-6
    assert outer[3] < 1.2 and work[3] < 0.25 and total[3] < 0.31  # level 1e-3
    assert outer[-2] > 1.5 and outer[-1] > 3 and work[-1] > 0.03

header = ["level", "converged", "outer iterations", "inner steps", "total inner steps"]
header += ["runs over twice as long"]
formats = dict(zip(header, (".0e", ".0%", ".2f", ".2f", ".2f", ".0%"), strict=True))
rows = [(level, *summary["kaczmarz", level]) for level in levels]
book.table(header, rows, "Kaczmarz, relative to the paper's test", formats)

# %% tags=["hide-input"]
# Draw what each level costs and saves.
axes = book.panels(3, 3.5)
for inner in ("kaczmarz", "gaussian"):
    _, outer, work, total, _ = np.transpose([summary[inner, level] for level in levels])
    for ax, values in zip(axes, (outer, work, total), strict=True):
        ax.semilogx(levels, values, **book.look(inner))
titles = ("Outer iterations, typically", "Inner steps, typically", "Inner steps, in total")
for ax, title in zip(axes, titles, strict=True):
    ax.axhline(1, color=book.BOUND, linestyle="--", label="the paper's accuracy test")
    ax.set_ylim(bottom=0)
    book.finish(ax, "level", "relative to the paper's test", title)
book.legend(axes)

# %% [markdown]
# **Figure 11.2.** What a looser accuracy test costs and saves on the paper's 46 problems. The first
# two panels are geometric means of ratios, and the third is a ratio of totals.
#
# The two sketches tell the same story, in three parts.
#
# 1. **Up to a level of about $10^{-6}$, loosening is nearly free.** The outer iterations rise by
#    3%, and a typical problem takes half the inner steps. The total falls less, to 0.6.
# 2. **From there to $10^{-3}$, it is a good trade.** At $10^{-3}$ we pay under 20% more outer
#    iterations, and a typical problem takes under a quarter of the inner steps. The total falls to
#    0.2 with Kaczmarz, and to 0.3 with the Gaussian sketch. Some of the extra iterations are on
#    linear and quadratic problems, which an exact step solves at once and a rough step cannot.
# 3. **Beyond $10^{-2}$, the outer iterations suffer.** At a level of one half there are over three
#    times as many, and each of them calls the problem's functions. There are few inner steps left
#    to save, and the Gaussian sketch's total even turns upwards.
#
# What did *not* happen is as striking. Every run converged, but for one at the loosest level with
# the Gaussian sketch. The descent test and the updates were still in force, so no run took a step
# that led uphill. With those in place, these problems did not need the strictness of (2.7) in order
# to converge.
#
# Why is the saving not larger, when we loosened the test by ten orders of magnitude or more?
# Sketching converges linearly, so its cost grows only with the number of *digits* that we ask for.
# Going from fifteen digits to three can save a factor of five, and no more. These problems are also
# small, and a run that starts far from a solution may take another path altogether, so measure
# again on your own.
#
# ## Recap
#
# An accuracy rule, a matrix, a sketch and a whole method each take a few lines, and `solve`, `verify`
# and `bench.run` accept them all. On the paper's problems, a plain relative residual of $10^{-6}$ does
# the work of the accuracy test at half the inner cost on a typical problem, and at 0.6 of it in
# total. A level of $10^{-3}$ brings the total to 0.2 or 0.3. Such a test needs no $\Psi$, which is
# one of the things that let our general solver be fast.
#
# ## Exercises
#
# **Exercise 1.** Write a callback that stops the run on HS77 as soon as the constraints hold to
# $10^{-2}$. (Raise `StopIteration`.) What does the result say?

# %% [markdown] tags=["solution"]
# **Solution.**
#
# The result holds the iterate that the callback saw. It is no success, because the KKT residual has
# not met the tolerance.


# %% tags=["solution"]
# The solution, checked.
def nearly_feasible(state):
    if norm(problem.c(state.x)) < 1e-2:
        raise StopIteration


early = rsqp.solve(problem, callback=nearly_feasible)
assert early.status is rsqp.Status.CALLBACK_STOPPED and early.nit < paper.nit and not early.success
print(f"{early.status.name} after {early.nit} iterations, with a KKT residual of {early.kkt:.2g}.")

# %% [markdown]
# **Exercise 2.** Try the merit function $\frac12\|\nabla\mathcal{L}\|^2$ on `circle`, from
# $x = (1.6, 0.3)$ with $\lambda = -1/2$. Does the shifted step go downhill on it? Write a method
# with the step that does. Why does the paper not use this merit function?

# %% [markdown] tags=["solution"]
# **Solution.**
#
# Along the unshifted Newton step the slope is $-\|\nabla\mathcal{L}\|^2$, so that step always
# descends, and no penalty is needed. But here it leads to the maximum. The shifted step leads away
# from the maximum, which raises the residual, and so this merit function refuses it.


# %% tags=["solution"]
# The solution, checked.
def residual_only(point, run):
    for _ in range(run.max_iter):
        step = run.inner_loop(newton_system(point, min_curvature=-np.inf)).solve_to(0)
        point = backtrack(lambda p: p.kkt**2 / 2, point, step, -(point.kkt**2), 0.1, 0.5).point
        yield point


start = load_toy("circle").starting_at([1.6, 0.3], [-0.5])
first = Point(start)
shifted = np.linalg.solve(newton_system(first).Gamma, -first.grad_L)
assert first.moved(1e-4 * shifted).kkt > first.kkt
ends = {
    "where the residual alone leads": (rsqp.solve(start, residual_only, "direct").x, [1, 1]),
    "where Algorithm 1 leads": (rsqp.solve(start, "algorithm1", "direct").x, [-1, -1]),
}
book.agree(ends, "expected", atol=1e-3)

# %% [markdown]
# **Exercise 3.** A fixed level gives linear convergence in the end, as
# [chapter 6](06_unit_stepsize.ipynb) showed. Write a rule that is as loose as $0.1$ far from the
# solution, and keeps Newton's speed near it. Compare it with the fixed level at a tolerance of
# $10^{-11}$.

# %% [markdown] tags=["solution"]
# **Solution.**
#
# Let the level shrink with the KKT residual itself. The error of the step is then of the same order
# as Newton's own.

# %% tags=["solution"]
# The solution, checked.
shrinking = rsqp.solve(problem, tol=1e-11, accuracy=lambda at: min(0.1, at.kkt) * at.kkt)
fixed = rsqp.solve(problem, tol=1e-11, accuracy=partial(relative, 0.1))
assert shrinking.success and shrinking.nit < fixed.nit
print(f"{shrinking.nit} iterations with the shrinking level, and {fixed.nit} with the fixed one")

# %% [markdown]
# Chapters 12 to 15 are [the guide to our general solver](solver/12_practical_solver.ipynb). The
# paper's story goes on by turning this last rule into a method with a proof.
#
# Next: [16. A cheaper method](16_cheaper_method.ipynb)
