"""`verify`: that each check can fail, that it reads the run that happened, and its report."""

import copy
import functools
import inspect
import pickle

import numpy as np
import pytest
import sympy
import tqdm
from scipy.optimize import approx_fprime

import rsqp
from rsqp import Problem, lemmas, merit, sketch, sqp
from rsqp.checking import progress, step, trace, watch
from rsqp.kkt import newton_system
from rsqp.problems import load_toy
from rsqp.sketch import InnerLoop

RESULTS = [f"Lemma {k}" for k in range(3, 14)] + ["Theorem 1", "Theorem 2"]
x, y = sympy.symbols("x y")
toy = functools.cache(load_toy)


def plane(f, c, x0):
    return Problem.from_sympy(f, c, [x, y], x0)


def verdicts(report, verdict):
    return {name for name, check in report.checks.items() if check.verdict == verdict}


def sphere(n):
    """min Σ i xᵢ² + Σ xᵢ on the unit sphere."""
    w = np.arange(1.0, n + 1) / n + 1
    return Problem(
        lambda x: w @ x**2 + x.sum(),
        lambda x: 2 * w * x + 1,
        lambda x: [x @ x - 1],
        lambda x: 2 * x[None],
        lambda x, lam: np.diag(2 * w + 2 * lam[0]),
        np.full(n, -(n**-0.5)),
    )


def edited(old, new):
    """A reader's copy of Algorithm 1 with one change."""
    source, names = inspect.getsource(sqp.algorithm1), dict(vars(sqp))
    assert old in source
    exec(source.replace(old, new, 1).replace("def algorithm1", "def mine"), names)
    return names["mine"]


def test_all_thirteen_results_hold_on_a_regular_problem(ring):
    report = rsqp.verify(ring)
    assert report.ok and verdicts(report, "not applicable") == {"Assumption 4"}
    for name in RESULTS:
        check = report.checks[name]
        assert check.lhs < check.rhs and check.slack > 1 and check.margin > 0 and check.cases
        assert name in repr(report) and name in report._repr_html_()
    assert lemmas.lemma_10(ring) == report.checks["Lemma 10"]


@pytest.mark.parametrize(
    "f, c, x0, violated, holding",
    [
        (x + y**2, x**2, [1, 1], {"Lemma 5", "Lemma 13"}, set()),
        (y**2, x**2, [1e-3, 1], {"Lemma 5"}, {"Assumption 2"}),
        (y**2, x**2 - 2 * x + 1, [2, 1], {"Lemma 5"}, set()),
        (y**2, x**2 - 1e-8, [1, 1], set(), {"Lemma 5", "Lemma 13", "Theorem 2"}),
        (y**2, x**2 - 1e-30, [1, 1], set(), {"Lemma 5"}),
        (sympy.sqrt(1 + (x - 1e4) ** 2), y, [0, 1], set(), {"Algorithm 1"}),
        (-x, y, [0, 1], {"Assumption 1"}, set()),
    ],
)
def test_a_run_is_followed_to_its_limit(f, c, x0, violated, holding):
    report = rsqp.verify(plane(f, [c], x0), max_iter=60, max_inner=20_000)
    assert verdicts(report, "violated") == violated and holding <= verdicts(report, "holds")


@pytest.mark.parametrize(
    "f, c, x0, inner, violated, moot",
    [
        (x**2 + y**2, [x + y - 1] * 2, [2, 0], "kaczmarz", {"Assumption 2"}, RESULTS),
        (y**2 / 1000, [x], [1, 1], "kaczmarz", set(), ["Lemma 6", "Lemma 9", "Lemma 10"]),
        (x**2 + y**2, [x - 1], [0, 1], "gmres", set(), ["Assumption 3", "Lemma 7", "Lemma 8"]),
        (x**2 + y**2, [x], [0, 0], "kaczmarz", set(), RESULTS),
        (y**2, [x**2], [1, 1], "kaczmarz", {"Lemma 5"}, ["Lemma 13", "Theorem 2"]),
        (x**4 + x**2 + y**2, [], [1, 1], "kaczmarz", set(), ["Lemma 5", "Lemma 13"]),
        (x**2 + y**4, [x - 1], [0, 1], "direct", set(), ["Assumption 5", "Theorem 2"]),
        (x**2, [x + y - 1, 1e-20 * (x - y)], [2, 0], "direct", set(), ["Assumption 2"]),
        (x, [x - 1, y - 1, x - y], [2, 0], "direct", {"Assumption 2"}, RESULTS),
    ],
)
def test_an_unmet_hypothesis_never_holds(f, c, x0, inner, violated, moot):
    report = rsqp.verify(plane(f, c, x0), inner=inner, tol=1e-9)
    assert verdicts(report, "violated") == violated and report.ok == (not violated)
    assert set(moot) <= verdicts(report, "not applicable")
    assert all(report.checks[name].note for name in moot)


