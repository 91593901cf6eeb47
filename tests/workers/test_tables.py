from itertools import count, islice, permutations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gradfan_workers.reading.columns import read_column
from gradfan_workers.reading.numerals import Unreadable
from tests.workers.printed import output, source

TABLE = "iter Cd Cl\n1 0.03 0.51\n2 0.02 0.54\n"
FOOTERS = [
    "Elapsed time: 31.7",
    "Total 0.05 1.05",
    "mean 0.025 0.525\nmax 0.03 0.54",
    "2 iterations in 31.7 seconds",
    "2 iterations 31.7",
    "31.7 seconds elapsed",
    "Final Cl = 0.99",
    "Plotting Cl\nElapsed 31.7",
    "Cl 0.99",
    "*** Run finished ***",
    "*" * 60,
    "-----\nDone.",
    "\nphase calls seconds\nsolve 2 31.7",
]
SECOND_TABLES = [
    "\nphase calls seconds\n1 2 31.7\n2 5 0.1\n3 1 0.2",
    "\ncalls steps seconds\n40 2 31.7",
    "node x y\n1 0.5 0.7",
    "iter res dt\n3 1e-5 0.1",
    "\nTiming\ncalls seconds\n40 31.7",
    "\nWall time (s)  Calls  Cost\n31.7  2  5",
]


@pytest.mark.parametrize("column", ["Cl", 3])
@pytest.mark.parametrize("footer", FOOTERS)
def test_a_footer_is_no_row(footer, column):
    assert output(f"{TABLE}{footer}\n", column=column, match="all") == [0.51, 0.54]


@pytest.mark.parametrize("second", SECOND_TABLES)
def test_a_named_column_ends_where_another_table_begins(second):
    assert output(f"{TABLE}{second}\n", column="Cl", match="all") == [0.51, 0.54]
    assert output(f"{second}\n\n{TABLE}", column="Cl", match="all") == [0.51, 0.54]


@pytest.mark.parametrize("second", SECOND_TABLES)
def test_a_position_does_not_say_which_of_two_tables_is_meant(second):
    with pytest.raises(Unreadable, match=r"second table.*give `column` as a heading"):
        output(f"{TABLE}{second}\n", column=3, match="last")


@pytest.mark.parametrize("column", ["Cl", 3])
@pytest.mark.parametrize(
    "between",
    [
        "",
        "Warning: limiter active in 12 cells",
        "Writing restart file",
        "\nWriting restart file\n",
        "Checking Cl convergence",
        "# restarted from checkpoint",
        "\f\niter Cd Cl\n-----",
    ],
)
def test_a_table_goes_on_after_a_message_or_a_page_break(between, column):
    assert output(f"{TABLE}{between}\n3 0.01 0.55\n", column=column, match="all") == [0.51, 0.54, 0.55]


@pytest.mark.parametrize("column", ["Cl", 3])
@pytest.mark.parametrize(
    "titled",
    [
        "\nTimings\n1 2 31.7",
        "\nSeconds for each rank:\n0 2 31.7\n1 2 30.1",
        "\nSummary of the run\n40 2 31.7",
        "\nResults\n(all nodes)\n1 0.5 9.9",
        "Residual history\n1 1e-3 1e-4",
    ],
)
def test_rows_below_a_title_are_not_taken_for_the_rest_of_the_table_above(titled, column):
    assert output(f"{TABLE}{titled}\n", column=column, match=2) == 0.54
    with pytest.raises(Unreadable, match="may head another table"):
        output(f"{TABLE}{titled}\n", column=column, match="last")


def test_calculix_repeats_a_title_for_each_increment_and_changes_it_for_another_quantity():
    block = "\n {} for set TIP and time  0.{}000000E+01\n\n  {}  {}  1.0E-20 -3.0E-19\n".format
    moves = block("displacements (vx,vy,vz)", 1, 21, "1.5E-04") + block(
        "displacements (vx,vy,vz)", 2, 21, 3.0
    )

    assert output(moves, column=2, match="all") == [1.5e-4, 3]
    for node in (1, 21, 22):
        with pytest.raises(Unreadable, match=r"forces.*may head another table"):
            output(moves + block("forces (fx,fy,fz)", 2, node, "-5.0E+02"), column=2, match="last")


