"""A reader's own claims: how `verify` judges them, and how `search` refutes them."""

import functools
import itertools
import pickle
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy
import tqdm
from numpy.linalg import eigvalsh, inv, norm

import rsqp
from rsqp import kkt, lemmas, merit
from rsqp.checking import claims, family, hunt, progress, step
from rsqp.core.calls import Calls


def lemma_6_without_curvature(s):
    return norm(inv(s.Gamma), 2), s.psi


def merit_below_its_start(s):
    return (s.merit, s.earlier[0].merit) if s.k else None


def exact_step_curves_upwards(s):
    dx = s.exact[: len(s.x)]
    return 0, dx @ s.B @ dx


def steps_of(problem, **options):
    """The run's steps as a claim first sees them, which is before any disturbance."""
    seen = {}

    def keep(s):
        seen.setdefault(s.k, s)

    return rsqp.verify(problem, claims=[keep], **options).result, list(seen.values())


def test_the_fields_are_the_solvers_own_quantities():
    problem = rsqp.problems.load_toy("hyperbola")
    result, steps = steps_of(problem, beta=0.2, theta=0.5)
    assert len(steps) == result.nit and sum(s.updates for s in steps) > 0
    for s in steps:
        point = kkt.Point(problem, s.x, s.lam)
        system, z = kkt.newton_system(point), s.inexact
        bounds = kkt.newton_bounds(point, system)
        expected = {name: getattr(point, name) for name in "f c grad grad_L kkt G H".split()}
        expected |= {"B": system.B, "Gamma": system.Gamma, "residual": system.residual(z)}
        expected |= {"psi": bounds.psi, "upsilon": bounds.upsilon, "sigma": norm(point.G) ** 2}
        expected |= {"curvature": kkt.least_curvature(system.B, point.G)}
        expected |= {"exact": np.linalg.solve(system.Gamma, system.rhs)}
        expected |= {"merit": merit.merit(point, s.eta1, s.eta2)}
        for name in "x lam eta1 eta2 delta updates alpha slope".split():
            expected[name] = result.history[name][s.k]
        expected |= {"beta": 0.2, "theta": 0.5, "nu": 1.4, "rho": 0.5, "xi_B": 0.1}
        assert {*expected, "k", "inexact", "earlier"} == set(dir(s))
        for name, value in expected.items():
            assert np.allclose(getattr(s, name), value, atol=1e-14), name
        assert np.allclose(s.x + s.alpha * z[:2], result.history["x"][s.k + 1])
        assert [each.k for each in s.earlier] == list(range(s.k))


def test_every_field_is_in_the_manual(root):
    section = (root / "docs/verify.md").read_text("utf-8").partition("## Your own claim")[2]
    table = re.search(r"(?:^\|.*\n)+", section, re.M)[0]
    names = re.findall(r"`(\w+)`", " ".join(row.split("|")[1] for row in table.splitlines()))
    assert sorted(names) == sorted([*claims.FIELDS, "earlier"])


def test_a_claim_is_reported_and_drawn_like_the_papers(ring):
    def early(s):
        """‖∇L‖ ≤ 100."""
        return (s.kkt, 100) if s.k < 2 else None

    def vandal(s):
        s.Gamma[:] = 0
        return s.kkt, 1e-3

    yours = [early, vandal, lambda s: None, lambda s: (np.nan, 1), lemmas.lemma_6]
    report = rsqp.verify(ring, claims=yours)
    checks, nit = report.checks, report.result.nit
    verdicts = [checks[name].verdict for name in ("early", "vandal", "<lambda>", "<lambda> (4)")]
    assert verdicts == ["holds", "violated", "not applicable", "not applicable"]
    assert (
        checks["early"].note
        == f"‖∇L‖ ≤ 100, on 2 of {nit} iterations; on the rest its hypothesis fails"
    )
    assert checks["lemma_6"] == checks["Lemma 6"] == lemmas.lemma_6(ring)
    assert not report.ok and "vandal is violated" in report.summary
    assert "early" in repr(report) and "early" in report._repr_html_()
    assert rsqp.verify(report.result, claims=[early]).checks["early"] == checks["early"]
    assert repr(pickle.loads(pickle.dumps(report))) == repr(report)
    (ax,) = report.plot("vandal")
    assert np.allclose(ax.lines[0].get_ydata(), report.result.history["kkt"][:-1])
    plt.close("all")


