"""`analyze`, `study`, `reference` and `derive` take the equations and `init` where `evolve` does, vectors included."""

import json

import numpy as np
import pytest
import sympy as sp

import selfforce as sf

EPS = 1e-3
OSCILLATOR = "r'' = -r + eps r'''"
CIRCLE = {"r": [1, 0], "r'": [0, 1]}
ROTATION = "z' = 1j w z + eps z''"

# Each component of the oscillator has the roots of eps λ³ = λ² + 1: a real runaway, and a pair near ±i.
RUNAWAY = max(np.roots([EPS, -1, 0, -1]).real)
PHYSICAL = max(np.roots([EPS, -1, 0, -1]), key=np.imag)

t, eps = sp.symbols("t eps")
r = sp.ImmutableMatrix([sp.Function("r_1")(t), sp.Function("r_2")(t)])
RESIDUAL = r.diff(t, 2) + r - eps * r.diff(t, 3)
BY_MATRIX = {r: [1, 0], r.diff(t): [0, 1]}
BY_PARTS = {"r_1": 1, "r_2": 0, "r_1'": 0, "r_2'": 1}
PARTS = [OSCILLATOR.replace("r", name) for name in ("r_1", "r_2")]

# Ways to write that oscillator. They are functions, since an iterator serves only once.
SPELLINGS = {
    "vector": lambda: (OSCILLATOR, CIRCLE),
    "list": lambda: (PARTS, BY_PARTS),
    "iterator": lambda: (iter(PARTS), BY_PARTS),
    "sympy list": lambda: ([sp.Eq(entry, 0) for entry in RESIDUAL], BY_MATRIX),
    "matrix": lambda: (RESIDUAL, BY_MATRIX),
    "matrix equation": lambda: (sp.Eq(r.diff(t, 2), eps * r.diff(t, 3) - r), BY_MATRIX),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_analyze_takes_equations_first_and_a_scheme_by_name(spelling):
    """The floor of gauss2 is six time constants of the runaway."""
    analysis = sf.analyze(*SPELLINGS[spelling](), eps=EPS, scheme="gauss2")
    assert analysis.rates[0] == pytest.approx(RUNAWAY, rel=1e-12)
    assert analysis.floor == pytest.approx(6 / RUNAWAY, rel=1e-6)


@pytest.mark.parametrize("spelling", ["vector", "matrix equation"])
def test_reference_and_derive_take_equations_first(spelling):
    state = sf.reference(*SPELLINGS[spelling](), eps=EPS, t=1, digits=10)
    second = state["r"][1] if spelling == "vector" else state["r_2"]
    assert float(second) == pytest.approx(np.exp(PHYSICAL).imag / PHYSICAL.imag, rel=1e-9)
    text = sf.derive(*SPELLINGS[spelling](), eps=EPS, scheme="gauss1").markdown
    assert r"{\Delta t} > 2 \varepsilon" in text
    assert f"| rate of an extra mode | $`{RUNAWAY:.7g}`$ |" in text


def test_a_study_of_a_complex_equation_has_the_error_of_the_midpoint_rule():
    """At eps = 0 that is gauss1, which multiplies z by (1 + i w dt/2)/(1 − i w dt/2) in each step."""
    study = sf.study(ROTATION, {"z": 1}, params={"w": 2}, eps=0, dt=0.1, span=(0, 1), scheme="gauss1", samples=2)
    error = ((1 + 0.1j) / (1 - 0.1j)) ** 10 - np.exp(2j)
    assert study["error"][0] == pytest.approx(max(abs(error.real), abs(error.imag)), rel=1e-9)


def test_a_complex_equation_has_its_rates_and_their_conjugates():
    extra = max(np.roots([EPS, -1, 2j]), key=abs)
    rates = sf.analyze(ROTATION, eps=EPS, params={"w": 2}).rates
    assert sorted(rates, key=np.imag) == pytest.approx([extra, extra.conjugate()], rel=1e-10)


def test_a_scheme_in_the_first_place_is_still_a_scheme(tmp_path):
    """The file holds BDF2, which is stable for z > 4."""
    file = tmp_path / "order=2.json"
    file.write_text(json.dumps({"rho": ["3/2", -2, "1/2"], "sigma": [1]}))
    for scheme in (file, str(file), "bdf2"):
        assert sf.analyze(scheme).threshold == sf.analyze(scheme=scheme).threshold == 4
    assert "z_* = 4" in sf.derive(str(file)).markdown
    assert sf.analyze("gauss2", equations=OSCILLATOR, eps=EPS).floor == pytest.approx(6 / RUNAWAY, rel=1e-6)
    assert sf.derive("lad").markdown == sf.derive(equations="lad").markdown


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sf.analyze("bdf2", CIRCLE), "goes with equations"),
        (lambda: sf.study("gaussian", CIRCLE, eps=EPS, dt=0.1), "goes with equations"),
        (lambda: sf.derive(OSCILLATOR, equations=OSCILLATOR), "equations once"),
        (lambda: sf.reference(OSCILLATOR, CIRCLE, init=CIRCLE, eps=EPS, t=1), "init once"),
        (lambda: sf.study(OSCILLATOR, CIRCLE, force="gaussian"), "either a force or equations"),
        (lambda: sf.analyze(scheme=OSCILLATOR), "no scheme"),
        (lambda: sf.derive(scheme=OSCILLATOR), "no scheme"),
    ],
)
def test_a_call_of_neither_shape_is_refused(call, message):
    with pytest.raises(sf.InputError, match=message):
        call()


