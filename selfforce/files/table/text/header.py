"""Cutting a line of names or units into one cell for each column. A typed line often lacks the rows' delimiter."""

import re
from collections.abc import Iterator

from selfforce.files.table.headings import is_unit
from selfforce.files.table.text.cells import SPACES, split, trimmed, uncommented
from selfforce.files.table.text.lines import Line, header_evidence, is_units_row

_LABEL = re.compile(r"^(?:columns?|fields|units?) ?[:=] *", re.IGNORECASE)
_PROSE = re.compile(r"\s(?:vs\.?|versus|against|over|of|the|and|series)\s", re.IGNORECASE)
_LETTER_OR_LONE_DASH = re.compile(r"[^\W\d]|^-$")
_BEFORE_UNIT = re.compile(r"\s*/\s*| in ")
_WORD_WITH_BRACKETS = re.compile(r'"[^"]*"|(?:\(.*?\)|\[.*?\]|\S)+')  # Quotes and brackets may hold spaces.
_PHRASE_AND_BRACKET = re.compile(r"[^\s()\[\]][^()\[\]]*[(\[][^()\[\]]*[)\]]")

_LONGEST_TYPED_HEADER = 2000  # characters. A longer line is only cut at spaces, since the patterns backtrack.


def fitted_cells(line: Line, delimiter: str, widths: set[int]) -> list[str] | None:
    """Cut a line into as many cells as the rows have, if it can be. Of several ways, take the most like a header."""
    fits = []
    for cells in _cuttings(line, delimiter):
        # A title saved by a spreadsheet is padded to the width of the table, so only units may end in empty cells.
        candidates = [trimmed(cells)]
        if is_units_row(cells) or "-" in cells:
            candidates.append(cells)
        fits += [row for row in candidates if len(row) in widths and any(map(_LETTER_OR_LONE_DASH.search, row))]
    return max(fits, key=header_evidence, default=None)


def apparent_header(line: Line, delimiter: str) -> list[str] | None:
    """Give the cells of a line that looks like a header, however many they are."""
    cells = trimmed(split(line.text, delimiter))
    if delimiter == SPACES:
        if _PROSE.search(line.text):
            return None
        cells = _with_units_attached(cells)
    elif len(cells) > 1 and not any(" " in cell for cell in cells):
        return cells
    return cells if header_evidence(cells) else None


def _cuttings(line: Line, delimiter: str) -> Iterator[list[str]]:
    """Yield the ways to cut a line, the likeliest first."""
    bare = line.text.lstrip(" #%").replace('"#', '"', 1) if line.is_comment else line.text.removeprefix("%")
    bare = _LABEL.sub("", bare)
    for text in (uncommented(bare), bare):
        if delimiter != SPACES:
            yield split(text, delimiter)
        is_delimited = delimiter not in (SPACES, "\t") and delimiter in text.strip(delimiter)
        if not is_delimited:
            yield from _typed_cuttings(text)


def _typed_cuttings(text: str) -> Iterator[list[str]]:
    """Cut at another delimiter, at wide gaps, between words, and after each bracket."""
    if len(text) > _LONGEST_TYPED_HEADER:
        yield split(text, SPACES)
        return
    for mark in "\t;,":
        if mark in text:
            yield split(text.strip(), mark)
    yield split(re.sub(r"\s{2,}", "\t", text.strip()), "\t")
    if not _PROSE.search(text):
        words = _WORD_WITH_BRACKETS.findall(_BEFORE_UNIT.sub("/", text))
        yield _with_units_attached([word.strip('"') for word in words])
    yield _PHRASE_AND_BRACKET.findall(text)


def _with_units_attached(words: list[str]) -> list[str]:
    """Join each unit to the name before it, so that `t (ns) F pN` is two cells."""
    if not words or is_units_row(words):
        return words
    cells = words[:1]
    for word in words[1:]:
        if word.startswith(("(", "[")) or (len(word) > 1 and is_unit(word)):
            cells[-1] += " " + word
        else:
            cells.append(word)
    return cells
