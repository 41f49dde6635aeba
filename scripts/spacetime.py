"""What the two scripts on fields share: calculus on a diagonal metric, and an independent solver from SciPy."""

import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp

t, x, y, z, eps = sp.symbols("t x y z eps", real=True)
COORDINATES = (t, x, y, z)


def fields(names):
    return [sp.Function(name)(t, x) for name in names.split()]


class Metric:
    def __init__(self, *diagonal):
        self.g, self.coordinates = sp.diag(*diagonal), COORDINATES[: len(diagonal)]
        self.volume = sp.powdenest(sp.sqrt(-self.g.det()), force=True)
        self.indices = range(len(diagonal))

    def christoffel(self, a, b, c):
        g, q = self.g, self.coordinates
        return (g[a, b].diff(q[c]) + g[a, c].diff(q[b]) - g[b, c].diff(q[a])) / (2 * g[a, a])

    def tensor(self, component):
        return sp.Matrix(len(self.indices), len(self.indices), component)

    def ricci(self):
        G, q = self.christoffel, self.coordinates
        return self.tensor(
            lambda a, b: sum(
                G(c, a, b).diff(q[c])
                - G(c, a, c).diff(q[b])
                + sum(G(c, c, d) * G(d, a, b) - G(c, b, d) * G(d, a, c) for d in self.indices)
                for c in self.indices
            )
        )

    def hessian(self, f):
        q = self.coordinates
        return self.tensor(
            lambda a, b: f.diff(q[a], q[b]) - sum(self.christoffel(c, a, b) * f.diff(q[c]) for c in self.indices)
        )

    def gradients(self, f):
        return self.tensor(lambda a, b: f.diff(self.coordinates[a]) * f.diff(self.coordinates[b]))

    def trace(self, tensor):
        return sum(tensor[a, a] / self.g[a, a] for a in self.indices)

    def squared(self, f):
        """(∂f)²."""
        return self.trace(self.gradients(f))

    def vary(self, lagrangian, field):
        """The Euler-Lagrange equation."""
        return sp.euler_equations(self.volume * lagrangian, field, (t, x))[0].lhs / self.volume


def accelerations(equations, unknowns):
    """The second time derivatives, from equations that are linear in them."""
    highest = [field.diff(t, 2) for field in unknowns]
    matrix, sides = sp.linear_eq_to_matrix([sp.expand(equation) for equation in equations], highest)
    return dict(zip(highest, matrix.LUsolve(sides), strict=True))


def integrate(rules, unknowns, start, times):
    """By DOP853 and Fourier series on [0, 2π). `start` has the fields and then their rates, and so has each result."""
    state, points = [*unknowns, *(field.diff(t) for field in unknowns)], len(start[0])
    formulas = sp.Tuple(*(rules[field.diff(t, 2)] for field in unknowns))
    places = {own.diff(x, n): (index, n) for index, own in enumerate(state) for n in range(5)}
    places = {own: place for own, place in places.items() if formulas.has(own)}
    names = {own: sp.Dummy() for own in places}
    function, k = (
        sp.lambdify(list(names.values()), list(formulas.xreplace(names)), cse=True),
        np.arange(points // 2 + 1),
    )

    def rates(_, values):
        values = values.reshape(len(state), points)
        modes = np.fft.rfft(values)
        jets = (np.fft.irfft(modes[i] * (1j * k) ** n, points) if n else values[i] for i, n in places.values())
        return np.concatenate([*values[len(unknowns) :], *function(*jets)])

    with np.errstate(all="ignore"):
        found = solve_ivp(rates, (0, times[-1]), np.ravel(start), "DOP853", times, rtol=1e-12, atol=1e-13)
    return found.y.T.reshape(-1, len(state), points)
