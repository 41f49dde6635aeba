"""No unit in a file is lost in silence, and `columns` says what a file holds."""

import ast
import re
import warnings

import numpy as np
import pytest
from scipy.constants import c, e, m_e

import selfforce as sf

# Across a length L of a uniform field, the momentum changes by e B L. Here that is 50 mm of 10 mT, in units of mc.
KICK = e * 10e-3 * 50e-3 / (m_e * c)
ELECTRON = {"particle": "electron", "momentum": (0, 0, 4000), "span": (0, 1e-9), "stop": "z > 50 mm"}
ELECTRON_FLAGS = ("--particle", "electron", "--momentum", 0, 0, 4000, "--span", 0, 1e-9)


def rows(pattern, places=range(0, 101, 20)):
    return "".join(pattern.format(z=z) + "\n" for z in places)


NUMBERED = " 6 1 1 2\n 1 X [MM]\n 2 Y [MM]\n 3 Z [MM]\n 4 BY [GAUSS]\n 0\n" + rows(" 0.0 0.0 {z} 100")
TITLED = 'Grid Min: [0mm 0mm 0mm] Unit: "mm"\nX, Y, Z, Vector data "<Bx,By,Bz>"\n' + rows("0 0 {z}  0 0.01 0")


@pytest.fixture
def file(tmp_path):
    def write(text, name="map.txt"):
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return write


def quiet_run(**fields):
    with warnings.catch_warnings():
        warnings.simplefilter("error", sf.AccuracyWarning)
        return sf.track(**fields, **ELECTRON)


def refusal(read, path, **options):
    with pytest.raises(sf.InputError) as caught:
        read(path, **options)
    return str(caught.value)


def proposed(message):
    return ast.literal_eval(re.search(r"columns=(\[.*\]) \(--columns", message)[1])


@pytest.mark.parametrize(
    ("heading", "field"),
    [
        ("Position (mm),Field (mT)", 10),
        ("Arc length (mm),Field (mT)", 10),
        ("Position [mm],Field [mT]", 10),
        ("s_mm,B_mT", 10),
        ("z mm,B mT", 10),
        ("z_mm,Bz_G", 100),
        ("z(mm),B(Gs)", 100),
        ("z(mm),B(kGs)", 0.1),
    ],
)
def test_the_units_of_a_scan_are_applied(file, heading, field):
    scan = sf.read_force(file(f"{heading}\n" + rows(f"{{z}},{field}")))
    assert quiet_run(B=(0, "b(z)", 0), params={"b": scan})["ux"][-1] == pytest.approx(KICK, rel=1e-6)


@pytest.mark.parametrize(
    ("heading", "name", "unit"),
    [
        *((heading, "B", "mT") for heading in ("B (mT)", "B [mT]", "B/mT", "B in mT", "B_mT", "B mT")),
        ("Bz_G", "Bz", "G"),
        ("E_V/m", "E", "V/m"),
        ("F_N", "F", "N"),
        ("I_A", "I", "A"),
        ("Bz (T) @ I=2", "Bz @ I=2", "T"),
        *((heading, heading, None) for heading in ("F_G", "F_in", "B_s", "Channel A", "dB/dz")),
    ],
)
def test_both_readers_read_a_heading_alike(file, heading, name, unit):
    path = file(f"z_cm,{heading}\n" + rows("{z},1.5"))
    table = sf.read_force(path)
    grid = sf.read_map(path)
    assert (table.time_unit, table._columns, table.force_unit) == ("cm", (name,), (unit,))
    assert (grid.axis_units["z"], grid._columns, grid.unit) == ("cm", (name,), (unit,))


