"""Read equations, and formulas in their unknowns, from text or from SymPy."""

import re
import unicodedata
from collections.abc import Callable, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache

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
    meanings,
    reserved_names,
    scope_for,
    unknown_names,
)
from symbolic.errors import InputError
from symbolic.formulas.composites import IMAGINARY, Composite, components, real_parts, with_members
from symbolic.formulas.data import DataFunction, with_data
from symbolic.formulas.parser import Calculus, Scope, parse_equation, parse_quantity
from symbolic.formulas.symbols_in import symbols_in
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
    written = _shapes(unknown_names(equations, parameters, is_field), equations, parameters, is_field)
    calculus = _JetCalculus.of(written, is_field)
    _check_names(calculus, parameters)
    residuals = _real_residuals(equations, parameters, calculus)
    at_zero = symbols_in(sp.Tuple(*(residual.xreplace({eps: sp.S.Zero}) for residual in residuals)))
    with_eps = symbols_in(sp.Tuple(*residuals))
    unknowns = tuple(_unknown(name, at_zero, with_eps, is_field) for name in calculus.names)
    return with_orders_in_space(System(residuals, unknowns, is_field, calculus.composites))


def _real_residuals(
    equations: Sequence[object], parameters: Parameters, calculus: "_JetCalculus"
) -> tuple[sp.Expr, ...]:
    """One for each real unknown. An equation for a vector or for a complex unknown gives several."""
    scope = scope_for(calculus.names, parameters)
    is_complex = IMAGINARY.name in parameters
    has_composites = any(isinstance(item, Composite) for item in parameters)
    if not (has_composites or is_complex):
        _check_count(calculus, len(equations))  # before a name that was meant for an unknown gives a stranger fault
    parts = []
    for equation in equations:
        parts += real_parts(_residual(equation, scope, calculus), is_complex)
    _check_count(calculus, len(parts))
    return tuple(_regular(part, calculus) for part in parts)


def read_formula(system: System, formula: object, parameters: Parameters, parser: Parser) -> sp.Basic:
    """A formula in the unknowns of `system`, as they were given. It is text, which `parser` reads, or SymPy.

    It may be a vector, or complex.
    """
    names = [unknown.name for unknown in (system.given or system).unknowns]
    alphas = meanings(composite._replace(name=f"alpha_{composite.name}") for composite in system.composites)
    scope = alphas | scope_for(names, parameters | {IMAGINARY.name})
    calculus = _JetCalculus(names, system.is_field, system.composites)
    formula = _prepared(formula, parameters)
    if isinstance(formula, str):
        parsed = parser(formula, scope, calculus)
    else:
        parsed = adopt(_from_sympy(formula, calculus), scope)
    return system.with_end_values(calculus.normalised(parsed))


def _shapes(names: list[str], equations: Sequence[object], parameters: Parameters, is_field: bool) -> list[Composite]:
    """The shape of each unknown that these names stand for, or are a part of."""
    is_complex = IMAGINARY.name in parameters
    vectors = [item for item in parameters if isinstance(item, Composite) and item.name not in parameters]
    shapes = [vector._replace(is_complex=is_complex) for vector in vectors]
    shapes += [Composite(name, 0, is_complex) for name in names if name not in {vector.name for vector in vectors}]
    if any(isinstance(item, Composite) and item.size for item in parameters):
        shapes = _with_defined_vectors(shapes, equations, parameters)
    owners = {shape.name: shape for shape in shapes}
    for shape in reversed(shapes):
        owners |= {part: shape for part in (*with_members([shape]), *shape.parts) if part != shape.name}
    return list(dict.fromkeys(owners[name] for name in names))


def _with_defined_vectors(
    shapes: list[Composite], equations: Sequence[object], parameters: Parameters
) -> list[Composite]:
    """An unknown such as the L of `L = cross(r, r')` has no initial value, and takes its shape from its equation."""
    by_name = {shape.name: shape for shape in shapes}
    sides = (item.split("=", 1) for item in equations if isinstance(item, str) and "=" in item)
    definitions = {plain_name(left): right for left, right in sides if plain_name(left) in by_name}
    for _ in definitions:  # one may depend on another
        for name, text in definitions.items():
            calculus = _JetCalculus.of(list(by_name.values()), is_field=False)
            with suppress(InputError):  # any fault that stays is found when the equation is read
                size = len(components(parse_quantity(text, scope_for(calculus.names, parameters), calculus)))
                by_name[name] = by_name[name]._replace(size=by_name[name].size or size)
    return list(by_name.values())


