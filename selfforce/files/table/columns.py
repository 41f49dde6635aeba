"""A trace: which column holds the times, or what stands in for it, and which hold forces."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from numeric.backend.arrays import Array
from selfforce.files.encoding import decode, is_numpy, read_bytes
from selfforce.files.table.choice import choice_refusal, choose_forces, choose_time
from selfforce.files.table.clock import SURE_CLOCK_KEY, Clock, stated_clock
from selfforce.files.table.headings import TIME_NAME, Heading, column_list, notes_on_units, notes_on_unused
from selfforce.files.table.messages import Note, NoteKind, TableError, worded
from selfforce.files.table.naming import USUAL_TRACES, ColumnNames, named_headings, proposal
from selfforce.files.table.sheet import (
    Sheet,
    array_sheet,
    counts_rows,
    proposing_columns,
    reading,
    text_sheet,
    unit_remarks,
)

_MOST_OUT_OF_ORDER = 0.1  # A column with up to this share of its rows out of order may be times, if damaged ones.


@dataclass(frozen=True)
class Columns:
    """Strictly ascending times `t`, shape (n,), and forces `values`, shape (n, m), in the file's own units."""

    t: Array
    values: Array
    names: tuple[str, ...]
    time_unit: str | None
    units: tuple[str | None, ...]
    notes: tuple[str, ...]
    time_name: str
    unit_remarks: tuple[str, ...]
    proposal: str  # the sentence that shows `columns` for this file


@dataclass(frozen=True)
class _Candidates:
    """What the options and the headings say of the columns, before their numbers have been looked at."""

    time: int | None  # This column may yet turn out to count the rows, or to be a force.
    forces: list[int]  # These are asked for or named as forces.
    others: list[int]  # If there are no such columns, the forces are among these.
    values: dict[int, Array]  # the numbers of all three kinds


def read_columns(
    path: str | os.PathLike[str],
    *,
    time_column: str | int | None = None,
    force_columns: Sequence[str | int] | None = None,
    decimal: str | None = None,
    clock: Clock | None = None,
    columns: ColumnNames | None = None,
) -> Columns:
    """Read times and forces from a text table, a `.npy` or a `.npz`, told apart by their contents.

    A column is chosen by name, in any letter case and with or without its unit, or by number from 1. By default
    time is the column named t or time, else the first; force is the column named force or F, else its components
    (Fx, force_1), else every other column. `decimal`, "." or ",", settles what 1,234 means. Rows without times get
    them from `clock`, or else from the step that the file states. `columns` replaces all that stands above the rows.
    Whatever is broken or ambiguous raises `InputError`, naming the line.
    """
    if isinstance(force_columns, str | int):
        force_columns = [force_columns]
    named = named_headings(columns)
    with reading(path, decimal) as name:
        data = read_bytes(path)
        if is_numpy(data):
            return _trace(array_sheet(data, named), time_column, force_columns, decimal, clock)
        text = decode(data, name)
        del data  # A large file need not be in memory as both bytes and text.
        with proposing_columns(text, decimal, named, USUAL_TRACES, TIME_NAME):
            return _trace(text_sheet(text, decimal, named=named), time_column, force_columns, decimal, clock)


def _trace(
    sheet: Sheet,
    time_column: str | int | None,
    force_columns: Sequence[str | int] | None,
    decimal: str | None,
    clock: Clock | None,
) -> Columns:
    headings = sheet.headings
    sheet_notes = sheet.notes
    notes: list[str] = []
    candidates = _read_candidates(sheet, time_column, force_columns, notes)

    if time_column is None and not clock:
        clock = _clock_from_settings(sheet, candidates, decimal, notes)
        if clock and clock.unit:
            sheet_notes = _without_note_on_clock_unit(sheet_notes)

    if clock:
        _require_clear_cells(sheet, decimal)
    if force_columns:
        forces = candidates.forces
    else:
        forces = _default_forces(sheet, candidates, has_clock=clock is not None, notes=notes)

    values = np.column_stack([candidates.values[i] for i in forces])
    if clock:
        t = clock.times(len(values))
        time_heading = Heading(unit=clock.unit)
    else:
        assert candidates.time is not None
        t, values = _ascending(candidates.values[candidates.time], values, sheet.place, notes)
        time_heading = headings[candidates.time]
    notes += notes_on_units([headings[i] for i in candidates.values])
    return Columns(
        t=t,
        values=values,
        names=tuple(headings[i].name or f"column_{i + 1}" for i in forces),
        time_unit=time_heading.unit,
        units=tuple(headings[i].unit for i in forces),
        notes=(*worded(sheet_notes), *notes),
        time_name=time_heading.name,
        unit_remarks=unit_remarks(sheet_notes, headings),
        proposal=proposal(headings, USUAL_TRACES),
    )


