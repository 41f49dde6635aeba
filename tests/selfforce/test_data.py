"""Tables, maps and Python functions in formulas."""

import math
import re

import magpylib
import numpy as np
import pytest
from scipy import special
from scipy.interpolate import RegularGridInterpolator
from scipy.sparse.linalg import spsolve

import selfforce as sf
from numeric.problem.data.functions import PythonFunction
from numeric.problem.data.spline_source import SplineSource
from numeric.problem.data.splines import Spline

pytestmark = pytest.mark.filterwarnings("error::symbolic.errors.AccuracyWarning")

DRIVEN = "x'' = -x + F(t) + eps x'''"
AT_REST = {"x": 1, "x'": 0}
TIMES = np.linspace(0, 10, 1001)
TABLE = sf.ForceTable(TIMES, np.sin(2 * TIMES))


@pytest.mark.parametrize("shape", [(40,), (9, 7), (7, 8, 6), (6, 7, 6, 6)])
def test_the_splines_are_those_of_scipy(shape):
    random = np.random.default_rng(0)
    axes = [np.cumsum(random.uniform(0.5, 1.5, count)) for count in shape]
    values = random.normal(size=(*shape, 2))
    points = [random.uniform(axis[0], axis[-1], 21) for axis in axes]
    theirs = RegularGridInterpolator(axes, values, "quintic", solver=spsolve)
    ours = SplineSource(Spline(axes, values))
    for code, orders in ((0, [0] * len(shape)), (2 * 16 ** (len(shape) - 1), [*[0] * (len(shape) - 1), 2])):
        assert pytest.approx(theirs(np.transpose(points), nu=orders), abs=1e-8) == ours.values(code, *points)[:2].T


@pytest.mark.parametrize("degree", [5, 7])
def test_a_spline_reproduces_a_polynomial_of_its_degree(degree):
    times = np.cumsum(np.random.default_rng(0).uniform(0.05, 0.15, 20))
    rows = np.column_stack([times**degree, np.full(20, 0.3)])
    spline = Spline([times], rows, degree, baseline=rows[0])
    between = (times[1:] + times[:-1]) / 2
    assert spline.at(between)[:, 0] == pytest.approx(between**degree, abs=1e-12)
    assert spline.slope(between)[:, 0] == pytest.approx(degree * between ** (degree - 1), abs=1e-11)
    assert not spline.slope(between)[:, 1].any()
    assert spline.slope_error() == 0


def test_the_stated_error_of_a_slope_is_the_true_one():
    times = np.linspace(0, 10, 41)
    spline = Spline([times], np.sin(times)[:, None])
    assert spline.slope_error() == pytest.approx(np.abs(spline.slope(times)[:, 0] - np.cos(times)).max(), rel=0.3)


@pytest.mark.parametrize(
    ("function", "takes_arrays"),
    [
        (lambda t: np.array([t**2, 2 + 0 * t]), True),
        (lambda t: np.stack([t**2, 2 + 0 * t], axis=-1), True),
        (lambda t: (t**2, 2), True),
        (lambda t: (math.pow(t, 2), 2), False),
        (lambda t: (t * np.max(t), 2), False),
        (lambda t: [[t**2, 2]] if t < 1 else [t**2, 2], False),
    ],
)
def test_a_python_function_gets_arrays_only_if_it_is_right_for_them(function, takes_arrays):
    source = PythonFunction("F", function, components=2)
    for count in (9, 2, 1, 30):
        times = np.linspace(0, 2, count)
        assert source.at(times) == pytest.approx(np.array([times**2, np.full(count, 2)]))
    assert source.takes_arrays is takes_arrays


@pytest.mark.parametrize("buffer", [np.zeros(2), [0.0, 0.0]])
def test_a_python_function_may_fill_the_same_answer_again(buffer):
    def refilled(t):
        buffer[:] = math.pow(t, 2), 2
        return buffer

    times = np.linspace(0, 2, 9)
    assert PythonFunction("F", refilled, components=2).at(times) == pytest.approx(np.array([times**2, np.full(9, 2)]))


