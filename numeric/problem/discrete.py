"""The equations on the grid, with the conditions at its ends: one residual for each unknown and point.

This is the method of lines, for Newton's method. The formulas are evaluated at every point, and the *closure*, which
is linear, then brings in the conditions. That of a wave acts as it does in the compiled loop (`closing.py`). That of a
constraint takes the place of the constraint at an end.

Residuals have the axes (unknown, point, lane). A *level* is one derivative in time of one unknown, and the values of
all levels have the axes (level, point, lane).
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from numeric.backend.arrays import Array, Indices, Mask
from numeric.backend.lambdify import numpy_function
from numeric.problem.formulation import Formulation
from numeric.problem.problem import Problem, Value
from numeric.problem.thresholds import UNIT_ROUND_OFF
from symbolic.equations.residuals import Residuals, for_alpha
from symbolic.equations.split import normalised
from symbolic.equations.system import eps
from symbolic.formulas.instructions import Code


class Term(NamedTuple):
    """What one slope multiplies."""

    formula: int
    level: int
    in_space: int


@lru_cache(maxsize=128)
def _residuals(formulation: Formulation, conditions: tuple[sp.Expr, ...], at_zero: bool, of_alpha: bool) -> Residuals:
    system = formulation.system
    formulas = [*(-miss for miss in formulation.parts.misses), *conditions]
    if at_zero:
        formulas = [formula.xreplace({eps: sp.S.Zero}) for formula in formulas]
    if not of_alpha:
        return Residuals(system, formulas, system.derivatives_in(*formulas))
    changes, alphas = for_alpha(system, [*formulation.held_residuals, *conditions])
    count = len(system.unknowns)
    return Residuals(system, [*normalised(system, changes[:count]), *changes[count:]], alphas)


class DiscreteEquations:
    """For the levels of a state; or else for its alpha, to which no wave's condition applies."""

    def __init__(self, problem: Problem, *, of_alpha: bool = False) -> None:
        self.problem = problem
        self.of_alpha = of_alpha
        layout = problem.layout
        self.count = len(layout.unknowns)
        self._grids = [problem.grid_of(unknown) for unknown, _ in layout.levels]

        self._has_closing = bool(problem.ends) and not of_alpha
        of_waves = problem.closing.residuals if self._has_closing else []
        self.wave_points = np.array([-side % layout.points for _, side in of_waves], np.intp)
        self.replaced = problem.replaced_constraints
        conditions = (*(formula for formula, _ in of_waves), *(each.condition.levels[-1] for each in self.replaced))
        self._residuals = _residuals(problem.formulation, conditions, not problem.constants.get(eps), of_alpha)

    @cached_property
    def terms(self) -> list[Term]:
        levels = self.problem.layout.levels
        return [
            Term(formula, levels.index((unknown, in_time)), in_space)
            for formula, (unknown, in_time, in_space) in self._residuals.slopes
        ]

    @cached_property
    def damped(self) -> list[tuple[int, int]]:
        """The unknowns that the closure damps, each with the level that it takes for that."""
        layout = self.problem.layout
        numbers = [number for number, _ in self.problem.closing.damped] if self._has_closing else []
        return [(number, layout.highest_levels[number] - 1) for number in numbers]

    def _run(self, code: Code, states: Array) -> Array:
        problem = self.problem
        inputs: list[Value] = []
        for symbol in self._residuals.inputs:
            if self.of_alpha and symbol in self._residuals.variables:
                unknown, _, in_space = self._residuals.variables[symbol]
                alpha = states[problem.layout.alpha[problem.layout.unknowns.index(unknown)]]
                inputs.append(problem.grid_of(unknown).differentiate(alpha, in_space))
            else:
                inputs.append(problem.value_of(symbol, states))
        outputs = np.empty((len(code.stores), problem.grid.points, states.shape[1]))
        numpy_function(code)(inputs, problem.constants_of(code), outputs)
        return outputs

    def levels_of(self, states: Array) -> Array:
        """For alpha's equations, it stands in the place of A."""
        layout = self.problem.layout
        levels = layout.to_levels(states)
        if self.of_alpha:
            levels[layout.highest_levels] = [states[place] for place in layout.alpha]
        return levels

    def residual(self, states: Array) -> Array:
        formulas = self._run(self._residuals.values_code, states)
        return self.closed(formulas, self.levels_of(states), states, self._singular(formulas))

    def linearised(self, states: Array) -> "Slopes":
        formulas = self._run(self._residuals.values_code, states)
        singular = self._singular(formulas)
        outputs = self._run(self._residuals.slopes_code, states)
        outputs[~np.isfinite(outputs)] = 0  # they only steer the iteration
        slopes, round_off = np.split(outputs, [len(self.terms)])
        residual = self.closed(formulas, self.levels_of(states), states, singular)
        return Slopes(self, states, residual, slopes, UNIT_ROUND_OFF * round_off, singular)

    def space_derivative(self, levels: Array, level: int, in_space: int) -> Array:
        return self._grids[level].differentiate(levels[level], in_space)

    # The closure

    @cached_property
    def near(self) -> Indices:
        """The points at which it acts on the equations that are no constraints."""
        return self.problem.closing.near if self.problem.ends else np.empty(0, np.intp)

    @cached_property
    def evolved(self) -> Indices:
        """The unknowns whose equations are no constraints."""
        return np.flatnonzero([not unknown.in_space for unknown in self.problem.layout.unknowns])

    def _singular(self, formulas: Array) -> Mask:
        """For each unknown and point `near`, whether that is an end at which its equation has no value."""
        singular = np.zeros((self.count, len(self.near)), bool)
        for end in self.problem.ends:
            singular[self.evolved, -end.side] = ~np.isfinite(formulas[self.evolved, -end.side]).all(axis=1)
        return singular

    def closed(self, formulas: Array, levels: Array, states: Array, singular: Mask) -> Array:
        """The residuals, which are linear in the formulas and the levels. `states` give the coefficients."""
        residual = formulas[: self.count].copy()
        if not self.problem.ends:
            return residual
        for unknown, level in self.damped:
            residual[unknown] += self.problem.closing.damping_of(unknown) @ levels[level]
        of_waves = self.count + np.arange(len(self.wave_points))
        highest = levels[:, self.near][self.problem.layout.highest_levels]
        near = self.closed_near(residual[:, self.near], formulas[of_waves, self.wave_points], highest, states, singular)
        residual[np.ix_(self.evolved, self.near)] = near[self.evolved]
        for formula, (condition, unknown, point) in enumerate(self.replaced, self.count + len(self.wave_points)):
            residual[unknown, point] = formulas[formula, -condition.side]
        return residual

    def closed_near(self, equations: Array, conditions: Array, highest: Array, states: Array, singular: Mask) -> Array:
        """At the points `near`, from the residuals of the equations and of the waves' conditions, and from A.

        A less the residual of its equation is the value that the equation gives it. The conditions are imposed on that.
        """
        closing = self.problem.closing
        closed = np.zeros_like(equations)
        closed[self.evolved] = equations[self.evolved]
        if singular.any():
            given = np.where(singular[..., None], np.nan, highest - closed)
            closing.mend_singular_ends(given)
            closed[singular] = (highest - given)[singular]
        return closing.imposed(closed, states, -conditions) if self._has_closing else closed


class Slopes(NamedTuple):
    """The discrete equations, linearised in each lane of some states."""

    equations: DiscreteEquations
    states: Array
    residual: Array
    values: Array  # with the axes (term, point, lane)
    round_off: Array  # of the formulas
    singular: Mask

    def times(self, levels: Array, formulas: Array | None = None) -> Array:
        """The change of the residuals for a change of the levels, and for a further one of the formulas."""
        equations = self.equations
        changes = np.zeros_like(self.round_off) if formulas is None else formulas.copy()
        derivatives: dict[tuple[int, int], Array] = {}
        for (formula, level, in_space), slope in zip(equations.terms, self.values, strict=True):
            if (level, in_space) not in derivatives:
                derivatives[level, in_space] = equations.space_derivative(levels, level, in_space)
            changes[formula] += slope * derivatives[level, in_space]
        return equations.closed(changes, levels, self.states, self.singular)
