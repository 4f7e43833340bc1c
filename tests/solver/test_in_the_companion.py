"""The practical method and the solver's inner solvers, held to the companion's own tests."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla
import test_hooks
import test_inner
import test_lemmas
import test_problem
import test_solve

import rsqp
from rsqp import lemmas
from rsqp.__main__ import main
from rsqp.problems import load_scalable
from rsqp_solver.inner.large import SparseKaczmarz
from rsqp_solver.linalg.krylov import minres
from rsqp_solver.linalg.system import SaddleSystem

INNERS = ["minres", "accelerated", "memory", "auto"]


@pytest.mark.parametrize(
    "method, inner",
    [(method, inner) for method in test_solve.PAPER for inner in INNERS]
    + [("practical", inner) for inner in (*test_solve.INNERS, *INNERS)],
    ids=lambda each: each if isinstance(each, str) else type(each).__name__,
)
def test_every_method_with_every_inner_solver(method, inner):
    test_solve.test_every_method_with_every_inner_solver(method, inner)


@pytest.mark.parametrize(
    "check",
    [
        test_solve.test_spent_budgets,
        test_hooks.test_a_callback_sees_each_iterate_and_cannot_change_it,
        test_lemmas.test_the_other_methods_are_not_held_to_algorithm_1,
    ],
)
def test_on_a_toy(ring, check):
    check(ring, "practical")


@pytest.mark.parametrize(
    "check",
    [
        test_solve.test_counts_are_real_and_nothing_is_evaluated_twice,
        test_solve.test_a_hessian_that_turns_nan,
        test_solve.test_ctrl_c_returns_the_last_iterate,
    ],
)
def test_on_an_altered_toy(ring, altered, check):
    check(ring, altered, "practical")


def test_it_takes_no_b(ring):
    arguments = {"B": lambda x, lam: np.eye(3), "method": "practical"}
    test_hooks.test_bad_hooks_are_named(ring, arguments, "unknown option of practical")


@pytest.mark.parametrize("form", [np.array, sp.csr_array, spla.aslinearoperator])
@pytest.mark.parametrize("sketch", [SparseKaczmarz(), SparseKaczmarz(3), rsqp.Gaussian(3)])
def test_sketches_on_blocks_of_any_kind_are_2_5(monkeypatch, sketch, form):
    dense = test_inner.system()

    def system(form=np.array):
        return SaddleSystem(form(dense.H), form(dense.G), dense.rhs)

    monkeypatch.setattr(test_inner, "system", system)
    test_inner.test_fast_sketches_are_2_5(sketch, form)


def test_minres_matches_scipys():
    test_inner.test_krylov_iterates_match_scipys(minres)


def test_pickles(ring):
    def copy(thing):
        return pickle.loads(pickle.dumps(thing))

    test_problem.test_loaded_problems_can_be_pickled(lambda: load_scalable("control", 20))
    same = [rsqp.solve(ring, inner=inner).x for inner in (rsqp.MINRES(), copy(rsqp.MINRES()))]
    result = rsqp.minimize(lambda x: x @ x, [1.0])
    assert np.array_equal(*same) and str(copy(result)) == str(result)


@pytest.mark.parametrize("inner", INNERS)
def test_verify_with_other_inner_solvers(inner):
    test_lemmas.test_other_inner_solvers(inner)


def test_a_result_of_minimize_cannot_be_verified():
    with pytest.raises(ValueError, match="rsqp.solve"):
        rsqp.verify(rsqp.minimize(lambda x: x @ x, [1.0]))


@pytest.mark.parametrize("limits", [{"bounds": (-5, 5)}, {"ranges": ([-1, 0], [0, 0])}])
def test_a_result_with_limits_cannot_be_verified(altered, limits):
    result = rsqp.solve(altered(**limits), "practical")
    for check in (rsqp.verify, lemmas.lemma_6):
        with pytest.raises(ValueError, match="method='practical'"):
            check(result)


def test_a_large_problem_is_refused_at_once_with_the_limit():
    problem = load_scalable("banded", 3000)
    with pytest.raises(ValueError, match=r"n \+ m <= 5000"):
        rsqp.verify(problem)
    assert lemmas.derivatives(problem).verdict == "holds"


def test_a_dense_run_is_checked_beyond_the_size_at_which_others_keep_iterates(ring, monkeypatch):
    monkeypatch.setattr("rsqp.core.journal.KEEP_ITERATES", 2)
    assert rsqp.verify(ring).checks["Algorithm 1"].verdict == "holds"
    with pytest.raises(ValueError, match="keeps no iterates"):
        rsqp.verify(rsqp.solve(ring, "practical"))


def test_bounds_and_inequalities_on_the_command_line(capsys):
    assert main(["solve", "HS71", "--method", "practical", "--tol", "1e-8"]) == 0
    assert "17.01401" in capsys.readouterr().out
