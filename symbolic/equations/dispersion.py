"""The dispersion relation of linearised field equations, for waves exp(λt + ikx)."""

from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from symbolic.equations.split import held
from symbolic.equations.system import System, eps
from symbolic.errors import InputError
from symbolic.formulas.pieces import smooth_derivative, when
from symbolic.symbols import t

rate = sp.Symbol("lambda")
k = sp.Symbol("k", positive=True)


@dataclass(frozen=True)
class Dispersion:
    """`relation` vanishes. The physical rates are given to first order in eps, and the runaways to leading order."""

    relation: sp.Expr
    physical: tuple[sp.Expr, ...]
    runaway: tuple[sp.Expr, ...]
    is_at_rest: bool  # whether the background solves the equations


def dispersion(system: System, background: Mapping[str, sp.Expr] | None = None) -> Dispersion:
    """About fields that are constant: zero, unless `background` gives a value. Coefficients are frozen in t and x."""
    if {rate.name, k.name} & {symbol.name for symbol in sp.Tuple(*system.residuals).free_symbols}:
        raise InputError("The dispersion relation uses the names k and lambda; give the parameters other names.")
    places = {s: place for s in sp.Tuple(*system.residuals).free_symbols if (place := system.locate(s))}
    at = {
        s: sp.S.Zero if any(place[1:]) else (background or {}).get(place[0].name, sp.S.Zero)
        for s, place in places.items()
    }
    matrix = sp.zeros(len(system.unknowns))
    for row, residual in enumerate(system.residuals):
        for symbol, (unknown, count, spatial) in places.items():
            slope = smooth_derivative(held(system, residual), symbol).subs(at).xreplace({when: t})
            matrix[row, system.unknowns.index(unknown)] += slope * rate**count * (sp.I * k) ** spatial
    relation = sp.collect(sp.expand(matrix.det(method="berkowitz")), rate)
    if relation.has(sp.nan, sp.zoo) or not relation.subs(eps, 0).has(rate):
        raise InputError(
            "The equations cannot be linearised about this state; give another constant state with --init."
        )
    return Dispersion(
        relation, _physical(relation), _runaway(relation), all(residual.subs(at) == 0 for residual in system.residuals)
    )


def _roots(polynomial: sp.Expr) -> dict[sp.Expr, int]:
    """None where the formulas would be too long to say anything."""
    return dict(sp.roots(polynomial, rate, cubics=False, quartics=False))


def _physical(relation: sp.Expr) -> tuple[sp.Expr, ...]:
    """A repeated root splits as a fractional power of eps, and is given without its shift."""
    shift = -(relation.diff(eps) / relation.diff(rate)).subs(eps, 0)
    found = _roots(relation.subs(eps, 0)).items()
    rates = (
        _as_wave(root) + (eps * sp.factor(sp.simplify(shift.subs(rate, root))) if count == 1 else 0)
        for root, count in found
    )
    return tuple(sorted(rates, key=sp.default_sort_key))


def _as_wave(root: sp.Expr) -> sp.Expr:
    return root.replace(
        lambda p: p.is_Pow and p.exp == sp.S.Half and p.base.could_extract_minus_sign(),
        lambda p: sp.I * sp.sqrt(-p.base),
    )


def _runaway(relation: sp.Expr) -> tuple[sp.Expr, ...]:
    """Newton's polygon: each rising edge balances the terms that are largest when λ ~ eps^(−slope)."""
    terms = {}
    for (degree,), entry in sp.Poly(relation, rate).terms():
        terms[degree] = entry.leadterm(eps)
    corner = max(degree for degree, (_, power) in terms.items() if power == 0)
    rates: list[sp.Expr] = []
    while corner < max(terms):
        slopes = {d: (power - terms[corner][1]) / (d - corner) for d, (_, power) in terms.items() if d > corner}
        edge = [corner, *(degree for degree, slope in slopes.items() if slope == min(slopes.values()))]
        rates += _roots(sum(terms[d][0] * eps ** terms[d][1] * rate ** (d - corner) for d in edge))
        corner = max(edge)
    return tuple(sorted(rates, key=sp.default_sort_key))
