"""Equations, names and units as people bring them."""

import math

import astropy.units as au
import mpmath
import numpy as np
import pint
import pytest
import sympy as sp

import selfforce as sf
from symbolic.equations.system import read_system

pytestmark = pytest.mark.filterwarnings("error::symbolic.errors.AccuracyWarning")

OSCILLATOR, AT_REST = "x'' = -x + eps x'''", {"x": 1, "x'": 0}
RUN = {"eps": 1e-3, "span": (0, 3), "samples": 4}
CIRCLE = {"domain": (0, "2pi"), "points": 8}
pu = pint.UnitRegistry()


def residuals(equations, *parameters, is_field=False):
    return [sp.expand(x) for x in read_system(tuple(equations), frozenset(parameters), is_field).residuals]


@pytest.mark.parametrize(
    "text",
    [
        "x''(t) = -x(t) + eps*x'''(t)",
        "d^2x/dt^2 = -x + eps d^3x/dt^3",
        "d²x/dt² = −x + ε d³x/dt³",
        "d^2 x / d t^2 = -x + eps*d3x/dt3",
        "d^2x(t)/dt^2 = -x + eps d/dt (x'')",
        "d/dt (dx/dt) = -x + eps d^2(x')/dt^2",
        "diff(x, t, 2) = -x + eps diff(x(t), t, t, t)",
        "Derivative(x, t, 2) = -x + eps (x')''",
        "ẍ = -x + eps x\u20db",
    ],
)
def test_spellings_of_one_equation(text):
    assert residuals([text]) == residuals([OSCILLATOR])


@pytest.mark.parametrize(
    "text",
    [
        "∂²u/∂t² = ∂(u ∂u/∂x)/∂x + eps ∂³u/∂t³",
        "u_tt(t, x) = (u u_x)_x + eps diff(u, t, 3)",
        "diff(u, t, 2) = diff(u^2/2, x, 2) + eps u_ttt",
    ],
)
def test_spellings_of_one_field(text):
    assert residuals([text], is_field=True) == residuals(["u_tt = u_x^2 + u u_xx + eps u_ttt"], is_field=True)
    with pytest.raises(sf.InputError, match="--domain"):
        sf.evolve(text, {"u": 0}, **RUN)


def test_primes_on_a_bracket():
    typed = ["x'' = -x/hypot(x, y)^3 + eps y (x y)'''", "(m y')' = -y"]
    plain = ["x'' = -x/(x^2 + y^2)^(3/2) + eps y (x''' y + 3x'' y' + 3x' y'' + x y''')", "m y'' = -y"]
    assert residuals(typed, "m") == residuals(plain, "m")


@pytest.mark.parametrize(
    "text", ["x' = r x(1 - x)", "x' = x(1 + cos(t)) r", "x' = r(t - 1)", "x' = x (t - r)", "x' = dx/dt"]
)
def test_products_and_quotients_stay_so(text):
    assert residuals([text], "r", "dx", "dt") == residuals(
        [text.replace("x(", "x*(").replace("r(", "r*(")], "r", "dx", "dt"
    )
    assert read_system((text,), frozenset({"r", "dx", "dt"}), False).unknowns[0].top == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x'' = -x(t - eps)", "no delay"),
        ("x'' = -x'(t - 1) + eps x'''", "no delay"),
        ("x'' = -x(2t) + eps x'''", "no delay"),
        ("x'' = -x(0) + eps x'''", "no delay"),
        (r"\ddot{x} = -x + \epsilon \dddot{x}", "LaTeX.*x'' for"),
        ("d^2x/dt = -x + eps x'''", r"d\^2x/dt\^2"),
        ("x'' = diff(x, s) + eps x'''", "by t, not by s"),
        ("x'' = (Heaviside(t))' + eps x'''", "delta function"),
        ("x'' = F(t) + eps x'''", "--data"),
    ],
)
def test_a_refusal_says_what_to_type(text, message):
    with pytest.raises(sf.InputError, match=message):
        sf.evolve(text, AT_REST, **RUN)


def test_a_power_that_may_be_a_derivative():
    with pytest.warns(sf.AccuracyWarning, match=r"x\^\(4\) is a power, and eps raises no order"):
        sf.evolve("eps x^(4) + x'' + x = 0", AT_REST, **RUN)


