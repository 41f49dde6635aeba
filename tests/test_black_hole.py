"""The black hole's script meets the laws of its model, and its equations are right apart from the solver."""

import importlib
import runpy
import sys
import warnings
from decimal import Decimal
from functools import cache
from pathlib import Path

import pytest
import sympy as sp
from sympy.core.function import AppliedUndef

SCRIPTS = Path(__file__).parents[1] / "scripts"

t, x, y, eps = sp.symbols("t x y eps", real=True)
r = sp.exp(x)
M = sp.Symbol("M", positive=True)


@pytest.fixture(scope="module")
def evaporation():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(SCRIPTS)
        yield importlib.import_module("evaporation")


# The script

# The first two are those of a run at the Sun's mass. A correction must be within 1 % of its formula.
LIMITS = {
    "onset of the flux": 1e-5,
    "Hawking's law": 1e-9,
    "next order in λ": 1e-2,
    "curvature with ε = -1e-06": 1e-2,
    "rate with g = +1e-07": 1e-2,
    "the unused equation": 1e-5 / 64,  # that much of the final flux
}

# From a separate solver, with dense matrices and prescribed steps, at λ = 1e-4. A row has the case (term, strength,
# inner radius, last time), and then m at the outer end, the horizon's radius, and R/λ and b/λ at the inner end.
REFERENCE = [
    ((None, 0, 0.8, 1.8e5), ("0.53873267411", "1.0772810401", "-6.576505", "-1.6600431")),
    (("R2", -0.01, 0.8, 1.8e5), ("0.53873267411", "1.0772810399", "-6.577348", "-1.6600826")),
    ((None, 0, 1, 1.5e5), ("0.66717796348", "1.3342446775", None, "-1.0318920")),
    (("C3", 1e-3, 1, 1.5e5), ("0.66717793555", "1.3342445374", None, "-1.0425814")),
]


def to_all_but_the_last_digit(digits):
    """Within half a unit of the digit before it."""
    return pytest.approx(float(digits), rel=0, abs=5 * 10.0 ** Decimal(digits).as_tuple().exponent)


def test_the_script_meets_its_laws_and_the_reference_values(evaporation, tmp_path, monkeypatch):
    """One test, so that the script runs once however the tests are shared between processes."""
    monkeypatch.setattr(sys, "argv", ["black_hole.py", "--quick", "--out", str(tmp_path)])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        names = runpy.run_path(str(SCRIPTS / "black_hole.py"), run_name="__main__")
    assert [str(warning.message) for warning in caught] == []

    deviations = {check.name: check.deviation for check in names["checks"]}
    assert deviations.keys() == LIMITS.keys()
    for name, limit in LIMITS.items():
        assert deviations[name] < limit, name

    # λ = (Planck's length / 1476.625 m)² / 12π, and the time is 64 (1 − 0.55³) / 3λ in units of 4.925491 µs.
    sun = names["run"](names["sun"](None, names["options"].strength))
    assert names["SUN_LAMBDA"] == pytest.approx(3.178e-78, rel=1e-3, abs=0)
    assert sun["m"][-1, -1] == pytest.approx(0.55, rel=1e-9)
    assert sun.t[-1] / names["YEAR"] == pytest.approx(8.734e65, rel=1e-4)

    for case, row in REFERENCE:
        for computed, digits in zip(names["summary"](names["Case"](*case)), row, strict=True):
            if digits is not None:
                assert computed == to_all_but_the_last_digit(digits), case

    # The grid is 1.3 times finer, so a factor of 4 is an order above five.
    residuals = names["residuals"]
    assert 4 * residuals[44] < residuals[34]
    assert 64 * residuals[44] < LIMITS["onset of the flux"]  # it is an error in the flux, whose final value is λ/64

    floors = names["steps"] / names["floor"]
    assert names["factors"][floors < 0.99].min() > 1
    assert names["factors"][floors > 1.01].max() < 1

    latex = (tmp_path / "black_hole.tex").read_text(encoding="ascii")
    assert latex.startswith(r"\documentclass")
    assert latex.endswith("\\end{document}\n")
    assert latex.count("$E^v_v = ") == 3  # Einstein's with Polyakov's, R² and C³
    assert "R_{xx}" in latex
    assert "W_{xx}" in latex
    for check in names["checks"]:
        assert f"${check.formula}$ & {check.deviation:.0e}" in latex
    for figure in ("black_hole.png", "black_hole_runaway.png"):
        assert (tmp_path / figure).read_bytes().startswith(b"\x89PNG")


