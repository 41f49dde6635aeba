"""Which of a field's extra modes the Dirac method takes from the future, and how it starts those that it does not."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from numeric.backend.arrays import Array
from numeric.implicit.lines.error_estimate import features_near
from numeric.implicit.lines.krylov import peaks
from numeric.implicit.lines.record import Record
from numeric.implicit.lines.solving import Solver
from numeric.implicit.lines.window import Scheme, Window
from numeric.linear.grid_modes import GridModes
from numeric.linear.linearisation import Linearisation, extra_rates
from numeric.linear.modes import Matrices, Modes
from numeric.problem.diagnostics import Kind
from numeric.problem.discrete import DiscreteEquations
from numeric.problem.problem import Problem
from numeric.problem.status import SolverFailure, Status
from numeric.problem.thresholds import TINY

START_LENGTHS = 1.5 ** np.arange(7)  # of the lone steps that find the slow solution, over the shortest
SHORTEST_START = 8  # time constants of the extra modes
START_SHARE = 0.2  # of the natural step, which the shortest has at least
REMEMBERED = 40  # time constants before the start, after which nothing is left in float64
SEARCHED = 8  # of them, that are searched for a pulse at a time
REPORTED_START = 1e-6  # of A: the least doubt about it that is reported
FAINT_MODE = 1e-3  # of the longest time constant: which way a shorter one points is left to the floor


def levels_ahead(equations: DiscreteEquations, states: Array) -> tuple[tuple[int, ...], float]:
    """For each unknown the number of its runaways, which must be the same at all points; and the longest time constant."""
    problem = equations.problem
    if not problem.has_extra_modes:
        return (0,) * equations.count, 0.0
    # A constraint says nothing of a constant, so then the longest wave stands for it.
    wavenumber = problem.grid.wavenumbers[1] if problem.system.is_constrained else 0.0
    linearisation = Linearisation(problem, states, has_extra_derivatives=True)
    cases = np.nan_to_num(linearisation.extreme_feedback(wavenumber, wavenumber))
    time_constants = [np.max(1 / np.abs(extra_rates(case)), initial=0) for case in cases]
    longest = float(max(time_constants))
    splits = {
        _runaways_by_unknown(problem, case)
        for case, each in zip(cases, time_constants, strict=True)
        if each >= FAINT_MODE * longest
    }
    if len(splits) > 1:
        raise SolverFailure(Status.RUNAWAY_TURNS)
    (ahead,) = splits
    if problem.formulation.needs_newton and problem.ends:
        return _confirmed_on_grid(ahead, GridModes(equations.linearised(states)), longest)
    return ahead, longest


def _runaways_by_unknown(problem: Problem, feedback: Matrices) -> tuple[int, ...]:
    def runaways(matrices: Matrices) -> int:
        return int(Modes(extra_rates(matrices)).growing.sum())

    total = runaways(feedback)
    alone = tuple(runaways(feedback[:, [number]][..., [number]]) for number in range(feedback.shape[-1]))
    if sum(alone) == total:
        return alone
    every = tuple(unknown.top - unknown.order for unknown in problem.system.unknowns)
    if sum(every) == total:
        return every
    raise SolverFailure(Status.MODES_MERGE)


def _confirmed_on_grid(ahead: tuple[int, ...], modes: GridModes, of_waves: float) -> tuple[tuple[int, ...], float]:
    """The ends and the constraints may have runaways of their own, which no wave shows and no level can look ahead for."""
    runaways = Modes(modes.rates).feeling(1)
    slowest = np.max(1 / np.abs(runaways), initial=0)
    if slowest > (2 * of_waves if any(ahead) else FAINT_MODE * modes.time_constant):
        raise SolverFailure(Status.RUNAWAY_TURNS)
    return ahead, modes.time_constant


class SlowStart:
    def __init__(self, solver: Solver, record: Record, scheme: Scheme) -> None:
        self._solver = solver
        self._record = record
        self._problem = solver.problem
        self._lone = replace(scheme, ahead=(), has_jumps=False)
        levels = scheme.layout.levels
        is_carried = np.array([unknown.order <= count < unknown.top for unknown, count in levels])
        self._looks_behind = is_carried & ~scheme.looks_ahead

    def given(self, given: Array, natural_step: float) -> Array:
        """Modes that decay or oscillate need the derivatives of A at the start. Steps without a jump give them.

        Of several such steps, the one that agrees best with the next longer counts.
        """
        if not (self._problem.has_extra_modes and self._looks_behind.any()):
            return given
        time = self._record.time
        lengths = max(SHORTEST_START * self._solver.time_constant, START_SHARE * natural_step) * START_LENGTHS
        breaks = [later for later in self._problem.break_times(time, time + lengths[-1]) if later > time]
        steps = [
            step
            for h in lengths[time + lengths <= min(breaks, default=math.inf)]
            if (step := self._lone_step(given, h))
        ]
        gaps = [self._gap(shorter, longer) for shorter, longer in pairwise(steps)]
        self._record.note(Kind.UNKNOWN_START, min(gaps, default=1), max(REPORTED_START, self._solver.rtol))
        if not gaps:
            return given
        best = steps[np.argmin(gaps)].levels_at(0, np.zeros(1))[..., 0]
        return np.where(self._looks_behind[:, None], best, given)

    def _lone_step(self, given: Array, h: float) -> Window | None:
        time = self._record.time
        terms = np.zeros((len(self._problem.layout.unknowns), given.shape[1], 1, self._lone.basis.stages))
        terms[:, :, 0, 0] = given[self._problem.layout.highest_levels]
        try:
            window, _ = self._solver.solved(
                Window(self._lone, time, np.array([h]), given, terms, np.array([time + h / 2]))
            )
        except SolverFailure:
            return None
        return window

    def _gap(self, shorter: Window, longer: Window) -> float:
        """Between their A's at the start, for the unknowns that have extra derivatives."""
        gaps = peaks((shorter.terms - longer.terms) @ self._lone.basis.start[:-1]) / (
            self._solver.sizes(shorter) + TINY
        )
        return float(
            max(
                gap
                for gap, unknown in zip(gaps, self._problem.layout.unknowns, strict=True)
                if unknown.top > unknown.order
            )
        )

    def note_the_past(self) -> None:
        """Modes that do not grow remember a jump or a pulse before the start, and the slow solution has none."""
        problem = self._problem
        if not (problem.has_extra_modes and problem.formulation.depends_on_time and self._looks_behind.any()):
            return
        states = self._record.first_states
        memory = Linearisation(problem, states, has_extra_derivatives=True).extra_modes(0.0).memory
        if not memory:
            return
        time = self._record.time
        rtol = self._solver.rtol
        for earlier in problem.break_times(time - REMEMBERED * memory, time):
            self._record.note(Kind.UNKNOWN_PAST, math.exp((earlier - time) / memory), rtol)
        sizes = peaks(problem.layout.to_levels(states)[problem.layout.highest_levels]) + TINY
        for ago in range(0, REMEMBERED, SEARCHED):
            heights = features_near(problem, states, -ago * memory, -(ago + SEARCHED) * memory)
            self._record.note(Kind.UNKNOWN_PAST, float(np.max(heights / sizes)) * math.exp(-ago), rtol)