def test_own_names(cli):
    usual, text = sf.evolve(OSCILLATOR, AT_REST, **RUN), "d²x/dz² = -x + τ x'''(z)"
    own = sf.evolve(text, {"x": 1, "dx/dz": 0}, small="τ", variable="z", params={"tau": 1e-3}, span=(0, 3), samples=4)
    assert own["x"].tolist() == usual["x"].tolist()
    assert own["z"].tolist() == [0, 1, 2, 3]
    assert next(iter(own.columns())) == "z"
    assert "x'' = tau*x''' - x" in str(own)
    assert str(sf.reduce_order(text, small="tau", variable="z").rhs) == "-tau*Derivative(x(z), z) - x(z)"
    words = "x'' = -x + tau x'''", "--set", "tau=1e-3", "--init", "x=1", "--init", "x'=0", "--span", 0, 1
    assert "--small tau" in cli("evolve", *words)[2]
    assert cli("evolve", *words, "--small", "tau")[0] == 0
    with pytest.raises(sf.InputError, match="`t` cannot name anything else"):
        sf.evolve("x'' = -t z x + eps x'''", AT_REST, variable="z", **RUN)


@pytest.mark.parametrize("method", ["auto", "dirac"])
def test_a_span_that_runs_backward_retraces_the_solution(method):
    equation, options = "x'' = -x + cos(2t) t + eps x'''", {"eps": 1e-3, "method": method}
    forth = sf.evolve(equation, AT_REST, span=(1, 4), samples=4, **options)
    end = {name: forth[name][-1] for name in AT_REST}
    back = sf.evolve(equation, end, span=(4, 1), t=[4, 3, 2, 1], **options)
    assert np.array([back[name][::-1] for name in back]) == pytest.approx(
        np.array([forth[x] for x in forth]), abs=1e-10
    )
    stopped = sf.evolve(equation, end, span=(4, 0), stop="t < 2.5 and x' < 0", **options)
    assert stopped.message.startswith("Ended at t = 2.5")
    assert stopped.stretches[0][:2] == pytest.approx((4, 2.5))


def test_a_reference_and_a_particle_run_backward():
    found = sf.reference(OSCILLATOR, init=AT_REST, eps=0, t=-1, digits=20)
    with mpmath.workdps(30):
        assert abs(found["x'"] - mpmath.sin(1)) < 1e-20
        assert found["t"] == -1
    run = sf.track(B=(0, 0, 1), momentum=(0.75, 0, 0), model="none", span=(0, -1.25), samples=2)
    assert [run.t[-1], run["uy"][-1]] == pytest.approx([-1.25, 0.75 * math.sin(1)])


def test_a_field_in_sympy():
    t, x, eps = sp.symbols("t x eps")
    u = sp.Function("u")(t, x)
    equation = sp.Eq(u.diff(t, 2), u.diff(x, 2) + eps * u.diff(t, 3))
    field = sf.evolve(equation, {u: sp.sin(x), u.diff(t): 0}, stop=u.diff(x) > 2, **RUN, **CIRCLE)
    typed = sf.evolve("u_tt = u_xx + eps u_ttt", {"u": "sin(x)", "u_t": 0}, **RUN, **CIRCLE)
    assert field["u"].tolist() == typed["u"].tolist()
    assert "runaway" in sf.derive(equations=equation).markdown


@pytest.mark.parametrize("u", [pu, au], ids=["pint", "astropy"])
def test_quantities_are_converted_wherever_they_stand(u):
    t, options = np.linspace(0, 10, 201), {"particle": "electron", "scheme": "bdf4", "dt": 5e-11}
    pulse = np.exp(-((t - 5) ** 2))
    plain = sf.solve(sf.ForceTable(1e-9 * t, 1e-15 * pulse), **options).alpha
    for force in (sf.ForceTable(t * u.ns, pulse * u.fN), pulse * u.fN, lambda t: np.exp(-((1e9 * t - 5) ** 2)) * u.fN):
        found = sf.solve(force, span=[0, 10] * u.ns, **options).alpha
        assert found == pytest.approx(plain, abs=1e-9 * np.abs(plain).max())
    places = np.array([[1.0, 0, 0], [0, 2, 0]])
    given = {
        "B": [0, 0, 1] * u.kilogauss if u is pu else [0, 0, 1] * u.kG,
        "position": places * u.cm,
        "t": [0.5, 1] * u.ns,
    }
    run = sf.track(particle="electron", momentum=(1, 0, 0), span=(0, 1 * u.ns), **given)
    plain = sf.track(
        particle="electron", momentum=(1, 0, 0), span=(0, 1e-9), B=(0, 0, 0.1), position=places / 100, t=[5e-10, 1e-9]
    )
    assert run["x"] == pytest.approx(plain["x"], rel=1e-12)


