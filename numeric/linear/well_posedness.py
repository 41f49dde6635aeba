"""Whether the boundary conditions at an end fix the waves that enter there, by the analysis of normal modes.

The waves that enter are the solutions exp(st + κx) at eps = 0 that die away from the end, for large positive s.
There must be one condition for each, and the conditions must determine their amplitudes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from numeric.backend.arrays import Array, Complex, Indices
from numeric.linear.linearisation import Linearisation
from numeric.linear.modes import Modes
from numeric.problem.diagnostics import Diagnostic, Kind, Place
from numeric.problem.ends import End
from numeric.problem.problem import Problem
from numeric.problem.thresholds import TINY
from symbolic.equations.jacobian import jacobian
from symbolic.formulas.pieces import smooth_derivative

SHORTER = 1e3  # than the grid's shortest, for waves in which only the principal part of the equations counts
FASTER_GROWTH = 10  # of those than any rate on the grid, in equations that are ill-posed
STILL = 1e-6  # of its largest value: a coefficient that changes in time may have either sign when it is this small
BLIND = 1e-4  # of its terms: a condition that an entering wave misses by less says nothing of that wave
ZERO_COEFFICIENT = 1e-14  # of its largest value: round-off, as of sin(x) at π
ZERO_IN_DETERMINANT = 1e-13  # the same among the coefficients of a determinant


class Block(NamedTuple):
    """Some equations, and as many unknowns."""

    equations: Indices
    unknowns: Indices


def is_ill_posed(problem: Problem, states: Array) -> bool:
    """Whether at eps = 0 waves grow the faster the shorter they are, whatever the ends."""
    linearisation = Linearisation(problem.at_zero, states)
    wavenumber = problem.grid.wavenumber
    runaways = Modes(linearisation.physical_rates(SHORTER * wavenumber)).feeling(1)
    return bool((runaways.real > FASTER_GROWTH * linearisation.fastest_rate(wavenumber)).any())


def may_change(problem: Problem) -> bool:
    """Whether a wave may turn round in the course of a run."""
    return any(not slope.is_steady for slope in jacobian(problem.system.at_zero).entries if slope.in_space)


def fault(problem: Problem, states: Array) -> Diagnostic | None:
    """What is wrong with the boundary conditions in this state, if anything."""
    if problem.formulation.is_opaque:
        return None
    linearisation = Linearisation(problem, states)
    with np.errstate(all="ignore"):
        for end in problem.ends:
            if at_end := _fault_at(linearisation, end):
                return Diagnostic(Kind.ILL_POSED) if is_ill_posed(problem, states) else at_end
    return None


class _NormalModes:
    """The equations at eps = 0, frozen at one end. κ is in units of a very large wavenumber."""

    def __init__(self, linearisation: Linearisation, side: int) -> None:
        problem = linearisation.problem
        coefficients = linearisation.physical
        self._side = side
        self._size = len(problem.system.unknowns)
        self._wavenumber = SHORTER * problem.grid.wavenumber
        self._rate = linearisation.fastest_rate(self._wavenumber) or 1.0
        if problem.system.is_constrained:  # then short waves may be the slowest, as for u_t − u_txx = u_x
            self._rate = max(self._rate, SHORTER * linearisation.fastest_rate(problem.grid.wavenumbers[1]))
        self._of_constraints = np.array([unknown.in_space for unknown in problem.system.unknowns])
        self.whole = Block(np.arange(self._size), np.arange(self._size))

        present = [number for number, slope in enumerate(coefficients.slopes) if slope.is_leading]
        self._slopes = [coefficients.slopes[number] for number in present]
        inward = coefficients.at_zero[present, :: -1 if side else 1, 0]
        is_singular = not np.isfinite(inward[:, 0]).all()
        self._values = np.nan_to_num(inward[:, 1] if is_singular else inward[:, 0])
        peaks = np.nanmax(np.abs(inward[:, problem.grid.inside]), axis=1)
        self._values[np.abs(self._values) < ZERO_COEFFICIENT * peaks] = 0

        # What a speed that is just now zero may become.
        varies = np.array([slope.in_space > 0 and not slope.is_steady for slope in self._slopes])
        is_still = varies & (np.abs(self._values) <= STILL * peaks)
        self._leeway = np.where(is_still, peaks + self._rate / self._wavenumber, 0)
        self.has_still_wave = bool(self._leeway.any())

    def blocks(self) -> Iterator[Block]:
        """Those that are tied to each other only by terms with no derivative."""
        from scipy.sparse.csgraph import connected_components  # only fields with ends need it

        links = np.zeros((2 * self._size, 2 * self._size))  # between the equations and the unknowns
        for slope in self._slopes:
            links[slope.equation, self._size + slope.unknown] += slope.in_time + slope.in_space
        of_equations, of_unknowns = connected_components(links, directed=False)[1].reshape(2, -1)
        if (np.sort(of_equations) != np.sort(of_unknowns)).any():
            yield self.whole
            return
        for label in np.unique(of_equations):
            yield Block(np.flatnonzero(of_equations == label), np.flatnonzero(of_unknowns == label))

    def factor(self, in_time: int, in_space: int, kappas: Complex) -> Complex:
        """By which a derivative multiplies a mode."""
        return np.asarray(self._rate**in_time * (self._wavenumber * kappas) ** in_space)

    def symbol(self, block: Block, kappas: Complex, sign: int = 0) -> Complex:
        """The block's matrix for each κ, with its rows scaled. Speeds that are zero are given this sign."""
        matrices = np.zeros((len(kappas), self._size, self._size), complex)
        for slope, value in zip(self._slopes, self._values + sign * self._leeway, strict=True):
            matrices[:, slope.equation, slope.unknown] += value * self.factor(slope.in_time, slope.in_space, kappas)
        matrices = matrices[:, block.equations][:, :, block.unknowns]
        return np.asarray(matrices / (np.abs(matrices).max(axis=(0, 2))[:, None] + TINY))

    def entering(self, block: Block, sign: int = 0) -> Complex:
        """Their κ. The determinant is a polynomial in κ, whose values on a circle give its coefficients.

        Its smallest roots belong to the constraints, and are no waves.
        """
        count = 2 * len(block.equations) + 1
        circle = np.exp(2j * np.pi * np.arange(count) / count)
        coefficients = np.fft.fft(np.linalg.det(self.symbol(block, circle, sign))).real
        coefficients[~(np.abs(coefficients) > ZERO_IN_DETERMINANT * np.abs(coefficients).max())] = 0
        roots = np.roots(coefficients[::-1])
        roots = roots[np.argsort(np.abs(roots))][self._of_constraints[block.unknowns].sum() :]
        return np.asarray(roots[roots.real > 0] if self._side else roots[roots.real < 0])

    def counts(self, block: Block) -> list[int]:
        """Of the waves that may enter."""
        signs = (-1, 0, 1) if self.has_still_wave else (0,)
        return [len(self.entering(block, sign)) for sign in signs]


