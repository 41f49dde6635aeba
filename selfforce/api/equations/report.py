"""What `evolve` and `track` report of a run: its notes and warnings, and the facts that their results share."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TypeVar

import numpy as np
import sympy as sp

from numeric.backend.arrays import Array
from numeric.driver import planning
from numeric.driver.solution import Solution
from numeric.problem.diagnostics import Diagnostic, Kind, Place
from numeric.problem.layout import times_of
from numeric.problem.outcome import Outcome
from numeric.problem.plan import Plan, Request
from numeric.problem.problem import Problem
from numeric.problem.status import Status
from selfforce.api.equations import messages
from selfforce.progress import interruption
from selfforce.results.base import Notes
from selfforce.results.composites import CompositeColumn, Composites, shared_peaks
from selfforce.results.stepped import Stepped, worst_column
from symbolic.equations.system import jet
from symbolic.errors import InputError
from symbolic.formulas.composites import Composite

STATUS_NAMES = {Status.DONE: "done", Status.STOPPED: "stopped", Status.INTERRUPTED: "interrupted"}  # or else "failed"
NO_DIGIT_RIGHT = 0.1  # an error, over a column's peak
LEAST_ERROR = 1e-15  # of a column's peak: no run is known to be better than this, however well two agree

Prepared = TypeVar("Prepared")
Made = TypeVar("Made", bound=Stepped)
Table = Callable[[list[Outcome]], dict[str, Array]]  # makes a result's arrays


def note(notes: Notes, problem: Problem, diagnostics: Iterable[Diagnostic], opening: str = "") -> None:
    for diagnostic in diagnostics:
        text = opening + messages.worded(problem, diagnostic)
        if diagnostic.kind in messages.MERE_NOTES:
            notes.append(text)
        else:
            notes.warn(text)


def note_start(notes: Notes, problem: Problem) -> None:
    """What a field's grid does to its initial values."""
    if problem.system.is_field:
        # Ordinary equations need not wait for these.
        from numeric.driver import resolution
        from numeric.linear import centre

        if problem.has_centre:  # data of the wrong parity would seem unresolved
            centre.require_parity_of_data(problem)
        note(notes, problem, resolution.of_start(problem))


def well_posed(problem: Problem, prepare: Callable[[], Prepared]) -> Prepared:
    """With words for the refusal of a field's boundary conditions."""
    try:
        return prepare()
    except planning.IllPosed as refusal:
        raise InputError(messages.worded(problem, refusal.diagnostic)) from None


def quietly_planned(problem: Problem, request: Request) -> Plan:
    return well_posed(problem, lambda: planning.plan(problem, request))


def planned(problem: Problem, request: Request, notes: Notes) -> Plan:
    """The user hears what is known before the run without having to wait for it."""
    note_start(notes, problem)
    plan = quietly_planned(problem, request)
    note(notes, plan.problem, plan.diagnostics)
    return plan


def status_name(outcome: Outcome) -> str:
    return STATUS_NAMES.get(outcome.status, "failed")


