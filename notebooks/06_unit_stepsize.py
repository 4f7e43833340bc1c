# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 6. The unit step
#
# *In the paper: the Maratos effect, equation (2.6), Assumptions 4 and 5, and Theorem 2.*
#
# [Chapter 4](04_adaptive_sqp.ipynb) showed that Algorithm 1 converges. This chapter asks how fast
# it does so at the end. Newton's method is famous for doubling the number of correct digits at each
# step, but only if it takes *whole* steps, with stepsize $\alpha = 1$. If the line search keeps
# halving them, the error only halves too.
#
# One would think that any sensible merit function accepts a step that takes us much closer to the
# solution. We shall see that the $\ell_1$ merit function of [chapter 5](05_l1_baselines.ipynb) does
# not. Then we show why the paper's does, and on the way we derive the cap $\delta^{\text{trial}}$
# that has been a mystery since chapter 3.

# %%
import book
import numpy as np
from book import live
from numpy.linalg import norm

import rsqp
from rsqp.kkt import Point, newton_bounds, newton_system
from rsqp.l1 import l1_merit
from rsqp.merit import delta_trial, merit, merit_gradient
from rsqp.problems import load_toy

# %% [markdown]
# ## The Maratos effect
#
# The problem `maratos` is
#
# $$
# \min\ 2(x_1^2 + x_2^2 - 1) - x_1 \quad \text{subject to} \quad x_1^2 + x_2^2 - 1 = 0.
# $$
#
# On the unit circle the objective is just $-x_1$, so the solution is $(1, 0)$. Its multiplier is
# $-3/2$, and with that multiplier $H = I$.
#
# Stand on the circle at a small angle $t$ from the solution, at $x = (\cos t, \sin t)$, with the
# right multiplier. The first panel of Figure 6.1 shows the place. We work out the Newton step, and
# then what it does.
#
# 1. **The step runs along the tangent.** We are feasible, so the linearised constraint allows only
#    the direction $(\sin t, -\cos t)$.
# 2. **Its length is $\sin t$.** In that direction $f$ has slope $-\sin t$, and the model has
#    curvature 1. So the model is lowest at the distance $\sin t$, and the step is
#    $\Delta x = \sin t\,(\sin t, -\cos t)$.
# 3. **It is an excellent step.** It cuts the distance to the solution from about $t$ to about
#    $t^2/2$.
# 4. **But it leaves the circle.** The radius has length 1, and the step stands at right angles to
#    it. By Pythagoras the new point has $x_1^2 + x_2^2 = 1 + \sin^2t$, so $c$ rises from 0 to
#    $\sin^2t$.
# 5. **And it raises the objective.** We can write $f = 2c - x_1$. The term $2c$ gains $2\sin^2t$,
#    and $x_1$ gains only $\sin^2t$. So $f$ rises by $\sin^2t$, although its slope along the step
#    was $-\sin^2t$.
#
# Both $f$ and $|c|$ rise. So $f + \pi|c|$ rises, whatever the penalty $\pi$ is, and however close
# we are. This is the *Maratos effect*. The table checks those numbers at $t = 0.1$. Then we compare
# the two merit functions over a range of angles.

# %%
maratos, star = load_toy("maratos"), np.array([1, 0, -1.5])


def on_circle(t):
    """The point at angle t, and its exact step."""
    point = Point(maratos, [np.cos(t), np.sin(t)], [-1.5])
    system = newton_system(point)
    return point, np.linalg.solve(system.Gamma, system.rhs)


def smooth_ratio(point, step, eta1=1.0):
    """The change in Algorithm 1's merit function over the whole step, divided by |slope|."""
    change = merit(point.moved(step), eta1, 0.1) - merit(point, eta1, 0.1)
    return change / abs(merit_gradient(point, eta1, 0.1) @ step)


p, step = on_circle(0.1)
new, sine = p.moved(step), np.sin(0.1)
book.agree(
    {
        "length of the step in x": (norm(step[:2]), sine),
        "new distance of x from (1, 0)": (norm(new.x - [1, 0]), 1 - np.cos(0.1)),
        "rise in c": (new.c - p.c, sine**2),
        "rise in f": (new.f - p.f, sine**2),
    }
)

