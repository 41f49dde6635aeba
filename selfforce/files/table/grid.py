"""Values on a rectilinear grid, from a table with a row for each point or from a .npz."""

import math
import os
import re
from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from selfforce.files.encoding import decode, is_numpy, read_bytes
from selfforce.files.table.arrays import named_arrays
from selfforce.files.table.cells import TableError, shown
from selfforce.files.table.columns import counts_rows
from selfforce.files.table.headings import ANY_UNIT, COUNTER, TIME_UNIT, Heading, doubts, listed, parse_heading
from selfforce.files.table.points import arrange
from selfforce.files.table.sheet import reading, text_sheet

_COORDINATE = re.compile(
    rf"(?i:([xyz]|t(?:ime)?)(?:[_ -]?(?:coord(?:inate)?|pos(?:ition)?))?)(?:_({ANY_UNIT.pattern}))?"
)
_LENGTH_UNIT = re.compile(r"\W*(?:length|coordinate) units?\W+(\w+)\W*", re.IGNORECASE)


@dataclass(frozen=True)
class Grid:
    """`values` has the shape of the ascending `axes`, some of t, x, y, z in that order, and a last axis of components.

    Numbers are in the file's own units. Components named as Bx, By, Bz are in that order, and others in the file's.
    """

    axes: dict[str, NDArray[np.float64]]
    values: NDArray[np.float64]
    names: tuple[str, ...]
    axis_units: dict[str, str | None]
    units: tuple[str | None, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True)
class _Column:
    heading: Heading
    values: NDArray[Any]


_Points = tuple[dict[str, _Column], list[_Column], list[str]]
"""The coordinates by axis and the components, each with one entry for each point, and notes."""


def read_grid(path: str | os.PathLike[str], decimal: str | None = None) -> Grid:
    """Read a map. Whatever is broken, ambiguous, missing or repeated raises `InputError`.

    Text has a header that names the coordinates, and a row for each point, in any order. A `.npz` has the coordinates
    as 1-D axes, as meshgrid arrays or as one entry for each point, and one array of values or one for each component.
    Where axes are equally long, an entry such as `order="xyz"` says which index of the values is which.
    """
    with reading(path, decimal) as name:
        data = read_bytes(path)
        coordinates, components, notes = _archive(data) if is_numpy(data) else _table(decode(data, name), decimal)
        stems = {re.sub(r"(?i)[xyz](?= @|$)", "", column.heading.name) for column in components}
        if len(stems) == 1:
            components.sort(key=lambda column: column.heading.name.lower())
        axes, rows = arrange({axis: column.values for axis, column in coordinates.items()}, notes)
        for axis in [axis for axis, nodes in axes.items() if len(nodes) == 1]:
            notes.append(f"Every point has {axis} = {axes.pop(axis)[0]:g}, so the map does not depend on {axis}.")
        if not axes:
            raise TableError("a map needs at least two points. Add more.")
        values = np.column_stack([column.values[rows] for column in components])
    return Grid(
        axes=axes,
        values=values.reshape(*map(len, axes.values()), -1),
        names=tuple(column.heading.name for column in components),
        axis_units={axis: coordinates[axis].heading.unit for axis in axes},
        units=tuple(column.heading.unit for column in components),
        notes=(*notes, *doubts([column.heading for column in [*coordinates.values(), *components]])),
    )


def _with_unit(heading: Heading) -> Heading:
    """Also part name from unit in `x_mm`, `Bz_mT` and `Bz (T) @ I=2`."""
    if "@" in heading.text and not heading.unit:
        before, _, after = heading.text.partition("@")
        heading = replace(bare := parse_heading(before), text=heading.text, name=f"{bare.name} @{after}")
    name, _, unit = heading.name.rpartition("_")
    return replace(heading, name=name, unit=unit) if name and not heading.unit and ANY_UNIT.fullmatch(unit) else heading


def _axes(headings: list[Heading]) -> dict[str, int]:
    """The index of each coordinate, in the order t, x, y, z."""
    found: dict[str, int] = {}
    for i, heading in enumerate(headings):
        # A capital T is a temperature if its unit says so, or if it has none and comes last.
        if heading.name == "T" and not (TIME_UNIT.fullmatch(heading.unit) if heading.unit else headings[i + 1 :]):
            continue
        if match := _COORDINATE.fullmatch(heading.name):
            if (axis := match[1][0].lower()) in found:
                raise TableError(f"{listed(headings, [found[axis], i])} may each be {axis}. Rename one.")
            found[axis] = i
    if not found:
        raise TableError(f"none of {listed(headings)} is named t, x, y or z.\nName every column, as in: x (mm), Bz (T)")
    return dict(sorted(found.items()))


def _table(text: str, decimal: str | None) -> _Points:
    sheet = text_sheet(text, decimal, _COORDINATE)
    headings, notes = list(map(_with_unit, sheet.headings)), sheet.notes
    axes = _axes(headings)
    chosen = [i for i, heading in enumerate(headings) if i in axes.values() or (heading.numeric and not heading.spare)]
    columns = {i: _Column(headings[i], values) for i, values in zip(chosen, sheet.read(chosen).T, strict=True)}
    coordinates = {axis: columns.pop(i) for axis, i in axes.items()}
    for stated in filter(None, map(_LENGTH_UNIT.fullmatch, sheet.layout.above if sheet.layout else [])):
        notes = [note for note in notes if shown(stated[0]) not in note]
        for axis in coordinates.keys() - {"t"}:
            column = coordinates[axis]
            coordinates[axis] = replace(column, heading=replace(column.heading, unit=column.heading.unit or stated[1]))
    columns = {
        i: column
        for i, column in columns.items()
        if not (COUNTER.fullmatch(column.heading.name) and counts_rows(np.sort(column.values)))
    }
    if not columns:
        raise TableError("there is no column of values beside the coordinates. Add one.")
    if unused := [i for i, heading in enumerate(headings) if heading.text and i not in (*columns, *axes.values())]:
        notes.append(f"Columns not used: {listed(headings, unused)}.")
    return coordinates, list(columns.values()), notes


