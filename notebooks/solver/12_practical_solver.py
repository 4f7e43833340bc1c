# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 12. The practical solver
#
# *The first chapter of the solver's guide: the method behind `rsqp.minimize`. Its code is in the
# package `rsqp_solver`, and no chapter exports it.*
#
# The paper's theorems ask for a Jacobian of full rank, bounded functions and patience. Real
# problems come with repeated constraints, mismatched units and starting points in awkward places,
# and their owners want an answer in twenty iterations. What does it take to get from Algorithm 1
# to a solver that one would choose over SciPy's?
#
# The *practical method* keeps the paper's heart: the Newton system (2.2), the merit function (1.2),
# the descent test (2.8) and the line search. Around them it puts fifteen safeguards. The first makes
# the method independent of the problem's units. In this chapter we switch on that one and nine more,
# one at a time, each with a problem in two variables that shows why it is needed. Then we measure
# what each is worth, race the result against other solvers, see how it manages without derivatives,
# and ask which of the paper's guarantees are left.
#
# Here is the finished product, on $\min x_1 + x_2$ subject to $x_1^2 + x_2^2 = 2$. It takes the
# same arguments as `scipy.optimize.minimize`, and it needs no derivatives.

# %% tags=["hide-input"]
# Find the book's support code, which is one folder up.
import sys

sys.path.insert(0, "..")

# %%
import book
import numpy as np
import pandas
import scipy.optimize
import sympy
from book.experiments import geometric_mean, load

import rsqp
from rsqp.practical import SAFEGUARDS
from rsqp_solver.benchmarks.ablation import summary as ablation_summary
from rsqp_solver.benchmarks.calls import economy, honesty, judged
from rsqp_solver.benchmarks.peers import entry

on_circle = {"type": "eq", "fun": lambda x: x @ x - 2}
result = rsqp.minimize(np.sum, [-0.5, 2], constraints=on_circle)
assert result.success and np.allclose(result.x, [-1, -1])
print(f"x = {result.x} after {result.nit} iterations")

# %% [markdown]
# ## One loop
#
# The heart of the method is a single loop, in
# [`rsqp_solver/practical/attempt.py`](../../rsqp_solver/practical/attempt.py). It starts from units for
# the problem, and a first multiplier. Then nearly every iteration makes one of three kinds of move.
#
# 1. **Usually it takes a Newton step**, as Algorithm 1 does. It solves the Newton system, applies
#    the update (2.9) to the penalties until the step passes the descent test, and backtracks.
# 2. **If Newton steps fail or creep while the constraints are violated,** it sets the objective
#    aside for a while and only reduces $\|c\|$.
# 3. **If it seems to have reached a saddle point or a maximum,** it steps off along a direction of
#    negative curvature.
#
# It stops when the KKT residual is below the tolerance and it can find no such direction. We call one
# run of this loop an *attempt*, and most problems need only one. The history's column `kind` says which
# move each iteration made, and [the manual](../../docs/practical.md) lists the rarer moves, and says which file holds which part.
#
# ### What is taken out of Algorithm 1
#
# Before we add anything, we remove what is slow. Algorithm 1 computes singular values of $G$ and
# eigenvalues of $H$ at every iteration, to find the bound $\Psi$ and to decide on a shift. That
# costs more than solving the Newton system, and [chapter 8](../08_what_holds.ipynb) showed that the
# accuracy which $\Psi$ demands is often out of reach anyway.
#
# **The accuracy test is replaced.** A factorisation solves the system to round-off, and needs no
# test. An iterative solver is asked for a relative residual of about
# $\min(0.1, \|\nabla\mathcal{L}\|^{1/2})$, which is loose far from the solution and tight near it.
# If the step then fails the descent test, we ask for more accuracy before we blame the penalties.
#
# **The curvature test comes free.** A factorisation $\Gamma = LDL^T$ reveals how many negative
# eigenvalues $\Gamma$ has, because by Sylvester's law of inertia the block-diagonal $D$ has the
# same number. These counts of signs are called the *inertia*, and they tell us what we need.
# Split the variables into the $m$ directions
# across the constraints and the $n - m$ along them. Each direction across pairs up with a
# multiplier in a block like $\left(\begin{smallmatrix} b & g \\ g & 0 \end{smallmatrix}\right)$,
# whose determinant is negative, so the pair gives one positive and one negative eigenvalue whatever
# $b$ is. The remaining eigenvalues have the signs of the curvature along the constraints. So
# **that curvature is positive exactly when $\Gamma$ has $m$ negative eigenvalues and no zero one**.
# Let us check this on random systems with $n = 4$ and $m = 2$.

# %%
rng = np.random.default_rng(0)
outcomes = []
for _ in range(200):
    A, G = rng.normal(size=(4, 4)), rng.normal(size=(2, 4))
    B = A + A.T + np.eye(4)
    along = np.linalg.svd(G)[2][2:].T  # a basis of G's null space
    convex = np.linalg.eigvalsh(along.T @ B @ along).min() > 0
    negative = np.sum(np.linalg.eigvalsh(np.block([[B, G.T], [G, np.zeros((2, 2))]])) < 0)
    assert convex == (negative == 2)
    outcomes.append((negative, "yes" if convex else "no"))
rows = [(*outcome, outcomes.count(outcome)) for outcome in sorted(set(outcomes))]
book.table(["negative eigenvalues", "positive curvature", "systems"], rows)

# %% [markdown]
# An iterative solver has no factors, so there we check the curvature along the step alone. Two
# smaller changes complete the *core* of the method. Armijo's constant $\beta$ is $10^{-4}$, so that
# almost any decrease will do. And $\eta_2$ is kept below about $0.1/\|H\|$, in the spirit of Lemma
# 10, so that the descent test seldom has to find this out by trial.
#
# ## The first safeguard: units
#
# Test problems mostly have numbers near 1. People's problems are in seconds, nanofarads and dollars.
# A change of units multiplies a variable, the objective or a constraint by a constant. The problem
# is the same as before, so a solver should give the same answer. Does Algorithm 1?
#
# We take the problem above, and state it in other units. The function `solved_in` multiplies $x_2$,
# $f$ and $c$ by the given factors, runs a method, and converts its path back. Algorithm 1 gets exact
# Newton steps, so that sketching is not to blame for anything.


# %%
def solved_in(method, of_x2=1.0, of_f=1.0, of_c=1.0):
    """A run on the circle problem in other units, and its path in the original ones."""
    d = np.array([1, of_x2])
    restated = rsqp.Problem(
        f=lambda y: of_f * np.sum(y / d),
        grad=lambda y: of_f / d,
        c=lambda y: of_c * (np.sum((y / d) ** 2) - 2),
        jac=lambda y: of_c * 2 * y / d**2,
        hess=lambda y, lam: of_c * lam[0] * np.diag(2 / d**2),
        x0=d * [-0.5, 2],
    )
    run = rsqp.solve(restated, method, "direct", max_iter=100)
    return run, run.history["x"] / d


def is_right(path):
    return np.linalg.norm(path[-1] + 1) < 1e-3


factors = {"as given": 1, "$x_2$ times 1024": 1024, "$x_2$ over 1024": 1 / 1024}
methods = ("algorithm1", "practical")
paths = {
    method: [solved_in(method, factor)[1] for factor in factors.values()] for method in methods
}
assert list(map(is_right, paths["algorithm1"])) == [True, False, False]
assert all(is_right(path) for path in paths["practical"])
assert all(np.array_equal(path[:8], paths["practical"][0][:8]) for path in paths["practical"])

