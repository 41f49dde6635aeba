"""The numbers of a text table: by NumPy a block at a time, and cell by cell where NumPy objects."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from selfforce.files.table.cells import (
    SPACES,
    TableError,
    blocks,
    is_blank,
    plain_minus,
    readings,
    shown,
    split,
    trimmed,
    uncommented,
)
from selfforce.files.table.layout import Layout

_MARK_CURE = "Say which is the decimal mark with --decimal . or --decimal ,"
# NumPy would join "1"2 into 12, and take the narrow space of 1 234 for a separator.
_STRAY_QUOTE = re.compile(r'"(?<=[\d.]")[\d.eEdD]')
_NARROW_SPACE = re.compile(r"[\xa0\u2009\u202f](?<=\d.)(?=\d{3}(?!\d))")


def read_rows(text: str, layout: Layout, chosen: list[int], decimal: str | None) -> NDArray[np.float64]:
    """The chosen columns, all finite, with one row for each line that is neither blank nor a comment."""
    mark = decimal or _decimal_mark(text, layout, chosen)
    if decimal == layout.delimiter == "," and text.find('"', layout.offset) < 0:
        raise TableError(
            "commas separate the cells, so they cannot be decimal marks too.\n"
            "Leave out --decimal, or save the table with semicolons.",
            f"line {layout.line}",
        )
    parts = []
    for first, block in blocks(text, layout.offset, layout.line):
        part = _read_block(block, layout, chosen, mark)
        if part is None:
            rows = [_read_line(line, n, layout, chosen, mark, bool(decimal)) for n, line in _data_lines(block, first)]
            part = np.array(rows, dtype=np.float64).reshape(-1, len(chosen))
        parts.append(part)
    return np.concatenate(parts)


def line_of_row(text: str, layout: Layout, row: int) -> int:
    """The line number of a row counted from 0."""
    lines = (n for first, block in blocks(text, layout.offset, layout.line) for n, _ in _data_lines(block, first))
    return next(islice(lines, row, None))


def _without_comments(block: str) -> str:
    if "#" not in block and "%" not in block:
        return block
    return "\n".join([uncommented(line) if "#" in line or "%" in line else line for line in block.split("\n")])


def _data_lines(block: str, first: int) -> Iterator[tuple[int, str]]:
    lines = _without_comments(block).split("\n")
    return ((number, line) for number, line in enumerate(lines, first) if not is_blank(line))


def _decimal_mark(text: str, layout: Layout, chosen: list[int]) -> str:
    """The mark of the first number that can be read in only one way."""
    doubt = None
    for first, block in blocks(text, layout.offset, layout.line):
        within_cells = "".join(block.split('"')[1::2]) if layout.delimiter == "," else block
        if "." not in block and "," not in within_cells:
            continue
        # Where neither commas nor semicolons hint at a continental locale, 1.234 means what a physicist expects.
        if "," not in within_cells and layout.delimiter != ";" and not doubt:
            return "."
        for number, line in _data_lines(block, first):
            cells = split(line, layout.delimiter)
            for cell in (cells[i] for i in chosen if i < len(cells)):
                values = readings(cell)
                if len(values) == 1:
                    return next(iter(values))
                if len(set(values.values())) > 1 and ("," in cell or layout.delimiter == ";"):
                    doubt = doubt or TableError(
                        f"{shown(cell)} may be {min(values.values(), key=abs)} or {max(values.values(), key=abs):.0f}."
                        f"\n{_MARK_CURE}",
                        f"line {number}",
                    )
    if doubt:
        raise doubt
    return "."


def _read_block(block: str, layout: Layout, chosen: list[int], mark: str) -> NDArray[np.float64] | None:
    """The fast path. It gives None for anything doubtful, which leaves the verdict to `_read_line`."""
    delimiter = layout.delimiter
    block = _without_comments(block)
    if block.count('"') % 2 or _STRAY_QUOTE.search(block) or (not block.isascii() and _NARROW_SPACE.search(block)):
        return None
    block = plain_minus(block).replace("D", "e").replace("d", "e").replace(delimiter + ' "', delimiter + '"')
    if mark == ",":
        block = block.replace(".", "?")
        if delimiter == ",":
            pieces = block.split('"')
            if len(pieces) > 1:
                pieces[1::2] = '"'.join(pieces[1::2]).replace(",", ".").split('"')
            block = '"'.join(pieces)
        else:
            block = block.replace(",", ".")
    lines = [line for line in block.split("\n") if not is_blank(line)]
    if not any(map(str.strip, lines)):
        return None
    # With usecols NumPy would overlook ragged rows, so the other columns are read too, cut to one character.
    wanted = set(chosen)
    fields = np.dtype([(str(i), "f8" if i in wanted else "U1") for i in range(len(layout.headings))])
    padding = delimiter + " "
    for attempt in (lines, (line.rstrip(padding) for line in lines)):
        with suppress(ValueError):
            records = np.loadtxt(
                attempt,
                fields,
                delimiter=None if delimiter == SPACES else delimiter,
                comments=None,
                quotechar='"',
                ndmin=1,
            )
            table = np.column_stack([records[str(i)] for i in chosen])
            return table if len(table) == len(lines) and np.isfinite(table).all() else None
    return None


def _read_line(line: str, number: int, layout: Layout, chosen: list[int], mark: str, given: bool) -> list[float]:
    def refuse(cause: str, cure: str = "Mend the row, or put # before the line if it is not data.") -> TableError:
        return TableError(f"{cause}.\n{cure}", f"line {number}")

    if layout.delimiter == SPACES:
        line = _NARROW_SPACE.sub("'", line)
    cells, width = split(line, layout.delimiter), len(layout.headings)
    if not len(trimmed(cells)) <= width <= len(cells):
        raise refuse(f"expected {width} cells but found {len(trimmed(cells))} in {shown(line)}")
    row = []
    for i in chosen:
        cell, values = cells[i], readings(cells[i])
        if not cell:
            raise refuse(f"the cell in column {i + 1} is empty")
        if not values or not all(map(math.isfinite, values.values())):
            raise refuse(
                f"{shown(cell)} in column {i + 1} is not a finite number",
                "Mend it, put # before a line that is not data, or leave the column out.",
            )
        if mark not in values:
            raise refuse(f"{shown(cell)} does not have the table's decimal mark, '{mark}'", "Use one mark throughout.")
        # Among decimal points, 1,234 may still be a slip for 1.234, so only --decimal makes it a thousand.
        if not given and mark not in cell and len(set(values.values())) > 1:
            raise refuse(f"{shown(cell)} may have a thousands separator or a decimal mark", _MARK_CURE)
        row.append(values[mark])
    return row
