"""Depth-first search among listed columns, compiled. It branches on the blocks' binaries, by removing columns."""

from typing import NamedTuple

from pyomo_decomp.blocks.small.simplex import compiled, subroutine
from pyomo_decomp.core.problem import Indices, Vector
from pyomo_decomp.search.enumeration.simplex import Bases, Columns, copy_level, remove, solve

DONE, PAUSED, FOUND, FAILED = 0, 1, 2, 3
#: Strong branching tries so many candidates for so many pivots, each until it has been tried this often.
CANDIDATES, TRIAL_PIVOTS, RELIABLE = 8, 15, 4


class Binaries(NamedTuple):
    #: Those at 1 in each column.
    starts: Indices
    ones: Indices
    #: The block of each, and a row that it fills by itself, or -1.
    block: Indices
    filled_row: Indices
    #: The gains from pushing each down and up, for each unit, and how many those are. The last is their sum.
    gains: Vector
    trials: Vector


class Path(NamedTuple):
    """For each level: the binary that was branched on last, its value and the bound before, and whether it went up."""

    binary: Indices
    value: Vector
    bound: Vector
    went_up: Indices
    #: The present level, the work done, and the binaries' values.
    level: Indices
    work: Vector
    values: Vector
    #: Room for the best candidates, and one more.
    candidates: Indices
    scores: Vector


@subroutine
def _branch(columns: Columns, binaries: Binaries, bases: Bases, level: int, binary: int, is_up: bool) -> None:
    order, position, count = bases.order, bases.position, bases.counts[level]
    block, starts, rows, one_starts, ones = columns.block, columns.starts, columns.rows, binaries.starts, binaries.ones
    owner, row = binaries.block[binary], binaries.filled_row[binary] if is_up else -1
    for place in range(count - 1, -1, -1):
        column, leaves = order[place], False
        if block[column] == owner:
            for entry in range(one_starts[column], one_starts[column + 1]):
                leaves |= ones[entry] == binary
            leaves ^= is_up
        elif row >= 0 and block[column] >= 0:
            for entry in range(starts[column], starts[column + 1]):
                leaves |= rows[entry] == row
        if leaves:
            count -= 1
            remove(order, position, place, count)
    bases.counts[level] = count


@subroutine
def _record(binaries: Binaries, binary: int, way: int, value: float, gain: float) -> None:
    for place in (binary, len(binaries.block)):
        binaries.gains[way, place] += max(gain, 0.0) / max(abs(way - value), 0.01)
        binaries.trials[way, place] += 1


@subroutine
def _score(gains: Vector, trials: Vector, binary: int, value: float) -> float:
    score = 1.0
    for way in range(2):
        usual = (gains[way, -1] + 1e-9) / (trials[way, -1] + 1e-9)
        score *= abs(way - value) * (gains[way, binary] + 0.5 * usual) / (trials[way, binary] + 0.5) + 1e-6 * usual
    return score


@subroutine
def _choose(columns: Columns, binaries: Binaries, bases: Bases, path: Path, bound: float, cutoff: float) -> int:
    """By reliability branching; -1 if all binaries are whole."""
    level, values, gains, trials = path.level[0], path.values, binaries.gains, binaries.trials
    for binary in range(len(values)):
        values[binary] = 0.0
    for place in range(bases.basic.shape[1]):
        column = bases.basic[level, place]
        if column >= 0:
            for entry in range(binaries.starts[column], binaries.starts[column + 1]):
                values[binaries.ones[entry]] += bases.weights[level, place]
    candidates, scores = path.candidates, path.scores
    for rank in range(CANDIDATES + 1):
        candidates[rank], scores[rank] = -1, -1.0
    for binary in range(len(values)):
        if 1e-5 < values[binary] < 1 - 1e-5:
            rank, score = CANDIDATES, _score(gains, trials, binary, values[binary])
            while rank > 0 and score > scores[rank - 1]:
                candidates[rank], scores[rank] = candidates[rank - 1], scores[rank - 1]
                rank -= 1
            candidates[rank], scores[rank] = binary, score
    best, highest = -1, -1.0
    for rank in range(CANDIDATES):
        binary = candidates[rank]
        if binary < 0:
            break
        if min(trials[0, binary], trials[1, binary]) < RELIABLE:
            for way in range(2):
                copy_level(bases, level)
                _branch(columns, binaries, bases, level + 1, binary, way == 1)
                trial, _ = solve(columns, bases, level + 1, cutoff, TRIAL_PIVOTS, path.work)
                _record(binaries, binary, way, values[binary], min(trial, cutoff) - bound)
        known = _score(gains, trials, binary, values[binary])
        if known > highest:
            best, highest = binary, known
    return best


@compiled
def search(columns: Columns, binaries: Binaries, bases: Bases, path: Path, cutoff: float, most_work: float) -> int:
    """Go on from where it stopped. After `FOUND`, the cutoff must be below the cost of the path's `values`.

    A level goes up on the next one, and then down on its own.
    """
    while path.work[0] < most_work:
        level = path.level[0]
        bound, is_feasible = solve(columns, bases, level, cutoff, 50 * len(columns.sides), path.work)
        if path.binary[level] >= 0:
            gain = min(bound, cutoff) - path.bound[level]
            _record(binaries, path.binary[level], path.went_up[level], path.value[level], gain)
            path.binary[level] = -1
        if bound >= cutoff:
            if level == 0:
                return DONE
            level = path.level[0] = level - 1
        elif not is_feasible or level + 2 >= len(path.binary):
            return FAILED
        else:
            binary = _choose(columns, binaries, bases, path, bound, cutoff)
            if binary < 0:
                return FOUND
            copy_level(bases, level)
            for way in range(2):
                path.binary[level + way], path.went_up[level + way] = binary, way
                path.value[level + way], path.bound[level + way] = path.values[binary], bound
            level = path.level[0] = level + 1
        _branch(columns, binaries, bases, level, path.binary[level], path.went_up[level] == 1)
    return PAUSED
