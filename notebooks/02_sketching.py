# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 2. Sketching
#
# *In the paper: equations (2.5) and (2.7), Assumption 3, and Lemmas 7 to 9.*
#
# *Exports `rsqp/sketch.py`.*
#
# Each SQP step solves the Newton system $\Gamma\Delta = -\nabla\mathcal{L}$, which has $N = n + m$
# equations. Gaussian elimination takes on the order of $N^3$ operations for that, and gives nothing
# useful until it has finished. The paper does something much lazier. It picks one equation at
# random, or a random mixture of the equations, and adjusts the step just enough to satisfy that
# one. Then it picks another.
#
# It is not obvious that this gets anywhere, since fixing one equation may break those that we fixed
# before. This chapter shows why it converges, how fast, and when we may stop. We call these small
# adjustments *inner steps* and number them by $j$, to tell them from the *outer iterations* $k$ of
# SQP.

# %% tags=["export"]
"""Iterative sketching (2.5), the paper's two sketches, and the inner loop that tests (2.7)."""

import copy
import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.random import Generator

from rsqp.core import flops, hooks
from rsqp.core.arrays import EPS, Array, Indices, Mask, dense_rows, is_dense, left_product, length
from rsqp.core.calls import as_sketch
from rsqp.core.compiling import compiled
from rsqp.core.status import Status, Stop
from rsqp.core.system import Batch, InnerIterates, System, as_batch, dense_gamma
from rsqp.core.validate import flag, whole
from rsqp.kkt import NewtonBounds, NewtonSystem, Point

__all__ = ["residual_bound", "sketch_step"]

# %%
from itertools import combinations, islice

import book
import sympy
from book import live

import rsqp
from rsqp.kkt import newton_bounds, newton_system
from rsqp.problems import Problem, load_toy

# %% [markdown]
# ## One inner step is a projection
#
# Let $\tilde\Delta$ be our present guess at the step, and
# $r = \Gamma\tilde\Delta + \nabla\mathcal{L}$ its residual. We want $r = 0$. A *sketch* is a random
# matrix $S$ with $N$ rows and only $d$ columns, often just one. It compresses the $N$ equations
# $r = 0$ into the $d$ equations $S^Tr = 0$. The paper tries two sketches with one column.
#
# - The **Kaczmarz** sketch is a column of zeros with a single 1 in a random place. It picks one
#   equation.
# - The **Gaussian** sketch is a column of independent normal numbers. It mixes all the equations.
#
# Many steps satisfy the sketched equations, and we take the one that is nearest to our present
# guess. We can find it in three lines.
#
# 1. Write $A = S^T\Gamma$. A correction $p$ satisfies the sketched equations if $Ap = -S^Tr$.
# 2. Any part of $p$ that is orthogonal to the rows of $A$ adds length and achieves nothing. So the
#    shortest $p$ is a combination of those rows, $p = A^Ty$.
# 3. Substituting gives $AA^Ty = -S^Tr$, which is a system of only $d$ equations.
#
# Put together, and starting from $\tilde\Delta_0 = 0$, the iteration is
#
# $$
# \tilde\Delta_{j+1} = \tilde\Delta_j - \Gamma^TS\,(S^T\Gamma\Gamma^TS)^{-1}S^Tr_j, \tag{2.5}
# $$
#
# with a fresh $S$ every time. If the small matrix happens to be singular, we use its
# *pseudo-inverse*, which in effect ignores any sketched equation that repeats the others.


# %% tags=["export"]
def sketch_step(system: NewtonSystem, step: Array, S: Array) -> Array:
    """(2.5): the point nearest to `step` that satisfies the sketched equations Sᵀr = 0."""
    A = S.T @ system.Gamma
    return step - A.T @ np.linalg.pinv(A @ A.T) @ (S.T @ system.residual(step))


# %% [markdown]
# Here is a problem so small that we can follow it by hand: minimise $\tfrac34x^2$ subject to
# $x + 1 = 0$, from $x = 2$ and $\lambda = 1$. Its Newton system is
#
# $$
# \begin{pmatrix} 3/2 & 1 \\ 1 & 0 \end{pmatrix}\begin{pmatrix} \Delta x \\ \Delta\lambda \end{pmatrix} = -\begin{pmatrix} 4 \\ 3 \end{pmatrix},
# $$
#
# and the exact step is $(-3, 1/2)$. If we pick the second equation, the nearest point to zero that
# satisfies it is $(-3, 0)$. That misses the first equation by $-1/2$. If we pick the first equation
# next, we move along its row $(3/2, 1)$, whose squared length is $13/4$, by the amount
# $(1/2)/(13/4) = 2/13$.

# %%
x = sympy.symbols("x")
tiny = Point(Problem.from_sympy(3 * x**2 / 4, [x + 1], [x], x0=[2], lam0=[1]))
system = newton_system(tiny)

first = sketch_step(system, np.zeros(2), S=np.array([[0.0], [1.0]]))
second = sketch_step(system, first, S=np.array([[1.0], [0.0]]))
book.agree({"first guess": (first, [-3, 0]), "second guess": (second, [-3 + 3 / 13, 2 / 13])})

# %% [markdown]
# The second move has broken the equation that the first one fixed. And yet we are nearer to
# $(-3, 1/2)$ than before. Figure 2.1 shows why, on a similar system. In two unknowns each equation
# is a line, the exact step is where the lines cross, and an inner step drops a perpendicular onto a
# line. The first slider changes the top left entry of $\Gamma$, and with it the angle between the
# lines.

# %% tags=["hide-input"]
# Show the inner steps of each sketch.
live.show("projections")

# %% [markdown]
# **Figure 2.1.** Inner steps on two equations. Each step lands on a line through the exact step, at
# right angles, and so it can only come closer. Drag the first guess, and slide the number of steps
# up from zero.
#
# Kaczmarz bounces between the two lines, and each bounce brings it closer to the crossing. The
# Gaussian sketch projects onto random lines through the crossing, and with a lucky draw it makes a
# long jump, but when the two rows point nearly the same way, so do most of their mixtures. A narrow
# angle means slow going. The *condition number* of $\Gamma$ is the ratio of its largest singular
# value to its smallest. When the rows have similar lengths, it measures how narrow the angles are.
#
# The picture holds the key fact. The exact step $\Delta$ satisfies every equation, so it satisfies
# the sketched ones too. The old guess, the new guess and $\Delta$ therefore form a right triangle,
# with the right angle at the new guess. Write $e_j = \tilde\Delta_j - \Delta$ for the error. By
# Pythagoras,
#
# $$
# \|e_{j+1}\|^2 = \|e_j\|^2 - \|\tilde\Delta_{j+1} - \tilde\Delta_j\|^2.
# $$
#
# **The error never grows.** An inner step removes the part of the error that lies along
# $\Gamma^TS$, and leaves the rest alone. We check this on the $5 \times 5$ system of
# [chapter 1](01_kkt_system.ipynb)'s `ring` problem, which will serve for the rest of the chapter.


