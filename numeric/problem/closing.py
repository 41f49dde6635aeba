"""What the closure of an interval does to the A that the equations give: it damps, and imposes the boundary conditions.

Both ends are taken at once, since on a small grid each reaches the points of the other.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import sympy as sp

from numeric.backend.arrays import Array, Complex, Indices
from numeric.problem.ends import End
from numeric.problem.penalties import Penalties
from numeric.space import differences
from numeric.space.boundary_conditions import LinearConditions

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Rows = TypeVar("Rows", Array, Complex)


class Closing:
    def __init__(self, ends: Sequence[End]) -> None:
        self._ends = ends
        self._layout = ends[0].layout
        self._grid = ends[0].boundary.grid
        self._with_conditions = [end for end in ends if end.conditions]
        has_penalties = self._grid.closure.has_penalties
        self._penalties = {end: Penalties(end) for end in self._with_conditions if has_penalties}

        self.near = self._points_near()
        self._inverse_norm = self._grid.inverse_norm[np.ix_(self.near, self.near)].toarray()
        self._base_slots = self._slots_near(self._layout.base)
        self._update_slots = self._slots_near(self._layout.update)

        self.inhomogeneities = {end: self._inhomogeneities_at(end) for end in self._with_conditions}
        self._is_homogeneous = all(formula == 0 for formulas in self.inhomogeneities.values() for formula in formulas)
        coefficients = [formula for end in ends for formula in end.coefficients]
        coefficients += [formula for penalties in self._penalties.values() for formula in penalties.coefficients]
        self._has_constant_coefficients = sp.Tuple(*coefficients).free_symbols <= ends[0].constants.keys()
        self._constant_conditions: LinearConditions | None = None

    def _forces_at(self, end: End) -> Array:
        """H⁻¹ times the weights of the end's value, and of each derivative in its conditions. They are the columns."""
        orders = {0, *(in_space for _, _, in_space in end.terms)}
        weights = np.column_stack([end.boundary.weights(order) for order in sorted(orders)])
        return np.asarray(self._grid.inverse_norm @ weights)

    def _points_near(self) -> Indices:
        """Those that the conditions read or change, or an extrapolation to an end reads."""
        is_near = np.count_nonzero(np.hstack([self._forces_at(end) for end in self._ends]), axis=1) > 0
        for end in self._ends:
            is_near[end.boundary.inward][: end.boundary.extrapolation_width] = True
            for _, _, in_space in end.terms:
                is_near |= end.boundary.weights(in_space) != 0
        return np.flatnonzero(is_near)

    def _slots_near(self, places: Sequence[slice]) -> Indices:
        """With the axes (unknown, point)."""
        return np.array([self._layout.indices(place) for place in places])[:, self.near]

    def _is_penalised(self, end: End) -> list[bool]:
        return self._penalties[end].is_penalised if self._penalties else [False] * len(end.conditions)

    def _inhomogeneities_at(self, end: End) -> tuple[sp.Expr, ...]:
        """The terms without A. For a penalty that is the whole condition, as it was given."""
        pairs = zip(end.conditions, self._is_penalised(end), strict=True)
        return tuple(condition.levels[0] if has_penalty else condition.rest for condition, has_penalty in pairs)

    @cached_property
    def residuals(self) -> list[tuple[sp.Expr, int]]:
        """What each condition makes vanish, with its side."""
        return [
            (condition.levels[0 if has_penalty else -1], end.side)
            for end in self._with_conditions
            for condition, has_penalty in zip(end.conditions, self._is_penalised(end), strict=True)
        ]

    # The conditions as a linear map

    def linear_conditions(self, states: Array) -> LinearConditions:
        """On A at the points `near`. There must be at least one."""
        if self._constant_conditions:
            return self._constant_conditions
        if self._has_constant_coefficients:
            states = states[:, :1]
        matrix = np.concatenate([end.matrix(states, self.near) for end in self._with_conditions], axis=1)
        if self._penalties:
            conditions = self._by_penalties(matrix, states)
        else:
            conditions = LinearConditions(_flattened(matrix), _flattened(matrix @ self._inverse_norm))
        if self._has_constant_coefficients:
            self._constant_conditions = conditions
        return conditions

    def _by_penalties(self, matrix: Array, states: Array) -> LinearConditions:
        lanes, count = matrix.shape[:2]
        forces = np.zeros(matrix.shape, complex)
        on_conditions = np.zeros((lanes, count, count), complex)
        first = 0
        for end, penalties in self._penalties.items():
            rows = slice(first, first + len(end.conditions))
            on_unknowns, on_conditions[:, rows, rows] = penalties.effects(states)
            forces[:, rows] = on_unknowns.swapaxes(1, 2)[..., None] * self._inverse_norm[-end.side]
            matrix[:, rows][:, penalties.is_penalised] = 0
            first = rows.stop
        return LinearConditions(_flattened(matrix), _flattened(forces), on_conditions)

    # On states

    @cached_property
    def damped(self) -> list[tuple[int, slice]]:
        """The unknowns whose derivatives in x the equations hold, each with the slots whose rate of change is its A."""
        if not self._grid.closure.damping_speed:
            return []
        system = self._layout.system
        varying = {found.unknown for found in system.derivatives_in(*system.leading).values() if found.in_space}
        return [
            (number, self._layout.derivative(unknown, unknown.order - 1))
            for number, unknown in enumerate(system.unknowns)
            if unknown in varying and unknown.order and not unknown.in_space
        ]

    def damping_of(self, unknown: int) -> "csr_array":
        return self._grid.with_parity(self._layout.unknowns[unknown].parity).damping

    def close_base(self, states: Array) -> None:
        """A at eps = 0 takes the damping, and meets the whole of each condition."""
        for unknown, place in self.damped:
            states[self._layout.base[unknown]] -= self.damping_of(unknown) @ states[place]
        inhomogeneities: Array | float = 0.0
        if not self._is_homogeneous:
            inhomogeneities = np.vstack(
                [end.tabulate(formulas, states) for end, formulas in self.inhomogeneities.items()]
            )
        states[self._base_slots] = self.imposed(states[self._base_slots], states, inhomogeneities)

    def close_update(self, states: Array) -> None:
        """So alpha meets the homogeneous ones."""
        states[self._update_slots] = self.imposed(states[self._update_slots], states, 0.0)

    def imposed(self, near: Array, states: Array, inhomogeneities: Array | float) -> Array:
        """Values with the axes (unknown, point near the ends, lane), made to meet the conditions."""
        if not np.isfinite(near.sum()):  # the equations may be singular at an end, as at the centre of a sphere
            self.mend_singular_ends(near)
        flat = near.reshape(-1, near.shape[-1])
        if self._with_conditions:
            self.linear_conditions(states).impose(flat, inhomogeneities)
        return flat.reshape(near.shape)

    def mend_singular_ends(self, near: Array) -> None:
        """What is not finite there is extrapolated. If its slope is to be zero that fixes it, with less round-off."""
        is_singular = ~np.isfinite(near)
        for end in self._ends:
            np.copyto(near[:, -end.side], end.boundary.extrapolated(near), where=is_singular[:, -end.side])
        for end in self._ends:
            weights = end.boundary.weights(1)[self.near]
            for unknown in end.with_zero_slope:
                change = weights @ near[unknown] / weights[-end.side]
                near[unknown, -end.side] -= np.where(is_singular[unknown, -end.side], change, 0)

    # On output

    @cached_property
    def _fit_of_forces(self) -> tuple[Array, Array]:
        """The shapes of the forces as columns, and the matrix that gives their amounts in a field's roughness."""
        shapes = np.hstack([self._forces_at(end) for end in self._with_conditions])
        shapes /= np.abs(shapes).max(axis=0)
        roughness = differences.roughness(self._grid.points)
        return shapes, np.linalg.pinv(roughness @ shapes) @ roughness

    def without_forces(self, alpha: Array) -> Array:
        """The equations' own, smooth alpha, from that which meets the conditions. The points come last but one."""
        if not self._with_conditions:
            return alpha
        shapes, fit = self._fit_of_forces
        return np.asarray(alpha - shapes @ (fit @ alpha))


def _flattened(rows: Rows) -> Rows:
    """From the axes (lane, condition, unknown, point)."""
    return rows.reshape(*rows.shape[:2], -1)
