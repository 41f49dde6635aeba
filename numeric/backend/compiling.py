"""Compile with Numba, and keep the machine code on disk.

Every cached function has one signature and a folder named by a hash of all that it depends on. So an entry can never be
stale, and processes that race to fill one write the same thing, each by an atomic rename. The cache only saves time, so
no trouble with it ends a run.
"""

import io
import os
import secrets
import subprocess
import sys
import threading
import types
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from numeric.backend.cache_root import cache_root
from numeric.backend.fingerprint import fingerprint
from numeric.backend.garbage import without_collecting

if TYPE_CHECKING:
    from llvmlite import ir

# These settings of Numba change the code that it makes. Each has an environment variable, such as NUMBA_OPT.
CODE_SETTINGS = (
    "BOUNDSCHECK",
    "CPU_FEATURES",
    "CPU_NAME",
    "DEBUG_JIT",
    "DEBUG_NRT",
    "DEBUGINFO_DEFAULT",
    "ENABLE_AVX",
    "EXTEND_VARIABLE_LIFETIMES",
    "LLVM_REFPRUNE_FLAGS",
    "LLVM_REFPRUNE_PASS",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
    "USING_SVML",
)
NAME_LENGTH = 24  # An entry's name has this many hexadecimal digits: too many to collide, and few enough for a path.
FILE_TIME = 2**30  # Every file gets this time, since Numba may compare times and a race must not change them.
ASSISTANT_SECONDS = 60  # An assistant needs a few seconds. After this many, its share is compiled without it.
LIBRARY_PARTS = "object", "bitcode"  # Numba saves a library as these two.

Value = TypeVar("Value", bound=NDArray[Any])

_LOCK = threading.RLock()


def _target() -> str:
    """Describe the compiler and the processor. Numba numbers its files, so two in one folder could swap their code."""
    import llvmlite
    import numba
    from llvmlite import binding

    features = ""
    with suppress(RuntimeError):  # LLVM does not know them on every system.
        features = binding.get_host_cpu_features().flatten()
    host = binding.get_process_triple(), binding.get_host_cpu_name(), features
    numba.config.reload_config()  # Numba reads the environment again before it compiles.
    settings = [getattr(numba.config, name, None) for name in CODE_SETTINGS]
    return f"{numba.__version__} {llvmlite.__version__} {host} {settings}"


def _name(*inputs: object) -> str:
    """The name of the entry that is made from these functions and constants, in the way that this module makes it."""
    return fingerprint(sys.modules[__name__], *inputs)[:NAME_LENGTH]


def _folder(*inputs: object) -> Path | None:
    """The folder of the entry that is made from these inputs, or None if there is no room for it."""
    root = cache_root()
    if root is None:
        return None
    folder = root / _name(*inputs)
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return None
    return folder


def _write(path: Path, content: bytes) -> None:
    """Write the whole file, or on a full disk none of it."""
    draft = path.with_name(f"{secrets.token_hex(8)}.part")
    with suppress(OSError):
        try:
            draft.write_bytes(content)
            os.utime(draft, (FILE_TIME, FILE_TIME))
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def _numba_caching_in(folder: Path) -> Iterator[None]:
    """Hold Numba to this folder. Left to itself, it turns from a full one to another that ignores our key."""
    import numba

    numba.config.reload_config()  # Otherwise Numba's own first call of it would undo these settings.
    settings = {"CACHE_DIR": str(folder), "CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator"}
    previous = {name: getattr(numba.config, name, "") for name in settings}
    vars(numba.config).update(settings)
    try:
        yield
    finally:
        vars(numba.config).update(previous)


def compile_cached(decorator: Callable[..., Any], function: Callable[..., Any], key: str = "") -> Any:
    """Return `decorator(cache=...)(function)`, for a decorator of Numba's that compiles at once.

    A function of this project needs no `key`. For a generated one, the key is its source.
    """
    import numba

    with _LOCK, without_collecting():
        folder = _folder(_target(), decorator, function, key)
        if folder is None:
            return decorator(cache=False)(function)
        try:
            with _numba_caching_in(folder):
                return decorator(cache=True)(function)
        except numba.NumbaError:
            raise
        except Exception:  # A damaged entry or a full disk can raise almost anything.
            for entry in folder.glob("*/*.nb?"):
                with suppress(OSError):
                    entry.unlink()
            return decorator(cache=False)(function)