# %%
def path_of(system, sketches):
    """The iterates of (2.5) from zero, one in each row."""
    path = [np.zeros(len(system.rhs))]
    for S in sketches:
        path.append(sketch_step(system, path[-1], S))
    return np.array(path)


point = Point(load_toy("ring"), lam=[1, 1])
system = newton_system(point)
exact = np.linalg.solve(system.Gamma, system.rhs)

sketches = np.random.default_rng(0).standard_normal((20, 5, 2))  # twenty, with d = 2
path = path_of(system, sketches)
squared_errors = ((path - exact) ** 2).sum(axis=1)
squared_moves = (np.diff(path, axis=0) ** 2).sum(axis=1)
assert np.allclose(squared_errors[1:], squared_errors[:-1] - squared_moves)
assert np.allclose(sketches[-1].T @ system.residual(path[-1]), 0)  # the last sketch is satisfied
book.table(
    ["inner step", "squared error before", "squared move", "squared error after"],
    zip(range(1, 5), squared_errors, squared_moves, squared_errors[1:], strict=False),
    "The first four steps: each takes its own squared length off the squared error",
)

# %% [markdown]
# ## Why it converges
#
# An error that never grows might still fail to reach zero. That would happen if part of it pointed
# in a direction that no sketch ever looks at. The paper excludes this.
#
# > **Assumption 3.** The sketches are independent draws from one distribution, and for every vector
# > $z \ne 0$ there is a positive probability that $S^Tz \ne 0$.
#
# Both of our sketches qualify. Now collect the directions $\Gamma^TS$ as they are drawn, until they
# span all of $\mathbb{R}^N$. We call that one *round*. Then start collecting afresh. Let $j_l$ be
# the inner step at which round $l$ ends.
#
# > **Lemma 7.** With probability 1, every round ends.
#
# While the directions so far fall short of spanning, some vector $z$ is orthogonal to them all.
# Since $\Gamma$ is invertible, $\Gamma z \ne 0$, and by Assumption 3 each new sketch has a chance
# of seeing it. A sketch that does so adds a new dimension. An event that has a fixed chance at
# every try happens sooner or later, and we need it only $N$ times. (The vector $z$ changes on the
# way, but one positive chance serves for all $z$, as [chapter 8](08_what_holds.ipynb) shows.)
#
# > **Lemma 8.** Each round shrinks the error: $\|e_{j_l}\| \le \gamma_l\|e_{j_{l-1}}\|$. The
# > factors $\gamma_l$ are less than 1, independent, and identically distributed.
#
# Suppose that a whole round left the length of some error unchanged. By Pythagoras, none of its
# steps moved at all. So that error was orthogonal to every direction of the round. Those directions
# span the space, and the error must have been zero. A round therefore strictly shortens every
# nonzero error. It acts on the error as a linear map, so among the errors of length 1 there is a
# worst one, and its new length is a factor $\gamma_l < 1$. That factor depends only on the round's
# own draws, and each round starts afresh. So the factors are independent and identically
# distributed.
#
# The worst factor is hard to compute, so the paper quotes a known upper bound on it, and uses that
# as its $\gamma_l$: $\gamma_l^2 = 1 - \min_F\det(F^TF)$. Here the columns of $F$ are any $N$
# independent directions of the round, scaled to length 1. The determinant is the squared volume of
# the box that they span, which is 1 for perpendicular directions and nearly 0 for narrow angles. On
# a tiny system we can try every $F$.


# %%
def rounds(system, sketches):
    """The step j_l at which each round ends, and its factor, for sketches with one column."""
    size, found, directions = len(system.rhs), [], []
    for j, S in enumerate(sketches, 1):
        direction = system.Gamma.T @ S[:, 0]
        directions.append(direction / np.linalg.norm(direction))
        if np.linalg.matrix_rank(np.array(directions)) == size:
            subsets = np.array(list(combinations(np.unique(directions, axis=0), size)))
            volumes = np.linalg.det(subsets[np.linalg.matrix_rank(subsets) == size]) ** 2
            found.append((j, np.sqrt(1 - volumes.min())))
            directions = []
    return found


errors, ends, factors = [], [], []
for seed in range(20):
    rng = np.random.default_rng(seed)
    sketches = np.eye(5)[rng.integers(5, size=800), :, None]  # Kaczmarz: random columns of I
    error = np.linalg.norm(path_of(system, sketches) - exact, axis=1)
    j, gamma = map(np.array, zip((0, 1.0), *rounds(system, sketches), strict=True))
    assert np.all(gamma[1:] < 1) and np.all(error[j[1:]] <= gamma[1:] * error[j[:-1]] + 1e-14)
    errors.append(error), ends.append(j), factors.append(gamma)

largest = max(gamma[1:].max() for gamma in factors)
print(f"{sum(len(j) - 1 for j in ends):,} rounds, and the largest γ is {largest:.4f}.")

# %% [markdown]
# Lemma 8 holds in every round of 20 runs. (Its factor is always the same here, since every Kaczmarz
# round has the same five directions.) For Lemma 7 we have an independent answer too. A Kaczmarz
# round ends when each of the five equations has come up, like collecting a set of five coupons.
# When $i$ are still missing, a draw finds a new one with probability $i/5$, so we expect to wait
# $5/i$ draws for it. The expected length of a round is therefore
# $5(1 + \tfrac12 + \dots + \tfrac15)$, or about 11.4.

# %%
lengths = np.concatenate([np.diff(j) for j in ends])
coupons = 5 * sum(1 / i for i in range(1, 6))
book.agree({"mean length of a round": (lengths.mean(), coupons)}, "expected", atol=0.5)

