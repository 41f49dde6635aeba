"""Ringing that reaches the span from far outside it.

An extra mode that decays slowly for its frequency remembers a jump or a resonant pulse long before the start, and one
that grows slowly feels those long after the end. Both methods start such modes on the slow solution, and so leave that
out. Its amplitude is the Fourier transform of the force at the mode's rate, with the state held as it is.
"""

import math

import numpy as np
from scipy.special import erf

from numeric.backend.arrays import Array
from numeric.linear.linearisation import Linearisation
from numeric.problem.diagnostics import Diagnostic, Kind, Place
from numeric.problem.layout import column_peaks
from numeric.problem.outcome import Outcome
from numeric.problem.plan import Plan
from numeric.problem.problem import Problem
from numeric.problem.thresholds import MOST_RINGING_RADIANS, REPORTED_BOUND, UNIT_ROUND_OFF

SAMPLES_PER_TURN = 8
# The force is faded in and out, so that its smooth part adds nothing: a width of 12 radians leaves exp(−36) of it.
FADE_RADIANS = 12.0
FADE_WIDTHS = 6.0  # from where the fade begins to its middle


def of_run(plan: Plan, outcome: Outcome) -> list[Diagnostic]:
    """For an ordinary system."""
    problem = plan.problem
    formulation = problem.formulation
    is_known_outside = not (formulation.is_opaque or formulation.outside)
    if not (formulation.depends_on_time and is_known_outside and outcome.status.is_complete and len(outcome.rows)):
        return []
    peaks = column_peaks(outcome.rows)
    ends = {
        -1: (plan.initial[0], plan.request.span[0]),
        1: (problem.row_layout.to_state(outcome.rows[-1]), outcome.reached),
    }
    diagnostics = []
    for side, (state, time) in ends.items():
        modes = Linearisation.about(problem, state, time).extra_modes(plan.request.longest_step("dirac"))
        for rate in modes.rates[modes.dying_away(-side) & (modes.rates.imag > 0)]:
            amplitudes = _amplitudes(problem, state, time, rate, side, plan.request.rtol)
            for column, amplitude in zip(problem.row_layout.alpha, amplitudes, strict=True):
                peak = max(peaks[column.entries].max(), amplitude)
                if amplitude > REPORTED_BOUND * plan.request.rtol * peak:
                    diagnostics.append(Diagnostic(Kind.DISTANT_RINGING, amplitude / peak, Place(column)))
    return diagnostics


def _amplitudes(problem: Problem, state: Array, time: float, rate: complex, side: int, rtol: float) -> Array:
    """In each alpha, from the times after this one (`side` 1) or before it (−1)."""
    decay = abs(rate.real) / rate.imag  # in a radian
    spacing = 2 * math.pi / SAMPLES_PER_TURN
    radians = np.arange(0, min(-math.log(rtol) / decay, MOST_RINGING_RADIANS), spacing)
    layout = problem.layout
    formulation = problem.formulation
    with np.errstate(all="ignore"):
        states = np.repeat(problem.started(state, time), len(radians), axis=1)
        states[layout.time] = states[layout.when] = time + side * radians / rate.imag
        forces = problem.tabulate(formulation.parts.leading, states)[:, 0]
        magnitudes = problem.tabulate(formulation.magnitudes, states)[:, 0]
    is_defined = np.append(np.isfinite(forces).all(axis=0), False)
    turns = is_defined.argmin() // SAMPLES_PER_TURN
    radians = radians[: turns * SAMPLES_PER_TURN]
    weights = spacing * np.exp(-decay * radians) * _faded(radians) * _faded(radians[::-1])

    # Each turn is summed on its own, and a constant gives zero there even in round-off.
    halves = (forces[:, : len(radians)] * weights).reshape(len(forces), turns, 2, SAMPLES_PER_TURN // 2)
    phases = np.exp(1j * spacing * np.arange(SAMPLES_PER_TURN // 2))
    amplitudes = np.abs((halves[:, :, 0] - halves[:, :, 1]).sum(axis=1) @ phases)
    noise = UNIT_ROUND_OFF * np.linalg.norm(magnitudes[:, : len(radians)] * weights, axis=1)
    return np.where(amplitudes > REPORTED_BOUND * noise, amplitudes, 0)


def _faded(radians: Array) -> Array:
    return np.asarray((1 + erf(radians / FADE_RADIANS - FADE_WIDTHS)) / 2)
