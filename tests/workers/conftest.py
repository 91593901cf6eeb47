import contextlib

import pytest

from tests.workers.bench import Bench


@pytest.fixture
def bench(tmp_path):
    with contextlib.closing(Bench(tmp_path)) as own:
        yield own