# %% [markdown]
# ## How fast?
#
# The two lemmas give convergence, but they say little about speed. A better estimate, due to Gower
# and Richtárik (2015), comes from averaging Pythagoras. Let $a = \Gamma^TS$ be the direction of a
# step with one column, and $P = aa^T/\|a\|^2$ the projector onto it. The step removes $e^TPe$ from
# the squared error. On average that is $e^T(\mathbb{E}P)e$, which is at least $\mu\|e\|^2$, where
# $\mu$ is the least eigenvalue of the average projector $\mathbb{E}P$. Assumption 3 makes $\mu$
# positive, since no direction is always missed. So
#
# $$
# \mathbb{E}\,\|e_j\|^2 \le (1 - \mu)^j\,\|e_0\|^2.
# $$
#
# For Kaczmarz, let $\hat\Gamma$ be $\Gamma$ with each row scaled to length 1. Then
# $\mathbb{E}P = \hat\Gamma^T\hat\Gamma/N$, and $\mu$ is the *square* of the least singular value of
# $\hat\Gamma$, divided by $N$. Its largest singular value lies between 1 and $\sqrt N$. So the
# number of steps for each digit of accuracy can grow with the square of the condition number of
# this scaled matrix. That square will haunt the experiments.

# %%
unit_rows = system.Gamma / np.linalg.norm(system.Gamma, axis=1, keepdims=True)
mu = np.linalg.eigvalsh(unit_rows.T @ unit_rows / 5)[0]
expected = np.linalg.norm(exact) * (1 - mu) ** (np.arange(801) / 2)
typical = np.sqrt(np.mean(np.square(errors), axis=0))
assert np.all(typical <= 1.1 * expected)  # 10% for the sampling error of 20 runs
print(f"μ = {mu:.4f}, so each digit of accuracy should cost at most {np.log(100) / mu:.0f} steps.")

# %% tags=["hide-input"]
# Draw the errors and the lengths of the rounds.
left, right = book.panels(2, 3.9, width_ratios=(2, 1))
left.semilogy(np.transpose(errors), color=book.FAINT, alpha=0.5, linewidth=0.5)
left.semilogy(typical, color=book.OURS, linewidth=2, label="root mean square of 20 runs")
left.semilogy(expected, "--", color=book.BOUND, label="Gower and Richtárik's bound")
promised = errors[0][0] * np.cumprod(factors[0])
left.plot(ends[0], promised, "s:", color=book.BOUND, label="Lemma 8's bound, for one run")
book.finish(left, "inner step $j$", r"error $\|e_j\|$", "Kaczmarz on five equations")
right.hist(lengths, np.arange(4.5, 40), density=True, color=book.OURS)
book.finish(right, "length of a round", "share of rounds", "Lemma 7")
book.legend([left, right])

# %% [markdown]
# **Figure 2.2.** Kaczmarz on the Newton system of `ring`. The first panel has the errors of 20
# runs, in grey, under two bounds. The second has the lengths of all their rounds.
#
# The errors fall along straight lines on this logarithmic scale, which is what *linear convergence*
# means. The averaged bound is about half as steep as the truth, because it assumes that the error
# always points in the slowest direction. Lemma 8's bound is true but far too cautious, because the
# volume spanned by five unit vectors is already small. The second panel shows that most rounds are
# short and long ones are rare.
#
# ## The same steps, fast
#
# Typed as printed, an inner step costs several matrix products and a dozen Python calls, and we
# shall need millions of steps. So `sketch_step` is our statement of (2.5), and this section builds
# the code that runs in `rsqp.solve`, the complete solver of [chapter 4](04_adaptive_sqp.ipynb). It
# takes the same steps, and rests on three observations.
#
# 1. With one column, (2.5) needs only the sketched row $a = \Gamma^TS$ and the number
#    $b = -S^T\nabla\mathcal{L}$. It is
#    $\tilde\Delta \leftarrow \tilde\Delta - a\,(a^T\tilde\Delta - b)/\|a\|^2$, which costs about
#    $4N$ operations. For Kaczmarz $a$ is simply a row of $\Gamma$. For the Gaussian sketch, forming
#    $a$ costs a whole product with $\Gamma$.
# 2. Neither $a$ nor $b$ depends on the present guess, so thousands of them can be drawn at once.
# 3. The full residual is needed only to decide when to stop, and it costs $N/2$ times as much as a
#    Kaczmarz step. So we save the guess only now and then, and compute many residuals in one matrix
#    product. After $j$ steps, the saved guesses are up to $j/32$ steps apart, and never closer than
#    $N/32$. A long loop therefore needs few residuals. In return it runs somewhat past the first
#    step that would have passed its test, and we measure below how far.
#
# If you are here for the mathematics, you may now go on to [When to stop](#When-to-stop). You need
# only know that an *inner solver*, such as `Kaczmarz()` or `Gaussian()`, has a method `iterates`,
# which hands over the saved guesses in groups that we call *batches*.
#
# ### One projection after another
#
# The first observation gives the function that does nearly all the work. It is handed a stack of
# equations `A z = b`, and the `order` in which to visit them. Here and below, `z` is the guess
# $\tilde\Delta$. The weights are the numbers $1/\|a\|^2$. For the third observation, `marks` says
# after how many projections to save the guess, and the saved guesses go into the rows of `Z`. The
# function returns nothing: it changes `z` and fills `Z` in place.


# %% tags=["export"]
def inverse_squares(A: Array) -> Array:
    """1/‖a‖² for each row a, and 0 for a row of zeros, which is then skipped."""
    squares = np.einsum("ij,ij->i", A, A)
    return np.divide(1, squares, out=np.zeros(len(squares)), where=squares > 0)


def project_in_numpy(
    A: Array, b: Array, weights: Array, order: Indices, z: Array, marks: Indices, Z: Array
) -> None:
    """Project z onto the equations A z = b in this order; Z[k] is z after marks[k] of them."""
    first = 0
    for k, mark in enumerate(marks):
        for i in order[first:mark]:
            z -= (A[i] @ z - b[i]) * weights[i] * A[i]  # (2.5), for one equation
        Z[k] = z
        first = mark


# %% [markdown]
# Each pass through that loop still costs a few microseconds, almost none of it arithmetic. So the
# function has a *compiled twin*, `project`, which spells out the two vector operations as loops
# over their entries. Numba, a compiler for numerical Python, turns those loops into machine code
# when the function is first called. The twin is what runs. Where Numba is not installed, `project`
# calls `project_in_numpy` instead, and warns once that it will be slow.


# %% tags=["export"]
@compiled(twin_of=project_in_numpy)
def project(
    A: Array, b: Array, weights: Array, order: Indices, z: Array, marks: Indices, Z: Array
) -> None:
    """`project_in_numpy`, entry by entry."""
    first = 0
    for k in range(len(marks)):
        for j in range(first, marks[k]):
            i = np.uint64(order[j])  # unsigned, so that indexing needs no test of the sign
            gap = -b[i]
            for p in range(len(z)):
                gap += A[i, p] * z[p]
            gap *= weights[i]
            for p in range(len(z)):
                z[p] -= gap * A[i, p]  # (2.5)
        for p in range(len(z)):
            Z[k, p] = z[p]
        first = marks[k]


