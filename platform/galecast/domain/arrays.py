"""Array types shared by every layer above the domain."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.floating[Any]]
IntArray: TypeAlias = NDArray[np.integer[Any]]
BoolArray: TypeAlias = NDArray[np.bool_]

Arrays: TypeAlias = Mapping[str, NDArray[Any]]
"""Named numeric or boolean arrays: the only form in which parameters are stored."""
