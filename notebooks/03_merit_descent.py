# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 3. The merit function
#
# *In the paper: equations (1.2), (2.6) and (2.8) to (2.11), and Lemma 10.*
#
# *Exports `rsqp/merit.py`.*
#
# Far from a solution, a Newton step can make things worse, and a sketched step is wrong on purpose.
# So before we move, we want one number that says whether the new point is better than the old. Such
# a number is called a *merit function*.
#
# The obvious candidates fail. The objective $f$ alone would reward us for abandoning the
# constraints. The KKT residual is zero at maxima as well as at minima. This chapter builds the
# paper's merit function, and answers three questions about it. Why are its minima our solutions?
# Why does the step go downhill on it? And how far along the step should we go?

# %% tags=["export"]
"""The merit function (1.2), the step acceptance condition (2.6)-(2.9) and the line search."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rsqp.core.arrays import EPS, Array
from rsqp.core.status import Status, Stop
from rsqp.kkt import NewtonBounds, NewtonSystem, Point

__all__ = ["backtrack", "delta_trial", "descends", "merit", "merit_gradient", "tighten"]

# %%
import book
import sympy
from book import live
from scipy.optimize import approx_fprime

from rsqp.kkt import newton_bounds, newton_system
from rsqp.problems import Problem, load_toy
from rsqp.sketch import residual_bound

# %% [markdown]
# ## Bending a saddle into a bowl
#
# The Lagrangian $\mathcal{L} = f + \lambda^Tc$ is a natural start, because its gradient is zero
# exactly at the KKT points. But it is linear in $\lambda$, so it has no minimum. Wherever
# $c \ne 0$, we can lower it without limit by moving $\lambda$. A solution is a *saddle point* of
# $\mathcal{L}$.
#
# The remedy is to add a penalty for each half of the KKT conditions:
#
# $$
# \mathcal{L}_\eta(x, \lambda) = \mathcal{L}(x, \lambda) + \frac{\eta_1}{2}\|c\|^2 + \frac{\eta_2}{2}\|\nabla_x\mathcal{L}\|^2. \tag{1.2}
# $$
#
# This is an *augmented Lagrangian*, and the positive numbers $\eta_1$ and $\eta_2$ are its
# *penalties*. We shall minimise it over $x$ and $\lambda$ together.


# %% tags=["export"]
def merit(point: Point, eta1: float, eta2: float) -> float:
    """The augmented Lagrangian (1.2)."""
    c, g = point.c, point.grad_x
    return point.lagrangian + eta1 / 2 * c.dot(c) + eta2 / 2 * g.dot(g)


# %% [markdown]
# To see what the penalties do, take the smallest problem there is: minimise $x$ subject to $x = 0$.
# Its Lagrangian is $x + \lambda x$, and its solution is $x = 0$ with $\lambda = -1$. If we write
# $y = \lambda + 1$, the merit function is
#
# $$
# \mathcal{L}_\eta = xy + \frac{\eta_1}{2}x^2 + \frac{\eta_2}{2}y^2.
# $$
#
# The term $xy$ is the saddle. The first penalty curves the function upwards in $x$, and the second
# curves it upwards in $\lambda$. The Hessian is
# $\begin{pmatrix} \eta_1 & 1 \\ 1 & \eta_2 \end{pmatrix}$, which is positive definite exactly when
# $\eta_1\eta_2 > 1$. So neither penalty is enough alone, and what counts is their product.

# %%
x = sympy.symbols("x")
smallest = Problem.from_sympy(x, [x], [x], x0=[1])
value = merit(Point(smallest, [2], [2]), eta1=5, eta2=4)
book.agree({"merit at x = 2 and y = 3": (value, 2 * 3 + 5 / 2 * 2**2 + 4 / 2 * 3**2)})

# %% tags=["hide-input"]
# Show the saddle turning into a bowl.
live.show("exactness")

# %% [markdown]
# **Figure 3.1.** The merit function for $\min x$ subject to $x = 0$. In the orange wedges it is
# lower than at the solution. The second panel shows its least value over $\lambda$, for each $x$.
# Set both penalties to zero, raise the first alone, and then raise the second.
#
# A method that goes downhill could slide away into those wedges. The first penalty narrows
# them, but never closes them. With both penalties they close as soon as $\eta_1\eta_2$
# passes 1, and the contours become ellipses around the solution.
#
# ## Why the merit function is exact
#
# Notice that the solution stayed exactly in its place while we bent the function. That is not so
# for a simpler penalty, the grey curve in Figure 3.1. The minimum of
# $f + \frac{\eta_1}{2}c^2 = x + \frac{\eta_1}{2}x^2$ is at
# $x = -1/\eta_1$, which is right only in the limit of an infinite penalty. A merit function is
# called *exact* if, for suitable finite penalties, its local minima are precisely the local
# solutions of the problem. This is a claim about a bounded region. Far from the constraints $f$ may
# fall faster than any penalty rises, so we shall never minimise a merit function globally.
#
# A warning before we start: **the convergence proof never uses exactness.** It needs only that our
# steps go downhill, which is the subject of the next section, and a run can converge while its
# solution is still a saddle of the merit function. Exactness tells us why (1.2) is a sensible thing
# to go downhill on, and why $\eta_2$ should be small and $\eta_1\eta_2$ large. On a first reading
# you may take the three claims below on trust.
#
# To see why (1.2) is exact in general, differentiate it. Each penalty is the square of something
# that is zero at a KKT point, so each contributes that something times a matrix:
#
# $$
# \nabla\mathcal{L}_\eta = \begin{pmatrix} \nabla_x\mathcal{L} + \eta_1G^Tc + \eta_2H\nabla_x\mathcal{L} \\ c + \eta_2G\nabla_x\mathcal{L} \end{pmatrix} = \underbrace{\begin{pmatrix} I + \eta_2H & \eta_1G^T \\ \eta_2G & I \end{pmatrix}}_{M}\nabla\mathcal{L}.
# $$
#
# The gradient of the merit function is a matrix $M$ times the gradient of the Lagrangian. We call a
# point *stationary* if the gradient is zero there. Exactness comes in three claims, and the last
# two need penalties with
#
# $$
# \eta_2\|H\| < 1 \qquad \text{and} \qquad \eta_1\eta_2\sigma_1 \ge 2.
# $$
#
# In words, $\eta_2$ is small and the product is large.
#
# The proofs split a vector into a part $u$ *along* the constraints, with $Gu = 0$, and a part $v$
# *across* them, at right angles to $u$. The first panel of Figure 3.2 shows such a split. The
# penalty on $c$ cannot see $u$ at all, but it sees all of $v$, because
# $\|Gv\|^2 \ge \sigma_1\|v\|^2$. Recall that $\sigma_1$ is the least eigenvalue of $GG^T$.
#
# > **Claim 1.** Every KKT point is a stationary point of the merit function.
#
# If $\nabla\mathcal{L} = 0$, then $M\nabla\mathcal{L} = 0$, whatever the penalties are.
#
# > **Claim 2.** There are no other stationary points.
#
# Write $g = \nabla_x\mathcal{L}$, and suppose that $M\nabla\mathcal{L} = 0$.
#
# 1. The second row says $c = -\eta_2Gg$. Put that into the first row, and we get $Ag = 0$, with the
#    symmetric matrix $A = I + \eta_2H - \eta_1\eta_2G^TG$.
# 2. For a vector $u \ne 0$ along the constraints, $Gu = 0$, so
#    $u^TAu \ge (1 - \eta_2\|H\|)\|u\|^2$, which is positive.
# 3. For a vector $v \ne 0$ across them, $v^TAv < (2 - \eta_1\eta_2\sigma_1)\|v\|^2$, so this is
#    negative.
# 4. Split $g = u + v$, and multiply $Ag = 0$ by $u - v$, which flips the negative part. The cross
#    terms cancel because $A$ is symmetric, and we are left with $u^TAu - v^TAv = 0$. By the last
#    two steps, that forces $u = v = 0$. So $g = 0$, and then $c = 0$.
#
# > **Claim 3.** Among the KKT points, minima with positive curvature along the constraints are
# > minima of the merit function. Points with negative curvature there, such as maxima, are not.
#
# The idea is a division of labour. Across the constraints, the penalties make every KKT point curve
# upwards. Along them, the penalties are too weak to change the sign of the problem's own curvature.
#
# Move $x$ by a small $p$, and $\lambda$ by a small $q$. From a KKT point, $\mathcal{L}$ then
# changes by about $\frac12p^THp + q^TGp$, while $c$ becomes about $Gp$, and $g$ about $Hp + G^Tq$.
# Put these into (1.2). To second order, the merit function changes by half of
#
# $$
# Q = p^THp + 2q^TGp + \eta_1\|Gp\|^2 + \eta_2\|Hp + G^Tq\|^2.
# $$
#
# We rewrite $Q$ in four steps, until its sign can be read off.
#
# 1. **Split.** Write $p = u + v$, along and across the constraints, and split $Hp = a + b$ in the
#    same way.
# 2. **Rename the multiplier's move.** The vector $G^Tq$ lies across the constraints, and can be any
#    such vector. So can $w = b + G^Tq$, which we use in place of $q$. The last norm in $Q$ becomes
#    $\|a\|^2 + \|w\|^2$, and $q^TGp$ becomes $(w - b)^Tv$.
# 3. **Collect the terms in $H$.** They are $p^THp - 2b^Tv$. Since $b^Tv = v^THp$, that is
#    $(u - v)^TH(u + v)$, or $u^THu - v^THv$.
# 4. **Complete the square in $w$.** The terms in $w$ are $\eta_2\|w\|^2 + 2w^Tv$, which is
#    $\eta_2\|w + v/\eta_2\|^2 - \|v\|^2/\eta_2$.
#
# So $Q$ is the sum of three parts:
#
# $$
# \underbrace{u^THu + \eta_2\|a\|^2}_{\text{along}} + \underbrace{\eta_1\|Gv\|^2 - v^THv - \|v\|^2/\eta_2}_{\text{across}} + \underbrace{\eta_2\|w + v/\eta_2\|^2}_{\text{multiplier}}.
# $$
#
# The part *across* is positive whenever $v \ne 0$. By our two conditions, its first term is at
# least $2\|v\|^2/\eta_2$, and the other two take away less than that. The *multiplier's* part is a
# square, which the best choice of $q$ makes zero. So the part *along* decides.
#
# - At a minimum, $u^THu$ is positive. Then no part is negative, and all three are zero only if we
#   do not move. The merit function rises in every direction.
# - At a maximum, the reduced Hessian has an eigenvalue $h < 0$. Move along its unit eigenvector, so
#   that $v = 0$ and $a = hu$, and take the best $q$. Then $Q = h\,(1 + \eta_2h)$, which is negative
#   because $\eta_2|h| < 1$. So there is a way down.
#
# (Where the least curvature along the constraints is exactly zero, second derivatives cannot
# decide, and we claim nothing.) Telling minima from maxima is what the KKT residual alone could not
# do. We check the three parts against the merit function itself, at the minimum and the maximum of
# `circle`. There $\|H\| = 1$ and $\sigma_1 = 8$, so $\eta_1 = \eta_2 = 1/2$ meets both conditions.


# %%
def three_parts(point, p, q, eta1, eta2):
    """Q's parts along the constraints, across them, and in the multiplier."""
    G, H = point.G, point.H
    across = np.linalg.pinv(G) @ G  # projects a vector onto the rows of G
    v, b = across @ p, across @ H @ p
    u, a, w = p - v, H @ p - b, b + G.T @ q
    return (
        u @ H @ u + eta2 * a @ a,
        eta1 * (G @ v) @ (G @ v) - v @ H @ v - v @ v / eta2,
        eta2 * (w + v / eta2) @ (w + v / eta2),
    )


