"""What the results of `evolve` and `track` share: how they were stepped, and how wrong they are."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from numeric.backend.arrays import Array
from selfforce.results.base import Arrays, Column, Result
from selfforce.results.run_record import RunRecord
from selfforce.results.summaries import SUMMARY_DIGITS, with_error, worst_column
from selfforce.types import Numbers
from symbolic.formulas.tokens import plain_name

if TYPE_CHECKING:
    from numeric.problem.plan import Plan


def event_key(number: int, column: str = "") -> str:
    """The name in a saved file of a column of an event. No other array has a space in its name."""
    return f"event {number} {column}"


@dataclass(frozen=True, eq=False, repr=False)
class Stepped(Result):
    """The result of one run, or of one for each of many particles. It is the user's view of a `RunRecord`."""

    _events: Mapping[str, Arrays] = field(default_factory=dict)
    _plan: "Plan | None" = None  # which is neither saved nor pickled
    # Results know no solver, so whatever makes one hands it the function that repeats its run.
    _rows_at: Callable[[RunRecord, object], dict[str, Array]] = field(kw_only=True)

    t = Column()

    def __getstate__(self) -> dict[str, object]:
        return {each.name: getattr(self, each.name) for each in fields(self)} | {"_plan": None}

    @cached_property
    def _record(self) -> RunRecord:
        return RunRecord(self._arrays, self.inputs, self._facts, self.notes, self._events, self._plan)

    @cached_property
    def _public(self) -> Arrays:
        return Arrays(self._record.for_user(self._arrays))

    def __getitem__(self, name: str) -> Array:
        """A real part such as r_1 is found too, though it is not among the keys, and so is omega as ω."""
        if name not in self._public:
            for kept in self._arrays:
                if name in (kept, self._record.users_name(kept)):
                    return self._arrays[kept]
            if isinstance(name, str) and plain_name(name) != name:
                return self[plain_name(name)]
        return self._public[name]

    def keys(self) -> list[str]:
        return list(self._public)

    def __iter__(self) -> Iterator[str]:
        return iter(self._public)

    def __eq__(self, other: object) -> bool:
        if not (isinstance(other, Stepped) and super().__eq__(other)):
            return False
        ours, theirs = self._saved_arrays(), other._saved_arrays()
        return ours.keys() == theirs.keys() and all(np.array_equal(ours[name], theirs[name], True) for name in ours)

    @property
    def events(self) -> dict[str, dict[str, Array]]:
        """For each event, the columns at the times at which its condition became true.

        For many particles, the column `particle` has the number of the one that each row is for.
        """
        return {name: self._assembled(columns) for name, columns in self._events.items()}

    def at(self, t: Numbers) -> dict[str, Array]:
        """The columns at one time in the run, or at several in any order, as accurate as the rows.

        The run keeps no steps, so this repeats it, up to its first row after these times. Ask for all in one call.
        """
        return self._assembled(self._rows_at(self._record, t))

    def _assembled(self, columns: Mapping[str, Array]) -> dict[str, Array]:
        return {name: make() for name, make in self._record.for_user(columns).items()}

    @property
    def _format_version(self) -> int:
        return 2 if self._events or self._record.composites else 1

    def _saved_arrays(self) -> Mapping[str, Array]:
        arrays = dict(self._arrays)
        for number, columns in enumerate(self._events.values()):
            arrays |= {event_key(number, name): values for name, values in columns.items()}
        return arrays

    @property
    def ok(self) -> bool:
        """Whether the run, or that of every particle, reached the end of its span or its stop condition."""
        return set(self._record.statuses) <= {"done", "stopped"}

    @property
    def method(self) -> str:
        """The method that made this result: "causal", "dirac", or for a run that changed between them "both"."""
        return self._record.method

    @property
    def steps(self) -> int:
        """The number of steps taken. For many particles it is that of all together."""
        return int(self._facts["steps"])

    @property
    def errors(self) -> dict[str, float] | None:
        """With `check`, each column's largest error over its peak. That of `t` is the error in the time of a stop."""
        return self._record.errors

    @property
    def error_estimate(self) -> float | None:
        """The worst of `errors`, apart from those of monitors."""
        errors = self.errors
        return errors[worst_column(errors, self._record.monitors)] if errors else None

    def _last_value(self, name: str, index: int = -1, digits: int = SUMMARY_DIGITS) -> str:
        """Write a column's last value with its unit, and with its error if the run was checked.

        For many particles the column is one such as last_x, and `index` picks the particle.
        """
        value = float(self._arrays[name][index])
        unchecked = f"{value:.{digits}g}{self._unit(name)}"
        if "better" not in self._facts or not math.isfinite(value):
            return unchecked
        better, least_error = self._facts["better"][name]
        if better[index] is None:
            return f"{unchecked}, not confirmed"
        return with_error(value, better[index], least_error) + self._unit(name)

    def _last_values(self) -> dict[str, str]:
        if len(self["t"]) == 0:
            return {}
        return {f"last {self._record.users_name(name)}": self._last_value(name) for name in self._arrays}


def record_of(result: Stepped) -> RunRecord:
    """For a run that goes on from it."""
    return result._record