def test_a_masked_value_of_a_function_is_refused():
    with pytest.raises(sf.InputError, match="none masked"):
        sf.solve(lambda t: np.ma.masked_greater([t, 0], 1), eps=1e-3, dt=0.1, span=(0, 2))


def test_data_are_remarked_on_once():
    grid = sf.FieldMap({"t": [0, 2], "x": [0, 2]}, np.ones((2, 2, 2)))
    params = {"F": np.sin, "G": np.cos, "M": grid}
    with pytest.warns(sf.AccuracyWarning, match="in that order") as caught:
        run = sf.evolve("x' = (F(t) + G(t) + M_1(x, t) + M_2(x, t))/9", {"x": 1}, span=(0, 1), params=params)
    assert len(caught) == 1
    assert sum("Python function" in note for note in run.notes) == 1


def test_few_points_get_a_lower_degree():
    x, y = np.array([0.0, 1]), np.array([0.0, 1, 2, 4])
    spline = SplineSource(Spline([x, y], (x[:, None] * y**3)[..., None]))
    assert spline.values(0, np.array([0.25]), np.array([3.0]))[0] == pytest.approx(6.75)


@pytest.mark.parametrize(
    ("data", "options"), [(TABLE, {}), (TABLE, {"method": "dirac"}), (lambda t: math.sin(2 * t), {"check": True})]
)
def test_data_act_as_their_formula_does(data, options):
    shared = {"eps": 1e-3, "span": (0, 10), "samples": 11}
    run = sf.evolve(DRIVEN, AT_REST, params={"F": data}, **options, **shared)
    exact = sf.evolve(DRIVEN.replace("F(t)", "sin(2t)"), AT_REST, **shared)
    assert run.ok
    assert run["x"] == pytest.approx(exact["x"], abs=1e-9)
    assert run["alpha_x"] == pytest.approx(exact["alpha_x"], abs=1e-9)
    assert len(run.notes) == 1
    assert ("Python function" if callable(data) else "known to about 1e-12") in run.notes[0]


@pytest.mark.parametrize("method", ["auto", "dirac"])
def test_a_spike_in_a_long_table_is_not_stepped_over(method):
    times = np.linspace(0, 1000, 100_001)
    table = sf.ForceTable(times, np.exp(-(((times - 733.3) / 0.1) ** 2)))
    run = sf.evolve(
        "u' = F(t)",
        {"u": 0},
        span=(700, 800) if method == "dirac" else (0, 1000),
        params={"F": table},
        method=method,
        atol=1e-12,
    )
    assert run["u"][-1] == pytest.approx(0.1 * math.sqrt(math.pi), rel=1e-8)


@pytest.mark.parametrize("method", ["auto", "dirac"])
def test_leaving_the_range_ends_the_run(method):
    options = {"eps": 1e-6, "span": (9, 20), "params": {"F": TABLE}, "method": method}
    with pytest.warns(sf.AccuracyWarning, match="Ended at t = 10: the run leaves the range of F"):
        assert sf.evolve(DRIVEN, AT_REST, stop="x > 9", **options).status == "failed"
    assert sf.evolve(DRIVEN, AT_REST, stop="t >= 10", **options).status == "stopped"
    assert (
        sf.evolve(DRIVEN.replace("F(t)", "Piecewise((F(t), t < 10), (0, True))"), AT_REST, **options).status == "done"
    )