circle = load_toy("circle")
bottom, top = Point(circle, [-1, -1], [0.5]), Point(circle, [1, 1], [-0.5])
move, rows = np.array([0.9, -0.2, 0.4]), {}
for name, kkt_point in (("Q at the minimum", bottom), ("Q at the maximum", top)):
    rise = merit(kkt_point.moved(1e-5 * move), 0.5, 0.5) - merit(kkt_point, 0.5, 0.5)
    rows[name] = sum(three_parts(kkt_point, move[:2], move[2:], 0.5, 0.5)), 2 * rise / 1e-10
book.agree(rows, "from a small move", rtol=1e-3)


# %% tags=["hide-input"]
# Draw the split of a move, and the curvature in each direction.
along, across = np.array([1, -1]) / 2**0.5, np.array([-1, -1]) / 2**0.5
first, second = axes = book.panels(2, 4.0)
book.landscape(first, circle, (-2.2, 0.4), (-2.5, -0.2))
u, v = 1.0 * along, 0.7 * across
first.plot(*np.transpose([bottom.x + u, bottom.x + u + v, bottom.x + v]), ":", color=book.FAINT)
for vector, words, colour, offset in (
    (u, "$u$, along", book.SPARE[0], (2, -10)),
    (v, "$v$, across", book.SPARE[0], (-44, -10)),
    (u + v, "$p = u + v$", book.OURS, (4, -8)),
):
    book.arrow(first, bottom.x, vector, colour)
    first.annotate(words, bottom.x + vector, offset, textcoords="offset points", color=colour)
first.plot(*bottom.x, "*", color=book.SOLUTION, markersize=13, label="solution")
first.set_title("A move from the minimum, split")
degrees = np.linspace(0, 90, 46)
moves = [np.cos(t) * along + np.sin(t) * across for t in np.radians(degrees)]
for kkt_point, name, colour in ((bottom, "minimum", book.OURS), (top, "maximum", book.BAD)):
    least = [sum(three_parts(kkt_point, p, np.zeros(1), 0.5, 0.5)[:2]) for p in moves]
    second.plot(degrees, least, color=colour, label=f"at the {name}")
second.axhline(0, color=book.CONSTRAINT, linewidth=0.6)
second.set_xticks([0, 45, 90], ["along", "halfway", "across"])
book.finish(
    second, "direction of a move $p$ of length 1", "$Q$, with the best $q$", "The curvature"
)
book.legend(axes)

