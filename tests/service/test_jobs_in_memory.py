"""What a job holds of the coordinator's memory and processor."""

import asyncio
import threading
import time

import numpy as np

from gradfan_core.cancellation import Cancelled, checkpoint
from gradfan_core.outputs import Failure, tabulate
from gradfan_service.jobs import known
from gradfan_service.jobs.threads import Threads


def test_cancelling_stops_an_analysis_at_its_next_checkpoint():
    began, stopped = threading.Event(), threading.Event()

    def analysis():
        began.set()
        try:
            for _ in range(6000):
                checkpoint()
                time.sleep(0.01)
        except Cancelled:
            stopped.set()

    async def main():
        job = asyncio.create_task(Threads().run(analysis))
        await asyncio.to_thread(began.wait)
        assert not stopped.is_set()
        job.cancel()
        assert await asyncio.to_thread(stopped.wait, 50)

    asyncio.run(main())


def test_values_beyond_the_memory_are_read_back_when_a_round_needs_them(monkeypatch):
    monkeypatch.setattr(known, "MEMORY_BYTES", 2 * 3 * 8)
    stored, loaded = np.arange(15.0).reshape(5, 3), set()
    answers = known.KnownAnswers(lambda position: loaded.add(position) or stored[position])
    for position, row in enumerate(stored):
        answers.add(bytes([position]), position, row)
    answers.fail(bytes([3]), Failure("output", "it has another shape"))

    values = tabulate(answers.answers([bytes([key]) for key in (4, 0, 3, 2)]), None)

    np.testing.assert_array_equal(values.table, [stored[4], stored[0], [np.nan] * 3, stored[2]])
    assert (loaded, len(answers)) == ({2, 4}, 5)
