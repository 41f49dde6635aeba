"""The default method: causal where that meets the tolerance, and Dirac's where it cannot."""

import math
import os
import signal
import warnings
from itertools import pairwise

import numpy as np
import pytest
from scipy import constants

import selfforce as sf

pytestmark = pytest.mark.filterwarnings("error::symbolic.errors.AccuracyWarning", "ignore:The quantum parameter")

OSCILLATOR = "x'' = -x + eps x'''"
DUFFING = "x'' = -x - x^3 + eps x'''"
STEP = "x'' = -x + Heaviside(t - 5) + eps x'''"
KEPLER = [f"{q}'' = -{q}/(x^2 + y^2)^(3/2) + eps*{q}'''" for q in "xy"]
AT_REST = {"x": 1, "x'": 0}
QUIET = {"x": 0, "x'": 0}


def methods(run):
    assert [a[1] for a in run.stretches[:-1]] == [b[0] for b in run.stretches[1:]]
    assert (np.diff(run.t) > 0).all()
    return [method for *_, method in run.stretches]


def failed(match, *arguments, **options):
    with pytest.warns(sf.AccuracyWarning) as caught:
        run = sf.evolve(*arguments, **options)
    assert not run.ok
    assert match in run.message in [str(warning.message) for warning in caught]
    assert "not separate" not in run.message
    return run


@pytest.mark.parametrize(
    ("equations", "init", "eps", "end", "expected"),
    [
        (OSCILLATOR, AT_REST, 0.05, 20, {"x": 0.278861081963377}),
        (OSCILLATOR, AT_REST, 0.3, 20, {"x": 0.0757156631897943}),
        (OSCILLATOR, AT_REST, 1, 5, {"x": -0.2798919386852}),
        (DUFFING, AT_REST, 0.03, 20, {"x": 0.51805604468510, "x'": 0.49183590591685}),
        (DUFFING, AT_REST, 0.3, 20, {"x": 0.03162150377228, "x'": -0.06013069549042}),
        (DUFFING, AT_REST, 1e-3, 20, {"x": 0.38721461199851, "x'": -1.13174465075742}),
        (DUFFING, AT_REST, 0.1, 20, {"x": -0.30580705433636, "x'": 0.11303611674267}),
        (DUFFING + "'", AT_REST, 0.02, 20, {"x": 0.66659505783305, "x'": -0.96371705968021}),
        (OSCILLATOR + "''", AT_REST, 0.01, 20, {"x": 0.448198809467062}),
        (OSCILLATOR + "''", AT_REST, -0.01, 20, {"x": 0.375253538892783}),
        (STEP, QUIET, 0.1, 4.9, {"x": 0.003470382526244, "x'": 0.03504415573791, "x''": 0.353878237369}),
        (STEP, QUIET, 0.1, 10, {"x": 0.766538766485, "x'": -0.7241301701994, "x''": 0.3022073523075}),
        (STEP, QUIET, 1e-6, 5 - 1e-6, {"x''": 0.36787944117}),
        (STEP, QUIET, 1e-6, 10, {"x": 0.7163380442337, "x'": -0.9589215936931}),
        (KEPLER, {"x": 1, "y": 0, "x'": 0, "y'": 1}, 0.03, 4, {"x": 0.074430329379, "y": -0.659855862326}),
        (["x' = v", "v' = -x + eps x'''"], {"x": 1, "v": 0}, 0.05, 20, {"x": 0.278861081963377}),
    ],
)
def test_tabulated_solutions_with_no_options(equations, init, eps, end, expected):
    run = sf.evolve(equations, init, eps=eps, span=(0, end))
    assert (run.status, run.t[0], run.t[-1], run.stretches[-1][1]) == ("done", 0, end, end)
    assert {name: run[name][-1] for name in expected} == pytest.approx(expected, abs=1e-9)
    assert methods(run)


def test_tabulated_particles_with_no_options():
    run = sf.track(("1/x^2", 0, 0), position=(20, 0, 0), momentum=(-1, 0, 0), eps="2/3", span=(0, 60))
    assert (run["x"][-1], run["ux"][-1]) == pytest.approx((19.7401816904485, 0.84418110283017), abs=1e-9)
    field = ("-sin(t) + drag cos(t)", "cos(t) + drag sin(t)", 0)
    run = sf.track(field, momentum=(1, 0, 0), eps=0.1, span=(0, 3), params={"drag": 0.1 * 2**1.5})
    assert run["ux"] == pytest.approx(np.cos(run.t), abs=1e-9)


