"""Problem's bounds and ranges, and sending problems to other processes."""

import math
import pickle

import numpy as np
import pytest
import sympy
from numpy import inf
from numpy.testing import assert_array_equal
from scipy.optimize import Bounds

import rsqp
from rsqp import Problem, problems


@pytest.mark.parametrize(
    "bounds", [(0, [1, None, inf]), ([0, 0, 0], [1, inf, inf]), Bounds(0, [1, inf, inf])]
)
def test_bounds_become_two_vectors(altered, bounds):
    p = altered(bounds=bounds, ranges=(None, 0)).starting_at([1, 2, 3])
    assert_array_equal(p.bounds, [[0, 0, 0], [1, inf, inf]])
    assert_array_equal(p.ranges, [[-inf, -inf], [0, 0]])


def test_limits_that_say_nothing_are_none(altered):
    p = altered(bounds=(None, inf), ranges=(0, 0))
    assert p.bounds is None and p.ranges is None


@pytest.mark.parametrize(
    "limits, message",
    [
        ({"bounds": ([0, 2, 0], 1)}, "bounds are crossed at index 1: lower 2.0, upper 1.0"),
        ({"ranges": ([0, 1], [0, 0])}, "ranges are crossed at index 1"),
        ({"bounds": (0, [1, 1, np.nan])}, "no value at index 2"),
        ({"bounds": (inf, inf)}, "no value at index 0"),
        ({"bounds": ([0, 0], 1)}, "one number or 3"),
        ({"bounds": [(0, 1)] * 3}, "one pair"),
        ({"ranges": [(0, 1), (0, 1)]}, "could mean"),
        ({"bounds": ("0", 1)}, "real numbers"),
    ],
)
def test_bad_limits(altered, limits, message):
    with pytest.raises(ValueError, match=message):
        altered(**limits)


def test_constraints_are_counted_inside_the_bounds(altered):
    assert altered(c=lambda x: math.log(x[0] - 5), bounds=(6, None), ranges=(0, 1)).m == 1


@pytest.mark.parametrize(
    "make",
    [
        lambda: problems.load_toy("Ring"),
        lambda: problems.load_cutest("SINVALNE"),
        lambda: problems.load_logistic("Breast_Cancer", np.random.default_rng(0)),
    ],
)
def test_loaded_problems_can_be_pickled(make):
    p = make()
    q = pickle.loads(pickle.dumps(p))
    assert (q.name, q.f(q.x0)) == (p.name, p.f(p.x0))
    assert_array_equal(q.c(q.x0), p.c(p.x0))


def test_results_reports_and_solvers_can_be_pickled(ring):
    def copy(thing):
        return pickle.loads(pickle.dumps(thing))

    for inner in (rsqp.Gaussian(2), rsqp.Kaczmarz(), rsqp.GMRES(5)):
        result = rsqp.solve(ring, inner=inner)
        assert_array_equal(rsqp.solve(ring, inner=copy(inner)).x, result.x)
    for each in (result, rsqp.verify(ring)):
        assert str(copy(each)) == str(each)


@pytest.mark.exact_start
def test_sympy_inequalities():
    x, y = sympy.symbols("x y")
    constraints = [x <= y, x * y >= 1, sympy.Eq(x, 3)]
    p = Problem.from_sympy(x, constraints, [x, y], [2, 5], bounds=(0, None))
    p = pickle.loads(pickle.dumps(p))
    assert_array_equal(p.c(p.x0), [-3, 9, -1])
    assert_array_equal(p.ranges, [[-inf, 0, 0], [0, inf, 0]])
    assert_array_equal(p.bounds, [[0, 0], [inf, inf]])
    with pytest.raises(ValueError, match="not one equation"):
        Problem.from_sympy(x, [sympy.Ne(x, y)], [x, y], [2, 5])
