"""A trace: which column holds the times, or what stands in for it, and which hold forces."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from selfforce.files.encoding import decode, is_numpy, read_bytes
from selfforce.files.table.cells import TableError, shown
from selfforce.files.table.clock import CLOCK_KEY, Clock, stated_clock
from selfforce.files.table.headings import COUNTER, choose_forces, choose_time, doubts, listed
from selfforce.files.table.sheet import Sheet, array_sheet, reading, text_sheet

_STRAY = 0.1  # a column with no more than this share of its rows out of order may be times, if damaged ones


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
    clock: Clock | None = None,
) -> Columns:
    """Read times and forces from a text table, a `.npy` or a `.npz`, told apart by their contents.

    A column is chosen by name, in any letter case and with or without its unit, or by number from 1. By default
    time is the column named t or time, else the first; force is the column named force or F, else its components
    (Fx, force_1), else every other column. `decimal`, "." or ",", settles what 1,234 means. Rows without times get
    them from `clock`, or else from the step that the file states.
    Whatever is broken or ambiguous raises `InputError`, naming the line.
    """
    if isinstance(force_columns, str | int):
        force_columns = [force_columns]
    with reading(path, decimal) as name:
        data = read_bytes(path)
        sheet = array_sheet(data) if is_numpy(data) else text_sheet(decode(data, name), decimal)
        del data
        return _trace(sheet, time_column, force_columns, decimal, clock)


def _trace(
    sheet: Sheet, time: str | int | None, wanted: Sequence[str | int] | None, decimal: str | None, clock: Clock | None
) -> Columns:
    headings, notes = sheet.headings, sheet.notes
    forces = choose_forces(headings, wanted, notes)
    first = choose_time(headings, time, forces, notes)
    guessed = [] if forces else [i for i, h in enumerate(headings) if h.numeric and not h.spare and i != first]
    if not (forces or guessed):
        raise _no_forces(sheet)
    chosen = [i for i in (first, *forces, *guessed) if i is not None]
    columns = dict(zip(chosen, sheet.read(chosen).T, strict=True))
    if len(some := next(iter(columns.values()))) < 2:
        raise TableError("a table needs at least two rows of data. Add more rows.", sheet.place(0) if len(some) else "")

    if time is None:
        clock = clock or _own_clock(sheet, first, columns, forces, decimal)
    if clock:
        guessed = _beside_clock(sheet, first, columns, guessed, decimal, bool(wanted))
    forces = forces or _components(sheet, first, columns, guessed)
    if wanted is None and (unused := [i for i, h in enumerate(headings) if not h.spare and i not in (first, *forces)]):
        notes.append(f"Columns not used: {listed(headings, unused)}.")

    values = np.column_stack([columns[i] for i in forces])
    if clock:
        t, unit = (clock.start or 0.0) + clock.step * np.arange(len(values)), clock.unit
    else:
        assert first is not None
        t, unit = columns[first].copy(), headings[first].unit
        if _is_descending(t, sheet.place):
            t, values = t[::-1].copy(), values[::-1].copy()
            notes.append("The times descend, so the rows were reversed.")
    notes += doubts([headings[i] for i in columns])
    names = tuple(headings[i].name or f"column_{i + 1}" for i in forces)
    return Columns(t, values, names, unit, tuple(headings[i].unit for i in forces), tuple(notes))


def _no_forces(sheet: Sheet) -> TableError:
    return TableError(f"there is no column of forces.\nChoose with --force-column among {listed(sheet.headings)}.")


def counts_rows(column: NDArray[np.float64]) -> bool:
    return len(column) > 2 and column[0] % 1 == 0 and bool((np.diff(column) == 1).all())


def _could_be_times(column: NDArray[np.float64]) -> bool:
    forward = np.diff(column) * np.sign(column[-1] - column[0])
    return bool(column[-1] != column[0] and (forward < 0).sum() <= round(_STRAY * len(column)))


def _own_clock(
    sheet: Sheet, first: int | None, columns: dict[int, NDArray[np.float64]], forces: list[int], decimal: str | None
) -> Clock | None:
    """The clock that the file states, if it is needed: None where column `first` holds the times."""
    headings, layout = sheet.headings, sheet.layout
    counts = first is not None and counts_rows(columns[first])
    if first is not None and headings[first].is_time and (headings[first].unit or not counts):
        return None
    if first is not None and not counts and _could_be_times(columns[first]):
        return None
    clock = stated_clock(layout.above, layout.delimiter, decimal) if layout else None
    if first is None and not clock:
        raise TableError(
            f"no column seems to hold times.\nGive --time-step, or choose with --time-column among {listed(headings)}."
        )
    if first is not None and counts:
        _judge_counter(sheet, first, columns[first][0], forces, clock)
        if headings[first].is_time:
            return None
    if clock and layout:
        used = [shown(line) for line in layout.above if clock.unit and CLOCK_KEY.match(line.lstrip("#% "))]
        sheet.notes[:] = [note for note in sheet.notes if not any(f"not applied: {line}" in note for line in used)]
        step = f"{clock.step:g} {clock.unit or ''}".strip()
        sheet.notes.append(f"The times come from the settings: a step of {step}, from {clock.start or 0:g}.")
    return clock


def _judge_counter(sheet: Sheet, first: int, origin: float, forces: list[int], clock: Clock | None) -> None:
    """Refuse a first column of 0, 1, 2 and so on, if the file gives reason to read it in two ways."""
    headings, after = sheet.headings, first + 1

    def either(other: str, cure: str) -> TableError:
        return TableError(
            f"column {listed(headings, [first])} may hold the times, or count the rows{other}.\n"
            f"Give --time-column place={after} for the first reading, or {cure} for the second."
        )

    if headings[first].is_time:
        if clock and clock.step != 1:
            raise either(f" at the stated step of {clock.step:g}", "--time-step")
    elif clock:
        if clock.start is not None and origin not in (0, 1):
            raise TableError(
                f"the rows count from {origin:g}, so the stated start may be the time of the first row or of row 0.\n"
                "Give --time-step and --time-start."
            )
    else:
        rising = False
        if after < len(headings) - 1 and after not in forces:
            with suppress(TableError):
                rising = _could_be_times(sheet.read([after])[:, 0])
        if rising:
            raise either(f" beside times in {listed(headings, [after])}", f"--time-column place={after + 1}")
        if COUNTER.fullmatch(headings[first].name):
            raise either("", "--time-step")
        sheet.notes.append(f"Column {after} was taken for the times. If it only counts the rows, give --time-step.")


def _beside_clock(
    sheet: Sheet,
    first: int | None,
    columns: dict[int, NDArray[np.float64]],
    guessed: list[int],
    decimal: str | None,
    chosen: bool,
) -> list[int]:
    """The columns that may be forces when the times come from a step: `first` too, unless it counts the rows."""
    if sheet.layout and sheet.layout.maybe_one_column and not decimal:
        raise TableError(
            "each line may be one number with a decimal comma, or two numbers.\n"
            "Give --decimal , for the first reading, or --decimal . for the second."
        )
    suspects = guessed[:1] if len(guessed) > 1 else []
    if first is not None and not counts_rows(columns[first]) and not chosen:
        suspects, guessed = [first], sorted([first, *guessed]) if guessed else []
    for i in suspects:
        if sheet.headings[i].is_time or _could_be_times(columns[i]):
            raise TableError(
                f"the times may be in column {listed(sheet.headings, [i])}, or follow from the step.\n"
                "Give --time-column and no --time-step for the first reading, or --force-column for the second."
            )
    return guessed


def _components(sheet: Sheet, first: int | None, columns: dict[int, NDArray[np.float64]], rest: list[int]) -> list[int]:
    """Where no column is named as a force: all that neither count the rows nor give the time again."""
    headings = sheet.headings

    def is_force(i: int) -> bool:
        heading = headings[i]
        counter = (i < (first or 0) or COUNTER.fullmatch(heading.name)) and counts_rows(columns[i])
        twin = first is not None and i != first and heading.text and heading.text == headings[first].text
        return not (counter or twin or (heading.name and heading.is_time))

    forces = list(filter(is_force, rest)) or [i for i in rest if not COUNTER.fullmatch(headings[i].name)]
    if not forces:
        raise _no_forces(sheet)
    if len(forces) > 1:
        sheet.notes.append(f"Columns {listed(headings, forces)} were taken for the components of the force.")
    return forces


def _is_descending(t: NDArray[np.float64], place: Callable[[int], str]) -> bool:
    up, down = t[1:] > t[:-1], t[1:] < t[:-1]
    # The majority sets the direction, so that the row blamed is the odd one.
    descending = bool(down.sum() > up.sum())
    in_order = down if descending else up
    if not in_order.all():
        row = int(in_order.argmin()) + 1
        cause = "repeats that of" if t[row] == t[row - 1] else f"is out of order after {t[row - 1]} on"
        raise TableError(
            f"the time {t[row]} {cause} {place(row - 1)}.\n"
            "Give each time once and in order, choose another column with --time-column, or give --time-step.",
            place(row),
        )
    return descending
