"""The leading errors of a gaussN scheme on given equations."""

from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from symbolic.equations.dispersion import physical_rates
from symbolic.equations.linear import characteristic, feedback, rate, slopes
from symbolic.equations.reduction import multiplied_out, reduction_series
from symbolic.equations.system import System, eps
from symbolic.schemes.gauss_errors import end_error, local_error, mode_error, mode_series, q
from symbolic.symbols import t

step = sp.Dummy("step", positive=True)


def first_order_rates(system: System, guess: Mapping[sp.Symbol, sp.Expr]) -> list[sp.Expr]:
    """The derivative of each part of the state, at eps = 0."""
    root = {symbol: row[0] for symbol, row in zip(system.highest, reduction_series(system, 0, guess), strict=True)}
    return [system.jet(own, count + 1).xreplace(root) for own in system.unknowns for count in range(own.order)]


def step_errors(system: System, stages: int, guess: Mapping[sp.Symbol, sp.Expr]) -> list[sp.Expr]:
    """Of each part of the state after one step at eps = 0, over step^(2N + 1)."""
    found = local_error(stages, [*system.state, t], [*first_order_rates(system, guess), sp.S.One])
    return [multiplied_out(entry) for entry in found[:-1]]


def eps_errors(system: System, stages: int) -> dict[sp.Symbol, sp.Expr]:
    """What differentiating A leaves in the derivative just below it, at the end of any step, over the step's power."""
    term, found = end_error(stages, system.excess - 1), {}
    for own, row in zip(system.unknowns, feedback(system, system.excess), strict=True):
        places = [(place, value) for symbol, value in row.items() if (place := system.locate(symbol))]
        total = sum(
            value * system.jet(other, other.order + term.derivative, spatial) for (other, _, spatial), value in places
        )
        if own.order and total != 0:
            found[system.jet(own, own.order - 1)] = sp.factor_terms(term.coefficient * total)
    return found


@dataclass(frozen=True)
class RateError:
    """Of a physical mode of linear equations. `error` is the scheme's rate less the true one, to first order in eps."""

    exact: sp.Expr
    error: sp.Expr

    def leading(self, part: type[sp.Function]) -> list[sp.Expr] | None:
        """The lowest term in the step, without eps and with it, of the real or imaginary part, if that is plain."""
        if (whole := sp.expand(part(self.error))).has(sp.re, sp.im, sp.atan2, sp.arg):
            return None
        return lowest_terms(whole)


def lowest_terms(series: sp.Expr) -> list[sp.Expr]:
    found = []
    for power in (0, 1):
        terms = (
            (n, sp.factor(series.coeff(eps, power).coeff(step, n))) for n in range(max(sp.degree(series, step), 0) + 1)
        )
        found += [value * eps**power * step**n for n, value in terms if value != 0][:1]
    return found


def linear_relation(system: System) -> sp.Expr:
    return sp.collect(sp.expand(characteristic(len(system.unknowns), list(slopes(system)))), rate)


def rate_error(system: System, stages: int) -> sp.Expr:
    """In terms of the `rate` at eps = 0, if that is a simple root. The series in the step is cut short."""
    weights, terms = sp.symbols(f"w:{system.excess + 1}", cls=sp.Dummy), []
    for slope in slopes(system):
        small = weights[max(slope.in_time - system.unknowns[slope.unknown].order, 0)] * slope.value.diff(eps).subs(
            eps, 0
        )
        terms += [slope._replace(value=slope.value.subs(eps, 0)), slope._replace(value=eps * small)]
    relation = characteristic(len(system.unknowns), terms)
    shift = -relation.diff(eps).subs(eps, 0) / relation.subs(eps, 0).diff(rate)
    missed = sum(shift.diff(w) * (mode_series(stages, n).as_expr() - 1) for n, w in enumerate(weights))
    return (rate * mode_error(stages) * q ** (2 * stages) + eps * missed).xreplace({q: rate * step})


def rate_errors(system: System, stages: int) -> list[RateError]:
    """For the simple roots that have a short formula, one of each conjugate pair. Parameters are taken as positive."""
    relation = linear_relation(system)
    positive = {own: sp.Symbol(own.name, positive=True) for own in system.constants(relation) - {eps}}
    relation, error, found = relation.xreplace(positive), rate_error(system, stages).xreplace(positive), []
    for exact in physical_rates(relation):
        root = exact.subs(eps, 0)
        if sp.simplify(relation.diff(rate).subs({eps: 0, rate: root})) != 0 and not sp.im(root).is_negative:
            found.append(RateError(exact, sp.expand(error.xreplace({rate: root}))))
    return found
