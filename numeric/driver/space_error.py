"""The error in space that a field's run has built up, from a companion run on fewer points.

The companion has a loose tolerance, so it is cheap. Its distance from the run is its own error, and Richardson's
extrapolation gives that of the run. The order for that is not assumed: the shortest waves on the two grids show how
much more the coarser one loses. Where both lose only round-off, the distance itself is the error.

No companion is needed if the shortest waves are too small to matter, even as the run adds them up and amplifies them.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from numeric.backend.arrays import Array
from numeric.driver import methods, planning
from numeric.linear.linearisation import Linearisation
from numeric.problem.diagnostics import Kind
from numeric.problem.formulation import Formulation
from numeric.problem.initial import InitialArray, InitialFormula, InitialValue
from numeric.problem.layout import Column, times_of
from numeric.problem.outcome import Outcome
from numeric.problem.plan import STEPS_AT_LEAST, Plan
from numeric.problem.problem import Problem
from numeric.problem.status import Status
from numeric.problem.thresholds import FIXED_STEP_ERROR, ROUND_OFF_LEVEL, USUAL_BUILD_UP
from numeric.space.grids import LEAST_WAVE, Grid
from symbolic.errors import InputError

NEGLIGIBLE = 3e-7  # of a column's range: a bound on its error under which that is not measured
SPECTRAL_BUILD_UP = 10  # of the shortest waves on a periodic grid; with ends, each step may add them once more
SAMPLED_WAVES = 12  # from the longest to the shortest, beside a constant, for the growth of errors

HARMLESS_GROWTH = 10.0  # e-folds, which leave the round-off of a run under 1e-8

# The companion's share of the points. Spectral errors rise so steeply that they cannot be extrapolated far.
COARSER = 0.5
NEARLY_AS_FINE = 0.75
LEAST_REFINEMENT = 1.1  # in the spacing, for two grids to have different errors
ORDER_OVER_MEASURED = 9.5 / 8  # with ends the order is 7 to 12, and the shortest waves fall with the eighth power
LEAST_RTOL = 1e-9  # of the companion, where its error in space is as small as the run's
MOST_RTOL = 1e-6  # and where it is far larger
COMPARED_ROWS = 12  # evenly spaced, and with the last
SATURATED = 0.3  # of a column's range: a distance that need no longer grow with the errors


class Measured(NamedTuple):
    errors: dict[str, float] | None  # by column, over its range; None if they could not be measured
    growth: float  # the e-folds by which the equations may amplify them

    @property
    def is_amplified(self) -> bool:
        return self.growth > HARMLESS_GROWTH


def built_up(plan: Plan, outcome: Outcome, columns: Sequence[Column], values: Sequence[Array]) -> Measured:
    """`values` are those of the columns to judge, with the axes (point, time), from all the run. Ctrl-C is raised."""
    grid = plan.problem.grid
    measured = Measured({column.name: 0.0 for column in columns}, _growth(plan.problem, outcome))
    if not values:
        return measured
    share = max(_shortest_waves(grid, each) for each in values)
    build_up = SPECTRAL_BUILD_UP if grid.is_periodic else max(outcome.steps, grid.count)
    if math.log(share * build_up / NEGLIGIBLE) + measured.growth < 0:
        return measured
    errors = _by_companion(plan, outcome, columns, values, share, is_amplified=measured.is_amplified)
    return measured._replace(errors=errors)


def _by_companion(
    plan: Plan,
    outcome: Outcome,
    columns: Sequence[Column],
    values: Sequence[Array],
    share: float,
    *,
    is_amplified: bool,
) -> dict[str, float] | None:
    """The errors of `Measured`. `share` is the largest that the shortest waves have in any of the columns."""
    grid = plan.problem.grid
    request = plan.request
    coarser = _coarser(grid, NEARLY_AS_FINE if grid.is_periodic or is_amplified else COARSER)
    rows = outcome.rows[np.unique(np.linspace(len(outcome.rows) - 1, 0, COMPARED_ROWS).astype(int))]
    if coarser.spacing < LEAST_REFINEMENT * grid.spacing or not times_of(rows)[-1] > request.span[0]:
        return None

    if is_amplified:  # that may be round-off, which no order describes; two runs that are much alike show it
        ratio = 1.0
        rtol = request.rtol
    else:
        ratio = _error_ratio(grid, coarser, values, share)
        rtol = max(request.rtol, min(LEAST_RTOL * ratio, MOST_RTOL))
    second = _companion(plan, coarser, times_of(rows), rtol)
    if second is None:
        return None

    errors = {}
    of_time_steps = FIXED_STEP_ERROR if request.dt else USUAL_BUILD_UP * request.rtol
    distances = np.abs(rows - second)
    for column, each in zip(columns, values, strict=True):
        distance = float(distances[:, column.entries].max())
        extent = _range(each)
        if distance > SATURATED * extent and not is_amplified:
            return None
        extrapolated = distance / extent / max(ratio - 1, 1.0)
        is_in_space = distance > of_time_steps * np.abs(each).max()
        errors[column.name] = min(extrapolated, 1.0) if is_in_space else 0.0
    return errors


def _error_ratio(grid: Grid, coarser: Grid, values: Sequence[Array], share: float) -> float:
    """Of the coarser grid to the run's. Each column drives the others, so the one that loses most sets it."""
    on_coarser = max(_shortest_waves(coarser, grid.moved(each, coarser)) for each in values)
    exponent = 1.0 if grid.is_periodic else ORDER_OVER_MEASURED
    return float(max(on_coarser / share, 1.0) ** exponent)


