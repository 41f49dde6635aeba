"""Read equations, and find their unknowns and physical order."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from symbolic.errors import InputError
from symbolic.formulas.parser import parse_equation
from symbolic.formulas.tokens import excerpt, plain_name, tokenize
from symbolic.formulas.values import adopt
from symbolic.symbols import t

MAX_DERIVATIVE = 12

eps = sp.Symbol("eps", real=True)  # of either sign here
x = sp.Symbol("x", real=True)  # the coordinate of a field

_SUBSCRIPTED = re.compile(r"([A-Za-z][A-Za-z0-9]*)_([tx]+)")


@dataclass(frozen=True)
class Unknown:
    """`order` is the highest time derivative at eps = 0, which is called A. `top` is the highest of all."""

    name: str
    order: int
    top: int


@dataclass(frozen=True)
class System:
    """Residuals that vanish on a solution. A derivative is a symbol: x'' for a particle, u_ttx for a field."""

    residuals: tuple[sp.Expr, ...]
    unknowns: tuple[Unknown, ...]
    is_field: bool

    def jet(self, unknown: Unknown, count: int, spatial: int = 0) -> sp.Symbol:
        return jet(unknown.name, count, spatial, self.is_field)

    def locate(self, symbol: sp.Symbol) -> tuple[Unknown, int, int] | None:
        """The unknown of which `symbol` is a derivative, and how many times in t and in x."""
        name, count, spatial = split_name(symbol.name, self.is_field)
        return next(((unknown, count, spatial) for unknown in self.unknowns if unknown.name == name), None)

    @property
    def highest(self) -> list[sp.Symbol]:
        """A, for each unknown."""
        return [self.jet(unknown, unknown.order) for unknown in self.unknowns]

    @property
    def state(self) -> list[sp.Symbol]:
        """What needs an initial value."""
        return [self.jet(unknown, count) for unknown in self.unknowns for count in range(unknown.order)]

    @property
    def leading(self) -> list[sp.Expr]:
        return [residual.xreplace({eps: sp.S.Zero}) for residual in self.residuals]

    def constants(self, expression: sp.Basic) -> set[sp.Symbol]:
        """The symbols in `expression` that are neither a variable nor an unknown: eps and the parameters."""
        variables = {t, x} if self.is_field else {t}
        return {s for s in expression.free_symbols - variables if not (s.is_Dummy or self.locate(s))}


def jet(name: str, count: int, spatial: int = 0, is_field: bool = False) -> sp.Symbol:
    suffix = "'" * count if not is_field else "_" * (count + spatial > 0) + "t" * count + "x" * spatial
    return sp.Symbol(name + suffix, real=True)


def split_name(text: str, is_field: bool) -> tuple[str, int, int]:
    name = text.rstrip("'")
    if is_field and (match := _SUBSCRIPTED.fullmatch(name)):
        return match[1], match[2].count("t") + len(text) - len(name), match[2].count("x")
    return name, len(text) - len(name), 0


def canonical(text: Any, is_field: bool) -> str:
    """The name of a derivative, however it was written: x″, Derivative(x(t), t, 2) and x'' are one."""
    if isinstance(text, sp.Basic):
        text = from_sympy(text, is_field)
    name = plain_name(str(text))
    bare = plain_name(name.rstrip("'"))
    return str(jet(*split_name(bare + name[len(name.rstrip("'")) :], is_field), is_field).name)


def is_equation(item: Any) -> bool:
    if isinstance(item, str):
        return any(token.text == "=" for token in tokenize(item))
    return isinstance(item, sp.Equality) or (
        isinstance(item, sp.Expr) and bool(item.atoms(AppliedUndef)) and item.has(sp.Derivative)
    )


def has_space_derivative(equations: Sequence[Any]) -> bool:
    words = [token.text for item in equations if isinstance(item, str) for token in tokenize(item)]
    calls = [call for item in equations if isinstance(item, sp.Basic) for call in item.atoms(AppliedUndef)]
    in_time = any(_SUBSCRIPTED.fullmatch(word) and "t" in word.split("_")[1] for word in words)
    subscripted = in_time and not any("'" in word for word in words)
    return subscripted or any(len(call.args) > 1 for call in calls)


@lru_cache(maxsize=128)
def read_system(equations: tuple[Any, ...], parameters: frozenset[str], is_field: bool) -> System:
    """Equations are text, or SymPy in functions of t. Parameters stay symbols."""
    if not equations:
        raise InputError("Give at least one equation.")
    if not is_field and has_space_derivative(equations):
        raise InputError("These are equations for a field, which needs --domain and --points (domain= and points=).")
    names = _unknown_names(equations, parameters, is_field)
    if clash := sorted(
        {*names}
        & ({"t", "eps", "pi", *parameters, *(f"alpha_{name}" for name in names)} | ({"x"} if is_field else set()))
    ):
        raise InputError(
            f"`{clash[0]}` cannot be an unknown, since it is also a parameter or has a meaning of its own."
        )
    if len(names) != len(equations):
        example = "u_tt" if is_field else "x''"
        raise InputError(
            f"The unknowns are [{', '.join(names)}], and there must be one equation for each, not {len(equations)} in "
            f"all. Mark time derivatives as in {example}."
        )
    scope = scope_for(names, parameters)
    residuals = tuple(_regular(tidy_names(_residual(item, scope, is_field), names, is_field)) for item in equations)
    unknowns = tuple(_unknown(name, residuals, is_field) for name in names)
    return System(residuals, unknowns, is_field)


def scope_for(names: Sequence[str], parameters: frozenset[str]) -> dict[str, sp.Expr]:
    return {"t": t, "eps": eps} | {name: sp.Symbol(name, real=True) for name in (*names, *parameters)}


def tidy_names(expression: sp.Basic, names: Sequence[str], is_field: bool) -> sp.Basic:
    """One symbol for u_xt and u_tx."""
    parts = {symbol: split_name(symbol.name, is_field) for symbol in expression.free_symbols}
    return expression.xreplace({s: jet(*part, is_field) for s, part in parts.items() if part[0] in names})


def _unknown_names(equations: Sequence[Any], parameters: frozenset[str], is_field: bool) -> list[str]:
    """Names with a derivative, and names that stand alone on the left, in the order of their equations."""
    firsts: list[str] = []
    others: list[str] = []
    for item in equations:
        if isinstance(item, str):
            tokens = tokenize(item)
            found = [
                split_name(token.text, is_field)[0]
                for index, token in enumerate(tokens)
                if token.kind == "name"
                and (
                    tokens[index + 1].kind == "primes"
                    or (token.text not in parameters and index == 0 and tokens[1].text == "=")
                    or (token.text not in parameters and is_field and _SUBSCRIPTED.fullmatch(token.text))
                )
            ]
        elif isinstance(item, sp.Equality | sp.Expr):
            calls = [node for node in sp.preorder_traversal(item) if isinstance(node, AppliedUndef)]
            found = [plain_name(call.func.__name__) for call in calls]
        else:
            raise InputError(f"An equation is text or a SymPy Eq, not {excerpt(str(item))}.")
        firsts, others = firsts + found[:1], others + found[1:]
    return list(dict.fromkeys(firsts + others))


def _residual(item: Any, scope: dict[str, sp.Expr], is_field: bool) -> sp.Expr:
    if isinstance(item, str):
        return parse_equation(item, scope)
    residual = adopt(from_sympy(item.lhs - item.rhs if isinstance(item, sp.Equality) else item, is_field), scope)
    if residual.has(sp.I, sp.Integral, sp.Sum, sp.DiracDelta, sp.Derivative):
        raise InputError("An equation must be real, with no integral, sum or delta function.")
    return residual


def from_sympy(expression: sp.Basic, is_field: bool) -> sp.Basic:
    expression = expression.replace(lambda node: isinstance(node, sp.Derivative), lambda node: node.doit())
    allowed, symbols = {"t", "x"} if is_field else {"t"}, {}
    for call in expression.atoms(AppliedUndef):
        if not all(argument.is_Symbol and argument.name in allowed for argument in call.args):
            raise InputError(f"{call} must be a function of {'t and x' if is_field else 't alone'}.")
        symbols[call] = jet(plain_name(call.func.__name__), 0)
    for node in expression.atoms(sp.Derivative):
        if node.expr in symbols:
            spatial = sum(variable.name == "x" for variable in node.variables)
            symbols[node] = jet(symbols[node.expr].name, node.derivative_count - spatial, spatial, is_field)
    return expression.xreplace(symbols)


def _regular(residual: sp.Expr) -> sp.Expr:
    """x''' = (x'' + x)/eps is multiplied through by eps."""
    for form in (residual, None):
        form = sp.numer(sp.together(residual)) if form is None else form
        leading = form.xreplace({eps: sp.S.Zero})
        if not leading.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.AccumBounds) and leading != 0:
            return form
    raise InputError(
        f"The equation {excerpt(f'{residual} = 0')} is empty or undefined at eps = 0, so it has no physical part."
    )


def _unknown(name: str, residuals: Sequence[sp.Expr], is_field: bool) -> Unknown:
    def derivatives(expressions: Sequence[sp.Expr]) -> list[tuple[int, int]]:
        parts = (split_name(symbol.name, is_field) for symbol in sp.Tuple(*expressions).free_symbols)
        return sorted((count, spatial) for own, count, spatial in parts if own == name)

    physical = derivatives([residual.xreplace({eps: sp.S.Zero}) for residual in residuals])
    if not physical:
        raise InputError(f"{name} drops out of the equations at eps = 0, so nothing fixes it.")
    order, spatial = physical[-1]
    if spatial:
        raise InputError(
            f"{jet(name, order, spatial, True)} has the highest time derivative of {name} at eps = 0. "
            "That one may have space derivatives only in terms with eps."
        )
    if max(map(max, derivatives(residuals))) > MAX_DERIVATIVE:
        raise InputError(f"{name} is differentiated more than {MAX_DERIVATIVE} times.")
    return Unknown(name, order, derivatives(residuals)[-1][0])
