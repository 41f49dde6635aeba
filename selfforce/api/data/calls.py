"""From tables, maps and Python functions to the functions that formulas call, and what a run says of them."""

import string
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeGuard

import numpy as np
import sympy as sp

from numeric.backend.sources import Source
from numeric.problem.data.functions import PythonFunction
from selfforce.api.data.components import columns_of_parameter, directions_of_field, directions_of_parameter
from selfforce.api.data.interpolation import Interpolation, Use
from selfforce.api.data.maps import Tabulated, as_map, with_columns
from selfforce.api.data.units import Taken, unconverted_note, units_taken
from selfforce.files.table.directions import direction, vector
from selfforce.results.base import PYTHON_FUNCTION_NOTE, Notes
from selfforce.types import Parameters
from selfforce.units.carriers import admitted
from selfforce.units.dimensions import data_dimensions
from selfforce.units.quantities import has_unit, in_si, require_particle, split_unit
from symbolic.errors import InputError
from symbolic.formulas.data import (
    EDGE,
    DataFunction,
    Lookup,
    Terms,
    cartesian_terms,
    limit_symbol,
    source_symbol,
    terms_of,
)
from symbolic.formulas.values import parameter_values

DataLike = Tabulated | Callable[..., object]

COARSE_SPLINE = 1e-2  # the error of a spline, over its peak, above which the note on it is a warning
LEAST_DATA_ERROR = 1e-16  # that is stated, over the peak


def is_data(value: object) -> TypeGuard[DataLike]:
    return isinstance(value, Tabulated) or (callable(value) and not isinstance(value, sp.Basic))