# %% [markdown]
# **Figure 3.2.** Claim 3 on `circle`. The first panel splits a move along and across the
# constraint. In the second, the merit function curves upwards in every direction at the minimum. At
# the maximum it curves upwards across the circle, but downwards along it.
#
# The two conditions involve $H$ and $\sigma_1$, so they hold in a region where those are bounded,
# and not everywhere at once. Here is the gradient in code.


# %% tags=["export"]
def merit_gradient(point: Point, eta1: float, eta2: float) -> Array:
    """The gradient of (1.2) in (x, λ). It has the true Hessian H, whatever B is."""
    c, g, G = point.c, point.grad_x, point.G
    return np.concatenate((g + eta1 * (G.T @ c) + eta2 * (point.H @ g), c + eta2 * (G @ g)))


# %% [markdown]
# We check the formula against differences of the merit function, on a problem that will stay with
# us for the rest of the chapter. It is called `valley`:
#
# $$
# \min\ (1 - x_1)^2 \quad \text{subject to} \quad 10\,(x_2 - x_1^2) = 0.
# $$
#
# The solution is $(1, 1)$, and to get there we have to follow a parabola. We stand at
# $x = (0.4, 0.25)$, with $\lambda = -0.2$.

# %%
valley = load_toy("valley")
point = Point(valley, [0.4, 0.25], [-0.2])
differences = approx_fprime(np.zeros(3), lambda step: merit(point.moved(step), 3, 0.2))
book.agree({"gradient": (merit_gradient(point, 3, 0.2), differences)}, "by differences", rtol=1e-5)

system = newton_system(point)
bounds = newton_bounds(point, system)
exact = np.linalg.solve(system.Gamma, system.rhs)

# %% tags=["hide-input"]
# Draw the problem, the point and its exact step.
ax = book.panels(1, 3.7)
book.landscape(ax, valley, (-0.5, 1.7), (-0.2, 1.2))
book.arrow(ax, point.x, exact[:2], book.OURS)
ax.locator_params(axis="x", nbins=5)
ax.plot(*point.x, "o", color=book.OURS, label="our point, and its exact step")
ax.plot(1, 1, "*", color=book.SOLUTION, markersize=13, label="solution")
book.legend(ax)

# %% [markdown]
# **Figure 3.3.** The problem `valley`, the point at which we stand, and its exact Newton step.
#
# ## The descent test
#
# The *slope* of the merit function along a step $\tilde\Delta$ is
# $\nabla\mathcal{L}_\eta^T\tilde\Delta$. If it is negative, a short enough move lowers the merit
# function. But a slope that is barely negative promises barely any progress. So the paper asks for
# a slope that is negative in proportion to how far we are from being done. We call this the
# **descent test**:
#
# $$
# \nabla\mathcal{L}_\eta^T\tilde\Delta \le -\frac{\eta_2}{2}\|\nabla\mathcal{L}\|^2. \tag{2.8}
# $$
#
# A step is accepted if it passes both this test and the accuracy test (2.7) of
# [chapter 2](02_sketching.ipynb).
#
# When the descent test fails, there are three suspects. The penalty $\eta_1$ may be too small,
# $\eta_2$ may be too large, or the step may be too inaccurate. The paper does not try to find the
# culprit. It moves all three at once, by powers of a fixed number $\nu > 1$, and we call this an
# **update**:
#
# $$
# \eta_1 \leftarrow \eta_1\nu^2, \qquad \eta_2 \leftarrow \eta_2/\nu, \qquad \delta \leftarrow (\delta/\nu^4) \wedge \delta^{\text{trial}}. \tag{2.9}
# $$
#
# Then it sketches some more, until the step passes the stricter accuracy test, and tries the
# descent test again. The cap on $\delta$ is
#
# $$
# \delta^{\text{trial}} = \left(\frac12 - \beta\right)\frac{\eta_2}{2\Psi^2\,(3\Upsilon + 4\eta_2\Upsilon^2 + \eta_1\Upsilon^2)}, \tag{2.6}
# $$
#
# where $\beta < 1/2$ is a constant of the line search below. The cap plays no part in this chapter.
# [Chapter 6](06_unit_stepsize.ipynb) derives it, factor by factor.


# %% tags=["export"]
def descends(point: Point, slope: float, eta2: float) -> bool:
    """The descent test (2.8), for a step along which the merit function has this slope."""
    return slope <= -eta2 / 2 * point.kkt * point.kkt


def tighten(eta1: float, eta2: float, delta: float, nu: float) -> tuple[float, float, float]:
    """The update (2.9) of (η1, η2, δ), before δ is capped by (2.6)."""
    return eta1 * nu**2, eta2 / nu, delta / nu**4


def delta_trial(bounds: NewtonBounds, eta1: float, eta2: float, beta: float) -> float:
    """The cap (2.6) on the accuracy δ."""
    psi, upsilon = bounds.psi, bounds.upsilon
    return (0.5 - beta) * eta2 / (2 * psi * psi * upsilon * (3 + (4 * eta2 + eta1) * upsilon))


# %% [markdown]
# Again we check by hand. With $\nu = 2$, an update takes $(3, 0.5, 0.16)$ to $(12, 0.25, 0.01)$.
# With $\Psi = 10$, $\Upsilon = 2$, $\eta_1 = 3$, $\eta_2 = 0.5$ and $\beta = 0.1$, the bracket in
# (2.6) is $6 + 8 + 12 = 26$, and the cap is $0.4 \cdot 0.5/(200 \cdot 26) = 1/26000$. And where
# $\nabla\mathcal{L} = (3, 4)$, the descent test with $\eta_2 = 0.4$ asks for a slope of at most
# $-5$.

# %%
by_hand = NewtonBounds(sigma=7, gamma_norm=11, upsilon=2, psi=10)
book.agree(
    {
        "an update with ν = 2": (tighten(3, 0.5, 0.16, nu=2), (12, 0.25, 0.01)),
        "one of (1, 1, 1) with ν = 3": (tighten(1, 1, 1, nu=3), (9, 1 / 3, 1 / 81)),
        "the cap": (delta_trial(by_hand, eta1=3, eta2=0.5, beta=0.1), 1 / 26000),
    }
)
three_four = Point(smallest, [4], [2])
for slope in (-5.001, -4.999):
    passed = descends(three_four, slope, eta2=0.4)
    print(f"A slope of {slope} {'passes' if passed else 'fails'} the descent test.")
    assert passed == (slope < -5)

