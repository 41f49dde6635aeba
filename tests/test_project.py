"""The shape of the project: its layers, its public names, and what an installed copy can do."""

import ast
import inspect
import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import typer

import selfforce as sf
from selfforce.cli import app

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"

# The folders and modules of selfforce/. Each may import only those after it.
LAYERS = [
    "__main__",
    "cli",
    "__init__",
    "paper",
    "api",
    "results",
    "figures",
    "units",
    "files",
    "progress",
    "types",
    "version",
    "_shadowing",
]


# The folders of numeric/. Each may import only those before it.
NUMERIC_LAYERS = ["backend", "space", "problem", "linear", "causal", "implicit", "driver", "prescribed", "studies"]


def imported_packages(folder):
    nodes = [node for path in (ROOT / folder).rglob("*.py") for node in ast.walk(ast.parse(path.read_bytes()))]
    names = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    names += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    return {name for name in names if name.partition(".")[0] not in sys.stdlib_module_names}


@pytest.mark.parametrize(
    ("folder", "allowed"),
    [
        ("symbolic", "symbolic sympy mpmath"),
        (
            "numeric",
            "numeric symbolic sympy mpmath numpy scipy numba llvmlite platformdirs loky cloudpickle threadpoolctl",
        ),
    ],
)
def test_imports_run_downward(folder, allowed):
    assert {name.partition(".")[0] for name in imported_packages(folder)} <= set(allowed.split())


def layers_imported(path):
    """`from selfforce import version` imports that module, and any public name comes from `__init__`."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                package, layer, *_ = f"{prefix}{alias.name}.".split(".")
                if package == "selfforce":
                    yield layer if layer in LAYERS else "__init__"


def test_imports_run_downward_inside_selfforce():
    for path in (ROOT / "selfforce").rglob("*.py"):
        layer = path.relative_to(ROOT / "selfforce").parts[0].removesuffix(".py")
        assert layer in LAYERS, f"give {layer} a place among the layers"
        assert set(layers_imported(path)) <= set(LAYERS[LAYERS.index(layer) :]), path


def numeric_modules_imported(path):
    """Also those that a function imports, or only a type checker."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (
                f"{prefix}{alias.name}" for alias in node.names if f"{prefix}{alias.name}".startswith("numeric.")
            )


def test_the_folders_of_numeric_import_in_one_order():
    for path in (ROOT / "numeric").glob("*/**/*.py"):
        layer = path.relative_to(ROOT / "numeric").parts[0]
        assert layer in NUMERIC_LAYERS, f"give {layer} a place among the layers"
        imported = {name.split(".")[1] for name in numeric_modules_imported(path)}
        assert imported <= set(NUMERIC_LAYERS[: NUMERIC_LAYERS.index(layer) + 1]), path
        assert layer != "implicit" or "causal" not in imported, f"{path}: the two methods share no stepping code"
    assert [path.name for path in (ROOT / "numeric").glob("*.py")] == ["__init__.py"]


def test_only_the_layout_and_the_compiled_loop_know_the_numbers_of_the_slots():
    paths = [path for package in ("numeric", "selfforce") for path in (ROOT / package).rglob("*.py")]
    users = {
        path
        for path in paths
        if any(name.startswith("numeric.problem.slots") for name in numeric_modules_imported(path))
    }
    assert {path for path in users if path.parent != ROOT / "numeric/causal/loop"} == {
        ROOT / "numeric/problem/layout.py"
    }


def test_scripts_use_only_public_names():
    assert not [name for name in imported_packages("scripts") if name.startswith(("selfforce.", "numeric", "symbolic"))]