def test_an_identity_or_a_bound_that_nothing_could_exceed_is_not_evidence():
    checks = rsqp.verify(toy("quadratic")).checks  # λ = 0, and no backtracking
    assert checks["Lemma 3"].verdict == checks["Lemma 12"].verdict == "not applicable"
    eighth = rsqp.verify(sphere(50)).checks["Lemma 8"]
    assert eighth.verdict == "holds" and eighth.rhs < 1 - 1e-6


def test_a_newton_matrix_that_is_singular_in_float64_decides_nothing():
    report = rsqp.verify(plane(1e9 * (x**2 + y**2), [x + 2 * y - 1], [3, 1]), inner="direct")
    assert report.ok and {"Lemma 6", "Lemma 9", "Lemma 10"} <= verdicts(report, "not applicable")


def test_the_links_of_a_proof_account_for_its_slack(ring):
    check = lemmas.lemma_10(ring)
    assert check.slack > 1e8 and len(check.links) == 6 and "giving up" in check.note
    assert min(link.slack for link in check.links.values()) < 1.01
    factors = np.prod([[case.slack for case in link.cases] for link in check.links.values()], 0)
    assert np.allclose(factors, [case.slack for case in check.cases])


def test_a_wrong_step_in_a_proof_is_found_although_its_conclusion_stands(ring, monkeypatch):
    monkeypatch.setattr(step.Step, "psi", property(lambda s: 1.001 * s.inverse_norm))
    check = lemmas.lemma_6(ring)
    assert check.verdict == "violated" and check.note.startswith("in the proof")


def scaled(owner, name, factor):
    def falsify(run, monkeypatch):
        for each in run.steps if owner == "step" else [s.point for s in run.steps]:
            vars(each)[name] = factor * getattr(each, name)

    return falsify


def changed(k, **wrong):
    def falsify(run, monkeypatch):
        vars(run.steps[k]).update({name: make(run.steps[k]) for name, make in wrong.items()})

    return falsify


def patched(name, value):
    return lambda run, monkeypatch: monkeypatch.setattr(lemmas, name, value)


FALSIFIED = [
    ("assumption_2", changed(0, B=lambda s: -np.eye(3))),
    ("lemma_3", scaled("step", "H_norm", 2)),
    ("lemma_4", scaled("point", "G_norm", 0.1)),
    ("lemma_6", scaled("step", "psi", 0.01)),
    ("lemma_7", lambda run, monkeypatch: monkeypatch.setattr(watch.Coverage, "omega", 20.0)),
    ("lemma_8", patched("gamma", lambda directions: 1e-3)),
    ("lemma_9", changed(-2, z=lambda s: 1.01 * s.z)),
    ("lemma_10", patched("corner", lambda *constants: (1.0, 1.0, 0.1))),
    ("lemma_11", changed(0, updates=lambda s: 1000)),
    ("lemma_12", changed(-2, after=lambda s: s.point.moved(-s.z))),
    ("lemma_12", changed(0, alpha=lambda s: 1e-9, after=lambda s: s.point.moved(1e-9 * s.z))),
    ("lemma_13", changed(-2, after=lambda s: s.after.moved(np.r_[0, 0, 0, 1e3, 1e3]))),
    ("theorem_1", changed(-2, after=lambda s: s.point)),
    ("theorem_2", changed(-2, after=lambda s: s.point.moved(s.z / 2))),
]


