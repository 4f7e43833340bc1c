"""Build the book, the manual and the reference into build/site. Any warning fails the build.

    python tools/build_site.py

Nothing is executed: a chapter shows the outputs in its .ipynb file. Pages are first copied to
build/site-source in the repository's own layout, so that a relative link means the same here as
on GitHub and in JupyterLab. Only chapter 0 moves: it is the home page. Pages in docs/NAME/ go
under docs/NAME.md, and each chapter ends with links to download it, or the whole project.
"""

import html
import importlib
import inspect
import itertools
import json
import os
import re
import shutil
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nbformat
from imports import only_imports
from nbformat.v4 import new_code_cell, new_markdown_cell
from sphinx.cmd.build import build_main

import rsqp

ROOT = Path(__file__).resolve().parent.parent
STAGE, SITE = ROOT / "build" / "site-source", ROOT / "build" / "site"
LINK = re.compile(r"(?<=\]\()[\w./-]+(?=(?:#[^)\s]*)?\))")  # the path in a relative link
ANCHOR = re.compile(r"(?:(?<=\]\()|(?<=\.ipynb))#[\w-]+\)")  # Jupyter's keep their capitals
LISTED = {".py": "python", ".js": "js", ".toml": "toml"}  # a link to one gets a page
FIRST = ("notation", "bibliography", "interface", "minimize", "bounds")  # the rest by name
HOME, README = Path("notebooks/00_start_here.ipynb"), Path("README.md")
ARCHIVE = Path("rsqp.zip")
PACKED = ("*.md", "*.toml", "*.txt", "*.yml", "*.py", "Makefile")  # and these folders:
PACKED_FOLDERS = ("docs", "notebooks", "rsqp", "rsqp_solver", "tests", "tools")


def write(path: Path, text: str) -> None:
    (STAGE / path).parent.mkdir(parents=True, exist_ok=True)
    (STAGE / path).write_text(text, encoding="utf-8")


def place(page: Path) -> Path:
    """Where a page of the repository is on the site."""
    return Path("index.ipynb") if page == HOME else page


def seen_from(page: Path, target: Path) -> str:
    """The address, on this page, of a place on the site."""
    return Path(os.path.relpath(ROOT / target, ROOT / place(page).parent)).as_posix()


