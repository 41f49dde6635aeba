"""LaTeX for expressions, in the paper's notation."""

import re

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.conventions import split_super_sub
from sympy.printing.latex import LatexPrinter, greek_letters_set, other_symbols, tex_greek_dictionary

from symbolic.symbols import t

# The paper's two epsilons, ε and ϵ, differ by one stroke. The second is printed as r.
NOTATION = {"eps": r"\varepsilon", "dt": r"\delta T", "ratio": "r"}
_ASCENDING = {"eps", "dt", "ratio", "z", "kappa"}  # a sum in these is a series, and starts from its lowest power
_LETTERS = {name: "\\" + name for name in greek_letters_set | other_symbols} | tex_greek_dictionary
_LETTERS = {name: text for name, text in _LETTERS.items() if re.fullmatch(r"\\[A-Za-z]+", text)}  # `Eta` is not H
_PARTS = {"re": r"\mathrm{re}", "im": r"\mathrm{im}"}  # as in z_re, these are words and no product of indices
_ACCENTED = re.compile(r"(.+?)(ddot|dot|hat|bar|tilde|vec)")
MOST_PRIMES = 4  # a higher derivative has its order in brackets


class Sign(sp.Symbol):  # type: ignore[misc]
    """A symbol whose name is LaTeX. It is never made from a user's text."""

    def _latex(self, printer: LatexPrinter) -> str:
        return str(self.name)


class LastSign(Sign):
    """A `Sign` that is written after its coefficient."""


class SmallSign(Sign):
    """The user's name for eps. A sum in it is a series, as one in eps is."""


_LATE = (sp.Function, sp.Indexed, sp.Integral, LastSign)  # a factor with one of these follows its coefficient


def _word(word: str) -> str:
    """A letter by its name, or one letter with an accent. SymPy reads many more endings, even the `cal` of `local`."""
    if word not in _LETTERS and (match := _ACCENTED.fullmatch(word)):
        stem, accent = match.groups()
        if len(stem) == 1 or stem in _LETTERS or stem in NOTATION:
            return rf"\{accent}{{{NOTATION.get(stem) or _word(stem)}}}"
    return str(_LETTERS.get(word, word))


def _is_series_variable(base: sp.Expr) -> bool:
    return isinstance(base, SmallSign) or (base.is_Symbol and base.name in _ASCENDING)


def ordered_terms(expression: sp.Expr) -> list[sp.Expr]:
    """The terms of a sum as one would write them: 1 − r and t − μ, where SymPy has −r + 1 and −μ + t."""

    def place(term: sp.Expr) -> tuple[int, sp.Expr, bool]:
        powers = [factor.as_base_exp() for factor in sp.Mul.make_args(term)]
        degree = sum(power for base, power in powers if _is_series_variable(base) and power.is_Number)
        steps_back = [-entry.indices[0].as_coeff_Add()[0] for entry in term.atoms(sp.Indexed)]  # 1 for A[n − 1]
        return max(steps_back, default=0), degree, not term.has(t)

    terms = sorted(expression.as_ordered_terms(), key=place)
    if len(terms) == 2 and terms[0].could_extract_minus_sign() and not terms[1].could_extract_minus_sign():
        terms.reverse()
    return terms


def _place_in_product(factor: sp.Expr) -> tuple[object, ...]:
    """Sums come first, then exponentials, then other functions, and last a `LastSign`."""
    return factor.has(LastSign), not factor.is_Add, factor.func is not sp.exp, factor.sort_key()


def _side_by_side(coefficient: str, rest: str) -> str:
    """The product of two pieces of LaTeX, with a dot or a thin space where they would run together."""
    if coefficient == "1":
        return rest
    if coefficient == "-1":
        return "- " + rest
    if rest[0].isdigit():
        return rf"{coefficient} \cdot {rest}"
    if coefficient.endswith(r"\right)") or rest.startswith((r"\left", r"\exp", r"\sin", r"\cos", r"\operatorname")):
        return f"{coefficient} {rest}"
    return rf"{coefficient}\, {rest}"


