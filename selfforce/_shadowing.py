"""`symbolic` and `numeric` are common names. Say so when another module of that name hides ours."""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path


def require_own_packages() -> None:
    for name in ("symbolic", "numeric"):
        spec, own = find_spec(name), Path(__file__).resolve().parent.parent / name / "__init__.py"
        found = spec and (spec.origin or next(iter(spec.submodule_search_locations or []), None))
        if found and Path(found).resolve() != own:
            raise ImportError(
                f"selfforce needs its own package `{name}`, but {found} shadows it. Rename or remove that."
            )
        if not found or getattr(import_module(name), "PART_OF", None) != "selfforce":
            raise ImportError(
                f"selfforce needs its own package `{name}`, but another distribution has replaced {own.parent}. "
                "Install selfforce in a virtual environment of its own."
            )
