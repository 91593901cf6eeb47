"""Waits for a second run on its host, and prints how many cores it may use."""

import os
import time
from pathlib import Path

arrived = Path("/srv/arrived")
arrived.mkdir(exist_ok=True)
(arrived / str(os.getpid())).touch()
while len(list(arrived.iterdir())) < 2:
    time.sleep(0.05)
print(len(os.sched_getaffinity(0)))
