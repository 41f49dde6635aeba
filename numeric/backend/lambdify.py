"""From SymPy expressions, and from generated code, to NumPy and mpmath functions."""

import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p
from sympy.printing.codeprinter import CodePrinter, PrintMethodNotImplementedError
from sympy.printing.numpy import SciPyPrinter
from sympy.printing.pycode import MpmathPrinter

from numeric.backend.arrays import Array
from numeric.backend.gauss import lobatto as cells
from numeric.backend.python_source import Procedure, python_procedure
from numeric.backend.sources import look_up, look_up_one
from symbolic.errors import InputError
from symbolic.formulas.graph import DIVIDE, SELECT, Operation
from symbolic.formulas.instructions import CALL_BACK, LOOK_UP, Code
from symbolic.formulas.marks import Whole
from symbolic.formulas.safe import safe
from symbolic.formulas.writer import Writer

# What a function from `to_mpmath` raises at a pole, or when it compares complex numbers or lands in no piece.
NOT_REAL = (ArithmeticError, AttributeError, TypeError, ValueError)

# A value that float64 cannot give is taken from mpmath, just before and just after its point. The distances are
# relative. They are unequal so that a pole shows as two different values, and a zero as a much smaller second one.
_LIMIT_SHIFTS = (-1e-50, 1e-70)
_LIMIT_DIGITS = 250  # they leave float64's digits where terms cancel to the cube of the smaller distance
_LIMIT_RTOL = 1e-15  # the two values are one limit if they agree to float64's precision
_LIMIT_ZERO = 1e-15  # the largest first value from which a much smaller second one is taken to tend to zero

_LARGEST_EXPONENT_BITS = 100_000  # mpmath would try to hold the exponent of exp(exp(1e9)) in memory
_REAL_ERFC_BITS = 400  # mpmath's real erfc overflows a float when it sizes its series for x above 1e154, or 2^511


def _lambdify(
    arguments: tuple[sp.Symbol, ...], expression: sp.Basic, names: dict[str, object], printer: CodePrinter
) -> Callable[..., Any]:
    # No name of the user's reaches the source. `dummify` would do that too, but rebuilds the formula for each argument.
    numbered = sp.symbols(f"_:{len(arguments)}", seq=True)
    expression = expression.xreplace(dict(zip(arguments, numbered, strict=True)) | {sp.zoo: sp.nan})
    try:
        function: Callable[..., Any] = sp.lambdify(
            numbered, expression, [names], printer, use_imps=False, docstring_limit=0
        )
    except PrintMethodNotImplementedError as error:
        # SymPy names the function only in its message, whose first line ends with the class.
        printed_class = str(error).splitlines()[0].split()[-1]
        raise _cannot_evaluate(printed_class.strip("'<>").split(".")[-1]) from None
    return function


def _cannot_evaluate(function: str) -> InputError:
    return InputError(f"The formula uses {function}, which cannot be evaluated numerically here.")


# Expressions in NumPy


def rounded_constants(expression: sp.Basic) -> sp.Basic:
    """Write every constant as one float, since NumPy cannot take the root of a huge integer. Exponents stay exact."""
    if isinstance(expression, sp.Expr) and expression.is_number:
        is_small_integer = expression.is_Integer and abs(expression) < 2**31
        return expression if is_small_integer or not expression.is_finite else expression.evalf(20)
    if expression.is_Pow and expression.exp.is_Rational and expression.exp.q <= 2:
        return sp.Pow(rounded_constants(expression.base), expression.exp, evaluate=False)
    if not expression.args:
        return expression
    # SymPy would spread a factor over a sum, although (t − 10)/3 is more accurate near 10 than t/3 − 10/3. It would
    # also make exp(−1000.0) exp(t) of exp(t − 1000.0).
    arguments = map(rounded_constants, expression.args)
    if expression.is_Add:
        return Whole(sp.Add(*arguments, evaluate=False))
    keeps_form = expression.is_Mul or expression.is_Pow or expression.is_Function
    return expression.func(*arguments, evaluate=False) if keeps_form else expression.func(*arguments)


