"""What `evolve` and `track` report of a run: its notes and warnings, and the facts that their results share."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

import numpy as np

from numeric.backend.arrays import Array
from numeric.driver import planning
from numeric.driver.solution import Solution
from numeric.problem.diagnostics import Diagnostic, Kind, Place
from numeric.problem.outcome import Outcome
from numeric.problem.plan import Plan, Request
from numeric.problem.problem import Problem
from numeric.problem.status import Status
from selfforce.api.equations import messages
from selfforce.progress import interruption
from selfforce.results.base import Notes
from selfforce.results.stepped import Stepped, worst_column
from symbolic.errors import InputError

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


def planned(problem: Problem, request: Request, notes: Notes) -> Plan:
    """The user hears what is known before the run without having to wait for it."""
    note_start(notes, problem)
    plan = well_posed(problem, lambda: planning.plan(problem, request))
    note(notes, plan.problem, plan.diagnostics)
    return plan


def status_name(outcome: Outcome) -> str:
    return STATUS_NAMES.get(outcome.status, "failed")


def shared_facts(notes: Notes, problem: Problem, solution: Solution, table: Table) -> dict[str, object]:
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
    if solution.check:
        note(notes, problem, solution.check.diagnostics)
    if solution.check and not solution.is_interrupted:
        note(notes, problem, solution.check.limits, "The check is itself in doubt. ")
        facts |= _errors(notes, problem, outcomes, table(outcomes), table(solution.check.outcomes))
        if problem.data.errors:
            facts["data_errors"] = dict(problem.data.errors)
            notes.append(_check_on_data(problem.data.errors))
    return facts


def _check_on_data(errors: Mapping[str, float]) -> str:
    known = "; ".join(f"{name} is known to about {error:.0e} of its peak" for name, error in errors.items())
    return f"The check measures the integration alone, and takes the data for exact. {known}."


def _errors(
    notes: Notes, problem: Problem, outcomes: list[Outcome], first: dict[str, Array], second: dict[str, Array]
) -> dict[str, object]:
    """Of each column over its peak; and for those with one axis, the better last values and their least error."""
    errors = {}
    better = {}
    has_exact_times = outcomes[0].status not in (Status.STOPPED, Status.LEFT_DATA)
    for name, values in first.items():
        is_known = np.isfinite(values) & np.isfinite(second[name])
        peak = float(np.abs(second[name][is_known]).max(initial=0))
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


def monitors_record(problem: Problem) -> dict[str, object]:
    """For a result's `inputs`."""
    formulas = problem.monitors.formulas
    return {"monitor": {name: str(formula) for name, formula in formulas.items()}} if formulas else {}


def delivered(result: Made, solution: Solution) -> Made:
    """After Ctrl-C it comes on the exception."""
    if solution.is_interrupted:
        raise interruption(result, "the run as far as it got")
    return result
