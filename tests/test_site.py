"""The book's apparatus, and the site's check. `make site-check` runs that on the real site."""

import itertools
import re
import runpy
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from bs4 import BeautifulSoup
from chapters import chapter_files
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

ROOT = Path(__file__).resolve().parent.parent
crosslinks, displays, figures = (
    runpy.run_path(str(ROOT / "tools" / name))
    for name in ("site/crosslinks.py", "site/displays.py", "number_figures.py")
)

FAULTS = {
    '<a href="gone.html">x</a>': "dead link: gone.html",
    '<a href="#nowhere">x</a>': "dead link: index.html#nowhere",
    '<img src="gone.png">': "broken image",
    '<script src="gone.js"></script>': "failed or remote request",
    r'<p class="math">\(x\)</p>': "unrendered formula",
    '<p data-mjx-error="Missing brace"></p>': "faulty formula: Missing brace",
    "<p>$x^2$</p>": "TeX outside a formula: $x^2$",
    '<div class="book-slider"><input type="range" max="1"><img></div>': "slider with a dead",
    '<div class="book-live" data-picture="a"></div>': "picture that is not live: a",
    '<p style="width: 900px">x</p>': "wider than a phone",
}


def test_the_check_reports_each_kind_of_fault_and_no_other(root, tmp_path):
    (tmp_path / "index.html").write_text("".join(FAULTS))
    (tmp_path / "sound.html").write_text('<a id="top" href="sound.html#top"><code>$HOME</code></a>')
    command = [sys.executable, root / "tools/check_site.py", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    if "No browser" in done.stderr:
        pytest.skip("needs Chromium or Chrome")
    assert done.returncode == 1 and "sound.html" not in done.stderr
    for complaint in FAULTS.values():
        assert f"index.html: {complaint}" in done.stderr


def article(markup):
    return BeautifulSoup(f"<article>{markup}</article>", "html.parser").article


STATEMENTS = {
    "notebooks/a.html": '<p class="display"><span class="equation-number">(2.9)</span></p>'
    "<blockquote><div><p><strong>Lemma 9.</strong> So.</p></div></blockquote>"
    "<blockquote><div><p><strong>Lemma 10</strong> (again).</p></div></blockquote>"
    "<div><img></div><p><strong>Figure 3.1.</strong> A picture.</p>",
    "index.html": "<blockquote><div><p><strong>Lemma 9.</strong> A repeat.</p></div></blockquote>",
    "docs/bibliography.html": "<p><strong>Coleman and Li (1996).</strong> A paper.</p>"
    "<p><strong>Li (1996).</strong> Another.</p>",
}
UPDATE, NINE, TEN = (f"notebooks/a.html#{name}" for name in ("equation-2-9", "lemma-9", "lemma-10"))
COLEMAN = "docs/bibliography.html#coleman-and-li-1996"


@pytest.mark.parametrize(
    "markup, links",
    [
        ("by (2.9), not 2.9, f(2.9) or (0.5)", {"(2.9)": UPDATE}),
        ("Lemma\n9's proof, not Lemma 1 or Lemma 9.2", {"Lemma\n9": NINE}),
        ("Lemmas 9 and 10", {"Lemmas 9": NINE, "10": TEN}),
        ("by Lemma 9, 10 runs", {"Lemma 9": NINE}),
        ("Figure 3.1, and the paper's Figure 3", {"Figure 3.1": "notebooks/a.html#figure-3-1"}),
        ("(B.8)", {"(B.8)": crosslinks["PAPER"]}),
        ("Coleman and Li (1996)", {"Coleman and Li (1996)": COLEMAN}),
        ("(Coleman and Li, 1996), not Coleman and Li (1994)", {"Coleman and Li, 1996": COLEMAN}),
        ("<table><tr><td>Lemma 10</td></tr></table>", {"Lemma 10": TEN}),
        ('<pre>Lemma 9 <span class="c1"># (2.9)</span></pre>', {"(2.9)": UPDATE}),
        ('<h2>Lemma 9</h2><span class="math">(2.9)</span><script>"(2.9)"</script>', {}),
    ],
)
def test_a_mention_links_to_its_statement(markup, links):
    statements = crosslinks["collect"]({page: article(text) for page, text in STATEMENTS.items()})
    page = article(markup)
    text = page.text
    assert not list(crosslinks["link"]("index.html", page, statements))
    assert {a.text: a["href"] for a in page.select("a")} == links and page.text == text


def test_a_mention_of_a_missing_figure_is_reported():
    assert list(crosslinks["link"]("index.html", article("Figure 3.9"), {})) == ["Figure 3.9"]


@pytest.mark.parametrize(
    "tex, pieces",
    [
        (r"a + b - c", ["a ", "+ b ", "- c"]),
        (
            r"\|a + b\| + (c + d) + \frac{e + f}{2}",
            [r"\|a + b\| ", "+ (c + d) ", r"+ \frac{e + f}{2}"],
        ),
        (
            r"\begin{pmatrix} a + b \end{pmatrix} + c",
            [r"\begin{pmatrix} a + b \end{pmatrix} ", "+ c"],
        ),
        (r"\left( a + b \right) \le -c", [r"\left( a + b \right) \le -c"]),
    ],
)
def test_a_display_is_cut_only_outside_brackets(tex, pieces):
    assert displays["cut"](tex, "[+-]") == pieces


def test_figures_are_renumbered_with_their_mentions():
    chapter, page = Path("03_a.py"), Path("b.md")
    old = "# **Figure.** New.\n# **Figure 3.1.** A.\n# **Figure 3.2.** See Figure\n# 3.1.\n"
    new = "# **Figure 3.1.** New.\n# **Figure 3.2.** A.\n# **Figure 3.3.** See Figure\n# 3.2.\n"
    found = figures["renumbered"]({chapter: old, page: "Figures 3.1 and 3.2, in 3.1 s"})
    assert found == {chapter: new, page: "Figures 3.2 and 3.3, in 3.1 s"}


def test_the_figures_are_numbered_in_order():
    pages = figures["pages"](ROOT)
    found = figures["renumbered"](pages)
    assert not [p.name for p in pages if found[p] != pages[p]], "run tools/number_figures.py"


CHAPTERS = sorted(chapter_files(ROOT, ".ipynb"))


def is_figure(cell):
    shown = [output.get("data", {}) for output in cell.get("outputs", [])]
    return any("image/png" in data or "<img" in data.get("text/html", "") for data in shown)


def is_caption(cell):
    return cell.cell_type == "markdown" and re.match(r"\*\*Figure \d+\.\d+\.\*\* \S", cell.source)


def lapses(cells):
    """Each figure with no caption after it, and each check that shows nothing."""
    for cell, following in itertools.pairwise(cells):
        tags = cell.metadata.get("tags", [])
        if is_figure(cell) and not is_caption(following) and "solution" not in tags:
            yield f"no caption: {cell.source[:60]}"
        checks = cell.cell_type == "code" and re.search(r"^ *assert ", cell.source, re.M)
        if checks and not (cell.outputs or "export" in tags or is_figure(following)):
            yield f"shows nothing: {cell.source[:60]}"


def test_a_bare_figure_and_a_silent_check_are_found():
    figure = new_code_cell(outputs=[new_output("display_data", {"image/png": ""})])
    check, text = new_code_cell("assert True"), new_markdown_cell("Text.")
    assert not list(lapses([check, figure, new_markdown_cell("**Figure 1.1.** A line.")]))
    assert list(lapses([figure, check, text])) == ["no caption: ", "shows nothing: assert True"]


@pytest.mark.parametrize("chapter", CHAPTERS, ids=lambda path: path.stem)
def test_figures_have_captions_and_checks_show_results(chapter):
    cells = nbformat.read(chapter, as_version=4).cells
    assert not list(lapses(cells))


def test_each_numbered_result_of_the_paper_is_stated():
    text = "".join(path.with_suffix(".py").read_text("utf-8") for path in CHAPTERS)
    equations = {"1.1", "1.2", *(f"2.{number}" for number in range(1, 12))}
    assert equations <= set(re.findall(r"\\tag\{(.+?)\}", text))
    stated = set(re.findall(r"^# > \*\*(\w+ \d+)\.\*\*", text, re.M))
    for kind, first, last in (("Assumption", 1, 5), ("Theorem", 1, 2), ("Lemma", 3, 13)):
        assert {f"{kind} {number}" for number in range(first, last + 1)} <= stated


SMALL_CHAPTER = r"""
import book

axes = book.panels(3)
for ax in axes:
    ax.plot([0, 1], label="a line")
axes[0].twinx()
"""
LONG_FORMULA = " + ".join(rf"\|x_{k}\|^2" for k in range(10))


@pytest.fixture(scope="module")
def phone(browser, tmp_path_factory):
    """A phone's browser, and the site of one short chapter."""
    text = f"# A chapter\n\n$$\ny = {LONG_FORMULA} \\tag{{2.9}}\n$$\n\nSee (2.9)."
    chapter = new_notebook(cells=[new_markdown_cell(text), new_code_cell(SMALL_CHAPTER)])
    NotebookClient(chapter, resources={"metadata": {"path": ROOT / "notebooks"}}).execute()
    runpy.run_path(str(ROOT / "tools/build_site.py"))["prepare"](chapter.cells[1], Path())
    source, site = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    nbformat.write(chapter, source / "index.ipynb")
    command = [sys.executable, "-m", "sphinx", "-qW", "-c", ROOT / "tools/site", source, site]
    subprocess.run(command, check=True, timeout=300)
    return browser.new_page(viewport={"width": 390, "height": 800}), site.as_uri()


def test_a_phone_wraps_a_display_and_stacks_the_panels(phone):
    tab, site = phone
    tab.goto(f"{site}/index.html")
    tab.evaluate("MathJax.startup.promise")
    assert tab.locator(".display").evaluate("box => box.scrollWidth <= box.clientWidth")
    assert len({piece.bounding_box()["y"] for piece in tab.locator(".display .math").all()}) > 1
    panels = [canvas.bounding_box() for canvas in tab.locator(".figure-panels canvas").all()]
    assert len({box["y"] for box in panels}) == 3 and min(box["width"] for box in panels) > 200
    assert tab.locator(".figure-keys canvas").count() == 1


@pytest.mark.parametrize("query", ["2.9", "(2.9)", "Equation 2.9"])
def test_search_finds_an_equation(phone, query):
    tab, site = phone
    tab.goto(f"{site}/search.html?q={query}")
    assert tab.locator("ul.search a").first.get_attribute("href") == "index.html#equation-2-9"