# %% tags=["hide-input"]
# Draws each method's three paths, in the original units.
x1, x2 = sympy.symbols("x1 x2")
circle = rsqp.Problem.from_sympy(x1 + x2, [x1**2 + x2**2 - 2], [x1, x2], [-0.5, 2])
axes = book.panels(2, 4.2)
for ax, method in zip(axes, methods, strict=True):
    book.landscape(ax, circle, (-3.6, 2.2), (-3, 2.6))
    for path, name, colour, size in zip(
        paths[method], factors, book.SPARE, (8, 5, 2), strict=False
    ):
        ax.plot(*path.T, "o-", color=colour, linewidth=1, markersize=size, label=name)
    ax.plot(-1, -1, "*", color=book.SOLUTION, markersize=13, label="solution")
    ax.set_title("Algorithm 1" if method == "algorithm1" else "The practical method")
book.legend(axes)

# %% [markdown]
# **Figure 12.1.** One problem in three units for $x_2$, drawn in the original units. The practical
# method's three paths lie on top of each other.
#
# Algorithm 1 solves the problem as given, and fails in both other units. One run creeps along the
# circle, and the other leaves the picture at its first step. Newton's step is not the
# cause, for it is the same step in any units. The cause is everything around it that *adds* or
# *compares* numbers of different kinds.
#
# - **The shift** adds the same number to each diagonal entry of $H$. If $x_2$ is a thousand times
#   larger, its curvature is a million times smaller, and a shift that suits $x_1$ freezes $x_2$.
# - **The merit function** adds $f$, $\|c\|^2$ and $\|\nabla_x\mathcal{L}\|^2$. Multiply $c$ by a
#   thousand, and its penalty is a million times steeper. The merit function is then a narrow trench
#   along the constraint, and the line search cuts every step along the tangent to almost nothing.
# - **The stopping test** compares a gradient with a fixed tolerance. Make $f$ small enough, and
#   every feasible point passes it.
#
# None of this contradicts Theorem 1, whose constants simply become enormous. Let us vary the units
# of $x_2$, $f$ and $c$ in turn, over twelve orders of magnitude.

# %%
sweep = 32.0 ** np.arange(-4, 5)
endings = {}
for method in methods:
    for name in ("of_x2", "of_f", "of_c"):
        runs = [solved_in(method, **{name: factor}) for factor in sweep]
        endings[method, name] = np.array([(r.nit, r.success, is_right(path)) for r, path in runs])

rows = []
for method in methods:
    _, claimed, right = np.vstack([endings[key] for key in endings if key[0] == method]).T
    rows.append(
        (book.label(method), right.sum(), (claimed > right).sum(), (claimed + right == 0).sum())
    )
assert rows[0][1] < 20 and rows[0][2] > 0 and rows[1][1] == 27
book.table(["method", "right, of 27", "success at a wrong point", "failure"], rows)

# %% tags=["hide-input"]
# Draws the iterations against the factor, and marks the runs that end at a wrong point.
axes = book.panels(3, 3.4, sharey=True)
for ax, (name, symbol) in zip(
    axes, {"of_x2": "x_2", "of_f": "f", "of_c": "c"}.items(), strict=True
):
    for method in methods:
        nit, _, right = endings[method, name].T
        ax.semilogx(sweep, np.where(right, nit, np.nan), **book.look(method))
    nit, claimed, right = endings["algorithm1", name].T
    for wrong, marker, words in (
        (claimed + right == 0, "x", "fails"),
        (claimed > right, "s", "succeeds at a wrong point"),
    ):
        ax.plot(sweep[wrong], nit[wrong], marker, color=book.BAD, label=f"Algorithm 1 {words}")
    ax.set_xticks([1e-6, 1, 1e6])
    book.finish(ax, f"factor on ${symbol}$", "iterations")
book.legend(axes)

# %% [markdown]
# **Figure 12.2.** Iterations on the same problem in 27 units, with a limit of 100.
#
# Algorithm 1 works in a window of units. Outside it, it fails or, worse, reports success at a wrong
# point. The practical method hardly notices the change.
#
# ### Finding the sizes
#
# It does so by giving each variable and each function a *size*, and dividing by it. All that follows
# in this chapter happens in the resulting *dimensionless* problem. But where do the sizes come from?
# Suppose that $x_j$ has the size $d_j$, and a function has the size $r_i$. We then expect the
# function's slope $J_{ij}$ along $x_j$ to be about $r_i/d_j$, and the start $x_j$ to be about $d_j$.
# In logarithms these are linear equations:
#
# $$
# \log r_i - \log d_j \approx \log|J_{ij}|, \qquad \log d_j \approx \log|x_j| .
# $$
#
# We solve them by least squares, as Curtis and Reid (1972) did to scale a matrix. A change of units
# adds constants to the right sides, and the *same* constants to the solution. So the dimensionless
# problem does not change at all. Here is the rule on a random Jacobian, before and after a wild
# change of units.


# %%
def dimensionless(J, x):
    """J after its rows and variables have been divided by their fitted sizes."""
    m, n = J.shape
    i, j = J.nonzero()
    of_d, of_r = np.eye(n + m)[:n], np.eye(n + m)[n:]
    equations, logs = np.vstack([of_r[i] - of_d[j], of_d]), np.log(abs(np.r_[J[i, j], x]))
    d, r = np.split(np.exp(np.linalg.lstsq(equations, logs)[0]), [n])
    return J * d / r[:, None]


J, x = rng.normal(size=(2, 2)), rng.normal(size=2)
of_x, of_rows = np.array([1e-9, 3600]), np.array([[5e7], [1e-3]])
restated = dimensionless(of_rows * J / of_x, of_x * x)
book.agree({"dimensionless Jacobian": (restated, dimensionless(J, x))}, "in the first units")

# %% [markdown]
# The real fit also uses the functions' values and the objective's curvature,
# and so it can serve a start of zeros. It gives little weight to numbers that are tiny by
# accident. It rounds the sizes to powers of two, so that dividing by them loses no digit. Where the
# numbers reveal nothing, you can state the sizes yourself, in the option `x_scale`.
#
# ### Judging the answer twice
#
# A run succeeds only if the KKT residual is small in the dimensionless problem, *and* meets the
# tolerance in your units. The first test prevents the false successes that we saw. The second can be
# impossible: gradients of size $10^{12}$ cannot cancel to $10^{-8}$ in floating point. So if you gave
# no tolerance, the default rises by as much as round-off explains, and `result.tol` says so. A tolerance that
# you did give is never loosened.

# %%
rows = []
for factor, tol in ((1e-12, None), (1, None), (1e12, None), (1e12, 1e-8)):
    run = rsqp.minimize(
        lambda x, k: k * x.sum(), [-0.5, 2], (factor,), constraints=on_circle, tol=tol
    )
    assert np.allclose(run.x, -1) and run.success == (tol is None) == (run.kkt <= run.tol)
    given = "none" if tol is None else f"{tol:g}"
    rows.append(
        (f"{factor:g}", given, run.status.name, run.kkt, run.tol, np.linalg.norm(run.x + 1))
    )
header = [
    "factor on $f$",
    "tolerance given",
    "status",
    "KKT residual",
    "tolerance used",
    "error in $x$",
]
book.table(header, rows, formats=dict.fromkeys(header[3:], ".0e"))