IDENTITIES = [
    lambda s: (norm(s.Gamma @ s.exact + s.grad_L), 0),
    lambda s: (norm(s.G @ s.exact[: len(s.x)]), norm(s.c)),
    lambda s: (norm(s.grad + s.G.T @ s.lam) ** 2 + s.c @ s.c, s.kkt**2),
    lambda s: (norm(s.Gamma @ s.inexact + s.grad_L), norm(s.residual)),
    lambda s: (norm(inv(inv(s.Gamma)) - s.Gamma), 0),
]


@pytest.mark.parametrize("inner", ["direct", "kaczmarz"])
@pytest.mark.parametrize("name", ["ring", "valley", "saddle"])
def test_round_off_decides_no_identity(name, inner):
    both_ways = [*IDENTITIES, *(lambda s, f=f: f(s)[::-1] for f in IDENTITIES)]
    report = rsqp.verify(rsqp.problems.load_toy(name), inner=inner, tol=1e-14, claims=both_ways)
    found = {check.verdict for name, check in report.checks.items() if "lambda" in name}
    assert found == {"not applicable"}


def test_a_number_that_a_sum_absorbs_is_no_counterexample(ring):
    def multipliers(s):
        return norm(s.lam), norm((s.grad + s.G.T @ s.lam) - s.grad) / np.sqrt(s.sigma)

    report = rsqp.verify(ring.starting_at([1, 2, 4], [1e-20, 0]), claims=[multipliers], max_iter=1)
    assert report.checks["multipliers"].verdict == "not applicable"


def test_the_round_off_in_a_claims_own_sum_is_no_counterexample():
    def excess(s):  # equal, for one constraint
        return abs(s.f + s.lam @ s.c - s.f) / norm(s.c), norm(s.lam)

    problem = rsqp.Problem.from_sympy("x + 1000", ["y"], sympy.symbols("x y"), [0, 1e-4], [3e-6])
    checks = rsqp.verify(problem, claims=[excess, lambda s: excess(s)[::-1]], max_iter=1).checks
    assert "violated" not in (checks["excess"].verdict, checks["<lambda>"].verdict)


def test_a_small_true_gap_is_not_taken_for_round_off(ring):
    report = rsqp.verify(ring, claims=[lambda s: (s.kkt * (1 + 1e-7), norm(s.grad_L))])
    assert report.checks["<lambda>"].verdict == "violated"


@pytest.mark.parametrize(
    "yours, error, words",
    [
        (merit_below_its_start, TypeError, "list of functions"),
        (["Lemma 6"], TypeError, "function of one step"),
        ([lambda s: s.kkt < 1], TypeError, "two real numbers"),
        ([lambda s: (s.x, 1)], TypeError, "two real numbers"),
        ([lambda s: (s.Psi, 1)], AttributeError, "no field 'Psi'.*psi"),
    ],
)
def test_a_bad_claim_gets_a_clear_error(ring, yours, error, words):
    with pytest.raises(error, match=words):
        rsqp.verify(ring, claims=yours, max_iter=1)


def test_bad_input_to_the_search():
    with pytest.raises(TypeError, match="function of one step"):
        lemmas.search("Lemma 6")
    with pytest.raises(ValueError, match="budget"):
        lemmas.search(merit_below_its_start, budget=0)
    with pytest.raises(IndexError) as caught:
        lemmas.search(lambda s: (s.kkt, s.earlier[-1].kkt))
    assert "from_sympy" in caught.value.__notes__[0]


def pasted(found, claim):
    """The claim's check, from running the Python that a finding prints."""
    *lines, last = repr(found).partition("\n\n")[2].splitlines()
    names = {"rsqp": rsqp, "sympy": sympy, "your_lambda": claim, claim.__name__: claim}
    exec("\n".join(lines), names)
    return eval(last, names).checks[claim.__name__]


