"""Evaporate a black hole of the Sun's mass, by equations that keep their terms of fourth order.

Without --term it makes all the checks of the manual's page, and writes them with the equations as LaTeX. With --term it
only evaporates the Sun, with that term in the action. `evaporation.py` has the model.
"""

import argparse
import math
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import evaporation
import numpy as np
import sympy as sp
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy import constants
from scipy.interpolate import BSpline, make_interp_spline
from scipy.optimize import brentq
from scipy.special import lambertw
from spacetime import eps, t, x

import selfforce as sf

Array = NDArray[np.float64]

# In units of the hole's first mass, with G = c = 1.
SUN = 1.3271244e20 / constants.c**2  # its mass as a length in metres, from the nominal GM of the IAU
SUN_LAMBDA = constants.hbar * constants.G / constants.c**3 / (12 * math.pi * SUN**2)  # for one field
YEAR = constants.Julian_year * constants.c / SUN
LAST_MASS = 0.55
OUTER_RADIUS = 10
ONSET = 200  # the time by which the flux has settled

LAMBDA = 1e-4  # at which the corrections can be seen
POINTS = 44
SPLINE_DEGREE = 9


class Case(NamedTuple):
    """The inner end must stay inside the horizon. The term's coefficient is `strength` times λ."""

    term: str | None
    strength: float
    inner_radius: float
    end: float
    size: float = LAMBDA
    points: int = POINTS

    @property
    def label(self) -> str:
        symbol = {"R2": "ε", "C3": "g"}.get(self.term or "")
        return f"{symbol} = {self.strength * self.size:+.0e}" if symbol else "none"


WITH_SQUARE = [Case(None, 0, 0.8, 1.8e5), Case("R2", -0.01, 0.8, 1.8e5), Case("R2", 0.01, 0.8, 1.8e5)]
WITH_CUBE = [Case(None, 0, 1, 1.5e5), Case("C3", 1e-3, 1, 1.5e5), Case("C3", -1e-3, 1, 1.5e5)]


class Check(NamedTuple):
    name: str
    formula: str  # in LaTeX
    deviation: float
    measure: str  # what that is relative to


def problem(case: Case) -> dict:
    """The arguments that `evolve` and `analyze` share. It starts just after a thin shell of light has made the hole."""
    model = evaporation.model(case.term)
    return {
        "equations": model.equations,
        "init": {"m": 1, "p": 0},
        "eps": case.size,
        "params": {"R2": {"square": case.strength}, "C3": {"cube": case.strength}}.get(case.term or ""),
        "domain": (math.log(case.inner_radius), math.log(OUTER_RADIUS)),
        "points": case.points,
        "right": [model.flux, "b = 0"],
    }


@cache
def run(case: Case) -> sf.Field:
    """Its rows follow the onset of the flux, and then the loss of mass."""
    times = np.union1d(np.linspace(0, ONSET, 101), np.linspace(0, case.end, 51))
    monitor = {"flux": "-m_t"}
    if case.term is None:
        monitor["unused"] = evaporation.model().flux
    return sf.evolve(**problem(case), span=(0, case.end), t=times, monitor=monitor)


def sun(term: str | None = None, strength: float = 0, points: int = POINTS) -> Case:
    return Case(term, strength, 0.8, 64 * (1 - LAST_MASS**3) / (3 * SUN_LAMBDA), SUN_LAMBDA, points)


# What is read from a run


def last_profile(hole: sf.Field, name: str) -> BSpline:
    """As a function of x = ln r."""
    return make_interp_spline(hole.x, hole[name][-1], SPLINE_DEGREE)


def horizon(hole: sf.Field) -> float:
    """The radius at which r = 2m, in the last row."""
    mass = last_profile(hole, "m")
    return math.exp(brentq(lambda place: 2 * mass(place) - math.exp(place), hole.x[0], hole.x[-1], xtol=1e-15))


def summary(case: Case) -> tuple[float, float, float, float]:
    """In the last row: m at the outer end, the horizon's radius, and R/λ and b/λ at the inner end."""
    hole = run(case)
    return hole["m"][-1, -1], horizon(hole), hole["R"][-1, 0] / case.size, hole["b"][-1, 0] / case.size


# The laws


def hawking_mass(case: Case, times: Array) -> Array:
    return np.cbrt(1 - 3 * case.size * times / 64)


def onset_flux(times: Array) -> Array:
    """Over λ, at the outer end. The outgoing ray through that point left the shell at the radius ρ."""
    shift = OUTER_RADIUS / 2 - 1
    rho = 2 + 2 * lambertw(shift * np.exp(shift - times / 4)).real  # from ρ* = r* − v/2
    return 1 / (2 * rho**3) - 3 / (4 * rho**4)


