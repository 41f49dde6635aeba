"""Where each quantity is, in a state and in a row of output. No other module works that out.

A *state* is a vector of slots, with all that the formulas read and write at one time. Several states stand side by side
as the *lanes* of an array, which then has the axes (slot, lane). A *row* is what a run gives for one time. Both hold
every point of the grid, and an ordinary equation is a field of one point.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from numeric.backend.arrays import Array, Indices
from numeric.problem import slots
from symbolic.equations.system import Derivative, System, Unknown


class Group(NamedTuple):
    """Unknowns of one shape that share an error scale: the points of a field, or the components of a vector."""

    leader: Unknown
    first: int  # slot
    end: int  # the slot after the last
    stride: int  # slots for each unknown and point


class StateLayout:
    """A slice holds one quantity at every point, and a list has one for each unknown.

    `vectors` are the numbers of unknowns in each group; by default every unknown is its own.
    """

    time = slots.TIME
    when = slots.WHEN
    length = slots.LENGTH
    reach = slots.REACH
    margin = slots.MARGIN
    margin_bounds = slots.MARGIN, slots.MARGIN_LOW, slots.MARGIN_HIGH, slots.MAY_RISE, slots.MAY_FALL
    watch = slots.WATCH
    determinant = slots.DETERMINANT
    alarm = slots.ALARM

    def __init__(self, system: System, points: int, vectors: tuple[int, ...] = ()) -> None:
        self.system = system
        self.unknowns = system.unknowns
        self.points = points
        self.vectors = vectors or (1,) * len(self.unknowns)
        self.gains = range(slots.GAINS, slots.GAINS + system.excess)

        self._first: dict[Unknown, int] = {}
        self.size = self.gains.stop
        for unknown in self.unknowns:
            self._first[unknown] = self.size
            self.size += points * _stride(unknown)
        self.of_points = slice(self.gains.stop, self.size)  # all slots but the shared ones

        self.highest = [self.derivative(unknown, unknown.order) for unknown in self.unknowns]  # A
        self.base = self._after_derivatives(slots.BASE)
        self.alpha = self._after_derivatives(slots.ALPHA)
        self.update = self._after_derivatives(slots.UPDATE)
        self.magnitude = self._after_derivatives(slots.MAGNITUDE)
        self.sampling_error = self._after_derivatives(slots.SAMPLING_ERROR)

    def derivative(self, unknown: Unknown, count: int) -> slice:
        first = self._first[unknown]
        return slice(first + count, first + self.points * _stride(unknown), _stride(unknown))

    def _after_derivatives(self, offset: int) -> list[slice]:
        return [self.derivative(unknown, unknown.top + offset) for unknown in self.unknowns]

    def of_symbol(self, symbol: sp.Symbol) -> slice:
        """The slots of a derivative in time, or of the one that a derivative in space is taken of."""
        derivative = self.system.locate(symbol)
        assert derivative is not None
        return self.derivative(derivative.unknown, derivative.in_time)

    def indices(self, place: slice) -> range:
        return range(self.size)[place]

    @cached_property
    def physical(self) -> list[slice]:
        """The derivatives below A, in the order of `System.state`."""
        return [self.of_symbol(symbol) for symbol in self.system.state]

    @cached_property
    def levels(self) -> list[tuple[Unknown, int]]:
        """Each unknown with each of its orders in time."""
        return [(unknown, count) for unknown in self.unknowns for count in range(unknown.top + 1)]

    @cached_property
    def highest_levels(self) -> list[int]:
        """Where each A is among those."""
        return [self.levels.index((unknown, unknown.order)) for unknown in self.unknowns]

    @cached_property
    def level_owners(self) -> list[int]:
        """The number of each level's unknown."""
        return [number for number, unknown in enumerate(self.unknowns) for _ in range(unknown.top + 1)]

    @cached_property
    def _level_slots(self) -> Indices:
        return np.array([self.indices(self.derivative(unknown, count)) for unknown, count in self.levels])

    def to_levels(self, states: Array) -> Array:
        """With the axes (level, point, lane)."""
        return states[self._level_slots]

    def from_levels(self, levels: Array, times: Array, when: Array | float) -> Array:
        states = np.zeros((self.size, levels.shape[-1]))
        states[self._level_slots] = levels
        states[self.time] = times
        states[self.when] = when
        return states

    @cached_property
    def quantities(self) -> list[slice]:
        """All that each point has."""
        return [self.derivative(unknown, offset) for unknown in self.unknowns for offset in range(_stride(unknown))]

    @cached_property
    def groups(self) -> list[Group]:
        groups = []
        number = 0  # of the group's first unknown
        for count in self.vectors:
            leader = self.unknowns[number]
            first = self._first[leader]
            groups.append(Group(leader, first, first + count * self.points * _stride(leader), _stride(leader)))
            number += count
        return groups

    @cached_property
    def of_one_point(self) -> "StateLayout":
        """Generated code is written for this, whatever the number of points."""
        return self if self.points == 1 else StateLayout(self.system, 1, self.vectors)

    def spread(self, slot: int) -> int | slice:
        """From a slot of `of_one_point` to that of every point, or to the one that they share."""
        shared = self.of_points.start
        return slot if slot < shared else self.quantities[slot - shared]

    def at_time(self, state: Array, time: float, when: float | None = None, lanes: int = 1) -> Array:
        """One state in so many lanes. By default the formulas take the piece that holds at that very time."""
        states = np.repeat(state[:, None], lanes, axis=1)
        states[self.time] = time
        states[self.when] = time if when is None else when
        return states

    def with_highest_as_base(self, state: Array) -> Array:
        """A copy in which all of A is taken for its value at eps = 0. That picks the root of an implicit equation."""
        copy = state.copy()
        for highest, base, alpha in zip(self.highest, self.base, self.alpha, strict=True):
            copy[base] = copy[highest]
            copy[alpha] = 0
        return copy

    def extrapolate(self, states: Array, offsets: Array | float) -> None:
        """Move each lane on by an offset in time, in place, as one step of Euler's method would."""
        states[self.time] += offsets
        states[self.when] = states[self.time]
        for unknown in self.unknowns:
            for count in range(unknown.order):
                states[self.derivative(unknown, count)] += offsets * states[self.derivative(unknown, count + 1)]


