"""From equations, their numbers and their initial data, as users give them, to what the numerics take."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import sympy as sp

from numeric.arrays import Array
from numeric.evolve import rates
from numeric.evolve.compiled import rows as r
from numeric.evolve.gridded import Evaluator, Grid
from numeric.evolve.program import Program, layout_of
from numeric.evolve.start import choose_root, state_vectors
from selfforce.api import arguments
from selfforce.api.equations import resolution, wording
from selfforce.api.equations.data import Data, is_data
from selfforce.api.equations.given import (
    Given,
    SurplusValue,
    eps_value,
    exact_value,
    given_equations,
    guesses,
    in_usual_names,
    initial_values,
    note_powers,
    on_grid,
    require_used,
    small_apart,
)
from selfforce.api.equations.options import constant_values
from selfforce.results.base import Notes
from selfforce.types import Formula
from symbolic.equations.conditions import stop_condition
from symbolic.equations.system import Parameters as Known
from symbolic.equations.system import System, has_space_derivative, read_system, split_name
from symbolic.errors import InputError
from symbolic.formulas.values import exact, parameter_values, to_float, whole_number

MAX_POINTS = 2**20


@dataclass(frozen=True)
class Posed:
    """`way` is −1 where the evaluator's time runs backward. `given` is in terms of eps and t."""

    given: Given
    way: int
    forward: System
    evaluator: Evaluator
    values: dict[str, sp.Expr]  # of the parameters and eps
    data: Data

    @property
    def program(self) -> Program:
        return self.evaluator.layout.program

    @property
    def system(self) -> System:
        return self.program.system

    @property
    def constants(self) -> dict[sp.Symbol, sp.Expr]:
        return {sp.Symbol(name, real=True): value for name, value in self.values.items()}

    @property
    def floats(self) -> dict[str, float]:
        return {name: to_float(value, name) for name, value in self.values.items()}

    def _written(self, time: float) -> dict[sp.Symbol, object]:
        try:
            found = initial_values(self.system, self.given.init, self.program.parts.is_explicit)
        except SurplusValue as refusal:
            raise InputError(f"{refusal} {self._if_stiff(refusal.values, time)}".strip()) from None
        return found | guesses(self.system, self.given.guess)

    def _if_stiff(self, written: Mapping[sp.Symbol, object], time: float) -> str:
        """Who gives a value that the equations fix themselves may well have an equation with no runaway."""
        if self.system.is_field:
            return ""
        starts = {symbol: on_grid(x, symbol.name, Grid(), self.floats)[0] for symbol, x in written.items()}
        return wording.STIFF * rates.all_decay(rates.extra_rates(self.evaluator, self.vectors(starts)[0], time))

    def starts(self, time: float, notes: Notes) -> dict[sp.Symbol, Array]:
        """The initial values and the guesses, at each point."""
        grid, values, used, starts = self.evaluator.grid, self.floats, set[str](), {}
        for symbol, value in self._written(time).items():
            starts[symbol], mentioned = on_grid(value, symbol.name, grid, values)
            used |= mentioned
            if self.system.is_field:
                resolution.note_start(notes, symbol.name, value, starts[symbol], grid, values)
        self.require_used(used)
        return starts

    def require_used(self, by_initial_values: set[str]) -> None:
        symbols = {*self.program.constants, *(s for residual in self.system.residuals for s in residual.free_symbols)}
        require_used(self.values, {"eps", *by_initial_values, *(symbol.name for symbol in symbols)})

    def _sign(self, symbol: sp.Symbol) -> int:
        return int(self.way ** split_name(symbol.name, self.system.is_field)[1])

    def vectors(self, starts: Mapping[sp.Symbol, Array]) -> Array:
        return state_vectors(self.evaluator.layout, {s: self._sign(s) * value[None] for s, value in starts.items()})

    def rooted(self, time: float, piece: float, notes: Notes) -> Array:
        """The first state, with the root that implicit equations are to follow."""
        (vector,) = self.vectors(self.starts(time, notes))
        if not self.program.parts.is_explicit:
            choose_root(self.evaluator, vector, time, piece, bool(self.given.guess))
        return np.asarray(vector)

    def exact_start(self, time: float, piece: float) -> tuple[list[sp.Expr], Array]:
        """Of an ordinary system: the state, and the root in float64."""
        vector, written = self.rooted(time, piece, Notes()), self._written(time)
        formulas = {s: exact_value(written[s], s.name, self.values).xreplace(self.constants) for s in self.system.state}
        state = [self._sign(s) * exact(formula, f"The initial value of {s}") for s, formula in formulas.items()]
        return state, vector[[rows.start for rows in self.evaluator.layout.spare(r.BASE)]]


def pose(given: Given, way: int, notes: Notes) -> Posed:
    given, data = _in_usual_names(given), Data(False, notes)
    equations, grid = given_equations(given.equations, given.names), _grid(given)
    if not isinstance(given.stop, str | sp.Basic | None):
        raise InputError("The stop condition is text or a SymPy inequality.")
    params = parameter_values(data.taken_from(given.params))
    forward, program = (_program(equations, data.beside(params), grid.points > 1, given.stop, own) for own in (1, way))
    values = params | {"eps": eps_value(program.system, given.eps)}
    data.require_used({symbol.name for symbol in program.constants})
    note_powers(notes, equations, program.system)
    rounded = {name: to_float(value, name) for name, value in values.items()} | data.constants
    evaluator = Evaluator(layout_of(program, grid.points), grid, constant_values(program.constants, rounded))
    return Posed(given, way, forward.system, evaluator, values, data)


def pose_ordinary(given: Given, way: int = 1) -> Posed:
    """For what needs a reference in mpmath."""
    if isinstance(given.params, Mapping) and any(map(is_data, given.params.values())):
        raise InputError("A reference needs formulas; data have only float64 digits.")
    if has_space_derivative(given_equations(given.equations, given.names)):
        raise InputError("A reference is for ordinary equations, not for fields.")
    return pose(given, way, Notes())


def _grid(given: Given) -> Grid:
    if (given.domain is None) != (given.points is None):
        raise InputError("A field needs both its domain and its number of points.")
    if given.domain is None:
        return Grid()
    start, end = arguments.interval(given.domain, "domain")
    return Grid(float(start), float(end), whole_number(given.points, "points", 4, MAX_POINTS))


def _in_usual_names(given: Given) -> Given:
    """All but the equations."""
    names, (eps, params) = given.names, small_apart(given.names, given.eps, given.params)
    init, guess = in_usual_names(given.init, names), in_usual_names(given.guess, names)
    return replace(given, eps=eps, params=params, init=init, guess=guess, stop=names.usual(given.stop))


@lru_cache(maxsize=128)
def _program(
    equations: tuple[Formula, ...], parameters: Known, is_field: bool, stop: Formula | None, way: int
) -> Program:
    system = read_system(equations, parameters, is_field)
    program = Program(system, None if stop is None else stop_condition(system, stop, parameters))
    return program if way > 0 else program.reversed
