"""The equations of the mirror scheme for a field, on a window of steps.

The unknowns are the Legendre coefficients of A, with the axes (step, unknown, point, coefficient). Of the derivatives
that the terms with eps add, as many take their jump from the next step as there are runaways.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from numeric.backend.arrays import Array
from numeric.backend.gauss.basis import Basis
from numeric.problem.layout import StateLayout, gathered
from numeric.problem.problem import Problem
from symbolic.equations.system import Unknown
from symbolic.schemes.step import step_maps


@lru_cache(maxsize=64)
def _unit_maps(stages: int, own: Unknown, ahead: int, has_jumps: bool) -> tuple[Array, Array]:
    maps = step_maps(stages, own.order, own.top, ahead, has_jumps)
    ends = np.array(maps.handed_on.tolist(), float).reshape(own.top, stages + own.top)
    return np.array([matrix.tolist() for matrix in maps.derivatives], float), ends


@dataclass(frozen=True, eq=False)
class Scheme:
    problem: Problem
    basis: Basis
    ahead: tuple[int, ...]  # for each unknown, the derivatives that look to the next step
    has_jumps: bool = True

    @property
    def unknowns(self) -> tuple[Unknown, ...]:
        return self.problem.layout.unknowns

    def maps(self, unknown: int, h: float) -> tuple[Array, Array]:
        """`StepMaps` for a step of this length."""
        own = self.unknowns[unknown]
        derivatives, ends = _unit_maps(self.basis.stages, own, self.ahead[unknown], self.has_jumps)
        units = h ** (own.order - np.arange(own.top + 1.0))
        given = np.append(np.ones(self.basis.stages), 1 / units[:-1])
        return derivatives * given * units[:, None, None], ends * given * units[:-1, None]


@dataclass(frozen=True, eq=False)
class Window:
    """`start` has for each unknown its derivatives where the window begins, with the axes (point, derivative)."""

    scheme: Scheme
    edges: Array
    lengths: Array  # of the steps; equal ones are equal to the last bit
    start: list[Array]
    terms: Array

    def __len__(self) -> int:
        return len(self.lengths)

    @cached_property
    def _maps(self) -> list[tuple[Array, Array]]:
        """For each unknown, with a first axis of steps."""
        lengths, places = np.unique(self.lengths, return_inverse=True)
        found = [zip(*(self.scheme.maps(j, h) for h in lengths), strict=True) for j in range(len(self.start))]
        return [(np.array(derivatives)[places], np.array(ends)[places]) for derivatives, ends in found]

    def with_terms(self, terms: Array) -> "Window":
        found = replace(self, terms=terms)
        vars(found)["_maps"] = self._maps
        return found

    @cached_property
    def columns(self) -> list[Array]:
        """For each unknown, what the maps of each step act on. Beyond the far end all is taken as zero."""
        stages, found = self.scheme.basis.stages, []
        for j, (own, (_, ends)) in enumerate(zip(self.scheme.unknowns, self._maps, strict=True)):
            column = np.concatenate([self.terms[:, j], np.zeros((*self.terms[:, j].shape[:2], own.top))], axis=-1)
            for count in (*range(own.order - 1, -1, -1), *range(own.order, own.top)):
                handed, given = (column @ ends[:, count, :, None])[..., 0], column[..., stages + count]
                if count >= own.top - self.scheme.ahead[j]:
                    given[:-1] = handed[1:]
                else:
                    given[0] = self.start[j][:, count]
                    given[1:] = given[0] + np.cumsum(handed[:-1], axis=0) if count < own.order else handed[:-1]
            found.append(column)
        return found

    @cached_property
    def curves(self) -> list[Array]:
        """For each unknown its derivatives, with the axes (step, derivative, point, coefficient)."""
        return [
            column[:, None] @ maps.swapaxes(-1, -2) for column, (maps, _) in zip(self.columns, self._maps, strict=True)
        ]

    def after(self, step: int) -> list[Array]:
        """What would be the `start` of a window that begins where this step ends."""
        found = []
        for own, column, curves, (_, ends) in zip(
            self.scheme.unknowns, self.columns, self.curves, self._maps, strict=True
        ):
            values = column[step] @ ends[step].T
            values[:, own.order :] = (curves[step, own.order : own.top] @ self.scheme.basis.end[:-1]).T
            found.append(values)
        return found

    def rows(self, steps: slice, fractions: Array) -> Array:
        """Of the problem, with the equations' values. There is a lane for each of these fractions of each step."""
        layout, basis, lengths = self.scheme.problem.layout, self.scheme.basis, self.lengths[steps, None]
        rows, polynomials = np.zeros((layout.size, len(lengths), len(fractions))), basis.at(fractions).T
        rows[StateLayout.time] = self.edges[:-1][steps, None] + lengths * fractions
        rows[StateLayout.when] = self.edges[:-1][steps, None] + lengths / 2
        for own, column, curves in zip(layout.unknowns, self.columns, self.curves, strict=True):
            for count in range(own.top + 1):
                if count < own.order:  # the whole integral, whose last term vanishes only at the nodes
                    rise = lengths[..., None] * (curves[steps, count + 1] @ (basis.integral @ polynomials))
                    values = column[steps, :, basis.stages + count, None] + rise
                else:
                    values = curves[steps, count] @ polynomials[:-1]
                rows[layout.derivative(own, count)] = values.swapaxes(0, 1)
        return self.scheme.problem.complete(rows.reshape(layout.size, -1))

    def residual(self) -> Array:
        """What the equations would add to the terms."""
        basis = self.scheme.basis
        found = defects(self.scheme.problem, self.rows(slice(None), basis.nodes))
        return np.asarray(np.moveaxis(found.reshape(*found.shape[:2], len(self), -1), 2, 0) @ basis.from_nodes)


def defects(problem: Problem, rows: Array) -> Array:
    return np.asarray(gathered(rows, problem.layout.update) - gathered(rows, problem.layout.alpha))
