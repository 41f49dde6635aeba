"""The predictor: new cells for a window, with a guess for Newton's method.

The guess is the solution to first order in eps, found cell by cell by Picard's iteration. It need not be accurate. A
cell is as long as that iteration allows, which is a few radians of the fastest physical motion.
"""

import itertools
import math
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from numeric.backend.arrays import Array
from numeric.backend.gauss.basis import Basis
from numeric.implicit.collocation.break_points import resolution
from numeric.implicit.collocation.curves import STEP_PROBES, Point, arguments_at, curves_of
from numeric.implicit.collocation.discretisation import Discretisation
from numeric.implicit.collocation.switches import first_departure
from numeric.implicit.collocation.window import Window
from numeric.problem.status import SolverFailure, Status
from numeric.problem.thresholds import COARSEST_TIME, ROOTS_APART, ROOTS_IMMINENT, TINY
from symbolic.equations.system import System

# The length of a cell times the fastest physical rate. Longer cells are fewer, but their guess is worse.
CELL_RADIANS = 2.6
MOST_CELL_RADIANS = 1.4 * CELL_RADIANS
GUESS_ORDER = 12  # of the guess in that product
GUESSED_DERIVATIVES = 2  # of alpha; higher ones would be mostly round-off, and start from zero
DIVERGING_GROWTH = 1e3  # of A in a sweep
SHRINK_LIMITS = (0.25, 0.6)  # of the factor by which a cell that is refused is shortened
ON_LATTICE = 1e-6  # of a fixed step: a time that is so near to a point of the lattice is on it

CHATTER = 1e-7  # of a cell: three crossings that follow each other so closely are a state that sticks to a switch
NEAR_CHATTER = 1e-3  # of a cell: the crossings that lead up to those came of the guess's error, but for a first one
BLOWING_UP = 1e-3  # the relative change of the state, over the shortest cell that there can be

# An implicit base may have changed roots within a cell if its last two coefficients are this part of it.
ROOT_CHANGE_TAIL = 1e-3
ROOT_CHANGE_STAGES = 6  # with fewer, those two say nothing
ROOT_CHANGE_ATTEMPTS = 4  # after so many shorter cells, the base is taken to be rough in itself


class _Cell(NamedTuple):
    start: Point
    end: Point
    values: Array  # of the polynomials, at the nodes
    determinant: Array  # at the nodes
    radians: float  # its length times the fastest physical rate, or infinity if the iteration failed

    @property
    def length(self) -> float:
        return abs(self.end.time - self.start.time)

    def is_cut_under(self, part: float) -> bool:
        """Whether a switch has cut it to under this part of its natural length."""
        return self.length < part * self.end.length and self.end.piece is not self.start.piece


