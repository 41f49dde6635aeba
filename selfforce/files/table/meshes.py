"""The points of a map in a .npz, whose coordinates are 1-D axes, meshgrid arrays, or one entry for each point."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from itertools import permutations
from typing import NamedTuple

import numpy as np

from numeric.backend.arrays import Array
from selfforce.files.table.arrays import StoredArray, StoredColumn, named_arrays, notes_on_units_in_entries, renamed
from selfforce.files.table.choice import choose_axes
from selfforce.files.table.headings import Heading, parse_heading
from selfforce.files.table.messages import COMPLEX_CURE, TableError, quoted
from selfforce.files.table.points import Column, Points
from selfforce.files.table.sheet import unit_remarks


class _Mesh(NamedTuple):
    """The coordinates of every point, as arrays of one shape.

    Where the mesh was built from 1-D axes, `index_axes` has the axis of each index, as in "yx". It is empty where the
    file's own arrays have that shape.
    """

    coordinates: list[Array]
    index_axes: str

    @property
    def shape(self) -> tuple[int, ...]:
        return self.coordinates[0].shape


def archive_points(data: bytes, named: list[Heading] | None, has_radius: bool) -> Points:
    arrays = named_arrays(data)
    if "" in arrays:
        raise TableError(
            "a lone array does not name its axes. If it has a row for each point, name them with columns, as in "
            'columns=["z (mm)", "Bz (T)"]. Otherwise use numpy.savez, with x=, y=, z= and the values.'
        )
    order = _letters(arrays.pop("order")) if "order" in arrays else ""
    entries = renamed([StoredColumn(parse_heading(name), array) for name, array in arrays.items()], named)
    headings = [entry.heading for entry in entries]
    entries = [entry for entry in entries if not entry.heading.spare]
    remarks = unit_remarks(notes_on_units_in_entries(arrays), headings)
    axes = choose_axes([entry.heading for entry in entries], has_radius)
    fields, notes = _fields([entry for i, entry in enumerate(entries) if i not in axes.values()])

    stored = {axis: _real(entries[i]) for axis, i in axes.items()}
    mesh = _mesh({axis: column.values for axis, column in stored.items()}, order)
    coordinates = {
        axis: Column(stored[axis].heading, values.ravel()) for axis, values in zip(axes, mesh.coordinates, strict=True)
    }
    components = []
    for field in fields:
        components += _components(_real(field), mesh, order_is_stated=bool(order))
    return Points(coordinates, components, notes, remarks, headings)


def _letters(order: StoredArray) -> str:
    """Both "X, Y" and ["x", "y"] give "xy"."""
    return re.sub("[^a-z]", "", "".join(map(str, order.flat)).lower())


def _fields(entries: list[StoredColumn]) -> tuple[list[StoredColumn], list[str]]:
    """Keep the entries that are neither text nor a single number, with a note on the others."""
    fields = []
    ignored = []
    for entry in entries:
        if entry.values.size > 1 and entry.values.dtype.kind not in "US":
            fields.append(entry)
        else:
            ignored.append(quoted(entry.heading.text))
    if not fields:
        raise TableError("there is no array of values beside the coordinates. Add one.")
    notes = [f"Entries not used: {', '.join(ignored)}."] if ignored else []
    return fields, notes


def _real(entry: StoredColumn) -> Column:
    name = quoted(entry.heading.text)
    if entry.values.dtype.kind == "c":
        raise TableError(f"{name} is complex.\n{COMPLEX_CURE}")
    if entry.values.dtype.kind not in "iuf" or not entry.values.size:
        raise TableError(f"{name} does not hold real numbers. Save real arrays only.")
    finite = np.atleast_1d(np.isfinite(entry.values))
    if not finite.all():
        index = np.argwhere(~finite)[0].tolist()
        raise TableError(f"{name} is not a finite number at index {index}. Mend it, or cut the map down.")
    return Column(entry.heading, entry.values.astype(np.float64))


def _mesh(coordinates: dict[str, Array], order: str) -> _Mesh:
    varying = {axis: values for axis, values in coordinates.items() if values.size > 1}
    if all(map(_is_axis, varying.values())):
        return _mesh_of_axes(coordinates, list(varying), order)
    if len({values.ndim for values in varying.values()}) == 1:
        with suppress(ValueError):
            return _Mesh([np.squeeze(values) for values in np.broadcast_arrays(*coordinates.values())], "")
    shapes = ", ".join(f"{axis} {values.shape}" for axis, values in coordinates.items())
    raise TableError(f"the coordinates have shapes {shapes}.\nSave 1-D axes without repeats, or meshgrid arrays.")


def _is_axis(values: Array) -> bool:
    return values.ndim == 1 and len(np.unique(values)) == len(values)


def _mesh_of_axes(coordinates: dict[str, Array], varying: list[str], order: str) -> _Mesh:
    """Give each axis that varies an index of its own, in the stated order or else in that of t, r, x, y, z."""
    index_axes = [axis for axis in order if axis in varying] if order else varying
    if sorted(index_axes) != sorted(varying):
        raise TableError(f'order is {quoted(order)}. Name each axis once, as in order="{"".join(varying)}".')
    sparse = dict(zip(index_axes, np.ix_(*(coordinates[axis] for axis in index_axes)), strict=True))
    arrays = [sparse[axis] if axis in sparse else values.flat[0] for axis, values in coordinates.items()]
    return _Mesh(list(np.broadcast_arrays(*arrays)), "".join(index_axes))


def _components(field: Column, mesh: _Mesh, order_is_stated: bool) -> list[Column]:
    """Cut an array into its components, each flattened in the order of the mesh's points."""
    columns = _aligned(field, mesh, order_is_stated).reshape(math.prod(mesh.shape), -1).T
    if len(columns) == 1:
        return [Column(field.heading, columns[0])]
    digits = len(str(len(columns)))
    return [
        Column(replace(field.heading, name=f"{field.heading.name}_{number:0{digits}}"), values)
        for number, values in enumerate(columns, 1)
    ]


