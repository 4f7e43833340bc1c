"""The Nyström solver, large dense Hessians, and the kernel family."""

import gc
import pickle
import tracemalloc
import weakref

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import rsqp
from rsqp.core import memory
from rsqp.core.arrays import to_dense
from rsqp.problems import TOY_PROBLEMS, Problem, load_scalable, load_toy, toy_solution
from rsqp.sketch import InnerLoop, residual_within
from rsqp_solver.benchmarks import newton
from rsqp_solver.benchmarks.blocks import entry
from rsqp_solver.inner.auto import Auto
from rsqp_solver.inner.nystrom import Nystrom
from rsqp_solver.inputs.calls import LargeCalls
from rsqp_solver.linalg.arrays import scale_sides, total
from rsqp_solver.linalg.lazy_sum import LARGE, LazySum
from rsqp_solver.linalg.low_rank import LowRank
from rsqp_solver.linalg.system import SaddleSystem, assembled

FORMS = [np.array, sp.csr_array, aslinearoperator]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="module")
def large():
    return load_scalable("kernel", LARGE)


def low_rank(n, rank, ridge=1e-4, seed=0):
    F = np.random.default_rng(seed).standard_normal((n, rank))
    return F @ F.T / rank + ridge * np.eye(n)


def quadratic(H, m=2, form=np.asarray, **limits):
    rng = np.random.default_rng(1)
    G, b = rng.standard_normal((m, len(H))), rng.standard_normal(len(H))
    functions = lambda x: x @ (H @ x) / 2 - b @ x, lambda x: H @ x - b, G.dot, lambda x: G
    return Problem(*functions, lambda x, lam: form(H), 0 * b, **limits)


def solved(system, solver, accuracy=1e-8):
    loop = InnerLoop(system, solver.iterates(system, np.random.default_rng(0)), 5000)
    assert loop.run_until(residual_within(accuracy * np.linalg.norm(system.rhs))) == "test"
    assert_allclose(loop.r, system.residual(loop.z), atol=accuracy)  # it is not recomputed
    return loop.steps


def test_columns_give_the_textbook_approximation(rng):
    H = low_rank(200, 150, 1e-3)
    sketch = LowRank(H, 0.0, rng)
    sketch.grow(H, 100, rng, 0)
    assert sketch.ridge == 0
    S, P = sketch.reader.pivots, sketch.F.T @ sketch.F
    assert_allclose(P, H[:, S] @ np.linalg.solve(H[S][:, S], H[S]), atol=1e-10)
    assert_allclose(np.delete(P.diagonal() + sketch.d, S), np.delete(H.diagonal(), S))
    assert_allclose(sketch.inverse()(P + np.diag(sketch.d)), np.eye(200), atol=1e-8)


@pytest.mark.parametrize("form", FORMS)
def test_the_sketch_saves_steps_and_finds_its_own_rank(form, rng):
    V = np.linalg.qr(rng.standard_normal((800, 150)))[0]
    H = V * np.geomspace(1, 1e-4, 150) @ V.T + 1e-6 * np.eye(800)
    system = SaddleSystem(form(H), rng.standard_normal((3, 800)), rng.standard_normal(803))
    solver = Nystrom()
    solved(system, solver, 1e-5)
    assert solved(system, solver, 1e-5) < solved(system, Nystrom(rank=0), 1e-5) / 2
    assert 64 < solver.sketch.drawn <= 200


@pytest.mark.parametrize("form", [np.array, aslinearoperator])
def test_a_sketch_is_kept_for_a_new_scale_or_diagonal_and_no_further(form, rng):
    H, solver = low_rank(400, 20), Nystrom()

    def sketch_of(H):
        return solver.prepare(SaddleSystem(form(H), np.ones((1, 400)), np.ones(401)), rng)

    first = sketch_of(H)
    assert sketch_of(H / 7) is first and first.scale == pytest.approx(1 / 7)
    assert sketch_of(H + np.diag(rng.uniform(0, 1e-3, 400))) is first
    assert sketch_of(low_rank(400, 20, seed=1)) is not first


def test_low_rank_plus_a_ridge_takes_a_handful_of_steps(rng):
    system = SaddleSystem(low_rank(1000, 40), np.ones((1, 1000)), rng.standard_normal(1001))
    assert solved(system, Nystrom(), 1e-6) <= 12


