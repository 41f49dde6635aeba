"""What a document is made of.

A paragraph is a string, in which mathematics stands between dollar signs and may use Greek letters and the like. All
else in it is plain text. Whatever a user wrote goes in a `Verbatim`, and the paragraph is then a tuple of its parts.
"""

from collections.abc import Iterator
from dataclasses import dataclass


@dataclass(frozen=True)
class Verbatim:
    text: str


Text = str | tuple[str | Verbatim, ...]


@dataclass(frozen=True)
class Heading:
    title: Text
    level: int = 1


@dataclass(frozen=True)
class Equation:
    """Lines of LaTeX, aligned at `&`. `display.display` makes one that fits the page."""

    lines: tuple[str, ...]


@dataclass(frozen=True)
class Table:
    header: tuple[str, ...]
    rows: tuple[tuple[Text, ...], ...]
    widths: tuple[float, ...] = ()  # shares of the page, for columns of prose


@dataclass(frozen=True)
class Picture:
    path: str  # without a suffix: LaTeX takes the .pdf and Markdown the .png
    caption: str


Block = Text | Heading | Equation | Table | Picture
Chapter = Iterator[Block]


@dataclass(frozen=True)
class Document:
    title: Text
    blocks: tuple[Block, ...]


def runs(text: Text) -> Iterator[tuple[str, str]]:
    """Pairs of ("prose", "math" or "verbatim", the characters)."""
    for part in (text,) if isinstance(text, str) else text:
        if isinstance(part, Verbatim):
            yield "verbatim", " ".join("".join(c if c.isprintable() else " " for c in part.text).split()) or " "
        else:
            yield from (("math" if index % 2 else "prose", run) for index, run in enumerate(part.split("$")) if run)
