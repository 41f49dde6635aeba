"""`track`."""

import os
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from functools import lru_cache, partial
from typing import Literal

import numpy as np
import sympy as sp

from numeric.backend.arrays import Array
from numeric.backend.lambdify import to_numpy
from numeric.driver.solution import Solution, solve
from numeric.problem.formulation import Formulation
from numeric.problem.initial import InitialBatch
from numeric.problem.layout import times_of
from numeric.problem.monitors import Monitors
from numeric.problem.outcome import Outcome
from numeric.problem.plan import Plan
from numeric.problem.problem import Problem
from numeric.problem.status import Status
from selfforce.api import arguments
from selfforce.api.data.calls import Data, is_data
from selfforce.api.data.maps import FieldMap
from selfforce.api.data.tables import ForceTable
from selfforce.api.equations import messages, report
from selfforce.api.equations.electromagnetic import (
    STATE,
    Fields,
    check_stop,
    read_fields,
    read_particles,
    stop_in_si,
    three,
)
from selfforce.api.equations.given import require_used
from selfforce.api.equations.options import DEFAULT_SAMPLES, options_record, read_request, read_span
from selfforce.api.equations.posing import bound
from selfforce.progress import reporter, with_progress
from selfforce.results.base import Arrays, Notes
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


@with_progress("Tracking")
@gated()
def track(
    E: FieldLike = (0, 0, 0),
    B: FieldLike = (0, 0, 0),
    *,
    position: Components = (0, 0, 0),
    momentum: Components,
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
) -> Tracks:
    """Follow charged particles through fields by the Lorentz-Abraham-Dirac equation.

    E, B       three formulas each, in t, x, y and z. They may use c, the speed of light, and data from `params`.
               Or a `FieldMap` with three components, or a function of (t, x, y, z) that gives three.
    position, momentum   three numbers, or one row of three per particle. The momentum is u = p/mc, or "10 MeV/c".
    eps        with c = q/m = 1; or a `particle`, and then every quantity is SI unless it carries a unit.
    model      "lad", or for comparison "landau-lifshitz" or "none".
    workers    the number of threads for many particles; by default one per core.

    The other arguments are those of `evolve`. Many particles get 101 samples by default.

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
    in_si = converter(body)
    if span is not None:
        span = [in_si(time, "s", "The span") for time in arguments.pair(span, "span")]
    direction, interval = read_span(span)
    problem = _pose(fields, data, body, eps, model, stop, monitor, direction)
    places, momenta = read_particles(position, momentum, body)
    starts = np.concatenate(np.broadcast_arrays(places, momenta), axis=-1)
    problem = replace(problem, initial=_initial_values(starts))

    is_batch = starts.ndim == 2
    if is_batch and samples is None and t is None:
        samples = DEFAULT_SAMPLES
    request = read_request(
        problem,
        interval,
        method=method,
        dt=in_si(dt, "s", "dt"),
        rtol=rtol,
        atol=atol,
        max_step=in_si(max_step, "s", "max_step"),
        scheme=scheme,
        samples=samples,
        t=in_si(t, "s", "The times t"),
    )
    threads = _cores() if workers is None else whole_number(workers, "workers", 1, MOST_WORKERS)
    plan = report.planned(problem, replace(request, has_alpha=False, workers=threads), notes)
    if model == "landau-lifshitz" and has_switches(sp.Tuple(*fields.E, *fields.B)):
        notes.warn(SWITCHES_LEFT_OUT)
    solution = solve(plan, reporter(progress), check=bool(check))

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
        **options_record(plan),
        **report.monitors_record(problem),
    }
    return report.delivered(_result(plan, solution, body, is_batch, inputs, data), solution)


def _pose(
    fields: Fields,
    data: Data,
    body: Particle | None,
    eps: Number | None,
    model: Model,
    stop: Formula | None,
    monitor: Mapping[str, Formula] | None,
    direction: int,
) -> Problem:
    """All but the initial data."""
    stop, fields = stop_in_si(stop, fields, body, data)
    known = data.beside([*fields.params, "c"])
    formulation = _formulation(fields.E, fields.B, model, stop, known).toward(direction)
    if stop is not None and fields.dimensions:
        check_stop(stop_condition(lad.particle_system(fields.E, fields.B, model), stop, known), fields)
    parameters = fields.params | _scales(body, eps)
    formulas, composites = read_monitors(formulation.system, monitor, known, OwnNames(), [*COLUMNS, "particle"])
    monitors = Monitors(formulas, parameters | data.constants, composites=tuple(composites))
    monitors.require_known(COLUMNS)
    used = {symbol.name for symbol in (*formulation.constants, *monitors.symbols)}
    require_used(fields.params, used)
    data.require_used(used)
    problem = Problem(formulation, parameters, direction=direction, data=bound(data), monitors=monitors)
    problem.require_values()
    return problem


@lru_cache(maxsize=32)
def _formulation(
    E: tuple[sp.Expr, ...], B: tuple[sp.Expr, ...], model: Model, stop: Formula | None, known: Known
) -> Formulation:
    system = lad.particle_system(E, B, model)
    until = None
    if stop is not None:  # its quantities are those of the result
        radiated, gamma = sp.symbols("radiated gamma", real=True)
        meanings = {radiated: REST_ENERGY * radiated}
        if "gamma" not in known:
            meanings[gamma] = lad.LORENTZ_FACTOR
        until = stop_condition(system, stop, known).xreplace(meanings)
    return Formulation(system, until, lad.laboratory_form().proper_squared, VECTORS)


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


def _initial_values(starts: Array) -> dict[sp.Symbol, InitialBatch]:
    """From position and momentum side by side, for one particle or in a row for each."""
    by_quantity = zip(STATE, np.atleast_2d(starts).T, strict=True)
    return {sp.Symbol(name, real=True): InitialBatch(name, values) for name, values in by_quantity}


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
    facts = report.shared_facts(notes, problem, solution, table) | {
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
    return Tracks(Arrays(table(outcomes)), inputs, facts, tuple(notes))


def _columns(problem: Problem, rows: Array) -> dict[str, Array]:
    solved = problem.row_layout.named(rows, problem.direction)
    columns = {name: solved[name] for name in ("t", *STATE)}
    momentum = tuple(lad.vector("u"))
    columns["gamma"] = to_numpy(momentum, lad.LORENTZ_FACTOR)(*(solved[symbol.name] for symbol in momentum))
    columns["radiated"] = problem.parameters[REST_ENERGY.name] * solved["radiated"]
    return problem.monitors.added_to(columns)


def _single_columns(plan: Plan, outcomes: list[Outcome]) -> dict[str, Array]:
    return _columns(plan.problem, outcomes[0].rows)


def _batch_columns(plan: Plan, outcomes: list[Outcome]) -> dict[str, Array]:
    """The particles share their times. One that ends early is NaN from then on, and its last state is kept apart."""
    problem, times = plan.problem, plan.request.times
    assert times is not None
    counts = np.array([len(outcome.rows) for outcome in outcomes])
    rows = np.concatenate([outcome.rows for outcome in outcomes])
    members = np.repeat(np.arange(len(outcomes)), counts)

    samples = np.minimum(np.searchsorted(times, times_of(rows)), len(times) - 1)
    was_asked = times[samples] == times_of(rows)
    by_time = np.full((len(times), len(outcomes), problem.row_layout.width), np.nan)
    by_time[samples[was_asked], members[was_asked]] = rows[was_asked]

    last = np.full(by_time.shape[1:], np.nan)
    last[counts > 0] = rows[np.cumsum(counts)[counts > 0] - 1]
    columns = _columns(problem, by_time) | {"t": problem.direction * times + 0.0}
    return columns | {f"last_{name}": values for name, values in _columns(problem, last).items()}


@lru_cache(maxsize=1)
def _electron() -> Particle:
    return Particle("electron")


def _quantum_parameter(body: Particle | None, eps: float, proper_squared: float) -> float:
    """chi. A dimensionless run has no Planck constant of its own; with unit charge, eps fixes it."""
    unit = body or _electron()
    compton_time = float(evaluate(constants.compton_time, unit))
    return float(np.sqrt(proper_squared)) * compton_time * (1.0 if body else eps / unit.theta)
