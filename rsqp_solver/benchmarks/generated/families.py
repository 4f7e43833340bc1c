"""Random well-scaled problems with known answers.

Each family takes a generator and a wish for the number of variables, and returns a `Base`. In no
feasible problem has the violation a local minimum above zero.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, softmax

from rsqp_solver.benchmarks.generated.base import (
    Array,
    Base,
    Objective,
    Rng,
    Rows,
    linear,
    linear_rows,
    one_row,
    planted,
    quadratic,
)

Family = Callable[[Rng, int], Base]
Shape = Callable[[Array, Array], tuple[Array, Array, Array]]
INF = np.inf


def _directions(rng: Rng, m: int, n: int) -> Array:
    """A matrix of m random rows of length 1."""
    A = rng.standard_normal((m, n))
    return A / np.linalg.norm(A, axis=1, keepdims=True)


def _with_eigenvalues(rng: Rng, values: Array) -> Array:
    Q = np.linalg.qr(rng.standard_normal((len(values), len(values)))).Q
    return Q * values @ Q.T


def _definite(rng: Rng, n: int) -> Array:
    return _with_eigenvalues(rng, 10 ** rng.uniform(-0.7, 0.7, n))


def _on_polyhedron(rng: Rng, f: Objective, n: int, vertex: bool = False) -> Base:
    """A convex f under linear constraints. At a vertex n of them are active, else at most n."""
    z = rng.uniform(0.3, 2, n)
    lower = rng.choice([-INF, 0.0])
    upper = np.full(n, rng.choice([INF, INF, 3.0]))
    held = rng.integers(n) if lower == 0 else 0
    z[rng.permutation(n)[:held]] = 0
    active = n - held if vertex else rng.integers(min(n - held, 6) + 1)
    equalities = rng.integers(active // 2 + 1) if rng.random() < 0.5 else min(active, n // 2)
    rows = []
    if equalities:
        A = _directions(rng, int(equalities), n)
        rows.append(linear_rows(A, A @ z, A @ z))
    slack = np.append(np.zeros(active - equalities), rng.uniform(0.2, 2, rng.integers(3)))
    if len(slack):
        A = _directions(rng, len(slack), n)
        rows.append(linear_rows(A, -INF, A @ z + slack))
    return planted(Base(f, rng.uniform(0.1, 2.5, n), z, rows, lower, upper), rng)


def _qp(rng: Rng, n: int) -> Base:
    return _on_polyhedron(rng, quadratic(_definite(rng, n), np.ones(n)), n)


def _lp(rng: Rng, n: int) -> Base:
    return _on_polyhedron(rng, linear(np.zeros(n)), n, vertex=True)


def _log_sum_exp(rng: Rng, n: int) -> Base:
    half = 2 * _directions(rng, 2 * n, n)
    A = np.vstack([half, -half])
    b = 0.5 * rng.standard_normal(4 * n) - A.sum(axis=1)

    def hess(z: Array) -> Array:
        p = softmax(A @ z + b)
        return A.T * p @ A - np.outer(p @ A, p @ A)

    f = Objective(lambda z: np.logaddexp.reduce(A @ z + b), lambda z: softmax(A @ z + b) @ A, hess)
    return _on_polyhedron(rng, f, n)


def _entropy(rng: Rng, n: int) -> Base:
    """Weights of greatest entropy, with up to two given moments."""
    z = np.exp(rng.uniform(-3, 1, n))
    f = Objective(lambda z: z @ np.log(z), lambda z: np.log(z) + 1, lambda z: np.diag(1 / z))
    A = np.vstack([np.ones(n), np.linspace(-1, 1, n)])[: rng.integers(min(n, 3))] / np.sqrt(n)
    rows = [linear_rows(A, A @ z, A @ z)] if len(A) else []
    lower = 10 ** rng.uniform(-12, -6)
    return planted(Base(f, rng.uniform(0.3, 2, n), z, rows, lower, reach=1e3), rng)


# A shape gives its values at the points t, and its two derivatives by the parameter p.
def _decay(t: Array, p: Array) -> tuple[Array, Array, Array]:
    e = np.exp(-p * t)
    return e, -t * e, t**2 * e


def _saturation(t: Array, p: Array) -> tuple[Array, Array, Array]:
    e = np.exp(-t / p)
    return 1 - e, -e * t / p**2, e * t * (2 * p - t) / p**4


def _hyperbola(t: Array, p: Array) -> tuple[Array, Array, Array]:
    return t / (p + t), -t / (p + t) ** 2, 2 * t / (p + t) ** 3


def _peak(t: Array, p: Array) -> tuple[Array, Array, Array]:
    u = 2 * (t - p)
    e = np.exp(-(u**2) / 2)
    return e, 2 * u * e, 4 * (u**2 - 1) * e


def _fit(shape: Shape, typical: list[float], floor: float, rng: Rng, n: int) -> Base:
    """Least squares for a sum of shapes. The variables are their heights, then their parameters."""
    k = rng.integers(1, len(typical) + 1)
    t = np.linspace(0.1, 4, rng.integers(12, 40))[:, None]
    truth = np.append(rng.uniform(0.7, 2, k), typical[:k] * rng.uniform(0.8, 1.2, k))

    def model(z: Array) -> Array:
        return shape(t, z[k:])[0] @ z[:k]

    def jacobian(z: Array) -> Array:
        values, slopes, _ = shape(t, z[k:])
        return np.hstack([values, slopes * z[:k]])

    # Errors orthogonal to the Jacobian leave the best fit at the true parameters.
    errors = rng.choice([0, 0.01, 0.05]) * rng.standard_normal(len(t))
    Q = np.linalg.qr(jacobian(truth)).Q
    data = model(truth) + errors - Q @ (errors @ Q)

    def hess(z: Array) -> Array:
        _, slopes, bends = shape(t, z[k:])
        misfit, J = model(z) - data, jacobian(z)
        mixed = np.diag(misfit @ slopes)
        second = np.block([[0 * mixed, mixed], [mixed, np.diag(misfit @ bends * z[:k])]])
        return 2 * (J.T @ J + second)

    f = Objective(
        lambda z: np.sum((model(z) - data) ** 2),
        lambda z: 2 * (model(z) - data) @ jacobian(z),
        hess,
    )
    spread = np.repeat([2.0, 0.3 if shape is _peak else 1.0], k)
    start = truth * np.exp(spread * rng.uniform(-1, 0.7, 2 * k))
    lower = np.repeat([rng.choice([-INF, 0]), floor], k)
    return Base(f, start, truth, lower=lower, reach=5, other_minima=True)


def _normal(rng: Rng, n: int) -> Base:
    """The likelihood of a sample's mean and standard deviation."""
    count, mean, deviation = rng.integers(5, 30), rng.uniform(-2, 2), rng.uniform(0.5, 2)

    def scatter(z: Array) -> float:
        return deviation**2 + (z[0] - mean) ** 2

    def value(z: Array) -> float:
        return count * (np.log(z[1]) + scatter(z) / (2 * z[1] ** 2))

    def grad(z: Array) -> Array:
        return count * np.array([(z[0] - mean) / z[1] ** 2, 1 / z[1] - scatter(z) / z[1] ** 3])

    def hess(z: Array) -> Array:
        mixed = -2 * (z[0] - mean) / z[1]
        return count / z[1] ** 2 * np.array([[1, mixed], [mixed, 3 * scatter(z) / z[1] ** 2 - 1]])

    f, lower = Objective(value, grad, hess), np.array([-INF, 1e-6])
    return Base(f, rng.uniform(0.3, 3, 2), np.array([mean, deviation]), lower=lower, reach=100)


