"""The sentences that open a report: how the run ended, why, what to try, and what failed."""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from rsqp.checking.check import HOLDS, NOT_APPLICABLE, VIOLATED, Check
from rsqp.checking.derivatives import ROUGH
from rsqp.checking.step import OUTSIDE, Step, norm, spectral
from rsqp.checking.trace import Trace
from rsqp.core import style
from rsqp.core.status import Status

ILL_CONDITIONED = 1e3  # a sketch takes about the square of this in steps, which is its budget
MEANING = {
    "derivatives": "the problem's derivatives do not match its functions",
    "Algorithm 1": "the method did something other than the paper's algorithm",
    "Forcing method": "the method did something other than chapter 16's",
    "Assumption 1": "the iterates do not stay where the problem is bounded and smooth",
    "Assumption 2": "the Newton system is not sure to have one solution",
    "Assumption 3": "the sketch is blind to some direction",
    "Assumption 5": "the Newton system never comes to use the true Hessian",
    "Lemma 5": "the constraints' gradients become dependent, or vanish, at the limit",
    "Lemma 7": "the sketching steps do not sweep the whole space",
    "Lemma 8": "the sketching steps do not shrink the error",
    "Lemma 9": "a step is less accurate than the run says",
    "Lemma 11": "the penalties were changed more often than can be needed",
    "Lemma 12": "the line search took a wrong stepsize",
    "Lemma 13": "the multipliers are not bounded",
    "Theorem 1": "a step did not lower the merit function as promised",
    "Theorem 2": "the last steps are not full, fast steps",
}


def _infeasible(run: Trace) -> bool:
    """Whether the slope of ‖c‖ has fallen a hundredfold while ‖c‖ itself has not even halved."""
    if not run.path or norm(run.path[-1].c) <= 100 * run.path[-1].jitter.c:
        return False
    *earlier, (size, slope) = [(norm(p.c), norm(p.G.T @ p.c) / norm(p.c)) for p in run.path]
    return any(size / 2 < was < 2 * size and steeper > 100 * slope for was, steeper in earlier)


def _at_an_edge(s: Step) -> bool:
    """Whether the functions are undefined a little further along this step than the run went."""
    try:
        return not s.point.moved((s.after.both - s.point.both) / s.given.rho).finite
    except OUTSIDE:
        return True


def _cause(run: Trace, failed: set[str]) -> str:
    """The likeliest reason why a run did not converge, and what to try."""
    result, steps = run.result, [s for s in (*run.steps, run.unfinished) if s]
    if result.status in (Status.CALLBACK_STOPPED, Status.INTERRUPTED):
        return result.message
    if "derivatives" in failed:
        return "A wrong derivative is the likely cause, so mend that first."
    if "Algorithm 1" in failed:
        return "The departure from Algorithm 1 that is named below is the likely cause."
    if "Assumption 3" in failed:
        return "The sketch cannot solve the Newton system. Draw one that reaches every equation."
    if run.limit.cusp:
        return "Newton's method needs a bounded Hessian. Smooth the term that has none."
    if "Assumption 1" in failed and result.status is not Status.NOT_FINITE:
        return "The objective seems unbounded below. Look for a missing constraint or a wrong sign."
    if run.limit.fading:
        lacking = ", and no multiplier seems to exist there" * run.limit.diverging
        return (
            f"It heads for a point where the constraints' Jacobian loses rank{lacking}. Rewrite "
            "the constraints so that their gradients are independent (x = 0, not x² = 0), or use "
            "method='practical'."
        )
    if _infeasible(run):
        return (
            f"The constraints seem infeasible from here: ‖c‖ stalls at {norm(run.path[-1].c):.3g} "
            "while their Jacobian fades. Check them for contradictions, or start elsewhere."
        )
    if run.steps and all(map(_at_an_edge, run.steps[-3:])):
        return (
            "The steps aim across the edge of the functions' domain, and the line search cuts them "
            "ever shorter. State that edge as a bound, and use method='practical'."
        )
    short = [s for s in run.steps if s.cut_short]
    if result.status is Status.MAX_INNER or (short and short[-1].k >= result.nit - 3):
        cause = "The inner solver ran out of steps before it had solved the Newton system."
        cond = steps[-1].gamma_norm * steps[-1].inverse_norm if steps else 0
        if cond > ILL_CONDITIONED:
            return (
                f"{cause} That system has condition number {cond:.0e}, and a sketch needs about "
                "its square in steps. Rescale the objective, constraints and variables to like "
                "sizes, or use inner='direct'."
            )
        return f"{cause} Raise max_inner, or use inner='direct'."
    if run.limit.regular and result.status is not Status.MAX_ITER:
        return "It is next to a solution, where round-off hides any progress. Loosen tol."
    if result.status is Status.MAX_ITER and len(run.steps) >= 5 and not run.foreign:
        last = run.steps[-5:]
        if run.given.B is None and all(np.any(s.B != s.point.H) for s in last):
            return (
                "The problem is flat or curves the wrong way here, so the Hessian is shifted and "
                "the steps are short. Raise max_iter, start closer, or use method='practical'."
            )
        if all(s.alpha < 0.1 for s in last):
            return (
                f"The line search cuts the steps short (the last to {last[-1].alpha:.0e} of its "
                "length). Rescale the problem, start closer, or use method='practical'."
            )
    if result.status in (Status.LINE_SEARCH_FAILED, Status.STALLED):  # whose messages send here
        return (
            "No step makes progress, although no derivative was found wrong. Look for a kink or "
            "noise in the functions, rescale the problem, or use method='practical'."
        )
    return result.message


