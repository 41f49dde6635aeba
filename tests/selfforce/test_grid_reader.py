"""A map gives the same grid however it was saved, or a refusal that names the points."""

import numpy as np
import pytest

from selfforce.files.table import read_grid
from symbolic.errors import InputError

# Every file is written from these arrays. The axes differ in length, so a transposed map cannot pass.
AXES = {"x": np.array([-1.0, 0.0]), "y": np.array([0.0, 0.25, 1.0, 4.0]), "z": np.array([1.0, 1.5, 2.0, 2.5, 3.5])}
X, Y, Z = np.meshgrid(*AXES.values(), indexing="ij")
B = np.stack([X + 10 * Y + 100 * Z, X * Y, Z - X], axis=-1)
POINTS = np.random.default_rng(0).permutation(np.c_[X.ravel(), Y.ravel(), Z.ravel(), B.reshape(-1, 3)])


def lines(points, mark=","):
    return "".join(mark.join(map(str, row)) + "\n" for row in points.tolist())


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, encoding="utf-8"):
        with open(tmp_path / "map", "wb") as stream:
            if isinstance(content, dict):
                np.savez(stream, **content)
            else:
                stream.write(content.encode(encoding))
        return read_grid(tmp_path / "map")

    return write_and_read


def assert_is_the_map(grid):
    assert [(name, axis.tolist()) for name, axis in grid.axes.items()] == [(n, a.tolist()) for n, a in AXES.items()]
    assert grid.values.tolist() == B.tolist()


@pytest.mark.parametrize("mark", [",", ";", "\t", "    "])
@pytest.mark.parametrize(
    "header",
    [
        "x (mm),y (mm),z (mm),Bx (T),By (T),Bz (T)",
        "Map of the magnet\n\nX [mm],Y [mm],Z [mm],Bx [T],By [T],Bz [T]\n-------",
        "x,y,z,Bx,By,Bz\nmm,mm,mm,T,T,T",
        "x_mm,y_mm,z_mm,Bx_T,By_T,Bz_T",
        "# x/mm,y/mm,z/mm,Bx/T,By/T,Bz/T\n# the z axis is the beam",
        "% Model:,a.mph\n% Nodes:,40\n% Length unit:,mm\n% x,y,z,mf.Bx (T) @ I=2,mf.By (T) @ I=2,mf.Bz (T) @ I=2",
        "2,4,5\n%x (mm),y (mm),z (mm),Bx (T),By (T),Bz (T)",
    ],
)
def test_every_header_gives_the_same_map(read, header, mark):
    body = lines(POINTS, mark)
    grid = read(header.replace(",", mark) + "\n" + (body.replace(".", ",") if mark == ";" else body), "utf-16")
    assert_is_the_map(grid)
    assert (grid.axis_units, grid.units) == (dict.fromkeys("xyz", "mm"), ("T",) * 3)
    assert not [note for note in grid.notes if "not applied" in note]


def test_a_stated_unit_of_length_serves_the_axes_of_space_that_have_none(read):
    grid = read("Length unit: mm\nt,x,y (cm),V\n" + lines(np.c_[np.indices((2, 2, 2)).reshape(3, -1).T, np.ones(8)]))
    assert grid.axis_units == {"t": None, "x": "mm", "y": "cm"}
    assert grid.notes == ()


def test_columns_come_in_any_order(read):
    grid = read("node,Bz,z,Bx,y,x,By\n" + lines(np.c_[np.arange(40), POINTS[:, [5, 2, 3, 1, 0, 4]]]))
    assert_is_the_map(grid)
    assert grid.names == ("Bx", "By", "Bz")


@pytest.mark.parametrize(
    "arrays",
    [
        {**AXES, "B": B, "current": 2.0},
        {**AXES, "B": B.T},
        {**AXES, "B": B.swapaxes(0, 1), "order": "yxz"},
        {**AXES, "z": AXES["z"][::-1], "t": 0.0, "B": B[:, :, ::-1]},
        {"Bz": B[..., 2], "Bx": B[..., 0], "By": B[..., 1], **AXES},
        dict(zip("XYZ", np.meshgrid(*AXES.values()), strict=True), B=B.swapaxes(0, 1)),
        dict(zip("xyz", np.meshgrid(*AXES.values(), indexing="ij", sparse=True), strict=True), B=np.moveaxis(B, 3, 0)),
        dict(zip("xyz", POINTS.T, strict=False), B=POINTS[:, 3:]),
    ],
)
def test_every_archive_gives_the_same_map(read, arrays):
    assert_is_the_map(read(arrays))


def test_a_column_of_words_is_left_out(read):
    grid = read("x,material,V\n0,air,1\n1,iron,2\n")
    assert (grid.values.tolist(), grid.notes) == ([[1], [2]], ("Columns not used: 2 ('material').",))


def test_axes_of_one_length_need_their_order(read):
    arrays = {"x": [0, 1], "y": [2, 3], "V": [[1, 2], [3, 4]]}
    with pytest.raises(InputError, match=r"indexed \[x, y\] or \[y, x\]"):
        read(arrays)
    assert read(arrays | {"order": "yx"}).values[..., 0].tolist() == [[1, 3], [2, 4]]


def test_round_off_is_merged_and_close_nodes_are_not(read):
    grid = read("x,y,z,V\n0.333333,0,1e-17,1\n0.33333333,1,0,2\n0.666667,1e-16,0,3\n0.66666667,1,-1e-17,4\n")
    assert (list(grid.axes), grid.values[..., 0].tolist()) == (["x", "y"], [[1, 2], [3, 4]])
    assert "taken for the same" in grid.notes[0]
    assert "does not depend on z" in grid.notes[1]
    x = np.geomspace(1e-12, 1, 13)
    assert read("x,V\n" + lines(np.c_[x, x])).axes["x"].tolist() == x.tolist()


@pytest.mark.parametrize(
    ("header", "axes"), [("X,T,V", "tx"), ("x,T (ns),V", "tx"), ("x,y,T", "xy"), ("x,y,T (K)", "xy")]
)
def test_a_capital_t_is_a_time_or_a_temperature(read, header, axes):
    assert "".join(read(header + "\n0,0,1\n0,1,2\n1,0,3\n1,1,4\n").axes) == axes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y,V\n0,0,1\n0,2,2\n1,2,3\n", r"lacks \(x = 1, y = 0\)\."),
        ("x,y,V\n0,0,1\n0,2,2\n1,0,3\n", r"lacks \(x = 1, y = 2\)\."),
        ("x,V\n0,1\n0.5,2\n0.5,2\n", r"repeats \(x = 0.5\)\."),
        ("t,x,y,z,V\n" + lines(np.random.default_rng(0).random((100, 5))), r"lacks .* and [\d,]+ more"),
        ("x,V\n0,1\n1,NaN\n2,3\n", "line 3: "),
        (lines(POINTS), "is named t, x, y, z or r"),
        ("x,X,V\n0,0,1\n1,1,2\n", "may each be x"),
        ("x,y\n0,0\n1,1\n", "no column of values"),
        ("x,V\n0,1\n", "two points"),
        ({**AXES, "B": B.ravel()}, r"has shape \(120,\)"),
        ({**AXES, "B": B * 1j}, "real numbers"),
        ({**AXES, "B": B, "order": "xy"}, "each axis once"),
        ({**AXES, "B": np.where(B[1, 2, 3, 0] == B, np.nan, B)}, r"index \[1, 2, 3, 0\]"),
        ({**AXES, "x": X, "B": B}, "coordinates have shapes"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_a_refusal_names_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
