"""`solve`: its results, its endings and its errors."""

import math
from collections import Counter

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import rsqp
from rsqp import Problem, Status
from rsqp.problems import TOY_PROBLEMS, load_cutest, load_toy, toy_solution

PAPER = ["algorithm1", "algorithm2", "algorithm3"]


class Exact:
    """A reader's own inner solver."""

    def iterates(self, system, rng):
        yield np.linalg.lstsq(system.Gamma, system.rhs)[0]


SIGNS = rsqp.Sketch(lambda rng, size: rng.choice([-1, 1], size))
INNERS = ["gaussian", "kaczmarz", "gmres", "direct"]
INNERS += [rsqp.Gaussian(d=2), "kaczmarz:d=2", rsqp.GMRES(restart=4), SIGNS, Exact()]


@pytest.mark.parametrize(
    "inner", INNERS, ids=lambda i: i if isinstance(i, str) else type(i).__name__
)
@pytest.mark.parametrize("method", PAPER)
def test_every_method_with_every_inner_solver(method, inner):
    p, (x, lam) = load_toy("entropy"), toy_solution("entropy")
    r = rsqp.solve(p, method, inner, tol=1e-7)
    assert r.success and r.status is Status.CONVERGED
    assert_allclose(np.r_[r.x, r.lam], np.r_[x, lam], atol=1e-6)
    kkt = np.linalg.norm(np.r_[p.grad(r.x) + p.jac(r.x).T @ r.lam, p.c(r.x)])
    assert r.kkt == pytest.approx(kkt) == r.history["kkt"][-1]
    assert len(r.history["kkt"]) == r.nit + 1 == len(r.history["alpha"]) + 1
    assert r.history["inner_steps"].sum() <= r.inner_steps


@pytest.mark.parametrize("name", TOY_PROBLEMS)
def test_tight_tolerances_are_reached(name):
    assert rsqp.solve(load_toy(name), tol=1e-12).success


def test_the_seed_alone_decides(ring):
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    rngs = (3, 3, np.random.default_rng(3), 4)
    a, b, c, d = (
        rsqp.solve(ring, "algorithm3", "gaussian", rng=rng).history["kkt"] for rng in rngs
    )
    assert np.array_equal(a, b) and np.array_equal(a, c) and not np.array_equal(a, d)
    assert np.array_equal(state, np.random.get_state()[1])  # noqa: NPY002


@pytest.mark.parametrize("method", PAPER)
def test_counts_are_real_and_nothing_is_evaluated_twice(ring, altered, method):
    seen = Counter()

    def counted(name):
        def call(*arguments):
            seen[name, np.concatenate(arguments).tobytes()] += 1
            return getattr(ring, name)(*arguments)

        return call

    names = {"f": "nfev", "grad": "njev", "c": "constr_nfev", "jac": "constr_njev", "hess": "nhev"}
    r = rsqp.solve(altered(**{name: counted(name) for name in names}), method)
    assert r.success and set(seen.values()) == {1}
    assert Counter(name for name, _ in seen) == {name: r[count] for name, count in names.items()}


def test_2_7_is_reported_as_met_only_when_it_was():
    h = rsqp.solve(load_cutest("HS42"), inner="gaussian").history
    assert np.array_equal(h["inner_stop"] == "test", h["residual"] <= h["threshold"])
    assert set(h["inner_stop"]) == {"test", "round-off"}


def test_parameters_take_effect(ring):
    def history(**options):
        return rsqp.solve(ring, inner="direct", **options).history

    h = history(eta1=0.01, eta2=1, nu=2)
    assert h["updates"].any()
    assert_allclose(h["eta1"], 0.01 * 4.0 ** h["updates"].cumsum())
    assert_allclose(h["eta2"], 0.5 ** h["updates"].cumsum())
    assert history(delta=1e-30)["delta"][0] == 1e-30
    assert history(xi_B=0.5)["shift"][0] == 0.5
    assert history(beta=0.3)["delta"][0] == pytest.approx(history()["delta"][0] / 2)
    h = history(rho=0.3)
    assert h["trials"].max() > 1 and np.allclose(h["alpha"], 0.3 ** (h["trials"] - 1))
    ratio = history(theta=lambda k: 2.0**-k)["threshold"] / history()["threshold"]
    assert_allclose(ratio[:4], [1, 0.5, 0.25, 0.125])


def ended(result, status):
    assert result.status is status and not result.success and result.message
    assert np.array_equal(result.x, result.history["x"][-1]) and np.isfinite(result.x).all()


@pytest.mark.parametrize("method", PAPER)
def test_rank_deficiency_is_judged_relatively(method):
    x, y = sympy.symbols("x y")
    twice = Problem.from_sympy(x**2 + y**2, [x + y - 1, 3 * x + 3 * y - 3], [x, y], [2, 0])
    ended(rsqp.solve(twice, method), Status.RANK_DEFICIENT)
    tiny = Problem.from_sympy(x**2 + y**2, [1e-4 * (x + y - 1)], [x, y], [2, 0])
    assert rsqp.solve(tiny, method, "direct", tol=1e-9).success


@pytest.mark.parametrize("method", PAPER)
def test_spent_budgets(ring, method):
    ended(rsqp.solve(ring, method, max_iter=1), Status.MAX_ITER)
    ended(rsqp.solve(ring, method, max_time=1e-9), Status.MAX_TIME)
    assert rsqp.solve(ring, method, max_iter=0).nit == 0


@pytest.mark.parametrize("method", PAPER)
def test_an_inner_solver_that_gets_nowhere(ring, method):
    nothing = rsqp.Sketch(lambda rng, size: np.zeros(size))
    r = rsqp.solve(ring, method, nothing, max_inner=50)
    ended(r, Status.MAX_INNER)
    assert r.inner_steps == 50

    class Silent:
        def iterates(self, system, rng):
            return iter(())

    ended(rsqp.solve(ring, method, Silent()), Status.NO_DESCENT)


