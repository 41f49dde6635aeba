"""What a run keeps of its steps: the rows, the time at which it stops, and what limits its accuracy."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
import sympy as sp

from numeric.backend.arrays import MAX_BYTES, Array, Progress
from numeric.backend.lambdify import evaluate
from numeric.backend.threads import one_thread
from numeric.implicit.lines.error_estimate import last_terms
from numeric.implicit.lines.in_space import Alpha
from numeric.implicit.lines.krylov import peaks
from numeric.implicit.lines.window import Window
from numeric.implicit.output.events import EventSearch
from numeric.problem.diagnostics import Diagnostic, Kind, Place
from numeric.problem.layout import gathered, times_of
from numeric.problem.outcome import Method, Outcome, Stretch
from numeric.problem.plan import Plan
from numeric.problem.snapshots import Snapshots
from numeric.problem.status import SolverFailure, Status
from numeric.problem.thresholds import TINY
from symbolic.equations.stop_conditions import differences
from symbolic.equations.system import x
from symbolic.formulas.pieces import when
from symbolic.symbols import t

NEXT_TERM_CAUTION = 3  # times the next term of a series, as its last two suggest it
MOST_NUMBERS = 10**7  # in the states for the rows of one step, which are made in parts if there would be more


class Record:
    """`times` are those of the rows, or None for one at the end of every step."""

    def __init__(
        self, plan: Plan, state: Array, span: tuple[float, float], times: Array | None, method: Method
    ) -> None:
        self._problem = problem = plan.problem
        self._span = span
        self._times = times
        self._method = method
        self._has_alpha = plan.request.has_alpha
        self._alpha = Alpha(problem)
        self.time = span[0]
        self.steps = 0
        self.longest_step = 0.0
        with np.errstate(all="ignore"):
            self.first_states = problem.started(state, span[0], math.nextafter(span[0], math.inf))
        self._last: tuple[Window, int] | None = None  # the step that was taken last
        self._rows: list[Array] = []
        self._events: list[list[Array]] = [[] for _ in problem.formulation.events]  # the rows of each
        self._bytes = 0  # in all those rows
        self._snapshots = Snapshots(problem) if problem.system.is_field else None
        self._sizes: dict[Kind, float] = {}  # of the diagnostics
        self._alpha_errors = np.zeros(len(problem.layout.unknowns))
        self._alpha_peaks = np.zeros(len(problem.layout.unknowns))

    def note(self, kind: Kind, size: float = 1.0, least: float = 0.0) -> None:
        if size > least:
            self._sizes[kind] = max(self._sizes.get(kind, 0), min(size, 1.0))

    def revise(self, kind: Kind, size: float, least: float) -> None:
        """The same, in place of what was noted before."""
        self._sizes.pop(kind, None)
        self.note(kind, size, least)

    def outcome(self, march: Callable[[], Status]) -> Outcome:
        """Of a march that takes its steps through this record."""
        with np.errstate(all="ignore"), one_thread():
            try:
                return self.ended(march())
            except SolverFailure as failure:
                return self.ended(failure.status)
            except KeyboardInterrupt:
                return self.ended(Status.INTERRUPTED)

    def report(self, progress: Progress) -> None:
        progress((self.time - self._span[0]) / (self._span[1] - self._span[0]))

    def take(self, window: Window, step: int, end: float) -> Status:
        """A step as far as this time, or as far as the stop condition allows."""
        began = self.time
        stop = self._search(window, step, end)
        status = Status.DONE if end >= self._span[1] else Status.RUNNING
        end = min(end, self._span[1])
        if stop <= end:
            status = Status.STOPPED
            end = stop
        due = np.array([began]) if self._times is None else self._times[slice(*self._times.searchsorted([began, end]))]
        rows = self._rows_at(window, step, due)

        self._rows.append(rows)
        self._bytes += rows.nbytes
        self._last = window, step
        self.time = end
        self.steps += 1
        self.longest_step = max(self.longest_step, float(window.lengths[step]))
        if self._snapshots:
            self._snapshots.add(self.present_states()[:, 0])
        return Status.FULL if self._bytes > MAX_BYTES / 2 and status == Status.RUNNING else status

    def present_states(self) -> Array:
        """One lane, with all of A as its base."""
        if self._last is None:
            return self.first_states
        return self._problem.layout.with_highest_as_base(_states_at(*self._last, np.array([self.time])))

    def ended(self, status: Status) -> Outcome:
        row_layout = self._problem.row_layout
        rows = np.concatenate([np.empty((0, row_layout.width)), *self._rows])
        rows = rows[times_of(rows) < self.time]
        if status != Status.DONE or self._times is None or self.time in self._times[-1:]:
            last = self._rows_at(*self._last, np.array([self.time])) if self._last else None
            rows = np.concatenate([rows, row_layout.from_states(self.first_states) if last is None else last])

        place = Place(name="the highest derivative")
        diagnostics = [Diagnostic(kind, size, place) for kind, size in self._sizes.items()]
        for column, error, peak in zip(row_layout.alpha, self._alpha_errors, self._alpha_peaks, strict=True):
            if error and not self._problem.system.end_value_of(column.unknown):
                diagnostics.append(Diagnostic(Kind.ALPHA_ROUND_OFF, error / (peak + TINY), Place(column), peak))
        return Outcome(
            rows,
            status,
            self.time,
            stretches=(Stretch(self._span[0], self.time, self._method),),
            steps=self.steps,
            diagnostics=tuple(diagnostics),
            longest_step=self.longest_step,
            events=tuple(np.concatenate([rows[:0], *parts]) for parts in self._events),
            snapshots=self._snapshots.states if self._snapshots else (),
        )

    # The rows

    def _rows_at(self, window: Window, step: int, times: Array) -> Array:
        problem = self._problem
        parts = [np.empty((0, problem.row_layout.width))]
        lanes = max(MOST_NUMBERS // problem.layout.size, 1)
        for first in range(0, len(times), lanes):
            states = _states_at(window, step, times[first : first + lanes])
            if self._has_alpha:
                self._alpha.completed(states)
                if problem.has_extra_modes:
                    self._measure_alpha(window, step, states)
            parts.append(problem.row_layout.from_states(states))
        return np.concatenate(parts)

    def _measure_alpha(self, window: Window, step: int, states: Array) -> None:
        """Its error is what one more term of A would add, in the first and the last of these rows.

        That term is judged by the last one, and by how fast the terms fall. Round-off does not fall.
        """
        layout = self._problem.layout
        terms = window.terms.copy()
        terms[:, :, step, -1] *= 1 - np.minimum(NEXT_TERM_CAUTION * last_terms(window, step)[1], 1)[:, None]
        outermost = states[:, np.unique([0, states.shape[1] - 1])]
        other = self._alpha.completed(_states_at(window.with_terms(terms), step, outermost[layout.time]))
        errors = peaks(gathered(other - outermost, layout.alpha))
        self._alpha_errors = np.fmax(self._alpha_errors, errors)
        self._alpha_peaks = np.fmax(self._alpha_peaks, peaks(gathered(states, layout.alpha)))

    # The conditions of the stop and of the events

    @cached_property
    def _condition_symbols(self) -> list[sp.Symbol]:
        system = self._problem.system
        return [t, when, *system.coordinates, *system.derivatives_in(*self._problem.formulation.conditions)]

    def _condition_values(self, states: Array) -> Array:
        """With the axes (symbol, point, lane). With a centre the points are those that users see, which include it."""
        problem = self._problem
        shape = (problem.grid.points, states.shape[1])
        table = [np.broadcast_to(problem.value_of(symbol, states), shape) for symbol in self._condition_symbols]
        if problem.has_centre:
            table = list(map(self._at_even, self._condition_symbols, table))
        return np.array(table)

    def _at_even(self, symbol: sp.Symbol, values: Array) -> Array:
        problem = self._problem
        if derivative := problem.system.locate(symbol):
            return problem.grid_of(derivative.unknown, derivative.in_space).at_even(values)
        places = problem.grid.even[:, None]
        return np.broadcast_to(places if symbol == x else values[0], (len(places), values.shape[1]))

    @cached_property
    def _searches(self) -> list[EventSearch]:
        conditions = self._problem.formulation.conditions
        return [self._new_search(condition, is_stop=not number) for number, condition in enumerate(conditions)]

    def _new_search(self, condition: sp.Basic, is_stop: bool) -> EventSearch:
        """An end or a centre at which the condition has no value is left out."""
        problem = self._problem
        at_start = self._condition_values(self.first_states)
        entries = np.arange(at_start.size).reshape(at_start.shape[:2])
        if problem.ends:
            symbols = (*self._condition_symbols, *problem.constants)
            arguments = (*at_start, *map(np.float64, problem.constants.values()))
            total = sum(evaluate(symbols, difference, *arguments) for difference in differences(condition))
            is_finite = np.broadcast_to(np.isfinite(total), at_start.shape[1:])
            entries = np.delete(entries, [end for end in (0, -1) if not is_finite[end].all()], axis=1)
            if problem.has_centre and not is_finite[0].all():
                self.note(Kind.CENTRE_NOT_SEARCHED)
        by_symbol = dict(zip(self._condition_symbols, entries, strict=True))
        return EventSearch(condition, by_symbol, problem.constants, is_stop=is_stop)

    def _search(self, window: Window, step: int, end: float) -> float:
        """Keep the events of a step, up to this time. Gives the time of the stop, or infinity."""
        formulation = self._problem.formulation
        if not formulation.has_conditions:
            return math.inf

        def values_at(times: Array) -> Array:
            return self._condition_values(_states_at(window, step, times)).reshape(-1, len(times)).T

        edges = np.array([self.time, end])
        stop, *events = self._searches
        for search, parts in zip(events, self._events, strict=True):
            parts.append(self._rows_at(window, step, search.times(values_at, edges)))
            self._bytes += parts[-1].nbytes
        stop_times = () if formulation.stop is None else stop.times(values_at, edges)
        if not all(search.is_sure for search in self._searches):
            self.note(Kind.STOP_UNSURE)
        return float(min(stop_times, default=math.inf))


def _states_at(window: Window, step: int, times: Array) -> Array:
    states = window.states_at(step, (times - window.edges[step]) / window.lengths[step])
    states[window.scheme.layout.time] = times
    return states
