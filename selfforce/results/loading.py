"""Open a saved result."""

from typing import TYPE_CHECKING, cast

from selfforce.files.archive import read_archive
from selfforce.files.atomic import PathLike
from selfforce.results.base import Arrays, Result
from selfforce.results.field import Field
from selfforce.results.solution import Solution
from selfforce.results.study import Study
from selfforce.results.tracks import Tracks
from selfforce.results.trajectory import Trajectory
from symbolic.errors import InputError
from symbolic.turns import in_turn

KINDS = {kind._kind: kind for kind in (Solution, Study, Trajectory, Field, Tracks)}

if TYPE_CHECKING:

    class Loaded(Study, Solution, Field, Tracks):
        """Only the file knows its kind, so to a type checker it is every kind. A union would refuse `.alpha`."""

else:
    Loaded = Result


@in_turn
def load(path: PathLike) -> Loaded:
    """The result that `save` wrote to an .npz file. Nothing in the file is run."""
    arrays, record = read_archive(path)
    try:
        kind = KINDS[record["kind"]]
        result = kind(Arrays(arrays), record["inputs"], record["facts"], tuple(record["notes"]), record["version"])
    except (KeyError, TypeError):
        raise InputError(f"{path} is damaged: its record of the run is incomplete.") from None
    return cast(Loaded, result)
