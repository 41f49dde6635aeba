"""The causal method on its own: steps, stops, refusals and the command line."""

import math
import os
import signal
import tracemalloc
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import selfforce as sf
from symbolic.equations.split import split
from symbolic.equations.stop_conditions import stop_condition
from symbolic.equations.system import read_system

pytestmark = pytest.mark.filterwarnings("error::symbolic.errors.AccuracyWarning")

OSCILLATOR = "x'' = -x + eps*x'''"
AT_REST = {"x": 1, "x'": 0}
QUIET = {"x": 0, "x'": 0}

causal = partial(sf.evolve, method="causal")


@pytest.mark.parametrize("stages", range(1, 9))
def test_a_fixed_step_is_refused_exactly_under_the_derived_threshold(stages):
    floor = float(sf.analyze(f"gauss{stages}").threshold) * 1e-4
    options = {"eps": 1e-4, "span": (0, 2000 * floor), "scheme": f"gauss{stages}"}
    for dt in (0.999 * floor, floor):
        with pytest.raises(sf.UnstableStepError, match=f"under the floor.*{floor:.6g}"):
            causal(OSCILLATOR, AT_REST, dt=dt, **options)
    run = causal(OSCILLATOR, AT_REST, dt=1.001 * floor, **options)
    assert run.ok
    assert run["x"] == pytest.approx(np.exp(-5e-5 * run.t) * np.cos(run.t), abs=1e-4)


@pytest.mark.parametrize(("equation", "eps", "dt"), [(OSCILLATOR, -1e-3, 5e-4), ("x'' = -x - eps x''''", 1e-5, 2e-3)])
def test_extra_modes_that_do_not_grow_set_no_floor(equation, eps, dt):
    fixed, adaptive = (causal(equation, AT_REST, eps=eps, span=(0, 1), samples=5, **o) for o in ({"dt": dt}, {}))
    assert fixed["x"] == pytest.approx(adaptive["x"], abs=1e-11)


def test_a_floor_that_rises_past_a_fixed_step_stops_the_run():
    with pytest.warns(sf.AccuracyWarning, match="under the floor"):
        run = causal("x'' = -x + eps*t*x'''", AT_REST, eps=1e-3, span=(0, 100), dt=0.12, scheme="gauss2")
    assert run.status == "failed"
    assert run.t[-1] == pytest.approx(20, abs=0.3)
    assert np.abs(run["x"]).max() <= 1


def test_the_order_is_lowered_to_fit_under_a_largest_step():
    run = causal(OSCILLATOR, AT_REST, eps=1e-3, span=(0, 3), max_step=0.03)
    assert np.diff(run.t).max() <= 0.0300001
    assert run["x"][-1] == pytest.approx(causal(OSCILLATOR, AT_REST, eps=1e-3, span=(0, 3))["x"][-1], abs=1e-10)


def test_the_default_tolerance_gives_way_to_the_floor_but_a_stated_one_does_not():
    with pytest.warns(sf.AccuracyWarning, match="floor on the step allows"):
        assert causal(OSCILLATOR, AT_REST, eps=0.03, span=(0, 20)).ok
    with pytest.warns(sf.AccuracyWarning, match="not separate.*would pass"):
        assert not causal(OSCILLATOR, AT_REST, eps=0.03, span=(0, 20), rtol=1e-10).ok


@pytest.mark.parametrize("eps", [0.3, 1, 30, -0.5, -30])
def test_scales_that_are_not_separate_give_no_answer(eps):
    with pytest.warns(sf.AccuracyWarning, match="not separate"):
        run = causal(OSCILLATOR, AT_REST, eps=eps, span=(0, 20))
    assert run.t.tolist() == [0]
    assert run["x"].tolist() == [1]


