"""An interval whose left end is a centre of symmetry, such as that of a sphere.

It is the right half of an interval twice as long, onto which each field is continued as an even or an odd function.
That one has an even number of points, so none lies at the centre, and terms in 1/x are finite at all of them.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from numeric.backend.arrays import Array
from numeric.space.grids import Interval, spline
from symbolic.schemes import stencils

if TYPE_CHECKING:
    from scipy.sparse import csr_array

NEIGHBOURS = stencils.DEGREE // 2 + 1  # on each side of the centre, from which a limit there is interpolated
HAS_LIMIT = 1e-3  # of its terms nearby: the most by which that may differ from the limit that one side gives


@dataclass(frozen=True)
class Centred(Interval):
    """Derivatives need the `parity` of what they act on. Without one, interpolation uses the right half alone."""

    parity: int = field(default=0, compare=False)

    sides: ClassVar[tuple[int, ...]] = (1,)
    fewest: ClassVar[int] = 24  # so that no stencil of the end reaches the centre

    @cached_property
    def _whole(self) -> Interval:
        return Interval(2 * self.start - self.end, self.end, 2 * self.count, self.closure)

    @cached_property
    def _half(self) -> slice:
        return slice(self._whole.points // 2, None)

    @cached_property
    def _by_parity(self) -> dict[int, "Centred"]:
        return {parity: replace(self, parity=parity) for parity in (-1, 0, 1)}

    def with_parity(self, parity: int) -> "Centred":
        return self._by_parity[parity]

    @cached_property
    def x(self) -> Array:
        return self._whole.x[self._half]

    @property
    def spacing(self) -> float:
        return self._whole.spacing

    def _continued(self, values: Array) -> Array:
        assert self.parity
        return np.concatenate([self.parity * values[::-1], values])

    def _folded(self, matrix: "csr_array") -> "csr_array":
        """One of the whole interval, as it acts on the right half."""
        rows = matrix[self._half]
        return rows[:, self._half] + self.parity * rows[:, : self.points][:, ::-1]

    def differentiate(self, values: Array, count: int) -> Array:
        return self._whole.differentiate(self._continued(values), count)[self._half] if count else values

    def matrix(self, count: int) -> "csr_array":
        return self._folded(self._whole.matrix(count))

    @cached_property
    def inverse_norm(self) -> "csr_array":
        return self._folded(self._whole.inverse_norm)

    @cached_property
    def damping(self) -> "csr_array":
        return self._folded(self._whole.damping)

    def _equally_spaced(self, values: Array) -> Array:
        return np.delete(values, -2, axis=0)

    def interpolate(self, values: Array, places: Array) -> Array:
        if not self.parity:
            return spline(self.x, values, places)
        return spline(self._whole.x, self._continued(values), places)

    def from_even(self, values: Array) -> Array:
        if not self.parity:
            return spline(self.even, values, self.x)
        nodes = np.concatenate([2 * self.start - self.even[:0:-1], self.even])
        return spline(nodes, np.concatenate([self.parity * values[:0:-1], values]), self.x)

    def at_even(self, values: Array) -> Array:
        at_even = self.interpolate(values, self.even)
        at_even[-1] = values[-1]
        if self.parity < 0:
            at_even[0] *= 0
        return at_even

    @cached_property
    def across_centre(self) -> Array:
        """The points that users see, after the mirror images of the first few."""
        return np.concatenate([2 * self.start - self.even[NEIGHBOURS:0:-1], self.even])

    def across(self, values: Array) -> Array:
        """At those points."""
        at_even = self.at_even(values)
        return np.concatenate([self.parity * at_even[NEIGHBOURS:0:-1], at_even])

    def with_limit(self, values: Array, terms: Array) -> Array:
        """From `across_centre` to the points that users see. What has no value at the centre gets its limit, or NaN.

        `terms` are the sizes of those that make up the values.
        """
        offsets = [*range(-NEIGHBOURS, 0), *range(1, NEIGHBOURS + 1)]
        neighbours = values[np.add(offsets, NEIGHBOURS)]
        limit = np.array(stencils.weights(0, tuple(offsets)), float) @ neighbours
        from_right = np.array(stencils.weights(0, tuple(offsets[NEIGHBOURS:])), float) @ neighbours[NEIGHBOURS:]
        values = values[NEIGHBOURS:].copy()
        has_limit = np.abs(limit - from_right) <= HAS_LIMIT * np.nanmax(terms[2 * NEIGHBOURS], initial=0)
        values[0] = np.where(np.isfinite(values[0]), values[0], np.where(has_limit, limit, np.nan))
        return values
