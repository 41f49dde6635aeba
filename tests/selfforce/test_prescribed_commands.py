"""`solve`, `reference` and `stability` on the command line, and the files that they read and write."""

import io
import itertools
import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import selfforce as sf
from selfforce.files import archive
from selfforce.results import base

SOLVE = ["solve", "--force", "gaussian", "--eps", "1e-3", "--dt", "5e-3"]
BDF2 = '{"name": "né", "rho": [1.5, -2, "1/2"], "sigma": [1]}'


def full_run():
    return sf.solve(
        "B sin(t/tau), B cos(t/tau)",
        params={"B": "1 fN", "tau": "1 ns"},
        particle="electron",
        span=(0, "1 ns"),
        dt="30 ps",
        scheme="bdf4",
        compare=True,
        velocity=[1, 2],
    )


def test_csv_round_trips(cli, tmp_path):
    status, text, messages = cli(*SOLVE, "--compare", "-o", "-")
    assert (status, messages) == (0, "")
    assert text.partition("\n")[0] == "t,force,acceleration,alpha,alpha_dirac,alpha_reduced"
    run = sf.solve("gaussian", eps=1e-3, dt=5e-3, compare=True)
    assert np.array_equal(np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1).T, [run[name] for name in run])
    assert cli(*SOLVE, "--compare", "-o", tmp_path / "run.csv", "--plot", tmp_path / "run.png") == (0, "", "")
    assert (tmp_path / "run.csv").read_text() == text
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


def test_a_saved_result_is_equal(tmp_path):
    run = full_run()
    run.save(tmp_path / "run.npz")
    assert sf.load(tmp_path / "run.npz") == run != sf.solve("gaussian", eps=1e-3, dt=5e-3)
    with np.load(tmp_path / "run.npz", allow_pickle=False) as plain:
        assert np.array_equal(plain["alpha"], run.alpha)
        assert json.loads(str(plain["selfforce.json"]))["version"] == sf.__version__


def test_a_file_of_format_1_opens_whole():
    saved = sf.load(Path(__file__).parents[1] / "fixtures" / "solution-1.npz")
    run = full_run()
    assert saved.keys() == run.keys()
    for name in run:
        np.testing.assert_allclose(saved[name], run[name], rtol=0, atol=1e-7 * np.abs(run[name]).max())
    assert (saved.dt, saved.steps, saved.ok, saved.units) == (3e-11, 33, True, run.units)
    assert saved.error_estimate == pytest.approx(run.error_estimate, rel=0.5)
    assert saved.inputs.keys() == run.inputs.keys()
    assert saved.inputs["scheme"]["rho"] == ["25/12", "-4", "3", "-4/3", "1/4"]
    assert "does not divide" in saved.notes[0]
    assert "bdf4" in repr(saved)
    assert "change in radiated" in saved._repr_html_()


def test_files_that_cannot_be_loaded(tmp_path, monkeypatch):
    path = tmp_path / "run.npz"
    with monkeypatch.context() as patch:
        patch.setattr(base.Result, "_format_version", archive.FORMAT_VERSION + 1)
        sf.solve("gaussian", eps=1e-3, dt=0.1).save(path)
    with pytest.raises(sf.InputError, match="Upgrade"):
        sf.load(path)
    data = path.read_bytes()
    for damaged in (b"", b"t,force\n", data[:-30], data[:500] + b"\xff" * 9 + data[509:]):
        path.write_bytes(damaged)
        with pytest.raises(sf.InputError, match="damaged"):
            sf.load(path)


@pytest.mark.parametrize("name", ["missing/run.csv", "run.xls", "folder.csv"])
def test_a_bad_path_is_found_before_the_work(cli, tmp_path, monkeypatch, name):
    (tmp_path / "folder.csv").mkdir()
    monkeypatch.setattr(sf, "solve", lambda *_, **__: pytest.fail("The work began."))
    status, _, message = cli(*SOLVE, "-o", tmp_path / name)
    assert (status, message[:19]) == (2, "Error: Cannot write")


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_an_interrupted_write_leaves_the_old_file(cli, tmp_path, monkeypatch, failure):
    def half(columns):
        yield "t,force\n"
        raise failure

    monkeypatch.setattr(base, "csv_text", half)
    (path := tmp_path / "run.csv").write_text("old")
    assert cli(*SOLVE, "-o", path)[0] == 1
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


