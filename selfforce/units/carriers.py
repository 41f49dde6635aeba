"""The one gate through which physical arguments pass, before anything indexes or casts them.

A *carrier* is an object that has a unit or named axes with its numbers. Indexing or casting it may drop those in
silence. So it leaves the gate as plain numbers or as a quantity of our own registry, or it is refused.
"""

import datetime
import inspect
import sys
from collections import deque
from collections.abc import Callable, Mapping
from functools import wraps
from types import GeneratorType
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

from numeric.backend.arrays import Array, carries_unit, real_array
from selfforce.files.table.directions import direction
from selfforce.units.quantities import has_unit, quantity, registry, scale, split_unit
from symbolic.errors import InputError
from symbolic.formulas.tokens import excerpt

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

_PLAIN_TYPES = (type(None), bool, int, float, complex, str, np.float64)
_UNIT_ATTRIBUTES = ("units", "unit", "dimensionality", "dim")  # as the libraries of units call it
_UNIT_KEYS = ("units", "unit", "unitSI", "unitDimension")  # in the `attrs` of xarray, pandas and h5py
_SAME_PLACE = 1e-6  # of an axis's length, by which a label may differ from its place, since it may be float32


class Dimension(NamedTuple):
    """One axis of an array, as a carrier describes it."""

    name: str | None
    labels: Any  # text for components, and numbers or a quantity for places. None if it has neither.

    @property
    def has_components(self) -> bool:
        return isinstance(self.labels, list)


class Labelled(NamedTuple):
    """Our own carrier: plain values, and the names of their components."""

    values: Array
    components: tuple[str, ...]


