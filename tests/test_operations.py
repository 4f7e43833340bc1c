"""Counts of arithmetic, and the plots and tables that show them."""

import math
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest

import rsqp
from rsqp import GMRES, Gaussian, Kaczmarz, Sketch
from rsqp.bench import box_plots, performance_profile, read, run
from rsqp.kkt import newton_system
from rsqp.problems import load_toy

RING = load_toy("ring")
N = RING.n + RING.m
COSTS = ("flops", "test_flops", "outer_flops")


class Refined:
    def iterates(self, system, rng):
        yield np.linalg.solve(system.Gamma, system.rhs)


def reporting(cost):
    return type("Reporting", (Refined,), {"flops": lambda self, system, steps: cost})()


def one_row(rng, size):
    return np.eye(size)[rng.integers(size)]


@pytest.mark.parametrize(
    "inner, first, each",
    [
        (Kaczmarz(), 2 * N**2, 4 * N),
        (Kaczmarz(weights=np.arange(1, N + 1)), 2 * N**2, 4 * N),
        (Kaczmarz(equilibrate=True), 26 * N**2, 4 * N),
        (Kaczmarz(2), 0, 16 * N),
        (Gaussian(), 0, 2 * N**2 + 6 * N),
        (Gaussian(2, equilibrate=True), 24 * N**2, 4 * N**2 + 16 * N),
        (Sketch(one_row), 0, 6 * N),
        (Sketch(lambda rng, size: rng.choice([-1, 1], (size, 2))), 0, 4 * N**2 + 16 * N),
        ("direct", N**3 / 3 - 2 * N**2, 4 * N**2),
    ],
)
def test_the_manuals_model(inner, first, each):
    h = rsqp.solve(RING, "forcing", inner).history
    np.testing.assert_allclose(h["flops"], first + each * h["inner_steps"])


def test_gmres_pays_for_its_basis_and_its_restarts():
    system = newton_system(rsqp.kkt.Point(RING))
    assert GMRES().flops(system, 3) == 3 * 2 * N**2 + 4 * N * (1 + 2 + 3)
    assert GMRES(restart=2).flops(system, 3) == 4 * 2 * N**2 + 4 * N * (1 + 2 + 1)


@pytest.mark.parametrize("method", ["algorithm1", "algorithm2", "algorithm3", "forcing"])
def test_the_totals_are_the_historys(method):
    r = rsqp.solve(RING, method, "gmres")
    assert r.success and all(r[name] == pytest.approx(r.history[name].sum()) for name in COSTS)
    assert r.test_flops == 2 * N**2 * r.inner_steps and r.outer_flops > 0 and "flops" in repr(r)


def test_only_algorithm_1_pays_for_norms():
    with_norms, without = (rsqp.solve(RING, m, max_iter=1) for m in ("algorithm1", "forcing"))
    n, m = RING.n, RING.m
    norms = 4 / 3 * (2 * n**3 + N**3) + 4 * n * m**2 - 4 * m**3 / 3
    assert with_norms.outer_flops - without.outer_flops == pytest.approx(norms)


def test_an_unfinished_iteration_counts():
    def gives_up(point, run):
        run.inner_loop(newton_system(point)).solve_to(1e-3)
        yield from ()

    r = rsqp.solve(RING, gives_up)
    assert r.nit == 0 and r.flops == 2 * N**2 + 4 * N * r.inner_steps and r.outer_flops > 0


def test_a_readers_solver_is_unknown_unless_it_reports():
    for inner in (Refined(), reporting(math.nan)):
        r = rsqp.solve(RING, inner=inner)
        assert math.isnan(r.flops) and np.isnan(r.history["flops"]).all() and r.outer_flops > 0
    with pytest.raises(ValueError, match=r"flops\(system, steps\)"):
        r.plot(against="flops")
    r = rsqp.solve(RING, inner=reporting(7))
    assert r.flops == 7 * r.nit
    with pytest.raises(ValueError, match=r"inner\.flops"):
        rsqp.solve(RING, inner=reporting(-1))


