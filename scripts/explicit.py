"""An independent solver for periodic fields of second order in time, by SciPy's DOP853 and Fourier series."""

from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import solve_ivp
from spacetime import t, x

MOST_IN_SPACE = 4  # derivatives, in the equations

Array = NDArray[np.float64]


def accelerations(equations: Sequence[sp.Expr], unknowns: Sequence[sp.Expr]) -> dict[sp.Expr, sp.Expr]:
    """The second time derivatives, from equations that are linear in them."""
    highest = [field.diff(t, 2) for field in unknowns]
    matrix, sides = sp.linear_eq_to_matrix([sp.expand(equation) for equation in equations], highest)
    return dict(zip(highest, matrix.LUsolve(sides), strict=True))


def integrate(rules: Mapping[sp.Expr, sp.Expr], unknowns: Sequence[sp.Expr], start: ArrayLike, times: Array) -> Array:
    """On [0, 2π). `start` has the fields and then their rates, and so has the result at each time."""
    state = [*unknowns, *(field.diff(t) for field in unknowns)]
    points = np.shape(start)[1]
    formulas = sp.Tuple(*(rules[field.diff(t, 2)] for field in unknowns))
    places = {
        quantity.diff(x, order): (number, order)
        for number, quantity in enumerate(state)
        for order in range(MOST_IN_SPACE + 1)
        if formulas.has(quantity.diff(x, order))
    }
    symbols = {derivative: sp.Dummy() for derivative in places}
    function = sp.lambdify(list(symbols.values()), list(formulas.xreplace(symbols)), cse=True)
    wavenumbers = np.arange(points // 2 + 1)

    def rates(_: float, flat: Array) -> Array:
        values = flat.reshape(len(state), points)
        modes = np.fft.rfft(values)
        derivatives = (
            np.fft.irfft(modes[number] * (1j * wavenumbers) ** order, points) if order else values[number]
            for number, order in places.values()
        )
        return np.concatenate([*values[len(unknowns) :], *function(*derivatives)])

    with np.errstate(all="ignore"):
        solution = solve_ivp(rates, (0, times[-1]), np.ravel(start), "DOP853", times, rtol=1e-12, atol=1e-13)
    return solution.y.T.reshape(-1, len(state), points)