angles, l1_ratios = np.logspace(-6, -0.3, 30), []
for t in angles:
    p, step = on_circle(t)
    assert np.allclose(step[:2], np.sin(t) * np.array([np.sin(t), -np.cos(t)]))
    l1_ratios.append((l1_merit(p.moved(step), 2) - l1_merit(p, 2)) / abs(p.grad @ step[:2]))
smooth_ratios = [smooth_ratio(*on_circle(t)) for t in angles]

assert min(l1_ratios) > 0  # rejected at every distance
assert max(smooth_ratios) < -0.1 and abs(smooth_ratios[0] + 0.5) < 1e-2  # accepted

# %% tags=["hide-input"]
# Draw the step and both merit functions.
left, middle, right = axes = book.panels(3, 3.7)
p, step = on_circle(0.5)
book.landscape(left, maratos, (0.4, 1.4), (-0.3, 0.7))
book.arrow(left, p.x, step[:2])
left.plot(1, 0, "*", color=book.SOLUTION, markersize=13, label="solution")
book.finish(left, "$x_1$", "$x_2$", "The step from $t = 0.5$")
alphas = np.linspace(0, 1, 100)
for phi, ratios, method, label in (
    (lambda p: merit(p, 1, 0.1), smooth_ratios, "algorithm1", "Algorithm 1's merit function"),
    (lambda p: l1_merit(p, 2), l1_ratios, "algorithm3", r"the $\ell_1$ merit function"),
):
    look = {"color": book.colour(method), "label": label}
    middle.plot(alphas, [phi(p.moved(a * step)) - phi(p) for a in alphas], **look)
    right.semilogx(angles, ratios, **look)
right.axhline(-0.1, color=book.BOUND, linestyle="--", label="Algorithm 1 accepts below this")
book.finish(middle, r"stepsize $\alpha$", "change in the merit function", "Along that step")
book.finish(right, "angle $t$", "change / |slope|", "At the unit step")
book.legend(axes)

# %% [markdown]
# **Figure 6.1.** The Maratos effect. The first panel has a step that ends near the solution, but
# off the circle. The second has both merit functions along that step. The third has their changes
# over the whole step, from every angle $t$.
#
# In the second panel, both merit functions start downhill. The $\ell_1$ function soon turns
# upwards, while the smooth one has its lowest point near $\alpha = 1$. In the third, a smaller
# angle is nearer to the solution. The $\ell_1$ function rejects the whole step at every distance.
# Near the solution, the smooth function falls by half of what its slope promised. That one half is
# the key to this chapter.
#
# Why does the $\ell_1$ function fail? Near the solution, the gain from a step is of second order in
# its length. The violation that the step causes is of second order too, and the kink charges for it
# in full. The smooth merit function squares the violation, which makes it negligible. And it has
# the term $\lambda^Tc$, which corrects $f$ for having left the circle. Here $f$ rises by $\sin^2t$
# and $\lambda^Tc$ falls by $\frac32\sin^2t$. Together they fall by $\frac12\sin^2t$, which is half
# of the slope. (The multiplier moves too, but only by about $t^2$, which is too little to matter
# here.)
#
# Here are the algorithms themselves, with exact steps, so that only the merit function differs.

# %%
near = maratos.starting_at([np.cos(0.5), np.sin(0.5)], [-1.5])
runs = [rsqp.solve(near, method, "direct", tol=1e-10) for method in ("algorithm1", "algorithm3")]
assert np.all(runs[0].history["alpha"] == 1) and runs[1].history["alpha"][0] < 1
assert runs[0].nit < runs[1].nit
for run in runs:
    print(
        f"{book.label(run.method)} takes the stepsizes", *(f"{a:g}" for a in run.history["alpha"])
    )

# %% tags=["hide-input"]
# Draw both runs.
ax = book.panels(1, 3.7)
for run in runs:
    run.plot(ax)
ax.set_title("Hollow markers follow a shortened step")
book.plt.show()

