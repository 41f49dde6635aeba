"""Columns from NumPy's .npy and .npz files."""

import io
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from numeric.backend.arrays import Array
from selfforce.files.table.headings import Heading, column_list, mentions_units, parse_heading
from selfforce.files.table.messages import COMPLEX_CURE, Note, NoteKind, TableError, quoted

StoredArray = NDArray[np.generic]
"""An array as the file has it, which need not hold numbers."""

_USUAL_COLUMNS = 4  # a time and three components, which may be more than the rows of a short table


class StoredColumn(NamedTuple):
    heading: Heading
    values: StoredArray


def named_arrays(data: bytes) -> dict[str, StoredArray]:
    """Load the entries of a .npz by name. The one array of a .npy has the name ""."""
    try:
        loaded = np.load(io.BytesIO(data), allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return {"": loaded}
        return {name: _entry(loaded, name) for name in loaded.files}
    # Damage surfaces as errors of zipfile, zlib, tokenize and more, with no common base.
    except Exception:
        raise TableError(
            "this NumPy file is damaged or holds Python objects, which are never unpickled.\n"
            "Save arrays of numbers with numpy.save or numpy.savez."
        ) from None


def _entry(archive: np.lib.npyio.NpzFile, name: str) -> StoredArray:
    """Load one entry. Python objects are not unpickled, and None stands in for them."""
    try:
        return np.asarray(archive[name])
    except ValueError as error:
        # NumPy raises the same class for a damaged entry, and differs only in its words.
        if "allow_pickle" not in str(error):
            raise
    # Metadata are no column, and an array without dimensions is left out without a note.
    return np.array(None if name == "metadata" else [None])


def load_columns(data: bytes) -> tuple[list[StoredColumn], list[Note]]:
    """Cut the arrays of a file into columns. A named 2-D array gives name_1, name_2 and so on."""
    arrays = named_arrays(data)
    notes = notes_on_units_in_entries(arrays)
    entries = {name: array for name, array in arrays.items() if array.ndim or _is_needed(name)}
    if len(entries) == 1:
        ((name, array),) = entries.items()
        if not array.dtype.names:
            return _columns_of_lone_array(name, array), notes
        entries = {field: array[field] for field in array.dtype.names}  # type: ignore[call-overload]

    columns: list[StoredColumn] = []
    ignored = []
    for name, array in entries.items():
        if array.dtype.kind in "iufc" or _is_needed(name):
            columns += _columns_of_entry(parse_heading(name), array)
        else:
            ignored.append(name)
    if not columns:
        raise TableError("this archive holds no arrays of numbers. Use numpy.savez, or export a spreadsheet as CSV.")
    if ignored:
        notes.append(Note(NoteKind.ENTRIES_IGNORED, tuple(ignored)))
    return columns, notes


def notes_on_units_in_entries(arrays: dict[str, StoredArray]) -> list[Note]:
    """An entry that is text or a single number is not read, but it may state a unit."""
    remarks = [
        f"{name} = {array.flat[:_USUAL_COLUMNS].tolist() if array.ndim else array}"
        for name, array in arrays.items()
        if array.dtype.kind in "US" or not array.ndim
    ]
    return [Note(NoteKind.UNITS_NOT_APPLIED, (remark,)) for remark in remarks if mentions_units(remark)]


def renamed(columns: list[StoredColumn], named: list[Heading] | None) -> list[StoredColumn]:
    """Put the user's headings, if there are any, in place of the file's."""
    if not named:
        return columns
    if len(named) != len(columns):
        listed = column_list([column.heading for column in columns])
        raise TableError(f"columns names {len(named)}, and the file has {len(columns)}: {listed}.")
    return [StoredColumn(heading, column.values) for heading, column in zip(named, columns, strict=True)]


def _is_needed(name: str) -> bool:
    """An unusable time or force must be refused: ignored, it would let another array take its place."""
    return parse_heading(name).is_named_time_or_force


def _seems_transposed(table: StoredArray) -> bool:
    rows, columns = table.shape
    return bool(columns > max(rows, _USUAL_COLUMNS))


def _columns_of_lone_array(name: str, array: StoredArray) -> list[StoredColumn]:
    if array.ndim == 1:
        return [StoredColumn(parse_heading(name), array)]
    if array.ndim != 2 or not array.size:
        raise TableError(f"the array has shape {array.shape}. Save times and forces as the columns of a 2-D array.")
    if _seems_transposed(array):
        raise TableError(f"the array has shape {array.shape}, so time seems to run across. Save its transpose.")
    return [StoredColumn(Heading(), values) for values in array.T]


def _columns_of_entry(heading: Heading, array: StoredArray) -> list[StoredColumn]:
    """An array of an unfit shape stays whole, so that `side_by_side` refuses it only if it is chosen."""
    if array.ndim != 2 or array.shape[1] == 0 or _seems_transposed(array):
        return [StoredColumn(heading, array)]
    if array.shape[1] == 1:
        return [StoredColumn(heading, array[:, 0])]
    columns = []
    for number, values in enumerate(array.T, 1):
        name = f"{heading.name}_{number}"
        columns.append(StoredColumn(replace(heading, text=name, name=name), values))
    return columns


def side_by_side(columns: list[StoredColumn]) -> Array:
    """Join columns into a table, after checking that they are real, finite and of one length."""
    labels = [quoted(heading.text) if heading.text else "a column" for heading, _ in columns]
    cure = "Mend it, or choose columns with --time-column and --force-column."
    for label, (_, values) in zip(labels, columns, strict=True):
        if values.dtype.kind == "c":
            raise TableError(f"{label} is complex.\n{COMPLEX_CURE}")
        if values.dtype.kind not in "iuf":
            raise TableError(f"{label} does not hold real numbers.\n{cure}")
        if values.ndim != 1 or values.shape != columns[0].values.shape:
            raise TableError(f"{label} has shape {values.shape}, not one value for each time.\n{cure}")
    with np.errstate(all="ignore"):
        table = np.column_stack([values.astype(np.float64) for _, values in columns])
    if not np.isfinite(table).all():
        row, i = np.argwhere(~np.isfinite(table))[0]
        raise TableError(f"{labels[i]} holds {table[row, i]}, not a finite number. Mend the row.", f"row {row + 1}")
    return table
