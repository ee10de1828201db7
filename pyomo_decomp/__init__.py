"""Solve Pyomo models by decomposition. Importing this package registers the solver `"decomp"` with Pyomo.

The names in `__all__` are the public interface. The modules beneath may change in any release.
"""

from pyomo.contrib.solver.common.factory import SolverFactory as _SolverFactory

from pyomo_decomp.api import decentralize, detect, read_model
from pyomo_decomp.built.result import BlocksResult
from pyomo_decomp.built.solving import solve_blocks
from pyomo_decomp.core.errors import DecompError, InputError
from pyomo_decomp.plugin.legacy import LegacyDecomp as _LegacyDecomp
from pyomo_decomp.plugin.solver import Decomp as _Decomp
from pyomo_decomp.report.pictures.comparison import plot_comparison
from pyomo_decomp.report.report import Report
from pyomo_decomp.structure.marks import Role as _Role
from pyomo_decomp.structure.structure import Structure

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

_SolverFactory.register("decomp", doc="Finds a model's blocks and solves it by decomposition")(_Decomp, _LegacyDecomp)
