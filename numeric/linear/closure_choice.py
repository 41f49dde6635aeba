"""Choose the closure of an interval, by the modes of the equations on the grid.

The differences sum by parts, so a projection keeps an energy in which all unknowns have one weight. Penalties keep one
with any weights. Where coefficients vary, or the ends give and take energy, short waves may still grow, and are then
damped. A run takes the first of these closures with which no short wave outgrows the long ones.

Third and higher derivatives are one-sided at an end, and keep no energy. Between walls they bear a larger eps if the
first two are one-sided as well. So does a term like eps u_ttxx between free ends, since those differences have a
smaller spectrum. Equations with such terms try the one-sided closure first, and the others try it last.
"""

from dataclasses import replace

import numpy as np

from numeric.backend.arrays import Array, Complex
from numeric.linear.frozen_grid import Banded, grid_matrix
from numeric.linear.linearisation import Linearisation
from numeric.linear.well_posedness import is_ill_posed
from numeric.problem.diagnostics import Diagnostic, Kind
from numeric.problem.discrete import DiscreteEquations
from numeric.problem.problem import Problem
from numeric.space.grids import SHORTEST_WAVE, Closure, Interval
from symbolic.equations.fluxes import fluxes

DAMPING = 2.0  # the rate for the sawtooth, over that of a wave with one radian between two points
SHORTEST_PENALISED_WAVE = 10.0  # as `SHORTEST_WAVE`, where a penalty acts on a gradient
TRIAL_SIZE = 200  # numbers in the state of the grid on which closures are tried; the work grows as the cube
CONFIRMING_SIZE = 1000  # the same for the grid on which growth is confirmed, before it is reported
FEWEST_TRIAL_POINTS = 24  # which keep the two ends apart
SHORT_MODE = 1.0  # radians between two points; for longer waves the differences are too accurate to invent a mode
ZERO_RATE = 1e-4  # of the fastest: the differentiated conditions have multiple zeros, which round-off spreads so far
NEUTRAL = 1e-9  # of the fastest rate: growth that is put down to round-off
WORTH_A_CHANGE = 0.5  # of the growth, that a later closure must bring it down to if none ends it
REPORTED_GROWTH = 2.0  # e-folds over the span


def with_stable_closure(problem: Problem, states: Array, length: float) -> tuple[Problem, list[Diagnostic]]:
    """For a run of this length from this state. A diagnostic says if short waves grow with every closure."""
    if not problem.ends or not problem.system.state:
        return problem, []
    has_higher_derivatives = _has_higher_derivatives(problem)
    with np.errstate(all="ignore"):
        if problem.formulation.is_opaque or is_ill_posed(problem, states):  # the modes can decide nothing
            return _with_closure(problem, Closure(is_one_sided=has_higher_derivatives)), []
        linearisation = Linearisation(problem, states)
        # Higher derivatives weigh less on a coarser grid, which may then favour the wrong closure.
        size = CONFIRMING_SIZE if has_higher_derivatives else TRIAL_SIZE
        trial = _on_fewer_points(linearisation, size)
        choice, growth = _best_closure(trial)
        chosen = _closed(linearisation, _closures(linearisation)[choice])
        if growth > _local_growth(trial):
            growth = _growth_on_all_points(linearisation, choice) - _local_growth(linearisation)
            if growth * length > REPORTED_GROWTH:
                return chosen.problem, [Diagnostic(Kind.GRID_MODE_GROWS, growth)]
    return chosen.problem, []


def _closures(linearisation: Linearisation) -> list[Closure]:
    """In the order of preference."""
    problem = linearisation.problem
    spacing = problem.grid.spacing
    speed = DAMPING * spacing * linearisation.fastest_rate(1 / spacing)
    wave = SHORTEST_PENALISED_WAVE if any(fluxes(problem.system).is_gradient) else SHORTEST_WAVE
    by_parts = [Closure(), Closure(True, 0.0, wave), Closure(False, speed), Closure(True, speed, wave)]
    one_sided = Closure(is_one_sided=True)
    if _has_higher_derivatives(problem):
        return [one_sided, *by_parts]
    return [*by_parts, one_sided]


def _has_higher_derivatives(problem: Problem) -> bool:
    """In space: of third or higher order, or without constraints, of A and its derivatives in time."""
    system = problem.system
    return any(
        derivative.in_space > 2 or (derivative.excess >= 0 and not system.is_constrained)
        for derivative in system.derivatives_in(*system.residuals).values()
        if derivative.in_space
    )


def _best_closure(linearisation: Linearisation) -> tuple[int, float]:
    """Its number, and the growth that it leaves."""
    choice = 0
    least = np.inf
    for number, closure in enumerate(_closures(linearisation)):
        closed = _closed(linearisation, closure)
        if closure.has_penalties and not _takes_penalties(closed):
            continue
        growth = spurious_growth(closed)
        if not growth:
            return number, growth
        if growth < WORTH_A_CHANGE * least:
            choice = number
            least = growth
    return choice, least


