"""The repository's own promises: fresh exports, sound pins and true docs."""

import importlib
import re
import runpy
import shutil
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import yaml
from packaging.requirements import Requirement

import rsqp

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
CHAPTER = """\
# %% [markdown]
# Exports `rsqp/double.py`.

# %%
import math

# %% tags=["export"]
def double(x):
    return 2 * x


# %% tags=["hide-input"]
# Draw a slider.
import book

book.slider(lambda value: book.panels(1, 1).plot([0, value, 1]), [1, 2], "a", start=2)

# %% tags=["solution"]
assert double(21) == 42
"""
PY, IPYNB = "notebooks/01_double.py", "notebooks/01_double.ipynb"
chapters = runpy.run_path(str(ROOT / "tools/chapters.py"))


def test_the_book_is_fresh():
    chapters["main"](["check"])


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """A project of one short chapter, built while another is broken."""
    project = tmp_path_factory.mktemp("project")
    shutil.copytree(ROOT / "notebooks/book", project / "notebooks/book")
    (project / "rsqp").mkdir()
    (project / PY).write_text(CHAPTER)
    (broken := project / "notebooks/02_broken.py").write_text('# %% tags=["export"]\nx = (')
    chapters["main"](["build", "01", "--root", str(project)])
    broken.unlink()
    return project


def test_a_built_chapter_has_its_folds_and_frames(built):
    chapters["main"](["check", "--root", str(built)])
    notebook = (built / IPYNB).read_text("utf-8")
    assert notebook.count('"source_hidden": true') == 3 and notebook.count("outputs_hidden") == 1
    assert notebook.count("<img") == 1  # all that a viewer without scripts will show
    assert len({frame.read_bytes() for frame in built.glob("build/figures/01_*.png")}) == 2


@pytest.mark.parametrize(
    "files, old, new, complaint",
    [
        (["rsqp/double.py"], "2 * x", "3 * x", "double.py is stale"),
        ([PY, IPYNB], "2 * x", "3 * x", "double.py is stale"),
        ([PY], "Exports", "Hello. Exports", "disagrees with"),
        ([IPYNB], "Exports", "Hello. Exports", "disagrees with"),
        ([PY, IPYNB], "double(21)", "double(22)", "has not been executed"),
        ([PY], '"export"', '"export", "hide-input"', "exported and folded"),
        ([PY], '"solution"', '"soluton"', "unknown tag soluton"),
        ([PY], "# Draw a slider.\n", "", "must begin with a comment"),
        ([PY], "import book", "from rsqp.bench._plots import x", "private name rsqp.bench._plots"),
        ([PY], "import book", "from rsqp.sqp import _x", "private name rsqp.sqp._x"),
        ([IPYNB], "A figure with", 900_000 * " ", "use fewer slider frames"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_stale_or_unruly_chapter_fails(built, tmp_path, files, old, new, complaint):
    copy = shutil.copytree(built, tmp_path / "copy")
    for file in files:
        (copy / file).write_text((copy / file).read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(SystemExit, match=complaint):
        chapters["main"](["check", "--root", str(copy)])


def test_every_status_is_in_the_manual():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    assert not [s.name for s in rsqp.Status if f"| {s.value} | `{s.name}` |" not in manual]


def test_environment_and_pins_are_in_step_with_pyproject():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text("utf-8"))["dependencies"]
    core = [re.split(r"\.post|;", line)[0] for line in project["dependencies"]]  # conda has neither
    expected = {*core, "python" + project["requires-python"], "make", "pip"}
    assert {line.replace("qdldl-python", "qdldl") for line in conda} <= expected  # pip has the rest
    assert pip == {"pip": ["-e .[dev]"]}
    wanted = sum(project["optional-dependencies"].values(), project["dependencies"])
    pinned = re.findall(r"^([\w-]+)==", (ROOT / "constraints.txt").read_text("utf-8"), re.M)
    assert {re.match(r"[\w-]+", line)[0] for line in wanted} - {"rsqp"} == set(pinned)
    assert project["version"] == rsqp.__version__


@pytest.mark.parametrize(
    "system, machine, python, wanted",
    [
        ("linux", "x86_64", "3.11", {"numba", "qdldl"}),
        ("linux", "aarch64", "3.14", {"numba", "qdldl"}),
        ("darwin", "arm64", "3.13", {"numba", "qdldl"}),
        ("win32", "AMD64", "3.12", {"numba", "qdldl"}),
        ("darwin", "x86_64", "3.12", {"qdldl"}),
        ("win32", "ARM64", "3.11", {"qdldl"}),
        ("linux", "x86_64", "3.15", {"numba"}),
        ("linux", "x86_64", "3.16", set()),
        ("linux", "ppc64le", "3.12", set()),
    ],
)
def test_compiled_packages_are_required_only_where_they_have_wheels(
    system, machine, python, wanted
):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    here = {"sys_platform": system, "platform_machine": machine, "python_version": python}
    marked = [each for each in map(Requirement, project["dependencies"]) if each.marker]
    assert {each.name for each in marked if each.marker.evaluate(here)} == wanted


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def needs_the_solver(page):
    """Then solver/test_manual.py runs the page's examples."""
    return any(re.search(r"rsqp.minimize|practical", example) for example in examples(page))


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if examples(page) and not needs_the_solver(page)],
    ids=lambda page: page.name,
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(examples(page)), f"the examples of {page.name}", "exec"), {})
    plt.close("all")


def test_links_lead_somewhere():
    dead = [
        f"{page.name} links to {target}"
        for page in [*PAGES, *chapters["sources"](ROOT)]
        for target in re.findall(
            r"\]\(([\w./-]*[./][\w/-]*)(?:#[^)\s]*)?\)", page.read_text("utf-8")
        )
        if not (page.parent / target).exists()
    ]
    assert not dead


def test_the_map_of_the_paper_names_real_code():
    names = re.findall(r"`(\w+)\.([\w.]+)`", (ROOT / "docs/paper-map.md").read_text("utf-8"))
    assert len(names) > 30
    for module, path in names:
        found = importlib.import_module(f"rsqp.{module}")
        for part in path.split("."):
            found = getattr(found, part)