def _aligned(field: Column, mesh: _Mesh, order_is_stated: bool) -> Array:
    """Transpose an array to the shape of the mesh, with its components last. Refuse it if that can be done two ways."""
    name = quoted(field.heading.text)
    squeezed = np.squeeze(field.values)
    array = squeezed[..., None] if squeezed.ndim == len(mesh.shape) else squeezed
    fitting = _transpositions(array, mesh.shape, any_order=bool(mesh.index_axes) and not order_is_stated)
    if not fitting:
        raise TableError(
            f"{name} has shape {field.values.shape}, but the grid has {mesh.shape}. Mend it, or leave it out."
        )
    likeliest, *rivals = fitting
    aligned = array.transpose(likeliest)
    if order_is_stated:
        return aligned
    for rival in rivals:
        if not np.array_equal(array.transpose(rival), aligned):
            one, other = (_index_names(mesh, transposition, squeezed.ndim) for transposition in (likeliest, rival))
            raise TableError(
                f"{name} may be indexed [{one}] or [{other}].\n"
                f'Say which with an entry such as order="{mesh.index_axes or "xyz"}" in numpy.savez, '
                "with any components last."
            )
    return aligned


def _transpositions(array: Array, shape: tuple[int, ...], any_order: bool) -> list[tuple[int, ...]]:
    """List the transpositions that give this shape, followed by components that were the last index or the first."""
    rank = len(shape)
    if array.ndim != rank + 1:
        return []
    components_last = tuple(range(rank + 1))
    components_first = (*components_last[1:], 0)
    tried = list(permutations(components_last)) if any_order else [components_last, components_first]
    return [axes for axes in tried if axes[-1] in (0, rank) and array.transpose(axes).shape[:-1] == shape]


def _index_names(mesh: _Mesh, transposition: tuple[int, ...], count: int) -> str:
    """Say what each index of the stored array is under this transposition, as in "y, x, component"."""
    letters = mesh.index_axes or "ijkl"[: len(mesh.shape)]
    names = [*letters, "component"]
    return ", ".join(names[transposition.index(i)] for i in range(count))
