"""A request that is too large is refused with its limit, or shows progress and keeps its rows after Ctrl-C."""

import io
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import selfforce as sf
from numeric.prescribed.march import BLOCK_POINTS
from selfforce import progress

OSCILLATOR = "x'' = -x + eps x'''"
WAVE = "u_tt = u_xx + eps u_ttt"
AT_REST = {"x": 1, "x'": 0}
WHOLE_SPAN = {"eps": 1e-6, "dt": 1e-4, "scheme": "bdf2", "span": (0, 40)}  # four blocks
TWO_WAVES = np.sin(np.linspace(0, 40, 400_001)[:, None] + [0, 1])


def press_after(fraction):
    def press(done):
        if done > fraction:
            signal.raise_signal(signal.SIGINT)

    return press


@pytest.mark.parametrize(
    ("call", "limit"),
    [
        (lambda: sf.Particle(charge=1e170, mass=1), "theta is 2.22E.324 in SI, which is beyond the range of float64"),
        (lambda: sf.Particle(charge=1, mass=1e300), "rest energy"),
        (lambda: sf.solve("gaussian", eps=1e-3, dt=5e-324), "4e.324 steps; the limit is 1e.11"),
        (lambda: sf.solve("gaussian", eps=1.7e308), "too short for eps"),
        (lambda: sf.solve("t", eps=0, span=(-1e308, 1e308)), "length of the span"),
        (lambda: sf.analyze(equations=WAVE, eps=1e-3, domain=(0, 1e-300), points=16), "range of float64"),
        (lambda: sf.analyze("two-point", gamma=1e-300), "differ too much in size"),
        (lambda: sf.evolve(OSCILLATOR, AT_REST, eps=1e-3, span=(0, 1), samples=5 * 10**8), "limit is 4 GiB"),
        (lambda: sf.track(momentum=np.ones((10**6, 3)), eps=1e-3, span=(0, 1)), "limit is 4 GiB"),
        (lambda: sf.reference("sech(t)", eps=0.01, t=1, digits=5000), "limit is 1,000 digits"),
        (lambda: sf.reference("sin(t^2)", eps=0.01, t=1e30, digits=10), "limit of 600 panels"),
        (lambda: sf.reference("sin(t)", eps=0.01, t="1e400"), "limit of 1.8e308"),
        (lambda: sf.reference(OSCILLATOR, init=AT_REST, eps=0.01, t=1e30), "limit is 1e.07"),
    ],
)
def test_a_request_that_is_too_large_is_refused_with_its_limit(call, limit):
    with pytest.raises(sf.InputError, match=limit):
        call()


def test_a_far_time_is_reached_if_the_steps_can_grow():
    """At eps = 0 the solution is 1/(1 + t), and eps changes only the 1."""
    state = sf.reference("x' = -x^2 + eps x''", init={"x": 1}, eps=0.01, t=1e12, digits=5)
    assert float(state["x"]) == pytest.approx(1e-12, rel=1e-5)


def test_a_closed_form_that_overflows_gives_way_to_quadrature():
    """To first order alpha is eps F', and the Gaussian's slope at t = 9 is exp(-1/2)."""
    assert float(sf.reference("gaussian", eps=1e-300, t=9, digits=10)) / 1e-300 == pytest.approx(np.exp(-0.5))


def test_an_energy_that_overflows_is_announced():
    with pytest.warns(sf.AccuracyWarning, match="overflow"):
        run = sf.solve("gaussian", eps=1e-3, dt=0.1, velocity=1e300)
    assert "change in kinetic nan" in " ".join(repr(run).split())


@pytest.mark.parametrize("samples", [None, 41])
@pytest.mark.parametrize("force", ["sin(t)", TWO_WAVES], ids=["text", "array"])
def test_an_interrupted_solve_keeps_the_rows_of_the_whole_run(force, samples, tmp_path):
    whole = sf.solve(force, samples=samples, velocity=0, **WHOLE_SPAN)
    with pytest.raises(KeyboardInterrupt) as caught:
        sf.solve(force, samples=samples, velocity=0, compare=True, progress=press_after(0.5), **WHOLE_SPAN)
    part = caught.value.result
    rows = 27 if samples else 2 * BLOCK_POINTS
    assert (part.ok, part.steps, part.keys()) == (False, 2 * BLOCK_POINTS - 1, whole.keys())
    assert "interrupted at t = 26.2143" in part.notes[-1]
    for name in whole:
        assert np.array_equal(part[name], whole[name][:rows])
    assert not np.shares_memory(part.force, force)
    part.save(tmp_path / "part.npz")
    assert sf.load(tmp_path / "part.npz") == part


def test_a_trial_of_the_step_is_not_handed_out_as_the_run():
    with pytest.raises(KeyboardInterrupt) as caught:
        sf.solve("gaussian", eps=1e-6, progress=press_after(0))
    assert not hasattr(caught.value, "result")


def test_an_interrupted_reference_keeps_the_finished_times():
    with pytest.raises(KeyboardInterrupt) as caught:
        sf.reference("sin(t)", eps=0.1, t=[1, 2, 3, 4], progress=press_after(0.4))
    assert caught.value.result == sf.reference("sin(t)", eps=0.1, t=[1, 2])


