"""`evolve`."""

from collections.abc import Mapping
from typing import overload

from numeric.backend.arrays import Array
from numeric.driver.solution import Solution
from numeric.problem.initial import InitialEndValue
from numeric.problem.plan import Plan
from numeric.problem.problem import Problem
from numeric.space.grids import Grid
from selfforce.api.arguments import listed
from selfforce.api.equations import calls, going_on, messages, repeating, report, running
from selfforce.api.equations.given import Given, as_given, guesses, in_usual_names
from selfforce.api.equations.notation import understood
from selfforce.api.equations.options import Options, options_record, read_span
from selfforce.api.equations.posing import pose
from selfforce.progress import reporter, with_progress
from selfforce.results.base import Arrays, Notes, Result
from selfforce.results.field import Field
from selfforce.results.trajectory import Trajectory
from selfforce.types import (
    Count,
    Equations,
    Formula,
    Method,
    Number,
    Numbers,
    Parameters,
    Parity,
    Progress,
    Span,
    Values,
)
from selfforce.units.carriers import gated
from symbolic.equations.end_values import name_as_given
from symbolic.equations.notation import OwnNames
from symbolic.equations.system import System

MOST_USUAL_ORDER = 2  # equations of higher order that have no eps may well have a runaway


@overload
def evolve(
    equations: Equations,
    init: Values | Trajectory | None = None,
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
    left: Equations | None = None,
    right: Equations | None = None,
    monitor: Mapping[str, Formula] | None = None,
    small: str | None = None,
    variable: str | None = None,
    check: bool = False,
    progress: Progress = None,
    parity: Parity | None = None,
    events: Mapping[str, Formula] | None = None,
) -> Field: ...


@overload
def evolve(
    equations: Equations,
    init: Values | Trajectory | None = None,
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
    left: Equations | None = None,
    right: Equations | None = None,
    monitor: Mapping[str, Formula] | None = None,
    small: str | None = None,
    variable: str | None = None,
    check: bool = False,
    progress: Progress = None,
    parity: Parity | None = None,
    events: Mapping[str, Formula] | None = None,
) -> Trajectory: ...


@with_progress("Evolving")
@gated("init")
def evolve(
    equations: Equations,
    init: Values | Trajectory | None = None,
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
    left: Equations | None = None,
    right: Equations | None = None,
    monitor: Mapping[str, Formula] | None = None,
    small: str | None = None,
    variable: str | None = None,
    check: bool = False,
    progress: Progress = None,
    parity: Parity | None = None,
    events: Mapping[str, Formula] | None = None,
) -> Trajectory:
    """Integrate equations whose order drops at eps = 0, as they are written and without runaways.

    equations  text such as "x'' = -x + eps*x'''", SymPy equations in functions of t, or a list of them.
    init       the physical initial data: each derivative below the highest one at eps = 0. A sequence makes the
               unknown a vector, and a complex value makes all complex. Or a result, to go on from its last row.
    span       the first and the last time. It may run backward, or with `stop` to inf. With `t` it may be left out.
    method     "causal", the paper's, is compiled and has a floor on the step. "dirac" solves for Dirac's solution as a
               boundary-value problem: it is slower, and right at any eps and across jumps. "auto" is causal while that
               meets the tolerance, and dirac where it does not; with `dt` or `scheme` it is causal.
    dt         a fixed step, or else `rtol` (1e-10) and `atol` (0), the error allowed in one step. `rtol` is relative
               to the present size of each quantity. By default `max_step` is a hundredth of the span, and
               a tenth for the Dirac method.
    scheme     "gauss1" to "gauss8". By default, the highest that the floor on the step allows.
    params     numbers by name; or a `ForceTable`, a `FieldMap` or a Python function, which formulas call as F(t).
    small, variable   other names for eps and t. The small coefficient's value is then among `params`, or is `eps`.
    guess      picks a root where the equations at eps = 0 have several, such as {"N'": 1}.
    stop       a condition such as "x^2 + y^2 < 1e-4" that ends the run.
    events     conditions by name. `result.events` has a row for each time at which one becomes true.
    samples    so many evenly spaced rows, or `t`, their times. By default, a row for every step (101 for a field).
    domain, points   the interval and grid of a field, whose `init` are formulas in x, functions or arrays.
    left, right      conditions at its ends, such as "u = 0" or "u_t + u_x = 0". Without either it is periodic.
               Among them are those that constraints in x need, such as "m = 0" for "m_x = u_t^2 + u_x^2".
    parity     "even", "odd", or {"m": "odd"} with the rest even. The left end is then a centre of symmetry.
    monitor    more columns, by name: formulas in the others, such as {"energy": "x'^2/2 + x^2/2"}.
    check      repeats the run more accurately, for the global error of each column: see `Trajectory.errors`.
    progress   as for `solve`.

    Gives a `Trajectory` or a `Field`. A run that cannot go on keeps what it has, warns, and has `ok` False.

    >>> orbit = sf.evolve("x'' = -x - x^3 + eps*x'''", {"x": 1, "x'": 0}, eps=1e-3, span=(0, 20))
    >>> f"{orbit['x'][-1]:.8f}"
    '0.38721461'
    """
    notes = Notes()
    values = None if isinstance(init, Result) else init
    of_field = {"domain": domain, "points": points, "left": left, "right": right, "parity": parity}
    watched = {"stop": stop, "monitor": monitor, "events": events}
    given = as_given(equations, values, eps, params, guess, small, variable, **of_field, **watched)
    earlier = going_on.earlier_run(init, Trajectory) if isinstance(init, Result) else None
    if earlier is not None:
        given = going_on.continued(given, earlier)
    options = Options(method, dt, rtol, atol, max_step, scheme, samples, t)
    time_span = read_span(span, options.times, going_on.origin(earlier, span))
    problem = pose(given, notes, time_span.direction, float(time_span.start))
    if earlier is not None:
        going_on.note_other_start(notes, earlier, problem, time_span)
    has_eps = eps is not None or problem.formulation.has_eps
    if not has_eps and max(unknown.order for unknown in problem.system.unknowns) > MOST_USUAL_ORDER:
        notes.warn("The equations have no eps, so they are integrated as they stand, and no runaway is damped.")

    plan, solution = running.run(problem, time_span, options, notes, reporter(progress), bool(check))
    inputs = _record(given, problem) | options_record(plan, solution.outcomes[0].is_implicit)
    inputs["call"] = calls.call_of_evolve(given, options)
    return report.delivered(_result(problem, plan, solution, inputs, notes), solution)


