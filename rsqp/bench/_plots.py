"""Box plots and performance profiles of a result table. Failures show in both."""

from typing import Any

import numpy as np

from rsqp.core import style
from rsqp.core.validate import unknown

LABELS = {
    "kkt": "final KKT residual",
    "paper_grad_jac": "gradient and Jacobian evaluations",
    "paper_obj_con": "objective and constraint evaluations",
    "nit": "outer iterations",
    "inner_steps": "inner steps",
    "flops": "operations of the inner solver",
    "test_flops": "operations in the inner loop's tests",
    "outer_flops": "operations outside the inner loop",
    "seconds": "time in seconds",
}
_REACH = 30  # how far a panel extends beyond its boxes, as a factor
_LEAST = 1e-17  # where an exact zero is drawn on a logarithmic axis


def _costs(table: Any, column: str, failed: float) -> Any:
    """A column, with `failed` for the runs that did not succeed."""
    if column not in table:
        raise unknown("column", column, list(table))
    return table[column].where(table.success, failed)


def _fit_to_boxes(ax: Any, means: Any) -> None:
    """A logarithmic axis around the boxes, with plain numbers if they are small counts."""
    from matplotlib.ticker import LogLocator, NullFormatter

    ax.set_yscale("log")
    low, high = ax.get_ylim()
    quartiles = means.clip(lower=_LEAST).quantile([0.25, 0.75]).stack(["method", "inner"])
    low, high = max(low, quartiles.min() / _REACH), min(high, quartiles.max() * _REACH)
    ax.set_ylim(low, high)
    if low > 0.5 and high < 1000:
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter(NullFormatter())


def box_plots(
    table: Any, columns: tuple[str, ...] = ("kkt", "paper_grad_jac", "paper_obj_con")
) -> Any:
    """One panel for each column, one box for each method and inner solver; returns the axes.

    table: from `run` or `read`.
    columns: those of its columns to draw, each on a logarithmic axis.

    A box spans the middle half of the problems, after averaging each over its seeds. Whiskers reach
    to 5% and 95%, and run off the panel if they would squash the boxes. The number of failed runs,
    which a box leaves out, stands above it.
    """
    import matplotlib.pyplot as plt

    methods, inners = sorted(set(table.method)), sorted(set(table.inner))
    looks = style.apart([style.look(name, k) for k, name in enumerate(methods)], by_colour=True)
    failures = (~table.success).groupby([table.method, table.inner]).sum()
    with style.applied():
        figure, (axes,) = plt.subplots(1, len(columns), figsize=(8.4, 3.9), squeeze=False)
        for ax, column in zip(axes, columns, strict=True):
            runs = _costs(table, column, np.nan).groupby([table.problem, table.method, table.inner])
            means, handles = runs.mean().unstack(["method", "inner"]), {}
            for (method, inner), failed in failures.items():
                k = methods.index(method)
                place = inners.index(inner) * (len(methods) + 0.8) + k
                handles[style.label(method)] = ax.boxplot(
                    np.maximum(means[method, inner].dropna(), _LEAST),
                    positions=[place],
                    widths=0.8,
                    whis=(5, 95),
                    patch_artist=True,
                    boxprops={"facecolor": looks[k]["color"]},
                    medianprops={"color": "white"},
                    showfliers=False,
                )["boxes"][0]
                if failed:
                    top = ax.get_xaxis_transform()
                    ax.text(place, 1, f"×{failed}", transform=top, ha="center", c=style.BAD, size=8)
            _fit_to_boxes(ax, means)
            centres = np.arange(len(inners)) * (len(methods) + 0.8) + (len(methods) - 1) / 2
            ax.set_xticks(
                centres, [style.label(name).replace(" ", "\n") for name in inners], size=9
            )
            ax.set(ylabel=LABELS.get(column, column))
        title = (
            "boxes: middle half of the problems; whiskers: 5% to 95%"
            + "; ×: failed runs" * bool(failures.any())
        )
        figure.legend(
            handles.values(), handles, loc="outside lower center", ncols=len(methods), title=title
        )
    return axes


def draw_profile(ax: Any, costs: Any, label: str) -> None:
    """Dolan and Moré's profile of a problems x solvers frame, in which NaN is a failure.

    Its columns are names, or pairs (method, inner solver).
    """
    costs = costs.clip(lower=1e-12)
    ratios = costs.div(costs.min(axis=1), axis=0)
    end = 1.5 * np.nanmax([1, *ratios.max()])
    if ratios.columns.nlevels > 1:
        looks = style.looks(list(ratios))
    else:
        looks = style.apart([style.look(name, k) for k, name in enumerate(ratios)])
    for solver, look in zip(ratios, looks, strict=True):
        solved = np.sort(ratios[solver].dropna())
        share = np.arange(len(solved) + 1) / len(ratios)
        ax.step([1, *solved, end], [*share, share[-1]], where="post", markevery=0.15, **look)
    ax.set(xscale="log", xlim=(1, end), ylim=(0, 1.02))
    ax.set(xlabel=f"{label}, relative to the best", ylabel="share of problems solved")
    style.legend(ax)


def performance_profile(table: Any, column: str = "seconds", ax: Any = None) -> Any:
    """The share of problems solved within a factor of the least cost; returns the axes.

    table: from `run` or `read`.
    column: the cost.
    ax: the axes to draw on; by default, a new figure's.

    Each seed counts as its share of a problem, and a failed one as never solved.
    """
    import matplotlib.pyplot as plt

    keys = [table.problem, table.seed, table.method, table.inner]
    runs = _costs(table, column, np.inf).groupby(keys).first()
    costs = runs.unstack(["method", "inner"]).groupby("problem").ffill()  # one seed stands for all
    with style.applied():
        ax = ax or plt.subplots(figsize=(7.2, 3.8 + 0.1 * costs.shape[1]))[1]
        cost = LABELS.get(column, column).removesuffix(" in seconds")
        draw_profile(ax, costs.replace(np.inf, np.nan), cost)
    return ax
