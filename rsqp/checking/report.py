"""The report that collects the checks: plain sentences, a table, and pictures."""

import html
import math
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rsqp.checking import drawing
from rsqp.checking.check import HOLDS, VIOLATED, Check
from rsqp.core import style

CELL = "text-align:left;padding:1px 6px"
KEY = (
    "Each check claims left ≤ right. The slack is the factor between the sides where they are "
    "closest. report.plot() draws both sides along the run."
)


def _number(value: float) -> str:
    return f"{value:.3g}" if math.isfinite(value) else ""


def _html_row(name: str, check: Check) -> str:
    """One line, which unfolds to the whole note."""
    gist = check.claim if check.claim and check.verdict == HOLDS else check.note
    gist = html.escape(textwrap.shorten(gist, 40, placeholder="…"))
    note = f"<details><summary>{gist}</summary>{html.escape(repr(check))}</details>"
    colour = {HOLDS: "inherit", VIOLATED: style.BAD}.get(check.verdict, style.FAINT)
    verdict = f'<span style="color:{colour}">{check.verdict}</span>'
    picture = drawing.thumbnail(name, check)
    short = html.escape(name), verdict, _number(check.slack), check.seen, picture
    cells = "".join(f'<td style="{CELL};white-space:nowrap">{text}</td>' for text in short)
    return f'<tr>{cells}<td style="{CELL};min-width:20em">{note}</td></tr>'


@dataclass(frozen=True, repr=False)
class Report:
    """What `verify` found.

    checks: a Check under each name, such as "Lemma 10", or the name of your claim.
    result: the run that they looked at.
    summary: a few plain sentences on how the run ended, what to try, and what failed.
    """

    checks: Mapping[str, Check]
    result: Any
    summary: str = ""

    @property
    def ok(self) -> bool:
        """No check is violated. The run need not have converged: that is `result.success`."""
        return all(check.verdict != VIOLATED for check in self.checks.values())

    def plot(self, *names: str) -> Any:
        """Draw both sides of the named checks along the run, by default of all; return the axes."""
        if strangers := [name for name in names if name not in self.checks]:
            raise ValueError(f"no check {strangers[0]!r}; choose from {', '.join(self.checks)}")
        checks = {name: self.checks[name] for name in names or self.checks}
        return drawing.panels(checks, None if names else self.result)

    def __repr__(self) -> str:
        lines = []
        for name, c in self.checks.items():
            facts = [name, c.verdict, *map(_number, (c.lhs, c.rhs, c.slack))]
            first, *rest = textwrap.wrap(c.note, 52) or [""]
            lines += [[*facts, first], *([""] * len(facts) + [more] for more in rest)]
        header = ["check", "verdict", "left", "right", "slack", "what was compared, or why not"]
        opening = [textwrap.fill(part, 100) for part in self.summary.split("\n")]
        return "\n\n".join([*opening, style.text_table(header, lines), textwrap.fill(KEY, 100)])

    def _repr_html_(self) -> str:
        opening = "".join(f"<p>{html.escape(part)}</p>" for part in self.summary.split("\n"))
        header = "check", "verdict", "slack", "seen on", "along the run", "click for more"
        head = "".join(f'<th style="{CELL}">{text}</th>' for text in header)
        body = "".join(_html_row(name, check) for name, check in self.checks.items())
        return (
            f'{opening}<table style="font-size:85%"><thead><tr>{head}</tr></thead>'
            f"<tbody>{body}</tbody></table><p><small>{html.escape(KEY)} In the small pictures "
            "the run is solid and the bound is dashed.</small></p>"
        )
