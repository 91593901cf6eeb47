"""The files of --x, --data and --compare, as people save them."""

import contextlib
import csv
import io
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gradfan import InvalidRequest
from gradfan._cli.files.data import read_data
from gradfan._cli.files.jacobian import read_jacobian
from gradfan._cli.files.point import read_x

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"]
NAMED = {"R": 4700, "Cµ": 3.3e-8}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "file"

    def saved(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return path

    return saved


@pytest.mark.parametrize(
    ("text", "x"),
    [
        ("[1, -2.5]", [1, -2.5]),
        ('{"x": [1, -2.5], "fun": 3}', [1, -2.5]),
        ("1, -2.5\n", [1, -2.5]),
        ("x\n1\n-2.5\n\n", [1, -2.5]),
        ("My start\n\nx0\n1\n-2.5\n", [1, -2.5]),
        ("1\n-2,5\n", [1, -2.5]),
        ("x\n1,5\n2,5\n", [1.5, 2.5]),
        ("1,0 -2,5\n", [1, -2.5]),
        ("# saved by NumPy\n1.0e+00 -2.5e+00\n", [1, -2.5]),
        ("1;-2,5;\n", [1, -2.5]),
        (",0\n0,1.0\n1,-2.5\n", [1, -2.5]),
        (",0,1\n0,1.0,-2.5\n", [1, -2.5]),
        ('"","x"\n"1",1\n"2",-2.5\n', [1, -2.5]),
        ('{"R": 4700, "Cµ": "3.3e-8"}', NAMED),
        ("R,Cµ\r\n4700,3.3e-8\r\n", NAMED),
        ("R,Cµ\n[ohm],[F]\n4700,3.3e-8\n", NAMED),
        (",R,Cµ\n0,4700,3.3e-8\n", NAMED),
        (",0\nR,4700.0\nCµ,3.3e-08\n", NAMED),
        (",start\nR,4700.0\nCµ,3.3e-08\n", NAMED),
        ('"x"\n\n"R" 4700\n"Cµ" 3.3e-08\n', NAMED),
        ("Start point;\n;\nR;Cµ\n4700;3,3E-08\n", NAMED),
        ("sep=;\nParameter;Wert\nR;4700\nCµ;3,3E-08\n", NAMED),
        ("name\tvalue\nR\t4700\nCµ\t3,3E-08\n", NAMED),
        ('"R","4,700.0"\n"Cµ","3.3e-8"\n', NAMED),
        ("Unit,Value,Name\nohm,4700,R\nF,3.3e-8,Cµ\n", NAMED),
        (",name,value\n0,R,4700\n1,Cµ,3.3e-8\n", NAMED),
        ("R = 4700  # ohm\nCµ = 3.3D-8\n", NAMED),
        ("R: 4700\nCµ: 3.3e-8\n", NAMED),
        ("| name | value |\n|---|---|\n| R | 4700 |\n| Cµ | 3.3e-8 |\n", NAMED),
        ("l1,I0\n1,2\n", {"l1": 1, "I0": 2}),
        ("part,1\ntotal,5\n", {"part": 1, "total": 5}),
    ],
)
def test_a_point_is_read_from_a_file_as_people_save_it(saved, caplog, text, x):
    for encoding in ENCODINGS:
        assert read_x(saved(text, encoding)) == x
    assert not caplog.records


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "no numbers"),
        ("1,2\n3,4", "line 1, '1,2', makes it a table"),
        ("R,C\n4700,3,3", "3 cells below 2 names"),
        ("R,C\n4700,", "1 cells below 2 names"),
        ("1,,3", "line 1: '' is not a number"),
        (",2,3", "line 1: '' is not a number"),
        *[
            (f"{first}\n2.0\n3.0", "line 1: .* is not (a number|finite)")
            for first in [
                "4.7k",
                "O.5",
                "l.5",
                "1O",
                "lO",
                "#DIV/0!",
                "#N/A",
                "####",
                "NA",
                "nan",
                "?",
                "-",
                "TBD",
                "~3",
                "$5",
                "=A1*2",
                "1.5 metres",
                "approx 0.5",
                "R=1",
                "1e",
                "TRUE",
                '""',
            ]
        ],
        ('start\n""\n0.033\n-1.25', "line 2: '' is not a number"),
        ("x\nabc\n2\n3", "line 2: 'abc' is not a number"),
        ("O.5\n2", "line 1: 'O.5' is not a number"),
        ("R,\nC,2.0\nL,3.0", "line 1: '' is not a number"),
        ("x,\ny,2.0", "line 1: '' is not a number"),
        ("R,abc\nC,2.0", "line 1: 'abc' is not a number"),
        ("wing span,\nchord,2.0", "line 1: '' is not a number"),
        ("R =\nC = 2.0", "line 1: '' is not a number"),
        ("R,\nL,\nC,2.0", "line 1: '' is not a number"),
        (",1\nC,2.0", "line 1"),
        ("R,1\nC,2\nL", "line 3: '' is not a number"),
        ("name,value\nR,\nC,2", "line 2: '' is not a number"),
        ("name,value\n,1\nC,2", "line 2: '1' has no name"),
        ("R,C,L\nn/a,1,2", "line 2: 'n/a' is not a number"),
        ("R,,L\n1,2,3", "line 2: '2' has no name"),
        ("R,1\nC,2\nTotal,3", "line 3, 'Total,3', is the sum"),
        ("R,C\n1,2\nTotal,3", "makes it a table"),
        ("R,1\nR,2", "'R' is given 2 times"),
        ('{"R": 1, "R": 2}', "'R' is given twice"),
        ("[1, NaN]", "entry 2: 'NaN' is not finite"),
        ("[1, true]", "entry 2: 'true' is not a number"),
        ("[1,\n2", "line 2"),
    ],
)
def test_a_file_that_is_not_surely_one_point_is_refused(saved, text, expected):
    with pytest.raises(InvalidRequest, match=f"cannot read x from .*{expected}"):
        read_x(saved(text))


