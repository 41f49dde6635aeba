"""Equations, initial values and guesses as users give them."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from numeric.arrays import Array
from numeric.evolve.gridded import Grid
from numeric.lambdify import evaluate
from numeric.prescribed.sources import real_array
from selfforce.api.arguments import listed
from symbolic.equations.system import System, canonical, eps, has_space_derivative, read_system, x
from symbolic.errors import InputError
from symbolic.formulas.parser import parse
from symbolic.formulas.values import adopt, exact, parameter_values, require_values, to_float


class SurplusValue(InputError):
    """An initial value for what the equations fix themselves. `values` are all that were given for the unknowns."""

    def __init__(self, message: str, values: Mapping[sp.Symbol, object]) -> None:
        super().__init__(message)
        self.values = values


def given_equations(equations: Any) -> tuple[Any, ...]:
    given = tuple(listed(equations))
    if not all(isinstance(item, str | sp.Basic) for item in given):
        raise InputError("Equations are text or SymPy expressions.")
    return given


def given_system(equations: Any, params: Mapping[str, Any] | None) -> System:
    """For derivations: parameters with a value are put in, and the others stay symbols."""
    given, values = given_equations(equations), parameter_values(params)
    system = read_system(given, frozenset(values), has_space_derivative(given))
    numbers = {sp.Symbol(name, real=True): value for name, value in values.items()}
    require_used(values, {symbol.name for symbol in sp.Tuple(*system.residuals).free_symbols})
    return replace(system, residuals=tuple(residual.xreplace(numbers) for residual in system.residuals))


def require_used(params: Mapping[str, Any], used: set[str]) -> None:
    if unused := sorted(params.keys() - used):
        raise InputError(f"The equations have no parameter {', '.join(unused)}; check the spelling, or leave it out.")


def eps_value(system: System, given: Any) -> sp.Expr:
    present = any(residual.has(eps) for residual in system.residuals)
    if present and given is None:
        raise InputError("Give the value of eps.")
    value = exact(0 if given is None else given, "eps")
    if value and not present:
        raise InputError(
            "The equations do not contain eps. Write the small coefficient as eps, so that its term is known."
        )
    return value


def exact_value(value: Any, name: str, known: Collection[str]) -> sp.Expr:
    """An initial value, as a number or as a formula in these names."""
    if not isinstance(value, str | sp.Basic):
        return exact(value, f"The initial value of {name}")
    names = {key: sp.Symbol(key, real=True) for key in known}
    formula = parse(value, names) if isinstance(value, str) else adopt(value, names)
    require_values(formula, set(names.values()))
    return formula


def _by_name(system: System, given: Mapping[Any, Any] | None, what: str) -> dict[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"""{what} is a dictionary, such as {{"x": 1, "x'": 0}}.""")
    named = {canonical(name, system.is_field): value for name, value in (given or {}).items()}
    if len(named) < len(given or {}):
        raise InputError(f"{what} gives a value twice, under two spellings.")
    return named


def guesses(system: System, guess: Mapping[Any, Any] | None) -> dict[sp.Symbol, Any]:
    highest, named = {symbol.name: symbol for symbol in system.highest}, _by_name(system, guess, "guess")
    if stray := sorted(named.keys() - highest.keys()):
        raise InputError(f"A guess is for {', '.join(highest)}, which eps = 0 fixes, and not for {stray[0]}.")
    return {highest[name]: value for name, value in named.items()}


def guess_formulas(system: System, guess: Mapping[Any, Any] | None) -> dict[sp.Symbol, sp.Expr]:
    found = guesses(system, guess).items()
    return {symbol: parse(value) if isinstance(value, str) else exact(value, symbol.name) for symbol, value in found}


def initial_values(system: System, init: Mapping[Any, Any] | None, is_explicit: bool) -> dict[sp.Symbol, Any]:
    state, given = {symbol.name: symbol for symbol in system.state}, _by_name(system, init, "init")
    needed = f"The initial values needed are: {', '.join(state) or 'none'}."
    for name in sorted(given.keys() - state.keys()):
        if (place := system.locate(sp.Symbol(name))) is None:
            raise InputError(f"{name} is not an unknown of the equations. {needed}")
        hint = " To pick a root, give it as a guess (--guess)." * (place[1] == place[0].order and not is_explicit)
        known = {
            sp.Symbol(key): x
            for key, x in given.items()
            if (own := system.locate(sp.Symbol(key))) and own[1] <= own[0].order
        }
        raise SurplusValue(
            f"{name} takes no initial value: at eps = 0 the equations are of order {place[0].order} in "
            f"{place[0].name}, and they fix it for the solution that does not run away. {needed}{hint}",
            known,
        )
    if missing := [name for name in state if name not in given]:
        raise InputError(f"No initial value for {', '.join(missing)}. {needed}")
    return {symbol: given[name] for name, symbol in state.items()}


def on_grid(value: Any, name: str, grid: Grid, constants: Mapping[str, float]) -> tuple[Array, set[str]]:
    """An initial value at each point, and the names that its formula uses."""
    is_field, what, used = grid.points > 1, f"The initial value of {name}", set()
    if isinstance(value, str | sp.Basic):
        formula = exact_value(value, name, [*constants, *["x"] * is_field])
        used = {symbol.name for symbol in formula.free_symbols}
        numbers = {sp.Symbol(key, real=True): sp.Rational(repr(number)) for key, number in constants.items()}
        value = evaluate((x,), formula.xreplace(numbers), grid.x)
    elif callable(value) and is_field:
        value = value(grid.x)
    elif np.isscalar(value):
        value = to_float(value, what)
    array = real_array(value, what)
    if array.shape not in ((), (grid.points,)):
        raise InputError(f"{what} must be {f'{grid.points} numbers, one per point' if is_field else 'one number'}.")
    if not np.isfinite(array).all():
        where = f" at x = {grid.x[np.argmin(np.isfinite(array))]:.9g}" * is_field
        raise InputError(f"{what} is not a finite real number{where}.")
    return np.broadcast_to(array, grid.points), used