def _stride(unknown: Unknown) -> int:
    return unknown.top + slots.SPARE


def gathered(states: Array, places: Sequence[slice]) -> Array:
    """Some quantities of states, with the axes (quantity, point, lane)."""
    return np.array([states[place] for place in places])


class Column(NamedTuple):
    """One quantity in the rows."""

    name: str
    unknown: Unknown
    in_time: int  # the order of the derivative, which for alpha is that of A
    is_alpha: bool
    entries: slice  # of a row, one for each point

    @property
    def is_physical(self) -> bool:
        """Whether it is below A, and so part of the initial data."""
        return self.in_time < self.unknown.order


def column_peaks(rows: Array) -> Array:
    """The largest size of each entry in the rows. A NaN counts as zero."""
    return np.asarray(np.nan_to_num(np.abs(rows)).max(axis=0, initial=0))


def largest_in_groups(values: Array, counts: tuple[int, ...]) -> Array:
    """Along the last axis, which is cut into groups of these lengths."""
    if len(counts) == values.shape[-1]:
        return values
    firsts = np.cumsum(counts) - counts
    return np.repeat(np.maximum.reduceat(values, firsts, -1), counts, -1)


def times_of(rows: Array) -> Array:
    """A view, of one row or of many."""
    return rows[..., RowLayout.time]


