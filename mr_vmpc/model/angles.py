"""Angles that wrap. Both functions take a number or an array."""

import math
from typing import Any

import numpy as np


def whole_turns(difference: Any) -> Any:
    """The multiple of 2 pi that is nearest. Half a turn exactly counts as none."""
    return math.tau * np.rint(difference / math.tau)


def wrap(angle: Any) -> Any:
    """The same angle in [-pi, pi]."""
    return angle - whole_turns(angle)
