"""Assembly, analysis and factorisation of sparse Newton matrices."""

import importlib.util
import multiprocessing
import sys
import types

import numpy as np
import pytest
import scipy.sparse as sp
import test_uncompiled
from numpy.testing import assert_allclose

import rsqp
from rsqp.core import memory
from rsqp.problems import Problem, load_scalable
from rsqp_solver.inner.direct import SparseDirect
from rsqp_solver.linalg import sparse_factor
from rsqp_solver.linalg.fill import Fill
from rsqp_solver.linalg.layout import Layout
from rsqp_solver.linalg.sparse_factor import Analysis, SimplicialFactor
from rsqp_solver.linalg.system import SaddleSystem

needs_rslab = pytest.mark.skipif(not importlib.util.find_spec("rslab"), reason="rslab is missing")


def random_system(rng, n=120, m=40, density=0.03, shift=0.0, slack=0.0):
    A = sp.random_array((n, n), density=density, rng=rng, data_sampler=rng.standard_normal)
    G = sp.random_array((m, n), density=density, rng=rng) + sp.eye_array(m, n)
    H = A + A.T + sp.diags_array(rng.standard_normal(n))
    return SaddleSystem(sp.csr_array(H), sp.csr_array(G), rng.standard_normal(n + m), shift, slack)


def written_out(system):
    (m, n), G = system.G.shape, system.G.toarray()
    H = np.zeros((n, n)) if system.H is None else system.H.toarray()
    return np.block([[H + system.shift * np.eye(n), G.T], [G, -system.slack * np.eye(m)]])


def control_system(n=4000):
    p = load_scalable("control-3d", n)
    return SaddleSystem(p.hess(p.x0, p.lam0), p.jac(p.x0), np.ones(p.n + p.m))


def counted(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: calls.append(1) or original(*args))
    return calls


def library(factor):
    return "QDLDL" if type(factor) is SimplicialFactor else "rslab"


@pytest.fixture(params=["QDLDL", pytest.param("rslab", marks=needs_rslab)])
def kind(request, monkeypatch):
    """Sends every matrix to one library."""
    monkeypatch.setattr(sparse_factor, "NARROW", 0)
    monkeypatch.setattr(sparse_factor, "SUPERNODAL", 0 if request.param == "rslab" else np.inf)
    return request.param


@pytest.fixture(params=["without rslab", pytest.param("with rslab", marks=needs_rslab)])
def either_install(request, monkeypatch):
    if request.param == "without rslab":
        monkeypatch.setitem(sys.modules, "rslab", None)


def test_changing_patterns_give_the_right_matrix_inertia_and_solution(kind):
    rng, direct = np.random.default_rng(0), SparseDirect()
    for k in range(24):
        shift, slack = [(0.0, 0.0), (2.0, 1e-3), (rng.random(120), rng.random(40))][k % 3]
        system = random_system(rng, density=rng.uniform(0, 0.05), shift=shift, slack=slack)
        if k % 6 == 4:
            system.H = None
        factor, Gamma = direct.factorise(system), written_out(system)
        assert library(factor) == kind
        assert np.array_equal(system.Gamma.toarray(), Gamma)
        assert factor.negative == np.sum(np.linalg.eigvalsh(Gamma) < 0)
        *_, step = direct.refine(system, factor)
        assert_allclose(Gamma @ step, system.rhs, atol=1e-9)


def test_factors_survive_later_ones_of_the_same_pattern(kind):
    direct = SparseDirect()
    systems = [random_system(np.random.default_rng(0), shift=s, slack=1.0) for s in (10.0, 30.0)]
    for system, factor in zip(systems, [direct.factorise(s) for s in systems], strict=True):
        assert_allclose(system.Gamma @ factor.solve(system.rhs), system.rhs, atol=1e-6)


@pytest.mark.parametrize("bad, count", [(np.nan, -1), (-sparse_factor.STATIC_PIVOTS[0], 0)])
def test_a_bad_pivot_is_mended_or_reported_and_spoils_no_other_matrix(kind, bad, count):
    direct, G = SparseDirect(), sp.csr_array((0, 200))
    for first, negative in ((1.0, 0), (bad, count), (-1.0, 1)):
        H = sp.diags_array(np.r_[first, np.ones(199)], format="csr")
        assert direct.factorise(SaddleSystem(H, G, np.ones(200))).negative == negative


@pytest.mark.parametrize("family, analyses", [("control", 1), ("banded", 2)])
def test_a_run_analyses_each_pattern_once(monkeypatch, family, analyses):
    made = counted(monkeypatch, Analysis, "__init__")
    r = rsqp.solve(load_scalable(family, 2000), "practical", tol=1e-8)
    assert r.success and r.nit >= 5 and len(made) == analyses


def test_a_pattern_that_comes_and_goes_is_soon_covered(monkeypatch):
    made, direct = counted(monkeypatch, Analysis, "__init__"), SparseDirect()
    for k in range(10):
        direct.factorise(random_system(np.random.default_rng(k % 2)))
    assert len(made) == 2


