"""Deadlock and reachability: whether the net can reach a marking of a given kind."""

from contextlib import suppress

from scipy import sparse

from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.solution import Halt
from pyomo_decomp.petri.findings import INCONCLUSIVE, Certificate, Finding
from pyomo_decomp.petri.firing import Limit, Marking, fire, rules_of
from pyomo_decomp.petri.ledger import Ledger, as_row
from pyomo_decomp.petri.net import Counts, PetriNet, tokens_of
from pyomo_decomp.petri.program import Program
from pyomo_decomp.petri.search.bounds import PlaceBounds
from pyomo_decomp.petri.search.exploration import explore
from pyomo_decomp.petri.search.question import (
    DEFAULT_TIME_LIMIT,
    LONGEST_WITNESS,
    Answer,
    Question,
    clock_for,
    disabling,
    in_turns,
    result_of,
    witness,
)
from pyomo_decomp.petri.search.state_equation import solve_state_equation
from pyomo_decomp.petri.search.walks import random_walks

#: The exploration works alone for this effort, so that a small net gets a shortest witness.
EXPLORATION_HEAD_START = 0.01
EVENT_GRAPH_PROOF = "every cycle of the event graph holds a token"


def check_deadlock(net: PetriNet, *, time_limit: float | None = DEFAULT_TIME_LIMIT) -> Finding:
    """Return "can deadlock", "deadlock-free" or "inconclusive", within `time_limit` seconds.

    With "can deadlock", `.witness` is a firing sequence after which no transition is enabled.
    """
    clock = clock_for(time_limit)
    if net.omitted:
        return undecided(net, clock)
    if net.transitions and is_live_event_graph(net):
        return Finding("deadlock-free", f"{EVENT_GRAPH_PROOF}.")
    rules = rules_of(net)
    question = Question(rules, rules.start, disabling(rules, range(len(net.transitions))), clock)
    if (answer := _answer(net, question)) is None:
        return undecided(net, clock, question.overlong)
    if answer.steps is None:
        return Finding("deadlock-free", f"{answer.proof} rules out a deadlock.")
    firings = _replayed(net, question, witness(rules, answer.steps))
    return Finding("can deadlock", f"no transition is enabled {moment_after(firings)}.", witness=firings)


def check_reachability(
    net: PetriNet, marking: Marking, *, covering: bool = False, time_limit: float | None = DEFAULT_TIME_LIMIT
) -> Finding:
    """Return "reachable", "unreachable" or "inconclusive", within `time_limit` seconds.

    Places left out of `marking` are empty. With `covering`, the question is about any marking with at least these
    tokens. With "reachable", `.witness` is a firing sequence that leads there. "unreachable" has a `.certificate` if
    a weighted sum of the places proves it; its weights may be negative only without `covering`.
    """
    clock, wanted = clock_for(time_limit), tokens_of(net, marking)
    with suppress(Halt, SubsolverError):
        if (certificate := _separating_weights(net, wanted, covering, clock)) is not None:
            return Finding("unreachable", "a weighted sum that no firing raises would have to rise.", certificate)
    rules, counts = rules_of(net), list(enumerate(wanted.tolist()))
    goal = [[Limit(place, 1, tokens)] for place, tokens in counts if tokens]
    goal += [] if covering else [[Limit(place, -1, -tokens)] for place, tokens in counts]
    question = Question(rules, rules.start, goal, clock)
    answer = _answer(net, question)
    if answer is not None and answer.steps is None:
        return Finding("unreachable", f"{answer.proof} rules the marking out.")
    if answer is None or answer.steps is None or net.omitted:
        return undecided(net, clock, question.overlong)
    firings = _replayed(net, question, witness(rules, answer.steps))
    return Finding("reachable", f"the net holds these tokens {moment_after(firings)}.", witness=firings)


def is_live_event_graph(net: PetriNet) -> bool:
    if net.inhibitors.nnz or not Ledger(net).is_event_graph:
        return False
    rules = rules_of(net)
    return not rules.never_enabled(rules.start)


def undecided(net: PetriNet, clock: Clock, overlong: int | None = None) -> Finding:
    """Return the verdict "inconclusive", with its cause."""
    if net.omitted:
        reason = f"the net was read without its {' and '.join(net.omitted)}, which may forbid some firings."
    elif overlong is not None:
        reason = f"the sequence found has {overlong:,} firings, and a witness may have {LONGEST_WITNESS:,}."
    elif not clock.remaining:
        reason = "neither a witness nor a proof was found within the time limit."
    else:
        reason = "the net has too many markings to explore, and no other method found a witness or a proof."
    return Finding(INCONCLUSIVE, reason)


def moment_after(firings: list[str]) -> str:
    if not firings:
        return "at the start"
    return f"after {', '.join(firings)}" if len(firings) <= 12 else f"after {len(firings):,} firings"


def _answer(net: PetriNet, question: Question) -> Answer | None:
    searches = (
        explore(question),
        solve_state_equation(question, PlaceBounds(net, question.clock)),
        random_walks(question),
    )
    return result_of(in_turns(*searches, head_start=EXPLORATION_HEAD_START), question.clock)


def _replayed(net: PetriNet, question: Question, firings: list[str]) -> list[str]:
    if not question.is_met(list(fire(net, firings).values())):
        raise AssertionError("A witness does not lead to the marking that it is meant to.")
    return firings


def _separating_weights(net: PetriNet, tokens: Counts, covering: bool, clock: Clock) -> Certificate | None:
    """Return weights whose sum no firing raises, and which is higher at the marking than at the start."""
    ledger, places = Ledger(net), len(net.places)
    wanted = ledger.accounts(tokens)
    if covering:
        wanted[places:] = 0
    matrix = sparse.vstack([ledger.losses, as_row(wanted - ledger.start)], format="csr")
    # A second column for each place holds the negative part of its weight.
    program = Program(sparse.hstack([matrix, -matrix[:, :places]]), clock=clock)
    query = program.nonzero_query()
    query.usable[ledger.size :] = not covering
    if (found := program.solve(query)) is None:
        return None
    weights = found.numerators[: ledger.size].copy()
    weights[:places] -= found.numerators[ledger.size :]
    return ledger.certificate(weights)
