"""Impose the conditions at one end of an interval on A."""

from typing import Any

import numpy as np
import sympy as sp

from numeric.arrays import Array
from numeric.evolve.compiled import rows as r
from numeric.evolve.program import Layout
from numeric.fields.grids import Grid, Interval
from numeric.lambdify import real_part, to_numpy
from symbolic.formulas.pieces import when
from symbolic.schemes import stencils
from symbolic.symbols import t


class End:
    """`side` is 0 for the left and 1 for the right."""

    def __init__(self, layout: Layout, grid: Grid, constants: dict[sp.Symbol, float], side: int) -> None:
        assert isinstance(grid, Interval)
        self.layout, self.grid, self.constants, self.side = layout, grid, constants, side
        self.conditions = [own for own in layout.program.ends if own.side == side]
        self._inward = slice(None, None, -1 if side else 1)
        self._extrapolation = np.array(stencils.extrapolation(), float)
        self._weights: dict[int, Array] = {0: np.ones(1)}
        self._ready: dict[tuple[sp.Expr, ...], tuple[list[sp.Symbol], Any]] = {}
        self._formulas = tuple(x for own in self.conditions for x in (own.rest, *own.slopes.values()))
        self._jets = [[self._located(symbol) for symbol in own.slopes] for own in self.conditions]

    def _located(self, symbol: sp.Symbol) -> tuple[int, int, int]:
        place = self.layout.program.system.locate(symbol)
        assert place is not None
        return self.layout.unknowns.index(place[0]), place[1], place[2]

    def weights(self, count: int) -> Array:
        """Of a space derivative at the end, from there inward."""
        if count not in self._weights:
            row = self.grid.matrix(count)[[-self.side]].toarray()[0]
            self._weights[count] = row[self._inward][: stencils.width(count)]
        return self._weights[count]

    def _derivative(self, values: Array, count: int) -> Array:
        weights = self.weights(count)
        return np.asarray(weights @ values[self._inward][: len(weights)])

    def _argument(self, symbol: sp.Symbol, rows: Array) -> Any:
        if symbol in (t, when):
            return rows[r.TIME if symbol == t else r.WHEN]
        if symbol in self.constants:
            return np.float64(self.constants[symbol])
        unknown, count, spatial = self._located(symbol)
        return self._derivative(rows[self.layout.rows(self.layout.unknowns[unknown], count)], spatial)

    def __call__(self, formulas: tuple[sp.Expr, ...], rows: Array) -> list[Any]:
        """Their values at the end."""
        if formulas not in self._ready:
            symbols = sorted(sp.Tuple(*formulas).free_symbols, key=str)
            self._ready[formulas] = symbols, to_numpy(tuple(symbols), sp.Tuple(*formulas))
        symbols, function = self._ready[formulas]
        return list(map(real_part, function(*(self._argument(symbol, rows) for symbol in symbols))))

    def close(self, rows: Array, which: int) -> None:
        """Make the least change to the rows BASE or UPDATE at the end that meets the conditions.

        Where the equations are singular, as at the centre of a sphere, they are first continued from inside.
        """
        parts = [rows[place][self._inward] for place in self.layout.spare(which)]
        for part in parts:
            if not np.isfinite(part[0]).all():
                part[0] = self._extrapolation @ part[1 : 1 + len(self._extrapolation)]
        if not self.conditions:
            return
        values = iter(self(self._formulas, rows))
        misses, slopes = (
            np.zeros((len(self._jets), rows.shape[1])),
            np.zeros((len(self._jets), len(parts), rows.shape[1])),
        )
        for miss, slope, jets in zip(misses, slopes, self._jets, strict=True):
            miss += next(values) * (which == r.BASE)
            for unknown, _, spatial in jets:
                factor, weights = next(values), self.weights(spatial)
                miss += factor * (weights @ parts[unknown][: len(weights)])
                slope[unknown] += factor * weights[0]
        for part, change in zip(parts, _least_change(slopes, misses), strict=True):
            part[0] -= change


def _least_change(slopes: Array, misses: Array) -> Array:
    """The slopes have the axes (condition, unknown, lane). They are made orthogonal, one after another."""
    change = np.zeros(slopes.shape[1:])
    for index, slope in enumerate(slopes):
        direction = slope / (slope * slope).sum(axis=0)
        change += direction * misses[index]
        overlaps = (slopes[index + 1 :] * direction).sum(axis=1)
        slopes[index + 1 :] -= overlaps[:, None] * slope
        misses[index + 1 :] -= overlaps * misses[index]
    return change