def _takes_penalties(linearisation: Linearisation) -> bool:
    problem = linearisation.problem
    has_conditions = any(end.conditions for end in problem.ends)
    return has_conditions and problem.closing.linear_conditions(linearisation.states).can_be_met


def _closed(linearisation: Linearisation, closure: Closure) -> Linearisation:
    return Linearisation(_with_closure(linearisation.problem, closure), linearisation.states)


def _with_closure(problem: Problem, closure: Closure) -> Problem:
    assert isinstance(problem.grid, Interval)
    return replace(problem, grid=replace(problem.grid, closure=closure))


def _on_fewer_points(linearisation: Linearisation, size: int) -> Linearisation:
    """So that the physical state has about this size, if it is larger."""
    problem = linearisation.problem
    states = linearisation.states
    count = max(size // len(problem.system.state), FEWEST_TRIAL_POINTS)
    if count >= problem.grid.count:
        return linearisation
    coarser = problem.on(problem.grid.resized(count))
    state = problem.moved(states[:, 0], coarser)
    return Linearisation(
        coarser, coarser.started(state, states[problem.layout.time, 0], states[problem.layout.when, 0])
    )


def _growth_on_all_points(linearisation: Linearisation, choice: int) -> float:
    """Or on as many as can be afforded. A mode that grows at an end does so in proportion to their number."""
    trial = _on_fewer_points(linearisation, CONFIRMING_SIZE)
    growth = spurious_growth(_closed(trial, _closures(trial)[choice]))
    return growth * trial.problem.grid.spacing / linearisation.problem.grid.spacing


def _local_growth(linearisation: Linearisation) -> float:
    """That which the equations themselves give to short waves, where they are frozen at one point."""
    return float(linearisation.physical_rates(linearisation.problem.grid.wavenumber).real.max(initial=0))


def spurious_growth(linearisation: Linearisation) -> float:
    """The rate by which a short mode of the grid outgrows both the long ones and a constant; zero if none does."""
    matrix = rates_of_change(linearisation.problem, linearisation.states)
    if not np.isfinite(matrix).all():
        return 0.0
    rates, modes = np.linalg.eig(matrix)
    fastest = np.abs(rates).max()
    growth = np.where(np.abs(rates) > ZERO_RATE * fastest, rates.real, 0)
    grid = linearisation.problem.grid
    is_fast = np.abs(rates) > linearisation.fastest_rate(SHORT_MODE / grid.spacing)
    is_short = is_fast | (_wavenumbers(linearisation.problem, modes) > SHORT_MODE)
    excess = growth[is_short].max(initial=0) - rates.real[~is_short].max(initial=0)
    return float(excess) if excess > NEUTRAL * fastest else 0.0


def _wavenumbers(problem: Problem, modes: Array | Complex) -> Array:
    """Of each column, times the spacing, as its second differences give it. A column has one quantity after another."""
    grids = [problem.grid_of(unknown) for unknown in problem.system.unknowns for _ in range(unknown.order)]
    parts = np.split(modes, len(grids))
    second = np.vstack(
        [
            grid.differentiate(part, 2)
            for grid, both in zip(grids, parts, strict=True)
            for part in (both.real, both.imag)
        ]
    )
    return np.asarray(problem.grid.spacing * np.sqrt(np.linalg.norm(second, axis=0) / np.linalg.norm(modes, axis=0)))


def rates_of_change(problem: Problem, states: Array) -> Array:
    """The matrix that gives the rate of change of the physical state, which has one quantity after another.

    The terms with eps are left out where they hold A or its derivatives. It is NaN if the equations do not fix A.
    """
    layout = problem.layout
    columns = np.arange(len(layout.levels) * layout.points).reshape(-1, layout.points)
    (physical,) = np.nonzero([count < unknown.order for unknown, count in layout.levels])
    by_state = grid_matrix(DiscreteEquations(problem).linearised(states))[:, columns[physical].ravel()]
    at_zero = Banded(DiscreteEquations(problem.at_zero).linearised(states))

    changes = np.zeros((*columns.shape, by_state.shape[1]))  # of every level, for each of the state
    changes[physical] = np.eye(by_state.shape[1]).reshape(len(physical), layout.points, -1)
    try:
        changes[layout.highest_levels] = -at_zero.for_highest()(
            by_state.toarray().reshape(len(layout.unknowns), layout.points, -1)
        )
    except np.linalg.LinAlgError:
        changes[layout.highest_levels] = np.nan
    return changes[physical + 1].reshape(by_state.shape[1], -1)