def canonical(text: object, is_field: bool) -> str:
    """The name of a derivative, however it was written: x″, Derivative(x(t), t, 2) and x'' are one."""
    if isinstance(text, sp.Basic):
        text = _from_sympy(text, _JetCalculus((), is_field))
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
    composites: tuple[Composite, ...] = ()  # of which they are the real parts

    @classmethod
    def of(cls, shapes: Sequence[Composite], is_field: bool) -> "_JetCalculus":
        composites = tuple(shape for shape in shapes if not shape.is_real_scalar)
        return cls([part for shape in shapes for part in shape.parts], is_field, composites)

    @cached_property
    def _by_name(self) -> dict[str, Composite]:
        return with_members(self.composites)

    @property
    def variables(self) -> tuple[str, ...]:
        return ("t", "x") if self.is_field else ("t",)

    def is_unknown(self, name: str) -> bool:
        stem, _, _ = split_name(name, self.is_field)
        return stem in self.names or stem in self._by_name

    def meaning(self, name: str) -> sp.Expr:
        stem, in_time, in_space = split_name(name, self.is_field)
        shape = self._by_name.get(stem, Composite(stem, 0, is_complex=False))
        return shape.value(lambda part: jet(part, in_time, in_space, self.is_field))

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
        return expression.xreplace({symbol: self.meaning(symbol.name) for symbol in symbols})


def _too_many_derivatives(name: str) -> InputError:
    return InputError(f"{name} is differentiated more than {MAX_DERIVATIVE} times.")


def _prepared(item: object, parameters: Parameters) -> object:
    """Text without Leibniz's notation, or SymPy with its data in place."""
    if isinstance(item, str):
        return without_leibniz(item, parameters)
    if isinstance(item, sp.Basic):
        return with_data(item, scope_for([], parameters))
    return item


def _check_names(calculus: _JetCalculus, parameters: Parameters) -> None:
    names = [*calculus.names, *(composite.name for composite in calculus.composites)]
    taken = {*reserved_names(calculus.is_field), *parameters, *(f"alpha_{name}" for name in names)}
    if clashes := [name for name in names if name in taken]:
        raise InputError(
            f"`{min(clashes)}` cannot be an unknown, since it is also a parameter or has a meaning of its own."
        )


def _check_count(calculus: _JetCalculus, equation_count: int) -> None:
    if len(calculus.names) != equation_count:
        example = "u_tt" if calculus.is_field else "x''"
        by_parts = ", counted by real components" if calculus.composites else ""
        of_constraint = ""
        if equation_count > len(calculus.names) > 0:
            of_constraint = " If one is an algebraic constraint, differentiate it and solve for its multiplier."
        raise InputError(
            f"The unknowns are [{', '.join(calculus.names)}], and there must be one equation for each, not "
            f"{equation_count} in all{by_parts}. Mark time derivatives as in {example}.{of_constraint}"
        )


def _residual(equation: str | sp.Basic, scope: Scope, calculus: _JetCalculus) -> sp.Expr:
    if isinstance(equation, str):
        return calculus.normalised(parse_equation(equation, scope, calculus))
    if isinstance(equation, sp.Equality):
        equation = equation.lhs - equation.rhs
    residual = adopt(_from_sympy(equation, calculus), scope)
    if residual.has(sp.I, sp.Integral, sp.Sum, sp.DiracDelta, sp.Derivative):
        raise InputError("An equation cannot hold an integral, a sum or a delta function.")
    return calculus.normalised(residual)


def _from_sympy(expression: sp.Basic, calculus: _JetCalculus) -> sp.Basic:
    """`expression` with symbols in place of its undefined functions and their derivatives."""
    is_field = calculus.is_field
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
    # A real symbol would make SymPy drop the conjugate of a complex unknown.
    return expression.xreplace({node: calculus.meaning(symbol.name) for node, symbol in symbols.items()})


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


def _unknown(name: str, at_zero: Set[sp.Symbol], with_eps: Set[sp.Symbol], is_field: bool) -> Unknown:
    """The unknown of that name, with the orders that it has among the symbols of the equations."""

    def orders_in(symbols: Set[sp.Symbol]) -> list[tuple[int, int]]:
        parts = (split_name(symbol.name, is_field) for symbol in symbols)
        return [(in_time, in_space) for stem, in_time, in_space in parts if stem == name]

    physical = orders_in(at_zero)
    if not physical:
        raise InputError(f"{name} drops out of the equations at eps = 0, so nothing fixes it.")
    order, _ = max(physical)
    orders = orders_in(with_eps)
    if max(map(max, orders)) > MAX_DERIVATIVE:
        raise _too_many_derivatives(name)
    return Unknown(name, order, top=max(in_time for in_time, _ in orders))
