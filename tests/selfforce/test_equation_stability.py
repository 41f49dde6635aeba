"""`analyze` and `stability` for equations."""

import json
import math

import numpy as np
import pytest

import selfforce as sf

OSCILLATOR, FOURTH = "x'' = -x + eps*x'''", "x'' = -x + eps*x''''"
WAVES = {"equations": "u_tt - u_xx = eps*(u_tttt - 2*u_ttxx + u_xxxx)", "domain": (0, "2*pi")}


@pytest.mark.parametrize(
    ("equation", "eps", "scheme", "dt", "radius"),
    [
        (OSCILLATOR, 0.01, "gauss2", 0.1, 0.9995002235067),
        (OSCILLATOR, 0.01, "gauss2", 0.05, 1.4545409218204),
        (FOURTH, 1e-3, "gauss1", 0.5, 0.9998961063088),
        (FOURTH, -1e-3, "gauss1", 0.5, 1.0001045344582),
    ],
)
def test_the_radius_is_that_of_the_whole_step(equation, eps, scheme, dt, radius, cli):
    status, out, _ = cli("stability", equation, "--eps", eps, "--scheme", scheme, "--dt", dt, "--json")
    found = json.loads(out)
    assert found["spectral_radius"] == pytest.approx(radius, abs=1e-13)
    assert (found["stable"], status) == (radius < 1, int(radius > 1))
    roots = np.roots([eps, -1, 0, -1] if equation == OSCILLATOR else [eps, 0, -1, 0, -1])
    assert max(abs(complex(*rate)) for rate in found["rates"]) == pytest.approx(max(abs(roots)))
    assert found["floor"] * max(roots.real) == pytest.approx(float(sf.analyze(scheme).threshold) * (eps > 0))


def test_the_verdict_is_exact():
    tiny = sf.analyze("gauss1", equations=FOURTH, eps=-1e-43)
    assert not tiny.is_stable(dt=0.5)
    assert sf.analyze("gauss1", equations=FOURTH, eps=1e-43).is_stable(dt=0.5)
    model = sf.analyze("gauss1", equations="x'' = eps*x'''", eps=0.01)
    assert [model.is_stable(dt=dt) for dt in ("0.02", "0.0200000000000000000000001")] == [False, True]


def test_growth_of_the_equation_itself_is_not_held_against_the_scheme():
    analysis = sf.analyze("gauss3", equations="x'' = x + eps*x'''", eps=1e-3)
    assert analysis.is_stable(dt=0.5)
    assert analysis.spectral_radius(dt=0.5) == pytest.approx(math.exp(0.5), rel=1e-3)
    assert not analysis.is_stable(dt=0.0118)


def test_other_schemes_act_on_the_first_order_system():
    euler = sf.analyze("bdf1", equations=OSCILLATOR, eps=1e-3)
    exact, given = euler.physical_rates(dt=2 * math.pi / 50)[0]
    assert given.real / exact.real == pytest.approx(126, abs=1)
    rk4 = sf.RungeKutta([[0] * 4, ["1/2", 0, 0, 0], [0, "1/2", 0, 0], [0, 0, 1, 0]], ["1/6", "1/3", "1/3", "1/6"])
    explicit = sf.analyze(rk4, equations=OSCILLATOR, eps=1e-3)
    z = explicit.rates[0].real * 0.01
    assert explicit.floor == math.inf
    assert explicit.spectral_radius(dt=0.01) == pytest.approx(sum(z**n / math.factorial(n) for n in range(5)))
    assert sf.analyze("deadbeat", equations=OSCILLATOR, eps=1e-3).is_stable(dt=1e-4)


@pytest.mark.filterwarnings("ignore:dt is coarse")
@pytest.mark.parametrize("seed", range(8))
def test_evolve_grows_by_the_spectral_radius(seed):
    random = np.random.default_rng(seed)
    params = dict(zip("abcdfg", np.round(random.uniform(0.3, 1.5, 6) * [1, 1, 1, 0.2, 1, 1], 2), strict=True))
    params |= {"g": round(random.uniform(-0.3, 0.3), 2)}
    equations = ["x'' = -a*x + d*y + g*x' + eps*(b*x''' + d*y''')", "y'' = -c*y - d*x + eps*f*y''''"]
    options = {"eps": random.choice([-1e-3, 1e-3]), "params": params}
    scheme, dt = f"gauss{seed % 2 + 1}", 0.5
    radius = sf.analyze(scheme, equations=equations, **options).spectral_radius(dt=dt)
    start = dict(zip(["x", "x'", "y", "y'"], random.normal(size=4), strict=True))
    run = sf.evolve(equations, start, span=(0, 60 * dt), dt=dt, scheme=scheme, **options)
    states = np.array([run[name][30:] for name in start])  # the extra modes have died away
    step = np.linalg.lstsq(states[:, :-1].T, states[:, 1:].T)[0]
    assert max(abs(np.linalg.eigvals(step))) == pytest.approx(radius, rel=1e-8)


