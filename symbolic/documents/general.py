"""Formulas that keep the symbols of parameters whose values are known.

A document is derived with the values put in, so that all that it concludes holds for them. It is derived again with
symbols, and a formula is shown in that *general* form only if the values turn it into the first, the *special* one.
"""

import random
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache, partial

import sympy as sp

from symbolic.documents.display import decimal, mapped, parts_of, tex
from symbolic.documents.model import Block, Chapter, Display, Row, Side, Table

Values = Mapping[str, sp.Expr]  # by name, since the symbols of a parameter differ in what they assume

MOST_OPERATIONS = 2500  # in a general formula, which then fills some pages
TRIAL_SIGNS = (1, -1, 1)  # one for each point at which two formulas are compared
TRIAL_DIGITS = 60
EXACT_AGREEMENT = 1e-30  # relative; it leaves half the digits to cancellation
ROUNDED_AGREEMENT = 1e-6  # for formulas whose numbers were rounded for print


def with_values(formula: sp.Basic, values: Values) -> sp.Basic:
    symbols = (symbol for symbol in formula.free_symbols if type(symbol) is sp.Symbol and symbol.name in values)
    return formula.xreplace({symbol: values[symbol.name] for symbol in symbols})


def with_signs(formula: sp.Basic, values: Values) -> sp.Basic:
    """Each parameter as a symbol with the sign of its value. Zeros and exponents decide the form, and are put in."""
    exponents = {symbol.name for power in formula.atoms(sp.Pow) for symbol in power.exp.free_symbols}
    signed = {}
    for name, value in values.items():
        if value == 0 or name in exponents:
            signed[name] = value
        else:
            signed[name] = sp.Symbol(name, positive=True) if value > 0 else sp.Symbol(name, negative=True)
    return with_values(formula, signed)


def values_table(values: Mapping[sp.Symbol, sp.Expr]) -> Chapter:
    yield "The parameters have these values:"
    rows = tuple((f"${tex(symbol)}$", f"${_value_tex(value)}$") for symbol, value in values.items())
    yield Table(("parameter", "value"), rows)
    yield (
        "All that follows is for these values. The formulas keep the symbols, except for a zero or an exponent, and "
        "except where the values are a special case or no short general formula was found."
    )


def _value_tex(value: sp.Expr) -> str:
    """A decimal where that is exact, as 0.7 is. A value such as 1/3 or 2π stays a formula."""
    is_decimal = value.is_Rational and abs(value) < sp.Float("1e300") and sp.Rational(decimal(value)) == value
    return decimal(value) if is_decimal else tex(value)


def generalised(blocks: Iterable[Block | Display], general: list[Row], values: Values) -> Chapter:
    """The blocks, with each formula in its general form if that is among the rows."""
    printable = (row for row in general if parts_of(row.right) and sp.count_ops(_total(row.right)) <= MOST_OPERATIONS)
    right_sides = [(row, with_values(_total(row.right), values)) for row in printable]

    def general_row(special: Row) -> Row:
        if not parts_of(special.right):
            return special
        # Roots are numbered as they come, and the values may change that. So the index only breaks a tie.
        alike = [pair for pair in right_sides if _without_index(pair[0].left) == _without_index(special.left)]
        for row, right in sorted(alike, key=lambda pair: pair[0].left != special.left):
            if agree(right, _total(special.right), up_to_a_factor=special.left == "0"):
                return replace(special, right=mapped(partial(_with_real_roots, values), row.right))
        return special

    for block in blocks:
        yield replace(block, rows=tuple(map(general_row, block.rows))) if isinstance(block, Display) else block


def _with_real_roots(values: Values, formula: sp.Basic) -> sp.Basic:
    """With i √(4ω² − g²) for √(g² − 4ω²), if that is imaginary at the values."""

    def is_imaginary_root(node: sp.Basic) -> bool:
        return bool(node.is_Pow and (2 * node.exp).is_odd and with_values(node.base, values).is_negative)

    return formula.replace(is_imaginary_root, lambda root: sp.I ** (2 * root.exp) * (-root.base) ** root.exp)


def _total(side: Side) -> sp.Expr:
    return sp.Add(*parts_of(side))


def _without_index(side: Side) -> Side:
    return re.sub(r"_\{\d+\}$", "", side) if isinstance(side, str) else side


def agree(first: sp.Expr, second: sp.Expr, *, up_to_a_factor: bool = False) -> bool:
    """Whether two formulas are equal at a few points of no significance. To prove it could take very long."""
    if first == second:
        return True
    pairs = [(_at_point(first, point), _at_point(second, point)) for point in range(len(TRIAL_SIGNS))]
    if not all(number.is_number and number.is_finite for pair in pairs for number in pair):
        return False
    factor = pairs[0][0] / pairs[0][1] if up_to_a_factor and 0 not in pairs[0] else 1
    tolerance = ROUNDED_AGREEMENT if sp.Tuple(first, second).has(sp.Float) else EXACT_AGREEMENT
    return all(abs((a - factor * b).evalf(TRIAL_DIGITS)) <= tolerance * abs(a) for a, b in pairs)


def _at_point(formula: sp.Expr, point: int) -> sp.Expr:
    numbers = {symbol: _trial_value(type(symbol).__name__, symbol.name, point) for symbol in formula.free_symbols}
    try:
        return formula.xreplace(numbers).evalf(TRIAL_DIGITS)
    except (TypeError, ValueError):  # a condition or a step is not real there
        return sp.nan


@cache
def _trial_value(kind: str, name: str, point: int) -> sp.Float:
    """The kind tells a symbol of the document's own from a user's of the same name."""
    size = random.Random(f"{kind} {name} {point}").uniform(0.2, 0.9)
    return sp.Float(TRIAL_SIGNS[point] * size, TRIAL_DIGITS)
