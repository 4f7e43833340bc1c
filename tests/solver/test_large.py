"""Sparse and matrix-free problems."""

import pickle
import sys
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import rsqp
from rsqp.problems import Problem, load_cutest, load_scalable, toy_solution
from rsqp_solver.benchmarks.adapters import Answer, _picker
from rsqp_solver.benchmarks.large import load, measured, own
from rsqp_solver.benchmarks.scale import control_preconditioner

FAMILIES = ["control", "control-3d", "banded", "fill-in"]
FORMS = {
    "dense": lambda A: sp.csr_array(A).toarray(),
    "sparse": sp.coo_array,
    "op": aslinearoperator,
}


@pytest.fixture(autouse=True)
def small_matrices_stay_sparse(monkeypatch):
    monkeypatch.setattr("rsqp_solver.inputs.calls.SMALL", 0)


def converted(p, jac, hess):
    return Problem(
        p.f,
        p.grad,
        p.c,
        lambda x: FORMS[jac](p.jac(x)),
        lambda x, v: FORMS[hess](p.hess(x, v)),
        p.x0,
    )


@pytest.mark.parametrize("method", ["algorithm1", "algorithm2", "algorithm3", "practical"])
@pytest.mark.parametrize("jac", FORMS)
@pytest.mark.parametrize("hess", FORMS)
def test_every_form_of_matrix(ring, method, jac, hess):
    r = rsqp.solve(converted(ring, jac, hess), method, tol=1e-7)
    assert r.success
    assert_allclose(r.x, toy_solution("ring")[0], atol=1e-6)


