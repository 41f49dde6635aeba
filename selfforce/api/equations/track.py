"""`track`."""

import os
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from functools import lru_cache, partial
from typing import Any, Literal, NamedTuple

import numpy as np
import sympy as sp

from numeric.backend.arrays import Array
from numeric.backend.lambdify import to_numpy
from numeric.driver.solution import Solution
from numeric.problem.formulation import Formulation
from numeric.problem.initial import InitialBatch
from numeric.problem.monitors import Monitors
from numeric.problem.outcome import Outcome
from numeric.problem.plan import Plan
from numeric.problem.problem import Problem
from numeric.problem.status import Status
from selfforce.api import arguments
from selfforce.api.data.calls import Data, is_data
from selfforce.api.data.maps import FieldMap
from selfforce.api.data.tables import ForceTable
from selfforce.api.equations import going_on, messages, report, running
from selfforce.api.equations.electromagnetic import (
    STATE,
    Fields,
    check_stop,
    condition_in_si,
    read_fields,
    read_particles,
    three,
)
from selfforce.api.equations.given import event_conditions, require_used
from selfforce.api.equations.options import STEPPING, Options, options_record, read_request, read_span
from selfforce.api.equations.posing import bound
from selfforce.progress import reporter, with_progress
from selfforce.results.base import Arrays, Notes, QuietNotes, Result
from selfforce.results.tracks import Tracks
from selfforce.types import Components, Count, Formula, Method, Number, Numbers, Parameters, Progress, Quantity, Span
from selfforce.units.carriers import gated
from selfforce.units.particles import Particle, chosen_particle, evaluate
from selfforce.units.quantities import converter
from symbolic import constants
from symbolic.equations import lorentz_dirac as lad
from symbolic.equations.monitors import read_monitors
from symbolic.equations.notation import OwnNames
from symbolic.equations.reduction import SWITCHES_LEFT_OUT, has_switches
from symbolic.equations.stop_conditions import stop_condition
from symbolic.equations.system import Parameters as Known
from symbolic.errors import InputError
from symbolic.formulas.values import whole_number

QUANTUM = 0.1  # the value of chi at which the classical power is already about half too large
MOST_WORKERS = 4096
COLUMNS = ["t", *STATE, "gamma", "radiated"]
VECTORS = 3, 3, 1  # position, momentum and the radiated energy each have one error scale

REST_ENERGY = sp.Symbol("rest energy", positive=True)

FieldLike = Components | FieldMap | ForceTable | Callable[..., object]
Model = Literal["lad", "landau-lifshitz", "none"]

STOP = "The stop condition"


class _Watched(NamedTuple):
    """The formulas that are followed along a run."""

    stop: Formula | None
    events: Mapping[str, Formula]
    monitor: Mapping[str, Formula] | None

    @property
    def conditions(self) -> dict[str, Formula]:
        """By what a refusal calls each."""
        stop = {} if self.stop is None else {STOP: self.stop}
        return stop | {f"The event {name}": condition for name, condition in self.events.items()}


