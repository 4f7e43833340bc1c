"""The live pictures, in Chromium: they run the real Algorithm 1, and take any text safely."""

import base64
import re
from pathlib import Path
from urllib.parse import urlparse

import nbformat
import numpy as np
import pytest
from browser import SCREENS, settle, show_alone
from check_live import live_faults

import rsqp
from rsqp.core import style
from rsqp.problems import TOY_PROBLEMS, load_toy

ROOT = Path(__file__).resolve().parent.parent
LIVE = ROOT / "notebooks/book/live"

RUN = """settings => {
  const run = new bookLive.run.Run({...bookLive.toys.TOYS[settings.toy], ...settings});
  run.advanceFor(Infinity);
  const history = run.history.map(({point, from, loop, refused, ...numbers}) => ({
    x: point.x, lam: [point.lam], inner_steps: loop.steps, inner_stop: loop.stop,
    shift: loop.system.shift, updates: refused.length, ...numbers,
  }));
  return {python: run.python, status: run.status, history};
}"""


@pytest.fixture(scope="module")
def playground(browser):
    show_alone(tab := browser.new_page(), "playground")
    return tab


@pytest.fixture
def tab(playground):
    """The playground as it opens. No script may fail during a test."""
    errors = []
    playground.on("pageerror", listener := lambda error: errors.append(error))
    press(playground, "parabola")
    yield playground
    playground.remove_listener("pageerror", listener)
    assert not errors


def press(tab, name):
    tab.get_by_role("button", name=name, exact=True).dispatch_event("click")
    settle(tab)


def type_in(tab, **texts):
    for name, text in texts.items():
        tab.get_by_role("textbox", name=name).fill(text)
    settle(tab)


def run_python(code):
    exec(code, names := {"print": lambda _: None})
    return names


def both_runs(tab, **settings):
    """The browser's run, and the result of the Python that it offers."""
    run = tab.evaluate(RUN, {"toy": "parabola"} | settings)
    return run, run_python(run["python"])["result"]


def assert_same_iterates(run, result, count=None, rtol=1e-6):
    mine, theirs = run["history"][:count], result.history
    if count is None:
        assert (run["status"], len(mine)) == (result.status.name, result.nit)
    for k, iteration in enumerate(mine):
        for name in ("x", "lam"):
            np.testing.assert_allclose(iteration[name], theirs[name][k + 1], rtol, 1e-9)
        for name in ("alpha", "updates", "eta1", "eta2", "delta", "shift"):
            np.testing.assert_allclose(iteration[name], theirs[name][k], rtol, err_msg=name)
        np.testing.assert_allclose(iteration["threshold"], theirs["threshold"][k], 1e-3)


@pytest.mark.parametrize("seed", [0, 1, 2**32 - 1])
def test_the_draws_are_numpys(playground, seed):
    draw = """([seed, kind]) => {
      const rng = new bookLive.random.Generator(seed);
      return JSON.stringify(Array.from({length: 30000}, () => rng[kind](3)));
    }"""
    rows, normals = (
        np.array(playground.evaluate(draw, [seed, kind])[1:-1].split(","), float)
        for kind in ("integer", "normal")
    )
    assert np.array_equal(rows, np.random.default_rng(seed).integers(3, size=30_000))
    np.testing.assert_allclose(normals, np.random.default_rng(seed).standard_normal(30_000), 1e-11)
    assert abs(normals).max() > 3.66  # so the ziggurat's tail was tried too


@pytest.mark.parametrize("sketch", ["kaczmarz", "gaussian"])
@pytest.mark.parametrize("toy", ["parabola", "circle", "valley", "maratos", "waves"])
def test_the_papers_run_is_pythons(playground, toy, sketch):
    run, result = both_runs(playground, toy=toy, sketch=sketch)
    assert result.success
    assert_same_iterates(run, result)


@pytest.mark.parametrize("seed", range(12))
def test_a_rough_run_is_pythons_draw_for_draw(playground, seed):
    """Rough steps depend on every draw, which the paper's accurate ones would hide."""
    rng = np.random.default_rng(seed)
    settings = {
        "toy": ["parabola", "maratos", "waves"][seed % 3],
        "sketch": ["kaczmarz", "gaussian"][seed % 2],
        "x0": rng.uniform(-2, 2, 2).round(2).tolist(),
        "eta1": 10.0 ** rng.integers(-2, 2),
        "eta2": 10.0 ** rng.integers(-2, 1),
        "level": float(rng.choice([0.5, 0.1, 0.01])),
    }
    run, result = both_runs(playground, seed=seed, **settings)
    assert_same_iterates(run, result)
    assert [each["inner_steps"] for each in run["history"]] == list(result.history["inner_steps"])
    other = playground.evaluate(RUN, settings | {"seed": seed + 1})
    assert not np.allclose(other["history"][0]["x"], run["history"][0]["x"], 1e-6)


