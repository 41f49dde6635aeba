"""A result as the initial data of another run."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from numeric.backend.arrays import Array
from numeric.problem.problem import Problem
from selfforce.api import arguments
from selfforce.api.equations.given import Given, LastRow
from selfforce.api.equations.options import TimeSpan
from selfforce.results.base import Notes
from selfforce.results.field import Field
from selfforce.results.stepped import Stepped
from selfforce.results.tracks import Tracks
from selfforce.results.trajectory import Trajectory
from symbolic.errors import InputError

SAME_TIME = 1e-11  # relative; a summary shows the last time to twelve digits


def last_time(result: Stepped) -> Array:
    """For each particle, if there are many."""
    if not len(result["t"]):
        raise InputError("That result has no rows to go on from.")
    return np.atleast_1d(result["last_t"] if result._has_many else result["t"][-1])


def continued(given: Given, result: object) -> Given:
    """A field also keeps its grid and its ends, unless the call gives a domain."""
    if not isinstance(result, Trajectory):
        raise InputError("evolve goes on from a result of evolve, and track from one of track.")
    last_time(result)
    places = {result._users_name("t"), *(("x",) if isinstance(result, Field) else ())}
    left_out = {*places, *result._monitors}
    names = [name for name in result if name not in left_out and not name.startswith("alpha_")]
    given = replace(given, init=LastRow({name: result[name][-1] for name in names}))
    if not isinstance(result, Field):
        return given
    inputs = result.inputs
    if given.domain is not None:
        if not np.allclose(
            [float(end) for end in arguments.interval(given.domain, "domain")], inputs["domain"], rtol=1e-12
        ):
            raise InputError(f"That result is on the domain {inputs['domain']}, and a run goes on from it on the same.")
        return given
    own = {name: getattr(given, name) for name in ("points", "left", "right", "parity")}
    kept: dict[str, Any] = {name: result._call.get(name) if value is None else value for name, value in own.items()}
    return replace(given, domain=inputs["domain"], **kept)


def last_state(result: object, has_particle: bool) -> tuple[Array, Array, Array]:
    """The position, the momentum and the radiated energy in the last row of `track`, for each particle."""
    if not isinstance(result, Tracks):
        raise InputError("track goes on from a result of track, and evolve from one of evolve.")
    if bool(result.units) != has_particle:
        raise InputError("A run with a particle is in SI, and one with eps is not. Go on in the same way.")
    last_time(result)

    def last(name: str) -> Array:
        return result[f"last_{name}"] if result._has_many else np.asarray(result[name][-1])

    position, momentum = (np.stack([last(prefix + axis) for axis in "xyz"], axis=-1) for prefix in ("", "u"))
    return position, momentum, last("radiated")


def note_other_start(notes: Notes, result: Stepped, problem: Problem, span: TimeSpan) -> None:
    """The span may start at any time, which matters only if the formulas have t in them."""
    start = problem.direction * float(span.start)
    ends = last_time(result)
    other = next((end for end in ends if not math.isclose(end, start, rel_tol=SAME_TIME)), None)
    if other is not None:
        tell = notes.warn if problem.formulation.depends_on_time else notes.append
        variable = problem.variable
        tell(f"The run goes on from a row at {variable} = {other:.12g}, and takes it for the state at {start:.12g}.")
