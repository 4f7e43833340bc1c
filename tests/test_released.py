"""The released interface, written out. A program that uses it keeps working: only add to this.

It holds names, arguments, fields and their meanings. Only the paper's methods have their iterates
pinned: the practical method is free to take better steps. The general solver's part of the
interface is in solver/test_released_solver.py.
"""

import importlib
import inspect
import operator
import pickle
import shutil

import numpy as np
import pytest
import scipy.optimize as so
from numpy.testing import assert_allclose

import rsqp
from rsqp.__main__ import main
from rsqp.bench.suites import SUITES
from rsqp.kkt import Point, newton_bounds, newton_system
from rsqp.problems import load_toy

CHECKS = ["derivatives", "Algorithm 1", *(f"Assumption {k}" for k in range(1, 6))]
CHECKS += [*(f"Lemma {k}" for k in range(3, 14)), "Theorem 1", "Theorem 2"]
NAMES = {
    "rsqp": "solve verify Problem Status Stop Gaussian Kaczmarz Sketch GMRES "
    "kkt sketch merit sqp l1 lemmas problems bench",
    "rsqp.kkt": "Point NewtonSystem newton_system NewtonBounds newton_bounds",
    "rsqp.sketch": "sketch_step residual_bound",
    "rsqp.merit": "merit merit_gradient descends tighten delta_trial backtrack",
    "rsqp.sqp": "algorithm1",
    "rsqp.l1": "algorithm2 algorithm3 l1_merit",
    "rsqp.problems": "Problem load_toy toy_solution load_cutest load_logistic "
    "TOY_PROBLEMS PAPER_PROBLEMS PAPER_DATASETS",
    "rsqp.lemmas": " ".join(name.lower().replace(" ", "_") for name in CHECKS),
    "rsqp.bench": "run read box_plots performance_profile",
}
SIGNATURES = {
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
PAPER_METHODS = ["algorithm1", "algorithm2", "algorithm3"]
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
INNERS = "direct gmres kaczmarz gaussian gaussian:d=4 kaczmarz:d=2 gmres:restart=50".split()
COLUMNS = """problem method inner seed n m status success kkt fun nit inner_steps nfev constr_nfev
    njev constr_njev nhev paper_obj_con paper_grad_jac by_test by_round_off by_budget seconds
    message""".split()


@pytest.mark.parametrize("module, names", NAMES.items(), ids=NAMES)
def test_names(module, names):
    found = importlib.import_module(module)
    assert all(name in found.__all__ and hasattr(found, name) for name in names.split())


@pytest.mark.parametrize("path, signature", SIGNATURES.items(), ids=SIGNATURES)
def test_signatures(path, signature):
    released = inspect.signature(eval(f"lambda {signature}: None")).parameters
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
@pytest.mark.parametrize("method", PAPER_METHODS)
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


@pytest.mark.parametrize("method", ["algorithm3"])
@pytest.mark.parametrize("inner", INNERS)
def test_inner_solvers_by_name(method, inner):
    assert rsqp.solve(load_toy("quadratic"), method, inner).success


@pytest.mark.parametrize("method", ["algorithm1"])
def test_inner_solvers_as_objects(ring, method):
    class Exact:
        def iterates(self, system, rng):
            assert isinstance(rng, np.random.Generator) and np.all(system.slack >= 0)
            assert system.G.shape == (ring.m, ring.n) and np.all(system.shift >= 0)
            yield np.linalg.solve(system.Gamma, system.rhs)

    for inner in (
        Exact(),
        rsqp.Sketch(lambda rng, size: rng.choice([-1, 1], (size, 2))),
        *pickle.loads(pickle.dumps([rsqp.Gaussian(2), rsqp.Kaczmarz(2), rsqp.GMRES(10)])),
    ):
        assert rsqp.solve(ring, method, inner).success


def test_the_named_problems():
    toys = {"quadratic", "circle", "maratos", "valley", "entropy", "ring"}
    assert toys <= set(rsqp.problems.TOY_PROBLEMS) and len(rsqp.problems.PAPER_PROBLEMS) == 46
    datasets = "a9a ionosphere mushrooms phishing sonar splice w8a".split()
    assert list(rsqp.problems.PAPER_DATASETS) == datasets


@pytest.mark.parametrize("method", PAPER_METHODS)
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
    ],
    ids=["solve", "verify", "bench"],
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
