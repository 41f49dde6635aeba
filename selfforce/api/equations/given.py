"""A problem as the user gives it, and the user's own names for eps and t."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import sympy as sp

from selfforce.api.arguments import listed
from selfforce.types import Count, Equations, Formula, Number, Parameters, Parity, Span, Values
from symbolic.equations.notation import OwnNames
from symbolic.equations.system import System, canonical, has_space_derivative, read_system
from symbolic.errors import InputError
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


def own_names(small: object, variable: object, equations: object, params: object) -> OwnNames:
    small_name = _plain_name(small, "small", default="eps")
    variable_name = _plain_name(variable, "variable", default="t")
    if small_name == variable_name:
        raise InputError("The small coefficient and the variable need different names.")
    if variable_name == "t":
        return OwnNames(small_name)
    # Whether u_z is a derivative depends on whether these are equations for a field, so they are first read as such.
    parameters = frozenset(plain_name(str(name)) for name in params) if isinstance(params, Mapping) else frozenset()
    as_field = OwnNames(small_name, variable_name, True, parameters)
    return replace(as_field, is_field=has_space_derivative(given_equations(equations, as_field), parameters))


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
    formulas = tuple(map(names.usual, listed(equations)))
    if not all(isinstance(formula, str | sp.Basic) for formula in formulas):
        raise InputError("Equations are text or SymPy expressions.")
    return formulas


def given_system(equations: object, params: Parameters | None, names: OwnNames) -> System:
    """For derivations: parameters with a value are put in, and the others stay symbols."""
    formulas = given_equations(equations, names)
    values = parameter_values(params)
    parameters = frozenset(values)
    system = read_system(formulas, parameters, has_space_derivative(formulas, parameters))
    if system.is_constrained:
        raise InputError(
            "Derivations are for equations that give their highest derivatives point by point, with no constraint in x."
        )
    require_used(values, {symbol.name for symbol in sp.Tuple(*system.residuals).free_symbols})
    numbers = {sp.Symbol(name, real=True): value for name, value in values.items()}
    return replace(system, residuals=tuple(residual.xreplace(numbers) for residual in system.residuals))


def require_used(parameters: Collection[str], used: set[str]) -> None:
    if unused := sorted({*parameters} - used):
        raise InputError(f"The equations have no parameter {', '.join(unused)}; check the spelling, or leave it out.")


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
    if not isinstance(values, Mapping):
        return values
    return {names.usual(name): names.usual(value) for name, value in values.items()}


def by_name(system: System, given: Values | None, argument: str) -> dict[str, object]:
    """With one spelling for each derivative."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"""{argument} is a dictionary, such as {{"x": 1, "x'": 0}}.""")
    named: dict[str, object] = {canonical(name, system.is_field): value for name, value in given.items()}
    if len(named) < len(given):
        raise InputError(f"{argument} gives a value twice, under two spellings.")
    return named


def guesses(system: System, guess: Values | None) -> dict[sp.Symbol, object]:
    highest = {symbol.name: symbol for symbol in system.highest}
    named = by_name(system, guess, "guess")
    if stray := sorted(named.keys() - highest.keys()):
        raise InputError(f"A guess is for {', '.join(highest)}, which eps = 0 fixes, and not for {stray[0]}.")
    return {highest[name]: value for name, value in named.items()}


def guess_formulas(system: System, guess: Values | None) -> dict[sp.Symbol, sp.Expr]:
    return {
        symbol: parse(value) if isinstance(value, str) else exact(value, symbol.name)
        for symbol, value in guesses(system, guess).items()
    }
