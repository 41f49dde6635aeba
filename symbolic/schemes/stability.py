"""Where a scheme damps the runaway exp(t/eps), as an exact set of z = dt/eps."""

import math
from functools import lru_cache
from itertools import pairwise

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from symbolic.errors import InputError
from symbolic.schemes import roots, sensitivity
from symbolic.schemes.collocation import runaway_factor
from symbolic.schemes.order import conditions
from symbolic.schemes.scheme import Gauss, Multistep, RungeKutta, Scheme, free_parameters, in_bounded_time, usable_radii
from symbolic.symbols import ratio, z, zeta

Intervals = list[tuple[sp.Expr, sp.Expr]]

_SPARE_DIGITS = 3  # kept beyond those of a rounded tableau; the hundreds that exact products have only cost time


@lru_cache(maxsize=256)
@in_bounded_time
def characteristic_polynomial(scheme: Scheme) -> sp.Expr:
    """A polynomial in zeta and z. Its roots are the factors by which a step multiplies a solution of A = eps A'."""
    if isinstance(scheme, Multistep):
        pairs = enumerate(zip(scheme.rho, scheme.sigma, strict=True))
        whole = sp.Add(*((rho - z * sigma) * zeta ** (scheme.steps - j) for j, (rho, sigma) in pairs))
    elif isinstance(scheme, RungeKutta) and is_rounded(scheme):
        digits = _SPARE_DIGITS - math.floor(sp.log(min(filter(None, scheme._radii)), 10))
        short = [[sp.Rational(str(x.evalf(digits))) for x in pair] for pair in _settled_coefficients(scheme)]
        whole = sp.Add(*((bottom * zeta - top) * z**power for power, (top, bottom) in enumerate(short)))
    else:
        whole = zeta - (runaway_factor(scheme.stages) if isinstance(scheme, Gauss) else _stability_function(scheme))
    whole = whole.subs(ratio, 1 / z)
    whole = sp.expand(whole if whole.is_polynomial(z) else sp.numer(sp.together(whole)))
    if not whole.is_polynomial(z, *free_parameters(scheme)):
        whole = sp.expand(sp.numer(sp.together(whole)))
    if not whole.is_polynomial(z, *free_parameters(scheme)):
        raise InputError("`ratio` and a free parameter may enter a scheme only through sums, products and quotients.")
    return sp.collect(whole, zeta)


def _stability_function(scheme: RungeKutta) -> sp.Expr:
    sides = zip(*_coefficient_pairs(scheme), strict=True)
    top, bottom = (sum(entry * z**power for power, entry in enumerate(side)) for side in sides)
    return top / bottom


@lru_cache(maxsize=256)
def _coefficient_pairs(scheme: RungeKutta) -> list[tuple[sp.Expr, sp.Expr]]:
    """For each power of z, its coefficient above and below in det(1 − zA + z 1 bᵀ) / det(1 − zA)."""
    size = len(scheme.b)
    matrix = sp.Matrix(scheme.A)
    sides = []
    for side in (matrix - sp.ones(size, 1) * sp.Matrix([scheme.b]), matrix):
        field, entries = roots.number_field(side)
        rows = [entries[size * row : size * (row + 1)] for row in range(size)]
        coefficients = DomainMatrix(rows, (size, size), field).charpoly()
        sides.append([field.to_sympy(entry) for entry in coefficients])
    return list(zip(*sides, strict=True))


def _settled_coefficients(scheme: RungeKutta) -> list[tuple[sp.Expr, sp.Expr]]:
    return [sensitivity.settled(scheme, power, *pair) for power, pair in enumerate(_coefficient_pairs(scheme))]


@lru_cache(maxsize=256)
@in_bounded_time
def is_rounded(scheme: Scheme) -> bool:
    """Whether some condition holds to the digits of the coefficients, but not exactly."""
    if isinstance(scheme, Multistep):
        return sensitivity.shows_rounding(scheme)
    if isinstance(scheme, Gauss) or not usable_radii(scheme):
        return False
    return conditions(scheme).residual > 0 or _settled_coefficients(scheme) != _coefficient_pairs(scheme)


@lru_cache(maxsize=256)
@in_bounded_time
def is_marginal(scheme: Scheme, step: sp.Expr) -> bool:
    """Whether the rounding of the coefficients decides if a finite z = `step` is stable."""
    poly = sp.Poly(_coefficients_at(characteristic_polynomial(scheme), step), zeta)
    within, found = sensitivity.spread(scheme, step), sensitivity.numerical_roots(poly)
    deciding = [root for root in found if abs(root) >= 1]
    if deciding:
        return all(sensitivity.reaches_circle(poly, root, within) for root in deciding)
    return any(sensitivity.reaches_circle(poly, root, within) for root in found)


