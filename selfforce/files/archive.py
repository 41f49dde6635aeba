"""The saved format: an .npz of plain arrays, and one JSON text under the key "selfforce.json"."""

import io
import json
import operator
import os
import zipfile
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any, BinaryIO, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from selfforce.files.atomic import PathLike, as_path, replacing
from selfforce.version import __version__
from symbolic.errors import InputError

FORMAT_VERSION = 2  # It adds events, vectors and complex columns to format 1.
KEY = "selfforce.json"  # not an identifier, so no unknown of an equation can have this name


def write_archive(
    path: PathLike, arrays: Mapping[str, ArrayLike], record: Mapping[str, object], format_version: int = 1
) -> None:
    """Save the arrays by name, and the record as JSON."""
    text = json.dumps({"format_version": format_version, "version": __version__, **record})
    # np.savez would take an array named "file" for its own argument.
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, array in {**arrays, KEY: text}.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def require_readable(path: PathLike, version: int, newest: int) -> None:
    """Refuse a file whose format is newer than any that this release knows."""
    if version > newest:
        raise InputError(
            f"{path} has format version {version}, and selfforce {__version__} reads up to {newest}. Upgrade selfforce."
        )


def read_archive(source: PathLike | BinaryIO) -> tuple[dict[str, NDArray[Any]], dict[str, Any]]:
    """Load the arrays and the record that `write_archive` saved, from a path or from an open file."""
    name = name_of(source)
    try:
        with _opened(source) as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            arrays = {entry: np.asarray(array) for entry, array in archive.items()}
        record = json.loads(str(arrays.pop(KEY)))
        version = operator.index(record["format_version"])
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror or error}.") from None
    except MemoryError:
        raise InputError(f"{name} is too large for the free memory, or it is damaged.") from None
    except Exception as error:  # zipfile, its decompressors and NumPy raise a dozen kinds between them
        raise InputError(f"{name} is not a result saved by selfforce as .npz, or it is damaged.") from error
    require_readable(name, version, FORMAT_VERSION)
    return arrays, record


def name_of(source: PathLike | BinaryIO) -> str:
    """What a message calls the file."""
    return str(source if isinstance(source, str | os.PathLike) else getattr(source, "name", "the open file"))


def _opened(source: PathLike | BinaryIO) -> AbstractContextManager[BinaryIO]:
    """A file that the user has opened is left open."""
    if not hasattr(source, "read"):
        return open(as_path(source), "rb")
    file = cast("BinaryIO", source)
    if getattr(file, "closed", False) or not isinstance(file.read(0), bytes):
        raise InputError('Give the path of the file, or a file that is open in binary mode, as by open(path, "rb").')
    can_seek = hasattr(file, "seekable") and file.seekable()  # a zip file is read from its end
    return nullcontext(file if can_seek else io.BytesIO(file.read()))
