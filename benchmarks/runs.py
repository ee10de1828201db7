"""Keep finished runs in a file, so that an interrupted benchmark goes on where it stopped."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any


def kept(path: Path | None, key: str, run: Callable[[], Any]) -> Any:
    """What the file has under that key, or else the result of `run`, which is added to it."""
    if path is None:
        return run()
    runs = json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}
    if key not in runs:
        runs[key] = run()
        # An interruption while writing must not lose the earlier runs.
        (draft := path.with_name(path.name + ".new")).write_text(json.dumps(runs, indent=1), encoding="utf-8")
        draft.replace(path)
    return runs[key]
