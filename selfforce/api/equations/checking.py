"""`check=True`: the errors of a run's columns, as facts for its result."""

import math
from collections.abc import Callable

import numpy as np

from numeric.arrays import Array, Progress, part_of
from numeric.evolve.checking import second_run
from numeric.evolve.workspace import Plan
from numeric.outcome import Outcome, Status
from selfforce.api.equations import dirac
from selfforce.results.base import Notes

ROUND_OFF = 1e-15  # of a column's peak: no run is known to be better than this, however well two agree

Columns = Callable[[list[Outcome]], dict[str, Array]]


def check(
    notes: Notes, plan: Plan, initial: Array, first: list[Outcome], columns: Columns, workers: int, progress: Progress
) -> tuple[dict[str, object], bool]:
    """The facts, and whether the second run was interrupted."""
    second = second_run(plan, initial, first, workers, part_of(progress, 1, 2))
    if any(outcome.status == Status.INTERRUPTED for outcome in second):
        notes.append("The check was interrupted, so there are no errors.")
        return {}, True
    found, better = columns(first), columns(second)
    _note_gaps(notes, first, second)
    dirac.note_doubts(notes, second, "The check is itself in doubt. ")
    errors, last = {}, {}
    for name, values in found.items():
        known = np.isfinite(values) & np.isfinite(better[name])
        peak, error = (float(np.abs(x[known]).max(initial=0)) for x in (better[name], values - better[name]))
        errors[name] = error / (peak or error or 1) if known.any() else math.inf
        if values.ndim == 1:
            ends = better[name] if name.startswith("last_") else better[name][-1:]
            exact = name == "t" and first[0].status != Status.STOPPED
            last[name] = [[x if math.isfinite(x) else None for x in ends.tolist()], 0.0 if exact else ROUND_OFF * peak]
    return {"errors": errors, "better": last}, False


def _note_gaps(notes: Notes, first: list[Outcome], second: list[Outcome]) -> None:
    for member, (own, other) in enumerate(zip(first, second, strict=True)):
        missing = np.isnan(other.rows).any(axis=1) & ~np.isnan(own.rows).any(axis=1)
        if missing.any():
            which = f" of particle {member}" * (len(first) > 1)
            notes.warn(
                f"The check could not confirm the rows{which} from t = {own.rows[missing.argmax(), 0]:.9g} on, and the "
                f"errors leave them out. Its own run ended at t = {other.reached:.9g}."
            )
            return
