"""Measured forces."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from numeric.backend.arrays import Array, real_array
from numeric.problem.data.smoothing import FEWEST_ROWS, Smoothed, smoothed
from selfforce.api.arguments import fraction, listed
from selfforce.api.data.units import Provenance
from selfforce.files.atomic import PathLike
from selfforce.files.table import read_columns
from selfforce.files.table.clock import Clock
from selfforce.files.table.messages import COMPLEX_CURE
from selfforce.types import Number
from selfforce.units.carriers import admitted, along, gated
from selfforce.units.labels import labels_with_units
from selfforce.units.quantities import has_unit, in_si, restore_unit_case, split_unit
from symbolic.errors import InputError
from symbolic.turns import in_turn


@dataclass(frozen=True, eq=False, init=False)
class ForceTable:
    """A force known at ascending times, evenly spaced or not: one row per time, and a column per component.

    `force_unit` is one unit, or one for each component. `solve` takes a table in place of a formula.
    """

    t: Array
    force: Array
    time_unit: str | None = None
    force_unit: str | tuple[str | None, ...] | None = None
    name: str = "table"
    notes: tuple[str, ...] = field(default=(), repr=False)
    _columns: tuple[str, ...] = field(default=(), repr=False)  # the names of the components in a file
    _provenance: Provenance = field(default=Provenance(), repr=False)

    def __init__(
        self,
        t: ArrayLike | Sequence[object],
        force: ArrayLike | Sequence[object],
        time_unit: str | None = None,
        force_unit: str | tuple[str | None, ...] | None = None,
        name: str = "table",
        notes: tuple[str, ...] = (),
    ) -> None:
        provenance = Provenance(remarks=labels_with_units(t, force), cure="Give time_unit and force_unit.")
        t, time_unit = split_unit(admitted(t, "The times"), time_unit, "The times")
        times = real_array(t, "The times")
        force, columns = along(force, {"t": (times, time_unit)}, "The forces", any_scale=True)
        force, force_unit = split_unit(force, force_unit, "The forces")
        force = real_array(force, "The forces", COMPLEX_CURE)
        _check_rows(times, force)
        if isinstance(force_unit, tuple) and len(force_unit) != force[0].size:
            raise InputError(f"The table has {force[0].size} columns of force and {len(force_unit)} units.")
        vars(self).update(t=times, force=force, time_unit=time_unit, force_unit=force_unit, name=name, notes=notes)
        vars(self).update(_columns=columns, _provenance=provenance)


class SmoothedTable(ForceTable):
    _slope_error = 0.0  # what noise and smoothing leave in the slope, over its peak


def _check_rows(times: Array, force: Array) -> None:
    if times.ndim != 1 or force.ndim not in (1, 2) or len(force) != len(times) or len(times) < 2 or not force.size:
        raise InputError(
            f"A table needs two or more times and a row of forces for each, not {times.shape} and {force.shape}."
        )
    is_finite = np.isfinite(times) & np.isfinite(force).reshape(len(times), -1).all(axis=1)
    if not is_finite.all():
        raise InputError(f"Row {np.argmin(is_finite) + 1} of the table is not a finite real number.")
    is_rising = np.diff(times) > 0
    if not is_rising.all():
        raise InputError(f"The times must ascend, and row {np.argmin(is_rising) + 2} is not after the one before.")


@in_turn
@gated("path")
def read_force(
    path: PathLike,
    *,
    time_column: str | int | None = None,
    force_column: str | int | Sequence[str | int] | None = None,
    decimal: str | None = None,
    time_unit: str | None = None,
    force_unit: str | None = None,
    time_step: Number | None = None,
    time_start: Number | None = None,
    smooth: bool | Number | None = None,
    columns: str | Sequence[str | None] | None = None,
) -> ForceTable:
    """Read a column of times and one or more of force from text, .npy or .npz.

    Columns are chosen by name or by number from 1. `decimal` is "." or ",", for a file that leaves it in doubt.
    A unit given here replaces the one in the header. `columns`, such as ["t (ns)", None, "F (pN)"], names the file's
    columns in order, and replaces all that stands above the numbers. None leaves one out.

    `time_step` gives times to rows that have none, and `time_start` is the time of the first row. `smooth` replaces
    the force by a cubic smoothing spline: it is the width w, for which the angular frequency 1/w is halved, or True
    or "auto" to choose that by cross-validation. These three times have a unit, or are in the table's.
    """
    clock = None
    if time_step is not None:
        if time_column is not None:
            raise InputError("The times come from --time-column or from --time-step. Give one of the two.")
        if has_unit(time_step) and not time_unit:
            time_unit = "s"
            _require_unit(time_start, "--time-start")
            _require_unit(smooth, "--smooth")
        clock = Clock(_duration(time_step, time_unit, "--time-step"))
    force_columns = None if force_column is None else listed(force_column)
    trace = read_columns(
        path, time_column=time_column, force_columns=force_columns, decimal=decimal, clock=clock, columns=columns
    )
    provenance = Provenance(
        is_of_file=True,
        axes_in_file=columns is None and not time_unit,
        values_in_file=columns is None and not force_unit,
        remarks=trace.unit_remarks,
        axis_name=trace.time_name,
        cure=trace.proposal,
    )
    time_unit = time_unit or trace.time_unit
    times = trace.t
    if time_start is not None:
        times = times - times[0] + _time(time_start, time_unit, "--time-start")
    values = trace.values[:, 0] if len(trace.names) == 1 else trace.values
    table = ForceTable(times, values, time_unit, force_unit or trace.units, Path(path).name, trace.notes)
    if smooth is not None and smooth is not False:
        table = _smoothed(table, _smoothing_width(smooth, time_unit))
    vars(table).update(_columns=trace.names, _provenance=provenance)
    return table


def _require_unit(value: object, what: str) -> None:
    """Beside a step with a unit, a plain number could be in that unit or in seconds."""
    if not (has_unit(value) or value in (None, "auto", "0", 0) or value is True):
        raise InputError(f"--time-step has a unit, and {what} has none. Give it one, or give --time-unit.")


def _time(value: Number, unit: str | None, what: str) -> float:
    """A time in the table's unit."""
    if not has_unit(value):
        return float(fraction(value, what))
    if not unit:
        raise InputError(f"{what} has a unit, and the table's times have none. Give --time-unit, or a plain number.")
    seconds = in_si(value, "s", what)
    (unit,) = restore_unit_case([unit], ["s"])
    return float(seconds / in_si(f"1 {unit}", "s", "The table's time"))