@pytest.mark.parametrize("name, falsify", FALSIFIED)
def test_a_wrong_quantity_is_a_violation(monkeypatch, name, falsify):
    check, (right, wrong) = getattr(lemmas, name), (trace.record(toy("ring"), len) for _ in "ab")
    assert check(right).verdict == "holds"
    falsify(wrong, monkeypatch)
    assert check(wrong).verdict == "violated"


def test_a_blind_sketch_violates_assumption_3(ring):
    blind = rsqp.Sketch(lambda rng, size: np.r_[rng.standard_normal(size - 1), 0])
    report = rsqp.verify(ring, inner=blind, max_inner=500, max_iter=3)
    assert verdicts(report, "violated") == {"Assumption 3"} and "every equation" in report.summary


def test_a_shift_that_never_ends_violates_assumption_5():
    report = rsqp.verify(plane(y**2 / 100, [x - 1], [0, 1]), min_curvature=0.1, tol=1e-4)
    assert verdicts(report, "violated") == {"Assumption 5"}


@pytest.mark.parametrize("size", [1.0, 1e-3])
@pytest.mark.parametrize(
    "which, word", [("grad", "gradient"), ("jac", "Jacobian"), ("hess", "Hessian")]
)
def test_a_wrong_derivative_is_named(ring, altered, which, word, size):
    def wrong(*arguments):
        value = getattr(ring, which)(*arguments)
        value.flat[-1] += size * arguments[0][0]  # invisible at x0, where x[0] = 0
        return value

    report = rsqp.verify(altered(**{which: wrong}), max_iter=5)
    note = report.checks["derivatives"].note
    assert not report.ok and [w for w in ("gradient", "Jacobian", "Hessian") if w in note] == [word]
    assert set(RESULTS) <= verdicts(report, "not applicable")


def narrow_or_wide(rng, size):
    S = rng.standard_normal((size, rng.integers(1, 4)))
    return np.c_[S, S[:, 0]]  # with a dependent column


def cyclic():
    count = iter(range(10**9))
    return rsqp.Sketch(lambda rng, size: np.eye(size)[next(count) % size])


@pytest.mark.parametrize(
    "inner",
    [
        *("gaussian", "gaussian:d=2", "kaczmarz:d=2", "kaczmarz:d=9", "direct", "gmres"),
        *(rsqp.Sketch(narrow_or_wide), cyclic()),
    ],
)
def test_other_inner_solvers(inner):
    report = rsqp.verify(toy("maratos"), inner=inner)
    assert report.ok and report.checks["Algorithm 1"].verdict == "holds"
    assert rsqp.verify(report.result).ok


@pytest.mark.parametrize(
    "options",
    [
        {"eta1": 0.01, "eta2": 1.0, "nu": 2.0},
        {"beta": 0.45, "rho": 0.7, "xi_B": 1.0, "delta": 1e-12},
        {"theta": 0.0},
        {"theta": lambda k: 1 / (k + 1), "min_curvature": 0.5},
    ],
)
def test_other_parameters(options):
    report = rsqp.verify(toy("circle"), **options)
    assert report.ok and report.checks["Algorithm 1"].verdict == "holds"


@pytest.mark.parametrize("relaxation", [-1.0, 0.5, 1.5])
@pytest.mark.parametrize("inner", ["kaczmarz", "gaussian"])
def test_lemmas_7_and_8_see_the_solvers_own_steps(monkeypatch, inner, relaxation):
    right = sketch.inverse_squares
    monkeypatch.setattr(sketch, "inverse_squares", lambda A: relaxation * right(A))
    for subject in (toy("ring"), rsqp.solve(toy("ring"), inner=inner, max_inner=2000, max_iter=5)):
        settings = {"inner": inner, "max_iter": 5} if isinstance(subject, Problem) else {}
        report = rsqp.verify(subject, **settings)
        assert {"Algorithm 1", "Lemma 7"} <= verdicts(report, "violated")
        assert "line 6" in report.checks["Algorithm 1"].note
        assert relaxation > 0 or report.checks["Lemma 8"].verdict == "violated"


