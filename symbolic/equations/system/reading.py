"""Read equations, and formulas in their unknowns, from text or from SymPy."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import sympy as sp
from sympy.core.function import AppliedUndef

from symbolic.equations.notation import without_leibniz
from symbolic.equations.system.coefficients import is_undefined, singular_parts, with_limits
from symbolic.equations.system.constraints import with_orders_in_space
from symbolic.equations.system.model import MAX_DERIVATIVE, System, Unknown, eps, jet, split_name, x
from symbolic.equations.system.unknowns import (
    Parameters,
    has_space_derivative,
    may_be_unknown,
    reserved_names,
    scope_for,
    unknown_names,
)
from symbolic.errors import InputError
from symbolic.formulas.data import DataFunction, with_data
from symbolic.formulas.parser import Calculus, Scope, parse_equation, parse_quantity
from symbolic.formulas.tokens import excerpt, plain_name, tokenize
from symbolic.formulas.values import adopt
from symbolic.symbols import t

Parser = Callable[[str, Scope, Calculus], sp.Basic]

_NEEDS_PARSING = re.compile(r"[(/\u0307\u0308]")  # a bracket, a fraction bar, or the dots over a letter


@lru_cache(maxsize=128)
def read_system(equations: tuple[object, ...], parameters: Parameters, is_field: bool) -> System:
    """The system of these equations, which are text, or SymPy in functions of t. Parameters stay symbols."""
    if not equations:
        raise InputError("Give at least one equation.")
    has_data = any(isinstance(item, DataFunction) for item in parameters)
    if not is_field and not has_data and has_space_derivative(equations, parameters):
        raise InputError("These are equations for a field, which needs --domain and --points (domain= and points=).")
    equations = tuple(_prepared(item, parameters) for item in equations)
    names = unknown_names(equations, parameters, is_field)
    _check_names(names, len(equations), parameters, is_field)
    scope = scope_for(names, parameters)
    calculus = _JetCalculus(names, is_field)
    residuals = tuple(_regular(_residual(item, scope, calculus), calculus) for item in equations)
    unknowns = tuple(_unknown(name, residuals, is_field) for name in names)
    return with_orders_in_space(System(residuals, unknowns, is_field))


def read_formula(system: System, formula: object, parameters: Parameters, parser: Parser) -> sp.Basic:
    """A formula in the unknowns of `system`, as they were given. It is text, which `parser` reads, or SymPy."""
    names = [unknown.name for unknown in (system.given or system).unknowns]
    scope = scope_for(names, parameters)
    calculus = _JetCalculus(names, system.is_field)
    formula = _prepared(formula, parameters)
    if isinstance(formula, str):
        parsed = parser(formula, scope, calculus)
    else:
        parsed = adopt(_from_sympy(formula, system.is_field), scope)
    return system.with_end_values(calculus.normalised(parsed))


def canonical(text: object, is_field: bool) -> str:
    """The name of a derivative, however it was written: x″, Derivative(x(t), t, 2) and x'' are one."""
    if isinstance(text, sp.Basic):
        text = _from_sympy(text, is_field)
    elif isinstance(text, str) and _NEEDS_PARSING.search(unicodedata.normalize("NFD", text)):
        written = without_leibniz(text, ())
        names = [split_name(token.text, is_field)[0] for token in tokenize(written) if may_be_unknown(token, is_field)]
        text = parse_quantity(written, scope_for(names, frozenset()), _JetCalculus(names, is_field))
    name = plain_name(str(text))
    stem = name.rstrip("'")
    name = plain_name(stem) + name[len(stem) :]  # a synonym is known only without its primes
    return str(jet(*split_name(name, is_field), is_field).name)


@dataclass(frozen=True)
class _JetCalculus:
    """The parser's `Calculus` for unknowns with these names, whose derivatives are symbols."""

    names: Sequence[str]
    is_field: bool

    @property
    def variables(self) -> tuple[str, ...]:
        return ("t", "x") if self.is_field else ("t",)

    def is_unknown(self, name: str) -> bool:
        return split_name(name, self.is_field)[0] in self.names

    def is_constant(self, name: str) -> bool:
        return name not in self.variables and not self.is_unknown(name)

    def derivative(self, expression: sp.Expr, variable: str) -> sp.Expr:
        """The total derivative, by the chain rule."""
        expression = self.normalised(expression)
        total = expression.diff(t if variable == "t" else x)
        for symbol in expression.free_symbols:
            name, in_time, in_space = split_name(symbol.name, self.is_field)
            if name not in self.names:
                continue
            if in_time + in_space > 2 * MAX_DERIVATIVE:
                raise _too_many_derivatives(name)
            if variable == "t":
                in_time += 1
            else:
                in_space += 1
            total += expression.diff(symbol) * jet(name, in_time, in_space, self.is_field)
        if total.has(sp.DiracDelta, sp.Derivative, sp.Subs):
            raise InputError("The derivative of a jump is a delta function, which an equation cannot hold.")
        return total

    def normalised(self, expression: sp.Basic) -> sp.Basic:
        """`expression` with one symbol for each derivative, so that u_xt and u_tx are the same."""
        symbols = [symbol for symbol in expression.free_symbols if self.is_unknown(symbol.name)]
        return expression.xreplace(
            {symbol: jet(*split_name(symbol.name, self.is_field), self.is_field) for symbol in symbols}
        )


