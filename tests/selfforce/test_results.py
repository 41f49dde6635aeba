"""What is done with a result: rows at other times, going on, events, tables and plots. Solutions are exact ones."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure

import selfforce as sf
from selfforce.api.equations import running
from selfforce.files.archive import KEY

FIXTURES = Path(__file__).parents[1] / "fixtures"
OSCILLATOR = "x'' = -x + eps*x'''"
AT_REST = {"x": 1, "x'": 0}
HEAT = "u_t = u_xx"
MOMENTA = np.array([[1.0, 0, 0], [2, 0, 0]])
GYRATION = {"B": (0, 0, 1), "model": "none"}


@pytest.fixture
def position(standing_wave):
    """Of the oscillator."""
    return lambda t, eps=1e-3: standing_wave(eps, 1, np.atleast_1d(t))[:, 0]


@pytest.fixture
def reloaded(tmp_path):
    def saved_and_loaded(result):
        result.save(tmp_path / "run.npz")
        return sf.load(tmp_path / "run.npz")

    return saved_and_loaded


@pytest.fixture(scope="module")
def rod():
    return sf.evolve(HEAT, {"u": "sin(x)"}, domain=(0, "pi"), points=33, left="u = 0", right="u = 0", span=(0, 1))


def oscillator(init=AT_REST, eps=1e-3, **options):
    return sf.evolve(OSCILLATOR, init, eps=eps, **options)


def gyration_x(t):
    speeds = MOMENTA[:, 0]
    return speeds * np.sin(np.asarray(t)[:, None] / np.sqrt(1 + speeds**2))


# Rows at other times.


@pytest.mark.parametrize(
    "options",
    [
        {"span": (0, 5)},
        {"span": (0, -5), "samples": 2},
        {"span": (0, 5), "t": [1, 2]},
        {"span": (0, 5), "dt": 0.3},
        {"span": (0, 5), "eps": 0.3, "method": "dirac"},
    ],
    ids=str,
)
def test_at_is_as_accurate_as_the_rows(options, position, reloaded):
    run = oscillator(**options)
    times = np.array([0.77, 0, 1, 0.123, 0.77]) * options["span"][1]
    for result in (run, reloaded(run), pickle.loads(pickle.dumps(run))):
        rows = result.at(times)
        assert list(rows) == run.keys()
        assert list(rows["t"]) == list(times)
        assert rows["x"] == pytest.approx(position(times, run.inputs["eps"]), abs=1e-11)


def test_at_takes_one_time_and_refuses_those_outside_the_run(position):
    run = oscillator(span=(0, 5), stop="x < 0")
    assert run.at("pi/4")["x"] == pytest.approx(position(np.pi / 4)[0], abs=1e-12)
    for times in (2, -0.1, np.nan, np.ones((1, 1))):
        with pytest.raises(sf.InputError, match="within the run"):
            run.at(times)


def test_at_reaches_a_stop_that_the_repeat_finds_a_little_earlier(reloaded):
    run = oscillator(span=(0, np.inf), stop="x < 0")
    assert reloaded(run).at(np.nextafter(run.t[-1], 0))["x"] == pytest.approx(0, abs=1e-12)


def test_at_of_a_run_that_failed():
    with pytest.warns(sf.AccuracyWarning, match="singular"):
        run = sf.evolve("y' = y^2", {"y": 1}, span=(0, 2), samples=2)
    assert run.at(0.99)["y"] == pytest.approx(100, rel=1e-9)


def test_at_of_a_field_with_ends(rod, reloaded):
    for result in (rod, reloaded(rod)):
        rows = result.at(0.333)
        assert rows["u"] == pytest.approx(np.exp(-0.333) * np.sin(rows["x"]), abs=1e-10)


def test_at_of_a_saved_field_that_only_its_initial_array_makes_complex(reloaded):
    run = sf.evolve(HEAT, {"u": np.exp(1j * np.arange(16) * np.pi / 8)}, domain=(0, "2 pi"), points=16, span=(0, 1))
    assert reloaded(run).at(0.333)["u"] == pytest.approx(np.exp(1j * run.x - 0.333), abs=1e-10)


def test_at_of_saved_sympy_in_own_names(reloaded):
    s = sp.Symbol("s")
    z = sp.Function("z")(s)
    equation = sp.Eq(z.diff(s), sp.I * sp.conjugate(z) * z**2)
    run = sf.evolve(equation, {z: 1 + sp.I}, variable="s", span=(0, 2), stop=s > 1, monitor={"scaled": sp.E * z})
    assert reloaded(run).at(0.333)["scaled"] == pytest.approx(np.e * (1 + 1j) * np.exp(0.666j), abs=1e-11)


@pytest.mark.parametrize("names", [{"params": {"j": 1}}, {"variable": "j"}])
def test_at_of_a_saved_run_tells_the_imaginary_unit_from_a_name_j(reloaded, names):
    equation = "z' = -j z" if "params" in names else "z' = -z"
    run = sf.evolve(equation, {"z": 1 - 2j}, span=(0, 1), monitor={"turned": sp.I * sp.Symbol("z")}, **names)
    assert reloaded(run).at(0.333)["turned"] == pytest.approx((2 + 1j) * np.exp(-0.333), abs=1e-11)


def test_at_of_a_saved_run_refuses_a_monitor_whose_text_means_another(reloaded):
    monitor = {"m": sp.gamma(sp.Symbol("x"))}
    run = sf.evolve("x' = -gamma x", {"x": 1}, params={"gamma": 2}, span=(0, 1), monitor=monitor)
    with pytest.raises(sf.InputError, match="the monitor m"):
        reloaded(run).at(0.333)


def test_at_of_many_particles_is_nan_only_after_each_ones_end(reloaded):
    run = sf.track(**GYRATION, momentum=MOMENTA, span=(0, np.inf), stop="x < -0.5")
    assert np.diag(gyration_x(run["last_t"])) == pytest.approx(-0.5, abs=1e-10)
    expected = gyration_x([1.1, 6])
    expected[1, 0] = np.nan
    assert reloaded(run).at([1.1, 6])["x"] == pytest.approx(expected, abs=1e-10, nan_ok=True)


def test_at_of_a_file_of_release_1_0():
    """The file has charges in a uniform field. For the first, 1/gamma = tanh(eps t + c) to first order in eps."""
    run = sf.load(FIXTURES / "tracks-1.npz")
    assert run.at(1234.5)["gamma"][0] == pytest.approx(1 / np.tanh(1e-5 * 1234.5 + np.arctanh(0.1)), rel=1e-6)


def test_a_function_serves_at_while_it_is_alive_and_unchanged(reloaded):
    height = [1]
    run = sf.evolve(
        "y' = F(t)", {"y": 0}, params={"F": lambda t: height[0] * np.cos(t)}, span=(0, 5), stop="t > 4", samples=2
    )
    assert run.at(1)["y"] == pytest.approx(np.sin(1), abs=1e-9)
    with pytest.raises(sf.InputError, match="saved without the data or the function F"):
        reloaded(run).at(1)
    height[0] = 2
    with pytest.warns(sf.AccuracyWarning, match="differs from its rows"):
        run.at(1)


# Going on.


def test_a_run_goes_on_forward_and_back(position, reloaded):
    first = reloaded(oscillator(t=[1, 2]))
    second = oscillator(first, t=[4, 5])
    assert second["x"] == pytest.approx(position([4, 5]), abs=1e-12)
    assert reloaded(second).at(3)["x"] == pytest.approx(position(3)[0], abs=1e-12)
    assert oscillator(first, span=(2, 0))["x"][-1] == pytest.approx(1, abs=1e-12)


def test_going_on_keeps_to_the_root(reloaded):
    first = sf.evolve("z'^2 = -z^2", {"z": 1}, guess={"z'": -1j}, t=[2])
    second = sf.evolve("z'^2 = -z^2", first, t=[3])
    assert [second["z"][0], reloaded(second).at(2.5)["z"]] == pytest.approx(np.exp([-3j, -2.5j]), abs=1e-12)


def test_a_start_at_another_time_than_the_last_rows_is_told():
    first = oscillator(span=(0, 5), t=[1, 2])
    with pytest.warns(sf.AccuracyWarning, match="row at t = 2"):
        oscillator(first, span=(5, 6))
    assert "row at t = 2" in oscillator(first, span=(0, 1)).notes[0]


@pytest.mark.parametrize("grid", [{}, {"domain": (0, "pi"), "points": 33}, {"right": "u = 0"}], ids=str)
def test_a_field_goes_on_with_its_ends(rod, reloaded, grid):
    run = sf.evolve(HEAT, reloaded(rod), t=[2], **grid)
    assert run["u"][0] == pytest.approx(np.exp(-2) * np.sin(run.x), abs=1e-10)


def test_a_field_goes_on_only_at_its_own_points(rod):
    ring = sf.evolve(HEAT, {"u": "sin(x)"}, domain=(0, "2 pi"), points=32, t=[1])
    for first, grid in ((rod, {"points": 65}), (rod, {"domain": (0, 3)}), (ring, {"left": "u = 0", "right": "u = 0"})):
        with pytest.raises(sf.InputError, match="same points"):
            sf.evolve(HEAT, first, t=[2], **grid)


def test_particles_go_on_with_what_they_have_radiated():
    """The energy that is lost is radiated, apart from a Schott energy that hardly changes in a uniform field."""
    electron = {"B": (0, 0, "1000 T"), "particle": "electron"}
    first = sf.track(**electron, momentum=(10, 0, 0), t=["10 ps"])
    second = sf.track(**electron, position=first, t=["20 ps"])
    lost = (np.sqrt(101) - second["gamma"][0]) * 8.1871057e-14  # the rest energy in joules
    assert second["radiated"][0] == pytest.approx(lost, rel=1e-4, abs=0)
    assert second.to_pandas().attrs["units"]["radiated"] == second.to_xarray()["radiated"].attrs["units"] == "J"
    with pytest.raises(sf.InputError, match="another mass"):
        sf.track(position=first, particle="proton", t=["20 ps"])


def test_many_particles_go_on_from_one_time():
    first = sf.track(**GYRATION, momentum=MOMENTA, t=[1])
    assert sf.track(**GYRATION, position=first, t=[3])["x"] == pytest.approx(gyration_x([3]), abs=1e-10)
    stopped = sf.track(**GYRATION, momentum=MOMENTA, span=(0, 10), stop="x < -0.5")
    with pytest.raises(sf.InputError, match="different times"):
        sf.track(**GYRATION, position=stopped, t=[20])


@pytest.mark.parametrize(
    ("verb", "options"),
    [(sf.reference, {"t": 2}), (sf.analyze, {}), (sf.derive, {}), (sf.study, {"dt": 0.5, "span": (1, 2)})],
)
def test_other_verbs_say_that_they_take_no_result(verb, options):
    with pytest.raises(sf.InputError, match="Only evolve and track go on"):
        verb(OSCILLATOR, oscillator(t=[1]), eps=1e-3, **options)


# A span without end.


@pytest.mark.parametrize("options", [{}, {"samples": 5}, {"t": [1, 2]}, {"dt": 0.25}], ids=str)
def test_an_endless_span_ends_at_a_stop_beyond_its_first_trials(options, position):
    run = oscillator(span=(0, np.inf), stop="t > 2000", **options)
    assert (run.status, run.t[-1]) == ("stopped", pytest.approx(2000, rel=1e-14))
    assert run["x"] == pytest.approx(position(run.t), abs=1e-8)
    if "samples" in options:
        assert run.t == pytest.approx([0, 500, 1000, 1500, 2000])


def test_an_endless_span_runs_backward_and_needs_a_stop():
    assert oscillator(eps=0, span=(0, -np.inf), stop="x < 0").t[-1] == pytest.approx(-np.pi / 2, abs=1e-12)
    with pytest.raises(sf.InputError, match="needs a stop"):
        oscillator(span=(0, np.inf))


def test_ctrl_c_ends_a_run_whose_stop_never_holds():
    fractions = []

    def interrupt(fraction):
        fractions.append(fraction)
        if fractions.count(1) == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        oscillator(eps=0, span=(0, np.inf), stop="x > 2", samples=3, progress=interrupt)
    run = caught.value.result
    assert run.status == "interrupted"
    assert run["x"] == pytest.approx(np.cos(run.t), abs=1e-5)


# Events.


def test_events_are_saved_in_format_2_and_other_results_in_format_1(reloaded, tmp_path):
    def format_version():
        with np.load(tmp_path / "run.npz") as archive:
            return json.loads(str(archive[KEY]))["format_version"]

    run = oscillator(eps=0, span=(0, 10), events={"down": "x < 0", "never": "x > 2"}, check=True)
    loaded = reloaded(run)
    assert (loaded, format_version()) == (run, 2)
    assert loaded.events["down"]["t"] == pytest.approx([np.pi / 2, 5 * np.pi / 2], abs=1e-12)
    assert loaded.events["down"]["x'"] == pytest.approx([-1, -1], abs=1e-12)
    assert {name: values.shape for name, values in loaded.events["never"].items()} == dict.fromkeys(run, (0,))
    assert (reloaded(oscillator(t=[1])).events, format_version()) == ({}, 1)


def test_the_events_of_many_particles_say_whose_they_are(reloaded):
    events = reloaded(sf.track(**GYRATION, momentum=MOMENTA, span=(0, 15), events={"left": "x < 0"})).events["left"]
    assert list(events["particle"]) == [0, 0, 1]
    assert events["t"] == pytest.approx(np.pi * np.sqrt([2, 18, 5]), abs=1e-9)


def test_the_command_line_records_events_and_goes_on(cli, tmp_path):
    path = tmp_path / "run.npz"
    evolve = ("evolve", OSCILLATOR, "--eps", 0)
    start = ("--init", "x=1", "--init", "x'=0", "--span", 0, "inf", "--stop", "t > 2000")
    assert cli(*evolve, *start, "--event", "down=x <= 0", "-o", path)[0] == 0
    assert sf.load(path).events["down"]["t"] == pytest.approx(np.arange(np.pi / 2, 2000, 2 * np.pi), abs=1e-7)
    again = (*evolve, "--init", path, "--span", 2000, 2001)
    _, table, _ = cli(*again, "-o", "-")
    assert float(table.splitlines()[-1].split(",")[1]) == pytest.approx(np.cos(2001), abs=1e-7)
    assert "also an input" in cli(*again, "-o", path)[2]
    assert "a name and a condition" in cli(*again, "--event", "x <= 0")[2]


# Tables and plots.


def test_the_command_line_goes_on_from_a_saved_track(cli, tmp_path):
    flags = "track", "--B", 0, 0, 1, "--eps", 0
    cli(*flags, "--momentum", 1, 0, 0, "--span", 0, 1, "-o", tmp_path / "first.npz")
    assert cli(*flags, "--init", tmp_path / "first.npz", "--span", 1, 3, "-o", tmp_path / "later.npz")[0] == 0
    assert sf.load(tmp_path / "later.npz")["ux"][-1] == pytest.approx(np.cos(3 / np.sqrt(2)), abs=1e-9)
    for more in (("--position", 1, 0, 0), ("--momentum", 1, 0, 0), ("-o", tmp_path / "first.npz")):
        assert cli(*flags, "--init", tmp_path / "first.npz", "--span", 1, 3, *more)[0] == 2


def test_a_monitor_in_a_condition_is_refused_as_one():
    options = {"span": (0, 1), "eps": 0, "monitor": {"size": "x^2"}, "stop": "size > 2"}
    with pytest.raises(sf.InputError, match="size is a monitor"):
        sf.evolve("x' = x + eps x''", {"x": 1}, **options)
    with pytest.raises(sf.InputError, match="size is a monitor"):
        sf.track(momentum=(1, 0, 0), **options)


def test_tables_have_parts_and_datasets_have_dimensions(rod):
    run = sf.load(FIXTURES / "trajectory-2.npz")
    assert run.to_pandas()["z_im"].to_numpy() == pytest.approx(np.sin(run.t), abs=1e-12)
    dataset = run.to_xarray()
    assert (dataset["r"].dims, dataset["z"].dtype) == (("t", "component"), complex)
    assert float(rod.to_xarray()["u"].sel(t=1, x=np.pi / 2, method="nearest")) == pytest.approx(np.exp(-1), abs=1e-10)
    assert len(rod.to_pandas()) == 101 * 33


def test_plot_draws_monitors_by_default_and_else_the_names():
    run = sf.load(FIXTURES / "trajectory-2.npz")
    labels = [line.get_label() for line in run.plot(Figure().add_subplot()).lines]
    assert labels == ["r, component 1", "r, component 2", "re z", "im z"]
    _, imaginary = run.plot("z", ax=Figure().add_subplot()).lines
    assert imaginary.get_ydata() == pytest.approx(np.sin(run.t), abs=1e-12)
    with pytest.raises(sf.InputError, match="'q' is not in this result"):
        run.plot("q")


def test_the_default_rows_of_many_particles_show_every_gyration(monkeypatch):
    span = (0, 2 * np.pi * np.sqrt(2) * 83.25)
    run = sf.track(**GYRATION, momentum=MOMENTA, span=span)
    assert (np.count_nonzero(np.diff(np.sign(run["x"][1:, 0])) > 0), run.notes) == (83, ())
    monkeypatch.setattr(running, "MOST_DEFAULT_NUMBERS", 1000)
    sparse = sf.track(**GYRATION, momentum=MOMENTA, span=span)
    assert len(sparse.t) == 101
    assert "too few to follow the motion" in sparse.notes[0]
