"""Show how equations were understood, and warn of notation that may have been meant otherwise."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

import sympy as sp

from selfforce.results.base import Notes
from selfforce.types import Formula
from symbolic.equations.notation import OwnNames
from symbolic.equations.system import System, as_written, eps, jet
from symbolic.formulas.symbols_in import symbols_in
from symbolic.formulas.tokens import joined, tokenize

_DOTS = re.compile("[\u0307\u0308\u20db]")  # one, two or three over a letter
_PRIMES = re.compile("['\"′’″‴⁗]")
_TIME_SUBSCRIPT = re.compile(r"\w+_x*t[tx]*")
MOST_SORTED_SYMBOLS = 20  # in an equation whose terms are sorted for display, which takes longer than to read it


def note_ambiguities(notes: Notes, equations: Sequence[Formula], conditions: Sequence[object], system: System) -> None:
    """The conditions are those of the ends, of the stop and of events."""
    texts = [equation for equation in equations if isinstance(equation, str)]
    _note_powers(notes, texts, system)
    if system.is_field:
        _note_primes(notes, [*texts, *(each for each in conditions if isinstance(each, str))], system)


def _note_powers(notes: Notes, texts: list[str], system: System) -> None:
    """In print, x^(4) may be a derivative."""
    if system.excess or not sp.Tuple(*system.residuals).has(eps):
        return
    plain = " ".join(joined(tokenize(text)) for text in texts)
    for unknown in system.unknowns:
        if power := re.search(rf"\b{unknown.name} ?\^ ?\(([3-9]|1[0-2])\)", plain):
            derivative = jet(unknown.name, int(power[1]))
            notes.warn(f"{power[0]} is a power, and eps raises no order. For a derivative write {derivative}.")


def _note_primes(notes: Notes, texts: list[str], system: System) -> None:
    """In print, a field's prime is often the derivative in space. That is likely if time has another mark."""
    decomposed = unicodedata.normalize("NFD", " ".join(texts))
    if not _PRIMES.search(decomposed):
        return
    words = [token.text for text in texts for token in tokenize(text)]
    primed = {word for word, mark in pairwise(words) if "'" in mark} & {unknown.name for unknown in system.unknowns}
    if primed and (_DOTS.search(decomposed) or any(map(_TIME_SUBSCRIPT.fullmatch, words))):
        name = min(primed)
        notes.warn(f"{name}' is read as {name}_t, the derivative in time. For that in space write {name}_x.")


@lru_cache(maxsize=128)
def understood(system: System, names: OwnNames) -> tuple[str, ...]:
    """The equations as text, each solved for its highest physical derivative if that stands alone in it."""
    lines = []
    for residual in map(as_written, system.residuals):
        present = (symbol for symbol in system.solved_for if symbol in symbols_in(residual))
        left = next((symbol for symbol in present if residual.coeff(symbol) in (1, -1)), None)
        sides = (residual, sp.S.Zero) if left is None else (left, left - residual * residual.coeff(left))
        order = "none" if len(symbols_in(residual)) > MOST_SORTED_SYMBOLS else None
        lines.append(" = ".join(sp.sstr(names.own(side), order=order).replace("**", "^") for side in sides))
    return tuple(lines)
