"""The symbolic half of a problem: its equations and conditions, and the formulas that solvers evaluate for them.

It holds no number of the user's and no grid. So it is worked out, and compiled, once for all values of those.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from symbolic.equations.boundary_conditions import Condition
from symbolic.equations.differences import magnitude
from symbolic.equations.linear import extra_derivatives, gains, largest_wavenumber
from symbolic.equations.split import Split, held, split
from symbolic.equations.system import System, eps
from symbolic.formulas.data import Opaque, outside
from symbolic.formulas.marks import Whole
from symbolic.formulas.pieces import jump_margins, switches
from symbolic.formulas.safe import safe
from symbolic.symbols import t


@dataclass(frozen=True)
class Formulation:
    system: System
    until: sp.Basic | None = None  # the user's stop condition
    watch: sp.Expr = sp.S.Zero  # a quantity whose peak a run records
    vectors: tuple[int, ...] = ()  # the numbers of unknowns that share an error scale; by default none do
    boundary_conditions: tuple[Condition, ...] = ()
    events: tuple[sp.Basic, ...] = ()  # conditions, for each of which a run records when it becomes true

    def toward(self, direction: int) -> "Formulation":
        """For −1, with time running the other way."""
        return self if direction > 0 else self._reversed

    @cached_property
    def _reversed(self) -> "Formulation":
        system = self.system
        until = None if self.until is None else system.backward(self.until)
        conditions = tuple(condition.reversed for condition in self.boundary_conditions)
        events = tuple(map(system.backward, self.events))
        return Formulation(system.reversed, until, system.backward(self.watch), self.vectors, conditions, events)

    def with_room_for(self, *formulas: sp.Expr) -> "Formulation":
        """So that states hold all the derivatives in time that these have."""
        system = self.system.with_room_for(*formulas)
        if system == self.system:
            return self
        conditions = tuple(replace(condition, system=system) for condition in self.boundary_conditions)
        return replace(self, system=system, boundary_conditions=conditions)

    @cached_property
    def parts(self) -> Split:
        """The formulas for A at eps = 0, and for alpha."""
        return split(self.system)

    @cached_property
    def held_residuals(self) -> tuple[sp.Expr, ...]:
        return tuple(held(self.system, residual) for residual in self.system.residuals)

    @cached_property
    def needs_newton(self) -> bool:
        """Whether the compiled loop cannot solve it, since that works point by point, with conditions on A alone."""
        return self.system.is_constrained or any(each.has_extra_derivatives for each in self.boundary_conditions)

    @cached_property
    def boundary_misses(self) -> tuple[sp.Expr, ...]:
        """The boundary conditions, each as the change in A that would mend it."""
        misses = []
        for condition in self.boundary_conditions:
            slopes = condition.slopes
            miss = condition.rest
            if condition.is_for_constraint:  # it need not be linear, and its terms with eps may hold any unknown
                slopes = {symbol: slope.xreplace({eps: sp.S.Zero}) for symbol, slope in slopes.items()}
                miss = Whole(condition.levels[-1])
            leverage = sum(
                abs(slopes[symbol]) * largest_wavenumber**derivative.in_space
                for symbol, derivative in self.system.derivatives_in(*slopes).items()
            )
            misses.append(miss / leverage)
        return tuple(misses)

    @cached_property
    def _equations(self) -> sp.Tuple:
        return sp.Tuple(*self.system.residuals, *self.boundary_misses)

    @cached_property
    def _conditions_as_given(self) -> tuple[sp.Expr, ...]:
        return tuple(condition.levels[0] for condition in self.boundary_conditions)

    @cached_property
    def outside(self) -> list[tuple[str, sp.Basic]]:
        """The names of data, each with a condition under which the run has left their range."""
        return list(dict.fromkeys(outside(self._equations)))

    @cached_property
    def stop(self) -> sp.Basic | None:
        """A run ends where the user's condition first holds, or where it leaves its data."""
        conditions = [condition for _, condition in self.outside]
        if self.until is not None:
            conditions.append(self.until)
        return sp.Or(*conditions) if conditions else None

    @cached_property
    def conditions(self) -> tuple[sp.Basic, ...]:
        """That of the stop, which may be false, and those of the events."""
        return sp.false if self.stop is None else self.stop, *self.events

    @property
    def has_conditions(self) -> bool:
        return self.stop is not None or bool(self.events)

    @cached_property
    def is_opaque(self) -> bool:
        """Whether the equations call a Python function, which has neither derivatives nor bounds."""
        return any(residual.has(Opaque) for residual in self.system.residuals)

    @cached_property
    def has_slopes(self) -> bool:
        """Whether the equations can be differentiated by the unknowns: no Python function may be called with one."""
        return not self.system.derivatives_in(*sp.Tuple(*self.system.residuals).atoms(Opaque))

    @cached_property
    def has_eps(self) -> bool:
        return any(formula.has(eps) for formula in (*self.system.residuals, *self._conditions_as_given))

    @cached_property
    def depends_on_time(self) -> bool:
        return bool(self._equations.has(t))

    @cached_property
    def watched(self) -> sp.Expr:
        return held(self.system, self.watch)

    @cached_property
    def magnitudes(self) -> tuple[sp.Expr, ...]:
        """Of the terms that make up each A at eps = 0, which set its round-off."""
        return tuple(magnitude(safe(formula), with_phases=True) for formula in self.parts.leading)

    @cached_property
    def _gains_in_extra_derivatives(self) -> sp.Tuple:
        return sp.Tuple(*gains(self.system))

    @cached_property
    def gains(self) -> tuple[sp.Expr, ...]:
        """Extra derivatives in them are those of the slow solution, if the chain rule can give them.

        A step's own are zero before the first, and only round-off in one that is too short.
        """
        formulas = self._gains_in_extra_derivatives
        if self.system.is_field or self.is_opaque:
            return tuple(formulas)
        return tuple(formulas.xreplace(extra_derivatives(self.system, formulas)))

    @cached_property
    def has_nonlinear_gains(self) -> bool:
        """Whether the equations are nonlinear in an extra derivative. A jump's kick then has no series in eps."""
        derivatives = self.system.derivatives_in(self._gains_in_extra_derivatives).values()
        return any(derivative.excess > 0 for derivative in derivatives)

    @cached_property
    def time_switches(self) -> list[sp.Expr]:
        """Functions of t whose zeros are the break points."""
        return switches(sp.Tuple(*self.parts.leading, *self.parts.update, *self._conditions_as_given))

    @cached_property
    def state_switches(self) -> tuple[sp.Expr, ...]:
        """Those that depend on the state, so that no step can be aimed at them. Each changes sign where it switches."""
        system = self.system
        relations = sp.Tuple(*self.held_residuals).atoms(sp.Rel)
        in_state = (relation for relation in relations if system.derivatives_in(relation))
        return tuple(sorted({relation.lhs - relation.rhs for relation in in_state}, key=str))

    @cached_property
    def may_jump_with_state(self) -> bool:
        """At a switch, or without one as atan2 does at its cut."""
        hidden = jump_margins(sp.Tuple(*self.held_residuals))
        return bool(self.state_switches or self.system.derivatives_in(*hidden))

    @cached_property
    def _symbols(self) -> set[sp.Symbol]:
        """All that the formulas of a step read."""
        parts = self.parts
        misses = (*parts.misses, *self.boundary_misses)
        return set(sp.Tuple(*parts.leading, *parts.update, *misses, self.watched, *self.conditions).free_symbols)

    @cached_property
    def derivatives(self) -> list[sp.Symbol]:
        """Those of the unknowns that the formulas of a step read."""
        return list(self.system.derivatives_in(*self._symbols))

    @cached_property
    def constants(self) -> tuple[sp.Symbol, ...]:
        """The symbols that need a value: eps, the parameters, and those that stand for data."""
        symbols = self.system.constants(sp.Tuple(*self._symbols, *self._conditions_as_given))
        return tuple(sorted(symbols - {*self.parts.base, *self.parts.alpha, largest_wavenumber}, key=str))
