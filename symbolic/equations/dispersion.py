"""The dispersion relation of linearised field equations, for waves exp(λt + ikx)."""

from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from symbolic.equations.linear import characteristic, edges, rate, slopes
from symbolic.equations.system import System, eps
from symbolic.errors import InputError


@dataclass(frozen=True)
class Dispersion:
    """`relation` vanishes. The physical rates are given to first order in eps, and the runaways to leading order."""

    relation: sp.Expr
    physical: tuple[sp.Expr, ...]
    runaway: tuple[sp.Expr, ...]
    is_at_rest: bool  # whether the background solves the equations


def dispersion(system: System, background: Mapping[str, sp.Expr] | None = None) -> Dispersion:
    """About fields that are constant: zero, unless `background` gives a value. Coefficients are frozen in t and x."""
    places = {s: place for s in sp.Tuple(*system.residuals).free_symbols if (place := system.locate(s))}
    at = {
        s: sp.S.Zero if any(place[1:]) else (background or {}).get(place[0].name, sp.S.Zero)
        for s, place in places.items()
    }
    terms = [slope._replace(value=slope.value.subs(at)) for slope in slopes(system)]
    is_finite = not any(term.value.has(sp.nan, sp.zoo) for term in terms)
    relation = sp.collect(sp.expand(characteristic(len(system.unknowns), terms)), rate) if is_finite else sp.S.Zero
    if not relation.subs(eps, 0).has(rate):
        raise InputError(
            "The equations cannot be linearised about this state; give another constant state with --init."
        )
    return Dispersion(
        relation,
        physical_rates(relation),
        _runaway(relation),
        all(residual.subs(at) == 0 for residual in system.residuals),
    )


def _roots(polynomial: sp.Expr) -> dict[sp.Expr, int]:
    """Those that need the cubic or the quartic formula are left out: they are too long to say anything."""
    return dict(sp.roots(polynomial, rate, cubics=False, quartics=False))


def physical_rates(relation: sp.Expr) -> tuple[sp.Expr, ...]:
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
    return tuple(sorted((root for edge in edges(relation, {}) for root in _roots(edge)), key=sp.default_sort_key))
