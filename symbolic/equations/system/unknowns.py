"""What must be known of equations before they can be parsed: their unknowns, and whether they are a field's."""

import re
from collections.abc import Iterable, Sequence
from functools import partial

import sympy as sp
from sympy.core.function import AppliedUndef

from symbolic.equations.notation import without_leibniz
from symbolic.equations.system.model import SUBSCRIPTED, eps, split_name
from symbolic.errors import InputError
from symbolic.formulas.composites import IMAGINARY, OF_COMPOSITES, Composite, with_members
from symbolic.formulas.data import DataFunction, with_data
from symbolic.formulas.functions import FUNCTIONS
from symbolic.formulas.parser import DIFFERENTIATES
from symbolic.formulas.tokens import BRACKETS, Token, closing, excerpt, is_imaginary_unit, plain_name, tokenize
from symbolic.formulas.values import RESERVED_NAMES
from symbolic.symbols import t

# The names of the parameters, the data, and the shapes of those parameters and unknowns that are not real scalars.
# Where the unknowns are complex, the name of the imaginary unit is among them.
Parameters = frozenset[str | DataFunction | Composite]

_DERIVATIVE_BY_X = re.compile(r"(diff|Derivative) ?\(.*, ?x ?[,)]|\)_[tx]*x")  # diff(u, x) or (u^2)_x


def scope_for(names: Sequence[str], parameters: Parameters) -> dict[str, sp.Expr | DataFunction]:
    """What each name stands for, in a formula with these unknowns and parameters."""
    scope: dict[str, sp.Expr | DataFunction] = {"t": t, "eps": eps}
    scope |= {name: sp.Symbol(name, real=True) for name in (*names, *parameters) if isinstance(name, str)}
    scope |= {item.name: item for item in parameters if isinstance(item, DataFunction)}
    scope |= meanings(item for item in parameters if isinstance(item, Composite) and item.name in parameters)
    if IMAGINARY.name in parameters:
        scope[IMAGINARY.name] = IMAGINARY
    return scope


def meanings(composites: Iterable[Composite]) -> dict[str, sp.Expr]:
    """Each of them, and each of their components, in symbols for its real parts."""
    return {name: each.value(partial(sp.Symbol, real=True)) for name, each in with_members(composites).items()}


def entries_of(equation: object) -> list[object]:
    """An equation of SymPy matrices is one for each entry."""
    if isinstance(equation, sp.MatrixBase):
        return list(equation)
    if not (isinstance(equation, sp.Equality) and equation.lhs.is_Matrix):
        return [equation]
    left, right = (side.doit() for side in equation.args)
    if not (isinstance(left, sp.MatrixBase) and isinstance(right, sp.MatrixBase)):
        raise InputError("An equation of matrices needs their entries, as in Matrix([x(t), y(t)]).")
    return [sp.Eq(a, b, evaluate=False) for a, b in zip(left, right, strict=True)]


def is_equation(item: object) -> bool:
    """Whether `item` is an equation and not a force. A SymPy expression with a derivative counts as a residual."""
    if isinstance(item, str):
        return any(token.text == "=" for token in tokenize(item))
    if isinstance(item, sp.Equality):
        return True
    if isinstance(item, sp.MatrixBase):
        return any(map(is_equation, item))
    return isinstance(item, sp.Expr) and bool(item.atoms(AppliedUndef)) and item.has(sp.Derivative)


def has_space_derivative(equations: Sequence[object], parameters: Parameters = frozenset()) -> bool:
    """Whether the equations are written as those of a field."""
    texts = [without_leibniz(item, parameters) for item in equations if isinstance(item, str)]
    scope = scope_for([], parameters)
    expressions = [with_data(item, scope) for item in equations if isinstance(item, sp.Basic)]
    calls = [call for expression in expressions for call in expression.atoms(AppliedUndef)]
    return _reads_as_field(texts) or any(len(call.args) > 1 for call in calls)


