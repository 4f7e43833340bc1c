# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 5. The two baselines
#
# *In the paper: Algorithms 2 and 3 of Appendix C.*
#
# *Exports `rsqp/l1.py`.*
#
# A new method has to be measured against something. The paper chooses the inexact SQP method of
# Byrd, Curtis and Nocedal (2008), which it calls Algorithm 2, and an adaptive version of that
# method, Algorithm 3. Both solve the same Newton system with the same inner solvers. They differ
# from Algorithm 1 in their merit function, and in when they stop the inner loop.
#
# The paper only names the tests that these methods use. What follows is our reconstruction from its
# appendices and from the authors' code, and not from the 2008 paper. The recap lists every choice
# that we had to make. In this chapter, all norms are $\ell_1$ norms, that is, sums of absolute
# values.

# %% tags=["export"]
"""The paper's Algorithms 2 and 3: inexact SQP on the ℓ1 merit function."""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np

from rsqp.core.arrays import Array, Mask
from rsqp.core.driver import Run
from rsqp.kkt import NewtonSystem, Point, newton_system
from rsqp.merit import backtrack
from rsqp.sketch import InnerLoop
from rsqp.sqp import MAX_PENALTY, MAX_UPDATES, Iterates

__all__ = ["algorithm2", "algorithm3", "l1_merit"]

# %%
import book
import sympy

import rsqp
from rsqp.problems import Problem, load_cutest, load_toy, toy_solution

# %% [markdown]
# ## A merit function with a kink
#
# The baselines use an older and simpler merit function, which has one penalty $\pi$ and no
# multipliers:
#
# $$
# \phi_\pi(x) = f(x) + \pi\,\|c(x)\|.
# $$


# %% tags=["export"]
def norm1(v: Array) -> Array:
    """The ℓ1 norm of a vector, or of each row of a stack."""
    return np.abs(v).sum(axis=-1)


def l1_merit(point: Point, pi: float) -> float:
    """f + π‖c‖₁."""
    return float(point.f + pi * norm1(point.c))


# %% [markdown]
# The norm is not squared, and that matters. Take $\min\ x + x^2/4$ subject to $x = 0$. The
# objective pulls us to the left with slope 1. A squared penalty is flat at $x = 0$, so it cannot
# resist that pull until we have moved some way off. The penalty $\pi|x|$ resists with slope $\pi$
# from the very start.

# %%
x = sympy.symbols("x")
line = Problem.from_sympy(x + x**2 / 4, [x], [x], x0=[1])
points = [Point(line, [value]) for value in np.linspace(-2, 1, 301)]


def lowest(function):
    return min(points, key=function).x[0]


on_ring = Point(load_toy("ring"), [-1, 0, 0])  # f = -1 and c = (-1, -1)
book.agree(
    {
        "lowest point with π = 0.5": (lowest(lambda p: l1_merit(p, 0.5)), -1),
        "lowest point with π = 1.5": (lowest(lambda p: l1_merit(p, 1.5)), 0),
        "a value on ring, with π = 10": (l1_merit(on_ring, 10), -1 + 10 * (1 + 1)),
    }
)


# %% tags=["hide-input"]
# Draw a squared penalty beside the ℓ1 penalty.
def kink(pi):
    axes = book.panels(2, 3.5, sharey=True)
    functions = {
        r"$f + \pi c^2/2$": lambda p: p.f + pi * p.c[0] ** 2 / 2,
        r"$f + \pi |c|$": lambda p: l1_merit(p, pi),
    }
    for ax, (title, function) in zip(axes, functions.items(), strict=True):
        ax.plot([p.x[0] for p in points], [function(p) for p in points], color=book.OURS)
        ax.plot(0, 0, "*", color=book.SOLUTION, markersize=15, label="solution")
        best = Point(line, [lowest(function)])
        ax.plot(best.x, function(best), "o", color=book.OURS, label="lowest point of the curve")
        ax.set_ylim(-1, 2)
        book.finish(ax, "$x$", "penalised objective", title)
    book.legend(axes)