# %% [markdown]
# **To step through it**, you have to get at the Python, because a debugger cannot enter machine
# code. For a single call, use `project.__wrapped__`, which is the function as you see it above. For
# a whole solve, set the environment variable `NUMBA_DISABLE_JIT=1` before you start Python or
# Jupyter. Nothing is compiled then, and a breakpoint works as usual. Put it in `rsqp/sketch.py`,
# since a solve runs that exported copy and not the cell above.
#
# Here all three versions repeat the two steps that we did by hand.

# %%
by_hand = newton_system(tiny)
A, b = by_hand.Gamma, by_hand.rhs
versions = {"in NumPy": project_in_numpy, "compiled": project, "uncompiled": project.__wrapped__}
saved = {name: np.empty((2, 2)) for name in versions}
for name, version in versions.items():
    version(A, b, inverse_squares(A), np.array([1, 0]), np.zeros(2), np.array([1, 2]), saved[name])
book.agree({name: (Z, [[-3, 0], [-3 + 3 / 13, 2 / 13]]) for name, Z in saved.items()})

# %% [markdown]
# A sketch with $d$ columns asks for $d$ equations at once. Projecting onto them one after another
# gives the same point only if they are orthogonal, since then no projection disturbs an earlier
# one. So we first make them orthogonal, by Gram and Schmidt's process, which leaves their common
# solutions as they are. This function is compiled too.


# %% tags=["export"]
@compiled()
def orthogonalise(A: Array, b: Array, d: int) -> None:
    """Make each run of d equations A z = b orthogonal, in place, keeping its solutions.

    An equation that depends on earlier ones becomes 0 = 0, which is what a pseudo-inverse does.
    """
    size = A.shape[1]
    squares = np.zeros(len(A))
    for i in range(len(A)):
        before = 0.0
        for p in range(size):
            before += A[i, p] ** 2
        for _ in range(2):  # Gram-Schmidt, twice for accuracy
            for j in range(i - i % d, i):
                if squares[j] > 0:
                    share = 0.0
                    for p in range(size):
                        share += A[i, p] * A[j, p]
                    share /= squares[j]
                    for p in range(size):
                        A[i, p] -= share * A[j, p]
                    b[i] -= share * b[j]
        for p in range(size):
            squares[i] += A[i, p] ** 2
        if squares[i] <= 1e-28 * before:  # only round-off is left of it
            A[i, :] = 0.0
            b[i] = squares[i] = 0.0


# %% [markdown]
# ### The sketches
#
# An *inner solver* is any object with a method `iterates`, which yields ever better guesses for as
# long as it is asked. Ours yield them in *batches*. A batch is a pair: the numbers of some inner
# steps, and the guesses after those steps, one in each row. (A solver that already knows their
# residuals may add those as a third item.) The next function decides which guesses to save, by the
# third observation. It leaves the stepping to its argument `advance`.

# %% tags=["export"]
Advance = Callable[[Array, Indices, Array], None]  # takes (z, marks, Z), as `project` does


