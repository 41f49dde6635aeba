"""What a centre of symmetry asks of the equations and of the data, and what it gives the constraints."""

from dataclasses import replace

import numpy as np
import sympy as sp
from numpy.polynomial import chebyshev
from scipy.linalg import matrix_balance, qr
from scipy.sparse.csgraph import connected_components

from numeric.backend.arrays import Array
from numeric.backend.lambdify import evaluate
from numeric.problem.compatibility import CONTRADICTED
from numeric.problem.discrete import DiscreteEquations
from numeric.problem.problem import Problem
from numeric.space.centred import Centred
from symbolic.equations.system import eps, x
from symbolic.errors import InputError
from symbolic.formulas.pieces import when
from symbolic.symbols import t

WORDS = {1: "even", -1: "odd"}
TRIAL_POINTS = 3  # next to the centre, at which the equations are compared with their mirror images
TRIAL_STATES = 8  # of random values, in which they are
SERIES_TERMS = 5  # of a solution at the centre
SOLVES = 1e-5  # of its terms: a series that leaves less of a constraint is a solution


def require_parity_of_data(problem: Problem) -> None:
    """Values that lack it have a kink or a jump there once they are continued, so the two sides do not meet."""
    grid = problem.grid
    for symbol, derivative in problem.system.derivatives_in(*problem.initial).items():
        (values,) = problem.initial_values[symbol]
        one_sided, continued = (
            each.interpolate(values, np.array([grid.start])) for each in (grid, problem.grid_of(derivative.unknown))
        )
        if abs(one_sided - continued) > CONTRADICTED * np.abs(values).max():
            raise InputError(
                f"The initial value of {symbol} is not {WORDS[derivative.unknown.parity]} about the centre. Give "
                "another parity; or else the grid is too coarse."
            )


def require_parity_of_equations(problem: Problem, time: float, piece: float) -> None:
    system = problem.system
    grid = problem.grid
    located = system.derivatives_in(*system.residuals)
    offsets = np.resize(grid.x[:TRIAL_POINTS] - grid.start, TRIAL_STATES)
    values = np.random.default_rng(0).uniform(0.1, 0.9, (len(located), TRIAL_STATES))
    parities = np.array([unknown.parity * (-1) ** in_space for unknown, _, in_space in located.values()])
    symbols = (x, t, when, *located, *problem.constants)
    constants = [np.float64(value) for value in problem.constants.values()]
    for unknown, miss in zip(system.unknowns, problem.formulation.parts.misses, strict=True):
        leading = miss.xreplace({eps: sp.S.Zero})
        right = evaluate(symbols, leading, grid.start + offsets, time, piece, *values, *constants)
        left = evaluate(symbols, leading, grid.start - offsets, time, piece, *parities[:, None] * values, *constants)
        parity = unknown.parity * (-1) ** unknown.in_space
        if (np.abs(right - parity * left) > CONTRADICTED * (np.abs(right) + np.abs(left))).any():
            raise InputError(
                f"The equations do not keep {unknown.name} {WORDS[unknown.parity]} about the centre, for the parities "
                """that were given. Name the odd unknowns, as in parity={"m": "odd"} (--parity m=odd)."""
            )


def regular_solutions(problem: Problem, states: Array) -> tuple[int, ...]:
    """For each unknown, the homogeneous solutions of its constraint that are regular at the centre.

    They are sought as short series of the right parity, on a grid that spans one spacing of the problem's own.
    """
    grid = problem.grid
    assert isinstance(grid, Centred)
    close = replace(grid, end=grid.start + grid.spacing, count=grid.fewest)
    without_conditions = replace(problem.formulation, boundary_conditions=())
    unknowns = problem.system.unknowns
    local = replace(problem.at_zero, formulation=without_conditions, grid=close, regular_solutions=(0,) * len(unknowns))
    layout = problem.layout
    levels = layout.to_levels(states)
    moved = [
        problem.grid_of(unknown).moved(level, close) for (unknown, _), level in zip(layout.levels, levels, strict=True)
    ]
    slopes = DiscreteEquations(local).linearised(
        local.layout.from_levels(np.array(moved), states[layout.time], states[layout.when])
    )

    # What each term of each series leaves of each equation, with the axes (equation, point, unknown, term).
    polynomials = chebyshev.chebvander((close.x - close.start) / grid.spacing, 2 * SERIES_TERMS - 1).astype(float)
    remainders = np.zeros((len(unknowns), close.points, len(unknowns), SERIES_TERMS))
    for (formula, level, in_space), slope in zip(slopes.equations.terms, slopes.values, strict=True):
        if level in layout.highest_levels:
            number = layout.level_owners[level]
            series = polynomials[:, (0 if unknowns[number].parity > 0 else 1) :: 2]
            remainders[formula, :, number] += slope * local.grid_of(unknowns[number]).differentiate(series, in_space)

    counts = np.zeros(len(unknowns), int)
    norms = np.abs(remainders[:, -1]).max(axis=-1)
    _, labels = connected_components(norms != 0, connection="strong")
    for label in np.unique(labels):
        (members,) = np.nonzero(labels == label)
        for member in _with_solutions(remainders[members][:, :, members], norms[np.ix_(members, members)]):
            counts[members[member]] += 1
    return tuple(min(int(count), unknown.in_space) for count, unknown in zip(counts, unknowns, strict=True))


def _with_solutions(remainders: Array, norms: Array) -> Array:
    """Of some equations that depend on each other: for each of their solutions, the unknown that it mostly is."""
    _, (units, _) = matrix_balance(norms / np.diag(norms)[:, None], permute=False, separate=True)
    matrix = (remainders * units[:, None]).reshape(-1, len(units) * SERIES_TERMS)
    _, singular_values, vectors = np.linalg.svd(matrix / np.abs(matrix).max(axis=1, keepdims=True))
    solutions = vectors[singular_values < SOLVES]
    if not len(solutions):
        return np.empty(0, int)
    _, pivots = qr(solutions, mode="r", pivoting=True)
    return np.asarray(pivots[: len(solutions)] // SERIES_TERMS)
