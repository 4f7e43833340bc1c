# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 15. Where sketching wins
#
# *Beyond the paper.*
#
# So far the book has been hard on sketching. On small systems elimination was faster, and on large
# sparse ones a sparse factorisation or MINRES was. It would be easy to conclude that randomness has
# no place in a Newton solver, and that would be wrong.
#
# This chapter shows a kind of problem on which a sketch beats everything else that we tried. It is
# a different sketch from the paper's, or rather the same random measurements put to a different
# use. One picture, the eigenvalues of the Hessian, explains both why it wins and why the paper's
# iteration does not.

# %% tags=["hide-input"]
# Find the book's support code, which is one folder up.
import sys

sys.path.insert(0, "..")

# %%
import book
import numpy as np
import scipy.linalg
from book.experiments import load
from matplotlib.patches import Rectangle

import rsqp
from rsqp.problems import load_scalable
from rsqp_solver.benchmarks.blocks import block_passes
from rsqp_solver.benchmarks.kernel import SAMPLES
from rsqp_solver.inner.nystrom import Nystrom
from rsqp_solver.linalg.system import SaddleSystem

# %% [markdown]
# ## A dense problem
#
# *Kernel regression* fits a smooth function to $n$ samples $(t_i, y_i)$. It puts a bump on each
# sample and adds the bumps up, with weights $a_j$ that we have to find. With Gaussian bumps of width
# $\sigma$, the predictions at the samples are $Ka$, where
#
# $$
# K_{ij} = \exp\left(-\frac{\|t_i - t_j\|^2}{2\sigma^2}\right).
# $$
#
# Solving $Ka = y$ would fit the noise along with the signal. So one solves $(K + \mu I)a = y$, with
# a small *ridge* $\mu$ that trades fit for smoothness. Here it is on a line.


# %%
def kernel_matrix(t, width):
    """K for the samples in the rows of t."""
    squares = np.sum(t * t, axis=1)
    return np.exp((t @ t.T - (squares + squares[:, None]) / 2) / width**2)


rng = np.random.default_rng(0)
t = np.sort(rng.uniform(-3, 3, (120, 1)), axis=0)
noisy = np.sin(2 * t[:, 0]) + rng.standard_normal(120) / 3
K = kernel_matrix(t, width=1)
fitted = K @ np.linalg.solve(K + 0.01 * np.eye(120), noisy)
assert np.std(fitted - np.sin(2 * t[:, 0])) < 0.15  # much nearer to the truth than the samples

# %% tags=["hide-input"]
# Draw the fit and its kernel matrix.
left, right = book.panels(2, 3.7, width_ratios=(3, 2))
left.plot(t, noisy, ".", color=book.FAINT, label="samples")
left.plot(t, fitted, color=book.OURS, label="fitted function")
left.plot(t, K[:, 60], ":", color=book.OURS, label="one bump")
book.finish(left, "$t$", "$y$", "Kernel regression")
right.figure.colorbar(right.imshow(K), shrink=0.8)
right.grid(False)
book.finish(right, "sample $j$", "sample $i$", "The matrix $K$")
book.legend(left)

# %% [markdown]
# **Figure 15.1.** A kernel regression on 120 samples, and its matrix.
#
# The matrix has no zeros. Its corners are tiny in this picture, but with many features and the wide
# bumps that we use below, no entry is negligible. So the sparse methods of
# [chapter 14](14_large_scale.ipynb) have nothing to work with. And yet it is plainly redundant.
# Neighbouring samples have nearly the same bump, so each column looks like the next. That
# redundancy is what a sketch can find.
#
# The family `"kernel"` turns this into a constrained problem. Its samples have many features, its
# labels $y_i$ are $\pm1$, and it minimises
#
# $$
# \tfrac12a^TKa + \frac1\mu\sum_i(\cosh\mu a_i - 1) - y^Ta, \qquad \mu = 10^{-3}.
# $$
#
# The gradient is $Ka + \sinh(\mu a) - y$. For small weights $\sinh\mu a_i \approx \mu a_i$, and
# setting the gradient to zero gives the equation above. The hyperbolic sine only keeps a badly
# fitted sample from getting a huge weight. The samples are divided into four groups, which stand for
# groups of people whom the model should treat alike, and there are five constraints.
#
# - The weights sum to zero. This lets the model have a constant term, an *intercept*.
# - The mean prediction is the same in all four groups. That makes three linear constraints.
# - The mean of $y_i\sinh\mu a_i$, which is the error that the objective charges to a sample, is the
#   same in two of the groups as in the other two. This one is nonlinear.
#
# The Hessian of the Lagrangian is $H = K + D$, with a diagonal $D$ that changes from one iteration
# to the next. At the start, $a = 0$ and $D = \mu I$. To see the linear algebra plainly we leave the
# constraints aside for now, and study the system $Hx = y$ with a thousand generated samples.