# %% [markdown]
# All four runs find the solution. The last one says, truthfully, that it could not meet the tolerance
# that it was given.
#
# ### When the sizes are wrong
#
# The fitted sizes are only a guess, and a wrong guess can hide an error from both tests. Take
# $\min (x - 10^{-6})^2$ with $x \ge 0$, from $x = 1$. The start suggests that $x$ is of size 1. In
# those units the point $x = 2 \cdot 10^{-5}$ has a residual below $10^{-9}$, and yet it is twenty
# times too large.
#
# So the *verdict* asks a third question, whose answer does not depend on the guess: how much could one
# more step gain? Along an axis with slope $g$ and curvature $h$, the gain is $g^2/2h$, or less if a bound
# is in the way. It is a change in $f$, so it stays the same whatever units and origin $x$ has, and we
# can compare it with $f$ itself. At that point the gain is nearly all of $f$. The method therefore goes
# on, if need be with a new attempt in units that are fitted there.
#
# One kind of point passes even this test. On a *plateau* there is neither slope nor curvature, and
# only a long step can show that $f$ is lower elsewhere. So where a variable changes nothing nearby,
# the method tries ever longer steps along it. In the fit below, $1 - e^{-h/r}$ is 1 to the last digit
# for the starting $r$.

# %%
small = rsqp.minimize(lambda x: (x[0] - 1e-6) ** 2, [1], bounds=[(0, None)])

heights = np.arange(10.0, 101, 10)
data = 100 * (1 - np.exp(-heights / 50))
fit = rsqp.minimize(
    lambda p: np.sum((p[0] * (1 - np.exp(-heights / p[1])) - data) ** 2),
    [60, 0.05],
    bounds=[(0, None), (1e-6, None)],
)
assert small.success and fit.success and "restart" in fit.history["kind"]
found = {"a million times $x$": (1e6 * small.x[0], 1), "the fitted $r$": (fit.x[1], 50)}
book.agree(found, "the truth", rtol=1e-3)

# %% [markdown]
# If an attempt fails, the method makes a few more: in units fitted where it failed, and in your own
# units from the start. It returns the best. A wrong guess of the sizes then costs time, but it should
# not cost the truth. We shall count below how often it still does.
#
# ## Nine more safeguards
#
# The option `without` switches safeguards off by name. The function `compare` runs a problem twice.
# Both runs have all the safeguards that we have met so far, and only one has the new one.


# %%
def problem(f, *constraints, start):
    return rsqp.Problem.from_sympy(f, constraints, [x1, x2], start)


def compare(safeguard, problem):
    """The runs without and with a safeguard, on top of those that come before it."""
    i = SAFEGUARDS.index(safeguard)
    return [
        rsqp.solve(problem, "practical", tol=1e-8, max_iter=60, without=off)
        for off in (SAFEGUARDS[i:], SAFEGUARDS[i + 1 :])
    ]


# %% tags=["hide-input"]
# Draws both paths on the problem, beside one column of their histories.
def draw(problem, runs, x1_range, x2_range, column="kkt", name=book.KKT_LABEL):
    left, right = book.panels(2, 3.9)
    if problem.grad(problem.x0 + 0.1).any():
        book.landscape(left, problem, x1_range, x2_range)
    else:  # only equations
        X = np.stack(np.meshgrid(np.linspace(*x1_range, 70), np.linspace(*x2_range, 70)))
        for c in np.apply_along_axis(problem.c, 0, X):
            left.contour(*X, c, [0], colors=book.CONSTRAINT)
        left.set(aspect="equal", xlim=x1_range, ylim=x2_range, xlabel="$x_1$", ylabel="$x_2$")
        left.grid(False)
    for run, word, colour in zip(runs, ("without", "with"), (book.BAD, book.OURS), strict=True):
        ending = "converged" if run.success else "not converged"
        label = f"{word}: {ending} after {run.nit} iteration{'s' * (run.nit != 1)}"
        style = dict(color=colour, linewidth=1, markersize=3.5 if run is runs[1] else 5)
        left.plot(*run.history["x"].T, "o-", label=label, **style)
        right.semilogy(np.maximum(run.history[column], 1e-16), "o-", **style)
    left.plot(*problem.x0, "s", color=book.CONSTRAINT, markerfacecolor="white", markersize=7)
    left.plot([], [], "s", color=book.CONSTRAINT, markerfacecolor="white", label="start")
    left.plot(*runs[1].x, "*", color=book.SOLUTION, markersize=13, label="solution")
    book.finish(right, book.K_LABEL, name)
    book.legend([left, right])


# %% [markdown]
# ### 2. Correct the inertia by no more than is needed
#
# Where the curvature along the constraint is negative, Appendix D adds $(\xi_B + \|H\|)I$ to the
# Hessian. That is sure to be enough, but $\|H\|$ is set by the *stiffest* direction, which may have
# nothing to do with the trouble. In
#
# $$
# \min\; \cos x_1 + 50\,(x_2 - x_1)^2 \quad\text{subject to}\quad x_2 = x_1 ,
# $$
#
# the curvature is about 200 across the line, and never below $-1$ along it. A shift of 200 turns
# Newton's method into steepest descent with a tiny step. Since a factorisation tells us whether a
# shift was enough, we can search instead. We try no shift, then a quarter of the last one that
# was needed, and multiply by four or more until $\Gamma$ has the right inertia. The shift so found
# is called the *inertia correction*, $\delta_w$ (Wächter and Biegler, 2006).

# %%
stiff = problem(sympy.cos(x1) + 50 * (x2 - x1) ** 2, x2 - x1, start=[1, 0.5])
without, safe = runs = compare("least_shift", stiff)
assert safe.success and not without.success and np.all(without.history["alpha"] == 1)
draw(stiff, runs, (0, 4), (0, 4))

# %% [markdown]
# **Figure 12.3.** Appendix D's shift against the least inertia correction: the paths, and their residuals.
#
# The run with Appendix D's shift accepts a full step every time, and the steps are so short that it
# gets nowhere. The line search cannot help, for it only ever shortens.
#
# ### 3. Regularise against a loss of rank
#
# People state a constraint twice more often than you might think. The balance equations of a
# network, one for each node, always contain one too many. Then $G$ has dependent rows and $\Gamma$
# is singular. The smallest example is
#
# $$
# \min\; (x_1 - 2)^2 + x_2^2 \quad\text{subject to}\quad x_2 - 1 = 0, \quad 2x_2 - 2 = 0 .
# $$
#
# The safeguard puts $-\delta_c I$ in place of $\Gamma$'s zero block, with a tiny *dual
# regularisation* $\delta_c = 10^{-12}$. The second block row then reads
# $c + G\Delta x = \delta_c\Delta\lambda$. This no longer insists that the linearised constraints
# hold. It penalises their violation, with the huge weight $1/\delta_c$, and a penalty does not mind
# being stated twice. If the linearised constraints contradict each other, $\Delta\lambda$ would be as
# large as the contradiction divided by $\delta_c$. In that case we raise $\delta_c$ and solve again.

# %%
twice = problem((x1 - 2) ** 2 + x2**2, x2 - 1, 2 * x2 - 2, start=[0, -0.5])
without, safe = runs = compare("slack", twice)
assert not without.success and safe.success and safe.nit == 1
draw(twice, runs, (-0.5, 3), (-1, 1.7))

# %% [markdown]
# **Figure 12.4.** A constraint stated twice, without and with dual regularisation.
#
# Without it no shift can make $\Gamma$ regular. Whatever step comes out is an accident of
# round-off, and the run gets stuck. With it, this quadratic problem takes one step, as it should.
#
# ### 4. Estimate the multipliers
#
# The Hessian $H = \nabla^2 f + \sum_i \lambda_i\nabla^2 c_i$ knows about the constraints' curvature
# only through $\lambda$. For
#
# $$
# \min\; x_1 + x_2 \quad\text{subject to}\quad x_1^2 + x_2^2 = 2 ,
# $$
#
# it is $2\lambda I$, so the usual start $\lambda = 0$ gives a model with no curvature, and a huge
# step. The line search cuts the step down, and so cuts the change in $\lambda$ down too. The next
# model is as bad as the last. The safeguard breaks this cycle. At the start, and after each
# shortened step, it takes the $\lambda$ that best fits the present $x$, the one that minimises
# $\|\nabla f + G^T\lambda\|$.

