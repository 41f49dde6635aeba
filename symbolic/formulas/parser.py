"""A recursive-descent parser that builds SymPy expressions. No text ever reaches `eval` or `sympify`."""

import difflib
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from fractions import Fraction
from typing import NamedTuple, TypeVar

import sympy as sp
from mpmath.libmp import NoConvergence

from symbolic.errors import InputError
from symbolic.formulas.data import DataFunction
from symbolic.formulas.deadline import limited
from symbolic.formulas.functions import FUNCTIONS, MAX_DIGITS, call, checked, power
from symbolic.formulas.tokens import Token, closing, excerpt, tokenize

MAX_DEPTH = 40

Item = TypeVar("Item")
_COMPARISONS = {"<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge}
_CLOSERS = {"(": ")", "[": "]"}
_CONSTANTS = {"pi": sp.pi, "e": sp.E}


class Calculus(NamedTuple):
    """What the parser of an equation knows of the unknowns."""

    is_unknown: Callable[[str], bool]  # also for the name of a derivative
    variables: tuple[str, ...]
    derivative: Callable[[sp.Expr, str], sp.Expr]


def parse(text: str, names: Mapping[str, sp.Expr] | None = None) -> sp.Expr:
    """One formula. `names` says what names stand for; any other name becomes a real symbol."""
    parser = _Parser(text, names or {})
    return parser.whole(parser.sum)


def parse_components(text: str, names: Mapping[str, sp.Expr]) -> list[sp.Expr]:
    """One formula, or several separated by commas, with or without brackets around them all."""
    parser = _Parser(text, names)
    if parser.bracket_holds({","}):
        return parser.whole(lambda: parser.bracketed(parser.sum))
    return parser.whole(lambda: parser.listed(parser.sum))


def parse_equation(text: str, names: Mapping[str, sp.Expr], calculus: Calculus) -> sp.Expr:
    """Left side minus right side. A derivative such as x'' becomes a symbol of that name."""
    parser = _Parser(text, names, calculus)

    def equation() -> sp.Expr:
        left = parser.sum()
        parser.expect("=")
        return left - parser.sum()

    return parser.whole(equation)


def parse_quantity(text: str, names: Mapping[str, sp.Expr], calculus: Calculus) -> sp.Expr:
    """One formula, which may hold derivatives."""
    parser = _Parser(text, names, calculus)
    return parser.whole(parser.sum)


def parse_condition(text: str, names: Mapping[str, sp.Expr], calculus: Calculus) -> sp.Basic:
    """Inequalities, which may hold derivatives, joined by `and` and `or`."""
    parser = _Parser(text, names, calculus)
    return parser.whole(parser.condition)


class _Parser:
    def __init__(self, text: str, names: Mapping[str, sp.Expr], calculus: Calculus | None = None) -> None:
        self.text, self.names, self.calculus = text, names, calculus
        self.tokens = tokenize(text)
        self.index = self.depth = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.index]

    def take(self) -> Token:
        token = self.next
        self.index += token.kind != "end"
        return token

    def accept(self, *operators: str) -> str | None:
        return self.take().text if self.next.kind == "operator" and self.next.text in operators else None

    def expect(self, operator: str) -> None:
        if not self.accept(operator):
            raise self.error(f"Expected `{operator}`")

    def error(self, what: str) -> InputError:
        place = "the end" if self.next.kind == "end" else f"character {self.next.position + 1}"
        return InputError(f"{what} at {place} of {excerpt(self.text)}.")

    @contextmanager
    def nested(self) -> Iterator[None]:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise InputError(f"The formula is nested too deeply: the limit is {MAX_DEPTH} levels.")
        yield
        self.depth -= 1

    @limited(10, "Simplify the formula.")
    def whole(self, rule: Callable[[], Item]) -> Item:
        try:
            value = rule()
        except InputError:
            raise
        except (TypeError, ValueError, ArithmeticError, NoConvergence) as error:  # such as min of a complex number
            raise InputError(f"{excerpt(self.text)} has no real value that can be found. {error}".strip()) from None
        if self.next.kind != "end":
            raise self.error(f"Unexpected `{self.next.text}`")
        return value

    def bracket_holds(self, operators: set[str]) -> bool:
        """Whether a bracket opens here, with one of `operators` inside it and outside any function call."""
        calls: list[bool] = []
        for index in range(self.index, len(self.tokens)):
            text = self.tokens[index].text
            if text in _CLOSERS:
                calls.append(index > self.index and self.tokens[index - 1].kind == "name")
            elif calls and text in _CLOSERS.values():
                calls.pop()
            elif calls and text in operators and not any(calls):
                return True
            if not calls:
                break
        return False

    def listed(self, rule: Callable[[], Item]) -> list[Item]:
        items = [rule()]
        while self.accept(","):
            items.append(rule())
        return items

    def bracketed(self, rule: Callable[[], Item]) -> list[Item]:
        opener = self.accept(*_CLOSERS)
        if opener is None:
            raise self.error("Expected `(`")
        with self.nested():
            items = self.listed(rule)
        self.expect(_CLOSERS[opener])
        return items

    def single(self, rule: Callable[[], sp.Expr]) -> sp.Expr:
        first, *others = self.bracketed(rule)
        if others:
            raise self.error("A comma stands in the brackets that end")
        return first

    def sum(self) -> sp.Expr:
        terms = [self.product()]
        while sign := self.accept("+", "-"):
            terms.append(self.product() if sign == "+" else -self.product())
        return checked(sp.Add(*terms))

    def product(self) -> sp.Expr:
        first, value, operator = self.index, self.signed(), None
        while True:
            divided, operator = operator == "/", self.accept("*", "/")
            if operator is None:
                if self.next.kind == "number":
                    raise self.error("An operator is missing")
                if self.next.kind != "name" and self.next.text not in _CLOSERS:
                    return value
                # Print means a/(bc), computer algebra (a/b)c. Only 1/2 t and a/b sin(t) are read alike by both.
                fraction = self.tokens[first].kind == "number" and self.tokens[first + 1].text == "/"
                if divided and not (self.next.spaced and (fraction or self.at_function())):
                    raise self.error("a/bc is ambiguous; write a/(b*c) or (a/b)*c")
            factor = self.signed()
            value = checked(value / factor if operator == "/" else value * factor)

    def at_function(self) -> bool:
        name = self.next.text
        return name.lower() in FUNCTIONS and name not in self.names and self.tokens[self.index + 1].text in ("(", "^")

    def signed(self) -> sp.Expr:
        if sign := self.accept("+", "-"):
            with self.nested():
                return self.signed() if sign == "+" else -self.signed()
        base = self.atom()
        while self.next.kind in ("primes", "subscript"):
            mark = self.next.text
            base = self.derivative(base, ["t"] * len(mark) if "'" in mark else list(mark[1:]))
            self.take()
        if not self.accept("^"):
            return base
        with self.nested():
            exponent = self.signed()
        bracketed = self.tokens[self.index - 1].text in _CLOSERS.values()
        if base is sp.E and not bracketed and self.next.kind == "name" and not self.at_function():
            raise self.error("e^ab is ambiguous; write e^(a*b) or e^a*b")
        return power(base, exponent)

    def atom(self) -> sp.Expr:
        if self.next.kind == "number":
            return self.number()
        if self.next.kind == "name":
            return self.named()
        if self.next.text in _CLOSERS:
            return self.single(self.sum)
        raise self.error("Expected a number, a name or `(`")

    def number(self) -> sp.Expr:
        text = self.take().text
        if len(text) > MAX_DIGITS or abs(int(text.lower().partition("e")[2] or 0)) > MAX_DIGITS:
            raise InputError(f"A number is too large or too long: the limit is {MAX_DIGITS} digits.")
        return checked(sp.Rational(Fraction(text)))

    def named(self) -> sp.Expr:
        name = self.take().text
        if isinstance(function := self.names.get(name), DataFunction):
            return self.data(function)
        if self.next.kind == "primes" and self.calculus:
            return self.variable(name + self.take().text)
        if name in self.names or name in _CONSTANTS or (self.calculus and self.calculus.is_unknown(name)):
            return self.variable(name)
        if name in ("diff", "Derivative") and self.next.text in _CLOSERS:
            return self.diff()
        if name.lower() == "piecewise":
            return sp.Piecewise(*self.bracketed(self.piece))
        if name.lower() == "gamma" and self.next.spaced:  # the rate in exp(-gamma (t - 1)), not the function
            return self.variable(name)
        if name.lower() in FUNCTIONS and self.next.text in _CLOSERS:
            return call(name.lower(), self.bracketed(self.sum))
        if name in FUNCTIONS and name != "gamma":
            return self.powered_call(name)
        if self.next.text in _CLOSERS and not self.next.spaced:
            close = difflib.get_close_matches(name.lower(), FUNCTIONS, 1)
            hint = f"Did you mean {close[0]}? " if close else ""
            data = " For data, give it among the parameters (--data)." * bool(self.calculus and not close)
            raise InputError(f"Unknown function `{name}`. {hint}For a product write {name}*(...).{data}")
        return self.variable(name)

    def variable(self, name: str) -> sp.Expr:
        value = self.names.get(name, _CONSTANTS.get(name, sp.Symbol(name, real=True)))
        if self.calculus and self.calculus.is_unknown(name) and self.next.text == "(" and not self.next.spaced:
            self.pass_arguments(name, self.calculus.variables)
        ahead = "".join(token.text for token in self.tokens[self.index : self.index + 3])
        if ahead in ("(t)", "(T)") and not self.next.spaced:
            raise self.error(f"{name}(t) is ambiguous; write {name} or {name}*t")
        return value

    def pass_arguments(self, name: str, variables: tuple[str, ...]) -> None:
        """The (t) of x(t). Other brackets are a factor, unless they look like another time or place."""
        end = closing(self.tokens, self.index)
        inside = "".join(token.text + " " for token in self.tokens[self.index + 1 : end])
        letters = "[" + "".join(variables) + "]"
        if re.fullmatch(rf"{letters} (, {letters} )?", inside) and "t" in inside:
            self.index = min(end + 1, len(self.tokens) - 1)
        elif re.fullmatch(rf"{letters} ([-+/,] .*)?|[\w.]+ (\* )?{letters} |0 ", inside):
            raise self.error(
                f"Only the present value of {name} can be used, so there is no delay. For a product write {name}*(...)"
            )

    def data(self, function: DataFunction) -> sp.Expr:
        """F'(t) is the derivative by its argument."""
        count = len(self.take().text) if self.next.kind == "primes" else 0
        if self.next.text not in _CLOSERS:
            raise self.error(f"{function.name} is a function, and needs its arguments in brackets")
        value = function(self.bracketed(self.sum))
        if count and len(value.arguments) > 1:
            raise self.error(
                f"A prime on {function.name} does not say by which argument; write ({function.name}(...))'"
            )
        return value.func(*value.args[:2], count, *value.arguments)

    def diff(self) -> sp.Expr:
        """diff(x, t, 2), with the arguments that SymPy's takes."""
        value, *rest = self.bracketed(self.sum)
        variables = [] if rest else ["t"]
        for item in rest:
            is_count = variables and item.is_Integer and 0 < item <= MAX_DEPTH
            variables += variables[-1:] * (int(item) - 1) if is_count else [str(item)]
        return self.derivative(value, variables)

    def derivative(self, value: sp.Expr, variables: list[str]) -> sp.Expr:
        if not self.calculus:
            raise self.error("A derivative belongs in an equation, not in this formula,")
        for variable in variables:
            if variable not in self.calculus.variables:
                known = " and ".join(self.calculus.variables)
                raise self.error(f"Derivatives are by {known}, not by {variable} (see --variable and --domain),")
            value = self.calculus.derivative(value, variable)
        return checked(value)

    def powered_call(self, name: str) -> sp.Expr:
        """sin^2(t), and the errors for a function without its argument."""
        if not (self.accept("^") and self.next.text.isdecimal()):
            raise self.error(f"{name} needs its argument in brackets")
        exponent = self.number()
        return power(call(name, self.bracketed(self.sum)), exponent)

    def piece(self) -> tuple[sp.Expr, sp.Expr]:
        self.expect("(")
        value = self.sum()
        self.expect(",")
        condition = self.condition()
        self.expect(")")
        return value, condition

    def condition(self) -> sp.Expr:
        alternatives = [[self.comparison()]]
        while operator := self.accept("&", "|"):
            if operator == "|":
                alternatives.append([])
            alternatives[-1].append(self.comparison())
        return sp.Or(*(sp.And(*terms) for terms in alternatives))

    def comparison(self) -> sp.Expr:
        if self.next.text.lower() in ("true", "otherwise", "else"):
            self.take()
            return sp.true
        if self.bracket_holds(set(_COMPARISONS)):
            return self.single(self.condition)
        left, links = self.sum(), []
        while operator := self.accept(*_COMPARISONS):
            right = self.sum()
            links.append(_COMPARISONS[operator](left, right))
            if links[-1].is_Relational and not links[-1].free_symbols:
                raise self.error("Two numbers are too close to compare")
            left = right
        if not links:
            raise self.error("Expected a comparison such as `t < 1`")
        return sp.And(*links)
