"""What `check` measures: the differences between a run and a better one, as facts for its result."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from numeric.backend.arrays import Array
from numeric.driver.solution import Solution
from numeric.problem.diagnostics import Diagnostic, Kind, Place
from numeric.problem.layout import times_of
from numeric.problem.outcome import Outcome
from numeric.problem.problem import Problem
from numeric.problem.status import Status
from selfforce.api.equations import messages
from selfforce.results.base import Notes
from selfforce.results.composites import Composites, shared_peaks
from selfforce.results.summaries import worst_column

NO_DIGIT_RIGHT = 0.1  # an error, over a column's peak
LEAST_ERROR = 1e-15  # of a column's peak: no run is known to be better than this, however well two agree

Table = Callable[[list[Outcome]], dict[str, Array]]  # makes a result's arrays


def measured(
    notes: Notes, problem: Problem, solution: Solution, table: Table, composites: Composites
) -> dict[str, object]:
    assert solution.check is not None
    first = solution.outcomes
    second = solution.check.outcomes
    facts = _errors(notes, problem, first, table(first), table(second), composites)
    if problem.formulation.events:
        facts["event_errors"] = _event_errors(notes, problem, first, second)
    if problem.data.errors:
        facts["data_errors"] = dict(problem.data.errors)
        notes.append(_check_on_data(problem.data.errors))
    return facts


def _check_on_data(errors: Mapping[str, float]) -> str:
    known = "; ".join(f"{name} is known to about {error:.0e} of its peak" for name, error in errors.items())
    return f"The check measures the integration alone, and takes the data for exact. {known}."


def _errors(
    notes: Notes,
    problem: Problem,
    outcomes: list[Outcome],
    first: dict[str, Array],
    second: dict[str, Array],
    composites: Composites,
) -> dict[str, object]:
    """Of each column over its peak; and for those with one axis, the better last values and their least error."""
    errors = {}
    better = {}
    has_exact_times = outcomes[0].status not in (Status.STOPPED, Status.LEFT_DATA)
    peaks = shared_peaks(second, composites)
    for name, values in first.items():
        is_known = np.isfinite(values) & np.isfinite(second[name])
        peak = peaks[name]
        error = float(np.abs((values - second[name])[is_known]).max(initial=0))
        errors[name] = error / (peak or error or 1) if is_known.any() else math.inf
        if values.ndim == 1:
            last = second[name] if name.startswith("last_") else second[name][-1:]
            least = 0.0 if name == "t" and has_exact_times else LEAST_ERROR * peak
            better[name] = [[value if math.isfinite(value) else None for value in last.tolist()], least]

    worst = worst_column(errors, problem.monitors.formulas)
    if errors[worst] > NO_DIGIT_RIGHT:
        notes.warn(messages.worded(problem, Diagnostic(Kind.CHECK_FAILED, errors[worst], Place(name=worst))))
    return {"errors": errors, "better": better}


def _event_errors(notes: Notes, problem: Problem, first: list[Outcome], second: list[Outcome]) -> dict[str, float]:
    """The largest error in the times of each event. It is infinite if the two runs count them differently."""
    errors = {}
    for number, name in enumerate(problem.event_names):
        pairs = [
            (times_of(one.events[number]), times_of(other.events[number]))
            for one, other in zip(first, second, strict=True)
        ]
        if all(len(ours) == len(theirs) for ours, theirs in pairs):
            ours, theirs = (np.concatenate(times) for times in zip(*pairs, strict=True))
            errors[name] = float(np.maximum(np.abs(ours - theirs), LEAST_ERROR * np.abs(ours)).max(initial=0))
        else:
            errors[name] = math.inf
            counts = [sum(map(len, times)) for times in zip(*pairs, strict=True)]
            notes.warn(f"The check finds other times for the event {name}: {counts[1]:,}, against {counts[0]:,}.")
    return errors
