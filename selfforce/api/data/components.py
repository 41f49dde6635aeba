"""Which column of some data is which component. Names in the file count before the order of the columns."""

from collections.abc import Sequence

from selfforce.api.data.maps import FieldMap
from selfforce.files.table.directions import direction, vector
from selfforce.units.labels import is_of_other_field
from symbolic.errors import InputError
from symbolic.formulas.data import MOST_ARGUMENTS

Directions = dict[str, int]  # the place of each component among the columns


def directions_of_field(grid: FieldMap, name: str) -> Directions:
    """The components of E or B. One that is not among them is zero."""
    columns = grid._columns
    wanted = _wanted(grid)
    ours = _not_of_other_field(grid, name)
    directions = _directions(grid, _named_for(grid, name) or ours)
    is_whole = set(directions) in (set(wanted), {"r", "z"})
    # A component that is missing might be in a column whose name was not understood.
    leaves_no_column = bool(directions) and len(directions) == len(ours)
    if is_whole or leaves_no_column:
        return directions
    if len(columns) < 2:
        count = grid.values.shape[-1]
        raise InputError(
            f"{name} needs three components, not {count}. Call a single one from a formula, or give it a name with its "
            f'direction, such as "{name}y".{_cure(grid)}'
        )
    raise InputError(
        f"{grid.name} has the components {', '.join(columns)}, and {name} needs {wanted[0]}, {wanted[1]} and z."
        f"{_cure(grid)}"
    )


def columns_of_parameter(grid: FieldMap, name: str) -> list[int]:
    """All the columns, or where they are more than a function can have, those that are named for it."""
    count = grid.values.shape[-1]
    _not_of_other_field(grid, name)
    if count <= MOST_ARGUMENTS:
        return list(range(count))
    named = _named_for(grid, name)
    named = named or [place for place, column in enumerate(grid._columns) if column.lower() == name.lower()]
    if not 0 < len(named) <= MOST_ARGUMENTS:
        raise InputError(
            f"{grid.name} has {count} columns, and a function takes up to {MOST_ARGUMENTS}. Give it the name of one "
            f"column or vector of the file.{_cure(grid)}"
        )
    return named


def directions_of_parameter(grid: FieldMap, name: str) -> Directions:
    """Those of the columns that are named for it, if any are."""
    return _directions(grid, _named_for(grid, name) or range(grid.values.shape[-1]))


def _named_for(grid: FieldMap, name: str) -> list[int]:
    """The columns that are named as components of this vector, as Bx is of B."""
    return [place for place, column in enumerate(grid._columns) if vector(column) == name.upper() and direction(column)]


def _cure(grid: FieldMap) -> str:
    provenance = grid._provenance
    return f"\n{provenance.cure}" if provenance.is_of_file else ""


def _wanted(grid: FieldMap) -> tuple[str, ...]:
    return ("r", "phi", "z") if "r" in grid.axes else ("x", "y", "z")


def _not_of_other_field(grid: FieldMap, name: str) -> list[int]:
    if not grid._columns:
        return list(range(grid.values.shape[-1]))
    places = [place for place, column in enumerate(grid._columns) if not is_of_other_field(column, name)]
    if not places:
        raise InputError(
            f"{grid.name} has the columns {', '.join(grid._columns)}, which are not those of {name}.{_cure(grid)}"
        )
    return places


def _directions(grid: FieldMap, places: Sequence[int]) -> Directions:
    """By their names if any of those has a direction, and else in order if they are as many as a vector has."""
    wanted = _wanted(grid)
    by_name = [direction(grid._columns[place]) for place in places] if grid._columns else []
    if any(by_name):
        return {axis: places[by_name.index(axis)] for axis in wanted if by_name.count(axis) == 1}
    if len(places) == 2 and "r" in grid.axes:
        wanted = ("r", "z")
    return dict(zip(wanted, places, strict=True)) if len(places) == len(wanted) else {}