@pytest.mark.parametrize("method", PAPER)
@pytest.mark.exact_start
def test_a_failed_line_search(ring, altered, method):
    only_at_start = altered(f=lambda x: 0.0 if np.array_equal(x, ring.x0) else math.nan)
    ended(rsqp.solve(only_at_start, method, "direct"), Status.LINE_SEARCH_FAILED)


@pytest.mark.parametrize("method", PAPER)
def test_a_hessian_that_turns_nan(ring, altered, method):
    broken = altered(hess=lambda x, lam: ring.hess(x, lam) + (0 if x[0] == 0 else math.nan))
    ended(rsqp.solve(broken, method), Status.NOT_FINITE)


@pytest.mark.parametrize("method", PAPER)
def test_ctrl_c_returns_the_last_iterate(ring, altered, method):
    calls = []

    def hess(x, lam):
        calls.append(x)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return ring.hess(x, lam)

    r = rsqp.solve(altered(hess=hess), method)
    ended(r, Status.INTERRUPTED)
    assert r.nit == len({tuple(x) for x in calls}) - 1 > 0 and np.array_equal(r.x, calls[-1])


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"x0": [0, math.nan, 1]}, r"x0\[1\] is nan"),
        ({"x0": "abc"}, "x0 must be a vector of real numbers"),
        ({"lam0": [1, 2, 3]}, "lam0 has 3 entries, but c returns 2"),
        ({"lam0": [math.inf, 0]}, "lam0 must be finite"),
        ({"hess": None}, "hess must be callable"),
        ({"grad": lambda x: np.ones(2)}, r"grad must return shape \(3,\)"),
        ({"jac": lambda x: np.ones((3, 2))}, r"jac must return shape \(2, 3\), got shape \(3, 2\)"),
        ({"hess": lambda x, lam: np.ones(3)}, r"hess must return shape \(3, 3\)"),
        ({"c": lambda x: np.ones((2, 2))}, "c must return a vector"),
        ({"grad": lambda x: np.full(3, math.inf)}, "grad is not finite at x0"),
        ({"jac": lambda x: np.full((2, 3), math.nan)}, "jac is not finite at x0"),
        ({"hess": lambda x, lam: np.full((3, 3), math.nan)}, "hess is not finite at x0"),
    ],
)
def test_bad_problems_are_named(altered, changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rsqp.solve(altered(**changes))


BAD_VALUES = {"eta1": 0, "eta2": -1, "delta": 1, "xi_B": 1.5, "beta": 0.5, "nu": 1, "rho": 1}
BAD_VALUES |= {"theta": -1, "tol": math.nan, "max_iter": 2.5, "max_inner": 0, "rng": "seed"}


@pytest.mark.parametrize(
    "arguments, message",
    [({name: value}, name) for name, value in BAD_VALUES.items()]
    + [
        ({"theta": lambda k: math.nan}, "theta"),
        ({"nu": "2"}, "nu must be a number"),
        ({"method": "algorithm2", "epsilon": 1}, "epsilon"),
        ({"method": "algorithm3", "kappa": 1}, "kappa"),
        ({"method": "newton"}, "unknown method 'newton'; choose from algorithm1"),
        ({"inner": "cg"}, "unknown inner solver 'cg'"),
        ({"inner": "gmres:d=2"}, "unknown setting of gmres 'd'"),
        ({"inner": "gaussian:d=0"}, "d must lie in"),
        ({"inner": rsqp.Gaussian}, "inner must be"),
        ({"inner": rsqp.Sketch(lambda rng, size: np.ones(2))}, r"shape \(5, d\)"),
        ({"pi": 2}, "unknown option of algorithm1 'pi'"),
    ],
)
def test_bad_arguments_are_named(ring, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rsqp.solve(ring, **arguments)


def test_a_result_shows_and_plots_itself(altered):
    r = rsqp.solve(altered(name="a<b"))
    assert "CONVERGED" in repr(r) and "a&lt;b" in r._repr_html_()
    assert np.array_equal(r.plot().lines[0].get_ydata(), r.history["kkt"])


def test_plotting_keeps_what_the_backend_sets_up(ring, monkeypatch):
    """Jupyter's backend turns on interactive mode at the first figure, and needs it to stay."""
    subplots = plt.subplots
    monkeypatch.setattr(plt, "subplots", lambda: plt.interactive(True) or subplots())
    with plt.rc_context({"interactive": False, "font.size": 7}):
        rsqp.solve(ring).plot()
        assert plt.isinteractive() and plt.rcParams["font.size"] == 7


def test_from_sympy():
    x, y, a = sympy.symbols("x y a")
    p = Problem.from_sympy(abs(x) ** 3 + y, sympy.Eq(x * y, 1), [x, y], [1, 2])
    assert (p.n, p.m, p.f(np.array([-2.0, 1]))) == (2, 1, 9)
    assert_allclose(p.hess(np.array([-2.0, 1]), np.array([5.0])), [[12, 5], [5, 0]])
    assert rsqp.solve(Problem.from_sympy((x - 1) ** 2, [], [x], [5])).x == pytest.approx(1)
    for f, c, x0, message in [
        (a * x, [y], [1, 2], "not among its variables: a"),
        (x, [sympy.Ne(y, 0)], [1, 2], "not one equation"),
        (x, [y == 1], [1, 2], "write Eq"),
        (x, [y], [1], "x0 has 1 entries for 2 variables"),
    ]:
        with pytest.raises(ValueError, match=message):
            Problem.from_sympy(f, c, [x, y], x0)
