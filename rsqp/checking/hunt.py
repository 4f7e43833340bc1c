"""The search for a counterexample: draw tiny problems, climb from the tightest, and shrink.

The climb is a (1+1) evolution strategy with restarts. The shrinking is greedy, as in QuickCheck.
"""

import itertools
import math
import random
import textwrap
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rsqp.checking import family
from rsqp.checking.check import HOLDS, NOT_APPLICABLE, VIOLATED, Case, Check
from rsqp.checking.claims import Claim, PublicStep, case_at, is_papers, judge, name_of, sides
from rsqp.checking.family import INNERS, Candidate
from rsqp.checking.progress import Show, progress
from rsqp.checking.step import Step
from rsqp.checking.trace import ALGORITHM_1, TOL, Trace, record
from rsqp.core.driver import Method, Run
from rsqp.core.problem import Problem
from rsqp.core.validate import seed_or_generator, whole

DRAWS = 200, 10, 60  # random runs that open a round, in turn; the best of few is less often a trap
CLIMB = 200  # runs that then go uphill from the best of them
SHRINK = 1500  # the most that simplifying a counterexample may add to the budget
TIGHT, CLEAR = -1e-3, 0.1  # scores: as good as equal; and a violation that is plain to see
APART = 100.0  # the score of sides that have no ratio, since their signs differ


@dataclass(frozen=True, repr=False)
class Finding:
    """What `search` found: a counterexample, or else the tightest case.

    check: the claim's Check on that case. Its verdict is "violated" for a counterexample.
    problem, options: `rsqp.verify(problem, claims=[claim], **options)` repeats it.
    """

    check: Check
    problem: Problem
    options: dict[str, Any]
    _text: str

    def __repr__(self) -> str:
        return self._text


class Trial(NamedTuple):
    """A candidate's score, which is positive for a violation, and the steps up to that case."""

    score: float
    candidate: Candidate
    steps: tuple[Step, ...] = ()


def _score(case: Case) -> float:
    """The logarithm of the factor by which the case is false."""
    if 0 < case.slack < math.inf:
        return float(np.clip(-math.log(case.slack), 1 - APART, APART))
    if case.lhs > case.rhs:
        return APART
    # Round-off is a fixed fraction of the terms in a side, so this says how nearly they cancel.
    return -APART - (math.log1p((case.rhs - case.lhs) / case.noise) if case.noise else 0)


def _trusted(s: Step | None) -> bool:
    """Whether this step is Algorithm 1's own, with no decision in it left to round-off."""
    if s is None or s.cut_short or not s.noise < 1e-5:
        return False
    return -s.alpha * s.slope > 1e3 * (s.merit_noise + s.slope_noise(s.eta1, s.eta2))


def _method(claim: Claim) -> Method:
    """The method whose runs are searched."""
    return vars(claim)["method"] if is_papers(claim) else ALGORITHM_1


def _options(c: Candidate, claim: Claim) -> dict[str, Any]:
    method = _method(claim)
    return c.options if method is ALGORITHM_1 else {"method": method.name, **c.options}


def _run(problem: Problem, c: Candidate, claim: Claim, watch: bool) -> Trace:
    run = Run(_method(claim), INNERS[c.inner](), c.parameters, TOL, c.max_iter)
    run = replace(run, seed=c.seed, max_inner=c.options.get("max_inner", run.max_inner))
    return record(problem, lambda _: None, run, watch)


