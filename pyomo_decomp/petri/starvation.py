"""Proofs by LP that a net is not live. They also hold for a net with further conditions on its firings."""

from contextlib import suppress

import numpy as np
from scipy import sparse

from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.petri.attainable import Attainable
from pyomo_decomp.petri.exact import product
from pyomo_decomp.petri.findings import Finding
from pyomo_decomp.petri.ledger import Ledger, as_row, ones
from pyomo_decomp.petri.local import LocalProgram, LocalQuery
from pyomo_decomp.petri.net import PetriNet
from pyomo_decomp.petri.parts import independent_parts
from pyomo_decomp.petri.program import Program
from pyomo_decomp.petri.search.bounds import lp_effort
from pyomo_decomp.petri.search.question import Search


def starvation(net: PetriNet, clock: Clock) -> Search[Finding]:
    """Find non-negative weights of which a transition needs more than the net starts with, or uses some up."""
    for search in (_starved_transition, _draining_transition):
        for part in independent_parts(net):
            with suppress(SubsolverError):
                if (finding := (yield from search(part, Ledger(part), clock))) is not None:
                    return finding
    return None


def _starved_transition(net: PetriNet, ledger: Ledger, clock: Clock) -> Search[Finding]:
    count = len(net.transitions)
    # The last column is at least the initial value. One row at a time asks that a transition need more than that.
    blocks = [[ledger.losses, None], [-as_row(ledger.start), ones(1, 1)], [ledger.needs, -ones(count, 1)]]
    asking = range(count + 1, 2 * count + 1)
    program = LocalProgram(sparse.block_array(blocks), np.ones(ledger.size + 1, dtype=np.int64), asking, clock)
    needs, attainable = ledger.needs.tocoo(), Attainable(ledger, clock)
    for column in np.unique(needs.row[needs.data > ledger.start[needs.col]]).tolist():
        if attainable.enables(column):
            continue
        yield lp_effort(net)
        if (found := program.solve(LocalQuery(floor={asking[column]: 1}), insist=False)) is not None:
            transition = net.transitions[column]
            return Finding(
                "not live", f"{transition} can never fire.", ledger.certificate(found.numerators), transition
            )
    return None


def _draining_transition(net: PetriNet, ledger: Ledger, clock: Clock) -> Search[Finding]:
    yield lp_effort(net)
    count = len(net.transitions)
    # A further column for each transition is at most what it takes from the value, and they may not all be zero.
    drains = -sparse.eye_array(count, dtype=np.int64)
    program = Program(sparse.block_array([[ledger.losses, drains], [None, ones(1, count)]]), clock=clock)
    found = program.solve(program.nonzero_query(), insist=False)
    if found is None:
        return None
    weights = found.numerators[: ledger.size]
    transition = net.transitions[np.flatnonzero(product(ledger.losses, weights))[0]]
    return Finding("not live", f"{transition} can fire only finitely often.", ledger.certificate(weights), transition)
