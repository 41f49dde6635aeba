"""`derive`: what a derivation states, and how it is saved."""

import dataclasses
import json
import re
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import selfforce as sf
from selfforce.files import pdf
from symbolic.documents.general import generalised
from symbolic.documents.model import Display, Row
from symbolic.forces.dirac import ClosedForm

DIAGONAL = "(3 + sqrt(3))/6"
SDIRK = sf.RungeKutta([[DIAGONAL, 0], [f"1 - 2*{DIAGONAL}", DIAGONAL]], ["1/2", "1/2"], "my_sdirk & $co")

# Arguments, and what the derivation must say. The paper gives p and the floor of its own scheme. BDFk is stable for
# z > rho(-1)/sigma(-1), which is 4 for k = 2 and 416/15 for k = 6, and its error is -eps dt^k F^(k+1)/(k+1).
CASES = {
    "paper": ({}, [r"p = 1 - \frac{1}{\gamma - r}", r"\delta T > 2 \varepsilon", r"C_{1} = \frac{24 B \kappa^{4}}"]),
    "bdf6": ({"scheme": "bdf6"}, [r"\frac{416}{15}", r"- \frac{\varepsilon\, \delta T^{6}}{7}\, F^{(7)}"]),
    "gauss3": ({"scheme": "gauss3"}, ["11.8423556133", "its order is 6", "z^{3} - 12 z^{2} + 12 z -120 = 0"]),
    "gauss8": ({"scheme": "gauss8"}, ["61.4814808812", "its order is 16"]),
    "sdirk": ({"scheme": SDIRK}, ["0.928203230276", "1.00657381486", "11.9216294154", "`my_sdirk & $co`"]),
    "free": ({"gamma": "gamma"}, [r"\gamma > \frac{1}{2}", r"z > \frac{2}{2 \gamma - 1}"]),
    "deadbeat": ({"scheme": "deadbeat"}, ["Every step is stable."]),
    "trapezoid": ({"gamma": "1/2"}, ["never damps", "up to degree 2"]),
    "explicit": ({"scheme": sf.RungeKutta([[0, 0], [1, 0]], ["1/2", "1/2"])}, ["never damps", "up to order 2"]),
    "inconsistent": ({"scheme": sf.Multistep([1, -0.9], [1])}, ["not consistent"]),
    "named r": ({"scheme": sf.Multistep([1, -1], ["r", "1 - r"])}, [r"\tilde{r} > \frac{1}{2}"]),
    "step": ({"force": "Heaviside(t)"}, ["C_{1} = 1.", "pre-acceleration"]),
    "long": ({"force": "A*exp(-t^2/2)*cos(3t) + t^5*exp(-t)*Heaviside(t)", "order": 2}, [r"\tilde{A}", "Proof."]),
    "growing": ({"force": "exp(k*t)"}, ["converges only while"]),
    "integral": ({"force": "sech(t)^2, sin(t)", "order": 3}, ["No closed form", r"\int", "Component 2"]),
    "lad": ({"equations": "lad"}, [r"\gamma u_{x}''", r"B_{z} u_{y} - B_{y} u_{z}"]),
    "oscillator": ({"equations": "x'' = -x + eps x'''", "order": 2}, [r"- x - \varepsilon x' + \varepsilon^{2} x"]),
    "orbit": (
        {"equations": [f"{q}'' = -{q}/(x^2 + y^2)^(3/2) + eps {q}'''" for q in "xy"], "order": 2},
        ["$`x`$, $`x'`$, $`y`$, $`y'`$"],
    ),
    "field": (
        {"equations": "u_tt = u_xx - sin(u) + eps u_ttt"},
        [r"i w_{1} - \frac{\varepsilon w_{1}^{2}}{2}", r"w_{1} = \sqrt{k^{2} + 1}", r"\frac{1}{\varepsilon}"],
    ),
    "off balance": ({"equations": "u_tt = u_xx - sin(u) + eps u_ttt", "init": {"u": 1}}, ["does not solve them"]),
    "own names": (
        {
            "equations": "x'' = -omega^2 x + F_0 cos(t) + tau x'''",
            "small": "tau",
            "params": {"omega": 0.7, "F_0": "1/3"},
        },
        [r"| $`\omega`$ | $`0.7`$ |", r"| $`F_{0}`$ | $`\frac{1}{3}`$ |", r"\frac{\omega^{4} x'}{720}", r"> 6 \tau"],
    ),
    "small lambda": (
        {"equations": "x' = -x + lambda x''", "small": "lambda"},
        [r"`lambda` is written $`\tilde{\lambda}`$", r"\lambda = \frac{1}{\tilde{\lambda}}"],
    ),
    "vector": (
        {"equations": "v' = b - v + eps v''", "init": {"v": [1, 0]}, "params": {"b": [0, 0.7]}},
        [
            "the vector $`v`$ has the components $`v_{1}`$, $`v_{2}`$",
            "| $`b_{2}`$ | $`0.7`$ |",
            "v_{2}' = b_{2} - v_{2}",
        ],
    ),
    # About a constant u of modulus one, the waves of this equation have Bogoliubov's frequency, k √(k² + 2g).
    "complex field": (
        {"equations": "1j u_t = -u_xx + g (abs(u)^2 - 1) u + eps u_tt", "init": {"u": "1j"}, "params": {"g": 0.7}},
        [
            r"the complex $`u`$ is $`u_{\mathrm{re}} + i\,u_{\mathrm{im}}`$",
            r"\lambda = k i w_{2}",
            r"\sqrt{k^{2} + 2 g}",
        ],
    ),
    "both": (
        {"scheme": "bdf2", "force": "sin4", "params": {"W": 2}},
        ["z_* = 4", r"\kappa = \frac{\pi \varepsilon}{W}", "| $`W`$ | $`2`$ |"],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_derivation_states_the_known_results_and_fits_the_page(case):
    arguments, statements = CASES[case]
    derivation = sf.derive(**arguments)
    for statement in statements:
        assert statement in derivation.markdown
    if pdf.find_engine() is None:
        pytest.skip("the Markdown is right, but no TeX engine is installed to compile the LaTeX")
    assert "Overfull" not in pdf.compile_pdf(derivation.latex)[1]


def test_the_page_in_the_docs_is_current():
    page = Path(__file__).parents[2] / "docs" / "derivations.md"
    assert page.read_text(encoding="utf-8") == sf.derive().markdown, "run: selfforce derive -o docs/derivations.md"


def test_a_wrong_closed_form_is_not_called_proved(monkeypatch):
    wrong = ClosedForm((), (sf.symbols.t,), (sf.symbols.t,), ())
    monkeypatch.setattr("selfforce.api.exact.closed_form", lambda force: wrong)
    markdown = sf.derive(force="t").markdown
    assert "not proved" in markdown
    assert "Proof" not in markdown


def test_the_best_order_is_the_one_that_best_order_finds():
    best = sf.best_order("gaussian", eps=0.4, t=np.linspace(8, 12, 41), max_order=12)
    derivation = sf.derive(force="gaussian", eps=0.4, span=(8, 12))
    assert f"The best order to stop at is {best.order}," in derivation.markdown
    assert not derivation.notes


def test_an_error_that_is_still_falling_is_not_called_the_least():
    derivation = sf.derive(force="sin(t)", eps=1e-3, span=(0, 1))
    assert "still falling" in derivation.markdown
    assert "still falling" in derivation.notes[0]
    assert "best order to stop at is" not in derivation.markdown


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"eps": 0.1}, "belong to a force"),
        ({"force": "sin(t)", "eps": 0.1}, "give the span"),
        ({"force": "sin(t)", "span": (0, 1)}, "needs eps"),
        ({"force": "sin(w*t)", "eps": 0.1, "span": (0, 1)}, "No value for w"),
        ({"force": np.sin}, "as a formula"),
        ({"force": "exp(t^2)"}, "diverges"),
        ({"order": -1}, "whole number"),
        ({"scheme": "bdf2", "gamma": 1}, "two-point"),
    ],
)
def test_bad_input_is_refused_with_its_cause(arguments, message):
    with pytest.raises(sf.InputError, match=message):
        sf.derive(**arguments)


