"""Starts the service, asks it over HTTP for a noisy simulator's gradient, and prints the exact one too."""

import contextlib
import os
import re
import secrets
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from cooler import NOISE, exact_gradient

import gradfan

CONFIG = Path(__file__).with_name("gradfan.toml")
X = {"power": 65.0, "airspeed": 2.5, "height": 0.03, "thickness": 0.0008}


@contextlib.contextmanager
def service(token: str) -> Iterator[str]:
    """Runs `gradfan serve` on a free port, and yields its URL."""
    with tempfile.TemporaryDirectory() as folder, Path(folder, "log").open("w") as log:
        command = [sys.executable, "-m", "gradfan", "serve", str(CONFIG), "--port", "0", "--slots", "4"]
        environment = os.environ | {"GRADFAN_TOKEN": token, "GRADFAN_LOG_FORMAT": "text"}
        with subprocess.Popen([*command, "--data-dir", folder], env=environment, stderr=log) as server:
            try:
                while not (found := re.search(r"listening on (\S+)\n", Path(log.name).read_text())):
                    if server.poll() is not None:
                        sys.exit(f"The service did not start:\n{Path(log.name).read_text()}")
                    time.sleep(0.1)
                yield found[1]
            finally:
                server.terminate()


def main() -> None:
    print("Starting the service and its Ray workers...", flush=True)
    token = secrets.token_urlsafe()
    with service(token) as url, gradfan.Client(url, token=token) as client:
        print(f"Asking {url} for the gradient of 'cooler', with no step and no noise level given.\n")
        result = client.gradient("cooler", X)
    print(result, end="\n\n")

    exact = exact_gradient(np.array(list(X.values())))
    print(f"{'parameter':<10} {'gradfan':>12} {'exact':>12} {'off by':>9} {'±error':>9}")
    for name, found, true, error in zip(X, result.gradient, exact, result.error, strict=True):
        print(f"{name:<10} {found:>12.6g} {true:>12.6g} {abs(found - true):>9.2g} {error:>9.2g}")
    print(
        f"\nThe simulator's true noise is {NOISE}. About 19 entries in 20 are off by less than their error."
    )


if __name__ == "__main__":
    main()