# %%
without, safe = runs = compare("multipliers", circle)
assert safe.success and without.nit > 2 * safe.nit and without.history["alpha"][:10].max() < 1e-3
draw(circle, runs, (-4.3, 2), (-3.6, 2.4), "alpha", r"stepsize $\alpha_k$")

# %% [markdown]
# **Figure 12.5.** The paths and their stepsizes, without and with least-squares multipliers.
#
# With a poor $\lambda$ they stay below a thousandth for a
# long time, and the path wanders. With a fitted $\lambda$ they soon reach 1.
#
# ### 5. Reset the penalties
#
# In Algorithm 1 the penalty $\eta_1$ can only grow. One awkward iterate may drive it up, and the
# rest of the run then pays for that by creeping along the trench. Consider
#
# $$
# \min\; (x_1 - 3)^2 \quad\text{subject to}\quad x_2 = \sin 2x_1 .
# $$
#
# The safeguard lets the penalties start afresh at each new iterate. That is dangerous, since a
# method that keeps changing its merit function can go round in circles. So it is allowed only a
# fixed number of times, after which the penalties behave as in the paper.

# %%
winding = problem((x1 - 3) ** 2, x2 - sympy.sin(2 * x1), start=[-1, 2])
without, safe = runs = compare("relax", winding)
assert safe.success and without.nit > 3 * safe.nit and without.history["eta1"][-1] > 100
draw(winding, runs, (-4, 4.5), (-2, 6.5), "eta1", r"penalty $\eta_1$")

# %% [markdown]
# **Figure 12.6.** The paths and their penalties, without and with resets.
#
# Both runs need a large $\eta_1$ for their second step. The one that keeps it must follow every
# bend of the constraint. The one that lets it go cuts across.
#
# ### 6. Limit the violation
#
# Assumption 1 says that $f$ is bounded, and many an objective is bounded only *on* the
# constraints. Away from them it may fall faster than any penalty rises, and then the merit
# function leads away to infinity. In
#
# $$
# \min\; -x_1^2 - 2x_2^2 \quad\text{subject to}\quad \log(1 + x_1^2 + x_2^2) = 1 ,
# $$
#
# the constraint is a circle, but its penalty grows only like a squared logarithm. The safeguard is
# a *maximum violation*. The line search rejects a trial point whose violation is both much larger than the
# present one and larger than about the size of $x$, however low its merit.

# %%
falling = problem(-(x1**2) - 2 * x2**2, sympy.log(1 + x1**2 + x2**2) - 1, start=[-1, 1])
without, safe = runs = compare("leash", falling)
assert safe.success and abs(without.history["x"][1]).max() > 100
draw(falling, runs, (-3, 3), (-2, 3.5))

# %% [markdown]
# **Figure 12.7.** An objective that falls away from the constraint, without and with a maximum violation.
#
# Without the limit, the very first step goes over a hundred units out of the picture, and the line
# search is delighted with it. The vertical line is that run swinging past again and again. With the
# limit the same step is cut short.
#
# ### 7. Damp after a bad step
#
# Searching for the least shift has a drawback. It can leave the curvature barely positive, and then
# the part of the step along the constraint is enormous. Backtracking shortens the whole step,
# including the useful part that heads for the constraint. A larger shift shortens only the part
# along the constraint, and so *turns* the step. So after a very short step we keep a larger shift
# for the next iteration, and after full steps we let it fade. Our example is
#
# $$
# \min\; x_1^2 \quad\text{subject to}\quad x_1 = 1 + x_2^2 .
# $$

# %%
parabola = problem(x1**2, x1 - x2**2 - 1, start=[-1, 2])
without, safe = runs = compare("damp", parabola)
assert safe.success and safe.nit < without.nit
draw(parabola, runs, (-2, 2.4), (-2.2, 2.3))

# %% [markdown]
# **Figure 12.8.** The paths and their residuals, without and with damping.
#
# Both paths thrash from side to side, but the damped one finds the parabola much
# sooner. From other starts damping makes no difference here, or even does harm. We shall see
# below what it is worth on average.
#
# ### 8. Restore feasibility
#
# Sometimes no shift can help. With as many constraints as variables, $G\Delta x = -c$ fixes the
# step by itself. Near a point where $G$ is singular that step is huge, and almost at right angles
# to the way down. Let us intersect a circle and a parabola, with no objective at all:
#
# $$
# x_1^2 + x_2^2 = 2, \qquad x_2 = x_1^2 .
# $$
#
# Here $\det G = 2x_1(1 + 2x_2)$, so $G$ is singular on the lines $x_1 = 0$ and $x_2 = -\tfrac12$.
# When Newton steps fail, the safeguard sets $f$ aside and takes *Levenberg-Marquardt* steps, which
# minimise $\|c + G\Delta x\|^2 + \mu\|\Delta x\|^2$. As the damping $\mu$ grows, such a step turns
# towards steepest descent for $\|c\|^2$, so it works whatever the rank of $G$. It comes from
#
# $$
# \begin{pmatrix} \sqrt\mu\, I & G^T \\ G & -\sqrt\mu\, I \end{pmatrix}
# \begin{pmatrix} \Delta x \\ y \end{pmatrix} = -\begin{pmatrix} 0 \\ c \end{pmatrix},
# $$
#
# which has the form of $\Gamma$ again, so that every inner solver can be used (Exercise 1). When
# $\|c\|$ has fallen tenfold, Newton's method gets another try.

# %%
crossing = problem(0, x1**2 + x2**2 - 2, x2 - x1**2, start=[0.3, -1])
without, safe = runs = compare("restore", crossing)
assert safe.success and "restore" in safe.history["kind"] and not without.success
assert np.linalg.norm(crossing.jac(without.x).T @ crossing.c(without.x)) > 0.1
draw(crossing, runs, (-2, 2), (-1.8, 1.8))

# %% [markdown]
# **Figure 12.9.** Two equations in two unknowns, without and with feasibility restoration.
#
# Newton's method alone is caught by the singular line $x_1 = 0$, at a point that is not even a
# local minimum of the violation. Restoration steps carry the other run through. If restoration
# itself comes to rest with $c \ne 0$, the run ends with the status `INFEASIBLE`.
#
# ### 9. Perturb and restart before giving up
#
# A point where $\|c\|$ is stationary need not be its minimum. It may be a shallow dip, or even a
# maximum. People like to start at the origin, and for
#
# $$
# \min\; x_1^2 + 2x_2^2 \quad\text{subject to}\quad x_1^2 + x_2^2 = 1
# $$
#
# every first derivative is zero there. So before it says "infeasible", the method makes a
# *perturbed restart*. It nudges the point and takes Newton steps on $c$ with no line search. It keeps the outcome only if
# the violation has halved, and it tries this only a few times in a run.

# %%
ellipses = problem(x1**2 + 2 * x2**2, x1**2 + x2**2 - 1, start=[0, 0])
without, safe = runs = compare("jump", ellipses)
assert without.status == rsqp.Status.INFEASIBLE and np.isclose(safe.fun, 1)
draw(ellipses, runs, (-1.6, 1.6), (-1.4, 1.4))

# %% [markdown]
# **Figure 12.10.** A start at which every gradient is zero, without and with perturbed restarts.
#
# Without them, the run never leaves the origin, and calls a feasible problem infeasible.
#
# ### 10. Follow negative curvature
#
# Theorem 1 promises a small KKT residual, and a constrained maximum has one too. Start the last
# problem at $(0, 2)$. By symmetry every iterate has $x_1 = 0$, and the iterates converge to
# $(0, 1)$, which is the *highest* point of the circle. So before it stops, and also when a string
# of shifted steps suggests a saddle ahead, the method looks for a direction of negative curvature
# along the constraints. A few steps of Lanczos's eigenvalue method find one, from products with
# $H$ alone. The method moves along it, returns to the constraints, and goes on if the merit
# function has fallen.

