# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 13. Bounds and inequalities
#
# *Beyond the paper: how `rsqp.minimize` handles limits. Exports nothing.*
#
# The paper treats equality constraints only. Most problems that people bring have limits as well:
# a weight cannot be negative, a motor has a greatest force, a risk must stay under a ceiling. Do we
# need a new method for those?
#
# We need surprisingly little. In this chapter we derive a step for such problems, and find that it
# solves the paper's Newton system with two diagonals added. So the same loop serves, and so do the
# same inner solvers, sketches included. We write the method in about twenty lines, and then use the
# full version on a portfolio, on a train with a speed limit, and on a problem with no solution.

# %% tags=["hide-input"]
# Find the book's support code, which is one folder up.
import sys

sys.path.insert(0, "..")

# %%
import book
import numpy as np
import scipy.optimize
import scipy.sparse
from book.experiments import geometric_mean, load
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import rsqp
from rsqp_solver.benchmarks.inequality import entry, summary

# %% [markdown]
# ## What a solution looks like
#
# To keep the signs simple we start with upper limits only:
#
# $$
# \min_x\; f(x) \quad\text{subject to}\quad c(x) \le 0, \quad x \le u .
# $$
#
# We call $c(x) \le 0$ the *inequalities* and $x \le u$ the *bounds*. Our running example asks for
# the point nearest to $(6, 7)$ in a disc from which two slices have been cut:
#
# $$
# \min\; \tfrac12(x_1 - 6)^2 + \tfrac12(x_2 - 7)^2 \quad\text{subject to}\quad
# x_1^2 + x_2^2 - 25 \le 0, \quad x_1 \le 4.5, \quad x_2 \le 3 .
# $$
#
# Think of a ball that rolls downhill until walls stop it. At rest, the pull $-\nabla f$ is balanced
# by the walls. As with an equality, each wall pushes along its normal, and a multiplier says how
# hard: $\lambda$ for the inequalities, and $z$ for the bounds. Two things are new. A wall can push
# but cannot pull, so its multiplier is never negative. And a wall can push only if the ball
# touches it. Let us call the distances from the limits the *gaps*, $s = -c(x)$ and $g = u - x$.
# The Karush-Kuhn-Tucker (KKT) conditions become
#
# $$
# \nabla f + G^T\lambda + z = 0, \qquad
# \lambda_i s_i = 0, \qquad z_j g_j = 0, \qquad s, g, \lambda, z \ge 0 .
# $$
#
# The two products are called *complementarity*: of each gap and its multiplier, at least one is
# zero. A limit whose gap is zero is *active*. In the example the solution is the corner $(4, 3)$,
# where the disc and the bound on $x_2$ are active. The pull there is $(2, 4)$, and the disc's
# normal is $G = (8, 6)$, so $\lambda = 1/4$ and $z = (0, 5/2)$ balance it.

# %%
target, u = np.array([6.0, 7.0]), np.array([4.5, 3.0])
disc = rsqp.Problem(
    f=lambda x: (x - target) @ (x - target) / 2,
    grad=lambda x: x - target,
    c=lambda x: np.array([x @ x - 25]),
    jac=lambda x: np.array([2 * x]),
    hess=lambda x, lam: (1 + 2 * lam[0]) * np.eye(2),
    x0=[-3, -2],
    bounds=(-np.inf, u),
    ranges=(-np.inf, 0),  # the limits on c(x)
)

x_star, lam_star, z_star = np.array([4.0, 3.0]), np.array([0.25]), np.array([0, 2.5])
pushes = disc.jac(x_star).T @ lam_star + z_star
book.agree({"the walls' push": (pushes, -disc.grad(x_star))}, "the pull")

# %% tags=["hide-input"]
# Draws the feasible region, and the forces at the solution.
X1, X2 = np.meshgrid(np.linspace(-5.6, 7, 160), np.linspace(-5.6, 7.6, 160))
F = ((X1 - target[0]) ** 2 + (X2 - target[1]) ** 2) / 2
GAPS = np.array([25 - X1**2 - X2**2, u[0] - X1, u[1] - X2])


def draw_region(ax, top=4.0, contours=True):
    angles = np.linspace(0, 2 * np.pi, 300)
    rim = 5 * np.array([np.cos(angles), np.sin(angles)])
    ax.fill(*np.minimum(rim, u[:, None]), color=book.GOOD, alpha=0.12, label="feasible region")
    ax.plot(*rim, color=book.CONSTRAINT, linewidth=1)
    ax.axvline(u[0], color=book.CONSTRAINT, linewidth=1)
    ax.axhline(u[1], color=book.CONSTRAINT, linewidth=1)
    if contours:
        ax.contour(X1, X2, F, 12, colors=book.FAINT, linewidths=0.5)
    ax.plot(*x_star, "*", color=book.SOLUTION, markersize=13, zorder=5, label="solution")
    ax.set(aspect="equal", xlim=(-5.6, 7), ylim=(-5.6, top), xlabel="$x_1$", ylabel="$x_2$")
    ax.grid(False)


