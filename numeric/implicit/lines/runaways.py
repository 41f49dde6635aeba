"""Which levels of a field look ahead in the Dirac method: for each unknown, as many as it has runaways.

That choice is the same at all points. A mode that it takes from the wrong side, as where a coefficient changes sign,
is still damped by a long step, as in the causal method. So such modes set a floor.
"""

from typing import NamedTuple

import numpy as np

from numeric.backend.arrays import Array, Complex
from numeric.linear.grid_modes import GridModes
from numeric.linear.linearisation import Linearisation, extra_rates
from numeric.linear.modes import Matrices, Modes
from numeric.problem.discrete import DiscreteEquations

FAINT = 0.01  # of the longest time constant: a constraint with a shorter one, which may have any sign, looks behind
AS_THE_WAVES = 2  # times their time constant, within which a runaway on the grid is taken to be one of theirs


class Runaways(NamedTuple):
    ahead: tuple[int, ...]
    time_constant: float = 0.0  # the longest of all extra modes
    of_wrong_side: float = 0.0  # and of those that are taken from the wrong side


def runaways_in(equations: DiscreteEquations, states: Array) -> Runaways:
    problem = equations.problem
    if not problem.has_extra_modes:
        return Runaways((0,) * equations.count)
    # A constraint says nothing of a constant, so then the longest wave stands for it.
    wavenumber = problem.grid.wavenumbers[1] if problem.system.is_constrained else 0.0
    linearisation = Linearisation(problem, states, has_extra_derivatives=True)
    cases = np.nan_to_num(linearisation.extreme_feedback(wavenumber, wavenumber))
    rates = list(map(extra_rates, cases))
    carried = tuple(unknown.top - unknown.order for unknown in problem.system.unknowns)

    longest = max(map(_longest, rates))
    ahead = tuple(
        _of_unknown(cases, number, FAINT * longest if unknown.in_space else 0)
        for number, unknown in enumerate(problem.system.unknowns)
    )
    if _growing(max(rates, key=_longest)) == sum(carried):  # perhaps only through the coupling of the unknowns
        ahead = carried
    of_wrong_side = max(_longest(_of_wrong_side(each, sum(ahead), sum(carried))) for each in rates)
    if not (problem.formulation.needs_newton and problem.ends):
        return Runaways(ahead, longest, of_wrong_side)

    # The ends and the constraints may have runaways of their own, which no wave shows.
    on_grid = GridModes(equations.linearised(states))
    of_grid = _longest(Modes(on_grid.rates).feeling(1))
    is_foreseen = any(ahead) and of_grid <= AS_THE_WAVES * longest
    return Runaways(ahead, on_grid.time_constant, of_wrong_side if is_foreseen else max(of_wrong_side, of_grid))


def _of_unknown(cases: Matrices, number: int, least: float) -> int:
    """The runaways that it has by itself, where its modes are slowest; none if those have a shorter time constant."""
    rates = max((extra_rates(feedback[:, [number]][..., [number]]) for feedback in cases), key=_longest)
    return _growing(rates) if _longest(rates) >= least else 0


def _growing(rates: Complex) -> int:
    return int(Modes(rates).growing.sum())


def _longest(rates: Complex) -> float:
    return float(np.max(1 / np.abs(rates), initial=0))


def _of_wrong_side(rates: Complex, ahead: int, carried: int) -> Complex:
    """The fastest of those that grow, or of the others, where there are more than levels that look their way."""
    modes = Modes(rates[np.argsort(np.abs(rates))])
    return np.concatenate([modes.feeling(1)[ahead:], modes.feeling(-1)[carried - ahead :]])
