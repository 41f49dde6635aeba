"""Grids in space, with their derivatives and interpolation. Values have their points along the first axis."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import numpy as np

from numeric.backend.arrays import WIDTH, Array, Complex
from numeric.space import differences
from symbolic.schemes import stencils

if TYPE_CHECKING:
    from scipy.sparse import coo_array, csr_array

SHORTEST_WAVE = 5.0  # the largest |k| of the differences with their closure, times the spacing
SHORTEST_SHARE = 10  # one in so many of a periodic grid's waves count as its shortest
LEAST_WAVE = 1e-8  # of the values: a constant is no wave, though it brings round-off into all
SPLINE_DEGREE = stencils.DEGREE + 1  # odd, so that its knots are nodes
CLEAR_OF_END = 3  # points
# On an interval the shortest waves are measured by a difference of high order. Divided by this, and taken against the
# largest wave, it is about the error of a second derivative.
ROUGHNESS_ORDER = 8
ROUGHNESS_DIVISOR = 2**10


@dataclass(frozen=True)
class Grid:
    """Periodic, with Fourier's spectral derivatives: the point at `end` is the one at `start`.

    With one point it is the grid of an ordinary equation.
    """

    start: float = 0.0
    end: float = 1.0
    count: int = 1  # of evenly spaced points

    is_periodic: ClassVar[bool] = True
    sides: ClassVar[tuple[int, ...]] = ()  # at which it has an end: 0 is the left, and 1 the right
    fewest: ClassVar[int] = 4

    @cached_property
    def even(self) -> Array:
        """The points that users see."""
        return np.linspace(self.start, self.end, self.count, endpoint=not self.is_periodic)

    @property
    def x(self) -> Array:
        """Those that the equations are solved at."""
        return self.even

    @property
    def points(self) -> int:
        return len(self.x)

    @property
    def spacing(self) -> float:
        intervals = self.count if self.is_periodic else self.count - 1
        return (self.end - self.start) / intervals

    @cached_property
    def wavenumbers(self) -> Array:
        return 2 * np.pi / (self.end - self.start) * np.arange(self.count // 2 + 1.0)

    @property
    def wavenumber(self) -> float:
        """The largest."""
        return float(self.wavenumbers[-1])

    @property
    def inside(self) -> slice:
        """The points that are clear of an end, at which the equations may be singular."""
        return slice(None)

    def resized(self, count: int) -> Self:
        return replace(self, count=count)

    def symbol(self, count: int) -> Complex:
        """By which this derivative multiplies each wave, in the order of a discrete Fourier transform."""
        return _symbol(self, count, 1)[:, 0]

    def with_parity(self, parity: int) -> Self:
        """For values that are even (1) or odd (−1) about a centre, if it has one."""
        return self

    def differentiate(self, values: Array, count: int) -> Array:
        if not count:
            return values
        from scipy import fft

        # The derivative is a real operator, so two lanes of a step can share one complex transform.
        is_step = values.shape[1] == WIDTH and values.strides[1] == values.itemsize
        modes = fft.fft(values.view(complex) if is_step else values, axis=0)
        modes *= _symbol(self, count, modes.shape[1])
        derivative = fft.ifft(modes, axis=0, overwrite_x=True)
        return np.asarray(derivative.view(float) if is_step else derivative.real)

    def shortest_waves(self, values: Array) -> Array:
        """For each column, the largest amplitude among the shortest waves."""
        modes = np.abs(np.fft.rfft(values, axis=0, norm="forward"))
        shortest = max(len(modes) // SHORTEST_SHARE, 2)
        return np.asarray(2 * modes[-shortest:].max(axis=0))

    def _largest_wave(self, values: Array) -> float:
        return float(2 * np.abs(np.fft.rfft(values, axis=0, norm="forward"))[1:].max())

    def unresolved(self, values: Array) -> float:
        """The peak of the shortest waves, over that of all."""
        values = np.nan_to_num(values, posinf=0, neginf=0)
        waves = max(self._largest_wave(values), LEAST_WAVE * np.abs(values).max())
        return float(self.shortest_waves(values).max() / waves) if waves else 0.0

    def _amplitudes(self, values: Array) -> Complex:
        """Of exp(ikx) for each wavenumber, such that the real part of their sum gives the values."""
        modes = np.fft.rfft(values, axis=0) / self.count
        modes[1 : (self.count + 1) // 2] *= 2
        return modes

    def interpolate(self, values: Array, places: Array) -> Array:
        modes = self._amplitudes(values)
        return np.array([(np.exp(1j * self.wavenumbers * (place - self.start)) @ modes).real for place in places])

    def moved(self, values: Array, other: "Grid") -> Array:
        """To another grid of the same kind. Waves that it cannot hold are dropped."""
        if other == self:
            return values
        modes = self._amplitudes(values)[: (other.count + 1) // 2] * other.count
        modes[1:] /= 2
        return np.fft.irfft(modes, other.count, axis=0)

    def from_even(self, values: Array) -> Array:
        """From the points that users see to those that the equations are solved at."""
        return values

    def at_even(self, values: Array) -> Array:
        """And back."""
        return values


class Closure(NamedTuple):
    """How the equations are completed on an interval. `numeric/linear/closure_choice.py` chooses it for each run."""

    has_penalties: bool = False  # which impose the conditions, in place of a projection
    damping_speed: float = 0.0  # the rate at which the sawtooth is damped, times the spacing
    shortest_wave: float = SHORTEST_WAVE
    is_one_sided: bool = False  # whether the first two derivatives are like the higher ones, and do not sum by parts


@dataclass(frozen=True)
class Interval(Grid):
    """With both ends among the points, and finite differences. There is one hidden node near each end."""

    closure: Closure = field(default=Closure(), compare=False)  # grids are equal if their points are

    is_periodic: ClassVar[bool] = False
    sides: ClassVar[tuple[int, ...]] = (0, 1)
    fewest: ClassVar[int] = 12

    @cached_property
    def x(self) -> Array:
        near = float(stencils.EXTRA_NODE) * self.spacing
        return np.insert(self.even, [1, self.count - 1], [self.start + near, self.end - near])

    @cached_property
    def wavenumbers(self) -> Array:
        return np.linspace(0, self.closure.shortest_wave / self.spacing, self.count)

    @property
    def inside(self) -> slice:
        return slice(CLEAR_OF_END, -CLEAR_OF_END)

    def differentiate(self, values: Array, count: int) -> Array:
        if not count:
            return values
        if count not in self._on_increments:
            self._on_increments[count] = differences.on_increments(self.matrix(count))
        return np.asarray(self._on_increments[count] @ (values[1:] - values[:-1]))

    @cached_property
    def _on_increments(self) -> dict[int, "csr_array"]:
        return {}

    def matrix(self, count: int) -> "csr_array":
        """Of the derivative of this order."""
        derivative = differences.one_sided if self.closure.is_one_sided else differences.derivative
        return derivative(self.points, count) / self.spacing**count

    def entries(self, count: int) -> "coo_array":
        """The same as a list of entries, and also for the order 0."""
        from scipy import sparse

        if count not in self._entries:
            self._entries[count] = self.matrix(count).tocoo() if count else sparse.eye_array(self.points, format="coo")
        return self._entries[count]

    @cached_property
    def _entries(self) -> dict[int, "coo_array"]:
        return {}

    @cached_property
    def inverse_norm(self) -> "csr_array":
        """H⁻¹, where uᵀ H v is the integral of u v in which the first two derivatives sum by parts."""
        inverse_norm = differences.at_ends_only if self.closure.is_one_sided else differences.inverse_norm
        return inverse_norm(self.points) / self.spacing

    @cached_property
    def damping(self) -> "csr_array":
        """What the closure takes from a quantity's rate of change, as a matrix on that quantity."""
        return self.closure.damping_speed / self.spacing * differences.dissipation(self.points)

    def _equally_spaced(self, values: Array) -> Array:
        return self.at_even(values)

    def shortest_waves(self, values: Array) -> Array:
        roughness = np.diff(self._equally_spaced(values), ROUGHNESS_ORDER, axis=0)
        return np.asarray(np.abs(roughness).max(axis=0) / ROUGHNESS_DIVISOR)

    def spike(self, values: Array) -> float:
        """By how much a value at an end stands out. The share of the shortest waves counts that far too little.

        The last difference holds that value once. No wave makes it larger than twice the next, plus the third.
        """
        roughness = np.abs(np.diff(self._equally_spaced(values), ROUGHNESS_ORDER, axis=0))
        inward = [roughness[::-1] if side else roughness for side in self.sides]
        return max(float((each[0] - 2 * each[1] - each[2]).max(initial=0)) for each in inward)

    def _largest_wave(self, values: Array) -> float:
        return float(np.ptp(self._equally_spaced(values), axis=0).max() / 2)

    def interpolate(self, values: Array, places: Array) -> Array:
        return spline(self.x, values, places)

    def moved(self, values: Array, other: Grid) -> Array:
        return values if other == self else self.interpolate(values, other.x)

    def from_even(self, values: Array) -> Array:
        return np.insert(values, [1, self.count - 1], spline(self.even, values, self.x[[1, -2]]), axis=0)

    def at_even(self, values: Array) -> Array:
        return np.delete(values, [1, self.count], axis=0)


@lru_cache(maxsize=16)
def _symbol(grid: Grid, count: int, lanes: int) -> Complex:
    """Of a derivative. For a few lanes it is spread over them, since to broadcast along a short axis is slow."""
    symbol = (2j * np.pi * np.fft.fftfreq(grid.count, grid.spacing)) ** count
    if count % 2 and not grid.count % 2:  # the shortest wave is a cosine, whose sine the grid cannot hold
        symbol[grid.count // 2] = 0
    return np.repeat(symbol[:, None], lanes if lanes <= WIDTH else 1, axis=1)


def spline(nodes: Array, values: Array, places: Array) -> Array:
    from scipy.interpolate import make_interp_spline

    return np.asarray(make_interp_spline(nodes, values, SPLINE_DEGREE, check_finite=False)(places))
