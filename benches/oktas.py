"""The okta scale, for the peers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
COVER = np.array([0, 0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9, 1])
# The least cover of oktas 1 to 8.
EDGES = np.array([0.01, 0.1875, 0.3125, 0.4375, 0.5625, 0.6875, 0.8125, 0.99])


def crps(pmfs: Array, oktas: Array) -> Array:
    scores: Array = (pmfs.cumsum(axis=1)[:, :8] - (oktas[:, None] <= np.arange(8))) ** 2 @ np.diff(COVER)
    return scores
