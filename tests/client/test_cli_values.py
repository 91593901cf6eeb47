import pytest
from hypothesis import given
from hypothesis import strategies as st

import gradfan
from gradfan._cli.values import read_bounds, read_levels, read_point, read_resources


@pytest.mark.parametrize(
    "text",
    [
        "-1.2,1",
        " -1.2, 1 ",
        "-1.2 1",
        "-1.2;1",
        "[-1.2, 1]",
        "(-1.2, 1)",
        "[-1.2  1. ]",
        "−1.2,+1",
        "-12d-1,1E0",
    ],
)
def test_a_point_may_be_typed_or_pasted(text):
    assert read_point(text) == [-1.2, 1]


@pytest.mark.parametrize(
    "text", ["R=4700,C=3.3e-8", "R = 4700, C = 3.3e-8", "R=4700 C=3.3e-8", '{"R":4700,"C":3.3e-8}']
)
def test_a_point_may_have_names(text):
    assert read_point(text) == {"R": 4700, "C": 3.3e-8}


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=40))
def test_numbers_are_read_back_exactly(x):
    assert read_point(",".join(map(repr, x))) == x


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("x.json", b'{"R": 4700, "C": 0.5}'),
        ("x.csv", "R;C\r\n4700;0,5\r\n".encode("utf-16")),
        ("x", b"R,C\n4700,.5"),
    ],
)
def test_a_point_may_be_a_file(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    assert read_point(str(tmp_path / name)) == {"R": 4700, "C": 0.5}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("1,,2", "'' is not a number"),
        ("1,2k", "'2k' is not a number"),
        ("1,5;2,5", "decimal points"),
        ("1,5 2,5", "'5 2' is not a number"),
        ("R=1,5", "'5' has no name"),
        ("R=1,R=2", "'R' is given twice"),
        ('{"R":1,"R":2}', "'R' is given twice"),
        ("{R:1}", "not valid JSON"),
        ("missing.csv", "missing.csv"),
        ("1," * 3000 + "x", "'x' is not a number"),
    ],
    ids=lambda value: value[:20],
)
def test_a_point_that_is_unclear_is_refused(text, cause):
    with pytest.raises(gradfan.InvalidRequest, match=cause):
        read_point(text)


@pytest.mark.parametrize(
    ("text", "levels"), [("0.1", 0.1), ("[0.1]", [0.1]), ("0.1,,2", [0.1, None, 2]), ("R=10", {"R": 10})]
)
def test_a_level_is_one_number_or_one_each(text, levels):
    assert read_levels("--sigma", text) == levels


@pytest.mark.parametrize(
    ("text", "bounds"),
    [
        ("-1:1,:5,,0:", [[-1, 1], [None, 5], None, [0, None]]),
        ("R=0:,C=1e-9:1e-6", {"R": [0, None], "C": [1e-9, 1e-6]}),
        ("[[0, 1], [null, 5]]", [[0, 1], [None, 5]]),
    ],
)
def test_bounds_are_pairs_with_open_ends_left_empty(text, bounds):
    assert read_bounds(text) == bounds


def test_bounds_without_a_colon_are_told_the_form():
    with pytest.raises(gradfan.InvalidRequest, match="LOW:HIGH"):
        read_bounds("0,1")


def test_resources_need_names():
    assert read_resources(["licence=2", "disk=0.5"]) == {"licence": 2, "disk": 0.5}
    with pytest.raises(gradfan.InvalidRequest, match="NAME=AMOUNT"):
        read_resources(["2"])