def gated(*kept: str) -> Callable[[Callable[Arguments, Value]], Callable[Arguments, Value]]:
    """Decorate a public function, so that its arguments are `admitted`. It admits those that are `kept` itself."""

    def decorate(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
        names = list(inspect.signature(function).parameters)

        def passed(name: str, value: Any) -> Any:
            return value if name in kept else admitted(value, name)

        @wraps(function)
        def gate(*args: Any, **kwargs: Any) -> Value:
            by_place = [*map(passed, names, args), *args[len(names) :]]
            return function(*by_place, **{name: passed(name, value) for name, value in kwargs.items()})

        return gate

    return decorate


def admitted(value: Any, what: str) -> Any:
    """The value with every carrier in it converted. Named components come last, in the order x, y, z."""
    if type(value) in _PLAIN_TYPES:
        return value
    if isinstance(value, dict):
        return {name: admitted(item, str(name)) for name, item in value.items()}
    if isinstance(value, Mapping):
        return admitted(dict(value), what)
    if isinstance(value, list | tuple | deque | GeneratorType | map):
        items = [item if type(item) is float else admitted(item, what) for item in value]
        return tuple(items) if isinstance(value, tuple) else items
    numbers = _numbers(value, what)
    dimensions = _dimensions(value)
    if not dimensions:
        return numbers
    order = _usual_order(dimensions, np.shape(numbers), what)
    numbers = _transposed(numbers, order)
    last = dimensions[order[-1]]
    return _in_cartesian_order(numbers, last.labels, what) if last.has_components else numbers


def along(value: Any, axes: Mapping[str, tuple[Array, str | None]], what: str) -> tuple[Any, tuple[str, ...]]:
    """Admit values that are given at these places, which are by name and with their unit.

    They come back with their indices in the order of the axes, and then the components, whose names come with them.
    """
    if isinstance(value, Labelled):
        return value
    dimensions = _dimensions(value)
    if not dimensions:
        return admitted(value, what), ()
    numbers = _numbers(value, what)
    order = _order_by_name(dimensions, list(axes), np.shape(numbers), what)
    for index, (name, (places, unit)) in zip(order, axes.items(), strict=False):
        if _axis_name(dimensions[index]) == name:
            _require_same_places(dimensions[index], places, unit, f"{what} along {name}")
    last = dimensions[order[-1]]
    return _transposed(numbers, order), tuple(last.labels) if last.has_components else ()


def has_named_axes(value: object) -> bool:
    return bool(_dimensions(value))


# Units.


def _numbers(value: Any, what: str) -> Any:
    """Plain numbers or a quantity, in the shape that the value has. What holds no numbers is left as it is."""
    if type(value) is np.ndarray and value.dtype.kind not in "OmM":
        return value
    if isinstance(value, datetime.timedelta):
        return _seconds(value.to_timedelta64() if hasattr(value, "to_timedelta64") else np.timedelta64(value), what)
    if hasattr(value, "free_symbols"):
        _require_no_sympy_unit(value, what)
        return value
    if not any(hasattr(value, method) for method in ("__array__", "__float__")):
        return value
    if _is_pandas(value) and value.ndim == 2:
        return _side_by_side(value, what)
    if hasattr(value, "dims") and hasattr(value, "attrs"):  # xarray, whose data may be a quantity
        return _with_stated_unit(_numbers(value.data, what), _unit_in_attrs(value), what)
    if _is_pandas(value):
        return _with_stated_unit(_pandas_numbers(value, what), _unit_in_attrs(value), what)
    if carries_unit(value):
        return quantity(value, what)
    return _with_stated_unit(_bare(value, what), _unit_of(value), what)


def _bare(value: Any, what: str) -> Any:
    kind = getattr(getattr(value, "dtype", None), "kind", "")
    if kind == "m":
        return _seconds(value, what)
    if kind == "M":
        raise InputError(f"{what} holds dates. Subtract the first, to have durations.")
    if kind == "O" and np.ndim(value):
        return admitted(np.asarray(value).tolist(), what)
    return value


def _seconds(duration: Any, what: str) -> Any:
    durations: Any = np.asarray(duration)
    unit, _ = np.datetime_data(durations.dtype)
    if unit in ("generic", "M", "Y"):
        raise InputError(f"{what} is a timedelta of no fixed length. Give it in seconds, or in a part of them.")
    # NumPy cannot divide an attosecond by a second, so the unit goes to Pint.
    counts = durations / np.ones((), f"timedelta64[{unit}]")
    name = {"W": "week", "D": "day", "m": "minute", "as": "attosecond"}.get(unit, unit)
    return registry().Quantity(counts if counts.ndim else float(counts), name)


def _is_pandas(value: object) -> bool:
    return type(value).__module__.startswith("pandas") and hasattr(value, "to_numpy") and hasattr(value, "ndim")


def _pandas_numbers(column: Any, what: str) -> Any:
    array = getattr(column, "array", column)
    return _numbers(array.quantity if hasattr(array, "quantity") else column.to_numpy(), what)


def _side_by_side(frame: Any, what: str) -> Any:
    columns = [_numbers(column, what) for _, column in frame.items()]
    if not has_unit(columns):
        return frame.to_numpy()
    if not all(map(has_unit, columns)):
        raise InputError(f"Only some columns of {what} have a unit. Give one to each.")
    numbers, unit = split_unit(columns, None, what)
    return registry().Quantity(numbers.T, unit)


def _unit_in_attrs(value: object) -> object:
    attrs = getattr(value, "attrs", None)
    if not isinstance(attrs, Mapping):
        return None
    return next((attrs[key] for key in _UNIT_KEYS if key in attrs), None)


def _unit_of(value: object) -> object:
    units = (getattr(value, name, None) for name in _UNIT_ATTRIBUTES)
    return next((unit for unit in units if unit is not None and not callable(unit)), _unit_in_attrs(value))


def _with_stated_unit(numbers: Any, unit: object, what: str) -> Any:
    """A unit that is text is read. Any other object may not mean by its name what Pint does."""
    if unit is None or (isinstance(unit, str) and unit in ("", "1")):
        return numbers
    if not isinstance(unit, str) or has_unit(numbers):
        raise InputError(
            f"{what} has the unit {excerpt(str(unit))}, in a form that cannot be converted. Give a quantity of Pint or "
            "Astropy, or plain numbers in SI."
        )
    one = quantity(unit, what)
    array = one.magnitude * real_array(np.asarray(numbers) if not np.ma.is_masked(numbers) else numbers, what)
    return registry().Quantity(array if array.ndim else float(array), one.units)


def _require_no_sympy_unit(expression: Any, what: str) -> None:
    units = sys.modules.get("sympy.physics.units")
    if units and hasattr(expression, "has") and expression.has(units.Quantity):
        raise InputError(f'{what} has a unit of SymPy. Give it as text, such as "5 mm", or as a parameter of Pint.')


# Named axes.


def _dimensions(value: Any) -> list[Dimension]:
    """Empty unless the value names or labels an axis."""
    if _is_pandas(value) and hasattr(value, "axes"):
        dimensions = [_dimension(index.name, index, is_row_number=index.name is None) for index in value.axes]
    elif isinstance(getattr(value, "dims", None), tuple) and hasattr(value, "shape"):
        labelled = dict(getattr(value, "coords", {}))  # xarray's own `get` would make up row numbers
        dimensions = [_dimension(name, labelled.get(name)) for name in value.dims]
    else:
        return []
    return dimensions if any(name or labels is not None for name, labels in dimensions) else []


def _dimension(name: object, labels: Any, is_row_number: bool = False) -> Dimension:
    is_default = name is None or str(name).startswith("dim_")
    own_name = None if is_default else str(name)
    if labels is None:
        return Dimension(own_name, None)
    places = _numbers(labels, f"The axis {name}") if not is_row_number else labels
    if not has_unit(places) and all(isinstance(label, str) for label in np.asarray(labels).tolist()):
        return Dimension(own_name, np.asarray(labels).tolist())
    return Dimension(own_name, None if is_row_number else places)


def _axis_name(dimension: Dimension) -> str:
    name = (dimension.name or "").lower()
    return "t" if name == "time" else name


def _usual_order(dimensions: list[Dimension], shape: tuple[int, ...], what: str) -> list[int]:
    """Time comes first, and components last."""

    def rank(index: int) -> int:
        if dimensions[index].has_components:
            return 2
        return 0 if _axis_name(dimensions[index]) == "t" else 1

    order = sorted(range(len(dimensions)), key=rank)
    is_square = len(shape) == 2 and shape[0] == shape[1]
    if is_square and rank(0) == rank(1):
        raise InputError(
            f"The axes of {what} do not say which has the components. Label those x, y and z, or give a plain array."
        )
    return order


def _order_by_name(dimensions: list[Dimension], axes: list[str], shape: tuple[int, ...], what: str) -> list[int]:
    names = list(map(_axis_name, dimensions))
    if set(axes) <= set(names):
        order = [names.index(axis) for axis in axes]
        return order + [index for index in range(len(names)) if index not in order]
    if len(axes) == 1:  # a single axis may go by any name
        return _usual_order(dimensions, shape, what)
    raise InputError(
        f"{what} have the axes {', '.join(name or 'unnamed' for name in names)}, and are given on {', '.join(axes)}. "
        "Rename them, or give a plain array."
    )


def _require_same_places(dimension: Dimension, places: Array, unit: str | None, what: str) -> None:
    if dimension.labels is None or dimension.has_components or np.shape(dimension.labels) != places.shape:
        return
    labels, own_unit = split_unit(dimension.labels, None, what)
    own = real_array(labels, what)
    # Where only one of the two has a unit, the same numbers in either reading are the same places.
    candidates = [own]
    if own_unit:
        candidates = [own / scale(unit, own_unit, what)] if unit else [own, dimension.labels.magnitude]
    elif unit:
        candidates.append(own * np.ptp(places) / (np.ptp(own) or 1))
    if not any(np.allclose(each, places, rtol=0, atol=_SAME_PLACE * np.ptp(places)) for each in candidates):
        raise InputError(f"{what}: the array has other places, or another order, than are given. Use its own.")


def _transposed(numbers: Any, order: list[int]) -> Any:
    if order == sorted(order):
        return numbers
    return np.transpose(numbers, order)


def _in_cartesian_order(numbers: NDArray[Any], labels: list[str], what: str) -> Any:
    directions = [direction(label) for label in labels]
    if not any(directions):
        return numbers
    expected = list("xyz"[: len(labels)])
    if len(labels) > 1 and sorted(map(str, directions)) != expected:
        raise InputError(f"{what} has the components {', '.join(labels)}, and needs x, y and z.")
    return numbers if len(labels) == 1 else numbers[..., [directions.index(axis) for axis in expected]]
