"""How the functions of the stepping loop are compiled and joined."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding
from numba.extending import register_jitable

from numeric import compiling
from numeric.evolve.compiled.memory import WORKSPACE

Function = TypeVar("Function", bound=Callable[..., Any])

KEY = "stepping loop"
RECORD = numba.from_dtype(WORKSPACE)
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
_TYPES = {Any: RECORD, int: numba.int64, bool: numba.int64, float: numba.float64, None: numba.void}

_declared: list[tuple[str, Any, Callable[..., Any]]] = []
_linked: list[Any] = []  # keeps the machine code alive


def inner(function: Function) -> Function:
    """A small function, copied into its callers. Unlike `njit` this compiles no second copy for a literal argument."""
    return cast(Function, register_jitable(no_cfunc_wrapper=True, **_OPTIONS)(function))


def separate(function: Function) -> Function:
    """A large function, called by name. Numba would optimise it again within each caller, which doubles the wait."""
    *arguments, result = (_TYPES[kind] for kind in function.__annotations__.values())
    _declared.append((f"selfforce_{function.__name__}", result(*arguments), function))
    return cast(Function, numba.types.ExternalFunction(*_declared[-1][:2]))


def link(names: slice, *, for_cache_only: bool = False) -> None:
    """Compile or load some of the separate functions. Each is declared after those that it calls.

    `for_cache_only` is for a process that will never run them, and so lets stand-ins take the place of the others.
    """
    for name, _, _ in _declared if for_cache_only else []:
        binding.add_symbol(name, 1)
    for name, signature, function in _declared[names]:
        _linked.append(compiling.compile_cached(partial(numba.cfunc, signature, **_OPTIONS), function, KEY))
        binding.add_symbol(name, _linked[-1].address)