def laws_of_the_sun(case: Case) -> Iterator[Check]:
    hole = run(case)
    early = hole.t <= ONSET
    miss = hole["flux"][early, -1] / case.size - onset_flux(hole.t[early])
    formula = r"-m_v = \lambda \left( M/2\rho^3 - 3M^2/4\rho^4 \right)"
    yield Check("onset of the flux", formula, np.abs(miss).max() * 64, "the final flux")
    miss = hole["m"][:, -1] / hawking_mass(case, hole.t) - 1
    yield Check("Hawking's law", r"M^3 = 1 - 3\lambda v/64", np.abs(miss).max(), "the mass")


def next_order(case: Case) -> Check:
    hole = run(case)
    radius = horizon(hole)
    mass = radius / 2
    rate = last_profile(hole, "flux")(math.log(radius)) / np.exp(last_profile(hole, "b")(math.log(radius)))
    correction = rate * 64 * mass**2 / case.size - 1
    formula = r"m_v e^{-b} = -(\lambda/64m^2) (1 + 5\lambda/8m^2)"
    return Check("next order in λ", formula, abs(correction / (5 * case.size / (8 * mass**2)) - 1), "the correction")


def curvature_with_square(plain: Case, case: Case) -> Check:
    hole = run(case)
    radius = np.exp(hole.x)
    correction = hole["R"][-1] / run(plain)["R"][-1] - 1
    predicted = 60 * case.strength * case.size * (2 * radius - 5 * hole["m"][-1]) / radius**3
    formula = r"R = -(4\lambda M/r^5) [1 + 60\epsilon (2r - 5M)/r^3]"
    deviation = np.abs(correction - predicted).max() / np.abs(predicted).max()
    return Check(f"curvature with {case.label}", formula, deviation, "the correction")


def rate_with_cube(plain: Case, case: Case) -> Check:
    """The two holes have slightly different masses by then, and Hawking's rate goes as 1/M²."""
    with_term, without = (run(each)["flux"][-1, -1] * run(each)["m"][-1, -1] ** 2 for each in (case, plain))
    predicted = case.strength * case.size / (4 * run(case)["m"][-1, -1] ** 4)
    deviation = abs((with_term / without - 1) / predicted - 1)
    return Check(f"rate with {case.label}", r"m_v \propto 1 + g/4M^4", deviation, "the correction")


def unused_equation(case: Case) -> float:
    """The largest residual, over λ, of the equation for m_v, which is imposed only at the outer end.

    The first row is left out, since there the error of the derivatives in time hides that of the grid.
    """
    return float(np.abs(run(case)["unused"][1:]).max() / case.size)


def runaway(case: Case, scheme: str = "gauss2") -> tuple[float, Array, Array]:
    """The floor; and some steps around it, with the factor by which each multiplies the runaway."""
    analysis = sf.analyze(scheme, **problem(case))
    steps = analysis.floor * np.geomspace(0.25, 16, 25)
    return analysis.floor, steps, np.array([analysis.spectral_radius(dt=step) for step in steps])


# What is written


def draw(case: Case, path: Path) -> None:
    hole = run(case)
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    early = hole.t <= ONSET / 2
    left.plot(hole.t[early], 64 * onset_flux(hole.t[early]), color="0.6", label="exact, to first order in $\\lambda$")
    left.plot(hole.t[early], 64 * hole["flux"][early, -1] / case.size, ".", label="computed")
    left.set(xlabel="$v / M_0$", ylabel="flux at $r = 10 M_0$, over Hawking's")
    times = np.linspace(0, case.end, 300)
    right.plot(times / YEAR, hawking_mass(case, times), color="0.6", label="Hawking's law")
    right.plot(hole.t / YEAR, hole["m"][:, -1], ".", label="computed")
    right.set(xlabel="years", ylabel="mass, in Suns")
    for ax in (left, right):
        ax.legend(frameon=False)
    figure.savefig(path, dpi=130)


def draw_runaway(floor: float, steps: Array, factors: Array, path: Path) -> None:
    figure = Figure(figsize=(5, 3.4), layout="constrained")
    ax = figure.add_subplot(xlabel="step $/ M_0$", ylabel="factor on the runaway", xscale="log", yscale="log")
    ax.plot(steps, factors)
    ax.axhline(1, color="0.6", linewidth=0.8)
    ax.axvline(floor, color="0.6", linestyle="--", label="the floor")
    ax.legend(frameon=False)
    figure.savefig(path, dpi=130)


def typeset(formula: sp.Expr) -> str:
    """In v and r, with a subscript for each derivative in v or x."""
    names = {eps: sp.Symbol("lambda"), evaporation.square: sp.Symbol("epsilon") / sp.Symbol("lambda")}
    names[evaporation.cube] = sp.Symbol("g") / sp.Symbol("lambda")
    for node in formula.atoms(sp.Derivative):
        names[node] = sp.Symbol(f"{node.expr.func}_{'v' * node.variables.count(t)}{'x' * node.variables.count(x)}")
    names |= {field: sp.Symbol(str(field.func)) for field in formula.atoms(sp.core.function.AppliedUndef)}
    in_radius = formula.xreplace(names).subs(x, sp.log(sp.Symbol("r", positive=True)))
    return sp.latex(sp.expand(in_radius))