ax = book.panels(1, 4.8)
draw_region(ax, top=7.6)
forces = [
    (-disc.grad(x_star), book.OURS, "the pull of $f$", (-4.2, -0.7)),
    (-lam_star @ disc.jac(x_star), book.CONSTRAINT, "the disc pushes", (-4.2, -0.1)),
    (-z_star, book.CONSTRAINT, "the bound pushes", (-4.4, -0.6)),
]
for force, colour, name, offset in forces:
    ax.annotate("", x_star + force, x_star, arrowprops=dict(arrowstyle="-|>", color=colour, lw=2))
    ax.text(*(x_star + force + offset), name, color=colour, size=9)

# %% [markdown]
# **Figure 13.1.** The feasible region, and the forces at the solution.
#
# The three arrows add up to zero. The bound on $x_1$, the vertical line, is not touched and plays
# no part.
#
# If we knew in advance which limits are active, we could treat those as equalities, ignore the rest
# and use Algorithm 1. But $p$ limits can be active in $2^p$ ways. Finding out which is the whole
# difficulty.
#
# ## Softening the walls
#
# Newton's method does badly on the equation $z_j g_j = 0$, whose solutions form two half-lines with
# a sharp corner. An iterate that lands on the wrong one cannot get off it. So we round the corner
# off, and ask instead that
#
# $$
# \lambda_i s_i = \mu, \qquad z_j g_j = \mu ,
# $$
#
# for a small number $\mu > 0$. Now every wall pushes a little from a distance, with a force of
# $\mu$ divided by its gap. That is the force of the potential $-\mu\log(\text{gap})$, so the
# softened conditions describe a minimum of the *barrier function*
#
# $$
# f(x) - \mu\sum_i \log s_i - \mu\sum_j \log g_j .
# $$
#
# This function rises to infinity at the walls, so its minimum is strictly inside, and there is no
# longer any question of which limits are active. As $\mu$ falls to zero, the minimum traces a curve
# to the solution, called the *central path*. Move the slider to follow it.


# %%
def barrier(x, mu):
    gaps = np.r_[-disc.c(x), u - x]
    return disc.f(x) - mu * np.log(gaps).sum() if gaps.min() > 0 else np.inf


def centre(mu):
    """The barrier function's minimum, by a method that knows nothing of this chapter."""
    options = dict(xatol=1e-8, fatol=1e-12)
    return scipy.optimize.minimize(barrier, [0, 0], (mu,), "Nelder-Mead", options=options).x


central_path = np.array([centre(mu) for mu in np.geomspace(1000, 0.001, 25)])
assert np.allclose(central_path[-1], x_star, atol=1e-3)


# %% tags=["hide-input"]
# Draws the barrier function's contours and its minimum, for each μ.
def draw_barrier(mu):
    ax = book.panels(1, 3.9)
    draw_region(ax, contours=False)
    values = F - mu * np.log(np.where(GAPS.min(axis=0) > 0, GAPS, np.nan)).sum(axis=0)
    levels = np.nanquantile(values, [0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.9])
    ax.contour(X1, X2, values, levels, colors=book.FAINT, linewidths=0.7, linestyles="solid")
    ax.plot(*central_path.T, "--", color=book.BOUND, label="central path")
    ax.plot(*centre(mu), "o", color=book.OURS, markersize=7, zorder=6, label="minimum")
    ax.set_title(f"Contours of the barrier function, μ = {mu:g}")


book.slider(draw_barrier, [100, 10, 3, 1, 0.1], "μ", 10)

