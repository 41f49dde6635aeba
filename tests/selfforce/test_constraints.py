"""Constraints in x, against exact and manufactured solutions."""

import numpy as np
import pytest
import sympy as sp

import selfforce as sf

pytestmark = pytest.mark.filterwarnings("error")

STRING = ["u_tt = u_xx + eps u_ttt", "m_x = u_t^2 + u_x^2"]
PLUCKED = {"u": "sin(x)", "u_t": 0}
WALLS = {"domain": (0, "pi"), "left": ["u = 0", "m = 0"], "right": "u = 0"}
DECAY = "u_t = -u + eps u_tt"
UNIT = {"span": (0, 1), "domain": (0, 1), "points": 25, "samples": 3}


def decay_rate(eps):
    """The slow root of λ = −1 + eps λ²."""
    return -2 / (1 + np.sqrt(1 + 4 * eps))


def string_energy(eps, field):
    """m and m_t of the plucked string. With u = A(t) sin x, m = A'² ∫ sin² x + A² ∫ cos² x."""
    rate = min(np.roots([eps, -1, 0, -1]), key=lambda root: abs(root - 1j))
    mode = (1 + 1j * rate.real / rate.imag) * np.exp(rate * field.t[:, None])
    amplitude, velocity, acceleration = ((rate**order * mode).real for order in range(3))
    of_sine = field.x / 2 - np.sin(2 * field.x) / 4
    of_cosine = field.x - of_sine
    energy = velocity**2 * of_sine + amplitude**2 * of_cosine
    return energy, 2 * velocity * (acceleration * of_sine + amplitude * of_cosine)


@pytest.fixture(scope="module")
def string():
    return sf.evolve(STRING, PLUCKED, eps=1e-4, span=(0, 3), points=41, samples=7, monitor={"power": "m_t"}, **WALLS)


def test_a_constraint_beside_a_wave_equation(string):
    energy, _ = string_energy(1e-4, string)
    assert string["m"] == pytest.approx(energy, abs=1e-8)


def test_a_monitor_has_the_rate_of_a_constrained_unknown(string):
    _, power = string_energy(1e-4, string)
    assert string["power"] == pytest.approx(power, abs=1e-6)


def test_a_constrained_field_is_saved_and_loaded(string, tmp_path):
    string.save(tmp_path / "string.npz")
    loaded = sf.load(tmp_path / "string.npz")
    assert {"m", "alpha_m", "power"} <= set(loaded)
    for name in string:
        assert np.array_equal(loaded[name], string[name])
    assert list(loaded.columns()) == ["t", "x", "u", "u_t", "m", "power"]
    assert "m = 0" in repr(loaded)


def test_the_dirac_method_takes_a_constraint():
    field = sf.evolve(STRING, PLUCKED, eps=0.01, span=(0, 1), points=31, samples=3, method="dirac", **WALLS)
    energy, _ = string_energy(0.01, field)
    assert field["m"] == pytest.approx(energy, abs=1e-7)


def test_a_constraint_of_second_order_drives_the_field():
    """With u in proportion to sin x, V = −u."""
    ends = {"domain": (0, "pi"), "points": 31, "left": "V = 0", "right": "V = 0"}
    rate = decay_rate(1e-4)
    equations = ["u_t = V + eps u_tt", "V_xx = u"]
    field = sf.evolve(equations, {"u": "sin(x)"}, eps=1e-4, **UNIT | ends)
    u = np.exp(rate * field.t[:, None]) * np.sin(field.x)
    assert field["u"] == pytest.approx(u, abs=1e-8)
    assert field["V"] == pytest.approx(-u, abs=1e-8)


def test_nonlinear_coupled_constraints_with_a_nonlinear_condition():
    """Each equation and condition has the source that makes the solution exact."""
    t, x = sp.symbols("t x")
    u, p, q = (sp.Function(name)(t, x) for name in "upq")
    exact = {u: sp.exp(-t) * sp.cos(x), p: sp.sin(x + t) / 2, q: sp.cos(x - t) / 2}

    def with_source(expression):
        return expression - expression.subs(exact).doit()

    equations = [u.diff(t) + u - p * q, p.diff(x) + p**3 - q * u, q.diff(x, 2) - sp.exp(q) - u * p]
    left = [with_source(p), with_source(q.diff(x) - q**3)]
    field = sf.evolve(list(map(with_source, equations)), {"u": "cos(x)"}, left=left, right=with_source(q + p), **UNIT)
    for unknown, formula in exact.items():
        expected = sp.lambdify((t, x), formula)(field.t[:, None], field.x)
        assert field[unknown.name] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(("side", "end"), [("left", 0), ("right", 1)])