def test_a_biased_sketch_and_a_loop_that_gives_up_depart_from_line_6(monkeypatch):
    with monkeypatch.context() as patch:
        chances = [0.4, 0.15, 0.15, 0.15, 0.15]
        patch.setattr(rsqp.Kaczmarz, "_rows", lambda _, rng, N, k: rng.choice(N, k, p=chances))
        assert "line 6" in lemmas.algorithm_1(toy("ring")).note
    monkeypatch.setattr(InnerLoop, "_fetch", lambda loop: "stalled")
    assert "gave up after 0 steps" in lemmas.algorithm_1(toy("ring")).note


EDITS = [
    (2, "newton_system(point, xi_B,", "newton_system(point, 2 * xi_B,"),
    (4, "min(delta, delta_trial(", "min(delta, 2 * delta_trial("),
    (6, "solve_to(threshold)", "solve_to(1e3 * threshold)"),
    (6, "solve_to(threshold)", "solve_to(1e-3 * threshold)"),
    (6, "residual_bound(point, bounds, delta)", "delta * point.kkt"),
    (7, "descends(point, slope, eta2)", "descends(point, slope, eta2) and (k or updates)"),
    (7, "descends(point, slope, eta2)", "descends(point, slope, -1e3)"),
    (8, "tighten(eta1, eta2, delta, nu)", "tighten(eta1, eta2, delta, 2 * nu)"),
    (10, "slope, beta, rho)", "slope, beta, rho / 2)"),
    (10, "slope, beta, rho)", "slope, 0.49, rho)"),
    (10, "phi, point, step,", "phi, point, step / 3,"),
]


@pytest.mark.parametrize("line, old, new", EDITS)
def test_an_edited_copy_departs_from_the_edited_line(line, old, new):
    method, cases = edited(old, new), [("ring", {}), ("circle", {"eta1": 0.01, "eta2": 1.0})]
    reports = [rsqp.verify(toy(name), method=method, max_iter=20, **more) for name, more in cases]
    notes = [r.checks["Algorithm 1"].note for r in reports if not r.ok]
    assert notes and all(f"departs from line {line}," in note for note in notes)


def with_squared_alpha():
    source, names = inspect.getsource(merit.backtrack), dict(vars(merit))
    assert "alpha * beta * slope" in source
    exec(source.replace("alpha * beta * slope", "alpha**2 * beta * slope"), names)
    method = edited("backtrack(", "squared(")
    method.__globals__["squared"] = names["backtrack"]
    return method


@pytest.mark.parametrize(
    "line, make",
    [
        (8, lambda: edited("  # 3", "; eta1, eta2 = 1.0, 0.1")),
        (7, lambda: edited("descends(point, slope, eta2)", "slope < 0")),
        (7, lambda: edited("descends(point, slope, eta2)", "descends(point, slope, eta2 / 2)")),
        (7, lambda: edited("descends(point, slope, eta2)", "descends(point, slope, eta2 * 2)")),
        (10, with_squared_alpha),
    ],
)
def test_the_toys_expose_a_wrong_algorithm_with_the_default_settings(line, make):
    checks = [lemmas.algorithm_1(rsqp.solve(toy(name), make())) for name in ("hyperbola", "saddle")]
    assert any(f"departs from line {line}," in check.note for check in checks)


def test_the_toys_have_an_update_and_indefinite_curvature():
    updating, saddle = (trace.record(toy(name), len) for name in ("hyperbola", "saddle"))
    assert lemmas.algorithm_1(updating).verdict == lemmas.algorithm_1(saddle).verdict == "holds"
    assert any(s.updates for s in updating.steps)
    H, point = saddle.steps[0].point.H, saddle.steps[0].point
    assert point.curvature(H) < 0 and point.curvature(-H) < 0


def test_an_unedited_copy_is_algorithm_1_with_its_own_defaults(ring):
    for method in (
        edited("nu: float = 1.4", "nu: float = 2.0"),
        functools.partial(sqp.algorithm1, rho=0.3),
    ):
        report = rsqp.verify(toy("circle"), method=method, eta1=0.01, eta2=1.0)
        assert report.ok and report.checks["Algorithm 1"].verdict == "holds"


