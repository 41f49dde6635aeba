"""References for equations, in mpmath."""

import mpmath
import pytest

import selfforce as sf

OSCILLATOR = "x'' = -x + eps x'''"
AT_REST = {"x": 1, "x'": 0}
QUIET = {"x": 0, "x'": 0}


def agree(found, exact, digits):
    return abs(found / exact - 1) < mpmath.mpf(10) ** -digits


def test_thirty_digits_of_the_anharmonic_oscillator():
    reports = []
    found = sf.reference("x'' = -x - x^3 + eps x'''", init=AT_REST, eps=0.1, t=20, progress=reports.append)
    with mpmath.workdps(40):
        assert agree(found["x"], mpmath.mpf("-0.305807054336359556967428239178996"), 30)
        assert agree(found["x'"], mpmath.mpf("0.113036116742666636885184086929743"), 30)
    assert list(found) == ["t", "x", "x'", "x''", "alpha_x"]
    assert reports[-1] == 1


@pytest.mark.parametrize(
    ("top", "eps", "digits"), [(3, "1e-43", 40), (3, "-0.1", 18), (3, "0.1", 18), (4, "-1e-4", 18), (5, "1e-6", 18)]
)
def test_every_column_has_the_digits_of_the_exact_root(top, eps, digits):
    """The start, the state and eps are decimals that float64 does not hold."""
    init = {"x": "0.1", "x'": 0}
    found = sf.reference("x'' = -x + eps x" + "'" * top, init=init, eps=eps, t=["0.9", 0.4], start=0.3, digits=digits)
    with mpmath.workdps(digits + 60):
        small = mpmath.mpf(eps)
        rate = mpmath.findroot(lambda r: small * r**top - r**2 - 1, 1j)
        for row, elapsed in enumerate(["0.6", "0.1"]):
            wave = (1 + 1j * rate.real / rate.imag) * mpmath.exp(rate * mpmath.mpf(elapsed)) / 10
            for name, factor in {"x": 1, "x'": rate, "x''": rate**2, "alpha_x": small * rate**top}.items():
                assert agree(found[name][row], (factor * wave).real, digits)


@pytest.mark.parametrize("force", ["Heaviside(t - 1/3) sin(t)", "abs(t - 1/3) + t^2"])
def test_a_prescribed_force_has_the_alpha_of_its_own_reference(force):
    options = {"eps": "0.01", "t": ["0.32", "1/3", "0.5"], "digits": 20}
    found = sf.reference(f"x'' = {force} + eps x'''", init=QUIET, **options)["alpha_x"]
    with mpmath.workdps(30):
        assert all(agree(a, b, 20) for a, b in zip(found, sf.reference(force, **options), strict=True))


def test_a_jump_in_the_state():
    found = sf.reference("x'' = Heaviside(x) + eps x'''", init={"x": -1, "x'": 1}, eps="0.02", t="0.99", digits=20)
    with mpmath.workdps(40):
        eps = mpmath.mpf("0.02")
        crossing = mpmath.findroot(lambda T: T - 1 + eps**2 - eps * (eps + T) * mpmath.exp(-T / eps), 1)
        assert agree(found["x''"], mpmath.exp((mpmath.mpf("0.99") - crossing) / eps), 20)


def test_eps_inside_a_function_and_an_implicit_equation():
    found = sf.reference(
        "x'^2 = exp(2t) + sin(eps x'') - sin(exp(t)/10^5)", init={"x": 1}, eps="1e-5", t=1, digits=20, guess={"x'": 1}
    )
    with mpmath.workdps(30):
        assert agree(found["x"], mpmath.e, 20)


def test_exact_zeros_and_the_start():
    found = sf.reference(
        "x'' = -g + eps x'''", init={"x": "g/2", "x'": 0}, eps=1e-3, t=[0, 2], params={"g": 3}, digits=9
    )
    assert found["alpha_x"] == [0, 0]
    assert (found["x"], found["x'"]) == ([1.5, pytest.approx(-4.5)], [0, pytest.approx(-6)])


@pytest.mark.parametrize(
    ("equation", "options", "message"),
    [
        (OSCILLATOR, {"eps": 0, "t": "pi"}, "x' at t = 3.14159 cannot be confirmed"),
        ("x'' = Heaviside(t - 2) + eps x'''", {"eps": 1e-30}, "cannot be confirmed"),
        ("x'' = exp(-1000 (t - 9)^2) + eps x'''", {"eps": 1e-30}, "cannot be confirmed"),
        ("x'' = -x + Heaviside(t - 0.5) + eps x''''", {"eps": -1e-3}, "only oscillate"),
        ("x'' = sqrt(1.1 - t) + eps x'''", {}, "no reference this far.*not real"),
        ("x'' = sqrt(t + 0.1) + eps x'''", {"eps": -0.1}, "before the start"),
        (OSCILLATOR, {"t": [-1, 1]}, "one side of the start"),
        (OSCILLATOR, {"init": {"x": 1}}, "No initial value for x'"),
        (OSCILLATOR, {"dt": 0.1}, "belong to a force"),
        (OSCILLATOR, {"digits": 1000}, "from 1 to 250"),
        ("sin(t)", {}, "belong to equations"),
        ("u_tt = u_xx + eps u_ttt", {}, "not for fields"),
    ],
)
def test_what_cannot_be_confirmed_is_refused(equation, options, message):
    with pytest.raises(sf.InputError, match=message):
        sf.reference(equation, **{"init": AT_REST, "eps": 0.1, "t": 1, "digits": 6} | options)


def test_command_line(cli):
    flags = ["--init", "x=0", "--init", "x'=0", "--eps", "1e-6", "--at", "5 - 1e-6", "--at", 10, "--digits", 11]
    status, out, _ = cli("reference", "x'' = -x + Heaviside(t - 5) + eps x'''", *flags)
    header, first, last = (line.split(",") for line in out.splitlines())
    assert (status, header) == (0, ["t", "x", "x'", "x''", "alpha_x"])
    assert (first[3], last[1], last[2]) == ("0.36787944117", "0.71633804423", "-0.95892159369")
