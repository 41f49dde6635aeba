"""Fields that are known on a grid."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from numeric.backend.arrays import Array, real_array
from selfforce.api.data.tables import ForceTable
from selfforce.api.data.units import Provenance
from selfforce.files.atomic import PathLike
from selfforce.files.table import read_grid
from selfforce.files.table.headings import COORDINATES
from selfforce.files.table.messages import COMPLEX_CURE
from selfforce.units.carriers import Labelled, admitted, along
from selfforce.units.labels import labels_with_units
from selfforce.units.quantities import split_unit
from symbolic.errors import InputError
from symbolic.formulas.data import MOST_ARGUMENTS
from symbolic.turns import in_turn

Outside = Literal["stop", "zero"]

_VALUES = "The values of a map"


@dataclass(frozen=True, eq=False, init=False)
class FieldMap:
    """Values on a rectilinear grid over any of t, x, y and z. Components, if there are several, are on a last axis.

    With the axis r in place of x and y, it is symmetric about the z axis, and its components are (r, z) or (r, φ, z).
    In a formula its arguments come in the order of `axes`. Arrays that carry units are kept in SI, and one that names
    its axes is read by those names. A run ends where it leaves the map, unless `outside` is "zero".

    >>> sf.FieldMap({"x": [0, 1, 2], "y": [0, 1]}, [[0, 0], [1, 2], [2, 4]]).values.shape
    (3, 2, 1)
    """

    axes: Mapping[str, Array]
    values: Array
    axis_units: Mapping[str, str | None]
    unit: str | tuple[str | None, ...] | None  # of all components, or of each
    name: str
    outside: Outside
    notes: tuple[str, ...] = field(default=(), repr=False)
    _columns: tuple[str, ...] = field(default=(), repr=False)  # the names of the components in a file
    _provenance: Provenance = field(default=Provenance(), repr=False)

    def __init__(
        self,
        axes: Mapping[str, object],
        values: object,
        axis_units: Mapping[str, str | None] | None = None,
        unit: str | tuple[str | None, ...] | None = None,
        name: str = "map",
        *,
        outside: Outside = "stop",
    ) -> None:
        if outside not in ("stop", "zero"):
            raise InputError(f'outside is "stop" or "zero", not {outside!r}.')
        places, units = _places_and_units(axes, axis_units or {})
        provenance = Provenance(remarks=labels_with_units(axes, values), cure="Give axis_units and unit.")
        values, columns = along(values, {axis: (places[axis], units[axis]) for axis in places}, _VALUES, any_scale=True)
        numbers, unit = split_unit(values, unit, _VALUES)
        grid = _with_component_axis(real_array(numbers, _VALUES, COMPLEX_CURE), places, are_named=bool(columns))
        if isinstance(unit, tuple) and len(unit) != grid.shape[-1]:
            raise InputError(f"The map has {grid.shape[-1]} components and {len(unit)} units.")
        places, grid = _ascending(places, grid)
        _require_finite(places, grid)
        vars(self).update(axes=places, values=grid.copy(), axis_units=units, unit=unit, name=name, outside=outside)
        vars(self).update(_columns=columns, _provenance=provenance)

    @property
    def _component_units(self) -> list[str | None]:
        return list(self.unit) if isinstance(self.unit, tuple) else [self.unit] * self.values.shape[-1]


Tabulated = ForceTable | FieldMap


def _places_and_units(
    axes: Mapping[str, object], stated_units: Mapping[str, str | None]
) -> tuple[dict[str, Array], dict[str, str | None]]:
    if not (isinstance(axes, Mapping) and axes and set(axes) <= set(COORDINATES)):
        raise InputError('The axes of a map are named among t, x, y and z, or t, r and z: {"x": xs, "z": zs}.')
    if "r" in axes and {"x", "y"} & set(axes):
        raise InputError("A map with the axis r is symmetric about the z axis, so it has no axis x or y.")
    if stray := sorted(map(str, stated_units.keys() - axes.keys())):
        raise InputError(f"axis_units has {stray[0]}, which is not among the axes {', '.join(axes)}.")
    places = {}
    units = {}
    for coordinate, axis in axes.items():
        what = f"The axis {coordinate}"
        numbers, units[coordinate] = split_unit(admitted(axis, what), stated_units.get(coordinate), what)
        places[coordinate] = real_array(numbers, what).copy()
    if "r" in places and (places["r"] < 0).any():
        raise InputError("The axis r is the distance from the z axis, and is never negative. Give the half with r ≥ 0.")
    return places, units


def _with_component_axis(values: Array, axes: Mapping[str, Array], are_named: bool) -> Array:
    """Components that `are_named` may be any number, since a run can choose among them."""
    if any(axis.ndim != 1 or len(axis) < 2 for axis in axes.values()):
        raise InputError("Each axis of a map is a list of two or more places, not a mesh of them.")
    shape = tuple(map(len, axes.values()))
    fits_axes = values.shape[: len(shape)] == shape and values.ndim <= len(shape) + 1
    if not (fits_axes and values.size and (are_named or values.size <= MOST_ARGUMENTS * np.prod(shape))):
        raise InputError(
            f"The values have the shape {values.shape}. The axes {', '.join(axes)} need {shape}, with up to "
            f'{MOST_ARGUMENTS} components on a last axis. From numpy.meshgrid, that takes indexing="ij".'
        )
    return values.reshape(*shape, -1)


def _ascending(axes: Mapping[str, Array], values: Array) -> tuple[dict[str, Array], Array]:
    """The axes and the values, turned round along each axis that descends."""
    ascending = {}
    for index, (coordinate, axis) in enumerate(axes.items()):
        if axis[0] > axis[-1]:
            axis = axis[::-1]
            values = np.flip(values, index)
        if not (np.isfinite(axis).all() and (np.diff(axis) > 0).all()):
            raise InputError(f"The axis {coordinate} must be finite numbers that ascend or descend.")
        ascending[coordinate] = axis
    return ascending, values


def _require_finite(axes: Mapping[str, Array], values: Array) -> None:
    missing = np.argwhere(~np.isfinite(values))
    if len(missing):
        point = zip(axes.items(), missing[0, :-1], strict=True)
        where = ", ".join(f"{coordinate} = {axis[index]:.9g}" for (coordinate, axis), index in point)
        raise InputError(f"The map has no finite value at {where}. Fill it in, or cut the map short of it.")


def as_map(data: Tabulated) -> FieldMap:
    """A table is a map over t alone."""
    if isinstance(data, FieldMap):
        return data
    if data.force[0].size > MOST_ARGUMENTS and not data._columns:
        raise InputError(f"{data.name} has {data.force[0].size} columns, and a function takes up to {MOST_ARGUMENTS}.")
    values = Labelled(data.force, data._columns)
    field_map = FieldMap({"t": data.t}, values, {"t": data.time_unit}, data.force_unit, data.name)
    vars(field_map).update(_provenance=data._provenance)
    return field_map


def with_columns(whole: FieldMap, places: Sequence[int]) -> FieldMap:
    """The map with only these of its components."""
    if list(places) == list(range(whole.values.shape[-1])):
        return whole
    part = copy.copy(whole)
    vars(part).update(
        values=whole.values[..., places],
        unit=tuple(whole._component_units[place] for place in places),
        _columns=tuple(whole._columns[place] for place in places),
    )
    return part


@in_turn
def read_map(
    path: PathLike,
    *,
    decimal: str | None = None,
    columns: str | Sequence[str | None] | None = None,
    outside: Outside = "stop",
) -> FieldMap:
    """Read a map from .npz, or from a text table with a row for each point, in any order.

    The coordinates are named t, x, y and z, or t, r and z, and the other columns or arrays are the components.
    `columns`, such as ["z (mm)", None, "By (mT)"], names the file's columns in order, and replaces all that stands
    above the numbers. None leaves one out. `outside` is as for `FieldMap`.
    """
    grid = read_grid(path, decimal, columns)
    lowered = {axis: unit.lower() for axis, unit in grid.axis_units.items() if unit and unit.isupper()}
    notes = [f"The unit {unit.upper()} is read as {unit}." for unit in dict.fromkeys(lowered.values())]
    values = Labelled(grid.values, grid.names)
    field_map = FieldMap(grid.axes, values, grid.axis_units | lowered, grid.units, Path(path).name, outside=outside)
    is_own = columns is None
    provenance = Provenance(
        is_of_file=True, axes_in_file=is_own, values_in_file=is_own, remarks=grid.unit_remarks, cure=grid.proposal
    )
    vars(field_map).update(notes=(*grid.notes, *notes), _provenance=provenance)
    return field_map