# %%
from_above = ellipses.starting_at([0, 2])
without, safe = runs = compare("escape", from_above)
assert without.success and np.isclose(without.fun, 2) and np.isclose(safe.fun, 1)
draw(from_above, runs, (-1.8, 1.8), (-1.2, 2.2))

# %% [markdown]
# **Figure 12.11.** A start on an axis of symmetry, without and with negative-curvature steps.
#
# Both runs converge, and their residuals cannot tell them apart. But one ends at $f = 2$, and the
# other at the minimum, $f = 1$.
#
# ### Five more, with no picture
#
# On some large problems all this is not enough. Newton's step insists on $c + G\Delta x = 0$. If
# $G$ stays nearly singular, that sends the multipliers out of all bounds, and with them $H$ and the
# shift. It is the feedback that [chapter 8](../08_what_holds.ipynb) warned of. After a few dozen such
# iterations the method begins an *augmented Lagrangian phase*. It returns to the start, and asks
# each step only for
#
# $$
# c + G\Delta x = \delta_c\,(\lambda + \Delta\lambda - \bar\lambda),
# $$
#
# with a sizeable $\delta_c$ and an *anchor* $\bar\lambda$. A multiplier can now stray from the
# anchor only by the remaining violation divided by $\delta_c$. These are Newton steps on
# $f + \bar\lambda^Tc + \|c\|^2/(2\delta_c)$, an augmented Lagrangian that is simpler than the
# paper's, with the multipliers held fixed. At its minimum we set $\bar\lambda = \lambda$, and
# reduce $\delta_c$ if $\|c\|$ has not fallen enough. That is the eleventh safeguard.
#
# The other four are quickly told. The *sizes are revised*, in a new attempt, when the iterates have
# outgrown them. A run that has failed gets the further attempts that we met above, or *restarts*.
# The *barrier parameter may rise*, which [chapter 13](13_bounds.ipynb) explains. And an
# estimated *Hessian is measured* when its updates make no progress, as we shall see below.
#
# ## Does each one earn its place?
#
# We chose those examples to make our points, so they prove little. For a fairer test we use 128
# problems of the CUTEst collection: those with only equality constraints, no bounds and $m \le n$,
# at small sizes. Each is run from its standard start and from three randomly perturbed ones, which
# makes 512 runs. We judge a run outside the solver. It is *solved* if the KKT residual at the
# returned point, with best-fitting multipliers, is at most $10^{-5}$. It is *worse* if it is solved
# at a higher objective than some other variant reached from that start. Two more sets test the
# safeguards under [chapter 13](13_bounds.ipynb)'s barrier, and without derivatives.
# [The manual](../../docs/benchmarks/ablation.md) has the details.


# %%
def score(table):
    """For each solver, how many runs it solved, and how many of those at a worse objective."""
    solved = table[table.success]
    best = solved.groupby(["problem", "start"]).fun.transform("min")
    worse = solved.fun > best + 1e-4 * (1 + best.abs())
    counts = {
        "standard": (solved.start == 0).groupby(solved.solver).sum(),
        "perturbed": (solved.start > 0).groupby(solved.solver).sum(),
        "worse": worse.groupby(solved.solver).sum(),
    }
    return pandas.DataFrame(counts).assign(solved=lambda c: c.standard + c.perturbed)


ablation = load("ablation")
variants = score(ablation[~ablation.solver.str.contains(":")])
growing = variants.solved[["algorithm1", "core", *(f"+ {name}" for name in SAFEGUARDS)]]
assert growing.iloc[-1] > max(growing.core, growing.algorithm1) + 30

# %% tags=["hide-input"]
# Draws the runs solved as safeguards are added.
WORDS = {
    "scale": "units",
    "least_shift": "least inertia correction",
    "slack": "dual regularisation",
    "multipliers": "multiplier estimates",
    "relax": "penalty resets",
    "leash": "maximum violation",
    "damp": "damping",
    "restore": "restoration",
    "jump": "perturbed restarts",
    "escape": "negative curvature",
    "augment": "augmented Lagrangian phase",
    "revise": "revised sizes",
    "raise_mu": "rising barrier parameter",
    "restart": "restarts",
    "measure": "measured Hessian",
}
names = [book.label("algorithm1"), "the core", *(f"+ {WORDS[name]}" for name in SAFEGUARDS)]
ax = book.panels(1, 4.4)
colours = [book.colour("algorithm1")] + [book.OURS] * (len(names) - 1)
ax.bar_label(ax.barh(names, growing, color=colours), padding=3)
ax.set_xlim(0, 560)
ax.invert_yaxis()
book.finish(ax, "runs solved, of 512", "")

# %% [markdown]
# **Figure 12.12.** Runs solved with equality constraints, as the safeguards are added one after another.
#
# Read the bars downwards. The core is Algorithm 1 with its simplifications alone, and the gains come
# from the safeguards. Units alone lose a few runs, since these problems come in good units already, and
# nothing yet corrects a poor guess. Two of the last three cannot matter here, since these runs have exact Hessians
# and no barrier.
#
# The order of adding matters, since the safeguards overlap. So we also take each one away from the
# whole method, and count how many fewer runs are solved.

# %%
counts = ablation_summary(ablation).success.unstack("set")[
    ["equalities", "barrier", "no derivatives"]
]
lost = (counts.loc["whole"] - counts).loc[[f"- {name}" for name in SAFEGUARDS]].set_axis(SAFEGUARDS)
assert lost.equalities.restore > 5

rows = [(WORDS[name], name, *lost.loc[name]) for name in SAFEGUARDS]
caption = "Fewer runs solved without each safeguard; the whole method solves {}, {} and {}"
book.table(
    ["safeguard", "its name in the code", *lost.columns], rows, caption.format(*counts.loc["whole"])
)
whole = variants.loc[f"+ {SAFEGUARDS[-1]}"]
print(f"Worse runs: {whole.worse}, or {variants.worse['- escape']} without negative curvature.")
most_false = ablation_summary(ablation).false_claims.groupby("variant").sum().max()
print(f"No variant in this table claims more than {most_false} false successes.")

# %% [markdown]
# Without restoration there are no perturbed restarts either, so its row counts both. A difference of
# five runs or fewer, in either direction, is too small to be sure of. The units have little to do
# on these problems, whose numbers are mostly near 1, and we test them separately below. Negative
# curvature is not meant to solve more runs, but to end fewer of them at a worse point.
#
# ## Against other solvers
#
# The same problems, starts and verdict serve for a race against SciPy's two solvers for such
# problems, SLSQP and trust-constr, and against IPOPT, a widely used solver of the kind that
# [chapter 13](13_bounds.ipynb) describes. All call the same compiled functions. SLSQP uses first
# derivatives only, and the others get exact Hessians too, except in the row that says otherwise.
# Each has [the settings](../../docs/benchmarks/peers.md) under which it solved the most.

# %%
peers = load("peers")
solvers = ["rsqp", "IPOPT", "trust-constr", "SLSQP", "SLSQP, ftol 1e-14", "rsqp, gradients only"]
field = score(peers).loc[solvers]
field["false"] = (peers.claimed.astype(bool) & ~peers.success).groupby(peers.solver).sum()

standard = peers[peers.start == 0]
seconds = standard.assign(seconds=standard.seconds.where(standard.success))
seconds = seconds.pivot(index="problem", columns="solver", values="seconds")
field["time"] = [geometric_mean(seconds[solver] / seconds.rsqp) for solver in solvers]