# %% [markdown]
# **Figure 6.2.** Algorithms 1 and 3 on `maratos`, from $t = 0.5$. The dotted line is the tolerance.
#
# The $\ell_1$ method does escape in the end. A shortened step leaves the circle, and so the next
# step has some violation to gain from. Here the effect costs iterations, and not convergence.
#
# ## Why the unit step is accepted
#
# The paper adds two assumptions to its first three.
#
# > **Assumption 4.** The functions $f$ and $c$ have continuous third derivatives.
#
# Only the proof needs those derivatives, and the algorithm never computes them.
#
# > **Assumption 5.** The matrix $B_k$ approaches the true Hessian: $\|H_k - B_k\| \to 0$.
#
# For us, this says that the shift goes away in the end.
#
# > **Theorem 2.** Suppose that Assumptions 1 to 5 hold, and that the iterates converge to a KKT
# > point. Then, with probability 1, for all large $k$ the stepsize is $\alpha_k = 1$, and each
# > iteration multiplies the distance to that point by at most $\delta^\star$, the limit of
# > $\delta$.
#
# The theorem makes two claims, one about the stepsize and one about the rate. We prove the first
# claim in three steps.
#
# **Step 1: a parabola falls by half its slope.** Take a parabola in $\alpha$ that starts with slope
# $s < 0$ and has its lowest point at $\alpha = 1$. It is $s\alpha - s\alpha^2/2$, and at
# $\alpha = 1$ it has changed by $s/2$. Armijo's rule asks for a change of $\beta s$ or better. So
# it accepts the bottom of a parabola if $\beta < 1/2$, and it has $(\frac12 - \beta)|s|$ to spare.
# This is why the paper requires $\beta < 1/2$.
#
# **Step 2: near a solution, the exact step goes to the bottom of such a parabola.** Recall from
# chapter 3 that $\nabla\mathcal{L}_\eta = M\nabla\mathcal{L}$. Differentiate this once more, with
# the product rule. One term has the derivative of $M$ times $\nabla\mathcal{L}$. It vanishes as we
# approach the solution, provided that the derivative of $M$ is bounded, and since $M$ contains $H$,
# that is where third derivatives come in. The other term is $M$ times the derivative of
# $\nabla\mathcal{L}$, which is $\Gamma$ once $B = H$. So near the solution
#
# $$
# \nabla^2\mathcal{L}_\eta \approx M\Gamma, \qquad \text{while} \qquad \nabla\mathcal{L}_\eta = M\nabla\mathcal{L} = -M\Gamma\Delta.
# $$
#
# Together these say $\nabla^2\mathcal{L}_\eta\,\Delta \approx -\nabla\mathcal{L}_\eta$. In other
# words, **the SQP step is also Newton's step for the merit function.** Multiply by $\Delta^T$, and
# we find that the curvature along the step, $\Delta^T\nabla^2\mathcal{L}_\eta\Delta$, is about
# $-s$. So along the step, the merit function is about $s\alpha - s\alpha^2/2$. That is Step 1's
# parabola, and it opens upwards because the descent test makes $s$ negative. (We need nothing about
# other directions. With the paper's first penalties, the merit function of `maratos` does curve
# downwards in one of them.)
#
# **Step 3: the error in the step must fit into what is spare.** The sketched step is
# $\tilde\Delta = \Delta + e$, and by Step 2 its slope is $s = -\tilde\Delta^TM\Gamma\Delta$. The
# curvature along it is therefore
# $\tilde\Delta^TM\Gamma(\Delta + e) = -s + \tilde\Delta^TM\Gamma e$. By Taylor's theorem, the whole
# step changes the merit function by its slope plus half its curvature,
#
# $$
# s + \tfrac12\tilde\Delta^TM\Gamma\tilde\Delta = \tfrac12s + \tfrac12\tilde\Delta^TM\Gamma e,
# $$
#
# up to terms that are negligible beside $\|\Delta\|^2$. The last term is the damage done by the
# error. We bound it with four facts that we already have.
#
# | fact | from |
# | --- | --- |
# | $\Vert e\Vert \le \delta\Vert\Delta\Vert$, and so $\Vert\tilde\Delta\Vert \le 2\Vert\Delta\Vert$ | Lemma 9 |
# | $\Vert M\Gamma\Vert \le C = 3\Upsilon + 4\eta_2\Upsilon^2 + \eta_1\Upsilon^2$ | the proof of Lemma 10 |
# | $\Vert\Delta\Vert \le \Psi\Vert\nabla\mathcal{L}\Vert$ | Lemma 6 |
# | $\Vert\nabla\mathcal{L}\Vert^2 \le 2\vert s\vert/\eta_2$ | the descent test |
#
# By the first two, the damage is at most $\delta C\|\Delta\|^2$. By the last two, that is at most
# $\delta \cdot 2C\Psi^2|s|/\eta_2$. It fits into the spare $(\frac12 - \beta)|s|$ if
#
# $$
# \delta \le \left(\frac12 - \beta\right)\frac{\eta_2}{2\Psi^2C}.
# $$
#
# This is exactly the cap (2.6). So the cap is the accuracy at which even the worst error cannot
# spoil the unit step.
#
# **What about the terms that we called negligible?** If the damage used up all that is spare, they
# could still tip the balance. But it does not, because the first fact was generous.
#
# 1. We allowed the step a length of $2\|\Delta\|$. Its true length is at most
#    $(1 + \delta)\|\Delta\|$.
# 2. The accuracy $\delta$ starts at 0.1 and never rises. So the factor is at most 1.1, where we
#    allowed 2.
# 3. The damage is proportional to that factor. So it uses at most 55% of what is spare, and 45% is
#    left.
# 4. What is left is a fixed multiple of $|s|$. By the last two facts, $|s|$ is at least a fixed
#    multiple of $\|\Delta\|^2$.
#
# In the end, that outweighs anything that is negligible beside $\|\Delta\|^2$.

