"""A Sphinx extension that links each plain "(2.9)", "Lemma 10" or citation to its statement.

It works on the finished pages, so that it also reaches tables, printed output and the comments in
code. A first pass finds the statements and gives them anchors, and a second links the mentions.
docs/contributing.md says how each kind of statement is written.

If a result is stated twice, links lead to the first of chapters 1 and up. A line of the paper's
appendices that no chapter prints, such as (B.8), leads to the paper. HTML with the class `no-links`
is left alone.
"""

import json
import posixpath
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from bs4 import BeautifulSoup
from bs4.element import NavigableString
from sphinx.util import logging

PAPER = "https://openreview.net/forum?id=5JQeI_bcrBF"
KINDS = "Assumption|Lemma|Theorem|Proposition|Claim|Figure"
NUMBER = r"(?:\d+(?:\.\d+)?|[A-Z])(?!\w|\.\d)"
RESULT = re.compile(rf"((?:{KINDS}) {NUMBER})\.?")
SOURCE = re.compile(r"(.+ \(\d{4}[a-z]?\))\.?")
EQUATION = re.compile(r"(?<![\w)\]])\((?:\d+|[A-Z])\.\d+\)")
LISTING = re.compile(  # "Lemma 6", and also "Lemmas 3, 4 and 6" or "Lemmas 7 to 9"
    rf"\b({KINDS})(?:\s+{NUMBER}|s\s+{NUMBER}(?:(?:,|,?\s+(?:and|or|to))\s+{NUMBER})*)"
)
UNLINKED = {"a", "button", "code", "h1", "h2", "h3", "h4", "label", "option", "output", "script"}
UNLINKED |= {"style", "summary", "svg", "textarea"}
UNLINKED_CLASSES = {"math", "sig", "statement-name", "no-links"}
COMMENTS = {"c1", "sd"}  # Pygments's classes for a comment and a docstring


class Statement(NamedTuple):
    """Where something is stated. A page is a path from the site's root."""

    page: str
    anchor: str
    mentions: set[str]


def stated(page: str, article: Any) -> Iterator[tuple[str, Any, Any]]:
    """Each name that this page states, the element with that name, and the one to scroll to."""
    for number in article.select(".equation-number"):
        yield number.text, number, number.parent
    for bold in article.select("p > strong:first-child"):
        text, paragraph = " ".join(bold.text.split()), bold.parent
        pattern = SOURCE if page.endswith("bibliography.html") else RESULT
        if bold.previous_sibling or not (name := pattern.fullmatch(text)):
            continue
        if text.startswith("Figure"):
            paragraph["class"] = ["figure-caption"]
            yield name[1], bold, paragraph.find_previous_sibling() or paragraph
        elif pattern is SOURCE or paragraph.parent.parent.name == "blockquote":
            yield name[1], bold, paragraph


def collect(articles: dict[str, Any]) -> dict[str, Statement]:
    """Anchor every statement. Of two with one name, the earlier page's counts."""
    found = {}
    for page, article in articles.items():
        for name, label, target in stated(page, article):
            if name not in found:
                slug = re.sub(r"\W+", "-", name.lower()).strip("-")
                anchor = target.attrs.setdefault("id", "equation-" * name.startswith("(") + slug)
                label["class"] = [*label.get("class", []), "statement-name"]
                found[name] = Statement(page, anchor, set())
    return found


def citation(name: str) -> re.Pattern[str]:
    """What cites "A and B (2006)": that, or "A and B's (2006)", or "A and B, 2006"."""
    authors, _, year = name.removesuffix(")").rpartition(" (")
    words = r"\s+".join(map(re.escape, authors.split()))
    return re.compile(rf"\b{words}(?:(?:['’]s)?\s+\({year}\)|,?\s+{year}\b)")


def mentions(text: str, sources: dict[str, re.Pattern[str]]) -> Iterator[tuple[int, int, str]]:
    """The start, end and name of everything in this text that may refer to a statement."""
    for match in EQUATION.finditer(text):
        yield *match.span(), match[0]
    for match in LISTING.finditer(text):
        numbers = re.compile(NUMBER).finditer(text, match.end(1), match.end())
        for place, number in enumerate(numbers):
            yield (
                number.start() if place else match.start(),
                number.end(),
                f"{match[1]} {number[0]}",
            )
    for name, pattern in sources.items():
        for match in pattern.finditer(text):
            yield *match.span(), name


def is_prose(string: Any) -> bool:
    """Whether a link may go in this text. In code, only comments and printed output are prose."""
    classes = {name for parent in string.parents for name in parent.get("class", [])}
    names = {parent.name for parent in string.parents}
    if type(string) is not NavigableString or names & UNLINKED or classes & UNLINKED_CLASSES:
        return False
    return "pre" not in names or "cell_output" in classes or bool(classes & COMMENTS)


def link(page: str, article: Any, statements: dict[str, Statement]) -> Iterator[str]:
    """Link this page's mentions, and yield those that must lead somewhere and do not."""
    sources = {name: citation(name) for name in statements if SOURCE.fullmatch(name)}
    maker = BeautifulSoup("", "html.parser")
    for string in filter(is_prose, article.find_all(string=re.compile(rf"\d|{KINDS}"))):
        parts, done = [], 0
        # Of two citations that overlap, such as "Li (1996)" in "Coleman and Li (1996)", the longer.
        for start, end, name in sorted(mentions(string, sources)):
            if start < done:
                continue
            if statement := statements.get(name):
                statement.mentions.add(page)
                path = posixpath.relpath(statement.page, posixpath.dirname(page) or ".")
                address = f"{path * (statement.page != page)}#{statement.anchor}"
            elif re.match(r"\([A-D]\.", name):  # a line of an appendix that the book does not print
                address = PAPER
            else:
                if re.match(r"Figure \d+\.", name):  # without a dot, it is one of the paper's
                    yield name
                continue
            anchor = maker.new_tag("a", attrs={"class": "crosslink", "href": address})
            anchor.string = string[start:end]
            parts += [string[done:start], anchor]
            done = end
        if parts:
            string.replace_with(*parts, string[done:])


def link_site(app: Any, error: Exception | None) -> None:
    if error:
        return
    site = Path(app.outdir)
    # A result's home is the chapter that proves it, though the tour or the manual may repeat it.
    names = sorted(app.env.found_docs, key=lambda name: (not name.startswith("notebooks/"), name))
    pages = {
        page: BeautifulSoup((site / page).read_text("utf-8"), "html.parser")
        for page in (f"{name}.html" for name in names)
    }
    articles = {page: soup.article for page, soup in pages.items()}
    statements = collect(articles)
    for page, soup in pages.items():
        for name in link(page, articles[page], statements):
            logging.getLogger(__name__).warning("%s mentions %s, which no page has", page, name)
        (site / page).write_text(str(soup), "utf-8")
    index = {
        name: {
            "page": page.removesuffix(".html"),
            "anchor": anchor,
            "mentions": [each.removesuffix(".html") for each in pages if each in users - {page}],
        }
        for name, (page, anchor, users) in statements.items()
    }
    script = f"var BOOK_STATEMENTS = {json.dumps(index)};\n"  # for search.js
    (site / "_static" / "statements.js").write_text(script, "utf-8")


def setup(app: Any) -> None:
    app.add_js_file("statements.js")
    app.add_js_file("search.js", loading_method="defer")  # after Sphinx's, before its query
    app.connect("build-finished", link_site)
