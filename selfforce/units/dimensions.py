"""Parameters with units, and the check that a formula made of them has the right dimension."""

import math
from collections.abc import Mapping, Sequence
from enum import Enum, auto
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import sympy as sp

from selfforce.units.quantities import has_unit, in_base_units, registry
from symbolic.errors import InputError
from symbolic.formulas.data import Lookup, limit_symbol
from symbolic.formulas.tokens import plain_name

if TYPE_CHECKING:
    from pint.util import UnitsContainer


class Unstated(Enum):
    """Why a part of a formula has none of Pint's dimensions."""

    ANY = auto()
    """It holds a parameter without a unit, which is SI of whatever dimension fits."""
    BARE = auto()
    """It holds a number, which is pure beside a parameter with a unit, as in 2 tau, and else is SI, as in t/1e-9."""


Dimension: TypeAlias = "UnitsContainer | Unstated"

_CURE = "Check the units, and make a parameter of any number that has one."
_KEEP_THE_DIMENSION = (sp.Add, sp.Abs, sp.Min, sp.Max)
_TAKE_ANY_DIMENSION = (sp.Heaviside, sp.sign, sp.atan2)
_LONGEST_PART_QUOTED = 60  # characters


def parameters_in_si(params: Mapping[str, Any] | None) -> tuple[dict[str, Any], dict[str, Dimension]]:
    """Give the values in SI, and the dimensions of those that had a unit."""
    values = dict(params or {})
    dimensions: dict[str, Dimension] = {}
    for name, value in values.items():
        if has_unit(value):
            values[name], dimensions[plain_name(name)] = in_base_units(value, name)
    return values, dimensions


def data_dimensions(
    source: sp.Symbol,
    units: Sequence[str | None],
    axes: Sequence[str | None],
    radius: int | None,
    is_odd: Sequence[bool],
) -> dict[str, Dimension]:
    """Give the dimension of each component of a spline, and of each of its axes, if the data have any unit.

    The axis `radius` of a spline is r², and a component that `is_odd` is divided by r.
    """
    if not any(units) and not any(axes):
        return {}
    dimensions: dict[str, Dimension] = {source.name: Unstated.ANY}
    for axis, unit in enumerate(axes):
        dimensions[_axis_name(source, axis)] = _of_unit("m^2" if axis == radius else unit)
    for component, unit in enumerate(units):
        dimension = _of_unit(unit)
        if is_odd[component] and not isinstance(dimension, Unstated):
            dimension = dimension / registry().get_dimensionality("m")
        dimensions[_component_name(source, component)] = dimension
    return dimensions


def _of_unit(unit: str | None) -> Dimension:
    if not unit:
        return Unstated.ANY
    _, dimension = in_base_units(unit, unit)
    return dimension


def _axis_name(source: sp.Symbol, axis: int) -> str:
    """The dimension of an axis is kept under the name of its lower limit."""
    return str(limit_symbol(source, axis, 0).name)


def _component_name(source: sp.Symbol, component: int) -> str:
    return f"{source.name} component {component}"


def check_dimension(
    formula: sp.Expr, dimensions: Mapping[str, Dimension], variables: Mapping[str, str], unit: str
) -> None:
    """Refuse a formula that cannot be in `unit`, given the dimensions of its parameters and the units of its variables.

    A formula without dimension passes, since it may stand for one of `unit`.
    """
    analysis = _DimensionalAnalysis(dimensions, variables)
    dimension = analysis.dimension(formula)
    if isinstance(dimension, Unstated) or not analysis.has_units(_outside_calls(formula)):
        return
    if dimension not in (analysis.pure, registry().get_dimensionality(unit)):
        raise InputError(
            f"With these parameters the formula has the dimension {dimension}, and must be in {unit}. {_CURE}"
        )


def _outside_calls(formula: sp.Expr) -> sp.Expr:
    """Drop the arguments of functions, where a unit says nothing of the whole. Data are left as their source."""
    calls = formula.atoms(sp.Function) - formula.atoms(sp.Piecewise)
    return formula.xreplace({call: call.args[0] if isinstance(call, Lookup) else sp.S.One for call in calls})


