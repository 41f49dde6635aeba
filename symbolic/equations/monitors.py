"""Formulas that are evaluated along a run, such as an energy or a constraint."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import sympy as sp

from symbolic.equations.notation import OwnNames
from symbolic.equations.system import Parameters, System, read_formula
from symbolic.errors import InputError
from symbolic.formulas.parser import parse_quantity
from symbolic.formulas.tokens import excerpt


def read_monitors(
    system: System, given: Any, parameters: Parameters, names: OwnNames, taken: Collection[str]
) -> dict[str, sp.Expr]:
    """`taken` are the names of the other columns."""
    if not isinstance(given, Mapping | None):
        raise InputError("""monitor is a dictionary, such as {"energy": "x'^2/2 + x^2/2"}.""")
    found = {}
    for name, formula in (given or {}).items():
        if (
            not (isinstance(name, str) and re.fullmatch(r"[^\W\d]\w*", name))
            or name in taken
            or name.startswith("last_")
        ):
            raise InputError(f"A monitor needs a plain name that no other column has, not {excerpt(str(name))}.")
        if not isinstance(formula, str | sp.Expr):
            raise InputError(f"The monitor {name} is a formula, as text or in SymPy.")
        found[name] = read_formula(system, names.usual(formula), parameters, parse_quantity)
        for symbol in found[name].free_symbols:
            if (place := system.locate(symbol)) and place[1] > place[0].order:
                raise InputError(
                    f"The monitor {name} may use derivatives of {place[0].name} up to order {place[0].order}. For "
                    f"{symbol}, add an equation such as w = eps*{symbol}, and use w."
                )
    return found
