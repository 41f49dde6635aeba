"""A result in the containers of pandas and xarray, which are imported only here."""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from selfforce.results.base import Result


def _optional(package: str) -> ModuleType:
    try:
        return import_module(package)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(f"to_{package} needs {package}: pip install {package}", name=package) from error


def data_frame(result: "Result") -> Any:
    columns = result.columns()
    frame = _optional("pandas").DataFrame(columns, copy=True)
    frame.attrs["units"] = {name: unit for name in columns if (unit := result._unit(name).strip())}
    frame.attrs["notes"] = list(result.notes)
    return frame


def dataset(result: "Result") -> Any:
    variables = {}
    for name in result:
        unit = result._unit(name).strip()
        variables[name] = result._dimensions(name), result[name].copy(), {"units": unit} if unit else {}
    return _optional("xarray").Dataset(variables, attrs={"notes": "\n".join(result.notes)})
