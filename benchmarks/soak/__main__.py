"""`python -m benchmarks.soak` disturbs gradients, fits and minimisations, and exits with 1 on any fault."""

import argparse
import math
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import closing, suppress
from pathlib import Path

from benchmarks.soak.audit import Audit
from benchmarks.soak.disturbances import ON_SCRIPT, ON_SERVER, BusyServer, RepeatedScript
from tests.servers import wait_until


def soak(folder: Path, share: float, chance: random.Random) -> bool:
    def shuffled(ways: Mapping[str, tuple[int, object]]) -> list[str]:
        names = [name for name, (count, _) in ways.items() for _ in range(math.ceil(share * count))]
        return chance.sample(names, len(names))

    def count(name: str) -> None:
        done[name] += 1
        print(f"{time.monotonic() - began:5.0f} s {done.total():4} {name}", file=sys.stderr)

    done: Counter[str] = Counter()
    began, audit = time.monotonic(), Audit(folder / "runs.jsonl")
    busy, script = BusyServer(folder, audit, chance), RepeatedScript(folder, audit, chance)
    with closing(busy.server):
        for name in shuffled(ON_SERVER):
            busy.await_moment()
            while not ON_SERVER[name][1](busy):
                busy.await_moment()
            count(name)
        busy.finish()
        busy.server.stop()
        with suppress(AssertionError):
            wait_until(lambda: not busy.server.survivors(), seconds=10)
        survivors = len(busy.server.survivors())
    for name in shuffled(ON_SCRIPT):
        while not script.interrupt(ON_SCRIPT[name][1]):
            pass
        count(name)
    script.finish()
    work, faults = audit.verdict([busy.server.data_dir, script.data_dir])
    faults["processes left behind"] = survivors
    for title, counts in (("Disturbances", done), ("Work", work), ("Faults", faults)):
        print(title, *(f"{number:7} {name}" for name, number in counts.items()), sep="\n")
    return not any(faults.values())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--disturbances", type=int, default=200, help="about this many, and one of each kind")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--folder", type=Path, help="an empty folder, to keep the stores and logs in")
    options = parser.parse_args()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # Or a background job's children ignore Ctrl-C.
    with tempfile.TemporaryDirectory() as temporary:
        place = (options.folder or Path(temporary)).resolve()
        place.mkdir(parents=True, exist_ok=True)
        sys.exit(not soak(place, options.disturbances / 200, random.Random(options.seed)))
