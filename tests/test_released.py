"""The released interface, written out. A program that uses it keeps working: only add to this.

It holds names, arguments, fields and their meanings. Only the paper's methods have their iterates
pinned: the practical method is free to take better steps.
"""

import importlib
import inspect
import operator
import pickle
import shutil

import numpy as np
import pytest
import scipy.optimize as so
import scipy.sparse as sp
import sympy
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator, spsolve

import rsqp
from rsqp.__main__ import main
from rsqp.bench.suites import SUITES
from rsqp.kkt import Point, newton_bounds, newton_system
from rsqp.problems import load_scalable, load_toy

CHECKS = ["derivatives", "Algorithm 1", *(f"Assumption {k}" for k in range(1, 6))]
CHECKS += [*(f"Lemma {k}" for k in range(3, 14)), "Theorem 1", "Theorem 2"]
NAMES = {
    "rsqp": "minimize solve verify Problem Status Stop Gaussian Kaczmarz Sketch GMRES MINRES "
    "kkt sketch merit sqp l1 lemmas practical problems bench",
    "rsqp.kkt": "Point NewtonSystem newton_system NewtonBounds newton_bounds",
    "rsqp.sketch": "sketch_step residual_bound",
    "rsqp.merit": "merit merit_gradient descends tighten delta_trial backtrack",
    "rsqp.sqp": "algorithm1",
    "rsqp.l1": "algorithm2 algorithm3 l1_merit",
    "rsqp.practical": "SAFEGUARDS",
    "rsqp.problems": "Problem load_toy toy_solution load_cutest load_logistic load_scalable "
    "TOY_PROBLEMS PAPER_PROBLEMS PAPER_DATASETS",
    "rsqp.lemmas": " ".join(name.lower().replace(" ", "_") for name in CHECKS),
    "rsqp.bench": "run read box_plots performance_profile",
}
SIGNATURES = {
    "minimize": "fun, x0, args=(), method=None, jac=None, hess=None, hessp=None, bounds=None, "
    "constraints=(), tol=None, callback=None, options=None",
    "solve": "problem, method='algorithm1', inner=None, tol=1e-4, max_iter=10_000, rng=0, *, "
    "callback=None",
    "verify": "problem, rng=0, *, inner='kaczmarz', tol=1e-8, max_iter=300, method='algorithm1', "
    "callback=None",
    "Problem": "f, grad, c, jac, hess, x0, lam0=None, name='', *, bounds=None, ranges=None",
    "Problem.from_sympy": "f, constraints, variables, x0, lam0=None, name='', *, bounds=None",
    "Problem.starting_at": "self, x0, lam0=None",
    "Stop": "status",
    "Gaussian": "d=1",
    "Kaczmarz": "d=1",
    "Sketch": "draw",
    "GMRES": "restart=None",
    "MINRES": "preconditioner=None",
    "kkt.Point": "problem, x=None, lam=None",
    "kkt.NewtonSystem": "H, G, rhs, shift=0.0",
    "kkt.NewtonBounds": "sigma, gamma_norm, upsilon, psi",
    "kkt.newton_system": "point, xi_B=0.1, min_curvature=1e-6, B=None",
    "kkt.newton_bounds": "point, system, xi_B=0.1",
    "sketch.sketch_step": "system, step, S",
    "sketch.residual_bound": "point, bounds, delta",
    "merit.merit": "point, eta1, eta2",
    "merit.merit_gradient": "point, eta1, eta2",
    "merit.descends": "point, slope, eta2",
    "merit.tighten": "eta1, eta2, delta, nu",
    "merit.delta_trial": "bounds, eta1, eta2, beta",
    "merit.backtrack": "phi, point, step, slope, beta, rho, shortest=1e-30",
    "sqp.algorithm1": "point, run, eta1=1, eta2=0.1, delta=0.1, theta=1, beta=0.1, nu=1.4, "
    "rho=0.5, xi_B=0.1, min_curvature=1e-6, B=None, accuracy=None",
    "l1.algorithm2": "point, run, pi=1, eta=1e-8, kappa=1, kappa1=0.1, kappa2=None, beta=None, "
    "epsilon=0.1, tau=0.1, sigma=None, rho=0.5, xi_B=0.1, min_curvature=1e-6, B=None",
    "l1.algorithm3": "point, run, pi=1, eta=1e-8, kappa=0.1, nu=1.4, sigma=0.09, rho=0.5, "
    "xi_B=0.1, min_curvature=1e-6, B=None",
    "l1.l1_merit": "point, pi",
    **{f"lemmas.{name}": "run" for name in NAMES["rsqp.lemmas"].split()},
    "problems.load_toy": "name",
    "problems.toy_solution": "name",
    "problems.load_cutest": "name, backend='auto', *, size=None, sparse=False",
    "problems.load_logistic": "source, rng=0, *, m=10",
    "problems.load_scalable": "family, n, rng=0, *, data=None",
    "bench.run": "problems, methods=('algorithm1',), inners=('gaussian', 'kaczmarz', 'gmres'), "
    "seeds=1, out=None, *, tol=1e-4, max_iter=10_000, time_limit=60, backend='auto', "
    "options=None, executor=None, workers=None, progress=True",
    "bench.read": "path",
    "bench.box_plots": "table, columns=('kkt', 'paper_grad_jac', 'paper_obj_con')",
    "bench.performance_profile": "table, column='seconds', ax=None",
}
PAPER = {"xi_B": 0.1, "rho": 0.5, "min_curvature": 1e-6}
DEFAULTS = {
    "algorithm1": dict(PAPER, eta1=1, eta2=0.1, delta=0.1, beta=0.1, nu=1.4, theta=1),
    "algorithm2": dict(PAPER, pi=1, eta=1e-8, kappa=1, kappa1=0.1, epsilon=0.1, tau=0.1)
    | dict(sigma=None, kappa2=None, beta=None),
    "algorithm3": dict(PAPER, pi=1, eta=1e-8, kappa=0.1, nu=1.4, sigma=0.09),
    "practical": {"without": ()},
}
STEP_KEYS = {
    "algorithm1": "residual slope eta1 eta2 delta updates threshold",
    "algorithm2": "residual slope pi",
    "algorithm3": "residual slope pi kappa",
    "practical": "eta1 eta2 kind mu",
}
FIELDS = """x lam fun jac kkt tol constr_violation success status message nit inner_steps nfev njev
    constr_nfev constr_njev nhev method inner name history lam_bounds active active_bounds
    optimality""".split()
