"""One look for every figure and table, in which a colour has one meaning.

The roles have Okabe and Ito's colours. Methods, inner solvers and peers have others, mostly Paul
Tol's. No palette this long is safe for colour-blind readers as a whole, so those that are compared
with one another are kept apart, and each has a marker of its own as well.
"""

import contextlib
import html
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

OURS = "#0072B2"  # what is measured, or the run under discussion
BOUND = "#E69F00"  # what theory allows
SOLUTION = "#CC79A7"
CONSTRAINT = "#000000"
BAD = "#D55E00"  # a failure, a rejected step, a run without its safeguard
GOOD = "#009E73"  # an accepted region
FAINT = "#999999"  # contours and other background
# For whatever has no colour of its own.
SPARE = ("#5B6C8F", "#C9A9E8", "#4A3B2A", "#9DBF9E", "#CC6677", "#B8860B")
MARKERS, DASHES = "os^DvXP<>", ("-", "--", ":", "-.")

NAMED = {  # name: (words, colour, marker)
    "algorithm1": ("Algorithm 1", "#332288", "o"),
    "algorithm2": ("Algorithm 2", "#999933", "s"),
    "algorithm3": ("Algorithm 3", "#882255", "^"),
    "forcing": ("the forcing method", "#117733", "*"),
    "practical": ("the practical method", "#00B4D8", "D"),
    "gaussian": ("Gaussian sketch", "#9933CC", "v"),
    "kaczmarz": ("Kaczmarz", "#44BBAA", "P"),
    "gmres": ("GMRES", "#8C510A", "X"),
    "minres": ("MINRES", "#DDCC66", "<"),
    "direct": ("direct solve", "#444444", "h"),
    "accelerated": ("accelerated Kaczmarz", "#99BBFF", ">"),
    "memory": ("sketch with memory", "#EE3377", "p"),
    "nystrom": ("Nyström sketch", "#2222EE", "1"),
    "auto": ("automatic choice", "#002244", "8"),
    "SLSQP": ("SLSQP", "#FFAABB", "d"),
    "trust-constr": ("trust-constr", "#99CC33", "H"),
    "IPOPT": ("IPOPT", "#661100", "x"),
}
_ALIASES = {"rsqp": "practical", "sparse direct": "direct"}
_VARIANT = re.compile(r"[,:]\s*")  # as in "gmres:restart=2" and "rsqp, gradients only"
_LEGEND_DROP = 34 / 72  # inches from the axes to their legend: room for ticks and one label


def label(name: str) -> str:
    """A method, inner solver or peer in words; any other name as it is."""
    parts = _VARIANT.split(name.replace("equilibrate=True", "equilibrated"))
    return ", ".join(NAMED[part][0] if part in NAMED else part for part in parts)


def look(name: str, spare: int = 0) -> dict[str, Any]:
    """Keywords for `plot`. A variant is dashed; a stranger gets spare colour number `spare`."""
    base, *variant = _VARIANT.split(name)
    stranger = "", SPARE[spare % len(SPARE)], MARKERS[spare % len(MARKERS)]
    _, color, marker = NAMED.get(_ALIASES.get(base, base), stranger)
    dashes = "--" if variant else "-"
    return {"color": color, "marker": marker, "linestyle": dashes, "label": label(name)}


def colour(name: str, spare: int = 0) -> str:
    return look(name, spare)["color"]


def apart(lines: Sequence[dict[str, Any]], by_colour: bool = False) -> list[dict[str, Any]]:
    """These keywords, changed where a line would look like an earlier one.

    Lines of one colour get different markers. They keep that colour if their dashes differ, unless
    they must differ `by_colour`.
    """
    found: list[dict[str, Any]] = []

    def unused(key: str, choices: Sequence[str]) -> str:
        taken = {line[key] for line in (*found, *lines)}
        return next((c for c in choices if c not in taken), choices[len(found) % len(choices)])

    for line in lines:
        alike = [other for other in found if other["color"] == line["color"]]
        changes = {"marker": unused("marker", MARKERS)} if alike else {}
        if any(by_colour or other["linestyle"] == line["linestyle"] for other in alike):
            changes["color"] = unused("color", (*SPARE, OURS))
        found.append(line | changes)
    return found


def looks(pairs: Sequence[tuple[str, str]]) -> list[dict[str, Any]]:
    """Keywords that tell pairs (method, inner solver) apart.

    The colour is the method's if methods differ, with a dash for each inner solver, and otherwise
    the inner solver's. Runs that differ in neither take the colours that stand for no name.
    """
    methods, inners = (list(dict.fromkeys(names)) for names in zip(*pairs, strict=True))
    found = []
    for k, (method, inner) in enumerate(pairs):
        if len(set(pairs)) < len(pairs) or len(pairs) == 1:
            line = look("") | {"color": (OURS, *SPARE)[k % (1 + len(SPARE))]}
            line["marker"] = MARKERS[k % len(MARKERS)]
        elif len(methods) > 1:
            dashes = DASHES[inners.index(inner) % len(DASHES)]
            line = look(method, methods.index(method)) | {"linestyle": dashes}
        else:
            line = look(inner, k)
        found.append(line | {"label": f"{label(method)}, {label(inner)}"})
    return apart(found)


