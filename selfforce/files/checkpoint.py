"""The checkpoint of a study: a header, then one line of JSON for each finished case. Lines are only ever added."""

import json
import operator
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from selfforce.files.archive import require_readable
from selfforce.files.atomic import PathLike, check_output, replacing
from symbolic.errors import InputError

FORMAT = "selfforce checkpoint"
FORMAT_VERSION = 1
_HEADER = json.dumps({"format": FORMAT, "format_version": FORMAT_VERSION}).encode() + b"\n"

Rows = dict[str, dict[str, Any]]  # by key


def _crc(key: str, row: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps([key, row]).encode())


def read_checkpoint(path: Path) -> Rows | None:
    """None where the file has not been begun. A torn or damaged line is skipped, so its case is run again."""
    if not path.exists():
        return None
    rows: Rows = {}
    with open(path, "rb") as file:
        first = file.readline(4096)
        if first != _HEADER and _HEADER.startswith(first):
            return None
        try:
            header = json.loads(first)
            version = operator.index({FORMAT: header["format_version"]}[header["format"]])
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path} is not a selfforce checkpoint, and was left alone. Name a new file.") from None
        require_readable(path, version, FORMAT_VERSION)
        for line in file:
            with suppress(ValueError, KeyError, TypeError):
                entry = json.loads(line)
                if entry["crc32"] == _crc(entry["key"], entry["row"]):
                    rows[entry["key"]] = entry["row"]
    return rows


@contextmanager
def open_checkpoint(path: PathLike) -> Iterator[tuple[Rows, Callable[[str, dict[str, Any]], None]]]:
    """The rows that the file holds, and a function that adds one."""
    target = check_output(path, [Path(path).suffix.lower()])
    rows = read_checkpoint(target)
    if rows is None:
        with replacing(target) as draft:
            draft.write(_HEADER)
    with open(target, "a+b") as file:
        file.seek(-1, 2)
        if file.read(1) != b"\n":  # a torn line must not swallow the next
            file.write(b"\n")

        def add(key: str, row: dict[str, Any]) -> None:
            file.write(json.dumps({"key": key, "row": row, "crc32": _crc(key, row)}).encode() + b"\n")
            file.flush()

        yield rows or {}, add
