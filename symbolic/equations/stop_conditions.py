"""Stop conditions."""

from collections.abc import Callable
from functools import reduce
from typing import TypeVar

import sympy as sp
from sympy.logic.boolalg import BooleanFunction

from symbolic.equations.system import Parameters, System, read_formula
from symbolic.errors import InputError
from symbolic.formulas.composites import in_real_terms
from symbolic.formulas.parser import parse_condition

Margin = TypeVar("Margin")

# Taken off the margin of a strict inequality, so that it fails on equality. Nothing else is this small.
STRICT = 1e-300


def stop_condition(
    system: System, condition: object, parameters: Parameters, subject: str = "The stop condition"
) -> sp.Basic:
    """Read a condition as inequalities in t, the state and A, joined by And and Or. Refusals call it `subject`."""
    if not isinstance(condition, str | sp.Basic):
        raise InputError(f"{subject} is text or a SymPy inequality.")
    formula = in_real_terms(read_formula(system, condition, parameters, parse_condition))
    for derivative in system.derivatives_in(formula).values():
        if derivative.excess > 0:
            unknown = derivative.unknown
            raise InputError(f"{subject} may use derivatives of {unknown.name} up to order {unknown.order}.")
    alpha_columns = {f"alpha_{unknown.name}" for unknown in system.unknowns}
    for symbol in formula.free_symbols:
        if symbol.name in alpha_columns and symbol.name not in parameters:
            raise InputError(f"{subject} cannot use {symbol}. Make it an unknown, as in w = eps*x'''.")
    if isinstance(formula, BooleanFunction):
        formula = formula.to_nnf()
    _require_inequalities(formula, subject)
    return formula


def _require_inequalities(condition: sp.Basic, subject: str) -> None:
    if condition.func in (sp.And, sp.Or):
        for part in condition.args:
            _require_inequalities(part, subject)
    elif not hasattr(condition, "gts"):
        raise InputError(f"{subject} must be an inequality that depends on the state or on t, such as `x < 0.01`.")


def differences(condition: sp.Basic) -> list[sp.Expr]:
    """For each inequality, the side that is to be the larger, less the other."""
    if condition.func in (sp.And, sp.Or):
        return [difference for part in condition.args for difference in differences(part)]
    if condition.is_Relational:
        return [condition.gts - condition.lts]
    return [sp.S.One if condition else sp.S.NegativeOne]  # SymPy has decided it


def margin(
    condition: sp.Basic,
    value: Callable[[sp.Expr, float], Margin],
    smaller: Callable[[Margin, Margin], Margin],
    larger: Callable[[Margin, Margin], Margin],
) -> Margin:
    """A quantity that is at least zero just where the condition holds.

    `value` gives one of the `differences` less a number, and something very negative where that is undefined.
    """
    if condition.func in (sp.And, sp.Or):
        parts = (margin(part, value, smaller, larger) for part in condition.args)
        return reduce(smaller if condition.func is sp.And else larger, parts)
    (difference,) = differences(condition)
    is_strict = condition.func in (sp.Lt, sp.Gt)
    return value(difference, STRICT if is_strict else 0.0)