# %%
n, ridge = 1000, 1e-3
problem = load_scalable("kernel", n)
H, y = problem.hess(problem.x0, problem.lam0), -problem.grad(problem.x0)
exact = np.linalg.solve(H, y)

eigenvalues, vectors = np.linalg.eigh(H)
eigenvalues, vectors = eigenvalues[::-1], vectors[:, ::-1]  # the largest first
assert 8e5 < eigenvalues[0] / eigenvalues[-1] < 1e6
assert eigenvalues[0] > 100 * eigenvalues[9] and 150 < np.sum(eigenvalues > 2 * ridge) < 300
print(f"The eigenvalues fall from {eigenvalues[0]:.0f} to {eigenvalues[-1]:.2g}.")
print(f"The tenth is {eigenvalues[9]:.2g}, and {np.sum(eigenvalues > 2 * ridge)} exceed 2μ.")

# %% [markdown]
# ## What a sketch sees
#
# The list of a matrix's eigenvalues is called its *spectrum*. Ours spans six orders of magnitude,
# so the condition number is nearly a million. But that one number hides the shape. The tenth
# eigenvalue is already a hundred times smaller than the first, and fewer than 300 are as much as
# twice the ridge. We say that the spectrum *decays* fast.
#
# Now recall from [chapter 2](../02_sketching.ipynb) what an inner step of (2.5) does. It removes the
# part of the error that lies along $HS$, for a random column $S$. Write $\theta_i$ for the
# eigenvalues and $v_i$ for the eigenvectors, and ask two questions.
#
# 1. **Where does the step look?** A random $S$ has about the same component along each $v_i$.
#    Multiplying by $H$ stretches that component by $\theta_i$. So the share of the squared length
#    of $HS$ that lies along $v_i$ is about $\theta_i^2/\sum_j\theta_j^2$.
# 2. **Where is the error?** We start from zero, so the first error is the solution $H^{-1}y$. Its
#    component along $v_i$ is $v_i^Ty/\theta_i$. Noisy labels have a part along every $v_i$, so the
#    error is greatest where $\theta_i$ is *least*.

# %%
looks_at = eigenvalues**2 / np.sum(eigenvalues**2)
error_in = (vectors.T @ exact) ** 2 / (exact @ exact)
assert looks_at[:100].sum() > 1 - 1e-6 and error_in[:100].sum() < 1e-3

# %% tags=["hide-input"]
# Draw the spectrum, and the shares of the step and of the error along each eigenvector.
left, right = book.panels(2, 3.9)
index = np.arange(1, n + 1)
left.loglog(index, eigenvalues, ".", color=book.OURS, label="eigenvalues of $H$")
left.axhline(ridge, linestyle="--", color=book.BOUND, label=r"the ridge $\mu$")
book.finish(left, "index $i$", r"eigenvalue $\theta_i$", "The spectrum")
right.loglog(index, looks_at, ".", color=book.colour("gaussian"), label="a step of (2.5)")
right.loglog(index, error_in, ".", color=book.BAD, alpha=0.5, label="the error")
book.finish(right, "index $i$", "share along eigenvector $i$", "Where they lie")
book.legend(left)
book.legend(right)