@pytest.mark.parametrize("equation", [DUFFING, DUFFING + "'", "x'' = -x + exp(-(t - 10)^2) + eps x'''"])
@pytest.mark.parametrize("eps", [1e-4, 3e-3, 0.01, 0.02, -0.005, -0.05, -0.1])
def test_every_row_is_right_on_either_side_of_the_floor(equation, eps):
    if equation.endswith("''''"):
        eps = eps**2
    run, exact = (sf.evolve(equation, AT_REST, eps=eps, span=(0, 12), samples=61, method=m) for m in ("auto", "dirac"))
    for name in ("x", "x'", "x''"):
        assert run[name] == pytest.approx(exact[name], abs=1e-8)


def test_the_causal_method_alone_says_that_its_start_is_uncertain():
    with pytest.warns(sf.AccuracyWarning) as caught:
        run = sf.evolve(OSCILLATOR, AT_REST, eps=-0.2, span=(0, 20), method="causal")
    assert run.ok
    assert any("limit the start" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("eps", [1e-4, 1e-12, 1e-30, -1e-4])
def test_one_hard_moment_does_not_slow_a_long_run(eps):
    times = np.unique([1, 500 - abs(eps), 500, 500 + abs(eps), 510, 1e4])
    options = {"eps": eps, "params": {"k": 1}, "t": times[:-1]}
    equation = "x'' = -k x + Heaviside(t - 500) + eps x'''"
    run = sf.evolve(equation, AT_REST, span=(0, 1e4), **options | {"t": times})
    exact = sf.evolve(equation, AT_REST, span=(0, 510), method="dirac", **options)
    assert (run.method, methods(run)) == ("both", ["causal", "dirac", "causal"])
    assert 490 < run.stretches[1][0] < 500 < run.stretches[1][1] < 510
    assert run.t.tolist() == times.tolist()
    for name in exact:
        assert run[name][:-1] == pytest.approx(exact[name], abs=1e-8)
    assert "dirac for t" in repr(run)


def test_a_sharp_front_is_felt_before_it_is_met():
    options = {"eps": 1e-4, "span": (0, 2), "t": [1 - 1e-3, 1 - 1e-4, 2]}
    run = sf.evolve("x'' = (1 + tanh((t - 1)/1e-7))/2 - x + eps x'''", QUIET, **options)
    assert run["x''"][:2] == pytest.approx(np.exp([-10, -1]), rel=1e-5)


def test_a_jump_just_before_the_start_is_remembered_by_a_decaying_mode():
    run = sf.evolve("x'' = Heaviside(t) + eps x'''", QUIET, eps=-1e-4, span=(1e-4, 1), samples=2)
    assert run["x''"][0] == pytest.approx(1 - math.exp(-1), abs=1e-10)


def test_a_stop_just_before_a_jump_feels_it():
    run = sf.evolve("x'' = Heaviside(t - 1) + eps x'''", QUIET, eps=1e-4, span=(0, 2), stop="t > 0.9999")
    assert (run.status, run["x''"][-1]) == ("stopped", pytest.approx(math.exp(-1)))


def test_a_square_wave_changes_method_at_every_jump():
    run = sf.evolve("x'' = sign(sin(pi t)) + eps x'''", QUIET, eps=1e-7, span=(0.5, 6.5), max_step=0.1)
    assert methods(run) == ["causal", "dirac"] * 6 + ["causal"]
    assert run["x'"][-1] == pytest.approx(0, abs=1e-12)


def test_with_a_scheme_or_a_step_it_stays_causal():
    for options in ({"scheme": "gauss6"}, {"dt": 0.1}):
        assert sf.evolve(STEP, QUIET, eps=1e-6, span=(0, 10), **options).stretches == [(0, 10, "causal")]


def test_particles_leave_a_hard_edged_magnet_each_by_its_own_stretches():
    options = {"B": (0, 0, "Heaviside(x)"), "position": (-1, 0, 0), "eps": 1e-6, "span": (0, 10), "samples": 11}
    run = sf.track(momentum=[(1, 0, 0), (-1, 0, 0)], **options)
    exact = sf.track(momentum=(1, 0, 0), method="dirac", **options)
    assert run["ux"][:, 0] == pytest.approx(exact["ux"], abs=1e-9)
    assert run["last_ux"] == pytest.approx([-1, -1], abs=1e-5)
    assert [len(own) for own in run.stretches] == [5, 1]


def test_an_electron_of_five_gev_through_a_magnet_with_soft_edges():
    field, u = (0, "tanh(z/0.01) - tanh((z - 1)/0.01)", 0), 9784.756
    run = sf.track(
        B=field, position=(0, 0, -103.3), momentum=(0, 0, u), particle="electron", span=(0, 1e3 / constants.c)
    )
    assert run["radiated"][-1] / constants.e == pytest.approx(125_570.4, rel=1e-5)


def test_a_ring_of_springs_with_one_displaced():
    count = 40
    equations = [f"x{i}'' = x{(i + 1) % count} - 2 x{i} + x{(i - 1) % count} + eps x{i}'''" for i in range(count)]
    init = {f"x{i}{prime}": int(i == 0 and not prime) for i in range(count) for prime in ("", "'")}
    run = sf.evolve(equations, init, eps=1e-12, span=(0, 3), samples=2)
    exact = np.fft.ifft(np.cos(6 * np.sin(np.pi * np.arange(count) / count))).real
    assert [run[f"x{i}"][-1] for i in range(count)] == pytest.approx(exact, abs=1e-10)


def test_a_particle_at_the_drift_velocity_goes_straight():
    u = 0.999 / math.sqrt(1 - 0.999**2)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Round-off limits this run")  # whichever of the zero columns it names
        run = sf.track((0, 0.999, 0), (0, 0, 1), momentum=(u, 0, 0), eps=1e-6, span=(0, 100))
    assert run.ok
    assert (run["x"], run["y"]) == (pytest.approx(0.999 * run.t, abs=1e-9), pytest.approx(0, abs=1e-9))


def test_the_approach_to_rest_has_no_gaps():
    run = sf.evolve("x'' = -x + 1 - 0.5x' + eps x'''", {"x": 2, "x'": 0}, eps=1e-6, span=(0, 500), samples=101)
    assert run["x"][40:] == pytest.approx(1, abs=1e-13)
    assert np.isfinite(run["x''"]).all()


@pytest.mark.parametrize("eps", [1e-12, 1e-30, 0])
@pytest.mark.parametrize("method", ["auto", "causal"])
def test_dry_friction_sticks(eps, method):
    with pytest.warns(sf.AccuracyWarning):
        run = sf.evolve("x'' = -x - 0.1 sign(x') + eps x'''", AT_REST, eps=eps, span=(0, 30), method=method)
    assert "sticks" in run.message
    assert run.t[-1] == pytest.approx(5 * math.pi, abs=1e-3)


@pytest.mark.parametrize("options", [{"eps": 1e-9}, {"eps": 1e-7}, {"eps": 1e-8, "max_step": 0.01}])
def test_dry_friction_sticks_where_the_floor_holds_up_the_steps(options):
    """Each half period takes 0.7 off the amplitude."""
    run = failed("sticks", "x'' = -x - 0.35 sign(x') + eps x'''", {"x": 3, "x'": 0}, span=(0, 30), samples=2, **options)
    assert run.t[-1] == pytest.approx(4 * math.pi, abs=0.03)
    assert run["x"][-1] == pytest.approx(0.2, abs=1e-5)


@pytest.mark.parametrize("method", ["auto", "causal"])
def test_friction_holds_a_body_that_starts_at_rest(method):
    run = failed("sticks", "x'' = -x - sign(x')", {"x": 0.5, "x'": 0}, span=(0, 5), method=method, samples=2)
    assert run.t[-1] < 1e-9


@pytest.mark.parametrize("method", ["auto", "causal", "dirac"])
def test_a_run_stops_at_the_moment_at_which_it_would_stick(method):
    run = sf.evolve("x'' = -sign(x')", {"x": 0, "x'": 2}, span=(0, 5), stop="x' <= 0", method=method)
    assert run.status == "stopped"
    assert [run.t[-1], run["x"][-1]] == pytest.approx([2, 2], rel=1e-10)


@pytest.mark.parametrize("method", ["auto", "causal"])
@pytest.mark.parametrize(
    ("equations", "start", "time"),
    [
        ("x' = 0.3 - sign(x - 1)", {"x": 1}, 0),
        (["x' = -sign(x - y)", "y' = 0.3"], {"x": 1, "y": 1}, 0),
        ("z' = z^1.5", {"z": -1 + 0j}, 0),
        # 1/sqrt(z) falls by t/2, and is imaginary on the cut.
        ("z' = z^1.5", {"z": -1 + 0.1j}, 2 * ((-1 + 0.1j) ** -0.5).real),
    ],
)
def test_a_state_sticks_at_its_start_or_on_a_branch_cut(equations, start, time, method):
    with pytest.warns(sf.AccuracyWarning, match="sticks"):
        run = sf.evolve(equations, start, span=(0, 3), method=method, samples=2)
    assert run.t[-1] == pytest.approx(time, abs=1e-6)


@pytest.mark.parametrize("rtol", [1e-2, 1e-7])
def test_many_crossings_in_a_far_longer_span_are_not_taken_for_sticking(rtol):
    """The period is 4√2, and the run has 4,000 crossings."""
    end = 8000 * math.sqrt(2)
    run = sf.evolve("x'' = -sign(x)", AT_REST, span=(0, 1e15), stop=f"t > {end}", method="causal", rtol=rtol, samples=2)
    assert run.status == "stopped"
    assert run.t[-1] == pytest.approx(end)


def test_a_switch_that_is_only_hard_to_cross_is_not_said_to_stick():
    options = {"eps": 0, "span": (0, 30), "method": "causal", "rtol": 1e-13}
    with pytest.warns(sf.AccuracyWarning):
        hard, stuck = (sf.evolve(f"x'' = -x - {grip} sign(x') + eps x'''", AT_REST, **options) for grip in (0.13, 0.21))
    assert ("cannot cross a switch" in hard.message, "sticks" in stuck.message) == (True, True)
    assert stuck.t[-1] == pytest.approx(2 * math.pi)


def test_a_stiff_problem_is_called_one():
    run = failed("extra modes decay", "eps x'' + (x^2 - 1) x' + x = 0", {"x": 2}, eps=1e-6, span=(0, 2))
    assert "stiff solver" in run.message
    assert run.t[-1] == pytest.approx(1.5 - math.log(2), abs=1e-3)
    with pytest.raises(sf.InputError, match=r"y takes no initial value.*decay.*stiff solver"):
        sf.evolve("eps y' + y = exp(-t)", {"y": 0}, eps=1e-3, span=(0, 1))
    with pytest.raises(sf.InputError, match=r"none\.$"):
        sf.evolve("y = eps y' + exp(-t)", {"y": 0}, eps=1e-3, span=(0, 1))


@pytest.mark.parametrize("eps", [0, 1e-10, 1e-5, -1e-5])
@pytest.mark.parametrize("method", ["auto", "causal", "dirac"])
def test_a_closed_universe_ends_where_two_roots_meet(eps, method):
    equation = "a'^2 = 1/a - 1 + eps (2 a' a''' - a''^2)"
    options = {"eps": eps, "span": (0, 3), "guess": {"a'": 1}, "method": method}
    run = failed("two roots", equation, {"a": 0.5}, **options)
    assert "Differentiate the equation" in run.message
    assert float(run.message.split("meet near t = ")[1].split(",")[0]) == pytest.approx(math.pi / 4 + 0.5, abs=0.02)


@pytest.mark.parametrize("method", ["auto", "causal", "dirac"])
@pytest.mark.parametrize("equation", ["x'^2 = (1 - t)^2", "x'^2 = 1 - x^2", "(x' - t)(x' - 1) = 0"])
def test_roots_that_cross_are_not_passed(equation, method):
    run = failed("two roots", equation, {"x": 0}, span=(0, 3), guess={"x'": 0.9}, method=method)
    assert run.t[-1] == pytest.approx(math.pi / 2 if "x^2" in equation else 1, abs=0.01)


def test_a_fixed_step_warns_where_roots_may_have_met():
    with pytest.warns(sf.AccuracyWarning) as caught:
        sf.evolve("x'^2 = (1 - t)^2", {"x": 0}, span=(0, 2), guess={"x'": 1}, dt=0.03)
    assert any("wo roots" in str(warning.message) for warning in caught)


def test_the_causal_method_does_not_blame_the_time_scales_for_a_jump():
    run = failed(
        "it jumps here",
        "x'' = Heaviside(x) + eps x'''",
        {"x": -1, "x'": 1},
        eps=1e-8,
        span=(0, 2),
        rtol=1e-12,
        method="causal",
    )
    assert "The Dirac method" in run.message


def test_ctrl_c_in_any_stretch_keeps_the_run_so_far():
    for after in (0.0, 0.3, 0.5, 0.7):

        def press(done, after=after):
            if done > after:
                os.kill(os.getpid(), signal.SIGINT)

        with pytest.raises(KeyboardInterrupt) as caught:
            sf.evolve("x'' = -x + sign(sin(t)) + eps x'''", QUIET, eps=1e-5, span=(0, 20), samples=41, progress=press)
        run = caught.value.result
        assert (run.status, run.t[0]) == ("interrupted", 0)
        assert all(a < b for a, b in pairwise(run.t))
        assert 20 * after - 4 < run.t[-1] < 20


@pytest.mark.parametrize("options", [{"scheme": "gauss8"}, {"scheme": "gauss4", "rtol": 1e-3}])
def test_the_causal_method_goes_on_where_only_its_rows_are_in_doubt(options):
    with pytest.warns(sf.AccuracyWarning, match="limit the start"):
        run = sf.evolve(DUFFING, AT_REST, eps=-0.04, span=(0, 20), **options)
    assert run["x"][-1] == pytest.approx(sf.evolve(DUFFING, AT_REST, eps=-0.04, span=(0, 20))["x"][-1], rel=1e-5)
