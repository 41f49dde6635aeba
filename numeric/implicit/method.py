"""A plan, or a stretch of it, by the Dirac method."""

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from numeric.backend.arrays import Array
from numeric.backend.lambdify import to_numpy
from numeric.implicit import STAGES
from numeric.implicit.collocation.curves import Point
from numeric.implicit.collocation.discretisation import Discretisation, discretise
from numeric.implicit.output.dense_output import ArrayFunction
from numeric.implicit.output.events import EventSearch
from numeric.implicit.run import Run
from numeric.problem.layout import gathered
from numeric.problem.plan import Plan
from symbolic.formulas.pieces import when
from symbolic.symbols import t

if TYPE_CHECKING:
    from numeric.implicit.lines.dirac import DiracMarch


class DiracMethod:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.problem = plan.problem

    def prepared(
        self, state: Array, span: tuple[float, float], times: Array | None, hand_back: float = math.inf
    ) -> "Run | DiracMarch":
        """From a state, whose A picks the root of an implicit equation. The default rows include `hand_back`."""
        if self.problem.system.is_field:
            from numeric.implicit.lines.dirac import DiracMarch

            if times is None:
                times = np.union1d(span, [min(hand_back, span[1])])
            return DiracMarch(self.plan, state, span, times)
        layout = self.problem.layout
        start = Point(span[0], gathered(state, layout.physical).ravel(), gathered(state, layout.highest).ravel())
        return Run(replace(self._discretisation, span=span), start, times, *self._searches(), self._watch, hand_back)

    @cached_property
    def _discretisation(self) -> Discretisation:
        request = self.plan.request
        return discretise(
            self.problem,
            request.span,
            stages=request.stages or STAGES,
            rtol=request.rtol,
            atol=request.atol,
            max_step=request.longest_step("dirac"),
            dt=request.dt or 0.0,
        )

    @cached_property
    def _entries(self) -> dict[sp.Symbol, int]:
        """Where each symbol is in a row."""
        row_layout = self.problem.row_layout
        return {t: row_layout.time, when: row_layout.time, **row_layout.entries}

    def _searches(self) -> tuple[EventSearch | None, list[EventSearch]]:
        """For the stop and for the events. Each follows one run."""
        formulation = self.problem.formulation
        search = partial(EventSearch, entries=self._entries, constants=self.problem.constants)
        stop = None if formulation.stop is None else search(formulation.stop, is_stop=True)
        return stop, [search(condition, is_stop=False) for condition in formulation.events]

    @cached_property
    def _watch(self) -> ArrayFunction | None:
        if self.problem.formulation.watch == 0:
            return None
        function = to_numpy((*self._entries, *self.problem.constants), self.problem.formulation.watched)
        entries = list(self._entries.values())
        constants = [np.float64(value) for value in self.problem.constants.values()]
        return lambda rows: np.broadcast_to(function(*rows.T[entries], *constants), len(rows))