STATE = "x lam fun kkt constr_violation nit".split()
SCIPY_FIELDS = "v multipliers maxcv optimality".split()
SAFEGUARDS = """scale least_shift slack multipliers relax leash damp restore jump escape
    augment""".split()
KINDS = set("newton multipliers restore jump escape augment restart return".split())
INNERS = """auto direct minres gmres nystrom kaczmarz gaussian accelerated memory gaussian:d=4
    kaczmarz:d=2 gmres:restart=50 nystrom:rank=2""".split()
COLUMNS = """problem method inner seed n m status success kkt fun nit inner_steps nfev constr_nfev
    njev constr_njev nhev paper_obj_con paper_grad_jac by_test by_round_off by_budget seconds
    message""".split()
CIRCLE = {"type": "eq", "fun": lambda x: x @ x - 2}  # on which Σx is least at (-1, -1)


@pytest.fixture
def corner():
    """Its solution (1/4, 3/4) has λ = -5/2, and the multiplier -1 for the bound on x."""
    x, y = sympy.symbols("x y")
    f, bounds = (x - 1) ** 2 + (y - 2) ** 2, ([0.25, None], None)
    return rsqp.Problem.from_sympy(f, [1 - x - y >= 0], [x, y], [0, 0], bounds=bounds)


@pytest.mark.parametrize("module", NAMES)
def test_names(module):
    found = importlib.import_module(module)
    assert all(name in found.__all__ and hasattr(found, name) for name in NAMES[module].split())


@pytest.mark.parametrize("path", SIGNATURES)
def test_signatures(path):
    released = inspect.signature(eval(f"lambda {SIGNATURES[path]}: None")).parameters
    today = inspect.signature(operator.attrgetter(path)(rsqp)).parameters
    for place, (name, was) in enumerate(released.items()):
        assert was.default in (was.empty, today[name].default), name
        if was.kind is not was.KEYWORD_ONLY:
            assert list(today)[place] == name and today[name].kind is was.kind
    added = [today[name] for name in today if name not in released]
    assert all(p.default is not p.empty or p.kind is p.VAR_KEYWORD for p in added)


def test_statuses():
    names = """CONVERGED MAX_ITER MAX_TIME MAX_INNER RANK_DEFICIENT NO_DESCENT LINE_SEARCH_FAILED
        NOT_FINITE INFEASIBLE UNBOUNDED STALLED INTERRUPTED CALLBACK_STOPPED""".split()
    assert [rsqp.Status[name] for name in names] == [*range(12), 99]


