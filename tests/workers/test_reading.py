import contextlib
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gradfan_workers.programs.dakota import read_results
from gradfan_workers.reading.numerals import Unreadable, read_number
from gradfan_workers.reading.outputs import read_answer, read_output
from gradfan_workers.spec import OutputSpec
from gradfan_workers.text import decode

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"]
finite = st.floats(allow_nan=False, allow_infinity=False)


def output(text, **keys):
    return read_output(text, OutputSpec.model_validate({"name": "y", "file": "out", **keys}))


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_text_is_the_same_however_it_was_saved(encoding, newline):
    text = "T = 20 °C\nµ = 1,5\n"

    assert decode(text.replace("\n", newline).encode(encoding)) == text


def test_a_stray_latin_1_byte_does_not_spoil_the_utf_8_around_it():
    assert decode("µ = 20 ".encode() + b"\xb0C") == "µ = 20 °C"


@pytest.mark.parametrize(
    ("text", "number"),
    [
        *[
            ("1.0D+03", 1000),
            ("-.5d-1", -0.05),
            ("0.1234-105", 0.1234e-105),
            ("1.5Q0", 1.5),
            ("0.1E 03", 100),
        ],
        *[("+2.", 2), ("−3", -3), ("0x1.8p1", 3), ("1.234", 1.234), ("-Infinity", -math.inf)],
        *[("1,5", 1.5), ("0,125", 0.125), ("3,300E-08", 3.3e-8), ("1.234,5", 1234.5), ("1,234.5", 1234.5)],
        *[("1\u00a0234,5", 1234.5), ("1'234.5", 1234.5), ("1,234,567", 1234567)],
    ],
)
def test_numbers_are_read_as_programs_print_them(text, number):
    assert read_number(text) == number


@pytest.mark.parametrize(
    "text", ["*****", "", "1_0", "1.2.3", "1.5,2.5", "1 2", "4.7k", "12-345", "1,234", "1e"]
)
def test_what_is_not_surely_one_number_is_refused_and_quoted(text):
    with pytest.raises(Unreadable) as raised:
        read_number(text)

    assert repr(text) in str(raised.value)


@given(finite)
def test_every_float_reads_back_exactly(value):
    scientific = f"{value:.16E}"
    forms = [repr(value), value.hex(), scientific.replace("E", "D"), scientific.replace(".", ",")]

    assert [read_number(form) for form in forms] == [value] * 4


