"""An object with a unit or named axes is converted or refused. The expected values are those of plain numbers in SI."""

import datetime
import warnings
from collections import UserList, namedtuple

import astropy.table
import astropy.time
import astropy.units
import numpy as np
import pandas as pd
import pint
import pytest
import sympy as sp
import sympy.physics.units
import xarray as xr

import selfforce as sf

pytestmark = pytest.mark.filterwarnings("error::symbolic.errors.AccuracyWarning")

PINT = pint.UnitRegistry()  # not the project's own
PAIR = [0, 0.002]
TIMES = [0, 0.001, 0.002, 0.003, 0.004]
VECTOR = [0.001, 0.003, 0.004]
SQUARE = [[0.001, 0.002, 0.003], [0.004, 0.005, 0.007], [0.002, 0.001, 0.009]]
SMALL = "y' = -y + eps y''"
ROWS = [*SQUARE, *SQUARE[:2]]


def tracked(**options):
    usual = {"B": (0, "b", 0), "params": {"b": 1e-9}, "momentum": (1e-9, 0, 1e-9), "span": (0, 0.004)}
    rows = {} if "t" in options else {"samples": 2}
    run = sf.track(particle="electron", model="none", workers=1, **usual | rows | options)
    return np.concatenate([run[name].ravel() for name in "txyz"])


def in_field(field):
    """Of a weak field of three components, or a function that gives them."""
    return tracked(B=field, params=None, span=(0, 1e-11), dt=1e-11)


def solved(force="t", **options):
    """The force and the step are absurd for an electron, which does not matter here."""
    with warnings.catch_warnings(action="ignore", category=sf.AccuracyWarning):
        run = sf.solve(force, particle="electron", **{"span": (0, 0.004), "dt": 0.001} | options)
    return np.r_[run.t, run.alpha.ravel(), run["position"].ravel() if "position" in options else []]


def decayed(**options):
    return sf.evolve("y' = -k y", **{"init": {"y": 1}, "params": {"k": 1}, "span": (0, 1)} | options)


def diffused(**options):
    usual = {"init": {"u": "sin(x)"}, "domain": (0, 2 * np.pi), "points": 8, "span": (0, 0.1), "samples": 2}
    return sf.evolve("u_t = u_xx", **usual | options)


def of_map(places, values):
    field_map = sf.FieldMap({"z": places}, values)
    return np.r_[field_map.axes["z"], field_map.values.ravel()]


