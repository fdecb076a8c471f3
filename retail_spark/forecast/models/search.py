"""Random search over hyperparameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np


def random_parameters(
    space: Mapping[str, list[Any]], count: int, rng: np.random.Generator
) -> list[dict[str, Any]]:
    """`count` settings, each with one of the listed values for every parameter."""
    draws = []
    for _ in range(count):
        draws.append({name: values[rng.integers(len(values))] for name, values in space.items()})
    return draws