def _reads_as_field(texts: Sequence[str]) -> bool:
    """Beside primes, v_t is a plain name. Beside x', the x in diff(V, x) is a particle's position."""
    words = [token.text for text in texts for token in tokenize(text)]
    subscripts = [match["variables"] for match in map(SUBSCRIPTED.fullmatch, words) if match]
    has_primes = any("'" in word for word in words)
    if any("t" in variables for variables in subscripts) and not has_primes:
        return True
    return any(map(_DERIVATIVE_BY_X.search, texts)) and "x'" not in "".join(words)


def reserved_names(is_field: bool) -> tuple[str, ...]:
    return (*RESERVED_NAMES, "x") if is_field else RESERVED_NAMES


def may_be_unknown(token: Token, is_field: bool) -> bool:
    return token.kind == "name" and token.text not in (*reserved_names(is_field), *DIFFERENTIATES)


def unknown_names(equations: Sequence[object], parameters: Parameters, is_field: bool) -> list[str]:
    """The names that have a derivative or stand alone on the left. The first of each equation comes before the rest.

    If these are too few, the names inside a differentiated bracket, such as the x of (m x)', are unknowns too.
    """
    scope = scope_for([], parameters)
    firsts: list[str] = []
    others: list[str] = []
    in_brackets: list[str] = []
    for item in equations:
        if isinstance(item, str):
            marked = _marked_names(item, parameters, is_field)
            in_brackets += [name for name in _names_in_derivatives(tokenize(item), is_field) if name not in scope]
        elif isinstance(item, sp.Equality | sp.Expr):
            calls = [node for node in sp.preorder_traversal(item) if isinstance(node, AppliedUndef)]
            marked = [plain_name(call.func.__name__) for call in calls]
        else:
            raise InputError(f"An equation is text or a SymPy Eq, not {excerpt(str(item))}.")
        firsts += marked[:1]
        others += marked[1:]
    names = list(dict.fromkeys(firsts + others))
    if len(names) >= len(equations):
        return names
    return list(dict.fromkeys(names + in_brackets))


def _marked_names(text: str, parameters: Parameters, is_field: bool) -> list[str]:
    """The names that one equation writes as only an unknown is written."""
    tokens = tokenize(text)
    scope = scope_for([], parameters)

    def is_marked(index: int) -> bool:
        name = tokens[index].text
        following = tokens[index + 1]
        if following.kind == "primes" and not isinstance(scope.get(name), DataFunction):  # x'
            return True
        if name in parameters:
            return False
        if index == 0 and following.text == "=":  # w = ...
            return True
        if is_field and SUBSCRIPTED.fullmatch(name):  # u_t
            return True
        if name in scope:
            return False
        if index == 0 and re.match(rf"{name} ?\((t|t, ?x|x, ?t)\) ?=", text):  # w(t) = ...
            return True
        opens_diff = tokens[index - 2].text in DIFFERENTIATES and following.text in ",()"  # diff(x, t)
        return opens_diff and name.lower() not in {*FUNCTIONS, *OF_COMPOSITES} and name not in DIFFERENTIATES

    marked = [token for index, token in enumerate(tokens) if token.kind == "name" and is_marked(index)]
    return [split_name(token.text, is_field)[0] for token in marked]


def _names_in_derivatives(tokens: Sequence[Token], is_field: bool) -> list[str]:
    """The names in diff(...), and in brackets that have primes or a subscript."""
    names = []
    for start, bracket in enumerate(tokens):
        if bracket.text not in BRACKETS:
            continue
        end = closing(tokens, start)
        after_bracket = tokens[min(end + 1, len(tokens) - 1)]
        if tokens[start - 1].text not in DIFFERENTIATES and not after_bracket.marks_derivative:
            continue
        for index in range(start + 1, end):
            token = tokens[index]
            is_call = token.text.lower() in {*FUNCTIONS, *OF_COMPOSITES} and tokens[index + 1].text in "([^"
            if may_be_unknown(token, is_field) and not (is_call or is_imaginary_unit(tokens[index - 1], token)):
                names.append(split_name(token.text, is_field)[0])
    return names
