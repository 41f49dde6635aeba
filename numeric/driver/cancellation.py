"""The error that round-off in the formulas leaves in the state, where it is above the tolerance.

That happens where large terms cancel, as in the phase t − z of a wave that a particle rides. No shorter step helps, so
both methods let it pass. The motion may then amplify it by orders of magnitude, which only a second run can show.
"""

from dataclasses import replace

import numpy as np

from numeric.driver import methods
from numeric.driver.global_error import OTHER_MESH, at_same_rows, matched
from numeric.problem.diagnostics import Diagnostic, Kind, Place
from numeric.problem.layout import column_peaks, entries_of
from numeric.problem.outcome import Outcome
from numeric.problem.plan import Plan
from numeric.problem.status import Status
from numeric.problem.thresholds import ROUND_OFF_LEVEL, USUAL_BUILD_UP


def with_measured_round_off(plan: Plan, outcomes: list[Outcome]) -> list[Outcome]:
    """Of a batch, the member with the most round-off is run again."""
    sizes = [_round_off_let_pass(outcome) for outcome in outcomes]
    member = int(np.argmax(sizes))
    outcome = outcomes[member]
    if not (is_measurable(plan, outcome) and sizes[member] > _tolerance(plan)):
        return outcomes

    (second,) = methods.run(_with_other_steps(replace(plan, initial=plan.initial[[member]]), outcome))
    if second.status == Status.INTERRUPTED:
        measured = outcome._replace(status=Status.INTERRUPTED)
    else:
        diagnostics = _largest_difference(plan, outcome, matched(outcome, second))
        measured = outcome._replace(diagnostics=(*outcome.diagnostics, *diagnostics))
    return [*outcomes[:member], measured, *outcomes[member + 1 :]]


def is_measurable(plan: Plan, outcome: Outcome) -> bool:
    """With a fixed step, or in a run that ended early, a second run would differ for other reasons too."""
    return not plan.request.dt and outcome.status.is_complete


def _round_off_let_pass(outcome: Outcome) -> float:
    """The compiled loop counts it in the state. The other solvers report it, as an error of A."""
    reported = [each.size for each in outcome.diagnostics if each.kind == Kind.ROUND_OFF and not each.is_about_alpha]
    return max([outcome.round_off, *reported])


def _tolerance(plan: Plan) -> float:
    return max(plan.request.rtol, ROUND_OFF_LEVEL)


def _with_other_steps(plan: Plan, outcome: Outcome) -> Plan:
    """The causal method stands in for the Dirac method wherever it can, since it is so much faster."""
    again = at_same_rows(plan, [outcome])
    request = again.request
    method = "auto" if request.method == "dirac" else request.method
    max_step = OTHER_MESH * min(request.longest_step("causal"), outcome.longest_step or request.length)
    return replace(again, request=replace(request, method=method, max_step=max_step))


def _largest_difference(plan: Plan, outcome: Outcome, second: Outcome) -> list[Diagnostic]:
    layout = plan.problem.row_layout
    state = entries_of(layout.physical)
    differences = column_peaks(outcome.rows - second.rows)[state]
    peaks = column_peaks(outcome.rows)[state]
    counts = (differences > plan.request.atol) & (peaks > 0)
    errors = np.divide(differences, peaks, out=np.zeros_like(peaks), where=counts)
    if not errors.max(initial=0) > USUAL_BUILD_UP * _tolerance(plan):
        return []
    return [Diagnostic(Kind.CANCELLATION, min(float(errors.max()), 1.0), Place(layout.physical[errors.argmax()]))]
