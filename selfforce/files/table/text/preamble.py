"""Which of the lines above the data is the header and which gives the units, among titles and settings."""

import re
from dataclasses import replace
from itertools import pairwise

from selfforce.files.table.clock import is_clock_key
from selfforce.files.table.headings import Heading, parse_heading
from selfforce.files.table.messages import Note, NoteKind, quoted
from selfforce.files.table.text.cells import is_number, split, trimmed, uncommented
from selfforce.files.table.text.header import apparent_header, fitted_cells
from selfforce.files.table.text.lines import (
    Line,
    could_be_data,
    has_only_units,
    header_evidence,
    is_key_and_value,
    is_setting,
    is_surely_header,
    is_units_row,
    notes_on_passed_over,
    notes_on_units_in,
    states_units,
)

_REMARK_NAME = re.compile(r"(?:comment|note|remark|annotation)s?", re.IGNORECASE)
_LINES_SEARCHED = 500  # for the header at each end of a long preamble, which bounds the time that it takes

_Fitting = dict[Line, list[str]]
"""The lines that can be cut into one cell for each column, in the file's order, with those cells."""


def read_preamble(
    lines: list[Line], delimiter: str, widths: set[int], expected: re.Pattern[str] | None
) -> tuple[list[Heading], list[Note]]:
    """Give the headings, if a header or a row of units has one of these widths, and notes on the other lines.

    `expected` matches names that mark a line as the header.
    """
    shortened = _without_overhang(_searched(lines), delimiter, widths)
    fitting = _fitting(shortened, delimiter, widths)
    units_row = _find_units_row(shortened, fitting, expects_header=expected is not None)
    plain = [line for line in lines if not (line.is_comment or line.is_rule or line == units_row)]
    candidates = {line: cells for line, cells in fitting.items() if line != units_row and set(cells) != {"-"}}

    notes = []
    header = _with_most_expected_names(candidates, expected) if expected else None
    if not header:
        nearest = next((line for line in reversed(lines) if not (line.is_rule or line == units_row)), None)
        header = _likeliest_header(candidates, plain, nearest)
        notes += _notes_on_guess(header, fitting, delimiter)
    if header:
        _require_only_settings_under(header, plain, delimiter)
    else:
        _require_harmless(lines, units_row, delimiter, min(widths))

    if units_row and not _is_last_but_for_settings(units_row, plain):
        units_row = None
    notes += notes_on_passed_over([line for line in lines if line not in (header, units_row)])
    notes += notes_on_units_in(_trailing_comment(line) for line in (header, units_row) if line)
    return _headings(header, units_row, fitting), notes


def _searched(lines: list[Line]) -> list[Line]:
    if len(lines) < 2 * _LINES_SEARCHED:
        return lines
    return lines[:_LINES_SEARCHED] + lines[-_LINES_SEARCHED:]


def _without_overhang(lines: list[Line], delimiter: str, widths: set[int]) -> dict[Line, Line]:
    """Map each line to itself without the cells beyond the last column that head no data.

    These are the names of remarks or of settings, as in `X,CH1,Start,Increment`, and the values in the next line.
    """
    width = min(widths)
    shortened = {}
    is_under_names = False
    for line in lines:
        cells = trimmed(split(line.text, delimiter))
        overhang = cells[width:]
        has_names = bool(overhang) and all(is_clock_key(cell) or _REMARK_NAME.fullmatch(cell) for cell in overhang)
        heads_empty_column = len(overhang) == 1 and len(cells) in widths
        if overhang and (has_names or is_under_names) and not heads_empty_column:
            shortened[line] = replace(line, text=delimiter.join(f'"{cell}"' for cell in cells[:width]))
        else:
            shortened[line] = line
        is_under_names = has_names
    return shortened


def _fitting(shortened: dict[Line, Line], delimiter: str, widths: set[int]) -> _Fitting:
    fitting = {}
    for line, short in shortened.items():
        cells = fitted_cells(short, delimiter, widths)
        if cells and not is_key_and_value(cells):
            fitting[line] = cells
    return fitting


def _find_units_row(shortened: dict[Line, Line], fitting: _Fitting, expects_header: bool) -> Line | None:
    """Find the last line that gives units, as shown by its own cells or by its place just under a header."""
    rows = [line for line, cells in fitting.items() if is_units_row(cells, in_comment=line.is_comment)]
    for above, line in pairwise(shortened):
        if above not in fitting or line not in fitting:
            continue
        is_under_header = expects_header or "-" in fitting[line] or is_surely_header(fitting[above])
        both_overhang = shortened[above] != above and shortened[line] != line
        if (is_under_header and has_only_units(fitting[line])) or both_overhang:
            rows.append(line)
    return max(rows, key=lambda line: line.number, default=None)


