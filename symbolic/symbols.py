"""The symbols that every derivation shares."""

import sympy as sp

t = sp.Symbol("t", real=True)
eps = sp.Symbol("eps", positive=True)
dt = sp.Symbol("dt", positive=True)
ratio = sp.Symbol("ratio", positive=True)  # eps / dt, the paper's second epsilon
z = sp.Symbol("z", positive=True)  # dt / eps, the step in runaway times
gamma = sp.Symbol("gamma", real=True)  # weight of the newest point in the two-point stencil
zeta = sp.Symbol("zeta")  # growth per step: the variable of a characteristic polynomial
F = sp.Function("F")