def test_parameters_that_a_method_hides_are_taken_to_be_the_papers(ring):
    def wrapped(point, run):
        yield from sqp.algorithm1(point, run, rho=0.3)

    note = rsqp.verify(ring, method=wrapped).checks["Algorithm 1"].note
    assert "line 10" in note and "Appendix D's" in note


def test_a_method_that_never_takes_a_unit_step_violates_theorem_2(ring):
    report = rsqp.verify(
        ring, method=edited("phi, point, step, slope,", "phi, point, step / 2, slope / 2,")
    )
    assert report.result.success and verdicts(report, "violated") >= {"Algorithm 1", "Theorem 2"}
    assert "nothing here counts against the paper" in report.summary


def test_a_method_that_records_nothing(ring):
    def newton(point, run):
        while True:
            system = newton_system(point)
            yield (point := point.moved(np.linalg.solve(system.Gamma, system.rhs)))

    def sketched(point, run):
        while True:
            step = run.inner_loop(newton_system(point)).solve_to(1e-6 * point.kkt)
            yield (point := point.moved(step / 2))

    near = ring.starting_at([-1, 1.2, 0.1], [0.4, 0])
    for method, seen in ((newton, "Lemma 10"), (sketched, "Lemma 8")):
        for report in rsqp.verify(near, method=method), rsqp.verify(rsqp.solve(near, method)):
            assert report.ok and {"Lemma 5", "Lemma 6"} <= verdicts(report, "holds")
            assert "does not record eta1" in report.checks["Algorithm 1"].note
            assert {"Lemma 11", "Theorem 1", "Theorem 2"} <= verdicts(report, "not applicable")
        assert rsqp.verify(near, method=method).checks[seen].verdict == "holds"


@pytest.mark.parametrize("method", ["algorithm2", "algorithm3"])
def test_the_other_methods_are_not_held_to_algorithm_1(ring, method):
    for report in rsqp.verify(ring, method=method), rsqp.verify(rsqp.solve(ring, method)):
        assert report.ok and report.checks["Lemma 6"].verdict == "holds"
        assert {"Algorithm 1", "Theorem 1"} <= verdicts(report, "not applicable")


def with_memory():
    calls = []
    return lambda x, lam: calls.append(x) or (1 + 1 / len(calls)) * np.eye(len(x))


@pytest.mark.parametrize(
    "make, line",
    [
        (lambda: {"B": with_memory()}, 2),
        (lambda: {"accuracy": lambda state: 0.1 * state.kkt}, 6),
        (lambda: {"theta": 1e5}, 6),
    ],
)
def test_a_chosen_departure_is_reported_as_one(ring, make, line):
    for report in rsqp.verify(ring, **make()), rsqp.verify(rsqp.solve(ring, tol=1e-8, **make())):
        assert report.ok and f"chosen departure: line {line}" in report.summary
        assert {"Algorithm 1", "Theorem 2"} <= verdicts(report, "not applicable")
        assert report.checks["Theorem 1"].verdict == "holds"


def test_a_chosen_departure_excuses_no_other(ring):
    method = edited("min(delta, delta_trial(", "min(delta, 2 * delta_trial(")
    check = rsqp.verify(ring, method=method, B=with_memory(), max_iter=5).checks["Algorithm 1"]
    assert check.verdict == "violated" and "line 4" in check.note


def test_a_variant_may_solve_other_systems_and_record_what_it_likes(ring):
    def corrected(point, run):
        for k, (new, notes) in enumerate(sqp.algorithm1(point, run)):
            run.inner_loop(newton_system(new)).solve_to(1e-3)
            yield new, notes | {"ragged": [0] * k}

    report = rsqp.verify(ring, method=corrected)
    assert report.ok and report.checks["Lemma 8"].verdict == "holds"


def test_imperfect_functions_are_not_blamed_on_the_solver(altered, ring):
    rng = np.random.default_rng(0)
    noisy = rsqp.verify(altered(f=lambda x: ring.f(x) + 1e-13 * rng.random()))
    assert noisy.ok and "different values" in noisy.checks["Algorithm 1"].note
    p = plane((x + y) ** 2 + x**4 + y**2, [x - 1], [2, 1])
    skewed = rsqp.verify(
        Problem(p.f, p.grad, p.c, p.jac, lambda *at: p.hess(*at) + 4e-6 * np.tri(2, k=-1), p.x0)
    )
    assert skewed.ok and skewed.checks["Algorithm 1"].verdict == "holds"