# %% tags=["hide-input"]
# Show the three steps on maratos.
live.show("unit_step")

# %% [markdown]
# **Figure 6.3.** The three steps on `maratos`. The dashed parabola of Step 1 dips well into the
# green area, where Armijo's rule is passed. Drag the iterate towards the star, and the blue curve
# settles on the parabola, as Step 2 says. The error of Step 3 is put in the worst of 200
# directions. A larger $\eta_1$ changes only how near we must come. The red curve is the $\ell_1$
# merit function.
#
# We test Steps 2 and 3 close to the solution of `maratos`. For Step 3 we add errors of relative
# size $\delta$ in 200 random directions, and keep the worst outcome.

# %%
p, exact = on_circle(1e-4)
gradient = merit_gradient(p, 1, 0.1)
rows = {}
for alpha in (0.5, 1, 1.5):  # Step 2: the parabola
    change = merit(p.moved(alpha * exact), 1, 0.1) - merit(p, 1, 0.1)
    rows[f"change / slope at α = {alpha}"] = change / (gradient @ exact), alpha - alpha**2 / 2
book.agree(rows, "the parabola", atol=1e-3)

directions = np.random.default_rng(0).standard_normal((200, 3))
directions *= norm(exact) / norm(directions, axis=1, keepdims=True)


def worst_ratio(delta):
    return max(smooth_ratio(p, exact + delta * direction) for direction in directions)


cap = delta_trial(newton_bounds(p, newton_system(p)), eta1=1, eta2=0.1, beta=0.1)
deltas = np.r_[np.logspace(-7, -2, 6), np.logspace(-1.5, -0.3, 13)]
worst = np.array([worst_ratio(delta) for delta in deltas])
assert worst_ratio(cap) < -0.49 and worst_ratio(1e5 * cap) < -0.1 < worst[-1]

# %% tags=["hide-input"]
# Draw the worst change against the error in the step.
ax = book.panels(1, 3.9)
ax.semilogx(deltas, worst, "o-", color=book.OURS, label="the worst of 200 steps")
ax.axhspan(-0.6, -0.1, color=book.GOOD, alpha=0.2, label="the unit step is accepted")
ax.axvline(cap, color=book.BOUND, linestyle="--", label="the cap (2.6)")
ax.set_ylim(-0.6, 0.4)
book.finish(ax, r"relative error of the step, $\delta$", "change / |slope|, at the unit step")

# %% [markdown]
# **Figure 6.4.** How much error the unit step can bear, close to the solution of `maratos`. Each
# dot is the worst of 200 steps with that relative error.
#
# Up to the cap, and far beyond it, the merit function falls by half its slope. The unit step does
# fail when the error is large enough, so some cap is needed. But this one is over a hundred
# thousand times stricter than it has to be here, mostly because of the factor $\Psi^2$.
#
# ## The rate
#
# Once the steps are whole, the second claim is short. Call the distance from $(x_k, \lambda_k)$ to
# the solution $E_k$. The new point is the exact Newton point, plus the error $e$.
#
# 1. The exact Newton point is at a distance that is negligible beside $E_k$. This is the usual fast
#    convergence of Newton's method, and it needs $B - H \to 0$ again.
# 2. So the exact step has length about $E_k$, and the error $e$ has length at most about
#    $\delta E_k$.
#
# Adding the two, $E_{k+1} \le (\delta^\star + o(1))\,E_k$, where $o(1)$ stands for something that
# tends to zero. The paper's proof ends here too, and then drops the $o(1)$.
# [Chapter 8](08_what_holds.ipynb) closes that gap with a sharper form of Lemma 6, so the theorem is
# true as stated. But it speaks of "all large $k$", and that can be very late. See what a real run
# does.