@pytest.mark.parametrize("max_iter", [0, 100])
@pytest.mark.parametrize("method", DEFAULTS)
def test_options_fields_and_history(ring, method, max_iter):
    r = rsqp.solve(ring, method, max_iter=max_iter)
    options = dict(DEFAULTS[method], max_inner=1_000_000, max_time=np.inf)
    assert np.array_equal(r.x, rsqp.solve(ring, method, None, 1e-4, max_iter, 0, **options).x)
    assert isinstance(r, so.OptimizeResult) and set(FIELDS) <= set(r) and r.method == method
    assert isinstance(r.status, rsqp.Status) and isinstance(r.success, bool)
    assert all(isinstance(r[key], np.ndarray) for key in ("x", "lam", "jac", "lam_bounds"))
    assert all(len(r.history[key]) == r.nit + 1 for key in ("kkt", "fun", "x", "lam"))
    keys = f"alpha trials shift inner_steps inner_stop {STEP_KEYS[method]}".split()
    if r.nit:
        keys += ["step"] * (method != "practical") + ["merit"] * (method == "algorithm1")
    assert all(len(r.history[key]) == r.nit for key in keys)
    assert set(r.history["inner_stop"]) <= {"test", "round-off", "budget", "stalled"}
    assert np.array_equal(pickle.loads(pickle.dumps(r)).history["x"], r.history["x"])


def test_a_result_shows_itself(ring):
    r = rsqp.solve(ring)
    assert "CONVERGED" in repr(r) and "<table" in r._repr_html_()
    ax = r.plot()
    assert r.plot(ax=ax, label="again") is ax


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


@pytest.mark.parametrize("method", ["algorithm3", "practical"])
@pytest.mark.parametrize("inner", INNERS)
def test_inner_solvers_by_name(method, inner):
    assert rsqp.solve(load_toy("quadratic"), method, inner).success


@pytest.mark.parametrize("method", ["algorithm1", "practical"])
def test_inner_solvers_as_objects(ring, method):
    class Exact:
        def iterates(self, system, rng):
            assert isinstance(rng, np.random.Generator) and np.all(system.slack >= 0)
            assert system.G.shape == (ring.m, ring.n) and np.all(system.shift >= 0)
            yield np.linalg.solve(system.Gamma, system.rhs)

    identity = np.eye(ring.n + ring.m)
    for inner in (
        Exact(),
        rsqp.Sketch(lambda rng, size: rng.choice([-1, 1], (size, 2))),
        rsqp.MINRES(identity),
        rsqp.MINRES(lambda x, lam: aslinearoperator(identity)),
        *pickle.loads(pickle.dumps([rsqp.Gaussian(2), rsqp.Kaczmarz(2), rsqp.GMRES(10)])),
    ):
        assert rsqp.solve(ring, method, inner).success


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


def test_the_named_problems():
    toys = {"quadratic", "circle", "maratos", "valley", "entropy", "ring"}
    assert toys <= set(rsqp.problems.TOY_PROBLEMS) and len(rsqp.problems.PAPER_PROBLEMS) == 46
    datasets = "a9a ionosphere mushrooms phishing sonar splice w8a".split()
    assert list(rsqp.problems.PAPER_DATASETS) == datasets


@pytest.mark.parametrize("method", DEFAULTS)
def test_callbacks(ring, method):
    def second(state):
        assert all(hasattr(state, name) for name in STATE)
        if state.nit == 2:
            raise StopIteration

    r = rsqp.solve(ring, method, callback=second)
    assert r.status is rsqp.Status.CALLBACK_STOPPED and r.nit == 2


def test_hooks(ring):
    def accuracy(state):
        assert all(hasattr(state, name) for name in [*STATE, "eta1", "eta2"])
        return state.bound

    plain = rsqp.solve(ring)
    for hook in ({"accuracy": accuracy}, {"B": ring.hess}, {"theta": lambda k: 1}):
        assert_allclose(rsqp.solve(ring, **hook).x, plain.x, atol=1e-4)


def test_your_own_method():
    def newton(point, run, level):
        assert (run.max_iter, run.tol, run.nit) == (7, 1e-6, 0)
        assert isinstance(run.rng, np.random.Generator) and run.state(point, more=1).more == 1
        loop = run.inner_loop(system := newton_system(point))
        loop.solve_to(level * point.kkt)
        loop.run_until(lambda steps, residuals: np.linalg.norm(residuals, axis=1) < 1e-9)
        assert_allclose(loop.r, system.residual(loop.z), atol=1e-12)
        assert loop.stop == "test" and isinstance(loop.failure(), rsqp.Stop)
        yield point.moved(loop.z / 2), {**loop.record(), "mine": 5}
        raise rsqp.Stop(rsqp.Status.NO_DESCENT)

    r = rsqp.solve(load_toy("quadratic"), newton, "gmres", 1e-6, 7, level=0.5)
    assert (r.status.name, r.method, list(r.history["mine"])) == ("NO_DESCENT", "newton", [5])


