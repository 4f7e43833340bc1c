"""A reader's own claim about one step, judged with the same care for round-off as the paper's.

We cannot look inside the claim, so we measure its round-off: it is evaluated again on copies of the
step in which every number has been moved by its own round-off, as in stochastic arithmetic.
"""

import inspect
import math
from collections.abc import Callable, Iterable
from operator import attrgetter
from typing import Any

import numpy as np

from rsqp.checking.check import NOT_APPLICABLE, VIOLATED, Case, Check, compare
from rsqp.checking.guards import CHECKS, unmet
from rsqp.checking.step import OUTSIDE, Step, norm
from rsqp.checking.trace import Trace
from rsqp.core.arrays import EPS, Array

Claim = Callable[[Any], Any]

FEW, MANY = 3, 24  # copies behind a case that holds, and behind one that is violated
MARGIN = 10  # a gap counts if it is this many times the most that a copy moves it

# The public fields, as attributes of the Step, of its point, or of the given parameters.
FIELDS = {
    "k": "k",
    **{name: f"point.{name}" for name in "x lam f c grad grad_L kkt G H sigma".split()},
    **{name: name for name in "B Gamma curvature psi upsilon exact residual".split()},
    "inexact": "z",
    **{name: name for name in "eta1 eta2 delta theta updates alpha merit slope".split()},
    **{name: f"given.{name}" for name in "beta nu rho xi_B".split()},
}
EXACT = ("theta", "beta", "nu", "rho", "xi_B")


def _residual_doubt(s: Step) -> float:
    """A step that stopped short of (2.7) stands for one that went on, so all of it is in doubt."""
    return s.floor(s.z) + norm(s.residual) * (s.inner_stop != "test")


# The round-off in those fields that have more than a few units in their last place.
DOUBTS: dict[str, Callable[[Step], float]] = {
    "f": lambda s: 4 * s.point.jitter.f,
    "c": lambda s: 4 * s.point.jitter.c,
    **dict.fromkeys(("grad", "grad_L", "kkt"), lambda s: 4 * s.point.jitter.grad_L),
    "sigma": lambda s: s.sigma_noise * s.point.sigma,
    "psi": lambda s: s.sigma_noise * s.psi,
    "curvature": lambda s: s.sigma_noise * s.B_norm,
    "exact": lambda s: s.noise * norm(s.exact) / MARGIN,
    "inexact": lambda s: s.inverse_norm * _residual_doubt(s),
    "residual": _residual_doubt,
    "alpha": lambda s: (1 - s.alpha) * (-s.alpha * s.slope < s.merit_noise),  # round-off chose it
    "merit": lambda s: s.merit_noise + 4 * s.point.jitter.f,
    "slope": lambda s: s.slope_noise(s.eta1, s.eta2),
}


class Disturbance:
    """The errors in one copy of a run. Those after the first FEW are harsher."""

    def __init__(self, copy: int) -> None:
        self.copy, self.rng = copy, np.random.default_rng(copy)

    def apply(self, s: Step, name: str, value: Array) -> Array:
        # Equal numbers move alike, so that B == H, Γ == Γᵀ and an unchanged η1 all survive.
        alike = np.sin(self.copy * (1 + value.view(np.int64) % 1_000_003))
        if self.copy > FEW and value.ndim:  # lest a sum absorb a tiny entry, in every copy alike
            value += 4 * s.resolution * alike * (value != 0)
        if name in DOUBTS:  # afresh at each reading, or (f + a) - f would never move
            value += DOUBTS[name](s) * self.rng.standard_normal(value.shape)
        elif name not in EXACT:
            value *= 1 + 20 * EPS * alike
        # The last two copies use extended precision, if there is any: for scalars, then for all.
        return value.astype(np.longdouble) if self.copy >= MANY - (value.ndim == 0) else value


