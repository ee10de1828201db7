"""The entry points of the `decomp` and `pyomo-decomp` executables.

They lie outside the package because importing that imports Pyomo. Pyomo asks for `-v` before every first solve, and
takes a solver that needs more than a few seconds to answer as absent.
"""

import gc
import sys
from importlib import import_module
from importlib.metadata import version
from types import ModuleType
from typing import Any

#: Pyomo imports these along with SciPy. That takes a second, and no solve needs them.
_SELDOM_USED = ("scipy.integrate", "scipy.spatial", "scipy.stats")


class _Postponed(ModuleType):
    """Stands in for a module until something in it is asked for."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") and name != "__path__":
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(import_module(self.__name__), name)


def main() -> int:
    if sys.argv[1:2] in (["-v"], ["--version"]):
        print(f"decomp {version('pyomo-decomp')}")
        return 0
    return int(_imported("pyomo_decomp.cli.ampl").main())


def command() -> int:
    # A user's Python model finds SciPy as it always is.
    has_script = any(word.lower().endswith(".py") for word in sys.argv[1:])
    return int((import_module if has_script else _imported)("pyomo_decomp.cli.main").main())


def _imported(module: str) -> ModuleType:
    for name in _SELDOM_USED:
        sys.modules.setdefault(name, _Postponed(name))
    gc.disable()
    imported = import_module(module)
    # The modules' objects last to the end, so no collection need walk them, not even the one at exit.
    gc.freeze()
    gc.enable()
    return imported


if __name__ == "__main__":
    sys.exit(main())
