"""Derivatives as they are printed, and the user's own names for eps and t."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

import sympy as sp

from symbolic.errors import InputError
from symbolic.formulas.tokens import closing, excerpt, joined, plain_name, tokenize

Written = TypeVar("Written")

DIFFERENTIATES = ("diff", "Derivative")
_ORDER = r"(?: ?\^ ?\(?(\d+)\)?|(\d+))?"
_DENOMINATOR = re.compile(rf" ?d ?([tx]){_ORDER}(?![A-Za-ce-z_0-9])")
_NUMERATOR = re.compile(rf"(?<![A-Za-z_0-9])d{_ORDER} ?([A-Za-z][A-Za-z0-9_]*'*)?")


def without_leibniz(text: str, parameters: Collection[object]) -> str:
    """With diff(x, t, 2) for d²x/dt², and likewise for d/dt (x y) and d(x y)/dt."""
    tokens = tokenize(text)
    words = {token.text for token in tokens}
    if "/" not in words or any(word in parameters for word in words & {"d", "dt", "dx"}):
        return text
    plain = original = joined(tokens)
    for start in reversed([match.start() for match in _NUMERATOR.finditer(plain)]):
        plain = plain[:start] + _as_diff(plain[start:], text)
    return text if plain == original else plain


def _operand(text: str, start: int) -> tuple[str, int]:
    """A name, a bracket or a call that starts here, and where it ends."""
    match = re.compile(r" ?((?:[A-Za-z][A-Za-z0-9_]*'*)?)").match(text, start)
    assert match
    end = match.end()
    if text[end : end + 1] in ("(", "["):
        tokens = tokenize(text[end:])
        end += tokens[closing(tokens, 0)].position + 1
    return text[match.start(1) : end], end


def _as_diff(text: str, whole: str) -> str:
    """If a derivative opens the text."""
    top = _NUMERATOR.match(text)
    assert top
    operand, end = _operand(text, top.start(3) if top[3] else top.end())
    if not (bar := re.compile(" ?/").match(text, end)):
        return text
    counts, end = list[tuple[str, int]](), bar.end()
    while below := _DENOMINATOR.match(text, end):
        counts, end = [*counts, (below[1], int(below[2] or below[3] or 1))], below.end()
    if not counts:
        return text
    if not operand:
        operand, end = _operand(text, end)
        if text[end:].lstrip().startswith(("^", "**")):
            raise InputError(f"The power in {excerpt(whole)} is ambiguous. Write d/dt (x^3), or else (dx/dt)^3.")
    if not operand or sum(count for _, count in counts) != int(top[1] or top[2] or 1):
        raise InputError(f"A derivative in {excerpt(whole)} is incomplete. Write it as d^2x/dt^2, or as x''.")
    return f"diff({operand}, {', '.join(f'{variable}, {count}' for variable, count in counts)}){text[end:]}"


@dataclass(frozen=True)
class OwnNames:
    """What the user calls eps and t. In a field, subscripts are derivatives, except on its `parameters`."""

    small: str = "eps"
    variable: str = "t"
    is_field: bool = field(default=False, compare=False)
    parameters: frozenset[str] = field(default=frozenset(), compare=False)

    @property
    def _changes(self) -> dict[str, str]:
        return {own: usual for own, usual in ((self.small, "eps"), (self.variable, "t")) if own != usual}

    def usual(self, formula: Written) -> Written:
        """Text or SymPy in eps and t. Anything else is left as it is."""
        if not self._changes or not isinstance(formula, str | sp.Basic):
            return formula
        if isinstance(formula, str):
            tokens = tokenize(formula)
            self._require_free({token.text for token in tokens})
            return joined(tokens, self._usual_word)  # type: ignore[return-value]
        names = {symbol: plain_name(symbol.name) for symbol in formula.atoms(sp.Symbol)}
        self._require_free(set(names.values()))
        return _renamed(formula, names, self._changes)

    def own(self, formula: sp.Basic) -> sp.Basic:
        back = {usual: own for own, usual in self._changes.items()}
        names = {symbol: symbol.name for symbol in formula.atoms(sp.Symbol)}
        if self.is_field:
            back |= {
                name: with_subscript(name, self.variable) for name in {*names.values()} - {*back, *self.parameters}
            }
        return _renamed(formula, names, back)

    def _usual_word(self, word: str) -> str:
        subscripted = re.fullmatch(rf"(\w*_)((?:{self.variable}|x)+)", word)
        if subscripted and self.is_field and word not in self.parameters:
            return subscripted[1] + subscripted[2].replace(self.variable, "t")
        return "dt" if word == f"d{self.variable}" else self._changes.get(word, word)

    def _require_free(self, names: set[str]) -> None:
        for own, usual in self._changes.items():
            if usual in names and usual not in self._changes:
                raise InputError(f"`{own}` stands for {usual} here, so `{usual}` cannot name anything else. Rename it.")


def with_subscript(name: str, variable: str) -> str:
    """A field's derivative, by the user's own variable in place of t."""
    return re.sub(r"(?<=_)[tx]+$", lambda found: found[0].replace("t", variable), name)


def _renamed(formula: Written, names: Mapping[sp.Symbol, str], changes: Mapping[str, str]) -> Written:
    new = {old: sp.Symbol(changes[name], **old.assumptions0) for old, name in names.items() if name in changes}
    return formula.xreplace(new)  # type: ignore[attr-defined, no-any-return]
