"""Export, execute and check the chapters.

    python tools/chapters.py build [NN ...]   export and execute those named, or else all
    python tools/chapters.py export [NN ...]  write their modules only
    python tools/chapters.py check [NN ...]   fail if a module is stale or a rule is broken

`build` also writes each figure to build/figures, to be looked at.

`check` fails if a module is stale, a pair disagrees, code has changed since it was executed, an
exported cell is tagged to be folded, a chapter imports a name with a leading underscore, or a
notebook exceeds 900 kB. It cannot see an import that a module needs but that is in a cell with no
`export` tag: the notebook then runs, and the module breaks.

The .py file of a pair is the source, and conversion runs one way: jupytext --sync trusts
timestamps, which git does not keep.
"""

import argparse
import ast
import base64
import hashlib
import os
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jupytext
import nbformat
from imports import only_imports

HEADER = "# Exported from notebooks/{}. Edit the notebook, then run `make book`.\n"
TARGET = re.compile(r"Exports `(rsqp/\w+\.py)`")  # said in a chapter's first cell
SCRIPT = re.compile(r"the script `(notebooks/\w+\.py)`")  # likewise, for a file to take away
SCRIPT_HEADER = "# Exported from notebooks/{}. Change a copy: `make book` rewrites this.\n"
STAMP = "rsqp_executed"  # notebook metadata: a hash of the code that made the outputs
FOLDS = {  # what JupyterLab hides of a cell with this tag
    "hide-input": {"source_hidden": True},
    "solution": {"source_hidden": True, "outputs_hidden": True},
}
TAGS = {"export", "script", "readme-figure", "nbval-check-output", *FOLDS}
MOST_BYTES = 900_000  # GitHub is slow to show a notebook of over 1 MB, and may give up


def chapter_files(root: Path, suffix: str) -> Iterator[Path]:
    """Those of the book, and of the solver's guide."""
    for folder in ("notebooks", "notebooks/solver"):
        yield from (root / folder).glob(f"[0-9][0-9]_*{suffix}")


def root_of(source: Path) -> Path:
    return next(folder.parent for folder in source.parents if folder.name == "notebooks")


def sources(root: Path) -> list[Path]:
    return sorted(chapter_files(root, ".py"), key=lambda path: path.name)


def tags(cell: Any) -> list[str]:
    return cell.metadata.get("tags", [])


def exports_of(source: Path) -> Iterator[tuple[Path, str]]:
    """The path and text of the module that a chapter exports, and of its script."""
    cells = jupytext.read(source).cells
    for tag, pattern, header in (("export", TARGET, HEADER), ("script", SCRIPT, SCRIPT_HEADER)):
        code = [cell.source for cell in cells if tag in tags(cell)]
        target = pattern.search(cells[0].source)
        if bool(code) != bool(target):
            sys.exit(
                f"{source.name}: {tag} cells, and a file named in the first cell, come together"
            )
        if target:
            path = root_of(source) / target[1]
            command = [sys.executable, "-m", "ruff", "format", "--stdin-filename", str(path)]
            text = header.format(source.name) + "\n\n".join(code) + "\n"
            yield path, subprocess.check_output(command, input=text, encoding="utf-8")


def code_hash(notebook: Any) -> str:
    code = "\0".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    return hashlib.sha256(code.encode()).hexdigest()[:16]


def content(notebook: Any) -> list[tuple[str, str, list[str]]]:
    return [(c.cell_type, c.source, tags(c)) for c in notebook.cells]


def private_imports(code: str) -> list[str]:
    """The imports in this code that reach a name or module with a leading underscore."""
    names = [
        ".".join(filter(None, [getattr(node, "module", None), alias.name]))
        for node in ast.walk(ast.parse(code))
        if isinstance(node, ast.Import | ast.ImportFrom)
        for alias in node.names
    ]
    return [name for name in names if re.search(r"(^|\.)_(?!_)", name)]


def broken_rules(source: Path) -> Iterator[str]:
    """A chapter shows all that it exports, and uses only what a reader may use."""
    for number, cell in enumerate(jupytext.read(source).cells):
        where = f"{source.name}, cell {number},"
        for tag in set(tags(cell)) - TAGS:
            yield f"{where} has the unknown tag {tag}; choose from {', '.join(sorted(TAGS))}"
        if {"export", "script"} & set(tags(cell)) and FOLDS.keys() & tags(cell):
            yield f"{where} is exported and folded: show it, or move it to ordinary source"
        if "jupyter" in cell.metadata:
            yield f"{where} is folded by hand: tag it hide-input or solution"
        if "hide-input" in tags(cell) and not cell.source.startswith("#"):
            yield f"{where} is folded, so must begin with a comment that says what it draws"
        if cell.cell_type == "code":
            for name in private_imports(cell.source):
                yield f"{where} imports the private name {name}"


