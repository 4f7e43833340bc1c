"""Where a run is heading. A claim about all k is decided there, and not at the last iterate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rsqp.checking.step import OUTSIDE, Iterate, norm
from rsqp.core.arrays import EPS, Array, probe

MOST_STEPS = 200  # at a multiple root, c falls by a factor of e or more in each
FIRM, LOST = 0.01, 0.05  # how much G may still change, relatively: little, or enough to lose rank


@dataclass
class Limit:
    """The end of Newton's method, continued from a run's last iterate as far as float64 allows."""

    trail: Sequence[Iterate] = ()  # empty if Newton's method did not settle nearby
    doubt: float = math.nan  # by what fraction G may still change, from round-off or further steps
    regular: bool = False  # it is a KKT point, and G has full rank there
    fading: bool = False  # G loses rank there
    diverging: bool = False  # and the multipliers grow without bound
    bounded: bool = False  # the multipliers do not
    cusp: bool = False  # H grows without bound there, as it does at the minimum of |x|^1.5

    @property
    def point(self) -> Iterate:
        return self.trail[-1]


def _right_inverse(p: Iterate) -> tuple[Array, Array] | None:
    """G⁺ and a basis of G's null space, whatever the scales of G's rows."""
    m, scale = len(p.c), norm(p.G, axis=1)
    if m > len(p.x) or not scale.all():
        return None
    U, singular, Vt = np.linalg.svd(p.G / scale[:, None])
    if m and singular[-1] <= EPS * singular[0]:
        return None
    return Vt[:m].T @ (U / singular).T / scale, Vt[m:].T


def _newton_step(p: Iterate, cutoff: float) -> Array | None:
    """Directions whose curvature is below `cutoff` times the greatest are left alone."""
    if (factors := _right_inverse(p)) is None:
        return None
    inverse, Z = factors
    dx = -inverse @ p.c
    curvatures, V = np.linalg.eigh(Z.T @ p.H @ Z)
    keep = abs(curvatures) > cutoff * abs(curvatures).max(initial=0)
    V = Z @ V[:, keep]
    dx -= V @ (V.T @ (p.grad_x + p.H @ dx) / curvatures[keep])
    return np.concatenate((dx, -inverse.T @ (p.grad_x + p.H @ dx)))


def _trail(p: Iterate, cutoff: float) -> list[Iterate]:
    """Newton's iterates, up to the last at which the step or a constraint reached a new low."""
    trail, lows, best = [p], np.full(2 + len(p.c), math.inf), 0
    for j in range(MOST_STEPS):
        step = _newton_step(p, cutoff)
        moves = math.inf if step is None else norm(step[: len(p.x)])
        sizes = np.concatenate(([moves, p.kkt], abs(p.c)))
        if np.any(sizes < 0.97 * lows) and (sizes[2:] <= 1e3 * lows[2:].max(initial=0)).all():
            best = j
        lows = np.minimum(lows, sizes)
        if step is None or j > best + 2 or not (p := p.moved(step)).finite:
            break
        trail.append(p)
    return trail[: best + 1]


def _doubt(p: Iterate, cutoff: float) -> tuple[float, Array]:
    """The fraction by which G may yet change, and the round-off in c, which is measured."""
    noise = EPS * abs(p.G) @ abs(p.x)
    if (factors := _right_inverse(p)) is None or (step := _newton_step(p, cutoff)) is None:
        return math.inf, noise + abs(p.c)

    def change(dx: Array) -> float:
        return norm(factors[0] @ (p.calls.jac(p.x + dx) - p.G))

    for t in (1 + norm(p.x)) * np.geomspace(1e-16, 1e-5, 24):
        dx = (p.x + t * probe(len(p.x))) - p.x
        slope = (p.G + 4 * p.calls.jac(p.x + dx / 2) + p.calls.jac(p.x + dx)) @ dx / 6  # Simpson
        if not change(dx) < 2:
            break
        noise = np.fmax(noise, abs(p.calls.c(p.x + dx) - p.c - slope))
    hidden = [factors[0] @ (noise * np.sign(probe(len(noise), which))) for which in (1, 2, 3)]
    return np.max([change(dx) for dx in (step[: len(p.x)], *hidden)]), noise


def _hessian_near(p: Iterate, distance: float) -> Array:
    return p.calls.hess(p.x + distance * (1 + norm(p.x)) * probe(len(p.x)), p.lam)


