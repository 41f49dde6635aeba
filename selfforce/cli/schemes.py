"""The command `stability`."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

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
    guess: options.Guess = None,
    domain: options.Domain = None,
    points: options.Points = None,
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
        if any((init, span, set_, data, guess, domain, points, small, variable)):
            raise InputError("Without equations, stability takes only a scheme, --eps and --dt.")
        of_scheme = sf.analyze(options.scheme(scheme, scheme_file), gamma=gamma)
        raise typer.Exit(0 if _of_scheme(of_scheme, eps, dt, as_json, plot) else 1)
    analysis = sf.analyze(
        None if scheme is None and scheme_file is None else options.scheme(scheme, scheme_file),
        gamma=gamma,
        equations=equations,
        init=options.assignments(init, "--init"),
        eps=eps,
        params=options.parameters(set_, data, plot),
        span=span,
        guess=options.assignments(guess, "--guess"),
        domain=domain,
        points=points,
        small=small,
        variable=variable,
    )
    raise typer.Exit(0 if _of_equations(analysis, dt, as_json, plot) else 1)


def _record(analysis: "sf.Analysis", more: dict[str, Any], notes: list[str]) -> str:
    from selfforce.results.analysis import describe

    threshold = analysis.threshold
    record = {
        "scheme": analysis.scheme.name,
        "order": int(analysis.order),
        "zero_stable": analysis.zero_stable,
        "threshold": float(threshold) if threshold is not None and threshold.is_number else None,
        "threshold_exact": None if threshold is None or threshold.is_Float else str(threshold),
        "stable_set": describe(analysis.stable_set),
    } | more
    record |= {"residual": analysis.residual, "notes": notes} if notes else {}
    finite = json.loads(json.dumps(record, default=lambda x: [x.real, x.imag]), parse_constant=lambda _: None)
    return json.dumps(finite, indent=2) + "\n"


def _of_scheme(analysis: "sf.Analysis", eps: str | None, dt: str | None, as_json: bool, plot: Path | None) -> bool:
    if (eps is None) != (dt is None):
        raise InputError("A verdict needs both --eps and --dt.")
    verdict, doubts, text = dict[str, Any](), list[str](), f"{analysis}\n"
    if eps is not None and dt is not None:
        is_stable, radius = analysis.is_stable(eps=eps, dt=dt), analysis.spectral_radius(eps=eps, dt=dt)
        verdict, doubts = {"stable": is_stable, "spectral_radius": radius}, analysis._doubts(eps, dt)
        text += f"\ndt = {dt} is {'not ' * (not is_stable)}stable at eps = {eps}: the spectral radius is {radius:.9g}\n"
    if plot is not None:
        analysis.save(plot)
    show([_record(analysis, verdict, [*analysis.notes, *doubts]) if as_json else text])
    tell([*analysis.notes, *doubts] if as_json else doubts)  # the summary has its own notes
    return bool(verdict.get("stable", True))


def _of_equations(analysis: "sf.EquationAnalysis", dt: str | None, as_json: bool, plot: Path | None) -> bool:
    notes, text, verdict = list(analysis.notes), analysis._summary() + "\n", dict[str, Any]()
    if dt is not None:
        analysis = replace(analysis, scheme=analysis._judged(dt)[0])
        notes, text = notes + analysis._cautions(dt), f"{text}\n{analysis._verdict_text(dt)}\n"
        verdict = {"stable": analysis.is_stable(dt=dt), "spectral_radius": analysis.spectral_radius(dt=dt)}
        verdict["physical_rates"] = analysis.physical_rates(dt=dt)
    if plot is not None:
        analysis.save(plot, dt=dt)
    found = {
        "rates": analysis.rates,
        "floor": analysis.floor,
        "floors": analysis.floors,
        "worst": analysis.worst(dt=dt),
    }
    show([_record(analysis, found | verdict, notes) if as_json else text])
    tell(notes)
    return analysis._is_whole and bool(verdict.get("stable", True))
