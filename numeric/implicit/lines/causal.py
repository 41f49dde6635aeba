"""The causal method with implicit steps. They have no ceiling, and keep over the floor as the compiled loop's do."""

import math
from collections import deque
from functools import partial
from typing import NamedTuple

import numpy as np

from numeric.backend.arrays import Array, Progress
from numeric.backend.gauss.basis import rounded_basis
from numeric.implicit.lines import error_estimate
from numeric.implicit.lines.error_estimate import Estimate
from numeric.implicit.lines.floor import FloorGauge
from numeric.implicit.lines.krylov import peaks
from numeric.implicit.lines.record import Record
from numeric.implicit.lines.solving import Solver, WindowSystem
from numeric.implicit.lines.window import Scheme, Window
from numeric.linear.linearisation import Linearisation
from numeric.linear.step_limits import NATURAL_RADIANS, PLANNED_MARGIN
from numeric.problem.diagnostics import Kind
from numeric.problem.outcome import CausalRun
from numeric.problem.plan import Plan
from numeric.problem.status import SolverFailure, Status
from numeric.problem.thresholds import (
    FIXED_SAMPLING_ERROR,
    FIXED_STEP_ERROR,
    INFLUENCE_RANGE,
    LONGEST_SPAN,
    REPORTED_BOUND,
    REPORTED_ESTIMATE,
    ROOTS_APART,
    ROOTS_IMMINENT,
    TINY,
)

SAFETY = 0.85
STEP_FACTORS = 0.2, 10.0  # the least and the most, from one attempt to the next
WORTH_A_CHANGE = 1.25  # a step grows by no less, since each length needs its factorisations
FAINT_NOISE = 0.1  # of the tolerance
SHORTEST_STEP = 1e-14  # of t
MOST_ATTEMPTS = 500  # at one step, which take it from any span to any time scale
SLIVER = 1e-6  # of a step: an end that is this near to an edge is that edge
RISING = 100  # the factor by which an A grows in one step, for its error to count against the size that it will reach
STEPS_AHEAD = 10  # in which it must reach that
PACE_STEPS = 8  # over which it is seen whether the steps still grow
TRIAL_SHARE = 0.03  # of the span, that a run may fall behind the compiled loop before it gives way
MOST_STEPS_BEHIND = 200  # and the same in steps
MOST_STEPS_AT_PACE = 2000  # after which a run whose steps do not grow is taken to keep its pace


class Attempt(NamedTuple):
    window: Window
    system: WindowSystem
    estimate: Estimate
    allowed: Array

    @property
    def truncation(self) -> Array:
        """For each unknown, in tolerances."""
        return self.estimate.truncation / (self.allowed + self.estimate.noise)

    @property
    def sampling(self) -> Array:
        return self.estimate.sampling / (self.allowed + self.estimate.noise)

    @property
    def errors(self) -> Array:
        return np.asarray(np.maximum(self.truncation, self.sampling))

    @property
    def shows_error(self) -> bool:
        """It does not if all is round-off, far under the tolerance. That says nothing against a much longer step."""
        estimate = self.estimate
        is_round_off = (np.maximum(estimate.truncation, estimate.sampling) <= estimate.noise).all()
        return not (is_round_off and (estimate.noise <= FAINT_NOISE * self.allowed).all())


def _step_factor(attempt: Attempt, largest: float) -> float:
    """From this attempt's length to that of the next."""
    if not attempt.shows_error:
        return largest
    error = float(attempt.errors.max())
    factor = SAFETY * (error + TINY) ** (-1 / attempt.window.scheme.basis.stages)
    return float(np.clip(factor, STEP_FACTORS[0], largest))