headers = {
    "standard": "solved, of 128 standard starts",
    "perturbed": "of 384 perturbed starts",
    "worse": "at a worse objective",
    "false": "successes claimed and not confirmed",
    "time": "time taken, if rsqp takes 1",
}
book.frame(field[list(headers)].rename(columns=headers), formats={headers["time"]: ".2f"})

others = field.loc[~field.index.str.startswith("rsqp")]
assert field.standard.rsqp > others.standard.max() and field.perturbed.rsqp > others.perturbed.max()
assert field.false.rsqp == field.false["rsqp, gradients only"] == 0
assert field.time[["IPOPT", "trust-constr"]].min() > 2 and 0.37 < field.time.SLSQP < 0.45
assert 5 < field.time["rsqp, gradients only"] / field.time.SLSQP < 6
assert seconds[solvers[:4]].dropna(how="all").idxmin(axis=1).mode()[0] == "SLSQP"

# %% [markdown]
# The practical method solves the most, from either kind of start. The last column is each solver's
# processor time divided by rsqp's, as a geometric mean over the standard starts that both solve. So
# a number above 1 means that the solver is slower than rsqp. A success that is "not confirmed" need
# not be a lie, since each solver's own tolerance measures something slightly different from ours.
#
# An average hides the spread, so we also draw a performance profile, as in
# [chapter 9](../09_cutest.ipynb).

# %% tags=["hide-input"]
# Draws the performance profile of the times.
book.profile(book.panels(1, 3.8), seconds[solvers[:4]], "time")

# %% [markdown]
# **Figure 12.13.** The share of the 128 problems that each solver solves within a factor of the best time.
#
# SLSQP is most often the fastest. We take over twice its time, and over five times if we have
# only gradients, as it has. These problems are tiny, its iteration is compiled, and much of ours is
# Python's overhead. But its curve soon goes flat, because there are problems that it never solves.
# IPOPT and trust-constr solve more than SLSQP, and take over twice as long as rsqp.
#
# Two cautions are in order. The safeguards were tuned on these problems, from the standard starts
# and from other perturbed ones, so the comparison flatters us somewhat.
# [Chapter 13](13_bounds.ipynb) has a comparison on problems that were held back. And the column of
# worse objectives shows that rsqp is no better than SciPy's solvers at finding the lowest of
# several minima.
#
# The tables were made in advance, so we run a few of their rows again, to be sure that they
# describe the code that you have.

# %%
stored, rows = peers.set_index(["problem", "solver", "start"]), {}
for name in ("BT7", "HS27", "HS56", "HS77", "POWELLBS"):
    fresh, old = entry(name, "rsqp", 0, "s2mpj"), stored.loc[name, "rsqp", 0]
    assert fresh["success"] == old.success
    rows[f"iterations on {name}"] = fresh["nit"], old.nit
book.agree(rows, "in the table", atol=2)

# %% [markdown]
# ### In other units
#
# Does independence of units survive outside our toy? We take the 198 problems that
# [chapter 13](13_bounds.ipynb) holds back, and multiply each variable, each constraint and the
# objective by its own random factor, up to $10^{\pm3}$ or $10^{\pm6}$. The answers are judged in the
# original units ([method](../../docs/benchmarks/units.md)). A run counts only if it is right *and* the
# solver says so. POUNCE is a port of IPOPT to the language Rust.


# %%
def verdicts(table, *groups):
    """For each group, the runs that are right and say so, and the false claims of success."""
    claimed = table.claimed.eq(True)
    marks = {"right": table.success & claimed, "false": claimed & ~table.success, "runs": 1}
    return table.assign(**marks).groupby(list(groups))[list(marks)].sum()


units = verdicts(load("units"), "given", "solver", "decades")
right, false = units.right.unstack(), units.false.unstack()
shown = pandas.concat([units.runs.unstack()[0], right, false[6]], axis=1)
shown.columns = [
    "problems",
    "right and says so, as given",
    "at $10^{\\pm3}$",
    "at $10^{\\pm6}$",
    "false successes there",
]
book.frame(shown.sort_values(["given", shown.columns[3]], ascending=[True, False]))
ours = right.xs("rsqp", level="solver")
assert (ours[0] - ours[6]).tolist() == [4, 1] and not false.xs("rsqp", level="solver").any(
    axis=None
)
assert right[3]["derivatives"].drop("SLSQP").min() > 180
assert (right[6] / right[0]).drop("rsqp", level="solver").max() < 0.8
assert false[6].drop("rsqp", level="solver").min() > 10

# %% [markdown]
# With derivatives the practical method loses four problems to the change of units, and without them
# one. In about a thousand runs none of its successes is false, though we did add one test to its
# verdict after seeing two that were.
# IPOPT and POUNCE scale the functions, though not the variables, and that carries them
# through factors of a thousand. At factors of a million they lose a fifth of the problems or more,
# and SLSQP loses most of them. All three then report many successes that are false.
#
# ## Without derivatives
#
# Most people who call `minimize` pass only their functions. Often a function is a simulation, so
# that its calls are the whole cost, and its values are not exact. The method must then estimate the
# derivatives, and three ideas keep that cheap and honest.
#
# ### Choose the difference step from the noise
#
# A *forward difference*, $(f(x + h) - f(x))/h$, costs one call for each variable. It has two
# errors. The function's curvature adds about $h|f''|/2$. And if the values are
# wrong by $\epsilon$, the quotient is wrong by about $\epsilon/h$. The best $h$ balances the two,
# and leaves an error of the order of $\sqrt\epsilon$. A *central difference*,
# $(f(x + h) - f(x - h))/2h$, costs twice as much. The curvature cancels in it, and its best error is
# of the order of $\epsilon^{2/3}$. Let us measure both for $e^x$ at $x = 0$, with values in
# float64, and with values rounded to float32.

# %%
h = np.geomspace(1e-12, 1, 120)
errors = {}
for precision in (np.float64, np.float32):
    below, here, above = (np.exp(t * h).astype(precision).astype(float) for t in (-1, 0, 1))
    errors[precision] = abs((above - here) / h - 1), abs((above - below) / (2 * h) - 1)

usual = np.argmin(abs(h - 1.5e-8))  # the best forward step for float64, and SciPy's choice
assert errors[np.float64][0][usual] < 1e-6 and errors[np.float32][0][usual] == 1

# %% tags=["hide-input"]
# Draws the error of each difference against its step.
axes = book.panels(2, 3.5, sharey=True)
for ax, (precision, (forward, central)) in zip(axes, errors.items(), strict=True):
    ax.loglog(h, forward, color=book.OURS, label="forward difference")
    ax.loglog(h, central, color=book.SPARE[2], label="central difference")
    ax.axvline(h[usual], color=book.FAINT, linestyle=":", label="the usual step")
    book.finish(ax, "step $h$", "error in the slope", f"Values in {precision.__name__}")
book.legend(axes)

# %% [markdown]
# **Figure 12.14.** The error of a difference against its step, for precise and for rounded values.
#
# Each curve is a V, with noise on its left side and curvature on its right. In float64 the usual step
# is at the bottom of the forward difference's V. In float32 it is on a plateau where the two values
# are *equal*, so that the slope reads as zero. A solver that believes this may stop at once and
# report success. So `minimize` checks its gradient with a few extra calls. If the check fails it
# measures the noise, by seeing how far some values on a short line are from a smooth curve, and
# sets its steps from that. It uses forward differences while the residual is large, and central
# ones when their accuracy is needed.
#
# ### Learn the Hessian from the steps
#
# Differencing a Hessian takes about $n^2/2$ calls. But every step $d$ brings news of $H$ for free,
# since the change in $\nabla_x\mathcal{L}$ along it, at a fixed $\lambda$, is about $Hd$. A
# *quasi-Newton* update changes $B$ a little, so as to agree with that news. The best known is the
# BFGS update, after Broyden, Fletcher, Goldfarb and Shanno. It takes out what $B$ believed about
# the direction $d$, and puts in what was seen.