# The equations


def part_of(evaporation, name):
    """What one term of the action gives to the field tensor."""
    plain = evaporation.field_tensor()
    einstein = plain.xreplace({eps: 0})
    if name == "Einstein":
        return einstein
    if name == "Polyakov":
        return plain - einstein
    return evaporation.field_tensor(name) - plain


def evaluator(evaporation, functions, point):
    """It gives a formula's exact value for these functions, with R and W taken from the metric that they make."""
    curvature = sp.expand(evaporation.metric.curvature.subs(y, 0))
    definitions = {evaporation.R: curvature, evaporation.W: evaporation.WEYL} | functions

    @cache
    def differentiated(field, variables):
        if not variables:
            return sp.sympify(definitions[field])
        return differentiated(field, variables[:-1]).diff(variables[-1])

    @cache
    def value_of_derivative(field, variables):
        return value(differentiated(field, variables))

    def value(formula):
        values = {field: value_of_derivative(field, ()) for field in formula.atoms(AppliedUndef)}
        values |= {node: value_of_derivative(node.expr, node.variables) for node in formula.atoms(sp.Derivative)}
        return formula.xreplace(values | point)

    return value


@pytest.fixture(scope="module")
def on_sample(evaporation):
    """At one point of a metric that depends on time and solves no field equation.

    Polyakov's tensor is conserved only if χ obeys its own equation, ∂_r (e^(χ + b) f) = −2 ∂_t e^χ with f = 1 − 2m/r.
    So b and χ are arbitrary, and m follows from that.
    """
    exp_chi = 1 + t**3 * r
    exp_b = 2 + t * r**2
    f = (5 + t - 3 * t**2 * r**2) / (exp_chi * exp_b)
    functions = {evaporation.m: r * (1 - f) / 2, evaporation.b: sp.log(exp_b), evaporation.chi: sp.log(exp_chi)}
    point = {t: sp.Rational(2, 3), x: sp.log(sp.Rational(7, 5)), y: sp.Rational(1, 3)}
    return evaluator(evaporation, functions, point | {eps: 1, evaporation.square: 1, evaporation.cube: 1})


@pytest.mark.parametrize("name", ["Einstein", "Polyakov", "R2", "C3"])
def test_each_term_obeys_the_contracted_bianchi_identity(evaporation, on_sample, name):
    tensor = part_of(evaporation, name)
    gamma = evaporation.metric.christoffel
    values = tensor.applyfunc(on_sample)
    for b in (0, 1):
        partial = on_sample(tensor[0, b].diff(t) + tensor[1, b].diff(x))
        connection = sum(
            on_sample(gamma(a, a, c)) * values[c, b] - on_sample(gamma(c, a, b)) * values[a, c]
            for a in range(4)
            for c in range(4)
        )
        assert partial.is_Rational
        assert partial != 0
        assert partial + connection == 0


@pytest.mark.parametrize("cosmological", [0, sp.Symbol("Lambda")], ids=["Schwarzschild", "with Lambda"])
def test_einstein_spaces_feel_nothing_of_the_squared_curvature(evaporation, cosmological):
    """With a cosmological constant R = 4Λ is not zero, and the parts of the R² term have to cancel."""
    value = evaluator(evaporation, {evaporation.m: M + cosmological * r**3 / 6, evaporation.b: 0}, {})
    assert value(part_of(evaporation, "Einstein")).expand() == -cosmological * sp.eye(4)
    assert value(part_of(evaporation, "R2")).expand() == sp.zeros(4)


def test_the_weyl_tensor_cubed_changes_the_lapse_of_schwarzschilds_metric(evaporation):
    """To first order in g, the equation E_rr = 0 is solved by b = −24 g M²/r⁶, for which b_r = 144 g M²/r⁷."""
    schwarzschild = evaluator(evaporation, {evaporation.m: M, evaporation.b: 0}, {})
    assert schwarzschild(evaporation.WEYL).expand() == M / r**3

    g = evaporation.cube * eps
    changed = evaluator(evaporation, {evaporation.m: M, evaporation.b: -24 * g * M**2 / r**6}, {})
    einstein = changed((evaporation.metric.g * part_of(evaporation, "Einstein"))[1, 1])
    cubed = schwarzschild((evaporation.metric.g * part_of(evaporation, "C3"))[1, 1])
    assert sp.expand(einstein + cubed) == 0
    assert sp.expand(cubed) != 0
