"""A second and better run, from which the global error of the first is known.

It is made by the Dirac method, which has no floor and shares no stepping code with the causal one. Only a causal run
that is long, limited by round-off, or on data, is checked by its own method, where that meets a far smaller tolerance.
A field's is made on another grid, so that the errors in space show too.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from numeric.backend.arrays import WIDTH, Progress
from numeric.driver import methods, planning
from numeric.linear import step_limits
from numeric.problem.diagnostics import Diagnostic, Kind, Place
from numeric.problem.layout import times_of
from numeric.problem.outcome import Outcome
from numeric.problem.plan import STEPS_AT_LEAST, Plan, Request, Steps
from numeric.problem.status import Status

TIGHTER = 1e-4  # of the first run's tolerance
RTOLS = 1e-15, 1e-13  # the range of the second's
FIELD_RTOL = 1e-12  # and the least for a field, whose derivatives in space magnify round-off
CHECK_STAGES = 20  # of the Dirac method, which are more than a first run has
OTHER_MESH = 0.77  # of the largest step, so that the two meshes share no error
LONG_RUN = 20_000  # steps, which take the Dirac method about ten seconds

FINER_GRID = 1.5  # times the points
LEAST_FINER = 1.1  # if a stable step cannot carry so many more, a coarser grid is taken
COARSER_GRID = 0.8


class Check(NamedTuple):
    outcomes: list[Outcome]  # their rows match those of the first run, and are NaN where the second has none
    diagnostics: list[Diagnostic]  # of the comparison
    limits: Sequence[Diagnostic] = ()  # of the second run itself, where the first has none of that kind


def check(plan: Plan, first: list[Outcome], progress: Progress) -> Check:
    again = at_same_rows(plan, first)
    request = _tightened(again.request)
    diagnostics = []
    if not request.length:
        return Check(first, [])
    if plan.problem.system.is_field:
        other = _on_another_grid(plan, request)
        if other.problem.grid.count <= LEAST_FINER * plan.problem.grid.count:
            diagnostics.append(Diagnostic(Kind.CHECK_ON_COARSER_GRID))
        (outcome,) = methods.run(other, progress)
        second = [outcome.converted(partial(other.problem.rows_on, plan.problem.grid))]
    else:
        second = _second_run(replace(again, request=request), first, progress)

    second = list(map(matched, first, second))
    if any(outcome.status == Status.INTERRUPTED for outcome in second):
        return Check(second, [Diagnostic(Kind.CHECK_INTERRUPTED)])
    return Check(second, diagnostics + _first_gap(first, second))


def at_same_rows(plan: Plan, first: list[Outcome]) -> Plan:
    """The plan again. For a single member it has the very times of that one's rows, and goes no further than it got."""
    if len(first) > 1:
        return plan
    (outcome,) = first
    start, end = plan.request.span
    if outcome.status == Status.STOPPED:  # the second run finds the stop for itself
        return plan.with_rows(np.union1d(outcome.times[:-1], start), end)
    return plan.with_rows(np.union1d(outcome.times, start), outcome.reached)


def _tightened(request: Request) -> Request:
    usual_step = min(request.length, request.scale or math.inf) / STEPS_AT_LEAST["dirac"]
    return replace(
        request,
        method="auto",
        stages=None,
        dt=None,
        rtol=float(np.clip(TIGHTER * request.rtol, *RTOLS)),
        atol=TIGHTER * request.atol,
        relaxation=1.0,
        max_step=OTHER_MESH * min(request.max_step or math.inf, usual_step),
    )


def _second_run(plan: Plan, first: list[Outcome], progress: Progress) -> list[Outcome]:
    request = plan.request
    tight = replace(plan, stages=WIDTH, ceilings=step_limits.ceilings())
    if plan.problem.formulation.is_opaque:
        return methods.run(replace(tight, request=replace(request, method="causal", relaxation=1 / TIGHTER)), progress)

    if first[0].is_implicit:  # the Dirac method would have to resolve the fastest mode
        return methods.run(replace(tight, steps=Steps.IMPLICIT), progress)

    used = {stretch.method for outcome in first for stretch in outcome.stretches}
    is_on_splines = bool(plan.problem.data.errors)  # the Dirac method's long steps would have to find every knot
    if (is_on_splines and "causal" in used) or any(map(_is_limited_by_round_off, first)):
        return methods.run(tight, progress)
    if used == {"causal"} and _is_long(first):
        second = methods.run(tight, progress)
        if _is_long(second) or any(outcome.status == Status.INTERRUPTED for outcome in second):
            return second
    return methods.run(replace(tight, request=replace(request, method="dirac", stages=CHECK_STAGES)), progress)


def _is_limited_by_round_off(outcome: Outcome) -> bool:
    """The Dirac method would then be slower, and no better."""
    return any(diagnostic.kind == Kind.CANCELLATION for diagnostic in outcome.diagnostics)


def _is_long(outcomes: list[Outcome]) -> bool:
    return sum(outcome.steps for outcome in outcomes) > LONG_RUN


def _on_another_grid(plan: Plan, request: Request) -> Plan:
    problem = plan.problem
    grid = plan.problem.grid
    method = request.method
    if problem.formulation.is_opaque:
        method = "causal"
    elif plan.steps == Steps.IMPLICIT and not problem.formulation.needs_newton:
        method = "dirac"  # its alpha has less round-off
    request = replace(request, method=method, rtol=max(request.rtol, FIELD_RTOL), relaxation=1 / TIGHTER)

    def planned(share: float) -> Plan:
        return planning.plan(problem.on(grid.resized(max(math.ceil(share * grid.count), grid.fewest))), request)

    finer = planned(FINER_GRID)
    return finer if finer.problem.grid.count > LEAST_FINER * grid.count else planned(COARSER_GRID)


def matched(first: Outcome, second: Outcome) -> Outcome:
    """Two runs that stop on the condition are compared there, each at its own time."""
    rows = np.full_like(first.rows, np.nan)
    times_of(rows)[:] = first.times
    _, here, there = np.intersect1d(first.times, second.times, return_indices=True)
    rows[here] = second.rows[there]
    if first.status == second.status == Status.STOPPED:
        rows[-1] = second.rows[-1]
    return second._replace(rows=rows)


def _first_gap(first: list[Outcome], second: list[Outcome]) -> list[Diagnostic]:
    """The first member with rows that the second run could not confirm, if there is one."""
    for member, (outcome, better) in enumerate(zip(first, second, strict=True)):
        is_missing = np.isnan(better.rows).any(axis=1) & ~np.isnan(outcome.rows).any(axis=1)
        if is_missing.any():
            place = Place(time=outcome.times[is_missing.argmax()], member=member if len(first) > 1 else None)
            return [Diagnostic(Kind.CHECK_INCOMPLETE, better.reached, place)]
    return []
