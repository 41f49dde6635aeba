"""Turn what the loop has recorded for a member of the batch into an outcome, with its diagnostics."""

import math
from typing import NamedTuple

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


class ReportingLimits(NamedTuple):
    """The relative errors above which a run reports them. They are the same for all members of a batch."""

    error_unit: float  # of the errors that the loop counts in tolerances
    step_kind: Kind
    step: float
    row: float
    kick: float
    sampling: float
    sampling_in_step_errors: float  # A sampling error under so many times the error of a step is no news either.
    time_round_off: float
    ripple: float


def reporting_limits(plan: Plan) -> ReportingLimits:
    request = plan.request
    is_fixed = bool(request.dt)
    estimated = FIXED_STEP_ERROR if is_fixed else REPORTED_ESTIMATE * request.rtol
    bounded = REPORTED_BOUND * request.rtol
    round_off = REPORTED_BOUND * max(request.rtol, ROUND_OFF_LEVEL)
    ripple = FIXED_STEP_ERROR if is_fixed else round_off
    return ReportingLimits(
        error_unit=error_unit(request),
        step_kind=Kind.COARSE_CAUSAL_STEP if is_fixed else Kind.FLOOR,
        # With "auto" every step has met the tolerance, if only against a size that was expected.
        step=bounded if request.method == "auto" else estimated,
        row=max(estimated, ROUND_OFF_LEVEL),
        kick=request.rtol,
        sampling=FIXED_SAMPLING_ERROR if is_fixed else bounded,
        sampling_in_step_errors=1.0 if is_fixed else REPORTED_BOUND,
        time_round_off=round_off if plan.problem.formulation.depends_on_time else math.inf,
        ripple=ripple if request.has_alpha else math.inf,
    )


def outcome_of(
    plan: Plan,
    limits: ReportingLimits,
    member: Member,
    rows: Array,
    events: tuple[Array, ...],
    snapshots: tuple[Array, ...],
) -> Outcome:
    start = float(plan.edges[0])
    if member.status == Status.NEW:  # The batch ended before its turn.
        status = Status.INTERRUPTED
        reached = start
        diagnostics: tuple[Diagnostic, ...] = ()
    else:
        status = _STATUSES[member.status]
        reached = member.reached
        diagnostics = _diagnostics(limits, member, status)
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
        events=events,
        culprit=plan.problem.layout.groups[member.culprit].leader.name,
        least_error=member.least_refused * limits.error_unit,
    )


def _diagnostics(limits: ReportingLimits, member: Member, status: Status) -> tuple[Diagnostic, ...]:
    step_error = member.step_error * limits.error_unit
    diagnostics = []
    if step_error > limits.step:
        diagnostics.append(Diagnostic(limits.step_kind, step_error))
    if member.row_error > limits.row and not status.is_failure:
        diagnostics.append(Diagnostic(Kind.FLOOR_IN_ROWS, member.row_error))
    if member.root_separation < ROOTS_APART and not status.is_failure:
        diagnostics.append(Diagnostic(Kind.ROOTS_NEAR))
    if member.kick_remaining > limits.kick and status.is_complete:
        diagnostics.append(Diagnostic(Kind.KICK_MISSING))
    if member.sampling_error > max(limits.sampling, limits.sampling_in_step_errors * step_error):
        diagnostics.append(Diagnostic(Kind.SAMPLING, member.sampling_error))
    if member.time_round_off > limits.time_round_off:
        diagnostics.append(Diagnostic(Kind.TIME_ROUND_OFF, member.time_round_off))
    if member.alpha_error:
        diagnostics.append(Diagnostic(Kind.ALPHA_ROUND_OFF, member.alpha_error))
    if member.ripple_error > limits.ripple:
        diagnostics.append(Diagnostic(Kind.RIPPLE, member.ripple_error))
    if member.is_stop_unsure:
        diagnostics.append(Diagnostic(Kind.STOP_UNSURE))
    return tuple(diagnostics)
