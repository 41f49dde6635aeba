"""Where the data of a text table begin, and which of its columns hold numbers.

The data are the block of lines that are shaped like the commonest of the last rows.
"""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from selfforce.files.table.headings import Heading, is_unit, mentions_units
from selfforce.files.table.messages import Note, NoteKind, TableError, quoted
from selfforce.files.table.text.cells import SPACES, is_blank, is_number, number_places, split, trimmed, uncommented
from selfforce.files.table.text.delimiter import find_delimiter, tabs_only_align
from selfforce.files.table.text.lines import Line, could_be_data, has_only_units, is_word, lines_of, notes_on_units_in
from selfforce.files.table.text.preamble import read_preamble

_DATE_OR_TIME_OF_DAY = re.compile(r"\d+([-/.])\w+\1\d+.*|.*\d:\d\d.*")
_TWO_KINDS_OF_COMMA = re.compile(r"(?=.*\d,\d)(?=.*\d, )[-+\deE, ]+")
_COMMENT = re.compile(r"[#%].*")

# These bound the time that is spent on a long cell and on a long file.
_LONGEST_TIMESTAMP = 60
_MARGIN_CHARACTERS = 1 << 12  # from the first row on, in which remarks beside the data are looked for

_CellKind = Literal["number", "timestamp", "text", "empty"]


@dataclass(frozen=True)
class Layout:
    """The first row of data is line number `line`, at `offset` in the text, and the lines `above` come before it."""

    delimiter: str
    headings: list[Heading]
    line: int
    offset: int
    above: list[str]
    maybe_one_column: bool  # as 1,5 may be


class _Shape(NamedTuple):
    """What a row begins with, and where its first two numbers are."""

    first_cell: _CellKind
    numbers: tuple[int, ...]


class LastRows(NamedTuple):
    """The cells of the last rows, from the end backwards, and what most of them are like."""

    rows: list[list[str]]
    shape: _Shape
    width: int  # without trailing empty cells

    @property
    def typical(self) -> list[str]:
        return next(row for row in self.rows if _shape(row) == self.shape)


def find_layout(text: str, decimal: str | None, expected: re.Pattern[str] | None) -> tuple[Layout, list[Note]]:
    """Give the layout, and notes on what lies around the data. `expected` matches names that mark the header."""
    delimiter, sample = find_delimiter(text, decimal)
    if delimiter == "\t" and tabs_only_align(sample):
        with suppress(TableError):
            return _layout(text, SPACES, sample, expected)
    layout, notes = _layout(text, delimiter, sample, expected)
    if delimiter == "," and not layout.headings[-1].text and all(map(_TWO_KINDS_OF_COMMA.fullmatch, sample)):
        raise TableError(
            "commas seem to be both decimal marks and separators. Separate the cells with semicolons, or add a header.",
            f"line {layout.line}",
        )
    return layout, notes


def _layout(
    text: str, delimiter: str, sample: list[str], expected: re.Pattern[str] | None
) -> tuple[Layout, list[Note]]:
    last = last_rows(sample, delimiter)
    start, above = _start_of_data(text, delimiter, last)
    first_row = split(uncommented(start.text), delimiter)

    headings, notes = read_preamble(above, delimiter, _header_widths(first_row, last), expected)
    maybe_one_column = delimiter == "," and not headings and all(is_number(line.strip()) for line in sample)
    if not headings:
        headings = [Heading()] * last.width

    rows = [first_row, *last.rows]
    margin = _margin_width(rows, last.typical)
    headings = _marked_non_numeric(headings, rows, last.typical, margin)
    notes += _notes_on_margin(text[start.offset : start.offset + _MARGIN_CHARACTERS], delimiter, margin)
    notes += notes_on_units_in_rows(text, start, delimiter)
    layout = Layout(delimiter, headings, start.number, start.offset, [line.text for line in above], maybe_one_column)
    return layout, notes


def _kind(cell: str) -> _CellKind:
    if is_number(cell):
        return "number"
    if _DATE_OR_TIME_OF_DAY.fullmatch(cell[:_LONGEST_TIMESTAMP]):
        return "timestamp"
    return "text" if cell else "empty"


def _shape(cells: list[str]) -> _Shape:
    return _Shape(_kind(cells[0]) if cells else "empty", tuple(number_places(cells)[:2]))


