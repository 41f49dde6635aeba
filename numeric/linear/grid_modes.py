"""The extra modes of the discrete equations, where Fourier modes cannot see them.

Beside an end, terms such as eps u_tx have modes that grow although every wave only oscillates. And a constraint ties
all points together. So the modes are taken from the Jacobian on the grid, with the physical state held fixed.

The levels from A on, less each unknown's last, make a vector v that obeys  v = M v'.  The eigenvalues of M are the
time constants 1/λ, and to apply M takes one solve with the block of A.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from numeric.backend.arrays import Array, Complex
from numeric.linear.frozen_grid import Banded
from numeric.linear.linearisation import Linearisation
from numeric.linear.step_limits import Floors
from numeric.problem.discrete import DiscreteEquations, Slopes

POWER_ITERATIONS = 12  # after as many again; a multiple of 2, 3 and 4, since that many modes may have one size
MOST_DENSE = 400  # numbers in v, for which all eigenvalues are found
ARNOLDI_STEPS = 60  # otherwise; Ritz values find the outermost ones, and tend to overstate growth
NO_MODE = 1e-6  # of the longest time constant: one under this is a zero, spread by round-off


def needs_grid(equations: DiscreteEquations) -> bool:
    problem = equations.problem
    excess = [count - unknown.order for unknown, count in problem.layout.levels]
    ties_points = any(term.in_space and excess[term.level] >= 0 for term in equations.terms)
    return bool(problem.ends) and (ties_points or problem.formulation.needs_newton)


def floors_of(linearisation: Linearisation) -> Floors:
    """On causal steps, in one state."""
    problem = linearisation.problem
    equations = DiscreteEquations(problem)
    if not (problem.has_extra_modes and needs_grid(equations)):
        return Floors.of(linearisation, problem.grid.wavenumber)
    with np.errstate(all="ignore"):
        return Floors.of_rates(GridModes(equations.linearised(linearisation.states)).rates)


class GridModes:
    """It raises `LinAlgError` if the equations do not fix A."""

    def __init__(self, slopes: Slopes) -> None:
        equations = slopes.equations
        layout = equations.problem.layout
        self._layout = layout
        self._frozen = Banded(slopes)
        present = [term.level for term, slope in zip(equations.terms, slopes.values, strict=True) if slope.any()]
        owners = layout.level_owners
        self._levels = np.array(
            [
                level
                for level, (unknown, count) in enumerate(layout.levels)
                if count >= unknown.order and any(other > level and owners[other] == owners[level] for other in present)
            ],
            np.intp,
        )
        self._solve = self._frozen.for_highest()
        self._shape = len(self._levels), layout.points

    def _applied(self, rates: Array) -> Array:
        """M, on vectors with the axes (level, point, lane)."""
        layout = self._layout
        levels = np.zeros((len(layout.levels), *rates.shape[1:]))
        levels[self._levels + 1] = rates
        levels[layout.highest_levels] = -self._solve(self._frozen.times(levels))
        return levels[self._levels]

    @cached_property
    def _by_powers(self) -> tuple[float, Array]:
        """The spectral radius of M, roughly; and the size of each level in the modes that have it."""
        vector = np.random.default_rng(0).normal(size=(*self._shape, 1))
        growths = []
        sizes = []
        for _ in range(2 * POWER_ITERATIONS):
            vector = self._applied(vector)
            norm = np.abs(vector).max(initial=0)
            if not 0 < norm < np.inf:
                return 0.0, np.ones(len(vector))
            vector /= norm
            growths.append(np.log(norm))
            sizes.append(np.abs(vector).max(axis=(1, 2)))
        logarithms = np.array(growths[POWER_ITERATIONS:])
        amplitudes = np.exp(np.cumsum(logarithms - logarithms.mean()))[:, None] * sizes[POWER_ITERATIONS:]
        return float(np.exp(logarithms.mean())), amplitudes.max(axis=0)

    @property
    def time_constant(self) -> float:
        """The longest, within a factor of about 1.5. It costs far less than the rates."""
        return self._by_powers[0]

    @cached_property
    def rates(self) -> Complex:
        """All of them on a small grid, and the slowest on a large one."""
        radius, sizes = self._by_powers
        if not radius:
            return np.empty(0, complex)
        units = np.where(sizes > 0, sizes, 1)[:, None, None]
        count = self._shape[0] * self._shape[1]

        def scaled(vectors: Array) -> Array:
            return (self._applied(vectors.reshape(*self._shape, -1) * units) / units / radius).reshape(count, -1)

        matrix = scaled(np.eye(count)) if count <= MOST_DENSE else _hessenberg(scaled, count)
        time_constants = np.linalg.eigvals(matrix).astype(complex)
        return np.asarray(1 / (radius * time_constants[np.abs(time_constants) > NO_MODE]))


def _hessenberg(operator: Callable[[Array], Array], size: int) -> Array:
    """By Arnoldi's process. ARPACK would converge on single eigenvalues, which here lie in dense clusters."""
    start = operator(np.random.default_rng(0).normal(size=size))[:, 0]
    basis = [start / np.linalg.norm(start)]
    matrix = np.zeros((ARNOLDI_STEPS + 1, ARNOLDI_STEPS))
    for step in range(ARNOLDI_STEPS):
        vector = operator(basis[-1])[:, 0]
        for _ in range(2):  # once more, for what round-off has left
            overlaps = np.dot(basis, vector)
            vector -= overlaps @ basis
            matrix[: step + 1, step] += overlaps
        matrix[step + 1, step] = np.linalg.norm(vector)
        if matrix[step + 1, step] < NO_MODE:
            break
        basis.append(vector / matrix[step + 1, step])
    return matrix[: step + 1, : step + 1]