@pytest.mark.parametrize(
    "claim",
    [lemma_6_without_curvature, merit_below_its_start, exact_step_curves_upwards],
)
def test_a_counterexample_is_found_shrunk_and_repeated(claim):
    found = lemmas.search(claim)
    assert found.check.verdict == "violated" and repr(found).startswith("Found a counterexample")
    again = rsqp.verify(found.problem, claims=[claim], **found.options).checks[claim.__name__]
    assert repr(again) == repr(found.check) == repr(pasted(found, claim))

    def is_simple(found):
        return found.problem.n == 2 and not re.search(r"[1-9]\d{3}", repr(found).split("\n\n")[1])

    # Greedy shrinking is sometimes trapped, and round-off can decide when.
    assert is_simple(found) or all(is_simple(lemmas.search(claim, seed)) for seed in (1, 2))


def test_the_search_takes_a_check_of_the_papers():
    """About one search in twenty misses, and round-off decides which."""
    searches = (lemmas.search(lemmas.lemma_5, rng=seed) for seed in range(2, 6))
    found = next(each for each in searches if each.check.verdict == "violated")
    assert "σ₁ falls" in found.check.note
    assert repr(pasted(found, lemmas.lemma_5)) == repr(found.check)


@pytest.mark.parametrize(
    "claim",
    [
        lambda s: lemma_6_without_curvature(s) if s.curvature >= s.xi_B else None,
        lambda s: (s.slope, -s.eta2 / 2 * s.kkt**2),
        IDENTITIES[0],
        lemmas.lemma_6,
    ],
)
def test_a_true_claim_gets_its_tightest_case(claim):
    found = lemmas.search(claim, budget=150)
    assert found.check.verdict != "violated" and "no proof" in " ".join(repr(found).split())
    assert repr(pasted(found, claim)) == repr(found.check)


def test_the_search_passes_over_a_case_whose_hypothesis_was_a_tie(monkeypatch):
    """Round-off decides which searches end so. Here the first case that is judged afresh fails."""

    def descends(s):
        return s.slope, -s.eta2 / 2 * s.kkt**2

    judged = itertools.chain([lambda s: None], itertools.repeat(descends))
    monkeypatch.setattr(hunt, "judge", lambda _, run: claims.judge(next(judged), run))
    found = lemmas.search(descends, budget=150)
    assert found.check.verdict == "holds"
    assert repr(pasted(found, descends)) == repr(found.check)


def test_the_search_does_not_exploit_round_off_that_no_copy_shows():
    def weyl(s):
        B, G = s.B, s.G
        return eigvalsh(B + s.delta * G.T @ G)[-1] - eigvalsh(B)[-1], s.delta * norm(G, 2) ** 2

    assert lemmas.search(weyl, budget=1500).check.verdict != "violated"


def test_the_climb_finds_what_chance_does_not():
    def avoids_a_narrow_band(s):
        return 1e-4, abs(np.log(s.kkt / np.pi))

    assert lemmas.search(avoids_a_narrow_band).check.verdict == "violated"


def test_a_seed_decides_the_search_which_shows_its_progress(monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET", 0)
    monkeypatch.setattr(tqdm, "tqdm", functools.partial(tqdm.tqdm, disable=False))
    first, second, other = (
        repr(lemmas.search(lambda s: (s.kkt, 2 * s.kkt + 1), seed, budget=30)) for seed in (1, 1, 2)
    )
    assert first == second != other and "of the budget" in capsys.readouterr().err


def test_a_candidate_has_the_derivatives_of_the_formulas_that_it_prints():
    terms = {family.Term(i % 2, shape, i % 3): 0.5 + i for i, shape in enumerate(family.SHAPES)}
    terms |= {term._replace(j=(term.i + 1) % 3): -0.25 for term in terms}
    candidate = family.Candidate(3, 1, terms)
    f, *constraints = candidate.formulas()
    printed = rsqp.Problem.from_sympy(f, constraints, sympy.symbols("x1:4"), [0, 0, 0])
    x, lam = np.array([0.3, -1.2, 0.7]), np.array([1.5])
    ours, theirs = (step.Iterate(Calls(p), x, lam) for p in (candidate.problem(), printed))
    for name in ("f", "c", "grad", "G", "H"):
        assert np.allclose(getattr(ours, name), getattr(theirs, name)), name
