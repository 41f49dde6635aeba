"""Interval arithmetic: what a formula does between the points at which it is sampled.

A stretch of time is sampled at eight points, and around each point lies a *cell*. The inputs are polynomials, whose
ranges over the cells are known. From them each part of the formula gets its *range* in each cell, and a bound on what
is *unseen*: the part of it that the samples do not show. Only a function whose argument moves by much in a cell, or a
switch whose sign is in doubt there, leaves anything unseen.
"""

from collections.abc import Callable, Collection, Iterable
from functools import cache, partial, reduce
from typing import NamedTuple

import sympy as sp
from sympy.codegen.cfunctions import log1p
from sympy.logic.boolalg import BooleanFunction

from symbolic.formulas.data import SHARP, Lookup, Opaque
from symbolic.formulas.marks import Select, Whole
from symbolic.formulas.pieces import AS_PIECES
from symbolic.formulas.safe import safe
from symbolic.formulas.shapes import POLYNOMIAL, SHAPES, TO_POLE, UNKNOWN, Shape, power_shape
from symbolic.formulas.writer import Line, Writer

HUGE = 1e300  # stands for infinity, since zero times it is zero
ROUND_OFF = 1e-9  # of a polynomial's range, by which its bounds may be off
LONE = 2**SHARP  # a lone spike at the edge of some data is so much higher than their roughness shows
TOUCHING = 1e-6  # of its range: a denominator that passes zero by less than this only touches it

_EQUAL_FORMS: dict[type, Callable[..., sp.Expr]] = {
    sp.tan: lambda u: sp.sin(u) / sp.cos(u),
    sp.cot: lambda u: sp.cos(u) / sp.sin(u),
    sp.sec: lambda u: 1 / sp.cos(u),
    sp.csc: lambda u: 1 / sp.sin(u),
    sp.coth: lambda u: 1 / sp.tanh(u),
    sp.csch: lambda u: 1 / sp.sinh(u),
    log1p: lambda u: sp.log(1 + u),
    **{function: AS_PIECES[function] for function in (sp.Abs, sp.sign, sp.Heaviside)},
}


class Bound(NamedTuple):
    low: Line
    high: Line
    unseen: Line | None  # None where it is zero for any input

    @property
    def width(self) -> Line:
        return self.high - self.low


def _plain(node: sp.Basic, moving: Collection[sp.Symbol]) -> sp.Basic:
    """In terms of the functions that have rules."""
    if node.func in _EQUAL_FORMS:
        return _EQUAL_FORMS[node.func](*node.args)
    if node.is_Pow and not node.exp.free_symbols.isdisjoint(moving):
        return sp.exp(Whole(node.exp * sp.log(node.base)))
    return node.to_nnf() if isinstance(node, BooleanFunction) else node


def _shape(node: sp.Basic) -> tuple[sp.Expr, Shape] | None:
    """The argument and the shape, for a node that can hide something although it has no switch."""
    if node.is_Pow:
        is_low = node.exp.is_Integer and 0 < node.exp <= POLYNOMIAL
        return None if is_low else (node.base, power_shape(node.exp))
    if node.is_Function and node.func not in (sp.Piecewise, sp.floor, sp.atan2, Select, Whole, Lookup, Opaque):
        return None if isinstance(node, BooleanFunction) else (node.args[-1], SHAPES.get(node.func, UNKNOWN))
    return None


def risks(formulas: Iterable[sp.Expr], moving: Collection[sp.Symbol]) -> list[sp.Basic]:
    """The parts that can hide something between samples."""
    found: dict[sp.Basic, bool] = {}

    def visit(node: sp.Basic) -> None:
        if node.free_symbols.isdisjoint(moving) or (node := _plain(node, moving)) in found:
            return
        found[node] = (
            bool(_shape(node)) or node.func in (sp.floor, sp.atan2, sp.Min, sp.Max, Lookup) or hasattr(node, "gts")
        )
        for part in node.args[node.func is Select :]:
            visit(part)

    for formula in formulas:
        visit(safe(formula))
    return [node for node, is_risky in found.items() if is_risky]


