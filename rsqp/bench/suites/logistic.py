"""The paper's logistic regressions: docs/benchmarks/logistic.md has the method."""

from collections.abc import Sequence

from rsqp.bench._engine import Plan
from rsqp.bench._runner import COLUMNS, KEYS, summary
from rsqp.bench._suite import Suite
from rsqp.bench.suites.cutest import ALGORITHMS, INNERS, plan_papers
from rsqp.problems._datasets import BUNDLED, PAPER_DATASETS


def plan(problems: Sequence[str]) -> Plan:
    return plan_papers(problems, ALGORITHMS, INNERS, 5, time_limit=300)


SUITE = Suite(KEYS, COLUMNS, plan, (*PAPER_DATASETS, BUNDLED), summary=summary, workers=None)
