"""A file of either kind as headed columns, which is where traces and maps both start."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from numeric.backend.arrays import Array
from selfforce.files.atomic import as_path
from selfforce.files.table.arrays import load_columns, renamed, side_by_side
from selfforce.files.table.headings import Heading, hides_unit, spelt, words_on_units
from selfforce.files.table.messages import LayoutError, Note, NoteKind, TableError
from selfforce.files.table.naming import proposal
from selfforce.files.table.text.layout import Layout, find_layout
from selfforce.files.table.text.named import apparent_headings, named_layout
from selfforce.files.table.text.rows import line_of_row, read_rows
from symbolic.errors import InputError


@dataclass(frozen=True)
class Sheet:
    """Columns whose numbers are read on demand, so that damage in a column that is not used does no harm.

    `read` gives the columns of these indices side by side, and `place` says where a row is in the file. Only text has
    a `layout`.
    """

    headings: list[Heading]
    notes: list[Note]
    read: Callable[[list[int]], Array]
    place: Callable[[int], str]
    layout: Layout | None = None


def array_sheet(data: bytes, named: list[Heading] | None = None) -> Sheet:
    columns, notes = load_columns(data)
    columns = renamed(columns, named)
    return Sheet(
        headings=[column.heading for column in columns],
        notes=notes,
        read=lambda chosen: side_by_side([columns[i] for i in chosen]),
        place=lambda row: f"row {row + 1}",
    )


def text_sheet(
    text: str, decimal: str | None, expected: re.Pattern[str] | None = None, named: list[Heading] | None = None
) -> Sheet:
    """`expected` matches names that mark a line as the header. Headings that the user has `named` replace that."""
    if named:
        text, layout, notes = named_layout(text, decimal, named)
    else:
        layout, notes = find_layout(text, decimal, expected)
    return Sheet(
        headings=layout.headings,
        notes=notes,
        read=lambda chosen: read_rows(text, layout, chosen, decimal),
        place=lambda row: f"line {line_of_row(text, layout, row)}",
        layout=layout,
    )


def unit_remarks(notes: Iterable[Note], headings: Sequence[Heading]) -> tuple[str, ...]:
    """The file's own words on units, which make it doubtful that a column without one is in SI."""
    not_applied = (NoteKind.UNITS_NOT_APPLIED, NoteKind.MARGIN_NOT_APPLIED)
    passed_over = [words_on_units(note.texts[-1]) for note in notes if note.kind in not_applied]
    hidden = [heading.text for heading in headings if hides_unit(heading) and not heading.unit]
    stated = [spelt(heading) for heading in headings if heading.unit]
    return *filter(None, passed_over), *hidden, *stated


@contextmanager
def proposing_columns(
    text: str, decimal: str | None, named: list[Heading] | None, usual: dict[int, str], expected: re.Pattern[str]
) -> Iterator[None]:
    """End a refusal of the layout with the `columns` for this file, unless the user has `named` as many as it has.

    `usual` has the names to propose for each number of columns, and `expected` matches names that mark a header.
    """
    try:
        yield
    except LayoutError as error:
        headings = apparent_headings(text, decimal, expected)
        if named and len(named) == len(headings):
            raise
        separator = " " if "\n" in str(error) else "\n"
        raise TableError(f"{error}{separator}{proposal(headings, usual)}", error.place) from None


def counts_rows(column: Array) -> bool:
    """Whether a column holds three or more consecutive whole numbers, and nothing else."""
    return len(column) > 2 and column[0] % 1 == 0 and bool((np.diff(column) == 1).all())


@contextmanager
def reading(path: str | os.PathLike[str], decimal: str | None) -> Iterator[str]:
    """Give the file's name, and put it before any refusal."""
    as_path(path)  # refuses what is not a path
    name = os.fspath(path)
    if decimal not in (None, ".", ","):
        raise InputError(f"{name}: {decimal!r} is not a decimal mark. Give --decimal . or --decimal ,")
    try:
        yield name
    except TableError as error:
        where = f"{name}, {error.place}" if error.place else name
        raise InputError(f"{where}: {error}") from None
    except MemoryError:
        raise InputError(f"{name}: too large for the free memory. Keep fewer rows or columns.") from None
