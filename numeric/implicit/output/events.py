"""Event location: the first time at which a stop condition holds.

The dense output is sampled in panels, and a panel is divided as long as bounds on the condition leave room for it.
"""

import math
from collections.abc import Mapping

import numpy as np
import sympy as sp

from numeric.backend.arrays import Array, Indices, Mask
from numeric.backend.bounds import Bounds, subdivide
from numeric.backend.gauss.lobatto import POINTS
from numeric.implicit.output.dense_output import ArrayFunction
from numeric.problem.thresholds import LEAVING
from symbolic.equations.stop_conditions import STRICT, differences, margin
from symbolic.formulas.shapes import HUGE

MOST_EVENT_PANELS = 50_000  # in one window; a margin that is round-off for a while would take them all
MOST_FIELD_PANELS = 1000  # the same for one step of a field, on any grid
EVENT_PANEL_PARTS = 16  # into which a panel is divided


class StopEvent:
    """`entries` says where each symbol is in a row, or for a field its value at each point.

    The condition holds where its *margin* is at least zero, at any point.
    """

    def __init__(
        self, condition: sp.Basic, entries: Mapping[sp.Symbol, int | Indices], constants: Mapping[sp.Symbol, float]
    ) -> None:
        self._condition = condition
        self._entries = np.array(list(entries.values())).reshape(len(entries), -1)
        self._most_panels = max(MOST_EVENT_PANELS // self._entries.shape[1], MOST_FIELD_PANELS)
        self._differences = differences(condition)
        self._bounds = Bounds(self._differences, list(entries), (), constants)

    def holds(self, rows: Array) -> Mask:
        as_panels = rows[:, None].repeat(len(POINTS), axis=1)
        margins, _ = self._margins(as_panels)
        return np.asarray(margins[:, 0] >= 0)

    def first_time(self, rows_at: ArrayFunction, edges: Array, is_start: bool) -> tuple[float, bool]:
        """The time between these edges, or infinity, and whether the bounds have ruled out any earlier one."""
        earliest = math.inf
        panels = 0

        def margins_at(times: Array) -> tuple[Array, Array]:
            return self._margins(rows_at(times.ravel()).reshape(*times.shape, -1))

        first_panel = edges[0] + (edges[1] - edges[0]) * POINTS
        # A run that starts on the edge of `x < 0` and moves away has not met it, though round-off may say so. Before
        # the second sample the margin must therefore pass a small part of the depth to which it sinks.
        least_at_first = 0.0
        if is_start:
            initial, second = margins_at(first_panel)[0][:2]
            if -2 * STRICT < initial < 0:  # on the edge of a strict condition
                least_at_first = LEAVING * max(-second, 0)

        def needs_dividing(times: Array, _: Mask) -> Mask:
            nonlocal earliest, panels
            margins, upper_bounds = margins_at(times)
            least = np.where(times < first_panel[1], least_at_first, 0)
            holds = margins >= least
            earliest = float(times[holds].min(initial=earliest))
            panels += len(times)
            may_hold = (upper_bounds >= least).any(axis=1) & (panels < self._most_panels)
            return np.asarray((holds.any(axis=1) | may_hold) & (times[:, 0] < earliest))

        subdivide(edges, needs_dividing, EVENT_PANEL_PARTS)
        return earliest, panels < self._most_panels

    def _margins(self, rows: Array) -> tuple[Array, Array]:
        """At rows whose last axis but one runs over a panel's samples: the margin, and its upper bound around each."""
        enclosed = self._bounds(*np.moveaxis(rows, -1, 0)[self._entries])
        return self._margin_from(enclosed.value), self._margin_from(enclosed.high)

    def _margin_from(self, values: Array) -> Array:
        """From the values of the condition's differences."""

        def lessened(difference: sp.Expr, less: float) -> Array:
            return np.asarray(np.fmax(values[self._differences.index(difference)], -HUGE) - less)

        at_points: Array = margin(self._condition, lessened, np.minimum, np.maximum)
        return np.asarray(at_points.max(axis=0))
