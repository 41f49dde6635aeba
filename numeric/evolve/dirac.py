"""A plan, or a stretch of it, by the Dirac method."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import sympy as sp

from numeric.arrays import Array, Progress
from numeric.evolve.plan import Plan, exact_constants
from numeric.lambdify import to_numpy
from numeric.mirror import STAGES
from numeric.mirror.predict import Point
from numeric.mirror.problem import pose
from numeric.mirror.run import Run
from numeric.mirror.stops import Stop
from numeric.outcome import Outcome
from symbolic.equations.system import eps
from symbolic.formulas.pieces import when
from symbolic.symbols import t


class Dirac:
    def __init__(self, plan: Plan) -> None:
        request, program, layout = plan.request, plan.program, plan.layout
        self.problem = pose(
            program.system,
            {eps: sp.S.Zero} | exact_constants(plan.evaluator),
            request.span,
            stages=request.stages or STAGES,
            rtol=request.rtol,
            atol=request.atol,
            max_step=request.longest_step("dirac"),
            dt=request.dt or 0.0,
            vectors=program.vectors,
        )
        self.stop = None if program.stop is None else Stop(program.stop, _columns(plan), plan.evaluator.constants)
        self.watch = _of_rows(plan, program.watched) if program.watch != 0 else None
        self.state = [layout.rows(own, count).start for own in layout.unknowns for count in range(own.order)]
        self.highest = [layout.rows(own, own.order).start for own in layout.unknowns]

    def prepared(self, vector: Array, span: tuple[float, float], times: Array | None) -> Run:
        """From a state, whose A picks the root of an implicit equation."""
        start = Point(span[0], vector[self.state], vector[self.highest])
        return Run(replace(self.problem, span=span), start, times, self.stop, self.watch)

    def run(self, vector: Array, span: tuple[float, float], times: Array | None, progress: Progress) -> Outcome:
        return self.prepared(vector, span, times).outcome(progress)


def _columns(plan: Plan) -> dict[sp.Symbol, int]:
    """Of t, the state and A in a row of output."""
    system, columns, first = plan.program.system, {t: 0, when: 0}, 1
    for unknown in system.unknowns:
        columns |= {system.jet(unknown, count): first + count for count in range(unknown.order + 1)}
        first += unknown.order + 2
    return columns


def _of_rows(plan: Plan, formula: sp.Expr) -> Callable[[Array], Array]:
    columns = _columns(plan)
    function = to_numpy((*columns, *plan.evaluator.constants), formula)
    constants = [np.float64(value) for value in plan.evaluator.constants.values()]
    return lambda rows: np.broadcast_to(function(*rows.T[list(columns.values())], *constants), len(rows))
