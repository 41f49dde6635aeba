"""Derive, check and integrate equations with runaway solutions.

>>> import selfforce as sf
>>> sf.analyze("two-point").threshold
2
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from selfforce._shadowing import require_own_packages as _require_own_packages
from selfforce.version import __version__

_require_own_packages()

if _TYPE_CHECKING:
    from selfforce.api.analysis import analyze
    from selfforce.api.data.maps import FieldMap, read_map
    from selfforce.api.data.tables import ForceTable, read_force
    from selfforce.api.derivations.derive import derive
    from selfforce.api.equations.evolve import evolve
    from selfforce.api.equations.track import track
    from selfforce.api.exact import dirac, reduce_order, symbols
    from selfforce.api.loading import load
    from selfforce.api.prescribed.reference import BestOrder, best_order
    from selfforce.api.prescribed.solve import solve
    from selfforce.api.reference import reference
    from selfforce.api.studies.study import study
    from selfforce.api.studies.sweep import sweep
    from selfforce.files.scheme import read_scheme
    from selfforce.paper.report import Report, report
    from selfforce.paper.verify import Verification, verify
    from selfforce.results.analysis import Analysis
    from selfforce.results.derivation import Derivation
    from selfforce.results.equation_analysis import EquationAnalysis
    from selfforce.results.field import Field
    from selfforce.results.solution import Solution
    from selfforce.results.study import Study
    from selfforce.results.tracks import Tracks
    from selfforce.results.trajectory import Trajectory
    from selfforce.units.particles import Particle
    from symbolic.errors import AccuracyWarning, InputError, UnstableStepError
    from symbolic.schemes.scheme import Multistep, RungeKutta

__all__ = [
    "AccuracyWarning",
    "Analysis",
    "BestOrder",
    "Derivation",
    "EquationAnalysis",
    "Field",
    "FieldMap",
    "ForceTable",
    "InputError",
    "Multistep",
    "Particle",
    "Report",
    "RungeKutta",
    "Solution",
    "Study",
    "Tracks",
    "Trajectory",
    "UnstableStepError",
    "Verification",
    "__version__",
    "analyze",
    "best_order",
    "derive",
    "dirac",
    "evolve",
    "load",
    "read_force",
    "read_map",
    "read_scheme",
    "reduce_order",
    "reference",
    "report",
    "solve",
    "study",
    "sweep",
    "symbols",
    "track",
    "verify",
]

# Each name is imported when it is first used, so that the command line answers without loading SymPy.
_HOMES = {
    "selfforce.api.analysis": "analyze",
    "selfforce.api.derivations.derive": "derive",
    "selfforce.api.equations.evolve": "evolve",
    "selfforce.api.data.maps": "FieldMap read_map",
    "selfforce.api.equations.track": "track",
    "selfforce.api.exact": "dirac reduce_order symbols",
    "selfforce.api.prescribed.reference": "BestOrder best_order",
    "selfforce.api.prescribed.solve": "solve",
    "selfforce.api.data.tables": "ForceTable read_force",
    "selfforce.api.reference": "reference",
    "selfforce.api.studies.study": "study",
    "selfforce.api.studies.sweep": "sweep",
    "selfforce.files.scheme": "read_scheme",
    "selfforce.paper.report": "Report report",
    "selfforce.paper.verify": "Verification verify",
    "selfforce.results.analysis": "Analysis",
    "selfforce.results.derivation": "Derivation",
    "selfforce.results.equation_analysis": "EquationAnalysis",
    "selfforce.results.field": "Field",
    "selfforce.api.loading": "load",
    "selfforce.results.solution": "Solution",
    "selfforce.results.study": "Study",
    "selfforce.results.tracks": "Tracks",
    "selfforce.results.trajectory": "Trajectory",
    "selfforce.units.particles": "Particle",
    "symbolic.errors": "AccuracyWarning InputError UnstableStepError",
    "symbolic.schemes.scheme": "Multistep RungeKutta",
}


def __dir__() -> list[str]:
    return list(__all__)


if not _TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names.split():
                with _import_module("symbolic.turns").turn():  # an import may do mathematics too
                    globals()[name] = getattr(_import_module(home), name)
                return globals()[name]
        raise AttributeError(f"module 'selfforce' has no attribute {name!r}")
