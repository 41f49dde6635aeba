"""Fields on a periodic interval."""

import tracemalloc

import numpy as np
import pytest
import sympy as sp

import selfforce as sf
from selfforce.api.equations.given import Given, given_system
from symbolic.equations.dispersion import dispersion
from symbolic.equations.linear import k
from symbolic.equations.notation import OwnNames
from symbolic.equations.system import eps as eps_symbol

pytestmark = pytest.mark.filterwarnings("error::symbolic.errors.AccuracyWarning")

WAVE = "u_tt = u_xx + eps*u_ttt"
SINE_GORDON = "u_tt = u_xx - sin(u) + eps*u_ttt"
CIRCLE = (0, "2pi")


@pytest.mark.parametrize(
    ("equation", "eps", "polynomial"),
    [
        (WAVE, 1e-3, lambda e, k: [e, -1, 0, -(k**2)]),
        (WAVE, 1e-7, lambda e, k: [e, -1, 0, -(k**2)]),
        (WAVE, -1e-4, lambda e, k: [e, -1, 0, -(k**2)]),
        ("u_tt = u_xx + eps*(u_ttt + u_xtx)", 1e-4, lambda e, k: [e, -1, -e * k**2, -(k**2)]),
        (
            "u_tt = u_xx + eps*(u_ttt - u_tttxx/50 + u_ttxx)",
            1e-4,
            lambda e, k: [e + e * k**2 / 50, -1 - e * k**2, 0, -(k**2)],
        ),
    ],
)
def test_each_mode_decays_at_its_exact_rate(equation, eps, polynomial):
    modes = np.arange(1, 14)
    start = {"u": lambda x: np.cos(np.outer(x, modes)).sum(axis=1), "u_t": 0}
    field = sf.evolve(
        equation, start, eps=eps, span=(0, 20), domain=CIRCLE, points=32, samples=2, rtol=1e-12 if eps < 1e-3 else 1e-10
    )
    u, u_t = (np.fft.rfft(field[name]) for name in ("u", "u_t"))
    for mode in modes:
        rate = min(np.roots(polynomial(eps, mode)), key=lambda root: abs(root - 1j * mode))
        first, last = np.abs(u_t[:, mode] - rate.conjugate() * u[:, mode])
        assert np.log(last / first) / 20 == pytest.approx(rate.real, rel=1e-6)


def breather(x, t, omega=0.8, eta=0.6):
    return 4 * np.arctan(eta / omega * np.sin(omega * t) / np.cosh(eta * x))


def run_breather(eps, points=512, end=20 * np.pi / 0.8, samples=401):
    start = {"u": 0, "u_t": "4 eta sech(eta x)"}
    return sf.evolve(
        SINE_GORDON,
        start,
        eps=eps,
        span=(0, end),
        domain=(-50, 50),
        points=points,
        params={"eta": 0.6},
        samples=samples,
    )


def test_a_breather_keeps_its_shape():
    field = run_breather(0, samples=41)
    assert np.abs(field["u"] - breather(field.x, field.t[:, None])).max() < 1e-8


def test_a_breather_loses_energy_at_the_first_order_rate():
    eps = 1e-7
    field = run_breather(eps, samples=2)
    dx = field.x[1] - field.x[0]
    u_x = np.fft.irfft(2j * np.pi * np.fft.rfftfreq(512, dx) * np.fft.rfft(field["u"]))
    energy = dx * (field["u_t"] ** 2 / 2 + u_x**2 / 2 + 1 - np.cos(field["u"])).sum(axis=1)
    x, t = sp.symbols("x t")
    u_tt = sp.lambdify((x, t), (4 * sp.atan(0.75 * sp.sin(0.8 * t) / sp.cosh(0.6 * x))).diff(t, 2))
    period = np.linspace(0, 2 * np.pi / 0.8, 200, endpoint=False)
    power = dx * (u_tt(field.x, period[:, None]) ** 2).sum(axis=1).mean()
    assert energy[0] == pytest.approx(16 * 0.6, rel=1e-12)
    assert energy[0] - energy[1] == pytest.approx(eps * power * field.t[1], rel=1e-4)


