"""Split a formula into numbers, names and operators."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise, starmap

from symbolic.errors import InputError

MAX_LENGTH = 10_000
EXCERPT_LENGTH = 70
BRACKETS = {"(": ")", "[": "]"}
IMAGINARY_SIGN = "ⅈ"  # in the record of a call, where the j of 1j might be read as one of the user's names

_GREEK = "Α-Ωα-ωϵϕϑµ"
_TOKEN = re.compile(
    rf"""(?P<space>\s+)
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>[A-Za-z][A-Za-z0-9_]*|[{_GREEK}](?:_[A-Za-z0-9]+|[0-9]*))
      | (?P<primes>'+)
      | (?P<subscript>(?<=[)\]])_[A-Za-z]+)
      | (?P<operator>\*\*|<=|>=|==|[-+*/^(),<>=&|\[\]{IMAGINARY_SIGN}])""",
    re.VERBOSE,
)
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/", "≤": "<=", "≥": ">=", "√": " sqrt"}
    | {"′": "'", "’": "'", "″": "''", '"': "''", "‴": "'''", "⁗": "''''"}
    | {"∂": " d", "\u0307": "'", "\u0308": "''", "\u20db": "'''"}
    | dict(zip("₀₁₂₃₄₅₆₇₈₉", "0123456789", strict=True))
)
_SUPERSCRIPT = re.compile("⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_FOR_LATEX = r"Type it as plain text: x'' for \ddot{x}, (a)/(b) for \frac{a}{b}, x^(2) for x^{2}, eps for \epsilon."
_SYNONYMS = {"epsilon": "eps", "lamda": "lambda", "**": "^", "==": "=", "and": "&", "or": "|"}


@dataclass(frozen=True)
class Token:
    kind: str  # the name of a group in `_TOKEN`, or "end"
    text: str
    position: int
    spaced: bool  # whether white space comes before it

    @property
    def marks_derivative(self) -> bool:
        """Whether it is the primes of x'', or the subscript of (u^2)_x."""
        return self.kind in ("primes", "subscript")


def plain_name(name: str) -> str:
    """The ASCII spelling of a name, so that `σ` and `sigma` are one parameter."""
    name = name.strip().translate(_TYPOGRAPHY)
    if re.match(f"[{_GREEK}]", name):
        letter = unicodedata.normalize("NFKC", name[0])
        word = unicodedata.name(letter, letter).split()[-1].lower()
        word = _SYNONYMS.get(word, word)
        name = (word.capitalize() if letter.isupper() else word) + name[1:]
    return _SYNONYMS.get(name, name)


def require_one_spelling(names: Iterable[str]) -> None:
    """Of each name that is given a value, since one value would replace the other."""
    spellings: dict[str, str] = {}
    for name in names:
        first = spellings.setdefault(plain_name(name), name)
        if first != name:
            raise InputError(f"{excerpt(first)} and {excerpt(name)} are two spellings of one name. Rename one of them.")


@lru_cache(maxsize=1024)
def tokenize(text: str) -> tuple[Token, ...]:
    """The tokens of `text`, closed by one of kind "end"."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"The formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
    if re.search(r"\\[A-Za-z]|[_^]\{|\$", text):
        raise InputError(f"{excerpt(text)} looks like LaTeX. {_FOR_LATEX}")
    text = _without_typography(text)
    tokens: list[Token] = []
    position = 0
    spaced = False
    while position < len(text):
        match = _TOKEN.match(text, position)
        if match is None:
            raise InputError(f"Cannot read {text[position]!r} at character {position + 1} of {excerpt(text)}.")
        kind = str(match.lastgroup)
        if kind != "space":
            word = plain_name(match[0])
            if word in ("&", "|"):  # they may be spelt "and" and "or"
                kind = "operator"
            tokens.append(Token(kind, word, position, spaced))
        position = match.end()
        spaced = kind == "space"
    return *tokens, Token("end", "", position, spaced)


def _without_typography(text: str) -> str:
    """`text` with what one would type for its printed signs: x'' for ẍ, and x^2 for x²."""
    text = unicodedata.normalize("NFD", text)  # parts the dots from a letter
    text = _SUPERSCRIPT.sub(lambda power: "^" + unicodedata.normalize("NFKC", power[0]), text)
    return text.translate(_TYPOGRAPHY)


def is_imaginary_unit(previous: Token, token: Token) -> bool:
    """Whether `token` is written as the j of 2j is."""
    return previous.kind == "number" and token.text == "j" and not token.spaced


def has_imaginary_number(text: str, is_j_taken: bool) -> bool:
    """If j is taken for a name, 2j is a product."""
    if IMAGINARY_SIGN in text:
        return True
    return "j" in text and not is_j_taken and any(starmap(is_imaginary_unit, pairwise(tokenize(text))))


def joined(tokens: Sequence[Token], word: Callable[[str], str] = str) -> str:
    """Put tokens together again as text, with each spelt as `word` says."""
    text = ""
    previous_kind = None
    for token in tokens:
        is_imaginary = previous_kind == "number" and token.text == "j"
        would_merge = token.kind == "name" and previous_kind in ("name", "number") and not is_imaginary
        if token.spaced or would_merge:
            text += " "
        text += word(token.text)
        previous_kind = token.kind
    return text.strip()


def closing(tokens: Sequence[Token], opening: int) -> int:
    """The index of the bracket that closes the one at `opening`, or else that of the last token."""
    depth = 0
    for index in range(opening, len(tokens)):
        if tokens[index].text in BRACKETS:
            depth += 1
        elif tokens[index].text in BRACKETS.values():
            depth -= 1
        if depth == 0:
            return index
    return len(tokens) - 1


def excerpt(text: str) -> str:
    """A user's text, quoted and short enough for a message."""
    text = " ".join(text.split())
    if len(text) > EXCERPT_LENGTH:
        text = text[: EXCERPT_LENGTH - 3] + "..."
    return f"`{text}`"
