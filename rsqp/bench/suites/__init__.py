"""The benchmarks behind the book's tables, by the name of the table that each fills.

`_suite.Suite` is their protocol, and `rsqp bench --suite NAME` runs one.
"""

import importlib

from rsqp.bench._suite import Suite
from rsqp.core.validate import unknown

_PAPERS = ("steps", "cutest", "logistic", "accuracy", "cost")
_SOLVERS = """peers ablation calls inequality units fits warm scale large limits factors sketches
    winners kernel blocks verdicts""".split()
SUITES = {  # the module of each
    **{name: f"rsqp.bench.suites.{name}" for name in _PAPERS},
    **{name: f"rsqp_solver.benchmarks.{name}" for name in _SOLVERS},
}


def load_suite(name: str) -> Suite:
    if name not in SUITES:
        raise unknown("suite", name, SUITES)
    return importlib.import_module(SUITES[name]).SUITE