class Predictor:
    """It goes from a point to the time `until`, which may be earlier. A fixed step is not cut short there."""

    def __init__(self, discrete: Discretisation, until: float) -> None:
        self.discrete = discrete
        self.until = until
        orders = [unknown.order for unknown in discrete.form.system.unknowns]
        self._sweeps = math.ceil(GUESS_ORDER / _gain_of_a_sweep(discrete.form.system))
        if discrete.dt:  # the cell cannot be shortened instead
            self._sweeps *= 2
        self._powers = np.arange(max(orders) + 1)
        # For each entry of the state, where its Taylor coefficients are in the state; −1 from A on.
        entries = np.arange(len(discrete.form.state))[:, None]
        self._taylor_entries = np.where(self._powers < discrete.state_depths[:, None], entries + self._powers, -1)

    def cells(self, point: Point, count: int) -> Window:
        """A window of up to `count` cells. `SolverFailure` is raised only if there is not even one."""
        cells: list[_Cell] = []
        direction = math.copysign(1, self.until - point.time)
        try:
            while len(cells) < count and direction * (self.until - point.time) > 0:
                cells.append(self._next_cell(point))
                point = cells[-1].end
                if len(cells) > 3 and all(cell.is_cut_under(CHATTER) for cell in cells[-3:]):
                    while cells and cells[-1].is_cut_under(NEAR_CHATTER if len(cells) > 1 else CHATTER):
                        point = cells.pop().start
                    raise SolverFailure(Status.STICKS, point.time)
        except SolverFailure:
            if not cells:
                raise
        cells.sort(key=lambda cell: cell.start.time)
        return self._window(cells)

    def _window(self, cells: list[_Cell]) -> Window:
        discrete = self.discrete
        times = np.array([(cell.start.time, cell.end.time) for cell in cells])
        coefficients = np.array([cell.values for cell in cells]) @ discrete.basis.from_nodes
        states = np.array([cell.start.state for cell in cells])
        # With no jumps, the guess also gives the boundary values. Zero would put a layer there, which equations that
        # are nonlinear in their extra derivatives may not have.
        carried = coefficients[:, discrete.form.unknowns :][:, : discrete.form.carried]
        lengths = np.abs(times[:, 1] - times[:, 0])[:, None]
        for place, (_, count) in enumerate(discrete.form.alphas[: discrete.form.carried]):
            if 0 < count <= GUESSED_DERIVATIVES:
                carried[:, place] = carried[:, place - 1] @ discrete.basis.derivative / lengths
        left = carried @ discrete.basis.start[:-1]
        right = carried @ discrete.basis.end[:-1]
        return Window.of_cells(
            start=times.min(axis=1),
            end=times.max(axis=1),
            scale=np.array([max(cell.length, min(cell.start.length, discrete.max_step)) for cell in cells]),
            origin=np.where(times[:, 1] < times[:, 0], 1.0, 0.0),
            piece=np.array([cell.start.piece for cell in cells]),
            unknowns=discrete.pack(coefficients, states, left, right),
        )

    # Switches

    def _next_cell(self, point: Point) -> _Cell:
        """It ends where the state crosses a switch, and the one after it starts on the new level."""
        discrete = self.discrete
        length = discrete.dt if discrete.dt else min(point.length, self._longest(point.time))
        point = self._with_piece(point, length)
        if not discrete.form.switches:
            return self._sound_cell(point, length)
        for _ in range(2 * len(discrete.form.switches) + 3):  # each switch may have two other levels to try
            cell = self._sound_cell(point, length)
            departure = first_departure(discrete, self._window([cell]))
            if departure is None:
                return cell
            entered = np.append(point.piece[0], departure.levels)
            is_at_start = departure.is_immediate or abs(departure.time - point.time) < resolution(point.time) / 4
            if not is_at_start:
                short = self._picard(cell.start, departure.time)
                return short._replace(end=short.end._replace(piece=entered, length=cell.end.length))
            point = point._replace(piece=entered)
        raise SolverFailure(Status.STICKS, point.time)

    def _with_piece(self, point: Point, length: float) -> Point:
        """At the start, and at a break in time, `when` moves into the new piece."""
        formulas = self.discrete.formulas
        breaks = self.discrete.breaks
        if point.piece.size and point.time not in breaks.points:
            return point
        reach = math.copysign(max(length, resolution(point.time)), self.until - point.time)
        piece = np.zeros(1 + len(formulas.form.switches))
        piece[0] = (point.time + breaks.first(point.time, point.time + reach)) / 2
        if point.piece.size:
            piece[1:] = point.piece[1:]
        elif formulas.form.switches:
            curves = np.zeros(formulas.curve.slopes.stop)
            curves[: formulas.curve.base.stop] = [*point.state, *point.base]
            piece[1:] = formulas.levels(formulas.values(np.array(point.time), piece, curves)[formulas.output.switches])
        return point._replace(piece=piece)

    # The length of a cell

    def _sound_cell(self, point: Point, length: float) -> _Cell:
        """A cell that is no longer than `length`, and short enough for its guess to be of use."""
        discrete = self.discrete
        for attempt in itertools.count():
            cell = self._picard(point._replace(length=length), self._end_time(point.time, length))
            is_finite = cell.radians < math.inf
            radians = cell.radians + 1e-9  # never zero
            if is_finite and self._has_roots_apart(cell) and self._is_short_enough(cell, attempt):
                next_length = min(cell.length * CELL_RADIANS / radians, 2 * length)
                return cell._replace(end=cell.end._replace(length=next_length))
            least, most = SHRINK_LIMITS
            length = cell.length * min(max(CELL_RADIANS / radians, least), most)
            if discrete.dt or length < max(resolution(point.time), TINY):
                break
        if math.ulp(point.time) > COARSEST_TIME * (discrete.span[1] - discrete.span[0]):
            raise SolverFailure(Status.TIME_TOO_COARSE, point.time)
        blows_up = np.abs(point.base).max() * cell.length > BLOWING_UP * np.abs(point.state).max(initial=0) > 0
        raise SolverFailure(Status.SINGULAR if is_finite or blows_up else Status.UNDEFINED, point.time)

    def _longest(self, time: float) -> float:
        """Beyond the span, which may be short against the look-ahead, cells may grow."""
        start, end = self.discrete.span
        return max(self.discrete.max_step, (time - end) / 2, (start - time) / 2)

    def _end_time(self, time: float, length: float) -> float:
        """Where a cell of about this length ends. It stops at breaks and at the span's end, and leaves no sliver."""
        start, end = self.discrete.span
        dt = self.discrete.dt
        direction = math.copysign(1, self.until - time)
        stop = direction * math.inf if dt else self.until
        if time < end < stop:
            stop = end
        horizon = 4 * length  # within which the way to a stop is shared out evenly
        if abs(stop - time) >= horizon:
            stop = time + direction * horizon
        stop = self.discrete.breaks.first(time, stop)

        if dt:
            steps = direction * (math.floor(direction * (time - start) / dt + ON_LATTICE) + 1)
            on_lattice = start + steps * dt
            return stop if direction * (stop - on_lattice) < ON_LATTICE * dt else on_lattice
        count = math.ceil(abs(stop - time) / length - 1e-9)  # round-off adds no cell
        return stop if count <= 1 else time + (stop - time) / count

    def _is_short_enough(self, cell: _Cell, attempt: int) -> bool:
        discrete = self.discrete
        if discrete.dt:
            return True
        if cell.radians >= MOST_CELL_RADIANS:
            return False
        if discrete.form.is_explicit or discrete.basis.stages < ROOT_CHANGE_STAGES or attempt >= ROOT_CHANGE_ATTEMPTS:
            return True
        sizes = np.abs(cell.values[discrete.formulas.output.base] @ discrete.basis.from_nodes)
        return bool((sizes[:, -2:].sum(axis=1) <= ROOT_CHANGE_TAIL * sizes.sum(axis=1)).all())

    def _has_roots_apart(self, cell: _Cell) -> bool:
        """Whether the determinant of an implicit equation stays clear of zero. If no cell would do, the run ends."""
        discrete = self.discrete
        if discrete.form.is_explicit:
            return True
        time = cell.start.time
        probes = STEP_PROBES if cell.end.time > time else STEP_PROBES[::-1]
        determinant = discrete.basis.at(probes)[:, :-1] @ (cell.determinant @ discrete.basis.from_nodes)
        determinant = determinant * np.sign(determinant[0])
        least = 0 if discrete.dt else ROOTS_APART * determinant.max()
        if determinant.min() > least:
            return True
        is_imminent = cell.length < ROOTS_IMMINENT * abs(time - discrete.span[0])
        if discrete.dt or (is_imminent and determinant.min() < ROOTS_APART * determinant[0]):
            raise SolverFailure(Status.ROOTS_MEET, time)
        return False

    # The guess in a cell

    def _picard(self, point: Point, end: float) -> _Cell:
        """Each sweep integrates A to the state, and evaluates A anew. The formulas are given zero for the alphas."""
        discrete = self.discrete
        formulas = discrete.formulas
        curve = formulas.curve
        bases = formulas.output.base
        h = end - point.time
        times = min(point.time, end) + abs(h) * discrete.basis.nodes
        integrals = _integrals(discrete.basis, len(self._powers), h > 0) * (abs(h) ** self._powers)[:, None, None]
        taylor = np.append(point.state, 0)[self._taylor_entries] @ integrals.sum(axis=1)  # the state, were A zero
        to_state = integrals[discrete.state_depths]

        curves = np.zeros((curve.slopes.stop, len(times)))
        highest = point.base[:, None] + curves[curve.base]
        curves[curve.base] = highest
        for sweep in range(self._sweeps):
            curves[curve.state] = taylor + (highest[discrete.state_unknowns, None] @ to_state)[:, 0]
            outputs = formulas.values(times, point.piece, curves)
            values = outputs[: discrete.polynomials]
            curves[curve.base] = values[bases]
            previous = highest
            highest = discrete.to_highest @ values
            if sweep < 2 and math.isnan(highest.sum()):  # at so poor a guess, the terms with eps may be 0/0
                values[bases.stop :] = 0
                highest = values[bases]

        state = taylor + (highest[discrete.state_unknowns, None] @ to_state)[:, 0]
        derivatives = np.concatenate([state, highest])[discrete.state_derivatives]
        end_state = point.state + derivatives @ (h * discrete.basis.from_nodes[:, 0])
        end_point = Point(end, end_state, values[bases, -1 if h > 0 else 0], point.piece)
        cell = _Cell(point, end_point, values, outputs[formulas.output.determinant][0], math.inf)
        if not math.isfinite(highest.sum() + previous.sum() + end_state.sum()):
            return cell
        radians = self._radians(cell, highest, previous)
        return cell._replace(radians=radians) if radians < math.inf else cell

    def _radians(self, cell: _Cell, highest: Array, previous: Array) -> float:
        """From A in the last two sweeps. Like a Taylor series, the iteration leaves radians^n/n!."""
        size = np.abs(highest).max(axis=1)
        remainder = (np.abs(highest - previous).max(axis=1) / (size + TINY)).max()
        radians: float = (remainder * math.factorial(GUESS_ORDER - 1)) ** (1 / (GUESS_ORDER - 1))
        if radians > MOST_CELL_RADIANS:
            # It never converges for a quantity that is round-off, nor for one that the motion is only just reaching. So
            # unless it plainly diverges, the rates decide.
            has_leapt = previous.any(axis=1) & (size > DIVERGING_GROWTH * np.abs(previous).max(axis=1))
            diverges = has_leapt & (DIVERGING_GROWTH * size > size.max())
            if not diverges.any():
                # The guess may have strayed to where they are slow. Only at its origin is it sure to be right.
                window = self._window([cell])
                radians = cell.length * fastest_rates(self.discrete, window, also_at=window.origin)[0]
        return radians