# %% [markdown]
# ## Why the updates end
#
# The danger is plain. Each update makes the accuracy test harder, and nothing so far says that the
# descent test will ever be passed. The paper's central lemma says that it will.
#
# > **Lemma 10.** A step that passes the accuracy test also passes the descent test, provided that
# >
# > $$
# > \eta_2 \le \frac{\xi_B}{12\Upsilon^2}, \qquad \eta_1\eta_2 \ge \frac{17\kappa_G}{\xi_G^2}, \qquad \frac{\delta\eta_1}{\eta_2} \le \frac{\xi_G}{16\Upsilon^2}.
# > $$
#
# Recall the constants from [chapter 1](01_kkt_system.ipynb). The curvature along the constraints is
# at least $\xi_B$. The eigenvalues of $GG^T$ lie between $\xi_G$ and $\kappa_G$. And $\Upsilon$
# bounds $B$, $G$ and $H$, here at all iterates. A bound stays true if we weaken it, so we may
# assume that $\xi_B \le 1$, $\xi_G \le 1 \le \kappa_G$ and $\Upsilon \ge 2$. The three conditions
# are to be read with the constants weakened in this way.
#
# Take the lemma on trust for a moment, and the strange powers of $\nu$ in (2.9) make sense. The
# lemma has three conditions, each on one quantity, and the powers are chosen so that an update
# moves all three quantities the right way.
#
# | quantity | the lemma wants it | an update multiplies it by |
# | --- | --- | --- |
# | $\eta_2$ | small | $1/\nu$ |
# | $\eta_1\eta_2$ | large | $\nu^2/\nu = \nu$ |
# | $\delta\eta_1/\eta_2$ | small | at most $\nu^2\nu/\nu^4 = 1/\nu$ |
#
# The lemma's three thresholds are fixed numbers, which an update does not change. A quantity that
# improves by the same factor every time crosses any fixed threshold after finitely many tries. From
# then on, every step that passes the accuracy test passes the descent test, and there is no further
# update.

# %% tags=["hide-input"]
# Show the updates and the lemma's conditions.
live.show("updates")

# %% [markdown]
# **Figure 3.4.** The lemma's conditions for $\xi_B = \xi_G = \kappa_G = 1$ and $\Upsilon = 2$. On
# these logarithmic axes each is one side of a dashed line, and the third line moves as $\delta$
# falls. Try the two weaker rules: under each, one quantity stops improving.
#
# That is why the updates end, and it remains to prove the lemma. We do so in three stages. We split
# the slope of the exact step into terms, then we show that the good terms outweigh the bad ones,
# and last we allow for the error in the step.
#
# ## The slope, term by term
#
# Write $g = \nabla_x\mathcal{L}$ again. Multiplying the gradient
# $\nabla\mathcal{L}_\eta = M\nabla\mathcal{L}$ by the exact step gives
#
# $$
# \nabla\mathcal{L}_\eta^T\Delta = g^T\Delta x + c^T\Delta\lambda + \eta_1c^TG\Delta x + \eta_2\,g^T(H\Delta x + G^T\Delta\lambda).
# $$
#
# The exact step satisfies two equations, $B\Delta x + G^T\Delta\lambda = -g$ and $G\Delta x = -c$.
# We use them three times.
#
# 1. By the second equation, the term in $\eta_1$ is $-\eta_1\|c\|^2$.
# 2. By the first, the bracket after $\eta_2$ is $-g + (H - B)\Delta x$.
# 3. Multiply the first by $\Delta x^T$, and use the second. That gives
#    $g^T\Delta x = -\Delta x^TB\Delta x + c^T\Delta\lambda$.
#
# So the slope is a sum of five terms, and we give each a name, which includes the sign in front of
# it:
#
# $$
# \nabla\mathcal{L}_\eta^T\Delta = - \underbrace{\eta_1\|c\|^2}_{\text{feasibility}} - \underbrace{\eta_2\|g\|^2}_{\text{optimality}} - \underbrace{\Delta x^TB\Delta x}_{\text{curvature}} + \underbrace{2c^T\Delta\lambda}_{\text{coupling}} + \underbrace{\eta_2\,g^T(H - B)\Delta x}_{\text{mismatch}}.
# $$
#
# *Feasibility* and *optimality* always help: Newton's step shrinks both halves of the KKT residual,
# and the penalties reward that. *Curvature* helps as far as the step runs along the constraints,
# where $B$ is positive. Across them it may have either sign. *Coupling* is the saddle, the $xy$ of
# our first example. *Mismatch* is the price of having shifted $H$ to $B$.


# %%
def slope_terms(point, eta1, eta2):
    """The five terms of the exact step's slope."""
    system = newton_system(point)
    dx, dlam = np.split(np.linalg.solve(system.Gamma, system.rhs), [len(point.x)])
    c, g = point.c, point.grad_x
    return {
        "feasibility": -eta1 * c @ c,
        "optimality": -eta2 * g @ g,
        "curvature": -dx @ system.B @ dx,
        "coupling": 2 * c @ dlam,
        "mismatch": eta2 * g @ (point.H - system.B) @ dx,
    }


shifted = Point(valley, [0.4, 0.25], [0.15])  # the same x, with a multiplier that makes H concave
assert newton_system(shifted).shift > 0
rows = {}
for name, p in (("slope without a shift", point), ("slope with a shift", shifted)):
    step = np.linalg.solve(newton_system(p).Gamma, -p.grad_L)
    rows[name] = sum(slope_terms(p, 3, 0.2).values()), merit_gradient(p, 3, 0.2) @ step
book.agree(rows, "gradient times step")

# %% [markdown]
# The five terms add up to the slope, with and without a shift. Now let us watch the updates act on
# them. We choose a point of `valley` where $H$ has to be shifted, and start from penalties that are
# poor on purpose, $\eta_1 = 0.01$ and $\eta_2 = 1$. The slider counts updates with the paper's
# $\nu = 1.4$.

# %%
awkward = Point(valley, [0.1, -0.4], [0.36])


def verdict(passed):
    return "passes" if passed else "fails"


def after_updates(count):
    eta1, eta2, delta = 0.01, 1.0, 0.1
    for _ in range(count):
        eta1, eta2, delta = tighten(eta1, eta2, delta, 1.4)
    return eta1, eta2


terms = [slope_terms(awkward, *after_updates(count)) for count in range(9)]
passes = [descends(awkward, sum(t.values()), after_updates(i)[1]) for i, t in enumerate(terms)]
assert passes == [False] * 5 + [True] * 4
book.table(
    ["updates", "η₁", "η₂", "slope", "the test asks for", "verdict"],
    [
        (i, eta1, eta2, sum(terms[i].values()), -eta2 / 2 * awkward.kkt**2, verdict(passes[i]))
        for i, (eta1, eta2) in enumerate(map(after_updates, range(7)))
    ],
)


# %% tags=["hide-input"]
# Draw the five terms, their sum, and what the descent test asks.
def bars(count):
    eta1, eta2 = after_updates(count)
    values = [*terms[count].values(), sum(terms[count].values())]
    ax = book.panels(1, 3.7)
    colours = [book.GOOD if value <= 0 else book.BAD for value in values[:5]]
    drawn = ax.bar([*terms[count], "slope"], values, color=[*colours, book.OURS])
    ax.bar_label(drawn, fmt="%.2f", padding=2)
    limit = -eta2 / 2 * awkward.kkt**2
    ax.hlines(limit, 4.45, 5.55, book.BOUND, "--", label="the slope must end below this line")
    ax.axhline(0, color=book.CONSTRAINT, linewidth=0.6)
    ax.set_ylim(-28, 40)
    title = rf"$\eta_1 = {eta1:.2g}$, $\eta_2 = {eta2:.2g}$: the test {verdict(passes[count])}"
    book.finish(ax, "", "contribution to the slope", title)


book.slider(bars, range(7), "updates", 0)