def test_a_word_that_was_taken_for_a_heading_is_named(saved, caplog):
    assert read_x(saved("abc\n2\n3")) == [2, 3]
    assert "line 1, 'abc', was read as a heading" in caplog.text


Y, SIGMA = [1.5, 0.9, 0.65, 0.2], [0.1, 0.1, 0.2, 0.1]
GAPPED = [1.5, None, 0.65, 0.2]


@pytest.mark.parametrize(
    ("text", "outputs", "data", "uncertainty"),
    [
        ("1.5\n0.9\n0.65\n0.2\n", [], Y, None),
        ("1,5\n0,9\n0,65\n0,2\n", [], Y, None),
        ("1.5,0.9,0.65,0.2\n", [], Y, None),
        ("1,5;0,9;0,65;0,2", ["v"], Y, None),
        ("measured\n1.5\n0.9\n0.65\n0.2\n", [], Y, None),
        ("v\n1,5\n0,9\n0,65\n0,2\n", ["v", "w"], {"v": Y}, None),
        ("0,1.5\n1,0.9\n2,0.65\n5,0.2\n", [], Y, None),
        ("0,150\n1,90\n2,65\n3,20\n", [], [150, 90, 65, 20], None),
        (",0\n0,1.5\n1,0.9\n2,0.65\n3,0.2\n", [], Y, None),
        ("t,y\n0,1.5\n1,0.9\n2,0.65\n3,0.2\n", ["v"], Y, None),
        ("y,t\n1.5,0\n0.9,1\n0.65,2\n0.2,3\n", [], {"y": Y}, None),
        (",t,y\n0,0,1.5\n1,1,0.9\n2,2,0.65\n3,3,0.2\n", [], {"y": Y}, None),
        ('"t" "y"\n"1" 0 1.5\n"2" 1 0.9\n"3" 2 0.65\n"4" 3 0.2\n', [], {"y": Y}, None),
        ("t,v\n0,1.5\n1,0.9\n2,0.65\n3,0.2\n", ["t", "v"], {"v": Y}, None),
        ("depth,V (mV)\n9,1.5\n5,0.9\n2,0.65\n1,0.2\n", ["v"], {"v": Y}, None),
        ("Time (s)  V (mV)\n0 1,5\n1 0,9\n2 0,65\n3 0,2\n", [], {"V (mV)": Y}, None),
        ("date,y\n01.02.2024,1.5\n02.02.2024,0.9\n03.02.2024,0.65\n04.02.2024,0.2\n", [], {"y": Y}, None),
        ("month,y,note\nJan,1.5,\nFeb,0.9,run 2\nMar,0.65,\nApr,0.2,\n", [], {"y": Y}, None),
        (
            "Run,7\nBy,Ann\n\ntime,v\ns,V\n0,1.5\n1,0.9\n2,0.65\n3,0.2\nMean,0.8\nEnd of file\n",
            [],
            {"v": Y},
            None,
        ),
        ("t,y\n0,1.5\n1,0.9\n\nt,y\n2,0.65\n3,0.2\n,\n", [], {"y": Y}, None),
        ("t,0,1,2,3\nv,1.5,0.9,0.65,0.2\n", ["v"], {"v": Y}, None),
        ("0,1,2,3\n1.5,0.9,0.65,0.2\n", [], Y, None),
        ("t,y\n0,1.5\n1,\n2,0.65\n3,0.2\n", ["v"], GAPPED, None),
        ("t;y\n0;1,5\n1;#N/A\n2;0,65\n3;0,2\n", ["v"], GAPPED, None),
        ("1.5\n\n0.65\n0.2\n\n", [], GAPPED, None),
        ('1.5\n""\n0.65\n0.2\n', [], GAPPED, None),
        ("1.5\nNaN\n0.65\n0.2\n", [], GAPPED, None),
        ("1.5,,0.65,0.2\n", [], GAPPED, None),
        ("1.5\n\n0.9\n\n0.65\n\n0.2\n", [], Y, None),
        ("1.5\n0.9\n\n0.65\n0.2\n", list("abcd"), Y, None),
        ("t,y,sigma\n0,1.5,.1\n1,0.9,.1\n2,0.65,.2\n3,0.2,.1\n", ["v"], Y, SIGMA),
        ("0 1.5 .1\n1 0.9 .1\n2 0.65 .2\n3 0.2 .1\n", [], Y, SIGMA),
        ("# x y dy\n0 1.5 .1\n1 0.9 .1\n2 0.65 .2\n3 0.2 .1\n", [], {"y": Y}, {"y": SIGMA}),
        ("v,± (V)\n1.5,.1\n0.9,.1\n0.65,.2\n0.2,.1\n", ["v"], {"v": Y}, {"v": SIGMA}),
        ("t,0,1,2,3\ny,1.5,0.9,0.65,0.2\nstd,.1,.1,.2,.1\n", ["v"], Y, SIGMA),
        ("t,y,err\n0,1.5,.1\n1,,\n2,0.65,.2\n3,0.2,.1\n", ["v"], GAPPED, [0.1, None, 0.2, 0.1]),
        ("t,sigma\n0,1.5\n1,0.9\n2,0.65\n3,0.2\n", [], {"sigma": Y}, None),
        ("strain,sigma\n0,1.5\n.1,0.9\n.2,0.65\n.3,0.2\n", ["sigma"], {"sigma": Y}, None),
        ("t,a,b\n0,1,3\n1,2,\n", ["b", "a"], {"a": [1, 2], "b": [3, None]}, None),
        ("t,T,I\n0,1,3\n1,2,4\n", [], {"T": [1, 2], "I": [3, 4]}, None),
        (
            "t,a,b,b_err,u(a)\n0,1,3,.3,.1\n1,2,4,.4,.2\n",
            [],
            {"a": [1, 2], "b": [3, 4]},
            {"a": [0.1, 0.2], "b": [0.3, 0.4]},
        ),
        (
            "t,a,sd,b,sd\n0,1,.1,3,.3\n1,2,.2,4,.4\n",
            [],
            {"a": [1, 2], "b": [3, 4]},
            {"a": [0.1, 0.2], "b": [0.3, 0.4]},
        ),
        ("t,T (in),T (out)\n0,1,3\n1,2,4\n", [], {"T (in)": [1, 2], "T (out)": [3, 4]}, None),
        ("t,voltage\n0,1\n1,2\n", ["Voltage [V]", "I"], {"Voltage [V]": [1, 2]}, None),
        ("CL,CD\n0.5,0.02\n", ["CD", "CL"], {"CL": 0.5, "CD": 0.02}, None),
        ("time,mass\n0.5,0.02\n", [], {"time": 0.5, "mass": 0.02}, None),
        ("CL,0.5\nCD,\n", ["CD", "CL"], {"CL": 0.5, "CD": None}, None),
        (",0\nCL,0.5\ncp[3],0.02\n", ["cp", "CL"], {"CL": 0.5, "cp[3]": 0.02}, None),
        (
            "output,value,uncertainty,unit\nCL,0.5,.1,-\nm,2,.2,kg\n",
            [],
            {"CL": 0.5, "m": 2},
            {"CL": 0.1, "m": 0.2},
        ),
        ("CL,0.5,.1\nm,2,.2\n", [], {"CL": 0.5, "m": 2}, {"CL": 0.1, "m": 0.2}),
        (",CL,m\nvalue,0.5,2\nsigma,.1,.2\n", [], {"CL": 0.5, "m": 2}, {"CL": 0.1, "m": 0.2}),
        ("output,t,value\na,0,1\nb,0,3\na,1,2\nb,1,4\n", [], {"a": [1, 2], "b": [3, 4]}, None),
        ("[1.5, null, 0.65, 0.2]", [], GAPPED, None),
        ('{"data": {"v": [1.5, NaN, 0.65, 0.2]}, "uncertainty": 0.1}', [], {"v": GAPPED}, 0.1),
    ],
)
def test_data_are_read_as_people_save_them(saved, text, outputs, data, uncertainty):
    for encoding in ("utf-8-sig", "utf-16", "latin-1"):
        options = read_data(saved(text.replace("\n", "\r\n"), encoding), outputs).options
        assert (options["data"], options.get("uncertainty")) == (data, uncertainty)


