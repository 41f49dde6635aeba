"""One force: its Dirac solution with the proof, and its reduced solution."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import sympy as sp

from symbolic.documents.display import display, explain_renaming, inline, set_apart, tex
from symbolic.documents.model import Chapter, Heading, Row, Text, Verbatim
from symbolic.forces.dirac import ClosedForm, dirac_integral
from symbolic.forces.reduction import reduction_terms
from symbolic.forces.terms import split_terms
from symbolic.formulas.pieces import hold_pieces, switches
from symbolic.latex import ordered_terms
from symbolic.symbols import eps, t

MAX_PRINTED = 2500  # operations in a reduced solution: some pages
MAX_LIMIT = 60  # operations in an expression whose limit SymPy is asked for; its time grows without bound
MAX_FOLDED = 3  # piecewise parts of a term that are merged into one, which multiplies their cases
MAX_TIDIED_OPERATIONS = 150  # with the next, it bounds the time that factoring a coefficient takes
MAX_TIDIED_POWER = 24

phi, kappa = sp.Symbol("varphi", real=True), sp.Symbol("kappa", real=True)
_TAKEN = "A F C_ T_ a c m q e i s alpha tau theta eps epsilon dt".split()  # noqa: SIM905


@dataclass
class ForceNames:
    """What the chapters on the components of a force share, so that a name has one value in them all."""

    renamed: dict[sp.Symbol, sp.Symbol]  # by their names, since a closed form may take a parameter to be positive
    stems: set[str]  # of the parameters' names
    joins: int = 0  # that have been numbered
    phases: int = 0  # that have been named

    @classmethod
    def of(cls, forces: Sequence[sp.Expr], taken: Sequence[str] = ()) -> "ForceNames":
        """`taken` are the letters of other chapters."""
        names = {symbol.name for symbol in sp.Tuple(*forces).free_symbols - {t, eps}}
        return cls(set_apart(map(sp.Symbol, names), [*_TAKEN, *taken]), {re.sub(r"_?\d+$", "", name) for name in names})

    def of_parameters(self, symbols: set[sp.Symbol]) -> dict[sp.Symbol, sp.Symbol]:
        pairs = ((symbol, self.renamed.get(sp.Symbol(symbol.name))) for symbol in sorted(symbols, key=str))
        return {old: sp.Symbol(new.name, **old.assumptions0) for old, new in pairs if new is not None}

    def next_joins(self, count: int) -> range:
        self.joins += count
        return range(self.joins - count + 1, self.joins + 1)

    def next_shorthand(self, form: ClosedForm) -> "Shorthand":
        short = Shorthand({}) if {phi.name, kappa.name} & self.stems else Shorthand.of(form)
        if not short.names:
            return short
        self.phases += 1
        return short if self.phases == 1 else replace(short, index=f"_{self.phases}")


@dataclass(frozen=True)
class Shorthand:
    """The one phase φ of which every wave in a solution is a multiple, and κ = eps φ', where they make it shorter."""

    names: dict[sp.Symbol, sp.Expr]
    index: str = ""  # of those letters, where an earlier chapter has used them

    @classmethod
    def of(cls, form: ClosedForm) -> "Shorthand":
        pieces = sp.Tuple(*form.forces, *form.particular)
        phases = sorted({wave.args[0] for wave in _waves(pieces)}, key=sp.default_sort_key)
        if len(phases) < 2:
            return cls({})
        multiples = [sp.cancel(phase / phases[0]) for phase in phases]
        if not all(multiple.is_Rational for multiple in multiples):
            return cls({})
        base = sp.factor(phases[0] * reduce(sp.gcd, multiples))
        if sp.count_ops(base) < 2:
            return cls({})
        frequency = base.diff(t)
        return cls({phi: base} if frequency.is_Rational else {phi: base, kappa: eps * frequency})

    def __call__(self, expression: sp.Expr) -> list[sp.Expr]:
        """The terms of `expression`, each in its shorter form, from the constant up to the highest harmonic."""
        if not self.names:
            return ordered_terms(expression)
        in_phi = {wave: wave.func(sp.cancel(wave.args[0] / self.names[phi]) * phi) for wave in _waves(expression)}
        terms = [self._with_kappa(term) for term in ordered_terms(expression.xreplace(in_phi))]
        return [term.xreplace(self.letters) for term in sorted(terms, key=_harmonic)]

    @property
    def letters(self) -> dict[sp.Symbol, sp.Symbol]:
        return {name: sp.Symbol(name.name + self.index, real=True) for name in self.names}

    def _with_kappa(self, term: sp.Expr) -> sp.Expr:
        if kappa not in self.names or term.has(sp.exp, sp.erfc, t):
            return term
        other = sp.factor(term.subs(eps, kappa * eps / self.names[kappa]))
        return other if sp.count_ops(other) < sp.count_ops(term) else term


