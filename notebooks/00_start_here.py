# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 0. Start here
#
# Which point of the parabola $x_2 = x_1^2$ is nearest to $(3, 0)$? That is a small case of a common
# problem: make one smooth function as small as possible, while others stay at zero.
#
# $$
# \min_x\ f(x) \quad \text{subject to} \quad c(x) = 0. \tag{1.1}
# $$
#
# Below, a method with random steps solves it, live. **Drag the start**, or type a problem of your
# own.

# %% tags=["hide-input"]
# Show the playground.
import book
from book import live

live.show("playground")

# %% [markdown]
# **Figure 0.1.** The playground. The rings are contours of $f$, and the black curve is $c = 0$. The
# three numbered panels look inside one iteration, which is the thick piece of the path.
#
# The method is Algorithm 1 of
# [*Adaptive Inexact Sequential Quadratic Programming via Iterative Randomized Sketching*](https://openreview.net/forum?id=5JQeI_bcrBF),
# by Hong, Na and Kolar (2022), and this book is an independent companion to that paper. You need
# not have read it: some linear algebra and Newton's method are enough. This page is a tour of
# fifteen minutes. It explains what you have just seen, gives the three arguments on which the
# method rests, and ends with our verdict. Labels such as (2.9) are the paper's numbers for its
# equations.
#
# ## What the method does
#
# At the solution, the curve just touches a contour. So the gradients of $f$ and $c$ are parallel:
# $\nabla f + \lambda\nabla c = 0$ for some number $\lambda$, the *multiplier*. This equation and
# $c = 0$ are the *KKT conditions*, after Karush, Kuhn and Tucker. Together they say that the
# *Lagrangian* $\mathcal{L} = f + \lambda c$ has zero gradient in $x$ and $\lambda$. The length of
# that gradient is the *KKT residual*, and the method's task is to bring it to zero.
#
# Newton's method for these equations is called *sequential quadratic programming*, or SQP. It needs
# few iterations, but each solves a linear system. A real problem, such as steering a rocket with
# the least fuel, may have a hundred thousand unknowns, and solving that system is then the main
# cost. So the paper solves it only approximately. (Where the problem curves downwards, it first
# *shifts* the system's second derivatives, the Hessian, so that the step does not head for a
# maximum.) An iteration has three parts, one for each numbered panel.
#
# 1. **Sketch.** Pick one equation of the system at random (the *Kaczmarz* sketch), or one random
#    mixture of them (the *Gaussian* sketch). Change the step just enough to satisfy it, and repeat.
#    These cheap *inner steps* zigzag towards Newton's step.
# 2. **Stop when the step is accurate.** The *accuracy test* (2.7) ends the zigzag once the linear
#    system's residual $r$ is so small that the step's relative error is at most a number $\delta$.
#    The test is very strict, and often the computer's round-off ends the zigzag first.
# 3. **Go downhill.** A *merit function* says whether one point is better than another. The *descent
#    test* (2.8) asks that it start downhill along the step, at least as steeply as the dashed line.
#    If it does not, the method makes an *update* (2.9): it changes two weights in the merit
#    function, the *penalties* $\eta_1$ and $\eta_2$, lowers $\delta$, and sketches on. Then
#    *Armijo's rule* (2.10) halves the step until the merit function falls by at least a tenth of
#    what its slope promised. That is the green area, and a cross marks a try that it refused.

# %% tags=["hide-input", "readme-figure"]
# Draw the method as a flow chart.
ax = book.plt.subplots(figsize=(6.6, 5.6))[1]
ax.set(xlim=(0, 10), ylim=(0.3, 10.1))
ax.set_axis_off()
ax.figure.set_label("the method: linearise, sketch until accurate, adapt until downhill, move")


def box(x, y, title, text, width=4.7, colour=book.OURS):
    corner = (x - width / 2, y - 0.55)
    ax.add_patch(book.plt.Rectangle(corner, width, 1.1, color=colour, alpha=0.13, linewidth=0))
    ax.text(x, y + 0.22, title, ha="center", va="center", weight="bold")
    ax.text(x, y - 0.24, text, ha="center", va="center", size=9)


def link(*corners, text="", at=None):
    ax.plot(*zip(*corners[:-1], strict=True), color=book.CONSTRAINT, linewidth=1)
    tip = {"arrowstyle": "-|>", "color": book.CONSTRAINT, "shrinkA": 0, "shrinkB": 0}
    ax.annotate("", corners[-1], corners[-2], arrowprops=tip)
    if text:
        ax.text(*at, text, size=9, va="center")


