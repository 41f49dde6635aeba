"""A field that its grid or its steps do not resolve says so, whichever rows are asked for."""

import numpy as np
import pytest

import selfforce as sf

pytestmark = pytest.mark.filterwarnings("error::symbolic.errors.AccuracyWarning")

WAVE, STANDING = "u_tt = u_xx + eps u_ttt", {"u": "sin(x)", "u_t": 0}
BALL = "u_tt = u_xx + 2 u_x/x + eps u_ttt", {"u": "sin(x)/x", "u_t": 0}
IN_A_BALL = {"eps": 1e-4, "domain": (0, np.pi), "points": 31, "left": "u_x = 0", "right": "u = 0", "samples": 2}


def run(equation, start=STANDING, **options):
    return sf.evolve(equation, start, **{"domain": (0, "2pi"), "points": 32, "samples": 2, "eps": 1e-12} | options)


@pytest.mark.parametrize(
    ("term", "start", "words"),
    [
        ("100 exp(-((x - 3.04)/0.02)^2 - ((t - 0.8)/0.1)^2)", STANDING, "formulas in x that give u_tt"),
        ("exp(-100 (t - 0.8)^2) cos(30x)", STANDING, "formulas in x that give u_tt"),
        ("sech(40 (t - 7.7)) cos(30x)", STANDING, "formulas in x that give u_tt"),
        ("(-u^3)", {"u": "3 cos(8x)", "u_t": 0}, "nonlinear terms that give u_tt"),
        ("(-u^3)", {"u": "3 cos(6x)", "u_t": 0}, "nonlinear terms that give u_tt"),
        ("eps exp(-((x - 1.47)/0.02)^2) u_t", STANDING, "formulas in x that give alpha_u"),
        ("eps exp(-((x - 1.47)/0.02)^2) u_ttt", STANDING, "formulas in x that give alpha_u"),
    ],
)
def test_short_waves_that_pass_for_long_ones(term, start, words):
    with pytest.warns(sf.AccuracyWarning, match=words):
        run(f"{WAVE} + {term}", start, span=(0, 10))


@pytest.mark.parametrize("method", ["causal", "dirac"])
def test_a_front_that_steepens_and_fades_between_two_rows(method):
    with pytest.warns(sf.AccuracyWarning, match="does not resolve u: its shortest waves"):
        run("u_t = -u u_x + 0.03 u_xx", {"u": "sin(x)"}, eps=None, span=(0, 100), method=method, rtol=1e-7)


def test_a_coarse_wave_on_a_steep_background():
    ends = {"domain": (0, np.pi), "points": 31, "left": "u = 0", "right": "u = 1000 pi"}
    with pytest.warns(sf.AccuracyWarning, match="does not resolve u_t"):
        run(WAVE, {"u": "1000x + sin(10x)", "u_t": 0}, eps=0, span=(0, 0.5), **ends)


def test_a_field_at_rest_is_resolved():
    field = run("u_tt = u_xx - u^3 + sin(x) + sin(x)^3", eps=None, span=(0, 1))
    assert field["u"][-1] == pytest.approx(np.sin(field.x), abs=1e-12)


def test_monitors_are_taken_on_the_grid_that_was_asked_for():
    field = run(f"{WAVE} + eps u_xxxx", eps=1e-3, span=(0, 5), points=128, monitor={"m": "x u_x", "size": "abs(u)"})
    assert "left out" in field.notes[0]
    assert field["m"][0] == pytest.approx(field.x * np.cos(field.x), abs=1e-11)
    assert field["size"] == pytest.approx(np.abs(field["u"]), abs=1e-15)


@pytest.mark.parametrize("end", [0.24, 5])
def test_waves_that_eps_makes_grow_are_left_out_without_extra_modes(end):
    field = run("u_tt = u_xx + eps u_xxxx", eps=0.01, span=(0, end), points=64)
    assert field["alpha_u"][-1] == pytest.approx(0.01 * np.cos(0.99**0.5 * end) * np.sin(field.x), abs=1e-7)


@pytest.mark.parametrize(("top", "eps", "end"), [(6, 1e-6, 0.1), (4, 1e-12, 0.01), (4, 1e-3, 5), (3, 1e-6, 0.01)])
def test_alpha_by_the_dirac_method_is_right_or_says_that_it_is_not(top, eps, end, recwarn):
    rate = 1j
    for _ in range(50):
        rate = 1j * np.sqrt(1 - eps * rate**top)
    start = {"u": "cos(x)", "u_t": lambda x: (rate * np.exp(1j * x)).real}
    field = run(f"u_tt = u_xx + eps u_{'t' * top}", start, eps=eps, span=(0, end), points=16, method="dirac")
    exact = (eps * rate**top * np.exp(rate * field.t[:, None] + 1j * field.x)).real
    is_wrong = np.abs(field["alpha_u"] - exact).max() > 1e-6 * eps
    assert any("In alpha" in str(warning.message) for warning in recwarn) == is_wrong


@pytest.mark.parametrize("method", ["causal", "dirac"])
def test_a_stop_that_is_singular_at_the_centre(method):
    field = sf.evolve(*BALL, span=(0, 3), stop="u_x/x > 0.2", method=method, **IN_A_BALL)
    assert field.t[-1] == pytest.approx(np.arccos(-0.6), abs=1e-3)


def test_a_stop_says_that_it_sees_fewer_points():
    with pytest.warns(sf.AccuracyWarning, match="conditions are looked at only"):
        run(WAVE, eps=0.01, span=(0, 1), points=128, method="causal", rtol=1e-6, stop="u < -0.5 and x > 1.5")


def test_a_prime_beside_another_derivative_in_time_may_be_meant_in_space():
    for equation in ("u̇ = -u' + u_xx", "u_t = -u' + u_xx"):
        with pytest.warns(sf.AccuracyWarning, match="u' is read as u_t"):
            run(equation, {"u": "sin(x)"}, eps=None, span=(0, 0.1))
    assert run("u'' = u_xx + eps u'''", span=(0, 1)).notes == ()
