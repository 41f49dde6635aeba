"""A file of either kind as headed columns, which is where traces and maps both start."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from selfforce.files.table.arrays import load_arrays, stack
from selfforce.files.table.cells import TableError
from selfforce.files.table.headings import Heading
from selfforce.files.table.layout import Layout, find_layout
from selfforce.files.table.rows import line_of_row, read_rows
from symbolic.errors import InputError


@dataclass(frozen=True)
class Sheet:
    """`read` gives the columns of these indices side by side, and `place` says where a row is in the file."""

    headings: list[Heading]
    notes: list[str]
    read: Callable[[list[int]], NDArray[np.float64]]
    place: Callable[[int], str]
    layout: Layout | None = None


def array_sheet(data: bytes) -> Sheet:
    headings, arrays, notes = load_arrays(data)
    return Sheet(
        headings,
        notes,
        lambda chosen: stack([headings[i] for i in chosen], [arrays[i] for i in chosen]),
        lambda row: f"row {row + 1}",
    )


def text_sheet(text: str, decimal: str | None, expected: re.Pattern[str] | None = None) -> Sheet:
    """`expected` matches names that mark a line as the header."""
    layout, notes = find_layout(text, decimal, expected)
    return Sheet(
        layout.headings,
        notes,
        lambda chosen: read_rows(text, layout, chosen, decimal),
        lambda row: f"line {line_of_row(text, layout, row)}",
        layout,
    )


@contextmanager
def reading(path: str | os.PathLike[str], decimal: str | None) -> Iterator[str]:
    """Give the file's name, and put it before any refusal."""
    name = os.fspath(path)
    if decimal not in (None, ".", ","):
        raise InputError(f"{name}: {decimal!r} is not a decimal mark. Give --decimal . or --decimal ,")
    try:
        yield name
    except TableError as error:
        raise InputError(f"{name}, {error.place}: {error}" if error.place else f"{name}: {error}") from None
    except MemoryError:
        raise InputError(f"{name}: too large for the free memory. Keep fewer rows or columns.") from None