def write_latex(terms: list[str], checks: list[Check], path: Path) -> None:
    """Each term's part of the field equations E is given apart, since their sum would be too long to read."""
    lines = [r"\documentclass{article}", r"\usepackage{amsmath}", r"\begin{document}", r"\raggedright"]
    lines += [r"\section*{The equations}", r"Here $x = \ln r$, $p = \chi_r$, $w = \chi_v$ and $\psi = \chi - b$."]
    parts = {"Einstein and Polyakov": evaporation.field_tensor()}
    parts |= {f"Added by ${term[0]}^{term[1]}$": evaporation.tensor_of(evaporation.TERMS[term]) for term in terms}
    for title, tensor in parts.items():
        components = {"E^v_v": tensor[0, 0], "E_{xx}": (evaporation.metric.g * tensor)[1, 1], "E^x_v": tensor[1, 0]}
        lines.append(rf"\subsection*{{{title}}}")
        for name, component in (components | {"E^a_a": tensor.trace()}).items():
            lines.append(rf"\par\smallskip ${name} = {typeset(evaporation.without_chi(component))}$")
    lines += [r"\subsection*{The state, and the Weyl tensor}"]
    lines += [f"$0 = {typeset(evaporation.without_chi(evaporation.state_of_fields()))}$"]
    lines += [rf"\par\smallskip $W = {typeset(evaporation.WEYL)}$"]
    lines += [r"\section*{The checks}", r"\footnotesize\begin{tabular}{lll}", r"check & formula & deviation \\ \hline"]
    for check in checks:
        row = rf"{check.name} & ${check.formula}$ & {check.deviation:.0e} of {check.measure} \\"
        lines.append(row.replace("λ", r"$\lambda$").replace("ε", r"$\epsilon$"))
    path.write_text("\n".join([*lines, r"\end{tabular}", r"\end{document}", ""]))


def show(checks: Iterator[Check] | list[Check]) -> list[Check]:
    shown = []
    for check in checks:
        print(f"{check.name}: off by {check.deviation:.0e} of {check.measure}")
        shown.append(check)
    return shown


def evaporate_the_sun(case: Case, out: Path) -> list[Check]:
    began = time.perf_counter()
    hole = run(case)
    print(
        f"At λ = {case.size:.3g} the Sun's mass falls to {hole['m'][-1, -1]:.9f} of itself in {hole.t[-1] / YEAR:.4g} "
        f"years. That took {hole.steps} steps, and {time.perf_counter() - began:.0f} s with the derivation."
    )
    draw(case, out / "black_hole.png")
    return show(laws_of_the_sun(case))


def corrections(with_square: list[Case], with_cube: list[Case]) -> list[Check]:
    """Each list has a case without the term, and then some with it."""
    print(f"At λ = {LAMBDA:g}:")
    print("term         r        v       m at the outer end  horizon       R/λ inside  b/λ inside")
    for case in (*with_square, *with_cube):
        place = f"{case.label:12} {case.inner_radius:3} to {OUTER_RADIUS} {case.end:7.1e}"
        print("{} {:.11f}      {:.10f}  {:.6f}   {:.7f}".format(place, *summary(case)))
    checks = [next_order(with_square[0])]
    checks += [curvature_with_square(with_square[0], case) for case in with_square[1:]]
    checks += [rate_with_cube(with_cube[0], case) for case in with_cube[1:]]
    return show(checks)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--term", choices=["none", *evaporation.TERMS], help="R2 for R², or C3 for the Weyl tensor cubed"
    )
    parser.add_argument("--strength", type=float, default=1.0, help="its coefficient over λ, with either sign")
    parser.add_argument("--quick", action="store_true", help="take one sign of each term, and two grids")
    parser.add_argument("--out", type=Path, default=Path("results"), metavar="DIR", help="where to write")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)

    term = None if options.term == "none" else options.term
    checks = evaporate_the_sun(sun(term, options.strength), options.out)
    if options.term is None:
        count = 2 if options.quick else 3
        checks += corrections(WITH_SQUARE[:count], WITH_CUBE[:count])
        residuals = {points: unused_equation(WITH_SQUARE[0]._replace(points=points)) for points in (34, 44, 56)[:count]}
        print(
            "The unused equation holds to",
            ", ".join(f"{size:.0e} λ on {points} points" for points, size in residuals.items()),
        )
        checks.append(Check("the unused equation", "E^r_v = 0", residuals[POINTS], "λ"))
        floor, steps, factors = runaway(WITH_SQUARE[1])
        print(f"With {WITH_SQUARE[1].label}, gauss2 has the floor {floor:.4g}. A step multiplies the runaway by")
        print(
            ", ".join(
                f"{factor:.3g} at {step / floor:.2g} floors"
                for step, factor in zip(steps[::4], factors[::4], strict=True)
            )
        )
        draw_runaway(floor, steps, factors, options.out / "black_hole_runaway.png")
    terms = list(evaporation.TERMS) if options.term is None else [term] * bool(term)
    write_latex(terms, checks, options.out / "black_hole.tex")
