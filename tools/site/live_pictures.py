"""Put the live pictures of notebooks/book/live on the site.

A browser refuses JavaScript modules from file://, so they are joined into one plain script.
"""

import graphlib
import re
from pathlib import Path
from typing import Any

from docutils import nodes

FOLDER = Path(__file__).resolve().parents[2] / "notebooks" / "book" / "live"
IMPORT = re.compile(r'^import (\{[^}]*\}) from "\./(\w+)\.js";', re.M)
EXPORT = re.compile(r"^export (?=(?:const|class|function\*?) (\w+))", re.M)
JUPYTER_LOADER = re.compile(r'<link rel="stylesheet" href="book/live/[^"]*" onload="[^"]*">')


def script() -> str:
    """All the modules, each in its own scope and after those that it needs, as `bookLive.NAME`."""
    texts = {path.stem: path.read_text("utf-8") for path in sorted(FOLDER.glob("*.js"))}
    needs = {name: [found[2] for found in IMPORT.finditer(text)] for name, text in texts.items()}
    parts = ['"use strict";\nconst bookLive = {};']
    for name in graphlib.TopologicalSorter(needs).static_order():
        body = EXPORT.sub("", IMPORT.sub(r"const \1 = bookLive.\2;", texts[name]))
        if other := re.search(r"^(import|export)\b.*", body, re.M):
            raise ValueError(f"{name}.js: import and export by name only, not as in {other[0]}")
        exports = ", ".join(EXPORT.findall(texts[name]))
        parts.append(f"bookLive.{name} = (() => {{\n{body}return {{ {exports} }};\n}})();")
    parts.append('document.querySelectorAll(".book-live").forEach(bookLive.main.mount);\n')
    return "\n\n".join(parts)


def add_to_page(app: Any, name: str, template: str, context: dict[str, Any], doctree: Any) -> None:
    """Only a page with a live picture loads the script."""
    if doctree and any("book-live" in raw.astext() for raw in doctree.findall(nodes.raw)):
        context["body"] = JUPYTER_LOADER.sub("", context["body"])
        app.add_css_file("live.css")
        app.add_js_file("live.js", loading_method="defer")


def write_files(app: Any) -> None:
    (static := Path(app.outdir, "_static")).mkdir(parents=True, exist_ok=True)
    (static / "live.js").write_text(script(), "utf-8")
    (static / "live.css").write_bytes((FOLDER / "live.css").read_bytes())


def setup(app: Any) -> None:
    app.connect("builder-inited", write_files)
    app.connect("html-page-context", add_to_page)
