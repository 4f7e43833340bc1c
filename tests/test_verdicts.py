"""`verify` gives no false verdict, on problems whose truth is known and on the paper's own."""

import pytest
from known_truth import KINDS, case, false_verdicts

import rsqp
from rsqp.problems import PAPER_PROBLEMS, load_cutest

SEEDS = range(20)  # of each of the eleven kinds
DECIDED = {  # lest "not applicable" pass for right: a check, its verdict, and in how many at least
    "regular": ("Theorem 2", "holds", 20),
    "close_roots": ("Lemma 5", "holds", 15),
    "multiple_root": ("Lemma 5", "violated", 15),
    "no_multiplier": ("Lemma 13", "violated", 10),
    "flat": ("Lemma 5", "holds", 5),
    "far": ("Algorithm 1", "holds", 20),
    "badly_scaled": ("Theorem 1", "holds", 10),
    "at_the_solution": ("Assumption 1", "holds", 15),
    "unbounded": ("Assumption 1", "violated", 20),
    "redundant": ("Assumption 2", "violated", 20),
    "infeasible": ("Algorithm 1", "holds", 10),
}


@pytest.mark.parametrize("kind", KINDS)
def test_no_false_verdict(kind):
    name, verdict, least = DECIDED[kind.__name__]
    decided = 0
    for seed in SEEDS:
        problem, settings, false, unknown = case(kind, seed)
        report = rsqp.verify(problem, **settings)
        assert not false_verdicts(report, false, unknown), f"seed {seed}"
        decided += report.checks[name].verdict == verdict
    assert decided >= least


# The book's appendix explains these three.
UNDERSTOOD = {"PRICE4NE": {"Lemma 5"}, "BA-L1SP": {"Assumption 5"}, "ORTHREGB": {"Assumption 5"}}


@pytest.mark.parametrize("name", PAPER_PROBLEMS)
def test_violations_on_the_papers_problems(name):
    problem = load_cutest(name, "s2mpj", size=20 if name == "MANCINONE" else None)  # for speed
    checks = rsqp.verify(problem, max_iter=40).checks
    assert {k for k, c in checks.items() if c.verdict == "violated"} == UNDERSTOOD.get(name, set())
