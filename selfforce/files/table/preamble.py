"""Telling apart the lines above the data: title, instrument settings, header, units, and damaged rows."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

from selfforce.files.table.cells import SPACES, TableError, is_blank, is_number, shown, split, trimmed, uncommented
from selfforce.files.table.clock import CLOCK_KEY, is_clock_setting, is_key
from selfforce.files.table.headings import (
    ANY_UNIT,
    FORCE,
    FORCE_UNIT,
    TIME,
    TIME_UNIT,
    Heading,
    mentions_units,
    parse_heading,
)

_MISSING = r"nan|inf(?:inity)?|n/?a|null|none|missing|err(?:or)?|overflow"
_DAMAGED = re.compile(
    rf"[-+−]?(?:{_MISSING})|#\S*|[^\w(\[]+|(?![(\[])\W*[a-z]?\.\d\S*|(?![(\[])\W*\d\S*", re.IGNORECASE
)
_WORD = re.compile(rf"\b(?!(?:{_MISSING})\b)[^\W\d]{{3,}}\b", re.IGNORECASE)
# By shape, "Record Length,1000" is a row whose time is damaged. Only its wording shows that it is not.
_SETTING = re.compile(
    r"(?!err|out of|over|under|bad|no |invalid|missing)\W*+(?:[a-z][a-z ]*+[:=]|(?:[a-z]++[ _]){0,3}"
    r"(?:length|interval|points?|samples?|rate|scale|offset|position|trigger|units?|range|gain|count|size|rows"
    r"|version|firmware|model|serial|number|date|run|shot|attenuation|bandwidth)\b)",
    re.IGNORECASE,
)
_PROSE = re.compile(r"\s(?:vs\.?|versus|against|over|of|the|and|series)\s", re.IGNORECASE)
_REMARK = re.compile(r"(?:comment|note|remark|annotation)s?", re.IGNORECASE)
_REACH = 500
_RULE = re.compile(r"(?=.*[-=_]{3})[-=_+|\s]+")


@dataclass(frozen=True)
class Line:
    number: int
    offset: int
    text: str

    @property
    def is_comment(self) -> bool:
        return is_blank(uncommented(self.text))

    def refusal(self, message: str) -> TableError:
        return TableError(message, f"line {self.number}")


def could_be_data(line: Line, delimiter: str, width: int, labelled: bool = False) -> bool:
    """Whether a line that is not a sound row may be a damaged one. `labelled` rows begin with text."""
    text = uncommented(line.text)
    cells = trimmed(split(text, delimiter))
    if not cells or _RULE.fullmatch(text):
        return False
    if _SETTING.match(cells[0]) and not (labelled and len(cells) == width):
        return False
    if CLOCK_KEY.fullmatch(parse_heading(cells[0]).name) and (len(cells) != width or all(map(is_number, cells[1:]))):
        return False
    if len(cells) > width and all(cell[:1].isalpha() and not _DAMAGED.fullmatch(cell) for cell in cells[:width]):
        return False
    # Channels may be headed by whole numbers, as in "time,1,2".
    if TIME.fullmatch(parse_heading(cells[0]).name) and all(c.isdigit() or not is_number(c) for c in cells):
        return False
    if _is_units_row(cells) and all(cell == "1" or not is_number(cell) for cell in cells):
        return False
    damaged = sum(bool(is_number(cell) or _DAMAGED.fullmatch(cell)) for cell in cells)
    if not _WORD.search(text):
        return damaged > 0 or bool(re.match(r"\W*\d", text))
    return damaged > 0 and (len(cells) == width or 2 * damaged >= len(cells) or is_number(cells[0]))


def is_word(cell: str) -> bool:
    """Whether the cell is text, rather than what stands for a missing or damaged number."""
    return bool(_WORD.search(cell)) and not _DAMAGED.fullmatch(cell)


def only_units(cells: list[str]) -> bool:
    """Whether each cell is a unit or a dash, which makes a row of units if it is just under a header."""
    return (
        any(cells)
        and cells[0] != "T"
        and all(cell in ("", "-") or _is_unit(cell) or ANY_UNIT.fullmatch(cell) for cell in cells)
    )


def read_preamble(
    lines: list[Line], delimiter: str, widths: set[int], expected: re.Pattern[str] | None
) -> tuple[list[Heading], list[str]]:
    """The headings, if there is a header of one of these widths, and notes on the other lines."""
    near = _without_overhang(lines if len(lines) < 2 * _REACH else lines[:_REACH] + lines[-_REACH:], delimiter, widths)
    fitting = {line: cells for line, cut in near.items() if (cells := _fit(cut, delimiter, widths))}
    fitting = {line: cells for line, cells in fitting.items() if not _is_pair(cells)}
    units = [line for line, cells in fitting.items() if _is_units_row(cells, strict=line.is_comment)]
    for before, line in pairwise(near):
        if before in fitting and line in fitting:
            headed = expected or "-" in fitting[line] or _is_surely_header(fitting[before])
            if (headed and only_units(fitting[line])) or (near[before] != before and near[line] != line):
                units.append(line)
    units = sorted(units, key=lambda line: line.number)[-1:]
    plain = [line for line in lines if not (line.is_comment or _RULE.fullmatch(line.text) or line in units)]
    names = {line: cells for line, cells in fitting.items() if line not in units and set(cells) != {"-"}}
    marked = _marked(names, expected) if expected else None
    header = marked or _header(names, plain)

    for line in plain if header else lines:
        if header and line.number > header.number and not _is_setting(line, delimiter):
            raise line.refusal(
                f"{shown(line.text)}, under the header on line {header.number}, is neither numbers nor known units.\n"
                "Mend it, put units in brackets, or put # before a line that is not data."
            )
        if not header and line not in units and not (units and _is_setting(line, delimiter)):
            _require_harmless(line, delimiter, min(widths))

    headings = [parse_heading(cell) for cell in fitting[header]] if header else []
    headings = [replace(heading, spare=not heading.text) for heading in headings]
    used = [header] if header else []
    if units and all(line.number < units[-1].number for line in plain if not _SETTING.match(line.text)):
        headings = _with_units(headings, fitting[units[-1]], units[-1])
        used.append(units[-1])
        if not header and not fitting[units[-1]][0]:  # as over the index that pandas writes
            headings[0] = replace(headings[0], spare=True)

    notes = []
    if header and not marked and header.is_comment:
        notes.append(f"The column names come from the comment on line {header.number}.")
    elif header and not marked and delimiter not in ",;" and not _evidence(fitting[header]):
        notes.append(f"Line {header.number} was taken for the column names: {shown(header.text)}.")
    if passed := [line for line in lines if not line.is_comment and line not in used]:
        count = "1 line" if len(passed) == 1 else f"{len(passed)} lines"
        notes.append(
            f"Passed over {count} above the data, ending at line {passed[-1].number}: {shown(passed[-1].text)}."
        )
    if unread := [line for line in lines if line not in used and mentions_units(line.text)]:
        notes.append(f"Line {unread[0].number} mentions units, which were not applied: {shown(unread[0].text)}.")
    return headings, notes


def _is_pair(cells: list[str]) -> bool:
    """Whether these are a setting and its value, which may be a unit, rather than names or units of columns."""
    return is_clock_setting(cells) or bool(" " in cells[0] and _SETTING.match(cells[0]) and _is_units_row(cells))


def _is_surely_header(cells: list[str]) -> bool:
    return bool(_evidence(cells)) and not any(map(_DAMAGED.fullmatch, cells))


def _is_setting(line: Line, delimiter: str) -> bool:
    return bool(_SETTING.match(line.text)) or is_clock_setting(split(line.text, delimiter))


def _without_overhang(lines: list[Line], delimiter: str, widths: set[int]) -> dict[Line, Line]:
    """Each line without names beyond the last column that head no data: remarks, or settings with a value beneath."""
    cut, width, beneath = {}, min(widths), False
    for line in lines:
        cells = trimmed(split(line.text, delimiter))
        extra = cells[width:]
        names = bool(extra) and all(is_key(cell) or _REMARK.fullmatch(cell) for cell in extra)
        drop = (names or (beneath and extra)) and (len(extra) > 1 or len(cells) not in widths)
        cut[line] = replace(line, text=delimiter.join(f'"{cell}"' for cell in cells[:width])) if drop else line
        beneath = names
    return cut


def _marked(fitting: dict[Line, list[str]], expected: re.Pattern[str]) -> Line | None:
    """The line with the most of the expected names."""
    counts = {line: sum(bool(expected.fullmatch(parse_heading(c).name)) for c in row) for line, row in fitting.items()}
    return max(
        filter(counts.get, counts), key=lambda line: (counts[line], not line.is_comment, line.number), default=None
    )


def _header(fitting: dict[Line, list[str]], plain: list[Line]) -> Line | None:
    """The header among the lines of the right width. `plain` are the lines that are not comments or units."""
    nearest = plain[-1] if plain and plain[-1] in fitting else None
    if nearest and _SETTING.match(nearest.text):
        cells = fitting[nearest]
        if any(map(is_number, cells)) or not (len(cells) > 2 or _evidence(cells)):
            nearest = None
    sure = [line for line, cells in fitting.items() if _is_surely_header(cells)]
    if uncommented_sure := [line for line in sure if not line.is_comment]:
        return uncommented_sure[-1]
    comments = [line for line in fitting if line.is_comment and (line in sure or not plain)]
    return nearest or max(comments, key=lambda line: (_evidence(fitting[line]), line.number), default=None)


def _splittings(line: Line, delimiter: str) -> Iterator[list[str]]:
    """Ways to cut a header, likeliest first. A typed header often has other separators than the rows."""
    bare = line.text.lstrip(" #%").replace('"#', '"', 1) if line.is_comment else line.text.removeprefix("%")
    bare = re.sub(r"^(?:columns?|fields|units?) ?[:=] *", "", bare, flags=re.IGNORECASE)
    for text in (uncommented(bare), bare):
        if delimiter != SPACES:
            yield split(text, delimiter)
            if delimiter in text.strip(delimiter) and delimiter != "\t":
                continue
        if len(text) > 2000:
            yield split(text, SPACES)
        else:
            yield from (split(text.strip(), mark) for mark in "\t;," if mark in text)
            yield split(re.sub(r"\s{2,}", "\t", text.strip()), "\t")
            if not _PROSE.search(text):
                words = re.findall(r'"[^"]*"|(?:\(.*?\)|\[.*?\]|\S)+', re.sub(r"\s*/\s*| in ", "/", text))
                yield _attach_units([word.strip('"') for word in words])
            yield re.findall(r"[^\s()\[\]][^()\[\]]*[(\[][^()\[\]]*[)\]]", text)


def _attach_units(words: list[str]) -> list[str]:
    if not words or _is_units_row(words):
        return words
    cells = words[:1]
    for word in words[1:]:
        if word.startswith(("(", "[")) or (len(word) > 1 and _is_unit(word)):
            cells[-1] += " " + word
        else:
            cells.append(word)
    return cells


def _fit(line: Line, delimiter: str, widths: set[int]) -> list[str] | None:
    """The cutting of a line into as many cells as the rows have, and of several the most like a header."""
    fits = []
    for cells in _splittings(line, delimiter):
        # A title saved by a spreadsheet is padded with empty cells to the width of the table.
        for candidate in [trimmed(cells), cells] if _is_units_row(cells) or "-" in cells else [trimmed(cells)]:
            if len(candidate) in widths and any(re.search(r"[^\W\d]|^-$", cell) for cell in candidate):
                fits.append(candidate)
    return max(fits, key=_evidence, default=None)


def _evidence(cells: list[str]) -> int:
    """How many signs there are that these cells are a header."""
    return sum(
        bool(TIME.fullmatch(h.name) or FORCE.fullmatch(h.name)) + _is_unit(h.unit or "")
        for h in map(parse_heading, cells)
    )


def _is_unit(text: str) -> bool:
    return bool(TIME_UNIT.fullmatch(text) or FORCE_UNIT.fullmatch(text))


def _is_units_row(cells: list[str], strict: bool = False) -> bool:
    """`strict` is for comments, where one known unit is not enough: "second run" is prose."""
    if all(re.fullmatch(r"\(.*\)|\[.*\]|", cell) for cell in cells):
        return True
    known = [_is_unit(cell.strip("()[]")) for cell in cells if cell]
    return sum(known) >= (2 if strict else 1) and not _evidence([cell for cell in cells if cell[:1] not in "(["])


def _with_units(headings: list[Heading], cells: list[str], line: Line) -> list[Heading]:
    merged = list(headings or [Heading()] * len(cells))
    for i, (heading, cell) in enumerate(zip(merged, cells, strict=False)):
        unit = (cell[1:-1] if cell[:1] + cell[-1:] in ("()", "[]") else cell).strip(" -") or heading.unit
        if heading.unit not in (None, unit):
            raise line.refusal(f"the unit {shown(cell)} contradicts the heading {shown(heading.text)}. Keep only one.")
        merged[i] = replace(heading, unit=unit)
    return merged


def _require_harmless(line: Line, delimiter: str, width: int) -> None:
    """With no header to mark where the data begin, refuse a line that may be a row or a header that does not fit."""
    if not line.is_comment and could_be_data(line, delimiter, width):
        raise line.refusal(f"{shown(line.text)} may be a damaged row. Mend it, or put # before it if it is not data.")
    if line.is_comment or _is_setting(line, delimiter):
        return
    cells = trimmed(split(line.text, delimiter))
    if delimiter == SPACES:
        cells = [] if _PROSE.search(line.text) else _attach_units(cells)
    names = delimiter != SPACES and len(cells) > 1 and not any(" " in cell for cell in cells)
    if len(cells) != width and (names or _evidence(cells)):
        raise line.refusal(
            f"this header has {len(cells)} columns, but the rows have {width}.\n"
            "Name every column, or put # before a title. Decimal commas need semicolons or tabs between cells."
        )
