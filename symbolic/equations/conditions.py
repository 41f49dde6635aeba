"""Stop conditions."""

from typing import Any

import sympy as sp

from symbolic.equations.system import System, from_sympy, scope_for, tidy_names
from symbolic.errors import InputError
from symbolic.formulas.parser import parse_condition
from symbolic.formulas.values import adopt


def stop_function(system: System, condition: Any, parameters: frozenset[str]) -> sp.Expr:
    """A function of the state that is at least zero where `condition` holds."""
    names = [unknown.name for unknown in system.unknowns]
    scope = scope_for(names, parameters)
    if isinstance(condition, str):
        condition = parse_condition(condition, scope)
    else:
        condition = adopt(from_sympy(condition, system.is_field), scope)
    condition = tidy_names(condition, names, system.is_field)
    for symbol in condition.free_symbols:
        if (place := system.locate(symbol)) and place[1] > place[0].order:
            raise InputError(f"The stop condition may use derivatives of {place[0].name} up to order {place[0].order}.")
    return _margin(condition)


def _margin(condition: sp.Basic) -> sp.Expr:
    if condition.func in (sp.And, sp.Or):
        return (sp.Min if condition.func is sp.And else sp.Max)(*map(_margin, condition.args), evaluate=False)
    if not hasattr(condition, "gts"):
        raise InputError(
            "The stop condition must be an inequality that depends on the state or on t, such as `x < 0.01`."
        )
    return condition.gts - condition.lts