book.slider(kink, [0.25, 0.5, 0.75, 1, 1.5, 3], "π", 1.5)

# %% [markdown]
# **Figure 5.1.** A squared penalty and the $\ell_1$ penalty on $\min\ x + x^2/4$ subject to
# $x = 0$. Only the kink can hold the lowest point at the solution.
#
# With the squared penalty, the lowest point approaches the solution as $\pi$ grows, and never
# arrives. With the kink, it arrives at $\pi = 1$ and stays. The number 1 is the size of this
# problem's multiplier, which is no accident. At a solution $\nabla f = -G^T\lambda$, so a small
# move $d$ changes $f$ by about $-\lambda^TGd$, while it makes $c$ about $Gd$. The gain in $f$ is
# therefore at most the largest multiplier times the violation $\|c\|$. Once $\pi$ exceeds the size
# of every multiplier, no small violation pays, and the solution is a local minimum of $\phi_\pi$.
# So this merit function buys exactness with a kink, where Algorithm 1's bought it with a second
# penalty.
#
# It has one real advantage. It needs no derivatives, so a trial point of the line search costs only
# $f$ and $c$. The next chapter shows its disadvantage.
#
# ## Which steps go downhill?
#
# Write $d = \tilde\Delta x$ for the step in $x$, and split the step's residual into its two blocks:
#
# $$
# r^p = Bd + G^T\tilde\Delta\lambda + \nabla_x\mathcal{L}, \qquad r^d = Gd + c.
# $$
#
# The paper's superscripts stand for *primal* and *dual*, the customary words for $x$ and $\lambda$,
# so the $d$ in $r^d$ is not the step. The code says `top` and `bottom`. The second block is the
# violation that the linearised constraints will still have after the step.
#
# Because of the kink, $\phi_\pi$ has no gradient on the constraints. But we can bound its slope.
# After a move $\alpha d$, the constraints are about $c + \alpha Gd = (1 - \alpha)c + \alpha r^d$.
# By the triangle inequality, their norm has changed by at most $-\alpha(\|c\| - \|r^d\|)$. So the
# slope is at most
#
# $$
# \nabla f^Td - \pi\,(\|c\| - \|r^d\|).
# $$
#
# As in chapter 3, a slope that is barely negative is not enough. The baselines build a *model* of
# what the whole step does to $\phi_\pi$. In it, the objective changes by
# $q = \nabla f^Td + \max(d^TBd/2,\ 0)$, so that negative curvature earns no credit, and the
# violation goes from $\|c\|$ to $\|r^d\|$. A step has **model reduction** if the model falls by at
# least a small fraction $\sigma$ of the penalty term (this $\sigma$ has nothing to do with chapter
# 1's $\sigma_1$):
#
# $$
# -q + \pi\,(\|c\| - \|r^d\|) \ge \sigma\pi\max(\|c\|,\ \|r^d\| - \|c\|).
# $$
#
# For a reasonable step the maximum on the right is just $\|c\|$. Its second entry matters only if
# the step more than doubles the violation, and then demands a larger reduction in return. This
# condition takes the place of the descent test. To see that it gives descent, note that
# $q \ge \nabla f^Td$. So our bound on the slope is at most $-\sigma\pi\|c\| - \max(d^TBd/2, 0)$.
# The first term is negative off the constraints, and the second takes over on them. The class below
# computes these quantities for one step, or for a whole stack of steps, because the sketches hand
# over their guesses in batches.


