"""The equations linearised about some states, with their coefficients frozen.

A small change δy of the unknowns that goes as exp(λt + ikx) then obeys  Σ M[n] λ^n δy = 0.  All else follows from the
matrices M. Those of A and its derivatives alone give the extra modes to leading order in eps, which is how a run finds
its floor. `spectrum.py` takes all of them, for `stability`.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
import sympy as sp

from numeric.backend.arrays import Array, Complex, Indices
from numeric.backend.lambdify import numpy_function
from numeric.linear.modes import Matrices, Modes, companion, finite_rates, solve_or_nan
from numeric.problem.problem import Problem
from symbolic.equations.jacobian import Entry, Jacobian, jacobian
from symbolic.equations.linear import Slope, extra_derivatives
from symbolic.equations.system import System

TIME_SCALE_RADIANS = 2.6  # of the fastest physical mode, that make up the physical time scale
SAMPLED_POINTS = 64  # of a field, about, at which its physical rates are found
SAMPLED_WAVES = 4  # from the longest to the shortest, for which its extra modes are


def assembled(system: System, slopes: Sequence[Slope | Entry], values: Matrices, wavenumber: float = 0.0) -> Matrices:
    """The matrices M, with the axes (..., n, equation, unknown). The `values` have the axes (slope, ...)."""
    size = len(system.unknowns)
    top = max(unknown.top for unknown in system.unknowns)
    matrices = np.zeros((*values.shape[1:], top + 1, size, size), object if values.dtype == object else complex)
    for slope, value in zip(slopes, values, strict=True):
        term = value * (1j * wavenumber) ** slope.in_space if slope.in_space else value
        matrices[..., slope.in_time, slope.equation, slope.unknown] += term
    return matrices


def highest_block(matrices: Matrices, orders: Sequence[int]) -> Matrices:
    """The coefficients of A and its derivatives: the column j of the result's [k] is that of M[orders[j] + k]."""
    count = matrices.shape[-3] - min(orders)
    block = np.zeros((*matrices.shape[:-3], count, *matrices.shape[-2:]), matrices.dtype)
    for j, order in enumerate(orders):
        column = matrices[..., order:, :, j]
        block[..., : column.shape[-2], :, j] = column
    return block


class Coefficients:
    """The values of the slopes, with eps and without it. Each has the axes (slope, point, lane)."""

    def __init__(self, problem: Problem, jacobian: Jacobian, states: Array, has_extra_derivatives: bool) -> None:
        self.system = system = problem.system
        self.slopes = jacobian.entries
        read = [jacobian.inputs[row] for row in jacobian.code.reads]
        slow = {} if has_extra_derivatives else extra_derivatives(system, sp.Tuple(*read))
        inputs = dict(zip(slow, problem.evaluate(tuple(slow.values()), states), strict=True)) if slow else {}
        inputs |= {symbol: problem.value_of(symbol, states) for symbol in read if symbol not in slow}
        values = np.empty((2 * len(self.slopes), problem.grid.points, states.shape[1]))
        with np.errstate(all="ignore"):
            rows = list(map(inputs.get, jacobian.inputs))
            numpy_function(jacobian.code)(rows, problem.constants_of(jacobian.code), values)
        self.with_eps, self.at_zero = np.split(values, 2)

    def matrices(self, points: slice | Indices, wavenumber: float) -> tuple[Matrices, Matrices]:
        """At these points of the first lane: M, and M at eps = 0."""
        with_eps = assembled(self.system, self.slopes, self.with_eps[:, points, 0], wavenumber)
        at_zero = assembled(self.system, self.slopes, self.at_zero[:, points, 0], wavenumber)
        return with_eps, at_zero


