"""LaTeX for expressions, in the paper's notation."""

import re
from typing import Any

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
_ACCENTED = re.compile(r"(.+?)(ddot|dot|hat|bar|tilde|vec)")


class Sign(sp.Symbol):  # type: ignore[misc]
    """A symbol whose name is LaTeX. It is never made from a user's text."""

    def _latex(self, printer: LatexPrinter) -> str:
        return str(self.name)


class LastSign(Sign):
    """One that follows its coefficient."""


_LATE = (sp.Function, sp.Indexed, sp.Integral, LastSign)


def _word(word: str) -> str:
    """A letter by its name, or one letter with an accent. SymPy reads many more endings, even the `cal` of `local`."""
    if word not in _LETTERS and (match := _ACCENTED.fullmatch(word)):
        stem, accent = match.groups()
        if len(stem) == 1 or stem in _LETTERS or stem in NOTATION:
            return rf"\{accent}{{{NOTATION.get(stem) or _word(stem)}}}"
    return str(_LETTERS.get(word, word))


def ordered_terms(expression: sp.Expr) -> list[sp.Expr]:
    """The terms of a sum as one would write them: 1 − r and t − μ, where SymPy has −r + 1 and −μ + t."""

    def place(term: sp.Expr) -> tuple[int, sp.Expr, bool]:
        powers = [factor.as_base_exp() for factor in sp.Mul.make_args(term)]
        degree = sum(power for base, power in powers if base.is_Symbol and base.name in _ASCENDING and power.is_Number)
        age = max((-entry.indices[0].as_coeff_Add()[0] for entry in term.atoms(sp.Indexed)), default=0)
        return age, degree, not term.has(t)

    terms = sorted(expression.as_ordered_terms(), key=place)
    if len(terms) == 2 and terms[0].could_extract_minus_sign() and not terms[1].could_extract_minus_sign():
        terms.reverse()
    return terms


class _Printer(LatexPrinter):  # type: ignore[misc]
    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        if symbol in self._settings["symbol_names"]:
            return str(self._settings["symbol_names"][symbol])
        name, primes = re.fullmatch(r"(.*?)('*)", symbol.name, re.DOTALL).groups()  # type: ignore[union-attr]
        name = re.sub(r"[^A-Za-z0-9_]|_(?![A-Za-z0-9])", "", name)  # a user's name is never markup
        text = NOTATION.get(name) or super()._print_Symbol(sp.Symbol(name), style)
        text = re.sub(r"^[A-Za-z][A-Za-z0-9]+", r"\\mathrm{\g<0>}", text)
        return text + (primes if len(primes) <= 4 else f"^{{({len(primes)})}}")

    def _deal_with_super_sub(self, string: str, style: str = "plain") -> str:
        name, above, below = split_super_sub(string)
        scripts = {"^": above, "_": below}
        return _word(name) + "".join(f"{mark}{{{' '.join(map(_word, x))}}}" for mark, x in scripts.items() if x)

    def _as_ordered_terms(self, expression: sp.Expr, order: str | None = None) -> list[sp.Expr]:
        return ordered_terms(expression)

    def _print_Mul(self, product: sp.Mul) -> str:
        """Functions and lattice values follow their coefficient, and do not sit on top of its fraction."""
        factors = sp.Mul.make_args(product)  # SymPy also sends a lone negative power here
        late = [factor for factor in factors if factor.free_symbols and factor.has(*_LATE)]
        if not late or len(late) == len(factors):
            return self._plain_product(product)
        front = sp.Mul(*(factor for factor in factors if factor not in late), evaluate=False)
        first = rf"\left({self._print(front)}\right)" if front.is_Add else self._print(front)
        if any(factor.is_Pow and factor.exp.is_negative for factor in late):
            if r"\frac" not in first or not product.has(sp.Derivative):
                return self._plain_product(product)
            rest = self._print(sp.Mul(*late))
        else:
            late.sort(
                key=lambda factor: (
                    factor.has(LastSign),
                    not factor.is_Add,
                    factor.func is not sp.exp,
                    factor.sort_key(),
                )
            )
            rest = " ".join(rf"\left({self._print(x)}\right)" if x.is_Add else self._print(x) for x in late)
        spaced = first.endswith(r"\right)") or rest.startswith((r"\left", r"\exp", r"\sin", r"\cos", r"\operatorname"))
        gap = r" \cdot " if rest[0].isdigit() else " " if spaced else r"\, "
        return str({"1": "", "-1": "- "}.get(first, first + gap) + rest)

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


def latex(expression: Any, **settings: Any) -> str:
    return str(_Printer(settings).doprint(expression))
