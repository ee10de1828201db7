"""Benders cuts from the subproblems' LP relaxations."""

import math

from pyomo_decomp.blocks.workers import Workers
from pyomo_decomp.core.integrality import fractions_of
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Problem, Vector
from pyomo_decomp.masters.benders import Benders
from pyomo_decomp.masters.cuts import NO_GROUP
from pyomo_decomp.search.cuts.protocol import Separation
from pyomo_decomp.search.cuts.strengthening import Chords


class RelaxationCuts:
    applies = True

    def __init__(self, problem: Problem, partition: Partition, benders: Benders, workers: Workers) -> None:
        self._integer, self._benders = problem.integer, benders
        self._chords = Chords(problem, partition, benders.cutter)

    def separate(self, values: Vector, key: bytes) -> Separation:
        reply, _, cuts = self._benders.separate(values)
        is_exact = fractions_of(reply.point[self._integer]).max(initial=0.0) <= 1e-9 and NO_GROUP not in cuts.groups
        cuts = self._chords.strengthened(cuts.without_duals(), reply, values)
        floor = math.inf if NO_GROUP in cuts.groups else float(reply.cost.values.sum())
        return Separation(cuts, floor, reply.point if is_exact else None, is_exact)
