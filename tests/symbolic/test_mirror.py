"""The mathematics under the Dirac method."""

import pytest
import sympy as sp

from symbolic.formulas.straight_line import Select, StraightLine
from symbolic.schemes.collocation import legendre, operators, runaway_factor, x
from symbolic.symbols import z


@pytest.mark.parametrize("stages", [1, 2, 6])
def test_the_operators_are_those_of_the_legendre_polynomials(stages):
    ops, basis = operators(stages), sp.Matrix([[legendre(n).as_expr(x) for n in range(stages)]])
    assert (basis * ops.derivative - basis.diff(x)).expand().is_zero_matrix
    for integral, polynomial in zip(basis * ops.integral, basis, strict=True):
        assert sp.rem(sp.expand(integral - sp.integrate(polynomial, (x, 0, x))), legendre(stages).as_expr(x)) == 0
    for lift, point in ((ops.lift, 0), (ops.mirror_lift, 1)):  # a delta function there
        assert ((basis * lift)[0] * basis).integrate((x, 0, 1)) == basis.subs(x, point)


@pytest.mark.parametrize("stages", range(1, 4))
def test_toward_the_past_the_mirror_scheme_damps_the_runaway_at_every_step(stages):
    ops = operators(stages)
    mirror = ops.derivative - ops.mirror_lift * ops.end
    factor = sp.cancel((ops.start * (z * sp.eye(stages) - mirror).solve(ops.mirror_lift))[0])
    top, bottom = sp.fraction(factor)
    assert sp.cancel(factor - runaway_factor(stages).subs(z, -z)) == 0
    assert all(coefficient >= 0 for coefficient in sp.Poly(bottom**2 - top**2, z).all_coeffs())


def value_of(program, value, point):
    known = dict(point)
    for symbol in program.needed([value]):
        known[symbol] = program.lines[symbol].xreplace(known).replace(Select, lambda c, a, b: a if c else b).evalf(30)
    return value.xreplace(known)


@pytest.mark.parametrize(
    "formula",
    [
        x**5 / sp.sqrt(1 + x**2),
        sp.exp(-(x**2)) * sp.sin(3 * x) * sp.tanh(x),
        sp.sinc(x) + x**x,
        sp.Piecewise((sp.log(x) ** 2, x > 0), (x, True)),
    ],
)
def test_a_program_has_the_derivatives_of_its_formula_and_does_not_swell(formula):
    program, known, point = StraightLine(), {x: sp.S.One}, {x: sp.Rational(7, 10)}
    (value,) = program.add([formula])
    for count in range(1, 9):
        (value,) = program.derivatives([value], known)
        if count < 4:
            assert abs(value_of(program, value, point) / formula.diff(x, count).subs(point) - 1).evalf() < 1e-25
    assert len(program.lines) < 400


def test_the_bound_on_round_off_sees_cancellation():
    program = StraightLine()
    values = program.add([sp.sqrt(1 + x) - 1, x / (sp.sqrt(1 + x) + 1)])
    point = {x: sp.Rational(1, 10**9), z: sp.Rational(1, 10**9)}
    bad, good = (value_of(program, bound, point) / 5e-10 for bound in program.round_off(values, {x: z}))
    assert good < 10 < 1e9 < bad
