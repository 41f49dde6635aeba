"""A Numba type for one row: eight float64 that LLVM keeps in vector registers.

Numba does not vectorise loops as short as eight, and these loops are all the work there is.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from numeric.evolve.compiled.memory import WIDTH

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(32)
VECTOR = ir.VectorType(_DOUBLE, WIDTH)
FUSED = ("contract",)


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


lanes = _Lanes()
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR))


def primitive(result: Any, *kinds: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make a function for compiled code from one that writes its LLVM instructions."""

    def define(build: Callable[..., Any]) -> Any:
        def typed(*_: Any) -> Any:
            return result(*kinds), lambda context, builder, signature, values: build(builder, *values)

        # Numba reads the number of arguments from the signature.
        fixed = [
            lambda context, a: typed(),
            lambda context, a, b: typed(),
            lambda context, a, b, c: typed(),
        ][len(kinds) - 1]
        return intrinsic(fixed)

    return define


def _operator(symbol: Callable[..., Any], instruction: str) -> None:
    type_callable(symbol)(lambda context: lambda a, b: lanes if a == b == lanes else None)
    lower_builtin(symbol, lanes, lanes)(
        lambda c, builder, s, values: getattr(builder, instruction)(*values, flags=FUSED)
    )


for _symbol, _instruction in zip(
    (operator.add, operator.sub, operator.mul, operator.truediv), ("fadd", "fsub", "fmul", "fdiv"), strict=True
):
    _operator(_symbol, _instruction)


def call_named(builder: Any, name: str, *values: Any) -> Any:
    kind = ir.FunctionType(values[0].type, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _shuffle(builder: Any, row: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(row, row, ir.Constant(ir.VectorType(_INDEX, WIDTH), order))


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def fold(builder: Any, row: Any, combine: Callable[[Any, Any], Any]) -> Any:
    for stride in (4, 2, 1):
        row = combine(row, _shuffle(builder, row, [index ^ stride for index in range(WIDTH)]))
    return builder.extract_element(row, _INDEX(0))


def _pointer_to(kind: Any, element: Any) -> Any:
    return primitive(types.CPointer(kind), types.int64)(lambda b, address: b.inttoptr(address, element.as_pointer()))


rows_at, reals_at, counts_at = (
    _pointer_to(lanes, VECTOR),
    _pointer_to(types.float64, _DOUBLE),
    _pointer_to(types.int64, ir.IntType(64)),
)


@primitive(types.void, types.int64, types.int64)
def call(builder: Any, address: Any, argument: Any) -> Any:
    """Call the C function void f(int64) at an address."""
    builder.call(builder.inttoptr(address, ir.FunctionType(ir.VoidType(), [argument.type]).as_pointer()), [argument])


@primitive(lanes, types.float64)
def fill(builder: Any, value: Any) -> Any:
    return _shuffle(builder, builder.insert_element(VECTOR(ir.Undefined), value, _INDEX(0)), [0] * WIDTH)


@primitive(types.float64, lanes, types.int64)
def lane(builder: Any, row: Any, index: Any) -> Any:
    return builder.extract_element(row, index)


@primitive(lanes, types.CPointer(lanes), types.int64, lanes)
def apply(builder: Any, table: Any, first: Any, row: Any) -> Any:
    """The matrix whose columns are table[first], table[first + 1], ... times `row`."""
    columns = [builder.load(builder.gep(table, [builder.add(first, first.type(j))])) for j in range(WIDTH)]
    terms = [builder.fmul(column, _shuffle(builder, row, [j] * WIDTH), flags=FUSED) for j, column in enumerate(columns)]
    while len(terms) > 1:
        terms = [builder.fadd(a, b, flags=FUSED) for a, b in zip(terms[::2], terms[1::2], strict=True)]
    return terms[0]


@primitive(types.float64, lanes)
def total(builder: Any, row: Any) -> Any:
    return fold(builder, row, builder.fadd)


@primitive(types.float64, lanes)
def largest(builder: Any, row: Any) -> Any:
    """Not to be trusted to pass on a NaN."""
    return fold(builder, row, lambda a, b: _larger(builder, a, b))


@primitive(lanes, lanes, lanes)
def envelope(builder: Any, bound: Any, row: Any) -> Any:
    """max(bound, |row|)."""
    return _larger(builder, bound, call_named(builder, f"llvm.fabs.v{WIDTH}f64", row))


@primitive(lanes, lanes, lanes, lanes)
def select(builder: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    return builder.select(builder.fcmp_ordered("!=", condition, VECTOR(None)), if_true, if_false)
