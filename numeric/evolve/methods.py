"""Run a plan by its method."""

from collections.abc import Callable

import numpy as np
import sympy as sp

from numeric.arrays import Array, Progress, part_of
from numeric.evolve import run as causal
from numeric.evolve.compiled import memory as m
from numeric.evolve.workspace import Plan
from numeric.lambdify import to_numpy
from numeric.outcome import Outcome, Status
from symbolic.equations.system import eps
from symbolic.formulas.pieces import when
from symbolic.symbols import t


def run(plan: Plan, initial: Array, workers: int, progress: Progress) -> list[Outcome]:
    """One outcome for each row of `initial`."""
    if plan.method == "causal":
        return causal.run(plan, initial, workers, progress)
    return _by_dirac(plan, initial, progress)


def _by_dirac(plan: Plan, initial: Array, progress: Progress) -> list[Outcome]:
    """One member after another: NumPy holds the interpreter's lock on arrays this small, so threads gain nothing."""
    from numeric.mirror.predict import Point
    from numeric.mirror.problem import pose
    from numeric.mirror.run import Run

    layout, program = plan.layout, plan.layout.program
    exact = {symbol: sp.Rational(repr(value)) for symbol, value in plan.constants.items()}
    problem = pose(
        program.system,
        {eps: sp.S.Zero} | exact,
        (float(plan.stops[0]), float(plan.stops[-1])),
        stages=plan.stages,
        rtol=plan.rtol,
        atol=plan.atol,
        max_step=plan.max_step,
        dt=plan.dt,
        vectors=program.vectors,
    )
    stop = None if program.stop is None else _of_rows(plan, program.monitored[0])
    watch = _of_rows(plan, program.monitored[1]) if program.watch != 0 else None
    state = [layout.rows(unknown, count).start for unknown in layout.unknowns for count in range(unknown.order)]
    base = [rows.start for rows in layout.spare(m.BASE)]
    outcomes: list[Outcome] = []
    for member, vector in enumerate(initial):
        own = Run(problem, Point(problem.span[0], vector[state], vector[base]), plan.times, stop, watch)
        interrupted = bool(outcomes) and outcomes[-1].status == Status.INTERRUPTED
        outcomes.append(
            own.ended(Status.INTERRUPTED) if interrupted else own.outcome(part_of(progress, member, len(initial)))
        )
    return outcomes


def _of_rows(plan: Plan, formula: sp.Expr) -> Callable[[Array], Array]:
    """A formula in t, the state and A as a function of rows of output."""
    system, columns, first = plan.layout.program.system, {t: 0, when: 0}, 1
    for unknown in system.unknowns:
        columns |= {system.jet(unknown, count): first + count for count in range(unknown.order + 1)}
        first += unknown.order + 2
    function = to_numpy((*columns, *plan.constants), formula)
    constants = [np.float64(value) for value in plan.constants.values()]
    return lambda rows: np.broadcast_to(function(*rows.T[list(columns.values())], *constants), len(rows))