# %%
def bfgs(B, d, change):
    believed = B @ d
    return (
        B - np.outer(believed, believed) / (believed @ d) + np.outer(change, change) / (change @ d)
    )


H, B = np.array([[4.0, 1.0], [1.0, 0.5]]), np.eye(2)
for d in rng.normal(size=(30, 2)):
    B = bfgs(B, d, H @ d)
    assert np.allclose(B @ d, H @ d) and np.linalg.eigvalsh(B).min() > 0
book.agree({"$B$ after 30 updates": (B, H)}, "the true Hessian", atol=0.01)

# %% [markdown]
# After each update $B$ is right along the latest step, and after many it is right everywhere. It
# also stays positive definite, which is both a convenience and a blind spot, for it can never
# reveal a maximum. So before it stops, the method takes a few true differences of the gradient, in
# directions that no step has tried. It differences the whole Hessian only when progress stalls.
#
# In this mode the merit function loses its term in $\eta_2$. That term contains the gradient, and
# would cost $n$ calls at every trial point of the line search.
#
# ### Claim no more than can be known
#
# A KKT residual computed from estimates is itself an estimate. So the error of the differences is
# added to the residual that is reported, and the default tolerance rises to what the noise allows.
# Here is the problem from the top of the chapter, with its values rounded to float32.

# %%
rough = dict(
    fun=lambda x: np.float32(x.sum()),
    x0=[-0.5, 2],
    constraints={"type": "eq", "fun": lambda x: np.float32(x @ x - 2)},
)
runs = {
    "rsqp": rsqp.minimize(**rough),
    "rsqp, asked for 1e-12": rsqp.minimize(**rough, tol=1e-12),
    "SLSQP": scipy.optimize.minimize(**rough, method="SLSQP"),
    "SLSQP, step 1e-3": scipy.optimize.minimize(**rough, method="SLSQP", options={"eps": 1e-3}),
}
distances = {name: np.linalg.norm(run.x + 1) for name, run in runs.items()}
assert runs["rsqp"].success and distances["rsqp"] < 1e-3 < distances["SLSQP"]
assert not runs["rsqp, asked for 1e-12"].success and distances["SLSQP, step 1e-3"] < 0.01
rows = [(name, "yes" if run.success else "no", distances[name]) for name, run in runs.items()]
book.table(["solver", "reports success", "distance from the solution"], rows)

# %% [markdown]
# With its default tolerance rsqp finds the solution as well as such values allow. Asked for the
# impossible, it comes as near, and says that it has not succeeded. SLSQP with its default settings
# is misled by its differences, and never gets near. It does well enough if you know about the noise
# and choose a step for it.
#
# ### What it costs
#
# SLSQP is the natural rival here, since it too learns its Hessian from the steps. We run both on
# the 128 CUTEst problems, and on a set of smooth data fits with 5 to 200 variables. Each is given
# either nothing but the functions, or their gradients too. We count every call from outside.

# %%
calls = load("calls")
costs = economy(calls)
costs["problems"] = calls.groupby(["set", "given"]).problem.nunique()
costs[["calls", "seconds"]] = 1 / costs[["calls", "seconds"]]
headers = {
    "problems": "problems",
    "rsqp": "solved by rsqp",
    "SLSQP": "solved by SLSQP",
    "calls": "SLSQP's calls, if rsqp makes 1",
    "seconds": "SLSQP's time, if rsqp takes 1",
}
shown = (
    costs[list(headers)].rename(columns=headers).rename_axis(["problem set", "derivatives given"])
)
book.frame(shown, formats={headers["calls"]: ".2f", headers["seconds"]: ".2f"})

assert (costs.rsqp > costs.SLSQP).all() and (costs.seconds < 1).all()
assert costs.calls["CUTEst"].between(0.9, 1.1).all() and (costs.calls["fits"] > 1.1).all()

# %% [markdown]
# In every row rsqp solves more problems. On the CUTEst problems that both solve, the two make about
# as many calls, and on the fits rsqp makes fewer. (Part of the saving is that it notices a constant or
# linear function, and stops differencing it.) The last column goes against us. Where the functions
# cost almost nothing, SLSQP's compiled iterations make it the faster.
#
# The same benchmark also spoils the values, by rounding them to float32 or by adding noise. A small
# residual may then be out of anybody's reach. So the judge asks instead whether the point is feasible,
# and whether a visibly lower one lies nearby ([method](../../docs/benchmarks/calls.md#under-noise)).

# %%
kinds = calls.noise.map({"none": "exact", "float32": "in float32"}).fillna("with noise")
spoilt = verdicts(judged(calls).assign(values=kinds), "values", "solver")
headers = {"runs": "runs", "right": "right and says so", "false": "false successes"}
book.frame(spoilt[list(headers)].rename(columns=headers))

assert list(spoilt.false.xs("rsqp", level="solver")) == [2, 0, 1]
assert list(spoilt.false.xs("SLSQP", level="solver")) == [17, 19, 8]
assert not honesty(calls)["false"].any()

# %% [markdown]
# Under added noise, rsqp often ends at the right point and does not dare to say so. Three of its
# successes fail the judge. The two with exact values miss the judge's residual by less than a factor of
# ten. The third is plainly wrong: the noise hides a slope, and the default tolerance has risen to
# $10^8$. So when the message says that the tolerance rose, look at how far. The last assertion checks
# from outside that each success meets the tolerance that it states.
#
# ### Curve fits in their natural units
#
# Units and missing derivatives often come together, as when a rate constant of $10^{-9}$ is fitted
# beside an amplitude of a thousand. Here are 30 classical models from the sciences, which played no
# part in the tuning. Each solver gets the values of the sum of squares, with no bounds or with each
# parameter held to its sign. The peers get differences with relative steps, and tolerances that suit
# tiny data ([method](../../docs/benchmarks/fits.md)).

# %%
fits = verdicts(load("fits"), "solver", "bounds")
shown = fits.right.unstack().assign(false=fits.false.groupby("solver").sum())
headers = {"none": "right and says so, of 30", "signs": "with bounds", "false": "false successes"}
book.frame(shown.sort_values("none", ascending=False).rename(columns=headers))
assert (fits.runs == 30).all() and list(shown.loc["rsqp"]) == [30, 30, 0]
assert fits.right.drop("rsqp").max() < 15 and shown.false.drop("rsqp").min() > 10

# %% [markdown]
# The practical method gets every fit right. No peer gets half of them, and each often reports success
# at a wrong point. For a sum of squares you can also use SciPy's `least_squares`, which solves all
# of these if you tell it the sizes.
#
# ### Starting near the solution
#
# A controller solves nearly the same problem again and again, each time from the last answer. To
# test such *warm starts*, we tilt the objectives of CUTEst problems by 1% and start from their old
# solutions. We also run three control loops for 30 steps each ([method](../../docs/benchmarks/warm.md)).

# %%
warm = load("warm").query("status != 'LEFT_OUT'")
warm["set"] = warm.problem.where(warm.problem.str.islower(), "CUTEst")
spent = warm.assign(calls=warm.calls.where(warm.success))
spent = spent.pivot(index=["set", "given", "problem"], columns="solver", values="calls")
groups = spent.groupby(["set", "given"])
restarts = groups.count()[["rsqp", "SLSQP"]].assign(
    calls=groups.apply(lambda calls: geometric_mean(calls.SLSQP / calls.rsqp))
)
headers = {
    "rsqp": "solved by rsqp",
    "SLSQP": "solved by SLSQP",
    "calls": "SLSQP's calls, if rsqp makes 1",
}
book.frame(restarts.rename(columns=headers), formats={headers["calls"]: ".2f"})
false = verdicts(warm, "solver").false
print(f"False successes: {false.rsqp} by rsqp, and {false.SLSQP} by SLSQP.")
assert (restarts.rsqp >= restarts.SLSQP).all() and (restarts.calls < 1).sum() == 6
assert np.allclose(1 / restarts.calls["CUTEst"], [1.3, 1.45], atol=0.05)
assert 1 / restarts.calls.min() < 1.5