@pytest.mark.parametrize(
    "notes, total", [({}, math.nan), ({"flops": 5}, 10), ({"flops": "many"}, math.nan)]
)
def test_a_method_without_an_inner_loop(notes, total):
    def two_steps(point, run):
        for _ in range(2):
            point = point.moved(-0.01 * point.grad_L)
            yield point, notes

    r = rsqp.solve(RING, two_steps)
    assert r.flops == pytest.approx(total, nan_ok=True) and math.isnan(r.outer_flops)


def test_a_plot_against_operations():
    r = rsqp.solve(RING, "forcing")
    for against, names in (("flops", COSTS[:1]), ("all_flops", COSTS)):
        ax = r.plot(against=against)
        assert ax.get_xscale() == "log" and "operations" in ax.get_xlabel()
        assert ax.lines[0].get_xdata()[-1] == pytest.approx(sum(r[name] for name in names))
    r.plot(ax, color="red")
    assert r.plot(ax).lines[3].get_color() == "red"
    with pytest.raises(ValueError, match="unknown axis 'seconds'"):
        r.plot(against="seconds")
    plt.close("all")


def own(name):
    return type(name, (Refined,), {})()


@pytest.mark.parametrize(
    "runs",
    [
        [("algorithm1", own(name)) for name in "ABCDEF"],
        [("algorithm1", Sketch(one_row)) for _ in range(6)],
        [("forcing", Kaczmarz(1, e, w)) for e in (False, True) for w in (None, np.ones(N))]
        + [("forcing", "gmres"), ("forcing", own("A"))],
        [("forcing", "gmres")] + [("algorithm1", own(name)) for name in "ABCDE"],
    ],
)
def test_any_six_runs_are_told_apart(runs):
    ax = plt.subplots()[1]
    for k, (method, inner) in enumerate(runs):
        rsqp.solve(RING, method, inner, max_iter=2).plot(ax, label=f"run {k}")
    lines = [line for line in ax.lines if line.get_label().startswith("run")]
    assert len({(line.get_color(), line.get_linestyle()) for line in lines}) == 6
    assert len({(line.get_color(), line.get_marker()) for line in lines}) == 6
    plt.close("all")


def in_threads(*arguments, **options):
    with ThreadPoolExecutor(1) as here:
        return run(*arguments, executor=here, progress=False, backend="s2mpj", **options)


def test_six_own_methods_in_a_tables_plots():
    table = in_threads(["ring"], dict.fromkeys("abcdef", "forcing"), ["gmres"])
    boxes = box_plots(table, ("flops",))[0].patches
    lines = performance_profile(table, "flops").lines
    assert len({box.get_facecolor() for box in boxes}) == len(lines) == 6
    assert all(a.get_color() != b.get_color() for a, b in combinations(lines, 2))
    plt.close("all")


def test_a_table_without_the_columns_resumes(tmp_path):
    out = tmp_path / "runs.csv"
    in_threads(["ring"], inners=["gmres"], out=out)
    *header, columns, row = out.read_text().splitlines()
    out.write_text("\n".join([*header, *(line.rsplit(",", 3)[0] for line in (columns, row)), ""]))
    assert "flops" not in read(out)
    table = in_threads(["ring", "valley"], inners=["gmres"], out=out).set_index("problem")
    assert table.success.all() and math.isnan(table.flops["ring"]) and table.flops["valley"] > 0


def test_a_readers_method_may_be_called_forcing():
    def forcing(point, run):
        yield from rsqp.sqp.algorithm1(point, run)

    table = in_threads(["ring"], [forcing], ["gmres"])
    assert table.method[0] == "forcing" and "forcing" in table.attrs["settings"]["methods"]
    assert rsqp.verify(RING, method=forcing).checks["Algorithm 1"].verdict == "holds"
