import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

from rsqp.problems import Problem, load_toy

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_downloads(monkeypatch):
    monkeypatch.setenv("RSQP_OFFLINE", "1")


@pytest.fixture(scope="session")
def root():
    return Path(__file__).resolve().parent.parent


@pytest.fixture(scope="module")
def browser():
    from browser import chromium, find_browser

    if not find_browser():
        pytest.skip("needs Chromium or Chrome")
    with chromium() as running:
        yield running


@pytest.fixture
def ring():
    return load_toy("ring")


@pytest.fixture
def altered(ring):
    """The ring problem with some of its arguments replaced."""

    def make(**changes):
        names = ("f", "grad", "c", "jac", "hess", "x0")
        return Problem(**{name: getattr(ring, name) for name in names} | changes)

    return make


@pytest.fixture(scope="session")
def authors():
    """A summary of the authors' published runs, which is not distributed with rsqp."""
    import pandas

    if not os.environ.get("RSQP_AUTHORS_CSV"):
        pytest.skip("$RSQP_AUTHORS_CSV does not name a summary of the authors' runs")
    return pandas.read_csv(os.environ["RSQP_AUTHORS_CSV"]).set_index(["method", "problem"])


@pytest.fixture
def here():
    """Options that keep the runs of `bench.run` in this process."""
    with ThreadPoolExecutor(1) as executor:
        yield {"executor": executor, "progress": False, "backend": "s2mpj"}
