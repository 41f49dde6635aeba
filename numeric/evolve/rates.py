"""The rates of the linearised equations: fast ones set the floor on the step, and a grid's slow ones the ceiling."""

import math
from contextlib import suppress
from functools import cache

import numpy as np
from numpy.typing import NDArray

from numeric.arrays import Array
from numeric.evolve import tables
from numeric.evolve.compiled import rows as r
from numeric.evolve.gridded import Evaluator
from numeric.evolve.start import started
from symbolic.formulas.pieces import smooth_derivative

CEILING = 0.4  # of the step at which the iteration would stop converging
SURVEYED_POINTS = 64
HAIR = 1 + 1e-10  # over the exact floor, since the boundary itself is not stable
ROUNDED_ZERO = 1e-6  # a time constant this far below the longest is taken for none
NEUTRAL = 0.05  # a mode that grows or decays by less than this in a radian only oscillates


def feedback(evaluate: Evaluator, rows: Array) -> Array:
    """Matrices C with  δalpha = Σ C[k] δA^(k),  for an ordinary system at the state in the first lane of `rows`."""
    program, size = evaluate.layout.program, len(evaluate.layout.unknowns)
    matrices = np.zeros((program.excess + 1, size, size))
    values = evaluate(tuple(coupling[-1] for coupling in program.couplings), rows)
    for (k, i, j, _, _), value in zip(program.couplings, values, strict=True):
        matrices[k, i, j] = np.ravel(value)[0]
    return matrices


def _rates(matrices: Array) -> NDArray[np.complex128]:
    size, excess = matrices.shape[1], len(matrices) - 1
    companion = np.eye(size * excess, k=-size)
    companion[:size] = np.linalg.solve(np.eye(size) - matrices[0], np.hstack(list(matrices[1:])))
    times = np.linalg.eigvals(companion).astype(complex)
    return np.asarray(1 / times[np.abs(times) > ROUNDED_ZERO * np.abs(times).max()])


def extra_rates(evaluate: Evaluator, vector: Array, time: float) -> NDArray[np.complex128]:
    """Of an ordinary system's extra modes at a state; none where they cannot be found."""
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        if evaluate.has_extra_modes:
            return _rates(feedback(evaluate, started(evaluate, vector, time, math.nextafter(time, math.inf))))
    return np.empty(0, complex)


def extra_modes(matrices: Array) -> tuple[float, Array]:
    """The longest time constant 1/|λ| of the extra modes, and the floor for each number of stages (from index 1)."""
    rates = set(_rates(matrices).tolist())
    floors = [max([0.0, *(tables.stages(count).floor(rate) for rate in rates)]) for count in range(1, r.WIDTH + 1)]
    return max((1 / abs(rate) for rate in rates), default=0.0), HAIR * np.array([0.0, *floors])


def newton_inverse(matrices: Array, stages: int, h: float) -> Array:
    """The inverse Jacobian of one step's equations for alpha, as blocks (i, j) of table columns."""
    slope, size = tables.stages(stages).rows["upwind"].T / h, matrices.shape[1]
    coupled = sum(np.kron(matrix, np.linalg.matrix_power(slope, k)) for k, matrix in enumerate(matrices))
    inverse = np.asarray(np.linalg.inv(np.eye(size * r.WIDTH) - coupled), float)
    return inverse.reshape(size, r.WIDTH, size, r.WIDTH).transpose(0, 2, 3, 1).reshape(-1, r.WIDTH)


def fastest_wave(evaluate: Evaluator, rows: Array, wavenumber: float) -> tuple[float, float]:
    """For such waves on the state in `rows`: the largest physical |λ|, and the feedback of A on itself."""
    layout = evaluate.layout
    program, system = layout.program, layout.program.system
    index = {symbol: number for number, symbol in enumerate(system.state)}
    some = slice(None, None, max(layout.points // SURVEYED_POINTS, 1))
    matrix = np.zeros((len(evaluate.grid.x[some]), len(index) + 1, len(index) + 1), complex)
    own = np.zeros(len(system.unknowns))
    for number, unknown in enumerate(system.unknowns):
        for count in range(unknown.order - 1):
            matrix[:, index[system.jet(unknown, count)], index[system.jet(unknown, count + 1)]] = 1
        formula = program.parts.leading[number] + program.parts.update[number]
        for symbol in formula.free_symbols:
            if place := system.locate(symbol):
                (slope,) = evaluate((smooth_derivative(formula, symbol),), rows)
                slope = np.broadcast_to(slope, (layout.points, rows.shape[1]))[some, 0] * (1j * wavenumber) ** place[2]
                if place[1] == place[0].order:
                    own[number] += np.abs(slope).max() if place[2] else 0
                elif place[1] < place[0].order and unknown.order:
                    matrix[:, index[system.jet(unknown, unknown.order - 1)], index[system.jet(*place[:2])]] += slope
    return float(np.abs(np.linalg.eigvals(np.nan_to_num(matrix))).max()), float(own.max())


def ceilings(rate: float) -> Array:
    """For each number of stages (from index 1), the longest step on which the iteration converges at this rate."""
    limits = [tables.stages(count).iteration_limit for count in (r.WIDTH, *range(1, r.WIDTH + 1))]
    return np.array([CEILING * limit / rate if rate else np.inf for limit in limits])


@cache
def thresholds() -> Array:
    """For each number of stages (from index 1), the floor in time constants of a runaway."""
    return np.array([0.0, *(tables.stages(count).floor(1) * HAIR for count in range(1, r.WIDTH + 1))])


def all_decay(modes: NDArray[np.complex128]) -> bool:
    return bool(len(modes) and (modes.real < -NEUTRAL * np.abs(modes)).all())
