"""Interval arithmetic. An interval is a pair of its least and its greatest value, which may be infinite."""

import math

Interval = tuple[float, float]
ALL: Interval = (-math.inf, math.inf)


def times(left: Interval, right: Interval) -> Interval:
    # An infinite end is never attained, so its product with zero is zero.
    corners = [a * b if a and b else 0.0 for a in left for b in right]
    return min(corners), max(corners)


def plus(left: Interval, right: Interval) -> Interval:
    low, high = left[0] + right[0], left[1] + right[1]
    return -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high


def power(base: Interval, exponent: float) -> Interval:
    """Return the range of the power where it is defined. A fractional power is undefined for a negative base."""
    low, high = base
    if not float(exponent).is_integer():
        low, high = max(low, 0.0), max(high, 0.0)
    if low >= 0:
        ends = _power(low, exponent), _power(high, exponent)
        return min(ends), max(ends)
    sign = -1.0 if exponent % 2 else 1.0
    mirrored = times((sign, sign), power((max(-high, 0.0), -low), exponent))
    if high <= 0:
        return mirrored
    positive = power((0.0, high), exponent)
    return min(mirrored[0], positive[0]), max(mirrored[1], positive[1])


def exp(argument: Interval) -> Interval:
    return _power(math.e, min(argument[0], 700.0)), _power(math.e, argument[1])


def log(argument: Interval) -> Interval:
    low, high = (math.log(end) if end > 0 else -math.inf for end in argument)
    return low, high


def _power(base: float, exponent: float) -> float:
    try:
        return math.pow(base, exponent)
    except (OverflowError, ValueError):
        return math.inf
