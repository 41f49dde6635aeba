"""What the name of a column says of the vector that it is a component of."""

import re

# A name ends in its direction, as in x, Bx, B_phi, mf.Bx or fieldX.
_VECTOR_AND_DIRECTION = (
    re.compile(r"((?:.*[_. -])?[A-Za-z]??)((?i:[xyzr]|rho|phi|theta|ρ|φ|θ))"),
    re.compile(r"(.*[a-z])([XYZ])"),
)
_OTHER_SPELLINGS = {"rho": "r", "ρ": "r", "theta": "phi", "φ": "phi", "θ": "phi"}
_FIELD_IN_WORDS = {"electric": "E", "magnetic": "B"}


def direction(column: str) -> str | None:
    """One of x, y, z, r and phi."""
    _, spelling = _parted(column)
    return _OTHER_SPELLINGS.get(spelling, spelling) or None


def vector(column: str) -> str:
    """The name without its direction and any prefix, in capitals: the B of `mf.Bx`, `b_x` and `magnetic field x`."""
    name = _parted(column)[0].lower()
    words = re.findall(r"[^\W_]+", name.replace("field", ""))
    last = words[-1] if words else ""
    return _FIELD_IN_WORDS.get(last, last.upper())


def _parted(column: str) -> tuple[str, str]:
    name = column.partition(" @")[0]
    for pattern in _VECTOR_AND_DIRECTION:
        if match := pattern.fullmatch(name):
            return match[1], match[2].lower()
    return name, ""
