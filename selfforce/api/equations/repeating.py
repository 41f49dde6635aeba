"""`result.at`: a run keeps no steps, so it is repeated with rows at the times that are asked for.

A live result has its plan. For a loaded one, the plan is made again from the record of its call. The repeat also has
some of the result's own rows, and says so if it differs from them.
"""

from dataclasses import replace

import numpy as np

from numeric.backend.arrays import Array, Indices, real_array
from numeric.driver.planning import require_rows_fit
from numeric.driver.solution import Solution, solve
from numeric.problem.plan import Plan
from numeric.problem.status import Status
from numeric.problem.thresholds import USUAL_BUILD_UP
from selfforce.api.arguments import fraction
from selfforce.api.equations import calls, particles, report
from selfforce.api.equations.electromagnetic import STATE
from selfforce.api.equations.messages import MERE_NOTES, worded
from selfforce.progress import progress_bar
from selfforce.results.base import Notes
from selfforce.results.composites import CompositeColumn, shared_peaks
from selfforce.results.run_record import RunRecord
from selfforce.units.carriers import admitted
from selfforce.units.quantities import converter
from symbolic.errors import InputError
from symbolic.turns import in_turn

ROWS_COMPARED = 8  # of the result's own, the last of which is the first after all the times asked for
LEAST_DIFFERENCE = 1e-10  # of a column's peak, that is reported
SAME_STOP = 1e-12  # of the time to a stop: by so much, round-off may move it in the repeat
TRACK_VECTORS = {
    "position": CompositeColumn(parts=["x", "y", "z"], size=3, is_complex=False),
    "momentum": CompositeColumn(parts=["ux", "uy", "uz"], size=3, is_complex=False),
}

# Times in this file are the solver's, which ascend also where the user's span runs backward.


@in_turn
def rows_at(record: RunRecord, t: object) -> dict[str, Array]:
    """The kept columns at the user's times `t`, which may be one or several in any order."""
    asked = _read_times(record, t)
    own = record.direction * record.arrays["t"]
    new = np.setdiff1d(asked, own)
    columns = {name: values for name, values in record.arrays.items() if record.has_rows(name)}
    if len(new):
        repeated = _repeated(record, new, own)
        columns = {name: np.concatenate([values, repeated[name]]) for name, values in columns.items()}
    known = np.concatenate([own, new])
    order = np.argsort(known, kind="stable")
    rows = order[np.searchsorted(known, asked, sorter=order)]
    grid = {"x": record.arrays["x"]} if record.is_field else {}
    return {"t": columns["t"][rows]} | grid | {name: values[rows] for name, values in columns.items()}


def _read_times(record: RunRecord, t: object) -> Array:
    seconds = converter(record.inputs.get("particle"))(admitted(t, "The times"), "s", "The times")
    if isinstance(seconds, list | tuple):
        seconds = [fraction(time, "t") for time in seconds]
    elif isinstance(seconds, str):
        seconds = fraction(seconds, "t")
    direction = record.direction
    times = direction * real_array(seconds, "The times")
    start = direction * record.inputs["span"][0]
    end = np.max(direction * record.ends)
    if times.ndim > 1 or not ((start <= times) & (times <= end)).all():
        ends = f"{direction * start:z.12g} to {direction * end:z.12g}"
        raise InputError(f"Give one time or a list of them, within the run, which goes from {ends}.")
    return times


def _repeated(record: RunRecord, new: Array, own: Array) -> dict[str, Array]:
    """The columns at the `new` times, which are not among the result's `own`."""
    compared = _rows_to_compare(record, own, new[-1])
    times = np.union1d(new, own[compared])
    plan = _with_rows(record.plan or _plan_of_saved(record), times, _end_of_repeat(record, times[-1]))
    with progress_bar("Repeating") as progress:
        solution = solve(plan, progress)
    if solution.is_interrupted:
        raise KeyboardInterrupt
    table = _table(record, plan, solution)

    notes = Notes()
    for diagnostic in solution.diagnostics:
        text = worded(plan.problem, diagnostic)
        if diagnostic.kind not in MERE_NOTES and text not in record.notes:
            notes.warn(text)
    is_own = np.isin(times, own)
    _note_difference(notes, record, compared, {name: values[is_own] for name, values in table.items()})
    at_new = {name: values[~is_own] for name, values in table.items()}
    _note_missing(notes, record, new, at_new)
    return at_new


