"""The floor on implicit causal steps, as a run goes on. It is measured no more closely than the step in hand needs."""

import math

import numpy as np

from numeric.backend.arrays import Complex
from numeric.linear.grid_modes import GridModes, needs_grid
from numeric.linear.linearisation import Linearisation
from numeric.linear.modes import Modes
from numeric.linear.step_limits import Floors, thresholds
from numeric.problem.discrete import DiscreteEquations, Slopes
from numeric.problem.status import SolverFailure, Status

FAR_OVER = 1e4  # times the floor: while steps are so long, it is measured only now and then
MOST_UNMEASURED = 10  # steps in a row
WELL_OVER = 3  # times the floor that a real runaway would have: for a longer step, the modes' directions do not matter
SAME_MODES = 0.03  # while the longest time constant has changed by less, the rates are taken to follow it


class FloorGauge:
    """Modes that grow little in a radian, and not much over the `duration` of the run, count as oscillating."""

    def __init__(self, equations: DiscreteEquations, duration: float) -> None:
        self._duration = duration
        self._problem = equations.problem
        self._needs_grid = needs_grid(equations)
        self.floors = Floors.of_rates(np.empty(0, complex))
        self._unmeasured = 0
        self._last_on_grid: tuple[float, Floors] | None = None  # from the rates, with the rough time constant then

    def measure(self, slopes: Slopes, h: float) -> None:
        """In a step of this length, which has these slopes."""
        if not self._problem.has_extra_modes:
            return
        self._unmeasured += 1
        if 0 < FAR_OVER * self.floors.steps[-1] < h and self._unmeasured < MOST_UNMEASURED:
            return
        self._unmeasured = 0
        try:
            self.floors = self._on_grid(slopes, h) if self._needs_grid else self._of_waves(slopes)
        except np.linalg.LinAlgError:
            raise SolverFailure(Status.SINGULAR) from None

    def _of_waves(self, slopes: Slopes) -> Floors:
        linearisation = Linearisation(self._problem, slopes.states[:, -1:], has_extra_derivatives=True)
        return self._of_rates(linearisation.extreme_rates(self._problem.grid.wavenumber))

    def _of_rates(self, rates: Complex) -> Floors:
        return Floors.of_rates(np.where(Modes(rates, self._duration).oscillating, 1j * np.abs(rates), rates))

    def _on_grid(self, slopes: Slopes, h: float) -> Floors:
        modes = GridModes(slopes)
        time_constant = modes.time_constant
        if h > WELL_OVER * thresholds()[-1] * time_constant:
            return Floors(thresholds() * time_constant, time_constant)
        if self._last_on_grid is None or not math.isclose(time_constant, self._last_on_grid[0], rel_tol=SAME_MODES):
            self._last_on_grid = time_constant, self._of_rates(modes.rates)
        then, floors = self._last_on_grid
        return Floors(floors.steps * time_constant / then, floors.time_constant * time_constant / then)
