# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 9. The CUTEst experiments
#
# *Section 4, Appendix D.1, and the paper's Figures 1 and 2.*
#
# The theory says that Algorithm 1 converges. It does not say that the algorithm is any better than
# the two baselines of [chapter 5](05_l1_baselines.ipynb), and for that the paper turns to
# experiments. In this chapter we redo them, and ask three questions. Do we get the paper's
# pictures? Do we get the authors' numbers? And what would we conclude if we measured the costs that
# the paper leaves out?
#
# ## The experiment
#
# CUTEst (Gould, Orban and Toint, 2014) is the standard collection of test problems for nonlinear
# optimisation. Each problem comes with a starting point and exact derivatives. The paper takes 47
# that have only equality constraints. We have 46 of them, nearly all through S2MPJ (Gratton and
# Toint, 2024), a translation of the collection into Python; the one named BA-L1 needs the Fortran
# original.
#
# Three methods compete.
#
# | method | merit function | how accurately it solves each Newton system |
# | --- | --- | --- |
# | Algorithm 1 | the smooth augmented Lagrangian | very accurately, by the accuracy test (2.7) |
# | Algorithm 2 | $f + \pi\Vert c\Vert_1$ | loosely, by tests with fixed constants |
# | Algorithm 3 | $f + \pi\Vert c\Vert_1$ | to a tenth of the KKT residual, and better when needed |
#
# Each runs with three inner solvers: the Gaussian sketch and Kaczmarz's method from
# [chapter 2](02_sketching.ipynb), and GMRES, a standard iterative solver that uses no randomness. A
# sketch gets ten seeds. A run succeeds when the KKT residual $\|\nabla\mathcal{L}\|$ falls to
# $10^{-4}$. As in the paper, we average each problem over its seeds and then compare problems.
#
# One caution applies to the whole chapter. The paper names the tests of Algorithms 2 and 3 without
# stating them, so **our baselines are reconstructions**, from its Appendix D and the authors' code.
# We shall see how much that matters.
#
# The runs take minutes, so `make bench` has stored them in a table. A stored table can go stale
# when the code changes. We therefore begin by running a slice of it again, and `rerun` asserts that
# every count comes out the same.

# %%
from itertools import islice

import book
import numpy as np
from book.experiments import INNERS, claims, draw_endings, in_factorisations, load, medians, rerun
from scipy.linalg import null_space

import rsqp
from rsqp.bench import box_plots, performance_profile
from rsqp.kkt import newton_system
from rsqp.l1 import Model, l1_search, norm1
from rsqp.problems import PAPER_PROBLEMS, load_cutest

# %%
ONE, TWO, THREE = METHODS = ["algorithm1", "algorithm2", "algorithm3"]
everything = load("cutest")  # a pandas DataFrame, with a row for each run
runs = everything[everything.inner.isin(INNERS)]  # without the restarted GMRES that we meet later
assert len(PAPER_PROBLEMS) == 46 and len(runs) == 46 * 3 * (10 + 10 + 1)

redone = rerun(everything, ["BT5", "GENHS28", "HIMMELBC", "HS40", "HS78"], INNERS)
print(f"{redone} of the {len(runs):,} runs were made again, and they agree with the table.")

# %% [markdown]
# ## What the problems are like
#
# Before comparing methods, it pays to look at what they are compared on. Each problem has $n$
# variables and $m$ constraints, so its Newton system has $n + m$ equations.

# %%
problems = {name: load_cutest(name, "s2mpj") for name in PAPER_PROBLEMS}
sizes = np.array([p.n + p.m for p in problems.values()])
constant = [name for name, p in problems.items() if not p.grad(p.x0 + 0.1).any()]
assert np.median(sizes) == 6.5 and (sizes > 25).sum() == 3 and sizes.max() == 200
assert len(constant) == 20
print(f"The systems have {sizes.min()} to {sizes.max()} equations, with median {np.median(sizes)}.")
print(f"{len(constant)} of the {len(problems)} problems have a constant objective.")

