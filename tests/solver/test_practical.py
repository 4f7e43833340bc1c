"""The practical method's safeguards, each on a problem that needs it."""

import numpy as np
import pytest
import sympy

import rsqp
from rsqp.practical import SAFEGUARDS
from rsqp.problems import load_cutest

x, y = sympy.symbols("x y")


def ellipse(*start):
    return rsqp.Problem.from_sympy(x**2 + 2 * y**2, [x**2 + y**2 - 1], [x, y], start)


NEEDS = {
    "scale": "POWELLBS",
    "least_shift": "LUKVLE12",
    "slack": "HS61",
    "multipliers": "BT1",
    "restore": "POWELLSQ",
    "jump": lambda: ellipse(0, 0),
    "escape": lambda: ellipse(0, 2),
}


def nearby(p, spread):
    """The problem from several starts. A zero stays, since it may be what needs the safeguard."""
    factors = 1 + spread * np.random.default_rng(0).standard_normal((7, p.n))
    return [p.starting_at(p.x0 * each) for each in factors]


def is_clearly_better(new, old):
    return new.success and (not old.success or old.nit > 1.5 * new.nit or old.fun > new.fun + 0.1)


@pytest.mark.parametrize("name", NEEDS)
def test_adding_a_safeguard_mends_its_problem(name):
    p = load_cutest(NEEDS[name], "s2mpj") if isinstance(NEEDS[name], str) else NEEDS[name]()
    place, mended = SAFEGUARDS.index(name), 0
    for q in nearby(p, 1e-3):
        old, new = (
            rsqp.solve(q, "practical", tol=1e-8, max_iter=100, without=SAFEGUARDS[i:])
            for i in (place, place + 1)
        )
        mended += is_clearly_better(new, old)
    assert mended >= 5


def test_penalty_resets_speed_up_their_problem():
    faster = 0
    for p in nearby(load_cutest("HS100LNP", "s2mpj"), 1e-3):
        whole, without = (rsqp.solve(p, "practical", tol=1e-8, without=w) for w in ([], ["relax"]))
        faster += is_clearly_better(whole, without)
    assert faster >= 5


def test_damping_helps_from_more_starts_than_it_harms():
    p = rsqp.Problem.from_sympy(x**2, [x - y**2 - 1], [x, y], [-1, 2])
    saved = []
    for factors in 1 + 0.3 * np.random.default_rng(0).standard_normal((80, 2)):
        q = p.starting_at(p.x0 * factors)
        whole, without = (rsqp.solve(q, "practical", tol=1e-8, without=w) for w in ([], ["damp"]))
        assert whole.success
        saved.append(without.nit - whole.nit)
    assert np.sum(np.sign(saved)) >= 10 and np.mean(saved) > 1


def test_the_maximum_violation_keeps_the_iterates_near_the_constraints():
    p = rsqp.Problem.from_sympy(-x * y * (x + y) ** 2, [sympy.sin(x) + y**2], [x, y], [1.0, 2.0])
    runs = [rsqp.solve(p, "practical", without=names) for names in ([], ["leash"])]
    held, free = (max(abs(p.c(point)[0]) for point in r.history["x"][1:]) for r in runs)
    assert runs[0].success and held < free


def test_without_takes_one_name_or_many_and_refuses_others():
    one, many = (rsqp.solve(ellipse(0, 2), "practical", without=w) for w in ("escape", ["escape"]))
    assert one.fun == many.fun == pytest.approx(2, abs=1e-3)
    with pytest.raises(ValueError, match="unknown safeguard 'lesh'.*leash"):
        rsqp.solve(ellipse(0, 2), "practical", without=["lesh"])
    with pytest.raises(TypeError, match="without must list"):
        rsqp.solve(ellipse(0, 2), "practical", without=3)


def test_equalities_alone_need_no_barrier_and_have_the_same_fields():
    r = rsqp.solve(ellipse(1, 1), "practical", tol=1e-9)
    assert r.success and not r.history["mu"].any()
    assert r.active.tolist() == [True] and not r.active_bounds.any() and not r.lam_bounds.any()
    assert r.optimality == pytest.approx(np.abs(r.jac + 2 * r.lam * r.x).max(), abs=1e-14)