def test_a_hessian_that_is_infinite_at_the_limit_is_not_called_bounded():
    for centre in (0, 1):
        report = rsqp.verify(plane(abs(x - centre) ** 1.8, [y], [2, 1]), inner="direct")
        assert not {"Assumption 1", "Assumption 2", "Lemma 4"} & verdicts(report, "holds")


def test_the_callback_is_called_and_may_stop_the_run(ring):
    def stop(state):
        if state.nit == 2:
            raise StopIteration

    report = rsqp.verify(ring, callback=stop)
    assert report.ok and report.result.nit == 2 and "callback" in report.summary


@pytest.mark.parametrize("rng", [lambda: 3, lambda: np.random.default_rng(3)])
def test_a_finished_result_gets_the_verdicts_of_its_problem(ring, rng):
    result = rsqp.solve(ring, inner="gaussian", tol=1e-8, rng=rng(), nu=2.0)
    expected = rsqp.verify(ring, rng(), inner="gaussian", nu=2.0)
    assert np.array_equal(expected.result.x, result.x)  # watching changes nothing
    assert verdicts(rsqp.verify(result), "holds") == verdicts(expected, "holds")
    assert lemmas.lemma_10(copy.deepcopy(result)) == expected.checks["Lemma 10"]


def test_a_finished_result_is_judged_by_its_history_and_not_by_a_new_run(ring, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sqp, "delta_trial", lambda *arguments: 1e-3)
        result = rsqp.solve(ring)
    assert "line 4" in lemmas.algorithm_1(result).note


def test_results_and_reports_pickle_without_their_problem(altered, ring):
    report = rsqp.verify(altered(f=lambda x: ring.f(x)), B=lambda x, lam: np.eye(3))
    again = pickle.loads(pickle.dumps(report))
    assert repr(again) == repr(report) and set(again.result) == set(rsqp.solve(ring))
    with pytest.raises(ValueError, match="pickled"):
        rsqp.verify(again.result)


def test_bad_input_is_refused(altered, ring):
    with pytest.raises(TypeError, match="load_cutest"):
        rsqp.verify("HS6")
    with pytest.raises(TypeError, match="settings of its run"):
        rsqp.verify(rsqp.solve(ring), nu=2)
    offset = [0.0]
    result = rsqp.solve(altered(f=lambda x: ring.f(x) + offset[0]))
    offset[0] = 1.0
    with pytest.raises(ValueError, match="changed since"):
        rsqp.verify(result)


@pytest.mark.parametrize("limits", [{"bounds": (-5, 5)}, {"ranges": ([-1, 0], [0, 0])}])
def test_bounds_and_inequalities_are_refused(altered, limits):
    problem = altered(**limits)
    for check in (rsqp.verify, lemmas.lemma_6):
        with pytest.raises(ValueError, match="method='practical'"):
            check(problem)
    assert lemmas.derivatives(problem).verdict == "holds"


