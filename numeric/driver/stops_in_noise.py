"""Whether round-off at the ends of a field's domain may have decided a stop or an event."""

import numpy as np
import sympy as sp

from numeric.backend.arrays import Array
from numeric.problem.diagnostics import Diagnostic, Kind, worst_of_each_kind
from numeric.problem.outcome import Outcome
from numeric.problem.problem import Problem
from numeric.problem.status import Status
from numeric.problem.thresholds import TINY
from symbolic.equations.stop_conditions import differences

FADED = 1e-9  # of a peak, whose round-off may then move a stop by 1e-6


def of_run(problem: Problem, outcome: Outcome) -> list[Diagnostic]:
    if not (problem.ends and problem.formulation.has_conditions and outcome.snapshots and len(outcome.rows)):
        return []
    rows = np.concatenate([*outcome.events, outcome.rows[-1:]])
    states = np.column_stack([*outcome.snapshots, problem.row_layout.to_states(rows)])
    diagnostics = _when_faded(problem, states) if outcome.status == Status.STOPPED else []
    inequalities = sp.Tuple(*problem.formulation.conditions).atoms(sp.Lt, sp.Le, sp.Gt, sp.Ge)
    if any(_is_noise_at_an_end(problem, inequality, states) for inequality in inequalities):
        diagnostics.append(Diagnostic(Kind.STOP_AT_END))
    return diagnostics


def _when_faded(problem: Problem, states: Array) -> list[Diagnostic]:
    """A boundary condition is imposed on A alone, so the round-off by which the state once missed it never decays.

    The last of the states is at the stop. A field that only passes through zero has not faded: its rate is not small.
    """
    layout = problem.layout
    diagnostics = []
    for unknown in {each.unknown for each in problem.system.derivatives_in(problem.formulation.stop).values()}:
        levels = [layout.derivative(unknown, count) for count in range(unknown.order + 1)]
        heights = np.array([np.abs(states[level]).max(axis=0) for level in levels])
        left = float((heights[:, -1] / (heights.max(axis=1) + TINY)).max())
        if unknown.order and heights.any() and left < FADED:
            diagnostics.append(Diagnostic(Kind.STOP_WHEN_FADED, left))
    return worst_of_each_kind(diagnostics)


def _is_noise_at_an_end(problem: Problem, inequality: sp.Basic, states: Array) -> bool:
    """Whether it stays on its edge there, and its error has put it on the wrong side.

    Most boundary conditions decide such an inequality exactly (`symbolic/equations/stops_at_ends.py`). One on a rate,
    such as u_t = 0, does not.
    """
    (difference,) = differences(inequality)
    if not problem.system.derivatives_in(difference):
        return False
    with np.errstate(all="ignore"):
        (values,) = problem.evaluate((difference,), states)
    margins = np.broadcast_to(values, (problem.grid.points, states.shape[1]))
    noise = FADED * np.nan_to_num(np.abs(margins[1:-1])).max()
    at_ends = margins[[-end.side for end in problem.ends]]
    is_on_edge = (np.abs(at_ends) <= noise).all(axis=1)
    is_wrong = at_ends > 0 if inequality.func in (sp.Lt, sp.Gt) else at_ends < 0
    return bool(is_wrong[is_on_edge].any())
