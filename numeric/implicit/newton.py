"""Newton's method, for ordinary equations and for fields, on one step or on a window.

It is not damped, and gives up early rather than wander to a solution far from its guess. The Jacobian is kept while the
corrections contract quickly. The iteration knows nothing of the equations, or of how a linear system is solved.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from numeric.backend.arrays import Array
from numeric.problem.status import SolverFailure, Status

MAX_NEWTON_ITERATIONS = 30
LAST_CORRECTION = 0.1  # of the tolerance; the error that such a correction leaves is far smaller
CORRECTION_NOISE = 30  # a correction under so many times the round-off is also the last
QUICK_CONTRACTION = 0.1  # a rate at which the old Jacobian will do
SLOW_CONTRACTION = 0.5  # a rate that, if it comes twice, means that the guess is not near a solution
# In a layer, a power of an extra derivative is far from its guess, and is approached at a steady rate such as 2/3.
PATIENT_ITERATIONS = 60

Iterate = TypeVar("Iterate")
System = TypeVar("System", bound="Linearised[Any]")


@dataclass(frozen=True)
class Corrected(Generic[Iterate]):
    """What one iteration gives. The arrays have the axes (step, quantity), or broadcast to those."""

    iterate: Iterate
    correction: Array  # its size
    allowed: Array  # by the tolerance
    at_peaks: Array  # the same where the solution is largest
    has_settled: bool = True  # in whatever else the iteration moves


class Linearised(Protocol[Iterate]):
    """Equations with their Jacobian at some iterate. Either call may raise `SolverFailure`."""

    @property
    def noise(self) -> Array:
        """The round-off in a correction."""

    @property
    def is_reusable(self) -> bool:
        """Whether the Jacobian may serve for a later iterate."""

    def iterated(self, iterate: Iterate) -> Corrected[Iterate]: ...


def solved(
    linearise: Callable[[Iterate], System], guess: Iterate, rtol: float, *, is_patient: bool = False
) -> tuple[Corrected[Iterate], System]:
    """The last iteration and the system that made it, or else `SolverFailure`."""
    system = linearise(guess)
    try:
        return _converged(linearise, system, guess, rtol, is_patient)
    except SolverFailure:  # the guess was sound, so it is the iteration that has diverged
        raise SolverFailure(Status.NO_SOLUTION) from None


def _converged(
    linearise: Callable[[Iterate], System], system: System, iterate: Iterate, rtol: float, is_patient: bool
) -> tuple[Corrected[Iterate], System]:
    last_correction = None
    slow_iterations = 0
    for _ in range(PATIENT_ITERATIONS if is_patient else MAX_NEWTON_ITERATIONS):
        corrected = system.iterated(iterate)
        iterate = corrected.iterate
        correction = corrected.correction
        if not np.isfinite(correction).all():
            break

        # The first correction has no rate yet. It is measured against the solution itself.
        is_large = (correction.max(axis=0) * rtol > QUICK_CONTRACTION * corrected.at_peaks).any()
        was_far = last_correction is None and is_large
        noise = np.zeros_like(correction) if was_far else CORRECTION_NOISE * system.noise
        if (correction <= LAST_CORRECTION * corrected.allowed + noise).all() and corrected.has_settled:
            return corrected, system

        rate = _contraction_rate(correction, last_correction, scale=corrected.at_peaks + noise.max(axis=0))
        last_correction = correction
        if rate > SLOW_CONTRACTION and not is_patient:
            slow_iterations += 1
        if slow_iterations > 1:
            break
        if was_far or rate > QUICK_CONTRACTION or not system.is_reusable:
            system = linearise(iterate)
    raise SolverFailure(Status.NO_SOLUTION)


def _contraction_rate(correction: Array, last_correction: Array | None, scale: Array) -> float:
    """The ratio of the norms of two corrections. It is taken as zero for the first, and for one within the scale."""
    norm = (correction / scale).max()
    if last_correction is not None and norm > 1:
        return float(norm / (last_correction / scale).max())
    return 0.0
