"""Set formulas so that they fit the page: long sums are broken, and a term too long for a line has parts named."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import SupportsFloat

import sympy as sp

from symbolic.documents.model import Block, Chapter, Display, Document, Equation, Row, Side, Text, Verbatim
from symbolic.documents.width import width
from symbolic.latex import latex, ordered_terms
from symbolic.symbols import t

LINE = 440  # points: the text width that `render` sets, less room for the equation's number
LEAST_MARGIN = 20.0  # points for the left sides
GAP = 25  # points for a relation with the space around it, or for the space before a note
RELATION = 13  # points for the relation alone
DIGITS_PER_CHUNK = 40  # a longer whole number may be broken
DIGITS = 12  # of a decimal
MORE = sp.Dummy("more")  # the last term of a series that goes on
PART_LETTERS = "uvwpqUVW"  # for the names of parts: the first that the document does not use with an index
ACCENTS = ("tilde", "hat", "bar", "vec")  # that set a user's symbol apart


def tex(expression: sp.Basic) -> str:
    """LaTeX for a display, with time as the paper's T."""
    text = latex(expression, symbol_names={t: "T", MORE: r"\cdots"}, ln_notation=True, inv_trig_style="full")
    # A thin space keeps a letter from looking as if it were under the root before it.
    text = re.sub(r"(\\sqrt\{(?:\d+|\\pi)\}) (?=[A-Za-z]|\\(?!right|left|sqrt))", r"\1\\, ", text)
    text = text.replace("F''''", "F^{(4)}")
    text = text.replace(r"\wedge", r"\quad\text{and}\quad").replace(r"\vee", r"\quad\text{or}\quad")
    # SymPy's alphabetical δT ε would read as the δ of a product.
    return re.sub(r"(\\delta T(?:\^\{\d+\})?) (\\varepsilon(?:\^\{\d+\})?)(?![_^])", r"\2\\, \1", text)


def inline(expression: sp.Basic) -> str:
    """Mathematics for a paragraph. It is never broken, so `expression` must be short."""
    return f"${latex(expression, symbol_names={t: 'T'}, fold_short_frac=True)}$"


def decimal(number: SupportsFloat, digits: int = DIGITS) -> str:
    return f"{float(number):.{digits}g}"


def natural(expression: sp.Expr, small: sp.Symbol) -> sp.Expr:
    """Factor `expression` so that each factor is positive at `small` = 0: r/(r − 1) is −r/(1 − r)."""
    sign = sp.S.One
    factors = []
    for factor in sp.Mul.make_args(sp.factor(expression)):
        base, power = factor.as_base_exp()
        if base.is_Add and power.is_Integer and base.subs(small, 0).could_extract_minus_sign():
            base = -base
            sign *= (-1) ** power
        factors.append(base**power)
    return sp.Mul(sign, *factors)


def set_apart(symbols: Iterable[sp.Symbol], taken: Collection[str]) -> dict[sp.Symbol, sp.Symbol]:
    """A symbol with an accent for each of a user's that would print like one of the document's own, or like another.

    `taken` has the names of the document's own, in which "C_" stands for C with any index.
    """
    ordered = sorted(symbols, key=lambda symbol: (len(symbol.name), symbol.name))
    as_given = set(map(latex, ordered))
    printed = {latex(sp.Symbol(name)) for name in taken if not name.endswith("_")}
    renamed = {}
    for symbol in ordered:
        if latex(symbol) in printed or re.sub(r"_?\d+$", "_", symbol.name) in taken:
            accented = (_accented(symbol, accent) for accent in ACCENTS)
            fallback = sp.Symbol(f"{symbol.name}_own", **symbol.assumptions0)
            renamed[symbol] = next((new for new in accented if latex(new) not in printed | as_given), fallback)
        printed.add(latex(renamed.get(symbol, symbol)))
    return renamed


def _accented(symbol: sp.Symbol, accent: str) -> sp.Symbol:
    return sp.Symbol(re.sub(r"^[A-Za-z]+", rf"\g<0>{accent}", symbol.name), **symbol.assumptions0)


def explain_renaming(renamed: dict[sp.Symbol, sp.Symbol]) -> Chapter:
    for old, new in renamed.items():
        yield ("The name ", Verbatim(old.name), f" is written {inline(new)}, since its letter has another use.")


def free_letter(letters: Sequence[str], symbols: Iterable[sp.Basic]) -> str:
    """The first of these that is not the stem of any of the symbols, so that it can take an index."""
    stems = {re.sub(r"[_'\d].*", "", str(symbol)) for symbol in symbols}
    return next((letter for letter in letters if letter not in stems), f"{letters[0]}bar")


def parts_of(side: Side) -> list[sp.Basic]:
    """The expressions on one side of a row."""
    if isinstance(side, str):
        return []
    return [side] if isinstance(side, sp.Basic) else list(side)


def mapped(function: Callable[[sp.Basic], sp.Basic], side: Side) -> Side:
    """One side of a row, with the function applied to each of its expressions."""
    if isinstance(side, str):
        return side
    return function(side) if isinstance(side, sp.Basic) else list(map(function, side))


def display(*rows: Row, end: str = ".") -> Display:
    return Display(rows, end)


def typeset(title: Text, blocks: Iterable[Block | Display]) -> Document:
    """Fit the displays to the page. They share the names of their parts, so that each name has one value."""
    blocks = tuple(blocks)
    rows = [row for block in blocks if isinstance(block, Display) for row in block.rows]
    parts = [part for row in rows for side in (row.left, row.right) for part in parts_of(side)]
    names = _Names(free_letter(PART_LETTERS, sp.Tuple(*parts).atoms(sp.Symbol)))
    return Document(title, tuple(_fit(block, names) if isinstance(block, Display) else block for block in blocks))


