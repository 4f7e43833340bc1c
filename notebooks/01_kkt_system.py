# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 1. The Newton system
#
# *In the paper: equations (2.1) to (2.4), Assumptions 1 and 2, and Lemmas 3 to 6.*
#
# *Exports `rsqp/kkt.py`.*
#
# We want to minimise a function $f$ of $n$ variables, subject to $m$ equations:
#
# $$
# \min_x\ f(x) \quad \text{subject to} \quad c(x) = 0. \tag{1.1}
# $$
#
# How would we even recognise a solution? Without constraints we look for a point where the gradient
# is zero, and Newton's method finds one by solving a linear system at each step. This chapter
# carries both ideas over to constraints.
#
# First we find the equations that a solution must satisfy. Then we apply Newton's method to them,
# which gives the one linear system that the whole paper is about. We repair that system when it
# points uphill, and finally we bound the size of its matrix and of its inverse, because every later
# proof leans on those bounds.
#
# Equations, assumptions and lemmas keep the paper's numbers, so that you can read the two side by
# side. We take them in the order in which we need them. There is no Lemma 1 or 2, because the paper
# counts its theorems and lemmas in one sequence, and its two theorems come first. Our figures are
# numbered by chapter.

# %% tags=["export"]
"""The KKT conditions (2.1), the Newton system (2.2)-(2.4), and the bounds Υ and Ψ."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rsqp.core import flops
from rsqp.core.arrays import EPS, Array, length
from rsqp.core.calls import Calls, opened
from rsqp.core.journal import finite_hessian
from rsqp.core.lazy import lazy
from rsqp.core.status import Status, Stop
from rsqp.core.system import System

__all__ = ["NewtonBounds", "NewtonSystem", "Point", "newton_bounds", "newton_system"]

# %%
import book
import sympy

from rsqp.problems import Problem, load_toy

# %% [markdown]
# ## How to recognise a solution
#
# Our first problem is called `circle`:
#
# $$
# \min\ x_1 + x_2 \quad \text{subject to} \quad x_1^2 + x_2^2 - 2 = 0.
# $$
#
# The points that satisfy the constraint are called *feasible*, and here they form a circle of
# radius $\sqrt2$. The objective falls towards the lower left, so the answer is $(-1, -1)$. Figure
# 1.1 shows two arrows at each of three feasible points. One is the gradient of $f$. The other is
# the gradient of $c$, which always stands at right angles to the circle.

# %%
circle = load_toy("circle")


# %% tags=["hide-input"]
# Draw the two gradients at three points of the circle.
places = {"Not a solution": (2**0.5, 0), "The minimum": (-1, -1), "The maximum": (1, 1)}
axes = book.panels(3, 3.4, sharey=True)
for ax, (title, x) in zip(axes, places.items(), strict=True):
    x = np.array(x, float)
    book.landscape(ax, circle, (-2.5, 3.0), (-2.7, 2.7))
    book.arrow(ax, x, 0.55 * circle.jac(x)[0], book.CONSTRAINT)
    book.arrow(ax, x, 0.7 * circle.grad(x), book.OURS, 3)
    ax.text(*(x + 0.7 * circle.grad(x) + (0.15, -0.3)), r"$\nabla f$", color=book.OURS)
    ax.text(
        *(x + 0.55 * circle.jac(x)[0] + (-0.35, 0.25 if x[1] > 0 else -0.55)),
        r"$\nabla c$",
        color=book.CONSTRAINT,
    )
    ax.plot(*x, "o", color=book.CONSTRAINT)
    book.finish(ax, "$x_1$", "$x_2$", title)
book.arrow(axes[0], np.array([2**0.5, 0]), np.array([0, -1]), book.GOOD)
axes[0].text(1.3, -1.45, "$f$ falls", color=book.GOOD)
book.legend(axes)

# %% [markdown]
# **Figure 1.1.** The gradients of the objective and of the constraint, at three points of `circle`.
# They are parallel at the minimum, and also at the maximum.
#
# In the first panel the two gradients point in different directions. Part of $\nabla f$ then lies
# along the circle, and by sliding the other way we lower $f$ while staying feasible. So that point
# is no solution. In the second panel the gradients are parallel, and no slide lowers $f$ to first
# order. There we can write $\nabla f + \lambda\nabla c = 0$ for some number $\lambda$, which is
# called a *Lagrange multiplier*.
#
# With several constraints the reasoning is the same. Let $G(x)$ be the $m \times n$ Jacobian of
# $c$, whose rows are the constraints' gradients. A direction $d$ runs along the constraints when
# $Gd = 0$. At a solution $\nabla f$ must be orthogonal to every such direction, and that means it
# is a combination of the rows of $G$. So there is a vector $\lambda$ of $m$ multipliers with
# $\nabla f + G^T\lambda = 0$. (This argument needs the rows of $G$ to be independent.
# [Chapter 4](04_adaptive_sqp.ipynb) shows what happens otherwise.)
#
# It is convenient to pack all this into one function, the *Lagrangian*
# $\mathcal{L}(x, \lambda) = f(x) + \lambda^Tc(x)$. Its gradient in $x$ is $\nabla f + G^T\lambda$,
# and its gradient in $\lambda$ is $c$. So a solution and its multipliers satisfy
#
# $$
# \nabla\mathcal{L}(x, \lambda) = \begin{pmatrix} \nabla_x\mathcal{L} \\ c \end{pmatrix} = \begin{pmatrix} \nabla f(x) + G(x)^T\lambda \\ c(x) \end{pmatrix} = 0. \tag{2.1}
# $$
#
# These are the *Karush-Kuhn-Tucker conditions*, or KKT conditions for short. They are $n + m$
# equations in $n + m$ unknowns. We call the norm $\|\nabla\mathcal{L}\|$ the *KKT residual*, and it
# is how every method in this book measures its distance from being done. The third panel carries a
# warning, to which we shall return: the maximum satisfies the KKT conditions too.
#
# In code, a `Point` is a pair $(x, \lambda)$ that knows these quantities. It also knows
# $H = \nabla_x^2\mathcal{L}$, the Hessian of the Lagrangian, which we need next. It calls the
# problem's functions through `calls`, which counts each call and checks the shape of what comes
# back. The helper `opened` sets that up, and fills in the problem's own starting point if we give
# none. Multipliers start at zero unless the problem says otherwise. Of the other helpers, `lazy`
# makes an attribute that is computed on first use, and `length` is the Euclidean norm.


# %% tags=["export"]
class Point:
    """A pair (x, λ) of a problem, by default its start, and the problem's values there.

    The attributes `f`, `c`, `grad`, `G`, `H`, `lagrangian`, `grad_x` (∇ₓL), `grad_L` (∇L) and
    `kkt` (‖∇L‖) are computed on first use, and only once.
    """

    def __init__(self, problem: Any, x: Any = None, lam: Any = None) -> None:
        if not isinstance(problem, Calls):  # Calls checks and counts the problem's functions
            problem, x, lam = opened(problem, x, lam)
        self.calls: Calls = problem
        self.x: Array = x
        self.lam: Array = lam

    f = lazy(lambda p: p.calls.f(p.x))
    c = lazy(lambda p: p.calls.c(p.x))
    grad = lazy(lambda p: p.calls.grad(p.x))
    G = lazy(lambda p: p.calls.jac(p.x))
    H = lazy(lambda p: p.calls.hess(p.x, p.lam))

    lagrangian = lazy(lambda p: p.f + p.lam.dot(p.c))
    grad_x = lazy(lambda p: p.grad + p.G.T.dot(p.lam))
    grad_L = lazy(lambda p: np.concatenate((p.grad_x, p.c)))  # (2.1)
    kkt = lazy(lambda p: length(p.grad_L))

    def moved(self, step: Array) -> "Point":
        """The point (x, λ) + step."""
        n = len(self.x)
        if np.count_nonzero(step[:n]):
            return Point(self.calls, self.x + step[:n], self.lam + step[n:])
        return self.with_multipliers(self.lam + step[n:])  # x stays where it is

    def with_multipliers(self, lam: Array) -> "Point":
        """The same x under other multipliers. What depends on x alone is not computed again."""
        other, known = Point(self.calls, self.x, lam), vars(self)
        vars(other).update({name: known[name] for name in ("f", "c", "grad", "G") if name in known})
        return other


# %% [markdown]
# At $(-1, -1)$ we have $\nabla f = (1, 1)$ and $\nabla c = (-2, -2)$, so $\lambda = 1/2$ should
# work. At $(\sqrt2, 0)$ no multiplier can cancel the second entry of $\nabla f$, so the residual is
# at least 1. Here and throughout, `book.agree` shows each computed value beside an independent one,
# and fails if they differ.

# %%
elsewhere = Point(circle, [2, 1], [3])  # f = 3, c = 3 and G = (4, 2)
least = min(Point(circle, [2**0.5, 0], [lam]).kkt for lam in np.linspace(-2, 2, 4001))
book.agree(
    {
        "KKT residual at the minimum": (Point(circle, [-1, -1], [0.5]).kkt, 0),
        "KKT residual at the maximum": (Point(circle, [1, 1], [-0.5]).kkt, 0),
        "least residual at (√2, 0)": (least, 1),
        "L at x = (2, 1), λ = 3": (elsewhere.lagrangian, 3 + 3 * 3),
        "∇L there": (elsewhere.grad_L, (1 + 4 * 3, 1 + 2 * 3, 3)),
        "KKT residual there": (elsewhere.kkt, (13**2 + 7**2 + 3**2) ** 0.5),
    },
    rtol=1e-5,
)

# %% [markdown]
# ## One step of Newton's method
#
# Newton's method solves equations by replacing them with their linear approximation. If we move
# from $(x, \lambda)$ by a *step* $\Delta = (\Delta x, \Delta\lambda)$, then to first order
#
# - $\nabla_x\mathcal{L}$ changes by $H\Delta x + G^T\Delta\lambda$, and
# - $c$ changes by $G\Delta x$.
#
# We ask that these changes cancel the present values. That is a linear system for the step:
#
# $$
# \underbrace{\begin{pmatrix} B & G^T \\ G & 0 \end{pmatrix}}_{\Gamma} \begin{pmatrix} \Delta x \\ \Delta\lambda \end{pmatrix} = -\begin{pmatrix} \nabla_x\mathcal{L} \\ c \end{pmatrix}. \tag{2.2}
# $$
#
# We have written $B$ in place of $H$ because we shall sometimes alter that block. For now, think of
# $B = H$. The matrix $\Gamma$ is the *Newton matrix*. It is symmetric, and it has $N = n + m$ rows.
# In short, the *Newton system* is
#
# $$
# \Gamma\Delta = -\nabla\mathcal{L}. \tag{2.3}
# $$
#
# The paper will not solve this system exactly. It finds an approximate step $\tilde\Delta$, and
# judges it by how badly it misses the equations. That miss is the step's *residual*,
#
# $$
# r = \Gamma\tilde\Delta + \nabla\mathcal{L}. \tag{2.4}
# $$
#
# So there are two residuals in this book. The KKT residual belongs to a point, and $r$ belongs to a
# step.


# %% tags=["export"]
class NewtonSystem(System):
    """The system `Gamma @ step = rhs`, made from (H, G, rhs, shift), with B = H + shift·I."""

    B = lazy(lambda s: s.H + s.shift * np.eye(len(s.H)))
    Gamma = lazy(lambda s: np.block([[s.B, s.G.T], [s.G, np.zeros((len(s.G), len(s.G)))]]))  # (2.2)

    def residual(self, step: Array) -> Array:
        """The residual (2.4) of a step, or of a stack of steps with one in each row."""
        return (self.Gamma @ step.T).T - self.rhs


# %% [markdown]
# (The parent class only stores the inputs `H`, `G`, `rhs` and `shift`, and the `point` that they
# came from. It also serves the general solver's sparse systems.)
#
# There is a second way to read the system, and it gives the method its name. Consider the problem
#
# $$
# \min_{\Delta x}\ \nabla f^T\Delta x + \tfrac12\Delta x^TB\,\Delta x \quad \text{subject to} \quad c + G\Delta x = 0.
# $$
#
# It has a quadratic objective and linear constraints, which makes it a *quadratic program*. Write
# down its KKT conditions, call its multiplier $\lambda + \Delta\lambda$, and you get exactly (2.2).
# So each Newton step minimises a quadratic model on a flattened copy of the constraints. Solving
# one such program after another is *sequential quadratic programming*, or SQP. Here is one step on
# `circle`.


# %% tags=["hide-input"]
# Draw one SQP step.
def exact_step(system):
    return np.linalg.solve(system.Gamma, system.rhs)


here = Point(circle, [-0.4, -1.7], [0.5])
dx = exact_step(NewtonSystem(here.H, here.G, -here.grad_L))[:2]
left, right = axes = book.panels(2, 4.2)
book.landscape(left, circle, (-2.8, 1.2), (-3.2, 0.4))
D = np.stack(np.meshgrid(np.linspace(-2.4, 1.6, 80), np.linspace(-1.5, 2.1, 80)), axis=-1)
model, at_step = (d @ here.grad + (d @ here.H * d).sum(axis=-1) / 2 for d in (D, dx))
X = np.moveaxis(here.x + D, -1, 0)
right.contour(
    *X, model, at_step + np.arange(-1.2, 6, 0.6), colors=book.FAINT, linewidths=0.6, linestyles="-"
)
right.contour(*X, here.c[0] + D @ here.G[0], [0], colors=book.CONSTRAINT, linestyles=":")
right.plot([], [], ":", color=book.CONSTRAINT, label=r"linearised constraint $c + G\Delta x = 0$")
right.set(aspect="equal")
right.grid(False)
left.plot(-1, -1, "*", color=book.SOLUTION, markersize=13, label="solution")
for ax, title in zip(axes, ("The problem", "Its quadratic model"), strict=True):
    book.arrow(ax, here.x, dx, book.OURS)
    ax.plot(*here.x, "o", color=book.OURS, label="current point, and the step")
    book.finish(ax, "$x_1$", "$x_2$", title)
book.legend(axes)

# %% [markdown]
# **Figure 1.2.** One SQP step, on the problem and on its quadratic model.
#
# In the second panel, the circle has become a straight line, and the step ends where that line
# touches a contour of the model. In the first, the same step lands near the solution, a little
# outside the circle. Notice that the model's contours are round, although $f$ is linear. The model
# uses the Hessian of the *Lagrangian*, here $2\lambda I$, and this is how the curvature that we
# removed from the constraint comes back in.
#
# If $f$ is quadratic and $c$ is linear, the model is the problem itself, and one step from anywhere
# must land on the solution. That gives us a test. The problem `quadratic` minimises
# $x_1^2 + 2x_2^2$ on the line $x_1 + x_2 = 3$. Its KKT conditions say $2x_1 + \lambda = 0$ and
# $4x_2 + \lambda = 0$, so $x = (2, 1)$ and $\lambda = -4$.

# %%
quadratic = load_toy("quadratic")
point = Point(quadratic, [-1, 0], [1])
system = NewtonSystem(point.H, point.G, -point.grad_L)
step = np.linalg.solve(system.Gamma, system.rhs)
book.agree(
    {
        "Γ, row after row": (system.Gamma, [[2, 0, 1], [0, 4, 1], [1, 1, 0]]),
        "x after the step": (point.moved(step).x, [2, 1]),
        "λ after the step": (point.moved(step).lam, -4),
        "the step's residual": (system.residual(step), [0, 0, 0]),
        "the zero step's, which is ∇L": (system.residual(0 * step), [-1, 1, -4]),
    },
    atol=1e-12,
)

# %% [markdown]
# ## When Newton's method goes uphill
#
# Newton's method looks for any point that satisfies the KKT conditions, and it is as happy with a
# maximum as with a minimum. What tells them apart is curvature. Only the curvature *along the
# constraints* matters, since we are not free to move across them. And it is the Lagrangian's
# curvature that counts. On the feasible set $f = \mathcal{L}$, and at a KKT point $\mathcal{L}$ has
# zero gradient. So a small feasible move $d$ changes $f$ by about $\frac12d^THd$.
#
# Let the columns of $Z$ be an orthonormal basis for the directions along the constraints, that is,
# for the null space of $G$. The matrix $Z^TBZ$ is called the *reduced Hessian*. If it is positive
# definite, the quadratic model is a bowl along the linearised constraints, and the step goes to the
# bottom of the bowl. If it is not, the step heads for a ridge or a saddle. The paper therefore
# assumes the following at every iteration $k$.
#
# > **Assumption 2.** Every $G_k$ has independent rows. There are constants $\xi_B > 0$ and
# > $\Upsilon_B$ such that the least eigenvalue of $Z_k^TB_kZ_k$ is at least $\xi_B$, and
# > $\|B_k\| \le \Upsilon_B$.
#
# Here and everywhere, the norm of a matrix is its largest singular value. The rows of $G$ are up to
# the problem, and a run simply ends if they become dependent. The curvature is up to us. No
# eigenvalue of $H$ is below $-\|H\|$, so the *shifted* matrix
#
# $$
# B = H + (\xi_B + \|H\|)\,I
# $$
#
# has curvature at least $\xi_B$ in every direction. The paper gives this blunt remedy in its
# Appendix D, where all its parameters are listed, and uses it, with $\xi_B = 0.1$, whenever $H$
# itself will not do.


# %% tags=["export"]
def symmetric_norm(A: Array) -> float:
    """The spectral norm of a symmetric matrix."""
    return float(np.abs(np.linalg.eigvalsh(A)).max())


def least_curvature(B: Array, G: Array) -> float:
    """The least eigenvalue of ZᵀBZ, where Z spans the null space of G. G needs full row rank."""
    m, n = G.shape
    _, singular, Vt = np.linalg.svd(G)
    if m > n or (m and singular[-1] <= n * EPS * singular[0]):
        raise Stop(Status.RANK_DEFICIENT)
    Z = Vt[m:].T
    return float(np.linalg.eigvalsh(Z.T @ B @ Z).min(initial=math.inf))


def newton_system(
    point: Point,
    xi_B: float = 0.1,
    min_curvature: float = 1e-6,
    B: Callable[[Array, Array], Array] | None = None,
) -> NewtonSystem:
    """The system (2.2) at a point, from the Lagrangian's Hessian or else from `B(x, lam)`.

    That matrix gets Appendix D's shift if its curvature along the constraints is below
    `min_curvature`. Raises Stop if G has dependent rows.
    """
    H = finite_hessian(point, B)
    convex = least_curvature(H, point.G) >= min_curvature
    shift = 0.0 if convex else xi_B + symmetric_norm(H)  # Appendix D
    m, n = point.G.shape
    flops.spend(point, flops.least_curvature(m, n) + (0 if convex else flops.eigenvalues(n)))
    return NewtonSystem(H, point.G, -point.grad_L, shift, point=point)


# %% [markdown]
# (`finite_hessian` returns $H$, or the matrix from a reader's own function `B`, and stops the run
# if it contains a NaN. Raising `Stop` ends a run with a `Status`, and `EPS` is the precision of
# float64. The call of `flops.spend` counts the arithmetic, for
# [chapter 9](09_cutest.ipynb)'s comparison of costs.)
#
# Let us start on the side of the circle's maximum, and take Newton steps with and without the
# shift. A whole step can be far too long, which is the subject of
# [chapter 3](03_merit_descent.ipynb). For now we just cap its length.


# %%
def walk(point, steps, longest, **options):
    """The points that Newton steps reach, if each is cut to length `longest`."""
    path = [point]
    for _ in range(steps):
        system = newton_system(path[-1], **options)
        step = np.linalg.solve(system.Gamma, system.rhs)
        path.append(path[-1].moved(step / max(1, length(step) / longest)))
    return path


start = Point(circle, [1.6, 0.3], [-0.5])
never_shifted = walk(start, 12, 0.4, min_curvature=-np.inf)
shifted = walk(start, 40, 0.4)
assert np.allclose(never_shifted[-1].x, [1, 1]) and np.allclose(shifted[-1].x, [-1, -1])
assert np.allclose(newton_system(start).B, 0.1 * np.eye(2))  # H = -I, shifted by 0.1 + 1
print(f"Without the shift we end at {never_shifted[-1].x}, and with it at {shifted[-1].x}.")

# %% tags=["hide-input"]
# Draw both runs.
ax = book.panels(1, 4.2)
book.landscape(ax, circle, (-3.0, 3.0), (-2.6, 1.8))
for path, colour, label in (
    (never_shifted, book.BAD, "without the shift"),
    (shifted, book.OURS, "with the shift"),
):
    ax.plot(*np.transpose([p.x for p in path]), "o-", color=colour, label=label)
ax.plot(-1, -1, "*", color=book.SOLUTION, markersize=13, label="solution")
ax.annotate("start", start.x, (8, 0), textcoords="offset points")
book.finish(ax, "$x_1$", "$x_2$")
book.legend(ax)

# %% [markdown]
# **Figure 1.3.** Newton steps from one start. Without the shift they climb to the maximum, and with
# it they go round to the minimum.
#
# Both runs end with a KKT residual of zero. Only the shifted one has solved our problem. (It
# zigzags at the end because its multiplier lags behind and is still too small. The model is then
# too flat, and the steps overshoot until the multiplier has caught up.)
#
# ## How large are $\Gamma$ and its inverse?
#
# We are going to accept steps whose residual $r$ is small. What we really care about is their
# *error*, $\tilde\Delta - \Delta$. Subtracting (2.3) from (2.4) shows that
# $r = \Gamma(\tilde\Delta - \Delta)$, so the error is $\Gamma^{-1}r$. A small residual means a
# small error only if $\Gamma^{-1}$ is not large. The proofs therefore need $\Gamma_k$ to be neither
# huge nor nearly singular, with bounds that do not depend on $k$. The raw material is an assumption
# about the problem.
#
# > **Assumption 1.** All iterates $x_k$ lie in an open convex set. On that set $f$, $c$ and their
# > first and second derivatives are bounded, and the derivatives are Lipschitz continuous.
#
# A function is *Lipschitz continuous* if it cannot change arbitrarily fast: its values at two
# points differ by at most a constant times their distance.
#
# That is how the proofs use the assumption. Its printed wording says that the Jacobian and the
# constraints' Hessians are "bounded below", which we come back to at the end of this chapter. Three
# short lemmas follow.
#
# > **Lemma 3.** There is a constant $\Upsilon_H$ with $\|H_k\| \le \Upsilon_H$ for all $k$.
#
# Since $H = \nabla^2f + \sum_i\lambda_i\nabla^2c_i$, the triangle inequality gives
# $\|H\| \le \|\nabla^2f\| + \max_i|\lambda_i|\sum_i\|\nabla^2c_i\|$. Assumption 1 bounds everything
# on the right except the multipliers. For those the paper cites its Lemma 13, whose proof in turn
# relies on this lemma. [Chapter 8](08_what_holds.ipynb) examines that circular argument. Until then
# we shall take the multipliers to be bounded.
#
# > **Lemma 4.** There is a constant $\Upsilon_N$ with $\|\Gamma_k\| \le \Upsilon_N$ for all $k$.
#
# Write $\Gamma$ as a sum of three matrices, each holding one of its nonzero blocks. Then
# $\|\Gamma\| \le \|B\| + 2\|G\|$, and the two assumptions bound both terms.
#
# > **Lemma 5.** There are constants $\xi_G > 0$ and $\kappa_G$ such that all eigenvalues of all
# > $G_kG_k^T$ lie between them.
#
# Independent rows make $GG^T$ positive definite. We call its least eigenvalue $\sigma_1$, and it
# measures how far the rows are from being dependent. The paper takes for $\xi_G$ the infimum of
# $\sigma_1$ over the run, and for $\kappa_G$ the supremum of the greatest eigenvalue.
#
# The next lemma is the one that enters the algorithm. In it, $a \vee b$ means the larger of two
# numbers and $a \wedge b$ the smaller.
#
# > **Lemma 6.** If the curvature bound $\xi_B$ is at most 1, then
# >
# > $$
# > \|\Gamma^{-1}\| \le \Psi = \frac{7\,(\|B\|^2 \vee 1)}{\xi_B\,(\sigma_1 \wedge 1)}.
# > $$
#
# To see why, we solve $\Gamma\,(p, q) = (a, b)$ by hand, for a right side of length 1, and watch
# how large the solution can get. The equations are $Bp + G^Tq = a$ and $Gp = b$. Split $p = u + v$,
# where $u$ runs along the constraints ($Gu = 0$) and $v$ runs across them, at right angles to $u$.
# To shorten the formulas, write $K = \|B\| \vee 1$ and $t = \sqrt{\sigma_1 \wedge 1}$.
#
# 1. **Across the constraints.** The second equation says $Gv = b$. The matrix $G$ stretches every
#    such $v$ by at least $\sqrt{\sigma_1}$, so $\|v\| \le 1/t$.
# 2. **Along the constraints.** Multiply the first equation by $u^T$. The term in $q$ vanishes,
#    which leaves $u^TBu = u^T(a - Bv)$. The left side is at least $\xi_B\|u\|^2$, so
#    $\|u\| \le (1 + K\|v\|)/\xi_B \le 2K/(\xi_Bt)$. Together, $\|p\| \le 3K/(\xi_Bt)$.
# 3. **The multipliers.** The first equation now says $G^Tq = a - Bp$. The matrix $G^T$ also
#    stretches by at least $\sqrt{\sigma_1}$, so $\|q\| \le (1 + K\|p\|)/t \le 4K^2/(\xi_Bt^2)$.
#
# Adding the bounds on $p$ and $q$ gives at most $(3 + 4)K^2/(\xi_Bt^2)$, which is $\Psi$. So
# $\Gamma$ can be nearly singular for two reasons: the model is nearly flat along the constraints,
# or the constraints are nearly dependent.
#
# One more number will be needed, a common bound on the three matrices in play:
#
# $$
# \Upsilon = \|B\| \vee \|G\| \vee \|H\|.
# $$


# %% tags=["export"]
class NewtonBounds(NamedTuple):
    """The numbers `sigma` (σ₁), `gamma_norm` (‖Γ‖), `upsilon` (Υ) and `psi` (Ψ) of one system."""

    sigma: float  # σ₁, the least eigenvalue of GGᵀ
    gamma_norm: float  # ‖Γ‖
    upsilon: float  # Υ
    psi: float  # Ψ


def newton_bounds(point: Point, system: NewtonSystem, xi_B: float = 0.1) -> NewtonBounds:
    """σ₁, ‖Γ‖, the bound Υ on the blocks of Γ, and Lemma 6's bound Ψ on ‖Γ⁻¹‖."""
    singular = np.linalg.svd(point.G)[1]
    sigma, G_norm = singular.min(initial=math.inf) ** 2, singular.max(initial=0)
    B_norm, H_norm = symmetric_norm(system.B), symmetric_norm(finite_hessian(point))
    upsilon = max(B_norm, G_norm, H_norm)
    psi = 7 * np.square(max(B_norm, 1)) / (xi_B * min(sigma, 1))  # Lemma 6
    m, n = point.G.shape
    norms = 2 * flops.eigenvalues(n) + flops.eigenvalues(n + m)
    flops.spend(point, flops.singular_values(m, n) + norms)
    return NewtonBounds(sigma, symmetric_norm(system.Gamma), upsilon, psi)


