"""The extra modes on a window, and the projectors that say from which side a step is to take each of them.

A mode that grows is fixed by the future, and one that decays by the past. So at each end of a step the carried alphas
are split along the modes of the linearised equations, frozen there. Any split gives a consistent scheme; this one is
stable at every step length. With one growing mode it is the plain mirror scheme.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from numeric.backend.arrays import Array, Mask
from numeric.implicit.collocation.curves import Arguments, arguments_at, curves_of
from numeric.implicit.collocation.discretisation import Discretisation
from numeric.implicit.collocation.formulas import Formulas
from numeric.implicit.collocation.window import Window
from numeric.linear.modes import Modes, projector, rates_of
from numeric.problem.status import SolverFailure, Status
from symbolic.equations.modes import EIGENVALUE_ERROR

WEAK_EPS_FACTOR = 1e-4  # a part of eps at which the modes are surely apart
RINGING_GROWTH = 0.01  # e-folds in a cell, on average, above which oscillating modes count as growing


@dataclass(frozen=True, eq=False, kw_only=True)
class WindowModes(Modes):
    """Arrays have the axes (step, its start or end, ...). The time scale is the natural length of each step's cell."""

    feedback: Array  # the derivatives of what the alphas must equal, by the alphas and then by their slopes
    matrices: Array  # M, for which the free solutions of the carried alphas v obey v = M v'

    @cached_property
    def rings_from_future(self) -> bool:
        """Modes that only oscillate are taken from the past, unless on the whole they grow."""
        growth = np.where(self.oscillating, self.rates.real - float(EIGENVALUE_ERROR) * np.abs(self.rates), 0)
        return bool((growth * self.time_scale).sum() > RINGING_GROWTH * len(growth))

    @property
    def ringing_direction(self) -> int:
        """In time, in which a ringing goes on from its cause."""
        return -1 if self.rings_from_future else 1

    @cached_property
    def ringing_dies_away(self) -> bool:
        """Whether all of it does in that direction, so that there is only one solution."""
        return bool((self.dying_away(self.ringing_direction) == self.oscillating).all())

    @cached_property
    def from_future(self) -> Array:
        """The projector on the modes that a step takes from the next one."""
        return self.projectors(self.growing | self.oscillating if self.rings_from_future else self.growing)

    @cached_property
    def ringing(self) -> Array:
        """The projector on the modes that only oscillate."""
        return self.projectors(self.oscillating)

    @cached_property
    def time_constants(self) -> Array:
        """The longest in each step."""
        return np.asarray(np.nan_to_num(1 / np.abs(self.rates)).max(axis=(1, 2), initial=0))

    def ringing_rate(self, step: int, end: int) -> complex:
        """That of the slowest mode that only oscillates, at the start (0) or the end (1) of a step."""
        return complex(min(self.rates[step, end][self.oscillating[step, end]], key=abs))

    def projectors(self, chosen: Mask) -> Array:
        """The spectral projectors on the chosen modes. Where all modes are chosen, that is the identity."""
        has_chosen = np.asarray(chosen.any(axis=-1))
        has_others = np.asarray((~chosen & ~np.isnan(self.rates)).any(axis=-1))
        projectors = np.where((has_chosen & ~has_others)[..., None, None], np.eye(chosen.shape[-1]), 0)
        for place in zip(*np.nonzero(has_chosen & has_others), strict=True):
            eigenvalues = np.where(np.isnan(self.rates[place]), 0, 1 / self.rates[place])
            projectors[place] = projector(self.matrices[place], eigenvalues, chosen[place])
        return projectors


def modes_of(discrete: Discretisation, window: Window) -> WindowModes:
    """They are taken at each step's first and last node, since at its very ends a formula may have no slope."""
    arguments = arguments_at(discrete, window, curves_of(discrete, window), discrete.basis.nodes[[0, -1]])
    modes = _frozen_modes(discrete.formulas, window, arguments)
    if not discrete.is_strong:
        return modes
    weak = _frozen_modes(discrete.formulas.with_eps_times(WEAK_EPS_FACTOR), window, arguments)
    return _on_sides_of(weak, modes)


def _frozen_modes(formulas: Formulas, window: Window, arguments: Arguments) -> WindowModes:
    """The matrices are a block of Newton's own Jacobian, and do not come from `numeric.linear.linearisation`.

    The flux needs projectors that act on the carried alphas, for the piece of the formulas that the step holds.
    """
    count = len(formulas.form.alphas)
    partials = formulas.partials(*arguments)
    feedback = partials[formulas.output.alphas, formulas.curve.alphas.start :].transpose(2, 3, 0, 1)
    by_alphas = feedback[..., :count]
    by_slopes = feedback[..., count:]
    try:
        matrices = np.asarray(np.linalg.solve(np.eye(count) - by_alphas, by_slopes)[..., : formulas.form.carried, :])
        rates = rates_of(matrices)
    except np.linalg.LinAlgError:
        raise SolverFailure(Status.MODES_MERGE) from None
    return WindowModes(rates, window.scale[:, None, None], feedback=feedback, matrices=matrices)


def _on_sides_of(weak: WindowModes, modes: WindowModes) -> WindowModes:
    """At strong eps, frozen coefficients are a poor guide. A mode stays on the side that it has as eps goes to zero."""
    growing = weak.growing.sum(axis=-1)
    decaying = weak.decaying.sum(axis=-1)
    has_changed = (modes.growing.sum(axis=-1) != growing) | (modes.decaying.sum(axis=-1) != decaying)
    has_changed &= ~weak.oscillating.any(axis=-1)
    if (has_changed & (growing > 0) & (decaying > 0)).any():  # there is no telling which of them has changed sides
        raise SolverFailure(Status.MODES_MERGE)
    sides = np.sign(growing - decaying)[..., None]
    return replace(modes, rates=np.where(has_changed[..., None], sides * np.abs(modes.rates), modes.rates))
