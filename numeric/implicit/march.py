"""March through the span in windows.

A window is extended with a guess, and solved as a whole. The part that no longer depends on the boundary condition at
its far end is handed out and dropped. So time is linear in the span, and memory flat.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from numeric.backend.arrays import Array, Mask
from numeric.implicit.boundary.boundary_conditions import LEFT, RIGHT, Boundary, decay_time, with_zero_highest
from numeric.implicit.collocation.break_points import resolution
from numeric.implicit.collocation.curves import Point
from numeric.implicit.collocation.discretisation import Discretisation
from numeric.implicit.collocation.extra_modes import modes_of
from numeric.implicit.collocation.window import Window
from numeric.implicit.continuation import continue_in_eps, guess_at_zero
from numeric.implicit.mesh.refinement import Accepted, refined_guess, solve_with_refinement
from numeric.implicit.nonlinear.predictor import Predictor, fastest_rates
from numeric.problem.status import SolverFailure, Status
from numeric.problem.thresholds import UNIT_ROUND_OFF

EXTENSION_ENTRIES = 100_000  # of the Jacobian in the new cells of a window; fewer, and NumPy's overhead is all the cost
EXTENSION_CELL_LIMITS = (4, 1000)  # between which their number lies, whatever the size of a block
EXTENSION_STEPS = 300  # about the most that one extension should be refined into
LAYER_STEPS = 32  # about the most that a boundary layer has
STRONG_EPS = 0.3  # the extra modes' time constant times the physical rate, above which first order in eps is no guide
MOST_LOOK_AHEADS = 12  # how many times the expected look-ahead is tried
LOOK_AHEAD_MARGIN = 1.1  # over the time in which the modes should die away
LOOK_AHEAD_GROWTH = 1.5  # of one that has proved too short
# No extension is tried that is shorter than either of these, since it could show nothing new.
SHORTEST_IN_RESOLUTIONS = 32
SHORTEST_IN_TIME_CONSTANTS = 0.1
MOST_SHORT_FAILURES = 20  # that cut an extension to under a time constant, while nothing becomes final
MOST_SINGULAR_MARGIN = 1e-4  # of the time so far: the most that is withheld before a singularity


@dataclass(frozen=True)
class Segment:
    """The solution in a window is final from where the last segment ended until this `time`."""

    accepted: Accepted
    time: float


class March:
    """Iterate over it for the segments. If the last one is short of the span's end, it raises `SolverFailure`."""

    def __init__(self, discrete: Discretisation, start: Point) -> None:
        self._discrete = discrete
        self._at_zero = replace(discrete, formulas=discrete.formulas.with_eps_times(0))
        self._start = start
        self._window: Window | None = None
        self._longest_extension = {LEFT: math.inf, RIGHT: math.inf}  # to try next
        self._short_failures = 0  # since the last segment
        self._cells_added = 0  # by the last extension
        self._extra_steps = 0  # that the cells of the last window were refined into, beyond one each
        self._failed_continuations: list[float] = []  # times to which the solution could not be taken from eps = 0

    def __iter__(self) -> Iterator[Segment]:
        span_end = self._discrete.span[1]
        accepted = self._extended(RIGHT)
        can_look_behind = True
        while True:
            window = accepted.window
            if can_look_behind and accepted.left.matters[window.first_forward :].any():
                try:
                    self._require_decay(accepted, LEFT, window.origin == 1)
                    accepted = self._extended(LEFT)
                except SolverFailure:
                    can_look_behind = False
                continue

            trusted_steps, trusted_time = _trusted(accepted)
            if trusted_time >= span_end:
                yield Segment(accepted, span_end)
                return
            handed_until = window.edge(window.first_forward)
            segment = self._hand_out(accepted, trusted_steps)
            if segment is not None:
                handed_until = segment.time
                self._short_failures = 0
                yield segment

            try:
                self._require_decay(accepted, RIGHT, accepted.right.undecayed)
                accepted = self._extended(RIGHT)
            except SolverFailure as failure:
                margin = 0.0 if failure.status == Status.STICKS else self._singular_margin(window.end[-1])
                last_time = min(trusted_time, window.end[-1] - margin)
                if last_time > handed_until:
                    yield Segment(accepted, last_time)
                self._require_decay(accepted, RIGHT, accepted.right.matters)
                raise SolverFailure(failure.status, window.end[-1]) from None

    def correct(self, state: Array) -> None:
        """Replace the state at the end of the last segment by a better one."""
        assert self._window is not None
        self._discrete.unpack(self._window.unknowns).state[0] = state

    def has_left_the_branch(self, reached: float) -> bool:
        """Whether the solution up to this time may be another than the one that continues from eps = 0."""
        return bool(self._failed_continuations) and self._failed_continuations[0] <= reached

    # What is final

    def _hand_out(self, accepted: Accepted, trusted_steps: int) -> Segment | None:
        """All but the last of the cells that can be trusted, which stays as the past of whatever comes next."""
        window = accepted.window
        kept_cell = window.cell_of[min(trusted_steps, len(window) - 1)] - 1
        if len(window) < EXTENSION_STEPS:
            safe_time = window.end[-1] - self._singular_margin(window.end[-1])
            kept_cell = min(kept_cell, np.searchsorted(window.end[window.cells], safe_time) - 1)
        if kept_cell < 0 or window.cells[kept_cell] <= window.first_forward:
            return None
        first = int(window.cells[kept_cell])
        # The last cell is predicted again, if all that it has is a layer for an end that will be none.
        drops_last_cell = self._cells_added > 2 and window.cells[-1] <= trusted_steps < len(window)
        stop = window.cells[-1] if drops_last_cell else len(window)
        self._window = window[np.arange(first, stop)]
        return Segment(accepted, window.edge(first))

    def _singular_margin(self, time: float) -> float:
        """Nearer than this to a singularity at `time`, the rounding of t alone is beyond the tolerance."""
        by_round_off = 8 * UNIT_ROUND_OFF * abs(time) / self._discrete.rtol
        return min(by_round_off, MOST_SINGULAR_MARGIN * (time - self._start.time))

    def _require_decay(self, accepted: Accepted, boundary: Boundary, steps: Mask) -> None:
        """That these steps are not far longer than the modes that enter at this boundary should need to die away."""
        h = accepted.window.h
        modes = accepted.converged.system.modes
        rates = np.where(boundary.entering(modes), np.abs(modes.rates[:, boundary.end].real), np.inf)
        expected = self._discrete.e_folds * max(1 / rates.min(initial=np.inf), self._discrete.dt)
        if h[steps].sum() > MOST_LOOK_AHEADS * (expected + h.max()):
            raise SolverFailure(Status.MODES_MERGE)

    # Extending the window

    def _extended(self, boundary: Boundary) -> Accepted:
        """Make the window longer at this boundary, by less and less until that can be solved."""
        point = self._outermost(boundary)
        while True:
            added = self._predicted(boundary, point)
            length = added.end[-1] - added.start[0]
            time_constants = modes_of(self._discrete, added).time_constants
            try:
                accepted = self._solved(boundary, point, added, time_constants)
                break
            except SolverFailure as failure:
                # A failure that knows its time is approached at once, and any other by halves.
                distance = boundary.outward * (failure.time - point.time)
                shortest = max(
                    SHORTEST_IN_RESOLUTIONS * resolution(point.time),
                    SHORTEST_IN_TIME_CONSTANTS * time_constants.min(),
                    self._discrete.dt,
                )
                shorter = distance - shortest / 2 if 0 <= distance < length else length / 2
                self._longest_extension[boundary] = shorter
                if shorter < time_constants.max():
                    self._short_failures += 1
                is_at_shortest = (
                    shorter < shortest / 2 or length < shortest or math.isclose(length, shortest, rel_tol=1e-3)
                )
                if is_at_shortest or self._short_failures > MOST_SHORT_FAILURES:
                    raise

        self._window = accepted.window
        self._cells_added = len(added)
        self._extra_steps = len(self._window) - len(self._window.cells)
        if self._extra_steps > EXTENSION_STEPS:
            look_ahead = time_constants.max() * self._discrete.e_folds
            self._longest_extension[boundary] = max(length * EXTENSION_STEPS / self._extra_steps, look_ahead)
        else:
            self._longest_extension[boundary] = 2 * max(self._longest_extension[boundary], length)
        return accepted

    def _outermost(self, boundary: Boundary) -> Point:
        if self._window is None:
            return self._start
        if boundary is LEFT and not self._window.first_forward:  # exactly the initial state
            return self._start._replace(piece=self._window.piece[0])
        return boundary.point(self._discrete, self._window)

    def _joined(self, boundary: Boundary, added: Window) -> Window:
        if self._window is None:
            return added
        return self._window + added if boundary is RIGHT else added + self._window

    def _predicted(self, boundary: Boundary, point: Point) -> Window:
        """New cells: within the span, and beyond it as far as the extra modes need."""
        discrete = self._at_zero if self._discrete.is_strong else self._discrete
        span_edge = discrete.span[boundary.end]
        count = int(np.clip(EXTENSION_ENTRIES // discrete.size**2, *EXTENSION_CELL_LIMITS))
        if self._window is not None:
            # Each window pays anew for the layer at its end, so it should gain as many steps as that has.
            count = max(count, len(self._window.cells), min(self._extra_steps, LAYER_STEPS))
        limit = point.time + boundary.outward * self._longest_extension[boundary]
        if boundary.outward * (point.time - span_edge) >= 0:
            assert self._window is not None
            until = self._look_beyond_span(boundary, self._window, point.time, limit)
            return Predictor(discrete, until).cells(point, count)

        added = Predictor(discrete, min(span_edge, limit)).cells(point, count)
        if added.end[-1] == span_edge < limit:
            until = self._look_beyond_span(boundary, added, span_edge, limit)
            if until > span_edge:
                with suppress(SolverFailure):
                    added += Predictor(discrete, until).cells(RIGHT.point(discrete, added), count)
        return added

    def _look_beyond_span(self, boundary: Boundary, window: Window, time: float, limit: float) -> float:
        """The time to go to from `time`: far enough for the extra modes to die away, and farther than before."""
        discrete = self._discrete
        span_edge = discrete.span[boundary.end]
        reach = decay_time(discrete, modes_of(discrete, window[[boundary.step]]), boundary)
        if reach or window is self._window:
            shortest = 4 * max(discrete.dt, resolution(span_edge))
            reach = max(LOOK_AHEAD_MARGIN * reach, LOOK_AHEAD_GROWTH * abs(time - span_edge), shortest)
        return float(span_edge + boundary.outward * min(reach, abs(limit - span_edge)))

    def _solved(self, boundary: Boundary, point: Point, added: Window, time_constants: Array) -> Accepted:
        """The window with the cells that were added from this point."""
        if (time_constants * fastest_rates(self._discrete, added) > STRONG_EPS).any():
            self._discrete = replace(self._discrete, is_strong=True)
            return self._solved_by_continuation(boundary, point, added)
        guess = self._joined(boundary, refined_guess(self._discrete, added))
        return solve_with_refinement(self._discrete, guess)

    def _solved_by_continuation(self, boundary: Boundary, point: Point, added: Window) -> Accepted:
        """There may be several solutions. The whole window is taken from eps = 0, and only failing that extended."""
        discrete = self._discrete
        joined = self._joined(boundary, added)
        if not self._failed_continuations or self._failed_continuations[-1] < joined.start[0]:
            try:
                guess = continue_in_eps(discrete, guess_at_zero(self._at_zero, joined))
                return solve_with_refinement(discrete, guess)
            except SolverFailure:
                self._failed_continuations.append(joined.end[-1])
        until = added.end[-1] if boundary is RIGHT else added.start[0]
        joined = self._joined(boundary, Predictor(self._at_zero, until).cells(point, len(added)))
        return solve_with_refinement(discrete, with_zero_highest(discrete, joined))


def _trusted(accepted: Accepted) -> tuple[int, float]:
    """The number of steps that do not depend on the right boundary's values, and the last time that does not."""
    window = accepted.window
    steps = int(np.append(accepted.right.matters, True).argmax())
    if steps == len(window):
        return steps, window.edge(steps)
    time = window.edge(steps) + accepted.right.clear_fraction * window.h[steps]
    return steps, math.nextafter(time, -math.inf)  # a row at the very start of a step is taken from that step