class _Printer(LatexPrinter):  # type: ignore[misc]
    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        if symbol in self._settings["symbol_names"]:
            return str(self._settings["symbol_names"][symbol])
        name = symbol.name.rstrip("'")
        primes = len(symbol.name) - len(name)
        name = re.sub(r"[^A-Za-z0-9_]|_(?![A-Za-z0-9])", "", name)  # a user's name is never markup
        text = NOTATION.get(name) or super()._print_Symbol(sp.Symbol(name), style)
        text = re.sub(r"^[A-Za-z][A-Za-z0-9]+", r"\\mathrm{\g<0>}", text)
        return text + ("'" * primes if primes <= MOST_PRIMES else f"^{{({primes})}}")

    def _deal_with_super_sub(self, string: str, style: str = "plain") -> str:
        name, above, below = split_super_sub(string)
        text = _word(name)
        for mark, words in (("^", above), ("_", below)):
            if words:
                separator = r"\," if _PARTS.keys() & words else " "
                text += mark + "{" + separator.join(_PARTS.get(word) or _word(word) for word in words) + "}"
        return text

    def _as_ordered_terms(self, expression: sp.Expr, order: str | None = None) -> list[sp.Expr]:
        return ordered_terms(expression)

    def _print_Mul(self, product: sp.Mul) -> str:
        """Functions and lattice values follow their coefficient, and do not sit on top of its fraction."""
        factors = sp.Mul.make_args(product)  # SymPy also sends a lone negative power here
        late = [factor for factor in factors if factor.free_symbols and factor.has(*_LATE)]
        if not late or len(late) == len(factors):
            return self._plain_product(product)
        coefficient = self._print_factor(sp.Mul(*(factor for factor in factors if factor not in late), evaluate=False))
        if not any(factor.is_Pow and factor.exp.is_negative for factor in late):
            rest = " ".join(map(self._print_factor, sorted(late, key=_place_in_product)))
        elif r"\frac" in coefficient and product.has(sp.Derivative):
            rest = self._print(sp.Mul(*late))  # a quotient of derivatives keeps a fraction of its own
        else:
            return self._plain_product(product)
        return _side_by_side(coefficient, rest)

    def _print_factor(self, factor: sp.Expr) -> str:
        text = str(self._print(factor))
        return rf"\left({text}\right)" if factor.is_Add else text

    def _plain_product(self, product: sp.Mul) -> str:
        """SymPy's form, but x/√2 for its √2 x/2."""
        coefficient, factors = product.as_coeff_mul()
        root = sp.sqrt(coefficient.q)
        if product.free_symbols and root.is_Pow and root in factors:
            stand_in = sp.Symbol(f"#{coefficient.q}")  # no user's name, and it sorts first
            self._settings["symbol_names"] = self._settings["symbol_names"] | {stand_in: self._print(root)}
            product = sp.Mul(coefficient.p, 1 / stand_in, *(factor for factor in factors if factor != root))
        return str(super()._print_Mul(product))

    def _print_Function(self, call: sp.Function, exp: str | None = None) -> str:
        """F for F(t), to match F' for its derivative."""
        if not isinstance(call, AppliedUndef) or call.args != (t,):
            return str(super()._print_Function(call, exp))
        return str(self._print(sp.Symbol(call.func.__name__))) + (f"^{{{exp}}}" if exp else "")

    def _print_Pow(self, power: sp.Pow) -> str:
        if power.base.is_Symbol and power.base.name.endswith("'") and power.exp.is_Integer and power.exp > 1:
            return f"{{{self._print(power.base)}}}^{{{power.exp}}}"
        return str(super()._print_Pow(power))

    def _print_ExpBase(self, call: sp.exp, exp: str | None = None) -> str:
        exponent = self._print(call.args[0])
        text = rf"\exp\left({exponent}\right)" if r"\frac" in exponent else f"e^{{{exponent}}}"
        return str(self._do_exponent(text, exp))

    def _print_Heaviside(self, call: sp.Heaviside, exp: str | None = None) -> str:
        return str(super()._print_Heaviside(call, exp)).replace(r"\theta", r"\Theta", 1)  # θ is the runaway time

    def _print_Derivative(self, derivative: sp.Derivative) -> str:
        if derivative.variables != (t,) * derivative.derivative_count or derivative.expr.args != (t,):
            return str(super()._print_Derivative(derivative))
        return str(self._print(sp.Symbol(derivative.expr.func.__name__ + "'" * derivative.derivative_count)))

    def _print_Indexed(self, entry: sp.Indexed) -> str:
        return f"{self._print(entry.base.label)}_{{{self._print(entry.indices[0])}}}"


def latex(expression: sp.Basic | sp.MatrixBase, **settings: object) -> str:
    return str(_Printer(settings).doprint(expression))
