"""Branch-and-cut on the integer state equation, refined with traps and siphons.

The variables are the transitions' firing counts. A node is closed only by a proof of infeasibility that holds in exact
arithmetic. An integral solution guides a search for a firing sequence.
"""

import itertools
import math
from collections import Counter
from collections.abc import Generator, Iterable
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.petri.exact import Fractions, product
from pyomo_decomp.petri.firing import Limit
from pyomo_decomp.petri.program import Program
from pyomo_decomp.petri.search.bounds import PlaceBounds, lp_effort
from pyomo_decomp.petri.search.question import LONGEST_WITNESS, Answer, Question, Search
from pyomo_decomp.petri.search.refinements import Form, Inequality, Refinements, lattice_forms
from pyomo_decomp.petri.search.walks import follow_counts, without_loops

#: A row of the LP and its floor. Rows come in pairs, so that `row ^ 1` is the row's negative.
Condition = tuple[int, int]

MOST_NODES = 100_000
#: Branching on fractions need not end, so one path of the tree may do it only so often, and once more for each place.
_MOST_SPLITS = 40
#: How often one path may ask for other firing counts, after counts for which no sequence was found.
_MOST_DETOURS = 6
_TRIES_PER_SOLUTION = 4
#: A clause's hull is a weak cut with large coefficients if its places hold more than this.
_WIDEST_HULL = 10_000


@dataclass
class _Branching:
    """Conditions of which one must hold. The child at `position` also assumes that the earlier ones do not."""

    options: list[Condition]
    kind: str = "clause"
    position: int = 0
    #: The depths of the branchings above that the closed children's proofs rest on.
    blamed: set[int] = field(default_factory=set)

    def conditions(self) -> list[Condition]:
        return [*((row ^ 1, 1 - floor) for row, floor in self.options[: self.position]), self.options[self.position]]


def solve_state_equation(question: Question, bounds: PlaceBounds) -> Search[Answer]:
    """Find a firing sequence to the goal, or prove that the refined integer state equation has no solution there."""
    try:
        return (yield from _Tree(question, bounds).search())
    except (SubsolverError, OverflowError):
        # The net's numbers are too large for HiGHS, or for the 64-bit integers of the LP.
        return None


