"""The rows of a text table whose columns the user has named. Nothing else in the file is interpreted."""

import re
from collections.abc import Iterator

from selfforce.files.table.headings import Heading
from selfforce.files.table.messages import Note, NoteKind, TableError
from selfforce.files.table.text.cells import SPACES, is_blank, is_number, split, trimmed, uncommented
from selfforce.files.table.text.delimiter import find_delimiter, tabs_only_align
from selfforce.files.table.text.layout import Layout, last_rows, notes_on_units_in_rows
from selfforce.files.table.text.lines import Line, could_be_data, is_like_number, notes_on_passed_over

_SURELY_DATA = 3  # rows together. Fewer that are followed by text are part of the preamble, such as the grid's size.
_NO_PART_OF_NUMBER = re.compile(r"[^\W\deEdD]|---|===")


def shape_of_rows(text: str, decimal: str | None) -> tuple[str, int]:
    """Give the delimiter, and the number of cells that most of the last rows have."""
    delimiter, sample = find_delimiter(text, decimal)
    if delimiter == "\t" and tabs_only_align(sample):
        delimiter = SPACES
    return delimiter, last_rows(sample, delimiter).width


def named_layout(text: str, decimal: str | None, headings: list[Heading]) -> tuple[str, Layout, list[Note]]:
    """Give the text without the titles among its rows and the footer, its layout, and notes on what is left out."""
    delimiter, width = shape_of_rows(text, decimal)
    if width != len(headings):
        raise TableError(f"the rows have {width} cells, and columns names {len(headings)}.")
    start = _first_row(text, delimiter, headings)
    above = [line for line in _lines(text[: start.offset]) if not is_blank(line.text)]
    notes = notes_on_passed_over(above) + notes_on_units_in_rows(text, start, delimiter)
    if _NO_PART_OF_NUMBER.search(text, start.offset):
        below = (line for line in _lines(text) if line.number > start.number)
        titles = [line for line in below if _is_title(line, delimiter, headings)]
        notes += notes_on_passed_over(titles, NoteKind.TEXT_AMONG_ROWS)
        text = _without(titles, text)
    return text, Layout(delimiter, headings, start.number, start.offset, [], maybe_one_column=False), notes


def _lines(text: str) -> Iterator[Line]:
    for number, match in enumerate(re.finditer(r"^.*", text, re.MULTILINE), 1):
        yield Line(number, match.start(), match[0])


def _is_row(line: Line, delimiter: str, headings: list[Heading]) -> bool:
    """A damaged row counts, so that it is refused when the numbers are read."""
    cells = split(uncommented(line.text), delimiter)
    if not len(trimmed(cells)) <= len(headings) <= len(cells):
        return False
    used = [cell for cell, heading in zip(cells, headings, strict=False) if heading.numeric]
    return any(map(is_number, used)) and all(not cell or is_like_number(cell) for cell in used)


def _first_row(text: str, delimiter: str, headings: list[Heading]) -> Line:
    """The data begin with the first rows that stand together. One line between them may be a damaged row."""
    together: list[Line] = []
    follows_damage = False
    for line in _lines(text):
        if line.is_comment:
            continue
        if _is_row(line, delimiter, headings):
            together.append(line)
            follows_damage = False
            if len(together) == _SURELY_DATA:
                break
        elif follows_damage or not could_be_data(line, delimiter, len(headings)):
            together = []
        else:
            follows_damage = True
    if not together:
        raise TableError("no rows have numbers in all the columns that are named.")
    return together[0]


def _is_title(line: Line, delimiter: str, headings: list[Heading]) -> bool:
    if line.is_comment or not _NO_PART_OF_NUMBER.search(line.text):
        return False
    return not (_is_row(line, delimiter, headings) or could_be_data(line, delimiter, len(headings)))


def _without(lines: list[Line], text: str) -> str:
    """Each becomes an empty line, so that the others keep their numbers."""
    starts = [0, *(line.offset + len(line.text) for line in lines)]
    ends = [*(line.offset for line in lines), len(text)]
    return "".join(text[start:end] for start, end in zip(starts, ends, strict=True))