def test_a_series_with_steps_of_its_own_goes_on_after_a_warning():
    text = "t y\n0.1 1\n0.3 2\n\nWarning: step reduced\n\n0.31 3\n"

    assert output(text, column="y", match="all") == [1, 2, 3]


def test_a_lammps_log_is_read_between_its_echoed_input_and_its_timings():
    text = (
        "thermo_style custom step temp epair etotal\nrun 100\n   Step  Temp  E_pair  TotEng\n"
        "0 3 -6.7 -2.27\n50 1.68 -4.8 -2.28\nLoop time of 0.19 on 1 procs for 100 steps with 4000 atoms\n\n"
        "Performance: 225 tau/day\n99.8% CPU use with 1 MPI tasks x 1 OpenMP threads\n"
    )

    assert output(text, column="Temp", match="all") == [3, 1.68]


@pytest.mark.parametrize("column", ["CL", 2])
def test_a_polar_that_xfoil_left_empty_is_said_to_be_empty(column):
    polar = (
        " Calculated polar for: NACA 2412\n\n 1 1 Reynolds number fixed     Mach number fixed\n\n"
        " Mach =   0.000     Re =     1.000 e 6     Ncrit =   9.000\n\n"
        "   alpha    CL        CD\n  ------ -------- ---------\n"
    )

    assert output(f"{polar}   4.000   0.7146   0.00693\n", column=column) == 0.7146
    with pytest.raises(Unreadable, match="the table is empty"):
        output(polar, column=column)


def test_a_table_goes_on_after_a_small_table_in_its_middle():
    assert output(f"{TABLE}\ncalls seconds\n40 31.7\n\n3 0.01 0.55\n", column="Cl", match="last") == 0.55


def test_rows_that_may_be_of_either_table_fail_the_run_only_if_one_is_chosen():
    text = f"{TABLE}calls steps seconds\n40 2 31.7\n"

    assert output(text, column="Cl", match=2) == 0.54
    with pytest.raises(Unreadable, match="line 4, 'calls steps seconds', may head another table"):
        output(text, column="Cl", match="last")


@pytest.mark.parametrize(
    "text",
    [
        "iter,Cd,Cl\n1,0.03,0.51\niter,Cl,Cd\n2,0.54,0.02\n",
        "# t Cd Cl\n1 0.03 0.51\n# t Cl Cm Cd\n2 0.54 0.1 0.02\n",
        "iter Cl\n1 0.51\n\nstep Cm Cl\n1 0.1 0.54\n",
    ],
)
def test_a_repeated_heading_is_read_again(text):
    assert output(text, column="Cl", match="all") == [0.51, 0.54]


@pytest.mark.parametrize("column", ["Cl", 2])
@pytest.mark.parametrize("delimiter", [",", " ", "\t", ";"])
@pytest.mark.parametrize(
    "row",
    [
        "2,1.54",
        "2",
        "2,NaN,NaN",
        "2,-Infinity,0.03",
        "2,*******,0.03",
        "2,diverged",
        "2,-1.#IND,0",
        "2,1,2,3",
    ],
)
def test_a_last_row_that_is_cut_short_or_holds_no_number_is_quoted(row, delimiter, column):
    text = f"iter,Cl,Cd\n1,1.51e-03,0.03\n{row}".replace(",", delimiter)

    with pytest.raises(Unreadable) as raised:
        output(text, column=column, match="last")

    assert f"line 3, {row.replace(',', delimiter)!r}" in str(raised.value)