# %% tags=["hide-input"]
# Draw the problems' sizes, and Algorithm 1's path on a problem with no objective.
left, right = book.panels(2, 3.8)
order = np.argsort(sizes, kind="stable")
flat = np.isin(PAPER_PROBLEMS, constant)[order]
for chosen, words, fill in ((~flat, "has an objective", book.OURS), (flat, "$f = 0$", "white")):
    places = 1 + np.flatnonzero(chosen)
    left.semilogy(places, sizes[order][chosen], "o", color=book.OURS, mfc=fill, label=words)
left.set_yticks([3, 10, 30, 100, 200], ["3", "10", "30", "100", "200"])
book.finish(left, "problems, from smallest to largest", "equations, $n + m$", "Most are tiny")
book.legend(left)

path = rsqp.solve(problems["HIMMELBC"], ONE, "direct").history["x"]
t = np.linspace(0, 4, 100)
right.plot(t, 11 - t**2, 7 - t**2, t, color=book.CONSTRAINT, linewidth=1)
right.lines[0].set_label("the two constraints")
right.plot(*path.T, "o-", color=book.OURS, label="iterates")
right.plot(3, 2, "*", color=book.SOLUTION, markersize=13, label="solution")
right.set(xlim=(0.5, 4), ylim=(0.5, 3))
book.finish(right, "$x_1$", "$x_2$", "HIMMELBC: nothing to minimise")
book.legend(right)
assert np.allclose(path[-1], [3, 2], atol=1e-4)

# %% [markdown]
# **Figure 9.1.** The sizes of the paper's problems, and Algorithm 1's path on one of those that
# have no objective.
#
# Two things stand out. **The problems are tiny.** The median Newton system has 6.5 equations, only
# three have more than 25, and the largest has 200. Sketching is meant for systems too large to
# factorise, and nothing here comes close. This test set can show whether the method is sound, but
# not whether sketching is worth having.
#
# **And 20 of the 46 have no objective**, although Appendix D.1 says that such problems were left
# out. They are systems of equations, which CUTEst writes as "minimise 0 subject to $c(x) = 0$". The
# second panel shows one, HIMMELBC, which asks where two parabolas cross:
#
# $$
# x_1^2 + x_2 = 11, \qquad x_1 + x_2^2 = 7, \qquad \text{from } x_0 = (1, 1).
# $$
#
# See what becomes of SQP on such a problem. With $f = 0$ and $\lambda_0 = 0$, the Lagrangian's
# gradient $\nabla_x\mathcal{L} = G^T\lambda$ and its Hessian both vanish. If the Jacobian $G$ is
# square, the Newton system falls apart into $G^T\Delta\lambda = 0$ and $G\,\Delta x = -c$. So the
# multipliers stay at zero, and the step is Newton's for the equations $c(x) = 0$. The merit
# function shrinks to $\eta_1\|c\|^2/2$. There is then no conflict between lowering $f$ and meeting
# the constraints, and resolving that conflict is what the paper's penalties are for. These problems
# still test the inner solver and the line search. In Exercise 1 you will see how much of the result
# survives without them.
#
# ## One problem, three methods
#
# A summary of thousands of runs is easier to read once you have watched a few. Here is HS78, from
# the collection of Hock and Schittkowski (1981):
#
# $$
# \min\ x_1 x_2 x_3 x_4 x_5 \quad \text{subject to} \quad \|x\|^2 = 10, \quad x_2 x_3 = 5 x_4 x_5, \quad x_1^3 + x_2^3 = -1.
# $$

# %%
hs78 = [rsqp.solve(problems["HS78"], method, "kaczmarz") for method in METHODS]
assert [result.nit for result in hs78] == [4, 19, 6]
assert hs78[0].kkt < hs78[2].kkt / 100 and hs78[0].inner_steps > 10 * hs78[2].inner_steps
rows = [(book.label(r.method), r.nit, r.kkt, r.inner_steps) for r in hs78]
book.table(["method", "outer iterations", "final residual", "inner steps"], rows)

# %% tags=["hide-input"]
# Draw each run's residual, against outer iterations and against inner steps.
left, right = axes = book.panels(2, 3.6, sharey=True)
for result in hs78:
    kkt, spent = result.history["kkt"], np.cumsum(result.history["inner_steps"])
    left.semilogy(kkt, **book.look(result.method))
    right.loglog(spent, kkt[1:], **book.look(result.method))
