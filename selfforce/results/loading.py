"""Open a saved result."""

from typing import Any

from selfforce.files.archive import read_archive
from selfforce.files.atomic import PathLike
from selfforce.results.base import Arrays
from selfforce.results.field import Field
from selfforce.results.solution import Solution
from selfforce.results.study import Study
from selfforce.results.tracks import Tracks
from selfforce.results.trajectory import Trajectory
from symbolic.errors import InputError

KINDS = {kind._kind: kind for kind in (Solution, Study, Trajectory, Field, Tracks)}


def load(path: PathLike) -> Any:
    """The result that `save` wrote to an .npz file. Nothing in the file is run."""
    arrays, record = read_archive(path)
    try:
        kind = KINDS[record["kind"]]
        return kind(Arrays(arrays), record["inputs"], record["facts"], tuple(record["notes"]), record["version"])
    except (KeyError, TypeError):
        raise InputError(f"{path} is damaged: its record of the run is incomplete.") from None
