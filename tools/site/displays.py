"""A Sphinx extension that lets a displayed formula wrap on a narrow screen.

MathJax 3 breaks no lines. So a display is cut where TeX would break a formula in running text, and
the pieces are set side by side in nested boxes that wrap. Where there is room, it looks uncut.
"""

import re
from typing import Any

from docutils import nodes

TAG = re.compile(r"\s*\\tag\{([^}]*)\}")
RELATION, SIGN = r"(?:=|<|>|\\le|\\ge|\\approx)", r"[+-]"
# Where to cut, the best places first. A relation or a sign begins the next piece.
BREAKS = (r"\\qquad", r"\\quad", RELATION, SIGN)
TOKEN = re.compile(r"\\[a-zA-Z]+|\\.|.", re.S)
OPENING = {"{", "(", "[", r"\{", r"\left", r"\begin", r"\langle"}
CLOSING = {"}", ")", "]", r"\}", r"\right", r"\end", r"\rangle"}
BARS = {"|", r"\|", r"\Vert", r"\vert"}
SHORT = 36  # characters of TeX, which fit any phone


def cut(tex: str, mark: str) -> list[str]:
    """Cut before each `mark` that has a space on both sides and is inside no bracket or norm."""
    starts, depth, open_bars = [0], 0, set[str]()
    pattern = re.compile(rf"(?<=\s){mark}\s")
    for token in TOKEN.finditer(tex):
        if not depth and not open_bars and pattern.match(tex, token.start()):
            starts.append(token.start())
        depth += (token[0] in OPENING) - (token[0] in CLOSING)
        open_bars ^= BARS & {token[0]}
    return [tex[a:b] for a, b in zip(starts, [*starts[1:], len(tex)], strict=True)]


def boxes(tex: str, level: int = 0) -> nodes.Element:
    """The formula as nested boxes, with a piece of mathematics in each innermost one."""
    if level == len(BREAKS) or len(tex) <= SHORT:
        operand = "{}" if re.match(rf"(?:{RELATION}|{SIGN})\s", tex) else ""  # for its spacing
        return nodes.math(tex, rf"\displaystyle {operand}{tex}")
    pieces = cut(tex, BREAKS[level])
    if BREAKS[level] == RELATION and len(pieces[0]) <= SHORT:  # a short left side is not left alone
        pieces[:2] = ["".join(pieces[:2])]
    if len(pieces) == 1:
        return boxes(tex, level + 1)
    # The style sheet makes the gaps, so that none is left at the start of a line.
    inner = [boxes(re.sub(r"^\\q?quad\s+", "", piece), level + 1) for piece in pieces]
    return nodes.inline("", "", *inner, classes=["pieces", f"level-{level}"])


def wrap_displays(app: Any, doctree: Any) -> None:
    for formula in list(doctree.findall(nodes.math_block)):
        tex = formula.astext().strip()
        display = nodes.paragraph("", "", boxes(TAG.sub("", tex)), classes=["display"])
        if tag := TAG.search(tex):
            display += nodes.inline("", f"({tag[1]})", classes=["equation-number"])
        formula.replace_self(display)


def setup(app: Any) -> None:
    app.connect("doctree-read", wrap_displays)