def stage_target(path: Path) -> Path:
    """Put what a link leads to on the site, and return its place there."""
    source = ROOT / path
    if path.suffix in (".md", ".ipynb") or not source.exists():
        return place(path)  # a page, or a fault that Sphinx will report
    if source.is_dir():
        names = sorted(file.name for file in source.glob("*.*") if file.name[0] != ".")
        body = "\n".join(f"- [`{name}`]({path.name}/{name})" for name in names)
        body = with_links(body, path)
    elif path.suffix in LISTED:
        body = f"`````{LISTED[path.suffix]}\n{source.read_text('utf-8')}`````"
    else:
        (STAGE / path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(source, STAGE / path)
        return path
    page = Path(f"{path}.listing.md")
    write(page, f"---\norphan: true\nnosearch: true\n---\n# `{path.as_posix()}`\n\n{body}\n")
    return page


def with_links(text: str, page: Path) -> str:
    """The Markdown of this page, with each link's target staged."""

    def relink(match: re.Match[str]) -> str:
        target = (ROOT / page.parent / match[0]).resolve()
        if not target.is_relative_to(ROOT):
            return match[0]
        return seen_from(page, stage_target(target.relative_to(ROOT)))

    return ANCHOR.sub(lambda match: match[0].lower(), LINK.sub(relink, text))


def contents(pages: list[Path], caption: str = "") -> str:
    options = f":caption: {caption}\n:hidden:\n" if caption else ":hidden:\n"
    special = {HOME: "self", README: "About rsqp </README>"}
    names = "".join(special.get(p, f"/{p.with_suffix('').as_posix()}") + "\n" for p in pages)
    return f"\n\n```{{toctree}}\n{options}{names}```\n" if pages else ""


def with_imports_folded(cells: list[Any]) -> Iterator[Any]:
    """These cells, with each run of imports as one folded cell."""
    for imports, run in itertools.groupby(cells, only_imports):
        if imports:
            source = "\n\n".join(["# Imports.", *(cell.source for cell in run)])
            yield new_code_cell(source, metadata={"tags": ["hide-input"]})
        else:
            yield from run


def figure_as_html(output: Any) -> None:
    """Give a figure its description, and the boxes into which panels.js cuts it on a phone."""
    about = output.metadata.get("image/png", {})
    given = {name: about[name] for name in ("width", "alt") if name in about}
    if "parts" in about:
        given["data-parts"] = json.dumps(about["parts"])
    attributes = " ".join(f'{name}="{html.escape(str(value))}"' for name, value in given.items())
    picture = f'<img src="data:image/png;base64,{output.data["image/png"].strip()}" {attributes}>'
    output.data, output.metadata = {"text/html": picture}, {}


def prepare(cell: Any, page: Path) -> None:
    """Change a cell to what the site shows."""
    if cell.cell_type == "markdown":
        heading = r"^\*\*Solution[ \d.]*\*\*\s*"  # the fold says it already
        cell.source = with_links(re.sub(heading, "", cell.source), page)
        return
    options = cell.metadata.setdefault("mystnb", nbformat.NotebookNode())
    if "hide-input" in cell.metadata.get("tags", []):
        purpose = cell.source.partition("\n")[0].lstrip("# ").rstrip(".")
        options.update(code_prompt_show=f"Code: {purpose}", code_prompt_hide="Hide the code")
    for output in cell.outputs:
        if "image/png" in output.get("data", {}) and "text/html" not in output.data:
            figure_as_html(output)
        if "<table" in (markup := output.get("data", {}).get("text/html", "")):
            formula = r'<span class="math">\\(\1\\)</span>'
            output.data["text/html"] = re.sub(r"\$([^$<]+)\$", formula, markup)


def downloads(page: Path) -> str:
    return (
        f'<p class="downloads">Download <a download href="{seen_from(page, page)}">this chapter as '
        f'a notebook</a>, or <a download href="{seen_from(page, ARCHIVE)}">the whole book with the '
        "code that it needs</a>, which <code>make lab</code> opens in Jupyter.</p>"
    )


def offer_downloads(chapters: list[Path]) -> None:
    """Put each notebook on the site, and an archive of the project in which they run."""
    for chapter in chapters:
        shutil.copy(ROOT / chapter, SITE / chapter)
    patterns = [*PACKED, *(f"{folder}/**/*.*" for folder in PACKED_FOLDERS)]
    files = {path.relative_to(ROOT) for pattern in patterns for path in ROOT.glob(pattern)}
    with zipfile.ZipFile(SITE / ARCHIVE, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in sorted(files):
            made = any(re.match(r"\.|__pycache__|node_modules", part) for part in file.parts)
            if (ROOT / file).is_file() and not made:
                archive.write(ROOT / file, "rsqp" / file)


def stage_chapter(page: Path, ending: str = "") -> None:
    """Copy a notebook, with its imports folded, and each run of solution cells in one fold."""
    notebook, cells = nbformat.read(ROOT / page, as_version=4), []
    runs = itertools.groupby(notebook.cells, lambda c: "solution" in c.metadata.get("tags", []))
    for folded, run in runs:
        if folded:
            opening = new_markdown_cell('<details class="solution"><summary>Solution</summary>')
            cells += [opening, *run, new_markdown_cell("</details>")]
        else:
            cells += with_imports_folded(list(run))
    for cell in cells:
        prepare(cell, page)
    notebook.cells = [*cells, new_markdown_cell(downloads(page) + ending)]
    notebook.metadata = {"language_info": {"name": "python"}}
    write(place(page), nbformat.writes(notebook))


def stage_manual(folder: Path) -> list[Path]:
    """Copy a folder's pages. Those in docs/NAME/ go under docs/NAME.md in the contents."""
    order = {name: place for place, name in enumerate(FIRST)}
    pages = [page.relative_to(ROOT) for page in (ROOT / folder).glob("*.md")]
    pages.sort(key=lambda page: (order.get(page.stem, len(order)), page.stem))
    for page in pages:
        text = with_links((ROOT / page).read_text("utf-8"), page)
        write(page, text + contents(stage_manual(page.with_suffix(""))))
    for child in sorted((ROOT / folder).glob("*/")):
        if not child.with_suffix(".md").exists():
            pages += stage_manual(child.relative_to(ROOT))
    return pages


def stage_reference(name: str) -> Iterator[Path]:
    """A page for this module's `__all__`, and one for each module that it names."""
    module, modules = importlib.import_module(name), []
    lines = [name, "=" * len(name), "", f".. automodule:: {name}", ""]
    for member in sorted(module.__all__, key=lambda m: not inspect.isfunction(getattr(module, m))):
        value = getattr(module, member)
        if inspect.ismodule(value):
            modules.append(f"{name}.{member}")
        elif module is not rsqp and getattr(rsqp, member, None) is value:
            lines += [f"`{member}` is :obj:`rsqp.{member}`.", ""]
        elif inspect.isclass(value):
            members = [] if issubclass(value, tuple) else ["   :members:"]  # fields have no text
            lines += [f".. autoclass:: {member}", *members, ""]
        elif callable(value):
            lines += [f".. autofunction:: {member}", ""]
        else:  # a collection of names, which has no docstring of its own
            lines += [f".. data:: {member}", "", "   " + ", ".join(f"``{v}``" for v in value), ""]
    write(page := Path("reference", f"{name}.rst"), "\n".join(lines))
    yield page
    for inner in modules:
        yield from stage_reference(inner)


def main() -> None:
    for folder in (STAGE, SITE):
        shutil.rmtree(folder, ignore_errors=True)
    book, guide = (
        sorted(path.relative_to(ROOT) for path in ROOT.glob(f"{folder}/[0-9][0-9]_*.ipynb"))
        for folder in ("notebooks", "notebooks/solver")
    )
    chapters = book + guide
    write(README, with_links((ROOT / README).read_text("utf-8"), README))
    menu = contents(book, "The book") + contents(guide, "The solver's guide")
    menu += contents([README, *stage_manual(Path("docs"))], "The manual")
    menu += contents(list(stage_reference("rsqp")), "Reference")
    for chapter in chapters:
        stage_chapter(chapter, menu if chapter == HOME else "")
    options = ["--quiet", "--fail-on-warning", "--conf-dir", ROOT / "tools" / "site"]
    if build_main([*map(str, [*options, "--doctree-dir", STAGE / ".doctrees", STAGE, SITE])]):
        sys.exit("The site has the faults above.")
    offer_downloads(chapters)
    print(f"Open {(SITE / 'index.html').relative_to(ROOT)}")


if __name__ == "__main__":
    main()