def _regression(poisson: bool, rng: Rng, n: int) -> Base:
    """A Poisson or logistic likelihood, with a ridge that keeps the estimate finite."""
    X = _directions(rng, 5 * n + 10, n)
    signal = X @ rng.uniform(-1, 1, n)
    y = rng.poisson(np.exp(signal)) if poisson else rng.binomial(1, expit(signal))
    mean = np.exp if poisson else expit

    def value(z: Array) -> float:
        s = X @ z
        return np.sum(np.exp(s) if poisson else np.logaddexp(0, s)) - y @ s + z @ z / 4

    def hess(z: Array) -> Array:
        m = mean(X @ z)
        return X.T * (m if poisson else m * (1 - m)) @ X + np.eye(n) / 2

    f = Objective(value, lambda z: (mean(X @ z) - y) @ X + z / 2, hess)
    best = minimize(value, np.zeros(n), jac=f.grad, hess=hess, method="trust-exact", tol=1e-7)
    return Base(f, rng.uniform(-1, 1, n), best.x, reach=5 if poisson else 1e3)


def _mixture(rng: Rng, n: int) -> Base:
    """The likelihood of the weights of known components, on a simplex."""
    n = max(n, 2)
    sample = rng.uniform(0, n, (10 * n, 1))
    P = 0.01 + np.exp(-2 * (sample - 0.5 - np.arange(n)) ** 2)
    f = Objective(
        lambda z: -np.mean(np.log(P @ z)),
        lambda z: -(1 / (P @ z)) @ P / len(P),
        lambda z: P.T / (P @ z) ** 2 @ P / len(P),
    )
    z = np.full(n, 1 / n)
    for _ in range(300):  # expectation and maximisation
        z = -z * f.grad(z)
    rows = [linear_rows(np.ones((1, n)), 1, 1)]
    return Base(f, rng.dirichlet(np.full(n, 3)), z, rows, 0, rng.choice([1, INF]), reach=10)


