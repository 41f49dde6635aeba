"""The polynomials of some consecutive steps.

*Terms* are the Legendre coefficients of A, with the axes (unknown, point, step, degree). *Curves* are those of every
level, with the axes (level, point, step, degree). What a window is *given* has the axes (level, point): each level's
value where the window begins, or where it ends if the level looks ahead.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from numeric.backend.arrays import Array, Indices, Mask
from numeric.backend.gauss.basis import Basis
from numeric.problem.layout import StateLayout


@dataclass(frozen=True)
class Scheme:
    layout: StateLayout
    basis: Basis
    ahead: tuple[int, ...] = ()  # for each unknown, how many of its last levels take their jump from the next step
    has_jumps: bool = True  # without any, a step follows the slow solution whatever came before it

    @cached_property
    def excess(self) -> Indices:
        """Of each level over A, which is negative for the state."""
        return np.array([count - unknown.order for unknown, count in self.layout.levels])

    @cached_property
    def looks_ahead(self) -> Mask:
        """For each level, whether the next is its derivative with the jump to the next step."""
        ahead = dict(zip(self.layout.unknowns, self.ahead, strict=False))
        levels = self.layout.levels
        return np.array([unknown.top - ahead.get(unknown, 0) <= count < unknown.top for unknown, count in levels])

    @cached_property
    def _integrated(self) -> list[Indices]:
        """The levels that one integral of A gives, then those that two give, and so on."""
        return [np.flatnonzero(self.excess == excess) for excess in range(-1, self.excess.min() - 1, -1)]

    @cached_property
    def _differentiated(self) -> list[Indices]:
        return [np.flatnonzero(self.excess == excess) for excess in range(1, self.excess.max() + 1)]

    def curves(self, terms: Array, given: Array, lengths: Array, sources: Array | None = None) -> Array:
        """They are linear in all but the lengths. Each has one degree more than A, which vanishes at the nodes.

        `sources` are constants that are added to the rates of change of the state. They have the axes of `given`.
        """
        basis = self.basis
        h = lengths[:, None]
        curves = np.zeros((len(self.excess), *terms.shape[1:-1], basis.stages + 1))
        curves[self.layout.highest_levels, ..., :-1] = terms
        for levels in self._integrated:
            rates = curves[levels + 1, ..., :-1]
            if sources is not None:
                rates[..., 0] += sources[levels, :, None]
            integrals = h * (rates @ basis.integral)
            rises = lengths * rates[..., 0]
            integrals[..., 0] += np.cumsum(np.concatenate([given[levels, :, None], rises[..., :-1]], axis=-1), axis=-1)
            curves[levels] = integrals
        for levels in self._differentiated:
            lower = curves[levels - 1]
            slopes = lower[..., :-1] @ basis.derivative
            if self.has_jumps:
                slopes += self._lifted_jumps(lower, given[levels - 1, :, None], self.looks_ahead[levels - 1])
            curves[levels, ..., :-1] = slopes / h
        return curves

    def _lifted_jumps(self, curves: Array, given: Array, looks_ahead: Mask) -> Array:
        basis = self.basis
        at_start = curves @ basis.start
        at_end = curves @ basis.end
        lifted = (at_start - np.concatenate([given, at_end[..., :-1]], axis=-1))[..., None] * basis.lift
        if looks_ahead.any():
            to_next = np.concatenate([at_start[..., 1:], given], axis=-1) - at_end
            lifted[looks_ahead] = to_next[looks_ahead, ..., None] * basis.mirror_lift
        return np.asarray(lifted)

    def at_nodes(self, curves: Array) -> Array:
        """With the axes (level, point, lane), and a lane for each node of each step."""
        return np.asarray(curves[..., :-1] @ self.basis.at_nodes).reshape(*curves.shape[:2], -1)

    def from_nodes(self, values: Array) -> Array:
        """The terms that have these values in those lanes."""
        return np.asarray(values.reshape(*values.shape[:2], -1, self.basis.stages) @ self.basis.from_nodes)


@dataclass(frozen=True, eq=False)
class Window:
    scheme: Scheme
    start: float
    lengths: Array  # of the steps
    given: Array
    terms: Array
    pieces: Array  # for each step, a time at which the formulas have the piece that holds in it

    def __len__(self) -> int:
        return len(self.lengths)

    @cached_property
    def edges(self) -> Array:
        return np.cumsum([self.start, *self.lengths])

    @cached_property
    def curves(self) -> Array:
        return self.scheme.curves(self.terms, self.given, self.lengths)

    def with_terms(self, terms: Array) -> "Window":
        return replace(self, terms=terms)

    def levels_at(self, step: int, fractions: Array) -> Array:
        """With the axes (level, point, lane). A step's own starting state is in them to the last bit."""
        basis = self.scheme.basis
        curves = self.curves[:, :, step]
        levels = curves @ basis.at(fractions).T
        if step == 0:
            is_state = self.scheme.excess < 0
            levels[is_state] = np.where(fractions == 0, self.given[is_state, :, None], levels[is_state])
        return np.asarray(levels)

    def given_after(self, step: int, fraction: float = 1.0) -> Array:
        """What a window that begins there is given. Beyond its far end, all is taken as zero."""
        given = self.levels_at(step, np.array([fraction]))[..., 0]
        if fraction == 1:  # the rise is added to the state in one rounding
            (state,) = np.nonzero(self.scheme.excess < 0)
            rises = self.curves[state + 1, :, : step + 1, 0] @ self.lengths[: step + 1]
            given[state] = self.given[state] + rises
        given[self.scheme.looks_ahead] = 0
        return given

    def states_at(self, step: int, fractions: Array) -> Array:
        times = self.edges[step] + self.lengths[step] * fractions
        return self.scheme.layout.from_levels(self.levels_at(step, fractions), times, self.pieces[step])

    def states_at_nodes(self) -> Array:
        scheme = self.scheme
        times = self.edges[:-1, None] + self.lengths[:, None] * scheme.basis.nodes
        pieces = self.pieces.repeat(scheme.basis.stages)
        return scheme.layout.from_levels(scheme.at_nodes(self.curves), times.ravel(), pieces)
