"""Ordinary equations: the numbers."""

import math

import mpmath
import numpy as np
import pytest
import sympy as sp

import selfforce as sf
from symbolic.schemes.collocation import damping_ratio

pytestmark = pytest.mark.filterwarnings("error::symbolic.errors.AccuracyWarning", "ignore:dt is coarse")

OSCILLATOR = "x'' = -x + eps*x'''"
AT_REST = {"x": 1, "x'": 0}
KEPLER = [f"{q}'' = -{q}/(x^2 + y^2)^(3/2) + eps*{q}'''" for q in "xy"]
FRIEDMANN = "N'^2 = exp(-3N) + eps*(2 N' N''' - N''^2 + 6 N'^2 N'' + N'^4)"


def physical_rate(eps):
    with mpmath.workdps(60):
        return mpmath.findroot(lambda rate: mpmath.mpf(eps) * rate**3 - rate**2 - 1, 1j)


def oscillation(eps, t, derivative=0):
    """The exact solution from x = 1, x' = 0."""
    rate = complex(physical_rate(eps))
    return ((1 + 1j * rate.real / rate.imag) * rate**derivative * np.exp(rate * t)).real


def pericentre(eccentricity):
    return {"x": 1 - eccentricity, "x'": 0, "y": 0, "y'": math.sqrt((1 + eccentricity) / (1 - eccentricity))}


def kepler_energy(orbit):
    return (orbit["x'"] ** 2 + orbit["y'"] ** 2) / 2 - 1 / np.hypot(orbit["x"], orbit["y"])


@pytest.mark.parametrize(
    ("term", "eps", "x", "v"),
    [
        ("+ eps x'''", 1e-3, 0.3872146119985, -1.1317446507574),
        ("+ eps x''''", 1e-5, 0.3197776338709, -1.1800492792996),
        ("- eps x''''", 1e-5, 0.3193918321397, -1.1801624191655),
        ("+ eps x''''", -1e-5, 0.3193918321397, -1.1801624191655),
    ],
)
def test_anharmonic_end_states(term, eps, x, v):
    orbit = sf.evolve(f"x'' = -x - x^3 {term}", AT_REST, eps=eps, span=(0, 20))
    assert (orbit.t[-1], orbit.status) == (20, "done")
    assert (orbit["x"][-1], orbit["x'"][-1]) == pytest.approx((x, v), abs=1e-11)


@pytest.mark.parametrize(
    ("eps", "expected"), [(1e-5, 1.84839223734216), (-1e-5, 1.84839272562342), (0, 1.84839248149319)]
)
@pytest.mark.parametrize(
    ("equations", "guess"),
    [(FRIEDMANN, "N'"), (["H = N'", "H^2 = exp(-3N) + eps*(2 H H'' - H'^2 + 6 H^2 H' + H^4)"], "H")],
)
def test_semiclassical_universe(equations, guess, eps, expected):
    run = sf.evolve(equations, {"N": 0}, eps=eps, span=(0, 10), guess={guess: 1})
    assert run["N"][-1] == pytest.approx(expected, abs=1e-12)


def test_the_guess_picks_the_contracting_universe():
    run = sf.evolve(FRIEDMANN, {"N": 0}, eps=0, span=(0, 0.5), guess={"N'": -3})
    assert run["N"] == pytest.approx(2 / 3 * np.log(1 - 1.5 * run.t), abs=1e-12)


def test_the_tabulated_rate_is_the_one_these_tests_use():
    assert complex(physical_rate(1e-3)) == pytest.approx(-4.999990000035e-4 + 0.99999937500180j, abs=1e-14)


@pytest.mark.parametrize("eps", [1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8])
@pytest.mark.parametrize("step", [{"dt": math.pi / 10, "scheme": "gauss3"}, {"dt": math.pi / 10}, {}])
def test_radiative_damping_rate(eps, step):
    orbit = sf.evolve(OSCILLATOR, AT_REST, eps=eps, span=(0, 200 * math.pi), samples=2, **step)
    rate = complex(physical_rate(eps))
    amplitude = np.abs(orbit["x'"] - rate.conjugate() * orbit["x"])
    assert orbit.steps <= 20 * 100
    assert math.log(amplitude[1] / amplitude[0]) / orbit.t[1] == pytest.approx(rate.real, rel=1e-5)


@pytest.mark.parametrize(("stages", "dt"), [(1, 0.3), (2, 1.0), (3, 2.0), (4, 2.5)])
def test_the_derived_error_in_the_damping_is_the_solvers(stages, dt):
    eps, step = 1e-7, sp.Symbol("h")
    orbit = sf.evolve(OSCILLATOR, AT_REST, eps=eps, span=(0, 1e5 * dt), dt=dt, scheme=f"gauss{stages}", samples=2)
    measured = -math.log(math.hypot(orbit["x"][-1], orbit["x'"][-1])) / orbit.t[-1] / (eps / 2)
    assert measured - 1 == pytest.approx(float(damping_ratio(stages, step).subs(step, dt)) - 1, rel=0.03)