def _sphere(rng: Rng, n: int) -> Base:
    """The nearest point on a sphere, from inside or outside."""
    n = max(n, 2)
    z = _directions(rng, 1, n)[0]
    f = quadratic(2 * np.eye(n), z * rng.choice([0.4, 2]) * rng.uniform(0.8, 1.5))
    sphere = one_row(quadratic(2 * np.eye(n), np.zeros(n)), 1, 1)
    return Base(f, rng.standard_normal(n), z, [sphere], reach=1e4)


def _ellipsoid(rng: Rng, n: int) -> Base:
    """The point of a solid ellipsoid that is nearest to another, or farthest in a direction."""
    z = _directions(rng, 1, n)[0]
    g = quadratic(_definite(rng, n), np.zeros(n))
    f = quadratic(rng.choice([0, 1]) * np.eye(n), z)
    rows = [one_row(g, -INF, g.value(z))]
    return planted(Base(f, rng.standard_normal(n), z, rows, reach=1e4), rng)


def _enclosing_ball(rng: Rng, n: int) -> Base:
    """The centre and squared radius of the least ball, which an acute triangle of points fixes."""
    d = min(max(n - 1, 2), 5)
    centre = rng.uniform(-1, 1, d)
    angles = 2 * np.pi / 3 * np.arange(3) + rng.uniform(-0.3, 0.3, 3)
    plane = np.linalg.qr(rng.standard_normal((d, 2))).Q
    triangle = np.column_stack([np.cos(angles), np.sin(angles)]) @ plane.T
    inner = _directions(rng, 6, d) * rng.uniform(0.2, 0.95, (6, 1))
    points = centre + np.vstack([triangle, inner])
    last = np.eye(d + 1)[d]
    rows = Rows(
        lambda z: np.sum((z[:d] - points) ** 2, axis=1) - z[d],
        lambda z: np.column_stack([2 * (z[:d] - points), -np.ones(len(points))]),
        lambda z, v: 2 * v.sum() * np.diag(1 - last),
        -INF,
        0,
    )
    return Base(linear(last), rng.uniform(0, 2, d + 1), np.append(centre, 1), [rows], reach=1e4)


def _eigenvector(rng: Rng, n: int) -> Base:
    """The leading eigenvector, on a sphere or in a ball. The other eigenvectors are saddles."""
    n = max(n, 2)
    H = -_with_eigenvalues(rng, np.append(rng.uniform(0.2, 2, n - 1), rng.uniform(2.3, 4)))
    norm = one_row(quadratic(2 * np.eye(n), np.zeros(n)), rng.choice([1, -INF]), 1)
    z = np.linalg.eigh(H).eigenvectors[:, 0]
    return Base(quadratic(H, np.zeros(n)), rng.standard_normal(n), z, [norm], reach=1e3)


