"""The scales of the variables that best explain a problem's numbers, after Curtis and Reid (1972).

If x[j] has the scale d[j] and a function the scale r, its slope along x[j] should be about r / d[j]
and its curvature about r / d[j]². Likewise |x[j]| should be about d[j], and the function's value
about r. In logarithms these are linear equations, which we solve by least squares. A change of
units shifts the right sides and the solution alike, so the dimensionless problem stays the same.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dposv
from scipy.sparse.linalg import cg

from rsqp.core.arrays import Array, Indices, largest

OUTLIER = 4.3  # a misfit, in powers of two, at which an equation counts for half
NEGLIGIBLE = 44  # powers of two: a term this far below its function's greatest may be round-off
FITS = 4  # the first, and those with new weights; a large problem gets half as many
RIDGE = 1e-9  # decides for the user's own units where the numbers say nothing
DENSE = 300  # unknowns; beyond this the normal equations go to conjugate gradients
CG_STEPS = 30


def power_of_two(size: Array) -> Array:
    """About the nearest one: √2 is a common scale, and must be no tie. Scaling by it is exact."""
    return np.ldexp(1.0, np.frexp(size * 0.71)[1])


class Equations(NamedTuple):
    """order · u[variable] + log = u[function], each with a weight.

    The unknowns u are the logarithms of the scales: the variables' first, then the functions'. The
    last is held at 0, for an equation that has no variable or no function.
    """

    variable: Indices
    function: Indices
    order: Array
    log: Array
    weight: Array

    def solve(self, x: Array, unknowns: int) -> Array:
        """d. A number may be tiny or huge by accident, so misfits lose weight by Cauchy's rule."""
        n, u, prior = len(x), np.zeros(unknowns), self.weight
        weight = prior
        for fit in range(FITS if unknowns <= DENSE else FITS // 2):
            u = self._least_squares(n, weight, u)
            misfit = self.order * u[self.variable] + self.log - u[self.function]
            if largest(misfit) < OUTLIER:
                break
            if not fit:  # outliers may have spoilt this fit, so we judge them by |x|
                u[:n] = np.where(x, np.log2(abs(x)), u[:n])
                below = self._below_greatest(u)
                prior, misfit = prior * (below < NEGLIGIBLE), below / 2
            weight = prior / (1 + np.square(misfit / OUTLIER))
        return np.exp2(np.minimum(np.maximum(u[:n], -300), 300))

    def _below_greatest(self, u: Array) -> Array:
        """How far each term is below the greatest of its function, for the scales u."""
        terms, greatest = self.order * u[self.variable] + self.log, np.full(len(u), -np.inf)
        np.maximum.at(greatest, self.function, terms)
        return np.where(self.function == len(u) - 1, 0, greatest[self.function] - terms)

    def _least_squares(self, n: int, weight: Array, guess: Array) -> Array:
        j, i, size, coupling = self.variable, self.function, len(guess), weight * self.order
        diagonal = np.bincount(j, coupling * self.order, size) + RIDGE / 1000
        diagonal += np.bincount(i, weight, size)
        diagonal[:n] += RIDGE
        rhs = np.bincount(i, weight * self.log, size) - np.bincount(j, coupling * self.log, size)
        u = np.zeros(size)
        if size <= DENSE:
            upper = np.bincount(j * size + i, -coupling, size * size).reshape(size, size)
            upper.ravel()[:: size + 1] = diagonal
            u[:-1] = dposv(upper[:-1, :-1], rhs[:-1])[1]
            return u
        upper = sp.coo_array((-coupling, (j, i)), (size, size)).tocsr()[:-1, :-1]
        normal = upper + upper.T + sp.diags_array(diagonal[:-1])
        jacobi = sp.diags_array(1 / diagonal[:-1])
        u[:-1] = cg(normal, rhs[:-1], guess[:-1], rtol=1e-5, maxiter=CG_STEPS, M=jacobi)[0]
        return u


def equations(*groups: tuple[Indices | int, Indices | int, int, Array, float | Array]) -> Equations:
    """From groups (variable, function, order, numbers, weight).

    Numbers that are zero or not finite say nothing, and are left out.
    """
    table, end = np.empty((5, sum([len(group[3]) for group in groups]))), 0
    for group in groups:
        part = table[:, end : (end := end + len(group[3]))]
        part[0], part[1], part[2], part[3], part[4] = group
    np.log2(abs(table[3]), out=table[3])
    table = table.compress(np.isfinite(table[3]), axis=1)
    variable, function = table[:2].astype(int)
    return Equations(variable, function, table[2], table[3], table[4])
