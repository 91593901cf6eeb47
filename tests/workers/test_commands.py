import json
import os
import re
import shutil
import sys
from pathlib import Path

import pytest

from gradfan_core.errors import ConfigError
from gradfan_workers.machine.work_folder import work_folder
from gradfan_workers.programs import folders

DECK = {"protocol": "template", "templates": {"deck": "deck.in"}, "parameters": ["R"]}
RESULT = [{"name": "y", "file": "result.txt"}]


def test_json_goes_in_on_stdin_and_the_last_line_comes_out(bench):
    script = 'read request; echo "$request" > $PIDS; echo step 1; echo warning >&2; echo "$ANSWER"; echo'
    definition = bench.shell(script, seeded=True, env={"ANSWER": '{"lift": 1.0D+03, "drag": .5}'})

    assert bench.answer(definition, [0.1 + 1e-12, -2], seed=7) == {"lift": 1000, "drag": 0.5}
    assert json.loads((bench.root / "pids").read_text()) == {"x": [0.1 + 1e-12, -2], "seed": 7}


def test_a_command_need_not_read_a_large_input(bench):
    assert bench.answer(bench.shell("echo [1, 2]"), [0.1] * 100_000).tolist() == [1, 2]


def test_arguments_reach_the_command_as_they_are_and_no_token_does(bench):
    argument = "$(touch x); *"
    script = 'test "$1" = "$SAME" && ! env | grep secret && echo $OMP_NUM_THREADS'

    assert (
        bench.answer(bench.define(command=["sh", "-c", script, "sh", argument], env={"SAME": argument})) == 1
    )


def test_a_template_parameter_reads_back_exactly(bench):
    bench.write("deck.in", "{{R}}\n")
    values = [0.1 + 1e-12, 3.3e-8, -1e300, 5e-324]

    assert bench.answers(bench.define(command=["cat", "deck"], **DECK), *values) == values


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_template_gives_the_same_deck_however_it_was_saved(bench, encoding):
    bench.write("deck.in", "* 20 °C, {{1, 2}}\r\nR = {{{ R }}}\r\n".encode(encoding))

    failure = bench.answer(bench.shell("exit 1", **DECK), 4700)

    assert Path(failure.folder, "deck").read_bytes() == "* 20 °C, {{1, 2}}\nR = {4700.0}\n".encode()


def test_a_format_fixes_the_width_and_a_number_that_overflows_it_is_not_written(bench):
    definition = bench.define(
        command=["sh", "-c", "echo '[{{ R }}|{{ seed }}]'; exit 1"],
        protocol="template",
        parameters=[{"name": "R", "format": "%8.3f"}],
        seeded=True,
    )
    fits, overflows = bench.answers(definition, 1.23456, 123456.0, seed=9)

    assert fits.output == "[   1.235|9]\n"
    assert "R = 123456.000 is too wide" in overflows.message


def test_a_result_file_from_an_earlier_run_is_never_read(bench):
    bench.write("result.txt", "99")
    script = "test -e $PIDS || { touch $PIDS; echo 1 > result.txt; }"
    definition = bench.define(command=["sh", "-c", script, "result.txt"], files=["*"], outputs=RESULT)
    first, *later = bench.answers(definition, 1, 2, 3)

    assert first == 1
    assert all("output 'y' in result.txt" in run.message and "did not write" in run.message for run in later)


def test_fortran_numbers_are_read_and_its_asterisks_are_quoted(bench):
    script = "case {{ R }} in 1.0) echo ' F = 1.0D+03';; *) echo ' F = *****';; esac"
    definition = bench.shell(script, parameters=["R"], outputs=[{"name": "F", "regex": r"F = (\S+)"}])
    value, failure = bench.answers(definition, 1, 2)

    assert value == 1000
    assert (failure.cause, "'*****'" in failure.message) == ("output", True)


def test_outputs_come_from_several_places_at_once(bench):
    script = """echo a=1; echo b=2 > /dev/stderr; echo more > /dev/stderr
        mkdir out; printf 't;c\\r\\n0;9,5\\r\\n1;3,5\\r\\n' > out/c.csv; echo '{"d": [4]}' > d.json"""
    outputs = [
        {"name": "a", "regex": "a=(.*)"},
        {"name": "b", "file": "stderr", "regex": "b=(.*)"},
        {"name": "c", "file": "out/c.csv", "column": "c", "match": "last"},
        {"name": "d", "file": "d.json", "json": "d[0]"},
    ]

    assert bench.answer(bench.shell(script, outputs=outputs)) == {"a": 1, "b": 2, "c": 3.5, "d": 4}


def test_a_failed_run_keeps_its_code_its_output_and_its_folder_after_the_slot_has_closed(bench):
    failure = bench.answer(bench.shell("echo half > mesh; yes | head -9999; echo diverged >&2; exit 4"))
    bench.runner.close()

    assert (failure.cause, failure.exit_code, failure.message) == ("exit", 4, "sh exited with code 4")
    assert "diverged" in failure.output
    assert Path(failure.folder, "mesh").read_text() == "half\n"
    assert Path(failure.folder, "gradfan.stdout").read_text() == "y\n" * 9999


