"""Register the solver with both of Pyomo's factories, without importing it until one is asked for."""

from importlib import import_module
from typing import Any

from pyomo.contrib.solver.common.factory import SolverFactory

NAME = "decomp"


class _StandIn(type):
    """A class that passes every use on to the one at `home`."""

    home: tuple[str, str]

    def real(cls) -> Any:
        return getattr(import_module(f"{__package__}.{cls.home[0]}"), cls.home[1])

    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        return cls.real()(*args, **kwargs)

    def __getattr__(cls, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(cls.real(), name)

    def __instancecheck__(cls, instance: Any) -> bool:
        return isinstance(instance, cls.real())


def register() -> None:
    homes = ("solver", "Decomp"), ("legacy", "LegacyDecomp")
    classes = (_StandIn(home[1], (), {"home": home}) for home in homes)
    SolverFactory.register(NAME, doc="Finds a model's blocks and solves it by decomposition")(*classes)
