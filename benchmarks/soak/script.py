"""A user's script: one local call with a data folder. Its arguments are that folder and an order, as JSON."""

import json
import sys

import gradfan
from benchmarks.soak.jobs import CONFIG, SLOTS

if __name__ == "__main__":
    kind, fields = json.loads(sys.argv[2])
    with gradfan.Client.local(CONFIG, slots=SLOTS, data_dir=sys.argv[1]) as client:
        call = {"gradient": client.gradient, "fit": client.fit, "minimization": client.minimize}[kind]
        call(fields.pop("objective"), fields.pop("x"), **fields, progress=False)
