"""The spline of a table or a map in a run's units. It is kept for later runs while the data live."""

import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from numeric.backend.arrays import Array
from numeric.problem.data.radial import in_squared_radius, seems_odd
from numeric.problem.data.splines import Spline
from selfforce.api.data.components import Directions
from selfforce.api.data.maps import FieldMap, Tabulated
from selfforce.api.data.tables import ForceTable
from selfforce.units.quantities import restore_unit_case, scale

if TYPE_CHECKING:
    from numeric.problem.data.spline_source import SplineSource


class Use(NamedTuple):
    """What a run takes of some data."""

    columns: tuple[int, ...]
    directions: tuple[tuple[str, int], ...]  # the place of each among those columns
    is_si: bool
    unit: str | None  # of the field for which the data stand, and None for a parameter


@dataclass(frozen=True)
class Interpolant:
    source: "SplineSource"
    is_odd: tuple[bool, ...]  # for each component of a map in r, whether the spline is that of it over r
    on_axis: float  # what such a component had on the axis, over the peak of all
    checksums: list[int]  # of the arrays, which may be changed in place between runs
    derivative_errors: dict[tuple[int, ...], float]  # those that have been asked for, by component and orders


_interpolants = WeakKeyDictionary[Tabulated, dict[Use, Interpolant]]()


@dataclass(frozen=True)
class Interpolation:
    """Of the data as they were `given`. `grid` has the columns that are used."""

    given: Tabulated
    grid: FieldMap
    use: Use

    @cached_property
    def interpolant(self) -> Interpolant:
        from numeric.problem.data.spline_source import SplineSource

        arrays = (self.grid.values, *self.grid.axes.values())
        checksums = [zlib.crc32(np.ascontiguousarray(array).data) for array in arrays]
        kept = _interpolants.setdefault(self.given, {})
        if self.use not in kept or kept[self.use].checksums != checksums:
            kept.pop(self.use, None)  # to free its memory first
            spline, is_odd, on_axis = self._spline()
            kept[self.use] = Interpolant(SplineSource(spline), is_odd, on_axis, checksums, {})
        return kept[self.use]

    def derivative_error(self, component: int, orders: tuple[int, ...]) -> float:
        errors = self.interpolant.derivative_errors
        if (component, *orders) not in errors:
            errors[component, *orders] = self._spline()[0].derivative_error(component, orders)
        return errors[component, *orders]

    @property
    def directions(self) -> Directions:
        return dict(self.use.directions)

    @property
    def axis_targets(self) -> list[str | None]:
        """The unit of each axis in SI. Among the parameters, a table is a function of any quantity."""
        if isinstance(self.given, ForceTable) and not self.use.unit:
            return [None]
        return ["s" if coordinate == "t" else "m" for coordinate in self.grid.axes]

    @property
    def value_units(self) -> list[str | None]:
        units = self.grid._component_units
        if not self.use.unit:
            return units
        cure = f"Write it in its own letter case in {self.grid.name}, or in `columns`."
        return restore_unit_case(units, [self.use.unit] * len(units), cure)

    def _spline(self) -> tuple[Spline, tuple[bool, ...], float]:
        axes, values = self._in_si() if self.use.is_si else (list(self.grid.axes.values()), self.grid.values)
        components = range(values.shape[-1])
        if "r" not in self.grid.axes:
            return Spline(axes, values), (False,) * len(components), 0.0
        radius = list(self.grid.axes).index("r")
        by_name = {place: direction != "z" for direction, place in self.use.directions}
        is_odd = tuple(by_name[k] if k in by_name else seems_odd(axes, values[..., k], radius) for k in components)
        spline, on_axis = in_squared_radius(axes, values, radius, is_odd)
        return spline, is_odd, on_axis

    def _in_si(self) -> tuple[list[Array], Array]:
        grid = self.grid
        axes = [
            places * _factor(grid.axis_units[coordinate], target, f"{coordinate} in {grid.name}")
            for (coordinate, places), target in zip(grid.axes.items(), self.axis_targets, strict=True)
        ]
        factors = [_factor(stated, self.use.unit, grid.name) for stated in self.value_units]
        return axes, grid.values * np.array(factors)


def _factor(stated: str | None, unit: str | None, what: str) -> float:
    return scale(stated, unit, what) if stated else 1.0
