"""One notation for the whole of a document on a user's equations, in which what recurs has a name."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import sympy as sp

from symbolic.documents.display import display, explain_renaming, free_letter, mapped, parts_of, set_apart, tex
from symbolic.documents.general import Values, with_values
from symbolic.documents.model import Block, Chapter, Display, Heading, Row, Side, Table, Text
from symbolic.documents.width import width
from symbolic.equations.grading import Graded
from symbolic.equations.scheme_errors import step
from symbolic.equations.system import System, eps, jet
from symbolic.latex import LastSign, SmallSign
from symbolic.symbols import t

WORTH_A_NAME = 55  # points of width
TAKEN = ("eps", "lambda", "lambda_", "zeta", "xi", "delta", "Delta", "i")  # the letters that the chapters use
TAKEN_FROM_SMALL = ("t", "n")  # eps cannot go by these either: they are time, and the n of its n-th power


class Notation:
    """The chapters write their formulas with it, and `written` then puts the whole document in the user's names.

    The formulas are those of the graded equations, and are shown in the user's eps.
    """

    def __init__(self, given: System, grading: Graded, small_name: str, values: Values) -> None:
        """`given` has every parameter as a symbol, whichever of the `values` have been put in for the `grading`."""
        self.values = values
        self._grading = grading
        self._system = given
        residuals = sp.Tuple(*given.residuals)
        unknowns = {jet(unknown.name, 0) for unknown in given.unknowns}
        self._users = unknowns | given.constants(residuals) - {eps} | {sp.Symbol(name, real=True) for name in values}
        small = sp.Symbol(small_name, real=True)
        taken = _taken(given, residuals)
        if small != eps:
            self._users.add(small)
            if small_name in TAKEN_FROM_SMALL:
                taken.append(small_name)
        self._renamed = set_apart(self._users, taken)
        self._small = eps if small == eps else SmallSign(tex(self._renamed.get(small, small)), real=True)
        self._letter = self.free_letter("wsvb")  # for the names
        self._names: dict[sp.Expr, sp.Symbol] = {}  # a square root is named as a whole
        self._defined = 0  # how many of them the document has explained

    def free_letter(self, letters: Sequence[str]) -> str:
        return free_letter(letters, self._users)

    def is_free(self, name: str) -> bool:
        """Whether the equations leave this name, with or without an index, to the document."""
        return free_letter([name], self._users) == name

    def explain_renaming(self) -> Chapter:
        yield from explain_renaming(self._renamed)

    def tex(self, expression: sp.Basic) -> str:
        """For a symbol, or another short formula in the user's eps."""
        return tex(self.plain(expression))

    def plain(self, expression: sp.Basic) -> sp.Basic:
        """`expression` in the document's symbols. Time is t, since the T of the paper's chapters may be an unknown."""
        new_names = {old.name: new.name for old, new in self._renamed.items()}
        renamed = {t: sp.Symbol("t"), eps: self._small, step: LastSign(r"{\Delta t}")}
        for symbol in expression.free_symbols:
            if type(symbol) is not sp.Symbol:  # it is the document's own
                continue
            derivative = self._system.locate(symbol)
            name = derivative.unknown.name if derivative else symbol.name
            if name in new_names:
                renamed[symbol] = sp.Symbol(new_names[name] + symbol.name.removeprefix(name), **symbol.assumptions0)
        return expression.xreplace(renamed)

    def with_values(self, expression: sp.Basic) -> sp.Basic:
        """A chapter decides on this what to show, so that it shows the same with symbols as with values."""
        return with_values(expression, self.values)

    def display(self, *rows: Row, end: str = ".") -> Display:
        """Of formulas in the graded variable."""
        return display(*(replace(row, right=mapped(self._grading.restored, row.right)) for row in rows), end=end)

    def written(self, blocks: Iterable[Block | Display]) -> Chapter:
        """The blocks in the document's symbols, with a name for each part of a formula that recurs."""
        for block in blocks:
            match block:
                case Display(rows, end):
                    yield from self._with_names(rows, end)
                case Heading(title):
                    yield replace(block, title=self._text(title))
                case Table(_, rows):
                    yield replace(block, rows=tuple(tuple(map(self._text, row)) for row in rows))
                case str() | tuple():
                    yield self._text(block)
                case _:
                    yield block

    def _text(self, text: Text) -> Text:
        """The chapters write ε, and notes that are also for the terminal write eps."""
        if self._small == eps:
            return text
        if isinstance(text, tuple):
            return tuple(self._with_small(part) if isinstance(part, str) else part for part in text)
        return self._with_small(text)

    def _with_small(self, text: str) -> str:
        pieces = text.split("$")
        pieces[::2] = [re.sub(r"(?<![-\w])eps\b", "$ε$", prose) for prose in pieces[::2]]
        return "$".join(pieces).replace("ε", self._small.name)

    def _with_names(self, rows: Sequence[Row], end: str) -> Chapter:
        """Display the rows, and then what any new names stand for."""
        terms = [term for row in rows for term in parts_of(row.right)]
        self._name_roots(terms)
        while (part := _recurring([self._named(term) for term in terms])) is not None:
            self._add(part)
        shown = [replace(row, left=self._side(row.left), right=self._side(row.right)) for row in rows]
        new = list(self._names.items())[self._defined :]
        self._defined = len(self._names)
        yield display(*shown, end="," if new else end)
        if new:
            yield "where"
            yield display(*(Row(name, self.plain(part)) for part, name in new), end=end)

    def _add(self, part: sp.Expr) -> None:
        name = f"{self._letter}_{len(self._names) + 1}"
        self._names.setdefault(part, sp.Symbol(name, positive=True) if part.is_Pow else sp.Symbol(name))

    def _name_roots(self, terms: list[sp.Basic]) -> None:
        """Name the square root of each sum that stands under a half-integer power more than once."""
        nodes = (node for term in terms for node in sp.preorder_traversal(self._named(term)))
        powers = (node for node in nodes if node.is_Pow and node.base.is_Add)
        bases = Counter(power.base for power in powers if power.exp.is_Rational and power.exp.q == 2)
        for base, count in bases.items():
            if count > 1:
                self._add(sp.sqrt(base))

    def _named(self, expression: sp.Basic) -> sp.Basic:
        for part, name in self._names.items():
            is_root = part.is_Pow and part.exp == sp.S.Half
            expression = expression.xreplace({part.base: name**2} if is_root else {part: name})
        return expression

    def _side(self, side: Side) -> Side:
        return mapped(lambda part: self.plain(self._named(part)), side)


def _taken(system: System, residuals: sp.Basic) -> list[str]:
    taken = list(TAKEN)
    if system.is_field:
        taken.append("k")
    if residuals.has(sp.exp, sp.E):
        taken.append("e")
    return taken


def _inner(expression: sp.Basic) -> Iterator[sp.Basic]:
    """The sums and calls inside `expression`."""
    if isinstance(expression, sp.Piecewise):  # SymPy would misread pieces whose conditions had names in them
        return
    for part in expression.args:
        if part.is_Add or isinstance(part, sp.Function):
            yield part
        yield from _inner(part)


def _recurring(expressions: list[sp.Basic]) -> sp.Expr | None:
    """The smallest part that is worth a name, so that each definition needs only those before it."""
    counts = Counter(part for expression in expressions for part in _inner(expression))
    widths = {part: width(tex(part)) for part, count in counts.items() if count > 1}
    return min((part for part in widths if widths[part] > WORTH_A_NAME), key=widths.__getitem__, default=None)