def test_a_capital_prefix_is_warned_of_where_all_is_in_capitals(file):
    """Both files have 1e-8 megatesla, which is 10 mT."""
    with pytest.warns(sf.AccuracyWarning, match="MT of BY, M is taken for mega"):
        run = sf.track(B=sf.read_map(file("Z (M),BY (MT)\n" + rows("{z},1e-8"))), **ELECTRON)
    assert run["ux"][-1] == pytest.approx(KICK, rel=1e-6)
    mixed_case = sf.read_map(file("z (m),By (MT)\n" + rows("{z},1e-8")))
    assert quiet_run(B=mixed_case)["ux"][-1] == pytest.approx(KICK, rel=1e-6)


@pytest.mark.parametrize("condition", ["z > {start} and t > -T", "z > {start} or t > T"])
def test_joined_conditions_each_have_their_own_dimension(condition):
    params = {"b": "10 mT", "L": "-1 mm", "T": "1 s"}
    run = quiet_run(B=(0, f"piecewise((b, {condition.format(start='L')}), (0, z > L))", 0), params=params)
    assert run["ux"][-1] == pytest.approx(KICK, rel=1e-6)
    with pytest.raises(sf.InputError, match="units do not fit"):
        quiet_run(B=(0, f"piecewise((b, {condition.format(start='T')}), (0, z > L))", 0), params=params)


def test_r_is_a_value_where_it_is_no_axis_of_a_grid(file):
    grid = sf.read_map(file("t,r,v\n0,1,5\n1,2,6\n2,4,7\n"))
    assert (list(grid.axes), grid.values.tolist()) == (["t"], [[1, 5], [2, 6], [4, 7]])


@pytest.mark.parametrize(
    ("above", "words"),
    [
        ("# all lengths in mm, fields in gauss\nz,Bx,By,Bz", "all lengths in mm, fields in gauss"),
        ("Scan of 3 May\nsteps of 20 mm\nz,Bx,By,Bz", "steps of 20 mm"),
        ("# B: G\nz,Bx,By,Bz", "B: G"),
        ("z (mm),Bx (mT),By,Bz", "Bx (mT)"),
        ("z,BxmT,BymT,BzmT", "BxmT"),
        ("z,Fx_G,Fy_G,Fz_G", "Fx_G"),
        ("z,Bx*1000,By*1000,Bz*1000", "Bx*1000"),
    ],
)
@pytest.mark.filterwarnings("ignore:Of the columns of")  # which some of these names also cause
def test_si_beside_other_units_is_a_warning_that_quotes_them_and_names_the_option(file, above, words):
    path = file(f"{above}\n" + rows("{z},0,10,0"))
    with pytest.warns(sf.AccuracyWarning, match=f"SI is assumed.*{re.escape(words)}.*columns=.*--columns"):
        sf.track(B=sf.read_map(path), **ELECTRON)
    settled = sf.read_map(path, columns=["z (mm)", "Bx (mT)", "By (mT)", "Bz (mT)"])
    assert quiet_run(B=settled)["ux"][-1] == pytest.approx(KICK, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "columns", "words"),
    [(NUMBERED, [None, None, "z", "By"], "[MM]"), (TITLED, ["x", "y", "z", "Bx", "By", "Bz"], "0mm")],
    ids=["numbered", "titled"],
)
def test_columns_without_units_are_warned_of_if_the_file_has_some(file, text, columns, words):
    with pytest.warns(sf.AccuracyWarning, match=f"SI is assumed.*{re.escape(words)}"):
        sf.track(B=sf.read_map(file(text), columns=columns), **ELECTRON)


@pytest.mark.parametrize(
    ("heading", "columns", "row"),
    [
        ("z (mm),By (mT)", None, r"z in mm \(as the file says\); By in mT \(as the file says\)"),
        ("z (m),By (T)", "z (mm),By (mT)", r"z in mm \(as given\); By in mT \(as given\)"),
        ("z,By", None, r"z in m \(SI assumed\); By in T \(SI assumed\)"),
    ],
)
def test_the_summary_says_how_each_unit_was_taken(file, heading, columns, row):
    run = quiet_run(B=sf.read_map(file(f"{heading}\n" + rows("{z},10")), columns=columns))
    assert re.search(rf"^units of B +{row}$", str(run), re.MULTILINE)