def _range(values: Array) -> float:
    """Or their peak, if that is less. A constant has none, and counts for a little."""
    peak = np.abs(values).max()
    return float(np.clip(np.ptp(values), LEAST_WAVE * peak, peak))


def _shortest_waves(grid: Grid, values: Array) -> float:
    """Over the range, and no less than the round-off that a run builds up."""
    return float(grid.shortest_waves(values).max() / _range(values)) + ROUND_OFF_LEVEL


def _growth(problem: Problem, outcome: Outcome) -> float:
    """In e-folds over the run: of the fastest wave, with the equations' slopes averaged over x."""
    if not (problem.formulation.has_slopes and problem.system.state and outcome.snapshots):
        return 0.0
    states = np.column_stack(sorted(outcome.snapshots, key=lambda state: state[problem.layout.time]))
    wavenumbers = problem.grid.wavenumbers
    sampled = np.unique(np.geomspace(1, len(wavenumbers) - 1, SAMPLED_WAVES).astype(int))
    linearisation = Linearisation(problem, states, has_extra_derivatives=True)
    rates = np.max([linearisation.mean_growth(wavenumber) for wavenumber in (0.0, *wavenumbers[sampled])], axis=0)
    times = [outcome.stretches[0].start, *states[problem.layout.time], outcome.reached]
    return float(np.trapezoid(np.pad(np.maximum(rates, 0), 1, "edge"), times))


def _coarser(grid: Grid, share: float) -> Grid:
    count = max(math.ceil(share * grid.count), grid.fewest)
    while grid.is_periodic and math.gcd(count, grid.count) > 1:  # or a wave would be aliased alike on both
        count += 1
    return grid.resized(count)


def _companion(plan: Plan, coarser: Grid, times: Array, rtol: float) -> Array | None:
    """Its rows on the run's grid, at these times; or None if it cannot be run, or does not get that far."""
    problem = plan.problem
    request = plan.request
    start = request.span[0]
    loose = replace(
        request,
        span=(start, float(times[-1])),
        times=times,
        rtol=rtol,
        dt=None,
        stages=None,
        max_step=request.max_step or (times[-1] - start) / STEPS_AT_LEAST["dirac"],
        has_alpha=False,
    )
    initial = {symbol: _movable(problem, symbol) for symbol in problem.initial}
    free = replace(problem, formulation=_without_conditions(problem.formulation), initial=initial)
    try:
        companion = planning.plan(free.on(coarser), loose)
    except InputError:
        return None
    if companion.is_coarsened or any(diagnostic.kind == Kind.GRID_MODE_GROWS for diagnostic in companion.diagnostics):
        return None
    (second,) = methods.run(companion)
    if second.status == Status.INTERRUPTED:
        raise KeyboardInterrupt
    if second.status != Status.DONE:
        return None
    return companion.problem.rows_on(problem.grid, np.nan_to_num(second.rows))


def _movable(problem: Problem, symbol: sp.Symbol) -> InitialValue:
    """A Python function may fit just the one grid."""
    given = problem.initial[symbol]
    if isinstance(given, InitialFormula | InitialArray):
        return given
    (derivative,) = problem.system.derivatives_in(symbol).values()
    grid = problem.grid_of(derivative.unknown)
    return InitialArray(given.name, grid.at_even(problem.initial_values[symbol][0]), grid)


@lru_cache(maxsize=128)
def _without_conditions(formulation: Formulation) -> Formulation:
    """Another grid would meet them at other times."""
    return replace(formulation, until=None, events=()) if formulation.has_conditions else formulation