# The call, the value in SI, and its unit.
WITH_UNITS = {
    "track B": (in_field, VECTOR, "T"),
    "track E": (lambda value: tracked(E=value, span=(0, 1e-9)), VECTOR, "V/m"),
    "track position": (lambda value: tracked(position=value), VECTOR, "m"),
    "track positions": (lambda value: tracked(position=value), SQUARE, "m"),
    "track span": (lambda value: tracked(span=value), PAIR, "s"),
    "track dt": (lambda value: tracked(dt=value), 0.001, "s"),
    "track max_step": (lambda value: tracked(max_step=value), 0.001, "s"),
    "track t": (lambda value: tracked(t=value), VECTOR, "s"),
    "track params": (lambda value: tracked(params={"b": value}, span=(0, 1e-9)), 0.001, "T"),
    "solve force": (solved, ROWS, "N"),
    "solve force from a function": (lambda value: solved(lambda _: value, position=(0, 0, 0)), VECTOR, "N"),
    "solve span": (lambda value: solved(span=value), PAIR, "s"),
    "solve dt": (lambda value: solved(dt=value), 0.002, "s"),
    "solve position": (lambda value: solved(["0"] * 3, position=value), VECTOR, "m"),
    "solve velocity": (lambda value: solved(["0"] * 3, position=(0, 0, 0), velocity=value), VECTOR, "m/s"),
    "solve params": (lambda value: solved("a t", params={"a": value}), 0.001, "N/s"),
    "ForceTable t": (lambda value: sf.ForceTable(value, TIMES).t, TIMES, "s"),
    "ForceTable force": (lambda value: sf.ForceTable(TIMES, value).force, ROWS, "N"),
    "FieldMap axes": (lambda value: of_map(value, SQUARE), VECTOR, "m"),
    "FieldMap values": (lambda value: of_map(TIMES, value), ROWS, "T"),
    "Particle charge": (lambda value: sf.Particle(charge=value, mass=1).charge, 0.001, "C"),
}
# These have no particle, and so no units.
WITHOUT_UNITS = {
    "solve eps": (lambda value: sf.solve("gaussian", eps=value), 0.001),
    "track momentum": (lambda value: sf.track(momentum=value, eps=0, span=(0, 1)), VECTOR),
    "evolve eps": (lambda value: sf.evolve(SMALL, {"y": 1}, span=(0, 1), eps=value), 0.001),
    "evolve span": (lambda value: decayed(span=value), PAIR),
    "evolve dt": (lambda value: decayed(dt=value), 0.001),
    "evolve t": (lambda value: decayed(t=value), VECTOR),
    "evolve init": (lambda value: decayed(init={"y": value}), 0.001),
    "evolve params": (lambda value: decayed(params={"k": value}), 0.001),
    "evolve params from a function": (
        lambda value: sf.evolve("y' = f(t)", {"y": 0}, span=(0, 1), params={"f": lambda _: value}),
        0.001,
    ),
    "evolve domain": (lambda value: diffused(domain=value), PAIR),
    "evolve init of a field": (lambda value: diffused(init={"u": value}), [0.001] * 8),
    "evolve init from a function": (lambda value: diffused(init={"u": lambda _: value}), 0.001),
    "study dt": (lambda value: sf.study("gaussian", eps=0.001, dt=value), VECTOR),
    "study init": (
        lambda value: sf.study(equations=SMALL, init={"y": value}, span=(0, 1), eps=0.001, dt=0.1),
        0.001,
    ),
    "reference t": (lambda value: sf.reference("sin(t)", eps=0.1, t=value), VECTOR),
    "reference init": (
        lambda value: sf.reference(equations=SMALL, init={"y": value}, eps=0.1, t=0.1, digits=5),
        0.001,
    ),
    "derive init": (
        lambda value: sf.derive(equations=SMALL, init={"y": value}, eps=0.1, span=(0, 1)),
        0.001,
    ),
    "analyze init": (lambda value: sf.analyze(equations=SMALL, init={"y": value}, eps=0.1), 0.001),
    "dirac eps": (lambda value: sf.dirac("sin(t)", eps=value), 0.001),
    "best_order t": (lambda value: sf.best_order("sin(t)", eps=0.1, t=value), 0.001),
    "reduce_order params": (lambda value: sf.reduce_order("y' = -k y + eps y''", params={"k": value}), 0.001),
}


class Foreign:
    """A quantity of a library that we do not know. Every way to its numbers drops the unit."""

    def __init__(self, magnitude, unit):
        self.magnitude = np.asarray(magnitude)
        self.units = namedtuple("Unit", "name")(unit)

    def __array__(self, dtype=None, copy=None):
        return self.magnitude

    def __float__(self):
        return float(self.magnitude)

    def __len__(self):
        return len(self.magnitude)

    def __getitem__(self, index):
        return self.magnitude[index]


def each(make):
    def nested(numbers, unit):
        return [nested(item, unit) for item in numbers] if np.ndim(numbers) else make(float(numbers), unit)

    return nested


def of_astropy(numbers, unit):
    return numbers * astropy.units.Unit(unit)


def durations(numbers, _):
    return numbers.round().astype("timedelta64[ms]")


def of_pandas(numbers):
    return pd.Series(numbers) if numbers.ndim == 1 else pd.DataFrame(numbers)


def with_attrs(carrier, **attrs):
    carrier.attrs.update(attrs)
    return carrier


def objects(numbers, unit):
    return np.frompyfunc(lambda number: PINT.Quantity(number, unit), 1, 1)(numbers)