# %% [markdown]
# **Figure 3.5.** The five terms of the slope, and their sum, as the updates go on. A green term
# helps, and a red one harms.
#
# At the start, coupling and mismatch outweigh the three helpful terms, and the step goes *uphill*.
# Now move the slider. Curvature and coupling contain no penalty, so they stay as they are. The
# mismatch shrinks with $\eta_2$. So does the helpful optimality term, but so does what the test
# asks for. And the feasibility term grows with $\eta_1$. After five updates the slope is below the
# line. The proof below says that the same happens at every point.
#
# ## Why the good terms win
#
# The descent test asks for $-\frac{\eta_2}{2}(\|c\|^2 + \|g\|^2)$. The lemma's conditions make
# $\eta_2 < 1 < \eta_1$. So half of the feasibility term and half of the optimality term already pay
# for that. We set those two halves aside, and call the rest $R$:
#
# $$
# R = -\tfrac{\eta_1}{2}\|c\|^2 - \tfrac{\eta_2}{2}\|g\|^2 - \Delta x^TB\Delta x + 2c^T\Delta\lambda + \eta_2\,g^T(H - B)\Delta x.
# $$
#
# We must show that $R$ is negative. We have one tool, *Young's inequality*: for any $t > 0$, a
# product $ab$ is at most $\frac t2a^2 + \frac1{2t}b^2$. It lets us charge a troublesome product to
# two squares, and choose which of them pays more. The plan is to charge everything to three
# accounts, $\|\Delta x\|^2$, $\|\Delta\lambda\|^2$ and $\|c\|^2$, and then see that each account
# ends up negative.
#
# **Step A: optimality and mismatch.** For this step only, write $b = B\Delta x$, $h = H\Delta x$
# and $w = G^T\Delta\lambda$, so that $g = -(b + w)$. Multiplying out, the two terms in $\eta_2$
# come to
#
# $$
# \eta_2\left(\tfrac12\|b\|^2 - b^Th - w^Th - \tfrac12\|w\|^2\right).
# $$
#
# Both $b$ and $h$ have length at most $\Upsilon\|\Delta x\|$. By Young,
# $-w^Th \le \frac14\|w\|^2 + \|h\|^2$. And $\|w\|^2 \ge \xi_G\|\Delta\lambda\|^2$. The factors on
# $\Upsilon^2\|\Delta x\|^2$ add up to $\frac12 + 1 + 1$, which we round up to 3, as the paper does.
# So these terms are at most
#
# $$
# 3\eta_2\Upsilon^2\|\Delta x\|^2 - \frac{\eta_2\xi_G}{4}\|\Delta\lambda\|^2.
# $$
#
# This is the only credit that we shall ever get in $\Delta\lambda$, and it is why $\eta_2$ cannot
# be zero. It comes with a debt in $\Delta x$, which is why $\eta_2$ must be small.
#
# **Step B: coupling.** We spend half of that credit on the coupling, and charge the rest to $c$. By
# Young,
#
# $$
# 2c^T\Delta\lambda \le \frac{\eta_2\xi_G}{8}\|\Delta\lambda\|^2 + \frac{8}{\eta_2\xi_G}\|c\|^2.
# $$
#
# The smaller $\eta_2$ is, the larger the debt in $c$. This is where the product $\eta_1\eta_2$ will
# come from.
#
# **Step C: curvature.** Split $\Delta x = u + v$, along and across the constraints. The part across
# is small when $c$ is, since $Gv = -c$ gives $\|v\|^2 \le \|c\|^2/\xi_G$. The curvature term is at
# most
#
# $$
# -\xi_B\|u\|^2 + 2\Upsilon\|u\|\|v\| + \Upsilon\|v\|^2.
# $$
#
# By Young, the middle term is at most $\frac{\xi_B}{2}\|u\|^2 + \frac{2\Upsilon^2}{\xi_B}\|v\|^2$.
# Substitute $\|u\|^2 = \|\Delta x\|^2 - \|v\|^2$, and the factor on $\|v\|^2$ becomes
# $\frac{2\Upsilon^2}{\xi_B} + \Upsilon + \frac{\xi_B}{2}$. Since $\Upsilon \ge 2$ and
# $\xi_B \le 1$, that is at most $\frac{3\Upsilon^2}{\xi_B}$. The curvature term is then at most
#
# $$
# -\frac{\xi_B}{2}\|\Delta x\|^2 + \frac{3\Upsilon^2}{\xi_B\xi_G}\|c\|^2.
# $$
#
# **The accounts.** We add the three steps to the remaining half of the feasibility term.
#
# | account | credit | debt | settled when |
# | --- | --- | --- | --- |
# | $\Vert\Delta x\Vert^2$ | $\xi_B/2$, from C | $3\eta_2\Upsilon^2$, from A | $\eta_2$ is small |
# | $\Vert\Delta\lambda\Vert^2$ | $\eta_2\xi_G/4$, from A | $\eta_2\xi_G/8$, from B | always |
# | $\Vert c\Vert^2$ | $\eta_1/2$, from feasibility | $8/(\eta_2\xi_G)$, from B, and $3\Upsilon^2/(\xi_B\xi_G)$, from C | $\eta_1\eta_2$ is large |
#
# The lemma's first condition makes the debt in $\Delta x$ at most half of the credit. It also says
# that $3\Upsilon^2/\xi_B \le 1/(4\eta_2)$, so the whole debt in $c$ is at most
# $8.25/(\eta_2\xi_G)$. The second condition makes the credit $\eta_1/2$ at least
# $8.5/(\eta_2\xi_G)$. (It has a further factor $\kappa_G/\xi_G \ge 1$, which the paper needs for a
# rougher bound on $v$, and we do not.)
#
# What is left is a surplus of $\xi_B/4$ in $\Delta x$, and one of $\eta_2\xi_G/8$ in
# $\Delta\lambda$. The second number is the smaller, so we may use it for both. So the exact step
# passes the descent test with something to spare:
#
# $$
# \nabla\mathcal{L}_\eta^T\Delta \le -\frac{\eta_2}{2}\|\nabla\mathcal{L}\|^2 - \frac{\eta_2\xi_G}{8}\|\Delta\|^2.
# $$
#
# **The error in the step.** The sketched step is $\Delta + e$, and Lemma 9 gives
# $\|e\| \le \delta\|\Delta\|$. The error adds $\nabla\mathcal{L}_\eta^Te$ to the slope. Now
# $\nabla\mathcal{L}_\eta = M\nabla\mathcal{L} = -M\Gamma\Delta$. Multiplied out, and sorted by
# penalty,
#
# $$
# M\Gamma = \begin{pmatrix} B & G^T \\ G & 0 \end{pmatrix} + \eta_2\begin{pmatrix} HB & HG^T \\ GB & GG^T \end{pmatrix} + \eta_1\begin{pmatrix} G^TG & 0 \\ 0 & 0 \end{pmatrix}.
# $$
#
# The norm is at most the sum of the norms of these eight blocks, and each of $B$, $G$ and $H$ has
# norm at most $\Upsilon$. So
#
# $$
# \|M\Gamma\| \le 3\Upsilon + 4\eta_2\Upsilon^2 + \eta_1\Upsilon^2.
# $$
#
# Under the first two conditions the last term is the largest by far, and the sum is at most
# $2\eta_1\Upsilon^2$. So the error costs at most $2\delta\eta_1\Upsilon^2\|\Delta\|^2$. The lemma's
# third condition says exactly that our surplus covers this cost, and the proof is complete.
#
# A proof with this many constants deserves a test. The next function gives the penalties and the
# accuracy at which the lemma's three conditions are equalities. We call that the lemma's *corner*.


