"""The example studies run at their small size, and show what they say they show."""

import ast
import runpy
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import selfforce as sf

SCRIPTS = Path(__file__).parents[1] / "scripts"


@pytest.fixture
def script(tmp_path, monkeypatch):
    def run(name):
        path = SCRIPTS / f"{name}.py"
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        imported = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
        assert not {module.partition(".")[0] for module in imported} & {"selfforce", "numeric", "symbolic"}
        used = {node.attr for node in nodes if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "sf"}
        assert used <= set(sf.__all__)
        monkeypatch.setattr(sys, "argv", [path.name, "--quick", "--out", str(tmp_path / "new" / "folder")])
        names = runpy.run_path(str(path), run_name="__main__")
        assert (tmp_path / "new" / "folder" / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        return names

    matplotlib.use("agg")
    yield run
    pyplot.close("all")


def test_convergence(script):
    orders = [fit["order"] for fit in script("convergence")["result"].orders()]
    assert orders == pytest.approx([1, 0, 1, 0], abs=1e-3)


def test_eps_order(script):
    fits = script("eps_order")["result"].orders("eps", "relative_error")
    assert [fit["order"] for fit in fits] == pytest.approx([1, 0, 1, 1], abs=1e-4)


def test_gamma(script):
    names = script("gamma")
    accuracy, growth = names["accuracy"], names["growth"]
    assert np.array_equal(accuracy["status"] == "unstable", growth["growth per step"] >= 1)
    assert accuracy["error"][1:] == pytest.approx(1e-3 * 2e-2 * (accuracy["gamma"][1:] - 0.5), rel=1e-2)


def test_stability_map(script):
    names = script("stability_map")
    result = names["result"]
    assert np.array_equal(result["growth"] < 1, result["z"] * (result["gamma"] - 0.5) > 1)
    assert names["agreeing"] == 25


def test_work_precision(script):
    fits = script("work_precision")["result"].orders()
    assert [fit["order"] for fit in fits] == pytest.approx([1, 1, 2, 3, 4, 5, 6], abs=0.05)


def test_reduction(script):
    errors = script("reduction")["result"]["error"]
    assert min(errors[0], errors[-1]) > 2 * errors.min()
