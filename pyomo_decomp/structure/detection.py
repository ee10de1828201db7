"""Run the detectors in turn and keep the best split."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.effort import pivot_effort
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.partition import meetings, membership
from pyomo_decomp.core.problem import LabelledProblem
from pyomo_decomp.core.solution import Halt
from pyomo_decomp.structure.candidates import Border, Candidate
from pyomo_decomp.structure.curvature import heed_curvature
from pyomo_decomp.structure.detectors import dense, families, hierarchy, network, partitioning, staircase, ties
from pyomo_decomp.structure.layout import Layout, Trial
from pyomo_decomp.structure.pattern import Pattern
from pyomo_decomp.structure.scoring import Scorer, StageScorer
from pyomo_decomp.structure.stages import Staging

Detector = Callable[[LabelledProblem, Pattern], Iterator[Candidate]]

#: These look for the blocks that the modeller had in mind. Of two equal candidates the earlier wins.
NATURAL_DETECTORS: tuple[Detector, ...] = (hierarchy.propose, ties.propose, dense.propose, families.propose)
#: These cut any matrix somewhere, and run only when the others have found nothing convincing.
CUTTING_DETECTORS: tuple[Detector, ...] = (staircase.propose, partitioning.propose)
#: Below this many nonzeros, trying every natural detector costs next to nothing.
SMALL = 200_000


def default_budget(labelled: LabelledProblem) -> float:
    """Seconds. Generous, because a search that is cut short may end differently on another run."""
    return 10 + 2e-5 * labelled.problem.matrix.nnz


def find_layout(
    labelled: LabelledProblem,
    budget: float,
    cuts: bool = True,
    within: Clock | None = None,
    scorer: type[Scorer] = Scorer,
) -> Layout:
    """The best split found within `budget` seconds: a single block if there is none.

    With `cuts`, the matrix is cut somewhere if the modeller's own blocks are not convincing.
    """
    problem = labelled.problem
    search = _split_rows(replace(labelled, problem=problem.skeleton), Clock(budget, within), cuts, scorer)
    layout = heed_curvature(problem, search.best) if problem.is_curved else search.best
    return replace(layout, trials=search.trials)


def find_nodes(labelled: LabelledProblem, given: Layout | None, within: Clock) -> Layout:
    """The split for nested Benders. One that was given is only refined, and only if it has just two stages."""

    def has_stages(layout: Layout) -> bool:
        return bool(Staging(labelled.problem.matrix, layout.partition).of_blocks.max(initial=0) > 1)

    if given is not None and has_stages(given):
        return given
    search = _Search(labelled, Clock(default_budget(labelled), within), StageScorer, given)
    for detector in (families.propose_nodes, *NATURAL_DETECTORS, families.propose_windows, staircase.propose):
        search.consider(detector)
        if search.leaves_little_to_gain() and has_stages(search.best):
            break
    is_given = given is not None and search.best.partition is given.partition
    return search.best if is_given else replace(search.best, trials=search.trials)


def _split_rows(labelled: LabelledProblem, clock: Clock, cuts: bool, scorer: type[Scorer]) -> "_Search":
    search = _Search(labelled, clock, scorer)
    if labelled.problem.matrix.nnz > SMALL:
        search.consider(network.propose)
        if search.is_sound():
            return search
    for detector in NATURAL_DETECTORS:
        search.consider(detector)
        if search.leaves_little_to_gain():
            return search
    # In an LP a split by sites can look natural, though windows of time are far cheaper.
    score = search.best.score
    is_dear = labelled.problem.is_lp and score.own_effort > 3 * max(score.common_effort, 1.0)
    if not cuts or (search.is_convincing() and not is_dear):
        return search
    search.consider(families.propose_windows)
    if not search.is_convincing():
        for detector in CUTTING_DETECTORS:
            search.consider(detector)
    return search


class _Search:
    def __init__(
        self, labelled: LabelledProblem, clock: Clock, scorer: type[Scorer], given: Layout | None = None
    ) -> None:
        """Candidates only refine the split that is `given`."""
        self._labelled, self._given = labelled, given
        self._clock = clock
        self._pattern = pattern = Pattern(labelled.problem.matrix, clock)
        self._scorer = scorer(labelled.problem, pattern)
        self._borders_tried: set[bytes] = set()
        self.trials: list[Trial] = []
        whole, _ = pattern.numbered(np.zeros(pattern.row_count, np.int32), np.zeros(pattern.column_count, np.int32))
        self.best = Layout(whole, self._scorer.score(whole), "no split found")
        if given is not None:
            self.best = replace(given, score=self._scorer.score(given.partition))

    def consider(self, detector: Detector) -> None:
        if self._clock.remaining and len(self._pattern.rows):
            # A detector may be left behind at the clock, or lose its process. What was found so far stands.
            with suppress(Halt, SubsolverError):
                self._clock.in_background(lambda: self._consider(detector))

    def _consider(self, detector: Detector) -> None:
        for candidate in detector(self._labelled, self._pattern):
            if not (isinstance(candidate, Border) and self._is_futile(candidate)):
                partition = candidate.complete(self._pattern)
                if self._given is not None:
                    partition = self._pattern.refined(self._given.partition, partition)
                score = self._scorer.score(partition)
                self.trials.append(Trial.of(partition, score, candidate.source))
                if score.is_split and score.rank < self.best.score.rank:
                    self.best = Layout(partition, score, candidate.source)
            if not self._clock.remaining:
                return

    def leaves_little_to_gain(self) -> bool:
        score = self.best.score
        is_cheap = score.own_effort < 3 * score.common_effort
        return len(self._pattern.rows) > SMALL and self.is_sound() and is_cheap

    def is_convincing(self) -> bool:
        """A sound split that is far cheaper than no split, or whose border is shared widely among the blocks."""
        if not self.is_sound():
            return False
        unsplit = pivot_effort(self._pattern.row_count, len(self._pattern.rows))
        # Any chain can be cut in two, so meeting two blocks is no sign of a wide border.
        return 3 * self.best.score.own_effort < unsplit or self._reach() > max(
            2, 0.15 * self.best.partition.block_count
        )

    def is_sound(self) -> bool:
        return self.best.score.is_split and not self.best.score.is_lopsided

    def _is_futile(self, border: Border) -> bool:
        fingerprint = np.packbits(np.concatenate([border.rows, border.columns])).tobytes()
        if fingerprint in self._borders_tried:
            return True
        self._borders_tried.add(fingerprint)
        # Completing gives back the lines that serve a single block, so the border may yet shrink.
        least = self._scorer.border_effort(border.rows, border.columns) / 4
        return self.is_sound() and least > self.best.score.rank[-1]

    def _reach(self) -> float:
        """How many blocks a coupling row or linking column meets on average; infinite with no border."""
        partition, copies = self.best.partition, self._scorer.copies
        # All the ties of one variable's copies are one line.
        line = np.arange(self._pattern.row_count + len(partition.linking_columns))
        line[copies.ties] = len(line) + copies.tie_group
        line = np.append(line[partition.coupling_rows], line[self._pattern.row_count :])
        lines = membership(line, line.max(initial=0) + 1).T.tocsr()
        blocks_met = np.diff((lines @ meetings(self._labelled.problem.matrix, partition)).indptr)
        return blocks_met[blocks_met > 0].mean() if blocks_met.any() else np.inf
