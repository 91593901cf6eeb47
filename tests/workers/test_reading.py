import contextlib
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gradfan_workers.reading.numerals import Unreadable, read_number
from gradfan_workers.reading.outputs import read_answer
from gradfan_workers.text import decode, decode_pieces
from tests.workers.printed import output, source

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"]
finite = st.floats(allow_nan=False, allow_infinity=False)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_text_is_the_same_however_it_was_saved(encoding, newline):
    text = "T = 20 °C\nµ = 1,5\n"

    assert decode(text.replace("\n", newline).encode(encoding)) == text


@given(st.text("a\r\n\x1aµ€", max_size=12), st.sampled_from(["utf-8", "utf-16"]), st.integers(1, 4))
def test_text_is_the_same_however_it_is_cut_into_pieces(text, encoding, size):
    data = ("start" + text).encode(encoding)
    pieces = [data[:5], *(data[at : at + size] for at in range(5, len(data), size))]

    assert "".join(decode_pieces(pieces)) == decode(data)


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
        ("r = 1.5D-03", {"regex": r"r = ([-+.\deE]+)"}, "line 1, 'r = 1.5D-03': .* only '1.5' of a"),
        ("r = 0.15-103", {"regex": r"r = ([\d.]+)"}, "only '0.15'"),
        ("r = -1.5", {"regex": r"r =\D*([\d.]+)"}, "only '1.5'"),
        ("r = 1,5", {"regex": r"r = ([\d.]+)"}, "only '1'"),
        ("r = 12.5", {"regex": r"r.*(\S+)$"}, "only '5'"),
        ("r = 1,234", {"regex": r"r = (\S+)"}, "'1,234' is ambiguous.*set decimal"),
        ('{"v": null}', {"json": "v"}, "'null' is not a number"),
        ('{"v": 1}\n{"v": 2', {"json": "v", "match": "last"}, "is not JSON"),
        ("t,y\n0,1,5", {"column": "y"}, "line 2, '0,1,5': the row does not fit the columns"),
        ("t,y\n0,1\n1", {"column": "y", "match": "last"}, "line 3, '1': the row is cut short"),
        ("t y z\n0 1.0", {"column": "y"}, "line 2, '0 1.0': the row is cut short"),
        ("t;y\n0,5;1.234\n0,75;1.234", {"column": "y"}, "'1.234' is ambiguous"),
        ("y\n1\n#N/A", {"column": "y", "match": "last"}, "'#N/A' is not a number"),
        ("y,y\n1,2", {"column": "y"}, "several columns"),
        ("t,z\n1,2", {"column": "y"}, "no column is headed 'y'"),
    ],
)
def test_an_output_that_is_missing_or_ambiguous_is_refused_with_the_text(text, keys, expected):
    with pytest.raises(Unreadable, match=expected):
        output(text, **keys)


NUMBER = r"CD = ([-+\d.eE]+)"


@pytest.mark.parametrize("regex", [NUMBER, r"CD = (\d+\.\d+)", r"(?i)^ *cd\s*=\s+([\d.]+)", r"CD = (\S+)"])
@pytest.mark.parametrize("match", ["last", "all", None])
@pytest.mark.parametrize(
    "last",
    [
        *["CD = NaN", "CD = -nan", "CD =      NaN", "CD = -nan(ind)", "CD = Infinity", "CD = -inf", "CD = ∞"],
        *["CD = *******", "CD =********", "CD = -1.#IND00", "CD = 1.#INF00", "CD = 1.#QNAN", "CD = N/A"],
    ],
)
def test_the_last_good_value_of_a_run_that_diverged_is_not_its_answer(regex, match, last):
    with pytest.raises(Unreadable) as raised:
        output(f"CD = 0.031\n{last}\nDone\n", regex=regex, match=match)

    assert last.partition("=")[2].strip() in str(raised.value)


@pytest.mark.parametrize(
    ("text", "regex", "last"),
    [
        ("1 0.5 0.7\n", r"^\d+ [\d.]+ ([\d.]+)$", "2 NaN NaN"),
        ("CD 0.5 CL 0.7\n", r"CD (\d+\.\d+) CL \d\.\d+", "CD NaN CL NaN"),
        ("took 0.5 s\n", r"[\d.]+(?= s)", "took inf s"),
        ("CD = 0.5\n", r"CD = ([\d.]+)", "CD = -0.4"),
        ("CD = 0.5\n", r"CD = (\S+)", "CD =-0.4"),
        ("CD = 10.5\n", r"CD = (\S+)", "CD =  9.5"),
        ("CD = 0.0003\n", r"CD = (\d+\.\d+)", "CD = 3e-05"),
        ("CD = 0.5\n", r"CD = (\S+)", "CD ="),
        ("CD = 1.51e-03\n", r"CD = (\S+)", "CD = 1.5"),
        ("CD = 0.03150\n", r"CD = (\S+)", "CD = 0.03"),
    ],
)
def test_a_last_line_that_the_regex_just_misses_or_that_is_cut_short_is_quoted(text, regex, last):
    with pytest.raises(Unreadable) as raised:
        output(text + last, regex=regex, match="last")

    assert f"line 2, {last!r}" in str(raised.value)


@pytest.mark.parametrize(
    "text",
    [
        "CD = NaN\nCD = 0.5\n",
        "CD = 0.5\nCD = drag coefficient\n",
        "CD = 0.5\nCD = information follows\nCL = NaN\n",
        "CD = 0.5\n*** CD = *** is the drag ***\n",
        "CD = 0.125\nCD = 0.5",
        "CD = 0.5 kg\n",
    ],
)
def test_what_only_resembles_a_failure_does_not_spoil_a_value(text):
    assert output(text, regex=NUMBER, match="last") == 0.5


