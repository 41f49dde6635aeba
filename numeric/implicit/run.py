"""One run of the Dirac method in float64: its rows, its stop condition, and how it ended."""

import math

import numpy as np

from numeric.backend.arrays import MAX_BYTES, Array, Progress
from numeric.backend.threads import one_thread
from numeric.implicit.collocation.curves import Point
from numeric.implicit.collocation.discretisation import Discretisation
from numeric.implicit.march import March, Segment
from numeric.implicit.output.dense_output import ArrayFunction, DenseOutput
from numeric.implicit.output.diagnostics import ErrorLog
from numeric.implicit.output.events import EventSearch
from numeric.problem.diagnostics import Diagnostic, Kind
from numeric.problem.layout import times_of
from numeric.problem.outcome import Outcome, Stretch
from numeric.problem.status import SolverFailure, Status
from numeric.problem.thresholds import LONGEST_SPAN

PACE_STEPS = 2000  # after which a run whose time no longer doubles in a segment is taken to keep its pace


class Run:
    """`times` are those of the rows, or None for several in every step and one at `hand_back`.

    The peak of `watch` is recorded.
    """

    def __init__(
        self,
        discrete: Discretisation,
        start: Point,
        times: Array | None,
        stop: EventSearch | None,
        events: list[EventSearch],
        watch: ArrayFunction | None,
        hand_back: float,
    ) -> None:
        self._discrete = discrete
        self._times = times
        self._hand_back = hand_back
        self._stop = stop
        self._events: dict[EventSearch, list[Array]] = {search: [] for search in events}  # with their rows
        self._watch = watch
        self._march = March(discrete, start)
        self._error_log = ErrorLog(discrete)
        self._rows: list[Array] = []
        self._bytes = 0  # in those rows
        self._steps = 0
        self._watched = 0.0
        self._time_constant = 0.0
        # Before anything is solved, only the state is known.
        missing = np.full((len(start.base), 1), math.nan)
        row_layout = discrete.problem.row_layout
        self._last_row = row_layout.packed(np.array([start.time]), start.state[:, None], missing, missing)

    @property
    def reached(self) -> float:
        return float(times_of(self._last_row)[0])

    def outcome(self, progress: Progress) -> Outcome:
        try:
            with np.errstate(all="ignore"), one_thread():
                status = self._take_segments(progress)
        except SolverFailure as failure:
            return self.ended(failure.status, self.reached if math.isnan(failure.time) else failure.time)
        except KeyboardInterrupt:
            return self.ended(Status.INTERRUPTED)
        return self.ended(status)

    def ended(self, status: Status, obstacle: float = math.nan) -> Outcome:
        rows = np.concatenate([self._last_row[:0], *self._rows])
        rows = rows[times_of(rows) < self.reached]
        if status != Status.DONE or self._times is None or self.reached in self._times[-1:]:
            rows = np.concatenate([rows, self._last_row])
        with np.errstate(all="ignore"):
            diagnostics = self._error_log.diagnostics()
            ringing = self._error_log.ringing()
        if self._march.has_left_the_branch(self.reached):
            diagnostics.append(Diagnostic(Kind.OTHER_BRANCH))
        if not all(search.is_sure for search in (self._stop, *self._events) if search):
            diagnostics.append(Diagnostic(Kind.STOP_UNSURE))
        return Outcome(
            rows,
            status,
            self.reached,
            stretches=(Stretch(self._discrete.span[0], self.reached, "dirac"),),
            steps=self._steps,
            watched=self._watched,
            time_constant=self._time_constant,
            diagnostics=tuple(diagnostics),
            ringing=ringing,
            events=tuple(np.concatenate([rows[:0], *parts]) for parts in self._events.values()),
            obstacle=obstacle,
        )

    def _take_segments(self, progress: Progress) -> Status:
        start, end = self._discrete.span
        for segment in self._march:
            began = self.reached
            has_stopped = self._take(segment)
            if self._bytes > MAX_BYTES / 2:  # joining the rows takes as much again
                return Status.FULL
            if has_stopped:
                return Status.STOPPED
            keeps_its_pace = self._steps > PACE_STEPS and self.reached - began < began - start
            if keeps_its_pace and not self._stop and end - start > LONGEST_SPAN * (self.reached - start) / self._steps:
                return Status.TOO_LONG
            progress((self.reached - start) / (end - start))
        return Status.DONE

    def _take(self, segment: Segment) -> bool:
        """Add a segment's rows. Gives whether the stop condition holds in it."""
        window = segment.accepted.window
        system = segment.accepted.converged.system
        output = DenseOutput(self._discrete, window, system.flux, system.modes)
        until = segment.time
        steps = window.between(self.reached, until)
        has_stopped = False
        if self._stop or self._events or self._watch:
            probed = output.at_probes(steps)
            is_new = times_of(probed) > self.reached + 4 * math.ulp(self.reached)
            new_probes = probed[is_new & (times_of(probed) <= until)]
            edges = output.half_step_edges(steps, self.reached, until)
            for search, parts in self._events.items():
                if len(event_times := search.times(output.at, edges, new_probes)):
                    parts.append(output.at(event_times))
                    self._bytes += parts[-1].nbytes
            if self._stop and len(stop_times := self._stop.times(output.at, edges, new_probes)):
                has_stopped = True
                until = float(stop_times[0])
                steps = window.between(self.reached, until)
            if self._watch:
                watched = self._watch(probed[times_of(probed) <= until])
                self._watched = float(np.nanmax(watched, initial=self._watched))

        times = np.union1d(output.default_times(steps), [self._hand_back]) if self._times is None else self._times
        due = times[np.searchsorted(times, self.reached) : np.searchsorted(times, until)]
        rows = output.at(np.append(due, until))
        self._error_log.add(segment.accepted, steps)
        if len(due):
            self._rows.append(rows[:-1])
        self._last_row = rows[-1:]
        self._bytes += rows[:-1].nbytes
        self._steps += steps.stop - steps.start
        self._time_constant = float(system.modes.time_constants[steps.stop - 1])
        return has_stopped
