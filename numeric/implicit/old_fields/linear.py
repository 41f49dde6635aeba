"""An approximate inverse of a window's Jacobian: that of the equations frozen in one state.

On a periodic grid they are averaged over space too, so that each wave stands alone. Otherwise the matrices are dense.
Either way there is a first axis of blocks, which do not couple.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from numeric.backend.arrays import Array
from numeric.implicit.old_fields.window import Scheme, Window
from numeric.problem.layout import gathered

Numbers = NDArray[Any]
NUDGE = 1e-6  # of each quantity, for its effect by differences
AVERAGED = 12  # points
KEPT = 6e7  # numbers, in the matrices for the lengths of step that were last used


class Step(NamedTuple):
    """A step's terms are `solved` times its residual, plus `follow` times what it is given.

    It hands on `from_terms` times those, plus `from_given` times what it is given.
    """

    solved: Numbers
    follow: Numbers
    from_terms: Numbers
    from_given: Numbers


class Preconditioner:
    def __init__(self, scheme: Scheme, state: Array, is_dense: bool) -> None:
        """`state` is one lane of rows."""
        self.scheme, self.is_dense, self.points = scheme, is_dense, scheme.problem.layout.points
        self.size = self.points if is_dense else 1  # of one quantity in a block
        self._slopes = [
            np.array([self._response(state, j, count) for count in range(own.top + 1)])
            for j, own in enumerate(scheme.unknowns)
        ]
        pairs = zip(scheme.unknowns, scheme.ahead, strict=True)
        self._is_ahead = np.concatenate([np.tile(np.arange(x.top) >= x.top - n, self.size) for x, n in pairs])
        self._step = lru_cache(
            max(int(KEPT / (self.points * self.size * (len(self._slopes) * scheme.basis.stages) ** 2)), 4)
        )(self._new_step)
        self._chain = lru_cache(2)(self._new_chain)

    def _response(self, state: Array, unknown: int, count: int) -> Numbers:
        """Of what each A must equal, to one derivative: with the axes (block, unknown and place, place)."""
        problem, own = self.scheme.problem, self.scheme.unknowns[unknown]
        places = np.arange(self.points) if self.is_dense else np.unique(np.arange(AVERAGED) * self.points // AVERAGED)
        sizes = (np.abs(state[problem.layout.derivative(own, n)]).max() for n in (count, *range(own.top + 1)))
        nudge, found = NUDGE * next(filter(None, sizes), 1.0), []
        for sign in (1, -1):
            rows = np.repeat(state[:, None], len(places), axis=1)
            rows[problem.layout.derivative(own, count)][places, range(len(places))] += sign * nudge
            problem.complete(rows)
            found.append([gathered(rows, places) for places in (problem.layout.base, problem.layout.update)])
        response = np.nan_to_num(np.subtract(found[0], found[1]).sum(axis=0) / (2 * nudge))
        if self.is_dense:
            return np.asarray(response.reshape(1, -1, self.points))
        centred = np.mean([np.roll(response[..., lane], -place, axis=1) for lane, place in enumerate(places)], axis=0)
        return np.fft.rfft(centred).T[..., None]

    def _new_step(self, h: float) -> Step:
        from scipy.linalg import block_diag

        stages, maps = self.scheme.basis.stages, [self.scheme.maps(j, h) for j in range(len(self._slopes))]

        def coupling(part: slice) -> Numbers:
            blocks = (
                np.einsum("nbip,nac->biapc", x, own[..., part], optimize=True)
                for x, (own, _) in zip(self._slopes, maps, strict=True)
            )
            return np.concatenate([x.reshape(len(x), x.shape[1] * stages, -1) for x in blocks], axis=-1)

        own, given = slice(stages), slice(stages, None)
        on_itself = coupling(own)
        solved = np.linalg.inv(np.eye(on_itself.shape[1]) - on_itself)
        from_terms, from_given = (
            block_diag(*(np.kron(np.eye(self.size), x[:, part]) for _, x in maps)) for part in (own, given)
        )
        follow = solved @ coupling(given)
        return Step(solved, follow, from_terms, from_given + from_terms @ follow)

    def _new_chain(self, lengths: tuple[float, ...]) -> list[tuple[Numbers, Numbers, Numbers]]:
        """From the far end back. For each step: how what the next one hands back follows from what it is handed, the
        inverse that closes the loop through those two, and how the former then follows from what this one is handed.
        """
        ahead, behind, found = self._is_ahead, ~self._is_ahead, []
        later = np.zeros((1, ahead.sum(), behind.sum()))
        for h in lengths[::-1]:
            on, back = (self._step(h).from_given[:, rows] for rows in (behind, ahead))
            loop = np.linalg.inv(np.eye(ahead.sum()) - later @ on[..., ahead])
            through = loop @ (later @ on[..., behind])
            found.append((later, loop, through))
            later = back[..., behind] + back[..., ahead] @ through
        return found[::-1]

    def solve(self, window: Window, residual: Array, beyond: float = 0.0) -> Array:
        """The change of the terms. `beyond` changes what is given from beyond the far end."""
        sides = residual[:, None] if self.is_dense else np.fft.rfft(residual, axis=2).swapaxes(1, 2)
        steps, chain = [self._step(h) for h in window.lengths], self._chain(tuple(window.lengths))
        terms = [step.solved @ side.reshape(len(side), -1, 1) for step, side in zip(steps, sides, strict=True)]
        ahead, behind, offsets = self._is_ahead, ~self._is_ahead, []
        handed = [step.from_terms @ own for step, own in zip(steps, terms, strict=True)]
        back = beyond * np.cos(np.arange(ahead.sum()) ** 2.0)[:, None] * np.ones((sides.shape[1], 1, 1))
        for step, own, (later, loop, _) in zip(steps[::-1], handed[::-1], chain[::-1], strict=True):
            offsets.append(loop @ (later @ own[:, behind] + back))
            back = own[:, ahead] + step.from_given[:, ahead][..., ahead] @ offsets[-1]
        given = np.zeros_like(handed[0])
        for index, (step, offset) in enumerate(zip(steps, offsets[::-1], strict=True)):
            given[:, ahead] = offset + chain[index][2] @ given[:, behind]
            terms[index] = terms[index] + step.follow @ given
            given = handed[index] + step.from_given @ given
        found = np.reshape(terms, sides.shape)
        return found[:, 0] if self.is_dense else np.fft.irfft(found.swapaxes(1, 2), self.points, axis=2)
