"""New cells for a window, with a guess for Newton's method.

The guess is the solution to first order in eps, found cell by cell by plain iteration. It need not be accurate. A cell
is as long as that iteration allows, which is a few radians of the fastest physical motion.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from numeric.arrays import Array
from numeric.mirror import scheme
from numeric.mirror.problem import Problem, Trouble, Unknowns, resolution
from numeric.mirror.switches import first_stray
from numeric.mirror.window import Window
from numeric.outcome import Status

RADIANS = 2.0  # the length of a cell, times the fastest physical rate
ORDER = 12  # of the guess in that product; a sweep gains as many as the equations have
SMOOTH = 1e-3  # the last coefficients of an implicit base, over its size, beyond which it may have changed roots


@dataclass(frozen=True)
class Point:
    """Where a prediction starts."""

    time: float
    state: Array
    base: Array  # picks the root of an implicit equation
    piece: Array | None = None
    length: float = math.inf  # a likely one for the next cell


def point_at(problem: Problem, window: Window, step: int, fraction: float) -> Point:
    own, where = window[step : step + 1], problem.formulas.curve
    found, basis = scheme.curves(problem, own)[0], problem.basis
    here, origin = basis.at(np.array([fraction, own.origin[0]]))
    state = problem.unpack(own.unknowns).state[0] + found[where.state] @ (here - origin)
    time = window.edge(step + int(fraction)) if fraction in (0, 1) else float(own.times(np.array([fraction]))[0, 0])
    return Point(time, state, found[where.base] @ here, own.piece[0], float(own.end[0] - own.start[0]))


@dataclass(frozen=True)
class _Cell:
    start: Point
    end: Point
    values: Array  # of the rows, at the nodes
    rate: float


class Predictor:
    """Goes from a point to `until`, which may be earlier. A fixed step is not cut short there."""

    def __init__(self, problem: Problem, until: float) -> None:
        self.problem, self.until = problem, until
        form, basis = problem.formulas.form, problem.basis
        orders = [unknown.order for unknown in form.system.unknowns]
        self.owners = np.array([j for j, _ in form.state], np.intp)
        self.depths = np.array([orders[j] - count for j, count in form.state], np.intp)
        self.sweeps = math.ceil(ORDER / min([ORDER // 2, *filter(None, orders)])) * (2 if problem.dt else 1)
        # The rate of each entry of the state is the next entry, or A, which is stacked after the state.
        self.rates = np.where(self.depths > 1, np.arange(len(form.state)) + 1, len(form.state) + self.owners)
        self.counts = np.arange(max(orders) + 1)
        self.higher = np.where(
            self.counts < self.depths[:, None], np.arange(len(form.state))[:, None] + self.counts, -1
        )
        forward = basis.from_nodes @ basis.integral[:, :-1] @ basis.at_nodes
        self.integrals = {
            way: np.array([np.linalg.matrix_power(matrix, count) for count in self.counts])
            for way, matrix in ((1, forward), (-1, forward - basis.from_nodes[:, :1]))
        }
        self.sampled = np.unique(np.linspace(0, basis.stages - 1, 4).astype(int))

    def cells(self, point: Point, count: int) -> tuple[Window, Array]:
        """Up to `count` of them, and the fastest physical rate in each. Trouble is raised only at the first."""
        found: list[_Cell] = []
        way = math.copysign(1, self.until - point.time)
        while len(found) < count and way * (self.until - point.time) > 0:
            try:
                found.append(self._next(point))
            except Trouble:
                if not found:
                    raise
                break
            point = found[-1].end
        found.sort(key=lambda cell: cell.start.time)
        return self._window(found), np.array([cell.rate for cell in found])

    def _window(self, cells: list[_Cell]) -> Window:
        problem, times = self.problem, np.array([(cell.start.time, cell.end.time) for cell in cells])
        terms = np.array([cell.values for cell in cells]) @ problem.basis.from_nodes
        beyond = np.zeros((len(cells), problem.formulas.form.carried))
        unknowns = problem.pack(Unknowns(terms, np.array([cell.start.state for cell in cells]), beyond, beyond))
        pieces = np.array([cell.start.piece for cell in cells])
        return Window.of_cells(
            times.min(axis=1), times.max(axis=1), 1.0 * (times[:, 1] < times[:, 0]), pieces, unknowns
        )

    def _longest(self, time: float) -> float:
        """Beyond the span, which may be short against the look-ahead, cells may grow."""
        start, end = self.problem.span
        return max(self.problem.max_step, (time - end) / 2, (start - time) / 2)

    def _end(self, time: float, length: float) -> float:
        """Of a cell of about this length. It stops at breaks and at the end of the span, and leaves no sliver there."""
        problem, way = self.problem, math.copysign(1, self.until - time)
        until = way * math.inf if problem.dt else self.until
        stop = problem.span[1] if time < problem.span[1] < until else until
        stop = problem.breaks.first(time, stop if abs(stop - time) < 4 * length else time + way * 4 * length)
        if problem.dt:
            steps = way * (math.floor(way * (time - problem.span[0]) / problem.dt + 1e-6) + 1)
            end = problem.span[0] + steps * problem.dt
            return stop if way * (stop - end) < 1e-6 * problem.dt else end
        count = math.ceil(abs(stop - time) / length - 1e-9)
        return stop if count <= 1 else time + (stop - time) / count

    def _with_piece(self, point: Point, length: float) -> Point:
        """At the start, and at a break in time, `when` moves into the new piece."""
        formulas, breaks = self.problem.formulas, self.problem.breaks
        if point.piece is not None and point.time not in breaks.points:
            return point
        reach = math.copysign(max(length, float(resolution(point.time))), self.until - point.time)
        piece = np.zeros(1 + len(formulas.form.switches))
        piece[0] = (point.time + breaks.first(point.time, point.time + reach)) / 2
        if point.piece is not None:
            piece[1:] = point.piece[1:]
        elif formulas.form.switches:
            curves = np.zeros(formulas.curve.slopes.stop)
            curves[: formulas.curve.base.stop] = [*point.state, *point.base]
            piece[1:] = formulas.levels(formulas.values(np.array(point.time), piece, curves)[formulas.output.switches])
        return replace(point, piece=piece)

    def _next(self, point: Point) -> _Cell:
        problem, length = self.problem, self.problem.dt or min(point.length, self._longest(point.time))
        point, changes, retries = self._with_piece(point, length), 0, 0
        while True:
            cell = self._iterate(point, self._end(point.time, length))
            h = abs(cell.end.time - point.time)
            finite = np.isfinite(cell.values).all() and np.isfinite(cell.end.state).all()
            if finite and (stray := first_stray(problem, self._window([cell])) if point.piece[1:].size else None):
                entered = np.append(point.piece[0], stray.levels)
                if stray.at_once or abs(stray.time - point.time) < resolution(point.time) / 4:
                    if (changes := changes + 1) > 2 * len(entered) + 2:
                        raise Trouble(Status.STICKS, point.time)
                    point = replace(point, piece=entered)
                    continue
                if problem.dt or h * cell.rate < 1.5 * RADIANS:
                    cell = self._iterate(point, stray.time)
                    return replace(cell, end=replace(cell.end, piece=entered, length=length))
            rough = finite and retries < 4 and not self._keeps_its_root(cell)
            if finite and (problem.dt or (h * cell.rate < 1.5 * RADIANS and not rough)):
                wanted = min(RADIANS / cell.rate if cell.rate else math.inf, 2 * length)
                return replace(cell, end=replace(cell.end, length=wanted))
            length, retries = (
                h * (min(max(RADIANS / (h * cell.rate + 1e-9), 0.1), 0.5) if finite else 0.25),
                retries + 1,
            )
            if problem.dt or length < max(resolution(point.time), 1e-60 * problem.max_step):
                raise Trouble(Status.SINGULAR if finite else Status.UNDEFINED, point.time)

    def _keeps_its_root(self, cell: _Cell) -> bool:
        formulas, basis = self.problem.formulas, self.problem.basis
        if formulas.form.is_explicit or basis.stages < 6:
            return True
        terms = np.abs(cell.values[formulas.output.base] @ basis.from_nodes)
        return bool((terms[:, -2:].sum(axis=1) <= SMOOTH * terms.sum(axis=1)).all())

    def _iterate(self, point: Point, end: float) -> _Cell:
        problem, formulas, h = self.problem, self.problem.formulas, end - point.time
        where, (unknowns, rows), piece = formulas.curve, problem.with_alpha, point.piece
        integrals = self.integrals[1 if h > 0 else -1] * (abs(h) ** self.counts)[:, None, None]
        free, driven = np.append(point.state, 0)[self.higher] @ integrals.sum(axis=1), integrals[self.depths]
        times = min(point.time, end) + abs(h) * problem.basis.nodes
        curves = np.zeros((where.slopes.stop, len(times)))
        highest = curves[where.base] = point.base[:, None] + curves[where.base]
        for _ in range(self.sweeps):
            curves[where.state] = free + (highest[self.owners, None] @ driven)[:, 0]
            values = formulas.values(times, piece, curves)[: problem.rows]
            highest = curves[where.base] = values[formulas.output.base]
            alpha = values[rows]
            values[rows] = alpha = np.where(alpha == alpha, alpha, 0)  # at a poor first guess it may be 0/0
            highest = highest.copy()
            highest[unknowns] += alpha
        curves[where.state] = free + (highest[self.owners, None] @ driven)[:, 0]
        state = (
            point.state
            + h * np.concatenate([curves[where.state], highest])[self.rates] @ problem.basis.from_nodes[:, 0]
        )
        reached = Point(end, state, curves[where.base, -1 if h > 0 else 0], piece)
        return _Cell(point, reached, values, self._fastest(times[self.sampled], piece, curves[:, self.sampled]))

    def _fastest(self, times: Array, piece: Array, curves: Array) -> float:
        """The largest rate of the linearised equations at these points."""
        count = len(self.owners)
        if not count:
            return 0.0
        partials = self.problem.formulas.partials(times, piece, curves)[: self.problem.rows, :count].transpose(2, 0, 1)
        slopes = np.empty((len(times), count + self.problem.formulas.form.unknowns, count))
        slopes[:, :count], slopes[:, count:] = np.eye(count), self.problem.highest(partials)
        return float(np.abs(np.linalg.eigvals(np.nan_to_num(slopes[:, self.rates]))).max())
