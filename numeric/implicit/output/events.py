"""Event location: the times at which a condition becomes true.

The dense output is sampled in panels, and a panel is divided as long as bounds leave room for the margin both to rise
to zero and to fall below it there. The samples of the other panels then show every change, and bracket each event.
"""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from numeric.backend.arrays import Array, Indices, Mask
from numeric.backend.bounds import RESOLVED_MOVE, subdivide
from numeric.backend.gauss.lobatto import POINTS
from numeric.backend.lambdify import constant_rows, numpy_function
from numeric.implicit.output.dense_output import ArrayFunction
from numeric.problem.thresholds import DOUBTFUL_GAP, GAP_ROUND_OFF, LEAST_JUMP, LEAVING, ROUND_OFF_GAP, SECANT_ERROR
from symbolic.equations.stop_conditions import MARGIN_ERROR, STRICT, MarginBounds, write_margin_bounds
from symbolic.formulas.bounds import Enclosure
from symbolic.formulas.instructions import Code
from symbolic.formulas.writer import Writer

MOST_EVENT_PANELS = 50_000  # in one window; a margin that is round-off for a while would take them all
MOST_FIELD_PANELS = 1000  # the same for one step of a field, on any grid
MOST_PANELS_WHEN_UNSURE = 500  # in each window or step after that, which would otherwise cost as much again
EVENT_PANEL_PARTS = 8  # into which a panel is divided
FINEST_BRACKET = 1e-60  # of its first length, where the spacing of floats near t = 0 sets no limit

BoundsAt = Callable[[Array], MarginBounds[Array]]


@lru_cache(maxsize=128)
def _code(condition: sp.Basic, symbols: tuple[sp.Symbol, ...]) -> Code:
    writer = Writer({symbol: row for row, symbol in enumerate(symbols)})
    enclosure = Enclosure(writer, symbols, writer.graph.operand(RESOLVED_MOVE))
    return writer.code(dict(enumerate(write_margin_bounds(condition, enclosure))))


class Samples(NamedTuple):
    """Of the margin, less the level that it must reach."""

    times: Array
    excess: Array

    def at(self, indices: Indices) -> "Samples":
        return Samples(self.times[indices], self.excess[indices])


