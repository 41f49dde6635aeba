"""The Dirac solution in mpmath.

A march in float64 lays out the mesh and finds the solution's branch. Each of its windows is then given as many stages
as the digits need, and solved by iterative refinement: residuals in mpmath, and one Jacobian in float64.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import mpmath
import numpy as np
import sympy as sp

from numeric.backend.arrays import Array, Progress
from numeric.backend.garbage import without_collecting
from numeric.backend.gauss.basis import both_bases, precisely
from numeric.backend.lambdify import to_mpf
from numeric.implicit.boundary.boundary_conditions import LEFT, RIGHT
from numeric.implicit.boundary.slow_solution import alphas_at_middle, likeliest_length, lone_step, ringing_amplitudes
from numeric.implicit.collocation.curves import Point, curves_of, point_at
from numeric.implicit.collocation.discretisation import Discretisation
from numeric.implicit.collocation.equations import collocation_residual
from numeric.implicit.collocation.formulas import PreciseFormulas
from numeric.implicit.collocation.tolerance import error_scales, node_norms
from numeric.implicit.collocation.window import Window, before_and_after
from numeric.implicit.march import March
from numeric.implicit.nonlinear.newton import Converged
from numeric.implicit.nonlinear.newton_system import NewtonSystem
from numeric.implicit.output.dense_output import DenseOutput
from numeric.problem.status import SolverFailure, Status
from numeric.problem.thresholds import TINY

STALLED_CONTRACTION = 1e-3  # corrections that shrink more slowly than this have reached the working precision
PREDICTION_MARGIN = 100  # by which the next correction must be expected to be within the tolerance, to be left out
MAX_BOUNDARY_ITERATIONS = 30  # between the solution and the boundary values that put it on the slow solution
ROOT_ULPS = 2**20  # a break that is the root of a formula is known to so many units of the last place


class UnknownPast(Exception):
    """Extra modes that decay remember a time before the start that cannot be solved."""


@dataclass(frozen=True)
class PreciseStart:
    """The initial data of a window in mpmath, which the one before hands to it."""

    time: mpmath.mpf
    state: Array
    past: Array | None = None  # the carried alphas


def stages_for(discrete: Discretisation, in_use: int) -> int:
    """As many as the `decay_tolerance` needs, if those `in_use` meet rtol. The error falls geometrically with them."""
    needed = math.ceil(in_use * math.log(discrete.decay_tolerance) / math.log(discrete.rtol))
    return max(needed, discrete.basis.stages)


class PreciseRun:
    """At mpmath's precision. The `decay_tolerance` is the accuracy that is aimed at."""

    def __init__(
        self, discrete: Discretisation, constants: Mapping[sp.Symbol, sp.Expr], stages: int, times: Array
    ) -> None:
        self.discrete = discrete  # of the march
        self.times = times
        rounded_basis, precise_basis = both_bases(stages)
        formulas = PreciseFormulas(discrete.form, {symbol: to_mpf(value) for symbol, value in constants.items()})
        self._rounded = replace(discrete, basis=rounded_basis)  # with all the stages, for the Jacobian
        self._precise = replace(discrete, formulas=formulas, basis=precise_basis)
        self.underflowed = False  # whether a quantity was left at zero because it is beyond float64's range
        self.directions: set[int] = set()  # in time, from which extra modes reach a row
        self.has_left_the_branch = False
        self.ringing = 0.0  # the amplitude of extra modes that only oscillate, over the peak of alpha

    def rows(self, point: Point, start: PreciseStart, progress: Progress) -> Array:
        """The march begins at `point`, which is `start` in float64."""
        march = March(self.discrete, point)
        first, last = self.discrete.span
        rows: list[Array] = []
        for segment in march:
            accepted = segment.accepted
            if accepted.left.matters[accepted.window.first_forward :].any():
                raise UnknownPast
            rounded = self._with_more_stages(accepted.converged)
            window = self._solved(rounded, start)
            modes = rounded.system.modes
            self.directions |= {boundary.outward for boundary in (LEFT, RIGHT) if boundary.entering(modes).any()}

            steps, _ = accepted.window.locate(np.array([segment.time]))
            next_step = int(steps[0])
            due = self.times[len(rows) :]
            if segment.time < last:
                due = due[due < window.start[next_step]]
            if len(due):
                rows.extend(DenseOutput(self._precise, window, rounded.system.flux, modes).at(due))
            self._measure_ringing(window, rounded, next_step)

            unknowns = self._precise.unpack(window.unknowns[next_step])
            start = PreciseStart(window.start[next_step], unknowns.state, unknowns.left)
            march.correct(unknowns.state.astype(float))
            progress((segment.time - first) / (last - first))
        self.has_left_the_branch = march.has_left_the_branch(last)
        return np.array(rows)

    def _with_more_stages(self, converged: Converged) -> Converged:
        """The same solution, still in float64."""
        coefficients, *outer = self.discrete.unpack(converged.window.unknowns)
        added = self._rounded.basis.stages - self.discrete.basis.stages
        padded = np.pad(coefficients, ((0, 0), (0, 0), (0, added)))
        window = replace(converged.window, unknowns=self._rounded.pack(padded, *outer))
        return Converged(window, NewtonSystem(self._rounded, window), converged.allowed)

    def _solved(self, rounded: Converged, start: PreciseStart) -> Window:
        window = self._in_mpmath(rounded.window, start)
        open_boundaries = [LEFT, RIGHT]
        if start.past is not None:
            LEFT.alphas(self._precise, window.unknowns)[:] = start.past
            open_boundaries = [RIGHT]
        ringing = [boundary for boundary in open_boundaries if boundary.rings(rounded.system.modes)]
        # The state at an end may depend a little on the alphas there, and they on it.
        for _ in range(MAX_BOUNDARY_ITERATIONS if ringing else 1):
            previous = window.unknowns.copy()
            for boundary in ringing:
                slow = self._slow_solution(window, rounded, boundary.step % len(window), boundary.end)
                boundary.alphas(self._precise, window.unknowns)[:] = slow
            window = self._iteratively_refined(window, rounded)
            if not self._error_ratio(window.unknowns - previous, rounded) > 1:
                break
        return window

    def _in_mpmath(self, window: Window, start: PreciseStart) -> Window:
        """With the true times of the start and of the breaks, and steps that fill their cells."""
        initial_time = window.start[window.first_forward]
        rounded_edges = [*window.start[window.cells].tolist(), float(window.end[-1])]
        edges = np.array([start.time if time == initial_time else self._true_time(time) for time in rounded_edges])
        share = precisely(window.share)
        share /= np.add.reduceat(share, window.cells)[window.cell_of]
        before, after = before_and_after(np.split(share, window.cells[1:]))
        unknowns = precisely(window.unknowns)
        self._precise.unpack(unknowns).state[window.first_forward] = start.state
        return replace(
            window,
            start=edges[window.cell_of],
            end=edges[window.cell_of + 1],
            before=precisely(before.astype(object)),
            share=share,
            after=precisely(after.astype(object)),
            origin=precisely(window.origin),
            unknowns=unknowns,
        )

    def _true_time(self, time: float) -> mpmath.mpf:
        """Of an edge between cells. A break that cannot be told from the time of a row is put on it."""
        if time not in self.discrete.breaks.points:
            return mpmath.mpf(time)
        precise = self.discrete.breaks.points[time].precise()
        return next((row for row in self.times if mpmath.almosteq(row, precise, ROOT_ULPS * mpmath.eps, 0)), precise)

    @without_collecting()
    def _iteratively_refined(self, window: Window, rounded: Converged) -> Window:
        system = rounded.system
        flux = replace(system.flux, at_breaks=None)  # here the jumps that float64 takes for round-off are real
        last_ratio = mpmath.inf
        for iteration in range(mpmath.mp.dps):
            try:
                residual = collocation_residual(self._precise, window, flux)
            except FloatingPointError:
                raise SolverFailure(Status.UNDEFINED) from None
            scale = np.abs(residual).max() or 1  # brings it into the range of float64
            change = precisely(system.solve((-residual / scale).astype(float))) * scale
            window, change = system.corrected(self._precise, window, change, slack=0)
            ratio = self._error_ratio(change, rounded)
            # The next correction would be smaller than this one by about as much as this one was.
            is_next_negligible = iteration > 1 and PREDICTION_MARGIN * ratio**2 < last_ratio
            has_stalled = iteration > 3 and ratio > STALLED_CONTRACTION * last_ratio
            if ratio < 1 or is_next_negligible or has_stalled:
                break
            last_ratio = ratio
        is_zero = (self._precise.unpack(window.unknowns).coefficients == 0).all(axis=-1)
        is_unsolved = (self._precise.unpack(residual).coefficients != 0).any(axis=-1)
        self.underflowed |= bool((is_zero & is_unsolved).any())
        return window

    def _error_ratio(self, change: Array, rounded: Converged) -> mpmath.mpf:
        """A change of the unknowns over what the digits allow."""
        scale = np.abs(change).max() or 1
        norms = node_norms(self._rounded, (change / scale).astype(float))
        in_float = float((norms / (rounded.allowed + rounded.system.noise)).max())
        return scale / self.discrete.decay_tolerance * in_float * self.discrete.rtol

    # Extra modes that only oscillate

    def _slow_solution(self, window: Window, rounded: Converged, step: int, end: int) -> Array:
        """Its carried alphas, for the state at the start (0) or the end (1) of a step."""
        precise = self._precise
        point = point_at(self._rounded, rounded.window, step, end)
        frequency = abs(rounded.system.modes.ringing_rate(step, end))
        length = likeliest_length(point, self._rounded.basis.stages, frequency)
        try:
            lone = lone_step(self._rounded, point, length)
        except SolverFailure:  # a step long enough to smooth the oscillation out is too long for the solution
            self.ringing = math.inf
            return precisely(np.zeros(precise.form.carried))

        alone = window[[step]]
        from_origin = (precise.basis.at(np.array([end])) - precise.basis.at(alone.origin))[0]
        rise = curves_of(precise, alone)[0, precise.formulas.curve.state] @ from_origin
        unknowns = precisely(lone.window.unknowns)
        precise.unpack(unknowns).state[0] = precise.unpack(alone.unknowns).state[0] + rise
        time = alone.times(np.array([end]))[0]
        half = precisely(lone.window.h) / 2
        origin = precisely(lone.window.origin)
        guess = Window.of_cells(time - half, time + half, lone.window.scale, origin, lone.window.piece, unknowns)
        return alphas_at_middle(precise, self._iteratively_refined(guess, lone))

    def _measure_ringing(self, window: Window, rounded: Converged, last_step: int) -> None:
        """Both meshes would agree on an oscillation that the solution itself sets off."""
        precise = self._precise
        modes = rounded.system.modes
        accuracy = self.discrete.decay_tolerance  # in units of which the differences are within the range of float64
        for step in {window.first_forward, last_step}:
            if not modes.oscillating[step, 0].any():
                continue
            if len(window.breaks):
                self.ringing = math.inf
                return
            alphas = curves_of(precise, window[[step]])[0, precise.formulas.curve.carried] @ precise.basis.start
            difference = (alphas - self._slow_solution(window, rounded, step, 0)) / accuracy
            oscillating = modes.ringing[step, 0] @ difference.astype(float)
            amplitudes = ringing_amplitudes(self.discrete, oscillating, abs(modes.ringing_rate(step, 0)))
            peaks = error_scales(self._rounded, rounded.window).alpha.max(axis=0) + TINY
            relative = float(np.nan_to_num(amplitudes / peaks, nan=np.inf).max())
            self.ringing = max(self.ringing, relative * accuracy)
