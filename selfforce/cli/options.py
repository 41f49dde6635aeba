"""Options that several commands share. Numbers stay text, so that decimals are exact and units can follow."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeVar

from typer import Argument, Option

import selfforce as sf
from selfforce.cli.output import protect_inputs
from symbolic.errors import InputError

Value = TypeVar("Value")

Force = Annotated[
    str | None, Option("--force", metavar="F", help="gaussian, sin4, or a formula in t; commas separate components.")
]
Set = Annotated[
    list[str] | None, Option("--set", metavar="NAME=VALUE", help="The value of a parameter. Repeat for more.")
]
Eps = Annotated[str | None, Option("--eps", metavar="E", help="The small coefficient.")]
Dt = Annotated[str | None, Option("--dt", metavar="H", help="A fixed step.")]
Span = Annotated[tuple[str, str] | None, Option("--span", metavar="T0 T1", help="The first and last time.")]
Scheme = Annotated[
    str | None,
    Option(
        "--scheme",
        metavar="NAME",
        help="two-point, deadbeat, bdf1..bdf6 or gauss1..gauss8. By default two-point, or Gauss for equations.",
    ),
]
Gamma = Annotated[str | None, Option("--gamma", metavar="G", help="The weight of the two-point scheme; 1 by default.")]
SchemeFile = Annotated[Path | None, Option("--scheme-file", metavar="FILE", help="A scheme of your own, as JSON.")]
Particle = Annotated[
    str | None,
    Option(
        "--particle",
        metavar="NAME",
        help="electron, positron, muon or proton, in place of --eps. The run is then in SI.",
    ),
]
Charge = Annotated[str | None, Option("--charge", metavar="Q", help='With --mass, a particle of your own: "77 C".')]
Mass = Annotated[str | None, Option("--mass", metavar="M", help='With --charge: "1.989e30 kg".')]
Output = Annotated[
    str | None, Option("-o", "--output", metavar="FILE", help="Write .csv or .npz; - is CSV on standard output.")
]
Plot = Annotated[Path | None, Option("--plot", metavar="FILE", help="Draw to .png, .pdf or .svg.")]
Samples = Annotated[int | None, Option("--samples", metavar="N", help="Keep N evenly spaced rows, both ends included.")]
Guess = Annotated[
    list[str] | None, Option("--guess", metavar="NAME=VALUE", help="Picks a root of the equations at eps = 0.")
]
Equations = Annotated[list[str] | None, Argument(metavar="[EQUATION]...", help="As for evolve.")]
Init = Annotated[list[str] | None, Option("--init", metavar="NAME=VALUE", help="An initial value. Repeat for each.")]
Condition = Annotated[
    list[str] | None, Option(metavar="EQUATION", help='A condition at that end of a field: "u = 0". Repeat for more.')
]
Parity = Annotated[
    list[str] | None,
    Option("--parity", metavar="PARITY", help="Makes the left end a centre: even, odd, or m=odd with the rest even."),
]
Domain = Annotated[tuple[str, str] | None, Option("--domain", metavar="X0 X1", help="The interval of a field.")]
Points = Annotated[int | None, Option("--points", metavar="N", help="The number of points in a field's grid.")]
Small = Annotated[str | None, Option("--small", metavar="NAME", help="Your name for eps in the equations.")]
Variable = Annotated[str | None, Option("--variable", metavar="NAME", help="Your name for t in the equations.")]
Data = Annotated[
    list[str] | None,
    Option("--data", metavar="NAME=FILE", help="A table or a map, for formulas to call. Repeat for more."),
]
Columns = Annotated[
    list[str] | None,
    Option(
        "--columns",
        metavar="HEADINGS",
        help='The columns of that file, with - for one left out: "z (mm),-,By (mT)". For several files, NAME=HEADINGS.',
    ),
]
Outside = Annotated[
    list[str] | None,
    Option("--outside", metavar="RULE", help="Beyond a map: stop (the default) or zero. For several, NAME=RULE."),
]
Json = Annotated[bool, Option("--json", help="Print JSON.")]


def assignments(texts: list[str] | None, flag: str) -> dict[str, str]:
    """Read the NAME=VALUE pairs that were given to a repeated flag."""
    values: dict[str, str] = {}
    for text in texts or []:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise InputError(f"{flag} takes NAME=VALUE, not `{text}`.")
        if name in values:
            raise InputError(f"{flag} gives {name} twice.")
        values[name] = value
    return values


def parity(texts: list[str] | None) -> str | dict[str, str] | None:
    """Read --parity: one word for all the unknowns, or NAME=WORD for some."""
    if not texts:
        return None
    return texts[0].strip() if len(texts) == 1 and "=" not in texts[0] else assignments(texts, "--parity")


class DataFiles(NamedTuple):
    """What --data, --columns and --outside were given."""

    files: list[str] | None = None
    columns: list[str] | None = None
    outside: list[str] | None = None


def parameters(values: list[str] | None, data: DataFiles, *outputs: str | Path | None) -> dict[str, Any]:
    """Read the parameters of --set and the files of --data, which must not be among the command's `outputs`."""
    params: dict[str, Any] = assignments(values, "--set")
    paths = assignments(data.files, "--data")
    columns = _for_each_file(data.columns, "--columns", paths)
    outside = _for_each_file(data.outside, "--outside", paths)
    for name, path in paths.items():
        if name in params:
            raise InputError(f"--set and --data both give {name}.")
        protect_inputs([Path(path)], *outputs)
        params[name] = _read_data(Path(path).expanduser(), columns.get(name), outside.get(name))
    return params


def _for_each_file(texts: list[str] | None, flag: str, names: Collection[str]) -> dict[str, str]:
    """Read a flag that gives one value for all the files of --data, or NAME=VALUE for some."""
    if not texts:
        return {}
    if not names:
        raise InputError(f"{flag} belongs to --data.")
    if len(texts) == 1 and not re.match(r"\s*\w+\s*=", texts[0]):
        return dict.fromkeys(names, texts[0])
    values = assignments(texts, flag)
    if stray := sorted(values.keys() - {*names}):
        raise InputError(f"{flag} names {stray[0]}, which --data does not give.")
    return values


def _read_data(path: Path, columns: str | None, outside: Any) -> "sf.FieldMap | sf.ForceTable":
    """Read a map, or failing that a table in time. If the file is neither, each different refusal is told."""
    try:
        return sf.read_map(path, columns=columns, outside=outside or "stop")
    except InputError as refusal:
        if outside:  # only a map has that
            raise
        as_map = str(refusal)
    try:
        return sf.read_force(path, columns=columns)
    except InputError as refusal:
        as_table = str(refusal)
    if as_table.splitlines()[0] == as_map.splitlines()[0]:
        raise InputError(as_map)
    raise InputError(f"As a map, {as_map}\nAs a table in time, {as_table}")


def required(value: Value | None, flag: str) -> Value:
    if value is None:
        raise InputError(f"{flag} is required.")
    return value


def scheme(name: str | None, file: Path | None) -> str | Path | None:
    """The scheme of --scheme or --scheme-file. None leaves the choice to the function that is called."""
    if name is not None and file is not None:
        raise InputError("Give --scheme or --scheme-file, not both.")
    return file or name or None


def particle(name: str | None, charge: str | None, mass: str | None) -> "sf.Particle | None":
    if name is None and charge is None and mass is None:
        return None
    return sf.Particle(name, charge=charge, mass=mass)