def _archive(data: bytes) -> _Points:
    entries = named_arrays(data)
    if "" in entries:
        raise TableError("a lone array does not name its axes. Use numpy.savez, with x=, y=, z= and the values.")
    order = re.sub("[^a-z]", "", "".join(map(str, entries.pop("order", np.array("")).flat)).lower())
    arrays = [_Column(_with_unit(parse_heading(name)), array) for name, array in entries.items()]
    axes = _axes([column.heading for column in arrays])
    rest = [column for i, column in enumerate(arrays) if i not in axes.values()]
    fields = [column for column in rest if column.values.size > 1 and column.values.dtype.kind not in "US"]
    if not fields:
        raise TableError("there is no array of values beside the coordinates. Add one.")
    ignored = [shown(column.heading.text) for column in rest if not any(column is field for field in fields)]
    coordinates = {axis: _real(arrays[i]) for axis, i in axes.items()}
    mesh, labels = _mesh(coordinates, order)
    components = [part for field in fields for part in _parts(_real(field), mesh[0].shape, labels, bool(order))]
    flat = {axis: _Column(c.heading, m.ravel()) for (axis, c), m in zip(coordinates.items(), mesh, strict=True)}
    return flat, components, [f"Entries not used: {', '.join(ignored)}."] if ignored else []


def _real(column: _Column) -> _Column:
    name, array = shown(column.heading.text), column.values
    if array.dtype.kind not in "iuf" or not array.size:
        raise TableError(f"{name} does not hold real numbers. Save real arrays only.")
    if not (finite := np.isfinite(array)).all():
        index = np.argwhere(~np.atleast_1d(finite))[0].tolist()
        raise TableError(f"{name} is not a finite number at index {index}. Mend it, or cut the map down.")
    return _Column(column.heading, array.astype(np.float64))


def _mesh(coordinates: dict[str, _Column], order: str) -> tuple[list[NDArray[np.float64]], str]:
    """The coordinates of every point, and the axis of each index: "" where the file's own arrays fix that."""
    arrays = [column.values for column in coordinates.values()]
    varying = {axis: column.values for axis, column in coordinates.items() if column.values.size > 1}
    if all(array.ndim == 1 and len(np.unique(array)) == len(array) for array in varying.values()):
        labels = "".join(axis for axis in order or varying if axis in varying)
        if sorted(labels) != list(varying):
            raise TableError(f'order is {shown(order)}. Name each axis once, as in order="{"".join(varying)}".')
        spread = dict(zip(labels, np.ix_(*map(varying.__getitem__, labels)), strict=True))
        return list(np.broadcast_arrays(*(spread.get(a, c.values.flat[0]) for a, c in coordinates.items()))), labels
    if len({array.ndim for array in varying.values()}) == 1:
        try:
            return [np.squeeze(array) for array in np.broadcast_arrays(*arrays)], ""
        except ValueError:
            pass
    shapes = ", ".join(f"{axis} {column.values.shape}" for axis, column in coordinates.items())
    raise TableError(f"the coordinates have shapes {shapes}.\nSave 1-D axes without repeats, or meshgrid arrays.")


def _parts(field: _Column, shape: tuple[int, ...], labels: str, ordered: bool) -> list[_Column]:
    """The components of an array, each flattened in the order of the points. They may run along its first index."""
    name, array, rank = shown(field.heading.text), np.squeeze(field.values), len(shape)
    if array.ndim == rank:
        array = array[..., None]
    last = tuple(range(rank + 1))
    turns = list(permutations(last)) if labels and not ordered else [last, (*last[1:], 0)]
    turns = [
        t for t in turns if array.ndim == rank + 1 and t[-1] in (0, rank) and array.transpose(t).shape[:-1] == shape
    ]
    if not turns:
        raise TableError(f"{name} has shape {field.values.shape}, but the grid has {shape}. Mend it, or leave it out.")
    values = array.transpose(turns[0])
    rival = next((turn for turn in turns[1:] if not np.array_equal(array.transpose(turn), values)), None)
    if rival and not ordered:
        letters = [*(labels or "ijkl"[:rank]), "component"]
        one, other = (
            ", ".join(letters[turn.index(i)] for i in range(field.values.squeeze().ndim)) for turn in (turns[0], rival)
        )
        raise TableError(
            f"{name} may be indexed [{one}] or [{other}].\n"
            f'Say which with an entry such as order="{labels or "xyz"}" in numpy.savez, with any components last.'
        )
    columns = values.reshape(math.prod(shape), -1).T
    if len(columns) == 1:
        return [_Column(field.heading, columns[0])]
    digits = len(str(len(columns)))
    return [
        _Column(replace(field.heading, name=f"{field.heading.name}_{i:0{digits}}"), c) for i, c in enumerate(columns, 1)
    ]