# %% [markdown]
# **Figure 13.2.** The barrier function's contours for one $\mu$, and the central path.
#
# With a large $\mu$ the walls dominate, and the minimum is in the middle of the region. With a
# small one the contours are those of $f$ almost everywhere, and bend only at the last moment.
#
# ## The step is the paper's, with two diagonals
#
# We now apply Newton's method to the softened conditions. We let the gap $s$ be an unknown of its
# own, a *slack variable*, tied to $x$ by the equation $c(x) + s = 0$. Then an iterate may violate
# an inequality on the way, just as the paper's iterates violate their equalities, while $s$ stays
# positive. Here are the four equations, each with its linearisation. Products and quotients of
# vectors are taken entry by entry, and $\Delta g = -\Delta x$.
#
# $$
# \begin{aligned}
# \nabla f + G^T\lambda + z &= 0: & H\Delta x + G^T\Delta\lambda + \Delta z &= -(\nabla f + G^T\lambda + z) \\
# c + s &= 0: & G\Delta x + \Delta s &= -(c + s) \\
# \lambda s &= \mu: & s\,\Delta\lambda + \lambda\,\Delta s &= \mu - \lambda s \\
# z g &= \mu: & g\,\Delta z - z\,\Delta x &= \mu - z g
# \end{aligned}
# $$
#
# This looks twice as large as the paper's system. But the last two lines contain no matrix, so we
# can solve them by division:
#
# $$
# \Delta s = \frac{\mu}{\lambda} - s - \frac{s}{\lambda}\,\Delta\lambda, \qquad
# \Delta z = \frac{\mu}{g} - z + \frac{z}{g}\,\Delta x .
# $$
#
# Put these into the first two lines. The lone $z$ and the lone $s$ cancel, and what is left is
#
# $$
# \begin{pmatrix} H + \operatorname{diag}(z/g) & G^T \\ G & -\operatorname{diag}(s/\lambda) \end{pmatrix}
# \begin{pmatrix} \Delta x \\ \Delta\lambda \end{pmatrix}
# = -\begin{pmatrix} \nabla f + G^T\lambda + \mu/g \\ c + \mu/\lambda \end{pmatrix}.
# $$
#
# Compare this with the Newton system (2.2). **It is $\Gamma$, of the same size and with the same
# sparsity, plus a diagonal.** The first diagonal is the barrier's Hessian, and the second stands where
# chapter 12 put the dual regularisation. An equality constraint is a row with no slack, whose diagonal entry
# is zero as in the paper. A lower limit is an upper limit with its sign turned round.


# %%
def barrier_step(x, lam, s, z, mu):
    """Newton's step for (x, λ, s, z) on the softened KKT conditions."""
    H, G, g = disc.hess(x, lam), disc.jac(x), u - x
    Gamma = np.block([[H + np.diag(z / g), G.T], [G, -np.diag(s / lam)]])
    rhs = -np.r_[disc.grad(x) + G.T @ lam + mu / g, disc.c(x) + mu / lam]
    dx, dlam = np.split(np.linalg.solve(Gamma, rhs), [len(x)])
    return dx, dlam, mu / lam - s - s / lam * dlam, mu / g - z + z / g * dx


# %% [markdown]
# To check the algebra, we take Newton's step for the four original equations, with a Jacobian from
# finite differences, and compare.


# %%
def softened(unknowns, mu):
    x, lam, s, z = np.split(unknowns, [2, 3, 4])
    balance = disc.grad(x) + disc.jac(x).T @ lam + z
    return np.r_[balance, disc.c(x) + s, lam * s - mu, z * (u - x) - mu]


somewhere = np.array([1.0, -2.0, 0.7, 3.0, 0.4, 1.5])
jacobian = scipy.optimize.approx_fprime(somewhere, softened, 1e-7, 0.3)
plain_newton = np.linalg.solve(jacobian, -softened(somewhere, 0.3))
ours = np.concatenate(barrier_step(*np.split(somewhere, [2, 3, 4]), 0.3))
book.agree({"the step": (ours, plain_newton)}, "from differences", atol=1e-4)

# %% [markdown]
# Two more rules make a method. We do not wait to reach the central path, but always aim at a $\mu$
# that is a fifth of the present average of gap times multiplier. And we shorten the step so that
# no gap or multiplier loses more than 99% of its value, which keeps them all positive. This is
# called the *fraction to the boundary* rule, and a method of this kind an *interior-point* method.


# %%
def interior_point(x, iterations=16):
    lam, s, z = np.ones(1), -disc.c(x), np.ones(2)
    for _ in range(iterations):
        gaps, multipliers = np.r_[s, u - x], np.r_[lam, z]
        yield x, gaps, multipliers
        mu = 0.2 * np.mean(gaps * multipliers)
        dx, dlam, ds, dz = barrier_step(x, lam, s, z, mu)
        worst_loss = np.max(-np.r_[ds, -dx, dlam, dz] / np.r_[gaps, multipliers])
        alpha = 0.99 / max(worst_loss, 0.99)
        x, lam, s, z = x + alpha * dx, lam + alpha * dlam, s + alpha * ds, z + alpha * dz


path, gaps, multipliers = map(np.array, zip(*interior_point(disc.x0), strict=True))
assert np.allclose(path[-1], x_star, atol=1e-6) and path[:, 0].max() > 4.49
assert np.allclose(multipliers[-1], np.r_[lam_star, z_star], atol=1e-6)

