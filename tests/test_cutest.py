"""The two CUTEst back ends, and Algorithm 1 on the paper's problems."""

import os
import pickle
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rsqp
from rsqp.bench import read
from rsqp.problems import PAPER_PROBLEMS, _pycutest, _s2mpj, load_cutest
from rsqp.problems._source import goes_sparse


@pytest.fixture
def compiled():
    try:
        return _pycutest.names()
    except ImportError as error:
        pytest.skip(str(error).partition(". Install")[0])


@pytest.fixture(params=["s2mpj", "pycutest"])
def backend(request):
    if request.param == "pycutest":
        request.getfixturevalue("compiled")
    return request.param


@pytest.fixture
def without_pycutest(monkeypatch):
    monkeypatch.setitem(sys.modules, "pycutest", None)


def values(p, x, lam):
    return p.f(x), p.grad(x), p.c(x), p.jac(x), p.hess(x, lam)


def somewhere(p):
    rng = np.random.default_rng(0)
    return p.x0 + 0.1 * rng.standard_normal(p.n), rng.standard_normal(p.m)


@pytest.mark.parametrize("inner", ["gaussian", "kaczmarz", "gmres"])
@pytest.mark.parametrize("name", PAPER_PROBLEMS)
def test_algorithm_1_converges(name, inner):
    assert rsqp.solve(load_cutest(name, "s2mpj"), inner=inner, max_inner=100_000).kkt <= 1e-4


def test_initial_residuals_are_the_authors(authors):
    for name in PAPER_PROBLEMS:
        ours = rsqp.solve(load_cutest(name, "s2mpj"), max_iter=0).kkt
        tolerance = 3e-5 if name == "MANCINONE" else 1e-7
        assert ours == pytest.approx(authors.initial_kkt["alg1_gaussian", name], rel=tolerance)


@pytest.mark.parametrize("inner", ["gaussian", "kaczmarz"])
def test_iteration_counts_are_mostly_the_authors(authors, root, inner):
    table = read(root / "notebooks/results/cutest.csv")
    ours = table[(table.method == "algorithm1") & (table.inner == inner)]
    ours = ours.groupby("problem").nit.median()
    theirs = authors.loc[f"alg1_{inner}"].loc[ours.index]
    assert ours.between(theirs.iterations_min, theirs.iterations_max).mean() > 0.85


@pytest.mark.parametrize("name", ["HS6", "HS100LNP", "GENHS28", "ORTHREGB", "LUKVLE6", "STREGNE"])
def test_our_assembly_is_s2mpjs(name):
    p, theirs = load_cutest(name, "s2mpj"), _s2mpj.instance(name)
    x, lam = somewhere(p)
    f, grad, c, G, H = values(p, x, lam)
    value, gradient, hessian = theirs.LgHxy(x[:, None], lam[:, None])
    assert f + lam @ c == pytest.approx(value)
    assert_allclose(grad + G.T @ lam, gradient.ravel(), atol=1e-10)
    assert_allclose(H, hessian.toarray(), atol=1e-10)


@pytest.mark.parametrize("name", ["HS6", "HS77", "GENHS28", "BA-L1SP", "ROSENBR"])
def test_pycutest_agrees_with_s2mpj(compiled, name):
    a, b = load_cutest(name, "pycutest"), load_cutest(name, "s2mpj")
    assert np.array_equal(a.x0, b.x0) and np.array_equal(a.lam0, b.lam0)
    x, lam = somewhere(a)
    strided = np.repeat(x, 2)[::2]
    for ours, theirs in zip(values(a, strided, lam), values(b, x, lam), strict=True):
        assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)
    a.x0[:] = 0
    assert np.array_equal(load_cutest(name, "pycutest").x0, b.x0)


def test_pycutest_sizes_and_refusals(compiled):
    assert [load_cutest("MANCINONE", "pycutest", size=s).n for s in (10, None)] == [10, 100]
    with pytest.raises(ValueError, match="only the sizes"):
        load_cutest("MANCINONE", "pycutest", size=51)
    with pytest.raises(ValueError, match="no NOPE.SIF"):
        load_cutest("NOPE", "pycutest")