def test_only_a_long_check_shows_progress(ring, monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET", 1e9)
    rsqp.verify(ring)
    assert not capsys.readouterr().err
    monkeypatch.setattr(progress, "QUIET", 0)
    monkeypatch.setattr(tqdm, "tqdm", functools.partial(tqdm.tqdm, disable=False))
    rsqp.verify(ring)
    shown = capsys.readouterr().err
    assert "iteration 2 of" in shown and "checking Lemma 10" in shown


def test_the_report_gives_the_cause_and_a_remedy_that_works():
    problem = plane(1e6 * (x**2 + 2 * y**2), [x + y - 1], [3, -1])
    opening = rsqp.verify(problem).summary.split("\n")[0]
    assert opening.startswith("Algorithm 1 did not converge") and "ran out of steps" in opening
    assert "condition number" in opening and "Rescale" in opening and "inner='direct'" in opening
    assert rsqp.verify(problem, inner="direct").summary.startswith("Algorithm 1 converged")


def test_a_check_says_how_much_it_saw():
    report = rsqp.verify(plane(y**2 / 1e5 + y**4, [x - 1], [0, 1]))
    assert report.checks["Assumption 2"].verdict == "not applicable"
    for name in ("Lemma 6", "Lemma 9", "Lemma 10"):
        note = report.checks[name].note
        assert "on 6 of 17 iterations; on the rest the curvature is below ξ_B" in note
    assert "exceeds Ψ on 8, by up to 541 times" in report.checks["Lemma 6"].note
    assert "11 of 17" in report.summary and "6 of 17" in report._repr_html_()


@pytest.mark.parametrize("c", [2 + sympy.tanh(x), 1 + sympy.exp(x), 2 + sympy.atan(x)])
def test_a_fading_jacobian_is_not_taken_for_a_wrong_hessian(c):
    report = rsqp.verify(plane(0, [c], [0, 1]), inner="direct", max_iter=60)
    assert report.checks["derivatives"].verdict == "holds" and "infeasible" in report.summary


@pytest.mark.parametrize(
    "name, matters", [("maratos", False), ("valley", False), ("ring", True), ("entropy", True)]
)
def test_rough_first_derivatives_are_not_blamed_on_the_hessian(name, matters):
    p = toy(name)
    grad, jac = (functools.partial(approx_fprime, f=f) for f in (p.f, p.c))
    rough = Problem(p.f, grad, p.c, lambda x: np.atleast_2d(jac(x)), p.hess, p.x0)
    report = rsqp.verify(rough, inner="direct", max_iter=20)
    assert report.checks["derivatives"].verdict == "holds"
    assert "first derivatives are rough" in report.summary or not matters
    wrong = Problem(p.f, grad, p.c, rough.jac, lambda *at: 1.1 * p.hess(*at), p.x0)
    assert lemmas.derivatives(rsqp.solve(wrong, max_iter=1)).verdict == "violated"


@pytest.mark.parametrize(
    "problem, kind",
    [
        (lambda: plane(x + y, [x**2 + y**2 - 2], [2, 2]), "a maximum"),
        (lambda: toy("circle").starting_at([1, 1], [-0.5]), "a maximum"),
        (lambda: plane(x**2 - y**2, [], [0, 0]), "a saddle point"),
    ],
)
def test_a_run_that_ends_at_no_minimum_is_told_so(problem, kind):
    summary = rsqp.verify(problem(), inner="direct").summary
    assert f"ends at {kind}" in summary and "flat" not in summary


@pytest.mark.parametrize("inner", ["direct", "kaczmarz"])
@pytest.mark.parametrize(
    "f, c, x0, cause",
    [
        (x**2 + y**2, x**2 + y**2 + 1, [1, 2], "infeasible"),
        ((x + 1) ** 2 + x**3.5, y, [1, 1], "edge of the functions' domain"),
    ],
)
def test_a_failed_line_search_gets_its_cause(f, c, x0, cause, inner):
    summary = rsqp.verify(plane(f, [c], x0), inner=inner, max_inner=20_000).summary
    assert cause in summary and "Check the derivatives" not in summary


@pytest.mark.parametrize("inner", ["gaussian", "direct"])
def test_an_unbounded_hessian_supports_no_bound(inner):
    report = rsqp.verify(plane(abs(x) ** 1.5 + y**2, [y - 1], [1, 0]), inner=inner)
    assert not {"Assumption 1", "Lemma 3", "Lemma 4"} & verdicts(report, "holds")


def test_the_report_draws_both_sides(ring):
    import matplotlib.pyplot as plt

    report = rsqp.verify(ring)
    assert repr(report).startswith("Algorithm 1 converged on ring")
    assert report._repr_html_().count("<svg") >= 10
    assert {ax.get_title().split(":")[0] for ax in report.plot()} >= set(RESULTS)
    (ax,) = report.plot("Lemma 6")
    _, lhs, rhs, _ = np.array(report.checks["Lemma 6"].cases).T
    assert np.array_equal([line.get_ydata() for line in ax.lines], [lhs, rhs])
    assert len(rsqp.verify(ring, max_iter=0).plot()) == 1
    with pytest.raises(ValueError, match="Lemma 99"):
        report.plot("Lemma 99")
    plt.close("all")
