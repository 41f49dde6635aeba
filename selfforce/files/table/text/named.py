"""The rows of a text table whose columns the user names. Nothing else in the file is interpreted."""

import re
from collections.abc import Iterator
from itertools import islice

from selfforce.files.table.headings import Heading, parse_heading
from selfforce.files.table.messages import LayoutError, Note, NoteKind, TableError
from selfforce.files.table.text.cells import SPACES, is_blank, is_number, split, trimmed, uncommented
from selfforce.files.table.text.delimiter import find_delimiter, tabs_only_align
from selfforce.files.table.text.header import fitted_cells
from selfforce.files.table.text.layout import LastRows, Layout, find_layout, last_rows, notes_on_units_in_rows
from selfforce.files.table.text.lines import Line, could_be_data, is_like_number, lines_of, notes_on_passed_over

_SURELY_DATA = 3  # rows together. Fewer that are followed by text are part of the preamble, such as the grid's size.
_LINES_SEARCHED = 100  # for names to propose
_FEWEST_CELLS_BESIDE_COUNT = 3  # Among narrower rows, a lone whole number may be a row that has lost a cell.

# A line that is no row has a letter or a sign, or is a rule or a lone whole number. Each pattern ends on that line.
# They are kept apart because a search for each is several times faster than one for any.
_SIGNS_OF_TITLE = (
    re.compile(r"[^-+0-9 \t\n.,;|\"eEdD].*"),
    re.compile(r"---.*"),
    re.compile(r"\n[ \t]*+[0-9]++[ \t]*+$", re.MULTILINE),
)


def named_layout(text: str, decimal: str | None, headings: list[Heading]) -> tuple[str, Layout, list[Note]]:
    """Give the text without the titles among its rows and the footer, its layout, and notes on what is left out."""
    delimiter, last = _delimiter_and_last_rows(text, decimal)
    if not last.width <= len(headings) <= max(last.width, len(last.typical)):  # Trailing empty cells may be named.
        raise LayoutError(f"the rows have {last.width} cells, and columns names {len(headings)}.")
    start = _first_row(text, delimiter, headings)
    above = [line for line in lines_of(text[: start.offset]) if not is_blank(line.text)]
    titles = [line for line in _unusual_lines(text, start) if _is_title(line, delimiter, headings)]
    notes = notes_on_passed_over(above)
    notes += notes_on_units_in_rows(text, start, delimiter)
    notes += notes_on_passed_over(titles, NoteKind.TEXT_AMONG_ROWS)
    layout = Layout(delimiter, headings, start.number, start.offset, above=[], maybe_one_column=False)
    return _without(titles, text), layout, notes


def apparent_headings(text: str, decimal: str | None, expected: re.Pattern[str]) -> list[Heading]:
    """Give one heading for each cell of the rows, to propose. A line with an `expected` name is preferred."""
    delimiter, last = _delimiter_and_last_rows(text, decimal)
    try:
        as_read = find_layout(text, decimal, expected)[0].headings[: last.width]
    except TableError:
        as_read = [Heading()] * last.width
    cuttings = (fitted_cells(line, delimiter, {last.width}) for line in islice(lines_of(text), _LINES_SEARCHED))
    candidates = [as_read, *([parse_heading(cell) for cell in cells] for cells in cuttings if cells)]
    for headings in candidates:
        if any(expected.fullmatch(heading.name) for heading in headings):
            return headings
    return as_read


def _delimiter_and_last_rows(text: str, decimal: str | None) -> tuple[str, LastRows]:
    delimiter, sample = find_delimiter(text, decimal)
    if delimiter == "\t" and tabs_only_align(sample):
        delimiter = SPACES
    return delimiter, last_rows(sample, delimiter)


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
    for line in lines_of(text):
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


def _unusual_lines(text: str, start: Line) -> Iterator[Line]:
    """Yield those under the first row that may be no rows. To look at every line of a large file would be slow."""
    ends = {match.end() for sign in _SIGNS_OF_TITLE for match in sign.finditer(text, start.offset)}
    line = start
    for end in sorted(ends):
        offset = text.rfind("\n", 0, end) + 1
        line = Line(line.number + text.count("\n", line.offset, offset), offset, text[offset:end])
        yield line


def _is_title(line: Line, delimiter: str, headings: list[Heading]) -> bool:
    """A title is text, a rule, or the count of rows with which a block may begin."""
    if line.is_comment or _is_row(line, delimiter, headings):
        return False
    if line.text.strip().isdecimal():
        return len(headings) >= _FEWEST_CELLS_BESIDE_COUNT
    if not any(map(str.isdigit, line.text)) and len(split(line.text, delimiter)) < len(headings):
        return True
    return not could_be_data(line, delimiter, len(headings))


def _without(lines: list[Line], text: str) -> str:
    """Each becomes an empty line, so that the others keep their numbers."""
    starts = [0, *(line.offset + len(line.text) for line in lines)]
    ends = [*(line.offset for line in lines), len(text)]
    return "".join(text[start:end] for start, end in zip(starts, ends, strict=True))
