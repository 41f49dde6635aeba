"""The Dirac method: how its runs end, what they warn of, and what they share with the causal method."""

import math
import os
import signal
import tracemalloc

import numpy as np
import pytest

import selfforce as sf

pytestmark = pytest.mark.filterwarnings("error::symbolic.errors.AccuracyWarning", "ignore:The quantum parameter")

OSCILLATOR = "x'' = -x + eps x'''"
AT_REST = {"x": 1, "x'": 0}
QUIET = {"x": 0, "x'": 0}


def dirac(equations, init, eps, end, **options):
    return sf.evolve(equations, init, eps=eps, span=(0, end), method="dirac", **options)


def warned(match, *arguments, **options):
    with pytest.warns(sf.AccuracyWarning, match=match):
        return dirac(*arguments, **options)


@pytest.mark.parametrize(("force", "cause"), [("sqrt(5 - t)", "infinite or not real"), ("1/(5 - t)", "singular")])
def test_a_run_ends_a_look_ahead_before_its_formula_does(force, cause):
    run = warned(f"{cause} near t = [45].*depends on its future", f"x'' = {force} + eps x'''", QUIET, 0.05, 10)
    assert not run.ok
    assert 5 - 45 * 0.05 < run.t[-1] < 5 - 23 * 0.05
    gap = 5 - run.t[-1]  # Dirac's integral as its asymptotic series, which here has all the digits
    power = 0.5 if "sqrt" in force else -1
    terms = np.cumprod([gap**power, *(-0.05 * (power - n) / gap for n in range(25))])
    assert run["x''"][-1] == pytest.approx(terms.sum(), rel=1e-10)


def test_a_blow_up_is_followed_while_the_rows_are_right():
    run = warned("singular near t = 1", "x' = x^2 + eps x''", {"x": 1}, 0, 2)
    assert 0.9999 < run.t[-1] < 1
    assert run["x"] * (1 - run.t) == pytest.approx(1, abs=1e-10)


def test_head_on_attraction_has_no_solution():
    options = {"position": (20, 0, 0), "momentum": (-1, 0, 0), "eps": "2/3", "span": (0, 60), "method": "dirac"}
    with pytest.warns(sf.AccuracyWarning, match="finds no solution"):
        run = sf.track(("-1/x^2", 0, 0), **options)
    assert (run.status, run.t.tolist(), run["x"].tolist()) == ("failed", [0], [20])


def test_the_rows_before_a_fall_are_right():
    run = warned("finds no solution", "x'' = -1/x^2 + eps x'''", AT_REST, 1e-3, 3, samples=31)
    assert 1 < run.t[-1] < math.pi / math.sqrt(8)
    causal = sf.evolve("x'' = -1/x^2 + eps x'''", AT_REST, eps=1e-3, span=(0, 0.6), samples=7, method="causal")
    assert run["x"][:7] == pytest.approx(causal["x"], abs=1e-10)


def test_dry_friction_ends_where_it_sticks():
    run = warned("sticks", "x'' = -x - 0.1 sign(x') + eps x'''", AT_REST, 1e-12, 30)
    assert (run.t[-1], run["x"][-1]) == pytest.approx((5 * math.pi, 0), abs=1e-6)


@pytest.mark.parametrize("speed", [1e-14, 2e-12, 5e-12, 1e-11])
def test_a_start_just_short_of_a_switch_does_not_stick(speed):
    run = sf.evolve("x'' = -x - 0.1 sign(x')", {"x": 0.2, "x'": speed}, span=(12.5, 12.8), max_step=3, method="dirac")
    assert run["x"][-1] == pytest.approx(0.1 + 0.1 * math.cos(0.3), abs=1e-10)


def test_an_extra_mode_that_has_met_a_physical_one_gives_no_answer():
    assert warned("not apart", "x'' = x + eps x'''", AT_REST, 0.5, 3).t.tolist() == [0]


def test_the_remainder_of_oscillating_modes_is_measured():
    run = warned("only oscillate", "x'' = -x + eps x''''", AT_REST, -0.2, 20)
    square = (1 - math.sqrt(0.2)) / 0.4
    exact = -0.2 * square**2 * np.cos(math.sqrt(square) * run.t)
    stated = float(run.notes[0].split("about ")[1].split()[0])
    assert stated / 30 < np.abs(run["alpha_x"] - exact).max() / np.abs(exact).max() < 30 * stated


@pytest.mark.parametrize("eps", [-1e-3, -1e-20])
def test_a_jump_sets_oscillating_modes_ringing(eps):
    run = warned("only oscillate", "x'' = -x + Heaviside(t - 5) + eps x''''", QUIET, eps, 10)
    assert run["x"][-1] == pytest.approx(1 - math.cos(5), abs=-10 * eps + 1e-12)


