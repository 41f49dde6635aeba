"""The one gate through which physical arguments pass, before anything indexes or casts them.

A *carrier* is an object that has a unit or named axes with its numbers. Indexing or casting it may drop those in
silence. So it leaves the gate as plain numbers or as a quantity of our own registry, or it is refused.
"""

import datetime
import inspect
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence, ValuesView
from functools import wraps
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np

from numeric.backend.arrays import Array, real_array
from selfforce.files.table.messages import COMPLEX_CURE
from selfforce.units.labels import cartesian_order, is_pandas, labels_with_units, named_axes, order_by_name, usual_order
from selfforce.units.quantities import has_unit, quantity, registry, scale, split_unit
from symbolic.errors import AccuracyWarning, InputError
from symbolic.formulas.tokens import excerpt, require_one_spelling

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

_PLAIN_TYPES = {type(None), bool, int, float, complex, str, bytes, range, np.float64, np.str_}
_WAYS_TO_NUMBERS = ("__array__", "__float__", "__getitem__", "__iter__")
_UNIT_ATTRIBUTES = ("units", "unit", "dimensionality", "dim")  # as the libraries of units call it
_UNIT_KEYS = ("units", "unit", "unitsi", "unitdimension")  # in the `attrs` of xarray, pandas and h5py, in lower case
_NO_UNIT = ("", "1", "dimensionless")
_SAME_PLACE = 1e-6  # of an axis's length, by which a label may differ from its place, since it may be float32


class Labelled(NamedTuple):
    """Our own carrier: plain values, and the names of their components."""

    values: Array
    components: tuple[str, ...]


