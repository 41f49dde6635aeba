"""A window's collocation equations for Newton's method, and the tolerance to which they are solved."""

from functools import cached_property, lru_cache, partial

import numpy as np

from numeric.backend.arrays import Array
from numeric.implicit import newton
from numeric.implicit.lines import krylov
from numeric.implicit.lines.krylov import peaks
from numeric.implicit.lines.preconditioner import Preconditioner
from numeric.implicit.lines.window import Window
from numeric.problem.diagnostics import Diagnostic, Kind, Place
from numeric.problem.discrete import DiscreteEquations, Slopes
from numeric.problem.layout import largest_in_groups
from numeric.problem.plan import Plan
from numeric.problem.status import SolverFailure, Status
from numeric.problem.thresholds import TINY, UNIT_ROUND_OFF

FIXED_STEP_RTOL = 1e-13  # to which the equations of a fixed step are solved
STALE_ITERATIONS = 6  # of GMRES, beyond twice those that it took at first, after which the slopes are frozen anew
REPORTED_ROUND_OFF = 1e-8
COLLAPSED = 1e-7  # of the time so far: so short a step is at a pole, if round-off is large too
DROWNING = 1e-7  # of an A: round-off that is so large
SHRUNK = 100  # the factor by which an unknown may shrink in the iteration, before the Jacobian is taken anew
STALE_SIZES = 1e4  # the factor by which an unknown's size may change before that


@lru_cache(maxsize=8)
def random_signs(shape: tuple[int, ...]) -> Array:
    return np.random.default_rng(0).choice([-1.0, 1.0], shape)


def finite(residual: Array) -> Array:
    if not np.isfinite(residual).all():
        raise SolverFailure(Status.UNDEFINED)
    return residual


class Solver:
    """It keeps what the windows of one run share: the tolerance, and the preconditioner for as long as that serves."""

    def __init__(self, plan: Plan) -> None:
        self.problem = plan.problem
        self.equations = DiscreteEquations(plan.problem)
        self.rtol = FIXED_STEP_RTOL if plan.request.dt else plan.request.rtol
        self._atol = plan.request.atol
        self._orders = np.array([unknown.order for unknown in plan.problem.layout.unknowns])
        self.time_constant = 0.0  # the longest of the extra modes, as far as it is known
        self.peaks = np.zeros(len(self._orders))  # of each A, in the steps that have been taken
        self._unknown_peaks = np.zeros(len(self._orders))
        self._round_off = np.zeros(len(self._orders))  # the most that one of those steps has left in each unknown
        self._preconditioner: Preconditioner | None = None
        self._first_iterations: int | None = None  # that GMRES took with it

    def solved(self, guess: Window) -> "tuple[Window, WindowSystem]":
        """With the last linearisation. If a preconditioner that was kept fails, a new one is tried."""
        was_kept = self._preconditioner is not None
        try:
            last, system = newton.solved(partial(WindowSystem, self), guess, self.rtol)
        except SolverFailure:
            self.refresh()
            if not was_kept:
                raise
            return self.solved(guess)
        return last.iterate, system

    # The tolerance

    def sizes(self, window: Window) -> Array:
        """For each unknown: of its A, or of one that would change the state by its own size in a step."""
        in_terms, of_state = self._size_parts(window)
        return np.asarray(np.maximum(in_terms, of_state))

    def _size_parts(self, window: Window) -> tuple[Array, Array]:
        heights = peaks(window.scheme.at_nodes(window.curves))
        highest = np.array(self.problem.layout.highest_levels)
        return heights[highest], np.where(self._orders > 0, heights[highest - 1] / window.lengths.max(), 0)

    def allowed(self, window: Window) -> Array:
        """The error in each A. It leaves the state accurate against its present size, and A against its peak."""
        in_terms, of_state = self._size_parts(window)
        sizes = np.maximum(in_terms, np.minimum(of_state, self.peaks))
        absolute = self._atol / np.where(self._orders > 0, window.lengths.max(), 1)
        return np.asarray(self.rtol * sizes + absolute + TINY)

    def take(self, window: Window, step: int, system: "WindowSystem") -> None:
        """Enter a step that is final."""
        heights = peaks(window.curves[:, :, step, :-1] @ window.scheme.basis.at_nodes)
        highest = np.array(self.problem.layout.highest_levels)
        self.peaks = np.maximum(self.peaks, heights[highest])
        self._unknown_peaks = np.maximum(self._unknown_peaks, heights[highest - self._orders])
        self._round_off = np.fmax(self._round_off, system.noise[step] * window.lengths[step] ** self._orders)

    def diagnostics(self) -> list[Diagnostic]:
        """Round-off is let pass in each step. It is reported where it is large against an unknown's peak."""
        layout = self.problem.row_layout
        shared_peaks = largest_in_groups(self._unknown_peaks, self.problem.layout.vectors)
        sizes = np.minimum(self._round_off / (shared_peaks + TINY), 1)
        return [
            Diagnostic(Kind.ROUND_OFF, float(size), Place(layout.of_unknown(unknown)[0]), float(peak))
            for unknown, size, peak, error in zip(
                self.problem.layout.unknowns, sizes, shared_peaks, self._round_off, strict=True
            )
            if size > max(REPORTED_ROUND_OFF, self.rtol) and error > self._atol
        ]

    # The preconditioner

    def refresh(self) -> None:
        self._preconditioner = None

    def preconditioner(self, window: Window, slopes: Slopes) -> Preconditioner:
        sizes = self.sizes(window) + TINY
        kept = self._preconditioner
        if kept is None or kept.scheme != window.scheme or np.ptp(np.log(sizes / kept.sizes)) > np.log(STALE_SIZES):
            kept = self._preconditioner = Preconditioner(slopes, window.scheme, sizes, self.time_constant)
            self._first_iterations = None
        return kept

    def count(self, iterations: int) -> None:
        if self._first_iterations is None:
            self._first_iterations = iterations
        if iterations > 2 * self._first_iterations + STALE_ITERATIONS:
            self.refresh()