# %% [markdown]
# **Figure 15.2.** The spectrum of $H$, and how a step of (2.5) and the first error are shared among
# its eigenvectors.
#
# In the second panel, the step is large just where the error is small. All but a millionth of a
# step lies along the first hundred eigenvectors, and less than a thousandth of the error does.
# The iteration corrects the same few directions again and again, because it forgets each one as soon as it has
# used it. The faster the spectrum decays, the worse this gets.
#
# ## Nyström's sketch
#
# Turn that around. If a few random columns of $H$ see nothing but its large eigenvalues, then they
# are a cheap way to *measure* its large eigenvalues. Those are what make the system hard, so let us
# measure them once, keep them, and divide them out.
#
# Let $S$ have $r$ columns, and let $C = HS$. If $S$ picks columns, as Kaczmarz's sketch does, then
# $C$ costs nothing but a copy. The approximation takes three steps.
#
# 1. We want a symmetric matrix of rank $r$ that agrees with $H$ on what we have seen. There is just
#    one, $C(S^TC)^{-1}C^T$. Multiply it by $S$, and you do get $C$. This is *Nyström's
#    approximation*.
# 2. With Cholesky's factorisation of the small matrix, $S^TC = LL^T$, it is $F^TF$ for
#    $F = L^{-1}C^T$, which has only $r$ rows.
# 3. A matrix of low rank has no inverse, and it has missed the ridge. So we add back what it missed
#    on the diagonal, $d = \operatorname{diag}(H - F^TF)$.
#
# The result is $P = F^TF + \operatorname{diag}(d)$. On the chosen columns nothing was missed, and we
# put a small number in $d$ so that we can divide by it. Then *Woodbury's formula* inverts $P$
# through a matrix that is only $r \times r$. With $W = F\operatorname{diag}(d)^{-1}$,
#
# $$
# P^{-1} = \operatorname{diag}(d)^{-1} - W^T(I + WF^T)^{-1}W.
# $$


# %%
def nystrom(H, columns):
    """F and d."""
    L = np.linalg.cholesky(H[np.ix_(columns, columns)])
    F = scipy.linalg.solve_triangular(L, H[columns], lower=True)
    missed = H.diagonal() - np.sum(F * F, axis=0)
    return F, np.maximum(missed, np.median(missed) / 100)


def woodbury(F, d, v):
    """The inverse of P, times v."""
    W = F / d
    return v / d - W.T @ np.linalg.solve(np.eye(len(F)) + W @ F.T, W @ v)


shuffled = np.random.default_rng(0).permutation(n)
F, d = nystrom(H, shuffled[:200])
seen = abs(F.T @ F - H)[:, shuffled[:200]].max()
inverted = np.linalg.solve(F.T @ F + np.diag(d), y)
gap = np.linalg.norm(woodbury(F, d, y) - inverted) / np.linalg.norm(inverted)
assert seen < 1e-8 and gap < 1e-5
print(f"On its 200 columns, the approximation differs from H by {seen:.0e}.")
print(f"Woodbury's formula differs from a direct solve by {gap:.0e} of its length.")

# %% [markdown]
# Building $P$ takes about $nr^2$ operations, where factorising $H$ takes $n^3/3$. But $P^{-1}y$ is
# not accurate enough to be our step. We use $P$ as a *preconditioner*: GMRES solves $HP^{-1}u = y$,
# and the step is $P^{-1}u$. The answer is then right whatever columns were drawn. Luck decides only
# how soon it comes, and that depends on how closely the eigenvalues of $P^{-1}H$ gather around 1.
# Preconditioners of this kind are due to Frangella, Tropp and Udell (2023).


# %%
def preconditioned_spectrum(H, rank):
    F, d = nystrom(H, shuffled[:rank])
    return scipy.linalg.eigvalsh(H, F.T @ F + np.diag(d))[::-1]


spectra = {rank: preconditioned_spectrum(H, rank) for rank in (1, 10, 30, 100, 250)}
conditions = {rank: values[0] / values[-1] for rank, values in spectra.items()}
assert conditions[250] < 100


# %% tags=["hide-input"]
# Draw the spectrum before and after preconditioning.
def gather(rank):
    ax = book.panels(1, 3.9)
    ax.loglog(index, eigenvalues / ridge, color=book.FAINT, label=r"$H/\mu$")
    ax.loglog(index, spectra[rank], ".", color=book.colour("nystrom"), label="$P^{-1}H$")
    ax.set(ylim=(1e-3, 2e6))
    book.finish(
        ax, "index $i$", "eigenvalue", f"Rank {rank}: condition number {conditions[rank]:,.0f}"
    )


book.slider(gather, list(spectra), "rank of the sketch", 100)

# %% [markdown]
# **Figure 15.3.** The spectrum before and after preconditioning. The slider sets the rank.
#
# Each column that we add shaves something off the top. At rank 250 the condition number has fallen
# from nearly a million to under a hundred. Let us see what that is worth, in a race. The fair unit
# of work is one *pass* over the matrix: a step of GMRES, or $n$ steps of Kaczmarz. This count
# leaves out the arithmetic of building the preconditioner, which is worth dozens of passes here.
# The timings further on include it.