class _NumPyPrinter(SciPyPrinter):  # type: ignore[misc]
    def __init__(self) -> None:
        functions = {
            "jn": "scipy.special.spherical_jn",
            "elliptic_k": "scipy.special.ellipk",
            "elliptic_e": "scipy.special.ellipe",
            "Select": "numpy.where",
            "Lookup": "look_up_one",
            "Opaque": "look_up_one",
        }
        super().__init__({"inline": True, "strict": True, "user_functions": functions})

    def _print_Whole(self, whole: sp.Function) -> str:
        return f"({self._print(whole.args[0])})"

    # SymPy's own And and Or stack their arguments, which fails where one is a number and another an array.
    def _print_And(self, condition: sp.And) -> str:
        return " & ".join(f"({self._print(part)})" for part in condition.args)

    def _print_Or(self, condition: sp.Or) -> str:
        return " | ".join(f"({self._print(part)})" for part in condition.args)


def _lambdify_numpy(arguments: tuple[sp.Symbol, ...], expression: sp.Basic) -> Callable[..., Any]:
    import scipy  # its sub-packages load on first use

    modules = {"numpy": np, "scipy": scipy, "functools": functools}
    names = {**modules, "inf": np.inf, "nan": np.nan, "look_up_one": look_up_one}
    return _lambdify(arguments, expression, names, _NumPyPrinter())


@functools.lru_cache(maxsize=512)
def to_numpy(arguments: tuple[sp.Symbol, ...], expression: sp.Basic) -> Callable[..., Any]:
    """Overflow and NaN pass quietly: callers check the values, and an unused piece may well be undefined."""
    return np.errstate(all="ignore")(_lambdify_numpy(arguments, rounded_constants(safe(expression))))


@functools.lru_cache(maxsize=512)
def of_own_symbols(formulas: tuple[sp.Expr, ...]) -> tuple[tuple[sp.Symbol, ...], Callable[..., Any]]:
    """The symbols of the formulas, and a NumPy function of those symbols that gives the value of each formula."""
    symbols = tuple(sorted(sp.Tuple(*formulas).free_symbols, key=str))
    return symbols, to_numpy(symbols, sp.Tuple(*formulas))


def real_part(value: Any) -> Any:
    """The value as a real one, with NaN wherever it has an imaginary part."""
    return np.where(value.imag == 0, value.real, np.nan) if np.iscomplexobj(value) else value


def evaluate(arguments: tuple[sp.Symbol, ...], expression: sp.Expr, *values: Any) -> Array:
    """The values of the expression, with the shape of the first argument. Where it is complex it is NaN."""
    result = np.asarray(real_part(to_numpy(arguments, expression)(*values)))
    result = np.broadcast_to(result.astype(float, copy=False), np.shape(values[0]))
    return result if np.isfinite(result).all() else rescued(arguments, expression, values, result)


def rescued(arguments: tuple[sp.Symbol, ...], expression: sp.Expr, values: Sequence[Any], result: Array) -> Array:
    """Replace what is not finite in `result` by the limit in the first argument, taken in mpmath.

    This mends the overflows and the removable singularities that `safe` misses. It stops at the first point that has
    no limit.
    """
    result, *points = (np.array(array, float) for array in np.broadcast_arrays(result, *values))
    with mpmath.workdps(_LIMIT_DIGITS), suppress(InputError, *NOT_REAL):
        function = to_mpmath(arguments, expression)
        for place in map(tuple, np.argwhere(~np.isfinite(result))):
            limit = _limit(function, *(mpmath.mpf(float(argument[place])) for argument in points))
            if limit is None:
                break
            result[place] = limit
    return result


def _limit(function: Callable[..., Any], point: mpmath.mpf, *others: mpmath.mpf) -> float | None:
    scale = abs(point) if point else 1
    before, after = (float(function(point + scale * shift, *others)) for shift in _LIMIT_SHIFTS)
    tolerance = _LIMIT_RTOL * abs(before)
    if abs(before - after) <= tolerance < np.inf:
        return after if after else 0.0  # never −0.0
    if abs(after) < tolerance and abs(before) < _LIMIT_ZERO:
        return 0.0
    return None


