"""Interval arithmetic: what a formula does between the points at which it is sampled.

A stretch of time is sampled at eight points, and around each point lies a *cell*. The inputs are polynomials, whose
ranges over the cells are estimated from their samples. From those, each part of the formula gets its *range* in each
cell, and a bound on its *sampling error*, which is the part of it that the samples do not show. Only a function whose
argument moves by much in a cell, or a switch whose sign is in doubt there, has a sampling error.

Nothing is evaluated here. The arithmetic adds lines to a graph, so it runs in NumPy and in compiled code alike.
"""

from collections.abc import Callable, Collection, Iterable
from functools import cache, partial, reduce
from typing import NamedTuple

import sympy as sp
from sympy.codegen.cfunctions import log1p
from sympy.logic.boolalg import BooleanFunction

from symbolic.formulas.data import SHARP, Lookup, Opaque
from symbolic.formulas.graph import Line, larger, smaller
from symbolic.formulas.marks import Select, Whole
from symbolic.formulas.pieces import AS_PIECES
from symbolic.formulas.safe import safe
from symbolic.formulas.shapes import HUGE, POLYNOMIAL, SHAPES, TO_POLE, UNKNOWN, Shape, power_shape
from symbolic.formulas.writer import Dependence, Writer

RANGE_ROUND_OFF = 1e-9  # of a polynomial's range, by which its bounds may be off
SLOPE_OF_TAIL = 72  # the largest slope of the first Legendre polynomial that the samples lack, on a stretch of length 1
LONE_SPIKE = 2**SHARP  # a lone spike at the edge of some data is so much higher than their roughness shows
TOUCHING = 1e-6  # of its range: a denominator that passes zero by less than this only touches it
QUADRATURE_ORDER = 16  # of Gauss quadrature on eight nodes
ONE_TURN = 0.5  # of its scale: a wave whose argument moves by less in a cell is taken to turn at most once there

_INEQUALITIES = (sp.Lt, sp.Le, sp.Gt, sp.Ge)
_SWITCHES = (*_INEQUALITIES, sp.floor, sp.atan2, sp.Min, sp.Max)
_WITH_OWN_RULE = (*_SWITCHES, sp.Piecewise, Select, Whole, Lookup, Opaque)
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
    sampling_error: Line | None = None  # None where it is zero for any input

    @property
    def width(self) -> Line:
        return self.high - self.low

    @property
    def least_size(self) -> Line:
        return larger(larger(0, self.low), -self.high)

    @property
    def largest_size(self) -> Line:
        return larger(self.high, -self.low)

    @property
    def error_or_zero(self) -> Line:
        return self.low.graph.operand(0) if self.sampling_error is None else self.sampling_error


def _unresolved(low: Line, high: Line) -> Bound:
    """A range of which the samples may show nothing, as across a switch."""
    return Bound(low, high, high - low)


def _either(a: Bound, b: Bound) -> Bound:
    """The bound on a formula that may switch between these two."""
    return _unresolved(smaller(a.low, b.low), larger(a.high, b.high))


def _hull(values: list[Line]) -> Bound:
    """The range of these values. Those that are NaN lie outside a function's domain, and do not count."""
    graph = values[0].graph
    low = reduce(smaller, values, graph.operand(HUGE))
    high = reduce(larger, values, graph.operand(-HUGE))
    return Bound(larger(-HUGE, low), smaller(HUGE, high))


def _total(errors: Iterable[Line | None]) -> Line | None:
    present = [error for error in errors if error is not None]
    return reduce(Line.__add__, present) if present else None


def _sum(a: Bound, b: Bound) -> Bound:
    error = _total([a.sampling_error, b.sampling_error])
    return Bound(a.low + b.low, a.high + b.high, error)


def _product(a: Bound, b: Bound) -> Bound:
    corners = [x * y for x in dict.fromkeys([a.low, a.high]) for y in dict.fromkeys([b.low, b.high])]
    bound = _hull(corners)
    error = _total(one.sampling_error * other.largest_size for one, other in ((a, b), (b, a)) if one.sampling_error)
    return bound if error is None else bound._replace(sampling_error=smaller(bound.width, error))