def test_a_command_that_is_killed_by_a_signal_has_crashed(bench):
    failure = bench.answer(bench.shell("echo 1; kill -SEGV $$"))

    assert (failure.cause, failure.exit_code) == ("crash", -11)


def test_failed_folders_are_kept_up_to_a_quota_and_old_ones_make_way(bench):
    definition = bench.shell("exit 1", keep_failed=2)
    first, second, third = (failure.folder for failure in bench.answers(definition, 1, 2, 3))
    assert third is None

    os.utime(first, (0, 0))
    fourth = bench.answer(definition).folder
    assert sorted(map(str, bench.work.glob("failed/*/*"))) == sorted([second, fourth])
    assert not list(bench.work.glob("running-*/run-*"))


def test_the_default_work_folder_is_refused_unless_it_is_private(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    folder = work_folder({})
    assert folder.stat().st_mode & 0o777 == 0o700

    folder.chmod(0o777)
    with pytest.raises(PermissionError, match="not private"):
        work_folder({})


@pytest.mark.parametrize(
    "command",
    [["./bin/run.sh"], [sys.executable, "sim.py", "--data=data.txt"], [sys.executable, "-m", "sim"]],
    ids=["executable", "script", "module"],
)
def test_the_files_that_a_command_names_travel_with_it(bench, command):
    bench.write("bin/run.sh", "#!/bin/sh\necho 6", executable=True)
    bench.write("data.txt", "6")
    bench.write("physics.py", "SIX = 6")
    bench.write(
        "sim.py", "import sys, physics\nprint(open('data.txt').read() if sys.argv[1:] else physics.SIX)"
    )
    definition = bench.define(command=command)
    shutil.rmtree(bench.folder)

    assert bench.answer(definition) == 6


def test_an_installed_program_that_is_rebuilt_in_mid_job_gives_no_more_values(bench):
    definition = bench.define(command=[str(bench.write("solver", "#!/bin/sh\necho 1", executable=True))])
    assert bench.answer(definition) == 1

    bench.write("solver", "#!/bin/sh\necho 20")
    assert "was changed during the job" in bench.answer(definition).message
    assert bench.answer(definition.reload()) == 20


def test_files_may_be_folders_and_globs_and_keep_their_execute_bits(bench):
    bench.write("case/system/solve", "#!/bin/sh\ncat a.lib b.lib | wc -l", executable=True)
    (bench.folder / "case" / "empty").mkdir()
    for name in ("a.lib", "b.lib", "c.txt"):
        bench.write(name, "line\n")
    bench.write(".gitignore", "*")
    script = "test -d case/empty && test ! -e c.txt && case/system/solve && echo more >> a.lib"
    definition = bench.shell(script, files=["case", "*.lib"])
    shutil.rmtree(bench.folder)

    assert bench.answers(definition, 1, 2) == [2, 2]


def test_a_large_file_is_linked_into_each_run_and_restored_if_a_run_changes_it(bench):
    size = folders.LARGE_BYTES + 1
    bench.write("mesh", b"m" * size)
    script = (
        'echo "[$(wc -c < mesh), $(find mesh -links 2 | wc -l)]"; test {{ R }} = 0.0 || echo more >> mesh'
    )
    definition = bench.shell(script, files=["mesh"], parameters=["R"])

    assert [answer.tolist() for answer in bench.answers(definition, 0, 1, 0)] == [[size, 1]] * 3


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        (["no-such-solver"], "node node-7 lacks the executable 'no-such-solver'"),
        (["sh", "-c", "no-such-solver"], "node node-7 lacks something .* no-such-solver"),
        ([sys.executable, "-c", "import no_such_package"], "node node-7 lacks something .*'no_such_package'"),
        (["./windows.sh"], "node node-7 cannot start './windows.sh': .*CRLF"),
        (["./foreign"], "must begin with a line like #!/bin/sh"),
    ],
)
def test_a_node_that_cannot_start_the_command_says_which_node_and_why(bench, command, expected):
    bench.write("windows.sh", b"#!/bin/sh\r\necho 1\r\n", executable=True)
    bench.write("foreign", b"MZ\0\0", executable=True)

    failure = bench.answer(bench.define(command=command))

    assert failure.cause == "setup"
    assert re.search(expected, failure.message)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"command": ["./absent.sh"]}, "command: there is no file"),
        ({"command": ["./deck.in"]}, "chmod"),
        ({"command": ["cat"], "files": ["*.lib"]}, r"files: nothing in .* matches '\*.lib'"),
        ({"command": ["cat"], **DECK, "templates": {"deck.in": "deck"}}, "templates: there is no file"),
        (
            {"command": ["cat"], **DECK, "parameters": ["r"]},
            "line 2: {{ R }} is no parameter: did you mean 'r'",
        ),
        ({"command": ["cat"], **DECK, "templates": {}}, "templates: no parameter is used"),
        ({}, "give it python, command or umbridge"),
    ],
)
def test_a_mistake_in_a_command_is_found_before_anything_runs(bench, keys, expected):
    bench.write("deck.in", "title\n{{ R }}")

    with pytest.raises(ConfigError, match=rf"^objectives\.model.*{expected}"):
        bench.define(**keys)
