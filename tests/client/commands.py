"""What a run of the `gradfan` command left behind."""

import json
from typing import NamedTuple

import pytest


class Run(NamedTuple):
    code: int
    stdout: str
    stderr: str

    def json(self):
        assert self.code == 0, self.stderr
        return json.loads(self.stdout, parse_constant=pytest.fail)

    def row(self, first):
        """The cells of the first line that starts with this word."""
        rows = [cells for cells in map(str.split, self.stdout.splitlines()) if cells[:1] == [first]]
        assert rows, self
        return rows[0]
