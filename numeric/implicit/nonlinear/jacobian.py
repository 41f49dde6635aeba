"""The Jacobian of `collocation_residual`, as dense blocks for each step. The flux is held fixed.

A step's coefficients depend on its own unknowns alone. Its outer unknowns are linked to the two neighbouring steps.
The initial state and the boundary values are given: their residuals are always zero, and their rows the identity's.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from numeric.backend.arrays import Array
from numeric.implicit.collocation.curves import Flux, arguments_at, arguments_at_nodes, curves_of
from numeric.implicit.collocation.discretisation import Discretisation
from numeric.implicit.collocation.equations import end_values
from numeric.implicit.collocation.jumps import beside_breaks
from numeric.implicit.collocation.window import Window

BATCH_ENTRIES = 2**17  # in the derivatives of the curves of one batch of steps; it trades memory for NumPy's overhead


class StepBlocks(NamedTuple):
    """Derivatives by a step's own unknowns, for a batch of steps. They have the axes (step, quantity, unknown)."""

    steps: slice
    collocation: Array  # of the residuals of its coefficients
    end_values: Array  # of what it gives its neighbours


class Links(NamedTuple):
    """The derivatives of what each step's outer unknowns must equal, with the axes (step, outer unknown, unknown)."""

    by_earlier: Array  # by the unknowns of the step before
    by_same: Array
    by_later: Array


def step_blocks(discrete: Discretisation, window: Window, flux: Flux) -> Iterator[StepBlocks]:
    curves = curves_of(discrete, window, flux)
    partials = discrete.formulas.partials(*arguments_at_nodes(discrete, window, curves))[: discrete.polynomials]
    identity = np.eye(discrete.size)[:, None]
    batch_size = max(BATCH_ENTRIES // (discrete.size * curves[0].size), 1)
    for first in range(0, len(window), batch_size):
        steps = slice(first, first + batch_size)
        batch = window[steps]
        # The curves are linear in the unknowns, so those of the identity matrix are their derivatives.
        unit_curves = curves_of(discrete, batch, flux[steps], identity)
        at_ends = np.concatenate(end_values(discrete, batch, unit_curves, identity), -1).transpose(1, 2, 0)
        yield StepBlocks(steps, _collocation_blocks(discrete, partials[:, :, steps], unit_curves), at_ends)


def _collocation_blocks(discrete: Discretisation, partials: Array, unit_curves: Array) -> Array:
    """The chain rule at the nodes, from the formulas' `partials` by the curves."""
    basis = discrete.basis
    at_nodes = (unit_curves.reshape(-1, basis.stages + 1)[:, :-1] @ basis.at_nodes).reshape(*unit_curves.shape[:-1], -1)
    outputs = partials.transpose(2, 3, 0, 1) @ at_nodes.transpose(1, 3, 2, 0)  # (step, node, polynomial, unknown)
    coefficients = basis.from_nodes.T @ outputs.transpose(0, 2, 1, 3)
    return np.asarray(np.eye(discrete.inner, discrete.size) - coefficients.reshape(-1, discrete.inner, discrete.size))


def links_between(discrete: Discretisation, window: Window, flux: Flux, at_ends: Array) -> Links:
    """`at_ends` are the `StepBlocks.end_values` of all steps. This follows `collocation_residual` line by line."""
    state = slice(len(discrete.form.state))
    left = slice(state.stop, state.stop + discrete.form.carried)
    right = slice(left.stop, None)
    far_state = at_ends[:, state]
    at_start = at_ends[:, left]
    at_end = at_ends[:, right]

    by_earlier, by_same, by_later = np.zeros((3, *at_ends.shape))
    initial = window.first_forward
    by_earlier[initial + 1 :, state] = far_state[initial:-1]
    if initial:
        by_later[: initial - 1, state] = far_state[1:initial]
        by_later[initial - 1, state] = np.eye(state.stop, discrete.size, discrete.inner)
    by_earlier[1:, left] = at_end[:-1]
    by_later[:-1, right] = at_start[1:]

    if flux.at_breaks is not None:
        before, after = flux.at_breaks @ _base_beside_breaks(discrete, window)
        by_earlier[window.breaks + 1, left] += before
        by_same[window.breaks + 1, left] -= after
        by_same[window.breaks, right] -= before
        by_later[window.breaks, right] += after
    return Links(by_earlier, by_same, by_later)


def _base_beside_breaks(discrete: Discretisation, window: Window) -> Array:
    """The derivatives of the two sides of `base_jumps`, each by the unknowns of its own step."""
    beside, points = beside_breaks(window)
    partials = discrete.formulas.partials(*arguments_at(discrete, beside, curves_of(discrete, beside), points))
    partials = partials[discrete.formulas.output.base_derivatives, ..., 0]
    unit_curves = curves_of(discrete, beside, None, np.eye(discrete.size)[:, None])
    unit_values = (unit_curves @ discrete.basis.at(points).transpose(0, 2, 1))[..., 0]
    derivatives = np.einsum("ocs,usc->sou", partials, unit_values)  # output, curve, step and unknown
    return np.asarray(derivatives.reshape(2, len(window.breaks), -1, discrete.size))