# %%
def errors_of(solver, H, passes, steps_in_a_pass=1):
    """Passes over H, and the relative error after each, in solving H x = y."""
    system, solution = SaddleSystem(H, np.zeros((0, n)), y), np.linalg.solve(H, y)
    found = [(0, 1.0)]
    for steps, Z, *_ in solver.iterates(system, np.random.default_rng(0)):
        error = np.linalg.norm(Z[-1] - solution) / np.linalg.norm(solution)
        found.append((steps[-1] / steps_in_a_pass, error))
        if found[-1][0] >= passes or error < 1e-6:
            break
    return np.array(found).T


race = {
    "kaczmarz": errors_of(rsqp.Kaczmarz(), H, 200, steps_in_a_pass=n),
    "minres": errors_of(rsqp.MINRES(), H, 200),
    "nystrom": errors_of(Nystrom(rank=250), H, 200),
}
assert race["kaczmarz"][1, -1] > 0.99 and race["minres"][1, -1] > 1e-4
assert race["nystrom"][1, -1] < 1e-6 and race["nystrom"][0, -1] < 30

# %% tags=["hide-input"]
# Draw the race.
ax = book.panels(1, 3.9)
for name, curve in race.items():
    ax.semilogy(*curve, **book.look(name))
ax.set(xlim=(0, 200))
book.finish(ax, "passes over the matrix", "relative error", "One kernel system, three solvers")

# %% [markdown]
# **Figure 15.4.** The error of three solvers on the kernel system with 1,000 samples.
#
# After 200,000 projections Kaczmarz still has 99% of its error, as the spectrum foretold. MINRES
# has not reached four digits. With rsqp's version of the sketch, GMRES has six in under 30 passes.
# Kaczmarz and Nyström both read random rows of the same matrix. One uses each row once and throws
# it away, and the other keeps them.
#
# ## Inside the solver
#
# `inner="nystrom"` does this within SQP, from nothing but the Hessian. It has five things to add.
#
# - **Constraints.** The preconditioner is the Newton matrix $\Gamma$ with $P$ in place of $B$. With
#   few constraints that is easy to invert: eliminate $\Delta x$, and an $m \times m$ system remains.
# - **A rank.** The sketch grows by blocks of columns. A few other columns serve as probes, and show
#   how much it still misses. It stops when that is little, or when it has cost about as much as a
#   Newton iteration. If the steps then prove slow enough to pay for more, the rank doubles.
# - **The ridge.** Our columns are those of $K + \mu I$, and their $\mu$ blurs the measurement of $K$.
#   The solver estimates $\mu$ from the smallest eigenvalue of a random part of $H$, and takes most of
#   it out of the columns first.
# - **Reuse.** From one iteration to the next, only the diagonal of our $H$ changes. The probes
#   reveal that, so the solver keeps $F$ and just computes $d$ again.
# - **Products.** If $H$ is known only through its products, $S$ is Gaussian. Each column of $C$ then
#   costs a whole product, so the gain is smaller.
#
# Here is the whole constrained problem, with the sketch and with its rank held at zero.

# %%
runs = {
    inner: rsqp.solve(problem, "practical", inner, tol=1e-6)
    for inner in ("nystrom", "nystrom:rank=0", "direct")
}
for result in runs.values():
    assert result.success and np.allclose(result.x, runs["direct"].x, atol=0.01)
assert runs["nystrom"].inner_steps < runs["nystrom:rank=0"].inner_steps / 4

book.table(
    ["inner solver", "outer iterations", "inner steps"],
    [
        (words, runs[inner].nit, runs[inner].inner_steps)
        for words, inner in (("with the sketch", "nystrom"), ("without it", "nystrom:rank=0"))
    ],
)