def test_only_the_particle_that_leaves_a_map_ends(tmp_path, cli):
    x, y = np.linspace(-3, 3, 7), np.linspace(3, -3, 9)
    values = np.broadcast_to([0.0, 0, 1], (7, 9, 3))
    with pytest.warns(sf.AccuracyWarning, match="1 of 2 particles.*leaves the range of B"):
        run = sf.track(B=sf.FieldMap({"x": x, "y": y}, values), momentum=[(1, 0, 0), (2, 0, 0)], eps=0, span=(0, 9))
    assert run.status == ["done", "failed"]
    assert run["last_y"][1] == pytest.approx(-3)
    np.savez(tmp_path / "map.npz", x=x, y=y, Bx=values[..., 0], By=values[..., 1], Bz=values[..., 2])
    words = "track", "--momentum", 1, 0, 0, "--eps", 0, "--span", 0, 9, "-o", "-"
    for more in (
        ["--data", f"B={tmp_path / 'map.npz'}"],
        ["--data", f"Bz={tmp_path / 'map.npz'}", "--B", 0, 0, "Bz(x, y)"],
    ):
        assert float(cli(*words, *more)[1].splitlines()[-1].split(",")[1]) == pytest.approx(run["x"][-1, 0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sf.FieldMap({"s": [0, 1]}, [0, 1]), "among t, x, y and z"),
        (lambda: sf.FieldMap({"x": [0, 1], "y": [0, 1, 2]}, np.zeros((3, 2))), "indexing"),
        (lambda: sf.FieldMap({"x": [0, 2, 1]}, [0, 1, 2]), "ascend or descend"),
        (lambda: sf.FieldMap({"x": [0, 1], "z": [5, 6]}, [[0, 1], [np.nan, 1]]), "x = 1, z = 5"),
        (lambda: sf.evolve("u' = F(t, u)", {"u": 0}, span=(0, 1), params={"F": TABLE}), "takes 1 argument"),
        (lambda: sf.evolve("u' = F", {"u": 0}, span=(0, 1), params={"F": TABLE}), "needs its arguments"),
        (lambda: sf.evolve("u' = 1", {"u": 0}, span=(0, 1), params={"F": TABLE}), "No formula calls F"),
        (lambda: sf.evolve("u' = F(t)", {"u": 0}, span=(0, 1), params={"F": np.sin}, method="dirac"), "derivatives"),
        (lambda: sf.evolve("u' = F'(t)", {"u": 0}, span=(0, 1), params={"F": np.sin}), "derivatives of F"),
        (lambda: sf.track(B=lambda t, x, y, z: 1, momentum=(1, 0, 0), eps=0, span=(0, 1)), "must give 3"),
        (lambda: sf.evolve("u' = F(t)", {"u": 0}, span=(0, 1), params={"F": lambda t: np.exp(1j * t)}), "complex"),
        (lambda: sf.track(B=lambda t, x, y, z: (0, 0, 1j), momentum=(1, 0, 0), eps=0, span=(0, 1)), "complex"),
        (lambda: sf.track(B=TABLE, momentum=(1, 0, 0), eps=0, span=(0, 1)), "three components"),
        (lambda: sf.reference(DRIVEN, init=AT_REST, eps=0, t=1, params={"F": TABLE}), "needs formulas"),
    ],
)
def test_bad_data_are_refused(call, message):
    with pytest.raises(sf.InputError, match=message):
        call()


def test_a_real_function_that_turns_complex_ends_the_run_and_keeps_its_rows():
    """u = (1 − t/2)² reaches zero at t = 2, beyond which Python's power is complex."""
    with pytest.warns(sf.AccuracyWarning, match="not real"):
        run = sf.evolve("u' = -F(u)", {"u": 1}, span=(0, 3), params={"F": lambda u: u**0.5})
    assert run.t[-1] == pytest.approx(2, abs=1e-3)


def test_elliptic_integrals():
    run = sf.evolve(["u' = ellipk(t)", "v' = ellipe(t)"], {"u": 0, "v": 0}, span=(-30, 0.999), samples=9)
    assert run["u'"] == pytest.approx(special.ellipk(run.t), rel=1e-14)
    assert run["v'"] == pytest.approx(special.ellipe(run.t), rel=1e-14)


