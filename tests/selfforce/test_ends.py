"""Fields with ends, and monitors."""

import numpy as np
import pytest
import sympy as sp

import selfforce as sf
from numeric.problem.layout import gathered
from selfforce.api.equations.given import Given, given_system
from selfforce.api.equations.posing import pose
from selfforce.results.base import Notes
from symbolic.equations.notation import OwnNames

pytestmark = pytest.mark.filterwarnings("error::symbolic.errors.AccuracyWarning")

WAVE = "u_tt = u_xx + eps u_ttt"
SPHERE = "u_tt = u_xx + 2 u_x/x + eps u_ttt"
WALLS = {"left": "u = 0", "right": "u = 0"}
UNIT = {"span": (0, 2), "domain": (0, 1), "points": 41, "samples": 3}
TWO = {"equations": ["u_t = u_xx + v", "v_t = v_xx"], "init": {"u": 0, "v": 0}, "right": ["u = 0", "v = 0"]}
K = 2.028757838110434  # tan k = −k


@pytest.mark.parametrize("eps", [1e-4, 0.05])
@pytest.mark.parametrize(
    ("equation", "shape", "left", "right", "k"),
    [
        (WAVE, "sin(pi x)", "u = 0", "u = 0", np.pi),
        (WAVE, "cos(pi x)", "u_x = 0", "u_x = 0", np.pi),
        (WAVE, f"sin({K} x)", "u = 0", "u_x + u = 0", K),
        (SPHERE, "sin(pi x)/(pi x)", "u_x = 0", "u = 0", np.pi),
    ],
)
def test_standing_waves_decay_at_their_exact_rates(equation, shape, left, right, k, eps, standing_wave):
    field = sf.evolve(equation, {"u": shape, "u_t": 0}, eps=eps, left=left, right=right, **UNIT)
    assert field.x == pytest.approx(np.linspace(0, 1, 41))
    assert field["u"] == pytest.approx(standing_wave(eps, k, field.t) * field["u"][0], abs=1e-6 * eps * k**2)


def test_the_order_in_space_and_a_check_that_finds_it(standing_wave):
    runs = [
        sf.evolve(
            WAVE, {"u": "cos(4 pi x)", "u_t": 0}, eps=1e-5, left="u_x = 0", right="u_x = 0", check=check, **UNIT | own
        )
        for own, check in (({"points": 31, "span": (0, 0.9)}, True), ({"points": 61, "span": (0, 0.9)}, False))
    ]
    errors = [np.abs(x["u"] - standing_wave(1e-5, 4 * np.pi, x.t) * np.cos(4 * np.pi * x.x)).max() for x in runs]
    assert np.log2(errors[0] / errors[1]) > 7
    assert runs[0].errors["u"] == pytest.approx(errors[0], rel=0.3)


@pytest.mark.parametrize("points", [12, 37, 100])
@pytest.mark.parametrize(
    ("equations", "left", "right"),
    [
        (["u_tt = u_xx"], "u = 0", "u = 0"),
        (["u_tt = u_xx"], "u_x = 3u", "u_t + u_x = 0"),
        (["u_tt = u_xx + 2u_x/x"], "u_x = 0", "u = 0"),
        (["u_tt = u_xx + u_x/x"], "u_x = 0", "u_x + u = 0"),
        (["u_tt = ((1 + 3x) u_x)_x"], "u = 0", "u_x = 0"),
        (["u_t = -u_x"], "u = 0", []),
        (["u_t = u_xx"], "u = 0", "u_x = 0"),
        (["u_t = v_x", "v_t = u_x"], "u = 0", "u + v = 0"),
    ],
)
def test_no_mode_of_the_grid_grows(equations, left, right, points):
    init = dict.fromkeys(map(str, given_system(Given(equations, None, None, None, None, OwnNames()), None).state), 0)
    problem = pose(Given(equations, init, None, None, None, OwnNames(), None, (0, 1), points, left, right), Notes())
    layout, order = problem.layout, problem.system.unknowns[0].order
    places = [
        slot for n in range(order) for own in layout.unknowns for slot in layout.indices(layout.derivative(own, n))
    ]
    with np.errstate(all="ignore"):
        states = problem.complete(np.eye(layout.size)[:, places])
    highest = gathered(states, layout.base).reshape(-1, len(places))
    rates = np.linalg.eigvals(np.vstack([np.eye(len(places))[len(highest) :], highest]))
    assert rates[np.abs(rates) > 0.1].real.max() < 1e-7  # the zeros are the differentiated conditions


