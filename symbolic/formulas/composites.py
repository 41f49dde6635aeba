"""Vectors and complex numbers in formulas, and how they come apart into real ones.

While a formula is read, a vector is the sum of its components, each times a symbol for its unit vector, and a complex
number is a + b `IMAGINARY`. Sums, multiples and derivatives are then SymPy's ordinary ones. Only at the end is the
formula taken apart, which is also where shapes that do not fit are found.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from typing import NamedTuple

import sympy as sp

from symbolic.errors import InputError
from symbolic.formulas.tokens import excerpt

IMAGINARY = sp.Symbol("1j")  # with no assumptions, so that SymPy simplifies nothing that holds only for real numbers

_UNIT_VECTOR = re.compile(r"unit vector (?P<index>\d+) of (?P<size>\d+)")
_COMPONENT_NAME = re.compile(r"_\d")
_PART_SUFFIX = re.compile(r"(_\d+)?(_re|_im)?(_[tx]+)?'*$")

Pair = tuple[sp.Expr, sp.Expr]  # a real and an imaginary part


class Composite(NamedTuple):
    """A name that stands for several real numbers: r for r_1 and r_2, and z for z_re and z_im."""

    name: str
    size: int  # the number of components, or 0 for a scalar
    is_complex: bool

    @classmethod
    def of(cls, name: str, formula: sp.Expr) -> "Composite":
        """With the shape that the formula has."""
        entries = components(formula)
        return cls(name, len(entries), any(real_and_imaginary(entry)[1] != 0 for entry in entries or [formula]))

    @property
    def is_real_scalar(self) -> bool:
        return not (self.size or self.is_complex)

    @property
    def members(self) -> list["Composite"]:
        """The components of a vector."""
        return [Composite(f"{self.name}_{number}", 0, self.is_complex) for number in range(1, self.size + 1)]

    @property
    def parts(self) -> list[str]:
        """The names of the real numbers."""
        if self.size:
            return [part for member in self.members for part in member.parts]
        return [f"{self.name}_re", f"{self.name}_im"] if self.is_complex else [self.name]

    def value(self, of_part: Callable[[str], sp.Expr]) -> sp.Expr:
        """The formula for it, given that of each part."""
        if self.size:
            return vector([member.value(of_part) for member in self.members])
        real, *imaginary = map(of_part, self.parts)
        return real + IMAGINARY * sp.Add(*imaginary)

    def split(self, formula: sp.Expr) -> dict[str, sp.Expr]:
        """A formula of this shape, by the names of the parts."""
        entries = _components_for(self.size, formula)
        values = [part for entry in entries for part in real_and_imaginary(entry)[: 2 if self.is_complex else 1]]
        return dict(zip(self.parts, values, strict=True))


def with_members(composites: Iterable[Composite]) -> dict[str, Composite]:
    """Each of them and each of their components, by name."""
    return {each.name: each for composite in composites for each in (composite, *composite.members)}


def owner_names(composites: Iterable[Composite]) -> dict[str, str]:
    """The name that each real part belongs to."""
    return {part: composite.name for composite in composites for part in composite.parts}


def real_parts(formula: sp.Expr, is_complex: bool) -> list[sp.Expr]:
    """The real formulas that one of any shape is made of."""
    return list(Composite("", len(components(formula)), is_complex).split(formula).values())


def real_scalar(formula: sp.Expr) -> sp.Expr:
    """For a place that takes nothing else, as a comparison does."""
    if components(formula):
        raise InputError(f"{_described(formula)} cannot be compared. Use its norm, or a component such as r_1.")
    real, imaginary = real_and_imaginary(formula)
    if imaginary != 0 and sp.expand(imaginary) != 0:
        raise InputError(f"{_names_in(formula)} is complex, and cannot be compared. Use its abs, re or im.")
    return real


def in_real_terms(condition: sp.Basic) -> sp.Basic:
    """A condition whose sides are real scalars, written without any imaginary unit or unit vector."""
    if not _is_composite(condition):
        return condition
    return condition.replace(lambda node: node.is_Relational, lambda node: node.func(*map(real_scalar, node.args)))


# Vectors.


def vector(entries: Sequence[sp.Expr]) -> sp.Expr:
    if any(map(components, entries)):
        raise InputError("The components of a vector cannot be vectors.")
    size = len(entries)
    return sp.Add(*(entry * sp.Symbol(f"unit vector {k} of {size}", real=True) for k, entry in enumerate(entries)))


def components(formula: sp.Expr) -> list[sp.Expr]:
    """Those of a vector, and none for a scalar."""
    if not _has_unit_vector(formula):
        return []
    if formula.is_Symbol:
        unit = _UNIT_VECTOR.fullmatch(formula.name)
        assert unit
        return [sp.S.One if k == int(unit["index"]) else sp.S.Zero for k in range(int(unit["size"]))]
    if formula.is_Add:
        return [sp.Add(*terms) for terms in _of_one_size(formula.args)]
    if isinstance(formula, sp.Piecewise):
        values, conditions = zip(*formula.args, strict=True)
        conditions = tuple(map(in_real_terms, conditions))
        return [sp.Piecewise(*zip(pieces, conditions, strict=True)) for pieces in _of_one_size(values)]
    vectors = [part for part in formula.args if _has_unit_vector(part)]
    if formula.is_Mul and len(vectors) == 1:
        factor = sp.Mul(*(part for part in formula.args if part is not vectors[0]))
        return [factor * entry for entry in components(vectors[0])]
    for part in vectors:
        components(part)  # the fault may lie deeper
    raise _misuse(formula, vectors)


def _misuse(formula: sp.Expr, vectors: Sequence[sp.Expr]) -> InputError:
    """For an operation that takes only scalars, and has these vectors among its arguments."""
    if formula.is_Mul or formula.is_Pow:
        names = " and ".join(dict.fromkeys(map(_names_in, vectors)))
        return InputError(f"Vectors have no plain product, quotient or power, as of {names}. Use dot, cross or norm.")
    return InputError(f"{_described(vectors[0])} cannot be the argument of a function. Use its norm, or a component.")


def dot(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    """It conjugates neither."""
    return sp.Add(*(left * right for left, right in _of_one_size(_vectors("dot", a, b))))


def cross(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    """In the plane it is a scalar."""
    pairs = _of_one_size(_vectors("cross", a, b))

    def minor(i: int, j: int) -> sp.Expr:
        return pairs[i][0] * pairs[j][1] - pairs[j][0] * pairs[i][1]

    if len(pairs) > 3:
        raise InputError(f"cross takes vectors of 2 or 3 components. {_described(a)} has more.")
    if len(pairs) == 3:
        return vector([minor(1, 2), minor(2, 0), minor(0, 1)])
    return minor(0, 1) if pairs else sp.S.Zero


def norm(a: sp.Expr) -> sp.Expr:
    _vectors("norm", a)
    return modulus(a)


def modulus(a: sp.Expr) -> sp.Expr:
    """The abs of anything."""
    if not _is_composite(a):
        return sp.Abs(a)
    return sp.sqrt(sp.Add(*(part**2 for part in real_parts(a, is_complex=True))))


def _vectors(function: str, *arguments: sp.Expr) -> Sequence[sp.Expr]:
    for argument in arguments:
        if argument != 0 and not components(argument):
            raise InputError(
                f"{function} takes vectors, and {_names_in(argument)} is a scalar. An unknown or a parameter is a "
                'vector if its value is a sequence, as in {"r": [1, 0]}.'
            )
    return arguments


def _of_one_size(formulas: Sequence[sp.Expr]) -> list[tuple[sp.Expr, ...]]:
    """For each component, that of each formula. A zero fits any size."""
    entries = {formula: components(formula) for formula in formulas}
    first = max(formulas, key=lambda formula: len(entries[formula]))
    size = len(entries[first])
    for formula in formulas:
        if formula != 0 and len(entries[formula]) != size:
            alike = sp.Add(*(other for other in formulas if len(entries[other]) == size))
            raise InputError(f"The shapes do not fit. {_described(alike)} meets {_described(formula, 'the')}.")
    return list(zip(*(entries[formula] or [sp.S.Zero] * size for formula in formulas), strict=True))


def _components_for(size: int, formula: sp.Expr) -> list[sp.Expr]:
    entries = components(formula)
    if formula == 0:
        return [formula] * max(size, 1)
    if len(entries) != size:
        raise InputError(f"{_described(formula)} stands where {size or 'no'} components are needed.")
    return entries or [formula]


def _has_unit_vector(formula: sp.Basic) -> bool:
    return any(symbol.name.startswith("unit vector") for symbol in formula.free_symbols)


def _is_composite(formula: sp.Basic) -> bool:
    return formula.has(IMAGINARY) or _has_unit_vector(formula)


def _described(formula: sp.Expr, article: str = "The") -> str:
    size = len(components(formula))
    if not size:
        return f"{article} scalar {_names_in(formula)}"
    is_written_out = not any(_COMPONENT_NAME.search(symbol.name) for symbol in formula.free_symbols)
    name = excerpt("[...]") if is_written_out else _names_in(formula)
    return f"{article} vector {name}, of {size} components,".removesuffix("," if article == "the" else "")


def _names_in(formula: sp.Expr) -> str:
    """What the user called the things in it. In a vector, those are the ones that give it its direction."""
    products = (node for node in sp.preorder_traversal(formula) if node.is_Mul)
    directed = [node for node in products if any(part.is_Symbol and _has_unit_vector(part) for part in node.args)]
    symbols = sp.Tuple(*(directed or [formula])).free_symbols - {IMAGINARY}
    names = {_PART_SUFFIX.sub("", symbol.name) for symbol in symbols if not _has_unit_vector(symbol)} - {"eps"}
    return excerpt(", ".join(sorted(names)) or ("[...]" if _has_unit_vector(formula) else str(formula)))


# Complex numbers.


def real_and_imaginary(formula: sp.Expr) -> Pair:
    """What has no imaginary unit in it is real, or else undefined."""
    if not formula.has(IMAGINARY):
        return formula, sp.S.Zero
    if formula == IMAGINARY:
        return sp.S.Zero, sp.S.One
    if isinstance(formula, sp.Piecewise):
        return _of_pieces(formula)
    pairs = list(map(real_and_imaginary, formula.args))
    reals, imaginaries = zip(*pairs, strict=True)
    if all(imaginary == 0 for imaginary in imaginaries):
        return formula.func(*reals), sp.S.Zero
    if formula.is_Add:
        return sp.Add(*reals), sp.Add(*imaginaries)
    if formula.is_Mul:
        return reduce(_product, pairs)
    if formula.is_Pow:
        return _power(*pairs)
    if formula.func not in _OF_COMPLEX:
        name = getattr(formula, "data_name", formula.func.__name__)
        raise InputError(f"{name} takes only real arguments, and {_names_in(formula)} is complex. Use abs, re or im.")
    return _OF_COMPLEX[formula.func](*pairs[0])


def _of_pieces(formula: sp.Piecewise) -> Pair:
    real = []
    imaginary = []
    for value, given in formula.args:
        condition = in_real_terms(given)
        a, b = real_and_imaginary(value)
        real.append((a, condition))
        imaginary.append((b, condition))
    return sp.Piecewise(*real), sp.Piecewise(*imaginary)


def _product(left: Pair, right: Pair) -> Pair:
    (a, b), (c, d) = left, right
    return a * c - b * d, a * d + b * c


def _reciprocal(a: sp.Expr, b: sp.Expr) -> Pair:
    return a / (a**2 + b**2), -b / (a**2 + b**2)


def _power(base: Pair, exponent: Pair) -> Pair:
    """The principal value."""
    count, imaginary = exponent
    if not (count.is_Integer and imaginary == 0):
        return _exp(*_product(exponent, _log(*base)))
    if count < 0:
        return _reciprocal(*_power(base, (-count, imaginary)))
    return _by_sympy(lambda z: z**count, *base)


def _exp(a: sp.Expr, b: sp.Expr) -> Pair:
    return sp.exp(a) * sp.cos(b), sp.exp(a) * sp.sin(b)


def _log(a: sp.Expr, b: sp.Expr) -> Pair:
    return sp.log(a**2 + b**2) / 2, sp.atan2(b, a)


def _by_sympy(function: Callable[[sp.Expr], sp.Expr], real: sp.Expr, imaginary: sp.Expr) -> Pair:
    """SymPy splits the function of two plain symbols. It would not know that a formula such as sqrt(x) is real."""
    a, b = sp.symbols("a b", real=True, cls=sp.Dummy)
    first, second = (part.xreplace({a: real, b: imaginary}) for part in function(a + sp.I * b).as_real_imag())
    return first, second


_OF_COMPLEX: dict[object, Callable[[sp.Expr, sp.Expr], Pair]] = {
    sp.log: _log,
    sp.arg: lambda a, b: (sp.atan2(b, a), sp.S.Zero),
    **{
        function: partial(_by_sympy, function)
        for function in (sp.exp, sp.sin, sp.cos, sp.tan, sp.sinh, sp.cosh, sp.tanh, sp.conjugate, sp.re, sp.im, sp.Abs)
    },
}


def conj(formula: sp.Expr) -> sp.Expr:
    real, imaginary = real_and_imaginary(formula)
    return real - IMAGINARY * imaginary


def argument(formula: sp.Expr) -> sp.Expr:
    """The principal value, from −π to π."""
    if components(formula):
        raise _misuse(sp.arg(formula, evaluate=False), [formula])
    real, imaginary = real_and_imaginary(formula)
    return sp.atan2(imaginary, real)


# The functions that equations may call beside the usual ones, with their numbers of arguments.
OF_COMPOSITES: dict[str, tuple[Callable[..., sp.Expr], int]] = {
    "dot": (dot, 2),
    "cross": (cross, 2),
    "norm": (norm, 1),
    "abs": (modulus, 1),
    "arg": (argument, 1),
    "conj": (conj, 1),
    "conjugate": (conj, 1),
    "re": (lambda formula: real_and_imaginary(formula)[0], 1),
    "im": (lambda formula: real_and_imaginary(formula)[1], 1),
}
