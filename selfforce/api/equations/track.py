"""`track`."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict
from functools import lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp

from numeric.arrays import Array, part_of
from numeric.evolve import methods, planning
from numeric.evolve.compiled import memory as m
from numeric.evolve.gridded import Grid
from numeric.evolve.program import Layout, Program
from numeric.evolve.start import state_vectors
from numeric.evolve.workspace import Plan
from numeric.lambdify import to_numpy
from numeric.outcome import Outcome
from numeric.prescribed.sources import real_array
from selfforce.api import arguments
from selfforce.api.equations import checking, running
from selfforce.api.equations.given import require_used
from selfforce.api.prescribed.forces import converter, refuse_bare_e, require_particle
from selfforce.progress import with_progress
from selfforce.results.base import Arrays, Notes
from selfforce.results.tracks import Tracks
from selfforce.units.dimensions import check_dimension, parameters_in_si
from selfforce.units.particles import Particle, chosen_particle, evaluate
from symbolic import constants
from symbolic.equations import lorentz_dirac as lad
from symbolic.equations.conditions import stop_function
from symbolic.equations.reduction import SWITCHES_LEFT_OUT, has_switches
from symbolic.errors import InputError
from symbolic.formulas.parser import parse
from symbolic.formulas.values import adopt, exact, parameter_values, to_float, whole_number

BATCH_SAMPLES = 101
QUANTUM = 0.1  # the value of chi at which the classical power is already about half too large
STATE = (*lad.AXES, *(f"u{axis}" for axis in lad.AXES))


@with_progress("Tracking")
def track(
    E: Any = (0, 0, 0),
    B: Any = (0, 0, 0),
    *,
    position: Any = (0, 0, 0),
    momentum: Any,
    span: Any = None,
    eps: Any = None,
    particle: str | Particle | None = None,
    model: str = "lad",
    method: str = "auto",
    dt: Any = None,
    rtol: Any = None,
    atol: Any = None,
    max_step: Any = None,
    scheme: str | None = None,
    params: Mapping[str, Any] | None = None,
    stop: Any = None,
    samples: int | None = None,
    t: Any = None,
    workers: int | None = None,
    check: bool = False,
    progress: Any = None,
) -> Tracks:
    """Follow charged particles through fields by the Lorentz-Abraham-Dirac equation.

    E, B       three formulas each, in t, x, y and z. They may use c, the speed of light.
    position, momentum   three numbers, or one row of three per particle. The momentum is u = p/mc.
    eps        with c = q/m = 1; or a `particle`, and then every quantity is SI unless it carries a unit.
    model      "lad", or for comparison "landau-lifshitz" or "none".
    workers    the number of threads for many particles; by default one per core.

    The other arguments are those of `evolve`. Many particles get 101 samples by default.

    >>> run = sf.track(B=(0, 0, 1), momentum=(99**0.5, 0, 0), eps=1e-5, span=(0, 1e4), samples=2)
    >>> f"{run['gamma'][-1]:.6f}"
    '5.058231'
    """
    notes, body = Notes(), chosen_particle(particle, 0 if eps is particle is None and model == "none" else eps)
    if model not in lad.MODELS:
        raise InputError(f"The model must be one of {', '.join(lad.MODELS)}.")
    in_si = converter(body)

    given, dimensions = parameters_in_si(params)
    if dimensions:
        require_particle(body is not None, next(iter(dimensions)))
    values = {name: to_float(value, name) for name, value in parameter_values(given, (*STATE, "radiated", "c")).items()}
    if body and "e" not in values:
        refuse_bare_e([*_three(E, "E"), *_three(B, "B")])
    fields = [
        tuple(
            _component(_in_si(part, unit, name, in_si, frozenset(values)), frozenset(values), name)
            for part in _three(field, name)
        )
        for field, unit, name in ((E, "V/m", "E"), (B, "T", "B"))
    ]
    for field, unit in zip(fields, ("V/m", "T"), strict=True):
        for part in field if dimensions else ():
            check_dimension(part, dimensions, {"t": "s", "c": "m/s"} | dict.fromkeys(lad.AXES, "m"), unit)
    program = _program(*fields, model, stop, frozenset([*values, "c"]))
    require_used(values, {symbol.name for symbol in program.constants})
    small = body.theta if body else float(arguments.positive(eps or 0, "eps", or_zero=True))
    light = float(evaluate(constants.c, body)) if body else 1.0
    scales = {
        "eps": small,
        "c": light,
        lad.light.name: light,
        lad.coupling.name: body.charge / body.mass / light if body else 1.0,
    }

    places = _vectors(position, "position", lambda part: in_si(part, "m", "position"))
    momenta = _vectors(momentum, "momentum", lambda part: part)
    if places.ndim == momenta.ndim == 2 and len(places) != len(momenta):
        raise InputError(f"There are {len(places)} positions and {len(momenta)} momenta.")
    starts = np.concatenate(np.broadcast_arrays(places, momenta), axis=-1)
    many, starts = starts.ndim == 2, np.atleast_2d(starts)
    if span is not None:
        span = [in_si(end, "s", "The span") for end in arguments.pair(span, "span")]
    samples = BATCH_SAMPLES if many and samples is None and t is None else samples
    wanted = running.request(
        method, span, in_si(dt, "s", "dt"), rtol, atol, in_si(max_step, "s", "max_step"), scheme, samples, t
    )
    layout = Layout(program, 1)
    initial = state_vectors(layout, {sp.Symbol(name): starts[:, [index]] for index, name in enumerate(STATE)})
    plan = planning.plan(layout, Grid(), running.constant_values(program.constants, values | scales), initial, wanted)
    threads = _cores() if workers is None else whole_number(workers, "workers", 1, 4096)
    outcomes = methods.run(plan, initial, threads, part_of(progress, 0, 1 + bool(check)))
    outcomes = [_without_alpha(outcome) for outcome in outcomes]
    if not many and outcomes[0].steps == 0:
        planning.require_real_start(plan, initial[0])

    columns = partial(_arrays, plan, many=many, rest_energy=body.mass * light**2 if body else 1.0)
    chi = _quantum_parameter(body, small, max(outcome.watched for outcome in outcomes))
    if model == "landau-lifshitz" and has_switches(sp.Tuple(*fields[0], *fields[1])):
        notes.warn(SWITCHES_LEFT_OUT)
    _note_ends(notes, plan, outcomes, many)
    running.note_accuracy(notes, plan, outcomes)
    if chi > QUANTUM:
        notes.warn(
            f"The quantum parameter chi reaches {chi:.2g}{'' if body else ', for a particle of unit charge'}. Above "
            f"about {QUANTUM}, classical radiation reaction overstates the loss and no longer applies."
        )
    inputs = {
        "E": list(map(str, _three(E, "E"))),
        "B": list(map(str, _three(B, "B"))),
        "params": values,
        "eps": small,
        "particle": body and asdict(body),
        "model": model,
        "position": places.tolist(),
        "momentum": momenta.tolist(),
        "stop": None if stop is None else str(stop),
        **running.settings_record(plan),
    }
    early = {
        str(index): running.message(plan, outcome) for index, outcome in enumerate(outcomes) if outcome.status != m.DONE
    }
    facts = {
        "status": [running.STATUSES.get(outcome.status, "failed") for outcome in outcomes],
        "messages": early,
        "steps": sum(outcome.steps for outcome in outcomes),
        "chi": chi,
        "units": {"t": "s", "x": "m", "y": "m", "z": "m", "radiated": "J"} if body else {},
    }
    interrupted = any(outcome.status == m.INTERRUPTED for outcome in outcomes)
    if check and not interrupted:
        found, interrupted = checking.check(notes, plan, initial, outcomes, columns, threads, progress)
        facts |= found
    result = Tracks(Arrays(columns(outcomes)), inputs, facts, tuple(notes))
    if interrupted:
        raise running.interruption(result)
    return result


def _without_alpha(outcome: Outcome) -> Outcome:
    """The tracks have no such columns to be in doubt of."""
    return outcome._replace(doubts=tuple(doubt for doubt in outcome.doubts if not doubt.column.startswith("alpha_")))


def _in_si(value: Any, unit: str, what: str, in_si: Callable[[Any, str, str], Any], parameters: frozenset[str]) -> Any:
    """To Pint, "1/x^2" and "2 t" are a number and a unit. Text in known names that is no field's unit is a formula."""
    try:
        return in_si(value, unit, what)
    except InputError:
        with suppress(InputError):
            known = {*lad.FIELD_VARIABLES, *parameters, "c", "eps"}
            if isinstance(value, str) and {symbol.name for symbol in _formula(value, parameters).free_symbols} <= known:
                return value
        raise


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _three(value: Any, what: str) -> list[Any]:
    parts = arguments.listed(value)
    if len(parts) != 3:
        raise InputError(f"{what} needs three components, not {len(parts)}.")
    return parts