class Enclosure:
    """Writes the lines that bound formulas in the inputs `moving`.

    A function is followed by the samples if its argument moves by less than `reach` times its scale in a cell. Beyond
    that all its range is unseen; or if `is_graded`, about the part that Gauss quadrature on eight nodes would miss.
    With `has_held_switches` a switch stays as it is at the sample.
    """

    def __init__(
        self,
        writer: Writer,
        moving: Collection[sp.Symbol],
        reach: Line,
        *,
        is_graded: bool = False,
        has_held_switches: bool = False,
    ) -> None:
        self.writer, self.moving, self.reach = writer, moving, reach
        self.is_graded, self.has_held_switches = is_graded, has_held_switches
        self._of = cache(self._bound)
        # Each of these gives its first argument where the second is NaN.
        self._min, self._max = partial(writer.primitive, "smaller"), partial(writer.primitive, "larger")

    def range(self, formula: sp.Expr) -> Bound:
        return self._of(safe(formula))

    def unseen(self, formula: sp.Expr) -> Line:
        return self._min(HUGE, self._or_zero(self.range(formula).unseen))

    def alarm(self, formulas: Iterable[sp.Expr]) -> Line:
        """A cheap test, from neighbouring samples alone. Where it is well under `reach`, nothing is unseen."""
        found = self.writer.operand(0)
        for node in risks(formulas, self.moving):
            found = reduce(self._max, self._motions(node), found)
        return found

    def _motions(self, node: sp.Basic) -> list[Line]:
        writer, size = self.writer, partial(self.writer.call, sp.Abs)
        if known := _shape(node):
            u = writer.value(known[0])
            return [size(writer.primitive("gap", u) / known[1].scale(size(u), size(u)))]
        if node.func is Lookup:
            values = map(writer.value, node.arguments)
            return [
                writer.look_up(node, -1 - axis, [u, u + writer.primitive("gap", u)]) > 0
                for axis, u in enumerate(values)
            ]
        if node.func in (sp.Min, sp.Max):
            margins = [writer.value(node.args[0] - other) for other in node.args[1:]]
        elif node.func is sp.floor:
            u = writer.value(node.args[0])
            return [writer.primitive("gap", u) * 2 / size(u - writer.call(sp.floor, u + 0.5))]
        else:
            margins = [writer.value(node.args[0] if node.func is sp.atan2 else node.gts - node.lts)]
        return [writer.primitive("gap", u) * 2 / size(u) for u in margins]

    def _or_zero(self, unseen: Line | None) -> Line:
        return unseen or self.writer.operand(0)

    def _moves(self, node: sp.Basic) -> bool:
        return not node.free_symbols.isdisjoint(self.moving)

    def _bound(self, node: sp.Expr) -> Bound:
        if not self._moves(node) or (node.func is sp.floor and self.has_held_switches):
            return Bound(self.writer.value(node), self.writer.value(node), None)
        if node.is_Symbol:
            return self._input(self.writer.value(node))
        if (plain := _plain(node, self.moving)) is not node:
            return self._of(plain)
        if node.is_Add or node.func is Whole:
            total = reduce(self._sum, map(self._of, node.args))
            return self._tightened(node, total) if node.func is Whole or sum(map(self._moves, node.args)) > 1 else total
        if node.is_Mul:
            fixed = sp.Mul(*(part for part in node.args if not self._moves(part)))
            return reduce(self._product, map(self._of, [*filter(self._moves, node.args), *[fixed] * (fixed != 1)]))
        if node.func is Select:
            return self._chosen(self.writer.value(node.args[0]), *map(self._of, node.args[1:]))
        rules = {sp.Piecewise: self._pieces, sp.floor: self._floor, sp.atan2: self._angle}
        rules |= dict.fromkeys([Lookup, Opaque], self._data)
        return (rules | dict.fromkeys([sp.Min, sp.Max], self._extreme)).get(node.func, self._function)(node)

    def _polynomial(self, samples: Line) -> tuple[Line, Line, Line]:
        """The range of the polynomial through the samples, and its last two terms, which bound those that it lacks."""
        least, most, tail = (self.writer.primitive(name, samples) for name in ("least", "most", "tail"))
        return least, most, tail

    def _input(self, samples: Line) -> Bound:
        """Round-off is taken off, so that an input which starts on a switch does not seem to cross it."""
        least, most, tail = self._polynomial(samples)
        slack = tail - (most - least) * ROUND_OFF
        return Bound(self._min(samples, least - slack), self._max(samples, most + slack), None)

    def _tightened(self, node: sp.Expr, bound: Bound) -> Bound:
        """Terms that move together, as in t − z, make interval arithmetic far too wide. Their sum's samples are not."""
        least, most, tail = self._polynomial(self.writer.value(node))
        slack = tail + (most - least) * ROUND_OFF
        if bound.unseen:  # in any cell, it spoils the polynomial in all
            slack += self.writer.primitive("highest", bound.unseen) * (2 * LONE if node.has(Lookup) else 2)
        return Bound(self._max(bound.low, least - slack), self._min(bound.high, most + slack), bound.unseen)

    def _hull(self, values: list[Line]) -> Bound:
        """Values that are NaN lie outside a function's domain, and do not count."""
        low, high = (
            reduce(self._min, values, self.writer.operand(HUGE)),
            reduce(self._max, values, self.writer.operand(-HUGE)),
        )
        return Bound(self._max(-HUGE, low), self._min(HUGE, high), None)

    def _sizes(self, bound: Bound) -> tuple[Line, Line]:
        """The least and the largest."""
        return self._max(self._max(0, bound.low), bound.high * -1), self._max(bound.high, bound.low * -1)

    def _sum(self, a: Bound, b: Bound) -> Bound:
        unseen = a.unseen + b.unseen if a.unseen and b.unseen else a.unseen or b.unseen
        return Bound(a.low + b.low, a.high + b.high, unseen)

    def _product(self, a: Bound, b: Bound) -> Bound:
        found = self._hull([x * y for x in dict.fromkeys(a[:2]) if x for y in dict.fromkeys(b[:2]) if y])
        parts = [one.unseen * self._sizes(other)[1] for one, other in ((a, b), (b, a)) if one.unseen]
        return found._replace(unseen=self._min(found.width, reduce(Line.__add__, parts))) if parts else found

    def _chosen(self, condition: Line, a: Bound, b: Bound) -> Bound:
        select = partial(self.writer.select, condition)
        unseen = select(self._or_zero(a.unseen), self._or_zero(b.unseen)) if a.unseen or b.unseen else None
        return Bound(select(a.low, b.low), select(a.high, b.high), unseen)

    def _pieces(self, node: sp.Piecewise) -> Bound:
        found = Bound(self.writer.operand(HUGE), self.writer.operand(-HUGE), None)
        for piece, condition in node.args[::-1]:
            own = self._of(piece)
            if self.has_held_switches or not self._moves(condition):
                found = own if condition is sp.true else self._chosen(self.writer.value(condition), own, found)
                continue
            (surely, maybe), low, high = (
                self._truth(condition),
                self._min(own.low, found.low),
                self._max(own.high, found.high),
            )
            found = self._chosen(surely, own, self._chosen(maybe, Bound(low, high, high - low), found))
        return found

    def _truth(self, condition: sp.Basic) -> tuple[Line, Line]:
        """Whether it holds all through the cell, but for its very ends, and whether anywhere in it."""
        if (condition := _plain(condition, self.moving)).func in (sp.And, sp.Or):
            join = Line.__mul__ if condition.func is sp.And else Line.__add__
            surely, maybe = (reduce(join, parts) for parts in zip(*map(self._truth, condition.args), strict=True))
            return surely, maybe
        if not hasattr(condition, "gts"):
            return self.writer.value(condition), self.writer.value(condition)
        low, high, _ = self._of(condition.gts - condition.lts)
        maybe = high > 0 if condition.rel_op in "<>" else (high > 0) + (low >= 0)
        return maybe * (low >= 0), maybe

    def _floor(self, node: sp.floor) -> Bound:
        inner = self._of(node.args[0])
        low, high = self.writer.call(sp.floor, inner.low), self.writer.call(sp.floor, inner.high)
        return Bound(low, high, high - low)

    def _extreme(self, node: sp.Expr) -> Bound:
        def join(a: Bound, b: Bound) -> Bound:
            pick, first = (self._min, a.high <= b.low) if node.func is sp.Min else (self._max, a.low >= b.high)
            low, high = pick(a.low, b.low), pick(a.high, b.high)
            apart = (a.high <= b.low) + (b.high <= a.low)
            return self._chosen(apart, self._chosen(first, a, b), Bound(low, high, high - low))

        return reduce(join, map(self._of, node.args))

    def _data(self, node: Lookup) -> Bound:
        """Data know what samples so far apart can miss of them. Of a Python function, the samples are all there is."""
        unseen = None
        if node.func is Lookup:
            inner = enumerate(map(self._of, node.arguments))
            unseen = reduce(Line.__add__, (self.writer.look_up(node, -1 - axis, [u.low, u.high]) for axis, u in inner))
        return self._tightened(node, Bound(self.writer.operand(-HUGE), self.writer.operand(HUGE), unseen))

    def _share(self, motion: Line) -> Line:
        """Of a function's range, that is unseen."""
        graded = self._min(1, self.writer.power(motion, sp.Integer(16))) if self.is_graded else 1
        return self.writer.select(motion < self.reach, 0, graded)

    def _angle(self, node: sp.atan2) -> Bound:
        y, x = map(self._of, node.args)
        corners = self._hull([self.writer.call(sp.atan2, a, b) for a in (y.low, y.high) for b in (x.low, x.high)])
        motion = (x.width + y.width) / (self._max(self._sizes(x)[0], self._sizes(y)[0]) * TO_POLE)
        pi, meets_the_cut = self.writer.value(sp.pi), (x.low < 0) * (y.low < 0) * (y.high > 0)
        smooth = corners._replace(unseen=corners.width * self._share(motion))
        return self._chosen(meets_the_cut, Bound(pi * -1, pi, pi * 2), smooth)

    def _function(self, node: sp.Expr) -> Bound:
        writer, known = self.writer, _shape(node)
        argument, shape = known or (node.base, power_shape(node.exp))
        inner = self._off_the_pole(self._of(argument)) if shape.has_pole else self._of(argument)

        def function(u: Line) -> Line:
            return (
                writer.power(u, node.exp)
                if node.is_Pow
                else writer.call(node.func, *map(writer.value, node.args[:-1]), u)
            )

        near, far = self._sizes(inner)
        motion = inner.width / self._max(1 / HUGE, shape.scale(near, far))
        values = [function(self._max(inner.low, self._min(inner.high, turn))) for turn in shape.turns]
        values += [function(inner.low), function(inner.high)]
        if shape.peak:  # a parabola's control point, which lies beyond an extreme and else between the ends
            control = function((inner.low + inner.high) * 0.5) * 2 - (values[-1] + values[-2]) * 0.5
            cubic = self._hull([*values, control]).width * motion * 0.5
            values += [control - cubic, control + cubic]
        found = self._hull(values)
        if shape.peak:
            peak = writer.operand(shape.peak(writer, inner.low, near))
            clipped = Bound(self._max(peak * -1, found.low), self._min(peak, found.high), None)
            found = self._chosen(motion < 0.5, clipped, Bound(peak * -1, peak, None))
        shares = [self._share(motion)] if known else []
        shares += [inner.unseen * 2 / inner.width] if inner.unseen else []
        if not shares:
            return found
        return found._replace(unseen=self._max(0, found.width) * self._min(1, reduce(Line.__add__, shares)))

    def _off_the_pole(self, bound: Bound) -> Bound:
        """So that exp(−1/t)/t is small on a cell that ends at t = 0."""
        select, sliver = self.writer.select, bound.width * TOUCHING
        low = select((bound.low <= 0) * (bound.low + sliver > 0), sliver, bound.low)
        high = select((bound.high >= 0) * (bound.high - sliver < 0), sliver * -1, bound.high)
        return Bound(low, high, bound.unseen)
