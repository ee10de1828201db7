"""The compiled loop of the exploration. It calls no other compiled function, so that Python can run it too."""

from typing import Any

import numpy as np

from pyomo_decomp.backends.jit import cached_jit

#: Why the loop returned.
PAUSED, COMPLETE, FOUND, NO_ROOM, OVERFLOW = range(5)
#: The entries of `counts`: markings stored, expanded and entered in the hash table, then edges and operations.
STORED, EXPANDED, INDEXED, EDGES, WORK = range(5)
#: How many of a marking's unmet clauses are tried as the seed of its stubborn set.
_MOST_SEEDS = 6
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def hash_of(words: list[int]) -> int:
    """Return the hash that `expand` computes for a packed marking."""
    mixed = mixer = int(_MIXER)
    for word in words:
        mixed = (mixed ^ word) * mixer % 2**64
        mixed ^= mixed >> 32
    return mixed * mixer % 2**64 >> 33


@cached_jit()
def expand(net: Any, goal: Any, stubborn: Any, layout: Any, store: Any, graph: Any, counts: Any, most_work: int) -> int:
    """Expand stored markings in breadth-first order, for about `most_work` operations.

    The tuples of arrays are those of `Exploration`. From each marking, only the enabled transitions of a stubborn set
    are fired. Edges are recorded if `graph` has room for any.
    """
    limit_starts, limits, change_starts, changes = net
    clause_starts, literals = goal
    member_starts, members, seed_starts, seeds, conflict_starts, conflicts, is_unreduced = stubborn
    words, shifts, largest = layout
    packed, hashes, parents, table = store
    edge_starts, edges = graph
    places, transitions, width = len(words), len(limit_starts) - 1, packed.shape[1]
    mask, work, status = len(table) - 1, 0, PAUSED

    while counts[INDEXED] < counts[STORED] and work < most_work:
        slot = hashes[counts[INDEXED]] & mask
        while table[slot] >= 0:
            slot = (slot + 1) & mask
        table[slot] = counts[INDEXED]
        counts[INDEXED] += 1
        work += 20

    tokens, successor = np.zeros(places, np.int64), np.zeros(width, np.int64)
    # A transition or group belongs to the set that is being built if its entry equals `stamp`.
    in_set, is_queued = np.zeros(transitions, np.int64), np.zeros(len(member_starts), np.int64)
    queue = np.zeros(len(member_starts), np.int64)
    trial, chosen, stamp = np.zeros(transitions, np.int64), np.zeros(transitions, np.int64), 0
    while work < most_work:
        state = counts[EXPANDED]
        if state == counts[STORED]:
            status = COMPLETE
            break
        if counts[STORED] + transitions >= len(hashes) or 0 < len(edges) < counts[EDGES] + transitions:
            status = NO_ROOM
            break
        for place in range(places):
            tokens[place] = (packed[state, words[place]] >> shifts[place]) & largest[place]
        work += 1 + places

        fewest, tried = transitions + 1, 0
        for clause in range(len(clause_starts) - 1):
            is_met = False
            for at in range(clause_starts[clause], clause_starts[clause + 1]):
                work += 1
                if literals[at, 1] * tokens[literals[at, 0]] >= literals[at, 2]:
                    is_met = True
                    break
            if is_met:
                continue
            stamp += 1
            head, tail, size = 0, 0, 0
            for at in range(seed_starts[clause], seed_starts[clause + 1]):
                is_queued[seeds[at]], queue[tail] = stamp, seeds[at]
                tail += 1
            while head < tail and size < fewest:
                group = queue[head]
                head += 1
                for position in range(member_starts[group], member_starts[group + 1]):
                    transition = members[position]
                    work += 1
                    if in_set[transition] == stamp:
                        continue
                    in_set[transition] = stamp
                    # A disabled transition brings in the helpers of one unmet limit, preferably few or known ones.
                    scapegoat, least = -1, transitions + 1
                    for at in range(limit_starts[transition], limit_starts[transition + 1]):
                        work += 1
                        if limits[at, 1] * tokens[limits[at, 0]] < limits[at, 2]:
                            side = 2 * limits[at, 0] + (1 if limits[at, 1] < 0 else 0)
                            added = 0 if is_queued[side] == stamp else member_starts[side + 1] - member_starts[side]
                            if added < least:
                                scapegoat, least = side, added
                    if scapegoat < 0:
                        trial[size] = transition
                        size += 1
                        for at in range(conflict_starts[transition], conflict_starts[transition + 1]):
                            work += 1
                            if is_queued[conflicts[at]] != stamp:
                                is_queued[conflicts[at]], queue[tail] = stamp, conflicts[at]
                                tail += 1
                    elif least > 0:
                        is_queued[scapegoat], queue[tail] = stamp, scapegoat
                        tail += 1
            if size < fewest:
                fewest, trial, chosen = size, chosen, trial
            tried += 1
            if fewest <= 1 or tried == _MOST_SEEDS or is_unreduced:
                break
        if not tried:
            status = FOUND
            break

        for position in range(fewest):
            transition = chosen[position]
            for word in range(width):
                successor[word] = packed[state, word]
            for at in range(change_starts[transition], change_starts[transition + 1]):
                place, change = changes[at, 0], changes[at, 1]
                if change > largest[place] - tokens[place]:
                    counts[WORK] += work
                    return OVERFLOW
                successor[words[place]] += change << shifts[place]
            mixed = _MIXER
            for word in range(width):
                mixed = (mixed ^ np.uint64(successor[word])) * _MIXER
                mixed ^= mixed >> np.uint64(32)
            code = np.int64((mixed * _MIXER) >> np.uint64(33))
            slot = code & mask
            while table[slot] >= 0:
                is_same = hashes[table[slot]] == code
                for word in range(width if is_same else 0):
                    is_same = is_same and packed[table[slot], word] == successor[word]
                if is_same:
                    break
                slot = (slot + 1) & mask
            if table[slot] < 0:
                new = counts[STORED]
                for word in range(width):
                    packed[new, word] = successor[word]
                table[slot], hashes[new], parents[new, 0], parents[new, 1] = new, code, state, transition
                counts[STORED] = counts[INDEXED] = new + 1
            if len(edges):
                edges[counts[EDGES], 0], edges[counts[EDGES], 1] = table[slot], transition
                counts[EDGES] += 1
            # A look-up usually misses the processor's cache.
            work += 20 + 3 * width + change_starts[transition + 1] - change_starts[transition]
        counts[EXPANDED] = state + 1
        edge_starts[state + 1] = counts[EDGES]
    counts[WORK] += work
    return status