def loop_field(height):
    """Of a loop of radius a, in terms of the parameter m of the elliptic integrals."""
    rho, up = "hypot(x, y)", f"(z - ({height}))"
    far, near = (f"((a {sign} {rho})^2 + {up}^2)" for sign in "+-")
    K, E = (f"{name}(4 a {rho}/{far})" for name in ("ellipk", "ellipe"))
    radial = f"b {up}/(x^2 + y^2)/sqrt({far})*((a^2 + x^2 + y^2 + {up}^2)/{near}*{E} - {K})"
    return f"x {radial}", f"y {radial}", f"b/sqrt({far})*((a^2 - x^2 - y^2 - {up}^2)/{near}*{E} + {K})"


def test_an_electron_in_a_bottle_of_two_magpylib_coils():
    coils = [magpylib.current.Circle(current=2000, diameter=0.2, position=(0, 0, z)) for z in (-0.1, 0.1)]

    def field(t, x, y, z):
        return magpylib.getB(coils, np.stack([x, y, z], axis=-1), sumup=True)

    axes = {"x": np.linspace(0.01, 0.03, 11), "y": np.linspace(-0.01, 0.01, 11), "z": np.linspace(-0.06, 0.06, 41)}
    formulas = [" + ".join(parts) for parts in zip(loop_field(-0.1), loop_field(0.1), strict=True)]
    options = {
        "particle": "electron",
        "position": (0.02, 0, 0),
        "momentum": (0.006, 0, 0.002),
        "rtol": 1e-8,
        "model": "none",
    }
    mapped = sf.FieldMap(axes, field(0, *np.meshgrid(*axes.values(), indexing="ij")))
    params = {"a": 0.1, "b": magpylib.mu_0 * 2000 / (2 * math.pi)}
    short = {"span": (0, 1e-8), "samples": 5, "max_step": 1e-8}
    first, *others = (
        sf.track(B=B, params=given, **options, **short) for B, given in ((formulas, params), (mapped, {}), (field, {}))
    )
    for other in others:
        assert np.array([other[x] for x in "xyz"]) == pytest.approx(np.array([first[x] for x in "xyz"]), abs=1e-9)
    run = sf.track(B=mapped, span=(0, 4e-7), samples=400, **options)
    B, u = field(0, run["x"], run["y"], run["z"]), np.transpose([run["ux"], run["uy"], run["uz"]])
    moment = (np.cross(u, B) ** 2).sum(axis=1) / np.linalg.norm(B, axis=1) ** 3
    assert run["uz"].min() < -0.0019
    assert np.ptp(moment) < 0.03 * moment.mean()


def test_a_map_in_capital_letters_has_its_units(tmp_path):
    rows = (f"{x} {z} 0 0 {1e4}" for x in range(-50, 51, 20) for z in range(-50, 51, 20))
    (tmp_path / "map.txt").write_text("\n".join(["X(MM) Z(MM) BX(GAUSS) BY(GAUSS) BZ(GAUSS)", *rows]))
    start = {"particle": "electron", "position": (0, 0, 0), "momentum": (1, 0, 0), "span": (0, "0.1 ns"), "samples": 3}
    run = sf.track(B=sf.read_map(tmp_path / "map.txt"), **start)
    assert run["x"] == pytest.approx(sf.track(B=(0, 0, 1), **start)["x"], rel=1e-7)
    assert "The unit MM is read as mm." in run.notes


def test_a_table_that_was_changed_in_place_is_read_anew():
    table = sf.ForceTable(np.linspace(-1, 3, 41), np.ones(41))
    ends = []
    for _ in range(2):
        ends.append(sf.evolve("x'' = F(t)", {"x": 0, "x'": 0}, span=(0, 1), params={"F": table})["x"][-1])
        table.force[:] *= 2
    assert ends == pytest.approx([0.5, 1])


