"""`evolve`."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from numeric.arrays import Array, Progress
from numeric.evolve import planning
from numeric.evolve.compiled import memory as m
from numeric.evolve.gridded import Grid
from numeric.evolve.program import Layout, Program
from numeric.evolve.run import run
from numeric.evolve.start import state_vectors
from numeric.lambdify import evaluate
from numeric.prescribed.sources import real_array
from selfforce.api import arguments, running
from selfforce.results.base import Arrays, Notes
from selfforce.results.field import Field
from selfforce.results.trajectory import Trajectory
from symbolic.equations import system as equations_module
from symbolic.equations.conditions import stop_function
from symbolic.equations.system import System, canonical, read_system
from symbolic.errors import InputError
from symbolic.formulas.parser import parse
from symbolic.formulas.values import adopt, parameter_values, require_values, to_float, whole_number

FIELD_SAMPLES = 101
MAX_POINTS = 2**20
UNRESOLVED = 1e-6  # the share of the shortest waves above which a field gets a warning


def evolve(
    equations: Any,
    init: Mapping[Any, Any] | None = None,
    *,
    eps: Any = None,
    span: Any = None,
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
    progress: Progress | None = None,
) -> Any:
    """Integrate equations whose order drops at eps = 0, as they are written and without runaways.

    equations  text such as "x'' = -x + eps*x'''", SymPy equations in functions of t, or a list of them.
    init       the physical initial data: each derivative below the highest one at eps = 0.
    dt         a fixed step, or else `rtol` (1e-10) and `atol` (0), the error allowed in one step. `rtol` is relative
               to the largest size each quantity has reached. `max_step` is a hundredth of the span by default.
    scheme     "gauss1" to "gauss8". By default, the highest that the floor on the step allows.
    guess      picks a root where the equations at eps = 0 have several, such as {"N'": 1}.
    stop       a condition such as "x^2 + y^2 < 1e-4" that ends the run.
    samples    so many evenly spaced rows, or `t`, their times. By default, a row for every step (101 for a field).
    domain, points   the periodic interval and grid of a field, whose `init` are formulas in x, functions or arrays.

    Gives a `Trajectory` or a `Field`. A run that cannot go on keeps what it has, warns, and has `ok` False.

    >>> orbit = sf.evolve("x'' = -x - x^3 + eps*x'''", {"x": 1, "x'": 0}, eps=1e-3, span=(0, 20))
    >>> f"{orbit['x'][-1]:.8f}"
    '0.38721461'
    """
    given, notes = tuple(arguments.listed(equations)), Notes()
    if (domain is None) != (points is None):
        raise InputError("A field needs both its domain and its number of points.")
    grid = Grid()
    if domain is not None:
        ends = arguments.interval(domain, "domain")
        grid = Grid(float(ends[0]), float(ends[1]), whole_number(points, "points", 4, MAX_POINTS))
        samples = FIELD_SAMPLES if samples is None and t is None else samples
    values = {name: to_float(value, name) for name, value in parameter_values(params).items()}
    if not all(isinstance(item, str | sp.Basic) for item in given) or not isinstance(stop, str | sp.Basic | None):
        raise InputError("Equations and the stop condition are text or SymPy expressions.")
    program = _program(given, frozenset(values), domain is not None, stop)
    system, small = program.system, _eps(program, eps)
    wanted = running.request(span, dt, rtol, atol, max_step, scheme, samples, t, bool(guess))
    constants = running.constant_values(program.constants, values | {"eps": small})
    used = {symbol.name for symbol in program.constants}
    starts = _initial_values(system, init, guess, grid, values | {"eps": small}, used, program.parts.is_explicit)
    if unused := sorted(values.keys() - used):
        raise InputError(f"The equations have no parameter {', '.join(unused)}; check the spelling, or leave it out.")

    layout = Layout(program, grid.points)
    initial = state_vectors(layout, {symbol: value[None] for symbol, value in starts.items()})
    plan = planning.plan(layout, grid, constants, initial, wanted)
    (outcome,) = run(plan, initial, progress=progress)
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
        "guess": {canonical(name, system.is_field): str(value) for name, value in (guess or {}).items()},
        "stop": None if stop is None else str(stop),
        **running.settings_record(plan),
    }
    facts = {
        "status": running.STATUSES.get(outcome.status, "failed"),
        "message": text,
        "steps": outcome.steps,
        "unknowns": {unknown.name: unknown.order for unknown in system.unknowns},
    }
    if system.is_field:
        arrays = {"t": arrays["t"], "x": grid.x} | arrays
        inputs |= {"domain": [grid.start, grid.end], "points": grid.points}
        _note_resolution(notes, system, grid, arrays)
    result = (Field if system.is_field else Trajectory)(Arrays(arrays), inputs, facts, tuple(notes))
    if outcome.status == m.INTERRUPTED:
        raise running.Interrupted(result)
    return result


@lru_cache(maxsize=128)
def _program(equations: tuple[Any, ...], parameters: frozenset[str], is_field: bool, stop: Any) -> Program:
    system = read_system(equations, parameters, is_field)
    return Program(system, None if stop is None else stop_function(system, stop, parameters))


def _eps(program: Program, eps: Any) -> float:
    present = any(residual.has(equations_module.eps) for residual in program.system.residuals)
    if present and eps is None:
        raise InputError("Give the value of eps.")
    value = 0.0 if eps is None else to_float(eps, "eps")
    if value and not present:
        raise InputError(
            "The equations do not contain eps. Write the small coefficient as eps, so that its term is known."
        )
    return value


def _initial_values(
    system: System,
    init: Mapping[Any, Any] | None,
    guess: Mapping[Any, Any] | None,
    grid: Grid,
    values: dict[str, float],
    used: set[str],
    is_explicit: bool,
) -> dict[sp.Symbol, Array]:
    """The state, and any guess for A, on the grid. Adds the parameters that they use to `used`."""
    if not isinstance(init or {}, Mapping) or not isinstance(guess or {}, Mapping):
        raise InputError("""init and guess are dictionaries, such as {"x": 1, "x'": 0}.""")
    state, highest = ({symbol.name: symbol for symbol in symbols} for symbols in (system.state, system.highest))
    given, guessed = ({canonical(k, system.is_field): v for k, v in (d or {}).items()} for d in (init, guess))
    needed = ", ".join(state) or "none"
    if len(given) < len(init or {}):
        raise InputError("An initial value is given twice, under two spellings.")
    for name in sorted(given.keys() - state.keys()):
        if place := system.locate(sp.Symbol(name)):
            hint = " To pick a root, give it as a guess (--guess)." * (name in highest and not is_explicit)
            raise InputError(
                f"{name} takes no initial value: at eps = 0 the equations are of order {place[0].order} in {place[0].name}, "
                f"and they fix it for the solution that does not run away. The values needed are: {needed}.{hint}"
            )
        raise InputError(f"{name} is not an unknown of the equations. The initial values needed are: {needed}.")
    if missing := [name for name in state if name not in given]:
        raise InputError(f"No initial value for {', '.join(missing)}. The values needed are: {needed}.")
    if stray := sorted(guessed.keys() - highest.keys()):
        raise InputError(
            f"A guess is for {', '.join(highest)}, which the equations fix at eps = 0, and not for {stray[0]}."
        )
    return {
        (state | highest)[name]: _on_grid(value, name, system, grid, values, used)
        for name, value in (given | guessed).items()
    }


def _on_grid(value: Any, name: str, system: System, grid: Grid, values: dict[str, float], used: set[str]) -> Array:
    x, what = equations_module.x, f"The initial value of {name}"
    if isinstance(value, str | sp.Basic):
        names = {key: sp.Symbol(key, real=True) for key in [*values, *["x"] * system.is_field]}
        formula = parse(value, names) if isinstance(value, str) else adopt(value, names)
        require_values(formula, set(names.values()))
        used |= {symbol.name for symbol in formula.free_symbols}
        numbers = {names[key]: sp.Rational(repr(number)) for key, number in values.items()}
        value = evaluate((x,), formula.xreplace(numbers), grid.x)
    elif callable(value) and system.is_field:
        value = value(grid.x)
    elif np.ndim(value) == 0:
        value = to_float(value, what)
    array = real_array(value, what)
    if array.shape not in ((), (grid.points,)):
        raise InputError(
            f"{what} must be {f'{grid.points} numbers, one per point' if system.is_field else 'one number'}."
        )
    if not np.isfinite(array).all():
        where = f" at x = {grid.x[np.argmin(np.isfinite(array))]:.9g}" * system.is_field
        raise InputError(f"{what} is not a finite real number{where}.")
    return np.broadcast_to(array, grid.points)


def _note_resolution(notes: Notes, system: System, grid: Grid, arrays: dict[str, Array]) -> None:
    for unknown in system.unknowns:
        if (share := grid.unresolved(arrays[unknown.name])) > UNRESOLVED:
            notes.warn(
                f"The grid does not resolve {unknown.name}: its shortest waves reach {share:.1g} of its largest. "
                "Use more points, and check that the field is periodic on the domain."
            )