box(3.4, 9.4, "Linearise (chapter 1)", "build Newton's system at this point")
box(3.4, 7.3, "Sketch (chapter 2)", "satisfy one random equation of it")
box(3.4, 5.2, "Is the step accurate?", "the accuracy test (chapter 2)", colour=book.GOOD)
box(3.4, 3.1, "Does it lead downhill?", "the descent test (chapter 3)", colour=book.GOOD)
box(3.4, 1.0, "Move (chapter 3)", "as far as the merit function allows")
box(8.4, 3.1, "Adapt (chapter 3)", "new penalties, smaller δ", width=3.2)
for y, text in ((8.85, ""), (6.75, ""), (4.65, "yes"), (2.55, "yes")):
    link((3.4, y), (3.4, y - 1), text=text, at=(3.55, y - 0.45))
link(
    (5.75, 5.2), (6.5, 5.2), (6.5, 7.1), (5.75, 7.1), text="no: another\ninner step", at=(6.6, 6.1)
)
link((5.75, 3.1), (6.8, 3.1), text="no", at=(6.05, 3.35))
link((8.4, 3.65), (8.4, 7.5), (5.75, 7.5))
link((1.05, 1.0), (0.5, 1.0), (0.5, 9.4), (1.05, 9.4))
ax.text(0.25, 5.2, "next outer iteration", rotation=90, ha="center", va="center", size=9)
book.plt.show()

# %% [markdown]
# **Figure 0.2.** Algorithm 1 on one page. The smallest loop runs hundreds or thousands of times in
# an iteration. The loop through *Adapt*, which is the update, runs only now and then.
#
# **Try it.** Go back to Figure 0.1 and type a problem, such as `x1*x2` subject to
# `x1^2 + 4*x2^2 = 4`. Then bring about each of these. The buttons after "Show me" will do it for
# you, and say what they changed.
#
# - **An update.** Lower $\eta_1$, and drag the start about until an orange diamond appears.
# - **A shortened step.** Drag the start onto the black curve, far from the star, and raise
#   $\eta_1$ to 100. A straight step leaves a curved constraint, a large penalty punishes that, and
#   Armijo's rule cuts the step. A hollow dot marks where it ended.
# - **A failure.** Start where $\nabla c = 0$, which in that example is `0, 0`. Or type a constraint
#   that no point meets.
#
# The *accuracy* slider replaces the paper's test by a plain bound on
# $\|r\|/\|\nabla\mathcal{L}\|$. Move it to the left, and see how rough the steps can be.
#
# ## First argument: the merit function is exact
#
# Why should going downhill lead to a solution? The merit function is the Lagrangian, plus a penalty
# term for each of the two KKT conditions:
#
# $$
# \mathcal{L}_\eta = \mathcal{L} + \frac{\eta_1}{2}\|c\|^2 + \frac{\eta_2}{2}\|\nabla_x\mathcal{L}\|^2. \tag{1.2}
# $$
#
# It is *exact*: for suitable finite penalties, its local minima in $(x, \lambda)$ are the problem's
# local solutions, and not merely near them. The smallest problem there is shows why. Minimise $x$
# subject to $x = 0$. The solution is $x = 0$, with $\lambda = -1$.

# %% tags=["hide-input"]
# Show the saddle that becomes a bowl.
live.show("exactness")

# %% [markdown]
# **Figure 0.3.** The merit function of that problem. Raise either penalty until the orange wedges
# close, and watch the star, which never moves. Then set one penalty to zero.
#
# 1. **The penalties cannot move the solution.** The Lagrangian is already level there. Each added
#    term is the square of something that is zero there, so it is level too. Compare the grey curve,
#    $f + \frac{\eta_1}{2}c^2$. Its penalty must pull against the slope of $f$, and so its minimum
#    misses by $1/\eta_1$.
# 2. **They turn a saddle into a bowl.** The Lagrangian is linear in $\lambda$, so the solution is
#    only a saddle of it. The first penalty bends the function upwards across the constraint, and
#    the second bends it upwards in $\lambda$. With $y = \lambda + 1$, our merit function is
#    $xy + \frac{\eta_1}{2}x^2 + \frac{\eta_2}{2}y^2$, which is a bowl just when $\eta_1\eta_2 > 1$.
#    So it is the *product* that must be large.
# 3. **But $\eta_2$ must be small.** Our example cannot show this, since only one point meets its
#    constraint. On a circle, $f$ also has a *maximum*. Both added terms vanish there too, and a
#    large $\eta_2$ would bend it into a bowl as well. A small one lets $f$ have its say.
#
# [Chapter 3](03_merit_descent.ipynb) proves this in a bounded region where the constraints'
# gradients are independent. It also shows that such penalties create no level points besides the
# KKT points.
#
# ## Second argument: the updates end
#
# We do not know how large is large enough, so the method guesses. Whenever a step fails the descent
# test, the update (2.9) changes that guess by powers of $\nu = 1.4$:
#
# $$
# \eta_1 \leftarrow \eta_1\nu^2, \qquad \eta_2 \leftarrow \eta_2/\nu, \qquad \delta \leftarrow \delta/\nu^4.
# $$
#
# Could that go on for ever? The descent test asks for a slope of at most
# $-\frac{\eta_2}{2}\|\nabla\mathcal{L}\|^2$. The paper's Lemma 10 says that every accurate step
# passes it once the three quantities in the table are past fixed thresholds. The first two are the
# ones that made the bowl, and they also make Newton's exact step lead downhill. The third deals
# with the sketch's error. That error can spoil the slope in proportion to $\delta\eta_1$, while the
# slope has room to spare only in proportion to $\eta_2$.
#
# | quantity | must be | an update multiplies it by |
# | --- | --- | --- |
# | $\eta_2$ | small | $1/\nu$ |
# | $\eta_1\eta_2$ | large | $\nu^2/\nu = \nu$ |
# | $\delta\eta_1/\eta_2$ | small | $\nu^2\nu/\nu^4 = 1/\nu$ |