@pytest.mark.parametrize("equation", [OSCILLATOR, f"{OSCILLATOR} + Heaviside(t - 1)"], ids=["check", "hand-over"])
def test_ctrl_c_is_not_lost_as_a_causal_stretch_ends(equation):
    presses = []

    def press_once(done):
        if not presses:
            presses.append(done)
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt) as caught:
        sf.evolve(equation, AT_REST, eps=1e-4, span=(0, 2), check=True, progress=press_once)
    run = caught.value.result
    assert (run.status, run.method, run.errors) == ("interrupted", "causal", None)
    assert run["x"][-1] == pytest.approx(np.cos(run.t[-1]), abs=1e-3)


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        ("report", []),
        ("verify", []),
        ("derive", []),
        ("analyze", ["stability"]),
        ("solve", ["solve", "--force", "t"]),
        ("reference", ["reference", OSCILLATOR, "--at", 1]),
        ("study", ["study", OSCILLATOR]),
        ("evolve", ["evolve", OSCILLATOR]),
        ("track", ["track", "--momentum", 1, 0, 0]),
    ],
)
def test_every_command_says_that_it_was_interrupted(cli, monkeypatch, function, arguments):
    monkeypatch.setattr(sf, function, lambda *_, **__: signal.raise_signal(signal.SIGINT))
    status, text, message = cli(*(arguments or [function]))
    assert (status, text, message.partition(":")[0], message.count("\n")) == (1, "", "Interrupted", 1)


# The command line, which says on standard output when the first block of a run is done.
ANNOUNCING = """
import functools, signal, selfforce as sf
from selfforce.cli import main
signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background inherits none
sf.solve = functools.partial(sf.solve, progress=lambda done: print(done, flush=True))
main()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send Ctrl-C to one process.")
def test_ctrl_c_from_outside_leaves_the_finished_rows_in_the_file(tmp_path):
    """To first order in eps, alpha is eps cos(t)."""
    run = "solve --force sin(t) --eps 1e-9 --dt 1e-3 --scheme bdf2 --span 0 1e7 --samples 100001 -o"
    command = [sys.executable, "-c", ANNOUNCING, *run.split(), tmp_path / "run.csv"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        _, message = process.communicate()
    assert (process.returncode, message.partition(":")[0]) == (1, "Interrupted")
    t, *_, alpha = np.loadtxt(tmp_path / "run.csv", delimiter=",", skiprows=1).T
    assert 100 <= t[-1] < 1e7
    np.testing.assert_allclose(alpha, 1e-9 * np.cos(t), atol=1e-14)


def test_a_terminal_shows_work_that_reports_no_fraction(monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: True
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "BAR_DELAY", 0)
    deadline = time.monotonic() + 60
    with progress.progress_bar("Deriving"):
        while "Deriving" not in screen.getvalue() and time.monotonic() < deadline:
            time.sleep(0.01)
    assert "Deriving" in screen.getvalue()
    assert sys.stderr is screen


def test_stability_along_a_run_tells_its_progress():
    fractions = []
    sf.analyze(equations="x'' = -x^3 + eps x'''", init=AT_REST, eps=1e-6, span=(0, 5), progress=fractions.append)
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1


@pytest.mark.parametrize(
    ("equations", "init", "grid", "cause"),
    [
        ("u_t = u_xx + u_yy + eps u_tt", {"u": "sin(x)"}, True, "one space dimension"),
        ("u_t = u_xx + eps u_tt", {"u": ["sin(x)", "cos(x)"]}, True, "cannot be vectors"),
        (["x'' = -L x + eps x'''", "y'' = -L y - 1", "x^2 + y^2 = 1"], {"x": 1}, False, "algebraic constraint"),
    ],
)
def test_a_limit_of_the_equations_is_named(equations, init, grid, cause):
    options = {"domain": (0, "2 pi"), "points": 16} if grid else {}
    with pytest.raises(sf.InputError, match=cause):
        sf.evolve(equations, init, eps=1e-6, span=(0, 1), **options)


@pytest.mark.parametrize("option", [{"right": "u' = 0"}, {"right": "u = 0", "stop": "u' > 5"}])
def test_a_prime_in_a_condition_is_not_read_as_a_rate_in_silence(option):
    grid = {"domain": (0, "pi"), "points": 41, "left": "u = 0"}
    with pytest.warns(sf.AccuracyWarning, match="u' is read as u_t"):
        sf.evolve("u_tt = u_xx", {"u": "sin(x)", "u_t": 0}, span=(0, 1), **grid, **option)


def test_columns_that_are_not_named_as_components_are_not_taken_for_them_in_silence(tmp_path):
    path = tmp_path / "scan.csv"
    path.write_text("z,B,sigma,offset\n" + "".join(f"{z},1,0.1,0.2\n" for z in range(-4, 5)))
    with pytest.warns(sf.AccuracyWarning, match="sigma is By, offset is Bz. Their names do not say so"):
        sf.track(B=sf.read_map(path), momentum=(0, 0, 1), eps=1e-9, span=(0, 1))


def test_a_vector_equation_is_reduced_by_components():
    reduced = sf.reduce_order("r'' = -r + eps r'''", init={"r": [1, 0]})
    assert [str(equation.rhs) for equation in reduced] == [f"-eps*Derivative(r_{k}(t), t) - r_{k}(t)" for k in (1, 2)]