for ax in axes:
    ax.axhline(1e-4, color=book.FAINT, linestyle=":", label="tolerance")
book.finish(left, book.K_LABEL, book.KKT_LABEL, "What the paper counts")
book.finish(right, "Kaczmarz steps so far", book.KKT_LABEL, "What it does not count")
book.legend(axes)

# %% [markdown]
# **Figure 9.2.** The three methods on HS78, with Kaczmarz. Both panels show the same residuals,
# against two measures of work.
#
# The first panel contains the paper's whole result. Algorithm 1 solves each Newton system almost
# exactly, so it converges as Newton's method does, ever faster, and finishes in 4 iterations.
# Algorithm 3 is content with a step whose residual is a tenth of $\|\nabla\mathcal{L}\|$, so it
# gains about one digit an iteration and needs 6. Algorithm 2 accepts much rougher steps, and
# needs 19.
#
# Notice where the runs end. All stop at the first iterate below the dotted line, but Algorithm 1's
# last step is so good that it lands far below. That is all that "a smaller final residual" will
# mean: either baseline would get there too, if we asked it to.
#
# The second panel shows the price. Measured in inner steps, the order changes, and Algorithm 1 is
# by far the most expensive. Keep both panels in mind as we turn to all 46 problems.
#
# ## The paper's figures
#
# The paper uses three measures: the final KKT residual, the number of evaluations of $\nabla f$ and
# $G$, and the number of evaluations of $f$ and $c$. We count them as the authors do, and come back
# to their way of counting below. Lower is better in every panel, and the white line in a box is the
# median. A count marked × above a box is the number of runs that failed.

# %%
axes = box_plots(runs[runs.method != TWO])

# %% [markdown]
# **Figure 9.3.** Algorithm 1 against Algorithm 3 on the 46 problems. This is our version of the
# paper's Figure 1.
#
# This is what the paper reports. Algorithm 1 ends at much smaller residuals (first panel) and
# evaluates $f$ and $c$ a little less often (third panel), because it takes fewer iterations. It
# evaluates more gradients (second panel). The paper concedes this and gives the reason: its merit
# function contains $\|\nabla_x\mathcal{L}\|^2$, so each trial point of the line search costs a
# gradient and a Jacobian, where the $\ell_1$ merit function needs neither. The long lower whiskers
# in the first panel come from runs whose last step reached round-off, as a single exact step does
# when the KKT conditions are linear.
#
# The paper's Figure 2 compares the two baselines with each other.

# %%
axes = box_plots(runs[runs.method != ONE])

# %% [markdown]
# **Figure 9.4.** Algorithm 2 against Algorithm 3. This is our version of the paper's Figure 2.
#
# Algorithm 3 wins on all three measures, again as in the paper. But it fails more often, where the
# paper reports no failure at all. Algorithm 1 never fails. In each failed run, the Gaussian sketch
# spent its budget of a million steps without finding a step that the method could use.

# %%
failed = runs[~runs.success]
assert ONE not in set(failed.method)
assert set(failed.inner) == {"gaussian"} and set(failed.status) == {"MAX_INNER"}
counts = failed.groupby(["problem", "method"]).size()
book.frame(counts.rename("failed seeds, of ten"), "Failures, all with the Gaussian sketch")

# %% [markdown]
# Now we can judge the paper's claims one at a time. Each says that one method needs less of
# something than another. `medians` gives each method's median over the problems, and `claims`
# divides the first method's by the second's, so **a ratio below 1 supports the claim**.
# "Reproduced" means that it does so with all three inner solvers.

# %%
MEASURES = [  # columns of the table
    "kkt",  # the final KKT residual
    "nit",  # outer iterations
    "paper_obj_con",  # evaluations of f and c, as the paper counts them
    "paper_grad_jac",  # evaluations of ∇f and G, likewise
    "nfev",  # real calls of f
    "njev",  # real calls of ∇f
    "inner_steps",
    "seconds",
]
CLAIMS = [
    ("Algorithm 1 ends at a smaller residual than 3", "kkt", ONE, THREE),
    ("Algorithm 1 takes fewer iterations than 3", "nit", ONE, THREE),
    ("Algorithm 1 evaluates f and c less often than 3", "paper_obj_con", ONE, THREE),
    ("Algorithm 1 evaluates fewer gradients than 2", "paper_grad_jac", ONE, TWO),
    ("Algorithm 3 evaluates fewer gradients than 1", "paper_grad_jac", THREE, ONE),
    ("Algorithm 3 ends at a smaller residual than 2", "kkt", THREE, TWO),
    ("Algorithm 3 evaluates fewer gradients than 2", "paper_grad_jac", THREE, TWO),
    ("Algorithm 3 evaluates f and c less often than 2", "paper_obj_con", THREE, TWO),
]
middle = medians(everything, MEASURES)
verdicts = claims(middle, CLAIMS, "The paper's comparisons, as ratios of medians")
assert set(verdicts) == {"reproduced"}