# How to make each from numbers and a unit, and the numbers of dimensions that it can have.
CONVERTED = {
    "Pint": (PINT.Quantity, (0, 1, 2)),
    "Astropy": (of_astropy, (0, 1, 2)),
    "list of Astropy": (each(of_astropy), (1, 2)),
    "UserList": (lambda numbers, unit: UserList(of_astropy(numbers, unit)), (1, 2)),
    "Column": (lambda numbers, unit: astropy.table.Column(numbers, unit=unit), (1, 2)),
    "MaskedColumn": (lambda numbers, unit: astropy.table.MaskedColumn(numbers, unit=unit), (1, 2)),
    "Table": (lambda numbers, unit: astropy.table.Table(list(of_astropy(numbers.T, unit))), (2,)),
    "Row": (lambda numbers, unit: astropy.table.Table(list(of_astropy(numbers[:, None], unit)))[-1], (1,)),
    "xarray of Pint": (lambda numbers, unit: xr.DataArray(PINT.Quantity(np.array(numbers), unit)), (0, 1, 2)),
    "xarray attrs": (lambda numbers, unit: xr.DataArray(numbers, attrs={"Units": unit}), (0, 1, 2)),
    "pandas attrs": (lambda numbers, unit: with_attrs(of_pandas(numbers), units=unit), (1, 2)),
    "objects": (objects, (1, 2)),
    "pandas of objects": (lambda numbers, unit: of_pandas(objects(numbers, unit)), (1, 2)),
}
DURATIONS = {
    "timedelta64": (durations, (0, 1)),
    "timedelta": (each(lambda number, _: datetime.timedelta(milliseconds=number)), (0, 1)),
    "Timedelta": (lambda numbers, _: pd.to_timedelta(numbers, "ms"), (0, 1)),
    "TimeDelta": (lambda numbers, _: astropy.time.TimeDelta(of_astropy(numbers, "ms")), (0, 1)),
}
REFUSED = {
    "foreign": (Foreign, (0, 1, 2)),
    "list of foreign": (each(Foreign), (1, 2)),
    "SymPy": (each(lambda number, _: number * sympy.physics.units.mm), (0, 1, 2)),
    "datetime64": (lambda numbers, unit: np.datetime64("1970-01-01") + durations(numbers, unit), (0, 1, 2)),
    "masked": (lambda numbers, unit: astropy.table.MaskedColumn(numbers, unit=unit, mask=True), (1, 2)),
}


def cases(arguments, carriers):
    """Each argument with each carrier that can have its shape. The carrier counts in thousandths."""
    return [
        pytest.param(call, value, make(1000 * np.array(value), f"m{unit}"), id=f"{argument}, {carrier}")
        for argument, (call, value, unit) in arguments.items()
        for carrier, (make, dimensions) in carriers.items()
        if np.ndim(value) in dimensions
    ]


TIMED = {name: case for name, case in WITH_UNITS.items() if case[2] == "s"}
UNTIMED = {name: case for name, case in WITH_UNITS.items() if name.startswith(("track", "solve")) and name not in TIMED}
UNITLESS = {name: (*case, "s") for name, case in WITHOUT_UNITS.items()}


def failures(matrix, check):
    """The cases are looped over, since a thousand tests would take longer to set up than to run."""
    return [case.id for case in matrix if not check(*case.values)]


def is_converted(call, value, carrier):
    return call(carrier) == pytest.approx(call(value), rel=1e-9, abs=0)


def is_refused(call, _, carrier):
    try:
        call(carrier)
    except sf.InputError:
        return True
    return False


@pytest.mark.parametrize("argument", WITH_UNITS)
def test_a_unit_is_converted_whatever_carries_it(argument):
    carriers = CONVERTED | DURATIONS if argument in TIMED else CONVERTED
    assert failures(cases({argument: WITH_UNITS[argument]}, carriers), is_converted) == []


@pytest.mark.parametrize("argument", WITH_UNITS)
def test_what_cannot_be_converted_is_refused(argument):
    carriers = REFUSED | DURATIONS if argument in UNTIMED and "params" not in argument else REFUSED
    assert failures(cases({argument: WITH_UNITS[argument]}, carriers), is_refused) == []