# Expressions in mpmath


class _MpmathPrinter(MpmathPrinter):  # type: ignore[misc]
    def __init__(self) -> None:
        settings = {"inline": True, "fully_qualified_modules": False, "allow_unknown_functions": True}
        super().__init__(settings | {"user_functions": {"jn": "jn", "elliptic_k": "ellipk", "elliptic_e": "ellipe"}})

    def _print_Select(self, select: sp.Function) -> str:
        condition, if_true, if_false = map(self._print, select.args)
        return f"({if_true} if {condition} else {if_false})"


def _saturating(function: Callable[[mpmath.mpf], mpmath.mpf]) -> Callable[[mpmath.mpf], mpmath.mpf]:
    """The same exponential function, with a vast argument taken as infinite."""
    return lambda x: function(x if mpmath.mag(x) < _LARGEST_EXPONENT_BITS else mpmath.sign(mpmath.re(x)) * mpmath.inf)


def _erfc(x: mpmath.mpf) -> mpmath.mpf:
    if mpmath.mag(x) < _REAL_ERFC_BITS or mpmath.im(x):
        return mpmath.erfc(x)
    return mpmath.re(mpmath.erfc(mpmath.mpc(x)))


def _spherical_bessel(order: int, x: mpmath.mpf) -> mpmath.mpf:
    return x**order / mpmath.fac2(2 * order + 1) * mpmath.hyp0f1(order + 1.5, -(x**2) / 4)


def _mpmath_names() -> dict[str, object]:
    names = {name: getattr(mpmath, name) for name in dir(mpmath)}
    names |= {"erfc": _erfc, "jn": _spherical_bessel}
    names |= {f"{airy}prime": functools.partial(names[airy], derivative=1) for airy in ("airyai", "airybi")}
    names |= {name: _saturating(names[name]) for name in ("exp", "sinh", "cosh", "sech", "csch")}
    return names


@functools.lru_cache(maxsize=512)
def to_mpmath(arguments: tuple[sp.Symbol, ...], expression: sp.Basic) -> Callable[..., Any]:
    """The function works at the precision in force when it is called. Its arguments must be mpmath numbers."""
    function = _lambdify(arguments, expression, _mpmath_names(), _MpmathPrinter())
    undefined = set(function.__code__.co_names) - set(function.__globals__)
    called = {call.func.__name__ for call in expression.atoms(sp.Function)}
    if undefined & called:
        raise _cannot_evaluate(min(undefined & called))
    return function


def to_mpf(number: Any) -> mpmath.mpf:
    """An exact SymPy number at the precision in force."""
    if isinstance(number, sp.Rational):
        return mpmath.mpf(number.p) / number.q
    if isinstance(number, sp.Basic):
        return mpmath.mpf(number.evalf(mpmath.mp.dps + 5))
    return mpmath.mpf(number)


# Generated code

_COMPARISONS: dict[Operation, Callable[..., Any]] = {
    sp.Lt: operator.lt,
    sp.Le: operator.le,
    sp.Gt: operator.gt,
    sp.Ge: operator.ge,
    sp.Eq: operator.eq,
    sp.Ne: operator.ne,
}
_NUMPY_OPERATIONS: dict[Operation, Callable[..., Any]] = {
    DIVIDE: operator.truediv,
    SELECT: np.where,
    LOOK_UP: look_up,
    CALL_BACK: look_up,
    "sqrt": np.sqrt,
    "smaller": lambda a, b: np.where(b < a, b, a),
    "larger": lambda a, b: np.where(b > a, b, a),
    "least": cells.least,
    "most": cells.most,
    "tail": cells.tail,
    "highest": cells.highest,
    "gap": cells.gap,
    "slope": cells.slope,
    # Any other SymPy function is lambdified. The common ones are listed to spare them the check for complex values.
    **_COMPARISONS,
    sp.Pow: operator.pow,
    sp.Abs: abs,
    **{call: getattr(np, call.__name__) for call in (sp.exp, sp.log, sp.sin, sp.cos, sp.tanh, expm1, log1p)},
}