@with_progress("Tracking")
@gated()
def track(
    E: FieldLike = (0, 0, 0),
    B: FieldLike = (0, 0, 0),
    *,
    position: Components | Tracks = (0, 0, 0),
    momentum: Components | None = None,
    span: Span | None = None,
    eps: Number | None = None,
    particle: str | Particle | None = None,
    model: Model = "lad",
    method: Method = "auto",
    dt: Quantity | None = None,
    rtol: Number | None = None,
    atol: Number | None = None,
    max_step: Quantity | None = None,
    scheme: str | None = None,
    params: Parameters | None = None,
    stop: Formula | None = None,
    samples: Count | None = None,
    t: Numbers | None = None,
    workers: Count | None = None,
    monitor: Mapping[str, Formula] | None = None,
    check: bool = False,
    progress: Progress = None,
    events: Mapping[str, Formula] | None = None,
) -> Tracks:
    """Follow charged particles through fields by the Lorentz-Abraham-Dirac equation.

    E, B       three formulas each, in t, x, y and z. They may use c, the speed of light, and data from `params`.
               Or a `FieldMap` with three components, or a function of (t, x, y, z) that gives three.
    position, momentum   three numbers, or one row of three per particle. The momentum is u = p/mc, or "10 MeV/c".
               An earlier result as the position gives both, and the run goes on from its last row.
    eps        with c = q/m = 1; or a `particle`, and then every quantity is SI unless it carries a unit.
    model      "lad", or for comparison "landau-lifshitz" or "none".
    workers    the number of threads for many particles; by default one per core.

    The other arguments are those of `evolve`. By default, many particles get rows that follow their motion.

    >>> run = sf.track(B=(0, 0, 1), momentum=(99**0.5, 0, 0), eps=1e-5, span=(0, 1e4), samples=2)
    >>> f"{run['gamma'][-1]:.6f}"
    '5.058231'
    """
    notes = Notes()
    needs_no_eps = eps is None and particle is None and model == "none"
    body = chosen_particle(particle, 0 if needs_no_eps else eps)
    if model not in lad.MODELS:
        raise InputError(f"The model must be one of {', '.join(lad.MODELS)}.")
    data = Data(body is not None, notes)
    fields = read_fields(E, B, params, body, data)
    earlier = position if isinstance(position, Tracks) else None
    places, momenta, radiated = _start(position, momentum, body)

    in_si = converter(body)
    if span is not None:
        span = [in_si(time, "s", "The span") for time in arguments.pair(span, "span")]
    options = Options(
        method=method,
        dt=in_si(dt, "s", "dt"),
        rtol=rtol,
        atol=atol,
        max_step=in_si(max_step, "s", "max_step"),
        scheme=scheme,
        samples=samples,
        t=in_si(t, "s", "The times t"),
        is_batch=max(places.ndim, momenta.ndim) == 2,
        has_alpha=False,
        workers=_cores() if workers is None else whole_number(workers, "workers", 1, MOST_WORKERS),
    )
    time_span = read_span(span, options.times, 0.0 if earlier is None else float(going_on.last_time(earlier)[0]))
    watched = _Watched(stop, event_conditions(events), monitor)
    problem = _started(_pose(fields, data, body, eps, model, watched, time_span.direction), places, momenta, radiated)
    if earlier is not None:
        going_on.note_other_start(notes, earlier, problem, time_span)
    if model == "landau-lifshitz" and has_switches(sp.Tuple(*fields.E, *fields.B)):
        notes.warn(SWITCHES_LEFT_OUT)
    plan, solution = running.run(problem, time_span, options, notes, reporter(progress), bool(check))

    inputs = {
        "E": _label(E, "E", data),
        "B": _label(B, "B", data),
        "params": fields.params,
        **({"data": data.labels} if data.labels else {}),
        "eps": problem.parameters["eps"],
        "particle": asdict(body) if body else None,
        "model": model,
        "position": places.tolist(),
        "momentum": momenta.tolist(),
        "stop": None if stop is None else str(stop),
        **({"events": report.as_text(events)} if events else {}),
        **options_record(plan),
        **report.monitors_record(problem),
        "call": {"stepping": options.as_text, "monitor": report.as_text(monitor or {}), "radiated": radiated.tolist()},
    }
    return report.delivered(_result(plan, solution, body, options.is_batch, inputs, data), solution)


def plan_of_call(call: Mapping[str, Any]) -> Plan:
    """That of a saved result, from the arguments that it has recorded."""
    body = Particle(charge=call["particle"]["charge"], mass=call["particle"]["mass"]) if call["particle"] else None
    data = Data(body is not None, QuietNotes())
    fields = read_fields(call["E"], call["B"], call["params"], body, data)
    direction, start, end = read_span(call["span"])
    assert end is not None
    watched = _Watched(call["stop"], call.get("events", {}), call.get("monitor"))
    problem = _pose(fields, data, body, call["eps"], call["model"], watched, direction)
    problem = _started(problem, *(np.array(call.get(name, 0.0)) for name in ("position", "momentum", "radiated")))
    options = Options(**{name: call[name] for name in STEPPING if name in call}, has_alpha=False, workers=_cores())
    return report.quietly_planned(problem, read_request(problem, (start, end), replace(options, samples=2)))


