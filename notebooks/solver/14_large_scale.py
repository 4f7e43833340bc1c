# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 14. Large problems
#
# *Beyond the paper.*
#
# The paper's motive is that Newton systems get too large to solve exactly. Its own experiments never
# reach that point: the largest system has a few hundred rows. And Algorithm 1 as printed cannot reach
# it, since the singular values in its accuracy test cost more than the exact solve that it avoids.
#
# The [practical method](12_practical_solver.ipynb) has no such test, and runs on a million variables.
# So we can put the paper's motive to the proof, as two separate questions. Does solving the Newton
# system *inexactly* pay on large problems? And if so, is *sketching* the way to do it?

# %% tags=["hide-input"]
# Find the book's support code, which is one folder up.
import sys

sys.path.insert(0, "..")

# %%
import book
import numpy as np
import scipy.sparse as sp
from book.experiments import geometric_mean, load
from scipy.sparse.linalg import splu

import rsqp
from rsqp.problems import load_scalable
from rsqp_solver.benchmarks.races import maker, system_at, walk
from rsqp_solver.benchmarks.sketches import real_system

# %% [markdown]
# ## What elimination costs
#
# Large problems are usually *sparse*: each constraint involves a few variables, and nearly all of the
# Newton matrix $\Gamma$ is zero. We store only the nonzero entries, and a product with $\Gamma$ costs
# one multiplication for each.
#
# Elimination is another matter. To eliminate a variable, we add its equation to every other equation
# in which it appears. Afterwards, all the variables that it was linked with are linked with each
# other. Zeros turn into nonzeros, and these new entries are called *fill*. The order matters a great
# deal. Take a matrix in which one variable is linked to all the others, and eliminate that variable
# first or last.

# %%
hub_first = 20 * np.eye(12)
hub_first[0, 1:] = hub_first[1:, 0] = 1
hub_last = hub_first[::-1, ::-1]
full, lean = (np.linalg.cholesky(A) != 0 for A in (hub_first, hub_last))
assert full.sum() == 12 * 13 / 2 and lean.sum() == 12 + 11

# %% tags=["hide-input"]
# Draw the two matrices, with their fill.
axes = book.panels(2, 3.4)
for ax, A, L, when in zip(
    axes, (hub_first, hub_last), (full, lean), ("first", "last"), strict=True
):
    ax.plot(*A.nonzero(), "s", color=book.OURS, markersize=9, label="entry of the matrix")
    ax.plot(*((L | L.T) & (A == 0)).nonzero(), "s", color=book.BAD, markersize=9, label="fill")
    ax.set(aspect="equal", xlim=(-1, 12), ylim=(12, -1))
    ax.grid(False)
    book.finish(ax, "column", "row", f"The hub is eliminated {when}")
book.legend(axes)

# %% [markdown]
# **Figure 14.1.** The fill from eliminating one matrix in two orders.
#
# One order fills the whole matrix, and the other fills nothing. A sparse factorisation therefore
# begins with an *analysis*, which looks for a good order. How good the best order is depends on the
# problem. Here are four families from `load_scalable`, each of which comes in any size.
#
# - **Banded.** The variables form a chain, and each constraint links three neighbours. The objective
#   is a sum of Rosenbrock's valleys, $\sum_i 100(x_i^2 - x_{i+1})^2 + (x_i - 1)^2$. This is CUTEst's
#   LUKVLE1.
# - **Control, in 2-D.** We heat a square plate so that its temperature $y$ comes near a target. The
#   heating $u$ has a small cost, and the two are tied by the equation $-\nabla^2y + y^3 = u$ at every
#   point of a grid. Each constraint links a point with its four neighbours.
# - **Control, in 3-D.** The same in a cube, with six neighbours.
# - **Fill-in.** A convex objective under $n/4$ mildly nonlinear constraints, in each of which eight
#   variables are drawn at random. It stands for networks that have no geometry.


# %%
def first_system(family, n):
    """The Newton matrix at the start, with a random right side."""
    problem = load_scalable(family, n)
    system = system_at(problem, problem.x0, problem.lam0)
    system.rhs = np.random.default_rng(0).standard_normal(len(system.rhs))
    return system