class _DimensionalAnalysis:
    """Works out the dimension of a formula from its leaves upward, and refuses a part whose units do not fit."""

    def __init__(self, parameters: Mapping[str, Dimension], variables: Mapping[str, str]) -> None:
        self.pure = registry().get_dimensionality("")
        self._parameters = parameters
        self._names: dict[str, Dimension] = {
            name: registry().get_dimensionality(unit) for name, unit in variables.items()
        }
        self._names.update(parameters)

    def has_units(self, part: sp.Basic) -> bool:
        """Whether the user gave a unit to a parameter in this part."""
        return any(symbol.name in self._parameters for symbol in part.free_symbols)

    def dimension(self, part: sp.Basic) -> Dimension:
        if not part.free_symbols:
            return Unstated.BARE
        if part.is_Symbol:
            return self._of_name(part.name)
        if isinstance(part, Lookup):
            return self._of_lookup(part)
        if isinstance(part, sp.Piecewise):
            return self._of_piecewise(part)
        if part.is_Mul:
            return self._of_product(part)
        if part.is_Pow and part.base.free_symbols:
            return self._of_power(part)
        arguments = [self.dimension(argument) for argument in part.args]
        if isinstance(part, sp.And | sp.Or | sp.Not):  # whose conditions may each have their own
            return self.pure
        if part.is_Relational or part.func in _KEEP_THE_DIMENSION:
            return self._common(arguments, part)
        # What is left is a function such as sin(x) or 2^x, whose value is a pure number.
        if part.func not in _TAKE_ANY_DIMENSION:
            arguments.append(self.pure)
        self._common(arguments, part)
        return self.pure

    def _of_name(self, name: str) -> Dimension:
        return self._names.get(name, Unstated.ANY)

    def _of_lookup(self, lookup: Lookup) -> Dimension:
        source = lookup.args[0]
        dimension = self._of_name(_component_name(source, lookup.component))
        for axis, (argument, order) in enumerate(zip(lookup.arguments, lookup.orders, strict=True)):
            of_axis = self._common([self.dimension(argument), self._of_name(_axis_name(source, axis))], lookup)
            if order and (isinstance(dimension, Unstated) or isinstance(of_axis, Unstated)):
                dimension = Unstated.ANY
            elif order:
                dimension = cast("UnitsContainer", dimension) / cast("UnitsContainer", of_axis) ** order
        return dimension

    def _of_piecewise(self, piecewise: sp.Piecewise) -> Dimension:
        for _, condition in piecewise.args:
            self.dimension(condition)  # only to check it
        return self._common([self.dimension(value) for value, _ in piecewise.args], piecewise)

    def _of_power(self, power: sp.Pow) -> Dimension:
        base = self.dimension(power.base)
        if power.exp.is_Rational:
            return base if isinstance(base, Unstated) else base ** float(power.exp)
        self._common([self.dimension(power.exp), self.pure], power.exp)
        return Unstated.ANY

    def _of_product(self, product: sp.Mul) -> Dimension:
        # A minus sign is no number that could hide a unit.
        factors = {factor: self.dimension(factor) for factor in product.args if factor != -1}
        if any(dimension is Unstated.ANY for dimension in factors.values()):
            return Unstated.ANY
        stated = {factor: dimension for factor, dimension in factors.items() if not isinstance(dimension, Unstated)}
        total: UnitsContainer = math.prod(stated.values(), start=self.pure)
        if len(stated) == len(factors):
            return total
        has_parameter_with_unit = any(
            dimension != self.pure and self.has_units(factor) for factor, dimension in stated.items()
        )
        return total if has_parameter_with_unit and total != self.pure else Unstated.BARE

    def _common(self, dimensions: list[Dimension], part: sp.Basic) -> Dimension:
        """Give the dimension that these must share. They may differ only where the user gave no unit."""
        stated = {dimension for dimension in dimensions if not isinstance(dimension, Unstated)}
        if not stated:
            return Unstated.ANY if Unstated.ANY in dimensions else Unstated.BARE
        if len(stated) == 1:
            return stated.pop()
        if self.has_units(part):
            differing = " and ".join(sorted(map(str, stated)))
            raise InputError(f"The units do not fit in {str(part)[:_LONGEST_PART_QUOTED]}: {differing} differ. {_CURE}")
        return Unstated.ANY
