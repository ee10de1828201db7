"""Solve Pyomo models by decomposition. Importing this package registers the solver `"decomp"` with Pyomo.

The names in `__all__` are the public interface. The modules beneath may change in any release.
"""

import os as _os
from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from pyomo_decomp.core.errors import DecompError, InputError
from pyomo_decomp.core.roles import Role as _Role

if TYPE_CHECKING:
    from pyomo_decomp.api import decentralize, detect, read_model
    from pyomo_decomp.built.result import BlocksResult
    from pyomo_decomp.built.solving import solve_blocks
    from pyomo_decomp.report.pictures.comparison import plot_comparison
    from pyomo_decomp.report.report import Report
    from pyomo_decomp.report.structure import Structure

__all__ = [
    "COUPLING",
    "LINKING",
    "BlocksResult",
    "DecompError",
    "InputError",
    "Report",
    "Structure",
    "decentralize",
    "detect",
    "plot_comparison",
    "read_model",
    "solve_blocks",
]

#: In `model.decomp_block`, the mark of a constraint that belongs to no block.
COUPLING = _Role.COUPLING
#: In `model.decomp_block`, the mark of a variable that blocks share.
LINKING = _Role.LINKING

#: These are imported at first use, since beside Pyomo SciPy takes a second.
_HOMES = {
    "BlocksResult": "built.result",
    "Report": "report.report",
    "Structure": "report.structure",
    "decentralize": "api",
    "detect": "api",
    "plot_comparison": "report.pictures.comparison",
    "read_model": "api",
    "solve_blocks": "built.solving",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


# The processes of `core/subprocesses.py` work on arrays alone, and start sooner without Pyomo.
if "PYOMO_DECOMP_SUBPROCESS" not in _os.environ:
    from pyomo_decomp.plugin.registration import register as _register

    _register()
