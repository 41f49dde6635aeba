"""Maps as they are used: in r and z, with derivatives, and with zero outside."""

import magpylib
import numpy as np
import pytest
import sympy as sp
from scipy import constants, special

import selfforce as sf
from numeric.problem.data.radial import in_squared_radius

pytestmark = pytest.mark.filterwarnings("error::symbolic.errors.AccuracyWarning")

METHODS = ["auto", "dirac"]
REST_VOLTS = constants.m_e * constants.c**2 / constants.e
RADII = np.linspace(0, 1, 21)
CENTRES = (RADII[1:] + RADII[:-1]) / 2
HEIGHTS = np.linspace(-1, 3, 41)
ACROSS = np.linspace(-1, 1, 41)
SPIRAL = {"eps": 1e-6, "momentum": (0.3, 0.1, 0.5), "span": (0, 2), "samples": 3, "rtol": 1e-9}
STRAIGHT = {"eps": 1e-9, "momentum": (0, 0, 1), "samples": 2}


def mapped(function, outside="stop", **axes):
    parts = function(*np.meshgrid(*axes.values(), indexing="ij"))
    return sf.FieldMap(axes, np.stack(np.broadcast_arrays(*parts), axis=-1), outside=outside)


def states(run):
    return np.array([run[name] for name in ("x", "y", "z", "ux", "uy", "uz")])


def written(path, heading, *columns):
    rows = np.column_stack([np.ravel(column) for column in np.broadcast_arrays(*columns)])
    np.savetxt(path, rows, delimiter=",", header=heading, comments="")
    return path


def lens(r, z):
    return r / 2 * np.sin(z) * np.exp(-(r**2)), 2 + np.cos(z) * np.exp(-(r**2))