def interface():
    """Every public name with its arguments or attributes, and every command with its flags."""
    found = {}
    for name in sf.__all__:
        value = getattr(sf, name)
        if inspect.isfunction(value):
            parameters = inspect.signature(value).parameters.values()
            found[name] = [p.name + f"@{i}" * (p.kind != p.KEYWORD_ONLY) for i, p in enumerate(parameters)]
        else:
            members = {*dir(value), *getattr(value, "__dataclass_fields__", ())} - {*dir(Exception), *dir(str)}
            found[name] = sorted(member for member in members if not member.startswith("_"))
    for name, command in typer.main.get_command(app).commands.items():
        found[f"selfforce {name}"] = [flag for parameter in command.params for flag in parameter.opts]
    return found


def test_the_interface_is_the_recorded_one():
    """The record only ever grows. Adding to it is a promise to keep the name."""
    assert interface() == json.loads((FIXTURES / "interface.json").read_text())


@pytest.mark.parametrize("kind", ["trajectory", "field", "tracks"])
def test_results_saved_in_format_1_open_whole(kind):
    result = sf.load(FIXTURES / f"{kind}-1.npz")
    name, last = {"trajectory": ("x", 0.3872146119985), "field": ("u", 0.5403173), "tracks": ("gamma", 5.058231)}[kind]
    assert result[name][-1].flat[0] == pytest.approx(last, rel=1e-6)
    assert (result.ok, result.version, type(result).__name__.lower()) == (True, "1.0.0", kind)
    assert "eps" in repr(result)
    assert result.plot().has_data()
    assert "t" in result.columns()
    assert (result.method, result.errors, bool(result.stretches)) == ("causal", None, True)


def test_a_result_saved_in_format_2_opens_whole():
    """It is of r'' = -r, on the unit circle, with the monitor z = r_1 + 1j r_2 and the event left: r_1 < 0."""
    result = sf.load(FIXTURES / "trajectory-2.npz")
    assert result.keys() == ["t", "r", "r'", "r''", "alpha_r", "z"]
    assert result["r"] == pytest.approx(np.c_[np.cos(result.t), np.sin(result.t)], abs=1e-12)
    assert result["z"] == pytest.approx(np.exp(1j * result.t), abs=1e-12)
    assert result.events["left"]["t"] == pytest.approx([np.pi / 2, 5 * np.pi / 2], abs=1e-12)
    assert result.events["left"]["z"] == pytest.approx([1j, 1j], abs=1e-12)
    assert result.at(1)["z"] == pytest.approx(np.exp(1j), abs=1e-12)
    assert "2 times" in repr(result)


def test_a_saved_run_keeps_its_stretches_and_errors():
    result = sf.load(FIXTURES / "trajectory-1-checked.npz")
    assert [method for *_, method in result.stretches] == ["causal", "dirac", "causal"]
    assert abs(result["x"][-1] - 0.7163380442337) < 1e-12 > result.errors["x"]
    assert "±" in repr(result)


def python(code, folder, *path):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, path))}
    return subprocess.run([sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True)


def test_help_loads_nothing_heavy(tmp_path):
    code = "import sys, selfforce.cli; print(*sys.modules)"
    assert not {"numpy", "sympy", "scipy", "numba", "matplotlib", "pint"} & set(python(code, tmp_path).stdout.split())


@pytest.mark.parametrize("name", ["symbolic", "numeric"])
def test_a_shadowed_package_is_named_and_not_run(name, tmp_path):
    (tmp_path / f"{name}.py").write_text("print('ran')")
    result = python("import selfforce", tmp_path)
    assert f"{tmp_path / name}.py shadows it" in result.stderr
    assert not result.stdout


def test_the_wheel_holds_every_module_and_runs_elsewhere(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site := tmp_path / "site")
    for package in ("selfforce", "numeric", "symbolic"):
        assert all((site / path.relative_to(ROOT)).exists() for path in (ROOT / package).rglob("*.py"))
    result = python("import selfforce as sf; print(sf.__file__, sf.analyze('bdf2').threshold)", tmp_path, site)
    assert result.stdout.split() == [str(site / "selfforce" / "__init__.py"), "4"]