class EventSearch:
    """Follows one condition along a run. `entries` says where each symbol is in a row, or for a field at each point.

    The condition holds where its *margin* is at least zero, at any point. Of a stop only the first event is wanted, and
    one that holds at the start counts.
    """

    def __init__(
        self,
        condition: sp.Basic,
        entries: Mapping[sp.Symbol, int | Indices],
        constants: Mapping[sp.Symbol, float],
        *,
        is_stop: bool,
    ) -> None:
        code = _code(condition, tuple(entries))
        self._function = numpy_function(code)
        self._constants = constant_rows(code, constants)
        self._entries = np.array(list(entries.values())).reshape(len(entries), -1)
        self._most_panels = max(MOST_EVENT_PANELS // self._entries.shape[1], MOST_FIELD_PANELS)
        self._is_stop = is_stop
        self._last_excess: float | None = None  # at the end of what has been searched
        self._last_held = -math.inf  # the time of the last sample at which the condition held
        self.is_sure = True  # whether bounds have ruled out any other event

    def times(self, rows_at: ArrayFunction, edges: Array, probed: Array | None = None) -> Array:
        """The events between these edges, which go on from those of the last call.

        The rows `probed`, with t first, also show layers that are thinner than the spacing of floats.
        """

        def bounds_at(times: Array) -> MarginBounds[Array]:
            return self._bounds(rows_at(times.ravel()).reshape(*times.shape, -1))

        samples = Samples(np.empty(0), np.empty(0))
        level: ArrayFunction = _no_level
        if len(edges) > 1:
            if self._last_excess is None:
                level = _leaving_level(bounds_at, edges)
            samples = self._sampled(bounds_at, edges, level)
        if probed is not None:
            as_panels = probed[:, None].repeat(len(POINTS), axis=1)
            samples = _with_probes(samples, probed[:, 0], self._bounds(as_panels).value[:, 0])
        if not len(samples.times):
            return np.empty(0)

        rises, last_held = self._follow(samples)
        before = samples.at(np.maximum(rises - 1, 0))
        after = samples.at(rises)
        times = _located(lambda times: bounds_at(times).value - level(times), before, after)
        times = times[self._are_new(times, last_held, edges)]
        return _confirmed(bounds_at, times, edges[-1]) if probed is not None and len(times) else times

    def _follow(self, samples: Samples) -> tuple[Indices, Array]:
        """The samples at which the condition has become true, and for each the time at which it last held before."""
        holds = samples.excess >= 0
        if self._is_stop:
            rises = np.flatnonzero(holds)[:1]
        else:
            held_at_first = holds[0] if self._last_excess is None else self._last_excess >= 0
            if holds[0] != held_at_first and not self._has_jumped(samples):
                holds[0] = held_at_first
            held_before = np.append(held_at_first, holds[:-1])
            rises = np.flatnonzero(holds & ~held_before)

        times_held = np.where(holds, samples.times, -math.inf)
        last_held = np.maximum.accumulate(np.append(self._last_held, times_held))
        self._last_held = float(last_held[-1])
        self._last_excess = float(samples.excess[-1])
        return rises, last_held[rises]

    def _has_jumped(self, samples: Samples) -> bool:
        """Whether the first sample differs from the last of the call before, at the same time, by more than error."""
        if self._last_excess is None or len(samples.excess) < 2:
            return False
        first, second = samples.excess[:2]
        jump = abs(first - self._last_excess)
        change = abs(second - first)
        turns_back = (first >= 0) != (second >= 0)
        if turns_back and LEAST_JUMP * change < jump < MARGIN_ERROR * change:
            self.is_sure = False
        return bool(jump > LEAST_JUMP * change)

    def _are_new(self, times: Array, last_held: Array, edges: Array) -> Mask:
        """Whether the condition was false before each of these times for longer than round-off would make it."""
        gaps = times - last_held - GAP_ROUND_OFF * abs(times)
        panel_ends = np.searchsorted(edges, times).clip(max=len(edges) - 1)
        panel_lengths = np.diff(edges, prepend=edges[0])[panel_ends]
        are_new = gaps > ROUND_OFF_GAP * panel_lengths
        if (are_new & (gaps < DOUBTFUL_GAP * panel_lengths)).any():
            self.is_sure = False
        return np.asarray(are_new)

    def _sampled(self, bounds_at: BoundsAt, edges: Array, level: ArrayFunction) -> Samples:
        """In order of time, and so close that the condition changes at most once between two."""
        parts = []
        earliest = math.inf  # at which a stop condition was seen to hold
        panels = 0

        def needs_dividing(times: Array, is_finest: Mask) -> Mask:
            nonlocal earliest, panels
            bounds = bounds_at(times)
            least = level(times)
            straddles = (bounds.high >= least) & ~(bounds.low >= least)
            may_turn = _between(straddles) & _between(bounds.may_rise > 0) & _between(bounds.may_fall > 0)
            if self._is_stop:
                earliest = float(times[bounds.value >= least].min(initial=earliest))
            is_open = may_turn.any(axis=1) & ~is_finest & (times[:, 0] < earliest)
            panels += len(times)
            if panels > self._most_panels + len(edges) and is_open.any():
                self.is_sure = False
                self._most_panels = MOST_PANELS_WHEN_UNSURE
                is_open[:] = False
            is_kept = ~is_open[:, None] | (times == earliest)
            parts.append(np.array([times[is_kept], (bounds.value - least)[is_kept]]))
            return np.asarray(is_open)

        subdivide(edges, needs_dividing, EVENT_PANEL_PARTS)
        times, excess = np.hstack(parts)
        times, firsts = np.unique(times, return_index=True)
        return Samples(times, excess[firsts])

    def _bounds(self, rows: Array) -> MarginBounds[Array]:
        """At rows whose last axis but one runs over a panel's samples."""
        inputs = np.moveaxis(rows, -1, 0)[self._entries]
        results = np.empty((len(MarginBounds._fields), *inputs.shape[1:]))
        with np.errstate(all="ignore"):
            self._function(list(inputs), self._constants, results)
        return MarginBounds(*results.max(axis=1))


def _between(in_cells: Mask) -> Mask:
    """For each interval between two samples, whether it holds in one of the two cells that cover it."""
    return in_cells[:, :-1] | in_cells[:, 1:]


def _no_level(times: Array) -> Array:
    return np.zeros_like(times)


def _leaving_level(bounds_at: BoundsAt, edges: Array) -> ArrayFunction:
    """A run that starts on the edge of `x < 0` and moves away has not met it, though round-off may say so.

    Before the second sample the margin must therefore pass a small part of the depth to which it sinks.
    """
    first_panel = edges[0] + (edges[1] - edges[0]) * POINTS
    initial, second = bounds_at(first_panel[None]).value[0, :2]
    if not -2 * STRICT < initial < 0:  # it is not on the edge of a strict condition
        return _no_level
    return lambda times: np.where(times < first_panel[1], LEAVING * max(-second, 0), 0)


def _with_probes(samples: Samples, times: Array, margins: Array) -> Samples:
    """Add the probes at which the condition holds, although it does at neither of the samples beside them."""
    holds = np.r_[False, samples.excess >= 0, False]
    places = np.searchsorted(samples.times, times)
    is_new = (margins >= 0) & ~holds[places] & ~holds[places + 1]
    return Samples(
        np.insert(samples.times, places[is_new], times[is_new]),
        np.insert(samples.excess, places[is_new], margins[is_new]),
    )


def _confirmed(bounds_at: BoundsAt, times: Array, end: float) -> Array:
    """The time of a probe is rounded. So each of these becomes the first of a few floats whose row has the condition.

    In a layer that is thinner than their spacing there may be none, and the time stays.
    """
    delayed = np.minimum(times[:, None] + np.spacing(abs(times))[:, None] * np.arange(len(POINTS)), end)
    first = (bounds_at(delayed).value >= 0).argmax(axis=1)
    return np.asarray(delayed[np.arange(len(times)), first])


def _located(excess_at: ArrayFunction, before: Samples, after: Samples) -> Array:
    """The first time in each bracket at which the condition holds.

    Samples are put around the root of the secant, in a stretch that shrinks quadratically while it holds the root.
    """
    shortest = FINEST_BRACKET * (after.times - before.times)
    shares = np.full(len(shortest), SECANT_ERROR)
    while True:
        spacing = np.maximum(np.spacing(np.maximum(abs(before.times), abs(after.times))), shortest)
        (active,) = np.nonzero(after.times - before.times > 2 * spacing)
        if not len(active):
            return after.times
        low = before.times[active]
        high = after.times[active]
        fraction = np.nan_to_num(before.excess[active] / (before.excess[active] - after.excess[active]), nan=0.5)
        root = low + (high - low) * fraction.clip(0, 1)  # by round-off, the excess may have one sign at both ends
        reach = np.maximum(shares[active] * (high - low), 2 * spacing[active])
        first = np.maximum(root - reach, low)
        last = np.minimum(root + reach, high)
        inner = np.minimum(first[:, None] + (last - first)[:, None] * POINTS, high[:, None])

        times = np.column_stack([low, inner, high])
        excess = np.column_stack([before.excess[active], excess_at(inner), after.excess[active]])
        # Where samples coincide with an end of the bracket, what is known of that end stands.
        holds = ((excess >= 0) & (times > low[:, None])) | (times == high[:, None])
        crossing = holds.argmax(axis=1)
        rows = np.arange(len(active))
        for side, column in ((before, crossing - 1), (after, crossing)):
            side.times[active] = times[rows, column]
            side.excess[active] = excess[rows, column]
        is_caught = (crossing > 1) & (crossing <= len(POINTS))
        shares[active] = np.where(is_caught, shares[active] * np.minimum(shares[active], SECANT_ERROR), 1.0)
