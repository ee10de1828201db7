"""Split a net's transitions into subnets that share few places."""

from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.core.problem import Indices, Mask, entry_rows
from pyomo_decomp.petri.net import PetriNet, column_of
from pyomo_decomp.report.messages import some_names
from pyomo_decomp.structure.marks import Role

_MOST_TRIALS = 32


def given_subnets(net: PetriNet, subnets: Mapping[Hashable, Iterable[str]]) -> list[Hashable]:
    """The key of each transition's subnet."""
    owners: dict[int, Hashable] = {}
    for key, members in subnets.items():
        for transition in [members] if isinstance(members, str) else members:
            if (first := owners.setdefault(column_of(net, transition), key)) != key:
                raise InputError(f"Transition {transition!r} is in the subnets {first!r} and {key!r}: keep it in one.")
    if missing := [transition for column, transition in enumerate(net.transitions) if column not in owners]:
        raise InputError(f"Every transition needs a subnet, and there is none for {some_names(missing)}.")
    return [owners[column] for column in range(len(net.transitions))]


def natural_subnets(net: PetriNet) -> list[Hashable]:
    """A number for each transition: the parts into which the net falls without its busiest places.

    A part is connected, or strongly connected, which also cuts a line of cycles at the buffers between them.
    """
    if not net.transitions or not net.places:
        return list(range(len(net.transitions)))
    touches = _touches(net)
    degrees = np.diff(touches.indptr)
    limits = np.unique(degrees)[::-1]

    def difficulty(parts: Indices) -> float:
        # The largest subnet and the shared places each make an LP, whose effort grows faster than its size.
        return (np.bincount(parts).max() / len(parts)) ** 2 + 4 * _shared(touches, parts).mean() ** 2

    tried = limits[np.unique(np.linspace(0, len(limits) - 1, _MOST_TRIALS).astype(int))]
    splits = (_parts(net, degrees <= limit, connection) for limit in tried for connection in ("weak", "strong"))
    return list(min(splits, key=difficulty).tolist())


def subnets_of_places(net: PetriNet, owners: Sequence[Hashable]) -> dict[str, Hashable]:
    """The subnet that has each place to itself, or `COUPLING`. A place with no arcs goes with the first subnet."""
    touches, found = _touches(net), {}
    for row, place in enumerate(net.places):
        users = {owners[column] for column in touches.indices[touches.indptr[row] : touches.indptr[row + 1]]}
        found[place] = Role.COUPLING if len(users) > 1 else next(iter(users or owners), 0)
    return found


def _touches(net: PetriNet) -> sparse.csr_array:
    return net.pre.sign() + net.post.sign()


def _parts(net: PetriNet, kept: Mask, connection: str) -> Indices:
    _, parts = connected_components(
        sparse.block_array([[None, net.post[kept].T], [net.pre[kept], None]]), connection=connection
    )
    return np.unique(parts[: len(net.transitions)], return_inverse=True)[1]


def _shared(touches: sparse.csr_array, parts: Indices) -> Mask:
    rows, met = entry_rows(touches), parts[touches.indices]
    return np.bincount(rows[met != met[touches.indptr[rows]]], minlength=touches.shape[0]) > 0
