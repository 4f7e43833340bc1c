"""The inner solvers against (2.5) as printed, and against SciPy's Krylov methods."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from numpy.testing import assert_allclose

import rsqp
from rsqp.core.arrays import scale_rows
from rsqp.core.direct import DenseFactor
from rsqp.core.gmres import gmres
from rsqp.kkt import NewtonSystem
from rsqp.sketch import InnerLoop, Kaczmarz, residual_within


def system(form=np.array, seed=0):
    rng = np.random.default_rng(seed)
    H, G = rng.standard_normal((6, 6)), rng.standard_normal((2, 6))
    made = NewtonSystem(H + H.T, G, rng.standard_normal(8))
    made.Gamma = form(made.Gamma)
    return made


RAGGED = rsqp.Sketch(lambda rng, size: rng.standard_normal((size, rng.integers(1, 4))))


@pytest.mark.parametrize("form", [np.array, sp.csr_array, spla.aslinearoperator])
@pytest.mark.parametrize(
    "sketch", [rsqp.Gaussian(), rsqp.Gaussian(3), rsqp.Gaussian(9), Kaczmarz(), Kaczmarz(3), RAGGED]
)
def test_fast_sketches_are_2_5(sketch, form):
    dense, rng, path = system(), np.random.default_rng(1), [np.zeros(8)]
    for _ in range(192):
        S = sketch.draw(rng, 8)
        path.append(path[-1] - np.linalg.pinv(S.T @ dense.Gamma) @ S.T @ dense.residual(path[-1]))
    for steps, Z in itertools.islice(sketch.iterates(system(form), np.random.default_rng(1)), 2):
        assert_allclose(Z, np.array(path)[steps], atol=1e-10)


def test_kaczmarz_draws_different_rows_uniformly():
    rows = Kaczmarz(3)._rows(np.random.default_rng(0), 5, 20_000).reshape(-1, 3)
    subsets, counts = np.unique(np.sort(rows), axis=0, return_counts=True)
    assert subsets.tolist() == [list(c) for c in itertools.combinations(range(5), 3)]
    assert_allclose(counts, 2000, rtol=0.1)


@pytest.mark.parametrize("ours", [lambda A, b: gmres(A, b, 8)])
def test_krylov_iterates_match_scipys(ours):
    s, theirs = system(), []
    spla.minres(s.Gamma, s.rhs, rtol=0, maxiter=8, callback=lambda z: theirs.append(z.copy()))
    assert_allclose(list(itertools.islice(ours(s.Gamma, s.rhs), 8)), theirs, atol=1e-8)


def test_restarted_gmres_matches_scipys():
    s = system()
    theirs, _ = spla.gmres(s.Gamma, s.rhs, rtol=0, restart=2, maxiter=3)
    assert_allclose(list(itertools.islice(gmres(s.Gamma, s.rhs, 2), 6))[-1], theirs)


@pytest.mark.parametrize("seed", range(10))
def test_factors_give_the_inertia(seed):
    Gamma = system(seed=seed).Gamma
    negative = np.count_nonzero(np.linalg.eigvalsh(Gamma) < 0)
    assert DenseFactor(Gamma).negative == negative


def test_a_resumed_loop_goes_on_from_its_step():
    s = system()

    def loop(*thresholds):
        walk = InnerLoop(s, Kaczmarz().iterates(s, np.random.default_rng(0)), 10**6)
        for most in thresholds:
            assert walk.run_until(residual_within(most)) == "test"
        return walk

    assert 0 < loop(1e-1).steps < loop(1e-1, 1e-4).steps == loop(1e-4).steps


@pytest.mark.parametrize("method", ["algorithm1", "algorithm2", "algorithm3"])
def test_stopping_tests_see_batches(monkeypatch, method):
    batches, fetch = [], InnerLoop._fetch
    monkeypatch.setattr(InnerLoop, "_fetch", lambda self: batches.append(1) or fetch(self))
    r = rsqp.solve(rsqp.problems.load_cutest("BT12"), method, "gaussian")
    assert r.inner_steps > 100 * len(batches) > 0


def test_a_scaled_copy_survives_the_sorting_of_its_original():
    A = sp.csr_array(([1.0, 2.0, 3.0], [1, 0, 1], [0, 2, 3]))
    scaled = scale_rows(np.array([1.0, 10.0]), A)
    A.sort_indices()
    assert scaled.toarray().tolist() == [[2, 1], [0, 30]]
