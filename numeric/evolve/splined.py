"""Values on a rectilinear grid as SciPy's splines of degree five, laid out for `compiled.splines`."""

import math
from collections.abc import Sequence
from functools import cache, partial

import numba
import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from numeric import compiling
from numeric.arrays import Array
from numeric.data import SOURCES
from numeric.evolve.compiled import splines as s
from numeric.evolve.compiled.linking import OPTIONS, TYPES
from numeric.evolve.compiled.records import Procedure, Reals, Rows, Table, handle
from numeric.evolve.compiled.rows import WIDTH
from symbolic.formulas.data import MOST

SHARP = 16  # the order of the differences that pick out waves too short for some samples, and hardly any others
MIDPOINT_ERROR = 5 / 1024  # of interpolation through six points, over their sixth difference


@cache
def _answer() -> Procedure:
    decorator = partial(numba.cfunc, numba.void(TYPES[s.Spline], TYPES[Reals]), **OPTIONS)
    return Procedure(compiling.compile_cached(decorator, s.answer, "splines"))


class Splined:
    """`values` have the axes' shape, and the components along a last axis."""

    def __init__(self, axes: Sequence[Array], values: Array) -> None:
        self.limits = [(float(axis[0]), float(axis[-1])) for axis in axes]
        self.error = sum(_interpolation_error(values, index) for index in range(len(axes)))  # over the peak
        coefficients, curves = values, []
        for index, axis in enumerate(axes):
            curves.append(make_interp_spline(axis, coefficients, min(5, len(axis) - 1 - len(axis) % 2), axis=index))
            coefficients = np.moveaxis(curves[-1].c, 0, index)
        if len(axes) == 1:  # a long table has no room for a matrix in each interval
            coefficients = _powers(curves[0], _edges(curves[0])[:-1]).reshape(-1, values.shape[-1])
        strides = [math.prod(coefficients.shape[index + 1 : -1]) for index in range(len(axes))]
        own = [
            _axis(curve, stride, _roughness(values, index), len(axes) == 1)
            for index, (curve, stride) in enumerate(zip(curves, strides, strict=True))
        ]
        idle = s.Axis(
            edges=Reals([]),
            intervals=0,
            basis=Rows.zeros(0),
            basis_stride=0,
            functions=1,
            stride=0,
            roughness=Reals([]),
        )
        self._spline = s.Spline(
            axes=Table([*[idle] * (MOST - len(axes)), *own]),
            idle=MOST - len(axes),
            coefficients=Reals(np.append(np.moveaxis(coefficients, -1, 0), np.zeros(WIDTH))),
            components=values.shape[-1],
            component_stride=coefficients[..., 0].size,
        )
        self._answer = s.answer if numba.config.DISABLE_JIT else _answer()
        self.number = handle(self._answer, self._spline)
        SOURCES[self.number] = self

    def values(self, orders: int, *arguments: Array) -> Array:
        count, blocks = len(arguments[0]), -(-len(arguments[0]) // WIDTH)
        work = Reals.zeros(s.FIRST_BLOCK + blocks * s.BLOCK)
        work[s.BLOCKS], work[s.ORDER_CODE], body = (
            blocks,
            orders,
            work.array[s.FIRST_BLOCK :].reshape(blocks, -1, WIDTH),
        )
        for index, argument in enumerate(arguments):
            body[:, index] = np.resize(argument, (blocks, WIDTH))
        self._answer(self._spline, work)
        return np.asarray(body[:, MOST:].swapaxes(0, 1).reshape(MOST, -1)[:, :count])


def _edges(curve: BSpline) -> Array:
    return np.asarray(curve.t[curve.k : len(curve.t) - curve.k])


def _powers(curve: BSpline, starts: Array) -> Array:
    """The Taylor coefficients at these places, with the axes (place, power, ...)."""
    return np.stack([curve(starts, n) / math.factorial(n) * (n <= curve.k) for n in range(s.TERMS)], axis=1)


def _axis(curve: BSpline, stride: int, roughness: Array, is_in_powers: bool) -> s.Axis:
    edges, functions = _edges(curve), curve.k + 1
    if is_in_powers:
        basis, stride = np.eye(s.TERMS, WIDTH), s.TERMS
    else:  # sums of every sixth function are single ones within an interval
        combs = BSpline(curve.t, np.eye(functions)[np.arange(len(curve.c)) % functions], curve.k)
        order = (np.arange(len(edges) - 1)[:, None] + np.arange(functions)) % functions
        own = np.take_along_axis(_powers(combs, edges[:-1]), order[:, None], axis=2)
        basis = np.pad(own.reshape(-1, functions), ((0, 0), (0, WIDTH - functions)))
    return s.Axis(
        edges=Reals(edges),
        intervals=len(edges) - 1,
        basis=Rows(basis),
        basis_stride=0 if is_in_powers else s.TERMS,
        functions=functions,
        stride=stride,
        roughness=Reals(roughness),
    )


def _difference(values: Array, axis: int, stride: int, order: int) -> float:
    """The largest, of this order or as high a one as the axis has room for, over what a zigzag would give."""
    values = np.moveaxis(values, axis, 0)
    for _ in range(order := min(order, (len(values) - 1) // stride)):
        values = values[stride:] - values[:-stride]
    return float(np.abs(values).max() / 2**order)


def _roughness(values: Array, axis: int) -> Array:
    """Samples in every interval or two miss nothing."""
    doublings = range(1, values.shape[axis].bit_length())
    found = [_difference(values, axis, 2**count, SHARP) for count in doublings]
    return np.maximum.accumulate([0.0, *found])


def _interpolation_error(values: Array, axis: int) -> float:
    return min(MIDPOINT_ERROR * 2**6 * _difference(values, axis, 1, 6) / (float(np.abs(values).max()) or 1), 1.0)
