"""Run what `evolve` or `track` has read, and gather what their results share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from numeric.arrays import Array, Progress, part_of
from numeric.evolve import methods, planning
from numeric.evolve.checking import second_run
from numeric.evolve.plan import Plan
from numeric.outcome import Outcome, Status
from selfforce.api.equations import checking, wording
from selfforce.results.base import Notes
from selfforce.results.stepped import Stepped
from symbolic.equations.system import System, Unknown

STATUSES = {Status.DONE: "done", Status.STOPPED: "stopped", Status.INTERRUPTED: "interrupted"}

Made = TypeVar("Made", bound=Stepped)


@dataclass(frozen=True)
class Job:
    plan: Plan
    initial: Array  # a state for each member
    workers: int = 1


@dataclass(frozen=True)
class Runs:
    first: list[Outcome]
    second: list[Outcome] | None  # that of the check

    @property
    def is_interrupted(self) -> bool:
        return any(outcome.status == Status.INTERRUPTED for outcome in (*self.first, *(self.second or ())))

    @property
    def statuses(self) -> list[str]:
        return [STATUSES.get(outcome.status, "failed") for outcome in self.first]


def run(job: Job, check: bool, progress: Progress) -> Runs:
    runs = Runs(
        _shown(job, methods.run(job.plan, job.initial, job.workers, part_of(progress, 0, 1 + bool(check)))), None
    )
    if len(runs.first) == 1 and runs.first[0].steps == 0:
        planning.require_real_start(job.plan, job.initial[0])
    if not check or runs.is_interrupted:
        return runs
    second = second_run(job.plan, job.initial, runs.first, job.workers, part_of(progress, 1, 2))
    return Runs(runs.first, _shown(job, second))


def _shown(job: Job, outcomes: list[Outcome]) -> list[Outcome]:
    if job.plan.request.has_alpha or not any(outcome.doubts for outcome in outcomes):
        return outcomes
    return [x._replace(doubts=tuple(own for own in x.doubts if not own.column.startswith("alpha_"))) for x in outcomes]


def shared_facts(
    notes: Notes, plan: Plan, runs: Runs, table: Callable[[list[Outcome]], dict[str, Array]]
) -> dict[str, object]:
    """Also gives the warnings. `table` makes the result's arrays."""
    if failed := [index for index, outcome in enumerate(runs.first) if outcome.status not in STATUSES]:
        which = f"{len(failed)} of {len(runs.first)} particles ended early; the first is number {failed[0]}. "
        notes.warn(which * (len(runs.first) > 1) + wording.message(plan, runs.first[failed[0]]))
    wording.note_doubts(notes, runs.first)
    wording.note_limits(notes, plan, runs.first)
    facts = {
        "steps": sum(outcome.steps for outcome in runs.first),
        "stretches": [list(map(list, outcome.stretches)) for outcome in runs.first],
    }
    return facts | ({} if runs.second is None else checking.errors(notes, runs.first, runs.second, table))


def delivered(result: Made, runs: Runs) -> Made:
    """After Ctrl-C it comes on the exception."""
    if not runs.is_interrupted:
        return result
    stop = KeyboardInterrupt()
    stop.add_note("This exception's `result` holds the run as far as it got.")
    vars(stop)["result"] = result
    raise stop


def _names(system: System, unknown: Unknown) -> list[str]:
    return [*(system.jet(unknown, count).name for count in range(unknown.order + 1)), f"alpha_{unknown.name}"]


def column_names(system: System) -> list[str]:
    return ["t", *(name for unknown in system.unknowns for name in _names(system, unknown))]


def columns(plan: Plan, rows: Array) -> dict[str, Array]:
    """The output rows by name. A field's have a last axis of points."""
    system, points = plan.program.system, plan.layout.points
    found, first = {"t": rows[..., 0]}, 1
    for unknown in system.unknowns:
        names = _names(system, unknown)
        for index, name in enumerate(names):
            values = rows[..., first + index : first + points * len(names) : len(names)]
            found[name] = values if system.is_field else values[..., 0]
        first += points * len(names)
    return found
