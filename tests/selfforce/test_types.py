"""What a user's mypy makes of the public names, in a folder of their own and without our settings."""

import os
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

PREAMBLE = """\
from fractions import Fraction
from pathlib import Path

import mpmath
import numpy as np
import pint
import sympy as sp
from distributed import Client

import selfforce as sf

units = pint.get_application_registry()
times, mixed, start = np.linspace(0, 1, 11), ["3/2", -2, "1/2"], {"x": 1, "x'": "1/3"}
"""

# A call, and its type without the names of modules.
REVEALED = [
    ('sf.analyze("bdf2")', "Analysis"),
    ('sf.solve("gaussian", eps=1e-3)', "Solution"),
    ('sf.study("gaussian", eps=1e-3, dt=[0.1, 0.01])', "Study"),
    ('sf.derive("bdf2")', "Derivation"),
    ("sf.evolve(\"x'' = -x\", start, span=(0, 1), method='dirac', check=True)", "Trajectory"),
    ('sf.evolve("u_tt = u_xx", {"u": np.sin, "u_t": 0}, span=(0, 1), domain=(0, "2 pi"), points=8)', "Field"),
    ('sf.track(("x", 0, 0.5), momentum=np.ones((2, 3)), particle="electron", span=(0, "1 ns"), t=times)', "Tracks"),
    ('sf.analyze("x\' = -x", start, scheme="gauss2")', "EquationAnalysis"),
    ("sf.analyze([\"x' = -x + eps x''\"], eps=0.1)", "EquationAnalysis"),
    ('sf.analyze("gauss2", equations="x\' = -x")', "EquationAnalysis"),
    ('sf.study("x\' = -x", start, dt=0.1, span=(0, 1))', "Study"),
    ('sf.derive(["x\' = -x"], start, scheme="gauss3")', "Derivation"),
    ('sf.reference("x\' = -x", start, t=1)', "dict[str, Any]"),
    ("sf.report()", "Report"),
    ("sf.reference(\"x'' = -x\", init=start, t=1)", "dict[str, Any]"),
    ('sf.reference(equations=["A = eps A\' + t"], eps=0.1, t=times)', "dict[str, Any]"),
]

RIGHT = [
    'sf.analyze(sf.Multistep(mixed, np.ones(1))).is_stable(eps="1e-3", dt=Fraction(1, 10))',
    'sf.analyze(sf.RungeKutta([["5/12", "-1/12"], [0.75, 0.25]], ["3/4", 0.25]))',
    'sf.analyze(Path("mine.json"))',
    'sf.solve(np.sin, eps=mpmath.mpf("1e-3"), span=(0, "2 pi"), samples=np.int64(5), progress=print).alpha.max()',
    "sf.solve(lambda t: [t, t**2], eps=np.float32(0.1), span=times[[0, -1]], position=[0, 1], progress=False)",
    'sf.solve(times, eps=Fraction(1, 1000), dt=0.1, scheme=sf.read_scheme("mine.json"))',
    'sf.solve(["sin(w t)", 0, sp.Symbol("t")], eps="1e-3", span=[0, 1], params={"w": 2})',
    'sf.solve("B", particle=sf.Particle(charge="2 e", mass=1e-26), dt=units.Quantity(1, "ns"), params={"B": "1 N"})',
    'sf.solve(sf.ForceTable([0, 1, 2], [[0, 1], [1, 1], [2, 1]]), particle="electron")',
    'sf.solve(sf.read_force("pulse.csv", force_column=["Fx", 3]), eps=1e-3)',
    'sf.study(["gaussian", "sin4"], eps=times, dt=["10*eps", 0.1], scheme=["bdf2", Path("mine.json")]).plot(x="eps")',
    'sf.sweep(lambda dt: {"error": dt}, {"dt": [0.1, 0.01]}, executor=Client.current())',
    'sf.derive(equations="u_tt = u_xx + eps u_ttt", init={"u": 1}).save("field.md")',
    'sf.reference("gaussian", eps="1e-24", t=9) + 1',
    'sf.reference("gaussian", eps=0.1, t=[9, "9.5"], dt=0.5, scheme="bdf2")[0]',
    'sf.best_order("gaussian", eps=0.2, t=range(5)).order + 1',
    'sf.dirac("sin(t)").subs(sf.symbols.eps, 1)',
    "sf.reduce_order([\"x'' = -x + eps x'''\"], 2, guess={\"x''\": 0})[0]",
    'sf.load("run.npz").alpha, sf.load("study.npz").plot(x="eps")',
    'loaded: sf.Trajectory = sf.load("orbit.npz")',
]