# %% tags=["export"]
class Model:
    """The model of the ℓ1 merit function along a step with residual r, or a stack of them."""

    def __init__(self, point: Point, system: NewtonSystem, step: Array, r: Array) -> None:
        n = len(point.x)
        d = step[..., :n]
        self.c, self.top, self.bottom = norm1(point.c), norm1(r[..., :n]), norm1(r[..., n:])
        self.linear = d @ point.grad
        self.q = self.linear + np.maximum((d @ system.B * d).sum(axis=-1) / 2, 0)

    def slope(self, pi: float) -> float:
        """An upper bound on the merit function's slope along the step."""
        return float(self.linear - pi * (self.c - self.bottom))

    def gain(self, sigma: float) -> Array:
        """What each unit of π adds to the model's reduction, beyond what is required."""
        return self.c - self.bottom - sigma * np.maximum(self.c, self.bottom - self.c)

    def reduces(self, pi: float, sigma: float) -> Mask:
        """The model reduction condition."""
        return pi * self.gain(sigma) >= self.q


# %% [markdown]
# We check the bound on the slope against differences, for random steps on `ring`. Then we check the
# rest by hand, on chapter 2's system with $B = 3/2$, $\nabla f = 3$ and $c = 3$. The step $(-2, 0)$
# has $r^p = 1$, $r^d = 1$ and $q = -6 + 3$. The step $(4, 0)$ goes the wrong way, and has $r^d = 7$
# and $q = 12 + 12$.

# %%
point = Point(load_toy("ring"), lam=[1, 1])
system = newton_system(point)
gaps = []
for step in np.random.default_rng(0).standard_normal((50, 5)):
    slope = (l1_merit(point.moved(1e-7 * step), 2) - l1_merit(point, 2)) / 1e-7
    gaps.append(Model(point, system, step, system.residual(step)).slope(2) - slope)
assert min(gaps) > -1e-4
print(
    f"The bound equals the slope for {np.sum(np.abs(gaps) < 1e-4)} steps of 50, and is above it for the rest."
)

point = Point(Problem.from_sympy(3 * x**2 / 4, [x + 1], [x], x0=[2], lam0=[1]))
system, steps = newton_system(point), np.array([[-2.0, 0], [4, 0]])
model = Model(point, system, steps, system.residual(steps))
first = Model(point, system, steps[0], system.residual(steps[0]))
book.agree(
    {
        "primal residual of the two steps": (model.top, [1, 10]),
        "dual residual": (model.bottom, [1, 7]),
        "q": (model.q, [-3, 24]),
        "gain, with σ = 0.1": (model.gain(sigma=0.1), [3 - 1 - 0.3, 3 - 7 - 0.4]),
        "model reduction, with π = 2 (1 is yes)": (model.reduces(pi=2, sigma=0.1), [1, 0]),
        "bound on the first step's slope": (first.slope(pi=2), -6 - 2 * 2),
    }
)

# %% [markdown]
# Both baselines end an iteration with chapter 3's line search, now on $\phi_\pi$. A word on
# letters: the paper calls Armijo's constant $\beta$ in Algorithm 1, but $\eta$ here, where it is
# $10^{-8}$. It then reuses $\beta$ for a constant in one of the tests. We follow the paper, so that
# its table of parameters fits our code. Below, `loop.z` is the inner loop's present step, and
# `loop.r` is its residual.


# %% tags=["export"]
def l1_search(
    point: Point, loop: InnerLoop, slope: float, pi: float, eta: float, rho: float
) -> tuple[Point, dict[str, float]]:
    """Backtrack on the ℓ1 merit function along the loop's step."""
    # An exact step may move the multipliers alone, and then has slope zero.
    if not (slope < 0 or loop.stop in ("test", "round-off")):
        raise loop.failure()
    point, alpha, trials = backtrack(partial(l1_merit, pi=pi), point, loop.z, slope, eta, rho)
    return point, dict(pi=pi, alpha=alpha, trials=trials, slope=slope, **loop.record())