@pytest.mark.parametrize("u", [pu, au], ids=["pint", "astropy"])
def test_no_unit_is_stripped(u):
    row = np.arange(8.0)
    calls = [
        lambda: sf.evolve(OSCILLATOR, AT_REST, eps=1e-3, span=(0, 9), t=row * u.s),
        lambda: sf.evolve(OSCILLATOR, {"x": 1 * u.cm, "x'": 0}, **RUN),
        lambda: sf.evolve("u_t = u_x", {"u": row * u.m}, span=(0, 1), **CIRCLE),
        lambda: sf.evolve("u_t = u_x", {"u": lambda x: x * u.m}, span=(0, 1), **CIRCLE),
        lambda: sf.evolve("u' = F(t)", {"u": 0}, span=(0, 1), params={"F": lambda t: t * u.N}),
        lambda: sf.evolve("u' = k", {"u": 0}, span=(0, 1), params={"k": 2 * u.N}),
        lambda: sf.track(momentum=[row[:3] * u.m] * 2, particle="electron", span=(0, 1)),
        lambda: sf.track(momentum=(1, 0, 0), position=np.ones((2, 3)) * u.m, eps=0, span=(0, 1)),
        lambda: sf.solve(row * u.N, eps=1e-3, dt=1),
        lambda: sf.solve(row * u.m, particle="electron", dt=1),
        lambda: sf.reference("sin(t)", eps=1e-3, t=row * u.s),
        lambda: sf.study("sin(t)", eps=1e-3, dt=[1, 2] * u.s, span=(0, 9)),
    ]
    for call in calls:
        with pytest.raises(sf.InputError):
            call()


def test_text_with_units_in_track():
    options = {"particle": "electron", "momentum": ("10 MeV/c", 0, 0), "span": (0, "1 ns")}
    run = sf.track(t=["0.1 ns"], stop="x > 5 cm and ux > 9MeV/c", **options)
    assert [run["ux"][0], run.t[0], run["x"][-1]] == pytest.approx([19.5695, 1e-10, 0.05], rel=1e-5, abs=0)
    assert sf.track(stop="x > 2 t + 1e-1 m", **options)["x"][-1] == pytest.approx(0.1)
    with pytest.raises(sf.InputError, match="units do not fit"):
        sf.track(stop="x > 5 ns", **options)


def test_a_table_of_the_electric_field_gives_the_force():
    t = np.linspace(0, 1, 50)
    run = sf.solve(sf.ForceTable(t, t**2, "ns", "kV/cm"), particle="electron", scheme="bdf2")
    assert run.force[-1] == pytest.approx(-1.602176634e-14, rel=1e-12, abs=0)


@pytest.mark.parametrize("term", ["d/dt x^3", "d/dt (x + 1)^3", "d/dt sin(x)**2"])
def test_a_power_after_an_operator_is_refused(term):
    with pytest.raises(sf.InputError, match=r"Write d/dt \(x\^3\)"):
        sf.reduce_order(f"x'' = -{term} - x", 0)


def test_the_variable_renames_no_other_name():
    params = {"k_z": 1, "k_t": 3}
    run = sf.evolve(
        "p_z'' = -(k_z + k_t) p_z", {"p_z": 1, "p_z'": 0}, span=(0, 1), params=params, variable="z", check=True
    )
    assert run["p_z"][-1] == pytest.approx(math.cos(2))
    assert run.keys() == list(run.columns()) == list(run.errors) == ["z", "p_z", "p_z'", "p_z''", "alpha_p_z"]
    grid = {"domain": (0, "2pi"), "points": 8, "params": {"k_z": 4}, "variable": "z"}
    wave = sf.evolve("u_zz = k_z u_xx", {"u": "cos(x)", "u_z": 0}, span=(0, 1), **grid)
    assert [wave["u"][-1, 0], wave["u_z"][-1, 0]] == pytest.approx([math.cos(2), -2 * math.sin(2)])
    assert (list(wave.columns()), wave.inputs["understood"]) == (["z", "x", "u", "u_z"], ["u_zz = k_z*u_xx"])
    with pytest.raises(sf.InputError, match="belong to equations"):
        sf.derive(force="sin(z)", variable="z")


def test_equations_and_conditions_may_be_iterators():
    options = {"span": (0, 0.1), "domain": (0, 1), "points": 12, "variable": "z", "right": "u = 0"}
    field = sf.evolve(iter(["u_zz = u_xx"]), {"u": 0, "u_z": 0}, left=iter(["u = 0"]), **options)
    assert (field.inputs["equations"], field.inputs["left"]) == (["u_zz = u_xx"], ["u = 0"])


def test_reduction_and_reference_take_iterators_too():
    equation = "x'' = -x + eps x'''"
    assert sf.reduce_order(iter([equation])) == [sf.reduce_order(equation)]
    found = sf.reference(iter([equation]), init=AT_REST, eps="1e-24", t=1, digits=10)
    assert float(found["x"]) == pytest.approx(np.cos(1), rel=1e-9)


def test_messages_name_the_users_variable():
    with pytest.warns(sf.AccuracyWarning, match="Ended at z = ") as caught:
        run = sf.evolve("x' = x^2", {"x": 1}, span=(0, 2), variable="z")
    assert run.message == run.notes[0] == str(caught[0].message)
    assert " t = " not in run.message
    with pytest.raises(sf.InputError, match="near z = "):
        sf.reference("x' = x^2", init={"x": 1}, t=2, digits=10, variable="z")