@pytest.mark.parametrize("eps", [0, 1e-12])
def test_a_moving_string_keeps_its_mode(eps):
    """The modes of u_tt = u_xx + 2a u_tx between walls are sin(nx) cos(ω(t − ax)), with ω = n/√(1 + a²)."""
    omega = 2 / np.sqrt(1.25)
    start = {"u": "sin(2x) cos(w x/2)", "u_t": "w sin(2x) sin(w x/2)"}
    options = UNIT | {"span": (0, 50), "domain": (0, "pi"), "params": {"w": omega}, "eps": eps}
    field = sf.evolve("u_tt = u_xx + u_tx + eps u_ttt", start, **WALLS, **options)
    assert field["u"] == pytest.approx(np.sin(2 * field.x) * np.cos(omega * (field.t[:, None] - field.x / 2)), abs=1e-8)


@pytest.mark.parametrize("method", ["causal", "dirac"])
def test_sound_in_a_moving_gas_keeps_its_mode(method):
    """u + v moves at 3/2 and u − v at −1/2. The ends reflect them with the signs − and +, so ω = 3π/8 fits."""
    equations = ["u_t = -u_x/2 - v_x + eps u_tt", "v_t = -v_x/2 - u_x + eps v_tt"]
    start = {"u": "cos(pi x/4) - cos(3 pi x/4)", "v": "cos(pi x/4) + cos(3 pi x/4)"}
    options = UNIT | {"span": (0, 20), "points": 21, "eps": 1e-12, "method": method}
    field = sf.evolve(equations, start, left="u = 0", right="v = 0", **options)
    phase = 3 * np.pi / 8 * field.t[:, None]
    exact = np.cos(phase - np.pi * field.x / 4) - np.cos(phase + 3 * np.pi * field.x / 4)
    assert field["u"] == pytest.approx(exact, abs=1e-8)


def test_a_nonlinear_flow_takes_conditions_that_change():
    """Shallow water has the exact solution h = 1/(1 + t), u = x/(1 + t)."""
    equations = ["h_t + (h u)_x = 0", "u_t + u u_x + h_x = 0"]
    options = UNIT | {"domain": (0.1, 0.6), "points": 21}
    field = sf.evolve(equations, {"h": 1, "u": "x"}, left="h = 1/(1 + t)", right="h u = 0.6/(1 + t)^2", **options)
    assert field["u"] == pytest.approx(field.x / (1 + field.t[:, None]), abs=1e-9)


@pytest.mark.parametrize(
    ("term", "eps", "shape", "end", "power"),
    [("u_xxxx", 1e-5, "sin(pi x)", "u = 0", 1), ("u_ttxx", 1.25e-4, "cos(pi x)", "u_x = 0", -1)],
)
def test_higher_derivatives_in_space_keep_a_standing_wave(term, eps, shape, end, power):
    """ω² is k² (1 + eps k²) and k²/(1 − eps k²). With differences that sum by parts, a short wave grows in both."""
    options = UNIT | {"span": (0, 3.3), "left": end, "right": end}
    field = sf.evolve(f"u_tt = u_xx - eps {term}", {"u": shape, "u_t": 0}, eps=eps, **options)
    omega = np.pi * (1 + power * eps * np.pi**2) ** (power / 2)
    assert field["u"] == pytest.approx(np.cos(omega * field.t[:, None]) * field["u"][0], abs=1e-8)


