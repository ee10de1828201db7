"""The console of a command."""

import io
import sys


def escape_unprintable_text() -> None:
    """Print a letter that the console's encoding lacks as an escape, such as `\\u0142`, instead of failing."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