# %% [markdown]
# Every comparison that the paper draws from its figures reproduces. The introduction's "fewer
# gradient evaluations" names no rival, and we read it as being about the earlier method, Algorithm
# 2, since Section 4 concedes the point to Algorithm 3.
#
# ## Beside the authors' numbers
#
# Box plots can agree in shape and differ in size, so we would like numbers to compare with. The
# authors have two repositories, and we use them for different things.
#
# - [Randomized-SQP](https://github.com/IlgeeHong/Randomized-SQP) is the one that the paper cites. It
#   is what we mean by "the authors' code".
# - [AdaSketch-Newton](https://github.com/IlgeeHong/AdaSketch-Newton) belongs to their follow-up
#   paper (Hong, Na, Mahoney and Kolar, 2023), and holds records of their runs on these same
#   problems. The authors' numbers below are from those records, at commit d7e0c22.
#
# The follow-up runs the same loop with slightly different constants, such as $\nu = 1.5$ for 1.4,
# so we should expect close agreement and not identity. The authors' GMRES also *restarts* every two
# steps: it forgets the directions that it has found, which saves memory and slows it down. For this
# comparison we restart ours likewise.

# %%
RESTARTED = "gmres:restart=2"
published = {  # medians over their 47 problems: residual, gradients, function values
    (ONE, "gaussian"): (3.7e-8, 24, 24),
    (ONE, "kaczmarz"): (3.7e-8, 24, 24),
    (THREE, RESTARTED): (2.5e-5, 14, 28),
    (TWO, RESTARTED): (9.1e-5, 102, 202),
}
rows = []
for (method, inner), theirs in published.items():
    ours = middle.loc[(method, inner), ["kkt", "paper_grad_jac", "paper_obj_con"]].to_numpy()
    rows += [[book.label(method), book.label(inner), "ours", *ours], ["", "", "theirs", *theirs]]
    assert np.allclose(ours[1:], theirs[1:], rtol=0.15) == (method != TWO)
assert middle.paper_grad_jac[TWO, RESTARTED] == 57
header = ["method", "inner solver", "whose", "final residual", "∇f and G", "f and c"]
book.table(header, rows, "Median residuals and numbers of evaluations")

# %% [markdown]
# For Algorithms 1 and 3 our counts are within 15% of theirs. For Algorithm 2 they are not: ours
# takes 57 gradients to their 102. Both the agreement and the disagreement deserve a closer look.
#
# ### Algorithm 1, problem by problem
#
# On most problems Algorithm 1 takes just as many iterations as the authors recorded. (One of the
# project's tests checks this, when it is given their records.) The six problems below are the
# exceptions, with one sketch or both, and on all six ours is quicker. Two features of the authors'
# code, neither mentioned in the paper, explain them.
#
# 1. It ends each inner loop after $10^5$ steps, where we allow $10^6$. A rougher step can cost an
#    iteration or more.
# 2. When the Hessian $H$ curves the wrong way and must be shifted by $\xi_B + \|H\|$, the code takes
#    the Frobenius norm where the paper has the spectral one. The Frobenius norm is larger, and a
#    larger shift makes shorter steps.
#
# An explanation like this can be tested: if we adopt both habits, we should get their counts. The
# first is the option `max_inner`. For the second, the option `B` lets us supply the matrix that
# replaces $H$ in the Newton system.