def _can(rng: Rng, n: int) -> Base:
    """The radius and height of the cheapest can that holds a given volume."""
    r, h = rng.uniform(0.5, 2, 2)
    H = np.array([[h / r, 1], [1, 0]])
    volume = Objective(
        lambda z: z[0] ** 2 * z[1],
        lambda z: np.array([2 * z[0] * z[1], z[0] ** 2]),
        lambda z: 2 * np.array([[z[1], z[0]], [z[0], 0]]),
    )
    rows = [one_row(volume, r**2 * h, rng.choice([r**2 * h, INF]))]
    cost = quadratic(H, np.zeros(2))
    return Base(cost, rng.uniform(0.3, 3, 2), np.array([r, h]), rows, 0.05, reach=100)


def _cantilever(rng: Rng, n: int) -> Base:
    """The lightest beam of n sections whose tip sags no more than a limit."""
    z, weights = rng.uniform(0.5, 2, n), rng.uniform(0.5, 2, n) / n
    loads = weights * z**4 / (weights @ z)
    sag = Objective(
        lambda z: loads @ z**-3,
        lambda z: -3 * loads * z**-4,
        lambda z: np.diag(12 * loads * z**-5),
    )
    lower = rng.choice([0.002, 0.1])
    return Base(linear(weights), rng.uniform(0.5, 3, n), z, [one_row(sag, -INF, 1)], lower, 20)