def _fit(formulas: Display, names: "_Names") -> Equation:
    """Set the rows side by side, or else aligned at their relations, and then define any parts that were named."""
    rows = formulas.rows
    left_widths = [width(" ".join(_chunks(row.left, LINE / 2, names))) for row in rows]
    margin = max([LEAST_MARGIN, *(size for size in left_widths if size < LINE / 3)])
    note_width = max((width(row.note) + GAP for row in rows if row.note), default=0)
    room = LINE - margin - note_width - GAP
    lines: list[str] = []
    queue = list(rows)
    while queue:
        row = queue.pop(0)
        lines += _row_lines(row, margin, room, names)
        queue += names.new_rows()
        if row.note:
            lines[-1] += rf" &&\quad {row.note}"
        lines[-1] += "," if queue else formulas.end
    side_by_side = r"\qquad ".join(line.replace(" &", " ", 1) for line in lines)
    if len(lines) == len(rows) > 1 and "&" not in side_by_side and width(side_by_side) < LINE:
        return Equation(("&" + side_by_side,))
    return Equation(tuple(lines))


def _row_lines(row: Row, margin: float, room: float, names: "_Names") -> list[str]:
    """The lines of one row. Its left side has `margin` points before the alignment, and its right side has `room`."""
    left = _chunks(row.left, min(room, LINE / 2), names)
    right = _chunks(row.right, room, names)
    right[0] = f"{row.relation} {right[0]}".strip()
    if width(" ".join(left)) > margin:  # all of the row goes after the alignment
        right = left + right
        left = []
    first, *rest = _packed(right, room + RELATION)
    return [f"{' '.join(left)} &{first}", *(rf"&\quad {{}}{line}" for line in rest)]


def matrices(entries: dict[str, sp.Matrix]) -> Equation | Display:
    """Set matrices side by side, as many to a line as fit. If one is wider than the page, list the entries of all."""
    texts = [f"{name} = {latex(matrix, mat_delim='(', mat_str='array')}" for name, matrix in entries.items()]
    if max(map(width, texts)) > LINE:
        return display(*(row for name, matrix in entries.items() for row in _entry_rows(name, matrix)))
    texts = [text.replace(r"\\", r"\\[2pt] ") + r",\qquad" for text in texts]
    lines = ["&" + line.removesuffix(r"\qquad") for line in _packed(texts, LINE)]
    return Equation((*lines[:-1], lines[-1].removesuffix(",") + "."))


def _entry_rows(name: str, matrix: sp.Matrix) -> list[Row]:
    if min(matrix.shape) == 1:
        return [Row(f"({name})_{{{index}}}", entry) for index, entry in enumerate(matrix, 1)]
    return [Row(f"({name})_{{{i + 1},{j + 1}}}", matrix[i, j]) for i in range(matrix.rows) for j in range(matrix.cols)]


class _Names:
    """The names u_1, u_2, ... that a document gives to the parts of terms that are too wide."""

    def __init__(self, letter: str) -> None:
        self.letter = letter
        self.symbols: dict[sp.Basic, sp.Symbol] = {}
        self.defined = 0  # how many of them have their row

    def of(self, part: sp.Basic) -> sp.Symbol:
        return self.symbols.setdefault(part, sp.Symbol(f"{self.letter}_{len(self.symbols) + 1}"))

    def new_rows(self) -> list[Row]:
        rows = [Row(symbol, part) for part, symbol in list(self.symbols.items())[self.defined :]]
        self.defined = len(self.symbols)
        return rows


def _chunks(side: Side, room: float, names: _Names) -> list[str]:
    """Pieces no wider than `room`, between which a line may break."""
    if isinstance(side, str):
        return [side]
    if isinstance(side, sp.Integer):
        return re.findall(f".{{1,{DIGITS_PER_CHUNK}}}", str(side))
    chunks: list[str] = []
    for term in _nonzero_terms(side):
        first, *rest = _chunks(term, room, names) if term.is_Add else [_fitted(term, room, names)]
        if chunks and not first.startswith("-"):
            first = f"+ {first}"
        chunks += [first, *rest]
    return chunks


def _nonzero_terms(side: sp.Basic | Sequence[sp.Expr]) -> list[sp.Basic]:
    """The terms to print, or one zero if there are none."""
    if isinstance(side, sp.Add):
        side = ordered_terms(side)
    elif isinstance(side, sp.Basic):
        side = [side]
    return [term for term in side if term != 0] or [sp.S.Zero]


def _fitted(term: sp.Basic, room: float, names: _Names) -> str:
    """LaTeX for `term`, with parts named until it is no wider than `room`, or cannot be shortened."""
    text = tex(term)
    while width(text) > room:
        shorter = _shortened(term, names)
        if shorter == term:
            break
        term = shorter
        text = tex(term)
    return text


def _shortened(term: sp.Basic, names: _Names) -> sp.Basic:
    """`term` with its widest breakable part named: a sum or a long number if there is one, else an argument."""
    if term.is_Rational:
        return names.of(term) if term.is_Integer else names.of(sp.Integer(term.p)) / names.of(sp.Integer(term.q))
    nodes = sp.preorder_traversal(term)
    inner = [node for node in nodes if isinstance(node, sp.Expr) and node != term and not node.is_Symbol]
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
    """Fill lines that are `room` wide with the chunks, in order."""
    lines = [chunks[0]]
    used = width(chunks[0])
    for chunk in chunks[1:]:
        size = width(chunk)
        if used + size > room:
            lines.append(chunk)
            used = size
        else:
            lines[-1] += " " + chunk
            used += size
    return lines
