"""What limits the accuracy of a run besides its tolerance, gathered segment by segment."""

from collections import defaultdict

import numpy as np

from numeric.backend.arrays import Array, Mask
from numeric.implicit.boundary.boundary_conditions import GROWTH_BEYOND_END
from numeric.implicit.boundary.slow_solution import ringing_amplitudes, slow_solution
from numeric.implicit.collocation.curves import curves_of, point_at
from numeric.implicit.collocation.discretisation import Discretisation
from numeric.implicit.collocation.equations import is_ringing_muted
from numeric.implicit.collocation.jumps import base_jumps
from numeric.implicit.collocation.tolerance import error_scales
from numeric.implicit.mesh.refinement import Accepted
from numeric.problem.diagnostics import Diagnostic, Kind, Place
from numeric.problem.layout import largest_in_groups
from numeric.problem.outcome import Ringing
from numeric.problem.thresholds import (
    FIXED_SAMPLING_ERROR,
    FIXED_STEP_ERROR,
    REPORTED_BOUND,
    REPORTED_ESTIMATE,
    ROUND_OFF_LEVEL,
    UNIT_ROUND_OFF,
)

ROUND_OFF_PESSIMISM = 10  # by which the bound on round-off overstates it
UNIFORM_MOTION = 1e-12  # the most by which A then changes the derivative below it, relatively
RINGING_SIGNIFICANCE = 3  # an amplitude counts as far as it exceeds so many times the slow solution's uncertainty


class ErrorLog:
    """The largest error of each kind so far. Errors and peaks have the axes (A or alpha, unknown)."""

    def __init__(self, discrete: Discretisation) -> None:
        self._discrete = discrete
        self._peaks = np.zeros((2, discrete.form.unknowns))
        self._errors = defaultdict[Kind, Array](lambda: np.zeros_like(self._peaks))
        self._sampling_errors = np.zeros(discrete.form.unknowns)  # of A
        self._state_peaks = np.zeros(discrete.form.unknowns)  # of the derivative below A
        self._followed = np.zeros_like(self._peaks)  # the amplitude of the ringing in the solution
        self._ringing: Ringing | None = None

    def add(self, accepted: Accepted, steps: slice) -> None:
        discrete = self._discrete
        system = accepted.converged.system
        peaks = [sizes[steps].max(axis=0) for sizes in error_scales(discrete, accepted.window)]
        self._peaks = np.maximum(self._peaks, peaks)
        self._record(Kind.UNKNOWN_PAST, accepted.left.errors[steps] / GROWTH_BEYOND_END)
        self._record(Kind.ROUND_OFF, system.typical_noise[steps] / ROUND_OFF_PESSIMISM)
        self._record(Kind.COARSE_DIRAC_STEP if discrete.dt else Kind.ROUGH, accepted.unresolved_errors[steps])
        self._sampling_errors = np.maximum(self._sampling_errors, accepted.sampling_errors[steps].max(axis=0))
        if system.modes.oscillating.any():
            self._add_ringing(accepted, steps)

        is_below_highest = discrete.state_depths == 1
        states = np.abs(discrete.unpack(accepted.window.unknowns[steps]).state).max(axis=0)
        np.maximum.at(self._state_peaks, discrete.state_unknowns[is_below_highest], states[is_below_highest])

    def _add_ringing(self, accepted: Accepted, steps: slice) -> None:
        """A ringing that dies away is part of the one solution. One that does not could as well precede its cause."""
        discrete = self._discrete
        modes = accepted.converged.system.modes
        followed = _followed_ringing(discrete, accepted, steps)
        muted = _muted_ringing(discrete, accepted, steps)
        self._followed = np.maximum(self._followed, followed)
        self._ringing = Ringing(modes.ringing_direction, complex(min(modes.rates[modes.oscillating], key=abs)), ())
        amplitudes = {Kind.RINGING: np.max([accepted.slow_uncertainty, followed, muted], axis=0)}
        if modes.ringing_dies_away:
            amplitudes = {Kind.RINGING: accepted.slow_uncertainty, Kind.RINGING_LEFT_OUT: muted}
        for kind, amplitude in amplitudes.items():
            self._errors[kind] = np.maximum(self._errors[kind], amplitude)

    def _record(self, kind: Kind, errors: Array) -> None:
        """These have the axes (step, polynomial)."""
        largest = np.nan_to_num(errors.max(axis=0, initial=0))
        by_column = np.array([self._discrete.to_highest @ largest, self._discrete.to_alpha @ largest])
        self._errors[kind] = np.maximum(self._errors[kind], by_column)

    def diagnostics(self) -> list[Diagnostic]:
        """One for each error that is beyond the tolerance, relative to the peak of its column."""
        discrete = self._discrete
        errors = self._errors | {Kind.ROUND_OFF: self._round_off_that_matters()}
        diagnostics = [each for kind, sizes in errors.items() for each in self._beyond_tolerance(kind, sizes)]

        relative = np.minimum(self._sampling_errors / self._peaks[0], 1)
        size = float(np.where(self._sampling_errors > discrete.atol, relative, 0).max())
        if size > (FIXED_SAMPLING_ERROR if discrete.dt else self._tolerance):
            diagnostics.append(Diagnostic(Kind.SAMPLING, size))
        if (size := self._time_round_off()) > REPORTED_BOUND * self._tolerance:
            diagnostics.append(Diagnostic(Kind.TIME_ROUND_OFF, size))
        return diagnostics

    def ringing(self) -> Ringing | None:
        """That in the solution, if it is beyond the tolerance."""
        if_left_out = tuple(self._beyond_tolerance(Kind.RINGING_LEFT_OUT, self._followed))
        return self._ringing._replace(if_left_out=if_left_out) if self._ringing and if_left_out else None

    @property
    def _tolerance(self) -> float:
        return max(REPORTED_ESTIMATE * self._discrete.rtol, ROUND_OFF_LEVEL)

    def _beyond_tolerance(self, kind: Kind, errors: Array) -> list[Diagnostic]:
        row_layout = self._discrete.problem.row_layout
        columns = (row_layout.highest, row_layout.alpha)
        relative = np.where((self._peaks > 0) & (errors > self._discrete.atol), errors / self._peaks, 0)
        threshold = FIXED_STEP_ERROR if kind == Kind.COARSE_DIRAC_STEP else self._tolerance
        diagnostics = []
        for quantity, unknown in np.argwhere(relative > threshold).tolist():
            size = min(float(relative[quantity, unknown]), 1.0)
            peak = float(self._peaks[quantity, unknown])
            diagnostics.append(Diagnostic(kind, size, Place(columns[quantity][unknown]), peak))
        return diagnostics

    def _round_off_that_matters(self) -> Array:
        """An unknown that moves uniformly has an A and an alpha of round-off, which is as it should be."""
        start, end = self._discrete.span
        state_peaks = largest_in_groups(self._state_peaks, self._discrete.problem.layout.vectors)
        is_uniform = self._peaks[0] * (end - start) < UNIFORM_MOTION * state_peaks
        return np.where(is_uniform, 0, self._errors[Kind.ROUND_OFF])

    def _time_round_off(self) -> float:
        """The state's relative error from the rounding of t. It is no more than all the round-off of A."""
        discrete = self._discrete
        if not discrete.form.depends_on_time:
            return 0.0
        by_time = UNIT_ROUND_OFF * max(map(abs, discrete.span)) * self._peaks[0] / self._state_peaks
        in_highest = ROUND_OFF_PESSIMISM * self._errors[Kind.ROUND_OFF][0] / self._peaks[0]
        return float(np.nan_to_num(np.where(self._state_peaks > 0, np.minimum(by_time, in_highest), 0)).max())


