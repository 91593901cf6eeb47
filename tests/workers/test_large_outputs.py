"""Files of many blocks, with blocks made small. benchmarks/large_output.py measures a gigabyte."""

import re
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gradfan_workers.reading import documents, searching
from gradfan_workers.reading import source as sources
from gradfan_workers.reading.numerals import Unreadable
from gradfan_workers.reading.outputs import read_answer, read_output
from gradfan_workers.spec import OutputSpec
from tests.workers.printed import output, source


@pytest.fixture(scope="module", autouse=True)
def _small_blocks():
    with pytest.MonkeyPatch.context() as patch:
        for module, name, size in [
            *[(sources, "BLOCK", 128), (searching, "BLOCK", 128), (searching, "WINDOW", 512)],
            *[(sources, "LONGEST", 4096), (documents, "LONGEST", 4096)],
        ]:
            patch.setattr(module, name, size)
        yield


@given(st.lists(st.tuples(st.integers(0, 700), st.floats(-1e9, 1e9)), min_size=1, max_size=12))
def test_a_search_in_windows_finds_what_one_in_the_whole_text_does(steps):
    text = "".join(f"{'.' * gap}\nForces\n  drag {value}\n" for gap, value in steps)
    regex = r"^Forces\n +drag (\S+)$"
    values = [float(found) for found in re.findall(regex, text, re.MULTILINE)]

    assert output(text, regex=regex, match="all") == values
    assert output(text, regex=regex, match=-len(values)) == values[0]


@pytest.mark.parametrize("keys", [{"regex": r"y = (\S+)"}, {}])
def test_lines_are_counted_across_blocks(keys):
    with pytest.raises(Unreadable, match="line 1002, 'y = nan'"):
        output("y = 1\r\n" * 1000 + "." * 9000 + "\r\ny = nan\r\n", match="last", **keys)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("chatter", "ending", "keys"),
    [
        ("still working " * 6 + "\n", "0.5", None),
        ("." * 85, "\n0.5", None),
        ("." * 85, " y = 0.5", {"regex": r"y = (\S+)"}),
        ("y = 0.25" + " " * 76 + "\n", "y = 0.5\n", {"regex": r"y = (\S+)", "match": "last"}),
        ("1 0.25" + " " * 78 + "\n", "2 0.5\n", {"column": 2, "match": "last"}),
        ('{"y": 0.25}' + " " * 73 + "\n", '{"y": 0.5}', {"json": "y", "match": "last"}),
    ],
)
def test_the_memory_needed_does_not_grow_with_the_file(chatter, ending, keys):
    # The peak counts other threads too, and a shared server's event loop reads 256 KiB at a time.
    size = 1_500_000
    printed = source(chatter * (size // len(chatter)) + ending)
    spec = keys and OutputSpec.model_validate({"name": "y", **keys})
    tracemalloc.start()
    try:
        value = read_output(printed, spec) if spec else read_answer(printed)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()

    assert value == 0.5
    assert peak < size / 2


def test_a_document_too_long_to_hold_is_refused_and_no_earlier_one_is_taken():
    with pytest.raises(Unreadable, match="line 2, "):
        output('{"y": 1}\n{"y": 2, "mesh": [\n' + "1,\n" * 5000 + "1]}", json="y", match="last")