def _read_candidates(
    sheet: Sheet, time_column: str | int | None, force_columns: Sequence[str | int] | None, notes: list[str]
) -> _Candidates:
    forces = choose_forces(sheet.headings, force_columns, notes)
    time = choose_time(sheet.headings, time_column, forces, notes)
    others = []
    if not forces:
        others = [i for i, heading in enumerate(sheet.headings) if heading.numeric and not heading.spare and i != time]
        if not others:
            raise _no_forces(sheet)
    chosen = [i for i in (time, *forces, *others) if i is not None]
    table = sheet.read(chosen)
    if len(table) < 2:
        place = sheet.place(0) if len(table) else ""
        raise TableError("a table needs at least two rows of data. Add more rows.", place)
    return _Candidates(time, forces, others, dict(zip(chosen, table.T, strict=True)))


def _no_forces(sheet: Sheet) -> TableError:
    return choice_refusal(sheet.headings, "there is no column of forces", "--force-column")


def _could_be_times(column: Array) -> bool:
    direction = np.sign(column[-1] - column[0])
    out_of_order = (np.diff(column) * direction < 0).sum()
    return bool(column[-1] != column[0] and out_of_order <= round(_MOST_OUT_OF_ORDER * len(column)))


def _surely_has_times(sheet: Sheet, candidates: _Candidates) -> bool:
    """Whether a column holds the times, whatever step the file may state."""
    if candidates.time is None:
        return False
    heading = sheet.headings[candidates.time]
    column = candidates.values[candidates.time]
    if counts_rows(column):
        return heading.is_time and bool(heading.unit)
    return heading.is_time or _could_be_times(column)


def _clock_from_settings(sheet: Sheet, candidates: _Candidates, decimal: str | None, notes: list[str]) -> Clock | None:
    """Read the clock that the file states, if it is needed. None means that a column holds the times."""
    if _surely_has_times(sheet, candidates):
        return None
    clock = stated_clock(sheet.layout.above, sheet.layout.delimiter, decimal) if sheet.layout else None
    time = candidates.time
    if time is None and not clock:
        raise TableError(
            "no column seems to hold times.\n"
            f"Give --time-step, or choose with --time-column among {column_list(sheet.headings)}."
        )
    if time is not None and counts_rows(candidates.values[time]):
        if sheet.headings[time].is_time:
            _require_step_of_one(sheet, time, clock)
            return None
        if clock:
            _require_clear_start(clock, first_count=candidates.values[time][0])
        else:
            _require_no_sign_of_counter(sheet, time, candidates.forces)
            notes.append(f"Column {time + 1} was taken for the times. If it only counts the rows, give --time-step.")
    if clock:
        step = f"{clock.step:g} {clock.unit or ''}".strip()
        notes.append(f"The times come from the settings: a step of {step}, from {clock.first_time:g}.")
    return clock


def _without_note_on_clock_unit(notes: list[Note]) -> list[Note]:
    """Withdraw the note that a line's units were not applied, if that line is a setting of the clock."""

    def is_withdrawn(note: Note) -> bool:
        return note.kind is NoteKind.UNITS_NOT_APPLIED and bool(SURE_CLOCK_KEY.match(note.texts[-1].lstrip("#% ")))

    return [note for note in notes if not is_withdrawn(note)]


def _require_step_of_one(sheet: Sheet, counter: int, clock: Clock | None) -> None:
    """A column that is named as the time and holds 0, 1, 2 and so on must not contradict a stated step."""
    if clock and clock.step != 1:
        raise _times_or_counter(sheet, counter, f" at the stated step of {clock.step:g}", "--time-step")


def _require_clear_start(clock: Clock, first_count: float) -> None:
    if clock.start is not None and first_count not in (0, 1):
        raise TableError(
            f"the rows count from {first_count:g}, so the stated start may be the time of the first row or of row 0.\n"
            "Give --time-step and --time-start."
        )


def _require_no_sign_of_counter(sheet: Sheet, counter: int, forces: list[int]) -> None:
    """Do not take 0, 1, 2 and so on for times if they are named as a counter, or if the next column may be times."""
    following = counter + 1
    leaves_a_force = following < len(sheet.headings) - 1 and following not in forces
    if leaves_a_force and _reads_as_times(sheet, following):
        beside = f" beside times in {column_list(sheet.headings, [following])}"
        raise _times_or_counter(sheet, counter, beside, f"--time-column place={following + 1}")
    if sheet.headings[counter].is_named_counter:
        raise _times_or_counter(sheet, counter, "", "--time-step")


