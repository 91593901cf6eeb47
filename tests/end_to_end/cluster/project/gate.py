import time
from pathlib import Path


def pass_gate(x):
    """Notes the run on its host. After two runs, a host that has /srv/gate waits for that file to go."""
    runs = Path("/srv/runs")
    with runs.open("a") as file:
        print(x.tolist(), file=file)
    time.sleep(0.15)  # Too long to be batched, so that each value is stored as it ends.
    while Path("/srv/gate").exists() and len(runs.read_text().splitlines()) > 2:
        time.sleep(0.05)
