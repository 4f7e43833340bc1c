"""A verdict on an inequality, or on the chain of inequalities in a proof."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

HOLDS, VIOLATED, NOT_APPLICABLE = "holds", "violated", "not applicable"
RELATIVE = 1e-9  # sides that agree this closely are equal: no formula here loses more by itself
EQUAL = "the two sides are equal up to round-off"


class Case(NamedTuple):
    """The claim lhs <= rhs at iteration k, where round-off may move a side by `noise`."""

    k: int
    lhs: float
    rhs: float
    noise: float = 0.0

    @property
    def verdict(self) -> str:
        """Equal, infinite or undefined sides are evidence neither for the claim nor against it."""
        doubt = self.noise + RELATIVE * max(abs(self.lhs), abs(self.rhs))
        if self.lhs < self.rhs - doubt:
            return HOLDS
        return VIOLATED if self.lhs > self.rhs + doubt else NOT_APPLICABLE

    @property
    def slack(self) -> float:
        """The factor by which the claim has room to spare; below 1 if it is false."""
        if self.lhs > 0:
            return self.rhs / self.lhs
        return self.lhs / self.rhs if self.rhs < 0 else math.inf


@dataclass(frozen=True, repr=False)
class Check:
    """One result of the paper, or a claim of yours, held against one run.

    verdict: "holds", "violated" or "not applicable".
    note: what was compared and on how much of the run, or why nothing could be.
    lhs, rhs: the sides of the claim lhs ≤ rhs in its tightest case; NaN if there is none.
    cases: the tuples (k, lhs, rhs, round-off allowed) along the run.
    links: a Check for each inequality inside the proof, under the reason for it.
    claim: what the cases compare, in a few words.
    seen: how many of the run's iterations gave evidence, such as "6 of 17".
    """

    verdict: str
    note: str
    lhs: float = math.nan
    rhs: float = math.nan
    cases: tuple[Case, ...] = field(default=(), compare=False)
    links: Mapping[str, "Check"] = field(default_factory=dict, compare=False)
    claim: str = field(default="", compare=False)
    seen: str = field(default="", compare=False)

    @property
    def margin(self) -> float:
        """(rhs - lhs) / max(|lhs|, |rhs|): 0 is tight, near 1 is very loose, below 0 is broken."""
        if self.lhs == self.rhs:
            return 0.0
        if math.isinf(self.lhs) or math.isinf(self.rhs):
            return math.copysign(1, self.rhs - self.lhs)
        return (self.rhs - self.lhs) / max(abs(self.lhs), abs(self.rhs))

    @property
    def slack(self) -> float:
        """The factor between the sides: 1 is tight, and below 1 is broken."""
        return math.nan if math.isnan(self.margin) else Case(0, self.lhs, self.rhs).slack

    def __repr__(self) -> str:
        sides = "" if math.isnan(self.margin) else f" (left {self.lhs:.3g}, right {self.rhs:.3g})"
        return f"{self.verdict}{sides}: {self.note}"


def _tightest(cases: Iterable[Case]) -> Case | None:
    decided = (case for case in cases if case.verdict != NOT_APPLICABLE)
    return min(decided, key=lambda c: (c.verdict == HOLDS, c.slack, c.rhs - c.lhs), default=None)


def _left_out(reasons: Counter[str], lead: str) -> str:
    if len(reasons) == 1:
        return lead + next(iter(reasons))
    return "; ".join(f"on {count} {reason}" for reason, count in reasons.most_common())


def compare(
    claim: str, rows: Iterable[tuple[float, ...] | str], tie: str = EQUAL, unit: str = "iterations"
) -> Check:
    """Judge a claim. Each row is (k, lhs, rhs[, noise]), or the reason why there is no such case.

    `tie` is the reason for a case that round-off leaves undecided.
    """
    rows = list(rows)
    cases = tuple(Case(int(r[0]), *map(float, r[1:])) for r in rows if not isinstance(r, str))
    reasons = Counter(row for row in rows if isinstance(row, str))
    reasons.update(tie for case in cases if case.verdict == NOT_APPLICABLE)
    if (worst := _tightest(cases)) is None:
        return Check(NOT_APPLICABLE, _left_out(reasons, "") or tie, cases=cases, claim=claim)
    seen = f"{len(rows) - reasons.total()} of {len(rows)}"
    if worst.verdict == VIOLATED:
        count = sum(case.verdict == VIOLATED for case in cases)
        note = f"{claim} fails at iteration {worst.k}, and on {count} of {len(rows)} {unit} in all"
    else:
        note = f"{claim}, on {seen} {unit}"
    if reasons:
        note += "; " + _left_out(
            reasons, "on the rest " if worst.verdict == HOLDS else "on others "
        )
    return Check(worst.verdict, note, worst.lhs, worst.rhs, cases, claim=claim, seen=seen)


def together(main: Check, links: Mapping[str, Check]) -> Check:
    """The verdict on a statement, unless a step of its proof is violated."""
    main = replace(main, links={**main.links, **links})
    broken = next((link for link in links.values() if link.verdict == VIOLATED), None)
    if broken is None or main.verdict == VIOLATED:
        return main
    return replace(broken, note=f"in the proof, {broken.note}", links=main.links)


Chain = tuple[int, Mapping[str, float], float]  # k, each value under the reason for it, and noise


def chain(
    claim: str, rows: Iterable[Chain | str], tie: str = EQUAL, unit: str = "iterations"
) -> Check:
    """Judge values that should rise from the claim's left side to its right, link by link."""
    ends: list[Case | str] = []
    cases: dict[str, list[Case]] = {}
    for row in rows:
        if isinstance(row, str):
            ends.append(row)
            continue
        k, values, noise = row
        numbers = [float(value) for value in values.values()]
        ends.append(Case(k, numbers[0], numbers[-1], float(noise)))
        for reason, pair in zip(list(values)[1:], itertools.pairwise(numbers), strict=True):
            cases.setdefault(reason, []).append(Case(k, *pair, float(noise)))
    main = compare(claim, ends, tie, unit)
    if (worst := _tightest(main.cases)) and worst.verdict == HOLDS and 2 < worst.slack < math.inf:
        loosest = max(cases, key=lambda reason: cases[reason][main.cases.index(worst)].slack)
        main = replace(main, note=f"{main.note}; most slack from: {loosest}")
    links = {why: compare(f"the step “{why}”", found, unit=unit) for why, found in cases.items()}
    return together(main, links)


def unless(reason: str, check: Check) -> Check:
    """The check, except that it cannot be said to hold if there is a reason for doubt."""
    if not reason or check.verdict != HOLDS:
        return check
    note = f"no step contradicts it, but {reason}"
    return replace(check, verdict=NOT_APPLICABLE, note=note, lhs=math.nan, rhs=math.nan, seen="")
