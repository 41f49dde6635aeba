"""The steps at which any scheme damps the runaway."""

import sympy as sp

from symbolic.documents.chapters.multistep import weighted
from symbolic.documents.display import DIGITS, Row, decimal, display, natural
from symbolic.documents.model import Chapter, Heading
from symbolic.schemes import stability
from symbolic.schemes.scheme import Scheme, free_parameters
from symbolic.symbols import z, zeta


def stability_section(scheme: Scheme) -> Chapter:
    yield Heading("Stability", 2)
    rows = sp.Poly(stability.characteristic_polynomial(scheme), zeta, domain=sp.EXRAW).all_coeffs()
    if len(rows) > 2:
        yield "The difference of two solutions is a sum of sequences $ζ^n$, one for each root of"
        yield display(Row("0", weighted(rows, [zeta**power for power in reversed(range(len(rows)))])))
        yield (
            "The runaway is damped when every root has $|ζ| < 1$. A root can reach the unit circle only where this "
            "polynomial shares a root with its mirror image in the circle, that is, at a zero of their resultant. "
            "Between those zeros one exact test of the roots settles a whole interval."
        )
    else:
        yield "Each step multiplies the difference of two solutions by"
        factor = stability.amplification(scheme)
        yield display(Row("p", natural(factor, z) if sp.numer(factor).is_Mul or factor.is_Pow else _signed(factor)))
        yield (
            "The runaway is damped when $|p| < 1$. That can change only where $p = ±1$, and between those steps one "
            "exact test settles a whole interval."
        )
    yield from _cases(scheme) if free_parameters(scheme) else _intervals(scheme)
    limit = stability.spectral_radius(scheme, sp.oo)
    if limit is not sp.nan:
        yield "For very long steps the largest factor tends to"
        yield display(Row(r"\lim_{z→∞} |p|" if len(rows) <= 2 else r"\lim_{z→∞} \max |ζ|", *_value(limit)))


def _signed(factor: sp.Expr) -> sp.Expr:
    top, bottom = sp.fraction(factor)
    return sp.expand(-top) / sp.expand(-bottom) if bottom.subs(z, 0).is_negative else factor


def _value(number: sp.Basic) -> tuple[sp.Basic | str, str]:
    """The right side and its relation. A root of high degree says more as a decimal."""
    if not number.has(sp.CRootOf, sp.Float):
        return number, "="
    rounded = number.xreplace({root: root.evalf(DIGITS) for root in number.atoms(sp.CRootOf)})
    return decimal(number) if number.is_number else rounded, "≈"


def _intervals(scheme: Scheme) -> Chapter:
    ((intervals, _),) = stability.stable_cases(scheme)
    if not intervals:
        yield "No step passes: this scheme never damps the runaway."
        return
    least = stability.threshold(scheme)
    ends = dict.fromkeys(end for pair in intervals for end in pair if end not in (0, sp.oo))
    names = {end: "z_*" if end == least else f"z_{{{index}}}" for index, end in enumerate(ends, 1)}
    ranges = [
        f"$z > {names.get(low, 0)}$" if high is sp.oo else f"${names.get(low, 0)} < z < {names[high]}$"
        for low, high in intervals
    ]
    if not names:
        yield "Every step is stable."
        return
    yield f"The stable steps are {' and '.join(ranges)}, with"
    rows = []
    for end, name in names.items():
        rows.append(Row(name, *_value(end)))
        if not end.is_Rational and not end.has(sp.CRootOf):
            rows.append(Row(name, decimal(end), "≈"))
    yield display(*rows)
    for end, name in names.items():
        scale, root = end.as_coeff_Mul()
        if isinstance(root, sp.CRootOf):
            yield f"The exact ${name}$ is a root of"
            yield display(Row("0", sp.Poly(root.poly.as_expr(z / scale), z).primitive()[1].as_expr()))
    if least is None:
        yield "There is no threshold, since long steps are not stable."
    else:
        floor = f"${'δT > ' + decimal(least, 6)}\\,ε$ (rounded)" if not least.is_Integer else f"$δT > {least}ε$"
        yield f"The threshold is $z_*$: every step {floor} is stable." if least else "The threshold is zero."


def _cases(scheme: Scheme) -> Chapter:
    *cases, _ = stability.stable_cases(scheme)
    for intervals, condition in cases:
        yield "Under the condition"
        yield display(Row("", _value(condition)[0], ""), end="")
        yield "the stable steps are" + " the union of" * (len(intervals) > 1)
        rows = [
            Row("z", _value(low)[0], ">")
            if high is sp.oo
            else Row("z", sp.Interval.open(_value(low)[0], _value(high)[0]), r"\in")
            for low, high in intervals
        ]
        yield display(*rows)
    yield (
        "For other values of the parameter no step is stable."
        if cases
        else "No step is stable, whatever the parameter."
    )
