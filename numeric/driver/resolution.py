"""Whether a field's grid resolves it, and whether its boundary conditions stay enough."""

import math
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from numeric.backend.arrays import Array
from numeric.backend.lambdify import evaluate
from numeric.driver import aliasing, space_error, stops_in_noise
from numeric.driver.aliasing import Sampled
from numeric.linear import well_posedness
from numeric.problem.diagnostics import Diagnostic, Kind, Place, worst_of_each_kind
from numeric.problem.initial import InitialFormula, InitialFunction
from numeric.problem.layout import Column, largest_in_groups
from numeric.problem.outcome import Outcome
from numeric.problem.plan import Plan
from numeric.problem.problem import Problem
from numeric.space.grids import Grid, Interval
from symbolic.equations.system import Unknown, x

UNRESOLVED = 1e-6  # the error in space that is reported; or else the share of the shortest waves, or of a misfit
UNRESOLVED_RATE = 1e-4  # the same in a time derivative or in alpha, which magnify short waves
EXPLAINED = 10  # times the shortest waves on the grid: a misfit that they account for
PLAIN_MISFIT = 1e-3  # of the range of the initial values: one that is reported even then
ROUND_OFF_MISFIT = 1e-12  # of their size

OFF_GRID = 0.382  # of a spacing: where a Python function is called between the points, in step with no short wave
FUNCTION_PROBES = 64
BOUNDARY_TIMES = 101  # at which the boundary conditions are checked
MOST_PIECES = 7  # between break points, in which the formulas are looked at between the points


def of_start(problem: Problem) -> list[Diagnostic]:
    """Initial values that are formulas or functions are compared with the grid's curve between its points."""
    diagnostics = []
    has_function = any(isinstance(given, InitialFunction) for given in problem.initial.values())
    if has_function and all(source.limits for source in problem.data.sources):  # or else that has been said of the data
        diagnostics.append(Diagnostic(Kind.PYTHON_FUNCTION))
    for symbol, derivative in problem.system.derivatives_in(*problem.initial).items():
        given = problem.initial[symbol]
        grid = problem.grid_of(derivative.unknown)
        if isinstance(given, InitialFormula):
            places = aliasing.probe_places([given.formula], grid, {})
            true_values = evaluate((x,), given.formula, places)
        elif isinstance(given, InitialFunction):
            shifted = np.minimum(grid.x + OFF_GRID * grid.spacing, grid.end)
            some = slice(None, None, math.ceil(grid.points / FUNCTION_PROBES))
            places = shifted[some]
            true_values = np.broadcast_to(np.asarray(given.function(shifted)), grid.points)[some]
        else:
            continue
        (values,) = problem.initial_values[symbol]
        misfit = aliasing.misfit(grid, values, places, true_values)
        is_plain = misfit > PLAIN_MISFIT * np.ptp(values) + ROUND_OFF_MISFIT * np.abs(values).max()
        if is_plain or _is_aliased(grid, values, misfit):
            diagnostics.append(Diagnostic(Kind.START_UNRESOLVED, place=Place(name=symbol.name)))
    return diagnostics


def of_run(plan: Plan, outcome: Outcome, *, knows_alpha_error: bool) -> list[Diagnostic]:
    """If a diagnostic already gives alpha's error, its short waves are no news. Ctrl-C is raised."""
    with np.errstate(all="ignore"):
        of_grid = [
            diagnostic
            for diagnostic in _of_grid(plan, outcome)
            if not (knows_alpha_error and diagnostic.is_about_alpha and diagnostic.kind not in _ALIASING)
        ]
    built_up = worst_of_each_kind(diagnostic for diagnostic in of_grid if diagnostic.kind == Kind.BUILT_UP)
    others = [diagnostic for diagnostic in of_grid if diagnostic.kind != Kind.BUILT_UP]
    return _of_boundary_conditions(plan, outcome) + stops_in_noise.of_run(plan.problem, outcome) + built_up + others


_ALIASING = Kind.ALIASED_FORMULA, Kind.ALIASED_PRODUCT


def _is_aliased(grid: Grid, values: Array, misfit: float) -> bool:
    """Whether the misfit is more than the shortest waves on the grid account for."""
    return bool(misfit > np.abs(values).max() * max(UNRESOLVED, EXPLAINED * grid.unresolved(values)))