def last_rows(sample: list[str], delimiter: str) -> LastRows:
    rows = [split(line, delimiter) for line in reversed(sample)]
    rows = [row for row in rows if number_places(row)]
    shape, _ = Counter(map(_shape, rows)).most_common(1)[0]
    width, _ = Counter(len(trimmed(row)) for row in rows).most_common(1)[0]
    return LastRows(rows, shape, width)


def _start_of_data(text: str, delimiter: str, last: LastRows) -> tuple[Line, list[Line]]:
    """Find the line on which the data begin, and those above it that are not blank."""
    start, above = _first_sound_row(text, delimiter, last)
    labelled = last.shape.first_cell in ("text", "empty")
    # Damaged rows just above the first sound one are data too: the reader of rows will say what is wrong with them.
    for line in reversed(above):
        if line.is_comment:
            continue
        cells = split(line.text, delimiter)
        if has_only_units(cells) or not could_be_data(line, delimiter, last.width, labelled):
            break
        if last.shape.first_cell == "timestamp" and _kind(cells[0]) == "text":
            raise line.refusal(f"{quoted(line.text)} may be a row or a setting. Mend it, or put # before it.")
        start = line
    return start, [line for line in above if line.number < start.number]


def _first_sound_row(text: str, delimiter: str, last: LastRows) -> tuple[Line, list[Line]]:
    above = []
    for line in lines_of(text):
        if _is_sound(split(uncommented(line.text), delimiter), last):
            break
        declares_delimiter = re.match(r'"?sep=', line.text, re.IGNORECASE)
        if not is_blank(line.text) and not declares_delimiter:
            above.append(line)
    return line, above


def _is_sound(cells: list[str], last: LastRows) -> bool:
    return (
        len(cells) >= max(last.width, last.shape.numbers[-1] + 1)
        and _kind(cells[0]) == last.shape.first_cell
        and all(is_number(cells[i]) for i in last.shape.numbers)
    )


def _header_widths(first_row: list[str], last: LastRows) -> set[int]:
    """Say how many cells a header may have: as many as a sound row, with or without its trailing empty cells."""
    sound = [row for row in last.rows if _shape(row) == last.shape and len(trimmed(row)) == last.width]
    rows = [sound[-1] if sound else last.typical]
    if _shape(first_row) == last.shape and len(first_row) >= last.width:
        rows.append(first_row)
    return {width for row in rows for width in range(len(trimmed(row)), len(row) + 1)}


def _margin_width(rows: list[list[str]], typical: list[str]) -> int:
    """Count the empty cells to the left of the last rows. The first rows may have remarks in that margin."""
    if any(is_number(row[0]) for row in rows):
        return 0
    return next(i for i, cell in enumerate(typical) if cell)


def _marked_non_numeric(
    headings: list[Heading], rows: list[list[str]], typical: list[str], margin: int
) -> list[Heading]:
    """Mark the headings of the margin, and of columns of words or of timestamps."""
    marked = list(headings)
    for i, (heading, cell) in enumerate(zip(headings, typical, strict=False)):
        in_margin = i < margin
        holds_words = is_word(cell) and not any(is_number(row[i]) for row in rows if i < len(row))
        if in_margin or holds_words or _kind(cell) == "timestamp":
            marked[i] = replace(heading, numeric=False, spare=in_margin and not heading.text)
    return marked


def _notes_on_margin(first_rows: str, delimiter: str, margin: int) -> list[Note]:
    """Quote one remark from the margin, and by preference one that mentions units."""
    margins = (" ".join(split(line, delimiter)[:margin]).strip() for line in first_rows.split("\n"))
    remarks = list(filter(None, margins))
    if not remarks:
        return []
    example = next(filter(mentions_units, remarks), remarks[0])
    return [Note(NoteKind.MARGIN_NOT_APPLIED, (example,))]


def notes_on_units_in_rows(text: str, start: Line, delimiter: str) -> list[Note]:
    """A unit may also stand in a column of its own, or in a comment among the rows or under them."""
    words = [cell for cell in split(uncommented(start.text), delimiter) if not is_number(cell)]
    if any(is_unit(word) and len(word) > 1 for word in words):
        return notes_on_units_in([start])
    if text.find("#", start.offset) < 0 and text.find("%", start.offset) < 0:  # far faster than the pattern
        return []
    comments = _COMMENT.finditer(text, start.offset)
    comment = next((match for match in comments if mentions_units(match[0])), None)
    if not comment:
        return []
    number = start.number + text.count("\n", start.offset, comment.start())
    return notes_on_units_in([Line(number, comment.start(), comment[0])])