@pytest.mark.parametrize("argument", UNITLESS)
def test_a_run_without_a_particle_refuses_every_unit(argument):
    call, value, _ = UNITLESS[argument]
    with warnings.catch_warnings(action="ignore", category=sf.AccuracyWarning):
        call(value)  # so the unit is the reason for a refusal
    assert failures(cases({argument: UNITLESS[argument]}, CONVERTED | DURATIONS | REFUSED), is_refused) == []


def test_what_a_function_of_a_field_returns_passes_the_gate():
    """With a few carriers only, since the function is called thousands of times."""
    argument = {"B": (lambda value: in_field(lambda *_: value), VECTOR, "T")}
    assert failures(cases(argument, {name: CONVERTED[name] for name in ("Pint", "Column")}), is_converted) == []
    assert failures(cases(argument, REFUSED), is_refused) == []


PLAIN = {
    "pandas": (of_pandas, (1, 2)),
    "named index": (lambda numbers: of_pandas(numbers).rename_axis("id"), (1, 2)),
    "names of rows": (lambda numbers: of_pandas(numbers).rename(index=lambda row: f"row {row}"), (1, 2)),
    "dated rows": (
        lambda numbers: of_pandas(numbers).set_axis(pd.date_range("2020", periods=len(numbers), name="day")),
        (1, 2),
    ),
    "Column": (astropy.table.Column, (1, 2)),
    "xarray": (xr.DataArray, (0, 1, 2)),
    "dimensionless": (lambda numbers: xr.DataArray(numbers, attrs={"units": "dimensionless"}), (0, 1, 2)),
    "namedtuple": (lambda numbers: namedtuple("Items", list("abcde")[: len(numbers)])(*numbers), (1, 2)),
}


@pytest.mark.parametrize("argument", WITH_UNITS)
def test_plain_numbers_pass_in_any_container(argument):
    call, value, _ = WITH_UNITS[argument]
    expected = pytest.approx(call(value), rel=1e-12, abs=0)
    for name, (make, dimensions) in PLAIN.items():
        if np.ndim(value) in dimensions:
            assert call(make(np.array(value))) == expected, name


def test_a_generator_and_a_momentum_pass_the_gate():
    assert tracked(position=(f"{1000 * place} mm" for place in VECTOR)) == pytest.approx(tracked(position=VECTOR))
    momentum = astropy.table.Column([0, 0, 510.99895], unit=astropy.units.keV / astropy.units.Unit("299792458 m/s"))
    assert sf.track(particle="electron", model="none", momentum=momentum, span=(0, 1e-9))["uz"][0] == pytest.approx(1)


def test_the_times_of_a_file_take_durations(tmp_path):
    path = tmp_path / "trace.csv"
    path.write_text("F (N)\n1\n2\n4\n")
    table = sf.read_force(path, time_step=np.timedelta64(2, "ms"), time_start=datetime.timedelta(seconds=1))
    assert table.t == pytest.approx([1, 1.002, 1.004])


@pytest.mark.parametrize(
    "backwards",
    [
        pd.Series(VECTOR[::-1], ["Bz", "By", "Bx"]),
        pd.Series([f"{1000 * part} mT" for part in VECTOR[::-1]], list("zyx")),
        xr.DataArray(PINT.Quantity(VECTOR[::-1], "T"), coords={"component": list("zyx")}),
        astropy.table.Table(rows=[VECTOR[::-1]], names=["Bz (T)", "By (T)", "Bx (T)"])[0],
        namedtuple("Field", "z y x")(*VECTOR[::-1]),
    ],
)
def test_components_are_taken_by_their_labels(backwards):
    assert in_field(backwards) == pytest.approx(in_field(VECTOR), rel=1e-12, abs=0)


@pytest.mark.parametrize("labels", [["Ex", "Ey", "Ez"], ["r", "phi", "z"], ["x", "x", "z"]])
def test_components_of_something_else_are_refused(labels):
    with pytest.raises(sf.InputError, match="has the components"):
        in_field(pd.Series(VECTOR, labels))