@needs_rslab
def test_much_fill_goes_to_rslab_and_to_qdldl_if_a_pivot_is_distrusted(monkeypatch):
    direct = SparseDirect()
    assert library(direct.factorise(control_system())) == "rslab"
    with monkeypatch.context() as patch:
        patch.setattr(sparse_factor.Rslab, "factorise", lambda self, K: None)
        assert library(direct.factorise(control_system())) == "QDLDL"
    assert library(direct.factorise(control_system())) == "rslab"


class Panic(BaseException):
    """As Rust's reaches Python."""


class Failing:
    """rslab or one of its objects, whose member `name` raises."""

    def __init__(self, real, name, error):
        self._real, self._name, self._error = real, name, error

    def __getattr__(self, name):
        if name == self._name:
            raise self._error
        found = getattr(self._real, name)
        if name in ("analyze", "factor"):
            return lambda *args, **more: Failing(found(*args, **more), self._name, self._error)
        return found


@needs_rslab
@pytest.mark.parametrize("error", [Panic("out of bounds"), TypeError("new"), MemoryError()])
@pytest.mark.parametrize("name", "analyze estimate_memory memory_plan factor inertia solve".split())
def test_any_failure_of_rslab_falls_back_to_qdldl(monkeypatch, name, error):
    p, inner = load_scalable("control-3d", 2000), "auto" if type(error) is Panic else "direct"
    expected = rsqp.solve(p, "practical", inner, tol=1e-8)
    monkeypatch.setitem(sys.modules, "rslab", Failing(sys.modules["rslab"], name, error))
    monkeypatch.setattr(sparse_factor, "NOTICEABLE", 0)
    monkeypatch.setattr(sparse_factor, "FAR_FASTER", 0)
    r = rsqp.solve(p, "practical", inner, tol=1e-8)
    assert r.success and f"rslab, which failed with {error!r}" in r.message
    assert_allclose(r.x, expected.x, atol=1e-6)


@pytest.mark.parametrize("error", [OSError("no such symbol"), Panic(), KeyboardInterrupt()])
def test_a_broken_import_of_rslab_falls_back_but_ctrl_c_does_not(monkeypatch, error):
    def find_spec(name, *where):
        if name == "rslab":
            raise error

    monkeypatch.delitem(sys.modules, "rslab", raising=False)
    finder = types.SimpleNamespace(find_spec=find_spec)
    monkeypatch.setattr(sys, "meta_path", [finder, *sys.meta_path])
    r = rsqp.solve(load_scalable("control-3d", 1000), "practical", "direct")
    assert r.status.name == ("INTERRUPTED" if type(error) is KeyboardInterrupt else "CONVERGED")


@pytest.mark.parametrize(
    "family, n, inner, advised",
    [
        ("fill-in", 2500, "direct", True),
        ("control-3d", 10_000, "auto", True),
        ("fill-in", 500, "direct", False),  # too quick to matter
        ("control", 10_000, "auto", False),  # too little fill
    ],
)
def test_the_result_names_the_extra_where_it_would_help(monkeypatch, family, n, inner, advised):
    monkeypatch.setitem(sys.modules, "rslab", None)
    monkeypatch.setattr("rsqp_solver.inner.auto.CHEAP", np.inf)
    r = rsqp.solve(load_scalable(family, n), "practical", inner, max_iter=1)
    assert ("rsqp[sparse]" in r.message) == advised


@needs_rslab
def test_rslab_copes_with_a_zero_hessian():
    p = load_scalable("control-3d", 4000)
    G = sp.csr_array(p.jac(p.x0)[:, : p.m] / 6)
    factor = SparseDirect().factorise(SaddleSystem(None, G, np.ones(2 * p.m)))
    assert library(factor) == "rslab" and factor.negative == p.m


@needs_rslab
def test_nested_dissection_is_tried_once_and_lowers_the_fill(monkeypatch):
    monkeypatch.setattr(sparse_factor, "DISSECTION", 0)
    analysis = SparseDirect().analysis(system := control_system(8000))
    before, made = analysis._rslab.work, counted(monkeypatch, sparse_factor.Rslab, "__init__")
    assert [analysis.factorise(system.Gamma).negative for _ in range(2)] == [system.G.shape[0]] * 2
    assert len(made) == 1 and analysis._rslab.work < 0.7 * before


def factorise_with_rslab():
    factor = SparseDirect().factorise(system := control_system())
    assert library(factor) == "rslab" and factor.negative == system.G.shape[0]
    assert_allclose(system.Gamma @ factor.solve(system.rhs), system.rhs, atol=1e-3)


@needs_rslab
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks by default")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_uses_rslab_without_its_parents_threads():
    factorise_with_rslab()
    child = multiprocessing.get_context("fork").Process(target=factorise_with_rslab, daemon=True)
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0


