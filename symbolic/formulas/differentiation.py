"""Derivatives and bounds on round-off, as passes that add lines to a graph.

Differentiating a formula again and again makes it swell exponentially. Differentiating its graph, in the forward mode
of automatic differentiation, adds a few lines for each line and reuses all that came before.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from functools import lru_cache
from operator import attrgetter

import sympy as sp

from symbolic.formulas.graph import ADD, MULTIPLY, SELECT, Graph, Line, reachable
from symbolic.formulas.pieces import accurate_derivative
from symbolic.formulas.writer import Lowering

# A quantity, such as the derivative, for each line that has it so far. The passes extend it, so that a later call
# does none of the work again. An input that is missing from it has the quantity zero.
Known = dict[Line, Line]


def derivatives(results: Sequence[Line], known: Known) -> list[Line]:
    """The derivatives of the results by the chain rule, from those of the inputs in `known`."""

    def chain_rule(line: Line) -> list[Line]:
        return [_times(partial, slope) for partial, slope in _partials(line, known)]

    return _propagate(results, known, chain_rule)


def gradients(results: Sequence[Line], variables: Collection[Line]) -> list[dict[Line, Line]]:
    """For each result, its derivative by each of these inputs that it depends on.

    Every line carries the derivatives by its own variables alone, so one pass does for all of them.
    """
    by_line: dict[Line, dict[Line, Line]] = {}
    for line in reachable(results, _differentiated_operands):
        graph = line.graph
        zero = graph.constant(sp.S.Zero)
        if line in variables:
            by_line[line] = {line: graph.constant(sp.S.One)}
        elif line.operation == SELECT:
            condition, *branches = line.operands
            if_true, if_false = (by_line[branch] for branch in branches)
            by_line[line] = {
                variable: _select(condition, if_true.get(variable, zero), if_false.get(variable, zero))
                for variable in if_true | if_false
            }
        else:
            terms = defaultdict(list)
            for index, operand in enumerate(line.operands):
                if by_line[operand] and not (partial := _partial(line, index)).is_zero:
                    for variable, slope in by_line[operand].items():
                        terms[variable].append(_times(partial, slope))
            by_line[line] = {variable: _sum(graph, parts) for variable, parts in terms.items()}
    return [by_line[result] for result in results]


def round_off(results: Sequence[Line], known: Known) -> list[Line]:
    """Bounds on the errors of the results, to first order, from those of the inputs in `known`.

    All are in units of the unit round-off. A sum counts as one rounding, however many terms it has.
    """

    def errors(line: Line) -> list[Line]:
        inherited = [_times(_size(partial), error) for partial, error in _partials(line, known)]
        return inherited if _is_exact(line) else [*inherited, _size(line)]

    return _propagate(results, known, errors)


def _propagate(results: Sequence[Line], known: Known, terms: Callable[[Line], list[Line]]) -> list[Line]:
    """Give each line the sum of its `terms`. A selection instead takes the quantity of the operand that it selects."""

    def needed_operands(line: Line) -> Sequence[Line]:
        return () if line in known else _differentiated_operands(line)

    for line in reachable(results, needed_operands):
        if line in known:
            continue
        graph = line.graph
        if line.operation == SELECT:
            condition, *branches = line.operands
            known[line] = _select(condition, *(known[branch] for branch in branches))
        elif line.operands:
            known[line] = _sum(graph, terms(line))
        else:
            known[line] = graph.constant(sp.S.Zero)
    return [known[result] for result in results]


def _differentiated_operands(line: Line) -> Sequence[Line]:
    return line.operands[1:] if line.operation == SELECT else line.operands


def _select(condition: Line, if_true: Line, if_false: Line) -> Line:
    return if_true if if_true is if_false else condition.graph.select(condition, if_true, if_false)


def _sum(graph: Graph, terms: list[Line]) -> Line:
    return graph.sum(sorted(terms, key=attrgetter("position")))  # in one order, so that equal sums are shared


def _partials(line: Line, known: Known) -> list[tuple[Line, Line]]:
    """For each operand whose known quantity is not zero, the partial derivative by it and that quantity."""
    return [
        (_partial(line, index), known[operand])
        for index, operand in enumerate(line.operands)
        if not known[operand].is_zero
    ]


def _partial(line: Line, index: int) -> Line:
    """The partial derivative of a line by one of its operands. SymPy supplies those of the functions."""
    if line.operation == ADD:
        return line.graph.constant(sp.S.One)
    if line.operation == MULTIPLY:
        return line.operands[1 - index]
    if isinstance(line.operation, str):
        raise NotImplementedError(f"The primitive {line.operation} has no derivative.")
    # Numbers are left in, since the derivative depends on an exponent, or on the order of a Bessel function.
    given = {_placeholder(place): operand for place, operand in enumerate(line.operands)}
    arguments = tuple(symbol if operand.number is None else operand.number for symbol, operand in given.items())
    return Lowering(line.graph, (), given).value(_derivative_of_function(line.operation, arguments, index))


@lru_cache(maxsize=1024)
def _derivative_of_function(function: type, arguments: tuple[sp.Expr, ...], index: int) -> sp.Expr:
    return accurate_derivative(function(*arguments), arguments[index])


@lru_cache
def _placeholder(place: int) -> sp.Dummy:
    return sp.Dummy(f"operand{place}", real=True)


def _times(a: Line, b: Line) -> Line:
    """A product of constants is one constant, which costs nothing when the code runs."""
    if a.is_constant and b.is_constant:
        return a.graph.constant(sp.Mul(a.detail, b.detail))
    return a * b


def _is_exact(line: Line) -> bool:
    """Whether it only changes a sign or doubles, which rounds nothing."""
    return line.operation == MULTIPLY and any(map(line.operands[1].is_exactly, (-1, 2, -2)))


def _size(line: Line) -> Line:
    if line.is_constant:
        return line.graph.constant(sp.Abs(line.detail, evaluate=line.number is not None))
    return abs(line)
