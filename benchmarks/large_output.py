"""Measures the memory and time that it takes to read a command's answer from a very long output.

    python -m benchmarks.large_output [MEGABYTES [READER...]]

The peer reads the whole file and searches it with `re`, as a wrapper script would.
"""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.commands import run_once

LOG_LINE = "smoothSolver: Solving for Ux, Initial residual = 0.00123, Final residual = 1.2e-06, Iterations 4"
ROW = " ".join(["1.234567e-03"] * 8)
READERS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "last line": (LOG_LINE, "0.5", {}),
    "regex": (LOG_LINE, "drag = 0.5", {"regex": r"drag = (\S+)", "match": "last"}),
    "json": (LOG_LINE, '{"drag": 0.5}', {"json": "drag"}),
    "column": (ROW, " ".join(["0.5"] * 8), {"column": 2, "match": "last"}),
    "peer": (LOG_LINE, "drag = 0.5", {}),
}
PEER = r"import re, sys; print(re.findall(r'drag = (\S+)', open(sys.argv[1]).read())[-1])"


def measure(name: str, megabytes: int) -> None:
    line, ending, keys = READERS[name]
    script = f"yes '{line}' | head -n {megabytes * 10**6 // (len(line) + 1)}; echo '{ending}'"
    with tempfile.TemporaryDirectory() as folder:
        if name == "peer":
            subprocess.run(f"({script}) > out", shell=True, cwd=folder, check=True)
            answer = float(subprocess.check_output([sys.executable, "-c", PEER, "out"], cwd=folder))
            Path(folder, "out").unlink()
        else:
            objective = {"command": ["sh", "-c", script], "outputs": [{"name": "drag", **keys}]}
            answer = run_once(objective, Path(folder), [0])
        left = sum(path.stat().st_size for path in Path(folder).rglob("*") if path.is_file())
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    peak, seconds = used.ru_maxrss / 1024, used.ru_utime + used.ru_stime
    print(f"| {name} | {answer} | {peak:.0f} | {seconds:.0f} | {left} |", flush=True)


def main() -> None:
    megabytes, names = sys.argv[1] if len(sys.argv) > 1 else "1000", sys.argv[2:]
    if len(names) == 1:
        measure(names[0], int(megabytes))
        return
    print("| reader | answer | peak MiB | CPU seconds | bytes left |\n|---|---|---|---|---|", flush=True)
    for name in names or READERS:  # Each in a new process, since a peak cannot be reset.
        subprocess.run([sys.executable, "-m", "benchmarks.large_output", megabytes, name], check=True)


if __name__ == "__main__":
    main()