class Linearisation:
    """About the states in the lanes of an array. What is asked of a single state is asked of the first.

    The slopes may depend on extra derivatives. Unless the states have those, they are taken as they are at eps = 0.
    """

    def __init__(self, problem: Problem, states: Array, *, has_extra_derivatives: bool = False) -> None:
        self.problem = problem
        self.states = states
        self._orders = [unknown.order for unknown in problem.system.unknowns]
        # A Python function cannot be differentiated, so then the states' own values have to do.
        self._has_extra_derivatives = has_extra_derivatives or problem.formulation.is_opaque

    @classmethod
    def about(cls, problem: Problem, state: Array, time: float) -> "Linearisation":
        """A physical state, with the formulas as they are just after this time."""
        with np.errstate(all="ignore"):
            return cls(problem, problem.started(state, time, math.nextafter(time, math.inf)))

    @cached_property
    def coefficients(self) -> Coefficients:
        return self._evaluated(jacobian(self.problem.system))

    @cached_property
    def physical(self) -> Coefficients:
        """Those that the physical modes need. With constraints the terms with eps, which can be long, are left out."""
        system = self.problem.system
        if not system.is_constrained:
            return self.coefficients
        return self._evaluated(jacobian(system.at_zero))

    @cached_property
    def _highest(self) -> Coefficients:
        """Most runs need no others, and are spared deriving them."""
        return self._evaluated(jacobian(self.problem.system, only_highest=True))

    def _evaluated(self, code: Jacobian) -> Coefficients:
        return Coefficients(self.problem, code, self.states, self._has_extra_derivatives)

    # The extra modes

    def feedback(self, points: slice | Indices = slice(None), wavenumber: float = 0.0) -> Matrices:
        """The matrices C in  δalpha = Σ C[k] δA^(k),  with the axes (point, k, i, j)."""
        with_eps, at_zero = (highest_block(part, self._orders) for part in self._highest.matrices(points, wavenumber))
        count = self.problem.system.excess + 1
        with np.errstate(all="ignore"):
            return -solve_or_nan(at_zero[:, :1], (with_eps - at_zero)[:, :count])

    def extreme_feedback(self, wavenumber: float, least: float = 0.0) -> Matrices:
        """Among the points, and the waves between two wavenumbers: those at which an entry is least or largest."""
        depends_on_wave = any(slope.in_space for slope in self._highest.slopes)
        wavenumbers = np.linspace(least, wavenumber, SAMPLED_WAVES if depends_on_wave else 1)
        cases = np.concatenate([self.feedback(self.problem.grid.inside, k) for k in wavenumbers])
        entries = cases.reshape(len(cases), -1)
        parts = np.hstack([entries.real, entries.imag])
        return np.asarray(cases[np.unique([parts.argmin(axis=0), parts.argmax(axis=0)])])

    def extreme_rates(self, wavenumber: float) -> Complex:
        """Of the extra modes in all those cases. Where the equations cannot be linearised, there are none."""
        return extra_rates(np.nan_to_num(self.extreme_feedback(wavenumber), posinf=0, neginf=0))

    def extra_modes(self, longest_scale: float = math.inf) -> Modes:
        """Those of an ordinary system, or of long waves in the middle of a field; none where they cannot be found.

        They are classified on the physical time scale, or on `longest_scale` if that is shorter.
        """
        rates = np.empty(0, complex)
        if self.problem.has_extra_modes:
            with suppress(np.linalg.LinAlgError):
                rates = extra_rates(self.feedback(np.array([self.problem.grid.points // 2])))
        modes = Modes(rates, longest_scale)
        is_plain = (modes.oscillating == Modes(rates).oscillating).all()  # then no shorter scale changes anything
        if is_plain or self.problem.formulation.is_opaque:
            return modes
        fastest = self.fastest_rate()
        return Modes(rates, min(longest_scale, TIME_SCALE_RADIANS / fastest)) if fastest else modes

    # The physical modes

    @cached_property
    def _sampled_points(self) -> slice:
        grid = self.problem.grid
        return slice(grid.inside.start, grid.inside.stop, max(grid.points // SAMPLED_POINTS, 1))

    def physical_rates(self, wavenumber: float = 0.0) -> Complex:
        """With the axes (sampled point, mode). The terms with eps are left out where they hold A or its derivatives."""
        return self._rates_of(*self.physical.matrices(self._sampled_points, wavenumber))

    def _rates_of(self, with_eps: Matrices, at_zero: Matrices) -> Complex:
        with np.errstate(all="ignore"):
            matrices = companion(highest_block(at_zero, self._orders)[:, 0], with_eps, self._orders)
        return np.linalg.eigvals(np.nan_to_num(matrices, posinf=0, neginf=0)).astype(complex)

    def fastest_rate(self, wavenumber: float = 0.0) -> float:
        """The largest physical |λ|."""
        return float(np.abs(self.physical_rates(wavenumber)).max(initial=0))

    def mean_growth(self, wavenumber: float) -> Array:
        """For each lane, the largest real part of a physical λ, with the slopes averaged over x."""
        coefficients = self.physical
        with_eps, at_zero = (
            assembled(
                self.problem.system, coefficients.slopes, values[:, self.problem.grid.inside].mean(axis=1), wavenumber
            )
            for values in (coefficients.with_eps, coefficients.at_zero)
        )
        return np.asarray(self._rates_of(with_eps, at_zero).real.max(axis=-1))

    def wave_feedback(self, wavenumber: float) -> float:
        """How strongly A feeds back on itself through its derivatives in space, as a norm."""
        on_itself = [self.feedback(self._sampled_points, k)[:, 0] for k in (wavenumber, 0.0)]
        return float(np.abs(on_itself[0] - on_itself[1]).sum(axis=-1).max())


def extra_rates(feedback: Matrices) -> Complex:
    """Of all the modes of  δA = Σ C[k] δA^(k),  for a stack of such C, in one flat array."""
    coefficients = -feedback
    coefficients[..., 0, :, :] += np.eye(feedback.shape[-1])
    return finite_rates(coefficients)