class PublicStep:
    """One iteration as a claim sees it: the run's own, or a disturbed copy."""

    def __init__(self, run: Trace, step: Step, errors: Disturbance | None = None) -> None:
        self._run, self._step, self._errors = run, step, errors

    @property
    def earlier(self) -> tuple["PublicStep", ...]:
        steps = map(self._run.step, range(self._step.k))
        return tuple(PublicStep(self._run, s, self._errors) for s in steps if s)

    def __getattr__(self, name: str) -> Any:
        if name not in FIELDS:
            raise AttributeError(f"a step has no field {name!r}; it has {', '.join(dir(self))}")
        value = attrgetter(FIELDS[name])(self._step)
        if name in ("k", "updates") and not math.isnan(value):
            return int(value)
        value = np.array(value, dtype=float)  # a copy, which the claim may overwrite
        return (self._errors.apply(self._step, name, value) if self._errors else value)[()]

    def __dir__(self) -> list[str]:
        return [*FIELDS, "earlier"]


def is_papers(claim: Claim) -> bool:
    """Whether this is one of the paper's checks, which take a whole run."""
    return hasattr(claim, "title")


def name_of(claim: Claim) -> str:
    return getattr(getattr(claim, "func", claim), "__name__", type(claim).__name__)


def named(claims: Iterable[Claim]) -> dict[str, Claim]:
    """Each claim under its name, with a number if that is already in use."""
    if isinstance(claims, str) or not isinstance(claims, Iterable):
        raise TypeError(f"claims must be a list of functions, got {claims!r}")
    found: dict[str, Claim] = {}
    for number, claim in enumerate(claims, 1):
        if not callable(claim):
            raise TypeError(f"a claim must be a function of one step, got {claim!r}")
        name = name_of(claim)
        found[f"{name} ({number})" if name in found or name in CHECKS else name] = claim
    return found


def sides(claim: Claim, step: PublicStep) -> tuple[float, float] | None:
    if (answer := claim(step)) is None:
        return None
    try:
        lhs, rhs = (float(np.asarray(side).item()) for side in answer)
    except (TypeError, ValueError):
        raise TypeError(
            f"the claim {name_of(claim)} must return two real numbers (lhs, rhs), or None; "
            f"it returned {answer!r}"
        ) from None
    return lhs, rhs


def case_at(claim: Claim, run: Trace, s: Step) -> Case | str:
    """The claim's two sides and their round-off, or the reason why there are none."""
    run.show("")
    if (found := sides(claim, PublicStep(run, s))) is None:
        return "its hypothesis fails"
    if not np.isfinite(found).all():
        return "a side is not a finite number"
    # Against a plain zero nothing shows the scale, so we assume terms of ordinary size.
    case = Case(s.k, *found, noise=100 * EPS * (0 in found))
    for copy in range(1, MANY + 1):
        if copy > FEW and case.verdict != VIOLATED:
            break
        try:
            moved = sides(claim, PublicStep(run, s, Disturbance(copy)))
        except OUTSIDE:
            moved = None
        except TypeError:  # LAPACK takes no extended precision
            continue
        if moved is None and case.verdict == VIOLATED:
            return "round-off decides whether its hypothesis is met"
        change = MARGIN * abs(np.subtract(moved or found, found)).sum()
        case = case._replace(noise=max(case.noise, change) if change < math.inf else math.inf)
    return case


def judge(claim: Claim, run: Trace) -> Check:
    """The verdict on a reader's claim, or on one of the paper's checks."""
    if is_papers(claim):
        return claim(run)
    with np.errstate(all="ignore"):
        if reason := unmet(run, "derivatives", "steps"):
            return Check(NOT_APPLICABLE, reason)
        run.show(f"checking {name_of(claim)}")
        words = inspect.getdoc(getattr(claim, "func", claim)) or "left ≤ right"
        rows = run.each(lambda s: case_at(claim, run, s))
        return compare(words.splitlines()[0].rstrip("."), rows)