class RowLayout:
    """A row is t, and then for each unknown and each of its points: the derivatives up to A, and alpha.

    The compiled loop writes rows in this order too, in `write_row`. With constraints, which it does not solve, the
    derivatives `beyond` A that monitors need come last.
    """

    time = 0

    def __init__(self, states: StateLayout, beyond: Sequence[Derivative] = ()) -> None:
        self._states = states
        self.columns: list[Column] = []
        self._by_unknown: dict[Unknown, list[Column]] = {}
        self.width = 1
        for unknown in states.unknowns:
            names = [states.system.jet(unknown, count).name for count in range(unknown.order + 1)]
            names.append(f"alpha_{unknown.name}")
            end = self.width + states.points * len(names)
            for offset, name in enumerate(names):
                entries = slice(self.width + offset, end, len(names))
                self.columns.append(Column(name, unknown, min(offset, unknown.order), offset > unknown.order, entries))
            self._by_unknown[unknown] = self.columns[-len(names) :]
            self.width = end

        self.physical = [column for column in self.columns if column.is_physical]
        self.highest = [column for column in self.columns if not (column.is_physical or column.is_alpha)]
        self.alpha = [column for column in self.columns if column.is_alpha]
        self.beyond: list[Column] = []
        for unknown, in_time, _ in beyond:
            entries = slice(self.width, self.width + states.points)
            self.beyond.append(Column(states.system.jet(unknown, in_time).name, unknown, in_time, False, entries))
            self.width = entries.stop
        self.columns += self.beyond

    def of_unknown(self, unknown: Unknown) -> list[Column]:
        return self._by_unknown[unknown]

    def packed(self, times: Array, physical: Array, highest: Array, alpha: Array) -> Array:
        """Rows of any type. The values have the axes (column, point, row), or (column, row) for one point."""
        rows = np.empty((len(times), self.width), np.result_type(times, highest))
        times_of(rows)[:] = times
        for columns, block in ((self.physical, physical), (self.highest, highest), (self.alpha, alpha)):
            for column, values in zip(columns, block, strict=True):
                rows.T[column.entries] = values
        return rows

    def from_states(self, states: Array) -> Array:
        """A row for each lane."""
        layout = self._states
        alpha = gathered(states, layout.alpha)
        highest = gathered(states, layout.highest)
        rows = self.packed(states[layout.time], gathered(states, layout.physical), highest, alpha)
        for column in self.beyond:
            rows.T[column.entries] = states[layout.derivative(column.unknown, column.in_time)]
        return rows

    def to_state(self, row: Array) -> Array:
        """The state from which a run goes on after this row. It has A at eps = 0, and zero for what is not a number.

        Several rows give a lane each.
        """
        layout = self._states
        entries = np.nan_to_num(row).T
        state = np.zeros((layout.size, *entries.shape[1:]))
        for place, column in zip(layout.physical, self.physical, strict=True):
            state[place] = entries[column.entries]
        for place, highest, alpha in zip(layout.highest, self.highest, self.alpha, strict=True):
            state[place] = entries[highest.entries] - entries[alpha.entries]
        return layout.with_highest_as_base(state)

    def to_states(self, rows: Array) -> Array:
        """The same, with each lane at the time of its row."""
        states = self.to_state(rows)
        states[self._states.time] = states[self._states.when] = times_of(rows)
        return states

    def named(self, rows: Array, direction: int) -> dict[str, Array]:
        """The columns by name, in the user's direction of time. A field's have a last axis of points."""
        named = {"t": direction * times_of(rows) + 0.0}  # adding zero leaves no −0
        for column in self.columns:
            values = rows[..., column.entries]
            if direction**column.in_time < 0:
                values = 0.0 - values
            named[column.name] = values if self._states.system.is_field else values[..., 0]
        return named

    @cached_property
    def entries(self) -> dict[sp.Symbol, int]:
        """Of an ordinary system: where each derivative up to A is in a row."""
        system = self._states.system
        derivatives = (column for column in self.columns if not column.is_alpha)
        return {system.jet(column.unknown, column.in_time): column.entries.start for column in derivatives}


def entries_of(columns: Sequence[Column]) -> list[int]:
    """Of an ordinary system: where these columns are in a row."""
    return [column.entries.start for column in columns]