# %%
def with_their_habits(problem, inner):
    def frobenius_shift(x, lam):
        H, Z = problem.hess(x, lam), null_space(problem.jac(x))
        curves_up = np.linalg.eigvalsh(Z.T @ H @ Z)[0] >= 1e-6
        return H if curves_up else H + (0.1 + np.linalg.norm(H, "fro")) * np.eye(len(x))

    return rsqp.solve(problem, ONE, inner, max_inner=100_000, B=frobenius_shift).nit


recorded = [
    ("BT6", "gaussian", 9),
    ("HS52", "gaussian", 2),
    ("BT12", "kaczmarz", 9),
    ("MWRIGHT", "kaczmarz", 7),
    ("HS100LNP", "kaczmarz", 8),
    ("ORTHREGB", "kaczmarz", 42),
]
usual = runs[runs.method == ONE].groupby(["problem", "inner"]).nit.mean()
rows = []
for name, inner, theirs in recorded:
    ours, imitated = usual[name, inner], with_their_habits(problems[name], inner)
    assert ours < imitated and abs(imitated - theirs) <= 1
    rows.append([name, book.label(inner), ours, imitated, theirs])
header = ["problem", "inner solver", "ours", "ours, with their habits", "theirs"]
book.table(header, rows, "Outer iterations of Algorithm 1")

# %% [markdown]
# With their habits we are within one iteration of their count on all six. That is good evidence
# that our Algorithm 1 is the authors' Algorithm 1.
#
# ### Why is their Algorithm 2 so slow?
#
# Algorithm 2 stops its inner loop when either of two tests passes. Split the residual of the Newton
# system into its top block $r^p$, which belongs to $\nabla_x\mathcal{L}$, and its bottom block
# $r^d$, which belongs to $c$. The second test of [chapter 5](05_l1_baselines.ipynb) asks that the
# step remove nine tenths of the linearised constraint violation:
#
# $$
# \|r^d\| \le 0.1\,\|c\| \quad \text{and} \quad \|r^p\| \le \beta\,\|c\|, \qquad \text{with } \beta \ge 1.
# $$
#
# (This $\beta$ is the baseline's constant, and not Armijo's.) The authors' code has $r^p$ and $r^d$
# the other way round. Since $\beta \ge 1$, a step can then pass while doing next to nothing for the
# constraints. In the first test, where we bound $\|r^p\|$, the code bounds a single entry of $r^d$.
# Could these two differences be the cause?
#
# We can find out, because a method is only a generator that yields its iterates. Here is Algorithm
# 2 again, with those two lines changed. Since Test 2 no longer promises progress on the
# constraints, it raises $\pi$ whenever model reduction fails. In a `Model`, `top`, `bottom` and `c`
# are the $\ell_1$ norms of $r^p$, $r^d$ and $c$. The authors test only when GMRES restarts, so
# `AtRestarts` passes on every second iterate.


# %%
class AtRestarts:
    def iterates(self, system, rng):
        return islice(rsqp.GMRES(restart=2).iterates(system, rng), 1, None, 2)


def with_their_tests(point, run, pi=1.0, sigma=0.09):
    beta = max(norm1(point.grad_x) / (norm1(point.c) + 1), 1)

    def either_test(steps, residuals):
        s = Model(point, system, steps, residuals)
        test_1 = s.reduces(pi, sigma) & (s.top + s.bottom <= norm1(point.grad_L))
        one_entry = abs(residuals[:, len(point.x)])  # changed from s.top
        test_1 &= one_entry <= max(0.1 * norm1(point.grad_x), beta * s.c)
        test_2 = (s.top <= 0.1 * s.c) & (s.bottom <= beta * s.c)  # changed: top and bottom swap
        return (test_1 | test_2) & steps.any(axis=1)  # or the zero step could pass

    for _ in range(run.max_iter):
        system = newton_system(point)
        loop = run.inner_loop(system)
        loop.run_until(either_test)
        s = Model(point, system, loop.z, loop.r)
        if not s.reduces(pi, sigma):
            pi = max(pi, s.q / (0.9 * (s.c - s.bottom))) + 1e-4
        point, record = l1_search(point, loop, s.slope(pi), pi, eta=1e-8, rho=0.5)
        yield point, record


# %% [markdown]
# To keep the chapter quick we run it on the 15 Hock–Schittkowski problems, and cut each run off
# at 55 iterations. A run that is cut off counts as endless, which cannot change a median below 55.