# %% [markdown]
# A slip in these formulas would go unnoticed for a long time, because the method converges with
# almost any constants. So we check them against values worked out by hand, with $\xi_B = 0.1$. In
# each row a different matrix decides $\Upsilon$, or a different clause decides $\Psi$.
#
# | $H$ | $G$ | $B$ | $\sigma_1$ | $\Upsilon$ | $\Psi$ |
# | --- | --- | --- | --- | --- | --- |
# | diag(2, 4) | (1, 1) | $H$ | 2 | 4 | 7 · 16 / 0.1 = 1120 |
# | diag(½, ½) | (0, ¼) | $H$ | 1/16 | ½ | 7 / (0.1 / 16) = 1120 |
# | diag(1, −1) | (1, 0) | diag(2.1, 0.1) | 1 | 2.1 | 7 · 4.41 / 0.1 = 308.7 |
# | diag(−4, −4) | (1, 0) | diag(0.1, 0.1) | 1 | 4 | 7 / 0.1 = 70 |
# | diag(1, 1) | diag(3, ½) | $H$ | ¼ | 3 | 7 / (0.1 / 4) = 280 |

# %%
x1, x2 = sympy.symbols("x1 x2")
rows = {}
for f, c, by_hand in [
    (x1**2 + 2 * x2**2, [x1 + x2], (2, 4, 1120)),
    ((x1**2 + x2**2) / 4, [x2 / 4], (1 / 16, 0.5, 1120)),
    ((x1**2 - x2**2) / 2, [x1], (1, 2.1, 308.7)),
    (-2 * (x1**2 + x2**2), [x1], (1, 4, 70)),
    ((x1**2 + x2**2) / 2, [3 * x1, x2 / 2], (1 / 4, 3, 280)),
]:
    point = Point(Problem.from_sympy(f, c, [x1, x2], x0=[1, 1]))
    system = newton_system(point)
    bounds = newton_bounds(point, system)
    assert np.isclose(bounds.gamma_norm, np.linalg.norm(system.Gamma, 2))
    rows[f"σ₁, Υ, Ψ in row {len(rows) + 1}"] = (bounds.sigma, bounds.upsilon, bounds.psi), by_hand
