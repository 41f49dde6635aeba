"""The linear system of one Newton iteration. The times at which the state crosses a switch are among its unknowns."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from numeric.backend.arrays import Array, Indices
from numeric.implicit.collocation.break_points import resolutions
from numeric.implicit.collocation.curves import Flux, curves_of, round_off_at
from numeric.implicit.collocation.discretisation import Discretisation
from numeric.implicit.collocation.equations import collocation_residual, upwind_flux
from numeric.implicit.collocation.extra_modes import modes_of
from numeric.implicit.collocation.switches import Crossings
from numeric.implicit.collocation.tolerance import allowed_errors, node_norms
from numeric.implicit.collocation.window import Window
from numeric.implicit.newton import LAST_CORRECTION, Corrected
from numeric.implicit.nonlinear.linear_solver import CondensedLU, Factorise
from numeric.problem.status import SolverFailure, Status
from numeric.problem.thresholds import TINY, UNIT_ROUND_OFF

CROSSING_INCREMENT = 1e-7  # of a cell, for a forward difference: near the square root of the round-off
NEAR_LATTICE = 0.2  # of a fixed step: a crossing that is nearer to a point of the lattice may be about to pass it

_RANDOM_SIGNS = np.random.default_rng(0).choice([-1.0, 1.0], 4099)  # a prime number, so that steps differ in theirs


def finite_residual(discrete: Discretisation, window: Window, flux: Flux) -> Array:
    residual = collocation_residual(discrete, window, flux)
    is_finite = np.asarray(np.isfinite(residual).all(axis=1))
    if not is_finite.all():
        raise SolverFailure(Status.UNDEFINED, window.nearest_edge(~is_finite))
    return residual


class NewtonSystem:
    """The collocation equations, linearised about the unknowns of a window."""

    def __init__(self, discrete: Discretisation, window: Window, factorise: Factorise = CondensedLU) -> None:
        self._discrete = discrete
        self._window = window
        self.modes = modes_of(discrete, window)
        self.flux = upwind_flux(discrete, window, self.modes)
        self.residual = finite_residual(discrete, window, self.flux)
        try:
            self.solver = factorise(discrete, window, self.flux)
        except np.linalg.LinAlgError:
            raise SolverFailure(Status.NO_SOLUTION) from None
        self.crossings = Crossings(discrete, window)
        if len(self.crossings):
            self._differentiate_by_crossings()

    def solve(self, right_side: Array) -> Array:
        return np.asarray(self.solver.solve(right_side[None])[0])

    @property
    def is_reusable(self) -> bool:
        return not len(self._window.breaks)

    def iterated(self, window: Window) -> Corrected[Window]:
        discrete = self._discrete
        residual = self.residual if window is self._window else finite_residual(discrete, window, self.flux)
        better, change = self.corrected(discrete, window, self.solve(-residual), self.crossings.slack)
        allowed = allowed_errors(discrete, better)
        has_settled = _crossings_stayed(discrete, self.crossings.steps, window, better)
        return Corrected(
            better, node_norms(discrete, change), allowed, _allowed_at_peaks(discrete, allowed), has_settled
        )

    def corrected(
        self, discrete: Discretisation, window: Window, change: Array, slack: Array | float
    ) -> tuple[Window, Array]:
        """The window after a change of its unknowns, in float64 or in mpmath, and the whole change.

        The crossings move to where the change puts them, unless their gaps are all within `slack`.
        """
        window = replace(window, unknowns=window.unknowns + change)
        if not len(self.crossings):
            return window, change
        gaps = self.crossings.gaps(discrete, window)
        if (abs(gaps) <= slack).all():
            return window, change
        try:
            shifts = -np.linalg.inv(self._gaps_by_crossings) @ gaps
        except np.linalg.LinAlgError:
            raise SolverFailure(Status.NO_SOLUTION) from None
        moved = window.moved(self.crossings.steps, shifts, stretching=self._stretching)
        if not (moved.h > 0).all():
            raise SolverFailure(Status.NO_SOLUTION)
        drift = np.tensordot(shifts, self._unknowns_by_crossings, 1)
        return replace(moved, unknowns=window.unknowns + drift), change + drift

    def _differentiate_by_crossings(self) -> None:
        """Find by differences how the solution and the gaps change as each crossing is moved."""
        discrete = self._discrete
        window = self._window
        steps = self.crossings.steps
        # Fixed steps stay on their lattice if they can.
        self._stretching = not discrete.dt or window.h[[*steps, *steps + 1]].min() < NEAR_LATTICE * discrete.dt

        cells = window.end - window.start
        times = window.end[steps]
        shifts = np.maximum(CROSSING_INCREMENT * np.minimum(cells[steps], cells[steps + 1]), resolutions(times))
        shifts = (times + shifts) - times  # as they will be after rounding
        trials = [window.moved(steps, one_shift, stretching=self._stretching) for one_shift in np.diag(shifts)]
        residuals = np.array([collocation_residual(discrete, trial, self.flux) for trial in trials])
        changes = self.solver.solve(self.residual - residuals)
        self._unknowns_by_crossings = changes / shifts[:, None, None]

        trial_gaps = [
            self.crossings.gaps(discrete, replace(trial, unknowns=trial.unknowns + change))
            for trial, change in zip(trials, changes, strict=True)
        ]
        self._gaps_by_crossings = (np.array(trial_gaps) - self.crossings.gaps(discrete, window)).T / shifts

    # Round-off in the solution, for each step and polynomial

    @cached_property
    def noise(self) -> Array:
        """The response to rounding errors of random sign. It also finds what is round-off at second hand."""
        discrete = self._discrete
        signs = np.resize(_RANDOM_SIGNS, self._window.unknowns.shape)
        errors = UNIT_ROUND_OFF * self._window.unknowns * signs
        at_nodes = self._round_off * discrete.unpack(signs).coefficients
        discrete.unpack(errors).coefficients[:] = at_nodes @ discrete.basis.from_nodes
        return node_norms(discrete, self.solve(errors))

    @cached_property
    def typical_noise(self) -> Array:
        """The noise, scaled to the median node. Beside a pole, the worst node is no measure of the step."""
        ordered = np.sort(self._round_off)
        median = ordered[..., ordered.shape[-1] // 2]
        return np.asarray(self.noise * ((median + TINY) / (ordered[..., -1] + TINY)))

    @cached_property
    def _round_off(self) -> Array:
        """That of the formulas, with the axes (step, polynomial, node)."""
        discrete = self._discrete
        curves = curves_of(discrete, self._window, self.flux)
        bounds = round_off_at(discrete, self._window, curves, discrete.basis.nodes)
        return bounds[: discrete.polynomials].transpose(1, 0, 2)


def _allowed_at_peaks(discrete: Discretisation, allowed: Array) -> Array:
    """For each polynomial, the tolerance at the peak of its A. A tiny alpha may take longer to shed its round-off."""
    form = discrete.form
    bases = [*range(form.unknowns), *(unknown for unknown, _ in form.alphas)]
    return np.where(np.isfinite(allowed[0]), allowed.max(axis=0)[bases], np.inf)


def _crossings_stayed(discrete: Discretisation, steps: Indices, previous: Window, window: Window) -> bool:
    """Whether the crossings after these steps have moved by less than the tolerance, or than float64 can tell."""
    times = window.end[steps]
    cells = (window.end - window.start)[steps]
    allowed = LAST_CORRECTION * discrete.rtol * cells + resolutions(times) / 16
    return bool((np.abs(times - previous.end[steps]) <= allowed).all())
