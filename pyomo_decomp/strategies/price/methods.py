"""The price methods, each a master and a way to steady its prices."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

import numpy as np

from pyomo_decomp.blocks.threaded import Workers
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Problem, Vector
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.strategies.driver import Iterates
from pyomo_decomp.strategies.price.active_set import ActiveSetMaster
from pyomo_decomp.strategies.price.coordination import Coordination
from pyomo_decomp.strategies.price.copies import copy_linking_columns
from pyomo_decomp.strategies.price.coupling import Coupling
from pyomo_decomp.strategies.price.dantzig_wolfe import ColumnMaster
from pyomo_decomp.strategies.price.stabilization import Smoothing, Stabilizer, TrustRegion
STABILIZATIONS=("smoothing","box","none")
def active_set():...
def dantzig_wolfe():...
