"""The family and the indices behind a name in a file: `x(a,b)`, `x[a,b]`, `x(a_b)`, `x_a_b` or `x@a`."""

import re

_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_SEPARATORS = re.compile(r"[_@#.,]")


def parsed(name: str) -> tuple[str, list[str]]:
    """A name without brackets has its first word for a family; one of a single word, that word less its number."""
    parts = _BRACKETS.split(name)
    if len(parts) == 1:
        family, *indices = _SEPARATORS.split(name)
        return (family if indices else family.rstrip("0123456789")), indices
    # Writers turn commas into underscores, and into two where the indices have some of their own.
    indices = [
        index for part in parts[1::2] for index in part.split("," if "," in part else "__" if "__" in part else "_")
    ]
    return "".join(parts[::2]), indices
