"""`check=True`: the estimate of the global error against the true one."""

import math
from decimal import Decimal

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import selfforce as sf
from selfforce.results.summaries import with_error

pytestmark = pytest.mark.filterwarnings("ignore::symbolic.errors.AccuracyWarning")

OSCILLATOR = "x'' = -x + eps x'''"
AT_REST = {"x": 1, "x'": 0}


def true_errors(run, eps):
    with mpmath.workdps(40):
        rate = mpmath.findroot(lambda r: mpmath.mpf(eps) * r**3 - r**2 - 1, 1j)
        wave = np.array([complex((1 + 1j * rate.real / rate.imag) * mpmath.exp(rate * t)) for t in run.t])
    columns = {"x": 1, "x'": rate, "x''": rate**2, "alpha_x": eps * rate**3}
    exact = {name: (complex(factor) * wave).real for name, factor in columns.items()}
    return {name: np.abs(run[name] - values).max() / np.abs(values).max() for name, values in exact.items()}


@pytest.mark.parametrize(
    ("eps", "end", "options"),
    [
        (1e-6, 2000, {"rtol": 1e-5, "samples": 201}),
        (1e-9, 3e5, {"rtol": 1e-5, "samples": 201}),
        (1e-4, 20, {"dt": 0.5, "scheme": "gauss2"}),
        (1e-3, 20, {"dt": 0.01, "scheme": "gauss1", "samples": 21}),
        (0.03, 20, {"method": "causal"}),
        (-0.2, 20, {"method": "causal"}),
        (0.3, 20, {"method": "dirac", "dt": 0.5, "scheme": "gauss2"}),
        (1e-12, 200, {"method": "dirac", "dt": 2, "scheme": "gauss5", "samples": 77}),
        (0.1, 20, {"method": "dirac", "rtol": 1e-3, "scheme": "gauss4"}),
    ],
)
def test_the_estimate_is_within_a_factor_of_two(eps, end, options):
    run = sf.evolve(OSCILLATOR, AT_REST, eps=eps, span=(0, end), check=True, **options)
    errors = true_errors(run, eps)
    assert run.ok
    assert run.error_estimate == max(run.errors.values()) > 1e-11
    for name, error in errors.items():
        assert error / 2 - 1e-13 < run.errors[name] < 2 * error + 1e-13


def test_without_it_there_are_no_errors():
    run = sf.evolve(OSCILLATOR, AT_REST, eps=1e-3, span=(0, 1))
    assert (run.errors, run.error_estimate) == (None, None)


def test_the_time_of_a_stop_has_its_error():
    run = sf.evolve(OSCILLATOR, AT_REST, eps=0, span=(0, 9), stop="x < 0", dt=0.3, scheme="gauss1", check=True)
    assert run.errors["t"] == pytest.approx(abs(run.t[-1] / (math.pi / 2) - 1), rel=1e-6)


def test_a_missed_kick_shows():
    options = {"eps": 1e-3, "span": (0, 2), "samples": 2, "method": "causal", "check": True}
    run = sf.evolve("x'' = Heaviside(t - 2.001) + eps x'''", {"x": 0, "x'": 0}, **options)
    assert run.errors["x''"] == pytest.approx(1)


def test_rows_that_cannot_be_confirmed_are_named():
    run = sf.evolve("x'' = sqrt(1 - t) + eps x'''", AT_REST, eps=1e-3, span=(0, 0.99), dt=0.01, samples=4, check=True)
    assert "could not confirm the rows from t = 0.99" in " ".join(run.notes)
    assert "not confirmed" in repr(run)


def test_particles_are_checked_each_in_every_column(tmp_path):
    options = {"B": (0, 0, 1), "momentum": [(1, 0, 0), (2, 0, 0)], "eps": 0, "span": (0, 20), "samples": 5}
    run = sf.track(**options, dt=0.5, scheme="gauss2", check=True)
    exact = np.array([1, 2]) * np.cos(run.t[:, None] / np.sqrt([2, 5]))
    assert run.errors.keys() == set(run.keys())
    assert run.errors["ux"] == pytest.approx(np.abs(run["ux"] - exact).max() / 2, rel=1e-6)
    assert "±" in repr(run)
    run.save(tmp_path / "run.npz")
    assert sf.load(tmp_path / "run.npz").errors == run.errors


@given(st.floats(-1e6, 1e6), st.floats(1e-9, 10), st.integers(-30, 30), st.booleans())
def test_a_value_shows_only_right_digits_and_its_error_covers_the_truth(value, error, power, above):
    value, better = value * 10.0**power, (value + (error if above else -error)) * 10.0**power
    shown, bound = map(Decimal, with_error(value, better, 1e-15 * abs(value)).split(" ± "))
    assert abs(shown - Decimal(better)) <= bound
    assert not shown or abs(shown - Decimal(better)) <= Decimal(1).scaleb(shown.as_tuple().exponent)


def test_the_summary_of_the_command(cli):
    flags = ["--eps", 0.01, "--init", "x=1", "--init", "x'=0", "--span", 0, 20, "--dt", 0.25, "--scheme", "gauss2"]
    status, out, _ = cli("evolve", OSCILLATOR, *flags, "--check")
    shown, bound = next(line for line in out.splitlines() if line.startswith("last x ")).split()[2::2]
    exact = sf.evolve(OSCILLATOR, AT_REST, eps=0.01, span=(0, 20), method="dirac")["x"][-1]
    assert status == 0
    assert float(bound) / 2 <= abs(float(shown) - exact) <= float(bound)
    assert len(shown) <= len("0.3694")


@pytest.mark.filterwarnings("error::symbolic.errors.AccuracyWarning")
def test_a_constraint_is_not_the_worst_column():
    options = {"span": (0, 5), "method": "dirac", "monitor": {"c": "x^2 + x'^2 - 1"}, "check": True}
    run = sf.evolve("x'' = -x", {"x": 1, "x'": 0}, **options)
    assert run.error_estimate < 1e-12 < run.errors["c"]


def test_a_summary_is_checked_between_its_ends(cli):
    flags = ["--eps", 0.001, "--init", "x=0", "--span", 0, 16, "--method", "dirac", "--dt", 0.5, "--scheme", "gauss4"]
    _, out, said = cli("evolve", "x' = exp(-(t - 8)^2) (8 - t) + eps x''", *flags, "--check")
    assert 1e-5 < float(out.split("\nerror")[1].split()[0]) < 0.1
    assert "The check finds" not in said


def test_a_monitor_with_an_unclear_name_is_refused_before_the_run():
    with pytest.raises(sf.InputError, match="has k_x, which is no column"):
        sf.evolve("x'' = -k x", {"x": 1, "x'": 0}, span=(0, 1), params={"k": 1}, monitor={"m": "k_x"})
    with pytest.raises(sf.InputError, match="the column or the parameter"):
        sf.track(B=(0, 0, "gamma"), momentum=(1, 0, 0), eps=0, span=(0, 1), params={"gamma": 3}, monitor={"m": "gamma"})
