"""Conditions for stops and for events, and bounds on where they hold."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Generic, NamedTuple, TypeVar

import sympy as sp
from sympy.logic.boolalg import BooleanFunction

from symbolic.equations.system import Parameters, System, read_formula
from symbolic.errors import InputError
from symbolic.formulas.bounds import Bound, Enclosure
from symbolic.formulas.composites import in_real_terms
from symbolic.formulas.graph import Line, larger, smaller
from symbolic.formulas.marks import Whole
from symbolic.formulas.parser import parse_condition
from symbolic.formulas.shapes import HUGE
from symbolic.formulas.writer import Writer

Value = TypeVar("Value")

# Taken off the margin of a strict inequality, so that it fails on equality. Nothing else is this small.
STRICT = 1e-300
MARGIN_ERROR = 0.25  # of its range in a cell, that a margin may be off on a step's own polynomials


class MarginBounds(NamedTuple, Generic[Value]):
    """The margin at each sample, and what it may do in the cell around that."""

    value: Value
    low: Value
    high: Value
    may_rise: Value  # 1 if an inequality may become true there, and 0 if none can
    may_fall: Value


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


def write_margin(condition: sp.Basic, writer: Writer, line_of: Callable[[sp.Expr], Line]) -> Line:
    """A quantity that is at least zero just where the condition holds. `line_of` gives each of its `differences`."""
    if condition.func in (sp.And, sp.Or):
        parts = (write_margin(part, writer, line_of) for part in condition.args)
        return reduce(partial(writer.primitive, "smaller" if condition.func is sp.And else "larger"), parts)
    (difference,) = differences(condition)
    is_strict = condition.func in (sp.Lt, sp.Gt)
    # Taking the larger with −HUGE makes a condition fail where it is undefined.
    return writer.primitive("larger", -HUGE, line_of(difference)) - (STRICT if is_strict else 0.0)


def _range(difference: sp.Expr, enclosure: Enclosure) -> Bound:
    """In each cell. Where the difference is undefined it counts as −HUGE, as it does in the margin."""
    bound = enclosure.range(Whole(difference))
    select = enclosure.graph.select
    sample = enclosure.writer.formula(difference)  # which on a switch may have a value of its own
    is_defined = abs(sample) >= 0
    meets_edge = enclosure.meets_domain_edge(difference)
    low = select(meets_edge, -HUGE, select(is_defined, smaller(bound.low, sample), -HUGE))
    return Bound(low, select(is_defined + meets_edge, larger(bound.high, sample), -HUGE))


def write_margin_bounds(condition: sp.Basic, enclosure: Enclosure) -> MarginBounds[Line]:
    """And and Or are monotone in their parts. So a condition can become true only where one of its inequalities can."""
    writer = enclosure.writer
    ranges = {difference: _range(difference, enclosure) for difference in differences(condition)}
    may_rise = may_fall = writer.graph.operand(0)
    for difference, bound in ranges.items():
        error = bound.width * MARGIN_ERROR
        keeps_its_sign = (bound.high + error < 0) + (bound.low - error > 0) + (bound.width <= 0)
        only_rises, only_falls = enclosure.trend(difference)
        may_rise = writer.graph.select(keeps_its_sign + only_falls, may_rise, 1)
        may_fall = writer.graph.select(keeps_its_sign + only_rises, may_fall, 1)
    return MarginBounds(
        value=write_margin(condition, writer, writer.formula),
        low=write_margin(condition, writer, lambda difference: ranges[difference].low),
        high=write_margin(condition, writer, lambda difference: ranges[difference].high),
        may_rise=may_rise,
        may_fall=may_fall,
    )