def test_a_mode_that_no_closure_holds_is_announced_without_advice_to_refine():
    start = {"u": "sin(pi x)", "u_t": 0}
    with pytest.warns(sf.AccuracyWarning) as caught:
        field = sf.evolve("u_tt = u_xx - eps u_xxxx", start, eps=3e-5, **WALLS, **UNIT | {"span": (0, 1)})
    assert np.abs(field["u"]).max() > 10
    assert "A short wave on the grid grows" in str(caught[0].message)
    assert not any("more points" in note for note in field.notes)


def test_a_pulse_leaves_through_an_outgoing_end():
    start, ends = {"u": "exp(-50 (x - 1)^2)", "u_t": 0}, {"left": "u_t - u_x = 0", "right": "u_t + u_x = 0"}
    field = sf.evolve(WAVE, start, eps=1e-9, span=(0, 2), domain=(0, 2), points=141, samples=2, **ends)
    assert np.abs(field["u"][-1]).max() < 1e-6


@pytest.mark.parametrize("way", [1, -1])
def test_a_condition_may_depend_on_time(way):
    u, (t, x) = sp.Function("u"), sp.symbols("t x")
    ends = {"left": "u = a sin(3t)", "right": sp.Eq(u(t, x).diff(x), -6 * sp.cos(3 * (t - x)))}
    start = {"u": -2 * np.sin(3 * np.linspace(0, 1, 41)), "u_t": lambda x: 6 * np.cos(3 * x)}
    field = sf.evolve("u_tt = u_xx", start, params={"a": 2}, **ends, **UNIT | {"span": (0, way)})
    assert field["u"] == pytest.approx(2 * np.sin(3 * (field.t[:, None] - field.x)), abs=1e-8)


def test_a_short_pulse_at_an_end_is_not_stepped_over():
    options = UNIT | {"samples": None, "t": [1.2345], "points": 12}
    with pytest.warns(sf.AccuracyWarning, match="does not resolve"):
        field = sf.evolve("u_t = -u_x", {"u": 0}, left="u = exp(-(t - 1.2345)^2/1e-8)", **options)
    assert field["u"][0, 0] == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"right": None}, "right end needs 1 condition, .* and has 0"),
        ({"left": ["u = 0", "u_xx = 0"]}, "left end needs 1 condition, .* and has 2"),
        ({"equations": "u_t = -u_x", "init": {"u": "sin(pi x)"}}, "right end needs 0 conditions"),
        (TWO | {"left": ["u = 0", "u_x = 0"]}, "A wave of v enters at the left end"),
        (TWO | {"equations": ["u_t = v_xx", "v_t = -u_xx"], "left": ["u = 0", "2u = 0"]}, "not independent"),
        (TWO | {"equations": ["u_t = v - u_x", "v_t = v_x"], "left": "v = 0", "right": "u = 0"}, "A wave of u enters"),
        ({"init": {"u": 0, "u_t": 0}, "left": "u_t + u_x = 0"}, "Check its sign"),
        ({"equations": "u_t = u_xx", "init": {"u": "sin(pi x)"}, "span": (0, -1)}, "ill-posed"),
        ({"left": "u_x = 0"}, "contradict the left condition, u_x = 0, by 3.14"),
        ({"left": "u = sin(t)"}, "contradict the rate of change of the left"),
        ({"left": "u = Heaviside(t - 1)"}, "At t = 1 there is a jump in the left"),
        ({"left": "u = Max(t - 1, 0)"}, "jump in the rate of change"),
        ({"left": "t = 0"}, "says nothing of the unknowns"),
        ({"left": "abs(u) = 0"}, "must be smooth"),
        ({"left": "u_ttt = 0"}, "up to the physical order"),
        ({"left": "u = k"}, "k"),
        ({"equations": "u_tt = -u_xxxx"}, "up to the second"),
        ({"domain": None, "points": None}, "also needs its domain"),
        ({"monitor": {"u": "u"}}, "no other column"),
        ({"monitor": {"=1+1": "u"}}, "plain name"),
        ({"monitor": {"e": "u_ttt"}}, "add an equation such as w = eps\\*u_ttt"),
        ({"monitor": {"e": "m u"}}, "has m, which is no column"),
    ],
)
def test_refusals(given, words):
    with pytest.raises(sf.InputError, match=words):
        sf.evolve(**{"equations": "u_tt = u_xx", "init": {"u": "sin(pi x)", "u_t": 0}} | WALLS | UNIT | given)