book.agree(rows)

# %% [markdown]
# How tight are the lemmas? We try them on a problem with two constraints, called `ring`:
#
# $$
# \min\ x_1 - x_2 \quad \text{subject to} \quad x_1^2 + x_2^2 + x_3^2 = 2, \quad x_1 + x_2 + x_3 = 0.
# $$
#
# A plane cuts a sphere in a ring, and the solution is the ring's point $(-1, 1, 0)$. We take eight
# Newton steps, none longer than 1, and compute both sides of Lemmas 4 and 6 at each.


# %%
def norm(A):
    return np.linalg.norm(A, 2)


ring = load_toy("ring")
path = walk(Point(ring, [0, 1, 1], [1, 1]), 8, 1.0)
systems = [newton_system(p) for p in path]
assert np.allclose(path[-1].x, [-1, 1, 0])

gamma_norm = np.array([norm(s.Gamma) for s in systems])
lemma_4 = np.array([norm(s.B) + 2 * norm(s.G) for s in systems])
inverse_norm = np.array([norm(np.linalg.inv(s.Gamma)) for s in systems])
lemma_6 = np.array([newton_bounds(p, s).psi for p, s in zip(path, systems, strict=True)])
assert np.all((gamma_norm <= lemma_4) & (lemma_4 < 3 * gamma_norm))
assert np.all(30 * inverse_norm < lemma_6)
for name, ratio in (("Lemma 4", lemma_4 / gamma_norm), ("Lemma 6", lemma_6 / inverse_norm)):
    print(f"The bound of {name} is {ratio.min():.1f} to {ratio.max():.1f} times the true norm.")

