"""Tables, maps and Python functions in formulas."""

import math

import magpylib
import numpy as np
import pytest
from scipy import special
from scipy.interpolate import RegularGridInterpolator
from scipy.sparse.linalg import spsolve

import selfforce as sf
from numeric.evolve.splined import Splined

pytestmark = pytest.mark.filterwarnings("error::symbolic.errors.AccuracyWarning")

DRIVEN, AT_REST = "x'' = -x + F(t) + eps x'''", {"x": 1, "x'": 0}
TIMES = np.linspace(0, 10, 1001)
TABLE = sf.ForceTable(TIMES, np.sin(2 * TIMES))


@pytest.mark.parametrize("shape", [(40,), (9, 7), (7, 8, 6), (6, 7, 6, 6)])
def test_the_splines_are_those_of_scipy(shape):
    random = np.random.default_rng(0)
    axes, values = [np.cumsum(random.uniform(0.5, 1.5, count)) for count in shape], random.normal(size=(*shape, 2))
    points = [random.uniform(axis[0], axis[-1], 21) for axis in axes]
    theirs, ours = RegularGridInterpolator(axes, values, "quintic", solver=spsolve), Splined(axes, values)
    for code, orders in ((0, [0] * len(shape)), (2 * 16 ** (len(shape) - 1), [*[0] * (len(shape) - 1), 2])):
        assert pytest.approx(theirs(np.transpose(points), nu=orders), abs=1e-8) == ours.values(code, *points)[:2].T


def test_few_points_get_a_lower_degree():
    x, y = np.array([0.0, 1]), np.array([0.0, 1, 2, 4])
    spline = Splined([x, y], (x[:, None] * y**3)[..., None])
    assert spline.values(0, np.array([0.25]), np.array([3.0]))[0] == pytest.approx(6.75)


@pytest.mark.parametrize(
    ("data", "options"), [(TABLE, {}), (TABLE, {"method": "dirac"}), (lambda t: math.sin(2 * t), {"check": True})]
)
def test_data_act_as_their_formula_does(data, options):
    shared = {"eps": 1e-3, "span": (0, 10), "samples": 11}
    run, exact = (
        sf.evolve(DRIVEN, AT_REST, params={"F": data}, **options, **shared),
        sf.evolve(DRIVEN.replace("F(t)", "sin(2t)"), AT_REST, **shared),
    )
    assert run.ok
    assert run["x"] == pytest.approx(exact["x"], abs=1e-9)
    assert run["alpha_x"] == pytest.approx(exact["alpha_x"], abs=1e-9)
    assert len(run.notes) == 1
    assert ("Python function" if callable(data) else "known to about 3e-13") in run.notes[0]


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
        (lambda: sf.FieldMap({"r": [0, 1]}, [0, 1]), "among t, x, y and z"),
        (lambda: sf.FieldMap({"x": [0, 1], "y": [0, 1, 2]}, np.zeros((3, 2))), "indexing"),
        (lambda: sf.FieldMap({"x": [0, 2, 1]}, [0, 1, 2]), "ascend or descend"),
        (lambda: sf.FieldMap({"x": [0, 1], "z": [5, 6]}, [[0, 1], [np.nan, 1]]), "x = 1, z = 5"),
        (lambda: sf.evolve("u' = F(t, u)", {"u": 0}, span=(0, 1), params={"F": TABLE}), "takes 1 argument"),
        (lambda: sf.evolve("u' = F", {"u": 0}, span=(0, 1), params={"F": TABLE}), "needs its arguments"),
        (lambda: sf.evolve("u' = 1", {"u": 0}, span=(0, 1), params={"F": TABLE}), "No formula calls F"),
        (lambda: sf.evolve("u' = F(t)", {"u": 0}, span=(0, 1), params={"F": np.sin}, method="dirac"), "derivatives"),
        (lambda: sf.evolve("u' = F'(t)", {"u": 0}, span=(0, 1), params={"F": np.sin}), "derivatives of F"),
        (lambda: sf.track(B=lambda t, x, y, z: 1, momentum=(1, 0, 0), eps=0, span=(0, 1)), "must give 3"),
        (lambda: sf.track(B=TABLE, momentum=(1, 0, 0), eps=0, span=(0, 1)), "three components"),
        (lambda: sf.reference(DRIVEN, init=AT_REST, eps=0, t=1, params={"F": TABLE}), "needs formulas"),
    ],
)
def test_bad_data_are_refused(call, message):
    with pytest.raises(sf.InputError, match=message):
        call()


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
        sf.track(B=B, params=own, **options, **short) for B, own in ((formulas, params), (mapped, {}), (field, {}))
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
    table, ends = sf.ForceTable(np.linspace(-1, 3, 41), np.ones(41)), []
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
        ("z,B1,B2,B3", 0, "taken for the x, y and z"),
    ],
)
def test_a_field_from_a_file_says_how_it_is_read(header, status, words, cli, tmp_path):
    (path := tmp_path / "map.csv").write_text(header + "".join(f"\n{k / 2 - 3},0,0,1" for k in range(13)))
    found, _, said = cli("track", "--data", f"B={path}", "--momentum", 1, 0, 0, "--eps", 1e-9, "--span", 0, 1)
    assert (found, words in " ".join(said.split())) == (status, True)


def test_components_are_sorted_whatever_follows_their_names(tmp_path):
    (path := tmp_path / "map.csv").write_text("x (m),Bz (T) @ I=2,By (T) @ I=2,Bx (T) @ I=2\n0,3,2,1\n1,3,2,1\n")
    assert sf.read_map(path).values[0].tolist() == [1, 2, 3]


def test_a_unit_for_no_axis_is_refused():
    with pytest.raises(sf.InputError, match="axis_units has X"):
        sf.FieldMap({"x": [0, 1]}, [0, 1], axis_units={"X": "mm"})