# %% tags=["hide-input"]
# Show the updates and Lemma 10's conditions.
live.show("updates")

# %% [markdown]
# **Figure 0.4.** The updates, and Lemma 10's conditions for the easiest problem that it allows.
# Slide the number of updates up from zero: as $\delta$ falls, a green triangle opens and catches
# the penalties. Drag the first guess anywhere. Then try the other two rules.
#
# **Each update gains a factor $\nu$ on all three conditions, and the thresholds stay where they
# are.** So after finitely many updates all three hold, and there is never another. The method need
# not know the thresholds, and the descent test is usually content long before they are reached.
#
# Convergence follows, if the iterates stay bounded and $\nabla c$ stays away from zero. After the
# last update the merit function is one fixed function, and each iteration lowers it by at least a
# fixed multiple of the squared KKT residual. It cannot fall below some floor, so the residual must
# tend to zero. That is Theorem 1, which [chapter 4](04_adaptive_sqp.ipynb) proves. It holds with
# probability 1, because each zigzag reaches its accuracy with probability 1. The proof never uses
# exactness. It promises only a vanishing residual, and a maximum has that too.
#
# ## Third argument: the unit step is accepted
#
# Newton's method is fast only if it takes whole steps, with stepsize $\alpha = 1$. A merit function
# can spoil that. Below, the step along the tangent is excellent, and yet it leaves the circle and
# even raises $f$. The popular merit function that adds a multiple of $|c|$ to $f$ rejects it,
# however near the solution we are. This is the *Maratos effect*.

# %% tags=["hide-input"]
# Show two merit functions along Newton's step.
live.show("unit_step")

# %% [markdown]
# **Figure 0.5.** The playground's problem `maratos`. Drag the iterate towards the star: the blue
# curve settles on the dashed parabola, while the red one never comes down. Then give the step an
# error, which is put in the worst direction.
#
# 1. **Near a solution, the step is also Newton's step for the merit function.** The gradient of
#    $\mathcal{L}_\eta$ is a matrix times $\nabla\mathcal{L}$, and close to a solution that matrix
#    hardly changes, so Newton's method takes the same step for both. Newton's step goes to the
#    bottom of a function's quadratic model. So along the step, the merit function is nearly a
#    parabola with its bottom at $\alpha = 1$.
# 2. **A parabola falls by half of what its slope promises.** Armijo's rule asks for only a
#    tenth, so there is room to spare. Any share below a half would do.
# 3. **The sketch's error fits into that room.** The harm that it does is at most proportional to
#    $\delta$. So the method keeps $\delta$ under a cap, (2.6), at which even the worst error fits.
#
# So in the end every step is whole, and each multiplies the distance to the solution by at most
# $\delta$. That is Theorem 2. It needs iterates that converge, third derivatives, and a shift that
# dies away. [Chapter 6](06_unit_stepsize.ipynb) has the proof.
#
# ## The verdict
#
# We read the proofs as a referee would, and redid the experiments. This table is computed from the
# results that come with the book.

# %% tags=["hide-input"]
# Count what Algorithm 1 did in the paper's experiments, with its two sketches.
from book.experiments import ENDINGS, load

rows = []
for suite, name in (("cutest", "CUTEst test problems"), ("logistic", "logistic regression")):
    runs = load(suite).query("method == 'algorithm1' and inner in ('gaussian', 'kaczmarz')")
    runs = runs[runs.problem != "breast_cancer"]  # which is our addition
    loops = runs[list(ENDINGS)].sum()
    missed = 1 - loops.by_test / loops.sum()
    rows.append([name, runs.problem.nunique(), runs.success.mean(), missed])
    assert runs.success.all() and missed > 0.5
