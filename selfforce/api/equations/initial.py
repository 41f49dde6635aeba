"""Read initial values and guesses."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import sympy as sp

from numeric.linear.linearisation import Linearisation
from numeric.problem.diagnostics import Diagnostic, Kind
from numeric.problem.initial import InitialArray, InitialEndValue, InitialFormula, InitialFunction, InitialValue
from numeric.problem.problem import Problem
from numeric.space.grids import Grid
from selfforce.api.equations import messages
from selfforce.api.equations.given import by_name, guesses
from selfforce.types import Values
from selfforce.units.carriers import admitted, along
from symbolic.equations.end_values import name_as_given
from symbolic.equations.system import Parameters as Known
from symbolic.equations.system import System, eps
from symbolic.errors import InputError
from symbolic.formulas.parser import parse
from symbolic.formulas.values import adopt, exact, require_values, to_float


class InitialReader:
    """For a problem that has no initial data yet. `used` gathers the parameters that their formulas name."""

    def __init__(self, problem: Problem, start: float, known: Known) -> None:
        self.known = known
        self.problem = problem
        self.system = problem.system
        self.start = start
        self.used: set[str] = set()

    def read(
        self, init: Values | None, guess: Values | None, is_last_row: bool = False
    ) -> dict[sp.Symbol, InitialValue]:
        """The last row of a result may have more than is needed. Its highest derivatives then serve as guesses."""
        state = {symbol: name_as_given(self.system, symbol) for symbol in self.system.state}
        names = list(dict.fromkeys(state.values()))
        given = by_name(self.system, init, "init", self.known)
        needed = f"The initial values needed are: {', '.join(names) or 'none'}."
        guessed = guesses(self.system, guess, self.known)
        if is_last_row and not self.problem.formulation.parts.is_explicit:
            guessed = {symbol: given[symbol.name] for symbol in self.system.highest if symbol.name in given} | guessed
        if not is_last_row and (surplus := sorted(given.keys() - {*names})):
            raise InputError(self._why_surplus(surplus[0], given, needed))
        if missing := [name for name in names if name not in given]:
            raise InputError(f"No initial value for {', '.join(missing)}. {needed}{_if_small(self.system)}")
        values = {symbol: given[name] for symbol, name in state.items()} | guessed
        return {symbol: self._value(symbol, value) for symbol, value in values.items()}

    def _value(self, symbol: sp.Symbol, given: object) -> InitialValue:
        name = name_as_given(self.system, symbol)
        (derivative,) = self.system.derivatives_in(symbol).values()
        value = self._on_grid(name, given, self.problem.grid_of(derivative.unknown))
        end_value = self.system.end_value_of(derivative.unknown)
        return InitialEndValue(name, value, end_value.side) if end_value else value

    def _on_grid(self, name: str, given: object, grid: Grid) -> InitialValue:
        what = f"The initial value of {name}"
        given = along(given, {"x": (grid.even, None)}, what)[0] if self.system.is_field else admitted(given, what)
        if isinstance(given, str | sp.Basic):
            return InitialFormula(name, self._formula(given))
        if callable(given) and self.system.is_field:
            return InitialFunction(name, lambda places: admitted(given(places), what))
        if np.isscalar(given):
            number = exact(given, what)
            to_float(number, what)  # refuses one beyond the range of float64
            return InitialFormula(name, number)
        if self.system.is_field and isinstance(given, list | tuple) and any(isinstance(part, str) for part in given):
            raise InputError(f"{what} is a list of formulas, but the unknowns of a field cannot be vectors.")
        return InitialArray(name, given, grid)

    def _formula(self, given: str | sp.Basic) -> sp.Expr:
        """With the values of the parameters put in."""
        parameters = self.problem.parameters
        names = [*parameters, *(coordinate.name for coordinate in self.system.coordinates)]
        scope = {name: sp.Symbol(name, real=True) for name in names}
        formula = parse(given, scope) if isinstance(given, str) else adopt(given, scope)
        require_values(formula, set(scope.values()))
        self.used |= {symbol.name for symbol in formula.free_symbols}
        return formula.xreplace({scope[name]: value for name, value in parameters.items()})

    def _why_surplus(self, name: str, given: Mapping[str, object], needed: str) -> str:
        derivative = self.system.locate(sp.Symbol(name))
        if derivative is None:
            return f"{name} is not an unknown of the equations. {needed}"
        unknown = derivative.unknown
        if unknown.in_space and derivative.excess == 0:
            return f"{name} takes no initial value, since a constraint in x fixes it. It may have a guess. {needed}"
        sentences = [
            f"{name} takes no initial value: at eps = 0 the equations are of order {unknown.order} in {unknown.name}, "
            "and they fix it for the solution that does not run away.",
            needed,
        ]
        if derivative.in_time == unknown.order and not self.problem.formulation.parts.is_explicit:
            sentences.append("To pick a root, give it as a guess (--guess).")
        if not self.system.is_field and self._is_merely_stiff(given):
            sentences.append(messages.worded(self.problem, Diagnostic(Kind.STIFF)))
        return " ".join(sentences)

    def _is_merely_stiff(self, given: Mapping[str, object]) -> bool:
        """Who gives a value that the equations fix themselves may well have an equation with no runaway."""
        symbols = (*self.system.state, *self.system.highest)
        initial = {symbol: self._value(symbol, given[symbol.name]) for symbol in symbols if symbol.name in given}
        (state,) = replace(self.problem, initial=initial).initial_states()
        state = self.problem.layout.with_highest_as_base(state)
        return Linearisation.about(self.problem, state, self.start).extra_modes().all_decay


def _if_small(system: System) -> str:
    """In equations without eps, a parameter that multiplies the highest derivative may be meant for it."""
    if sp.Tuple(*system.residuals).has(eps):
        return (
            "" if system.excess else " No order drops at eps = 0: for that, a coefficient must tend to zero with eps."
        )
    slopes = sp.Tuple(*(residual.diff(symbol) for residual in system.residuals for symbol in system.highest))
    names = sorted(symbol.name for symbol in system.constants(slopes))
    return f" If {names[0]} is the small coefficient, say so: --small {names[0]} (small=...)." if names else ""