@pytest.mark.parametrize(
    ("eps", "step"), [(0, {}), (1e-8, {}), (0, {"dt": 0.01}), (0, {"dt": 0.013, "scheme": "gauss2"})]
)
def test_a_singularity_stops_the_run_and_keeps_what_came_before(eps, step):
    with pytest.warns(sf.AccuracyWarning):
        run = causal("x' = x^2 + eps x''", {"x": 1}, eps=eps, span=(0, 2), samples=11, **step)
    assert not run.ok
    assert run.message in run.notes
    assert run.t[:5] == pytest.approx([0, 0.2, 0.4, 0.6, 0.8])
    assert 0.97 < run.t[-1] <= 1
    assert run["x"][:5] == pytest.approx(1 / (1 - run.t[:5]), rel=1e-5)


@pytest.mark.parametrize("step", [{}, {"dt": 0.01}, {"dt": 0.003, "scheme": "gauss1"}])
def test_a_collision_is_not_passed_through(step):
    with pytest.warns(sf.AccuracyWarning):
        run = causal("x'' = -1/x^2 + eps x'''", AT_REST, eps=0, span=(0, 3), **step)
    assert run.t[-1] == pytest.approx(math.pi / math.sqrt(8), abs=0.02)


@pytest.mark.parametrize(("width", "options"), [(1, {}), (1e-3, {})])
def test_a_quiet_start_does_not_jump_over_a_pulse(width, options):
    equation = "x'' = exp(-((t - 617.3)/w)^2) + eps x'''"
    run = causal(equation, QUIET, eps=1e-3 * width, span=(0, 1000), params={"w": width}, samples=2, **options)
    assert run["x'"][-1] == pytest.approx(width * math.sqrt(math.pi), rel=1e-10)


@pytest.mark.parametrize("step", [{}, {"dt": 0.3}])
@pytest.mark.parametrize("eps", [0, 1e-9, 1e-3])
def test_a_jump_in_the_force_gives_the_dirac_kick(eps, step):
    """The velocity gains eps before the force begins, and the position eps²."""
    run = causal("x'' = Heaviside(t - a) + eps x'''", QUIET, eps=eps, span=(0, 6), params={"a": "1/3"}, **step)
    late = 6 - 1 / 3
    assert 1 / 3 in run.t
    assert (run["x"][-1], run["x'"][-1]) == pytest.approx((late**2 / 2 + eps * late + eps**2, late + eps), abs=1e-11)


def test_a_jump_in_the_force_on_an_oscillator():
    eps, run = 1e-3, causal("x'' = -x + Heaviside(t - 1) + eps x'''", QUIET, eps=1e-3, span=(0, 8))
    rates = sorted(np.roots([eps, -1, 0, -1]), key=abs)[:2]
    exact = 1 + sum(np.exp(7 * r) / (r * (2 * r - 3 * eps * r**2)) for r in rates)
    assert run["x"][-1] == pytest.approx(exact.real, abs=1e-9)


def test_a_square_wave_and_a_short_box_are_stepped_to():
    run = causal(
        "x'' = sign(sin(pi t)) + piecewise((1e6, 2.5 < t < 2.500001), (0, True))", QUIET, span=(0, 9), samples=2
    )
    assert run["x'"][-1] == pytest.approx(2, abs=1e-8)


@pytest.mark.parametrize("equation", ["x' = 300 x + eps x''", "x'' = sin(600 t) + eps x'''"])
def test_errors_of_a_rising_quantity_are_judged_in_the_end(equation):
    start = QUIET if "sin" in equation else {"x": 1e-100}
    with pytest.warns(sf.AccuracyWarning):
        run = causal(equation, start, eps=5e-4, span=(0, 0.5), rtol=1e-10)
    assert (run.status, run.t.tolist()) == ("failed", [0])


def test_a_root_at_the_start_is_integrated():
    run = causal("x'' = sqrt(t)", QUIET, span=(0, 1), samples=3)
    assert run["x"] == pytest.approx(4 / 15 * run.t**2.5, abs=1e-10)


@pytest.mark.parametrize("eps", [0, 1e-14])
def test_a_quantity_that_dwindles_and_grows_again_keeps_its_digits(eps):
    run = causal("x' = (t - 20) x + eps x''", {"x": 1}, eps=eps, span=(0, 40), samples=9)
    assert run["x"] == pytest.approx(np.exp(run.t * (run.t - 40) / 2), rel=1e-7, abs=0)