class CausalMarch:
    """It ends with `Status.GIVES_WAY` if the steps stay under the length from which they beat the compiled loop."""

    def __init__(self, plan: Plan, worthwhile_step: float = 0.0) -> None:
        self._plan = plan
        self._request = request = plan.request
        self._problem = problem = plan.problem
        self._worthwhile_step = worthwhile_step
        self._solver = Solver(plan)
        self._record = Record(plan, plan.initial[0], (plan.edges[0], plan.edges[-1]), request.times, "causal")
        self._gauge = FloorGauge(self._solver.equations, request.length)
        self._longest = plan.longest_implicit_step
        self._h = request.dt or self._longest  # the next to try
        self._given = problem.layout.to_levels(self._record.first_states)[..., 0]
        self._last: Window | None = None  # the step before, unless the next is to take no jump from it
        self._refused: list[tuple[float, Array]] = []  # the ends of attempts that were too long, with what they allowed
        self._lengths: deque[float] = deque(maxlen=PACE_STEPS + 1)  # of the last steps
        self._checkpoints = deque([(self._record.time, plan.initial[0])] * 2, maxlen=2)
        self._last_errors = np.zeros(len(problem.layout.unknowns))  # in tolerances
        self._fixed_errors = np.zeros((2, len(self._last_errors)))  # of truncation and of sampling
        self._fixed_sizes = np.full(len(self._last_errors), TINY)

    def run(self, progress: Progress) -> CausalRun:
        outcome = self._record.outcome(partial(self._march, progress))
        time_constant = self._gauge.floors.time_constant
        outcome = outcome._replace(
            diagnostics=(*outcome.diagnostics, *self._solver.diagnostics()),
            is_implicit=True,
            time_constant=time_constant,
            culprit=self._problem.layout.unknowns[self._last_errors.argmax()].name,
            least_error=float(self._last_errors.max()) * self._solver.rtol,
        )
        reach = INFLUENCE_RANGE * time_constant
        is_after_feature = self._is_feature_near(self._record.first_states, -reach)
        is_before_feature = self._is_feature_near(self._record.present_states(), reach)
        return CausalRun(outcome, *self._checkpoints[0], is_after_feature, is_before_feature)

    def _is_feature_near(self, states: Array, reach: float) -> bool:
        if not (reach and self._problem.formulation.depends_on_time):
            return False
        heights = error_estimate.features_near(self._problem, states, 0.0, reach)
        least = FIXED_SAMPLING_ERROR if self._request.dt else min(FIXED_SAMPLING_ERROR, self._request.rtol)
        return bool((heights > least * self._solver.peaks).any())

    def _march(self, progress: Progress) -> Status:
        record = self._record
        self._gauge.measure(self._solver.equations.linearised(record.first_states), self._h)
        status = Status.RUNNING
        for edge in self._plan.edges[1:]:
            while status == Status.RUNNING and record.time < edge:
                status = self._fixed_step(edge) if self._request.dt else self._adaptive_step(edge)
                record.report(progress)
            if not self._problem.has_extra_modes:  # then nothing is to carry the kick of a jump
                self._last = None
        return status

    # One step

    def _attempt(self, stages: int, h: float, edge: float) -> Attempt:
        """From the present time, with the formulas as they are before this edge."""
        solver = self._solver
        time = self._record.time
        scheme = Scheme(self._problem.layout, rounded_basis(stages), has_jumps=self._last is not None)
        piece = time + min(h, edge - time) / 2
        solver.time_constant = self._gauge.floors.time_constant
        if self._last is None or h != self._last.lengths[0]:
            solver.refresh()
        guess = Window(scheme, time, np.array([h]), self._given, self._guess(scheme, h), np.array([piece]))
        window, system = solver.solved(guess)
        self._gauge.measure(system.slopes, h)
        return Attempt(window, system, error_estimate.estimate(solver, system, window, 0), self._allowed(window))

    def _guess(self, scheme: Scheme, h: float) -> Array:
        """The last step's polynomials continued, if their last terms stay small that far; and otherwise a constant."""
        highest = self._problem.layout.highest_levels
        terms = np.zeros((len(highest), self._problem.grid.points, 1, scheme.basis.stages))
        terms[:, :, 0, 0] = self._given[highest]
        last = self._last
        if last is None:
            return terms
        fractions = (self._record.time - last.start + h * scheme.basis.nodes) / last.lengths[0]
        last_term = error_estimate.last_terms(last, 0)[0] * last.scheme.basis.at(fractions)[-1, -2]
        is_tame = last_term < peaks(last.terms) / STEP_FACTORS[1]
        terms[is_tame] = scheme.from_nodes(last.levels_at(0, fractions)[highest])[is_tame]
        return terms

    def _allowed(self, window: Window) -> Array:
        """What rises from nothing grows like a high power of t, so no step is accurate against its present size."""
        allowed = self._solver.allowed(window)
        at_start, at_end = (
            peaks(window.terms @ side[:-1]) for side in (window.scheme.basis.start, window.scheme.basis.end)
        )
        is_rising = at_end > RISING * np.minimum(at_start, self._solver.peaks)
        for end, allowed_then in self._refused:
            if window.edges[1] < end <= window.start + STEPS_AHEAD * window.lengths[0]:
                allowed = np.where(is_rising, np.maximum(allowed, allowed_then), allowed)
        return allowed

    def _take(self, attempt: Attempt, end: float) -> Status:
        """A step that reaches beyond an edge, for the sake of the floor, is cut there."""
        window = attempt.window
        record = self._record
        status = record.take(window, 0, end)
        is_whole = end >= window.start + (1 - SLIVER) * window.lengths[0]
        self._given = window.given_after(0, 1.0 if is_whole else (end - window.start) / window.lengths[0])
        if is_whole and not self._request.dt and status == Status.RUNNING:
            self._given -= error_estimate.stiff_remainder(attempt.system, window, attempt.estimate, attempt.allowed)
        self._last = window
        self._solver.take(window, 0, attempt.system)
        self._refused = [refused for refused in self._refused if refused[0] > end]
        self._lengths.append(window.lengths[0])
        if end - self._checkpoints[-1][0] > INFLUENCE_RANGE * self._gauge.floors.time_constant:
            self._checkpoints.append((record.time, record.present_states()[:, 0]))
        return status

    def _fixed_step(self, edge: float) -> Status:
        """To the next point of the lattice. Errors count against the largest sizes of the whole run."""
        dt = self._request.dt
        assert dt is not None
        record = self._record
        origin = self._plan.edges[0]
        end = origin + dt * (math.floor((record.time - origin) / dt + SLIVER) + 1)
        try:
            attempt = self._attempt(self._plan.stages, dt, edge)
        except SolverFailure:
            return Status.DIVERGED
        if dt <= self._gauge.floors.steps[self._plan.stages]:
            return Status.UNDER_FLOOR

        estimate = attempt.estimate
        self._fixed_errors = np.maximum(self._fixed_errors, [estimate.truncation, estimate.sampling] - estimate.noise)
        self._fixed_sizes = np.maximum(self._fixed_sizes, attempt.allowed / self._solver.rtol)
        truncation, sampling = (self._fixed_errors / self._fixed_sizes).max(axis=1)
        record.revise(Kind.COARSE_CAUSAL_STEP, truncation, FIXED_STEP_ERROR)
        record.revise(Kind.SAMPLING, sampling, max(FIXED_SAMPLING_ERROR, truncation))
        if estimate.root_separation < ROOTS_APART:
            record.note(Kind.ROOTS_NEAR)
        return self._take(attempt, edge if edge < end + SLIVER * dt else end)

    def _adaptive_step(self, edge: float) -> Status:
        time = self._record.time
        largest_factor = STEP_FACTORS[1]
        for _ in range(MOST_ATTEMPTS):
            stages, floor = self._stages_and_floor()
            end = self._end_of_step(floor, edge)
            h = max(end - time, floor)
            is_shortest = self._h <= floor
            if h <= SHORTEST_STEP * abs(time) and end < edge:
                break
            try:
                attempt = self._attempt(stages, self._same_length(h), edge)
            except SolverFailure:
                if is_shortest:
                    return Status.NOT_SEPARATE
                self._shorten(h, STEP_FACTORS[0])
                continue
            if h < self._gauge.floors.steps[stages] * math.sqrt(PLANNED_MARGIN):  # the floor has risen within the step
                continue
            if attempt.estimate.root_separation < ROOTS_APART:
                if is_shortest or h < ROOTS_IMMINENT * (time - self._plan.edges[0]):
                    return Status.ROOTS_MEET
                self._shorten(h, 0.5)
                continue

            self._last_errors = attempt.errors
            error = float(attempt.errors.max())
            factor = _step_factor(attempt, largest_factor)
            if error <= 1 or (is_shortest and self._will_do_on_floor(attempt)):
                return self._accept(attempt, end, h, factor)
            if is_shortest:
                return Status.NOT_SEPARATE
            if attempt.system.is_at_pole(time - self._plan.edges[0]):
                break
            self._refused.append((time + h, attempt.allowed))
            self._shorten(h, factor)
            largest_factor = 1.0
        return Status.SINGULAR

    def _accept(self, attempt: Attempt, end: float, h: float, factor: float) -> Status:
        """Take an adaptive step of length h, and set the length of the next."""
        keeps_length = SAFETY < factor < WORTH_A_CHANGE
        self._h = min(h if keeps_length else h * factor, self._longest)
        status = self._take(attempt, end)
        return self._by_pace() if status == Status.RUNNING else status

    def _shorten(self, h: float, factor: float) -> None:
        """After a refusal. A first step may be too long by any factor, so it goes straight to the time scale."""
        self._h = factor * min(h, self._h)
        if factor == STEP_FACTORS[0] and not self._record.steps and self._problem.formulation.has_slopes:
            grid = self._problem.grid
            longest_wave = grid.wavenumbers[1] if grid.points > 1 else 0.0
            rate = Linearisation(self._problem, self._record.first_states).fastest_rate(longest_wave)
            self._h = min(self._h, NATURAL_RADIANS / STEP_FACTORS[0] / (rate + TINY))

    def _stages_and_floor(self) -> tuple[int, float]:
        """The most stages that fit under `max_step`. Fewer would lower the floor less than they shorten the step."""
        floors = PLANNED_MARGIN * self._gauge.floors.steps
        fitting = [
            count for count in range(1, self._plan.stages + 1) if floors[count] <= (self._request.max_step or math.inf)
        ]
        if not fitting:
            raise SolverFailure(Status.UNDER_FLOOR)
        return fitting[-1], float(floors[fitting[-1]])

    def _end_of_step(self, floor: float, edge: float) -> float:
        time = self._record.time
        h = max(self._h, floor)
        gap = edge - time
        if gap <= (1 + SLIVER) * h:
            return edge
        return time + (gap / 2 if 2 * floor <= gap < 2 * (1 - SLIVER) * h else h)

    def _same_length(self, h: float) -> float:
        """That of the last step, if they differ only by the rounding of t."""
        is_same = self._lengths and abs(h - self._lengths[-1]) <= 2 * math.ulp(self._record.time + h)
        return self._lengths[-1] if is_same else h

    def _will_do_on_floor(self, attempt: Attempt) -> bool:
        """Where the Dirac method cannot take over, the tolerance gives way, and the run says so."""
        truncation = float(attempt.truncation.max())
        if self._request.method == "auto" or truncation > self._request.relaxation:
            return False
        rtol = self._solver.rtol
        self._record.note(Kind.FLOOR, truncation * rtol, REPORTED_ESTIMATE * rtol)
        self._record.note(
            Kind.SAMPLING, float(attempt.sampling.max()) * rtol, REPORTED_BOUND * max(truncation, 1) * rtol
        )
        return True

    def _by_pace(self) -> Status:
        """Once the steps have ceased to grow, they show whether the run can reach its end, and is worth it."""
        record = self._record
        h = max(self._lengths)
        if len(self._lengths) <= PACE_STEPS or h > 2 * self._lengths[0]:
            return Status.RUNNING
        span = self._plan.edges[-1] - self._plan.edges[0]
        behind = record.steps * self._worthwhile_step - (record.time - self._plan.edges[0])
        if h < self._worthwhile_step and behind > min(TRIAL_SHARE * span, MOST_STEPS_BEHIND * self._worthwhile_step):
            return Status.GIVES_WAY
        is_endless = record.steps > MOST_STEPS_AT_PACE and span > LONGEST_SPAN * h
        return Status.TOO_LONG if is_endless and self._problem.formulation.stop is None else Status.RUNNING