def _chosen(condition: Line, a: Bound, b: Bound) -> Bound:
    """The bound `a` where the condition holds, and `b` elsewhere."""
    select = condition.graph.select
    error = None
    if a.sampling_error or b.sampling_error:
        error = select(condition, a.error_or_zero, b.error_or_zero)
    return Bound(select(condition, a.low, b.low), select(condition, a.high, b.high), error)


def _minimum(a: Bound, b: Bound) -> Bound:
    return _extreme(a, b, smaller, is_first=a.high <= b.low)


def _maximum(a: Bound, b: Bound) -> Bound:
    return _extreme(a, b, larger, is_first=a.low >= b.high)


def _extreme(a: Bound, b: Bound, pick: Callable[[Line, Line], Line], is_first: Line) -> Bound:
    """Where the two ranges overlap there may be a kink, which spoils the samples as a switch between them would."""
    overlapping = Bound(pick(a.low, b.low), pick(a.high, b.high), _either(a, b).sampling_error)
    are_apart = (a.high <= b.low) + (b.high <= a.low)
    return _chosen(are_apart, _chosen(is_first, a, b), overlapping)


def _off_the_pole(bound: Bound) -> Bound:
    """Move an end that only touches zero away from it, so that exp(−1/t)/t is small on a cell that ends at t = 0."""
    select = bound.low.graph.select
    sliver = bound.width * TOUCHING
    low = select((bound.low <= 0) * (bound.low + sliver > 0), sliver, bound.low)
    high = select((bound.high >= 0) * (bound.high - sliver < 0), -sliver, bound.high)
    return Bound(low, high, bound.sampling_error)


def _wave_range(function: Callable[[Line], Line], argument: Bound, motion: Line, peak: Line) -> Bound:
    """The range of a function that turns again and again, and whose size is at most `peak`."""
    ends = [function(argument.low), function(argument.high)]
    # The control point of the parabola through the ends and the middle lies beyond an extreme, or else between the
    # ends. What the parabola lacks is smaller than its own range by about the motion.
    control = function((argument.low + argument.high) * 0.5) * 2 - (ends[1] + ends[0]) * 0.5
    cubic = _hull([*ends, control]).width * motion * 0.5
    hull = _hull([*ends, control - cubic, control + cubic])
    clipped = Bound(larger(-peak, hull.low), smaller(peak, hull.high))
    return _chosen(motion < ONE_TURN, clipped, Bound(-peak, peak))


def _with_rules(node: sp.Basic, moves: Dependence) -> sp.Basic:
    """The same node in terms of the functions that have rules."""
    if node.func in _EQUAL_FORMS:
        return _EQUAL_FORMS[node.func](*node.args)
    if node.is_Pow and moves(node.exp):
        return sp.exp(Whole(node.exp * sp.log(node.base)))
    return node.to_nnf() if isinstance(node, BooleanFunction) else node


def _may_vary_fast(node: sp.Basic) -> bool:
    """Whether it is a function or a power that can hide something from the samples, although it has no switch."""
    if node.is_Pow:
        return not (node.exp.is_Integer and 0 < node.exp <= POLYNOMIAL)
    return bool(node.is_Function) and node.func not in _WITH_OWN_RULE and not isinstance(node, BooleanFunction)


def risks(formulas: Iterable[sp.Expr], moving: Collection[sp.Symbol]) -> list[sp.Basic]:
    """The parts of the formulas that can hide something between samples."""
    moves = Dependence(moving)
    is_risky: dict[sp.Basic, bool] = {}

    def visit(node: sp.Basic) -> None:
        if not moves(node):
            return
        node = _with_rules(node, moves)
        if node in is_risky:
            return
        is_risky[node] = _may_vary_fast(node) or node.func in _SWITCHES or node.func is Lookup
        for part in node.args[1:] if node.func is Select else node.args:  # the condition of a Select is no switch
            visit(part)

    for formula in formulas:
        visit(safe(formula))
    return [node for node in is_risky if is_risky[node]]