def test_the_command_line_takes_ends_and_monitors(cli, tmp_path):
    words = [WAVE, "--eps", 0, "--init", "u=sin(pi x)", "--init", "u_t=0", "--left", "u = 0", "--right", "u = 0"]
    words += ["--domain", 0, 1, "--points", 41, "--span", 0, 1, "--monitor", "energy=(u_t^2 + u_x^2)/2"]
    assert cli("evolve", *words, "-o", tmp_path / "run.npz")[0] == 0
    field = sf.load(tmp_path / "run.npz")
    assert np.trapezoid(field["energy"], field.x) == pytest.approx(np.pi**2 / 4, rel=1e-8)
    assert list(field.columns()) == ["t", "x", "u", "u_t", "energy"]
    assert "u = 0" in repr(field)


def test_monitors_of_an_ordinary_equation_and_of_particles():
    monitor = {"energy": "m (x'^2 + x^2)/2", "rest": "x'' - alpha_x", "one": "1"}
    options = {"eps": 1e-3, "span": (0, -5), "params": {"m": 2}, "check": True}
    run = sf.evolve("x'' = -x + eps*x'''", {"x": 1, "x'": 0}, monitor=monitor, **options)
    assert run["energy"] == pytest.approx(run["x"] ** 2 + run["x'"] ** 2)
    assert (np.abs(run["rest"] + run["x"]).max() < 1e-15, run["one"].shape, run.errors["energy"] < 1e-9) == (
        True,
        run.t.shape,
        True,
    )
    momenta = [(1, 0, 0), (2, 0, 0)]
    tracks = sf.track(B=(0, 0, 1), momentum=momenta, eps=1e-4, span=(0, 9), monitor={"total": "gamma + radiated"})
    assert tracks["total"] == pytest.approx(np.sqrt([[2, 5]] * 101), rel=1e-5)
    assert tracks["last_total"] == pytest.approx(tracks["total"][-1])


def test_an_initial_array_has_one_value_for_each_point():
    options = {"span": (0, 0.1), "domain": (0, 1), "points": 21, "left": "u = 0", "right": "u = 0"}
    with pytest.raises(sf.InputError, match="21 numbers"):
        sf.evolve("u_tt = u_xx", {"u": np.sin(np.linspace(0, np.pi, 23)), "u_t": 0}, **options)


def test_a_flow_that_turns_round_is_announced():
    options = UNIT | {"span": (0, 2), "points": 21, "left": "u = -sin(sin(t))"}
    with pytest.warns(sf.AccuracyWarning, match=r"By t = 1\.58 the conditions no longer"):
        sf.evolve("u_t + cos(t) u_x = 0", {"u": "sin(x)"}, **options)


def test_a_flow_may_start_from_rest():
    field = sf.evolve("u_t + t u_x = 0", {"u": "sin(x)"}, left="u = -sin(t^2/2)", **UNIT)
    assert field["u"][-1] == pytest.approx(np.sin(field.x - 2), abs=1e-8)
    with pytest.warns(sf.AccuracyWarning, match="left end needs 1 condition"):
        sf.evolve("u_t + t u_x = 0", {"u": "sin(x)"}, left=[], **UNIT | {"span": (0, 0.5)})