# %% tags=["hide-input"]
# Draw the ring, and both sides of the two lemmas.
figure = book.plt.figure(figsize=(8.4, 3.6))
space = figure.add_subplot(131, projection="3d")
t, s = np.linspace(0, 2 * np.pi, 61), np.linspace(0, np.pi, 31)[:, None]
sphere = 2**0.5 * np.array([np.cos(t) * np.sin(s), np.sin(t) * np.sin(s), np.cos(s) + 0 * t])
space.plot_wireframe(*sphere, rstride=5, cstride=5, color=book.FAINT, linewidth=0.4)
curve = np.outer([-1, 1, 0], np.cos(t)) + np.outer([1, 1, -2], np.sin(t)) / 3**0.5
space.plot(*curve, color=book.CONSTRAINT)
space.plot(*np.transpose([p.x for p in path]), "o-", color=book.OURS)
space.plot([-1], [1], [0], "*", color=book.SOLUTION, markersize=13)
space.view_init(20, 75)
space.set_box_aspect((1, 1, 1), zoom=1.4)
space.set_axis_off()
space.set_title("The steps on the ring")
axes = figure.add_subplot(132), figure.add_subplot(133)
for ax, true, bound, title, quantity in (
    (axes[0], gamma_norm, lemma_4, "Lemma 4", r"$\|\Gamma_k\|$"),
    (axes[1], inverse_norm, lemma_6, "Lemma 6", r"$\|\Gamma_k^{-1}\|$"),
):
    ax.semilogy(true, "o-", color=book.OURS, label="true norm")
    ax.semilogy(bound, "--", color=book.BOUND, label="the lemma's bound")
    ax.fill_between(range(len(true)), true, bound, color=book.GOOD, alpha=0.12, linewidth=0)
    book.finish(ax, book.K_LABEL, quantity, title)
