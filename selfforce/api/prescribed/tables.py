"""Measured forces."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from numeric.arrays import Array, real_array
from selfforce.api.arguments import listed
from selfforce.files.atomic import PathLike
from selfforce.files.table import read_columns
from selfforce.units.quantities import parted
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

    def __init__(
        self,
        t: ArrayLike | Sequence[object],
        force: ArrayLike | Sequence[object],
        time_unit: str | None = None,
        force_unit: str | tuple[str | None, ...] | None = None,
        name: str = "table",
        notes: tuple[str, ...] = (),
    ) -> None:
        (t, time_unit), (force, force_unit) = parted(t, time_unit, "The times"), parted(force, force_unit, "The forces")
        times, force = real_array(t, "The times"), real_array(force, "The forces")
        if times.ndim != 1 or force.ndim not in (1, 2) or len(force) != len(times) or len(times) < 2 or not force.size:
            raise InputError(
                f"A table needs two or more times and a row of forces for each, not {times.shape} and {force.shape}."
            )
        if not (finite := np.isfinite(times) & np.isfinite(force).reshape(len(times), -1).all(axis=1)).all():
            raise InputError(f"Row {np.argmin(finite) + 1} of the table is not a finite real number.")
        if not (rising := np.diff(times) > 0).all():
            raise InputError(f"The times must ascend, and row {np.argmin(rising) + 2} is not after the one before.")
        if isinstance(force_unit, tuple) and len(force_unit) != force[0].size:
            raise InputError(f"The table has {force[0].size} columns of force and {len(force_unit)} units.")
        vars(self).update(t=times, force=force, time_unit=time_unit, force_unit=force_unit, name=name, notes=notes)


@in_turn
def read_force(
    path: PathLike,
    *,
    time_column: str | int | None = None,
    force_column: str | int | Sequence[str | int] | None = None,
    decimal: str | None = None,
    time_unit: str | None = None,
    force_unit: str | None = None,
) -> ForceTable:
    """Read a column of times and one or more of force from text, .npy or .npz.

    Columns are chosen by name or by number from 1. `decimal` is "." or ",", for a file that leaves it in doubt.
    A unit given here replaces the one in the header.
    """
    chosen = None if force_column is None else listed(force_column)
    table = read_columns(path, time_column=time_column, force_columns=chosen, decimal=decimal)
    values = table.values[:, 0] if len(table.names) == 1 else table.values
    return ForceTable(
        table.t, values, time_unit or table.time_unit, force_unit or table.units, Path(path).name, table.notes
    )
