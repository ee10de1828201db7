"""No output of a command may replace one of its inputs or another of its outputs, or survive from an earlier run."""

import os
import stat
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from pyomo_decomp.core.errors import InputError


def check_outputs(
    inputs: Mapping[Path, str], outputs: Mapping[str, Path | None], *, makes_folders: bool = False
) -> None:
    """The strings say what each file holds, such as `model` or `report`.

    Each output must be a file in a folder that exists, unless the command makes its own folders.
    """
    read = {_identity(path): content for path, content in inputs.items() if os.path.exists(path)}
    written: dict[Hashable, str] = {}
    for content, path in outputs.items():
        if path is None:
            continue
        if (identity := _identity(path)) is not None:
            harm = f"writing the {content} to it would destroy it"
            if identity in read:
                raise InputError(f"{path} is the {read[identity]} file. That is the input, and {harm}.")
            if written.setdefault(identity, content) != content:
                raise InputError(f"{path} is the {written[identity]} file; {harm}.")
        if not makes_folders and (path.is_dir() or not path.parent.is_dir()):
            raise InputError(f"{path}: the {content} cannot be written there; name a file in a folder that exists.")


@contextmanager
def replacing(*outputs: Path | None) -> Iterator[None]:
    """Empty these files at once, and remove those that the block does not write, however it ends.

    A file that is emptied and written again keeps its permissions and its links, which removing it first would lose.
    """
    earlier = [path for path in outputs if path is not None and path.is_file()]
    for path in earlier:
        path.write_bytes(b"")
    try:
        yield
    finally:
        for path in earlier:
            if path.is_file() and not path.is_symlink() and not path.stat().st_size:
                path.unlink()


def _identity(path: Path) -> Hashable | None:
    """Equal for all names of one file, through links too. `None` for a device or a pipe, which holds nothing."""
    for name in (path, os.path.realpath(path)):
        try:
            status = os.stat(name)
        except OSError:
            continue
        if not (stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode)):
            return None
        # Some network drives number no files.
        if status.st_ino:
            return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(path))