def _waves(expression: sp.Basic) -> list[sp.Expr]:
    return [call for call in expression.atoms(sp.sin, sp.cos) if call.has(t)]


def _harmonic(term: sp.Expr) -> sp.Expr:
    """The highest multiple of φ in a sine or cosine of `term`."""
    return max((call.args[0].coeff(phi) for call in term.atoms(sp.sin, sp.cos)), default=0)


def force_chapter(
    title: Text,
    force: sp.Expr,
    form: ClosedForm | None,
    remarks: Sequence[str],
    order: int,
    names: ForceNames,
    general_form: ClosedForm | None = None,
) -> Chapter:
    """`form` is what is proved. If there is a `general_form`, with symbols for its numbers, that is shown."""
    yield Heading(title)
    symbols = force.free_symbols - {t, eps}
    renamed = names.of_parameters(symbols)
    yield from explain_renaming(renamed)
    if form is None:
        yield from _without_closed_form(force.xreplace(renamed), remarks, order)
        return
    proof = _proof(form)
    form = (general_form or form).renamed(renamed)
    short = names.next_shorthand(form)
    numbers = names.next_joins(len(form.joins))
    ranges = _ranges(numbers)
    yield from _force_in_pieces(form, short, numbers)
    yield Heading("The Dirac solution", 2)
    yield from _solution(form, short, numbers)
    if remarks:
        printed = {symbol.name: inline(renamed.get(symbol, symbol)) for symbol in symbols | {eps}}
        yield _typeset(" ".join(remarks), printed)
    yield proof
    yield from _reduced(form.forces, ranges, short, order, has_joins=bool(form.joins))


def _without_closed_form(force: sp.Expr, remarks: Sequence[str], order: int) -> Chapter:
    yield "The force is"
    yield display(Row("F", force))
    yield Heading("The Dirac solution", 2)
    yield " ".join([*remarks, "It can be evaluated to any number of digits by quadrature:"])
    yield display(Row("A_D", dirac_integral(force)))
    # A step's value at its edge would add a case for that one instant.
    stepped = force.replace(sp.Heaviside, lambda argument, _: sp.Piecewise((0, argument < 0), (1, True)))
    yield from _reduced([stepped], [""], Shorthand({}), order, has_joins=bool(switches(hold_pieces(force))))


def _force_in_pieces(form: ClosedForm, short: Shorthand, numbers: range) -> Chapter:
    ranges = _ranges(numbers)
    definitions = [Row(f"T_{{{j}}}", join) for j, join in zip(numbers, form.joins, strict=True)]
    definitions += [Row(short.letters[name], value) for name, value in short.names.items()]
    yield "The force is"
    rows = (Row("F", short(piece), note=where) for piece, where in zip(form.forces, ranges, strict=True))
    yield display(*rows, end="," if definitions else ".")
    if definitions:
        yield "where, here and below,"
        yield display(*definitions)


def _typeset(remark: str, names: dict[str, str]) -> str:
    """A message for the terminal, with its symbols as the formulas have them."""
    return re.sub(r"\w+", lambda word: names.get(word[0], word[0]), remark).replace("**", "^").replace("*", " ")


def _ranges(numbers: range) -> list[str]:
    """LaTeX for the times at which each piece holds, from the numbers of the joins."""
    inner = [f"T_{{{j}}} < T < T_{{{j + 1}}}" for j in numbers[:-1]]
    return [f"T < T_{{{numbers[0]}}}", *inner, f"T > T_{{{numbers[-1]}}}"] if numbers else [""]


def _solution(form: ClosedForm, short: Shorthand, numbers: range) -> Chapter:
    ranges = _ranges(numbers)
    method = "The force is a sum of polynomials times exponentials, sines and Gaussians, so the integral can be done."
    if form.joins:
        method += (
            " Each piece has a solution of its own. The multiple of $e^{T/ε}$ that joins it to the next piece is felt "
            "at all earlier times: this is the pre-acceleration."
        )
    yield method + " The result is"
    waves = [sp.Symbol(f"C_{j}") * sp.exp((t - sp.Symbol(f"T_{j}")) / eps) for j in numbers]
    rows = [
        Row("A_D", [*short(piece), *waves[index:]], note=where)
        for index, (piece, where) in enumerate(zip(form.particular, ranges, strict=True))
    ]
    yield display(*rows, end="," if form.joins else ".")
    if form.joins:
        yield "with"
        yield display(*_advance_rows(form.advances, short, numbers))
    if sp.Tuple(*form.particular).has(sp.I):
        yield "The complex terms come in conjugate pairs, so the sum is real."