@pytest.mark.parametrize(
    ("text", "outputs", "expected"),
    [
        ("t,y\n", [], "no numbers"),
        ("t,y\n0,\n1,\n", [], "no values beside column 't'"),
        (
            "t,voltage,curent\n0,1,2\n1,2,3",
            ["voltage", "current"],
            "no output 'curent' .did you mean 'current'",
        ),
        ("t,volts\n0,1\n1,2\n2,3", ["voltage", "current"], "no output 'volts'"),
        ("CL,0.5\nCM,0.1", ["CL", "CD"], "line 2: the objective has no output 'CM'"),
        ("CL,abc\nCD,0.1", ["CL", "CD"], "line 1: 'abc' is not a number"),
        ("CL,0.5\nCL,0.6", [], "'CL' is given 2 times"),
        ("t,y\n0,1\n1,<0.1\n2,3", [], "line 3: '<0.1' is not a number"),
        ("t,y\n0,1\n1,#DIV/0!\n2,3", [], "line 3: '#DIV/0!' is not a number"),
        ("t,y\n0,1\n1,inf\n2,3", [], "line 3: 'inf' is not finite"),
        ("depth,y\n0,1.5 V\n1,0.9 V", [], "line 2: '1.5 V' is not a number"),
        ("t,y\n0,1,5\n1,0,9", [], "line 2, '0,1,5', has 3 cells below 2 names"),
        ("t a b\n0 1 2\n1 3\n2 4 5", [], "line 3, '1 3', has 2 of 3 cells"),
        ("t,y,sigma\n0,1,.1\n1,2,0", [], "line 3: the uncertainty .* must be above 0"),
        ("t,y,sigma\n0,1,.1\n1,2,", [], "line 3: the uncertainty .* must be above 0"),
        ("t,v (V),sigma (mV)\n0,3,1\n1,4,1", [], "not in the units"),
        ("t,v,error (%)\n0,3,1\n1,4,1", [], "not in the units"),
        ("t,a,a_err,b\n0,1,.1,2\n1,2,.1,3", [], "column 'b' has no uncertainty"),
        ("strain,sigma\n0.001,200\n0.002,400", [], "may be the data"),
        ("1.5,0.15\n0.9,0.09\n0.65,0.065", [], "no heading"),
        ("1.0,0.1\n2.0,0.1\n3.0,0.1", [], "no heading"),
        ("1,5\n2,7\n5,3", [], "two numbers or one with a decimal comma"),
        ('{"v": [1, "a"]}', [], "entry 2 of 'v': 'a' is not a number"),
    ],
)
def test_data_that_are_wrong_or_could_be_read_two_ways_are_refused(saved, text, outputs, expected):
    with pytest.raises(InvalidRequest, match=f"cannot read data from .*{expected}"):
        read_data(saved(text), outputs)