def _duration(value: Number, unit: str | None, what: str) -> float:
    time = _time(value, unit, what)
    if time <= 0:
        raise InputError(f"{what} must be a positive time, not {value}.")
    return time


def _smoothing_width(smooth: bool | Number, unit: str | None) -> float | None:
    """None where cross-validation is to choose it."""
    if smooth is True or (isinstance(smooth, str) and smooth.lower() == "auto"):
        return None
    return _duration(smooth, unit, "--smooth")


def _smoothed(raw: ForceTable, width: float | None) -> SmoothedTable:
    """The table smoothed over `width`, or if that is None, over a width that is chosen for each component."""
    length = raw.t[-1] - raw.t[0]
    unit = f" {raw.time_unit}" if raw.time_unit else ""
    if len(raw.t) < FEWEST_ROWS:
        raise InputError(f"--smooth needs {FEWEST_ROWS} rows or more, and {raw.name} has {len(raw.t)}. Leave it out.")
    if width is not None and width > length:
        raise InputError(
            f"--smooth is a width in time, and {raw.name} lasts only {length:g}{unit}. Give less, or auto."
        )
    fits = [smoothed(raw.t, column, width) for column in np.atleast_2d(raw.force.T)]
    change, error = _relative_to_peak(fits, share_a_unit=len(set(listed(raw.force_unit))) == 1)
    notes = [
        f"{raw.name} was smoothed over {', '.join(f'{fit.width:.3g}' for fit in fits)}{unit}. That changed the slope, "
        f"and so alpha, by up to {_percent(change)} of its peak. Judged by other widths, an error of about "
        f"{_percent(error)} remains, if the noise is independent from row to row."
    ]
    if width is None and any(fit.width < length / len(raw.t) for fit in fits):
        notes.append(
            "Cross-validation chose less than one row. Noise that lasts for several rows, as after a filter, looks "
            "like signal to it: such noise is still in alpha, and not in that estimate. For it, give --smooth a width."
        )
    if any(fit.removed_more_than_noise for fit in fits):
        notes.append(
            "Smoothing removed more than the scatter between neighbouring rows. If that was signal and not slow noise, "
            "the error is larger: try a smaller width."
        )
    values = np.column_stack([fit.values for fit in fits]).reshape(raw.force.shape)
    table = SmoothedTable(raw.t, values, raw.time_unit, raw.force_unit, raw.name, (*raw.notes, *notes))
    table._slope_error = error
    return table


def _relative_to_peak(fits: list[Smoothed], share_a_unit: bool) -> tuple[float, float]:
    """The largest change and the largest error of a slope. Components that share a unit also share their peak."""
    peaks = np.array([fit.peak for fit in fits])
    if share_a_unit:
        peaks[:] = peaks.max()
    peaks[peaks == 0] = 1
    changes = np.array([fit.change for fit in fits]) / peaks
    errors = np.array([fit.error for fit in fits]) / peaks
    return float(changes.max()), float(errors.max())


def _percent(share: float) -> str:
    """Two significant digits, with no exponent for hundreds."""
    rounded = float(f"{100 * share:.2g}")
    return f"{rounded:g}%"
