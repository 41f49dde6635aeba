"""`result.at`: a run keeps no steps, so it is repeated with rows at the times that are asked for.

A live result has its plan. For a loaded one, the plan is made again from the record of its call. The repeat also has
some of the result's own rows, and says so if it differs from them.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from numeric.backend.arrays import Array, Indices, real_array
from numeric.driver.planning import require_rows_fit
from numeric.driver.solution import solve
from numeric.problem.plan import Plan
from selfforce.api.arguments import fraction
from selfforce.api.equations import evolve, report, track
from selfforce.api.equations.messages import MERE_NOTES, worded
from selfforce.progress import progress_bar
from selfforce.results.base import Notes
from selfforce.results.composites import CompositeColumn, shared_peaks
from selfforce.results.field import Field
from selfforce.results.stepped import Stepped
from selfforce.results.tracks import Tracks
from selfforce.units.carriers import admitted
from selfforce.units.quantities import converter
from symbolic.errors import InputError
from symbolic.turns import in_turn

ROWS_COMPARED = 8  # of the result's own, the last of which is the first after all the times asked for
USUAL_DIFFERENCE = 100  # tolerances, to which the errors of a run's steps may add up
LEAST_DIFFERENCE = 1e-10  # of a column's peak, that is reported
TRACK_VECTORS = {
    name: CompositeColumn(parts=[prefix + axis for axis in "xyz"], size=3, is_complex=False)
    for name, prefix in (("position", ""), ("momentum", "u"))
}


@in_turn
def rows_at(result: Stepped, t: object) -> dict[str, Array]:
    """The kept columns at these times, which may be one or several in any order."""
    asked = real_array(_in_seconds(result, t), "The times")
    direction = -1 if result.inputs["span"][1] < result.inputs["span"][0] else 1
    own = direction * result["t"]
    times = direction * asked.ravel()
    start, end = direction * result.inputs["span"][0], direction * result._reached
    if asked.ndim > 1 or not ((start <= times) & (times <= end)).all():
        ends = f"{direction * start:z.12g} to {direction * end:z.12g}"
        raise InputError(f"Give one time or a list of them, within the run, which goes from {ends}.")

    new = np.setdiff1d(times, own)
    names = [name for name in result._arrays if result._has_rows(name)]
    known = {name: result._arrays[name] for name in names}
    if len(new):
        repeated = _repeated(result, new, own)
        known = {name: np.concatenate([known[name], repeated[name]]) for name in names}
    every_time = np.concatenate([own, new])
    order = np.argsort(every_time, kind="stable")
    rows = order[np.searchsorted(every_time, times, sorter=order)].reshape(asked.shape)
    grid = {"x": result._arrays["x"]} if isinstance(result, Field) else {}
    return {"t": known["t"][rows]} | grid | {name: values[rows] for name, values in known.items()}


def _in_seconds(result: Stepped, t: Any) -> Any:
    times = converter(result.inputs.get("particle"))(admitted(t, "The times"), "s", "The times")
    return [fraction(time, "t") for time in times] if isinstance(times, list | tuple) else times


def _repeated(result: Stepped, new: Array, own: Array) -> dict[str, Array]:
    """The columns at the `new` times. These and the result's `own` are the solver's."""
    plan = result._plan or _plan_of_record(result)
    start, end = plan.request.span
    on_lattice = own[:-1] if result._facts["status"] not in ("done", ["done"]) and not result._has_many else own
    following = int(np.searchsorted(on_lattice, new[-1]))
    compared = np.arange(len(on_lattice))[max(following + 1 - ROWS_COMPARED, 0) : following + 1]
    if following < len(on_lattice):
        end = on_lattice[following]
    times = np.union1d(new, own[compared])
    require_rows_fit(len(plan.initial) * len(times), plan.problem.row_layout.width)
    request = replace(plan.request, span=(start, end), times=times, scale=plan.request.scale or plan.request.length)
    again = replace(plan, request=request, edges=np.array([start, *plan.breaks[plan.breaks < end], end]))
    with progress_bar("Repeating") as progress:
        solution = solve(again, progress)
    if solution.is_interrupted:
        raise KeyboardInterrupt

    columns = report.at_times(again, solution.outcomes, result._has_many)
    table = (
        track.named_columns(again.problem, columns)
        if isinstance(result, Tracks)
        else again.problem.on(again.output_grid).table(columns)
    )
    table["t"] = again.problem.direction * times + 0.0
    notes = Notes()
    for diagnostic in solution.diagnostics:
        if diagnostic.kind not in MERE_NOTES and (text := worded(again.problem, diagnostic)) not in result.notes:
            notes.warn(text)
    _note_difference(notes, result, compared, {name: table[name][np.isin(times, own[compared])] for name in table})
    at_new = {name: values[np.isin(times, new)] for name, values in table.items()}
    if not result._has_many and any(np.isnan(at_new[name]).any() for name in result._state_columns):
        notes.warn("The repeat of the run ended before some of these times, and their rows are NaN.")
    return at_new


def _note_difference(notes: Notes, result: Stepped, rows: Indices, repeated: dict[str, Array]) -> None:
    if not len(rows):
        return
    composites = TRACK_VECTORS if isinstance(result, Tracks) else result._composites
    peaks = shared_peaks({name: result._arrays[name] for name in result._state_columns}, composites)
    differences = {
        name: np.nan_to_num(np.abs(repeated[name] - result._arrays[name][rows])).max() / (peak or 1)
        for name, peak in peaks.items()
    }
    worst = max(differences, key=differences.__getitem__)
    if differences[worst] > max(USUAL_DIFFERENCE * (result.inputs["rtol"] or 0), LEAST_DIFFERENCE):
        notes.warn(
            f"The run was repeated for these times, and the repeat differs from its rows by {differences[worst]:.0e} "
            f"of the peak of {result._users_name(worst)}. At least one of the two is off by about that much."
        )


def _plan_of_record(result: Stepped) -> Plan:
    if data := result.inputs.get("data"):
        raise InputError(
            f"This result was saved without the data or the function {', '.join(data)}, so its run cannot be repeated "
            "for other times. Run it again with t=."
        )
    try:
        return track.plan_of_call(result._call) if isinstance(result, Tracks) else evolve.plan_of_call(result._call)
    except InputError as error:
        raise InputError(f"The run cannot be repeated from its record, so run it again with t=. {error}") from None