def test_columns_may_be_chosen_and_renamed_and_the_user_is_told_what_was_read(saved):
    path = saved("Time (s),ambient,U [V],spread\n0,20,1.5,.1\n5,21,,.1\n9,21,0.5,.2\n")

    read = read_data(path, ["voltage", "current"], ["voltage=U"], "spread")

    assert read.options == {
        "data": {"voltage": [1.5, None, 0.5]},
        "uncertainty": {"voltage": [0.1, None, 0.2]},
        "abscissa": [0, 5, 9],
        "abscissa_name": "Time (s)",
    }
    assert (
        read.account[0]
        == "2 values and 1 not measured in column 'U [V]', with their uncertainty in column 'spread'"
    )
    assert read_data(path, ["voltage"], ["3"]).options["data"] == [1.5, None, 0.5]
    with pytest.raises(InvalidRequest, match=r"no one column is 'W': there are 'Time \(s\)', 'ambient'"):
        read_data(path, [], ["W"])


@given(
    st.lists(st.none() | st.floats(-1e6, 1e6), min_size=2, max_size=8).filter(any),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ","), (",", ",")]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_a_series_that_a_csv_writer_saved_is_read_back_exactly(saved, values, marks, quoting):
    (delimiter, decimal), text = marks, io.StringIO()
    cells = [(f"{index / 2}", "" if value is None else repr(value)) for index, value in enumerate(values)]
    rows = [[cell.replace(".", decimal) for cell in row] for row in cells]
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows([["time", "y"], *rows])

    assert read_data(saved(text.getvalue())).options["data"] == {"y": values}