# %% [markdown]
# ## Algorithm 2: fixed tests
#
# Algorithm 2 stops its inner loop as soon as the step passes either of two tests.
#
# - **Test 1: the step is good as it is.** It has model reduction under the present $\pi$. Its whole
#   residual is at most $\kappa\|\nabla\mathcal{L}\|$. And
#   $\|r^p\| \le \max(\kappa_1\|\nabla_x\mathcal{L}\|,\ \kappa_2\|c\|)$. This last bound makes sure
#   that near the constraints, where $c$ is small, the step also makes real progress on
#   $\nabla_x\mathcal{L}$.
# - **Test 2: the step is good for the constraints.** It has $\|r^d\| \le \epsilon\|c\|$ and
#   $\|r^p\| \le \beta\|c\|$.
#
# A step that passes Test 2 removes most of the violation. If it lacks model reduction, that is the
# fault of the penalty, which does not reward this enough. So $\pi$ is raised to just above
#
# $$
# \pi^{\text{trial}} = \frac{q}{(1 - \tau)(\|c\| - \|r^d\|)}.
# $$
#
# Exercise 1 shows that this restores model reduction, with $\sigma = \tau(1 - \epsilon)$. The
# constants are fixed for the whole run. The paper sets $\kappa = 1$ and
# $\kappa_1 = \epsilon = \tau = 0.1$, and takes
# $\kappa_2 = \beta = \|\nabla_x\mathcal{L}\|/(\|c\| + 1) \vee 1$ at the starting point.
#
# | line | Algorithm 2 |
# | --- | --- |
# | 1 | **for** $k = 0, 1, 2, \dots$ |
# | 2 | &emsp; Build the Newton system. |
# | 3 | &emsp; Start the step at zero. |
# | 4 | &emsp; Take inner steps until Test 1 or Test 2 is passed. |
# | 5 | &emsp; If the step is good for the constraints but lacks model reduction, |
# | 6 | &emsp;&emsp; raise $\pi$ to $\pi^{\text{trial}} + 10^{-4}$. |
# | 7 | &emsp; Backtrack on $\phi_\pi$. |
# | 8 | &emsp; Move. |


# %% tags=["export"]
def algorithm2(
    point: Point,
    run: Run,
    pi: float = 1.0,
    eta: float = 1e-8,
    kappa: float = 1.0,
    kappa1: float = 0.1,
    kappa2: float | None = None,
    beta: float | None = None,
    epsilon: float = 0.1,
    tau: float = 0.1,
    sigma: float | None = None,
    rho: float = 0.5,
    xi_B: float = 0.1,
    min_curvature: float = 1e-6,
    B: Callable[[Array, Array], Array] | None = None,
) -> Iterates:
    """Byrd, Curtis and Nocedal's method, with Appendix D's parameters."""
    default = max(float(norm1(point.grad_x) / (norm1(point.c) + 1)), 1)
    kappa2, beta, sigma = kappa2 or default, beta or default, sigma or tau * (1 - epsilon)

    def either_test(steps: Array, residuals: Array) -> Mask:
        s = Model(point, system, steps, residuals)
        test_1 = s.reduces(pi, sigma) & (s.top + s.bottom <= kappa * norm1(point.grad_L))
        test_1 &= s.top <= np.maximum(kappa1 * norm1(point.grad_x), kappa2 * s.c)
        test_2 = (s.bottom <= epsilon * s.c) & (s.top <= beta * s.c)
        return test_1 | test_2

    for _ in range(run.max_iter):  # 1
        system = newton_system(point, xi_B, min_curvature, B)  # 2
        loop = run.inner_loop(system)  # 3
        loop.run_until(either_test)  # 4
        s = Model(point, system, loop.z, loop.r)
        if s.bottom < epsilon * s.c and not s.reduces(pi, sigma):  # 5
            pi = max(pi, float(s.q / ((1 - tau) * (s.c - s.bottom))) + 1e-4)  # 6
        point, record = l1_search(point, loop, s.slope(pi), pi, eta, rho)  # 7
        yield point, record  # 8


