"""What Dakota 6.24 was seen to do. benchmarks/dakota.py compares with the program itself."""

import pytest

from gradfan_workers.programs.dakota import read_results
from gradfan_workers.reading.numerals import Unreadable
from tests.workers.printed import source


def test_a_dakota_driver_gets_dakotas_parameters_file(bench):
    bench.write("driver", '#!/bin/sh\ncp "$1" $PIDS; echo "1.5 f\n2.5D0\n[ 1 2 ]" > "$2"', executable=True)
    definition = bench.define(
        command=["driver"], protocol="dakota", parameters=["w", "t"], outputs=["a", "b"]
    )

    assert bench.answer(definition, [-1.2, 0.1 + 0.2]) == {"a": 1.5, "b": 2.5}
    lines = (bench.root / "pids").read_text().splitlines()
    assert {line.rindex(" ") for line in lines} == {43}
    assert [line.strip() for line in lines if "eval_id" not in line] == [
        *["2 variables", "-1.200000000000000e+00 w", "3.0000000000000004e-01 t"],
        *["2 functions", "1 ASV_1:a", "1 ASV_2:b", "2 derivative_variables", "1 DVV_1:w", "2 DVV_2:t"],
        *["0 analysis_components", "0 metadata"],
    ]


def test_a_dakota_driver_needs_no_first_line_and_finds_its_neighbours_by_name(bench):
    bench.write("driver", 'solver > "$2"', executable=True)
    bench.write("solver", "#!/bin/sh\necho 3 f", executable=True)

    assert bench.answer(bench.define(command=["driver"], protocol="dakota", files=["solver"])) == 3


def test_the_files_are_named_in_the_environment_and_in_place_of_tokens(bench):
    script = '''echo "$* $DAKOTA_PARAMETERS_FILE" > $PIDS; echo 1 > "$DAKOTA_RESULTS_FILE"'''
    command = ["sh", "-c", script, "sh", "-i", "{PARAMETERS}", "--out={RESULTS}"]

    for verbatim, added in [(False, " params.in results.out"), (True, "")]:
        assert bench.answer(bench.define(command=command, protocol="dakota", verbatim=verbatim)) == 1
        assert (bench.root / "pids").read_text() == f"-i params.in --out=results.out{added} params.in\n"


def test_aprepro_is_written_as_dakota_writes_it(bench):
    script = "grep -v EVAL_ID params.in > $PIDS; echo 1 > results.out"
    bench.answer(bench.shell(script, protocol="dakota", aprepro=True, parameters=["w"], outputs=["a"]), -1.2)

    assert (bench.root / "pids").read_text().splitlines() == [
        " " * 20 + line
        for line in [
            "{ DAKOTA_VARS     =                      1 }",
            "{ w               = -1.200000000000000e+00 }",
            "{ DAKOTA_FNS      =                      1 }",
            "{ ASV_1:a         =                      1 }",
            "{ DAKOTA_DER_VARS =                      1 }",
            "{ DVV_1:w         =                      1 }",
            "{ DAKOTA_AN_COMPS =                      0 }",
            "{ DAKOTA_METADATA =                      0 }",
        ]
    ]


def test_results_go_by_order_unless_their_labels_are_the_declared_names():
    assert read_results(source(" 1.5 f1\n2.5D0\n3 c2 4 c3\n[ 1 2 ]\n"), []) == [1.5, 2.5, 3, 4]
    assert read_results(source("2 b\n1 a\n"), ["a", "b"]) == {"a": 1, "b": 2}


def test_a_label_may_be_any_word_and_may_be_on_the_next_line():
    assert read_results(source("1.5\nx**2\n2.5 y**3\n"), []) == [1.5, 2.5]
    assert read_results(source("1.5\nerror\n2.5\ncp[0]\n"), ["cp[0]", "error"]) == {
        "cp[0]": 2.5,
        "error": 1.5,
    }


@pytest.mark.parametrize(
    "text",
    ["FAIL", " Failed to converge", "", "***** f", "1 f\nerror", "1\n*****\n", "1 *****", "1 a\nnan b"],
)
def test_results_that_tell_of_a_failure_are_refused(text):
    with pytest.raises(Unreadable):
        read_results(source(text), [])