def _cusp(p: Iterate) -> bool:
    """Whether ‖H‖ goes on rising, and no more slowly, each time that we come 100 times closer."""
    if norm(p.x) > 1e6:  # out here we cannot come close enough to tell a cusp from a sharp bend
        return False
    sizes = np.array([norm(_hessian_near(p, t)) for t in np.geomspace(1e-4, 1e-12, 5)])
    rises = np.diff(sizes)
    return bool(rises[0] > 1e-6 * sizes[0] and np.all(rises[1:] > 0.9 * rises[:-1]))


def _smooth(path: Sequence[Iterate], cutoff: float) -> bool:
    """Whether H has settled too: it is much the same after one more step, and right beside."""
    if (step := _newton_step(end := path[-1], cutoff)) is None:
        return False
    change = max(norm(H - end.H) for H in (end.moved(step).H, _hessian_near(end, 1e-12)))
    return bool(change <= FIRM * max(norm(p.H) for p in path) + 1e-10)


def _diverges(path: Sequence[Iterate]) -> bool:
    """Whether ‖λ‖ grew each of the last times that σ₁ fell, while round-off cannot explain it."""
    sizes, low = [], math.inf
    for p in path:
        force = norm(p.lam) * math.sqrt(p.sigma)
        if p.sigma < low / 2 and force > 1e-10 * (norm(p.grad) + norm(p.H) * norm(p.x)):
            low = p.sigma
            sizes.append(norm(p.lam))
    last = np.array(sizes[-9:])
    return len(last) == 9 and bool(np.all(last[1:] > 1.2 * last[:-1]) and last[-1] > 50 * last[0])


def _judge(path: Sequence[Iterate], converged: bool, cutoff: float) -> Limit:
    trail = _trail(start := path[-1], cutoff)
    end, whole = trail[-1], [*path, *trail[1:]]
    doubt, noise = _doubt(end, cutoff)
    distance = norm(end.x - start.x) / (1 + norm(end.x))
    feasible = np.all(abs(end.c) <= 100 * noise + 1e-12 * abs(start.c).max(initial=0))
    if not (feasible and distance <= 0.1):
        return Limit()
    if doubt <= FIRM:
        if _cusp(end):
            return Limit(cusp=True)
        pull, pull_before = (norm(p.Z.T @ p.grad) for p in (end, start))
        noise_in_pull = 1e-13 * (end.grad_size + norm(end.H) * norm(end.x))
        stationary = pull <= max(noise_in_pull, 1e-8 * pull_before)
        if stationary and (converged or distance <= 1e-6) and _smooth(whole, cutoff):
            return Limit(trail, doubt, regular=True, bounded=True)
        return Limit()
    greatest = max(p.sigma for p in whole)
    on_its_way = converged or start.sigma <= 1e-2 * greatest
    if not (doubt >= LOST and end.sigma <= 1e-4 * greatest and on_its_way):
        return Limit()
    sizes = np.array([norm(p.lam) for p in whole])
    bounded = converged and sizes[len(path) :].max(initial=0) <= 2 * sizes[: len(path)].max()
    diverging = _diverges(whole)
    return Limit(trail, doubt, fading=True, diverging=diverging, bounded=bounded and not diverging)


def find_limit(path: Sequence[Iterate], converged: bool) -> Limit:
    """Follow a run further. The second try is for solutions that are not isolated."""
    for cutoff in (1e-14, 1e-6) if path[-1].finite else ():
        try:
            if (limit := _judge(path, converged, cutoff)).trail or limit.cusp:
                return limit
        except OUTSIDE:
            continue
    return Limit()


def runs_off(path: Sequence[Iterate]) -> bool:
    """Whether the run heads down a feasible ray on which f still falls 1e60 units away.

    A run that is merely slow looks the same for as long as it lasts, so we go and see.
    """
    if len(path) < 6 or not np.all(np.diff([norm(p.x - path[0].x) for p in path[-5:]]) > 0):
        return False
    p, direction = path[-1], path[-1].x - path[-2].x
    direction[abs(direction) < 1e-6 * abs(direction).max()] = 0  # what is still converging
    direction /= norm(direction)
    x, value = p.x, p.f
    try:
        for t in 2.0 ** np.arange(200):
            x = x + t * direction
            for _ in range(8):  # back to the constraints
                c, G = p.calls.c(x), p.calls.jac(x)
                if feasible := np.all(abs(c) <= 1e-10 * (abs(G) @ abs(x) + 1)):
                    break
                x = x - np.linalg.lstsq(G, c)[0]
            value, before = p.calls.f(x), value
            if not (feasible and value < before and norm(x - p.x) >= t / 2):
                return False
            if value < -1e100:
                break
    except OUTSIDE:
        return False
    return True
