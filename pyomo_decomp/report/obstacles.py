"""What keeps `auto` from decomposing a model, found by leaving suspects out and asking it again."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.partition import BORDER, LINKED
from pyomo_decomp.core.problem import Indices, LabelledProblem, Mask, Problem
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.portfolio.lineup import first_members
from pyomo_decomp.portfolio.member import Proposal
from pyomo_decomp.portfolio.survey import Survey
from pyomo_decomp.report.messages import MOST_NAMES
from pyomo_decomp.report.wording import counted
from pyomo_decomp.strategies.analysis import Analysis
from pyomo_decomp.structure.curvature import heed_curvature
from pyomo_decomp.structure.detection import default_budget, find_layout
from pyomo_decomp.structure.layout import Layout
from pyomo_decomp.structure.pattern import Pattern
from pyomo_decomp.structure.scoring import LARGEST_BORDER_SHARE, Scorer

#: So many families of constraints are tried, and as many of variables.
MOST_FAMILIES = 4
_INDEX, _NUMBER = re.compile(r"(?<=[\[(])[^\[\]()]*(?=[\])])"), re.compile(r"\d+")


@dataclass(frozen=True, eq=False)
class Suspect:
    """One constraint or variable, or a whole family. Lines are numbered rows first, then columns."""

    name: str
    kind: str
    lines: Indices

    def __str__(self) -> str:
        return self.name if len(self.lines) == 1 else f"{self.name} ({counted(len(self.lines), self.kind)})"


@dataclass(frozen=True, eq=False)
class Obstacles:
    suspects: list[Suspect]
    message: str
    #: What `auto` would choose without the suspects; `None` if they are only the heaviest of many.
    strategy_without: str | None = None


def judge(labelled: LabelledProblem, layout: Layout) -> tuple[list[Proposal], Obstacles | None]:
    """Return the members that `auto` starts, and what in the model's structure keeps it from decomposing."""
    survey = _survey(labelled.problem, layout)
    members = first_members(survey)
    is_blocked = members[0].strategy == "direct" and members[0].title is None and survey.known_layout is not None
    return members, _Inquiry(labelled, layout).obstacles() if is_blocked else None


def _survey(problem: Problem, layout: Layout) -> Survey:
    """The split becomes known only when a member asks for it, which shows whether it mattered."""
    return Survey(Analysis(problem, Clock()), Settings(), lambda: layout)


