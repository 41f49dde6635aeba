"""Initial values as the user gave them, so that they can be taken on any grid."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import sympy as sp

from numeric.backend.arrays import Array, real_array
from numeric.backend.lambdify import evaluate
from numeric.space.grids import Grid
from symbolic.equations.system import x
from symbolic.errors import InputError


@dataclass(frozen=True)
class InitialValue:
    """Of one derivative, in the user's direction of time."""

    name: str

    def on(self, grid: Grid) -> Array:
        """The values, with the axes (member of a batch, point)."""
        raise NotImplementedError

    def _checked(self, given: object, places: Array) -> Array:
        """One finite number for each place."""
        what = f"The initial value of {self.name}"
        values = real_array(given, what)
        is_field = len(places) > 1
        if values.shape not in ((), places.shape):
            raise InputError(f"{what} must be {f'{len(places)} numbers, one per point' if is_field else 'one number'}.")
        if not np.isfinite(values).all():
            where = f" at x = {places[np.argmin(np.isfinite(values))]:.9g}" if is_field else ""
            raise InputError(f"{what} is not a finite real number{where}.")
        return np.broadcast_to(values, places.shape)


@dataclass(frozen=True)
class InitialFormula(InitialValue):
    formula: sp.Expr  # an exact number, or a formula in x alone

    def on(self, grid: Grid) -> Array:
        values = float(self.formula) if self.formula.is_Rational else evaluate((x,), self.formula, grid.x)
        return self._checked(values, grid.x)[None]


@dataclass(frozen=True)
class InitialFunction(InitialValue):
    function: Callable[[Array], object]  # of x

    def on(self, grid: Grid) -> Array:
        return self._checked(self.function(grid.x), grid.x)[None]


@dataclass(frozen=True)
class InitialArray(InitialValue):
    values: object  # at the evenly spaced points of `grid`, from which they are interpolated to any other
    grid: Grid

    def on(self, grid: Grid) -> Array:
        values = self.grid.from_even(self._checked(self.values, self.grid.even))
        return self.grid.moved(values, grid)[None]


@dataclass(frozen=True)
class InitialEndValue(InitialValue):
    """What a field has at one end, at every point."""

    field: InitialValue
    side: int

    def on(self, grid: Grid) -> Array:
        return np.full((1, grid.points), self.field.on(grid)[0, -self.side])


@dataclass(frozen=True)
class InitialBatch(InitialValue):
    values: Array  # one for each member

    def on(self, grid: Grid) -> Array:
        return np.broadcast_to(self.values[:, None], (len(self.values), grid.points))