def _start_assistant(module: str) -> subprocess.Popen[bytes] | None:
    """Start `module.assist()` in another process, unless one was started before for the same code, or none can run."""
    has_second_core = (os.cpu_count() or 1) > 1
    has_interpreter = not getattr(sys, "frozen", False)
    folder = _folder(_target(), sys.modules[module])
    if not (folder and has_second_core and has_interpreter):
        return None

    command = [sys.executable, "-P", "-c", f"from {module} import assist; assist()"]
    places = {"SELFFORCE_CACHE": str(folder.parent), "PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    quiet = subprocess.DEVNULL
    try:
        (folder / "assisted").touch(exist_ok=False)
        return subprocess.Popen(command, env=os.environ | places, stdin=quiet, stdout=quiet, stderr=quiet)
    except OSError:
        return None


@contextmanager
def assisted(module: str) -> Iterator[None]:
    """If this module's code is new to the cache, run its `assist()` in another process beside the block."""
    assistant = _start_assistant(module)
    if assistant is None:
        yield
        return
    try:
        yield
        with suppress(subprocess.TimeoutExpired):
            assistant.wait(ASSISTANT_SECONDS)
    finally:
        assistant.kill()
        assistant.wait()


def cached_arrays(key: str, compute: Callable[[], dict[str, Value]]) -> dict[str, Value]:
    """Return `compute()`, from disk if it is there. `key` holds all that it depends on besides this project's code."""
    folder = _folder(compute, key)
    if folder is None:
        return compute()
    path = folder / "arrays.npz"
    with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile), open(path, "rb") as file:
        return dict(np.load(file))
    arrays = compute()
    content = io.BytesIO()
    np.savez(content, **arrays)  # type: ignore[arg-type]
    _write(path, content.getvalue())
    return arrays


class MachineCode(NamedTuple):
    address: int  # of a C function
    library: object  # which keeps the function alive


def machine_code(key: str, write: Callable[["ir.Module", str], None]) -> MachineCode:
    """Compile the function that `write(module, name)` puts into an LLVM module, or load it from disk.

    `key` holds all that the function depends on besides this project's code. Numba has no public way to compile a
    module and save it, so this uses its private parts.
    """
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.registry import cpu_target

    codegen = cpu_target.target_context.codegen()

    def compile_parts() -> dict[str, NDArray[np.uint8]]:
        library = codegen.create_library(name)
        library.enable_object_caching()
        module = library.create_ir_module(name)
        write(module, name)
        library.add_ir_module(module)
        *_, contents = library.serialize_using_object_code()
        return {part: np.frombuffer(content, np.uint8) for part, content in zip(LIBRARY_PARTS, contents, strict=True)}

    with _LOCK, global_compiler_lock, without_collecting():
        name = f"selfforce_{_name(_target(), write, key)}"
        parts = cached_arrays(name, compile_parts)
        contents = tuple(parts[part].tobytes() for part in LIBRARY_PARTS)
        library = codegen.unserialize_library((name, "object", contents))
        return MachineCode(library.get_pointer_to_function(name), library)


def interpret(source: str) -> types.ModuleType:
    """Make a module from source that this package generated. Users' text is never part of it."""
    module = types.ModuleType("generated")
    exec(source, module.__dict__)
    return module


def load(source: str) -> types.ModuleType:
    """Make a module as `interpret` does, but from a file, which Numba needs in order to cache."""
    with _LOCK:
        folder = _folder(source)
        if folder is None:
            return interpret(source)
        path = folder / "generated.py"
        if not path.exists():
            _write(path, source.encode())
        module = types.ModuleType(f"selfforce_generated_{folder.name}")
        sys.modules[module.__name__] = module
        exec(compile(source, path, "exec"), module.__dict__)
        return module