@pytest.mark.parametrize("scheme", ["gauss2", "gauss4", "gauss8"])
def test_no_energy_drift_without_radiation(scheme):
    linear = sf.evolve(OSCILLATOR, AT_REST, eps=0, span=(0, 1e5), dt=0.25, scheme=scheme, samples=101)
    assert np.abs(linear["x"] ** 2 + linear["x'"] ** 2 - 1).max() < 5e-13
    orbit = sf.evolve(KEPLER, pericentre(0.2), eps=0, span=(0, 2e4), dt=0.1, scheme=scheme, samples=2001)
    error = np.abs(kepler_energy(orbit) + 0.5)
    assert error[-200:].max() < 1.2 * error[:200].max() + 5e-13


@pytest.mark.parametrize("eps", [1e-24, 1e-43, 1e-9])
@pytest.mark.parametrize("step", [{}, {"dt": 1e-3, "scheme": "gauss4"}])
def test_alpha_keeps_its_relative_accuracy(eps, step):
    orbit = sf.evolve(OSCILLATOR, AT_REST, eps=eps, span=(0, 10), samples=37, **step)
    assert orbit["alpha_x"] / eps == pytest.approx(oscillation(eps, orbit.t, 3), abs=1e-9)


def test_alpha_of_an_implicit_equation_keeps_its_relative_accuracy():
    run = sf.evolve(FRIEDMANN, {"N": 0}, eps=1e-24, span=(0, 10), guess={"N'": 1}, samples=21)
    assert run["alpha_N"] / 1e-24 == pytest.approx(-5 / 8 * np.exp(-4.5 * run["N"]), abs=1e-8)


@pytest.mark.parametrize(
    "small", ["sin(eps x''')", "exp(eps x''') - 1", "log(1 + eps x''')", "2 sqrt(1 + eps x''') - 2"]
)
def test_eps_inside_a_function_does_not_cancel(small):
    orbit = sf.evolve(f"x'' = -x + {small}", AT_REST, eps=1e-24, span=(0, 5), samples=11)
    assert orbit["alpha_x"] / 1e-24 == pytest.approx(np.sin(orbit.t), abs=1e-9)


@pytest.mark.parametrize("eps", [1e-2, 1e-3, 1e-9, -1e-3, -1e-2, -0.05])
@pytest.mark.parametrize("rows", [{"samples": 1234}, {"t": [1e-9, 0.3, 19.9999, 20]}, {}])
def test_every_row_has_full_accuracy(eps, rows):
    orbit = sf.evolve(OSCILLATOR, AT_REST, eps=eps, span=(0, 20), max_step=3, **rows)
    for count in range(3):
        assert orbit["x" + "'" * count] == pytest.approx(oscillation(eps, orbit.t, count), abs=2e-9)


@pytest.mark.parametrize("force", ["exp(-(t - 10)^2/2)", "piecewise((sin(pi*(t - 10)/3)^4, 7 <= t <= 13), (0, True))"])
@pytest.mark.parametrize("eps", [1e-3, 1e-12])
def test_a_prescribed_force_gives_the_dirac_solution(force, eps):
    run = sf.evolve(f"x'' = {force} + eps x'''", {"x": 0, "x'": 0}, eps=eps, span=(0, 20), samples=41)
    exact = np.array(sf.reference(force, eps=eps, t=run.t, digits=17), float)
    assert run["alpha_x"] == pytest.approx(exact, abs=3e-8 * np.abs(exact).max())


@pytest.mark.parametrize("stages", range(1, 9))
def test_order_of_each_scheme(stages):
    """Steps are whole fractions of the span, and long enough for the error to stand above round-off."""
    dt = [0.1, 0.4, 1, 1.5, 2, 2.5, 3.2, 4.2][stages - 1]
    errors = []
    for count in (40, 50):
        run = sf.evolve(
            OSCILLATOR, AT_REST, eps=0, span=(0, 40 * dt), dt=40 * dt / count, scheme=f"gauss{stages}", samples=2
        )
        errors.append(abs(complex(run["x"][-1], -run["x'"][-1]) - np.exp(1j * run.t[-1])))
    assert math.log(errors[0] / errors[1]) / math.log(50 / 40) == pytest.approx(2 * stages, rel=0.04)


def test_an_eccentric_orbit_keeps_its_period_and_loses_the_larmor_energy():
    e, eps, turns = 0.9, 1e-11, 20
    free = sf.evolve(KEPLER, pericentre(e), eps=0, span=(0, 2 * math.pi * turns), rtol=1e-13, samples=2)
    assert (free["x"][-1], free["y"][-1]) == pytest.approx((1 - e, 0), abs=1e-9)
    orbit = sf.evolve(
        KEPLER, pericentre(e), eps=eps, span=(0, 2 * math.pi * turns), rtol=1e-14, t=[math.pi, math.pi * 39]
    )
    loss_per_turn = eps * math.pi * (2 + e**2) / (1 - e**2) ** 2.5
    assert -np.diff(kepler_energy(orbit))[0] == pytest.approx(19 * loss_per_turn, rel=1e-5)