@pytest.mark.parametrize(
    ("text", "keys", "number"),
    [
        ("Time (s)  Cd  Cl\n1  0.03  0.51\n", {"column": "Cd"}, 0.03),
        ("Time [s] Drag (kg m/s2) Cl\n1 0.03 0.51\n", {"column": "Drag"}, 0.03),
        ("Time (s) Drag (N)\n1 0.03\n", {"column": "Drag (N)"}, 0.03),
        ("Wall time   Drag force   Cl\n1 0.03 0.51\n", {"column": "Drag force"}, 0.03),
        ("t [s],Cd [-]\n1,0.03\n", {"column": "Cd"}, 0.03),
        ("t Cd Cl\ns - -\n1 0.03 0.51\n", {"column": "Cd"}, 0.03),
        ("# t,Cd\n1.0 0.03\n", {"column": "Cd"}, 0.03),
        ("Cd\tCl\n1\t0.03\t0.51\n", {"column": "Cl"}, 0.51),
        ('"Cd","Cl"\n"wing",0.03,0.51\n', {"column": "Cd"}, 0.03),
        ("     Cd    Cl\n0  0.03  0.51\n", {"column": "Cd"}, 0.03),
        (",0,1\n0,0.03,0.51\n1,0,1.5\n", {"column": "1", "match": "last"}, 1.5),
        ("| t | Cd |\n|---|---:|\n| 1 | 0.03 |\n", {"column": "Cd"}, 0.03),
        ("part Cd\nwing 0.02\ntail 0.03\nElapsed: 31.7\n", {"column": "Cd", "match": "last"}, 0.03),
        ("at Cd\n12:00:01 0.03\nTotal 31.7\n", {"column": "Cd", "match": "last"}, 0.03),
        ("t,Cd,note\n1,0.02,slow\n2,0.03\n", {"column": "Cd", "match": "last"}, 0.03),
        ("t Cd\n1 0.02\n2 0.03 converged\n", {"column": "Cd", "match": "last"}, 0.03),
        (" 1 1.000E+00-2.000E+00 3.000E+00 4.000E+00\n", {"column": 3}, -2),
        ("a b c\n12-0.1234-105-1.5D+00\n", {"column": "b"}, -0.1234e-105),
        ("t a b\n2******* 0.61\n", {"column": "b"}, 0.61),
        ("2024-01-15 1.5e-3 7\n", {"column": 3}, 7),
        ("1,5 0,031 0,512\n2,5 0,029 0,534\n", {"column": 1, "match": "last"}, 2.5),
        ("Cl\n0,51\n0,54\n", {"column": 1, "match": "last", "decimal": ","}, 0.54),
        ("n,m\n3,4\n", {"column": 1}, 3),
        ("0,1\n0.5,0.9\n", {"column": 1, "match": "first"}, 0),
        ("1, 2, 3\n", {"column": 2}, 2),
        ("2 3\n1 0.5 0.6\n2 0.7 0.8\n", {"column": 2, "match": "last"}, 0.7),
        ('VARIABLES = "x", "cp"\nZONE I=1, F=POINT\n0.5 -0.3\n', {"column": "cp"}, -0.3),
        ("Drag: 0.03\n", {"column": 2}, 0.03),
        (
            "\n displacements for set TIP and time  0.1E+01\n\n  21  8.6E-04  0.0  0.0\n",
            {"column": 2},
            8.6e-4,
        ),
        ("     t    y\n0  0.0  1.5\n1  0.1  2.5\n", {"column": "y", "match": "last"}, 2.5),
        ('"drag-rfile"\n("Iteration" "drag")\n1 0.5\n2 0.25\n', {"column": "drag", "match": "last"}, 0.25),
        ("Mesh 100 cells 20 faces\nt y\n0 7\n", {"column": 2}, 7),
    ],
)
def test_tables_are_read_as_programs_print_them(text, keys, number):
    assert output(text, **keys) == number


