"""Safeguarded Anderson acceleration of a nonexpansive map on long vectors."""

import numpy as np

from pyomo_decomp.core.problem import Vector, inner

MEMORY = 8
#: A mix with larger weights than this only magnifies rounding.
LARGEST_WEIGHT = 1e4


class Extrapolation:
    """A guess whose residual turns out larger than the one before is dropped for the plain step."""

    def __init__(self, metric: Vector) -> None:
        """`metric` weighs the squares of a residual's entries."""
        self._scale = np.sqrt(metric)
        self._images, self._residuals = np.empty((2, MEMORY, len(metric)))
        self._gram = np.zeros((MEMORY, MEMORY))
        self._count = 0
        self._last: tuple[Vector, Vector, float] | None = None

    def forget(self) -> None:
        self._count, self._last = 0, None

    def next_guess(self, guess: Vector, image: Vector) -> Vector:
        residual = self._scale * (image - guess)
        size, last = inner(residual, residual), self._last
        if last is not None and self._count and size > last[2]:
            self.forget()
            return last[0]
        self._last = image, residual, size
        if last is None:
            return image
        slot, self._count = self._count % MEMORY, self._count + 1
        used = min(self._count, MEMORY)
        self._images[slot], self._residuals[slot] = image - last[0], residual - last[1]
        changes = self._residuals[:used]
        self._gram[slot, :used] = self._gram[:used, slot] = np.einsum("ij,j->i", changes, self._residuals[slot])
        gram = self._gram[:used, :used]
        damping = 1e-10 * (np.trace(gram) + size) + 1e-300
        weights = np.linalg.solve(gram + damping * np.eye(used), np.einsum("ij,j->i", changes, residual))
        if not np.abs(weights).max() < LARGEST_WEIGHT:
            self.forget()
            return image
        return image - np.einsum("i,ij->j", weights, self._images[:used])
