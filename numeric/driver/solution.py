"""Run a plan, and find out all that there is to say about the result."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from numeric.backend.arrays import Progress, part_of
from numeric.driver import cancellation, data_range, endings, global_error, magnified_error, methods
from numeric.problem.diagnostics import Diagnostic, Kind, Place, worst_of_each_kind
from numeric.problem.layout import column_peaks, entries_of
from numeric.problem.outcome import Outcome
from numeric.problem.plan import Plan
from numeric.problem.status import Status
from symbolic.errors import InputError

ALPHA_ERROR = 1e-6  # relative: where there is no chain rule to mend alpha, a smaller error is usual and not reported


@dataclass(frozen=True)
class Solution:
    """All rows are on the grid that was asked for."""

    outcomes: list[Outcome]  # one for each member
    diagnostics: list[Diagnostic]  # at most one of each kind, or for a field's grid one for each unknown
    check: global_error.Check | None

    @property
    def is_interrupted(self) -> bool:
        outcomes = [*self.outcomes, *(self.check.outcomes if self.check else ())]
        return any(outcome.status == Status.INTERRUPTED for outcome in outcomes)


def solve(plan: Plan, progress: Progress, *, check: bool = False) -> Solution:
    """With `check`, a second and better run follows, for the global error."""
    runs = 2 if check else 1
    as_solved = methods.run(plan, part_of(progress, 0, runs))
    if len(as_solved) == 1 and as_solved[0].steps == 0:
        _require_real_start(plan)
    if not plan.problem.system.is_field:
        if plan.request.has_alpha:
            as_solved = [_with_alpha_examined(plan, as_solved[0], part_of(progress, 0, runs))]
        as_solved = cancellation.with_measured_round_off(plan, as_solved)
    outcomes = [data_range.with_diagnostic(plan, endings.explained(plan, outcome)) for outcome in as_solved]
    diagnostics = _of_concern(plan, outcomes) + _of_whole_run(plan, outcomes)

    checked = None
    if check and not any(outcome.status == Status.INTERRUPTED for outcome in outcomes):
        checked = global_error.check(plan, as_solved, part_of(progress, 1, runs))
        reported = {diagnostic.kind for diagnostic in diagnostics}
        limits = [diagnostic for diagnostic in _of_concern(plan, checked.outcomes) if diagnostic.kind not in reported]
        checked = checked._replace(limits=limits)

    if not plan.problem.system.is_field:
        return Solution(outcomes, diagnostics, checked)
    return _of_field(plan, outcomes[0], diagnostics, checked)


def _with_alpha_examined(plan: Plan, outcome: Outcome, progress: Progress) -> Outcome:
    outcome = magnified_error.with_magnified_error(plan, outcome, progress)
    outcome = outcome._replace(diagnostics=(*outcome.diagnostics, *_underflow(plan, outcome)))
    if plan.problem.system.excess < 2:  # it takes two extra derivatives to ring
        return outcome
    from numeric.driver import distant_ringing  # other equations need not wait for SciPy

    return outcome._replace(diagnostics=(*outcome.diagnostics, *distant_ringing.of_run(plan, outcome)))


def _underflow(plan: Plan, outcome: Outcome) -> list[Diagnostic]:
    """With an eps near the least float, alpha has few digits."""
    columns = plan.problem.row_layout.alpha
    peaks = column_peaks(outcome.rows[:, entries_of(columns)])
    error = math.ulp(0) / peaks.max() if peaks.any() else 0.0
    return [Diagnostic(Kind.ROUND_OFF, error, Place(columns[peaks.argmax()]))] if error > plan.request.rtol else []


def _of_field(
    plan: Plan, outcome: Outcome, diagnostics: list[Diagnostic], check: global_error.Check | None
) -> Solution:
    from numeric.driver import resolution  # ordinary equations need not wait for it

    def delivered(outcome: Outcome) -> Outcome:
        return outcome.converted(partial(plan.problem.rows_on, plan.output_grid))

    if check:
        check = check._replace(outcomes=list(map(delivered, check.outcomes)))
    knows_alpha_error = any(diagnostic.kind == Kind.ALPHA_ROUND_OFF for diagnostic in diagnostics)
    try:
        of_grid = resolution.of_run(plan, outcome, knows_alpha_error=knows_alpha_error)
    except KeyboardInterrupt:
        outcome = outcome._replace(status=Status.INTERRUPTED)
        of_grid = []
    return Solution([delivered(outcome)], diagnostics + of_grid, check)


def _require_real_start(plan: Plan) -> None:
    """For a run that could not take its first step."""
    problem = plan.problem
    states = problem.started(plan.initial[0], plan.edges[0], plan.edges[:2].mean())
    for symbol, base in zip(problem.system.highest, problem.layout.base, strict=True):
        if not np.isfinite(states[base]).all():
            raise InputError(f"At the initial state, {symbol} is not a finite real number.")


def _of_concern(plan: Plan, outcomes: list[Outcome]) -> list[Diagnostic]:
    """The worst of each kind among the solvers' own, without those that do not bear on what was asked."""
    request = plan.request
    # Where A is not wanted, its round-off gives way to that of the state, if a second run can measure that.
    is_measured = all(cancellation.is_measurable(plan, outcome) for outcome in outcomes)
    replaced = plan.problem.row_layout.highest if is_measured else []

    def matters(diagnostic: Diagnostic) -> bool:
        if diagnostic.kind == Kind.ALPHA_ROUND_OFF and diagnostic.size <= max(ALPHA_ERROR, request.rtol):
            return False
        is_replaced = diagnostic.kind == Kind.ROUND_OFF and diagnostic.place.column in replaced
        return request.has_alpha or not (diagnostic.is_about_alpha or is_replaced)

    return worst_of_each_kind(filter(matters, (each for outcome in outcomes for each in outcome.diagnostics)))


def _of_whole_run(plan: Plan, outcomes: list[Outcome]) -> list[Diagnostic]:
    diagnostics = []
    if plan.request.method == "causal" and any(outcome.time_constant for outcome in outcomes):
        if plan.has_nonlinear_kick:
            diagnostics.append(Diagnostic(Kind.NONLINEAR_KICK))
        elif len(plan.breaks):
            diagnostics.append(Diagnostic(Kind.KICK_DELAYED))
    complete = [outcome.rows for outcome in outcomes if outcome.status <= Status.STOPPED]
    if complete and np.isnan(np.concatenate(complete)).any():
        diagnostics.append(Diagnostic(Kind.MISSING_ROWS))
    return diagnostics
