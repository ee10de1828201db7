"""Anderson acceleration of a fixed-point iteration."""

from collections import deque

import numpy as np

from pyomo_decomp.core.problem import Vector


class Anderson:
    """On an affine map it is exact after as many steps as the map has dimensions, even if the map itself diverges."""

    def __init__(self, memory: int) -> None:
        self._images: deque[Vector] = deque(maxlen=memory + 1)
        self._residuals: deque[Vector] = deque(maxlen=memory + 1)

    def forget(self) -> None:
        self._images.clear()
        self._residuals.clear()

    def next_guess(self, guess: Vector, image: Vector) -> Vector:
        """The mix of the recent images whose mix of residuals is smallest."""
        self._images.append(image.ravel())
        self._residuals.append((image - guess).ravel())
        if len(self._images) == 1:
            return image
        weights = np.linalg.lstsq(np.diff(self._residuals, axis=0).T, self._residuals[-1], rcond=1e-10)[0]
        return image - (weights @ np.diff(self._images, axis=0)).reshape(image.shape)
