"""What one line above the data looks like, taken alone: a damaged row, a setting, a header or a row of units."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from selfforce.files.table.clock import SURE_CLOCK_KEY, is_clock_setting
from selfforce.files.table.headings import (
    COORDINATE_NAME,
    TIME_NAME,
    is_time_or_force_unit,
    is_unit,
    mentions_units,
    parse_heading,
)
from selfforce.files.table.messages import LayoutError, Note, NoteKind
from selfforce.files.table.text.cells import is_blank, is_number, split, trimmed, uncommented

_MISSING_VALUE = r"nan|inf(?:inity)?|n/?a|null|none|missing|err(?:or)?|overflow"
# The alternatives match such cells as nan, #N/A, --, O.7 and 1x, but not a unit in brackets.
_DAMAGED_NUMBER = re.compile(
    rf"[-+−]?(?:{_MISSING_VALUE})|#\S*|[^\w(\[]+|(?![(\[])\W*[a-z]?\.\d\S*|(?![(\[])\W*\d\S*", re.IGNORECASE
)
_WORD = re.compile(rf"\b(?!(?:{_MISSING_VALUE})\b)[^\W\d]{{3,}}\b", re.IGNORECASE)
# By shape, "Record Length,1000" is a row whose time is damaged. Only its wording shows that it is not.
_SETTING = re.compile(
    r"(?!err|out of|over|under|bad|no |invalid|missing)\W*+(?:[a-z][a-z ]*+[:=]|(?:[a-z]++[ _]){0,3}"
    r"(?:length|interval|points?|samples?|rate|scale|offset|position|trigger|units?|range|gain|count|size|rows"
    r"|version|firmware|model|serial|number|date|run|shot|attenuation|bandwidth)\b)",
    re.IGNORECASE,
)
_RULE = re.compile(r"(?=.*[-=_]{3})[-=_+|\s]+")  # such as ----- under a header
_BRACKETED_OR_EMPTY = re.compile(r"\(.*\)|\[.*\]|")


@dataclass(frozen=True)
class Line:
    number: int
    offset: int
    text: str

    @property
    def is_comment(self) -> bool:
        return is_blank(uncommented(self.text))

    @property
    def is_rule(self) -> bool:
        return bool(_RULE.fullmatch(self.text))

    @property
    def begins_like_setting(self) -> bool:
        return bool(_SETTING.match(self.text))

    def refusal(self, message: str) -> LayoutError:
        return LayoutError(message, f"line {self.number}")


def lines_of(text: str) -> Iterator[Line]:
    for number, match in enumerate(re.finditer(r"^.*", text, re.MULTILINE), 1):
        yield Line(number, match.start(), match[0])


def could_be_data(line: Line, delimiter: str, width: int, labelled: bool = False) -> bool:
    """Whether a line that is not a sound row may be a damaged one. `labelled` rows begin with text."""
    text = uncommented(line.text)
    cells = trimmed(split(text, delimiter))
    if not cells or _RULE.fullmatch(text):
        return False
    if _is_setting_not_row(cells, width, labelled) or _is_header_not_row(cells, width):
        return False
    number_like = sum(1 for cell in cells if is_like_number(cell))
    if not _WORD.search(text):
        return number_like > 0 or bool(re.match(r"\W*\d", text))
    # A line with words in it may be a title, so it must be more like a row.
    return number_like > 0 and (len(cells) == width or 2 * number_like >= len(cells) or is_number(cells[0]))


def is_like_number(cell: str) -> bool:
    """Whether the cell is a number, or what stands for a missing or damaged one."""
    return is_number(cell) or bool(_DAMAGED_NUMBER.fullmatch(cell))


def _is_setting_not_row(cells: list[str], width: int, labelled: bool) -> bool:
    fits = len(cells) == width
    if _SETTING.match(cells[0]) and not (labelled and fits):
        return True
    names_clock = bool(SURE_CLOCK_KEY.fullmatch(parse_heading(cells[0]).name))
    return names_clock and (not fits or all(map(is_number, cells[1:])))


def _is_header_not_row(cells: list[str], width: int) -> bool:
    """Whether these are names or units, although some of them may be numbers."""
    # Settings may stand to the right of the names or units, as in "Sequence,Volt,0,0.5".
    if len(cells) > width and all(cell[:1].isalpha() and not _DAMAGED_NUMBER.fullmatch(cell) for cell in cells[:width]):
        return True
    numbers = list(filter(is_number, cells))
    # Channels may be headed by whole numbers, as in "time,1,2".
    if TIME_NAME.fullmatch(parse_heading(cells[0]).name) and all(map(str.isdigit, numbers)):
        return True
    # A column of uncertainties may be named as a missing value is, as in "z,By,err".
    if COORDINATE_NAME.fullmatch(parse_heading(cells[0]).name) and not numbers:
        return True
    # The unit of a pure number is 1.
    return is_units_row(cells) and set(numbers) <= {"1"}


def is_word(cell: str) -> bool:
    """Whether the cell is text, rather than what stands for a missing or damaged number."""
    return bool(_WORD.search(cell)) and not _DAMAGED_NUMBER.fullmatch(cell)


def is_setting(line: Line, delimiter: str) -> bool:
    return line.begins_like_setting or is_clock_setting(split(line.text, delimiter))


def is_key_and_value(cells: list[str]) -> bool:
    """Whether these are a setting and its value, which may be a unit, rather than names or units of columns."""
    return is_clock_setting(cells) or bool(" " in cells[0] and _SETTING.match(cells[0]) and is_units_row(cells))


def header_evidence(cells: list[str]) -> int:
    """Count the signs that these cells are a header, which are the names and the units of time and force."""
    headings = list(map(parse_heading, cells))
    names = [heading for heading in headings if heading.is_named_time_or_force]
    units = [heading for heading in headings if is_time_or_force_unit(heading.unit or "")]
    return len(names) + len(units)


def states_units(cells: list[str]) -> bool:
    """Whether these are names, and one has a unit with it."""
    units = [parse_heading(cell).unit or "" for cell in cells]
    return any(map(is_unit, units)) and not any(map(is_like_number, cells))


def is_surely_header(cells: list[str]) -> bool:
    return header_evidence(cells) > 0 and not any(map(_DAMAGED_NUMBER.fullmatch, cells))


def is_units_row(cells: list[str], in_comment: bool = False) -> bool:
    """Whether these are units wherever they stand: all are in brackets, or one is a unit of time or force.

    In a comment it takes two such units, since "second run" is prose.
    """
    if all(map(_BRACKETED_OR_EMPTY.fullmatch, cells)):
        return True
    known = [cell for cell in cells if is_time_or_force_unit(cell.strip("()[]"))]
    needed = 2 if in_comment else 1
    unbracketed = [cell for cell in cells if not cell.startswith(("(", "["))]
    return len(known) >= needed and not header_evidence(unbracketed)


def has_only_units(cells: list[str]) -> bool:
    """Whether each cell is a unit of any kind or a dash, which makes a row of units if it is just under a header."""
    # A first T is the name of the time, and not a tesla.
    if not any(cells) or cells[0] == "T":
        return False
    return all(cell in ("", "-") or is_unit(cell) for cell in cells)


def notes_on_passed_over(lines: list[Line], kind: NoteKind = NoteKind.LINES_PASSED_OVER) -> list[Note]:
    """One note for all that are no comments, and one for each line that mentions units."""
    plain = [line for line in lines if not line.is_comment]
    notes = [Note(kind, tuple(line.text for line in plain), plain[-1].number)] if plain else []
    return notes + notes_on_units_in(lines)


def notes_on_units_in(lines: Iterable[Line]) -> list[Note]:
    return [Note(NoteKind.UNITS_NOT_APPLIED, (line.text,), line.number) for line in lines if mentions_units(line.text)]
