"""The errors of a gaussN scheme in the rates of linear equations, which are in whole powers of eps: see `grading`.

The error of Gauss collocation leads at every step that is long against the extra modes, wherever it is not zero. It
is zero in the damping of a mode that has none at eps = 0. For that, the eigenvalue of the whole step is expanded in
eps and in the step. Terms of first order in eps would not do, since they nearly cancel.
"""

import math

import sympy as sp
from sympy.polys.constructor import construct_domain
from sympy.polys.domains import Domain
from sympy.polys.ring_series import rs_mul, rs_series_inversion, rs_trunc
from sympy.polys.rings import PolyElement

from symbolic.equations.dispersion import physical_rates
from symbolic.equations.families import lowest_term
from symbolic.equations.linear import Slope, characteristic, k, polynomial_determinant, rate, slopes
from symbolic.equations.reduction import later_powers
from symbolic.equations.scheme_errors import Term, can_lead, floor_exponent, step
from symbolic.equations.system import System, eps
from symbolic.formulas.deadline import limited
from symbolic.schemes.collocation import physical_factor
from symbolic.schemes.gauss_errors import mode_error, q
from symbolic.schemes.step import step_maps

MAX_DAMPING_SECONDS = 10
BEYOND_ORDER = 3  # powers of the step beyond the order 2N, within which every term with eps has shown in the damping


def linear_relation(system: System) -> sp.Expr:
    """The polynomial in `rate` whose roots are the rates of linear equations."""
    return sp.collect(sp.expand(characteristic(len(system.unknowns), list(slopes(system)))), rate)


def collocation_error(stages: int, root: sp.Expr) -> sp.Expr:
    """What the scheme adds to a rate at eps = 0, to leading order."""
    return mode_error(stages) * root ** (2 * stages + 1) * step ** (2 * stages)


def simple_rates(system: System) -> list[sp.Expr]:
    """The starts of the series of the physical roots that are simple and have a short formula, one of each pair."""
    relation = linear_relation(system)
    rates = []
    for series in physical_rates(relation):
        root = series.subs(eps, 0)
        is_simple = sp.simplify(relation.diff(rate).subs({eps: 0, rate: root})) != 0
        if is_simple and root != 0 and not sp.im(root).is_negative:
            rates.append(series)
    return rates


@limited(MAX_DAMPING_SECONDS, "")
def growth_error(system: System, stages: int, root: sp.Expr) -> list[Term]:
    """The terms that can lead in the error of the real part of a rate, which at eps = 0 is this imaginary root."""
    changes = (lowest_term(slope.value - slope.at_zero.value, eps, {}) for slope in slopes(system))
    powers = [int(power) for _, power in filter(None, changes)]
    if not powers:
        return []
    highest_power = 2 * max(powers)  # so that the product of any two terms counts
    frequency = root / sp.I
    terms, masks = _in_radians(system, frequency, highest_power)
    of_step = _step_polynomial(system, terms, stages)
    of_equations = sp.Poly(characteristic(len(system.unknowns), terms), rate, step, eps)
    domain, _ = construct_domain([sp.I, *of_step.coeffs(), *of_equations.coeffs()], field=True, extension=True)

    # A higher power of eps can lead only with a lower degree than all before it, and none has one under 2N + 1.
    exponent = floor_exponent(system)
    weight = 1 / exponent
    degree_order = weight * max(powers) + 2 * stages + BEYOND_ORDER
    errors: list[Term] = []
    for power in later_powers(system, 0):
        if power > highest_power or degree_order <= 2 * stages + 1:
            break
        series = _Series(domain, weight, power + 1, degree_order)
        for term in series.terms(_error_series(series, of_step, of_equations, stages)):
            if term.in_eps < power:
                continue
            real_part = sp.factor(sp.re(term.coefficient).xreplace(masks) * frequency ** (term.in_step + 1))
            if real_part != 0:
                errors.append(term._replace(coefficient=real_part))
                degree_order = term.in_step + weight * power
                break
    return [term for term in errors if can_lead(term, errors, exponent)]


def _in_radians(system: System, frequency: sp.Expr, order: int) -> tuple[list[Slope], dict[sp.Symbol, sp.Expr]]:
    """The slopes up to this order in eps, in a unit of time in which the frequency is one.

    Exact algebra is slow with parameters and roots. So each equation is divided by the factor that its terms share at
    eps = 0, and symbols stand for the coefficients of eps that are not rational. Those are given too.
    """
    units = {slope: frequency**slope.in_time * k**slope.in_space for slope in slopes(system)}
    shared_factors = [
        sp.gcd_list([slope.at_zero.value * unit for slope, unit in units.items() if slope.equation == equation])
        for equation in range(len(system.unknowns))
    ]
    masks: dict[sp.Expr, sp.Symbol] = {}
    terms = []
    for slope, unit in units.items():
        value = slope.value if slope.value.is_polynomial(eps) else slope.value.series(eps, 0, order + 1).removeO()
        for (power,), coefficient in sp.Poly(value, eps).terms():
            scaled = sp.factor(coefficient * unit / shared_factors[slope.equation])
            if power and not scaled.is_Rational:
                scaled = masks.setdefault(scaled, sp.Dummy(real=True))
            terms.append(slope._replace(in_space=0, value=sp.I**slope.in_space * scaled * eps**power))
    return terms, {mask: value for value, mask in masks.items()}


