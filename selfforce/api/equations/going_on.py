"""A result as the initial data of another run."""

import math
from dataclasses import replace

import numpy as np

from numeric.backend.arrays import Array
from numeric.problem.problem import Problem
from selfforce.api.equations.calls import arguments_of
from selfforce.api.equations.given import Given, LastRow
from selfforce.api.equations.options import TimeSpan
from selfforce.api.equations.particles import Start
from selfforce.api.equations.posing import read_grid
from selfforce.results.base import Notes, Result
from selfforce.results.composites import assembled
from selfforce.results.run_record import RunRecord
from selfforce.results.stepped import Stepped, record_of
from selfforce.types import Span
from selfforce.units.particles import Particle
from symbolic.errors import InputError

SAME_TIME = 1e-11  # relative; a summary shows the last time to twelve digits
SAME_POINT = 1e-12  # of the domain's length


def earlier_run(result: Result, kind: type[Stepped]) -> RunRecord:
    """The record of a result, which must be of this kind."""
    if not isinstance(result, kind):
        raise InputError("evolve goes on from a result of evolve, and track from one of track.")
    if not len(result["t"]):
        raise InputError("That result has no rows to go on from.")
    return record_of(result)


def origin(earlier: RunRecord | None, span: Span | None) -> float:
    """The time at which a run starts if it is given no span."""
    if earlier is None:
        return 0.0
    if span is None and len(set(earlier.last_times)) > 1:
        raise InputError("Those particles ended at different times. Give a span, at whose start they all go on.")
    return float(earlier.last_times[0])


def continued(given: Given, earlier: RunRecord) -> Given:
    """With the last row as initial values. A field keeps its grid, and each end for which the call has nothing new."""
    left_out = {"t", *earlier.monitors, *(f"alpha_{name}" for name in earlier.facts["unknowns"])}
    last_row = {
        name: values[-1] for name, values in earlier.arrays.items() if earlier.has_rows(name) and name not in left_out
    }
    given = replace(given, init=LastRow(assembled(last_row, earlier.composites)))
    if not earlier.is_field:
        return given

    arguments = arguments_of(earlier)
    kept = {name: arguments.get(name) for name in ("domain", "points", "right") if getattr(given, name) is None}
    if given.left is None and given.parity is None:
        kept |= {name: arguments.get(name) for name in ("left", "parity")}
    given = replace(given, **kept)  # type: ignore[arg-type]
    _require_same_points(read_grid(given).even, earlier)
    return given


def _require_same_points(points: Array, earlier: RunRecord) -> None:
    x = earlier.arrays["x"]
    if points.shape != x.shape or np.abs(points - x).max() > SAME_POINT * np.ptp(x):
        ends = "has ends" if "right" in earlier.inputs else "is periodic"
        raise InputError(
            f"A field goes on at the same points. That result has {len(x):,} on the domain "
            f"{earlier.inputs['domain']}, and {ends}. For another grid, give init as functions of x."
        )


def last_state(earlier: RunRecord, body: Particle | None) -> Start:
    """That in the last row of `track`, for each particle."""
    recorded = earlier.inputs["particle"]
    if bool(recorded) != (body is not None):
        raise InputError("A run with a particle is in SI, and one with eps is not. Go on in the same way.")
    if body is not None and recorded.get("mass") != body.mass:
        raise InputError("That result is for a particle of another mass, so its momentum u = p/mc does not carry over.")

    def last(name: str) -> Array:
        return earlier.arrays[f"last_{name}"] if earlier.is_batch else np.asarray(earlier.arrays[name][-1])

    position = np.stack([last(axis) for axis in "xyz"], axis=-1)
    momentum = np.stack([last(f"u{axis}") for axis in "xyz"], axis=-1)
    return Start(position, momentum, last("radiated"))


def note_other_start(notes: Notes, earlier: RunRecord, problem: Problem, span: TimeSpan) -> None:
    """The span may start at any time. That is plainly meant if it sets the clock to zero, and no formula has t."""
    start = problem.direction * float(span.start) + 0.0
    others = [time for time in earlier.last_times if not math.isclose(time, start, rel_tol=SAME_TIME)]
    if not others:
        return
    row = f"{problem.variable} = {others[0]:.12g}"
    text = f"The run goes on from a row at {row}, and takes it for the state at {start:.12g}."
    if start == 0 and not problem.formulation.depends_on_time:
        notes.append(text)
    else:
        notes.warn(text)
