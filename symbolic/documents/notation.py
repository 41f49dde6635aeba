"""One notation for the whole of a document on a user's equations, in which what recurs has a name."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import sympy as sp

from symbolic.documents.display import Row, Side, display, set_apart, tex
from symbolic.documents.model import Chapter
from symbolic.documents.width import width
from symbolic.equations.scheme_errors import step
from symbolic.equations.system import System, eps
from symbolic.latex import LastSign
from symbolic.symbols import t

WORTH_A_NAME = 55  # points of width


class Notation:
    def __init__(self, system: System) -> None:
        symbols = sp.Tuple(*system.residuals).free_symbols
        taken = {symbol.name.rstrip("'").split("_")[0].rstrip("0123456789") for symbol in symbols}
        self._letter = next((letter for letter in ("w", "s", "v", "b") if letter not in taken), "W")
        apart = set_apart(system.constants(sp.Tuple(*symbols)) - {eps}, {"lambda", "zeta", *"k" * system.is_field})
        self._apart = {symbol.name: other for symbol, other in apart.items()}
        self._names: dict[sp.Expr, sp.Symbol] = {}  # a square root is named as a whole
        self._defined = 0

    def plain(self, expression: sp.Basic) -> sp.Basic:
        """The paper's chapters print time as T, which here may be an unknown."""
        own = {s: self._apart[s.name] for s in expression.free_symbols if not s.is_Dummy and s.name in self._apart}
        return expression.xreplace(own | {t: sp.Symbol("t"), step: LastSign(r"{\Delta t}")})

    def display(self, *rows: Row, end: str = ".") -> Chapter:
        """The rows, and then what any new names stand for."""
        parts = [part for row in rows for part in _parts(row.right)]
        self._name_roots(parts)
        while (part := _recurring([self._named(own) for own in parts])) is not None:
            self._add(part)
        shown = [replace(row, left=self._side(row.left), right=self._side(row.right)) for row in rows]
        new, self._defined = list(self._names.items())[self._defined :], len(self._names)
        yield display(*shown, end="," if new else end)
        if new:
            yield "where"
            yield display(*(Row(name, self.plain(part)) for part, name in new), end=end)

    def _add(self, part: sp.Expr) -> None:
        self._names[part] = sp.Symbol(f"{self._letter}_{len(self._names) + 1}", positive=bool(part.is_Pow) or None)

    def _name_roots(self, parts: list[sp.Basic]) -> None:
        nodes = (node for part in parts for node in sp.preorder_traversal(self._named(part)))
        bases = Counter(
            node.base for node in nodes if node.is_Pow and node.base.is_Add and getattr(node.exp, "q", 1) == 2
        )
        for base in (base for base, count in bases.items() if count > 1):
            self._add(sp.sqrt(base))

    def _named(self, expression: sp.Basic) -> sp.Basic:
        for part, name in self._names.items():
            is_root = part.is_Pow and part.exp == sp.S.Half
            expression = expression.xreplace({part.base: name**2} if is_root else {part: name})
        return expression

    def _side(self, side: Side) -> Side:
        if isinstance(side, str):
            return side
        shown = [self.plain(self._named(part)) for part in _parts(side)]
        return shown[0] if isinstance(side, sp.Basic) else shown


def variation(symbol: sp.Symbol) -> sp.Symbol:
    return LastSign(rf"\delta {tex(symbol)}")


def _parts(side: Side) -> list[sp.Basic]:
    return [] if isinstance(side, str) else [side] if isinstance(side, sp.Basic) else list(side)


def _inner(expression: sp.Basic) -> Iterator[sp.Basic]:
    """What stands in brackets of its own. SymPy would misread pieces whose conditions had names in them."""
    for part in expression.args if not isinstance(expression, sp.Piecewise) else ():
        if part.is_Add or isinstance(part, sp.Function):
            yield part
        yield from _inner(part)


def _recurring(expressions: list[sp.Basic]) -> sp.Expr | None:
    """The smallest part that is worth a name, so that each definition needs only those before it."""
    counts = Counter(part for expression in expressions for part in _inner(expression))
    widths = {part: width(tex(part)) for part, count in counts.items() if count > 1}
    return min((part for part in widths if widths[part] > WORTH_A_NAME), key=widths.__getitem__, default=None)
