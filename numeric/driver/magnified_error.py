"""The error that A and alpha inherit from the state, which no estimate of a single step can see.

The linearised equations give their condition numbers. Where one is large, the run is repeated with a smaller tolerance
and with steps that resolve the fastest physical mode, and the difference measures the error. If round-off keeps that
above the tolerance, the run says so.
"""

import math
from dataclasses import replace

import numpy as np

from numeric.backend.arrays import WIDTH, Progress, part_of
from numeric.driver import methods
from numeric.driver.global_error import OTHER_MESH, at_same_rows, matched
from numeric.linear.conditioning import Conditioning, conditioning_of
from numeric.problem.diagnostics import Diagnostic, Kind, Place
from numeric.problem.layout import column_peaks, entries_of
from numeric.problem.outcome import Outcome
from numeric.problem.plan import Plan
from numeric.problem.status import Status
from numeric.problem.thresholds import ROUND_OFF_LEVEL, UNIT_ROUND_OFF

# An error of so many tolerances is usual, since those of the steps add up. A smaller condition number is harmless.
USUAL_EXCESS = 30.0
FIXED_STEP_LEVEL = 1e-6  # stands for that in a run with dt, which has no tolerance
HARMLESS_TO_DIRAC = 1e3  # That method holds A itself to the tolerance, which leaves the state far better.
AS_THE_STATE = 10.0  # A relative error within so many times that of the state has not been magnified.
TIGHTEST_RTOL = 1e-14
RESOLVING_RADIANS = 2.0  # of the fastest physical mode, in a step that leaves nothing but round-off in it
ROUND_OFF_EXCESS = 300  # of one rounding, to which those of all the steps may add up
SOUND_SHARE = 0.9  # of a run that failed, which is examined
MOST_STEP_CUT = 20  # of the first run's mean step, since that mode may be fast only for a moment


def with_magnified_error(plan: Plan, outcome: Outcome, progress: Progress) -> Outcome:
    """An outcome whose A and alpha meet the tolerance, or that has diagnostics of how far they are off."""
    if outcome.status in (Status.INTERRUPTED, Status.FULL):
        return outcome
    if outcome.is_implicit:  # its A is the slope of the state, and not a formula in it
        return outcome
    if outcome.status.is_failure:
        examined = _examined(plan, _before_failure(outcome), progress, may_replace=False)
        status = Status.INTERRUPTED if examined.status == Status.INTERRUPTED else outcome.status
        return outcome._replace(status=status, diagnostics=examined.diagnostics)
    is_own_scheme = bool(plan.request.dt or plan.request.stages)
    return _examined(plan, outcome, progress, may_replace=not is_own_scheme)


def _examined(plan: Plan, outcome: Outcome, progress: Progress, *, may_replace: bool) -> Outcome:
    """A complete run with its measured errors, or if it may be replaced, a better one with those of its own."""
    conditioning = conditioning_of(plan.problem, outcome)
    harmless = USUAL_EXCESS if _has_causal_stretch(outcome) or plan.request.dt else HARMLESS_TO_DIRAC
    if conditioning is None or not conditioning.numbers.max() > harmless:
        return outcome

    def repeated(number: int) -> Outcome:
        (result,) = methods.run(_tightened(plan, outcome, conditioning, number), part_of(progress, number - 1, 2))
        return matched(outcome, result)

    best = outcome
    other = repeated(1)
    measured = _differences(plan, conditioning, outcome, other)
    if may_replace and _is_worth_replacing(outcome, conditioning, measured) and _has_same_rows(outcome, other):
        second = other
        other = repeated(2)
        if _has_same_rows(outcome, other):
            best = second
            measured = _differences(plan, conditioning, second, other)
    if other.status == Status.INTERRUPTED:
        best = best._replace(status=Status.INTERRUPTED)
    return best._replace(diagnostics=(*_not_measured(best.diagnostics, conditioning), *measured))


def _has_causal_stretch(outcome: Outcome) -> bool:
    return any(stretch.method == "causal" for stretch in outcome.stretches)


def _is_worth_replacing(outcome: Outcome, conditioning: Conditioning, measured: list[Diagnostic]) -> bool:
    """A causal run is cheap, so any error will do. One by the Dirac method must have more than round-off."""
    if _has_causal_stretch(outcome):
        return bool(measured)
    round_off = ROUND_OFF_EXCESS * UNIT_ROUND_OFF * conditioning.numbers.max()
    return any(diagnostic.size > round_off for diagnostic in measured)


def _not_measured(diagnostics: tuple[Diagnostic, ...], conditioning: Conditioning) -> list[Diagnostic]:
    """What is measured takes the place of the solvers' own bounds on round-off."""
    pairs = zip(conditioning.columns, conditioning.numbers, strict=True)
    sensitive = [column for column, number in pairs if number > USUAL_EXCESS]
    return [each for each in diagnostics if each.kind != Kind.ROUND_OFF or each.place.column not in sensitive]


def _before_failure(outcome: Outcome) -> Outcome:
    """As a complete run. Near the end, a second run would fail too."""
    start = outcome.stretches[0].start
    end = start + SOUND_SHARE * (outcome.reached - start)
    return outcome._replace(rows=outcome.rows[outcome.times <= end], status=Status.DONE, reached=end)


def _tightened(plan: Plan, outcome: Outcome, conditioning: Conditioning, number: int) -> Plan:
    """Each number gives other steps, so that no two runs share their round-off."""
    again = at_same_rows(plan, [outcome])
    request = again.request
    factor = min(max(1 / conditioning.numbers.max(), TIGHTEST_RTOL / request.rtol), 1.0)
    mean_step = request.length / outcome.steps
    resolving = RESOLVING_RADIANS / conditioning.rate if conditioning.rate else math.inf
    longest = min(max(resolving, mean_step / MOST_STEP_CUT), request.longest_step(outcome.stretches[-1].method))
    tighter = replace(
        request,
        dt=None,
        stages=None,
        rtol=factor * request.rtol,
        atol=factor * request.atol,
        relaxation=request.relaxation / factor,
        max_step=OTHER_MESH**number * longest,
    )
    return replace(again, request=tighter, stages=WIDTH)


def _has_same_rows(outcome: Outcome, other: Outcome) -> bool:
    return other.status == outcome.status and bool(np.isfinite(other.rows).all())


def _differences(plan: Plan, conditioning: Conditioning, outcome: Outcome, other: Outcome) -> list[Diagnostic]:
    """The columns in which two runs differ by more than the tolerance and their states account for."""
    request = plan.request
    differences = column_peaks(outcome.rows - other.rows)
    peaks = column_peaks(outcome.rows)
    state = entries_of(plan.problem.row_layout.physical)
    state_error = float((differences[state] / np.where(peaks[state] > 0, peaks[state], 1)).max())
    usual = FIXED_STEP_LEVEL if request.dt else max(USUAL_EXCESS * request.rtol, ROUND_OFF_LEVEL)
    tolerance = max(usual, AS_THE_STATE * state_error)

    errors = differences[entries_of(conditioning.columns)] / conditioning.sizes
    # Both runs may round a row alike. And where the second has no rows, the tolerance is all that is known.
    is_confirmed = other.status.is_complete or other.status == Status.INTERRUPTED
    errors = np.maximum(errors, conditioning.numbers * (UNIT_ROUND_OFF if is_confirmed else request.rtol))
    return [
        Diagnostic(Kind.MAGNIFIED, min(float(error), 1.0), Place(column))
        for column, error, number in zip(conditioning.columns, errors, conditioning.numbers, strict=True)
        if number > USUAL_EXCESS and error > tolerance
    ]