# %% tags=["hide-input"]
# Draws the iterates, and each limit's multiplier divided by its gap.
left, right = book.panels(2, 3.9)
draw_region(left)
left.plot(*central_path.T, "--", color=book.BOUND, label="central path")
left.plot(*path.T, "o-", color=book.OURS, label="iterates")
limits = ["the disc", "the bound on $x_1$", "the bound on $x_2$"]
for ratio, name, marker, colour in zip(
    (multipliers / gaps).T, limits, "os^", book.SPARE, strict=False
):
    right.semilogy(ratio, marker=marker, color=colour, label=name)
book.finish(right, book.K_LABEL, "multiplier divided by gap", "The limits sort themselves out")
book.legend(left)
book.legend(right)

# %% [markdown]
# **Figure 13.3.** The iterates of our interior-point method, and how each limit's weight develops.
#
# The iterates cross the interior, and overshoot to the wrong corner, $(4.5, 3)$. That is outside
# the disc, which the slack variable allows. Then they come back to the solution. The second panel
# shows how the method discovers the active limits without ever committing itself. For each limit it
# plots the multiplier divided by the gap, which for a bound is the entry on the diagonal. For the
# disc it is the reciprocal of that entry, so there a rising curve means a vanishing entry. For a
# while all three limits look active, and then the curves part.
#
# - For the bound on $x_2$, the entry $z/g$ grows without limit. A huge diagonal entry in $H$ is a
#   stiff spring, which **holds that variable still**.
# - For the bound on $x_1$, the entry $z/g$ vanishes, and the system **forgets the bound**.
# - For the disc, the entry $s/\lambda$ vanishes, and its row **becomes the paper's equation**
#   $G\Delta x = -c$.
#
# So in the limit we are taking the paper's Newton step, on the problem that has the active limits
# as its equalities.
#
# ## The full method
#
# Our twenty lines have no line search, and they rely on the example being convex. The practical
# method of [chapter 12](12_practical_solver.ipynb) supplies what is missing. For a fixed $\mu$,
# minimising the barrier function subject to $c(x) + s = 0$ is a problem with equalities only, so
# its loop applies, with its units, inertia correction and restoration. These are the differences.
#
# - The line search starts from the fraction to the boundary. The start is moved inside the bounds
#   too, so your functions are **never called outside the bounds**, though they may be called where
#   an inequality is violated.
# - The merit function is (1.2) for the barrier problem, without the term in $\eta_2$, which would
#   contain the barrier's gradient and be very steep near a wall. So the paper's theorems do not
#   cover this method.
# - The number $\mu$ starts at 0.1, in the dimensionless problem. It is lowered whenever the residual
#   is within a small multiple of $\mu$. But a step that the walls cut short shows that $\mu$ is small
#   already. Then it stays, and after two blocked steps far from the constraints it even rises.
# - A start that is near a solution gets a tiny $\mu$ at once, and is hardly moved. Otherwise the
#   barrier would push it to the middle of the region, and a good guess would be wasted.
# - The two diagonals range over many orders of magnitude, as we have just seen. That would defeat
#   an iterative solver, so the rows and columns are scaled first.
#
# Because each step is a system of $\Gamma$'s form, any inner solver can compute it.

# %%
rows = []
for inner in ("direct", "minres", "kaczmarz", "gaussian"):
    result = rsqp.solve(disc, "practical", inner, tol=1e-8)
    assert result.success and np.allclose(result.x, x_star, atol=1e-6)
    assert np.allclose(np.r_[result.lam, result.lam_bounds], np.r_[lam_star, z_star], atol=1e-6)
    rows.append((book.label(inner), result.nit, result.inner_steps))
book.table(["inner solver", "iterations", "inner steps"], rows, "The example, solved four ways")

# %% [markdown]
# All four find the same point and the same multipliers. The result reports $\lambda$ as `lam` and
# $z$ as `lam_bounds`. There is one rule for their signs: **positive at an upper limit, negative at
# a lower one**, so that $\nabla f + G^T\lambda + z = 0$ always. The arrays `active` and
# `active_bounds` say which limits hold the solution back. The KKT residual `kkt` now covers
# complementarity and the signs as well, and `success` still means that it met the tolerance.
# [The manual](../../docs/bounds.md) has the formula, and writes $\nu$ for our $z$.

# %%
assert list(result.active) == [True] and list(result.active_bounds) == [False, True]
print(f"lam = {result.lam}, lam_bounds = {result.lam_bounds}")
print(f"active = {result.active}, active_bounds = {result.active_bounds}")

