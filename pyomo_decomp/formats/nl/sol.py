"""Write a `.sol` file."""

import os
from collections.abc import Mapping
from pathlib import Path

from pyomo_decomp.core.problem import Vector
from pyomo_decomp.formats.nl.header import Header

#: The kind of a suffix that gives variables real numbers.
_OF_VARIABLES = 4


def write_sol(
    path: Path,
    header: Header,
    objective: int,
    code: int,
    message: str,
    point: Vector | None = None,
    duals: Vector | None = None,
    suffixes: Mapping[str, Vector] | None = None,
) -> None:
    """Write the file whole or not at all. `objective` counts from 1, and `code` is AMPL's `solve_result_num`."""
    count, *options = header.options or ["0"]
    options, tolerance = options[: int(count)], options[int(count) :][:1]
    # With a 3 as its second option, the header ends in a tolerance, and the count says so by being two too high.
    tolerance = tolerance if options[1:2] == ["3"] else []
    prices, values = (list[float]() if own is None else (own + 0.0).tolist() for own in (duals, point))
    sizes = header.constraints, len(prices), header.variables, len(values)
    lines = [" ".join(message.split()), "", "Options", len(options) + 2 * len(tolerance), *options, *sizes, *tolerance]
    # The file counts objectives from 0.
    lines += [*prices, *values, f"objno {objective - 1 if header.objectives else 0} {code}"]
    for name, numbers in (suffixes or {}).items():
        lines += [f"suffix {_OF_VARIABLES} {len(numbers)} {len(name) + 1} 0 0", name]
        lines += [f"{place} {number}" for place, number in enumerate((numbers + 0.0).tolist())]
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        draft.write_text("\n".join(map(str, lines)) + "\n", encoding="ascii", errors="backslashreplace")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
