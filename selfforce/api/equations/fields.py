"""Read the fields and the particles of `track`."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from numeric.arrays import Array
from numeric.prescribed.sources import real_array
from selfforce.api import arguments
from selfforce.api.prescribed.forces import converter, refuse_bare_e, require_particle
from selfforce.types import Parameters
from selfforce.units.dimensions import check_dimension, parameters_in_si
from selfforce.units.particles import Particle
from symbolic.equations import lorentz_dirac as lad
from symbolic.errors import InputError
from symbolic.formulas.parser import parse
from symbolic.formulas.values import adopt, exact, parameter_values, to_float

STATE = (*lad.AXES, *(f"u{axis}" for axis in lad.AXES))

Vector = tuple[sp.Expr, ...]


def read_fields(
    E: object, B: object, params: Parameters | None, body: Particle | None
) -> tuple[Vector, Vector, dict[str, float]]:
    """E, B and the values of their parameters, in SI if there is a particle."""
    given, dimensions = parameters_in_si(params)
    if dimensions:
        require_particle(body is not None, next(iter(dimensions)))
    values = {name: to_float(value, name) for name, value in parameter_values(given, (*STATE, "radiated", "c")).items()}
    if body and "e" not in values:
        refuse_bare_e([*three(E, "E"), *three(B, "B")])
    known, fields = frozenset(values), []
    for field, unit, name in ((E, "V/m", "E"), (B, "T", "B")):
        fields.append(
            tuple(
                _component(_in_si(part, unit, name, converter(body), known), known, name) for part in three(field, name)
            )
        )
        for part in fields[-1] if dimensions else ():
            check_dimension(part, dimensions, {"t": "s", "c": "m/s"} | dict.fromkeys(lad.AXES, "m"), unit)
    return fields[0], fields[1], values


def read_particles(position: object, momentum: object, body: Particle | None) -> tuple[Array, Array]:
    """Each is three numbers, or a row of three for each particle."""
    places = _vectors(position, "position", lambda part: converter(body)(part, "m", "position"))
    momenta = _vectors(momentum, "momentum", lambda part: part)
    if places.ndim == momenta.ndim == 2 and len(places) != len(momenta):
        raise InputError(f"There are {len(places)} positions and {len(momenta)} momenta.")
    return places, momenta


def _in_si(value: Any, unit: str, what: str, in_si: Callable[[Any, str, str], Any], parameters: frozenset[str]) -> Any:
    """To Pint, "1/x^2" and "2 t" are a number and a unit. Text in known names that is no field's unit is a formula."""
    try:
        return in_si(value, unit, what)
    except InputError:
        with suppress(InputError):
            known = {*lad.FIELD_VARIABLES, *parameters, "c", "eps"}
            if isinstance(value, str) and {symbol.name for symbol in _formula(value, parameters).free_symbols} <= known:
                return value
        raise


def three(value: Any, what: str) -> list[Any]:
    parts = arguments.listed(value)
    if len(parts) != 3:
        raise InputError(f"{what} needs three components, not {len(parts)}.")
    return parts


@lru_cache(maxsize=256, typed=True)
def _formula(value: Any, parameters: frozenset[str]) -> sp.Expr:
    names = lad.FIELD_VARIABLES | {name: sp.Symbol(name, real=True) for name in (*parameters, "c", "eps")}
    return parse(value, names) if isinstance(value, str) else adopt(value, names)


def _component(value: Any, parameters: frozenset[str], what: str) -> sp.Expr:
    formula = _formula(value, parameters) if isinstance(value, str | sp.Basic) else exact(value, what)
    if stray := sorted({symbol.name for symbol in formula.free_symbols} & {*STATE[3:], "radiated"}):
        raise InputError(f"{what} is a function of t, x, y and z, and cannot depend on {stray[0]}.")
    return formula


def _vectors(value: Any, what: str, convert: Callable[[Any], Any]) -> Array:
    if not isinstance(value, np.ndarray) and all(np.ndim(part) == 0 for part in arguments.listed(value)):
        value = [to_float(convert(part), what) for part in three(value, what)]
    array = real_array(value, what)
    if array.ndim not in (1, 2) or array.shape[-1] != 3 or not array.size or not np.isfinite(array).all():
        raise InputError(f"{what} must be three finite numbers, or one row of three per particle.")
    return array