# %% [markdown]
# ## Algorithm 3: adaptive tests
#
# Algorithm 3 keeps the merit function, and borrows the shape of Algorithm 1. It has an accuracy
# $\kappa$, which starts at 0.1. When an accurate step lacks model reduction, it raises the penalty
# and tightens the accuracy together.
#
# | line | Algorithm 3 |
# | --- | --- |
# | 1 | **for** $k = 0, 1, 2, \dots$ |
# | 2 | &emsp; Build the Newton system. |
# | 3 | &emsp; Start the step at zero. |
# | 4 | &emsp; **repeat** |
# | 5 | &emsp;&emsp; Take inner steps until $\Vert r\Vert \le \kappa\Vert\nabla\mathcal{L}\Vert$. |
# | 6 | &emsp;&emsp; If the step has model reduction, leave this loop. |
# | 7 | &emsp;&emsp; Otherwise set $\pi \leftarrow \pi\nu$ and $\kappa \leftarrow \kappa/\nu^2$. |
# | 8 | &emsp; Backtrack on $\phi_\pi$. |
# | 9 | &emsp; Move. |


# %% tags=["export"]
def algorithm3(
    point: Point,
    run: Run,
    pi: float = 1.0,
    eta: float = 1e-8,
    kappa: float = 0.1,
    nu: float = 1.4,
    sigma: float = 0.09,
    rho: float = 0.5,
    xi_B: float = 0.1,
    min_curvature: float = 1e-6,
    B: Callable[[Array, Array], Array] | None = None,
) -> Iterates:
    """The adaptive version of Algorithm 2, with Appendix D's parameters."""

    def accurate(steps: Array, residuals: Array) -> Mask:
        return norm1(residuals) <= kappa * norm1(point.grad_L)

    for _ in range(run.max_iter):  # 1
        system = newton_system(point, xi_B, min_curvature, B)  # 2
        loop = run.inner_loop(system)  # 3
        for updates in itertools.count():  # 4
            loop.run_until(accurate)  # 5
            s = Model(point, system, loop.z, loop.r)
            futile = loop.stop != "test" and s.gain(sigma) <= 0  # no better step, no better π
            if s.reduces(pi, sigma) or futile:  # 6
                break
            pi, kappa = pi * nu, kappa / nu**2  # 7
            if pi > MAX_PENALTY or updates >= MAX_UPDATES:
                raise loop.failure()
        point, record = l1_search(point, loop, s.slope(pi), pi, eta, rho)  # 8
        yield point, dict(record, kappa=kappa)  # 9


# %% [markdown]
# Both must find the known solutions of our six small problems, with every inner solver.

# %%
inners, rows = ("gaussian", "kaczmarz", "gmres", "direct"), []
for name in ("quadratic", "circle", "maratos", "valley", "entropy", "ring"):
    problem, solution, row = load_toy(name), toy_solution(name)[0], [name]
    for method in (algorithm2, algorithm3):
        results = [rsqp.solve(problem, method, inner, tol=1e-6) for inner in inners]
        assert all(r.success and np.allclose(r.x, solution, atol=1e-4) for r in results)
        row.append(", ".join(str(r.nit) for r in results))
    rows.append(row)
caption = "Outer iterations with the Gaussian sketch, Kaczmarz, GMRES and a direct solve"
book.table(["problem", "Algorithm 2", "Algorithm 3"], rows, caption)

# %% [markdown]
# Unlike Algorithm 1's, their counts depend on the inner solver, because their steps are rough. Next
# we check their penalties by hand. Minimise $-5x + x^2/2$ subject to $x = 0$, from $x = 1$. The
# exact step is $d = -1$, so $q = 4 + 1/2$. Algorithm 2 should set $\pi = 4.5/0.9 + 10^{-4}$.
# Algorithm 3 needs $0.91\pi \ge 4.5$, and the first power of 1.4 that does it is the fifth.