def test_predators_that_almost_die_out_keep_their_invariant():
    run = causal(["x' = x (1 - y) + eps x''", "y' = y (x - 1)"], {"x": 30, "y": 1}, eps=1e-14, span=(0, 300))
    assert run["x"] - np.log(run["x"]) + run["y"] - np.log(run["y"]) == pytest.approx(31 - math.log(30), rel=1e-7)


@pytest.mark.parametrize("eps", [0, 1e-9])
def test_the_round_off_of_a_formula_is_not_resolved(eps):
    run = causal("x'' = (1 + tanh((t - 1)/0.02))/2 + eps x'''", QUIET, eps=eps, span=(0, 4), samples=2)
    assert run["x'"][-1] == pytest.approx(3 + eps, abs=1e-10)
    assert run.steps < 1000


def test_an_approach_to_rest_does_not_crawl():
    run = causal("x'' = 1 - x - 3x' + eps x'''", QUIET, eps=1e-6, span=(0, 300), samples=2)
    assert run["x"][-1] == pytest.approx(1, abs=1e-13)
    assert run.steps < 1000


def test_slow_extra_modes_that_only_oscillate_do_not_stop_the_run():
    run = causal("x'' = -x + eps x''''", AT_REST, eps=-1e-3, span=(0, 20), samples=2)
    assert run["x"][-1] == pytest.approx(math.cos(20 * math.sqrt((1 - math.sqrt(1 - 4e-3)) / 2e-3)), abs=1e-9)


def test_a_stop_that_only_grazes_is_found():
    run = causal(OSCILLATOR, {"x": 0, "x'": 1}, eps=0, span=(0, 300), stop="x > 0.99999")
    assert run.t[-1] == pytest.approx(math.asin(0.99999), abs=1e-7)


@pytest.mark.parametrize(
    ("equation", "start", "eps", "message"),
    [
        ("x'' = Heaviside(t - 1.9) + eps x'''", QUIET, 1e-3, "part of the kick is missing"),
        ("x'' = Heaviside(t - 1.9999) + eps x'''", QUIET, 1e-3, "only 0.0001 away"),
        ("x'' = -x + 0.1 x'''", {**AT_REST, "x''": -1}, None, "no runaway is damped"),
    ],
)
def test_doubtful_runs_warn(equation, start, eps, message):
    with pytest.warns(sf.AccuracyWarning):
        run = causal(equation, start, eps=eps, span=(0, 2))
    assert message in " ".join(run.notes)


def test_a_parameter_that_cancels_is_still_a_parameter():
    run = causal("m x'' = -m + m eps x'''", QUIET, params={"m": 2}, eps=1e-3, span=(0, 2))
    assert run["x"][-1] == pytest.approx(-2)


def test_reduction_of_order_says_where_it_does_not_hold():
    with pytest.warns(sf.AccuracyWarning, match="leaves out the kicks"):
        sf.reduce_order("x'' = -x + Heaviside(t - 1) + eps x'''")
    with pytest.warns(sf.AccuracyWarning, match="leaves out the kicks"):
        sf.track(("Heaviside(t - 1)", 0, 0), momentum=(0, 0, 0), eps=1e-4, span=(0, 2), model="landau-lifshitz")
    for small in ("eps*sign(eps)", "eps*sqrt(eps*x + eps^2)"):
        with pytest.raises(sf.InputError, match="no series"):
            sf.reduce_order(f"x'' = -x + {small} x'''", 2)


def test_a_kink_in_the_state_is_resolved_by_short_steps():
    run = causal("x'' = -abs(x) + eps x'''", AT_REST, eps=0, span=(0, 3), samples=2)
    assert run["x"][-1] == pytest.approx(-math.sinh(3 - math.pi / 2), abs=1e-8)