def test_short_waves_that_grow_are_not_put_down_to_the_grid():
    with pytest.warns(sf.AccuracyWarning, match="ill-posed"):
        sf.evolve("u_t = u_xx", {"u": "sin(2 pi x)"}, span=(0, -0.01), domain=(0, 1), points=33, samples=2)


@pytest.mark.parametrize("eps", [1e-2, 1e-7])
def test_alpha_beside_the_ends_of_an_implicit_equation(eps):
    """The source makes u = exp(x − t)/3, so that u_tt = u. Alpha is that, less the root of the cubic at eps = 0."""
    equation = "u_tt + u_tt^3 = u_xx + exp(3x - 3t)/27 + k exp(x - t)/3 + eps u_t"
    ends = {"left": "u_x = exp(-t)/3", "right": "u = exp(1 - t)/3"}
    start = {"u": "exp(x)/3", "u_t": "-exp(x)/3"}
    field = sf.evolve(equation, start, eps=eps, params={"k": eps}, **ends, **UNIT | {"span": (0, 0.5)})
    u = np.exp(field.x - field.t[:, None]) / 3
    alpha = field["alpha_u"]
    assert alpha * (1 + 3 * u**2 - 3 * u * alpha + alpha**2) == pytest.approx(-eps * u, rel=1e-8, abs=0)


def test_alpha_at_a_moving_wall_is_the_limit_from_inside():
    rate = max(np.roots([1e-3, 1, 1]))
    options = UNIT | {"points": 21, "left": "u_x = 0", "right": f"u = cos(1) exp({rate} t)", "span": (0, 0.2)}
    field = sf.evolve("u_t + eps u_tt = u_xx", {"u": "cos(x)"}, eps=1e-3, check=True, **options)
    assert field["alpha_u"] == pytest.approx(-1e-3 * rate**2 * field["u"], rel=1e-6)
    assert field.error_estimate < 1e-6


def test_a_stop_in_the_round_off_of_a_faded_field_is_announced():
    free = {"left": "u_x = 0", "right": "u_x = 0", "span": (0, 1), "domain": (0, 1), "points": 41, "samples": 3}
    with pytest.warns(sf.AccuracyWarning, match="has faded"):
        sf.evolve("u_t = u_xx - 50 u", {"u": 1}, stop="u < 1e-18", **free)
    assert sf.evolve("u_t = u_xx - 50 u", {"u": 1}, stop="u < 1e-6", **free).t[-1] == pytest.approx(np.log(1e6) / 50)
    assert sf.evolve("u_t = u_xx - 2", {"u": 1}, stop="u < 0", **free).t[-1] == pytest.approx(0.5)


def test_a_spike_in_alpha_at_a_driven_wall_is_announced_with_its_size():
    """The solution is u = p(x) cos(t/2 + 1). At the start, alpha at the wall comes from a fourth derivative of p."""
    p = "exp(1.342 cos(0.9895 x))"
    p_xx = f"0.9895^2 (1.342^2 sin(0.9895 x)^2 - 1.342 cos(0.9895 x)) {p}"
    source = f"(1e-9 {p}/4 - {p_xx}/8) cos(t/2 + 1) - {p} sin(t/2 + 1)/2"
    ends = {"left": "u_x = 0", "right": "u = exp(1.342 cos(1.979 pi)) cos(t/2 + 1)", "domain": (0, "2pi"), "points": 47}
    with pytest.warns(sf.AccuracyWarning, match=r"alpha_u: its shortest waves reach 0\.00[1-3] "):
        run = sf.evolve(f"u_t = u_xx/8 + eps u_tt + {source}", {"u": f"{p} cos(1)"}, eps=1e-9, span=(0, 1), **ends)
    exact = -1e-9 / 4 * np.exp(1.342 * np.cos(0.9895 * run.x)) * np.cos(run.t[:, None] / 2 + 1)
    assert 1e-3 < np.abs(run["alpha_u"] - exact).max() / np.abs(exact).max() < 3e-3
