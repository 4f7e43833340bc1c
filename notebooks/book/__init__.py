"""What every chapter shares: colours by meaning, figures, tables, sliders and stock pictures.

Importing it sets the style. A colour has one meaning, in the book and in rsqp's own plots:

    OURS                  what is measured, or the run under discussion; `shades` gives a family
    BOUND                 what theory allows, dashed
    SOLUTION, CONSTRAINT  the solution; the constraint
    GOOD, BAD             accepted; rejected, failed or without a safeguard
    FAINT                 contours and background
    colour(name)          a method, inner solver or peer; `look(name)` adds its marker and label

A figure's legend goes below it by itself, and `legend(ax)` puts one below a single panel. `table`
and `frame` give each column one format, so pass them numbers and not text. `slider` computes up to
nine frames beforehand, so it needs no kernel.
"""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from IPython.display import HTML, display
from matplotlib.colors import to_hex, to_rgb
from matplotlib.ticker import MaxNLocator

from book import pictures
from book.pictures import slider
from rsqp.bench._plots import draw_profile as profile
from rsqp.core import style
from rsqp.core.style import (
    BAD,
    BOUND,
    CONSTRAINT,
    FAINT,
    GOOD,
    OURS,
    SOLUTION,
    SPARE,
    colour,
    label,
    legend,
    look,
)

__all__ = ["BAD", "BOUND", "CONSTRAINT", "FAINT", "GOOD", "OURS", "SOLUTION", "SPARE"]
__all__ += ["colour", "label", "legend", "look", "profile", "slider"]

RESULTS = Path(__file__).resolve().parent.parent / "results"
K_LABEL = "outer iteration $k$"
KKT_LABEL = r"KKT residual $\|\nabla\mathcal{L}_k\|$"

pictures.install()
plt.rcParams.update(style.rc())
np.set_printoptions(precision=4, suppress=True)


def table(
    header: Sequence[str],
    rows: Iterable[Sequence[object]],
    caption: str = "",
    formats: Mapping[str, str] | None = None,
) -> None:
    """Show a table. Each column of numbers gets one format, or the one that `formats` names."""
    display(HTML(style.html_table(header, rows, caption, formats)))


def agree(
    rows: Mapping[str, tuple[Any, Any]],
    against: str = "by hand",
    rtol: float = 1e-9,
    atol: float = 0,
) -> None:
    """Show pairs (what the code gives, an independent answer), and assert that they agree."""

    def text(value: Any) -> str:
        numbers = ", ".join(f"{number + 0:.6g}" for number in np.ravel(value))
        return f"({numbers})" if np.size(value) > 1 else numbers

    table(["", "computed", against], [(name, *map(text, pair)) for name, pair in rows.items()])
    for name, (computed, expected) in rows.items():
        np.testing.assert_allclose(computed, expected, rtol, atol, equal_nan=False, err_msg=name)


def frame(data: Any, caption: str = "", formats: Mapping[str, str] | None = None) -> None:
    """Show a pandas DataFrame and its index as a `table`, with methods and solvers in words."""

    def words(value: object) -> object:
        return label(str(value)) if str(value).partition(":")[0] in style.NAMED else value

    flat = data.reset_index()
    rows = [map(words, row) for row in flat.itertuples(index=False)]
    table([str(words(name)) for name in flat.columns], map(list, rows), caption, formats)


def shades(count: int, base: str = OURS) -> list[str]:
    """One colour from light to dark, for one thing at several values of a parameter."""
    rgb, steps = np.array(to_rgb(base)), np.linspace(0.6, -0.55, count) * (count > 1)
    return [to_hex(tuple(rgb + t * (1 - rgb if t > 0 else rgb))) for t in steps]


def panels(count: int = 1, height: float = 3.5, rows: int = 1, **options: Any) -> Any:
    """`count` axes side by side, all chapters' at the same width. `height` includes the legend."""
    figure = plt.figure(figsize=(6.0 if count == 1 else 8.4, height))
    figure.set_layout_engine("constrained", wspace=0.05)  # so that the site can cut between them
    axes = figure.subplots(rows, count, **options)
    for ax in np.ravel(axes):  # a phone shows each panel alone, so even a shared axis has numbers
        ax.tick_params(labelleft=True)
    return axes


def finish(ax: Any, xlabel: str, ylabel: str, title: str = "") -> None:
    """Label the axes. A figure that is shown without a legend gets one below it."""
    ax.set(xlabel=xlabel, ylabel=ylabel, title=title)
    if xlabel == K_LABEL and ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))


def arrow(ax: Any, tail: Any, vector: Any, colour: str = OURS, width: float = 2) -> None:
    look = {"arrowstyle": "-|>", "color": colour, "lw": width, "shrinkA": 0, "shrinkB": 0}
    ax.annotate("", tail + vector, tail, arrowprops=look)


def landscape(ax: Any, problem: Any, x1: tuple[float, float], x2: tuple[float, float]) -> None:
    """Contours of f and the curve c = 0, for a problem in two variables."""
    X = np.stack(np.meshgrid(np.linspace(*x1, 70), np.linspace(*x2, 70)))
    f, c = (np.apply_along_axis(function, 0, X) for function in (problem.f, problem.c))
    ax.contour(*X, f, 12, colors=FAINT, linewidths=0.5, linestyles="solid")
    ax.contour(*X, c[0], [0], colors=CONSTRAINT)
    ax.plot([], [], color=FAINT, linewidth=0.5, label="contours of $f$")
    ax.plot([], [], color=CONSTRAINT, label="constraint $c(x)=0$")
    ax.set(aspect="equal", xlim=x1, ylim=x2, xlabel="$x_1$", ylabel="$x_2$")
    ax.grid(False)