@pytest.mark.parametrize(
    ("condition", "time"),
    [
        ("x < 1/2", math.pi / 3),
        ("x < -0.999", math.acos(-0.999)),
        ("x > 0 and x' > 0.5", 1.5 * math.pi),
        ("x'' > 0", math.pi / 2),
        ("x > 0", 0),
    ],
)
def test_a_stop_is_located_within_the_step(condition, time):
    run = causal(OSCILLATOR, AT_REST, eps=1e-15, span=(0, 20), stop=condition, samples=41)
    assert (run.status, run.ok) == ("stopped", True)
    assert run.t[-1] == pytest.approx(time, abs=1e-11)
    assert run.t[:-1].tolist() == [t for t in np.arange(41) / 2 if t < time]


def test_ctrl_c_keeps_the_run_so_far():
    def press(_):
        os.kill(os.getpid(), signal.SIGINT)

    with pytest.raises(KeyboardInterrupt) as caught:
        causal(OSCILLATOR, AT_REST, eps=1e-12, span=(0, 1e12), samples=3, progress=press)
    run = caught.value.result
    assert run.status == "interrupted"
    assert 0 < run.t[-1] < 1e7
    assert run["x"][-1] ** 2 + run["x'"][-1] ** 2 == pytest.approx(1, abs=1e-5)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_memory_is_flat_with_samples():
    peaks = []
    for end in (10, 1e3, 3e5):
        tracemalloc.start()
        causal(OSCILLATOR, AT_REST, eps=1e-9, span=(0, end), samples=11)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


def test_rows_that_overflow_the_buffer_are_all_kept():
    run = causal(OSCILLATOR, AT_REST, eps=0, span=(0, 3e4), dt=0.25)
    assert run.t.tolist() == (np.arange(120_001) / 4).tolist()
    assert np.abs(run["x"] - np.cos(run.t)).max() < 1e-10


@pytest.mark.parametrize(
    ("equations", "init", "options", "message"),
    [
        (OSCILLATOR, {"x": 1}, {}, "No initial value for x'"),
        (OSCILLATOR, {**AT_REST, "x''": 0}, {}, "x'' takes no initial value.*order 2"),
        (OSCILLATOR, {**AT_REST, "y": 0}, {}, "y is not an unknown"),
        (OSCILLATOR, {"x": math.nan, "x'": 0}, {}, "finite"),
        (OSCILLATOR, AT_REST, {"eps": None}, "value of eps"),
        (OSCILLATOR, AT_REST, {"params": {"k": 1}}, "no parameter k"),
        (OSCILLATOR, AT_REST, {"scheme": "bdf2"}, "gauss1 to gauss8"),
        (OSCILLATOR, AT_REST, {"dt": 1, "rtol": 1e-3}, "not both"),
        (OSCILLATOR, AT_REST, {"t": [2, 1]}, "ascend"),
        (OSCILLATOR, AT_REST, {"stop": "x''' > 1"}, "up to order 2"),
        (OSCILLATOR, AT_REST, {"stop": "r < 1"}, "No value for r"),
        (OSCILLATOR, AT_REST, {"eps": 0, "dt": 1e-9}, "rows need"),
        ("x'' = -sin(2 pi t/T) + eps x'''", AT_REST, {}, "No value for T"),
        ("x'' = -k x + eps x'''", AT_REST, {}, "No value for k"),
        ("x'' = -x + 0.001 x'''", AT_REST, {}, "do not contain eps"),
        ("x'' = -y' + eps x'''", AT_REST, {}, "one equation for each"),
        ("x'' + x", AT_REST, {}, "Expected `=`"),
        ("eps x'' = eps x", AT_REST, {}, "empty or undefined at eps = 0"),
        (["x' = x", "x' = eps y'"], {"x": 1}, {}, "y drops out"),
        (["x' + y' = x", "2x' + 2y' = y + eps x''"], {"x": 1, "y": 1}, {}, "do not fix x', y'"),
        ("x'^2 = x + eps x''", {"x": 1}, {}, "several roots for x'.*guess"),
        ("sin(x') = x/2 + eps x''", {"x": 1}, {}, "several roots"),
        ("x'^2 = x + eps x''", {"x": 1, "x'": 1}, {}, "as a guess"),
        ("x'^2 = x + eps x''", {"x": -1}, {}, "no simple real root"),
        ("x' = sqrt(x) + eps x''", {"x": -1}, {}, "x' is not a finite real"),
        ("u_tt = u_xx + eps u_ttt", {}, {}, "--domain"),
    ],
)
def test_refusals_name_the_cause(equations, init, options, message):
    with pytest.raises(sf.InputError, match=message):
        causal(equations, init, **{"eps": 1e-3, "span": (0, 5)} | options)