def test_a_table_and_a_function_need_no_compiler():
    code = (
        "import sys, numpy as np, selfforce as sf; t = np.linspace(0, 1, 99)\n"
        "for force in sf.ForceTable(t, np.sin(t)), np.sin: sf.solve(force, eps=1e-6, span=(0, 1), compare=True)\n"
        "assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_closed_pipe_is_quiet_and_a_plain_run_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "selfforce", *SOLVE, "-o", "-"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        process.stdout.close()
        lines = process.stderr.read().splitlines()
    assert process.returncode == 0
    assert all(line.startswith("import time:") for line in lines)
    loaded = {line.split("|")[-1].strip() for line in lines}
    assert "sympy" in loaded
    assert not loaded & {"numba", "pint", "matplotlib", "scipy.special", "scipy.interpolate", "scipy.constants"}


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_on_a_terminal_only(monkeypatch, terminal):
    screen = io.StringIO()
    clock = itertools.count()
    screen.isatty = lambda: terminal
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(time, "monotonic", lambda: next(clock))
    sf.solve("gaussian", eps=1e-3, dt=5e-3)
    assert ("Solving" in screen.getvalue()) == terminal


def test_exit_status_of_solve(cli):
    status, text, message = cli(*SOLVE[:-1], "1e-3")
    assert (status, text, len(message.splitlines())) == (2, "", 1)
    status, text, message = cli(*SOLVE[:-2], "--rtol", "1e-9")
    assert (status, "estimated error" in text, "out of reach" in message) == (1, True, True)


def test_reference_prints_one_number_a_line(cli):
    status, text, _ = cli("reference", "--force", "exp(t)", "--eps", "1/4", "--at", 0, "--at", "ln(2)", "--digits", 40)
    assert (status, text.split()) == (0, ["0." + "3" * 40, "0." + "6" * 39 + "7"])


# The runaway is multiplied by p = −r/(1 − r), with r = eps/dt: Lanir, Ori and Sela, arXiv:1704.05506, section II.
@pytest.mark.parametrize(("dt", "status", "radius"), [("0.3", 0, 0.5), ("0.2", 1, 1), ("0.15", 1, 2), ("0.1", 1, None)])
def test_the_verdict_is_the_exit_status(cli, dt, status, radius):
    exit_status, text, _ = cli("stability", "--eps", "0.1", "--dt", dt, "--json")
    assert (exit_status, json.loads(text)) == (
        status,
        {"scheme": "two-point", "order": 1, "zero_stable": True, "threshold": 2, "threshold_exact": "2"}
        | {"stable_set": "(2, oo)", "stable": status == 0, "spectral_radius": radius},
    )


def test_an_analysis_is_shown_and_drawn(cli, tmp_path):
    status, text, _ = cli("stability", "--scheme", "bdf3", "--plot", tmp_path / "bdf3.svg")
    assert (status, "(20/3, oo)" in text) == (0, True)
    assert "<svg" in (tmp_path / "bdf3.svg").read_text()
    assert r"\frac{20}{3}" in sf.analyze("bdf3")._repr_latex_()
    steps, growth = sf.analyze("two-point").plot().lines[0].get_data()
    np.testing.assert_allclose(growth, 1 / abs(1 - steps), rtol=1e-10)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_scheme_files_in_any_encoding(tmp_path, encoding):
    (path := tmp_path / "own.json").write_bytes(BDF2.replace(", ", ",\r\n").encode(encoding))
    assert sf.read_scheme(path) == sf.Multistep(["3/2", -2, "1/2"], [1], "né")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"rho": [1, -1],\n"sigma": [1/3]}', "line 2: not JSON"),
        ('{"rho": [1, -1]}', "Its keys are 'rho'"),
        ('{"rho": [1, -1], "rho": [1], "sigma": [1]}', "twice"),
        ('{"rho": [1, -1], "sigma": [NaN]}', "sigma\\[0\\]"),
        ('{"A": [[1]], "b": [1, 0]}', "2 rows of 2"),
        ('{"A": [[1]], "b": [1], "c": [0]}', "row sums"),
        pytest.param("[" * 100_000, "nested too deeply", id="nested"),
    ],
)
def test_broken_scheme_files_name_the_cause(tmp_path, text, message):
    (path := tmp_path / "own.json").write_text(text)
    with pytest.raises(sf.InputError, match=message):
        sf.read_scheme(path)


