"""Physical scales, in SI."""

import sympy as sp

q = sp.Symbol("q", real=True)
m, c, epsilon_0, hbar = sp.symbols("m c epsilon_0 hbar", positive=True)

coulomb = q**2 / (4 * sp.pi * epsilon_0)  # q² in Gaussian units
theta = 2 * coulomb / (3 * m * c**3)
classical_radius = coulomb / (m * c**2)
compton_time = hbar / (m * c**2)  # the quantum parameter χ is this times the proper acceleration over c
