"""One force: its Dirac solution with the proof, and its reduced solution."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import sympy as sp

from symbolic.documents.display import Row, display, inline, set_apart, tex
from symbolic.documents.model import Chapter, Heading, Text, Verbatim
from symbolic.forces.dirac import ClosedForm, dirac_integral
from symbolic.forces.reduction import reduction_terms
from symbolic.forces.terms import split_terms
from symbolic.formulas.pieces import hold_pieces, switches
from symbolic.latex import ordered_terms
from symbolic.symbols import eps, t

MAX_PRINTED = 2500  # operations in a reduced solution: some pages
MAX_LIMIT = 60  # operations in an expression whose limit SymPy is asked for; its time grows without bound

phi, kappa = sp.Symbol("varphi", real=True), sp.Symbol("kappa", real=True)
_TAKEN = "A F C_ T_ i alpha epsilon varepsilon dt ratio".split()  # noqa: SIM905


@dataclass(frozen=True)
class Shorthand:
    """The one phase φ of which every wave in a solution is a multiple, and κ = eps φ', where they make it shorter."""

    names: dict[sp.Symbol, sp.Expr]

    @classmethod
    def of(cls, form: ClosedForm) -> "Shorthand":
        pieces = sp.Tuple(*form.forces, *form.particular)
        phases = sorted({call.args[0] for call in pieces.atoms(sp.sin, sp.cos) if call.has(t)}, key=sp.default_sort_key)
        multiples = [sp.cancel(phase / phases[0]) for phase in phases]
        if (
            not phases
            or not all(m.is_Rational for m in multiples)
            or {"varphi", "kappa"} & set(map(str, pieces.free_symbols))
        ):
            return cls({})
        base = sp.factor(phases[0] * reduce(sp.gcd, multiples))
        if len(phases) == 1 or sp.count_ops(base) < 2:
            return cls({})
        return cls({phi: base} | ({} if base.diff(t).is_Rational else {kappa: eps * base.diff(t)}))

    def __call__(self, expression: sp.Expr) -> list[sp.Expr]:
        """The terms of `expression`, each in its shorter form, with the constant first."""
        if phi in self.names:
            waves = [call for call in expression.atoms(sp.sin, sp.cos) if call.has(t)]
            expression = expression.xreplace({x: x.func(sp.cancel(x.args[0] / self.names[phi]) * phi) for x in waves})
        terms = [self._with_kappa(term) for term in ordered_terms(expression)]
        return sorted(
            terms,
            key=lambda term: (
                max((x.args[0].coeff(phi) for x in term.atoms(sp.sin, sp.cos)), default=0) if phi in self.names else 0
            ),
        )

    def _with_kappa(self, term: sp.Expr) -> sp.Expr:
        if kappa not in self.names or term.has(sp.exp, sp.erfc, t):
            return term
        other = sp.factor(term.subs(eps, kappa * eps / self.names[kappa]))
        return other if sp.count_ops(other) < sp.count_ops(term) else term


def force_chapter(title: Text, force: sp.Expr, form: ClosedForm | None, remarks: Sequence[str], order: int) -> Chapter:
    yield Heading(title)
    symbols = force.free_symbols - {t, eps}
    renamed = set_apart(symbols, _TAKEN)
    for old, new in renamed.items():
        yield ("The parameter ", Verbatim(old.name), f" is written {inline(new)}, since its letter has another use.")
    force = force.xreplace(renamed)
    if form is None:
        yield "The force is"
        yield display(Row("F", force))
        yield Heading("The Dirac solution", 2)
        yield " ".join([*remarks, "It can be evaluated to any number of digits by quadrature:"])
        yield display(Row("A_D", dirac_integral(force)))
        # A step's value at its edge would add a case for that one instant.
        stepped = force.replace(sp.Heaviside, lambda x, _: sp.Piecewise((0, x < 0), (1, True)))
        yield from _reduced([stepped], [""], Shorthand({}), order, bool(switches(hold_pieces(force))))
        return
    form = ClosedForm(*(tuple(x.xreplace(renamed) for x in part) for part in vars(form).values()))
    short, ranges = Shorthand.of(form), _ranges(len(form.joins))
    definitions = [Row(f"T_{{{j}}}", join) for j, join in enumerate(form.joins, 1)]
    definitions += [Row(name, value) for name, value in short.names.items()]
    yield "The force is"
    rows = (Row("F", short(piece), note=where) for piece, where in zip(form.forces, ranges, strict=True))
    yield display(*rows, end="," if definitions else ".")
    if definitions:
        yield "where, here and below,"
        yield display(*definitions)
    yield Heading("The Dirac solution", 2)
    yield from _solution(form, short, ranges)
    if remarks:
        yield _typeset(" ".join(remarks), {s.name: inline(renamed.get(s, s)) for s in symbols | {eps}})
    yield _proof(form)
    yield from _reduced(form.forces, ranges, short, order, bool(form.joins))


