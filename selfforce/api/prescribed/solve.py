"""`solve`."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from numeric.arrays import Array
from numeric.prescribed import control
from numeric.prescribed.lattice import Lattice
from numeric.prescribed.run import Problem, run
from numeric.prescribed.sources import Formula, Samples
from selfforce.api import arguments
from selfforce.api.prescribed import remarks
from selfforce.api.prescribed.forces import converter, given_force
from selfforce.progress import with_progress
from selfforce.results.base import Arrays, Notes
from selfforce.results.solution import Solution
from selfforce.units.particles import Particle, chosen_particle
from symbolic.errors import InputError, UnstableStepError
from symbolic.schemes.order import order
from symbolic.schemes.recurrence import recurrence

_SMALLEST_EPS = 1e-250
_ENERGIES = ("work", "kinetic", "schott", "radiated")
_UNITS = {"t": "s", "force": "N", "position": "m", "velocity": "m/s"} | dict.fromkeys(_ENERGIES, "J")
_ORDER = ("t", "force", "acceleration", "alpha", "alpha_dirac", "alpha_reduced", "position", "velocity", *_ENERGIES)


@with_progress("Solving")
def solve(
    force: Any,
    *,
    eps: Any = None,
    dt: Any = None,
    rtol: Any = None,
    span: Any = None,
    scheme: Any = "two-point",
    gamma: Any = None,
    params: Mapping[str, Any] | None = None,
    particle: str | Particle | None = None,
    samples: int | None = None,
    compare: bool = False,
    position: Any = None,
    velocity: Any = None,
    alpha0: Any = None,
    allow_unstable: bool = False,
    progress: Any = None,
) -> Solution:
    """Solve A = eps A' + F(t) for a prescribed force, with the runaway damped.

    force     "gaussian", "sin4", a formula in t, a SymPy expression, a list of these, a function of t, a `ForceTable`,
              or an array of values `dt` apart. `params` gives a formula's parameters.
    eps       or a `particle`, and then every quantity is SI unless it carries a unit.
    dt        the step, or else `rtol`, the error allowed in alpha relative to its peak (1e-3 if neither is given).
    samples   keep only so many evenly spaced rows.
    compare   add alpha of the Dirac solution and of reduction of order.
    position, velocity   the start of the motion; either adds the motion and the energy ledger.
    alpha0    alpha at the first point, for a one-step scheme. The two-point scheme with a given `dt` starts from 0, as
              in the paper; every other run starts consistently.
    progress  a function that is told the fraction done. By default a terminal shows a bar, and False hides it.

    >>> run = sf.solve("gaussian", eps=1e-3, dt=5e-3)
    >>> f"{run.alpha.max():.4e}"
    '6.0653e-04'
    """
    notes, body = Notes(), chosen_particle(particle, eps)
    chosen = arguments.multistep_scheme(scheme, gamma)
    recurrence(chosen)  # refuses a scheme that is not consistent
    in_si = converter(body)

    small = arguments.positive(body.theta if body else eps, "eps", or_zero=True)
    if 0 < small < _SMALLEST_EPS:
        raise InputError(f"With eps = {float(small):g}, alpha would underflow; eps must be 0 or above {_SMALLEST_EPS}.")
    wanted, count = arguments.tolerance(dt, rtol), arguments.sample_count(samples)
    step = None if dt is None else arguments.positive(in_si(dt, "s", "dt"), "dt")
    if span is not None:
        span = arguments.interval([in_si(end, "s", "The span") for end in arguments.pair(span, "span")])
    given = given_force(force, params, span, step, small, order(chosen), body is not None, notes)
    source, (start, end) = given.source, given.span
    if isinstance(source, Samples):
        if wanted is not None:
            raise InputError("An array fixes its own step, so rtol cannot apply. A ForceTable is interpolated.")
        step = (end - start) / (source.values.shape[1] - 1)

    # The equation is linear, so with a particle the run is made in newtons and divided by the mass afterwards.
    mass = body.mass if body else 1.0

    def vector(value: Any, unit: str, what: str) -> Array:
        parts = [
            arguments.fraction(in_si(part, unit, what), what)
            for part in arguments.listed(0 if value is None else value)
        ]
        if len(parts) != source.components and parts != [0]:
            raise InputError(f"{what} has {len(parts)} components, and the force has {source.components}.")
        return np.broadcast_to(mass * np.array(parts, float), source.components)

    if alpha0 is not None and chosen.steps > 1:
        raise InputError(f"alpha0 is for one-step schemes; {chosen.name} makes its own start.")
    paper_start = alpha0 is None and chosen.name == "two-point" and chosen.steps == 1 and step is not None
    moving = position is not None or velocity is not None
    problem = Problem(
        source,
        chosen,
        small,
        vector(alpha0, "m/s^2", "alpha0") if paper_start or alpha0 is not None else None,
        (vector(position, "m", "position"), vector(velocity, "m/s", "velocity")) if moving else None,
    )
    rough = source.rough_points(float(start), float(end), order(chosen))
    if step is None:
        choice = control.choose_step(problem, given.span, wanted or control.DEFAULT_RTOL, rough, progress)
    else:
        choice = control.Choice(Lattice.within(start, end, step))
    lattice = choice.lattice
    stable = control.step_is_stable(chosen, small, lattice.dt)
    if not stable:
        if not allow_unstable:
            raise UnstableStepError(
                control.instability(chosen, small, lattice.dt) + " --allow-unstable runs it anyway."
            )
        notes.warn(control.instability(chosen, small, lattice.dt) + " The result is not the physical solution.")
    # A dimensionless array is the fast path: it gets no second pass for the estimate.
    watch = control.watch_for(problem, lattice, rough) if stable and (body or not isinstance(source, Samples)) else None
    columns = run(problem, lattice, None if count is None else (end, count), watch, progress)

    if count is None and end - lattice.end > lattice.dt / 10**6:
        notes.append(f"dt does not divide the span, so the last point is t = {float(lattice.end):.12g}.")
    remarks.note_roughness(notes, rough, order(chosen), moving)
    if isinstance(source, Samples) and not watch:
        remarks.note_samples(notes, source.values)
    if body and moving:
        remarks.note_speed(notes, float(np.linalg.norm(columns["velocity"] / mass, axis=0).max()))
    error = remarks.note_accuracy(notes, given, problem, choice, watch, wanted) if watch else None
    if watch and body:
        remarks.note_validity(notes, body, watch)
    if paper_start and stable:
        remarks.note_start(notes, problem, lattice, columns, watch)
    if compare:
        columns |= _comparison(notes, problem, lattice, columns["t"] if count else lattice.times())

    inputs = {
        "force": given.label,
        "params": given.params,
        "eps": float(small),
        "particle": body and asdict(body),
        "scheme": arguments.scheme_record(chosen),
        "dt": None if step is None else float(step),
        "rtol": wanted,
        "span": [float(start), float(end)],
        "samples": count,
        "alpha0": None if problem.alpha0 is None else (problem.alpha0 / mass).tolist(),
    }
    arrays = _arrays(columns, lattice, source.is_vector, mass)
    facts = {
        "dt": float(lattice.dt),
        "steps": lattice.steps,
        "error_estimate": error,
        "ok": wanted is None or (error is not None and error <= wanted),
        "units": {name: _UNITS.get(name, "m/s^2") for name in arrays} if body else {},
    }
    return Solution(arrays, inputs, facts, tuple(notes))


def _arrays(columns: dict[str, Array], lattice: Lattice, is_vector: bool, mass: float) -> Arrays:
    def shaped(name: str) -> Array:
        rows = columns[name] if name == "force" or mass == 1 else columns[name] / mass
        return rows.T if is_vector and name not in _ENERGIES else rows[0]

    known = {name: shaped(name) for name in columns if name != "t"}
    entries: dict[str, Array | Callable[[], Array]] = {
        "t": columns.get("t", lattice.times),
        "acceleration": lambda: known["force"] / mass + known["alpha"],
        **known,
    }
    return Arrays({name: entries[name] for name in _ORDER if name in entries})


def _comparison(notes: Notes, problem: Problem, lattice: Lattice, times: Array) -> dict[str, Array]:
    dirac, reduced, error = problem.source.comparison(problem.eps, lattice, times)
    if not isinstance(problem.source, Formula):
        notes.append(
            "alpha_dirac and alpha_reduced are those of a spline through the force, which keeps its last slope after "
            f"the end. They are right to about {min(max(error, 1e-12), 1):.0e} of their peak, but for the last few eps."
        )
    elif error > 1e-11:
        notes.warn(
            f"alpha_dirac is right only to about {error:.0e} of its peak: the force is singular, or changes within "
            "the round-off of t."
        )
    if not (finite := np.isfinite(reduced).all(axis=0)).all():
        notes.warn(f"alpha_reduced has no value at t = {times[~finite][0]:.12g}, where the formula has no slope.")
    return {"alpha_dirac": dirac, "alpha_reduced": reduced}
