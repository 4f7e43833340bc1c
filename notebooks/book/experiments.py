"""Reading the committed result tables, and checking them against a fresh run."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from book import RESULTS
from rsqp.bench import read, run

KEYS = ["problem", "method", "inner", "seed"]
INNERS = ["gaussian", "kaczmarz", "gmres"]


def load(suite: str) -> Any:
    return read(RESULTS / f"{suite}.csv")


def medians(table: Any, columns: list[str]) -> Any:
    """As in the paper: the mean over each problem's successful seeds, then the median problem."""
    means = table[table.success].groupby(["method", "inner", "problem"])[columns].mean()
    return means.groupby(["method", "inner"]).median()


def rerun(table: Any, problems: list[str], inners: list[str]) -> int:
    """Redo seed 0 of these rows, assert that the table agrees, and return how many there were."""
    saved = {name: table.attrs["settings"][name] for name in ("tol", "max_iter", "backend")}
    with ThreadPoolExecutor(1) as here:
        fresh = run(problems, set(table.method), inners, executor=here, progress=False, **saved)
    fresh = fresh.set_index(KEYS)
    stored = table.set_index(KEYS).loc[fresh.index]
    exact = ["status", "nit", "nfev", "njev", "paper_obj_con", "paper_grad_jac"]
    assert fresh[exact].equals(stored[exact]), "the table is stale: run `make bench`"
    assert np.allclose(fresh.kkt, stored.kkt, rtol=0.05, atol=1e-8), "run `make bench`"
    return len(fresh)


def verdict(outcomes: Iterable[bool]) -> str:
    outcomes = list(outcomes)
    return "reproduced" if all(outcomes) else "partly" if any(outcomes) else "not"


def claim(text: str, middle: Any, column: str, less: str, more: str) -> list[str]:
    """A row of a claims table: that method `less` has the smaller median, with each solver."""
    pairs = [(middle[column][less, inner], middle[column][more, inner]) for inner in INNERS]
    numbers = "; ".join(f"{a:.3g} vs {b:.3g}" for a, b in pairs)
    return [text, numbers, verdict(a < b for a, b in pairs)]


def geometric_mean(ratios: Any) -> float:
    """Of the entries that are not NaN."""
    return float(np.exp(np.log(ratios.dropna()).mean()))
