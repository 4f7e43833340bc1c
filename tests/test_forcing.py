"""The forcing method, its checks, and its committed table."""

import inspect
from pathlib import Path

import numpy as np
import pytest

import rsqp
from rsqp import forcing, lemmas
from rsqp.bench import read
from rsqp.bench.suites.cost import HALVES
from rsqp.problems import TOY_PROBLEMS, load_cutest, load_toy, toy_solution

BALANCED = "kaczmarz:equilibrate=True"
PROPOSITIONS = [f"Proposition {letter}" for letter in "CDEFGH"]


@pytest.mark.parametrize("inner", [BALANCED, "gaussian:equilibrate=True", "gmres", "direct"])
@pytest.mark.parametrize("name", TOY_PROBLEMS)
def test_it_solves_the_toys_and_its_results_hold(name, inner):
    report = rsqp.verify(load_toy(name), method="forcing", inner=inner)
    assert report.ok and report.result.success
    assert report.checks["Forcing method"].verdict == "holds"
    assert report.result.fun == pytest.approx(load_toy(name).f(toy_solution(name)[0]), abs=1e-6)


def test_every_proposition_gets_evidence():
    checks = rsqp.verify(load_toy("ring"), method=forcing.forcing, inner=BALANCED).checks
    assert [checks[name].verdict for name in PROPOSITIONS] == ["holds"] * 6
    assert checks["Algorithm 1"].verdict == checks["Theorem 1"].verdict == "not applicable"


def test_other_runs_are_not_held_to_them():
    assert not set(PROPOSITIONS) & set(rsqp.verify(load_toy("ring")).checks)
    assert lemmas.proposition_c(rsqp.solve(load_toy("ring"))).verdict == "not applicable"
    assert lemmas.proposition_c(load_toy("ring")).verdict == "holds"


def test_the_threshold_is_the_forcing_tests():
    """The residual rises above its first value, so both factors take both of their forms."""
    h = rsqp.solve(load_toy("circle").starting_at([1.3, 0.5]), "forcing", "gmres", 1e-10).history
    kkt = h["kkt"][:-1]
    assert kkt.max() > kkt[0] and kkt.min() < h["delta"].min()
    assert np.allclose(h["threshold"] / np.minimum(h["delta"], kkt), np.minimum(kkt, kkt[0]))


def test_a_readers_variant_is_checked_as_the_forcing_method():
    def variant(point, run, **options):
        yield from forcing.forcing(point, run, **options)

    checks = rsqp.verify(load_toy("ring"), method=variant, beta=0.3).checks
    assert [checks[name].verdict for name in ("Forcing method", *PROPOSITIONS)] == ["holds"] * 7


def test_bad_options():
    with pytest.raises(ValueError, match="delta must lie in"):
        rsqp.solve(load_toy("ring"), "forcing", delta=1)
    with pytest.raises(ValueError, match="unknown option of forcing 'theta'"):
        rsqp.solve(load_toy("ring"), "forcing", theta=2)


def mutated(monkeypatch, old, new):
    """Change the method's source, as a slip in the chapter would."""
    source, found = inspect.getsource(forcing.forcing), {}
    assert source.count(old) == 1
    exec(source.replace(old, new), vars(forcing), found)
    monkeypatch.setattr(forcing.forcing, "__code__", found["forcing"].__code__)


@pytest.mark.parametrize(
    "old, new, noticed_by",
    [
        ("min(delta, point.kkt) *", "delta *", []),
        ("min(delta, point.kkt) *", "0.1 *", ["Proposition H"]),
        ("solve_to(threshold)", "solve_to(50 * threshold)", ["Proposition C"]),
        ("point, step, slope, beta, rho)", "point, step, slope, 0.9, rho)", ["Proposition G"]),
        ("tighten(eta1, eta2, delta, nu)", "*tighten(eta1, eta2, 0, nu)[:2], delta", []),
        ("if descends(point, slope, eta2):", "if updates > 9:", ["Proposition E"]),
        ("partial(merit, eta1=eta1, eta2=eta2)", "lambda p: 1e9 * (p is point)", ["Proposition F"]),
    ],
)
def test_a_slip_is_noticed(monkeypatch, old, new, noticed_by):
    mutated(monkeypatch, old, new)
    violated = set()
    for name in ("ring", "maratos", "hyperbola"):
        options = {"inner": BALANCED, "eta1": 0.01, "max_iter": 30, "max_inner": 10_000}
        checks = rsqp.verify(load_toy(name), method="forcing", **options).checks
        violated |= {title for title, check in checks.items() if check.verdict == "violated"}
    assert violated >= {"Forcing method", *noticed_by}


def test_a_multiplier_that_runs_away_is_noticed():
    result = rsqp.solve(load_toy("ring"), "forcing", "gmres", tol=1e-8)
    result.history._iterates[1]["lam"] += 1e6
    assert lemmas.proposition_d(result).verdict == "violated"


@pytest.mark.parametrize("letter", "cdefgh")
def test_the_search_finds_no_counterexample(letter):
    check = getattr(lemmas, f"proposition_{letter}")
    found = lemmas.search(check, budget=500)
    assert found.check.verdict != "violated" and found.options["method"] == "forcing"
    again = rsqp.verify(found.problem, **found.options).checks[check.title]
    assert again.verdict == found.check.verdict


@pytest.mark.parametrize("name", ["BT5", "HS40", "HS78"])
def test_the_committed_table_is_current(name):
    table = read(Path(__file__).parent.parent / "notebooks/results/cost.csv")
    stored = table.set_index(["problem", "method", "inner", "seed"]).loc[
        name, "forcing", BALANCED, 0
    ]
    fresh = rsqp.solve(load_cutest(name, "s2mpj"), "forcing", BALANCED)
    assert fresh.nit == stored.nit and fresh.flops == pytest.approx(stored.flops, rel=0.1)


@pytest.mark.parametrize("half", HALVES)
def test_it_takes_a_tenth_of_algorithm_1s_operations(half):
    table = read(Path(__file__).parent.parent / "notebooks/results/cost.csv")
    runs = table[table.problem.isin(HALVES[half])].set_index(["method", "inner"]).sort_index()
    ours, theirs = runs.loc["forcing", BALANCED], runs.loc["algorithm1", "kaczmarz"]
    assert len(ours) == len(theirs) == 23 * 5 and ours.success.all()
    ratios = np.exp(np.log(ours[["flops", "nit"]]).mean() - np.log(theirs[["flops", "nit"]]).mean())
    assert ratios.flops <= 0.1 and ratios.nit <= 1.5