book.legend(axes)

# %% [markdown]
# **Figure 1.4.** Eight Newton steps on `ring`, and both sides of Lemmas 4 and 6 along them. The
# shading is the room between a norm and its bound.
#
# Lemma 4 is within a factor of three of the truth. Lemma 6 is too large by a factor of more than
# thirty at every step, on a harmless problem, because each line of its proof assumes the worst.
# Remember this looseness. We shall see in chapter 4 that the residual which the algorithm allows
# its steps is proportional to $1/\Psi^3$.
#
# ## Where it breaks
#
# **Lemma 6 needs $\xi_B$ to be a true lower bound on the curvature.** Read literally, the paper
# shifts whenever the curvature is below $\xi_B = 0.1$. Near a minimum that is flatter than that, it
# would shift for ever and lose Newton's speed. So, like the authors' code, we shift only when the
# curvature is below `min_curvature`, which is $10^{-6}$. The price is a gap between the two values,
# in which $\Psi$ need not bound anything. We show it on $\min\ hx_2^2/2$ subject to $x_1 = 0$,
# whose curvature is $h$.
#
# **Lemma 5 needs more than independent rows at each iterate.** A sequence of positive numbers can
# tend to zero. Take the constraint $x_1^2 = 0$, which has a double root. Newton's method halves
# $x_1$ at each step, so $G = (2x_1, 0)$ is never zero, and yet no $\xi_G > 0$ lies below every
# $\sigma_1$. The words "bounded below" in Assumption 1 may be meant to exclude just this. In any
# case, we have to read Lemma 5 as an assumption.

