"""Figures as sharp, light PNGs, and sliders over them that need no kernel."""

import base64
import html
import io
import json
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from IPython.core.getipython import get_ipython
from IPython.display import display
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox
from PIL import Image

from rsqp.core import style

SHOWN_DPI = 92  # CSS pixels to the inch: a row of panels fills the site's column of text
DPI = 2 * SHOWN_DPI  # two pixels for each, as on a dense screen
COLOURS = 48  # enough for smooth edges, at a quarter of the bytes of full colour
MOST_FRAMES = 9  # each adds some 40 kB to a notebook

# The page holds one picture, which is all that a viewer without scripts shows. The other frames
# wait in an attribute, and the first one's place there is filled at the first move.
_MOVE = (
    "const box = this.closest('.book-slider'), img = box.querySelector('img');"
    "this.frames ??= JSON.parse(this.dataset.frames).map(f => [f[0], f[1] || img.src, f[2]]);"
    "[box.querySelector('b').textContent, img.src, img.dataset.parts] = this.frames[this.value];"
    "this.setAttribute('aria-valuetext', this.frames[this.value][0])"
)


def with_palette(image: Image.Image, colours: int = COLOURS) -> Image.Image:
    """Choose colours one by one, each where the error is worst, so that flat ones stay exact."""
    packed = np.asarray(image.convert("RGBA")).view("<u4")[..., 0] & 0xFFFFFF
    codes, counts = np.unique(packed, return_counts=True)
    rgb = np.stack([codes & 255, codes >> 8 & 255, codes >> 16], axis=1).astype(int)
    error, nearest, palette = np.full(len(codes), 1e9), np.zeros(1 << 24, np.uint8), []
    for number in range(min(colours, len(codes))):
        palette.append(rgb[np.argmax(error * np.sqrt(counts))])
        distance = ((rgb - palette[-1]) ** 2).sum(axis=1)
        nearest[codes[distance < error]] = number
        error = np.minimum(error, distance)
    small = Image.fromarray(nearest[packed])
    small.putpalette(np.ravel(palette).tolist())
    return small


def _parts(figure: Any) -> dict[str, list[list[float]]]:
    """The boxes of a drawn figure's panels and of its legend's entries, for the site to rearrange.

    A box is (left, top, width, height), in shares of the figure's size.
    """
    panels = [text.get_window_extent() for text in figure.texts]  # a title over all
    for ax in filter(lambda ax: ax.get_visible(), figure.axes):
        box = ax.get_tightbbox()
        # A second y axis, an inset or a colour bar stays with its panel.
        shared = [other for other in panels if other.contains(*box.get_points().mean(axis=0))]
        shared = shared or panels[-1:] * (ax.get_label() == "<colorbar>")
        panels = [other for other in panels if other not in shared] + [Bbox.union([box, *shared])]
    keys = []
    for legend in figure.legends:
        keys += [legend.get_title().get_window_extent()] * bool(legend.get_title().get_text())
        room = (legend.handlelength + legend.handletextpad) * legend.prop.get_size() / 72
        for text in legend.get_texts():
            x0, y0, x1, y1 = text.get_window_extent().extents
            keys.append(Bbox.from_extents(x0 - room * figure.dpi, y0, x1, y1))

    def shares(box: Bbox) -> list[float]:
        box = box.padded(2).transformed(figure.transFigure.inverted())
        return np.round([box.x0, 1 - box.y1, box.width, box.height], 3).tolist()

    return {"panels": list(map(shares, panels)), "keys": list(map(shares, keys))}


def png(figure: Any) -> tuple[str, dict[str, Any]]:
    """A figure in base 64, with the size at which to show it, a description and its parts."""
    if not figure.legends and not any(ax.get_legend() for ax in figure.axes):
        style.legend(figure.axes)
    full, small = io.BytesIO(), io.BytesIO()
    figure.set_dpi(DPI)
    figure.savefig(full, format="tiff", dpi=DPI, facecolor="white")
    with_palette(Image.open(full)).save(small, "png", compress_level=9)
    panels = [
        ax.get_title() or " against ".join(filter(None, [ax.get_ylabel(), ax.get_xlabel()]))
        for ax in figure.axes
    ]
    subject = figure.get_label() or "; ".join(filter(None, panels))
    alt = "Figure: " + subject.replace("$", "").replace("\n", " ")
    width = round(figure.get_figwidth() * SHOWN_DPI)
    about = {"width": width, "alt": alt, "parts": _parts(figure)}
    return base64.b64encode(small.getvalue()).decode(), about


def install() -> None:
    """Have the notebook show every figure through `png`."""
    shell: Any = get_ipython()
    if hasattr(shell, "kernel"):
        shell.run_line_magic("matplotlib", "inline")  # now, or the first figure would undo ours
        shell.display_formatter.formatters["image/png"].for_type(Figure, png)


def slider(
    draw: Callable[[Any], object], values: Sequence[Any], label: str, start: Any = None
) -> None:
    """A slider over the figures `draw(value)`, at first on the value `start`.

    `label` is plain text, such as "δ". GitHub shows the first picture only, so start at a telling
    one. Fix the limits of the axes, so that only what matters moves.
    """
    values = list(values)
    if not 2 <= len(values) <= MOST_FRAMES:
        raise ValueError(f"a slider takes 2 to {MOST_FRAMES} values, not {len(values)}")
    texts = [value if isinstance(value, str) else f"{value:.3g}" for value in values]
    wanted = texts[0] if start is None else start if isinstance(start, str) else f"{start:.3g}"
    if wanted not in texts:
        raise ValueError(f"start={start!r} is not among the values {', '.join(texts)}")
    first, frames, alts = texts.index(wanted), [], []
    for value, text in zip(values, texts, strict=True):
        draw(value)
        data, about = png(plt.gcf())
        plt.close()
        alts.append(about["alt"])
        frames.append(
            [f"{label} = {text}", f"data:image/png;base64,{data}", json.dumps(about["parts"])]
        )
    (caption, shown, parts), frames[first][1] = frames[first], ""
    page = (
        '<div class="book-slider"><p><input type="range" autocomplete="off" min="0" '
        f'max="{len(values) - 1}" value="{first}" aria-label="{html.escape(label)}" '
        'style="width:16em;max-width:55%;vertical-align:middle;margin-right:1em" '
        f'oninput="{html.escape(_MOVE)}" data-frames="{html.escape(json.dumps(frames))}">'
        f'<b>{html.escape(caption)}</b></p><img src="{shown}" width="{about["width"]}" '
        f'data-parts="{html.escape(parts)}" '
        f'alt="{html.escape(f"With {caption}. {alts[first]}")}" style="max-width:100%"></div>'
    )
    display({"text/html": page, "text/plain": f"A figure with a slider for {label}."}, raw=True)
