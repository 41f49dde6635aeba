"""A posed problem: equations, the values of their constants, a grid and initial data.

Every solver reads this one model, and so do `stability`, `study` and `reference`. It evaluates formulas in NumPy, on
states with any number of lanes: see `layout.py`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from numeric.backend.arrays import Array
from numeric.backend.lambdify import by_graph, constant_rows, evaluate, of_own_symbols, real_part, rescued
from numeric.backend.sources import Source
from numeric.problem.breaks import Break, zeros_between
from numeric.problem.closing import Closing
from numeric.problem.constraints import Replaced, replaced_constraints
from numeric.problem.ends import End
from numeric.problem.formulation import Formulation
from numeric.problem.initial import InitialValue
from numeric.problem.layout import RowLayout, StateLayout, times_of
from numeric.problem.monitors import Monitors
from numeric.space.centred import Centred
from numeric.space.grids import Grid, Interval
from symbolic.equations.linear import largest_wavenumber
from symbolic.equations.system import Derivative, System, Unknown, eps, x
from symbolic.errors import InputError
from symbolic.formulas.instructions import Code
from symbolic.formulas.pieces import when
from symbolic.formulas.values import require_values
from symbolic.symbols import t

SAME_TIME = 1e-14  # break points this close together, relative to the span's ends, are one
ROOT_STEPS = 4  # of Newton's method for A at eps = 0, from A itself, which differs from that only by alpha
REMAINDER_SWEEPS = 8  # for alpha beside an end; each gains a factor of about alpha over A

Value = Array | np.float64  # of a formula: it broadcasts to the axes (point, lane)


class BoundData(NamedTuple):
    """The tables, maps and Python functions that the formulas call."""

    constants: Mapping[str, float] = {}  # the values of the symbols that stand for them and for their ranges
    labels: Mapping[str, str] = {}  # what the user called each
    sources: tuple[Source, ...] = ()  # generated code finds them only while they are alive
    errors: Mapping[str, float] = {}  # of each table and map, over its peak


@lru_cache(maxsize=128)
def _state_layout(system: System, points: int, vectors: tuple[int, ...]) -> StateLayout:
    return StateLayout(system, points, vectors)


@lru_cache(maxsize=128)
def _row_layout(states: StateLayout, beyond: tuple[Derivative, ...]) -> RowLayout:
    return RowLayout(states, beyond)


@dataclass(frozen=True, eq=False)
class Problem:
    """Solvers only go forward. For a span that runs backward, `direction` is −1 and the formulation is reversed."""

    formulation: Formulation
    parameters: Mapping[str, sp.Expr | float]  # by name, with eps; exact where the user gave them so
    initial: Mapping[sp.Symbol, InitialValue] = field(default_factory=dict)  # the physical state, and guesses at A
    grid: Grid = field(default_factory=Grid)
    direction: int = 1
    variable: str = "t"  # as the user calls it
    data: BoundData = field(default_factory=BoundData)
    monitors: Monitors = field(default_factory=Monitors)
    event_names: tuple[str, ...] = ()  # of the formulation's events
    regular_solutions: tuple[int, ...] = ()  # with a centre, the number that each unknown's constraint has there

    @property
    def system(self) -> System:
        return self.formulation.system

    @cached_property
    def layout(self) -> StateLayout:
        return _state_layout(self.system, self.grid.points, self.formulation.vectors)

    @cached_property
    def row_layout(self) -> RowLayout:
        return _row_layout(self.layout, self.monitors.beyond)

    def grid_of(self, unknown: Unknown, in_space: int = 0) -> Grid:
        """For the values of an unknown, or of one of its derivatives in x."""
        return self.grid.with_parity(unknown.parity * (-1) ** in_space)

    def on(self, grid: Grid) -> "Problem":
        return self if grid == self.grid else replace(self, grid=grid)

    def with_parameters(self, changes: Mapping[str, sp.Expr | float]) -> "Problem":
        """These may also name the constants of data."""
        return replace(self, parameters={**self.parameters, **changes})

    @property
    def at_zero(self) -> "Problem":
        """The same problem with eps = 0."""
        return self.with_parameters({eps.name: sp.S.Zero})

    # Constants

    def require_values(self) -> None:
        """That every constant in the formulas has one."""
        wanted = self.formulation.constants
        names = {*self.data.constants, *self.parameters}
        if stray := ({symbol.name for symbol in wanted} - names) & self.monitors.formulas.keys():
            raise InputError(
                f"{min(stray)} is a monitor, which equations and conditions cannot use. Write its formula."
            )
        require_values(sp.Tuple(*wanted), {symbol for symbol in wanted if symbol.name in names})

    @cached_property
    def _values(self) -> dict[sp.Symbol, sp.Expr | float]:
        by_name = {**self.data.constants, **self.parameters}
        return {symbol: by_name[symbol.name] for symbol in self.formulation.constants}

    @cached_property
    def constants(self) -> dict[sp.Symbol, float]:
        """The value of each constant in the formulas."""
        return {symbol: float(value) for symbol, value in self._values.items()}

    @cached_property
    def exact_constants(self) -> dict[sp.Symbol, sp.Expr]:
        """The same, and always eps. A float is the decimal that it shows."""
        values = {eps: sp.S.Zero, **self._values}
        return {
            symbol: value if isinstance(value, sp.Basic) else sp.Rational(repr(float(value)))
            for symbol, value in values.items()
        }

    @cached_property
    def _constants_by_code(self) -> dict[Code, Array]:
        return {}

    def constants_of(self, code: Code) -> Array:
        """The numbers that generated code reads."""
        if code not in self._constants_by_code:
            values = self.constants | {largest_wavenumber: self.grid.wavenumber}
            self._constants_by_code[code] = constant_rows(code, values)
        return self._constants_by_code[code]

    @property
    def has_extra_modes(self) -> bool:
        return bool(self.system.excess and self.constants.get(eps))

    @property
    def has_centre(self) -> bool:
        return isinstance(self.grid, Centred)

    # Break points

    def break_points(self, low: float, high: float, switches: Sequence[sp.Expr]) -> list[Break]:
        """The zeros of these functions of t and the constants, from one time to another, both included."""
        return zeros_between(switches, self.exact_constants, low, high) if switches else []

    def break_times(self, low: float, high: float) -> list[float]:
        """The times at which the formulas switch, from one time to another, both included."""
        return [point.time for point in self.break_points(low, high, self.formulation.time_switches)]

    def edges(self, start: float, end: float) -> Array:
        """Of the stretches on which the formulas are smooth: the start, the break points in between, and the end."""
        near = SAME_TIME * max(abs(start), abs(end))
        times = [start]
        for time in self.break_times(start, end):
            if times[-1] + near < time < end - near:
                times.append(time)
        return np.array([*times, end])

    # States

    @cached_property
    def has_guess(self) -> bool:
        """Whether the initial data point to a root of the equations at eps = 0."""
        return any(symbol in self.initial for symbol in self.system.highest)

    def sign_of(self, symbol: sp.Symbol) -> int:
        """What takes a derivative from the user's direction of time to the solver's, and back."""
        derivative = self.system.locate(symbol)
        assert derivative is not None
        return int(self.direction**derivative.in_time)

    @cached_property
    def initial_values(self) -> dict[sp.Symbol, Array]:
        """On the grid and in the user's direction of time, with the axes (member, point)."""
        located = self.system.derivatives_in(*self.initial)
        return {symbol: value.on(self.grid_of(located[symbol].unknown)) for symbol, value in self.initial.items()}

    @property
    def members(self) -> int:
        """The number of initial states, as of the particles in a batch."""
        return max(map(len, self.initial_values.values()), default=1)

    def initial_states(self) -> Array:
        """With the axes (member, slot). For an implicit equation, `roots.py` has yet to find A."""
        states = np.zeros((self.members, self.layout.size))
        for symbol, values in self.initial_values.items():
            states[:, self.layout.of_symbol(symbol)] = self.sign_of(symbol) * values
        return states

    def moved(self, state: Array, target: "Problem") -> Array:
        """A state of this problem, on the grid of another."""
        moved = np.zeros(target.layout.size)
        for here, there in zip(self.layout.quantities, target.layout.quantities, strict=True):
            moved[there] = self.grid.moved(state[here], target.grid)
        return moved

    def started(self, state: Array, time: float, when: float | None = None) -> Array:
        """One lane that holds this state at this time, with A as it is at eps = 0."""
        states = self.layout.at_time(state, time, when)
        self.fill_base(states)
        for highest, base in zip(self.layout.highest, self.layout.base, strict=True):
            states[highest] = states[base]
        return states

    # Formulas

    @cached_property
    def ends(self) -> list[End]:
        """The left and the right one; none on a periodic grid."""
        if not isinstance(self.grid, Interval):
            return []
        conditions = self.formulation.boundary_conditions
        return [End(side, conditions, self.layout, self.grid, self.constants) for side in self.grid.sides]

    @cached_property
    def replaced_constraints(self) -> list[Replaced]:
        """It is an `InputError` if the constraints have too many conditions or too few."""
        if not self.ends:
            return []
        unknowns = self.system.unknowns
        needed = self.regular_solutions or [unknown.in_space for unknown in unknowns]
        conditions = [condition for condition in self.formulation.boundary_conditions if condition.is_for_constraint]
        return replaced_constraints(unknowns, needed, conditions, self.grid.points)

    @cached_property
    def closing(self) -> Closing:
        """Only for a field with ends."""
        return Closing(self.ends)

    @cached_property
    def _base_and_alpha(self) -> dict[sp.Symbol, slice]:
        parts = self.formulation.parts
        return dict(zip((*parts.base, *parts.alpha), (*self.layout.base, *self.layout.alpha), strict=True))

    def value_of(self, symbol: sp.Symbol, states: Array) -> Value:
        if symbol in self.constants:
            return np.float64(self.constants[symbol])
        if symbol in self._base_and_alpha:
            return states[self._base_and_alpha[symbol]]
        if symbol in (t, when):
            return np.asarray(states[self.layout.time if symbol == t else self.layout.when])
        if derivative := self.system.locate(symbol):
            in_time = states[self.layout.derivative(derivative.unknown, derivative.in_time)]
            return self.grid_of(derivative.unknown).differentiate(in_time, derivative.in_space)
        of_grid: dict[sp.Symbol, Value] = {
            x: self.grid.x[:, None],
            largest_wavenumber: np.float64(self.grid.wavenumber),
        }
        return of_grid[symbol]

    def evaluate(self, formulas: tuple[sp.Expr, ...], states: Array) -> list[Value]:
        """Where a formula is complex it is NaN."""
        symbols, function = (by_graph if self.system.is_field else of_own_symbols)(formulas)
        arguments = [self.value_of(symbol, states) for symbol in symbols]
        values = list(map(real_part, function(*arguments)))
        if self.grid.points > 1 or np.isfinite(sum(values)).all():
            return values
        return [rescued(symbols, formula, arguments, value) for formula, value in zip(formulas, values, strict=True)]

    def tabulate(self, formulas: tuple[sp.Expr, ...], states: Array) -> Array:
        """The same as one array, with the axes (formula, point, lane)."""
        table = np.empty((len(formulas), self.grid.points, states.shape[1]))
        for number, value in enumerate(self.evaluate(formulas, states)):
            table[number] = value
        return table

    def fill_base(self, states: Array) -> None:
        """Set A at eps = 0. For an implicit equation this is one step of Newton's method, from the old value.

        With constraints, which no point can solve alone, the old value stays.
        """
        if self.system.is_constrained:
            return
        for place, value in zip(self.layout.base, self.evaluate(self.formulation.parts.leading, states), strict=True):
            states[place] = value
        if self.ends:
            self.closing.close_base(states)

    def fill_update(self, states: Array) -> None:
        """Set the value that the equations give for alpha, unless they have constraints."""
        if self.system.is_constrained:
            return
        for place, value in zip(self.layout.update, self.evaluate(self.formulation.parts.update, states), strict=True):
            states[place] = value
        if self.ends:
            self.closing.close_update(states)

    def complete(self, states: Array) -> Array:
        """From the derivatives alone, set base, alpha and the equations' value for alpha. Gives the same array."""
        layout = self.layout
        for highest, base in zip(layout.highest, layout.base, strict=True):
            states[base] = states[highest]
        for _ in range(1 if self.formulation.parts.is_explicit else ROOT_STEPS):
            self.fill_base(states)
        for highest, base, alpha in zip(layout.highest, layout.base, layout.alpha, strict=True):
            states[alpha] = states[highest] - states[base]
        self.fill_update(states)
        return states

    # Output

    def rows_on(self, grid: Grid, rows: Array) -> Array:
        """A field's rows on any grid, from those that a solver gave.

        Where a boundary condition fixes A, eps adds nothing to it. The equations' own alpha there is the limit
        from inside.
        """
        target = self.on(grid).row_layout
        moved = np.empty((len(rows), target.width))
        times_of(moved)[:] = times_of(rows)
        if self.ends and not self.system.is_constrained:
            rows = rows.copy()
            for column, alpha in zip(self.row_layout.alpha, self._own_alphas(rows), strict=True):
                rows[:, column.entries] = alpha.T
        for here, there in zip(self.row_layout.columns, target.columns, strict=True):
            moved[:, there.entries] = self.grid_of(here.unknown).moved(rows[:, here.entries].T, grid).T
        return moved

    def _own_alphas(self, rows: Array) -> Array:
        """Without the forces that impose the boundary conditions. The axes are (unknown, point, row).

        In implicit equations the forces have moved the root at eps = 0 by more than their own size. At eps = 0 the
        formula for alpha gives just that remainder, which is of second order.
        """
        forced = np.array([rows[:, column.entries].T for column in self.row_layout.alpha])
        alphas = self.closing.without_forces(forced)
        if self.formulation.parts.is_explicit:
            return alphas
        at_zero = self.at_zero
        states = self.row_layout.to_states(rows)
        for _ in range(REMAINDER_SWEEPS):
            for place, shift in zip(self.layout.alpha, forced - alphas, strict=True):
                states[place] = shift
            with np.errstate(all="ignore"):
                remainders = at_zero.tabulate(self.formulation.parts.update, states)
            alphas = self.closing.without_forces(forced - np.nan_to_num(remainders, posinf=0, neginf=0))
        return alphas

    def table(self, rows: Array) -> dict[str, Array]:
        """Rows as the user sees them: by name, with the monitors, and for a field at its evenly spaced points."""
        columns = self.row_layout.named(rows, self.direction)
        if not self.system.is_field:
            return self.monitors.added_to(columns)
        monitored = self.monitors.of_field(columns, self.grid)
        table = {"t": columns["t"]}
        for unknown in self.system.unknowns:
            for column in self.row_layout.of_unknown(unknown):
                table[column.name] = self.grid_of(unknown).at_even(columns[column.name].T).T
        return self._with_end_values(table) | monitored

    def _with_end_values(self, table: dict[str, Array]) -> dict[str, Array]:
        """Each is added to its remainder, and has no columns of its own."""
        table = dict(table)
        for unknown in self.system.unknowns:
            if (end_value := self.system.end_value_of(unknown)) is None:
                continue
            values, *_ = [table.pop(column.name) for column in self.row_layout.of_unknown(unknown)]
            table[end_value.owner] = table[end_value.owner] + values * evaluate((x,), end_value.shape, self.grid.even)
        return table
