"""The tuning parameters of the primal heuristics. Work is counted in units of about one second on one core."""

from dataclasses import dataclass


@dataclass(frozen=True)
class HeuristicParameters:
    #: A value of the relaxation counts as integral if it is this close to a whole number.
    integrality: float = 1e-3
    #: Subproblems are solved to this share of the gap that was asked for.
    gap_share: float = 0.3

    #: RENS runs if the relaxation has at least this share of its integers integral.
    min_integral_share: float = 0.6
    #: It may do this much work, and this much more for each nonzero of the model, and search this many nodes.
    rens_effort: float = 4.0
    rens_effort_per_nonzero: float = 4e-5
    rens_nodes: int = 200
    #: The dive runs if the incumbent is relatively further than this from the relaxation's bound.
    poor_gap: float = 0.03
    #: Each step of the dive rounds this share of the fractional integers. The dive ends after so much work.
    dive_share: float = 0.15
    dive_effort: float = 4.0
    #: Relax-and-fix cuts an index into this many windows, each of which may take this much work.
    windows: int = 8
    window_effort: float = 1.0

    #: A neighbourhood first frees this share of the integers, or this number if that is fewer.
    first_share: float = 0.15
    first_count: int = 400
    #: Its size grows by this factor when its subproblem is solved, and shrinks by it otherwise.
    size_factor: float = 1.35
    #: A subproblem may take this much work at first. The limit grows by the factor after a round without progress.
    subproblem_effort: float = 0.8
    effort_growth: float = 1.3
    #: With more continuous variables than this, each neighbourhood also has a variant that fixes the distant ones.
    many_continuous: int = 3000
    #: That variant frees the continuous variables as far out as this multiple of the freed integers reaches.
    continuous_reach: float = 1.5
