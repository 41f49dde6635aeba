"""The equations as NumPy functions on the shared rows: for fields, whose space derivatives are spectral, and for
functions that cannot be compiled. The code is the same for every point, and a sweep costs N log N.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from numeric.arrays import Array
from numeric.evolve.compiled import rows as r
from numeric.evolve.program import Layout, wavenumber
from numeric.lambdify import to_numpy
from symbolic.equations.system import eps, x
from symbolic.formulas.pieces import when
from symbolic.symbols import t


@dataclass(frozen=True)
class Grid:
    """Periodic: the point at `end` is the one at `start`."""

    start: float = 0.0
    end: float = 1.0
    points: int = 1

    @cached_property
    def x(self) -> Array:
        return np.linspace(self.start, self.end, self.points, endpoint=False)

    @cached_property
    def wavenumbers(self) -> Array:
        return 2 * np.pi / (self.end - self.start) * np.arange(self.points // 2 + 1.0)

    def differentiate(self, values: Array, count: int) -> Array:
        """Along the first axis."""
        if not count:
            return values
        from scipy import fft

        modes = fft.rfft(values, axis=0)
        modes *= ((1j * self.wavenumbers) ** count)[:, None]
        return np.asarray(fft.irfft(modes, self.points, axis=0, overwrite_x=True))

    def unresolved(self, values: Array) -> float:
        """The peak amplitude of the shortest tenth of the waves, over that of all. Space is the last axis."""
        modes = np.nan_to_num(np.abs(np.fft.rfft(values)))
        waves = max(modes[..., 1:].max(), 1e-8 * modes.max())  # a constant is no wave, though it brings round-off
        return float(modes[..., -max(modes.shape[-1] // 10, 2) :].max() / waves) if waves else 0.0

    def shifted(self, values: Array, distance: float) -> Array:
        """The values that the grid's waves have `distance` further on."""
        return np.fft.irfft(np.fft.rfft(values) * np.exp(1j * self.wavenumbers * distance), self.points)


class Evaluator:
    """Formulas of a program, evaluated on rows of any width."""

    def __init__(self, layout: Layout, grid: Grid, constants: dict[sp.Symbol, float]) -> None:
        self.layout, self.grid, self.constants = layout, grid, constants
        self.inputs = layout.inputs
        self.wavenumber = float(grid.wavenumbers[-1])  # for which the gains are bounded
        self.has_extra_modes = bool(layout.program.excess and constants.get(eps))
        self.ready: dict[tuple[sp.Expr, ...], tuple[list[sp.Symbol], Any]] = {}

    def __call__(self, formulas: tuple[sp.Expr, ...], rows: Array) -> list[Any]:
        if formulas not in self.ready:
            symbols = sorted(sp.Tuple(*formulas).free_symbols, key=str)
            self.ready[formulas] = symbols, to_numpy(tuple(symbols), sp.Tuple(*formulas))
        symbols, function = self.ready[formulas]
        results = function(*(self._argument(symbol, rows) for symbol in symbols))
        return [np.where(value.imag == 0, value.real, np.nan) if np.iscomplexobj(value) else value for value in results]

    def _argument(self, symbol: sp.Symbol, rows: Array) -> Any:
        if symbol in self.inputs:
            place, spatial = self.inputs[symbol]
            return self.grid.differentiate(rows[place], spatial)
        if symbol in self.constants:
            return np.float64(self.constants[symbol])
        return {t: rows[r.TIME], when: rows[r.WHEN], x: self.grid.x[:, None], wavenumber: self.wavenumber}[symbol]

    def leading(self, rows: Array) -> None:
        for place, value in zip(self.layout.spare(r.BASE), self(self.layout.program.parts.leading, rows), strict=True):
            rows[place] = value

    def correction(self, rows: Array) -> None:
        for place, value in zip(self.layout.spare(r.UPDATE), self(self.layout.program.parts.update, rows), strict=True):
            rows[place] = value

    def monitors(self, rows: Array) -> None:
        """Of all the points, the largest counts; but of the determinant, the one nearest to zero."""
        for row, value in enumerate(self(self.layout.program.monitors, rows), r.STOP):
            values = np.broadcast_to(value, (self.grid.points, rows.shape[1]))
            rows[row] = values[np.abs(values).min(axis=1).argmin()] if row == r.DETERMINANT else values.max(axis=0)
        for place, value in zip(
            self.layout.spare(r.MAGNITUDE), self(self.layout.program.magnitudes, rows), strict=True
        ):
            rows[place] = value