def test_along_a_run_the_worst_time_is_named(tmp_path):
    given = {"equations": "x'' = -x + eps*(1 + 9*x'^2)*x'''", "init": {"x": 1, "x'": 0}, "eps": 1e-4}
    at_start, along = sf.analyze("gauss2", **given), sf.analyze("gauss2", span=(0, 3), **given)
    assert at_start.is_stable(dt=3e-3)
    assert not along.is_stable(dt=3e-3)
    assert along.floor == pytest.approx(10 * at_start.floor, rel=3e-3)
    assert along.worst()["t"] == pytest.approx(math.pi / 2, abs=0.02)
    along.save(tmp_path / "floor.png", dt=3e-3)
    assert max(along.plot().lines[1].get_ydata()) == pytest.approx(along.floor, rel=1e-5)


def test_a_run_that_ends_early_is_no_clean_verdict(cli):
    words = ["x' = x^2 + eps*x''", "--init", "x=1", "--eps", "1e-6", "--span", "0", "2"]
    status, _, told = cli("stability", *words)
    assert status == 1
    assert "Nothing is said of later times" in told


def test_short_waves_grow_above_the_floor_of_long_ones():
    coarse, fine = (sf.analyze("gauss2", eps=1e-3, points=points, **WAVES) for points in (8, 64))
    assert coarse.is_stable(dt=0.25)
    assert not fine.is_stable(dt=0.25)
    assert fine.worst()["k"] == 31
    assert fine.floor == pytest.approx(6 / math.sqrt(1000 - 31**2))
    assert coarse.plot_region(dt=0.25).get_xlabel() == "wavenumber $k$"


def test_without_a_scheme_the_verdict_is_for_the_one_that_evolve_takes(cli):
    _, out, _ = cli("stability", OSCILLATOR, "--eps", 0.01, "--dt", 0.2)
    run = sf.evolve(OSCILLATOR, {"x": 1, "x'": 0}, eps=0.01, dt=0.2, span=(0, 1))
    assert f"{run.inputs['scheme']} at dt = 0.2 is stable" in out
    marks = sf.analyze(equations=OSCILLATOR, eps=0.01).plot_region(dt=0.2).lines[-2]
    assert marks.get_xdata() == pytest.approx([20.002], abs=1e-3)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"eps": 0.1}, "without equations"),
        ({"scheme": OSCILLATOR}, "equations="),
        ({"equations": OSCILLATOR}, "value of eps"),
        ({"equations": "x'' = -x^3 + eps*x'''", "eps": 0.1}, "No initial value"),
        ({"equations": OSCILLATOR, "eps": 0.1, "gamma": "gamma"}, "needs a value"),
        ({"equations": "x' = sqrt(x) + eps*x''", "eps": 0.1, "init": {"x": 0}}, "cannot be linearised"),
    ],
)
def test_refusals(given, words):
    with pytest.raises(sf.InputError, match=words):
        sf.analyze(**given)


def test_the_parasitic_roots_of_a_physical_mode_are_not_extra_modes(cli):
    assert sf.analyze("bdf2", equations="x' = 5x + eps*x''", eps=1e-3).is_stable(dt=0.5)
    assert (
        "extra modes  7.07106781e-22"
        in cli("stability", OSCILLATOR, "--eps", 1e-43, "--dt", 0.1, "--scheme", "bdf2")[1]
    )
    leapfrog = sf.Multistep([1, 0, -1], [0, 2])
    assert not sf.analyze(leapfrog, equations="x' = -x", eps=0).is_stable(dt=0.1)


def test_a_step_far_under_the_floor_is_never_stable():
    assert not sf.analyze(equations="x' = -x^3 + eps*x''", eps=1e-3, init={"x": 1}).is_stable(dt=1e-14)
    assert not sf.analyze(equations="u_tt = u_xx + eps*u_ttt", eps=1, domain=(0, 100), points=8).is_stable(dt=1e-8)


def test_the_radius_is_the_largest_over_the_wavenumbers():
    heat = sf.analyze("bdf2", equations="u_t = u_xx + eps*u_tt", eps=1e-3, domain=(0, "2pi"), points=32)
    assert heat.spectral_radius(dt=0.05) == pytest.approx(1)


def test_modes_that_have_merged_get_a_warning():
    with pytest.warns(sf.AccuracyWarning, match="which is which"):
        sf.analyze(equations="x' = -x + eps*x''", eps=-1)