def test_pivots_are_not_wasted_on_a_barriers_diagonal(rng):
    stiff = rng.random(1000) < 0.8
    H = low_rank(1000, 100) + np.diag(1e4 * stiff)
    sketch = LowRank(H, 0.0, rng)
    sketch.grow(H, 192, rng, 0)
    assert stiff[sketch.reader.pivots[64:]].mean() < 0.5


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", ["indefinite", "singular", "zero", "repeated constraint"])
def test_awkward_systems(kind, form, rng):
    H, G = low_rank(90, 85, 0), rng.standard_normal((90 if kind == "zero" else 10, 90))
    H = {"indefinite": H - 0.5 * np.eye(90), "zero": 0 * H}.get(kind, H)
    G[0] = G[0 + (kind == "repeated constraint")]
    system = SaddleSystem(form(H), form(G), np.zeros(90 + len(G)))
    system.rhs = system.Gamma @ rng.standard_normal(len(system.rhs))
    solved(system, Nystrom())


def test_many_sparse_constraints():
    p = load_scalable("fill-in", 4000)
    assert rsqp.solve(p, "practical", "nystrom", tol=1e-7).success


@pytest.mark.parametrize("method", ["algorithm3", "practical"])
@pytest.mark.parametrize("name", TOY_PROBLEMS)
def test_it_is_an_inner_solver_like_any_other(name, method):
    p = load_toy(name)
    r = rsqp.solve(p, method, "nystrom", tol=1e-8)
    assert r.success and r.fun == pytest.approx(p.f(toy_solution(name)[0]), abs=1e-6)


@pytest.mark.parametrize("rank", [-1, 1.5])
def test_a_bad_rank(ring, rank):
    with pytest.raises(ValueError, match="rank must"):
        rsqp.solve(ring, inner=f"nystrom:rank={rank}")


@pytest.mark.parametrize(
    "solver", [Nystrom(), Auto(), rsqp.MINRES(), rsqp.GMRES(), rsqp.Kaczmarz()]
)
def test_a_solver_object_carries_nothing_from_run_to_run(solver):
    p, before = quadratic(low_rank(30, 10, 1.0)), pickle.dumps(solver)
    first, second = (rsqp.solve(p, "practical", solver) for _ in range(2))
    assert np.array_equal(first.x, second.x) and pickle.dumps(solver) == before