GOOD = st.sampled_from([0, 1, -1, 2, 0.5, "1/3", "-3/2", "sqrt(2)", "g", "1 - g", "ratio"])
ANY = st.recursive(
    GOOD | st.sampled_from([None, True, "", "1/0", "9^9^9", "sin(g)", float("inf")]) | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["rho", "sigma", "A", "b"]), inner),
    max_leaves=6,
)
PAIR = st.lists(GOOD, min_size=2, max_size=2)
FILES = (
    ANY
    | st.fixed_dictionaries({"rho": PAIR | ANY, "sigma": PAIR | ANY})
    | st.fixed_dictionaries({"A": st.tuples(PAIR, PAIR) | ANY, "b": PAIR}, optional={"c": ANY, "name": ANY})
)


@settings(max_examples=150)
@given(FILES.map(json.dumps), st.sampled_from([None, None, None, -1, 9]))
def test_any_scheme_file_gives_an_analysis_or_a_refusal(cli, tmp_path, text, cut):
    (path := tmp_path / "own.json").write_text(text[:cut])
    status, shown, message = cli("stability", "--scheme-file", path)
    assert (status == 0 and "threshold" in shown) or (status == 2 and message.startswith("Error: "))


def test_an_input_is_never_overwritten(cli, tmp_path):
    path = tmp_path / "pulse.csv"
    path.write_text(text := "t,force\n" + "".join(f"{k},{k * k}\n" for k in range(30)))
    for command in (["solve", "--force-file", path], ["study", "--force", "sin4", "--checkpoint", path]):
        status, _, message = cli(*command, "--eps", "1e-3", "--dt", 0.1, "-o", tmp_path / "." / "pulse.csv")
        assert (status, path.read_text()) == (2, text)
        assert "also an input" in message


@pytest.mark.parametrize(
    ("force", "options", "message"),
    [
        (np.sin(np.arange(0, 10, 0.01)).round(2), {"eps": 1e-4, "span": None}, "too coarse or too noisy"),
        ("Heaviside(t - 1.005)", {"eps": 1e-9, "velocity": 0}, "motion and energy are off"),
        ("1e-20 t^2", {"particle": "electron", "velocity": 0}, "not relativistic"),
    ],
)
def test_doubtful_runs_warn(force, options, message):
    with pytest.warns(sf.AccuracyWarning, match=message):
        sf.solve(force, **{"dt": 0.01, "span": (0, 2), "scheme": "bdf4"} | options)


@pytest.mark.parametrize(
    ("force", "options", "message"),
    [
        ("e E sin(t)", {"params": {"E": 1}}, "could be the charge"),
        ("sin(2 pi f t)", {"params": {"f": "60 rpm"}}, "counts turns"),
        ("gausian", {}, "gaussian or sin4"),
        (np.ones((2, 50)), {}, "ForceTable"),
    ],
)
def test_ambiguous_forces_are_refused(force, options, message):
    with pytest.raises(sf.InputError, match=message):
        sf.solve(force, particle="electron", dt=0.01, span=(0, 2), **options)


def test_an_index_column_is_not_taken_for_time(tmp_path):
    (tmp_path / "frame.csv").write_text(",seconds,signal\n0,0.0,1\n1,0.5,2\n2,1.0,4\n")
    with pytest.raises(sf.InputError, match="--time-column"):
        sf.read_force(tmp_path / "frame.csv")
    assert sf.read_force(tmp_path / "frame.csv", time_column=2, force_column=3).t.tolist() == [0, 0.5, 1]
