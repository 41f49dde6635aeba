"""The error terms and root counts, against the step itself and against NumPy's roots."""

import numpy as np
import pytest
import sympy as sp

import selfforce as sf
from symbolic.equations import scheme_errors
from symbolic.equations.families import extra_families
from symbolic.equations.grading import graded
from symbolic.equations.linear import integral_form
from symbolic.equations.rate_errors import growth_error
from symbolic.equations.system import eps, read_system
from symbolic.schemes.collocation import damping_error, floor_along
from symbolic.schemes.counting import outside_the_circle, right_of_the_axis

w = sp.Symbol("w")


def system(*equations):
    return read_system(equations, frozenset(), False)


@pytest.mark.parametrize("seed", range(30))
def test_roots_are_counted_exactly(seed):
    random = np.random.default_rng(seed)
    roots = []
    for _ in range(random.integers(1, 5)):
        real, imaginary = (sp.Rational(n, 5) for n in random.choice([-5, -4, -3, 0, 0, 3, 4, 5, 7], 2))
        roots += {real + sp.I * imaginary, real - sp.I * imaginary}
    poly = sp.Poly(sp.expand(sp.prod(w - root for root in roots)), w)

    def outside_and_on(distances):
        return len([distance for distance in distances if distance > 0]), distances.count(0)

    assert right_of_the_axis(poly) == outside_and_on([sp.re(root) for root in roots])
    assert outside_the_circle(poly) == outside_and_on([abs(root) - 1 for root in roots])


@pytest.mark.parametrize("stages", [1, 2, 3])
def test_the_oscillators_damping_error_is_the_schemes_own(stages):
    first, *_ = growth_error(system("x'' = -x + eps*x'''"), stages, sp.I)
    assert first.value == -eps / 2 * damping_error(stages, scheme_errors.step)


def test_the_damping_error_of_an_oscillator_with_many_parameters():
    equations = system("m*x'' = -(a + b + c + d + f + g + h)*x + eps*x'''")
    symbols = {symbol.name: symbol for symbol in equations.leading[0].free_symbols}
    mass, *springs = (symbols[name] for name in "mabcdfgh")
    frequency = sp.sqrt(sum(springs) / mass)
    first, *_ = growth_error(equations, 2, sp.I * frequency)
    values = {symbol: 2 + number for number, symbol in enumerate([mass, *springs])}
    in_radians = damping_error(2, scheme_errors.step).subs(scheme_errors.step, frequency * scheme_errors.step)
    expected = -eps * frequency**2 / (2 * mass) * in_radians
    assert sp.expand((first.value - expected).subs(values)) == 0


@pytest.mark.parametrize("stages", [1, 2])
@pytest.mark.parametrize(
    "equations",
    [
        ["x'' = -4*x + eps*x''''"],
        ["x'' = -4*x + eps*(x''' + y'')", "y' = -2*y + x + eps*x'''"],
        ["x' = 2*y + eps*x''", "y' = -2*x - eps*y'' + eps^2*x'''"],
    ],
)
def test_the_error_in_the_damping_is_that_of_the_step(equations, stages):
    dt = sp.Rational(1, 400)
    small = sp.Rational(1, 10**9)
    terms = growth_error(system(*equations), stages, 2 * sp.I)
    predicted = float(sum(term.value for term in terms).subs({scheme_errors.step: dt, eps: small}))
    pairs = sf.analyze(f"gauss{stages}", equations=equations, eps=small).physical_rates(dt=dt)
    exact, given = max(pairs, key=lambda pair: pair[0].imag)
    assert given.real - exact.real == pytest.approx(predicted, rel=0.05, abs=0)


@pytest.mark.parametrize("stages", [1, 2])
def test_the_error_of_one_step_is_as_derived(stages):
    equation = "x'' = -x - x^3 + sin(t)"
    dt = 0.02
    start = {"x": 0.7, "x'": -0.4}
    run = sf.evolve(equation, start, span=(1, 1 + dt), dt=dt, scheme=f"gauss{stages}")
    exact = sf.reference(equation, init=start, start=1, t=1 + dt, digits=17)
    for name, error in zip(start, scheme_errors.step_errors(system(equation), stages, {}), strict=True):
        value = error.subs({symbol: (start | {"t": 1 + dt / 2})[symbol.name] for symbol in error.free_symbols})
        assert float(run[name][-1] - exact[name]) == pytest.approx(float(value) * dt ** (2 * stages + 1), rel=0.1)


def test_the_extra_modes_of_known_equations():
    """Each λ^degree = power balances two neighbouring terms, as λ² = eps λ³ does in x'' = −x + eps x'''."""

    def powers(*equations):
        return {
            (family.degree, family.power, family.multiplicity) for family in extra_families(graded(system(*equations)))
        }

    x = sp.Symbol("x", real=True)
    assert powers("x'' = -x + eps*(1 + x^2)*x'''''") == {(3, 1 / (eps * (x**2 + 1)), 1)}
    assert powers("x'' = -x + eps*x'''", "y'' = -y + eps*y'''") == {(1, 1 / eps, 2)}
    assert powers("x'' = -x + eps*x''' + eps^3*x''''") == {(1, 1 / eps, 1), (1, -1 / eps**2, 1)}
    assert powers("N'^2 = exp(-3*N) + eps*(2*N'*N''' - N''^2 + 6*N'^2*N'' + N'^4)") == {(2, 1 / eps, 1)}


def test_the_floor_of_a_complex_pair_is_where_its_factor_is_one():
    direction = sp.Rational(1, 2) + sp.I * sp.sqrt(3) / 2
    size = floor_along(3, direction)
    assert abs(complex(sf.analyze("gauss3").amplification.subs(sf.symbols.z, size * direction))) == pytest.approx(1)


def test_the_dirac_solution_obeys_the_integral_form():
    equation = "x'' = -x - x^3 + eps*x'''"
    small = 0.05
    ((source, coefficient),) = integral_form(system(equation))
    nodes, weights = np.polynomial.laguerre.laggauss(20)
    run = sf.evolve(equation, {"x": 1, "x'": 0}, eps=small, span=(0, 5), t=[0, *small * nodes], method="dirac")
    assert coefficient == eps
    assert weights @ sp.lambdify(source.free_symbols.pop(), source)(run["x"][1:]) == pytest.approx(
        run["x''"][0], rel=1e-9
    )
