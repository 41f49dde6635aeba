"""From a posed problem and the options of its run to a solution, also where the span has no end."""

import math
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from numeric.backend.arrays import Progress
from numeric.driver import methods
from numeric.driver.solution import Solution, solve
from numeric.linear.linearisation import Linearisation
from numeric.problem.plan import STEPS_AT_LEAST, Plan
from numeric.problem.problem import Problem
from numeric.problem.status import Status
from selfforce.api import arguments
from selfforce.api.equations import report
from selfforce.api.equations.options import DEFAULT_RTOL, DEFAULT_SAMPLES, Options, TimeSpan, read_request
from selfforce.results.base import Notes
from symbolic.errors import InputError

# A span without end is run to one end after another, each time from the start.
FIRST_TRIAL = 100  # radians of the fastest motion, or steps if the user has set their length
TRIAL_GROWTH = 16  # A larger factor repeats less, and looks for break points further beyond the stop.
LONGEST_TRIAL = 1e200

# The default rows of many particles are set by the steps that a few of them need.
PILOTS = 3
ROWS_PER_STEP = {"causal": 2, "dirac": 12}  # about twenty for a gyration
MOST_DEFAULT_NUMBERS = 2**24  # in those rows, which is 128 MiB
FORCED_STEPS = 1.5 * STEPS_AT_LEAST["causal"]  # So many may be due to the longest step, and not to the motion.


class Run(NamedTuple):
    plan: Plan
    solution: Solution


def run(problem: Problem, span: TimeSpan, options: Options, notes: Notes, progress: Progress, check: bool) -> Run:
    if span.end is None:
        plan, solution = _until_stop(problem, span.start, options, notes, progress, check)
    else:
        plan = report.planned(problem, read_request(problem, (span.start, span.end), options), notes)
        if options.rows_follow_motion:
            plan = _with_even_rows(plan, _rows_for_motion(plan, plan.request.length), plan.request.span[1])
        solution = solve(plan, progress, check=check)
    if options.rows_follow_motion:
        _note_sparse_rows(plan, solution, notes)
    return Run(plan, solution)


def _until_stop(
    problem: Problem, start: Fraction, options: Options, notes: Notes, progress: Progress, check: bool
) -> Run:
    if problem.formulation.until is None:
        raise InputError("A span without end needs a stop condition.")
    report.note_start(notes, problem)
    trial = _trial(problem, start, _first_length(problem, float(start), options), options, progress)
    while _has_status(trial, Status.DONE) and not _is_cut_short(trial) and trial.plan.request.length <= LONGEST_TRIAL:
        trial = _longer_trial(trial, problem, start, options, progress)
    plan, solution = trial
    report.note(notes, plan.problem, plan.diagnostics)
    if _is_cut_short(trial):
        return trial
    if _has_status(trial, Status.DONE):
        notes.warn(f"The stop condition has not held in a time of {plan.request.length:.0e}, so the run ends there.")

    final = _fitted_to_stop(plan, solution, options)
    return trial if final is plan and not check else Run(final, solve(final, progress, check=check))


def _trial(problem: Problem, start: Fraction, length: float, options: Options, progress: Progress) -> Run:
    plan = report.quietly_planned(problem, read_request(problem, (start, start + Fraction(length)), options))
    return Run(plan, solve(plan, progress))


def _longer_trial(last: Run, problem: Problem, start: Fraction, options: Options, progress: Progress) -> Run:
    """If Ctrl-C comes before it has got further than the `last`, that one is kept."""
    with suppress(KeyboardInterrupt):
        trial = _trial(problem, start, TRIAL_GROWTH * last.plan.request.length, options, progress)
        reached = max(outcome.reached for outcome in trial.solution.outcomes)
        if not trial.solution.is_interrupted or reached > last.plan.request.span[1]:
            return trial
    outcomes = [
        outcome._replace(status=Status.INTERRUPTED) if outcome.status == Status.DONE else outcome
        for outcome in last.solution.outcomes
    ]
    return Run(last.plan, replace(last.solution, outcomes=outcomes))