@lru_cache(maxsize=256, typed=True)
def _formula(value: Any, parameters: frozenset[str]) -> sp.Expr:
    names = lad.FIELD_VARIABLES | {name: sp.Symbol(name, real=True) for name in (*parameters, "c", "eps")}
    return parse(value, names) if isinstance(value, str) else adopt(value, names)


def _component(value: Any, parameters: frozenset[str], what: str) -> sp.Expr:
    formula = _formula(value, parameters) if isinstance(value, str | sp.Basic) else exact(value, what)
    if stray := sorted({symbol.name for symbol in formula.free_symbols} & {*STATE[3:], "radiated"}):
        raise InputError(f"{what} is a function of t, x, y and z, and cannot depend on {stray[0]}.")
    return formula


@lru_cache(maxsize=32)
def _program(
    E: tuple[sp.Expr, ...], B: tuple[sp.Expr, ...], model: str, stop: Any, parameters: frozenset[str]
) -> Program:
    system = lad.particle_system(E, B, model)
    margin = None
    if stop is not None:
        margin = stop_function(system, stop, parameters)
        if "gamma" not in parameters:
            margin = margin.xreplace({sp.Symbol("gamma", real=True): lad.LORENTZ_FACTOR})
    return Program(system, margin, lad.laboratory_form().proper_squared, (3, 3, 1))


