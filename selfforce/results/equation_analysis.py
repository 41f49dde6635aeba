"""The result of `analyze` for equations."""

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple

import sympy as sp

from numeric.backend.arrays import WIDTH
from numeric.linear.survey import Survey
from numeric.linear.verdict import Verdict
from selfforce.figures.style import FIGURE_SUFFIXES, save_figure
from selfforce.files.atomic import PathLike, check_output
from selfforce.results.analysis import Analysis
from selfforce.results.base import aligned
from selfforce.types import Number
from symbolic.errors import InputError
from symbolic.formulas.values import exact, positive
from symbolic.schemes.scheme import Gauss, Scheme
from symbolic.turns import methods_in_turn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_MODES_SHOWN = 6  # in a summary
# The growth added in a step is kept as a logarithm. It is shown between these, where float64 can hold its exponential.
LEAST_GROWTH_SHOWN = 1e-300
MOST_GROWTH_SHOWN = 700


class Judgement(NamedTuple):
    """The scheme that is taken at some step, and how it fares."""

    scheme: Scheme
    verdict: Verdict


@methods_in_turn
@dataclass(frozen=True, repr=False)
class EquationAnalysis(Analysis):
    """What a scheme does to linearised equations. A mode goes as exp(rate t).

    Schemes other than gaussN are applied to the equations as a system of first order, as an ordinary integrator is.
    """

    _survey: Survey
    _follows_evolve: bool  # no scheme was asked for, so each step is judged with the one that evolve would take
    _direction: int  # of the run in time: 1 forward, or -1 backward
    _is_whole: bool  # the run covered its span
    _remarks: tuple[str, ...]
    _judgements: dict[Fraction, Judgement] = field(default_factory=dict, compare=False)

    @property
    def rates(self) -> list[complex]:
        """The rates of the extra modes, where the floor is highest. The fastest growing comes first."""
        return sorted(map(complex, self._survey.modes.extra), key=lambda rate: (-rate.real, -rate.imag))

    @property
    def floor(self) -> float:
        """The least step beyond which the scheme damps every extra mode; infinity if there is none."""
        return self._survey.floor(self.scheme)

    @property
    def floors(self) -> dict[str, float]:
        """The floor of each gauss scheme, and of this one."""
        schemes = [*map(Gauss, range(1, WIDTH + 1)), self.scheme]
        return {scheme.name: self._survey.floor(scheme) for scheme in schemes}

    @property
    def notes(self) -> tuple[str, ...]:
        """What limits the results."""
        return (*super().notes, *self._remarks)

    def _judged(self, dt: Number, eps: Number | None = None) -> Judgement:
        """Judge a step, once. `eps` is taken only because `Analysis` takes it, and must be that of the equations."""
        if eps is not None and exact(eps, "eps") != self._survey.eps:
            raise InputError(f"These equations were analysed at eps = {float(self._survey.eps):g}. Analyse them anew.")
        step = positive(dt, "dt")
        if step not in self._judgements:
            scheme = self._survey.gauss_for(float(step)) if self._follows_evolve else self.scheme
            self._judgements[step] = Judgement(scheme, self._survey.verdict(scheme, sp.Rational(step)))
        return self._judgements[step]

    def is_stable(self, *, eps: Number | None = None, dt: Number) -> bool:
        """Whether the step damps the extra modes, and adds no growth to the physical ones.

        Growth that the equations have themselves is allowed, at up to twice their rate. For constant rational
        coefficients the verdict is exact.
        """
        return self._judged(dt, eps).verdict.added <= 0

    def spectral_radius(self, *, eps: Number | None = None, dt: Number) -> float:
        """The spectral radius of the whole step, at its worst time and wavenumber, with the equations' own growth."""
        return self._judged(dt, eps).verdict.radius

    def physical_rates(self, *, dt: Number) -> list[tuple[complex, complex]]:
        """For each physical mode at the worst time and wavenumber: its rate in the equations, and in the scheme."""
        return sorted(self._judged(dt).verdict.rates, key=lambda pair: (-pair[0].real, -pair[0].imag))

    def worst(self, *, dt: Number | None = None) -> dict[str, float]:
        """The time `t`, and for a field the wavenumber `k`, at which that step fares worst, or the floor is highest."""
        case = self._survey.highest if dt is None else self._judged(dt).verdict.frozen
        place = {"t": self._direction * case.time + 0.0}  # adding zero turns -0.0 into 0.0
        if case.wavenumber is not None:
            place["k"] = case.wavenumber
        return place

    @property
    def _is_field(self) -> bool:
        return self._survey.highest.wavenumber is not None

    def plot(self, ax: "Axes | None" = None, *, dt: Number | None = None) -> "Axes":
        """Draw the floor along the run, or without a run the growth against the step. For a field, `plot_region`."""
        from selfforce.figures import modes

        scheme, step = self._scheme_and_step(dt)
        if self._is_field:
            return modes.draw_waves(self._survey, scheme, step, ax)
        if len(self._survey.cases) > 1:
            return modes.draw_floors(self._survey, scheme, step, self._direction, ax)
        return modes.draw_growth(self._survey, scheme, step, ax)

    def plot_region(self, ax: "Axes | None" = None, *, dt: Number | None = None) -> "Axes":
        """Mark dt times each rate on the scheme's stable region; for a field, draw that region in (k, dt)."""
        from selfforce.figures import modes

        scheme, step = self._scheme_and_step(dt)
        draw = modes.draw_waves if self._is_field else modes.draw_modes
        return draw(self._survey, scheme, step, ax)

    def _scheme_and_step(self, dt: Number | None) -> tuple[Scheme, float | None]:
        if dt is None:
            return self.scheme, None
        return self._judged(dt).scheme, float(positive(dt, "dt"))

    def save(self, path: PathLike, *, dt: Number | None = None) -> None:
        """Write the plots as .png, .pdf or .svg."""
        from matplotlib.figure import Figure

        check_output(path, FIGURE_SUFFIXES)
        plots = [self.plot] if self._is_field else [self.plot, self.plot_region]
        figure = Figure(figsize=(2.5 + 4 * len(plots), 4), layout="constrained")
        for number, plot in enumerate(plots, 1):
            plot(figure.add_subplot(1, len(plots), number), dt=dt)
        save_figure(figure, path)

    def _draw_floors(self, span: tuple[float, ...]) -> "Axes":
        """Draw the floor over the span. One that does not change with time is drawn as a line from end to end."""
        from selfforce.figures.modes import draw_floors

        survey = self._survey
        if "t" not in self._varying(None):
            survey = replace(survey, cases=[replace(case, time=time) for time in span for case in survey.cases])
        return draw_floors(survey, self.scheme, None, self._direction, None)

    def _varying(self, dt: Number | None) -> dict[str, float]:
        """Those coordinates of the `worst` place in which the surveyed cases differ."""
        surveyed: dict[str, set[float | None]] = {
            "t": {case.time for case in self._survey.cases},
            "k": {case.wavenumber for case in self._survey.cases},
        }
        return {name: value for name, value in self.worst(dt=dt).items() if len(surveyed[name]) > 1}

    def _where(self, dt: Number | None) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in self._varying(dt).items())

    def _summary(self) -> str:
        rows = {"extra modes": _rates_text(self.rates)}
        if place := self._where(None):
            rows["highest floor at"] = place
        for name, floor in self.floors.items():
            rows[f"floor of {name}"] = "none, since long steps are not stable" if floor == math.inf else f"{floor:.9g}"
        return aligned(rows)

    def _verdict_text(self, dt: Number) -> str:
        scheme, verdict = self._judged(dt)
        rows = {"spectral radius": f"{verdict.radius:.13g}"}
        if place := self._where(dt):
            rows["worst at"] = place
        if self.rates:
            rows["factor on the extra modes"] = f"{verdict.runaway:.9g}"
        rows["the equations' own factor"] = f"{verdict.own:.13g}"
        if verdict.added > LEAST_GROWTH_SHOWN:
            rows["growth added in a step"] = f"{math.expm1(min(verdict.added, MOST_GROWTH_SHOWN)):.3g}"
        # The rates of ordinary equations come in conjugate pairs, and one of each is shown.
        rates = [(true, stepped) for true, stepped in self.physical_rates(dt=dt) if self._is_field or true.imag >= 0]
        for number, (true, stepped) in enumerate(rates[:MOST_MODES_SHOWN], 1):
            rows[f"physical rate {number}"] = f"{_rate_text(true)}; in the scheme {_rate_text(stepped)}"
        return f"{scheme.name} at dt = {dt} is {_conclusion(verdict)}\n{aligned(rows)}"

    def _ceiling_notes(self, dt: Number) -> list[str]:
        scheme = self._judged(dt).scheme
        ceiling = self._survey.ceiling(scheme) if isinstance(scheme, Gauss) else math.inf
        if positive(dt, "dt") > ceiling:
            return [
                f"The compiled loop of evolve needs dt < {ceiling:.3g}. Longer steps are implicit, and cost far more."
            ]
        return []

    def __repr__(self) -> str:
        return "\n".join([self._summary(), *(f"note: {note}" for note in self.notes)])

    def _repr_latex_(self) -> None:  # type: ignore[override]
        """Jupyter then shows the text."""


def _conclusion(verdict: Verdict) -> str:
    if verdict.added <= 0:
        return "stable"
    if verdict.runaway >= 1:
        return "not stable: it does not damp an extra mode"
    return "not stable: it amplifies a physical mode"


def _rate_text(rate: complex) -> str:
    real = f"{rate.real:z.10g}"
    if not rate.imag:
        return real
    sign = "+" if rate.imag > 0 else "-"
    return f"{real} {sign} {abs(rate.imag):.10g}i"


def _rates_text(rates: list[complex]) -> str:
    if not rates:
        return "none"
    text = ", ".join(map(_rate_text, rates[:MOST_MODES_SHOWN]))
    if len(rates) > MOST_MODES_SHOWN:
        text += f" and {len(rates) - MOST_MODES_SHOWN} more"
    return text
