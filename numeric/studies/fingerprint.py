"""A digest of a value that is the same in every process, and changes with anything that the value depends on.

A pickle would not do: it names an importable function without its code, and its bytes vary with the hash seed.
"""

import copyreg
import dis
import hashlib
import importlib
import inspect
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import CellType, CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from symbolic.errors import InputError

_INSTALLED = (*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib"), "<frozen")
_OWN = ("selfforce", "numeric", "symbolic")
_BOOKKEEPING = {"__dict__", "__weakref__", "__doc__", "__firstlineno__", "__slotnames__", "_abc_impl"}
_BOOKKEEPING |= {"__dataclass_fields__", "__dataclass_params__", "__annotations__"}


def fingerprint(value: Any) -> str:
    """A function counts with its code, defaults, closure and the globals it uses; installed code, by its version."""
    try:
        return _digest(value, {}, ())
    except RecursionError:
        raise InputError("An input is nested too deeply for a checkpoint to tell whether it has changed.") from None


def _digest(value: Any, seen: dict[Any, Any], names: tuple[str, ...]) -> str:
    """`names` are those in the code that uses `value`: of a user's module, they are what that code can reach."""
    if value is None or value is ... or type(value) in (bool, float, complex, str):
        return repr(value)
    if type(value) is int:
        return hex(value)
    if type(value) is bytes:
        return hashlib.sha256(value).hexdigest()
    key = (id(value), names if isinstance(value, ModuleType) else ())
    if key not in seen:
        seen[key] = value, "cycle"  # holding the value keeps its id from being used again
        parts = [_digest(part, seen, names) for part in _parts(value, seen, names)]
        text = repr([type(value).__name__, sorted(parts) if isinstance(value, set | frozenset) else parts])
        seen[key] = value, hashlib.sha256(text.encode()).hexdigest()
    return str(seen[key][1])


def _parts(value: Any, seen: dict[Any, Any], names: tuple[str, ...]) -> Any:
    if type(value) in (list, tuple, set, frozenset):
        return value
    if type(value) in (dict, MappingProxyType):
        return value.items()
    if isinstance(value, sp.Basic):
        return [sp.srepr(value)]
    if isinstance(value, mpmath.MPContext):  # the rest of its state is caches
        return [*_release("mpmath"), value.prec]
    if type(value) is np.ndarray:
        return [str(value.dtype), value.shape, value.tolist() if value.dtype.hasobject else value.tobytes()]
    if isinstance(value, CodeType):
        shape = value.co_argcount, value.co_kwonlyargcount, value.co_flags, value.co_varnames, value.co_freevars
        return [value.co_code, value.co_exceptiontable, value.co_consts, value.co_names, shape]
    if isinstance(value, CellType):
        with suppress(ValueError):
            return [value.cell_contents]
        return []
    if isinstance(value, FunctionType):
        return _function(value, seen)
    if isinstance(value, ModuleType):
        if _is_installed(value.__name__):
            return _release(value.__name__)
        source = Path(getattr(value, "__file__", None) or "")
        public = {name: item for name, item in vars(value).items() if not name.startswith("__")}
        used = {name: public[name] for name in names if name in public}
        return [source.read_bytes() if source.is_file() else None, used or public]  # a module may be handed on whole
    if isinstance(value, type):
        if _is_installed(value.__module__):
            return [*_release(value.__module__), value.__qualname__]
        return [value.__bases__, {name: item for name, item in vars(value).items() if name not in _BOOKKEEPING}]
    return _state(value)


def _state(value: Any) -> list[Any]:
    if isinstance(value, property):
        return [value.fget, value.fset]
    if isinstance(value, cached_property):
        return [value.func]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if inspect.ismemberdescriptor(value):
        return [value.__name__]
    if (callable(value) or isinstance(value, classmethod)) and _is_installed(type(value).__module__):
        with suppress(AttributeError):  # a cached or compiled function, which pickles by name or with a random id
            return [type(value), value.__wrapped__]
    try:
        reducer = copyreg.dispatch_table.get(type(value))
        recipe = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception:
        raise InputError(
            f"A checkpoint cannot tell whether the {type(value).__name__} that the function uses has changed. "
            "Make it inside the function, or run without a checkpoint."
        ) from None
    if isinstance(recipe, str):
        return [recipe, *_release(getattr(value, "__module__", None) or "builtins")]
    return [type(value), *(list(part) if isinstance(part, Iterator) else part for part in recipe)]


def _function(function: FunctionType, seen: dict[Any, Any]) -> list[Any]:
    home = function.__globals__.get("__name__") or ""
    if _is_installed(home) and not function.__code__.co_filename.startswith("<lambdify"):
        return [*_release(home), function.__code__.co_qualname, function.__closure__]
    codes = list(_nested(function.__code__))
    used: dict[str, Any] = {}
    for code in codes:
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for place, step in enumerate(steps):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in function.__globals__:
                used[step.argval] = function.__globals__[step.argval]
            elif step.opname == "IMPORT_NAME":
                name = "." * steps[place - 2].argval + step.argval
                with suppress(ImportError):
                    used[f"import {name}"] = importlib.import_module(name, function.__globals__.get("__package__"))
    state = [function.__defaults__, function.__kwdefaults__, function.__closure__, vars(function), used]
    return [function.__code__, _digest(state, seen, tuple(name for code in codes for name in code.co_names))]


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _is_installed(name: str) -> bool:
    if name == "__main__" or name not in sys.modules:
        return False
    if name.partition(".")[0] in (*_OWN, *sys.builtin_module_names):
        return True
    return str(getattr(sys.modules[name], "__file__", None)).startswith(_INSTALLED)


def _release(name: str) -> list[str]:
    return [name, str(getattr(sys.modules.get(name.partition(".")[0]), "__version__", ""))]
