"""`reference` for equations."""

import math
from collections.abc import Mapping
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from numeric.arrays import Progress
from numeric.evolve.compiled import rows as r
from numeric.evolve.gridded import Evaluator, Grid
from numeric.evolve.program import Layout, Program
from numeric.evolve.start import choose_root, state_vectors
from numeric.mirror import reference
from numeric.mirror.precise import UnknownPast
from numeric.mirror.problem import Trouble
from numeric.outcome import Cause, Doubt
from selfforce.api.arguments import listed
from selfforce.api.equations import running, wording
from selfforce.api.equations.data import is_data
from selfforce.api.equations.given import (
    eps_value,
    exact_value,
    given_equations,
    guesses,
    in_usual_names,
    initial_values,
    require_used,
    small_apart,
)
from selfforce.api.equations.options import constant_values
from selfforce.results.base import Notes
from symbolic.equations import system as equations_module
from symbolic.equations.notation import OwnNames
from symbolic.equations.system import has_space_derivative, read_system
from symbolic.errors import InputError
from symbolic.formulas.values import exact, parameter_values, to_float, whole_number


def equations_reference(
    equations: Any,
    init: Mapping[Any, Any] | None,
    eps: Any,
    t: Any,
    digits: int,
    params: Mapping[str, Any] | None,
    start: Any,
    guess: Mapping[Any, Any] | None,
    own: OwnNames,
    progress: Progress,
) -> dict[str, Any]:
    (eps, params), init, guess = small_apart(own, eps, params), in_usual_names(init, own), in_usual_names(guess, own)
    if any(map(is_data, (params or {}).values())):
        raise InputError("A reference needs formulas; data have only float64 digits.")
    given, digits = (
        given_equations(equations, own),
        whole_number(digits, "For equations, digits", 1, reference.MAX_DIGITS),
    )
    if has_space_derivative(given):
        raise InputError("A reference is for ordinary equations, not for fields.")
    values = parameter_values(params)
    first, asked = exact(start, "start"), [exact(time, "t") for time in listed(t)]
    if not asked or min(asked) < first < max(asked):
        raise InputError(f"Give at least one time, and all on one side of the start, which is {float(first):g}.")
    way, program = -1 if min(asked) < first else 1, Program(read_system(given, frozenset(values), False))
    first, asked, program = way * first, [way * time for time in asked], program if way > 0 else program.reversed
    system, values = program.system, values | {"eps": eps_value(program.system, eps)}
    rounded = constant_values(program.constants, {name: to_float(x, name) for name, x in values.items()})
    written = initial_values(system, init, program.parts.is_explicit) | guesses(system, guess)
    formulas = {symbol: exact_value(value, symbol.name, values) for symbol, value in written.items()}
    used = {symbol.name for symbol in sp.Tuple(*system.residuals, *formulas.values()).free_symbols}
    require_used(values, used | {"eps"})
    constants = {sp.Symbol(name, real=True): value for name, value in values.items()}
    starts = {
        symbol: way ** symbol.name.count("'") * exact(formula.xreplace(constants), f"The initial value of {symbol}")
        for symbol, formula in formulas.items()
    }
    times, layout = sorted(set(asked)), Layout(program, 1)
    vector = state_vectors(layout, {s: np.array([[to_float(x, s.name)]]) for s, x in starts.items()})[0]
    if not program.parts.is_explicit:
        time = to_float(first, "start")
        choose_root(
            Evaluator(layout, Grid(), rounded),
            vector,
            time,
            time + 1e-9 * (to_float(times[-1], "t") - time),
            bool(guess),
        )
    base = vector[[rows.start for rows in layout.spare(r.BASE)]]
    names = running.column_names(system)
    try:
        found = reference.confirmed(
            system,
            {equations_module.eps: sp.S.Zero} | constants,
            first,
            [starts[s] for s in system.state],
            base,
            times,
            digits,
            progress,
        )
    except Trouble as trouble:
        time = float(times[-1]) if math.isnan(trouble.time) else trouble.time
        raise InputError(f"There is no reference this far: {wording.obstacle(trouble.status, way * time)}.") from None
    except UnknownPast:
        raise InputError(
            "There is no reference: extra modes that decay remember the time before the start, where the equations "
            "cannot be solved far enough back."
        ) from None
    except reference.Unconfirmed as miss:
        raise InputError(
            _unconfirmed(miss, f"{names[miss.column]} at t = {float(way * times[miss.row]):g}", digits)
        ) from None
    if found.has_left_the_branch:
        Notes().warn(wording.doubt(Doubt(Cause.OTHER_BRANCH)))
    rows = found.rows[[times.index(time) for time in asked]]
    if way < 0:  # an exact change of sign, which keeps every digit
        flipped = np.array([way, *(sign for row in running.signs(system, way) for sign in row)]) < 0
        rows[:, flipped] = np.frompyfunc(lambda value: mpmath.fneg(value, exact=True), 1, 1)(rows[:, flipped])
    names[0] = own.variable
    return {name: column.tolist() if np.ndim(t) else column[0] for name, column in zip(names, rows.T, strict=True)}


def _unconfirmed(miss: reference.Unconfirmed, value: str, digits: int) -> str:
    cure = f" Ask for {miss.digits} digits or fewer." if miss.digits else ""
    if miss.rings:
        return f"Extra modes that only oscillate leave the slow solution open by more than {digits} digits allow.{cure}"
    if miss.digits:
        return f"{value} cannot be confirmed to {digits} digits on a second mesh.{cure}"
    return f"{value} cannot be confirmed on a second mesh. It may be zero, or too small to find; leave that time out."