# %% [markdown]
# Both reach the answer that elimination finds, and the sketch saves over three quarters of the inner
# steps, although its quick, rough steps can cost a few more outer iterations.
# At this size that hardly matters, since elimination takes a moment. But elimination grows
# like $n^3$, and a pass like $n^2$. So `inner="auto"` tries the sketch on any dense Hessian with
# 2,000 rows or more.
#
# ## Up to sixteen thousand samples
#
# Now for sizes at which it matters. With 16,000 samples, $K$ alone takes 2 GB. We draw that many
# from the paper's data sets a9a and w8a, and generate as many again. We tuned the sketch's rules on
# these three, so they may flatter it. The paper's phishing and mushrooms played no part in the
# tuning. We use them whole, with 11,055 and 8,124 samples.
#
# The rivals are plain Newton's method with three inner solvers: Cholesky's factorisation, conjugate
# gradients, and GMRES that keeps all its past directions. The last two are the Krylov methods. They
# work along the constraints, with no preconditioner. Where plain Newton's line search struggles, we
# add a fourth rival, rsqp itself with the rank held at zero. GMRES always ran to its end, and so did
# Cholesky's method on the real data. Other runs were stopped once they had taken longer than the
# best rival ([method](../../docs/benchmarks/kernel.md)).

# %%
kernel = load("kernel").set_index(["data", "solver"])
ours = kernel.xs("rsqp", level="solver").loc[list(SAMPLES)]
finished = kernel.seconds[kernel.success].unstack().loc[ours.index]
over_krylov = finished.drop(columns=["rsqp", "Cholesky"]).min(axis=1) / ours.seconds
sizes = np.array(list(SAMPLES.values()))
over_cholesky = finished.Cholesky / ours.seconds
assert ours.success.all() and (ours.inner == "nystrom").all()
assert over_cholesky.drop("generated").notna().all()
assert over_krylov.min() > 1 and over_cholesky.min() > 1 and over_cholesky.idxmin() == "mushrooms"
assert (
    kernel.nit["mushrooms", "Cholesky"] == 2 and (ours.peak_mb * 2**20 < 2.7 * 8 * sizes**2).all()
)

book.table(
    ["data", "samples", "seconds", "times faster than the best Krylov method", "than Cholesky"]
    + ["peak memory over that of $K$"],
    [
        (data, n, ours.seconds[data], over_krylov[data], over_cholesky[data])
        + (ours.peak_mb[data] * 2**20 / (8 * n**2),)
        for data, n in SAMPLES.items()
    ],
    "The practical method with its default inner solver",
    {"peak memory over that of $K$": ".1f"},
)

# %% tags=["hide-input"]
# Draw the times, with stopped runs hatched.
bars = {
    "rsqp": ("rsqp with the sketch", "nystrom"),
    "no sketch": ("rsqp without it", "practical"),
    "GMRES": ("Newton, full GMRES", "gmres"),
    "CG": ("Newton, conjugate gradients", "minres"),
    "Cholesky": ("Newton, Cholesky", "direct"),
}
ax = book.panels(1, 6)
for place, (solver, (words, name)) in enumerate(bars.items()):
    times = kernel.reindex([(data, solver) for data in SAMPLES])
    hatches = ["////" if stopped else "" for stopped in times.success.eq(False)]
    heights = np.arange(len(SAMPLES)) + (place - 2) / 6
    ax.barh(heights, times.seconds, 1 / 6, color=book.colour(name), hatch=hatches, edgecolor="w")
    ax.fill([], [], color=book.colour(name), label=words)
ax.fill([], [], facecolor=book.FAINT, hatch="////", edgecolor="w", label="stopped unfinished")
ax.set_yticks(range(len(SAMPLES)), list(SAMPLES))
ax.invert_yaxis()
book.finish(ax, "seconds", "", "Whole solves of the kernel problem")
book.legend(ax)

# %% [markdown]
# **Figure 15.5.** Seconds to a KKT residual of $10^{-6}$.
#
# The sketch wins on all five, and it needs little more memory than $K$ and one Hessian. But its
# lead over Cholesky's method depends on the data. It is least on mushrooms, which is the smallest
# set, and on which Newton's method needs only two exact steps. A factorisation costs $n^3/3$ at
# every iteration, so it falls behind as the samples and the iterations grow in number.
#
# The spectrum also explains why GMRES is the better Krylov method here. It too finds
# the large eigenvalues, one for each pass, and it remembers them. But it has to find them again in
# every Newton system. The sketch gets them from columns, without a pass over the matrix, and only
# once.
#
# ## A second chance for (2.5)
#
# Is it fair to judge projections by their plainest form? The iteration (2.5) can be improved in
# three ways for a matrix like ours, all taken from the method CD++ of
# Dereziński, Needell, Rebrova and Yang (2025).
#
# 1. **Another distance.** For a positive definite $H$, "nearest" can be measured by $e^THe$ in place
#    of $\|e\|^2$. The step then moves along $S$ and not along $HS$, which undoes the squaring of the
#    eigenvalues. For a sketch that picks rows, it solves those equations for their own unknowns.
# 2. **Large blocks.** A block of hundreds of rows contains its own Nyström approximation, so solving
#    it exactly deals with all the large eigenvalues at once. We keep each block's Cholesky factors,
#    and draw from a fixed stock of blocks.
# 3. **Momentum.** Each step also repeats a little of the earlier ones.

