"""Calls of METIS. This file also runs by itself, in a process of its own."""

from typing import Any


def part_graph(starts: Any, neighbours: Any, part_counts: list[int]) -> list[Any]:
    """For each number of parts, the part of each node."""
    import numpy as np
    import pymetis

    adjacency = pymetis.CSRAdjacency(starts.astype(np.int64), neighbours.astype(np.int64))
    splits = (
        pymetis.part_graph(parts, adjacency, options=pymetis.Options(seed=0, ufactor=200)) for parts in part_counts
    )
    return [np.array(split.vertex_part, dtype=np.int32) for split in splits]