# %%
def distances(result):
    return norm(np.c_[result.history["x"], result.history["lam"]] - star, axis=1)


default = rsqp.solve(near, inner="gaussian", tol=1e-12)
E, delta = distances(default), default.history["delta"]
assert np.all(E[1:-1] / E[:-2] > 100 * delta[-1])
book.table(
    ["iteration", "distance to the solution", "next distance / this one", "δ"],
    zip(range(default.nit), E, E[1:] / E[:-1], delta, strict=False),
)

# %% [markdown]
# The distance is roughly squared at each iteration, and the ratio stays far above $\delta$ until
# the last step, which ends at round-off. The cap makes $\delta^\star$ so small that the $o(1)$ is
# all that float64 ever sees. With the paper's parameters, Algorithm 1 is Newton's method in all but
# name.
#
# To see the linear rate, we must hold the inexactness at a visible level. The argument `accuracy`
# lets us replace the accuracy test by $\|r\| \le \text{level} \cdot \|\nabla\mathcal{L}\|$. That is
# far above the cap, so the theorem no longer promises unit steps, but the mechanism is the same. We
# also try a level that shrinks with the iteration number `state.nit`. Rough steps can provoke
# updates, which would tighten the level, so we start with a larger $\eta_1$.

# %%
closer = maratos.starting_at([np.cos(0.1), np.sin(0.1)], [-1.5])


def held_at(level, decay=1.0, rng=0):
    def accuracy(state):
        return level * decay**state.nit * state.kkt

    return rsqp.solve(closer, inner="gaussian", tol=1e-13, rng=rng, eta1=5, accuracy=accuracy)


def rate(result):
    """The mean factor by which the distance shrinks, without the first step and the last."""
    E = distances(result)
    return (E[-2] / E[1]) ** (1 / (len(E) - 3))


levels = np.array([0.3, 0.1, 0.03, 0.01, 0.003])
rates = np.array([[rate(held_at(level, rng=seed)) for seed in range(8)] for level in levels])
assert np.all((levels[:, None] / 8 < rates) & (rates < 1.2 * levels[:, None]))

shrinking = distances(held_at(0.3, decay=0.3))
assert shrinking[-2] / shrinking[-3] < shrinking[1] / shrinking[0] / 30
book.table(["level", "least rate", "greatest rate"], np.c_[levels, rates.min(1), rates.max(1)])


# %% tags=["hide-input"]
# Draw the distances and their rates.
def rates_picture(level):
    left, right = axes = book.panels(2, 3.9)
    left.semilogy(distances(held_at(level)), "o-", color=book.OURS, label="fixed level")
    left.semilogy(
        shrinking, "s:", color=book.OURS, markerfacecolor="white", label="shrinking level"
    )
    newton = np.maximum(distances(held_at(1e-12)), 1e-16)
    left.semilogy(newton, "^-", color=book.colour("direct"), label="nearly exact steps")
    left.set(xlim=(-0.5, 20), ylim=(3e-17, 1))
    book.finish(left, book.K_LABEL, "distance to the solution", f"With the level at {level:g}")
    right.loglog(levels, levels, "--", color=book.BOUND, label="rate equal to the level")
    right.loglog(levels, rates, "o", color=book.OURS, alpha=0.4)
    right.axvline(level, color=book.FAINT, linewidth=8, alpha=0.4, zorder=0)
    book.finish(right, "level", "observed rate", "Eight runs at each level")
    book.legend(axes)


book.slider(rates_picture, levels, "level", 0.1)

# %% [markdown]
# **Figure 6.5.** Convergence when the inexactness is held at a visible level. The first panel has
# single runs. The second has the rates of 40 runs, with a grey band at the slider's level.
#
# With a fixed level the distance falls along a straight line, which is linear convergence. The
# second panel shows that its rate follows the level, mostly a little below it because the inner
# loop overshoots its test. With a shrinking level the line bends downwards, which is called
# *superlinear* convergence. With exact steps it plunges.
#
# ## Where it breaks
#
# Drop Assumption 5, by shifting the Hessian at every iteration. Along the circle the true curvature
# is 1, and the model believes it to be $1 + \text{shift}$. So each step covers only the fraction
# $1/(1 + \text{shift})$ of the remaining distance, however accurately we compute it.

