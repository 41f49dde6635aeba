"""Stop conditions."""

from collections.abc import Callable
from functools import reduce
from typing import Any, TypeVar

import sympy as sp
from sympy.logic.boolalg import BooleanFunction

from symbolic.equations.system import Parameters, System, read_formula
from symbolic.errors import InputError
from symbolic.formulas.parser import parse_condition

Margin = TypeVar("Margin")

# Taken off the margin of a strict inequality, so that it fails on equality. Nothing else is this small.
STRICT = 1e-300


def stop_condition(system: System, condition: Any, parameters: Parameters) -> sp.Basic:
    """Inequalities in t, the state and A, joined by And and Or."""
    condition = read_formula(system, condition, parameters, parse_condition)
    for symbol in condition.free_symbols:
        if (place := system.locate(symbol)) and place[1] > place[0].order:
            raise InputError(f"The stop condition may use derivatives of {place[0].name} up to order {place[0].order}.")
        if symbol.name not in parameters and any(symbol.name == f"alpha_{own.name}" for own in system.unknowns):
            raise InputError(f"The stop condition cannot use {symbol}. Make it an unknown, as in w = eps*x'''.")
    condition = condition.to_nnf() if isinstance(condition, BooleanFunction) else condition
    _require_inequalities(condition)
    return condition


def _require_inequalities(condition: sp.Basic) -> None:
    if condition.func in (sp.And, sp.Or):
        for part in condition.args:
            _require_inequalities(part)
    elif not hasattr(condition, "gts"):
        raise InputError(
            "The stop condition must be an inequality that depends on the state or on t, such as `x < 0.01`."
        )


def differences(condition: sp.Basic) -> list[sp.Expr]:
    """For each inequality, the side that is to be the larger, less the other."""
    if condition.func in (sp.And, sp.Or):
        return [difference for part in condition.args for difference in differences(part)]
    return [condition.gts - condition.lts if condition.is_Relational else sp.S(1 if condition else -1)]


def margin(
    condition: sp.Basic,
    value: Callable[[sp.Expr, float], Margin],
    smaller: Callable[[Margin, Margin], Margin],
    larger: Callable[[Margin, Margin], Margin],
) -> Margin:
    """It is at least zero just where the condition holds.

    `value` gives one of the `differences` less a number, and something very negative where that is undefined.
    """
    if condition.func in (sp.And, sp.Or):
        parts = (margin(part, value, smaller, larger) for part in condition.args)
        return reduce(smaller if condition.func is sp.And else larger, parts)
    return value(differences(condition)[0], STRICT * (condition.func in (sp.Lt, sp.Gt)))
