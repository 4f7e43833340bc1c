"""Reading the committed result tables, and checking them against a fresh run."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

import book
from book import BAD, GOOD, RESULTS, SPARE, label
from rsqp.bench import read, run

KEYS = ["problem", "method", "inner", "seed"]
INNERS = ["gaussian", "kaczmarz", "gmres"]
ENDINGS = {
    "by_test": ("accuracy test met", GOOD),
    "by_round_off": ("round-off reached", SPARE[0]),
    "by_budget": ("budget spent", BAD),
}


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


def against(table: Any, rival: tuple[str, str]) -> Any:
    """Each run's costs over the rival's, a pair (method, inner solver), on the same problem.

    The rival's are its geometric mean over the seeds. A run that failed has NaN.
    """
    runs = table.assign(all_flops=table.flops + table.test_flops + table.outer_flops)
    runs = runs.set_index(KEYS)
    logs = np.log(runs[["nit", "flops", "all_flops"]].where(runs.success))
    theirs = logs.xs(rival, level=["method", "inner"]).groupby("problem").mean()
    return np.exp(logs.sub(theirs, level="problem"))


def means(ratios: Any, problems: Iterable[str]) -> Any:
    """The geometric means of `against`'s ratios on these problems, by method and inner solver."""
    chosen = ratios[ratios.index.isin(list(problems), level="problem")]
    return chosen.groupby(["method", "inner"]).agg(geometric_mean)


def in_factorisations(problems: Iterable[str], caption: str) -> Any:
    """Show and return each algorithm's inner operations, over Algorithm 1's with exact steps."""
    ratios = means(against(load("cost"), ("algorithm1", "direct")), problems)
    costs = ratios.flops.unstack("inner")[INNERS].drop("forcing")
    book.frame(costs, caption, dict.fromkeys(map(label, INNERS), ",.1f"))
    return costs


def verdict(outcomes: Iterable[bool]) -> str:
    outcomes = list(outcomes)
    return "reproduced" if all(outcomes) else "partly" if any(outcomes) else "not reproduced"


def claims(middle: Any, rows: Iterable[tuple[str, str, str, str]], caption: str) -> list[str]:
    """Show and return the verdicts on claims (words, column, the lesser method, the greater)."""
    lines = []
    for words, column, less, more in rows:
        ratios = (middle[column][less] / middle[column][more])[INNERS]
        lines.append([words, *ratios, verdict(ratios < 1)])
    names = [label(inner) for inner in INNERS]
    book.table(["claim", *names, "verdict"], lines, caption, dict.fromkeys(names, ".3f"))
    return [line[-1] for line in lines]


def draw_endings(ax: Any, runs: Any) -> Any:
    """Draw and return the shares of these runs' inner loops that ended in each way."""
    counts = runs.groupby("inner")[list(ENDINGS)].sum().loc[INNERS]
    shares, left = counts.div(counts.sum(axis=1), axis=0), 0
    for column, (words, colour) in ENDINGS.items():
        bars = ax.barh(list(map(label, INNERS)), shares[column], left=left, color=colour)
        bars.set_label(words)
        texts = [f"{share:.0%}" * (share > 0.04) for share in shares[column]]
        ax.bar_label(bars, texts, label_type="center", color="white", weight="bold")
        left += shares[column]
    ax.set(xlim=(0, 1), xlabel="share of Algorithm 1's outer iterations")
    ax.xaxis.set_major_formatter("{x:.0%}")
    ax.invert_yaxis()
    ax.grid(False)
    return shares


def geometric_mean(ratios: Any) -> float:
    """Of the entries that are not NaN."""
    return float(np.exp(np.log(ratios.dropna()).mean()))
