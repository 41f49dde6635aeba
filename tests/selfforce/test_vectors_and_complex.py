"""Vectors and complex unknowns, against exact solutions."""

import mpmath
import numpy as np
import pandas as pd
import pytest
import sympy as sp

import selfforce as sf

KEPLER = "r'' = -r/norm(r)^3 + eps r'''"
CIRCLE = {"r": [1, 0], "r'": [0, 1]}
ROTATION = "z' = w z + eps z''"


def circle(t):
    return np.stack([np.cos(t), np.sin(t)], axis=-1)


def slow_rate(w, eps):
    """Of ROTATION: the root of eps s² − s + w that stays finite at eps = 0."""
    return 2 * w / (1 + np.sqrt(1 - 4 * eps * w))


@pytest.mark.parametrize("end", [7, -7])
def test_a_vector_follows_keplers_circle(end):
    run = sf.evolve(KEPLER, CIRCLE, eps=0, span=(0, end), monitor={"L": "cross(r, r')"}, check=True)
    assert run.keys() == list(run.errors) == ["t", "r", "r'", "r''", "alpha_r", "L"]
    assert run["r"] == pytest.approx(circle(run.t), abs=1e-12)
    assert run["r'"] == pytest.approx(circle(run.t + np.pi / 2), abs=1e-12)
    assert run["L"] == pytest.approx(1, abs=1e-12)
    assert run["r_2"] == pytest.approx(np.sin(run.t), abs=1e-12)


def test_radiation_takes_angular_momentum_at_the_known_rate():
    """To first order in eps, L' = −eps L/r³, and on a circle r = L². So L⁶ = 1 − 6 eps t."""
    run = sf.evolve(KEPLER, CIRCLE, eps=1e-6, t=[100], monitor={"L": "cross(r, r')"})
    assert 1 - run["L"][0] ** 6 == pytest.approx(6e-4, rel=1e-4)


def test_a_vector_parameter_and_own_names():
    equation = "d^2r/ds^2 = -r + g + tau r'''"
    start = {"r": [1, "a"], "dr/ds": pd.Series({"y": 1.0, "x": 0.0})}
    params = {"g": np.array([0, 0.5]), "a": 0.5, "tau": 0}
    run = sf.evolve(equation, start, params=params, small="tau", variable="s", span=(0, 3))
    assert run["r"] == pytest.approx(circle(run["s"]) + params["g"], abs=1e-12)


def test_an_equation_of_sympy_matrices():
    t = sp.Symbol("t")
    r = sp.ImmutableMatrix([sp.Function(name)(t) for name in "xy"])
    run = sf.evolve(sp.Eq(r.diff(t, 2), -r), {r: [1, 0], r.diff(t): [0, 1]}, t=[2])
    assert [run["x"][0], run["y"][0]] == pytest.approx(circle(2), abs=1e-12)


@pytest.mark.parametrize(
    ("equation", "start", "options", "words"),
    [
        (KEPLER, {"r": [1, 0], "r'": [0, 1, 0]}, {"eps": 0}, "r has 2 components, and r' has 3"),
        (KEPLER, CIRCLE, {"eps": 0, "stop": "r < 1"}, "`r`.* cannot be compared"),
        ("r'' = 1 - r", CIRCLE, {}, "vector `r`.* meets the scalar"),
        ("r'' = g - r", CIRCLE, {"params": {"g": [0, 0, 1]}}, "`g`, of 3 components"),
        ("r'' = [0, 0, -g]", CIRCLE, {"params": {"g": 1}}, r"`\[\.\.\.\]`, of 3 components"),
        ("r'' = -r*r", CIRCLE, {}, "Use dot"),
        ("y' = -y", {"y": "1,5"}, {}, "Unexpected `,`"),
        ("z' = I z", {"z": 1}, {}, "written 1j"),
        ("z' = 1j z", {"z": 1}, {"stop": "z > 1"}, "is complex"),
        ("y' = Re(1 - y)", {"y": 0}, {}, "Unknown function `Re`"),
    ],
)
def test_what_does_not_fit_is_refused_by_name(equation, start, options, words):
    with pytest.raises(sf.InputError, match=words):
        sf.evolve(equation, start, span=(0, 1), **options)


