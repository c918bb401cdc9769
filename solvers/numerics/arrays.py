"""The types of arrays. They are the compiler's too, which this package does not import."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.integer[Any]]
Moves = tuple[Indices, Indices, Floats]  # of a chain: sources, targets and rates, with repeats allowed