@pytest.mark.parametrize(
    ("text", "column", "expected"),
    [
        (" 1 0.5 0.6 0.7\n 2******* 0.61 0.71\n", 2, r"' ?2\*{7} 0.61 0.71'.*asterisks"),
        (" 2************** 0.71 0.8\n", 3, "may be several cells"),
        ("  1  -12-345  7\n", 3, "may be several cells"),
        ("0.5\n0.6\n31.7 s elapsed\n", 1, "line 3, .* does not fit"),
        ("iter Cd Cl\nElapsed time: 31.7\n", 3, "the table is empty"),
        (" 1 100.000200.000 0.7\n", 3, "may be several cells"),
        ("Cl\n0,51\n0,54\n", 1, "decimal mark"),
        ("t,y\n1,1.51e-03\n2,1.54", "y", "it is cut short"),
        ("t,y\n1,0.5\n2,\n", "y", "line 3, '2,'"),
        ("y\n0.5\nfailed\n", "y", "'failed' is not a number"),
        ("iter y\n1 0.03 0.51\n", "y", "does not fit the columns"),
        ("iter Cd Cl\nElapsed time: 31.7\n", "Cl", "the table is empty"),
        ("iter Cd Cl\n\nphase calls seconds\nsolve 2 31.7\n", "Cl", "the table is empty"),
        (f"{TABLE}\niter Cd Cl\n", "Cl", "line 5, .* is empty"),
        ("x y\n", 2, "the table is empty"),
    ],
)
def test_a_table_that_cannot_be_trusted_is_refused(text, column, expected):
    with pytest.raises(Unreadable, match=expected):
        output(text, column=column, match="last")


@given(
    rows=st.lists(st.lists(st.floats(-1e9, 1e9), min_size=3, max_size=3), min_size=1, max_size=4),
    style=st.sampled_from([("", ","), ("g", "\t"), (".6e", " "), (".4f", ";"), ("+.5E", ""), ("+.2f", "")]),
    footer=st.sampled_from(["", "Elapsed time: 31.7\n", "\nTotal 1 2\n"]),
    place=st.integers(0, 2),
)
def test_any_printed_table_reads_back(rows, style, footer, place):
    spec, delimiter = style
    body = "".join(delimiter.join(format(value, spec) for value in row) + "\n" for row in rows)
    text = f"A title\n{(delimiter or ' ').join('abc')}\n{body}{footer}"
    printed = [float(format(row[place], spec)) for row in rows]

    assert output(text, column="abc"[place], match="all") == printed
    assert output(text, column=place + 1, match="all") == printed


def test_a_heading_that_fits_no_row_is_refused_with_a_remedy_that_works():
    text = "Time step Cl Cd\n1 0.51 0.03\n2 0.54 0.02\n"

    with pytest.raises(Unreadable, match=r"3 cells, not 4.*give `column` as a position"):
        output(text, column="Cl", match="last")
    assert output(text, column=2, match="last") == 0.54


def spice_table(names, *rows):
    """As ngspice's `.print` writes it, with a page break before the last row."""
    heading = f"Index   frequency       {names}\n{'-' * 80}\n"
    lines = [f"{index}\t{index + 1}.000000e+02\t{row}\t\n" for index, row in enumerate(rows)]
    title = f"  rlc\n  AC Analysis  Thu Dec 24 20:25:29  2026\n{'-' * 80}\n"
    return f"{title}{heading}{''.join(lines[:-1])}\f\n{heading}{lines[-1]}\f\n"


@pytest.mark.parametrize("order", list(permutations(range(4), 3)))
def test_a_named_column_ends_where_ngspice_goes_on_with_further_columns(order):
    tables = [
        spice_table("vdb(out)        vp(out)", "0.1\t0.4", "0.2\t0.5", "0.3\t0.6"),
        spice_table("v(out)", *["9.0,\t8.0"] * 3),
        spice_table("vm(a)           vm(out)", *["7.0\t6.0"] * 3),
        spice_table("vm(b)", *["5.0"] * 3),
    ]
    text = "".join(tables[index] for index in (order if 0 in order else (0, *order)))

    assert output(text, column="vdb(out)", match="all") == [0.1, 0.2, 0.3]
    assert output(text, column="vp(out)", match="last") == 0.6


def test_a_position_finds_the_real_part_that_ngspice_follows_with_a_comma():
    text = spice_table("v(out)", *["9.999844e-01,\t-6.30799e-02"] * 3)

    assert output(text, column=3, match="all") == [0.9999844] * 3
    with pytest.raises(Unreadable, match="second table"):
        output(text + spice_table("vm(a)  vm(b)", *["7.0\t6.0"] * 3), column=3, match="last")


