"""A full disk is the node's trouble, which has the cause "cluster", and never the simulator's failure."""

import contextlib
import math

import pytest

from tests.workers.small_disk import MEGABYTE, SmallDisk, with_private_mounts

COUNTED = "echo $$ >> $PIDS; "


def is_refused(outcome):
    """Whether the node said that it has no room, and ran nothing."""
    answer = outcome.answer
    return (
        answer.cause == "cluster" and "node-7 has no room" in answer.message and math.isnan(outcome.started)
    )


@pytest.mark.parametrize("loaded", [True, False])
@with_private_mounts
def test_no_command_starts_on_a_full_disk_and_the_next_does_once_there_is_room(bench, loaded):
    disk = SmallDisk(bench.work)
    bench.write("six", "6")
    definition = bench.shell(COUNTED + "cat six", files=["six"])
    if loaded:
        bench.runner.load(definition, bench.stop)
    disk.fill()

    (outcome,) = bench.run(definition, 1, 2, 3)
    assert is_refused(outcome)
    assert str(bench.work) in outcome.answer.message
    assert bench.pids() == []
    disk.clear()
    assert bench.answers(definition, 1, 2, 3) == [6, 6, 6]


@with_private_mounts
def test_a_disk_with_no_inodes_left_is_full(bench):
    SmallDisk(bench.work, inodes=30)
    definition = bench.shell("echo 1")
    assert bench.answer(definition) == 1
    with contextlib.suppress(OSError):
        for number in range(30):
            (bench.work / str(number)).touch()

    assert is_refused(*bench.run(definition))


@with_private_mounts
def test_a_run_that_found_too_little_room_is_not_started_again_until_there_is_more(bench):
    disk = SmallDisk(bench.work)
    definition = bench.shell(COUNTED + "head -c 2M /dev/zero > field 2> /dev/null && echo 1")
    disk.fill(leave=MEGABYTE)

    (spoilt,) = bench.run(definition, 1, 2)
    assert (spoilt.answer.cause, spoilt.answer.folder) == ("cluster", None)
    assert not math.isnan(spoilt.started)
    assert is_refused(*bench.run(definition))
    disk.clear()
    assert bench.answer(definition) == 1
    assert len(bench.pids()) == 2


@with_private_mounts
def test_a_number_that_a_full_disk_cut_short_is_not_taken_for_the_answer(bench):
    disk = SmallDisk(bench.work)
    # The file's first block ends after "1.2", and there is no room for its second.
    script = f"printf %4096s 1.2 > result; cat /dev/zero > {disk.filler} 2> /dev/null; "
    script += "(echo 5e-7 >> result) 2> /dev/null; exit 0"
    definition = bench.shell(script, outputs=[{"name": "y", "file": "result", "regex": r"(\S+)"}])

    assert bench.answer(definition).cause == "cluster"


@with_private_mounts
def test_a_run_that_fails_some_time_after_the_disk_was_full_is_not_blamed(bench):
    disk = SmallDisk(bench.work)
    script = f"cat /dev/zero > {disk.filler} 2> /dev/null; sleep 2.5; rm {disk.filler}; exit 1"

    assert bench.answer(bench.shell(script)).cause == "cluster"


@pytest.mark.parametrize("script", ["cat /dev/zero > field", "cat /dev/zero"])
@with_private_mounts
def test_a_run_that_fills_the_disk_by_itself_fails_and_its_folder_is_not_kept(bench, script):
    SmallDisk(bench.work)
    definition = bench.shell(f"test {{{{ x }}}} = 0.0 && {script}; echo 1", parameters=["x"])

    runaway, after = bench.answers(definition, 0, 1)
    assert (runaway.cause, runaway.folder, after) == ("output", None, 1)
    assert "wrote 8 MB, which filled the disk" in runaway.message


@with_private_mounts
def test_the_folders_of_failed_runs_leave_most_of_the_disk_free(bench):
    SmallDisk(bench.work)

    failures = bench.answers(bench.shell("head -c 300K /dev/zero > core; exit 1"), *range(5))
    assert [failure.cause for failure in failures] == ["exit"] * 5
    assert [failure.folder is not None for failure in failures] == [True, True, False, False, False]


@with_private_mounts
def test_a_function_that_finds_the_disk_full_is_not_called_again_until_there_is_room(bench):
    disk = SmallDisk(bench.folder)
    definition = bench.python("import pathlib\ndef f(x): return pathlib.Path('field').write_text('four')")
    disk.fill()

    (spoilt,) = bench.run(definition, 1, 2)
    assert spoilt.answer.cause == "cluster"
    assert str(bench.folder) in spoilt.answer.message
    assert is_refused(*bench.run(definition))
    disk.clear()
    assert bench.answer(definition) == 4


def test_a_command_that_prints_much_leaves_only_the_end_of_it_on_the_disk(bench):
    definition = bench.shell("yes | head -c 40M; echo the end; exit 1")

    assert bench.answer(definition).output.endswith("the end\n")
    (kept,) = bench.work.rglob("*stdout")
    assert kept.stat().st_size == 16 * MEGABYTE
    assert kept.read_bytes().endswith(b"y\nthe end\n")
