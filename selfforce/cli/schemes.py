"""The command `stability`."""

import json
from dataclasses import replace
from pathlib import Path

import typer

import selfforce as sf
from selfforce.cli import options
from selfforce.cli.output import check_destinations, show, tell
from symbolic.errors import InputError


def stability(
    equations: options.Equations = None,
    scheme: options.Scheme = None,
    gamma: options.Gamma = None,
    scheme_file: options.SchemeFile = None,
    eps: options.Eps = None,
    dt: options.Dt = None,
    init: options.Init = None,
    span: options.Span = None,
    set_: options.Set = None,
    data: options.Data = None,
    columns: options.Columns = None,
    outside: options.Outside = None,
    guess: options.Guess = None,
    domain: options.Domain = None,
    points: options.Points = None,
    left: options.Condition = None,
    right: options.Condition = None,
    parity: options.Parity = None,
    small: options.Small = None,
    variable: options.Variable = None,
    as_json: options.Json = False,
    plot: options.Plot = None,
) -> None:
    """Find which steps damp the runaway: of A = eps A' + F, or of your own equations.

    With --eps and --dt the exit status is the verdict: 0 for stable, 1 for not. With equations the default scheme is
    the one that evolve takes.
    """
    check_destinations(None, plot)
    if not equations:
        if any((init, span, set_, data, columns, outside, guess, domain, points, left, right, parity, small, variable)):
            raise InputError("Without equations, stability takes only a scheme, --eps and --dt.")
        of_scheme = sf.analyze(options.scheme(scheme, scheme_file), gamma=gamma)
        raise typer.Exit(0 if _report_scheme(of_scheme, eps, dt, as_json, plot) else 1)
    analysis = sf.analyze(
        options.scheme(scheme, scheme_file),
        gamma=gamma,
        equations=equations,
        init=options.assignments(init, "--init"),
        eps=eps,
        params=options.parameters(set_, options.DataFiles(data, columns, outside), plot),
        span=span,
        guess=options.assignments(guess, "--guess"),
        domain=domain,
        points=points,
        left=left or None,
        right=right or None,
        parity=options.parity(parity),
        small=small,
        variable=variable,
    )
    raise typer.Exit(0 if _report_equations(analysis, dt, as_json, plot) else 1)


def _report_scheme(analysis: "sf.Analysis", eps: str | None, dt: str | None, as_json: bool, plot: Path | None) -> bool:
    """Print the analysis, with a verdict if there is a step. Return False if that step is not stable."""
    if (eps is None) != (dt is None):
        raise InputError("A verdict needs both --eps and --dt.")
    text = f"{analysis}\n"
    is_stable = True
    verdict: dict[str, object] = {}
    verdict_notes = []
    if eps is not None and dt is not None:
        is_stable = analysis.is_stable(eps=eps, dt=dt)
        radius = analysis.spectral_radius(eps=eps, dt=dt)
        verdict = {"stable": is_stable, "spectral_radius": radius}
        verdict_notes = analysis._rounding_notes(eps, dt)
        conclusion = "stable" if is_stable else "not stable"
        text += f"\ndt = {dt} is {conclusion} at eps = {eps}: the spectral radius is {radius:.9g}\n"
    if plot is not None:
        analysis.save(plot)
    if as_json:
        notes = [*analysis.notes, *verdict_notes]
        show([_json(analysis, verdict, notes)])
        tell(notes)
    else:
        show([text])
        tell(verdict_notes)  # the summary has the other notes
    return is_stable


def _report_equations(analysis: "sf.EquationAnalysis", dt: str | None, as_json: bool, plot: Path | None) -> bool:
    """As `_report_scheme`. The answer is False too if the run did not cover its span."""
    text = analysis._summary() + "\n"
    notes = list(analysis.notes)
    is_stable = True
    verdict: dict[str, object] = {}
    if dt is not None:
        analysis = replace(analysis, scheme=analysis._judged(dt).scheme)
        text += f"\n{analysis._verdict_text(dt)}\n"
        notes += analysis._ceiling_notes(dt)
        is_stable = analysis.is_stable(dt=dt)
        verdict = {
            "stable": is_stable,
            "spectral_radius": analysis.spectral_radius(dt=dt),
            "physical_rates": analysis.physical_rates(dt=dt),
        }
    if plot is not None:
        analysis.save(plot, dt=dt)
    if as_json:
        modes = {"rates": analysis.rates, "floor": analysis.floor, "floors": analysis.floors}
        text = _json(analysis, {**modes, "worst": analysis.worst(dt=dt), **verdict}, notes)
    show([text])
    tell(notes)
    return analysis._is_whole and is_stable


def _json(analysis: "sf.Analysis", entries: dict[str, object], notes: list[str]) -> str:
    """Write what is known of the scheme, and further `entries`, as strict JSON."""
    from selfforce.results.analysis import describe

    threshold = analysis.threshold
    record = {
        "scheme": analysis.scheme.name,
        "order": int(analysis.order),
        "zero_stable": analysis.zero_stable,
        "threshold": float(threshold) if threshold is not None and threshold.is_number else None,
        "threshold_exact": None if threshold is None or threshold.is_Float else str(threshold),
        "stable_set": describe(analysis.stable_set),
        **entries,
    }
    if notes:
        record |= {"residual": analysis.residual, "notes": notes}
    # JSON has no complex numbers, so they become pairs. Nor has it infinity or NaN, so reading back makes them null.
    lenient = json.dumps(record, default=lambda number: [number.real, number.imag])
    strict = json.loads(lenient, parse_constant=lambda _: None)
    return json.dumps(strict, indent=2) + "\n"
