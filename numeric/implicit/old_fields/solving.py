"""Solve a window, and judge its steps."""

import math
from dataclasses import dataclass

import numpy as np

from numeric.backend.arrays import Array
from numeric.backend.bounds import RESOLVED_MOVE
from numeric.backend.gauss.lobatto import ALERT, POINTS
from numeric.implicit.old_fields.linear import Preconditioner
from numeric.implicit.old_fields.window import Window, defects
from numeric.problem.layout import StateLayout, gathered
from numeric.problem.plan import Request
from numeric.problem.problem import Problem
from numeric.problem.routines import run_in_numpy
from numeric.problem.thresholds import TINY

MOST_ITERATIONS = 60
REMEMBERED = 15  # iterates, in Anderson's mixing
REMAINDER = 0.01  # of the tolerance, for the last correction
STALLED = 8  # iterations without a gain
NOISE = 10  # times the effect of rounding the state
CAUTION = 3  # times the next term of a series, as its last two suggest it
FIXED_RTOL = 1e-13  # to which the equations of a fixed step are solved
SHORT = 1e-3  # of the longest step: shorter ones get no more slack, for the sake of A in the rows


@dataclass(frozen=True)
class Tolerance:
    request: Request

    @property
    def rtol(self) -> float:
        return FIXED_RTOL if self.request.dt else self.request.rtol

    def sizes(self, window: Window) -> Array:
        """For each unknown: of A, or of the A that would change the state by its own size in a step."""
        found, h = [], window.lengths.max()
        for own, curves in zip(window.scheme.unknowns, window.curves, strict=True):
            heights = np.abs(curves[:, max(own.order - 1, 0) : own.order + 1, :, :2]).sum(axis=-1).max(axis=(0, 2))
            found.append(max(heights[-1], heights[0] / h if own.order else 0))
        return np.array(found)

    def allowed(self, window: Window, noise: Array) -> Array:
        absolute = [self.request.atol / (window.lengths.max() if own.order else 1) for own in window.scheme.unknowns]
        return np.asarray(self.rtol * self.sizes(window) + absolute + noise + TINY)


def noise_of(window: Window) -> Array:
    """For each unknown, in its defect."""
    signs = np.random.default_rng(0).uniform(-2e-16, 2e-16, window.terms.shape)
    shaken = window.with_terms(window.terms + signs * np.abs(window.terms).max(axis=-1, keepdims=True))
    problem, rows = window.scheme.problem, shaken.rows(slice(1), POINTS)
    rows[problem.layout.of_points] *= 1 + np.resize(signs, rows[problem.layout.of_points].shape)
    change = defects(problem, problem.complete(rows)) - defects(problem, window.rows(slice(1), POINTS))
    return np.asarray(NOISE * np.nan_to_num(np.abs(change)).max(axis=(1, 2)))


def solved(window: Window, linear: Preconditioner, tolerance: Tolerance) -> tuple[Window, int] | None:
    """By Anderson's mixing of the preconditioned corrections. Also gives the number of iterations."""
    iterates, changes, best, since = list[Array](), list[Array](), math.inf, 0
    noise = np.zeros(len(window.start))
    for count in range(MOST_ITERATIONS):
        change = linear.solve(window, window.residual())
        if not np.isfinite(change).all():
            return None
        corrected = window.with_terms(window.terms + change)
        noise = noise_of(corrected) if count in (0, 4) else noise
        allowed = tolerance.allowed(corrected, noise / REMAINDER)[:, None, None]
        size = float((np.abs(change) / allowed).max())
        best, since = min(best, size), 0 if size < 0.7 * best else since + 1
        if size < REMAINDER or since > STALLED:
            return (corrected, count) if size < 1 else None
        iterates, changes = [*iterates[-REMEMBERED:], corrected.terms], [*changes[-REMEMBERED:], change]
        window = window.with_terms(_mixed(np.array(iterates), np.array(changes) / allowed))
    return None