def test_auto_falls_back_on_what_pycutest_cannot_build(compiled, capfd):
    assert load_cutest("BROYDN3D", size=37).n == 37
    assert load_cutest("HIMMELBE", sparse=True).jac(np.zeros(3)).shape == (3, 3)
    assert capfd.readouterr() == ("", "")


def test_without_gfortran(compiled, monkeypatch, tmp_path):
    monkeypatch.setenv("PYCUTEST_CACHE", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path))
    folder = os.getcwd()
    with pytest.raises(ValueError, match="needs gfortran"):
        load_cutest("HS6", "pycutest")
    assert load_cutest("HS6").n == 2 and os.getcwd() == folder


@pytest.mark.exact_start
def test_bounds_and_ranges(backend):
    p = load_cutest("HS71", backend)
    assert np.array_equal(p.bounds, [[1] * 4, [5] * 4])
    assert sorted(zip(p.c(p.x0), *p.ranges, strict=True)) == [(0, 0, np.inf), (12, 0, 0)]
    assert load_cutest("HS10", backend).bounds is None
    assert load_cutest("HS6", backend).ranges is None


def test_fixed_variables_are_dropped(backend):
    p = load_cutest("HS35MOD", backend)  # x2 = 0.5
    assert p.n == 2 and p.f(np.array([1.5, 0.5])) == pytest.approx(0.25)


@pytest.mark.parametrize("name", ["HS35MOD", "HS71", "STREGNE", "ROSENBR", "LUKVLE6"])
def test_sparse_is_dense_with_a_constant_pattern(backend, name):
    dense, sparse = load_cutest(name, backend), load_cutest(name, backend, sparse=True)
    x, lam = somewhere(dense)
    for ours, theirs in zip(values(sparse, x, lam), values(dense, x, lam), strict=True):
        assert_allclose(ours.toarray() if np.ndim(ours) == 2 else ours, theirs, atol=1e-10)
    for A, B in zip(values(sparse, x, lam)[3:], values(sparse, 0 * x, 0 * lam)[3:], strict=True):
        assert np.array_equal(A.indices, B.indices) and np.array_equal(A.indptr, B.indptr)


def test_dense_derivatives_that_will_not_fit(backend, monkeypatch):
    monkeypatch.setattr("rsqp.core.memory.TRIFLE", 0)
    monkeypatch.setattr("rsqp.core.memory.free_bytes", lambda: 100)
    with pytest.raises(ValueError, match="n = 4 and m = 2.*sparse=True"):
        load_cutest("HS71", backend)
    assert load_cutest("HS71", backend, sparse=True).n == 4


def test_dense_derivatives_are_limited_by_memory_alone(monkeypatch):
    monkeypatch.setattr("rsqp.core.memory.free_bytes", lambda: 1e10)
    assert goes_sparse(False, "LUKVLE1", 10_000, 9_998) is False
    with pytest.raises(ValueError, match=r"LUKVLE1.*needs 19\.2 GB.*10\.0 GB is free"):
        goes_sparse(False, "LUKVLE1", 20_000, 19_998)


@pytest.mark.exact_start
def test_pickling_keeps_changes(backend):
    p = load_cutest("HS71", backend).starting_at([2, 2, 2, 2])
    p.f = np.sum
    q = pickle.loads(pickle.dumps(p))
    assert q.f(q.x0) == 8 and np.array_equal(q.jac(q.x0), p.jac(p.x0))
    assert np.array_equal(q.bounds, p.bounds)


def test_without_pycutest(without_pycutest):
    assert load_cutest("GENHS28").lam0.tolist() == [1] * 8
    with pytest.raises(ImportError, match="Install.*CUTEst.*https"):
        load_cutest("HS6", "pycutest")
    with pytest.raises(ValueError, match="BA-L1 is absent"):
        load_cutest("BA-L1")


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"name": "HS600"}, "unknown CUTEst problem 'HS600'; did you mean HS60"),
        ({"name": "../s2mpjlib"}, "unknown CUTEst problem"),
        ({"name": "HS6", "backend": "fortran"}, "unknown backend"),
        ({"name": "HS6", "size": 5}, "has none"),
    ],
)
def test_refusals(without_pycutest, arguments, message):
    with pytest.raises(ValueError, match=message):
        load_cutest(**arguments)
