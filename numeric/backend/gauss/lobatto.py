"""Eight samples of a stretch of time, and what the polynomial through them does in the cell around each.

The samples are taken at Lobatto's points, which include both ends, and lie along the last axis. The matrices act on the
samples less the first one, so that a constant has no range even in round-off. Their axes are (result, cell, sample).
"""

from math import comb

import numpy as np
from numpy.polynomial import legendre

from numeric.backend.arrays import WIDTH, Array

COUNT = WIDTH  # The samples of one quantity fill one row.
DEGREE = COUNT - 1
ALERT = 0.9  # A formula is bounded in the cells once its alarm passes this fraction of the reach.
OVERLAP = 0.505  # A cell reaches this far towards the next point: over half way, so that round-off leaves no gap.

# The samples on either side of each one. At an end, a sample stands in for its missing neighbour.
BEFORE = [0, *range(COUNT - 1)]
AFTER = [*range(1, COUNT), COUNT - 1]

_EXTREMA = np.sort(legendre.Legendre.basis(DEGREE).deriv().roots().real)
POINTS: Array = np.concatenate([[0], (_EXTREMA + 1) / 2, [1]])
BARYCENTRIC: Array = 1 / np.prod(POINTS[:, None] - POINTS + np.eye(COUNT), axis=1)  # the weights of Lagrange's formula
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(2 * POINTS - 1, DEGREE)).astype(float)


def _bernstein() -> Array:
    """The polynomial's Bernstein coefficients in each cell. There it lies between the least and the largest of them."""
    reaches = OVERLAP * np.diff(POINTS)
    starts = POINTS - np.append(0, reaches)
    ends = POINTS + np.append(reaches, 0)
    points_of_cells = starts[:, None] + (ends - starts)[:, None] * POINTS
    values = legendre.legvander(2 * points_of_cells - 1, DEGREE) @ _TO_LEGENDRE

    x = POINTS[:, None]
    powers = np.arange(COUNT)
    basis = [comb(DEGREE, power) for power in powers] * x**powers * (1 - x) ** (DEGREE - powers)
    return np.asarray(np.linalg.solve(basis, values).transpose(1, 0, 2))


BERNSTEIN = _bernstein()
LAST_TERMS = np.repeat(_TO_LEGENDRE[-2:, None], COUNT, axis=1)  # The last two Legendre coefficients, for every cell.
SLOPE = (legendre.legvander(2 * POINTS - 1, DEGREE - 1) @ legendre.legder(_TO_LEGENDRE, scl=2))[None].astype(float)


def _applied(matrices: Array, samples: Array) -> Array:
    """The results of these matrices, along a new first axis."""
    rises = (samples - samples[..., :1]).reshape(-1, COUNT)
    return np.asarray((rises @ matrices.transpose(0, 2, 1)).reshape(-1, *samples.shape))


def least(samples: Array) -> Array:
    """A lower bound on the polynomial in each cell."""
    return np.asarray(samples[..., :1] + _applied(BERNSTEIN, samples).min(axis=0))


def most(samples: Array) -> Array:
    """An upper bound on the polynomial in each cell."""
    return np.asarray(samples[..., :1] + _applied(BERNSTEIN, samples).max(axis=0))


def tail(samples: Array) -> Array:
    """The size of the last two Legendre terms, which estimates how far the polynomial is from what was sampled."""
    return np.asarray(np.abs(_applied(LAST_TERMS, samples)).sum(axis=0))


def slope(samples: Array) -> Array:
    """The polynomial's derivative at the points, on a stretch of length 1."""
    return np.asarray(_applied(SLOPE, samples)[0])


def highest(samples: Array) -> Array:
    """The largest sample of the stretch."""
    return np.asarray(np.max(np.atleast_1d(samples), axis=-1, keepdims=True))


def gap(samples: Array) -> Array:
    """The larger of the differences between each sample and its two neighbours."""
    return np.asarray(np.maximum(abs(samples - samples[..., BEFORE]), abs(samples - samples[..., AFTER])))
