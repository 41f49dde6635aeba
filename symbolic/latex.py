"""LaTeX for expressions, in the paper's notation."""

import re
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter

from symbolic.symbols import t

# The paper's two epsilons, ε and ϵ, differ by one stroke. The second is printed as r.
NOTATION = {"eps": r"\varepsilon", "dt": r"\delta T", "ratio": "r"}


class _Printer(LatexPrinter):  # type: ignore[misc]
    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        name, primes = re.fullmatch(r"(.*?)('*)", symbol.name, re.DOTALL).groups()  # type: ignore[union-attr]
        name = re.sub(r"[^A-Za-z0-9_]|_(?![A-Za-z0-9])", "", name)  # a user's name is never markup
        text = NOTATION.get(name) or super()._print_Symbol(sp.Symbol(name), style)
        if re.fullmatch(r"[A-Za-z]{2,}", text):
            text = rf"\mathrm{{{text}}}"
        return text + (primes if len(primes) <= 4 else f"^{{({len(primes)})}}")

    def _print_Pow(self, power: sp.Pow) -> str:
        if power.base.is_Symbol and power.base.name.endswith("'") and power.exp.is_Integer and power.exp > 1:
            return f"{{{self._print(power.base)}}}^{{{power.exp}}}"
        return str(super()._print_Pow(power))

    def _print_Derivative(self, derivative: sp.Derivative) -> str:
        if derivative.variables != (t,) * derivative.derivative_count or derivative.expr.args != (t,):
            return str(super()._print_Derivative(derivative))
        return str(self._print(sp.Symbol(derivative.expr.func.__name__ + "'" * derivative.derivative_count)))

    def _print_Indexed(self, entry: sp.Indexed) -> str:
        return f"{self._print(entry.base.label)}_{{{self._print(entry.indices[0])}}}"


def latex(expression: Any, **settings: Any) -> str:
    return str(_Printer(settings).doprint(expression))