# %%
shifted = rsqp.solve(closer, inner="direct", tol=1e-12, min_curvature=10)
shift, delta = shifted.history["shift"][-1], shifted.history["delta"][-1]
assert np.isclose(rate(shifted), shift / (1 + shift), rtol=0.05)
print(f"The shift is {shift:.1f} and δ is {delta:.0e}, yet the rate is {rate(shifted):.2f}.")

# %% [markdown]
# ## Recap
#
# Near a solution, the SQP step is also Newton's step for the smooth merit function, which therefore
# falls by half its slope. Armijo's rule asks for less than half. The cap on $\delta$ keeps the
# error of a sketched step from using up the difference. So the unit step is accepted, and the rate
# is set by the accuracy of the steps. The $\ell_1$ merit function has no such guarantee.
#
# With the paper's parameters that rate is hidden behind round-off. We could see it only by making
# the steps far less accurate than the paper does.
#
# That completes the method and its theory. You can now
# [check it on a problem of your own](07_check_the_theory.ipynb).
#
# ## Exercises
#
# **Exercise 1.** Run Algorithm 1 from `closer` with `beta=0.49`. Then apply `smooth_ratio` to the
# exact step, and to half of it, to say what Armijo's rule would do near the solution with
# $\beta = 0.6$, which `rsqp.solve` refuses.

# %% [markdown] tags=["solution"]
# **Solution.**
#
# With $\beta = 0.49$ there is little to spare, but the last steps are still whole. With
# $\beta = 0.6$ the rule would ask for more than the half that the unit step gives, and reject it at
# every iteration. Half steps would be accepted, so the distance would only halve each time.

# %% tags=["solution"]
# The solution, checked.
assert rsqp.solve(closer, tol=1e-7, beta=0.49).history["alpha"][-1] == 1
p, step = on_circle(1e-4)
whole, half = -smooth_ratio(p, step), -smooth_ratio(p, step / 2)
assert whole < 0.6 < half
print(f"The whole step keeps {whole:.0%} of its promise, and the half step {half:.0%}.")

# %% [markdown]
# **Exercise 2.** Theorem 2 holds for any penalties that pass the descent test, but only "for all
# large $k$". With $\eta_1 = 100$, how small must the angle $t$ be before the unit step is accepted?
# Estimate first, and then compute.

# %% [markdown] tags=["solution"]
# **Solution.**
#
# The slope is about $-t^2$ (the small penalty $\eta_2$ adds a tenth to that), and the step leaves a
# violation of about $t^2$, which costs $\eta_1t^4/2$. That must fit into the spare $0.4\,t^2$, so
# we need $t^2 \le 0.8/\eta_1$, or $t \le 0.09$. A large penalty shrinks the region in which
# Newton's method is fast.

# %% tags=["solution"]
# The solution, checked.
ratios = {t: smooth_ratio(*on_circle(t), eta1=100) for t in (0.08, 0.09, 0.1, 0.11)}
assert ratios[0.08] < -0.1 < ratios[0.11]
book.table(["angle", "change / |slope|, which must be under −0.1"], ratios.items())

# %% [markdown]
# **Exercise 3.** A looser level needs more outer iterations, each with fewer inner steps. Which of
# the levels $0.1$, $0.001$ and $10^{-12}$ reaches the tolerance with the fewest inner steps in all?

# %% [markdown] tags=["solution"]
# **Solution.**
#
# Sketching gains digits at a steady price, and near the solution each digit of the step is a digit
# of the answer. So the two moderate levels cost much the same, with the loosest a little ahead. The
# strictest level costs by far the most, because in the early iterations it pays for digits that
# Newton's own error then wipes out.

# %% tags=["solution"]
# The solution, checked.
work = [
    np.mean([held_at(level, rng=s).inner_steps for s in range(8)]) for level in (0.1, 1e-3, 1e-12)
]
assert work[0] < work[1] < 2 * work[0] and work[2] > 2 * max(work[:2])
print("Inner steps:", ", ".join(f"{count:.0f}" for count in work))

# %% [markdown]
# Next: [7. Checking the theory](07_check_the_theory.ipynb)