# %%
passes = block_passes(H, y, count=8, rho=0.07, rng=np.random.default_rng(0))
block_errors = [np.linalg.norm(next(passes) - exact) / np.linalg.norm(exact) for _ in range(60)]
assert block_errors[-1] < 1e-6
print(f"After 60 passes the relative error is {block_errors[-1]:.0e}.")

# %% [markdown]
# It works: where Kaczmarz got nowhere, this has six digits within 60 passes. The table races it
# against Nyström's sketch on 4,000 samples. We tuned its block size and momentum on one of the two
# data sets, and spared it the constraints. We also tried it with rows computed from the data on
# demand, so that $K$ is never stored, since that is where a method that reads a few rows at a time
# should shine.

# %% tags=["hide-input"]
# Tabulate the race of the block method.
blocks = load("blocks").set_index(["data", "rows", "accuracy", "solver"]).sort_index()
spent, read = (blocks[column].unstack() for column in ("seconds", "passes"))
best_blocks = spent.drop(columns="nystrom").min(axis=1)
behind = best_blocks / spent.nystrom
book.table(
    ["data", "rows of $K$", "relative residual", "passes, blocks", "passes, Nyström"]
    + ["seconds, best blocks", "seconds, Nyström"],
    [
        (*key, read.blocks[key], read.nystrom[key], best_blocks[key], spent.nystrom[key])
        for key in spent.index
    ],
    "Blocks with momentum against the Nyström sketch, set-up included",
    {"relative residual": ".0e"},
)

# %%
assert (read.blocks < read.nystrom)["a9a"].all() and 0.9 < behind.min() < 1.2 and behind.max() < 4
assert behind.xs("on demand", level="rows").min() > 1.5
print(f"The best blocks take {behind.min():.1f} to {behind.max():.1f} times as long as the sketch.")

# %% [markdown]
# This is the closest that projections come to Nyström's sketch on a kernel matrix. On a9a the block
# method even needs fewer passes than the sketch. But on the clock its best result is a tie, and it
# can be several times slower. Rows on demand do not help it. It has many blocks to factorise. And
# it must read whole rows, whereas a product with a symmetric matrix needs only one triangle,
# whether that is stored or computed. So it is no inner solver of rsqp's. On a machine where a whole
# product is awkward, the verdict might go the other way.
#
# ## The map of winners
#
# We can now put the whole book's races on one map. Each cell is a random Newton system, and its
# colour names the fastest inner solver ([method](../../docs/benchmarks/sketches.md#winners)). The
# number says how many times longer the runner-up took, so a number near 1 is a tie. A dash means
# that all the others were stopped, far behind or out of time. In the first four panels the
# eigenvalues of $H$ are spread evenly on a logarithmic scale, and we vary the condition number. In
# the last two panels they fall like $i^{-p}$ onto a ridge of $10^{-6}$, and we vary the *decay*
# $p$.

# %%
keys = ["structure", "decay", "size", "condition", "accuracy"]
cells = load("winners").set_index(keys).drop(columns="message").dropna(how="all")
winner = cells.idxmin(axis=1)
margin = cells.apply(lambda row: row.drop(row.idxmin()).min() / row.min(), axis=1)

