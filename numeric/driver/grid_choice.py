"""Choose the grid and the method for a field. Waves that no stable step can carry are left out, by a coarser grid."""

import bisect
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from numeric.backend.arrays import WIDTH, Array
from numeric.backend.gauss import tables
from numeric.linear import frozen, step_limits
from numeric.linear.linearisation import Linearisation
from numeric.linear.modes import Modes
from numeric.linear.spectrum import rates_at_zero, spectrum_of
from numeric.linear.step_limits import PLANNED_MARGIN, STAGE_COUNTS, Floors
from numeric.linear.verdict import judged
from numeric.problem.plan import FEWEST_STAGES, Request, Steps
from numeric.space.grids import Grid
from symbolic.equations.system import eps
from symbolic.schemes.scheme import Gauss

MOST_WAVE_FEEDBACK = 0.5  # of A on itself through space derivatives, above which fixed-point iteration is too slow
DENSE_OUTPUT_STEP = (
    10  # time constants of the extra modes: the iteration must converge on a step this long, for the rows
)
TRIED_WAVES = 8  # from the longest to the shortest, on which implicit steps are tried
TRIED_STEPS = 1.3, 3, 10, 100  # times the floor that a runaway of the same time constant has
ROOM_OVER_FLOOR = 3  # that the step which the initial data suggest must have, for `auto` to try implicit steps
LEAST_AMPLIFICATION = 1e-3  # in an adaptive step, that counts as growth
SLOWED = 0.4  # of their rate for long waves, under which runaways are no longer apart from the physical modes
MOST_GROWTH = 12.0  # e-folds over the span, that eps may give short waves; they begin as round-off
HELD = 1e-8  # of the initial data, that a grid may lose and still hold them
LEAST_RANGE = 1e-6  # of their size: data that are constant have only round-off to lose
HARMONICS = 2  # times the points that hold the initial data, which leave room for their products


class Waves:
    """What the waves of a grid ask of a step, in the initial state. Each method takes a grid to try."""

    def __init__(self, linearisation: Linearisation, request: Request) -> None:
        self.linearisation = linearisation
        self.problem = linearisation.problem
        self.grid = self.problem.grid
        self.request = request

    def most_points(self, fits: Callable[[Grid], bool]) -> int:
        """Up to those of the problem's grid; or fewer than any grid has, if none fits."""
        if fits(self.grid):
            return self.grid.count
        counts = range(self.grid.fewest, self.grid.count)
        first_misfit = bisect.bisect(counts, False, key=lambda count: not fits(self.grid.resized(count)))
        return counts.start + first_misfit - 1

    def loss(self, grid: Grid) -> float:
        """Of the initial data on the way to this grid and back, over their range."""
        losses = [0.0]
        for place in self.problem.layout.physical:
            values = self.linearisation.states[place]
            returned = grid.moved(self.grid.moved(values, grid), self.grid)
            if error := np.abs(returned - values).max():
                losses.append(float(error / (np.ptp(values) + LEAST_RANGE * np.abs(values).max())))
        return max(losses)

    @cached_property
    def needed_points(self) -> int:
        """The fewest that hold the initial data."""
        return min(self.most_points(lambda grid: self.loss(grid) > HELD) + 1, self.grid.count)

    def causal_stages(self, grid: Grid) -> list[int]:
        """Of the causal schemes that have room between the floor and the ceiling."""
        if not self.linearisation.wave_feedback(grid.wavenumber) < MOST_WAVE_FEEDBACK:
            return []
        if not self.problem.has_extra_modes:
            return list(STAGE_COUNTS)
        rate = self.linearisation.fastest_rate(grid.wavenumber)
        floors = Floors.of(self.linearisation, grid.wavenumber)
        if DENSE_OUTPUT_STEP * floors.time_constant * rate > tables.stages(WIDTH).iteration_limit:
            return []
        margin = 1 if self.request.dt else PLANNED_MARGIN
        has_room = step_limits.ceilings(rate) > margin * floors.steps
        return [count for count in STAGE_COUNTS if has_room[count]]

    def has_room_for(self, stages: int, grid: Grid) -> bool:
        return stages in self.causal_stages(grid)

    def takes_fixed_step(self, grid: Grid) -> bool:
        ceilings = step_limits.ceilings(self.linearisation.fastest_rate(grid.wavenumber))
        floors = Floors.of(self.linearisation, grid.wavenumber).steps
        fitting = step_limits.fitting_stages(self.request.dt or 0, floors, ceilings)
        return any(count in fitting and self.request.stages in (count, None) for count in self.causal_stages(grid))

    def suits_implicit(self, grid: Grid) -> bool:
        """Whether implicit steps amplify no wave. Their jumps may, where a wave is as fast as the extra modes."""
        if self.problem.formulation.is_opaque:
            return False
        if not self.problem.has_extra_modes:
            return True
        floors = Floors.of(self.linearisation, grid.wavenumber)
        dt = self.request.dt
        stages = self.request.stages or WIDTH
        if dt:
            stages = self.request.stages or step_limits.best_stages(dt, floors.steps, step_limits.ceilings()) or 1
        if self.request.method == "auto" and ROOM_OVER_FLOOR * floors.steps[stages] > self._natural_step:
            return False  # they would only hand over to the Dirac method
        steps = [dt] if dt else np.multiply(TRIED_STEPS, step_limits.thresholds()[stages] * floors.time_constant)
        most = MOST_GROWTH * dt / self.request.length if dt else LEAST_AMPLIFICATION
        cases = frozen.along(self.linearisation, np.geomspace(grid.wavenumbers[1], grid.wavenumber, TRIED_WAVES))
        return all(judged(case, Gauss(stages), h).added < most for case in cases for h in steps if h)

    @cached_property
    def _natural_step(self) -> float:
        return step_limits.natural_step(self.problem, self.linearisation.states)

    def is_tame(self, grid: Grid) -> bool:
        """Whether eps makes the shortest waves grow little more than it does the longest."""
        of_longest = max(self._added_growth(self.grid.wavenumbers[1]), 0)
        return bool((self._added_growth(grid.wavenumber) - of_longest) * self.request.length < MOST_GROWTH)

    def suits_dirac(self, grid: Grid) -> bool:
        if not self.problem.has_extra_modes:
            return True
        for (growth, _), of_long_waves in zip(self._growth(grid.wavenumber), self._runaways, strict=True):
            runaways = growth[: len(of_long_waves)]
            if len(runaways) == len(of_long_waves) and not (runaways > SLOWED * of_long_waves).all():
                return False
        return True

    def _growth(self, wavenumber: float) -> Iterator[tuple[Array, float]]:
        """At some places: the real parts of all rates, descending, and the largest at eps = 0."""
        for case in frozen.along(self.linearisation, np.array([wavenumber])):
            spectrum = spectrum_of(case)
            growth = np.concatenate([spectrum.physical, spectrum.extra]).real
            yield np.sort(growth)[::-1], rates_at_zero(case).real.max(initial=0)

    @cached_property
    def _runaways(self) -> list[Array]:
        """At those places, their rates of growth for long waves, descending."""
        cases = frozen.along(self.linearisation, np.zeros(1))
        return [np.sort(Modes(spectrum_of(case).extra).feeling(1).real)[::-1] for case in cases]

    def _added_growth(self, wavenumber: float) -> float:
        """The most that eps gives to any mode but the runaways."""
        places = zip(self._growth(wavenumber), self._runaways, strict=True)
        added = (growth[len(runaways) :].max(initial=0) - at_zero for (growth, at_zero), runaways in places)
        return max(added, default=0)