# %%
curvatures = np.logspace(-5, 0, 11)
flat = [Point(Problem.from_sympy(h * x2**2 / 2, [x1], [x1, x2], [1, 1])) for h in curvatures]
true_norm = np.array([norm(np.linalg.inv(newton_system(p).Gamma)) for p in flat])
psi = np.array([newton_bounds(p, newton_system(p)).psi for p in flat])
assert np.all((true_norm <= psi)[curvatures >= 0.1]) and true_norm[0] > 1000 * psi[0]

double_root = Point(Problem.from_sympy(x2**2, [x1**2], [x1, x2], [1, 0]))
sigmas = np.array([newton_bounds(p, newton_system(p)).sigma for p in walk(double_root, 12, 1.0)])
assert np.all(sigmas > 0) and np.allclose(sigmas[1:] / sigmas[:-1], 1 / 4)
print(f"At curvature {curvatures[0]:.0e}, ‖Γ⁻¹‖ is {true_norm[0] / psi[0]:,.0f} times its bound Ψ.")
print(f"At the double root, σ₁ falls from {sigmas[0]:g} to {sigmas[-1]:.0e} in 12 steps.")

# %% tags=["hide-input"]
# Draw the two failures.
left, right = book.panels(2, 3.6)
left.loglog(curvatures, true_norm, "o-", color=book.OURS, label="true value")
left.loglog(curvatures, psi, "--", color=book.BOUND, label=r"the bound $\Psi$")
left.axvspan(0.1, 1, color=book.GOOD, alpha=0.2, label=r"curvature at least $\xi_B$")
book.finish(left, "curvature $h$", r"$\|\Gamma^{-1}\|$", "Lemma 6 at a flat minimum")
right.semilogy(sigmas, "o-", color=book.OURS)
book.finish(right, book.K_LABEL, r"$\sigma_1$", "Lemma 5 at a double root")
book.legend([left, right])