def _advance_rows(advances: Sequence[sp.Expr], short: Shorthand, numbers: range) -> Iterator[Row]:
    """The constants C_j. One that is the negative of an earlier one is given as that."""
    for index, size in enumerate(advances):
        name = f"C_{{{numbers[index]}}}"
        if size != 0 and -size in advances[:index]:
            yield Row(name, f"-C_{{{numbers[advances.index(-size)]}}}")
        else:
            yield Row(name, short(size))


def _proof(form: ClosedForm) -> str:
    residuals = form.residuals()
    gaps = form.gaps()
    if any(value != 0 for value in residuals + gaps):
        return "Substitution did not simplify to zero, so this form is not proved. Check it against quadrature."
    proof = f"Proof. Substituting and simplifying gives $A_D − εA_D' − F = {tex(sp.Add(*residuals))}$"
    if gaps:
        proof += f" on every piece, and the jump of $A_D$ at every join simplifies to {inline(sp.Add(*gaps))}"
    proof += "."
    if _tends_to_zero(form):
        return proof + " The limit of $A_D$ as $T → ∞$ is $0$, and every other solution grows as $e^{T/ε}$."
    if form.pieces[-1].has(sp.erfc):
        proof += " Each error function falls fast enough to cancel the exponential beside it."
    return proof + " At late times no term grows as $e^{T/ε}$, as one does in every other solution."


def _tends_to_zero(form: ClosedForm) -> bool:
    """Whether SymPy shows that the solution dies away. It is asked only for a simple form whose force does."""
    last = form.pieces[-1]
    exponents = [term.exponent for term in split_terms(form.forces[-1])]
    fades = last == 0 or all(exponent.has(t) and sp.LC(exponent, t).is_negative for exponent in exponents)
    is_simple = sp.count_ops(last) <= MAX_LIMIT and not last.has(sp.I, sp.sin, sp.cos)
    return bool(fades and is_simple and form.late_limit() == 0)


def _reduced(pieces: Sequence[sp.Expr], ranges: list[str], short: Shorthand, order: int, has_joins: bool) -> Chapter:
    yield Heading("The reduced solution", 2)
    series = [reduction_terms(piece, order) for piece in pieces]
    if sum(sp.count_ops(term) for terms in series for term in terms) > MAX_PRINTED:
        yield (f"At order {order} it is too long to print; ", Verbatim("selfforce.reduce_order"), " returns it.")
        return
    yield f"Differentiating {'each piece' if has_joins else 'the force'} gives, at order {order},"
    rows = [
        Row("A_r", [part for term in terms for part in short(_gathered(term))], note=where)
        for terms, where in zip(series, ranges, strict=True)
    ]
    yield display(*rows)
    if has_joins:
        yield f"Its error estimate holds at a join only if the force has {order + 1} continuous derivatives there."


def _gathered(term: sp.Expr) -> sp.Expr:
    """`term` with like parts collected under each function of time, and their coefficients factored."""
    if term.has(sp.Piecewise):
        return sp.piecewise_fold(term) if len(term.atoms(sp.Piecewise)) <= MAX_FOLDED else term
    scale, rest = term.as_independent(t, as_Add=False)
    groups: dict[sp.Expr, sp.Expr] = {}
    for part in sp.Add.make_args(rest):
        factors = sp.Mul.make_args(part)
        rational = [factor for factor in factors if factor.is_rational_function(t)]
        shape = sp.Mul(*(factor for factor in factors if factor not in rational))
        groups[shape] = groups.get(shape, 0) + scale * sp.Mul(*rational)
    return sp.Add(*(_tidied(coefficient) * shape for shape, coefficient in groups.items()))


def _tidied(coefficient: sp.Expr) -> sp.Expr:
    exponents = [abs(power.exp) for power in coefficient.atoms(sp.Pow) if power.exp.is_Integer]
    if sp.count_ops(coefficient) > MAX_TIDIED_OPERATIONS or max(exponents, default=0) > MAX_TIDIED_POWER:
        return coefficient
    return min(sp.factor_terms(coefficient), sp.factor(coefficient), key=sp.count_ops)