class _Tree:
    def __init__(self, question: Question, bounds: PlaceBounds) -> None:
        self._question, self._bounds, self._rules = question, bounds, question.rules
        self._refinements = Refinements(question.rules, question.start)
        # The first rows are the places' sides.
        change = bounds.net.incidence
        by_side = np.arange(2 * change.shape[0]).reshape(2, -1).T.ravel()
        self._program = Program(
            sparse.vstack([change, -change], format="csr")[by_side], reused=True, clock=question.clock
        )
        self._forms: list[Form] = [{} for _ in question.start]
        for transition, changes in enumerate(self._rules.changes):
            for place, amount in changes:
                self._forms[place][transition] = amount
        self._divisors = [math.gcd(*form.values()) or 1 for form in self._forms]
        self._loaded, self._rows = len(self._forms), dict[frozenset[tuple[int, int]], int]()
        #: The floors that hold at every node.
        self._cuts: dict[int, int] = {}
        self._path: list[_Branching] = []
        #: The goal's clauses, then the refinements found so far. `_unhulled` lists those of the goal without a cut.
        self._clauses: list[list[Condition]] = []
        self._unhulled: dict[int, list[Limit]] = {}
        self._lattice: list[Form] | None = None
        #: False once a node has been dropped without a proof.
        self._is_exhaustive = True

    def search(self) -> Search[Answer]:
        for side, floor in enumerate(self._bounds.floors):
            if floor > -math.inf:
                self._cut(self._on_marking(Limit(side // 2, 1 - 2 * (side % 2), int(floor))))
        for clause in self._question.goal:
            if len(clause) > 1:
                self._unhulled[len(self._clauses)] = clause
            self._learn([self._on_marking(limit) for limit in clause])
        for _ in range(MOST_NODES):
            yield 2 * lp_effort(self._bounds.net) + 1e-6 * (len(self._forms) + len(self._path))
            floors = self._floors()
            outcome: Answer | Fractions | set[int] | None = self._solve(floors)
            if isinstance(outcome, Fractions):
                outcome = yield from self._separate(outcome, floors)
            if isinstance(outcome, Answer):
                return outcome
            if isinstance(outcome, set) and not self._backjump(outcome):
                proof = "the integer state equation, refined with traps and siphons,"
                return Answer(None, proof) if self._is_exhaustive else None
        return None

    def _floors(self) -> dict[int, tuple[int, int]]:
        """Return each enforced row's floor at this node, and the depth that set it, which is -1 for a cut."""
        floors = {row: (floor, -1) for row, floor in self._cuts.items()}
        for depth, branching in enumerate(self._path):
            for row, floor in branching.conditions():
                floor = self._rounded(row, floor)
                if row not in floors or floor > floors[row][0]:
                    floors[row] = floor, depth
        return floors

    def _solve(self, floors: dict[int, tuple[int, int]]) -> Fractions | set[int]:
        """Return the fewest firings at this node, or the depths of the branchings that make it infeasible."""
        for row, (floor, depth) in floors.items():
            if row ^ 1 in floors and floor + floors[row ^ 1][0] > 0:
                return {depth, floors[row ^ 1][1]}
            if floor > 0 and not self._forms[row // 2]:
                return {depth}
        self._load_new_rows()
        query, rows = self._program.query(), list(floors)
        query.enforced[:] = False
        query.enforced[rows] = True
        query.floor[rows] = [floor for floor, _ in floors.values()]
        if (found := self._program.solve(query)) is not None:
            return found
        if self._program.conflict is None:
            return self._dropped()
        return {floors[row][1] for row in np.flatnonzero(self._program.conflict).tolist()}

    def _separate(self, point: Fractions, floors: dict[int, tuple[int, int]]) -> Search[Answer | set[int]]:
        """Cut the point off or branch on it, and return `None`. Or return a witness, or close the node."""
        scale, activities = point.denominator, product(self._program.matrix, point.numerators).tolist()
        counts = {at: count for at, count in enumerate(point.numerators.tolist()) if count}
        broken = [
            position
            for position, clause in enumerate(self._clauses)
            if all(activities[row] < floor * scale for row, floor in clause)
        ]
        if unhulled := [self._unhulled.pop(position) for position in broken if position in self._unhulled]:
            for clause in unhulled:
                yield from self._cut_by_hull(clause)
            return None
        if broken:
            self._branch_on_clause([self._clauses[position] for position in broken], activities, scale, floors)
            return None
        yield 1e-5 * (len(self._rules.places) + len(self._rules.transitions))
        if (refinement := self._refinement(counts, activities, scale)) is not None:
            self._learn(
                [self._on_counts(inequality) for inequality in refinement if inequality[0] or inequality[1] <= 0]
            )
            return None
        if any(count % scale for count in counts.values()):
            return (yield from self._branch_on_fraction(counts, activities, scale))
        return (yield from self._realise({transition: count // scale for transition, count in counts.items()}))

    def _branch_on_clause(
        self, clauses: list[list[Condition]], activities: list[int], scale: int, floors: dict[int, tuple[int, int]]
    ) -> None:
        """Take the clause with the fewest options left at this node, and try its nearest option first."""

        def is_open(option: Condition) -> bool:
            return option[0] ^ 1 not in floors or option[1] + floors[option[0] ^ 1][0] <= 0

        clause = min(clauses, key=lambda each: sum(map(is_open, each)))
        self._path.append(_Branching(sorted(clause, key=lambda option: option[1] * scale - activities[option[0]])))

    def _refinement(self, counts: Form, activities: list[int], scale: int) -> list[Inequality] | None:
        start, capacities = self._question.start, self._rules.capacities
        empty = {2 * place for place, tokens in enumerate(start) if tokens * scale + activities[2 * place] == 0}
        empty |= {2 * at + 1 for at, most in capacities.items() if (most - start[at]) * scale == activities[2 * at]}
        return (
            self._refinements.trap(empty, counts, is_local=False)
            or self._refinements.siphon(counts)
            or self._refinements.trap(empty, counts, is_local=True)
        )

    def _branch_on_fraction(self, counts: Form, activities: list[int], scale: int) -> Search[set[int]]:
        """Make the marking integral first, then its coordinates in the lattice, then the firing counts."""
        if self._depth("fraction") > _MOST_SPLITS + len(self._rules.places):
            return self._dropped()
        for row in range(0, 2 * len(self._rules.places), 2):
            if activities[row] % scale:
                self._split(row, activities[row] // scale)
                return None
        if self._lattice is None:
            self._lattice = yield from lattice_forms(self._rules)
        for form in (*self._lattice, *({transition: 1} for transition in counts)):
            if (value := sum(factor * counts.get(transition, 0) for transition, factor in form.items())) % scale:
                self._split(self._row(form), value // scale)
                break
        return None

    def _split(self, row: int, below: int) -> None:
        self._path.append(_Branching([(row ^ 1, -below), (row, below + 1)], "fraction"))

    def _realise(self, counts: Form) -> Search[Answer | set[int]]:
        """Look for an order of the firings. Failing that, ask for more help for the stuck ones, or for fewer."""
        rules, is_short = self._rules, sum(counts.values()) <= LONGEST_WITNESS
        most_steps, end = LONGEST_WITNESS // 10 if is_short else 10 * len(counts), list(self._question.start)
        for transition, count in counts.items():
            for place, change in rules.changes[transition]:
                end[place] += count * change
        # An order is easier to find backwards if the last firings leave little choice. The last try runs forwards.
        for number, is_forwards in itertools.product(range(_TRIES_PER_SOLUTION), (False, True)):
            origin = (rules, self._question.start) if is_forwards else (rules.backwards, end)
            player, left = yield from follow_counts(*origin, counts, number, most_steps)
            if not left:
                steps = yield from without_loops(rules, player.steps if is_forwards else player.steps[::-1])
                return Answer(steps) if self._question.accepts(steps) else self._dropped()
        if self._depth("detour") == _MOST_DETOURS:
            return self._dropped()
        # The firings may have an order that the tries missed, so the tree no longer proves anything.
        self._is_exhaustive = False
        unmet = {limit.side for each in left for limit in rules.limits[each] if not limit.holds(player.tokens)}
        helpers = {helper for side in unmet for helper in rules.helpers[side]} - left.keys()
        more = dict.fromkeys(helpers, 1), 1 + sum(counts.get(helper, 0) for helper in helpers)
        fewer = dict.fromkeys(left, -1), 1 - sum(counts[transition] for transition in left)
        self._path.append(_Branching([self._on_counts(more), self._on_counts(fewer)], "detour"))
        return None

    def _cut_by_hull(self, clause: list[Limit]) -> Generator[float, None, None]:
        """Add the convex hull of a clause within its places' bounds.

        Each limit's term runs from 0 at the far bound of its place to 1 where it holds, so the terms sum to 1 or more.
        """
        spans = []
        for limit in clause:
            least = self._bounds.floors[limit.side] if limit.sign > 0 else -(yield from self._bounds.most(limit.place))
            if least > -math.inf:
                self._cut(self._on_marking(limit._replace(floor=int(least))))
            if not 0 < limit.floor - least <= _WIDEST_HULL:
                return
            spans.append(limit.floor - int(least))
        common = min(math.lcm(*spans), _WIDEST_HULL)
        form, floor = Counter[int](), common
        for (place, sign, bound), span in zip(clause, spans, strict=True):
            weight = -(-common // span)
            floor += weight * (bound - span - sign * self._question.start[place])
            form.update({transition: weight * sign * change for transition, change in self._forms[place].items()})
        self._cut(self._on_counts(({transition: factor for transition, factor in form.items() if factor}, floor)))
        yield 1e-6 * len(form)

    def _backjump(self, blamed: set[int]) -> bool:
        """Go to the next child of the deepest branching that is to blame. Return whether there is one."""
        while self._path:
            depth, branching = len(self._path) - 1, self._path[-1]
            if depth in blamed:
                branching.blamed |= blamed - {depth}
                branching.position += 1
                if branching.position < len(branching.options):
                    return True
                blamed = branching.blamed
            self._path.pop()
        return False

    def _dropped(self) -> set[int]:
        self._is_exhaustive = False
        return set(range(len(self._path)))

    def _depth(self, kind: str) -> int:
        return sum(branching.kind == kind for branching in self._path)

    def _learn(self, clause: list[Condition]) -> None:
        if len(clause) > 1:
            self._clauses.append(clause)
        else:
            self._cut(clause[0] if clause else self._on_counts(({}, 1)))

    def _cut(self, condition: Condition) -> None:
        row, floor = condition[0], self._rounded(*condition)
        self._cuts[row] = max(floor, self._cuts.get(row, floor))

    def _rounded(self, row: int, floor: int) -> int:
        """Round a floor up to a multiple of the greatest common divisor of its row."""
        return floor + -floor % self._divisors[row // 2]

    def _on_marking(self, limit: Limit) -> Condition:
        return limit.side, limit.floor - limit.sign * self._question.start[limit.place]

    def _on_counts(self, inequality: Inequality) -> Condition:
        return self._row(inequality[0]), inequality[1]

    def _row(self, form: Form) -> int:
        if (key := frozenset(form.items())) not in self._rows:
            self._rows[frozenset((transition, -factor) for transition, factor in key)] = 2 * len(self._forms) + 1
            self._rows[key] = 2 * len(self._forms)
            self._forms.append(form)
            self._divisors.append(math.gcd(*form.values()) or 1)
        return self._rows[key]

    def _load_new_rows(self) -> None:
        if new := self._forms[self._loaded :]:
            self._program.add_rows(_paired_rows(new, len(self._rules.transitions)))
            self._loaded = len(self._forms)


def _paired_rows(forms: Iterable[Form], columns: int) -> sparse.csr_array:
    """Return a matrix with each form, followed by its negative."""
    rows = [(form, sign) for form in forms for sign in (1, -1)]
    factors = np.array([sign * factor for form, sign in rows for factor in form.values()], dtype=np.int64)
    indices = np.array([transition for form, _ in rows for transition in form], dtype=np.int64)
    starts = np.cumsum([0, *(len(form) for form, _ in rows)])
    return sparse.csr_array((factors, indices, starts), shape=(len(rows), columns))