@pytest.mark.parametrize("order", [0, 1, 2, 3])
def test_reduction_of_order_differs_at_the_next_power(order):
    equation = "x'' = -x - x^3 + eps*x'''"
    reduced, gaps = sf.reduce_order(equation, order), []
    for eps in (2e-3, 1e-3):
        runs = [
            sf.evolve(form, AT_REST, eps=eps * (order > 0 or form is equation), span=(0, 5), samples=51, rtol=1e-12)
            for form in (equation, reduced)
        ]
        gaps.append(np.abs(runs[0]["x"] - runs[1]["x"]).max())
    assert math.log2(gaps[0] / gaps[1]) == pytest.approx(order + 1, abs=0.05)


def test_first_order_reduction_has_its_tabulated_value():
    reduced = sf.reduce_order("x'' = -x - x^3 + eps*x'''", 1)
    assert sf.evolve(reduced, AT_REST, eps=1e-3, span=(0, 20))["x"][-1] == pytest.approx(0.3871964454, abs=1e-10)


@pytest.mark.parametrize("eps", [1e-5, -1e-5])
def test_the_universe_agrees_with_reduction_of_order(eps):
    reduced = sf.reduce_order(FRIEDMANN, 2, guess={"N'": 1})
    full = sf.evolve(FRIEDMANN, {"N": 0}, eps=eps, span=(0, 10), guess={"N'": 1}, samples=11)
    assert sf.evolve(reduced, {"N": 0}, eps=eps, span=(0, 10), samples=11)["N"] == pytest.approx(full["N"], abs=1e-11)


def test_coupled_masses_with_a_shared_runaway():
    """The sum obeys the oscillator with twice eps, and the difference has no extra mode at all."""
    equations = ["2x'' + y'' = -2x - y + 3eps*(x''' + y''')", "y'' = -y + eps*(x''' + y''')"]
    run = sf.evolve(equations, {"x": 1, "x'": 0, "y": 0, "y'": 0}, eps=2e-3, span=(0, 20), samples=21)
    assert run["x"] + run["y"] == pytest.approx(oscillation(4e-3, run.t), abs=1e-10)
    assert run["x"] - run["y"] == pytest.approx(np.cos(run.t), abs=1e-10)


def test_higher_orders_and_several_powers_of_eps():
    run = sf.evolve("x' = -x + eps x'' + eps^2 x''' - eps^4 x'''''", {"x": 1}, eps=1e-3, span=(0, 3), samples=4)
    rate = mpmath.findroot(lambda r: -r - 1 + 1e-3 * r**2 + 1e-6 * r**3 - 1e-12 * r**5, -1)
    assert run["x"] == pytest.approx(np.exp(float(rate) * run.t), abs=1e-11)


@pytest.mark.parametrize(
    "name",
    [
        "sin",
        "cos",
        "tan",
        "cot",
        "sec",
        "sech",
        "tanh",
        "asinh",
        "atan",
        "erf",
        "erfc",
        "log",
        "cbrt",
        "gamma",
        "j0",
        "airyai",
    ],
)
def test_functions_compiled_or_not(name):
    function = {"j0": lambda x: mpmath.besselj(0, x)}.get(name) or getattr(mpmath, name)
    run = sf.evolve(f"y' = {name}(t)", {"y": 0}, span=(0.2, 1.3), samples=2)
    assert run["y"][-1] == pytest.approx(float(mpmath.quad(function, [0.2, 1.3])), rel=1e-12)


def test_sympy_equations_and_other_spellings_agree():
    t, eps, k = sp.symbols("t epsilon k")
    x = sp.Function("x")(t)
    forms = [
        sp.Eq(x.diff(t, 2), -k * x + eps * x.diff(t, 3)),
        "x″ = −k x + ε x‴",
        "x''' = (x'' + k x)/eps",
    ]
    for form in forms:
        run = sf.evolve(form, {x: 1, x.diff(t): 0}, eps=1e-3, span=(0, 9), params={"k": 1}, samples=4)
        assert run["x"] == pytest.approx(oscillation(1e-3, run.t), abs=1e-12)


def test_the_units_of_time_and_length_do_not_matter():
    run = sf.evolve("x'' = -1e30 x + eps x'''", {"x": 1e-11, "x'": 0}, eps=1e-18, span=(0, 2e-14), samples=21)
    assert run["x"] / 1e-11 == pytest.approx(oscillation(1e-3, run.t * 1e15), abs=1e-10)