@pytest.mark.parametrize(
    ("header", "status", "words"),
    [
        ("position (mm),Bx,By,Bz", 2, "no unit of time"),
        ("s,Bx,By,Bz", 0, "is read as B(t)"),
        ("z,Br,Bphi,Bz", 2, "needs x, y and z"),
        ("z,B1,B2,B3", 0, "B1 is Bx, B2 is By, B3 is Bz"),
    ],
)
def test_a_field_from_a_file_says_how_it_is_read(header, status, words, cli, tmp_path):
    (path := tmp_path / "map.csv").write_text(header + "".join(f"\n{k / 2 - 3},0,0,1" for k in range(13)))
    exit_status, _, said = cli("track", "--data", f"B={path}", "--momentum", 1, 0, 0, "--eps", 1e-9, "--span", 0, 1)
    assert (exit_status, words in " ".join(said.split())) == (status, True)


def test_components_are_sorted_whatever_follows_their_names(tmp_path):
    (path := tmp_path / "map.csv").write_text("x (m),Bz (T) @ I=2,By (T) @ I=2,Bx (T) @ I=2\n0,3,2,1\n1,3,2,1\n")
    assert sf.read_map(path).values[0].tolist() == [1, 2, 3]


def test_a_unit_for_no_axis_is_refused():
    with pytest.raises(sf.InputError, match="axis_units has X"):
        sf.FieldMap({"x": [0, 1]}, [0, 1], axis_units={"X": "mm"})


def integral(formula, data, end=1, **options):
    return sf.evolve(f"q' = {formula} + eps q''", {"q": 0}, span=(0, end), params=data, **{"eps": 1e-12} | options)


def saved(folder, header, rows):
    np.savetxt(path := folder / "data.csv", rows, delimiter=",", header=header, comments="")
    return path


def test_a_function_that_mixes_the_points_of_an_array_gets_them_one_by_one():
    def force(t):
        return 1 + t / 100 + np.exp(-(np.linalg.norm([t - 10]) ** 2))

    assert integral("F(t)", {"F": force}, 20)["q"][-1] == pytest.approx(22 + math.sqrt(math.pi), rel=1e-10)
    run = sf.solve(force, eps=1e-6, span=(0, 200), dt=0.05, scheme="bdf4")
    assert run["force"] == pytest.approx([force(t) for t in run.t], rel=1e-13)


@pytest.mark.parametrize("read", [sf.read_force, sf.read_map])
@pytest.mark.parametrize(
    ("header", "call", "place"),
    [
        ("Fz,Fy,Fx", "Fx", 3),
        ("Ez,Ex,Ey", "Fx", 2),
        ("Fr,Fz,Fphi", "Fz", 2),
        ("Fx,Fz,Fmod", "Fz", 2),
        ("F_2,F_1,F_3", "F_1", 2),
    ],
)
def test_components_go_by_their_names_in_the_file(read, header, call, place, tmp_path):
    path = saved(tmp_path, f"t,{header}", [(t, 1, 2, 3) for t in range(9)])
    data = read(path, force_column=header.split(",")) if read is sf.read_force else read(path)
    assert integral(f"{call}(t)", {"F": data})["q"][-1] == pytest.approx(place)


def test_a_field_from_a_table_goes_by_its_names(tmp_path):
    table = sf.read_force(saved(tmp_path, "t,Ez,Ey,Ex", [(t, 1, 2, 3) for t in range(9)]))
    run = sf.track(E=table, momentum=(0, 0, 0), model="none", span=(0, 1))
    assert [run[f"u{axis}"][-1] for axis in "xyz"] == pytest.approx([3, 2, 1])
    with pytest.raises(sf.InputError, match="Unknown function"):
        integral("Fy(t)", {"F": sf.read_map(saved(tmp_path, "t,Fx,Fz,Fmod", [(t, 1, 2, 3) for t in range(9)]))})