# %% tags=["export"]
def lemma_10_corner(
    xi_B: float, xi_G: float, kappa_G: float, upsilon: float
) -> tuple[float, float, float]:
    """The (η1, η2, δ) at which Lemma 10's three conditions are equalities."""
    xi_B, xi_G, kappa_G, upsilon = min(xi_B, 1), min(xi_G, 1), max(kappa_G, 1), max(upsilon, 2)
    eta2 = xi_B / (12 * upsilon**2)
    eta1 = 17 * kappa_G / (eta2 * xi_G**2)
    return eta1, eta2, eta2 * xi_G / (16 * eta1 * upsilon**2)


# %% [markdown]
# We check steps A, B and C, the surplus, and the bound on $M\Gamma$, at 200 random points of
# `valley`. For each inequality we record the *room*: the right side minus the left, over the sum of
# their sizes. It is 0 where the inequality is sharp, and would be negative where it failed.


# %%
def norm(A):
    return np.linalg.norm(A, 2)


def both_sides(p):
    """Each inequality of the proof as (left side, right side), at the lemma's corner."""
    system = newton_system(p, min_curvature=0.1)  # so that ξ_B = 0.1 is a true bound
    b = newton_bounds(p, system)
    xi_B, xi_G, upsilon = 0.1, min(b.sigma, 1), max(b.upsilon, 2)
    eta1, eta2, delta = lemma_10_corner(xi_B, b.sigma, norm(p.G) ** 2, b.upsilon)
    step = np.linalg.solve(system.Gamma, system.rhs)
    dx, dlam, c, g, B = step[:2], step[2:], p.c, p.grad_x, system.B
    M = np.block([[np.eye(2) + eta2 * p.H, eta1 * p.G.T], [eta2 * p.G, np.eye(1)]])
    surplus = eta2 * xi_G / 8 * step @ step
    return {
        "step A": (
            -eta2 / 2 * g @ g + eta2 * g @ (p.H - B) @ dx,
            3 * eta2 * upsilon**2 * dx @ dx - eta2 * xi_G / 4 * dlam @ dlam,
        ),
        "step B": (2 * c @ dlam, eta2 * xi_G / 8 * dlam @ dlam + 8 / (eta2 * xi_G) * c @ c),
        "step C": (-dx @ B @ dx, -xi_B / 2 * dx @ dx + 3 * upsilon**2 / (xi_B * xi_G) * c @ c),
        "the surplus": (merit_gradient(p, eta1, eta2) @ step, -eta2 / 2 * p.kkt**2 - surplus),
        "the error's cost": (delta * norm(M @ system.Gamma) * step @ step, surplus),
    }


rng = np.random.default_rng(0)
sides = [both_sides(Point(valley, rng.normal(size=2), rng.normal(size=1))) for _ in range(200)]
rows = []
for name in sides[0]:
    left, right = np.transpose([each[name] for each in sides])
    assert np.all(left <= right)
    rows.append([name, np.sum(left <= right), np.min((right - left) / (abs(left) + abs(right)))])
book.table(["inequality", "points where it holds", "least room"], rows)

corner = lemma_10_corner(xi_B=0.48, xi_G=0.5, kappa_G=3, upsilon=2)
book.agree({"one corner (η₁, η₂, δ)": (corner, (20400, 0.01, 0.005 / (64 * 20400)))})

# %% [markdown]
# ## How cautious is the lemma?
#
# The algorithm never needs to know the lemma's thresholds. It stops updating as soon as the descent
# test is passed, which is usually long before the lemma's conditions hold. To see how long before,
# we ask at which penalties the test is passed by *every* step whose residual is within some radius.
# We need not sample such steps. Each has the form $\Delta + \Gamma^{-1}r$, so its slope is linear
# in $r$, and the worst slope is
#
# $$
# \nabla\mathcal{L}_\eta^T\Delta + \text{radius} \cdot \|\Gamma^{-1}\nabla\mathcal{L}_\eta\|.
# $$


# %% tags=["export"]
def worst_slope(
    point: Point, system: NewtonSystem, radius: float, eta1: float, eta2: float
) -> float:
    """The greatest slope of the merit function over all steps with ‖r‖ <= radius."""
    exact = np.linalg.solve(system.Gamma, system.rhs)
    # GΔx = -c exactly, so η1's term is -η1‖c‖². Computing it would multiply round-off by η1.
    slope = merit_gradient(point, 0, eta2) @ exact - eta1 * (point.c @ point.c)
    lever = np.linalg.solve(system.Gamma, merit_gradient(point, eta1, eta2))
    return float(slope + radius * np.linalg.norm(lever))


# %%
r = np.random.default_rng(0).standard_normal((20_000, 3))
r *= 0.5 / np.linalg.norm(r, axis=1, keepdims=True)
sampled = np.linalg.solve(system.Gamma, (system.rhs + r).T).T @ merit_gradient(point, 1, 0.1)
worst = worst_slope(point, system, 0.5, 1, 0.1)
assert worst - 1e-3 * np.ptp(sampled) < sampled.max() <= worst  # none beats it, some come close
print(f"The worst slope is {worst:.4f}. The worst of 20,000 sampled steps has {sampled.max():.4f}.")

corner = lemma_10_corner(0.1, bounds.sigma, norm(point.G) ** 2, bounds.upsilon)
radius = residual_bound(point, bounds, corner[2])
assert descends(point, worst_slope(point, system, radius, *corner[:2]), corner[1])  # Lemma 10

path = [(1e-3, 1e-2, 0.1)]  # poor penalties, updated until every accurate step descends
for _ in range(200):
    eta1, eta2, delta = path[-1]
    radius = residual_bound(point, bounds, delta)
    if descends(point, worst_slope(point, system, radius, eta1, eta2), eta2):
        break
    path.append(tighten(eta1, eta2, delta, 1.4))
assert 1 < len(path) < 20 and path[-1][0] < 1e-6 * corner[0]
print(f"{len(path) - 1} updates end at η₁ = {path[-1][0]:.2f}. Lemma 10 asks for {corner[0]:.1e}.")


# %% tags=["hide-input"]
# Draw the plane of the two penalties.
def region(ax, level):
    eta1, eta2 = np.logspace(-4, 12, 65), np.logspace(-8, 2, 41)
    slopes = [[worst_slope(point, system, level * point.kkt, a, b) for a in eta1] for b in eta2]
    room = np.arcsinh(-np.array(slopes) - eta2[:, None] / 2 * point.kkt**2)
    ax.contourf(eta1, eta2, room, [0, np.inf], colors=book.GOOD, alpha=0.3)
    ax.fill_between([], [], color=book.GOOD, alpha=0.3, label="every such step descends")
    edge = np.transpose([(1e12, corner[1]), corner[:2], (1e12, corner[0] * corner[1] / 1e12)])
    ax.plot(*edge, "--", color=book.BOUND, label="Lemma 10's penalties")
    ax.set(xscale="log", yscale="log", xlim=eta1[[0, -1]], ylim=eta2[[0, -1]])
    title = rf"Steps with $\|r\| \leq {level:g}\,\|\nabla\mathcal{{L}}\|$"
    book.finish(ax, r"penalty $\eta_1$", r"penalty $\eta_2$", title if level else "Exact steps")


