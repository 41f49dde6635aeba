"""The equations as equations for alpha, which is how the mirror scheme takes them.

With A = base + alpha, the derivatives of `base` follow from the state by the chain rule, and only alpha is left to be
differentiated numerically. For A = F + eps A' this is  alpha = eps (F' + alpha').  Nothing is reduced or left out, and
alpha keeps its relative accuracy at any eps and on a step of any length.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import sympy as sp
from sympy.core.relational import Relational

from symbolic.equations.split import Split, held, split
from symbolic.equations.system import MAX_DERIVATIVE, System
from symbolic.formulas.pieces import hidden_switches, switches, when
from symbolic.formulas.safe import safe
from symbolic.formulas.straight_line import Known, StraightLine
from symbolic.formulas.writer import Line, Writer
from symbolic.symbols import t

# The `small` of `change`. It is a constant of the formulas, since float64 and mpmath need different ones.
small_shift = sp.Symbol("small shift", positive=True)

Jet = tuple[int, int]  # the number of an unknown, and how often it is differentiated


@dataclass(frozen=True, eq=False)
class AlphaForm:
    """The `outputs` of `program` in terms of `arguments`: t, `when`, the levels, the constants and the curves.

    The curves are, in order: the `state`; a guess at base for each unknown; the `alphas`; and the slope of each of the
    first `carried` alphas. Those are carried from step to step, and the rest are fixed by algebra alone.

    The outputs are, in order: base for each unknown; what each of the `alphas` must equal; for each carried one, the
    same derivative of base; the `switches`; and the determinant that vanishes where two roots for base meet.

    A switch is a function of the state on which a formula changes. The formulas see only its level, which is its sign,
    or its whole part where `is_floor`. With the levels and `when` held they are smooth.
    """

    system: System
    program: StraightLine
    constants: tuple[sp.Symbol, ...]
    state: tuple[Jet, ...]
    alphas: tuple[Jet, ...]
    carried: int
    switches: tuple[sp.Expr, ...]
    is_floor: tuple[bool, ...]
    time_switches: tuple[sp.Expr, ...]
    depends_on_time: bool
    is_explicit: bool
    arguments: tuple[sp.Symbol, ...]
    outputs: tuple[sp.Expr, ...]

    @property
    def unknowns(self) -> int:
        return len(self.system.unknowns)

    @property
    def levels(self) -> tuple[sp.Symbol, ...]:
        return self.arguments[2 : 2 + len(self.switches)]

    @property
    def curves(self) -> tuple[sp.Symbol, ...]:
        return self.arguments[2 + len(self.switches) + len(self.constants) :]


@lru_cache(maxsize=128)
def alpha_form(system: System, *, at_zero: bool = False, precise: bool = False) -> AlphaForm:
    """`at_zero` is for eps = 0, where the terms with eps need not even be defined. `precise` is for mpmath."""
    if at_zero:
        physical = tuple(replace(unknown, top=unknown.order) for unknown in system.unknowns)
        system = replace(system, residuals=tuple(system.leading), unknowns=physical)
    parts = split(system, small_shift)
    levels, (*formulas, determinant) = _with_levels(parts)
    margins = tuple(switch for switch, _ in levels)
    everything = sp.Tuple(*formulas, *margins, determinant)
    own = {*parts.base, *parts.alpha, *levels.values()}
    constants = tuple(sorted(system.constants(everything) - own, key=str))
    hidden = [switch for switch in hidden_switches(everything) if switch.free_symbols <= {t, *constants}]
    chain = _ChainRule(parts, formulas[: len(parts.base)], constants, precise)
    updates = chain.add(formulas[len(parts.base) :])
    crossing, determinant = chain.add(margins), chain.add([determinant])
    alphas, carried = chain.alphas_in([*updates, *crossing], updates)
    # The slope of one alpha is what the next must equal. That of the last is itself the highest derivative.
    slopes = [
        _input("slope", j, count) if (j, count + 1) in alphas else chain.alpha[j, count + 1]
        for j, count in alphas[:carried]
    ]
    targets = [slopes[alphas.index((j, count - 1))] if count else updates[j] for j, count in alphas]
    smooth = [chain.base_derivative(*jet) for jet in alphas[:carried]]
    curves = (*chain.state.values(), *chain.guess, *map(chain.alpha.get, alphas), *slopes)
    return AlphaForm(
        system,
        chain.program,
        constants,
        tuple(chain.state),
        tuple(alphas),
        carried,
        margins,
        tuple(is_floor for _, is_floor in levels),
        (*switches(everything), *hidden),
        everything.has(t, when),
        parts.is_explicit,
        (*map(chain.given.get, (t, when)), *levels.values(), *map(chain.given.get, constants), *curves),
        (*chain.base, *targets, *smooth, *crossing, *determinant),
    )


def write_update(parts: Split, writer: Writer, slope: Callable[[Line], Line]) -> list[Line]:
    """`parts.update` from the state, base and alpha alone. Only alpha is differentiated, by `slope`."""
    own, system = {*parts.base, *parts.alpha}, parts.system
    constants = tuple(sorted(system.constants(sp.Tuple(*parts.leading, *parts.update)) - own, key=str))
    chain = _ChainRule(parts, list(parts.leading), constants, False)
    updates = chain.add(parts.update)
    for symbol in (t, when, *system.state, *constants):
        writer.define(chain.given[symbol], writer.value(symbol))
    for guess, base in zip(chain.guess, parts.base, strict=True):
        writer.define(guess, writer.value(base))
    for (j, count), symbol in chain.alpha.items():
        if symbol != 0:
            writer.define(
                symbol, slope(writer.value(chain.alpha[j, count - 1])) if count else writer.value(parts.alpha[j])
            )
    for symbol in chain.program.needed(updates):
        writer.define(symbol, writer.value(chain.program.lines[symbol]))
    return list(map(writer.value, updates))


def _input(kind: str, *numbers: int) -> sp.Symbol:
    return sp.Symbol("_".join([kind, *map(str, numbers)]))


def _with_levels(parts: Split) -> tuple[dict[tuple[sp.Expr, bool], sp.Symbol], list[sp.Expr]]:
    """The level of each switch that depends on the state, and in terms of those base, alpha and the determinant."""
    levels: dict[tuple[sp.Expr, bool], sp.Symbol] = {}
    own = {*parts.base, *parts.alpha}

    def level(switch: sp.Expr, is_floor: bool) -> sp.Symbol:
        switch = rewritten(held(parts.system, switch))  # those within it have levels too, and come first
        return levels.setdefault((switch, is_floor), _input("level", len(levels)))

    def rewritten(node: sp.Basic) -> sp.Basic:
        if not node.has(Relational, sp.floor):
            return node
        if isinstance(node, Relational | sp.floor) and not node.has(small_shift):
            if not any(symbol in own or parts.system.locate(symbol) for symbol in node.free_symbols):
                return node
            if isinstance(node, sp.floor):
                return level(node.args[0], True)
            _, switch = (node.lhs - node.rhs).as_content_primitive()
            sign = -1 if switch.could_extract_minus_sign() else 1
            return node.func(sign * level(sign * switch, False), 0)
        if isinstance(node, sp.Piecewise):
            return sp.Piecewise(*(tuple(map(rewritten, piece)) for piece in node.args), evaluate=False)
        return node.func(*map(rewritten, node.args))

    return levels, [rewritten(formula) for formula in (*parts.leading, *parts.update, parts.determinant)]


class _ChainRule:
    """Base and its derivatives in time, as lines of a program."""

    def __init__(self, parts: Split, leading: list[sp.Expr], constants: tuple[sp.Symbol, ...], precise: bool) -> None:
        self.parts, self.program = parts, StraightLine(is_precise=precise)
        self._form = (lambda formula: formula) if precise else safe
        system, unknowns = parts.system, list(enumerate(parts.system.unknowns))
        self.state = {(j, count): _input("state", j, count) for j, own in unknowns for count in range(own.order)}
        self.guess = [_input("guess", j) for j, _ in unknowns]
        # With no eps in its equation an unknown has no alpha, unless one is needed to carry the jumps of its base.
        may_jump = [own.top > own.order and leading[j].has(sp.Piecewise, sp.floor, when) for j, own in unknowns]
        self.alpha = {
            (j, count): _input("alpha", j, count) if parts.update[j] != 0 or may_jump[j] else sp.S.Zero
            for j, _ in unknowns
            for count in range(MAX_DERIVATIVE + 2)
        }
        self.given = {t: _input("time"), when: _input("when")} | dict(
            zip(system.state, self.state.values(), strict=True)
        )
        self.given |= {symbol: _input("constant", number) for number, symbol in enumerate(constants)}
        self.base = self._root(leading)
        highest = self.program.add(base + self.alpha[j, 0] for j, base in enumerate(self.base))
        self.in_time: Known = {self.given[t]: sp.S.One}
        self.in_time |= {
            symbol: self.state.get((j, count + 1), highest[j]) for (j, count), symbol in self.state.items()
        }
        self.in_time |= {
            self.alpha[j, count - 1]: slope for (j, count), slope in self.alpha.items() if count and slope != 0
        }
        for j, own in unknowns:
            self.given |= {parts.base[j]: self.base[j], parts.alpha[j]: self.alpha[j, 0]}
            for count in range(own.top - own.order + 1):
                (value,) = self.program.add([self.base_derivative(j, count) + self.alpha[j, count]])
                self.given[system.jet(own, own.order + count)] = value

    def _root(self, leading: list[sp.Expr]) -> list[sp.Expr]:
        """For an implicit equation, Newton steps from the guess. Each doubles how many derivatives are exact there."""
        excess = max(unknown.top - unknown.order for unknown in self.parts.system.unknowns)
        base: list[sp.Expr] = list(self.guess)
        for _ in range(1 if self.parts.is_explicit else (excess + 1).bit_length()):
            base = self.program.add(
                map(self._form, leading), self.given | dict(zip(self.parts.base, base, strict=True))
            )
        return base

    def add(self, formulas: list[sp.Expr] | tuple[sp.Expr, ...]) -> list[sp.Expr]:
        return self.program.add(map(self._form, formulas), self.given)

    def base_derivative(self, unknown: int, count: int) -> sp.Expr:
        value = self.base[unknown]
        for _ in range(count):
            (value,) = self.program.derivatives([value], self.in_time)
        return value

    def alphas_in(self, values: list[sp.Expr], updates: list[sp.Expr]) -> tuple[list[Jet], int]:
        """Those that are unknowns of the scheme, with the carried ones first, and how many of them are carried."""
        used = self.program.inputs(values)
        tops = {j: count for (j, count), symbol in self.alpha.items() if symbol in used}
        carried = [(j, count) for j, top in tops.items() for count in range(top)]
        algebraic = [(j, 0) for j in range(len(updates)) if self.alpha[j, 0] != 0 and not tops.get(j)]
        return carried + algebraic, len(carried)
