"""How a result shows itself: as a summary, and as a plot."""

from collections import Counter
from typing import Any

import numpy as np

from rsqp.core import flops
from rsqp.core.style import FAINT, OURS, applied, legend, looks
from rsqp.core.validate import unknown

AXES = {
    "nit": "outer iteration $k$",
    "flops": "operations of the inner solver",
    "all_flops": "operations in all",
}


def rows(result: Any) -> list[tuple[str, object]]:
    """The lines of a result's summary, each with its name."""

    def vector(v: Any) -> str:
        return np.array2string(v, precision=6, threshold=8, suppress_small=True)

    stops = Counter(result.history["inner_stop"].tolist())
    ended = ", ".join(f"{count} by {reason}" for reason, count in stops.most_common())
    calls = (result.nfev, result.constr_nfev, result.njev, result.constr_njev, result.nhev)
    limits = []
    if "mu" in result.history and result.history["mu"].any():  # there was a barrier
        limited, bounds = result.active, result.active_bounds
        held = (
            f"constraints {limited.sum()} of {len(limited)}, bounds {bounds.sum()} of {len(bounds)}"
        )
        limits = [("lam_bounds", vector(result.lam_bounds)), ("active", held)]
    costs = "inner solver {:.2g}, its tests {:.2g}, outside the loop {:.2g}"
    counted = [result.get(name, np.nan) for name in flops.COLUMNS]
    return [
        ("status", f"{result.status.name}. {result.message}"),
        ("method", f"{result.method}, inner solver {result.inner}"),
        ("x", vector(result.x)),
        ("lam", vector(result.lam)),
        *limits,
        ("fun", f"{result.fun:.10g}"),
        ("kkt", f"{result.kkt:.2e} (tol {result.tol:.2g})"),
        ("nit", result.nit),
        ("inner_steps", f"{result.inner_steps:,}" + (f" (loops ended: {ended})" * bool(ended))),
        *[("flops", costs.format(*counted))] * bool(counted[0] > 0),
        ("calls", "f {}, c {}, grad {}, jac {}, hess {}".format(*calls)),
    ]


def _work(result: Any, against: str) -> Any:
    """How much a run had done at each of its iterates."""
    if not isinstance(against, str) or against not in AXES:
        raise unknown("axis", against, AXES)
    if against == "nit":
        return np.arange(result.nit + 1)
    if result.method == "practical":
        raise ValueError("the practical method does not count its operations")
    names = flops.COLUMNS if against == "all_flops" else ("flops",)
    for name in names:
        if np.isnan(result.history[name]).any():
            remedy = f"yield {name!r} from the method"
            if name == "flops":
                remedy += ", or give the inner solver a method flops(system, steps)"
            raise ValueError(f"this run's {name} are unknown; to count them, {remedy}")
    work = np.cumsum([0, *np.sum([result.history[name] for name in names], axis=0)])
    return np.where(work > 0, work, np.nan)


def plot(result: Any, ax: Any, against: str, given: dict[str, Any]) -> Any:
    """Add a run's residuals, and recolour the runs on these axes by how they differ.

    The keywords that are `given` for a line stay as they are.
    """
    import matplotlib.pyplot as plt
    from matplotlib.ticker import MaxNLocator

    work, kkt = _work(result, against), result.history["kkt"]
    kkt = np.where(kkt > 0, kkt, min(1e-17, kkt[kkt > 0].min(initial=1)))
    short = 1 + np.flatnonzero(result.history["alpha"] < 1)
    with applied():
        ax = ax or plt.subplots()[1]
        (line,) = ax.semilogy(work, kkt, color=OURS)
        (hollow,) = ax.plot(work[short], kkt[short], color=OURS, markerfacecolor="white")
        line.rsqp_run = (result.method, result.inner), given, hollow
        lines = [each for each in ax.lines if hasattr(each, "rsqp_run")]
        for line, keywords in zip(lines, looks([each.rsqp_run[0] for each in lines]), strict=True):
            _, given, hollow = line.rsqp_run
            line.set(**keywords)
            line.set(**given)
            hollow.set(color=line.get_color(), marker=line.get_marker(), linestyle="")
        legend(ax)
        ax.axhline(result.tol, color=FAINT, linestyle=":")
        ax.set(xlabel=AXES[against], title=result.name)
        ax.set_ylabel(r"KKT residual $\|\nabla\mathcal{L}_k\|$")
        if against == "nit":
            ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        else:
            ax.set_xscale("log")
    return ax