NAMES = {
    "banded": "banded",
    "control": "control, 2-D",
    "control-3d": "control, 3-D",
    "fill-in": "fill-in",
}

# %% tags=["hide-input"]
# Draw the nonzero entries of each family's Newton matrix.
for ax, (family, words) in zip(book.panels(4, 2.5), NAMES.items(), strict=True):
    Gamma = first_system(family, 128).Gamma
    ax.plot(*Gamma.nonzero(), ".", color=book.OURS, markersize=1)
    ax.set(aspect="equal", ylim=(Gamma.shape[0], 0), xticks=[], yticks=[])
    book.finish(ax, r"column of $\Gamma$", "row" * (family == "banded"), words)

# %% [markdown]
# **Figure 14.2.** The nonzero entries of the four families' Newton matrices.
#
# Each picture has $H$ at the top left, $G$ below it, and the empty corner of $\Gamma$ at the bottom
# right. All four have just a few entries in each row, but they fill very differently. Think of cutting the
# problem in two. A chain falls apart if we remove a few variables. A square grid needs a whole line of
# them, and a cube a whole plane. A random network has no narrow place at all. A good order eliminates
# the two halves first and the cut last, and by then the cut has filled completely.
#
# ## What iteration costs
#
# The alternative is never to eliminate anything. $\Gamma$ is symmetric, and for symmetric systems
# the natural iterative method is *MINRES*. Like GMRES in [chapter 2](../02_sketching.ipynb), it finds
# the least residual among all combinations of $b, \Gamma b, \Gamma^2b, \dots$, where $b$ is the right
# side. Symmetry lets it do so with one product a step and a handful of stored vectors. It has no
# fill. Its weakness is that the number of steps grows with the condition number of $\Gamma$.
#
# Let us measure both costs as the problems grow.


