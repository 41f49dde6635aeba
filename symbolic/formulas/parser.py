"""A recursive-descent parser that builds SymPy expressions. No text ever reaches `eval` or `sympify`.

Each rule of the grammar is a method of `_Parser`:

    condition    conjunction {"|" conjunction}
    conjunction  comparison {"&" comparison}
    comparison   sum ("<" | "<=" | ">" | ">=") sum ...,  a condition in brackets,  or "otherwise"
    sum          product {("+" | "-") product}
    product      signed {["*" | "/"] signed}
    signed       ("+" | "-") signed,  or  marked ["^" signed]
    marked       atom {primes | subscript}
    atom         a number, a name, a call, a sum in brackets, or in an equation several sums: a vector

Where print and computer algebra would read a formula differently, as they do a/bc, it is refused.
"""

import difflib
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from fractions import Fraction
from typing import Protocol, TypeVar

import sympy as sp
from mpmath.libmp import NoConvergence

from symbolic.errors import InputError
from symbolic.formulas.composites import IMAGINARY, OF_COMPOSITES, components, vector
from symbolic.formulas.data import DataFunction, Lookup
from symbolic.formulas.deadline import limited
from symbolic.formulas.functions import FUNCTIONS, MAX_DIGITS, NUMBER_TOO_LARGE, call, checked, power, require_count
from symbolic.formulas.tokens import BRACKETS, IMAGINARY_SIGN, Token, closing, excerpt, tokenize

MAX_DEPTH = 40
MAX_PARSING_SECONDS = 10
DIFFERENTIATES = ("diff", "Derivative")

