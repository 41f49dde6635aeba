"""Open a saved result."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, BinaryIO, cast

from numeric.backend.arrays import Array
from selfforce.files.archive import name_of, read_archive
from selfforce.files.atomic import PathLike
from selfforce.files.entries import Damaged, require_type
from selfforce.results import saved
from selfforce.results.base import Arrays, Result
from selfforce.results.field import Field
from selfforce.results.run_record import RunRecord
from selfforce.results.solution import Solution
from selfforce.results.stepped import Stepped
from selfforce.results.study import Study
from selfforce.results.tracks import Tracks
from selfforce.results.trajectory import Trajectory
from symbolic.errors import InputError
from symbolic.turns import in_turn

# By its name in a file, each class of result with the check of what that file holds.
KINDS: dict[str, tuple[type[Result], Callable[..., None]]] = {
    Solution._kind: (Solution, saved.check_solution),
    Study._kind: (Study, saved.check_study),
    Trajectory._kind: (Trajectory, saved.check_trajectory),
    Field._kind: (Field, saved.check_field),
    Tracks._kind: (Tracks, saved.check_tracks),
}

if TYPE_CHECKING:

    class Loaded(Study, Solution, Field, Tracks):
        """Only the file knows its kind, so to a type checker it is every kind. A union would refuse `.alpha`."""

        def plot(self, *names: Any, ax: Any = None, x: str | None = None, y: str | None = None) -> Any: ...

else:
    Loaded = Result


@in_turn
def load(path: PathLike | BinaryIO) -> Loaded:
    """The result that `save` wrote to an .npz file, given its path or the file open in binary mode.

    Nothing in the file is run. A file with an entry that is missing, or of the wrong shape or type, is refused.
    """
    arrays, record = read_archive(path)
    try:
        require_type(record, saved.Record, "")
        if record["kind"] not in KINDS:
            raise Damaged("it is of no known kind")
        kind, check = KINDS[record["kind"]]
        rows, events = saved.events_apart(arrays, record["inputs"]) if issubclass(kind, Stepped) else (arrays, {})
        check(rows, record["inputs"], record["facts"])
        for number, columns in enumerate(events.values()):
            saved.check_event(number, columns, rows, record["inputs"])
    except Damaged as fault:
        raise InputError(f"Cannot load {name_of(path)}, which is damaged: {fault}.") from None
    contents = Arrays(rows), record["inputs"], record["facts"], tuple(record["notes"]), record["version"]
    if not issubclass(kind, Stepped):
        return cast(Loaded, kind(*contents))
    event_arrays = {name: Arrays(columns) for name, columns in events.items()}
    return cast(Loaded, kind(*contents, _events=event_arrays, _rows_at=_rows_at))


def _rows_at(record: RunRecord, t: object) -> dict[str, Array]:
    from selfforce.api.equations.repeating import rows_at  # who only reads a file need not wait for the solvers

    return rows_at(record, t)