@pytest.mark.parametrize(
    "text",
    [
        NUMBERED,
        rows("0,0,{z},100"),
        "a;b;z (m);B (T)\n" + rows("0;0;{z};100,0"),
        "6 1 1 2\nsizes\n" + rows("0 0 {z} 100") + "=====\nEnd of data\n```\n",
        "3\n" + rows("0 0 {z} 100", (0, 20, 40)) + "3\n" + rows("0 0 {z} 100", (60, 80, 100)),
        "".join("x y z B\n-------\n" + rows("0 0 {z} 100", block) for block in ((0, 20, 40), (60, 80, 100))),
        rows("12:00:00,nan,{z},100"),
    ],
    ids=["numbered", "bare", "overridden", "footer", "counted blocks", "headed blocks", "unused cells"],
)
def test_columns_open_any_file_with_a_row_for_each_point(file, text):
    columns = [None, None, "z (mm)", "By (G)"]
    grid = sf.read_map(file(text), columns=columns)
    table = sf.read_force(file(text), columns=columns)
    assert grid.axes["z"].tolist() == table.t.tolist() == [0, 20, 40, 60, 80, 100]
    assert grid.values.ravel().tolist() == table.force.tolist() == [100] * 6
    assert quiet_run(B=grid)["ux"][-1] == pytest.approx(KICK, rel=1e-6)


def test_an_empty_last_column_may_be_named_or_not(file):
    path = file(rows("{z},10,"))
    for columns in ("z,B", "z,B,-"):
        assert sf.read_map(path, columns=columns).values.shape == (6, 1)


def test_columns_name_those_of_an_array(tmp_path):
    np.save(tmp_path / "scan.npy", [[z, 7, 10] for z in range(0, 101, 20)])
    grid = sf.read_map(tmp_path / "scan.npy", columns=["z (mm)", None, "By (mT)"])
    assert quiet_run(B=grid)["ux"][-1] == pytest.approx(KICK, rel=1e-6)


@pytest.mark.parametrize("damaged", ["60", "60,", "60,nan", "60,oops", "nan,nan"])
def test_columns_do_not_hide_a_damaged_row(file, damaged):
    path = file(f"0,1\n20,1\n40,1\n{damaged}\n80,1\n100,1\n")
    assert "line 4" in refusal(sf.read_map, path, columns="z,B")


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (rows("{z} 0 10 0"), ["z", "Bx", "By", "Bz"]),
        ("Position (mm),Field (mT)\n" + rows("{z},10"), ["z (mm)", "Field (mT)"]),
        ("z (mm),By (mT)\n" + rows("{z},10") + "End of data\n", ["z (mm)", "By (mT)"]),
        ("Z Br Bz N\n(cm) (G) (G) Index\n" + rows("{z} 0 10 0"), ["Z", "Br", "Bz", "N"]),
        ("% Column 0: Length, mm\n% Column 1: |B|, Tesla\n" + rows("{z}\t10"), ["z", "B"]),
    ],
    ids=["bare", "no axis", "footer", "unknown units", "legend"],
)
def test_a_refusal_of_the_layout_shows_columns_that_open_the_file(file, text, columns):
    assert proposed(refusal(sf.read_map, file(text))) == columns
    assert sf.read_map(file(text), columns=columns).axes["z"].tolist() == [0, 20, 40, 60, 80, 100]


@pytest.mark.parametrize("name", ["dBy", "err", "Error", "By_sigma"])
def test_a_column_of_uncertainties_is_proposed_to_be_left_out(file, name):
    path = file(f"z (mm),By (mT),{name}\n" + rows("{z},10,0.1"))
    with pytest.raises(sf.InputError) as caught:
        quiet_run(B=sf.read_map(path))
    columns = proposed(str(caught.value))
    assert columns == ["z (mm)", "By (mT)", None]
    assert quiet_run(B=sf.read_map(path, columns=columns))["ux"][-1] == pytest.approx(KICK, rel=1e-6)