# %% [markdown]
# **Figure 1.5.** Two lemmas outside their conditions. Lemma 6 is promised only in the shaded band.
#
# In the first panel, the true norm passes the supposed bound once the curvature is below about
# 0.014. In the second, $\sigma_1$ falls by a factor of four at every step.
#
# ## Recap
#
# A solution satisfies the KKT conditions $\nabla\mathcal{L} = 0$. Newton's method for them solves
# $\Gamma\Delta = -\nabla\mathcal{L}$, which is the same as minimising a quadratic model on the
# linearised constraints. We shift $H$ when it curves the wrong way. The number $\Upsilon$ bounds
# the blocks of $\Gamma$, and $\Psi$ bounds its inverse.
#
# We depart from the paper in two details. The shift is triggered by `min_curvature`, and rows count
# as dependent when they are so to the precision of float64. Note also what $\Psi$ costs: a singular
# value decomposition and several eigenvalue problems, each of them dearer than solving the system
# exactly.
#
# ## Exercises
#
# **Exercise 1.** Multiply the constraint of `quadratic` by $1/1000$. What happens to $\Delta x$, to
# the multiplier, and to $\Psi$?

# %% [markdown] tags=["solution"]
# **Solution.**
#
# The feasible set is the same, so $\Delta x$ is the same. The multiplier must grow a thousandfold
# to balance the same $\nabla f$. And $\sigma_1$ falls from 2 to $2 \cdot 10^{-6}$, so
# $\sigma_1 \wedge 1$ falls from 1 to that value, and $\Psi$ grows by a factor of 500,000. The step
# in $x$ does not care about units, but the theory's constants do.

