"""Long calls into libraries that hold the GIL, made in a process that can be ended when time is up."""

import inspect
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import Any

from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import SubsolverError

#: It loads one file and not the package, whose import would bring Pyomo's.
_SCRIPT = """
import pickle, signal, sys, runpy
signal.signal(signal.SIGINT, signal.SIG_IGN)
sys.path[:], file, name = pickle.load(sys.stdin.buffer)
pickle.dump(runpy.run_path(file)[name](*pickle.load(sys.stdin.buffer)), sys.stdout.buffer, 5)
"""


def call(function: Callable[..., Any], arguments: tuple[Any, ...], clock: Clock, is_long: bool) -> Any:
    """The function's file must import nothing from this package."""
    clock.check()
    if not is_long or not sys.executable or getattr(sys, "frozen", False):
        return function(*arguments)
    request = pickle.dumps((sys.path, inspect.getfile(function), function.__name__)) + pickle.dumps(arguments, 5)
    pipes: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-P", "-c", _SCRIPT], **pipes) as process:
        reply, errors = clock.aside(lambda: process.communicate(request), process.kill)
    if process.returncode:
        clock.check()
        cause = errors.decode(errors="replace").strip().rpartition("\n")[2] or "it may have run out of memory"
        raise SubsolverError(f"the process for {function.__name__} failed: {cause}")
    return pickle.loads(reply)
