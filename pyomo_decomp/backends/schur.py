"""An LP's augmented system solved by blocks, which meet only in the Schur complement of the border."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_decomp.backends.multifrontal import DenseFactors, PartialFactors
from pyomo_decomp.backends.ordering import Ordering
from pyomo_decomp.core.partition import BORDER, NONE, common_label
from pyomo_decomp.core.problem import Indices, Vector, entry_rows

InParallel = Callable[[Sequence[Callable[[], Any]]], list[Any]]

#: The number of stacks follows from the work, never from the threads, so that the rounding is the same on any machine.
MOST_STACKS, WORK_A_STACK = 8, 1e8
#: The border's dense factors may add this share to the work before fewer stacks are tried.
BORDER_SHARE = 0.25
#: A stack takes in so many layers of the border around it. The lines beyond them join the last stack.
MOST_LAYERS = 40


def in_turn(calls: Sequence[Callable[[], Any]]) -> list[Any]:
    return [call() for call in calls]


@dataclass(frozen=True, eq=False)
class Stacks:
    """Neighbouring blocks are factorised together, with the part of the border that meets no others."""

    ordering: Ordering
    #: For each line; `BORDER` for those of the Schur complement.
    labels: Indices
    count: int

    @classmethod
    def whole(cls, ordering: Ordering) -> "Stacks":
        return cls(ordering, np.zeros(len(ordering.order), dtype=int), 1)

    @classmethod
    def of(cls, ordering: Ordering, blocks: Indices) -> "Stacks":
        """`blocks` has one for each line, or a negative number."""
        count = MOST_STACKS
        while count > 2 and count * WORK_A_STACK > ordering.operations:
            count //= 2
        while True:
            stacks = cls(ordering, stacked(ordering, blocks, count), count)
            if count == 2 or stacks.border_operations <= BORDER_SHARE * ordering.operations / count:
                return stacks
            count = 2

    @property
    def border_operations(self) -> float:
        size = float((self.labels < 0).sum())
        return size**3 / 6 + 20 * self.count * size**2


def stacked(ordering: Ordering, blocks: Indices, count: int) -> Indices:
    """Return each line's stack among `count` of equal work, or `BORDER` for the lines that meet several."""
    blocks = blocks.clip(BORDER)
    work = np.bincount(blocks[ordering.order] + 1, ordering.work)[1:]
    stack_of_block = (count * (np.cumsum(work) - work / 2) / max(work.sum(), 1.0)).astype(int).clip(max=count - 1)
    labels = np.append(stack_of_block, BORDER)[blocks]
    waiting = np.flatnonzero(labels < 0)
    for layer in range(MOST_LAYERS + 1):
        near = ordering.graph[waiting]
        owners = entry_rows(near)
        met = common_label(owners, labels[near.indices], len(waiting))
        if layer == MOST_LAYERS or not (met >= 0).any():
            labels[waiting[(met == NONE) | (met == count - 1)]] = count - 1
            break
        labels[waiting] = met.clip(BORDER)
        own, other = labels[waiting[owners]], labels[near.indices]
        labels[waiting[owners[(other >= 0) & (own > other)]]] = BORDER
        waiting = waiting[met == NONE]
    return labels