def test_a_component_is_not_proposed_as_an_axis(file):
    message = refusal(sf.read_map, file("Bx,By,Bz,Stage\n" + rows("1,2,3,{z}")))
    assert proposed(message)[:3] == ["Bx", "By", "Bz"]


def test_the_wrong_number_of_columns_is_answered_with_the_right_one(file):
    assert len(proposed(refusal(sf.read_map, file(NUMBERED), columns="z,By"))) == 4


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (sf.read_map, "z,B\n0,1\n1,2\n2,nan\n3,4\n"),
        (sf.read_map, "x,z,B\n0,0,1\n0,1,2\n1,0,3\n"),
        (sf.read_force, "t;F\n1;1,234\n3;2,345\n"),
        (sf.read_force, "t,F\n0,1\n2,2\n2,3\n"),
    ],
    ids=["not a number", "missing point", "decimal mark", "repeated time"],
)
def test_columns_are_not_proposed_for_what_they_cannot_cure(file, read, text):
    assert "columns=" not in refusal(read, file(text))


def test_complex_values_and_hdf5_are_refused_with_what_to_do(file, tmp_path):
    assert re.search(r"is complex.\n.*real and the imaginary", refusal(sf.read_map, file("z,E\n0,1\n1,2\n2,1+2j\n")))
    np.savez(tmp_path / "rf.npz", z=[0, 1, 2], E=[1, 2, 1j])
    assert re.search(r"is complex.\n.*real and the imaginary", refusal(sf.read_map, tmp_path / "rf.npz"))
    (tmp_path / "gun.h5").write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(100))
    for read in (sf.read_map, sf.read_force):
        assert re.search(r"HDF5.*\n.*openPMD-beamphysics.*docs/data.md", refusal(read, tmp_path / "gun.h5"))


def last_ux(csv):
    header, *_, last = csv.splitlines()
    return float(last.split(",")[header.split(",").index("ux")])


def test_the_command_line_takes_columns_and_outside(cli, file):
    data = ("--data", f"B={file(NUMBERED)}", "--columns", "-,-,z (mm),By (G)")
    status, csv, _ = cli("track", *data, "--outside", "zero", "--position", 0, 0, -0.01, *ELECTRON_FLAGS, "-o", "-")
    assert status == 0
    assert last_ux(csv) == pytest.approx(2 * KICK, rel=1e-6)  # It crosses all 100 mm.


def test_each_file_on_the_command_line_has_its_own_columns(cli, file):
    first = file(rows("{z} 4"), "first.txt")
    second = file(rows("60 {z}"), "second.txt")
    data = ("--data", f"a={first}", "--data", f"b={second}", "--B", 0, "a(z) + b(z)", 0, "--stop", "z > 50 mm")
    columns = ("--columns", "a=z (mm),B (mT)", "--columns", "b=B (G),z (mm)")
    status, csv, _ = cli("track", *data, *columns, *ELECTRON_FLAGS, "-o", "-")
    assert status == 0
    assert last_ux(csv) == pytest.approx(KICK, rel=1e-6)


def test_solve_takes_columns(cli, file):
    path = file(rows("7 {z} 3"))
    status, summary, _ = cli("solve", "--force-file", path, "--columns", "-,t (ns),F (fN)", "--particle", "electron")
    assert status == 0
    assert "t in ns (as given); F in fN (as given)" in summary


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ((), '--columns "z,Bx,By,Bz"'),
        (("--columns", "E=z,Ez"), "--columns names E"),
        (("--columns", "z,Bx,By,Bz", "--outside", "nothing"), '"stop" or "zero"'),
    ],
)
def test_the_command_line_refuses_with_the_cure(cli, file, flags, message):
    path = file(rows("{z} 0 1 0") + "End of data\n")
    status, _, error = cli("track", "--data", f"B={path}", *flags, *ELECTRON_FLAGS)
    assert status == 2
    assert message in error
