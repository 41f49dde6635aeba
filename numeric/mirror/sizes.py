"""The sizes against which errors count. Arrays have the axes (..., step, row), with the rows of `Unknowns.terms`."""

import numpy as np

from numeric.arrays import Array
from numeric.mirror.problem import TINY, Problem
from numeric.mirror.window import Window


def heights(problem: Problem, unknowns: Array) -> Array:
    """The largest value of each row at the nodes."""
    return np.asarray(np.abs(problem.unpack(unknowns).terms @ problem.basis.at_nodes).max(axis=-1))


def _in_cell(problem: Problem, window: Window, values: Array) -> Array:
    """For each step and unknown, the largest of `values` in its cell and its group.

    A quantity that rises from nothing is then not followed down to underflow. But a short step counts for a long one
    only in proportion, or the peak of alpha before a jump would excuse any error near it.
    """
    peaks, h = np.abs(values).max(axis=-1), window.h[:, None]
    firsts, group = np.unique(problem.groups, return_inverse=True)
    peaks = np.maximum.reduceat(peaks, firsts, axis=1)[:, group]
    largest, area = (np.maximum.reduceat(x, window.cells)[window.cell_of] for x in (peaks, peaks * h))
    return np.asarray(np.minimum(largest, area / h))


def sizes(problem: Problem, window: Window) -> tuple[Array, Array]:
    """Of A and of alpha, for each step and unknown."""
    values = problem.unpack(window.unknowns).terms @ problem.basis.at_nodes
    return _in_cell(problem, window, problem.highest(values)), _in_cell(problem, window, problem.alpha(values))


def allowed(problem: Problem, window: Window) -> Array:
    """The error that the tolerance allows. The derivatives of alpha matter only through alpha, and may have any."""
    (highest, alpha), (unknowns, rows) = sizes(problem, window), problem.with_alpha
    orders = np.array([unknown.order for unknown in problem.formulas.form.system.unknowns])
    cell = (window.end - window.start)[:, None]
    absolute = problem.atol / np.maximum(cell ** np.minimum(orders, 1), cell**orders) + TINY if problem.atol else TINY
    found = np.full((len(window), problem.rows), np.inf)
    found[:, : len(orders)] = problem.rtol * highest + absolute
    found[:, rows] = (problem.rtol * np.minimum(highest, alpha) + absolute)[:, unknowns]
    return found
