"""The command `stability`."""

import json
import math
from typing import Any

import typer

import selfforce as sf
from selfforce.cli import options
from selfforce.cli.output import check_destinations, show, tell
from symbolic.errors import InputError


def stability(
    scheme: options.Scheme = None,
    gamma: options.Gamma = None,
    scheme_file: options.SchemeFile = None,
    eps: options.Eps = None,
    dt: options.Dt = None,
    as_json: options.Json = False,
    plot: options.Plot = None,
) -> None:
    """Find exactly which steps damp the runaway.

    With --eps and --dt the exit status is the verdict: 0 for stable, 1 for not.
    """
    from selfforce.results.analysis import describe

    check_destinations(None, plot)
    if (eps is None) != (dt is None):
        raise InputError("A verdict needs both --eps and --dt.")
    analysis = sf.analyze(options.scheme(scheme, scheme_file), gamma=gamma)
    verdict: dict[str, Any] = {}
    doubts: list[str] = []
    if eps is not None and dt is not None:
        doubts = analysis._doubts(eps, dt)
        verdict = {
            "stable": analysis.is_stable(eps=eps, dt=dt),
            "spectral_radius": analysis.spectral_radius(eps=eps, dt=dt),
        }
    if plot is not None:
        analysis.save(plot)
    if as_json:
        threshold = analysis.threshold
        record = {
            "scheme": analysis.scheme.name,
            "order": int(analysis.order),
            "zero_stable": analysis.zero_stable,
            "threshold": float(threshold) if threshold is not None and threshold.is_number else None,
            "threshold_exact": None if threshold is None or threshold.is_Float else str(threshold),
            "stable_set": describe(analysis.stable_set),
        } | {key: None if value == math.inf else value for key, value in verdict.items()}
        if analysis.notes:
            record |= {"residual": analysis.residual, "notes": [*analysis.notes, *doubts]}
        show([json.dumps(record, indent=2) + "\n"])
    else:
        show([f"{analysis}\n"])
        if verdict:
            word = "stable" if verdict["stable"] else "not stable"
            show([f"\ndt = {dt} is {word} at eps = {eps}: the spectral radius is {verdict['spectral_radius']:.9g}\n"])
    tell([*analysis.notes, *doubts] if as_json else doubts)  # the summary has its own notes
    raise typer.Exit(0 if verdict.get("stable", True) else 1)
