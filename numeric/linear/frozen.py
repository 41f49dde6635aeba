"""Linear equations with constant coefficients, and one step of a scheme on them, in floats or in fractions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from sympy.polys.matrices import DomainMatrix

from numeric.backend.arrays import Array
from numeric.linear.linearisation import Linearisation, assembled
from numeric.problem.problem import Problem
from symbolic.equations.linear import frozen_slopes
from symbolic.equations.system import Unknown
from symbolic.errors import InputError
from symbolic.schemes.step import step_maps

Numbers = NDArray[Any]  # complex; or objects, which are SymPy's rationals or mpmath's numbers

# Coefficients are frozen where each is least and largest, and at so many evenly spaced places besides.
PLACES = 300
FIELD_PLACES = 4  # each of which is tried with many wavenumbers


@dataclass(frozen=True, eq=False)
class Frozen:
    """Σ matrices[n] y^(n) = 0. `at_zero` are the matrices at eps = 0."""

    unknowns: tuple[Unknown, ...]
    matrices: Numbers
    at_zero: Numbers
    time: float = 0.0
    wavenumber: float | None = None

    @property
    def is_rational(self) -> bool:
        return bool(self.matrices.dtype == object)

    def as_rational(self) -> "Frozen":
        if self.is_rational:
            return self
        exact = np.frompyfunc(sp.Rational, 1, 1)
        return replace(self, matrices=exact(self.matrices.real), at_zero=exact(self.at_zero.real))

    def as_floats(self) -> "Frozen":
        return replace(self, matrices=self.matrices.astype(complex), at_zero=self.at_zero.astype(complex))

    def gauss_step(self, stages: int, h: sp.Expr | float) -> Numbers:
        """The matrix that takes what one step is given to what it hands on: see `StepMaps`."""
        inner = len(self.unknowns) * stages  # the step's own unknowns, which come before what it is given
        offsets = np.cumsum([0, *(unknown.top for unknown in self.unknowns)])
        equations = np.zeros((inner, inner + offsets[-1]), self.matrices.dtype)
        handed_on = np.zeros((offsets[-1], inner + offsets[-1]), self.matrices.dtype)
        for j, unknown in enumerate(self.unknowns):
            derivatives, ends = _maps(stages, unknown.order, unknown.top, self.is_rational)
            given = np.arange(offsets[j], offsets[j + 1])
            columns = np.append(j * stages + np.arange(stages), inner + given)
            handed_on[np.ix_(given, columns)] = ends
            for count, derivative in enumerate(derivatives):
                equations[:, columns] += np.kron(self.matrices[count][:, j, None] / h**count, derivative)
        response = _solved(equations[:, :inner], equations[:, inner:])
        return np.asarray(handed_on[:, inner:] - handed_on[:, :inner] @ response)


@cache
def _maps(stages: int, order: int, top: int, is_rational: bool) -> tuple[Numbers, Numbers]:
    maps = step_maps(stages, order, top)
    kind = object if is_rational else float
    derivatives = np.array([matrix.tolist() for matrix in maps.derivatives], kind)
    return derivatives, np.array(maps.handed_on.tolist(), kind).reshape(top, stages + top)


def rational_matrix(entries: Numbers) -> DomainMatrix:
    return DomainMatrix([list(map(sp.QQ.convert, row)) for row in entries.tolist()], entries.shape, sp.QQ)


def _solved(matrix: Numbers, sides: Numbers) -> Numbers:
    if matrix.dtype != object:
        return np.linalg.solve(matrix, sides)
    square = rational_matrix(matrix)
    if not square.det():
        raise np.linalg.LinAlgError
    return np.array(square.lu_solve(rational_matrix(sides)).to_Matrix().tolist(), object).reshape(sides.shape)


def exactly(problem: Problem) -> Frozen | None:
    """For an ordinary system whose coefficients are rational constants, and else None."""
    system = problem.system
    slopes = frozen_slopes(system)
    with_eps = [slope.value.xreplace(problem.exact_constants) for slope in slopes]
    at_zero = [slope.at_zero.value.xreplace(problem.exact_constants) for slope in slopes]
    if system.is_field or not all(value.is_Rational for value in (*with_eps, *at_zero)):
        return None
    # Adding SymPy's zero makes rationals of the entries that no slope has filled.
    matrices = [assembled(system, slopes, np.array(values, object)) + sp.S.Zero for values in (with_eps, at_zero)]
    return Frozen(system.unknowns, matrices[0], matrices[1])


def with_extra_rates(rates: Sequence[complex], time: float) -> Frozen:
    """A real system  A = C A'  that has these extra modes and their conjugates, and no others."""
    from scipy.linalg import block_diag

    time_constants = [1 / rate for rate in rates] or [0j]
    blocks = [[[tau.real, tau.imag], [-tau.imag, tau.real]] if tau.imag else [[tau.real]] for tau in time_constants]
    feedback = block_diag(*blocks).astype(complex)
    identity = np.eye(len(feedback), dtype=complex)
    unknowns = tuple(Unknown(f"mode{number}", 0, 1) for number in range(len(feedback)))
    return Frozen(unknowns, np.array([identity, -feedback]), np.array([identity, 0 * feedback]), float(time))


def along(linearisation: Linearisation, wavenumbers: Array) -> Iterator[Frozen]:
    """At places chosen among its lanes and points. For a field there is a case for each wavenumber at each."""
    problem = linearisation.problem
    coefficients = linearisation.coefficients
    system = problem.system
    both = np.concatenate([coefficients.with_eps, coefficients.at_zero])
    values = both.transpose(0, 2, 1).reshape(len(both), -1)  # with the axes (slope, place)
    times = linearisation.states[problem.layout.time].repeat(problem.grid.points)
    is_finite = np.isfinite(values).all(axis=0)
    if not is_finite.any():
        raise InputError("The equations cannot be linearised at the initial state: a coefficient is not finite.")
    values = values[:, is_finite]
    times = times[is_finite]

    evenly_spaced = np.linspace(0, len(times) - 1, FIELD_PLACES if system.is_field else PLACES).astype(int)
    places = np.unique(np.r_[values.argmin(axis=1), values.argmax(axis=1), evenly_spaced])
    _, first_of_each = np.unique(values[:, places].T, axis=0, return_index=True)
    for place in places[np.sort(first_of_each)]:
        halves = np.split(values[:, place], 2)
        for wavenumber in wavenumbers.tolist() if system.is_field else [None]:
            matrices, at_zero = (assembled(system, coefficients.slopes, half, wavenumber or 0.0) for half in halves)
            yield Frozen(system.unknowns, matrices, at_zero, float(times[place]), wavenumber)
