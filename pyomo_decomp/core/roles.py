"""The marks for what belongs to no block."""

from enum import Enum


class Role(Enum):
    """The marks that are no block's key."""

    COUPLING = "coupling"
    LINKING = "linking"

    def __repr__(self) -> str:
        return self.name

    __str__ = __repr__
