"""An effective theory of fourth order, beside the theory that it comes from.

A complex scalar r exp(iθ) has a heavy modulus, of mass 1/√eps. Removing r leaves an equation for θ with a runaway.
"""

import argparse
from pathlib import Path

import numpy as np
import sympy as sp
from explicit import accelerations, integrate
from matplotlib.figure import Figure
from spacetime import Metric, eps, fields, t, x

import selfforce as sf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="run at a small size")
parser.add_argument("--out", type=Path, default=Path("results"), metavar="DIR", help="where to write")
options = parser.parse_args()
options.out.mkdir(parents=True, exist_ok=True)

SIZES, POINTS, END = (0.004, 0.002) if options.quick else (0.004, 0.002, 0.001), 48, 4

r, theta = fields("r theta")
flat = Metric(sp.diag(-1, 1))
lagrangian = -flat.squared(r) / 2 - r**2 * flat.squared(theta) / 2 - (r**2 - 1) ** 2 / (8 * eps)
parent = [flat.vary(lagrangian, field) for field in (r, theta)]


def up_to(order, expression):
    expanded = sp.expand(expression.doit())
    return sum(expanded.coeff(eps, n) * eps**n for n in range(order + 1))


def slow_modulus(order):
    """r as a series in eps. Near r = 1 the heavy term of its equation is (1 − r)/eps."""
    series = sp.S.One
    for n in range(1, order + 1):
        series = up_to(n, series + eps * parent[0].subs(r, series))
    return series


def initial_modulus():
    """On the slow solution. Its time derivatives of θ come from the equation of first order in eps."""
    rule = {theta.diff(t, 2): theta.diff(x, 2)}
    correction = sp.expand(parent[1].subs(r, slow_modulus(1)).doit()).coeff(eps).subs(rule).doit()
    rule = {theta.diff(t, 2): theta.diff(x, 2) + eps * correction}
    found = {"r": slow_modulus(2), "r_t": slow_modulus(2).diff(t)}
    return {name: up_to(2, own.subs(rule).doit().subs(rule)) for name, own in found.items()}


MODULUS = initial_modulus()


def distances(size):
    """From the parent, at the end: with the terms up to eps², and up to eps."""
    setting = {"eps": size, "span": (0, END), "domain": (0, "2pi"), "points": POINTS, "samples": 2, "rtol": 1e-11}
    full, short = (
        sf.evolve(
            up_to(n, parent[1].subs(r, slow_modulus(n))),
            {"theta": "0.7 sin(x)", "theta_t": 0},
            monitor=MODULUS,
            **setting,
        )
        for n in (2, 1)
    )
    start = [full[name][0] for name in ("r", "theta", "r_t", "theta_t")]
    exact = integrate(accelerations([own.subs(eps, size) for own in parent], [r, theta]), [r, theta], start, [END])[
        -1, 1
    ]
    return [np.abs(run["theta"][-1] - exact).max() for run in (full, short)]


found = dict(zip(("fourth order", "without the last term"), np.transpose([*map(distances, SIZES)]), strict=True))
slopes = {name: np.polyfit(np.log(SIZES), np.log(column), 1)[0] for name, column in found.items()}

figure = Figure(figsize=(5.5, 3.6), layout="constrained")
ax = figure.add_subplot(xlabel="$\\varepsilon$", ylabel=f"distance from the parent at $t$ = {END}")
for name, column in found.items():
    print(f"{name}: {', '.join(f'{value:.1e}' for value in column)}; slope {slopes[name]:.2f}")
    ax.loglog(SIZES, column, "o-", label=f"{name}: slope {slopes[name]:.2f}")
ax.legend()
figure.savefig(options.out / "effective_theory.png", dpi=130)
