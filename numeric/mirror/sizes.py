"""The sizes against which errors count. Arrays have the axes (..., step, row), with the rows of `Unknowns.terms`."""

import numpy as np

from numeric.arrays import Array
from numeric.mirror.problem import TINY, Problem
from numeric.mirror.window import Window


def heights(problem: Problem, unknowns: Array) -> Array:
    """The largest value of each row at the nodes."""
    return np.asarray(np.abs(problem.unpack(unknowns).terms @ problem.basis.at_nodes).max(axis=-1))


def sizes(problem: Problem, window: Window) -> tuple[Array, Array]:
    """Of A and of alpha, for each step and unknown: the largest in the step's cell and the unknown's group.

    So a quantity that has dwindled keeps its digits, and one that rises from nothing is not followed to underflow. A
    short step counts for a long one only in proportion, or the peak of alpha before a jump would excuse any error.
    """
    terms, _, left, right = problem.unpack(window.unknowns)
    values, h, carried = terms @ problem.basis.at_nodes, window.h[:, None], left.shape[1]
    peaks = np.abs(np.array([problem.to_highest, problem.to_alpha])[:, None] @ values).max(axis=-1)
    if len(problem.vectors) < peaks.shape[-1]:
        peaks = np.repeat(np.maximum.reduceat(peaks, np.cumsum(problem.vectors) - problem.vectors, -1), problem.vectors, -1)
    both = np.array([peaks, peaks * h])
    largest, area = np.maximum.reduceat(both, window.cells, axis=2)[:, :, window.cell_of]
    # Beyond a layer, all that there is of alpha may be the layer's last remnant. That counts against the whole window.
    own = np.abs(values[:, problem.formulas.output.alphas][:, :carried]).max(axis=-1)
    if (remnant := (np.maximum(np.abs(left), np.abs(right)) > 4 * own).any(axis=1)).any():
        largest[:, remnant], area[:, remnant] = both.max(axis=2, keepdims=True)
    highest, alpha = np.minimum(largest, area / h)
    return highest, alpha


def allowed(problem: Problem, window: Window) -> Array:
    """The error that the tolerance allows. The derivatives of alpha matter only through alpha, and may have any."""
    (highest, alpha), (unknowns, rows), absolute = sizes(problem, window), problem.with_alpha, TINY
    if problem.atol:  # is for the state, which A moves over a cell
        orders = np.array([unknown.order for unknown in problem.formulas.form.system.unknowns])
        cell = (window.end - window.start)[:, None]
        absolute += problem.atol / np.maximum(cell ** np.minimum(orders, 1), cell**orders)
    found = np.full((len(window), problem.rows), np.inf)
    found[:, problem.formulas.output.base] = problem.rtol * highest + absolute
    found[:, rows] = (problem.rtol * np.minimum(highest, alpha) + absolute)[:, unknowns]
    return found
