"""The generated code of a problem: routines that each fill some slots of a state from the others.

A routine is written for one point, so its code does not depend on the grid. What a field's formulas read besides the
slots of that point, such as derivatives in space, is put in further slots after them.
"""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
import sympy as sp

from numeric.backend.arrays import Array
from numeric.backend.garbage import without_collecting
from numeric.backend.lambdify import numpy_procedure
from numeric.problem.formulation import Formulation
from numeric.problem.layout import StateLayout
from numeric.problem.problem import Problem, Value
from symbolic.equations.alpha_form import write_update
from symbolic.equations.stop_conditions import write_margin, write_margin_bounds
from symbolic.formulas.bounds import Enclosure
from symbolic.formulas.graph import Line
from symbolic.formulas.instructions import Code
from symbolic.formulas.pieces import when
from symbolic.formulas.shapes import HUGE
from symbolic.formulas.writer import Writer
from symbolic.symbols import t

Results = dict[int, Line]  # by slot

_reach = sp.Dummy("reach")
_length = sp.Dummy("length")


@lru_cache(maxsize=128)
def further_inputs(formulation: Formulation) -> tuple[sp.Symbol, ...]:
    """The symbols whose slots follow those of the point."""
    system = formulation.system
    derivatives = system.derivatives_in(*formulation.derivatives)
    in_space = [symbol for symbol, derivative in derivatives.items() if derivative.in_space]
    return *system.coordinates, *in_space


class _RoutineWriter:
    """Each public method writes the routine of its name."""

    def __init__(self, formulation: Formulation) -> None:
        self._formulation = formulation
        self._parts = parts = formulation.parts
        self._layout = layout = StateLayout(formulation.system, 1)
        derivatives = [*formulation.system.state, *formulation.derivatives]
        self._moving = frozenset({t, *derivatives, *parts.base, *parts.alpha})  # these change along a step

        slots = {t: layout.time, when: layout.when, _reach: layout.reach, _length: layout.length}
        slots |= {symbol: layout.of_symbol(symbol).start for symbol in derivatives}
        slots |= {symbol: place.start for symbol, place in zip(parts.base, layout.base, strict=True)}
        slots |= {symbol: place.start for symbol, place in zip(parts.alpha, layout.alpha, strict=True)}
        slots |= {symbol: slot for slot, symbol in enumerate(further_inputs(formulation), layout.size)}
        self.writer = Writer(slots)

    def base(self) -> Results:
        """A at eps = 0."""
        return _into(self._layout.base, map(self.writer.formula, self._parts.leading))

    def update(self) -> Results:
        """The equations' value for alpha."""
        return _into(self._layout.update, map(self.writer.formula, self._parts.update))

    def update_by_chain_rule(self) -> Results:
        """The same from the state and alpha alone, without the derivatives of A, whose round-off may swamp it."""
        length = self.writer.value(_length)
        lines = write_update(self._parts, self.writer, lambda line: self.writer.primitive("slope", line) / length)
        return _into(self._layout.update, lines)

    def alarms(self) -> Results:
        """The signs that two roots meet, and that the formulas have features between the lanes."""
        misses = (*self._parts.misses, *self._formulation.boundary_misses)
        return {
            self._layout.determinant: self.writer.formula(self._parts.determinant),
            self._layout.alarm: self._enclosure().alarm(misses),
        }

    def indicators(self) -> Results:
        """All that the compiled loop's control of the step looks at besides the defect."""
        formulation = self._formulation
        layout = self._layout
        writer = self.writer
        return {
            layout.margin: write_margin(self._stop_by_state(), writer, writer.formula),
            layout.watch: writer.formula(formulation.watched),
            **self.alarms(),
            **dict(zip(layout.gains, map(writer.formula, formulation.gains), strict=True)),
            **_into(layout.magnitude, map(writer.value, formulation.magnitudes)),
        }

    def sampling_error(self) -> Results:
        """A bound on what the formulas do between the lanes, which must be Lobatto's points of a stretch."""
        bound = self._enclosure(is_graded=True).sampling_error
        lines = list(map(bound, self._parts.misses))
        for miss in self._formulation.boundary_misses:
            lines = [line + bound(miss) for line in lines]
        return _into(self._layout.sampling_error, lines)

    def margin_bounds(self, number: int) -> Results:
        """The margin of one of the conditions, and bounds on it between such lanes."""
        bounds = write_margin_bounds(self._formulation.conditions[number], self._enclosure())
        return dict(zip(self._layout.margin_bounds, bounds, strict=True))

    def _stop_by_state(self) -> sp.Basic:
        """What can end a run before its first step. Until then A lacks alpha, so a stop on A is left to the search."""
        stop = self._formulation.conditions[0]
        derivatives = self._formulation.system.derivatives_in(stop).values()
        return stop if all(derivative.excess < 0 for derivative in derivatives) else sp.false

    def _enclosure(self, *, is_graded: bool = False) -> Enclosure:
        return Enclosure(self.writer, self._moving, self.writer.value(_reach), is_graded=is_graded)


def _into(places: list[slice], lines: Iterable[Line]) -> Results:
    return {place.start: line for place, line in zip(places, lines, strict=True)}


ROUTINES = "base", "update", "update_by_chain_rule", "indicators", "sampling_error"
RoutineName = str | int  # one of those, or the number of a condition for its `margin_bounds`


@lru_cache(maxsize=512)
@without_collecting()
def code_of(formulation: Formulation, routine: RoutineName) -> Code:
    routines = _RoutineWriter(formulation)
    results = routines.margin_bounds(routine) if isinstance(routine, int) else getattr(routines, routine)()
    return routines.writer.code(results)


def run_in_numpy(problem: Problem, routine: RoutineName, states: Array) -> None:
    """On states with eight lanes. It serves where there is no compiled code."""
    if routine == "base":
        problem.fill_base(states)
        return
    code = code_of(problem.formulation, routine)
    numpy_procedure(code)(_AllPoints(problem, states), problem.constants_of(code))
    if routine == "update" and problem.ends:
        problem.closing.close_update(states)


class _AllPoints:
    """The slots of every point, under the numbers that they have for a single one."""

    def __init__(self, problem: Problem, states: Array) -> None:
        self._problem = problem
        self._layout = problem.layout
        self._states = states

    def __getitem__(self, slot: int) -> Value:
        beyond = slot - self._layout.of_one_point.size
        if beyond >= 0:
            return self._problem.value_of(further_inputs(self._problem.formulation)[beyond], self._states)
        return np.asarray(self._states[self._layout.spread(slot)])

    def __setitem__(self, slot: int, value: Array) -> None:
        place = self._layout.spread(slot)
        has_points = np.ndim(value) == 2
        # In the update, the boundary conditions see to an end at which the formulas are singular.
        if has_points and self._is_singular_at_an_end(value) and place not in self._layout.update:
            value = np.vstack([value[1], value[1:-1], value[-2]])
        if has_points and slot == self._layout.determinant:
            value = value[np.abs(value).min(axis=1).argmin()]  # at the point where it is nearest to zero
        elif has_points and isinstance(place, int):
            value = value.max(axis=0)  # in a slot that the points share, the largest counts
        self._states[place] = value

    def _is_singular_at_an_end(self, value: Array) -> bool:
        return bool(self._problem.ends) and len(value) > 1 and not (np.abs(value[[0, -1]]) < HUGE).all()
