"""The jobs that are disturbed: an endless series that goes through every kind."""

import itertools
import random
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.soak.simulators import crashes_at

CONFIG = Path(__file__).with_name("gradfan.toml")
SLOTS = 2

_DATA = (2 * np.exp(-0.7 * np.arange(8) / 2) + 0.5 + 0.01 * np.sin(3.0 * np.arange(8))).tolist()
_SERIES = [
    ("gradient", {"objective": "valley"}),
    ("fit", {"objective": "decay", "data": _DATA, "max_evaluations": 80}),
    ("minimization", {"objective": "beam", "constraints": {"stress": [None, 5]}, "max_evaluations": 80}),
    ("gradient", {"objective": "decay", "rtol": 1e-3}),
    ("minimization", {"objective": "valley", "max_evaluations": 80}),
]
OBJECTIVES = ("valley", "decay", "beam")
_labels = itertools.count(1)


class Order(NamedTuple):
    kind: str
    fields: dict[str, Any]


def orders(chance: random.Random, objective: str | None = None) -> Iterator[Order]:
    """Each leaves its seed and its slots to the coordinator, which must remember them."""
    for kind, fields in itertools.cycle(_SERIES):
        label = next(_labels)
        x = [*(chance.uniform(0.6, 1.6) for _ in range(3)), float(label)]
        if objective in (None, fields["objective"]) and not crashes_at(x):
            yield Order(kind, fields | {"x": x, "bounds": [*[[0.1, 3]] * 3, [label, label]]})
