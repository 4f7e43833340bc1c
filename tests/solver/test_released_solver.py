"""The general solver's part of the released interface. As with test_released.py, only add to it."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import scipy.optimize as so
import scipy.sparse as sp
import sympy
import test_released as released
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator, spsolve
from test_released import DEFAULTS, FIELDS, STATE

import rsqp
from rsqp.bench.suites import SUITES
from rsqp.problems import load_scalable

NAMES = {
    "rsqp": "minimize MINRES practical",
    "rsqp.practical": "SAFEGUARDS",
    "rsqp.problems": "load_scalable",
    "rsqp.bench.suites.inequality": "tune",
}
SIGNATURES = {
    "minimize": "fun, x0, args=(), method=None, jac=None, hess=None, hessp=None, bounds=None, "
    "constraints=(), tol=None, callback=None, options=None",
    "MINRES": "preconditioner=None",
    "problems.load_scalable": "family, n, rng=0, *, data=None",
}
INNERS = "auto minres nystrom accelerated memory nystrom:rank=2".split()
SCIPY_FIELDS = "v multipliers maxcv optimality".split()
SAFEGUARDS = """scale least_shift slack multipliers relax leash damp restore jump escape
    augment""".split()
KINDS = set("newton multipliers restore jump escape augment restart return".split())
CIRCLE = {"type": "eq", "fun": lambda x: x @ x - 2}  # on which Σx is least at (-1, -1)


@pytest.mark.parametrize("module", NAMES)
def test_names(module):
    released.test_names(module, NAMES[module])


@pytest.mark.parametrize("path", SIGNATURES)
def test_signatures(path):
    released.test_signatures(path, SIGNATURES[path])


@pytest.mark.parametrize("max_iter", [0, 100])
def test_options_fields_and_history(ring, max_iter):
    released.test_options_fields_and_history(ring, "practical", max_iter)


@pytest.mark.parametrize(
    "method, inner",
    [("algorithm3", inner) for inner in INNERS]
    + [("practical", inner) for inner in (*released.INNERS, *INNERS)],
)
def test_inner_solvers_by_name(method, inner):
    released.test_inner_solvers_by_name(method, inner)


def test_inner_solvers_as_objects(ring):
    released.test_inner_solvers_as_objects(ring, "practical")


@pytest.mark.parametrize("method", ["algorithm1", "practical"])
def test_minres_with_a_preconditioner(ring, method):
    identity = np.eye(ring.n + ring.m)
    for preconditioner in (identity, lambda x, lam: aslinearoperator(identity)):
        assert rsqp.solve(ring, method, rsqp.MINRES(preconditioner)).success


def test_callbacks(ring):
    released.test_callbacks(ring, "practical")


def test_command_line(tmp_path):
    released.test_command_line(tmp_path, "solve HS71 --method practical --backend s2mpj")


def test_the_older_ways_to_run_a_benchmark(root, capsys):
    from rsqp.bench.suites.inequality import tune

    tune("rsqp", problems=["HS21"])
    assert "false_claims" in capsys.readouterr().out
    flags = "fits --half tune --problems freundlich --solvers rsqp --where bounds=none --misses"
    command = [sys.executable, "-m", "benchmarks", *flags.split()]
    assert "said_so" in subprocess.check_output(command, cwd=root, text=True)
    assert {"units", "fits", "warm", "limits", "ablation"} <= set(SUITES)


@pytest.fixture
def corner():
    """Its solution (1/4, 3/4) has λ = -5/2, and the multiplier -1 for the bound on x."""
    x, y = sympy.symbols("x y")
    f, bounds = (x - 1) ** 2 + (y - 2) ** 2, ([0.25, None], None)
    return rsqp.Problem.from_sympy(f, [1 - x - y >= 0], [x, y], [0, 0], bounds=bounds)


def test_bounds_and_their_multipliers(corner):
    r = rsqp.solve(corner, "practical", tol=1e-8)
    assert r.success and set(FIELDS) <= set(r) and r.history["mu"].any()
    assert_allclose([*r.x, *r.lam, *r.lam_bounds], [0.25, 0.75, -2.5, -1, 0], atol=1e-6)
    assert r.active.tolist() == [True] and r.active_bounds.tolist() == [True, False]
    assert (corner.n, corner.m) == (2, 1) and np.array_equal(corner.ranges, [[0], [np.inf]])
    for refusing in (rsqp.solve, rsqp.verify):
        with pytest.raises(ValueError):
            refusing(corner)


@pytest.mark.parametrize("name", SAFEGUARDS)
def test_safeguards(ring, corner, name):
    assert name in rsqp.practical.SAFEGUARDS
    for problem in (ring, corner):
        one, many = (rsqp.solve(problem, "practical", without=w) for w in (name, [name]))
        assert np.array_equal(one.x, many.x) and name not in one.history["kind"]


def test_kinds_of_step():
    x, y = sympy.symbols("x y")
    for kind, f, c, status in (
        ("newton", x + 2 * y, x**2 + y**2 - 4, "CONVERGED"),
        ("escape", x**2, x**2 + y**2 - 1, "CONVERGED"),  # from a maximum
        ("restore", y, x**2 + y**2 + 1, "INFEASIBLE"),
    ):
        r = rsqp.solve(rsqp.Problem.from_sympy(f, [c], [x, y], [1, 0]), "practical")
        assert r.status.name == status and kind in r.history["kind"]
        assert set(r.history["kind"]) <= KINDS


@pytest.mark.parametrize(
    "family, inner",
    [
        *((family, "sparse direct") for family in ("control", "control-bounded", "banded")),
        ("control-3d", "sparse direct"),
        ("fill-in", "sparse direct"),
        ("kernel", "direct"),
    ],
)
def test_families_and_what_ran(family, inner):
    r = rsqp.solve(pickle.loads(pickle.dumps(load_scalable(family, 250))), "practical")
    assert r.success and (r.name, r.inner) == (family, inner)


@pytest.mark.parametrize(
    "arguments",
    [
        *({"jac": jac} for jac in (None, "2-point", "3-point", "cs", np.ones_like)),
        {"fun": lambda x: (x.sum(), np.ones(2)), "jac": True},
        {"fun": lambda x, a: a * x.sum(), "args": (2,)},
        *(
            {"jac": np.ones_like, "hess": lambda x, form=form: form(np.zeros((2, 2)))}
            for form in (np.array, sp.csr_array, aslinearoperator)
        ),
        {"jac": np.ones_like, "hessp": lambda x, v: 0 * v},
        *({"fun": lambda x: np.exp(x).sum(), "hess": update()} for update in (so.BFGS, so.SR1)),
        {"bounds": [(None, 5), (-5, None)]},
        {"bounds": so.Bounds(-5, 5)},
        {"constraints": so.NonlinearConstraint(lambda x: x @ x, 0, 2)},
        {"constraints": so.LinearConstraint(np.eye(2), -1, np.inf)},
        {"constraints": [{"type": "ineq", "fun": lambda x, r: r - x @ x, "args": (2,)}]},
        {
            "constraints": CIRCLE
            | {"jac": lambda x: 2 * x, "hess": lambda x, v: 2 * v[0] * np.eye(2), "name": "circle"}
        },
        *({"method": method, "tol": 1e-5} for method in DEFAULTS),
        {"options": {"maxiter": 50, "gtol": 1e-6, "eps": 1e-7, "lam0": [1], "without": "jump"}},
        {"options": {"inner": "gmres", "rng": 1, "max_inner": 100, "max_time": 100}},
        {"finite_diff_rel_step": 1e-7, "maxiter": 50},
    ],
    ids=lambda arguments: "-".join(arguments),
)
@pytest.mark.filterwarnings("ignore:delta_grad == 0")
def test_minimize(arguments):
    r = rsqp.minimize(**{"fun": np.sum, "x0": [-0.5, -1.5], "constraints": CIRCLE} | arguments)
    assert r.success and {*FIELDS, *SCIPY_FIELDS} <= set(r)
    assert_allclose(r.x, -1, atol=1e-4)


def test_minimize_as_scipys_method():
    r = so.minimize(np.sum, [1, 0], method=rsqp.minimize, constraints=CIRCLE, bounds=[(-5, 5)] * 2)
    assert r.success and r.maxcv == r.constr_violation
    assert_allclose([*r.lam, *r.multipliers, *r.v[0], *r.v[1]], [0.5, -0.5, 0.5, 0, 0], atol=1e-6)


def test_minimize_takes_scipys_callbacks():
    def new(intermediate_result):
        assert {*STATE, *SCIPY_FIELDS} <= set(intermediate_result)
        raise StopIteration

    def plain(x):
        assert x.shape == (2,)
        raise StopIteration

    for callback in (new, plain, lambda x, state: state.nit == 1):
        r = rsqp.minimize(np.sum, [1, 0], constraints=CIRCLE, callback=callback)
        assert (r.status, r.nit) == (99, 1)


def test_minimize_prints_warns_and_refuses(capsys):
    def lines(**options):
        assert rsqp.minimize(np.sum, [1, 0], constraints=CIRCLE, options=options).success
        return capsys.readouterr().out.count("\n")

    assert 0 == lines() < lines(disp=True) == lines(verbose=1) < lines(verbose=2)
    assert lines(disp=True, iprint=2) == lines(verbose=2)
    with pytest.warns(so.OptimizeWarning):
        lines(ftol=1e-3, xtol=1e-3)
    with pytest.raises(ValueError):
        lines(no_such_option=1)


@pytest.mark.parametrize(
    "solved",
    [lambda K, b: spsolve(K.tocsc(), b), np.linalg.solve],
    ids=["as sparse", "as dense"],
)
def test_a_users_inner_solver_on_a_small_sparse_problem(solved):
    class Own:
        def iterates(self, system, rng):
            yield solved(system.Gamma, system.rhs)

    assert rsqp.solve(rsqp.problems.load_scalable("banded", 50), "practical", Own()).success


def test_two_large_hessians_that_share_one_array():
    """If the constraint's zeros overwrote the objective's Hessian, the saddle would not show."""
    n = 2000
    d, shared = np.r_[-1.0, np.ones(n - 1)], np.empty((n, n))

    def filled(diagonal):
        shared[:] = 0
        np.fill_diagonal(shared, diagonal)
        return shared

    first, last = np.eye(1, n)[0], np.eye(1, n, n - 1)
    r = rsqp.minimize(
        lambda x: d @ x**2 / 2 + x[0] ** 4 / 4,
        1 - first,
        jac=lambda x: d * x + first * x**3,
        hess=lambda x: filled(d + 3 * first * x**2),
        constraints={
            "type": "eq",
            "fun": lambda x: x[-1],
            "jac": lambda x: last,
            "hess": lambda x, v: filled(0),
        },
    )
    assert r.success and r.fun == pytest.approx(-0.25)
