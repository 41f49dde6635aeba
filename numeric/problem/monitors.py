"""`monitor`: more columns, from formulas in the others."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import sympy as sp

from numeric.backend.arrays import Array
from numeric.backend.lambdify import evaluate
from numeric.space.centred import Centred
from numeric.space.grids import Grid
from symbolic.equations.differences import magnitude
from symbolic.equations.system import Derivative, System, jet
from symbolic.errors import InputError
from symbolic.formulas.composites import Composite
from symbolic.formulas.data import outside


@dataclass(frozen=True)
class Monitors:
    formulas: Mapping[str, sp.Expr] = field(default_factory=dict)
    constants: Mapping[str, float] = field(default_factory=dict)
    derivatives: Mapping[sp.Symbol, Derivative] = field(default_factory=dict)  # of a field, that the formulas hold
    alphas: Mapping[str, int] = field(default_factory=dict)  # likewise, each with its parity
    composites: tuple[Composite, ...] = ()  # the vectors and complex numbers of which some of the formulas are parts

    @classmethod
    def of(cls, system: System, formulas: Mapping[str, sp.Expr], constants: Mapping[str, float]) -> "Monitors":
        if not system.is_field:
            return cls(formulas, constants)
        names = {symbol.name for formula in formulas.values() for symbol in formula.free_symbols}
        parities = {f"alpha_{unknown.name}": unknown.parity for unknown in system.unknowns}
        alphas = {name: parity for name, parity in parities.items() if name in names}
        return cls(formulas, constants, system.derivatives_in(*formulas.values()), alphas)

    @property
    def beyond(self) -> tuple[Derivative, ...]:
        """The derivatives in time beyond A that the rows must hold for them."""
        beyond = (derivative._replace(in_space=0) for derivative in self.derivatives.values() if derivative.excess > 0)
        return tuple(dict.fromkeys(beyond))

    def require_known(self, columns: Collection[str]) -> None:
        """Each name in the formulas must be a column or a constant, and not both."""
        for monitor, formula in self.formulas.items():
            names = {symbol.name for symbol in formula.free_symbols - self.derivatives.keys()}
            if stray := names - {*columns, *self.constants}:
                raise InputError(
                    f"The monitor {monitor} has {min(stray)}, which is no column and no parameter with a value."
                )
            if both := names & {*columns} & {*self.constants}:
                raise InputError(
                    f"In the monitor {monitor}, {min(both)} may be the column or the parameter. Rename that."
                )

    @property
    def symbols(self) -> set[sp.Symbol]:
        return {symbol for formula in self.formulas.values() for symbol in formula.free_symbols}

    def added_to(self, columns: dict[str, Array]) -> dict[str, Array]:
        shape = max((values.shape for values in columns.values()), key=len)
        return columns | self._evaluated(self.formulas, columns, shape)

    def of_field(self, columns: Mapping[str, Array], grid: Grid) -> dict[str, Array]:
        """At the points that users see, from columns with the axes (row, point of the grid)."""
        places = grid.across_centre if isinstance(grid, Centred) else grid.even

        def at_places(values: Array, parity: int) -> Array:
            if isinstance(grid, Centred):
                return grid.with_parity(parity).across(values).T
            return grid.at_even(values).T

        known = {"t": columns["t"][:, None], "x": places}
        for symbol, (unknown, in_time, in_space) in self.derivatives.items():
            in_rows = columns[jet(unknown.name, in_time, is_field=True).name]
            derivative = grid.with_parity(unknown.parity).differentiate(in_rows.T, in_space)
            known[symbol.name] = at_places(derivative, unknown.parity * (-1) ** in_space)
        for name, parity in self.alphas.items():
            known[name] = at_places(columns[name].T, parity)
        shape = len(columns["t"]), len(places)
        table = self._evaluated(self.formulas, known, shape)
        if not isinstance(grid, Centred):
            return table
        terms = self._evaluated({name: magnitude(formula) for name, formula in self.formulas.items()}, known, shape)
        return {name: grid.with_limit(values.T, terms[name].T).T for name, values in table.items()}

    def _evaluated(
        self, formulas: Mapping[str, sp.Expr], known: Mapping[str, Array], shape: tuple[int, ...]
    ) -> dict[str, Array]:
        """Beyond the range of data a monitor is NaN."""
        table = {}
        for monitor, formula in formulas.items():
            is_outside = sp.Or(*(condition for _, condition in outside(formula)))
            guarded = sp.Piecewise((sp.nan, is_outside), (formula, True))
            symbols = tuple(sorted(guarded.free_symbols, key=str))
            names = (symbol.name for symbol in symbols)
            arguments = (known[name] if name in known else np.float64(self.constants[name]) for name in names)
            # The first argument only gives the result its shape.
            table[monitor] = np.array(evaluate((sp.Dummy(), *symbols), guarded, np.zeros(shape), *arguments))
        return table