def _vectors(value: Any, what: str, convert: Any) -> Array:
    if not isinstance(value, np.ndarray) and all(np.ndim(part) == 0 for part in arguments.listed(value)):
        value = [to_float(convert(part), what) for part in _three(value, what)]
    array = real_array(value, what)
    if array.ndim not in (1, 2) or array.shape[-1] != 3 or not array.size or not np.isfinite(array).all():
        raise InputError(f"{what} must be three finite numbers, or one row of three per particle.")
    return array


def _arrays(plan: Plan, outcomes: list[Outcome], many: bool, rest_energy: float) -> dict[str, Array]:
    """Many particles share their times. One that ends early is NaN from then on, and its last state is kept apart."""

    def named(rows: Array) -> dict[str, Array]:
        found = running.columns(plan, rows)
        factor = to_numpy(tuple(lad.vector("u")), lad.LORENTZ_FACTOR)(*(found[name] for name in STATE[3:]))
        return {name: found[name] for name in ("t", *STATE)} | {
            "gamma": factor,
            "radiated": rest_energy * found["radiated"],
        }

    if not many:
        return named(outcomes[0].rows)
    assert plan.times is not None
    counts = np.array([len(outcome.rows) for outcome in outcomes])
    found, owners = np.concatenate([outcome.rows for outcome in outcomes]), np.repeat(np.arange(len(counts)), counts)
    rows, last = np.full((len(plan.times), len(counts), plan.width), np.nan), np.full((len(counts), plan.width), np.nan)
    places = np.minimum(np.searchsorted(plan.times, found[:, 0]), len(plan.times) - 1)
    asked = plan.times[places] == found[:, 0]
    rows[places[asked], owners[asked]] = found[asked]
    last[counts > 0] = found[np.cumsum(counts)[counts > 0] - 1]
    return named(rows) | {"t": plan.times} | {f"last_{name}": values for name, values in named(last).items()}


@lru_cache(maxsize=1)
def _electron() -> Particle:
    return Particle("electron")


def _quantum_parameter(body: Particle | None, eps: float, proper_squared: float) -> float:
    """chi. A dimensionless run has no Planck constant of its own; with unit charge, eps fixes it."""
    unit = body or _electron()
    compton_time = float(evaluate(constants.compton_time, unit))
    return float(np.sqrt(proper_squared)) * compton_time * (1.0 if body else eps / unit.theta)


def _note_ends(notes: Notes, plan: Plan, outcomes: list[Outcome], many: bool) -> None:
    failed = [index for index, outcome in enumerate(outcomes) if outcome.status not in running.STATUSES]
    if failed:
        which = f"{len(failed)} of {len(outcomes)} particles ended early; the first is number {failed[0]}. " * many
        notes.warn(which + running.message(plan, outcomes[failed[0]]))
