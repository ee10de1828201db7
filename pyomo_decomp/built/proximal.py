"""ADMM on the shards' shares."""

from contextlib import closing

import numpy as np

from pyomo_decomp.blocks.protocol import ProximalReply
from pyomo_decomp.blocks.workers import Workers
from pyomo_decomp.built.fleet import Fleet
from pyomo_decomp.core.problem import Mask, Vector
from pyomo_decomp.strategies.driver import Iterates
from pyomo_decomp.strategies.proximal.admm import alternate
from pyomo_decomp.strategies.proximal.setting import Setting, allowance
from pyomo_decomp.strategies.proximal.sharing import Sharing

#: Besides at the end of an epoch, the bound is proven at the first plan and after every so many more.
PLANS_A_PROOF = 4


def admm(fleet: Fleet, workers: Workers) -> Iterates:
    setting, plans = _OutlineSetting(fleet, workers), 0
    with closing(alternate(setting, wants_plans=False)) as iterates:
        for iterate in iterates:
            yield iterate
            if iterate.point is not None and iterate.duals is not None:
                if not plans % PLANS_A_PROOF:
                    yield setting.lagrangian(iterate.duals)
                plans += 1


class _OutlineSetting(Setting):
    """The outline in place of the problem, and the shards in place of its blocks."""

    def __init__(self, fleet: Fleet, workers: Workers) -> None:
        self._fleet, outline = fleet, fleet.outline
        self.problem, self.partition, self.workers = outline.problem, outline.partition, workers
        self.coupling, self.effort, self._allowance = outline.coupling, fleet.effort, allowance(outline.coupling)
        self.sharing = Sharing(
            self.problem, self.partition, np.arange(len(outline.rows)), outline.copies, outline.origins
        )
        weights = np.zeros(self.problem.column_count)
        weights[outline.shares] = np.concatenate(fleet.ask("weights"))
        self.sharing.weigh(self.sharing.matrix @ weights)
        # Totals cannot show a ray, so the finish looks for one.
        self.blocks, self.priced, self._recession = self, fleet, None

    def step(self, targets: Vector, weights: Vector, accuracy: float, chosen: Mask | None = None) -> ProximalReply:
        by_shard = (self._fleet.outline.by_shard(each @ self.sharing.matrix) for each in (targets, weights))
        totals = self._fleet.ask("step", ((*own, accuracy) for own in zip(*by_shard, strict=True)))
        return ProximalReply(np.concatenate(totals), np.zeros(self.problem.row_count))