def test_both_conditions_at_one_end(side, end):
    """The source is resonant: V = s sin(s) exp(−t)/2, where s is measured from that end."""
    ends = {side: ["V = 0", "V_x = 0"]}
    field = sf.evolve(["u_t = -u", "V_xx + V = u"], {"u": f"cos(x - {end})"}, **UNIT | ends)
    offset = field.x - end
    assert field["V"] == pytest.approx(np.exp(-field.t[:, None]) * offset * np.sin(offset) / 2, abs=1e-8)


def test_a_condition_gives_the_rate_of_an_end_value():
    """The wave sin(x − t) carries energy in at the left, and m is a function of x − t too."""
    equations = ["u_tt = u_xx", "m_x = (u_t^2 + u_x^2)/2"]
    ends = {"left": ["u = -sin(t)", "m_t = u_t u_x"], "right": "u_t + u_x = 0"}
    field = sf.evolve(equations, {"u": "sin(x)", "u_t": "-cos(x)", "m": 1}, **UNIT | ends)
    phase = field.x - field.t[:, None]
    assert field["m"] == pytest.approx(1 + phase / 2 + np.sin(2 * phase) / 4, abs=1e-8)


@pytest.mark.parametrize("eps", [1e-3, 1e-30])
def test_eps_in_a_condition(eps):
    """It adds the same to m at every point, and that is alpha."""
    field = sf.evolve([DECAY, "m_x = u"], {"u": "cos(x)"}, eps=eps, left="m = eps u_tt", **UNIT)
    rate = decay_rate(eps)
    amplitude = np.exp(rate * field.t[:, None])
    alpha = eps * rate**2 * amplitude * np.ones_like(field.x)
    assert field["m"] == pytest.approx(amplitude * np.sin(field.x) + alpha, abs=1e-8)
    assert field["alpha_m"] == pytest.approx(alpha, rel=1e-6, abs=0)


@pytest.mark.parametrize("eps", [1e-3, 1e-30])
def test_alpha_of_a_nonlinear_constraint_keeps_its_digits(eps):
    """exp(m) = 1 + (1 + eps λ²) ∫ u, and alpha is m less its value at eps = 0 for the same u."""
    field = sf.evolve([DECAY, "exp(m) m_x = u + eps u_tt"], {"u": "cos(x)"}, eps=eps, left="m = 0", **UNIT)
    rate = decay_rate(eps)
    integral = np.exp(rate * field.t[:, None]) * np.sin(field.x)
    alpha = np.log1p(eps * rate**2 * integral / (1 + integral))
    assert field["m"] == pytest.approx(np.log1p(integral) + alpha, abs=1e-8)
    assert field["alpha_m"] / eps == pytest.approx(alpha / eps, abs=1e-7)


def test_check_finds_the_error_of_a_constrained_unknown():
    """The grid is coarse enough for its error to outweigh that of the steps."""
    field = sf.evolve(
        [DECAY, "m_x = 5u"], {"u": "cos(5x)"}, eps=1e-6, left="m = 0", check=True, **UNIT | {"points": 31}
    )
    error = np.abs(field["m"] - np.exp(decay_rate(1e-6) * field.t[:, None]) * np.sin(5 * field.x)).max()
    assert field.errors["m"] == pytest.approx(error, rel=0.3)


@pytest.mark.parametrize(
    ("constraint", "left", "right", "count"),
    [
        ("m_x = u", [], [], r"need 1 condition \(1 for m\), and have 0\."),
        ("m_x = u", "m = 0", "m = 1", r"need 1 condition \(1 for m\), and have 2: m = 0; m = 1"),
        ("m_xx = u", "m = 0", [], r"need 2 conditions \(2 for m\), and have 1: m = 0"),
        ("m_xx = u", ["m = 0", "m_x = 0"], "m = 0", r"need 2 conditions \(2 for m\), and have 3"),
    ],
)
def test_a_wrong_number_of_conditions_is_refused_with_the_count(constraint, left, right, count):
    with pytest.raises(sf.InputError, match=count):
        sf.evolve(["u_t = -u", constraint], {"u": "cos(x)"}, left=left, right=right, **UNIT)


@pytest.mark.parametrize("ends", [{"points": 256}, {"points": 401, "left": "u = 0", "right": "u = 0"}])
def test_space_derivatives_act_on_the_highest_time_derivative(ends):
    """The soliton of the BBM equation with speed c is 3 (c − 1) sech²(√(1 − 1/c) (x − ct)/2). Here c = 2."""
    start = {"u": "3 sech(x/sqrt(8))^2"}
    field = sf.evolve("u_t - u_txx = -u_x - u u_x", start, span=(0, 2), domain=(-36, 40), samples=3, **ends)
    assert field["u"] == pytest.approx(3 / np.cosh((field.x - 2 * field.t[:, None]) / np.sqrt(8)) ** 2, abs=1e-7)