class _Inquiry:
    def __init__(self, labelled: LabelledProblem, layout: Layout) -> None:
        self._labelled, self._layout = labelled, layout
        self._clock = Clock(default_budget(labelled))
        pattern, partition = Pattern(labelled.problem.matrix), layout.partition
        self._row_count = pattern.row_count
        self._lengths = np.append(pattern.row_lengths, pattern.column_lengths)
        self._in_border = np.append(partition.row_block == BORDER, partition.column_block == LINKED)

    def obstacles(self) -> Obstacles:
        for suspects in sorted(self._line_ups(), key=lambda suspects: len(_lines(suspects))):
            if (found := self._without(suspects)) is not None:
                for suspect in suspects[::-1]:
                    fewer = [other for other in found.suspects if other is not suspect]
                    found = (self._without(fewer) if fewer else None) or found
                return found
        heaviest = self._longest(self._in_border if self._in_border.any() else self._lengths > 0)
        finding = "Leaving out a few constraints or variables, or a family of them, did not help"
        if not self._clock.remaining:
            finding = "The search for a few constraints or variables to blame ran out of time"
        where = "in the border" if self._in_border.any() else "in the model"
        return Obstacles(heaviest, f"{finding}. The longest {where} are {', '.join(map(str, heaviest))}.")

    def _line_ups(self) -> Iterator[list[Suspect]]:
        """The longest few lines, of the border and of the model, and the families most involved in the border."""
        is_row = np.arange(len(self._lengths)) < self._row_count
        pools = self._in_border, self._in_border & is_row, self._in_border & ~is_row, is_row, ~is_row
        longest = [self._longest(pool) for pool in pools]
        yield from {tuple(_lines(suspects)): suspects for suspects in longest if suspects}.values()
        labelled, most = self._labelled, LARGEST_BORDER_SHARE * self._labelled.problem.matrix.nnz
        for kind, labels, first in (
            ("constraint", labelled.constraints, 0),
            ("variable", labelled.variables, self._row_count),
        ):
            families = [Suspect(name, kind, first + np.array(lines)) for name, lines in _families(labels).items()]
            families = [family for family in families if len(family.lines) > 1 and self._weight(family)[1] <= most]
            families = sorted(families, key=self._weight, reverse=True)[:MOST_FAMILIES]
            yield from ([family] for family in families)
            # Without most of the model, what is left falls apart whatever was to blame.
            groups = (families[:count] for count in range(2, len(families) + 1))
            yield from (group for group in groups if self._lengths[_lines(group)].sum() <= most)

    def _weight(self, family: Suspect) -> tuple[int, int]:
        """Its lines in the border, and its nonzeros."""
        return int(self._in_border[family.lines].sum()), int(self._lengths[family.lines].sum())

    def _longest(self, pool: Mask) -> list[Suspect]:
        lines = np.flatnonzero(pool)
        return [self._single(line) for line in lines[np.argsort(-self._lengths[lines], kind="stable")[:MOST_NAMES]]]

    def _single(self, line: int) -> Suspect:
        if line < self._row_count:
            return Suspect(str(self._labelled.constraints[int(line)]), "constraint", np.array([line]))
        return Suspect(str(self._labelled.variables[int(line) - self._row_count]), "variable", np.array([line]))

    def _without(self, suspects: list[Suspect]) -> Obstacles | None:
        """The suspects as obstacles, if `auto` decomposes the model that is left."""
        if not self._clock.remaining:
            return None
        is_kept = np.ones(len(self._lengths), dtype=bool)
        is_kept[_lines(suspects)] = False
        rows, columns = map(np.flatnonzero, np.split(is_kept, [self._row_count]))
        problem = self._labelled.problem.part(rows, columns)
        if not problem.matrix.nnz:
            return None
        layout = self._best_split(problem, rows, columns)
        choice = first_members(_survey(problem, layout))[0]
        if choice.strategy == "direct":
            return None
        names, blocks = ", ".join(map(str, suspects)), counted(layout.partition.block_count, "block")
        kinds = {suspect.kind for suspect in suspects}
        change = "fixed" if kinds == {"variable"} else "left out" if kinds == {"constraint"} else "left out or fixed"
        message = f"With {names} {change}, the model has {blocks} and auto would choose {choice.strategy}."
        return Obstacles(suspects, message, choice.strategy)

    def _best_split(self, problem: Problem, rows: Indices, columns: Indices) -> Layout:
        """What is left of the split, or what the quick detectors find afresh if the split was theirs to choose."""
        pattern, labelled = Pattern(problem.matrix), self._labelled
        partition = pattern.split_rows(self._layout.partition.row_block[rows])
        kept = Layout(partition, Scorer(problem, pattern).score(partition), self._layout.source)
        if self._layout.trials is None:
            return kept
        constraints = [labelled.constraints[row] for row in rows.tolist()]
        variables = [labelled.variables[column] for column in columns.tolist()]
        rest = replace(labelled, problem=problem, constraints=constraints, variables=variables)
        fresh = find_layout(rest, self._clock.remaining, cuts=False)
        kept = heed_curvature(problem, kept) if problem.is_curved else kept
        return min(fresh, kept, key=lambda layout: layout.score.rank)


def _lines(suspects: list[Suspect]) -> Indices:
    return np.concatenate([suspect.lines for suspect in suspects])


def _families(labels: Sequence[Any]) -> dict[str, list[int]]:
    """Positions by name, with `*` for every index, or in a file's name without indices for every number."""
    names: dict[int, str] = {}
    families = defaultdict(list)
    for position, label in enumerate(labels):
        if isinstance(label, str):
            name, indices = _INDEX.subn("*", label)
            families[name if indices else _NUMBER.sub("*", label)].append(position)
            continue
        parent = label.parent_component()
        if id(parent) not in names:
            names[id(parent)] = _INDEX.sub("*", parent.name) + "[*]" * parent.is_indexed()
        families[names[id(parent)]].append(position)
    return families