# %%
pulled = Problem.from_sympy(-5 * x + x**2 / 2, [x], [x], x0=[1])
second, third = (rsqp.solve(pulled, m, "direct").history for m in (algorithm2, algorithm3))
book.agree(
    {
        "Algorithm 2's π": (second["pi"][0], 5.0001),
        "Algorithm 3's π": (third["pi"][0], 1.4**5),
        "Algorithm 3's κ": (third["kappa"][0], 0.1 / 1.4**10),
    }
)

# %% [markdown]
# ## Three ways to spend the work
#
# The three algorithms ask very different things of the inner solver. We run them all with Kaczmarz
# on HS77, a problem from the CUTEst collection that the paper uses. (`"s2mpj"` picks the
# collection's translation into Python.) It has five variables and two constraints:
#
# $$
# \min\ (x_1 - 1)^2 + (x_1 - x_2)^2 + (x_3 - 1)^2 + (x_4 - 1)^4 + (x_5 - 1)^6
# $$
#
# subject to
#
# $$
# x_1^2x_4 + \sin(x_4 - x_5) = 2\sqrt2, \qquad x_2 + x_3^4x_4^2 = 8 + \sqrt2.
# $$

# %%
problem = load_cutest("HS77", "s2mpj")
runs = [rsqp.solve(problem, method) for method in ("algorithm1", algorithm2, algorithm3)]
assert runs[0].nit < runs[1].nit and runs[0].inner_steps > runs[2].inner_steps
rows = [(book.label(run.method), run.nit, run.inner_steps) for run in runs]
book.table(["method", "outer iterations", "inner steps"], rows)

# %% tags=["hide-input"]
# Draw the three runs.
left, middle, right = axes = book.panels(3, 3.5)
for run in runs:
    h, look = run.history, book.look(run.method)
    left.semilogy(h["residual"] / h["kkt"][:-1], **look)
    middle.semilogy(h["kkt"], **look)
    right.loglog(h["inner_steps"].cumsum(), h["kkt"][1:], **look)
book.finish(left, book.K_LABEL, r"$\|r\| \,/\, \|\nabla\mathcal{L}\|$", "Accuracy of the steps")
book.finish(middle, book.K_LABEL, "KKT residual", "Progress by iteration")
book.finish(right, "inner steps so far", "KKT residual", "Progress by inner work")
book.legend(axes)

# %% [markdown]
# **Figure 5.2.** The three algorithms on HS77, with Kaczmarz. The second and third panels show the
# same residuals, against outer iterations and against inner steps.
#
# In the first panel, Algorithm 1 solves its systems to many digits, while the baselines settle for
# about one, or none. In the second, Algorithm 1 needs about half the outer iterations of Algorithm
# 2, though Algorithm 3 is barely behind it. In the third comes the bill, in inner steps. Which
# method is better depends on whether the problem's functions or its linear systems are the dearer
# part. The paper counts only calls of the functions, and [chapter 9](09_cutest.ipynb) counts both.
#
# ## Where it breaks
#
# With $\kappa = 1$, Test 1 can accept a step whose residual is hardly smaller than that of the zero
# step. Algorithm 2 therefore takes one of the first guesses that the inner solver happens to offer,
# and its speed depends on how good those are. GMRES can be *restarted*, which means that it forgets
# its earlier directions to save memory. The authors restart it every two steps, and ours never
# restarts on such small systems unless asked.

# %%
solvers = {"direct": "direct", "GMRES": "gmres", "GMRES, restarted": "gmres:restart=2"}
rows = [
    [label] + [rsqp.solve(problem, method, inner).nit for method in (algorithm2, algorithm3)]
    for label, inner in solvers.items()
]
assert rows[0][1] < rows[1][1] < rows[2][1] and rows[2][2] <= rows[0][2] + 1
book.table(["inner solver", "Algorithm 2", "Algorithm 3"], rows, "Outer iterations on HS77")