Scope = Mapping[str, sp.Expr | DataFunction]  # what names stand for
Item = TypeVar("Item")
_COMPARISONS = {"<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge}
_CONSTANTS = {"pi": sp.pi, "e": sp.E}


class Calculus(Protocol):
    """What the parser of an equation knows of the unknowns."""

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the variables that the unknowns depend on."""

    def is_unknown(self, name: str) -> bool:
        """Whether `name` is that of an unknown or of one of its derivatives."""

    def meaning(self, name: str) -> sp.Expr:
        """What such a name stands for: a symbol, or for a vector or a complex unknown a formula in its parts."""

    def derivative(self, expression: sp.Expr, variable: str) -> sp.Expr:
        """The total derivative of `expression`."""


def parse(text: str, names: Scope | None = None) -> sp.Expr:
    """One formula. `names` says what names stand for; any other name becomes a real symbol."""
    parser = _Parser(text, names or {})
    return parser.whole(parser.sum)


def parse_components(text: str, names: Scope) -> list[sp.Expr]:
    """One formula, or several separated by commas, with or without brackets around them all."""
    parser = _Parser(text, names)
    if parser.bracket_holds({","}):
        return parser.whole(lambda: parser.bracketed(parser.sum))
    return parser.whole(lambda: parser.listed(parser.sum))


def parse_equation(text: str, names: Scope, calculus: Calculus) -> sp.Expr:
    """Left side minus right side. A derivative such as x'' becomes a symbol of that name."""
    parser = _Parser(text, names, calculus)

    def equation() -> sp.Expr:
        left = parser.sum()
        parser.expect("=")
        return left - parser.sum()

    return parser.whole(equation)


def parse_quantity(text: str, names: Scope, calculus: Calculus) -> sp.Expr:
    """One formula, which may hold derivatives."""
    parser = _Parser(text, names, calculus)
    return parser.whole(parser.sum)


def parse_condition(text: str, names: Scope, calculus: Calculus) -> sp.Basic:
    """Inequalities, which may hold derivatives, joined by `and` and `or`."""
    parser = _Parser(text, names, calculus)
    return parser.whole(parser.condition)


class _Parser:
    def __init__(self, text: str, names: Scope, calculus: Calculus | None = None) -> None:
        self.text = text
        self.names = names
        self.calculus = calculus
        self.tokens = tokenize(text)
        self.index = 0  # of the next token
        self.depth = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.index]

    def take(self) -> Token:
        token = self.next
        if token.kind != "end":
            self.index += 1
        return token

    def accept(self, *operators: str) -> str | None:
        """Take the next token if it is one of `operators`."""
        if self.next.kind == "operator" and self.next.text in operators:
            return self.take().text
        return None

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

    @limited(MAX_PARSING_SECONDS, "Simplify the formula.")
    def whole(self, rule: Callable[[], Item]) -> Item:
        """Read all of the text by `rule`."""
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
        calls: list[bool] = []  # for each open bracket, whether it is that of a call
        for index in range(self.index, len(self.tokens)):
            text = self.tokens[index].text
            if text in BRACKETS:
                calls.append(index > self.index and self.tokens[index - 1].kind == "name")
            elif calls and text in BRACKETS.values():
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
        opener = self.accept(*BRACKETS)
        if opener is None:
            raise self.error("Expected `(`")
        with self.nested():
            items = self.listed(rule)
        self.expect(BRACKETS[opener])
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
        start = self.index
        value = self.signed()
        follows_division = False
        while True:
            operator = self.accept("*", "/")
            if operator is None:
                if not self.at_implicit_factor():
                    return value
                if follows_division:
                    self.require_clear_denominator(start)
            factor = self.signed()
            value = checked(value / factor if operator == "/" else value * factor)
            follows_division = operator == "/"

    def at_implicit_factor(self) -> bool:
        """Whether a factor follows without an operator, as in 2t."""
        if self.next.kind == "number":
            raise self.error("An operator is missing")
        return self.next.kind == "name" or self.next.text in BRACKETS

    def require_clear_denominator(self, start: int) -> None:
        """In print a/bc means a/(bc), and in computer algebra (a/b)c. Only 1/2 t and a/b sin(t) are alike in both."""
        starts_with_fraction = self.tokens[start].kind == "number" and self.tokens[start + 1].text == "/"
        if not (self.next.spaced and (starts_with_fraction or self.at_function())):
            raise self.error("a/bc is ambiguous; write a/(b*c) or (a/b)*c")

    def at_function(self) -> bool:
        name = self.next.text
        return name.lower() in FUNCTIONS and name not in self.names and self.tokens[self.index + 1].text in ("(", "^")

    def signed(self) -> sp.Expr:
        if sign := self.accept("+", "-"):
            with self.nested():
                return self.signed() if sign == "+" else -self.signed()
        base = self.marked()
        if not self.accept("^"):
            return base
        with self.nested():
            exponent = self.signed()
        ends_in_bracket = self.tokens[self.index - 1].text in BRACKETS.values()
        if base is sp.E and not ends_in_bracket and self.next.kind == "name" and not self.at_function():
            raise self.error("e^ab is ambiguous; write e^(a*b) or e^a*b")
        return power(base, exponent)

    def marked(self) -> sp.Expr:
        """An atom, differentiated as any primes or subscripts after it say."""
        value = self.atom()
        while self.next.marks_derivative:
            variables = self.next.text.removeprefix("_").replace("'", "t")
            value = self.derivative(value, list(variables))
            self.take()
        return value

    def atom(self) -> sp.Expr:
        if self.next.kind == "number":
            return self.number() * self.imaginary_unit()
        if self.next.kind == "name":
            return self.named()
        if IMAGINARY.name in self.names and self.accept(IMAGINARY_SIGN):
            return IMAGINARY
        if self.next.text in BRACKETS and self.calculus:
            first, *others = self.bracketed(self.sum)
            return vector([first, *others]) if others else first
        if self.next.text in BRACKETS:
            return self.single(self.sum)
        raise self.error("Expected a number, a name or `(`")

    def number(self) -> sp.Expr:
        text = self.take().text
        _, _, exponent = text.lower().partition("e")
        if len(text) > MAX_DIGITS or (exponent and abs(int(exponent)) > MAX_DIGITS):
            raise InputError(NUMBER_TOO_LARGE)
        return checked(sp.Rational(Fraction(text)))

    def imaginary_unit(self) -> sp.Expr:
        """The j of 2j, where numbers may be complex and j names nothing else. If there is none, 1."""
        may_be_complex = IMAGINARY.name in self.names and "j" not in self.names and not self.is_unknown("j")
        if not (may_be_complex and self.next.text == "j" and not self.next.spaced):
            return sp.S.One
        self.take()
        return IMAGINARY

    def named(self) -> sp.Expr:
        """What starts with a name. The user's names come before the built-in ones."""
        name = self.take().text
        meaning = self.names.get(name)
        if isinstance(meaning, DataFunction):
            return self.data(meaning)
        if self.next.kind == "primes" and self.calculus:
            return self.variable(name + self.take().text)
        if name in self.names or name in _CONSTANTS or self.is_unknown(name):
            return self.variable(name)
        return self.built_in(name)

    def is_unknown(self, name: str) -> bool:
        return self.calculus is not None and self.calculus.is_unknown(name)

    def built_in(self, name: str) -> sp.Expr:
        """The call of a built-in function, or else a new symbol."""
        lower_case = name.lower()
        at_bracket = self.next.text in BRACKETS
        if name in DIFFERENTIATES and at_bracket:
            return self.diff()
        if lower_case == "piecewise":
            return sp.Piecewise(*self.bracketed(self.piece))
        if lower_case == "gamma" and self.next.spaced:  # the rate in exp(-gamma (t - 1)), not the function
            return self.variable(name)
        if at_bracket and self.is_function_of_composites(name):
            function, count = OF_COMPOSITES[lower_case]
            arguments = self.bracketed(self.sum)
            require_count(lower_case, count, arguments)
            return checked(function(*arguments))
        if lower_case in FUNCTIONS and at_bracket:
            return call(lower_case, self.bracketed(self.sum))
        if name in FUNCTIONS and name != "gamma":
            return self.powered_call(name)
        if at_bracket and not self.next.spaced:
            raise self.unknown_function(name)
        return self.variable(name)

    def is_function_of_composites(self, name: str) -> bool:
        """In real equations, Re(1 - y) is more likely a product with a Reynolds number that has been given no value."""
        if name.lower() == "abs":
            return True
        if name in ("Re", "Im") and IMAGINARY.name not in self.names:
            return False
        return name.lower() in OF_COMPOSITES and not self.next.spaced

    def unknown_function(self, name: str) -> InputError:
        cure = f"For a product write {name}*(...)."
        if similar := difflib.get_close_matches(name.lower(), FUNCTIONS, 1):
            cure = f"Did you mean {similar[0]}? {cure}"
        elif self.calculus:
            cure += " For data, give it among the parameters (--data)."
        return InputError(f"Unknown function `{name}`. {cure}")

    def variable(self, name: str) -> sp.Expr:
        if self.calculus and self.is_unknown(name) and self.next.text == "(" and not self.next.spaced:
            self.skip_arguments(name, self.calculus.variables)
        ahead = "".join(token.text for token in self.tokens[self.index : self.index + 3])
        if ahead in ("(t)", "(T)") and not self.next.spaced:
            raise self.error(f"{name}(t) is ambiguous; write {name} or {name}*t")
        if self.calculus and self.is_unknown(name):
            value = self.calculus.meaning(name)
        else:
            value = self.names.get(name, _CONSTANTS.get(name, sp.Symbol(name, real=True)))
        if self.next.text == "[" and not self.next.spaced and components(value):
            stem = name.rstrip("'")
            raise self.error(f"The components of {stem} are written {stem}_1, {stem}_2 and so on; there is a bracket")
        return value

    def skip_arguments(self, name: str, variables: tuple[str, ...]) -> None:
        """Skip the (t) of x(t). Other brackets are a factor, unless they look like another time or place."""
        end = closing(self.tokens, self.index)
        inside = "".join(token.text + " " for token in self.tokens[self.index + 1 : end])
        variable = f"[{''.join(variables)}]"
        present = rf"{variable} (, {variable} )?"  # x(t) or u(t, x)
        elsewhere = rf"{variable} ([-+/,] .*)?|[\w.]+ (\* )?{variable} |0 "  # x(t - 1), x(2t) or x(0)
        if re.fullmatch(present, inside) and "t" in inside:
            self.index = min(end + 1, len(self.tokens) - 1)
        elif inside == "0 " and len(variables) > 1:
            raise self.error(f"Write {name} alone. In a condition for an end, that is its value there")
        elif re.fullmatch(elsewhere, inside):
            raise self.error(
                f"Only the present value of {name} can be used, so there is no delay. For a product write {name}*(...)"
            )

    def data(self, function: DataFunction) -> sp.Expr:
        """A call of data. F'(t) is the derivative by its argument."""
        primes = len(self.take().text) if self.next.kind == "primes" else 0
        if self.next.text not in BRACKETS:
            raise self.error(f"{function.name} is a function, and needs its arguments in brackets")
        arguments = self.bracketed(self.sum)
        if not primes:
            return function(arguments)
        function(arguments)  # refuses the wrong number of them
        if len(arguments) > 1:
            raise self.error(
                f"A prime on {function.name} does not say by which argument; write diff({function.name}(...), x)"
            )
        argument = sp.Dummy(real=True)
        return function([argument]).diff(argument, primes).xreplace({argument: arguments[0]})

    def diff(self) -> sp.Expr:
        """The rest of diff(x, t, 2), which has the arguments that SymPy's takes."""
        value, *arguments = self.bracketed(self.sum)
        if not arguments:
            return self.derivative(value, ["t"])
        variables: list[str] = []
        for argument in arguments:
            is_count = variables and argument.is_Integer and 0 < argument <= MAX_DEPTH
            if is_count:
                variables += [variables[-1]] * (int(argument) - 1)
            else:
                variables.append(str(argument))
        return self.derivative(value, variables)

    def derivative(self, value: sp.Expr, variables: list[str]) -> sp.Expr:
        """By time or space it is the total derivative. Data may also be differentiated by any other name."""
        has_data = value.has(Lookup)
        names = {symbol.name: symbol for symbol in value.free_symbols}
        for variable in variables:
            if self.calculus and variable in self.calculus.variables:
                value = self.calculus.derivative(value, variable)
            elif has_data:
                value = self.partial_derivative(value, names.get(variable), variable)
            elif self.calculus:
                known = " and ".join(self.calculus.variables)
                raise self.error(f"Derivatives are by {known}, not by {variable} (see --variable and --domain),")
            else:
                raise self.error("A derivative belongs in an equation, not in this formula,")
        return checked(value)

    def partial_derivative(self, value: sp.Expr, symbol: sp.Symbol | None, name: str) -> sp.Expr:
        if symbol is None:
            raise self.error(f"What is differentiated does not have {name} in it,")
        derivative = value.diff(symbol)
        if derivative.has(sp.DiracDelta, sp.Derivative):
            raise self.error(f"The formula jumps in {name}, so it has no derivative; differentiate the data alone,")
        return derivative

    def powered_call(self, name: str) -> sp.Expr:
        """The rest of sin^2(t). Nothing else may stand between a function and its bracket."""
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
        alternatives = [self.conjunction()]
        while self.accept("|"):
            alternatives.append(self.conjunction())
        return sp.Or(*alternatives)

    def conjunction(self) -> sp.Expr:
        comparisons = [self.comparison()]
        while self.accept("&"):
            comparisons.append(self.comparison())
        return sp.And(*comparisons)

    def comparison(self) -> sp.Expr:
        if self.next.text.lower() in ("true", "otherwise", "else"):
            self.take()
            return sp.true
        if self.bracket_holds(set(_COMPARISONS)):
            return self.single(self.condition)
        left = self.sum()
        links = []  # of a chain such as 0 < t < 1
        while operator := self.accept(*_COMPARISONS):
            right = self.sum()
            link = _COMPARISONS[operator](left, right)
            if link.is_Relational and not link.free_symbols:
                raise self.error("Two numbers are too close to compare")
            links.append(link)
            left = right
        if not links:
            raise self.error("Expected a comparison such as `t < 1`, with < or >")
        return sp.And(*links)
