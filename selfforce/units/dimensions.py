"""Parameters with units, and the check that a formula made of them has the right dimension."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from selfforce.units.quantities import has_unit, in_base_units, registry
from symbolic.errors import InputError
from symbolic.formulas.tokens import plain_name


def parameters_in_si(params: Mapping[str, Any] | None) -> tuple[dict[str, Any], dict[str, Any]]:
    """The values, and the dimensions of those that had a unit."""
    values, dimensions = dict(params or {}), {}
    for name, value in values.items():
        if has_unit(value):
            values[name], dimensions[plain_name(name)] = in_base_units(value, name)
    return values, dimensions


def check_dimension(formula: sp.Expr, dimensions: Mapping[str, Any], variables: Mapping[str, str], unit: str) -> None:
    """Refuse a formula that cannot be in `unit`. A bare number is SI of whatever dimension fits, so it is left open."""
    of_unit = registry().get_dimensionality
    known = {name: of_unit(text) for name, text in variables.items()} | dict(dimensions)

    def same(found: list[Any], part: sp.Basic) -> Any:
        stated = [dimension for dimension in found if dimension is not None]
        if any(dimension != stated[0] for dimension in stated):
            shown = " and ".join(sorted({str(dimension) for dimension in stated}))
            raise InputError(f"The units do not fit in {str(part)[:60]}: it needs {shown} to be the same dimension.")
        return stated[0] if stated else None

    def dimension(part: sp.Basic) -> Any:
        if part.is_Symbol or part.is_number:
            return known.get(part.name) if part.is_Symbol else None
        if isinstance(part, sp.Piecewise):
            for _, condition in part.args:
                dimension(condition)
            return same([dimension(value) for value, _ in part.args], part)
        if part.is_Mul:
            factors = [factor for factor in part.args if not factor.is_number]
            found = [dimension(factor) for factor in factors]
            # A number beside a parameter with a unit is a pure number; beside t alone it may be a rate.
            stated = any(
                symbol.name in dimensions
                for factor in factors
                if not factor.is_Function
                for symbol in factor.free_symbols
            )
            if None in found or not stated:
                return None
            product = of_unit("")
            for item in found:
                product = product * item
            return product
        found = [dimension(argument) for argument in part.args]
        if part.is_Pow:
            return None if found[0] is None or not part.exp.is_Rational else found[0] ** float(part.exp)
        if part.is_Add or part.is_Relational or part.func in (sp.Abs, sp.Min, sp.Max):
            return same(found, part)
        if (
            part.is_Function
            and part.func not in (sp.Heaviside, sp.sign, sp.atan2)
            and any(s.name in dimensions for s in part.free_symbols)
        ):
            same([*found, of_unit("")], part)
        return of_unit("")

    found = dimension(formula)
    has_scale = any(
        symbol.name in dimensions
        for symbol in formula.xreplace(
            dict.fromkeys(formula.atoms(sp.Function) - formula.atoms(sp.Piecewise), sp.S.One)
        ).free_symbols
    )
    if found is not None and found and has_scale and found != of_unit(unit):
        raise InputError(f"With these parameters the formula has the dimension {found}, and it must be in {unit}.")