def test_two_fields_with_a_coefficient_in_x_and_t():
    equations = ["u_t = -v_x + eps*(u_tt + u) + cos(x)*cos(t) + cos(x)*sin(t)", "v_t = sin(x)*cos(t)"]
    field = sf.evolve(equations, {"u": 0, "v": 0}, eps=1e-4, span=(0, 3), domain=CIRCLE, points=9, samples=4)
    assert field["u"] == pytest.approx(np.outer(np.sin(field.t), np.cos(field.x)), abs=1e-11)
    assert list(field.columns()) == ["t", "x", "u", "v"]


@pytest.mark.parametrize(
    ("eps", "top", "points", "options", "method", "left_out"),
    [
        (0.1, 3, 128, {}, "dirac", False),
        (0.01, 3, 1024, {}, "dirac", False),
        (-0.01, 3, 128, {}, "dirac", True),
        (1e-3, 4, 64, {}, "dirac", False),
        (-1e-3, 4, 32, {}, "dirac", False),
        (1e-20, 3, 16, {"method": "dirac"}, "dirac", False),
        (3e-3, 3, 512, {"method": "causal", "rtol": 1e-8}, "causal", True),
        (-1e-3, 3, 16, {"dt": 0.02, "scheme": "gauss6"}, "causal", False),
    ],
)
def test_no_grid_is_refused(eps, top, points, options, method, left_out, standing_wave):
    equation, start = f"u_tt = u_xx + eps*u_{'t' * top}", {"u": "sin(x) + cos(3x)", "u_t": 0}
    field = sf.evolve(equation, start, eps=eps, span=(0, 3), domain=CIRCLE, points=points, samples=4, **options)
    first, third = (standing_wave(eps, k, field.t, top) for k in (1, 3))
    assert field["u"] == pytest.approx(first * np.sin(field.x) + third * np.cos(3 * field.x), abs=1e-8)
    assert field["alpha_u"] == pytest.approx(
        field["u_tt"] + first * np.sin(field.x) + 9 * third * np.cos(3 * field.x), abs=1e-6
    )
    assert (field.method, any("left out" in note for note in field.notes)) == (method, left_out)


def test_a_solution_that_reaches_the_waves_left_out_gets_a_warning():
    options = {"eps": 0.02, "span": (0, 1), "domain": CIRCLE, "points": 256, "method": "causal", "rtol": 1e-2}
    with pytest.warns(sf.AccuracyWarning, match="reach(es)? the waves that are left out"):
        sf.evolve(WAVE, {"u": "exp(9 cos(x))", "u_t": 0}, **options)


def test_the_two_methods_agree_on_a_breather_and_on_its_stop():
    options = {"eps": 2e-4, "span": (0, 3), "domain": (-40, 40), "points": 384, "stop": "u > 2", "samples": 4}
    causal, dirac = (
        sf.evolve(SINE_GORDON, {"u": 0, "u_t": "2.4 sech(0.6x)"}, method=x, **options) for x in ("causal", "dirac")
    )
    assert (causal.status, dirac.status) == ("stopped", "stopped")
    assert dirac.t == pytest.approx(causal.t, abs=1e-9)
    assert dirac["u"] == pytest.approx(causal["u"], abs=1e-9)
    assert dirac["u"][-1].max() == pytest.approx(2, abs=1e-11)


@pytest.mark.parametrize("force", ["Heaviside(t - 1)", "exp(-(t - 1.2345)^2/1e-6)"])
def test_a_uniform_field_feels_a_jump_or_a_pulse_as_a_particle_does(force):
    options = {"eps": 0.02, "span": (0, 2), "t": [0.98, 1.22, 2]}
    field = sf.evolve(f"u_tt = u_xx - u + {force} + eps*u_ttt", {"u": 1, "u_t": 0}, domain=CIRCLE, points=8, **options)
    particle = sf.evolve(f"u'' = -u + {force} + eps*u'''", {"u": 1, "u'": 0}, **options)
    assert field["u_t"][:, 0] == pytest.approx(particle["u'"], abs=1e-8)
    assert field["alpha_u"][:, 0] == pytest.approx(particle["alpha_u"], abs=1e-8)


