"""Count, exactly, the roots of a polynomial with rational coefficients that mean growth."""

from itertools import pairwise

import sympy as sp


def right_of_the_axis(poly: sp.Poly) -> tuple[int, int]:
    """How many roots have a positive real part, and how many none, with their multiplicities."""
    right = on = 0
    for factor, multiplicity in poly.sqf_list()[1]:
        paired = factor.gcd(factor.compose(sp.Poly(-factor.gen, factor.gen)))  # holds each root with its negative
        imaginary = max(_parts(paired), key=sp.Poly.degree).count_roots() if paired.degree() else 0
        right += multiplicity * ((paired.degree() - imaginary) // 2 + _by_routh(factor.quo(paired)))
        on += multiplicity * imaginary
    return int(right), int(on)


def outside_the_circle(poly: sp.Poly) -> tuple[int, int]:
    """The same for a modulus above 1, and of 1. A root at −1 goes to infinity in the half plane."""
    mapped = poly.transform(*(sp.Poly(1 + sign * poly.gen, poly.gen) for sign in (1, -1)))
    outside, on = right_of_the_axis(mapped)
    return outside, on + poly.degree() - mapped.degree()


def _parts(poly: sp.Poly) -> list[sp.Poly]:
    """The real and the imaginary part on the imaginary axis."""
    terms = [{(n,): c * (-1) ** (n // 2) for (n,), c in poly.terms() if n % 2 == odd} for odd in (0, 1)]
    return [sp.Poly.from_dict(part, poly.gen, domain=sp.QQ) for part in terms]


def _by_routh(poly: sp.Poly) -> int:
    """With no root on the axis, the argument turns along it by π for each root on the left, less each on the right."""
    chain = _parts(poly)[:: -1 if poly.degree() % 2 else 1]
    while not chain[-1].is_zero:
        chain.append(-chain[-2].rem(chain[-1]))

    def changes(end: int) -> int:
        return sum(bool(a * b < 0) for a, b in pairwise(part.LC() * end ** part.degree() for part in chain[:-1]))

    return int(poly.degree() - (changes(-1) - changes(1)) * (1 if poly.degree() % 2 else -1)) // 2
