"""The optional dependencies."""

from pyomo_decomp.report.extras import import_extra

__all__ = ["import_extra"]
