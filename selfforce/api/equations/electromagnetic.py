"""Read the electric and magnetic fields of `track`, its particles and its stop condition, in SI if they have units."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from numeric.backend.arrays import Array, real_array
from selfforce.api import arguments
from selfforce.api.data.calls import Data, DataLike, is_data
from selfforce.api.data.maps import FieldMap
from selfforce.api.data.tables import ForceTable
from selfforce.api.prescribed.forces import refuse_bare_e
from selfforce.files.table.headings import TIME_UNIT
from selfforce.results.base import Notes
from selfforce.types import Formula, Parameters
from selfforce.units.dimensions import check_dimension, parameters_in_si
from selfforce.units.particles import Particle, codata
from selfforce.units.quantities import converter, fits, has_unit, require_particle, with_names_for_quantities
from symbolic.equations import lorentz_dirac as lad
from symbolic.equations.stop_conditions import differences
from symbolic.equations.system import Parameters as Known
from symbolic.equations.system import scope_for
from symbolic.errors import InputError
from symbolic.formulas.functions import FUNCTIONS
from symbolic.formulas.parser import parse
from symbolic.formulas.values import adopt, exact, parameter_values, to_float

STATE = (*lad.AXES, *(f"u{axis}" for axis in lad.AXES))

MOMENTUM = "kg m/s"
UNITS = dict.fromkeys(STATE, "") | dict.fromkeys(lad.AXES, "m") | {"t": "s", "c": "m/s", "gamma": "", "radiated": "J"}

Vector = tuple[sp.Expr, ...]


@dataclass(frozen=True)
class Fields:
    """In SI if there is a particle."""

    E: Vector
    B: Vector
    params: dict[str, float]
    dimensions: dict[str, Any]  # of the parameters that had a unit


def read_fields(E: object, B: object, params: Parameters | None, body: Particle | None, data: Data) -> Fields:
    given, dimensions = parameters_in_si(data.taken_from(params))
    if dimensions:
        require_particle(body is not None, next(iter(dimensions)))
    dimensions |= data.dimensions
    values = {name: to_float(value, name) for name, value in parameter_values(given, (*STATE, "radiated", "c")).items()}
    known = data.beside(values)

    def read(field: object, name: str, unit: str) -> Vector:
        if is_data(field):
            return _from_data(field, unit, name, data)
        if body and "e" not in values:
            refuse_bare_e(three(field, name))
        parts = (_in_si(part, unit, name, converter(body), known) for part in three(field, name))
        components = tuple(_component(part, known, name) for part in parts)
        if dimensions:
            for component in components:
                check_dimension(component, dimensions, UNITS, unit)
        return components

    electric = read(E, "E", "V/m")
    magnetic = read(B, "B", "T")
    data.note_calls([*electric, *magnetic])
    return Fields(electric, magnetic, values, dimensions)


def _from_data(field: DataLike, unit: str, name: str, data: Data) -> Vector:
    functions = data.add_field(name, field, unit)
    coordinates = "txyz"
    if isinstance(field, ForceTable):
        _note_reading(field, name, data.notes)
        coordinates = "t"
    elif isinstance(field, FieldMap):
        coordinates = "".join(field.axes).replace("r", "xy")
    return tuple(function([lad.FIELD_VARIABLES[axis] for axis in coordinates]) for function in functions)


def _note_reading(table: ForceTable, name: str, notes: Notes) -> None:
    """A table may not be the function of time that it is taken for."""
    cure = "For a map in space, use read_map, and name the column x, y or z, as `columns` (--columns) can"
    if table.time_unit and not TIME_UNIT.fullmatch(table.time_unit):
        raise InputError(f"{table.name} is read as {name}(t), and {table.time_unit} is no unit of time. {cure}.")
    is_in_space = table._provenance.axis_name.lower() in lad.AXES
    tell = notes.warn if is_in_space else notes.append
    tell(f"{table.name} is read as {name}(t). {cure}.")


def condition_in_si(
    condition: Formula, subject: str, fields: Fields, body: Particle | None, data: Data
) -> tuple[Formula, Fields]:
    """The condition with a parameter in place of each quantity, such as 5 cm, and the fields with those parameters."""
    if not isinstance(condition, str):
        return condition, fields
    known = {
        *UNITS,
        *fields.params,
        "eps",
        "pi",
        "e",
        "and",
        "or",
        *FUNCTIONS,
        *(function.name for function in data.functions),
    }
    condition, quantities = with_names_for_quantities(condition, known)
    if quantities:
        require_particle(body is not None, subject)
    for name, quantity in quantities.items():
        if fits(quantity, MOMENTUM):
            quantities[name] = _as_momentum(quantity, body)
    values, dimensions = parameters_in_si(quantities)
    params = fields.params | {name: float(value) for name, value in values.items()}
    return condition, Fields(fields.E, fields.B, params, fields.dimensions | dimensions)


def check_stop(condition: sp.Basic, fields: Fields) -> None:
    """That both sides of each inequality have the same dimension."""
    for difference in differences(condition):
        check_dimension(sp.Heaviside(difference, evaluate=False), fields.dimensions, UNITS, "")


def _as_momentum(value: Any, body: Particle | None) -> Any:
    """u = p/mc."""
    if not has_unit(value):
        return value
    if isinstance(value, list | tuple):
        return [_as_momentum(part, body) for part in value]
    if fits(value, ""):
        return converter(True)(value, "", "momentum")
    momentum = converter(body)(value, MOMENTUM, "momentum")
    assert body
    return momentum / (body.mass * codata("speed of light in vacuum"))


def read_particles(position: object, momentum: object, body: Particle | None) -> tuple[Array, Array]:
    """Each is three numbers, or a row of three for each particle."""
    places = _vectors(converter(body)(position, "m", "position"), "position")
    momenta = _vectors(_as_momentum(momentum, body), "momentum")
    if places.ndim == momenta.ndim == 2 and len(places) != len(momenta):
        raise InputError(f"There are {len(places)} positions and {len(momenta)} momenta.")
    return places, momenta


def _in_si(value: Any, unit: str, what: str, in_si: Callable[[Any, str, str], Any], parameters: Known) -> Any:
    """To Pint, "1/x^2" and "2 t" are a number and a unit. Text in known names that is no field's unit is a formula."""
    try:
        return in_si(value, unit, what)
    except InputError:
        with suppress(InputError):
            known = {*lad.FIELD_VARIABLES, *parameters, "c", "eps"}
            if isinstance(value, str) and {symbol.name for symbol in _formula(value, parameters).free_symbols} <= known:
                return value
        raise