def _is_last_but_for_settings(units_row: Line, plain: list[Line]) -> bool:
    return all(line.number < units_row.number or line.begins_like_setting for line in plain)


def _with_most_expected_names(candidates: _Fitting, expected: re.Pattern[str]) -> Line | None:
    """In a tie, a line that is no comment wins, and then the later one."""
    counts = {}
    for line, cells in candidates.items():
        if names := [cell for cell in cells if expected.fullmatch(parse_heading(cell).name)]:
            counts[line] = len(names)
    return max(counts, key=lambda line: (counts[line], not line.is_comment, line.number), default=None)


def _likeliest_header(candidates: _Fitting, plain: list[Line], nearest: Line | None) -> Line | None:
    """The line `nearest` to the data is the header if it fits and has units.

    Else prefer a line that names a time or a force, then the last of the `plain` lines, and then a comment. The plain
    lines are those that are not comments, rules or the row of units.
    """
    sure = [line for line, cells in candidates.items() if is_surely_header(cells)]
    named = [line for line in sure if not line.is_comment]
    if nearest in candidates and states_units(candidates[nearest]) and not (nearest.is_comment and named):
        return nearest
    if named:
        return named[-1]
    if plain and _may_be_header(plain[-1], candidates):
        return plain[-1]
    comments = sure if plain else [line for line in candidates if line.is_comment]
    return max(comments, key=lambda line: (header_evidence(candidates[line]), line.number), default=None)


def _may_be_header(line: Line, candidates: _Fitting) -> bool:
    """A line that fits is a header before it is a setting, unless it has a number for its value."""
    return line in candidates and not (line.begins_like_setting and any(map(is_number, candidates[line])))


def _require_only_settings_under(header: Line, plain: list[Line], delimiter: str) -> None:
    for line in plain:
        if line.number > header.number and not is_setting(line, delimiter):
            raise line.refusal(
                f"{quoted(line.text)}, under the header on line {header.number}, is neither numbers nor known units.\n"
                "Mend it, put units in brackets, or put # before a line that is not data."
            )


def _require_harmless(lines: list[Line], units_row: Line | None, delimiter: str, width: int) -> None:
    """With no header to mark where the data begin, refuse a line that may be a row or a header that does not fit."""
    for line in lines:
        if line.is_comment or line == units_row:
            continue
        setting = is_setting(line, delimiter)
        # A row of units marks the start of the data well enough to trust a setting.
        if not (setting and units_row) and could_be_data(line, delimiter, width):
            raise line.refusal(
                f"{quoted(line.text)} may be a damaged row. Mend it, or put # before it if it is not data."
            )
        cells = None if setting else apparent_header(line, delimiter)
        if cells and len(cells) != width:
            raise line.refusal(
                f"this header has {len(cells)} columns, but the rows have {width}.\n"
                "Name every column, or put # before a title. Decimal commas need semicolons or tabs between cells."
            )


def _headings(header: Line | None, units_row: Line | None, fitting: _Fitting) -> list[Heading]:
    headings = []
    if header:
        headings = [replace(parse_heading(cell), spare=not cell) for cell in fitting[header]]
    if units_row:
        units = fitting[units_row]
        if not header:
            # The first cell is empty over the index that pandas writes.
            headings = [Heading(spare=not units[0])] + [Heading()] * (len(units) - 1)
        for i, cell in enumerate(units[: len(headings)]):
            headings[i] = _with_unit(headings[i], cell, units_row)
    return headings


def _with_unit(heading: Heading, cell: str, units_row: Line) -> Heading:
    is_bracketed = cell[:1] + cell[-1:] in ("()", "[]")
    unit = (cell[1:-1] if is_bracketed else cell).strip(" -")
    if not unit:
        return heading
    if heading.unit not in (None, unit):
        raise units_row.refusal(
            f"the unit {quoted(cell)} contradicts the heading {quoted(heading.text)}. Keep only one."
        )
    return replace(heading, unit=unit)


def _notes_on_guess(header: Line | None, fitting: _Fitting, delimiter: str) -> list[Note]:
    """Say which line was taken for the header, if it may be a mere comment or a title that happens to fit."""
    if header and header.is_comment:
        return [_note(NoteKind.HEADER_IN_COMMENT, header)]
    if header and delimiter not in ",;" and not header_evidence(fitting[header]):
        return [_note(NoteKind.HEADER_GUESSED, header)]
    return []


def _trailing_comment(line: Line) -> Line:
    text = line.text.lstrip(" #%")
    return replace(line, text=text.removeprefix(uncommented(text)))


def _note(kind: NoteKind, line: Line) -> Note:
    return Note(kind, (line.text,), line.number)