def test_auto_sketches_a_kernel_in_little_more_memory_than_one_hessian(large):
    large.c(large.x0)
    tracemalloc.start()
    r = rsqp.solve(large, "practical", tol=1e-6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert r.success and r.inner == "nystrom" and r.nhev <= r.nit + 1
    assert peak < 1.9 * 8 * LARGE**2  # at this size the sketch is large beside H


def test_minimize_keeps_the_columns_readable_beside_differenced_constraints(large):
    constraints = {"type": "eq", "fun": large.c, "jac": large.jac}
    derivatives = {"jac": large.grad, "hess": lambda x: large.hess(x, large.lam0)}
    r = rsqp.minimize(large.f, large.x0, constraints=constraints, tol=1e-6, **derivatives)
    assert r.success and r.inner == "nystrom" and r.inner_steps < 300


def test_auto_sketches_under_bounds():
    p = quadratic(low_rank(LARGE, 30, 1e-2), bounds=(np.full(LARGE, -1.0), np.full(LARGE, 1.0)))
    r = rsqp.solve(p, "practical", tol=1e-6)
    assert r.success and r.inner == "nystrom" and 0.5 < np.mean(abs(r.x) > 0.999) < 1


def test_auto_sketches_products_once_minres_stalls():
    V = np.linalg.qr(low_rank(800, 100)[:, :100])[0]
    H = V * np.geomspace(1e4, 1e-2, 100) @ V.T + 1e-3 * np.eye(800)
    products = quadratic(H, form=aslinearoperator)
    r = rsqp.solve(products, "practical", tol=1e-6)
    assert r.success and r.inner == "minres, then nystrom"


@pytest.mark.parametrize("lowest, used", [(0, "nystrom, then direct"), (-0.5, "direct")])
def test_auto_moves_on_from_a_flat_or_indefinite_spectrum(lowest, used, rng):
    column = np.fft.irfft(rng.permutation(np.geomspace(1e-6, 1, LARGE // 2 + 1)) + lowest)
    H = column[np.arange(LARGE)[:, None] - np.arange(LARGE)]  # circulant, with that spectrum
    system, auto = SaddleSystem(LazySum.of(H), np.ones((1, LARGE)), rng.random(LARGE + 1)), Auto()
    assert auto.factorise(system) is None
    assert solved(system, auto, 1e-6) < 50 and auto.name == used


def test_a_dense_factorisation_is_limited_by_memory_alone(monkeypatch):
    H = np.diag(np.linspace(1, 2, 5001))
    assert (
        assembled(SaddleSystem(LazySum.of(H), np.ones((1, 5001)), np.ones(5002)), "")[-2, -2] == 2
    )
    p = quadratic(H)
    monkeypatch.setattr(memory, "free_bytes", lambda: 1e8)
    with pytest.raises(ValueError, match=r"5,003 x 5,003.*0\.2 GB.*0\.1 GB is free.*nystrom"):
        rsqp.solve(p, "practical", "direct")
    assert rsqp.solve(p, "practical").success
    with pytest.raises(ValueError, match="kernel family.*GB"):
        load_scalable("kernel", 5000)


class Dense:
    def iterates(self, system, rng):
        yield np.linalg.solve(system.Gamma, system.rhs)


@pytest.mark.parametrize("inner", ["accelerated", "kaczmarz", Dense()])
def test_solvers_that_read_rows_get_them(inner):
    p = quadratic(np.diag(np.linspace(1, 2, LARGE)), m=0)
    assert rsqp.solve(p, "practical", inner, tol=1).success


def test_stored_arithmetic(rng):
    A, d, T = low_rank(70, 5), rng.random(70), rng.random(70)
    H = scale_sides(
        T, 3.0 * total([LazySum.of(A), sp.diags_array(d).tocsr(), aslinearoperator(A)]), T
    )
    expected = 3 * np.outer(T, T) * (2 * A + np.diag(d))
    assert_allclose(to_dense(H), expected)
    assert_allclose(total([H, A]) @ d, (expected + A) @ d)


def test_one_hessian_lives_at_a_time_and_its_array_may_be_reused(altered):
    made = []

    def hess(x, lam):
        assert not any(ref() is not None for ref in made)
        made.append(weakref.ref(H := x[0] * np.eye(LARGE)))
        return H

    calls, ones = LargeCalls(altered(hess=hess, x0=np.ones(LARGE))), np.ones(LARGE)
    calls.dense = False
    gc.disable()
    try:
        old, new = calls.hess(ones, ones), calls.hess(2 * ones, ones)
        assert ((new @ ones)[0], calls.nhev) == (2, 2) and ((old @ ones)[0], calls.nhev) == (1, 3)
    finally:
        gc.enable()


@pytest.mark.parametrize("place", [(0, 0), (LARGE - 1, 1)])
def test_a_large_hessian_that_is_not_finite(place):
    H = np.eye(LARGE)
    H[place] = H[place[::-1]] = np.nan
    with pytest.raises(ValueError, match="hess is not finite"):
        rsqp.solve(quadratic(np.eye(LARGE), form=lambda _: H), "practical")


@pytest.mark.parametrize("data", [None, "breast_cancer"])
def test_the_kernel_family_means_what_it_says(data):
    p = load_scalable("kernel", 200, data=data)
    a, model = rsqp.solve(p, "practical", tol=1e-8).x, p.f.__self__
    v, lam = np.sin(np.arange(200)) / 100, np.arange(5.0)
    pairs = [
        (p.f, p.grad(a)),
        (p.c, p.jac(a)),
        (lambda x: p.grad(x) + lam @ p.jac(x), p.hess(a, lam)),
    ]
    for function, derivative in pairs:
        assert_allclose((function(a + v) - function(a - v)) / 2, derivative @ v, 1e-6, 1e-8)
    fitted = model.K @ a + np.mean(model.y - model.K @ a)
    assert np.ptp([fitted[model.groups == g].mean() for g in range(4)]) < 1e-7
    errors, outer = model.y * np.sinh(a / 1000), model.groups % 3 == 0
    assert errors[outer].mean() == pytest.approx(errors[~outer].mean()) and abs(a.sum()) < 1e-6
    for solver in newton.SOLVERS.values():
        assert_allclose(newton.newton(p, solver, 1e-7, 60).x, a, atol=1e-3)
    assert len(sent := pickle.dumps(p)) < 8 * 200**2 / 3
    assert pickle.loads(sent).f(a) == pytest.approx(p.f(a))


def test_bad_data(tmp_path):
    with pytest.raises(ValueError, match="at most 569"):
        load_scalable("kernel", 600, data="breast_cancer")
    with pytest.raises(ValueError, match="only the family 'kernel'"):
        load_scalable("banded", 100, data="a9a")
    (same := tmp_path / "same").write_text("1 1:1\n-1 1:1\n" * 5)
    with pytest.raises(ValueError, match="samples that differ"):
        load_scalable("kernel", 10, data=same)


@pytest.mark.parametrize("solver", ["nystrom", "blocks"])
def test_rows_on_demand_take_the_same_steps(solver):
    stored, computed = (
        entry("generated", rows, solver, 1e-6, n=400) for rows in ("stored", "on demand")
    )
    assert stored["success"] and abs(stored["passes"] - computed["passes"]) <= 1
