"""Every example in the README, the docs and the docstrings runs, and so do the scripts that are not studies."""

import doctest
import re
import runpy
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
import typer

import selfforce as sf
from selfforce.cli import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.filterwarnings("ignore::symbolic.errors.AccuracyWarning")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "selfforce " in "".join(b for _, b in EXAMPLE.findall(page.read_text("utf-8")))],
    ids=lambda page: page.name,
)
def test_examples_run_in_order(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, block in EXAMPLE.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(block, page.name, "exec"), names)
            continue
        for line in block.replace("\\\n", "").splitlines():
            if line.startswith("selfforce "):
                status, _, message = cli(*shlex.split(line, comments=True)[1:])
                assert status == 0, f"{line}\n{message}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https:)([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.*?\]\(docs/([\w-]+\.md)\)", (ROOT / "README.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(page.name for page in (ROOT / "docs").glob("*.md"))


@pytest.mark.parametrize("geometry", ["rectangular", "cylindrical"])
def test_a_field_mesh_gives_the_field_that_its_own_package_interpolates(geometry):
    """The field is linear in each coordinate, with the symmetry that r asks for, so both interpolations are exact."""
    from beamphysics import FieldMesh

    blocks = EXAMPLE.findall((ROOT / "docs" / "data.md").read_text("utf-8"))
    names = {}
    exec(next(block for _, block in blocks if "def from_mesh" in block), names)

    is_round = geometry == "cylindrical"
    labels = ("r", "theta", "z") if is_round else ("x", "y", "z")
    shape = (7, 1, 9) if is_round else (7, 8, 9)
    origin = (0, 0, -0.2) if is_round else (-0.1, -0.3, -0.2)
    spacing = (0.1, 0 if is_round else 0.15, 0.125)
    a, b, z = np.meshgrid(*(origin[i] + spacing[i] * np.arange(shape[i]) for i in range(3)), indexing="ij")
    parts = [(1 + 2j) * a * (1 + z), (3 - 1j) * a * (2 + b), (2 + 1j) * (1 + z) * (1 + b)]
    attrs = {"gridGeometry": geometry, "axisLabels": labels, "gridSize": shape, "gridLowerBound": (0, 0, 0)}
    attrs |= {"gridOriginOffset": origin, "gridSpacing": spacing, "eleAnchorPt": "beginning"}
    attrs |= {"harmonic": 1, "fundamentalFrequency": 1e9}
    components = {f"electricField/{label}": part for label, part in zip(labels, parts, strict=True)}
    mesh = FieldMesh(data={"attrs": attrs, "components": components})
    mesh.scale = 3
    mesh.phase = 0.7

    place = (0.24, 0.32, 0.43)  # r = 0.4
    expected = np.array([mesh.interpolate("E" + label, (0.4, 0, 0.43) if is_round else place) for label in labels])
    if is_round:
        expected = np.array([[0.6, -0.8, 0], [0.8, 0.6, 0], [0, 0, 1]]) @ expected
    maps = {"P": names["from_mesh"](mesh, "E"), "Q": names["from_mesh"](mesh, "E", np.imag)}
    monitors = {f"at_{name}{axis}": f"{name}{axis}(x, y, z)" for name in maps for axis in "xyz"}
    run = sf.track(position=place, momentum=(0, 0, 0), eps=0, span=(0, 1), params=maps, monitor=monitors)
    assert [run[name][0] for name in monitors] == pytest.approx([*expected.real, *expected.imag], rel=1e-10)


def test_the_reference_page_has_every_name_and_flag():
    text = (ROOT / "docs" / "reference.md").read_text("utf-8")
    commands = typer.main.get_command(app).commands.values()
    flags = {flag for command in commands for parameter in command.params for flag in parameter.opts if "--" in flag}
    assert [word for word in [*sf.__all__, *flags] if not re.search(rf"{word}\b", text)] == []


@pytest.mark.parametrize(
    "name", [name for name in sf.__all__ if ">>>" in (getattr(sf, name).__doc__ or "") and name != "report"]
)
def test_docstring_examples(name):
    examples = doctest.DocTestParser().get_doctest(getattr(sf, name).__doc__, {"sf": sf}, name, None, 0)
    assert doctest.DocTestRunner().run(examples).failed == 0


@pytest.fixture
def script(tmp_path, monkeypatch):
    def run(name, *arguments):
        monkeypatch.syspath_prepend(ROOT / "scripts")
        monkeypatch.setattr(sys, "argv", [name, "--out", str(tmp_path), *arguments])
        names = runpy.run_path(str(ROOT / "scripts" / f"{name}.py"), run_name="__main__")
        assert list(tmp_path.glob("*.png"))
        return names

    return run


def test_hydrogen_falls_in_on_time(script):
    names = script("hydrogen")
    assert names["eps"] == pytest.approx(2.590626e-7, rel=1e-6)
    assert names["radius"][-1] == pytest.approx(0.01, rel=1e-7)
    assert names["orbit"].t[-1] == pytest.approx(6.43345e5, rel=3e-6)
    assert names["picoseconds"][-1] == pytest.approx(15.5618, rel=1e-5)


def test_cosmology_finds_the_quantum_correction(script, capsys):
    script("cosmology", "--quick")
    found = re.findall(r"correction (\S+), reduction of order (\S+)", capsys.readouterr().out)
    for pair, end in zip(found, (1.84839223734216, 1.84839272562342), strict=True):
        assert list(map(float, pair)) == pytest.approx([end - 1.84839248149319] * 2, rel=1e-5)


def test_the_figure_of_the_methods_shows_where_each_holds(script):
    errors = script("methods", "--quick")["errors"]
    assert max(errors["mirror scheme"]) < 1e-13
    assert errors["causal scheme"][0] < 1e-12 < errors["reduction to order 1"][0]
    assert not errors["causal scheme"][1] < 1e-6


def test_the_effective_theory_follows_its_parent(script):
    assert script("effective_theory", "--quick")["slopes"] == pytest.approx(
        {"fourth order": 3, "without the last term": 2}, abs=0.1
    )


def test_gravity_keeps_its_constraints_and_agrees_with_other_solvers(script):
    names = script("gravity", "--quick")
    violations, distances = names["violations"], names["distances"]
    for eps in (1e-4, -1e-4):
        assert 100 * violations[eps, 16] < violations[eps, 10] < 1e-6
    assert max(distances["scalar-tensor form"], distances["reduction of order"]) < 1e-8
    assert distances["explicit solver"] > 1e-3

    # The mass and the field at the centre are those on which a prototype and an explicit Chebyshev code agreed.
    # The shift with eps is the prototype's alone.
    shells = names["shells"]
    plain = shells[0, 151]
    assert plain["mass"][0, -1] == pytest.approx(0.2084610, abs=1e-7)
    assert plain["phi"][-1, 0] == pytest.approx(-0.5369392, abs=1e-7)
    for eps in (1e-6, -1e-6):
        assert (shells[eps, 151]["phi"][-1, 0] - plain["phi"][-1, 0]) / eps == pytest.approx(2.033, abs=1e-3)
    coarse, fine = (abs(shells[0, points]["unused"]).max() for points in (121, 151))
    assert fine < coarse * (120 / 150) ** 7  # the differences are at least of seventh order


@pytest.mark.filterwarnings("ignore::symbolic.errors.AccuracyWarning")
def test_the_benchmark_runs(script, capsys):
    script("benchmark", "--quick")
    printed = capsys.readouterr().out
    assert all(
        word in printed for word in ("lfilter", "Radau", "DOP853", "solve_bvp", "2 cores", "whole process", "memory x")
    )