@pytest.mark.parametrize("form", ["sparse", "op"])
@pytest.mark.parametrize(
    "inner", ["gaussian", "kaczmarz", "kaczmarz:d=3", "gmres", "direct", "minres", "memory", "auto"]
)
def test_every_inner_solver_on_every_form(form, inner):
    p = load_scalable("fill-in", 40)
    r = rsqp.solve(converted(p, form, form), "practical", inner, tol=1e-7)
    assert r.success
    assert_allclose(r.x, rsqp.solve(p, inner="direct", tol=1e-9).x, atol=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_families_derivatives(family):
    assert rsqp.lemmas.derivatives(load_scalable(family, 8)).verdict == "holds"


@pytest.mark.parametrize("family", FAMILIES)
def test_the_families_pickle(family):
    p = load_scalable(family, 50)
    copy = pickle.loads(pickle.dumps(p))
    assert np.array_equal(rsqp.solve(copy, "practical").x, rsqp.solve(p, "practical").x)


def test_small_or_full_sparse_matrices_are_factorised_densely(monkeypatch):
    monkeypatch.undo()
    used = [rsqp.solve(load_scalable("banded", n), "practical").inner for n in (50, 500)]
    assert used == ["direct", "sparse direct"]
    p, full = load_scalable("banded", 200), sp.csr_array(np.full((200, 200), 1e-12))
    q = Problem(p.f, p.grad, p.c, p.jac, lambda x, lam: p.hess(x, lam) + full, p.x0)
    assert rsqp.solve(q, "practical").inner == "direct"


def test_banded_is_lukvle1():
    ours, theirs = load_scalable("banded", 10), load_cutest("LUKVLE1", "s2mpj")
    x = ours.x0 + np.linspace(0, 1, 10)
    assert np.array_equal(ours.x0, theirs.x0) and ours.f(x) == pytest.approx(theirs.f(x))
    assert_allclose(ours.c(x), theirs.c(x))


@pytest.mark.parametrize(
    "family, hess, inner, used",
    [
        ("control", "sparse", "auto", "sparse direct"),
        ("banded", "sparse", "auto", "sparse direct"),
        ("fill-in", "sparse", "auto", "minres"),
        ("fill-in", "op", "auto", "minres"),
        ("control", "op", "auto", "minres, then preconditioned gmres"),
        ("fill-in", "sparse", "accelerated", "accelerated"),
    ],
)
def test_choice_of_solver_and_nothing_dense(family, hess, inner, used):
    p = converted(load_scalable(family, 6000), "sparse", hess)
    rsqp.solve(load_scalable(family, 20), "practical", inner)  # Numba's own memory is not the run's
    tracemalloc.start()
    r = rsqp.solve(p, "practical", inner, tol=1e-7)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert r.success and r.inner == used
    assert peak < 8 * 6000 * 1500 / 2  # half the smallest dense Jacobian


def test_auto_moves_on_when_minres_stalls(monkeypatch):
    monkeypatch.setattr("rsqp_solver.inner.auto.CHEAP", 10)
    p, weights = load_scalable("fill-in", 500), np.geomspace(1e-7, 1, 500)
    stiff = Problem(
        lambda x: x @ (weights * x) / 2,
        lambda x: weights * x,
        p.c,
        p.jac,
        lambda x, lam: sp.diags_array(weights) + p.hess(x, lam) - p.hess(x, 0 * lam),
        p.x0,
    )
    r = rsqp.solve(stiff, "practical", tol=1e-9)
    assert r.success and r.inner == "minres, then sparse direct"


@pytest.mark.parametrize("as_function", [False, True])
def test_a_users_preconditioner(as_function):
    p = load_scalable("control", 1000)
    M = control_preconditioner(p)
    helped = rsqp.solve(p, "practical", rsqp.MINRES((lambda x, lam: M) if as_function else M))
    plain = rsqp.solve(p, "practical", "minres")
    assert helped.success and plain.success and helped.inner_steps < plain.inner_steps / 10


def test_bad_preconditioners_and_operators(ring, altered):
    with pytest.raises(ValueError, match="positive definite"):
        rsqp.solve(ring, "practical", rsqp.MINRES(-np.eye(5)))
    with pytest.raises(ValueError, match=r"preconditioner.*\(5, 5\)"):
        rsqp.solve(ring, inner=rsqp.MINRES(np.eye(3)))
    one_way = altered(jac=lambda x: LinearOperator((2, 3), ring.jac(x).dot))
    with pytest.raises(ValueError, match="rmatvec"):
        rsqp.solve(one_way, "practical")


@pytest.mark.parametrize(
    "method, inner, remedy",
    [("algorithm1", None, "practical"), ("algorithm3", None, "practical")]
    + [("practical", "memory", "accelerated")],
)
def test_dense_methods_refuse_before_allocating(method, inner, remedy):
    with pytest.raises(ValueError, match=f"n \\+ m <= 5000.*{remedy}"):
        rsqp.solve(load_scalable("banded", 100_000), method, inner)


def test_the_bounded_control_problem_and_its_judge():
    p, free = load_scalable("control-bounded", 300), load_scalable("control", 300)
    answer = own(p, 60)()
    assert 0.1 < np.mean(answer.x[p.m :] > 50 - 1e-4) < 0.5
    assert measured(p, lambda: answer, 1e-6, 60)["success"]
    assert not measured(free, lambda: answer, 1e-6, 60)["success"]  # the bounds hold it back
    assert not measured(p, own(free, 60), 1e-6, 60)["success"]  # and this one breaks them
    assert measured(p, lambda: answer, 1e-6, -1)["status"] == "MAX_TIME"
    assert not measured(p, lambda: Answer(p.x0, True, 0, p.lam0), 1e-6, 60)["success"]


def test_the_large_benchmark_refuses_other_sizes(monkeypatch):
    smaller = load_scalable("banded", 10)
    monkeypatch.setattr(sys.modules[load.__module__], "load_cutest", lambda *a, **k: smaller)
    with pytest.raises(ValueError, match=r"LUKVLE1 .*\(10, 8\).*\(10000, 9998\).*MASTSIF"):
        load("LUKVLE1")


def test_ipopt_gets_the_right_entries_whatever_the_pattern():
    A, B = sp.csr_array([[1.0, 0], [2, 3]]), sp.csr_array([[0.0, 4], [5, 6]])
    for places in (([0, 1], [0, 1]), ([0, 1], [1, 0])):
        pick = _picker(places, A)
        for matrix in (2 * A, B):
            assert np.array_equal(pick(matrix), matrix.toarray()[places])
