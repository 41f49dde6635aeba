"""The fluxes of a field at eps = 0: for each unknown, the quantity whose derivative in x drives the equations.

That is u_x if they hold u_xx. Otherwise it is the last derivative in time below A, which for a first-order system is u.
"""

from functools import lru_cache
from typing import NamedTuple

import sympy as sp

from symbolic.equations.split import held, inverse_jacobian
from symbolic.equations.system import System
from symbolic.formulas.pieces import smooth_derivative


class Fluxes(NamedTuple):
    symbols: tuple[sp.Symbol, ...]
    is_gradient: tuple[bool, ...]
    slopes: tuple[sp.Expr, ...]  # of each A by each flux's derivative in x, row by row


@lru_cache(maxsize=128)
def fluxes(system: System) -> Fluxes:
    residuals = [held(system, residual) for residual in system.leading]
    present = system.derivatives_in(*residuals)
    is_gradient = tuple(system.jet(unknown, 0, 2) in present and not unknown.in_space for unknown in system.unknowns)
    symbols = []
    columns = []
    for unknown, has_gradient in zip(system.unknowns, is_gradient, strict=True):
        in_time, in_space = (0, 1) if has_gradient else (max(unknown.order - 1, 0), 0)
        symbols.append(system.jet(unknown, in_time, in_space))
        columns.append(
            [smooth_derivative(residual, system.jet(unknown, in_time, in_space + 1)) for residual in residuals]
        )
    evolved = sp.diag(*(0 if unknown.in_space else 1 for unknown in system.unknowns))  # a constraint carries no wave
    slopes = -evolved * inverse_jacobian(system) * sp.Matrix(columns).T * evolved
    return Fluxes(tuple(symbols), is_gradient, tuple(slopes))
