"""What formulas in x do between the points of a grid. On the grid a wave that is too short looks like a long one."""

from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from numeric.arrays import Array, Mask
from numeric.bounds import Bounds, subdivide
from numeric.evolve.gridded import Evaluator
from numeric.evolve.start import at_time
from numeric.fields.grids import Grid
from numeric.lambdify import evaluate
from symbolic.equations.system import x
from symbolic.formulas.bounds import risks
from symbolic.formulas.pieces import when
from symbolic.schemes import stencils
from symbolic.symbols import t

WITNESSES = 24  # places for each part of a formula that can hide something, and as many for none in particular
MOST_PANELS = 20_000
FAINT = 1e-9  # of a part's peak


def witnesses(formulas: Sequence[sp.Expr], grid: Grid, known: Mapping[sp.Symbol, float]) -> Array:
    """The places at which the parts in x and the `known` symbols alone are furthest from their values on the grid."""
    found = [grid.start + (grid.end - grid.start) * (np.arange(1, WITNESSES + 1) * (1 + 5**0.5) / 2 % 1)]
    for part in risks(formulas, {x}):
        if part.free_symbols <= {x, *known}:
            found.append(_furthest(sp.Piecewise((1, part), (0, True)) if part.is_Relational else part, grid, known))
    return np.concatenate(found)


def _furthest(part: sp.Expr, grid: Grid, known: Mapping[sp.Symbol, float]) -> Array:
    bounds, found, peak = Bounds([part], [x], (), known), list[Array](), 0.0
    on_grid = np.nan_to_num(evaluate((x, *known), part, grid.x, *known.values()))

    def is_open(places: Array, _: Mask) -> Mask:
        nonlocal peak
        enclosed = bounds(places)
        values = np.nan_to_num(enclosed.value[0], posinf=0, neginf=0)
        peak = np.abs(values).max(initial=peak)
        found.append(np.array([places, np.abs(values - np.interp(places, grid.x, on_grid))]).reshape(2, -1))
        return np.asarray(
            (enclosed.unseen[0].max(axis=1) > FAINT * peak) & (sum(map(np.size, found)) < 16 * MOST_PANELS)
        )

    subdivide(np.append(grid.x[:-1:4], grid.x[-1]), is_open)
    if grid.x[-1] < grid.end:
        subdivide(np.array([grid.x[-1], grid.end]), is_open)
    places, distances = np.hstack(found)
    return np.asarray(places[np.argsort(distances)[-WITNESSES:]])


def misfit(grid: Grid, values: Array, places: Array, true_values: Array) -> float:
    """How far the grid's curve through `values` is from the true values at these places."""
    return float(np.nan_to_num(np.abs(grid.interpolate(values, places) - true_values), posinf=0).max())


def _continued(grid: Grid, values: Array) -> Array:
    """To an end at which they are singular."""
    found, weights = values.copy(), np.array(stencils.extrapolation(), float)
    for inward in () if grid.is_periodic else (found, found[::-1]):
        inward[0] = inward[0] if np.isfinite(inward[0]) else weights @ inward[1 : 1 + len(weights)]
    return found


def misfits_of_equations(evaluator: Evaluator, vector: Array, time: float) -> list[float]:
    """For each unknown, the misfit of A at eps = 0 in this state."""
    grid, formulas, rows = evaluator.grid, evaluator.layout.program.parts.leading, at_time(vector, time, time)
    known = evaluator.constants | {t: time, when: time}
    places = witnesses(formulas, grid, known)
    symbols = tuple(symbol for symbol in evaluator.inputs if any(formula.has(symbol) for formula in formulas))
    between = [grid.interpolate(evaluator.argument(symbol, rows)[:, 0], places) for symbol in symbols]
    inside = (grid.x[grid.inside][0] <= places) & (places <= grid.x[grid.inside][-1]) | grid.is_periodic
    places, between = places[inside], [values[inside] for values in between]
    return [
        misfit(
            grid,
            _continued(grid, np.broadcast_to(own, (grid.points, 1))[:, 0]),
            places,
            evaluate((x, *symbols, *known), formula, places, *between, *known.values()),
        )
        for formula, own in zip(formulas, evaluator(formulas, rows), strict=True)
    ]