def test_three_particles_are_told_from_three_components_by_labels_alone():
    expected = pytest.approx(tracked(position=SQUARE), rel=1e-12, abs=0)
    by_component = np.transpose(SQUARE)
    assert tracked(position=pd.DataFrame(by_component, list("xyz"))) == expected
    assert tracked(position=xr.DataArray(by_component, {"axis": list("xyz")}, ("axis", "particle"))) == expected
    with pytest.raises(sf.InputError, match="do not say which"):
        tracked(position=xr.DataArray(by_component, dims=("axis", "particle")))


def test_a_map_reads_an_array_by_the_names_of_its_axes():
    axes = {"x": np.array([0.0, 1, 3]), "y": np.array([5.0, 6, 7])}
    expected = axes["x"][:, None] + 10 * axes["y"]
    array = xr.DataArray(expected.T, axes, ("y", "x"))
    for values in (array, array.to_pandas(), array.drop_vars(["x", "y"]), pd.DataFrame(expected, *axes.values())):
        assert (sf.FieldMap(axes, values).values[..., 0] == expected).all()
    descending = array.sortby("x", ascending=False)
    assert (sf.FieldMap({"x": descending.x, "y": descending.y}, descending).values[..., 0] == expected).all()
    assert (sf.FieldMap({"x": axes["x"] / 1000 - 1, "y": axes["y"]}, array).values[..., 0] == expected).all()
    for values in (descending, array.rename(x="across"), array.assign_coords(x=[0.0, 1, 2])):
        with pytest.raises(sf.InputError, match="plain array"):
            sf.FieldMap(axes, values)


def test_the_unit_of_a_coordinate_is_not_lost_with_its_bare_values():
    array = xr.DataArray(VECTOR, {"z": ("z", [0.0, 1, 2], {"units": "mm"})})
    assert sf.FieldMap({"z": array.z}, array).axes["z"] == pytest.approx([0, 0.001, 0.002])
    assert sf.FieldMap({"z": array.z.values}, array, {"z": "mm"}).axis_units == {"z": "mm"}
    with pytest.raises(sf.InputError, match="places of its own"):
        sf.FieldMap({"z": array.z.values}, array)


def test_samples_at_other_places_than_those_of_the_run_are_refused():
    with pytest.raises(sf.InputError, match="places of its own"):
        solved(pd.Series(TIMES, [0, 0.1, 0.2, 0.5, 1]))
    with_end = np.linspace(0, 2 * np.pi, 8)  # which a periodic grid leaves out
    with pytest.raises(sf.InputError, match="places of its own"):
        diffused(init={"u": xr.DataArray(np.sin(with_end), {"x": with_end})})


def test_a_unit_in_a_label_is_warned_of_unless_it_is_stated_or_si():
    frame = pd.DataFrame({"z (mm)": np.arange(7.0), "Bx (T)": 0.0, "By (T)": 1e-9, "Bz (T)": 0.0})
    field = frame[["Bz (T)", "Bx (T)", "By (T)"]]
    with pytest.warns(sf.AccuracyWarning, match=r"SI is assumed.*z \(mm\)"):
        in_field(sf.FieldMap({"z": frame["z (mm)"]}, field))
    stated = sf.FieldMap({"z": frame["z (mm)"]}, field, {"z": "mm"}, "T")
    assert in_field(stated) == pytest.approx(in_field((0, 1e-9, 0)), rel=1e-9, abs=0)
    with pytest.warns(sf.AccuracyWarning, match=r"x \(mm\)"):
        tracked(position=pd.DataFrame(SQUARE, columns=["x (mm)", "y (mm)", "z (mm)"]))
    assert tracked(t=pd.Series(VECTOR, name="t (s)")) == pytest.approx(tracked(t=VECTOR))


def test_a_sympy_unit_is_refused_inside_a_formula():
    with pytest.raises(sf.InputError, match="unit of SymPy"):
        in_field((0, sp.Symbol("z") * sympy.physics.units.tesla, 0))
