"""The manual's promises that take in the general solver: the whole surface, and its examples."""

import inspect
import re

import pytest
import test_project
from test_project import PAGES, ROOT, examples, needs_the_solver

import rsqp


def public_modules():
    members = (getattr(rsqp, name) for name in rsqp.__all__)
    return [rsqp, *filter(inspect.ismodule, members)]


def test_the_public_surface_is_the_documented_one():
    page = (ROOT / "docs/interface.md").read_text("utf-8")
    table = re.search(r"(?:^\|.*\n)+", page, re.M)[0]
    rows = re.findall(r"^\| `(rsqp[.\w]*)` \|([^|]*)\|", table, re.M)
    documented = {module: set(re.findall(r"`(\w+)`", names)) for module, names in rows}
    assert documented == {module.__name__: set(module.__all__) for module in public_modules()}


def test_every_public_function_and_class_has_a_docstring():
    members = {name: getattr(m, name) for m in public_modules() for name in m.__all__}
    assert not [name for name, value in members.items() if callable(value) and not value.__doc__]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if examples(page) and needs_the_solver(page)],
    ids=lambda page: page.name,
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    test_project.test_the_examples_run(page, tmp_path, monkeypatch)
