"""Linear systems with the true Jacobian, by GMRES. A preconditioner that is as good as exact is applied alone."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from numeric.backend.arrays import Array

FORCING = 1e-5  # of a solution's size: the error that is left to Newton's next iteration
NEGLIGIBLE = 0.01  # of the error that is allowed
MOST_ITERATIONS = 60
UNSOLVED = 0.1  # of the first preconditioned residual: a solution that leaves more is none

LinearMap = Callable[[Array], Array]


class Solved(NamedTuple):
    solution: Array
    iterations: int


def peaks(values: Array) -> Array:
    """For each unknown, along the first axis."""
    return np.asarray(np.abs(values).reshape(len(values), -1).max(axis=1))


def solve(jacobian: LinearMap, precondition: LinearMap, side: Array, allowed: Array) -> Solved:
    """`allowed` has an error for each unknown. It raises `LinAlgError` if the iteration gets nowhere."""
    estimate = precondition(side)
    sizes = peaks(estimate)
    if not np.isfinite(sizes).all():
        raise np.linalg.LinAlgError
    if (sizes <= NEGLIGIBLE * allowed).all():
        return Solved(estimate, 0)

    remainder = precondition(side - jacobian(estimate))
    sizes = np.maximum(sizes, peaks(remainder))
    units = np.maximum(NEGLIGIBLE * allowed, FORCING * sizes).reshape(-1, *[1] * (side.ndim - 1))
    if (np.abs(remainder) <= units).all():
        return Solved(estimate + remainder, 0)

    def preconditioned(scaled: Array) -> Array:
        return np.ravel(precondition(jacobian(scaled.reshape(side.shape) * units)) / units)

    norms: list[float] = []  # of the residuals, over the first
    scaled_side = np.ravel(remainder / units)
    rest, _ = gmres(
        LinearOperator((side.size, side.size), preconditioned, dtype=float),
        scaled_side,
        rtol=0,
        atol=np.sqrt(side.shape[1]),  # about one unit at each point
        restart=MOST_ITERATIONS,
        maxiter=1,
        callback=norms.append,
        callback_type="pr_norm",
    )
    if len(norms) == MOST_ITERATIONS and not norms[-1] < UNSOLVED:
        raise np.linalg.LinAlgError
    return Solved(estimate + rest.reshape(side.shape) * units, len(norms))