def shared_facts(
    notes: Notes, problem: Problem, solution: Solution, table: Table, is_batch: bool = False
) -> dict[str, object]:
    """Also gives the warnings."""
    outcomes = solution.outcomes
    if failed := [member for member, outcome in enumerate(outcomes) if outcome.status not in STATUS_NAMES]:
        which = f"{len(failed)} of {len(outcomes)} particles ended early; the first is number {failed[0]}. "
        notes.warn((which if len(outcomes) > 1 else "") + messages.ending(problem, outcomes[failed[0]]))
    note(notes, problem, solution.diagnostics)

    def as_given(time: float) -> float:
        return problem.direction * time + 0.0  # adding zero leaves no −0

    facts: dict[str, object] = {
        "steps": sum(outcome.steps for outcome in outcomes),
        "stretches": [
            [[as_given(start), as_given(end), method] for start, end, method in outcome.stretches]
            for outcome in outcomes
        ],
    }
    composites = composite_columns(problem, is_batch)
    if composites:
        facts["composites"] = composites
    if solution.check:
        note(notes, problem, solution.check.diagnostics)
    if solution.check and not solution.is_interrupted:
        note(notes, problem, solution.check.limits, "The check is itself in doubt. ")
        facts |= _errors(notes, problem, outcomes, table(outcomes), table(solution.check.outcomes), composites)
        if problem.formulation.events:
            facts["event_errors"] = _event_errors(notes, problem, outcomes, solution.check.outcomes)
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
        note(notes, problem, [Diagnostic(Kind.CHECK_FAILED, errors[worst], Place(name=worst))])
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
            errors[name] = max(float(np.abs(ours - theirs).max(initial=0)) for ours, theirs in pairs)
        else:
            errors[name] = math.inf
            counts = [sum(map(len, times)) for times in zip(*pairs, strict=True)]
            notes.warn(f"The check finds other times for the event {name}: {counts[1]:,}, against {counts[0]:,}.")
    return errors


def composite_columns(problem: Problem, is_batch: bool = False) -> dict[str, CompositeColumn]:
    """Which of a result's real columns make up a vector or a complex one."""
    system = problem.system.given or problem.system
    orders = {unknown.name: unknown.order for unknown in system.unknowns}
    columns = {}

    def add(composite: Composite, named: Callable[[str], str]) -> None:
        parts = list(map(named, composite.parts))
        columns[named(composite.name)] = CompositeColumn(
            parts=parts, size=composite.size, is_complex=composite.is_complex
        )

    for composite in system.composites:
        shared_order = min(orders[part] for part in composite.parts)
        for count in range(shared_order + 1):
            add(composite, partial(_derivative_name, count, system.is_field))
        add(composite, "alpha_{}".format)
    for composite in problem.monitors.composites:
        add(composite, str)
        if is_batch:
            add(composite, "last_{}".format)
    return columns


def _derivative_name(count: int, is_field: bool, name: str) -> str:
    return str(jet(name, count, is_field=is_field).name)


def at_times(plan: Plan, outcomes: list[Outcome], is_batch: bool) -> Array:
    """The rows at the times that were asked for, with the axes (time, member, entry) for a batch.

    They are NaN where a member had ended.
    """
    times = plan.request.times
    assert times is not None
    rows = np.concatenate([outcome.rows for outcome in outcomes])
    members = np.repeat(np.arange(len(outcomes)), [len(outcome.rows) for outcome in outcomes])
    samples = np.minimum(np.searchsorted(times, times_of(rows)), len(times) - 1)
    was_asked = times[samples] == times_of(rows)
    by_time = np.full((len(times), len(outcomes), rows.shape[1]), np.nan)
    by_time[samples[was_asked], members[was_asked]] = rows[was_asked]
    return by_time if is_batch else by_time[:, 0]


def monitors_record(problem: Problem) -> dict[str, object]:
    """For a result's `inputs`."""
    formulas = problem.monitors.formulas
    return {"monitor": {name: str(formula) for name, formula in formulas.items()}} if formulas else {}


def as_text(value: object) -> object:
    """An argument for the record of a call: its numbers and formulas as text, in its own lists and dictionaries."""
    if isinstance(value, Mapping):
        return {str(name): as_text(item) for name, item in value.items()}
    if isinstance(value, sp.MatrixBase):
        return as_text(list(value))
    if hasattr(value, "__array__"):
        return as_text(np.asarray(value).tolist())
    if isinstance(value, list | tuple | range):
        return list(map(as_text, value))
    return re.sub(r"\bI\b", "1j", str(value)) if isinstance(value, sp.Basic) and value.has(sp.I) else str(value)


def delivered(result: Made, solution: Solution) -> Made:
    """After Ctrl-C it comes on the exception."""
    if solution.is_interrupted:
        raise interruption(result, "the run as far as it got")
    return result
