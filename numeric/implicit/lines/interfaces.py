"""The values that the steps of a window hand to each other, solved for exactly with the slopes frozen.

A step hands on Φ g + p, where g is what it is given and p comes of its own right side. That is a block tridiagonal
system in the g's. On a periodic grid each wave has one of its own. With ends the blocks are dense in the points.
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import fft

from numeric.backend.arrays import Array
from numeric.implicit.lines.window import Scheme
from numeric.linear.modes import Matrices

KEPT_LENGTHS = 12  # of steps, for which what has been worked out is kept


class Interfaces:
    """`handed` gives what a step of some length hands on for what it is given, both with the axes (level, point)."""

    def __init__(self, scheme: Scheme, is_periodic: bool, handed: Callable[[float, Array], Array]) -> None:
        self._is_periodic = is_periodic
        self._handed = handed
        self._shape = len(scheme.excess), scheme.layout.points
        (self._levels,) = np.nonzero([count < unknown.top for unknown, count in scheme.layout.levels])
        self._looks_ahead = scheme.looks_ahead[self._levels].repeat(1 if is_periodic else self._shape[1])[:, None]
        self._transfer = lru_cache(KEPT_LENGTHS)(self._new_transfer)
        self._eliminated = lru_cache(1)(self._new_eliminated)

    def _to_blocks(self, values: Array) -> Matrices:
        """A column for each block."""
        carried = values[self._levels]
        return fft.rfft(carried).T[..., None] if self._is_periodic else carried.reshape(1, -1, 1)

    def _from_blocks(self, columns: Matrices) -> Array:
        values = np.zeros(self._shape)
        points = self._shape[1]
        values[self._levels] = (
            fft.irfft(columns[..., 0].T, points) if self._is_periodic else columns.reshape(-1, points)
        )
        return values

    def _new_transfer(self, h: float) -> Matrices:
        """Φ, by trial. On a periodic grid a pulse at one point holds every wave."""
        columns = []
        for level in self._levels:
            for point in range(1 if self._is_periodic else self._shape[1]):
                given = np.zeros(self._shape)
                given[level, point] = 1
                columns.append(self._to_blocks(self._handed(h, given)))
        return np.concatenate(columns, axis=-1)

    def _new_eliminated(self, lengths: tuple[float, ...]) -> list[Matrices]:
        """For each step, the inverse of its diagonal block once the steps before it are eliminated."""
        first = self._transfer(lengths[0])
        identity = np.broadcast_to(np.eye(first.shape[1]), first.shape)
        inverses: list[Matrices] = [identity]
        for earlier, h in pairwise(lengths):
            forward = self._transfer(earlier) * ~self._looks_ahead
            backward = self._transfer(h) * self._looks_ahead
            inverses.append(np.linalg.inv(identity - forward @ inverses[-1] @ backward))
        return inverses

    def given(self, lengths: Array, handed: list[Array]) -> Array:
        """What each step is given, from what each would hand on if it were given nothing."""
        inverses = self._eliminated(tuple(lengths))
        transfers = list(map(self._transfer, lengths))
        parts = list(map(self._to_blocks, handed))
        nothing = np.zeros_like(parts[0])
        given: list[Matrices] = []
        for step, inverse in enumerate(inverses):
            from_later = parts[step + 1] if step + 1 < len(parts) else nothing
            from_earlier = transfers[step - 1] @ given[-1] + parts[step - 1] if step else nothing
            given.append(inverse @ np.where(self._looks_ahead, from_later, from_earlier))
        for step in reversed(range(len(parts) - 1)):
            from_later = transfers[step + 1] @ given[step + 1] * self._looks_ahead
            given[step] = given[step] + inverses[step] @ from_later
        return np.array(list(map(self._from_blocks, given)))
