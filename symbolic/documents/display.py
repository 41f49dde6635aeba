"""Set formulas so that they fit the page: long sums are broken, and a term too long for a line has parts named."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import sympy as sp

from symbolic.documents.model import Equation
from symbolic.documents.width import width
from symbolic.latex import latex, ordered_terms
from symbolic.symbols import t

LINE = 440  # points: the text width that `render` sets, less room for the equation's number
DIGITS = 12
MORE = sp.Dummy("more")  # the last term of a series that goes on

Side: TypeAlias = str | sp.Basic | Sequence[sp.Expr]  # LaTeX, an expression, or the terms of a sum in the order wanted


@dataclass(frozen=True)
class Row:
    left: Side
    right: Side
    relation: str = "="
    note: str = ""  # LaTeX for a column on the right, such as where the row holds


def tex(expression: Any) -> str:
    text = latex(expression, symbol_names={t: "T", MORE: r"\cdots"}, ln_notation=True, inv_trig_style="full")
    text = re.sub(r"(\\sqrt\{(?:\d+|\\pi)\}) (?=[A-Za-z]|\\(?!right|left|sqrt))", r"\1\\, ", text).replace(
        "F''''", "F^{(4)}"
    )
    text = text.replace(r"\wedge", r"\quad\text{and}\quad").replace(r"\vee", r"\quad\text{or}\quad")
    # SymPy's alphabetical δT ε would read as the δ of a product.
    return re.sub(r"(\\delta T(?:\^\{\d+\})?) (\\varepsilon(?:\^\{\d+\})?)(?![_^])", r"\2\\, \1", text)


def inline(expression: Any) -> str:
    """For a paragraph. Only for what is known to be short, since it is never broken."""
    return f"${latex(expression, symbol_names={t: 'T'}, fold_short_frac=True)}$"


def decimal(number: Any, digits: int = DIGITS) -> str:
    return f"{float(number):.{digits}g}"


def natural(expression: sp.Expr, small: sp.Symbol) -> sp.Expr:
    """Factored, with each factor's sign chosen so that it is positive at `small` = 0: r/(r − 1) is −r/(1 − r)."""
    sign, factors = sp.S.One, []
    for base, power in (factor.as_base_exp() for factor in sp.Mul.make_args(sp.factor(expression))):
        flip = base.is_Add and power.is_Integer and base.subs(small, 0).could_extract_minus_sign()
        sign *= (-1) ** power if flip else 1
        factors.append((-base if flip else base) ** power)
    return sp.Mul(sign, *factors)


def set_apart(symbols: Iterable[sp.Symbol], taken: Collection[str]) -> dict[sp.Symbol, sp.Symbol]:
    """A tilde for each of a user's symbols that would print like one of the chapter's own, with or without an index."""
    clashing = [s for s in sorted(symbols, key=str) if re.sub(r"_?\d+$", "_", s.name) in {*taken, "u_"}]
    return {s: sp.Symbol(re.sub(r"^[A-Za-z]+", r"\g<0>tilde", s.name), **s.assumptions0) for s in clashing}


def display(*rows: Row, end: str = ".") -> Equation:
    """The rows side by side, or else aligned at their relations, and then the definitions of any parts named."""
    queue, names = list(rows), _Names()
    lefts = [" ".join(_chunks(row.left, LINE / 2, names)) for row in rows]
    margin = max([20.0, *(width(left) for left in lefts if width(left) < LINE / 3)])
    room = LINE - margin - max(width(row.note) + 25 * bool(row.note) for row in rows) - 25
    lines: list[str] = []
    while queue:
        row = queue.pop(0)
        left, right = _chunks(row.left, min(room, LINE / 2), names), _chunks(row.right, room, names)
        right[0] = f"{row.relation} {right[0]}".strip()
        if width(" ".join(left)) > margin:
            left, right = [], left + right
        first, *rest = _packed(right, room + 13)
        lines += [f"{' '.join(left)} &{first}", *(rf"&\quad {{}}{line}" for line in rest)]
        queue += names.new_rows()
        mark = "," if queue else end
        lines[-1] += rf" &&\quad {row.note}{mark}" if row.note else mark
    beside = r"\qquad ".join(line.replace(" &", " ", 1) for line in lines)
    if len(lines) == len(rows) > 1 and "&" not in beside and width(beside) < LINE:
        return Equation(("&" + beside,))
    return Equation(tuple(lines))