@dataclass
class Data:
    """The tables, maps and Python functions of one run. `is_si` says whether it has a particle."""

    is_si: bool
    notes: Notes
    functions: list[DataFunction] = field(default_factory=list)
    constants: dict[str, float] = field(default_factory=dict)  # the number and the limits of each source
    labels: dict[str, str] = field(default_factory=dict)  # what the result's record calls each source
    dimensions: dict[str, Any] = field(default_factory=dict)  # of parameters and their axes, for `check_dimension`
    sources: list[Source] = field(default_factory=list)  # formulas find them only while they are alive
    units: dict[str, str] = field(default_factory=dict)  # how those of each table and map were taken, in words
    errors: dict[str, float] = field(default_factory=dict)  # of each table and map, over its peak
    _interpolations: dict[str, Interpolation] = field(default_factory=dict)

    def taken_from(self, params: Parameters | None) -> dict[str, Any]:
        """Add the data among the parameters, and return the other parameters."""
        if not isinstance(params, Mapping | None):
            raise InputError('params is a dictionary, such as {"k": 1}.')
        others = {}
        for given_name, value in (params or {}).items():
            if not is_data(value):
                others[given_name] = value
                continue
            (name,) = parameter_values({given_name: 0})  # checked and spelt as the name of any parameter is
            if isinstance(value, Tabulated):
                self._add_tabulated_parameter(name, value)
            else:
                self._add_function(name, value, None, components=1)
                self.functions.append(DataFunction(name, name, terms_of(0)))
        return others

    def add_field(self, name: str, value: DataLike, unit: str) -> list[DataFunction]:
        """Add E or B, whose values are converted to `unit`, and give its Cartesian components."""
        if name in self.labels:
            raise InputError(f"{name} is given both as the field and among the parameters.")
        if not isinstance(value, Tabulated):
            self._add_function(name, value, unit, components=3)
            return [DataFunction(name, name, terms_of(component)) for component in range(3)]
        whole = as_map(value)
        chosen = directions_of_field(whole, name)
        directions = tuple((axis, place) for place, axis in enumerate(chosen))
        use = Use(tuple(chosen.values()), directions, self.is_si, unit)
        interpolation = self._add_spline(name, Interpolation(value, with_columns(whole, use.columns), use))
        self._note_field(name, interpolation, len(whole._columns))
        terms = cartesian_terms(interpolation.directions, "r" in whole.axes)
        return [_function(name, name, interpolation, terms.get(axis, ())) for axis in "xyz"]

    def beside(self, parameters: Iterable[str]) -> frozenset[str | DataFunction]:
        """All that formulas may name: these parameters, and the data."""
        return frozenset(parameters) | frozenset(self.functions)

    def note_calls(self, formulas: Iterable[sp.Basic]) -> None:
        """Warn of a map that is called with its axes in another order, and say how well derivatives are known."""
        calls = [call for call in sp.Tuple(*formulas).atoms(Lookup) if call.data_name in self._interpolations]
        for name, arguments in sorted({(call.data_name, call.arguments) for call in calls}, key=str):
            self._note_order(name, arguments)
        for name, interpolation in self._interpolations.items():
            derivatives = {
                (call.component, call.orders) for call in calls if call.data_name == name and any(call.orders)
            }
            if derivatives:
                error = max(interpolation.derivative_error(*derivative) for derivative in derivatives)
                self._note_error(name, error, f"The derivatives of {name} that the formulas take are known to about")

    def require_used(self, constants: set[str]) -> None:
        """Refuse data whose source is not among the names of the constants that the formulas use."""
        for name in self.labels:
            if source_symbol(name).name not in constants:
                raise InputError(f"No formula calls {name}. Write it with its arguments, as in {name}(t).")

    def _add_tabulated_parameter(self, name: str, value: Tabulated) -> None:
        whole = as_map(value)
        columns = columns_of_parameter(whole, name)
        grid = with_columns(whole, columns)
        use = Use(tuple(columns), tuple(directions_of_parameter(grid, name).items()), self.is_si, None)
        interpolation = self._add_spline(name, Interpolation(value, grid, use))
        names = _component_names(name, interpolation)
        is_odd = interpolation.interpolant.is_odd
        terms = {called: terms_of(component, is_odd[component]) for called, component in names.items()}
        if "r" in grid.axes and len(columns) > 1:
            cartesian = cartesian_terms(interpolation.directions, is_radial=True)
            terms |= {name + axis: cartesian[axis] for axis in "xy" if axis in cartesian}
        self.functions += [_function(called, name, interpolation, terms[called]) for called in terms]
        if len(whole._columns) > 1:
            self.notes.append(_columns_note(grid.name, grid._columns, names))
        if self.is_si:
            axis_units = list(grid.axis_units.values())
            radius = self.functions[-1].radius
            self.dimensions |= data_dimensions(source_symbol(name), grid._component_units, axis_units, radius, is_odd)

    def _add_function(self, name: str, function: Callable[..., object], unit: str | None, components: int) -> None:
        """Values that carry a unit are converted to `unit`, or else to any in SI."""
        is_si = self.is_si
        has_been_real = False

        def without_units(*arguments: object) -> object:
            nonlocal has_been_real
            value = admitted(function(*arguments), name)
            # A real function such as x**0.5 turns complex outside its domain, which only rejects a step.
            has_been_real = has_been_real or _is_real(value, name)
            if not has_unit(value):
                return value
            require_particle(is_si, name)
            return in_si(value, unit, name) if unit else split_unit(value, None, name)[0]

        if PYTHON_FUNCTION_NOTE not in self.notes:
            self.notes.append(PYTHON_FUNCTION_NOTE)
        label = getattr(function, "name", None) or getattr(function, "__name__", "function")
        self._add_source(name, PythonFunction(name, without_units, components), str(label))

    def _add_spline(self, name: str, interpolation: Interpolation) -> Interpolation:
        interpolant = interpolation.interpolant
        self._add_source(name, interpolant.source, interpolation.grid.name)
        self._interpolations[name] = interpolation
        self.notes += interpolation.given.notes
        self._note_units(name, interpolation)
        opening = f"Between its points, {name} is known to about"
        self._note_error(name, interpolant.source.error, opening, " Its slope, which makes alpha, is known less well.")
        if interpolant.on_axis > max(interpolant.source.error, LEAST_DATA_ERROR):
            opening = f"On the axis, symmetry makes the radial and azimuthal parts of {name} zero. That changes it by"
            self._note_error(name, interpolant.on_axis, opening)
        return interpolation

    def _add_source(self, name: str, source: Source, label: str) -> None:
        symbol = source_symbol(name)
        self.sources.append(source)
        self.labels[name] = label
        for axis, (low, high) in enumerate(source.limits):
            slack = EDGE * (high - low)
            self.constants[limit_symbol(symbol, axis, 0).name] = low - slack
            self.constants[limit_symbol(symbol, axis, 1).name] = high + slack
        self.constants[symbol.name] = source.number

    def _note_order(self, name: str, arguments: Sequence[sp.Expr]) -> None:
        axes = self._interpolations[name].grid.axes
        # What the spline gets for r is a sum of squares, whose bases are what the user wrote.
        written = {
            axis: [str(term.as_base_exp()[0]) for term in sp.Add.make_args(argument)]
            if axis == "r"
            else [str(argument)]
            for axis, argument in zip(axes, arguments, strict=True)
        }
        if any(given != axis and given in axes for axis in axes for given in written[axis]):
            called = ", ".join(given for axis in axes for given in written[axis])
            self.notes.warn(f"{name} takes ({', '.join(axes)}), in that order, and is called with ({called}).")

    def _note_error(self, name: str, error: float, opening: str, closing: str = "") -> None:
        error = max(error, LEAST_DATA_ERROR)
        self.errors[name] = max(self.errors.get(name, 0.0), error)
        tell = self.notes.warn if error > COARSE_SPLINE else self.notes.append
        tell(f"{opening} {error:.0e} of its peak.{closing}")

    def _note_units(self, name: str, interpolation: Interpolation) -> None:
        grid = interpolation.grid
        if not self.is_si:
            if stated := dict.fromkeys(filter(None, [*grid.axis_units.values(), *grid._component_units])):
                self.notes.append(unconverted_note(grid.name, stated))
            return
        axes = [
            Taken(grid._provenance.axis_name or coordinate, unit, target or "")
            for (coordinate, unit), target in zip(grid.axis_units.items(), interpolation.axis_targets, strict=True)
        ]
        units = interpolation.value_units
        labels = grid._columns or [name] * len(units)
        values = [Taken(label, unit, interpolation.use.unit or "") for label, unit in zip(labels, units, strict=True)]
        self.units[name] = units_taken(grid.name, grid._provenance, axes, values, self.notes)

    def _note_field(self, name: str, interpolation: Interpolation, columns_in_file: int) -> None:
        """Say which columns were taken for a field, unless they are all there are and are named as its components."""
        grid = interpolation.grid
        columns = grid._columns
        directions = list(interpolation.directions)
        has_bare_h = any(vector(column) == "H" for column in columns) and not all(grid._component_units)
        if self.is_si and has_bare_h:
            raise InputError(f"{grid.name} has H with no unit, and B is in tesla. Multiply it by mu_0.")
        is_plain = [direction(column) for column in columns] == directions and columns_in_file == len(columns) == 3
        if columns and not is_plain:
            rest = "" if len(directions) == 3 else " Any other is zero."
            parts = ", ".join(f"{column} is {name}{axis}" for column, axis in zip(columns, directions, strict=True))
            text = f"Of the columns of {grid.name}, {parts}.{rest}"
            stems = {column.rstrip(string.digits) for column in columns}  # B1, B2 and B3 have one
            if len(stems) > 1 and not any(map(direction, columns)):
                self.notes.warn(f"{text} Their names do not say so. To name the components, give `columns`.")
            else:
                self.notes.append(text)