JACOBIAN = [[1, 2, 3], [4, 5, 6.5]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,2,3\n4,5,6.5\n", JACOBIAN),
        ("1 4\n2 5\n3 6.5\n", JACOBIAN),
        ("c,a,b\n3,1,2\n6.5,4,5\n", JACOBIAN),
        (";c;a;b\nCD;6,5;4;5\nCL;3;1;2\n", JACOBIAN),
        (",0,1,2\n0,1,2,3\n1,4,5,6.5\n", JACOBIAN),
        ("parameter,CD,CL\na,4,1\nb,5,2\nc,6.5,3\n", JACOBIAN),
        ("output,d/da,d/db,d/dc\nCL,1,2,3\nCD,4,5,6.5\n", JACOBIAN),
        ("output,parameter,x,gradient,error\nCD,b,9,5,.1\nCL,a,9,1,.1\n", [[1, None, None], [None, 5, None]]),
        ("parameter,CD\nc,6.5\na,4\n", [[None] * 3, [4, None, 6.5]]),
        ("[[1, 2, 3], [4, 5, 6.5]]", JACOBIAN),
        ('{"CD": {"a": 4, "c": 6.5, "b": 5}, "CL": {"a": 1, "b": 2, "c": 3}}', JACOBIAN),
        ('{"a": [1, 4], "b": [2, 5], "c": [3, 6.5]}', JACOBIAN),
        ('{"gradient": [[4, 5, 6.5], [1, 2, null]], "outputs": ["CD", "CL"]}', [[1, 2, None], [4, 5, 6.5]]),
    ],
)
def test_a_jacobian_is_arranged_by_its_names_or_its_shape(saved, text, expected):
    arranged = read_jacobian(saved(text), ["a", "b", "c"]).arranged(["a", "b", "c"], ["CL", "CD"])
    np.testing.assert_array_equal(arranged, np.array(expected, dtype=float))


