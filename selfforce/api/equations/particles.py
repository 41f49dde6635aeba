"""The Lorentz-Abraham-Dirac equation in given fields as a `Problem`, and the columns of its rows."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
import sympy as sp

from numeric.backend.arrays import Array
from numeric.backend.lambdify import to_numpy
from numeric.problem.formulation import Formulation
from numeric.problem.initial import InitialBatch
from numeric.problem.monitors import Monitors
from numeric.problem.problem import Problem
from selfforce.api import arguments
from selfforce.api.data.calls import Data
from selfforce.api.equations.electromagnetic import STATE, Fields, check_stop, condition_in_si
from selfforce.api.equations.given import require_used
from selfforce.api.equations.posing import bound
from selfforce.types import Formula, Number
from selfforce.units.particles import Particle, evaluate
from symbolic import constants
from symbolic.equations import lorentz_dirac as lad
from symbolic.equations.monitors import read_monitors
from symbolic.equations.notation import OwnNames
from symbolic.equations.stop_conditions import stop_condition
from symbolic.equations.system import Parameters as Known

COLUMNS = ["t", *STATE, "gamma", "radiated"]
VECTORS = 3, 3, 1  # position, momentum and the radiated energy each have one error scale

REST_ENERGY = sp.Symbol("rest energy", positive=True)

Model = Literal["lad", "landau-lifshitz", "none"]

STOP = "The stop condition"


class Watched(NamedTuple):
    """The formulas that are followed along a run."""

    stop: Formula | None
    events: Mapping[str, Formula]
    monitor: Mapping[str, Formula] | None

    @property
    def conditions(self) -> dict[str, Formula]:
        """By what a refusal calls each."""
        stop = {} if self.stop is None else {STOP: self.stop}
        return stop | {f"The event {name}": condition for name, condition in self.events.items()}


class Start(NamedTuple):
    """For one particle, or with a row for each."""

    position: Array
    momentum: Array
    radiated: Array  # the energy that has been radiated already


def pose(
    fields: Fields,
    data: Data,
    body: Particle | None,
    eps: Number | None,
    model: Model,
    watched: Watched,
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


def started(problem: Problem, start: Start) -> Problem:
    starts = np.atleast_2d(np.concatenate(np.broadcast_arrays(start.position, start.momentum), axis=-1))
    by_name = dict(zip(STATE, starts.T, strict=True))
    by_name["radiated"] = np.broadcast_to(start.radiated / problem.parameters[REST_ENERGY.name], len(starts))
    initial = {sp.Symbol(name, real=True): InitialBatch(name, values) for name, values in by_name.items()}
    return replace(problem, initial=initial)


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def named_columns(problem: Problem, rows: Array) -> dict[str, Array]:
    solved = problem.row_layout.named(rows, problem.direction)
    columns = {name: solved[name] for name in ("t", *STATE)}
    momentum = tuple(lad.vector("u"))
    columns["gamma"] = to_numpy(momentum, lad.LORENTZ_FACTOR)(*(solved[symbol.name] for symbol in momentum))
    columns["radiated"] = problem.parameters[REST_ENERGY.name] * solved["radiated"]
    return problem.monitors.added_to(columns)