def plane(level):
    first, second = axes = book.panels(2, 3.9)
    region(first, 0)
    region(second, level)
    first.plot(*np.array(path)[:, :2].T, "o-", color=book.OURS, label="the updates")
    book.legend(axes)


book.slider(plane, [0.2, 0.4, 0.45], "relative residual", 0.45)

# %% [markdown]
# **Figure 3.6.** The penalties at which the descent test is passed, at our point of `valley`. The
# first panel is for the exact step. The second is for all steps up to the residual that the slider
# sets.
#
# Look first at exact steps. The shaded area is the true region, in which the descent test really is
# passed. The lemma's penalties, inside the dashed wedge, are a far corner of it. The updates stop
# as soon as they enter the true region, with an $\eta_1$ over a million times smaller than the
# lemma would prescribe. That is the point of adapting the penalties, instead of computing safe ones
# in advance.
#
# You may be surprised that the true region has no edge along which $\eta_1\eta_2$ is constant, and
# that a large $\eta_2$ does no harm in it. That is because the picture is about *one* point. Here
# $B = H$, so there is no mismatch, and either penalty alone can outweigh the coupling. The lemma
# must cover all points at once. Points where $c$ is small, but not zero, are the ones that need a
# large product (Exercise 2), and points with a shift need a small $\eta_2$.
#
# The second panel has rougher steps. Up to a relative residual of 0.2 the region hardly changes.
# But here $\|c\|$ is 0.4 of the KKT residual, and once $r$ may be larger than $c$, a step can
# *increase* the violation of the constraint. A large $\eta_1$ then does harm, and at 0.45 only a
# narrow band is left. The dashed wedge is left empty: the lemma's penalties fail without its third
# condition, on $\delta$. That is why an update must tighten the accuracy as it raises the penalty.
#
# ## How far to go
#
# We have a direction that goes downhill. It remains to choose a *stepsize* $\alpha$, and move to
#
# $$
# (x, \lambda) + \alpha\tilde\Delta. \tag{2.11}
# $$
#
# The slope promises that the merit function changes by about $\alpha$ times the slope. *Armijo's
# rule* accepts a stepsize if we really get a fraction $\beta$ of that promise:
#
# $$
# \mathcal{L}_\eta\big((x, \lambda) + \alpha\tilde\Delta\big) \le \mathcal{L}_\eta(x, \lambda) + \alpha\beta\,\nabla\mathcal{L}_\eta^T\tilde\Delta. \tag{2.10}
# $$
#
# We try $\alpha = 1$ first, then $\rho$, then $\rho^2$, and so on, and take the first that is
# accepted. This is called *backtracking*, or a *line search*. The paper has $\beta = 0.1$ and
# $\rho = 1/2$. A trial point at which $f$ is NaN is never accepted, so it simply counts as too far.
#
# One guard in the code is ours. Near a solution, the promised decrease is of the order of
# $\|\nabla\mathcal{L}\|^2$, and it drowns in the round-off of $f$. Armijo's rule would then be a
# coin toss. So when the decrease is too small to be visible, we accept a point if it lowers the KKT
# residual.


# %% tags=["export"]
class Move(NamedTuple):
    """Where a line search ended, with what stepsize, and after how many trial points."""

    point: Point
    alpha: float
    trials: int


def round_off(point: Point, value: float) -> float:
    """How far a merit function's computed value may be from its true one."""
    return 10 * EPS * (abs(value) + abs(point.f) + float(abs(point.grad).dot(abs(point.x))))


def backtrack(
    phi: Callable[[Point], float],
    point: Point,
    step: Array,
    slope: float,
    beta: float,
    rho: float,
    shortest: float = 1e-30,
) -> Move:
    """Armijo's rule (2.10) on any merit function phi; returns (point, alpha, trials).

    Raises Stop if no stepsize down to `shortest` is accepted.
    """
    alpha, start = 1.0, phi(point)
    noise = round_off(point, start)
    for trials in range(1, 10_000):
        trial = point.moved(alpha * step)  # (2.11)
        change = phi(trial) - start
        visible = -alpha * slope > noise or change < -noise
        if visible and -math.inf < change <= alpha * beta * slope:  # (2.10)
            return Move(trial, alpha, trials)
        if not visible and change <= noise and trial.kkt < 0.99 * point.kkt:  # our round-off guard
            return Move(trial, alpha, trials)
        alpha *= rho
        if alpha < (shortest if visible else 1e-3):
            break
    raise Stop(Status.LINE_SEARCH_FAILED)


# %% [markdown]
# We try it from a point of `valley` where the whole step is too long. The stepsize that comes back
# must pass Armijo's rule, and the one tried before it must fail.

# %%
far = Point(valley, [-0.3, 0.2], [-0.05])
step = np.linalg.solve(newton_system(far).Gamma, -far.grad_L)


def change(alpha, eta1):
    return merit(far.moved(alpha * step), eta1, 0.1) - merit(far, eta1, 0.1)


def search(eta1, beta=0.1, rho=0.5):
    slope = merit_gradient(far, eta1, 0.1) @ step
    return slope, backtrack(lambda p: merit(p, eta1, 0.1), far, step, slope, beta, rho)


rows = []
for beta, rho in ((0.1, 0.5), (0.4, 0.9), (0.01, 0.9)):
    slope, (new, alpha, trials) = search(1, beta, rho)
    assert np.isclose(alpha, rho ** (trials - 1)) and np.allclose(new.x, far.x + alpha * step[:2])
    assert change(alpha, 1) <= beta * alpha * slope
    assert change(alpha / rho, 1) > beta * alpha / rho * slope
    rows.append([beta, rho, alpha, *(change(a, 1) / (a * slope) for a in (alpha, alpha / rho))])
book.table(["β", "ρ", "stepsize", "share of the promise kept", "share at the try before"], rows)


# %% tags=["hide-input"]
# Draw the merit function along the step.
def along_the_step(eta1):
    slope, move = search(eta1)
    ax, alphas = book.panels(1, 3.9), np.linspace(0, 1, 200)
    values = [change(a, eta1) / -slope for a in alphas]
    ax.plot(alphas, values, color=book.OURS, label="merit function")
    ax.plot(alphas, -0.1 * alphas, "--", color=book.BOUND, label="Armijo's line")
    tried = 0.5 ** np.arange(move.trials)
    shown = np.minimum([change(a, eta1) / -slope for a in tried], 0.48)
    ax.plot(tried[:-1], shown[:-1], "x", color=book.BAD, markersize=8, label="rejected")
    ax.plot(tried[-1], shown[-1], "o", color=book.GOOD, markersize=8, label="accepted")
    ax.set_ylim(-0.7, 0.5)
    title = rf"With $\eta_1 = {eta1:g}$, the stepsize is {move.alpha:g}"
    book.finish(ax, r"stepsize $\alpha$", "change / |slope|", title)


