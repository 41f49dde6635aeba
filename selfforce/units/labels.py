"""What the names and labels in an array of pandas, xarray or Astropy say of its axes, components and units."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from selfforce.files.table.directions import direction, vector
from selfforce.files.table.headings import is_unit, parse_heading
from selfforce.units.quantities import scale
from symbolic.errors import InputError

_OTHER_FIELDS = {"E": ("B", "H"), "B": ("E", "D")}  # whose components are never taken for this one


class NamedAxis(NamedTuple):
    """One axis of an array, as the array describes it."""

    name: str | None = None  # in lower case
    places: Any = None  # the array's own coordinate, with any unit that it has
    components: tuple[str, ...] = ()


def is_pandas(value: object) -> bool:
    return type(value).__module__.startswith("pandas") and hasattr(value, "to_numpy") and hasattr(value, "ndim")


def named_axes(value: Any) -> list[NamedAxis]:
    """Empty unless the value names or labels an axis."""
    indexes = _indexes(value)
    axes = [_axis(*index, is_last=place == len(indexes) - 1) for place, index in enumerate(indexes)]
    return axes if any(axis.name or axis.components or axis.places is not None for axis in axes) else []


def _indexes(value: Any) -> list[tuple[object, Any]]:
    """The name and the labels of each axis. Either may be None."""
    if is_pandas(value) and hasattr(value, "axes"):
        return [(index.name, index) for index in value.axes]
    if hasattr(value, "colnames"):  # a table of Astropy, or a row of one
        rows = [] if hasattr(value, "table") else [(None, None)]
        return [*rows, (None, value.colnames)]
    if isinstance(getattr(value, "dims", None), tuple) and hasattr(value, "shape"):
        coordinates = dict(getattr(value, "coords", {}))  # xarray's own `get` would make up row numbers
        return [(name, coordinates.get(name)) for name in value.dims]
    return []


def _axis(given_name: object, labels: Any, is_last: bool) -> NamedAxis:
    is_unnamed = given_name is None or str(given_name).startswith("dim_")
    name = None if is_unnamed else parse_heading(str(given_name)).name.lower()
    if name == "time":
        name = "t"
    if words := _words(labels):
        components = tuple(parse_heading(word).name for word in words)
        # On another axis than the last, words are more often the names of rows.
        return NamedAxis(name, None, components if is_last or all(map(direction, components)) else ())
    # Whole numbers without a name only count the rows, and dates have no origin that a run would know.
    are_places = _kind(labels) in ("fm" if is_unnamed else "fmiu")
    return NamedAxis(name, labels if are_places else None)


def _kind(labels: object) -> str:
    """NumPy's letter for their type."""
    return getattr(getattr(labels, "dtype", None), "kind", "O")


def _words(labels: Any) -> list[str]:
    """Empty unless all the labels are text."""
    if labels is None or _kind(labels) not in "OUT":
        return []
    items = np.asarray(labels, object).tolist()
    return items if all(isinstance(item, str) for item in items) else []


def labels_with_units(*values: Any) -> tuple[str, ...]:
    """The names in these values, such as `z (mm)`, that have a unit other than that of SI.

    Such a unit is never applied, since a column keeps its name when its numbers are converted.
    """
    names: list[object] = []
    for value in values:
        if isinstance(value, Mapping):
            names += labels_with_units(*value.values())
        elif hasattr(value, "__array__"):
            names.append(getattr(value, "name", None))
            for _, labels in _indexes(value)[-1:]:
                names += _words(labels)
    return tuple(name for name in names if isinstance(name, str) and _has_other_unit(name))


def _has_other_unit(label: str) -> bool:
    unit = parse_heading(label).unit
    if not unit:
        return False
    try:
        return scale(unit, None, label) != 1
    except InputError:
        return is_unit(unit)


def usual_order(axes: Sequence[NamedAxis], value: Any, what: str) -> list[int]:
    """The indices of the value's axes with time first and the components last."""

    def rank(index: int) -> int:
        if axes[index].components:
            return 2
        return 0 if axes[index].name == "t" else 1

    is_square = len(axes) == 2 and len(set(getattr(value, "shape", ()))) == 1
    if is_square and rank(0) == rank(1) and not is_pandas(value):  # whose components are columns
        raise InputError(
            f"The axes of {what} do not say which has the components. Label those x, y and z, or give a plain array."
        )
    return sorted(range(len(axes)), key=rank)


def order_by_name(axes: Sequence[NamedAxis], wanted: Sequence[str], value: Any, what: str) -> list[int]:
    """The indices of the axes that are `wanted`, and then those of any others."""
    names = [axis.name for axis in axes]
    if set(wanted) <= set(names):
        order = [names.index(name) for name in wanted]
        return order + [index for index in range(len(axes)) if index not in order]
    if len(wanted) == 1:  # a single axis may go by any name
        return usual_order(axes, value, what)
    if not any(names[: len(wanted)]):
        return list(range(len(axes)))
    raise InputError(
        f"{what} have the axes {', '.join(name or 'unnamed' for name in names)}, and are given on {', '.join(wanted)}. "
        "Rename them, or give a plain array."
    )


def is_of_other_field(component: str, field: str) -> bool:
    return vector(component) in _OTHER_FIELDS.get(field, ())


def cartesian_order(components: Sequence[str], what: str) -> list[int]:
    """The indices that put components in the order x, y, z. Those that are not named for directions keep theirs."""
    directions = [direction(component) or "" for component in components]
    order = list(range(len(components)))
    if len(components) - directions.count("") < 2:  # one may be chance, as is the r of (l, r)
        return order
    if any(is_of_other_field(component, what) for component in components):
        raise InputError(f"{what} has the components {', '.join(components)}, which are not those of {what}.")
    if len(set(directions) & set("xyz")) < len(components):
        raise InputError(f"{what} has the components {', '.join(components)}, and needs x, y and z.")
    return sorted(order, key=directions.__getitem__)
