"""The checkpoint file: a line that names the format, a line of JSON, the arrays' bytes, and a SHA-256 of all that."""

import hashlib
import json
import os
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.core.memory import Archive

VERSION = 1
_MAGIC = b"pyomo-decomp checkpoint "
#: By NumPy's kind, how an array is stored.
_TYPES = {"f": "<f8", "i": "<i8", "u": "<i8", "b": "|b1"}
_REMEDY = "It has been left as it is: delete it, or name another file, to start afresh."


def write_checkpoint(path: Path, model: str, archive: Archive) -> None:
    """The file is replaced whole, or else stays as it was. `model` is a fingerprint."""
    arrays: list[Any] = []
    size = 0

    def stored(thing: Any) -> Any:
        nonlocal size
        if isinstance(thing, np.generic):
            return thing.item()
        if sparse.issparse(thing):
            return {f"${thing.format}": [thing.shape, thing.data, thing.indices, thing.indptr]}
        arrays.append(np.ascontiguousarray(thing, _TYPES[thing.dtype.kind]).ravel())
        size += arrays[-1].nbytes
        return {"$array": [arrays[-1].dtype.str, thing.shape, size - arrays[-1].nbytes]}

    header = json.dumps({"model": model, "topics": archive}, default=stored, separators=(",", ":"))
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.", suffix=".part")
    try:
        with open(descriptor, "wb") as file:
            hashed = hashlib.sha256()
            for part in (_MAGIC + b"%d\n" % VERSION, header.encode() + b"\n", *(array.data for array in arrays)):
                hashed.update(part)
                file.write(part)
            file.write(hashed.digest())
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            os.chmod(draft, path.stat().st_mode & 0o777)
        os.replace(draft, path)
    finally:
        Path(draft).unlink(missing_ok=True)


def read_checkpoint(path: Path, model: str) -> Archive:
    try:
        with path.open("rb") as file:
            first = file.readline(64)
            if not (first.startswith(_MAGIC) and first[len(_MAGIC) :].strip().isdigit()):
                raise InputError(f"{path} is not a checkpoint of decomp, or is damaged. {_REMEDY}")
            if (version := int(first[len(_MAGIC) :])) > VERSION:
                raise InputError(f"{path} is a checkpoint of version {version}: upgrade pyomo-decomp. {_REMEDY}")
            header, body = file.readline(), file.read()
    except OSError as error:
        raise InputError(f"The checkpoint {path} cannot be read: {error.strerror}.") from None

    def restored(entry: dict[str, Any]) -> Any:
        if "$array" in entry:
            kind, shape, start = entry["$array"]
            return np.frombuffer(body, _TYPES[np.dtype(kind).kind], int(np.prod(shape)), start).reshape(shape).copy()
        for name, kind in (("$csr", sparse.csr_array), ("$csc", sparse.csc_array)):
            if name in entry:
                matrix = kind(tuple(entry[name][1:]), shape=entry[name][0])
                matrix.check_format()
                return matrix
        return entry

    hashed = hashlib.sha256(first + header)
    hashed.update(memoryview(body)[:-32])
    try:
        if hashed.digest() != body[-32:]:
            raise ValueError
        content = json.loads(header, object_hook=restored)
        written_for, archive = (
            content["model"],
            {key: (data, notes) for key, (data, notes) in content["topics"].items()},
        )
    except (ValueError, TypeError, KeyError, AttributeError):
        raise InputError(
            f"The checkpoint {path} is damaged: its content does not match its checksum. {_REMEDY}"
        ) from None
    if written_for != model:
        raise InputError(
            f"The checkpoint {path} is of another model, or of this one with other data or in another order. {_REMEDY}"
        )
    return archive