def _too_many_derivatives(name: str) -> InputError:
    return InputError(f"{name} is differentiated more than {MAX_DERIVATIVE} times.")


def _prepared(item: object, parameters: Parameters) -> object:
    """Text without Leibniz's notation, or SymPy with its data in place."""
    if isinstance(item, str):
        return without_leibniz(item, parameters)
    if isinstance(item, sp.Basic):
        return with_data(item, scope_for([], parameters))
    return item


def _check_names(names: list[str], equation_count: int, parameters: Parameters, is_field: bool) -> None:
    taken = {*reserved_names(is_field), *parameters, *(f"alpha_{name}" for name in names)}
    if clashes := [name for name in names if name in taken]:
        raise InputError(
            f"`{min(clashes)}` cannot be an unknown, since it is also a parameter or has a meaning of its own."
        )
    if len(names) != equation_count:
        example = "u_tt" if is_field else "x''"
        raise InputError(
            f"The unknowns are [{', '.join(names)}], and there must be one equation for each, not {equation_count} in "
            f"all. Mark time derivatives as in {example}."
        )


def _residual(equation: str | sp.Basic, scope: Scope, calculus: _JetCalculus) -> sp.Expr:
    if isinstance(equation, str):
        return calculus.normalised(parse_equation(equation, scope, calculus))
    if isinstance(equation, sp.Equality):
        equation = equation.lhs - equation.rhs
    residual = adopt(_from_sympy(equation, calculus.is_field), scope)
    if residual.has(sp.I, sp.Integral, sp.Sum, sp.DiracDelta, sp.Derivative):
        raise InputError("An equation must be real, with no integral, sum or delta function.")
    return calculus.normalised(residual)


def _from_sympy(expression: sp.Basic, is_field: bool) -> sp.Basic:
    """`expression` with symbols in place of its undefined functions and their derivatives."""
    expression = expression.xreplace({node: node.doit() for node in expression.atoms(sp.Derivative)})
    variables = {"t", "x"} if is_field else {"t"}
    symbols = {}
    for call in expression.atoms(AppliedUndef):
        if not all(argument.is_Symbol and argument.name in variables for argument in call.args):
            raise InputError(f"{call} must be a function of {'t and x' if is_field else 't alone'}.")
        symbols[call] = jet(plain_name(call.func.__name__), 0)
    for node in expression.atoms(sp.Derivative):
        if node.expr in symbols:
            in_space = [variable.name for variable in node.variables].count("x")
            in_time = int(node.derivative_count) - in_space
            symbols[node] = jet(symbols[node.expr].name, in_time, in_space, is_field)
    return expression.xreplace(symbols)


def _regular(residual: sp.Expr, calculus: _JetCalculus) -> sp.Expr:
    """A form of `residual` that says something at eps = 0. So x''' = (x'' + x)/eps is multiplied through by eps."""
    constants = {symbol for symbol in residual.free_symbols if calculus.is_constant(symbol.name)}
    regular = with_limits(residual, constants)
    if not _has_physical_part(regular):
        regular = with_limits(sp.numer(sp.together(residual)), constants)
    if _has_physical_part(regular):
        return regular
    message = f"The equation {excerpt(f'{residual} = 0')} is empty or undefined at eps = 0, so it has no physical part."
    if singular := singular_parts(regular, constants):
        message += f" The coefficient that holds {excerpt(str(singular[0]))} must tend to zero as eps does."
    raise InputError(message)


def _has_physical_part(residual: sp.Expr) -> bool:
    leading = residual.xreplace({eps: sp.S.Zero})
    return not is_undefined(leading) and leading != 0


def _unknown(name: str, residuals: Sequence[sp.Expr], is_field: bool) -> Unknown:
    """The unknown of that name, with the orders that it has in `residuals`."""

    def orders_in(expressions: Sequence[sp.Expr]) -> list[tuple[int, int]]:
        parts = (split_name(symbol.name, is_field) for symbol in sp.Tuple(*expressions).free_symbols)
        return [(in_time, in_space) for stem, in_time, in_space in parts if stem == name]

    physical = orders_in([residual.xreplace({eps: sp.S.Zero}) for residual in residuals])
    if not physical:
        raise InputError(f"{name} drops out of the equations at eps = 0, so nothing fixes it.")
    order, _ = max(physical)
    orders = orders_in(residuals)
    if max(map(max, orders)) > MAX_DERIVATIVE:
        raise _too_many_derivatives(name)
    return Unknown(name, order, top=max(in_time for in_time, _ in orders))