# %% [markdown]
# The tests are the same in each row, yet Algorithm 2's count depends on the inner solver, while
# Algorithm 3's hardly does.
#
# ## Recap
#
# The baselines search on the $\ell_1$ merit function, which is exact because of its kink. They
# accept far rougher steps than Algorithm 1 does, so they take more outer iterations and fewer inner
# steps.
#
# Since these are reconstructions, here are all the places where we had to choose.
#
# 1. **The slope.** The paper's bound on the slope has the whole residual, $\|r\|$. We use the block
#    $\|r^d\|$, which is what the derivation above gives, and is the tighter bound.
# 2. **Test 2.** The authors' code has $r^p$ and $r^d$ the other way round. Then
#    $\pi^{\text{trial}}$ need not restore model reduction, so we take the reading that works.
# 3. **Test 1's last bound.** The authors' code applies it to a single entry of the residual, and we
#    apply it to the block $r^p$.
# 4. **Algorithm 3's test.** The paper's pseudocode loops until Test 1 is passed, but gives
#    Algorithm 3 no $\kappa_1$ or $\kappa_2$. So we drop Test 1's last bound there. We take
#    $\sigma = 0.09$ from Algorithm 2. The paper also lists a $\beta$ for Algorithm 3, which its
#    pseudocode never uses.
# 5. **When the inner loop gives up.** It may stop at round-off or at its budget, before any test is
#    passed. Algorithm 2 then goes on with the step that it has. So does Algorithm 3, even without
#    model reduction, if no $\pi$ could give it; that is the line with `futile`. After a spent
#    budget the slope must still be negative, or the run ends.
#
# ## Exercises
#
# **Exercise 1.** Prove that a step that passes Test 2 has model reduction whenever
# $\pi \ge \pi^{\text{trial}}$.

# %% [markdown] tags=["solution"]
# **Solution.**
#
# Write $D = \|c\| - \|r^d\|$. The condition $\pi \ge \pi^{\text{trial}}$ says
# $q \le (1 - \tau)\pi D$, so the left side of model reduction is at least $\tau\pi D$. By Test 2,
# $D \ge (1 - \epsilon)\|c\|$, and the maximum on the right side is $\|c\|$. So the left side is at
# least $\tau(1 - \epsilon)\pi\|c\| = \sigma\pi\|c\|$.

# %% tags=["solution"]
# The solution, checked.
point = Point(pulled)
system = newton_system(point)
residuals = np.random.default_rng(0).uniform(-0.1, 0.1, (100, 2))  # these pass Test 2, as c = 1
steps = np.linalg.solve(system.Gamma, (system.rhs + residuals).T).T
model = Model(point, system, steps, residuals)
reduces = model.reduces(model.q / (0.9 * (model.c - model.bottom)), sigma=0.09)
assert reduces.all()
print(f"{reduces.sum()} of {len(steps)} steps have model reduction at their own trial penalty.")

# %% [markdown]
# **Exercise 2.** Run Algorithm 2 on HS77 with GMRES and `kappa=0.1`, which is where Algorithm 3
# starts. How much of the gap between the two is left?

# %% [markdown] tags=["solution"]
# **Solution.**
#
# Two of the four iterations. That is one small example, but here at least, part of Algorithm 3's
# lead comes from starting with a stricter $\kappa$, and not from adapting it.

# %% tags=["solution"]
# The solution, checked.
loose, tight = (rsqp.solve(problem, algorithm2, "gmres", kappa=kappa).nit for kappa in (1, 0.1))
adaptive = rsqp.solve(problem, algorithm3, "gmres").nit
assert 0.25 <= (tight - adaptive) / (loose - adaptive) <= 0.75
print(
    f"Algorithm 2 takes {loose} iterations, or {tight} with κ = 0.1. Algorithm 3 takes {adaptive}."
)

# %% [markdown]
# Next: [6. The unit step](06_unit_stepsize.ipynb)
