"""A scalar field in R + eps R² gravity, by the unmodified equations of fourth order: plane waves, and a shell.

The curvature R is an unknown of its own. For eps > 0 its extra modes oscillate, and for eps < 0 one runs away.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import shell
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

GRIDS, TIMES = ((10, 16), np.linspace(0, 0.9, 10)) if options.quick else ((10, 16, 24), np.linspace(0, 3, 31))

a, b, phi, R, P, psi = fields("a b phi R P psi")
metric = Metric(sp.diag(-sp.exp(2 * a), sp.exp(2 * a), sp.exp(2 * b), sp.exp(2 * b)))
g, ricci, kinetic = metric.g, metric.ricci, metric.squared(phi)

f = R + eps * R**2
F = f.diff(R)
stress = metric.gradients(phi) - g * kinetic / 2
E = F * ricci - f * g / 2 - metric.hessian(F) + g * metric.trace(metric.hessian(F)) - stress
trace = metric.trace(E - F * ricci) + F * R
evolution = [sp.expand(own) for own in (E[0, 0] - E[1, 1], E[2, 2] / g[2, 2], metric.vary(-kinetic / 2, phi), trace)]
constraints = {"hamiltonian": sp.expand(E[0, 0]), "momentum": sp.expand(E[0, 1])}


def evolve(start, size, times, monitor):
    """P = eps R_t is one more unknown, which brings that rate into the results."""
    monitor = {name: own.subs(R.diff(t), P / eps).doit() for name, own in monitor.items()}
    grid = {"domain": (0, "2pi"), "points": len(start["a"]), "max_step": 0.3}
    return sf.evolve(
        [*evolution, P - eps * R.diff(t)], start, eps=size, span=(0, times[-1]), t=times, monitor=monitor, **grid
    )


def initial_data(size, points):
    """The constraints fix a_t and a_x. They hold R, which the equations give, so they are solved by iteration."""
    zero, k = np.zeros(points), np.arange(points // 2 + 1)
    start = {"a": zero, "a_t": zero, "b": 0, "b_t": 0.5, "phi": "cos(x)/2", "phi_t": 0}
    on_shell = constraints["hamiltonian"].subs(eps, 0).subs(R, metric.trace(ricci))
    slopes = {"by_a_t": sp.expand(on_shell).diff(a.diff(t)), "by_a_x": constraints["momentum"].diff(a.diff(x))}
    for _ in range(4):
        run = evolve(start, size, [0, 0.01], constraints | slopes)
        a_x = np.fft.rfft(run["momentum"][0] / run["by_a_x"][0])
        start["a"] = start["a"] - np.fft.irfft(a_x / (1j * np.maximum(k, 1)) * (k > 0), points)
        start["a_t"] = start["a_t"] - run["hamiltonian"][0] / run["by_a_t"][0]
    return start


def scalar_tensor(run, size, times):
    """Einstein's own equations for the metric F g, with one more scalar psi = √(3/2) ln F. Gives phi."""
    factor = sp.exp(sp.sqrt(sp.Rational(2, 3)) * psi)
    potential = ((F * R - f) / (2 * F**2)).subs(R, sp.solve(F - factor, R)[0]).subs(eps, size)
    matter = -metric.squared(psi) / 2 - potential - kinetic / (2 * factor)
    own = ricci - metric.gradients(psi) - metric.gradients(phi) / factor - g * potential
    equations = [own[0, 0] - own[1, 1], own[2, 2], metric.vary(matter, phi), metric.vary(matter, psi)]
    now = {name: run[name][0] for name in run if run[name].ndim == 2}
    half, rate = np.log1p(2 * size * now["R"]) / 2, now["P"] / (1 + 2 * size * now["R"])
    start = [now["a"] + half, now["b"] + half, now["phi"], 6**0.5 * half]
    start += [now["a_t"] + rate, now["b_t"] + rate, now["phi_t"], 6**0.5 * rate]
    return integrate(accelerations(equations, [a, b, phi, psi]), [a, b, phi, psi], start, times)[:, 2]


def reduced(run, size, times):
    """To first order in eps, with the higher derivatives taken from the equations at eps = 0. Gives phi."""
    unknowns, first = [a, b, phi], sp.solve(evolution[3].subs(eps, 0), R)[0]
    rules = accelerations([own.subs(eps, 0).subs(R, first) for own in evolution[:3]], unknowns)

    def lowered(expression):
        for _ in range(3):
            expression = expression.doit().subs(rules)
        return expression.doit()

    curvature = first - eps * lowered(evolution[3].coeff(eps).subs(R, first)) / evolution[3].subs(eps, 0).diff(R)
    equations = [
        own.subs(eps, 0).subs(R, curvature) + eps * lowered(own.coeff(eps).subs(R, first)) for own in evolution[:3]
    ]
    start = [run[name + rate][0] for rate in ("", "_t") for name in ("a", "b", "phi")]
    return integrate(accelerations([own.subs(eps, size) for own in equations], unknowns), unknowns, start, times)[:, 2]


def violation(run):
    return np.abs([run[name] for name in constraints]).max(axis=(0, 2))


warnings.filterwarnings("ignore", "The grid does not resolve")  # the coarse ones are meant not to
figure = Figure(figsize=(9, 4.2), layout="constrained")
left, right = (figure.add_subplot(1, 2, n, xlabel="$t$", yscale="log") for n in (1, 2))
violations, distances = {}, {}  # the largest, by eps and grid, and by the other solver
for size, name, other in ((1e-4, "scalar-tensor form", scalar_tensor), (-1e-4, "reduction of order", reduced)):
    for points in GRIDS:
        run = evolve(start := initial_data(size, points), size, TIMES, constraints)
        violations[size, points] = violation(run).max()
        print(f"eps = {size:g}, {points} points: the constraints hold to {violations[size, points]:.0e}")
        left.plot(
            TIMES[1:],
            violation(run)[1:],
            "-" if size > 0 else "--",
            label=f"{points} points" if size > 0 else None,
            color=f"C{GRIDS.index(points)}",
        )
    distance = np.abs(other(run, size, TIMES) - run["phi"]).max(axis=1)
    distances[name] = distance.max()
    print(f"eps = {size:g}: phi differs from the {name} by {distances[name]:.0e}")
    right.plot(TIMES[1:], distance[1:], label=f"$\\varepsilon$ = {size:g}, {name}")

early = np.linspace(0, 0.9, 31)
explicit = scalar_tensor(run, size, early)
distance = np.abs(explicit - evolve(start, size, early, {})["phi"][: len(explicit)]).max(axis=1)
distances["explicit solver"] = distance.max()
print(f"eps = {size:g}: an explicit solver is off by {distance[-1]:.0e} at t = {early[len(explicit) - 1]:g}")
right.plot(early[1 : len(explicit)], distance[1:], label=f"$\\varepsilon$ = {size:g}, explicit solver")
left.set_ylabel("constraints (dashed: $\\varepsilon < 0$)")
right.set_ylabel("difference in $\\phi$")
for ax in (left, right):
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3 if ax is left else 1, frameon=False)
figure.savefig(options.out / "gravity.png", dpi=130)

shells = shell.report(quick=options.quick)
