"""The error that theory predicts for a case of a study of equations. Nothing in it is fitted.

For a gaussN scheme, Taylor's series of the Dirac solution gives the truncation error of every integral and derivative
in each step. The scheme on the linearised equations carries those errors on, from step to step.
"""

import math
from dataclasses import replace
from fractions import Fraction
from functools import cache, lru_cache
from itertools import islice
from typing import NamedTuple

import mpmath
import numpy as np
import sympy as sp

from numeric.backend.arrays import Array, Indices
from numeric.backend.gauss.basis import rounded_basis
from numeric.backend.lambdify import to_mpf
from numeric.causal.precise import SAME_TIME, PreciseScheme
from numeric.linear.linearisation import Linearisation, assembled, highest_block
from numeric.linear.modes import companion
from numeric.problem.layout import entries_of, gathered
from numeric.studies.case import Reduction
from numeric.studies.setting import GUARD_DIGITS, Contestant, Setting, dirac_rows, precise_steps, run
from symbolic.equations.linear import held_slopes
from symbolic.equations.reduction import later_powers
from symbolic.equations.system import Unknown
from symbolic.errors import InputError
from symbolic.schemes.gauss_errors import truncation_errors
from symbolic.schemes.step import step_maps

PIECES_PER_DIRAC_STEP = 3  # so that a piece is short against the motion
MOST_PIECES = 600  # each of which is solved in mpmath
MOST_WORK = 4_000_000  # steps times the square of the number of unknowns, times the stages
STEPS_AT_ONCE = 2000  # whose matrices are in memory together
SPARE_TERMS = 3  # of Taylor's series, beyond those that give the leading errors
LOST = 1e-9  # of the term N of that series: a term 2N that is smaller is lost in the round-off of float64
MOST_LINEAR = 0.03  # of the solution: the largest error that the linearised equations describe
MOST_DRIFT = 0.05  # of the solution: how far eps may move it, if an error is to be taken from eps = 0
MOST_RATIO = 0.4  # of one term of a reduction to the one before, for the rest to be negligible
MOST_ORDERS_TRIED = 6  # of a reduction, in search of two whose terms are not zero

DIVERGES = "The terms of the series do not fall fast enough at this eps."


def predicted_error(setting: Setting, contestant: Contestant, dt: Fraction) -> float:
    """In the setting's norm. Where no prediction is sound, this raises `InputError` with the reason."""
    if isinstance(contestant, Reduction):
        return _of_reduction(setting, contestant.order)
    if not all(unknown.order for unknown in setting.system.unknowns):
        raise InputError("An unknown has no derivative at eps = 0.")
    in_floats = replace(setting, digits=None)
    error = setting.size(_of_scheme(in_floats, contestant.stages, _mesh(setting, contestant.stages, dt)))
    if not error <= MOST_LINEAR * np.abs(_state(in_floats)).max():
        raise InputError("The error is too large for the linearised equations to describe it.")
    return error


def _state(setting: Setting) -> Array:
    return np.asarray(dirac_rows(setting).rows[:, setting.state_entries])


def _of_reduction(setting: Setting, order: int) -> float:
    """What the next two terms of the series change."""
    power = order * setting.grading.root
    reductions = [setting.reduced(power)]
    for later in islice(later_powers(setting.grading.system, power), MOST_ORDERS_TRIED):
        if (reduced := setting.reduced(later)) != reductions[-1]:
            reductions.append(reduced)
        if len(reductions) == 3:
            break
    # A series that diverges at once gives wild equations, which are not to be solved.
    rows = dirac_rows(reductions[0]).rows.astype(float)
    highest, *later_highest = (_highest(reduced, rows) for reduced in reductions)
    if any(np.abs(values - highest).max() > MOST_RATIO * np.abs(highest).max() for values in later_highest):
        raise InputError(DIVERGES)
    first, *better = map(_state, reductions)
    if len(better) == 2 and setting.size(better[1] - better[0]) > MOST_RATIO * setting.size(better[0] - first):
        raise InputError(DIVERGES)
    return setting.size(better[-1] - first) if better else 0.0


def _highest(reduced: Setting, rows: Array) -> Array:
    """Each A that reduced equations give in the states of these rows."""
    problem = reduced.problem
    states = problem.row_layout.to_states(rows)
    problem.fill_base(states)
    problem.fill_update(states)
    return np.asarray((gathered(states, problem.layout.base) + gathered(states, problem.layout.update))[:, 0].T)


class _Mesh(NamedTuple):
    """The steps of a case. All but the last have the length `dt`."""

    dt: Fraction
    steps: int
    last: Fraction
    of_rows: Indices  # the number of the step in which each row lies

    def lengths(self, numbers: Indices) -> Array:
        return np.where(numbers == self.steps - 1, float(self.last), float(self.dt))


