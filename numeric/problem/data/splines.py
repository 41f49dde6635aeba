"""The interpolating spline of a table or a map, and how well the data determine it.

It is a tensor product of B-splines with not-a-knot ends, made by SciPy's `make_interp_spline` along each axis in turn.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from numeric.backend.arrays import Array

if TYPE_CHECKING:
    from scipy.interpolate import BSpline

QUINTIC = 5  # the usual degree, and the highest that the compiled loop evaluates
FAINT_COMPONENT = 1e-9  # of the largest component: one that is smaller may be round-off
VALUE_ROUND_OFF = 1e-13  # of the largest value: a change of slope that this explains is no error of the table


class Spline:
    """A spline through `values`, which have the shape of the `axes`, and the components along a last axis.

    A table has one axis. `degree` is odd, and an axis with too few points for it gets the highest odd degree that they
    allow. The curves leave out the `baseline`, so data that equal it have no slope even in round-off.
    """

    def __init__(
        self, axes: Sequence[Array], values: Array, degree: int = QUINTIC, baseline: Array | float = 0.0
    ) -> None:
        self.axes = axes
        self.values = values
        self.baseline = baseline
        self.degrees = [min(degree, len(axis) - 1 - len(axis) % 2) for axis in axes]
        self.limits = [(float(axis[0]), float(axis[-1])) for axis in axes]

    @cached_property
    def curves(self) -> "list[BSpline]":
        """The spline along each axis. Each interpolates the coefficients of the one before."""
        from scipy.interpolate import make_interp_spline

        curves = []
        coefficients = self.values - self.baseline
        for index, (axis, degree) in enumerate(zip(self.axes, self.degrees, strict=True)):
            curves.append(make_interp_spline(axis, coefficients, degree, axis=index))
            coefficients = np.moveaxis(curves[-1].c, 0, index)
        return curves

    @property
    def coefficients(self) -> Array:
        """Those of the tensor product, in the shape of the values."""
        return np.moveaxis(np.asarray(self.curves[-1].c), 0, -2)

    def at(self, places: Array) -> Array:
        """The values of a table, with the components along a last axis."""
        (curve,) = self.curves
        return np.asarray(curve(places) + self.baseline)

    def slope(self, places: Array | float) -> Array:
        """The slope of a table, with the components along a last axis."""
        (curve,) = self.curves
        return np.asarray(curve(places, 1))

    def factor(self, component: int, orders: Sequence[int] = ()) -> Array | float:
        """That by which formulas multiply a component, or a derivative of it, at each point. It weights the errors."""
        return 1.0

    def value_error(self, along: Sequence[int] | None = None) -> float:
        """The error between the points, relative to the peak of the component for which that is worst.

        It is summed over the axes of these indices, or over all.
        """
        components = [(self.values[..., index], self.factor(index)) for index in range(self.values.shape[-1])]
        peaks = np.array([np.abs(values * factor).max() for values, factor in components])
        if not peaks.any():
            return 0.0
        errors = sum(
            np.array([_interpolation_error(values, factor, axis, self.axes[axis]) for values, factor in components])
            for axis in along or range(len(self.axes))
        )
        return min(float(np.max(errors / np.maximum(peaks, FAINT_COMPONENT * peaks.max()))), 1.0)

    def derivative_error(self, component: int, orders: Sequence[int]) -> float:
        """How far a partial derivative moves at the points, relative to its peak, when the degrees are changed.

        Its peak is taken for no less than the range of the values would give it, since it may be zero.
        """
        from scipy.interpolate import make_interp_spline

        ours = theirs = self.values[..., component]
        least_peak = np.ptp(ours) + FAINT_COMPONENT * np.abs(ours).max()
        for index, (axis, degree, order) in enumerate(zip(self.axes, self.degrees, orders, strict=True)):
            if order > degree:
                return 1.0
            if order:
                other = min(degree + 2, len(axis) - 1) if degree < len(axis) - 1 else degree - 1
                ours = make_interp_spline(axis, ours, degree, axis=index)(axis, order)
                theirs = make_interp_spline(axis, theirs, other, axis=index)(axis, order)
                least_peak /= np.ptp(axis) ** order
        factor = self.factor(component, orders)
        peak = max(np.abs(factor * ours).max(), np.max(factor) * least_peak)
        return min(float(np.abs(factor * (ours - theirs)).max() / peak), 1.0) if peak else 0.0

    def slope_error(self) -> float:
        """How far a table's slope moves, relative to its peak, when the degree is raised.

        That shows both a coarse table and a noisy one. It is infinite if there are too few rows for a higher degree.
        """
        (places,) = self.axes
        higher = Spline(self.axes, self.values, self.degrees[0] + 2, self.baseline)
        if higher.degrees == self.degrees:
            return np.inf
        slope = self.slope(places)
        change = np.abs(slope - higher.slope(places)).max()
        noise = VALUE_ROUND_OFF * np.abs(self.values).max() / np.diff(places).min()
        return float(change / np.abs(slope).max()) if change > noise else 0.0


def _interpolation_error(values: Array, factor: Array | float, axis: int, places: Array) -> float:
    """The error along one axis of a quintic through the nearest points, times a factor that never falls along it.

    That is the next term of Newton's form: a divided difference, times the distances to the points. It is taken in the
    middle of each interval, and the worst counts.
    """
    points = min(QUINTIC + 1, len(places) - 1)
    x = (places - places[0]) / np.median(np.diff(places))
    divided = np.moveaxis(values, axis, -1)
    for order in range(1, points + 1):
        divided = np.diff(divided) / (x[order:] - x[:-order])
    middles = (x[1:] + x[:-1]) / 2
    first = np.clip(np.arange(len(middles)) - (points - 1) // 2, 0, len(x) - points)
    distances = math.prod((np.abs(middles - x[first + k]) for k in range(points)), start=np.ones(len(middles)))
    errors = np.abs(divided)[..., np.minimum(first, divided.shape[-1] - 1)] * distances
    factors = np.moveaxis(np.broadcast_to(factor, values.shape), axis, -1)
    return float((errors * factors[..., 1:]).max())