LENS = ["x/2 sin(z) exp(-x^2 - y^2)", "y/2 sin(z) exp(-x^2 - y^2)", "2 + cos(z) exp(-x^2 - y^2)"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("radii", [RADII, CENTRES], ids=["nodes", "centres"])
def test_a_map_in_r_gives_the_motion_of_its_formula_from_the_axis(radii, method):
    expected = states(sf.track(B=LENS, **SPIRAL))
    run = sf.track(B=mapped(lens, r=radii, z=HEIGHTS), method=method, **SPIRAL)
    assert states(run) == pytest.approx(expected, abs=1e-8)


def test_formulas_call_the_cartesian_components_of_a_map_in_r():
    params = {"M": mapped(lens, r=RADII, z=HEIGHTS)}
    run = sf.track(B=[f"M{axis}(x, y, z)" for axis in "xyz"], params=params, **SPIRAL)
    assert states(run) == pytest.approx(states(sf.track(B=LENS, **SPIRAL)), abs=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_on_the_axis_of_a_solenoid_nothing_happens(tmp_path, method):
    r, z = np.meshgrid(RADII, HEIGHTS)
    solenoid = sf.read_map(written(tmp_path / "solenoid.csv", "r,z,Br,Bz", r, z, -r / 2, z))
    run = sf.track(B=solenoid, span=(0, 2), method=method, **STRAIGHT)
    assert states(run)[:, -1] == pytest.approx([0, 0, 2**0.5, 0, 0, 1], abs=1e-13)


def test_an_electron_in_a_magpylib_coil_agrees_between_the_function_and_its_map():
    coil = magpylib.current.Circle(current=500, diameter=0.1)

    def field(t, x, y, z):
        return coil.getB(np.stack([x, y, z], axis=-1))

    def half_plane(r, z):
        Bx, _, Bz = np.moveaxis(field(0, r, 0 * r, z), -1, 0)
        return Bx, Bz

    coil_map = mapped(half_plane, r=np.linspace(0, 0.02, 21), z=np.linspace(-0.1, 0.1, 101))
    options = {"particle": "electron", "model": "none", "span": (0, 5e-9), "samples": 5, "rtol": 1e-10}
    options |= {"position": (0.005, 0, -0.09), "momentum": (0, 0.002, 0.1), "max_step": 5e-10}
    exact = states(sf.track(B=field, **options))
    assert np.ptp(exact[3]) > 0.005  # the coil does bend it
    assert states(sf.track(B=coil_map, **options)) == pytest.approx(exact, abs=1e-9)


def test_one_file_of_a_cavity_serves_as_e_and_as_b(tmp_path):
    """The TM010 mode of a pillbox, with its time as an axis."""
    t, r, z = np.meshgrid(np.linspace(0, 2, 21), RADII, np.linspace(-1, 3, 3))
    columns = 0, special.j0(r) * np.cos(t) / 5, -special.j1(r) * np.sin(t) / 5
    cavity = sf.read_map(written(tmp_path / "cavity.csv", "t,r,z,Er,Ez,Bphi", t, r, z, *columns))

    def electric(t, x, y, z):
        return 0, 0, special.j0(np.hypot(x, y)) * np.cos(t) / 5

    def magnetic(t, x, y, z):
        over_r = -(special.j0(np.hypot(x, y)) + special.jv(2, np.hypot(x, y))) / 2 * np.sin(t) / 5
        return -y * over_r, x * over_r, 0

    options = SPIRAL | {"model": "none"}
    assert states(sf.track(cavity, cavity, **options)) == pytest.approx(
        states(sf.track(electric, magnetic, **options)), abs=1e-8
    )


def test_the_hole_of_an_annulus_is_not_filled_in():
    """It begins one spacing from the axis, as the field of a wire may."""
    with pytest.warns(sf.AccuracyWarning, match="t = 0: the run leaves the range"):
        sf.track(B=mapped(lens, r=RADII[1:], z=HEIGHTS), **SPIRAL)


@pytest.mark.parametrize("radii", [RADII, CENTRES], ids=["nodes", "centres"])
def test_radial_and_axial_components_in_the_wrong_order_are_warned_of(radii):
    with pytest.warns(sf.AccuracyWarning, match="of its peak"):
        sf.track(B=mapped(lambda r, z: lens(r, z)[::-1], r=radii, z=HEIGHTS), **SPIRAL | {"span": (0, 0.01)})


def test_a_map_in_z_and_r_that_is_called_with_x_y_z_is_warned_of():
    params = {"V": mapped(lambda z, r: [z + r**2], z=HEIGHTS, r=RADII)}
    with pytest.warns(sf.AccuracyWarning, match=r"takes \(z, r\).*\(x, y, z\)"):
        sf.track(E=(0, 0, "V(x, y, z)"), params=params, model="none", **SPIRAL | {"span": (0, 0.1)})


def test_noise_near_the_axis_is_not_overstated_by_the_division_by_r():
    radii = np.linspace(0, 1, 101)
    noise = 1e-4 * np.random.default_rng(0).normal(size=101)
    spline, _ = in_squared_radius([radii], (radii + noise)[:, None], 0, [True])
    assert 1e-5 < spline.value_error() < 1e-3


def test_columns_are_taken_by_the_name_of_the_field(tmp_path):
    z = np.linspace(0, 60, 7)
    heading = "z [mm],Ex [V/m],Ey [V/m],Ez [V/m],Bx [Gauss],By [V.s/m^2],Bz [Gauss],normB [T]"
    both = sf.read_map(written(tmp_path / "both.csv", heading, z, 1, 2, 3, 0, 0.01, 0, 0.01))
    options = {"particle": "electron", "model": "none", "momentum": (0, 0, 4000), "span": (0, 1e-9), "stop": "z > 5 cm"}
    run = sf.track(B=both, **options)
    assert run["ux"][-1] == pytest.approx(0.01 * 0.05 * constants.c / REST_VOLTS, rel=1e-9)  # e B L / m c
    assert "z in mm (as the file says)" in str(run)
    electric = sf.read_map(written(tmp_path / "electric.csv", "z,Ex,Ey,Ez", z, 1, 2, 3))
    with pytest.raises(sf.InputError, match="not those of B"):
        sf.track(B=electric, **options)


def test_a_map_in_r_and_z_is_found_among_other_columns(tmp_path):
    r, z = np.meshgrid(RADII, HEIGHTS, indexing="ij")
    radial, axial = lens(r, z)
    path = written(tmp_path / "lens.csv", "r,z,Bz,modulus,Br", r, z, axial, np.hypot(radial, axial), radial)
    run = sf.track(B=sf.read_map(path), **SPIRAL)
    assert states(run) == pytest.approx(states(sf.track(B=LENS, **SPIRAL)), abs=1e-8)


def test_a_potential_gives_its_field():
    potential = mapped(lambda x, z: [1e6 * z], x=ACROSS, z=np.linspace(0, 0.06, 7))
    options = {"particle": "electron", "model": "none", "momentum": (0, 0, 1), "span": (0, 1e-9), "stop": "z > 5 cm"}
    run = sf.track(E=(0, 0, "-diff(V(x, z), z)"), params={"V": potential}, **options)
    assert run["gamma"][-1] - run["gamma"][0] == pytest.approx(5e4 / REST_VOLTS, rel=1e-9)


def test_a_potential_in_r_conserves_the_energy_through_the_axis():
    params = {"V": mapped(lambda r, z: [np.cos(z) * np.exp(-(r**2)) / 10], r=RADII, z=HEIGHTS)}
    run = sf.track(E=[f"-diff(V(x, y, z), {axis})" for axis in "xyz"], params=params, model="none", **SPIRAL)
    potential = np.cos(run["z"]) * np.exp(-(run["x"] ** 2) - run["y"] ** 2) / 10
    assert np.ptp(potential) > 0.01
    assert np.ptp(run["gamma"] + potential) < 1e-8


def test_a_midplane_map_is_expanded_off_its_plane():
    """The exact field is the gradient of cos x cos z sinh(√2 y)/√2. The expansion leaves out terms in y⁴."""
    params = {"W": mapped(lambda x, z: [np.cos(x) * np.cos(z)], x=ACROSS, z=HEIGHTS)}
    odd = "y W(x, z) - (y^3/6) (diff(W(x, z), x, 2) + diff(W(x, z), z, z))"
    options = SPIRAL | {"model": "none", "momentum": (0.3, 0.01, 0.5)}
    run = sf.track(B=[f"diff({odd}, {axis})" for axis in "xyz"], params=params, **options)
    x, y, z = sp.symbols("x y z")
    potential = sp.cos(x) * sp.cos(z) * sp.sinh(sp.sqrt(2) * y) / sp.sqrt(2)
    exact = sf.track(B=[potential.diff(axis) for axis in (x, y, z)], **options)
    assert np.abs(run["y"]).max() > 0.01
    assert states(run) == pytest.approx(states(exact), abs=1e-7)


def test_sympy_derivatives_of_a_map_follow_the_chain_rule():
    t = sp.Symbol("t")
    y = sp.Function("y")(t)
    W = sp.Function("W")
    params = {"W": mapped(lambda x, z: [np.cos(x) * np.cos(z)], x=ACROSS, z=HEIGHTS)}
    run = sf.evolve(sp.Eq(y.diff(t), W(t, 2 * t).diff(t)), {"y": 1}, params=params, span=(0, 0.9), samples=4)
    assert run["y"] == pytest.approx(np.cos(run.t) * np.cos(2 * run.t), abs=1e-7)


@pytest.mark.parametrize("noise", [0, 1e-7])
@pytest.mark.parametrize("order", [1, 2])
def test_the_stated_error_of_a_derivative_is_about_the_true_one(order, noise):
    places = np.linspace(0, 1, 21)
    scatter = noise * np.random.default_rng(0).normal(size=(21, 21))
    params = {"W": mapped(lambda x, z: [np.sin(3 * x + 2 * z) + scatter], x=places, z=places)}
    monitor = {"slope": f"diff(W(t, 0.5), t, {order})"}
    run = sf.evolve("y' = 1", {"y": 0}, params=params, monitor=monitor, span=(0, 1), samples=201)
    error = np.abs(run["slope"] / 3**order - np.sin(3 * run.t + 1 + order * np.pi / 2)).max()
    (stated,) = (float(note.split()[-4]) for note in run.notes if "derivatives" in note)
    assert error / 2 < stated < 10 * error


def slab(start, width):
    return mapped(lambda z: (0, 1 + 0 * z, 0), "zero", z=np.linspace(start, start + width, 7))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("start", "width"), [(1, 0.1), (1000, 0.001)])
def test_a_particle_enters_and_leaves_a_map_however_narrow(start, width, method):
    run = sf.track(B=slab(start, width), span=(0, 3 * start), method=method, **STRAIGHT)
    assert run.status == "done"
    assert run["ux"][-1] == pytest.approx(-width, rel=1e-6)  # the kick is the integral of B along z


def test_a_particle_that_is_turned_back_flies_straight_outside():
    """Half a circle of radius 1 takes π√2, and the speed is 1/√2."""
    run = sf.track(B=slab(1, 2), span=(0, 20), **STRAIGHT)
    assert states(run)[:, -1] == pytest.approx([-2, 0, 2 + np.pi - 20 / 2**0.5, 0, 0, -1], abs=1e-6)


def test_particles_that_cross_graze_and_miss_a_cylinder():
    cylinder = mapped(lambda r, z: (0 * r, 1e-4), "zero", r=np.linspace(0, 1, 7), z=np.linspace(-1, 1, 7))
    offsets = np.array([0, 0.9, 0.9999, 1.0001])
    starts = [(-300, offset, 0) for offset in offsets]
    run = sf.track(E=cylinder, position=starts, momentum=(1, 0, 0), model="none", span=(0, 1000), samples=2)
    chords = 2 * np.sqrt(np.maximum(1 - offsets**2, 0))
    assert run["uz"][-1] == pytest.approx(1e-4 * chords * 2**0.5, abs=1e-9)


def test_a_pulse_is_zero_before_and_after_its_times():
    pulse = mapped(lambda t: (1 + 0 * t, 0, 0), "zero", t=np.linspace(50, 50.01, 7))
    run = sf.track(E=pulse, momentum=(0, 0, 0), model="none", span=(0, 1000), samples=2)
    assert run["ux"][-1] == pytest.approx(0.01, rel=1e-8)


def test_the_units_and_the_error_of_the_data_are_stated_and_saved(tmp_path):
    field_map = sf.FieldMap({"z": np.linspace(0, 60, 7)}, [(0, 10, 0)] * 7, {"z": "mm"}, "mT", outside="zero")
    run = sf.track(B=field_map, particle="electron", momentum=(0, 0, 1), span=(0, 1e-10), samples=2, check=True)
    for words in ("z in mm (as given); B in mT (as given)", "from the integration", "error of the data"):
        assert words in str(run)
    run.save(tmp_path / "run.npz")
    assert str(sf.load(tmp_path / "run.npz")) == str(run)