MOVES = (
    "\n displacements (vx,vy,vz) for set TIP and time  0.1E+01\n\n  1  0.1  0.2  0.3\n  2  0.4  0.5  0.6\n"
)
STRESSES = (
    "\n stresses (elem, integ.pnt.,sxx,syy) for set ALL and time  0.1E+01\n"
    "\n  3  1  5.0  6.0\n  3  2  7.0  8.0\n"
    "\n total force (fx,fy,fz) for set TIP and time  0.1E+01\n\n  -1.0  -2.0  -3.0\n"
)


def test_the_names_that_calculix_lists_in_a_title_are_headings():
    text = MOVES + STRESSES + (MOVES + STRESSES).replace("0.1E+01", "0.2E+01")

    with pytest.raises(Unreadable, match="give `column` as a heading"):
        output(MOVES + STRESSES.replace("0\n", "0  9.0\n").replace("syy", "syy,szz"), column=2, match="all")
    assert output(text, column="vx", match="all") == [0.1, 0.4] * 2
    assert output(text, column="vy", match="last") == 0.5
    assert output(text, column="syy", match="all") == [6, 8] * 2
    assert output(text, column="fz") == -3


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (MOVES + MOVES.replace("displacements", "velocities"), "second table that has 'vx'"),
        (MOVES + MOVES.replace("TIP", "ROOT"), "second table that has 'vx'"),
        (MOVES[: MOVES.index("  0.3")], "cut short"),
        (MOVES + MOVES[: MOVES.index("  1  ")], "is empty"),
    ],
)
def test_a_name_in_a_title_is_not_read_from_the_wrong_place(text, expected):
    with pytest.raises(Unreadable, match=expected):
        output(text, column="vx", match="last")


def test_a_heading_is_not_advised_for_a_table_that_has_none():
    with pytest.raises(Unreadable, match="in line 4: read the output with a regex"):
        output("1 0.5\n2 0.6\n\ncalls steps seconds\n40 2 31.7\n", column=2, match="last")


OVERFLOWED = "i a b c d\n1 0.1 0.2 0.3 0.4\n2 0.5****** 0.7 0.8\n"


@pytest.mark.parametrize(
    "keys", [{"column": "a"}, {"column": 2}, {"regex": r"^\d +([\d.]+)"}, {"regex": r"^\d (\d\.\d)"}]
)
def test_a_field_that_touches_an_overflowed_one_is_read(keys):
    assert output(OVERFLOWED, match="last", **keys) == 0.5


@pytest.mark.parametrize(
    "keys",
    [
        {"column": "b"},
        {"column": 3},
        {"column": 4},
        {"regex": r"^\d +(\S+)"},
        {"regex": r"^\d +[\d.]+ +([\d.]+)"},
        {"regex": r"^\d\s+\S+\s+(\S+)"},
        {"regex": r"^\d\s+\S+\s+\S+\s+(\S+)"},
    ],
)
def test_no_neighbour_stands_in_for_an_overflowed_field(keys):
    with pytest.raises(Unreadable, match=r"line 3, .*0\.5\*{6}"):
        output(OVERFLOWED, match="last", **keys)


@given(
    pieces=st.lists(
        st.sampled_from(
            [
                9,
                9,
                2,
                "\n",
                "iter Cd Cl\n",
                "7 NaN 1\n",
                "3 0.1\n",
                *(f"{each}\n" for each in SECOND_TABLES + FOOTERS),
            ]
        ),
        max_size=5,
    ),
    column=st.sampled_from(["Cl", 3]),
    back=st.integers(1, 12),
    cut=st.sampled_from([None, -1, -3]),
)
def test_skipping_rows_changes_none_of_the_last(pieces, column, back, cut):
    step = count(3)
    rows = (
        piece if isinstance(piece, str) else "".join(f"{i} 0.1 {i}.5e-01\n" for i in islice(step, piece))
        for piece in [9, *pieces]
    )
    text = (TABLE + "".join(rows))[:cut]

    def last(choice):
        return list(read_column(source(text), column, None, choice))[-back - 3 :]

    assert last(-back) == last("all")