def gated(*kept: str) -> Callable[[Callable[Arguments, Value]], Callable[Arguments, Value]]:
    """Decorate a public function, so that its arguments are `admitted`. It admits those that are `kept` itself."""

    def decorate(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
        names = list(inspect.signature(function).parameters)

        def passed(name: str, value: Any) -> Any:
            if labels := labels_with_units(value):
                warnings.warn(
                    f"{name} has the label {labels[0]!r}, and a unit in a label is not applied. Multiply the numbers "
                    "by their unit, or give a plain array.",
                    AccuracyWarning,
                    stacklevel=2,
                )
            if name == "params" and isinstance(value, Mapping):
                require_one_spelling(map(str, value))
            return value if name in kept else admitted(value, name)

        @wraps(function)
        def gate(*args: Any, **kwargs: Any) -> Value:
            by_place = [*map(passed, names, args), *args[len(names) :]]
            return function(*by_place, **{name: passed(name, value) for name, value in kwargs.items()})

        return gate

    return decorate


def admitted(value: Any, what: str) -> Any:
    """The value with every carrier in it converted. Named components come last, in the order x, y, z."""
    # Users' functions give most of the values, so what they usually return is tried first.
    if type(value) in (list, tuple):
        return type(value)([item if type(item) in _PLAIN_TYPES else admitted(item, what) for item in value])
    if type(value) in _PLAIN_TYPES or (type(value) is np.ndarray and value.dtype.kind not in "OmM"):
        return value
    if hasattr(value, "inputs") and hasattr(value, "notes"):  # one of our results, from which a run goes on
        return value
    if isinstance(value, Mapping):
        return {name: admitted(item, str(name)) for name, item in value.items()}
    return _admitted_sequence(value, what) if _is_mere_sequence(value) else _admitted_array(value, what)


def _admitted_sequence(value: Any, what: str) -> list[Any] | tuple[Any, ...]:
    items: list[Any] = admitted(list(value), what)
    if hasattr(value, "_fields"):  # a named tuple
        items = [items[index] for index in cartesian_order(value._fields, what)]
    return tuple(items) if isinstance(value, tuple) else items


def _admitted_array(value: Any, what: str) -> Any:
    """Its named axes, if it has any, are put in the usual order."""
    numbers = _numbers(value, what)
    if axes := named_axes(value):
        order = usual_order(axes, value, what)
        numbers = np.transpose(numbers, order)
        if components := axes[order[-1]].components:
            numbers = numbers[..., cartesian_order(components, what)]
    return _objects_as_lists(numbers)


def along(
    value: Any, axes: Mapping[str, tuple[Array, str | None]], what: str, *, any_scale: bool = False
) -> tuple[Any, tuple[str, ...]]:
    """Admit values that are given at these places, which are by name and with their unit.

    They come back with their indices in the order of the axes, and then the components, whose names come with them.
    Places that the value has of its own must be the same. With `any_scale`, those that have no unit may be in
    another, and from another origin.
    """
    if isinstance(value, Labelled):
        return value
    described = named_axes(value)
    if not described:
        return admitted(value, what), ()
    order = order_by_name(described, list(axes), value, what)
    for index, (name, (places, unit)) in zip(order, axes.items(), strict=False):
        axis = described[index]
        if axis.name in (name, None) and axis.places is not None:
            _require_same_places(axis.places, places, unit, any_scale, f"{what} along {name}")
    components = described[order[-1]].components if len(order) > len(axes) else ()
    return _objects_as_lists(np.transpose(_numbers(value, what), order)), components


def _require_same_places(labels: Any, places: Array, unit: str | None, any_scale: bool, what: str) -> None:
    if np.shape(labels) != places.shape or places.size < 2:  # which is refused later, for its shape
        return
    numbers, their_unit = split_unit(_numbers(labels, what), None, what)
    theirs = real_array(numbers, what)
    if their_unit and unit:
        theirs = theirs / scale(unit, their_unit, what)
    elif any_scale and not their_unit:
        theirs = places[0] + (theirs - theirs[0]) * np.ptp(places) / (np.ptp(theirs) or 1)
    if not np.allclose(theirs, places, rtol=_SAME_PLACE if any_scale else 0, atol=_SAME_PLACE * np.ptp(places)):
        raise InputError(
            f"{what}: the array has places of its own, which differ from those given in value, order or unit. Use its "
            "own, or give a plain array."
        )


def _is_mere_sequence(value: object) -> bool:
    """Whether any unit or name is in its items alone."""
    is_sequence = isinstance(value, Sequence | ValuesView | Iterator) and not isinstance(value, str)
    return is_sequence and _unit_of(value) is None and not named_axes(value)


def _objects_as_lists(numbers: Any) -> Any:
    """Later code looks for units in lists, and not in arrays of objects."""
    return numbers.tolist() if type(numbers) is np.ndarray and numbers.dtype.kind == "O" else numbers


def _numbers(value: Any, what: str) -> Any:
    """Plain numbers or a quantity, in the shape that the value has. What holds no numbers is left as it is."""
    if isinstance(value, datetime.timedelta):
        return _seconds(value.to_timedelta64() if hasattr(value, "to_timedelta64") else np.timedelta64(value), what)
    if hasattr(value, "free_symbols"):
        _require_no_sympy_unit(value, what)
        return value
    if hasattr(value, "jd1") and hasattr(value, "sec"):  # Astropy's TimeDelta
        return registry().Quantity(value.sec, "s")
    if not any(hasattr(value, method) for method in _WAYS_TO_NUMBERS):
        return value
    if hasattr(value, "colnames"):  # a table of Astropy, or a row of one
        if hasattr(value, "table"):
            return _numbers(value.table[[value.index]], what)[0]
        return _side_by_side(list(value.itercols()), what)
    if is_pandas(value):
        return _pandas_numbers(value, what)
    if hasattr(value, "dims") and hasattr(value, "attrs"):  # xarray, whose data may be a quantity
        data = value.data[()] if type(value.data) is np.ndarray else value.data  # a single number is unpacked
        return _with_stated_unit(_numbers(data, what), _unit_in_attrs(value), what)
    if hasattr(value, "m_as") or hasattr(getattr(value, "unit", None), "decompose"):  # Pint, or Astropy
        return quantity(value, what)
    return _with_stated_unit(_by_dtype(value, what), _unit_of(value), what)


def _by_dtype(value: Any, what: str) -> Any:
    kind = getattr(getattr(value, "dtype", None), "kind", "")
    if kind == "m":
        return _seconds(value, what)
    if kind == "M":
        raise InputError(f"{what} holds dates. Subtract the first, to have durations.")
    if kind != "O" or np.ma.is_masked(value):
        return value
    items = np.array(value)
    for index, item in np.ndenumerate(items):
        items[index] = admitted(item, what)
    return items


def _seconds(duration: Any, what: str) -> Any:
    durations: Any = np.asanyarray(duration)
    unit, _ = np.datetime_data(durations.dtype)
    if unit in ("generic", "M", "Y"):
        raise InputError(f"{what} is a timedelta of no fixed length. Give it in seconds, or in a part of them.")
    # NumPy cannot divide an attosecond by a second, so the unit goes to Pint.
    counts = real_array(durations / np.ones((), f"timedelta64[{unit}]"), what)
    name = {"W": "week", "D": "day", "m": "minute", "as": "attosecond"}.get(unit, unit)
    return registry().Quantity(counts if counts.ndim else float(counts), name)


def _pandas_numbers(value: Any, what: str) -> Any:
    if value.ndim == 2:
        if "unit" in value.columns.names:
            raise InputError(f"{what} has its units among the labels of its columns. Apply `.pint.quantify()` first.")
        return _side_by_side([column for _, column in value.items()], what)  # each has the frame's attrs
    array = getattr(value, "array", value)
    numbers = _numbers(array.quantity if hasattr(array, "quantity") else value.to_numpy(), what)
    return _with_stated_unit(numbers, _unit_in_attrs(value), what)


def _side_by_side(given: Sequence[object], what: str) -> Any:
    columns = [_numbers(column, what) for column in given]
    if any(map(np.ma.is_masked, columns)):
        real_array(np.ma.masked, what)  # refuses it
    if not has_unit(columns):
        return np.transpose(columns)
    if not all(map(has_unit, columns)):
        raise InputError(f"Only some columns of {what} have a unit. Give one to each.")
    numbers, unit = split_unit(columns, None, what)
    return registry().Quantity(numbers.T, unit)


def _unit_in_attrs(value: object) -> object:
    attrs = getattr(value, "attrs", None)
    if not isinstance(attrs, Mapping):
        return None
    return next((attrs[key] for key in attrs if str(key).lower() in _UNIT_KEYS), None)


def _unit_of(value: object) -> object:
    units = (getattr(value, name, None) for name in _UNIT_ATTRIBUTES)
    return next((unit for unit in units if unit is not None and not callable(unit)), _unit_in_attrs(value))


def _with_stated_unit(numbers: Any, unit: object, what: str) -> Any:
    """A unit that is text is read. Any other object may not mean by its name what Pint does."""
    if unit is None or (isinstance(unit, str) and unit in _NO_UNIT):
        return numbers
    if not isinstance(unit, str) or has_unit(numbers):
        raise InputError(
            f"{what} has the unit {excerpt(str(unit))}, in a form that cannot be converted. Give a quantity of Pint or "
            "Astropy, or plain numbers in SI."
        )
    one = quantity(unit, what)
    array = one.magnitude * real_array(numbers, what, COMPLEX_CURE)
    return registry().Quantity(array if array.ndim else float(array), one.units)


def _require_no_sympy_unit(expression: Any, what: str) -> None:
    units = sys.modules.get("sympy.physics.units")
    if units and hasattr(expression, "has") and expression.has(units.Quantity):
        raise InputError(f'{what} has a unit of SymPy. Give it as text, such as "5 mm", or as a parameter of Pint.')
