"""Turn what the loop has recorded for a member of the batch into an outcome, with its diagnostics."""

from numeric.backend.arrays import Array
from numeric.causal.loop.batch import Member
from numeric.causal.workspace import error_unit
from numeric.problem.diagnostics import Diagnostic, Kind
from numeric.problem.layout import times_of
from numeric.problem.outcome import Outcome, Stretch
from numeric.problem.plan import Plan
from numeric.problem.status import Status
from numeric.problem.thresholds import (
    FIXED_SAMPLING_ERROR,
    FIXED_STEP_ERROR,
    REPORTED_BOUND,
    REPORTED_ESTIMATE,
    ROOTS_APART,
    ROUND_OFF_LEVEL,
)

_STATUSES = tuple(Status)  # by their numbers; for a large batch, calling `Status` would be slow


def outcome_of(plan: Plan, member: Member, rows: Array, snapshots: tuple[Array, ...]) -> Outcome:
    start = float(plan.edges[0])
    if member.status == Status.NEW:  # The batch ended before its turn.
        status = Status.INTERRUPTED
        reached = start
        diagnostics: tuple[Diagnostic, ...] = ()
    else:
        status = _STATUSES[member.status]
        reached = member.reached
        diagnostics = _diagnostics(plan, member, status)
    if status.is_failure:  # The verdict may have gone back in time.
        rows = rows[times_of(rows) <= reached]
    return Outcome(
        rows=rows,
        status=status,
        reached=reached,
        stretches=(Stretch(start, reached, "causal"),),
        steps=member.steps,
        watched=member.watched,
        time_constant=member.time_constant,
        diagnostics=diagnostics,
        round_off=member.round_off,
        longest_step=member.longest_step,
        snapshots=snapshots,
        culprit=plan.problem.layout.groups[member.culprit].leader.name,
        least_error=member.least_refused * error_unit(plan.request),
    )


def _diagnostics(plan: Plan, member: Member, status: Status) -> tuple[Diagnostic, ...]:
    request = plan.request
    step_error = member.step_error * error_unit(request)
    round_off_limit = REPORTED_BOUND * max(request.rtol, ROUND_OFF_LEVEL)
    if request.dt:
        limit = FIXED_STEP_ERROR
        sampling_limit = max(FIXED_SAMPLING_ERROR, step_error)
        ripple_limit = FIXED_STEP_ERROR
    else:
        limit = REPORTED_ESTIMATE * request.rtol
        sampling_limit = REPORTED_BOUND * max(request.rtol, step_error)
        ripple_limit = round_off_limit
    # With "auto" every step has met the tolerance, if only against a size that was expected.
    step_limit = REPORTED_BOUND * request.rtol if request.method == "auto" else limit

    diagnostics = []
    if step_error > step_limit:
        diagnostics.append(Diagnostic(Kind.COARSE_CAUSAL_STEP if request.dt else Kind.FLOOR, step_error))
    if member.row_error > limit and member.row_error > ROUND_OFF_LEVEL and not status.is_failure:
        diagnostics.append(Diagnostic(Kind.FLOOR_IN_ROWS, member.row_error))
    if member.root_separation < ROOTS_APART and not status.is_failure:
        diagnostics.append(Diagnostic(Kind.ROOTS_NEAR))
    if member.kick_remaining > request.rtol and status.is_complete:
        diagnostics.append(Diagnostic(Kind.KICK_MISSING))
    if member.sampling_error > sampling_limit:
        diagnostics.append(Diagnostic(Kind.SAMPLING, member.sampling_error))
    if member.time_round_off > round_off_limit and plan.problem.formulation.depends_on_time:
        diagnostics.append(Diagnostic(Kind.TIME_ROUND_OFF, member.time_round_off))
    if member.alpha_error:
        diagnostics.append(Diagnostic(Kind.ALPHA_ROUND_OFF, member.alpha_error))
    if member.ripple_error > ripple_limit and request.has_alpha:
        diagnostics.append(Diagnostic(Kind.RIPPLE, member.ripple_error))
    if member.is_stop_unsure:
        diagnostics.append(Diagnostic(Kind.STOP_UNSURE))
    return tuple(diagnostics)