# A call, and the code of its error.
WRONG = [
    ('sf.evolve("x\' = x", start, span=(0, 1), method="mirror")', "call-overload"),
    ('sf.evolve("x\' = x", start, span=20)', "call-overload"),
    ('sf.evolve("x\' = x", start, span=(0, 1)).mesage', "attr-defined"),
    ("sf.track(momentum=1, eps=1e-3, span=(0, 1))", "arg-type"),
    ('sf.solve("gaussian", eps=[1, 2])', "arg-type"),
    ('sf.solve("gaussian", eps=1e-3, span=20)', "arg-type"),
    ('sf.solve("gaussian", eps=1e-3, samples=2.5)', "arg-type"),
    ('sf.solve("gaussian", epsilon=1e-3)', "call-arg"),
    ('sf.solve("gaussian", eps=1e-3).alhpa', "attr-defined"),
    ("sf.analyze(2)", "call-overload"),
    ('sf.study("gaussian", eps=1e-3, dt=0.1, progress="yes")', "call-overload"),
    ("sf.derive(force=np.sin)", "call-overload"),
    ("sf.dirac(lambda t: t)", "arg-type"),
    ('sf.reference("gaussian", eps=0.1)', "call-overload"),
    ("sf.Particle(charge=[1], mass=1)", "arg-type"),
    ('sf.load("run.npz").alhpa', "attr-defined"),
]

LINES = [*(f"reveal_type({call})" for call, _ in REVEALED), *RIGHT, *(call for call, _ in WRONG)]


@pytest.fixture(scope="module")
def said(tmp_path_factory):
    """What mypy says about each of `LINES`, and under None about anything else."""
    folder = tmp_path_factory.mktemp("user")
    examples = re.findall(r"^```python\n(.*?)^```", (ROOT / "README.md").read_text("utf-8"), re.MULTILINE | re.DOTALL)
    assert examples
    (folder / "readme.py").write_text("\n".join(examples), "utf-8")
    (folder / "calls.py").write_text(PREAMBLE + "\n".join(LINES), "utf-8")
    # On PYTHONPATH the project is an installed package to mypy, which then needs py.typed and reports nothing inside.
    result = subprocess.run(
        [sys.executable, "-m", "mypy", "--config-file=", "--ignore-missing-imports", "--no-error-summary", "."],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 1, result.stdout + result.stderr
    lines = {f"calls.py:{number}": line for number, line in enumerate(LINES, PREAMBLE.count("\n") + 1)}
    messages = defaultdict(str)
    for message in result.stdout.splitlines(keepends=True):
        messages[lines.get(message.partition(": ")[0])] += message
    return messages


def test_the_example_in_the_readme_passes(said):
    assert not said[None]


@pytest.mark.parametrize(("call", "expected"), REVEALED)
def test_a_result_has_its_real_type(said, call, expected):
    message = said[f"reveal_type({call})"].partition(": ")[2]
    assert re.sub(r"\w+\.", "", message) == f'note: Revealed type is "{expected}"\n'


@pytest.mark.parametrize("call", RIGHT)
def test_a_valid_call_passes(said, call):
    assert not said[call]


@pytest.mark.parametrize(("call", "code"), WRONG)
def test_a_wrong_call_is_caught(said, call, code):
    assert f"[{code}]" in said[call]
