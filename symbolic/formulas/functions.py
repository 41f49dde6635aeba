"""The functions a formula may call, and the limits that keep SymPy from working without end."""

from collections.abc import Callable

import sympy as sp

from symbolic.errors import InputError

MAX_DIGITS = 1000  # of any number, and the decimal exponent of any constant
MAX_POWER = 1000
MAX_BESSEL_ORDER = 100
MAX_GROWING_ARGUMENT = 10_000  # a constant argument of exp, or of another function in `_GROWS_FAST`

NUMBER_TOO_LARGE = f"A number is too large or too long: the limit is {MAX_DIGITS} digits."
_POWER_TOO_LARGE = f"A power is too large: the limit on an exponent is {MAX_POWER}."

_NAMED_AS_IN_SYMPY = (
    "sin cos tan cot sec csc sinh cosh tanh coth sech csch asin acos atan asinh acosh atanh "
    "exp log sqrt cbrt sinc erf erfc gamma sign floor airyai airybi"
)

# Lower-case name: (function, number of arguments).
FUNCTIONS: dict[str, tuple[Callable[..., sp.Expr], int]] = {
    **{name: (getattr(sp, name), 1) for name in _NAMED_AS_IN_SYMPY.split()},
    **{f"arc{name}": (getattr(sp, f"a{name}"), 1) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: (getattr(sp, name), 2) for name in ("atan2", "besselj", "bessely", "besseli", "besselk")},
    "j0": (lambda x: sp.besselj(0, x), 1),
    "j1": (lambda x: sp.besselj(1, x), 1),
    "ln": (sp.log, 1),
    "log10": (lambda x: sp.log(x, 10), 1),
    "hypot": (lambda x, y: sp.sqrt(x**2 + y**2), 2),
    "ellipk": (sp.elliptic_k, 1),
    "ellipe": (sp.elliptic_e, 1),
    "abs": (sp.Abs, 1),
    "heaviside": (sp.Heaviside, 1),
    "min": (sp.Min, 2),
    "max": (sp.Max, 2),
}
_GROWS_FAST = {"exp", "sinh", "cosh", "sech", "csch", "erfc", "gamma", "besseli", "besselk", "airyai", "airybi"}


def call(name: str, arguments: list[sp.Expr]) -> sp.Expr:
    """The function of that name in FUNCTIONS, applied to `arguments` if they are within the limits."""
    function, count = FUNCTIONS[name]
    require_count(name, count, arguments)
    if name.startswith("bessel") and not (arguments[0].is_number and abs(arguments[0]) <= MAX_BESSEL_ORDER):
        raise InputError(f"The order of {name} comes first, and is a number no larger than {MAX_BESSEL_ORDER}.")
    if name in _GROWS_FAST:
        _check_exponent(arguments[-1])
    return checked(function(*arguments))


def require_count(name: str, count: int, arguments: list[sp.Expr]) -> None:
    if len(arguments) != count:
        noun = "argument" if count == 1 else "arguments"
        raise InputError(f"{name} takes {count} {noun}, not {len(arguments)}.")


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """base^exponent, refused before it is worked out if it would be too large."""
    if base is sp.E:
        return call("exp", [exponent])
    constant, _ = exponent.as_independent(*exponent.free_symbols, as_Add=True)
    if abs(constant) > MAX_POWER:
        raise InputError(_POWER_TOO_LARGE)
    return checked(base**exponent)


def checked(value: sp.Expr) -> sp.Expr:
    """`value`, if it is defined and every number in it is within the limits."""
    if value.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
        raise InputError("The formula is infinite or undefined: it divides by zero, or calls a function at a pole.")
    for factor in sp.Mul.make_args(value):
        if factor.is_Pow and factor.exp.is_Rational and abs(factor.exp) > MAX_POWER:
            raise InputError(_POWER_TOO_LARGE)
    too_large = any(max(abs(number.p), number.q) > 10**MAX_DIGITS for number in value.atoms(sp.Rational))
    if value.is_number and not value.is_Rational:
        size = value.evalf(5)
        if not size.is_real:
            raise InputError(f"The formula is complex: it contains {str(value)[:60]}.")
        too_large = too_large or not size.is_Number or abs(size) > 10**MAX_DIGITS
    if too_large:
        raise InputError(NUMBER_TOO_LARGE)
    return value


def _check_exponent(argument: sp.Expr) -> None:
    # SymPy turns exp(n log 9) into the integer 9^n as soon as it sees it.
    terms = [argument] if argument.is_number else [term for term in sp.Add.make_args(argument) if term.has(sp.log)]
    if any(term.is_number and abs(term) > MAX_GROWING_ARGUMENT for term in terms):
        raise InputError(NUMBER_TOO_LARGE)
