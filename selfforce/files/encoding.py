"""The one place where a user's file becomes text."""

import codecs
import os
import re

from selfforce.files.atomic import as_path
from symbolic.errors import InputError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
# Without a mark, the zero bytes of ASCII characters give away the width and the order. These are their places among
# every four bytes.
_ENCODINGS_BY_ZERO_BYTES: dict[tuple[int, ...], str] = {
    (1, 2, 3): "utf-32-le",
    (0, 1, 2): "utf-32-be",
    (1, 3): "utf-16-le",
    (0, 2): "utf-16-be",
}
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_OTHER_FORMATS = (
    "Open it with openPMD-beamphysics or h5py, and hand the arrays to FieldMap: the manual's docs/data.md shows how."
)
_OPENING_BYTES = 4096  # A file's encoding, and whether it is text at all, are judged from this much of it.


def read_text(path: str | os.PathLike[str]) -> str:
    """Read a file in UTF-8, UTF-16, UTF-32 or a Windows code page, with every line end made "\\n"."""
    return decode(read_bytes(path), os.fspath(path))


def is_numpy(data: bytes) -> bool:
    """Whether these bytes begin as a .npy or a .npz does."""
    return data.startswith(b"\x93NUMPY") or is_archive(data)


def is_archive(data: bytes) -> bool:
    """Whether these bytes begin as a zip file, such as a .npz, does."""
    return data.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """Read all of a file, once and without seeking, so that it may be a pipe."""
    source = as_path(path)
    name = os.fspath(path)
    try:
        with open(source, "rb") as stream:
            start = stream.read(_OPENING_BYTES)
            # Refused before the rest is read, because a device such as /dev/zero has no end.
            if _HDF5_SIGNATURE in start:
                raise InputError(f"{name}: this is an HDF5 file, which selfforce does not read.\n{_OTHER_FORMATS}")
            if not is_numpy(start):
                _require_text(start.decode(_encoding(start), "replace"), name)
            return start + stream.read()
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{name}: there is no such file. Check the path.") from None
    except (OSError, ValueError) as error:
        if os.path.isdir(source):
            raise InputError(f"{name}: this is a folder. Name a file in it.") from None
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{name}: cannot be read ({cause}). Check the path and its permissions.") from None


def decode(data: bytes, name: str) -> str:
    """Decode the contents of the file called `name`.

    What is not Unicode is read as Windows-1252. A statistical guess has too little to go on in a table of numbers,
    and may turn the µ of µs into any letter. Every single-byte Windows code page from 1250 to 1258 has ASCII and µ in
    the same places, and no other byte becomes either, so another alphabet is garbled but no number or unit changes.
    """
    encoding = _encoding(data[:_OPENING_BYTES])
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8" or data.startswith(codecs.BOM_UTF8):
            line = _line_number_after(data[: error.start].decode(encoding, "replace"))
            raise InputError(
                f"{name}, line {line}: not valid {encoding.upper()}, so the file is damaged. Save it again as UTF-8."
            ) from None
        text = data.decode("cp1252", "replace")
    # Joined files have marks in the middle, and DOS programs end a file with Ctrl-Z.
    text = _unify_line_ends(text).replace("\ufeff", "").rstrip("\x1a")
    _require_text(text, name)
    return text


def _encoding(start: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    zero_places = tuple(place for place in range(4) if _is_mostly_zero(start[place::4]))
    return _ENCODINGS_BY_ZERO_BYTES.get(zero_places, "utf-8")


def _is_mostly_zero(data: bytes) -> bool:
    return 2 * data.count(0) > len(data)


def _line_number_after(text: str) -> int:
    return _unify_line_ends(text).count("\n") + 1


def _unify_line_ends(text: str) -> str:
    for end in ("\r\n", "\r", "\x85", "\u2028", "\u2029"):
        text = text.replace(end, "\n")
    return text


def _require_text(text: str, name: str) -> None:
    control = _CONTROL_CHARACTER.search(text, 0, _OPENING_BYTES)
    position = control.start() if control else text.find("\0")
    if position >= 0:
        line = _line_number_after(text[:position])
        raise InputError(f"{name}, line {line}: this is binary data, not text. Save or export the file as plain text.")