# %% [markdown]
# ## A portfolio
#
# We divide a sum of money among five made-up assets, in shares $w$. Their expected returns are $r$,
# and the covariance of their returns is $C$. We want the greatest expected return for a given
# *risk* $\sigma$, the standard deviation of the return. No share may be negative, or above a half:
#
# $$
# \min_w\; -r^Tw \quad\text{subject to}\quad \sqrt{w^TCw} \le \sigma, \quad
# \textstyle\sum_i w_i = 1, \quad 0 \le w_i \le \tfrac12 .
# $$
#
# We write this as we would for SciPy, with no derivatives. Returns and risks are in per cent.

# %%
assets = ["bills", "bonds", "property", "large firms", "small firms"]
returns = np.array([2.0, 3.5, 4.0, 7.0, 9.0])
spread = np.array([2.0, 6.0, 14.0, 16.0, 25.0])
C = np.outer(spread, spread) * (0.3 + 0.7 * np.eye(5))  # every pair has correlation 0.3


def invest(sigma, returns=returns, minimize=rsqp.minimize):
    risk = NonlinearConstraint(lambda w: np.sqrt(w @ C @ w), -np.inf, sigma)
    budget = LinearConstraint(np.ones(5), 1, 1)
    arguments = dict(bounds=Bounds(0, 0.5), constraints=[risk, budget], tol=1e-7)
    return minimize(lambda w: -returns @ w, np.full(5, 0.2), **arguments)


cautious = invest(5)
assert cautious.success
assert np.allclose(cautious.x, invest(5, minimize=scipy.optimize.minimize).x, atol=1e-3)
rows = zip(assets, returns, cautious.x, cautious.lam_bounds.round(3) + 0, strict=True)
header = ["asset", "expected return", "share", "multiplier of its bounds"]
book.table(header, rows, "The best portfolio at a risk of 5", dict.fromkeys(header[2:], ".3f"))

# %% [markdown]
# SciPy's SLSQP agrees. Property gets no money, and its negative multiplier says that it is its
# *lower* bound that holds it: we would sell it short if we could.
#
# A multiplier is also a price. Move an upper limit out by a small amount $\epsilon$, and the ball
# rolls that much farther against a force of $\lambda$, so $f$ falls by $\lambda\epsilon$. The
# multiplier of the risk limit should therefore be the extra return that one more unit of risk buys.
# Let us solve the problem for a range of risks, and see.

# %%
risks = np.linspace(4, 18, 29)
portfolios = [invest(sigma) for sigma in risks]
best_returns = np.array([-p.fun for p in portfolios])
prices = np.array([p.lam[0] for p in portfolios])

assert all(p.success for p in portfolios) and cautious.lam_bounds[2] < 0
assert np.isclose((invest(4.99).fun - invest(5.01).fun) / 0.02, cautious.lam[0], rtol=1e-2)
assert not portfolios[-1].active[0] and np.allclose(portfolios[-1].x[3:], 0.5, atol=1e-5)

# %% tags=["hide-input"]
# Draws the shares against the risk, and the best return with the multipliers as slopes.
left, right = book.panels(2, 3.9)
shares = np.array([p.x for p in portfolios]).T
held = shares.max(axis=1) > 1e-4  # an asset that is never held gets no band and no label
names, shades = np.array(assets)[held], book.shades(held.sum())
left.stackplot(risks, shares[held], labels=names, colors=shades, edgecolor="white", lw=0.6)
left.set(xlim=(risks[0], risks[-1]), ylim=(0, 1))
book.finish(left, "allowed risk, in per cent", "share of the money", "What to hold")
right.plot(risks, best_returns, color=book.OURS, label="best return")
for i in (0, 6, 17, 28):
    ends, name = np.array([-1.7, 1.7]), None if i else "slope given by the multiplier"
    right.plot(risks[i] + ends, best_returns[i] + prices[i] * ends, "--", c=book.BOUND, label=name)
    right.plot(risks[i], best_returns[i], "o", color=book.OURS)
book.finish(right, "allowed risk, in per cent", "expected return, in per cent", "What risk buys")
book.legend(left)
book.legend(right)

# %% [markdown]
# **Figure 13.4.** The best portfolio at each risk, and its return, with the multipliers as slopes.
#
# Each kink in the first panel is a change in the set of active limits, as an asset drops out or reaches
# its cap. In the second, each dashed line has the slope that the multiplier predicts, and each is
# tangent to the curve. At the far end the money is all in the two boldest assets. The risk limit is
# no longer active there, its multiplier is zero, and the curve is flat.
#
# ## A train with a speed limit
#
# A train must cover a distance of 1 in a time of 1, from rest to rest. Its speed $v$ obeys
# $v' = a - 0.2\,v^2$, where $a$ is the force of its motor or brake, and the second term is drag. We
# want the gentlest ride, the one with the least $\int a^2/2$. The force is limited to $|a| \le 6$,
# and the speed to $v \le 1.3$. With $N$ time steps of length $h = 1/N$, the problem is
#
# $$
# \min_{v,\,a}\; \frac h2\sum_i a_i^2 \quad\text{subject to}\quad
# v_{i+1} - v_i = h\,(a_i - 0.2\,v_i^2), \quad h\sum_i v_i = 1 ,
# $$
#
# with those bounds. We fix $v_0 = v_N = 0$ by giving each an upper bound equal to its lower one.
# Each equation of motion involves only three unknowns, so we supply sparse derivatives.


