"""The sizes against which errors count, and the errors that the tolerance allows."""

from typing import NamedTuple

import numpy as np

from numeric.backend.arrays import Array
from numeric.implicit.collocation.discretisation import Discretisation
from numeric.implicit.collocation.window import Window
from numeric.problem.layout import largest_in_groups
from numeric.problem.thresholds import TINY


class ErrorScales(NamedTuple):
    """Each has the axes (step, unknown)."""

    highest: Array  # the size of A
    alpha: Array


def node_norms(discrete: Discretisation, unknowns: Array) -> Array:
    """The largest magnitude of each polynomial at the nodes, with the axes (..., step, polynomial)."""
    return np.asarray(np.abs(discrete.unpack(unknowns).coefficients @ discrete.basis.at_nodes).max(axis=-1))


def error_scales(discrete: Discretisation, window: Window) -> ErrorScales:
    """A quantity's size is its largest value in the step's cell and in the unknown's group.

    So a quantity that has dwindled keeps its digits, and one that rises from nothing is not followed to underflow. A
    short step counts for a long one only in proportion, or the peak of alpha before a jump would excuse any error.
    """
    h = window.h[:, None]
    values = discrete.unpack(window.unknowns).coefficients @ discrete.basis.at_nodes
    peaks = np.abs(np.array([discrete.to_highest, discrete.to_alpha])[:, None] @ values).max(axis=-1)
    peaks = largest_in_groups(peaks, discrete.problem.layout.vectors)
    cell_peaks, cell_areas = np.maximum.reduceat([peaks, peaks * h], window.cells, axis=2)[:, :, window.cell_of]
    sizes = np.minimum(cell_peaks, cell_areas / h)

    is_beyond = window.start >= discrete.span[1]
    if is_beyond.any():  # a jump beyond the span is no excuse for errors in the little of it that reaches back
        within_span = sizes[:, ~is_beyond].max(axis=1, keepdims=True, initial=0)
        sizes[:, is_beyond] = np.minimum(sizes, np.maximum(peaks, within_span))[:, is_beyond]
    return ErrorScales(*sizes)


def allowed_errors(discrete: Discretisation, window: Window) -> Array:
    """For each step and polynomial. The derivatives of alpha matter only through alpha, and may have any error."""
    highest, alpha = error_scales(discrete, window)
    absolute = TINY + _absolute_tolerance(discrete, window) if discrete.atol else TINY
    in_alpha = discrete.rtol * np.minimum(highest, alpha) + absolute
    alphas = discrete.alpha_polynomials
    only_carry_jumps = [polynomial for polynomial in alphas if discrete.form.outputs[polynomial] == 0]

    allowed = np.full((len(window), discrete.polynomials), np.inf)
    allowed[:, discrete.formulas.output.base] = discrete.rtol * highest + absolute
    allowed[:, alphas] = in_alpha[:, discrete.unknowns_with_alpha]
    allowed[:, only_carry_jumps] = np.inf
    return allowed


def _absolute_tolerance(discrete: Discretisation, window: Window) -> Array:
    """The error in A that moves no entry of the state by more than atol over a cell."""
    orders = np.array([unknown.order for unknown in discrete.form.system.unknowns])
    cell = (window.end - window.start)[:, None]
    return np.asarray(discrete.atol / np.maximum(cell ** np.minimum(orders, 1), cell**orders))
