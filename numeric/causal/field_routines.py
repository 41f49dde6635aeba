"""A field's routines for the stepping loop: space derivatives by its grid, and then compiled code at every point."""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
import sympy as sp

from numeric.backend.arrays import Array
from numeric.backend.native.linking import c_function
from numeric.backend.native.records import Procedure, Reals, Rows
from numeric.causal.loop.points import PointRoutine, at_every_point
from numeric.problem.closing import Closing
from numeric.problem.ends import End
from numeric.problem.layout import StateLayout
from numeric.problem.problem import Problem
from numeric.problem.routines import RoutineName, code_of, further_inputs

CLOSE: dict[RoutineName, Callable[[Closing, Array], None]] = {
    "base": Closing.close_base,
    "update": Closing.close_update,
}  # by the routine that they follow


class _Place(NamedTuple):
    """An entry in a table of `PointRoutine`."""

    in_code: int
    in_field: int
    stride: int

    def view(self, states: Array, points: int) -> Array:
        return states[self.in_field : self.in_field + self.stride * points : self.stride]


def _place(layout: StateLayout, slot: int) -> _Place:
    """Find a slot of the code in the field. The further inputs follow the layout's slots, each at every point."""
    further = slot - layout.of_one_point.size
    if further >= 0:
        return _Place(slot, layout.size + further * layout.points, 1)
    spread = layout.spread(slot)
    if isinstance(spread, int):
        return _Place(slot, spread, 0)
    return _Place(slot, spread.start, spread.step)


def _inputs_to_fill(problem: Problem, name: RoutineName, inputs: list[_Place], states: Array) -> dict[sp.Symbol, Array]:
    """The further inputs that a routine needs, such as derivatives in space, each with a view of its slots."""
    layout = problem.layout
    symbols = dict(enumerate(further_inputs(problem.formulation), layout.of_one_point.size))
    # The loop calls the indicators just after base, whose inputs are then still in place.
    filled = code_of(problem.formulation, "base").reads if name == "indicators" else ()
    return {
        symbols[place.in_code]: place.view(states, layout.points)
        for place in inputs
        if place.in_code in symbols and place.in_code not in filled
    }


def _mend_singular_end(end: End, results: list[Array]) -> None:
    """Where a result is not finite at the end, take that of the next point."""
    at_end, inside = (-1, -2) if end.side else (0, 1)
    for values in results:
        if not np.isfinite(values[at_end]).all():
            values[at_end] = values[inside]


def field_routine(
    problem: Problem,
    name: RoutineName,
    procedure: Procedure,
    constants: Rows,
    slots: Rows,
    callback: Callable[[Callable[[], None]], Procedure],
) -> tuple[Procedure, Rows]:
    """From a routine for one point, the procedure for the field, and what the loop is to hand it as its constants."""
    layout = problem.layout
    states = slots.array
    code = code_of(problem.formulation, name)
    inputs = [_place(layout, slot) for slot in code.reads]
    outputs = [_place(layout, slot) for slot in code.writes]
    over_points = Procedure(c_function(at_every_point))
    routine = PointRoutine(
        procedure=procedure,
        constants=constants,
        point_slots=Rows.zeros(layout.of_one_point.size + len(further_inputs(problem.formulation))),
        n_points=layout.points,
        inputs=Reals(inputs),
        n_inputs=len(inputs),
        outputs=Reals(outputs),
        n_outputs=len(outputs),
        has_ends=bool(problem.ends),
    )
    to_fill = _inputs_to_fill(problem, name, inputs, states)
    results = [place.view(states, layout.points) for place in outputs if place.stride]

    def run() -> None:
        for symbol, values in to_fill.items():
            values[:] = problem.value_of(symbol, states)
        over_points(slots, routine)
        if problem.ends and name in CLOSE:
            CLOSE[name](problem.closing, states)
        else:
            for end in problem.ends:
                _mend_singular_end(end, results)

    needs_python = to_fill or problem.ends
    return callback(run) if needs_python else over_points, cast(Rows, routine)
