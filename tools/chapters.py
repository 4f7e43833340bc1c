"""Export, execute and check the chapters.

    python tools/chapters.py build [NN ...]   export all; execute those named, or else all
    python tools/chapters.py export           write the modules only
    python tools/chapters.py check            fail if a module is stale or a pair disagrees

The .py file of a pair is the source, and conversion runs one way: jupytext --sync trusts
timestamps, which git does not keep.
"""

import argparse
import base64
import hashlib
import re
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import jupytext
import nbformat

HEADER = "# Exported from notebooks/{}. Edit the notebook, then run `make book`.\n"
TARGET = re.compile(r"Exports `rsqp/(\w+\.py)`")  # said in a chapter's first cell
STAMP = "rsqp_executed"  # notebook metadata: a hash of the code that made the outputs


def sources(root: Path) -> list[Path]:
    return sorted((root / "notebooks").glob("[0-9][0-9]_*.py"))


def module_of(source: Path) -> tuple[Path, str] | None:
    """The path and text of the module that a chapter exports."""
    cells = jupytext.read(source).cells
    code = [cell.source for cell in cells if "export" in cell.metadata.get("tags", [])]
    target = TARGET.search(cells[0].source)
    if bool(code) != bool(target):
        sys.exit(f"{source.name}: export cells and 'Exports `rsqp/NAME.py`' must come together")
    if target is None:
        return None
    path = source.parent.parent / "rsqp" / target[1]
    command = [sys.executable, "-m", "ruff", "format", "--stdin-filename", str(path)]
    text = HEADER.format(source.name) + "\n\n".join(code) + "\n"
    return path, subprocess.check_output(command, input=text, encoding="utf-8")


def code_hash(notebook: Any) -> str:
    code = "\0".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    return hashlib.sha256(code.encode()).hexdigest()[:16]


def content(notebook: Any) -> list[tuple[str, str, list[str]]]:
    return [(c.cell_type, c.source, c.metadata.get("tags", [])) for c in notebook.cells]


def faults(root: Path) -> list[str]:
    """Everything in which the modules and notebooks disagree with their sources."""
    found, exported = [], set()
    for source in sources(root):
        if module := module_of(source):
            path, text = module
            exported.add(path.name)
            if not path.exists() or path.read_text(encoding="utf-8") != text:
                found.append(f"rsqp/{path.name} is stale: it differs from {source.name}")
        paired = source.with_suffix(".ipynb")
        if not paired.exists():
            found.append(f"{paired.name} is missing")
            continue
        notebook = nbformat.read(paired, as_version=4)
        code = [cell for cell in notebook.cells if cell.cell_type == "code"]
        if content(notebook) != content(jupytext.read(source)):
            found.append(f"{paired.name} disagrees with {source.name}")
        elif notebook.metadata.get(STAMP) != code_hash(notebook) or not all(
            cell.execution_count for cell in code
        ):
            found.append(f"{paired.name} has not been executed since its code changed")
    for paired in (root / "notebooks").glob("[0-9][0-9]_*.ipynb"):
        if not paired.with_suffix(".py").exists():
            found.append(f"{paired.name} has no .py source")
    for path in (root / "rsqp").glob("[!_]*.py"):
        if path.name not in exported:
            found.append(f"rsqp/{path.name} is exported by no chapter")
    return found


def export(root: Path) -> None:
    for source in sources(root):
        if module := module_of(source):
            module[0].write_text(module[1], encoding="utf-8")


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
    # nbclient's imitation of an Output widget can miss the kernel's reply and sit out the timeout.
    client.comm_open_handlers.clear()
    client.execute()
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"  # jupytext's are random, which would churn every diff
        for output in cell.get("outputs", []):
            # A slider is dead without its kernel; JupyterLab would show an error in its place.
            if "application/vnd.jupyter.widget-view+json" in output.get("data", {}):
                output.data = {"text/plain": "Run this chapter to get the sliders."}
                cell.outputs = [output]
            if "readme-figure" in cell.metadata.get("tags", []):
                figure = base64.b64decode(output.data["image/png"])
                (source.parent.parent / "docs" / "figure.png").write_bytes(figure)
    notebook.metadata.pop("widgets", None)
    notebook.metadata[STAMP] = code_hash(notebook)
    nbformat.write(notebook, source.with_suffix(".ipynb"))
    print(f"{source.stem}: {time.perf_counter() - start:.0f} s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("action", choices=["build", "export", "check"])
    parser.add_argument("chapters", nargs="*", metavar="NN")
    parser.add_argument("--root", type=Path, default=Path(__file__).resolve().parent.parent)
    args = parser.parse_args()
    if args.action == "check":
        if found := faults(args.root):
            sys.exit("\n".join([*found, "Run `make book`."]))
        return
    by_number = {source.name[:2]: source for source in sources(args.root)}
    if strangers := set(args.chapters) - set(by_number):
        parser.error(f"no chapter {', '.join(strangers)}; choose from {', '.join(by_number)}")
    export(args.root)
    if args.action == "build":
        for number in args.chapters or by_number:
            execute(by_number[number])


if __name__ == "__main__":
    main()