@lru_cache(maxsize=256)
def amplification(scheme: Scheme) -> sp.Expr:
    """The factor per step, as a function of z. With several roots, the characteristic polynomial that has them."""
    whole = characteristic_polynomial(scheme)
    lead, *rest = sp.Poly(whole, zeta, domain=sp.EXRAW).all_coeffs()
    if len(rest) > 1:
        return whole
    scale = sp.S.One if lead.subs(z, 0) == 0 else lead.subs(z, 0)
    top = -sp.Add(*rest)
    return sp.expand(top / scale) / sp.expand(lead / scale) if scale.is_number else top / lead


@lru_cache(maxsize=256)
@in_bounded_time
def is_stable(scheme: Scheme, step: sp.Expr) -> bool:
    """Whether every root is strictly inside the unit circle at z = `step`, which may be infinite."""
    return roots.inside_unit_circle(_coefficients_at(characteristic_polynomial(scheme), step))


@lru_cache(maxsize=256)
@in_bounded_time
def spectral_radius(scheme: Scheme, step: sp.Expr) -> sp.Expr:
    """The largest modulus of a root at z = `step`, which may be infinite. Exact where there is one root."""
    coefficients = _coefficients_at(characteristic_polynomial(scheme), step)
    if roots.vanishes(coefficients[0]):
        return sp.oo
    while roots.vanishes(coefficients[-1]):
        coefficients.pop()
    if len(coefficients) <= 2:
        field, (lead, *rest) = roots.number_field(coefficients)
        return sp.Abs(field.to_sympy(sum(rest, field.zero) / lead))
    poly = roots.polynomial(sum(entry * zeta**power for power, entry in enumerate(coefficients[::-1])), zeta)
    if poly.free_symbols - {zeta}:
        return sp.Max(*map(sp.Abs, sp.roots(poly))) if poly.degree() == 2 else sp.nan
    # Scaling the roots to about 1 keeps the root finder's absolute tolerance meaningful when they are all tiny.
    simple = poly.sqf_part().monic().all_coeffs()
    size = max(abs(entry.evalf(40)) ** sp.Rational(1, power) for power, entry in enumerate(simple) if power)
    scaled = sp.Poly([entry.evalf(60) / size**power for power, entry in enumerate(simple)], zeta)
    return (size * max(abs(root) for root in scaled.nroots(n=30, maxsteps=500))).evalf(20)


def _coefficients_at(whole: sp.Expr, step: sp.Expr) -> list[sp.Expr]:
    coefficients = sp.Poly(whole, zeta, domain=sp.EXRAW).all_coeffs()
    if step is sp.oo:
        return [sp.expand(entry).coeff(z, sp.Poly(whole, z, domain=sp.EXRAW).degree()) for entry in coefficients]
    return [entry.subs(z, step) for entry in coefficients]


def _crossings(whole: sp.Expr, *parameter: sp.Symbol) -> sp.Poly:
    """A polynomial in z that vanishes where two roots have product 1, or one is infinite.

    No such z is stable, and a root can reach the unit circle nowhere else.
    """
    poly = roots.polynomial(whole, zeta, z, *parameter)
    top = poly.degree(zeta)
    terms = poly.as_dict(native=True)
    mirrored = sp.Poly.from_dict(
        {(top - j, *rest): c for (j, *rest), c in terms.items()}, *poly.gens, domain=poly.domain
    )
    lead = sp.Poly.from_dict(
        {tuple(rest): c for (j, *rest), c in terms.items() if j == top}, *poly.gens[1:], domain=poly.domain
    )
    return lead * poly.resultant(mirrored)


def _stable_intervals(whole: sp.Expr) -> Intervals:
    crossings = _crossings(whole) if whole.has(zeta) else None
    if crossings is None or crossings.is_zero:
        return []
    ends = [sp.S.Zero, *(root for root in roots.real_roots(crossings) if roots.sign(root) > 0), sp.oo]
    return [
        (low, high)
        for low, high in pairwise(ends)
        if roots.inside_unit_circle(_coefficients_at(whole, roots.rational_between(low, high)))
    ]


def _beyond_rounding(scheme: Scheme, intervals: Intervals) -> Intervals:
    """Without the intervals that rounding alone makes stable, or a gap at either end that it alone makes unstable."""

    def is_real(low: sp.Expr, high: sp.Expr) -> bool:
        # The middle of a very long interval says little about its start.
        ends = (high, min(high, 3 * low + 1))
        return not all(is_marginal(scheme, roots.rational_between(low, end)) for end in ends)

    kept = [pair for pair in intervals if is_real(*pair)]
    if kept and kept[0][0] != 0 and not is_real(sp.S.Zero, kept[0][0]):
        kept[0] = sp.S.Zero, kept[0][1]
    if kept and kept[-1][1] is not sp.oo and not is_real(kept[-1][1], sp.oo):
        kept[-1] = kept[-1][0], sp.oo
    return kept


def union(intervals: Intervals) -> sp.Set:
    parts = [sp.Interval.open(*ends) for ends in intervals]
    return sp.Union(*parts, evaluate=False) if len(parts) > 1 else parts[0] if parts else sp.S.EmptySet


