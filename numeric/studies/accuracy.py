"""From a case to its row: the measurement, and how far it can be trusted."""

from collections.abc import Sequence
from typing import Any

import mpmath
import numpy as np

from numeric.prescribed.control import instability, step_is_stable
from numeric.prescribed.sources import Formula
from numeric.studies import precise, rounded
from numeric.studies.case import (
    CLEARANCE,
    OK,
    ROUND_OFF,
    Contestant,
    Reduction,
    Row,
    Setting,
    attempt,
    round_off_reason,
)
from numeric.studies.series import error_series
from symbolic.errors import UnstableStepError
from symbolic.forces.force import Force


def _is_stable(setting: Setting, contestant: Contestant) -> bool:
    return isinstance(contestant, Reduction) or step_is_stable(contestant, setting.eps, setting.dt)


def shared_reference(setting: Setting, contestants: Sequence[Contestant]) -> Any:
    """What `accuracy` needs for any of `contestants`: the Dirac solution, or the row that says why there is none."""
    if not any(_is_stable(setting, contestant) for contestant in contestants):
        return None
    with mpmath.workdps(rounded.DIGITS), np.errstate(all="ignore"):
        return attempt(lambda: (precise if setting.digits else rounded).reference(setting))


def accuracy(setting: Setting, contestant: Contestant, shared: Any) -> Row:
    with mpmath.workdps(rounded.DIGITS), np.errstate(all="ignore"):
        return dict(attempt(lambda: _row(setting, contestant, shared)))


def _row(setting: Setting, contestant: Contestant, shared: Any) -> Row:
    if not isinstance(contestant, Reduction) and not _is_stable(setting, contestant):
        raise UnstableStepError(instability(contestant, setting.eps, setting.dt))
    if isinstance(shared, dict):
        return shared
    found = (precise if setting.digits else rounded).measure(setting, contestant, shared)
    status, predicted, reasons = OK, found.predicted, []
    if not found.error > CLEARANCE * found.floor:
        status = ROUND_OFF
        reasons.append(round_off_reason(setting.digits))
    source, span = Formula(Force((setting.force,), ""), setting.eps), (float(setting.start), float(setting.end))
    # The series holds where the derivative in its first term is bounded.
    if rough := source.rough_points(*span, min(error_series(setting, contestant), default=0) - 1):
        time, count = min(rough, key=lambda point: point[1])
        what = f"Derivative {count} of the force" if count else "The force"
        predicted = np.nan
        reasons.append(f"{what} jumps at t = {time:.9g}, so the truncation series and its order do not hold.")
    if source.unseen(*span, float(setting.dt), min(found.error / found.peak, 0.1) if found.peak else 0.0):
        reasons.append("The force has features narrower than dt, and the lattice may have missed them.")
    return {
        "error": found.error,
        "relative_error": found.error / found.peak if found.peak else np.nan,
        "predicted_error": predicted,
        "peak": found.peak,
        "steps": float(found.steps),
        "seconds": found.seconds,
        "status": status,
        "reason": " ".join(reasons),
    }