def _rows_to_compare(record: RunRecord, own: Array, last_time: float) -> Indices:
    """The last row of a run that failed is left out, since it may be beside a singularity."""
    has_failed = not record.is_batch and record.statuses == ["failed"]
    usable = np.arange(len(own))[: -1 if has_failed else None]
    following = int(np.searchsorted(own, last_time))
    return usable[: following + 1][-ROWS_COMPARED:]


def _end_of_repeat(record: RunRecord, last_time: float) -> float | None:
    """None for the end of the span, so that a stop is found again as it was."""
    is_at_stop = "stopped" in record.statuses and last_time >= np.max(record.direction * record.ends)
    return None if is_at_stop else last_time


def _with_rows(plan: Plan, times: Array, end: float | None) -> Plan:
    request = plan.request
    start, end_of_span = request.span
    if end is None or end == start:
        end = end_of_span
    elif request.dt:  # a whole number of steps, since a shorter last one may be under the floor
        end = min(start + request.dt * (1 + (end - start) // request.dt), end_of_span)
    require_rows_fit(len(plan.initial) * len(times), plan.problem.row_layout.width)
    with_same_steps = replace(plan, request=replace(request, scale=request.scale or request.length))
    return with_same_steps.with_rows(times, end)


def _table(record: RunRecord, plan: Plan, solution: Solution) -> dict[str, Array]:
    """At the times of the plan. One that is just after a stop has the row of that stop."""
    problem = plan.problem
    times = plan.request.times
    assert times is not None
    rows = report.at_times(plan, solution.outcomes)
    for member, outcome in enumerate(solution.outcomes):
        if outcome.status == Status.STOPPED:
            delay = times - outcome.reached
            rows[(delay > 0) & (delay <= SAME_STOP * (times - plan.request.span[0])), member] = outcome.rows[-1]
    if not record.is_batch:
        rows = rows[:, 0]
    table = particles.named_columns(problem, rows) if record.is_of_track else problem.on(plan.output_grid).table(rows)
    if table.keys() != {name for name in record.arrays if record.has_rows(name)}:
        raise InputError("The record of this run gives other columns than it has. Run it again with t=.")
    return table | {"t": problem.direction * times + 0.0}


def _state_columns(record: RunRecord) -> list[str]:
    return list(STATE if record.is_of_track else record.facts["unknowns"])


def _note_difference(notes: Notes, record: RunRecord, rows: Indices, repeated: dict[str, Array]) -> None:
    state = {name: record.arrays[name] for name in _state_columns(record)}
    peaks = shared_peaks(state, TRACK_VECTORS if record.is_of_track else record.composites)
    differences = {
        name: np.nan_to_num(np.abs(repeated[name] - values[rows])).max(initial=0) / (peaks[name] or 1)
        for name, values in state.items()
    }
    worst = max(differences, key=differences.__getitem__)
    if differences[worst] > max(USUAL_BUILD_UP * (record.inputs["rtol"] or 0), LEAST_DIFFERENCE):
        notes.warn(
            f"The run was repeated for these times, and the repeat differs from its rows by {differences[worst]:.0e} "
            f"of the peak of {record.users_name(worst)}. At least one of the two is off by about that much."
        )


def _note_missing(notes: Notes, record: RunRecord, times: Array, columns: dict[str, Array]) -> None:
    """One of many particles is rightly NaN after its own end."""
    is_missing = np.isnan(columns[_state_columns(record)[0]])
    if record.is_batch:
        is_missing &= times[:, None] <= record.direction * record.ends
    if is_missing.any():
        notes.warn("The repeat of the run ended before some of these times, and their rows are NaN.")


def _plan_of_saved(record: RunRecord) -> Plan:
    if data := record.inputs.get("data"):
        raise InputError(
            f"This result was saved without the data or the function {', '.join(data)}, so its run cannot be repeated "
            "for other times. Run it again with t=."
        )
    try:
        return calls.plan_of(record)
    except InputError as error:
        raise InputError(f"The run cannot be repeated from its record, so run it again with t=. {error}") from None
