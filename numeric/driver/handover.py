"""The method "auto": the causal method while it meets the tolerance, and the Dirac method where it cannot.

The causal method is run with a strict tolerance, and no further than the next break point. Where it fails or meets one,
the run goes back to a checkpoint that is too early to have felt that obstacle. The Dirac method carries it from there a
little way past the obstacle, and further each time that the causal method fails again at once.

Two stretches agree only to the tolerance, so an event just where they meet might be found by both or by neither. Each
is therefore searched a little way into the next, and their lists are joined at a time that is far from any event.
"""

import bisect
import math
from dataclasses import replace
from enum import Enum
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from numeric.backend.arrays import MAX_BYTES, Array, Progress, part_of
from numeric.driver import causal_steps
from numeric.linear.linearisation import Linearisation
from numeric.linear.modes import can_follow
from numeric.problem.diagnostics import Diagnostic, Kind
from numeric.problem.layout import Column, times_of
from numeric.problem.outcome import CausalRun, Outcome, Stretch
from numeric.problem.plan import Plan
from numeric.problem.status import Status
from numeric.problem.thresholds import INFLUENCE_RANGE

if TYPE_CHECKING:
    from numeric.implicit.method import DiracMethod

SEARCHED_BEYOND = 0.25  # of the span: how far outside it break points are looked for

# How far past an obstacle the Dirac method goes. It is the largest of these, and of the longest causal step so far.
PAST_INFLUENCE = 1.5  # times the range of the extra modes
PAST_FIRST_STEP = 1e-3  # of the largest step, if no causal stretch has yet shown the time scale
PAST_ROUND_OFF = 1e-9  # of t
PAST_AGAIN = 4.0  # times the last distance, when that was not enough

OVERLAP = 0.1  # of the distance from a hand-over to its obstacle: how far into the next stretch events are looked for


def run(plan: Plan, progress: Progress) -> list[Outcome]:
    """All members take their first causal stretch together. Few need more, and those go on one after another."""
    handover = Handover(plan)
    edges = handover.causal_edges(plan.request.span[0])
    share = (edges[-1] - edges[0]) / plan.request.length if len(plan.initial) == 1 else 1.0
    firsts = causal_steps.run(replace(plan, edges=edges), lambda done: progress(share * done))
    outcomes = [first.outcome for first in firsts]
    unfinished = [member for member, first in enumerate(firsts) if not handover.is_final(first, plan.initial[member])]
    is_interrupted = any(outcome.status == Status.INTERRUPTED for outcome in outcomes)
    for turn, member in enumerate(unfinished):
        mixed = MixedRun(handover, plan.initial[member], part_of(progress, turn, len(unfinished)))
        outcomes[member] = mixed.cut_short(Status.INTERRUPTED) if is_interrupted else mixed.completed(firsts[member])
        is_interrupted = outcomes[member].status == Status.INTERRUPTED
    return outcomes


