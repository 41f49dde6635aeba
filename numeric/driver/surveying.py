"""The states about which `stability` linearises a problem: its initial one, or those along its run."""

import math
from dataclasses import replace

import numpy as np
import sympy as sp

from numeric.backend.arrays import Array, Progress, part_of
from numeric.driver.solution import solve
from numeric.linear import frozen
from numeric.linear.linearisation import Linearisation
from numeric.linear.step_limits import outermost
from numeric.linear.survey import Survey
from numeric.problem import roots
from numeric.problem.discrete import DiscreteEquations
from numeric.problem.layout import times_of
from numeric.problem.outcome import Outcome
from numeric.problem.plan import Plan
from numeric.problem.problem import Problem
from symbolic.equations.system import eps

MOST_WAVENUMBERS = 257
STATES_PER_STEP = 8  # since one step may span much of a period
MOST_STATES = 50_000


def at_start(problem: Problem) -> Array:
    """One lane at t = 0. Equations with constant coefficients need no initial data."""
    if not problem.initial and problem.system.state:
        return np.zeros((problem.layout.size, 1))
    (state,) = roots.consistent_states(problem, 0.0, math.ulp(0))
    return problem.started(state, 0.0, math.ulp(0))


def followed(plan: Plan, progress: Progress) -> Outcome:
    """The run, with only its finite rows. If those are its steps, it is run again for rows between them."""
    outcome = _finite_outcome(plan, part_of(progress, 0, 2 if plan.request.times is None else 1))
    count = len(outcome.rows)
    if plan.request.times is not None or count < 2:
        return outcome
    places = np.linspace(0, count - 1, min(STATES_PER_STEP * count, MOST_STATES))
    times = np.unique(np.interp(places, range(count), times_of(outcome.rows)))
    return _finite_outcome(replace(plan, request=replace(plan.request, times=times)), part_of(progress, 1, 2))


def _finite_outcome(plan: Plan, progress: Progress) -> Outcome:
    solution = solve(plan, progress)
    if solution.is_interrupted:
        raise KeyboardInterrupt
    (outcome,) = solution.outcomes
    return outcome._replace(rows=outcome.rows[np.isfinite(outcome.rows).all(axis=1)])


def has_modes_of_its_own(problem: Problem) -> bool:
    """Whether a field's ends or constraints give it extra modes that no wave shows."""
    if not (problem.ends and problem.has_extra_modes):
        return False
    from numeric.linear.grid_modes import needs_grid

    return needs_grid(DiscreteEquations(problem))


def survey_on_grid(problem: Problem, states: Array) -> Survey:
    """Of the extra modes alone, as a run measures them. Those that may set the floor stand for all."""
    from numeric.linear.grid_modes import GridModes

    equations = DiscreteEquations(problem)
    cases = []
    with np.errstate(all="ignore"):
        for state in states.T:
            rates = GridModes(equations.linearised(state[:, None])).rates
            cases.append(frozen.with_extra_rates(outermost(rates[rates.imag >= 0]), state[problem.layout.time]))
    return Survey(cases, sp.S(problem.exact_constants[eps]))


def survey(problem: Problem, states: Array) -> Survey:
    """Exact if the coefficients are rational constants. A fine grid's wavenumbers are thinned out."""
    wavenumbers = problem.grid.wavenumbers
    if problem.system.is_constrained and problem.ends:  # a constraint leaves a constant to its conditions
        wavenumbers = wavenumbers[1:]
    if len(wavenumbers) > MOST_WAVENUMBERS:
        wavenumbers = wavenumbers[np.linspace(0, len(wavenumbers) - 1, MOST_WAVENUMBERS).astype(int)]
    exact = frozen.exactly(problem)
    cases = [exact] if exact else list(frozen.along(Linearisation(problem, states), wavenumbers))
    return Survey(cases, sp.S(problem.exact_constants[eps]))