@pytest.mark.usefixtures("either_install")
def test_factors_that_will_not_fit_are_refused_by_direct_and_avoided_by_auto(monkeypatch):
    monkeypatch.setattr(memory, "TRIFLE", 0)
    monkeypatch.setattr(memory, "free_bytes", lambda: 1e6)
    p = load_scalable("control-3d", 4000)
    with pytest.raises(ValueError, match="sparse factorisation needs .* GB.*minres"):
        rsqp.solve(p, "practical", "direct")
    r = rsqp.solve(p, "practical")
    assert r.success and r.inner == "minres"


@needs_rslab
@pytest.mark.parametrize("curvature", [0.0, -0.01])
def test_costly_factors_are_reused_unless_the_inertia_was_wrong(monkeypatch, curvature):
    p = load_scalable("control-3d", 3000)
    bend = np.repeat([0.0, curvature], p.m)  # with a quartic, a double well in u
    q = Problem(
        lambda x: p.f(x) + bend @ (x**2 / 2 - x**4 / 4e4),
        lambda x: p.grad(x) + bend * (x - x**3 / 1e4),
        p.c,
        p.jac,
        lambda x, lam: p.hess(x, lam) + sp.diags_array(bend * (1 - 3 * x**2 / 1e4)),
        p.x0,
    )
    monkeypatch.setattr("rsqp_solver.inner.reuse.COSTLY", 1)
    made = counted(monkeypatch, Analysis, "factorise")
    r = rsqp.solve(q, "practical", tol=1e-8, max_iter=3 if curvature else 20)
    assert len(made) > r.nit + 1 if curvature else r.success and len(made) < r.nit - 1


@pytest.mark.usefixtures("either_install")
def test_a_tree_that_looks_hopeless_is_factorised_once_minres_stalls(monkeypatch):
    n, m = 3000, 1499  # a node is the sum of its two children, and the weights are far apart
    k, weights = np.arange(m), np.geomspace(1e-9, 1, n)
    places = np.tile(k, 3), np.r_[k, 2 * k + 1, 2 * k + 2]
    G = sp.csr_array((np.repeat([1.0, -1.0, -1.0], m), places), shape=(m, n))
    p = Problem(
        lambda x: weights @ (x - 1) ** 2 / 2,
        lambda x: weights * (x - 1),
        lambda x: G @ x,
        lambda x: G,
        lambda x, lam: sp.diags_array(weights),
        np.zeros(n),
    )
    monkeypatch.setattr(sparse_factor, "HOPELESS", 500)
    monkeypatch.setattr(sparse_factor, "WIDE", 500)
    r = rsqp.solve(p, "practical", tol=1e-10)
    assert r.success and r.inner == "minres, then sparse direct"


def test_one_dense_row_is_not_taken_for_fill():
    n = 5000
    arrow = sp.block_array(
        [[sp.eye_array(n), np.ones((n, 1))], [np.ones((1, n)), None]], format="csr"
    )
    assert Fill(arrow).separator == 1


def test_counted_fill_is_choleskys():
    A = sp.random_array((60, 60), density=0.03, rng=0)
    fill = Fill(K := sp.csr_array(A + A.T + 20 * sp.eye_array(60)))
    L = np.linalg.cholesky(K.toarray()[np.ix_(fill._order, fill._order)])
    counts = np.count_nonzero(L, axis=0) - 1
    assert fill.counted == (counts.sum(), counts @ counts)
    # The ordering breaks ties differently on other processors, so stay well clear of the limit.
    SparseDirect().analysis(system := control_system(50_000))  # its fill is four times that
    assert Fill(system.Gamma).counted is None


def test_sparse_problems_are_solved_without_qdldl_or_numba():
    cases = [("banded", "auto"), ("control-bounded", "auto"), ("fill-in", "accelerated")]
    code = f"""load = rsqp.problems.load_scalable
found = [rsqp.solve(load(family, 300), "practical", inner, tol=1e-7) for family, inner in {cases}]
found = [r.success and r.fun for r in found]"""
    least, warnings = test_uncompiled.without(["numba", "qdldl", "rslab"], code)
    assert sorted(warning.split()[0] for warning in warnings) == ["numba", "qdldl"]
    usual = [rsqp.solve(load_scalable(name, 300), "practical", tol=1e-7).fun for name, _ in cases]
    assert least == pytest.approx(usual, rel=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_superlu_gives_the_inertia_and_the_solution(seed):
    rng = np.random.default_rng(seed)
    A, G = (sp.random_array((rows, 40), density=0.1, rng=rng, format="csr") for rows in (40, 15))
    H = sp.csr_array(A + A.T + sp.diags_array(rng.standard_normal(40)))
    layout = Layout(H, G)
    K, b = layout.matrix(H, G, 0.0, 1e-2), rng.standard_normal(55)
    factor = sparse_factor.SuperLU(layout).factorise(K)
    assert factor.negative == np.count_nonzero(np.linalg.eigvalsh(K.toarray()) < 0)
    assert K @ factor.solve(b) == pytest.approx(b, abs=1e-6)