def _mixed(iterates: Array, changes: Array) -> Array:
    """The combination of the iterates whose change would be least."""
    differences = np.diff(changes, axis=0).reshape(len(changes) - 1, changes[0].size)
    norms = np.linalg.norm(differences, axis=1) + 1e-300
    differences /= norms[:, None]
    weights = np.linalg.lstsq(differences @ differences.T, differences @ changes[-1].ravel(), rcond=1e-12)[0] / norms
    return np.asarray(iterates[-1] - np.tensordot(weights, np.diff(iterates, axis=0), 1))


def _last_terms(window: Window, step: int) -> tuple[Array, Array]:
    """For each unknown: the size of A's last term, and that over the one before."""
    heights = np.abs(window.terms[step, ..., -2:]).max(axis=1)
    return heights[:, -1], np.minimum(heights[:, -1] / (heights[:, 0] + TINY), 1)


def error(window: Window, step: int, allowed: Array) -> tuple[float, float]:
    """The step's defect between its nodes, and a bound on what those points do not show. Both are over `allowed`.

    Beside a jump the extra modes make a thin layer, which leaves no defect. So the next term of A counts as one.
    """
    shorter = window.lengths[step] / window.lengths.max()  # and so has less effect on the state
    allowed = allowed / np.array([max(shorter, SHORT) if own.order else 1 for own in window.scheme.unknowns])
    problem, rows = window.scheme.problem, window.rows(slice(step, step + 1), POINTS)
    defect = np.abs(defects(problem, rows)).max(axis=(1, 2))
    if problem.has_extra_modes:
        defect = np.maximum(defect, np.prod(_last_terms(window, step), axis=0))
    return float(np.nan_to_num(defect / allowed, nan=math.inf).max()), float((unseen(problem, rows) / allowed).max())


def alpha_error(window: Window, step: int, fractions: Array) -> Array:
    """For each unknown: what one more term of A would add to alpha at these fractions of a step, and its peak there.

    That is judged by the last term, and by how fast the terms fall. Round-off does not fall.
    """
    problem, shorter = window.scheme.problem, window.terms.copy()
    shorter[step, ..., -1] *= 1 - np.minimum(CAUTION * _last_terms(window, step)[1], 1)[:, None]
    alpha, other = (
        gathered(own.rows(slice(step, step + 1), fractions), problem.layout.update)
        for own in (window, window.with_terms(shorter))
    )
    return np.asarray(np.abs([alpha - other, alpha]).max(axis=(2, 3)))


def unseen(problem: Problem, rows: Array) -> Array:
    """For each unknown, a bound on what the rows at the check points of a step do not show of its formula."""
    rows[StateLayout.reach] = RESOLVED_MOVE
    run_in_numpy(problem, "indicators", rows)
    if rows[StateLayout.alarm].max() > ALERT * RESOLVED_MOVE:
        run_in_numpy(problem, "sampling_error", rows)
    return np.asarray(np.abs(gathered(rows, problem.layout.sampling_error)).max(axis=(1, 2)))


def first_stop(window: Window, step: int, most_looks: int) -> tuple[float, bool]:
    """The first fraction of a step at which the stop condition holds at some point, or infinity.

    Also gives whether bounds have ruled out any earlier one. After `most_looks`, samples have to do.
    """
    looks = 0

    def first(low: float, high: float) -> float:
        nonlocal looks
        fractions, looks = low + (high - low) * POINTS, looks + 1
        rows = window.rows(slice(step, step + 1), fractions)
        rows[StateLayout.reach] = RESOLVED_MOVE
        run_in_numpy(window.scheme.problem, "stop_bounds", rows)
        if high - low < 1e-13:
            return float(fractions[rows[StateLayout.stop] >= 0].min(initial=math.inf))
        for cell in range(len(POINTS) - 1):
            may_hold = (
                rows[StateLayout.stop_high if looks < most_looks else StateLayout.stop, cell : cell + 2] >= 0
            ).any()
            if may_hold and (found := first(*fractions[cell : cell + 2])) < math.inf:
                return found
        return math.inf

    return first(0.0, 1.0), looks < most_looks