class WindowSystem:
    """The collocation equations, linearised about a window's terms."""

    def __init__(self, solver: Solver, window: Window) -> None:
        self._solver = solver
        self._window = window
        self.slopes = solver.equations.linearised(window.states_at_nodes())
        finite(self.slopes.residual)
        self._preconditioner = solver.preconditioner(window, self.slopes)
        self._sizes = solver.sizes(window)
        self.is_reusable = True

    def residual_change(self, terms: Array, given: Array | None = None, sources: Array | None = None) -> Array:
        """The Jacobian, on changes of what makes up the curves."""
        window = self._window
        scheme = window.scheme
        curves = scheme.curves(terms, np.zeros_like(window.given) if given is None else given, window.lengths, sources)
        return scheme.from_nodes(self.slopes.times(scheme.at_nodes(curves)))

    def solve(self, side: Array, allowed: Array) -> Array:
        precondition = partial(self._preconditioner.solve, self._window)
        try:
            solution, iterations = krylov.solve(self.residual_change, precondition, side, allowed)
        except np.linalg.LinAlgError:
            raise SolverFailure(Status.NO_SOLUTION) from None
        self._solver.count(iterations)
        return solution

    def errors_from(self, defects: Array, step: int) -> Array:
        """For each unknown, the largest error in A that defects in this step cause. Stiff modes hardly follow them."""
        try:
            return peaks(self._preconditioner.resolvent(self._window.lengths[step])(defects))
        except np.linalg.LinAlgError:
            raise SolverFailure(Status.NO_SOLUTION) from None

    def iterated(self, window: Window) -> newton.Corrected[Window]:
        solver = self._solver
        is_first = window is self._window
        residual = self.slopes.residual if is_first else finite(solver.equations.residual(window.states_at_nodes()))
        change = self.solve(-window.scheme.from_nodes(residual), solver.allowed(window) + self.noise.max(axis=0))
        better = window.with_terms(window.terms + change)
        allowed = solver.allowed(better)
        # The round-off of an iterate that was far too large must not excuse the error of this one.
        self.is_reusable = bool((self._sizes <= SHRUNK * solver.sizes(better) + TINY).all())
        return newton.Corrected(better, np.abs(change).max(axis=(1, 3)).T, allowed, allowed, self.is_reusable)

    def is_at_pole(self, elapsed: float) -> bool:
        """Round-off excuses errors. Where a constraint turns singular it has no bound, and would let steps cross."""
        has_collapsed = self._window.lengths.min() < COLLAPSED * elapsed
        return bool(has_collapsed and (self.noise > DROWNING * self._solver.sizes(self._window)).any())

    @cached_property
    def noise(self) -> Array:
        """For each step and unknown, the response to rounding errors of random sign."""
        window = self._window
        scheme = window.scheme
        roundings = UNIT_ROUND_OFF * np.abs(window.terms).max(axis=-1, keepdims=True) * random_signs(window.terms.shape)
        levels = scheme.at_nodes(scheme.curves(roundings, np.zeros_like(window.given), window.lengths))
        levels += UNIT_ROUND_OFF * scheme.at_nodes(window.curves) * random_signs(levels.shape)
        defects = self.slopes.times(levels, self.slopes.round_off * random_signs(self.slopes.round_off.shape))
        try:
            response = self._preconditioner.solve(window, scheme.from_nodes(defects))
        except np.linalg.LinAlgError:
            raise SolverFailure(Status.NO_SOLUTION) from None
        return np.asarray(np.abs(response).max(axis=(1, 3)).T)
