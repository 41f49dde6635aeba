"""The Dirac method for a field. A window slides along, and its steps are taken once they no longer feel its far end."""

import math
from functools import partial

import numpy as np

from numeric.backend.arrays import Array, Mask, Progress
from numeric.backend.gauss.basis import rounded_basis
from numeric.implicit.lines import DIRAC_STAGES, error_estimate
from numeric.implicit.lines.record import Record
from numeric.implicit.lines.runaways import runaways_in
from numeric.implicit.lines.slow_start import SlowStart
from numeric.implicit.lines.solving import Solver, WindowSystem, random_signs
from numeric.implicit.lines.window import Scheme, Window
from numeric.linear.step_limits import PLANNED_MARGIN, natural_step, threshold
from numeric.problem.diagnostics import Kind
from numeric.problem.outcome import Outcome
from numeric.problem.plan import Plan
from numeric.problem.status import SolverFailure, Status
from numeric.problem.thresholds import FIXED_STEP_ERROR, TINY

FEWEST_NEW_STEPS = 2  # that a window gains at a time; it gains more if it needs many to forget its far end
FIRST_STEPS = 3  # in a window that looks ahead
MOST_STEPS = 250  # in a window
SHORT_WINDOW = 8  # steps, that would cover a window if all were as long as its new ones
FAR_END = 1e-4  # of the tolerance: what is left of the far end, which must not pass for the error of a step
ROOMY = 0.2  # an error, in tolerances, that a step twice as long should keep under
MOST_FAILURES = 6  # in a row, to solve a window
SHORTEST_STEP = 1e-13  # of t, or of the span
SLACK = 1e-3  # of the longest step: shorter ones get no larger tolerance, for the sake of A in the rows
SOUND_STEP = 10  # time constants of the extra modes
NEARLY_WHOLE = 1.01  # a step is stretched by so much to end on a break point