def test_a_derivation_is_frozen_saves_itself_and_shows_in_jupyter(tmp_path):
    derivation = sf.derive("bdf2")
    for name, text in (("d.tex", derivation.latex), ("d.md", derivation.markdown)):
        derivation.save(tmp_path / name)
        assert (tmp_path / name).read_text(encoding="utf-8") == text
    assert "$$" in derivation._repr_markdown_()
    with pytest.raises(dataclasses.FrozenInstanceError):
        derivation.notes = ()


def test_a_pdf_is_refused_without_tex_and_the_old_file_is_kept(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(pdf, "find_engine", lambda: None)
    (tmp_path / "d.pdf").write_text("old")
    status, _, errors = cli("derive", "--scheme", "bdf2", "-o", tmp_path / "d.pdf")
    assert (status, (tmp_path / "d.pdf").read_text()) == (2, "old")
    assert "TeX engine" in errors


@pytest.mark.skipif(pdf.find_engine() is None, reason="no TeX engine is installed")
def test_the_command_writes_a_pdf_and_nothing_else(cli, tmp_path):
    assert cli("derive", "--force", "t", "-o", tmp_path / "d.pdf")[0] == 0
    assert [path.read_bytes()[:4] for path in tmp_path.iterdir()] == [b"%PDF"]
    with pytest.raises(sf.InputError, match="Undefined control sequence"):
        pdf.compile_pdf(r"\nonsense")


def test_the_command_passes_on_its_flags(cli, tmp_path):
    file = tmp_path / "mine.json"
    file.write_text(json.dumps({"rho": ["3/2", -2, "1/2"], "sigma": [1]}))
    status, output, errors = cli("derive", "--scheme-file", file, "--force", "sech(k t)", "--set", "k=2", "--order", 2)
    assert (status, output) == (0, sf.derive(file, force="sech(k t)", params={"k": 2}, order=2).markdown)
    assert "No closed form" in errors
    assert cli("derive", "-o", tmp_path / "d.docx")[0] == 2


def test_an_algebraic_unknown_and_a_small_coefficient_of_its_own_name_give_numbers():
    options = {"init": {"x": 1, "x'": 0}, "span": (0, 1), "small": "tau", "params": {"tau": 1e-3}}
    assert "measured" in sf.derive(equations=["x'' = -x + y + tau x'''", "y = x/2"], **options).markdown


def defined_names(markdown):
    """The names with an index that stand on the left of an equation."""
    return re.findall(r"(?:^|\\qquad )((?:\\[a-z]+|[A-Za-z]|\\mathcal\{.\})_\{\d+\}) &?=", markdown, re.MULTILINE)


@pytest.mark.parametrize(
    ("arguments", "users"),
    [
        ({"equations": "x'' = -w^2 x - g x' + eps x''' + eps^2 x''''"}, []),
        (
            {"equations": ["u_1'' = -u_1/(1 + u_1^2 + w1^2)^(3/2) + eps u_1'''", "w1'' = -u_1 + eps w1'''"]},
            ["u_{1}", "w_{1}"],
        ),
        ({"force": "Heaviside(t - 1) sin(pi t)^3, Heaviside(t - 2) cos(pi t/3)^3"}, []),
        ({"force": f"u_1/({sp.expand('(1 + a + t)**7')}), 1/({sp.expand('(2 + a + t)**7')})"}, ["u_{1}"]),
    ],
)
def test_a_name_is_defined_once_and_is_none_of_the_users(arguments, users):
    names = defined_names(sf.derive(**arguments).markdown)
    assert len(names) == len(set(names)) >= 2
    assert not set(names) & set(users)


def test_a_users_letter_that_the_document_needs_is_set_apart():
    text = sf.derive(equations="xi'' = -omega^2 xi - s lambda xi' + eps xi'''", params={"s": 0}).markdown
    assert r"`xi` is written $`\tilde{\xi}`$" in text
    assert r"\xi''" not in text
    assert r"\Delta \omega" not in text


@pytest.mark.parametrize(
    ("equations", "statements"),
    [
        # The real part of a pair ±i/√eps is half the coefficient of x''' over that of x'''', from their sum.
        ("x'' = -x - eps x'''' + eps x'''", ["> 0`$, two run away", r"\lambda = \frac{1}{2}", r"> 36 \varepsilon^{2}"]),
        ("x'' = -x - eps x'''' - eps^7 x'''", ["> 0`$, two decay", r"\lambda = - \frac{\varepsilon^{6}}{2}"]),
        ("x'' = -x - x^3 - eps x''''", ["> 0`$, two only oscillate"]),
        ("x'' = -x - g x' - eps x''''", [r"\lambda = \frac{g}{2}", "runs away where that is positive"]),
        (["x'' = -x - eps x'''' + eps y'''", "y'' = -y - eps y'''' + eps x'''"], ["two run away and two decay"]),
        (["y' = x + eps x'''", "x' = y"], [r"\lambda = \frac{1}{\varepsilon}", "depends on the whole step"]),
        (["x'' = -x + eps y'''", "y'' = -y + x"], ["so there are no extra modes"]),
    ],
)
def test_a_mode_grows_at_whatever_order_its_real_part_appears(equations, statements):
    text = sf.derive(equations=equations).markdown
    for statement in statements:
        assert statement in text


def test_a_damping_error_that_depends_on_open_signs_is_said_to_be_left_out():
    equation = "x'' = -(a - b) x + eps x'''"
    assert "if the parameters are given such values" in sf.derive(equations=equation).markdown
    with_values = sf.derive(equations=equation, params={"a": 3, "b": 1}).markdown
    assert r"\Delta \Gamma" in with_values
    assert "such values" not in with_values


@pytest.mark.parametrize(
    ("equation", "params", "statements", "false"),
    [
        # The extra rate is 1/((a − b) eps), and the floor of gauss2 is six over it.
        (
            "x' = -x + (a - b) eps x''",
            {"a": 1, "b": 3},
            ["> 0`$, it decays", "< 0`$, it runs away", r"> 6 \varepsilon \left(a - b\right)"],
            "right side is",
        ),
        # With a = b the term of first order is gone, and the extra rates are ±1/eps.
        (
            "x' = -x + (a - b) eps x'' + eps^2 x'''",
            {"a": 0.7, "b": 0.7},
            [r"\lambda = \frac{1}{\varepsilon}.", r"\lambda = - \frac{1}{\varepsilon}.", r"> 6 \varepsilon."],
            "to be checked on the exact roots",
        ),
        # The roots of λ² + gλ + k: complex, and then repeated, where the general correction is infinite.
        ("x'' = -k x - g x' + eps x'''", {"k": 0.7, "g": 0.1}, [r"\sqrt{4 k - g^{2}}"], r"\lambda_{2}"),
        ("x'' = -k x - g x' + eps x'''", {"k": 0.49, "g": 1.4}, ["or are repeated"], r"\sqrt"),
        # With k < 0 the rates are real, ±√−k, though a parameter without a value is taken to be positive.
        ("x'' = -k x + eps x'''", {"k": -0.7}, [r"\lambda_{2} = ", r"\sqrt{- k}"], r"\Gamma"),
        (
            "x' = -x + a eps^p x''",
            {"a": 0.7, "p": 2},
            [r"\varepsilon^{p}", r"> 6 a \varepsilon^{2}"],
            "no simple power",
        ),
    ],
)
def test_formulas_keep_their_symbols_and_conclusions_are_for_the_values(equation, params, statements, false):
    text = sf.derive(equation, params=params).markdown
    for statement in statements:
        assert statement in text
    assert false not in text


def test_a_formula_with_symbols_replaces_only_one_that_it_equals_at_the_values():
    a, x = sp.symbols("a x", real=True)
    general = [Row("y", x / (a - 2)), Row("y", a * x + sp.Rational(1, 10**20)), Row("z", a * x), Row("0", a - x)]
    special = (Row("y", 2 * x), Row("z", 2 * x), Row("0", 3 * x - 6))
    (shown,) = generalised([Display(special, ".")], general, {"a": sp.S(2)})
    assert [row.right for row in shown.rows] == [2 * x, a * x, a - x]


def test_a_force_whose_closed_form_needs_its_values_keeps_that_form():
    """Only the values say which of the two steps comes first."""
    text = sf.derive(force="Heaviside(t - p) - Heaviside(t - r)", params={"p": 2, "r": 1}).markdown
    assert r"T_{1} = 1,\qquad T_{2} = 2" in text
    assert "Proof." in text


def test_the_small_coefficient_has_the_users_name_throughout():
    text = sf.derive("x' = -abs(x) + tau x''", {"x": 1}, small="tau", params={"tau": 1e-3}).markdown
    assert r"These are for $`\tau = 0.001`$" in text
    assert r"of order $`\tau`$" in text
    assert not re.search(r"varepsilon|\beps\b", text)


def test_squares_of_the_errors_in_a_derivative_add_up():
    """Here x''' is t and x'''' is 1, so from t = 1 to 2 the printed terms come to (−2/6 + 1/12) eps dt²."""
    equation = "x'' = t^2/2 + eps x'''^2"
    text = sf.derive(equations=equation).markdown
    assert r"\Delta x' = - \frac{\varepsilon x''' x''''}{6}\, {\Delta t}^{2}" in text
    assert r"\langle \Delta x'' \rangle = \frac{\varepsilon {x''''}^{2}}{12}\, {\Delta t}^{2}" in text
    study = sf.study(equation, init={"x": 0, "x'": 0}, eps=1e-6, dt=0.02, span=(1, 2), samples=2)
    for column in ("error", "predicted_error"):
        assert study[column][0] == pytest.approx(1e-6 * 0.02**2 / 4, rel=0.02)


@pytest.mark.parametrize(
    "request_too_much",
    [
        lambda duffing: sf.reduce_order(duffing, order=1000),
        lambda duffing: sf.derive(equations=duffing, order=40),
        lambda duffing: sf.study(duffing, init={"x": 1, "x'": 0}, eps=1e-3, span=(0, 1), scheme="reduced1000"),
        lambda _: sf.reduce_order("gaussian", order=1000),
        lambda _: sf.study("gaussian", eps=1e-3, dt=0.1, scheme="reduced1000"),
    ],
)
def test_an_order_that_is_out_of_reach_is_refused_with_its_limit(request_too_much):
    with pytest.raises(sf.InputError, match=r"from 0 to \d+|would take more than \d+ s"):
        request_too_much("x'' = -x - x^3 + eps x'''")