class Hunt:
    def __init__(self, claim: Claim, rng: random.Random, budget: int, show: Show) -> None:
        self.claim, self.rng, self.budget, self.show = claim, rng, budget, show
        self.runs = self.spent = 0
        self._records: list[Trial] = []  # each was the tightest case so far, short of a violation
        self._coverages: dict[tuple[str, int], Any] = {}

    def trial(self, c: Candidate, least: float = -math.inf) -> Trial:
        """Run a candidate. A score below `least` is of no interest, and is not worked out."""
        self.runs, self.spent = self.runs + 1, self.spent + 1
        self.show(f"{min(1, self.spent / self.budget):.0%} of the budget")
        try:
            run = _run(c.problem(), c, self.claim, watch=is_papers(self.claim))
        except ValueError:  # the functions overflow at the start
            return Trial(-math.inf, c)
        self.spent += run.result.nit
        try:
            trial = self._of_run(c, run) if is_papers(self.claim) else self._of_steps(c, run, least)
        except Exception as error:
            error.add_note(f"The search had reached this case:\n{_source(c, self.claim)}")
            raise
        tightest = self._records[-1].score if self._records else -math.inf
        if tightest < trial.score <= 0:
            self._records.append(trial._replace(steps=()))
        return trial

    def _of_run(self, c: Candidate, run: Trace) -> Trial:
        """For one of the paper's checks. We spare it the work whose outcome we know."""
        for name in {"derivatives", "Assumption 2"} - {vars(self.claim)["title"]}:
            run.verdicts[name] = Check(HOLDS, "by construction; `finding` makes sure")
        if c.inner != "direct":
            key = c.inner, run.size
            run.coverage = self._coverages[key] = self._coverages.get(key) or run.coverage
        check = self.claim(run)
        # What the check took, in iterations: for the steps, the limit and the sketches.
        self.spent += run.result.nit + 10 * len(vars(run).get("sketchings", ()))
        self.spent += 3 + len(run.limit.trail) // 3 if "limit" in vars(run) else 0
        if check.verdict == NOT_APPLICABLE:
            return Trial(-math.inf, c)
        score = -APART if math.isnan(check.slack) else _score(Case(0, check.lhs, check.rhs))
        return Trial(APART if check.verdict == VIOLATED else min(score, 0), c, tuple(run.steps))

    def _of_steps(self, c: Candidate, run: Trace, least: float) -> Trial:
        """For a reader's claim. Round-off is measured only where it could change the score."""
        steps: list[Any] = [*itertools.takewhile(_trusted, map(run.step, range(run.result.nit)))]
        hopes = []
        for s in steps:
            if (found := sides(self.claim, PublicStep(run, s))) and np.isfinite(found).all():
                hopes.append((_score(Case(s.k, *found)), s.k))
        best = Trial(-math.inf, c)
        for hope, k in sorted(hopes, key=lambda pair: -pair[0]):
            if hope < least or hope <= best.score:
                break
            case, self.spent = case_at(self.claim, run, steps[k]), self.spent + 1
            if isinstance(case, str) or case.verdict == NOT_APPLICABLE:
                continue
            if 0 < case.lhs - case.rhs < 100 * steps[k].resolution:
                return Trial(-math.inf, c)  # a climb would exploit round-off that we cannot measure
            if (score := _score(case)) > best.score:
                best = Trial(score, replace(c, max_iter=k + 1), tuple(steps[: k + 1]))
        return best

    def explore(self, count: int, end: int) -> Trial:
        """The best of `count` random candidates, or of as many as can be had before `end`."""
        best = self.trial(family.draw(self.rng).fitted())
        for _ in range(count - 1):
            if best.score > 0 or self.spent >= end:
                break
            trial = self.trial(family.draw(self.rng).fitted(), best.score)
            best = max(best, trial, key=lambda each: each.score)
        return best

    def climb(self, best: Trial, end: int, goal: float = 0, plateau: float = math.inf) -> Trial:
        """Keep each neighbour that is no worse. All scores above `plateau` count as equal.

        Many claims are almost equalities in some dull limit. The plateau lets us wander along it.
        """
        path = [best]
        for _ in range(CLIMB):
            if not -math.inf < best.score <= goal or self.spent >= end:
                break
            score, c, steps = path[-1]
            least, kind = min(score, plateau), self.rng.random()
            if kind < 0.1 and len(steps) > 1:
                c, least = c.resumed(self.rng.choice(steps[1:])), least - 1e-3
            elif 0.1 < kind < 0.25 and len(path) > 1:
                c = family.beyond(self.rng.choice(path[-12:-1]).candidate, c, self.rng)
            else:
                c = family.vary(c, self.rng)
            if c.max_iter > path[-1].candidate.max_iter:
                least += 1e-9  # a longer run costs more, so it has to be better
            if (trial := self.trial(c.fitted(), least)).score >= least:
                path.append(trial)
                best = max(best, trial, key=lambda each: each.score)
        return best

    def shrink(self, best: Trial, end: int) -> Trial:
        """Simplify for as long as the case stays about as telling."""
        least = min(best.score / 2, CLEAR) if best.score > 0 else best.score * 1.01 - 1e-3
        tried = [best.candidate]
        while self.spent < end and best.score > -math.inf:
            c = best.candidate
            options = [*map(c.resumed, best.steps[:0:-1]), *family.simpler(c)]
            for option in (each for each in options if each not in tried and self.spent < end):
                tried.append(option)
                if (trial := self.trial(option, least)).score >= least:
                    best = trial
                    break
            else:
                break
        return best

    def finding(self, c: Candidate) -> Finding:
        """Judge a candidate afresh, from the formulas that are printed, just as `verify` will."""
        import sympy

        (f, *constraints), (x0, lam0) = c.formulas(), c.starts
        problem = Problem.from_sympy(f, constraints, sympy.symbols(f"x1:{c.n + 1}"), x0, lam0)
        check = judge(self.claim, _run(problem, c, self.claim, watch=True))
        words = textwrap.fill(_outcome(self.claim, check, self.runs), 88)
        text = f"{words}\n\n{_source(c, self.claim)}"
        return Finding(check, problem, _options(c, self.claim), text)

    def tightest(self, best: Trial) -> Finding:
        """The finding for `best`, or else for the tightest record to which the claim applies.

        A hypothesis that is met only by a tie may fail in SymPy's other order of rounding.
        """
        for trial in (best, *reversed(self._records)):
            found = self.finding(trial.candidate)
            if found.check.verdict != NOT_APPLICABLE:
                break
        return found

    def search(self) -> Finding:
        """Rounds of drawing and climbing. The last quarter of the budget goes to their best."""
        best, draws = Trial(-math.inf, family.draw(self.rng)), itertools.cycle(DRAWS)
        while self.spent < self.budget:
            if self.spent < self.budget * 3 / 4 or best.score <= -APART:
                trial = self.explore(next(draws), min(self.spent + self.budget // 4, self.budget))
                trial = self.climb(trial, self.budget, plateau=TIGHT)
            else:
                trial = self.climb(best, self.budget)
            if trial.score > 0:
                trial = self.climb(trial, self.spent + SHRINK // 3, CLEAR)
                trial = self.shrink(trial, self.spent + SHRINK)
                if (found := self.finding(trial.candidate)).check.verdict == VIOLATED:
                    return found  # otherwise it did not survive SymPy's other order of rounding
            elif trial.score >= best.score:
                best = trial
        return self.tightest(self.shrink(best, self.spent + self.budget // 10))


def _outcome(claim: Claim, check: Check, runs: int) -> str:
    """The sentences that open a finding."""
    detail = f"{check.note}."
    if not math.isnan(check.margin):
        digits = int(np.clip(2 - np.log10(abs(check.margin) + 1e-17), 4, 17))  # to tell them apart
        left, right = (f"{side:.{digits}g}" for side in (check.lhs, check.rhs))
        numbers = f"the left side is {left} and the right side is {right}."
        if is_papers(claim):
            detail += f" There {numbers}"
        else:
            k = next(c.k for c in check.cases if (c.lhs, c.rhs) == (check.lhs, check.rhs))
            detail = f"at iteration {k} {numbers}"
    if check.verdict == VIOLATED:
        return f"Found a counterexample to {name_of(claim)}: {detail}"
    words = f"Found no counterexample to {name_of(claim)} in {runs:,} runs, which is no proof."
    if check.verdict == NOT_APPLICABLE:
        return f"{words} No run gave evidence either way. On this one, {detail}"
    return f"{words} This is the tightest case found: {detail}"


def _source(c: Candidate, claim: Claim) -> str:
    """Python that repeats a case."""
    f, *constraints = c.formulas()
    x0, lam0 = (", ".join(f"{value:g}" for value in start) for start in c.starts)
    options = ", ".join(f"{name}={value!r}" for name, value in _options(c, claim).items())
    name = "rsqp.lemmas." * is_papers(claim) + name_of(claim)
    return (
        f"problem = rsqp.Problem.from_sympy(\n    f={f!r},\n    constraints={constraints},\n"
        f"    variables=sympy.symbols('x1:{c.n + 1}'), x0=[{x0}], lam0=[{lam0}],\n)\n"
        f"options = dict({options})\n"
        f"rsqp.verify(problem, claims=[{name.replace('<lambda>', 'your_lambda')}], **options)"
    )


def search(claim: Claim, rng: Any = 0, *, budget: int = 6000) -> Finding:
    """Hunt for a counterexample among runs of Algorithm 1 on problems of two to four variables.

    claim: a function of one step, which returns `(lhs, rhs)` for lhs ≤ rhs, or None where its
        hypothesis fails; or one of the paper's checks, such as `lemma_6`. A check about the
        forcing method, such as `proposition_g`, is tried on runs of that method.
    rng: a seed or a NumPy Generator.
    budget: the work to spend, counted in iterations of Algorithm 1, so that a seed always gives the
        same answer. Simplifying the answer takes a little more.

    The answer prints as formulas. Its `check` is "violated" for a counterexample, and is otherwise
    the tightest case found. `rsqp.verify(problem, claims=[claim], **options)` repeats it, with the
    answer's `problem` and `options`.
    """
    if not callable(claim):
        raise TypeError(f"a claim must be a function of one step, got {claim!r}")
    seed = int(np.random.default_rng(seed_or_generator(rng)).integers(2**62))
    with progress("rsqp.lemmas.search") as show, np.errstate(all="ignore"):
        return Hunt(claim, random.Random(seed), whole("budget", budget, 1), show).search()
