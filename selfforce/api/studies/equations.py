"""The cases of a study of equations."""

from dataclasses import replace
from fractions import Fraction
from itertools import product

from numeric.implicit.reference import MAX_DIGITS
from numeric.studies.case import Reduction
from numeric.studies.equations import accuracy, shared_reference
from numeric.studies.setting import Contestant, Setting
from selfforce.api import arguments
from selfforce.api.arguments import NO_SPAN
from selfforce.api.equations.given import Given, small_apart
from selfforce.api.equations.posing import pose_ordinary
from selfforce.api.studies import cases
from selfforce.api.studies.cases import Choices, Design
from symbolic.equations.reduction import MAX_EQUATION_ORDER
from symbolic.errors import InputError
from symbolic.formulas.values import whole_number
from symbolic.schemes.scheme import Gauss

DEFAULT_SAMPLES = 11
MOST_SAMPLES = 10_000


def design(equations: Given, given: Choices) -> Design:
    if given.span is None:
        raise InputError(NO_SPAN)
    if given.gamma is not None:
        raise InputError("gamma belongs to a force, not to equations.")
    digits = None if given.digits is None else whole_number(given.digits, "For equations, digits", 1, MAX_DIGITS)
    samples = whole_number(DEFAULT_SAMPLES if given.samples is None else given.samples, "samples", 2, MOST_SAMPLES)
    span = arguments.interval(given.span)
    schemes = _contestants("gauss2" if given.scheme is None else given.scheme)

    all_eps, params = small_apart(equations.names, given.eps, equations.params)
    settings: dict[Fraction, Setting] = {}
    for eps in cases.choices(all_eps, "eps"):
        problem = pose_ordinary(replace(equations, eps=eps, params=params), start=float(span[0]))
        settings[arguments.fraction(problem.parameters["eps"], "eps")] = Setting.of(
            problem, span, given.norm, digits, samples
        )
    steps = cases.steps(_given_steps(given, schemes, span), list(settings))
    cases.require_few(len(schemes), len(settings), len(steps))

    work = []
    rows = []
    for name, (number, eps), dt_given in product(schemes, enumerate(settings), steps):
        dt = steps[dt_given][number]
        work.append((settings[eps], (schemes[name], dt)))
        rows.append({"scheme": name, "eps": float(eps), "dt": float(dt), "dt_given": dt_given})
    first = next(iter(settings.values()))
    inputs = {
        "equations": list(map(str, arguments.listed(equations.equations))),
        "init": {symbol.name: str(value) for symbol, value in zip(first.system.state, first.state, strict=True)},
        "params": {name: str(value) for name, value in problem.parameters.items() if name != "eps"},
        "scheme": [{"name": name} for name in schemes],
        "eps": list(map(float, settings)),
        "dt": list(steps),
        "span": list(map(float, span)),
        "norm": given.norm,
        "digits": digits,
        "samples": samples,
    }
    measured = ", ".join(symbol.name for symbol in first.system.state or first.system.highest)
    notes = [f"The error is the largest in {measured}. It is taken at {samples} evenly spaced times."]
    return Design(work, rows, inputs, notes, shared_reference, accuracy)


def _given_steps(given: Choices, schemes: dict[str, Contestant], span: tuple[Fraction, Fraction]) -> object:
    """Reduction of order has no step, and the whole span then stands in for one."""
    if given.dt is not None:
        return given.dt
    if any(isinstance(scheme, Gauss) for scheme in schemes.values()):
        raise InputError("A gauss scheme needs its step: --dt (in Python, dt=...).")
    return span[1] - span[0]


def _contestants(schemes: object) -> dict[str, Contestant]:
    contestants: dict[str, Contestant] = {}
    for given in cases.choices(schemes, "scheme"):
        chosen = cases.reduction(given, MAX_EQUATION_ORDER) or arguments.any_scheme(given)
        if isinstance(chosen, Reduction):
            contestants[f"reduced{chosen.order}"] = chosen
        elif isinstance(chosen, Gauss):
            contestants[chosen.name] = chosen
        else:
            raise InputError(
                f"A study of equations takes gauss1 to gauss8 and reducedN. For {chosen.name}, see `stability`."
            )
    return contestants
