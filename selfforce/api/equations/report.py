"""What `evolve` and `track` report of a run: its notes and warnings, and the facts that their results share."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from numeric.backend.arrays import Array
from numeric.driver import planning
from numeric.driver.solution import Solution
from numeric.problem.diagnostics import Diagnostic
from numeric.problem.layout import times_of
from numeric.problem.outcome import Outcome
from numeric.problem.plan import Plan, Request
from numeric.problem.problem import Problem
from numeric.problem.status import Status
from selfforce.api.equations import checking, messages
from selfforce.api.equations.composites import composite_columns
from selfforce.progress import interruption
from selfforce.results.base import Notes
from selfforce.results.stepped import Stepped
from symbolic.errors import InputError

STATUS_NAMES = {Status.DONE: "done", Status.STOPPED: "stopped", Status.INTERRUPTED: "interrupted"}  # or else "failed"

Prepared = TypeVar("Prepared")
Made = TypeVar("Made", bound=Stepped)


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
    notes: Notes, problem: Problem, solution: Solution, table: checking.Table, is_batch: bool = False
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
        facts |= checking.measured(notes, problem, solution, table, composites)
    return facts


def at_times(plan: Plan, outcomes: list[Outcome]) -> Array:
    """The rows at the times that were asked for, with the axes (time, member, entry). They are NaN after an end."""
    times = plan.request.times
    assert times is not None
    rows = np.concatenate([outcome.rows for outcome in outcomes])
    members = np.repeat(np.arange(len(outcomes)), [len(outcome.rows) for outcome in outcomes])
    samples = np.minimum(np.searchsorted(times, times_of(rows)), len(times) - 1)
    was_asked = times[samples] == times_of(rows)
    by_time = np.full((len(times), len(outcomes), rows.shape[1]), np.nan)
    by_time[samples[was_asked], members[was_asked]] = rows[was_asked]
    return by_time


def monitors_record(problem: Problem) -> dict[str, object]:
    """For a result's `inputs`."""
    formulas = problem.monitors.formulas
    return {"monitor": {name: str(formula) for name, formula in formulas.items()}} if formulas else {}


def delivered(result: Made, solution: Solution) -> Made:
    """After Ctrl-C it comes on the exception."""
    if solution.is_interrupted:
        raise interruption(result, "the run as far as it got")
    return result