class DiracMarch:
    """From a state. `times` are those of the rows."""

    def __init__(self, plan: Plan, state: Array, span: tuple[float, float], times: Array) -> None:
        self._request = plan.request
        self._problem = plan.problem
        self._span = span
        self._solver = Solver(plan)
        self._record = Record(plan, state, span, times, "dirac")
        self._basis = rounded_basis(plan.request.stages or DIRAC_STAGES)
        self._given = plan.problem.layout.to_levels(self._record.first_states)[..., 0]
        self._h = math.nan  # the length of new steps
        self._floor = 0.0  # on the steps, from modes that are taken from the wrong side
        self._is_at_run_start = span[0] == plan.request.span[0]

    def outcome(self, progress: Progress) -> Outcome:
        outcome = self._record.outcome(partial(self._march, progress))
        return outcome._replace(diagnostics=(*outcome.diagnostics, *self._solver.diagnostics()))

    def ended(self, status: Status) -> Outcome:
        return self._record.ended(status)

    def _scheme(self) -> Scheme:
        """For the runaways of the present state."""
        runaways = runaways_in(self._solver.equations, self._record.present_states())
        self._solver.time_constant = runaways.time_constant
        self._floor = PLANNED_MARGIN * threshold(self._basis.stages) * runaways.of_wrong_side
        return Scheme(self._problem.layout, self._basis, runaways.ahead)

    def _begin(self) -> Scheme:
        """Set the first length, and the extra derivatives at the start."""
        natural = natural_step(self._problem, self._record.first_states)
        scheme = self._scheme()
        self._h = self._request.dt or min(self._longest_step(), natural)
        start = SlowStart(self._solver, self._record, scheme)
        self._given = start.given(self._given, natural if natural < math.inf else self._h)
        if self._is_at_run_start:
            start.note_the_past()
        return scheme

    def _march(self, progress: Progress) -> Status:
        record = self._record
        scheme = self._begin()
        window = None
        lengths = self._extended([], FIRST_STEPS if scheme.looks_ahead.any() else FEWEST_NEW_STEPS)
        failures = 0
        while len(lengths) <= MOST_STEPS:
            if min(lengths) < self._floor:
                raise SolverFailure(Status.RUNAWAY_TURNS)
            try:
                window, system = self._solver.solved(self._guess(scheme, lengths, window))
                final, weights = self._forgetting(window, system)
                errors = self._errors(window, system, weights)
            except SolverFailure:
                failures += 1
                lengths = self._after_failure(lengths, failures)
                continue
            failures = 0
            if errors.max() > 1:
                lengths = self._halved(lengths, errors > 1)
                continue

            for step in range(final):
                status = self._take(window, step, system)
                if status != Status.RUNNING:
                    return status
            if final:
                self._given = window.given_after(final - 1)
                self._adapt(lengths[:final], errors[:final])
                scheme = self._scheme()
            look_ahead = lengths[final:]
            new_steps = min(len(look_ahead), MOST_STEPS - len(look_ahead))  # to double it, as far as there is room
            lengths = self._extended(look_ahead, max(new_steps, FEWEST_NEW_STEPS))
            record.report(progress)
        raise SolverFailure(self._or_switch(Status.TOO_MANY_STEPS if record.steps else Status.MODES_MERGE))

    def _take(self, window: Window, step: int, system: WindowSystem) -> Status:
        end = window.edges[step + 1]
        is_last = end > self._span[1] - SHORTEST_STEP * abs(end) - SHORTEST_STEP * window.lengths[step]
        self._solver.take(window, step, system)
        return self._record.take(window, step, self._span[1] if is_last else float(end))

    # The mesh. Its lengths differ by powers of two, so that few factorisations serve.

    def _extended(self, lengths: list[float], count: int) -> list[float]:
        """With new steps at the far end. They end on the breaks, and are long enough for the window to stay short."""
        h = self._h
        while not self._request.dt and 2 * h * SHORT_WINDOW < sum(lengths):
            h *= 2
        lengths = list(lengths)
        end = self._record.time + sum(lengths)
        breaks = self._problem.break_times(end, end + (count + 1) * h)
        for _ in range(count):
            gap = next((time - end for time in breaks if time - end > 1e-9 * h), math.inf)
            lengths.append(gap if gap < NEARLY_WHOLE * h else h)
            end += lengths[-1]
        return lengths

    def _adapt(self, lengths: list[float], errors: Array) -> None:
        """The length of new steps, from those that were just taken."""
        if self._request.dt:
            return
        could_double = errors * 2**self._basis.stages < ROOMY
        ideal = float(np.max(np.where(could_double, 2, 1) * lengths))
        doublings = np.clip(round(math.log2(ideal / self._h)), -1, 1)
        self._h = min(self._h * 2.0**doublings, self._longest_step())

    def _longest_step(self) -> float:
        """By default it gives way to the extra modes: on a shorter step, their derivatives are mostly round-off."""
        usual = self._request.longest_step("dirac")
        return usual if self._request.max_step else max(usual, SOUND_STEP * self._solver.time_constant)

    def _halved(self, lengths: list[float], which: Mask) -> list[float]:
        if min(np.compress(which, lengths)) < SHORTEST_STEP * max(abs(self._record.time), sum(lengths)):
            raise SolverFailure(self._or_switch(Status.SINGULAR))
        return [part for h, is_split in zip(lengths, which, strict=True) for part in ([h / 2] * 2 if is_split else [h])]

    def _after_failure(self, lengths: list[float], failures: int) -> list[float]:
        if failures > MOST_FAILURES or self._request.dt:
            raise SolverFailure(self._or_switch(Status.NO_SOLUTION))
        self._h = min(self._h, max(lengths) / 2)
        return self._halved(lengths, np.greater(lengths, self._h))[: len(lengths) + 1]

    def _or_switch(self, status: Status) -> Status:
        """Each point crosses a switch of the state at its own time, so no step can end there."""
        return Status.SWITCH_NOT_CROSSED if self._problem.formulation.state_switches else status

    # A window

    def _guess(self, scheme: Scheme, lengths: list[float], old: Window | None) -> Window:
        """From the present time. It has the old window's A as far as that reaches. Only an algebraic A goes on."""
        highest = self._problem.layout.highest_levels
        edges = np.cumsum([self._record.time, *lengths])
        nodes = np.ravel(edges[:-1, None] + np.outer(lengths, self._basis.nodes))
        values = np.repeat(self._given[highest, :, None], len(nodes), axis=-1)
        if old is not None:
            steps = np.searchsorted(old.edges, nodes) - 1
            for step in np.unique(steps[steps < len(old)]):
                fractions = (nodes[steps == step] - old.edges[step]) / old.lengths[step]
                values[..., steps == step] = old.levels_at(step, fractions)[highest]
            is_algebraic = np.array([not unknown.order for unknown in self._problem.layout.unknowns])
            values[..., steps == len(old)] = (
                is_algebraic[:, None, None] * old.levels_at(len(old) - 1, np.ones(1))[highest]
            )
        given = np.where(scheme.looks_ahead[:, None], 0, self._given)
        return Window(
            scheme, edges[0], np.array(lengths), given, scheme.from_nodes(values), (edges[1:] + edges[:-1]) / 2
        )

    def _forgetting(self, window: Window, system: WindowSystem) -> tuple[int, Array]:
        """By the linearised equations: how many steps do not feel the far end, and how much they feel each step."""
        looks_ahead = window.scheme.looks_ahead
        if not looks_ahead.any():
            return len(window), np.ones(len(window))
        sizes = self._solver.sizes(window) + TINY
        units = sizes[self._problem.layout.level_owners] / window.lengths[-1] ** window.scheme.excess.clip(min=0)
        beyond = (looks_ahead * units)[:, None] * (1 + random_signs(window.given.shape) / 2)
        response = system.solve(system.residual_change(0 * window.terms, beyond), np.full(len(sizes), TINY))
        felt = np.maximum.accumulate(np.abs(response).max(axis=(1, 3)) + TINY, axis=1)
        felt = (felt / sizes[:, None]).max(axis=0)
        felt /= felt[-1]
        final = max(int((felt < FAR_END * self._solver.rtol).sum()) - 1, 0)
        if not final:
            return 0, np.zeros(len(window))
        return final, np.minimum(felt[final - 1] / np.append(felt[0], felt[:-1]), 1)

    def _errors(self, window: Window, system: WindowSystem, weights: Array) -> Array:
        """Of each step, as the final ones feel it, in tolerances. Those of a fixed step are only noted."""
        allowed = self._solver.allowed(window)
        has_state = np.array([unknown.order > 0 for unknown in self._problem.layout.unknowns])
        least_share = 0.0 if self._problem.formulation.state_switches else SLACK  # a switch is crossed within a step
        errors = np.zeros((len(window), 2))
        for step in np.flatnonzero(weights):
            estimate = error_estimate.estimate(self._solver, system, window, int(step))
            truncation = estimate.truncation
            if self._problem.has_extra_modes:  # beside a jump they make a thin layer, which leaves no defect
                truncation = np.maximum(truncation, np.prod(error_estimate.last_terms(window, int(step)), axis=0))
            share = max(window.lengths[step] / window.lengths.max(), least_share)  # a short step does less to the state
            scale = allowed / np.where(has_state, share, 1) + estimate.noise
            errors[step] = weights[step] * (np.array([truncation, estimate.sampling]) / scale).max(axis=1)
        if not self._request.dt:
            return np.asarray(errors.max(axis=1))
        for kind, worst in zip((Kind.COARSE_DIRAC_STEP, Kind.SAMPLING), errors.max(axis=0), strict=True):
            self._record.note(kind, worst * self._solver.rtol, FIXED_STEP_ERROR)
        return np.zeros(len(window))