def _warnings(run: Trace, checks: Mapping[str, Check]) -> Iterator[str]:
    """What a reader should know although it violates nothing."""
    if (note := checks["derivatives"].note).startswith(ROUGH):
        yield f"Note that {note}. A tol below that noise may be out of reach."
    if checks["derivatives"].verdict != VIOLATED and run.limit.regular:
        end = run.limit.point
        if (least := end.curvature(end.H)) < -max(1e-6, 1e-8 * spectral(end.H)):
            kind = "a maximum" if end.curvature(-end.H) > 0 else "a saddle point"
            yield (
                f"The run ends at {kind}, not a minimum: the curvature along the constraints is "
                f"{least:.3g}. The paper promises only a KKT point. Start elsewhere, or use "
                "method='practical'."
            )
    if not run.given.forcing and (flat := sum(not s.curved for s in run.steps)):
        yield (
            f"On {flat} of {len(run.steps)} iterations B's curvature is below ξ_B, so Ψ need not "
            "bound ‖Γ⁻¹‖, and Lemmas 6, 9 and 10 promise nothing there. "
            f"min_curvature={run.given.xi_B:g} shifts B as Appendix D prints it."
        )


def _ending(run: Trace, failed: set[str]) -> str:
    result = run.result
    who = style.label(result.method) if result.method in style.NAMED else result.method
    who = who[0].upper() + who[1:] if result.method in style.NAMED else f"The method {who}"
    where = f" on {result.name}" if result.name else ""
    count = f"{result.nit} iteration{'s' * (result.nit != 1)}"
    residual = f"KKT residual, which is zero at a solution, is {run.last.kkt:.1e}"
    if not run.converged:
        return (
            f"{who} did not converge{where}: after {count} ({result.status.name}) the {residual}. "
            + _cause(run, failed)
        )
    if not result.nit:
        return f"{who} took no step{where}, since the start meets the tolerance: the {residual}."
    return f"{who} converged{where} in {count}: the {residual}."


def summarise(run: Trace, checks: Mapping[str, Check]) -> str:
    """Paragraphs, one a line."""
    failed = [name for name, check in checks.items() if check.verdict == VIOLATED]
    with np.errstate(all="ignore"):
        parts = [_ending(run, set(failed)), *_warnings(run, checks)]
    for name in failed:
        meaning = MEANING.get(name, "its inequality is false on this run")
        subject = "The check of the derivatives" if name == "derivatives" else name
        parts.append(f"{subject} is violated: {meaning}. In detail, {checks[name].note}.")
    counts = Counter(check.verdict for check in checks.values())
    tally = "" if failed else "No check is violated. "
    tally += f"Of the {len(checks)} checks, this run supports {counts[HOLDS]} and "
    tally += f"cannot decide {counts[NOT_APPLICABLE]}."
    if "Algorithm 1" in failed and len(failed) > 1:
        tally += " Since the run is not one of Algorithm 1, nothing here counts against the paper."
    if (note := checks["Forcing method" if run.given.forcing else "Algorithm 1"].note).startswith(
        "chosen"
    ):
        tally += f" The run has a {note}."
    if len(run.examined) < run.result.nit:
        tally += f" The first and last {len(run.examined) // 2} iterations were examined."
    return "\n".join([*parts, tally])
