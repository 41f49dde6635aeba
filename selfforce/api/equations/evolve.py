"""`evolve`."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from numeric.arrays import Array, part_of
from numeric.evolve import methods, planning
from numeric.evolve.compiled import memory as m
from numeric.evolve.gridded import Grid
from numeric.evolve.program import Layout, Program
from numeric.evolve.start import state_vectors
from selfforce.api import arguments
from selfforce.api.equations import checking, running
from selfforce.api.equations.given import eps_value, given_equations, guesses, initial_values, on_grid, require_used
from selfforce.progress import with_progress
from selfforce.results.base import Arrays, Notes
from selfforce.results.field import Field
from selfforce.results.trajectory import Trajectory
from symbolic.equations.conditions import stop_function
from symbolic.equations.system import System, read_system
from symbolic.errors import InputError
from symbolic.formulas.values import parameter_values, to_float, whole_number

FIELD_SAMPLES = 101
MAX_POINTS = 2**20
UNRESOLVED = 1e-6  # the share of the shortest waves above which a field gets a warning


@with_progress("Evolving")
def evolve(
    equations: Any,
    init: Mapping[Any, Any] | None = None,
    *,
    eps: Any = None,
    span: Any = None,
    method: str = "auto",
    dt: Any = None,
    rtol: Any = None,
    atol: Any = None,
    max_step: Any = None,
    scheme: str | None = None,
    params: Mapping[str, Any] | None = None,
    guess: Mapping[Any, Any] | None = None,
    stop: Any = None,
    samples: int | None = None,
    t: Any = None,
    domain: Any = None,
    points: int | None = None,
    check: bool = False,
    progress: Any = None,
) -> Any:
    """Integrate equations whose order drops at eps = 0, as they are written and without runaways.

    equations  text such as "x'' = -x + eps*x'''", SymPy equations in functions of t, or a list of them.
    init       the physical initial data: each derivative below the highest one at eps = 0.
    method     "causal", the paper's, is compiled and has a floor on the step. "dirac" solves for Dirac's solution as a
               boundary-value problem: it is slower, and right at any eps and across jumps. "auto" is causal.
    dt         a fixed step, or else `rtol` (1e-10) and `atol` (0), the error allowed in one step. `rtol` is relative
               to the present size of each quantity. `max_step` is a hundredth of the span by default.
    scheme     "gauss1" to "gauss8". By default, the highest that the floor on the step allows.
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
    given, notes = given_equations(equations), Notes()
    if (domain is None) != (points is None):
        raise InputError("A field needs both its domain and its number of points.")
    grid = Grid()
    if domain is not None:
        ends = arguments.interval(domain, "domain")
        grid = Grid(float(ends[0]), float(ends[1]), whole_number(points, "points", 4, MAX_POINTS))
        samples = FIELD_SAMPLES if samples is None and t is None else samples
    if domain is not None and (method == "dirac" or check):
        raise InputError("The Dirac method and check are for ordinary equations, not for fields.")
    values = {name: to_float(value, name) for name, value in parameter_values(params).items()}
    if not isinstance(stop, str | sp.Basic | None):
        raise InputError("The stop condition is text or a SymPy inequality.")
    program = _program(given, frozenset(values), domain is not None, stop)
    system, small = program.system, to_float(eps_value(program.system, eps), "eps")
    wanted = running.request(method, span, dt, rtol, atol, max_step, scheme, samples, t, bool(guess))
    constants = running.constant_values(program.constants, values | {"eps": small})
    used, starts, guessed = {symbol.name for symbol in program.constants}, {}, guesses(system, guess)
    for symbol, value in (initial_values(system, init, program.parts.is_explicit) | guessed).items():
        starts[symbol], mentioned = on_grid(value, symbol.name, grid, values | {"eps": small})
        used |= mentioned
        if system.is_field and np.ndim(value) == 0:
            _note_aliasing(notes, symbol.name, value, starts[symbol], grid, values | {"eps": small})
    require_used(values, used | {symbol.name for residual in system.residuals for symbol in residual.free_symbols})
    if eps is None and max(unknown.order for unknown in system.unknowns) > 2:
        notes.warn("The equations have no eps, so they are integrated as they stand, and no runaway is damped.")

    layout = Layout(program, grid.points)
    initial = state_vectors(layout, {symbol: value[None] for symbol, value in starts.items()})
    plan = planning.plan(layout, grid, constants, initial, wanted)
    (outcome,) = methods.run(plan, initial, 1, part_of(progress, 0, 1 + bool(check)))
    if outcome.steps == 0:
        planning.require_real_start(plan, initial[0])

    arrays, text = running.columns(plan, outcome.rows), running.message(plan, outcome)
    if outcome.status not in running.STATUSES:
        notes.warn(text)
    running.note_accuracy(notes, plan, [outcome])
    inputs = {
        "equations": [str(item) for item in given],
        "eps": small,
        "params": values,
        "init": {
            symbol.name: starts[symbol].tolist() if system.is_field else float(starts[symbol][0])
            for symbol in system.state
        },
        "guess": {symbol.name: str(value) for symbol, value in guessed.items()},
        "stop": None if stop is None else str(stop),
        **running.settings_record(plan),
    }
    facts = {
        "status": running.STATUSES.get(outcome.status, "failed"),
        "message": text,
        "steps": outcome.steps,
        "unknowns": {unknown.name: unknown.order for unknown in system.unknowns},
    }
    interrupted = outcome.status == m.INTERRUPTED
    if check and not interrupted:
        found, interrupted = checking.check(
            notes, plan, initial, [outcome], lambda runs: running.columns(plan, runs[0].rows), 1, progress
        )
        facts |= found
    if system.is_field:
        arrays = {"t": arrays["t"], "x": grid.x} | arrays
        inputs |= {"domain": [grid.start, grid.end], "points": grid.points}
        _note_resolution(notes, system, grid, arrays)
    result = (Field if system.is_field else Trajectory)(Arrays(arrays), inputs, facts, tuple(notes))
    if interrupted:
        raise running.interruption(result)
    return result


@lru_cache(maxsize=128)
def _program(equations: tuple[Any, ...], parameters: frozenset[str], is_field: bool, stop: Any) -> Program:
    system = read_system(equations, parameters, is_field)
    return Program(system, None if stop is None else stop_function(system, stop, parameters))


def _note_aliasing(
    notes: Notes, name: str, formula: Any, values: Array, grid: Grid, constants: dict[str, float]
) -> None:
    """On the grid a wave that is too short looks like a long one. Between the points it does not."""
    shift = 0.382 * (grid.x[1] - grid.x[0])
    between, _ = on_grid(formula, name, Grid(grid.start + shift, grid.end + shift, grid.points), constants)
    if np.abs(between - grid.shifted(values, shift)).max() > 1e-3 * np.ptp(between) + 1e-12 * np.abs(between).max():
        notes.warn(f"The grid does not resolve {name} at the start. Use more points, and check that it is periodic.")


def _note_resolution(notes: Notes, system: System, grid: Grid, arrays: dict[str, Array]) -> None:
    for unknown in system.unknowns:
        if (share := grid.unresolved(arrays[unknown.name])) > UNRESOLVED:
            notes.warn(
                f"The grid does not resolve {unknown.name}: its shortest waves reach {share:.1g} of its largest. "
                "Use more points, and check that the field is periodic on the domain."
            )