# %%
def drive(N, top_speed=1.3, top_force=6.0):
    """The gentlest ride. The unknowns are N + 1 speeds, then N forces."""
    h, sparse = 1 / N, scipy.sparse
    now, later = sparse.eye_array(N, 2 * N + 1), sparse.eye_array(N, 2 * N + 1, k=1)
    force = sparse.eye_array(N, 2 * N + 1, k=N + 1)
    linear, weights = later - now - h * force, h * force.sum(axis=0)

    motion = NonlinearConstraint(
        lambda x: linear @ x + 0.2 * h * x[:N] ** 2,
        0,
        0,
        jac=lambda x: linear + sparse.diags_array(0.4 * h * x[:N]) @ now,
        hess=lambda x, lam: sparse.diags_array(0.4 * h * (now.T @ lam)),
    )
    distance = LinearConstraint(sparse.csr_array([h * now.sum(axis=0)]), 1, 1)
    highest = np.r_[0, np.full(N - 1, top_speed), 0, np.full(N, top_force)]
    return rsqp.minimize(
        lambda x: weights @ x**2 / 2,
        np.zeros(2 * N + 1),
        jac=lambda x: weights * x,
        hess=lambda x: sparse.diags_array(weights),
        bounds=Bounds(-highest, highest),
        constraints=[motion, distance],
    )


