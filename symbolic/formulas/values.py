"""Users' numbers and expressions, made exact."""

import math
import numbers
import re
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from symbolic.errors import InputError
from symbolic.formulas.data import DataFunction, with_data
from symbolic.formulas.parser import parse
from symbolic.formulas.tokens import excerpt, plain_name


def exact(value: Any, what: str) -> sp.Expr:
    """A finite real number. A float or text is the decimal that it shows: 1e-3 is exactly 1/1000."""
    if isinstance(value, str):
        try:
            number = parse(value)
        except InputError as error:
            raise InputError(f"{what}: {error}") from None
    elif isinstance(value, sp.Basic):
        number = without_floats(value)
    elif hasattr(value, "_mpf_"):  # it may hold more digits than mpmath would now print
        number = without_floats(sp.Float(value, precision=max(value._mpf_[3], 53)))
    elif isinstance(value, numbers.Rational) and not isinstance(value, bool):
        number = sp.Rational(int(value.numerator), int(value.denominator))
    elif isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool) and math.isfinite(value):
        number = sp.Rational(Fraction(str(value)))
    else:
        number = sp.nan
    if not (getattr(number, "is_number", False) and number.is_real):
        raise InputError(f"{what} must be a finite real number, not {excerpt(str(value))}.")
    return number


def to_float(value: Any, what: str) -> float:
    """`exact`, rounded to float64, whose range it must fit."""
    number = exact(value, what)
    rounded = float(number)
    if not math.isfinite(rounded) or (rounded == 0 and number != 0):
        raise InputError(f"{what} = {number.evalf(3)} is outside the range of float64.")
    return rounded


def fraction(value: Any, what: str) -> Fraction:
    """The decimal as written. An irrational number, such as "2pi", is rounded to float64."""
    if type(value) in (float, int) and abs(value) < 1e308:
        return Fraction(str(value))
    number, rounded = exact(value, what), to_float(value, what)
    return Fraction(number.p, number.q) if number.is_Rational else Fraction(rounded)


def positive(value: Any, what: str, *, or_zero: bool = False) -> Fraction:
    number = fraction(value, what)
    if number < 0 or (number == 0 and not or_zero):
        raise InputError(f"{what} must be {'zero or positive' if or_zero else 'positive'}, not {float(number):g}.")
    return number


def whole_number(value: Any, what: str, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise InputError(f"{what} must be a whole number from {least:,} to {most:,}, not {excerpt(str(value))}.")
    return int(value)


def parameter_values(params: Mapping[str, Any] | None, reserved: tuple[str, ...] = ()) -> dict[str, sp.Expr]:
    """Exact values by plain name."""
    values = {}
    for given, value in (params or {}).items():
        name = plain_name(str(given))
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
            raise InputError(f"{excerpt(str(given))} cannot name a parameter; use letters, digits and `_`.")
        if name in ("t", "eps", "pi", *reserved):
            raise InputError(f"`{name}` has a meaning of its own and cannot be set as a parameter.")
        values[name] = exact(value, name)
    return values


def without_floats(expression: sp.Basic) -> sp.Basic:
    return expression.xreplace({x: _shortest_decimal(x) for x in expression.atoms(sp.Float)})


def _shortest_decimal(number: sp.Float) -> sp.Rational:
    """What `repr` does for a float, at the number's own precision."""
    if number._prec <= 53 and math.isfinite(number) and abs(number) > 1e-300:
        return sp.Rational(Fraction(repr(float(number))))
    return sp.Rational(Fraction(str(number)))


def adopt(expression: sp.Basic, names: Mapping[str, sp.Expr]) -> sp.Basic:
    """A user's SymPy expression as the parser would have made it: symbols matched by name, numbers exact."""
    expression = with_data(expression, names)
    names = {name: value for name, value in names.items() if not isinstance(value, DataFunction)}
    if unknown := expression.atoms(AppliedUndef):
        raise InputError(f"Unknown function `{min(map(str, unknown))}`: give a formula for it.")
    renamed = {symbol: plain_name(symbol.name) for symbol in expression.free_symbols}
    return without_floats(expression).xreplace(
        {
            symbol: names.get(name, sp.Symbol(name, **({"positive": True} if symbol.is_positive else {"real": True})))
            for symbol, name in renamed.items()
        }
    )


def _is_bare_word(expression: sp.Basic) -> bool:
    return isinstance(expression, sp.Tuple) and len(expression) == 1 and len(getattr(expression[0], "name", "")) > 3


def require_values(expression: sp.Basic, known: set[sp.Symbol]) -> None:
    if missing := sorted(symbol.name for symbol in expression.free_symbols - known):
        meant = f" Or is {expression[0]} meant as gaussian or sin4?" if _is_bare_word(expression) else ""
        raise InputError(
            f"No value for {', '.join(missing)}. Give one with --set {missing[0]}=... (in Python, params={{...}})."
            + meant
        )