def stale_parts(source: Path) -> Iterator[str]:
    """Everything in which a chapter's module and notebook disagree with their source."""
    for path, text in exports_of(source):
        if not path.exists() or path.read_text(encoding="utf-8") != text:
            yield f"{path.parent.name}/{path.name} is stale: it differs from {source.name}"
    paired = source.with_suffix(".ipynb")
    if not paired.exists():
        yield f"{paired.name} is missing"
        return
    notebook = nbformat.read(paired, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    if content(notebook) != content(jupytext.read(source)):
        yield f"{paired.name} disagrees with {source.name}"
    elif notebook.metadata.get(STAMP) != code_hash(notebook) or not all(
        cell.execution_count for cell in code
    ):
        yield f"{paired.name} has not been executed since its code changed"
    if (size := paired.stat().st_size) > MOST_BYTES:
        yield f"{paired.name} has {size:,} bytes, over {MOST_BYTES:,}: use fewer slider frames"


def orphans(root: Path) -> Iterator[str]:
    for paired in chapter_files(root, ".ipynb"):
        if not paired.with_suffix(".py").exists():
            yield f"{paired.name} has no .py source"
    exported = {
        name for source in sources(root) for name in TARGET.findall(source.read_text("utf-8"))
    }
    for path in (root / "rsqp").glob("[!_]*.py"):
        if f"rsqp/{path.name}" not in exported:
            yield f"rsqp/{path.name} is exported by no chapter"


def save_figures(notebook: Any, source: Path) -> None:
    """Write the figures and the sliders' frames to build/figures, and the README's to docs."""
    root = root_of(source)
    (folder := root / "build" / "figures").mkdir(parents=True, exist_ok=True)
    for old in folder.glob(f"{source.name[:2]}_*.png"):
        old.unlink()
    for number, cell in enumerate(notebook.cells):
        found = []
        for data in (output.get("data", {}) for output in cell.get("outputs", [])):
            found += [data["image/png"]] if "image/png" in data else []
            found += re.findall(r"image/png;base64,([\w+/=]+)", data.get("text/html", ""))
        for k, figure in enumerate(map(base64.b64decode, found)):
            suffix = f"_{k}" if len(found) > 1 else ""
            (folder / f"{source.name[:2]}_{number:02}{suffix}.png").write_bytes(figure)
            if "readme-figure" in tags(cell):
                (root / "docs" / "figure.png").write_bytes(figure)


def execute(source: Path) -> None:
    from nbclient import NotebookClient

    start = time.perf_counter()
    notebook = jupytext.read(source)
    client = NotebookClient(
        notebook,
        timeout=600,
        kernel_name="python3",
        record_timing=False,
        coalesce_streams=True,
        resources={"metadata": {"path": source.parent}},
    )
    client.execute(env=os.environ | {"TQDM_DISABLE": "1"})  # a progress bar would be committed
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"  # jupytext's are random, which would churn every diff
        if only_imports(cell):
            cell.metadata["jupyter"] = FOLDS["hide-input"]
        for tag in sorted(FOLDS.keys() & tags(cell)):
            cell.metadata["jupyter"] = FOLDS[tag]
    notebook.metadata[STAMP] = code_hash(notebook)
    nbformat.write(notebook, paired := source.with_suffix(".ipynb"))
    save_figures(notebook, source)
    seconds, size = time.perf_counter() - start, paired.stat().st_size
    print(f"{source.stem}: {seconds:.0f} s, {size // 1000} kB", flush=True)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("action", choices=["build", "export", "check"])
    parser.add_argument("chapters", nargs="*", metavar="NN")
    parser.add_argument("--root", type=Path, default=Path(__file__).resolve().parent.parent)
    args = parser.parse_args(arguments)
    by_number = {source.name[:2]: source for source in sources(args.root)}
    if strangers := set(args.chapters) - set(by_number):
        parser.error(f"no chapter {', '.join(strangers)}; choose from {', '.join(by_number)}")
    chosen = [by_number[number] for number in args.chapters or by_number]
    if args.action == "check":
        found = [fault for s in chosen for fault in (*broken_rules(s), *stale_parts(s))]
        if found := found + ([] if args.chapters else list(orphans(args.root))):
            sys.exit("\n".join([*found, "Mend the source if need be, and run `make book`."]))
        return
    for path, text in [export for source in chosen for export in exports_of(source)]:
        path.write_text(text, encoding="utf-8")
    if args.action == "build":
        for source in chosen:
            execute(source)


if __name__ == "__main__":
    main()
