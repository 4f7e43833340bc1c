"""Both sides of each check along the run, as a figure and as thumbnails for a table."""

import math
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np

from rsqp.checking.check import VIOLATED, Check
from rsqp.core import style
from rsqp.core.arrays import Array

WIDTH, HEIGHT = 72, 18  # of a thumbnail, in pixels
FLOORS = ("Assumption 2", "Lemma 5", "Lemma 12", "Theorem 1")  # whose bound is the left side
WIDE = 100  # sides that span this factor get a logarithmic scale


def _sides(check: Check) -> tuple[Array, Array, Array, bool]:
    """k, both sides for a logarithmic scale, and whether they had to be negated for it."""
    k, lhs, rhs, _ = np.array(check.cases, dtype=float).reshape(-1, 4).T
    negated = bool(np.sum(rhs < 0) > len(rhs) / 2)
    lhs, rhs = (
        np.where(np.isfinite(side) & (side > 0), side, np.nan)
        for side in ((-lhs, -rhs) if negated else (lhs, rhs))
    )
    return k, lhs, rhs, negated


def thumbnail(name: str, check: Check) -> str:
    """An SVG picture, or nothing if there is no curve to draw."""
    k, lhs, rhs, negated = _sides(check)
    heights = np.log([lhs, rhs]) * (-1 if negated else 1)  # so the right side is always on top
    heights = heights[::-1] if name in FLOORS else heights  # the measured side first
    if len(set(k)) < 2 or np.isnan(heights).all():
        return ""
    low, span = np.nanmin(heights), np.nanmax(heights) - np.nanmin(heights)
    xs = 2 + (WIDTH - 4) * (k - k.min()) / np.ptp(k)
    lines, every = "", math.ceil(len(k) / 40)
    for side, colour, dashes in zip(heights, (style.OURS, style.BOUND), ("0", "3 2"), strict=True):
        ys = HEIGHT - 2 - (HEIGHT - 4) * (side - low) / (span or 1)
        pairs = zip(xs[::every], ys[::every], strict=True)
        points = " ".join(f"{x:.0f},{y:.0f}" for x, y in pairs if not math.isnan(y))
        lines += f'<polyline points="{points}" stroke="{colour}" stroke-dasharray="{dashes}"/>'
    return f'<svg width="{WIDTH}" height="{HEIGHT}" fill="none" stroke-width="1.5">{lines}</svg>'


def _panel(ax: Any, name: str, check: Check) -> None:
    k, lhs, rhs, negated = _sides(check)
    shown = np.r_[lhs, rhs][np.isfinite([*lhs, *rhs])]
    if len(shown) and shown.max() > WIDE * shown.min():
        ax.set_yscale("log")
        if negated:
            ax.invert_yaxis()
            ax.yaxis.set_major_formatter(lambda value, _: f"$-10^{{{math.log10(value):.0f}}}$")
        ax.minorticks_off()
    else:
        k, lhs, rhs, _ = np.array(check.cases, dtype=float).reshape(-1, 4).T
    joined = len(set(k)) == len(k) > 1  # several rounds may share an iteration
    ours, bound = (rhs, lhs) if name in FLOORS else (lhs, rhs)
    ax.plot(k, ours, "o-" if joined else "o", color=style.OURS, label="measured")
    ax.plot(k, bound, "--" if joined else "_", color=style.BOUND, ms=10, mew=2, label="bound")
    if any(bad := [case.verdict == VIOLATED for case in check.cases]):
        ax.plot(k[bad], np.fmax(lhs, rhs)[bad], "X", color=style.BAD, ms=7, label="violated")
    claim = textwrap.shorten(check.claim, 44, placeholder="…")
    ax.set_title(f"{name}: {check.verdict}", pad=15)
    ax.title.set_color(style.BAD if check.verdict == VIOLATED else "black")
    ax.text(0.5, 1.03, claim, transform=ax.transAxes, ha="center", size=7.5)


def panels(checks: Mapping[str, Check], result: Any) -> Any:
    """A panel for each check. With a result, its residual comes first and empty panels go."""
    import matplotlib.pyplot as plt
    from matplotlib.ticker import MaxNLocator

    if result is not None:
        checks = {name: check for name, check in checks.items() if check.cases}
    count = len(checks) + (result is not None)
    columns = min(count, 3)
    rows = math.ceil(count / columns)
    with style.applied():
        size = (6.0 if count == 1 else 8.4, 1.0 + (2.4 if rows == 1 else 1.75 * rows))
        figure, grid = plt.subplots(rows, columns, figsize=size, squeeze=False)
        axes = grid.ravel()[:count]
        for spare in grid.ravel()[count:]:
            spare.remove()
        if result is not None:
            kkt = result.history["kkt"]
            axes[0].semilogy(np.where(kkt > 0, kkt, 1e-17), "o-", color=style.OURS)
            axes[0].set_title("The run's KKT residual", pad=15)
        for ax, (name, check) in zip(axes[count - len(checks) :], checks.items(), strict=True):
            _panel(ax, name, check)
        for ax in axes:
            ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        for ax in axes[-columns:]:
            ax.set_xlabel("outer iteration $k$")
        style.legend(axes)
    return axes