class Handover:
    """Where the causal method may be trusted."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.breaks: list[float] = []  # those that extra modes feel
        problem = plan.problem
        if problem.formulation.time_switches and problem.has_extra_modes:
            start, end = plan.request.span
            low = start - SEARCHED_BEYOND * plan.request.length
            high = end + SEARCHED_BEYOND * plan.request.length
            breaks = {low, high}  # there may be more beyond where they are looked for
            for stretch in ((low, start), (start, end), (end, high)):
                breaks.update(problem.break_times(*stretch))
            self.breaks = sorted(breaks)

    @cached_property
    def dirac(self) -> "DiracMethod":
        from numeric.implicit.method import DiracMethod  # most runs never need it

        return DiracMethod(self.plan)

    def causal_edges(self, time: float) -> Array:
        """From this time to the next break point if the extra modes feel those, and else through all to the end."""
        later = self.plan.edges[self.plan.edges > time]
        return np.append(time, later[:1] if self.breaks else later)

    def is_clear_behind(self, causal: CausalRun, state: Array) -> bool:
        """Whether a causal stretch from this state starts clear of all that a decaying mode would remember."""
        if not (self.breaks or causal.is_after_feature):
            return True
        time = causal.outcome.stretches[0].start
        linearisation = Linearisation.about(self.plan.problem, state, time)
        memory = linearisation.extra_modes(self.plan.request.longest_step("dirac")).memory
        if not memory:
            return True
        if causal.is_after_feature:
            return False
        last_break = self.breaks[bisect.bisect_right(self.breaks, time) - 1]
        return time - last_break > INFLUENCE_RANGE * memory

    def is_final(self, causal: CausalRun, state: Array) -> bool:
        """Whether a causal stretch from this state stands as it is, and ends the run."""
        outcome = causal.outcome
        if outcome.status in (Status.INTERRUPTED, Status.FULL):
            return True
        # Without extra modes the two methods solve the same equations in a step.
        if outcome.status == Status.ROOTS_MEET or (outcome.status == Status.SINGULAR and outcome.is_implicit):
            return not outcome.time_constant
        is_at_end = outcome.status == Status.DONE and outcome.reached == self.plan.request.span[1]
        if not (is_at_end or outcome.status == Status.STOPPED):
            return False
        next_break = self.breaks[bisect.bisect_left(self.breaks, outcome.reached)] if self.breaks else math.inf
        is_clear_ahead = next_break - outcome.reached > INFLUENCE_RANGE * outcome.time_constant
        return is_clear_ahead and self.is_clear_behind(causal, state)


class _DiracStretch(NamedTuple):
    outcome: Outcome  # it has a row at the time of the hand-back, unless it ends the run before that
    hand_back: float  # the time at which the causal method is to take over


class MixedRun:
    """One member's run, stretch by stretch."""

    def __init__(self, handover: Handover, state: Array, progress: Progress) -> None:
        self.handover = handover
        self.plan = handover.plan
        self.progress = progress
        self.kept: list[Outcome] = []  # the stretches that are final; each has `reached` the end of its overlap
        self.time = self.plan.request.span[0]  # at which they end
        self.state = state  # then
        self.initial = state
        self.overshoot = 0.0  # how far past its obstacle the last Dirac stretch went

    def completed(self, causal: CausalRun) -> Outcome:
        """From the first causal stretch."""
        end = self.plan.request.span[1]
        try:
            while not self.handover.is_final(causal, self.state):
                outcome, hand_back = self._past_obstacle(causal)
                if outcome.status != Status.DONE or outcome.reached == end:
                    return self._joined(self._without_unwanted_row(outcome, hand_back))
                row = outcome.rows[outcome.times.searchsorted(hand_back)]
                self._keep(outcome, hand_back, self.plan.problem.row_layout.to_state(row))
                if sum(part.rows.nbytes for part in self.kept) > MAX_BYTES / 2:
                    return self.cut_short(Status.FULL)
                causal = self._next_causal_stretch()
        except KeyboardInterrupt:
            return self.cut_short(Status.INTERRUPTED)
        return self._joined(causal.outcome)

    def cut_short(self, status: Status) -> Outcome:
        """What has been kept, and a last row for the present state."""
        return self._joined(self.handover.dirac.prepared(self.state, (self.time, math.inf), None).ended(status))

    def _past_obstacle(self, causal: CausalRun) -> _DiracStretch:
        """The Dirac stretch that takes over. It holds all that the extra modes carry away from the obstacle."""
        start, end = self.plan.request.span
        until = min(self._go_back(causal), end)
        formulation = self.plan.problem.formulation
        is_costly = formulation.system.is_field  # to solve twice
        if formulation.has_nonlinear_gains and (formulation.depends_on_time or self.time > start or is_costly):
            return self._dirac_from_start(end)  # their time constants then say nothing of how far that is
        dirac = self._dirac_stretch(until)
        if self.time > start and any(diagnostic.kind == Kind.UNKNOWN_PAST for diagnostic in dirac.outcome.diagnostics):
            dirac = self._dirac_from_start(until)
        return self._with_its_ringing(dirac)

    def _dirac_from_start(self, until: float) -> _DiracStretch:
        self.kept = []
        self.time = self.plan.request.span[0]
        self.state = self.initial
        return self._dirac_stretch(until)

    def _dirac_stretch(self, until: float) -> _DiracStretch:
        overlap = OVERLAP * self.overshoot if self.plan.problem.formulation.events else 0.0
        end = min(until + overlap, self.plan.request.span[1])
        times = self._row_times()
        if times is not None and end < self.plan.request.span[1]:
            times = times[times < end]
            if until not in times:
                times = np.insert(times, times.searchsorted(until), until)
        dirac = self.handover.dirac.prepared(self.state, (self.time, end), times, hand_back=until)
        return _DiracStretch(dirac.outcome(self._progress_until(end)), until)

    def _without_unwanted_row(self, outcome: Outcome, hand_back: float) -> Outcome:
        """A Dirac stretch that ends the run within its overlap has a row for a hand-over that never came."""
        times = self.plan.request.times
        if times is None or hand_back in times or hand_back == outcome.reached:
            return outcome
        return outcome._replace(rows=outcome.rows[outcome.times != hand_back])

    def _with_its_ringing(self, dirac: _DiracStretch) -> _DiracStretch:
        """The causal method would damp a ringing, so a Dirac stretch is solved again to hold all of it, if it can."""
        outcome = dirac.outcome
        ringing = outcome.ringing
        if ringing is None or not outcome.status.is_complete:
            return dirac
        start, end = self.plan.request.span
        is_handed_back = outcome.status == Status.DONE and outcome.reached < end
        until = dirac.hand_back if is_handed_back else end
        beyond = end - until if ringing.direction > 0 else self.time - start
        if not beyond:
            return dirac
        if not can_follow(ringing.rate, beyond):
            if any(diagnostic.kind == Kind.RINGING for diagnostic in outcome.diagnostics):
                return dirac
            return dirac._replace(outcome=outcome._replace(diagnostics=outcome.diagnostics + ringing.if_left_out))
        return self._dirac_stretch(end) if ringing.direction > 0 else self._dirac_from_start(until)

    def _next_causal_stretch(self) -> CausalRun:
        edges = self.handover.causal_edges(self.time)
        request = replace(self.plan.request, times=self._row_times())
        stretch = replace(self.plan, request=request, initial=self.state[None], edges=edges)
        (causal,) = causal_steps.run(stretch, self._progress_until(edges[-1]))
        return causal

    def _go_back(self, causal: CausalRun) -> float:
        """Keep what is sound of a causal stretch that met an obstacle. Gives how far the Dirac method is to go."""
        outcome = causal.outcome
        began = self.time
        obstacle = outcome.reached if self.handover.is_clear_behind(causal, self.state) else began
        sound_until = min(causal.checkpoint_time, obstacle)
        if began < sound_until:
            overlap = OVERLAP * (obstacle - sound_until)
            self._keep(outcome._replace(reached=sound_until + overlap), sound_until, causal.checkpoint)

        distances = [outcome.longest_step, PAST_ROUND_OFF * abs(began)]
        if not self.kept:
            distances.append(PAST_FIRST_STEP * self.plan.request.longest_step("causal"))
        if math.isfinite(outcome.time_constant):
            distances.append(PAST_INFLUENCE * INFLUENCE_RANGE * outcome.time_constant)
        if obstacle - began < self.overshoot:
            distances.append(PAST_AGAIN * self.overshoot)
        self.overshoot = max(distances)
        return max(obstacle, self.time) + self.overshoot

    def _keep(self, outcome: Outcome, time: float, state: Array) -> None:
        """A stretch up to this time, at which it has this state. Its later events stay until it is joined."""
        time_slot = self.plan.problem.layout.time
        self.kept.append(
            outcome._replace(
                rows=outcome.rows[outcome.times < time],
                stretches=(outcome.stretches[0]._replace(end=time),),
                snapshots=tuple(snapshot for snapshot in outcome.snapshots if snapshot[time_slot] <= time),
            )
        )
        self.time = time
        self.state = state

    def _row_times(self) -> Array | None:
        """From now on."""
        times = self.plan.request.times
        return None if times is None else times[np.searchsorted(times, self.time) :]

    def _progress_until(self, until: float) -> Progress:
        request = self.plan.request
        began = self.time
        return lambda done: self.progress((began + done * (until - began) - request.span[0]) / request.length)

    def _joined(self, last: Outcome) -> Outcome:
        parts = [*self.kept, last]
        rows = np.concatenate([part.rows for part in parts])
        diagnostics = (
            self._against_whole_run(diagnostic, part, rows) for part in parts for diagnostic in part.diagnostics
        )
        return last._replace(
            rows=rows,
            stretches=_joined_stretches(parts),
            events=tuple(_joined_events(parts, number) for number in range(len(last.events))),
            steps=sum(part.steps for part in parts),
            snapshots=tuple(snapshot for part in parts for snapshot in part.snapshots),
            is_implicit=any(part.is_implicit for part in parts),
            round_off=max(part.round_off for part in parts),
            watched=max(part.watched for part in parts),
            diagnostics=tuple(diagnostic for diagnostic in diagnostics if diagnostic.size > self.plan.request.rtol),
        )

    def _against_whole_run(self, diagnostic: Diagnostic, part: Outcome, rows: Array) -> Diagnostic:
        """A stretch measures its errors against its own peaks."""
        if (column := diagnostic.place.column) and diagnostic.peak:
            peak = max(_peak(rows, column), diagnostic.peak)
            return diagnostic._replace(size=diagnostic.size * diagnostic.peak / peak, peak=peak)
        layout = self.plan.problem.row_layout
        # These name no column, since each is the worst of several.
        columns: dict[Enum, list[Column]] = {Kind.FLOOR: layout.physical, Kind.RIPPLE: layout.alpha}
        if diagnostic.kind not in columns:
            return diagnostic
        shares = [_peak(part.rows, column) / (_peak(rows, column) or 1) for column in columns[diagnostic.kind]]
        return diagnostic._replace(size=diagnostic.size * max(shares, default=1))


