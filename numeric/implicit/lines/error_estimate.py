"""The error of a step, from its defect between the nodes; and the removal of what stiff modes keep of that error."""

from typing import NamedTuple

import numpy as np

from numeric.backend.arrays import Array
from numeric.backend.bounds import RESOLVED_MOVE
from numeric.backend.gauss.lobatto import ALERT, POINTS
from numeric.implicit.lines.solving import Solver, WindowSystem
from numeric.implicit.lines.window import Window
from numeric.problem.layout import gathered
from numeric.problem.problem import Problem
from numeric.problem.routines import run_in_numpy
from numeric.problem.thresholds import TINY

DEFECT_NOISE = 20  # times the round-off at the nodes, which is larger between them and at the ends of a step


class Estimate(NamedTuple):
    """Errors are in each unknown's A."""

    truncation: Array
    sampling: Array  # a bound on what the formulas do between the points at which they were looked at
    noise: Array  # the part of either that may be round-off
    root_separation: float  # the determinant of an implicit equation: its least size in the step, over its largest
    end_defects: Array  # with the axes (unknown, point)


def estimate(solver: Solver, system: WindowSystem, window: Window, step: int) -> Estimate:
    problem = solver.problem
    states = window.states_at(step, POINTS)
    defects = solver.equations.residual(states)
    truncation = np.nan_to_num(system.errors_from(defects, step), nan=np.inf)
    bounds = sampling_errors(problem, states)
    sampling = np.nan_to_num(system.errors_from(bounds, step), nan=np.inf) if bounds.any() else np.zeros(len(bounds))
    determinants = states[problem.layout.determinant]
    separation = float(np.min(determinants / determinants[np.abs(determinants).argmax()]))
    return Estimate(truncation, sampling, DEFECT_NOISE * system.noise[step], separation, defects[..., -1])


def sampling_errors(problem: Problem, states: Array) -> Array:
    """Bounds on what states at Lobatto's points do not show of each equation. The axes are (unknown, point, lane)."""
    layout = problem.layout
    for base, highest in zip(layout.base, layout.highest, strict=True):
        states[base] = states[highest]
    states[layout.reach] = RESOLVED_MOVE
    run_in_numpy(problem, "alarms", states)
    if states[layout.alarm].max() > ALERT * RESOLVED_MOVE:
        run_in_numpy(problem, "sampling_error", states)
    return np.asarray(np.abs(gathered(states, layout.sampling_error)))


def features_near(problem: Problem, states: Array, near: float, far: float) -> Array:
    """For each unknown, the height of what its formula may hide between these offsets in time from one state."""
    lanes = states.repeat(len(POINTS), axis=1)
    when = states[problem.layout.when]
    problem.layout.extrapolate(lanes, min(near, far) + abs(far - near) * POINTS)
    lanes[problem.layout.when] = when
    with np.errstate(all="ignore"):
        return np.asarray(np.nan_to_num(sampling_errors(problem, lanes).max(axis=(1, 2)), nan=np.inf))


def last_terms(window: Window, step: int) -> tuple[Array, Array]:
    """For each unknown: the size of A's last term, and that over the one before, up to 1."""
    heights = np.abs(window.terms[:, :, step, -2:]).max(axis=1)
    return heights[:, -1], np.minimum(heights[:, -1] / (heights[:, 0] + TINY), 1)


def stiff_remainder(system: WindowSystem, window: Window, estimated: Estimate, allowed: Array) -> Array:
    """What modes that are far faster than a lone step have left in the state at its end, with the axes of `given`.

    Gauss collocation never damps them, so they would keep every error of the past, and hold the step down. A step takes
    y' = λy from 1 to a polynomial whose last Legendre coefficient κ is tiny if it resolves the mode, and ±1 if it is
    far too long. The remainder is ±κ², and is found as the response to the defect at the end. Without it the step is
    L-stable, and a mode that it resolves is changed by no more than the square of the tolerance.
    """
    scheme = window.scheme
    (state,) = np.nonzero(scheme.excess < 0)
    sources = np.zeros_like(window.given)
    sources[state] = window.curves[state + 1, :, 0, -1]  # the part of each rate that its integral leaves out
    side = -system.residual_change(np.zeros_like(window.terms), sources=sources) if sources.any() else 0 * window.terms
    side[:, :, 0, 0] -= estimated.end_defects
    terms = system.solve(side, allowed + estimated.noise)
    response = scheme.curves(terms, np.zeros_like(window.given), window.lengths, sources)
    return np.asarray(response[:, :, 0, -1] * scheme.basis.start[-1])
