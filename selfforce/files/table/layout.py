"""Where the data of a text table begin, and what separates their cells."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import takewhile

from selfforce.files.table.cells import SPACES, TableError, is_blank, is_number, shown, split, trimmed, uncommented
from selfforce.files.table.headings import Heading, mentions_units
from selfforce.files.table.preamble import Line, could_be_data, is_word, only_units, read_preamble

_SAMPLE = 200
_STAMP = re.compile(r"\d+([-/.])\w+\1\d+.*|.*\d:\d\d.*")
_TWO_KINDS_OF_COMMA = re.compile(r"(?=.*\d,\d)(?=.*\d, )[-+\deE, ]+")


@dataclass(frozen=True)
class Layout:
    """The first row of data is line number `line`, at `offset` in the text, and the lines `above` come before it."""

    delimiter: str
    headings: list[Heading]
    line: int
    offset: int
    above: list[str]
    maybe_one_column: bool  # as 1,5 may be


def find_layout(text: str, decimal: str | None, expected: re.Pattern[str] | None) -> tuple[Layout, list[str]]:
    """The layout, and notes on what lies above the data. `expected` matches names that mark the header."""
    delimiter, lines = _sample(text, decimal)
    if delimiter == "\t" and _is_aligned(lines):
        with suppress(TableError):
            return _layout(text, SPACES, lines, expected)
    layout, notes = _layout(text, delimiter, lines, expected)
    if delimiter == "," and not layout.headings[-1].text and all(map(_TWO_KINDS_OF_COMMA.fullmatch, lines)):
        raise TableError(
            "commas seem to be both decimal marks and separators. Separate the cells with semicolons, or add a header.",
            f"line {layout.line}",
        )
    return layout, notes


def _layout(text: str, delimiter: str, sample: list[str], expected: re.Pattern[str] | None) -> tuple[Layout, list[str]]:
    """The data are the block of lines that are shaped like the commonest of the last rows."""
    rows = [row for line in sample[::-1] if _numbers(row := split(line, delimiter))]
    shape = Counter(map(_shape, rows)).most_common(1)[0][0]
    typical = next(row for row in rows if _shape(row) == shape)
    filled = Counter(len(trimmed(row)) for row in rows).most_common(1)[0][0]
    start, above = _first_row(text, delimiter, typical, filled)
    first = split(uncommented(start.text), delimiter)

    sound = [row for row in rows if _shape(row) == shape and len(trimmed(row)) == filled][-1:] or [typical]
    sound += [first] * (_shape(first) == shape and len(first) >= filled)
    widths = {width for row in sound for width in range(len(trimmed(row)), len(row) + 1)}
    headings, notes = read_preamble(above, delimiter, widths, expected)
    lone = delimiter == "," and not headings and all(is_number(line.strip()) for line in sample)
    headings = headings or [Heading()] * filled

    # Cells that are empty to the left of the last rows are a margin, in which the first rows may have notes.
    margin = 0 if any(is_number(row[0]) for row in [first, *rows]) else next(i for i, c in enumerate(typical) if c)
    for i, (heading, cell) in enumerate(zip(headings, typical, strict=False)):
        words = is_word(cell) and not any(is_number(row[i]) for row in [first, *rows] if i < len(row))
        if i < margin or words or _kind(cell) == "stamp":
            headings[i] = replace(heading, numeric=False, spare=i < margin and not heading.text)
    beside = [" ".join(split(line, delimiter)[:margin]) for line in text[start.offset :][: 1 << 12].split("\n")]
    if remarks := [remark.strip() for remark in beside if remark.strip()]:
        remark = next(filter(mentions_units, remarks), remarks[0])
        notes.append(f"The notes to the left of the data were not applied, such as {shown(remark)}.")
    return Layout(delimiter, headings, start.number, start.offset, [line.text for line in above], lone), notes


def _kind(cell: str) -> str:
    return "number" if is_number(cell) else "stamp" if _STAMP.fullmatch(cell[:60]) else "text" if cell else "empty"


def _shape(cells: list[str]) -> tuple[str, tuple[int, ...]]:
    """What a row begins with, and where its first two numbers are."""
    return _kind(cells[0]) if cells else "empty", tuple(_numbers(cells)[:2])


def _numbers(cells: list[str]) -> list[int]:
    return [i for i, cell in enumerate(cells) if is_number(cell)]


def _first_row(text: str, delimiter: str, typical: list[str], filled: int) -> tuple[Line, list[Line]]:
    """The line on which the data begin, and those above it that are not blank."""
    kind, numeric = _shape(typical)
    above: list[Line] = []
    for number, match in enumerate(re.finditer(r"^.*", text, re.MULTILINE), 1):
        start, cells = Line(number, match.start(), match[0]), split(uncommented(match[0]), delimiter)
        if (
            len(cells) >= max(filled, numeric[-1] + 1)
            and _kind(cells[0]) == kind
            and all(is_number(cells[i]) for i in numeric)
        ):
            break
        if not is_blank(match[0]) and not re.match(r'"?sep=', match[0], re.IGNORECASE):
            above.append(start)

    # Damaged rows just above the first sound one are data too: the reader of rows will say what is wrong with them.
    for line in (line for line in above[::-1] if not line.is_comment):
        cells = split(line.text, delimiter)
        if only_units(cells) or not could_be_data(line, delimiter, filled, labelled=kind in ("text", "empty")):
            break
        if kind == "stamp" and _kind(cells[0]) == "text":
            raise line.refusal(f"{shown(line.text)} may be a row or a setting. Mend it, or put # before it.")
        start = line
    return start, [line for line in above if line.number < start.number]


def _sample(text: str, decimal: str | None) -> tuple[str, list[str]]:
    """The delimiter and some rows of numbers, taken from the end, where no preamble can outvote them."""
    declared = re.match(r'"?sep=([,;\t| ])', text, re.IGNORECASE)
    end, reach = len(text), 1 << 14
    while end > 0:
        start = text.rfind("\n", 0, max(end - reach, 0)) + 1
        lines = [uncommented(line) for line in text[start:end].split("\n") if re.search(r"\d", line)]
        if decimal == "," and lines and all(is_number(line.strip()) for line in lines[len(lines) // 2 :]):
            return "\t", lines[len(lines) // 2 :][-_SAMPLE:]
        votes = [(line, *vote) for line in lines if (vote := _delimiter(line, declared[1] if declared else None))]
        several = [vote for vote in votes if vote[2] > 1]
        # The rows have one number each, unless such lines are fewer at the end than the others are in all.
        lone = list(takewhile(lambda vote: vote[2] == 1, votes[::-1]))[::-1]
        if votes := (lone if len(lone) > len(several) else several)[-_SAMPLE:]:
            return Counter(vote[1] for vote in votes).most_common(1)[0][0], [vote[0] for vote in votes]
        end = start - 1
    example = re.search(r"^[ \t\"]*[-+.]?\d.*", text, re.MULTILINE) or re.search(r"\S.*", text)
    if not example:
        raise TableError("the file is empty. Give it columns of numbers.")
    raise TableError(
        f"neither {shown(example[0])} nor any other line holds numbers.\n"
        "Give a row of numbers on each line, separated by a comma, a semicolon, a tab or spaces.",
        "line " + str(text.count("\n", 0, example.start()) + 1),
    )


def _delimiter(line: str, declared: str | None) -> tuple[str, int] | None:
    """The delimiter under which a line holds two numbers or more, else one, and which of these it is."""
    # Spaces come before commas when every comma can be a decimal mark, as in "0,5 1,5".
    decimal_commas = all(is_number(word) for word in split(line, SPACES) if "," in word)
    candidates = declared or (";\t| ," if decimal_commas else ";\t|, ")
    counts = {mark: len(_numbers(split(line, mark))) for mark in candidates if mark in line.strip(" ")}
    # A comma within the one number of a row that has another delimiter, as in "12:00;1,5", is a decimal mark.
    if any(counts.get(mark) for mark in ";\t|"):
        counts.pop(",", None)
    counts.setdefault("\t", len(_numbers(split(line, "\t"))))
    return next(((mark, least) for least in (2, 1) for mark, count in counts.items() if count >= least), None)


def _is_aligned(lines: list[str]) -> bool:
    """Whether tabs only line the numbers up, rather than mark off cells that may be empty or hold spaces."""
    rows = [line.split() for line in lines]
    if len({len(row) for row in rows}) > 1 or not all(is_number(word) for row in rows for word in row):
        return False
    if any(re.search(r"(?<![\d.,])\d{1,3}[ \xa0\u2009\u202f]\d{3}\b", line) for line in lines):
        return False
    return any(trimmed(split(line, "\t")) != row for line, row in zip(lines, rows, strict=True))
