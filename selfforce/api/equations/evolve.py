"""`evolve`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import overload

import sympy as sp

from numeric.arrays import Array
from numeric.evolve import planning, rates
from numeric.evolve.gridded import Evaluator, Grid
from numeric.evolve.program import Program, layout_of
from numeric.evolve.start import state_vectors
from numeric.outcome import Outcome
from selfforce.api import arguments
from selfforce.api.arguments import listed
from selfforce.api.equations import resolution, running, wording
from selfforce.api.equations.data import Data
from selfforce.api.equations.given import (
    SurplusValue,
    eps_value,
    given_equations,
    guesses,
    in_usual_names,
    initial_values,
    note_powers,
    on_grid,
    require_used,
    small_apart,
    understood,
)
from selfforce.api.equations.options import Options, constant_values, direction, options_record, read_options
from selfforce.api.equations.running import Job, Runs
from selfforce.progress import reporter, with_progress
from selfforce.results.base import Arrays, Notes
from selfforce.results.field import Field
from selfforce.results.trajectory import Trajectory
from selfforce.types import Count, Equations, Formula, Method, Number, Numbers, Parameters, Progress, Span, Values
from symbolic.equations.conditions import stop_condition
from symbolic.equations.notation import OwnNames, own_names
from symbolic.equations.system import Parameters as Known
from symbolic.equations.system import read_system, split_name
from symbolic.errors import InputError
from symbolic.formulas.values import parameter_values, to_float, whole_number

FIELD_SAMPLES = 101
MAX_POINTS = 2**20


@dataclass(frozen=True)
class Given:
    """The problem, as it was given."""

    equations: Equations
    init: Values | None
    eps: Number | None
    params: Parameters | None
    guess: Values | None
    stop: Formula | None
    domain: Span | None
    points: Count | None
    names: OwnNames


@overload
def evolve(
    equations: Equations,
    init: Values | None = None,
    *,
    eps: Number | None = None,
    span: Span | None = None,
    method: Method = "auto",
    dt: Number | None = None,
    rtol: Number | None = None,
    atol: Number | None = None,
    max_step: Number | None = None,
    scheme: str | None = None,
    params: Parameters | None = None,
    guess: Values | None = None,
    stop: Formula | None = None,
    samples: Count | None = None,
    t: Numbers | None = None,
    domain: Span,
    points: Count,
    small: str | None = None,
    variable: str | None = None,
    check: bool = False,
    progress: Progress = None,
) -> Field: ...


@overload
def evolve(
    equations: Equations,
    init: Values | None = None,
    *,
    eps: Number | None = None,
    span: Span | None = None,
    method: Method = "auto",
    dt: Number | None = None,
    rtol: Number | None = None,
    atol: Number | None = None,
    max_step: Number | None = None,
    scheme: str | None = None,
    params: Parameters | None = None,
    guess: Values | None = None,
    stop: Formula | None = None,
    samples: Count | None = None,
    t: Numbers | None = None,
    domain: Span | None = None,
    points: Count | None = None,
    small: str | None = None,
    variable: str | None = None,
    check: bool = False,
    progress: Progress = None,
) -> Trajectory: ...


@with_progress("Evolving")
def evolve(
    equations: Equations,
    init: Values | None = None,
    *,
    eps: Number | None = None,
    span: Span | None = None,
    method: Method = "auto",
    dt: Number | None = None,
    rtol: Number | None = None,
    atol: Number | None = None,
    max_step: Number | None = None,
    scheme: str | None = None,
    params: Parameters | None = None,
    guess: Values | None = None,
    stop: Formula | None = None,
    samples: Count | None = None,
    t: Numbers | None = None,
    domain: Span | None = None,
    points: Count | None = None,
    small: str | None = None,
    variable: str | None = None,
    check: bool = False,
    progress: Progress = None,
) -> Trajectory:
    """Integrate equations whose order drops at eps = 0, as they are written and without runaways.

    equations  text such as "x'' = -x + eps*x'''", SymPy equations in functions of t, or a list of them.
    init       the physical initial data: each derivative below the highest one at eps = 0.
    span       the first and the last time. It may run backward.
    method     "causal", the paper's, is compiled and has a floor on the step. "dirac" solves for Dirac's solution as a
               boundary-value problem: it is slower, and right at any eps and across jumps. "auto" is causal while that
               meets the tolerance, and dirac where it does not; with `dt`, `scheme` or a field it is causal.
    dt         a fixed step, or else `rtol` (1e-10) and `atol` (0), the error allowed in one step. `rtol` is relative
               to the present size of each quantity. `max_step` is a hundredth of the span by default.
    scheme     "gauss1" to "gauss8". By default, the highest that the floor on the step allows.
    params     numbers by name; or a `ForceTable`, a `FieldMap` or a Python function, which formulas call as F(t).
    small, variable   other names for eps and t. The small coefficient's value is then among `params`, or is `eps`.
    guess      picks a root where the equations at eps = 0 have several, such as {"N'": 1}.
    stop       a condition such as "x^2 + y^2 < 1e-4" that ends the run.
    samples    so many evenly spaced rows, or `t`, their times. By default, a row for every step (101 for a field).
    domain, points   the periodic interval and grid of a field, whose `init` are formulas in x, functions or arrays.
    check      repeats the run more accurately, for the global error of each column: see `Trajectory.errors`.
    progress   as for `solve`.

    Gives a `Trajectory` or a `Field`. A run that cannot go on keeps what it has, warns, and has `ok` False.

    >>> orbit = sf.evolve("x'' = -x - x^3 + eps*x'''", {"x": 1, "x'": 0}, eps=1e-3, span=(0, 20))
    >>> f"{orbit['x'][-1]:.8f}"
    '0.38721461'
    """
    given, notes = Given(equations, init, eps, params, guess, stop, domain, points, own_names(small, variable)), Notes()
    job, inputs = _read(given, Options(span, method, dt, rtol, atol, max_step, scheme, samples, t), check, notes)
    runs = running.run(job, check, reporter(progress))
    return running.delivered(_tell(job, runs, inputs, notes), runs)


def _read(given: Given, options: Options, check: bool, notes: Notes) -> tuple[Job, dict[str, object]]:
    """The job, and the record of its inputs."""
    written, given = listed(given.equations), _in_usual_names(given)
    equations, grid, is_field = given_equations(written, given.names), _grid(given), given.domain is not None
    if is_field and (options.method == "dirac" or check):
        raise InputError("The Dirac method and check are for ordinary equations, not for fields.")
    if is_field and options.samples is None and options.t is None:
        options = replace(options, samples=FIELD_SAMPLES)
    if not isinstance(given.stop, str | sp.Basic | None):
        raise InputError("The stop condition is text or a SymPy inequality.")
    data, way = Data(False, notes), direction(options.span)
    params = {name: to_float(value, name) for name, value in parameter_values(data.taken_from(given.params)).items()}
    parameters = data.beside(params)
    forward, program = (_program(equations, parameters, is_field, given.stop, own) for own in (1, way))
    system, values = program.system, params | {"eps": to_float(eps_value(program.system, given.eps), "eps")}
    request = read_options(options, program)
    data.require_used({symbol.name for symbol in program.constants})
    note_powers(notes, equations, system)
    evaluator = Evaluator(
        layout_of(program, grid.points), grid, constant_values(program.constants, values | data.constants)
    )
    starts = _starts(given, evaluator, values, request.span[0], notes)
    if given.eps is None and max(unknown.order for unknown in system.unknowns) > 2:
        notes.warn("The equations have no eps, so they are integrated as they stand, and no runaway is damped.")
    initial = state_vectors(
        evaluator.layout,
        {symbol: way ** split_name(symbol.name, is_field)[1] * value[None] for symbol, value in starts.items()},
    )
    plan = planning.plan(evaluator, initial, request, bool(given.guess))
    inputs = {
        "equations": [str(item) for item in written],
        "understood": list(_understood(forward.system, given.names)),
        **({"variable": given.names.variable, "small": given.names.small} if given.names != OwnNames() else {}),
        **({"data": data.labels} if data.labels else {}),
        "eps": values["eps"],
        "params": params,
        "init": {s.name: starts[s].tolist() if is_field else float(starts[s][0]) for s in system.state},
        "guess": {symbol.name: str(value) for symbol, value in guesses(system, given.guess).items()},
        "stop": None if given.stop is None else str(given.stop),
        **options_record(plan),
    }
    return Job(plan, initial, data), inputs | (
        {"domain": [grid.start, grid.end], "points": grid.points} if is_field else {}
    )


def _grid(given: Given) -> Grid:
    if (given.domain is None) != (given.points is None):
        raise InputError("A field needs both its domain and its number of points.")
    if given.domain is None:
        return Grid()
    start, end = arguments.interval(given.domain, "domain")
    return Grid(float(start), float(end), whole_number(given.points, "points", 4, MAX_POINTS))


def _in_usual_names(given: Given) -> Given:
    """All but the equations."""
    names, (eps, params) = given.names, small_apart(given.names, given.eps, given.params)
    init, guess = in_usual_names(given.init, names), in_usual_names(given.guess, names)
    return replace(given, eps=eps, params=params, init=init, guess=guess, stop=names.usual(given.stop))


_understood = lru_cache(maxsize=128)(understood)


@lru_cache(maxsize=128)
def _program(
    equations: tuple[Formula, ...], parameters: Known, is_field: bool, stop: Formula | None, way: int
) -> Program:
    system = read_system(equations, parameters, is_field)
    program = Program(system, None if stop is None else stop_condition(system, stop, parameters))
    return program if way > 0 else program.reversed


def _starts(
    given: Given, evaluator: Evaluator, values: dict[str, float], time: float, notes: Notes
) -> dict[sp.Symbol, Array]:
    """The initial values and the guesses, at each point."""
    program, grid, starts = evaluator.layout.program, evaluator.grid, {}
    system, used = program.system, {"eps", *(symbol.name for symbol in program.constants)}
    try:
        written = initial_values(system, given.init, program.parts.is_explicit) | guesses(system, given.guess)
    except SurplusValue as refusal:
        raise InputError(f"{refusal} {_if_stiff(evaluator, refusal.values, values, time)}".strip()) from None
    for symbol, value in written.items():
        starts[symbol], mentioned = on_grid(value, symbol.name, grid, values)
        used |= mentioned
        if system.is_field:
            resolution.note_start(notes, symbol.name, value, starts[symbol], grid, values)
    require_used(values, used | {symbol.name for residual in system.residuals for symbol in residual.free_symbols})
    return starts


def _if_stiff(evaluator: Evaluator, written: Mapping[sp.Symbol, object], values: dict[str, float], time: float) -> str:
    """Who gives a value that the equations fix themselves may well have an equation with no runaway."""
    if evaluator.layout.program.system.is_field:
        return ""
    starts = {symbol: on_grid(value, symbol.name, evaluator.grid, values)[0][None] for symbol, value in written.items()}
    return wording.STIFF * rates.all_decay(
        rates.extra_rates(evaluator, state_vectors(evaluator.layout, starts)[0], time)
    )


def _tell(job: Job, runs: Runs, inputs: dict[str, object], notes: Notes) -> Trajectory:
    plan, system, (outcome,) = job.plan, job.plan.program.system, runs.first

    def table(outcomes: list[Outcome]) -> dict[str, Array]:
        return running.columns(plan, outcomes[0].rows)

    facts = running.shared_facts(notes, plan, runs, table) | {
        "status": runs.statuses[0],
        "message": wording.message(plan, outcome),
        "unknowns": {unknown.name: unknown.order for unknown in system.unknowns},
    }
    found = table(runs.first)
    if not system.is_field:
        return Trajectory(Arrays(found), inputs, facts, tuple(notes))
    resolution.note_run(notes, plan, outcome.rows, found)
    return Field(Arrays({"t": found["t"], "x": plan.evaluator.grid.x} | found), inputs, facts, tuple(notes))