# %% tags=["solution"]
# The solution, checked.
small = Point(Problem.from_sympy(x1**2 + 2 * x2**2, [(x1 + x2 - 3) / 1000], [x1, x2], [-1, 0]))
system = newton_system(small)
after = small.moved(np.linalg.solve(system.Gamma, system.rhs))
psi = newton_bounds(small, system).psi
book.agree({"x": (after.x, [2, 1]), "λ": (after.lam, -4000), "Ψ": (psi, 1120 * 500_000)})

# %% [markdown]
# **Exercise 2.** The problem $\min\ x_2^2 - x_1^2$ subject to $x_1 = 0$ has an indefinite Hessian.
# Does `newton_system` shift it? What if the constraint is $x_2 = 0$?

# %% [markdown] tags=["solution"]
# **Solution.**
#
# With $x_1 = 0$ we can move only in $x_2$, where the curvature is $+2$, so there is no shift. With
# $x_2 = 0$ we can move only in $x_1$, where it is $-2$, and the shift is $\xi_B + \|H\| = 2.1$.

# %% tags=["solution"]
# The solution, checked.
rows = {}
for constraint, shift in ((x1, 0), (x2, 2.1)):
    point = Point(Problem.from_sympy(x2**2 - x1**2, [constraint], [x1, x2], [1, 1]))
    rows[f"the shift, under {constraint} = 0"] = newton_system(point).shift, shift
book.agree(rows)

# %% [markdown]
# **Exercise 3.** Find a system with curvature at least $\xi_B$ on which $\Psi$ is within a factor
# of 10 of $\|\Gamma^{-1}\|$.

# %% [markdown] tags=["solution"]
# **Solution.**
#
# Make one step of the proof sharp and the others harmless. If the curvature along the constraints
# is exactly $\xi_B$, then $\|\Gamma^{-1}\| \ge 1/\xi_B$. With $\|B\| \le 1$ and $\sigma_1 = 1$, the
# bound is $7/\xi_B$.

# %% tags=["solution"]
# The solution, checked.
point = Point(Problem.from_sympy(x2**2 / 20, [x1], [x1, x2], [1, 1]))
system = newton_system(point)
ratio = newton_bounds(point, system).psi / norm(np.linalg.inv(system.Gamma))
book.agree({"Ψ / ‖Γ⁻¹‖": (ratio, 7)})

# %% [markdown]
# Next: [2. Sketching](02_sketching.ipynb)
