"""Users' numbers and expressions, made exact."""

import math
import numbers
import re
import sys
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction

import sympy as sp
from sympy.core.function import AppliedUndef

from symbolic.errors import InputError
from symbolic.formulas.composites import IMAGINARY
from symbolic.formulas.data import DataFunction, with_data
from symbolic.formulas.functions import MAX_DIGITS
from symbolic.formulas.parser import Scope, parse
from symbolic.formulas.tokens import excerpt, plain_name

RESERVED_NAMES = ("t", "eps", "pi")
_FLOAT_BITS = sys.float_info.mant_dig


def exact(value: object, what: str) -> sp.Expr:
    """`value` as a finite real number. A float or text is the decimal that it shows: 1e-3 is exactly 1/1000.

    Here and below, `what` names the value in messages.
    """
    number = parse_value(value, what) if isinstance(value, str) else _from_number(value)
    if not (getattr(number, "is_number", False) and number.is_real):
        raise InputError(f"{what} must be a finite real number, not {excerpt(str(value))}.")
    return number


def parse_value(text: str, what: str, names: Scope | None = None) -> sp.Expr:
    """Parse `text`, and say in any error what it was meant to give."""
    try:
        return parse(text, names)
    except InputError as error:
        raise InputError(f"{what}: {error}") from None


def _from_number(value: object) -> sp.Basic:
    """The exact value of a number from Python, NumPy, mpmath or SymPy. Anything else gives nan."""
    if isinstance(value, sp.Basic):
        return without_floats(value)
    if hasattr(value, "_mpf_"):  # it may hold more digits than mpmath would now print
        *_, bits = value._mpf_
        return without_floats(sp.Float(value, precision=max(bits, _FLOAT_BITS)))
    if isinstance(value, bool):
        return sp.nan
    if isinstance(value, numbers.Rational):
        return sp.Rational(int(value.numerator), int(value.denominator))
    if isinstance(value, numbers.Real | Decimal) and math.isfinite(value):
        return sp.Rational(Fraction(str(value)))
    return sp.nan


def to_float(value: object, what: str) -> float:
    """The `exact` value, rounded to float64, whose range it must fit."""
    number = exact(value, what)
    rounded = float(number)
    if not math.isfinite(rounded) or (rounded == 0 and number != 0):
        raise InputError(f"{what} = {number.evalf(3)} is outside the range of float64.")
    return rounded


def fraction(value: object, what: str) -> Fraction:
    """The decimal as written. An irrational number, such as "2pi", is rounded to float64."""
    if (type(value) is float or type(value) is int) and abs(value) < 1e308:  # a short cut past SymPy
        return Fraction(str(value))
    number = exact(value, what)
    rounded = to_float(value, what)  # which refuses a number beyond the range of float64
    return Fraction(number.p, number.q) if number.is_Rational else Fraction(rounded)


def positive(value: object, what: str, *, or_zero: bool = False) -> Fraction:
    number = fraction(value, what)
    if number < 0 or (number == 0 and not or_zero):
        raise InputError(f"{what} must be {'zero or positive' if or_zero else 'positive'}, not {float(number):g}.")
    return number


def whole_number(value: object, what: str, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        is_huge = isinstance(value, int) and abs(value) > 10**MAX_DIGITS  # Python would refuse to print it
        given = f"one of over {MAX_DIGITS} digits" if is_huge else excerpt(str(value))
        raise InputError(f"{what} must be a whole number from {least:,} to {most:,}, not {given}.")
    return int(value)


def parameter_values(params: Mapping[str, object] | None, reserved: tuple[str, ...] = ()) -> dict[str, sp.Expr]:
    """The exact value of each parameter, by its plain name."""
    values = {}
    for given, value in (params or {}).items():
        name = plain_name(str(given))
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
            raise InputError(f"{excerpt(str(given))} cannot name a parameter; use letters, digits and `_`.")
        if name in (*RESERVED_NAMES, *reserved):
            raise InputError(f"`{name}` has a meaning of its own and cannot be set as a parameter.")
        values[name] = exact(value, name)
    return values


def without_floats(expression: sp.Basic) -> sp.Basic:
    return expression.xreplace({number: _shortest_decimal(number) for number in expression.atoms(sp.Float)})


def _shortest_decimal(number: sp.Float) -> sp.Rational:
    """What `repr` does for a float, at the number's own precision."""
    if number._prec <= _FLOAT_BITS and math.isfinite(number) and abs(number) > 1e-300:
        return sp.Rational(Fraction(repr(float(number))))
    return sp.Rational(Fraction(str(number)))


def adopt(expression: sp.Basic, names: Scope) -> sp.Basic:
    """A user's SymPy expression as the parser would have made it: symbols matched by name, numbers exact."""
    expression = with_data(expression, names)
    names = {name: value for name, value in names.items() if not isinstance(value, DataFunction)}
    if IMAGINARY.name in names:
        expression = expression.xreplace({sp.I: IMAGINARY})
    if unknown := expression.atoms(AppliedUndef):
        raise InputError(f"Unknown function `{min(map(str, unknown))}`: give a formula for it.")
    symbols = {}
    for symbol in expression.free_symbols:
        name = plain_name(symbol.name)
        assumptions = {"positive": True} if symbol.is_positive else {"real": True}
        symbols[symbol] = names.get(name, sp.Symbol(name, **assumptions))
    return without_floats(expression).xreplace(symbols)


def require_values(expression: sp.Basic, known: set[sp.Symbol]) -> None:
    missing = sorted(symbol.name for symbol in expression.free_symbols - known)
    if not missing:
        return
    message = f"No value for {', '.join(missing)}. Give one with --set {missing[0]}=... (in Python, params={{...}})."
    if any(re.fullmatch(r"\w+_[tx]*[yz]{2}", name) for name in missing):
        message += " If that is a derivative: a field has only one space dimension, which is x."
    elif {"I", "i", "j"} & {*missing}:
        message += " In equations, the imaginary unit is written 1j."
    elif _is_bare_word(expression):
        message += f" Or is {expression[0]} meant as gaussian or sin4?"
    raise InputError(message)


def _is_bare_word(components: sp.Basic) -> bool:
    """Whether a force is nothing but one long name, which may be the name of a force misspelt."""
    return isinstance(components, sp.Tuple) and len(components) == 1 and len(getattr(components[0], "name", "")) > 3