def _error_series(series: "_Series", of_step: sp.Poly, of_equations: sp.Poly, stages: int) -> PolyElement:
    """The scheme's rate less that of the equations, for the rate i. Only the real part is right."""
    # A step multiplies the mode by 1 + step * quotient, and at eps = 0 that is the factor of Gauss collocation.
    top, bottom = (sp.Poly(part, q) for part in sp.fraction(sp.cancel(physical_factor(stages, q))))
    rise = series.of(sp.I * (top - bottom).quo(sp.Poly(q)).as_expr(sp.I * step))
    quotient_at_zero = series.times(rise, series.inverse(series.of(bottom.as_expr(sp.I * step))))
    quotient = series.root(of_step, quotient_at_zero)
    # The logarithm of that factor is imaginary, and is left out.
    factor_at_zero = 1 + series.times(series.step, quotient_at_zero)
    change = series.times(quotient - quotient_at_zero, series.inverse(factor_at_zero))
    return series.log_over_step(change) - series.root(of_equations, series.of(sp.I))


def _step_polynomial(system: System, terms: list[Slope], stages: int) -> sp.Poly:
    """In `rate`, the step and eps. It vanishes where a step multiplies a mode by 1 + step * rate.

    The unknowns are the Legendre coefficients of each A, and what the step is given: see `StepMaps`.
    """
    maps = [step_maps(stages, unknown.order, unknown.top) for unknown in system.unknowns]
    top = max(unknown.top for unknown in system.unknowns)
    equations = [[sp.zeros(stages, stages + unknown.top) for unknown in system.unknowns] for _ in system.unknowns]
    for slope in terms:
        derivative = maps[slope.unknown].derivatives[slope.in_time]
        equations[slope.equation][slope.unknown] += slope.value * step ** (top - slope.in_time) * derivative
    factor = sp.Dummy()
    handed_on = [part.handed_on - factor * sp.eye(part.handed_on.cols)[stages:, :] for part in maps]
    matrix = sp.Matrix.vstack(*(sp.Matrix.hstack(*row) for row in equations), sp.diag(*handed_on))
    # A constant factor moves no root, and integers are quicker than fractions.
    denominator = math.lcm(*(number.q for number in matrix.atoms(sp.Rational)))
    determinant = polynomial_determinant(denominator * matrix)
    return sp.Poly(determinant.xreplace({factor: 1 + step * rate}), rate, step, eps)


class _Series:
    """Truncated series in eps and the step, in which the step may have negative powers.

    A term is the power p of eps times the power n of the step. Its *degree* is n + weight p, which is never negative.
    It is kept if p is under `eps_order`, and its degree under `degree_order`.
    """

    def __init__(self, domain: Domain, weight: sp.Rational, eps_order: int, degree_order: sp.Rational) -> None:
        self._weight = weight
        self._eps_order = eps_order
        self._length = int(sp.ceiling(degree_order * weight.q))  # degrees are counted in whole parts of 1/q
        self._ring, self._eps, self._degree = sp.ring("eps, degree", domain)
        self.step = self._degree**weight.q

    def _degree_of(self, in_step: int, in_eps: int) -> int:
        return int(self._weight.q * in_step + self._weight.p * in_eps)

    def of(self, polynomial: sp.Expr) -> PolyElement:
        """From a polynomial in the step alone."""
        terms = sp.Poly(polynomial, step).terms()
        return self._ring({(0, self._degree_of(n, 0)): self._ring.domain.from_sympy(value) for (n,), value in terms})

    def terms(self, series: PolyElement) -> list[Term]:
        terms = []
        for (in_eps, degree), value in sorted(series.items()):
            in_step = (degree - self._degree_of(0, in_eps)) // self._weight.q
            terms.append(Term(self._ring.domain.to_sympy(value) * eps**in_eps, sp.S(in_eps), in_step))
        return terms

    def times(self, a: PolyElement, b: PolyElement, eps_order: int | None = None) -> PolyElement:
        return rs_trunc(rs_mul(a, b, self._degree, self._length), self._eps, eps_order or self._eps_order)

    def inverse(self, series: PolyElement) -> PolyElement:
        """Of a series without eps."""
        return rs_series_inversion(series, self._degree, self._length)

    def log_over_step(self, change: PolyElement) -> PolyElement:
        """log(1 + step * change)/step, for a change that vanishes with eps."""
        total = self._ring.zero
        power = change
        for n in range(1, self._eps_order):
            total += power / n
            power = self.times(power, self.times(-self.step, change))
        return total

    def root(self, polynomial: sp.Poly, at_zero: PolyElement) -> PolyElement:
        """Of a polynomial in `rate`, from its value at eps = 0. Each step of the chord method gains a power of eps."""
        least = min(self._degree_of(in_step, in_eps) for _, in_step, in_eps in polynomial.monoms())
        coefficients = [self._ring.zero for _ in range(polynomial.degree(rate) + 1)]
        for (in_rate, in_step, in_eps), value in polynomial.terms():
            powers = (in_eps, self._degree_of(in_step, in_eps) - least)
            coefficients[in_rate] += self._ring({powers: self._ring.domain.from_sympy(value)})
        derivative = [n * coefficient for n, coefficient in enumerate(coefficients)][1:]
        inverse_slope = self.inverse(self._horner(derivative, at_zero, 1))
        root = at_zero
        for order in range(2, self._eps_order + 1):
            root = root - self.times(self._horner(coefficients, root, order), inverse_slope, order)
        return root

    def _horner(self, coefficients: list[PolyElement], argument: PolyElement, eps_order: int) -> PolyElement:
        total = self._ring.zero
        for coefficient in reversed(coefficients):
            total = self.times(total, argument, eps_order) + rs_trunc(coefficient, self._eps, eps_order)
        return total
