"""A problem as the user gives it, and the user's own names for eps and t."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar, cast

import sympy as sp

from numeric.backend.arrays import Array
from selfforce.api.arguments import listed
from selfforce.api.equations.composites import by_components, is_complex, real_parameters, split_value, vector_unknowns
from selfforce.results.base import Result
from selfforce.types import Count, Equations, Formula, Number, Parameters, Parity, Span, Values
from symbolic.equations.notation import OwnNames
from symbolic.equations.system import Parameters as Known
from symbolic.equations.system import (
    System,
    canonical,
    entries_of,
    has_space_derivative,
    jet,
    read_system,
    scope_for,
    split_name,
)
from symbolic.equations.system.unknowns import unknown_names
from symbolic.errors import InputError
from symbolic.formulas.composites import IMAGINARY, Composite, owner_names, with_members
from symbolic.formulas.parser import parse
from symbolic.formulas.tokens import excerpt, plain_name
from symbolic.formulas.values import exact, parameter_values

Named = TypeVar("Named")


@dataclass(frozen=True)
class Given:
    """The arguments that pose a problem, not yet checked. `pose` makes a `Problem` of them."""

    equations: Equations
    init: Values | None
    eps: Number | None
    params: Parameters | None
    guess: Values | None
    names: OwnNames
    stop: Formula | None = None
    domain: Span | None = None
    points: Count | None = None
    left: Equations | None = None
    right: Equations | None = None
    monitor: Mapping[str, Formula] | None = None
    parity: Parity | None = None
    events: Mapping[str, Formula] | None = None


class LastRow(dict[str, object]):
    """The columns of a result in its last row, as initial values. A run takes those that it needs."""


def as_given(
    equations: object,
    init: Values | None,
    eps: Number | None,
    params: Parameters | None,
    guess: Values | None,
    small: str | None,
    variable: str | None,
    **others: Any,
) -> Given:
    """From the arguments of a call. Equations are put in lists, since an iterator can be read only once."""
    listing = listed(equations)
    others |= {side: listed(others[side]) for side in ("left", "right") if others.get(side) is not None}
    return Given(listing, init, eps, params, guess, own_names(small, variable, listing, params), **others)


def own_names(small: object, variable: object, equations: object, params: object) -> OwnNames:
    small_name = _plain_name(small, "small", default="eps")
    variable_name = _plain_name(variable, "variable", default="t")
    if small_name == variable_name:
        raise InputError("The small coefficient and the variable need different names.")
    if variable_name == "t":
        return OwnNames(small_name)
    # Whether u_z is a derivative depends on whether these are equations for a field, so they are first read as such.
    parameters = _names_of(params if isinstance(params, Mapping) else None)
    as_field = OwnNames(small_name, variable_name, True, parameters)
    return replace(as_field, is_field=has_space_derivative(given_equations(equations, as_field), parameters))


def _names_of(params: Parameters | None) -> frozenset[str]:
    return frozenset(plain_name(str(name)) for name in params or {})


def _plain_name(given: object, argument: str, default: str) -> str:
    name = default if given is None else plain_name(str(given))
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name) or name == "pi":
        raise InputError(f"{argument} must be a name, not {excerpt(name)}.")
    return name


def small_apart(names: OwnNames, eps: Any, params: Parameters | None) -> tuple[Any, Parameters | None]:
    """The value of the small coefficient, which may be among the parameters under its own name, and the others.

    For a study that value is a list.
    """
    if names.small == "eps" or not isinstance(params, Mapping):
        return eps, params
    spellings = [name for name in params if plain_name(str(name)) == names.small]
    if not spellings:
        return eps, params
    if eps is not None:
        raise InputError(f"Give {names.small} as a parameter or as eps, not as both.")
    return params[spellings[0]], {name: value for name, value in params.items() if name not in spellings}


def given_equations(equations: object, names: OwnNames) -> tuple[Formula, ...]:
    """In terms of eps and t."""
    formulas = tuple(names.usual(entry) for equation in listed(equations) for entry in entries_of(equation))
    if not all(isinstance(formula, str | sp.Basic) for formula in formulas):
        raise InputError('Equations and conditions are text, such as "u = 0", or SymPy expressions.')
    return cast(tuple[Formula, ...], formulas)


def known_names(
    given: Given, params: Parameters | None, is_field: bool, places: Array | None = None
) -> tuple[dict[str, sp.Expr], Known]:
    """The exact value of each real part of the `params`, and what a reader of formulas must know of all the names.

    Initial values that are functions are tried at the `places`, to see whether they are complex.
    """
    real, composites = real_parameters(params or {})
    values = parameter_values(real)
    parameter_values({composite.name: 0 for composite in composites})  # checks their names
    known: set[str | Composite] = {*values, *composites, *(composite.name for composite in composites)}
    init, guess = (in_usual_names(each, given.names) for each in (given.init, given.guess))
    if not is_field:
        known |= set(vector_unknowns(init, guess))
    starts = [*_values_at(places, init), *_values_at(places, guess)]
    is_written_complex = _has_imaginary_unit(given, starts, frozenset(known), is_field)
    if is_written_complex or any(composite.is_complex for composite in composites):
        known.add(IMAGINARY.name)
    return values, frozenset(known)


def _values_at(places: Array | None, named: object) -> list[object]:
    """The values of a dictionary. If there are places, a Python function gives way to its values there."""
    if not isinstance(named, Mapping):
        return []
    values = []
    for value in named.values():
        is_function = callable(value) and not isinstance(value, sp.Basic)
        values.append(value(places) if is_function and places is not None else value)
    return values


def _has_imaginary_unit(given: Given, starts: list[object], known: Known, is_field: bool) -> bool:
    """Whether the equations, their boundary conditions or these initial values have it."""
    equations = given_equations(given.equations, given.names)
    conditions = given_equations([*listed(given.left or []), *listed(given.right or [])], given.names)
    taken = _names_of(given.params)
    if is_complex([*equations, *conditions], taken):  # unless j is an unknown
        texts = [equation for equation in equations if isinstance(equation, str)]
        taken |= set(unknown_names(texts, known, is_field))
    return is_complex([*equations, *conditions, *starts], taken)


def given_system(given: Given, params: Parameters | None) -> System:
    """For derivations: parameters with a value are put in, and the others stay symbols."""
    system, values, _ = system_in_symbols(given, params)
    numbers = {sp.Symbol(name, real=True): value for name, value in values.items()}
    return replace(system, residuals=tuple(residual.xreplace(numbers) for residual in system.residuals))


def system_in_symbols(given: Given, params: Parameters | None) -> tuple[System, dict[str, sp.Expr], Known]:
    """The same with every parameter as a symbol, followed by what `known_names` gives."""
    formulas = given_equations(given.equations, given.names)
    is_field = has_space_derivative(formulas, _names_of(params))
    values, known = known_names(given, params, is_field)
    system = read_system(formulas, known, is_field)
    if system.is_constrained:
        raise InputError(
            "Derivations are for equations that give their highest derivatives point by point, with no constraint in x."
        )
    require_used(values, {symbol.name for symbol in sp.Tuple(*system.residuals).free_symbols}, known)
    return system, values, known


def require_used(parameters: Collection[str], used: set[str], known: Known = frozenset()) -> None:
    """One part of a vector or of a complex number will do for all."""
    owners = owner_names(item for item in known if isinstance(item, Composite))
    if unused := sorted({owners.get(name, name) for name in parameters} - {owners.get(name, name) for name in used}):
        raise InputError(f"The equations have no parameter {', '.join(unused)}; check the spelling, or leave it out.")


def event_conditions(events: object) -> dict[str, Formula]:
    example = """events is a dictionary of conditions by name, such as {"down": "x < 0"}."""
    if not isinstance(events, Mapping | None):
        raise InputError(example)
    for name, condition in (events or {}).items():
        if not (isinstance(name, str) and name.isprintable() and name and isinstance(condition, str | sp.Basic)):
            raise InputError(example)
    return dict(events or {})


def eps_value(given: Number | None, *, is_present: bool) -> sp.Expr:
    if is_present and given is None:
        raise InputError("Give the value of eps.")
    value = exact(0 if given is None else given, "eps")
    if value and not is_present:
        raise InputError(
            "The equations do not contain eps. Write the small coefficient as eps, or give its name as `small`."
        )
    return value


def in_usual_names(values: Named, names: OwnNames) -> Named | dict[Any, Any]:
    """Initial values or guesses, in terms of eps and t. What is no dictionary is left for `by_name` to refuse."""
    if isinstance(values, Result):
        raise InputError(
            """Only evolve and track go on from a result. Give values of its last row, as in {"x": result["x"][-1]}."""
        )
    if not isinstance(values, Mapping):
        return values

    def usual(value: object) -> object:
        return list(map(usual, value)) if isinstance(value, list | tuple) else names.usual(value)

    is_renamed = names != OwnNames()
    return {names.usual(name): usual(value) if is_renamed else value for name, value in by_components(values).items()}


def by_name(system: System, given: Values | None, argument: str, known: Known = frozenset()) -> dict[str, object]:
    """With one spelling for each derivative, and with vectors and complex values in their real parts."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"""{argument} is a dictionary, such as {{"x": 1, "x'": 0}}.""")
    composites = with_members(system.composites)
    scope = scope_for([], known | {IMAGINARY.name})
    named: dict[str, object] = {}
    for spelling, value in given.items():
        name = canonical(spelling, system.is_field)
        stem, in_time, in_space = split_name(name, system.is_field)
        parts = {name: value}
        if stem in composites:
            by_part = split_value(composites[stem], value, scope)
            parts = {jet(part, in_time, in_space, system.is_field).name: by_part[part] for part in by_part}
        if parts.keys() & named.keys():
            raise InputError(f"{argument} gives a value twice, under two spellings.")
        named |= parts
    return named


def guesses(system: System, guess: Values | None, known: Known = frozenset()) -> dict[sp.Symbol, object]:
    highest = {symbol.name: symbol for symbol in system.highest}
    named = by_name(system, guess, "guess", known)
    if stray := sorted(named.keys() - highest.keys()):
        raise InputError(f"A guess is for {', '.join(highest)}, which eps = 0 fixes, and not for {stray[0]}.")
    return {highest[name]: value for name, value in named.items()}


def guess_formulas(system: System, guess: Values | None) -> dict[sp.Symbol, sp.Expr]:
    return {
        symbol: parse(value) if isinstance(value, str) else exact(value, symbol.name)
        for symbol, value in guesses(system, guess).items()
    }