def test_the_commands_take_vectors(cli):
    problem = [OSCILLATOR, "--init", "r=[1,0]", "--init", "r'=[0, 1]", "--eps", EPS]
    status, output, _ = cli("stability", *problem, "--scheme", "gauss2", "--json")
    assert (status, json.loads(output)["floor"]) == (0, pytest.approx(6 / RUNAWAY, rel=1e-6))
    status, output, _ = cli("derive", *problem)
    assert (status, output) == (0, sf.derive(OSCILLATOR, CIRCLE, eps=EPS).markdown)

    # Reduced to order zero, the motion is the circle of eps = 0.
    status, output, _ = cli("study", *problem, "--scheme", "reduced0", "--span", 0, 1, "--samples", 2, "-o", "-")
    amplitudes = np.array([1 + 1j * PHYSICAL.real / PHYSICAL.imag, -1j / PHYSICAL.imag])
    exact = np.outer([1, PHYSICAL], amplitudes * np.exp(PHYSICAL)).real
    error = np.abs(exact - [[np.cos(1), np.sin(1)], [-np.sin(1), np.cos(1)]]).max()
    row = dict(zip(*(line.split(",") for line in output.splitlines()), strict=False))
    assert (status, float(row["error"])) == (0, pytest.approx(error, rel=1e-6))


@pytest.mark.parametrize(
    "call",
    [
        lambda params: sf.evolve("y' = (ϕ - 2φ) y", {"y": 1}, span=(0, 1), params=params),
        lambda params: sf.reference("y' = (ϕ - 2φ) y", {"y": 1}, t=1, params=params),
        lambda params: sf.solve("ϕ + φ t", eps=1e-3, span=(0, 1), params=params),
    ],
)
@pytest.mark.parametrize("other", ["ϕ", "phi"])
def test_two_spellings_of_one_parameter_are_refused(call, other):
    with pytest.raises(sf.InputError, match="two spellings"):
        call({"φ": 1, other: 5})


def test_a_column_is_found_by_its_greek_letter():
    run = sf.evolve("ω' = 2", {"ω": 0}, span=(0, 1), samples=2)
    assert [run["ω"][-1], run["ω'"][-1], run["omega"][-1]] == pytest.approx([2, 2, 2])