@pytest.mark.parametrize(
    ("equation", "eps", "span", "message"),
    [
        ("x'' = sqrt(t) + eps x'''", -0.1, (0.1, 1), "remember the time before the start"),
        ("x'' = sin(t) + eps x'''", 0.01, (1e9, 1e9 + 10), "Round-off in the formulas"),
        ("x'' = Heaviside(t - 1) sqrt(abs(t - 1)) + eps x'''", 1e-3, (0, 2), "not smooth"),
    ],
)
def test_rows_that_fall_short_say_so(equation, eps, span, message):
    with pytest.warns(sf.AccuracyWarning) as caught:
        assert sf.evolve(equation, QUIET, eps=eps, span=span, method="dirac").ok
    assert any(message in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("condition", "time"),
    [("x < 1/2", math.pi / 3), ("x < -0.99999", math.acos(-0.99999)), ("x'' > 0", math.pi / 2), ("x > 0", 0)],
)
def test_a_stop_is_located_within_the_step(condition, time):
    run = dirac(OSCILLATOR, AT_REST, 1e-20, 200, stop=condition, samples=401)
    assert (run.status, run.ok) == ("stopped", True)
    assert run.t[-1] == pytest.approx(time, abs=1e-11)
    assert run.t[:-1].tolist() == [t for t in np.arange(401) / 2 if t < time]


def test_a_stop_before_a_singularity_is_no_failure():
    assert dirac("x'' = -1/x^2 + eps x'''", AT_REST, 1e-6, 3, stop="x < 0.1")["x"][-1] == pytest.approx(0.1)


def test_the_default_rows_are_dense_enough_to_plot():
    run = dirac(OSCILLATOR, AT_REST, 1e-9, 300)
    assert 0 < np.diff(run.t).min() <= np.diff(run.t).max() < 1


def test_ctrl_c_keeps_the_run_so_far():
    with pytest.raises(KeyboardInterrupt) as caught:
        dirac(OSCILLATOR, AT_REST, 1e-20, 1e9, samples=3, progress=lambda _: os.kill(os.getpid(), signal.SIGINT))
    run = caught.value.result
    assert run.status == "interrupted"
    assert 0 < run.t[-1] < 1e4
    assert run["x"][-1] == pytest.approx(math.cos(run.t[-1]), abs=1e-11)


def test_memory_is_flat_and_windows_are_linear_in_the_span():
    peaks, reports = [], []
    for end in (10, 400, 4000):
        reports.append([])
        tracemalloc.start()
        run = dirac(OSCILLATOR, AT_REST, 1e-20, end, samples=11, progress=reports[-1].append)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]
    assert len(reports[2]) <= 10 * len(reports[1])
    assert reports[2] == sorted(reports[2])
    assert run["x"] == pytest.approx(np.cos(run.t), abs=1e-11)


def test_many_particles_in_si_units_are_each_what_they_would_be_alone(tmp_path):
    options = {"B": (0, 0, "1 T"), "particle": "electron", "span": (0, "20 ps"), "samples": 5, "stop": "y > 0.0005"}
    run = sf.track(momentum=[(0.1, 0, 0), (0.3, 0, 0)], method="dirac", **options)
    causal = sf.track(momentum=[(0.1, 0, 0), (0.3, 0, 0)], method="causal", **options)
    assert run.status == causal.status == ["done", "stopped"]
    assert run.chi == pytest.approx(causal.chi)
    for name in ("last_t", "last_ux", "last_radiated", "y"):
        assert run[name] == pytest.approx(causal[name], rel=1e-9, abs=0, nan_ok=True)
    assert run["ux"][:, 0].tolist() == sf.track(momentum=(0.1, 0, 0), method="dirac", **options)["ux"].tolist()
    run.save(tmp_path / "run.npz")
    assert sf.load(tmp_path / "run.npz") == run
    assert sf.load(tmp_path / "run.npz").method == "dirac"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "mirror"}, "must be one of auto, causal, dirac"),
        ({"scheme": "gauss2"}, "Give dt, more stages, or an rtol of 1e-08"),
        ({"equations": "x'' = sqrt(-x) + eps x'''"}, "not a finite real number"),
    ],
)
def test_refusals_name_the_cause(options, message):
    with pytest.raises(sf.InputError, match=message):
        sf.evolve(**{"equations": OSCILLATOR, "init": AT_REST, "eps": 0.1, "span": (0, 1), "method": "dirac"} | options)


def test_command_line(cli):
    flags = ["--eps", 0.3, "--init", "x=1", "--init", "x'=0", "--span", 0, 20, "--method", "dirac"]
    status, out, _ = cli("evolve", "x'' = -x - x^3 + eps*x'''", *flags)
    rows = {line[:13].strip(): line[13:].strip() for line in out.splitlines()}
    assert (status, rows["method"].split(",")[0]) == (0, "dirac")
    assert float(rows["last x"]) == pytest.approx(0.03162150377228, abs=1e-13)
