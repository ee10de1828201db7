"""Split the coupling rows too: each group of them gets a copy of every block, and the copies must agree."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_decomp.core.curves import OBJECTIVE
from pyomo_decomp.core.partition import BORDER, Partition
from pyomo_decomp.core.problem import Problem, entry_rows
from pyomo_decomp.strategies.proximal.setting import Setting
from pyomo_decomp.strategies.proximal.sharing import Sharing

MOST_GROUPS = 3


class SplitSetting(Setting):
    """Its columns are those of the whole, once for each group. Each copy bears an equal part of the costs."""

    def __init__(self, whole: Setting) -> None:
        rows = whole.coupling.rows
        self.groups = groups = int(np.clip(len(rows), 1, MOST_GROUPS))
        width, count = whole.problem.column_count, whole.partition.block_count
        problem = _repeated(whole.problem, groups)
        row_block, column_block = (
            np.concatenate([np.where(blocks >= 0, blocks + group * count, BORDER) for group in range(groups)])
            for blocks in (whole.partition.row_block, whole.partition.column_block)
        )
        # The first copy of each coupling row moves to its group's columns. Its other copies are not used.
        group_of_row = np.zeros(problem.row_count, dtype=np.int32)
        group_of_row[rows] = np.arange(len(rows)) * groups // max(1, len(rows))
        matrix = problem.matrix
        columns = matrix.indices + width * group_of_row[entry_rows(matrix)]
        problem = replace(problem, matrix=sparse.csr_array((matrix.data, columns, matrix.indptr), shape=matrix.shape))
        self.problem, self.workers = problem, whole.workers
        self.partition = Partition(row_block, column_block, groups * count)
        shared = np.unique(whole.coupling.matrix.indices) if groups > 1 else np.empty(0, dtype=int)
        copies = (shared[:, None] + width * np.arange(groups)).ravel()
        self.sharing = Sharing(problem, self.partition, rows, copies, np.repeat(shared, groups))


def _repeated(problem: Problem, times: int) -> Problem:
    share = problem.in_units_of(times)
    curves = share.curves
    if curves is not None:
        group = np.repeat(np.arange(times), len(curves))
        curves = curves[np.tile(np.arange(len(curves)), times)]
        rows = np.where(curves.rows == OBJECTIVE, OBJECTIVE, curves.rows + group * problem.row_count)
        curves = replace(curves, rows=rows, columns=curves.columns + group[curves.entry_terms] * problem.column_count)
    cost, row_lower, row_upper, lower, upper = (
        np.tile(part, times) for part in (share.cost, share.row_lower, share.row_upper, share.lower, share.upper)
    )
    linear = Problem.linear(cost, sparse.block_diag([share.matrix] * times), (row_lower, row_upper), (lower, upper))
    hessian = None if share.hessian is None else sparse.block_diag([share.hessian] * times, format="csr")
    return replace(linear, hessian=hessian, curves=curves)
