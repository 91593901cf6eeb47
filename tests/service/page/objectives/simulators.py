import os
import time
from pathlib import Path

import numpy as np


def markup(x):
    if x[0] > 1:
        print("<script>document.title = 'taken'</script>")
        raise RuntimeError("<img src=x onerror=alert(1)> is too far")
    return float(x @ x)


def markup_outputs(x):
    """The names come from the simulator, not from the config."""
    return {"@<i>lift</i>": x @ x, "<b>drag</b>": x[0]}


def circuit(x):
    """At (1000, 1e-6, 0, 0) the largest derivative, by C, is the smallest sensitivity."""
    return float(x @ [0.005, -1e6, 7, 0.04])


def decay(x):
    """A thousand readings, of which the last ten are always missing, and one output of its own."""
    amount, rate = x
    level = amount * np.exp(-rate * np.arange(1000))
    level[990:] = np.nan
    return {"level": level, "half_life": np.log(2) / rate}


def line(x):
    """At the times 0, 10, …, 50. The third parameter has no effect."""
    return {"height": x[0] + x[1] * np.arange(0, 60, 10)}


def gated_line(x):
    """Once the offset has left its start at 1 for good, runs until the test opens gate 1."""
    while x[0] > 2 and not Path(os.environ["TEST_TRACES"], "gate-1").exists():
        time.sleep(0.02)
    return x[0] + x[1] * np.arange(4)