shares = ["runs that converged", "zigzags that ended short of the accuracy test"]
book.table(["experiment", "problems", *shares], rows, formats=dict.fromkeys(shares, ".0%"))

# %% [markdown]
# - **The method works.** It converges on all of the paper's test problems that we could obtain,
#   which is all but one. The paper's comparisons reproduce, against two baselines that we had to
#   reconstruct ([chapter 9](09_cutest.ipynb)).
# - **Both theorems hold, after repairs.** The printed proofs go round in a circle, use two false
#   inequalities and drop two terms. Lemma 11 says that $\delta$ stops changing, but the cap can go
#   on lowering it after the last update, so it only converges. Two conditions must be spelt out:
#   the constraints' gradients stay uniformly independent, and the iterates keep away from the edge
#   of the region where $f$ and $c$ are smooth. With the authors' coded settings, which are ours
#   too, the Hessian in Newton's system must still be assumed bounded
#   ([chapter 8](08_what_holds.ipynb)).
# - **The accuracy test is far stricter than it needs to be.** Most zigzags end at round-off, or at
#   our limit on their length, before they meet it. A looser test and a rescaled system together save
#   over nine tenths of that work, and both theorems survive ([chapter 16](16_cheaper_method.ipynb)).
# - **The paper's two sketches were slower than standard linear solvers** on nearly every system
#   that we tried ([chapter 14](solver/14_large_scale.ipynb)). Another sketch, Nyström's, wins on large
#   dense problems that are nearly of low rank ([chapter 15](solver/15_where_sketching_wins.ipynb)), though
#   much of our evidence comes from [the data that we tuned it on](../docs/benchmarks/kernel.md).
#
# ## Where to go next
#
# To learn the method, read chapters 1 to 6 in order. For the evidence behind the verdict, read 8, 9
# and 15. If you just want a problem solved, [`rsqp.minimize`](../docs/minimize.md) takes SciPy's
# arguments, and runs the practical relative of the method that chapters 12 and 13 describe. The
# [README](../README.md) says how to install it.
#
# | chapter | the question that it answers |
# | --- | --- |
# | [1. The Newton system](01_kkt_system.ipynb) | How do we recognise a solution, and what does one step solve? |
# | [2. Sketching](02_sketching.ipynb) | Why do random projections converge, and when may we stop? |
# | [3. The merit function](03_merit_descent.ipynb) | Why does an inexact step lead downhill? |
# | [4. Algorithm 1](04_adaptive_sqp.ipynb) | Does the whole method converge? |
# | [5. The two baselines](05_l1_baselines.ipynb) | What does the paper compare it with? |
# | [6. The unit step](06_unit_stepsize.ipynb) | Why is it fast near the solution? |
# | [7. Checking the theory](07_check_the_theory.ipynb) | Do the lemmas hold on my problem, and does a lemma of my own? |
# | [8. What exactly holds](08_what_holds.ipynb) | Where do the proofs need repair? |
# | [9. The CUTEst experiments](09_cutest.ipynb) | Do the paper's results reproduce on standard test problems? |
# | [10. Logistic regression](10_logistic_regression.ipynb) | And on real data? |
# | [11. Build on it](11_build_on_it.ipynb) | How do I try an idea of my own? |
# | [16. A cheaper method](16_cheaper_method.ipynb) | Can the work be cut, without losing the theorems? |
# | [17. Appendix](17_appendix_checks.ipynb) | Which formula does each of chapter 7's checks test? |
#
# Four more chapters are a guide to the general solver, and go beyond the paper.
#
# | chapter | the question that it answers |
# | --- | --- |
# | [12. The practical solver](solver/12_practical_solver.ipynb) | What does it take to compete with SciPy and IPOPT? |
# | [13. Bounds and inequalities](solver/13_bounds.ipynb) | How does the method extend to them? |
# | [14. Large problems](solver/14_large_scale.ipynb) | When do inexact steps pay? |
# | [15. Where sketching wins](solver/15_where_sketching_wins.ipynb) | Which sketch beats a factorisation, and why? |
#
# Equations, lemmas and theorems keep the paper's numbers, and
# [Notation and terms](../docs/notation.md) collects the symbols. The book runs: its figures come
# from its code, its `assert` lines are tests, and the cells that define the paper's formulas are
# exported as the `rsqp` package. The playground runs the same algorithm in
# [a short script](book/live/sqp.js), which you can read beside [the Python](../rsqp/sqp.py).
#
# Next: [1. The Newton system](01_kkt_system.ipynb)
