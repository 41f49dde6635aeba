"""`evolve`."""

from dataclasses import replace
from functools import lru_cache
from typing import overload

from numeric.arrays import Array
from numeric.evolve import planning
from numeric.outcome import Outcome
from selfforce.api.arguments import listed
from selfforce.api.equations import resolution, running, wording
from selfforce.api.equations.given import (
    Given,
    guesses,
    understood,
)
from selfforce.api.equations.options import Options, direction, options_record, read_options
from selfforce.api.equations.posing import pose
from selfforce.api.equations.running import Job, Runs
from selfforce.progress import reporter, with_progress
from selfforce.results.base import Arrays, Notes
from selfforce.results.field import Field
from selfforce.results.trajectory import Trajectory
from selfforce.types import Count, Equations, Formula, Method, Number, Numbers, Parameters, Progress, Span, Values
from symbolic.equations.notation import OwnNames, own_names
from symbolic.errors import InputError

FIELD_SAMPLES = 101

_understood = lru_cache(maxsize=128)(understood)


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
    given, notes = (
        Given(listed(equations), init, eps, params, guess, own_names(small, variable), stop, domain, points),
        Notes(),
    )
    job, inputs = _read(given, Options(span, method, dt, rtol, atol, max_step, scheme, samples, t), check, notes)
    runs = running.run(job, check, reporter(progress))
    return running.delivered(_tell(job, runs, inputs, notes), runs)


def _read(given: Given, options: Options, check: bool, notes: Notes) -> tuple[Job, dict[str, object]]:
    """The job, and the record of its inputs."""
    is_field = given.domain is not None
    if is_field and (options.method == "dirac" or check):
        raise InputError("The Dirac method and check are for ordinary equations, not for fields.")
    if is_field and options.samples is None and options.t is None:
        options = replace(options, samples=FIELD_SAMPLES)
    posed = pose(given, direction(options.span), notes)
    request, system, grid = read_options(options, posed.program), posed.system, posed.evaluator.grid
    starts, params = posed.starts(request.span[0], notes), posed.floats
    if posed.given.eps is None and max(unknown.order for unknown in system.unknowns) > 2:
        notes.warn("The equations have no eps, so they are integrated as they stand, and no runaway is damped.")
    initial = posed.vectors(starts)
    plan = planning.plan(posed.evaluator, initial, request, bool(given.guess))
    inputs = {
        "equations": [str(item) for item in listed(given.equations)],
        "understood": list(_understood(posed.forward, given.names)),
        **({"variable": given.names.variable, "small": given.names.small} if given.names != OwnNames() else {}),
        **({"data": posed.data.labels} if posed.data.labels else {}),
        "eps": params.pop("eps"),
        "params": params,
        "init": {s.name: starts[s].tolist() if is_field else float(starts[s][0]) for s in system.state},
        "guess": {symbol.name: str(value) for symbol, value in guesses(system, posed.given.guess).items()},
        "stop": None if given.stop is None else str(posed.given.stop),
        **options_record(plan),
        **({"domain": [grid.start, grid.end], "points": grid.points} if is_field else {}),
    }
    return Job(plan, initial, posed.data), inputs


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
