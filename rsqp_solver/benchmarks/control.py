"""Plants under model predictive control, which solves a similar problem at every step."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
import sympy

from rsqp.core.arrays import Array
from rsqp.core.problem import Problem

HORIZON, DT = 10, 0.2  # steps, and seconds in each
GUST = 0.01  # the deviation of what each step adds to the state


class Plant(Protocol):
    """Its state is a position and a velocity, and a plan has a force for each step."""

    state: Array
    guess: Array

    def problem(self, state: Array, guess: Array) -> Problem:
        """To find the best plan from this state."""

    def advance(self, state: Array, plan: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """The state after the plan's first force and a gust, and the plan moved on by one step."""


def _shifted(rows: Array) -> Array:
    return np.concatenate((rows[1:], rows[-1:])).ravel()


@dataclass
class Cart:
    """A unit mass brought to 0, by a force of at most 1: a QP in the forces alone."""

    speed_limit: bool  # of 1; without it the problem has bounds alone
    state, guess = np.array([4.0, 0.0]), np.zeros(HORIZON)

    def problem(self, state: Array, guess: Array) -> Problem:
        sums = DT * np.tri(HORIZON)  # forces to velocities, and velocities to positions
        # The cost is the squared length of (positions, velocities / 2, forces / 3).
        A = np.vstack((sums @ sums, sums / 2, np.eye(HORIZON) / 3))
        speeds = np.full(HORIZON, state[1])
        b = np.concatenate((state[0] + sums @ speeds, speeds / 2, np.zeros(HORIZON)))
        rows = slice(HORIZON if self.speed_limit else 0)
        return Problem(
            lambda u: np.sum((A @ u + b) ** 2) / HORIZON,
            lambda u: 2 * A.T @ (A @ u + b) / HORIZON,
            lambda u: (speeds + sums @ u)[rows],
            lambda u: sums[rows],
            lambda u, lam: 2 * A.T @ A / HORIZON,
            guess,
            bounds=(-1, 1),
            ranges=(-1, 1),
        )

    def advance(self, state: Array, plan: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        speed = state[1] + DT * plan[0]
        return np.array([state[0] + DT * speed, speed]) + rng.normal(0, GUST, 2), _shifted(plan)


class Pendulum:
    """An inverted pendulum raised by a torque of at most 1, by multiple shooting.

    Each step's variables are its first angle and velocity, and its torque.
    """

    state, guess = np.array([1.0, 0.0]), np.tile([1.0, 0.0, 0.0], HORIZON)

    def __init__(self) -> None:
        variables = sympy.symbols(f"z:{3 * HORIZON}")
        angle, speed, torque = variables[::3], variables[1::3], variables[2::3]
        rows = [angle[0], speed[0]]  # `problem` holds these to the measured state
        for k in range(HORIZON - 1):
            rows.append(speed[k + 1] - speed[k] - DT * (sympy.sin(angle[k]) + torque[k]))
            rows.append(angle[k + 1] - angle[k] - DT * speed[k + 1])
        cost = sum(a**2 + v**2 / 4 + u**2 / 9 for a, v, u in zip(angle, speed, torque, strict=True))
        most = np.tile([np.inf, np.inf, 1], HORIZON)
        self._problem = Problem.from_sympy(
            cost / HORIZON, rows, variables, self.guess, bounds=(-most, most)
        )

    def problem(self, state: Array, guess: Array) -> Problem:
        p = self._problem.starting_at(guess)
        p.ranges = (np.append(state, np.zeros(p.m - 2)),) * 2
        return p

    def advance(self, state: Array, plan: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        speed = state[1] + DT * (np.sin(state[0]) + plan[2])
        moved = np.array([state[0] + DT * speed, speed]) + rng.normal(0, GUST, 2)
        return moved, _shifted(plan.reshape(HORIZON, 3))


PLANTS: dict[str, Callable[[], Plant]] = {
    "cart": partial(Cart, speed_limit=False),
    "slow-cart": partial(Cart, speed_limit=True),
    "pendulum": Pendulum,
}