@lru_cache(maxsize=256)
@in_bounded_time
def stable_cases(scheme: Scheme) -> list[tuple[Intervals, sp.Basic]]:
    """Pairs of (open intervals of z, the condition on the free parameter under which they are the stable ones)."""
    whole, parameters = characteristic_polynomial(scheme), free_parameters(scheme)
    if len(parameters) > 1:
        raise InputError(f"The scheme has the free parameters {', '.join(map(str, parameters))}; fix all but one.")
    if is_rounded(scheme):
        return [(_beyond_rounding(scheme, _stable_intervals(whole)), sp.true)]
    return _decompose(whole, parameters[0]) if parameters else [(_stable_intervals(whole), sp.true)]


def verdict(scheme: Scheme, step: sp.Expr) -> bool | None:
    """`is_stable`, for the scheme that rounded coefficients stand for. None if they cannot tell it from a boundary."""
    if not is_rounded(scheme):
        return is_stable(scheme, step)
    ((intervals, _),) = stable_cases(scheme)
    if step is sp.oo:
        return threshold(scheme) is not None and is_stable(scheme, step)
    if any(end / 2 < step < 2 * end for end in sp.flatten(intervals)) and is_marginal(scheme, step):
        return None
    return any(low < step < high for low, high in intervals)


def stable_set(scheme: Scheme) -> sp.Basic:
    """An open set; with a free parameter, a Piecewise of them."""
    return sp.Piecewise(*((union(intervals), condition) for intervals, condition in stable_cases(scheme)))


def threshold(scheme: Scheme) -> sp.Expr | None:
    """The least z* with every z > z* stable, or None. With a free parameter, a Piecewise that is ∞ for none."""
    cases = [
        (intervals[-1][0] if intervals and intervals[-1][1] is sp.oo else sp.oo, condition)
        for intervals, condition in stable_cases(scheme)
    ]
    value = sp.Piecewise(*cases)
    return None if value is sp.oo else value


def _decompose(whole: sp.Expr, parameter: sp.Symbol) -> list[tuple[Intervals, sp.Basic]]:
    """Cylindrical decomposition: between critical values of the parameter the boundaries keep their order."""
    crossings = _crossings(whole, parameter)
    if crossings.domain.is_EX:
        raise InputError(f"SymPy cannot solve for {parameter} with these coefficients; give it a value.")
    factors = [factor for factor, _ in crossings.factor_list()[1]] if not crossings.is_zero else []
    projection = [factor.as_expr().subs(z, 0) for factor in factors]
    projection += [sp.Poly(factor.as_expr(), z).LC() for factor in factors]
    moving = [factor for factor in factors if factor.degree(z) > 0]
    projection += [a.resultant(b).as_expr() for i, a in enumerate(moving) for b in [a.diff(z), *moving[:i]]]
    critical = roots.real_roots(roots.polynomial(sp.expand(sp.Mul(*{p for p in projection if p != 0})), parameter))
    branches = [root for f in moving if f.degree(z) <= 2 for root in roots.low_degree_roots(sp.Poly(f.as_expr(), z))]

    def as_formula(end: sp.Expr, sample: sp.Expr) -> sp.Expr:
        matching = (b for b in branches if abs((b.subs(parameter, sample) - end).evalf(50)) < 1e-40)
        formula = end if end in (0, sp.oo) else next(matching, None)
        if formula is None:
            raise InputError(f"The stable set has no formula in {parameter} (degree above two); give it a value.")
        return formula

    cells: dict[tuple[tuple[sp.Expr, sp.Expr], ...], sp.Set] = {}
    for low, high in pairwise([-sp.oo, *critical, sp.oo]):
        sample = roots.rational_between(low, high)
        found = _stable_intervals(whole.subs(parameter, sample))
        key = tuple((as_formula(a, sample), as_formula(b, sample)) for a, b in found)
        cells[key] = cells.get(key, sp.S.EmptySet) | sp.Interval.open(low, high)
    for value in critical:
        key = tuple(_stable_intervals(sp.expand(whole.subs(parameter, value))))
        key = next((other for other in cells if _same(other, key, {parameter: value})), key)
        cells[key] = cells.get(key, sp.S.EmptySet) | sp.FiniteSet(value)
    cases = [(list(key), cell.as_relational(parameter)) for key, cell in cells.items() if key]
    return [*cases, ([], sp.true)]


def _same(
    formulas: tuple[tuple[sp.Expr, ...], ...], numbers: tuple[tuple[sp.Expr, ...], ...], at: dict[sp.Symbol, sp.Expr]
) -> bool:
    pairs = zip((end.subs(at) for end in sp.flatten(formulas)), sp.flatten(numbers), strict=True)
    return len(formulas) == len(numbers) and all(
        a == b or ((a - b).is_finite and roots.vanishes(a - b)) for a, b in pairs
    )