def _followed_ringing(discrete: Discretisation, accepted: Accepted, steps: slice) -> Array:
    """The amplitude in each alpha, at the ends of these steps and from the jumps between them."""
    window = accepted.window
    modes = accepted.converged.system.modes
    carried = curves_of(discrete, window)[:, discrete.formulas.curve.carried]
    amplitudes = [_from_jumps(discrete, accepted, steps, ~is_ringing_muted(discrete, window, modes))]
    for step, end in ((steps.start, 0), (steps.stop - 1, 1)):
        if modes.oscillating[step, end].any():
            frequency = abs(modes.ringing_rate(step, end))
            slow, uncertainty = slow_solution(discrete, point_at(discrete, window, step, end), frequency)
            alphas = carried[step] @ (discrete.basis.end if end else discrete.basis.start)
            amplitude = ringing_amplitudes(discrete, modes.ringing[step, end] @ (alphas - slow), frequency)
            amplitudes.append(amplitude - RINGING_SIGNIFICANCE * uncertainty)
    return np.asarray(np.max(amplitudes, axis=0))


def _muted_ringing(discrete: Discretisation, accepted: Accepted, steps: slice) -> Array:
    """The amplitude in each alpha that the jumps in these steps would add, were it followed."""
    window = accepted.window
    is_muted = is_ringing_muted(discrete, window, accepted.converged.system.modes)
    # Where alpha itself jumps on the slow solution, a ringing would make up for that.
    muted = window.breaks[is_muted & (steps.start <= window.breaks) & (window.breaks < steps.stop)]
    alphas = discrete.to_alpha @ discrete.unpack(window.unknowns).coefficients
    slow_jumps = alphas[muted + 1] @ discrete.basis.start[:-1] - alphas[muted] @ discrete.basis.end[:-1]
    damped = discrete.to_alpha @ accepted.damped_ringing[steps].max(axis=0)
    amplitudes = [_from_jumps(discrete, accepted, steps, is_muted), damped, *np.abs(slow_jumps)]
    return np.asarray(np.max(amplitudes, axis=0))


def _from_jumps(discrete: Discretisation, accepted: Accepted, steps: slice, chosen: Mask) -> Array:
    """The largest amplitude in each alpha that one of the chosen breaks sets off."""
    window = accepted.window
    modes = accepted.converged.system.modes
    largest = np.zeros(discrete.form.unknowns)
    if not chosen.any():
        return largest
    for step, jump in zip(window.breaks[chosen], base_jumps(discrete, window)[chosen], strict=True):
        if steps.start <= step < steps.stop and modes.oscillating[step, 1].any():
            frequency = abs(modes.ringing_rate(step, 1))
            largest = np.maximum(largest, ringing_amplitudes(discrete, modes.ringing[step, 1] @ jump, frequency))
    return largest