def test_a_coefficient_that_varies_much_in_space(standing_wave):
    equation = "u_tt = (1 + 0.9 cos(x)) (u_xx + u) - u + eps*u_ttt"
    field = sf.evolve(equation, {"u": "sin(x)", "u_t": 0}, eps=0.05, span=(0, 3), domain=CIRCLE, points=64, samples=3)
    assert field["u"] == pytest.approx(standing_wave(0.05, 1, field.t) * np.sin(field.x), abs=1e-8)


def test_a_fixed_step_must_lie_over_the_floor():
    with pytest.raises(sf.UnstableStepError, match="under the floor"):
        sf.evolve(WAVE, {"u": "sin(x)", "u_t": 0}, eps=1e-4, span=(0, 1), domain=CIRCLE, points=64, dt=1e-4)


def test_a_fixed_step_over_the_ceiling_is_implicit():
    field = sf.evolve(WAVE, {"u": "sin(x)", "u_t": 0}, eps=1e-4, span=(0, 1), domain=CIRCLE, points=64, dt=0.5)
    assert (field.steps, field.method, field.notes) == (2, "causal", ())
    rate = max(np.roots([1e-4, -1, 0, -1]), key=lambda root: root.imag)
    amplitude = (np.exp(rate * field.t) * (1 + 1j * rate.real / rate.imag)).real
    assert field["u"] == pytest.approx(np.outer(amplitude, np.sin(field.x)), abs=1e-11)


@pytest.mark.parametrize("start", ["x", "sin(33x)", "1e7 + sin(x)"])
def test_a_field_that_is_not_periodic_or_is_aliased_or_breaks_gets_a_warning(start):
    with pytest.warns(sf.AccuracyWarning, match="does not resolve u"):
        sf.evolve(
            "u_t = -k (u - 1e7) u_x",
            {"u": start},
            params={"k": int("1e7" in start)},
            span=(0, 1.2),
            domain=CIRCLE,
            points=32,
            rtol=1e-8,
        )


def test_memory_is_linear_in_the_grid():
    peaks = []
    for points in (512, 1024, 10_240):
        tracemalloc.start()
        start = {"u": 0, "u_t": "sech(x)"}
        sf.evolve(SINE_GORDON, start, eps=1e-7, span=(0, 0.06), dt=0.012, domain=(-50, 50), points=points, samples=2)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 10.5 * peaks[1]


@pytest.mark.parametrize("equation", [SINE_GORDON, "u_tt = u_xx + eps*u_tttt", "u_t = -u_x + eps*(u_tt + u_xt/2)"])
def test_the_branches_of_the_dispersion_relation_approach_its_roots(equation):
    found = dispersion(given_system(Given(equation, None, None, None, None, OwnNames()), None))
    at = {k: 2, eps_symbol: sp.Rational(1, 10**6)}
    roots = np.array(sp.Poly(found.relation.subs(at)).nroots(n=30, maxsteps=500), complex)
    assert len(found.physical) + len(found.runaway) == len(roots)
    for branches, tolerance in ((found.physical, 1e-10), (found.runaway, 1e-4)):
        for branch in branches:
            assert np.abs(roots / complex(branch.subs(at)) - 1).min() < tolerance


def test_command_line_table_plot_and_saved_file(cli, tmp_path):
    command = [
        "evolve",
        WAVE,
        "--eps",
        "1e-4",
        "--init",
        "u=sin(x)",
        "--init",
        "u_t=0",
        "--span",
        0,
        1,
        "--domain",
        0,
        "2pi",
        "--points",
        8,
    ]
    status, out, _ = cli(*command, "--samples", 3, "-o", "-", "--plot", tmp_path / "u.png")
    table = np.loadtxt(out.splitlines()[1:], delimiter=",")
    assert (status, out.splitlines()[0], table.shape) == (0, "t,x,u,u_t", (24, 4))
    assert table[:, 2] == pytest.approx(np.cos(table[:, 0]) * np.sin(table[:, 1]), abs=1e-4)
    assert (tmp_path / "u.png").read_bytes().startswith(b"\x89PNG")
    cli(*command, "--samples", 3, "-o", tmp_path / "u.npz")
    assert sf.load(tmp_path / "u.npz")["u"].ravel().tolist() == table[:, 2].tolist()