def _record(given: Given, problem: Problem) -> dict[str, object]:
    """What the result keeps of the problem, as JSON values."""
    names = given.names
    system = problem.system.given or problem.formulation.toward(problem.direction).system
    record: dict[str, object] = {
        "equations": list(map(str, listed(given.equations))),
        "understood": list(understood(system, names)),
    }
    if names != OwnNames():
        record |= {"variable": names.variable, "small": names.small}
    if problem.data.labels:
        record["data"] = problem.data.labels

    parameters = {name: float(value) for name, value in problem.parameters.items()}
    record["eps"] = parameters.pop("eps")
    record["params"] = parameters
    record["init"] = _initial_record(problem)
    guessed = guesses(problem.system, in_usual_names(given.guess, names))
    record["guess"] = {symbol.name: str(value) for symbol, value in guessed.items()}
    record["stop"] = None if given.stop is None else str(names.usual(given.stop))
    if system.is_field:
        record |= _field_record(given, system, problem.grid)
    if given.events:
        record["events"] = calls.as_text(given.events)
    return record | report.monitors_record(problem)


def _field_record(given: Given, system: System, grid: Grid) -> dict[str, object]:
    record: dict[str, object] = {"domain": [grid.start, grid.end], "points": grid.count}
    if not grid.is_periodic:
        record["left"] = list(map(str, listed(given.left or [])))
        record["right"] = list(map(str, listed(given.right or [])))
    if given.parity is not None:
        record["parity"] = {unknown.name: "even" if unknown.parity > 0 else "odd" for unknown in system.unknowns}
    return record


def _initial_record(problem: Problem) -> dict[str, object]:
    """A field's values are at the points that users see."""
    system = problem.system
    record: dict[str, object] = {}
    for symbol in system.state:
        given = problem.initial[symbol]
        (derivative,) = system.derivatives_in(symbol).values()
        grid = problem.grid_of(derivative.unknown)
        (values,) = given.field.on(grid) if isinstance(given, InitialEndValue) else problem.initial_values[symbol]
        record[name_as_given(system, symbol)] = grid.at_even(values).tolist() if system.is_field else values.item()
    return record


def _result(problem: Problem, plan: Plan, solution: Solution, inputs: dict[str, object], notes: Notes) -> Trajectory:
    (outcome,) = solution.outcomes
    facts = report.shared_facts(notes, problem, solution, lambda outcomes: problem.table(outcomes[0].rows))
    facts["status"] = report.status_name(outcome)
    facts["message"] = messages.ending(problem, outcome)
    facts["unknowns"] = {unknown.name: unknown.order for unknown in (problem.system.given or problem.system).unknowns}

    def arrays(rows: Array) -> Arrays:
        columns = problem.table(rows)
        return Arrays({"t": columns["t"], "x": problem.grid.even} | columns if problem.system.is_field else columns)

    events = {name: arrays(rows) for name, rows in zip(problem.event_names, outcome.events, strict=True)}
    kind = Field if problem.system.is_field else Trajectory
    return kind(
        arrays(outcome.rows), inputs, facts, tuple(notes), _events=events, _plan=plan, _rows_at=repeating.rows_at
    )
