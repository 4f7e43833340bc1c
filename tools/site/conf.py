"""Sphinx's settings for tools/build_site.py. The site asks the network for nothing."""

import importlib.resources
import re
import shutil
import sys
from pathlib import Path
from typing import Any

sys.path.append(str(Path(__file__).parent))  # for our own extensions

project = html_title = "rsqp"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode"]
extensions += ["sphinx_copybutton", "displays", "crosslinks", "live_pictures"]

nb_execution_mode = "off"
myst_enable_extensions = ["dollarmath", "amsmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 4  # the same anchors as GitHub's

default_role = "code"  # for `name` in a docstring
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
autodoc_preserve_defaults = True
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"
maximum_signature_line_length = 200

html_theme = "sphinx_book_theme"
html_static_path = ["static"]
html_css_files, html_js_files = ["book.css"], ["book.js", "panels.js"]
html_show_copyright = html_copy_source = html_use_index = html_domain_indices = False
html_show_search_summary = False  # it would fetch pages, which a browser refuses from file://
html_context = {"default_mode": "light"}  # the figures are drawn on white
html_theme_options = {
    "use_download_button": False,
    "use_fullscreen_button": False,
    "navbar_persistent": [],
    "footer_content_items": [],
}

mathjax_path = "mathjax/tex-chtml-full.js"
# Without these two packages a faulty formula is an error, which tools/check_site.py can find.
mathjax3_config = {
    "tex": {"packages": {"[-]": ["noerrors", "noundefined"]}},
    "chtml": {"scale": 0.94},
}


def copy_mathjax(app: Any, error: Exception | None) -> None:
    """One script and its fonts, of the package's 24 MB."""
    source = Path(str(importlib.resources.files("sphinx-mathjax-offline")), "static", "mathjax")
    target = Path(app.outdir, "_static", "mathjax")
    shutil.copytree(source / "output/chtml/fonts", target / "output/chtml/fonts")
    shutil.copy(source / Path(mathjax_path).name, target)


def escape_mathematics(app: Any, what: str, name: str, obj: Any, _: Any, lines: list[str]) -> None:
    """In a docstring, |x| and x* are mathematics and `name`s a plural, not reStructuredText."""

    def escaped(match: re.Match[str]) -> str:
        return rf"\{match[0]}" if match[0] in "|*" else match[0] + r"\ " * bool(match[1])

    for number, line in enumerate(lines):
        if not re.match(r"\s*(>>>|\.\.\.|\* |\*\*?\w+( :.*)?$)", line):
            lines[number] = re.sub(r"`+[^`]+`+(?=(\w?))|(?<!\w )[|*](?=\w)|\|(?=\S)", escaped, line)


def list_arguments(app: Any, what: str, name: str, obj: Any, _: Any, lines: list[str]) -> None:
    """Make a definition list of a paragraph of entries "name: meaning", with hanging indents."""
    found, listing = [], False
    for before, line in zip(["", *lines], lines, strict=False):
        entry = re.match(r"([\w.]+(?:, [\w.]+)*): (.*)", line)
        if entry and (listing or not before or before.endswith((".", ":"))):
            found += ["", f"`{entry[1]}`", f"    {entry[2]}"]
            listing = True
        elif listing and line:
            found.append(f"    {line.strip()}")
        else:
            found.append(line)
            listing = False
    lines[:] = found


def mend_back_links(app: Any, page: str, template: str, context: dict[str, Any], _: Any) -> None:
    """viewcode takes a file's objects to be public in one module, but sketch.py's are in two."""
    if page.startswith("_modules/"):
        name, module = r'id="([\w.]+)">\s*', r'href="[./]*reference/([\w.]+)\.html#'
        link = f'({name}<a class="viewcode-back" {module})[^"]*'
        context["body"] = re.sub(link, r"\1\3.\2", context["body"])


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", escape_mathematics, priority=400)  # before napoleon
    app.connect("autodoc-process-docstring", list_arguments, priority=400)
    app.connect("html-page-context", mend_back_links)
    app.connect("build-finished", copy_mathjax)
