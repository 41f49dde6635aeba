"""Parameters with units, and the check that a formula made of them has the right dimension."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from selfforce.units.quantities import has_unit, in_base_units, registry
from symbolic.errors import InputError
from symbolic.formulas.data import Lookup, limit_symbol
from symbolic.formulas.tokens import plain_name

# Besides Pint's dimensions, a part of a formula may have one of these two.
_ANY = "any"  # it holds a parameter without a unit, which is SI of whatever dimension fits
_BARE = "bare"  # it holds a number that is pure beside a parameter with a unit, as in 2 tau, and else SI, as in t/1e-9

_CURE = "Check the units, and make a parameter of any number that has one."
_KEEP_THE_DIMENSION = (sp.Add, sp.Abs, sp.Min, sp.Max)
_TAKE_ANY_DIMENSION = (sp.Heaviside, sp.sign, sp.atan2)


def parameters_in_si(params: Mapping[str, Any] | None) -> tuple[dict[str, Any], dict[str, Any]]:
    """The values, and the dimensions of those that had a unit."""
    values, dimensions = dict(params or {}), {}
    for name, value in values.items():
        if has_unit(value):
            values[name], dimensions[plain_name(name)] = in_base_units(value, name)
    return values, dimensions


def data_dimensions(source: sp.Symbol, units: Sequence[str | None], axes: Sequence[str | None]) -> dict[str, Any]:
    """Of the values of some data, if their components share one, and of each axis that has a unit."""
    found = {limit_symbol(source, k, 0).name: in_base_units(unit, unit)[1] for k, unit in enumerate(axes) if unit}
    own = {in_base_units(unit, unit)[1] if unit else _ANY for unit in units}
    return found | {source.name: own.pop() if len(own) == 1 else _ANY} if any((*units, *axes)) else {}


def check_dimension(formula: sp.Expr, dimensions: Mapping[str, Any], variables: Mapping[str, str], unit: str) -> None:
    """Refuse a formula that cannot be in `unit`, given the dimensions of its parameters and the units of its variables.

    A formula without dimension passes, since it may stand for one of `unit`.
    """
    of_unit = registry().get_dimensionality
    pure = of_unit("")
    known = {name: of_unit(text) for name, text in variables.items()} | dict(dimensions)

    def has_units(part: sp.Basic) -> bool:
        return any(symbol.name in dimensions for symbol in part.free_symbols)

    def common(found: list[Any], part: sp.Basic) -> Any:
        stated = [item for item in found if not isinstance(item, str)]
        if has_units(part) and len(set(stated)) > 1:
            shown = " and ".join(sorted(map(str, set(stated))))
            raise InputError(f"The units do not fit in {str(part)[:60]}: {shown} differ. {_CURE}")
        if stated:
            return stated[0] if len(set(stated)) == 1 else _ANY
        return _ANY if any(item is _ANY for item in found) else _BARE

    def product(part: sp.Mul) -> Any:
        found = {factor: dimension(factor) for factor in part.args if factor != -1}
        if any(item is _ANY for item in found.values()):
            return _ANY
        stated = {factor: item for factor, item in found.items() if item is not _BARE}
        total = math.prod(stated.values(), start=pure)
        scaled = total != pure and any(item != pure and has_units(factor) for factor, item in stated.items())
        return total if scaled or len(stated) == len(found) else _BARE

    def dimension(part: sp.Basic) -> Any:
        if not part.free_symbols:
            return _BARE
        if part.is_Symbol:
            return known.get(part.name, _ANY)
        if isinstance(part, Lookup):
            for axis, argument in enumerate(part.arguments):
                common([dimension(argument), known.get(limit_symbol(part.args[0], axis, 0).name, _ANY)], part)
            return known.get(part.args[0].name, _ANY) if part.args[2] == 0 else _ANY
        if part.is_Mul:
            return product(part)
        if isinstance(part, sp.Piecewise):
            for _, condition in part.args:
                dimension(condition)
            return common([dimension(value) for value, _ in part.args], part)
        found = [dimension(argument) for argument in part.args]
        if part.is_Pow and part.exp.is_Rational:
            return found[0] if isinstance(found[0], str) else found[0] ** float(part.exp)
        if part.is_Relational or part.func in _KEEP_THE_DIMENSION:
            return common(found, part)
        if part.is_Pow and part.base.free_symbols:  # a power whose exponent is not known
            common([found[1], pure], part.exp)
            return _ANY
        common(found if part.func in _TAKE_ANY_DIMENSION else [*found, pure], part)
        return pure

    whole = dimension(formula)
    calls = formula.atoms(sp.Function) - formula.atoms(sp.Piecewise)
    outside_calls = formula.xreplace({call: call.args[0] if isinstance(call, Lookup) else sp.S.One for call in calls})
    if has_units(outside_calls) and not isinstance(whole, str) and whole not in (pure, of_unit(unit)):
        raise InputError(f"With these parameters the formula has the dimension {whole}, and must be in {unit}. {_CURE}")