@pytest.mark.parametrize(("w", "start"), [(-0.1 + 2j, 1 - 0.5j), ("-0.1 + 2j", "1 - 1j/2")])
def test_a_complex_unknown_has_the_slow_rate(w, start):
    run = sf.evolve(ROTATION, {"z": start}, eps=1e-3, params={"w": w}, span=(0, 3))
    rate = slow_rate(-0.1 + 2j, 1e-3)
    assert run["z"] == pytest.approx((1 - 0.5j) * np.exp(rate * run.t), abs=1e-11)
    assert run["alpha_z"] == pytest.approx(1e-3 * rate**2 * run["z"], rel=1e-8)
    assert list(run.columns())[:3] == ["t", "z_re", "z_re'"]


def test_a_complex_reference_has_all_its_digits():
    answer = sf.reference(ROTATION, {"z": 1}, eps="0.01", params={"w": "1j"}, t=1, digits=20)
    with mpmath.workdps(30):
        rate = 2j / (1 + mpmath.sqrt(1 - mpmath.mpc(0, "0.04")))
        assert abs(answer["z"] - mpmath.exp(rate)) < 1e-20


@pytest.mark.parametrize("sign", [1, -1])
def test_a_complex_guess_picks_the_root(sign):
    run = sf.evolve("z'^2 = -z^2", {"z": 1}, guess={"z'": sign * 1j}, t=[2])
    assert run["z"] == pytest.approx([np.exp(sign * 2j)], abs=1e-12)


@pytest.mark.parametrize(
    ("equations", "options", "expected"),
    [
        ("y' = 2j y", {"params": {"j": 0.5}}, np.e),
        ("y' = 2j y", {"variable": "j"}, np.e),
        (["y' = 2j", "j = t"], {}, 2),
    ],
)
def test_2j_is_a_product_where_j_is_a_name(equations, options, expected):
    y = sf.evolve(equations, {"y": 1}, t=[1], **options)["y"]
    assert y.dtype == float
    assert y == pytest.approx([expected], rel=1e-12)


def test_schrodingers_equation_on_a_ring_and_in_a_box():
    ring = sf.evolve("u_t = 1j u_xx", {"u": lambda x: np.exp(2j * x)}, domain=(0, "2 pi"), points=16, t=[1])
    assert ring["u"][0] == pytest.approx(np.exp(2j * ring.x - 4j), abs=1e-10)
    box = sf.evolve("u_t = 1j u_xx", {"u": "sin(x)"}, domain=(0, "pi"), points=33, left="u = 0", right="u = 0", t=[1])
    assert box["u"][0] == pytest.approx(np.exp(-1j) * np.sin(box.x), abs=1e-10)


@pytest.mark.parametrize("grid", [{"domain": (0, "2pi")}, {"domain": (0, "pi"), "left": "u = 0", "right": "u = 0"}])
def test_a_part_that_is_nothing_but_error_is_judged_against_the_other(grid):
    run = sf.evolve("u_t = 1j (u_xx + u)", {"u": "sin(x)"}, span=(0, 1), points=64, **grid)
    assert run.notes == ()
    assert run["u"][-1] == pytest.approx(np.sin(run.x), abs=1e-9)


def test_a_part_that_is_not_resolved_is_still_told():
    with pytest.warns(sf.AccuracyWarning, match="does not resolve .*u_im"):
        sf.evolve("u_t = -u", {"u": "1 + 0.01j abs(sin(x))"}, span=(0, 1), domain=(0, "2pi"), points=32)


def test_arg_is_the_principal_value():
    run = sf.evolve("z' = 1j z", {"z": 1}, span=(0, 6), samples=7, monitor={"phase": "arg(z)"})
    assert run["phase"] == pytest.approx(np.angle(np.exp(1j * run.t)), abs=1e-9)


def test_a_complex_field_with_a_centre_and_a_constraint():
    run = sf.evolve(["u_t = 1j u", "m_x = u"], {"u": "cos(x)"}, domain=(0, 1), points=33, parity={"m": "odd"}, t=[1])
    assert run["m"][0] == pytest.approx(np.exp(1j) * np.sin(run.x), abs=1e-10)


def test_the_command_line_writes_the_parts(cli):
    start = ("--init", "r=[1,0]", "--init", "r'=[0,1]", "--monitor", "z=r_1 + 1j r_2")
    status, table, _ = cli("evolve", KEPLER, "--eps", 0, *start, "--span", 0, 1, "--samples", 2, "-o", "-")
    heading, _, last = table.splitlines()
    assert (status, heading) == (0, "t,r_1,r_1',r_1'',alpha_r_1,r_2,r_2',r_2'',alpha_r_2,z_re,z_im")
    assert list(map(float, last.split(",")[-2:])) == pytest.approx(circle(1), abs=1e-12)
