"""The entry point, and the checks that text and NumPy files share."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from selfforce.files.encoding import decode, read_bytes
from selfforce.files.table.arrays import load_arrays, stack
from selfforce.files.table.cells import TableError
from selfforce.files.table.headings import choose, doubts
from selfforce.files.table.layout import find_layout
from selfforce.files.table.rows import line_of_row, read_rows
from symbolic.errors import InputError


@dataclass(frozen=True)
class Columns:
    """Strictly ascending times `t`, shape (n,), and forces `values`, shape (n, m), in the file's own units."""

    t: NDArray[np.float64]
    values: NDArray[np.float64]
    names: tuple[str, ...]
    time_unit: str | None
    units: tuple[str | None, ...]
    notes: tuple[str, ...]


def read_columns(
    path: str | os.PathLike[str],
    *,
    time_column: str | int | None = None,
    force_columns: Sequence[str | int] | None = None,
    decimal: str | None = None,
) -> Columns:
    """Read times and forces from a text table, a `.npy` or a `.npz`, told apart by their contents.

    A column is chosen by name, in any letter case and with or without its unit, or by number from 1. By default
    time is the column named t or time, else the first; force is the column named force or F, else its components
    (Fx, force_1), else every other column. `decimal`, "." or ",", settles what 1,234 means.
    Whatever is broken or ambiguous raises `InputError`, naming the line.
    """
    name = os.fspath(path)
    if decimal not in (None, ".", ","):
        raise InputError(f"{name}: {decimal!r} is not a decimal mark. Give --decimal . or --decimal ,")
    if isinstance(force_columns, str | int):
        force_columns = [force_columns]
    try:
        data = read_bytes(path)
        if data.startswith((b"\x93NUMPY", b"PK\x03\x04", b"PK\x05\x06")):
            headings, arrays, notes = load_arrays(data)
            chosen = choose(headings, time_column, force_columns, notes)
            table = stack([headings[i] for i in chosen], [arrays[i] for i in chosen])
            descending = _is_descending(table[:, 0], lambda row: f"row {row + 1}")
        else:
            text = decode(data, name)
            del data
            layout, notes = find_layout(text)
            headings = layout.headings
            chosen = choose(headings, time_column, force_columns, notes)
            table = read_rows(text, layout, chosen, decimal)
            descending = _is_descending(table[:, 0], lambda row: f"line {line_of_row(text, layout, row)}")
    except TableError as error:
        raise InputError(f"{name}, {error.place}: {error}" if error.place else f"{name}: {error}") from None
    except MemoryError:
        raise InputError(f"{name}: too large for the free memory. Keep fewer rows or columns.") from None
    if descending:
        table = table[::-1]
        notes.append("The times descend, so the rows were reversed.")
    time, *forces = (headings[i] for i in chosen)
    notes += doubts([time, *forces])
    return Columns(
        t=table[:, 0].copy(),
        values=table[:, 1:].copy(),
        names=tuple(force.name or f"column_{i + 1}" for i, force in zip(chosen[1:], forces, strict=True)),
        time_unit=time.unit,
        units=tuple(force.unit for force in forces),
        notes=tuple(notes),
    )


def _is_descending(t: NDArray[np.float64], place: Callable[[int], str]) -> bool:
    if len(t) < 2:
        raise TableError("a table needs at least two rows of data. Add more rows.", place(0) if len(t) else "")
    up, down = t[1:] > t[:-1], t[1:] < t[:-1]
    # The majority sets the direction, so that the row blamed is the odd one.
    descending = bool(down.sum() > up.sum())
    in_order = down if descending else up
    if not in_order.all():
        row = int(in_order.argmin()) + 1
        cause = "repeats that of" if t[row] == t[row - 1] else f"is out of order after {t[row - 1]} on"
        raise TableError(
            f"the time {t[row]} {cause} {place(row - 1)}.\n"
            "Give each time once and in order, or choose another column with --time-column.",
            place(row),
        )
    return descending
