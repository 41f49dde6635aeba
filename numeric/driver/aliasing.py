"""What formulas do between the points of a grid. On the grid, a wave that is too short looks like a long one."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from numeric.backend.arrays import Array, Mask
from numeric.backend.bounds import Bounds, subdivide
from numeric.backend.lambdify import by_graph, evaluate
from numeric.problem.problem import Problem
from numeric.space.grids import Grid
from symbolic.equations.differences import magnitude
from symbolic.equations.system import x
from symbolic.formulas.bounds import risks
from symbolic.formulas.pieces import when
from symbolic.formulas.safe import safe
from symbolic.symbols import t

PROBES = 24  # places for each part of a formula that can hide something, and as many for none in particular
SCATTERED = np.arange(1, PROBES + 1) * (1 + 5**0.5) / 2 % 1  # by the golden ratio, so no wave keeps in step with them
FIRST_PANEL = 4  # spacings of the grid, in each panel with which the search for those places begins
MOST_SAMPLES = 160_000  # in that search
FAINT = 1e-9  # of a part's peak, under which it hides nothing

SCANNED = 65  # times, and places, at which the argument of a function is sampled for a pulse
ZOOMS = 8  # each of which closes in on the best time by 32 times


def probe_places(formulas: Sequence[sp.Expr], grid: Grid, known: Mapping[sp.Symbol, float]) -> Array:
    """The places at which the parts in x and the `known` symbols alone are furthest from their values on the grid."""
    places = [grid.start + (grid.end - grid.start) * SCATTERED]
    for part in risks(formulas, {x}):
        if part.free_symbols <= {x, *known}:
            places.append(_furthest(sp.Piecewise((1, part), (0, True)) if part.is_Relational else part, grid, known))
    return np.concatenate(places)


def _furthest(part: sp.Expr, grid: Grid, known: Mapping[sp.Symbol, float]) -> Array:
    bounds = Bounds([part], [x], (), known)
    on_grid = np.nan_to_num(evaluate((x, *known), part, grid.x, *known.values()))
    sampled: list[Array] = []
    distances: list[Array] = []
    peak = 0.0

    def is_open(places: Array, _: Mask) -> Mask:
        nonlocal peak
        enclosed = bounds(places)
        values = _finite(enclosed.value[0])
        peak = np.abs(values).max(initial=peak)
        sampled.append(places.ravel())
        distances.append(np.abs(values - np.interp(places, grid.x, on_grid)).ravel())
        has_room = sum(map(len, sampled)) < MOST_SAMPLES
        return np.asarray((enclosed.sampling_error[0].max(axis=1) > FAINT * peak) & has_room)

    subdivide(np.append(grid.x[:-1:FIRST_PANEL], grid.x[-1]), is_open)
    if grid.x[-1] < grid.end:
        subdivide(np.array([grid.x[-1], grid.end]), is_open)
    return np.asarray(np.concatenate(sampled)[np.argsort(np.concatenate(distances))[-PROBES:]])


def misfit(grid: Grid, values: Array, places: Array, true_values: Array) -> float:
    """How far the grid's curve through `values` is from the true values at these places."""
    return _largest(grid.interpolate(values, places) - true_values)


def pulse_times(problem: Problem, start: float, end: float) -> set[float]:
    """At which a pulse in time may be at its height: where the argument of a function is largest, least or zero."""
    parts = problem.formulation.parts
    known = problem.constants
    places = problem.grid.x[:: math.ceil(problem.grid.points / SCANNED)]
    arguments = {argument for part in risks([*parts.leading, *parts.update], {t}) for argument in part.args}
    best_times = set()
    for argument in arguments:
        if not (isinstance(argument, sp.Expr) and argument.has(t) and argument.free_symbols <= {x, t, when, *known}):
            continue
        for score in (np.positive, np.negative, np.abs):
            low = start
            high = end
            for _ in range(ZOOMS):
                times = np.linspace(low, high, SCANNED)
                mesh_t, mesh_x = np.meshgrid(times, places, indexing="ij")
                values = evaluate((t, when, x, *known), argument, mesh_t, mesh_t, mesh_x, *known.values())
                best = int(np.nan_to_num(score(values), nan=np.inf).min(axis=1).argmin())
                low = times[max(best - 1, 0)]
                high = times[min(best + 1, SCANNED - 1)]
            best_times.add(float(times[best]))
    return best_times


class Sampled(NamedTuple):
    """A formula in some states, on the grid and between its points."""

    formula: sp.Expr
    values: Array  # on the grid, with a lane for each state
    misfit: float  # the largest between the points
    terms: float  # the size of those that make it up


def sample(problem: Problem, formulas: tuple[sp.Expr, ...], states: Array) -> list[Sampled]:
    """Products of the fields make short waves too, so the formulas are taken on the interpolated states."""
    grid = problem.grid
    parts = problem.formulation.parts
    places = _places_for_all_lanes(problem, formulas, states)

    def continued(values: Array) -> Array:
        """To the ends, at which a formula may be singular."""
        values = values.copy()
        for end in problem.ends:
            end.boundary.continue_to_end(values)
        return values

    symbols, function = by_graph(formulas)
    between = {symbol: problem.value_of(symbol, states) for symbol in (t, when, *problem.constants)}
    for symbol in (*parts.base, *parts.alpha, *problem.formulation.derivatives):
        if symbol in symbols:
            between[symbol] = grid.interpolate(continued(np.asarray(problem.value_of(symbol, states))), places)
    between[x] = places[:, None]
    all_true_values = function(*(between[symbol] for symbol in symbols))

    samples = []
    all_values, all_sizes = np.split(problem.tabulate(_with_magnitudes(formulas), states), 2)
    for formula, values, sizes, true_values in zip(formulas, all_values, all_sizes, all_true_values, strict=True):
        on_grid = continued(values)
        error = misfit(grid, on_grid, places, true_values)
        samples.append(Sampled(formula, _finite(on_grid), error, _largest(sizes[grid.inside])))
    return samples


@lru_cache(maxsize=128)
def _with_magnitudes(formulas: tuple[sp.Expr, ...]) -> tuple[sp.Expr, ...]:
    return (*formulas, *(magnitude(safe(formula)) for formula in formulas))


def _places_for_all_lanes(problem: Problem, formulas: Sequence[sp.Expr], states: Array) -> Array:
    """They are clear of the ends."""
    grid = problem.grid
    layout = problem.layout
    features_move = any(part.has(t, when) for part in risks(formulas, {x}))
    lanes = states.T if features_move else states.T[:1]
    at_times = ({t: state[layout.time], when: state[layout.when]} for state in lanes)
    places = np.unique(np.hstack([probe_places(formulas, grid, problem.constants | times) for times in at_times]))
    if grid.is_periodic:
        return places
    inside = grid.x[grid.inside]
    return np.asarray(places[(inside[0] <= places) & (places <= inside[-1])])


def _finite(values: Array) -> Array:
    return np.nan_to_num(values, posinf=0, neginf=0)


def _largest(values: Array) -> float:
    return float(_finite(np.abs(values)).max())