@lru_cache(maxsize=128)
def _gain_of_a_sweep(system: System) -> int:
    """In orders: the fewest integrals that lead from an A to something that the equations at eps = 0 depend on."""
    derivatives = system.derivatives_in(*system.leading).values()
    integrals = [unknown.order - in_time for unknown, in_time, _ in derivatives]
    integrals += [unknown.order for unknown in system.unknowns]
    return min([GUESS_ORDER // 2, *(count for count in integrals if count > 0)])


@lru_cache(maxsize=64)
def _integrals(basis: Basis, count: int, is_forward: bool) -> Array:
    """From values at the nodes to none, one and more of their integrals there, taken from the step's start or end."""
    once = basis.from_nodes @ basis.integral[:, :-1] @ basis.at_nodes
    if not is_forward:
        once = once - basis.from_nodes[:, :1]
    return np.array([np.linalg.matrix_power(once, power) for power in range(count)])


def fastest_rates(discrete: Discretisation, window: Window, also_at: Iterable[float] = ()) -> Array:
    """In each step, the largest physical |λ| of the equations to first order in eps, which the predictor iterates.

    It is taken at three nodes, and `also_at` some fractions of the step.

    `Linearisation.physical_rates` leaves out the terms with eps that hold A or its derivatives, and does not hold the
    levels of switches, so it would give other cells. And these partials are solved for A already: `companion` would
    only add a linear solve with the identity.
    """
    count = len(discrete.form.state)
    points = np.array([*discrete.basis.nodes[[0, discrete.basis.stages // 2, -1]], *also_at])
    arguments = arguments_at(discrete, window, curves_of(discrete, window), points)
    partials = discrete.formulas.partials(*arguments)[: discrete.polynomials, :count].transpose(2, 3, 0, 1)
    identity = np.broadcast_to(np.eye(count), (*partials.shape[:2], count, count))
    matrices = np.concatenate([identity, discrete.to_highest @ partials], axis=2)[:, :, discrete.state_derivatives]
    return np.asarray(np.abs(np.linalg.eigvals(np.nan_to_num(matrices))).max(axis=(1, 2), initial=0))