class Enclosure:
    """Writes the lines that bound formulas in the inputs `moving`.

    The *motion* of a function is the change of its argument in a cell, over the scale of its `Shape`. The samples
    follow the function while that is less than `reach`. Beyond it, all its range is sampling error; or if `is_graded`,
    about the part that Gauss quadrature on eight nodes would miss. With `has_held_switches` a switch stays as it is at
    the sample.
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
        self.writer = writer
        self.graph = writer.graph
        self.moving = moving
        self.reach = reach
        self.is_graded = is_graded
        self.has_held_switches = has_held_switches
        self._moves = Dependence(moving)
        self._bound = cache(self._new_bound)

    def range(self, formula: sp.Expr) -> Bound:
        return self._bound(safe(formula))

    def sampling_error(self, formula: sp.Expr) -> Line:
        """The bound on the formula's sampling error."""
        return smaller(HUGE, self.range(formula).error_or_zero)

    def trend(self, formula: sp.Expr) -> tuple[Line, Line]:
        """Whether the formula surely rises throughout each cell, and whether it surely falls."""
        if not self._moves(formula):
            return self.graph.operand(0), self.graph.operand(0)
        samples = self.writer.formula(formula)
        least, most, _ = self._polynomial(self.graph.apply("slope", samples))
        slack = self.graph.apply("tail", samples) * SLOPE_OF_TAIL
        is_resolved = self.graph.apply("highest", self.sampling_error(Whole(formula)) + samples * 0) <= 0
        return is_resolved * (least - slack > 0), is_resolved * (most + slack < 0)

    def meets_domain_edge(self, formula: sp.Expr) -> Line:
        """Whether a function in the formula is defined in only a part of each cell. Its range leaves out the rest."""
        edges = self.graph.operand(0)
        for node in filter(_may_vary_fast, risks([formula], self.moving)):
            argument = self._bound(self._argument_and_shape(node)[0])
            nearest_zero = larger(argument.low, smaller(0, argument.high))  # for a domain such as that of asin
            low, middle, high = (abs(self._applied(node, u)) >= 0 for u in (argument.low, nearest_zero, argument.high))
            edges = self.graph.select(low * middle * high, edges, edges + low + middle + high)
        return edges

    def alarm(self, formulas: Iterable[sp.Expr]) -> Line:
        """The largest motion, estimated cheaply from neighbouring samples alone.

        Where it is well under `reach`, the formulas are taken to have no sampling error.
        """
        largest = self.graph.operand(0)
        for node in risks(formulas, self.moving):
            largest = reduce(larger, self._motions(node), largest)
        return largest

    def _motions(self, node: sp.Basic) -> list[Line]:
        """That of a switch is twice the change between samples, over the distance from the switch."""
        value = self.writer.value
        if _may_vary_fast(node):
            argument, shape = self._argument_and_shape(node)
            u = value(argument)
            return [abs(self._gap(u) / shape.scale(abs(u), abs(u)))]
        if node.func is Lookup:
            arguments = enumerate(map(value, node.arguments))
            return [self._roughness(node, axis, u, u + self._gap(u)) > 0 for axis, u in arguments]
        if node.func is sp.floor:
            u = value(node.args[0])
            return [self._gap(u) * 2 / abs(u - self.graph.apply(sp.floor, u + 0.5))]
        if node.func in (sp.Min, sp.Max):
            margins = [node.args[0] - other for other in node.args[1:]]
        elif node.func is sp.atan2:
            margins = [node.args[0]]
        else:
            margins = [node.gts - node.lts]
        return [self._gap(u) * 2 / abs(u) for u in map(value, margins)]

    def _gap(self, samples: Line) -> Line:
        """The change from each sample to the further of its neighbours."""
        return self.graph.apply("gap", samples)

    def _roughness(self, node: Lookup, axis: int, low: Line, high: Line) -> Line:
        """What samples at `low` and `high` can miss of some data along an axis. Negative orders ask the data for it."""
        source, component, orders = map(self.writer.value, (node.args[0], sp.S.Zero, sp.Integer(-1 - axis)))
        return self.graph.apply(Lookup, source, component, orders, low, high)

    def _argument_and_shape(self, node: sp.Expr) -> tuple[sp.Expr, Shape]:
        if node.is_Pow:
            return node.base, power_shape(node.exp, self.writer)
        return node.args[-1], SHAPES.get(node.func, UNKNOWN)

    def _new_bound(self, node: sp.Expr) -> Bound:
        if not self._moves(node) or (node.func is sp.floor and self.has_held_switches):
            return Bound(self.writer.value(node), self.writer.value(node))
        if node.is_Symbol:
            return self._input(self.writer.value(node))
        rewritten = _with_rules(node, self._moves)
        if rewritten is not node:
            return self._bound(rewritten)
        rules: dict[type, Callable[[sp.Expr], Bound]] = {
            sp.Add: self._terms,
            Whole: self._whole,
            sp.Mul: self._factors,
            Select: self._selection,
            sp.Piecewise: self._pieces,
            sp.floor: self._floor,
            sp.atan2: self._angle,
            sp.Min: self._min_or_max,
            sp.Max: self._min_or_max,
            Lookup: self._data,
            Opaque: self._data,
        }
        return rules.get(node.func, self._function)(node)

    def _polynomial(self, samples: Line) -> tuple[Line, Line, Line]:
        """The range of the polynomial through the samples, and its last two terms, which stand for those it lacks."""
        least, most, tail = (self.graph.apply(name, samples) for name in ("least", "most", "tail"))
        return least, most, tail

    def _input(self, samples: Line) -> Bound:
        """Round-off is taken off, so that an input which starts on a switch does not seem to cross it."""
        least, most, tail = self._polynomial(samples)
        slack = tail - (most - least) * RANGE_ROUND_OFF
        return Bound(smaller(samples, least - slack), larger(samples, most + slack))

    def _tightened(self, node: sp.Expr, bound: Bound) -> Bound:
        """Terms that move together, as in t − z, make interval arithmetic far too wide. Their sum's samples are not."""
        least, most, tail = self._polynomial(self.writer.value(node))
        slack = tail + (most - least) * RANGE_ROUND_OFF
        if bound.sampling_error:  # in any cell, it spoils the polynomial in all
            factor = 2 * LONE_SPIKE if node.has(Lookup) else 2
            slack += self.graph.apply("highest", bound.sampling_error) * factor
        return Bound(larger(bound.low, least - slack), smaller(bound.high, most + slack), bound.sampling_error)

    def _terms(self, node: sp.Add) -> Bound:
        total = reduce(_sum, map(self._bound, node.args))
        moving_terms = [term for term in node.args if self._moves(term)]
        return self._tightened(node, total) if len(moving_terms) > 1 else total

    def _whole(self, node: Whole) -> Bound:
        return self._tightened(node, self._bound(node.args[0]))

    def _factors(self, node: sp.Mul) -> Bound:
        factors = [factor for factor in node.args if self._moves(factor)]
        fixed = sp.Mul(*(factor for factor in node.args if not self._moves(factor)))
        if fixed != 1:
            factors.append(fixed)
        return reduce(_product, map(self._bound, factors))

    def _selection(self, node: Select) -> Bound:
        condition, if_true, if_false = node.args
        return _chosen(self.writer.value(condition), self._bound(if_true), self._bound(if_false))

    def _pieces(self, node: sp.Piecewise) -> Bound:
        later = Bound(self.graph.operand(HUGE), self.graph.operand(-HUGE))  # of the pieces after this one, so far none
        for formula, condition in reversed(node.args):
            piece = self._bound(formula)
            if condition is sp.true:
                later = piece
            elif self.has_held_switches or not self._moves(condition):
                later = _chosen(self.writer.value(condition), piece, later)
            else:
                surely, maybe = self._truth(condition)
                later = _chosen(surely, piece, _chosen(maybe, _either(piece, later), later))
        return later

    def _truth(self, condition: sp.Basic) -> tuple[Line, Line]:
        """Whether it holds all through the cell, but for its very ends, and whether it holds anywhere in the cell."""
        condition = _with_rules(condition, self._moves)
        if condition.func in (sp.And, sp.Or):
            join = Line.__mul__ if condition.func is sp.And else Line.__add__
            surely, maybe = (reduce(join, parts) for parts in zip(*map(self._truth, condition.args), strict=True))
            return surely, maybe
        if condition.func not in _INEQUALITIES:
            return self.writer.value(condition), self.writer.value(condition)
        margin = self._bound(condition.gts - condition.lts)
        maybe = margin.high > 0
        if condition.func in (sp.Le, sp.Ge):
            maybe += margin.low >= 0
        return maybe * (margin.low >= 0), maybe

    def _floor(self, node: sp.floor) -> Bound:
        argument = self._bound(node.args[0])
        return _unresolved(self.graph.apply(sp.floor, argument.low), self.graph.apply(sp.floor, argument.high))

    def _min_or_max(self, node: sp.Min | sp.Max) -> Bound:
        return reduce(_minimum if node.func is sp.Min else _maximum, map(self._bound, node.args))

    def _data(self, node: Lookup) -> Bound:
        """Data know what samples so far apart can miss of them. Of a Python function, the samples are all there is."""
        error = None
        if node.func is Lookup:
            arguments = enumerate(map(self._bound, node.arguments))
            error = _total(self._roughness(node, axis, u.low, u.high) for axis, u in arguments)
        return self._tightened(node, Bound(self.graph.operand(-HUGE), self.graph.operand(HUGE), error))

    def _missed_share(self, motion: Line) -> Line:
        """The share of a function's range that is sampling error."""
        share = smaller(1, motion**QUADRATURE_ORDER) if self.is_graded else 1
        return self.graph.select(motion < self.reach, 0, share)

    def _angle(self, node: sp.atan2) -> Bound:
        y, x = map(self._bound, node.args)
        corners = _hull([self.graph.apply(sp.atan2, a, b) for a in (y.low, y.high) for b in (x.low, x.high)])
        motion = (x.width + y.width) / (larger(x.least_size, y.least_size) * TO_POLE)
        smooth = corners._replace(sampling_error=corners.width * self._missed_share(motion))
        meets_the_cut = (x.low < 0) * (y.low < 0) * (y.high > 0)
        pi = self.writer.value(sp.pi)
        return _chosen(meets_the_cut, Bound(-pi, pi, pi * 2), smooth)

    def _function(self, node: sp.Expr) -> Bound:
        """The rule for a power, and for a function whose last argument moves."""
        formula, shape = self._argument_and_shape(node)
        argument = self._bound(formula)
        if shape.has_pole:
            argument = _off_the_pole(argument)
        scale = self.graph.operand(shape.scale(argument.least_size, argument.largest_size))
        motion = argument.width / larger(1 / HUGE, scale)
        bound = self._function_range(node, shape, argument, motion)
        own_share = self._missed_share(motion) if _may_vary_fast(node) else None
        inherited_share = argument.sampling_error * 2 / argument.width if argument.sampling_error else None
        share = _total([own_share, inherited_share])
        if share is None:
            return bound
        return bound._replace(sampling_error=larger(0, bound.width) * smaller(1, share))

    def _applied(self, node: sp.Expr, u: Line) -> Line:
        """The power or the function of this node, at another argument."""
        if node.is_Pow:
            return self.graph.apply(sp.Pow, u, self.writer.value(node.exp))
        return self.graph.apply(node.func, *map(self.writer.value, node.args[:-1]), u)

    def _function_range(self, node: sp.Expr, shape: Shape, argument: Bound, motion: Line) -> Bound:
        function = partial(self._applied, node)
        if shape.peak:
            peak = self.graph.operand(shape.peak(argument.low, argument.least_size))
            return _wave_range(function, argument, motion, peak)
        turns = [larger(argument.low, smaller(argument.high, self.graph.operand(turn))) for turn in shape.turns]
        return _hull([function(u) for u in (*turns, argument.low, argument.high)])