@pytest.mark.parametrize(("eps", "inside", "beside"), [(0.05, (0, 8), (0, 10)), (-0.05, (2, 10), (0, 10))])
def test_the_dirac_method_says_that_it_needs_data_beyond_their_range(eps, inside, beside):
    def run(span, force="F(t)", data={"F": TABLE}):  # noqa: B006
        return sf.evolve(f"x'' = -x + {force} + eps x'''", AT_REST, eps=eps, span=span, params=data, samples=11)

    assert run(inside)["alpha_x"] == pytest.approx(run(inside, "sin(2t)", None)["alpha_x"], abs=1e-9)
    with pytest.warns(sf.AccuracyWarning, match="a little beyond the run") as caught:
        near = run(beside)
    exact = run(beside, "sin(2t)", None)["alpha_x"]
    stated = float(re.search(r"up to (\S+) of", str(caught[0].message))[1])
    assert 1e-4 < np.abs(near["alpha_x"] - exact).max() / np.abs(exact).max() < stated


@pytest.mark.parametrize("method", ["auto", "dirac"])
@pytest.mark.parametrize("centre", [613.37, 0.3, 999.7])
def test_a_stop_on_a_spike_in_a_long_table(method, centre):
    t = np.linspace(0, 1000, 100_001)
    spike = {"F": sf.ForceTable(t, np.exp(-(((t - centre) / 0.05) ** 2)))}
    run = integral("1", spike, 1000, stop="F(t) > 0.9", method=method)
    assert run.t[-1] == pytest.approx(centre - 0.05 * math.sqrt(-math.log(0.9)), abs=1e-6)


def test_a_map_that_is_called_with_its_axes_swapped(tmp_path):
    field = sf.read_map(saved(tmp_path, "z,x,B", [(z, x, 1 + z / 10) for z in range(-4, 5) for x in range(-4, 5)]))
    with pytest.warns(sf.AccuracyWarning, match=r"b takes \(x, z\), in that order"):
        sf.track(B=(0, 0, "b(z, x)"), params={"b": field}, momentum=(0.1, 0, 0.5), eps=1e-8, span=(0, 1))


@pytest.mark.parametrize("seed", range(5))
def test_the_stated_error_of_a_spline_holds_for_any_spacing_and_component(seed):
    random = np.random.default_rng(seed)
    t = np.cumsum(0.05 * random.uniform(0.5, 1.5, 200) * np.where(np.arange(200) == 100, 3.0**seed, 1))
    spline = SplineSource(Spline([t], np.column_stack([1e6 + 0 * t, np.sin(t)])))
    between = np.linspace(t[0], t[-1], 5000)
    assert 0.2 < spline.error / np.abs(spline.values(0, between)[1] - np.sin(between)).max() < 50


def test_data_among_the_parameters_have_their_dimensions():
    def turned(call, *units):
        table = sf.ForceTable(np.linspace(-10, 10, 9), np.ones(9), *units)
        options = {"particle": "electron", "momentum": (1, 0, 0), "span": (0, "1 ps")}
        return sf.track(B=(0, 0, call), **options, **({"params": {"b": table}} if units else {}))["uy"][-1]

    assert turned("b(x)", "mm", "mT") == pytest.approx(turned("1 mT"), rel=1e-9)
    assert turned("2 b(t - z/c)/c", "ns", "V/m") == pytest.approx(turned(2 / 299792458), rel=1e-9)
    for call, *units in [("b(t)", "ns", "V/m"), ("b(t)", "ns", "A/m"), ("b(t)", "mm", "T"), ("b(t)", "ns", "kg")]:
        with pytest.raises(sf.InputError, match="Check the units"):
            turned(call, *units)


def test_stability_is_not_judged_outside_the_data():
    late = {"F": sf.ForceTable(TIMES + 5, TIMES / 10 + 1)}
    with pytest.raises(sf.InputError, match="outside the range of F"):
        sf.analyze(equations="x'' = -x + eps F(t) x'''", init=AT_REST, eps=1e-3, params=late)


def test_a_noisy_function_is_not_sent_to_the_dirac_method():
    with pytest.warns(sf.AccuracyWarning):
        run = sf.evolve(DRIVEN, AT_REST, eps=1e-6, span=(0, 2), params={"F": lambda t: np.cos(t).astype(np.float32)})
    assert "float32" in run.message
    assert "Dirac" not in run.message
