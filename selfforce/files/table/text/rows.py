"""The numbers of a text table: by NumPy a block at a time, and cell by cell where NumPy objects."""

import math
import re
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from numeric.backend.arrays import Array
from selfforce.files.table.messages import COMPLEX_CURE, LayoutError, TableError, quoted
from selfforce.files.table.text.cells import SPACES, is_blank, plain_minus, readings, split, trimmed, uncommented
from selfforce.files.table.text.layout import Layout
from selfforce.files.table.text.lines import is_like_number

# Larger blocks need fewer calls of NumPy, but more memory, and one odd cell sends more rows down the slow path.
_BLOCK_CHARACTERS = 1 << 18

# NumPy would join "1"2 into 12, and take the narrow space of 1 234 for a separator.
_STRAY_QUOTE = re.compile(r'"(?<=[\d.]")[\d.eEdD]')
_NARROW_SPACE = re.compile(r"[\xa0\u2009\u202f](?<=\d.)(?=\d{3}(?!\d))")
_COMPLEX_NUMBER = re.compile(r"\(?[-+\d.eE ]*\d[ *]?[ijI]\)?")

_MARK_CURE = "Say which is the decimal mark with --decimal . or --decimal ,"
_ROW_CURE = "Mend the row, or put # before the line if it is not data."


def read_rows(text: str, layout: Layout, chosen: list[int], decimal: str | None) -> Array:
    """Read the chosen columns, all finite, with one row for each line that is neither blank nor a comment."""
    mark = decimal or _decimal_mark(text, layout, chosen)
    if decimal == layout.delimiter == "," and text.find('"', layout.offset) < 0:
        raise TableError(
            "commas separate the cells, so they cannot be decimal marks too.\n"
            "Leave out --decimal, or save the table with semicolons.",
            f"line {layout.line}",
        )
    parts = []
    for first_line, block in _blocks(text, layout):
        part = _read_by_numpy(block, layout, chosen, mark)
        if part is None:
            part = _read_by_cell(_data_lines(block, first_line), layout, chosen, mark, mark_is_given=bool(decimal))
        parts.append(part)
    return np.concatenate(parts)


def line_of_row(text: str, layout: Layout, row: int) -> int:
    """Give the line number of a row that is counted from 0."""
    numbers = (number for first_line, block in _blocks(text, layout) for number, _ in _data_lines(block, first_line))
    return next(islice(numbers, row, None))


def _blocks(text: str, layout: Layout) -> Iterator[tuple[int, str]]:
    """Yield runs of whole lines, each with the number of its first. A list of all lines would take far more memory."""
    start = layout.offset
    first_line = layout.line
    while start < len(text):
        newline = text.find("\n", start + _BLOCK_CHARACTERS)
        end = newline + 1 if newline >= 0 else len(text)
        block = text[start:end]
        yield first_line, block
        start = end
        first_line += block.count("\n")


def _without_comments(block: str) -> str:
    if "#" not in block and "%" not in block:
        return block
    return "\n".join([uncommented(line) if "#" in line or "%" in line else line for line in block.split("\n")])


def _data_lines(block: str, first_line: int) -> Iterator[tuple[int, str]]:
    lines = _without_comments(block).split("\n")
    return ((number, line) for number, line in enumerate(lines, first_line) if not is_blank(line))


def _decimal_mark(text: str, layout: Layout, chosen: list[int]) -> str:
    """Find the mark of the first number that can be read in only one way."""
    ambiguity = None
    for first_line, block in _blocks(text, layout):
        has_commas = _has_commas_in_cells(block, layout.delimiter)
        if "." not in block and not has_commas:
            continue
        # Where neither commas nor semicolons hint at a continental locale, 1.234 means what a physicist expects.
        if not has_commas and layout.delimiter != ";" and not ambiguity:
            return "."
        for number, cell in _chosen_cells(_data_lines(block, first_line), layout.delimiter, chosen):
            values = readings(cell)
            if len(values) == 1:
                return next(iter(values))
            ambiguity = ambiguity or _ambiguity(cell, values, layout.delimiter, number)
    if ambiguity:
        raise ambiguity
    return "."


def _has_commas_in_cells(block: str, delimiter: str) -> bool:
    if delimiter != ",":
        return "," in block
    return "," in "".join(block.split('"')[1::2])


def _chosen_cells(lines: Iterable[tuple[int, str]], delimiter: str, chosen: list[int]) -> Iterator[tuple[int, str]]:
    for number, line in lines:
        cells = split(line, delimiter)
        yield from ((number, cells[i]) for i in chosen if i < len(cells))


def _ambiguity(cell: str, values: dict[str, float], delimiter: str, line_number: int) -> TableError | None:
    """Make the refusal for a cell such as 1,234, which stands unless another cell shows the decimal mark."""
    if len(set(values.values())) < 2 or ("," not in cell and delimiter != ";"):
        return None
    small, large = sorted(values.values(), key=abs)
    return TableError(f"{quoted(cell)} may be {small} or {large:.0f}.\n{_MARK_CURE}", f"line {line_number}")