def rc() -> dict[Any, Any]:
    """Matplotlib settings."""
    from matplotlib.rcsetup import cycler

    return {
        "axes.prop_cycle": cycler(color=(OURS, *SPARE)),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.titlesize": 10,
        "grid.alpha": 0.25,
        "font.size": 10,
        "figure.dpi": 120,
        "figure.figsize": (6.0, 3.8),
        "figure.constrained_layout.use": True,
        "image.cmap": "cividis",
        "legend.fontsize": 9,
        "legend.frameon": False,
        "legend.columnspacing": 1.4,
        "lines.markersize": 4,
    }


@contextlib.contextmanager
def applied() -> Iterator[None]:
    """Use `rc` for a while.

    Matplotlib's rc_context restores every setting. If it is around a notebook's first figure, that
    switches the inline display off again, and later figures never appear.
    """
    from matplotlib import rcParams

    before = {name: rcParams[name] for name in rc()}
    rcParams.update(rc())
    try:
        yield
    finally:
        rcParams.update(before)


def legend(axes: Any, **options: Any) -> None:
    """A legend below one panel, or one for several below their figure, in columns that fit."""
    from matplotlib.transforms import ScaledTranslation

    panels = list(np.ravel(axes))
    entries: dict[str, Any] = {}
    for ax in panels:
        handles, names = ax.get_legend_handles_labels()
        entries.update(zip(names, handles, strict=True))
        if ax.get_legend():
            ax.get_legend().remove()
    if not entries:
        return
    owner = figure = ax.get_figure()
    room = figure.bbox.width
    if len(panels) > 1:
        place: dict[str, Any] = {"loc": "outside lower center"}
    elif figure.get_layout_engine() is None:  # nothing would make room below the axes
        owner, place = ax, {"loc": "best"}
        options.setdefault("ncols", 1)
    else:
        below = ax.transAxes + ScaledTranslation(0, -_LEGEND_DROP, figure.dpi_scale_trans)
        owner, room = ax, min(1.2 * ax.bbox.width, 0.9 * room)
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    for rows in range(1, len(entries) + 1):
        columns = {"ncols": math.ceil(len(entries) / rows)}
        drawn = owner.legend(entries.values(), entries, **place | columns | options)
        if rows == len(entries) or drawn.get_window_extent().width <= room:
            return
        drawn.remove()


def cell(value: object) -> str:
    if isinstance(value, float):
        return "" if value != value else f"{value:.0f}" if 1e3 <= value < 1e6 else f"{value:.3g}"
    return "" if value is None else str(value)


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and value == value


def _common_format(numbers: Sequence[Any]) -> str:
    """One format that shows two digits of the least of these numbers and three of the greatest."""
    sizes = [abs(number) for number in numbers if number and math.isfinite(number)] or [1]
    if all(isinstance(size, Integral) or (size < 1e9 and size == int(size)) for size in sizes):
        return ",.0f"
    least, most = (math.floor(math.log10(size)) for size in (min(sizes), max(sizes)))
    decimals = max(0, 1 - least, 2 - most)
    return f",.{decimals}f" if decimals <= 4 and most + decimals < 7 else ".1e"


def _column(values: Sequence[object], spec: str | None) -> tuple[list[str], bool]:
    """A column's texts, and whether it is one of numbers, which are set to the right."""
    numbers = [value for value in values if _is_number(value)]
    others = [text for value in values if not _is_number(value) and (text := cell(value))]
    if len(others) > len(numbers) and spec is None:
        texts = [cell(value) for value in values]
        return texts, all(re.fullmatch(r"[-+−<>≤≥ ]*\d.{0,13}|[-–—]?", text) for text in texts)
    spec = spec or _common_format(numbers)
    return [format(value, spec) if _is_number(value) else cell(value) for value in values], True


def _columns(
    header: Sequence[str], rows: Iterable[Sequence[object]], formats: Mapping[str, str] | None
) -> list[tuple[list[str], bool]]:
    """Each column's texts, its heading first, and whether it is set to the right."""
    found = []
    for name, *values in zip(header, *rows, strict=True):
        texts, right = _column(values, (formats or {}).get(name))
        found.append(([str(name), *texts], right))
    return found


def text_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    padded = []
    for (name, *texts), right in _columns(header, rows, None):
        width = max(map(len, [name, *texts]))
        pad = str.rjust if right else str.ljust
        padded.append([pad(text, width) for text in (name, "-" * width, *texts)])
    return "\n".join("  ".join(line).rstrip() for line in zip(*padded, strict=True))


def html_table(
    header: Sequence[str],
    rows: Iterable[Sequence[object]],
    caption: str = "",
    formats: Mapping[str, str] | None = None,
) -> str:
    """`formats` gives the columns that it names a format, such as ".0%", of their own."""

    def entry(tag: str, text: str, right: bool) -> str:
        unbroken = ";white-space:nowrap" if tag == "td" and len(text) < 16 else ""
        side = "right" if right else "left"
        return f'<{tag} style="text-align:{side}{unbroken}">{html.escape(text)}</{tag}>'

    columns = [
        [entry("td" if k else "th", text, right) for k, text in enumerate(texts)]
        for texts, right in _columns(header, rows, formats)
    ]
    head, *body = (f"<tr>{''.join(line)}</tr>" for line in zip(*columns, strict=True))
    title = f"<p><b>{html.escape(caption)}</b></p>" if caption else ""
    return f"{title}<table><thead>{head}</thead><tbody>{''.join(body)}</tbody></table>"
