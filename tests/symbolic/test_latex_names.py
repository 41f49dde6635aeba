"""A user's name prints as that name."""

import shutil
import subprocess

import pytest
import sympy as sp
from sympy.printing.latex import modifier_dict

import selfforce as sf
from symbolic.latex import latex

NAMES = ["critical", "vprime", "Lscr", "Enorm", "Bmag", "Eta", "PI"]


@pytest.mark.parametrize("name", NAMES + [f"my{ending}" for ending in modifier_dict])
def test_endings_are_not_markup(name):
    assert latex(sp.Symbol(name)) == rf"\mathrm{{{name}}}"
    assert latex(sp.Symbol(f"x_{name}")) == f"x_{{{name}}}"
    assert name in latex(sp.Function(name)(sp.Symbol("x")))


@pytest.mark.parametrize(
    ("name", "text"), [("omega0", r"\omega_{0}"), ("hbar", r"\hbar"), ("xhat", r"\hat{x}"), ("Omega", r"\Omega")]
)
def test_letters_and_their_accents(name, text):
    assert latex(sp.Symbol(name)) == text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_document_compiles(tmp_path):
    sf.derive(equations=f"x'' = -({' + '.join(NAMES)})*x + eps x'''", order=1).save(tmp_path / "a.tex")
    assert all(rf"\mathrm{{{name}}}" in (tmp_path / "a.tex").read_text(encoding="utf-8") for name in NAMES)
    run = subprocess.run(["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, capture_output=True, input=b"")
    assert run.returncode == 0, run.stdout