# %%
def factor_entries(system):
    """Entries in a row of the triangular factor, on average, under a good order."""
    size = len(system.rhs)
    dominant = abs(system.Gamma) + 1e6 * sp.eye_array(size)  # the same pattern, and never singular
    factors = splu(sp.csc_array(dominant), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    return factors.L.nnz / size - 1  # without the diagonal


def steps_of(inner, system, accuracy=1e-6):
    """Steps to this relative residual."""
    (outcome,) = walk(system, maker(inner)(), [accuracy], limit=60)
    assert outcome["success"]
    return outcome["steps"]


sizes = (125, 500, 2000)
systems = {family: [first_system(family, n) for n in sizes] for family in NAMES}
entries = {family: list(map(factor_entries, systems[family])) for family in NAMES}
steps = {family: [steps_of("minres", system) for system in systems[family]] for family in NAMES}

assert entries["banded"][-1] < entries["control"][-1] < entries["control-3d"][-1]
assert entries["fill-in"][-1] > 10 * entries["fill-in"][0]
assert steps["control"][-1] > 5 * steps["control"][0]
assert steps["fill-in"][-1] < 1.3 * steps["fill-in"][1]

# %% tags=["hide-input"]
# Draw both costs against the size.
axes = book.panels(2, 3.9)
for (family, words), colour, marker in zip(NAMES.items(), book.SPARE, "os^D", strict=False):
    for ax, cost in zip(axes, (entries, steps), strict=True):
        ax.loglog(sizes, cost[family], marker=marker, color=colour, label=words)
        ax.set_xticks(sizes, [f"{n:,}" for n in sizes])
        ax.set_xticks([], minor=True)
book.finish(axes[0], "variables $n$", "entries in a row of the factor", "Elimination")
book.finish(axes[1], "variables $n$", "steps for six digits", "MINRES")
book.legend(axes)

# %% [markdown]
# **Figure 14.3.** What elimination and MINRES cost as each family grows.
#
# The two methods fail on different problems. On the fill-in family, sixteen times as many variables
# make each row of the factor over ten times as long, while the number of MINRES steps
# levels off. On the plate it is
# the other way round. A finer grid has a larger condition number, and MINRES needs over five times as
# many steps.
#
# The same property is behind both. In a random network every variable is a few links from every
# other. That leaves no place to cut, but it lets a few products carry news everywhere. A grid is
# easy to cut, and news crosses it slowly. (The chain is an exception. Its condition number does not
# grow with its length, so both methods do well on it.)
#
# ## Why stop early
#
# An iterative method has one more advantage, and it is the paper's point. It can stop early. Far from
# the solution, the Newton system is only a rough model of the problem, and solving it to many digits
# is wasted work. The practical method asks for one digit at first, and for more as the KKT residual
# falls. Compare that with a MINRES that always delivers ten.


# %%
class TenDigits:
    """MINRES that shows no iterate until it is accurate."""

    def iterates(self, system, rng):
        for count, Z in rsqp.MINRES().iterates(system, rng):
            if np.linalg.norm(system.residual(Z[0])) <= 1e-10 * np.linalg.norm(system.rhs):
                yield count, Z


network = load_scalable("fill-in", 4000)
loose, tight = (rsqp.solve(network, "practical", inner, 1e-8) for inner in ("minres", TenDigits()))
work = [np.cumsum([0, *result.history["inner_steps"]]) for result in (loose, tight)]
assert loose.success and tight.success and loose.nit >= tight.nit and work[0][-1] < work[1][-1] / 2

# %% tags=["hide-input"]
# Draw the residual against the work.
ax = book.panels(1, 3.9)
ax.semilogy(work[0], loose.history["kkt"], "o-", color=book.OURS, label="as accurate as needed")
ax.semilogy(work[1], tight.history["kkt"], "s-", color=book.BAD, label="always ten digits")
book.finish(ax, "MINRES steps so far", book.KKT_LABEL, "Each marker is an outer iteration")

# %% [markdown]
# **Figure 14.4.** The residual against the work, with rough and with accurate Newton steps.
#
# Rough steps may cost a few more outer iterations, but they reach the answer with less than half of
# the work.
#
# ## Letting the solver choose
#
# Nobody wants to know their fill in advance, so `inner="auto"` finds out. The analysis of $\Gamma$
# predicts what a factorisation will cost, counted in MINRES steps. If that is little, `auto`
# factorises. Otherwise it starts MINRES, and factorises after all if MINRES has used up a fair share of
# that cost. A wrong guess thus wastes only a bounded amount. Costly factors are kept, and help GMRES
# with the next few systems. [Large problems](../../docs/large-problems.md) has the details.

# %%
chosen = {
    family: rsqp.solve(load_scalable(family, 10_000), "practical", tol=1e-6) for family in NAMES
}
assert all(result.success for result in chosen.values())
assert chosen["banded"].inner == chosen["control"].inner == "sparse direct"
assert chosen["fill-in"].inner == "minres"

book.table(
    ["family, 10,000 variables", "inner solver", "outer iterations"],
    [(NAMES[family], book.label(result.inner), result.nit) for family, result in chosen.items()],
)

# %% [markdown]
# It factorises the chain and the plate, and iterates on the network, as their costs above advise.
#
# ## Does inexactness pay?
#
# Now we compare whole solves with two well-known solvers, IPOPT and SciPy's trust-constr. Both
# factorise at every iteration. All get the same sparse derivatives and one thread, and we check every
# answer outside the solver ([method](../../docs/benchmarks/scale.md)).
# First we make sure that the stored table's iterations and answers are still this code's.

# %%
scale = load("scale")
solved = scale[scale.success].set_index(["problem", "solver", "n"]).sort_index()
assert not (scale.claimed.eq(True) & ~scale.success).any()  # no solver claims a false success
rows = {}
for family, result in chosen.items():
    stored = solved.loc[family, "rsqp", 10_000]
    assert np.isclose(result.fun, stored.fun)
    rows[f"iterations, {NAMES[family]}"] = result.nit, stored.nit
book.agree(rows, "in the table", atol=2)

# %% tags=["hide-input"]
# Draw the times.
axes = book.panels(2, 6.2, rows=2, sharey=True).ravel()
for ax, (family, words) in zip(axes, NAMES.items(), strict=True):
    for solver in ("rsqp", "IPOPT", "trust-constr"):
        runs = solved.seconds[family].get(solver)
        if runs is not None:
            ax.loglog(runs.index, runs.values, **book.look(solver))
    book.finish(ax, "variables $n$", "seconds", words)
book.legend(axes)

# %% [markdown]
# **Figure 14.5.** Seconds for a whole solve. A curve stops where we did not run that solver, because it
# would have taken many minutes.

# %% tags=["hide-input"]
# Tabulate the largest size at which both solvers ran.
seconds, peak = (solved[column].unstack("solver") for column in ("seconds", "peak_mb"))
largest = seconds.IPOPT.dropna().groupby("problem").tail(1).index  # that IPOPT was run on
lead = (seconds.IPOPT / seconds.rsqp)[largest].droplevel("n")
assert lead["fill-in"] > 50 and lead["control-3d"] > 2 and 1 < lead["control"] < 1.25
assert seconds.rsqp["fill-in", 10**6] < 90 and peak.rsqp["fill-in", 10**6] < 2560
assert all(peak.rsqp[name, 10**5] > peak.IPOPT[name, 10**5] for name in ("banded", "control"))

words = NAMES | {"control-bounded": "control, 2-D with bounds"}
book.table(
    ["family", "variables", "seconds, rsqp", "seconds, IPOPT", "IPOPT's time, if rsqp takes 1"]
    + ["peak MB, rsqp", "peak MB, IPOPT"],
    [
        (words[key[0]], key[1], seconds.rsqp[key], seconds.IPOPT[key], lead[key[0]])
        + (peak.rsqp[key], peak.IPOPT[key])
        for key in largest
    ],
    "The practical method against IPOPT",
)

# %% [markdown]
# The row "with bounds" is the control problem with limits on the control, which the barrier of
# [chapter 13](13_bounds.ipynb) handles. Do inexact steps pay, then? The answer is yes, where there
# is fill. On the fill-in family, inexact steps are over fifty times as fast as IPOPT at 10,000
# variables. They go on to solve a million, in under 90 seconds and 2.5 GB. In the cube we are over
# twice as fast, by iterating at first and then making one factorisation serve several systems.
#
# On the chain and the plate both solvers factorise, so inexactness plays no part. We are the faster
# on the chain, and about level on the largest plate. On both we use more memory.
#
# ## Problems that we did not write
#
# Families of our own making could flatter us. So here are 57 problems with equality constraints from
# CUTEst, at their stock sizes, which for most means thousands of variables. Each solver has 20 seconds
# for each ([method](../../docs/benchmarks/large.md)).

# %%
cutest = load("large")
clocked = cutest.seconds.where(cutest.success).set_axis([cutest.problem, cutest.solver]).unstack()
count, ratio = clocked.count(), geometric_mean(clocked.IPOPT / clocked.rsqp)
assert len(clocked) == 57 and count.rsqp > count.IPOPT and ratio > 1
print(f"rsqp solves {count.rsqp} problems, and IPOPT {count.IPOPT}.")
false = (cutest.claimed.eq(True) & ~cutest.success).groupby(cutest.solver).sum()
print(f"False successes: {false.rsqp} by rsqp, and {false.IPOPT} by IPOPT.")
print(f"Where both succeed, IPOPT takes {ratio:.1f} times as long, in the geometric mean.")

# %% tags=["hide-input"]
# Draw the performance profile.
book.profile(book.panels(1, 3.9), clocked[["rsqp", "IPOPT"]], "time")

# %% [markdown]
# **Figure 14.6.** The share of the 57 problems that each solver solves within a factor of the best time.
#
# The practical method solves more of them, and sooner. Read this with some caution. Some of its
# safeguards were designed on problems in this set that it had failed. "Solved" means a small KKT
# residual, and two solvers may end at different local minima. And IPOPT ran with the free
# linear solver that installs with it; with a commercial one it may well be faster.
#
# ## With limits, and without Hessians
#
# Most large problems have bounds or inequalities too, and most people who have one have no Hessian.
# A quasi-Newton matrix, as in [chapter 12](12_practical_solver.ipynb), is dense. So for a large
# problem we keep only the last few updates, as $B = D + UCU^T$ with a diagonal $D$ and a thin $U$.
# Then $\Gamma$ is a sparse matrix $A$ plus a term of low rank, and *Woodbury's identity* solves it with
# the factors of $A$ alone:
#
# $$
# (A + UCU^T)^{-1} = A^{-1} - A^{-1}U\,(C^{-1} + U^TA^{-1}U)^{-1}\,U^TA^{-1} .
# $$
#
# Here $U$ has been padded with zeros for the multipliers. The price is one sparse solve for each of
# its columns.

# %%
rng = np.random.default_rng(0)
A, b = systems["banded"][0].Gamma, systems["banded"][0].rhs
U, C = rng.standard_normal((len(b), 2)), np.diag([1.0, -0.5])
solve = splu(sp.csc_array(A)).solve
z, W = solve(b), solve(U)
by_woodbury = z - W @ np.linalg.solve(np.linalg.inv(C) + U.T @ W, U.T @ z)
by_elimination = np.linalg.solve(A + U @ C @ U.T, b)
book.agree({"the step's first entries": (by_woodbury[:3], by_elimination[:3])}, "densely", 1e-6)

# %% [markdown]
# If there are no constraints but bounds, a step that simply projects onto them is cheaper still. So
# there the practical method lets SciPy's L-BFGS-B (Byrd, Lu, Nocedal and Zhu, 1995) go first, on the
# dimensionless problem, and takes over if that stalls.
#
# We test all this on 68 large CUTEst problems, of which 53 have constraints and 15 only bounds. A run
# gets 15 seconds ([method](../../docs/benchmarks/limits.md)). Some of the problems have no solution, and
# none of them played a part in our tuning.

# %%
limits = load("limits")
bounds_alone = limits.problem.isin(limits.problem[limits.solver == "L-BFGS-B"])
limits["problems"] = np.where(bounds_alone, "15 with bounds alone", "53 with constraints")
keys = ["problems", "given", "solver"]
timed = limits.assign(seconds=limits.seconds.where(limits.success)).set_index([*keys, "problem"])
relative = timed.seconds / timed.seconds.xs("rsqp", level="solver")
standing = timed.groupby(keys).success.sum().to_frame("solved")
standing["false successes"] = (timed.claimed.eq(True) & ~timed.success).groupby(keys).sum()
standing["time"] = relative.groupby(keys).apply(geometric_mean)
header = "time taken, if rsqp takes 1"
book.frame(standing.rename(columns={"time": header}), formats={header: ".2f"})

feasible = limits.problem.isin(limits.problem[limits.violation <= 1e-5])
wrongly = limits[(limits.solver == "rsqp") & (limits.status == "INFEASIBLE") & feasible]
print("Feasible problems that rsqp calls infeasible:", ", ".join(set(wrongly.problem)) or "none")
assert list(limits.groupby("problems").problem.nunique()) == [15, 53]
constrained = standing.loc["53 with constraints"]
assert list(constrained.solved) == [42, 42, 42, 33, 37]
assert constrained.time.xs("IPOPT", level="solver").between(2, 2.5).all()
assert list(standing.solved["15 with bounds alone"]) == [10, 9]
assert not standing["false successes"].xs("rsqp", level="solver").any()

# %% [markdown]
# Each time is relative to rsqp's on the same problems and with the same derivatives, so a number below
# 1 means that the peer is the faster. With gradients only, IPOPT runs in its limited-memory mode.
#
# With constraints and Hessians the three solvers tie. With gradients only we lead by four problems,
# but another processor can move any of these counts by as much, since most failures, ours and theirs,
# are runs that ran out of time. Where both succeed, the practical method takes about half of IPOPT's
# time. With bounds alone, L-BFGS-B is the better choice: it solves one problem more, and is twelve times
# as fast. It stops on the largest entry of the gradient, where we ask for a small norm and then look for
# negative curvature. On the other hand, it claims one success that the judge does not confirm.
#
# ## Is sketching the way?
#
# Inexactness pays, then, but the inexact solver in those runs was MINRES. Kaczmarz's method needs no
# factorisation either, and a sweep through all the rows costs about as much as one product. The
# trouble is the one that [chapter 2](../02_sketching.ipynb) found. Its number of sweeps grows with the
# *square* of the condition number, where MINRES's grows with the condition number itself. Before we
# judge it, it deserves our best effort. We tried four remedies.
#
# 1. **Equilibration.** Rescale the unknowns until all rows and columns of $\Gamma$ have about the
#    same length. That usually lowers the condition number.
# 2. **Conjugate sweeps.** A sweep through the rows and back again is a map $z \mapsto Qz + q$ with a
#    symmetric $Q$, and the solution is its fixed point. Repeating the map is the slowest way to find
#    that point. Solving $(I - Q)z = q$ by conjugate gradients, a relative of MINRES, takes about the
#    square root of as many sweeps.
# 3. **Blocks.** Project onto many rows at once, and keep each block's inverse.
# 4. **Memory.** Make each new direction orthogonal to all the earlier ones. Then no projection undoes
#    another, and a single sweep is exact. The price is that all the directions must be stored.
#
# The first two together are `inner="accelerated"`, and the fourth is `inner="memory"`. Here they are
# on a small system of the fill-in family.

# %%
small = first_system("fill-in", 400)
rows = len(small.rhs)
sweeps = {inner: steps_of(inner, small) / rows for inner in ("kaczmarz", "accelerated", "memory")}
assert sweeps["memory"] == 1 and sweeps["accelerated"] < sweeps["kaczmarz"] / 10

book.table(
    ["inner solver", "sweeps for six digits"], [(book.label(k), v) for k, v in sweeps.items()]
)

# %% [markdown]
# Acceleration saves over nine sweeps in ten, and memory needs exactly one. But their sweeps are dearer,
# so we must look at the clock. The next race is on real Newton systems: the last one of each logistic
# regression in [chapter 10](../10_logistic_regression.ipynb), and of the fill-in problem with 10,000
# variables. Each solver has to reach six digits, set-up included
# ([method](../../docs/benchmarks/sketches.md)).

# %%
races = load("sketches").set_index(["problem", "inner"])
fresh = steps_of("accelerated", real_system("fill-in"))
stored = races.steps["fill-in", "accelerated"]
book.agree({"accelerated steps on the fill-in system": (fresh, stored)}, "in the table", rtol=0.2)

times = races.seconds[races.success].unstack()
speedup = times.rdiv(times.kaczmarz, axis=0)

# %% tags=["hide-input"]
# Draw each solver's speed against plain Kaczmarz.
entrants = {
    "gaussian": book.label("gaussian"),
    "blocks": "blocks",
    "conjugate": "conjugate sweeps",
    "equilibrated": "equilibration",
    "accelerated": "both: " + book.label("accelerated"),
    "memory": book.label("memory"),
    "minres": book.label("minres"),
    "direct": book.label("direct"),
}
ax = book.panels(1, 4.2)
logistic, place = speedup.drop("fill-in")[list(entrants)], np.arange(len(entrants))
dots = ax.semilogx(logistic.T.values, place, "o", color=book.OURS, alpha=0.6)
dots[0].set_label("a logistic regression")
ax.semilogx(
    speedup.loc["fill-in", list(entrants)], place, "D", color=book.SPARE[2], label="fill-in"
)
ax.axvline(1, color=book.colour("kaczmarz"), label="plain Kaczmarz")
ax.set_yticks(place, entrants.values())
ax.invert_yaxis()
book.finish(
    ax, "times faster than plain Kaczmarz", "", "No marker: over five seconds, or too large"
)

# %% [markdown]
# **Figure 14.7.** Each solver's speed against plain Kaczmarz, on real Newton systems.

# %%
projections = times.drop(columns=["minres", "direct"]).min(axis=1)
assert (speedup[["accelerated", "memory"]].max(axis=1) > 10).all()
assert (speedup[["gaussian", "blocks"]].max() < 1).all()
ahead = times[["minres", "direct"]].min(axis=1) / projections
assert (times.direct < projections).drop("fill-in").all() and 0.7 < ahead["fill-in"] < 2
header = "time of the better of MINRES and elimination, if the best projection takes 1"
book.table(["system", header], ahead.items(), formats={header: ".2f"})

# %% [markdown]
# Three of the four remedies work. On every system, acceleration or memory is over ten times as fast
# as plain Kaczmarz. The Gaussian sketch is slower than Kaczmarz, since it pays a whole product for
# one projection, and so are blocks as NumPy runs them. And yet elimination beats every kind of
# projection on every logistic regression. On the fill-in system, accelerated Kaczmarz and MINRES
# are close.
#
# There is a pattern in this. Two of the remedies work by turning Kaczmarz's method into something
# that we already had. With conjugate sweeps it is a relative of MINRES, and with memory it is
# Gram-Schmidt on the rows, which is itself a factorisation.
#
# ## Recap
#
# Elimination is slow where there is fill, and iteration is slow where the condition number is large.
# Inexact SQP pays handsomely on problems of the first kind, as the paper hoped. The paper's sketches
# are not the way to get that gain, and our improvements on them do little more than draw level. That leaves problems
# that have both troubles, being dense *and* ill-conditioned. The last chapter is about those.
#
# ## Exercises
#
# **Exercise 1.** Suppose that eliminating a dense block of side $s$ costs $s^3$ operations, and that
# the first cut dominates the work. How does the work grow with $n$ on a square grid, and in a cube?
# By what factor does it grow from 1,000 to a million grid points?

# %% [markdown] tags=["solution"]
# **Solution.**
#
# A line across a square of $n$ points has $n^{1/2}$ of them, so the work is $n^{3/2}$. A plane
# through a cube has $n^{2/3}$, so the work is $n^2$. A thousand times as many points cost about
# 32,000 times as much on the plate, and a million times as much in the cube. The storage for the
# cut is $s^2$, which is a constant for each row on the plate and grows in the cube. The smaller
# cuts add a slow growth on the plate too, but the cube grows much faster, as we measured.

# %% tags=["solution"]
# The solution, checked.
growth = {family: entries[family][-1] / entries[family][0] for family in ("control", "control-3d")}
assert round(1000**1.5, -3) == 32_000 and growth["control-3d"] > 1.5 * growth["control"]
book.table(["family", "growth of a row of the factor"], [(NAMES[k], v) for k, v in growth.items()])

# %% [markdown]
# **Exercise 2.** A *preconditioner* is a cheap approximation to the inverse of a matrix, which an
# iterative method applies at every step. For MINRES it must be positive definite. Show by experiment
# that with $M = \operatorname{diag}(H, GH^{-1}G^T)^{-1}$, MINRES solves the plate's system in three
# steps. Pass it as `rsqp.MINRES(M)`.

# %% [markdown] tags=["solution"]
# **Solution.**
#
# The matrix $M\Gamma$ has just three different eigenvalues, 1 and $(1 \pm \sqrt5)/2$. A polynomial of
# degree three can vanish at all of them, and so three steps remove the whole residual. This $M$ is as
# dear as a factorisation, but a cheap approximation to it does nearly as well. That is how specialists
# solve control problems.

# %% tags=["solution"]
# The solution, checked.
plate = first_system("control", 250)
H, G = plate.H.toarray(), plate.G.toarray()
M = np.linalg.inv(sp.block_diag([H, G @ np.linalg.solve(H, G.T)]).toarray())
distinct = np.unique(np.linalg.eigvals(M @ plate.Gamma).real.round(4))
book.agree({"eigenvalues": (distinct, [(1 - 5**0.5) / 2, 1, (1 + 5**0.5) / 2])}, atol=1e-4)
assert walk(plate, rsqp.MINRES(M), [1e-6], limit=60)[0]["steps"] <= 3

# %% [markdown]
# **Exercise 3.** Accelerated Kaczmarz did well on the fill-in family. Predict how its number of sweeps
# changes on the plate when $n$ grows from 125 to 500, and check.

# %% [markdown] tags=["solution"]
# **Solution.**
#
# It grows several times over, as the number of MINRES steps did. Acceleration removes the square from
# the condition number, but it does not remove the condition number.

# %% tags=["solution"]
# The solution, checked.
coarse, fine = (steps_of("accelerated", s) / len(s.rhs) for s in systems["control"][:2])
assert fine > 2.5 * coarse
print(f"{coarse:.0f} sweeps at n = 125, and {fine:.0f} at n = 500")

# %% [markdown]
# Next: [15. Where sketching wins](15_where_sketching_wins.ipynb)