@pytest.mark.parametrize(
    "text",
    [
        "1,2.5",
        "1\n2.5",
        "1\n2,5",
        "adjoint\n1\n2.5",
        "b,a\n2.5,1",
        "b,2.5\na,1",
        ",0\na,1\nb,2.5",
        "df/db,df/da\n2.5,1",
        "name,x,gradient\nb,7,2.5\na,7,1",
        "[1, 2.5]",
        '{"b": 2.5, "a": 1}',
        '{"gradient": [1, 2.5]}',
    ],
)
def test_a_gradient_is_a_row_or_a_column(saved, text):
    assert read_jacobian(saved(text)).arranged(["a", "b"], ["f"]).tolist() == [[1, 2.5]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,2,3", "entries for 3 parameters, and the gradient has 2"),
        ("alpha,1\nbeeta,2", "no parameter 'beeta': did you mean 'beta'"),
        ("alpha,abc\nbeta,2", "line 1: 'abc' is not a number"),
        ("alpha,\nbeta,nan", "'nan' is not finite"),
        ("1\nNaN", "line 2: 'NaN' is not finite"),
        ("[1, NaN]", "not finite"),
        ("[[1, 2], [3]]", "from 1 to 2 entries"),
        ("1,2\n3,4", "entries for 2 outputs, and the gradient has 1"),
    ],
)
def test_a_gradient_that_does_not_fit_is_refused(saved, text, expected):
    with pytest.raises(InvalidRequest, match=expected):
        read_jacobian(saved(text), ["alpha", "beta"]).arranged(["alpha", "beta"], ["f"])


CELLS = [
    "",
    "0",
    "1",
    "2.5",
    "1,5",
    "t",
    "y",
    "sigma",
    "value",
    "name",
    "NA",
    '""',
    "Total",
    "#",
    "(s)",
    "[",
    "{",
]


@given(st.lists(st.lists(st.sampled_from(CELLS), max_size=5), max_size=5), st.sampled_from(",; \t=|"))
def test_any_table_gives_numbers_or_a_refusal(saved, rows, delimiter):
    path = saved("\n".join(map(delimiter.join, rows)))
    with contextlib.suppress(InvalidRequest):
        x = read_x(path)
        assert all(map(math.isfinite, x.values() if isinstance(x, dict) else x))
    for outputs in ([], ["y", "t"]):
        with contextlib.suppress(InvalidRequest):
            assert read_data(path, outputs).options["data"] is not None
    with contextlib.suppress(InvalidRequest):
        assert read_jacobian(path).arranged(["y", "t"], ["f"]).shape == (1, 2)