def _has_status(trial: Run, status: Status) -> bool:
    return any(outcome.status == status for outcome in trial.solution.outcomes)


def _is_cut_short(trial: Run) -> bool:
    return _has_status(trial, Status.INTERRUPTED) or _has_status(trial, Status.FULL)


def _first_length(problem: Problem, start: float, options: Options) -> float:
    step = options.dt if options.dt is not None else options.max_step
    length = 1.0
    if step is not None:
        length = FIRST_TRIAL * float(arguments.positive(step, "The step"))
    elif not (problem.system.is_field or problem.formulation.is_opaque):
        with np.errstate(all="ignore"):
            rate = Linearisation.about(problem, problem.initial_states()[0], start).fastest_rate()
        length = FIRST_TRIAL / rate if 1 / LONGEST_TRIAL < rate < math.inf else length
    last_row = np.max(problem.direction * options.times, initial=start)
    return float(max(length, abs(start), 2 * (last_row - start)))


def _fitted_to_stop(plan: Plan, solution: Solution, options: Options) -> Plan:
    """With evenly spaced rows up to the stop, or with enough steps before it. The same plan if it will do."""
    start, _ = plan.request.span
    stop = max(outcome.reached for outcome in solution.outcomes)
    if stop == start or options.t is not None:
        return plan
    times = plan.request.times
    if times is None:
        is_dense = plan.request.dt or len(solution.outcomes[0].rows) >= STEPS_AT_LEAST["causal"]
        return plan if is_dense else replace(plan, request=replace(plan.request, scale=stop - start))
    count = _rows_for_motion(plan, stop - start) if options.rows_follow_motion else len(times)
    if options.is_batch:
        return _with_even_rows(plan, count, stop)
    if count == 2:  # the start and the stop
        return plan
    # The stop gives the last row itself.
    return replace(plan, request=replace(plan.request, times=np.linspace(start, stop, count)[:-1]))


def _with_even_rows(plan: Plan, count: int, end: float) -> Plan:
    if plan.request.times is not None and (count, end) == (len(plan.request.times), plan.request.span[1]):
        return plan
    return replace(plan, request=replace(plan.request, times=np.linspace(plan.request.span[0], end, count)))


def _rows_for_motion(plan: Plan, duration: float) -> int:
    """So many evenly spaced rows in this time follow the motion, or else are all that memory should hold."""
    members = len(plan.initial)
    intervals = DEFAULT_SAMPLES - 1
    most = MOST_DEFAULT_NUMBERS // (members * plan.problem.row_layout.width * intervals)
    if most <= 1:
        return DEFAULT_SAMPLES
    request = plan.request
    pilots = np.unique(np.linspace(0, members - 1, PILOTS, dtype=int))
    free_steps = replace(
        request, times=np.empty(0), dt=None, stages=None, rtol=DEFAULT_RTOL, scale=intervals * request.length
    )
    wanted = 0.0
    for outcome in methods.run(replace(plan, request=free_steps, initial=plan.initial[pilots])):
        if outcome.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        if outcome.status.is_complete and outcome.reached > request.span[0]:
            rows = outcome.steps * ROWS_PER_STEP[outcome.stretches[-1].method]
            wanted = max(wanted, rows * duration / (outcome.reached - request.span[0]))
    multiple = math.ceil(min(wanted / intervals, most))  # so that the usual rows are among them
    return intervals * max(multiple, 1) + 1


def _note_sparse_rows(plan: Plan, solution: Solution, notes: Notes) -> None:
    assert plan.request.times is not None
    rows = len(plan.request.times)
    steps = max((outcome.steps for outcome in solution.outcomes if outcome.status.is_complete), default=0)
    if steps > max(rows, FORCED_STEPS) and not plan.request.dt:
        notes.append(
            f"The {rows:,} rows may be too few to follow the motion, for which a particle took {steps:,} steps. Each "
            "row is right, but a plot of them can mislead. Give more with samples, or take fewer particles."
        )