def _is_real(value: object, name: str) -> bool:
    """Whether it is by its type, as 1 + 0j is not. A value that has an imaginary part is refused."""
    parts = value if isinstance(value, list | tuple) else [value]
    complex_parts = [
        part for part in parts if isinstance(part, complex | np.generic | np.ndarray) and np.iscomplexobj(part)
    ]
    if any(np.any(np.imag(part)) for part in complex_parts):
        raise InputError(f"{name} gives complex values. Give its real and its imaginary part as two functions.")
    return not complex_parts


def _function(called: str, name: str, interpolation: Interpolation, terms: Terms) -> DataFunction:
    grid = interpolation.grid
    radius = list(grid.axes).index("r") if "r" in grid.axes else None
    return DataFunction(called, name, terms, len(grid.axes), radius, is_zero_outside=grid.outside == "zero")


def _component_names(name: str, interpolation: Interpolation) -> dict[str, int]:
    """Several components are called F_1, F_2 and so on, and also by direction, as Fx. A file's own names prevail."""
    grid = interpolation.grid
    count = grid.values.shape[-1]
    if count == 1:
        return {name: 0}
    names = {f"{name}_{component + 1}": component for component in range(count)}
    names |= {name + axis: component for axis, component in interpolation.directions.items()}
    return names | {column: component for component, column in enumerate(grid._columns) if column in (name, *names)}


def _columns_note(file: str, columns: Sequence[str], names: Mapping[str, int]) -> str:
    pairs = []
    for component, column in enumerate(columns):
        calls = [called for called in names if names[called] == component]
        if calls:
            pairs.append(f"{column} is {' or '.join(calls)}")
    return f"Of the columns of {file}, {'; '.join(pairs)}."