def _mesh(setting: Setting, stages: int, dt: Fraction) -> _Mesh:
    """In mpmath the steps are all whole. A run in float64 ends on the end of the span, and has rounded times."""
    ends = np.array([math.ceil((Fraction(time.p, time.q) - setting.start) / dt - SAME_TIME) for time in setting.times])
    steps = int(ends[-1])
    if setting.digits:
        return _Mesh(dt, steps, dt, ends - 1)
    if steps * dt != setting.length:  # the run joins a rest that is under the floor to the step before
        steps = run(setting, "causal", stages, dt).steps
    is_after_end = np.array(setting.times, float) > float(setting.start) + float(dt) * ends
    of_rows = np.minimum(np.where(is_after_end, ends, ends - 1), steps - 1)
    return _Mesh(dt, steps, setting.length - (steps - 1) * dt, of_rows)


def _of_scheme(setting: Setting, stages: int, mesh: _Mesh) -> Array:
    """The error of the state, with the axes (time, column)."""
    motion = _motion(setting, stages)
    if motion.term(2 * stages, mesh.dt) >= LOST * motion.term(stages, mesh.dt):
        return _ErrorEquation(setting, stages, mesh, motion, with_integrals=True).at_the_times()
    in_step = _at_short_steps(setting, stages) * float(mesh.dt) ** (2 * stages)
    if not setting.problem.has_extra_modes:
        return in_step
    return in_step + _ErrorEquation(setting, stages, mesh, motion, with_integrals=False).at_the_times()


def _pieces(setting: Setting) -> int:
    count = PIECES_PER_DIRAC_STEP * run(setting, "dirac").steps
    if count > MOST_PIECES:
        raise InputError("The span is too long.")
    return count


def _at_short_steps(setting: Setting, stages: int) -> Array:
    """The coefficient of dt^2N in the error, from the equations at eps = 0."""
    at_zero = setting.at_eps(sp.S.Zero)
    if np.abs(_state(setting) - _state(at_zero)).max() > MOST_DRIFT * np.abs(_state(setting)).max():
        raise InputError("The step is too short for float64 to predict its error, and eps too large to be left out.")
    return _by_richardson(at_zero, stages)


@lru_cache(maxsize=64)
def _by_richardson(at_zero: Setting, stages: int) -> Array:
    intervals = at_zero.samples - 1
    dt = at_zero.length / (intervals * math.ceil(_pieces(at_zero) / intervals))
    with mpmath.workdps(2 * GUARD_DIGITS + 4 * stages):
        scheme, coarse = precise_steps(at_zero, stages, dt)
        _, fine = precise_steps(at_zero, stages, dt / 2)
        change = np.array([scheme.row(*long) - scheme.row(*short) for long, short in zip(coarse, fine, strict=True)])
    return np.asarray(change[:, at_zero.state_entries].astype(float) / (float(dt) ** (2 * stages) * (1 - 4.0**-stages)))