def _joined_stretches(parts: list[Outcome]) -> tuple[Stretch, ...]:
    """Neighbours that have the same method become one."""
    stretches: list[Stretch] = []
    for part in parts:
        (stretch,) = part.stretches
        if stretches and stretches[-1].method == stretch.method:
            stretch = stretch._replace(start=stretches.pop().start)
        stretches.append(stretch)
    return tuple(stretches)


def _joined_events(parts: list[Outcome], number: int) -> Array:
    """The rows of one event, from each stretch those between its two seams."""
    seams = [_seam(earlier, later, number) for earlier, later in pairwise(parts)]
    pieces = []
    for part, (after, until) in zip(parts, pairwise([-math.inf, *seams, math.inf]), strict=True):
        rows = part.events[number]
        pieces.append(rows[(after < times_of(rows)) & (times_of(rows) <= until)])
    return np.concatenate(pieces)


def _seam(earlier: Outcome, later: Outcome, number: int) -> float:
    """The middle of the longest part of their overlap in which neither stretch has this event."""
    (stretch,) = later.stretches
    end = min(earlier.reached, stretch.end)
    times = times_of(np.concatenate([earlier.events[number], later.events[number]]))
    edges = np.sort([stretch.start, *times[(stretch.start < times) & (times < end)], end])
    longest = np.diff(edges).argmax()
    return float(edges[longest] + edges[longest + 1]) / 2


def _peak(rows: Array, column: Column) -> float:
    return float(np.nanmax(np.abs(rows[:, column.entries]), initial=0))
