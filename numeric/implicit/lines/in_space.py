"""Equations in x alone, at given times: those for A in the first state, and those for alpha in the rows."""

from functools import cached_property, partial

import numpy as np

from numeric.backend.arrays import Array
from numeric.implicit import newton
from numeric.implicit.lines import krylov
from numeric.implicit.lines.krylov import peaks
from numeric.implicit.lines.solving import finite, random_signs
from numeric.linear.frozen_grid import frozen
from numeric.problem.discrete import DiscreteEquations
from numeric.problem.layout import gathered
from numeric.problem.problem import Problem
from numeric.problem.status import SolverFailure, Status
from numeric.problem.thresholds import TINY, UNIT_ROUND_OFF
from symbolic.equations.system import eps
from symbolic.errors import InputError

RTOL = 1e-11  # the last correction; what it leaves is round-off
SHORTEST_STRIDE = 2**-12  # as a part of the first residual
MOST_LOST = 1e-5  # of a change, on the way to its residual and back; a singular matrix loses far more
STRIDE_CUT = 4  # after a failure; a success doubles it


class _System:
    """Linearised about some states. The residual is to equal `target`."""

    is_reusable = True

    def __init__(self, equations: DiscreteEquations, target: Array | float, states: Array) -> None:
        self._equations = equations
        self._target = target
        self._slopes = equations.linearised(states)
        layout = equations.problem.layout
        self._places = layout.alpha if equations.of_alpha else layout.highest
        self._values = gathered(states, self._places)
        finite(self._slopes.residual)
        try:
            self._precondition = frozen(self._slopes).for_highest()
        except np.linalg.LinAlgError:
            raise SolverFailure(Status.SINGULAR) from None

    def _times(self, change: Array, formulas: Array | None = None) -> Array:
        layout = self._equations.problem.layout
        levels = np.zeros((len(layout.levels), *change.shape[1:]))
        levels[layout.highest_levels] = change
        return self._slopes.times(levels, formulas)

    @cached_property
    def noise(self) -> Array:
        round_off = self._slopes.round_off
        roundings = UNIT_ROUND_OFF * self._values * random_signs(self._values.shape)
        return peaks(self._precondition(self._times(roundings, round_off * random_signs(round_off.shape))))[None]

    def iterated(self, states: Array) -> newton.Corrected[Array]:
        residual = self._slopes.residual if states is self._slopes.states else finite(self._equations.residual(states))
        values = gathered(states, self._places)
        allowed = RTOL * peaks(values) + self.noise[0] + TINY
        try:
            change, _ = krylov.solve(self._times, self._precondition, self._target - residual, allowed)
        except np.linalg.LinAlgError:
            raise SolverFailure(Status.NO_SOLUTION) from None
        better = states.copy()
        for place, corrected in zip(self._places, values + change, strict=True):
            better[place] = corrected
        allowed = RTOL * peaks(values + change) + TINY
        return newton.Corrected(better, peaks(change)[None], allowed, allowed)


def _solved(equations: DiscreteEquations, states: Array) -> Array:
    """From a guess that may be far off. If Newton's method fails, the guess's residual is taken away in strides."""
    first_residual = finite(equations.residual(states))
    left = 1.0  # of that
    stride = 1.0
    while left:
        goal = max(left - stride, 0.0)
        try:
            last, _ = newton.solved(partial(_System, equations, goal * first_residual), states, RTOL)
        except SolverFailure as failure:
            stride /= STRIDE_CUT
            if stride < SHORTEST_STRIDE or failure.status != Status.NO_SOLUTION:
                raise
        else:
            states = last.iterate
            left = goal
            stride *= 2
    return states


def _is_singular(equations: DiscreteEquations, states: Array) -> bool:
    """Whether the Jacobian fails to give back a random change of an A, from the residual that this change causes.

    Round-off hides a zero pivot from the factorisation. Each unknown is tried alone, so their units do not matter.
    """
    layout = equations.problem.layout
    numbers = np.arange(equations.count)
    change = random_signs((layout.points,))
    levels = np.zeros((len(layout.levels), layout.points, equations.count))
    levels[layout.highest_levels, :, numbers] = change
    jacobian = frozen(equations.linearised(states))
    try:
        recovered = jacobian.for_highest()(jacobian.times(levels))[numbers, :, numbers]
    except np.linalg.LinAlgError:
        return True
    return not (np.abs(recovered - change) < MOST_LOST).all()


def _unique_solution(equations: DiscreteEquations, guess: Array) -> Array:
    try:
        states = _solved(equations, guess)
    except SolverFailure as failure:
        if failure.status == Status.NO_SOLUTION and _is_singular(equations, guess):
            raise SolverFailure(Status.SINGULAR) from None
        raise
    if _is_singular(equations, states):
        raise SolverFailure(Status.SINGULAR)
    return states


def consistent_state(problem: Problem, state: Array, time: float, when: float) -> Array:
    """With each A as it is at eps = 0, from those in `state` as the guess."""
    layout = problem.layout
    try:
        with np.errstate(all="ignore"):
            states = _unique_solution(DiscreteEquations(problem.at_zero), layout.at_time(state, time, when))
    except SolverFailure as failure:
        system = problem.system.given or problem.system
        pairs = zip(system.unknowns, system.highest, strict=True)
        sought = [symbol.name for unknown, symbol in pairs if unknown.in_space]
        sought = sought or [symbol.name for symbol in system.highest]
        names = ", ".join(sought)
        advice = f'Give a guess (--guess "{sought[0]}=1", or guess={{...}}); without one it is zero.'
        missing = (
            "A condition may be missing that fixes a value, and not only a slope."
            if problem.ends
            else "The grid is periodic, since there is no condition at the left or the right."
        )
        reasons = {
            Status.UNDEFINED: f"the equations are not finite at every point. {advice} For terms in 1/x, give parity.",
            Status.SINGULAR: (
                f"the constraints and their conditions leave the solution open, or allow none. {missing} "
                f"Or else nonlinear equations are singular at the guess. {advice}"
            ),
            Status.NO_SOLUTION: f"Newton's method finds no solution, and there may be none. {advice}",
        }
        raise InputError(f"At the start, {names} cannot be found: {reasons[failure.status]}") from None
    return layout.with_highest_as_base(states[:, 0])


class Alpha:
    """It completes the states of a run with alpha."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    @cached_property
    def _equations(self) -> DiscreteEquations:
        return DiscreteEquations(self._problem, of_alpha=True)

    def completed(self, states: Array) -> Array:
        """Where the equations at eps = 0 have no solution near A, alpha is NaN."""
        problem = self._problem
        layout = problem.layout
        if not problem.system.is_constrained:
            alphas = gathered(problem.complete(states), layout.update)
        elif problem.constants.get(eps):
            alphas = self._of_constraints(states)
        else:
            alphas = np.zeros(len(layout.unknowns))
        for number, alpha in enumerate(alphas):
            states[layout.alpha[number]] = alpha
        return states

    def _of_constraints(self, states: Array) -> Array:
        try:
            return gathered(_solved(self._equations, states), self._problem.layout.alpha)
        except SolverFailure:
            return np.full(len(self._problem.layout.unknowns), np.nan)
