"""The rows of a summary that say how a run was stepped, and how wrong it is."""

import math
from collections.abc import Collection, Mapping
from decimal import ROUND_UP, Context, Decimal

from selfforce.results.run_record import RunRecord, Stretch

MOST_STRETCHES_SHOWN = 4
SUMMARY_DIGITS = 13  # of a value whose error is not known


def with_error(value: float, better: float, least: float) -> str:
    """Write `value` to the digits that a `better` one confirms, followed by the error of what is written.

    The error is rounded up, and is never given as less than `least`.
    """
    error = max(abs(value - better), least)
    if error == 0:
        return f"{value:.{SUMMARY_DIGITS}g}"
    last_place = Decimal(1).scaleb(math.ceil(math.log10(2 * error)))  # the error is at most half of this
    shown = Decimal(value).quantize(last_place, context=Context(prec=40))
    error_of_shown = max(abs(shown - Decimal(better)), Decimal(least))
    bound = float(Context(prec=1, rounding=ROUND_UP).plus(error_of_shown))
    return f"{shown:g} ± {bound:.0e}" if shown else f"0 ± {bound:.0e}"


def worst_column(errors: Mapping[str, float], monitors: Collection[str]) -> str:
    """Name the column with the largest error.

    Monitors do not count, since one may be a constraint, whose peak is itself an error.
    """
    return max((name for name in errors if name.removeprefix("last_") not in monitors), key=errors.__getitem__)


def stepping(record: RunRecord) -> dict[str, str]:
    return _method(record) | _errors(record) | _events(record)


def _method(record: RunRecord) -> dict[str, str]:
    inputs = record.inputs
    parts = [record.method]
    if record.method == "causal" or inputs.get("method") == "dirac":  # one scheme served the whole run
        parts.append(inputs["scheme"])
    parts.append(f"dt = {inputs['dt']:g}" if inputs["dt"] else f"rtol = {inputs['rtol']:g}")
    parts.append(f"{record.facts['steps']:,} steps")
    rows = {"method": ", ".join(parts)}
    if record.method == "both" and len(record.stretches) == 1:
        rows["dirac for t"] = _dirac_spans(record.stretches[0])
    return rows


def _dirac_spans(stretches: list[Stretch]) -> str:
    spans = [f"{start:.6g} to {end:.6g}" for start, end, method in stretches if method == "dirac"]
    text = ", ".join(spans[:MOST_STRETCHES_SHOWN])
    if len(spans) > MOST_STRETCHES_SHOWN:
        text += f", and {len(spans) - MOST_STRETCHES_SHOWN:,} more"
    return text


def _errors(record: RunRecord) -> dict[str, str]:
    errors = record.errors
    if not errors:
        return {}
    worst = worst_column(errors, record.monitors)
    text = f"{errors[worst]:.1e} of the peak of {worst}, which is the worst column"
    if "data_errors" not in record.facts:
        return {"error": text}
    of_data = [f"{error:.0e} of the peak of {name}" for name, error in record.facts["data_errors"].items()]
    return {"error": f"{text}, from the integration", "error of the data": ", ".join(of_data)}


def _events(record: RunRecord) -> dict[str, str]:
    rows = {}
    for name, columns in record.events.items():
        count = len(columns["t"])
        text = "once" if count == 1 else f"{count:,} times"
        if count and "event_errors" in record.facts:
            error = record.facts["event_errors"][name]
            text += f", with an error in time of up to {error:.0e}" if math.isfinite(error) else ", not confirmed"
        rows[f"event {name}"] = text
    return rows
