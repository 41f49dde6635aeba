"""Data that are symmetric about an axis, as functions of the squared radius s = r².

A smooth scalar, or a component along the axis, is even in r: it is f(s). A radial or an azimuthal component is odd: it
is r g(s). With splines for f and g, the Cartesian components x g(x² + y²) and so on are smooth on the axis too.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from numeric.backend.arrays import Array
from numeric.problem.data.splines import QUINTIC, Spline

NEAR_AXIS = 0.501  # spacings: data that begin this near the axis, as the centres of cells do, are continued to it
ZERO_ON_AXIS = 1e-4  # of its peak: a component that is larger on the axis is not taken for odd unless its name says so


class RadialSpline(Spline):
    """A spline of f or g, whose axis of the index `radius` is s."""

    def __init__(self, axes: Sequence[Array], values: Array, radius: int, is_odd: Sequence[bool]) -> None:
        super().__init__(axes, values)
        self.radius = radius
        self.is_odd = is_odd

    def factor(self, component: int, orders: Sequence[int] = ()) -> Array:
        """An odd component has the factor r, and so has each derivative by s, since d/dr = 2r d/ds."""
        power = orders[self.radius] if orders else 0
        if self.is_odd[component]:
            power += 1
        radii = np.sqrt(self.axes[self.radius])
        return radii.reshape(-1, *[1] * (len(self.axes) - self.radius - 1)) ** power


class InSquaredRadius(NamedTuple):
    spline: Spline
    on_axis: float  # the largest value that an odd component had on the axis, over the peak of all. It was dropped.


def in_squared_radius(axes: Sequence[Array], values: Array, axis: int, is_odd: Sequence[bool]) -> InSquaredRadius:
    """The spline of f or g for each component, where the axis of this index is the radius."""
    radii = axes[axis]
    by_radius = np.moveaxis(values, axis, 0)
    odd = np.array(is_odd)
    is_off_axis = radii > 0
    squares = radii[is_off_axis] ** 2
    reduced = by_radius[is_off_axis]
    reduced[..., odd] /= radii[is_off_axis].reshape(-1, *[1] * (values.ndim - 1))

    dropped = 0.0
    reaches_axis = radii[0] <= NEAR_AXIS * (radii[1] - radii[0])
    if reaches_axis:
        on_axis = _continued_to_zero(squares, reduced)
        if radii[0] == 0:
            on_axis[..., ~odd] = by_radius[0][..., ~odd]
            dropped = np.abs(by_radius[0][..., odd]).max(initial=0) / (np.abs(values).max() or 1)
        squares = np.r_[0, squares]
        reduced = np.concatenate([on_axis[None], reduced])

    spline = RadialSpline([*axes[:axis], squares, *axes[axis + 1 :]], np.moveaxis(reduced, 0, axis), axis, is_odd)
    if reaches_axis:  # the axis is then no edge, and s is never negative
        spline.limits[axis] = (-squares[-1], squares[-1])
    return InSquaredRadius(spline, float(dropped))


def seems_odd(axes: Sequence[Array], component: Array, axis: int) -> bool:
    """For a component whose name does not say: whether it vanishes on the axis, and is smoother as r g(s)."""
    if axes[axis][0] == 0 and np.abs(component.take(0, axis)).max() > ZERO_ON_AXIS * np.abs(component).max():
        return False
    even, odd = (in_squared_radius(axes, component[..., None], axis, [is_odd]).spline for is_odd in (False, True))
    return odd.value_error([axis]) < even.value_error([axis])


def _continued_to_zero(squares: Array, values: Array) -> Array:
    """The value at s = 0 of the polynomial through the nearest places, by Lagrange's formula."""
    nodes = squares[:QUINTIC]
    weights = [np.prod([other / (other - node) for other in nodes if other != node]) for node in nodes]
    return np.tensordot(weights, values[: len(nodes)], axes=1)
