"""A stretch of time, its mesh, and the values of the unknowns on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import mpmath
import numpy as np

from numeric.backend.arrays import Array, Indices, Mask

INSIDE_BITS = 20  # in mpmath, a time stays inside its cell by so many of its last bits; in float64, by two floats


@dataclass(frozen=True, eq=False)
class Window:
    """Every array has one entry for each step.

    Time is cut into cells, each about as long as the physical time scale, and a cell into steps. A step is placed by
    fractions of its cell, measured from both ends. So a step of 1e-43 just before t = 5 is as good as any other.

    Each step keeps to one smooth piece of the formulas. A *break* is where two neighbours differ in their piece.
    """

    start: Array  # of the step's cell
    end: Array
    before: Array  # the fraction of the cell that lies before the step
    share: Array  # the fraction that lies in it
    after: Array  # the fraction that lies after it
    scale: Array  # the length that the cell would have, were it not cut short
    origin: Array  # the fraction of the step at which its state is held: 0, or 1 for a step before the initial time
    piece: Array  # what selects it: `when`, and then the level of each switch
    unknowns: Array  # see `Discretisation.unpack`

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, steps: slice | Indices | list[int]) -> "Window":
        return Window(*(getattr(self, name)[steps] for name in self.__match_args__))

    def __add__(self, later: "Window") -> "Window":
        return Window(*(np.concatenate([getattr(self, name), getattr(later, name)]) for name in self.__match_args__))

    @classmethod
    def of_cells(cls, start: Array, end: Array, scale: Array, origin: Array, piece: Array, unknowns: Array) -> "Window":
        """A window with one step to a cell."""
        zeros = start * 0  # in float64 or in mpmath
        return cls(start, end, zeros, zeros + 1, zeros, scale, origin, piece, unknowns)

    def copy(self) -> "Window":
        """One whose unknowns may be changed in place."""
        return replace(self, unknowns=self.unknowns.copy())

    @cached_property
    def h(self) -> Array:
        """The length of each step."""
        return (self.end - self.start) * self.share

    @cached_property
    def cells(self) -> Indices:
        """The first step of each cell."""
        return np.flatnonzero(self.before == 0)

    @cached_property
    def cell_of(self) -> Indices:
        return np.asarray(np.cumsum(self.before == 0) - 1)

    @cached_property
    def first_forward(self) -> int:
        """The step at whose start the state is given."""
        return int(np.count_nonzero(self.origin == 1))

    @cached_property
    def breaks(self) -> Indices:
        """The step before each break."""
        return np.flatnonzero((self.piece[1:] != self.piece[:-1]).any(axis=1))

    # From steps to times

    def times(self, points: Array) -> Array:
        """The times at these fractions of every step. They stay just inside the cell, on their own side of a break."""
        start = self.start[:, None]
        end = self.end[:, None]
        share = self.share[:, None]
        from_start = self.before[:, None] + share * points
        from_end = self.after[:, None] + share * (1 - points)
        length = end - start
        times = np.where(from_start <= from_end, start + length * from_start, end - length * from_end)
        if times.dtype == object:
            start_margin = end_margin = (abs(start) + abs(end)) * mpmath.ldexp(1, INSIDE_BITS - mpmath.mp.prec)
        else:
            start_margin = 2 * np.spacing(abs(start))
            end_margin = 2 * np.spacing(abs(end))
        return np.asarray(np.minimum(np.maximum(times, start + start_margin), end - end_margin))

    def time_at(self, step: int, fraction: float) -> float:
        return float(self[step : step + 1].times(np.array([fraction]))[0, 0])

    def edge(self, step: int) -> float:
        """The time at which a step starts, or with the number of steps, at which the last one ends."""
        if step == len(self):
            return float(self.end[-1] - (self.end[-1] - self.start[-1]) * self.after[-1])
        return float(self.start[step] + (self.end[step] - self.start[step]) * self.before[step])

    def nearest_edge(self, chosen: Mask) -> float:
        """How far from the initial time one can go without entering any of the chosen steps."""
        steps = np.flatnonzero(chosen)
        nearest = steps[np.abs(steps + 0.5 - self.first_forward).argmin()]
        return self.edge(nearest + 1 if nearest < self.first_forward else nearest)

    # From times to steps

    def locate(self, times: Array) -> tuple[Indices, Array]:
        """The step of each time, and the fraction of it. A time between two cells belongs to the later one."""
        cells = np.maximum(np.searchsorted(self.start[self.cells], times, "right") - 1, 0)
        steps = self.cells[cells]
        length = self.end[steps] - self.start[steps]
        from_start = (times - self.start[steps]) / length
        from_end = (self.end[steps] - times) / length
        is_early = from_start <= from_end  # each is measured from the nearer end of its cell

        next_cells = np.append(self.cells[1:], len(self))
        for cell in np.intersect1d(cells, np.flatnonzero(next_cells - self.cells > 1)):
            inside = cells == cell
            later = slice(self.cells[cell] + 1, next_cells[cell])  # the cell's steps but the first
            passed = np.searchsorted(self.before[later], from_start[inside], "right")
            to_come = np.searchsorted((self.after + self.share)[later][::-1], from_end[inside])
            steps[inside] += np.where(is_early[inside], passed, later.stop - later.start - to_come)

        share = self.share[steps]
        fractions = np.where(
            is_early, (from_start - self.before[steps]) / share, 1 - (from_end - self.after[steps]) / share
        )
        return steps, fractions

    def between(self, start: float, end: float) -> slice:
        """The steps from one time to a later one, and at least one."""
        (first, last), (_, fraction) = self.locate(np.array([start, end]))
        stop = last + 1 if fraction > 0 else last
        return slice(int(first), int(max(stop, first + 1)))

    def moved(self, breaks: Indices, shifts: Array, *, stretching: bool) -> "Window":
        """The window with these breaks shifted in time. Its other breaks, its ends and the initial time stay.

        With `stretching`, the edges of the cells in between move in proportion.
        """
        edges = np.append(self.start[self.cells], self.end[-1])
        moves = edges * 0
        moves[self.cell_of[breaks + 1]] = shifts
        if stretching:
            pinned = np.unique([0, *self.cell_of[[self.first_forward, *(self.breaks + 1)]], len(edges) - 1])
            for first, last in pairwise(pinned):
                along = (edges[first + 1 : last] - edges[first]) / (edges[last] - edges[first])
                moves[first + 1 : last] = moves[first] * (1 - along) + moves[last] * along
        edges = edges + moves
        return replace(self, start=edges[self.cell_of], end=edges[self.cell_of + 1])


def before_and_after(shares: Sequence[Array]) -> tuple[Array, Array]:
    """For wholes that are each cut into these shares: how much of its whole lies before each part, and after it."""
    before = np.concatenate([[0, *np.cumsum(parts[:-1])] if len(parts) > 1 else (0,) for parts in shares])
    after = np.concatenate([[*np.cumsum(parts[:0:-1])[::-1], 0] if len(parts) > 1 else (0,) for parts in shares])
    return before, after
