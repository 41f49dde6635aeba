"""Values on a rectilinear grid, from a table with a row for each point or from a .npz."""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from numeric.backend.arrays import Array
from selfforce.files.encoding import decode, is_archive, is_numpy, read_bytes
from selfforce.files.table.choice import choose_axes
from selfforce.files.table.headings import COORDINATE_NAME, Heading, notes_on_units, notes_on_unused
from selfforce.files.table.meshes import archive_points
from selfforce.files.table.messages import LayoutError, TableError, worded
from selfforce.files.table.naming import USUAL_MAPS, ColumnNames, named_headings, proposal
from selfforce.files.table.points import Column, Points, arrange
from selfforce.files.table.sheet import (
    Sheet,
    array_sheet,
    counts_rows,
    proposing_columns,
    reading,
    text_sheet,
    unit_remarks,
)
from symbolic.formulas.data import MOST_ARGUMENTS

_LENGTH_UNIT_SETTING = re.compile(r"\W*(?:length|coordinate) units?\W+(?P<unit>\w+)\W*", re.IGNORECASE)
# This is the x of `Bx`, and of `Bx @ I=2`.
_COMPONENT_LETTER = re.compile(r"[xyz](?= @|$)", re.IGNORECASE)


@dataclass(frozen=True)
class Grid:
    """`values` has the shape of the ascending `axes`, in the order t, r, x, y, z, and a last axis of components.

    Numbers are in the file's own units. Components named as Bx, By, Bz are in that order, and others in the file's.
    """

    axes: dict[str, Array]
    values: Array
    names: tuple[str, ...]
    axis_units: dict[str, str | None]
    units: tuple[str | None, ...]
    notes: tuple[str, ...]
    unit_remarks: tuple[str, ...]
    proposal: str  # the sentence that shows `columns` for this file


def read_grid(path: str | os.PathLike[str], decimal: str | None = None, columns: ColumnNames | None = None) -> Grid:
    """Read a map. Whatever is broken, ambiguous, missing or repeated raises `InputError`.

    Text has a header that names the coordinates, and a row for each point, in any order. A `.npz` has the coordinates
    as 1-D axes, as meshgrid arrays or as one entry for each point, and one array of values or one for each component.
    Where axes are equally long, an entry such as `order="xyz"` says which index of the values is which.
    `columns` replaces the header, or the names of the arrays.
    """
    named = named_headings(columns)
    with reading(path, decimal) as name:
        data = read_bytes(path)
        if is_numpy(data):
            if named and not is_archive(data):
                return _best_reading(partial(_sheet_points, array_sheet(data, named)))
            return _best_reading(partial(archive_points, data, named))
        text = decode(data, name)
        with proposing_columns(text, decimal, named, USUAL_MAPS, COORDINATE_NAME):
            return _best_reading(partial(_sheet_points, text_sheet(text, decimal, COORDINATE_NAME, named)))


def _best_reading(points: Callable[[bool], Points]) -> Grid:
    """Take a column r for the radius. If the points then fill no grid, try it as a value, such as the r of `t,r,v`.

    `points` reads the file, and is told whether r is the radius.
    """
    try:
        return _grid(points(True))
    except TableError:
        with suppress(TableError):
            without_radius = points(False)
            if len(without_radius.components) <= MOST_ARGUMENTS:
                return _grid(without_radius)
        raise


def _grid(points: Points) -> Grid:
    notes = list(points.notes)
    axes, order = arrange({axis: column.values for axis, column in points.coordinates.items()}, notes)
    axes = _without_constant_axes(axes, notes)
    components = _in_order_of_axes(points.components)
    values = np.column_stack([column.values[order] for column in components])
    notes += notes_on_units([column.heading for column in [*points.coordinates.values(), *components]])
    return Grid(
        axes=axes,
        values=values.reshape(*map(len, axes.values()), -1),
        names=tuple(column.heading.name for column in components),
        axis_units={axis: points.coordinates[axis].heading.unit for axis in axes},
        units=tuple(column.heading.unit for column in components),
        notes=tuple(notes),
        unit_remarks=points.unit_remarks,
        proposal=proposal(points.headings, USUAL_MAPS),
    )


def _without_constant_axes(axes: dict[str, Array], notes: list[str]) -> dict[str, Array]:
    varying = {}
    for axis, nodes in axes.items():
        if len(nodes) == 1:
            notes.append(f"Every point has {axis} = {nodes[0]:g}, so the map does not depend on {axis}.")
        else:
            varying[axis] = nodes
    if not varying:
        raise TableError("a map needs at least two points. Add more.")
    return varying


def _in_order_of_axes(components: list[Column]) -> list[Column]:
    """Sort the components of one vector, such as Bz, Bx, By. Any others keep the file's order."""
    vectors = {_COMPONENT_LETTER.sub("", column.heading.name) for column in components}
    if len(vectors) > 1:
        return components
    return sorted(components, key=lambda column: column.heading.name.lower())


def _sheet_points(sheet: Sheet, has_radius: bool) -> Points:
    headings = list(sheet.headings)
    axes = choose_axes(headings, has_radius)
    length_settings = _length_unit_settings(sheet)
    length_unit, *others = dict.fromkeys(length_settings.values()) or [None]
    if others:
        raise LayoutError(f"the unit of length is stated as {length_unit} and as {others[0]}.")
    for axis, i in axes.items():
        if axis != "t" and not headings[i].unit:
            headings[i] = replace(headings[i], unit=length_unit)

    columns = _read_numeric(sheet, headings, list(axes.values()))
    coordinates = {axis: columns.pop(i) for axis, i in axes.items()}
    components = {i: column for i, column in columns.items() if not _numbers_the_points(column)}
    if not components:
        raise LayoutError("there is no column of values beside the coordinates. Add one.")

    # A line whose unit was applied was not passed over after all.
    sheet_notes = [note for note in sheet.notes if note.texts[-1] not in length_settings]
    notes = worded(sheet_notes)
    used = [*axes.values(), *components]
    notes += notes_on_unused(headings, [i for i, heading in enumerate(headings) if heading.text and i not in used])
    return Points(coordinates, list(components.values()), notes, unit_remarks(sheet_notes, headings), headings)


def _length_unit_settings(sheet: Sheet) -> dict[str, str]:
    """Find lines above the data such as `% Length unit: mm`, and give the unit that each line states."""
    lines = sheet.layout.above if sheet.layout else []
    return {match[0]: match["unit"] for match in map(_LENGTH_UNIT_SETTING.fullmatch, lines) if match}


def _read_numeric(sheet: Sheet, headings: list[Heading], axes: list[int]) -> dict[int, Column]:
    """Read the coordinates, and every other column that may hold values."""
    chosen = [i for i, heading in enumerate(headings) if i in axes or (heading.numeric and not heading.spare)]
    return {i: Column(headings[i], values) for i, values in zip(chosen, sheet.read(chosen).T, strict=True)}


def _numbers_the_points(column: Column) -> bool:
    return column.heading.is_named_counter and counts_rows(np.sort(column.values))