def three(value: object, what: str) -> list[Any]:
    parts = arguments.listed(value)
    if len(parts) != 3:
        of_file = " For a map in a file, use `read_map`." if what in ("E", "B") and len(parts) == 1 else ""
        raise InputError(f"{what} needs three components, not {len(parts)}.{of_file}")
    return parts


@lru_cache(maxsize=256, typed=True)
def _formula(value: str | sp.Basic, parameters: Known) -> sp.Expr:
    names = scope_for(["c"], parameters) | lad.FIELD_VARIABLES
    return parse(value, names) if isinstance(value, str) else adopt(value, names)


def _component(value: object, parameters: Known, what: str) -> sp.Expr:
    formula = _formula(value, parameters) if isinstance(value, str | sp.Basic) else exact(value, what)
    if stray := sorted({symbol.name for symbol in formula.free_symbols} & {*STATE[3:], "radiated"}):
        raise InputError(f"{what} is a function of t, x, y and z, and cannot depend on {stray[0]}.")
    return formula


def _vectors(value: object, what: str) -> Array:
    if not isinstance(value, np.ndarray) and all(np.ndim(part) == 0 for part in arguments.listed(value)):
        value = [to_float(part, what) for part in three(value, what)]
    array = real_array(value, what)
    if array.ndim not in (1, 2) or array.shape[-1] != 3 or not array.size or not np.isfinite(array).all():
        raise InputError(f"{what} must be three finite numbers, or one row of three per particle.")
    return array
