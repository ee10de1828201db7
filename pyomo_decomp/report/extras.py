"""The optional dependencies."""

from importlib import import_module
from typing import Any

from pyomo_decomp.core.errors import InputError


def import_extra(module: str, extra: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise InputError(f"{purpose} needs {package}: pip install 'pyomo-decomp[{extra}]'") from None
