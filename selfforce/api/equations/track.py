"""`track`."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp

from numeric.backend.arrays import Array
from numeric.driver.solution import Solution
from numeric.problem.outcome import Outcome
from numeric.problem.plan import Plan
from numeric.problem.problem import Problem
from numeric.problem.status import Status
from selfforce.api import arguments
from selfforce.api.data.calls import Data, is_data
from selfforce.api.data.maps import FieldMap
from selfforce.api.data.tables import ForceTable
from selfforce.api.equations import calls, going_on, messages, particles, repeating, report, running
from selfforce.api.equations.electromagnetic import read_fields, read_particles, three
from selfforce.api.equations.given import event_conditions
from selfforce.api.equations.options import Options, options_record, read_span
from selfforce.api.equations.particles import Model, Start, named_columns
from selfforce.progress import reporter, with_progress
from selfforce.results.base import Arrays, Notes, Result
from selfforce.results.run_record import RunRecord
from selfforce.results.tracks import Tracks
from selfforce.types import Components, Count, Formula, Method, Number, Numbers, Parameters, Progress, Quantity, Span
from selfforce.units.carriers import gated
from selfforce.units.particles import Particle, chosen_particle, evaluate
from selfforce.units.quantities import converter
from symbolic import constants
from symbolic.equations import lorentz_dirac as lad
from symbolic.equations.reduction import SWITCHES_LEFT_OUT, has_switches
from symbolic.errors import InputError
from symbolic.formulas.values import whole_number

QUANTUM = 0.1  # the value of chi at which the classical power is already about half too large
MOST_WORKERS = 4096
FieldLike = Components | FieldMap | ForceTable | Callable[..., object]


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
    earlier = going_on.earlier_run(position, Tracks) if isinstance(position, Result) else None
    start = _start(position, momentum, earlier, body)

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
        is_batch=max(start.position.ndim, start.momentum.ndim) == 2,
        has_alpha=False,
        workers=particles.cores() if workers is None else whole_number(workers, "workers", 1, MOST_WORKERS),
    )
    time_span = read_span(span, options.times, going_on.origin(earlier, span))
    watched = particles.Watched(stop, event_conditions(events), monitor)
    problem = particles.started(particles.pose(fields, data, body, eps, model, watched, time_span.direction), start)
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
        "position": start.position.tolist(),
        "momentum": start.momentum.tolist(),
        "stop": None if stop is None else str(stop),
        **({"events": calls.as_text(events)} if events else {}),
        **options_record(plan),
        **report.monitors_record(problem),
        "call": calls.call_of_track(watched, start, options),
    }
    return report.delivered(_result(plan, solution, body, options.is_batch, inputs, data), solution)


def _start(position: object, momentum: object, earlier: RunRecord | None, body: Particle | None) -> Start:
    if earlier is None:
        if momentum is None:
            raise InputError("Give the momentum, or an earlier result as the position.")
        return Start(*read_particles(position, momentum, body), radiated=np.zeros(()))
    if momentum is not None:
        raise InputError("An earlier result gives the momentum too, so leave that out.")
    last = going_on.last_state(earlier, body)
    return Start(*read_particles(last.position, last.momentum, body), last.radiated)


def _label(field: FieldLike, name: str, data: Data) -> list[str]:
    return [data.labels[name]] * 3 if is_data(field) else list(map(str, three(field, name)))


def _result(
    plan: Plan, solution: Solution, body: Particle | None, is_batch: bool, inputs: dict[str, object], data: Data
) -> Tracks:
    notes = data.notes
    problem = plan.problem
    outcomes = solution.outcomes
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
    return Tracks(
        Arrays(table(outcomes)), inputs, facts, tuple(notes), _events=events, _plan=plan, _rows_at=repeating.rows_at
    )


def _event_columns(problem: Problem, outcomes: list[Outcome], number: int, is_batch: bool) -> Arrays:
    rows = [outcome.events[number] for outcome in outcomes]
    columns = named_columns(problem, np.concatenate(rows))
    members: Any = np.repeat(np.arange(len(rows)), list(map(len, rows)))
    return Arrays({"particle": members} | columns if is_batch else columns)


def _single_columns(plan: Plan, outcomes: list[Outcome]) -> dict[str, Array]:
    return named_columns(plan.problem, outcomes[0].rows)


def _batch_columns(plan: Plan, outcomes: list[Outcome]) -> dict[str, Array]:
    """The particles share their times. One that ends early is NaN from then on, and its last state is kept apart."""
    problem = plan.problem
    assert plan.request.times is not None
    missing = np.full(problem.row_layout.width, np.nan)
    last = np.array([outcome.rows[-1] if len(outcome.rows) else missing for outcome in outcomes])
    columns = named_columns(problem, report.at_times(plan, outcomes))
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
