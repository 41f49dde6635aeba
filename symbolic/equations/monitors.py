"""Formulas that are evaluated along a run, such as an energy or a constraint."""

import re
from collections.abc import Collection, Mapping

import sympy as sp

from symbolic.equations.notation import OwnNames
from symbolic.equations.system import Parameters, System, read_formula
from symbolic.errors import InputError
from symbolic.formulas.composites import Composite
from symbolic.formulas.parser import parse_quantity
from symbolic.formulas.tokens import excerpt


def read_monitors(
    system: System, given: object, parameters: Parameters, names: OwnNames, taken: Collection[str]
) -> tuple[dict[str, sp.Expr], list[Composite]]:
    """The formula for each real monitor by its name, and the others, of which those are parts.

    `taken` are the names of the other columns. With constraints, a monitor may hold derivatives beyond A,
    such as the rate of a constrained unknown.
    """
    if not isinstance(given, Mapping | None):
        raise InputError("""monitor is a dictionary, such as {"energy": "x'^2/2 + x^2/2"}.""")
    monitors: dict[str, sp.Expr] = {}
    composites = []
    for name, written in (given or {}).items():
        _require_free_name(name, taken)
        if not isinstance(written, str | sp.Expr):
            raise InputError(f"The monitor {name} is a formula, as text or in SymPy.")
        formula = read_formula(system, names.usual(written), parameters, parse_quantity)
        if not system.is_constrained:
            _require_no_extra_derivative(system, name, formula)
        shape = Composite.of(name, formula)
        if clashes := {*shape.parts} & {*taken, *monitors}:
            raise InputError(f"The monitor {name} has the part {min(clashes)}, which is the name of another column.")
        monitors |= shape.split(formula)
        if not shape.is_real_scalar:
            composites.append(shape)
    return monitors, composites


def _require_free_name(name: object, taken: Collection[str]) -> None:
    is_plain = isinstance(name, str) and re.fullmatch(r"[^\W\d]\w*", name) and not name.startswith("last_")
    if not is_plain or name in taken:
        raise InputError(f"A monitor needs a plain name that no other column has, not {excerpt(str(name))}.")


def _require_no_extra_derivative(system: System, name: str, formula: sp.Expr) -> None:
    for symbol, derivative in system.derivatives_in(formula).items():
        if derivative.excess > 0:
            unknown = derivative.unknown
            raise InputError(
                f"The monitor {name} may use derivatives of {unknown.name} up to order {unknown.order}. For "
                f"{symbol}, add an equation such as w = eps*{symbol}, and use w."
            )
