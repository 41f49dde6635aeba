"""Compile with Numba, and keep the machine code on disk.

Every cached function has one signature and a folder named by a hash of all that it depends on. So an entry can never be
stale, and processes that race to fill one write the same thing, each by an atomic rename.
"""

import atexit
import gc
import hashlib
import io
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import types
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from numeric.arrays import Array

_LOCK = threading.RLock()


@cache
def _root() -> Path:
    """The first folder that can be written. With a read-only home that is a private one in the temporary folder."""
    import platformdirs

    shared = Path(tempfile.gettempdir(), f"selfforce-{os.getuid() if hasattr(os, 'getuid') else 'cache'}")
    for folder in (Path(os.environ.get("SELFFORCE_CACHE") or platformdirs.user_cache_dir("selfforce")), shared):
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        if folder != shared or _is_private(folder):
            return folder
    private = tempfile.mkdtemp(prefix="selfforce-")
    atexit.register(shutil.rmtree, private, ignore_errors=True)
    return Path(private)


def _is_private(folder: Path) -> bool:
    """Code is loaded from the cache, so nobody else may be able to write there."""
    status = folder.lstat()
    return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o077)


@cache
def _own_sources() -> bytes:
    files = sorted(Path(__file__).parent.glob("evolve/compiled/*.py"))
    files += [Path(__file__).with_name(name) for name in ("compiling.py", "outcome.py", "cells.py")]
    return b"".join(file.read_bytes() for file in files)


def _folder(key: str) -> Path:
    import numba

    folder = _root() / hashlib.sha256(_own_sources() + f"{numba.__version__} {key}".encode()).hexdigest()[:24]
    folder.mkdir(parents=True, exist_ok=True)
    return folder


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Numba makes so many objects that looking for garbage among them is a tenth of the wait."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def compile_cached(decorator: Callable[..., Any], function: Callable[..., Any], key: str) -> Any:
    """`decorator(cache=...)(function)`, where the decorator compiles at once."""
    import numba

    with _LOCK, _without_collecting():
        folder, users_own = _folder(key), numba.config.CACHE_DIR
        numba.core.config.reload_config()  # or Numba's own first call of it would undo the next line
        numba.config.CACHE_DIR = str(folder)
        try:
            return decorator(cache=True)(function)
        except numba.core.errors.NumbaError:
            raise
        except Exception:  # a damaged entry or a full disk can raise almost anything
            for entry in folder.glob("*/*.nb?"):
                entry.unlink(missing_ok=True)
            return decorator(cache=False)(function)
        finally:
            numba.config.CACHE_DIR = users_own


@contextmanager
def assisted(module: str, key: str) -> Iterator[None]:
    """If the cache has nothing under `key`, run `module.assist()` in another process for the length of the block."""
    assistant = None
    if not any(_folder(key).iterdir()) and (os.cpu_count() or 1) > 1 and not getattr(sys, "frozen", False):
        places = {"SELFFORCE_CACHE": str(_root()), "PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        command = [sys.executable, "-P", "-c", f"from {module} import assist; assist()"]
        with suppress(OSError):
            quiet = subprocess.DEVNULL
            assistant = subprocess.Popen(command, env=os.environ | places, stdin=quiet, stdout=quiet, stderr=quiet)
    try:
        yield
        if assistant:
            with suppress(subprocess.TimeoutExpired):
                assistant.wait(60)
    finally:
        if assistant:
            assistant.kill()
            assistant.wait()


def _write(path: Path, content: bytes) -> None:
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
        draft.write(content)
    os.utime(draft.name, (2**30, 2**30))  # Numba compares times, and a race must not change them
    os.replace(draft.name, path)


def cached_arrays(key: str, compute: Callable[[], dict[str, Array]]) -> dict[str, Array]:
    """`key` holds all that `compute` depends on."""
    path = _folder(key) / "arrays.npz"
    with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile), open(path, "rb") as file:
        return dict(np.load(file))
    arrays, content = compute(), io.BytesIO()
    np.savez(content, **arrays)  # type: ignore[arg-type]
    with suppress(OSError):
        _write(path, content.getvalue())
    return arrays


def interpret(source: str) -> types.ModuleType:
    """A module made from source that this package generated. Users' text is never part of it."""
    module = types.ModuleType("generated")
    exec(source, module.__dict__)
    return module


def load(source: str) -> types.ModuleType:
    """Like `interpret`, but from a file, which Numba needs in order to cache."""
    with _LOCK:
        path = _folder(source) / "generated.py"
        if not path.exists():
            _write(path, source.encode())
        module = types.ModuleType(f"selfforce_generated_{path.parent.name}")
        sys.modules[module.__name__] = module
        exec(compile(source, path, "exec"), module.__dict__)
        return module