def _of_boundary_conditions(plan: Plan, outcome: Outcome) -> list[Diagnostic]:
    """A wave may begin to enter at an end, or cease to. Between two rows, the state is taken to be the earlier one."""
    problem = plan.problem
    if not (problem.ends and well_posedness.may_change(problem) and len(outcome.rows)):
        return []
    for time in np.linspace(plan.request.span[0], outcome.times[-1], BOUNDARY_TIMES)[1:]:
        row = outcome.rows[max(np.searchsorted(outcome.times, time, "right") - 1, 0)]
        if fault := well_posedness.fault(problem, problem.layout.at_time(problem.row_layout.to_state(row), time)):
            return [fault._replace(place=fault.place._replace(time=time))]
    return []


def _of_grid(plan: Plan, outcome: Outcome) -> Iterator[Diagnostic]:
    problem = plan.problem
    grid = problem.grid
    rows = problem.rows_on(grid, outcome.rows)
    snapshots = [*_first_sound_state(problem, rows), *outcome.snapshots]
    if not snapshots:
        return

    samples = _sampled_formulas(plan, snapshots, outcome.reached)
    count = len(problem.system.unknowns)
    history = {
        column.name: _in_rows_and_snapshots(problem, column, rows, snapshots) for column in problem.row_layout.columns
    }
    values = _with_shared_peaks(problem, history)
    moving = {unknown: _moving_state(problem, unknown, history, values) for unknown in problem.system.unknowns}
    errors = None
    if outcome.status.is_complete and len(rows) and np.isfinite(rows).all():
        state = list(chain.from_iterable(moving.values()))
        measured = space_error.built_up(plan, outcome, state, [values[column.name] for column in state])
        errors = measured.errors
        if errors is None and measured.is_amplified:
            yield Diagnostic(Kind.AMPLIFIED, measured.growth)

    for unknown, of_base, of_alpha in zip(problem.system.unknowns, samples[:count], samples[count:], strict=True):
        if problem.system.end_value_of(unknown):
            continue
        highest = problem.row_layout.of_unknown(unknown)[-2:]  # A and alpha
        shares = _shortest_waves(grid, moving[unknown], highest, values, of_base, of_alpha)
        unresolved = _unresolved(plan, snapshots[0], shares, errors)
        if unresolved:
            yield unresolved
        for column, sampled in zip(highest, (of_base, of_alpha), strict=True):
            yield from _aliased(grid, column, sampled, is_resolved=unresolved is None)


def _first_sound_state(problem: Problem, rows: Array) -> list[Array]:
    """That of the first row which is finite, if there is one."""
    sound = rows[np.isfinite(rows).all(axis=1)]
    return [*problem.row_layout.to_states(sound[:1]).T] if len(sound) else []


def _unresolved(
    plan: Plan, first_state: Array, shares: list[tuple[Column, float]], errors: dict[str, float] | None
) -> Diagnostic | None:
    """For one unknown. Unless its short waves have a known cause, a measured error takes the place of their share."""
    roughest = _first_over_limit(shares)
    if roughest:
        kind = _kind_of_short_waves(plan, first_state)
        if kind != Kind.SHORT_WAVES:
            column, share = roughest
            return Diagnostic(kind, share, Place(column))

    measured = errors or {}
    worst = _first_over_limit([(column, measured.get(column.name, share)) for column, share in shares])
    if worst is None:
        return None
    column, size = worst
    return Diagnostic(Kind.BUILT_UP if column.name in measured else Kind.SHORT_WAVES, size, Place(column))


def _aliased(grid: Grid, column: Column, sampled: Sampled, *, is_resolved: bool) -> Iterator[Diagnostic]:
    """A product of fields that are not resolved themselves is no news."""
    if sampled.misfit <= UNRESOLVED * sampled.terms or not _is_aliased(grid, sampled.values, sampled.misfit):
        return
    if sampled.formula.has(x):
        yield Diagnostic(Kind.ALIASED_FORMULA, place=Place(column))
    elif is_resolved:
        yield Diagnostic(Kind.ALIASED_PRODUCT, place=Place(column))


