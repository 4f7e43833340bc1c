"""Without numba, the companion gives the same answers more slowly, and says so once."""

import json
import subprocess
import sys

import numpy as np
from numpy.testing import assert_allclose

import rsqp
from rsqp.sketch import inverse_squares, project, project_in_numpy

INNERS = ["kaczmarz", "gaussian", "gaussian:d=2"]


def without(packages, code):
    """What this code leaves in `found`, and every warning, where these packages are missing."""
    program = f"""import json, sys, warnings
sys.modules.update(dict.fromkeys({packages}))
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    import rsqp
    exec({code!r})
print(json.dumps([found, [str(each.message) for each in caught]]))"""
    return json.loads(subprocess.check_output([sys.executable, "-c", program]))


def test_solve_and_verify_run_without_numba(ring):
    code = f"""ring = rsqp.problems.load_toy("ring")
found = [rsqp.solve(ring, "algorithm3", inner).history["x"].tolist() for inner in {INNERS}]
assert rsqp.verify(ring).ok"""
    paths, (warning,) = without(["numba", "qdldl"], code)
    assert "numba" in warning and "slowly" in warning
    for inner, path in zip(INNERS, paths, strict=True):
        assert_allclose(path, rsqp.solve(ring, "algorithm3", inner).history["x"], atol=1e-9)


def test_the_twins_agree():
    rng = np.random.default_rng(0)
    A, b, order = rng.standard_normal((6, 4)), rng.standard_normal(6), rng.integers(6, size=50)
    A[2] = 0
    saved = np.empty((3, 3, 4))
    for version, Z in zip((project, project.__wrapped__, project_in_numpy), saved, strict=True):
        version(A, b, inverse_squares(A), order, z := np.ones(4), np.array([1, 7, 50]), Z)
        assert np.array_equal(z, Z[-1])
    assert_allclose(saved[1:], saved[[0, 0]], atol=1e-12)
