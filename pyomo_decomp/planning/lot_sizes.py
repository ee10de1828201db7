"""The sizes that a lot may have. `terms` is the product for what is made, and the supplier's row for what is bought."""

import math
from typing import Any


def multiple_of(terms: Any, product: Any) -> float:
    return terms.lot_multiple or float(product.whole_units)


def rounded_up(quantity: float, terms: Any, product: Any) -> float:
    """Return the smallest lot of at least this quantity that the terms allow."""
    quantity, multiple = max(quantity, terms.min_lot), multiple_of(terms, product)
    if not multiple:
        return quantity
    lots = math.ceil(quantity / multiple - 1e-9)
    if product.whole_units:
        lots = next(
            (each for each in range(lots, lots + 1000) if abs(each * multiple - round(each * multiple)) < 1e-9), lots
        )
    return multiple * lots


def smallest_lot(terms: Any, product: Any) -> float:
    return rounded_up(multiple_of(terms, product), terms, product)
