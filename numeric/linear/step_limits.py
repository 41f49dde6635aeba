"""The limits on a causal step. The extra modes set its floor, and the fastest physical mode its ceiling.

An array of limits is indexed by the number of stages, from 1.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
import sympy as sp

from numeric.backend.arrays import WIDTH, Array, Complex
from numeric.backend.gauss import tables
from numeric.linear.linearisation import Linearisation
from numeric.problem.problem import Problem
from symbolic.schemes.collocation import floor_along

STAGE_COUNTS = range(1, WIDTH + 1)
CEILING_SHARE = 0.6  # of the step at which the fixed-point iteration would stop converging
OVER_BOUNDARY = 1 + 1e-10  # over the exact floor, since the boundary of the stable region is not itself stable
NATURAL_RADIANS = 1.5  # in a step of many stages, at the default tolerance
PLANNED_MARGIN = 1.3  # over the floor: a little more than the stepping loop keeps


@dataclass(frozen=True)
class Floors:
    steps: Array
    time_constant: float = 0.0  # the longest 1/|λ| of the extra modes

    @classmethod
    def of_rates(cls, rates: Complex) -> "Floors":
        steps = [max(map(tables.stages(count).floor, outermost(rates)), default=0.0) for count in STAGE_COUNTS]
        return cls(OVER_BOUNDARY * np.array([0.0, *steps]), float(np.max(1 / np.abs(rates), initial=0)))

    @classmethod
    def of(cls, linearisation: Linearisation, wavenumber: float) -> "Floors":
        """For waves up to this wavenumber. Where the equations cannot be linearised, they set no floor."""
        if not linearisation.problem.system.excess:
            return cls.of_rates(np.empty(0, complex))
        return cls.of_rates(linearisation.extreme_rates(wavenumber))


def outermost(rates: Complex) -> list[complex]:
    """Those that may set the floor: a mode needs no longer step than a slower one that grows more in a radian."""
    kept: list[complex] = []
    for rate in sorted(rates.tolist(), key=abs):
        if not kept or rate.real / abs(rate) > kept[-1].real / abs(kept[-1]):
            kept.append(rate)
    return kept


@cache
def thresholds() -> Array:
    """The floors in time constants of a runaway."""
    return Floors.of_rates(np.ones(1, complex)).steps


@cache
def threshold(stages: int) -> float:
    """The same for any number of stages."""
    return float(floor_along(stages, sp.S.One))


def ceilings(rate: float = 0.0) -> Array:
    """The longest steps on which the iteration converges at this physical rate. Index 0 is for the dense output."""
    limits = np.array([tables.stages(count).iteration_limit for count in (WIDTH, *STAGE_COUNTS)])
    return CEILING_SHARE * limits / rate if rate else np.full(len(limits), math.inf)


def natural_step(problem: Problem, states: Array) -> float:
    """Of a field: the time in which it would change markedly, as a wave of the length that it has in this state."""
    if problem.system.is_constrained:  # then no wave stands alone
        return math.inf
    steps = [math.inf]
    linearisation = Linearisation(problem, states)
    for symbol, derivative in problem.system.derivatives_in(*problem.system.state).items():
        values = states[problem.layout.of_symbol(symbol)]
        if values.any():
            wavenumber = (
                np.abs(problem.grid_of(derivative.unknown).differentiate(values, 1)).max() / np.abs(values).max()
            )
            rate = linearisation.fastest_rate(wavenumber)
            steps.append(NATURAL_RADIANS / rate if rate else math.inf)
    return min(steps)


def fitting_stages(dt: float, floors: Array, ceilings: Array) -> list[int]:
    return [count for count in STAGE_COUNTS if floors[count] < dt <= ceilings[count]]


def best_stages(dt: float, floors: Array, ceilings: Array) -> int | None:
    """The most that the step allows with room to spare, or else the fewest that it allows at all."""
    fitting = fitting_stages(dt, floors, ceilings)
    roomy = [count for count in fitting if PLANNED_MARGIN * floors[count] <= dt]
    return max(roomy) if roomy else min(fitting, default=None)
