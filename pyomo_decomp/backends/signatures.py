"""The argument types with which the compiled loops are called, so that they can be compiled before any solve.

`signatures.json` holds them. After changing a loop's parameters, run the tests and then this module, which rewrites
that file from numba's cache.
"""

import json
import pkgutil
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from pyomo_decomp.backends.jit import Loop, types

FILE = Path(__file__).with_suffix(".json")


def recorded() -> list[tuple[str, Any, tuple[Any, ...]]]:
    """Return the name, the loop and the argument types of each recorded call."""
    calls = json.loads(FILE.read_text(encoding="utf-8"))
    return [(name, pkgutil.resolve_name(name), tuple(map(_type_from, arguments))) for name, arguments in calls]


def all_loops() -> Iterator[tuple[str, Any]]:
    package = FILE.parents[1]
    for path in sorted(package.rglob("*.py")):
        if any(word in path.read_text(encoding="utf-8") for word in ("\n@compiled", "\n@cached_jit", "\n@_loop")):
            module = import_module(".".join(path.relative_to(package.parent).with_suffix("").parts))
            for name, loop in vars(module).items():
                if isinstance(loop, Loop) and loop.py_func.__module__ == module.__name__:
                    yield f"{module.__name__}:{name}", loop


def _description(kind: Any) -> Any:
    """Raise `TypeError` for a type that only another loop passes, such as a literal."""
    if isinstance(kind, types.Array) and kind.mutable:
        return f"{kind.dtype} {kind.ndim} {kind.layout}"
    if isinstance(kind, types.BaseNamedTuple):
        return {f"{kind.instance_class.__module__}:{kind.instance_class.__name__}": list(map(_description, kind))}
    if isinstance(kind, types.BaseTuple):
        return list(map(_description, kind))
    if isinstance(kind, types.Number | types.Boolean) and not isinstance(kind, types.Literal):
        return str(kind)
    raise TypeError(kind)


def _type_from(description: Any) -> Any:
    if isinstance(description, dict):
        ((name, fields),) = description.items()
        return types.BaseTuple.from_types(list(map(_type_from, fields)), pkgutil.resolve_name(name))
    if isinstance(description, list):
        return types.BaseTuple.from_types(list(map(_type_from, description)))
    name, *shape = description.split()
    scalar = getattr(types, "boolean" if name == "bool" else name)
    return types.Array(scalar, int(shape[0]), shape[1]) if shape else scalar


def _record() -> None:
    lines = set()
    for name, loop in all_loops():
        for signature, *_ in loop._cache._cache_file._load_index():
            with suppress(TypeError):
                lines.add(json.dumps([name, list(map(_description, signature))]))
    FILE.write_text("[\n" + ",\n".join(sorted(lines)) + "\n]\n", encoding="utf-8")


if __name__ == "__main__":
    _record()
