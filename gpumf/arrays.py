"""Array type names, the way from a user's array to a NumPy one, and linear weights."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[Any]
IntArray = NDArray[Any]
BoolArray = NDArray[np.bool_]


def on_host(values: Any) -> Any:
    """A CuPy array as a NumPy one; anything else as it is."""
    if hasattr(values, "__cuda_array_interface__") and hasattr(values, "get"):
        return values.get()
    return values


def linear_shares(places: FloatArray, nodes: int) -> FloatArray:
    """The weights [place, node] that interpolate linearly between nodes at 0, 1, 2, …"""
    return np.maximum(1 - np.abs(places[:, None] - np.arange(nodes)), 0)