def _fault_at(linearisation: Linearisation, end: End) -> Diagnostic | None:
    waves = _NormalModes(linearisation, end.side)
    place = Place(side=end.side)
    given = len(end.conditions)
    counts = waves.counts(waves.whole)
    if not min(counts) <= given <= max(counts):
        return Diagnostic(Kind.CONDITION_COUNT, min(counts, key=lambda count: abs(count - given)), place)
    if not given:
        return None

    on_unknowns = end.matrix(linearisation.states, np.array([-end.side]))[0, :, :, 0]
    for block in waves.blocks():
        if on_unknowns[:, block.unknowns].any(axis=1).sum() < min(waves.counts(block)):
            names = " and ".join(linearisation.problem.system.unknowns[j].name for j in block.unknowns)
            return Diagnostic(Kind.WAVE_NOT_FIXED, place=place._replace(name=names))
    if np.linalg.matrix_rank(on_unknowns / (np.abs(on_unknowns).max(axis=1, keepdims=True) + TINY)) < given:
        return Diagnostic(Kind.CONDITIONS_DEPENDENT, place=place)
    if _is_blind(linearisation, end, waves):
        return Diagnostic(Kind.CONDITION_BLIND, place=place)
    return None


def _is_blind(linearisation: Linearisation, end: End, waves: _NormalModes) -> bool:
    """Whether the only wave that enters meets the only condition whatever its amplitude."""
    kappas = waves.entering(waves.whole)
    if len(kappas) != 1 or len(end.conditions) != 1 or waves.has_still_wave:
        return False
    system = linearisation.problem.system
    condition = end.conditions[0].levels[0]
    null_vector = np.linalg.svd(waves.symbol(waves.whole, kappas)[0]).Vh[-1].conj()
    terms = []
    for symbol, (unknown, in_time, in_space) in system.derivatives_in(condition).items():
        (slope,) = end.evaluate((smooth_derivative(condition, symbol),), linearisation.states)
        amplitude = null_vector[system.unknowns.index(unknown)]
        terms.append(np.ravel(slope)[0] * amplitude * waves.factor(in_time, in_space, kappas)[0])
    return bool(abs(sum(terms)) < BLIND * sum(map(abs, terms)))
