"""How the Dirac method for a field starts the extra modes that decay or oscillate, which look to the past."""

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
from numeric.linear.linearisation import Linearisation
from numeric.problem.diagnostics import Kind
from numeric.problem.status import SolverFailure
from numeric.problem.thresholds import TINY

START_LENGTHS = 1.5 ** np.arange(7)  # of the lone steps that find the slow solution, over the shortest
SHORTEST_START = 8  # time constants of the extra modes
START_SHARE = 0.2  # of the natural step, which the shortest has at least
REMEMBERED = 40  # time constants before the start, after which nothing is left in float64
SEARCHED = 8  # of them, that are searched for a pulse at a time
REPORTED_START = 1e-6  # of A: the least doubt about it that is reported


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
        fitting = lengths[time + lengths <= min(breaks, default=math.inf)]
        least_gap = math.inf
        best = given
        for shorter, longer in pairwise(filter(None, (self._lone_step(given, h) for h in fitting))):
            gap = self._gap(shorter, longer)
            if gap < least_gap:
                least_gap = gap
                best = shorter.levels_at(0, np.zeros(1))[..., 0]
            if gap < self._solver.rtol:
                break
        self._record.note(Kind.UNKNOWN_START, least_gap, max(REPORTED_START, self._solver.rtol))
        return np.where(self._looks_behind[:, None], best, given)

    def _lone_step(self, given: Array, h: float) -> Window | None:
        time = self._record.time
        terms = np.zeros((len(self._problem.layout.unknowns), given.shape[1], 1, self._lone.basis.stages))
        terms[:, :, 0, 0] = given[self._problem.layout.highest_levels]
        guess = Window(self._lone, time, np.array([h]), given, terms, np.array([time + h / 2]))
        try:
            window, _ = self._solver.solved(guess)
        except SolverFailure:
            return None
        return window

    def _gap(self, shorter: Window, longer: Window) -> float:
        """Between their A's at the start, for the unknowns that have extra derivatives."""
        differences = peaks((shorter.terms - longer.terms) @ self._lone.basis.start[:-1])
        gaps = differences / (self._solver.sizes(shorter) + TINY)
        has_extra = [unknown.top > unknown.order for unknown in self._problem.layout.unknowns]
        return float(gaps[has_extra].max())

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