def _control(rng: Rng, n: int) -> Base:
    """Track a path with bounded controls. The states come first, and then the controls."""
    k, h, first = max(n // 2, 2), rng.uniform(0.1, 0.4), rng.uniform(-1, 1)
    bend = rng.choice([0, 0.2])  # small enough to leave the Lagrangian convex
    controls = np.clip(rng.normal(0, 1, k), -1, 1)
    states = [first]
    for u in controls:
        states.append(states[-1] + h * (u - states[-1] - bend * np.sin(states[-1])))
    z = np.append(states[1:], controls)
    before = np.eye(k, 2 * k, -1)  # picks each step's earlier state
    A = np.eye(k, 2 * k) - (1 - h) * before - h * np.eye(k, 2 * k, k)
    b = A @ z + h * bend * before @ np.sin(z)
    curved = Rows(
        lambda z: A @ z + h * bend * before @ np.sin(z),
        lambda z: A + h * bend * before * np.cos(z),
        lambda z, v: np.diag(-h * bend * (v @ before) * np.sin(z)),
        b,
        b,
    )
    rows = [curved if bend else linear_rows(A, b, b)]
    f = quadratic(np.diag(np.repeat([2, 0.5], k)), np.zeros(2 * k))
    limit = np.repeat([INF, 1], k)
    return planted(Base(f, rng.uniform(-0.5, 0.5, 2 * k), z, rows, -limit, limit, reach=10), rng)


def _rosenbrock(rng: Rng, n: int) -> Base:
    """A chain of curved valleys; or separate pairs, if a chain would take too many steps."""
    n = max(n, 2) if n <= 12 else n - n % 2
    i = np.arange(0, n - 1, 1 if n <= 12 else 2)
    steep = rng.choice([10, 100])

    def value(z: Array) -> float:
        return np.sum(steep * (z[i + 1] - z[i] ** 2) ** 2 + (1 - z[i]) ** 2)

    def grad(z: Array) -> Array:
        g, gap = np.zeros(n), z[i + 1] - z[i] ** 2
        g[i] = -4 * steep * z[i] * gap - 2 * (1 - z[i])
        g[i + 1] += 2 * steep * gap
        return g

    def hess(z: Array) -> Array:
        H = np.zeros((n, n))
        H[i, i] = steep * (12 * z[i] ** 2 - 4 * z[i + 1]) + 2
        H[i + 1, i + 1] += 2 * steep
        H[i, i + 1] = H[i + 1, i] = -4 * steep * z[i]
        return H

    f, limit = Objective(value, grad, hess), rng.choice([2, INF, INF])
    start = np.resize(rng.uniform(-1.5, 1.5, 12), n)
    return Base(f, start, np.ones(n), [], -limit, limit, reach=100, other_minima=True)


def _infeasible(rng: Rng, n: int, rows: list[Rows], lower: float = -INF) -> Base:
    f = quadratic(np.eye(n), rng.uniform(-1, 1, n))
    return Base(f, rng.uniform(0.1, 2, n), None, rows, lower, truth="infeasible", reach=1e3)


def _over_budget(rng: Rng, n: int) -> Base:
    """A demand that no purchase within the budget meets."""
    prices, yields = rng.uniform(0.5, 2, (2, 1, n))
    demand = np.max(yields / prices) * rng.uniform(1.1, 2)
    rows = [linear_rows(prices, -INF, 1), linear_rows(yields, demand, rng.choice([demand, INF]))]
    return _infeasible(rng, n, rows, lower=0)


def _apart(rng: Rng, n: int) -> Base:
    """A ball, and a half-space or a second ball that misses it."""
    way, gap = _directions(rng, 1, n), rng.uniform(0.1, 2)
    ball = one_row(quadratic(2 * np.eye(n), np.zeros(n)), -INF, 1)
    second = one_row(quadratic(2 * np.eye(n), (2 + gap) * way[0]), -INF, 1)
    other = second if rng.random() < 0.5 else linear_rows(way, 1 + gap, INF)
    return _infeasible(rng, n, [ball, other])


def _late(rng: Rng, n: int) -> Base:
    """The times at which jobs in a row end, with a deadline that comes too soon."""
    durations = rng.uniform(0.5, 1.5, n)
    in_order = linear_rows(np.eye(n) - np.eye(n, k=-1), durations, INF)
    deadline = linear_rows(np.eye(n)[-1:], -INF, durations.sum() - rng.uniform(0.2, 1))
    base = _infeasible(rng, n, [in_order, deadline])
    base.dated = True
    return base


def _ray(rng: Rng, n: int) -> Base:
    """A linear program that improves without end along a positive direction."""
    way = rng.uniform(0.5, 2, n)
    A = _directions(rng, int(rng.integers(min(n, 4))), n)
    A *= -np.sign(A @ way)[:, None]
    rows = [linear_rows(A, -INF, rng.uniform(0.5, 2, len(A)))] if len(A) else []
    f = linear(-rng.uniform(0.5, 2, n))
    return Base(f, rng.uniform(0.1, 2, n), None, rows, 0, truth="unbounded", reach=1e3)


def _parabola(rng: Rng, n: int) -> Base:
    """Climb without end, on a paraboloid or inside it."""
    n = min(max(n, 2), 4)
    last = np.eye(n)[-1]
    bowl = quadratic(np.diag(rng.uniform(1, 3, n) * (1 - last)), np.zeros(n))
    g = Objective(lambda z: bowl.value(z) - z[-1], lambda z: bowl.grad(z) - last, bowl.hess)
    rows = [one_row(g, rng.choice([0, 0, -INF]), 0)]
    return Base(linear(-last), rng.uniform(0.3, 2, n), None, rows, truth="unbounded", reach=1e3)


# For each family: its maker, its weight in the draw, and the largest n that it may be asked for.
FAMILIES: dict[str, tuple[Family, float, int]] = {
    "qp": (_qp, 12, 330),
    "lp": (_lp, 7, 40),
    "log-sum-exp": (_log_sum_exp, 4, 40),
    "entropy": (_entropy, 5, 330),
    "decay": (partial(_fit, _decay, [0.6, 3.0], 0), 5, 12),
    "saturation": (partial(_fit, _saturation, [1.5], 1e-6), 5, 12),
    "hyperbola": (partial(_fit, _hyperbola, [1.0], 1e-6), 3, 12),
    "peak": (partial(_fit, _peak, [1.0, 3.0], -INF), 5, 12),
    "normal": (_normal, 4, 12),
    "poisson": (partial(_regression, True), 2, 40),
    "logistic": (partial(_regression, False), 3, 40),
    "mixture": (_mixture, 4, 12),
    "sphere": (_sphere, 3, 40),
    "ellipsoid": (_ellipsoid, 4, 40),
    "enclosing ball": (_enclosing_ball, 3, 12),
    "eigenvector": (_eigenvector, 3, 40),
    "can": (_can, 3, 12),
    "cantilever": (_cantilever, 4, 40),
    "control": (_control, 6, 40),
    "rosenbrock": (_rosenbrock, 5, 330),
    "over budget": (_over_budget, 2, 40),
    "apart": (_apart, 2, 12),
    "late": (_late, 2, 12),
    "ray": (_ray, 2, 330),
    "parabola": (_parabola, 2.5, 12),
}
