"""`verify`, and that each of its checks can fail."""

import copy
from dataclasses import replace

import numpy as np
import pytest
import sympy

import rsqp
from rsqp import Problem, lemmas
from rsqp.lemmas import CHECKS, record
from rsqp.problems import PAPER_PROBLEMS, load_cutest, load_toy

RESULTS = [f"Lemma {k}" for k in range(3, 14)] + ["Theorem 1", "Theorem 2"]
x, y = sympy.symbols("x y")


def verdicts(report, verdict):
    return {name for name, check in report.checks.items() if check.verdict == verdict}


def test_all_thirteen_results_hold_on_a_regular_problem(ring):
    report = rsqp.verify(ring)
    assert report.ok and verdicts(report, "not applicable") == {"Assumption 4"}
    for name in RESULTS:
        check = report.checks[name]
        assert check.margin >= -1e-9 and np.isfinite([check.lhs, check.rhs]).all()
        assert name in repr(report) and name in report._repr_html_()
    assert lemmas.lemma_10(ring) == report.checks["Lemma 10"]


def bounds(**wrong):
    def falsify(run, monkeypatch):
        for step in run.steps:
            step.bounds = step.bounds._replace(**wrong)

    return falsify


def last_step(**wrong):
    def falsify(run, monkeypatch):
        step = run.steps[-2]
        vars(step).update({name: make(step) for name, make in wrong.items()})

    return falsify


def wrong_hessian(run, monkeypatch):
    run.steps[-1].point.H = 100 * np.eye(3)


def uphill_b(run, monkeypatch):
    run.steps[0].system.B = -np.eye(3)


def blind_sketch(run, monkeypatch):
    run.method = replace(run.method, inner=rsqp.Sketch(lambda rng, size: np.eye(size)[0]))


def blind_sketch_thought_fine(run, monkeypatch):
    blind_sketch(run, monkeypatch)
    monkeypatch.setattr(lemmas, "coverage", lambda run: 0.2)


def needlessly_short(run, monkeypatch):
    step = run.steps[0]
    step.alpha, step.after = 1e-5, step.point.moved(1e-5 * step.z)
    step.bounds = step.bounds._replace(psi=1.0)


def first_step(**wrong):
    return lambda run, monkeypatch: vars(run.steps[0]).update(wrong)


FALSIFIED = [
    ("Assumption 1", lambda run, monkeypatch: run.result.update(x=np.full(3, 1e30))),
    ("Assumption 2", uphill_b),
    ("Assumption 3", blind_sketch),
    ("Assumption 5", wrong_hessian),
    ("Lemma 3", wrong_hessian),
    ("Lemma 4", bounds(gamma_norm=1e3)),
    ("Lemma 5", bounds(sigma=50.0)),
    ("Lemma 6", bounds(psi=0.1)),
    ("Lemma 7", blind_sketch_thought_fine),
    ("Lemma 8", lambda run, monkeypatch: monkeypatch.setattr(lemmas, "gamma", lambda Q: 1e-3)),
    ("Lemma 9", bounds(psi=1e-3)),
    ("Lemma 9", last_step(z=lambda s: 1.01 * s.z, met=lambda s: True)),
    ("Lemma 10", bounds(psi=1e-30)),
    ("Lemma 11", first_step(updates=1000)),
    ("Lemma 12", last_step(after=lambda s: s.point.moved(-s.z))),
    ("Lemma 12", needlessly_short),
    ("Lemma 13", last_step(after=lambda s: s.after.with_multipliers(np.full(2, 1e3)))),
    ("Theorem 1", last_step(after=lambda s: s.point)),
    ("Theorem 2", last_step(after=lambda s: s.point.moved(s.z / 2))),
]


@pytest.mark.parametrize("name, falsify", FALSIFIED)
def test_a_wrong_quantity_is_a_violation(ring, monkeypatch, name, falsify):
    run = record(ring, replace(record(ring).method, tol=1e-6))
    assert CHECKS[name](copy.copy(run)).verdict == "holds"
    falsify(run, monkeypatch)
    assert CHECKS[name](run).verdict == "violated"


def test_every_check_is_falsified_somewhere():
    assert set(CHECKS) - {name for name, _ in FALSIFIED} == {"derivatives", "Assumption 4"}


@pytest.mark.parametrize("size", [1.0, 1e-3])
@pytest.mark.parametrize(
    "which, word", [("grad", "gradient"), ("jac", "Jacobian"), ("hess", "Hessian")]
)
def test_a_wrong_derivative_is_named(ring, altered, which, word, size):
    def wrong(*arguments):
        value = getattr(ring, which)(*arguments)
        value.flat[-1] += size * arguments[0][0]  # invisible at x0, where x[0] = 0
        return value

    report = rsqp.verify(altered(**{which: wrong}), max_iter=5)
    note = report.checks["derivatives"].note
    assert not report.ok and [w for w in ("gradient", "Jacobian", "Hessian") if w in note] == [word]
    assert set(RESULTS) <= verdicts(report, "not applicable")


@pytest.mark.parametrize(
    "f, c, x0, inner, violated, moot",
    [
        (x**2 + y**2, [x + y - 1] * 2, [2, 0], "kaczmarz", {"Assumption 2"}, RESULTS),
        (-x, [y], [0, 1], "direct", {"Assumption 1"}, ["Lemma 11", "Theorem 1"]),
        (y**2 / 1000, [x], [1, 1], "kaczmarz", set(), ["Lemma 6", "Lemma 9", "Lemma 10"]),
        (x**2 + y**2, [x - 1], [0, 1], "gmres", set(), ["Assumption 3", "Lemma 7", "Lemma 8"]),
        (x**2 + y**2, [x], [0, 0], "kaczmarz", set(), RESULTS),
        (y**2, [x**2], [1, 1], "kaczmarz", {"Lemma 5"}, ["Lemma 13", "Theorem 2"]),
        (x**4 + x**2 + y**2, [], [1, 1], "kaczmarz", set(), ["Lemma 5", "Lemma 13"]),
        (x**2 + y**4, [x - 1], [0, 1], "direct", set(), ["Theorem 2"]),
    ],
)
def test_an_unmet_hypothesis_never_holds(f, c, x0, inner, violated, moot):
    report = rsqp.verify(Problem.from_sympy(f, c, [x, y], x0), inner=inner, tol=1e-9)
    assert verdicts(report, "violated") == violated and report.ok == (not violated)
    assert set(moot) <= verdicts(report, "not applicable")
    assert all(report.checks[name].note for name in moot)


@pytest.mark.parametrize("inner", ["gaussian", "gaussian:d=2", "kaczmarz:d=2", "direct"])
def test_other_inner_solvers(inner):
    assert rsqp.verify(load_toy("maratos"), inner=inner).ok


# Chapter 7 explains these three.
UNDERSTOOD = {"PRICE4NE": {"Lemma 5"}, "BA-L1SP": {"Assumption 5"}, "ORTHREGB": {"Assumption 5"}}


@pytest.mark.parametrize("name", PAPER_PROBLEMS)
def test_violations_on_the_papers_problems(name):
    problem = load_cutest(name, "s2mpj", size=20 if name == "MANCINONE" else None)  # for speed
    assert verdicts(rsqp.verify(problem), "violated") == UNDERSTOOD.get(name, set())