@pytest.mark.parametrize(
    ("text", "keys", "number"),
    [
        ("r = 3\nr = 2\nr = 1\n", {"regex": r"^r = (\S+)", "match": "first"}, 3),
        ("r = 3\nr = 2\nr = 1\n", {"regex": r"^r = (\S+)", "match": -2}, 2),
        ("r = 3\nsummary: r = 3.", {"regex": r"r = (\d)"}, 3),
        ("drag 1.5e-3, lift 2", {"regex": r"drag (\S+)"}, 1.5e-3),
        ("cost 1,234", {"regex": r"cost (\S+)", "decimal": "."}, 1234),
        ("cost 1,234", {"regex": r"cost (\S+)", "decimal": ","}, 1.234),
        (" 1.500E+00-2.500E+00", {"regex": r"^.{10}(.{10})"}, -2.5),
        ("1.25,2.5", {"regex": r",(.*)"}, 2.5),
        ("\n 42 \n", {}, 42),
        ('[INFO] start\n{\n "a": {"b.c": [1, "2.5"]}\n}\ndone', {"json": '$.a["b.c"][-1]'}, 2.5),
        ('{"v": 1}\n{"v": 2}', {"json": "v", "match": "last"}, 2),
        ('{"h": [{"v": 1}, {"v": 2}], "n": nan}', {"json": "h[*].v", "match": 1}, 1),
        ("Results for drag\n\nt,drag\ns,N\n0,1.5\n1,2.5\n,\n", {"column": "drag", "match": "last"}, 2.5),
        ('sep=;\n"t";"Drag, N"\n0;1,234\n', {"column": "Drag, N"}, 1.234),
        ("t\tdrag\n0,5\t1,234\n", {"column": "drag"}, 1.234),
        ("drag\n1,5\n", {"column": "drag"}, 1.5),
        ("# Time   Cd\n-----\n  0.1   1.0D+00\n", {"column": "Cd"}, 1),
        ("t,T\n1,2\n", {"column": "T"}, 2),
        ("t y\n0 7\n1 8\n", {"column": 2, "match": "first"}, 7),
    ],
)
def test_an_output_is_found_by_regex_json_path_or_column(text, keys, number):
    assert output(text, **keys) == number


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("r = 3\nr = 2", {"regex": r"r = (\S+)"}, "2 matches, from '3' to '2': say which counts"),
        ("r = 3", {"regex": r"r = (\S+)", "match": 2}, "match = 2, but there are 1"),
        ("no convergence", {"regex": r"r = (\S+)"}, "nothing matches .* 'no convergence'"),
        ("r = 1.5D-03", {"regex": r"r = ([-+.\deE]+)"}, "only '1.5' of a number in 'r = 1.5D-03'"),
        ("r = 0.15-103", {"regex": r"r = ([\d.]+)"}, "only '0.15'"),
        ("r = -1.5", {"regex": r"r =\D*([\d.]+)"}, "only '1.5'"),
        ("r = 1,5", {"regex": r"r = ([\d.]+)"}, "only '1'"),
        ("r = 12.5", {"regex": r"r.*(\S+)$"}, "only '5'"),
        ("r = 1,234", {"regex": r"r = (\S+)"}, "'1,234' is ambiguous.*set decimal"),
        ('{"v": null}', {"json": "v"}, "'null' is not a number"),
        ('{"v": 1}\n{"v": 2', {"json": "v", "match": "last"}, "is not JSON"),
        ("t,y\n0,1,5", {"column": "y"}, "line 2, which does not fit the columns: 0,1,5"),
        ("t,y\n0,1\n1", {"column": "y", "match": "last"}, "line 3, which does not fit"),
        ("t y z\n0 1.0-2.0", {"column": "y"}, "line 2, which does not fit"),
        ("t;y\n0,5;1.234\n0,75;1.234", {"column": "y"}, "'1.234' is ambiguous"),
        ("y\n1\n#N/A", {"column": "y", "match": "last"}, "'#N/A' is not a number"),
        ("y,y\n1,2", {"column": "y"}, "several columns"),
        ("t,z\n1,2", {"column": "y"}, "no column is headed 'y'"),
    ],
)
def test_an_output_that_is_missing_or_ambiguous_is_refused_with_the_text(text, keys, expected):
    with pytest.raises(Unreadable, match=expected):
        output(text, **keys)


@pytest.mark.parametrize("text", ["", "1\ndone", "[1, 2", "1 2", "1.5,2.5"])
def test_a_last_line_that_is_no_answer_is_refused(text):
    with pytest.raises(Unreadable):
        read_answer(text)


def test_dakota_results_go_by_order_unless_their_labels_are_the_declared_names():
    assert read_results(" 1.5 f1\n2.5D0\n3 c2 4 c3\n[ 1 2 ]\n", []) == [1.5, 2.5, 3, 4]
    assert read_results("2 b\n1 a\n", ["a", "b"]) == {"a": 1, "b": 2}


@pytest.mark.parametrize("text", ["FAIL", " Failed to converge", "", "***** f", "1 f\nerror"])
def test_dakota_results_that_tell_of_a_failure_are_refused(text):
    with pytest.raises(Unreadable):
        read_results(text, [])


@given(st.text(alphabet='yx0123 \t\n,;.|"[]{}:=#-+eD*', max_size=30))
def test_any_text_gives_numbers_or_a_refusal(text):
    for keys in ({}, {"column": "y"}, {"column": 2}, {"json": "[0]"}, {"regex": r"y(\S*)"}):
        with contextlib.suppress(Unreadable):
            assert isinstance(output(text, **keys), float)