# %% [markdown]
# The practical method solves a few more, but the calls go against us in every row but the pendulum's.
# On CUTEst we make 1.3 times SLSQP's calls with gradients, and 1.5 times without. In every solve the
# method measures the sizes anew, and checks its answer before it claims success. In a run of a few
# steps, those calls count.
#
# ## Are its claims true?
#
# A false success is the worst thing that a solver can do, since nobody looks at the answer again.
# CUTEst is a poor test of that, for its problems come without answers and mostly in tidy units. So we
# generate problems whose answers we know, and disguise them as users do: with units and offsets, with
# starts of 0, 1 or $10^{-15}$, with huge bounds and with rounded values. About a tenth are infeasible
# or unbounded. The table has 4,000 that played no part in the tuning
# ([method](../../docs/benchmarks/verdicts.md)).

# %%
generated = load("verdicts")
truthful = verdicts(generated, "solver")
headers = {"runs": "problems", "right": "true claims", "false": "false claims"}
book.frame(truthful[list(headers)].rename(columns=headers))
assert (truthful.runs == 4000).all() and truthful.right.rsqp > 3960
assert truthful.false.rsqp == 0 and 700 < truthful.false.SLSQP < 800

# %% [markdown]
# SLSQP makes a false claim on nearly one problem in five. These problems were built to mislead, and
# SLSQP expects its user to scale them, so that is no measure of it on tidy problems. The practical
# method makes no false claim on these 4,000. That is partly luck: on the seeds that we tuned on, it
# makes a few in every ten thousand. Most are fits of two decays, in which one decay has become so
# fast that it hardly shows in the data. Moving any one variable gains nothing there, and the verdict
# looks mostly along the axes. So a success is strong evidence, and still no proof. If the message says
# that $f$ ignores a variable, try another start.
#
# ## Which guarantees survive?
#
# We have traded some theory for all this. [Chapter 8](../08_what_holds.ipynb) says what is proved for
# Algorithm 1. None of it is proved for the practical method, and this is how much carries over.
#
# | the paper's result | in the practical method |
# | --- | --- |
# | The step's relative error is at most $\delta$ (Lemma 9). | Gone, with the accuracy test. A factorisation is accurate to round-off, and an iterative solver to a residual that we choose. |
# | The step descends (Lemma 10). | Kept, by enforcement. Every Newton step that is taken has passed the descent test (2.8), on the dimensionless problem, and has lowered the merit function, as far as round-off lets us see. |
# | The penalties settle, and the residual tends to zero (Lemmas 11 to 13, Theorem 1). | In outline only. Penalty resets, restarts and multiplier estimates that raise the merit function are each limited in number. So in the end the Newton steps can all lower one function, and the paper's argument has something to hold on to. But a restoration changes that function, and only the iteration limit bounds their number. |
# | Unit steps, and a linear rate (Theorem 2). | The proof needed the cap on $\delta$, which is gone. Once the shift has vanished and unit steps are taken, the method is an inexact Newton method whose accuracy tightens, and such a method converges superlinearly. Dual regularisation adds a linear term of order $\delta_c$. |
#
# Without derivatives even the descent test is gone, with the term in $\eta_2$. What is left is
# Armijo's rule on the rest of the merit function, to within the noise.
#
# One guarantee is the same for every method in this book: `success` means that the KKT residual
# at the returned point met the tolerance. It does not mean a global minimum. The statuses
# `INFEASIBLE` and `UNBOUNDED` are local judgements too, so another start may do better.
#
# ## Recap
#
# The practical method is Algorithm 1's Newton step and merit function, with a cheaper accuracy rule
# and its safeguards. Dividing by fitted sizes makes it independent of units, on which Theorem 1 is
# silent. Most of the other safeguards stand in for an assumption of the paper. Dual regularisation and
# restoration stand in for full rank, inertia correction and damping for positive curvature, and the
# maximum violation for a bounded objective. Multiplier estimates and penalty resets are about speed.
# Perturbed restarts and negative-curvature steps deal with stationary points that nobody wants.
#
# ## Exercises
#
# **Exercise 1.** Show that the system of safeguard 8 gives the Levenberg-Marquardt step, and check
# it on a Jacobian of rank one.

# %% [markdown] tags=["solution"]
# **Solution.**
#
# The second block row gives $y = (c + G\Delta x)/\sqrt\mu$. Put that into the first, and multiply
# by $\sqrt\mu$, to get $\mu\Delta x + G^T(c + G\Delta x) = 0$. This says that the gradient of
# $\|c + G\Delta x\|^2 + \mu\|\Delta x\|^2$ is zero, and that function is strictly convex.

# %% tags=["solution"]
# Solution 1
G, c, mu = np.array([[1.0, 2.0], [2.0, 4.0]]), np.array([1.0, -1.0]), 0.01
root = np.sqrt(mu) * np.eye(2)
from_system = np.linalg.solve(np.block([[root, G.T], [G, -root]]), np.r_[0, 0, -c])[:2]
from_least_squares = np.linalg.lstsq(np.vstack([G, root]), np.r_[-c, 0, 0])[0]
book.agree({"the step": (from_system, from_least_squares)}, "by least squares")

# %% [markdown]
# **Exercise 2.** The search for negative curvature looks at second derivatives only. Find a problem and a start for which
# the whole method reports success at a point that is not a local minimum.

# %% [markdown] tags=["solution"]
# **Solution.**
#
# We need a stationary point with zero curvature that is no minimum. The function $x_1^3$ has one, but
# the long steps across a plateau find its way down. So the way down must be curved. Peano's function
# $(x_2 - x_1^2)(x_2 - 2x_1^2)$ has a minimum at the origin along every straight line, and yet it is
# negative between the two parabolas. From $(0, -1)$, one Newton step leads to the origin.

# %% tags=["solution"]
# Solution 2
peano = problem((x2 - x1**2) * (x2 - 2 * x1**2), start=[0, -1])
result = rsqp.solve(peano, "practical", tol=1e-8)
assert result.success and np.allclose(result.x, 0) and peano.f([0.1, 0.015]) < result.fun
print(f"{result.status.name} at x = {result.x}")

# %% [markdown]
# **Exercise 3.** The safeguards overlap. Take the problem of safeguard 8, and find every safeguard
# that the *whole* method cannot do without there. Then do the same for that of safeguard 2.

# %% [markdown] tags=["solution"]
# **Solution.**
#
# Restoration is the only one for the first problem. For the second there is none: without the least
# inertia correction the run is slower, but it notices the string of shifted steps and strides along
# the direction of negative curvature. This overlap is why a safeguard can gain many runs when it is
# added early, and lose few when it is taken from the whole.


# %% tags=["solution"]
# Solution 3
def needed(problem):
    def solves(name):
        return rsqp.solve(problem, "practical", tol=1e-8, max_iter=60, without=[name]).success

    return [name for name in SAFEGUARDS if not solves(name)]


assert needed(crossing) == ["restore"] and needed(stiff) == []
assert "escape" in rsqp.solve(stiff, "practical", without=["least_shift"]).history["kind"]
print("Needed:", needed(crossing), "and", needed(stiff))

# %% [markdown]
# Next: [13. Bounds and inequalities](13_bounds.ipynb)