def batches(advance: Advance, size: int, most: int) -> Iterator[Batch]:
    """Iterates from z = 0, at most `most` steps at a time. `InnerLoop` bounds the total."""
    z, done = np.zeros(size), 0
    while done < 2**62:
        gap = max(1, size // 32, done // 32)  # the steps between two saved guesses
        count = min(64 * gap, most)
        marks = np.minimum(np.arange(gap, count + gap, gap), count)
        Z = np.empty((len(marks), size))
        advance(z, marks, Z)
        yield done + marks, Z
        done += count


# %% [markdown]
# Our sketches have one option that is not in the paper, and that is off unless you ask for it. The
# rate depends on a condition number, and a change of units can lower that a great deal. So with
# `equilibrate=True` we choose a positive diagonal matrix $D$, run the very same iteration on
#
# $$
# (D\Gamma D)\,y = -D\nabla\mathcal{L},
# $$
#
# and hand back $\tilde\Delta = Dy$. We take the $D$ that gives all rows of $D\Gamma D$ about the
# same length, by the iteration of Ruiz (2001): divide each entry of $D$ by the square root of its
# row's length, and repeat. That is slow to notice a $B$ that is tiny beside $G$. So we begin with a
# $D$ under which the longest row of $B$, and each row of $G$, has length 1. (If $m = n$, the
# constraints alone fix $\Delta x$, and a tiny $B$ is best left tiny. Then $G^T$ counts as a part of
# those rows.)
# [Chapter 16](16_cheaper_method.ipynb) shows why all this helps, and that the loop still ends.


# %% tags=["export"]
SWEEPS = 10


def equilibrating_scales(Gamma: Array, n: int) -> Array:
    """The diagonal of a D for which the rows of DΓD have about the same length. B is n x n."""
    squares, d = np.square(Gamma), np.ones(len(Gamma))

    def lengths(squared: Array) -> Array:
        return np.sqrt(np.where(squared > 0, squared, 1))  # a row of zeros keeps its scale

    block = squares[:n, :n] if len(Gamma) < 2 * n else squares[:n]
    d[:n] = lengths(block.sum(axis=1).max()) ** -0.5
    d[n:] = 1 / lengths(squares[n:, :n] @ d[:n] ** 2)
    for _ in range(SWEEPS):
        d = d / np.sqrt(lengths(d**2 * (squares @ d**2)))  # of the rows of DΓD, never formed
    return d


def equilibrated(system: System) -> tuple[System, Array]:
    """The system for y = D⁻¹ step, and the diagonal of D."""
    Gamma, scaled = dense_gamma(system, "equilibrate=True"), copy.copy(system)
    d = equilibrating_scales(Gamma, system.G.shape[1])
    scaled.Gamma, scaled.rhs = d[:, None] * Gamma * d, d * system.rhs
    return scaled, d


# %% [markdown]
# The class `Sketch` makes an inner solver from any function that draws $S$. For each batch it draws
# all the sketches, forms their equations $S^T\Gamma\tilde\Delta = -S^T\nabla\mathcal{L}$ in one
# matrix product, and projects onto them in turn. That is the second observation. Your function is
# still called once for each step, so this is slower than the two sketches that follow.
#
# Two more methods serve later chapters. `for_system` lets a sketch look at $\Gamma$ before it
# draws, and `flops` says how much arithmetic its steps took.


# %% tags=["export"]
class Sketch:
    """The iteration (2.5) with your own sketch.

    Parameters
    ----------
    draw : callable
        `draw(rng, size)` returns S, of shape (size, d).
    prepare : callable, optional
        `prepare(Gamma)` is called once for each system, and `draw` gets whatever it returns as a
        third argument.
    """

    name = "sketch"
    equilibrate = False
    _prepare: Callable[[Array], Any] | None = None

    def __init__(
        self, draw: Callable[..., Any], prepare: Callable[[Array], Any] | None = None
    ) -> None:
        if not callable(draw):
            raise TypeError(f"draw must be a function of (rng, size), got {draw!r}")
        self._draw = draw
        self._prepare = None if prepare is None else hooks.function("prepare", prepare)

    def for_system(self, system: System) -> "Sketch":
        """The sketch that draws for this system."""
        if self._prepare is None:
            return self
        found = self._prepare(dense_gamma(system, "prepare").copy())
        return Sketch(lambda rng, size: self._draw(rng, size, found))

    def draw(self, rng: Generator, size: int) -> Array:
        """One S."""
        return as_sketch(self._draw(rng, size), size)

    def _equations(self, system: System, rng: Generator, count: int) -> tuple[Array, Array]:
        """SᵀΓ and Sᵀrhs for `count` draws, stacked. Narrow draws are padded with zeros."""
        size = len(system.rhs)
        draws = [self.draw(rng, size).T for _ in range(count)]
        stacked = np.zeros((count, max(map(len, draws)), size))
        for padded, draw in zip(stacked, draws, strict=True):
            padded[: len(draw)] = draw
        flops.note_draws(system, stacked)
        return sketched(system, stacked.reshape(-1, size))

    def flops(self, system: System, steps: int) -> float:
        """The operations in so many steps on this system."""
        return flops.of_draws(system, steps)

    def iterates(self, system: System, rng: Generator) -> Iterator[Batch]:
        """Batches of ever better solutions of the system."""
        if not self.equilibrate:
            return self.for_system(system)._batches(system, rng)
        scaled, d = equilibrated(system)
        return ((steps, Y * d) for steps, Y in self.for_system(scaled)._batches(scaled, rng))

    def _batches(self, system: System, rng: Generator) -> Iterator[Batch]:
        def advance(z: Array, marks: Indices, Z: Array) -> None:
            A, b = self._equations(system, rng, marks[-1])
            d = len(A) // marks[-1]
            if d > 1:
                orthogonalise(A, b, d)
            project(A, b, inverse_squares(A), np.arange(len(A)), z, marks * d, Z)

        size = len(system.rhs)
        rows = min(max(2**15 // size, 512), 2**21 // size)  # of A: fill the cache, not the memory
        width = getattr(self, "d", 8)  # a guess, where only the draws would tell
        return batches(advance, size, max(1, rows // width))


def sketched(system: System, St: Array) -> tuple[Array, Array]:
    """The two sides of the sketched equations, SᵀΓ and Sᵀrhs, from Sᵀ."""
    return left_product(St, system.Gamma), St @ system.rhs


# %% [markdown]
# The paper's two sketches are special cases, each with a short cut. The Gaussian sketch draws a
# whole batch in one call. Kaczmarz needs no product at all, since its equations are rows of
# $\Gamma$, and with $d = 1$ it does not even copy them. The paper picks each row with the same
# probability. The option `weights` is for trying other probabilities.


# %% tags=["export"]
class Gaussian(Sketch):
    """The iteration (2.5) with a sketch of standard normal entries.

    Parameters
    ----------
    d : int
        The number of columns of S.
    equilibrate : bool
        Whether to sketch DΓD, whose rows have about the same length, in place of Γ.
    """

    name = "gaussian"

    def __init__(self, d: int = 1, equilibrate: bool = False) -> None:
        self.d, self.equilibrate = whole("d", d, 1), flag("equilibrate", equilibrate)
        if self.equilibrate:
            self.name += ", equilibrated"

    def flops(self, system: System, steps: int) -> float:
        """The operations in so many steps on this system."""
        size = len(system.rhs)
        each = flops.sketch_step(size, self.d, mixed=self.d * size)
        return self.equilibrate * flops.equilibration(size, SWEEPS) + steps * each

    def draw(self, rng: Generator, size: int) -> Array:
        return rng.standard_normal((self.d, size)).T

    def _equations(self, system: System, rng: Generator, count: int) -> tuple[Array, Array]:
        # Numba draws these twice as fast, but crashes if Ctrl-C comes as it receives a Generator.
        return sketched(system, rng.standard_normal((count * self.d, len(system.rhs))))


class Kaczmarz(Sketch):
    """The iteration (2.5) with a sketch that picks equations.

    Parameters
    ----------
    d : int
        The number of equations in a step; all, if there are fewer.
    equilibrate : bool
        Whether to sketch DΓD, whose rows have about the same length, in place of Γ.
    weights : array_like or callable, optional
        A weight for each equation, or a function that makes them from the matrix to be sketched.
        Each equation is then drawn independently, with a probability in proportion to its weight.
        By default, a step has d different equations, drawn uniformly.
    """

    name = "kaczmarz"
    weights: Any = None

    def __init__(self, d: int = 1, equilibrate: bool = False, weights: Any = None) -> None:
        self.d, self.equilibrate = whole("d", d, 1), flag("equilibrate", equilibrate)
        if self.equilibrate:
            self.name += ", equilibrated"
        if weights is not None:
            self.weights = weights if callable(weights) else hooks.probabilities(weights)
            self.name += ", weighted"

    def for_system(self, system: System) -> Sketch:
        """The sketch that draws for this system."""
        if not callable(self.weights):
            return self
        weights = self.weights(dense_gamma(system, "weights").copy())
        return Kaczmarz(self.d, weights=hooks.probabilities(weights))

    def flops(self, system: System, steps: int) -> float:
        """The operations in so many steps on this system."""
        size = len(system.rhs)
        first = self.equilibrate * flops.equilibration(size, SWEEPS)
        if self.d == 1:  # the lengths of the rows are computed once
            return first + flops.product(size) + steps * 4 * size
        return first + steps * flops.sketch_step(size, min(self.d, size), mixed=0)

    def _rows(self, rng: Generator, size: int, count: int) -> Indices:
        """The equations that `count` draws pick, one draw after another."""
        d = min(self.d, size)
        if self.weights is not None:
            return rng.choice(size, count * d, p=hooks.probabilities(self.weights, size))
        if d == 1:
            return rng.integers(size, size=count)
        rows = rng.integers(np.arange(size - d, size) + 1, size=(count, d))
        for j in range(1, d):  # Floyd's sampling without replacement
            repeated = (rows[:, :j] == rows[:, j, None]).any(axis=1)
            rows[repeated, j] = size - d + j
        return rows.ravel()

    def draw(self, rng: Generator, size: int) -> Array:
        return 1.0 * (np.arange(size)[:, None] == self._rows(rng, size, 1))

    def _equations(self, system: System, rng: Generator, count: int) -> tuple[Array, Array]:
        rows = self._rows(rng, len(system.rhs), count)
        return dense_rows(system.Gamma, rows), system.rhs[rows]

    def _batches(self, system: System, rng: Generator) -> Iterator[Batch]:
        A = system.Gamma
        if self.d > 1 or not is_dense(A):
            return super()._batches(system, rng)
        return self._row_by_row(system, rng, project, inverse_squares(A))

    def _row_by_row(
        self, system: System, rng: Generator, project: Callable[..., None], weights: Array
    ) -> Iterator[Batch]:
        """The iterates for d = 1, from a `project` that reads the rows of Γ where they are."""
        A, size = system.Gamma, len(system.rhs)

        def advance(z: Array, marks: Indices, Z: Array) -> None:
            project(A, system.rhs, weights, self._rows(rng, size, marks[-1]), z, marks, Z)

        return batches(advance, size, max(2**14, 4 * size))


# %% [markdown]
# These three classes are also called `rsqp.Sketch`, `rsqp.Gaussian` and `rsqp.Kaczmarz`. None of
# their short cuts may change the mathematics. From the same random draws, they must reproduce
# `sketch_step`. The last sketch below has two equal columns, so it tests the pseudo-inverse.

# %%
repeated = Sketch(lambda rng, size: np.tile(rng.choice([-1, 1], (size, 1)), 2))
solvers = {
    "Gaussian": Gaussian(),
    "Gaussian, d = 3": Gaussian(d=3),
    "Kaczmarz": Kaczmarz(),
    "Kaczmarz, d = 2": Kaczmarz(d=2),
    "two equal columns": repeated,
}
gaps = {}
for name, solver in solvers.items():
    rng = np.random.default_rng(0)
    slow = path_of(system, [solver.draw(rng, 5) for _ in range(192)])
    two = islice(solver.iterates(system, np.random.default_rng(0)), 2)  # batches
    gaps[name] = max(abs(fast - slow[numbers]).max() for numbers, fast in two)
assert max(gaps.values()) < 1e-11
book.table(["sketch", "largest difference from sketch_step"], gaps.items())

# %% [markdown]
# What have we gained? The next table compares this section's code with a simple NumPy loop, which
# draws one sketch, takes one step and computes the whole residual each time. The gain comes from
# all three observations, as well as from compiling.

# %% tags=["hide-input"]
# Tabulate the benchmark of one inner step.
speed = rsqp.bench.read(book.RESULTS / "steps.csv").sort_values(["inner", "size"])
book.table(
    ["sketch", "equations", "simple loop (ns)", "this section (ns)", "times faster"],
    [
        (book.label(r.inner), r.size, r.plain_ns, round(r.rsqp_ns), round(r.plain_ns / r.rsqp_ns))
        for r in speed.itertuples()
    ],
    "Time for one inner step, stopping tests included",
)

# %% [markdown]
# The Gaussian sketch gains least on the largest system, where nearly all its time goes into the
# product with $\Gamma$.
#
# A wider sketch takes fewer steps, each of them dearer, and $d = N$ is an exact solve in one step.
# With $d = 4$, Kaczmarz satisfies four random equations at once. Here is a race on 24 equations.
# Slide the condition number, and watch its square at work: once it is well above 1, tripling it
# makes the curves several times flatter.


# %% tags=["hide-input"]
# Draw narrow sketches against wide ones.
def race(condition):
    rng = np.random.default_rng(0)
    Q = np.linalg.qr(rng.standard_normal((24, 24)))[0]
    H = Q * np.geomspace(1, condition, 24) @ Q.T
    test = NewtonSystem(H, np.zeros((0, 24)), H @ np.ones(24))
    ax = book.panels(1, 3.9)
    for kind in (Kaczmarz, Gaussian):
        for d, line in ((1, "-"), (4, ":")):
            some = islice(kind(d).iterates(test, rng), 30)
            j, guesses = map(np.concatenate, zip(*some, strict=True))
            label = f"{book.label(kind.name)}, $d = {d}$"
            error = np.linalg.norm(guesses - 1, axis=1)
            ax.semilogy(j, error, line, color=book.colour(kind.name), label=label)
    ax.set(xlim=(0, 3000), ylim=(1e-16, 1e1))
    book.finish(ax, "inner step $j$", r"error $\|e_j\|$", f"Condition number {condition:g}")
    book.legend(ax)


book.slider(race, [1, 3, 10, 30, 100], "condition number", 10)

# %% [markdown]
# **Figure 2.3.** Sketches with one column and with four, on 24 equations. A wider sketch gains more
# at each step, and a larger condition number slows all four.
#
# ## When to stop
#
# We would like to stop when the error is at most a fraction $\delta$ of the exact step. But we know
# neither the error nor the exact step. We do know the residual $r$ and the right side
# $\nabla\mathcal{L}$, and two inequalities connect them with what we want.
#
# - The error is $\Gamma^{-1}r$. By Lemma 6, its length is at most $\Psi\|r\|$.
# - Since $\Gamma\Delta = -\nabla\mathcal{L}$, the exact step has length at least
#   $\|\nabla\mathcal{L}\|/\|\Gamma\|$.
#
# So it is enough that $\Psi\|r\| \le \delta\|\nabla\mathcal{L}\|/\|\Gamma\|$. This is the paper's
# stopping rule, and we call it the **accuracy test**:
#
# $$
# \|r\| \le \delta\,\frac{\|\nabla\mathcal{L}\|}{\|\Gamma\|\,\Psi}. \tag{2.7}
# $$
#
# > **Lemma 9.** With probability 1, the accuracy test is passed after finitely many inner steps. A
# > step that passes it has
# >
# > $$
# > \|\tilde\Delta - \Delta\| \le \delta\,\|\Delta\|. \tag{A.3}
# > $$
#
# We have just derived the second sentence. For the first, the factors $\gamma_l$ of Lemma 8 are
# independent and identically distributed, so infinitely many of them fall below some fixed number
# less than 1. Their product tends to zero, and with it the error and the residual.


# %% tags=["export"]
def residual_bound(point: Point, bounds: NewtonBounds, delta: float) -> float:
    """The right side of the accuracy test (2.7)."""
    return delta * point.kkt / (bounds.gamma_norm * bounds.psi)


# %% [markdown]
# In our problem done by hand, $\nabla\mathcal{L} = (4, 3)$ has length 5. The eigenvalues of
# $\Gamma$ are $2$ and $-1/2$, so $\|\Gamma\| = 2$. And $\Psi = 7 \cdot (3/2)^2/0.1 = 157.5$. With
# $\delta = 0.63$ the bound is $0.63 \cdot 5/(2 \cdot 157.5) = 0.01$.

# %%
bound = residual_bound(tiny, newton_bounds(tiny, newton_system(tiny)), delta=0.63)
book.agree({"right side of (2.7)": (bound, 0.01)})

# %% [markdown]
# Lemma 9 is about exact arithmetic. A computer keeps about 16 digits, and a computed residual stops
# falling at roughly $\varepsilon(\|\Gamma\|\|\tilde\Delta\| + \|\nabla\mathcal{L}\|)$, where
# $\varepsilon \approx 2 \cdot 10^{-16}$. We call this the *round-off floor*. If the accuracy test
# asks for less than the floor, a literal loop never ends, and [chapter 9](09_cutest.ipynb) shows
# that this happens often.
#
# Our inner loop therefore has three ways to stop. It stops when the test is passed. It stops when
# the residual is within ten times the round-off floor. And it stops when it has spent a budget of
# inner steps. Its attribute `stop` says which of these happened, so we never claim that the test
# was passed when it was not. (A fourth ending, `"stalled"`, is for a solver that runs out of
# guesses, or gives one that is not finite.)
#
# The loop takes a batch from the solver, tests all its guesses at once, and stops at the first one
# that will do. It keeps the rest of that batch, because [chapter 3](03_merit_descent.ipynb) may
# find the step wanting and ask for a better one. The loop then goes on from where it stopped. The
# method `run_until` takes any test, since [chapter 5](05_l1_baselines.ipynb)'s algorithms have
# tests of their own, and `solve_to` is the case of (2.7).

# %% tags=["export"]
Test = Callable[[Array, Array], Mask]  # takes steps and their residuals, and says which rows pass


def lengths_of(rows: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))


def residual_within(radius: float) -> Test:
    return lambda Z, R: lengths_of(R) <= radius


class InnerLoop:
    """A walk along an inner solver's iterates, until one of them passes a test."""

    def __init__(
        self, system: System, iterates: InnerIterates, budget: int, deadline: float = math.inf
    ) -> None:
        self.system, self.iterates = system, iterates
        self.budget, self.deadline = budget, deadline
        self.z = np.zeros(len(system.rhs))  # the present guess
        self.r = -system.rhs  # its residual
        self.steps = 0  # the inner steps that led to it
        self.tested = 0  # how many guesses it has tested
        self.stop = ""  # why the loop last stopped
        self._ahead = np.zeros(1, np.int64), self.z[None], self.r[None]  # the batch, from z on
        self._gamma_norm, self._rhs_norm = system.rough_norm(), np.linalg.norm(system.rhs)

    def round_off(self, Z: Array) -> Array:
        """Ten times the round-off floor, for each of these guesses."""
        return 10 * EPS * self._gamma_norm * lengths_of(Z) + 10 * EPS * self._rhs_norm

    def run_until(self, test: Test) -> str:
        """Advance; return "test", "round-off", "budget", or "stalled" if the solver gave up."""
        for _ in range(self.budget + 2):
            steps, Z, R = self._ahead
            passed = test(Z, R)
            done = passed | (lengths_of(R) <= self.round_off(Z))
            i = int(done.argmax()) if done.any() else len(steps) - 1
            self.z, self.r, self.steps = Z[i], R[i], int(steps[i])
            self._ahead, self.tested = (steps[i:], Z[i:], R[i:]), self.tested + i
            if done[i]:
                self.stop = "test" if passed[i] else "round-off"
            else:
                self.stop = self._fetch()
            if self.stop:
                break
        return self.stop

    def solve_to(self, threshold: float) -> Array:
        """Advance until ‖r‖ <= threshold, or as far as round-off and the budget allow."""
        self.run_until(residual_within(threshold))
        return self.z

    def _fetch(self) -> str:
        """Load the next batch and return "", or else say why there is none."""
        if time.perf_counter() > self.deadline:
            raise Stop(Status.MAX_TIME)
        if self.stop in ("budget", "stalled"):
            return self.stop
        if self.steps >= self.budget:
            return "budget"
        if (item := next(self.iterates, None)) is None:
            return "stalled"
        steps, Z, R = as_batch(item, self.steps, len(self.z))  # R is None, unless the solver has it
        count = steps.searchsorted(self.budget, "right")  # of the guesses within the budget
        if not count:
            return "budget"
        if not np.isfinite(Z).all():
            return "stalled"
        R = self.system.residual(Z[:count]) if R is None else R[:count]
        self._ahead, self.tested = (steps[:count], Z[:count], R), self.tested + 1
        return ""

    def record(self) -> dict[str, Any]:
        """The step, the norm of its residual and the system's shift, for a run's history."""
        return {"step": self.z.copy(), "residual": length(self.r), "shift": self.system.shift}

    def failure(self) -> Stop:
        """The exception with which to end a run whose step is of no use."""
        return Stop(Status.MAX_INNER if self.stop == "budget" else Status.NO_DESCENT)


# %% [markdown]
# Let us ask the loop for ever smaller $\delta$.


# %%
def try_accuracy(delta, solver, budget=100_000):
    """How the loop ended, and the relative error of its step."""
    loop = InnerLoop(system, solver.iterates(system, np.random.default_rng(0)), budget)
    step = loop.solve_to(residual_bound(point, newton_bounds(point, system), delta))
    return loop.stop, np.linalg.norm(step - exact) / np.linalg.norm(exact)


deltas = np.logspace(-1, -19, 19)
stops, reached = map(np.array, zip(*(try_accuracy(d, Gaussian()) for d in deltas), strict=True))
passed = stops == "test"
assert passed[0] and np.all(reached[passed] <= deltas[passed] / 100)  # Lemma 9, with room
assert stops[-1] == "round-off" and reached[-1] > deltas[-1]
print(f"The test is passed down to δ = {deltas[passed].min():.0e}. Then round-off ends the loop.")

# %% tags=["hide-input"]
# Draw the error against δ.
ax = book.panels(1, 3.9)
ax.loglog(deltas, deltas, "--", color=book.BOUND, label=r"Lemma 9's bound $\delta$")
ax.loglog(deltas[passed], reached[passed], "o", color=book.OURS, label="passed the accuracy test")
ax.loglog(deltas[~passed], reached[~passed], "x", color=book.BAD, label="stopped by round-off")
book.finish(ax, r"accuracy asked for, $\delta$", "relative error of the step")
book.legend(ax)

# %% [markdown]
# **Figure 2.4.** The accuracy that a step has, against the accuracy that we asked for. Lemma 9
# promises that the dots lie under the dashed line, and says nothing of the crosses.
#
# Where the test is passed, the step is over a hundred times more accurate than we asked, because
# $\Psi$ is so loose. Further left, the error stays on the floor whatever we ask.
#
# We promised to measure what it costs to test only now and then. The saved guesses are 1 to 3%
# apart, but the loop can be later than that. The *error* never grows, and yet the *residual* goes
# up and down. It may dip under the threshold between two saved guesses, and be above it again at
# the next one. So we compare the step at which the loop stops with the first step that passes, on
# the same draws, for 8 runs and 30 thresholds.


# %%
def overshoots(solver, seed):
    """For each threshold, how far the loop runs past the first step that passes, as a share."""
    rng = np.random.default_rng(seed)
    path = path_of(system, [solver.draw(rng, 5) for _ in range(1500)])
    residuals = np.linalg.norm(system.residual(path), axis=1)
    loop = InnerLoop(system, solver.iterates(system, np.random.default_rng(seed)), 100_000)
    for threshold in np.geomspace(residuals[:200].min(), residuals.min(), 30):
        loop.solve_to(threshold)
        yield loop.steps / np.argmax(residuals <= threshold) - 1


rows = []
for name in ("Gaussian", "Kaczmarz"):
    late = np.array([share for seed in range(8) for share in overshoots(solvers[name], seed)])
    assert late.min() >= 0 and late.max() > 1 / 32
    rows.append([name, *np.quantile(late, [0.5, 0.9, 1])])
header = ["sketch", "median", "9 in 10 are under", "worst"]
book.table(header, rows, "Extra inner steps", dict.fromkeys(header[1:], ".0%"))

# %% [markdown]
# Typically the loop takes 3% more steps than it needs. Nine times in ten the excess is at most
# about 10%, but the worst here is over a third. A late stop costs only time, since the step that
# comes back does pass the test.
#
# ## Where it breaks
#
# Drop Assumption 3, and use a sketch that never picks the last equation. No round ever ends. The
# iteration still converges, but only to the nearest step that satisfies the other four equations.

# %% tags=["nbval-check-output"]
blind = Sketch(lambda rng, size: np.eye(size)[rng.integers(size - 1)])
rng = np.random.default_rng(0)
assert rounds(system, [blind.draw(rng, 5) for _ in range(500)]) == []

stop, error = try_accuracy(0.1, blind, budget=5_000)
assert stop == "budget" and error > 0.1
print(f"The loop spent its budget, and its step is still wrong by {error:.0%}.")

# %% [markdown]
# ## Recap
#
# Sketching is repeated projection. The error never grows, and it falls linearly as long as the
# sketches look in every direction. The rate is set by the square of a condition number, which for
# Kaczmarz is that of the matrix with its rows scaled alike. The accuracy test turns a residual that
# we can see into a guarantee about an error that we cannot.
#
# We depart from the paper in three ways. We use a pseudo-inverse in (2.5). We do not test after
# every inner step. And the loop also stops at round-off, or at a budget.
#
# The paper compares its sketches with GMRES (Saad and Schultz, 1986), a deterministic method that
# finds the least residual among all combinations of
# $\nabla\mathcal{L}, \Gamma\nabla\mathcal{L}, \Gamma^2\nabla\mathcal{L}, \dots$, and so needs at
# most $N$ steps. It is an inner solver too, and so is the one called `"direct"`, which is plain
# elimination.
#
# ## Exercises
#
# **Exercise 1.** Suppose that the rows of $\Gamma$ are orthogonal. What is Lemma 8's $\gamma$ for
# Kaczmarz, and what is the error after one round?

# %% [markdown] tags=["solution"]
# **Solution.**
#
# Perpendicular unit vectors span a box of volume 1, so $\gamma = 0$. A projection onto one equation
# does not disturb the others, and the step is exact as soon as each equation has been picked once.

# %% tags=["solution"]
# The solution, checked.
orthogonal = NewtonSystem(np.diag([1.0, 5.0, 25.0]), np.zeros((0, 3)), np.array([1.0, 5.0, 25.0]))
picks = np.eye(3)[[2, 2, 0, 1], :, None]
((end, gamma),) = rounds(orthogonal, picks)
step = path_of(orthogonal, picks)[-1]
book.agree({"the round's last step": (end, 4), "γ": (gamma, 0), "the step": (step, [1, 1, 1])})

# %% [markdown]
# **Exercise 2.** Multiply one equation of a system by 1000. Why does Kaczmarz not notice, while the
# Gaussian sketch nearly stops?

# %% [markdown] tags=["solution"]
# **Solution.**
#
# Scaling an equation does not move its line, and Kaczmarz only projects onto lines. A Gaussian
# mixture, however, now consists almost entirely of that one equation. So it projects onto nearly
# the same line again and again. Below, the solution is all ones, and the first equation is the
# large one.

# %% tags=["solution"]
# The solution, checked.
lopsided = NewtonSystem(np.diag([1000.0, 1, 1]), np.zeros((0, 3)), np.array([1000.0, 1, 1]))
rng = np.random.default_rng(0)
kaczmarz, gaussian = (
    np.linalg.norm(path_of(lopsided, [solver.draw(rng, 3) for _ in range(50)])[-1] - 1)
    for solver in (Kaczmarz(), Gaussian())
)
assert kaczmarz < 1e-12 and gaussian > 1
print(f"Error after 50 steps: Kaczmarz {kaczmarz:.1f}, the Gaussian sketch {gaussian:.1f}")

# %% [markdown]
# **Exercise 3.** A sketch draws a column of random signs, $\pm1$. Does it satisfy Assumption 3? Try
# it with `try_accuracy`.

# %% [markdown] tags=["solution"]
# **Solution.**
#
# It does. For any $z \ne 0$, the draw whose signs agree with those of $z$ gives
# $S^Tz = \sum_i|z_i| > 0$, and that draw has probability at least $2^{-N}$.

# %% tags=["solution"]
# The solution, checked.
signs = Sketch(lambda rng, size: rng.choice([-1, 1], size))
stop, error = try_accuracy(1e-3, signs)
assert stop == "test" and error <= 1e-3
print(f"Asked for δ = 0.001, the loop passes the test with a relative error of {error:.0e}.")

# %% [markdown]
# Next: [3. The merit function](03_merit_descent.ipynb)
