"""Nothing is stepped over, a stop is the first, and alpha keeps its digits; or else the run says so."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest

import selfforce as sf

pytestmark = pytest.mark.filterwarnings("error::symbolic.errors.AccuracyWarning")
both = pytest.mark.parametrize("method", ["auto", "dirac"])

OSCILLATOR = "x'' = -x + eps x'''", {"x": 1, "x'": 0}
TRAIN = "Heaviside(0.001 - (t - floor(t)))"
PULSE = "u' = exp(-((t - 10)/w)^2) + exp(-((t - 733.3)/w)^2) + eps u''", {"u": 0}
TRIAL = runpy.run_path(str(Path(__file__).parents[2] / "scripts/trial.py"))


@pytest.mark.parametrize("first", range(0, 100, 20))
def test_generated_problems_are_right_or_say_that_they_are_not(first):
    verdicts = [TRIAL["verdict"](seed, few_shapes=True) for seed in range(first, first + 20)]
    assert [each.story for each in verdicts if each.word == "silently wrong"] == []
    assert sum(each.word == "right" for each in verdicts) >= 19


@both
def test_the_second_of_two_pulses(method):
    run = sf.evolve(*PULSE, params={"w": 0.05}, eps=1e-12, span=(0, 1000), method=method)
    assert run["u"][-1] == pytest.approx(0.1 * math.sqrt(math.pi), rel=1e-10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"params": {"w": 1e-15}}, "narrower than|singular"),
        ({"params": {"w": 1e-15}, "method": "causal"}, "narrower than|Ended"),
        ({"params": {"w": 1e-7}}, "rounding of t"),
        ({"params": {"w": 1e-6}, "dt": 3}, "narrower than"),
        ({"params": {"w": 1e-6}, "dt": 3, "method": "dirac"}, "narrower than"),
    ],
)
def test_a_pulse_that_cannot_be_resolved_is_announced(options, message):
    with pytest.warns(sf.AccuracyWarning) as said:
        sf.evolve(*PULSE, eps=1e-30, span=(11, 1000), samples=2, **options)
    assert any(word in str(remark.message) for remark in said for word in message.split("|"))


def test_the_last_row_feels_a_pulse_just_beyond_the_span():
    run = sf.evolve("u' = exp(-((t - 2e-6)/1e-9)^2) + eps u''", {"u": 0}, eps=1e-6, span=(-1, 0))
    assert run["u'"][-1] == pytest.approx(1e-3 * math.sqrt(math.pi) * math.exp(-2), rel=1e-6)


def test_a_magnet_far_down_the_line():
    field, span = (0, "2 exp(-(z/0.05)^8)", 0), (0, 1000 / 299792458)
    run = sf.track(B=field, particle="electron", position=(0, 0, -517), momentum=(0, 0, 9784.756), span=span)
    assert run["radiated"][-1] / 1.602176634e-19 == pytest.approx(10927.8, abs=0.05)


@both
def test_a_thin_slab(method):
    field = 0, 0, "Heaviside(0.01 - abs(x - 3.3))"
    run = sf.track(B=field, momentum=(10, 0, 0), eps=1e-12, span=(0, 100), method=method)
    assert run["uy"][-1] == pytest.approx(-0.02, rel=1e-9)


@both
def test_a_switch_within_a_switch_on_the_state(method):
    equations = ["x' = 1", f"u' = {TRAIN.replace('t', 'x')} + eps u''"]
    run = sf.evolve(equations, {"x": 0.5, "u": 0}, eps=1e-9, span=(0, 10), method=method)
    assert run["u"][-1] == pytest.approx(0.01, rel=1e-9)


@pytest.mark.parametrize("options", [{}, {"dt": 1e-4}])
def test_a_train_of_pulses(options):
    run = sf.evolve(f"x'' = {TRAIN} + eps x'''", {"x": 0, "x'": 0}, eps=1e-9, span=(0, 99.5), samples=2, **options)
    assert run["x'"][-1] == pytest.approx(0.1 - 1e-9, rel=1e-10)


def test_a_train_of_pulses_in_the_references():
    assert float(sf.reference(TRAIN, eps="0.1", t="0.5", digits=12)) == pytest.approx(6.70467367473e-5, rel=1e-11)
    force = "Piecewise((sin(1000 pi (t - floor(t)))^4, t - floor(t) < 0.001), (0, True))"
    with pytest.warns(sf.AccuracyWarning):
        run = sf.solve(force, eps=1e-6, dt=2e-4, span=(0, 100), compare=True)
    assert len(set(np.floor(run.t[np.abs(run.alpha_dirac) > 1e-3]))) == 100


def test_a_faint_ripple_that_is_half_of_alpha():
    with pytest.warns(sf.AccuracyWarning, match="narrower than dt"):
        run = sf.solve("sin(t) + 1e-7 sin(1e7 t)", eps=1e-15, span=(0, 10), scheme="bdf4", dt=0.01)
    assert run.error_estimate > 0.5
    run = sf.solve("sin(t) + 1e-4 sin(1e4 t)", eps=1e-15, span=(0, 1), scheme="bdf4", rtol=1e-3)
    assert run.alpha == pytest.approx(1e-15 * (np.cos(run.t) + np.cos(1e4 * run.t)), abs=2e-18)


def test_a_function_is_called_opaque_once():
    assert sum("Python function" in note for note in sf.solve(np.sin, eps=1e-6, span=(0, 1), scheme="bdf2").notes) == 1


@pytest.mark.parametrize("source", ["cos(30x)", "cos(x) + 1e-4 cos(30x)", "exp(-((x - 1)/1e-4)^2)", "cos(10x)"])
def test_a_source_that_the_grid_misses(source, recwarn):
    equation = f"u_tt = u_xx + {source} + eps u_ttt"
    field = sf.evolve(equation, {"u": 0, "u_t": 0}, eps=1e-6, span=(0, 1), domain=(0, "2pi"), points=32)
    assert ("formulas in x" in " ".join(field.notes)) == (source != "cos(10x)")


@both
@pytest.mark.parametrize(
    ("condition", "time"),
    [
        ("x > 0.5 and 3 < t < 7", 5 * math.pi / 3),
        ("t > 10 and sin(t) > 0.5", 25 * math.pi / 6),
        ("abs(t - 5) < 0.1", 4.9),
        ("x Heaviside(t - 3) > 0.5", 5 * math.pi / 3),
        ("x' > 0", math.pi),
        ("x' >= 0", 0),
        ("x > 1.000001", 20),
    ],
)
def test_a_stop_is_the_first_time_at_which_its_condition_holds(condition, time, method):
    assert sf.evolve(*OSCILLATOR, eps=1e-12, span=(0, 20), stop=condition, method=method).t[-1] == pytest.approx(time)


@both
def test_stops_of_a_throw_and_of_a_near_miss(method):
    options = {"eps": 1e-12, "span": (0, 100), "method": method}
    throw = sf.evolve("y'' = -9.8 + eps y'''", {"y": 0, "y'": 10}, stop="y < 0", **options)
    start = {"x": -3.3, "y": 0.005, "x'": 1, "y'": 0}
    flight = sf.evolve(["x'' = eps x'''", "y'' = eps y'''"], start, stop="1/(x^2 + y^2) > 1e4", **options)
    assert [throw.t[-1], flight.t[-1]] == pytest.approx([20 / 9.8, 3.3 - 7.5e-5**0.5], rel=1e-12)


def test_a_stop_is_in_the_units_of_the_result():
    options = {"stop": "radiated > W", "params": {"W": "1 keV"}, "span": (0, 1e-7)}
    run = sf.track(B=(0, 0, 1), particle="electron", momentum=(1000, 0, 0), **options)
    assert [run.t[-1], run["radiated"][-1]] == pytest.approx([1.0095e-8, 1.602176634e-16], rel=1e-4, abs=0)


@pytest.mark.parametrize(("order", "span", "others"), [(3, 1e-9, 0), (5, 1e-3, 0), (5, 1, 1), (10, 20, 0), (12, 1, 0)])
def test_alpha_keeps_its_digits(order, span, others):
    equations = ["x'' = -x + eps x" + "'" * order, *["y'' = -1e6 y"] * others]
    start = OSCILLATOR[1] | ({"y": 1, "y'": 0} if others else {})
    run = sf.evolve(equations, start, eps=1e-30, span=(0, span), samples=11, method="causal")
    exact = 1e-30 * np.real(1j**order * np.exp(1j * run.t))
    assert run["alpha_x"] == pytest.approx(exact, abs=1e-10 * np.abs(exact).max())


def test_alpha_of_a_field_says_when_it_is_round_off():
    with pytest.warns(sf.AccuracyWarning, match="In alpha, the error"):
        sf.evolve(
            "u_tt = u_xx + eps u_ttttt",
            {"u": "sin(x)", "u_t": 0},
            eps=1e-30,
            span=(0, 1e-3),
            domain=(0, "2pi"),
            points=8,
        )


@both
@pytest.mark.parametrize(
    ("force", "end", "area"),
    [("sinh(t)/sqrt(1 + sinh(t)^2)", 600, 600 - math.log(2)), ("sin(t)/t", 10, 1.658347594218874)],
)
def test_an_overflow_or_a_pole_that_cancels(force, end, area, method):
    run = sf.evolve(f"v' = {force} + eps v''", {"v": 0}, eps=1e-12, span=(0, end), method=method)
    assert run["v"][-1] == pytest.approx(area, rel=1e-10)


@pytest.mark.parametrize("force", ["log(1 + exp(t))", "1/(1 + exp(-(t - 500)/0.5))", "sin(t)/t"])
def test_solve_takes_them_too(force):
    run = sf.solve(force, eps=1e-6, span=(-100, 1000), scheme="bdf4", compare=True)
    assert run.alpha == pytest.approx(run.alpha_dirac, abs=1e-3 * np.abs(run.alpha).max())


def test_a_decaying_mode_remembers_a_pulse_just_before_the_start():
    equation = "u' = exp(-((t + 0.005)/0.0001)^2) - eps u''"
    run = sf.evolve(equation, {"u": 0}, eps=1e-3, span=(0, 1), samples=2)
    left = 1e-4 * math.sqrt(math.pi) * math.exp(-5 + 0.1**2 / 4)
    assert [run["u'"][0], run["u"][-1]] == pytest.approx([left / 1e-3, left], rel=1e-9)


@pytest.mark.parametrize("force", ["Heaviside(t + 0.002)", "exp(-((t + 0.005)/0.0001)^2)"])
def test_a_field_says_what_its_decaying_modes_would_remember(force):
    options = {"eps": 1e-3, "span": (0, 0.2), "domain": (0, "2pi"), "points": 8, "samples": 2}
    with pytest.warns(sf.AccuracyWarning, match="before the start"):
        sf.evolve(f"u_tt = u_xx - u + {force} - eps u_ttt", {"u": 0, "u_t": 0}, **options)


@pytest.mark.parametrize(
    ("force", "value"),
    [
        ("Heaviside(x) sin(x)/x", 0),
        ("sign(x) (1 - cos(x))/x^2", (math.cos(0.05) - 1) / 0.05**2),
        ("sin(abs(x))/x", -20 * math.sin(0.05)),
    ],
)
def test_a_switch_beside_a_pole_that_cancels_keeps_its_side(force, value):
    run = sf.evolve(f"x'' = {force}", {"x": -0.05, "x'": 0}, span=(0, 0.01), samples=2)
    assert run["x''"][0] == pytest.approx(value, rel=1e-12)


QUOTIENTS = ["(t - 1)/abs(t - 1)", "abs(2t - 2)/(t - 1)/2", "sin(t - 1)/abs(sin(t - 1))", "(t - 1)/max(t - 1, 1 - t)"]


@pytest.mark.parametrize("force", QUOTIENTS)
def test_a_jump_that_is_written_as_a_quotient_has_its_self_force(force):
    """Alpha adds up to eps times the jump."""
    run = sf.evolve(f"y' = {force} + eps y''", {"y": 0}, eps=0.02, span=(0, 2))
    assert run["y"][-1] == pytest.approx(0.04, rel=1e-9)


@pytest.mark.parametrize(
    "force", [*QUOTIENTS, "abs(t^2 - 1)/(t - 1)/(t + 1)", "abs(t^3 - 3t + 2)/(t - 1)^2/(t + 2) sign(t - 1)"]
)
def test_the_reference_takes_the_limits_of_such_a_quotient(force):
    assert float(sf.reference(force, eps=0.02, t=0.99, digits=15)) == pytest.approx(2 * math.exp(-0.5), rel=1e-13)


def test_a_quotient_that_switches_with_the_state_is_its_sign():
    options = {"init": {"x": 1, "x'": 0}, "eps": 1e-4, "span": (0, 10), "samples": 5}
    quotient, sign = (sf.evolve(f"x'' = -{force} + eps x'''", **options) for force in ("x/abs(x)", "sign(x)"))
    assert quotient["x"] == pytest.approx(sign["x"], abs=1e-10)


OUTSIDE = ["Heaviside(t - c)", "abs(t - c)", "exp(-((t - c)/0.0002)^2)"]


@pytest.mark.parametrize("options", [{"method": "causal"}, {"dt": 0.1}])
@pytest.mark.parametrize("feature", OUTSIDE)
@pytest.mark.parametrize(("c", "eps", "where"), [(-0.002, -1e-3, "before the start"), (5.002, 1e-3, "after the end")])
def test_the_causal_method_says_what_it_leaves_out_beside_the_span(c, eps, where, feature, options):
    def run(eps, c):
        equation = f"x'' = -x + {feature} + eps x'''"
        return sf.evolve(equation, {"x": 1, "x'": 0}, eps=eps, span=(0, 5), params={"c": c}, **options)

    with pytest.warns(sf.AccuracyWarning, match=where):
        run(eps, c)
    assert run(-eps, c).notes == run(eps, c + 200 * eps).notes == ()


def test_a_python_function_is_not_called_outside_the_span():
    def force(t):
        assert 0 <= t <= 5
        return math.exp(-t)

    for eps in (1e-3, -1e-3):
        assert sf.evolve("v' = F(t) exp(-t) + eps v''", {"v": 0}, eps=eps, span=(0, 5), params={"F": force}).ok


@pytest.mark.parametrize("feature", OUTSIDE)
def test_solve_says_what_it_leaves_out_after_the_end(feature):
    def run(c):
        return sf.solve(f"sin(t) + {feature}", eps=1e-3, span=(0, 5), params={"c": c}, scheme="bdf4", dt=0.02)

    with pytest.warns(sf.AccuracyWarning, match="after the end"):
        run(5.002)
    assert run(5.03).notes == ()
