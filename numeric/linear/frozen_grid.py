"""The Jacobian of the discrete equations with its slopes frozen in time, and linear systems with it.

It takes the levels to the residuals (`numeric/problem/discrete.py`). If each level is a small matrix of *weights* times
its unknown's coefficients in a step, it becomes square, and can be factorised. With ends that is a sparse LU. On a
periodic grid the slopes are averaged over x too, so that each wave has a dense block; an ordinary system is one wave.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft, sparse
from scipy.sparse.linalg import splu

from numeric.backend.arrays import Array, Indices
from numeric.linear.modes import Matrices
from numeric.problem.discrete import Slopes
from numeric.problem.thresholds import TINY
from numeric.space.grids import Interval

CLOSURE_REACH = 40  # points, beyond which what seems to join the two ends is round-off

# It takes right sides, and gives solutions, with the axes (unknown, point, coefficient, system).
Solve = Callable[[Matrices], Matrices]


class FrozenGrid(ABC):
    """At the mean over the lanes."""

    def __init__(self, slopes: Slopes) -> None:
        layout = slopes.equations.problem.layout
        self._layout = layout
        self._points = layout.points
        self._owners = np.eye(len(layout.unknowns))[layout.level_owners]  # 1 where a level is an unknown's
        self._residual_peaks = np.abs(slopes.residual).max(axis=(1, 2))
        self._highest_peaks = np.abs(slopes.equations.levels_of(slopes.states)[layout.highest_levels]).max(axis=(1, 2))

    @abstractmethod
    def times(self, levels: Array) -> Array:
        """From the axes (level, point, lane) to (unknown, point, lane)."""

    @abstractmethod
    def factorised(self, weights: Matrices, sizes: Array) -> Solve:
        """The weights have the axes (level, coefficient, coefficient). It raises `LinAlgError` if that is singular.

        Each equation is scaled by the size of its terms, for unknowns of these sizes. The pivots are then such that
        an unknown which is far smaller than the others keeps its digits.
        """

    @abstractmethod
    def restricted(self, unknowns: Indices) -> Self:
        """To some of the unknowns and their equations, as far as `factorised` goes. All levels keep their numbers."""
        part = copy(self)
        part._owners = self._owners[:, unknowns]
        part._residual_peaks = self._residual_peaks[unknowns]
        return part

    def _row_scales(self, norms: Array, sizes: Array) -> Array:
        """The sizes of the equations' terms, from the norms of their blocks, with the axes (..., equation, unknown).

        An unknown that is still zero gets the size that its own equation is about to give it.
        """
        couplings = norms.reshape(-1, *norms.shape[-2:]).max(axis=0)
        own = couplings.diagonal() + TINY
        sizes = np.maximum(sizes, self._residual_peaks / own)
        for _ in range(np.count_nonzero(sizes <= TINY)):
            sizes = np.where(sizes > TINY, sizes, couplings @ sizes / own)
        sizes = np.where(sizes > TINY, sizes, sizes[sizes > TINY].min(initial=1.0))
        return np.asarray(norms @ sizes)

    def in_lanes(self, weights: Array, sizes: Array) -> Callable[[Array], Array]:
        """The same with one number for each level, on the axes (unknown, point, lane)."""
        solve = self.factorised(weights[:, None, None], sizes)
        return lambda sides: np.asarray(solve(sides[:, :, None])[:, :, 0], float)

    def for_highest(self) -> Callable[[Array], Array]:
        """The inverse of the block of A."""
        weights = np.zeros(len(self._owners))
        weights[self._layout.highest_levels] = 1
        return self.in_lanes(weights, self._highest_peaks)


def frozen(slopes: Slopes) -> FrozenGrid:
    return Banded(slopes) if slopes.equations.problem.ends else Waves(slopes)


class Waves(FrozenGrid):
    def __init__(self, slopes: Slopes) -> None:
        super().__init__(slopes)
        equations = slopes.equations
        grid = equations.problem.grid
        self._blocks = np.zeros((grid.points, equations.count, len(self._owners)), complex)
        for (formula, level, in_space), slope in zip(equations.terms, slopes.values.mean(axis=(1, 2)), strict=True):
            self._blocks[:, formula, level] += slope * grid.symbol(in_space)

    def restricted(self, unknowns: Indices) -> Self:
        part = super().restricted(unknowns)
        part._blocks = self._blocks[:, unknowns]
        return part

    def times(self, levels: Array) -> Array:
        modes = fft.rfft(levels, axis=1).swapaxes(0, 1)
        return np.asarray(fft.irfft((self._blocks[: len(modes)] @ modes).swapaxes(0, 1), self._points, axis=1))

    def factorised(self, weights: Matrices, sizes: Array) -> Solve:
        is_real = not np.iscomplexobj(weights)  # then half of the waves are the conjugates of the others
        blocks = self._blocks[: self._points // 2 + 1] if is_real else self._blocks
        stages = weights.shape[1]
        count = len(sizes) * stages
        matrices = np.einsum("kil,lab,lj->kiajb", blocks, weights, self._owners, optimize=True)
        matrices = matrices.reshape(-1, count, count)
        norms = np.abs(matrices).reshape(len(matrices), len(sizes), stages, len(sizes), stages).sum(axis=(2, 4))
        scales = self._row_scales(norms, sizes).repeat(stages, axis=-1)
        inverses = np.linalg.inv(matrices / scales[..., None]) / scales[:, None]

        def solve(sides: Matrices) -> Matrices:
            modes = (fft.rfft if is_real else fft.fft)(sides, axis=1).swapaxes(0, 1)
            solutions = (inverses @ modes.reshape(len(modes), count, -1)).reshape(modes.shape).swapaxes(0, 1)
            return np.asarray((fft.irfft if is_real else fft.ifft)(solutions, self._points, axis=1))

        return solve


class Banded(FrozenGrid):
    def __init__(self, slopes: Slopes) -> None:
        super().__init__(slopes)
        self.matrix = grid_matrix(slopes)

    def times(self, levels: Array) -> Array:
        return np.asarray(self.matrix @ levels.reshape(-1, levels.shape[-1])).reshape(-1, *levels.shape[1:])

    def restricted(self, unknowns: Indices) -> Self:
        part = super().restricted(unknowns)
        part.matrix = self.matrix[np.add.outer(unknowns * self._points, np.arange(self._points)).ravel()]
        vars(part).pop("_by_level", None)
        return part

    @cached_property
    def _by_level(self) -> tuple[sparse.csr_array, Indices, Indices]:
        """The entries that join two unknowns at two points, with a column for each level; and their rows and columns.

        Those run over the points, and at each over the unknowns. The square matrix is then banded.
        """
        count = self._owners.shape[1]
        size = count * self._points
        entries = self.matrix.tocoo()
        equations, at_points = np.divmod(entries.row, self._points)
        levels, by_points = np.divmod(entries.col, self._points)
        places = (at_points.astype(np.intp) * count + equations) * size + by_points * count
        places += self._owners.argmax(axis=1)[levels]
        is_kept = self._owners.sum(axis=1)[levels] > 0
        places, numbers = np.unique(places[is_kept], return_inverse=True)
        by_level = sparse.csr_array(
            (entries.data[is_kept], (numbers, levels[is_kept])), (len(places), len(self._owners))
        )
        return by_level, *np.divmod(places, size)

    def factorised(self, weights: Matrices, sizes: Array) -> Solve:
        by_level, rows, columns = self._by_level
        count = len(sizes)
        size = count * self._points
        stages = weights.shape[1]
        blocks = (by_level @ weights.reshape(len(weights), -1)).reshape(-1, stages, stages)
        norms = np.bincount(rows * count + columns % count, np.abs(blocks).sum(axis=(1, 2)), size * count)
        scales = self._row_scales(norms.reshape(-1, count, count).astype(float), sizes).ravel()
        blocks /= scales[rows, None, None]
        starts = np.searchsorted(rows, np.arange(size + 1))
        matrix = sparse.bsr_array((blocks, columns, starts), (size * stages, size * stages)).tocsc()
        matrix.eliminate_zeros()
        try:
            lu = splu(matrix, permc_spec="NATURAL")
        except RuntimeError:  # which is how SuperLU reports a singular matrix
            raise np.linalg.LinAlgError from None

        def solve(sides: Matrices) -> Matrices:
            by_point = sides.swapaxes(0, 1)
            scaled = by_point.reshape(size, -1) / scales[:, None]
            return np.asarray(lu.solve(scaled.reshape(size * stages, -1)).reshape(by_point.shape).swapaxes(0, 1))

        return solve


def grid_matrix(slopes: Slopes) -> sparse.csr_array:
    """Of a field with ends. Its rows are (unknown, point), and its columns (level, point)."""
    equations = slopes.equations
    problem = equations.problem
    points = problem.grid.points
    levels = problem.layout.levels
    rows = []
    columns = []
    values = []

    def add(formula: int, level: int, operator: sparse.coo_array, slope: Array) -> None:
        rows.append(formula * points + operator.row)
        columns.append(level * points + operator.col)
        values.append(slope[operator.row] * operator.data)

    for (formula, level, in_space), slope in zip(equations.terms, slopes.values.mean(axis=2), strict=True):
        grid = problem.grid_of(levels[level][0])
        assert isinstance(grid, Interval)
        add(formula, level, grid.entries(in_space), slope)
    for unknown, level in equations.damped:
        add(unknown, level, problem.closing.damping_of(unknown).tocoo(), np.ones(points))
    shape = (len(slopes.round_off) * points, len(levels) * points)
    of_formulas = sparse.csr_array((np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), shape)
    on_formulas, on_levels = _closure(slopes, *shape)
    return on_formulas @ of_formulas + on_levels


def _closure(slopes: Slopes, formulas: int, levels: int) -> tuple[sparse.csr_array, sparse.csr_array]:
    """`DiscreteEquations.closed` as two matrices, which have so many columns."""
    equations = slopes.equations
    problem = equations.problem
    points = problem.grid.points
    size = equations.count * points
    near = np.add.outer(np.arange(equations.count) * points, equations.near)
    of_waves = (equations.count + np.arange(len(equations.wave_points))) * points + equations.wave_points
    highest = np.add.outer(np.array(problem.layout.highest_levels) * points, equations.near)

    # Near the ends it is found by trial, with a lane for each number that it reads. The levels follow the formulas.
    read = np.concatenate([near.ravel(), of_waves, formulas + highest.ravel()])
    of_equations, of_conditions, of_highest = np.split(np.eye(len(read)), [near.size, near.size + len(of_waves)])
    shape = (*near.shape, len(read))
    middle = slopes.states[:, [slopes.states.shape[1] // 2]]
    closed = equations.closed_near(
        of_equations.reshape(shape), of_conditions, of_highest.reshape(shape), middle, slopes.singular
    )[equations.evolved].reshape(-1, len(read))
    written = near[equations.evolved].ravel()
    closed[np.abs(written[:, None] % points - read % points) > CLOSURE_REACH] = 0
    rows, columns = closed.nonzero()

    # Any other residual is one of the formulas.
    sources = np.arange(size)
    first_replaced = equations.count + len(of_waves)
    for formula, (condition, unknown, point) in enumerate(equations.replaced, first_replaced):
        sources[unknown * points + point] = formula * points + -condition.side % points
    others = np.delete(np.arange(size), written)

    values = np.append(closed[rows, columns], np.ones(len(others)))
    places = np.append(written[rows], others), np.append(read[columns], sources[others])
    both = sparse.csr_array((values, places), (size, formulas + levels))
    return both[:, :formulas], both[:, formulas:]