@pytest.mark.parametrize(
    "settings, status",
    [
        ({"toy": "circle", "x0": [0, 0]}, "RANK_DEFICIENT"),
        ({"f": "-x", "c": "y"}, "MAX_ITER"),
        ({"toy": "infeasible"}, "LINE_SEARCH_FAILED"),
        ({"f": "1e6 x^2 + y^2", "c": "1e-4 (x + y - 100)", "x0": [0, 0]}, "MAX_INNER"),
        ({"f": "abs(x)^1.5 + y", "c": "x", "x0": [1, 0], "level": 0.5}, "NOT_FINITE"),
        ({"f": "abs(x)", "c": "y", "x0": [1, 0]}, "LINE_SEARCH_FAILED"),
    ],
)
def test_a_failure_is_pythons(playground, settings, status):
    run, result = both_runs(playground, **settings)
    assert run["status"] == result.status.name == status
    assert_same_iterates(run, result, count=3)


@pytest.mark.parametrize(
    "text, value",
    [
        ("-x^2 + 2^-y", lambda x, y: -(x**2) + 2**-y),
        ("x^y^2 - (x^y)^2", lambda x, y: x ** (y**2) - (x**y) ** 2),
        ("x - (y - 1) - -2 / (x / y) / 3", lambda x, y: x - y + 1 + 2 * y / x / 3),
        ("2x(y + 1)y - .5e1 + 007", lambda x, y: 2 * x * (y + 1) * y + 2),
        ("x₁² − π·x₂³ + (-2)^2 * X1**1", lambda x, y: x**2 - np.pi * y**3 + 4 * x),
        ("sqrt(x) ln(y) + e^(x y)", lambda x, y: x**0.5 * np.log(y) + np.exp(x * y)),
        ("sin(x y)^2 + cos(x) tan(y)", lambda x, y: np.sin(x * y) ** 2 + np.cos(x) * np.tan(y)),
        ("atan(x/y) + abs(x - y)^3", lambda x, y: np.arctan(x / y) + abs(x - y) ** 3),
        ("sinh(x) cosh(y) tanh(x)", lambda x, y: np.sinh(x) * np.cosh(y) * np.tanh(x)),
        ("exp(-x)^0 + sqrt(0) y + x^2", lambda x, y: 1 + x**2),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_formula_its_derivatives_and_its_python_agree(playground, text, value):
    at = np.array([0.7, 1.3])
    read = """([text, at]) => {
      const {parse, toPython} = bookLive.formula;
      return [bookLive.derivatives.evaluate(parse(text), at), toPython(parse(text))];
    }"""
    jet, python = playground.evaluate(read, [text, at.tolist()])
    names = run_python(f"import sympy; x1, x2 = sympy.symbols('x1 x2'); f = {python}")
    problem = rsqp.Problem.from_sympy(names["f"], [names["x1"]], [names["x1"], names["x2"]], at)
    hessian = problem.hess(at, np.zeros(1))[np.triu_indices(2)]
    np.testing.assert_allclose(jet, [value(*at), *problem.grad(at), *hessian], 1e-12, 1e-14)
    assert np.isclose(problem.f(at), value(*at), 1e-12)


BAD_TEXT = {
    "objective": {
        " ": "Type a formula",
        "x +": "ends too soon",
        "(x": "never closed",
        "x)": "never opened",
        "x 2": "Put a sign before 2",
        "xy": "Put a * into",
        "x3": "“x3” is unknown",
        "sin x": "as in sin(x1)",
        "|x|": "abs(x1)",
        "x = 1": "Only the constraint",
        "x/(1 - 1)": "divides by zero",
        "x + 1e999": "too large",
        "x + sqrt(-1)": "not a real number",
        "x^9^9": "powers of at most",
        "(" * 999: "at most 200 characters",
        "constructor(x)": "“constructor” is unknown",
        "window.name = 'ran'": "“window” is unknown",
        "__import__('os')": "“__import__” is unknown",
        'x"); print("ran': '“"” cannot stand here',
        "x # a comment": "“#” cannot stand here",
    },
    "constraint": {"x <= 1": "no inequalities", "x, y": "one formula", "x = y = 1": "only one"},
    "start": {"1": "two numbers", "x, 1": "two numbers", "1, 1e300": "below 1e12"},
}


@pytest.mark.parametrize("name", BAD_TEXT)
def test_bad_text_gets_a_message_and_changes_nothing(tab, name):
    python = tab.locator("pre").text_content()
    for text, message in BAD_TEXT[name].items():
        type_in(tab, **{name: text})
        assert message in tab.locator(".live-complaint").inner_text(), text
        assert tab.locator("pre").text_content() == python
    press(tab, "circle")
    assert not tab.locator(".live-complaint").inner_text()


@pytest.mark.parametrize(
    "objective, constraint, start, words",
    [
        ("log(x)", "y", "-1, 0", "No start"),
        ("x + y", "1", "0, 0", "∇c is zero"),
        ("0", "0", "0, 0", "Converged to (0, 0)"),
        ("-exp(x)", "y", "0, 1", "Failed"),
        ("x^1000", "tan(1/y)", "1.4, 1e-9", "Failed"),
        ("-x", "y", "0, 1", "run far away"),
        ("x^2 + y^2", "x^2 + y^2 + 1", "1, 2", "∇c all but vanishes"),
        ("-x^2", "y", "0, 1", "a maximum along the curve"),
        ("x*y", "x^2 + 4*y^2 = 4", "0, 0", "∇c is zero"),  # as chapter 0 says
    ],
)
def test_an_awkward_problem_ends_with_its_cause(tab, objective, constraint, start, words):
    type_in(tab, objective=objective, constraint=constraint, start=start)
    press(tab, "fit the whole path")
    assert words in tab.locator(".live-verdict").inner_text()


@pytest.mark.parametrize(
    "objective, constraint",
    [
        ("x*y", "x^2 + 4*y^2 = 4"),
        ("x^2 + y^2", "x + y = 1"),
        ("x log(x) + y log(y)", "x + y = 1"),  # which is not defined at the first start
    ],
)
def test_the_buttons_show_each_event_on_a_typed_problem(tab, objective, constraint):
    for wish, words, has_it in (
        ("an update (2.9)", "(2.9), η₁ =", lambda result: result.history["updates"].any()),
        ("a shortened step", "shortens it", lambda result: result.history["alpha"].min() < 1),
        ("a failure", "Failed", lambda result: not result.success),
    ):
        press(tab, "parabola")
        type_in(tab, objective=objective, constraint=constraint)
        press(tab, wish)
        assert words in tab.inner_text(".live")
        assert has_it(run_python(tab.locator("pre").text_content())["result"])


def test_the_toys_and_colours_are_the_books(playground):
    toys = playground.evaluate("bookLive.toys.TOYS")
    assert len(shared := toys.keys() & TOY_PROBLEMS) >= 3
    for name in shared:
        mine = run_python(playground.evaluate(RUN, {"toy": name})["python"])["problem"]
        theirs, x = load_toy(name), np.array([0.3, -0.8])
        assert np.allclose(
            [mine.f(x), *mine.c(x), *mine.x0], [theirs.f(x), *theirs.c(x), *theirs.x0]
        )
    for name in "OURS BOUND SOLUTION CONSTRAINT BAD GOOD FAINT".split():
        assert playground.evaluate(f"bookLive.plot.{name}") == getattr(style, name)


def test_the_arguments_pictures_agree_with_python(playground):
    corner = rsqp.merit.lemma_10_corner(xi_B=1, xi_G=1, kappa_G=1, upsilon=2)
    assert np.allclose(playground.evaluate("bookLive.updates.shortfalls", list(corner)), 1)
    changes = """state => {
      const {smooth, kinked} = bookLive.unit_step.stepFrom(state);
      return [smooth(1), kinked(1)];
    }"""
    near = {"angle": 0.001, "eta1": 2, "error": 0}
    assert np.allclose(playground.evaluate(changes, near), [-0.5, 3], atol=1e-2)  # chapter 6
    assert playground.evaluate(changes, near | {"error": 0.5})[0] > -0.1


def test_the_check_notices_a_picture_that_stands_still(browser):
    show_alone(tab := browser.new_page(**SCREENS["phone"]), "unit_step")
    assert not list(live_faults(tab))
    tab.locator(".live").evaluate("picture => picture.replaceWith(picture.cloneNode(true))")
    found = " ".join(live_faults(tab))
    assert "dragging" in found and "arrow keys" in found and "slider" in found


def test_a_notebooks_output_loads_the_scripts_from_beside_it(browser):
    """As in JupyterLab, which inserts the stored HTML and serves the notebook's folder."""
    cells = nbformat.read(ROOT / "notebooks/00_start_here.ipynb", as_version=4).cells
    output = next(cell for cell in cells if cell.get("outputs")).outputs[0].data["text/html"]

    def serve(route):
        file = ROOT / "notebooks" / urlparse(route.request.url).path[1:]
        route.fulfill(**{"path": file} if file.is_file() else {"content_type": "text/html"})

    (tab := browser.new_page()).route("**", serve)  # so nothing reaches a network
    tab.goto("http://notebooks.test/")
    tab.evaluate("output => document.body.innerHTML = output", output)
    tab.get_by_text("Converged to (1, 1).").wait_for()
    assert not tab.locator(".live-still").count()


def test_a_notebook_holds_todays_stills_and_no_script():
    stills = {path.stem: path.read_bytes() for path in LIVE.glob("stills/*.png")}
    shown = set()
    for notebook in ROOT.glob("notebooks/*.ipynb"):
        text = notebook.read_text("utf-8")
        assert "<script" not in text
        for name, data in re.findall(r'data-picture=\\"(\w+).*?base64,([\w+/=]+)', text):
            assert base64.b64decode(data) == stills[name], f"run `make book CH={notebook.name[:2]}`"
            shown.add(name)
    assert shown == stills.keys()