def matrices(entries: dict[str, sp.Matrix]) -> Equation:
    """Side by side, as many to a line as fit. If one is wider than the page, all are given entry by entry."""
    texts = [f"{name} = {latex(m, mat_delim='(', mat_str='array')}" for name, m in entries.items()]
    if max(map(width, texts)) > LINE:
        rows = [
            Row(f"({name})_{{{i + 1},{j + 1}}}" if min(m.shape) > 1 else f"({name})_{{{i + j + 1}}}", m[i, j])
            for name, m in entries.items()
            for i in range(m.rows)
            for j in range(m.cols)
        ]
        return display(*rows)
    texts = [text.replace(r"\\", r"\\[2pt] ") + r",\qquad" for text in texts]
    lines = ["&" + line.removesuffix(r"\qquad") for line in _packed(texts, LINE)]
    return Equation((*lines[:-1], lines[-1][:-1] + "."))


class _Names:
    def __init__(self) -> None:
        self.symbols: dict[sp.Basic, sp.Symbol] = {}
        self.defined = 0

    def of(self, part: sp.Basic) -> sp.Symbol:
        return self.symbols.setdefault(part, sp.Symbol(f"u_{len(self.symbols) + 1}"))

    def new_rows(self) -> list[Row]:
        rows = [Row(symbol, part) for part, symbol in list(self.symbols.items())[self.defined :]]
        self.defined = len(self.symbols)
        return rows


def _chunks(side: Side, room: float, names: _Names) -> list[str]:
    """Pieces no wider than `room`, between which a line may break."""
    if isinstance(side, str):
        return [side]
    if isinstance(side, sp.Integer):
        return re.findall(r".{1,40}", str(side))
    terms: Any = ordered_terms(side) if isinstance(side, sp.Add) else [side] if isinstance(side, sp.Basic) else side
    chunks: list[str] = []
    for term in [term for term in terms if term != 0] or [sp.S.Zero]:
        if term.is_Add:
            parts = _chunks(term, room, names)
        else:
            while width(text := tex(term)) > room and (shorter := _shortened(term, names)) != term:
                term = shorter
            parts = [text]
        chunks += [parts[0] if not chunks or parts[0].startswith("-") else f"+ {parts[0]}", *parts[1:]]
    return chunks


def _shortened(term: sp.Basic, names: _Names) -> sp.Basic:
    """`term` with its widest breakable part named: a sum or a long number if there is one, else an argument."""
    if term.is_Rational:
        return names.of(term) if term.is_Integer else names.of(sp.Integer(term.p)) / names.of(sp.Integer(term.q))
    inner = [x for x in sp.preorder_traversal(term) if isinstance(x, sp.Expr) and x != term and not x.is_Symbol]
    sizes = {part: width(tex(part)) for part in inner if part.is_Add or part.is_Rational}
    if not sizes or max(sizes.values()) < LINE / 8:
        if term.is_Mul and len(term.args) > 3:
            half = len(term.args) // 2
            return sp.Mul(*term.args[:half]) * names.of(sp.Mul(*term.args[half:]))
        sizes = {part: width(tex(part)) for part in inner}
    if not sizes:
        return term
    widest = max(sizes, key=sizes.__getitem__)
    with sp.evaluate(not term.has(sp.Piecewise)):  # SymPy would merge or drop pieces whose conditions it cannot read
        return term.xreplace({widest: names.of(widest)})


def _packed(chunks: list[str], room: float) -> list[str]:
    lines, used = [chunks[0]], width(chunks[0])
    for chunk in chunks[1:]:
        used += (size := width(chunk))
        if used > room:
            lines.append(chunk)
            used = size
        else:
            lines[-1] += " " + chunk
    return lines