class Choice(NamedTuple):
    points: int
    request: Request  # with the method that carries the most of them
    steps: Steps


def choose_grid(waves: Waves) -> Choice:
    request = waves.request
    if waves.problem.formulation.needs_newton:  # waves do not tell what constraints and such ends do
        return Choice(waves.grid.count, request, Steps.IMPLICIT)
    tame = _tame_points(waves)
    if request.method == "dirac":
        return Choice(min(tame, waves.most_points(waves.suits_dirac)), request, Steps.COMPILED)

    is_auto = request.method == "auto"
    by_causal = min(
        tame, waves.most_points(partial(waves.has_room_for, FEWEST_STAGES)) if is_auto else _causal_points(waves)
    )
    # The compiled loop tests a stop condition at its own points, and the centre is none of them.
    must_watch_centre = waves.problem.has_centre and waves.problem.formulation.has_conditions
    steps = Steps.IMPLICIT if must_watch_centre else Steps.EITHER
    is_over_ceiling = request.dt and not waves.takes_fixed_step(waves.grid)
    if (by_causal < tame or is_over_ceiling) and waves.suits_implicit(waves.grid.resized(max(tame, waves.grid.fewest))):
        by_causal = tame
        steps = Steps.IMPLICIT
    if not is_auto:
        return Choice(by_causal, request, steps)

    by_dirac = min(tame, waves.most_points(waves.suits_dirac))
    if by_dirac > by_causal:
        return Choice(by_dirac, replace(request, method="dirac"), steps)
    return Choice(by_causal, replace(request, method="causal") if by_causal > by_dirac else request, steps)


def _tame_points(waves: Waves) -> int:
    """Waves that eps makes grow are left out, but never those of the initial data and their harmonics."""
    problem = waves.problem
    count = waves.grid.count
    if not problem.constants.get(eps) or problem.formulation.is_opaque:
        return count
    tame = waves.most_points(waves.is_tame)
    return count if tame == count else max(tame, min(HARMONICS * waves.needed_points, count))


def _causal_points(waves: Waves) -> int:
    """All points if a scheme fits. Otherwise as high an order as leaves room for the data's harmonics."""
    request = waves.request
    fitting = waves.causal_stages(waves.grid)
    if request.dt and request.stages:
        fits = request.stages in fitting
    else:  # an adaptive run may take fewer stages than were asked for
        fits = any(count <= (request.stages or WIDTH) for count in fitting)
    if fits:
        return waves.grid.count
    if request.dt:
        return waves.most_points(waves.takes_fixed_step)

    descending = range(request.stages or WIDTH, 0, -1)
    counts = [waves.most_points(partial(waves.has_room_for, stages)) for stages in descending]
    roomy = [count for count in counts if count >= HARMONICS * waves.needed_points]
    if roomy:
        return roomy[0]
    return counts[-2] if len(counts) > 1 else counts[0]  # that of two stages, unless one was asked for
