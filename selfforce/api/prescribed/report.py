"""From a finished run to the `Solution` that the user gets."""

from collections.abc import Callable
from dataclasses import asdict

from numeric.backend.arrays import Array
from numeric.prescribed.outcome import Outcome
from numeric.prescribed.request import Request
from selfforce.api.arguments import scheme_record
from selfforce.api.prescribed.forces import GivenForce
from selfforce.api.prescribed.wording import limited_by, note_diagnostics
from selfforce.results.base import Arrays, Notes
from selfforce.results.solution import Solution
from selfforce.units.particles import Particle

_ENERGIES = ("work", "kinetic", "schott", "radiated")
_UNITS = {"t": "s", "force": "N", "position": "m", "velocity": "m/s"} | dict.fromkeys(_ENERGIES, "J")
_ORDER = ("t", "force", "acceleration", "alpha", "alpha_dirac", "alpha_reduced", "position", "velocity", *_ENERGIES)


def report(request: Request, outcome: Outcome, given: GivenForce, particle: Particle | None, notes: Notes) -> Solution:
    note_diagnostics(notes, request, outcome, particle)
    if outcome.is_interrupted:
        left_out = " It has no comparisons." if request.compare else ""
        notes.append(f"The run was interrupted at t = {float(outcome.lattice.end):.12g}.{left_out}")
    meets_tolerance = request.rtol is None or (outcome.error is not None and outcome.error <= request.rtol)
    mass = particle.mass if particle else 1.0
    arrays = _arrays(outcome, mass, request.problem.force.is_vector)
    facts: dict[str, object] = {
        "dt": float(outcome.lattice.dt),
        "steps": outcome.lattice.steps,
        "error_estimate": outcome.error,
        "ok": meets_tolerance and not outcome.is_interrupted,
        "units": {name: _UNITS.get(name, "m/s^2") for name in arrays} if particle else {},
    }
    if given.units:
        facts["data_units"] = {given.label: given.units}
    if limit := limited_by(outcome.diagnostics):
        facts["limited_by"] = limit
    problem = request.problem
    inputs: dict[str, object] = {
        "force": given.label,
        "params": given.params,
        "eps": float(problem.eps),
        "particle": asdict(particle) if particle else None,
        "scheme": scheme_record(problem.scheme),
        "dt": None if request.dt is None else float(request.dt),
        "rtol": request.rtol,
        "span": list(map(float, request.span)),
        "samples": request.samples,
        "alpha0": None if problem.alpha0 is None else (problem.alpha0 / mass).tolist(),
    }
    return Solution(arrays, inputs, facts, tuple(notes))


def _arrays(outcome: Outcome, mass: float, is_vector: bool) -> Arrays:
    """The columns with a row for each time. Those that cost memory and may not be wanted are made on demand."""

    def for_user(name: str, column: Array) -> Array:
        if name != "force" and mass != 1:
            column = column / mass
        return column.T if is_vector and name not in _ENERGIES else column[0]

    stored = {name: for_user(name, column) for name, column in outcome.columns.items() if name != "t"}
    entries: dict[str, Array | Callable[[], Array]] = {
        "t": outcome.columns.get("t", outcome.lattice.times),
        "acceleration": lambda: stored["force"] / mass + stored["alpha"],
        **stored,
    }
    return Arrays({name: entries[name] for name in _ORDER if name in entries})