# %%
hock = [name for name in PAPER_PROBLEMS if name.startswith("HS")]
results = [rsqp.solve(problems[n], with_their_tests, AtRestarts(), max_iter=55) for n in hock]
imitated = np.median([result.nit if result.success else np.inf for result in results])

on_hock = medians(everything[everything.problem.isin(hock)], ["nit"]).nit
ladder = [
    (THREE, "restarted GMRES", on_hock[THREE, RESTARTED]),
    (TWO, "full GMRES", on_hock[TWO, "gmres"]),
    (TWO, "restarted GMRES", on_hock[TWO, RESTARTED]),
    (TWO, "restarted, with their tests", imitated),
    (TWO, "the authors' records", 48),
]
assert len(hock) == 15 and [count for *_, count in ladder[:3]] == [6, 18, 31]
assert abs(imitated - 48) <= 3
print(f"With their tests the median is {imitated:g} iterations, and in their records it is 48.")

# %% tags=["hide-input"]
# Draw the five medians.
ax = book.panels(1, 2.5)
for method, words, count in ladder:
    ax.bar_label(
        ax.barh(f"{book.label(method)}, {words}", count, color=book.colour(method)), padding=3
    )
ax.set(xlim=(0, 55), xlabel="median outer iterations")
ax.invert_yaxis()
ax.grid(False)

# %% [markdown]
# **Figure 9.5.** From our Algorithm 2 to the authors', one difference at a time, on the 15
# Hock–Schittkowski problems.
#
# Read the bars from the top. Algorithm 2 with full GMRES takes 18 iterations, where Algorithm 3
# takes 6 even with restarts, so the paper is right that it is slower. Restarting GMRES raises that
# to 31. The changed tests raise it again, to within three iterations of the authors' 48. So the
# ranking in the paper's Figure 2 is real, but most of the size of its gap comes from how the
# baseline was implemented.
#
# ## What the paper leaves out
#
# ### Real calls
#
# The paper's count of function values adds $f$ and $c$ together, and the authors' code evaluates
# each accepted point twice: once in the line search, and again to begin the next iteration. With
# $k$ iterations and $t$ trial points in all, the count is $2 + 2t + 2k$. A code that remembers the
# last trial point calls $f$ only $1 + t$ times. The extra $2k$ favours the method with fewer
# iterations, which is Algorithm 1.

# %%
real = [
    ("Algorithm 1 calls f less often than 3", "nfev", ONE, THREE),
    ("Algorithm 3 calls ∇f less often than 1", "njev", THREE, ONE),
]
assert claims(middle, real, "Two of the comparisons again, in real calls") == ["partly"] * 2
calls = middle[["nfev", "njev"]]
assert ((calls.loc[ONE] / calls.loc[THREE]).loc[INNERS] - 1).abs().max(axis=None) < 0.2

# %% [markdown]
# In real calls, Algorithms 1 and 3 are within 20% of each other, and which is ahead depends on the
# inner solver. The correction cuts both ways: Algorithm 1 loses about half of its lead in function
# values with a sketch, and all of it with GMRES. But its handicap in gradients shrinks with GMRES,
# and becomes a small lead with a sketch. That is because the authors' code evaluates the gradients
# at each accepted point twice in Algorithm 1, and only once in Algorithm 3.
#
# ### Inner steps and time
#
# Algorithm 1 buys its few iterations with accurate steps. The paper acknowledges that these cost
# more inner steps, and does not count them. We do.

# %%
extra = middle.inner_steps[ONE] / middle.inner_steps[THREE]
assert 8 < extra["kaczmarz"] < extra["gaussian"] < 22 and extra["gmres"] < 1.5
book.frame(extra[INNERS].rename("Algorithm 1's inner steps over Algorithm 3's"))

# %% [markdown]
# The table has the ratios of the medians, and the box plots have the spread.

# %%
axes = box_plots(runs, ("nit", "inner_steps", "seconds"))