def _reads_as_times(sheet: Sheet, index: int) -> bool:
    try:
        return _could_be_times(sheet.read([index])[:, 0])
    except TableError:
        return False


def _times_or_counter(sheet: Sheet, counter: int, detail: str, cure: str) -> TableError:
    return TableError(
        f"column {column_list(sheet.headings, [counter])} may hold the times, or count the rows{detail}.\n"
        f"Give --time-column place={counter + 1} for the first reading, or {cure} for the second."
    )


def _require_clear_cells(sheet: Sheet, decimal: str | None) -> None:
    """Rows that need no times may have a single cell, so 1,5 can be read in two ways."""
    if sheet.layout and sheet.layout.maybe_one_column and not decimal:
        raise TableError(
            "each line may be one number with a decimal comma, or two numbers.\n"
            "Give --decimal , for the first reading, or --decimal . for the second."
        )


def _default_forces(sheet: Sheet, candidates: _Candidates, has_clock: bool, notes: list[str]) -> list[int]:
    """Settle the forces where the user has chosen none, and note which columns that leaves out."""
    others = _others_beside_clock(sheet, candidates) if has_clock else candidates.others
    forces = candidates.forces or _guess_forces(sheet, candidates, others, notes)
    used = [candidates.time, *forces]
    unused = [i for i, heading in enumerate(sheet.headings) if not heading.spare and i not in used]
    notes += notes_on_unused(sheet.headings, unused)
    return forces


def _others_beside_clock(sheet: Sheet, candidates: _Candidates) -> list[int]:
    """List the columns that may be forces when a step gives the times.

    The candidate for the time joins them, unless it counts the rows.
    """
    time = candidates.time
    others = candidates.others
    if time is not None and not counts_rows(candidates.values[time]):
        _require_not_times(sheet, candidates, time)
        return sorted([time, *others])
    if len(others) > 1:
        _require_not_times(sheet, candidates, others[0])
    return others


def _require_not_times(sheet: Sheet, candidates: _Candidates, index: int) -> None:
    if sheet.headings[index].is_time or _could_be_times(candidates.values[index]):
        raise TableError(
            f"the times may be in column {column_list(sheet.headings, [index])}, or follow from the step.\n"
            "Give --time-column and no --time-step for the first reading, or --force-column for the second."
        )


def _guess_forces(sheet: Sheet, candidates: _Candidates, others: list[int], notes: list[str]) -> list[int]:
    """Where no column is named as a force, take all that neither count the rows nor give the time again."""
    forces = [i for i in others if not _is_counter(sheet, candidates, i) and not _is_time_again(sheet, candidates, i)]
    if not forces:
        forces = [i for i in others if not sheet.headings[i].is_named_counter]
    if not forces:
        raise _no_forces(sheet)
    if len(forces) > 1:
        notes.append(f"Columns {column_list(sheet.headings, forces)} were taken for the components of the force.")
    return forces


def _is_counter(sheet: Sheet, candidates: _Candidates, index: int) -> bool:
    is_left_of_time = candidates.time is not None and index < candidates.time
    return (is_left_of_time or sheet.headings[index].is_named_counter) and counts_rows(candidates.values[index])


def _is_time_again(sheet: Sheet, candidates: _Candidates, index: int) -> bool:
    """Whether a column is headed as a time, or just as the time's column is, as the third is in `X,CH1,X`."""
    heading = sheet.headings[index]
    if heading.name and heading.is_time:
        return True
    if candidates.time is None or index == candidates.time:
        return False
    return bool(heading.text) and heading.text == sheet.headings[candidates.time].text


def _ascending(t: Array, values: Array, place: Callable[[int], str], notes: list[str]) -> tuple[Array, Array]:
    """Reverse rows whose times descend, and refuse times that are in neither order."""
    rises = t[1:] > t[:-1]
    falls = t[1:] < t[:-1]
    # The majority sets the direction, so that the row blamed is the odd one.
    descending = falls.sum() > rises.sum()
    in_order = falls if descending else rises
    if not in_order.all():
        row = int(in_order.argmin()) + 1
        cause = "repeats that of" if t[row] == t[row - 1] else f"is out of order after {t[row - 1]} on"
        raise TableError(
            f"the time {t[row]} {cause} {place(row - 1)}.\n"
            "Give each time once and in order, choose another column with --time-column, or give --time-step.",
            place(row),
        )
    if descending:
        notes.append("The times descend, so the rows were reversed.")
        return t[::-1].copy(), values[::-1].copy()
    return t.copy(), values
