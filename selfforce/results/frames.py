"""A result in the containers of pandas and xarray, which are imported only here."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from types import ModuleType
from typing import Any

from numeric.backend.arrays import Array


def _optional(package: str) -> ModuleType:
    try:
        return import_module(package)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(f"to_{package} needs {package}: pip install {package}", name=package) from error


def data_frame(columns: Mapping[str, Array], units: Mapping[str, str], notes: Sequence[str]) -> Any:
    frame = _optional("pandas").DataFrame(columns, copy=True)
    frame.attrs.update(units=dict(units), notes=list(notes))
    return frame


def dataset(
    arrays: Mapping[str, Array], dimensions: Mapping[str, Sequence[str]], units: Mapping[str, str], notes: Sequence[str]
) -> Any:
    variables = {
        name: (dimensions[name], values.copy(), {"units": units[name]} if name in units else {})
        for name, values in arrays.items()
    }
    return _optional("xarray").Dataset(variables, attrs={"notes": "\n".join(notes)})