book.slider(along_the_step, [0.1, 1, 10], "η₁", 1)

# %% [markdown]
# **Figure 3.7.** Backtracking on `valley`. A stepsize is accepted where the curve lies under the
# dashed line. A cross at the top edge stands for a value above the picture.
#
# The step runs straight while the constraint curves, so a long step leaves the parabola, and
# $\eta_1$ punishes that. The larger $\eta_1$ is, the shorter the accepted step. This is the cost of
# a penalty that is larger than it needs to be.
#
# ## Where it breaks
#
# Each of the lemma's conditions guards against a real failure. With both penalties too small, the
# coupling wins, and even the exact step climbs. With $\eta_2$ too large, the mismatch wins. And
# with the lemma's own penalties, a step climbs if it is inaccurate enough.

# %%
concave = Point(circle, [1.4, 0.2], [-0.5])  # feasible, so η1 cannot help
climbs = {
    "both penalties are too small": worst_slope(point, system, 0, 1e-3, corner[1]),
    "η₂ is too large": sum(slope_terms(concave, 1e6, 10).values()),
    "the step is too inaccurate": worst_slope(point, system, point.kkt, *corner[:2]),
}
assert min(climbs.values()) > 0
assert descends(concave, sum(slope_terms(concave, 1e6, 0.01).values()), 0.01)  # a small η2 mends it
book.table(["what is wrong", "slope"], climbs.items())

# %% [markdown]
# ## Recap
#
# The merit function adds two penalties to the Lagrangian. They vanish at KKT points, together with
# their gradients, so they do not move the solutions. If $\eta_2$ is small and $\eta_1\eta_2$ is
# large, they also create no new stationary points, and bend the solutions, but not the maxima, into
# minima. That makes the merit function exact, although the convergence proof will not need it.
# Conditions of the same kind make every accurate step go downhill, and the updates reach them after
# finitely many tries, unless the descent test is content sooner. Armijo's rule then chooses the
# stepsize.
#
# We depart from the paper in the line search only. It gives up below a shortest stepsize, and it
# has a guard against round-off.
#
# ## Exercises
#
# **Exercise 1.** Suppose that $B = H$ with positive curvature along the constraints, and that the
# point is feasible. Show that the exact step passes the descent test for *all* penalties.

# %% [markdown] tags=["solution"]
# **Solution.**
#
# With $c = 0$ the feasibility and coupling terms vanish, and with $B = H$ so does the mismatch. The
# step satisfies $G\Delta x = 0$, so it runs along the constraints, and the curvature term is not
# positive. The slope is therefore at most $-\eta_2\|g\|^2$, which is twice what the test asks.

# %% tags=["solution"]
# The solution, checked.
feasible = Point(valley, [0.5, 0.25], [-0.2])
ratios = [
    sum(slope_terms(feasible, eta1, eta2).values()) / (-eta2 / 2 * feasible.kkt**2)
    for eta1, eta2 in 10 ** np.random.default_rng(0).uniform(-6, 6, (50, 2))
]
assert min(ratios) > 2 - 1e-9
print(f"Over 50 random penalties, the slope is at least {min(ratios):.3f} times what is asked.")

# %% [markdown]
# **Exercise 2.** Change the update to $\eta_1 \leftarrow \eta_1\nu$, and leave
# $\eta_2 \leftarrow \eta_2/\nu$. Which of the three quantities in "Why the updates end" stops
# improving? Use the problem `smallest` to show that no number of updates then gives penalties that
# work at every point. *Hint:* for a given $y$, which $x$ makes the slope largest?

# %% [markdown] tags=["solution"]
# **Solution.**
#
# The product $\eta_1\eta_2$ no longer grows. In `smallest` the exact step is $(-x, -y)$, and its
# slope is $-\eta_1x^2 - \eta_2y^2 - 2xy$. At a point with $x = -\eta_2y$ this is
# $\eta_2y^2(1 - \eta_1\eta_2)$, which is positive as long as $\eta_1\eta_2 < 1$. So however many
# updates we have made, there are points as near the solution as we like at which the test fails
# again. (At any *one* point with $c \ne 0$, a growing $\eta_1$ wins in the end. What we lose is a
# set of penalties that works at all points.)

# %% tags=["solution"]
# The solution, checked.
slopes = []
for count in range(20):
    eta1, eta2 = 1.0 * 1.4**count, 0.1 / 1.4**count
    slopes.append(sum(slope_terms(Point(smallest, [-eta2], [0]), eta1, eta2).values()))
assert min(slopes) > 0
print(f"The slope is {slopes[0]:+.2g} at first, and still {slopes[-1]:+.2g} after 19 updates.")

# %% [markdown]
# **Exercise 3.** Why not make $\eta_2$ large too? Take the maximum of `circle`, at $x = (1, 1)$
# with $\lambda = -1/2$. Find penalties that turn it into a local minimum of the merit function.

# %% [markdown] tags=["solution"]
# **Solution.**
#
# With large penalties the merit function is mostly a weighted square of the KKT residual, and that
# cannot tell a maximum from a minimum. Along the circle the curvature of $\mathcal{L}$ is $h = -1$.
# By Claim 3, that of the merit function is $h + \eta_2h^2$, which turns positive at $\eta_2 = 1$. A
# large $\eta_1$ takes care of the direction across the circle. A small $\eta_2$ is what lets $f$
# have its say.


# %% tags=["solution"]
# The solution, checked.
def least_eigenvalue(p, eta1, eta2):
    hessian = approx_fprime(np.zeros(3), lambda step: merit_gradient(p.moved(step), eta1, eta2))
    return np.linalg.eigvalsh(hessian)[0]  # of the merit function's Hessian


small, large = least_eigenvalue(top, 100, 0.1), least_eigenvalue(top, 100, 2)
assert small < 0 < large
print(f"The least curvature is {small:+.2f} with η₂ = 0.1, and {large:+.2f} with η₂ = 2.")

# %% [markdown]
# **Exercise 4.** The paper starts from $\eta_1 = 1$ and $\eta_2 = 0.1$. Is the minimum of `circle`
# then a minimum of the merit function? Use the three parts of $Q$ in Claim 3 to find the least
# $\eta_1$ that makes it one.

# %% [markdown] tags=["solution"]
# **Solution.**
#
# There $H = I$ and $\|Gv\|^2 = 8\|v\|^2$, so the part across is $(8\eta_1 - 1 - 1/\eta_2)\|v\|^2$.
# With the paper's penalties that is $-3\|v\|^2$, and the solution is a saddle of the merit
# function. It becomes a minimum once $\eta_1 > 11/8$. Our two conditions, which are only
# sufficient, ask for $\eta_1 \ge 2.5$.

# %% tags=["solution"]
# The solution, checked.
curvatures = {eta1: least_eigenvalue(bottom, eta1, 0.1) for eta1 in (1, 1.37, 1.38, 2.5)}
assert all((curvature > 0) == (eta1 > 11 / 8) for eta1, curvature in curvatures.items())
book.table(["η₁", "least curvature of the merit function"], curvatures.items())

# %% [markdown]
# Next: [4. Algorithm 1](04_adaptive_sqp.ipynb)