class _Motion(NamedTuple):
    """The Dirac solution in pieces of one length, with one more beyond the span. Times count from its start."""

    piece: float
    curves: list[Array]  # for each unknown, Legendre coefficients with the axes (derivative, piece, degree)
    orders: list[int]

    def at(self, times: Array) -> list[Array]:
        """For each unknown, its derivatives with the axes (derivative, time)."""
        _, pieces, degrees = self.curves[0].shape
        numbers = np.minimum(times // self.piece, pieces - 1).astype(int)
        polynomials = np.polynomial.legendre.legvander(2 * (times / self.piece - numbers) - 1, degrees - 1)
        return [np.einsum("ntd,td->nt", curves[:, numbers], polynomials) for curves in self.curves]

    def term(self, degree: int, dt: Fraction) -> float:
        """The size of A's Legendre coefficient of this degree, in a step of this length."""
        pairs = zip(self.curves, self.orders, strict=True)
        derivative = max(np.abs(curves[order + degree, :, 0]).max() for curves, order in pairs)
        return float(derivative * float(dt) ** degree * math.factorial(degree) / math.factorial(2 * degree))


def _terms(stages: int, excess: int) -> range:
    """The derivatives of A that the truncation errors need."""
    return range(stages + max(stages, excess) + SPARE_TERMS + 1)


@lru_cache(maxsize=64)
def _motion(setting: Setting, stages: int) -> _Motion:
    """High derivatives need more digits than a run in float64 has, so each piece is solved again in mpmath."""
    system = setting.system
    pieces = _pieces(setting)
    length = setting.length / pieces
    layout = setting.problem.row_layout
    rows = run(replace(setting, samples=pieces + 1), "dirac").rows
    states = [setting.state, *(map(sp.Float, row) for row in rows[:, entries_of(layout.physical)])]
    bases = [np.array(setting.base), *rows[:, entries_of(layout.highest)]]
    curves: list[list[list[Array]]] = [[] for _ in system.unknowns]
    with mpmath.workdps(2 * GUARD_DIGITS + 4 * max(stages, system.excess)):
        scheme = PreciseScheme(setting.problem, max(stages, system.excess) + 1, GUARD_DIGITS)
        for number, (state, base) in enumerate(zip(states, bases, strict=True)):
            start = to_mpf(sp.Rational(setting.start + number * length))
            try:
                step = scheme.smooth_step(start, list(map(to_mpf, state)), base, to_mpf(sp.Rational(length)))
            except InputError:
                raise InputError(f"The Taylor series of the solution was not found at t = {float(start):g}.") from None
            for of_unknown, unknown, given in zip(curves, system.unknowns, step.curves, strict=True):
                derivatives = list(given)
                while len(derivatives) < unknown.order + _terms(stages, system.excess).stop:
                    derivatives.append(derivatives[-1] @ step.basis.derivative / step.h)
                of_unknown.append(derivatives)
    orders = [unknown.order for unknown in system.unknowns]
    return _Motion(float(length), [np.array(of_unknown, float).swapaxes(0, 1) for of_unknown in curves], orders)


class _Operators(NamedTuple):
    """Of one unknown, with time in units of the step. Derivatives are at the nodes: see `StepMaps` for the rest."""

    derivatives: Array  # with the axes (derivative, node, column)
    handed_on: Array
    derivative_errors: Array  # with the axes (derivative, node, term of Taylor's series)
    handed_on_errors: Array


@cache
def _operators(stages: int, unknown: Unknown, terms: range) -> _Operators:
    basis = rounded_basis(stages)
    maps = step_maps(stages, unknown.order, unknown.top)
    errors = truncation_errors(stages, unknown.order, unknown.top, terms)

    def at_nodes(matrices: list[sp.Matrix]) -> Array:
        return np.asarray(basis.at_nodes.T @ np.array([matrix.tolist() for matrix in matrices], float))

    handed_on, handed_on_errors = (np.array(part.handed_on.tolist(), float) for part in (maps, errors))
    return _Operators(at_nodes(maps.derivatives), handed_on, at_nodes(errors.derivatives), handed_on_errors)


class _ErrorEquation:
    """The linear recurrence for the errors of what each step hands on.

    The truncation errors of the integrals, which give the term in dt^2N, count only `with_integrals`.
    """

    def __init__(self, setting: Setting, stages: int, mesh: _Mesh, motion: _Motion, *, with_integrals: bool) -> None:
        self._setting = setting
        self._unknowns = setting.system.unknowns
        self._stages = stages
        self._mesh = mesh
        self._motion = motion
        self._with_integrals = with_integrals
        self._terms = _terms(stages, setting.system.excess)
        self._operators = [_operators(stages, unknown, self._terms) for unknown in self._unknowns]
        self._offsets = np.cumsum([0, *(unknown.top for unknown in self._unknowns)])

    def at_the_times(self) -> Array:
        """Of the state. A row inside a step lies on the smooth solution through the end of that step."""
        from scipy.linalg import expm

        times = np.array([time - self._setting.start for time in self._setting.times], float)
        steps = self._mesh.of_rows
        orders = [unknown.order for unknown in self._unknowns]
        of_state = [
            offset + count for offset, order in zip(self._offsets, orders, strict=False) for count in range(order)
        ]
        at_ends = self._after_each_step()[steps][:, of_state]

        overshoots = steps * float(self._mesh.dt) + self._mesh.lengths(steps) - times
        midway = times + overshoots / 2
        slopes = self._slopes(midway, self._motion.at(midway))
        rates = companion(highest_block(slopes, orders)[:, 0], slopes, orders)
        return np.asarray(np.einsum("tij,tj->ti", expm(-overshoots[:, None, None] * rates), at_ends))

    def _after_each_step(self) -> Array:
        """Where the slopes depend on extra derivatives, a second pass takes in the squares of the errors in those."""
        system = self._setting.system
        most = MOST_WORK // (self._stages * len(self._unknowns) ** 2)
        if self._mesh.steps > most:
            raise InputError(f"One is made for up to {most:,} steps.")
        errors = self._carried_on(np.zeros((self._mesh.steps + 1, self._offsets[-1])))
        in_slopes = system.derivatives_in(*(slope.value for slope in held_slopes(system)))
        if any(derivative.excess > 0 for derivative in in_slopes.values()):
            errors = self._carried_on(errors)
        return errors[1:]

    def _carried_on(self, estimates: Array) -> Array:
        """The errors at the start and after each step. The slopes are taken half way to the `estimates` of them."""
        counts = np.concatenate([np.arange(unknown.top) for unknown in self._unknowns])
        errors = np.zeros(estimates.shape)
        for first in range(0, self._mesh.steps, STEPS_AT_ONCE):
            steps = np.arange(first, min(first + STEPS_AT_ONCE, self._mesh.steps))
            units = self._mesh.lengths(steps)[:, None] ** counts
            matrices, sources = self._recurrence(steps, estimates[steps] * units)
            matrices *= units[:, None, :] / units[:, :, None]
            for number, matrix, source in zip(steps, matrices, sources / units, strict=True):
                errors[number + 1] = matrix @ errors[number] + source
        return errors

    def _slopes(self, times: Array, derivatives: list[Array]) -> Array:
        """The matrices of the linearised equations, with the axes (time, derivative, equation, unknown)."""
        problem = self._setting.problem
        layout = problem.layout
        states = np.zeros((layout.size, len(times)))
        states[layout.time] = states[layout.when] = float(self._setting.start) + times
        for unknown, values in zip(self._unknowns, derivatives, strict=True):
            for count in range(unknown.top + 1):
                states[layout.derivative(unknown, count)] = values[count]
        coefficients = Linearisation(problem, states, has_extra_derivatives=True).coefficients
        return np.asarray(assembled(problem.system, coefficients.slopes, coefficients.with_eps[:, 0]).real)

    def _truncation(self, starts: Array, h: Array) -> tuple[list[Array], Array]:
        """The errors of the derivatives, with the axes (derivative, step, node), and of what is handed on."""
        at_middles = self._motion.at(starts + h / 2)
        at_nodes = []
        handed_on = []
        for unknown, operators, derivatives in zip(self._unknowns, self._operators, at_middles, strict=True):
            counts = unknown.order + np.array(self._terms)
            taylor = derivatives[counts] * h ** counts[:, None]
            at_nodes.append((operators.derivative_errors @ taylor).swapaxes(1, 2))
            handed_on.append(operators.handed_on_errors @ taylor)
            if not self._with_integrals:
                at_nodes[-1][: unknown.order] = 0
                handed_on[-1][: unknown.order] = 0
        return at_nodes, np.vstack(handed_on).T

    def _recurrence(self, steps: Indices, estimates: Array) -> tuple[Array, Array]:
        """The matrices and sources in  error after = matrix error before + source,  with time in units of each step."""
        stages = self._stages
        starts = steps.astype(float) * float(self._mesh.dt)
        h = self._mesh.lengths(steps)
        truncation, source = self._truncation(starts, h)

        times = (starts[:, None] + h[:, None] * rounded_basis(stages).nodes).ravel()
        halfway = self._motion.at(times)
        for j, operators in enumerate(self._operators):
            of_given = estimates[:, self._offsets[j] : self._offsets[j + 1]]
            errors = truncation[j] + np.einsum("dnc,sc->dsn", operators.derivatives[..., stages:], of_given)
            for count, error in enumerate(errors):
                halfway[j][count] += (error / (2 * h[:, None] ** count)).ravel()
        slopes = self._slopes(times, halfway)
        slopes = slopes.reshape(len(steps), stages, *slopes.shape[1:])  # (step, node, derivative, equation, unknown)
        slopes = np.einsum("sndeu,sd->sndeu", slopes, h[:, None] ** -np.arange(slopes.shape[2]))

        # The columns are the errors of the Legendre coefficients of each A, those of what the step is given, and 1.
        inner = len(self._unknowns) * stages
        equations = np.zeros((len(steps), stages, len(self._unknowns), inner + self._offsets[-1] + 1))
        handed_on = np.zeros((self._offsets[-1], equations.shape[-1]))
        for j, (unknown, operators) in enumerate(zip(self._unknowns, self._operators, strict=True)):
            given = np.arange(self._offsets[j], self._offsets[j + 1])
            columns = np.append(j * stages + np.arange(stages), inner + given)
            of_unknown = slopes[:, :, : unknown.top + 1, :, j]
            equations[..., columns] = np.einsum("snde,dnc->snec", of_unknown, operators.derivatives)
            equations[..., -1] += np.einsum("snde,dsn->sne", of_unknown, truncation[j])
            handed_on[np.ix_(given, columns)] = operators.handed_on
        equations = equations.reshape(len(steps), inner, -1)
        response = np.linalg.solve(equations[..., :inner], equations[..., inner:])
        recurrence = handed_on[:, inner:] - handed_on[:, :inner] @ response
        return recurrence[..., :-1], source + recurrence[..., -1]
