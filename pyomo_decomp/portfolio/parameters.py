"""The tuning parameters of the portfolio. Work is counted in units of about one second on one core."""

from dataclasses import dataclass, field

from pyomo_decomp.heuristics.parameters import HeuristicParameters


@dataclass(frozen=True)
class Shares:
    """How fast each member's work is taken, where that of the backend's search of the full model has the share 1."""

    #: The share of a decomposition that is expected to win, for as long as it has the best bound.
    favourite: float = 16.0
    #: After this much work, that share falls with the square of the work, because the expectation has been wrong.
    favourite_work: float = 6.0
    #: A leading favourite keeps its share for this multiple of that work. It never has less than the second figure.
    leading_patience: float = 2.5
    least_leading: float = 1.5
    #: The first share of a decomposition that applies but is not expected to win, and its share while it leads.
    trial: float = 0.25
    leading_trial: float = 1.5
    #: The first share of a trial of branch-and-price on identical blocks.
    identical_trial: float = 1.0
    #: A decomposition leads if its bound leaves at most this fraction of the gap that the backend's bound leaves.
    lead: float = 0.8
    #: A decomposition that does not lead after this much work loses its share, and is stopped at the multiple of it.
    patience: float = 3.0
    stopping_multiple: float = 3.0
    #: The first and the least share of the heuristics, whose share falls while they find no better point.
    heuristics: float = 2.0
    least_heuristics: float = 0.5
    #: Their share is a quarter of the first after this much work without a better point.
    heuristics_patience: float = 3.0
    #: Beside a favourite or a named method, their share is multiplied by this and by that member's share.
    heuristics_beside_method: float = 0.125
    #: With one thread, every share but a favourite's is multiplied by this, because it is taken from the backend.
    on_one_thread: float = 0.15


@dataclass(frozen=True)
class Parameters:
    shares: Shares = field(default_factory=Shares)
    heuristics: HeuristicParameters = field(default_factory=HeuristicParameters)

    #: On a model with fewer nonzeros, the backend works alone for `head_start`, since that usually ends the solve.
    min_nonzeros: int = 2000
    head_start: float = 0.3
    #: Beside a favourite or a named method, the heuristics start when it has done this much work.
    heuristics_wait: float = 6.0
    #: The other decompositions are considered when the favourite has done this much work, or has fallen behind.
    others_wait: float = 20.0
    #: Trials start when the backend has done this much work.
    trials_wait: float = 1.0

    #: Branch-cut-and-price is the favourite on a routing model from this many nonzeros.
    min_routing_nonzeros: int = 1000
    #: The heuristics are the favourite on a unit commitment model from this many nonzeros, as its relaxation is tight.
    min_commitment_nonzeros: int = 20_000

    #: Branch-and-price is the favourite from this many blocks, if strong kernels price this share of their integers.
    min_priced_blocks: int = 5
    min_kernel_share: float = 0.95
    #: It also is if there are this many blocks for each coupling row, and this many for each kind of identical blocks.
    blocks_per_row: int = 4
    blocks_per_kind: int = 20

    #: Benders's method is the favourite with at most this many shared variables, if the blocks have this many columns,
    max_quotas: int = 200
    min_block_columns: int = 2000
    #: and this many for each shared variable. The second figure holds for at least `min_hard_blocks` integer knapsacks.
    columns_per_quota: int = 50
    columns_per_quota_if_hard: int = 10
    min_hard_blocks: int = 10
    #: Dual decomposition is the favourite from this many scenarios, with at most these tenders and integers in a block.
    min_scenarios: int = 30
    max_tenders: int = 16
    max_block_integers: int = 60
    #: Under `resource`, up to this many integers of blocks that share rows join the first stage.
    max_moved_integers: int = 50

    #: The Lagrangian method is the favourite from this many nonzeros, and this many continuous variables for each site.
    min_fixed_charge_nonzeros: int = 15_000
    flows_per_site: int = 10
    #: On a network, the commodities must also be able to fill a typical arc this many times over.
    min_tightness: float = 8.0

    #: A model is nearly an LP with at most this many integers, which are at most this share of its variables.
    max_investments: int = 500
    investment_share: float = 0.01
    #: The tree with interior point nodes is the favourite if the simplex method would take this much work at its root.
    min_root_effort: float = 3.0

    #: Independent components are the favourite if the largest has at most this share of the integers.
    max_component_share: float = 0.75
    #: They keep their share for this multiple of the usual work, because they give no bound until each has a first one.
    component_patience: float = 10.0
    #: A named branch-and-price gives up the user's split at this relative gap after the root, with this many integers.
    hopeless_gap: float = 0.3
    min_hopeless_integers: int = 100
