"""The Dirac method for a field. A window slides along, and its steps are kept once they no longer feel its far end."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from numeric.backend.arrays import MAX_BYTES, Array, Progress
from numeric.backend.gauss.basis import rounded_basis
from numeric.backend.gauss.lobatto import POINTS
from numeric.implicit.old_fields import MOST_DENSE, STAGES, solving
from numeric.implicit.old_fields.linear import Preconditioner
from numeric.implicit.old_fields.window import Scheme, Window
from numeric.linear.linearisation import Linearisation, extra_rates
from numeric.linear.modes import Modes
from numeric.linear.step_limits import Floors
from numeric.problem.diagnostics import Diagnostic, Kind, Place
from numeric.problem.layout import StateLayout, gathered, times_of
from numeric.problem.outcome import Outcome, Stretch
from numeric.problem.plan import Plan
from numeric.problem.snapshots import Snapshots
from numeric.problem.status import SolverFailure, Status
from numeric.problem.thresholds import FIXED_STEP_ERROR, TINY

NEW_STEPS = 2  # that a window gains at a time
MOST_STEPS = 200  # in a window
SHORT_WINDOW = 8  # steps, that would cover a window if all were as long as its new ones
FAR_END = 1e-4  # of the tolerance: what is left of the far end, which must not pass for the error of a step
STALE = 14  # iterations, after which the equations are linearised afresh
ROOMY = 0.2 * 2.0**-STAGES  # an error, in units of the tolerance, that would allow twice the step
MOST_FAILURES = 6  # in a row, to solve a window
START_LENGTHS = 1.5 ** np.arange(7)  # of the lone steps that find the slow solution, over the shortest
SHORTEST_START = 8  # time constants of the extra modes
REMEMBERED = 40  # time constants before the start, after which nothing is left in float64
LOOK = 8  # of them, that are searched for a pulse at a time
MOST_LOOKS = 3000  # for the stop in one step; a margin that is round-off for a while would take them all
WORTH_A_WORD = 1e-6  # a doubt about the start


def _runaways(feedback: Array) -> int:
    return int(Modes(extra_rates(feedback)).growing.sum())


class FieldRun:
    """From a state. `times` are those of the rows."""

    def __init__(self, plan: Plan, vector: Array, span: tuple[float, float], times: Array | None) -> None:
        self.plan, self.span, self.problem, layout = plan, span, plan.problem, plan.problem.layout
        self.times, self.tolerance = np.array(span) if times is None else times, solving.Tolerance(plan.request)
        self.time, self.h = span[0], plan.request.dt or plan.request.longest_step("dirac")
        with np.errstate(all="ignore"):
            self.state = self.problem.started(vector, span[0], math.nextafter(span[0], math.inf))
        self.start = [
            np.hstack([self.state[layout.derivative(own, n)] for n in range(own.top + 1)])[:, :-1]
            for own in layout.unknowns
        ]
        self.is_dense, self.steps = not self.problem.grid.is_periodic, 0
        self.linear: Preconditioner | None = None
        self.rows, self.last = list[Array](), self._output(self.state)
        self.is_stale = False
        self.doubts: dict[Kind, float] = {}
        self.snapshots, self.alpha = Snapshots(self.problem), np.zeros((2, len(layout.unknowns)))  # error, and peak

    def outcome(self, progress: Progress) -> Outcome:
        try:
            with np.errstate(all="ignore"):
                return self.ended(self._march(progress))
        except SolverFailure as trouble:
            return self.ended(trouble.status)
        except KeyboardInterrupt:
            return self.ended(Status.INTERRUPTED)

    def ended(self, status: Status) -> Outcome:
        rows = np.concatenate([self.last[:0], *self.rows])
        rows = rows[times_of(rows) < self.time]
        rows = np.concatenate([rows, self.last]) if status != Status.DONE or self.time in self.times[-1:] else rows
        doubts = tuple(
            Diagnostic(cause, size, Place(name="the highest derivative")) for cause, size in self.doubts.items()
        )
        for column, error, peak in zip(self.problem.row_layout.alpha, *self.alpha, strict=True):
            doubts += (Diagnostic(Kind.ALPHA_ROUND_OFF, error / (peak + TINY), Place(column), peak),)
        stretches = (Stretch(self.span[0], self.time, "dirac"),)
        return Outcome(
            rows, status, self.time, stretches, self.steps, diagnostics=doubts, snapshots=self.snapshots.states
        )

    def _doubt(self, cause: Kind, size: float, least: float) -> None:
        if size > least:
            self.doubts[cause] = max(self.doubts.get(cause, 0), min(size, 1.0))

    def _output(self, rows: Array) -> Array:
        return self.problem.row_layout.from_states(rows)

    def _linearisation(self) -> Linearisation:
        return Linearisation(self.problem, self.state, has_extra_derivatives=True)

    def _scheme(self) -> Scheme:
        """For the runaways of the present state."""
        basis, unknowns = rounded_basis(self.plan.request.stages or STAGES), self.plan.problem.layout.unknowns
        if not self.problem.has_extra_modes:
            return Scheme(self.problem, basis, (0,) * len(unknowns))
        cases = np.nan_to_num(self._linearisation().feedback(self.problem.grid.inside).real)
        matrices = cases[np.abs(cases[:, -1]).sum(axis=(1, 2)).argmax()]
        total, own = (
            _runaways(matrices),
            [_runaways(matrices[:, [j]][..., [j]]) for j in range(len(unknowns))],
        )
        if sum(own) != total and total != sum(own := [x.top - x.order for x in unknowns]):
            raise SolverFailure(Status.MODES_MERGE)
        return Scheme(self.problem, basis, tuple(own))

    def _more(self, lengths: list[float]) -> list[float]:
        """With new steps at the far end. They end on the breaks, and are long enough for the window to stay short."""
        h, end, found = self.h, self.time + sum(lengths), list(lengths)
        while not self.plan.request.dt and 2 * h * SHORT_WINDOW < sum(lengths):
            h *= 2
        breaks = self.problem.break_times(end, end + (NEW_STEPS + 1) * h)
        for _ in range(NEW_STEPS):
            gap = next((time - end for time in breaks if time - end > 1e-9 * h), math.inf)
            found.append(gap if gap < 1.01 * h else h)
            end += found[-1]
        return found

    def _window(self, scheme: Scheme, lengths: list[float], old: Window | None) -> Window:
        """From the present time. What `old` covers is its guess."""
        edges = np.cumsum([self.time, *lengths])
        layout, basis = self.plan.problem.layout, scheme.basis
        highest = np.array([self.state[layout.derivative(own, own.order)] for own in layout.unknowns])
        values = np.zeros((len(lengths), *highest.shape[:2], basis.stages)) + highest
        for step, nodes in enumerate(edges[:-1, None] + np.outer(lengths, basis.nodes) if old else ()):
            assert old is not None
            places = np.minimum(np.searchsorted(old.edges, nodes) - 1, len(old) - 1)
            polynomials = basis.at((nodes - old.edges[places]) / old.lengths[places])[:, :-1]
            known = np.einsum("nupc,nc->upn", old.terms[places], polynomials)
            values[step] = np.where(nodes < old.edges[-1], known, 0)
        return Window(scheme, edges, np.array(lengths), self.start, values @ basis.from_nodes)

    def _solved(self, window: Window) -> Window | None:
        """With the linearisation in hand if that will do, and else with a new one, and then a dense one."""
        if self.linear and (self.linear.scheme.ahead, self.linear.scheme.has_jumps) != (
            window.scheme.ahead,
            window.scheme.has_jumps,
        ):
            self.linear = None
        is_fresh = self.linear is None
        self.linear = self.linear or Preconditioner(window.scheme, self.state[:, 0], self.is_dense)
        try:
            found = solving.solved(window, self.linear, self.tolerance)
        except np.linalg.LinAlgError:
            found = None
        if found is None and not is_fresh:
            self.linear = None
            return self._solved(window)
        self.is_stale = found is None or (found[1] > STALE and not self.is_dense)
        return found[0] if found else None

    def _find_the_slow_start(self, scheme: Scheme, natural: float) -> None:
        """Modes that decay or oscillate need the derivatives of A at the start. Steps without a jump give them."""
        lone, basis, found = replace(scheme, ahead=(0,) * len(scheme.ahead), has_jumps=False), scheme.basis, []
        tau = Floors.of(self._linearisation(), 0.0).time_constant
        lengths = max(SHORTEST_START * tau, natural / 5) * START_LENGTHS
        breaks = [time for time in self.problem.break_times(self.time, self.time + lengths[-1]) if time > self.time]
        for h in lengths[self.time + lengths <= min(breaks, default=math.inf)]:
            if window := self._solved(self._window(lone, [h], None)):
                values = [(curves[0] @ basis.start[:-1]).T for curves in window.curves]
                found.append((values, self.tolerance.sizes(window) + TINY))
        gaps = [
            max(
                np.abs(x - y)[:, own.order].max() / size
                for x, y, size, own in zip(a, b, sizes, scheme.unknowns, strict=True)
                if own.top > own.order
            )
            for (a, sizes), (b, _) in pairwise(found)
        ]
        self._doubt(Kind.UNKNOWN_START, min(gaps, default=1), max(WORTH_A_WORD, self.tolerance.rtol))
        for own, start, values in zip(
            scheme.unknowns, self.start, found[np.argmin(gaps)][0] if gaps else (), strict=False
        ):
            start[:, own.order :] = values[:, own.order : own.top]

    def _doubt_the_past(self) -> None:
        """Modes that do not grow remember a jump or a pulse before the start, and the slow solution has none."""
        if not self.plan.problem.formulation.depends_on_time or self.time != self.plan.request.span[0]:
            return
        if not (tau := self._linearisation().extra_modes(0.0).memory):
            return
        for time in self.problem.break_times(self.time - REMEMBERED * tau, self.time):
            self._doubt(Kind.UNKNOWN_PAST, math.exp((time - self.time) / tau), self.tolerance.rtol)
        size = np.abs(gathered(self.state, self.problem.layout.base)).max(axis=(1, 2)) + TINY
        for ago in range(0, REMEMBERED, LOOK):
            rows = self.problem.layout.at_time(
                self.state[:, 0], self.time, self.state[StateLayout.when, 0], len(POINTS)
            )
            rows[StateLayout.time] -= tau * (ago + LOOK * (1 - POINTS))
            height = float(np.nan_to_num(solving.unseen(self.problem, rows) / size, nan=1).max())
            self._doubt(Kind.UNKNOWN_PAST, height * math.exp(-ago), self.tolerance.rtol)

    def _forgotten(self, window: Window) -> tuple[int, Array]:
        """By the linearised equations: how many steps do not feel the far end, and how much they feel each step."""
        assert self.linear is not None
        if not any(window.scheme.ahead):
            return len(window), np.ones(len(window))
        felt = np.abs(self.linear.solve(window, 0 * window.terms, 1.0)).max(axis=(1, 2, 3))
        felt = np.maximum.accumulate(felt / felt.max() + 1e-300) if felt.max() else np.full(len(window), 1e-300)
        kept = max(int((felt < FAR_END * self.tolerance.rtol).sum()) - 1, 0)
        return kept, np.minimum(felt[max(kept - 1, 0)] / np.append(felt[0], felt[:-1]), 1) * bool(kept)

    def _march(self, progress: Progress) -> Status:
        natural = self._natural_step()
        self.h = self.plan.request.dt or min(self.h, natural)
        scheme, window, lengths, failures = self._scheme(), None, self._more([]), 0
        if self.problem.has_extra_modes and sum(scheme.ahead) < sum(own.top - own.order for own in scheme.unknowns):
            self._find_the_slow_start(scheme, natural if natural < math.inf else self.h)
            self._doubt_the_past()
        while len(lengths) <= MOST_STEPS:
            if (found := self._solved(self._window(self._scheme(), lengths, window))) is None:
                lengths = self._after_failure(lengths, failures := failures + 1)
                continue
            window, failures, (kept, weights) = found, 0, self._forgotten(found)
            self.linear = None if self.is_stale else self.linear
            if (errors := self._errors(window, weights)).max() > 1:
                lengths = self._halved(lengths, errors > 1)
                continue
            for step in range(kept):
                if (status := self._take(window, step)) != Status.RUNNING:
                    return status
            if kept and not self.plan.request.dt:
                ideal = max(h * (2 if error < ROOMY else 1) for h, error in zip(lengths[:kept], errors, strict=False))
                self.h *= 0.5 if ideal < 0.75 * self.h else 2 if ideal > 1.5 * self.h else 1
                self.h = min(self.h, self.plan.request.longest_step("dirac"))
            lengths = self._more(lengths[kept:])
            progress((self.time - self.span[0]) / (self.span[1] - self.span[0]))
        raise SolverFailure(Status.TOO_MANY_STEPS if self.steps else Status.MODES_MERGE)

    def _natural_step(self) -> float:
        """Each length of step costs a factorisation, so the first is guessed from how fast the state changes."""
        layout, found = self.plan.problem.layout, [math.inf]
        for own in layout.unknowns:
            waves = np.abs(
                [self.problem.grid.differentiate(self.state[layout.derivative(own, 0)], n) for n in (0, 1)]
            ).max(axis=(1, 2))
            rate = self._linearisation().fastest_rate(waves[1] / waves[0]) if own.order and waves[0] else 0
            found.append(1.5 / rate if rate else math.inf)
        return min(found)

    def _after_failure(self, lengths: list[float], failures: int) -> list[float]:
        layout, self.linear = self.plan.problem.layout, None
        if failures == 2 and not self.is_dense and layout.points * len(layout.unknowns) <= MOST_DENSE:
            self.is_dense = True
        elif failures > MOST_FAILURES or (self.plan.request.dt and failures > 2):
            raise SolverFailure(Status.NO_SOLUTION)
        elif not self.plan.request.dt:
            self.h = min(self.h, max(lengths) / 2)
            return self._halved(lengths, np.greater(lengths, self.h))[: len(lengths) + 1]
        return lengths

    def _halved(self, lengths: list[float], which: NDArray[np.bool_]) -> list[float]:
        if min(np.compress(which, lengths)) < 1e-13 * max(abs(self.time), self.span[1] - self.span[0]):
            raise SolverFailure(Status.SINGULAR)
        return [part for h, is_split in zip(lengths, which, strict=True) for part in ([h / 2] * 2 if is_split else [h])]

    def _errors(self, window: Window, weights: Array) -> Array:
        """Of each step, as the kept ones feel it, in units of the tolerance. A fixed step's are only noted."""
        allowed, found = self.tolerance.allowed(window, solving.noise_of(window)), np.zeros((len(window), 2))
        for step in np.flatnonzero(weights):
            found[step] = weights[step] * np.array(solving.error(window, int(step), allowed))
        if not self.plan.request.dt:
            return np.asarray(found.max(axis=1))
        for cause, worst in zip((Kind.COARSE_DIRAC_STEP, Kind.SAMPLING), found.max(axis=0), strict=True):
            self._doubt(cause, worst * self.tolerance.rtol, FIXED_STEP_ERROR)
        return np.zeros(len(window))

    def _first_stop(self, window: Window, step: int) -> float:
        if self.plan.problem.formulation.stop is None:
            return math.inf
        fraction, is_sure = solving.first_stop(window, step, 0 if Kind.STOP_UNSURE in self.doubts else MOST_LOOKS)
        self._doubt(Kind.STOP_UNSURE, not is_sure, 0)
        return fraction

    def _take(self, window: Window, step: int) -> Status:
        (first, last), h, steps = window.edges[step : step + 2], window.lengths[step], slice(step, step + 1)
        stop = first + h * self._first_stop(window, step)
        until = self.span[1] if last > self.span[1] - 1e-12 * h else last
        until, status = (
            (stop, Status.STOPPED)
            if stop <= until
            else (until, Status.DONE if until == self.span[1] else Status.RUNNING)
        )
        times = np.append(self.times[(first <= self.times) & (self.times < until)], until)
        rows = window.rows(steps, (times - first) / h)
        rows[StateLayout.time] = times
        self.rows.append(self._output(rows)[:-1])
        self.last, self.state, self.start = self._output(rows)[-1:], rows[:, -1:], window.after(step)
        self.time, self.steps = float(until), self.steps + 1
        self.snapshots.add(self.state[:, 0].copy())
        shown = times if status != Status.RUNNING else times[:-1]
        if self.problem.has_extra_modes and len(shown):
            self.alpha = np.fmax(self.alpha, solving.alpha_error(window, step, (shown - first) / h))
        return Status.FULL if sum(part.nbytes for part in self.rows) > MAX_BYTES / 2 else status
