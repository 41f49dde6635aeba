"""Fields with a centre of symmetry, against exact solutions."""

import numpy as np
import pytest

import selfforce as sf

pytestmark = pytest.mark.filterwarnings("error")

SPHERE = "u_tt = u_xx + 2 u_x/x + eps u_ttt"
ENCLOSED = ["u_t = -u", "m_x = x^2 u"]
UNIT = {"span": (0, 1), "domain": (0, 1), "points": 31, "samples": 3}


def enclosed(field):
    """The integral of x² u from the centre, for u = exp(−t) cos x."""
    x = field.x
    return np.exp(-field.t[:, None]) * ((x**2 - 2) * np.sin(x) + 2 * x * np.cos(x))


@pytest.fixture(scope="module")
def pulse():
    """It is u = [f(t + x) − f(t − x)]/2x, with f(s) = s exp(−4s²)."""
    options = {"span": (0, 1.5), "domain": (0, 4), "points": 101, "samples": 7, "right": "u_t + u_x + u/x = 0"}
    monitor = {"curvature": "u_x/x", "slope": "u_x", "pole": "u/x^2"}
    return sf.evolve(SPHERE, {"u": "exp(-4x^2)", "u_t": 0}, eps=1e-12, parity="even", monitor=monitor, **options)


def test_a_spherical_wave_has_its_exact_values_up_to_the_centre(pulse):
    assert pulse.x == pytest.approx(np.linspace(0, 4, 101))
    t = pulse.t[:, None]
    x = pulse.x[1:]
    incoming, outgoing = (s * np.exp(-4 * s**2) for s in (t + x, t - x))
    assert pulse["u"][:, 1:] == pytest.approx((incoming - outgoing) / (2 * x), abs=1e-7)
    assert pulse["u"][:, :1] == pytest.approx((1 - 8 * t**2) * np.exp(-4 * t**2), abs=1e-7)  # f'(t)


def test_monitors_have_their_limits_at_the_centre(pulse):
    """There u = f'(t) + f'''(t) x²/6 + …"""
    t = pulse.t
    third_derivative = (-24 + 384 * t**2 - 512 * t**4) * np.exp(-4 * t**2)
    assert pulse["curvature"][:, 0] == pytest.approx(third_derivative / 3, abs=1e-5)
    assert pulse["slope"][:, 0] == pytest.approx(0, abs=1e-12)


def test_a_monitor_with_no_limit_is_nan_at_the_centre_alone(pulse):
    assert np.isnan(pulse["pole"][0, 0])
    assert pulse["pole"][0, 1:] == pytest.approx(np.exp(-4 * pulse.x[1:] ** 2) / pulse.x[1:] ** 2, rel=1e-6, abs=1e-8)


@pytest.mark.parametrize(("method", "eps"), [("causal", 1e-4), ("dirac", 0.01)])
def test_a_mode_of_a_ball_decays_at_its_exact_rate(method, eps, standing_wave):
    start = {"u": "sin(pi x)/(pi x)", "u_t": 0}
    field = sf.evolve(SPHERE, start, eps=eps, parity="even", right="u = 0", method=method, **UNIT)
    assert field["u"] == pytest.approx(standing_wave(eps, np.pi, field.t) * np.sinc(field.x), abs=1e-8)


def test_an_odd_constrained_unknown_needs_no_condition():
    field = sf.evolve(ENCLOSED, {"u": "cos(x)"}, parity={"m": "odd"}, monitor={"density": "3m/x^3"}, **UNIT)
    assert field["m"] == pytest.approx(enclosed(field), abs=1e-9)
    assert field["density"][:, 0] == pytest.approx(np.exp(-field.t), abs=1e-6)


def test_a_potential_needs_one_condition():
    """The Laplacian of sin(πx)/πx is −π² times itself."""
    equations = ["u_t = -u", "V_xx + 2 V_x/x = -pi^2 u"]
    field = sf.evolve(equations, {"u": "sin(pi x)/(pi x)"}, parity="even", right="V = 1", **UNIT)
    assert field["V"] == pytest.approx(1 + np.exp(-field.t[:, None]) * np.sinc(field.x), abs=1e-8)


def test_a_condition_that_regularity_replaces_is_refused():
    with pytest.raises(sf.InputError, match=r"need 0 conditions \(0 for m\), and have 1: m = 0\. Regularity"):
        sf.evolve(ENCLOSED, {"u": "cos(x)"}, parity={"m": "odd"}, right="m = 0", **UNIT)


@pytest.mark.parametrize(
    ("equations", "start", "parity", "message"),
    [
        ("u_t = -u", "sin(x)", "even", "initial value of u is not even"),
        ("u_t = -u", "exp(-x)", "even", "initial value of u is not even"),
        ("u_t = -u", "cos(x)", "odd", "initial value of u is not odd"),
        ("u_t = -u + x", "cos(x)", "even", "do not keep u even"),
        ("u_t = -u^2", "sin(x)", "odd", "do not keep u odd"),
        (ENCLOSED, "cos(x)", "even", "do not keep m even"),
        (ENCLOSED, "cos(x)", {"w": "odd"}, "parity names w"),
        ("u_t = -u", "cos(x)", "symmetric", 'parity is "even" or "odd"'),
    ],
)
def test_a_wrong_parity_is_refused(equations, start, parity, message):
    with pytest.raises(sf.InputError, match=message):
        sf.evolve(equations, {"u": start}, parity=parity, **UNIT)


def test_a_condition_at_the_centre_is_refused():
    with pytest.raises(sf.InputError, match="centre of symmetry, which takes no condition"):
        sf.evolve("u_t = u_xx", {"u": 0}, parity="even", left="u_x = 0", right="u = 0", **UNIT)


def test_parity_on_the_command_line(cli, tmp_path):
    command = ["evolve", *ENCLOSED, "--init", "u=cos(x)", "--span", 0, 1, "--domain", 0, 1, "--points", 31]
    assert cli(*command, "--parity", "m=odd", "--samples", 3, "-o", tmp_path / "run.npz")[0] == 0
    field = sf.load(tmp_path / "run.npz")
    assert field["m"] == pytest.approx(enclosed(field), abs=1e-9)
    assert "a centre: u is even, m is odd" in repr(field)
    status, _, message = cli(*command, "--parity", "even")
    assert status == 2
    assert "do not keep m even" in message


@pytest.mark.parametrize("method", ["auto", "dirac"])
@pytest.mark.parametrize(
    ("equation", "data", "stop", "time"),
    [
        ("u_t = u", "exp(-20 x^2)", "u > 2", np.log(2)),
        ("u_t = 1", 0, "u > 0.5 and x < 0.01", 0.5),
        ("u_t = 1", 0, "u/x > 20", 0.5),  # which has no value at the centre, and holds first at x = 1/40
    ],
)
def test_a_stop_condition_sees_the_centre(equation, data, stop, time, method):
    run = sf.evolve(
        equation, {"u": data}, parity="even", stop=stop, method=method, span=(0, 1), domain=(0, 1), points=41, samples=6
    )
    assert run.t[-1] == pytest.approx(time, rel=1e-6)
