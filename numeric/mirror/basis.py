"""Polynomials on one step, held as their Legendre coefficients along the last axis, in float64 or in mpmath."""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from numpy.polynomial.legendre import leggauss, legvander
from scipy.special import eval_sh_legendre

from numeric.arrays import Array
from numeric.lambdify import to_mpf
from symbolic.schemes.collocation import operators


def precisely(numbers: Array) -> Array:
    """As mpmath numbers."""
    return np.asarray(np.frompyfunc(mpmath.mpf, 1, 1)(numbers))


class PreciseMatrix:
    """A matrix of mpmath numbers for the right of `@`. Scaled to integers, a product is ten times faster."""

    __array_ufunc__ = None  # so that NumPy leaves the product to us

    def __init__(self, entries: Array) -> None:
        self._bits = mpmath.mp.prec + 20
        self._integers, self._shifts = self._fixed(entries.T)

    def _fixed(self, rows: Array) -> tuple[Any, Any]:
        """Each row as integers, and the power of two by which it was multiplied."""
        if not all(map(mpmath.isfinite, rows.flat)):
            raise FloatingPointError
        shifts = [self._bits - max((mpmath.mag(x) for x in row if x), default=0) for row in rows]
        integers = [[int(mpmath.ldexp(x, shift)) for x in row] for row, shift in zip(rows, shifts, strict=True)]
        return np.array(integers, object).reshape(rows.shape), np.array(shifts, object)

    def __rmatmul__(self, left: Array) -> Any:
        integers, shifts = self._fixed(left.reshape(-1, left.shape[-1]))
        product = np.frompyfunc(mpmath.ldexp, 2, 1)(integers @ self._integers.T, -np.add.outer(shifts, self._shifts))
        return product.reshape(*left.shape[:-1], len(self._shifts))


@dataclass(frozen=True, eq=False)
class Basis:
    """A polynomial has `stages` coefficients, and its integral one more. Matrices act from the right."""

    stages: int
    nodes: Array
    at_nodes: Any  # from coefficients to values
    from_nodes: Any  # and back
    integral: Any  # from the step's start
    derivative: Any
    start: Array  # the value of each Legendre polynomial there, up to the degree of an integral
    end: Array
    lift: Array  # what a jump at the step's start adds to the derivative
    mirror_lift: Array  # and one at its end

    def at(self, points: Array) -> Array:
        """The Legendre polynomials, up to the degree of an integral, along a new last axis."""
        if self.nodes.dtype == object:
            return legvander(2 * precisely(points) - 1, self.stages)
        return np.asarray(eval_sh_legendre(np.arange(self.stages + 1), points[..., None]))


def _nodes(stages: int) -> tuple[Array, Array]:
    """The Gauss nodes and weights on [0, 1] at mpmath's precision, by Newton's method from float64."""
    x = np.array([mpmath.mpf(node) for node in leggauss(stages)[0]])
    for _ in range((mpmath.mp.prec // 40).bit_length() + 1):
        *_, before, last = legvander(x, stages).T
        slope = stages * (before - x * last) / (1 - x * x)
        x = x - last / slope
    return (x + 1) / 2, 1 / ((1 - x * x) * slope * slope)


def _tables(stages: int) -> dict[str, Array]:
    def numbers(matrix: sp.Matrix) -> Array:
        return np.array([[to_mpf(entry) for entry in row] for row in matrix.T.tolist()])

    exact, longer, (nodes, weights) = operators(stages), operators(stages + 1), _nodes(stages)
    values, squares = legvander(2 * nodes - 1, stages - 1), numbers(exact.mirror_lift)[0]  # one over their integrals
    return {
        "nodes": nodes,
        "at_nodes": values.T,
        "from_nodes": weights[:, None] * values * squares,
        "integral": numbers(longer.integral[:, :stages]),
        "derivative": numbers(exact.derivative),
        "start": numbers(longer.start)[:, 0],
        "end": numbers(longer.end)[:, 0],
        "lift": numbers(exact.lift)[0],
        "mirror_lift": numbers(exact.mirror_lift)[0],
    }


@cache
def rounded_basis(stages: int) -> Basis:
    with mpmath.workdps(30):
        return Basis(stages, **{name: table.astype(float) for name, table in _tables(stages).items()})


@lru_cache(maxsize=4)
def precise_basis(stages: int, precision: int) -> Basis:
    """`precision` is in bits."""
    with mpmath.workprec(precision):
        tables: dict[str, Any] = _tables(stages)
        return Basis(stages, **{name: PreciseMatrix(x) if x.ndim == 2 else x for name, x in tables.items()})