def _read_by_numpy(block: str, layout: Layout, chosen: list[int], mark: str) -> Array | None:
    """This is the fast path. It gives None for anything doubtful, which leaves the verdict to `_read_by_cell`."""
    block = _without_comments(block)
    if _would_mislead_numpy(block):
        return None
    lines = [line for line in _in_numpy_spelling(block, layout.delimiter, mark).split("\n") if not is_blank(line)]
    if not any(map(str.strip, lines)):
        return None
    table = _loadtxt(lines, layout, chosen)
    if table is None:
        padding = layout.delimiter + " "
        table = _loadtxt((line.rstrip(padding) for line in lines), layout, chosen)
    if table is None or len(table) != len(lines) or not np.isfinite(table).all():
        return None
    return table


def _would_mislead_numpy(block: str) -> bool:
    if block.count('"') % 2 or _STRAY_QUOTE.search(block):
        return True
    return not block.isascii() and bool(_NARROW_SPACE.search(block))


def _in_numpy_spelling(block: str, delimiter: str, mark: str) -> str:
    """Give a block plain minus signs, exponents with e, decimal points, and no space before an opening quote."""
    block = plain_minus(block).replace("D", "e").replace("d", "e").replace(delimiter + ' "', delimiter + '"')
    if mark == ".":
        return block
    # Among decimal commas a point is no decimal mark, so NumPy must fail on it.
    block = block.replace(".", "?")
    if delimiter != ",":
        return block.replace(",", ".")
    # Only commas within quotes are decimal marks. The quoted pieces are joined so that one call replaces them all.
    pieces = block.split('"')
    if len(pieces) > 1:
        pieces[1::2] = '"'.join(pieces[1::2]).replace(",", ".").split('"')
    return '"'.join(pieces)


def _loadtxt(lines: Iterable[str], layout: Layout, chosen: list[int]) -> Array | None:
    # With usecols NumPy would overlook ragged rows, so the other columns are read too, cut to one character.
    wanted = set(chosen)
    fields = np.dtype([(str(i), "f8" if i in wanted else "U1") for i in range(len(layout.headings))])
    delimiter = None if layout.delimiter == SPACES else layout.delimiter
    try:
        records = np.loadtxt(lines, fields, delimiter=delimiter, comments=None, quotechar='"', ndmin=1)
    except ValueError:
        return None
    return np.column_stack([records[str(i)] for i in chosen])


def _read_by_cell(
    lines: Iterable[tuple[int, str]], layout: Layout, chosen: list[int], mark: str, mark_is_given: bool
) -> Array:
    rows = []
    for number, line in lines:
        try:
            cells = _row_cells(line, layout)
            rows.append([_cell_value(cells[i], i, mark, mark_is_given) for i in chosen])
        except TableError as error:
            error.place = f"line {number}"
            raise
    return np.array(rows, dtype=np.float64).reshape(-1, len(chosen))


def _row_cells(line: str, layout: Layout) -> list[str]:
    if layout.delimiter == SPACES:
        # An apostrophe also separates thousands, and keeps the number in one cell.
        line = _NARROW_SPACE.sub("'", line)
    cells = split(line, layout.delimiter)
    width = len(layout.headings)
    if not len(trimmed(cells)) <= width <= len(cells):
        raise LayoutError(f"expected {width} cells but found {len(trimmed(cells))} in {quoted(line)}.\n{_ROW_CURE}")
    return cells


def _cell_value(cell: str, column: int, mark: str, mark_is_given: bool) -> float:
    if not cell:
        raise TableError(f"the cell in column {column + 1} is empty.\n{_ROW_CURE}")
    values = readings(cell)
    if _COMPLEX_NUMBER.fullmatch(cell):
        raise TableError(f"{quoted(cell)} in column {column + 1} is complex.\n{COMPLEX_CURE}")
    if not is_like_number(cell):  # as in a footer, or a header that is repeated
        raise LayoutError(f"{quoted(cell)} in column {column + 1} is not a finite number.\n{_ROW_CURE}")
    if not values or not all(map(math.isfinite, values.values())):
        raise TableError(
            f"{quoted(cell)} in column {column + 1} is not a finite number.\n"
            "Mend it, put # before a line that is not data, or leave the column out with --columns."
        )
    if mark not in values:
        raise TableError(f"{quoted(cell)} does not have the table's decimal mark, '{mark}'.\nUse one mark throughout.")
    # Among decimal points, 1,234 may still be a slip for 1.234, so only --decimal makes it a thousand.
    if not mark_is_given and mark not in cell and len(set(values.values())) > 1:
        raise TableError(f"{quoted(cell)} may have a thousands separator or a decimal mark.\n{_MARK_CURE}")
    return values[mark]
