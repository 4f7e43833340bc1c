"""Colours that can be told apart, legends that cover nothing, and tables that line up."""

import itertools
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_rgb

import rsqp
from rsqp.core import style

VISION = {  # on linear RGB; Machado, Oliveira and Fernandes (2009), at full severity
    "typical": np.eye(3),
    "protan": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deutan": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
}
XYZ = [[0.434, 0.376, 0.190], [0.213, 0.715, 0.072], [0.018, 0.109, 0.873]]  # white is (1, 1, 1)
ROLES = [style.OURS, style.BOUND, style.SOLUTION, style.CONSTRAINT, style.BAD, style.GOOD]


def least_distance(colours, vision):
    """In CIELAB, where 2 is just noticeable."""
    linear = np.array([to_rgb(colour) for colour in colours]).T ** 2.2
    x, y, z = np.cbrt(XYZ @ np.clip(VISION[vision] @ linear, 0, 1))
    points = np.column_stack([116 * y, 500 * (x - y), 200 * (y - z)])
    return min(np.linalg.norm(a - b) for a, b in itertools.combinations(points, 2))


def test_no_two_meanings_share_a_colour_or_a_marker():
    _, colours, markers = zip(*style.NAMED.values(), strict=True)
    assert least_distance([*colours, *ROLES, style.FAINT], "typical") > 15
    assert len(set(markers)) == len(markers)


@pytest.mark.parametrize("vision", VISION)
def test_colours_that_are_compared_suit_colour_blind_readers(vision):
    for family in (
        "algorithm1 algorithm2 algorithm3 practical",
        "gaussian kaczmarz gmres minres direct accelerated memory auto",
        "algorithm1 rsqp SLSQP trust-constr IPOPT",
    ):
        assert least_distance(map(style.colour, family.split()), vision) > 15, family
    assert least_distance(ROLES, vision) > 15


@pytest.mark.parametrize(
    "runs, meanings",
    [
        ([("algorithm1", "gmres"), ("algorithm3", "gmres")], ["algorithm1", "algorithm3"]),
        ([("algorithm1", "gmres"), ("algorithm1", "direct")], ["gmres", "direct"]),
    ],
)
def test_runs_are_coloured_by_what_differs_and_the_legend_is_clear(ring, runs, meanings):
    ax = None
    for method, inner in runs:
        ax = rsqp.solve(ring, method, inner).plot(ax)
    lines, names = ax.get_legend_handles_labels()
    assert [line.get_color() for line in lines] == list(map(style.colour, meanings))
    assert names[0] == "Algorithm 1, GMRES"
    ax.figure.canvas.draw()
    legend = ax.get_legend().get_window_extent()
    assert 0 <= legend.y0 < legend.y1 <= ax.xaxis.label.get_window_extent().y0
    plt.close(ax.figure)


@pytest.mark.parametrize(
    "column, texts",
    [
        ([5, 12_000, np.int64(7)], ["5", "12,000", "7"]),
        ([0.5, 12.25, 3], ["0.50", "12.25", "3.00"]),
        ([1e-9, 0.5, np.nan], ["1.0e-09", "5.0e-01", ""]),
        ([2.0, np.inf, "failed"], ["2", "inf", "failed"]),
    ],
)
def test_a_column_of_numbers_has_one_format_and_is_set_right(column, texts):
    table = style.html_table(["name", "value"], [("a < b", value) for value in column])
    assert re.findall(r'<td style="text-align:right[^>]*>(.*?)<', table) == texts
    assert table.count("a &lt; b") == 3
