"""Seeded problems of which we know, by construction, which of the paper's claims are true.

Each is written in coordinates u, with the constraint on u[0] and the solution at u = 0, and is then
shifted and perhaps rotated. A claim that a kind's truth leaves out may get either verdict only if
the kind lists it as `open`; all others are true.
"""

import numpy as np

from rsqp import Problem
from rsqp.checking.family import CONSTANT, LINEAR, Candidate, Term

UNIFORM = {f"Lemma {k}" for k in (3, 4, 11, 12, 13)} | {"Theorem 1", "Theorem 2", "Assumption 2"}


# A function of one variable is a sum of the search's shapes, each with its weight.
def power(p, scale=1.0, offset=0.0):
    return {LINEAR if p == 1 else f"{{}}**{p}": scale, CONSTANT: offset}


def bowl(scale=1.0):
    return {"sqrt(1 + {}**2)": scale}


def rising(scale=1.0):
    """A function with one root, which is simple."""
    return {LINEAR: scale, "sin({})": scale / 2}


ZERO, LINE, SQUARE = {}, power(1), power(2)
# A double root whose values are lost in round-off well before its gradient is.
CANCELLING = {"exp({})": 1, CONSTANT: -1, LINEAR: -1}


def build(rng, first, rest, constraint, start=None, copies=1):
    """min first(u[0]) + Σ rest(u[i]) subject to constraint(u[0]) = 0."""
    n = rng.integers(2, 5)
    Q = np.linalg.qr(rng.standard_normal((n, n)))[0] if rng.random() < 0.5 else np.eye(n)
    centre = rng.standard_normal(n) * rng.choice([0, 1, 30])
    u0 = rng.uniform(0.3, 1.5, n)
    if start is not None:
        u0[: len(start)] = start[:n]
    parts = [(0, 0, first), *((0, i, rest) for i in range(1, n))]
    parts += [(row, 0, constraint) for row in range(1, 1 + copies)]
    terms = {Term(row, shape, i): w for row, i, part in parts for shape, w in part.items()}
    p = Candidate(n, copies, terms).problem()

    def u(x):
        return Q @ (x - centre)

    return Problem(
        lambda x: p.f(u(x)),
        lambda x: p.grad(u(x)) @ Q,
        lambda x: p.c(u(x)),
        lambda x: p.jac(u(x)) @ Q,
        lambda x, lam: Q.T @ p.hess(u(x), lam) @ Q,
        centre + u0 @ Q,
    )


def regular(rng):
    return build(rng, power(1, rng.normal()), bowl(rng.uniform(0.5, 3)), rising()), set(), set()


def close_roots(rng):
    gap = 10 ** rng.uniform(-10, -4)
    return build(rng, ZERO, SQUARE, power(2, offset=-gap)), set(), set()


def multiple_root(rng):
    constraint = [SQUARE, power(3), power(4), CANCELLING][rng.integers(4)]
    start = [10 ** rng.uniform(-4, 0)]
    return build(rng, ZERO, SQUARE, constraint, start), {"Lemma 5"}, set()


def no_multiplier(rng):
    constraint = [SQUARE, power(3), CANCELLING][rng.integers(3)]
    problem = build(rng, power(1, rng.uniform(0.5, 2)), SQUARE, constraint)
    return problem, UNIFORM | {"Lemma 5"}, {"Assumption 5"}


def flat(rng):
    rest = [power(4), power(6), power(2, 1e-8)][rng.integers(3)]
    return build(rng, SQUARE, rest, LINE), {"Assumption 5", "Theorem 2"}, set()


def far(rng):
    return build(rng, ZERO, bowl(), LINE, [1, 10 ** rng.uniform(3, 12)]), set(), set()


def badly_scaled(rng):
    f, c = 10 ** rng.uniform(-5, 8), 10 ** rng.uniform(-8, 8)
    return build(rng, power(1, f), power(2, f), rising(c)), set(), set()


def at_the_solution(rng):
    start = np.full(4, rng.choice([0, 1e-12, 1e-7]))
    return build(rng, SQUARE, SQUARE, rising(), start), set(), set()


def unbounded(rng):
    return build(rng, ZERO, power(1, -1.0), LINE), {"Assumption 1", "Theorem 1", "Theorem 2"}, set()


def redundant(rng):
    return build(rng, LINE, SQUARE, rising(), copies=2), {"Assumption 2", "Lemma 5"}, set()


def infeasible(rng):
    problem = build(rng, ZERO, SQUARE, power(2, offset=10 ** rng.uniform(-3, 0)))
    return problem, {"Lemma 5", "Theorem 1", "Theorem 2"}, {"Assumption 2", "Lemma 13"}


KINDS = [regular, close_roots, multiple_root, no_multiplier, flat, far, badly_scaled]
KINDS += [at_the_solution, unbounded, redundant, infeasible]
INNERS = ["kaczmarz", "direct", "gaussian", "gmres", "kaczmarz:d=2"]


def case(kind, seed):
    """A problem, verify's settings, the claims that are false, and those that we do not know."""
    problem, false, unknown = kind(np.random.default_rng([seed, KINDS.index(kind)]))
    settings = {"rng": seed, "inner": INNERS[seed % len(INNERS)], "max_inner": 5000, "max_iter": 40}
    return problem, settings, false, unknown


def false_verdicts(report, false, unknown):
    wrong = {name: "holds" if name in false else "violated" for name in report.checks}
    checks = report.checks.items()
    return {k: c for k, c in checks if c.verdict == wrong[k] and k not in unknown}
