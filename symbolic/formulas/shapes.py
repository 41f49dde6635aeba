"""What is known of each function, for bounds: where it turns, and how far its argument may move between samples."""

from collections.abc import Callable
from dataclasses import dataclass

import sympy as sp
from sympy.codegen.cfunctions import expm1

from symbolic.formulas.writer import Line, Writer

# Changes of the argument from one sample to the next at which eight of them no longer follow a function at all.
E_FOLDS, RADIANS = 3.0, 4.0
TO_POLE = 0.8  # of the distance to the nearest singularity, also a complex one
POLYNOMIAL = 8  # the highest power that hides nothing from the samples
NEARLY_ZERO = 1e-300


@dataclass(frozen=True)
class Shape:
    scale: Callable[[Line, Line], Line | float]  # that change, from the least and the largest size of the argument
    turns: tuple[float, ...] = ()  # between these it is monotone; the ends of its domain are among them
    peak: Callable[[Writer, Line, Line], Line | float] | None = None  # if it is not, from the least argument and size
    has_pole: bool = False  # at zero


def _decaying_wave(writer: Writer, low: Line, near: Line) -> Line:
    return writer.primitive("smaller", 1.0, writer.operand(1.5) / writer.power(near, sp.Rational(1, 3)))


def _sinc(writer: Writer, low: Line, near: Line) -> Line:
    return writer.primitive("smaller", 1.0, writer.operand(2) / near)


def _airy(writer: Writer, low: Line, near: Line) -> Line:
    return writer.select(low > 0, writer.call(sp.airyai, low), 0.54)


def _with_pole(near: Line, far: Line) -> Line:
    return near.writer.primitive("smaller", near * TO_POLE, E_FOLDS)


def _airy_scale(near: Line, far: Line) -> Line:
    return far.writer.power(far + 1, -sp.S.Half) * E_FOLDS


_EXPONENTIAL = Shape(lambda near, far: E_FOLDS)
_EVEN = Shape(lambda near, far: E_FOLDS, (0.0,))
_SIGMOID = Shape(lambda near, far: TO_POLE * 1.57, (0.0,))
_GAUSSIAN = Shape(lambda near, far: far.writer.operand(E_FOLDS / 2) / (far + 1))
_ARCTANGENT = Shape(lambda near, far: (near + 1) * TO_POLE)
_ARCSINE = Shape(lambda near, far: (far - 1) * -TO_POLE, (-1.0, 1.0))
_LOGARITHM = Shape(lambda near, far: near * TO_POLE, (NEARLY_ZERO,), has_pole=True)
_ELLIPTIC = Shape(lambda near, far: far.writer.call(sp.Abs, far - 1) * TO_POLE, (1.0,))
_WAVE = Shape(lambda near, far: RADIANS, peak=lambda *_: 1.0)

SHAPES: dict[type, Shape] = {
    **dict.fromkeys([sp.exp, expm1, sp.sinh], _EXPONENTIAL),
    **dict.fromkeys([sp.cosh, sp.besseli], _EVEN),
    **dict.fromkeys([sp.tanh, sp.sech], _SIGMOID),
    **dict.fromkeys([sp.erf, sp.erfc], _GAUSSIAN),
    **dict.fromkeys([sp.atan, sp.asinh], _ARCTANGENT),
    **dict.fromkeys([sp.asin, sp.acos, sp.atanh], _ARCSINE),
    **dict.fromkeys([sp.log, sp.loggamma], _LOGARITHM),
    **dict.fromkeys([sp.sin, sp.cos], _WAVE),
    **dict.fromkeys([sp.sinc, sp.jn], Shape(_WAVE.scale, peak=_sinc)),
    **dict.fromkeys([sp.elliptic_k, sp.elliptic_e], _ELLIPTIC),
    sp.acosh: Shape(lambda near, far: (near - 1) * TO_POLE, (1.0,)),
    sp.besselj: Shape(_WAVE.scale, peak=_decaying_wave),
    sp.besselk: Shape(_with_pole, (NEARLY_ZERO,), has_pole=True),
    sp.airyai: Shape(_airy_scale, peak=_airy),
    **dict.fromkeys([sp.airybi, sp.airyaiprime, sp.airybiprime], Shape(_airy_scale, peak=lambda *_: 1e300)),
}
# Of any other function nothing is assumed, but that it is smooth over a short range away from zero.
UNKNOWN = Shape(_with_pole, peak=lambda *_: 1e300)


def power_shape(exponent: sp.Expr) -> Shape:
    """The exponent is constant, but may be a parameter."""
    is_whole = sp.And(exponent >= 0, sp.floor(exponent) >= exponent)
    high = sp.Piecewise((E_FOLDS / exponent, exponent > POLYNOMIAL), (1e300, True))
    singular = sp.Piecewise((E_FOLDS / abs(exponent), abs(exponent) > E_FOLDS / TO_POLE), (TO_POLE, True))

    def scale(near: Line, far: Line) -> Line:
        value = near.writer.value
        return near.writer.select(value(is_whole), far * value(high), near * value(singular))

    if exponent.is_positive:
        return Shape(scale, (0.0,))
    return Shape(scale, (-NEARLY_ZERO, NEARLY_ZERO), has_pole=True)
