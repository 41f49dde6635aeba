"""Relativistic particles."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy import constants

import selfforce as sf
from symbolic.equations import lorentz_dirac as lad

pytestmark = pytest.mark.filterwarnings("error::symbolic.errors.AccuracyWarning", "ignore:The quantum parameter")

PULSE = "100 exp(-(t - z)^2/200) cos(t - z)"
HEAD_ON = {"E": (PULSE, 0, 0), "B": (0, PULSE, 0), "position": (0, 0, 80), "eps": 1.476e-8, "span": (0, 90)}
U_1000 = (0, 0, -math.sqrt(1000**2 - 1))


def test_the_derived_laboratory_form_is_the_textbook_one():
    u, slope, bend, E, B = lad.vector("u"), lad.vector("u", 1), lad.vector("u", 2), lad.vector("E_"), lad.vector("B_")
    gamma, form = lad.LORENTZ_FACTOR, lad.laboratory_form()
    rate = u.dot(slope) / gamma
    expected = gamma * bend + rate * slope + gamma * (rate**2 - slope.dot(slope)) * u
    assert (form.self_force.subs(lad.gamma, gamma) - expected).applyfunc(lambda x: sp.expand(x * gamma)).is_zero_matrix
    assert (form.force - E - u.cross(B) / lad.gamma).expand().is_zero_matrix


@pytest.mark.parametrize("direction", [(1, 0, 0), (1 / 3, 2 / 3, -2 / 3)])
def test_no_self_force_in_a_parallel_field_up_to_a_million(direction):
    run = sf.track(direction, momentum=(0, 0, 0), eps=1e-4, span=(0, 1e6), t=np.geomspace(1, 1e6, 13))
    for axis, part in zip("xyz", direction, strict=True):
        assert run[f"u{axis}"] == pytest.approx(part * run.t, rel=1e-12)
    assert run["radiated"] == pytest.approx(1e-4 * run.t, rel=1e-9)


@pytest.mark.parametrize(("model", "tolerance"), [("lad", 4e-8), ("landau-lifshitz", 1e-10)])
def test_synchrotron_cooling(model, tolerance):
    run = sf.track(B=(0, 0, 1), momentum=(math.sqrt(99), 0, 0), eps=1e-5, span=(0, 1e4), samples=11, model=model)
    assert run["gamma"] == pytest.approx(1 / np.tanh(1e-5 * run.t + math.atanh(0.1)), rel=tolerance)
    assert run["gamma"][-1] == pytest.approx(5.058231, abs=1e-6)


@pytest.mark.parametrize(
    ("model", "expected"), [("lad", 553.07738), ("landau-lifshitz", 553.07561), ("none", 1999.9995)]
)
def test_head_on_through_a_pulse(model, expected):
    run = sf.track(**HEAD_ON, momentum=U_1000, model=model, samples=2)
    assert run["gamma"][-1] - run["uz"][-1] == pytest.approx(expected, rel=2e-8)


def test_slow_motion_is_the_abraham_lorentz_oscillator():
    run = sf.track(("-x", 0, 0), position=(1e-6, 0, 0), momentum=(0, 0, 0), eps=1e-3, span=(0, 30), samples=31)
    slow = sf.evolve("x'' = -x + eps x'''", {"x": 1, "x'": 0}, eps=1e-3, span=(0, 30), samples=31)
    assert run["x"] / 1e-6 == pytest.approx(slow["x"], abs=1e-9)


def test_energy_balances_through_a_static_bump():
    """The fields vanish at both ends, and so does the Schott energy."""
    E, B = ("x exp(-x^2)", 0, 0), (0, 0, "3 exp(-x^2)")
    run = sf.track(E, B, position=(-8, 0, 0), momentum=(10, 0, 1), eps=1e-4, span=(0, 30), samples=2)
    assert run["radiated"][-1] > 0.1
    assert run["gamma"][0] - run["gamma"][-1] == pytest.approx(run["radiated"][-1], rel=1e-9)


def test_an_electron_in_one_tesla_loses_the_larmor_power():
    rest = constants.m_e * constants.c**2
    gamma = 1 + 18e3 * constants.e / rest
    u = math.sqrt(gamma**2 - 1)
    run = sf.track(B=(0, 0, "1 T"), momentum=(u, 0, 0), particle="electron", span=(0, "100 ns"), samples=2)
    power = (constants.e**2 * u / constants.m_e) ** 2 / (6 * math.pi * constants.epsilon_0 * constants.c)
    kinetic = np.sqrt(1 + run["ux"] ** 2 + run["uy"] ** 2)
    assert -np.diff(kinetic)[0] * rest / 1e-7 == pytest.approx(power, rel=1e-4)
    assert run["radiated"][-1] / 1e-7 == pytest.approx(power, rel=1e-6)
    assert run.units["radiated"] == "J"


def test_the_sign_of_the_charge_counts_and_gaussian_units_agree():
    options = {"momentum": (0.1, 0, 0), "span": (0, 5e-12), "samples": 2}
    electron, positron = (sf.track(B=(0, 0, 1), particle=name, **options) for name in ("electron", "positron"))
    assert electron["y"][-1] == pytest.approx(-positron["y"][-1], rel=1e-12)
    assert electron["y"][-1] > 0
    gaussian = sf.track(B=(0, 0, "1e4 gauss"), particle="electron", **options)
    assert gaussian["y"][-1] == pytest.approx(electron["y"][-1], rel=1e-8)
    falling = sf.track(("E0", 0, 0), momentum=(0, 0, 0), particle="electron", span=(0, 1e-9), params={"E0": "2 kV/cm"})
    assert falling["ux"][-1] == pytest.approx(-constants.e * 2e5 * 1e-9 / (constants.m_e * constants.c), rel=1e-10)


def test_an_electron_in_a_bottle_bounces_and_slowly_decays():
    B = ("-x z/L^2", "-y z/L^2", "1 + z^2/L^2")
    run = sf.track(B=B, momentum=(0.25, 0, 0.08), particle="electron", span=(0, 1e-7), params={"L": 0.05}, samples=2001)
    assert np.count_nonzero(np.diff(np.sign(run["uz"]))) > 20
    assert np.abs(run["z"]).max() == pytest.approx(0.05 * 0.08 / 0.25, rel=0.01)
    loss = run["gamma"][0] - run["gamma"][::100]
    assert (np.diff(loss) > 0).all()
    assert loss[-1] * constants.m_e * constants.c**2 == pytest.approx(run["radiated"][-1], rel=1e-3)


def test_many_particles_are_each_what_they_would_be_alone():
    momenta = np.outer(np.linspace(0.2, 1, 7), U_1000)
    runs = [sf.track(**HEAD_ON, momentum=momenta, samples=5, workers=count) for count in (1, 3)]
    assert runs[0] == runs[1]
    assert runs[0]["gamma"].shape == (5, 7)
    assert runs[0]["gamma"][:, 3].tolist() == sf.track(**HEAD_ON, momentum=momenta[3], samples=5)["gamma"].tolist()


def test_a_particle_that_ends_early_does_not_end_the_others(tmp_path):
    E = [f"-{axis}/(x^2 + y^2 + z^2)^(3/2)/100" for axis in "xyz"]
    with pytest.warns(sf.AccuracyWarning):
        run = sf.track(
            E, position=(1, 0, 0), momentum=[(0, 0.1, 0), (0, 0, 0), (0, 1, 0)], eps=1e-9, span=(0, 30), stop="y > 5"
        )
    assert "1 of 3 particles ended early; the first is number 1" in run.notes[0]
    assert run.status == ["done", "failed", "stopped"]
    assert np.isnan(run["x"][-1]).tolist() == [False, True, True]
    assert run["last_y"][2] == pytest.approx(5)
    assert not np.isnan(run.columns()["x"]).any()
    run.save(tmp_path / "many.npz")
    assert sf.load(tmp_path / "many.npz") == run


def test_the_quantum_parameter_is_the_rest_frame_field_over_schwingers():
    schwinger = constants.m_e**2 * constants.c**2 / (constants.e * constants.hbar)
    with pytest.warns(sf.AccuracyWarning, match="quantum parameter chi reaches 0.23"):
        run = sf.track(B=(0, 0, 1e6), momentum=(1000, 0, 0), particle="electron", span=(0, 1e-16))
    assert run.chi == pytest.approx(1000 * 1e6 / schwinger, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"B": (0, 1)}, "three components"),
        ({"B": (0, 0, "B0")}, "No value for B0"),
        ({"B": (0, 0, "ux")}, "cannot depend on ux"),
        ({"B": (0, 0, "1 T")}, "has a unit"),
        ({"B": (0, 0, "1 kg"), "eps": None, "particle": "muon"}, "cannot be converted"),
        ({"particle": "electron"}, "not both"),
        ({"eps": -1}, "zero or positive"),
        ({"model": "sokolov"}, "must be one of"),
        ({"momentum": [(0, 0, 1)] * 2, "position": [(0, 0, 0)] * 3}, "3 positions and 2 momenta"),
    ],
)
def test_refusals_name_the_cause(options, message):
    with pytest.raises(sf.InputError, match=message):
        sf.track(**{"momentum": (1, 0, 0), "eps": 1e-5, "span": (0, 1)} | options)


def test_command_line(cli, tmp_path):
    fields = ["--E", 0, 0, 0, "--B", 0, 0, -1, "--position", -1, 0, 0, "--momentum", "-sqrt(99)", 0, 0]
    status, out, _ = cli(
        "track", *fields, "--span", 0, "1e4", "--eps", "1e-5", "--samples", 2, "-o", "-", "--plot", tmp_path / "p.svg"
    )
    header, _, last = out.splitlines()
    assert (status, header) == (0, "t,x,y,z,ux,uy,uz,gamma,radiated")
    assert float(last.split(",")[7]) == pytest.approx(5.058231, abs=1e-6)


def test_particles_with_a_fixed_step_take_the_scheme_that_one_would():
    options = {"B": (0, 0, 1), "eps": 1e-3, "span": (0, 1), "dt": 0.02, "samples": 2}
    one, two = (sf.track(momentum=momentum, **options) for momentum in ((1, 0, 0), [(1, 0, 0)] * 2))
    assert two["x"][:, 1].tolist() == one["x"].tolist()