class SchurSystem:
    """Vectors have a slot for each line: stack after stack, and then the border.

    After each stack come spare slots, in which it adds up its part of the border's right-hand side.
    """

    def __init__(self, stacks: Stacks, graph: sparse.csr_array, in_parallel: InParallel) -> None:
        """`graph` has the pattern of the ordering's."""
        order, self._in_parallel = stacks.ordering.order, in_parallel
        labels = stacks.labels[order]
        border = order[labels < 0]
        insides = [lines for stack in range(stacks.count) if len(lines := order[labels == stack])]
        planned = in_parallel([partial(_planned, graph, lines, border) for lines in insides])
        self._parts: list[tuple[Indices, PartialFactors]] = [(met, factors) for _, met, factors in planned]
        starts = np.cumsum([0] + [len(factors.order) for _, factors in self._parts])
        self.size = int(starts[-1]) + len(border)
        #: The slots of each stack's own lines, and last those of the border.
        self.spans = [(int(start), int(start) + len(lines)) for start, lines in zip(starts, insides, strict=False)]
        self.spans.append((int(starts[-1]), self.size))
        #: Of each line.
        self.slots = np.empty(len(order), dtype=np.int32)
        for (start, end), lines in zip(self.spans, [*(lines for lines, _, _ in planned), border], strict=True):
            self.slots[lines] = np.arange(start, end)
        self._border = DenseFactors(graph[border][:, border])
        lines = np.full(self.size, len(order))
        lines[self.slots] = np.arange(len(order))
        padded = sparse.csr_array(
            (graph.data, graph.indices, np.append(graph.indptr, graph.nnz)), (len(order) + 1,) * 2
        )
        rows = padded[lines]
        #: The graph by slots; and its row starts, columns and entries for the compiled loops.
        self.matrix = sparse.csr_array(
            (rows.data, self.slots[rows.indices], rows.indptr.astype(np.int32)), (self.size,) * 2
        )
        self.rows = self.matrix.indptr.view(np.uint32), self.matrix.indices.view(np.uint32), self.matrix.data

    def each(self, work: Callable[[int], Any]) -> list[Any]:
        """For each span, by its number."""
        return self._in_parallel([partial(work, span) for span in range(len(self.spans))])

    def factorise(self, diagonal: Vector, signs: Vector) -> None:
        """The diagonal is zero in the spare slots."""
        calls = [
            partial(factors.factorise, self._of_part(part, diagonal), self._of_part(part, signs))
            for part, (_, factors) in enumerate(self._parts)
        ]
        self._in_parallel(calls)
        border = slice(*self.spans[-1])
        self._in_parallel([partial(self._border.factorise, diagonal[border], signs[border], self._parts)])

    def solve(
        self,
        vector: Vector,
        before: Callable[[int], Any] = lambda _: None,
        after: Callable[[int], Any] = lambda _: None,
    ) -> list[Any]:
        """In place. `before` may fill a span and `after` read it, on the thread that solves it. Return the replies."""
        parts, border = self._parts, vector[slice(*self.spans[-1])]
        views = [self._of_part(part, vector) for part in range(len(parts))]

        def forward(span: int) -> None:
            before(span)
            if span < len(parts):
                views[span][parts[span][1].inside :] = 0.0
                parts[span][1].forward(views[span])

        def backward(span: int) -> Any:
            if span < len(parts):
                parts[span][1].backward(views[span])
            return after(span)

        self.each(forward)
        for (met, factors), view in zip(parts, views, strict=True):
            border[met] += view[factors.inside :]
        self._border.solve(border)
        # Before any thread starts, since `after` may change the border while another stack is still to read it.
        for (met, factors), view in zip(parts, views, strict=True):
            view[factors.inside :] = border[met]
        return self.each(backward)

    def _of_part(self, part: int, vector: Vector) -> Vector:
        return vector[self.spans[part][0] : self.spans[part + 1][0]]


def _planned(graph: sparse.csr_array, lines: Indices, border: Indices) -> tuple[Indices, Indices, PartialFactors]:
    """A stack's lines in the order of its factors, the places in the border of the lines that it meets, and those."""
    own, is_met = graph[lines], np.zeros(graph.shape[0], dtype=bool)
    is_met[own.indices] = True
    met = np.flatnonzero(is_met[border])
    local = np.empty(graph.shape[0], dtype=np.int32)
    local[np.append(lines, border[met])] = np.arange(len(lines) + len(met))
    own = sparse.csr_array((own.data, local[own.indices], own.indptr), shape=(len(lines), len(lines) + len(met)))
    seams = own[:, len(lines) :].T.tocsr()
    seams.resize(len(met), own.shape[1])
    factors = PartialFactors(sparse.vstack([own, seams], format="csr"), len(lines))
    return lines[factors.order[: len(lines)]], met, factors