@pytest.mark.parametrize(("left", "root"), [("exp(x')", np.log(2)), ("sinh(x')", np.arcsinh(2)), ("2^(x'/1e15)", 1e15)])
def test_an_exponential_has_no_roots_where_it_overflows(left, root):
    assert sf.evolve(f"{left} = 2", {"x": 0}, span=(0, 1), samples=2)["x"][-1] == pytest.approx(root)


def test_an_implicit_equation_with_one_root_needs_no_guess():
    run = causal("x' + x'^3 = t + t^3 + eps (x'' - 1)", {"x": 0}, eps=1e-4, span=(1, 3), samples=5)
    assert run["x"] == pytest.approx((run.t**2 - 1) / 2, abs=1e-11)


PIECES = [
    "x",
    "x'",
    "x''",
    "x'''",
    "y",
    "y'",
    "u_t",
    "u_xx",
    "t",
    "eps",
    "2",
    "0",
    "=",
    "=",
    "+",
    "-",
    "*",
    "/",
    "^",
    "(",
    ")",
    "sin(",
    "abs(",
    "'",
    "<",
    ",",
]


@settings(max_examples=400)
@given(
    st.lists(st.sampled_from(PIECES), max_size=9),
    st.sampled_from(["", "x'' = ", "u_tt = u_xx + ", "x' = x + eps "]),
    st.booleans(),
)
def test_any_text_is_an_equation_or_a_clear_error(pieces, opening, is_field):
    try:
        system = read_system((opening + " ".join(pieces),), frozenset(), is_field)
        assert len(split(system).update) == 1
        stop_condition(system, " ".join(pieces), frozenset())
    except sf.InputError as error:
        message = str(error)
    else:
        message = "fine."
    assert message.count("\n") <= 1


def test_saving_and_loading(tmp_path):
    run = causal(OSCILLATOR, AT_REST, eps=1e-3, span=(0, 3), samples=4)
    run.save(tmp_path / "run.npz")
    assert sf.load(tmp_path / "run.npz") == run
    assert "last x" in repr(run)
    assert len(run.plot().lines) == 1


def test_command_line_table(cli):
    status, out, _ = cli(
        "evolve",
        "x'' = -x - x^3 + eps*x'''",
        "--eps",
        "1e-3",
        "--init",
        "x=1",
        "--init",
        "x'=0",
        "--span",
        0,
        20,
        "--samples",
        3,
        "-o",
        "-",
    )
    header, *rows = out.splitlines()
    assert (status, header, len(rows)) == (0, "t,x,x',x'',alpha_x", 3)
    assert float(rows[-1].split(",")[1]) == pytest.approx(0.3872146119985, abs=1e-11)


def test_command_line_failure_exits_1_and_keeps_the_rows(cli, tmp_path):
    path = tmp_path / "run.csv"
    status, _, err = cli("evolve", "x' = x^2 + eps x''", "--eps", "-1e-30", "--init", "x=1", "--span", 0, 2, "-o", path)
    assert status == 1
    assert "singular near t = 1" in err
    assert len(np.loadtxt(path, delimiter=",", skiprows=1)) > 50


@pytest.mark.parametrize(("guess", "root"), [(1.4, 0), (1.8, np.pi), (-1.5, 0), (3, np.pi)])
def test_a_guess_picks_the_nearest_root(guess, root):
    run = sf.evolve("sin(N') = 0", {"N": 0}, span=(0, 1), guess={"N'": guess})
    assert run["N"][-1] == pytest.approx(root, abs=1e-12)


def test_a_stop_on_alpha_says_what_to_type():
    with pytest.raises(sf.InputError, match="Make it an unknown"):
        sf.evolve(OSCILLATOR, AT_REST, eps=1e-3, span=(0, 1), stop="alpha_x < 0")