# %% [markdown]
# **Figure 9.6.** The costs that the paper leaves out, beside the outer iterations.
#
# With a sketch, Algorithm 1 takes between 8 and 22 times as many inner steps as Algorithm 3. With
# GMRES it takes hardly more, because GMRES solves a system of $n + m$ equations exactly in at most
# $n + m$ steps, however accurate an answer is wanted. A sketch gains digits at a steady rate, and
# so pays for each one.
#
# A box plot hides which method won on which problem. A *performance profile* (Dolan and Moré, 2002)
# shows that. For each problem, divide every method's cost by the least cost on that problem. Then
# plot, for each factor $\tau$, the share of problems on which a method's ratio is at most $\tau$.
# The height at $\tau = 1$ is the share that it wins or ties, the height at the far right is the
# share that it solves at all, and a higher curve is better.

# %% tags=["hide-input"]
# Draw the profiles of the three methods, in outer iterations and in inner steps.
axes = book.panels(2, 3.5, sharey=True)
for ax, cost in zip(axes, ("nit", "inner_steps"), strict=True):
    performance_profile(runs[runs.inner == "kaczmarz"], cost, ax)
book.legend(axes)

# %% [markdown]
# **Figure 9.7.** Performance profiles of the three methods with Kaczmarz. A higher curve is better.
#
# These are the two counts that we drew for HS78, now for every problem. Algorithm 1 is on top when
# we count outer iterations, and at the bottom when we count inner steps. Algorithm 2, which is last
# by the paper's measures, usually takes the fewest inner steps.
#
# What of the claim that sketching saves computation? For that we hold the method fixed and vary the
# inner solver.

# %% tags=["hide-input"]
# Draw the profiles of Algorithm 1's three inner solvers, in time.
first = runs[runs.method == ONE]
performance_profile(first, "seconds", book.panels(1, 3.7))
assert middle.seconds[ONE].idxmin() == "gmres"

# %% [markdown]
# **Figure 9.8.** Performance profiles of Algorithm 1's three inner solvers, in time.
#
# GMRES is the fastest on most runs and has the least median time, even though our sketches run in
# compiled code and our GMRES does not. But it would be unfair to call the claim refuted, for the
# claim is about large systems, and the median here has 6.5 equations. The right verdict is that
# **these experiments do not test it**. Chapters [14](solver/14_large_scale.ipynb) and
# [15](solver/15_where_sketching_wins.ipynb) do.
#
# ### Operations
#
# Seconds depend on who wrote the code, and inner steps treat one row like a whole product with the
# matrix. A fairer measure is the arithmetic itself, which every result counts as `flops`, by
# [a stated model](../docs/operations.md). As our unit we take what Algorithm 1 spends on the same
# problem if it finds each step exactly, by one factorisation.

# %%
costs = in_factorisations(PAPER_PROBLEMS, "Inner operations, over those of exact steps")
assert 800 < costs.kaczmarz[ONE] < 950 and 1e4 < costs.gaussian[ONE] < 1.2e4
assert costs.gmres.between(5, 7.5).all() and costs.kaczmarz.drop(ONE).between(50, 60).all()

# %% [markdown]
# The entries are geometric means over the problems. Algorithm 1 with Kaczmarz does nearly 900 times
# the arithmetic of exact steps, and with the Gaussian sketch 11,000 times. With GMRES the factor is
# about 5. The two baselines ask for fewer digits, so with a sketch they are some 15 times cheaper
# than Algorithm 1, for all their extra outer iterations. On problems of this size, then, sketching
# saves no computation at all. [Chapter 16](16_cheaper_method.ipynb) shows how much of its cost can
# be avoided.
#
# ## Where it breaks
#
# The proofs assume that every step passes the accuracy test (2.7). That test often asks for a
# residual smaller than floating-point numbers can deliver, so our inner loop has two more exits. It
# stops when the residual is down to round-off, and when it has spent its budget of a million steps.
# The table records which exit each loop took.

# %%
shares = draw_endings(book.panels(1, 2.3), first)
assert (100 - 100 * shares.by_test).round().tolist() == [61, 59, 47]