def _start(position: object, momentum: object, body: Particle | None) -> tuple[Array, Array, Array]:
    """The position, the momentum, and the energy that has been radiated already."""
    if not isinstance(position, Result):
        if momentum is None:
            raise InputError("Give the momentum, or an earlier result as the position.")
        return *read_particles(position, momentum, body), np.zeros(())
    if momentum is not None:
        raise InputError("An earlier result gives the momentum too, so leave that out.")
    places, momenta, radiated = going_on.last_state(position, body is not None)
    return *read_particles(places, momenta, body), radiated


def _pose(
    fields: Fields,
    data: Data,
    body: Particle | None,
    eps: Number | None,
    model: Model,
    watched: _Watched,
    direction: int,
) -> Problem:
    """All but the initial data."""
    conditions = {}
    for subject, condition in watched.conditions.items():
        conditions[subject], fields = condition_in_si(condition, subject, fields, body, data)
    known = data.beside([*fields.params, "c"])
    formulation = _formulation(fields.E, fields.B, model, tuple(conditions.items()), known).toward(direction)
    if fields.dimensions:
        for condition in conditions.values():
            check_stop(stop_condition(lad.particle_system(fields.E, fields.B, model), condition, known), fields)
    parameters = fields.params | _scales(body, eps)
    formulas, composites = read_monitors(formulation.system, watched.monitor, known, OwnNames(), [*COLUMNS, "particle"])
    monitors = Monitors(formulas, parameters | data.constants, composites=tuple(composites))
    monitors.require_known(COLUMNS)
    used = {symbol.name for symbol in (*formulation.constants, *monitors.symbols)}
    require_used(fields.params, used)
    data.require_used(used)
    problem = Problem(formulation, parameters, direction=direction, data=bound(data), monitors=monitors)
    problem.require_values()
    return replace(problem, event_names=tuple(watched.events))


@lru_cache(maxsize=32)
def _formulation(
    E: tuple[sp.Expr, ...],
    B: tuple[sp.Expr, ...],
    model: Model,
    conditions: tuple[tuple[str, Formula], ...],
    known: Known,
) -> Formulation:
    """Each condition comes with what a refusal calls it. Its quantities are those of the result."""
    system = lad.particle_system(E, B, model)
    radiated, gamma = sp.symbols("radiated gamma", real=True)
    meanings = {radiated: REST_ENERGY * radiated}
    if "gamma" not in known:
        meanings[gamma] = lad.LORENTZ_FACTOR
    read = {subject: stop_condition(system, text, known, subject).xreplace(meanings) for subject, text in conditions}
    until = read.pop(STOP, None)
    return Formulation(system, until, lad.laboratory_form().proper_squared, VECTORS, events=tuple(read.values()))


def _scales(body: Particle | None, eps: Number | None) -> dict[str, float]:
    """The constants of the equation: in SI for a particle, and else with c = q/m = 1."""
    if body is None:
        small = float(arguments.positive(eps or 0, "eps", or_zero=True))
        return {"eps": small} | dict.fromkeys(("c", REST_ENERGY.name, lad.light.name, lad.coupling.name), 1.0)
    light = float(evaluate(constants.c, body))
    return {
        "eps": body.theta,
        "c": light,
        REST_ENERGY.name: body.mass * light**2,
        lad.light.name: light,
        lad.coupling.name: body.charge / body.mass / light,
    }


