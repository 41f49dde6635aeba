"""Columns from NumPy's .npy and .npz files."""

import io
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from selfforce.files.table.cells import TableError, shown
from selfforce.files.table.headings import FORCE, TIME, Heading, parse_heading


def load_arrays(data: bytes) -> tuple[list[Heading], list[NDArray[Any]], list[str]]:
    """A heading and a 1-D array for each column, and notes. A named 2-D array gives name_1, name_2 and so on."""
    entries = {name: array for name, array in named_arrays(data).items() if array.ndim or _is_needed(name)}
    if len(entries) == 1:
        ((name, array),) = entries.items()
        if array.dtype.names:
            entries = {name: array[name] for name in array.dtype.names}
        elif array.ndim == 1:
            return [parse_heading(name)], [array], []
        elif array.ndim != 2 or not array.size:
            raise TableError(f"the array has shape {array.shape}. Save times and forces as the columns of a 2-D array.")
        elif array.shape[1] > max(array.shape[0], 4):
            raise TableError(f"the array has shape {array.shape}, so time seems to run across. Save its transpose.")
        else:
            return [Heading()] * array.shape[1], list(array.T), []
    headings, columns, ignored = [], [], []
    for name, array in entries.items():
        heading = parse_heading(name)
        if array.dtype.kind not in "iufc" and not _is_needed(name):
            ignored.append(shown(name))
        elif array.ndim == 2 and 0 < array.shape[1] <= max(array.shape[0], 4):
            for i, column in enumerate(array.T, 1):
                numbered = f"{heading.name}_{i}"
                headings.append(replace(heading, text=numbered, name=numbered) if array.shape[1] > 1 else heading)
                columns.append(column)
        else:
            headings.append(heading)
            columns.append(array)
    if not columns:
        raise TableError("this archive holds no arrays of numbers. Use numpy.savez, or export a spreadsheet as CSV.")
    return headings, columns, [f"Entries that are not numbers were ignored: {', '.join(ignored)}."] if ignored else []


def stack(headings: list[Heading], columns: list[NDArray[Any]]) -> NDArray[np.float64]:
    """The columns side by side, checked to be real, finite and of one length."""
    labels = [shown(heading.text) if heading.text else "a column" for heading in headings]
    for label, column in zip(labels, columns, strict=True):
        if column.dtype.kind not in "iuf":
            cause = "does not hold real numbers"
        elif column.ndim != 1 or column.shape != columns[0].shape:
            cause = f"has shape {column.shape}, not one value for each time"
        else:
            continue
        raise TableError(f"{label} {cause}.\nMend it, or choose columns with --time-column and --force-column.")
    with np.errstate(all="ignore"):
        table = np.column_stack([column.astype(np.float64) for column in columns])
    if not np.isfinite(table).all():
        row, i = np.argwhere(~np.isfinite(table))[0]
        raise TableError(f"{labels[i]} holds {table[row, i]}, not a finite number. Mend the row.", f"row {row + 1}")
    return table


def _is_needed(name: str) -> bool:
    """An unusable time or force must be refused: ignored, it would let another array take its place."""
    bare = parse_heading(name).name
    return bool(TIME.fullmatch(bare) or FORCE.fullmatch(bare))


def named_arrays(data: bytes) -> dict[str, NDArray[Any]]:
    try:
        loaded = np.load(io.BytesIO(data), allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return {"": loaded}
        entries = {}
        for name in loaded.files:
            try:
                entries[name] = np.asarray(loaded[name])
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                # Metadata are no column, so one without dimensions keeps them out of the note on what was ignored.
                entries[name] = np.array([None] if name != "metadata" else None)
        return entries
    # Damage surfaces as errors of zipfile, zlib, tokenize and more, with no common base.
    except Exception:
        raise TableError(
            "this NumPy file is damaged or holds Python objects, which are never unpickled.\n"
            "Save arrays of numbers with numpy.save or numpy.savez."
        ) from None
