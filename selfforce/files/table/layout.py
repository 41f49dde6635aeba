"""Where the data of a text table begin, and what separates their cells."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass

from selfforce.files.table.cells import SPACES, TableError, is_blank, is_number, shown, split, trimmed, uncommented
from selfforce.files.table.headings import Heading
from selfforce.files.table.preamble import Line, could_be_data, read_preamble

_SAMPLE = 200
_TWO_KINDS_OF_COMMA = re.compile(r"(?=.*\d,\d)(?=.*\d, )[-+\deE, ]+")


@dataclass(frozen=True)
class Layout:
    """The first row of data is line number `line`, at `offset` in the text."""

    delimiter: str
    headings: list[Heading]
    line: int
    offset: int


def find_layout(text: str) -> tuple[Layout, list[str]]:
    """The layout, and notes on what lies above the data."""
    delimiter, lines = _sample(text)
    if delimiter == "\t" and _is_aligned(lines):
        with suppress(TableError):
            return _layout(text, SPACES, lines)
    layout, notes = _layout(text, delimiter, lines)
    if delimiter == "," and not layout.headings[-1].text and all(map(_TWO_KINDS_OF_COMMA.fullmatch, lines)):
        raise TableError(
            "commas seem to be both decimal marks and separators. Separate the cells with semicolons, or add a header.",
            f"line {layout.line}",
        )
    return layout, notes


def _layout(text: str, delimiter: str, sample: list[str]) -> tuple[Layout, list[str]]:
    rows = [row for line in sample if _holds_data(row := split(line, delimiter))]
    filled = Counter(len(trimmed(row)) for row in rows).most_common(1)[0][0]
    typical = [row for row in rows if len(trimmed(row)) == filled]
    numeric = [i for i, cell in enumerate(typical[0]) if is_number(cell)][:2]

    above: list[Line] = []
    number = offset = 0
    for number, match in enumerate(re.finditer(r"^.*", text, re.MULTILINE), 1):
        offset, cells = match.start(), split(uncommented(match[0]), delimiter)
        if len(cells) > numeric[1] and all(is_number(cells[i]) for i in numeric):
            typical.append(cells)
            break
        if not is_blank(match[0]) and not re.match(r'"?sep=', match[0], re.IGNORECASE):
            above.append(Line(number, offset, match[0]))

    # Damaged rows just above the first sound one are data too: the reader of rows will say what is wrong with them.
    for line in above[::-1]:
        if not line.is_comment:
            if not could_be_data(line, delimiter, filled, labelled=numeric[0] > 0):
                break
            number, offset = line.number, line.offset
    above = [line for line in above if line.number < number]

    widths = {width for row in (typical[0], typical[-1]) for width in range(len(trimmed(row)), len(row) + 1)}
    headings, notes = read_preamble(above, delimiter, widths)
    if not headings:
        headings = [Heading()] * filled
    return Layout(delimiter, headings, number, offset), notes


def _sample(text: str) -> tuple[str, list[str]]:
    """The delimiter and some rows of numbers, taken from the end, where no preamble can outvote them."""
    declared = re.match(r'"?sep=([,;\t| ])', text, re.IGNORECASE)
    end, reach = len(text), 1 << 14
    while end > 0:
        start = text.rfind("\n", 0, max(end - reach, 0)) + 1
        lines = [uncommented(line) for line in text[start:end].split("\n") if re.search(r"\d", line)]
        votes = [(line, vote) for line in lines if (vote := _delimiter(line, declared[1] if declared else None))]
        if votes:
            lines = [line for line, _ in votes[-_SAMPLE:]]
            delimiter = Counter(vote for _, vote in votes[-_SAMPLE:]).most_common(1)[0][0]
            return delimiter, lines
        end = start - 1
    example = re.search(r"^[ \t\"]*[-+.]?\d.*", text, re.MULTILINE) or re.search(r"\S.*", text)
    if not example:
        raise TableError("the file is empty. Give it a column of times and a column of forces.")
    raise TableError(
        f"neither {shown(example[0])} nor any other line holds two numbers.\n"
        "Give a time and a force on each line, separated by a comma, a semicolon, a tab or spaces.",
        "line " + str(text.count("\n", 0, example.start()) + 1),
    )


def _holds_data(cells: list[str]) -> bool:
    return len(cells) > 1 and sum(map(is_number, cells)) > 1


def _delimiter(line: str, declared: str | None) -> str | None:
    # Spaces come before commas when every comma can be a decimal mark, as in "0,5 1,5".
    decimal_commas = all(is_number(word) for word in split(line, SPACES) if "," in word)
    candidates = declared or (";\t| ," if decimal_commas else ";\t|, ")
    return next((mark for mark in candidates if mark in line and _holds_data(split(line, mark))), None)


def _is_aligned(lines: list[str]) -> bool:
    """Whether tabs only line the numbers up, rather than mark off cells that may be empty or hold spaces."""
    rows = [line.split() for line in lines]
    if len({len(row) for row in rows}) > 1 or not all(is_number(word) for row in rows for word in row):
        return False
    if any(re.search(r"(?<![\d.,])\d{1,3}[ \xa0\u2009\u202f]\d{3}\b", line) for line in lines):
        return False
    return any(trimmed(split(line, "\t")) != row for line, row in zip(lines, rows, strict=True))