# %% tags=["hide-input"]
# Draw the map.
board = winner.to_frame("winner").assign(margin=margin).reset_index()
parts = [
    ("dense", "condition", board[(board.structure == "dense") & (board.decay == 0)]),
    ("sparse", "condition", board[board.structure == "sparse"]),
    ("dense and decaying", "decay", board[board.decay > 0]),
]
axes = book.panels(2, 8.6, rows=3)
for row, (title, axis, part) in zip(axes, parts, strict=True):
    sizes, levels = sorted(set(part["size"])), sorted(set(part[axis]))
    for ax, (accuracy, words) in zip(
        row, ((0.1, "one digit"), (1e-8, "eight digits")), strict=True
    ):
        for _, cell in part[part.accuracy == accuracy].iterrows():
            where = np.array([sizes.index(cell["size"]), levels.index(cell[axis])])
            ax.add_patch(Rectangle(where - 0.47, 0.94, 0.94, color=book.colour(cell.winner), lw=0))
            text = "–" if np.isnan(cell.margin) else f"{cell.margin:.1f}"
            ax.text(*where, text, ha="center", va="center", bbox={"fc": "w", "lw": 0, "pad": 2})
        ax.set_xticks(range(4), [f"{size:,}" for size in sizes])
        ax.set_yticks(range(4), [f"{level:,}" for level in levels])
        ax.set(xlim=(-0.5, 3.5), ylim=(-0.5, 3.5))
        ax.grid(False)
        ylabel = "decay $p$" if axis == "decay" else "condition number of $H$"
        book.finish(ax, "rows of $\\Gamma$", ylabel, f"{title}, {words}")
for name in winner.unique():
    ax.fill([], [], color=book.colour(name), label=book.label(name))
ax.fill([], [], facecolor="white", edgecolor=book.FAINT, label="none in two seconds")
book.legend(axes)

# %% [markdown]
# **Figure 15.6.** The fastest inner solver on each of 96 systems and accuracies, and its lead.

# %%
won = {name: board[board.winner == name] for name in cells.columns}
plain = board[board.winner.isin(["kaczmarz", "gaussian"])]
assert (plain["size"] <= 100).all() and (plain.condition == 1).all() and len(plain) <= 2
assert (won["accelerated"].condition <= 100).all() and won["accelerated"].margin.max() < 2.5
decaying = cells[cells.index.get_level_values("decay") > 0].droplevel(["structure", "condition"])
over_direct = (decaying.direct / decaying.nystrom).xs(1e-8, level="accuracy")
assert over_direct[4, 2000] > 2.5 and over_direct[4, 4000] > 2.5
assert 0.7 < over_direct[1, 2000] < 1.5 and 0.7 < over_direct[1, 4000] < 1.5
print("Cells won:", ", ".join(f"{book.label(name)} {len(rows)}" for name, rows in won.items()))

# %% [markdown]
# The first four panels belong to the classical methods. Elimination takes the small and the
# ill-conditioned systems, and MINRES the large sparse ones, as far as anything can solve those in
# the time. The paper's own sketches win only on a tiny system with a perfect condition number.
# Accelerated Kaczmarz takes a few well-conditioned sparse cells, by a small margin. Do not be
# misled by the Nyström cells at condition number 1. There $H = I$, so no sketch is drawn, and the
# solver wins by its exact treatment of the constraints.
#
# The last two panels are different. The sketch's region is the top right, where the system is
# large and the decay is fast. From 2,000 rows on, at $p = 4$, it reaches eight digits over two and
# a half times as fast as elimination. At $p = 1$ and eight digits there is little to choose between
# them. These are single systems, on which the sketch cannot yet be reused.
#
# ## Where it breaks
#
# The sketch needs redundancy. Narrow bumps overlap less, so the columns of $K$ differ more, and its
# spectrum decays more slowly. Here is the same sketch of rank 100, on samples in five dimensions,
# as the bumps narrow.

# %%
cloud = np.random.default_rng(0).standard_normal((n, 5))
widths, decays, needed = (10, 3, 1), {}, {}
for width in widths:
    A = kernel_matrix(cloud, width) + ridge * np.eye(n)
    decays[width] = np.linalg.eigvalsh(A)[::-1]
    needed[width] = [errors_of(Nystrom(rank), A, 300)[0, -1] for rank in (0, 100)]
savings = {width: without / with_it for width, (without, with_it) in needed.items()}
assert savings[10] > 2.5 > savings[3] > 1.3 and needed[1][1] > 200

# %% tags=["hide-input"]
# Draw the three spectra, and the passes that each needs.
left, right = book.panels(2, 3.9)
for width, shade in zip(widths, book.shades(3), strict=True):
    left.loglog(index, decays[width], color=shade, label=f"width {width}")
left.axvline(100, linestyle=":", color=book.colour("nystrom"), label="the sketch's rank")
book.finish(left, "index $i$", r"eigenvalue $\theta_i$", "The spectrum")
for k, (name, words) in enumerate((("gmres", "no sketch"), ("nystrom", "rank 100"))):
    heights = [needed[width][k] for width in widths]
    right.bar(np.arange(3) + 0.4 * k - 0.2, heights, 0.4, color=book.colour(name), label=words)