N = 100
free, limited = drive(N, np.inf, np.inf), drive(N)
assert free.success and limited.success and limited.fun > free.fun
assert limited.active_bounds[N // 2] and limited.active_bounds[[N + 1, -1]].all()

# %% tags=["hide-input"]
# Draws the speed and the force, with and without limits.
axes = book.panels(2, 3.6)
parts = [
    (slice(0, N + 1), np.arange(N + 1) / N, [1.3], "speed $v$"),
    (slice(N + 1, None), (np.arange(N) + 0.5) / N, [-6, 6], "force $a$"),
]
for ax, (part, times, walls, name) in zip(axes, parts, strict=True):
    values, held = limited.x[part], limited.active_bounds[part]
    ax.hlines(walls, 0, 1, color=book.CONSTRAINT, linewidth=1, label="limit")
    ax.plot(times, free.x[part], color=book.FAINT, label="best ride without limits")
    ax.plot(times, values, color=book.OURS, label="best ride within them")
    ax.plot(times[held], values[held], "o", color=book.OURS, label="reported as active")
    book.finish(ax, "time", name)
book.legend(axes)

# %% [markdown]
# **Figure 13.5.** The gentlest ride, without and with limits on the speed and the force.
#
# Without limits the speed is nearly a parabola. With them the ride has five phases: full power,
# easing off, cruising at the speed limit, braking gently, and braking fully. We told the solver
# nothing of these phases. It found where each begins and ends, among hundreds of bounds.
#
# A method that changes its guess of the active limits one at a time would need more steps as the
# grid gets finer. An interior-point method settles all of them at once.

# %%
rides = {steps: drive(steps) for steps in (50, 500, 5000)}
assert all(ride.success for ride in rides.values()) and rides[5000].nit < 3 * rides[50].nit
rows = [(steps, len(r.x), int(r.active_bounds.sum()), r.nit, r.fun) for steps, r in rides.items()]
book.table(["time steps", "unknowns", "active bounds", "iterations", "objective"], rows)

# %% [markdown]
# A hundred times as many unknowns need fewer than three times as many iterations, and each
# iteration is one sparse factorisation, or a few.
#
# ## When there is no solution
#
# Limits can contradict one another, and in a large model it is seldom obvious which ones do. Here
# is a small case. The disc $x_1^2 + x_2^2 \le 1$ does not reach the half-plane $x_1 + x_2 \ge 3$.
# We add a third, innocent constraint, $x_1 - x_2 \le 2$.

# %%
constraints = [
    {"type": "ineq", "fun": lambda x: 1 - x @ x},
    {"type": "ineq", "fun": lambda x: x[0] + x[1] - 3},
    {"type": "ineq", "fun": lambda x: 2 - x[0] + x[1]},
]
hopeless = rsqp.minimize(lambda x: x @ x, [-1.5, 1], constraints=constraints)

assert hopeless.status == rsqp.Status.INFEASIBLE and not hopeless.success
assert [f"[{i}]" in hopeless.message for i in range(3)] == [True, True, False]
print(hopeless.message)

# %% tags=["hide-input"]
# Draws the two regions that do not meet, and the run's path.
ax = book.panels(1, 4.2)
angles, shade = np.linspace(0, 2 * np.pi, 100), dict(facecolor=(book.GOOD, 0.12))
ax.fill(np.cos(angles), np.sin(angles), edgecolor=book.CONSTRAINT, **shade)
ax.fill([-1, 4, 4], [4, -1, 4], edgecolor=book.CONSTRAINT, **shade)
ax.text(0, -0.5, "constraint 0\nholds", ha="center", va="center")
ax.text(2.2, 1.9, "constraint 1\nholds", ha="center", va="center")
ax.plot(*hopeless.history["x"].T, "o-", color=book.OURS, linewidth=1, label="iterates")
ax.plot(*hopeless.x, "X", color=book.BAD, markersize=10, label="where the run ends")
ax.set(aspect="equal", xlim=(-2, 3), ylim=(-1.3, 3.2), xlabel="$x_1$", ylabel="$x_2$")
ax.grid(False)

# %% [markdown]
# **Figure 13.6.** Two constraints that cannot both hold, and the run that finds this out.
#
# (SciPy's `"ineq"` asks that a function be at least zero, which is the opposite of our sign.) The
# Newton steps stall at the edge of the half-plane, so restoration takes over and minimises the
# violation, with each constraint divided by its size. It comes to rest between the
# regions, and the message names the constraints that are violated there. The innocent one is not
# among them. As always, the verdict is local: with nonconvex constraints, a feasible point may
# exist somewhere else.
#
# ## Against other solvers
#
# The CUTEst collection has 397 small problems with constraints and with bounds or inequalities. We
# split them in two. Every solver's settings, ours included, were chosen on one half. The table
# shows the other half, which played no part in that.
#
# The rivals are SciPy's SLSQP and trust-constr, and two interior-point codes, IPOPT and its port POUNCE. A
# run is judged outside the solver, from the returned $x$ alone. It is *solved* if the limits and
# the KKT conditions hold to $10^{-5}$, under the best multipliers of the right sign. Some of the
# problems are infeasible on purpose, so nobody can solve them all.
# [The manual](../../docs/benchmarks/inequality.md) has the details.

# %%
table = load("inequality")
held_back = table[table.half == "test"]
assert table.problem.nunique() == 397 and held_back.problem.nunique() == 198

solvers = ["rsqp", "IPOPT", "SLSQP", "trust-constr", "POUNCE"]
field = summary(held_back).loc[[*solvers, "rsqp, no derivatives", "SLSQP, no derivatives"]]
seconds = held_back.assign(seconds=held_back.seconds.where(held_back.success))
seconds = seconds.pivot(index="problem", columns="solver", values="seconds")
field["time"] = [geometric_mean(seconds[solver] / seconds.rsqp) for solver in field.index]
headers = {
    "solved": "solved, of 198",
    "false_claims": "successes claimed and not confirmed",
    "worse": "at a worse objective",
    "time": "time taken, if rsqp takes 1",
}
book.frame(field[list(headers)].rename(columns=headers), formats={headers["time"]: ".2f"})

solved, time = field.solved, field.time
tuned = summary(table[table.half == "tune"]).solved
print(
    f"On the other half, rsqp solves {tuned.rsqp}, POUNCE {tuned.POUNCE} and IPOPT {tuned.IPOPT}."
)
assert solved.rsqp == solved.max() and solved.rsqp - solved.POUNCE == 3
assert tuned.POUNCE - tuned.rsqp == 2 and not field.false_claims.rsqp
assert solved.rsqp - solved["rsqp, no derivatives"] == 3
assert field.worse.rsqp >= field.worse.median()
assert 1.3 < time.IPOPT < 1.5 and 0.7 < time.POUNCE < 0.9 and time.SLSQP < 0.5

# %% [markdown]
# The practical method solves the most, and claims no success that is not confirmed. Its lead over
# POUNCE is only three problems, and on the other half POUNCE leads by two, so they are best called level.
# (Another processor's round-off is enough to move such a count by a few.) Without any derivatives
# it solves three fewer, mostly because a run has only two seconds. The column of worse objectives counts
# the runs that end at a higher local minimum than another solver found, and there ours is no better
# than the rest.
#
# The last column is processor time divided by rsqp's, as in
# [chapter 12](12_practical_solver.ipynb). IPOPT takes somewhat longer, POUNCE is a little faster, and
# SLSQP takes less than half as long. A performance profile shows the spread.

# %% tags=["hide-input"]
# Draws the performance profile of the times.
book.profile(book.panels(1, 3.8), seconds[solvers], "time")

# %% [markdown]
# **Figure 13.7.** The share of the 198 problems that each solver solves within a factor of the best time.
#
# SLSQP starts highest. It guesses the active limits instead of softening them, it is compiled, and
# on problems this small it is usually the fastest when it succeeds. But its curve levels off well
# below those of rsqp, IPOPT and POUNCE. It also works with dense matrices, so it is no candidate
# for the train with thousands of time steps.
#
# The table was made in advance, so we run a few of its rows again.

# %%
stored, rows = table.set_index(["problem", "solver"]), {}
for name in ("HS21", "HS35", "HS65", "HS71"):
    fresh, old = entry(name, "rsqp", "s2mpj"), stored.loc[name, "rsqp"]
    assert fresh["success"] == old.success
    rows[f"iterations on {name}"] = fresh["nit"], old.nit
book.agree(rows, "in the table", atol=2)

# %% [markdown]
# ## Recap
#
# A limit adds one condition, that its gap times its multiplier is zero. We soften the zero to
# $\mu$, apply Newton's method, and eliminate what can be eliminated by division. What remains is
# the paper's system with a diagonal added, so one loop and all the inner solvers serve both kinds
# of problem. As $\mu$ falls, the diagonal turns the active limits into equalities and makes the
# others vanish. The paper's three algorithms, and its theory, remain for equalities only.
#
# ## Exercises
#
# **Exercise 1.** Why keep $z$ as an unknown, when the softened conditions say that it is $\mu/g$?
# Try both ways on $\min -x$ subject to $x \le 0$. Start on the central path at $\mu = 1$, lower
# $\mu$ to 0.1, and take one Newton step: first on the barrier function alone, and then with our
# system.

# %% [markdown] tags=["solution"]
# **Solution.**
#
# The central path is $x = -\mu$, with $z = 1$. So we start at $x = -1$ and hope to reach $-0.1$.
# Both steps have the right side $1 - \mu/g = 0.9$. The barrier function's curvature is
# $\mu/g^2 = 0.1$, which gives a step of 9, far through the wall. Our diagonal is $z/g = 1$, which
# gives 0.9, exactly right. Lowering $\mu$ does not change how hard the wall has to push, and $z$
# remembers that.

# %% tags=["solution"]
# Solution 1
x, z, mu = -1.0, 1.0, 0.1
g = 0 - x
alone, with_z = x + (1 - mu / g) / (mu / g**2), x + (1 - mu / g) / (z / g)
book.agree({"on the barrier function alone": (alone, 8), "with our system": (with_z, -mu)})

# %% [markdown]
# **Exercise 2.** By how much must the expected return of property rise before the portfolio at a
# risk of 5 holds any? Answer from the table above, and then test your answer.

# %% [markdown] tags=["solution"]
# **Solution.**
#
# The balance of forces for that share is $-r_i + (G^T\lambda)_i + z_i = 0$. While the share stays
# at zero nothing else changes, so a rise in $r_i$ raises the negative $z_i$ by the same amount. The
# bound lets go when $z_i$ reaches zero. The rise that is needed is the size of the multiplier.

# %% tags=["solution"]
# Solution 2
rise = -cautious.lam_bounds[2] * np.eye(5)[2]
less, more = (invest(5, returns + part * rise).x[2] for part in (0.9, 1.1))
assert less < 1e-4 < more
print(f"The share is {less:.4f} after 90% of a rise of {rise[2]:.3f}, and {more:.4f} after 110%.")

# %% [markdown]
# **Exercise 3.** Find the central path of $\min x^2/2$ subject to $x \le 0$, where the bound is
# active and yet its multiplier is zero. How near to the solution is the path at $\mu = 10^{-8}$?
# Compare with Exercise 1.

# %% [markdown] tags=["solution"]
# **Solution.**
#
# The conditions are $x + z = 0$ and $-xz = \mu$, so $x = -\sqrt\mu$. At $\mu = 10^{-8}$ the error
# is $10^{-4}$, where in Exercise 1 it would be $10^{-8}$. The ratio $z/g$ stays at 1, so the method
# never learns whether this limit is active. Such a limit is called *degenerate*. It costs an
# interior-point method half of its digits in $x$, though none in $f$.

# %% tags=["solution"]
# Solution 3
mu = 1e-8
on_path = scipy.optimize.brentq(lambda x: x + mu / (0 - x), -1, -1e-12)
book.agree({"$x$ on the path": (on_path, -1e-4)}, rtol=1e-5)

# %% [markdown]
# Next: [14. Large problems](14_large_scale.ipynb)
