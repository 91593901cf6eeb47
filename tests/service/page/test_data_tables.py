"""A fit's data as people paste and save them, read by the page's own modules in the browser."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from playwright.sync_api import Error

READ = """async ([bytes, outputs, stated]) => {
  const { decode } = await import("./page/table-cells.js");
  const { readTable } = await import("./page/table-text.js");
  const { fitRequest, guessRoles } = await import("./page/data-columns.js");
  const table = readTable(decode(new Uint8Array(bytes)));
  return fitRequest(table, guessRoles(table, outputs), stated);
}"""
VALUES = [1234.5, None, -0.25, 3e-7]
TIMES = [0, 0.5, 1, 1.5]
CLEAN = "time,volts\n0,1234.5\n0.5,\n1,-0.25\n1.5,3e-7\n"


def read(tab, text, outputs=None, stated=None):
    return tab.evaluate(READ, [list(text if isinstance(text, bytes) else text.encode()), outputs, stated])


@pytest.mark.parametrize(
    "text",
    [
        "1234.5\n\n-0.25\n3e-7\n\n",
        "1234.5\nNaN\n-0.25\n3e-7",
        'volts\r\n1234.5\r\n""\r\n−0.25\r\n3D-7\r\n',
        "Cell voltage (V)\n1234,5\n#N/A\n-0,25\n3E-07",
        '"1,234.5"\n""\n-0.25\n3e-7',
        "1234.5, , -0.25, 3e-7",
        "1234,5\t\t-0,25\t3e-7",
        "volts\n1234.5,NA,-0.25,3e-7",
        "[1234.5, NaN, -0.25, 3e-7]",
        "[ 1.2345e+03        nan\n -2.5000e-01 3.0e-07]",
        ",0\n0,1234.5\n1,\n2,-0.25\n3,3e-07\n",
        '"","x"\n"1",1234.5\n"2",NA\n"3",-0.25\n"4",3e-07\n',
        "when,volts\n2026-01-01,1234.5\n2026-01-02,\n2026-01-03,-0.25\n2026-01-04,3e-7",
    ],
)
def test_one_series_is_read_in_the_order_of_the_outputs(tab, text):
    assert read(tab, text) == {"data": VALUES}


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("volts", "°C").encode("cp1252"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\r\n"),
        CLEAN.replace("\n", ",,\n") + ",,,\n",
        "Cell 7\nRate,100\n\n" + CLEAN,
        CLEAN.replace("volts\n", "volts\ns,V\n"),
        CLEAN.replace("volts\n", "volts\n-,-\n"),
        CLEAN.replace("\n", ",checked\n"),
        CLEAN.replace("0.5,\n", "0.5\n,\n"),
        "sep=;\nZeit;Spannung\n0;1.234,5\n0,5;\n1;-0,25\n1,5;3E-07",
        "t\tU\n0\t1\u00a0234,5\n0,5\t\n1\t-0,25\n1,5\t3e-7",
        "# a remark\n# time volts\n0 1234.5\n0.5 nan\n1 -0.25\n1.5 3e-7",
        "time (s)  volts (V)\n  0  1234,5\n0,5  -\n  1  -0,25\n1,5  3e-7",
        "volts,time\n1234.5,0\n,0.5\n-0.25,1\n3e-7,1.5",
        "time,0,0.5,1,1.5\nvolts,1234.5,,-0.25,3e-7",
        CLEAN.partition("\n")[2],
        '{"time": [0, 0.5, 1, 1.5], "volts": [1234.5, null, -0.25, 3e-7]}',
    ],
)
def test_a_time_column_is_kept_apart_from_the_data(tab, text):
    request = read(tab, text)
    assert (request["data"], request["abscissa"]) == (VALUES, TIMES)


@pytest.mark.parametrize(
    ("text", "outputs", "expected"),
    [
        ("CL,CD\n0.5,0.02", None, {"data": {"CL": 0.5, "CD": 0.02}}),
        ("CL,0.5\nCD,0.02", ["CD", "CL"], {"data": {"CL": 0.5, "CD": 0.02}}),
        ("Mass [kg];run\n3,5;7", ["stress", "mass"], {"data": {"mass": 3.5}}),
        (
            "name,value,sigma\nCL,0.5,0.1\nCD,0.02,0.003",
            None,
            {"data": {"CL": 0.5, "CD": 0.02}, "uncertainty": {"CL": 0.1, "CD": 0.003}},
        ),
        (
            "t,u,i,u_err,i_err\n0,5,2,0.1,0.3\n1,6,4,0.2,0.4",
            None,
            {
                "data": {"u": [5, 6], "i": [2, 4]},
                "uncertainty": {"u": [0.1, 0.2], "i": [0.3, 0.4]},
                "abscissa": [0, 1],
                "abscissa_name": "t",
            },
        ),
    ],
)
def test_names_and_uncertainties_go_with_their_data(tab, text, outputs, expected):
    assert read(tab, text, outputs) == expected


def test_a_typed_uncertainty_covers_only_the_data_that_have_no_column_of_it(tab):
    request = read(tab, "t,u,±,i\n0,5,0.1,2\n1,6,0.2,4", stated=0.5)
    assert request["uncertainty"] == {"u": [0.1, 0.2], "i": 0.5}
    with pytest.raises(Error, match="both typed and in a column"):
        read(tab, "u,sd\n5,0.1\n6,0.2", stated=0.5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,5\n2,25\n3,75", "one number or two"),
        ("t\tv\n1\t1,234\n2\t5,678", "a decimal mark"),
        ("t;v\n1;1,5\n2;2.5", "Line 3.*another decimal mark"),
        ("t,v\n0,1,25\n1,2,50", "2 headings for 3 columns"),
        ("t,v\n0,1.5\n1,O.5\n2,3", "Line 3.*O.5"),
        ("v\nO.5\n2\n3", "Line 2.*O.5"),
        ("v\n1\n#DIV/0!\n3", "Line 3.*DIV"),
        ("t,v\n0,1.5\n1,inf", "Line 3.*inf"),
        ("t,v\n0,1.5\n1,2.5\nMean,2", "Line 4.*Mean"),
        ("t v e\n0 1.5 0.1\n1 0.1\n2 3.5 0.1", "Line 3 has 2 of 3 cells"),
        ("0,1.5,0.1\n1,2.5,0.1\n2,3.5,0.1", "Say what each one holds"),
        ("time,volts\n", "no numbers"),
        (b"PK\x03\x04\x14\x00", "Save the sheet as CSV"),
    ],
)
def test_what_could_be_misread_is_refused_with_its_cause(tab, text, cause):
    with pytest.raises(Error, match=cause):
        read(tab, text)


@settings(max_examples=25)
@given(
    values=st.lists(st.none() | st.floats(allow_nan=False, allow_infinity=False), max_size=5),
    form=st.sampled_from([",.", ";,", ";.", "\t.", "\t,"]),
)
def test_every_double_reads_back_exactly_in_each_locale(tab, values, form):
    delimiter, mark = form
    values = [*values, 0.5, 1.25]
    cells = ["" if value is None else repr(value).replace(".", mark) for value in values]
    text = "\n".join([f"time{delimiter}y", *(f"{row}{delimiter}{cell}" for row, cell in enumerate(cells))])
    assert [value if value is None else float(value) for value in read(tab, text)["data"]] == values