def _as_expression(operation: Operation, count: int) -> tuple[tuple[sp.Symbol, ...], sp.Basic]:
    """Symbols for the operands, and the SymPy function applied to them."""
    if isinstance(operation, str):
        raise NotImplementedError(f"This back end lacks the primitive {operation}.")
    symbols = sp.symbols(f"u:{count}")
    return symbols, operation(*symbols)


@functools.cache
def _numpy_operation(operation: Operation, count: int) -> Callable[..., Any]:
    if operation in _NUMPY_OPERATIONS:
        return _NUMPY_OPERATIONS[operation]
    function = _lambdify_numpy(*_as_expression(operation, count))
    return lambda *values: real_part(function(*values))


@functools.lru_cache(maxsize=512)
def numpy_function(code: Code) -> Procedure:
    """The code as `procedure(rows, constants, results)`. NumPy's warnings are left to the caller."""
    return python_procedure(code, _numpy_operation)


@functools.lru_cache(maxsize=256)
def numpy_procedure(code: Code) -> Callable[[Any, Array], None]:
    """The code as `procedure(rows, constants)`, which works in place. The rows may be anything that has an index."""
    procedure = np.errstate(all="ignore")(numpy_function(code))
    return lambda rows, constants: procedure(rows, constants, rows)


@functools.lru_cache(maxsize=512)
def by_graph(formulas: tuple[sp.Expr, ...]) -> tuple[tuple[sp.Symbol, ...], Callable[..., list[Any]]]:
    """Like `of_own_symbols`, through generated code. For long formulas that is far quicker to make and to run."""
    symbols = tuple(sorted(sp.Tuple(*formulas).free_symbols, key=str))
    writer = Writer({symbol: row for row, symbol in enumerate(symbols)})
    code = writer.code(dict(enumerate(map(writer.formula, formulas))))
    constants = constant_rows(code, {})

    @np.errstate(all="ignore")
    def function(*arguments: object) -> list[Any]:
        values = [None] * len(formulas)
        numpy_function(code)(arguments, constants, values)
        return values

    return symbols, function


def constant_rows(code: Code, values: Mapping[sp.Symbol, float]) -> Array:
    """The constants of the code in float64, for these values of the parameters."""
    constants = to_numpy(tuple(values), code.constants)(*map(np.float64, values.values()))
    return np.asarray(real_part(np.array(constants)), float)


def _never_raising(function: Callable[..., Any], fallback: object) -> Callable[..., Any]:
    """Every instruction runs, also in a piece that is not used. So one that is undefined must act as in NumPy."""

    def guarded(*operands: object) -> Any:
        try:
            return function(*operands)
        except NOT_REAL:
            return fallback

    return guarded


def _mpmath_operation(operation: Operation, count: int) -> Callable[..., Any]:
    if operation == SELECT:
        return lambda condition, if_true, if_false: if_true if condition else if_false
    if operation in _COMPARISONS:
        return _never_raising(_COMPARISONS[operation], False)
    primitives: dict[Operation, Callable[..., Any]] = {DIVIDE: operator.truediv, "sqrt": mpmath.sqrt}
    function = primitives.get(operation) or to_mpmath(*_as_expression(operation, count))
    return _never_raising(function, mpmath.nan)


def mpmath_function(code: Code) -> Procedure:
    """The code as `procedure(rows, constants, results)` on mpmath numbers. What is undefined is NaN or complex."""
    return python_procedure(code, _mpmath_operation)


def mpmath_constants(code: Code, values: Mapping[sp.Symbol, mpmath.mpf]) -> list[mpmath.mpf]:
    """The constants of the code at the precision in force, for these values of the parameters."""
    functions = (to_mpmath(tuple(values), constant) for constant in code.constants)
    return [mpmath.mpmathify(_never_raising(function, mpmath.nan)(*values.values())) for function in functions]