@pytest.mark.parametrize(
    "number",
    [
        *["13\u202f420,75", "13\u00a0420.75", "13 420,75", "13'420.75", "13,420.75", "-1.#IND00", "1.#INF"],
        *["−1.5", "4.7k", "1.5×10^-3", "0.15E 03", "1/3", "1:23.4", "1.5D+03"],
    ],
)
def test_part_of_a_number_is_never_taken_for_all_of_it(number):
    with pytest.raises(Unreadable, match=r"line 1, .Force: "):
        output(f"Force: {number} N\n", regex=r"Force:[^-\d]*([-\d.]+)")


@pytest.mark.parametrize(
    ("text", "keys", "numbers"),
    [
        ("x cp\n0 1.0\n1 -0.5\nElapsed time: 3.1\n", {"column": "cp"}, [1, -0.5]),
        ("# x cp\n0 1.0\n1 -0.5\n", {"column": 2}, [1, -0.5]),
        ("t=0 T=20\nt=1 T=20\nt=2 T=21.5\n", {"regex": r"T=(\S+)"}, [20, 20, 21.5]),
        ("T=1,250 T=0,5\n", {"regex": r"T=(\S+)"}, [1.25, 0.5]),
        ('{"h": [{"v": 1}, {"v": 2}]}', {"json": "h[*].v"}, [1, 2]),
        ('{\n "cp": [[1, 2],\n [3, 4.0D0]]\n}', {"json": "cp"}, [1, 2, 3, 4]),
        ('{"v": 1}\n[INFO] half way\n{"v": 2}\n', {"json": "v"}, [1, 2]),
        ("7\n", {}, [7]),
    ],
)
def test_match_all_gives_every_value_in_order(text, keys, numbers):
    assert output(text, match="all", **keys) == numbers


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ('{"cp": [1, NaN, 3]}', {"json": "cp", "match": "all"}, "'NaN' is not finite"),
        ('{"cp": [1, *****]}', {"json": "cp", "match": "all"}, "asterisks"),
        ('{"cp": []}', {"json": "cp", "match": "all"}, "the list at cp is empty"),
        ('{"cp": [1, 2]}', {"json": "cp"}, 'is a list: .* match = "all"'),
        ("[1, 2]\n[3, 4", {"json": "[0]", "match": "last"}, "line 2, .* cut short"),
        ("1\nnan\n3\n", {"match": "all"}, "line 2, 'nan'"),
    ],
)
def test_a_vector_with_a_hole_or_a_cut_is_refused(text, keys, expected):
    with pytest.raises(Unreadable, match=expected):
        output(text, **keys)


@pytest.mark.parametrize("text", ["", "1\ndone", "[1, 2", "1 2", "1.5,2.5"])
def test_a_last_line_that_is_no_answer_is_refused(text):
    with pytest.raises(Unreadable):
        read_answer(source(text))


@given(st.text(alphabet='yx0123 \t\n,;.|"[]{}:=#-+eD*', max_size=30))
def test_any_text_gives_numbers_or_a_refusal(text):
    for keys in ({}, {"column": "y"}, {"column": 1}, {"column": 2}, {"json": "[0]"}, {"regex": r"y(\S*)"}):
        with contextlib.suppress(Unreadable):
            assert math.isfinite(output(text, **keys))


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("iter,Cl,Cd\n1,1.51e-03,0.03\n2,1.54", {"column": "Cl"}, "line 3, '2,1.54': the row is cut short"),
        ("Force: 13\u202f420,75 N\n", {"regex": r"Force:\s*(\S+)"}, "grouped thousands"),
        ("Force: 13 420.75 N\n", {"regex": r"Force:\s*(\S+)"}, "grouped thousands"),
        ("Force: 13_420 N\n", {"regex": r"Force: (\d+)"}, "grouped thousands"),
        ("Re = 1.000 e 6\n", {"regex": r"Re = (\S+)"}, "takes only '1.000'"),
        ("CD = 0.031\nCD = NaN\n", {"regex": r"CD = ([-+\d.eE]+)"}, "line 2, 'CD = NaN'"),
        ("CD = 0.031\nCD = \nend\n", {"regex": r"CD = (\S+)"}, "line 2, 'CD ='"),
        ("CD = 0.031\nCD = **\nend\n", {"regex": r"CD = ([\d.]+)"}, r"line 2, 'CD = \*\*'"),
        ("CD = 0.031\nCD = 1,5\nend\n", {"regex": r"CD = (\d+\.\d+)$"}, "line 2, 'CD = 1,5'"),
        ("CD = -1.#IND00\n", {"regex": r"CD = ([-+\d.eE]+)"}, "only the start of a NaN"),
    ],
)
def test_a_last_value_that_is_not_all_there_is_refused_with_its_reason(text, keys, expected):
    with pytest.raises(Unreadable, match=expected):
        output(text, match="last", **keys)


def test_the_next_cell_of_a_row_is_not_taken_for_the_rest_of_a_number():
    assert output("step 1 100 200\n", regex=r"step 1 (\S+)") == 100
    assert output("x=1,2,3\n", regex=r"x=(\d+)") == 1


def test_the_end_of_a_text_is_quoted_on_one_line_from_the_start_of_a_word():
    with pytest.raises(Unreadable, match=r"the text ends '…(iterating )+gave up'"):
        output("iterating\n" * 50 + "\n\n\n  gave   up\n\n", regex=r"CD = (\S+)")