right.set_xticks(range(3), widths)
book.finish(right, r"width $\sigma$", "passes, up to 300", "Work for six digits")
book.legend(left)
book.legend(right)

# %% [markdown]
# **Figure 15.7.** Three spectra as the bumps narrow, and the passes that each needs with the sketch
# and without.
#
# With the narrowest bumps, hundreds of large eigenvalues lie to the right of the dotted line, and
# even with the sketch GMRES needs over 200 passes. `inner="auto"` notices when the steps on one system have cost
# half a factorisation, and factorises from then on. It does the same if the sketch shows that $H$
# is indefinite, since Cholesky's factorisation of $S^TC$ then makes no sense.
#
# ## Recap
#
# A random sketch sees the large eigenvalues of a matrix and little else. The paper's iteration needs
# it to see the small ones, and so it is slow just where the spectrum is wide. Nyström's sketch needs
# it to see the large ones, and so it is fast just where the spectrum decays. It pays on large dense
# Hessians that are nearly of low rank plus a diagonal, and we found no other place where a sketch
# wins clearly.
#
# None of this touches the paper's outer loop, which asks only for a step with a small residual.
# The merit function, the descent test and the line search accept a step from any source. That is
# the part of the paper that the practical method keeps, and the reason why so different an
# inner solver fits into it.
#
# ## Exercises
#
# **Exercise 1.** Suppose that $H$ is positive semidefinite and has rank exactly $r$. Show that
# Nyström's approximation from any $r$ independent columns is $H$ itself.

# %% [markdown] tags=["solution"]
# **Solution.**
#
# Write $H = A^TA$, where $A$ has $r$ rows. Then $C = A^T(AS)$ and $S^TC = (AS)^T(AS)$. The matrix
# $AS$ is square, and it is invertible because the columns of $C$ are independent. So in
# $C(S^TC)^{-1}C^T$ every $AS$ cancels, and $A^TA$ remains.

# %% tags=["solution"]
# The solution, checked.
A = np.random.default_rng(0).standard_normal((5, 40))
F, _ = nystrom(A.T @ A, np.arange(5))
assert np.allclose(F.T @ F, A.T @ A)
print(f"From 5 of 40 columns, the largest error is {abs(F.T @ F - A.T @ A).max():.0e}.")

# %% [markdown]
# **Exercise 2.** Show that $H - F^TF$ is positive semidefinite, so that the diagonal $d$ is never
# negative. Why does that matter?

# %% [markdown] tags=["solution"]
# **Solution.**
#
# Write $H = A^TA$ again. Then $F^TF = A^T\Pi A$, where $\Pi$ projects onto the columns of $AS$. So
# $H - F^TF = A^T(I - \Pi)A$, and $I - \Pi$ is a projector too. It follows that $P$ is positive
# definite for every draw. An unlucky sketch can be unhelpful, but it cannot turn a minimum into a
# saddle.

# %% tags=["solution"]
# The solution, checked.
F, _ = nystrom(H, shuffled[:50])
least = np.linalg.eigvalsh(H - F.T @ F)[0]
assert least > -1e-9
print(f"The least eigenvalue is {least:.0e}, which is zero but for round-off.")

# %% [markdown]
# **Exercise 3.** Keep the eigenvectors of our $H$, and its largest and smallest eigenvalue, but
# spread the others evenly on a logarithmic scale. The condition number is unchanged. What does a
# sketch of rank 250 achieve now?

# %% [markdown] tags=["solution"]
# **Solution.**
#
# Very little. Even a perfect sketch could remove only the largest quarter of the eigenvalues, which
# is a quarter of the six orders of magnitude. The condition number stays above 10,000, where before
# it fell below 100. The shape of the spectrum matters, and its two ends say nothing about that.

# %% tags=["solution"]
# The solution, checked.
even = vectors * np.geomspace(eigenvalues[0], eigenvalues[-1], n) @ vectors.T
values = preconditioned_spectrum(even, 250)
assert values[0] / values[-1] > 10_000
print(f"The condition number is {values[0] / values[-1]:,.0f}, against {conditions[250]:.0f}.")

# %% [markdown]
# This is the end of the guide. To try an idea of your own, go back to
# [Build on it](../11_build_on_it.ipynb); to solve a problem of your own, see
# [`minimize`](../../docs/minimize.md).