def _typeset(remark: str, names: dict[str, str]) -> str:
    """A message for the terminal, with its symbols as the formulas have them."""
    return re.sub(r"\w+", lambda word: names.get(word[0], word[0]), remark).replace("**", "^").replace("*", " ")


def _ranges(joins: int) -> list[str]:
    inner = [f"T_{{{j}}} < T < T_{{{j + 1}}}" for j in range(1, joins)]
    return ["T < T_{1}", *inner, f"T > T_{{{joins}}}"] if joins else [""]


def _solution(form: ClosedForm, short: Shorthand, ranges: list[str]) -> Chapter:
    method = "The force is a sum of polynomials times exponentials, sines and Gaussians, so the integral can be done."
    if form.joins:
        method += (
            " Each piece has a solution of its own. The multiple of $e^{T/ε}$ that joins it to the next piece is felt "
            "at all earlier times: this is the pre-acceleration."
        )
    yield method + " The result is"
    waves = [sp.Symbol(f"C_{j}") * sp.exp((t - sp.Symbol(f"T_{j}")) / eps) for j in range(1, len(ranges))]
    rows = [
        Row("A_D", [*short(own), *waves[index:]], note=where)
        for index, (own, where) in enumerate(zip(form.particular, ranges, strict=True))
    ]
    yield display(*rows, end="," if form.joins else ".")
    if form.joins:
        yield "with"
        sizes = list(form.advances)
        yield display(
            *(
                Row(
                    f"C_{{{j}}}",
                    f"-C_{{{sizes.index(-size) + 1}}}" if size and -size in sizes[: j - 1] else short(size),
                )
                for j, size in enumerate(sizes, 1)
            )
        )
    if sp.Tuple(*form.particular).has(sp.I):
        yield "The complex terms come in conjugate pairs, so the sum is real."


def _proof(form: ClosedForm) -> str:
    residuals, gaps = form.residuals(), form.gaps()
    if any(value != 0 for value in residuals + gaps):
        return "Substitution did not simplify to zero, so this form is not proved. Check it against quadrature."
    proof = f"Proof. Substituting and simplifying gives $A_D − εA_D' − F = {tex(sp.Add(*residuals))}$"
    proof += (
        f" on every piece, and the jump of $A_D$ at every join simplifies to {inline(sp.Add(*gaps))}." if gaps else "."
    )
    last = form.pieces[-1]
    exponents = [term.exponent for term in split_terms(form.forces[-1])]
    fades = last == 0 or all(exponent.has(t) and sp.LC(exponent, t).is_negative for exponent in exponents)
    if fades and sp.count_ops(last) <= MAX_LIMIT and not last.has(sp.I, sp.sin, sp.cos) and form.late_limit() == 0:
        return proof + " The limit of $A_D$ as $T → ∞$ is $0$, and every other solution grows as $e^{T/ε}$."
    tails = " Each error function falls fast enough to cancel the exponential beside it." * last.has(sp.erfc)
    return proof + f"{tails} At late times no term grows as $e^{{T/ε}}$, as one does in every other solution."


def _reduced(pieces: Sequence[sp.Expr], ranges: list[str], short: Shorthand, order: int, broken: bool) -> Chapter:
    yield Heading("The reduced solution", 2)
    series = [reduction_terms(piece, order) for piece in pieces]
    if sum(sp.count_ops(term) for terms in series for term in terms) > MAX_PRINTED:
        yield (f"At order {order} it is too long to print; ", Verbatim("selfforce.reduce_order"), " returns it.")
        return
    yield f"Differentiating {'each piece' if broken else 'the force'} gives, at order {order},"
    rows = [
        Row("A_r", [part for term in terms for part in short(_gathered(term))], note=where)
        for terms, where in zip(series, ranges, strict=True)
    ]
    yield display(*rows)
    if broken:
        yield f"Its error estimate holds at a join only if the force has {order + 1} continuous derivatives there."


def _gathered(term: sp.Expr) -> sp.Expr:
    """Like terms collected under each function of time, with their coefficients factored."""
    if term.has(sp.Piecewise):
        return sp.piecewise_fold(term) if len(term.atoms(sp.Piecewise)) < 4 else term  # folding multiplies the cases
    scale, rest = term.as_independent(t, as_Add=False)
    groups: dict[sp.Expr, sp.Expr] = {}
    for part in sp.Add.make_args(rest):
        shape = sp.Mul(*(factor for factor in sp.Mul.make_args(part) if not factor.is_rational_function(t)))
        groups[shape] = groups.get(shape, 0) + scale * sp.Mul(
            *(f for f in sp.Mul.make_args(part) if f.is_rational_function(t))
        )
    return sp.Add(*(_tidied(coefficient) * shape for shape, coefficient in groups.items()))


def _tidied(coefficient: sp.Expr) -> sp.Expr:
    if sp.count_ops(coefficient) > 150 or any(
        power.exp.is_Integer and abs(power.exp) > 24 for power in coefficient.atoms(sp.Pow)
    ):
        return coefficient
    return min(sp.factor_terms(coefficient), sp.factor(coefficient), key=sp.count_ops)