# %% [markdown]
# **Figure 9.9.** How Algorithm 1's inner loops ended, on the 46 problems.
#
# With the paper's sketches, most inner loops miss the test that the theory relies on: 61% with the
# Gaussian sketch, and 59% with Kaczmarz. Even with GMRES, 47% do. Most of those steps are as
# accurate as the arithmetic allows. Every run of Algorithm 1 converged all the same, which suggests
# that the test asks for far more than is needed. Exercise 2 finds out how much more.
#
# ## Recap
#
# - The comparisons that the paper draws from its Figures 1 and 2 all reproduce, against baselines
#   that we had to reconstruct. Algorithm 1 solves every problem with every seed.
# - Our Algorithm 1 matches the authors' records, once two unstated habits of their code are allowed
#   for. Our Algorithm 2 is much quicker than theirs, because of how their code tests a step.
# - The paper's measures reward accurate steps and leave out what those cost. In real calls
#   Algorithms 1 and 3 are about level, and with a sketch Algorithm 3 takes far fewer inner steps.
# - Algorithm 1 with a sketch does hundreds or thousands of times the arithmetic of exact steps. But
#   the problems are too small to say whether sketching can save work, and 20 of them have no objective.
#
# We depart from the paper in lacking one problem, in ending the inner loop at round-off or at a
# budget, and in using full GMRES unless we say otherwise.
#
# ## Exercises
#
# **Exercise 1.** Do the paper's comparisons depend on the problems that have no objective? Judge
# `CLAIMS` again on the other 26 alone.

# %% tags=["solution"]
# The solution, checked.
proper = runs[~runs.problem.isin(constant)]
verdicts = claims(medians(proper, MEASURES), CLAIMS, "On the 26 problems with an objective")
assert proper.problem.nunique() == 26
assert verdicts.count("reproduced") == 7 and verdicts[2] == "partly"

# %% [markdown] tags=["solution"]
# **Solution.**
#
# Hardly. Seven of the eight verdicts stand. The other, that Algorithm 1 evaluates $f$ and $c$ less
# often than Algorithm 3, was already close with GMRES, and now tips the other way.

# %% [markdown]
# **Exercise 2.** Is Algorithm 1 expensive because of its merit function, or only because of its
# accuracy test? The option `accuracy` takes a function of the run's `state`, and returns a bound on
# the residual to use in place of (2.7). Solve HS78 with Kaczmarz, asking for a residual of
# $10^{-1}$, $10^{-2}$ and $10^{-4}$ times `state.kkt`, and compare with the three runs above.

# %% tags=["solution"]
# The solution, checked.
loose = {}
for share in (1e-1, 1e-2, 1e-4):
    loose[f"Algorithm 1, to {share:g} of the KKT residual"] = rsqp.solve(
        problems["HS78"], ONE, "kaczmarz", accuracy=lambda state, share=share: share * state.kkt
    )
compared = {"Algorithm 3": hs78[2], **loose, "Algorithm 1, with (2.7)": hs78[0]}
book.table(
    ["run", "outer iterations", "inner steps"],
    [[words, result.nit, result.inner_steps] for words, result in compared.items()],
)
tenth, _, fine = loose.values()
assert tenth.success and tenth.inner_steps < 2 * hs78[2].inner_steps
assert fine.nit == hs78[0].nit and fine.inner_steps < hs78[0].inner_steps / 2

# %% [markdown] tags=["solution"]
# **Solution.**
#
# It is the test. Asked for a tenth, as Algorithm 3 is, Algorithm 1 costs about what Algorithm 3
# costs. Asked for $10^{-4}$, it takes as few iterations as with (2.7), in under half the inner
# steps. The descent test still guards every step, but the paper's proof no longer covers these
# runs.

# %% [markdown]
# **Exercise 3.** We argued that on a square system of equations Algorithm 1 is Newton's method with
# a line search. Check this on HIMMELBC: take its stepsizes from `history["alpha"]`, and rebuild its
# iterates from `c` and `jac` alone.

# %% tags=["solution"]
# The solution, checked.
problem = problems["HIMMELBC"]
result = rsqp.solve(problem, ONE, "direct")
x = problem.x0
for alpha, theirs in zip(result.history["alpha"], result.history["x"][1:], strict=True):
    x = x - alpha * np.linalg.solve(problem.jac(x), problem.c(x))
    assert np.allclose(x, theirs)
assert np.allclose(result.history["lam"], 0)
print(f"All {result.nit} iterates are Newton's, and the multipliers never leave zero.")

# %% [markdown]
# Next: [10. Logistic regression](10_logistic_regression.ipynb)