def test_points_and_systems(ring):
    system = newton_system(point := Point(ring))
    for found, names in (
        (point, "x lam f c grad G H lagrangian grad_x grad_L kkt moved with_multipliers"),
        (system, "H G B Gamma rhs shift slack residual"),
        (newton_bounds(point, system), "sigma gamma_norm upsilon psi"),
        (ring, "f grad c jac hess x0 lam0 name bounds ranges n m"),
    ):
        assert not [name for name in names.split() if not hasattr(found, name)]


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


def test_reports(ring):
    report = rsqp.verify(ring, 0, inner="kaczmarz", tol=1e-8, max_iter=300, nu=1.5)
    assert report.ok and report.result.success and isinstance(report.summary, str)
    assert rsqp.verify(report.result).ok and np.size(report.plot("Lemma 6", "Lemma 10")) >= 2
    for check in [*(report.checks[name] for name in CHECKS), rsqp.lemmas.lemma_6(ring)]:
        assert check.verdict in ("holds", "not applicable")
        assert isinstance(check.note, str) and isinstance(check.claim, str)
        numbers = check.lhs, check.rhs, check.margin, check.slack
        assert all(isinstance(number, float) for number in numbers)
        assert all(len(case) == 4 for case in check.cases)
    assert report.checks["Lemma 10"].links


def test_a_stored_table_opens_and_resumes(root, tmp_path):
    path = shutil.copy(root / "tests/data/format_1.csv", tmp_path)
    table = rsqp.bench.read(path)
    assert set(table) == set(COLUMNS) and table.attrs["format"] == 1
    assert table.attrs["settings"]["tol"] == 1e-4 and table.attrs["made_with"]["rsqp"] == "0.1.0"
    again = rsqp.bench.run(["HS6", "ring"], inners="gmres", out=path, backend="s2mpj", workers=1)
    assert again.problem.iloc[-1] == "ring" and again.seconds[:-1].equals(table.seconds)


def test_suites():
    names = """steps cutest logistic accuracy peers ablation calls inequality scale large factors
        sketches winners kernel blocks""".split()
    assert set(names) <= set(SUITES)


@pytest.mark.parametrize(
    "command",
    [
        "solve ring valley --method algorithm1 --inner gaussian:d=2 gmres --tol 1e-6 --max-iter 50 "
        "--backend s2mpj --set nu=1.5 --set max_time=inf --seed 3 --plot {}/runs.png",
        "verify ring --inner gaussian --tol 1e-6 --max-iter 50 --backend auto --set nu=2 --seed 1",
        "bench --problems ring --methods algorithm3 --inners gmres --seeds 2 --time-limit 50 "
        "--workers 1 --tol 1e-3 --max-iter 50 --backend s2mpj --set nu=2 --out {}/runs.csv",
        "solve HS71 --method practical --backend s2mpj",
    ],
    ids=["solve", "verify", "bench", "practical"],
)
def test_command_line(tmp_path, command):
    assert main([word.format(tmp_path) for word in command.split()]) == 0


def test_exit_codes_and_the_version(capsys):
    assert main(["solve", "ring", "--max-iter", "1"]) == 1
    assert main(["bench", "--suite", "no-such-suite"]) == 2
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out.endswith(f"rsqp {rsqp.__version__}\n")


@pytest.mark.parametrize(
    "method, inner, third",
    [
        ("algorithm1", "gaussian", [-1.07584762, 1.27750337, -0.201655751]),
        ("algorithm1", "kaczmarz", [-1.07584579, 1.27749868, -0.20165289]),
        ("algorithm1", "gmres", [-1.07584762, 1.27750337, -0.201655752]),
        ("algorithm2", "gaussian", [-1.00193662, 0.661279843, 0.507154857]),
        ("algorithm2", "kaczmarz", [-1.15525507, 1.08423173, 0.0817403347]),
        ("algorithm2", "gmres", [-1.02834563, 1.0443219, -0.0159762758]),
        ("algorithm3", "gaussian", [-1.05108161, 1.02074615, 0.0737004087]),
        ("algorithm3", "kaczmarz", [-1.04044192, 1.00086902, 0.0441251159]),
        ("algorithm3", "gmres", [-1.07584762, 1.27750337, -0.201655752]),
    ],
)
def test_the_papers_methods_give_the_same_iterates_from_the_same_seed(method, inner, third):
    assert rsqp.solve(load_toy("ring"), method, inner, rng=7, max_inner=30_000).history["x"][
        3
    ] == pytest.approx(third)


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