def _with_shared_peaks(problem: Problem, history: dict[str, Array]) -> dict[str, Array]:
    """One part of a complex field may be nothing but error, and must count against the other.

    So each is given one more time, at which it is uniform and as large as the larger part ever is.
    """
    layout = problem.row_layout
    values = dict(history)
    unknowns = iter(problem.system.unknowns)
    for count in problem.layout.vectors:
        parts = [layout.of_unknown(unknown) for unknown in islice(unknowns, count)]
        if count == 1:
            continue
        for columns in zip(*parts, strict=True):
            peak = max(np.abs(values[column.name]).max() for column in columns)
            for column in columns:
                values[column.name] = np.pad(values[column.name], ((0, 0), (0, 1)), constant_values=peak)
    return values


def _in_rows_and_snapshots(problem: Problem, column: Column, rows: Array, snapshots: list[Array]) -> Array:
    """With the axes (point, time). Snapshots have only the physical state, or the unknown itself if it has none."""
    values = np.nan_to_num(rows[:, column.entries].T, posinf=0, neginf=0)
    if column.is_alpha or column.in_time >= max(column.unknown.order, 1):
        return values
    place = problem.layout.derivative(column.unknown, column.in_time)
    return np.column_stack([values, *(state[place] for state in snapshots)])


def _sampled_formulas(plan: Plan, snapshots: list[Array], end: float) -> list[Sampled]:
    """Each unknown's A at eps = 0, and then each alpha. A source may be on only between two of the snapshots."""
    problem = plan.problem
    layout = plan.problem.layout
    lanes = [state[:, None] for state in snapshots]
    if problem.formulation.depends_on_time:
        middles = ((plan.edges[1:] + plan.edges[:-1]) / 2)[:MOST_PIECES]
        for time in aliasing.pulse_times(problem, plan.request.span[0], end) | {*middles[middles <= end]}:
            nearest = min(snapshots, key=lambda state: abs(state[layout.time] - time))
            lanes.append(layout.at_time(nearest, time))
    parts = problem.formulation.parts
    samples = aliasing.sample(problem, (*parts.leading, *parts.update), problem.complete(np.hstack(lanes)))
    shared_terms = largest_in_groups(np.array([sample.terms for sample in samples]), 2 * layout.vectors)
    return [sample._replace(terms=float(terms)) for sample, terms in zip(samples, shared_terms, strict=True)]


def _moving_state(
    problem: Problem, unknown: Unknown, history: dict[str, Array], values: dict[str, Array]
) -> list[Column]:
    """The unknown itself, and its derivatives below A unless it is at rest, when they are nothing but error."""
    itself, *others = problem.row_layout.of_unknown(unknown)
    peak = np.abs(values[itself.name]).max()
    is_at_rest = np.ptp(history[itself.name], axis=1).max() < UNRESOLVED_RATE * peak
    rates = [] if is_at_rest else [column for column in others if column.is_physical and history[column.name].any()]
    return [itself, *rates] if peak else []


def _shortest_waves(
    grid: Grid,
    state: list[Column],
    highest: list[Column],
    values: dict[str, Array],
    of_base: Sampled,
    of_alpha: Sampled,
) -> list[tuple[Column, float]]:
    """Their share in one unknown's columns. Terms that cancel leave only error, so A and alpha count against those."""
    shares = [(column, grid.unresolved(values[column.name])) for column in state[:1]]
    for column in (*state[1:], *(column for column in highest if column.in_time or column.is_alpha)):
        terms = of_alpha.terms if column.is_alpha else of_base.terms
        size = np.abs(values[column.name]).max(initial=0.0 if column.is_physical else terms)
        height = grid.shortest_waves(values[column.name]).max(initial=0)
        if column.is_alpha and isinstance(grid, Interval):  # the highest derivatives of the data are worst at an end
            height = max(height, grid.spike(values[column.name]))
        shares.append((column, float(height / size)))
    return shares


def _first_over_limit(sizes: list[tuple[Column, float]]) -> tuple[Column, float] | None:
    for column, size in sizes:
        if size > (UNRESOLVED_RATE if column.in_time or column.is_alpha else UNRESOLVED):
            return column, size
    return None


def _kind_of_short_waves(plan: Plan, state: Array) -> Kind:
    if well_posedness.is_ill_posed(plan.problem, state[:, None]):
        return Kind.SHORT_WAVES_ILL_POSED
    if any(diagnostic.kind == Kind.GRID_MODE_GROWS for diagnostic in plan.diagnostics):
        return Kind.SHORT_WAVES_GROWN
    return Kind.SHORT_WAVES_LEFT_OUT if plan.is_coarsened else Kind.SHORT_WAVES