def _started(problem: Problem, places: Array, momenta: Array, radiated: Array) -> Problem:
    """With these initial data, for one particle or with a row for each."""
    starts = np.atleast_2d(np.concatenate(np.broadcast_arrays(places, momenta), axis=-1))
    by_name = dict(zip(STATE, starts.T, strict=True))
    by_name["radiated"] = np.broadcast_to(radiated / problem.parameters[REST_ENERGY.name], len(starts))
    initial = {sp.Symbol(name, real=True): InitialBatch(name, values) for name, values in by_name.items()}
    return replace(problem, initial=initial)


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _label(field: FieldLike, name: str, data: Data) -> list[str]:
    return [data.labels[name]] * 3 if is_data(field) else list(map(str, three(field, name)))


def _result(
    plan: Plan, solution: Solution, body: Particle | None, is_batch: bool, inputs: dict[str, object], data: Data
) -> Tracks:
    notes = data.notes
    problem, outcomes = plan.problem, solution.outcomes
    table = partial(_batch_columns if is_batch else _single_columns, plan)
    chi = _quantum_parameter(body, problem.parameters["eps"], max(outcome.watched for outcome in outcomes))
    facts = report.shared_facts(notes, problem, solution, table, is_batch) | {
        "status": list(map(report.status_name, outcomes)),
        "messages": {
            str(member): messages.ending(problem, outcome)
            for member, outcome in enumerate(outcomes)
            if outcome.status != Status.DONE
        },
        "chi": chi,
        "units": {"t": "s", "x": "m", "y": "m", "z": "m", "radiated": "J"} if body else {},
    }
    if data.units:
        facts["data_units"] = data.units
    if chi > QUANTUM:
        notes.warn(
            f"The quantum parameter chi reaches {chi:.2g}{'' if body else ', for a particle of unit charge'}. Above "
            f"about {QUANTUM}, classical radiation reaction overstates the loss and no longer applies."
        )
    events = {name: _event_columns(problem, outcomes, k, is_batch) for k, name in enumerate(problem.event_names)}
    return Tracks(Arrays(table(outcomes)), inputs, facts, tuple(notes), _events=events, _plan=plan)


def _event_columns(problem: Problem, outcomes: list[Outcome], number: int, is_batch: bool) -> Arrays:
    rows = [outcome.events[number] for outcome in outcomes]
    columns = named_columns(problem, np.concatenate(rows))
    particles: Any = np.repeat(np.arange(len(rows)), list(map(len, rows)))
    return Arrays({"particle": particles} | columns if is_batch else columns)


def named_columns(problem: Problem, rows: Array) -> dict[str, Array]:
    solved = problem.row_layout.named(rows, problem.direction)
    columns = {name: solved[name] for name in ("t", *STATE)}
    momentum = tuple(lad.vector("u"))
    columns["gamma"] = to_numpy(momentum, lad.LORENTZ_FACTOR)(*(solved[symbol.name] for symbol in momentum))
    columns["radiated"] = problem.parameters[REST_ENERGY.name] * solved["radiated"]
    return problem.monitors.added_to(columns)


def _single_columns(plan: Plan, outcomes: list[Outcome]) -> dict[str, Array]:
    return named_columns(plan.problem, outcomes[0].rows)


def _batch_columns(plan: Plan, outcomes: list[Outcome]) -> dict[str, Array]:
    """The particles share their times. One that ends early is NaN from then on, and its last state is kept apart."""
    problem = plan.problem
    assert plan.request.times is not None
    missing = np.full(problem.row_layout.width, np.nan)
    last = np.array([outcome.rows[-1] if len(outcome.rows) else missing for outcome in outcomes])
    columns = named_columns(problem, report.at_times(plan, outcomes, is_batch=True))
    columns["t"] = problem.direction * plan.request.times + 0.0
    return columns | {f"last_{name}": values for name, values in named_columns(problem, last).items()}


@lru_cache(maxsize=1)
def _electron() -> Particle:
    return Particle("electron")


def _quantum_parameter(body: Particle | None, eps: float, proper_squared: float) -> float:
    """chi. A dimensionless run has no Planck constant of its own; with unit charge, eps fixes it."""
    unit = body or _electron()
    compton_time = float(evaluate(constants.compton_time, unit))
    return float(np.sqrt(proper_squared)) * compton_time * (1.0 if body else eps / unit.theta)
